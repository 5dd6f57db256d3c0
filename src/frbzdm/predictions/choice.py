"""The parameter sets that were asked for, and what is kept of them between runs.

Making an `Ensemble` imports JAX, which takes longer than an answer from a table. So a `Choice`
makes its own only when something is needed that has not been kept.
"""

import copy
import dataclasses
import hashlib
import json
import pkgutil
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, Union

import numpy as np

from frbzdm import caches
from frbzdm.errors import FrbzdmWarning, warn
from frbzdm.files import PathLike, input_path
from frbzdm.predictions.exposures import Reach
from frbzdm.presets import PRESETS, SHIPPED, Origin
from frbzdm.stored import STABLE_NAMES, Stored
from frbzdm.surveys.instrument import Curve
from frbzdm.surveys.survey import Survey

if TYPE_CHECKING:
    from frbzdm.predictions.ensemble import Ensemble
    from frbzdm.studies.posterior import Posterior

#: A shipped posterior's name, or a posterior or its file.
PosteriorLike = Union["Posterior", PathLike, None]
#: How many of a posterior's draws a burst's answers use, unless they are told otherwise.
DRAWS = 128
#: A survey's settings that change neither its rate a day nor any burst's p(z).
_IDLE = ("name", "source", "notes", "design", "calibrated_by", "days", "count", "repeater_count")


class Facts(NamedTuple):
    """An `Ensemble` as plain data.

    Attributes:
        identity: A hash of the model, the draws and the resolution. It is None, so that nothing is
            kept, for a user's component, which may read anything, and for a halo that varies, which
            reads the positions of a survey's bursts.
        options: With ``params``, those of the population.
        draws: The values of the parameters that vary, by name.
        z_min: As the option, with the convention's default filled in.
    """

    identity: str | None
    origin: Origin
    reach: Reach | None
    has_rate: bool
    options: dict[str, Any]
    params: dict[str, float]
    draws: Any
    z_min: float

    @classmethod
    def of(cls, sets: "Ensemble") -> Self:
        model, population, identity = sets.model, sets.population, None
        if all(map(_is_ours, model.components.values())) and not model.halo.varies:
            draws = {name: values.tolist() for name, values in sets.draws.items()}
            identity = caches.digest([model._content, population.params, draws, sets.res])
        stated = population.options, population.params, sets.draws
        return cls(identity, sets.origin, sets.reach, sets.has_rate, *stated, model.z_min)


