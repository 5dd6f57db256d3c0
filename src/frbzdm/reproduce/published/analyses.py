"""The computations that test a paper's numbers: a class for each statistic that they quote."""

import dataclasses
from collections.abc import Mapping, Sequence, Sized
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

import frbzdm as fz
from frbzdm.engines.intervals import highest_density, tails
from frbzdm.reproduce.claims import Claim
from frbzdm.reproduce.thresholds import percentiles
from frbzdm.runfile import Run, read_run
from frbzdm.surveys.survey import Survey

_RESAMPLES = 400  # which give a bootstrap's error to 4%
_LIGHT = 299.792458  # m MHz
_SMEARING = 8.298e-3  # ms per pc cm^-3, across 1 MHz at 1 GHz
_NARROW = 1e-3  # ms; the width of a burst that was not resolved

#: A value, and the distances down and up to the ends of its interval, where it has one.
Estimate = tuple[float, float | None, float | None]
#: Ours for each claim, and the surveys, sightlines or V/Vmax behind them.
Found = tuple[list[Estimate], Sequence[Sized | Survey]]


@dataclass(frozen=True)
class Analysis:
    """One computation, and the claims that it tests. The text of each claim names a quantity.

    Attributes:
        name: A word for its saved posterior.
        title: What sets it apart from the paper's other analyses.
        changes: Keys of a run file, which are laid over the paper's as flags would be, except that
            ``free`` replaces its list.
        level: Of a posterior's intervals.
        method: What the statistic is, in words.
    """

    claims: Sequence[Claim]
    name: str = "main"
    title: str = "The run file"
    changes: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    level: float = 0.6827
    method: ClassVar[str]

    def run(self, run_file: Path) -> Run:
        """The paper's run, with the ``changes``."""
        run = read_run(run_file)
        if "free" in self.changes:  # another model has other parameters
            run = dataclasses.replace(run, free=[])
        return run.overridden(read_run(self.changes))

    def compute(self, run_file: Path, **sampling: Any) -> dict[str, Any]:
        """Its JSON. ``sampling`` holds ``seed`` and other keywords of `frbzdm.sample`."""
        ours, data = self.measure(self.run(run_file), sampling)
        has_z = np.concatenate([_redshift_is_used(table) for table in data])
        return {
            "name": self.name,
            "title": self.title,
            "method": self.method.format(level=self.level),
            "changes": self.changes,
            "n_bursts": has_z.size,
            "n_localised": int(has_z.sum()),
            "rows": [row(*pair) for pair in zip(self.claims, ours, strict=True)],
        }

    def measure(self, run: Run, sampling: dict[str, Any]) -> Found:
        """Our side of the claims."""
        raise NotImplementedError


def row(claim: Claim, ours: Estimate) -> dict[str, Any]:
    """A claim beside our estimate, as JSON. The tolerance is that on the side where ours lies."""
    claim, (_, paper, low, high, bars) = claim._replace(value=ours[0]), claim.target
    return {
        "quantity": claim.text,
        "paper": dict(zip(("value", "minus", "plus"), (paper, *bars), strict=True)),
        "ours": dict(zip(("value", "minus", "plus"), ours, strict=True)),
        "tolerance": round(high - paper if claim.value > paper else paper - low, 10),
        "agrees": claim.agrees,
        "note": claim.note("unexplained"),
    }


def _redshift_is_used(table: Sized | Survey) -> np.ndarray:
    """For each burst."""
    if not isinstance(table, Survey):
        return np.ones(len(table), bool)
    rows = table.bursts
    return np.isfinite(rows.z) & table.uses_redshift(rows.dm, rows.dm_ism)


class _OfPosterior(Analysis):
    """A summary of each quantity's marginal posterior.

    A quantity is a parameter, a derived quantity, or "log10 " and one of those.
    """

    def measure(self, run: Run, sampling: dict[str, Any]) -> Found:
        like = run.likelihood()
        post = fz.sample(like, **run.search(), **run.commands.get("sample", {}), **sampling)
        draws = {name: np.ravel(x) for name, x in (post.draws | post.derived).items()}
        ours = [self.estimate(claim.text, draws) for claim in self.claims]
        return ours, [*like.surveys, like.sightlines or ()]

    def estimate(self, quantity: str, draws: dict[str, np.ndarray]) -> Estimate:
        name = quantity.removeprefix("log10 ")
        centre, low, high = self.summary(draws[name] if name == quantity else np.log10(draws[name]))
        return centre, centre - low, high - centre

    def summary(self, x: np.ndarray) -> Sequence[float]:
        """A centre, and the two ends of an interval."""
        raise NotImplementedError


class Median(_OfPosterior):
    """The summary that is usual for a Markov chain."""

    method = "the posterior's median and equal-tailed {level:.0%} interval"

    def summary(self, x: np.ndarray) -> Sequence[float]:
        return np.quantile(x, [0.5, *tails(self.level)]).tolist()


