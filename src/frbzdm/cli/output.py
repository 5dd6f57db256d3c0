"""What commands print: one JSON document or tables on stdout, and all else on stderr."""

import codecs
import io
import json
import math
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from frbzdm.likelihood.likelihood import Likelihood
    from frbzdm.population import Population
    from frbzdm.predictions.choice import Choice
    from frbzdm.presets import Origin
    from frbzdm.runfile import Run

_READABLE = 1_000_000  # characters of JSON

#: For a stream that lacks them. Greek letters are spelled by their names.
_SYMBOLS = {
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "×": "x",
    "°": "deg",
    "″": "arcsec",
    "≈": "~",
    "─": "-",
}
_WORDY = re.compile(r"^\D*$|[A-Za-z]{4}")  # a column with such a cell is set flush left
_WIDEST = 120  # characters; a longer cell does not widen its column


@dataclass(frozen=True)
class Answer:
    """A command's answer, both for scripts (``data``) and for people (``parts``)."""

    data: Mapping[str, Any]
    parts: Sequence[str]
    as_json: bool
    telegram: str | None = None  # for people it comes last, after the files


@dataclass(frozen=True)
class Used:
    """Which model and parameters an answer rests on.

    Attributes:
        model: The population's options, and any further settings.
        params: The value of each parameter that has only one.
        origin: Where the values come from.
    """

    model: Mapping[str, Any]
    params: Mapping[str, float]
    origin: "Origin | str"

    @classmethod
    def population(
        cls,
        population: "Population",
        origin: "Origin | str",
        *,
        varied: Iterable[str] = (),
        **settings: Any,
    ) -> "Used":
        """Describe a population, less the parameters that were ``varied`` or averaged over."""
        skipped = set(varied)
        params = {name: value for name, value in population.params.items() if name not in skipped}
        return cls({**population.options, **settings}, params, origin)

    @classmethod
    def likelihood(
        cls, like: "Likelihood", origin: "Origin | str", *, varied: Iterable[str] = ()
    ) -> "Used":
        """Describe a likelihood. List ``log10_rate`` in ``varied`` if it was solved for."""
        further = {"sightlines": len(like.sightlines)} if like.sightlines else {}
        return cls.population(
            like.population,
            origin,
            varied={*varied, *like.population.params.keys() - set(like.reads)},
            **further,
            surveys=[survey.name for survey in like.surveys],
            resolution=like.resolution,
            without=list(like.without),
            include=list(like.include),
        )

    @classmethod
    def study(cls, like: "Likelihood", run: "Run", free: Iterable[str] = ()) -> "Used":
        """Describe a run's likelihood, less what was ``free``, and a rate that was solved for."""
        return cls.likelihood(like, run.origin, varied={*free, *{"log10_rate"} - run.set.keys()})

    @classmethod
    def averaged(cls, sets: "Choice", run: "Run", surveys: Iterable[Any] = ()) -> "Used":
        """Describe a prediction's parameter sets, less the parameters that vary among them."""
        facts = sets.facts
        settings = {"averaged": list(facts.draws), "surveys": [survey.name for survey in surveys]}
        params = {name: value for name, value in facts.params.items() if name not in facts.draws}
        return cls(facts.options | settings | {"resolution": run.resolution}, params, facts.origin)

    def data(self) -> dict[str, Any]:
        """The JSON keys that every command shares."""
        return {"params": self.params, "params_from": str(self.origin), "model": self.model}

    def text(self, *, verbose: bool) -> str:
        """One short line, or two with every option and value."""
        if not verbose:
            return f"Based on {self.origin}; --verbose lists the model."
        lines = [f"Model: {_assignments(self.model)}"]
        lines.append(f"Parameters ({self.origin}): {_assignments(self.params) or 'none held'}")
        return "\n".join(lines)


def plain(value: Any) -> Any:
    """``value`` in JSON's own types, with None for what is infinite or undefined."""
    if isinstance(value, float):  # first, as most of a long table is
        return float(value) if math.isfinite(value) else None
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def json_text(data: Mapping[str, Any]) -> str:
    """One strict JSON document, in ASCII. One too long to read is not indented, which is slow."""
    text = json.dumps(values := plain(data), allow_nan=False)
    return (text if len(text) > _READABLE else json.dumps(values, indent=2)) + "\n"


def number(value: Any, spec: str = ".4g") -> str:
    """A number for people; a dash if it is undefined."""
    return "-" if value is None or math.isnan(value) else format(float(value), spec)


def table(
    header: Sequence[str],
    rows: Iterable[Iterable[Any]],
    *,
    title: str = "",
    specs: str | Sequence[str] = ".4g",
    blank: str = "-",
) -> str:
    """Rows as aligned text, however narrow the terminal: squeezing would cut digits off.

    Args:
        specs: The format of the floats, for all columns or for each.
        blank: What stands for None, such as "open" for the end of an interval. NaN is a dash.
    """

    def cell(value: Any, spec: str) -> str:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, float):
            return number(value, spec)
        return blank if value is None else _literal(str(value)).replace("\n", " ")

    each = [specs] * len(header) if isinstance(specs, str) else specs
    cells = [[cell(*pair) for pair in zip(row, each, strict=True)] for row in (header, *rows)]
    columns, widths = [], []
    for index, column in enumerate(zip(*cells, strict=True)):
        wordy = index == 0 or any(_WORDY.search(text.strip("-") or "0") for text in column[1:])
        sizes = [len(text) if text.isascii() else _cells_wide(text) for text in column]
        widths.append(width := min(max(sizes), _WIDEST))
        pairs = zip(column, (" " * (width - size) for size in sizes), strict=True)
        columns.append([text + gap if wordy else gap + text for text, gap in pairs])
    head, *body = ("  ".join(row).rstrip() for row in zip(*columns, strict=True))
    rule = "──".join("─" * width for width in widths)
    return "\n".join([title, head, rule, *body]).lstrip("\n")


@contextmanager
def progress(label: str, *, quiet: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Yield ``update(done, total)``, which moves a bar on stderr if that is a terminal."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, disable=quiet or not console.is_terminal
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def say(text: str) -> None:
    """Print on stdout."""
    sys.stdout.write(_literal(text) + "\n")
    sys.stdout.flush()


def complain(kind: str, message: str) -> None:
    """Print a warning or an error on stderr."""
    from rich.console import Console
    from rich.text import Text

    label = Text(f"{kind}: ", style="bold yellow" if kind == "Warning" else "bold red")
    Console(stderr=True).print(Text.assemble(label, _literal(message)), soft_wrap=True)


def spell_out_symbols() -> None:
    """Have stdout and stderr write "lambda" or "+/-" for a character that their encoding lacks."""
    codecs.register_error("frbzdm.spell", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="frbzdm.spell")


def _cells_wide(text: str) -> int:
    from rich.cells import cell_len  # most tables are ASCII, and need not wait for it

    return cell_len(text)


def _spelled(error: Any) -> tuple[str, int]:
    character = error.object[error.start]
    word = _SYMBOLS.get(character) or ascii(character)[1:-1]
    if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(character, "")):
        name = greek[2].replace("LAMDA", "LAMBDA")  # Unicode's spelling
        word = name.lower() if greek[1] == "SMALL" else name.title()
    return word, error.start + 1


def _literal(text: str) -> str:
    """Text with no control characters for the terminal to obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda m: repr(m[0])[1:-1], text)


def _assignments(values: Mapping[str, Any]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ",".join(map(shown, value))
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    idle: tuple = (None, [], ())
    return " ".join(f"{name}={shown(value)}" for name, value in values.items() if value not in idle)
