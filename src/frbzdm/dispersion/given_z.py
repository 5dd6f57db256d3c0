"""p(DM|z) and its distribution function for bursts with no telescope, and so with no domain.

A few are computed directly, by the `convolution` that λ uses. Many are read from a table of that.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from frbzdm.dispersion.convolution import DMNodes, convolution
from frbzdm.model import Model
from frbzdm.numerics.interpolation import basis, interpolate_2d, weights
from frbzdm.numerics.quadrature import unit_gauss
from frbzdm.numerics.resolution import RESOLUTIONS, Resolution
from frbzdm.numerics.special import LN_ZERO, ln, ln_summed, settled, summed
from frbzdm.physics.component import Params
from frbzdm.physics.cosmic import NO_CEILING, delta_nodes
from frbzdm.physics.host import ln_dilution
from frbzdm.population import Population

if TYPE_CHECKING:
    import xarray as xr

#: At given redshifts, for extragalactic DMs: ln of their "density" per pc cm^-3, or of the chance
#: of a DM "below" or "above" them, as the second argument says.
GivenZ = Callable[[Array, str], Array]

_TINY = 1e-150  # a density below this, relative to its scale, is held there
_FINER_DIRECT = 1.75  # times a survey's convolution nodes; it keeps any host right to 0.01 in ln p
_CEILING = 8.0  # above ln of any density per unit ln DM, which is 4 for a scatter of 0.7%
_LOWEST = -6.0  # the `_Crest.offset` at which a table starts: 12 widths below a narrow peak
_TABLES_WORTH = 2  # a table is used once it saves this many times its own number of convolutions


def direct(model: Model, p: Params, res: Resolution, z: Array) -> GivenZ:
    """By a convolution at every DM.

    It needs no smoothness in z or in DM, so it serves users' components and bursts with columns of
    their own.
    """
    res = replace(res, convolution=int(_FINER_DIRECT * res.convolution))
    return lambda dm, what: _convolved(model, p, res, dm, z, [what])[what]


def table_pays(model: Model, res: Resolution, n_values: int) -> bool:
    """Whether to read so many values from a table. That would blur an edge in a user's formula."""
    ours = all(type(x).__module__.startswith("frbzdm.") for x in (model.cosmic, model.host))
    return ours and not model.columns and n_values > _TABLES_WORTH * math.prod(res.given_z)


