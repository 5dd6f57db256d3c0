"""Cubic interpolation on evenly spaced nodes, and its transpose.

A ``position`` is measured in nodes from the first. Reading a table at a position and depositing a
mass there use the same four Lagrange weights, so Σ deposit(mass) × table equals
Σ mass × interpolate(table): an integral can be done once, before the table is known.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from frbzdm.numerics.special import summed

#: The coefficients [power, node] of `lagrange`, from t³ down.
CUBICS = np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-2, -3, 6, -1], [0, 6, 0, 0]]) / 6
_FOUR = range(4)
#: It pays to interpolate a whole row of a table, if at least this share of it will be read.
_WORTH_A_ROW = 1 / 8


def lagrange(t: Array | np.ndarray) -> tuple:
    """Weights of the nodes at -1, 0, 1 and 2 for a point at ``t``."""
    inner, outer = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return inner * (2 - t), outer * (t - 1), -outer * t, inner * (t + 1)


def interpolate(table: ArrayLike, position: Array) -> Array:
    """Read ``table`` along its last axis; beyond its ends it is constant.

    The table's other axes pair with the leading axes of ``position``.
    """
    table = jnp.asarray(table)
    first, t = _stencil(position, n := table.shape[-1])
    first += n * _rows(table.shape, position)  # as one long row, which is quicker to index
    return _looked_up(table.reshape(1, -1), *jnp.broadcast_arrays(np.int32(0), first, t))


def interpolate_rows(table: Array, row: ArrayLike, position: Array) -> Array:
    """Read a two-dimensional table along its last axis, each position in the given ``row``."""
    return _looked_up(table, *jnp.broadcast_arrays(row, *_stencil(position, table.shape[1])))


def interpolate_first(table: Array, position: Array) -> Array:
    """Read a table of any shape at one position along its first axis."""
    first, t = _stencil(position, len(table))
    return _cubic(jnp.moveaxis(jax.lax.dynamic_slice_in_dim(table, first, 4), 0, -1), t)


def broken_line(
    x: ArrayLike, knots: Sequence[float], values: Sequence[float], width: ArrayLike = 0.0
) -> Array:
    """Linear interpolation between a few ``knots``, or its mean over x ± ``width``/2.

    It is constant beyond the ends. As a sum of one ramp for each pair of knots it needs no search.
    """
    rising = np.diff(values) != 0
    start, length, rise = (
        y[rising] for y in (np.array(knots[:-1]), np.diff(knots), np.diff(values))
    )
    along = (jnp.asarray(x)[..., None] - start) / length
    ramps = jnp.clip(along, 0, 1)
    if not (isinstance(width, float) and width == 0):
        half = jnp.asarray(width)[..., None] / (2 * length)
        # A ramp's mean exceeds its central value only near its two corners.
        foot, top = (jnp.maximum(half - jnp.abs(along - corner), 0) ** 2 for corner in (0, 1))
        ramps += (foot - top) / (4 * jnp.maximum(half, 1e-100))
    total = values[0] + (ramps * rise).sum(-1)
    return jnp.where(jnp.abs(total) > 1e-13 * max(map(abs, values)), total, 0)  # not rounding


def read(values: Array, index: Any) -> Array:
    """``values[index]`` without the checks, for indices known to be in range."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def interpolate_2d(table: Array, row: Array, column: Array) -> Array:
    """Read a two-dimensional table at positions that broadcast."""
    if (
        math.prod(np.broadcast_shapes(row.shape, column.shape))
        >= _WORTH_A_ROW * table.shape[1] * row.size
    ):
        return along_rows(table, row)(column)
    (top, down), (left, across) = map(_stencil, jnp.broadcast_arrays(row, column), table.shape)
    return _cubic(_cubic(_windows(table, top, left, 4), across[..., None]), down)


def along_rows(table: Array, row: Array) -> Callable[[Array], Array]:
    """`interpolate_2d` as a function of the column, with each whole row interpolated first."""
    rows = weights(row.ravel(), len(table)) @ table
    own = np.arange(row.size, dtype=np.int32).reshape(row.shape)
    return functools.partial(interpolate_rows, rows, own)


def weights(position: Array, n: int) -> Array:
    """`basis`, for positions that are traced."""
    first, t = _stencil(position[..., None], n)
    return _among(np.arange(n, dtype=np.int32) - first, t)


def deposit(mass: Array, position: Array, n: int) -> Array:
    """Share the masses along the last axis among ``n`` nodes, keeping three moments."""
    mass, position = jnp.broadcast_arrays(mass, position)
    shape = (*position.shape[:-1], n)
    first, t = _stencil(position, n)
    nodes = jnp.zeros(np.prod(shape, dtype=int))
    shares = _shares(mass, t).reshape(-1, 4)
    in_fours = jax.lax.ScatterDimensionNumbers((1,), (), (0,))
    starts = (n * _rows(shape, position) + first).reshape(-1, 1)
    nodes = jax.lax.scatter_add(nodes, starts, shares, in_fours, mode="promise_in_bounds")
    return nodes.reshape(shape)


def basis(position: np.ndarray, n: int, weights: np.ndarray | None = None) -> np.ndarray:
    """The matrix [position, node] that does `interpolate`, for positions known in advance.

    With ``weights``, it is the weighted sum of such matrices over the first axis of both.
    """
    position = np.clip(position[None] if weights is None else position, 0, n - 1)
    first = np.clip(np.floor(position) - 1, 0, n - 4).astype(int)
    shares = np.stack(lagrange(position - first - 1)) * (1 if weights is None else weights)
    rows = np.arange(first[0].size).reshape(first.shape[1:])
    cells = np.add.outer(np.arange(4), n * rows + first)
    return np.bincount(cells.ravel(), shares.ravel(), n * rows.size).reshape(*rows.shape, n)


