"""Shells of redshift: the nodes of an integral over z, with what the cosmology says of each."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from frbzdm.numerics.quadrature import gauss_in_root
from frbzdm.physics import cosmology
from frbzdm.physics.component import Params
from frbzdm.population import Model


class Shells(NamedTuple):
    """Arrays [row, z]. A single row stands for all."""

    ln_1pz: Array
    ln_energy: Array  # ln erg per Jy ms, before the k-correction
    volume: Array  # dV/dz dz/(1+z), in Gpc³ per steradian
    epoch: Array  # what the evolution takes in place of z


def shells(model: Model, p: Params, z: Array, dz: ArrayLike) -> Shells:
    """Shells at redshifts ``z`` with quadrature weights ``dz``."""
    return Shells(
        jnp.log1p(z),
        cosmology.ln_energy_per_fluence(z, p),
        cosmology.comoving_volume(z, p) * dz / (1 + z),
        model.evolution._prepare(z),
    )


def z_nodes(low: ArrayLike, high: ArrayLike, n: int) -> tuple[Array, Array]:
    """Nodes and weights in z^(1/3), in which even the steep rise towards z = 0 is smooth."""
    return gauss_in_root(low, high, n, 3)


def farthest(model: Model, p: Params, dm: Array) -> Array:
    """The redshift, within the domain, beyond which the cosmic DM alone exceeds ``dm``."""
    ln_z = np.linspace(np.log(2 * model.z_min), np.log(2 * model.z_max), 64)
    z = jnp.exp(ln_z)
    ln_least = jnp.log(cosmology.mean_cosmic_dm(z, p)) + model.cosmic.lowest(50.0, z, p)
    ln_far = jnp.interp(jnp.log(jnp.maximum(dm, 1e-3)), ln_least, ln_z)
    return jnp.minimum(jnp.exp(ln_far), model.z_max)
