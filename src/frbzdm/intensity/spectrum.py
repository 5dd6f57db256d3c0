"""The number of bursts above a threshold, summed over a search's thresholds.

Energies are measured down from the top of the energy function, as "depth" = ln(E_top/E). A search's
"headroom" is the depth of its least threshold, so the threshold at v lies at headroom - v. The
cut-off then never moves across the nodes, and the sums are smooth in E_max.

Each sum is over a `Response`, is given a `Needed` energy, and returns [epoch, line, dm, z, level].
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.intensity.response import Response, cell_centres, thresholds
from frbzdm.numerics.interpolation import (
    CUBICS,
    Lattice,
    deposit,
    interpolate,
    read,
)
from frbzdm.numerics.quadrature import unit_gauss
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import LN10, by_row, repeated, summed
from frbzdm.physics.component import Params
from frbzdm.physics.energy import LN_REFERENCE, Energy
from frbzdm.selection.base import V_MAX

_LEAD = 4  # lattice nodes above the top, the first of which stay empty
_DENSE = 3.6  # headroom below which the sums bend sharply towards the cut-off
#: The sums grow about as e^(this × headroom) wherever they matter, since volumes
#: shrink about as fast. Without that factor they are nearly flat, so a cubic follows them closely.
_GROWTH = 1.25
#: A rate's error is shared by all of a survey's bursts, and would ripple as a knee moves. So its
#: nodes stay dense to this headroom, which is past any knee that a search's thresholds still blur.
_PAST_KNEE = 14.0
_RANGE = 300.0  # densities are kept within e^±this of that above 1e39 erg, so that squares fit
_STEEPEST = 1.0  # change of ln dN/d ln E between nodes; a cubic is then good to 2%


class Needed(NamedTuple):
    """ln of the energy in erg that a burst needs for each Jy ms of its threshold, in two parts."""

    by_z: Array  # [line or 1, z]
    by_level: Array  # [line, beam level], ln(s/B)


class Spectrum:
    """An energy function at one set of parameters, per burst above 1e39 erg.

    Args:
        deepest: The greatest headroom that will be asked for.
    """

    def __init__(self, energy: Energy, p: Params, res: Resolution, deepest: float) -> None:
        step = res.energy_step
        self._energy, self._p, self._step = energy, p, step
        self._thresholds = thresholds(res)
        self._headrooms = Lattice(step, res.headroom_stride, _DENSE, deepest)
        careful = energy.has_knee or res.many_bursts
        self._growth, dense = (_GROWTH, _PAST_KNEE) if careful else (0.0, _DENSE)
        self._rate_headrooms = self._headrooms._replace(dense=min(dense, deepest))
        last = max(x.indices(0)[-1] for x in (self._headrooms, self._rate_headrooms))
        self._starts = step * np.arange(last + 6)[:, None]
        self.ln_top = energy.ln_top(p)
        self._span = jnp.maximum(self.ln_top - LN10 * p["log10_emin"], 1e-9)

        # The mean density from the top down to every second node, by three Gauss nodes a cell.
        nodes, weights = unit_gauss(3)
        depths = np.vstack([0 * nodes, self._starts[::2] + 2 * step * (1 - nodes)])
        ln_density = energy.ln_density(self.ln_top - jnp.asarray(depths), p)
        reference = jnp.asarray(self.ln_top - LN_REFERENCE)
        quoted = jnp.where(depths <= jnp.maximum(reference, 0), ln_density, -np.inf)
        self._ln_unit = jax.lax.stop_gradient(quoted.max())
        cells = jnp.exp(jnp.clip(ln_density - self._ln_unit, -_RANGE, _RANGE)) @ weights
        shares = np.tri(len(cells))
        shares[1:, 0] = 0
        self._ln_means = jnp.log(cells @ (shares.T / shares.sum(1)))
        ln_reference = jnp.log(self.number_above(reference))
        self._ln_unit += ln_reference
        self._ln_means -= ln_reference

    def number_above(self, depth: Array) -> Array:
        """P(E > threshold) / P(E > 1e39 erg), for a threshold at this depth.

        It is the depth times the mean density down to it. That mean is smooth in its logarithm,
        even next to the top, where the number itself falls to zero.
        """
        depth = jnp.clip(depth, 0, self._span)
        return depth * jnp.exp(interpolate(self._ln_means, depth / (2 * self._step)))

    def above(self, response: Response, needed: Needed) -> Array:
        """Σ_v Ω(v) P(E > E_th).

        The threshold at v has the depth headroom - v, so this is a convolution. At a single
        redshift the cut-off at E_max is not smoothed by an integral, so the sum is taken cell by
        cell instead.
        """
        if response.sharp:
            v = cell_centres(response.omega.shape[-1])
            return self._in_cells(response, needed, lambda room: self.number_above(room - v))
        return self._convolved(response, needed, self._running_sum, self._rate_headrooms)

    def at(self, response: Response, needed: Needed) -> Array:
        """Σ_v Ω(v) dN/d ln E at E_th: the slope of `above`.

        With the energy raised by a factor s, and divided by s, it is the density per unit s.
        """
        if not response.sharp:
            return self._convolved(response, needed, self._lattice, self._headrooms)
        n = response.omega.shape[-1]

        def in_cells(room: Array) -> Array:
            density = self._density(jnp.maximum(room - cell_centres(n), -1))
            return density * (_cells_below(room, n) - _cells_below(room - self._span, n))

        return self._in_cells(response, needed, in_cells)

    def shifted(
        self, response: Response, needed: Needed, weight: Array, ln_s: np.ndarray, above: bool
    ) -> Array:
        """Σ weight × `at` (or `above`) for one DM a line, with each factor s, as [line, s].

        ``ln_s`` are whole steps of the lattice. The weights are moved to the lattice once, so that
        each further value of s costs only a product.
        """
        n, steps = len(self._starts), np.round(ln_s / self._step).astype(int)
        nodes = np.arange(n) - _LEAD - 1
        sums = response.omega[:, :, 0] @ self._matrix(
            self._running_sum if above else self._lattice, nodes
        )
        headroom, growth = self._headroom(response, needed)
        position = headroom.reshape(len(headroom), -1) / self._step - nodes[0]
        weight = deposit((weight * growth).reshape(-1, *position.shape), position, n)
        weight = jnp.pad(weight, ((0, 0), (0, 0), (0, steps.max())))

        def lowered(k: Array) -> Array:
            return summed(jax.lax.dynamic_slice_in_dim(weight, k, n, 2) * sums).sum(0)

        each = jax.lax.map(jax.checkpoint(lowered, prevent_cse=False), steps)
        return each.T * np.exp(-self._growth * ln_s)

    def is_too_steep(self, headroom: Array) -> Array:
        """Whether the lattice cannot follow the energies that matter to searches this deep.

        A burst is seen within a volume that grows as E^1.5, so those are weighted by that.
        """
        depth, stride = self._starts[:, 0], max(self._headrooms.stride, self._thresholds.stride)
        ln_density = self._energy.ln_density(self.ln_top - jnp.asarray(depth), self._p)
        ln_density -= self._ln_unit
        change = jnp.abs(jnp.diff(ln_density)) * np.where(depth[1:] < _DENSE, 1, stride)
        change = jnp.where(ln_density[1:] < _RANGE / 2, change, 1e3)
        seen = depth[1:] <= jnp.maximum(jnp.minimum(headroom, self._span), depth[1])[..., None]
        weights = jax.nn.softmax(jnp.where(seen, ln_density[1:] - 1.5 * depth[1:], -np.inf))
        return ~(weights @ change < _STEEPEST).all()

    @functools.cached_property
    def _running_sum(self) -> Array:
        """`number_above` on the lattice, by the Euler-Maclaurin formula."""
        n = self._lattice.size  # as a matrix product it is one kernel; a cumsum would be five
        running = np.tri(n).T - np.eye(n) / 2 + (np.eye(n, k=1) - np.eye(n, k=-1)) / 24
        return self._lattice @ (self._step * running)

    def _density(self, depth: Array | np.ndarray) -> Array:
        ln_density = self._energy.ln_density(self.ln_top - depth, self._p) - self._ln_unit
        return jnp.exp(jnp.minimum(ln_density, _RANGE))

    @functools.cached_property
    def _lattice(self) -> Array:
        """The density deposited on the lattice, so that its edges integrate rightly.

        Each cell, filled as far as E_min, has four moments, which give its share of the cubic
        weights of the four nodes around it.
        """
        nodes, weights = unit_gauss(3)
        filled = jnp.clip((self._span - self._starts) / self._step, 0, 1)
        density = self._density(self._starts + self._step * filled * nodes)
        moments = density @ (weights[:, None] * np.vander(nodes, 4))
        shares = (moments * jnp.hstack([filled**k for k in (4, 3, 2, 1)]) @ CUBICS).T
        a, b, c, d = (jnp.pad(x, (_LEAD - 1 + i, 3 - i)) for i, x in enumerate(shares))
        return a + b + c + d

    def _matrix(self, lattice: Array, nodes: np.ndarray) -> Array:
        """A lattice as [threshold, headroom], without the `_GROWTH`, at headrooms given in steps.

        A sum over thresholds is then one product.
        """
        depth = nodes - self._thresholds.indices(-1)[:, None]
        return read(lattice, np.maximum(depth + _LEAD, 0)) * np.exp(
            -self._growth * self._step * nodes
        )

    def _headroom(self, response: Response, needed: Needed) -> tuple[Array, Array]:
        """The headroom [line, dm, z, beam level], and e^(`_GROWTH` × that) from its two parts."""
        ln_fluence = response.ln_threshold[..., None] + needed.by_level[:, None]
        by_dm, by_z = self.ln_top - LN_REFERENCE - ln_fluence, LN_REFERENCE - needed.by_z
        parts, by_z = (by_dm, jnp.exp(self._growth * by_dm)), by_z[:, None, :, None]
        room, growth = (repeated(x, by_z.shape[2]).swapaxes(2, 3) for x in parts)
        return room + by_z, growth * jnp.exp(self._growth * by_z)

    def _convolved(
        self, response: Response, needed: Needed, lattice: Array, nodes: Lattice
    ) -> Array:
        """Σ_v Ω(v) lattice(headroom - v), summed at the ``nodes`` and interpolated."""
        sums = response.omega @ self._matrix(lattice, nodes.indices(-_LEAD - 1))
        headroom, growth = self._headroom(response, needed)
        position = jnp.asarray(nodes.position(headroom, -_LEAD - 1))
        return jnp.stack([interpolate(table, position) for table in sums]) * growth

    def _in_cells(
        self, response: Response, needed: Needed, function: Callable[[Array], Array]
    ) -> Array:
        """Σ Ω × a ``function`` of the headroom, which is given that at each cell."""

        def one_line(omega: Array, room: Array) -> Array:
            return summed(omega[:, :, None, None] * function(repeated(room, omega.shape[-1])))

        omega, headroom = response.omega.swapaxes(0, 1), self._headroom(response, needed)[0]
        return by_row(one_line, omega, headroom, batch=250).swapaxes(0, 1)


def _cells_below(v: Array, n: int) -> Array:
    """The share of each cell that lies below v, rounded off so that it has a continuous slope."""
    edge = jnp.where(v > 0, n * jnp.sqrt(jnp.where(v > 0, v, 1) / V_MAX), -1)
    x = jnp.clip(edge - np.arange(n) - 0.5, -1, 1)
    return 0.5 + x - x * jnp.abs(x) / 2