class Table:
    """Tables of some ``whats``, for redshifts in ``z_range`` and DMs up to ``dm_top``.

    The rows are even in ln z. The columns follow the peak of p(Δ), in even steps of arcsinh of the
    `_Crest.offset`. A table holds ln(8 - ln p), with p per unit ln DM, which is nearly straight
    even on the cliff at low DM, where ln p itself falls exponentially. Over the bursts that a model
    gives, the error in ln p is about 2e-4. Make it inside compiled code.
    """

    def __init__(
        self,
        model: Model,
        p: Params,
        res: Resolution,
        z_range: Array | np.ndarray,
        dm_top: Array | float,
        whats: Collection[str] = ("density",),
    ) -> None:
        (n_z, n_dm), p = res.given_z, model.ready(p)
        self._shape, self._dm_top, self._crest = res.given_z, dm_top, partial(_Crest.of, model, p)
        self._ln_z = jnp.log(z_range) + np.array([-0.01, 0.01])  # apart, even for one redshift
        z = jnp.exp(self._ln_z[0] + (self._ln_z[1] - self._ln_z[0]) * np.linspace(0, 1, n_z))
        dm = self._dms(self._crest(z[:, None]), np.arange(n_dm))[0]
        found = jax.vmap(lambda dm, z: _convolved(model, p, res, dm, z, whats))(dm, z)
        found["density"] += jnp.log(dm)
        self._tables = {
            what: _unbiased(n_z) @ jnp.log(_CEILING - ln_values) @ _unbiased(n_dm).T
            for what, ln_values in found.items()
        }

    def at(self, z: Array, with_tail: bool = True) -> GivenZ:
        """Below the first column p(Δ) alone continues it. An integral over z needs no such tail."""
        peak = self._crest(z)

        def ln_value(dm: Array, what: str) -> Array:
            positive = jnp.where(dm > 0, dm, 1)
            column = _arcsinh(jnp.maximum(peak.offset(positive), _LOWEST)) - np.arcsinh(_LOWEST)
            read = interpolate_2d(self._tables[what], self._row(z), column / self._step(peak))
            value, ln_dm = _CEILING - jnp.exp(read), jnp.log(positive)
            if what == "above":
                return jnp.where(dm > 0, value, 0)
            if with_tail:
                edge = jnp.log(peak.dm * peak.ratio(_LOWEST))
                both = jnp.stack(jnp.broadcast_arrays(jnp.minimum(ln_dm, edge), edge))
                value += jnp.subtract(*jnp.unstack(peak.ln_density(both)))
            return jnp.where(dm > 0, value if what == "below" else value - ln_dm, LN_ZERO)

        return ln_value

    def shared_among(self, nodes: DMNodes, z: Array) -> Array:
        """What `Spread.density` gives at redshifts [z], by the trapezoid rule along each row.

        That takes half steps, which resolve the nodes where the hosts alone set the DM.
        """
        n_z, n_dm = self._shape
        columns = np.arange(2 * n_dm - 1) / 2
        rows = weights(self._row(z), n_z) @ (self._tables["density"] @ basis(columns, n_dm).T)
        dm, slope = self._dms(self._crest(z[:, None]), columns)
        return nodes.shared(jnp.exp(_CEILING - jnp.exp(rows)) * slope / 2, dm)[:, : nodes.n].T

    def _row(self, z: Array) -> Array:
        low, high = self._ln_z
        return (jnp.log(z) - low) * ((self._shape[0] - 1) / (high - low))

    def _step(self, peak: "_Crest") -> Array:
        last = _arcsinh(peak.offset(self._dm_top + 3 * peak.dm))
        return (last - np.arcsinh(_LOWEST)) / (self._shape[1] - 1)

    def _dms(self, peak: "_Crest", columns: np.ndarray) -> tuple[Array, Array]:
        """The DM at these columns, and the slope of its logarithm along them."""
        step = self._step(peak)
        grown = jnp.exp(np.arcsinh(_LOWEST) + step * columns)
        offset, rise = (grown - 1 / grown) / 2, step * (grown + 1 / grown) * peak.width
        return peak.dm * peak.ratio(offset), rise * jax.lax.rsqrt(1 + (offset * peak.width) ** 2)


def ln_total(
    given_z: GivenZ,
    model: Model,
    p: Params,
    res: Resolution,
    dm: Array,
    dm_ism: Array,
    halo: Array,
    what: str = "density",
) -> Array:
    """The same of a total DM, with the true Galactic DM integrated out. ``halo`` is its mark.

    That takes a last axis, so the redshifts of ``given_z`` need one of length 1.
    """
    dm, dm_ism, halo = jnp.broadcast_arrays(dm, dm_ism, halo)
    there = model.halo.towards(halo, p)
    dm_eg, ln_weight = model.galaxy.extragalactic(dm, dm_ism, there, res.galaxy)
    ln_value = ln_summed(given_z(dm_eg, what) + ln_weight)
    if what != "above" or not model.galaxy.scatters:
        return ln_value
    # Where the nodes reach down to DM_EG = 0, the Galactic DMs that they lack exceed dm alone.
    from_zero = dm_eg[..., 0] < 0.01 * dm_eg[..., -1]
    lacking = jnp.maximum(1 - jnp.exp(ln_weight).sum(-1), 0)
    return ln(jnp.exp(ln_value) + jnp.where(from_zero, lacking, 0))


