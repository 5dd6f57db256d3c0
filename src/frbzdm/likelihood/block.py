"""λ for a layout of surveys, in three stages so that a fit repeats only what it must.

`Block.sky` reads the cosmology and the Galaxy, and `Block.search` the widths and the Galaxy.
`Block.evaluate` takes their results and reads the rest; it is by far the cheapest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from jax.typing import ArrayLike

from frbzdm.likelihood.layout import GROUPS, Arrays, Entries, Setup
from frbzdm.likelihood.table import Table
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import LN_ZERO, ln
from frbzdm.physics.component import Params
from frbzdm.population import Model
from frbzdm.rates import totals
from frbzdm.rates.density import Density, Rays, Signal, Sources, rays
from frbzdm.rates.dispersion import DMNodes
from frbzdm.rates.efficiency import coverage
from frbzdm.rates.search import Response, response
from frbzdm.rates.shells import farthest, z_nodes

#: A burst's terms. Each is conditional on those before it, so the product of the first few is λ
#: with only that much known of the burst, over the rate.
BURST_TERMS = ("p_dmz", "p_repeats", "p_s", "p_width", "p_beam")


class Sky(NamedTuple):
    """By group: the rays, and each entry's ln weight at each Galactic DM."""

    volume: totals.Volume
    rays: dict[str, Rays]
    ln_weights: dict[str, Array]
    table_rows: Array | None


class Search(NamedTuple):
    """By group: the response for each term that changes it, and each entry's ln coverage."""

    sweep: totals.Sweep
    responses: dict[str, dict[str, Response]]
    ln_coverage: dict[str, Array]


