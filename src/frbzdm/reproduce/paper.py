"""James et al. 2022 (MNRAS 509, 4775): its parameter sets, and the `Study` that sections share.

Where the paper has a misprint, frbzdm follows what is meant:

- In the distribution of widths, w divides the log-normal, and is not a factor of it.
- The hosts' log-normal is written in natural logs, but its mean and deviation are in log10.
- dp/dE and dp/ds are printed as negative, and summed evenly over beam levels and widths. They have
  the opposite sign, and each level and width is weighted by its chance of detection.
- A Gaussian beam has σ = (FWHM/2) / √(2 ln 2). The text multiplies by that root, as zdm 0.1 did,
  so the table's Gaussian rates carry a factor of 1.92.
- The DM grid has 1400 points, not 1200.
- The table of surveys should have 12 timed Parkes bursts, not 13, and 1274.6 days of Fly's Eye,
  not 26,616 h.
- In the table of parameter sets, log10 E_min is 39, as in its row, not the caption's 38.5.
- The test at S/N 16 is said to remove seven Parkes bursts, six of them timed. In fact 7 (4 timed)
  lie below the cut, and 10 (6 timed) at or below it.
- The caption of the table of Parkes systematics gives the rate reading of alpha, but its Best Fit
  columns repeat the spectral fit.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

from frbzdm.engines.priors import Uniform
from frbzdm.likelihood.likelihood import Likelihood
from frbzdm.population import Population
from frbzdm.predictions.detections import Detections
from frbzdm.reproduce.claims import fitted
from frbzdm.reproduce.thresholds import Thresholds
from frbzdm.studies.fitting import FitResult, fit
from frbzdm.telescopes.loading import load_surveys

SURVEYS = {"askap_fe": "ASKAP/FE", "askap_ics": "ASKAP/ICS", "parkes_mb": "Parkes/Mb"}

#: The best fit with its 68% intervals: spectral reading of alpha, Gaussian prior.
BEST = {
    "log10_emax": fitted(41.70, 0.06, 0.53),
    "alpha": fitted(-1.55, 0.18, 0.18),
    "gamma": fitted(-1.09, 0.10, 0.14),
    "sfr_n": fitted(1.67, 0.40, 0.25),
    "host_mu": fitted(2.11, 0.20, 0.18),
    "host_sigma": fitted(0.53, 0.11, 0.15),
}
NAMES = tuple(BEST)
#: The appendices' tables leave alpha out.
TABULATED = tuple(name for name in NAMES if name != "alpha")

#: For each parameter, all six where that one is at its lower and at its upper 90% limit.
AT_LIMITS = {
    "log10_emax": ((41.6, -1.5, -1.2, 2.6, 2.0, 0.5), (42.51, -1.5, -1.2, 1.69, 2.0, 0.5)),
    "alpha": ((42.0, -1.88, -1.05, 1.8, 2.0, 0.5), (42.0, -1.2, -1.1, 1.48, 2.0, 0.5)),
    "gamma": ((42.08, -1.5, -1.34, 2.02, 2.25, 0.5), (41.92, -1.5, -0.96, 1.4, 2.0, 0.54)),
    "sfr_n": ((41.8, -1.5, -1.0, 1.11, 2.25, 0.5), (42.0, -1.75, -1.14, 2.28, 2.0, 0.5)),
    "host_mu": ((42.18, -1.5, -1.1, 1.78, 1.77, 0.59), (41.8, -1.5, -1.1, 1.47, 2.41, 0.63)),
    "host_sigma": ((42.08, -1.5, -1.1, 1.6, 2.0, 0.36), (42.0, -1.5, -1.1, 1.6, 2.0, 0.81)),
}

#: The best fit that the script in zdm 0.1 sets. It is not the paper's, and is used only in notes.
EARLIER = dict(zip(NAMES, (41.84, -1.54, -1.16, 1.77, 2.16, 0.51), strict=True))
AT_EARLIER = "With the earlier best fit in zdm 0.1 (log10_emax 41.84, gamma -1.16, sfr_n 1.77)"

BEST_FIT, NO_EVOLUTION, WITH_EMIN = "Best fit", "No evolution", "Minimum energy"

#: The 15 parameter sets.
SETS: dict[str, dict[str, float]] = {
    BEST_FIT: {name: target.paper for name, target in BEST.items()},
    **{
        f"{end} {name}": dict(zip(NAMES, values, strict=True))
        for name, pair in AT_LIMITS.items()
        for end, values in zip(("low", "high"), pair, strict=True)
    },
    NO_EVOLUTION: dict(zip(NAMES, (41.6, -1.25, -0.9, 0.0, 2.25, 0.5), strict=True)),
    WITH_EMIN: {name: target.paper for name, target in BEST.items()} | {"log10_emin": 39.0},
}
#: Those that the figures name, and the twelve that they draw in grey.
NAMED = (BEST_FIT, NO_EVOLUTION, WITH_EMIN)
VARIANTS = tuple(name for name in SETS if name not in NAMED)


T = TypeVar("T")

#: Each prior on alpha. The Gaussian one is the default, which follows the reading of alpha.
PRIORS: dict[str, dict[str, Uniform]] = {"gaussian": {}, "uniform": {"alpha": Uniform(-2.5, 1)}}
MODES = ("spectral", "rate")


class Study:
    """Each result is computed when it is first asked for, and kept."""

    def __init__(self, convention: str, *, quick: bool = False, seed: int = 1) -> None:
        self.convention, self.quick, self.seed = convention, quick, seed
        self.surveys = {survey.name: survey for survey in load_surveys(*SURVEYS)}
        self._kept: dict[Hashable, Any] = {}

    def population(self, name: str = BEST_FIT, /, **changes: Any) -> Population:
        """One of the paper's parameter sets."""
        settings: dict[str, Any] = SETS[name] | changes
        return Population._stated(convention=self.convention, **settings)

    def detections(self, survey: str, name: str = BEST_FIT) -> Detections:
        """What a survey detects with one of those sets."""
        key = "detections", survey, name
        return self._once(key, lambda: Detections(self.population(name), self.surveys[survey]))

    def stacked(self, surveys: Iterable[str], names: Iterable[str]) -> dict[str, list[Detections]]:
        """For each of some sets, what several surveys detect: a figure's models."""
        return {name: [self.detections(survey, name) for survey in surveys] for name in names}

    def thresholds(self, survey: str, **changes: float) -> Thresholds:
        """What a survey detects at or near the best fit, with its beam and the widths left open."""
        key = "thresholds", survey, *changes.items()
        return self._once(key, lambda: Thresholds(self.population(**changes), self.surveys[survey]))

    def likelihood(self, mode: str = "spectral") -> Likelihood:
        """Of the 51 bursts, at the paper's best fit, under one reading of alpha."""
        population, surveys = self.population(alpha_mode=mode), self.surveys.values()
        return self._once(("likelihood", mode), lambda: Likelihood(population, surveys))

    def fit(self, mode: str = "spectral", prior: str = "gaussian") -> FitResult:
        """Our own best fit."""
        key, like = ("fit", mode, prior), self.likelihood(mode)
        return self._once(key, lambda: fit(like, priors=PRIORS[prior], check=False))

    def _once(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]
