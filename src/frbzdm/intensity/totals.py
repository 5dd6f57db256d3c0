"""A survey's rate: λ summed over every DM, at a set of redshifts.

    R = Σ_z Φ dV Σ_DM P(DM|z) C(DM) Σ Ω P(E > E_th)

C is the share of a node's DMs that the search and the cuts keep. The cuts on z, s, fluence, width,
scattering and beam level each narrow the sum over their own quantity. R is in detections a day, for
a local rate of 1 Gpc^-3 yr^-1.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.dispersion.convolution import DMNodes, EachBurst, Spread, Summed
from frbzdm.dispersion.given_z import Table
from frbzdm.intensity.density import Density, Shells, Signal, Sources
from frbzdm.intensity.response import Response, response
from frbzdm.intensity.staged import Staged, static
from frbzdm.numerics.special import summed
from frbzdm.physics.component import Params
from frbzdm.physics.repeaters import AGAIN
from frbzdm.selection.telescope import mean_listed


class _RateSky(NamedTuple):
    shells: Shells
    p_dm: Any  # a `Spread`, or one for `EachBurst`


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Totals(Staged):
    """R = ∫∫ λ dz dDM for each set-up of some surveys, averaged over its pointings.

    Attributes:
        z: The redshifts [z], with the quadrature weights ``dz``.
        nodes: The DMs that stand for all others.
        time_share: [line], its pointing's share of the time.
        setup: [line], which of the ``n_setups`` it belongs to.
        hosts_only: [line], whether f(z) multiplies its rate; None if that is so of none.
    """

    z: Any
    dz: Any
    nodes: DMNodes = static()
    time_share: Any
    setup: Any
    n_setups: int = static()
    hosts_only: Any

    @property
    def stages(self) -> tuple[str, ...]:
        by_z = self.hosts_only is not None or self.lines.setups.z is not None
        return super().stages if by_z else ("sky", "search")

    def seen(
        self,
        density: Density,
        kind: int | None = None,
        ln_s: Array | None = None,
        above: bool = False,
    ) -> Array:
        """Detections a day, as [line, DM node, z], were every burst to have that DM and C = 1.

        Args:
            kind: 0 for sources seen once and 1 for those seen again; by default bursts are counted.
            ln_s: If given, they are per unit s there, or those ``above`` it.
        """
        shells, (search, kept) = self.done["sky"].shells, self.done["search"]
        each = jnp.ones(len(kept), int)
        sources = None if kind is None else Sources(jnp.array([1, AGAIN]), kind * each)
        signal = None if ln_s is None else Signal(ln_s * each, search, each > 0 if above else None)
        seen = density.detections(shells, self.lines.setups, search, signal, sources)
        if ln_s is not None and not above and (cut := self.lines.setups.ln_s) is not None:
            seen *= ((ln_s >= cut[:, :1] - 1e-9) & (ln_s <= cut[:, 1:]))[..., None]
        return seen * self.done.get("optical", 1)

    def terms(self, density: Density, kind: int | None = None, **signal: Any) -> Array:
        """Detections a day, as [set-up, DM node, z]. The arguments are those of `seen`."""
        spread, kept = self.done["sky"].p_dm, self.done["search"][1]
        terms = self.seen(density, kind, **signal)
        terms *= kept[..., None] * spread.density(self.model, density.p)
        if len(kept) == self.n_setups:
            return terms
        terms *= self.time_share[:, None, None]
        return jax.ops.segment_sum(terms, self.setup, self.n_setups)

    def rates(self, density: Density) -> Array:
        """Detections a day as [set-up, kind]: bursts, or sources seen once and seen again."""
        kinds = (0, 1) if self.model.repeaters else (None,)
        return jnp.stack([summed(summed(self.terms(density, kind))) for kind in kinds], -1)

    def sky(self, p: Params) -> _RateSky:
        model, shells = self.model, Shells.of(self.model, p, self.z[None], self.dz)
        if not self.convolves:
            return _RateSky(shells, None)

        def spread(p: Params) -> Spread:
            return Spread.of(model, p, self.res, self.nodes, self.z)

        p = model.ready(p)
        if self.marks is None:
            return _RateSky(shells, spread(p))
        return _RateSky(shells, EachBurst(model.for_each(spread, self.marks, p), self.marks))

    def read(self, table: Table) -> Summed:
        return Summed(0.0, table.shared_among(self.nodes, self.z))

    def search(self, p: Params) -> tuple[Response, Array]:
        """The response, and the share of each node's DMs that the domain and the search cover."""
        model, dm_ism, halo = self.model, self.lines.setups.dm_ism, self.lines.setups.halo
        dm_eg = jnp.asarray(np.tile(self.nodes.dm(), (len(dm_ism), 1)))
        dm = dm_eg + self.lines.galactic(model, p)[:, None]
        centres, widths, weights = self.nodes.cells()
        each = [telescope.coverage for telescope, n in self.lines.runs for _ in range(n)]
        kept = jnp.asarray(np.tile(weights.sum(0), (len(each), 1)))
        if (rows := np.flatnonzero([not own.is_whole for own in each])).size:
            limited = [each[row] for row in rows]
            means = mean_listed(limited, model, centres, widths, dm_ism[rows], halo[rows], p)
            kept = kept.at[rows].set(means @ weights)
        return response(self.model, p, self.res, self.lines, dm_eg, dm), kept

    def optical(self, p: Params) -> Array:
        """The share of bursts at each redshift that is listed, as [line, 1, z]."""
        kept = self.lines.setups.kept_at(self.z[None], self.dz[None], blurred=True)
        if self.hosts_only is not None:
            found = self.lines.found(self.model, p, self.z[None], self.dz[None])
            kept *= jnp.where(self.hosts_only[:, None], found, 1)
        return jnp.asarray(kept)[:, None]
