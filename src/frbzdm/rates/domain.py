"""How much of a survey's rate the edges of the domain cut off."""

import dataclasses
import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.numerics.resolution import RESOLUTIONS
from frbzdm.physics import cosmology
from frbzdm.physics.component import Params
from frbzdm.population import Model, Population
from frbzdm.rates import totals
from frbzdm.rates.density import Density, reach
from frbzdm.rates.dispersion import DMNodes
from frbzdm.rates.shells import z_nodes
from frbzdm.surveys.instrument import Instrument
from frbzdm.surveys.survey import Survey

_RES = RESOLUTIONS["default"]
_WIDEST = {"z_min": 1e-5, "z_max": cosmology.Z_LIMIT, "dm_max": 50_000.0}


def fraction_outside(population: Population, surveys: Sequence[Survey]) -> np.ndarray:
    """For each survey, the share of its rate in the widest domain that the population's loses."""
    model = population.model
    instruments = tuple(model.convention.adapt(survey).instrument for survey in surveys)
    dm_ism = np.array([np.dot(*survey.sight_lines()) for survey in surveys])
    inside, everything = np.asarray(_rates(model, instruments, population.params, dm_ism))
    return np.where(everything > 0, np.maximum(1 - inside / np.fmax(everything, 1e-300), 0), 0)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _rates(model: Model, instruments: tuple[Instrument, ...], p: Params, dm_ism: Array) -> Array:
    widest = dataclasses.replace(model, **_WIDEST)  # type: ignore[arg-type]
    nodes = DMNodes(widest.dm_max, 64)
    edges = np.array([widest.z_min, model.z_min, model.z_max, widest.z_max])
    z, dz = z_nodes(edges[:-1], edges[1:], _RES.rate_z)
    sweeps = [
        totals.sweep(widest, p, _RES, nodes, instrument, dm_ism[i : i + 1])
        for i, instrument in enumerate(instruments)
    ]
    terms = totals.by_node(
        Density(widest, p, _RES, reach(widest, instruments)),
        totals.volume(widest, p, _RES, nodes, z.ravel(), dz.ravel()),
        totals.Sweep.stack(sweeps),
    ).reshape(len(instruments), nodes.n, *z.shape)
    below = np.clip(nodes.position(model.dm_max) - np.arange(nodes.n) + 0.5, 0, 1)
    below = below if model.dm_max < widest.dm_max else np.ones(nodes.n)
    return jnp.stack([terms[:, :, 1].sum(-1) @ below, terms.sum((1, 2, 3))])
