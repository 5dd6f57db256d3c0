"""p(Δ) from the halo model: the whole density, and the log-normal of its variance.

Both are tabulated in z once for each set of parameters. ``diffuse_scale`` multiplies all the gas,
in halos and between them, so it scales the DM's deviation with its mean and leaves Δ alone.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from frbzdm.numerics.interpolation import along_rows, interpolate, interpolate_2d, weights
from frbzdm.numerics.special import junction
from frbzdm.physics import gas, matter
from frbzdm.physics.component import Params
from frbzdm.physics.context import Context
from frbzdm.physics.cosmic import Cosmic, Deltas, log_normal
from frbzdm.physics.cosmology import LIGHT_SPEED, Z_LIMIT

# The halos are computed at these ln(1+z), and the tables have rows at these ln z of the source.
_EPOCHS = np.log1p(Z_LIMIT) * np.linspace(0, 1, 20) ** 1.5
_LN_Z, _LN_Z_STEP = np.linspace(np.log(1e-5), np.log(Z_LIMIT), 48, retstep=True)

# Impact parameters in units of the radius, even in arcsinh(b/0.1), and the area of each ring.
_RING_STEP = np.arcsinh(matter.EDGE / 0.1) / 40
_IMPACTS = 0.1 * np.sinh(_RING_STEP * (np.arange(40) + 0.5))
_RINGS = 2 * np.pi * _IMPACTS * np.hypot(_IMPACTS, 0.1) * _RING_STEP

#: Halos that add less than about this DM, in pc cm^-3, are left in the smooth part.
WEAK = 10.0
# Stronger hits are sorted into classes, even in ln DM up to 50,000. The first three are weak.
_CLASS_STEP = 0.3
_CLASSES = WEAK * np.exp(_CLASS_STEP * (np.arange(32) - 2.5))
_RAREST = 1e-20  # hits per Mpc that are added to each class, so that none is empty
#: The coefficients [power, class] of a cubic B-spline, from the third power down.
_SPLINE = np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-3, 0, 3, 0], [1, 4, 1, 0]]) / 6

# With t the distance of ln Δ from its mean in deviations, a table's columns are even in
# s/√(s² + _SPAN²), where s = t - _MIDDLE. So they cover every t, and crowd where the density bends.
_MIDDLE, _SPAN = 2.0, 6.0
_COLUMNS, _COLUMN_STEP = np.linspace(-0.995, 0.995, 96, retstep=True)
_FEW = 500  # redshifts, for which it pays to interpolate whole rows of the tables


class HaloLogNormal(Cosmic):
    """A log-normal with the variance of the halo model, as in Sharma et al. 2026.

    var(DM) = ∫ `gas.variance_per_length` dχ, from here to the source.
    """

    parameters = gas.PARAMETERS
    scatter = ("log10_mc",)
    may_interpolate = True
    may_be_narrow = False

    def conditions(self, p: Params) -> dict[str, Array]:
        return matter.conditions(p)

    def ln_density(self, ln_delta: Array, z: Array, p: Params) -> Array:
        return self.at(z, p).ln_density(ln_delta)

    def precompute(self, p: Params) -> Array:
        """ln of the variance of Δ at each row."""
        z, halos, lengths, mean = _sightline(p)
        return jnp.log(lengths @ sum(gas.variance_per_length(z, halos, p)) / mean**2)

    def at(self, z: Array, p: Params) -> Deltas:
        variance = jnp.log1p(jnp.exp(interpolate(self.ready(p)["precomputed"], _row(z))))
        return log_normal(-variance / 2, variance)


class HaloCosmic(HaloLogNormal):
    """The whole density: halos that a ray meets as a Poisson process, plus a smooth part.

    The smooth part is log-normal. It holds the hits weaker than `WEAK`, the variance from
    clustering, and whatever the stronger hits leave of the mean.

    Rays are told apart by their strongest hit. Given that, the DM has a known mean and variance
    and no long tail, so it is close to log-normal. The density is the mixture of those log-normals.
    It is positive at any redshift, keeps the mean and the variance exactly, and has the true tail,
    which single clusters make.
    """

    def precompute(self, p: Params) -> tuple[Array, Array]:  # type: ignore[override]
        """The mean and ln variance of ln Δ and ln of its top, by row; and the density's table.

        That holds ln(density per unit t)/(1 + t²), which levels off in both tails.
        """
        z, halos, lengths, mean = _sightline(p)
        hits, (single, clustering) = _hits(z, halos, p), gas.variance_per_length(z, halos, p)
        # The hits' Σ DM² is the one-halo term again, to about 1%. This makes the two agree.
        hits = jnp.tensordot(lengths * single / hits[..., 2].sum(-1), hits, 1)
        ln_share, means, variances = _by_strongest_hit(hits, mean, lengths @ clustering)

        spreads = jnp.log1p(variances / means**2)
        centres, share = jnp.log(means / mean[:, None]) - spreads / 2, jnp.exp(ln_share)
        centre = (share * centres).sum(-1, keepdims=True)
        spread = (share * (spreads + (centres - centre) ** 2)).sum(-1, keepdims=True)
        centres, spreads = (centres - centre) / jnp.sqrt(spread), spreads / spread  # now in t
        t = _MIDDLE + _SPAN * _COLUMNS / np.sqrt(1 - _COLUMNS**2)
        ln_peaks = ln_share - jnp.log(2 * np.pi * spreads) / 2
        fallen = (t - centres[..., None]) ** 2 / (2 * spreads[..., None])
        table = logsumexp(ln_peaks[..., None] - fallen, 1) / (1 + t**2)
        top = jnp.log(1.5 + _CLASSES[-1] / mean)
        return jnp.stack([centre[:, 0], jnp.log(spread[:, 0]), top]), table

    def at(self, z: Array, p: Params) -> Deltas:
        (by_row, table), row = self.ready(p)["precomputed"], _row(z)
        if row.size <= _FEW:
            centre, ln_spread, top = jnp.tensordot(by_row, weights(row, len(table)), (1, -1))
            level = along_rows(table, row)
        else:
            centre, ln_spread, top = (interpolate(x, row) for x in by_row)
            level = functools.partial(interpolate_2d, table, row)
        core = log_normal(centre, jnp.exp(ln_spread))

        def ln_density(ln_delta: Array) -> Array:
            t = (ln_delta - centre) / core.width
            column = (t - _MIDDLE) * jax.lax.rsqrt((t - _MIDDLE) ** 2 + _SPAN**2)
            column = junction((column - _COLUMNS[0]) / _COLUMN_STEP)
            return level(column) * (1 + t**2) - ln_spread / 2

        return core._replace(ln_density=ln_density, high=top)


def _row(z: Array) -> Array:
    return (jnp.log(z) - _LN_Z[0]) / _LN_Z_STEP


def _sightline(p: Params) -> tuple[Array, matter.Halos, Array, Array]:
    """Redshifts [epoch, 1], the halos there, comoving lengths [row, epoch] and mean DMs [row]."""
    z, p = jnp.asarray(np.expm1(_EPOCHS)), Context.of(p)
    lengths = _trapezoids() * LIGHT_SPEED / p["h0"] * (1 + z) / p.cosmology.expansion(z, p)
    unscaled = Context(p, p.model, diffuse_scale=1.0)
    mean = p.cosmology.mean_cosmic_dm(jnp.asarray(np.exp(_LN_Z)), unscaled)
    return z[:, None], matter.halos(gas.MASSES, z[:, None], p), lengths, mean


@functools.cache
def _trapezoids() -> np.ndarray:
    """Weights [row, epoch] for ∫ d ln(1+z). Those of a cubic could make a count negative."""
    steps = np.diff(_EPOCHS)
    crossed = np.clip((np.log1p(np.exp(_LN_Z))[:, None] - _EPOCHS[:-1]) / steps, 0, 1)
    far = steps * crossed**2 / 2
    return np.pad(steps * crossed - far, ((0, 0), (0, 1))) + np.pad(far, ((0, 0), (1, 0)))


def _hits(z: Array, halos: matter.Halos, p: Params) -> Array:
    """The number of hits per comoving Mpc, and their sums of DM and DM², as [epoch, class, 3].

    A hit falls in one of four neighbouring classes, with the chances of a cubic B-spline. So the
    sums are smooth in the parameters, and each class is still a Poisson process.
    """
    dm = gas.halo_dm(_IMPACTS[:, None, None], halos, z, p)  # [impact, epoch, mass]
    number = _RINGS[:, None, None] * halos.radius**2 * halos.number * gas.MASS_WEIGHTS
    n = _CLASSES.size
    position = jnp.minimum(jnp.log(jnp.maximum(dm / _CLASSES[1], 1)) / _CLASS_STEP, n - 3.001)
    first = position.astype(np.int32)
    # The last axis runs over the four classes and, within each, over the three sums.
    after, dm, number = (x.reshape(-1, 1) for x in (position - first, dm, number))
    (a, b, c, d), power = _SPLINE.repeat(3, 1), np.tile(np.eye(3), 4)
    sums = number * (power[0] + dm * (power[1] + dm * power[2]))
    floor = _RAREST * np.stack([_CLASSES**0, _CLASSES, 1.03 * _CLASSES**2], -1)
    starts = 3 * (first + n * np.arange(len(z), dtype=np.int32)[:, None])
    found = jax.lax.scatter_add(
        np.tile(floor.ravel(), len(z)),
        starts.reshape(-1, 1),
        jnp.maximum(((a * after + b) * after + c) * after + d, 0) * sums,
        jax.lax.ScatterDimensionNumbers((1,), (), (0,)),
        mode="promise_in_bounds",
    )
    return found.reshape(len(z), n, 3)


def _by_strongest_hit(hits: Array, mean: Array, clustering: Array) -> tuple[Array, Array, Array]:
    """For rays with no strong hit, then for each strongest class: ln chance, and DM's mean and var.

    A class that expects n hits is the strongest if it has any, with the chance 1 - e^-n, and all
    those above it have none. Those below it are unaffected, and add their usual sums.
    """
    number, first, second = jnp.moveaxis(hits[:, 3:], -1, 0)
    n = number.shape[1]
    above, below = np.tri(n, n + 1), 1 - np.tri(n, n + 1, 1)  # [class, kind of ray]
    some = -jnp.expm1(-number)
    own_mean = first / some
    own_variance = second / some - own_mean**2 * (1 - some)
    # The last class that is hit may rest on a single node, and would be a spike.
    own_variance = jnp.maximum(own_variance, (_CLASS_STEP * own_mean / 3) ** 2)

    def own(x: Array) -> Array:
        return jnp.pad(x, ((0, 0), (1, 0)))

    smooth_variance = clustering + hits[:, :3, 2].sum(-1)
    return (
        own(jnp.log(some)) - number @ above,
        own(own_mean) + mean[:, None] - first @ (1 - below),
        own(own_variance) + smooth_variance[:, None] + second @ below,
    )