def ln_between(ln_chance: Callable[[Array, str], Array], low: Array, high: Array) -> Array:
    """ln P(low < DM < high), where 0 is an open end, from `ln_total` at a DM.

    It is the difference of the two lower tails or of the two upper ones, whichever are smaller,
    so that a range far out in either tail keeps its precision.
    """
    ends = jnp.where(low > 0, low, high), jnp.where(high > 0, high, low)
    below_low, below_high, above_low, above_high = (
        ln_chance(jnp.maximum(end, 1), what) for what in ("below", "above") for end in ends
    )
    below = jnp.where(high > 0, below_high, 0), jnp.where(low > 0, below_low, LN_ZERO)
    above = jnp.where(low > 0, above_low, 0), jnp.where(high > 0, above_high, LN_ZERO)
    most, less = jnp.where(below[0] < above[0], jnp.stack(below), jnp.stack(above))
    return most + jnp.log(-jnp.expm1(jnp.minimum(less - most, -1e-9)))


@partial(jax.jit, static_argnums=(0, 1))
def ln_density_and_below(
    model: Model, res: Resolution, p: Params, dm: Array, z: Array
) -> tuple[Array, Array]:
    """ln p(DM|z) and ln P(< DM|z), compiled, for callers outside a likelihood."""
    found = _convolved(model, p, res, dm, z, ["density", "below"])
    return found["density"], found["below"]


class _Crest(NamedTuple):
    """The peak of the cosmic DM at some redshifts, its width in ln DM, and p(Δ) against ln DM."""

    dm: Array
    width: Array
    ln_density: Callable[[Array], Array]

    @classmethod
    def of(cls, model: Model, p: Params, z: Array) -> "_Crest":
        deltas, mean = model.deltas(z, p), model.mean_cosmic_dm(z, p)
        dm = mean * jnp.exp(deltas.centre)
        return cls(dm, deltas.width, lambda ln_dm: deltas.ln_density(ln_dm - jnp.log(mean)))

    def offset(self, dm: Array) -> Array:
        """sinh(x/2)/width, for x = ln(DM/peak).

        Its arcsinh resolves the peak, and far from that goes as ln DM, which resolves the hosts.
        """
        return (dm - self.dm) * jax.lax.rsqrt(dm * self.dm) / (2 * self.width)

    def ratio(self, offset: Array | float) -> Array:
        """DM/peak at an `offset`."""
        sinh = offset * self.width
        return (sinh + jnp.sqrt(1 + sinh**2)) ** 2


def _arcsinh(x: Array | float) -> Array:
    """For an x that is not far below zero. JAX's own takes several times as long."""
    return jnp.log(x + jnp.sqrt(1 + x**2))


def _unbiased(n: int) -> np.ndarray:
    """A matrix that changes ``n`` nodes so that the errors of cubic interpolation average to zero.

    They would otherwise add up over many bursts. Between two nodes their mean is -11/720 of the
    fourth difference, which is therefore added.
    """
    return np.eye(n) + 11 / 720 * np.pad(np.diff(np.eye(n), 4, axis=0), ((2, 2), (0, 0)))


def _convolved(
    model: Model, p: Params, res: Resolution, dm: Array, z: Array, whats: Collection[str]
) -> dict[str, Array]:
    """What a `GivenZ` returns, by name, at DMs and redshifts that broadcast.

    P(< DM) = ∫ p(ln Δ) H(DM - DM_cosmic) d ln Δ, where H is the hosts' distribution function. It
    takes the convolution's own nodes, for which d ln Δ = (DM_host/DM) dt. P(> DM) has 1 - H in
    its place, plus the chance that the cosmic DM alone exceeds the DM.
    """
    shape, p = np.broadcast_shapes(dm.shape, z.shape), model.ready(p)
    dm = jnp.broadcast_to(dm, shape)
    redshift = (z if z.size == 1 else jnp.broadcast_to(z, shape)).reshape(-1, 1)
    at_once = set(whats) == {"density"}
    sums = convolution(model, p, res, dm.ravel(), redshift, at_once=at_once)
    diluted = jnp.exp(ln_dilution(jnp.log1p(redshift), p))

    def over_deltas(chance: Array) -> Array:
        return summed(sums.weight * jnp.exp(sums.ln_host) * chance, axis=0) * diluted

    def logarithm(x: Array) -> Array:
        return (jnp.log(jnp.maximum(settled(x[:, 0]), _TINY)) + sums.ln_scale).reshape(shape)

    found = {"density": logarithm(sums.density(model, p))}
    if at_once:
        return found
    smaller = model.host_cdf(sums.ln_host, p)
    found["below"] = logarithm(over_deltas(smaller))
    if "above" in whats:
        deltas = model.deltas(redshift, p)
        # The nodes end where the host has a sliver of the DM. Beyond that any host will do.
        rest = jnp.maximum(dm.reshape(-1, 1) - jnp.exp(sums.ln_smallest) * diluted, 1e-9)
        start = jnp.log(rest / model.mean_cosmic_dm(redshift, p))
        start = jnp.maximum(start, deltas.lowest(NO_CEILING))
        tail = deltas._replace(
            lowest=lambda _: start, high=jnp.maximum(deltas.high, start + 8 * deltas.width)
        )
        rule: Any = unit_gauss(res.rate_delta * model.cosmic.finer)
        alone = delta_nodes(tail, *rule)[1].sum(-1)
        both = jnp.exp(logarithm(over_deltas(1 - smaller))) + alone.reshape(dm.shape)
        found["above"] = jnp.where(dm > 0, jnp.log(jnp.maximum(both, _TINY)), 0)
    return found


