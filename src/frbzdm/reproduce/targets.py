"""What counts as agreeing with the paper. A tolerance belongs to a kind of number, not to a row."""

import math
from typing import NamedTuple

#: Each kind of number, and when ours agrees.
KINDS = {
    "fitted": "inside the paper's 68% interval",
    "limit": "within a quarter of the length of the paper's 68% interval for that parameter",
    "ratio": "within 10% (also rates, means, slopes and other magnitudes)",
    "fraction": "within 0.03",
    "p-value": "within a factor of 1.5",
    "energy": "within 0.2 dex (a value of log10 E that has no interval)",
    "bound": "on the side of it that the paper states",
    "count": "equal",
}


class Target(NamedTuple):
    """A number in the paper, and the range within which ours agrees with it."""

    kind: str
    paper: float
    low: float
    high: float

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


def below(value: float) -> Target:
    """A statement that something is less than ``value``."""
    return Target("bound", value, -math.inf, math.nextafter(value, -math.inf))


def above(value: float) -> Target:
    """A statement that something is more than ``value``."""
    return Target("bound", value, math.nextafter(value, math.inf), math.inf)


def count(value: int) -> Target:
    """A number of bursts."""
    return Target("count", value, value, value)


def _between(kind: str, value: float, low: float, high: float) -> Target:
    """Without the rounding errors of adding the paper's decimals."""
    return Target(kind, round(value, 10), round(low, 10), round(high, 10))
