"""A survey's rate: λ summed over every DM, at a set of redshifts."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from frbzdm.numerics.interpolation import basis
from frbzdm.numerics.resolution import Resolution
from frbzdm.physics.component import Params
from frbzdm.population import Model
from frbzdm.rates.density import Density, Signal, Sources
from frbzdm.rates.dispersion import DMNodes, Spread, spread
from frbzdm.rates.efficiency import coverage, has_dm_features
from frbzdm.rates.search import NO_BEAM, Response, response
from frbzdm.rates.shells import Shells, shells
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.instrument import Instrument
from frbzdm.surveys.survey import Survey


def dm_nodes(model: Model, res: Resolution, instruments: list[Instrument]) -> DMNodes:
    """Nodes enough for all these instruments."""
    return DMNodes(model.dm_max, res.rate_dm * (3 if any(map(has_dm_features, instruments)) else 1))


class Volume(NamedTuple):
    """All lines of sight at once: shells [1, z], and how each spreads in DM."""

    shells: Shells
    spread: Spread


def volume(
    model: Model, p: Params, res: Resolution, nodes: DMNodes, z: Array, dz: ArrayLike
) -> Volume:
    """The volume at redshifts [z] with weights ``dz``."""
    return Volume(shells(model, p, z[None], dz), spread(model, p, res, nodes, z))


class Sweep(NamedTuple):
    """A search at every DM node of each of its pointings."""

    response: Response  # rows run over pointings, then nodes
    kept: Array  # [pointing, node], the share that lies in the domain and is searched

    @staticmethod
    def stack(sweeps: list["Sweep"]) -> "Sweep":
        """The pointings of all, in order."""
        kept = jnp.concatenate([sweep.kept for sweep in sweeps])
        return Sweep(Response.stack([sweep.response for sweep in sweeps]), kept)


def sweep(
    model: Model,
    p: Params,
    res: Resolution,
    nodes: DMNodes,
    instrument: Instrument,
    dm_ism: Array,
    beam: Beam | None = None,
) -> Sweep:
    """The sweep of pointings with these DM_ISM. ``beam`` stands in for the instrument's."""
    dm = jnp.tile(nodes.dm(), len(dm_ism))
    seen = response(model, p, res, instrument, dm, jnp.repeat(dm_ism, nodes.n), beam=beam)

    # A node's share is the mean coverage under its interpolation weight, which stays accurate
    # to fourth order across a sharp limit, the domain's own included.
    edges = np.linspace(0, nodes.n + 1, 16 * (nodes.n + 1) + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    weights = basis(centres, nodes.n + 4)[:, : nodes.n]
    weights = weights * (centres < nodes.n - 2)[:, None] / weights.sum(0)
    total = nodes.dm(centres) + dm_ism[:, None] + p["dm_halo"]
    return Sweep(seen, coverage(instrument, total, np.diff(nodes.dm(edges))) @ weights)


def by_node(
    density: Density,
    volume: Volume,
    sweep: Sweep,
    signal: Signal | None = None,
    sources: Sources | None = None,
) -> Array:
    """The terms of the rate's sum, as [pointing, DM node, s, z]."""
    seen = density.without_dm(volume.shells, sweep.response, signal, sources)
    shares = sweep.kept[:, :, None] * volume.spread.shares(density.model, density.p)
    return seen.reshape(*sweep.kept.shape, *seen.shape[1:]) * shares[:, :, None, :]


class Repetition(NamedTuple):
    """How a survey's exposure falls on each source. See `Sources`."""

    dwell: float  # 0 if the survey does not tell sources apart
    beam: Beam | None  # to make its response with, in place of the instrument's
    levels: Beam  # the beam levels to keep apart

    @classmethod
    def of(cls, survey: Survey, model: Model) -> "Repetition":
        """For a pointed survey, a transit one, or one that counts bursts."""
        if not model.repeaters or survey.days is None or not (survey.fields or survey.sky_area):
            return cls(0.0, None, NO_BEAM)
        if survey.sky_area:
            return cls(survey.days / survey.sky_area, None, NO_BEAM)
        assert survey.fields
        beam = survey.instrument.beam
        if len(beam.b) > 24:
            depths = np.log(beam.b[-1] / beam.b[0]) * np.linspace(1, 0, 25) ** 1.5
            beam = beam.thinned(beam.b[-1] * np.exp(-depths) * np.linspace(0.999, 1.001, 25))
        return cls(survey.days / survey.fields, NO_BEAM, beam)

    def sources(self, dwell: Array, kind: ArrayLike, counts: Array | Sequence[int]) -> Sources:
        """`Sources` at these beam levels."""
        kinds = jnp.broadcast_to(kind, dwell.shape)
        return Sources(dwell, kinds, jnp.asarray(counts), self.levels.b, self.levels.omega)
