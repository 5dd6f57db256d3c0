"""The DM of known halos on a sightline, and what a search for them leaves of the cosmic DM.

    DM_EG = Σ DM_halo + DM_missed + DM_rest + DM_host (1+z)^(host_k - 1)

The halos that a search could have found are a Poisson process. Their mean and variance are taken
out of the cosmic DM, which leaves DM_rest. Those that it missed are again a Poisson process, and
give DM_missed. With no search there is none, and DM_rest is the whole cosmic DM.
"""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from frbzdm.dispersion.given_z import GivenZ, direct
from frbzdm.doubts import listed
from frbzdm.errors import InputError
from frbzdm.model import REST, Model
from frbzdm.numerics.quadrature import gauss
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import LN10, by_row, ln, ln_summed, normal_cdf
from frbzdm.numerics.stages import Stage
from frbzdm.physics import halo_gas
from frbzdm.physics.component import Params
from frbzdm.physics.context import Context
from frbzdm.physics.cosmic import Deltas, delta_nodes, log_normal
from frbzdm.physics.cosmology import LIGHT_SPEED, Z_LIMIT
from frbzdm.surveys.foreground import COLUMN, Foreground, Search
from frbzdm.surveys.images import ARCSEC
from frbzdm.surveys.sightlines import Sightlines

#: The least share of the cosmic DM's mean, and of its variance, that a search leaves. A profile
#: with much gas in clusters can claim more than all of a narrow `Cosmic`'s variance.
LEAST_LEFT = 0.1
BEHIND = "is behind the host"

_LOG10_MASS = np.linspace(8, 16.5, 171)
_LN_1PZ = np.linspace(0, np.log1p(Z_LIMIT), 64)
_G = 4.30091e-6  # kpc (km/s)² / M☉
#: A galaxy is in a halo if their velocities differ by less than twice its circular velocity, which
#: is three times its dispersion; or by less than this many km/s.
_LEAST_VELOCITY = 300.0
_PHOTOMETRIC = 1e-3  # an error in z above which a galaxy's stellar mass changes with it
_LATTICE = 0.7548776662, 0.5698402910  # multiples of these fill a square evenly
#: Masses are taken from a distribution this much too wide, and weighted. A galaxy's rare massive
#: halos matter: 32 equally likely masses would miss 3% of the mean DM and 15% of its variance.
_WIDER = 1.5
_FADING = 0.04  # of its reach, over which the gas fades out in a fit
_CASES = 32  # of a halo with errors, from which its cumulants are taken
_PULL = 4.5  # deviations of a normal beyond which it is cut


def chances(n: int) -> np.ndarray:
    """The probability of each of ``n`` `Cases`."""
    weights = np.exp(-(_mass_pulls(n) ** 2) * (1 - _WIDER**-2) / 2)
    return weights / weights.sum()


def _mass_pulls(n: int) -> np.ndarray:
    return _WIDER * ndtri((np.arange(n) + 0.5) / n)


