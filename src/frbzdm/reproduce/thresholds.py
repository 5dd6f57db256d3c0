"""A survey's rate as a sum over fixed thresholds, for trying many beams and widths.

This is the paper's own way of adding up beam levels and widths. The rate at each threshold comes
from the package's detection density once; every beam and width distribution after that is a
weighted sum in NumPy, where a `Detections` of each would compile anew.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array
from scipy.special import ndtr

from frbzdm.dispersion.given_z import dm_given_z
from frbzdm.intensity.density import REFERENCE_FREQUENCY, Formula, Shells
from frbzdm.intensity.intensity import Intensity
from frbzdm.intensity.response import Response
from frbzdm.intensity.totals import Totals
from frbzdm.numerics.resolution import RESOLUTIONS
from frbzdm.physics.component import Params
from frbzdm.population import Population
from frbzdm.simulation.sampler import Search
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
        res, p = RESOLUTIONS["fine"], population.params
        own = Intensity(population.model, [survey], res, by_source=False)
        self.instrument = own.surveys[0].instrument
        p_dm = dm_given_z(population)
        z, self._dm = p_dm["z"].values, p_dm["dm"].values
        # The ideal search gives the response's shape. Its threshold sets only the lattice's end.
        lowest = np.exp(_LN_THRESHOLDS[0] - 1)
        deepest = IDEAL.replace(frequency=self.instrument.frequency, threshold=lowest)
        sharp = population.replace(widths="zero").model
        ideal = Intensity(sharp, [Survey(name="", instrument=deepest)], res)
        seen = _by_threshold(ideal.formula, ideal.totals((z, np.gradient(z))).completed(p), p)
        self._rate = 10 ** p["log10_rate"] * np.maximum(seen, 0) @ p_dm.values  # [threshold, DM]
        dm_eg, galactic = self._dm[:, None], survey.sight_lines()[0].mean() + p["dm_halo"]
        self._ln_least, _ = Search(own, p).thresholds(dm_eg, dm_eg + galactic, LN_WIDTHS)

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


def percentiles(density: xr.DataArray, shares: float | Sequence[float]) -> Any:
    """The redshifts below which these shares of a density in z lie."""
    below = density.cumulative_integrate("z")
    return np.interp(shares, below / below[-1], below["z"])


def ln_energy(population: Population, z: np.ndarray) -> np.ndarray:
    """ln of the energy in erg of a burst of 1 Jy ms at 1.3 GHz, under the spectral reading."""
    model, p = population.replace(alpha_mode="spectral").model, population.params
    at = jax.jit(lambda z: Shells.of(model, p, z, 1.0).ln_energy(model, p, REFERENCE_FREQUENCY))
    return np.asarray(at(z)).reshape(np.shape(z))


@jax.jit
def _by_threshold(formula: Formula, totals: Totals, p: Params) -> Array:
    """λ dz / p(DM|z) in one steradian, as [threshold, z]."""
    omega = totals.done["search"][0].omega[:, :, :1].repeat(_LN_THRESHOLDS.size, 2)
    seen = Response(jax.numpy.asarray(_LN_THRESHOLDS[None]), omega, sharp=False)
    return formula.at(p).detections(totals.done["sky"].shells, totals.lines.setups, seen)[0]
