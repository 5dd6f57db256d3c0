"""The flags that commands share, declared once, and how they combine with a run file.

A command lists the groups that make sense for it::

    def vmax(run_file: RunFile = None, /, *, model: ModelFlags = ModelFlags(), ...):
        run = model.resolve(run_file)

Its own flags need nothing more to be read from the run file's table of the command's name. The
flags for its output are in `session`.
"""

import dataclasses
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import NoneType
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, dataclass_transform, get_args

from cyclopts import App, Argument, ArgumentCollection, Group, Parameter, Token, validators

from frbzdm import limits
from frbzdm.doubts import listed
from frbzdm.errors import InputError, unknown, warn
from frbzdm.files import expand, folder_of
from frbzdm.io.text import is_toml
from frbzdm.model_options import OPTIONS, Option

if TYPE_CHECKING:
    from frbzdm.io.report import Catalogue
    from frbzdm.runfile import Run

_DATA = Group("Data", sort_key=1)
_PARAMETERS = Group("Model parameters", sort_key=2)
MODEL = Group("Model options", sort_key=3)
TABLE = Group("A table of bursts", sort_key=0.5)
_T = TypeVar("_T")


@dataclass_transform(kw_only_default=True, frozen_default=True)
def flags(group: Group | None = None) -> Callable[[type[_T]], type[_T]]:
    """Make a frozen dataclass whose fields are flags, under this heading of ``--help``."""
    return lambda cls: Parameter(name="*", group=group)(dataclass(frozen=True, kw_only=True)(cls))


def flag(text: str, metavar: str | None = None, **settings: Any) -> Parameter:
    """The annotation of a flag, with its line in ``--help``."""
    return Parameter(help=text, metavar=metavar, **settings)


def repeated(text: str, metavar: str, **settings: Any) -> Parameter:
    """The annotation of a flag that may be given several times."""
    return flag(f"{text} Repeatable.", metavar, show_default=False, json_list=False, **settings)


def switch(text: str, **settings: Any) -> Parameter:
    """The annotation of a flag that takes no value, and is off unless it is given."""
    return flag(text, show_default=False, **settings)


RunFile = Annotated[Path | None, flag("A TOML run file. Flags override it.")]
Seed = Annotated[
    int, flag("Seed of the random numbers.", "N", validator=validators.Number(gte=0, lt=2**32))
]
Priors = Annotated[
    tuple[str, ...],
    repeated(
        "As in 'alpha=normal(-1.5, 0.3)' or 'alpha=uniform(-2, 0)'.", "NAME=PRIOR", name="--prior"
    ),
]


def _option_flag(option: Option) -> tuple[str, Any, None]:
    """The field of a dataclass for one of the model's options."""
    choices = [*option.choices, "file.py:Class"] if option.interface else option.choices
    if option.name == "cosmic":
        choices = [*choices, "or a simulation's rays: eagle or FILE, with +mean for its own mean"]
    text = f"{option.help} One of: {', '.join(choices)}." if choices else option.help
    if option.kind is bool:
        parameter = flag(text, negative=f"--no-{option.name.replace('_', '-')}")
    else:
        parameter = flag(text, option.metavar)
    return option.name, Annotated[option.kind | None, parameter], None


_OptionFlags: Any = dataclasses.make_dataclass(
    "_OptionFlags", map(_option_flag, OPTIONS.values()), frozen=True, kw_only=True
)


@flags(MODEL)
class ModelFlags(_OptionFlags):
    """The surveys, the parameters' values, and a flag for each of the model's `OPTIONS`."""

    surveys: Annotated[
        tuple[str, ...],
        repeated("A survey's name or file.", "NAME|FILE", name="--survey", group=_DATA),
    ] = ()
    preset: Annotated[
        str | None,
        flag(
            "Start from current (the default), paper, another name, a saved fit or a zdm state.",
            "NAME|FILE",
            group=_PARAMETERS,
        ),
    ] = None
    set: Annotated[
        tuple[str, ...], repeated("Set a parameter, and fix it.", "NAME=VALUE", group=_PARAMETERS)
    ] = ()
    resolution: Annotated[str | None, flag("Of the numerics: default or fine.", "NAME")] = None

    def resolve(
        self,
        run_file: Path | None,
        *groups: Any,
        draws_mocks: bool = False,
        no_resolution: str = "",
    ) -> "Run":
        """The run file with these flags laid over it, and those of some more ``groups``.

        Args:
            draws_mocks: Whether the model is the truth behind mocks.
            no_resolution: Why a resolution has no effect on this command, if it has none.
        """
        from frbzdm.runfile import KEYS, Run, read_run

        taken = {key: x for one in (self, *groups) for key, x in vars(one).items() if key in KEYS}
        given = {key: _as_key(key, x) for key, x in taken.items() if x not in (None, ())}
        run = Run() if run_file is None else read_run(run_file)
        for group, lack in ((TermFlags, "has no likelihood"), (SearchFlags, "varies no parameter")):
            idle = [key for key in vars(group()) if getattr(run, key) and key not in taken]
            warn_ignored(idle, f"this command {lack}", run_file)
        if run_file and not (run.given or run.commands):
            warn(f"{run_file} holds no settings, so it changes none of the defaults.")
        run = run.overridden(Run.of(given), draws_mocks=draws_mocks)
        if no_resolution and "resolution" in run.given:
            warn_ignored(f"resolution {run.resolution!r}", no_resolution)
        return run


