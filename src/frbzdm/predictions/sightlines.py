"""λ against redshift at given DMs, for every parameter set of an ensemble."""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import LN_ZERO, is_zero
from frbzdm.physics.component import Params
from frbzdm.physics.galaxy import ScatteredGalaxy
from frbzdm.population import Model
from frbzdm.predictions.curves import Grid, cumulative, ratio, total
from frbzdm.predictions.ensemble import Ensemble, named
from frbzdm.rates.density import Density, Rays, Signal, rays, reach
from frbzdm.rates.efficiency import coverage
from frbzdm.rates.search import NO_BEAM, Response, response
from frbzdm.rates.shells import Shells, farthest
from frbzdm.rates.totals import Repetition
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.instrument import Instrument

#: Every call of a stage takes this many extragalactic DMs, so that one shape is compiled.
_CHUNK = 64
#: For a survey that counts bursts, not sources.
BURSTS = Repetition(0.0, None, NO_BEAM)


class Lines(NamedTuple):
    """Columns, a row for each burst."""

    dm: np.ndarray  # total
    dm_ism: np.ndarray
    lacks_halo: np.ndarray  # 1 where each draw's dm_halo is still to be added to dm
    ln_s: np.ndarray
    kind: np.ndarray  # index into Seen.counts

    @classmethod
    def of(cls, bursts: Bursts) -> "Lines":
        zeros = np.zeros(len(bursts))
        ln_s = np.nan_to_num(np.log(bursts.s))
        return cls(bursts.dm, bursts.dm_ism, zeros, ln_s, zeros.astype(int))

    @classmethod
    def extragalactic(cls, dm_eg: np.ndarray, dm_ism: float) -> "Lines":
        """Bursts with these extragalactic DMs, whatever the halo's."""
        ones = np.ones_like(dm_eg)
        return cls(dm_eg + dm_ism, dm_ism * ones, ones, 0 * ones, np.zeros(len(ones), int))

    def take(self, rows: np.ndarray) -> "Lines":
        return Lines(*(column[rows] for column in self))


@dataclass(frozen=True)
class Seen:
    """How some bursts were seen: all that decides their compiled code.

    ``signal`` is "unknown", "measured" or "limit". ``counts`` are the numbers of bursts a source
    may have had, if ``repetition`` tells sources apart.
    """

    instrument: Instrument
    signal: str = "unknown"
    repetition: Repetition = BURSTS
    counts: tuple[int, ...] = ()


class Profiles(NamedTuple):
    """p(z) of each burst."""

    grid: Grid
    mass: np.ndarray  # [burst, node], the mean over the sets that can produce it; else NaN
    ln_rate: np.ndarray  # [set, burst], ln ∫ λ dz at unit rate, without the search's DM coverage
    ln_energy: np.ndarray  # [2, burst, node], mean and deviation over the sets of `ln_energy`


def profiles(ensemble: Ensemble, res: Resolution, seen: Seen, lines: Lines) -> Profiles:
    """Each burst's p(z), on a grid that ends about where it does."""
    found = _profiles(ensemble, res, seen, lines, np.full(len(lines.dm), ensemble.model.z_max))
    grid, mass, ln_rate, energy = found
    # The energy function may end a bright burst's p(z) long before its DM does.
    last = (cumulative(mass) < 1 - 1e-7).sum(-1, keepdims=True) + 1
    if (rows := np.flatnonzero((last[:, 0] < 0.6 * grid.n) & np.isfinite(mass[:, 0]))).size:
        closer = _profiles(ensemble, res, seen, lines.take(rows), grid.at(last)[rows, 0])
        grid.high[rows] = closer.grid.high
        mass[rows], ln_rate[:, rows], energy[:, rows] = closer[1:]
    return found


