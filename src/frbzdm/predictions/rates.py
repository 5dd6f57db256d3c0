"""A survey's detections by redshift and by DM, for each parameter set and a local rate of 1.

These are the core's sums behind a forecast. Those that return `Arrays` are kept by a `Choice`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.caches import Arrays
from frbzdm.errors import InputError
from frbzdm.intensity.density import Formula
from frbzdm.intensity.injected_range import BeyondInjections
from frbzdm.intensity.intensity import Intensity, fraction_outside
from frbzdm.intensity.response import Lines
from frbzdm.intensity.totals import Totals
from frbzdm.numerics.stages import Stage
from frbzdm.physics.component import Params
from frbzdm.population import Population
from frbzdm.predictions.curves import Grid, total
from frbzdm.predictions.ensemble import Ensemble
from frbzdm.predictions.p_z import Asked, chunks, masses, sky_varies
from frbzdm.selection.imaging import FollowUp
from frbzdm.selection.telescope import Coverage, has_scale, with_own_components
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.survey import Survey

_DWELLS = 4  # exposures a call, so that one shape is compiled
_DM_SETS = 32  # behind the distribution in DM, if each needs its own convolution
_EDGE = 0.001  # a share of the bursts, in the last tenth of the redshifts, that hints at a loss
_LOST = 0.01  # the loss beyond the domain that is worth a warning


def by_redshift(ensemble: Ensemble, survey: Survey) -> Arrays:
    """The bursts a day at each redshift, as ``mass`` [set, node], and their ``dm_sum``.

    Also whether the survey ``has_scale``, the share that lies ``outside`` any injections, and the
    ``doubts`` about those sums.
    """
    survey = with_own_components(survey)
    intensity = ensemble.seen_by(survey, by_source=False, bursts=[Bursts()])
    z, (mass,), (dm_sum,) = _sums(ensemble, intensity)
    beyond = BeyondInjections.of(ensemble.population, survey)
    mean = 10 ** ensemble.values("log10_rate") @ mass
    return {
        "mass": mass,
        "dm_sum": dm_sum,
        "has_scale": np.array(has_scale(survey)),
        "outside": np.array([beyond.share] if beyond else []),
        "doubts": np.array([*_doubts(ensemble, survey, z, mean, beyond)], str),
    }


def of_designs(ensemble: Ensemble, surveys: Sequence[Survey]) -> np.ndarray:
    """That ``mass`` for several, which share one compilation and the work on the sky."""
    own, bursts = list(map(with_own_components, surveys)), [Bursts()] * len(surveys)
    sets = ensemble.for_surveys(*own)
    intensity = Intensity(sets.model, own, sets.res, by_source=False, bursts=bursts)
    return _sums(sets, intensity)[1]


def by_dm(ensemble: Ensemble, survey: Survey) -> Arrays:
    """The bursts a day at each extragalactic ``dm``, as ``mass`` [set, node], for some ``sets``."""
    res, model = ensemble.res, ensemble.model
    grid, sets = Grid(0.01, model.dm_max, 64 * -(-res.table_dm // 48)), np.arange(len(ensemble))
    if sky_varies(ensemble, Asked.extragalactic(ensemble, survey, grid.nodes, 0)):
        sets = ensemble.standing_for_all(_DM_SETS)
        ensemble = ensemble.take(sets)
    coverage = Coverage.of(survey.instrument, survey.window)
    halo, mass = model.halo.mean_mark(survey.bursts), np.zeros((len(sets), grid.n))
    for dm_ism, share in zip(*survey.sight_lines(), strict=True):
        found = masses(ensemble, Asked.extragalactic(ensemble, survey, grid.nodes, dm_ism))
        cells = coverage, model, grid.nodes, grid.steps, np.array([dm_ism]), halo
        kept = 1 if coverage.is_whole else np.vstack([_covered(*cells, p) for p in ensemble])
        mass += share * kept * np.exp(found.ln_rate)
    return {"dm": np.array([grid.low, grid.high]), "mass": mass * grid.steps, "sets": sets}


def with_hosts(ensemble: Ensemble, survey: Survey, z: Grid) -> Arrays:
    """``f`` [set, node], the chance that the survey's follow-up yields a host's redshift."""
    follow_up: Any = FollowUp.of(survey)

    def found(nodes: tuple[np.ndarray, np.ndarray], p: Params) -> Any:
        return follow_up(ensemble.model.host_light, nodes[0], p, nodes[1])

    return {"f": np.array(ensemble.distinct(Stage(found), (z.nodes, z.steps)))}


def sources(ensemble: Ensemble, survey: Survey, dwells: np.ndarray, z_far: float) -> np.ndarray:
    """Sources a day seen once and seen again, as [kind, set, dwell], for `Setups.dwell`."""
    intensity = ensemble.seen_by(survey, bursts=[Bursts()])
    n_z = intensity.n_z(ensemble.res.rate_z, only_listed=True)
    totals = intensity.totals(intensity.redshifts(n_z, z_far))
    parts = [dwells[rows] for rows in chunks(len(dwells), _DWELLS)]
    found = [
        np.hstack([_sources(intensity.formula, *each, part) for part in parts])
        for each in ensemble.through(totals)
    ]
    return np.maximum(np.stack(found, 1), 0)[..., : len(dwells)]


def _sums(ensemble: Ensemble, intensity: Intensity) -> tuple[Grid, np.ndarray, np.ndarray]:
    """Redshifts, the bursts at each as [survey, set, node], and the sum of their DMs."""
    grid = Grid(ensemble.model.z_min, ensemble.model.z_max, 5 * intensity.res.rate_z)
    totals = intensity.totals((grid.nodes, grid.steps))
    sums = np.stack([_bursts(intensity.formula, *each) for each in ensemble.through(totals)], 1)
    return grid, np.maximum(sums[:, :, 0], 0), total(sums[:, :, 1])


def _doubts(
    ensemble: Ensemble, survey: Survey, z: Grid, mass: np.ndarray, beyond: BeyondInjections | None
) -> Iterator[str]:
    model = ensemble.model
    if beyond and (doubt := beyond.doubt):
        if not beyond.extended:
            raise InputError(f"{survey.name}: {doubt}")
        yield doubt
    # Measuring the loss takes seconds, so it is done only where there may be one.
    near_edge = z.above(mass, 0.9 * model.z_max) > _EDGE * total(mass)
    if near_edge or model.dm_max < Population().model.dm_max:
        (lost,) = fraction_outside(ensemble.population, [survey])
        if lost > _LOST:
            yield (
                f"about {lost:.0%} of the bursts that it could detect are not counted, as the "
                f"model has only {model.z_min:g} < z < {model.z_max:g} and DM < {model.dm_max:g}."
            )


_covered = jax.jit(Coverage.mean, static_argnums=(0, 1))


@jax.jit
def _bursts(formula: Formula, totals: Totals, p: Params) -> Array:
    """The bursts and the sum of their DMs, as [survey, 2, z]."""
    dm = totals.nodes.dm()
    return np.stack([np.ones_like(dm), dm]) @ totals.terms(formula.at(p))


@jax.jit
def _sources(formula: Formula, totals: Totals, p: Params, dwells: Array) -> Array:
    """As [kind, dwell]."""
    setups = totals.lines.setups

    def rates(dwell: Array) -> Array:
        lines = Lines(setups._replace(dwell=jnp.full_like(setups.dwell, dwell)))
        return replace(totals, lines=lines).rates(formula.at(p))[0]

    return jax.vmap(rates, out_axes=1)(dwells)