_MAP_RES = replace(RESOLUTIONS["fine"], convolution=48)
_MAP_POINTS = 321


def dm_given_z(population: Population, *, hosts: bool = True) -> "xr.DataArray":
    """p(DM|z) per pc cm^-3 over (z, dm): of the extragalactic DM, or of its cosmic part alone."""
    import xarray as xr

    z, dm = map_axes(population.model)
    density = p_dm_given_z if hosts else p_cosmic_given_z
    values = density(dispersing(population.model), population.params, z, dm)
    return xr.DataArray(np.asarray(values), {"z": z, "dm": dm}, name="p_dm_given_z")


def macquart_relation(population: Population, z: ArrayLike) -> np.ndarray:
    """⟨DM_cosmic⟩ + median(DM_host) (1+z)^(host_k - 1), in pc cm^-3.

    This is the line that figures draw through the extragalactic DMs. It ignores selection.
    """
    model, z = dispersing(population.model), np.asarray(z, float)
    return np.asarray(_relation(model, population.params, z))


def map_axes(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The redshifts and extragalactic DMs of a map. Both crowd towards zero."""
    z = np.linspace(np.cbrt(model.z_min), np.cbrt(model.z_max), _MAP_POINTS) ** 3
    return np.clip(z, model.z_min, model.z_max), model.dm_max * np.linspace(0, 1, _MAP_POINTS) ** 2


def dispersing(model: Model) -> Model:
    """With only the choices that p(DM|z) depends on, so that others share one compilation."""
    parts = {name: getattr(model, name) for name in ("cosmic", "host", "cosmology")}
    return replace(Population._stated().model, **parts)


@partial(jax.jit, static_argnums=0)
def p_dm_given_z(model: Model, p: Params, z: Array, dm: Array) -> Array:
    """p(DM|z) with the hosts, as [z, DM]."""
    p = model.ready(p)

    def at(z: Array) -> Array:
        parts = convolution(model, p, _MAP_RES, dm, z[None, None])
        return parts.density(model, p)[:, 0] * jnp.exp(parts.ln_scale)

    return jax.lax.map(at, z)


@partial(jax.jit, static_argnums=0)
def _relation(model: Model, p: Params, z: Array) -> Array:
    ln_dm = jnp.linspace(-5, 12, 1701)
    ln_median = jnp.interp(0.5, model.host_cdf(ln_dm, p), ln_dm)
    return model.mean_cosmic_dm(z, p) + jnp.exp(ln_median + ln_dilution(jnp.log1p(z), p))


@partial(jax.jit, static_argnums=0)
def p_cosmic_given_z(model: Model, p: Params, z: Array, dm: Array) -> Array:
    """p(DM|z) without the hosts, as [z, DM]."""
    dm, p = jnp.maximum(dm, 1e-9), model.ready(p)
    ln_delta = jnp.log(dm / model.mean_cosmic_dm(z, p)[:, None])
    return jnp.exp(model.deltas(z[:, None], p).ln_density(ln_delta)) / dm
