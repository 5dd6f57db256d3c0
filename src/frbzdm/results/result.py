"""What all results share: the likelihood behind them, their doubts, saving and loading."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from frbzdm import doubts, integrity
from frbzdm.engines.priors import parse_joint, parse_prior
from frbzdm.errors import InputError, probability, warn
from frbzdm.files import PathLike, input_path
from frbzdm.io.ecsv import checksum, dumps, loads
from frbzdm.parameters import declared
from frbzdm.result_file import ResultFile, damaged, own_components, population_in
from frbzdm.results.derived import DERIVED
from frbzdm.stored import STABLE_NAMES, Stored, class_named
from frbzdm.tabular import Tabular, from_records

if TYPE_CHECKING:
    import xarray as xr

    from frbzdm.likelihood.likelihood import Likelihood
    from frbzdm.model import Model
    from frbzdm.population import Population
    from frbzdm.surveys.survey import Survey


class Setup:
    """A likelihood, or its description in a file, from which it is rebuilt when first needed.

    So a result opens quickly, and its numbers can be read without a user's component.
    """

    def __init__(self, description: dict[str, Any], texts: list[str]) -> None:
        self.description, self.texts = description, texts

    @classmethod
    def of(cls, likelihood: Likelihood) -> Setup:
        """The setup of a likelihood at hand."""
        setup = cls.__new__(cls)
        setup.likelihood, setup.surveys = likelihood, likelihood.surveys
        setup.population = likelihood.population
        return setup

    @cached_property
    def description(self) -> dict[str, Any]:
        """The resolved configuration as plain data. The surveys appear by their checksums."""
        like, options, model = self.likelihood, self.population.options, self.population.model
        further = {
            "components": {
                key: model.components[key].stored().settings() for key in own_components(options)
            },
            "added": [dataclasses.asdict(parameter) for parameter in model.added],
            "marks": {x.name: mark for x in self.surveys if (mark := _marks_checksum(model, x))},
            "free": list(like.free),
            "plus": [term.stored().settings() for term in like.plus],
        }
        return {
            "options": options,
            "params": self.population.params,
            "resolution": like.resolution,
            "without": sorted(like.without),
            "include": sorted(like.include),
            "surveys": {
                x.name: checksum(x, scattering="p_tau" in like.include) for x in self.surveys
            },
            **{key: value for key, value in further.items() if value},
        }

    @cached_property
    def texts(self) -> list[str]:
        """Each survey as the text of its file."""
        return [dumps(survey) for survey in self.surveys]

    @cached_property
    def surveys(self) -> tuple[Survey, ...]:
        """The surveys, whole."""
        return tuple(map(loads, self.texts))

    @cached_property
    def population(self) -> Population:
        """The model, with the values that the study started from."""
        return population_in(self.description)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood."""
        from frbzdm.likelihood.likelihood import Likelihood
        from frbzdm.physics.component import restored

        keywords = {key: self.description[key] for key in ("resolution", "without", "include")}
        plus = [restored(Stored.of(term)) for term in self.description.get("plus", ())]
        free = self.description.get("free", ())
        return Likelihood(self.population, self.surveys, plus=plus, free=free, **keywords)

    @property
    def notes(self) -> tuple[str, ...]:
        """The doubts about the surveys and any further terms."""
        terms = self.likelihood.plus if "likelihood" in vars(self) else ()
        return doubts.inherited((*self.surveys, *terms))


def _marks_checksum(model: Model, survey: Survey) -> str | None:
    """Of what the model reads of each burst beyond the survey's own checksum, if anything."""
    parts = [model.marks(survey.bursts)] if model.columns else []
    if model.halo.varies:
        parts.append(model.halo.marks(survey.bursts, survey.name))
    content = b"".join(np.asarray(part, "<f4").tobytes() for part in parts)
    return hashlib.sha256(content).hexdigest() if parts else None


class Quoted(NamedTuple):
    """A value and its interval, as a table quotes them. An end that is None is open."""

    value: float
    low: float | None = None
    high: float | None = None
    remark: str = ""

    @classmethod
    def between(cls, value: float, ends: tuple[float | None, float | None]) -> Self:
        """With the ends of a confidence interval, of which there may be none."""
        return cls(value, *ends, "unconstrained" if ends == (None, None) else "")


