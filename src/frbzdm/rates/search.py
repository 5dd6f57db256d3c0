"""The solid angle that a search sees at each fluence threshold.

Beam and width matter to λ only through that distribution. It is held against v, the excess of
ln F_th over its least value at the same DM (an impulse at the centre of the beam). The hard edge
then stays at v = 0 whatever the DM.
"""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.numerics.interpolation import basis, chebyshev_nodes
from frbzdm.numerics.lattice import Lattice
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import slope
from frbzdm.physics.component import Params
from frbzdm.population import Model
from frbzdm.rates.efficiency import Efficiency
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.instrument import Instrument

#: The largest v. What needs a millionfold brighter burst than the best case is left out.
V_MAX = 14.0

#: One steradian at full sensitivity, for a response that leaves the beam to be added later.
NO_BEAM = Beam(1.0, 1.0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Response:
    """A search's solid angle against v, for each of several bursts or DMs.

    If ``sharp``, v runs over the cells of `cell_edges`, which resolve the edge for a burst at one
    redshift. Otherwise it runs over the `thresholds` from one step below zero, which is enough
    for integrals over redshift and makes them convolutions.
    """

    ln_threshold: Array  # [row], ln Jy ms at v = 0
    ln_frequency: Array  # [row], ln(ν/1300 MHz) as it enters k
    omega: Array  # [epoch, row, v], in steradians; one epoch unless the widths evolve
    sharp: bool = field(metadata={"static": True})

    @staticmethod
    def stack(responses: list["Response"]) -> "Response":
        """The rows of all, in order."""
        return jax.tree.map(lambda *parts: jnp.concatenate(parts, parts[0].ndim // 2), *responses)

    def weighted(self, power: Array | float, res: Resolution) -> "Response":
        """With each threshold's solid angle multiplied by F_th^-power."""
        n = self.omega.shape[-1]
        v = cell_centres(n) if self.sharp else res.energy_step * thresholds(res).indices(-1)
        factor = jnp.exp(-jnp.asarray(power)[..., None] * (self.ln_threshold[:, None] + v))
        return replace(self, omega=self.omega * factor)


def thresholds(res: Resolution) -> Lattice:
    """The values of v in a response that is not sharp."""
    return Lattice(res.energy_step, res.energy_stride, 1.5, V_MAX)


def cell_edges(n: int) -> np.ndarray:
    """Edges in v that crowd towards zero."""
    return V_MAX * np.linspace(0, 1, n + 1) ** 2


def cell_centres(n: int) -> np.ndarray:
    """The middles of the cells between `cell_edges`."""
    edges = cell_edges(n)
    return (edges[1:] + edges[:-1]) / 2


def response(
    model: Model,
    p: Params,
    res: Resolution,
    instrument: Instrument,
    dm_eg: Array,
    dm_ism: Array,
    *,
    sharp: bool = False,
    beam: Beam | None = None,
    width: Array | None = None,
    b: Array | None = None,
) -> Response:
    """The response to bursts of extragalactic DM ``dm_eg`` [row] behind ``dm_ism``.

    ``beam`` stands in for the instrument's. Rows with a positive ``width`` (ms) or ``b`` get
    the response to that width alone, per ms, or at that beam level alone.
    """
    beam = beam or instrument.beam
    galactic = jnp.broadcast_to(dm_ism + p["dm_halo"], dm_eg.shape)
    eta = Efficiency(
        instrument, model.convention, jnp.maximum(dm_eg, 0)[:, None], galactic[:, None]
    )
    ln_threshold = np.log(instrument.threshold / beam.b[-1]) + eta.least_loss
    n_epochs = res.epochs if model.widths.evolves else 2
    epochs = np.expm1(np.log1p(model.z_max) * chebyshev_nodes(n_epochs))

    def cdf(ln_w: Array) -> Array:
        def at(z: Array | float) -> Array:
            return model.widths.cdf(ln_w, z, instrument.frequency, p)

        return jax.vmap(at)(epochs) if model.widths.evolves else at(0.0)[None]

    narrower = cdf(eta.ln_widest(cell_edges(res.cells)[1:]))
    if width is not None:
        known = width[:, None] > 0
        ln_w = jnp.log(jnp.where(known, width[:, None], 1))
        per_ms = slope(cdf, ln_w) * jnp.exp(-ln_w) * (ln_w <= eta.ln_width_limit())
        narrower = jnp.where(known, per_ms, narrower)
        ln_threshold += jnp.where(known, eta.extra_loss(ln_w), 0)

    omega = narrower @ _beam_matrix(beam, res, sharp)
    if b is not None:
        known, levels = b[:, None] > 0, np.log(beam.b)
        ln_b = jnp.log(jnp.where(known, b[:, None], beam.b[-1]))
        area = jnp.asarray(beam.omega)[jnp.searchsorted((levels[1:] + levels[:-1]) / 2, ln_b)]
        omega = jnp.where(known, area * (narrower @ _beam_matrix(NO_BEAM, res, sharp)), omega)
        ln_threshold += levels[-1] - ln_b

    ln_frequency = np.log(instrument.frequency / 1300) * model.convention.scale_frequency
    return Response(ln_threshold[:, 0], jnp.full_like(dm_eg, ln_frequency), omega, sharp)


def _beam_matrix(beam: Beam, res: Resolution, sharp: bool) -> np.ndarray:
    """From the share of widths below each cell's upper edge to the steradians at each v."""
    shifts = np.log(beam.b[-1] / np.array(beam.b))
    edges = cell_edges(res.cells)
    if sharp:
        below = sum(
            omega * np.clip((edges - shift - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1)
            for shift, omega in zip(shifts, beam.omega, strict=True)
        )
        by_cell = np.diff(below)
    else:
        v, lattice = cell_centres(res.cells) + shifts[:, None], thresholds(res)
        shares = basis(np.asarray(lattice.position(v, -1)), lattice.indices(-1).size)
        by_cell = np.einsum("bc,bcv->cv", np.c_[list(beam.omega)] * (v < V_MAX), shares)
    return -np.diff(by_cell, axis=0, append=0)
