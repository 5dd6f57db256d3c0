"""Densities on a grid, and their quantiles."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from frbzdm.errors import probability

#: The quantiles that stand for a distribution.
QUANTILES = (0.16, 0.5, 0.84)

_ROOT = 4  # nodes are even in this root, so that a rise towards zero is resolved
_CUBIC = np.linalg.inv(np.vander(np.arange(4.0)))  # from powers of a position to four weights


class Quantiles(NamedTuple):
    """The 16th, 50th and 84th percentiles."""

    q16: Any
    median: Any
    q84: Any


class Grid(NamedTuple):
    """``n`` nodes from ``low`` to ``high``. With several ``high``, there is a row for each."""

    low: Any
    high: Any
    n: int

    def at(self, position: ArrayLike) -> np.ndarray:
        """The value at positions [..., point], which count nodes from the first."""
        return (self.low ** (1 / _ROOT) + self._step * position) ** _ROOT

    def position(self, values: ArrayLike) -> np.ndarray:
        """The inverse of `at`. A negative value is taken as zero."""
        return (np.maximum(values, 0) ** (1 / _ROOT) - self.low ** (1 / _ROOT)) / self._step

    @property
    def nodes(self) -> np.ndarray:
        return np.clip(self.at(np.arange(self.n)), self.low, np.asarray(self.high)[..., None])

    @property
    def steps(self) -> np.ndarray:
        """The spacing at each node. A density times this is a "mass"."""
        return _ROOT * self._step * self.nodes ** (1 - 1 / _ROOT)

    def quantile(self, mass: np.ndarray, q: float) -> np.ndarray:
        """For masses [..., node], taken as linear between the nodes. NaN where there is none."""
        below = cumulative(mass)
        wanted = probability(q) * below[..., -1:]
        cell = (below[..., 1:-1] < wanted).sum(-1, keepdims=True)
        left, right = (np.take_along_axis(mass, cell + i, -1) for i in (0, 1))
        rest = wanted - np.take_along_axis(below, cell, -1)
        height = np.sqrt(np.maximum(left**2 + 2 * (right - left) * rest, 0))
        return self.at(cell + ratio(2 * rest, left + height))[..., 0]

    def below(self, mass: np.ndarray, values: Any) -> np.ndarray:
        """The sum of masses [..., node] up to each of some values, as [..., value]."""
        start = np.clip(self.position(values), 0, self.n - 1)
        position = np.broadcast_to(start, (*mass.shape[:-1], len(values)))
        cell = np.minimum(position.astype(int), self.n - 2)
        left, right = (np.take_along_axis(mass, cell + i, -1) for i in (0, 1))
        t = position - cell
        return np.take_along_axis(cumulative(mass), cell, -1) + t * (left + t * (right - left) / 2)

    def above(self, mass: np.ndarray, value: float) -> np.ndarray:
        """The same beyond one value, summed from the far end to keep a thin tail's digits."""
        backwards = Grid(self.high, self.low, self.n)
        return backwards.below(mass[..., ::-1], [value])[..., 0]

    @property
    def _step(self) -> np.ndarray:
        span = np.asarray(self.high, float)[..., None] ** (1 / _ROOT) - self.low ** (1 / _ROOT)
        return span / (self.n - 1)


class Masses(NamedTuple):
    """p(z) of some bursts, each on its own row of a grid.

    Attributes:
        mass: p(z) times the spacing [burst, node]. It is the mean over the parameter sets that can
            produce the burst, or NaN if none can.
        ln_rate: ln ∫ λ dz [set, burst] at unit rate, without the search's DM coverage. Tables know
            only that it is finite, and give 0.
        ln_energy: The mean and the deviation over the sets of ln erg per Jy ms [2, burst, node].
    """

    grid: Grid
    mass: np.ndarray
    ln_rate: np.ndarray
    ln_energy: np.ndarray

    @classmethod
    def blank(cls, z_min: float, bursts: int, nodes: int, sets: int) -> "Masses":
        """Of bursts that have no answer yet."""
        grid, ln_rate = Grid(z_min, np.ones(bursts), nodes), np.zeros((sets, bursts))
        mass, ln_energy = np.full((bursts, nodes), np.nan), np.full((2, bursts, nodes), np.nan)
        return cls(grid, mass, ln_rate, ln_energy)

    def put(self, rows: np.ndarray, part: "Masses") -> None:
        """Fill in some of the bursts."""
        self.grid.high[rows], self.mass[rows] = part.grid.high, part.mass
        self.ln_rate[:, rows], self.ln_energy[:, rows] = part.ln_rate, part.ln_energy


def total(mass: Any) -> Any:
    """The integral of masses [..., node], in NumPy or in JAX."""
    return mass.sum(-1) - (mass[..., 0] + mass[..., -1]) / 2


def cumulative(mass: np.ndarray) -> np.ndarray:
    """The same up to each node."""
    return mass.cumsum(-1) - (mass[..., :1] + mass) / 2


def interpolated(z: np.ndarray, p_z: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """p(z) between its nodes, from a cubic through its square root, which follows steep tails."""
    index, weight = cubic(np.interp(wanted**0.25, z**0.25, np.arange(len(z))), len(z))
    return np.maximum((weight * np.sqrt(p_z)[index]).sum(-1), 0) ** 2


def cubic(position: np.ndarray, n: int, step: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The four of ``n`` nodes around each position, along a new axis, and their Lagrange weights.

    Only every ``step``-th node is used. Beyond the ends, the cubic is constant.
    """
    position = np.minimum(np.maximum(position, 0), n - 1) / step  # for few, clip takes longer
    first = np.minimum(np.maximum(position.astype(int) - 1, 0), max((n - 1) // step - 3, 0))
    weight = np.vander((position - first).ravel(), 4) @ _CUBIC
    index = np.minimum(step * (first[..., None] + np.arange(4)), n - 1)
    return index, weight.reshape(index.shape)


def spread(position: np.ndarray, amounts: np.ndarray | float, n: int, step: int = 1) -> np.ndarray:
    """Amounts [row, point], shared among ``n`` nodes by cubic weights, as [row, node]."""
    index, weight = cubic(position, n, step)
    index += n * np.arange(len(index))[:, None, None]
    shares = weight * np.asarray(amounts)[..., None]
    return np.bincount(index.ravel(), shares.ravel(), n * len(index)).reshape(-1, n)


def peak(x: np.ndarray, y: np.ndarray) -> float:
    """Where a curve on a geometric grid is highest; inf if it is still rising, or has no values.

    It is the top of a parabola in ln x through the highest three points.
    """
    best = int((y := np.nan_to_num(y)).argmax())
    if not 0 < best < len(x) - 1:
        return float(x[0]) if best == 0 and y[0] else np.inf
    before, top, after = y[best - 1 : best + 2]
    return float(x[best] * (x[1] / x[0]) ** ((after - before) / (2 * (2 * top - before - after))))


def ratio(top: ArrayLike, bottom: ArrayLike) -> np.ndarray:
    """A quotient that is NaN, with no warning, where the divisor is zero."""
    return np.asarray(top) / np.where(np.asarray(bottom) > 0, bottom, np.nan)
