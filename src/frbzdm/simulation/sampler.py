"""Detected bursts, by rejection.

A burst is proposed from a cell in redshift, width and beam level, in proportion to an upper bound
on the cell's rate. It gets its DM and all else from the population, and is kept with the
probability of its own rate over that bound. The cells thus set the speed and not the answer.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from frbzdm.conventions import Convention
from frbzdm.errors import InputError
from frbzdm.numerics.special import LN10
from frbzdm.physics.galaxy import ScatteredGalaxy
from frbzdm.population import Population
from frbzdm.rates.efficiency import Efficiency, coverage
from frbzdm.simulation.tables import SCORE, Z_STEPS, Tables, read
from frbzdm.surveys.instrument import Curve, Instrument
from frbzdm.surveys.survey import Survey

#: Columns of bursts, by name.
Columns = dict[str, np.ndarray]

#: The most bursts that one call may draw: they take about 250 bytes each.
MOST = 20_000_000

_Z_CELLS = 256
_WIDTH_EDGES = np.concatenate([[-SCORE], np.linspace(-4, 4, 25), [SCORE]])  # normal scores
_BEAM_STEP = 0.2  # in ln B
_SLACK = 0.01  # in ln F_th; covers what lies between the nodes at which the bound is taken
_BATCH, _CHUNK = 2**16, 2**12
_HOPELESS = 1e-5  # share of the proposals kept


class Sampler:
    """Draws the bursts that one survey detects from one population.

    Its columns are ``z``, ``dm_eg``, ``dm``, ``dm_ism``, ``s``, ``width``, ``b``, ``log10_energy``,
    ``dm_cosmic``, ``dm_host`` (as we see it) and ``place`` (see `Tables`).
    """

    def __init__(self, population: Population, survey: Survey) -> None:
        self.name, self.model, self.p = survey.name, population.model, population.params
        self.instrument = self.model.convention.adapt(survey).instrument
        self.tables = Tables(population, self.instrument.frequency)
        self._dm_ism, self._time_share = survey.sight_lines()

        beam = self.instrument.beam
        self._b, self._omega_below = np.array(beam.b), np.cumsum([0, *beam.omega])
        starts = np.unique(np.floor(np.log(self._b) / _BEAM_STEP), return_index=True)[1]
        self._groups = np.append(starts, self._b.size)

        self._bound = self._bounds()
        shares = np.outer(np.diff(ndtr(_WIDTH_EDGES)), np.diff(self._omega_below[self._groups]))
        self._running = np.cumsum(self._bound * shares / _Z_CELLS)

    def number(self, n: int, rng: np.random.Generator) -> Columns:
        """Exactly ``n`` bursts."""
        parts, tried, found = [self._thin(0, rng)], 0, 0
        while found < n:
            if not self._running[-1] > 0 or found + 1 < _HOPELESS * tried / 10:
                raise InputError(f"{self.name} detects next to no bursts from this population.")
            size = min(_BATCH, int(1.2 * (n - found) * (tried + 2) / (found + 1)) + 32)
            parts.append(self._thin(size, rng))
            tried, found = tried + size, found + len(parts[-1]["z"])
        return select(joined(parts), slice(n))

    def exposure(self, days: float, rng: np.random.Generator) -> Columns:
        """The Poisson number of bursts that arrive in ``days``."""
        if (most := days * self._running[-1]) > 2 * MOST:
            raise InputError(
                f"{self.name} would detect up to {most:.2g} bursts in {days:g} days, which is more "
                f"than the {MOST:,} that one mock may hold."
            )
        batches, rest = divmod(int(rng.poisson(most)), _BATCH)
        return joined([self._thin(size, rng) for size in [rest] + batches * [_BATCH]])

    def search(
        self, dm_eg: np.ndarray, dm_ism: np.ndarray, ln_w: np.ndarray, dm: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """ln F_th at B = 1, ln of the widest burst kept, and the coverage of a total DM."""
        columns = np.broadcast_arrays(dm_eg, dm_ism + self.p["dm_halo"], ln_w, dm)
        shape, size = columns[0].shape, columns[0].size
        padded = np.ones((4, _CHUNK * (size // _CHUNK + 1)))
        padded[:, :size] = np.reshape(columns, (4, size))
        parts = np.split(padded, padded.shape[1] // _CHUNK, axis=1)
        found = [_search(self.instrument, self.model.convention, part) for part in parts]
        return np.concatenate(found, axis=1)[:, :size].reshape(3, *shape)

    def _bounds(self) -> np.ndarray:
        """No burst in a cell [z, width, beam] has a higher rate, per steradian and unit place."""
        tables, instrument = self.tables, self.instrument

        def by_cell(table: np.ndarray) -> np.ndarray:
            step = Z_STEPS // _Z_CELLS
            return np.lib.stride_tricks.sliding_window_view(table, step + 1)[::step]

        edges = np.linspace(0, 1, _Z_CELLS + 1)[:, None]
        ln_w = tables.ln_width(_WIDTH_EDGES[:-1] + 0 * edges, tables.z(edges))
        ln_w = np.minimum(ln_w[1:], ln_w[:-1])
        ln_dm = read(tables.ln_mean_dm, edges) + tables.ln_delta(np.array(-SCORE), edges)
        least_dm = np.exp(np.minimum(ln_dm[1:], ln_dm[:-1]))
        ln_fluence, ln_limit, _ = self.search(least_dm, self._dm_ism.min(), ln_w)
        if isinstance(instrument.efficiency, Curve) or instrument.efficiency == "chime":
            # These do not fall steadily with DM, so take the best DM there is.
            knots = getattr(instrument.efficiency, "x", np.geomspace(1, 1e5, 1000))
            dm_ism = np.array(-self.p["dm_halo"])
            best = self.search(np.array(knots), dm_ism, np.array(-30.0))[0].min()
            ln_fluence = np.full_like(ln_fluence, best)

        ln_least = by_cell(tables.ln_energy).min(-1)[:, None] + ln_fluence - _SLACK
        above = tables.above(ln_least[..., None] - np.log(self._b[self._groups[1:] - 1]))
        bursts = by_cell(tables.bursts).max(-1)[:, None] * (ln_w <= ln_limit + _SLACK)
        mask = 1.0 if instrument.mask is None else max(1.0, *instrument.mask.y)
        return mask * bursts[..., None] * above

    def _thin(self, size: int, rng: np.random.Generator) -> Columns:
        """What is kept of so many proposals."""
        tables, p = self.tables, self.p
        cell = np.searchsorted(self._running, self._running[-1] * rng.random(size), side="right")
        z_cell, width_cell, group = np.unravel_index(cell, self._bound.shape)
        place = (z_cell + rng.random(size)) / _Z_CELLS
        z = tables.z(place)
        ln_w = tables.ln_width(ndtri(_within(ndtr(_WIDTH_EDGES), width_cell, rng)), z)
        area = _within(self._omega_below[self._groups], group, rng)
        b = self._b[np.searchsorted(self._omega_below[1:-1], area, side="right")]

        scores = rng.standard_normal((2, size))
        cosmic = np.exp(read(tables.ln_mean_dm, place) + tables.ln_delta(scores[0], place))
        host = np.exp(tables.ln_host(scores[1]) + (p["host_k"] - 1) * np.log1p(z))
        dm_eg = cosmic + host
        dm_ism = rng.choice(self._dm_ism, size, p=self._time_share)
        dm = dm_eg + self._galactic(dm_ism, rng)

        ln_fluence, ln_limit, covered = self.search(dm_eg, dm_ism, ln_w, dm)
        ln_least = read(tables.ln_energy, place) + ln_fluence - np.log(b)
        above = tables.above(ln_least)
        rate = read(tables.bursts, place) * above * covered
        possible = (ln_w <= ln_limit) & (dm_eg <= self.model.dm_max)
        kept = np.flatnonzero(possible & (rng.random(size) * self._bound.flat[cell] < rate))

        ln_e = tables.ln_energy_with(above[kept] * (1 - rng.random(kept.size)))
        proposed = {"z": z, "dm_eg": dm_eg, "dm": dm, "dm_ism": dm_ism, "b": b, "place": place}
        return select(proposed | {"dm_cosmic": cosmic, "dm_host": host}, kept) | {
            "s": np.exp(np.maximum(ln_e - ln_least[kept], 0)),
            "width": np.where(ln_w[kept] > -19, np.exp(ln_w[kept]), np.nan),  # else an impulse
            "log10_energy": ln_e / LN10,
        }

    def _galactic(self, dm_ism: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The true DM of the ISM and the halo."""
        p = self.p
        if not isinstance(self.model.galaxy, ScatteredGalaxy):
            return dm_ism + p["dm_halo"]
        ism = dm_ism * positive_normal(np.ones(dm_ism.size), p["ism_scatter"], rng)
        return ism + positive_normal(np.full(dm_ism.size, p["dm_halo"]), p["halo_scatter"], rng)


def positive_normal(
    mean: np.ndarray, sigma: np.ndarray | float, rng: np.random.Generator
) -> np.ndarray:
    """Normal draws, cut at zero."""
    return mean - sigma * ndtri(ndtr(mean / sigma) * rng.uniform(1e-300, 1, mean.shape))


def select(columns: Columns, rows: np.ndarray | slice) -> Columns:
    """Some of the rows."""
    return {name: column[rows] for name, column in columns.items()}


def joined(parts: list[Columns]) -> Columns:
    """The rows of all, in order."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _within(edges: np.ndarray, cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return edges[cell] + np.diff(edges)[cell] * rng.random(cell.size)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _search(instrument: Instrument, convention: Convention, columns: Array) -> Array:
    dm_eg, dm_galactic, ln_w, dm = columns
    eta = Efficiency(instrument, convention, dm_eg, dm_galactic)
    ln_fluence = np.log(instrument.threshold) + eta.least_loss + eta.extra_loss(ln_w)
    return jnp.stack([ln_fluence, eta.ln_width_limit() + 0 * dm, coverage(instrument, dm)])
