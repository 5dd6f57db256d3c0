"""A published number, ours, and what counts as agreeing.

A tolerance belongs to a kind of number, never to one row. A section of the report gathers its
claims, tables and figures under one convention as `Findings`.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

#: The two ends of an interval.
Ends = tuple[float, float]
#: The distances down and up to the ends of an interval, where there is one.
Bars = tuple[float, float] | tuple[None, None]

#: Each kind of number in James et al. 2022, and when ours agrees.
KINDS = {
    "fitted": "inside the paper's 68% interval",
    "limit": "within a quarter of the length of the paper's 68% interval for that parameter",
    "ratio": "within 10% (also rates, means, slopes and other magnitudes)",
    "fraction": "within 0.03",
    "effect": "as far from our value without the effect as the paper's is from its own, within a "
    "quarter of that difference plus the paper's rounding; and never looser than as a ratio or a "
    "fraction",
    "p-value": "within a factor of 1.5",
    "energy": "within 0.2 dex (a value of log10 E that has no interval)",
    "bound": "on the side of it that the paper states; if it is the value without some effect, by "
    "more than numerical noise",
    "count": "equal",
}


class Target(NamedTuple):
    """A number in a paper, and the range within which ours agrees with it."""

    kind: str
    paper: float
    low: float
    high: float
    bars: Bars = (None, None)

    def holds(self, value: float) -> bool:
        """Whether ``value`` agrees. NaN never does."""
        return bool(self.low <= value <= self.high)


def fitted(value: float, down: float, up: float) -> Target:
    """A fitted value, with the distances to the ends of its 68% interval."""
    return _between("fitted", value, value - down, value + up)


def limit(value: float, parameter: Target) -> Target:
    """One end of an interval on a `fitted` parameter."""
    slack = (parameter.high - parameter.low) / 4
    return _between("limit", value, value - slack, value + slack)


def moved(value: float, parameter: Target) -> Target:
    """A fitted value that the paper gives no interval for. It borrows that of the main fit."""
    return fitted(value, parameter.paper - parameter.low, parameter.high - parameter.paper)


def ratio(value: float) -> Target:
    """A rate, ratio, mean or other magnitude."""
    return _between("ratio", value, value - abs(value) / 10, value + abs(value) / 10)


def fraction(value: float) -> Target:
    """A share between 0 and 1."""
    return _between("fraction", value, max(value - 0.03, 0), min(value + 0.03, 1))


def p_value(value: float) -> Target:
    """A p-value."""
    return _between("p-value", value, value / 1.5, min(value * 1.5, 1))


def energy(value: float) -> Target:
    """log10 of an energy in erg."""
    return _between("energy", value, value - 0.2, value + 0.2)


def effect(plain: Target, without: float, step: float, ours: float | None = None) -> Target:
    """A number that shows an effect, judged by its difference from the value without it.

    Args:
        plain: The number as a `ratio` or a `fraction`, whose tolerance is never exceeded.
        without: The paper's value without the effect.
        step: The unit of the paper's last digit.
        ours: Our own value without the effect, if it is computed and so may differ.
    """
    difference = plain.paper - without
    slack = min(abs(difference) / 4 + step / 2, plain.high - plain.paper)
    centre = difference + (without if ours is None else ours)
    return _between("effect", plain.paper, centre - slack, centre + slack)


def below(value: float, noise: float = 0.0) -> Target:
    """A statement that something is less than ``value``, which ours must be beyond ``noise``."""
    return Target("bound", value, -math.inf, math.nextafter(value - noise, -math.inf))


def above(value: float, noise: float = 0.0) -> Target:
    """The same for more than ``value``."""
    return Target("bound", value, math.nextafter(value + noise, math.inf), math.inf)


def count(value: int) -> Target:
    """A number of bursts."""
    return Target("count", value, value, value)


def quoted(value: float, minus: float, plus: float) -> Target:
    """A later paper's result. Ours agrees within half of its error bar, on our side."""
    return _between("quoted", value, value - minus / 2, value + plus / 2, (minus, plus))


