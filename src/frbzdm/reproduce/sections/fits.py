"""The best fit to the paper's sample, and how it moves as parts of that sample change.

`Wilks` finds the ends of intervals without the rest of each profile, as the report needs over a
hundred of them. `frbzdm.profile` follows a whole curve out to four standard deviations, which takes
ten times as many fits as finding its crossings does.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np
from scipy.optimize import brentq

from frbzdm import plot
from frbzdm.engines.optimise import Maximum, maximise
from frbzdm.engines.priors import Normal
from frbzdm.likelihood.likelihood import Likelihood
from frbzdm.reproduce import paper
from frbzdm.reproduce.claims import Ends, Findings, Target, above, count, fitted, moved, ratio
from frbzdm.reproduce.paper import MODES, PRIORS, Study
from frbzdm.studies.fitting import FitResult, fit
from frbzdm.studies.leave_one_out import leave_one_out
from frbzdm.studies.problem import Problem
from frbzdm.studies.profiling import profile

_CLOSE = 0.01  # standard deviations from a crossing, within which it counts as found
_IMPOSSIBLE = 6.0  # standard deviations that stand for ln L = -inf


class Wilks:
    """Profile likelihoods around one fit of a model's usual parameters."""

    def __init__(self, best: FitResult) -> None:
        self.best = best
        self._problem = Problem.of(best.likelihood, priors=best.priors)
        self._f, self._space = self._problem.bind(), self._problem.space
        self._x = np.array([best.params[name] for name in self._space.names])
        errors = [best.errors[name] for name in self._space.names]
        self._scale = np.fmin(errors, self._space.extent(self._x) / 6)
        self._top = best.ln_like + best.ln_prior
        self._found: dict[tuple[str, float], Ends] = {}

    def held(self, name: str, value: float) -> dict[str, float]:
        """The best fit with one parameter held at a value."""
        return self._space.named(self._refit(self._x, name, value, thorough=True).x)

    def sigmas(self, name: str, value: float) -> float:
        """How many standard deviations a value lies from the best fit: √(-2 Δ ln L)."""
        return self._root(self._refit(self._x, name, value, thorough=True))

    def interval(self, name: str, level: float) -> Ends:
        """The low and the high end. One that lies beyond the parameter's range is infinite."""
        sigmas = NormalDist().inv_cdf((1 + level) / 2)
        if (name, level) not in self._found:
            self._found[name, level] = self._end(name, sigmas, -1), self._end(name, sigmas, 1)
        return self._found[name, level]

    def _end(self, name: str, sigmas: float, direction: int) -> float:
        """Follow one maximum out to its crossing, and go on from there if another is higher.

        ln L can have two maxima in log10_emax.
        """
        i, start = self._space.names.index(name), Maximum(self._x, self._top, True)
        while True:
            end = self._crossing(start, name, sigmas, direction)
            if end is None:
                return direction * math.inf
            start = self._refit(end, name, end[i], thorough=True)
            if self._root(start) > sigmas - 3 * _CLOSE or name in self._problem.scan:
                return float(end[i])

    def _crossing(
        self, start: Maximum, name: str, sigmas: float, direction: int
    ) -> np.ndarray | None:
        space, i = self._space, self._space.names.index(name)
        met = {start.x[i]: start}

        def excess(value: float) -> float:
            if value not in met:
                possible = (x for x in met if met[x].value > -math.inf)
                nearest = met[min(possible, key=lambda x: abs(x - value))]
                met[value] = self._refit(nearest.x, name, value, thorough=False)
            gap = self._root(met[value]) - sigmas
            return 0.0 if abs(gap) < _CLOSE else gap

        inner = outer = start.x[i]
        while excess(outer) < 0:
            if outer == (space.high[i] if direction > 0 else space.low[i]):
                return None
            step = direction * self._scale[i] * (0.3 - excess(outer))
            inner, outer = outer, float(np.clip(outer + step, space.low[i], space.high[i]))
        value = brentq(excess, inner, outer, xtol=self._scale[i] * _CLOSE / 10)
        return met[value].x

    def _refit(self, start: np.ndarray, name: str, value: float, thorough: bool) -> Maximum:
        x = np.where(np.array(self._space.names) == name, value, start)
        scan = self._problem.scan if thorough else ()
        return maximise(self._f, self._space, x, hold=[name], scale=self._scale, scan=scan)

    def _root(self, found: Maximum) -> float:
        return min(math.sqrt(2 * max(self._top - found.value, 0)), _IMPOSSIBLE)


