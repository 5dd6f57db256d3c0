"""How far to trust a forecast: what counts say of an exposure, and what the fitted data cover.

In the model of ``exposure_scatter`` a telescope finds 10^x times the bursts that its description
implies, with x ~ N(0, scatter). A forecast for a named telescope uses x given its count. The
population's draws are never reweighted, so a count that was fitted is not used twice. One that was
not fitted corrects only its own telescope.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from frbzdm.errors import naming
from frbzdm.io.download import cache_dir
from frbzdm.surveys.survey import Survey
from frbzdm.telescopes import as_survey
from frbzdm.telescopes.registry import lookup, registry, unknown_survey

_MARGIN = 1.5  # a factor beyond the fitted data that is small beside the scatter of exposures
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fill 0 to 1 evenly, in no order


class Reach(NamedTuple):
    """The lowest and highest frequencies (MHz) and thresholds (Jy ms) of the fitted surveys."""

    band: Sequence[float]
    thresholds: Sequence[float] | None  # a selection from injections has no one threshold

    @classmethod
    def of(cls, surveys: Sequence[Survey]) -> Self | None:
        """None if there are no surveys, as in a fit of sightlines."""
        if not surveys:
            return None
        each = [survey.instrument for survey in surveys]
        edges = [one.frequency + half * one.bandwidth for one in each for half in (-0.5, 0.5)]
        limits = [one.instrument.threshold for one in surveys if one.selection is None]
        return cls((min(edges), max(edges)), (min(limits), max(limits)) if limits else None)

    def doubts(self, survey: Survey) -> Iterator[str]:
        """A sentence for each way in which a forecast for this survey is an extrapolation."""

        def beyond(own: Sequence[float], fitted: Sequence[float]) -> bool:
            return own[0] * _MARGIN < fitted[0] or own[1] > _MARGIN * fitted[1]

        own: Any = self.of([survey])
        end = "so the forecast is an extrapolation, whose error is in no band."
        inside = self.band[0] <= survey.instrument.frequency <= self.band[1]
        if not inside or beyond(own.band, self.band):
            words = "its band, {:.5g} to {:.5g} MHz, goes beyond the fitted {:.5g} to {:.5g} MHz"
            yield f"{words.format(*own.band, *self.band)}, {end}"
        if own.thresholds and self.thresholds and beyond(own.thresholds, self.thresholds):
            words = "its threshold, {:.3g} Jy ms, is beyond the fitted {:.3g} to {:.3g} Jy ms"
            yield f"{words.format(own.thresholds[0], *self.thresholds)}, {end}"


class OwnCount(NamedTuple):
    """The sources that a survey found, and in how many days."""

    sources: int
    days: float

    @classmethod
    def of(cls, survey: Survey) -> "OwnCount | None":
        """None for a survey with no time, and for a plan: one with a time but no count or burst."""
        if survey.days is None or (survey.count is None and not len(survey.bursts)):
            return None
        return cls(survey.n_timed, survey.days)

    def means(self, n: int) -> np.ndarray:
        """``n`` equally likely values of the count's true mean, which follows Gamma(N)."""
        from scipy.special import gammaincinv

        ranks = np.argsort(np.argsort(np.arange(n) * _GOLDEN % 1))
        means = gammaincinv(self.sources, (ranks + 0.5) / n)
        return self.sources * means / means.mean()


@dataclass(frozen=True)
class Conditioning:
    """The count on which a forecast is conditioned.

    Attributes:
        telescope: The named telescope that found it.
        count: Its sources.
        days: The time in which it found them.
        factor: The forecast over that of the population alone.
        same_instrument: Whether the forecast is for that very instrument. Another one, made from
            it, has the same factor but keeps the whole ``exposure_scatter`` in its band.
    """

    telescope: str
    count: int
    days: float
    factor: float
    same_instrument: bool


def calibrator(survey: Survey) -> Survey | None:
    """The named telescope, as it really observed, whose count bears on this survey's forecast."""
    name = survey.calibrated_by or _name_of(survey)
    if survey.design or name is None:
        return None
    if lookup(name) is None:
        with naming("calibrated_by"):
            raise unknown_survey(name)
    named = as_survey(name)
    return as_survey(named.calibrated_by) if named.calibrated_by else named


def exposure_error(
    count: int, expected: np.ndarray, scatter: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The peak and the width of p(x | count) ∝ N(x; 0, scatter) Poisson(count; expected 10^x).

    All are in dex. With σ = scatter ln 10, the peak is at x ln 10 = σ² count - w, where
    w + ln w = ln(σ² expected) + σ² count, and its curvature gives the width scatter / √(1 + w).
    For a count of 6 or more, the 16th and 84th percentiles of 10^x are then right within 10%.
    """
    from scipy.special import wrightomega

    variance = (np.log(10) * scatter) ** 2
    w = wrightomega(np.log(np.maximum(variance * expected, 1e-300)) + variance * count)
    return (variance * count - w) / np.log(10), scatter / np.sqrt(1 + w)


def _name_of(survey: Survey) -> str | None:
    """The name of a named survey that is unchanged, or of the telescope whose only sample it is."""
    one = lookup(survey.name)
    if one is None or not (one.built_in or all((cache_dir() / f).is_file() for f in one.files)):
        return None
    if not one.telescope or survey.settings() != as_survey(one.name).settings():
        return None
    return next((t.name for t in registry().values() if [*t.samples] == [one.name]), one.name)
