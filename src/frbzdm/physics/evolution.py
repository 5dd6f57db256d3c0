"""How the rate of bursts per comoving volume changes with redshift."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.numerics.interpolation import interpolate
from frbzdm.numerics.quadrature import gauss
from frbzdm.parameters import declared
from frbzdm.physics import cosmology
from frbzdm.physics.component import Component, Params


def ln_star_formation(z: Array) -> Array:
    """ln SFR(z)/SFR(0), with SFR ∝ (1+z)^2.7/(1 + ((1+z)/2.9)^5.6) (Madau & Dickinson 2014)."""
    return 2.7 * jnp.log1p(z) - jnp.log1p(((1 + z) / 2.9) ** 5.6) + np.log1p(2.9**-5.6)


class Evolution(Component):
    """Source evolution. Subclass it and write `ln_relative`."""

    def ln_relative(self, z: Array, p: Params, /) -> Array:
        """ln of the rest-frame rate per comoving volume over its value at z = 0.

        The package adds the time dilation.
        """
        raise NotImplementedError

    def _prepare(self, z: Array) -> Array:
        """What `ln_relative` is given in place of z. A fit computes it only once."""
        return z


class StarFormation(Evolution):
    """(SFR(z)/SFR(0))^sfr_n."""

    parameters = declared("sfr_n")

    def _prepare(self, z: Array) -> Array:
        return ln_star_formation(z)

    def ln_relative(self, ln_sfr: Array, p: Params, /) -> Array:
        return p["sfr_n"] * ln_sfr


class PowerLawEvolution(Evolution):
    """(1+z)^evolution_k."""

    parameters = declared("evolution_k")

    def ln_relative(self, z: Array, p: Params, /) -> Array:
        return p["evolution_k"] * jnp.log1p(z)


class ExponentialDelay(Evolution):
    """Star formation convolved in cosmic time with delays of mean ``delay``."""

    parameters = declared("delay")

    def ln_relative(self, z: Array, p: Params, /) -> Array:
        ln_1pz, step = np.linspace(0, np.log1p(cosmology.Z_LIMIT), 160, retstep=True)
        now = cosmology.age(np.expm1(ln_1pz), p)
        delays, weights = self._delays(now, p["delay"])
        born = cosmology.redshift_at(jnp.maximum(now[:, None] - delays, 1e-4), p)
        rate = (weights * jnp.exp(ln_star_formation(born))).sum(-1)
        # The rate can fall to zero, about as a cube, so its cube root is what is interpolated.
        root = interpolate(jnp.cbrt(rate / rate[0] + 1e-60), jnp.log1p(z) / step)
        return 3 * jnp.log(jnp.maximum(root, 1e-20))

    def _delays(self, now: Array, scale: Array) -> tuple[Array, Array]:
        delays, weights = gauss(0, jnp.minimum(now, 25 * scale), 48)
        return delays, weights * jnp.exp(-delays / scale)


class InverseDelay(ExponentialDelay):
    """Star formation convolved with delays distributed as 1/t above the minimum ``delay``."""

    def _delays(self, now: Array, scale: Array) -> tuple[Array, Array]:
        shortest = jnp.minimum(scale, 0.99 * now[0])  # some bursts must arrive by today
        ln_delays, weights = gauss(jnp.log(shortest), jnp.log(jnp.maximum(now, shortest)), 48)
        return jnp.exp(ln_delays), weights
