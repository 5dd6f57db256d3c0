"""The scatter of the cosmic DM about its mean: distributions of Δ = DM_cosmic/⟨DM_cosmic⟩."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.numerics.interpolation import interpolate
from frbzdm.parameters import declared
from frbzdm.physics.component import Component, Params

_DROP = 18.0  # a density that has fallen by e^_DROP is negligible


class Extent(NamedTuple):
    """Where the distribution of ln Δ lies: a peak of some width, and negligible beyond ``high``."""

    centre: Array
    width: Array
    high: Array


class Cosmic(Component):
    """A distribution of Δ with unit area and unit mean."""

    def ln_density(self, ln_delta: Array, z: Array, p: Params) -> Array:
        """ln of the density per unit ln Δ."""
        raise NotImplementedError

    def extent(self, z: Array, p: Params) -> Extent:
        """Where quadrature nodes are needed."""
        raise NotImplementedError

    def lowest(self, ceiling: Array | float, z: Array, p: Params) -> Array:
        """The ln Δ below which the density is negligible, among values under ``ceiling``."""
        raise NotImplementedError


class Macquart(Cosmic):
    """p(Δ) = A Δ^-3 exp[-(Δ^-3 - C0)²/(18 σ²)], with σ = feedback/√z (Macquart et al. 2020).

    Its variance is infinite, so σ is not a standard deviation. C0 falls without limit as z → 0,
    so the code works with tilt = (1 - C0)/(9 σ²), which stays of order one.
    """

    parameters = declared("feedback")

    def ln_density(self, ln_delta: Array, z: Array, p: Params) -> Array:
        curvature, tilt, ln_norm = self._shape(z, p)
        excess = jnp.exp(-3 * ln_delta) - 1
        return ln_norm - 2 * ln_delta - excess * (curvature * excess + tilt)

    def extent(self, z: Array, p: Params) -> Extent:
        width = 1 / jnp.sqrt(z / p["feedback"] ** 2 + 1 / 0.35**2)
        return Extent(-2 * width**2, width, 20 * width)

    def lowest(self, ceiling: Array | float, z: Array, p: Params) -> Array:
        curvature, tilt, _ = self._shape(z, p)
        c0 = 1 - tilt / (2 * curvature)
        start = jnp.maximum(jnp.exp(-3 * ceiling) - c0, 0)
        return -jnp.log(c0 + jnp.sqrt(start**2 + _DROP / curvature)) / 3

    def _shape(self, z: Array, p: Params) -> tuple[Array, Array, Array]:
        sigma = p["feedback"] / jnp.sqrt(z)
        position = (jnp.log(sigma) - _LN_SIGMA[0]) / (_LN_SIGMA[1] - _LN_SIGMA[0])
        tilt, ln_norm = (interpolate(table, position) for table in _unit_mean_shapes())
        return 1 / (18 * sigma**2), tilt, ln_norm


class LogNormalCosmic(Cosmic):
    """A log-normal with unit mean and standard deviation cosmic_sigma/√z."""

    parameters = declared("cosmic_sigma")

    def ln_density(self, ln_delta: Array, z: Array, p: Params) -> Array:
        centre, width, _ = self.extent(z, p)
        return -(((ln_delta - centre) / width) ** 2) / 2 - jnp.log(width * np.sqrt(2 * np.pi))

    def extent(self, z: Array, p: Params) -> Extent:
        variance = jnp.log1p(p["cosmic_sigma"] ** 2 / z)
        width = jnp.sqrt(variance)
        return Extent(-variance / 2, width, 6 * width - variance / 2)

    def lowest(self, ceiling: Array | float, z: Array, p: Params) -> Array:
        centre, width, _ = self.extent(z, p)
        return centre - jnp.sqrt(jnp.maximum(centre - ceiling, 0) ** 2 + 2 * _DROP * width**2)


_LN_SIGMA = np.linspace(np.log(0.005), np.log(400), 256)


@functools.cache
def _unit_mean_shapes() -> tuple[np.ndarray, np.ndarray]:
    """The tilt and ln normalisation that give unit mean and area at each of ``_LN_SIGMA``."""
    sigma = np.exp(_LN_SIGMA)[:, None]
    width = np.minimum(sigma, 0.2)
    xi, step = np.linspace(-3.2, 5.8, 300, retstep=True)
    ln_delta, weight = width * np.sinh(xi), width * np.cosh(xi) * step
    delta, excess = np.exp(ln_delta), np.expm1(-3 * ln_delta)
    tilt = np.full_like(sigma, 0.1)
    for _ in range(12):  # Newton's method on ∫ (Δ - 1) p dΔ = 0
        mass = weight * np.exp(-2 * ln_delta - excess * (excess / (18 * sigma**2) + tilt))
        offset = mass * (delta - 1)
        tilt = tilt + offset.sum(1, keepdims=True) / (offset * excess).sum(1, keepdims=True)
    return tilt[:, 0], -np.log(mass.sum(1))