def chebyshev_nodes(n: int) -> np.ndarray:
    """``n`` nodes from 0 to 1, ends included, through which a polynomial is well behaved."""
    return (1 - np.cos(np.linspace(0, np.pi, n))) / 2


def chebyshev_weights(x: Array, n: int) -> Array:
    """Weight of each of the `chebyshev_nodes` at ``x``, along a new first axis."""
    powers = np.linalg.inv(np.vander(2 * chebyshev_nodes(n) - 1, increasing=True))
    return jnp.tensordot(powers.T, jnp.stack([(2 * x - 1) ** k for k in range(n)]), 1)


def _weighted(values: Sequence[Array], shares: Sequence[Array]) -> Array:
    a, b, c, d = (value * share for value, share in zip(values, shares, strict=True))
    return a + b + c + d


def _slopes(t: Array) -> list[Array]:
    """The derivatives of `lagrange`."""
    return [(3 * a * t + 2 * b) * t + c for a, b, c, _ in CUBICS.T]


def _windows(table: Array, top: Array, left: Array, height: int) -> Array:
    """Four neighbours in each of ``height`` rows, on two new axes. Its transpose is one scatter."""
    starts = jnp.stack([top, left], -1).reshape(-1, 2)
    axes = jax.lax.GatherDimensionNumbers((1, 2), (), (0, 1))
    near = jax.lax.gather(table, starts, axes, (height, 4), mode="promise_in_bounds")
    return near.reshape(*top.shape, height, 4)


# JAX's own derivatives of the next four take twice as long, both to compile and to run.
@jax.custom_jvp
def _shares(mass: Array, t: Array) -> Array:
    """``mass`` times `lagrange`, along a new last axis."""
    (a, b, c, d), t = CUBICS, t[..., None]
    return mass[..., None] * (((a * t + b) * t + c) * t + d)


@_shares.defjvp
def _shares_jvp(given: tuple, changes: tuple) -> tuple[Array, Array]:
    (mass, t), (d_mass, d_t) = given, changes
    pairs = zip(lagrange(t), _slopes(t), strict=True)
    return _shares(mass, t), jnp.stack([d_mass * w + mass * d_t * slope for w, slope in pairs], -1)


@jax.custom_jvp
def _among(node: Array, t: Array) -> Array:
    """`lagrange` at the nodes numbered 0 to 3, and zero at all others."""
    return _weighted([node == i for i in _FOUR], lagrange(t))


_among.defjvps(
    None, lambda d_t, _, node, t: d_t * _weighted([node == i for i in _FOUR], _slopes(t))
)


@jax.custom_jvp
def _cubic(near: Array, t: Array) -> Array:
    """The cubic through the four values on the last axis."""
    return _weighted(jnp.unstack(near, axis=-1), lagrange(t))


_cubic.defjvps(
    lambda d_near, _, near, t: summed(d_near * _shares(jnp.ones_like(t), t)),
    lambda d_t, _, near, t: d_t * _weighted(jnp.unstack(near, axis=-1), _slopes(t)),
)


@jax.custom_jvp
def _looked_up(table: Array, row: Array, first: Array, t: Array) -> Array:
    """The `_cubic` of one of the `_windows`, which only a gradient needs to store."""
    if len(table) == 1:
        return _weighted([read(table[0], first + i) for i in _FOUR], lagrange(t))
    return _weighted([read(table, (row, first + i)) for i in _FOUR], lagrange(t))


@_looked_up.defjvp
def _looked_up_jvp(given: tuple, changes: tuple) -> tuple[Array, Array]:
    (table, row, first, t), (d_table, *_, d_t) = given, changes

    def whole(table: Array, t: Array) -> Array:
        return _cubic(_windows(table, row, first, 1)[..., 0, :], t)

    return jax.jvp(whole, (table, t), (d_table, d_t))


def _stencil(position: Array, n: int) -> tuple[Array, Array]:
    """The first of the four among ``n`` nodes that serve a position, and ``t`` for `lagrange`."""
    position = jnp.where(position < 0, 0, jnp.where(position > n - 1, n - 1, position))
    first = jnp.clip(position.astype(jnp.int32) - 1, 0, n - 4)
    return first, position - first - 1


def _rows(shape: tuple[int, ...], position: Array) -> np.ndarray:
    """The number of each row of a table, along the leading axes of ``position``."""
    *rows, _ = shape
    numbers = np.arange(np.prod(rows, dtype=int), dtype=np.int32)
    return numbers.reshape(rows + [1] * (jnp.ndim(position) - len(rows)))


class Lattice(NamedTuple):
    """Every multiple of ``step`` up to about ``dense``, then every ``stride``-th up to ``end``."""

    step: float
    stride: int
    dense: float
    end: float

    def indices(self, start: int) -> np.ndarray:
        """The nodes, in steps: a dense run from ``start``, then a sparse run that overlaps it."""
        sparse = np.arange(self._joint - self.stride, self.end / self.step + 2 * self.stride + 1)
        dense = np.arange(start, self._joint + 2)
        return np.concatenate([dense, sparse[:: self.stride]]).astype(np.int32)

    def position(self, x: Array | np.ndarray, start: int) -> Array | np.ndarray:
        """Where ``x`` lies among those nodes, such that its four neighbours are in one run."""
        beyond, before = x / self.step - self._joint, self._joint - start
        where = np.where if isinstance(x, np.ndarray) else jnp.where
        return before + where(beyond < 0, beyond, 3 + beyond / self.stride)

    @property
    def _joint(self) -> int:
        return round(self.dense / self.step)
