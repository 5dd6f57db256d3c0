"""Remake the default posterior, and every number in the manual that depends on it.

    frbzdm surveys download
    python scripts/remake_current.py [STEP ...] [--resume]

The steps, which by default all run, are

    choose     score the candidate models, and stop unless the run file's is calibrated
    sample     sample examples/current.toml, and put the draws into the package
    judge      test those draws on bright bursts, MeerKAT's hosts, counts and Catalog 2
    fluence    fit the default errors of a fluence, and put them into the package
    feedback   fit the halos' gas to the surveys, with feedback.py
    tutorials  run the tutorials, and rewrite their output and figures

A step writes each of its figures between <!--NAME--> and <!--/--> in README.md and docs/. The fits
and the posterior stay in build/current, for later steps and for --resume.
"""

import argparse
import json
import re
import subprocess
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import feedback as feedback_fits
import jax
import numpy as np
from scipy import optimize, stats
from scipy.special import logsumexp, softmax

import frbzdm as fz
from frbzdm.cli.cache import compile_quickly
from frbzdm.engines.optimise import maximise
from frbzdm.io.ecsv import checksum
from frbzdm.predictions import fluences
from frbzdm.predictions.choice import Choice
from frbzdm.predictions.exposures import Reach
from frbzdm.predictions.prediction import predict
from frbzdm.predictions.scores import HostSearch, Score, _scored
from frbzdm.presets import SHIPPED
from frbzdm.studies.problem import Problem
from frbzdm.telescopes.loading import listing

ROOT = Path(__file__).resolve().parents[1]
RUN_FILE = ROOT / "examples" / "current.toml"
#: Each step's results, which a later run may resume from.
KEPT = ROOT / "build" / "current"


# The manual's text


def write(figures: dict[str, str]) -> None:
    """Put each text between its markers, wherever those stand."""
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    for name, text in figures.items():
        print(f"{name}: {text}", flush=True)
        marked = re.compile(f"<!--{name}-->.*?<!--/-->", re.DOTALL)
        holding = [page for page in pages if marked.search(page.read_text("utf-8"))]
        if not holding:
            print(f"No page has the marker <!--{name}-->.", file=sys.stderr)
        for page in holding:
            around = marked.split(page.read_text("utf-8"))
            page.write_text(f"<!--{name}-->{text}<!--/-->".join(around), "utf-8")


def table(header: str, rows: Iterable[Iterable[Any]]) -> str:
    """A table in Markdown, whose header's cells are split by |."""
    cells = [header.split("|"), *([str(cell) for cell in row] for row in rows)]
    first, *others = (f"| {' | '.join(row)} |" for row in cells)
    text = "\n".join(["", first, "|---" * len(cells[0]) + "|", *others, ""])
    return re.sub(r"(?<![\w-])-(?=\d)", "−", text)


#: The header of `cells`.
CELLS = "Mean u|In 68%|Mean ln p(z)"


def cells(score: Score) -> list[str]:
    return [f"{score.mean_u:.2f}", f"{score.coverage(0.68):.0%}", f"{score.mean_ln_p:.2f}"]


def paired(ours: dict[Any, float], theirs: dict[Any, float]) -> tuple[float, float]:
    """The mean difference over the same bursts, and its standard error."""
    gains = np.array([ours[key] - theirs[key] for key in ours.keys() | theirs.keys()])
    return gains.mean(), gains.std(ddof=1) / np.sqrt(len(gains))


def gain(ours: dict[Any, float], theirs: dict[Any, float]) -> str:
    return "{:+.3f} ± {:.3f}".format(*paired(ours, theirs))


def by_host(score: Score) -> dict[tuple[str, str], float]:
    """Each host's ln p(z), by its survey and name."""
    return dict(zip(zip(score.survey, score.name, strict=True), score.ln_p, strict=True))


# The choice of the model


class Candidate(NamedTuple):
    """A model's options, and its free parameters besides those that any fit varies."""

    label: str
    options: dict[str, Any]
    free: tuple[str, ...]

    def but(self, label: str, *free: str, **options: Any) -> "Candidate":
        return Candidate(label, self.options | options, (*self.free, *free))


