"""The number of bursts above a threshold, summed over a search's thresholds.

Energies are measured down from the top of the energy function, as depth = ln(E_top/E). A search's
"headroom" is the depth of its least threshold, so the threshold at v lies at headroom - v. The
cut-off then never moves across the nodes, and the sums are smooth in E_max.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.numerics.batches import by_row
from frbzdm.numerics.interpolation import deposit, interpolate, interpolate_columns, lagrange, read
from frbzdm.numerics.quadrature import unit_gauss
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import LN10
from frbzdm.physics.component import Params
from frbzdm.physics.energy import LN_REFERENCE, Energy
from frbzdm.rates.search import V_MAX, Response, cell_centres, thresholds

_LEAD = 4  # lattice nodes above the top, the first of which stay empty
_DENSE = 3.6  # headroom below which the sums bend sharply towards the cut-off


class Spectrum:
    """An energy function at one set of parameters, per burst above 1e39 erg.

    Args:
        reach: The greatest headroom that will be asked for.
    """

    def __init__(self, energy: Energy, p: Params, res: Resolution, reach: float) -> None:
        step = res.energy_step
        self._energy, self._p, self._step = energy, p, step
        self._thresholds = thresholds(res)
        self._headrooms = self._thresholds._replace(
            stride=res.headroom_stride, dense=_DENSE, end=reach
        )
        self._starts = step * np.arange(self._headrooms.indices(0)[-1] + 6)[:, None]
        self.ln_top = energy.ln_top(p)
        self._span = jnp.maximum(self.ln_top - LN10 * p["log10_emin"], 1e-9)

        nodes, weights = unit_gauss(3)
        ends = self._starts[::2] + 2 * step
        depths = np.vstack([0 * nodes, ends - 2 * step * nodes])
        ln_density = energy.ln_density(self.ln_top - jnp.asarray(depths), p)
        self._ln_unit = jax.lax.stop_gradient(ln_density.max())
        cells = jnp.exp(jnp.maximum(ln_density - self._ln_unit, -300)) @ weights
        shares = np.tri(len(cells))
        shares[1:, 0] = 0
        means = cells @ (shares.T / shares.sum(1))
        self._ln_means = jnp.log(means)  # of the density, from the top down to each node
        ln_reference = jnp.log(self.number_above(jnp.asarray(self.ln_top - LN_REFERENCE)))
        self._ln_unit += ln_reference
        self._ln_means -= ln_reference

    def number_above(self, depth: Array) -> Array:
        """P(E > threshold) / P(E > 1e39 erg)."""
        depth = jnp.clip(depth, 0, self._span)
        return depth * jnp.exp(interpolate(self._ln_means, depth / (2 * self._step)))

    def above(self, response: Response, headroom: Array) -> Array:
        """Σ Ω P(E > E_th) at each headroom [row, ...], as [epoch, row, ...]."""
        if response.sharp:
            v = cell_centres(response.omega.shape[-1])
            return _sum_cells(response, headroom, lambda room: self.number_above(room - v))
        return self._convolve(response, self._running_sum(), headroom)

    def at(self, response: Response, headroom: Array) -> Array:
        """Σ Ω dN/d ln E at E_th: the slope of `above`."""
        if not response.sharp:
            return self._convolve(response, self._lattice(), headroom)
        n = response.omega.shape[-1]

        def in_cells(room: Array) -> Array:
            density = self._density(jnp.maximum(room - cell_centres(n), -1))
            return density * (_cells_below(room, n) - _cells_below(room - self._span, n))

        return _sum_cells(response, headroom, in_cells)

    def summed(
        self, response: Response, weight: Array, headroom: Array, steps: np.ndarray, above: bool
    ) -> Array:
        """Σ weight × `at` (or `above`), with all headrooms lowered by each number of ``steps``.

        ``weight`` is [epoch, row, point], and the result [row, step]. The weights are moved to the
        lattice once, so that each further step costs only a product.
        """
        lattice = self._running_sum() if above else self._lattice()
        n = len(self._starts)
        depth = np.arange(n) - 1 - self._thresholds.indices(-1)[:, None]
        sums = response.omega @ read(lattice, np.maximum(depth, 0))
        weight = deposit(weight, headroom / self._step + _LEAD + 1, n)
        return jnp.stack([(weight[..., k:] * sums[..., : n - k]).sum((0, 2)) for k in steps], -1)

    def _running_sum(self) -> Array:
        """`number_above` on the lattice, by the Euler-Maclaurin formula."""
        density = self._lattice()
        n = density.size  # as a matrix product it is one kernel; a cumsum would be five
        running = np.tri(n).T - np.eye(n) / 2 + (np.eye(n, k=1) - np.eye(n, k=-1)) / 24
        return density @ (self._step * running)

    def _density(self, depth: Array | np.ndarray) -> Array:
        return jnp.exp(self._energy.ln_density(self.ln_top - depth, self._p) - self._ln_unit)

    def _lattice(self) -> Array:
        """The density deposited on the lattice, so that its edges integrate rightly."""
        nodes, weights = unit_gauss(3)
        filled = jnp.clip((self._span - self._starts) / self._step, 0, 1)
        density = self._density(self._starts + self._step * filled * nodes)
        moments = density @ (weights[:, None] * np.vander(nodes, 4))
        cubics = np.polyfit(np.arange(4), np.transpose(lagrange(np.arange(4))), 3)
        shares = (moments * jnp.hstack([filled**k for k in (4, 3, 2, 1)]) @ cubics).T
        a, b, c, d = (jnp.pad(x, (_LEAD - 1 + i, 3 - i)) for i, x in enumerate(shares))
        return a + b + c + d

    def _convolve(self, response: Response, lattice: Array, headroom: Array) -> Array:
        depth = self._headrooms.indices(-_LEAD - 1)[:, None] - self._thresholds.indices(-1)
        shifted = read(lattice, np.maximum(depth + _LEAD, 0))
        position = jnp.asarray(self._headrooms.position(headroom, -_LEAD - 1))
        tables = [shifted @ omega.T for omega in response.omega]
        return jnp.stack([interpolate_columns(table, position) for table in tables])


def _sum_cells(response: Response, headroom: Array, in_cells: Callable[[Array], Array]) -> Array:
    """Σ Ω × a function of the headroom that adds the axis of cells, as [epoch, row, ...]."""

    def one_row(omega: Array, room: Array) -> Array:
        values = in_cells(room[..., None])
        return (omega.reshape(len(omega), *[1] * room.ndim, -1) * values).sum(-1)

    return by_row(one_row, response.omega.swapaxes(0, 1), headroom, batch=250).swapaxes(0, 1)


def _cells_below(v: Array, n: int) -> Array:
    """The share of each cell that lies below v, rounded off so that it has a continuous slope."""
    edge = jnp.where(v > 0, n * jnp.sqrt(jnp.where(v > 0, v, 1) / V_MAX), -1)
    x = jnp.clip(edge - np.arange(n) - 0.5, -1, 1)
    return 0.5 + x - x * jnp.abs(x) / 2