def ln_energy(model: Model, p: Params, shells: Shells, ln_frequency: Array) -> Array:
    """ln of the energy in erg that 1 Jy ms implies, at a `Response`'s ``ln_frequency`` [row]."""
    ln_k = p["alpha"] * (shells.ln_1pz + ln_frequency[:, None])
    return shells.ln_energy - (ln_k if model.alpha_mode == "spectral" else 0)


def searched(instrument: Instrument, dm: np.ndarray) -> np.ndarray:
    """The share of bursts that the search keeps at these total DMs."""
    if (instrument.mask, instrument.dm_min, instrument.dm_max) == (None, None, None):
        return np.ones_like(dm)
    return np.asarray(jax.jit(coverage, static_argnums=0)(instrument, dm))


def shared_reach(model: Model, instruments: Iterable[Instrument]) -> float:
    """`reach`, rounded up so that similar instruments share their compiled code."""
    return 4.0 * math.ceil(reach(model, instruments) / 4)


def chunks(n: int, size: int) -> Iterator[np.ndarray]:
    """The rows 0 to n - 1, ``size`` at a time. The last is repeated to fill up."""
    return (np.minimum(np.arange(start, start + size), n - 1) for start in range(0, n, size))


def chunk_size(model: Model, res: Resolution) -> int:
    """How many bursts a stage takes at once."""
    return max(1, _CHUNK // res.galaxy) if isinstance(model.galaxy, ScatteredGalaxy) else _CHUNK


def extragalactic(model: Model, res: Resolution, p: Params, lines: Lines) -> tuple[Array, ...]:
    """Each burst's total DM [burst, 1], and its extragalactic DMs and their ln weights."""
    dm = lines.dm + lines.lacks_halo * p["dm_halo"]
    dm_eg, ln_weight = model.galaxy.extragalactic(dm, jnp.asarray(lines.dm_ism), p, res.galaxy)
    inside = (dm_eg > 0) & (dm_eg <= model.dm_max)
    return dm[:, None], dm_eg, jnp.where(inside, ln_weight, LN_ZERO)


def own_response(
    model: Model,
    res: Resolution,
    p: Params,
    instrument: Instrument,
    beam: Beam | None,
    lines: Lines,
    sharp: bool = False,
) -> Response:
    """The response at each extragalactic DM of each burst, smeared by the burst's total DM."""
    dm, dm_eg, _ = extragalactic(model, res, p, lines)
    dm_ism = (dm - dm_eg - p["dm_halo"]).reshape(-1)
    return response(model, p, res, instrument, dm_eg.reshape(-1), dm_ism, beam=beam, sharp=sharp)


def redshift_grid(ensemble: Ensemble, res: Resolution, lines: Lines, cap: np.ndarray) -> Grid:
    """Redshifts out to the farthest that any set allows each burst, or to ``cap``."""
    model = ensemble.model
    sets = list(ensemble)[: None if ensemble.varies(model.sky_parameters) else 1]
    far = np.max([_farthest(model, res, vector, lines) for vector in sets], 0)
    return Grid(model.z_min, np.minimum(far, cap), 8 * res.z // 5)


def _profiles(
    ensemble: Ensemble, res: Resolution, seen: Seen, lines: Lines, cap: np.ndarray
) -> Profiles:
    model, n = ensemble.model, len(lines.dm)
    dwell, repetition = seen.repetition.dwell, seen.repetition._replace(dwell=0.0)
    shape = model, res, shared_reach(model, [seen.instrument]), seen.signal, repetition, seen.counts
    highs, masses, ln_rates = [], [], []
    for rows in chunks(n, chunk_size(model, res)):
        part = jax.device_put(lines.take(rows))
        grid = redshift_grid(ensemble, res, part, cap[rows])
        sky = functools.partial(_sky, model, res, *jax.device_put((grid.nodes, grid.steps)), part)
        search = functools.partial(_search, model, res, seen.instrument, repetition.beam, part)
        skies = ensemble.each(sky, model.sky_parameters)
        searches = ensemble.each(search, model.search_parameters)
        mass, ln_rate = jax.device_put(np.zeros((3, len(rows), grid.n))), []
        for stages in zip(ensemble, skies, searches, strict=True):
            mass, one = _add(*shape, *stages, part.ln_s, part.kind, dwell, mass)
            ln_rate.append(one)
        highs.append(grid.high)
        masses.append(np.asarray(mass))
        ln_rates.append(np.array(ln_rate))
    summed, *moments = np.concatenate(masses, 1)[:, :n]
    mean, square = ratio(moments, summed)
    return Profiles(
        grid._replace(high=np.concatenate(highs)[:n]),
        ratio(summed, total(summed)[:, None]),
        np.concatenate(ln_rates, 1)[:, :n],
        np.stack([mean, np.sqrt(np.maximum(square - mean**2, 0))]),
    )


@functools.partial(jax.jit, static_argnums=(0, 1))
def _farthest(model: Model, res: Resolution, vector: Array, lines: Lines) -> Array:
    p = named(model, vector)
    return farthest(model, p, extragalactic(model, res, p, lines)[1].max(-1))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _sky(
    model: Model, res: Resolution, z: Array, dz: Array, lines: Lines, vector: Array
) -> tuple[Rays, Array]:
    """The rays, and ln of the factor on each as [burst, extragalactic DM]."""
    p = named(model, vector)
    _, dm_eg, ln_weight = extragalactic(model, res, p, lines)
    z, dz = (jnp.repeat(x, dm_eg.shape[1], 0) for x in (z, dz))
    shells, convolution = rays(model, p, res, dm_eg.reshape(-1), z, dz)
    ln_weight += convolution.ln_scale.reshape(dm_eg.shape)
    return Rays(shells, convolution.condensed()), ln_weight


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _search(
    model: Model,
    res: Resolution,
    instrument: Instrument,
    beam: Beam | None,
    lines: Lines,
    vector: Array,
) -> Response:
    return own_response(model, res, named(model, vector), instrument, beam, lines)


@functools.partial(jax.jit, static_argnums=tuple(range(6)))
def _add(
    model: Model,
    res: Resolution,
    headroom: float,
    signal: str,
    repetition: Repetition,
    counts: tuple[int, ...],
    vector: Array,
    sky: tuple[Rays, Array],
    search: Response,
    ln_s: Array,
    kind: Array,
    dwell: Array,
    summed: Array,
) -> tuple[Array, Array]:
    """``summed`` with one set's normalised p(z) added, and ln of what it was divided by.

    Its first axis runs over the powers 0 to 2 of `ln_energy`, by which p(z) is multiplied.
    """
    p, ((shells, convolution), ln_weight) = named(model, vector), sky
    ln_s, kind = (jnp.repeat(x, ln_weight.shape[1]) for x in (ln_s, kind))
    limit = jnp.ones(len(kind), bool) if signal == "limit" else None
    found = Density(model, p, res, headroom).without_dm(
        shells,
        search,
        None if signal == "unknown" else Signal(ln_s[:, None], search, limit),
        repetition.sources(jnp.full(len(kind), dwell), kind, counts) if counts else None,
    )
    mass = (jnp.maximum(found[:, 0], 0) * convolution.density(model, p)).reshape(
        *ln_weight.shape, -1
    )
    ln_scale = ln_weight.max(-1, keepdims=True)
    share = jnp.where(is_zero(ln_weight), 0, jnp.exp(ln_weight - ln_scale))
    mass = (share[..., None] * mass).sum(1)
    area = total(mass)
    mass /= jnp.where(area > 0, area, 1)[:, None]
    energy = ln_energy(model, p, shells, search.ln_frequency)[:: ln_weight.shape[1]]
    return summed + jnp.stack([mass, mass * energy, mass * energy**2]), jnp.log(area) + ln_scale[
        :, 0
    ]