def _claim_fit(
    found: Findings,
    wilks: Wilks,
    targets: Mapping[str, Target],
    cause: Callable[[str], str],
    unchanged: Wilks | None = None,
    at_90: Mapping[str, Ends] | None = None,
) -> None:
    """A row for each parameter's value, and one for each end of its 68% interval.

    Args:
        cause: What else is known of a parameter's misses.
        unchanged: The fit without the change that this one is meant to show, if there is one.
            Otherwise a row is set beside the prior alone, where that is normal.
        at_90: The paper's 90% intervals, if it gives them.
    """

    def why(name: str, value: float) -> str:
        level = math.erf(wilks.sigmas(name, value) / math.sqrt(2))
        note = f"On our profile the paper's value is the limit at {level:.0%}."
        return f"{note} {cause(name)}".strip()

    for name, target in targets.items():
        prior = wilks.best.priors[name]
        mean, sigma = (prior.mean, prior.sigma) if isinstance(prior, Normal) else (np.nan, np.nan)
        ours, idle = wilks.best.params[name], unchanged.best.params[name] if unchanged else mean
        found.claim(name, name, target, ours, partial(why, name, target.paper), without=idle)
        intervals = {0.68: (target.low, target.high)} | ({0.9: at_90[name]} if at_90 else {})
        for level, theirs in intervals.items():
            reach = sigma * NormalDist().inv_cdf((1 + level) / 2)
            without = unchanged.interval(name, level) if unchanged else (mean - reach, mean + reach)
            notes = [partial(why, name, end) for end in theirs]
            found.limits(name, level, target, theirs, wilks.interval(name, level), without, notes)


def sample(study: Study) -> Findings:
    """The table of surveys, against the tables of bursts."""
    found = Findings("The sample", "Counted from the bursts and observing times that are fitted.")
    claim = partial(found.claim, tests_model=False)
    fe, ics, parkes = study.surveys.values()
    claim("bursts", "Bursts", count(51), sum(len(s.bursts) for s in (fe, ics, parkes)))
    claim("askap_fe.timed", "ASKAP/FE: timed bursts", count(20), fe.n_timed)
    claim("askap_ics.localised", "ASKAP/ICS: bursts", count(7), len(ics.bursts))
    why = "The survey table has 13; the table of bursts and the text have 12."
    claim("parkes_mb.timed", "Parkes/Mb: timed bursts", count(13), parkes.n_timed, why)
    why = "The survey table has 26,616 h; the text and the table of bursts have 1274.6 days."
    assert fe.days and parkes.days
    claim("askap_fe.hours", "ASKAP/FE: hours observed", ratio(26_616), 24 * fe.days, why)
    claim("parkes_mb.hours", "Parkes/Mb: hours observed", ratio(3946), 24 * parkes.days)
    return found


_UNIFORM = {
    "log10_emax": fitted(42.19, 0.24, 0.14),
    "gamma": fitted(-1.09, 0.08, 0.11),
    "sfr_n": fitted(2.27, 0.45, 0.25),
    "host_mu": fitted(2.07, 0.20, 0.18),
    "host_sigma": fitted(0.52, 0.10, 0.17),
}
_EXPECTED = {"askap_fe": 13.9, "parkes_mb": 17.3}


def best_fit(study: Study) -> Findings:
    """The best fit and its Wilks intervals, under both priors on alpha and both readings of it."""
    found = Findings(
        "The best fit",
        "Maxima and profile likelihoods by optimisation, where the paper interpolates in a grid. "
        "The 90% limits are those in its table of parameter sets. It tabulates no such fit under "
        "the rate reading of alpha, so ours stand only in the table below. Under the uniform "
        "prior the best alpha lies at an end of its range.",
    )
    fits = {(mode, prior): Wilks(study.fit(mode, prior)) for mode in MODES for prior in PRIORS}
    header = ["Reading, prior", *paper.NAMES, *(f"N, {paper.SURVEYS[name]}" for name in _EXPECTED)]
    rows = ([", ".join(case), *_described(wilks)] for case, wilks in fits.items())
    found.table("Best fits, 68% intervals and expected counts", header, rows)

    wilks, uniform, best = fits["spectral", "gaussian"], fits["spectral", "uniform"], study.fit()
    at_90 = {n: (paper.SETS[f"low {n}"][n], paper.SETS[f"high {n}"][n]) for n in paper.NAMES}
    own = found.about("gaussian", "Gaussian prior")
    _claim_fit(own, wilks, paper.BEST, partial(_cause, study), at_90=at_90)
    _claim_fit(found.about("uniform", "Uniform prior"), uniform, _UNIFORM, _grid_cause)

    own, flat = found.about("no_evolution", "With sfr_n = 0"), wilks.held("sfr_n", 0)
    for name, value in paper.SETS[paper.NO_EVOLUTION].items():
        if name != "sfr_n":
            target = moved(value, paper.BEST[name])
            own.claim(name, name, target, flat[name], without=best.params[name])

    at_theirs = study.likelihood().terms()
    for survey, number in _EXPECTED.items():
        own = found.about(f"expected.{survey}", paper.SURVEYS[survey])
        ours, theirs = (terms.surveys[survey].n_expected for terms in (best.terms, at_theirs))
        why = (
            "Our best fit differs a little from the paper's, and the counts with it. Its own "
            f"parameters give {theirs:.1f}."
        )
        own.claim("ours", "expected count at our best fit", ratio(number), ours, why)
        own.claim("theirs", "expected count at the paper's best fit", ratio(number), theirs)

    def degeneracy(name: str) -> Any:
        return plot.profile(profile(uniform.best, "alpha", name, points=13 if study.quick else 25))

    for name in ("log10_emax", "sfr_n"):
        caption = f"The degeneracy of alpha with {name}, under the uniform prior."
        found.figure(f"alpha-{name}", caption, degeneracy, name)
    return found