FIRST = Candidate(
    "Double power law, delay",
    {"energy": "double-power-law", "evolution": "sfr-delayed", "alpha_mode": "rate"}
    | {"cosmic": "lognormal", "z_max": 10.0, "dm_max": 12_000.0},
    ("gamma_high", "delay", "diffuse_scale", "cosmic_sigma", "exposure_scatter"),
)
CANDIDATES = (
    FIRST,
    FIRST.but("No delay", evolution="sfr"),
    FIRST.but("`alpha` as a spectrum", alpha_mode="spectral"),
    FIRST.but("Host DM evolves, halo free", "host_k", "dm_halo"),
)
#: docs/current.md says why.
CHOSEN = FIRST.but("The halo model", "log10_mc", cosmic="halos")
#: The default of commit 2a3dd63, which is fitted in the same folds.
BASELINE = FIRST.but(
    "Schechter, no delay", energy="schechter", evolution="sfr", z_max=5.0, dm_max=7000.0
)

#: Each telescope, and how the names of its surveys start.
TELESCOPES = {
    "ASKAP": ("craft_class", "ics_", "craco_"),
    "DSA-110": ("dsa",),
    "MeerKAT": ("meertrap",),
    "CHIME with KKO": ("chime_kko",),
}


class HeldOut(NamedTuple):
    """A candidate's best fit without each of the `TELESCOPES`, and the score of all four."""

    candidate: Candidate
    fits: dict[str, fz.Population]
    score: Score

    def each(self) -> dict[tuple[str, str], float]:
        """Each burst's score, by its survey and name."""
        found = {(one.survey, one.name): one.ln_p for one in self.score.searches}
        for key, ln_p in by_host(self.score).items():
            found[key] = found.get(key, 0) + ln_p
        return found


def best_fit(like: fz.Likelihood, free: tuple[str, ...]) -> fz.Population:
    """The peak of the posterior under the run file's priors, from the likelihood's own values."""
    added = [name for name in free if name in like.population.params]
    problem = Problem.of(like, free=added, priors=fz.read_run(RUN_FILE).search()["priors"])
    best = maximise(problem.bind(), problem.space, problem.start)
    values = {name: float(value) for name, value in problem.space.named(best.x).items()}
    shown = ", ".join(f"{name} {value:.3f}" for name, value in values.items())
    print(f"    ln L {best.value:.2f}, {best.converged=}; {shown}", flush=True)
    return like.population.replace(**values)


def starting(candidate: Candidate) -> fz.Population:
    """The run file's population with a candidate's options, at the shipped medians."""
    population = fz.read_run(RUN_FILE).population().replace(**candidate.options)
    varied = {name for name, known in population.parameters.items() if known.free}
    medians, varied = fz.preset("current").params, varied | {*candidate.free, "log10_rate"}
    return population.replace(
        **{k: medians[k] for k in varied & medians.keys() & population.params.keys()}
    )


def hidden(surveys: list[fz.Survey], telescope: str) -> list[fz.Survey]:
    """A telescope's surveys. As in the fit, their bursts' positions are not used."""
    own = [one for one in surveys if one.name.startswith(TELESCOPES[telescope])]
    return [one.replace(bursts=one.bursts.replace(ra=np.nan, dec=np.nan)) for one in own]


def held_out(candidate: Candidate, surveys: list[fz.Survey], resume: bool) -> HeldOut:
    """Fit and score one candidate, unless that is in `KEPT` and may be resumed."""
    path = KEPT / f"{''.join(filter(str.isalnum, candidate.label))}.json"
    population = starting(candidate)
    if not (resume and path.exists()):
        print(candidate.label, flush=True)
        jax.clear_caches()  # each model's compiled code takes half a gigabyte
        fits, scores = {}, []
        for telescope in TELESCOPES:
            own = hidden(surveys, telescope)
            # Switching their terms off, and not dropping them, lets the folds share compiled code.
            off = [f"{survey.name}:{term}" for survey in own for term in ("p_dmz", "p_s")]
            population = best_fit(fz.Likelihood(population, surveys, without=off), candidate.free)
            fits[telescope] = population.params
            scores.append(fz.score(own, population=population))
        score = Score.joined(scores)
        columns = {key: column.tolist() for key, column in score.columns().items()}
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([fits, columns, score.searches]))
    fits, columns, searches = json.loads(path.read_text())
    arrays = {key: np.array(column) for key, column in columns.items()}
    score = Score(
        **arrays, left_out=(), origin="", searches=tuple(HostSearch(*x) for x in searches)
    )
    return HeldOut(candidate, {k: population.replace(**p) for k, p in fits.items()}, score)


