"""The chance that a burst's source is seen again.

Finding one burst weights a source's rate R by R exp(-R μ), where R μ is the number of bursts that
the survey expects from it. Follow-up adds μ', so it sees nothing with the probability
⟨exp(-R (μ + μ'))⟩ / ⟨exp(-R μ)⟩. The means run over R dn, redshift and the survey's beam.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import is_zero
from frbzdm.physics.repeaters import sources_per_burst
from frbzdm.population import Model
from frbzdm.predictions import sightlines
from frbzdm.predictions.curves import ratio
from frbzdm.predictions.ensemble import Ensemble, named
from frbzdm.predictions.sightlines import Lines, Seen
from frbzdm.rates.density import DAYS_A_YEAR, Density, Signal, rays
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.instrument import Instrument


def chances(
    ensemble: Ensemble,
    res: Resolution,
    seen: Seen,
    follow_up: Instrument,
    line: Lines,
    z: float | None,
    days: np.ndarray,
) -> np.ndarray:
    """As [set, time], for ``days`` on one burst; NaN where a set cannot produce the burst."""
    model = ensemble.model
    if z is None:
        grid = sightlines.profiles(ensemble, res, Seen(seen.instrument, seen.signal), line).grid
        nodes, dz = grid.nodes[0], grid.steps[0] * np.r_[0.5, np.ones(grid.n - 2), 0.5]
    else:
        nodes, dz = np.array([z]), np.ones(1)
    days = days * sightlines.searched(follow_up, line.dm)
    dwell, repetition = seen.repetition.dwell, seen.repetition._replace(dwell=0.0)
    shape = model, res, dataclasses.replace(seen, repetition=repetition), follow_up
    sums = np.array([_sums(*shape, line, nodes, dz, np.r_[0, days], dwell, v) for v in ensemble])
    return np.clip(1 - ratio(sums[:, 1:], sums[:, :1]), 0, 1)


@functools.partial(jax.jit, static_argnums=tuple(range(4)))
def _sums(
    model: Model,
    res: Resolution,
    seen: Seen,
    follow_up: Instrument,
    line: Lines,
    z: Array,
    dz: Array,
    days: Array,
    dwell: Array,
    vector: Array,
) -> Array:
    """In proportion to the sources that give such a burst, and no other in each of ``days``."""
    p, repetition = named(model, vector), seen.repetition
    density = Density(model, p, res, sightlines.shared_reach(model, [seen.instrument, follow_up]))
    _, dm_eg, ln_weight = (x[0] for x in sightlines.extragalactic(model, res, p, line))
    z, dz = (jnp.tile(x, (len(dm_eg), 1)) for x in (z, dz))
    shells, convolution = rays(model, p, res, dm_eg, z, dz)
    ln_weight += convolution.ln_scale
    weight = jnp.where(is_zero(ln_weight), 0, jnp.exp(ln_weight - ln_weight.max()))
    weight = weight[:, None] * convolution.density(model, p)

    # With this volume the density is of one source, which emits a burst a rest-frame day.
    ln_evolution = model.evolution.ln_relative(shells.epoch, p)
    source = shells._replace(volume=DAYS_A_YEAR * jnp.exp(-shells.ln_1pz - ln_evolution))
    respond = functools.partial(
        sightlines.own_response, model, res, p, lines=line, sharp=z.shape[1] == 1
    )
    on_axis = respond(follow_up, Beam(follow_up.beam.b[-1], 1.0))
    again = density.without_dm(source, on_axis)[:, 0]
    search = respond(seen.instrument, repetition.beam)

    def at_level(ln_b: Array) -> tuple[Array, Array]:
        dimmed = dataclasses.replace(search, ln_threshold=search.ln_threshold - ln_b)
        ln_s = jnp.broadcast_to(line.ln_s, (len(dm_eg), 1))
        signal = None if seen.signal == "unknown" else Signal(ln_s, dimmed)
        found = density.without_dm(shells, dimmed, signal)[:, 0]
        return jnp.maximum(found, 0), density.without_dm(source, dimmed)[:, 0]

    found, first = jax.vmap(at_level)(jnp.asarray(np.log(repetition.levels.b)))
    mu = jnp.maximum(dwell * first + days[:, None, None, None] * again, 1e-40)
    silent = sources_per_burst(jnp.log(mu), jnp.zeros((), int), (1,), p)
    return jnp.einsum("tbgz,bgz,gz,b->t", silent, found, weight, np.array(repetition.levels.omega))