@flags(_DATA)
class SightlineFlags:
    """A table of sightlines."""

    sightlines: Annotated[
        str | None,
        flag("Localised bursts, with no telescope: name, dm, dm_ism, z, dm_limit.", "FILE"),
    ] = None
    sightline_cuts: Annotated[
        tuple[str, ...],
        repeated("Keep those that meet it, as 'z > 0.1'.", "CONDITION", name="--cut"),
    ] = ()
    sightline_foreground: Annotated[
        str | None, flag("Halos near them, each with its burst.", "FILE", name="--foreground")
    ] = None
    sightline_columns: Annotated[
        tuple[str, ...],
        repeated("Read a column of theirs from this header.", "NAME=HEADER", name="--column"),
    ] = ()


@flags(_DATA)
class TermFlags(SightlineFlags):
    """The terms of the likelihood."""

    without: Annotated[
        tuple[str, ...],
        repeated("Leave out a term (p_n, p_dmz, p_s), a survey, or SURVEY:TERM.", "NAME"),
    ] = ()
    include: Annotated[
        tuple[str, ...], repeated("Add a term: p_width, p_beam or p_tau.", "NAME")
    ] = ()


@flags(_PARAMETERS)
class SearchFlags:
    """Which parameters vary, and how."""

    free: Annotated[tuple[str, ...], repeated("Also vary this parameter.", "NAME")] = ()
    priors: Priors = ()
    bounds: Annotated[
        tuple[str, ...], repeated("Narrow a parameter's range.", "NAME=LOW:HIGH")
    ] = ()


@flags()
class StudyFlags:
    """All that a study of a likelihood takes: its model, its terms and what varies."""

    model: ModelFlags = ModelFlags()
    terms: TermFlags = TermFlags()
    search: SearchFlags = SearchFlags()

    def resolve(self, run_file: Path | None, *free: str) -> "Run":
        """The run file with these flags laid over it, and these parameters also ``free``."""
        search = dataclasses.replace(self.search, free=(*self.search.free, *free))
        return self.model.resolve(run_file, self.terms, search)


@flags(TABLE)
class ColumnFlags:
    """Where a file's table and its columns are."""

    sheet: Annotated[str | None, flag("Of a workbook, or a file's table.", "NAME|NUMBER")] = None
    columns: Annotated[
        tuple[str, ...],
        repeated("Read one of our columns from this header.", "NAME=HEADER", name="--column"),
    ] = ()

    def headers(self) -> dict[str, str]:
        """A reader's ``columns``. A column whose header is blank is not read."""
        return assignments("--column", self.columns, "NAME=HEADER", or_blank=True)


@flags(TABLE)
class RowFlags(ColumnFlags):
    """Which rows and columns to read. The names are those of `frbzdm.read_bursts`."""

    cuts: Annotated[
        tuple[str, ...],
        repeated("Keep the rows that meet it, as in 'snr >= 12'.", "CONDITION", name="--cut"),
    ] = ()
    one_per_source: Annotated[bool, switch("Keep each source's first burst.")] = False

    def read(self, source: str, unread: Iterable[str] = (), **options: Any) -> "Catalogue":
        """The bursts in a file, without the ``unread`` columns. ``options`` go to `read_bursts`."""
        from frbzdm.io.bursts import read_bursts

        columns = self.headers() | dict.fromkeys(unread, "")
        keywords: dict[str, Any] = {**vars(self), **options, "columns": columns}
        return read_bursts(source, **keywords)


def _as_key(name: str, value: Any) -> Any:
    """A flag's value, in the shape that it has in a run file."""
    if name == "set":
        return {key: x for key, (x,) in numbers("--set", value, "VALUE").items()}
    if name == "bounds":
        return numbers("--bounds", value, "LOW:HIGH")
    if name == "priors":
        return assignments("--prior", value, "NAME=PRIOR")
    if name == "sightline_columns":
        return ColumnFlags(columns=value).headers()
    return list(value) if isinstance(value, tuple) else value


def warn_ignored(settings: str | Iterable[str], reason: str, run_file: Path | None = None) -> None:
    """Warn that a setting has no effect, and say why. It takes a list too, which may be empty."""
    if names := [settings] if isinstance(settings, str) else list(settings):
        message = f"{listed(names)} {'has' if len(names) == 1 else 'have'} no effect: {reason}."
        where = "" if run_file is None else f"{run_file}: "
        warn(where + message)


