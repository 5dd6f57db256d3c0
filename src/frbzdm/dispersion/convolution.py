"""p(DM|z): the cosmic DM convolved with the host's (James et al. 2022, section 2).

    DM_EG = ⟨DM_cosmic⟩ Δ + DM_host (1+z)^(host_k - 1)

All DMs are in pc cm^-3. `Convolution` gives the density at single DMs. It is linear in the hosts'
density, so it can be stored as weights on that density at a few nodes, and a new host model then
costs one small matrix product.

`Spread` serves a survey's rate, which needs only the means of smooth functions of DM.
Such a function is known from its values at a few nodes, so each DM's probability is shared among
those with the weights of cubic interpolation. The cosmic and the host DM are first shared out in
the same way, and a constant matrix then puts each pair of them down at its sum.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.model import Model
from frbzdm.numerics.interpolation import basis, deposit, interpolate, interpolate_rows
from frbzdm.numerics.quadrature import gauss, two_panels
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import LN_ZERO, is_zero, junction, softplus, summed
from frbzdm.physics.component import Params
from frbzdm.physics.cosmic import NO_CEILING, Deltas, delta_nodes
from frbzdm.physics.host import ln_dilution

_DEPTH = 7.5  # hosts this far in ln DM below the largest possible add under 0.1% to the DM
_CROWDING = 0.25  # spacing of the host nodes at the largest, relative to their mean spacing
_EXCESS = 10.0  # ln; only rounding, absurdly far in a tail, exceeds the scale by more
_SPAN = 12.0  # of logit(cosmic share) beyond an even split, which leaves the host 6e-6 of the DM
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fill 0 to 1 evenly

_DM_OFFSET = 150.0  # pc cm^-3; a search's response is smooth in ln(DM + this)
_SPARE = 4  # nodes beyond the last, which take what the domain loses


class Convolution(NamedTuple):
    """p(DM|z) at one DM a row and several redshifts, for a host model still to be given.

    It is Σ weight × (the hosts' density at a point) + floor × (the share of smaller hosts).
    """

    ln_scale: Array  # [row], a factor kept apart so that far tails do not underflow
    ln_host: Array  # where that density is evaluated: [row, node] or [point, row, z]
    ln_smallest: Array  # [row, 1], the host DM below which the floor counts
    floor: Array  # [row, z]
    weight: Array  # [point, row, z]; once condensed, [row, z, node]
    position: Array | None  # of each point among the nodes; None if it needs no interpolation

    def condensed(self) -> "Convolution":
        """The same sum with its weights moved to the nodes: dearer to make, cheaper to use."""
        if self.position is None:
            return self
        weight, position = (jnp.moveaxis(x, 0, -1) for x in (self.weight, self.position))
        weight = deposit(weight, position, self.ln_host.shape[-1])
        return self._replace(weight=weight, position=None)

    def density(self, model: Model, p: Params) -> Array:
        """p(DM|z) per pc cm^-3, over exp(``ln_scale``), as [row, z].

        Cubic interpolation can dip below zero far in a tail, so the sum is cut there.
        """
        host = model.host_density(self.ln_host, p)
        if self.position is not None:
            rows = np.arange(len(host), dtype=np.int32)[:, None]
            host = interpolate_rows(host, rows, self.position)
        if host.ndim == 2:
            total = jnp.einsum("rzk,rk->rz", self.weight, host)
        else:
            total = summed(self.weight * host, axis=0)
        return jnp.maximum(total + self.floor * model.host_cdf(self.ln_smallest, p), 0)


class Summed(NamedTuple):
    """A `Convolution` or a `Spread` whose `density` is known."""

    ln_scale: Any
    values: Array

    def density(self, model: Model, p: Params) -> Array:
        return self.values


class EachBurst(NamedTuple):
    """A `Convolution` or a `Spread` for each of some bursts whose columns the model reads."""

    parts: Any  # stacked along a new first axis
    marks: Array  # [burst, column]

    @property
    def ln_scale(self) -> Array:
        return self.parts.ln_scale

    def condensed(self) -> "EachBurst":
        return self._replace(parts=jax.vmap(lambda part: part.condensed())(self.parts))

    def density(self, model: Model, p: Params) -> Array:
        return model.for_each(lambda p, part: part.density(model, p), self.marks, p, self.parts)


def convolution(
    model: Model,
    p: Params,
    res: Resolution,
    dm: Array,
    z: Array,
    *,
    on_nodes: bool = False,
    at_once: bool = False,
) -> Any:
    """The `Convolution` at extragalactic DMs [row] and rising redshifts [row, z] or [1, z].

    With t = logit(cosmic share of the DM) it is ∫ p(ln Δ) p(ln DM_host) dt / DM, in which both
    densities are smooth. One panel of Gauss nodes covers the peak of p(Δ), and a second its tail,
    out to where the host is negligible.

    Args:
        on_nodes: Whether a row's redshifts share one table of the hosts' density, so that the
            result can be `Convolution.condensed`.
        at_once: Whether the result will serve no other host model. Without nodes it is then
            `Summed`, which spares the memory of its weights.
    """
    ln_dm = jnp.log(jnp.where(dm > 0, dm, 1))[:, None]
    deltas, ceiling, ln_least = _cosmic_shares(model, p, ln_dm, z)
    diluted = ln_dilution(jnp.log1p(z), p)
    ln_room = jnp.log(-jnp.expm1(ln_least))  # the host's largest share
    ln_largest = (ln_dm + ln_room - diluted).max(1, keepdims=True)  # its DM as at z = 0
    ln_sliver = jnp.minimum(ln_largest - _DEPTH - ln_dm + diluted, ln_room - 1)  # its least share

    start, end = ln_least - ln_room, -ln_sliver  # a sliver is its own odds, to 0.1%
    past_peak = _logit(jnp.minimum(deltas.centre + 4 * deltas.width - ceiling, -1e-9))
    lower = jnp.clip(past_peak - start, 0.01 * (end - start), 0.4 * (end - start))
    upper = end - start - lower
    # At the nearest redshift the DM is least in the tail of p(Δ), so that sets the scale.
    ln_scale = jax.lax.stop_gradient(deltas.ln_density(jnp.minimum(ceiling, deltas.centre))[:, :1])
    if model.cosmic.finer > 1:  # the centre may lie in a gap between peaks
        ln_scale = jnp.zeros_like(ln_scale)
    ln_whole = ln_dm - diluted  # the host that would give all of the DM
    # The host nodes lie a x + b x² below the largest, for even steps of x.
    x, a, b = np.linspace(0, 1, res.host), _CROWDING * _DEPTH, (1 - _CROWDING) * _DEPTH

    def scaled(ln_density: Array) -> Array:
        return jnp.minimum(ln_density - ln_scale, _EXCESS)

    def point(rule: Array) -> Any:
        t, dt = start + lower * rule[0] + upper * rule[1], lower * rule[2] + upper * rule[3]
        ln_cosmic_share = junction(-softplus(-(t := junction(t))))
        where = ln_whole + ln_cosmic_share - t
        ln_cosmic = scaled(deltas.ln_density(ceiling + ln_cosmic_share))
        if on_nodes:
            where = (jnp.sqrt(a**2 + 4 * b * (ln_largest - where)) - a) * ((res.host - 1) / (2 * b))
        elif at_once:
            return dt * model.host_density(where, p, ln_cosmic)
        return dt * jnp.exp(ln_cosmic), where

    # A loop over the points keeps XLA from computing all of the above again at each.
    n = res.convolution * model.cosmic.finer
    each, rules = jax.checkpoint(point, prevent_cse=False), two_panels(n // 2, n)
    ln_hostless_share = -jnp.exp(ln_sliver) / 2
    floor = jnp.exp(scaled(deltas.ln_density(ceiling + ln_hostless_share) - ln_hostless_share))
    ln_factor = jnp.where(dm > 0, (ln_scale - ln_dm)[:, 0], LN_ZERO)
    ln_smallest = ln_largest - _DEPTH
    if at_once and not on_nodes:
        least = floor * model.host_cdf(ln_smallest, p)
        total, _ = jax.lax.scan(lambda so_far, rule: (so_far + each(rule), None), least, rules)
        return Summed(ln_factor, total)
    weight, where = jax.lax.map(each, rules)
    ln_host = ln_largest - (a * x + b * x**2) if on_nodes else where
    return Convolution(ln_factor, ln_host, ln_smallest, floor, weight, where if on_nodes else None)


class Splits(NamedTuple):
    """The ways in which each burst's DM may divide, as [burst, way], for any host model.

    p(DM_cosmic) ∝ p_cosmic(DM_cosmic|z) p_host(DM_EG - DM_cosmic|z). A search sees only their sum,
    so its selection cancels.
    """

    cosmic: Array  # pc cm^-3
    host: Array  # pc cm^-3, in its rest frame
    ln_host: Array  # ln of the same host's DM at z = 0
    prior: Array  # the weight, but for the hosts' density

    @classmethod
    def of(
        cls, model: Model, p: Params, n: int, dm: Array, ln_weight: Array, z: Array, marks: Array
    ) -> "Splits":
        """``n`` ways for each extragalactic DM [burst, Galactic node] that has ``ln_weight``.

        They are even in the logit of the cosmic share, but crowd towards the peak of p(Δ). Each
        Galactic node's are offset from the others', so that together they leave no gaps.
        """
        n *= model.cosmic.finer
        x = (np.arange(n) + (0.5 + _GOLDEN * np.arange(dm.shape[1])[:, None]) % 1) / n

        def one(p: Params, dm: Array, ln_weight: Array, z: Array) -> Splits:
            ln_dm, ln_1pz = jnp.log(jnp.maximum(dm, 1e-3))[:, None], jnp.log1p(z)
            deltas, ceiling, ln_least = _cosmic_shares(model, p, ln_dm, z[None, None])
            start = _logit(ln_least)
            span = jnp.maximum(start, 0) + _SPAN - start
            t, dt = start + span * (x + 2 * x**2) / 3, span * (1 + 4 * x) / (3 * n)
            ln_share = -jnp.logaddexp(0, -t)
            ln_prior = ln_weight[:, None] + deltas.ln_density(ceiling + ln_share) - ln_dm
            ln_prior += jnp.log(dt)
            ln_seen = (ln_dm + ln_share - t).ravel()
            return cls(
                jnp.exp(ln_dm + ln_share).ravel(),
                jnp.exp(ln_seen + ln_1pz),
                ln_seen - ln_dilution(ln_1pz, p),
                jnp.where(is_zero(ln_prior), 0, jnp.exp(ln_prior - ln_prior.max())).ravel(),
            )

        return model.for_each(one, marks, model.ready(p), dm, ln_weight, z)

    def chances(self, model: Model, p: Params, marks: Array) -> Array:
        """The probability of each way, or 0 for all those of an impossible burst.

        It is the ``prior`` times the hosts' density per unit ln DM, normalised for each burst. Only
        this step reads the hosts' parameters, so many host models can share one `Splits`.
        """
        hosts = model.for_each(lambda p, x: model.host_density(x, p), marks, p, self.ln_host)
        area = (self.prior * hosts).sum(-1, keepdims=True)
        return self.prior * hosts / jnp.where(area > 0, area, 1)


def farthest(model: Model, p: Params, dm: Array, marks: Array | None = None) -> Array:
    """The redshift, within the domain, beyond which the cosmic DM alone exceeds ``dm``.

    Give the bursts' `Model.marks` if the model reads their columns.
    """
    p = model.ready(p)
    if marks is not None and model.columns:
        return model.for_each(lambda p, dm: farthest(model, p, dm), marks, p, dm)
    ln_z = np.linspace(np.log(2 * model.z_min), np.log(2 * model.z_max), 64)
    z = jnp.exp(ln_z)
    ln_least = jnp.log(model.mean_cosmic_dm(z, p)) + model.deltas(z, p).lowest(NO_CEILING)
    # The broken line through the inverse table, as a sum of ramps, which needs no search.
    above = jnp.log(jnp.maximum(dm, 1e-3))[..., None] - ln_least[:-1]
    ramps = jnp.clip(above / jnp.maximum(jnp.diff(ln_least), 1e-9), 0, 1)
    return jnp.minimum(jnp.exp(ln_z[0] + (ln_z[1] - ln_z[0]) * ramps.sum(-1)), model.z_max)


def _cosmic_shares(model: Model, p: Params, ln_dm: Array, z: Array) -> tuple[Deltas, Array, Array]:
    """p(Δ); the ln Δ that leaves no room for a host; and ln of the least cosmic share of the DM."""
    p = model.ready(p)
    deltas, ceiling = model.deltas(z, p), ln_dm - jnp.log(model.mean_cosmic_dm(z, p))
    return deltas, ceiling, jnp.minimum(deltas.lowest(ceiling) - ceiling, -1e-12)


def _logit(ln_share: Array) -> Array:
    return ln_share - jnp.log(-jnp.expm1(ln_share))


class DMNodes(NamedTuple):
    """Extragalactic DMs, even in ln(DM + 150). The last but one is the edge of the domain.

    Smearing grows in proportion to the total DM, and adds in quadrature to the other widths. So the
    response is nearly flat at low DM and a power law beyond, and both are smooth in this variable.
    """

    dm_max: float
    n: int

    def dm(self, position: np.ndarray | None = None) -> np.ndarray:
        """The DM at a position among the nodes, or at each node."""
        position = np.arange(self.n) if position is None else position
        return _DM_OFFSET * np.expm1(self._step * position)

    def position(self, dm: Array | np.ndarray) -> Any:
        """The inverse of `dm`."""
        return (np if isinstance(dm, np.ndarray) else jnp).log(1 + dm / _DM_OFFSET) / self._step

    def shared(self, mass: Array, dm: Array) -> Array:
        """Masses at DMs [..., point], shared among the nodes and a few beyond the last."""
        return deposit(mass, self.position(dm), self.n + _SPARE)

    def cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Narrow cells in DM: their centres, their widths, and weights [cell, node].

        Those give the mean of a function under each node's interpolation weight, within the
        domain. It stays accurate to fourth order across a sharp limit, the domain's own included.
        """
        edges = np.linspace(0, self.n + 1, 16 * (self.n + 1) + 1)
        centres = (edges[1:] + edges[:-1]) / 2
        weights = basis(centres, self.n + _SPARE)[:, : self.n]
        weights = weights * (centres < self.n - 2)[:, None] / weights.sum(0)
        return self.dm(centres), np.diff(self.dm(edges)), weights

    @property
    def _step(self) -> float:
        return float(np.log1p(self.dm_max / _DM_OFFSET) / (self.n - 2))


class Spread(NamedTuple):
    """p(DM|z) shared among `DMNodes`, for a host model still to be given."""

    weight: Array  # [z, DM node, host DM as seen]; once condensed, [DM node, z, host DM at z = 0]
    position: Array | None  # [z, host DM at z = 0] among those seen; None once condensed

    @classmethod
    def of(cls, model: Model, p: Params, res: Resolution, nodes: DMNodes, z: Array) -> "Spread":
        """At redshifts [z].

        The cosmic DMs are Gauss nodes in Δ, whose masses are deposited on a finer set of `DMNodes`.
        The hosts' DMs are even in their logarithm, and move among those with the dilution at each
        z.
        """
        parts = nodes._replace(n=max(nodes.n, 2 * res.rate_dm))  # fine enough to add no error
        p, n = model.ready(p), res.rate_delta * model.cosmic.finer
        ln_delta, mass = delta_nodes(model.deltas(z[:, None], p), *gauss(0, 1, n))
        cosmic = model.mean_cosmic_dm(z, p)[:, None] * jnp.exp(ln_delta)
        shares = parts.shared(mass / mass.sum(-1, keepdims=True), cosmic)
        ln_host = _host_nodes(model, res.rate_host)[0] + ln_dilution(jnp.log1p(z), p)[:, None]
        weight = (shares @ _sums(parts, nodes)).reshape(len(z), nodes.n, -1)
        return cls(weight, jnp.asarray(parts.position(jnp.exp(ln_host))))

    def condensed(self) -> "Spread":
        """The same sum with its weights moved to the hosts: dearer to make, cheaper to use."""
        assert self.position is not None
        weight = self.weight.swapaxes(0, 1)
        position = jnp.broadcast_to(self.position, (len(weight), *self.position.shape))
        return Spread(interpolate(weight, position), None)

    def density(self, model: Model, p: Params) -> Array:
        """The probability that falls to each node, as [DM node, z].

        It sums to less than 1 by the share of bursts beyond the domain. The first host node takes
        what the others leave of the distribution function, so that no small host is lost.
        """
        by_host = self.weight if self.position is None else self.position
        ln_host, step = _host_nodes(model, by_host.shape[-1])
        mass = step * model.host_density(ln_host[1:], p)
        rest = model.host_cdf(jnp.asarray(ln_host[-1:] + step / 2), p) - mass.sum()
        mass = jnp.concatenate([rest, mass])
        if self.position is None:
            return self.weight @ mass
        as_seen = deposit(mass, self.position, self.weight.shape[-1])
        return jnp.einsum("zdh,zh->dz", self.weight, as_seen)


def _host_nodes(model: Model, n: int) -> tuple[np.ndarray, float]:
    """Even in ln DM from 1 pc cm^-3, after one node that stands for all smaller hosts."""
    ln_host, step = np.linspace(0, np.log(8 * model.dm_max), n - 1, retstep=True)
    return np.concatenate([[-1.0], ln_host]), float(step)


@functools.lru_cache(4)
def _sums(parts: DMNodes, nodes: DMNodes) -> np.ndarray:
    """How the sum of two of ``parts`` is shared among ``nodes``, as [part, (node, part)]."""
    dm = parts.dm(np.arange(parts.n + _SPARE))
    weights = basis(np.asarray(nodes.position(dm[:, None] + dm)), nodes.n + _SPARE)[..., : nodes.n]
    weights[-1], weights[:, -1] = 0, 0  # the last part stands for every DM beyond it
    return weights.swapaxes(1, 2).reshape(len(dm), -1)
