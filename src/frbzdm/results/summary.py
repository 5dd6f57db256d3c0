"""Tables of results for papers: several side by side, as text, LaTeX, Markdown or a DataFrame."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from frbzdm import doubts
from frbzdm.errors import InputError, one_of, probability
from frbzdm.parameters import symbol
from frbzdm.results.result import Estimates, Quoted, Result, load_result
from frbzdm.tabular import Tabular, as_csv, from_records

_LATEX = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"},
}


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Tabular):
    """Estimates by result and by name. `frbzdm.summarise` makes one.

    Attributes:
        level: The probability that the intervals are meant to hold.
        notes: Each result's own warnings, after its label.
    """

    level: float
    notes: tuple[str, ...]
    _names: tuple[str, ...]
    _columns: dict[str, Estimates]

    @property
    def records(self) -> list[dict[str, Any]]:
        """A row for each estimate: result, name, value, low, high, remark and method."""
        return [
            {"result": label, "name": name, **entry._asdict(), "method": column.method}
            for label, column in self._columns.items()
            for name in self._names
            if (entry := _entry(column, name)) is not None
        ]

    def to_dict(self) -> dict[str, Any]:
        """The level and the `records`, as ``frbzdm show --json`` gives them."""
        return {"level": self.level, "estimates": self.records}

    def columns(self) -> dict[str, Any]:
        """The `records` as the columns of a table."""
        return from_records(self.records)

    def to_csv(self) -> str:
        """The `records` as CSV. Any warnings are in the first row of a last column."""
        text = as_csv(self.columns(), self.notes) if self.records else ""
        return text.replace("\r\n", "\n").rstrip("\n")

    def to_pandas(self) -> Any:
        """`records` as a DataFrame, indexed by result and name. An open end is NaN."""
        import pandas as pd  # which xarray brings

        frame = pd.DataFrame(self.records).set_index(["result", "name"])
        return frame.astype({"low": float, "high": float})

    def to_latex(self) -> str:
        """A ``tabular`` that needs no package, after a comment on how the values were found."""
        head = ["", *map(in_latex, self._columns)]
        body = [[symbol(name) or in_latex(name), *cells] for name, *cells in self._rows(latex=True)]
        first, *others = (" & ".join(row) + r" \\" for row in (head, *body))
        lines = [f"% {line}" for line in self._legend()]
        lines += [rf"\begin{{tabular}}{{l{'c' * len(self._columns)}}}", r"\hline", first, r"\hline"]
        return "\n".join([*lines, *others, r"\hline", r"\end{tabular}"])

    def to_markdown(self) -> str:
        """A table in Markdown, and a list that says how the values were found."""
        head, *body = (
            f"| {' | '.join(map(_markdown, row))} |"
            for row in (["", *self._columns], *self._rows())
        )
        legend = [f"- {_markdown(line)}" for line in self._legend()]
        return "\n".join([head, "|---" * (len(self._columns) + 1) + "|", *body, "", *legend])

    def __str__(self) -> str:
        rows = [[_one_line(cell) for cell in row] for row in (["", *self._columns], *self._rows())]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([*lines, "", *self._legend()])

    __repr__ = __str__
    _repr_markdown_ = to_markdown
    _repr_html_ = None  # type: ignore[assignment]  # a notebook would prefer it to the Markdown

    def _rows(self, *, latex: bool = False) -> list[list[str]]:
        return [
            [name, *(quoted(_entry(column, name), latex) for column in self._columns.values())]
            for name in self._names
        ]

    def _legend(self) -> list[str]:
        methods: dict[str, list[str]] = {}
        for label, column in self._columns.items():
            methods.setdefault(column.method, []).append(label)
        lines = [f"{', '.join(labels)}: {method}." for method, labels in methods.items()]
        lines += [f"Warning: {note}" for note in doubts.digest(self.notes, room=3000)]
        return [_one_line(line) for line in (f"The level is {100 * self.level:g}%.", *lines)]


def summarise(
    results: Any, /, names: Sequence[str] | None = None, *, level: float = 0.68
) -> Summary:
    """A table of results, with derived quantities, to print or to put in a paper.

    Args:
        results: A result or its file, a list of those, or a mapping from labels to them.
        names: The rows, in order. By default, everything that any of the results estimates.
        level: The probability that the intervals are to hold.
    """
    columns: dict[str, Estimates] = {}
    notes: list[str] = []
    for label, result in labelled(results).items():
        notes += [f"{label}: {note}" for note in doubts.unsettled(result.notes)]
        for column in result.estimates(probability(level)):
            columns[f"{label}: {column.case}" if column.case else label] = column
    found = dict.fromkeys(name for column in columns.values() for name in column.entries)
    known = [*found, *{n: 0 for c in columns.values() for n in c.held if n not in found}]
    chosen = [names] if isinstance(names, str) else names or found
    return Summary(level, tuple(notes), tuple(one_of("name", n, known) for n in chosen), columns)


def labelled(results: Any) -> dict[str, Any]:
    """Results by label, with files opened. A file's label is its stem, if no other has that."""
    if not isinstance(results, Mapping):
        many = isinstance(results, Iterable) and not isinstance(results, str)
        items = list(results) if many else [results]
        short = [Path(x).stem if _is_path(x) else getattr(x, "kind", "") for x in items]
        long = [str(x) if _is_path(x) else f"{short[i]} {i + 1}" for i, x in enumerate(items)]
        labels = [a if short.count(a) == 1 else b for a, b in zip(short, long, strict=True)]
        if len(set(labels)) < len(labels):
            raise InputError(f"{max(labels, key=labels.count)} is given twice.")
        results = dict(zip(labels, items, strict=True))
    if not results:
        raise InputError("Give at least one result.")
    opened = {str(key): load_result(x) if _is_path(x) else x for key, x in results.items()}
    for result in opened.values():
        if not isinstance(result, Result):
            raise InputError(f"A study's result is needed here, not a {type(result).__name__}.")
    return opened


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _entry(column: Estimates, name: str) -> Quoted | None:
    held = Quoted(column.held[name], remark="fixed") if name in column.held else None
    return column.entries.get(name, held)