def _evenly(keys: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Numbers in the order of ``keys`` that fill 0 to 1 evenly, under these weights."""
    order = np.argsort(keys)
    return (weights[order].cumsum() - weights[order] / 2)[np.argsort(order)]


class Cases(NamedTuple):
    """Possible values [halo, case] of what is uncertain about each known halo; see `chances`."""

    z: Any
    mass: Any  # virial, in M☉
    impact: Any  # proper kpc, or 0 where the angle is given
    angle: Any  # radians, or 0 where the impact parameter is given
    radius: Any  # virial, in proper kpc
    depth: Any  # the share of its gas along the chord that is in front, if the burst is inside it

    @classmethod
    def of(cls, table: Foreground, model: Model, p: Params, n: int) -> "Cases":
        """``n`` cases of each. One case has the stated redshift and mass, or the median mass.

        Errors in z and in log10 of a halo's mass are normal. A halo keeps its angle from the burst
        as z changes, and a galaxy its flux, so that its stellar mass follows D_L².
        """
        tables, order = _tables(model, tuple(p.items())), np.arange(n)
        u_z, depth = (_evenly(order * step % 1, chances(n)) for step in _LATTICE)
        u_mass = ndtr(_mass_pulls(n))
        z_error, error = np.nan_to_num([table.z_error, table.log10_mass_error])[..., None]
        stated, given = table.z[:, None], table.log10_mass[:, None]
        z = np.minimum(np.abs(stated + z_error * ndtri(u_z)), Z_LIMIT)
        farther = (tables.distance(z) + 1e-9) / (tables.distance(stated) + 1e-9)
        log10_mass = np.minimum(given + error * _mass_pulls(n), _LOG10_MASS[-1])
        for kind, ratio in (("200c", tables.m200), ("500c", tables.m500)):
            rows = table.kind == kind
            own = log10_mass[rows]
            for _ in range(3):  # the ratio hardly depends on the mass
                log10_mass[rows] = own - _read(ratio, z[rows], log10_mass[rows])
        stars = given + 2 * np.log10(np.maximum(farther, 1e-9) * ((1 + z) / (1 + stated)) ** 2)
        spread, vague = np.hypot(error, halo_gas.STELLAR_SCATTER), z_error[:, 0] > _PHOTOMETRIC
        rows = (table.kind == "stellar") & ~vague
        log10_mass[rows] = tables.inverted(given[rows], spread[rows], stated[rows], u_mass)
        rows = (table.kind == "stellar") & vague
        for i in order if rows.any() else ():
            case = rows, slice(i, i + 1)
            log10_mass[case] = tables.inverted(stars[case], spread[rows], z[case], u_mass[[i]])
        impact = table.impact[:, None]
        angle = np.where(np.isnan(impact), table.separation[:, None] * ARCSEC, 0)
        radius = 10 ** _read(tables.radius, z, log10_mass)
        cases = z, 10**log10_mass, np.nan_to_num(impact) * farther, angle, radius, depth
        return cls(*map(np.array, np.broadcast_arrays(*cases)))

    def take(self, rows: Any) -> "Cases":
        """Some of the halos."""
        return Cases(*(column[rows] for column in self))

    def impacts(self, model: Model, p: Params) -> np.ndarray:
        """In proper kpc, outside compiled code."""
        return self.impact + self.angle * _tables(model, tuple(p.items())).distance(self.z)

    def within(self, model: Model, p: Params, reach: float) -> np.ndarray:
        """Which cases may be crossed by gas of this reach, in any cosmology that a fit allows."""
        return self.impacts(model, p) < 1.5 * reach * self.radius

    def dm(self, model: Model, p: Params, *, soft: bool = False) -> Array:
        """The DM of each whole chord, as we see it.

        At the gas's edge that falls with an infinite slope, which would spoil a fit's gradients
        and errors. With ``soft`` it fades out smoothly over the last `_FADING` of the reach.
        """
        p = model.context(p)
        impact = self.impact + self.angle * _distance(model, p, self.z)
        dm = model.halo_gas.dm(impact, self.mass, self.z, p)
        if not soft:
            return dm
        edge = model.halo_gas.reach(p) * halo_gas.virial_radius(self.mass, self.z, p)
        inside = jnp.clip((1 - impact / edge) / _FADING, 0, 1)
        return dm * inside**2 * (3 - 2 * inside)

    def holds(self, z: Any) -> np.ndarray:
        """Whether a galaxy at z moves as one of each halo's would."""
        velocity = np.maximum(2 * np.sqrt(_G * self.mass / self.radius), _LEAST_VELOCITY)
        return np.abs(z - self.z) < (1 + self.z) * velocity / LIGHT_SPEED

    def crossed(self, z: Any) -> np.ndarray:
        """The share of each chord's DM that a burst at z acquires.

        One inside a halo lies where the gas does, so any share is as likely as another.
        """
        return np.where(self.holds(z), self.depth, self.z < z)


def counted(table: Foreground, model: Model, p: Params, z: Any) -> tuple[Foreground, list[str]]:
    """The halos that count for bursts out to z, which may be one a row; and why others do not."""
    implied = table.separation * ARCSEC * _tables(model, tuple(p.items())).distance(table.z)
    both = (implied > 0) & (table.impact > 0)
    if both.any() and not 0.75 < (ratio := np.median(table.impact[both] / implied[both])) < 1.33:
        raise InputError(
            f"The halos' impact parameters are {ratio:.3g} times those that their positions "
            "give. Are they in proper kpc, and are these the positions for this burst?"
        )
    halos, error = Cases.of(table, model, p, 1), np.nan_to_num(table.z_error)
    crossed = (halos.impacts(model, p) < halos.radius)[:, 0]
    causes: dict[int, str] = {}
    for group in np.flatnonzero(crossed & (table.kind != "stellar")):
        members = (table.kind == "stellar") & (table.burst == table.burst[group])
        members &= halos.take(group).holds(table.z) & (error <= _PHOTOMETRIC)
        cause = f"is a galaxy of {str(table.name[group])[:60]!r}, whose gas is counted"
        causes |= dict.fromkeys(np.flatnonzero(members).tolist(), cause)
    nearest = halos._replace(z=(table.z - 3 * error).clip(0)[:, None])
    behind = nearest.crossed(np.reshape(z, (-1, 1)))[:, 0] == 0
    causes |= dict.fromkeys(np.flatnonzero(behind).tolist(), BEHIND)
    notes = [f"{str(table.name[row])[:60]!r} {cause}" for row, cause in sorted(causes.items())]
    return table[np.delete(np.arange(len(table)), list(causes))], notes


class Crossings(NamedTuple):
    """What is known of the halos on some sightlines, each of which has several possible z."""

    halos: Cases
    row: Any  # [halo], its sightline
    crossed: Any  # [halo, z, case]
    z: Any  # [row, z]
    searches: Any  # [search, 2], the least mass and the radius of each distinct one; or None
    which: Any  # [row], its search
    shares: Any  # [row, 2], of those halos: the share that was sought, and that which was missed

    @classmethod
    def of(
        cls, model: Model, p: Params, table: Foreground, row: Any, z: np.ndarray, search: Search
    ) -> "Crossings":
        """From the halos that count, each with its ``row`` of the redshifts [row, z]."""
        halos = Cases.of(table, model, p, 1)
        vague = (table.kind == "stellar") | (table.log10_mass_error > 0) | (table.z_error > 0)
        if vague.any() or halos.holds(z[row]).any():
            halos = Cases.of(table, model, p, _CASES)
        near = halos.within(model, p, float(model.halo_gas.reach(p))).any(1)
        halos, row = halos.take(near), row[near]
        crossed = halos.take((slice(None), None)).crossed(z[row, :, None])
        sought = search.was_made
        pairs = np.c_[search.complete_above, search.search_radius][sought]
        searches, index = np.unique(pairs, axis=0, return_inverse=True)
        which, shares = np.zeros(len(z), int), np.c_[sought, sought * (1 - search.completeness)]
        which[sought] = index.ravel()
        return cls(halos, row, crossed, z, searches if sought.any() else None, which, shares)

    @property
    def is_exact(self) -> bool:
        """Whether the halos' DM is known, given the parameters."""
        return self.crossed.shape[-1] == 1 and not self.shares[:, 1].any()

    def cumulants(self, model: Model, p: Params) -> tuple[Array, Array | None]:
        """Of the known and missed halos, and of all that were sought; each as [row, z, 3]."""

        def one(crossed: Array, *halo: Array) -> Array:
            dm = Cases(*halo).dm(model, p, soft=True) * crossed
            mean = dm @ (weights := chances(dm.shape[1]))
            return jnp.stack([mean, *(weights @ (dm.T - mean) ** k for k in (2, 3))], -1)

        each = by_row(one, self.crossed, *self.halos, batch=128)
        known = jax.ops.segment_sum(each, self.row, len(self.z))
        if self.searches is None:
            return known, None
        every = jax.vmap(lambda x: Census.of(model, p, self.z.max(), *x).cumulants(self.z))
        sought = every(self.searches)[self.which, jnp.arange(len(self.z))]
        return known + self.shares[:, 1:, None] * sought, self.shares[:, :1, None] * sought


def on_sightlines(
    extra: Mapping[str, np.ndarray], model: Model, p: Params, z: np.ndarray
) -> tuple[Foreground, np.ndarray, Search, list[str]]:
    """From the extra columns of sightlines that end by z: what `counted` gives, and the searches.

    Returns the halos, the row of each, each row's search, and the notes.
    """
    halos, rows = Foreground.from_column(extra[COLUMN])
    halos, notes = counted(halos, model, p, z[rows])
    search = Search(*np.broadcast_arrays(*Search.of(extra), z)[:-1])
    return halos, halos.burst.astype(int), search, notes


class Census(NamedTuple):
    """The halos that a search could find, in cells [z, mass, impact parameter]."""

    edges: Any  # in z
    number: Any  # that a ray meets
    dm: Any  # that each adds

    @classmethod
    def of(cls, model: Model, p: Params, z: Any, least: Any, arcmin: Any) -> "Census":
        """Out to z, above log10 M = ``least``, and within an angle: dN = dχ dn 2π b db."""
        p, steps = model.context(p), np.linspace(0, 1, 25) ** 2
        middle = z * (steps[1:] + steps[:-1])[:, None, None] / 2
        length = jnp.diff(model.cosmology.comoving_distance(z * steps, p))[:, None, None]
        ln_mass, d_ln_mass = (x[:, None] for x in gauss(LN10 * least, LN10 * 15.8, 20))
        mass = jnp.exp(ln_mass)
        edge = model.halo_gas.reach(p) * halo_gas.virial_radius(mass, middle, p)
        edge = jnp.minimum(edge, 60 * ARCSEC * arcmin * _distance(model, p, middle))
        u, du = gauss(0, 1, 16, np)  # b = edge u²
        area = 4 * np.pi * u**3 * du * (edge * (1 + middle) / 1e3) ** 2  # comoving Mpc²
        number = length * halo_gas.mass_function(mass, middle, p) * d_ln_mass * area
        return cls(z * steps, number, model.halo_gas.dm(edge * u**2, mass, middle, p))

    def cumulants(self, z: Any) -> Array:
        """The mean, variance and third cumulant of their DM out to z, along a new last axis."""
        sums = (jnp.cumsum((self.number * self.dm**k).sum((1, 2))) for k in (1, 2, 3))
        return jnp.stack([jnp.interp(z, self.edges, jnp.pad(x, (1, 0))) for x in sums], -1)

    def drawn(
        self, share: float, n: int, rng: np.random.Generator, forced: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The DM of this share of them on each of ``n`` rays, and each ray's weight.

        A burst of high DM may owe it to a cluster that one ray in thousands meets. So the share f
        of the rays that is ``forced`` gets one more halo, chosen by its part of the variance κ2.
        That makes a ray 1 - f + f Σ DM²/κ2 times as likely, and its weight undoes this.
        """
        number, dm = share * np.ravel(self.number), np.ravel(self.dm)
        if not (variance := number @ dm**2) > 0:
            return np.zeros(n), np.ones(n)
        usual = np.repeat(np.arange(n), rng.poisson(number.sum(), n))
        more = np.flatnonzero(rng.random(n) < forced)
        ray, hits = (
            np.r_[usual, more],
            np.r_[
                rng.choice(dm, usual.size, p=number / number.sum()),
                rng.choice(dm, more.size, p=number * dm**2 / variance),
            ],
        )
        likelier = 1 - forced + forced * np.bincount(ray, hits**2, n) / variance
        return np.bincount(ray, hits, n), 1 / likelier


class Rest(NamedTuple):
    """What is left of the cosmic DM at one redshift, once the halos that were sought are out of it.

    It has the mean and the variance that those leave. Its shape is a mixture of two with that
    variance: a power of the whole Δ, which keeps the long tail, and a log-normal, which has none.
    The first has the share of the third cumulant that the halos leave. So a search that would find
    every cluster takes their tail away, and one that covers little changes little.

    A `Model` finds it in ``p[REST]``.

    Attributes:
        share: Of the mean.
        tail: The weight of the first shape, in which ln Δ becomes ``power`` × ln Δ - ``shift``.
        spread: The variance of ln Δ in the second.
        unfloored: The shares of the mean and of the variance, before `LEAST_LEFT` is applied.
    """

    share: Any
    tail: Any
    power: Any
    shift: Any
    spread: Any
    unfloored: Any

    @classmethod
    def of(cls, model: Model, p: Params, z: Array, sought: Array) -> "Rest":
        """From the three cumulants of the halos that were ``sought``.

        The power a solves ln(E[Δ^2a]/E[Δ^a]²) = ln(1 + variance/mean²), by Newton's method in the
        logarithms. Macquart's form has infinite moments; those within its integrals are used.
        """
        p = model.ready(p)
        ln_delta, mass = delta_nodes(model.deltas(z[None], p), *gauss(0, 1, 192, np))
        mass /= mass.sum()
        delta = jnp.exp(ln_delta) / (mass @ jnp.exp(ln_delta))
        whole = jnp.stack([1.0, mass @ (delta - 1) ** 2, jnp.abs(mass @ (delta - 1) ** 3)])
        shares = 1 - sought / (whole * model.mean_cosmic_dm(z, p) ** np.arange(1, 4))
        floor = np.array([LEAST_LEFT, LEAST_LEFT, 0])
        share, variance, tail = floor + 0.01 * jnp.logaddexp(0, (shares - floor) / 0.01)  # smoothly
        spread = jnp.log1p(whole[1] * variance / share**2)

        def ln_moments(power: Array) -> tuple[Array, Array]:
            """ln E[Δ^a] and ln E[Δ^2a], and their slopes in a."""
            terms = mass * jnp.exp(np.array([[1], [2]]) * power * ln_delta)
            return jnp.log(terms.sum(1)), np.array([1, 2]) * (terms @ ln_delta) / terms.sum(1)

        def improved(_: int, power: Array) -> Array:
            now, slope = (x[1] - 2 * x[0] for x in ln_moments(power))
            return power * (spread / now) ** (now / (power * slope))

        power = jax.lax.fori_loop(0, 5, improved, jnp.ones(()))
        shift = ln_moments(power)[0][0] - jnp.log(mass @ jnp.exp(ln_delta))
        return cls(share, jnp.minimum(tail, 1), power, shift, spread, shares[:2])

    def deltas(self, whole: Deltas) -> Deltas:
        """The distribution of its own ln Δ, from that of the whole cosmic DM."""
        long = whole.raised(self.power, self.shift)
        short = log_normal(-self.spread / 2, self.spread)

        def ln_density(x: Array) -> Array:
            return jnp.logaddexp(
                ln(self.tail) + long.ln_density(x), ln(1 - self.tail) + short.ln_density(x)
            )

        def between(first: Array, second: Array) -> Array:
            return self.tail * first + (1 - self.tail) * second

        return Deltas(
            ln_density,
            between(long.centre, short.centre),
            between(long.width, short.width),
            jnp.maximum(long.high, between(long.high, short.high)),
            lambda ceiling: between(long.lowest(ceiling), short.lowest(ceiling)),
        )

    def drawn(self, delta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Its DMs over the whole mean, from draws of the whole Δ."""
        long = delta**self.power / np.exp(self.shift)
        short = rng.lognormal(-self.spread / 2, np.sqrt(self.spread), delta.size)
        return self.share * np.where(rng.random(delta.size) < self.tail, long, short)

    def doubts(self) -> Iterator[str]:
        """A sentence for each share that `LEAST_LEFT` has raised, on one sightline or on any."""
        least = np.reshape(self.unfloored, (-1, 2)).min(0)
        for share, what in zip(least, ("mean", "variance"), strict=True):
            if share < LEAST_LEFT:
                yield (
                    f"The halos that were sought would hold {1 - share:.0%} of the cosmic DM's "
                    f"{what}, so their gas and the cosmic model disagree. {LEAST_LEFT:.0%} is left."
                )


@Stage
def searched(data: tuple[Model, Array, Array, Search], p: Params) -> tuple[Census, Rest]:
    """What a search covers on one sightline, which has some marks and a z; and what it leaves."""
    model, marks, z, search = data
    census = Census.of(model, p, z, search.complete_above, search.search_radius)
    return census, Rest.of(model, model.towards(marks, p), z, census.cumulants(z))


def doubts(table: Sightlines, model: Model, p: Params, far: np.ndarray) -> Iterator[str]:
    """Sentences on the halos and searches of sightlines that end by ``far``, at these values."""
    halos, rows, search, lost = on_sightlines(table.extra, model, p, far)
    if lost:
        yield f"Left out of the foreground: {listed(lost)}."
    if search.was_made.any():
        bare = Crossings.of(model, p, halos[:0], rows[:0], table.z[:, None], search)
        yield from jax.device_get(_rests(model, p, model.marks(table), bare)).doubts()


@functools.partial(jax.jit, static_argnums=0)
def _rests(model: Model, p: Params, marks: Array, known: Crossings) -> Rest:
    sought: Any = known.cumulants(model, p)[1]
    rest = functools.partial(Rest.of, model)
    return model.for_each(rest, marks, model.ready(p), known.z[:, 0], sought[:, 0])


def given(
    model: Model, p: Params, res: Resolution, z: Array, known: Array, sought: Any, exact: bool
) -> GivenZ:
    """p(DM|z) of one sightline at redshifts [z], from its `Crossings.cumulants`."""

    def at(z: Array, known: Array, sought: Array | None, dm: Array, what: str) -> Array:
        left = p if sought is None else Context(p, model, **{REST: Rest.of(model, p, z, sought)})
        return _behind(direct(model, left, res, z), known, 1 if exact else res.galaxy)(dm, what)

    return lambda dm, what: jax.vmap(functools.partial(at, dm=dm, what=what))(z, known, sought)


def _behind(given_z: GivenZ, known: Array, n: int) -> GivenZ:
    """``given_z`` with a further DM, whose cumulants are ``known``, integrated out on n nodes.

    With one node that DM is exact. Otherwise it is a constant plus a log-normal, of the same mean
    and variance; and of the same skewness, if that leaves the constant positive.
    """
    mean, variance, third = jnp.moveaxis(known, -1, 0)
    if n == 1:
        return lambda dm, what: given_z(dm - mean, what)
    deviation = jnp.sqrt(variance + 1e-6)
    relative = 2 * jnp.sinh(jnp.arcsinh(third / deviation**3 / 2) / 3)  # of the log-normal part
    relative = jnp.maximum(relative, jnp.maximum(deviation / (mean + 1e-3), 0.05))
    size, sigma = deviation / relative, jnp.sqrt(jnp.log1p(relative**2))

    def ln_value(dm: Array, what: str) -> Array:
        room = jnp.maximum(dm - mean + size, 1e-9) / size
        top = jnp.clip(jnp.log(room) / sigma + sigma / 2, -30, _PULL)
        t, dt = (jnp.moveaxis(x, -1, 0) for x in gauss(jnp.minimum(top - 2, -_PULL), top, n))
        ln_p = given_z(dm - mean - size * jnp.expm1(sigma * t - sigma**2 / 2), what)
        ln_p = ln_summed(jnp.moveaxis(ln_p + jnp.log(dt / np.sqrt(2 * np.pi)) - t**2 / 2, 0, -1))
        beyond = normal_cdf(-top) - normal_cdf(-_PULL)
        return jnp.logaddexp(ln_p, ln(beyond)) if what == "above" else ln_p

    return ln_value


def _distance(model: Model, p: Params, z: Any) -> Array:
    """The angular diameter distance, in kpc."""
    return 1e3 * model.cosmology.comoving_distance(z, p) / (1 + z)


class _Tables(NamedTuple):
    """At `_LN_1PZ`, and all but the first at `_LOG10_MASS`."""

    per_z: Any  # the angular diameter distance over z/(1+z)², which changes slowly
    radius: Any  # log10 r_v
    m200: Any  # log10 M200c/M
    m500: Any
    ln_number: Any  # of the mass function

    def distance(self, z: np.ndarray) -> np.ndarray:
        return np.interp(np.log1p(z), _LN_1PZ, self.per_z) * z / (1 + z) ** 2

    def inverted(self, stars: Any, spread: Any, z: Any, shares: np.ndarray) -> np.ndarray:
        """Quantiles [row, share] of log10 M given stellar masses: dn/d ln M × N(M_* | M)."""
        pull = (stars - halo_gas.log10_stellar_mass(_LOG10_MASS, z)) / spread
        ln_p = _read(self.ln_number, z, _LOG10_MASS) - pull**2 / 2
        mass = np.exp(ln_p - ln_p.max(-1, keepdims=True))
        mass /= mass.sum(-1, keepdims=True)
        below = mass.cumsum(-1)
        cell = (below[:, None] < shares[:, None]).sum(-1)
        above, size = (np.take_along_axis(x, cell, -1) for x in (below, mass))
        return _LOG10_MASS[cell] + np.diff(_LOG10_MASS)[0] * (0.5 - (above - shares) / size)


@functools.lru_cache(4)
def _tables(model: Model, values: tuple[tuple[str, float], ...]) -> _Tables:
    return jax.device_get(_tabulated(model, {name: float(x) for name, x in values}))


@functools.partial(jax.jit, static_argnums=0)
def _tabulated(model: Model, p: Params) -> _Tables:
    z, mass = jnp.asarray(np.expm1(_LN_1PZ).clip(1e-9)[:, None]), jnp.asarray(10**_LOG10_MASS)
    p = model.context(p)
    return _Tables(
        (_distance(model, p, z) * (1 + z) ** 2 / z)[:, 0],
        jnp.log10(halo_gas.virial_radius(mass, z, p)),
        jnp.log10(halo_gas.share_within(200, mass, z, p)),
        jnp.log10(halo_gas.share_within(500, mass, z, p)),
        jnp.log(jnp.maximum(halo_gas.mass_function(mass, z, p), 1e-300)),
    )


def _read(table: np.ndarray, z: Any, log10_mass: Any) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    where = np.log1p(z) / _LN_1PZ[1], (log10_mass - _LOG10_MASS[0]) / np.diff(_LOG10_MASS)[0]
    return map_coordinates(table, np.broadcast_arrays(*where), order=1, mode="nearest")
