"""Run files: TOML that names the surveys, the model and what to vary.

A `Run` only hands its settings to the library, so a run file, the same flags and the same
arguments in Python all give the same numbers.
"""

import dataclasses
import importlib.util
import sys
import traceback
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from frbzdm import migrate
from frbzdm.errors import InputError, naming, one_of
from frbzdm.files import PathLike, expand, folder_of, input_path
from frbzdm.io.bursts import read_sightlines
from frbzdm.io.cuts import Cuttable
from frbzdm.io.download import CATALOGUES
from frbzdm.io.foreground import read_foreground
from frbzdm.io.rays import names_rays
from frbzdm.io.text import read_toml
from frbzdm.io.zdm_state import with_preset_cuts
from frbzdm.model_options import COMPONENTS, OPTIONS
from frbzdm.presets import DEFAULT_POSTERIOR, Origin, as_population
from frbzdm.telescopes import load_surveys

if TYPE_CHECKING:
    from frbzdm.likelihood.likelihood import Likelihood
    from frbzdm.population import Population
    from frbzdm.surveys.sightlines import Sightlines
    from frbzdm.surveys.survey import Survey

FORMAT = 2
#: The commands whose own flags may stand in a table of their name.
TABLES = (
    *("loglike", "fit", "profile", "cube", "sample", "simulate"),
    *("check", "calibrate", "pseudo-experiments", "leave-one-out", "redshift", "forecast", "score"),
    *("macquart", "suppression", "fisher", "vmax", "budget", "grid"),
    "association",  # of the command host, whose own name is a key
)
_OptionKeys: Any = dataclasses.make_dataclass(
    "_OptionKeys", [(name, x.kind | None, None) for name, x in OPTIONS.items()], frozen=True
)


@dataclass(frozen=True)
class _Keys(_OptionKeys):
    """The keys that stand above a run file's first table, with their types."""

    format: int = FORMAT
    surveys: list[Any] = field(default_factory=list)
    sightlines: str | None = None
    sightline_cuts: list[str] = field(default_factory=list)
    sightline_columns: dict[str, str] = field(default_factory=dict)
    sightline_foreground: str | None = None
    preset: str | None = None
    resolution: str = "default"
    without: list[str] = field(default_factory=list)
    include: list[str] = field(default_factory=list)
    set: dict[str, float] = field(default_factory=dict)
    free: list[str] = field(default_factory=list)
    priors: dict[str, str] = field(default_factory=dict)
    bounds: dict[str, list[float]] = field(default_factory=dict)
    seed: int | None = None


KEYS: dict[str, Any] = {key.name: key.type for key in dataclasses.fields(_Keys)}


