"""p(z) of bursts with given DMs, computed in full and averaged over an ensemble's sets.

For one set, p(z) = λ(z, DM, s) / ∫ λ(z', DM, s) dz', with λ integrated over s if that is unknown.
"""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.dispersion.convolution import farthest
from frbzdm.errors import warn
from frbzdm.intensity.density import Formula
from frbzdm.intensity.injected_range import BeyondInjections
from frbzdm.intensity.intensity import Intensity
from frbzdm.intensity.measured import Fluences, MeasuredRows
from frbzdm.intensity.rows import Known, Rows
from frbzdm.model import Model
from frbzdm.numerics.special import is_zero
from frbzdm.numerics.stages import Stage
from frbzdm.physics.component import Params
from frbzdm.predictions import fluences, foregrounds
from frbzdm.predictions.curves import Grid, Masses, cumulative, peak, ratio, total
from frbzdm.predictions.ensemble import Ensemble
from frbzdm.predictions.given import declinations, follow_up_signs, have_halos
from frbzdm.selection.telescope import with_own_components
from frbzdm.surveys.bursts import SETUP, Bursts
from frbzdm.surveys.survey import Survey
from frbzdm.telescopes.chime import by_declination

#: Every call takes this many extragalactic DMs, so that one shape is compiled.
_CHUNK = 64
#: Beyond this many, bursts of similar DM share their redshifts and a table of p(DM|z), in groups of
#: the same size.
_MANY = 2048
#: With Galactic scatter each burst has 24 DMs, so the table's 144 are the cheaper beyond this many.
_MANY_SCATTERED = 16
_COARSE = 1.4  # the ratio of neighbouring redshifts at which a quantile's error nears 1%
_LEAST_GROUP = 128  # so that short tables share compiled code


def compute(
    ensemble: Ensemble, survey: Survey, bursts: Bursts, fluence_error: float | None
) -> tuple[Masses, np.ndarray]:
    """p(z) of each burst, and its extragalactic DM. The arguments are as for `predict`."""
    model = ensemble.model
    model.halo.check(bursts)
    if is_alone := survey is fluences.ANY_TELESCOPE:  # s is then the fluence, and its error is in p
        bursts = bursts.replace(
            **dict.fromkeys(SETUP, np.nan) | {"frequency": bursts.frequency},
            s=np.where(fluences.are_answerable(bursts), bursts.fluence / fluences.FAINTEST, 1),
            s_is_limit=bursts.fluence_is_limit,
        )
        population = ensemble.for_surveys(survey).population.replace(fluence_error=fluence_error)
        ensemble, fluence_error = dataclasses.replace(ensemble, population=population), None
    survey = with_own_components(survey)
    if (beyond := BeyondInjections.of(ensemble.population, survey)) and beyond.doubt:
        warn(f"{survey.name}: {beyond.doubt}")
    rows, asked = [], []
    for form, some in by_declination(survey, declinations(bursts)):
        one = Asked.of(ensemble, form, bursts[some])
        if fluence_error is not None:
            one = one.measured(bursts[some], max(fluence_error, fluences.EXACT))
        rows.append(some)
        asked.append(one)
    parts = [masses(ensemble, one, _are_many(len(bursts), one)) for one in asked]
    if not _are_many(len(bursts), asked[0]) and any(map(_is_coarse, parts)):
        parts = [masses(ensemble, one, finer=True) for one in asked]
    found = Masses.blank(model.z_min, len(bursts), parts[0].grid.n, len(ensemble))
    for some, one, part in zip(rows, asked, parts, strict=True):
        for i in np.flatnonzero(have_halos(bursts)[some] & np.isfinite(part.mass[:, 0]))[:, None]:
            grid = part.grid._replace(high=part.grid.high[i])
            halos = foregrounds.factors(ensemble, bursts[some[i]], grid)
            part.put(i, _masses(ensemble, one.take(i), grid, halos))
        found.put(some, part)
    if is_alone:
        found.mass[~fluences.are_answerable(bursts)] = np.nan
    mean = {name: ensemble.values(name).mean() for name in ensemble.population.params}
    return found, np.asarray(bursts.dm - model.galactic(bursts, mean))


@functools.lru_cache(maxsize=16)
def turn(ensemble: Ensemble, survey: Survey) -> float:
    """As `prediction.turn`. It depends on no burst, so later calls share it."""
    survey, ensemble = with_own_components(survey), ensemble.replace(halo="uniform")
    dm, dm_ism = np.geomspace(30, ensemble.model.dm_max, 64), float(np.dot(*survey.sight_lines()))
    if ensemble.model.galaxy.scatters:  # then every DM of every set is dear
        ensemble, dm = ensemble.central(), dm[::2]
        galactic = ensemble.model.galaxy.estimate(dm_ism, ensemble.population.params)
        bursts = Bursts(dm=dm + float(galactic), dm_ism=dm_ism)
        asked = Asked.of(ensemble, survey, bursts, by_source=False)
        parts = [masses(ensemble, asked.take(rows)) for rows in chunks(len(dm), _MANY_SCATTERED)]
    else:
        parts = [masses(ensemble, Asked.extragalactic(ensemble, survey, dm, dm_ism))]
    return peak(dm, np.concatenate([x.grid.quantile(x.mass, 0.5) for x in parts]))


