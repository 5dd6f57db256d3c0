"""ln L taken apart, survey by survey and burst by burst."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from frbzdm.intensity.intensity import TOO_STEEP
from frbzdm.intensity.rows import DETAILS
from frbzdm.likelihood.surveys import Surveys
from frbzdm.likelihood.term import Joint, Term
from frbzdm.numerics.special import LN10, LN_ZERO, is_zero
from frbzdm.numerics.stages import jit_for_once
from frbzdm.population import Population
from frbzdm.selection.telescope import dwell
from frbzdm.surveys.survey import Survey
from frbzdm.tabular import Tabular, from_records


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
        ln_p_tau: Density per ms at the search's frequency, or the chance of lying below a limit.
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
    ln_p_tau: float = 0.0

    @property
    def ln_like(self) -> float:
        """The sum of the terms."""
        return sum(getattr(self, f"ln_{term}") for term in ("p_n", *DETAILS))


@dataclass(frozen=True, repr=False)
class Terms(Tabular):
    """ln L taken apart.

    Attributes:
        ln_like: The total.
        log10_rate: In Gpc^-3 yr^-1 above 1e39 erg; NaN if no count term defines it.
        surveys: By name.
        impossible: A sentence for each burst that makes ln L -inf.
        plus: By name, the ln L of each datum of each further `Term`.
    """

    ln_like: float
    log10_rate: float
    surveys: Mapping[str, SurveyTerms]
    impossible: list[str]
    plus: Mapping[str, np.ndarray] = field(default_factory=dict)

    def columns(self) -> dict[str, np.ndarray]:
        """A row for each survey, with its terms and counts, and one for each further term."""
        rows = [{"name": key, "ln_like": x.ln_like} | vars(x) for key, x in self.surveys.items()]
        rows += [{"name": key, "ln_like": values.sum()} for key, values in self.plus.items()]
        return from_records([{k: x for k, x in row.items() if k != "bursts"} for row in rows])

    def __repr__(self) -> str:
        return f"Terms(ln_like={self.ln_like:.3f}, log10_rate={self.log10_rate:.3f})"


def breakdown(
    population: Population,
    surveys: Surveys | None,
    plus: Sequence[Term],
    joint: Joint,
    rate: float | None,
) -> Terms:
    """At the values that ``joint`` stores, and at this log10 of the rate or the best one."""
    parts = list(joint.terms)
    if surveys:  # which terms are on is no matter here, so it need not decide the compiled code
        parts[0] = replace(parts[0], powers={})  # type: ignore[type-var]
    details = surveys.details if surveys else ()
    ours, others = jax.device_get(_every_term(replace(joint, terms=tuple(parts)), details, rate))
    further = {term.name: _shown(values) for term, values in zip(plus, others, strict=True)}
    impossible = [why for term in plus for why in term.impossible(further[term.name], population)]
    by_survey, log10_rate = {}, math.nan if rate is None else rate
    if surveys:
        rates, ln_densities, too_steep, ln_p_n, ln_rate, counts = ours
        if rate is None and counts.exposure.sum() > 0:
            log10_rate = float(ln_rate / LN10) if counts.seen.any() else -math.inf
        ln_p_n = ln_p_n * (log10_rate > -math.inf)  # with no rate, no bursts are certain
        by_survey = dict(_by_survey(surveys, rates, 10**log10_rate, ln_densities, _shown(ln_p_n)))
        for survey in () if too_steep else surveys.intensity.surveys:
            bursts = by_survey[survey.name].bursts
            on = [bursts[f"ln_{term}"] for term in surveys.on[survey.name] - {"p_n"}]
            impossible += [
                f"{survey.name}: {survey.bursts.label(row)} is impossible: "
                f"{_why(survey, row, population, bursts)}."
                for row in np.flatnonzero(np.isneginf(on).any(0)).tolist()
            ]
        if too_steep:
            impossible.append(f"Nothing can be computed: {TOO_STEEP}.")
    shares = [*(part.ln_like for part in by_survey.values()), *map(np.sum, further.values())]
    total = -math.inf if impossible else float(sum(shares))
    return Terms(total, log10_rate, by_survey, impossible, further)


@partial(jit_for_once, static_argnums=1)
def _every_term(
    joint: Joint, details: tuple[str, ...], rate: float | None
) -> tuple[Any, list[Any]]:
    p, ours, first = joint.params({})[0], None, int(bool(details))
    if details:
        surveys: Any = joint.terms[0]
        ours = surveys.evaluate(p, details)
        counts = surveys.counted(ours[0])
        ours = (*ours, *joint.count_term(counts, p, rate), counts)  # type: ignore[arg-type]
    return ours, [term(p).ln_like for term in joint.terms[first:]]


def _shown(ln_values: np.ndarray) -> np.ndarray:
    """With -inf for what is impossible, or not a number."""
    return np.where(ln_values > LN_ZERO / 1e6, ln_values, -np.inf)


def _by_survey(
    surveys: Surveys,
    rates: np.ndarray,
    rate: float,
    ln_densities: Mapping[str, np.ndarray],
    ln_p_n: np.ndarray,
) -> Iterator[tuple[str, SurveyTerms]]:
    """From the rates at unit ``rate``, and each burst's ln λ up to each detail."""
    intensity, start = surveys.intensity, 0
    for i, survey in enumerate(intensity.surveys):
        on, rows = surveys.on[survey.name], slice(start, start := start + len(survey.bursts))
        own = rates[intensity.setup_of[i], surveys.kinds(survey)]
        before = np.log(own, where=own > 0, out=np.full(own.shape, LN_ZERO))
        bursts, sums = {"name": survey.bursts.name}, {f"ln_{detail}": 0.0 for detail in DETAILS}
        for detail in surveys.details:
            now = ln_densities[detail][rows]
            ln_p = np.where(is_zero(np.minimum(now, before)), -np.inf, now - before)
            bursts[f"ln_{detail}"] = ln_p
            sums[f"ln_{detail}"] = float(ln_p.sum()) if detail in on else 0.0
            before = now
        per_day, by_source = rate * rates[intensity.first_setup[i]], dwell(survey, intensity.model)
        terms = SurveyTerms(
            ln_p_n=float(ln_p_n[i]) if "p_n" in on and survey.days else 0.0,
            n_seen=survey.n_timed,
            n_expected=survey.days and float(per_day.sum() * survey.days),
            per_day=float(per_day.sum()),
            n_repeaters_seen=survey.n_repeaters if by_source else None,
            n_repeaters_expected=float(per_day[1] * survey.days) if by_source else None,
            bursts=bursts,
            **sums,
        )
        yield survey.name, terms


