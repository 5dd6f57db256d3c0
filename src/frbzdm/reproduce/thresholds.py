"""A survey's rate as a sum over fixed thresholds, for trying many beams and widths.

This is the paper's own way of adding up beam levels and widths. The rate at each threshold comes
from the package's detection density once; every beam and width distribution after that is a
weighted sum in NumPy, where a `Detections` of each would compile anew.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from scipy.special import ndtr

from frbzdm.conventions import Convention
from frbzdm.numerics.resolution import RESOLUTIONS
from frbzdm.physics.component import Params
from frbzdm.physics.cosmology import ln_energy_per_fluence
from frbzdm.population import Model, Population
from frbzdm.rates.density import Density, reach
from frbzdm.rates.efficiency import Efficiency
from frbzdm.rates.intrinsic import dm_given_z
from frbzdm.rates.search import response
from frbzdm.rates.shells import shells
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.instrument import Instrument
from frbzdm.surveys.survey import Survey

#: To bursts of no width, a threshold of 1 Jy ms over one steradian, whatever their DM.
IDEAL = Instrument(
    threshold=1, frequency=1300, bandwidth=1, time_resolution=1, channel_width=0, beam=Beam(1, 1)
)
#: ln(w/ms). The first is as good as no width.
LN_WIDTHS = np.linspace(-7, 7, 141)
_LN_THRESHOLDS = np.linspace(-4, 18, 441)  # ln Jy ms


class Thresholds:
    """One survey's detections from a population, with the beam and the widths left open."""

    def __init__(self, population: Population, survey: Survey) -> None:
        convention, p = population.model.convention, population.params
        self.instrument = instrument = convention.adapt(survey).instrument
        p_dm = dm_given_z(population)
        z, self._dm = p_dm["z"].values, p_dm["dm"].values
        ln_frequency = np.log(instrument.frequency / 1300) * convention.scale_frequency
        ideal = population.replace(widths="zero", convention="standard").model
        seen = np.asarray(_by_threshold(ideal, p, z, np.gradient(z), ln_frequency))
        self._rate = 10 ** p["log10_rate"] * np.maximum(seen, 0) @ p_dm.values  # [threshold, DM]
        galactic = survey.sight_lines()[0].mean() + p["dm_halo"]
        loss = np.asarray(_loss(instrument, convention, self._dm, galactic))
        self._ln_least = np.log(instrument.threshold) + loss  # [DM, width]

    def by_width(self, beam: Beam | None = None) -> np.ndarray:
        """Bursts a day per pc cm^-3 as [DM, width], were all bursts of that width."""
        beam = beam or self.instrument.beam
        ln_threshold = self._ln_least[:, :, None] - np.log(beam.b)
        pairs = zip(ln_threshold, self._rate.T, strict=True)
        return np.array([np.interp(u, _LN_THRESHOLDS, rate) @ beam.omega for u, rate in pairs])

    def by_dm(self, widths: np.ndarray, beam: Beam | None = None) -> xr.DataArray:
        """Bursts a day per pc cm^-3, for these shares of bursts at each of ``LN_WIDTHS``."""
        return xr.DataArray(self.by_width(beam) @ widths, {"dm": self._dm})

    def efficiency(self) -> np.ndarray:
        """The rate at each of ``LN_WIDTHS``, over that of bursts with no width."""
        rate = np.trapezoid(self.by_width(), self._dm, axis=0)
        return rate / rate[0]


def log_normal(median: float, sigma: float) -> np.ndarray:
    """The share of bursts at each of ``LN_WIDTHS``, for ln w ~ N(ln median, ln sigma)."""
    edges = np.r_[-np.inf, (LN_WIDTHS[1:] + LN_WIDTHS[:-1]) / 2, np.inf]
    return np.diff(ndtr((edges - np.log(median)) / np.log(sigma)))


def points(ln_widths: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The same for a few discrete widths, each split between its two neighbours."""
    distance = np.abs(LN_WIDTHS[:, None] - ln_widths) / (LN_WIDTHS[1] - LN_WIDTHS[0])
    return np.maximum(1 - distance, 0) @ shares


def total(rate: xr.DataArray) -> float:
    """Bursts a day."""
    return float(rate.integrate("dm"))


def mean_dm(rate: xr.DataArray) -> float:
    """Their mean extragalactic DM."""
    return total(rate * rate["dm"]) / total(rate)


def ln_energy(population: Population, z: np.ndarray) -> np.ndarray:
    """ln of the energy in erg of a burst of 1 Jy ms at 1.3 GHz, under the spectral reading."""
    p = population.params
    return np.asarray(jax.jit(ln_energy_per_fluence)(z, p)) - p["alpha"] * np.log1p(z)


@functools.partial(jax.jit, static_argnums=0)
def _by_threshold(model: Model, p: Params, z: Array, dz: Array, ln_frequency: Array) -> Array:
    """λ dz / p(DM|z) in one steradian, as [threshold, z]."""
    res, rows = RESOLUTIONS["fine"], jnp.ones(_LN_THRESHOLDS.size)
    seen = dataclasses.replace(
        response(model, p, res, IDEAL, rows, rows),
        ln_threshold=jnp.asarray(_LN_THRESHOLDS),
        ln_frequency=ln_frequency * rows,
    )
    deepest = IDEAL.replace(threshold=np.exp(_LN_THRESHOLDS[0] - 1))
    density = Density(model, p, res, reach(model, [deepest]))
    return density.without_dm(shells(model, p, z[None], dz), seen)[:, 0]


@functools.partial(jax.jit, static_argnums=(0, 1))
def _loss(instrument: Instrument, convention: Convention, dm: Array, galactic: Array) -> Array:
    """-ln η as [DM, width]."""
    eta = Efficiency(instrument, convention, dm[:, None], galactic)
    return eta.least_loss + eta.extra_loss(jnp.asarray(LN_WIDTHS))
