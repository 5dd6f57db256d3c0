"""p_n: the chance of each survey's timed count (James et al. 2022, section 5).

A survey expects μ = r T R, where r is the population's rate and T R its exposure. With
``exposure_scatter`` the true exposure is 10^x times that, x ~ N(0, exposure_scatter), and x is
integrated out. A survey's sources seen once and seen again share their x.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from frbzdm.numerics.special import LN10, ln

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(32)  # good to 1e-4 at a scatter of 1 dex


class Counts(NamedTuple):
    """Arrays [survey, kind]. A survey with no count term has zeros."""

    seen: Any  # N
    exposure: Any  # T R at a rate of 1 Gpc^-3 yr^-1
    ln_factorial: Any  # ln N!

    def ln_like(self, ln_rate: Array, scatter: Array | None) -> Array:
        """ln p_n of each survey, for a ``scatter`` in dex or none."""
        shape = self.seen * ln(self.exposure) - self.ln_factorial
        if scatter is None:
            return (shape + self.seen * ln_rate - jnp.exp(ln_rate) * self.exposure).sum(-1)
        ln_mean = logsumexp(self._nodes(ln_rate, scatter)[0], -1)
        return shape.sum(-1) + self.seen.sum(-1) * ln_rate + ln_mean

    def ln_best_rate(self, scatter: Array | None) -> Array:
        """ln of the likeliest rate: Σ N / Σ T R if there is no scatter, and about -345 if N is 0.

        With scatter ln p_n is concave in ln r, so Newton's method finds its peak. Only the last
        step needs a gradient.
        """
        seen, exposure = self.seen.sum(), self.exposure.sum()
        ln_rate = jnp.log(jnp.maximum(seen, 1e-150) / jnp.maximum(exposure, 1e-100))
        if scatter is None:
            return ln_rate

        def step(counts: Counts, scatter: Array, ln_rate: Array) -> Array:
            ln_terms, mu = counts._nodes(ln_rate, scatter)
            weights, excess = jax.nn.softmax(ln_terms), counts.seen.sum(-1, keepdims=True) - mu
            rise = (weights * excess).sum(-1, keepdims=True)
            bend = (weights * (mu - (excess - rise) ** 2)).sum()
            return ln_rate + jnp.clip(rise.sum() / jnp.maximum(bend, 1e-30), -2, 2)

        held = jax.lax.stop_gradient((self, scatter, ln_rate))
        nearly = jax.lax.fori_loop(0, 12, lambda _, x: step(*held[:2], x), held[2])
        return step(self, scatter, nearly)

    def _nodes(self, ln_rate: Array, scatter: Array) -> tuple[Array, Array]:
        """The terms of ln ∫ N(y) exp(N σ y - μ e^(σ y)) dy, and μ e^(σ y) at each, [survey, node].

        The Gauss-Hermite nodes follow the integrand's peak, however narrow a large N makes it. It
        lies where w = σ² μ e^(σ y) solves ln w + w = ln(σ² μ) + σ² N, and is 1/√(1 + w) wide.
        """
        sigma, seen = jnp.maximum(LN10 * scatter, 1e-6), self.seen.sum(-1, keepdims=True)
        ln_mu = ln_rate + jnp.log(jnp.maximum(self.exposure.sum(-1, keepdims=True), 1e-100))
        wanted = 2 * jnp.log(sigma) + ln_mu + sigma**2 * seen

        def improved(ln_w: Array) -> Array:
            return ln_w - (ln_w + jnp.exp(ln_w) - wanted) / (1 + jnp.exp(ln_w))

        ln_w = jnp.where(wanted < 1, wanted, jnp.log(jnp.maximum(wanted, 1)))
        ln_w = jax.lax.fori_loop(0, 4, lambda _, x: jax.lax.stop_gradient(improved(x)), ln_w)
        ln_w = improved(jax.lax.stop_gradient(ln_w))  # Newton's last step gives the whole gradient
        width = 1 / jnp.sqrt(1 + jnp.exp(ln_w))
        y = sigma * seen - jnp.exp(ln_w) / sigma + width * _NODES
        mu = jnp.exp(ln_mu + sigma * y)
        ln_weights = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2 + jnp.log(width)
        return ln_weights - y**2 / 2 + seen * sigma * y - mu, mu
