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

    ln_s: Array  # [row, s]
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
        self.model, self.p = model, p
        self.spectrum = Spectrum(model.energy, p, res, reach)

    def without_dm(
        self,
        shells: Shells,
        response: Response,
        signal: Signal | None = None,
        sources: Sources | None = None,
    ) -> Array:
        """λ dz / p(DM|z), as [row, s, z]."""
        ln_k = self.p["alpha"] * (shells.ln_1pz + response.ln_frequency[:, None])
        spectral = self.model.alpha_mode == "spectral"
        ln_b = np.log(sources.b) if sources else np.zeros(1)

        def headroom(response: Response) -> Array:  # [row, s, z, beam level]
            ln_least = shells.ln_energy + response.ln_threshold[:, None] - (ln_k if spectral else 0)
            return (self.spectrum.ln_top - ln_least)[:, None, :, None] + ln_b

        def at_epoch(counts: Array) -> Array:
            if len(counts) == 1:
                return counts[0]
            weights = chebyshev_weights(shells.ln_1pz / np.log1p(self.model.z_max), len(counts))
            return (weights[:, :, None, :, None] * counts).sum(0)

        if signal is None or sources is not None:
            seen = at_epoch(self.spectrum.above(response, headroom(response)))
        if signal is None:
            counts = seen
        else:
            ln_s = signal.ln_s[:, :, None, None]
            room = headroom(signal.response) - ln_s
            counts = at_epoch(self.spectrum.at(signal.response, room)) * jnp.exp(-ln_s)
            if signal.is_limit is not None:
                beyond = at_epoch(self.spectrum.above(signal.response, room))
                counts = jnp.where(signal.is_limit[:, None, None, None], beyond, counts)

        if sources is not None:
            ln_pace = ((0 if spectral else ln_k) - shells.ln_1pz)[:, None, :, None]
            ln_mu = jnp.log(jnp.maximum(seen * sources.dwell[:, None, None, None], 1e-40)) + ln_pace
            kind = sources.kind[:, None, None, None]
            per_burst = sources_per_burst(ln_mu, kind, sources.counts, self.p)
            counts = counts * per_burst * np.array(sources.omega)

        ln_rate = self.model.evolution.ln_relative(shells.epoch, self.p) + (0 if spectral else ln_k)
        return counts.sum(-1) * (shells.volume * jnp.exp(ln_rate) / DAYS_A_YEAR)[:, None, :]

    def ln_along(
        self,
        rays: Rays,
        response: Response,
        signal: Signal | None = None,
        sources: Sources | None = None,
    ) -> Array:
        """ln ∫ λ dz, as [row, s]. The response may go through the rays several times over."""
        repeats = len(response.ln_threshold) // len(rays.convolution.ln_scale)
        shells, p_dm, ln_scale = jax.tree.map(
            lambda x: jnp.concatenate([x] * repeats),
            (rays.shells, rays.convolution.density(self.model, self.p), rays.convolution.ln_scale),
        )
        seen = self.without_dm(shells, response, signal, sources)
        return ln((seen * p_dm[:, None, :]).sum(-1)) + ln_scale[:, None]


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
