"""A survey's sums over redshift and DM, for every parameter set of an ensemble."""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.numerics.quadrature import unit_gauss
from frbzdm.numerics.resolution import Resolution
from frbzdm.physics.repeaters import AGAIN
from frbzdm.population import Model
from frbzdm.predictions import sightlines
from frbzdm.predictions.curves import Grid, total
from frbzdm.predictions.ensemble import Ensemble, named
from frbzdm.predictions.sightlines import Lines, Seen
from frbzdm.rates import totals
from frbzdm.rates.density import Density
from frbzdm.rates.dispersion import DMNodes
from frbzdm.rates.totals import Repetition, Sweep, Volume
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.instrument import Instrument
from frbzdm.surveys.survey import Survey

_DWELLS = 4  # exposures a call, so that one shape is compiled


def by_redshift(
    ensemble: Ensemble, res: Resolution, survey: Survey
) -> tuple[Grid, np.ndarray, np.ndarray]:
    """Redshifts, the bursts a day at each [set, node], and the sum of their extragalactic DMs."""
    model = ensemble.model
    grid = Grid(model.z_min, model.z_max, 5 * res.rate_z)
    nodes = totals.dm_nodes(model, res, [survey.instrument])
    shape = model, res, sightlines.shared_reach(model, [survey.instrument]), nodes
    stages = _stages(ensemble, res, survey, None, grid.nodes, grid.steps)
    sums = np.array([_bursts(*shape, *each) for each in stages]) * _rate(ensemble)[:, None, None]
    return grid, np.maximum(sums[:, 0], 0), total(sums[:, 1])


def by_dm(ensemble: Ensemble, res: Resolution, survey: Survey) -> tuple[Grid, np.ndarray]:
    """Extragalactic DMs, and the bursts a day at each [set, node]."""
    exact = ensemble.replace(galaxy="exact")
    grid = Grid(0.01, exact.model.dm_max * (1 - 1e-9), 64 * -(-res.table_dm // 48))
    halo, mass = exact.values("dm_halo")[:, None], np.zeros((len(exact), grid.n))
    for dm_ism, share in zip(*survey.sight_lines(), strict=True):
        lines = Lines.extragalactic(grid.nodes, dm_ism)
        found = sightlines.profiles(exact, res, Seen(survey.instrument), lines)
        # The mean over each node's cell keeps a sharp limit of the search from favouring one side.
        cells = grid.at(np.arange(grid.n) + np.linspace(-0.45, 0.45, 10)[:, None])[:, None]
        kept = sightlines.searched(survey.instrument, cells + dm_ism + halo).mean(0)
        mass = mass + share * kept * np.exp(found.ln_rate)
    return grid, mass * grid.steps * _rate(ensemble)[:, None]


def sources(
    ensemble: Ensemble, res: Resolution, survey: Survey, dwells: np.ndarray, z_far: float
) -> np.ndarray:
    """Sources a day seen once and seen again, as [kind, set, dwell], for `Repetition` dwells."""
    model = ensemble.model
    repetition = Repetition.of(survey, model)._replace(dwell=0.0)
    low, high = np.cbrt([model.z_min, z_far])
    x, dx = unit_gauss(res.rate_z)
    root = low + (high - low) * x
    z, dz = root**3, 3 * root**2 * (high - low) * dx
    shape = model, res, sightlines.shared_reach(model, [survey.instrument]), repetition
    parts = [dwells[rows] for rows in sightlines.chunks(len(dwells), _DWELLS)]
    found = [
        np.hstack([_sources(*shape, *each, part) for part in parts])
        for each in _stages(ensemble, res, survey, repetition.beam, z, dz)
    ]
    return np.maximum(np.stack(found, 1), 0)[..., : len(dwells)] * _rate(ensemble)[:, None]


def _rate(ensemble: Ensemble) -> np.ndarray:
    return 10 ** ensemble.values("log10_rate")


def _stages(
    ensemble: Ensemble,
    res: Resolution,
    survey: Survey,
    beam: Beam | None,
    z: np.ndarray,
    dz: np.ndarray,
) -> Iterator[tuple[Array, Volume, Sweep, Array]]:
    """Each set's vector, volume and sweep, and each pointing's share of the time."""
    model, instrument = ensemble.model, survey.instrument
    nodes = totals.dm_nodes(model, res, [instrument])
    dm_ism, time_share = jax.device_put(survey.sight_lines())
    volume = functools.partial(_volume, model, res, nodes, z, dz)
    sweep = functools.partial(_sweep, model, res, nodes, instrument, beam, dm_ism)
    volumes = ensemble.each(volume, model.sky_parameters)
    sweeps = ensemble.each(sweep, model.search_parameters)
    return ((*each, time_share) for each in zip(ensemble, volumes, sweeps, strict=True))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _volume(
    model: Model, res: Resolution, nodes: DMNodes, z: Array, dz: Array, vector: Array
) -> Volume:
    return totals.volume(model, named(model, vector), res, nodes, z, dz)


@functools.partial(jax.jit, static_argnums=tuple(range(5)))
def _sweep(
    model: Model,
    res: Resolution,
    nodes: DMNodes,
    instrument: Instrument,
    beam: Beam | None,
    dm_ism: Array,
    vector: Array,
) -> Sweep:
    return totals.sweep(model, named(model, vector), res, nodes, instrument, dm_ism, beam)


@functools.partial(jax.jit, static_argnums=tuple(range(4)))
def _bursts(
    model: Model,
    res: Resolution,
    headroom: float,
    nodes: DMNodes,
    vector: Array,
    volume: Volume,
    sweep: Sweep,
    time_share: Array,
) -> Array:
    """At unit rate, the bursts and the sum of their DMs, as [2, z]."""
    terms = totals.by_node(Density(model, named(model, vector), res, headroom), volume, sweep)
    return np.stack([np.ones(nodes.n), nodes.dm()]) @ jnp.tensordot(time_share, terms[:, :, 0], 1)


@functools.partial(jax.jit, static_argnums=tuple(range(4)))
def _sources(
    model: Model,
    res: Resolution,
    headroom: float,
    repetition: Repetition,
    vector: Array,
    volume: Volume,
    sweep: Sweep,
    time_share: Array,
    dwells: Array,
) -> Array:
    """At unit rate, as [kind, dwell]."""
    density = Density(model, named(model, vector), res, headroom)

    def count(kind: Array, dwell: Array) -> Array:
        asked = repetition.sources(jnp.full(sweep.kept.size, dwell), kind, (1, AGAIN))
        return time_share @ totals.by_node(density, volume, sweep, None, asked).sum((1, 2, 3))

    kinds = jnp.repeat(jnp.arange(2), len(dwells))
    return jax.vmap(count)(kinds, jnp.tile(dwells, 2)).reshape(2, -1)
