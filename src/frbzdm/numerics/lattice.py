"""An even lattice of which only every few nodes are kept, except near zero.

Differences of kept nodes still fall on the lattice, so a convolution between two such sets reads
one evenly spaced table.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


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