class Asked(NamedTuple):
    """Bursts of one survey, as `Intensity.rows` takes them."""

    intensity: Intensity
    known: Known
    setup: np.ndarray
    counts: np.ndarray | None
    fluences: Fluences | None = None

    @classmethod
    def of(cls, ensemble: Ensemble, survey: Survey, bursts: Bursts, by_source: bool = True) -> Self:
        """A search meets one burst at its own DM, and p(s) is normalised under any convention."""
        intensity = ensemble.seen_by(survey, smear_at="burst", by_source=by_source, bursts=[bursts])
        counts, kind = intensity.kinds(bursts.n_bursts * (intensity.setups.dwell[0] > 0))
        known = Known.of(
            bursts.dm,
            bursts.dm_ism,
            follow_up=follow_up_signs(survey, bursts),
            ln_s=np.nan_to_num(np.log(bursts.s)),
            is_limit=bursts.s_is_limit | np.isnan(bursts.s),
            kind=kind,
            halo=ensemble.model.halo.marks(bursts),
        )
        return cls(intensity, known, intensity.setup_of[0], counts)

    @classmethod
    def extragalactic(
        cls, ensemble: Ensemble, survey: Survey, dm_eg: np.ndarray, dm_ism: float
    ) -> Self:
        """All the bursts that the survey lists at these extragalactic DMs, whatever the halo's."""
        intensity = ensemble.seen_by(survey, smear_at="burst", by_source=False, bursts=[Bursts()])
        sign = intensity.telescopes[0].hosts_only
        known = Known.of(dm_eg, dm_ism, is_total=False, is_limit=True, follow_up=sign)
        return cls(intensity, known, np.zeros(len(dm_eg), int), None)

    @property
    def n_galactic(self) -> int:
        """The number of extragalactic DMs of each."""
        return self.intensity.n_galactic(self.known)

    @property
    def detail(self) -> str:
        """How much is known of them."""
        return "p_s" if self.known.ln_s.any() or not self.known.is_limit.all() else "p_repeats"

    def measured(self, bursts: Bursts, error: float) -> Self:
        """With those of their fluences that are not limits, each good to ``error`` dex."""
        used, is_limit = fluences.are_measured(bursts), self.known.is_limit
        ln_value = np.nan_to_num(np.log(bursts.fluence))
        values = Fluences(ln_value, used / (error * np.log(10)), used & is_limit)
        return self._replace(known=self.known._replace(is_limit=is_limit & ~used), fluences=values)

    def take(self, rows: np.ndarray) -> Self:
        values = self.fluences and Fluences(*(column[rows] for column in self.fluences))
        return self._replace(known=self.known.take(rows), setup=self.setup[rows], fluences=values)

    def sightlines(self) -> "tuple[Shape, Known, np.ndarray | None]":
        """All that their DMs' model needs, which is nothing of the telescope."""
        marks = self.intensity.setups.marks
        shape = Shape(self.intensity.model, self.n_galactic)
        return shape, self.known, None if marks is None else marks[self.setup]

    def rows(self, z: np.ndarray, dz: np.ndarray, **how: Any) -> Rows:
        """The question, at redshifts [row, z] or [1, z]."""
        how |= {
            "counts": self.counts,
            "has_limits": self.detail == "p_s" and bool(self.known.is_limit.any()),
        }
        how |= {"kind": MeasuredRows, "fluences": self.fluences} if self.fluences else {}
        return self.intensity.rows(self.known, self.setup, self.known.dm_ism, z=z, dz=dz, **how)


