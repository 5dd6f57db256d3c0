"""A likelihood's terms, survey by survey and burst by burst."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from frbzdm.likelihood.block import BURST_TERMS
from frbzdm.likelihood.layout import usable_redshifts
from frbzdm.numerics.special import LN_ZERO
from frbzdm.population import Population
from frbzdm.rates.efficiency import coverage
from frbzdm.surveys.survey import Survey


@dataclass(frozen=True)
class SurveyTerms:
    """One survey's share of ln L. A term that is off, or that the survey lacks, is 0.

    Attributes:
        ln_p_n: Poisson term of the timed count, or of the once-seen and repeating sources.
        ln_p_dmz: Density per pc cm^-3, and per unit z for bursts with a redshift.
        ln_p_repeats: Each repeater's number of bursts.
        ln_p_s: Density per unit s.
        ln_p_width: Density per ms.
        ln_p_beam: Probability of the beam level.
        n_seen: The timed count: bursts, or sources if they repeat.
        n_expected: Its expectation; None if the survey is untimed.
        per_day: Detections a day; NaN if the rate is undefined.
        n_repeaters_seen: None unless sources repeat and the survey tells them apart.
        n_repeaters_expected: Likewise.
        bursts: Each burst's ``name`` and terms, whether those are on or off.
    """

    ln_p_n: float
    ln_p_dmz: float
    ln_p_repeats: float
    ln_p_s: float
    ln_p_width: float
    ln_p_beam: float
    n_seen: int
    n_expected: float | None
    per_day: float
    n_repeaters_seen: int | None
    n_repeaters_expected: float | None
    bursts: Mapping[str, np.ndarray]

    @property
    def ln_like(self) -> float:
        """The sum of the terms."""
        return sum(getattr(self, f"ln_{term}") for term in ("p_n", *BURST_TERMS))


@dataclass(frozen=True)
class Terms:
    """ln L taken apart.

    Attributes:
        ln_like: The total.
        log10_rate: In Gpc^-3 yr^-1 above 1e39 erg; NaN if no count term defines it.
        surveys: By name.
        impossible: A sentence for each burst that makes ln L -inf.
    """

    ln_like: float
    log10_rate: float
    surveys: Mapping[str, SurveyTerms]
    impossible: list[str]


def counts_seen(survey: Survey, kinds: int, by_source: bool) -> np.ndarray:
    """The timed count of each kind: bursts alone, or sources seen once and seen again."""
    repeaters = survey.n_repeaters if by_source else 0
    return np.array([survey.n_timed - repeaters, repeaters][:kinds], dtype=float)


def ln_poisson(seen: np.ndarray, expected: np.ndarray) -> float:
    """Σ ln Poisson(seen | expected)."""
    if (expected[seen > 0] <= 0).any():
        return -math.inf
    ln_powers = seen[seen > 0] @ np.log(expected[seen > 0])
    return float(ln_powers - expected.sum() - sum(math.lgamma(n + 1) for n in seen))


def survey_terms(
    survey: Survey,
    on: Collection[str],
    per_day: np.ndarray,
    by_source: bool,
    ln_densities: Mapping[str, np.ndarray],
    ln_rates: np.ndarray,
) -> SurveyTerms:
    """From each burst's ln λ up to each term, and ln of the rate that normalises it."""
    bursts = {"name": survey.bursts.name}
    before = ln_rates
    for term in BURST_TERMS:
        if term in ln_densities:
            now = ln_densities[term]
            bursts[f"ln_{term}"] = np.where(
                np.minimum(now, before) < LN_ZERO / 1e6, -np.inf, now - before
            )
            before = now
    sums = {
        f"ln_{term}": float(np.sum(bursts.get(f"ln_{term}", 0))) if term in on else 0.0
        for term in BURST_TERMS
    }
    expected = per_day * (survey.days or 0)
    counted = "p_n" in on and survey.days is not None
    return SurveyTerms(
        ln_p_n=ln_poisson(counts_seen(survey, per_day.size, by_source), expected)
        if counted
        else 0.0,
        n_seen=survey.n_timed,
        n_expected=None if survey.days is None else float(expected.sum()),
        per_day=float(per_day.sum()),
        n_repeaters_seen=survey.n_repeaters if by_source else None,
        n_repeaters_expected=float(expected[1]) if by_source else None,
        bursts=bursts,
        **sums,
    )


def impossible_bursts(
    survey: Survey, on: Collection[str], terms: SurveyTerms, population: Population
) -> list[str]:
    """Name each burst that has a term of -inf, with the likeliest reason."""
    columns = [terms.bursts[f"ln_{term}"] for term in on if f"ln_{term}" in terms.bursts]
    rows = np.flatnonzero(np.isneginf(columns).any(0)).tolist() if columns else []
    return [
        f"{survey.name}: {survey.bursts.label(row)} is impossible: {_why(survey, row, population)}."
        for row in rows
    ]


def _why(survey: Survey, row: int, population: Population) -> str:
    bursts, model = survey.bursts, population.model
    dm, z = bursts.dm[row], bursts.z[row]
    dm_eg = dm - bursts.dm_ism[row] - population.params["dm_halo"]
    if dm_eg <= 0 and population.options["galaxy"] == "exact":
        return f"its DM of {dm:g} is below the Galactic part, {dm - dm_eg:g}"
    if dm_eg > model.dm_max:
        return f"its extragalactic DM of {dm_eg:g} is above dm_max = {model.dm_max:g}"
    if usable_redshifts(survey)[row] and (z < model.z_min or z > model.z_max):
        return f"its redshift of {z:g} is outside the domain, {model.z_min:g} to {model.z_max:g}"
    if coverage(survey.instrument, dm) == 0:
        return f"the search does not cover its DM of {dm:g}"
    return (
        "no burst that the model allows would be detected as it was; "
        "the usual cause is an energy above log10_emax or below log10_emin"
    )
