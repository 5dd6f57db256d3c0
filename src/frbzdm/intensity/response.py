"""The solid angle that a search sees at each fluence threshold.

Beam and width matter to λ only through that distribution. It is held against v, the excess of
ln F_th over its least value at the same DM (an impulse at the centre of the beam). The hard edge
then stays at v = 0 whatever the DM.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.model import Model
from frbzdm.numerics.interpolation import Lattice, basis
from frbzdm.numerics.resolution import Resolution
from frbzdm.physics.component import Params, identity, verify
from frbzdm.selection.base import V_MAX, Setups, WidthTable
from frbzdm.selection.search import ThresholdSearch
from frbzdm.selection.telescope import NO_BEAM, Telescope
from frbzdm.surveys.beam import Beam

#: A smaller share of the solid angle is only rounding, which would make any burst seem possible.
_ROUNDING = 1e-14


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lines:
    """Set-ups of telescopes, each looking in one direction. A telescope's lines are together.

    Attributes:
        setups: Their numbers.
        runs: Each telescope in turn, with its number of lines.
        frequencies: Those at which widths are tabulated, in MHz.
        beams: Each telescope's `_beam_matrix`, on the lattice and in cells; see `with_beams`.
    """

    setups: Setups
    runs: tuple[tuple[Telescope, int], ...] = field(default=(), metadata={"static": True})
    frequencies: tuple[float, ...] = field(default=(), metadata={"static": True})
    beams: tuple[list[Any], ...] = ()

    def with_beams(self, res: Resolution) -> "Lines":
        """With the beams' matrices as data. As constants they would swell the compiled code."""
        beams = tuple([_beam_matrix(t.beam, res, x) for t, _ in self.runs] for x in (False, True))
        return replace(self, beams=beams)

    def by_telescope(self) -> Iterator[tuple[Telescope, slice]]:
        """Each telescope, and its lines."""
        stops = itertools.accumulate(n for _, n in self.runs)
        return ((t, slice(stop - n, stop)) for (t, n), stop in zip(self.runs, stops, strict=True))

    def galactic(self, model: Model, p: Params) -> Array:
        """The estimate of the Galactic DM in each line's direction, as [line]."""
        return model.galaxy.estimate(self.setups.dm_ism, model.halo.towards(self.setups.halo, p))

    def found(self, model: Model, p: Params, z: Array, width: Array | float) -> Array:
        """f(z) as [line, z], for redshifts [line, z] or [1, z]; 1 where follow-up cannot fail."""
        parts = []
        for telescope, rows in self.by_telescope():
            at, over = (x if np.shape(x)[:1] in ((), (1,)) else x[rows] for x in (z, width))  # type: ignore[index]
            f = telescope.follow_up(model.host_light, at, p, over) if telescope.follow_up else 1.0
            parts.append(jnp.broadcast_to(f, (rows.stop - rows.start, z.shape[1])))
        return jnp.concatenate(parts)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Response:
    """A search's solid angle against v, for each line at each of a few DMs.

    If ``sharp``, v runs over the cells of `cell_edges`, which resolve the edge for a burst at one
    redshift. Otherwise it runs over the `thresholds` from one step below zero, which is enough
    for integrals over redshift and makes them convolutions. A cut on fluence needs the cells
    too, so the response then stays ``in_cells`` until `split` has divided it.

    If any band is wide, ``omega`` has a further first axis, of sub-bands. Their rates follow alpha,
    which this stage does not read, so they stay apart until `whole` adds them.
    """

    ln_threshold: Array  # [line, dm], ln Jy ms at v = 0
    omega: Array  # [epoch, line, dm, v], in steradians; one epoch unless the widths evolve
    sharp: bool = field(metadata={"static": True})
    in_cells: bool = field(default=False, metadata={"static": True})

    def take(self, lines: Any) -> "Response":
        """Some of the lines."""
        omega = self.omega[..., lines, :, :]
        return replace(self, ln_threshold=self.ln_threshold[lines], omega=omega)

    def whole(self, model: Model, p: Params, setups: Setups) -> "Response":
        """Summed over any sub-bands, each at the rate of its own frequency."""
        if self.omega.ndim == 4:
            return self
        rates = jnp.exp(ln_tilt(model, p, setups, "rate"))[:, None, :, None, None]
        return replace(self, omega=(rates * self.omega).sum(0))

    def split(self, ln_ends: Array, res: Resolution) -> tuple[Array, "Response", Array]:
        """Divided at two values [line, 2] of ln F_th: the steradians below, between and above."""
        edges, v = cell_edges(res.cells), ln_ends.T[..., None] - self.ln_threshold
        low, high = jnp.clip((v[..., None] - edges[:-1]) / np.diff(edges), 0, 1)
        between = self.omega * (high - low)
        if not self.sharp:
            between = between @ _to_lattice(cell_centres(res.cells), res)
        middle = Response(self.ln_threshold, between, self.sharp, self.sharp)
        return (self.omega * low).sum(-1), middle, (self.omega * (1 - high)).sum(-1)

    def weighted(self, power: Array, res: Resolution) -> "Response":
        """With each threshold's solid angle multiplied by F_th^-power, for a power [line]."""
        lattice = res.energy_step * thresholds(res).indices(-1)
        v = cell_centres(res.cells) if self.in_cells else lattice
        factor = jnp.exp(-power[:, None, None] * (self.ln_threshold[..., None] + v))
        return replace(self, omega=self.omega * factor)


