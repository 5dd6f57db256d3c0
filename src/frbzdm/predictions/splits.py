"""The ways to split extragalactic DMs between the cosmic web and the host, over parameter sets."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from frbzdm.dispersion.convolution import Splits
from frbzdm.intensity.rows import Known
from frbzdm.model import REST
from frbzdm.numerics.special import ln
from frbzdm.numerics.stages import Stage
from frbzdm.physics.component import Params
from frbzdm.physics.context import Context
from frbzdm.predictions.curves import QUANTILES, ratio
from frbzdm.predictions.ensemble import Ensemble
from frbzdm.predictions.p_z import Shape, chunk_size, chunks
from frbzdm.surveys.bursts import Bursts

FEW_SETS = 16  # parameter sets that are used where each has thousands of ways to split a DM


class Question(NamedTuple):
    """DMs to split.

    Attributes:
        known: One row for each burst; or, with ``picks``, for each draw of one burst's DM less its
            halos'.
        marks: The columns that the model reads, as [burst, column].
        picks: For each draw, the quantile of its Galactic DM.
        left: The `Rest` of the cosmic DM, after a search for halos.
    """

    shape: Shape
    known: Known
    marks: Any
    picks: Any = None
    left: Any = None

    def clouds(self, ensemble: Ensemble) -> Iterator[tuple[Any, ...]]:
        """The cosmic and host DMs [burst, way], with weights whose sum is 1 for each burst."""
        data = jax.device_put(self)
        splits, sets = ensemble.distinct(_splits, data), list(ensemble)
        groups = [sets] if len(splits) == 1 else [[p] for p in sets]  # each may have its own nodes
        for ways, group in zip(splits, groups, strict=True):
            weights = sum(np.asarray(_weights(ways, ensemble.model, p, data.marks)) for p in group)
            yield np.asarray(ways.cosmic), np.asarray(ways.host), weights / len(sets)


def percentiles(ensemble: Ensemble, bursts: Bursts, z: np.ndarray) -> np.ndarray:
    """`QUANTILES` of the cosmic DM and of the host's in its rest frame, as [2, quantile, burst].

    Each burst has some equally likely redshifts [burst, z], which share out the parameter sets.
    """
    model, res, n_z = ensemble.model, ensemble.res, z.shape[1]
    ensemble = ensemble.fewer(FEW_SETS) if model.galaxy.scatters else ensemble
    shape = Shape(model, res.galaxy if model.galaxy.scatters else 1, 5 * res.convolution)
    known = Known.of(bursts.dm, bursts.dm_ism, halo=model.halo.marks(bursts))
    found, marks = np.full((2, 3, len(bursts)), np.nan), model.marks(bursts)
    for rows in chunks(len(bursts), chunk_size(shape.n_galactic) if len(bursts) > 1 else 1):
        clouds: list[Any] = []
        for k in range(n_z):
            question = Question(shape, known.take(rows)._replace(z=z[rows, k]), marks[rows])
            clouds += question.clouds(ensemble.every(n_z, k))
        *parts, weights = map(np.hstack, zip(*clouds, strict=True))
        found[..., rows] = [_weighted_quantiles(values, weights) for values in parts]
    return found


def _weighted_quantiles(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`QUANTILES` of weighted points [burst, point], as [quantile, burst]."""
    order = np.argsort(values, -1)
    values, weights = (np.take_along_axis(x, order, -1) for x in (values, weights))
    below = ratio(weights.cumsum(-1) - weights / 2, weights.sum(-1, keepdims=True))
    found = np.transpose([np.interp(QUANTILES, *row) for row in zip(below, values, strict=True)])
    return np.where(np.isfinite(below[:, 0]), found, np.nan)


@Stage
def _splits(question: Question, p: Params) -> Splits:
    shape, known, marks, picks, left = question
    model, z = shape.model, known.z[: len(marks)]
    dm, ln_weight = known.extragalactic(model, p, shape.n_galactic)
    if picks is not None:
        weight = jnp.exp(ln_weight)
        area = weight.sum(-1)
        dm = jax.vmap(jnp.interp)(picks * area, weight.cumsum(-1) - weight / 2, dm)[None]
        ln_weight = ln(area)[None]
    if left is not None:
        p = Context(p, model, **model.columns, **{REST: left})
    return Splits.of(model, p, shape.n_ways, dm, ln_weight, z, marks)


_weights = jax.jit(Splits.chances, static_argnums=1)