def _why(survey: Survey, row: int, population: Population, terms: Mapping[str, np.ndarray]) -> str:
    """The likeliest reason that a burst is impossible."""
    bursts, model = survey.bursts, population.model
    dm, dm_ism, z = bursts.dm[row], bursts.dm_ism[row], bursts.z[row]
    dm_eg = dm - float(model.galactic(bursts, population.params)[row])
    if dm_eg <= 0 and not model.galaxy.scatters:
        return f"its DM of {dm:g} is below the Galactic part, {dm - dm_eg:g}"
    if dm_eg > model.dm_max:
        return f"its extragalactic DM of {dm_eg:g} is above dm_max = {model.dm_max:g}"
    if survey.uses_redshift(dm, dm_ism) and (z < model.z_min or z > model.z_max):
        return f"its redshift of {z:g} is outside the domain, {model.z_min:g} to {model.z_max:g}"
    if survey.instrument.searched(dm) == 0:
        return f"the search does not cover its DM of {dm:g}"
    first = next((key for key in terms if terms[key][row] == -np.inf), None)
    if first == "ln_p_tau":
        return "the model has no burst of its width with such a scattering time"
    if survey.window.fluence and first == "ln_p_s":
        return "with its S/N, no burst that the model allows has a fluence that passes the cut"
    followed = survey.follow_up_can_fail or row in bursts.images
    also = "; or follow-up could not have ended as it did" if followed else ""
    return (
        "no burst that the model allows would be detected as it was; "
        f"the usual cause is an energy above log10_emax or below log10_emin{also}"
    )
