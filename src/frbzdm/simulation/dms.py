"""Mock DMs, with each part drawn by itself: cosmic, host and Galactic.

Mock sightlines are new DMs for bursts that keep their redshifts, directions and limits in DM.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from frbzdm.dispersion import foreground, given_z
from frbzdm.errors import InputError
from frbzdm.model import Model
from frbzdm.numerics.resolution import RESOLUTIONS
from frbzdm.physics.component import Params, verify
from frbzdm.physics.cosmic import delta_nodes
from frbzdm.physics.galaxy import ScatteredGalaxy
from frbzdm.physics.host import ln_dilution
from frbzdm.population import Population
from frbzdm.simulation.tables import SCORE, Z_STEPS, InverseCDF, read, running_sum
from frbzdm.surveys.bursts import DIRECTION, Bursts
from frbzdm.surveys.foreground import COLUMN, Search
from frbzdm.surveys.sightlines import Z_RANGE, Sightlines

_LN_HOST = np.linspace(-7, 15, 2201)  # ln of the rest-frame host DMs that are tabulated
_PULLS = np.linspace(-4.5, 4.5, 2001)  # deviations at which a user's Galactic DM is tabulated

_CASES = 128  # of a known halo's mass and redshift
_ROUNDS = 200  # of drawing again what lies beyond its limits
_STEPS = np.linspace(0, 1, 201)  # cells in DM for a burst that still does
_LN_TAIL = 7.0  # how far in ln DM those reach above a lower limit; no host is 1,000 times that


class ExtragalacticDMs:
    """The cosmic and host DMs as we see them, in pc cm^-3.

    Args:
        z: Redshifts, even in ln z. A "place" runs from 0 at the first to 1 at the last.
        marks: The bursts' values of the columns that the model reads, if any.
        shape: At how many of those redshifts, and of values of Δ, p(Δ) is tabulated.
    """

    def __init__(
        self, model: Model, p: Params, z: np.ndarray, marks: np.ndarray, shape: tuple[int, int]
    ) -> None:
        arrays = jax.device_get(_extragalactic(model, *shape, p, z, marks))
        self._ln_mean, self._ln_dilution, ln_delta, density, host_cdf = arrays
        cdf = running_sum(density)
        self._ln_delta = InverseCDF("cosmic DM", ln_delta, cdf / cdf[:, -1:])
        self._ln_host = InverseCDF("host DM", _LN_HOST, host_cdf[None])

    def draw(self, place: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A cosmic DM and a host DM at each place."""
        cosmic, host = rng.standard_normal((2, place.size))
        ln_host = self._ln_host(host) + read(self._ln_dilution, place)
        return np.exp(read(self._ln_mean, place) + self._ln_delta(cosmic, place)), np.exp(ln_host)

    def mean(self, place: np.ndarray) -> np.ndarray:
        """The mean cosmic DM."""
        return np.exp(read(self._ln_mean, place))

    def least(self, place: np.ndarray) -> np.ndarray:
        """A bound that no cosmic DM from `draw` is below."""
        return np.exp(read(self._ln_mean, place) + self._ln_delta(np.array(-SCORE), place))


