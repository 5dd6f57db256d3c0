"""What known halos near its sightline do to the p(z) of a burst, which may lie behind them.

The telescope sees only the total DM, so the halos multiply λ by p(DM|z, halos)/p(DM|z). A cluster's
DM can differ greatly between the parameter sets, so each has its own factor.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.dispersion import foreground, given_z
from frbzdm.doubts import listed
from frbzdm.errors import warn
from frbzdm.intensity.staged import static
from frbzdm.model import Model
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.stages import Stage
from frbzdm.physics.component import Params
from frbzdm.predictions.curves import Grid
from frbzdm.predictions.ensemble import Ensemble
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.foreground import COLUMN

_PARTS = 8  # of each cell in z, which a halo may divide
_CASES = 16  # at a time, so that bursts share compiled code


def factors(ensemble: Ensemble, burst: Bursts, grid: Grid) -> np.ndarray:
    """That ratio as [set, z], for one burst that has halos in its `COLUMN`."""
    model, usual, z = ensemble.model, ensemble.population.params, grid.nodes.ravel()
    shifts = (np.arange(_PARTS)[:, None] + 0.5) / _PARTS - 0.5
    parts = (z + shifts * grid.steps).reshape(1, -1)
    column = {COLUMN: burst.extra[COLUMN]}
    table, rows, search, notes = foreground.on_sightlines(column, model, usual, z[-1:])
    if notes := [note for note in notes if not note.endswith(foreground.BEHIND)]:
        warn(f"Left out of the foreground: {listed(notes)}.")
    halos = foreground.Crossings.of(model, usual, table, rows, parts, search)
    if not len(halos.row):
        warn("The sightline crosses none of the halos. Is each impact in proper kpc?")

    # Most parts of a cell have the same halos in front, and a cell with none needs no work.
    in_front = np.asarray(_compiled(model, halos, usual))[:, 0].reshape(-1, len(z))
    cell = np.broadcast_to(np.arange(len(z)) * in_front.any(0), in_front.shape)
    pairs = np.c_[cell.ravel(), in_front.ravel()]
    _, cases, which = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    cases = np.resize(cases, (-(-len(cases) // _CASES), _CASES))

    galactic = burst.dm[0], burst.dm_ism[0], model.halo.marks(burst)[0]
    known: dict[str, Any] = {"halos": halos, "marks": model.marks(burst)[0], "galactic": galactic}
    asked = _Burst(model=model, res=ensemble.res, z=z[cases % len(z)], cases=cases, **known)
    ln_p = np.array(ensemble.distinct(_ln_densities, asked))[:, which.reshape(in_front.shape)]
    ratios = np.exp(np.minimum(ln_p[:, 1:] - ln_p[:, :1], 50)).mean(1)
    return np.broadcast_to(ratios, (len(ensemble), len(z)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class _Burst:
    model: Model = static()
    res: Resolution = static()
    halos: foreground.Crossings
    z: Any
    cases: Any  # for each of those, its row of `_in_front`
    marks: Any
    galactic: tuple[Any, Any, Any]  # its DM, DM_ISM and halo's mark


def _in_front(model: Model, halos: foreground.Crossings, p: Params) -> Array:
    """The cumulants of the halos' DM: none for each cell, and then those of each of its parts."""
    known = halos.cumulants(model, p)[0][0]
    return jnp.vstack([jnp.zeros((len(known) // _PARTS, 3)), known])


_compiled = jax.jit(_in_front, static_argnums=0)


@Stage
def _ln_densities(burst: _Burst, p: Params) -> Array:
    """ln p(DM|z) of each case."""
    model, res = burst.model, burst.res
    known = _in_front(model, burst.halos, p)[burst.cases]
    p = model.ready(model.towards(burst.marks, p))
    fewer = replace(res, galaxy=res.galaxy // 2)  # the error cancels in the ratio

    def ln_density(some: tuple[Array, Array]) -> Array:
        ln_value = foreground.given(model, p, res, *some, None, exact=False)
        return given_z.ln_total(ln_value, model, p, fewer, *burst.galactic)

    return jax.lax.map(ln_density, (burst.z, known)).ravel()