def thresholds(res: Resolution) -> Lattice:
    """The values of v in a response that is not sharp. Beyond 1.5 the solid angle is smooth."""
    return Lattice(res.energy_step, res.energy_stride, 1.5, V_MAX)


def cell_edges(n: int) -> np.ndarray:
    """Edges in v that crowd towards zero, as the squares of even steps.

    The narrowest bursts at the centre of the beam all have v near 0, and they alone are seen at the
    greatest distances.
    """
    return V_MAX * np.linspace(0, 1, n + 1) ** 2


def cell_centres(n: int) -> np.ndarray:
    """The middles of the cells between `cell_edges`."""
    edges = cell_edges(n)
    return (edges[1:] + edges[:-1]) / 2


def response(
    model: Model,
    p: Params,
    res: Resolution,
    lines: Lines,
    dm_eg: Array,
    dm: Array,
    *,
    sharp: bool = False,
    width: Array | None = None,
    per_ms: bool = True,
    level: tuple[Array, Array] | None = None,
) -> Response:
    """The response to bursts with these extragalactic and total DMs [line, dm].

    Each selection gives its cumulative distribution of thresholds, and a constant matrix then
    convolves that with the telescope's beam.

    Args:
        width: [line]. Where it is above zero, the response is to that width alone, per ms.
        per_ms: If false, it is to one burst of that width, however many the population has.
        level: A beam level and its steradians, each [line]. Where the first is above zero, the
            response is at that level alone.
    """
    table = functools.cache(
        functools.partial(WidthTable, model.widths, lines.frequencies, model.z_max, res.epochs, p)
    )
    in_cells = sharp or lines.setups.ln_fluence is not None
    matrices = iter((lines.beams or lines.with_beams(res).beams)[in_cells])
    ln_thresholds: list[Array] = []
    omegas: list[Any] = []
    for _, group in itertools.groupby(lines.by_telescope(), _shared_selection):
        runs = list(group)
        first, some = runs[0][0], slice(runs[0][1].start, runs[-1][1].stop)
        verify(first.selection)
        widths, setups = table(first.widths), lines.setups.take(some)
        searched = setups.in_sub_bands() if first.is_wide else setups
        at = searched.conditions(model.convention, dm_eg[some], dm[some])
        at = at._replace(width=None if width is None else width[some, None, None])
        at = at._replace(per_ms=None if per_ms else jnp.ones_like(at.frequency))
        ln_lowest, below = first.selection.thresholds(at, widths, cell_edges(res.cells)[1:], p)
        every = (len(widths.epochs), *at.threshold.shape[:-2], *below.shape[-2:])
        below = jnp.broadcast_to(below, every)
        if first.is_wide:
            ln_lowest -= ln_tilt(model, p, setups, "spectral")[..., None, None]
            ln_own, ln_lowest = ln_lowest, ln_lowest.min(0)
            weight = setups.sub_bands.weight.T[..., None, None]  # type: ignore[union-attr]
            below = (weight * _raised(below, ln_own - ln_lowest)).swapaxes(0, 1)
        beams, sizes = [t.beam for t, _ in runs], [rows.stop - rows.start for _, rows in runs]
        by_run = jnp.split(below, np.cumsum(sizes)[:-1], -3)
        omega = jnp.concatenate([x @ next(matrices) for x in by_run], -3)
        ends = np.repeat([(beam.b[-1], sum(beam.omega)) for beam in beams], sizes, 0)
        peak, whole = ends.T[..., None, None]
        ln_b = np.log(peak)
        if level is not None:
            b, area = (x[some, None, None] for x in level)
            omega = jnp.where(b > 0, area * (below @ _beam_matrix(NO_BEAM, res, in_cells)), omega)
            ln_b = jnp.log(jnp.where(b > 0, b, peak))
        ln_thresholds.append((ln_lowest - ln_b)[..., 0])
        omegas.append(jnp.where(jnp.abs(omega) > _ROUNDING * whole * below[..., -1:], omega, 0))
    if parts := max(len(omega) * (omega.ndim == 5) for omega in omegas):
        only = np.eye(parts, 1)[..., None, None, None]  # a narrow band is its own first sub-band
        omegas = [omega if omega.ndim == 5 else only * omega for omega in omegas]
    return Response(jnp.concatenate(ln_thresholds), jnp.concatenate(omegas, -3), sharp, in_cells)