def bright_bursts(**parameters: Any) -> tuple[float, float]:
    """u of FRB 20220610A, and the chance that FRB 20210912A has a host to r = 26.7."""
    both = fz.redshift(
        "askap", dm=[1458.1, 1234.5], dm_ism=[31, 30.9], snr=[29.8, 31.7], **parameters
    )
    return np.interp(1.016, both.z[0], both.p_below[0]), both.host_mag.chance_seen(26.7)[1]


def passes(result: HeldOut, baseline: HeldOut) -> bool:
    """Whether it is calibrated, beats the baseline, and holds both bright bursts without ASKAP."""
    score, (u, seen) = result.score, bright_bursts(population=result.fits["ASKAP"])
    calibrated = abs(score.mean_u - 0.5) < 0.06 and 0.60 <= score.coverage(0.68) <= 0.76
    return calibrated and score.mean_ln_p > baseline.score.mean_ln_p and u < 0.975 and seen < 0.95


def contest(surveys: list[fz.Survey], resume: bool) -> tuple[HeldOut, list[HeldOut]]:
    """The `CHOSEN` model, and all that were scored, with the baseline last.

    Each candidate is fitted four times, without the bursts of one of the `TELESCOPES`. Its best fit
    predicts what became of the search for each of their hosts: from the DM, DM_ISM, the S/N and the
    survey's depth. A burst scores ln of the chance of that outcome, plus ln p(z) if a secure host
    was found. Doubtful hosts are fitted but not scored.
    """
    results = [held_out(one, surveys, resume) for one in (*CANDIDATES, CHOSEN, BASELINE)]
    return results[-2], results


def contest_figures(chosen: HeldOut, results: list[HeldOut]) -> dict[str, str]:
    """The manual's text on the candidates, and on the chosen one's telescopes, by its marker."""

    def candidate(one: HeldOut) -> list[str]:
        if one is chosen:
            return [f"**{one.candidate.label}**", *cells(one.score), "", ""]
        gains = gain(by_host(one.score), by_host(chosen.score)), gain(one.each(), chosen.each())
        return [one.candidate.label, *cells(one.score), *gains]

    def telescope(name: str, starts: tuple[str, ...]) -> list[Any]:
        own = chosen.score[[survey.startswith(starts) for survey in chosen.score.survey]]
        searches = [one for one in chosen.score.searches if one.survey.startswith(starts)]
        found, expected = np.sum([(one.found, one.chance) for one in searches], 0)
        return [name, len(own), *cells(own), f"{found:.0f} of {len(searches)}", f"{expected:.1f}"]

    return {
        "held-out-hosts": str(len(chosen.score)),
        "held-out-u": f"{chosen.score.mean_u:.2f}",
        "held-out-68": f"{chosen.score.coverage(0.68):.0%}",
        "candidates": table(f"Model|{CELLS}|Its gain|Gain in score", map(candidate, results)),
        "spectral-gain": gain(results[2].each(), results[0].each()),
        "folds": table(
            f"Left out|Hosts|{CELLS}|Searches that succeeded|Expected",
            (telescope(*item) for item in TELESCOPES.items()),
        ),
    }


def choose(resume: bool) -> None:
    run = fz.read_run(RUN_FILE)
    chosen, results = contest(run.load_surveys(), resume)
    write(contest_figures(chosen, results))
    best, ours = chosen.candidate, run.population()
    free = {name for name in best.free if name in chosen.fits["ASKAP"].params}
    if ours.replace(**best.options).model != ours.model or set(run.free) != free:
        sys.exit(f"Put the chosen model into {RUN_FILE}: {best.options}, free = {sorted(free)}.")
    if not passes(chosen, baseline=results[-1]):
        sys.exit("The chosen model fails on the hosts that it did not see.")


# The posterior

_DRAWS = 2000
_DECIMALS = 5  # a thousandth of the narrowest posterior, or less