def masses(ensemble: Ensemble, asked: Asked, finer: bool = False) -> Masses:
    """Each burst's p(z), on a grid that ends about where it does.

    Bursts that are so many that they share their redshifts need a ``finer`` one.
    """
    usual = asked.intensity.n_z(8 * asked.intensity.res.z // 5)
    grid = Grid(ensemble.model.z_min, _far(ensemble, asked), 3 * usual // 2 if finer else usual)
    found = grid, mass, _, _ = _masses(ensemble, asked, grid)
    # The energy function may end a bright burst's p(z) long before its DM does.
    last = (cumulative(mass) < 1 - 1e-7).sum(-1, keepdims=True) + 1
    if (rows := np.flatnonzero((last[:, 0] < 0.6 * usual) & np.isfinite(mass[:, 0]))).size:
        closer = grid._replace(high=grid.at(last)[rows, 0])
        found.put(rows, _masses(ensemble, asked.take(rows), closer))
    return found


def chunks(n: int, size: int) -> Iterator[np.ndarray]:
    """The rows 0 to n - 1, ``size`` at a time. The last is repeated to fill up."""
    return (np.minimum(np.arange(start, start + size), n - 1) for start in range(0, n, size))


def chunk_size(n_galactic: int) -> int:
    """How many bursts a call takes."""
    return _CHUNK if n_galactic == 1 else 1


def sky_varies(ensemble: Ensemble, asked: Asked) -> bool:
    """Whether the sets differ in their cosmic or Galactic DM, so that each needs a convolution."""
    part = asked.take(np.zeros(_CHUNK, int)).sightlines()
    return not _farthest.reads(part, next(iter(ensemble))).isdisjoint(ensemble.draws)


def _is_coarse(found: Masses) -> bool:
    """Whether a burst is likely to be so near, for all its DM, that its nodes are too far apart."""
    position = found.grid.position(found.grid.quantile(found.mass, 0.025)[:, None])
    below, above = (found.grid.at(position + half) for half in (-0.5, 0.5))
    return bool((above > _COARSE * below).any())


def _are_many(n: int, asked: Asked) -> bool:
    return n > (_MANY if asked.n_galactic == 1 else _MANY_SCATTERED)


def _far(ensemble: Ensemble, asked: Asked) -> np.ndarray:
    """The greatest redshift that any set allows each burst."""
    n = len(asked.setup)
    size = _CHUNK if n <= 4 * _CHUNK else _MANY
    parts = (jax.device_put(asked.take(rows).sightlines()) for rows in chunks(n, size))
    return np.concatenate([np.max(ensemble.distinct(_farthest, part), 0) for part in parts])[:n]


def _masses(ensemble: Ensemble, asked: Asked, grid: Grid, factors: Any = 1.0) -> Masses:
    """On a given grid, with each set's λ multiplied by its ``factors`` [set, z]."""
    factors = np.broadcast_to(factors, (len(ensemble), grid.n))
    n, order = len(asked.setup), np.argsort(grid.high, kind="stable")
    many = _are_many(n, asked)
    group = min(_MANY, max(_LEAST_GROUP, 1 << (n - 1).bit_length()))
    size = group if many else chunk_size(asked.n_galactic)
    high, sums, ln_rate = np.zeros(n), np.zeros((4, n, grid.n)), np.zeros((len(ensemble), n))
    for rows in (order[some] for some in chunks(n, size)):
        part = grid._replace(high=grid.high[rows[-1:] if many else rows])
        some = asked.take(rows)
        question = some.rows(
            part.nodes, part.steps, table=asked.intensity.table(2) if many else None
        )
        summed, each = jax.device_put(np.zeros((4, size, grid.n))), []
        for (ready, p), factor in zip(ensemble.through(question), factors, strict=True):
            summed, one = _add(asked.intensity.formula, some.detail, ready, p, factor, summed)
            each.append(one)
        high[rows], sums[:, rows], ln_rate[:, rows] = part.high, summed, np.array(each)
    mass, (mean, square) = np.maximum(sums[0], 0), ratio(sums[2:], sums[1])
    return Masses(
        grid._replace(high=high),
        ratio(mass, total(mass)[:, None]),
        ln_rate,
        np.stack([mean, np.sqrt(np.maximum(square - mean**2, 0))]),
    )


@jax.tree_util.register_static
@dataclass(frozen=True)
class Shape:
    """What decides the code of a stage that takes bursts: the model, and its numbers of nodes."""

    model: Model
    n_galactic: int  # extragalactic DMs of each burst
    n_ways: int = 0  # ways to split each of those


@Stage
def _farthest(data: tuple[Shape, Known, Array | None], p: Params) -> Array:
    shape, known, marks = data
    dm, _ = known.extragalactic(shape.model, p, shape.n_galactic)
    return farthest(shape.model, p, dm[:, -1], marks)


@functools.partial(jax.jit, static_argnums=1)
def _add(
    formula: Formula, detail: str, rows: Rows, p: Params, factor: Array, summed: Array
) -> tuple[Array, Array]:
    """``summed`` with one set's normalised p(z) added, and ln of what it was divided by.

    The first row has p(z) as it is. Cubics make it ring where the energy function ends, which
    averages out over the sets unless each is cut off at zero. The others have it so cut, times
    the powers 0 to 2 of `Rows.ln_energy`.
    """
    mass, ln_scale = rows.along_z(formula.at(p), detail)
    mass = jnp.where(is_zero(ln_scale)[:, None], 0, mass * factor)
    area, energy = jnp.maximum(total(mass), 0), rows.ln_energy(p)
    mass = jnp.where(area[:, None] > 0, mass / area[:, None], 0)
    moments = [jnp.maximum(mass, 0) * energy**power for power in range(3)]
    return summed + jnp.stack([mass, *moments]), jnp.log(area) + ln_scale
