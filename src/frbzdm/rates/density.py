"""λ(z, DM, s): the one detection density behind likelihoods, maps, redshifts and forecasts."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from frbzdm.numerics.interpolation import chebyshev_weights
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import ln
from frbzdm.physics.component import Params
from frbzdm.physics.energy import LN_REFERENCE
from frbzdm.physics.repeaters import sources_per_burst
from frbzdm.population import Model
from frbzdm.rates.dispersion import Convolution, convolution
from frbzdm.rates.efficiency import lowest_loss
from frbzdm.rates.search import Response
from frbzdm.rates.shells import Shells, shells
from frbzdm.rates.spectrum import Spectrum
from frbzdm.surveys.instrument import Instrument

DAYS_A_YEAR = 365.25


class Rays(NamedTuple):
    """Lines of sight: one extragalactic DM a row, with the redshifts it may come from."""

    shells: Shells
    convolution: Convolution


def rays(model: Model, p: Params, res: Resolution, dm: Array, z: Array, dz: ArrayLike) -> Rays:
    """Rays at DMs [row], through redshifts [row, z] with weights ``dz``."""
    return Rays(shells(model, p, z, dz), convolution(model, p, res, dm, z))


class Signal(NamedTuple):
    """Asks for the density per unit s, rather than for all bursts above the threshold."""

    ln_s: Array | np.ndarray  # [row, s]
    response: Response  # narrowed to what else is known of each burst
    is_limit: Array | None = None  # [row]; where true, all bursts above s


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sources:
    """Asks for sources seen a given number of times, rather than for bursts.

    A source in a pointed field stays at one beam level, so the levels must be kept apart: the
    response is then made with no beam, and ``b`` and ``omega`` supply it.
    """

    dwell: Array  # [row], a source's days of exposure per steradian of the response
    kind: Array  # [row], index into counts
    counts: Array
    b: tuple[float, ...] = field(default=(1.0,), metadata={"static": True})
    omega: tuple[float, ...] = field(default=(1.0,), metadata={"static": True})


class Density:
    """λ at one set of parameters, in detections a day for a rate of 1 Gpc^-3 yr^-1."""

    def __init__(self, model: Model, p: Params, res: Resolution, reach: float) -> None:
        self.model, self.p, self._step = model, p, res.energy_step
        self.spectrum = Spectrum(model.energy, p, res, reach)

    def without_dm(
        self,
        shells: Shells,
        response: Response,
        signal: Signal | None = None,
        sources: Sources | None = None,
    ) -> Array:
        """λ dz / p(DM|z), as [row, s, z]."""
        if signal is None:
            counts = self._above(shells, response, sources)
        else:
            ln_s = signal.ln_s[:, :, None, None]
            room = self._headroom(shells, signal.response, sources) - ln_s
            counts = self._at_epoch(shells, self.spectrum.at(signal.response, room)) / jnp.exp(ln_s)
            if signal.is_limit is not None:
                beyond = self._at_epoch(shells, self.spectrum.above(signal.response, room))
                counts = jnp.where(signal.is_limit[:, None, None, None], beyond, counts)
        return (counts * self._weight(shells, response, sources)).sum(-1)

    def ln_along(
        self,
        rays: Rays,
        response: Response,
        signal: Signal | None = None,
        sources: Sources | None = None,
    ) -> Array:
        """ln ∫ λ dz, as [row, s]. The response may go through the rays several times over."""
        shells, p_dm, ln_scale = self._tiled(rays, response)
        seen = self.without_dm(shells, response, signal, sources)
        return ln((seen * p_dm[:, None, :]).sum(-1)) + ln_scale[:, None]

    def ln_table(
        self, rays: Rays, response: Response, signal: Signal, sources: Sources | None = None
    ) -> Array:
        """`ln_along` at far less cost, where all rows ask for the same values of s.

        ``signal.ln_s`` is then a NumPy array [s] of whole energy steps, and any ``is_limit``
        holds for all rows.
        """
        shells, p_dm, ln_scale = self._tiled(rays, response)
        room = self._headroom(shells, signal.response, sources)
        weight = self._weight(shells, response, sources) * p_dm[:, None, :, None]
        weight = weight * self._epochs(shells, len(response.omega))
        above, ln_s = signal.is_limit is not None, np.asarray(signal.ln_s)
        sums = self.spectrum.summed(
            signal.response,
            weight.reshape(*weight.shape[:2], -1),
            room.reshape(len(room), -1),
            np.round(ln_s / self._step).astype(int),
            above,
        )
        return ln(sums) + ln_scale[:, None] - (0 if above else ln_s)

    # The arrays below are [row, s, z, beam level], with 1 for an axis that does not matter.

    def _headroom(self, shells: Shells, response: Response, sources: Sources | None) -> Array:
        """ln of the top energy over the least that is detected."""
        ln_least = shells.ln_energy + response.ln_threshold[:, None]
        if self.model.alpha_mode == "spectral":
            ln_least -= self._ln_k(shells, response)
        ln_b = np.log(sources.b) if sources else np.zeros(1)
        return (self.spectrum.ln_top - ln_least)[:, None, :, None] + ln_b

    def _above(self, shells: Shells, response: Response, sources: Sources | None) -> Array:
        room = self._headroom(shells, response, sources)
        return self._at_epoch(shells, self.spectrum.above(response, room))

    def _weight(self, shells: Shells, response: Response, sources: Sources | None) -> Array:
        """Bursts a day and steradian in each shell, times the sources that each stands for."""
        ln_k = self._ln_k(shells, response) if self.model.alpha_mode == "rate" else 0.0
        ln_rate = self.model.evolution.ln_relative(shells.epoch, self.p) + ln_k
        bursts = (shells.volume * jnp.exp(ln_rate) / DAYS_A_YEAR)[:, None, :, None]
        if sources is None:
            return bursts
        mu = self._above(shells, response, sources) * sources.dwell[:, None, None, None]
        ln_mu = jnp.log(jnp.maximum(mu, 1e-40)) + (ln_k - shells.ln_1pz)[:, None, :, None]
        kind = sources.kind[:, None, None, None]
        per_burst = sources_per_burst(ln_mu, kind, sources.counts, self.p)
        return bursts * per_burst * np.array(sources.omega)

    def _ln_k(self, shells: Shells, response: Response) -> Array:
        return self.p["alpha"] * (shells.ln_1pz + response.ln_frequency[:, None])

    def _epochs(self, shells: Shells, n: int) -> Array:
        """The weight of each of a response's epochs, along a new first axis."""
        if n == 1:
            return jnp.ones((1, 1, 1, 1, 1))
        return chebyshev_weights(shells.ln_1pz / np.log1p(self.model.z_max), n)[:, :, None, :, None]

    def _at_epoch(self, shells: Shells, counts: Array) -> Array:
        return (
            counts[0] if len(counts) == 1 else (self._epochs(shells, len(counts)) * counts).sum(0)
        )

    def _tiled(self, rays: Rays, response: Response) -> tuple[Shells, Array, Array]:
        """The shells, p(DM|z) and its ln scale, for each row of the response."""
        repeats = len(response.ln_threshold) // len(rays.convolution.ln_scale)
        parts = rays.shells, rays.convolution.density(self.model, self.p), rays.convolution.ln_scale
        return jax.tree.map(lambda x: jnp.concatenate([x] * repeats), parts)


def reach(model: Model, instruments: Iterable[Instrument]) -> float:
    """A headroom that these instruments stay below, whatever the parameters."""
    limits = {name: known.limits(0.01) for name, known in model.parameters.items()}
    ln_top = max(
        float(model.energy.ln_top({k: v[end] for k, v in limits.items()})) for end in (0, 1)
    )
    nearest = model.z_min * 299_792.458 / limits["h0"][1]  # Mpc
    ln_energy = np.log(1.196e33 * nearest**2)  # erg per Jy ms
    lowest = LN_REFERENCE
    for instrument in instruments:
        ln_k = np.log(instrument.frequency / 1300) * np.array(limits["alpha"])
        loss = lowest_loss(instrument, model.convention)
        ln_fluence = np.log(instrument.threshold / instrument.beam.b[-1]) + loss
        lowest = min(lowest, ln_energy + ln_fluence - ln_k.max())
    return float(np.ceil(ln_top - lowest))
