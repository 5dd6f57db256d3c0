"""ln λ of unlocalised bursts as a table in (DM, s), so that each costs only a look-up."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.likelihood.layout import TABLE_LN_S
from frbzdm.numerics.batches import by_row
from frbzdm.numerics.interpolation import interpolate_2d

_DM_LOW = 0.1  # pc cm^-3


class Table(NamedTuple):
    """The nodes of a table. Those in DM reach one step beyond each end of its range."""

    dm_max: float
    n_dm: int
    step: float  # of the lattice in ln E

    def dm(self) -> np.ndarray:
        """Extragalactic DM of each row."""
        ln_dm = np.linspace(np.log(_DM_LOW) - 2, np.log(self.dm_max) + 1, 20_000)
        return np.exp(np.interp(np.arange(self.n_dm), self._position(ln_dm, np.exp(ln_dm)), ln_dm))

    def ln_s(self) -> np.ndarray:
        """ln s of each column: 0, 1, 3, 6, 10... steps, so crowded towards the threshold."""
        return self.step * np.arange(np.sqrt(2 * TABLE_LN_S / self.step) + 1).cumsum()

    def row(self, dm: Array) -> Array:
        """The position of a DM among the rows."""
        dm = jnp.clip(dm, _DM_LOW, self.dm_max * (1 - 1e-12))
        return jnp.asarray(self._position(jnp.log(dm), dm))

    def read(self, ln_density: Array, row: Array, ln_s: Array) -> Array:
        """Interpolate. A floor far below the peak keeps an empty corner from ringing."""
        floored = jnp.maximum(ln_density, ln_density.max() - 100)
        column = (jnp.sqrt(1 + 8 * ln_s / self.step) - 1) / 2
        return by_row(partial(interpolate_2d, floored), row, column, batch=2000)

    def _position(self, ln_dm: Array | np.ndarray, dm: Array | np.ndarray) -> np.ndarray:
        """Even in ln DM at first, and closer at high DM, where the cosmic part sharpens λ."""
        low, high = (np.log(x) + (x / 200) ** 0.5 for x in (_DM_LOW, self.dm_max))
        return 1 + (ln_dm + (dm / 200) ** 0.5 - low) / (high - low) * (self.n_dm - 3)
