"""The chance that a burst's source is seen again.

Finding one burst weights a source's rate R by R exp(-R μ), where R μ is the number of bursts that
the survey expects from it. Follow-up adds μ', so it sees nothing with the probability
⟨exp(-R (μ + μ'))⟩ / ⟨exp(-R μ)⟩. The means run over R dn, redshift and the survey's beam, so this
is the ratio of two values of λ for a source seen once.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.intensity.density import Formula
from frbzdm.intensity.rows import Rows
from frbzdm.numerics.special import is_zero
from frbzdm.physics.component import Params
from frbzdm.predictions.curves import ratio
from frbzdm.predictions.ensemble import Ensemble
from frbzdm.predictions.given import uncut
from frbzdm.predictions.p_z import Asked, masses
from frbzdm.selection.telescope import with_own_components
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.survey import Survey


def chances(
    ensemble: Ensemble, survey: Survey, follow_up: Survey, burst: Bursts, days: np.ndarray
) -> np.ndarray:
    """As [set, time], for ``days`` on one burst; NaN where a set cannot produce the burst."""
    survey, follow_up = (with_own_components(uncut(one)) for one in (survey, follow_up))
    if np.isnan(burst.z[0]):
        grid = masses(ensemble, Asked.of(ensemble, survey, burst, by_source=False)).grid
        z, dz = grid.nodes, grid.steps * np.r_[0.5, np.ones(grid.n - 2), 0.5]
    else:
        z, dz = burst.z[None], np.ones((1, 1))
    peak = Beam(follow_up.instrument.beam.b[-1], 1.0)
    on_axis = follow_up.instrument.replace(beam=peak, fixed_beam=True)
    first = Asked.of(ensemble, survey, burst)
    second = Asked.of(ensemble, follow_up.replace(instrument=on_axis), burst, by_source=False)
    deepest = max(asked.intensity.formula.deepest for asked in (first, second))
    formula = dataclasses.replace(first.intensity.formula, deepest=deepest)
    days = np.r_[0, days * on_axis.searched(burst.dm)]
    both = zip(*(ensemble.through(asked.rows(z, dz)) for asked in (first, second)), strict=True)
    sums = np.array(
        [_sums(formula, first.detail, found, again, p, days) for (found, p), (again, _) in both]
    )
    return np.clip(1 - ratio(sums[:, 1:], sums[:, :1]), 0, 1)


@functools.partial(jax.jit, static_argnums=1)
def _sums(formula: Formula, detail: str, found: Rows, again: Rows, p: Params, days: Array) -> Array:
    """In proportion to the sources that give such a burst, and no other in each of ``days``."""
    density = formula.at(p)
    per_day = again.per_source(density)
    mass, ln_scale = jax.vmap(lambda time: found.along_z(density, detail, time * per_day))(days)
    return jnp.where(is_zero(ln_scale[:, 0]), 0, jnp.maximum(mass, 0).sum((1, 2)))