def assignments(
    name: str, items: Sequence[str], form: str, *, or_blank: bool = False
) -> dict[str, str]:
    """Split the values of the repeated flag ``name`` at their equals signs.

    With ``or_blank``, nothing need follow the sign.
    """
    pairs: dict[str, str] = {}
    for item in items:
        key, sign, value = (part.strip() for part in item.partition("="))
        if not (key and sign and (value or or_blank)):
            raise InputError(f"{name} takes {form}, not {item!r}.")
        if pairs.setdefault(key, value) != value:
            raise InputError(f"{name} gives {key} twice: {pairs[key]} and {value}.")
    return pairs


def numbers(name: str, items: Sequence[str], form: str) -> dict[str, list[float]]:
    """The same for values that are numbers between colons, as many as ``form`` shows."""
    found: dict[str, list[float]] = {}
    for key, text in assignments(name, items, f"NAME={form}").items():
        with suppress(ValueError):
            found[key] = [float(part.replace("\N{MINUS SIGN}", "-")) for part in text.split(":")]
        if len(found.get(key, ())) != len(form.split(":")):
            raise InputError(f"{name} takes NAME={form} in numbers, not '{key}={text}'.")
    return found


def split_run_file(arguments: Sequence[str]) -> tuple[Path | None, list[str]]:
    """Tell the run file, which is TOML, from a command's other positional arguments."""
    files = [argument for argument in arguments if is_toml(argument)]
    if len(files) > 1:
        raise InputError(f"Give one run file, not {' and '.join(files)}.")
    return (Path(files[0]) if files else None), [a for a in arguments if a not in files]


def split_table(files: Sequence[str]) -> tuple[Path | None, str | None]:
    """The run file and the table of bursts among a command's arguments; either may be absent."""
    run_file, sources = split_run_file(files)
    if len(sources) > 1:
        raise InputError(f"Give one table of bursts, not {', '.join(sources)}.")
    return run_file, sources[0] if sources else None


def fill_from_run_file(_: App, commands: tuple[str, ...], arguments: ArgumentCollection) -> None:
    """For cyclopts: take a command's own flags from its table in the run file, if not given."""
    files = [
        token.value
        for argument in arguments
        for token in argument.tokens
        if token.keyword is None
        and (argument.field_info.name == "run_file" or is_toml(token.value))
    ]
    if len(files) != 1:
        return
    from frbzdm.runfile import KEYS, TABLES, read_run

    command = "association" if commands[0] == "host" else commands[0]
    if command not in TABLES:
        return
    path = expand(files[0])
    run = read_run(path)
    own = {
        argument.name[2:].replace("-", "_"): argument
        for argument in arguments
        if argument.name.startswith("--") and argument.field_info.name not in {*KEYS} - {"seed"}
    }
    settings = {"seed": run.seed} if run.seed is not None and "seed" in own else {}
    for key, value in (settings | run.commands.get(command, {})).items():
        if key not in own:
            hint = " Keys of the whole run go above the first table." if key in KEYS else ""
            raise InputError(f"{path}: [{command}]: {unknown('key', key, own)}{hint}")
        if own[key].tokens:
            continue
        if isinstance(value, dict):  # axis = {gamma = "-1.5:-0.5:11"}
            value = [f"{name}={item}" for name, item in value.items()]
        for item in value if isinstance(value, list) else [value]:
            text = _from_folder(folder_of(path), str(item), own[key])
            own[key].append(Token(keyword=f"[{command}] {key}", value=text, source=str(path)))


def _from_folder(folder: Path, text: str, argument: Argument) -> str:
    """A value in a run file, which starts from that file's folder if it is a path."""
    is_file = "FILE" in (argument.parameter.metavar or "") and Path(text).suffix[1:].isalpha()
    return str(folder / expand(text)) if is_file or Path in _types(argument) else text


def refuse_loose_values(_: App, commands: tuple[str, ...], arguments: ArgumentCollection) -> None:
    """For cyclopts: refuse what it would reinterpret. It rounds 2.5, and drops ``--widths none``.

    Sizes past their limits are refused here too, before any work.
    """
    sizes = {}
    for argument in arguments:
        for token in argument.tokens:
            origin = "" if token.source == "cli" else f"{token.source}: "
            where = f"{origin}{token.keyword or argument.name}"
            if NoneType in _types(argument) and token.value.lower() in ("none", "null"):
                raise InputError(f"{where} cannot be {token.value!r}. For its default, omit it.")
            if _types(argument) - {NoneType} == {int}:
                sizes[argument.field_info.name] = _whole(where, token.value)
            if argument.name == "--out" and commands[0] != "reproduce" and _is_folder(token.value):
                raise InputError(f"{where} {token.value} is a directory; give the name of a file.")
    limits.check(sizes)


def _is_folder(text: str) -> bool:
    return text.rpartition("/")[2] in ("", ".", "..") or os.path.isdir(expand(text))  # noqa: PTH112


def _types(argument: Argument) -> set[Any]:
    return set(get_args(argument.hint) or [argument.hint])


def _whole(where: str, text: str) -> float:
    with suppress(ValueError):
        if float(text).is_integer():
            return float(text)
    raise InputError(f"{where} must be a whole number, not {text!r}.")
