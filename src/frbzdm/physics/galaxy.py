"""The Milky Way's share of a burst's DM: its ISM and its halo."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.numerics.quadrature import gauss_in_root
from frbzdm.numerics.special import ln, normal_cdf
from frbzdm.parameters import declared
from frbzdm.physics.component import Component, Params


class ExactGalaxy(Component):
    """DM_EG = DM - DM_ISM - dm_halo."""

    parameters = declared("dm_halo")

    def extragalactic(self, dm: Array, dm_ism: Array, p: Params, n: int) -> tuple[Array, Array]:
        """The DM_EG that each burst may have, and ln of their weights, along a new last axis.

        ``n`` is the number of values to use if there is more than one.
        """
        dm_eg = (dm - dm_ism - p["dm_halo"])[..., None]
        return dm_eg, jnp.zeros_like(dm_eg)


class ScatteredGalaxy(ExactGalaxy):
    """The true parts are normal about their estimates, and cut at zero.

    Their deviations are ism_scatter × DM_ISM and halo_scatter.
    """

    parameters = declared("dm_halo", "ism_scatter", "halo_scatter")

    def extragalactic(self, dm: Array, dm_ism: Array, p: Params, n: int) -> tuple[Array, Array]:
        ism, halo = jnp.maximum(dm_ism, 1e-3)[..., None], p["dm_halo"]
        ism_sigma, halo_sigma = p["ism_scatter"] * ism, p["halo_scatter"]
        sigma = jnp.hypot(ism_sigma, halo_sigma)
        estimate = dm - dm_ism - halo
        reach = jnp.hypot(jnp.minimum(estimate, 0), 4.5 * sigma[..., 0])
        low, high = jnp.maximum(estimate - reach, 1e-3), jnp.minimum(estimate + reach, dm)
        dm_eg, weight = gauss_in_root(low, high, n, 2)

        # The sum of the two uncut normals, times the chance that both parts are positive.
        total = dm[..., None] - dm_eg
        pull = (total - ism - halo) / sigma
        ism_mean = ism + pull * ism_sigma**2 / sigma
        spread = ism_sigma * halo_sigma / sigma
        positive = normal_cdf((total - ism_mean) / spread) - normal_cdf(-ism_mean / spread)
        kept = normal_cdf(ism / ism_sigma) * normal_cdf(halo / halo_sigma)
        return dm_eg, ln(weight * positive / (kept * sigma * np.sqrt(2 * np.pi))) - pull**2 / 2