class Choice:
    """An `Ensemble` that is made when it is first needed.

    Args:
        make: Makes it.
        key: From `request`. The `facts` are kept under it.
    """

    def __init__(self, make: Callable[[], "Ensemble"], key: Any = None) -> None:
        self._make, self._key = make, key

    @classmethod
    def of(
        cls,
        population: Any,
        posterior: Any,
        fixed: Mapping[str, float] | None,
        draws: int,
        surveys: Sequence[Survey] = (),
        **settings: Any,
    ) -> "Choice":
        """From the arguments of `Ensemble.of`. A command gives its own as the ``population``."""
        if isinstance(population, Choice):
            return population
        fixed = dict(fixed) if isinstance(fixed, Mapping) else fixed  # the caller's may change
        make = partial(_made, population, posterior, fixed, draws, surveys=surveys, **settings)
        is_named = settings.get("halo") is None and not isinstance(posterior, Path)
        if is_named and (key := request(population, posterior, surveys, fixed, draws, settings)):
            return cls(make, key)
        return cls(partial(copy.copy, make()))  # now, as a file or a component may yet change

    @classmethod
    def in_full(cls, ensemble: "Ensemble") -> Self:
        """Of sets that are at hand. Nothing is kept of them, so every answer is computed."""
        choice = cls(partial(copy.copy, ensemble))
        choice.facts = choice.facts._replace(identity=None)
        return choice

    @cached_property
    def ensemble(self) -> "Ensemble":
        return self._make()

    @cached_property
    def facts(self) -> Facts:
        """If they were kept, so were the warnings that making the ensemble gave."""
        if self._key is None:
            return Facts.of(self.ensemble)
        kept = caches.kept(self._key, self._noted)
        fields, doubts = json.loads(kept["json"].item())
        for doubt in doubts:
            warn(doubt)
        identity, origin, reach, *others = fields
        names = {key: tuple(origin[key]) for key in ("options", "fixed")}
        origin = Origin(**origin | names | {"scaled_to": ()})
        facts = Facts(identity, origin, reach and Reach(*reach), *others)
        return facts._replace(draws=dict(zip(facts.draws, kept["draws"], strict=True)))

    def __len__(self) -> int:
        return len(next(iter(self.facts.draws.values()), [0]))

    def values(self, name: str) -> np.ndarray:
        """One parameter in each set."""
        return np.full(len(self), self.facts.draws.get(name, self.facts.params[name]), float)

    def kept(self, function: str, *arguments: Any) -> caches.Arrays:
        """``function(ensemble, *arguments)``, from the cache if it has a `key`.

        The function is named, as in "tabulating:sky", so that its module and JAX are imported only
        if it has to run. It gets nothing that the key does not hold.
        """

        def make() -> caches.Arrays:
            compute = pkgutil.resolve_name(f"frbzdm.predictions.{function}")
            surveys = [one for one in arguments if isinstance(one, Survey)]
            sets = self.ensemble.for_surveys(*surveys) if surveys else self.ensemble
            return compute(sets, *arguments)

        return self.remembered(make, function, *arguments)

    def remembered(self, make: Callable[[], caches.Arrays], *arguments: Any) -> caches.Arrays:
        """``make()``, which must depend on nothing but these sets and the arguments of `key`.

        A program may try thousands of `Population` objects, so what follows from one is not saved.
        """
        if (key := self.key(*arguments)) is None:
            return make()
        return caches.kept(key, make, saved=self.facts.origin.kind != "population")

    def key(self, *arguments: Any) -> list[Any] | None:
        """What stands in the cache for these sets, with some surveys and plain data.

        It is None if what follows from them may not be kept.
        """
        surveys = [one for one in arguments if isinstance(one, Survey)]
        if self.facts.identity is None or not all(map(is_plain, surveys)):
            return None
        described = [_described(x) if isinstance(x, Survey) else x for x in arguments]
        return [self.facts.identity, *described]

    def _noted(self) -> caches.Arrays:
        with warnings.catch_warnings(record=True, action="always", category=FrbzdmWarning) as given:
            facts = Facts.of(self.ensemble)
        doubts = [str(one.message) for one in given if one.category is FrbzdmWarning]
        for other in (one for one in given if one.category is not FrbzdmWarning):
            warn(other.message)  # it concerns this run alone
        text = json.dumps(
            [facts._replace(draws=[*facts.draws]), doubts], default=dataclasses.asdict
        )
        return {"json": np.array(text), "draws": np.array(list(facts.draws.values()))}


def request(preset: Any, posterior: Any, surveys: Sequence[Survey], *settings: Any) -> Any:
    """Plain data that decide the sets of a named preset or posterior; None if there are no such.

    Args:
        posterior: The `Path` of a file will do too. It is known by its content.
        settings: All else that the sets depend on.
    """
    if isinstance(posterior, Path) and (path := input_path(posterior)).is_file():
        with path.open("rb") as file:
            posterior = [str(posterior), hashlib.file_digest(file, "sha256").hexdigest()]
    elif not _is_among(posterior, [*SHIPPED]):
        return None
    if not (_is_among(preset, [*PRESETS, *SHIPPED]) and all(map(is_plain, surveys))):
        return None
    # A selection may declare parameters.
    selections = [getattr(x.selection, "kind", type(x.selection).__name__) for x in surveys]
    try:
        return json.dumps([preset, posterior, selections, settings])
    except TypeError:
        return None


def is_plain(survey: Survey) -> bool:
    """Whether it has no component of a user's."""
    parts = survey.selection, survey.instrument.efficiency
    return all(isinstance(part, str | Curve | None) or _is_ours(part) for part in parts)


def _made(*arguments: Any, **settings: Any) -> "Ensemble":
    from frbzdm.predictions.ensemble import Ensemble

    return Ensemble.of(*arguments, **settings)


def _is_among(name: Any, names: Sequence[str]) -> bool:
    return name is None or (isinstance(name, str) and name in names)


def _is_ours(part: Any) -> bool:
    if isinstance(part, Stored):
        return part.kind in STABLE_NAMES
    return type(part).__module__.startswith("frbzdm.")


@lru_cache(32)
def _described(survey: Survey) -> str:
    settings = {key: value for key, value in survey.settings().items() if key not in _IDLE}
    return caches.digest([settings, np.array(survey.sight_lines()).tolist(), repr(survey.cuts)])