def _described(wilks: Wilks) -> list[Any]:
    """Each parameter as in "1.60 (1.21, 1.97)", and then the expected counts."""
    cells = []
    for name in paper.NAMES:
        low, high = (f"{x:.2f}" if math.isfinite(x) else "open" for x in wilks.interval(name, 0.68))
        cells.append(f"{wilks.best.params[name]:.2f} ({low}, {high})")
    return [*cells, *(wilks.best.terms.surveys[survey].n_expected for survey in _EXPECTED)]


def _cause(study: Study, name: str) -> str:
    if name == "alpha":
        prior = Normal(-1.5, 0.3 / math.sqrt(math.log(10)))
        narrow = Wilks(fit(study.likelihood(), priors={"alpha": prior}, check=False))
        ends = ["{:.2f} to {:.2f}".format(*narrow.interval(name, x)) for x in (0.68, 0.9)]
        return (
            "Its interval is narrower than the prior of ±0.3, although the data hardly constrain "
            f"alpha. Adding the prior's natural log to log10 L would make it ±{prior.sigma:.2f}, "
            f"which gives {ends[0]} at 68% and {ends[1]} at 90%."
        )
    if name == "gamma":
        return (
            "The table's 90% limits, -1.34 and -0.96, do not enclose the paper's own 68% interval, "
            "-1.19 to -0.95. They centre on -1.15, near the earlier best fit in zdm 0.1, -1.16."
        )
    return _grid_cause(name)


_WITHOUT_COUNTS = {"gamma": -1.4, "sfr_n": 3.2}
_NOISE = 0.01  # the last digit of the paper's gamma, and far above our optimiser's error


def left_out(study: Study) -> Findings:
    """Leaving out each term and each survey."""
    found = Findings(
        "Leaving out each term and survey",
        "Refitted under the spectral reading of alpha. The rows use the Gaussian prior. An arrow "
        "marks an interval that runs to the end of a parameter's range.",
    )
    like, whole = study.likelihood(), study.fit().params

    def refit(*without: str) -> dict[str, float]:
        return fit(like.replace(without=without), check=False).params

    def counts(params: Mapping[str, float]) -> float:
        surveys: Any = like.terms(**{n: params[n] for n in params if n in paper.NAMES}).surveys
        return surveys["parkes_mb"].n_expected / surveys["askap_fe"].n_expected

    own, ours = found.about("no_p_n", "Without p_n"), refit("p_n")
    for name, value in _WITHOUT_COUNTS.items():
        own.claim(name, name, moved(value, paper.BEST[name]), ours[name], without=whole[name])
    text = "expected count of Parkes/Mb over that of ASKAP/FE"
    why = (
        "The ratio is steep in gamma and sfr_n, which are loose without the counts. With the "
        f"paper's -1.4 and 3.2, and its best fit otherwise, it is {counts(_WITHOUT_COUNTS):.2f}."
    )
    own.claim("counts", text, ratio(5), counts(ours), why, without=counts(whole))

    def why_parkes() -> str:
        gamma = refit("parkes_mb:p_dmz", "parkes_mb:p_s")["gamma"]
        return (
            "With one timed survey left, the solved rate meets its count exactly, so this is much "
            "like leaving out p_n; the paper remarks that it expected as much. Leaving out Parkes' "
            f"bursts but not its count gives {gamma:.2f}."
        )

    # The paper says that each prevents a flat slope, so ours must rise from our own full fit's.
    rise = above(whole["gamma"], _NOISE)._replace(paper=paper.BEST["gamma"].paper)
    for part, title, cause in (("p_s", "p_s", ""), ("parkes_mb", "Parkes/Mb", why_parkes)):
        text, gamma = f"Without {title}: gamma rises above the full fit's", refit(part)["gamma"]
        found.claim(f"no_{part}.gamma", text, rise, gamma, cause, without=whole["gamma"])

    def drawn(prior: str) -> Any:
        names = ("sfr_n",) if study.quick else paper.TABULATED
        return plot.leave_one_out(leave_one_out(study.fit(prior=prior), names))

    for prior in ["gaussian"] if study.quick else PRIORS:
        caption = f"{prior.capitalize()} prior on alpha: best fits, with 68% and 90% intervals."
        found.figure(prior, caption, drawn, prior)
    return found


