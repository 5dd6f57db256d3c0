"""The likelihood that users call."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from frbzdm.errors import FrbzdmWarning, InputError, one_of, unknown
from frbzdm.likelihood import joint as kernel
from frbzdm.likelihood.block import BURST_TERMS, Block
from frbzdm.likelihood.layout import Layout, lay_out
from frbzdm.likelihood.terms import Terms, counts_seen, impossible_bursts, survey_terms
from frbzdm.numerics import resolution as resolutions
from frbzdm.numerics.special import LN_ZERO
from frbzdm.population import Population
from frbzdm.rates.density import reach
from frbzdm.rates.totals import Repetition
from frbzdm.surveys.survey import Survey

TERMS = ("p_n", *BURST_TERMS)
OPTIONAL_TERMS = ("p_width", "p_beam")


class _Place(NamedTuple):
    """Where a survey lies in the arrays."""

    block: int
    setup: int
    bursts: slice
    by_source: bool


class Likelihood:
    """ln L = Σ ln p_n + Σ ln p_dmz + Σ ln p_s, joint over surveys.

    Call it with the parameters that differ from the population's. It works under `jax.jit`,
    `jax.grad` and `jax.vmap`. The rate is solved for, unless ``log10_rate`` is passed in the call.

    Args:
        population: The model, and the values of the parameters that a call leaves out.
        surveys: The data.
        resolution: "default" or "fine".
        without: What to leave out: a term ("p_n", "p_dmz", "p_s", "p_repeats"), a survey's name,
            or "survey:term".
        include: Optional terms to add: "p_width" and "p_beam", for bursts with those columns.
    """

    def __init__(
        self,
        population: Population,
        surveys: Survey | Iterable[Survey],
        *,
        resolution: str = "default",
        without: str | Iterable[str] = (),
        include: str | Iterable[str] = (),
    ) -> None:
        if not isinstance(population, Population):
            raise InputError(f"The first argument must be a Population, not {population!r}.")
        self.population = population
        self.surveys: tuple[Survey, ...] = _several(surveys, Survey)
        self.resolution = resolution
        self.without: tuple[str, ...] = _several(without, str)
        self.include: tuple[str, ...] = _several(include, str)
        self._on = self._switches()
        for survey in self.surveys:
            if self._on[survey.name]:
                self._check(survey)
        self._places: dict[str, _Place] = {}
        self._layouts: list[Layout] = []
        self._joint = self._assemble()
        self._bound: dict[tuple[str, ...], kernel.Joint] = {}

    def __call__(self, **params: Any) -> Array:
        """ln L; -inf where a burst is impossible."""
        traced = False
        for name, value in params.items():
            parameter = self.population.parameter(name)
            if isinstance(value, jax.core.Tracer):
                traced = True
            else:
                params[name] = parameter.check(value, kernel.MARGIN)
        names = tuple(sorted(params))
        if names not in self._bound:
            self._bound[names] = self._ahead(names, {})
        if traced:
            return kernel.ln_like(self._bound[names], None, params)
        return kernel.ln_like_at(self._bound[names], names, np.array([params[n] for n in names]))

    def bind(self, free: Iterable[str], /, **fixed: float) -> Partial:
        """ln L as a function of a dict of the ``free`` parameters, with all else done ahead.

        The function is a JAX pytree. Passed as an argument to a jitted function, it needs no new
        compilation for other values of ``fixed``, or for other bursts of the same kinds.
        """
        rate = np.float64(fixed["log10_rate"]) if "log10_rate" in fixed else None
        return Partial(kernel.ln_like, self._ahead(free, fixed), rate)

    def bind_exposure(self, free: Iterable[str], /, **fixed: float) -> Partial:
        """As `bind`, for Σ T R over the count terms at a rate of 1 Gpc^-3 yr^-1."""
        return Partial(kernel.exposure, self._ahead(free, fixed))

    @property
    def n_timed(self) -> int:
        """Σ N over the count terms."""
        return sum(survey.n_timed for survey in self.surveys if "p_n" in self._on[survey.name])

    def terms(self, **params: float) -> Terms:
        """Every term of ln L, by survey and by burst."""
        population = self.population.replace(**self._checked(params))
        joint = dataclasses.replace(self._ahead((), params), weights=())
        results = jax.device_get(kernel.every_term(joint))
        pairs = zip(results, self._joint.weights, strict=True)
        exposure = sum(np.asarray(weights.days) @ rates.sum(-1) for (rates, _), weights in pairs)
        rate = self.n_timed / exposure if exposure > 0 else math.nan
        if "log10_rate" in params:
            rate = 10 ** population.params["log10_rate"]

        surveys, impossible = {}, []
        for survey in self.surveys:
            place, on = self._places[survey.name], self._on[survey.name]
            rates, ln_densities = results[place.block]
            own = rates[self._layouts[place.block].burst_setup[place.bursts], self._kinds(survey)]
            terms = surveys[survey.name] = survey_terms(
                survey,
                on,
                rate * rates[place.setup],
                place.by_source,
                {term: values[place.bursts] for term, values in ln_densities.items()},
                np.log(own, where=own > 0, out=np.full(own.shape, LN_ZERO)),
            )
            impossible += impossible_bursts(survey, on, terms, population)
        total = -math.inf if impossible else sum(terms.ln_like for terms in surveys.values())
        return Terms(total, math.log10(rate) if rate != 0 else -math.inf, surveys, impossible)

    def replace(self, **changes: Any) -> "Likelihood":
        """A copy with some arguments changed."""
        names = ("population", "surveys", "resolution", "without", "include")
        for name in changes:
            one_of("likelihood setting", name, names)
        return Likelihood(**({name: getattr(self, name) for name in names} | changes))

    def __reduce__(self) -> tuple:
        options = {name: getattr(self, name) for name in ("resolution", "without", "include")}
        return functools.partial(Likelihood, **options), (self.population, self.surveys)

    def __repr__(self) -> str:
        return f"Likelihood({self.population!r}, {[survey.name for survey in self.surveys]})"

    def _checked(self, params: dict[str, float]) -> dict[str, float]:
        return {name: self.population.parameter(name).check(x) for name, x in params.items()}

    def _ahead(self, free: Iterable[str], fixed: dict[str, float]) -> kernel.Joint:
        """The arrays, with each stage that no free parameter touches already computed."""
        model, stored = self.population.model, self.population.params
        moving = {self.population.parameter(name).name for name in free}
        values = stored | self._checked(fixed)
        changed = {name for name in fixed if values[name] != stored[name]}
        joint = dataclasses.replace(self._joint, values=np.array(list(values.values())))
        for stage, reads in (
            ("skies", model.sky_parameters),
            ("searches", model.search_parameters),
        ):
            names = {parameter.name for parameter in reads}
            if names & (moving | changed):
                done: Any = (
                    None if names & moving else getattr(kernel, stage)(kernel.stripped(joint))
                )
                joint = dataclasses.replace(joint, **{stage: done})
        return joint

    def _switches(self) -> dict[str, set[str]]:
        """The terms that are on, by survey."""
        names = [survey.name for survey in self.surveys]
        if not names:
            raise InputError("A likelihood needs at least one survey.")
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"Two surveys are named {name!r}; each must count only once.")
        terms = {"p_n", "p_dmz", "p_s", *(["p_repeats"] if self.population.model.repeaters else [])}
        terms |= {one_of("optional term", term, OPTIONAL_TERMS) for term in self.include}
        on = {name: set(terms) for name in names}
        for item in self.without:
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

    def _check(self, survey: Survey) -> None:
        bursts, model = survey.bursts, self.population.model
        # A halo that the user raised is a parameter's doing, and gives -inf rather than an error.
        halo = min(self.population.params["dm_halo"], self.population.parameter("dm_halo").default)
        below = bursts.dm <= bursts.dm_ism + halo
        if below.any() and self.population.options["galaxy"] == "exact":
            row = int(below.argmax())
            raise InputError(
                f"{survey.name}: {bursts.label(row)} has a DM of {bursts.dm[row]:g}, below the "
                f"Galactic part (dm_ism {bursts.dm_ism[row]:g} + dm_halo {halo:g}). Remove it, "
                "lower dm_halo, or allow for errors in the Galactic DM with galaxy = 'scattered'."
            )
        by_source = Repetition.of(survey, model).dwell > 0
        if by_source and self.include:
            raise InputError(f"{survey.name}: {self.include[0]} is not defined for repeaters.")
        if (bursts.n_bursts > 1).any() and not by_source:
            if model.repeaters:
                raise InputError(
                    f"{survey.name} lists repeaters, so it needs days, and fields or sky_area."
                )
            message = f"{survey.name} lists repeaters; without repeaters = true each counts once."
            warnings.warn(message, FrbzdmWarning, stacklevel=3)

    def _kinds(self, survey: Survey) -> np.ndarray:
        """Which rate normalises each burst: 0 for one seen once, 1 for a repeater."""
        return ((survey.bursts.n_bursts > 1) & self.population.model.repeaters).astype(int)

    def _assemble(self) -> kernel.Joint:
        model, res = self.population.model, resolutions.resolution(self.resolution)
        res = res.for_sample(sum(len(survey.bursts) for survey in self.surveys))
        terms = {"p_dmz", "p_s", *self.include, *(["p_repeats"] if model.repeaters else [])}
        together: dict[Repetition, list[Survey]] = {}
        for survey in map(model.convention.adapt, self.surveys):
            together.setdefault(Repetition.of(survey, model)._replace(dwell=0), []).append(survey)

        blocks: list[Block] = []
        weights = []
        for repetition, surveys in together.items():
            layout = lay_out(surveys, model, self.include)
            start = 0
            for survey, setup in zip(surveys, layout.survey_setup, strict=True):
                rows = slice(start, start + len(survey.bursts))
                by_source = Repetition.of(survey, model).dwell > 0
                self._places[survey.name] = _Place(len(blocks), setup, rows, by_source)
                start = rows.stop
            limits = any(entries.is_limit.any() for entries in layout.arrays.entries.values())
            chain = tuple(term for term in BURST_TERMS if term in terms)
            blocks.append(Block(model, res, layout.setups, repetition, chain, limits))
            weights.append(self._weights(surveys, layout, chain))
            self._layouts.append(layout)

        instruments = [setup.instrument for block in blocks for setup in block.setups]
        program = kernel.Program(tuple(blocks), reach(model, instruments))
        data = tuple(layout.arrays for layout in self._layouts)
        values = np.array(list(self.population.params.values()))
        joint = jax.device_put(kernel.Joint(program, data, tuple(weights), values))
        bare = kernel.stripped(joint)
        return dataclasses.replace(joint, skies=kernel.skies(bare), searches=kernel.searches(bare))

    def _weights(
        self, surveys: Sequence[Survey], layout: Layout, chain: tuple[str, ...]
    ) -> kernel.Weights:
        kinds = 2 if self.population.model.repeaters else 1
        powers = {term: np.zeros(layout.burst_setup.size) for term in chain}
        normalised, seen = np.zeros((2, len(layout.setups), kinds))
        days, constant = np.zeros(len(layout.setups)), 0.0
        for survey in surveys:
            place, on = self._places[survey.name], self._on[survey.name]
            # A term is one λ over the one before it, so what lies between two terms cancels.
            for term, following in zip(chain, [*chain[1:], None], strict=True):
                powers[term][place.bursts] = (term in on) - (following in on)
            if "p_dmz" in on:
                np.add.at(normalised, (layout.burst_setup[place.bursts], self._kinds(survey)), 1)
            if "p_n" in on and survey.days is not None:
                counts = seen[place.setup] = counts_seen(survey, kinds, place.by_source)
                days[place.setup] = survey.days
                constant += sum(n * math.log(survey.days) - math.lgamma(n + 1) for n in counts)
        needed = {term: power for term, power in powers.items() if power.any()}
        return kernel.Weights(needed, normalised, seen, days, np.float64(constant))


def _several(items: Any, kind: type) -> tuple:
    several = (items,) if isinstance(items, kind | str) else tuple(items)
    for item in several:
        if not isinstance(item, kind):
            hint = " Load it with load_surveys." if kind is Survey else ""
            raise InputError(f"Expected a {kind.__name__}, not {item!r}.{hint}")
    return several
