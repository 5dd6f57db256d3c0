"""The term of the bursts that surveys found: Σ ln p_dmz + Σ ln p_s (James et al. 2022, section 5).

Each of a burst's terms is conditional on those before it. So their product is its λ, with all that
is known of it, over its survey's rate R, and only that λ needs computing.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.errors import InputError, one_of, unknown, warn
from frbzdm.intensity.density import Formula
from frbzdm.intensity.intensity import Intensity
from frbzdm.intensity.observed import Observed
from frbzdm.intensity.rows import DETAILS
from frbzdm.intensity.staged import Memory, completed_together
from frbzdm.intensity.totals import Totals
from frbzdm.likelihood.counts import Counts
from frbzdm.likelihood.term import Share, Term
from frbzdm.model import Model
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import LN_ZERO, is_zero, ln
from frbzdm.physics.component import Params
from frbzdm.physics.galaxy import Galaxy
from frbzdm.population import Population
from frbzdm.selection.telescope import dwell, has_scale
from frbzdm.surveys.survey import Survey

TERMS = ("p_n", *DETAILS)
#: With the column of the bursts that each reads.
OPTIONAL_TERMS = {"p_width": "width", "p_beam": "b", "p_tau": "tau"}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SurveyArrays:
    """The surveys as arrays, and how their densities and rates enter ln L.

    Attributes:
        powers: By detail, the power [burst] of λ as known up to that. A term that is off has none.
        normalised: [set-up, kind], how many bursts are divided by each rate.
        counts: With each survey's days in place of its exposure.
        own_setup: [survey], the set-up that its count refers to.
    """

    formula: Formula
    totals: Totals
    observed: Observed
    powers: dict[str, Any]
    normalised: Any
    counts: Any
    own_setup: Any

    def __call__(self, p: Params) -> Share:
        rates, ln_densities, too_steep = self.evaluate(p, self.powers)
        total, impossible = jnp.zeros(()), too_steep
        pairs = [(self.powers[detail], value) for detail, value in ln_densities.items()]
        for power, ln_value in [*pairs, (-self.normalised, ln(rates))]:
            total += (power * ln_value).sum()
            impossible |= (is_zero(ln_value) & (power != 0)).any()
        return Share(jnp.where(impossible, LN_ZERO, total)[None], self.counted(rates))

    def evaluate(
        self, p: Params, details: Collection[str]
    ) -> tuple[Array, dict[str, Array], Array]:
        """The rates [set-up, kind], ln λ of the bursts up to each detail, and `is_too_steep`."""
        totals, *routes = completed_together([self.totals, *self.observed.routes], p)
        density, observed = self.formula.at(p), replace(self.observed, routes=routes)
        bursts = {detail: observed.ln_density(density, detail) for detail in details}
        return totals.rates(density), bursts, density.is_too_steep()

    def counted(self, rates: Any) -> Counts:
        """The counts, with the exposures that these rates give."""
        own = rates if len(rates) == len(self.own_setup) else rates[self.own_setup]
        return self.counts._replace(exposure=self.counts.exposure * own)


class Surveys(Term):
    """Any number of surveys as one term, since they share the sky and the spectrum.

    Attributes:
        on: By survey, the terms that are switched on.
        details: Those that a burst has, whether on or off.
    """

    def __init__(
        self,
        population: Population,
        surveys: Sequence[Survey],
        res: Resolution,
        without: Collection[str],
        include: Collection[str],
        free: Collection[str],
    ) -> None:
        model = population.model
        terms = {"p_n", "p_dmz", "p_s", *(["p_repeats"] if model.repeaters else [])}
        terms |= {one_of("optional term", term, OPTIONAL_TERMS) for term in include}
        terms |= {"p_width"} if "p_tau" in terms else set()  # τ is a part of the width
        self.on = _switches([survey.name for survey in surveys], terms, without)
        _warn_if_idle(surveys, self.on, include)
        if not any("p_tau" in on for on in self.on.values()):
            terms.discard("p_tau")
        self.details = tuple(detail for detail in DETAILS if detail in terms)
        for survey in surveys:
            if self.on[survey.name]:
                _check(population, survey, include, free)
            if "p_tau" in self.on[survey.name]:
                _check_scattering(model, survey)
            if "p_n" in self.on[survey.name] and survey.days:
                survey.check_count()
                if not has_scale(survey):
                    self.on[survey.name].discard("p_n")
                    warn(
                        f"{survey.name} has days but its injections have no area, so its count "
                        "says nothing of the rate, and is left out."
                    )
        res = res.for_sample(sum(len(survey.bursts) for survey in surveys))
        # The normalising rate is smeared at the pointing's DM, so a burst must be too.
        weight = model.convention.threshold_weight
        self.intensity = Intensity(
            model, surveys, res, smear_at="pointing", threshold_weight=weight
        )
        with jax.core.eval_context():
            self._arrays = jax.device_put(self._laid_out())
        self._memory: Memory = {}

    def prepare(
        self, model: Model, res: Resolution, p: Params, free: Collection[str]
    ) -> SurveyArrays:
        totals, observed = self._arrays.totals, self._arrays.observed
        return replace(
            self._arrays,
            totals=totals.prepared(p, free, self._memory),
            observed=observed.changed(lambda rows: rows.prepared(p, free, self._memory)),
        )

    def mocked(
        self, first: SurveyArrays, stacks: Sequence[Any], p: Params, free: Collection[str]
    ) -> Iterator[SurveyArrays]:
        """What `prepare` gives for each mock in the surveys' ``stacks``, from the first mock's."""
        timed, again = np.transpose([stack.counts for stack in stacks])
        is_on = np.asarray(first.counts.exposure) > 0  # [survey, kind]
        counts = np.stack([timed - again, again], -1)[..., : is_on.shape[1]] * is_on.astype(float)
        each = Observed.each(self.intensity, self.details, [x.bursts for x in stacks], len(counts))
        for observed, seen in zip(each, counts, strict=True):
            yield replace(
                first,
                observed=observed.changed(lambda rows: rows.prepared(p, free)),
                counts=first.counts._replace(seen=seen, ln_factorial=_ln_factorial(seen)),
            )

    def kinds(self, survey: Survey) -> np.ndarray:
        """Which rate normalises each burst: 0 for one seen once, 1 for a repeater."""
        return ((survey.bursts.n_bursts > 1) & self.intensity.model.repeaters).astype(int)

    def _laid_out(self) -> SurveyArrays:
        intensity, chain = self.intensity, self.details
        kinds = 2 if intensity.model.repeaters else 1
        powers: dict[str, list[np.ndarray]] = {detail: [] for detail in chain}
        normalised = np.zeros((len(intensity.survey_of), kinds))
        seen, days = np.zeros((2, len(intensity.surveys), kinds))
        for i, survey in enumerate(intensity.surveys):
            on = self.on[survey.name]
            # A term is one λ over the one before it, so what lies between two terms cancels.
            for detail, following in zip(chain, [*chain[1:], None], strict=True):
                power = (detail in on) - (following in on)
                powers[detail].append(np.full(len(survey.bursts), power, float))
            if "p_dmz" in on:
                np.add.at(normalised, (intensity.setup_of[i], self.kinds(survey)), 1)
            if "p_n" in on and survey.days is not None:
                again = survey.n_repeaters if dwell(survey, intensity.model) else 0
                seen[i], days[i] = [survey.n_timed - again, again][:kinds], survey.days
        joined = {detail: np.concatenate(parts) for detail, parts in powers.items()}
        observed = Observed.of(intensity, chain)
        return SurveyArrays(
            intensity.formula,
            replace(intensity.totals(), convolves=all(x.convolves for x in observed.routes)),
            observed,
            {detail: power for detail, power in joined.items() if power.any()},
            normalised,
            Counts(seen, days, _ln_factorial(seen)),
            intensity.first_setup,
        )


def _ln_factorial(n: np.ndarray) -> np.ndarray:
    return np.vectorize(math.lgamma)(n + 1)


def _switches(
    names: list[str], terms: set[str], without: Collection[str]
) -> Mapping[str, set[str]]:
    """The terms that are on, by survey."""
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two surveys are named {name!r}; each must count only once.")
    on = {name: set(terms) for name in names}
    for item in without:
        name, _, term = item.rpartition(":")
        if item in on:
            on[item].clear()
        elif name:
            on[one_of("survey", name, names)].discard(one_of("term", term, TERMS))
        elif item in TERMS:
            on = {name: kept - {item} for name, kept in on.items()}
        else:
            raise unknown("term or survey", item, [*TERMS, *names])
    return on


def _warn_if_idle(
    surveys: Sequence[Survey], on: Mapping[str, set[str]], include: Collection[str]
) -> None:
    """Of each term that was asked for and adds nothing."""
    for term in dict.fromkeys(include):
        column = OPTIONAL_TERMS[term]
        users = [survey for survey in surveys if term in on[survey.name]]
        if not users:
            warn(f"{term} is both included and left out, so it is not used.")
        elif not any(np.isfinite(getattr(survey.bursts, column)).any() for survey in users):
            warn(f"Including {term} has no effect: no burst has a value of {column}.")


def _check(
    population: Population, survey: Survey, include: Collection[str], free: Collection[str]
) -> None:
    bursts, model = survey.bursts, population.model
    model.halo.check(bursts, survey.name)
    galactic, halo = model.least_galactic(bursts, population.params, free)
    below = bursts.dm <= galactic
    if below.any() and type(model.galaxy) is Galaxy:
        row = int(below.argmax())
        raise InputError(
            f"{survey.name}: {bursts.label(row)} has a DM of {bursts.dm[row]:g}, below the "
            f"Galactic part (dm_ism {bursts.dm_ism[row]:g} + dm_halo {halo[row]:g}). Remove it, "
            "lower dm_halo or free it (in Python, with Likelihood(..., free='dm_halo')), or allow "
            "for errors in the Galactic DM with galaxy = 'scattered'."
        )
    by_source = dwell(survey, model) > 0
    if by_source and include:
        raise InputError(f"{survey.name}: {next(iter(include))} is not defined for repeaters.")
    if (bursts.n_bursts > 1).any() and not by_source:
        if model.repeaters:
            raise InputError(
                f"{survey.name} lists repeaters, so it needs days, and fields or sky_area."
            )
        warn(f"{survey.name} lists repeaters; without repeaters = true each counts once.")


def _check_scattering(model: Model, survey: Survey) -> None:
    """Warn of scattering times that go unused, and refuse those that cannot be right."""
    if not model.widths.has_parts:
        raise InputError(
            "p_tau needs widths made of an intrinsic part and scattering: set widths to "
            "'scattered', 'scattered-redshifted' or 'flat-topped'. A class of your own must "
            "write intrinsic_cdf and scattering_cdf, and not cdf."
        )
    bursts = survey.bursts
    given, has_width = np.isfinite(bursts.tau), np.isfinite(bursts.width)
    for row in np.flatnonzero(given & np.isnan(bursts.tau_frequency)).tolist():
        raise InputError(
            f"{survey.name}: {bursts.label(row)} has a scattering time, but not the frequency at "
            "which it is given. Add the column tau_frequency, in MHz."
        )
    usual = model.convention.adapt(survey).instrument.frequency
    frequency = np.where(np.isnan(bursts.frequency), usual, bursts.frequency)
    tau = bursts.tau_at(frequency)
    too_long = np.flatnonzero((tau >= bursts.width) & ~bursts.tau_is_limit).tolist()
    for row in too_long:
        more = f" So do {len(too_long) - 1} more." if too_long[1:] else ""
        raise InputError(
            f"{survey.name}: {bursts.label(row)} has a scattering time of {tau[row]:.3g} ms at "
            f"the search's {frequency[row]:g} MHz, which leaves nothing of its width of "
            f"{bursts.width[row]:.3g} ms.{more} The width includes scattering: it is "
            "sqrt(intrinsic width^2 + tau^2). Check that, the unit and tau_frequency."
        )
    if (alone := given & ~has_width).any():
        warn(
            f"{survey.name}: {alone.sum()} of {given.sum()} scattering times are not used, because "
            f"p_tau needs the burst's width too. The first is {bursts.label(int(alone.argmax()))}."
        )
