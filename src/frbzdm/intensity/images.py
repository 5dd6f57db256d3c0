"""Bursts that carry an image in place of a redshift.

Such a burst's λ is ∫ λ(z) O(z) dz, where O(z) is how much likelier its image is with a host at z
than with field galaxies alone:

    O(z) = ∫ p(m|z) P(U|m) dm + Σ_i p(x|O_i) p(m_i|z) N_i(z) rarity_i

`Coincidence` defines N and the rarity. O(z) takes the place of the completeness f(z). An image
is split into parts that need different redshifts: one for an unseen host and all the galaxies
without a redshift, and one for each galaxy that has one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.model import Model
from frbzdm.numerics.interpolation import chebyshev_nodes, chebyshev_weights
from frbzdm.numerics.special import usual_size
from frbzdm.physics.component import Params
from frbzdm.physics.field_galaxies import Coincidence
from frbzdm.physics.host_light import magnitude_density
from frbzdm.physics.offsets import position_density
from frbzdm.selection.imaging import chance_missed
from frbzdm.surveys.images import Depth, Image

#: Values of ``offset_scale`` through which ln p(x|O) is a polynomial in its logarithm.
_SCALES = 16
#: A galaxy whose p(x|O) × rarity is below this at every scale is left out. The optical likelihood
#: of a true image is below ε with a chance of at most ε, so such a galaxy all but never matters.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Part:
    """The hypotheses of an image that share their redshifts.

    Attributes:
        z: Their measured redshift, or 0.
        z_error: Its error, or 0.
        depth: That of the image, if an unseen host is among them.
        mag: The magnitude of each galaxy.
        ln_odds: ln of p(x|O) × rarity, as [galaxy, scale].
    """

    z: float
    z_error: float
    depth: Depth | None
    mag: np.ndarray
    ln_odds: np.ndarray


def parts(image: Image, model: Model) -> list[Part]:
    """First the part with no redshift, and then one for each galaxy that has one."""
    low, high = _ln_scales(model)
    scales = np.exp(low + (high - low) * chebyshev_nodes(_SCALES))
    odds = (position_density(image, scales) * Coincidence.of(image).rarity).T
    mag, z, z_error = (np.nan_to_num(image.galaxies[key]) for key in ("mag", "z", "z_error"))
    matters, ln_odds = odds.max(-1) > _NEGLIGIBLE, np.log(np.maximum(odds, 1e-300))
    rest = matters & (z == 0)
    return [
        Part(0.0, 0.0, image.limit, mag[rest], ln_odds[rest]),
        *(
            Part(z[row], z_error[row], None, mag[row, None], ln_odds[row, None])
            for row in np.flatnonzero(matters & (z > 0))
        ),
    ]


class Images(NamedTuple):
    """The `Part` of each of some rows, as arrays.

    Attributes:
        without: [row], 1 if it has no image.
        depth: [row], its index into ``depths``; -1 if its host is not an unseen one.
        depths: The distinct ones, as a `Depth` of arrays.
        row: [galaxy], the row of each. Those beyond the last row only fill up the shape.
    """

    without: Any
    depth: Any
    depths: Depth
    row: Any
    mag: Any
    ln_odds: Any

    @classmethod
    def of(cls, each: Sequence[Part | None] | np.ndarray) -> "Images | None":
        """None if no row has an image."""
        found = {row: part for row, part in enumerate(each) if part}
        if not found:
            return None
        index = {
            d: i for i, d in enumerate(dict.fromkeys(x.depth for x in found.values() if x.depth))
        }
        row = np.repeat(list(found), [len(part.mag) for part in found.values()])
        spare = usual_size(len(row)) - len(row)
        return cls(
            np.array([part is None for part in each], float),
            np.array([index[part.depth] if part and part.depth else -1 for part in each]),
            Depth(*np.reshape(list(index), (-1, 2)).T),
            np.r_[row, np.full(spare, len(each))],
            np.concatenate([*(part.mag for part in found.values()), np.full(spare, 20.0)]),
            np.vstack([*(part.ln_odds for part in found.values()), np.zeros((spare, _SCALES))]),
        )

    def likelihood(self, model: Model, p: Params, z: Array) -> Array:
        """O(z) as [row, z], for redshifts [row, z] or [1, z], without a photometric N(z)."""
        light, n = model.host_light, len(self.without)
        low, high = _ln_scales(model)
        at = chebyshev_weights((jnp.log(p["offset_scale"]) - low) / (high - low), _SCALES)
        own = z if len(z) == 1 else z[jnp.minimum(self.row, n - 1)]
        hosts = jnp.exp(self.ln_odds @ at)[:, None] * magnitude_density(
            light, self.mag[:, None], own, p
        )
        total = self.without[:, None] + jax.ops.segment_sum(hosts, self.row, n)
        if not np.size(self.depths.mag):
            return total
        missed = chance_missed(light, self.depths, self.depth, z, p)
        return total + jnp.where(self.depth[:, None] < 0, 0, missed)


def _ln_scales(model: Model) -> np.ndarray:
    """ln of the least and the greatest ``offset_scale``."""
    return np.log(model.parameters["offset_scale"].limits(0.01))