class GalacticDMs:
    """The Galaxy in some directions ("pointings"), each with a DM_ISM and the halo's mark.

    Attributes:
        estimate: [pointing], in pc cm^-3.
    """

    def __init__(self, model: Model, p: Params, dm_ism: np.ndarray, halo: np.ndarray) -> None:
        self._galaxy, self._p, self._dm_ism = model.galaxy, p, dm_ism
        self.estimate, self._values, self._cdf = jax.device_get(_galactic(model, p, dm_ism, halo))
        self._dm_halo = np.broadcast_to(model.halo.towards(halo, p)["dm_halo"], dm_ism.shape)

    def draw(self, pointing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For bursts in these pointings."""
        if not self._galaxy.scatters:
            return self.estimate[pointing]
        p, n = self._p, len(pointing)
        if type(self._galaxy) is ScatteredGalaxy:  # from its two parts, as a check on its formula
            ism = self._dm_ism[pointing] * positive_normal(np.ones(n), p["ism_scatter"], rng)
            return ism + positive_normal(self._dm_halo[pointing], p["halo_scatter"], rng)
        # Adding the pointing's number to its distribution function makes one table of them all.
        steps = self._cdf + np.arange(len(self._cdf))[:, None]
        return np.interp(pointing + rng.uniform(1e-9, 1, n), steps.ravel(), self._values.ravel())


def directions(model: Model, name: str, like: Bursts) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The halo's marks among which a survey's mock bursts choose, and the columns behind them."""
    if not model.halo.varies:
        return np.ones(1), {}
    if not len(like):
        raise InputError(
            f"With this halo, mock bursts take their directions from the survey's own, and {name} "
            "has none. Give it some bursts, or use halo = 'uniform'."
        )
    columns = *like.positions(), like.dm_halo
    return model.halo.marks(like, name), dict(zip(DIRECTION, columns, strict=True))


def positive_normal(
    mean: np.ndarray, sigma: np.ndarray | float, rng: np.random.Generator
) -> np.ndarray:
    """Normal draws, cut at zero."""
    return mean - sigma * ndtri(ndtr(mean / sigma) * rng.uniform(1e-300, 1, mean.shape))


@partial(jax.jit, static_argnums=0)
def _galactic(
    model: Model, p: Params, dm_ism: Array, halo: Array
) -> tuple[Array, Array | None, Array | None]:
    galaxy, by_value = model.galaxy, model.halo.towards(halo[:, None], p)
    p = model.halo.towards(halo, p)
    estimate = galaxy.estimate(dm_ism, p)
    if not galaxy.scatters or type(galaxy) is ScatteredGalaxy:
        return estimate, None, None
    deviation = galaxy.deviation(dm_ism, p) + 0 * dm_ism
    values = jnp.maximum(estimate[:, None] + deviation[:, None] * _PULLS, 0)
    middles = (values[:, 1:] + values[:, :-1]) / 2
    density = jnp.exp(galaxy.ln_density(middles, dm_ism[:, None], by_value))
    below = jnp.cumsum(jnp.diff(values) * density, -1)
    return estimate, values, jnp.pad(below / below[:, -1:], ((0, 0), (1, 0)))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _extragalactic(
    model: Model, rows: int, deltas: int, p: Params, z: Array, marks: Array
) -> tuple[Array, ...]:
    verify(*model.components.values())
    p = model.ready(model.towards(marks, p))
    scatter = model.deltas(z[:: (len(z) - 1) // (rows - 1), None], p)
    return (
        jnp.log(model.mean_cosmic_dm(z, p)),
        ln_dilution(jnp.log1p(z), p),
        *delta_nodes(scatter, np.linspace(0, 1, deltas * model.cosmic.finer), 1.0),
        model.host_cdf(_LN_HOST, p),
    )


class _HaloDMs:
    """Draws of the known halos of sightlines, and of those that their searches missed."""

    def __init__(self, model: Model, p: Params, table: Sightlines) -> None:
        far = table.z + 6 * np.nan_to_num(table.z_error)
        halos, self._row, self._search, _ = foreground.on_sightlines(table.extra, model, p, far)
        self._halos = foreground.Cases.of(halos, model, p, _CASES)
        self._chords = np.asarray(_chords(self._halos, model, p))
        self._model, self._p, self._z, self._marks = model, p, table.z, model.marks(table)

    def cosmic(
        self, row: np.ndarray, z: np.ndarray, mean: Any, delta: Any, rng: np.random.Generator
    ) -> np.ndarray:
        """The DM between the galaxies, for draws of Δ as it is on a sightline with no search.

        Where halos were sought, Δ gives way to the `foreground.Rest` that lies outside such halos,
        and those that the search missed are drawn one by one. Each known halo then adds its chord,
        at a mass and a redshift drawn from their errors.
        """
        dm, order = mean * delta, np.argsort(row, kind="stable")
        for same in np.split(order, np.flatnonzero(np.diff(row[order])) + 1):
            i, own = row[same[0]], np.flatnonzero(self._row == row[same[0]])[:, None]
            search = Search(*(column[i] for column in self._search))
            if search.was_made:
                sightline = self._model, self._marks[i], self._z[i], search
                census, rest = jax.device_get(foreground.searched(sightline, self._p))
                dm[same] = mean[same] * rest.drawn(delta[same], rng)
                dm[same] += census.drawn(1 - search.completeness, same.size, rng)[0]
            cases = own, rng.choice(_CASES, (own.size, same.size), p=foreground.chances(_CASES))
            dm[same] += (self._chords[cases] * self._halos.take(cases).crossed(z[same])).sum(0)
        return dm


_chords = jax.jit(foreground.Cases.dm, static_argnums=1)


class SightlineSampler:
    """Adds draws of the cosmic, host and Galactic DMs, and so does not rely on the convolution.

    A photometric redshift keeps its value, and the true one is drawn about it. A DM above its
    burst's ``dm_limit`` is drawn again at the same true redshift. One that fails a cut takes that
    redshift with it, since the cut removed the whole burst.
    """

    def __init__(self, population: Population, table: Sightlines) -> None:
        self._model, self._p, self._table = population.model, population.params, table
        self._low, self._high = table.dm_range()
        reach = 6 * np.nan_to_num(table.z_error)
        ends = np.clip([(table.z - reach).min(), (table.z + reach).max()], *Z_RANGE)
        self._ln_z = np.log(ends) + [-1e-9, 1e-9]
        self._towards = np.stack([table.dm_ism, self._model.halo.marks(table)])
        distinct, direction = np.unique(self._towards, axis=1, return_inverse=True)
        self._galaxy = GalacticDMs(self._model, self._p, *distinct)
        self._direction = direction.ravel()
        self._halos = _HaloDMs(self._model, self._p, table) if COLUMN in table.extra else None

    def dms(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Total DMs, as [mock, burst]."""
        dm = np.empty((count, len(self._table)))
        distinct, kind = np.unique(self._model.marks(self._table), axis=0, return_inverse=True)
        for i, marks in enumerate(distinct):
            rows = np.flatnonzero(kind == i)
            dm[:, rows] = self._drawn(np.tile(rows, count), marks, rng).reshape(count, -1)
        return dm

    def mocks(self, count: int, rng: np.random.Generator) -> list[Sightlines]:
        """So many tables."""
        return [self._table.replace(dm=dm, notes=()) for dm in self.dms(count, rng)]

    def _drawn(self, row: np.ndarray, marks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A DM for each of some rows, which agree in the columns that the model reads."""
        nodes = np.exp(np.linspace(self._ln_z[0], self._ln_z[1], Z_STEPS + 1))
        beyond = ExtragalacticDMs(self._model, self._p, nodes, marks, (65, 513))
        z, error, limit = (
            x[row] for x in (self._table.z, self._table.z_error, self._table.dm_limit)
        )
        dm, left = np.empty(row.size), np.arange(row.size)
        moved = left[error > 0]
        for _ in range(_ROUNDS):
            z[moved] = positive_normal(self._table.z[row[moved]], error[moved], rng).clip(*Z_RANGE)
            place = (np.log(z[left]) - self._ln_z[0]) / np.ptp(self._ln_z)
            cosmic, host = beyond.draw(place, rng)
            if self._halos:
                mean = beyond.mean(place)
                cosmic = self._halos.cosmic(row[left], z[left], mean, cosmic / mean, rng)
            dm[left] = cosmic + host + self._galaxy.draw(self._direction[row[left]], rng)
            outside = (dm[left] < self._low[row[left]]) | (dm[left] > self._high[row[left]])
            if not (left := left[outside]).size:
                break
            moved = left[(error[left] > 0) & ~(dm[left] > limit[left])]
        if left.size and self._halos:
            who = self._table.label(row[left[0]])
            raise InputError(
                f"With its halos, the model hardly gives {who} a DM within its limits."
            )
        pairs, which = np.unique(np.stack([row[left], z[left]], 1), axis=0, return_inverse=True)
        for i, (burst, redshift) in enumerate(pairs):
            same = left[which.ravel() == i]
            dm[same] = self._from_tail(int(burst), redshift, marks, rng.random(same.size))
        return dm

    def _from_tail(self, row: int, z: float, marks: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """For limits that the model rarely gets between: quantiles of the density there.

        The cells crowd towards the upper limit, under which the density falls steeply; or, if
        there is none, towards the lower.
        """
        low, high = self._low[row], self._high[row]
        if np.isfinite(high):
            edges = high - (high - low) * (1 - _STEPS) ** 3
        else:
            edges = low * np.exp(_LN_TAIL * _STEPS**2)
        middles, towards = (edges[1:] + edges[:-1]) / 2, self._towards[:, row]
        ln_p = np.asarray(_ln_density(self._model, self._p, middles, towards, marks, z))
        if not ln_p.max() > -1e20:
            raise InputError(f"The model gives {self._table.label(row)} no DM within its limits.")
        below = np.cumsum(np.exp(ln_p - ln_p.max()) * np.diff(edges))
        return np.interp(shares, np.r_[0, below / below[-1]], edges)


@partial(jax.jit, static_argnums=0)
def _ln_density(
    model: Model, p: Params, dm: Array, towards: Array, marks: Array, z: Array
) -> Array:
    res, p = RESOLUTIONS["default"], model.towards(marks, p)
    return given_z.ln_total(given_z.direct(model, p, res, z), model, p, res, dm, *towards)
