"""The DM that a burst's host galaxy adds."""

from jax import Array

from frbzdm.numerics.special import LN10, normal_cdf
from frbzdm.parameters import declared
from frbzdm.physics.component import Component, Params


class Host(Component):
    """A distribution of the rest-frame host DM at z = 0. Subclass it and write `cdf`.

    At redshift z the rest-frame DM is larger by (1+z)^host_k, and we see it divided by 1+z.
    The quadrature resolves features down to about 0.2 dex.
    """

    def cdf(self, ln_dm: Array, p: Params) -> Array:
        """The share of hosts below a DM, given as ln(DM / pc cm^-3). Must be differentiable."""
        raise NotImplementedError


class LogNormalHost(Host):
    """log10 DM ~ N(host_mu, host_sigma)."""

    parameters = declared("host_mu", "host_sigma")

    def cdf(self, ln_dm: Array, p: Params) -> Array:
        return normal_cdf((ln_dm - LN10 * p["host_mu"]) / (LN10 * p["host_sigma"]))