def within(value: float, slack: float) -> Target:
    """The same where the paper gives no error bar."""
    return _between("quoted", value, value - slack, value + slack)


def _between(kind: str, value: float, low: float, high: float, bars: Bars = (None, None)) -> Target:
    """Without the rounding errors of adding the paper's decimals."""
    return Target(kind, round(value, 10), round(low, 10), round(high, 10), bars)


#: What is known of why a row misses. A function is called only if it does.
Why = str | Callable[[], str]

#: Why a row may be counted apart from those that test the model.
APART = {
    "no model": "it only reads back constants, or a closed formula",
    "no effect": "it agrees, but would also agree without the effect that it is meant to show",
}


class Claim(NamedTuple):
    """A number in a paper, and ours.

    Attributes:
        value: Ours; NaN until it is computed.
        why: What a test has shown about a miss.
        without: What ours would be without the effect that it shows; NaN if it shows none.
        tests_model: False if it only reads back constants, or a closed formula.
    """

    text: str
    target: Target
    value: float = math.nan
    why: Why = ""
    without: float = math.nan
    tests_model: bool = True

    @property
    def agrees(self) -> bool:
        return self.target.holds(self.value)

    def note(self, unexplained: str) -> str:
        """What is known of a miss; empty if it agrees."""
        if self.agrees:
            return ""
        return (self.why() if callable(self.why) else self.why) or unexplained

    @property
    def apart(self) -> str | None:
        """One of `APART`, or None. A miss of the model is never set apart."""
        if not self.tests_model:
            return "no model"
        return "no effect" if self.agrees and self.target.holds(self.without) else None

    @property
    def passes(self) -> bool:
        """Whether it agrees, and that is evidence for the model."""
        return self.agrees and self.apart is None


class Listing(NamedTuple):
    """Numbers that the paper shows only in a figure, or not at all."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Findings:
    """One section's results under one convention.

    Attributes:
        figures: By name, the caption and a function that draws it.
    """

    title: str
    method: str
    claims: dict[str, Claim] = field(default_factory=dict)
    tables: list[Listing] = field(default_factory=list)
    figures: dict[str, tuple[str, Callable[[], Any]]] = field(default_factory=dict)
    _key: str = ""
    _subject: str = ""

    def about(self, key: str, subject: str) -> "Findings":
        """A view that records here, with "key." and "subject: " before each claim's own."""
        return replace(self, _key=f"{key}.", _subject=f"{subject}: ")

    def claim(
        self, key: str, text: str, target: Target, value: Any, why: Why = "", **more: Any
    ) -> None:
        """Record our value for a number in the paper. ``more`` holds other fields of `Claim`."""
        if (key := self._key + key) in self.claims:
            raise ValueError(f"Two claims are called {key!r}.")
        self.claims[key] = Claim(self._subject + text, target, float(value), why, **more)

    def limits(
        self,
        name: str,
        level: float,
        parameter: Target,
        theirs: Ends,
        ours: Ends,
        without: Ends,
        why: Sequence[Why],
    ) -> None:
        """Record both ends of an interval on a `fitted` parameter."""
        percent = f"{100 * level:g}"
        for i, end in enumerate(("low", "high")):
            key, text = f"{name}.{end}{percent.replace('.', '')}", f"{name}, {percent}% {end}"
            target = limit(theirs[i], parameter)
            self.claim(key, text, target, ours[i], why[i], without=without[i])

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Record numbers that have no counterpart in the paper's text."""
        self.tables.append(Listing(title, header, list(rows)))

    def figure(self, name: str, caption: str, draw: Callable, *args: Any, **kw: Any) -> None:
        """Record that ``draw(*args, **kw)`` makes a figure."""
        self.figures[name] = caption, partial(draw, *args, **kw)