class Mode(_OfPosterior):
    """The summary that zdm's ``analyze_cube`` makes of a grid."""

    method = "the marginal posterior's peak and shortest {level:.0%} interval"

    def summary(self, x: np.ndarray) -> Sequence[float]:
        return peak(x), *highest_density(x, self.level)


class Limits(_OfPosterior):
    """The ends of `Mode`'s interval, as the quantities "NAME from" and "NAME to"."""

    method = "the ends of the marginal posterior's shortest {level:.0%} interval"

    def estimate(self, quantity: str, draws: dict[str, np.ndarray]) -> Estimate:
        name, end = quantity.split()
        return highest_density(draws[name], self.level)[("from", "to").index(end)], None, None


def peak(x: np.ndarray) -> float:
    """Where the density of some draws is highest.

    The density is smoothed by a normal kernel of width σ n^(-1/7), the rate at which a mode's
    error falls fastest (Eddy 1980). The draws are mirrored at their two ends, so that the edge of
    a prior does not push the peak inward.
    """
    grid, width = np.linspace(x.min(), x.max(), 801), x.std() * x.size ** (-1 / 7)
    copies = (x, 2 * x.min() - x, 2 * x.max() - x)
    density = sum(np.exp(-0.5 * ((grid[:, None] - c) / width) ** 2).sum(1) for c in copies)
    return float(grid[np.argmax(density)])


class PredictedRedshifts(Analysis):
    """Percentiles, named as "z at 16%", of the redshifts that the survey should detect."""

    method = "the percentiles of p(z) for all that the survey detects, at fixed parameters"

    def measure(self, run: Run, sampling: dict[str, Any]) -> Found:
        (survey,) = run.load_surveys()
        found = percentiles(fz.Detections(run.population(), survey).p_z(), _shares(self.claims))
        return [(z, None, None) for z in found.tolist()], [survey]


class SampleRedshifts(Analysis):
    """The same percentiles, of the mean of p(z | DM, S/N) over the survey's own bursts.

    For a model that fits those DMs and S/N, this mean estimates its p(z), and a selection in DM
    alone cancels from it. The errors are those of having so few bursts, by the bootstrap.
    """

    method = "the percentiles of p(z | DM, S/N) averaged over the bursts, at fixed parameters"

    def measure(self, run: Run, sampling: dict[str, Any]) -> Found:
        (survey,), population = run.load_surveys(), run.population()
        each, n = fz.redshift(survey, survey.bursts, population=population), len(survey.bursts)
        z = np.linspace(0, population.model.z_max, 5001)
        below = np.array([np.interp(z, *curve) for curve in zip(each.z, each.p_below, strict=True)])
        rng = np.random.default_rng(sampling["seed"])
        counts = rng.multinomial(n, np.full(n, 1 / n), _RESAMPLES)
        means = np.vstack([np.ones(n), counts]) @ below / n
        found, *others = (np.interp(_shares(self.claims), mean, z) for mean in means)
        errors = np.std(others, axis=0).tolist()
        return [(z, e, e) for z, e in zip(found.tolist(), errors, strict=True)], [survey]


def _shares(claims: Sequence[Claim]) -> list[float]:
    return [float(claim.text.removeprefix("z at ").removesuffix("%")) / 100 for claim in claims]


class Slope(Analysis):
    """The differential slope of the energy function, as ``frbzdm vmax`` finds it."""

    method = "the slope of a line through the sums of 1/Vmax, in bins of one dex"

    def measure(self, run: Run, sampling: dict[str, Any]) -> Found:
        (survey,) = run.load_surveys()
        limits = [float(end) for end in run.commands["vmax"]["fit_range"].split(":")]
        found = fz.vmax(self.completed(survey), population=run.population(), fit_range=limits)
        return [(found.slope, found.slope_error, found.slope_error)], [found]

    def completed(self, survey: Survey) -> Survey:
        """The survey with whatever its table only implies."""
        return survey


class SlopeInBeam(Slope):
    """The same with each burst's beam level and width, as Arcus et al. 2025 work them out.

    The beam is a Gaussian of FWHM 1.1 λ/D, for ASKAP's D = 12 m, at the offset ``theta_d`` in
    degrees. The width is what the measured ``w`` leaves after smearing and sampling, in quadrature.
    """

    def completed(self, survey: Survey) -> Survey:
        rows, channel = survey.bursts, survey.instrument.channel_width
        fwhm = np.degrees(1.1 * (_LIGHT / rows.frequency) / 12)
        smearing = _SMEARING * rows.dm * channel * (1000 / rows.frequency) ** 3
        spare = rows.extra["w"] ** 2 - smearing**2 - rows.time_resolution**2
        level = np.exp2(-((2 * rows.extra["theta_d"] / fwhm) ** 2))
        return survey.replace(bursts=rows.replace(b=level, width=np.sqrt(spare.clip(_NARROW**2))))