@dataclass(frozen=True)
class Block:
    """The shape of a layout, and the program that evaluates it."""

    model: Model
    res: Resolution
    setups: tuple[Setup, ...]
    repetition: totals.Repetition  # only its beams are read
    terms: tuple[str, ...]
    has_limits: bool

    def sky(self, data: Arrays, p: Params, condense: bool) -> Sky:
        """The first stage. Condensing it pays if it is to be used more than once."""
        model, res = self.model, self.res
        by_group, ln_weights, table_rows = {}, {}, None
        for group, entries in data.entries.items():
            dm, ln_weight = model.galaxy.extragalactic(entries.dm, entries.dm_ism, p, res.galaxy)
            inside = (dm > 0) & (dm <= model.dm_max)
            if group == "tabulated":
                table_rows = (
                    self._table.row(dm) + res.table_dm * self._table_index(entries)[:, None]
                )
                dm = jnp.asarray(self._table.dm())
                z, dz = z_nodes(model.z_min, farthest(model, p, dm), res.z)
            else:
                z, dz = self._redshifts(group, _repeat(entries, dm.shape[1]), dm.reshape(-1), p)
            by_group[group] = rays(model, p, res, dm.reshape(-1), z, dz)
            ln_weights[group] = jnp.where(inside, ln_weight + entries.ln_weight[:, None], LN_ZERO)
        if condense:
            by_group = {g: Rays(r.shells, r.convolution.condensed()) for g, r in by_group.items()}
        z, dz = z_nodes(model.z_min, model.z_max, res.rate_z)
        return Sky(
            totals.volume(model, p, res, self._nodes, z, dz), by_group, ln_weights, table_rows
        )

    def search(self, data: Arrays, p: Params) -> Search:
        """The second stage."""
        model, res, beam = self.model, self.res, self.repetition.beam
        sweeps = [
            totals.sweep(model, p, res, self._nodes, setup.instrument, data.dm_ism[rows], beam)
            for setup, rows in self._pointings()
        ]
        responses, ln_coverage = {}, {}
        for group, entries in data.entries.items():
            each = [self._responses(group, *part, data, p) for part in self._parts(group, entries)]
            responses[group] = {term: Response.stack([e[term] for e in each]) for term in each[0]}
            kept = [coverage(s.instrument, e.dm) for s, e, _ in self._parts(group, entries)]
            ln_coverage[group] = ln(jnp.concatenate(kept))
        return Search(totals.Sweep.stack(sweeps), responses, ln_coverage)

    def rates(self, data: Arrays, density: Density, sky: Sky, search: Search) -> Array:
        """Detections a day as [set-up, kind]: bursts, or sources seen once and seen again."""
        dwell = jnp.repeat(data.dwell, self._nodes.n)
        kinds = [
            self._sources(data, dwell, kind) for kind in range(2 if self.model.repeaters else 1)
        ]
        terms = [totals.by_node(density, sky.volume, search.sweep, None, kind) for kind in kinds]
        return data.time_share @ jnp.stack([term.sum((1, 2, 3)) for term in terms], -1)

    def evaluate(
        self, data: Arrays, density: Density, sky: Sky, search: Search, term: str
    ) -> Array:
        """ln λ of each burst, with all that is known of it up to this term."""
        values = [jnp.zeros(0)]
        for group in GROUPS:
            if group in data.entries:
                ln_weight = sky.ln_weights[group]
                method = self._look_up if group == "tabulated" else self._integrate
                value = method(group, data, density, sky, search, term).reshape(ln_weight.shape)
                values.append(_ln_sum(value + ln_weight) + search.ln_coverage[group])
        return _ln_sum(jnp.concatenate([*values, jnp.full(1, LN_ZERO)])[data.sums])

    def _integrate(
        self, group: str, data: Arrays, density: Density, sky: Sky, search: Search, term: str
    ) -> Array:
        entries = _repeat(data.entries[group], sky.ln_weights[group].shape[1])
        responses, signal = search.responses[group], None
        if term not in ("p_dmz", "p_repeats"):
            limits = entries.is_limit if self.has_limits else None
            narrowed = responses.get(term, responses["p_dmz"])
            signal = Signal(entries.ln_s[:, None], narrowed, limits)
        kind = jnp.minimum(entries.kind, 1) if term == "p_dmz" else entries.kind
        sources = self._sources(data, data.dwell[entries.pointing], kind)
        return density.ln_along(sky.rays[group], responses["p_dmz"], signal, sources)

    def _look_up(
        self, group: str, data: Arrays, density: Density, sky: Sky, search: Search, term: str
    ) -> Array:
        entries, responses = data.entries[group], search.responses[group]
        dwell = jnp.repeat(data.dwell[self._tabulated()], self.res.table_dm)
        through, every = sky.rays[group], responses["p_dmz"]
        sources, ln_s = self._sources(data, dwell, 0), self._table.ln_s()

        def read(table: Array) -> Array:
            assert sky.table_rows is not None
            table = jnp.broadcast_to(table, (len(dwell), ln_s.size))
            return self._table.read(table, sky.table_rows, entries.ln_s[:, None])

        if term in ("p_dmz", "p_repeats"):
            return read(density.ln_along(through, every, None, sources))
        at = Signal(ln_s, responses.get("p_s", every))
        value = read(density.ln_table(through, every, at, sources))
        if self.has_limits:
            above = Signal(ln_s, every, jnp.ones(1, dtype=bool))
            beyond = read(density.ln_table(through, every, above, sources))
            value = jnp.where(entries.is_limit[:, None], beyond, value)
        return value

    def _redshifts(self, group: str, entries: Entries, dm: Array, p: Params) -> tuple[Array, Array]:
        """Each row's redshifts, weighted by the chance of what follow-up reported."""
        model = self.model
        given, error = entries.z[:, None], entries.z_error[:, None]
        if group == "exact":
            z = jnp.clip(given, model.z_min, model.z_max)
            dz = (z == given).astype(float)
        else:
            photometric, high = entries.z > 0, farthest(model, p, dm)
            near, far = (entries.z + sigmas * entries.z_error for sigmas in (-6, 6))
            high = jnp.where(photometric, jnp.minimum(far, jnp.maximum(high, entries.z)), high)
            low, high = (jnp.clip(end, model.z_min, model.z_max) for end in (near, high))
            z, dz = z_nodes(low, high, self.res.z)
            error = jnp.where(error > 0, error, 1)
            normal = jnp.exp(-(((z - given) / error) ** 2) / 2) / (error * np.sqrt(2 * np.pi))
            dz = dz * jnp.where(given > 0, normal, 1)
        for setup, rows in self._pointings():
            if (curve := setup.completeness) is not None:
                found = jnp.interp(z, np.array(curve.x), np.array(curve.y))
                chance = jnp.where(given > 0, found, 1 - found * entries.in_vain[:, None])
                mine = (entries.pointing >= rows.start) & (entries.pointing < rows.stop)
                dz = dz * jnp.where(mine[:, None], chance, 1)
        return z, dz

    def _responses(
        self, group: str, setup: Setup, entries: Entries, pointings: slice, data: Arrays, p: Params
    ) -> dict[str, Response]:
        """The response for p_dmz, and for each later term that needs another."""
        model, res = self.model, self.res
        if group == "tabulated":
            dm = jnp.tile(self._table.dm(), setup.pointings)
            dm_ism = jnp.repeat(data.dm_ism[pointings], res.table_dm)
        else:
            dm, _ = model.galaxy.extragalactic(entries.dm, entries.dm_ism, p, res.galaxy)
            entries, dm = _repeat(entries, dm.shape[1]), dm.reshape(-1)
            dm_ism = data.dm_ism[entries.pointing]

        def narrowed(**known: Array) -> Response:
            sharp, beam = group == "exact", self.repetition.beam
            return response(
                model, p, res, setup.instrument, dm, dm_ism, sharp=sharp, beam=beam, **known
            )

        responses = {"p_dmz": narrowed()}
        known = {}
        for term, column in (("p_width", "width"), ("p_beam", "b")):
            if term in self.terms and group != "tabulated":
                known[column] = getattr(entries, column)
                responses[term] = narrowed(**known)
        if power := model.convention.threshold_weight:
            powers = power if group == "tabulated" else jnp.where(entries.is_limit, 0, power)
            responses["p_s"] = responses["p_dmz"]
            for term in responses.keys() - {"p_dmz"}:
                responses[term] = responses[term].weighted(powers, res)
        return responses

    def _sources(self, data: Arrays, dwell: Array, kind: ArrayLike) -> Sources | None:
        return self.repetition.sources(dwell, kind, data.counts) if self.model.repeaters else None

    def _pointings(self) -> Iterator[tuple[Setup, slice]]:
        start = 0
        for setup in self.setups:
            yield setup, slice(start, start + setup.pointings)
            start += setup.pointings

    def _parts(self, group: str, entries: Entries) -> Iterator[tuple[Setup, Entries, slice]]:
        """Each set-up that has entries in a group, with those entries and its pointings."""
        start = 0
        for setup, pointings in self._pointings():
            if n := setup.entries[GROUPS.index(group)]:
                yield setup, Entries(*(column[start : start + n] for column in entries)), pointings
                start += n

    def _tabulated(self) -> np.ndarray:
        """The pointings that have a table."""
        has_table = [setup.entries[GROUPS.index("tabulated")] > 0 for setup in self.setups]
        return np.flatnonzero(np.repeat(has_table, [setup.pointings for setup in self.setups]))

    def _table_index(self, entries: Entries) -> Array:
        return jnp.searchsorted(self._tabulated(), entries.pointing, method="compare_all")

    @property
    def _nodes(self) -> DMNodes:
        return totals.dm_nodes(self.model, self.res, [setup.instrument for setup in self.setups])

    @property
    def _table(self) -> Table:
        return Table(self.model.dm_max, self.res.table_dm, self.res.energy_step)


def _repeat(entries: Entries, times: int) -> Entries:
    return entries if times == 1 else jax.tree.map(lambda x: jnp.repeat(x, times), entries)


def _ln_sum(ln_terms: Array) -> Array:
    return ln_terms[:, 0] if ln_terms.shape[1] == 1 else logsumexp(ln_terms, 1)