def ln_tilt(model: Model, p: Params, setups: Setups, mode: str) -> Array:
    """ln of each sub-band's k over the centre's, as [sub-band, line]; see `Shells.ln_k`."""
    ln_ratio = jnp.log(setups.in_sub_bands().frequency / setups.frequency)
    applies = model.alpha_mode == mode and model.convention.scale_frequency
    return p["alpha"] * ln_ratio if applies else 0 * ln_ratio


@functools.partial(jnp.vectorize, signature="(v),(1)->(v)")
def _raised(below: Array, rise: Array) -> Array:
    """A cumulative distribution over the cells, with every threshold raised by ``rise``.

    Each cell is shared between the two nearest to where it lands, which keeps the mean v.
    """
    n, content = below.size, jnp.diff(below, prepend=0)
    place = jnp.interp(cell_centres(n) + rise, cell_centres(n), np.arange(n), right=n)
    cell, rest = place.astype(int), place % 1
    moved = jnp.zeros(n + 2).at[cell].add(content * (1 - rest)).at[cell + 1].add(content * rest)
    return jnp.cumsum(moved[:n])


def _shared_selection(run: tuple[Telescope, slice]) -> object:
    """Equal for neighbours that one call can serve, so that the code does not grow with them."""
    selection = run[0].selection
    shared = isinstance(selection, ThresholdSearch)
    return (identity(selection), run[0].widths, run[0].is_wide) if shared else run[1].start


@functools.lru_cache(64)
def _beam_matrix(beam: Beam, res: Resolution, in_cells: bool) -> np.ndarray:
    """From the solid angle below each cell's upper edge, at B = 1, to the steradians at each v."""
    shifts, omega = np.log(beam.b[-1] / np.array(beam.b))[::-1], np.array(beam.omega)[::-1]
    if in_cells:
        # A level brings all of cell i below edge j if its shift is under room[i + 1, j], and a
        # part if it is under room[i, j]. Running sums over the levels give both.
        edges = cell_edges(res.cells)
        room = edges - edges[:, None]
        sums = np.cumsum([np.r_[0, omega], np.r_[0, omega * shifts]], 1)
        area, moment = sums[:, np.searchsorted(shifts, room)]
        part = np.diff(moment, axis=0) - room[:-1] * np.diff(area, axis=0)
        by_cell = np.diff(area[1:] + part / np.diff(edges)[:, None])
    else:
        v = cell_centres(res.cells) + shifts[:, None]
        by_cell = _to_lattice(v, res, omega[:, None] * (v < V_MAX))
    return -np.diff(by_cell, axis=0, append=0)


def _to_lattice(v: np.ndarray, res: Resolution, weights: np.ndarray | None = None) -> np.ndarray:
    """The share of each value of v that falls to each of the `thresholds`, as `basis` gives it."""
    lattice = thresholds(res)
    return basis(np.asarray(lattice.position(v, -1)), lattice.indices(-1).size, weights)