_PARKES_PRIORS = {"uniform": "uniform(-2.5, 1)", "gaussian": "normal(-1.5, 0.3)"}
_PARKES_TESTS = {"threshold": "0.8 Jy ms", "snr": "S/N 16"}
_CUT = 1.6  # S/N 16 over 10
# Each of paper.TABULATED: its value, and the distances down and up to its 68% limits.
_PARKES_TABLE = {
    ("threshold", "uniform"): (
        (41.44, 0.06, 0.28),
        (-1.11, 0.17, 0.14),
        (2.00, 1.64, 0.36),
        (2.20, 0.18, 0.16),
        (0.48, 0.09, 0.14),
    ),
    ("threshold", "gaussian"): (
        (41.40, 0.02, 0.30),
        (-1.11, 0.14, 0.13),
        (1.58, 0.30, 0.36),
        (2.20, 0.16, 0.16),
        (0.48, 0.09, 0.14),
    ),
    ("snr", "uniform"): (
        (41.40, 0.02, 0.08),
        (-0.92, 0.16, 0.16),
        (0.06, 0.30, 1.52),
        (2.23, 0.16, 0.11),
        (0.46, 0.07, 0.17),
    ),
    ("snr", "gaussian"): (
        (41.40, 0.02, 0.14),
        (-0.95, 0.14, 0.20),
        (1.15, 0.36, 0.48),
        (2.20, 0.18, 0.14),
        (0.51, 0.11, 0.15),
    ),
}


def parkes_changed(study: Study) -> Findings:
    """The two tests of Parkes' sensitivity."""
    found = Findings(
        "Parkes' sensitivity",
        "Under the rate reading of alpha, whose Gaussian prior is -1.5 ± 0.3 here, as the table's "
        "caption says. Both tests raise the threshold to 0.8 Jy ms. The second also drops the "
        "bursts below S/N 16, measures s from there, and takes the text's timed count of 6. The "
        "table's Best Fit columns repeat the spectral fit, and are checked with it. A row shows "
        "its effect only if the same fit with Parkes unchanged would miss it.",
    )
    *others, parkes = study.surveys.values()
    raised = parkes.replace(instrument=parkes.instrument.replace(threshold=0.8))
    bursts, faint = parkes.bursts, parkes.bursts.s < _CUT
    bright = bursts[~faint].replace(s=bursts.s[~faint] / _CUT)
    level, claim = bursts.s <= _CUT, partial(found.claim, tests_model=False)
    why = (
        f"Counting those at exactly S/N 16 gives {level.sum()} bursts, {bursts.timed[level].sum()} "
        "of them timed; neither cut gives both of the text's numbers."
    )
    claim("removed", "Bursts below S/N 16", count(7), faint.sum())
    claim("removed_timed", "Timed bursts below S/N 16", count(6), bursts.timed[faint].sum(), why)

    def fits(like: Likelihood) -> dict[str, Wilks]:
        priors = _PARKES_PRIORS.items()
        return {key: Wilks(fit(like, priors={"alpha": x}, check=False)) for key, x in priors}

    unchanged = fits(study.likelihood("rate"))
    changed = {"threshold": raised, "snr": raised.replace(bursts=bright, count=6)}
    for test, title in _PARKES_TESTS.items():
        like = Likelihood(study.population(alpha_mode="rate"), [*others, changed[test]])
        for prior, wilks in fits(like).items():
            cells = zip(paper.TABULATED, _PARKES_TABLE[test, prior], strict=True)
            targets = {name: fitted(*cell) for name, cell in cells}
            own = found.about(f"{test}.{prior}", f"{title}, {prior}")
            _claim_fit(own, wilks, targets, _grid_cause, unchanged[prior])
    return found


def _grid_cause(name: str) -> str:
    return (
        "The paper interpolates between points of a cube that lie 0.2 apart in log10_emax, which "
        "is coarse for so lopsided a profile; that is the likely cause."
        if name == "log10_emax"
        else ""
    )
