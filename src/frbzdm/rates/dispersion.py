"""p(DM|z): the cosmic DM convolved with the host's.

It is linear in the host density. So the convolution is stored as weights on that density at a few
nodes, and a new host model costs one small matrix product.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.numerics.interpolation import deposit, interpolate
from frbzdm.numerics.quadrature import gauss, gauss_panels
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import LN_ZERO, slope, softplus
from frbzdm.physics import cosmology
from frbzdm.physics.component import Params
from frbzdm.population import Model

_DEPTH = 7.5  # hosts this far in ln DM below the largest possible count as having almost none
_CROWDING = 0.25  # spacing of the host nodes at the largest, relative to their mean spacing
_HEADROOM = 10.0  # ln; only rounding, absurdly far in a tail, exceeds the scale by more
_DM_OFFSET = 150.0  # pc cm^-3; a search's response is smooth in ln(DM + this)


class Convolution(NamedTuple):
    """p(DM|z) at one DM a row and several redshifts, for a host model still to be given."""

    ln_scale: Array  # [row], a factor kept apart so that far tails do not underflow
    ln_host: Array  # [row, node], falling
    floor: Array  # [row, z], the weight of the hosts below the last node
    weight: Array  # [row, z, point]
    position: Array | None  # of each point among the nodes; None if the points are the nodes

    def condensed(self) -> "Convolution":
        """The same sum with its weights moved to the nodes: dearer to make, cheaper to use."""
        assert self.position is not None
        weight = deposit(self.weight, self.position, self.ln_host.shape[-1])
        return self._replace(weight=weight, position=None)

    def density(self, model: Model, p: Params) -> Array:
        """p(DM|z) per pc cm^-3, over exp(``ln_scale``), as [row, z]."""
        host = slope(lambda ln_dm: model.host.cdf(ln_dm, p), self.ln_host)
        if self.position is None:
            total = jnp.einsum("rzk,rk->rz", self.weight, host)
        else:
            # As a product, the weights are made apart from the look-up, and so are vectorised.
            total = jnp.einsum("rzk,rzk->rz", self.weight, interpolate(host, self.position))
        return jnp.maximum(total + self.floor * model.host.cdf(self.ln_host[:, -1:], p), 0)


def convolution(model: Model, p: Params, res: Resolution, dm: Array, z: Array) -> Convolution:
    """The convolution at extragalactic DMs [row] and redshifts [row, z].

    With t = logit(cosmic share of the DM) it is ∫ p(ln Δ) p(ln DM_host) dt / DM, in which both
    densities are smooth. One panel of nodes covers the peak of p(Δ), and a second its tail.
    """
    ln_dm = jnp.log(jnp.where(dm > 0, dm, 1))[:, None]
    ceiling = ln_dm - jnp.log(cosmology.mean_cosmic_dm(z, p))  # ln Δ with no host at all
    ln_stretch = (1 - p["host_k"]) * jnp.log1p(z)  # from the host DM seen to its value at z = 0
    ln_least = jnp.minimum(model.cosmic.lowest(ceiling, z, p) - ceiling, -1e-12)
    ln_room = jnp.log(-jnp.expm1(ln_least))  # the host's largest share
    ln_largest = (ln_dm + ln_room + ln_stretch).max(-1, keepdims=True)
    ln_smallest = jnp.minimum(ln_largest - _DEPTH - ln_dm - ln_stretch, ln_room - 1)

    start, end = ln_least - ln_room, -_logit(ln_smallest)
    peak = model.cosmic.extent(z, p)
    past_peak = _logit(jnp.minimum(peak.centre + 4 * peak.width - ceiling, -1e-9))
    split = jnp.clip(past_peak, start + 0.01 * (end - start), start + 0.4 * (end - start))
    t, dt = gauss_panels(start, split, end, 2 * res.convolution // 5, res.convolution)

    ln_cosmic_share = -softplus(-t)
    ln_density = model.cosmic.ln_density(ceiling[..., None] + ln_cosmic_share, z[..., None], p)
    ln_hostless_share = jnp.log1p(-jnp.exp(ln_smallest) / 2)
    ln_floor = model.cosmic.ln_density(ceiling + ln_hostless_share, z, p) - ln_hostless_share
    likeliest = model.cosmic.ln_density(jnp.minimum(ceiling, peak.centre), z, p)
    ln_scale = jax.lax.stop_gradient(likeliest.max(-1, keepdims=True))

    depth = (ln_largest - ln_dm - ln_stretch)[..., None] - (ln_cosmic_share - t)
    x = np.linspace(0, 1, res.host)
    a, b = _CROWDING * _DEPTH, (1 - _CROWDING) * _DEPTH  # depth = a x + b x²
    return Convolution(
        ln_scale=jnp.where(dm > 0, (ln_scale - ln_dm)[:, 0], LN_ZERO),
        ln_host=ln_largest - (a * x + b * x**2),
        floor=jnp.exp(jnp.minimum(ln_floor - ln_scale, _HEADROOM)),
        weight=dt * jnp.exp(jnp.minimum(ln_density - ln_scale[..., None], _HEADROOM)),
        position=(jnp.sqrt(a**2 + 4 * b * depth) - a) * ((res.host - 1) / (2 * b)),
    )


def _logit(ln_share: Array) -> Array:
    return ln_share - jnp.log(-jnp.expm1(ln_share))


class DMNodes(NamedTuple):
    """The extragalactic DMs that stand for all others in a survey's rate.

    They are even in ln(DM + 150). The last but one is the edge of the domain.
    """

    dm_max: float
    n: int

    @property
    def step(self) -> float:
        return float(np.log1p(self.dm_max / _DM_OFFSET) / (self.n - 2))

    def dm(self, position: np.ndarray | None = None) -> np.ndarray:
        """The DM at a position among the nodes, or at each node."""
        at = np.arange(self.n) if position is None else position
        return _DM_OFFSET * np.expm1(self.step * at)

    def position(self, dm: float) -> float:
        """The inverse of `dm`."""
        return float(np.log1p(dm / _DM_OFFSET) / self.step)


class Spread(NamedTuple):
    """p(DM|z) shared among `DMNodes`, for a host model still to be given."""

    weight: Array  # [DM node, z, host node]

    def shares(self, model: Model, p: Params) -> Array:
        """The probability that falls to each node, as [DM node, z]."""
        ln_host, step = _host_nodes(model, self.weight.shape[-1])
        mass = step * slope(lambda ln_dm: model.host.cdf(ln_dm, p), jnp.asarray(ln_host[1:]))
        rest = model.host.cdf(jnp.asarray(ln_host[-1:] + step / 2), p) - mass.sum()
        return self.weight @ jnp.concatenate([rest, mass])


def spread(model: Model, p: Params, res: Resolution, nodes: DMNodes, z: Array) -> Spread:
    """The spread at redshifts [z]: every pair of cosmic and host DMs, put down at their sum."""
    peak = model.cosmic.extent(z, p)
    low, high = (
        jnp.arcsinh((end - peak.centre) / peak.width)
        for end in (model.cosmic.lowest(50.0, z, p), peak.high)
    )
    xi, dxi = gauss(low, high, res.rate_delta)
    ln_delta = peak.centre[:, None] + peak.width[:, None] * jnp.sinh(xi)
    mass = dxi * jnp.cosh(xi) * jnp.exp(model.cosmic.ln_density(ln_delta, z[:, None], p))
    cosmic = cosmology.mean_cosmic_dm(z, p)[:, None] * jnp.exp(ln_delta)

    ln_host, _ = _host_nodes(model, res.rate_host)
    host = jnp.exp(ln_host + (p["host_k"] - 1) * jnp.log1p(z)[:, None])
    position = jnp.log(1 + (host[:, :, None] + cosmic[:, None, :]) / _DM_OFFSET) / nodes.step
    mass = mass / mass.sum(-1, keepdims=True)
    weight = deposit(mass[:, None, :], position, nodes.n + 4)  # the spare nodes take what is lost
    return Spread(jnp.moveaxis(weight[..., : nodes.n], -1, 0))


def _host_nodes(model: Model, n: int) -> tuple[np.ndarray, float]:
    """Even in ln DM from 1 pc cm^-3, after one node that stands for all smaller hosts."""
    ln_host, step = np.linspace(0, np.log(8 * model.dm_max), n - 1, retstep=True)
    return np.concatenate([[-1.0], ln_host]), float(step)