def sample(resume: bool) -> None:
    """The package gets the draws, the model and the surveys' checksums, but no bursts."""
    run, path = fz.read_run(RUN_FILE), KEPT / "current.nc"
    KEPT.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "frbzdm", "sample", str(RUN_FILE), "--out", str(path)]
    subprocess.run(command if resume else [*command, "--overwrite"], check=True)
    if not (posterior := fz.load_result(path)).converged:
        sys.exit(f"{path} has not converged.")
    head = {
        "made_by": "python scripts/remake_current.py",
        "setup": posterior.setup.description,
        "inputs": {one.name: checksum(one, rounded=True) for one in posterior.setup.surveys},
        "reach": Reach.of(run.load_surveys())._asdict(),
        "settings": posterior.settings,
        "summary": posterior.summary,
    }
    rows = []
    for name, values in posterior.draws.items():
        kept = values.ravel()[:: max(values.size // _DRAWS, 1)].round(_DECIMALS)
        rows.append(f'  "{name}": {json.dumps(kept.tolist(), separators=(",", ":"))}')
    start = json.dumps(head, indent=1).removesuffix("\n}")
    draws = ",\n".join(rows)
    Path(str(SHIPPED["current"])).write_text(f'{start},\n "draws": {{\n{draws}\n }}\n}}\n', "utf-8")


# Its tests

_BRIGHT = ("20220610A", "20210912A")
_ASKAP = ("craft_", "ics_", "craco_")
#: The named telescopes with a count, and how the names start of the fitted counts that go with it.
COUNTED = {
    **dict.fromkeys(("askap_fe", "askap", "craco"), _ASKAP),
    **{name: (name,) for name in ("parkes", "fast", "chime")},
    "meerkat": ("meertrap",),
    "apertif": (),
    "utmost": (),
}
_COUNT_DRAWS = 128
#: The flat priors of log10 of the rate and of the scatter, as grids that hold their posterior.
_RATES, _SCATTERS = np.linspace(2.4, 5.8, 137), np.linspace(0.01, 0.99, 50)


def judge(resume: bool) -> None:
    surveys = fz.read_run(RUN_FILE).load_surveys()
    chosen, results = contest(surveys, resume=True)
    write(parameters())
    write(bright(surveys, chosen, baseline=results[-1]))
    write(meerkat(surveys, chosen))
    write(counts(surveys))
    write(designs())
    write(catalog_2())
    write(accuracy(surveys))


def parameters() -> dict[str, str]:
    """The medians and the 68% ranges, two to a row."""
    summary = _shipped()["summary"]
    texts = []
    for name, x in summary.items():
        texts += [f"`{name}`", "{median:.2f} ({q16:.2f} to {q84:.2f})".format(**x)]
    rows = np.reshape(texts + [""] * (-len(texts) % 4), (-1, 4))
    return {
        "posterior": table("Parameter|Posterior|Parameter|Posterior", rows),
        "count-factor": f"{10 ** summary['exposure_scatter']['median']:.1f}",
    }


def bright(surveys: list[fz.Survey], chosen: HeldOut, baseline: HeldOut) -> dict[str, str]:
    """The two brightest bursts of high DM; and the highest u of any host, doubtful ones too."""
    others = [
        one.replace(bursts=one.bursts[~rows], count=one.n_timed) if rows.any() else one
        for one, rows in ((one, np.isin(one.bursts.name, _BRIGHT)) for one in surveys)
    ]
    refitted = best_fit(fz.Likelihood(fz.preset("current"), others), chosen.candidate.free)
    fits = {
        "`current`": {},
        "Its best fit without these two": {"population": refitted},
        "Its best fit without ASKAP": {"population": chosen.fits["ASKAP"]},
        f"{baseline.candidate.label}, without ASKAP": {"population": baseline.fits["ASKAP"]},
    }
    rows = [[label, *(f"{x:.3f}" for x in bright_bursts(**fit))] for label, fit in fits.items()]
    hosts = []
    for one in surveys:
        z = one.bursts.z.copy()
        for row, (host,) in one.bursts.candidates.items():
            z[row] = host.z
        if (known := np.isfinite(z) & np.isfinite(one.bursts.s)).any():
            hosts.append(one.replace(bursts=one.bursts.replace(z=z, candidates={})[known]))
    score = fz.score(hosts, draws=32)
    print("Highest u:", {str(score.name[i]): f"{score.u[i]:.4f}" for i in score.u.argsort()[-4:]})
    return {
        "bright": table("Fit|20220610A: u|20210912A: chance of a host", rows),
        "highest-u": f"{score.u.max():.3f}",
    }


def meerkat(surveys: list[fz.Survey], chosen: HeldOut) -> dict[str, str]:
    """Two explanations of its near hosts, under the fit that did not see its bursts.

    Far hosts may have been too faint to find. Or the search may be less sensitive than its
    threshold says, by the factor that would also explain its count; its bursts' DMs test that.
    """
    own, population = hidden(surveys, "MeerKAT"), chosen.fits["MeerKAT"]

    def blunted(factor: float) -> list[fz.Survey]:
        return [
            one.replace(
                instrument=one.instrument.replace(threshold=one.instrument.threshold * factor)
            )
            for one in own
        ]

    def terms(factor: float) -> list:
        like = fz.Likelihood(population, blunted(factor))
        return list(like.terms(log10_rate=population.params["log10_rate"]).surveys.values())

    def surplus(ln_factor: float) -> float:
        coherent = terms(np.exp(ln_factor))[0]
        return np.log(coherent.n_expected / coherent.n_seen)

    def row(label: str, factor: float = 1.0, **known: object) -> list[str]:
        score = fz.score(blunted(factor), population=population, **known)
        return [label, f"{score.mean_u:.2f}", f"{score.mean_ln_p:.2f}"]

    factor = float(np.exp(optimize.brentq(surplus, -3, 5, xtol=0.02)))
    ln_like = [sum(x.ln_p_dmz + x.ln_p_s for x in terms(k)) for k in (1.0, factor)]
    rows = [
        row("The DM", use_snr=False, depth="none"),
        row("And the S/N", depth="none"),
        row("And the depth"),
        row(f"And thresholds {factor:.1f} times higher", factor),
    ]
    return {
        "meerkat": table("Given|Mean u|Mean ln p(z)", rows),
        "meerkat-gain": f"{ln_like[1] - ln_like[0]:+.1f}".replace("-", "−"),
    }


def counts(surveys: list[fz.Survey]) -> dict[str, str]:
    """Each named telescope's count and forecast, and the forecast from other telescopes' counts.

    The rate and the scatter enter only the counts, so they are integrated anew on a grid. Each draw
    of the other parameters is weighted by what the loss of some counts does to that integral.
    """
    timed = [one for one in surveys if one.days]
    ln_p = np.array([_ln_p(one.n_timed, _log10_mu(one)[:, None] + _RATES) for one in timed])
    ln_all = logsumexp(ln_p.sum(0), (1, 2), keepdims=True)  # ln_p is [survey, draw, rate, scatter]
    rng, rows = np.random.default_rng(1), []
    for name, prefixes in COUNTED.items():
        others = [not one.name.startswith(prefixes) for one in timed]
        weights = softmax(ln_p[others].sum(0) - ln_all)
        drawn = rng.choice(weights.size, 200_000, p=weights.ravel())
        draw, rate, scatter = np.unravel_index(drawn, weights.shape)
        centre = _log10_mu(name)[draw] + _RATES[rate]
        seen = rng.poisson(10 ** rng.normal(centre, _SCATTERS[scatter]))
        own = fz.forecast(name)
        found, days = own.observed
        rows.append(
            [
                *(f"`{name}`", f"{days:,.0f}", f"{found:,}"),
                _range(own.n_bursts.mean, *own.count_interval(0.9)),
                _range(np.median(10**centre), *np.quantile(seen, [0.05, 0.95]).round()),
                f"{np.mean(seen < found) + np.mean(seen == found) / 2:.2f}",
            ]
        )
    header = "Telescope|Days|Found|Forecast|Forecast without its count|Chance of finding fewer"
    return {"counts": table(header, rows)}


def designs() -> dict[str, str]:
    """Each design's bursts in a year on the sky; and what the domain loses of the deepest's."""
    found = {}
    for name in (name for name, entry in listing().items() if entry["design"]):
        n = fz.forecast(name, days=365.25).n_bursts
        found[f"yield-{name}"] = _range(*(float(f"{x:.2g}") for x in (n.mean, *n.interval())))
    ours, widest = (
        fz.forecast("dsa-2000", population=fz.Population(**edges)).per_day_above(4).mean
        for edges in ({}, {"z_max": 20, "dm_max": 30_000})
    )
    return found | {"domain-loss": f"{1 - ours / widest:.0%}"}


def catalog_2() -> dict[str, str]:
    """The p-values of Catalog 2's DMs and S/N, from several cuts in S/N."""
    cuts, tests = (8, 9, 10, 12), []
    for snr in cuts:
        like = fz.Likelihood(fz.preset("current"), {"base": "chime_cat2", "snr_threshold": snr})
        tests.append({test.quantity: test.p_value for test in fz.check(like, mocks=400).tests})
    rows = [
        [label, *(f"{p[key]:.3f}" for p in tests)] for label, key in (("DM", "dm"), ("S/N", "s"))
    ]
    return {"catalog-2": table("|".join(["From S/N", *map(str, cuts)]), rows)}


def accuracy(surveys: list[fz.Survey]) -> dict[str, str]:
    """The deviation over the draws of the error in ln L, which bounds each mean's shift in σ."""
    population, draws = fz.preset("current"), _shipped()["draws"]
    points = [{name: x[i] for name, x in draws.items()} for i in range(0, _DRAWS, 80)]
    usual, fine = (fz.Likelihood(population, surveys, resolution=x) for x in ("default", "fine"))
    return {"resolution": f"{np.std([fine(**p) - usual(**p) for p in points], ddof=1):.2f}"}


def _shipped() -> dict[str, Any]:
    return json.loads(SHIPPED["current"].read_text("utf-8"))


def _range(centre: float, low: float, high: float) -> str:
    shown = f"{centre:.1f}" if centre < 100 else f"{centre:,.0f}"
    return f"{shown} ({low:,.0f} to {high:,.0f})"


def _log10_mu(survey: fz.Survey | str) -> np.ndarray:
    """log10 of the count that each draw expects at unit rate."""
    made = fz.forecast(survey, draws=_COUNT_DRAWS, fixed={"log10_rate": 4}, ignore_count=True)
    return np.log10(made.n_bursts.draws) - 4


def _ln_p(count: int, log10_mu: np.ndarray) -> np.ndarray:
    """ln of the chance of a count, with a last axis for each of `_SCATTERS`."""
    x, step = np.linspace(-3, 5, 2001, retstep=True)
    poisson = stats.poisson.pmf(count, 10**x)
    pulls = np.arange(-1000, 1001) * step
    blurred = [np.convolve(poisson, softmax(-((pulls / s) ** 2) / 2), "same") for s in _SCATTERS]
    return np.stack([np.interp(log10_mu, x, np.log(y + 1e-300)) for y in blurred], -1)


# The error of a fluence

ERRORS = np.linspace(0, 1, 11)  # dex
_SAME_DM = 15  # pc cm^-3, by which tables may disagree on one burst


def with_fluences(survey: fz.Survey, listed: fz.Bursts) -> fz.Bursts:
    """A survey's hosts that the list has a fluence for, matched by their dates and DMs."""
    hosts = survey.bursts[np.isfinite(survey.bursts.z)].replace(followed_up=False)
    fluence = np.full(len(hosts), np.nan)
    for row, (name, dm) in enumerate(zip(hosts.name, hosts.dm, strict=True)):
        if date := re.search(r"\d{6}(?!\d)", name):
            same = (np.strings.find(listed.name, date[0]) >= 0) & (abs(listed.dm - dm) < _SAME_DM)
            fluence[row] = listed.fluence[same][0] if same.sum() == 1 else np.nan
    return hosts.replace(fluence=fluence)[np.isfinite(fluence)]


def fluence_scores(
    population: fz.Population, survey: fz.Survey, hosts: fz.Bursts
) -> dict[str, list]:
    """By method, the score at each of the `ERRORS`."""
    one = Choice.of(population, None, None, 1)
    bare = survey.replace(depth=None, depth_softness=None, followup_share=1)
    telescope = predict(one, bare, hosts)
    measured = fluences.at_frequencies(hosts, survey.instrument.frequency)
    alone = [predict(one, fluences.ANY_TELESCOPE, measured, error) for error in ERRORS]
    together = [predict(one, bare, hosts, error) for error in ERRORS]
    return {
        "telescope": [_scored(telescope, survey)] * len(ERRORS),
        "alone": [_scored(found, survey) for found in alone],
        "no depth": [_scored(found, bare) for found in alone],
        "together": [_scored(found, survey) for found in together],
    }


def fitted_error(folds: list[list[Score]]) -> float:
    """The posterior mean of the error, from these telescopes' scores at each of the `ERRORS`."""
    ln_like = np.sum([[score.ln_p.sum() for score in fold] for fold in folds], 0)
    weight = np.exp(ln_like - ln_like.max())
    return float(np.trapezoid(weight * ERRORS) / np.trapezoid(weight))


def crossed(folds: list[list[Score]], fitted_to: list[list[Score]]) -> Score:
    """Each telescope's score at the error that the others give."""
    errors = (fitted_error(fitted_to[:i] + fitted_to[i + 1 :]) for i in range(len(folds)))
    nearest = (np.abs(ERRORS - error).argmin() for error in errors)
    return Score.joined([fold[i] for fold, i in zip(folds, nearest, strict=True)])


def fluence(resume: bool) -> None:
    """Fit the default errors to known hosts, and test a fluence beside a telescope.

    Every host is predicted by a fit that did not see its telescope, given that its survey's
    follow-up found it. The rule was fixed before any was scored.

    1. The error is its posterior mean, for a flat prior from 0 to 1 dex. To score a telescope's
       hosts, it is fitted to the other telescopes' alone. The default is fitted to all.
    2. A fluence is used beside a telescope only if that raises the mean ln p(z) by more than the
       standard error of the paired difference: either in the telescope's place, or together.
    """
    surveys = fz.read_run(RUN_FILE).load_surveys()
    listed = fz.read_bursts("frb_base", skip_bad=True).bursts
    by_method: dict[str, list[list[Score]]] = {}
    for telescope, population in contest(surveys, resume=True)[0].fits.items():
        samples = [(one, with_fluences(one, listed)) for one in hidden(surveys, telescope)]
        parts = [fluence_scores(population, one, hosts) for one, hosts in samples if len(hosts)]
        for method in parts[0] if parts else ():
            each = zip(*(part[method] for part in parts), strict=True)
            by_method.setdefault(method, []).append([Score.joined(x) for x in each])
    alone, together = by_method["alone"], by_method["together"]
    errors = {"alone": round(fitted_error(alone), 2), "beside": round(fitted_error(together), 2)}
    Path(str(fluences.FITTED)).write_text(json.dumps(errors) + "\n")
    write({f"fluence-{use}": f"{error:g}" for use, error in errors.items()})

    base = Score.joined([fold[0] for fold in by_method["telescope"]])
    others = {
        "An exact fluence": Score.joined([fold[0] for fold in alone]),
        "A fluence with the other telescopes' error": crossed(alone, alone),
        "That, ignoring depth": crossed(by_method["no depth"], alone),
        "The telescope, the S/N and the fluence": crossed(together, together),
    }
    rows = [["The telescope and the S/N", *cells(base), ""]]
    rows += [[label, *cells(x), gain(by_host(x), by_host(base))] for label, x in others.items()]
    write({"fluence-scores": table(f"{len(base)} hosts, from|{CELLS}|Gain", rows)})


# The steps that other scripts do, and the command


def feedback(resume: bool) -> None:
    write(feedback_fits.surveys())


def tutorials(resume: bool) -> None:
    subprocess.run([sys.executable, str(ROOT / "scripts" / "tutorial_figures.py")], check=True)


def main() -> None:
    steps = {step.__name__: step for step in (choose, sample, judge, fluence, feedback, tutorials)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("steps", nargs="*", metavar="STEP")
    parser.add_argument("--resume", action="store_true")
    given = parser.parse_args()
    if unknown := set(given.steps) - steps.keys():
        parser.error(f"There is no step {min(unknown)}.")
    compile_quickly()
    if len(given.steps) == 1:
        warnings.simplefilter("ignore", fz.FrbzdmWarning)
        return steps[given.steps[0]](given.resume)
    flags = ["--resume"] if given.resume else []
    for name in given.steps or steps:  # a process reads the default posterior only once
        done = subprocess.run([sys.executable, __file__, name, *flags])
        if done.returncode:
            sys.exit(done.returncode)


if __name__ == "__main__":
    main()
