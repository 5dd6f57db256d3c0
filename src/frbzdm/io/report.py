"""What became of each row of a table, and how a survey keeps the warnings of its reader."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from frbzdm.doubts import about, doubt, listed, settled, unsettled
from frbzdm.errors import FrbzdmWarning, RowsWarning, warn
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.survey import Misfit, MisfitWarning, Survey

_NAMED = 100  # rows left out that get a note each


class LeftOut(NamedTuple):
    """A row that gave no burst. ``row`` counts from 1 below the header."""

    row: int
    name: str
    message: str

    def __str__(self) -> str:
        return self.message


class Removed(NamedTuple):
    """How many of the remaining rows a cut removed, and how many of those for lack of a value."""

    cut: str
    rows: int
    unknown: int = 0

    def __str__(self) -> str:
        lacking = f", {self.unknown} of them with no value" if self.unknown else ""
        return f"{self.cut} removed {self.rows}{lacking}"


@dataclass(frozen=True, kw_only=True)
class Report:
    """An account of reading a table. Each row is kept, merged, removed by a cut, or left out.

    Attributes:
        file: Its name.
        rows: Rows read.
        merged: Rows that describe a burst which another row gives.
        left_out: Rows that could not be used, and why.
        columns: The header from which each of our columns was read.
        notes: What was taken as missing, converted or passed over.
        kind: What its rows are.
        cuts: In order, each cut and how many of the remaining rows it removed.
        unread: The headers of the columns that were not read.
        doubts: The warnings that reading it gave.
    """

    file: str
    rows: int
    merged: int = 0
    left_out: tuple[LeftOut, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    kind: str = "bursts"
    cuts: tuple[Removed, ...] = ()
    unread: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def removed(self) -> int:
        """The number of rows that the cuts removed."""
        return sum(cut.rows for cut in self.cuts)

    @property
    def kept(self) -> int:
        """The number of bursts."""
        return self.rows - self.merged - self.removed - len(self.left_out)

    def summary(self) -> list[str]:
        """The counts, what each cut removed, the notes and the unread columns."""
        left = self.rows - self.merged
        cut = f"{self.removed} cut, " if self.cuts else ""
        lines = [
            f"{self.rows} rows read: {self.kept} {self.kind}, {self.merged} merged, {cut}"
            f"{len(self.left_out)} left out."
        ]
        for removed in self.cuts:
            left -= removed.rows
            lines.append(f"The cut {removed}, leaving {left}.")
        lines += self.notes
        if self.unread:
            lines.append(f"Columns not read: {', '.join(repr(name[:60]) for name in self.unread)}.")
        return lines

    def lines(self) -> list[str]:
        """The `summary` and each row left out, a sentence a line."""
        return [*self.summary(), *(f"Left out {row}" for row in self.left_out)]

    def losses(self) -> list[str]:
        """Which rows were cut or left out, as the notes that the bursts keep."""
        lines = [f"left out {row}" for row in self.left_out[:_NAMED]]
        if rest := self.left_out[_NAMED:]:
            lines.append(f"left out {len(rest)} more rows: {listed([row.row for row in rest])}.")
        if self.cuts:
            lines.append(f"cuts leave {self.kept} {self.kind}: {'; '.join(map(str, self.cuts))}.")
        return [about(self.file, line) for line in lines]

    def __str__(self) -> str:
        return f"{self.file}: " + "\n".join(self.lines())

    def brief(self) -> str:
        """The same for a screen, with only the first of many rows left out."""
        lines = self.lines()
        if rest := len(self.left_out[_NAMED:]):
            lines = [*lines[:-rest], f"And {rest:,} more; see --json."]
        return f"{self.file}: " + "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """The account as plain data, for JSON."""
        return {
            "rows": self.rows,
            "merged": self.merged,
            "left_out": [row._asdict() for row in self.left_out],
            "notes": list(self.notes),
            "cuts": [cut._asdict() for cut in self.cuts],
            "columns": dict(self.columns),
        }

    def warn(self) -> None:
        """Warn of anything worth knowing, for callers that do not pass the report on."""
        if self.merged or self.left_out or self.notes:
            lines = replace(self, unread=()).lines()
            doubt(self.file, " ".join(lines[:20]), rows=self.kind == "bursts")


class Catalogue(NamedTuple):
    """The bursts in a table, and the account of reading them."""

    bursts: Bursts
    report: Report


def repeated_names(names: list[str]) -> list[str]:
    """A doubt about the names that occur more than once, if there are any."""
    twins = [repr(name) for name, count in Counter(names).items() if count > 1]
    return [f"Names occur more than once, and each row is kept: {listed(twins)}."] if twins else []


def noted(read: Callable[[], Survey]) -> Survey:
    """The survey that ``read`` returns, with its warnings as notes. Each is also given, once.

    Those about rows stay with the bursts, and so are gone when other bursts take their place.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FrbzdmWarning)
        survey = read()
    given = {str(warning.message): warning.category for warning in caught}
    for text, category in given.items():
        warn(text, category)
    lasting = (text for text, kind in given.items() if kind is not MisfitWarning)
    new = [t for t in lasting if issubclass(given[t], FrbzdmWarning) and t not in survey.notes]
    if not new:
        return survey
    rows = [text for text in new if given[text] is RowsWarning]
    bursts = survey.bursts.replace(notes=(*survey.bursts.notes, *rows))
    return survey.replace(bursts=bursts, notes=(*survey.notes, *new))


def vetted(read: Callable[[], Survey]) -> Survey:
    """A named sample, whose file is pinned, and whose doubts are therefore known and `settled`.

    If it has no bursts, the reason stays a warning: a fit to it needs another sample.
    """
    with warnings.catch_warnings(action="ignore", category=FrbzdmWarning):
        survey = read()
    rows = survey.bursts.notes
    bursts = survey.bursts.replace(notes=map(settled, rows) if len(survey.bursts) else rows)
    own = tuple(settled(note) for note in survey.notes if note not in rows)
    return repeat(survey.replace(bursts=bursts, notes=own))


def repeat(survey: Survey) -> Survey:
    """Warn again of the notes that a survey was saved with."""
    for note in unsettled(survey.notes):
        if not isinstance(note, Misfit):  # which was given as the survey was made
            warn(note, RowsWarning if note in survey.bursts.notes else FrbzdmWarning)
    return survey


@contextmanager
def rows_unused() -> Iterator[None]:
    """Within the block, nothing is said about a survey's own rows."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RowsWarning)
        yield


def without_row_notes(survey: Survey) -> Survey:
    """A survey whose telescope alone is used, with only the notes on that."""
    return survey.replace(bursts=survey.bursts.replace(notes=())) if survey.bursts.notes else survey
