"""The likelihood that users call."""

import copy
import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from frbzdm.errors import InputError, one_of
from frbzdm.intensity.staged import Along, precomputed
from frbzdm.io.zdm_state import with_preset_cuts
from frbzdm.likelihood import term as kernel
from frbzdm.likelihood.breakdown import Terms, breakdown
from frbzdm.likelihood.sightlines import SightlineTerm
from frbzdm.likelihood.surveys import Surveys
from frbzdm.likelihood.term import Term
from frbzdm.numerics import resolution as resolutions
from frbzdm.numerics.stages import Stage
from frbzdm.physics import repeaters
from frbzdm.physics.component import frozen
from frbzdm.population import Population
from frbzdm.presets import PopulationLike, as_population
from frbzdm.selection.telescope import declared_by, dwell, with_own_components
from frbzdm.simulation.replicas import Replicas
from frbzdm.surveys.sightlines import Sightlines
from frbzdm.surveys.survey import Survey
from frbzdm.telescopes import Source, chime, load_surveys

_SETTINGS = ("resolution", "without", "include", "plus", "free")
_SHARES = Stage(lambda terms, p: [term(p) for term in terms])


class Likelihood:
    """ln L = Σ ln p_n + Σ ln p_dmz + Σ ln p_s, joint over surveys (James et al. 2022, section 5).

    Call it with the parameters that differ from the population's. It works under `jax.jit`,
    `jax.grad` and `jax.vmap`. The rate is solved for, unless ``log10_rate`` is passed in the call.

    Args:
        population: The model, and the values of the parameters that a call leaves out: a
            `Population`, a preset's name, or a fit or its file.
        surveys: The bursts that telescopes found, in any form that `load_surveys` takes.
        sightlines: Localised bursts with no model of a telescope. They join ``plus`` as a term,
            less any below the Galactic DM, which a warning names.
        resolution: "default" or "fine".
        without: What to leave out: a term ("p_n", "p_dmz", "p_s", "p_repeats"), a survey's name,
            or "survey:term".
        include: Optional terms to add: "p_width", "p_beam" and "p_tau", for bursts with a
            ``width``, ``b`` and ``tau``. "p_tau" brings "p_width" with it.
        plus: Further terms, each a `Term`. With these there need be no survey.
        free: Parameters that will be varied. A burst below the Galactic DM is kept if any of their
            values, such as a lower ``dm_halo``, allows it. A fit or a call that varies them keeps
            such sightlines in any case.
    """

    def __init__(
        self,
        population: PopulationLike,
        surveys: Source | Iterable[Source] = (),
        *,
        sightlines: Sightlines | None = None,
        resolution: str = "default",
        without: str | Iterable[str] = (),
        include: str | Iterable[str] = (),
        plus: Term | Iterable[Term] = (),
        free: str | Iterable[str] = (),
    ) -> None:
        preset, population = population, as_population(population)
        if isinstance(surveys, Sightlines):
            raise InputError(f"Expected a Survey, not {surveys!r}. Pass it as sightlines=.")
        given = load_surveys(surveys)
        if population.model.repeaters:
            given = [band for survey in given for band in chime.by_source(survey)]
        loaded = (with_preset_cuts(survey, preset) for survey in given)
        self.surveys: tuple[Survey, ...] = tuple(map(with_own_components, loaded))
        self.free = tuple(sorted(population.model.galactic_parameters & {*_several(free, str)}))
        self.plus: tuple[Term, ...] = tuple(map(frozen, _several(plus, Term)))
        self.resolution, self._res = resolution, resolutions.resolution(resolution)
        self.without: tuple[str, ...] = _several(without, str)
        self.include: tuple[str, ...] = _several(include, str)
        if sightlines is not None:
            self.plus += (self._screened(with_preset_cuts(sightlines, preset), population),)
        if not (self.surveys or self.plus):
            raise InputError("A likelihood needs at least one survey, or sightlines.")
        if not self.surveys and (unused := self.without + self.include):
            raise InputError(f"{unused[0]} refers to surveys, and there are none.")
        if len({term.name for term in self.plus}) < len(self.plus):
            raise InputError("Two terms have one name. Give each class or term its own.")
        added = [*declared_by(*self.surveys), *(x for term in self.plus for x in term.parameters)]
        self.population = population._adding(added)
        tables = [survey.bursts for survey in self.surveys] + [self.sightlines]
        for name in population.model.columns if any(tables) else ():
            if not any(name in table.extra or name in table.columns() for table in tables if table):
                raise InputError(f"The model reads the column {name!r}, which no table has.")
        self._surveys = None
        if self.surveys:
            self._surveys = Surveys(
                self.population, self.surveys, self._res, self.without, self.include, self.free
            )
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
            self._bound[names] = self._prepared(names, {})
        if traced:
            return kernel.ln_like(self._bound[names], None, params)
        return kernel.ln_like_at(self._bound[names], names, np.array([params[n] for n in names]))

    def bind(self, free: Iterable[str], /, **fixed: float) -> Partial:
        """ln L as a function of a dict of the ``free`` parameters, with all else done ahead.

        The function is a JAX pytree. Passed as an argument to a jitted function, it needs no new
        compilation for other values of ``fixed``, or for other bursts of the same kinds.
        """
        return Partial(kernel.ln_like, self._prepared(free, fixed), _rate(fixed))

    def bind_exposure(self, free: Iterable[str], /, **fixed: float) -> Partial:
        """As `bind`, for Σ T R over the count terms at a rate of 1 Gpc^-3 yr^-1."""
        return Partial(kernel.exposure, self._prepared(free, fixed))

    def bind_with_exposure(self, free: Iterable[str], /, **fixed: float) -> Partial:
        """As `bind`, for the pair of ln L and Σ T R, at the cost of the first alone."""
        return Partial(kernel.with_exposure, self._prepared(free, fixed), _rate(fixed))

    def bind_mocks(
        self,
        truth: Population,
        count: int,
        rng: np.random.Generator,
        free: Sequence[str],
        fixed: Mapping[str, float],
        population: Population | None = None,
    ) -> Iterator[Partial]:
        """As `bind`, for each of ``count`` mocks drawn at the ``truth``.

        The telescopes, their rates and the layout of the terms are the same for all, so they are
        made once. The mocks are fitted with ``population``, which is by default the truth.
        """
        stacks = [Replicas(truth, survey).stack(count, rng) for survey in self.surveys]
        plus = [term.mocks(truth, count, rng) for term in self.plus]
        like = self.replace(
            population=population or truth,
            surveys=[stack.first for stack in stacks],
            plus=[mocks[0] for mocks in plus],
        )
        joint = like._prepared(free, fixed)
        p = dict(zip(joint.model.parameters, joint.values, strict=True))
        first: Any = joint.terms[0]
        columns: list[Any] = [like._surveys.mocked(first, stacks, p, free)] if like._surveys else []
        columns += [(frozen(x).prepare(joint.model, self._res, p, free) for x in xs) for xs in plus]
        return (
            Partial(kernel.ln_like, dataclasses.replace(joint, terms=terms), _rate(fixed))
            for terms in zip(*columns, strict=True)
        )

    def freeing(self, names: Iterable[str]) -> "Likelihood":
        """With these added to ``free``: so with every sightline that their values can allow."""
        new = self.population.model.galactic_parameters.intersection(names).difference(self.free)
        if not new:
            return self
        like = copy.copy(self)
        like.free, like._bound = tuple(sorted({*self.free, *new})), {}
        like.plus = like._rescreened(self.population)
        return like

    def uncertain_exposures(self, free: Iterable[str], /, **fixed: float) -> bool:
        """Whether ``exposure_scatter`` may be above zero, so that the rate has no closed form."""
        scatter = (self.population.params | fixed)["exposure_scatter"]
        return "exposure_scatter" in free or scatter > 0

    @property
    def sightlines(self) -> Sightlines | None:
        """The sightlines that it uses, if any."""
        return next((term.table for term in self.plus if isinstance(term, SightlineTerm)), None)

    @functools.cached_property
    def reads(self) -> tuple[str, ...]:
        """The parameters that ln L may depend on: with no survey, only those its terms read."""
        p = {name: np.float64(x) for name, x in self.population.params.items()}
        read = p if self.surveys else _SHARES.reads(self._joint(p, {}).terms, p)
        return tuple(name for name in p if name in read and name not in self.unseen_repetition)

    @functools.cached_property
    def unseen_repetition(self) -> tuple[str, ...]:
        """The parameters of repetition, if no survey that is used tells its sources apart."""
        model, on = self.population.model, self._surveys.on if self._surveys else {}
        seen = any(on[survey.name] and dwell(survey, model) for survey in self.surveys)
        seen |= any(not isinstance(term, SightlineTerm) for term in self.plus)  # a user's may read
        return () if seen or not model.repeaters else tuple(x.name for x in repeaters.PARAMETERS)

    @property
    def n_timed(self) -> int:
        """Σ N over the count terms."""
        on = self._surveys.on if self._surveys else {}
        return sum(survey.n_timed for survey in self.surveys if "p_n" in on[survey.name])

    def terms(self, **params: float) -> Terms:
        """Every term of ln L, by survey and by burst."""
        params, usual = self._checked(params), self.population.params
        like = self.freeing(name for name in params if params[name] != usual[name])
        population, joint = self.population.replace(**params), like._joint((), params)
        return breakdown(population, like._surveys, like.plus, joint, _rate(params))

    def replace(self, **changes: Any) -> "Likelihood":
        """A copy with some arguments changed."""
        names = ("population", "surveys", *_SETTINGS)
        for name in changes:
            one_of("likelihood setting", name, (*names, "sightlines"))
        if "plus" not in changes and changes.keys() & {"surveys", "sightlines", "free"}:
            others = [term for term in self.plus if not isinstance(term, SightlineTerm)]
            tables = (x.whole or x.table for x in self.plus if isinstance(x, SightlineTerm))
            changes = {"sightlines": next(tables, None), "plus": others} | changes
        elif "plus" not in changes and "population" in changes:
            changes["plus"] = self._rescreened(as_population(changes["population"]))
        return Likelihood(**({name: getattr(self, name) for name in names} | changes))

    def __reduce__(self) -> tuple:
        options = {name: getattr(self, name) for name in _SETTINGS}
        return functools.partial(Likelihood, **options), (self.population, self.surveys)

    def __repr__(self) -> str:
        names = [survey.name for survey in self.surveys] + [term.name for term in self.plus]
        return f"Likelihood({self.population!r}, {names})"

    def _checked(self, params: Mapping[str, float]) -> dict[str, float]:
        return {name: self.population.parameter(name).check(x) for name, x in params.items()}

    def _screened(self, table: Sightlines, population: Population) -> SightlineTerm:
        used = [survey for survey in self.surveys if survey.name not in self.without]
        return SightlineTerm.screened(table, population, used, self.free)

    def _rescreened(self, population: Population) -> tuple[Term, ...]:
        """``plus``, with any sightlines that were left out and that this population allows."""
        return tuple(
            self._screened(term.whole, population)
            if isinstance(term, SightlineTerm)
            and term.whole
            and term.regains(population, self.free)
            else term
            for term in self.plus
        )

    def _prepared(self, free: Iterable[str], fixed: Mapping[str, float]) -> kernel.Joint:
        free = tuple(free)
        return self.freeing(free)._joint(free, fixed)

    def _joint(self, free: Iterable[str], fixed: Mapping[str, float]) -> kernel.Joint:
        """The terms, with all that no free parameter touches already computed."""
        model, moving = self.population.model, {self.population.parameter(n).name for n in free}
        fixed = self._checked(fixed)
        p = {name: np.float64(x) for name, x in (self.population.params | fixed).items()}
        values, uncertain = np.array(list(p.values())), self.uncertain_exposures(moving, **fixed)
        with jax.core.eval_context():  # now, even if the caller is being traced
            done = self._precomputed(p, moving)
        known = p if done is None or isinstance(done, Along) else p | {"precomputed": done}
        terms = [self._surveys, *self.plus] if self._surveys else self.plus
        prepared = tuple(term.prepare(model, self._res, known, moving) for term in terms)
        return kernel.Joint(
            model=model, terms=prepared, values=values, uncertain=uncertain, precomputed=done
        )

    def _precomputed(self, p: dict[str, Any], free: set[str]) -> Any:
        """As much of `Cosmic.precompute` as can be done ahead; see `Joint`."""
        model = self.population.model
        if not model.cosmic.precomputes:
            return None
        reads = precomputed.reads(model, p)
        if not (moving := reads & free):
            return precomputed.once(model, p)
        if len(moving) > 1 or not model.cosmic.may_interpolate:
            return None
        (name,) = moving
        values = tuple((key, x if key in reads - free else np.float64(0)) for key, x in p.items())
        ends = model.parameters[name].limits(kernel.MARGIN)
        return Along.of(model, values, name, ends)


def _rate(values: Mapping[str, float]) -> np.float64 | None:
    return np.float64(values["log10_rate"]) if "log10_rate" in values else None


def _several(items: Any, kind: type) -> tuple:
    is_one = isinstance(items, str) or not isinstance(items, Iterable)
    several = (items,) if is_one else tuple(items)
    for item in several:
        if not isinstance(item, kind):
            hint = " Pass it as sightlines=." if isinstance(item, Sightlines) else ""
            raise InputError(f"Expected a {kind.__name__}, not {item!r}.{hint}")
    return several
