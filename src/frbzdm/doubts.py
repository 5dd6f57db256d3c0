"""Keeping warnings with the numbers that they concern, and keeping long lists of them short."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import accumulate
from pathlib import Path
from typing import Any

from frbzdm.errors import FrbzdmWarning, RowsWarning, warn

_CELL = 30_000  # characters; a cell of Excel holds 32,767
_SETTLED = "[settled] "
_STANDING: ContextVar[Sequence[str]] = ContextVar("standing doubts", default=())


@contextmanager
def standing(doubts: Sequence[str]) -> Iterator[None]:
    """Within the block, every result and table that is made carries these, as the list grows.

    A command uses it for its warnings, since they all concern its one answer.
    """
    token = _STANDING.set(doubts)
    try:
        yield
    finally:
        _STANDING.reset(token)


def inherited(sources: Iterable[Any] = ()) -> tuple[str, ...]:
    """The standing doubts, and the ``notes`` of each source, such as a survey; each once."""
    notes = [note for source in sources for note in getattr(source, "notes", ())]
    return tuple(dict.fromkeys([*_STANDING.get(), *notes]))


def about(origin: object, message: str) -> str:
    """A sentence on a file. Surveys and results keep it, so it leaves out an absolute path."""
    path = Path(str(origin))
    return f"{path.name if path.is_absolute() else origin}: {message}"


def doubt(origin: object, message: str, *, rows: bool = False) -> str:
    """Warn about something in a file, or with ``rows`` about its bursts. Returns the warning."""
    text = about(origin, message)
    warn(text, RowsWarning if rows else FrbzdmWarning)
    return text


def settled(note: str) -> str:
    """A note that asks nothing of the user: surveys and results keep it, but it is no warning.

    The mark is part of the text, so that every file that holds notes holds it too.
    """
    return _SETTLED + note.removeprefix(_SETTLED)


def unsettled(notes: Iterable[str]) -> list[str]:
    """The notes that are warnings."""
    return [note for note in notes if not note.startswith(_SETTLED)]


def repeat(notes: Iterable[str], origin: str) -> None:
    """Warn again of a stored result's doubts, now that something is built on it."""
    for note in unsettled(notes):
        warn(f"In {origin}: {note}")


def kind(sentence: str) -> str:
    """What warnings share that differ only in their numbers, and in quoted or bracketed words."""

    def blank(match: re.Match[str]) -> str:
        return "#" if re.search(r"^['(]|\d", match[0]) else match[0]

    return re.sub(r"'[^']*'|\([^)]*\)|\S+", blank, sentence[:1000])


def digest(sentences: Iterable[str], room: int = _CELL) -> list[str]:
    """As many as fit in ``room`` characters, each on one line, and a count of the rest.

    The first of each `kind` go in first, so that a flood of one kind does not push out the others.
    """
    lines = [" ".join(sentence.split())[:1000] for sentence in sentences]
    seen: Counter[str] = Counter()
    turns = []
    for key in map(kind, lines):
        turns.append(seen[key])
        seen[key] += 1
    order = sorted(range(len(lines)), key=turns.__getitem__)
    used = accumulate(len(lines[i]) + 3 for i in order)  # with a separator
    fitting = sorted(i for i, length in zip(order, used, strict=True) if length <= room)
    rest = len(lines) - len(fitting)
    return [lines[i] for i in fitting] + ([f"{rest:,} more are not shown."] if rest else [])


def listed(items: Sequence[object], most: int = 5) -> str:
    """As in "a, b, c and 12 more"."""
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
