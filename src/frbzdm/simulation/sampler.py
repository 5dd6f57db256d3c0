"""Detected bursts, by rejection.

A burst is proposed from a cell in redshift, width and beam level, in proportion to an upper bound
on the cell's rate. It gets its DM and all else from the population, and is kept with the
probability of its own rate over that bound. The cells thus set the speed and not the answer.

The survey's cuts are made last, on the values drawn, just as a user makes them on a table.
A `Search` is the telescope as the sampler meets it: one mock burst at a time, in NumPy.
"""

import copy
import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from frbzdm.conventions import Convention
from frbzdm.errors import InputError
from frbzdm.intensity.intensity import Intensity
from frbzdm.limits import LIMITS
from frbzdm.model import Model
from frbzdm.numerics.interpolation import chebyshev_nodes
from frbzdm.numerics.resolution import RESOLUTIONS
from frbzdm.numerics.special import LN10
from frbzdm.physics.component import Params
from frbzdm.population import Population
from frbzdm.selection.base import V_MAX, Setups, WidthTable
from frbzdm.selection.search import LN_WIDEST, Broadening, ThresholdSearch
from frbzdm.selection.telescope import Telescope, declared_by
from frbzdm.simulation.dms import ExtragalacticDMs, GalacticDMs, directions, positive_normal
from frbzdm.simulation.tables import SCORE, Z_STEPS, Tables, read, scattering_times
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.cuts import TAU_FREQUENCY
from frbzdm.surveys.survey import Survey
from frbzdm.tabular import joined, select

_CHUNK = 2**12  # bursts a call, so that one shape is compiled
_LN_DM = np.linspace(0, np.log(1e5), 1024)  # total DMs at which a search is tabulated
_LN_W = np.r_[-30, np.linspace(-8, 14, 111)]
_V = np.linspace(0, V_MAX, 561)
_EPOCHS = 17

#: Columns of bursts, by name.
Columns = dict[str, np.ndarray]

_MOST = LIMITS["bursts in one mock"]
_Z_CELLS = 256
_WIDTH_EDGES = np.concatenate([[-SCORE], np.linspace(-4, 4, 25), [SCORE]])  # normal scores
_BEAM_STEP = 0.2  # in ln B
_SLACK = 0.01  # in ln F_th; covers what lies between the nodes at which the bound is taken
_BATCH = 2**16
_HOPELESS = 1e-5  # share of the proposals kept