@dataclass(frozen=True)
class Run(_Keys):
    """The settings of a run, from `read_run`.

    Each key of a run file is an attribute, as is each of the model's options. None means that it
    was not given.

    Attributes:
        commands: The table of each command that has one.
        path: The file, if it came from one.
        given: The keys that were stated.
        flagged: The keys and the parameters that flags stated, in place of the file.
        draws_mocks: Whether the model is the truth behind mocks.
    """

    commands: dict[str, dict[str, Any]] = field(default_factory=dict)
    path: Path | None = None
    given: frozenset[str] = frozenset()
    flagged: frozenset[str] = frozenset()
    draws_mocks: bool = False

    @classmethod
    def of(cls, keys: Mapping[str, Any], **more: Any) -> Self:
        """From keys of the right types, as flags are, if they make sense together."""
        run = cls(**keys, given=frozenset(keys), **more)
        varied = {*run.free, *_named_in(run.priors), *run.bounds}
        for name in OPTIONS.keys() & {*run.set, *varied}:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{name} is an option, not a parameter: use {flag}.")
        for name in run.set.keys() & varied:
            other = "free" if name in run.free else "given a prior or bounds"
            raise InputError(f"{name} is both set, which fixes it, and {other}. Choose one.")
        for name, ends in run.bounds.items():
            if len(ends) != 2:
                raise InputError(f"bounds.{name} is [low, high], not {ends}.")
        if "surveys" in keys and not (run.surveys or run.sightlines):
            raise InputError("surveys is empty. Leave it out to use the paper's three.")
        for survey in run.surveys:
            if not isinstance(survey, str | dict):
                raise InputError(f"A survey is a name, a path or a table, not {survey!r}.")
        return run

    def overridden(self, flags: "Run", *, draws_mocks: bool = False) -> Self:
        """A copy in which ``flags`` win.

        Settings of parameters merge name by name; any other key is replaced.
        """

        def unless_set(values: Mapping[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in values.items() if name not in flags.set}

        changes: dict[str, Any] = {key: getattr(flags, key) for key in flags.given}
        changes |= {
            "set": {n: v for n, v in self.set.items() if n not in flags.free} | flags.set,
            "free": list(unless_set(dict.fromkeys([*self.free, *flags.free]))),
            "priors": unless_set(self.priors) | flags.priors,
            "bounds": unless_set(self.bounds) | flags.bounds,
            "given": self.given | flags.given,
            "flagged": flags.given.union(flags.set, flags.free, flags.priors, flags.bounds),
        }
        return dataclasses.replace(self, **changes, draws_mocks=draws_mocks)

    @property
    def start(self) -> str:
        """The preset that was named, or else the default."""
        return self.preset or migrate.preset(self.format, self.draws_mocks) or DEFAULT_POSTERIOR

    @property
    def origin(self) -> Origin:
        """Where the parameters' values come from, and what was changed since."""
        options = tuple(key for key in OPTIONS if getattr(self, key) is not None)
        return Origin("preset", self.start, options=options, fixed=tuple(self.set))

    def options(self) -> dict[str, Any]:
        """The keywords of `Population` that were given. Imports the user's components."""
        options = {key: value for key in OPTIONS if (value := getattr(self, key)) is not None}
        for key in options.keys() & COMPONENTS:
            with self._blaming(key):
                options[key] = _importable(options[key], self._folder(key))
        if "." in (cosmic := options.get("cosmic", "")) and names_rays(cosmic):
            options["cosmic"] = str(self._folder("cosmic") / expand(cosmic))
        return options

    def population(self) -> "Population":
        """The preset, with the options and the parameters that were set."""
        options = self.options()  # first, as a saved preset may need the user's components
        with self._blaming("preset"):
            folder = self._folder("preset")
            start = as_population(self.start, folder=folder, repeaters=bool(self.repeaters))
        with self._blaming(*options):
            population = start.replace(**options)
        if population.model.repeaters and not start.model.repeaters:
            population = population.replace(**migrate.repetition(self.format))
        for name in (*self.set, *self.free, *_named_in(self.priors), *self.bounds):
            with self._blaming(name):
                parameter = population.parameter(name)
                if name in self.set:
                    parameter.check(self.set[name])
                if name in self.priors or name in self.bounds:
                    self._check_prior(population, name)
        with self._blaming(*self.set):
            return population.replace(**self.set)

    def load_surveys(self, *, telescope: bool = False) -> list["Survey"]:
        """The surveys, or the paper's three if none was named. See `load_surveys`."""
        sources = self.surveys
        if not (telescope or "surveys" in self.flagged):
            sources = migrate.fitted_surveys(self.format, sources)
        with self._blaming("surveys"):
            found = load_surveys(*sources, folder=self._folder("surveys"), telescope=telescope)
        return [self._with_preset_cuts(survey) for survey in found]

    def load_sightlines(self) -> "Sightlines | None":
        """The sightlines, if a file of them was named."""
        if self.sightlines is None:
            if self.sightline_cuts or self.sightline_columns or self.sightline_foreground:
                raise InputError(
                    "--cut, --column and --foreground apply to --sightlines, and there are none."
                )
            return None
        path = self._folder("sightlines") / expand(self.sightlines)
        source = self.sightlines if self.sightlines in CATALOGUES and not path.exists() else path
        with self._blaming("sightlines"):
            found = read_sightlines(
                source, cuts=self.sightline_cuts, columns=self.sightline_columns
            )
        if self.sightline_foreground:
            with self._blaming(key := "sightline_foreground"):
                halos = read_foreground(self._folder(key) / expand(self.sightline_foreground))
                found = found.with_foreground(halos)
        return self._with_preset_cuts(found)

    def likelihood(self) -> "Likelihood":
        """The likelihood of the surveys and the sightlines under the population."""
        table = self.load_sightlines()
        surveys = self.load_surveys() if self.surveys or table is None else []
        from frbzdm.likelihood.likelihood import Likelihood

        return Likelihood(
            self.population(),
            surveys,
            sightlines=table,
            resolution=self.resolution,
            without=self.without,
            include=self.include,
            free=self.free,
        )

    def search(self) -> dict[str, Any]:
        """The keywords that say what `fit` and `sample` vary."""
        bounds = {name: tuple(limits) for name, limits in self.bounds.items()}
        priors = {key: self._prior(key) for key in self.priors}
        return {"free": self.free, "fixed": self.set, "priors": priors, "bounds": bounds}

    def _with_preset_cuts(self, data: Cuttable) -> Cuttable:
        with self._blaming("preset"):
            return with_preset_cuts(data, self.preset, self._folder("preset"))

    def _check_prior(self, population: "Population", name: str) -> None:
        from frbzdm.studies.problem import resolve_all_priors

        priors = {name: self._prior(name)} if name in self.priors else None
        bounds = {name: self.search()["bounds"][name]} if name in self.bounds else None
        resolve_all_priors(population, [name], priors, bounds)

    def _prior(self, key: str) -> Any:
        """A prior's text, or the function that it names after a file or a module and a colon."""
        text = self.priors[key]
        source, _, name = text.rpartition(":")
        if not (source and name.isidentifier()):
            return text
        module = _importable(text, self._folder(key)).rpartition(":")[0]
        try:
            home = importlib.import_module(module)
        except (ImportError, TypeError) as error:
            raise InputError(f"Cannot import the prior {text}: {error}.") from None
        if not callable(function := getattr(home, name, None)):
            raise InputError(f"{source} has no function {name}.")
        return function

    def _folder(self, key: str) -> Path:
        """The directory from which a path under ``key`` starts."""
        return Path() if self.path is None or key in self.flagged else folder_of(self.path)

    def _blaming(self, *keys: str) -> AbstractContextManager[None]:
        """Name the run file in an error, unless all of ``keys`` came from flags."""
        is_flags = self.path is None or self.flagged.issuperset(keys)
        return nullcontext() if is_flags else naming(self.path)


def read_run(source: PathLike | Mapping[str, Any]) -> Run:
    """Read a run file, or a dict of its keys. Paths in a file are relative to its directory.

    This is what ``frbzdm fit run.toml`` computes::

        run = fz.read_run("run.toml")
        best = fz.fit(run.likelihood(), **run.search())

    A file may name a Python file of the user's, which the `Run` imports when it needs it.
    """
    if isinstance(source, Mapping):
        return _checked(source, None)
    file = input_path(source)
    settings = {} if file.is_file() and not file.stat().st_size else read_toml(file)
    with naming(file):
        return _checked(settings, file)


def _checked(settings: Mapping[str, Any], path: Path | None) -> Run:
    """The contents of the run file at ``path``, or a dict in the same shape."""
    if isinstance(version := settings.get("format"), int) and not 1 <= version <= FORMAT:
        advice = " Upgrade frbzdm." if version > FORMAT else ""
        raise InputError(f"Its format is {version}, but this frbzdm reads 1 to {FORMAT}.{advice}")
    if path and settings.keys() & {"sefd", "threshold", "base", "telescope"}:
        raise InputError("This describes a telescope, not a run. Give it after --survey.")
    if isinstance(settings.get("host"), dict):
        raise InputError("host names the model of the hosts' DM. The table is [association].")
    for key, value in settings.items():
        one_of("key", key, (*KEYS, *TABLES))
        if key in TABLES and not isinstance(value, dict):
            raise InputError(f"{key} must be a table, [{key}].")
        if path and isinstance(value, dict) and key not in TABLES:
            for stray in value.keys() & KEYS:
                raise InputError(f"{stray} is inside [{key}]; move it above the first table.")
    keys = {key: _typed(key, value) for key, value in settings.items() if key in KEYS}
    return Run.of(keys, commands={k: x for k, x in settings.items() if k in TABLES}, path=path)


def _typed(key: str, value: Any) -> Any:
    """The value of one of `KEYS`, if it has the right type."""
    from pydantic import TypeAdapter, ValidationError  # flags need not wait for it

    try:
        return TypeAdapter(KEYS[key]).validate_python(value, strict=True)
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(part for part in (key, *fault["loc"]) if isinstance(part, str))
        raise InputError(f"{where} = {fault['input']!r}: {fault['msg']}.") from None


def _named_in(priors: Iterable[str]) -> list[str]:
    """The parameters that have priors. The key of a joint prior has commas between its names."""
    return [name.strip() for key in priors for name in key.split(",") if name.strip()]


def _importable(component: str, folder: Path) -> str:
    """Turn "file.py:Class" into "module:Class", importing the file. Other names pass through."""
    source, _, name = component.rpartition(":")
    if component.endswith(".py"):
        raise InputError(f"Name the class as well, as in {component}:MyClass.")
    if not source.endswith(".py"):
        return component
    file = input_path(folder / expand(source)).resolve()
    if not file.is_file():
        raise InputError(f"There is no file {file}.")
    if not file.stem.isidentifier():
        raise InputError(f"Rename {file.name}: a module's name has only letters, digits and _.")
    if str(file.parent) not in sys.path:  # local workers inherit the path
        sys.path.append(str(file.parent))
    importlib.invalidate_caches()
    spec = importlib.util.find_spec(file.stem)
    if spec is None or Path(spec.origin or "").resolve() != file:
        raise InputError(f"Rename {file}: another module is already called {file.stem}.")
    try:
        importlib.import_module(file.stem)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(file)]
        raise InputError(f"{file}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from None
    return f"{file.stem}:{name}"
