"""The parameter sets that an answer is averaged over: a posterior's draws, or a single point."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

import jax
import numpy as np

from frbzdm import doubts
from frbzdm.errors import InputError, positive, whole
from frbzdm.intensity.intensity import Intensity
from frbzdm.intensity.staged import Staged, precomputed
from frbzdm.limits import at_most
from frbzdm.model import Model
from frbzdm.numerics.resolution import RESOLUTIONS, Resolution
from frbzdm.numerics.resolution import resolution as resolution_named
from frbzdm.numerics.stages import Stage, Values
from frbzdm.physics.galaxy import Halo
from frbzdm.population import Population, shipped
from frbzdm.predictions.exposures import Reach
from frbzdm.presets import DEFAULT_POSTERIOR, SHIPPED, Origin, PopulationLike, as_population
from frbzdm.selection.telescope import declared_by
from frbzdm.surveys.survey import Survey

_CANDIDATES = 2000  # the most draws among which representatives are sought
_REPLACEABLE = ("z_max", "dm_max", "halo_gas")
_PAPERS_MODEL = (
    f"These settings suit the paper's model, and not that of the posterior {DEFAULT_POSTERIOR}. "
    "For the paper's, add --posterior james2022 or --preset best-fit; in Python, "
    "posterior='james2022' or population='best-fit'."
)
_S = TypeVar("_S", bound=Staged)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Equally likely parameter sets of one model, and how finely their answers are integrated.

    Attributes:
        population: The model, with the median of each parameter that varies.
        draws: The values of those that vary.
        origin: Where they come from.
        has_rate: Whether ``log10_rate`` belongs with the other parameters.
        reach: What a posterior's data cover.
        priors: A posterior's priors, as text.
        res: The numbers of nodes.
    """

    population: Population
    draws: Mapping[str, np.ndarray]
    origin: Origin
    has_rate: bool = True
    reach: Reach | None = None
    priors: Mapping[str, str] = dataclasses.field(default_factory=dict)
    res: Resolution = RESOLUTIONS["default"]

    @classmethod
    def of(
        cls,
        population: PopulationLike,
        posterior: Any,
        fixed: Mapping[str, float] | None,
        draws: int,
        *,
        resolution: str | Resolution = "default",
        halo: str | Halo | None = None,
        repeaters: bool = False,
        options: Mapping[str, Any] | None = None,
        surveys: Sequence[Survey] = (),
    ) -> Self:
        """One population, or else ``draws`` of a posterior: by default the shipped "current".

        Args:
            fixed: Values for every set. They may be of the ``surveys``' own selections too.
            halo: The Galactic halo, in place of the model's. It is no property of the bursts.
            repeaters: Whether the bursts come from repeating sources, however they were fitted.
            options: Model options that a posterior must have been fitted with. The halo, the gas
                of known halos and the domain's far edges are no property of the bursts, so they
                replace its own.
        """
        n = at_most("draws", whole("draws", positive("draws", draws)))
        if not isinstance(fixed, Mapping | None):
            raise InputError(f"fixed must map names to values, as in {{'h0': 70}}, not {fixed!r}.")
        if population is not None and posterior is not None:
            raise InputError("Give a population (--preset) or a posterior, not both.")

        def adapted(sets: Self) -> Self:
            sets = dataclasses.replace(sets, res=resolution_named(resolution))
            sets = sets.replace(repeaters=True) if repeaters else sets
            sets = sets._fitted_with(options or {}, n) if sets.draws else sets
            return sets.for_surveys(*surveys).fixing(fixed or {})._behind(halo)

        if isinstance(population, cls):
            return adapted(population)
        if population is not None:
            named = isinstance(population, str | os.PathLike)
            origin = Origin("preset", str(population)) if named else Origin("population")
            return adapted(cls(as_population(population), {}, origin))
        sets = cls._of_posterior(DEFAULT_POSTERIOR if posterior is None else posterior)
        try:
            return adapted(sets)
        except InputError as refusal:
            if not sets.origin.is_default:
                raise
            try:  # only to learn what to advise
                adapted(cls._of_posterior("james2022"))
            except InputError:
                raise refusal from None
            raise InputError(f"{refusal} {_PAPERS_MODEL}") from None

    @classmethod
    def _of_posterior(cls, source: Any) -> Self:
        """All the draws of a shipped posterior, of a result or of its file."""
        if isinstance(source, str) and source in SHIPPED:
            population, draws, priors, reach = shipped(source)
            return cls(population, draws, Origin("shipped", source), True, Reach(**reach), priors)
        from frbzdm.results.result import load_result
        from frbzdm.studies.posterior import Posterior

        is_file = isinstance(source, str | os.PathLike)
        if is_file and not Path(source).suffix and not Path(source).exists():
            raise InputError(f"There is no file {source}. Named posteriors: {', '.join(SHIPPED)}.")
        posterior = load_result(source) if is_file else source
        if not isinstance(posterior, Posterior):
            what = f"{source} holds a {posterior.kind}," if is_file else f"{source!r:.60} is"
            raise InputError(f"{what} not a posterior. A fit can be the population (--preset).")
        origin = Origin("posterior", str(source) if is_file else None)
        doubts.repeat(posterior.notes, str(origin))
        draws = {key: values.ravel() for key, values in posterior.draws.items()}
        has_rate = "log10_rate" in draws | posterior.fixed
        surveys = [one for one in posterior.setup.surveys if isinstance(one, Survey)]
        priors = posterior.settings["priors"]
        return cls(posterior.population, draws, origin, has_rate, Reach.of(surveys), priors)

    @property
    def model(self) -> Model:
        return self.population.model

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ensemble) and self._contents == other._contents

    def __hash__(self) -> int:
        return hash(self._contents)

    def __len__(self) -> int:
        return len(next(iter(self.draws.values()), [0]))

    def __iter__(self) -> Iterator[Values]:
        return iter(self._sets)

    def values(self, name: str) -> np.ndarray:
        """One parameter in each set."""
        return np.broadcast_to(self.draws.get(name, self.population.params[name]), len(self))

    def distinct(self, stage: Stage, data: Any) -> list[Any]:
        """A stage's result for each set, or once if it reads no parameter that varies."""
        sets, varying = self._ready
        once = stage.reads(data, sets[0]).isdisjoint(varying)
        return [stage(data, p) for p in sets[: 1 if once else None]]

    def through(self, question: _S) -> Iterator[tuple[_S, Values]]:
        """A question to λ, completed for each set. A stage that no draw changes runs once."""
        sets, varying = self._ready
        prepared = jax.device_put(question).prepared(sets[0], varying)
        return ((prepared.completed(p), p) for p in sets)

    def seen_by(self, survey: Survey, **rules: Any) -> Intensity:
        """The `Intensity` of one survey, which these sets are known to suit."""
        intensity = Intensity(self.model, [survey], self.res, **rules)
        for p in self if intensity.formula.ln_faintest else ():
            intensity.check(p)
        return intensity

    def for_surveys(self, *surveys: Survey) -> Self:
        """With the parameters that their own selections declare, at their defaults if new."""
        return dataclasses.replace(self, population=self.population._adding(declared_by(*surveys)))

    def replace(self, **options: Any) -> Self:
        """The same sets under other model options."""
        population = self.population.replace(**options)
        draws = {name: values for name, values in self.draws.items() if name in population.params}
        return dataclasses.replace(self, population=population, draws=draws)

    def fixing(self, fixed: Mapping[str, float]) -> Self:
        """With these values in every set."""
        if not fixed:
            return self
        values = {name: self.population.parameter(name).check(v) for name, v in fixed.items()}
        draws = {name: column for name, column in self.draws.items() if name not in fixed}
        population = self.population.replace(**values)
        for row in zip(*draws.values(), strict=True):
            try:
                population.replace(**dict(zip(draws, row, strict=True)))
            except InputError as error:
                raise InputError(f"With {', '.join(fixed)} set, a draw fails: {error}") from None
        has_rate = self.has_rate or "log10_rate" in fixed
        sets = dataclasses.replace(self, population=population, draws=draws, has_rate=has_rate)
        return sets._noting(fixed=(*self.origin.fixed, *fixed))

    def standing_for_all(self, n: int) -> np.ndarray:
        """The numbers of at most ``n`` sets that are distributed as all of them are."""
        if len(self) <= n:
            return np.arange(len(self))
        return representatives(np.stack(list(self.draws.values()), -1), n)

    def take(self, rows: np.ndarray | slice) -> Self:
        """Some of the sets."""
        return dataclasses.replace(self, draws={name: x[rows] for name, x in self.draws.items()})

    def fewer(self, n: int) -> Self:
        """At most ``n`` sets that stand for all."""
        return self if len(self) <= n else self.take(self.standing_for_all(n))

    def every(self, step: int, first: int) -> Self:
        """Every ``step``-th set, from the ``first``, which counts round if there are too few."""
        return self.take(slice(first % len(self), None, step))

    def central(self) -> Self:
        """One set of medians. It counts as varying, and so uses the others' compiled code."""
        medians = {name: np.median(values, keepdims=True) for name, values in self.draws.items()}
        return dataclasses.replace(self, draws=medians)

    def _behind(self, halo: str | Halo | None) -> Self:
        if halo is None or (changed := self.replace(halo=halo)) == self:
            return self
        return changed._noting(halo=str(changed.population.options["halo"]))

    def _fitted_with(self, options: Mapping[str, Any], n: int) -> Self:
        """``n`` of a posterior's draws, unless it was fitted with other options than these."""
        sets = self.replace(**{key: x for key, x in options.items() if key in _REPLACEABLE})
        fitted = {key: x for key, x in options.items() if key not in (*_REPLACEABLE, "halo")}
        defaults = {name: known.default for name, known in sets.population.parameters.items()}
        usual = sets.population.replace(**defaults) if fitted else sets.population
        for option, value in fitted.items():  # at its defaults, which suit any other model too
            if usual.replace(**{option: value}).model != sets.model:
                actual = sets.model.z_min if option == "z_min" else sets.population.options[option]
                raise InputError(
                    f"{option} = {value} is refused, as {sets.origin} was fitted with {actual}. "
                    "Use one parameter set (--preset best-fit), or fit that model with 'frbzdm "
                    "sample' and give the result to --posterior."
                )
        return sets.fewer(n)._noting(draws=min(n, len(sets)))._behind(options.get("halo"))

    def _noting(self, **facts: Any) -> Self:
        return dataclasses.replace(self, origin=dataclasses.replace(self.origin, **facts))

    @property
    def _contents(self) -> tuple[Any, ...]:
        return self.population, self.res, *((name, x.tobytes()) for name, x in self.draws.items())

    @cached_property
    def _sets(self) -> list[Values]:
        values = self.population.params | dict(self.draws)
        vectors = np.atleast_2d(np.stack(np.broadcast_arrays(*values.values()), -1).astype(float))
        return [Values(vector, tuple(values)) for vector in vectors]

    @cached_property
    def _ready(self) -> tuple[list[Values], set[str]]:
        """The sets with `Cosmic.precompute` done for all questions, and the names that vary."""
        model, sets = self.model, self._sets
        if not model.cosmic.precomputes:
            return sets, set(self.draws)
        if precomputed.reads(model, sets[0]).isdisjoint(self.draws):
            done = precomputed.once(model, sets[0])
            return [p.adding(precomputed=done) for p in sets], set(self.draws)
        sets = [p.adding(precomputed=precomputed.once(model, p)) for p in sets]
        return sets, {*self.draws, "precomputed"}


def representatives(points: np.ndarray, n: int) -> np.ndarray:
    """The rows of ``n`` of the points [row, axis] that are distributed much as all of them are.

    Each in turn is the one that most lowers the energy distance to the whole sample, after
    whitening. Means and quantiles then come out several times closer than from a random subset.
    """
    rows = np.linspace(0, len(points) - 1, min(len(points), max(_CANDIDATES, n))).astype(int)
    if n == len(rows):
        return rows
    centred = points[rows] - points[rows].mean(0)
    white, scale, _ = np.linalg.svd(centred / np.maximum(centred.std(0), 1e-300), False)
    x = white[:, scale > 1e-9 * scale.max()]
    square = (x**2).sum(1)

    def distance(start: int, count: int = 1) -> np.ndarray:
        some = slice(start, start + count)
        return np.sqrt(np.abs((-2 * x[some]) @ x.T + square + square[some, None]))

    to_all = np.concatenate([distance(i, 8).mean(1) for i in range(0, len(x), 8)])
    to_chosen = np.zeros(len(x))
    chosen = []
    for count in range(1, n + 1):
        chosen.append(best := int(np.argmin(to_all - to_chosen / count)))
        to_chosen += distance(best)[0]
        to_all[best] = np.inf
    return rows[chosen]
