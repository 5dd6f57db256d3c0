"""What a section finds under one convention, and the rows that set two of those side by side."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from frbzdm.reproduce.targets import Target

#: What is known of why a row misses. A function is called only if it does.
Why = str | Callable[[], str]

UNEXPLAINED = "No cause has been identified for this difference."


class Claim(NamedTuple):
    """A number in the paper, and ours."""

    text: str
    target: Target
    value: float
    why: Why


class Sketch(NamedTuple):
    """A figure still to be drawn."""

    name: str
    caption: str
    draw: Callable[[], Any]


class Table(NamedTuple):
    """Numbers that the paper shows only in a figure, or not at all."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass
class Findings:
    """One section's results under one convention."""

    title: str
    method: str
    claims: dict[str, Claim] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)
    sketches: list[Sketch] = field(default_factory=list)

    def claim(self, key: str, text: str, target: Target, value: float, why: Why = "") -> None:
        """Record our value for a number in the paper."""
        if key in self.claims:
            raise ValueError(f"Two claims are called {key!r}.")
        self.claims[key] = Claim(text, target, float(value), why)

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Record numbers that have no counterpart in the paper's text."""
        self.tables.append(Table(title, header, list(rows)))

    def figure(
        self, name: str, caption: str, draw: Callable[..., Any], *args: Any, **kw: Any
    ) -> None:
        """Record that ``draw(*args, **kw)`` makes a figure."""
        self.sketches.append(Sketch(name, caption, lambda: draw(*args, **kw)))


@dataclass(frozen=True)
class Row:
    """A claim under both conventions. It agrees if the value as published meets its target."""

    id: str
    text: str
    target: Target
    as_published: float
    standard: float
    note: str

    @property
    def agrees(self) -> bool:
        return self.target.holds(self.as_published)

    def data(self) -> dict[str, Any]:
        """Its JSON."""
        return {
            "id": self.id,
            "paper": self.target.paper,
            "as_published": self.as_published,
            "standard": self.standard,
            "agrees": self.agrees,
            "note": self.note,
            "text": self.text,
            "kind": self.target.kind,
            "accepted": [self.target.low, self.target.high],
        }


def rows(section: str, published: Findings, standard: Findings) -> list[Row]:
    """The two conventions side by side, with a note on each miss."""
    if list(published.claims) != list(standard.claims):
        raise ValueError(f"The conventions make different claims in {section}.")
    found = []
    for key, (text, target, value, why) in published.claims.items():
        note = "" if target.holds(value) else (why() if callable(why) else why) or UNEXPLAINED
        found.append(Row(f"{section}.{key}", text, target, value, standard.claims[key].value, note))
    return found