def quoted(entry: Quoted | None, latex: bool) -> str:
    """An estimate, rounded to two figures of the smaller distance to its interval's ends."""
    if entry is None:
        return "--" if latex else "-"
    value, low, high, remark = entry
    gaps = [abs(end - value) for end in (low, high) if end is not None and end != value]
    if not gaps:
        text = f"{value:.5g}"
        mantissa, _, power = text.partition("e")
        if latex:
            text = rf"{mantissa} \times 10^{{{int(power)}}}" if power else text
            text = "$" + text.replace("inf", r"\infty") + "$"
        return f"{text} ({remark})" if remark else text
    digits = max(0, 1 - math.floor(math.log10(min(gaps))))

    def shown(number: float) -> str:
        return f"{round(number, digits) + 0.0:.{digits}f}"

    if low is None or high is None:
        limit = f"> {shown(low)}" if low is not None else f"< {shown(high or 0)}"
        return f"${shown(value)}$ (${limit}$)" if latex else f"{shown(value)} ({limit})"
    centre, up, down = map(shown, (value, high - value, value - low))
    if up == down:
        return rf"${centre} \pm {up}$" if latex else f"{centre} ± {up}"
    return f"${centre}^{{+{up}}}_{{-{down}}}$" if latex else f"{centre} +{up} -{down}"


def _one_line(text: str) -> str:
    return "".join(sign if sign.isprintable() else " " for sign in text)


def in_latex(text: str) -> str:
    """Text that LaTeX sets as it is."""
    return "".join(_LATEX.get(sign, sign) for sign in _one_line(text))


def _markdown(text: str) -> str:
    """Text that Markdown shows as it is. An underscore inside a word needs no escape."""
    return re.sub(r"[\\`*\[\]<>|$~&#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))