class Search:
    """A threshold search, in which a burst's width and DM set its threshold.

    Attributes:
        b: The beam's levels, rising, with their steradians ``omega``.
        knows_widths: Whether a burst's width and beam level are real, and may be reported.
    """

    knows_widths = True

    def __init__(self, intensity: Intensity, p: Params) -> None:
        self._model, self._telescope, self._p = intensity.model, intensity.telescopes[0], p
        self._setup = intensity.setups.take([0])
        self.b, self.omega = np.array(self._telescope.beam.b), np.array(self._telescope.beam.omega)

    def thresholds(self, dm_eg: np.ndarray, dm: np.ndarray, ln_w: np.ndarray) -> np.ndarray:
        """ln F_th at B = 1, and ln of the widest burst kept, at extragalactic and total DMs."""
        columns = np.broadcast_arrays(dm_eg, dm, ln_w)
        shape, size = columns[0].shape, columns[0].size
        padded = np.ones((3, _CHUNK * (size // _CHUNK + 1)))
        padded[:, :size] = np.reshape(columns, (3, size))
        fixed = self._model.convention, self._telescope, self._setup, self._p
        parts = np.split(padded, padded.shape[1] // _CHUNK, 1)
        found = [_thresholds(*fixed, part) for part in parts]
        return np.concatenate(found, axis=1)[:, :size].reshape(2, *shape)

    def best(self, dm_eg: np.ndarray, galactic: float, ln_w: np.ndarray) -> np.ndarray:
        """The lowest and widest of `thresholds` for any burst with more DM and width than these."""
        found = self.thresholds(dm_eg, dm_eg + galactic, ln_w)
        efficiency = self._telescope.selection.efficiency  # type: ignore[attr-defined]
        if not isinstance(efficiency, Broadening):  # it need not fall with DM, so take the best DM
            dm = np.r_[np.exp(_LN_DM), getattr(efficiency, "dm", ())]
            lowest = self.thresholds(np.maximum(dm - galactic, 0), dm, _LN_W[:, None])[0].min(-1)
            found[0] = lowest[np.maximum(np.searchsorted(_LN_W, ln_w, "right") - 1, 0)]
        return found

    def share(self, z: np.ndarray, dm: np.ndarray, level: np.ndarray) -> np.ndarray | float:
        """The share of a level's ``omega`` that bursts with these redshifts and total DMs meet."""
        return 1.0


class PatchSearch(Search):
    """Any other selection, as patches of sky that each have a threshold, like levels of a beam.

    A patch's area depends on the DM, so ``omega`` is its greatest, and `share` thins it.
    """

    knows_widths = False

    def __init__(self, intensity: Intensity, p: Params) -> None:
        super().__init__(intensity, p)
        frequency = float(self._setup.frequency[0])
        self._ln_lowest, seen = jax.device_get(
            _tabulated(self._model, self._telescope, frequency, self._setup, p)
        )
        areas = np.maximum(np.diff(seen, prepend=0), 0)[..., ::-1]  # [epoch, DM, patch]
        used = areas.max((0, 1)) > 0
        self.b = np.exp(-np.r_[0, (_V[1:] + _V[:-1]) / 2])[::-1][used]
        self.omega = areas.max((0, 1))[used]
        self._shares = areas[..., used] / self.omega

    def thresholds(self, dm_eg: np.ndarray, dm: np.ndarray, ln_w: np.ndarray) -> np.ndarray:
        ones = np.ones(np.broadcast(dm, ln_w).shape)
        return np.multiply.outer([self._ln_lowest, LN_WIDEST], ones)

    def best(self, dm_eg: np.ndarray, galactic: float, ln_w: np.ndarray) -> np.ndarray:
        return self.thresholds(dm_eg, dm_eg, ln_w)

    def share(self, z: np.ndarray, dm: np.ndarray, level: np.ndarray) -> np.ndarray:
        row = np.rint(read(np.arange(_LN_DM.size), np.log(dm) / _LN_DM[-1])).astype(int)
        if (n := len(self._shares)) == 1:
            return self._shares[0, row, level]
        age = np.log1p(z) / np.log1p(self._model.z_max)
        epoch = np.interp(age, chebyshev_nodes(n), np.arange(n))
        early = np.minimum(epoch.astype(int), n - 2)
        near, far = self._shares[early, row, level], self._shares[early + 1, row, level]
        return near + (epoch - early) * (far - near)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _thresholds(
    convention: Convention, telescope: Telescope, setup: Setups, p: Params, columns: Array
) -> Array:
    search, (dm_eg, dm, ln_w) = telescope.selection, columns[:, None]
    assert isinstance(search, ThresholdSearch)
    at = setup.conditions(convention, dm_eg, dm)
    ln_fluence = search.ln_threshold(ln_w[..., None], at, p)
    return jnp.stack([ln_fluence, search.ln_width_limit(at) + 0 * ln_fluence])[:, 0, :, 0]


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _tabulated(
    model: Model, telescope: Telescope, frequency: float, setup: Setups, p: Params
) -> tuple[Array, Array]:
    """ln of the lowest threshold, and the solid angle at most e^v times it as [epoch, DM, v]."""
    dm = jnp.exp(_LN_DM)[None]
    widths = WidthTable(model.widths, (frequency,), model.z_max, _EPOCHS, p, telescope.widths)
    at = setup.conditions(model.convention, dm, dm)
    ln_lowest, seen = telescope.selection.thresholds(at, widths, _V, p)
    return ln_lowest.min(), seen[:, 0]


class Sampler:
    """Draws the bursts that one survey detects from one population.

    Its columns are ``z``, ``dm_eg``, ``dm``, ``dm_ism``, ``s``, ``width``, ``b``, ``log10_energy``,
    ``dm_cosmic``, ``dm_host`` (as we see it), ``dm_met`` (the total DM that the search is taken
    to meet, with the Galaxy at its estimate) and ``place`` (see `Tables`). If the halo varies, each
    burst takes the ``ra``, ``dec`` and ``dm_halo`` of one of the bursts that it is ``like``. A cut
    on the fluence or on τ adds that column.

    The bursts share with one ``row`` the columns that the model reads, which are otherwise typical,
    and its photometric error. A cut on z then tests ``z_measured``, which it adds.

    A wide band's bursts are those of its `Instrument.sub_bands`, each drawn as from a narrow one.
    They come with their τ, which depends on which that was.
    """

    def __init__(
        self, population: Population, survey: Survey, like: Bursts, row: Bursts | None = None
    ) -> None:
        population = population._adding(declared_by(survey))
        self.population, self.model, self.p = population, population.model, population.params
        self._tune(survey)
        self._is_wide, self._ln_energy_at_centre = self._telescope.is_wide, self.tables.ln_energy
        self.window, self._z_error = survey.window, np.nan_to_num(row.z_error[0]) if row else 0.0
        if not self.search.knows_widths:  # its thresholds already count only the listed widths
            self.window = replace(self.window, width=None, tau=None)
        own = self.model.marks(row)[0] if row else np.array([*self.model.columns.values()], float)
        self._beyond = ExtragalacticDMs(self.model, self.p, self.tables.nodes, own, (129, 769))
        self._found = self.tables.found(self._telescope.follow_up)
        self._dm_ism, self._time_share = survey.sight_lines()
        halos, self._directions = directions(self.model, survey.name, like)
        self._n_halos = len(halos)
        pairs = np.repeat(self._dm_ism, len(halos)), np.tile(halos, len(self._dm_ism))
        self._galaxy = GalacticDMs(self.model, self.p, *pairs)

        self._b, self._omega_below = self.search.b, np.cumsum([0, *self.search.omega])
        starts = np.unique(np.floor(np.log(self._b) / _BEAM_STEP), return_index=True)[1]
        self._groups = np.append(starts, self._b.size)

        #: Each sub-band's factor on the rate, and its sampler; none for a narrow band.
        self.sub_bands: list[tuple[float, Sampler]] = []
        self._running: np.ndarray
        if self._is_wide:
            self.sub_bands = [self._sub_band(*row) for row in survey.instrument.sub_bands().T]
            self._running = np.cumsum([x * part._running[-1] for x, part in self.sub_bands])
        else:
            self._fill_cells()

    def number(self, n: int, rng: np.random.Generator) -> Columns:
        """Exactly ``n`` bursts."""
        parts, tried, found = [self._thin(0, rng)], 0, 0
        while found < n:
            if not self._running[-1] > 0 or found + 1 < _HOPELESS * tried / 10:
                raise InputError(f"{self.survey.name} lists next to no bursts of this population.")
            size = min(_BATCH, int(1.2 * (n - found) * (tried + 2) / (found + 1)) + 32)
            parts.append(self._thin(size, rng))
            tried, found = tried + size, found + len(parts[-1]["z"])
        return select(joined(parts), slice(n))

    def exposure(self, days: float, rng: np.random.Generator) -> Columns:
        """The Poisson number of bursts that arrive in ``days``."""
        if (most := days * self.window.share * self._running[-1]) > 2 * _MOST:
            raise InputError(
                f"{self.survey.name} would detect up to {most:.2g} bursts in {days:g} days, which "
                f"is more than the {_MOST:,} that one mock may hold."
            )
        batches, rest = divmod(int(rng.poisson(most)), _BATCH)
        return joined([self._thin(size, rng) for size in [rest] + batches * [_BATCH]])

    def true_days(self, days: float, count: int, rng: np.random.Generator) -> np.ndarray:
        """What ``days`` of exposure may truly be worth, given ``exposure_scatter``."""
        scatter = self.p["exposure_scatter"]
        return days * 10 ** (rng.normal(0, scatter, count) if scatter else np.zeros(count))

    def found_redshifts(
        self, z: np.ndarray, sought: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The redshifts that follow-up yields, and NaN for the rest."""
        if self._telescope.follow_up and not self._telescope.hosts_only:
            sought = sought & (rng.random(z.shape) < read(self._found, self.tables.place(z)))
        return np.where(sought, z, np.nan)

    def _tune(self, survey: Survey) -> None:
        """Set all that depends on the frequency and the threshold."""
        intensity = Intensity(self.model, [survey], RESOLUTIONS["default"], by_source=False)
        (self._telescope,) = intensity.telescopes
        by_threshold = isinstance(self._telescope.selection, ThresholdSearch)
        self.search = (Search if by_threshold else PatchSearch)(intensity, self.p)
        self.survey, self._frequency = survey, float(intensity.setups.frequency[0])
        self.tables = Tables(self.population, self._frequency)

    def _sub_band(self, frequency: float, factor: float, weight: float) -> "tuple[float, Sampler]":
        part, whole = copy.copy(self), self.survey.instrument
        own = {"frequency": frequency, "threshold": factor * whole.threshold, "burst_band": None}
        part._tune(self.survey.replace(instrument=whole.replace(**own)))
        part._fill_cells()
        return weight, part

    def _fill_cells(self) -> None:
        self._listed = self.tables.bursts * (self._found if self._telescope.hosts_only else 1)
        self._bound = self._bounds()
        shares = np.outer(np.diff(ndtr(_WIDTH_EDGES)), np.diff(self._omega_below[self._groups]))
        self._running = np.cumsum(self._bound * shares / _Z_CELLS)

    def _bounds(self) -> np.ndarray:
        """No burst in a cell [z, width, beam] has a higher rate, per steradian and unit place."""
        tables, mask = self.tables, self._telescope.coverage.mask

        def by_cell(table: np.ndarray) -> np.ndarray:
            step = Z_STEPS // _Z_CELLS
            return np.lib.stride_tricks.sliding_window_view(table, step + 1)[::step]

        edges = np.linspace(0, 1, _Z_CELLS + 1)[:, None]
        ln_w = tables.ln_width(_WIDTH_EDGES[:-1] + 0 * edges, tables.z(edges))
        ln_w = np.minimum(ln_w[1:], ln_w[:-1])
        least_dm = np.minimum(self._beyond.least(edges[1:]), self._beyond.least(edges[:-1]))
        ln_fluence, ln_limit = self.search.best(least_dm, self._galaxy.estimate.min(), ln_w)

        ln_least = by_cell(tables.ln_energy).min(-1)[:, None] + ln_fluence - _SLACK
        above = tables.above(ln_least[..., None] - np.log(self._b[self._groups[1:] - 1]))
        bursts = by_cell(self._listed).max(-1)[:, None] * (ln_w <= ln_limit + _SLACK)
        return (max(1.0, *mask.y) if mask else 1.0) * bursts[..., None] * above

    def _thin(self, size: int, rng: np.random.Generator) -> Columns:
        """What is kept of so many proposals."""
        if self.sub_bands:
            which = np.searchsorted(self._running, self._running[-1] * rng.random(size), "right")
            parts = enumerate(part for _, part in self.sub_bands)
            drawn = joined([part._thin(int((which == i).sum()), rng) for i, part in parts])
            return select(drawn, rng.permutation(len(drawn["z"])))
        tables = self.tables
        cell = np.searchsorted(self._running, self._running[-1] * rng.random(size), side="right")
        z_cell, width_cell, group = np.unravel_index(cell, self._bound.shape)
        place = (z_cell + rng.random(size)) / _Z_CELLS
        z = tables.z(place)
        ln_w = tables.ln_width(ndtri(_within(ndtr(_WIDTH_EDGES), width_cell, rng)), z)
        area = _within(self._omega_below[self._groups], group, rng)
        level = np.searchsorted(self._omega_below[1:-1], area, side="right")
        b = self._b[level]

        cosmic, host = self._beyond.draw(place, rng)
        dm_eg = cosmic + host
        pointing = rng.choice(len(self._dm_ism), size, p=self._time_share)
        direction = rng.integers(self._n_halos, size=size) if self._directions else 0
        pair = pointing * self._n_halos + direction
        dm_ism, dm_met = self._dm_ism[pointing], dm_eg + self._galaxy.estimate[pair]
        dm = dm_eg + self._galaxy.draw(pair, rng)

        ln_fluence, ln_limit = self.search.thresholds(dm_eg, dm_met, ln_w)
        covered = self.survey.instrument.searched(dm) * self.search.share(z, dm_met, level)
        ln_least = read(tables.ln_energy, place) + ln_fluence - np.log(b)
        above = tables.above(ln_least)
        rate = read(self._listed, place) * above * covered
        possible = (ln_w <= ln_limit) & (dm_eg <= self.model.dm_max)
        kept = np.flatnonzero(possible & (rng.random(size) * self._bound.flat[cell] < rate))

        ln_e = tables.ln_energy_with(above[kept] * (1 - rng.random(kept.size)))
        proposed = {"z": z, "dm_eg": dm_eg, "dm": dm, "dm_ism": dm_ism, "dm_met": dm_met}
        proposed |= {"dm_cosmic": cosmic, "dm_host": host, "place": place}
        proposed |= {name: column[direction] for name, column in self._directions.items()}
        real = 1.0 if self.search.knows_widths else np.nan
        bursts = select(proposed, kept) | {
            "s": np.exp(np.maximum(ln_e - ln_least[kept], 0)),
            "width": real * np.where(ln_w[kept] > -19, np.exp(ln_w[kept]), np.nan),  # or an impulse
            "b": real * b[kept],
            "log10_energy": ln_e / LN10,
        }
        if self.window.fluence:
            bursts["fluence"] = np.exp(ln_e - read(self._ln_energy_at_centre, bursts["place"]))
        tested = {}
        if self.window.z:
            error = self._z_error
            tested["z"] = positive_normal(z[kept], error, rng) if error else z[kept]
            bursts["z_measured"] = tested["z"]
        if self.window.tau or self._is_wide:
            bursts |= scattering_times(self.population, self.survey, bursts["width"], z[kept], rng)
            tested["tau"] = bursts["tau"] * (self._frequency / TAU_FREQUENCY) ** 4
        return select(bursts, self.window.passes(**bursts | tested))


def _within(edges: np.ndarray, cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return edges[cell] + np.diff(edges)[cell] * rng.random(cell.size)
