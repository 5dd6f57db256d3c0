"""p(DM|z) of all bursts, before any telescope selects among them."""

import dataclasses
import functools
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from frbzdm.numerics.resolution import RESOLUTIONS
from frbzdm.physics import cosmology
from frbzdm.physics.component import Params
from frbzdm.physics.host import Host
from frbzdm.population import Model, Population
from frbzdm.rates.dispersion import convolution

if TYPE_CHECKING:
    import xarray as xr

_RES = dataclasses.replace(RESOLUTIONS["fine"], convolution=48, host=64)
_POINTS = 321


def dm_given_z(population: Population, *, hosts: bool = True) -> "xr.DataArray":
    """p(DM|z) per pc cm^-3 over (z, dm): of the extragalactic DM, or of its cosmic part alone."""
    import xarray as xr

    model = population.model
    z = np.linspace(np.cbrt(model.z_min), np.cbrt(model.z_max), _POINTS) ** 3
    dm = model.dm_max * np.linspace(0, 1, _POINTS) ** 2
    # Only the cosmic and host parts matter, so other choices share one compilation.
    plain = dataclasses.replace(Population().model, cosmic=model.cosmic, host=model.host)
    values = (p_dm_given_z if hosts else _cosmic)(plain, population.params, z, dm)
    return xr.DataArray(np.asarray(values), {"z": z, "dm": dm}, name="p_dm_given_z")


def macquart_relation(population: Population, z: ArrayLike) -> np.ndarray:
    """The mean cosmic DM plus the median host DM as seen from here, in pc cm^-3."""
    z, ln_dm = np.asarray(z, float), np.linspace(-5, 12, 1701)
    cosmic, shares = jax.device_get(_relation(population.model.host, population.params, z, ln_dm))
    return cosmic + np.exp(np.interp(0.5, shares, ln_dm)) * (1 + z) ** (
        population.params["host_k"] - 1
    )


@functools.partial(jax.jit, static_argnums=0)
def _relation(host: Host, p: Params, z: Array, ln_dm: Array) -> tuple[Array, Array]:
    return cosmology.mean_cosmic_dm(z, p), host.cdf(ln_dm, p)


@functools.partial(jax.jit, static_argnums=0)
def p_dm_given_z(model: Model, p: Params, z: Array, dm: Array) -> Array:
    """p(DM|z) with the hosts, as [z, DM]."""

    def at(z: Array) -> Array:
        parts = convolution(model, p, _RES, dm, jnp.full((len(dm), 1), z))
        return parts.density(model, p)[:, 0] * jnp.exp(parts.ln_scale)

    return jax.lax.map(at, z)


@functools.partial(jax.jit, static_argnums=0)
def _cosmic(model: Model, p: Params, z: Array, dm: Array) -> Array:
    dm = jnp.maximum(dm, 1e-9)
    ln_delta = jnp.log(dm / cosmology.mean_cosmic_dm(z, p)[:, None])
    return jnp.exp(model.cosmic.ln_density(ln_delta, z[:, None], p)) / dm
