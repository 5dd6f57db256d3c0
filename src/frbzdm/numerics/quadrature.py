"""Gauss-Legendre rules over limits that may be arrays, and may be traced."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike


def unit_gauss(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


def gauss(low: ArrayLike, high: ArrayLike, n: int) -> tuple[Array, Array]:
    """Nodes and weights between the limits, along a new last axis."""
    nodes, weights = unit_gauss(n)
    start = jnp.asarray(low)[..., None]
    span = jnp.asarray(high)[..., None] - start
    return start + span * nodes, span * weights


def gauss_in_root(low: ArrayLike, high: ArrayLike, n: int, root: int) -> tuple[Array, Array]:
    """As `gauss`, spaced in x^(1/root) so as to crowd the nodes towards zero."""
    nodes, weights = gauss(jnp.power(low, 1 / root), jnp.power(high, 1 / root), n)
    return nodes**root, root * nodes ** (root - 1) * weights