class Estimates(NamedTuple):
    """One column of a table of results.

    Attributes:
        method: How the values and intervals were found, in words.
        entries: The values, by name.
        held: The parameters that were fixed meanwhile.
        case: What tells it from the other columns of its result, if there are any.
    """

    method: str
    entries: dict[str, Quoted]
    held: Mapping[str, float] = {}
    case: str = ""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Tabular):
    """The outcome of a study.

    A subclass has its ``kind`` in `frbzdm.stored.STABLE_NAMES`, and says in `_pack` and `_unpack`
    how its own fields are stored.

    Attributes:
        setup: The model and the surveys.
        settings: What was asked for, as plain data.
        notes: Sentences on whatever deserves a second look, in the analysis or in its inputs.
    """

    kind: ClassVar[str]

    setup: Setup
    settings: dict[str, Any]
    notes: tuple[str, ...] = ()
    _made_by: Mapping[str, str] | None = None
    _inherited: tuple[str, ...] = ()  # the notes of what it is built on, already warned of

    def __post_init__(self) -> None:
        if self._made_by is None:  # it is new, and not from a file
            notes = tuple(dict.fromkeys([*self.notes, *self._inherited, *self.setup.notes]))
            object.__setattr__(self, "_inherited", notes[len(set(self.notes)) :])
            object.__setattr__(self, "notes", notes)
            object.__setattr__(self, "_made_by", integrity.this_code())

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood that was analysed."""
        return self.setup.likelihood

    @property
    def surveys(self) -> tuple[Survey, ...]:
        """Its surveys."""
        return self.setup.surveys

    @property
    def priors(self) -> dict[str, Any]:
        """Each free parameter's prior, with its limits; then any joint ones, as "h0,omega_m"."""
        texts = self.settings.get("priors", {})
        return {key: (parse_joint if "," in key else parse_prior)(texts[key]) for key in texts}

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters that were free."""
        return tuple(key for key in self.priors if "," not in key)

    @property
    def fixed(self) -> dict[str, float]:
        """The values that were given as fixed."""
        return dict(self.settings.get("fixed", {}))

    @property
    def held(self) -> dict[str, float]:
        """Every parameter that was not free. A rate that was not fixed is solved or undefined."""
        moving = {*self.free, *({"log10_rate"} - self.fixed.keys())}
        return {k: x for k, x in self.setup.description["params"].items() if k not in moving}

    def estimates(self, level: float) -> list[Estimates]:
        """Its columns in `frbzdm.summarise`, with intervals that hold the probability ``level``."""
        raise NotImplementedError

    def columns(self, level: float = 0.68) -> dict[str, np.ndarray]:
        """The `estimates` as a table: name, value, low, high, unit, remark, method and case."""
        units = {x.name: x.unit for x in declared()} | {k: x.unit for k, x in DERIVED.items()}
        rows = [
            {"name": name, "value": x.value, "low": x.low, "high": x.high}
            | {"unit": units.get(name, ""), "remark": x.remark, "method": method, "case": case}
            for method, entries, _, case in self.estimates(probability(level))
            for name, x in entries.items()
        ]
        return from_records(rows)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a netCDF file that `frbzdm.load_result` opens."""
        self._file().write(path, overwrite=overwrite)

    def warn(self) -> Self:
        """Issue the notes as warnings, but for those that its inputs gave; return the result."""
        given = set(self._inherited)
        for note in self.notes:
            if note not in given:
                warn(note)
        return self

    def _file(self) -> ResultFile:
        (record, groups), setup = self._pack(), self.setup
        documents = self.settings, record | {"notes": self.notes}
        made_by = self._made_by or {}
        return ResultFile(self.kind, setup.description, setup.texts, *documents, groups, made_by)

    def _pack(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """The subclass's fields, as plain data and as groups of arrays."""
        raise NotImplementedError

    @classmethod
    def _unpack(cls, file: ResultFile) -> dict[str, Any]:
        """The subclass's fields, as keywords."""
        raise NotImplementedError


def load_result(path: PathLike) -> Any:
    """Open a saved fit, profile, cube, posterior or other result, with its model and surveys."""
    file = ResultFile.read(input_path(path))
    cls: Any = class_named(file.kind) if file.kind in STABLE_NAMES else object
    if not issubclass(cls, Result):
        raise InputError(f"{path} holds a {file.kind!r}, which this version cannot read.")
    try:
        return cls(
            setup=Setup(file.setup, file.surveys),
            settings=file.settings,
            notes=tuple(file.record["notes"]),
            _made_by=file.made_by,
            **cls._unpack(file),
        )
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise damaged(path, error) from None
