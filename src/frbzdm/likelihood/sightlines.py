"""The term of localised bursts with no telescope: Σ ln p(DM|z) (Macquart et al. 2020).

    p = ∫ dz N(z) p(DM|z) / P(DM < dm_limit|z)

N is a spike at an exact redshift. For a photometric one it is the normal of its error, cut at zero
and normalised. Both p and P are of the total DM, so any Galactic scatter is integrated out of each.

A cut on the DM chose among the bursts afterwards, so p is then divided by its own integral over the
range that was kept. Other cuts leave p alone, as it is conditional on z and knows no telescope.

Known halos add their DM, and a search for them narrows the rest: see `dispersion.foreground`.
"""

import copy
import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.dispersion import foreground, given_z
from frbzdm.doubts import listed
from frbzdm.errors import InputError, warn
from frbzdm.intensity.staged import static
from frbzdm.likelihood.term import Share, Term
from frbzdm.model import Model
from frbzdm.numerics.quadrature import reach_below, unit_gauss
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import by_row, is_zero, ln_summed
from frbzdm.numerics.stages import Stage
from frbzdm.physics.component import Params, verify
from frbzdm.population import Population
from frbzdm.simulation.dms import SightlineSampler
from frbzdm.stored import Stored, plain, stable_name
from frbzdm.surveys.foreground import COLUMN, Search
from frbzdm.surveys.sightlines import Z_RANGE, Sightlines, left_out_note, none_usable
from frbzdm.surveys.survey import Survey

NAME = "sightlines"

_SIGMAS = 5  # of a photometric redshift, beyond which it is cut
_LEAST_PER_Z = 500.0  # pc cm^-3, about the least cosmic DM for each unit of z; it only places nodes
_NEAREST = 1e-3  # below this z, p(DM|z) is the host's alone, and needs no further nodes
_FINER = 1.35  # times a survey's convolution nodes; the sum over 10,000 is then right to about 0.1
_BATCH = {False: 512, True: 16_384}  # DMs at once, convolved or looked up: it bounds the memory


class _Group(NamedTuple):
    """Columns [row], then redshifts and ln of their weights [row, node]. A limit of 0 is none."""

    dm: Any
    dm_ism: Any
    halo: Any  # its mark
    marks: Any  # [row, column], as `Model.marks` gives them
    dm_limit: Any
    cut: Any  # [row, 2], the least and the greatest DM that is listed
    z: Any
    ln_weight: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class _SightlineArrays:
    """The bursts as arrays, so that a mock shares their compiled code.

    Attributes:
        groups: The bursts with exact redshifts and with photometric ones, with known halos or not.
        halos: For each group, its `Crossings` if it has any; or their cumulants, if no free
            parameter changes those.
        exact: For each, whether the DM of those is exact.
        place: Where each burst stands in those.
        counted: Whether it enters ln L.
        span: The range of z and the largest DM, if p(DM|z) is to come from a table.
    """

    model: Model = static()
    res: Resolution = static()
    has_limits: bool = static()
    is_cut: bool = static()
    exact: tuple[bool, ...] = static()
    groups: list[_Group]
    halos: list[Any]
    place: Any
    counted: Any
    span: Any

    def __call__(self, p: Params) -> Share:
        model, res, p = self.model, self.res, self.model.ready(p)
        verify(*model.components.values())
        whats = {"density", "above" if self.is_cut else "below" if self.has_limits else "density"}
        finer = replace(res, convolution=int(_FINER * res.convolution))
        table = self.span and given_z.Table(model, p, finer, self.span[0], self.span[1], whats)

        def one(exact: bool, *row: Array) -> Array:
            dm, dm_ism, halo, marks, limit, cut, z, ln_weight, *halos = row
            own = model.towards(marks, p)
            if halos:
                ln_value = foreground.given(model, own, res, z, halos[0], halos[1], exact)
            elif table:
                ln_value = table.at(z[:, None])
            else:
                ln_value = given_z.direct(model, own, res, z[:, None])

            def ln_total(dm: Array, what: str) -> Array:
                return given_z.ln_total(ln_value, model, p, res, dm, dm_ism, halo, what)

            ln_p = ln_total(dm, "density")
            if self.has_limits:
                ln_below = ln_total(jnp.maximum(limit, dm), "below")
                ln_weight -= jnp.where((limit > 0) & ~is_zero(ln_below), ln_below, 0)
            ln_p = ln_summed(ln_p + ln_weight)
            if not self.is_cut:
                return ln_p
            ln_listed = ln_summed(given_z.ln_between(ln_total, *cut) + ln_weight)
            return jnp.where(is_zero(ln_p), ln_p, ln_p - ln_listed)

        parts = []
        for rows, halos, exact in zip(self.groups, self.halos, self.exact, strict=True):
            if isinstance(halos, foreground.Crossings):
                halos = halos.cumulants(model, p)
            dms = _n_galactic(model, res) * rows.z.shape[1] * (1 if exact else res.galaxy)
            batch = max(_BATCH[bool(table) and not halos] // dms, 1)
            parts.append(by_row(partial(one, exact), *rows, *halos, batch=batch))
        return Share(jnp.where(self.counted, jnp.concatenate(parts)[self.place], 0))


class SightlineTerm(Term):
    """`Sightlines` in a likelihood. It is made from their columns, which is how a file holds it.

    Attributes:
        table: The bursts that it uses.
        whole: The table from which some were left out, as their DMs are below the Galaxy's.
    """

    def __init__(self, whole: dict[str, Any] | None = None, **columns: Any) -> None:
        self.table, self.whole = Sightlines(**columns), Sightlines(**whole) if whole else None
        self.counted = np.ones(len(self.table), bool)

    @classmethod
    def of(cls, table: Sightlines, whole: Sightlines | None = None) -> "SightlineTerm":
        """With every burst of a table."""
        return cls(_keywords(whole) if whole else None, **_keywords(table))

    @classmethod
    def screened(
        cls,
        whole: Sightlines,
        population: Population,
        surveys: Sequence[Survey],
        free: Collection[str],
    ) -> "SightlineTerm":
        """Without the bursts below `Model.least_galactic`. It warns of those, and of doubles."""
        if not isinstance(table := whole, Sightlines):
            raise InputError(f"Expected Sightlines, not {table!r:.60}. Use read_sightlines.")
        model = population.model
        model.halo.check(table, NAME)
        below = _below_galaxy(table, model, *model.least_galactic(table, population.params, free))
        causes = [f"{table.label(row)}: {cause}" for row, cause in below.items()]
        if len(below) == len(table):
            raise none_usable(causes)
        advice = " To keep them, lower dm_halo or free it, or use galaxy = 'scattered'."
        notes = [left_out_note(causes, len(table)) + advice] if below else []
        table = table[np.delete(np.arange(len(table)), list(below))]
        notes += [
            f"These sightlines seem to be in {survey.name} too, and so count twice: "
            f"{listed(names, 20)}. Leave them out of one or the other."
            for survey in surveys
            if (names := table.shared_with(survey.bursts))
        ]
        if COLUMN in table.extra:
            far = table.z + _SIGMAS * np.nan_to_num(table.z_error)
            notes += foreground.doubts(table, model, population.params, far)
        for note in notes:
            warn(note)
        return cls.of(table.replace(notes=(*table.notes, *notes)), whole if below else None)

    @property
    def name(self) -> str:
        return NAME

    @property
    def notes(self) -> tuple[str, ...]:
        """The doubts about its bursts, which results keep."""
        return self.table.notes

    def regains(self, population: Population, free: Collection[str]) -> bool:
        """Whether `screened` would now keep more of the ``whole`` table."""
        if self.whole is None:
            return False
        model = population.model
        least = model.least_galactic(self.whole, population.params, free)
        return len(self.whole) - len(_below_galaxy(self.whole, model, *least)) > len(self.table)

    def without(self, rows: Any) -> "SightlineTerm":
        """With ln p = 0 for these rows. Unlike a shorter table, it needs no new compilation."""
        changed = copy.copy(self)
        changed.counted, changed.whole = self.counted.copy(), None
        changed.counted[rows] = False
        return changed

    def stored(self) -> Stored:
        state = _keywords(self.table[self.counted])
        state |= {"whole": _keywords(self.whole)} if self.whole else {}
        return Stored(stable_name(self), {key: plain(value) for key, value in state.items()})

    def mocks(self, truth: Population, count: int, rng: np.random.Generator) -> list[Term]:
        return [self.of(table) for table in SightlineSampler(truth, self.table).mocks(count, rng)]

    def prepare(
        self, model: Model, res: Resolution, p: Params, free: Collection[str]
    ) -> _SightlineArrays:
        table = self.table
        photometric, limit = table.z_error > 0, np.nan_to_num(table.dm_limit)
        is_cut, cut = bool(table.window), np.nan_to_num(np.transpose(table.dm_range()), posinf=0)
        halo = model.halo.marks(table, NAME)
        known = table.dm, table.dm_ism, halo, model.marks(table), limit, cut
        groups, halos, exact, far = [], [], [], (table.dm - table.dm_ism) / _LEAST_PER_Z
        near = _has_halos(table)
        for has_halos, vague in itertools.product((False, True), repeat=2):
            if (chosen := (near == has_halos) & (photometric == vague)).any():
                z, error, reach = (x[chosen, None] for x in (table.z, table.z_error, far))
                nodes = _redshifts(z, error, reach, 3 * res.z // 2 if vague else 1)
                groups.append(_Group._make([*(column[chosen] for column in known), *nodes]))
                found = _halos(table[chosen], nodes[0], model, p, free) if has_halos else ((), True)
                halos.append(found[0])
                exact.append(found[1])
        z = np.concatenate([rows.z.ravel() for rows in groups])
        wanted = sum(x.z.size for x, own in zip(groups, halos, strict=True) if not own)
        wanted *= _n_galactic(model, res) * (1 + limit.any() + 4 * is_cut)
        span = np.array([z.min(), z.max()]), max(table.dm.max(), limit.max(), cut.max())
        return _SightlineArrays(
            model=model,
            res=res,
            has_limits=bool(limit.any()),
            is_cut=is_cut,
            exact=tuple(exact),
            groups=groups,
            halos=halos,
            place=np.argsort(np.argsort(2 * near + photometric, kind="stable")),
            counted=self.counted,
            span=span if given_z.table_pays(model, res, wanted) else None,
        )

    def impossible(self, ln_like: np.ndarray, population: Population) -> list[str]:
        table, model, p = self.table, population.model, population.params
        below = _below_galaxy(table, model, model.galactic(table, p), model.halo.dms(table, p))
        usual = "the model gives its DM no chance at its redshift"
        for row in np.flatnonzero(_has_halos(table)).tolist():
            below.setdefault(row, "its known halos together exceed its DM; try a lower f_hot")
        return [
            f"{NAME}: {self.table.label(row)} is impossible: {below.get(row, usual)}."
            for row in np.flatnonzero(np.isneginf(ln_like)).tolist()
        ]


def _keywords(table: Sightlines) -> dict[str, Any]:
    """The keywords that make a table, as lists, without those that are empty."""
    columns = {key: column.tolist() for key, column in table.columns().items()}
    more = {
        "extra": {key: column.tolist() for key, column in table.extra.items()},
        "cuts": [cut.to_dict() for cut in table.cuts],
        "notes": list(table.notes),
    }
    return columns | {key: value for key, value in more.items() if value}


def _has_halos(table: Sightlines) -> np.ndarray:
    """Which sightlines have known halos, or were searched for them."""
    if COLUMN not in table.extra:
        return np.zeros(len(table), bool)
    return (table.extra[COLUMN] != "{}") | np.isfinite(Search.of(table.extra).complete_above)


def _halos(
    table: Sightlines, z: np.ndarray, model: Model, p: Params, free: Collection[str]
) -> tuple[Any, bool]:
    """A group's ``halos`` and ``exact``, which do not depend on where the free parameters start.

    Masses are converted at their defaults, and halos are kept if the greatest r_max reaches them.
    """
    values = {name: x.default if name in free else p[name] for name, x in model.parameters.items()}
    if "r_max" in free:
        values["r_max"] = model.parameters["r_max"].limits()[1]
    with jax.core.eval_context():  # now, even if the caller is being traced
        halos, rows, search, _ = foreground.on_sightlines(table.extra, model, values, z.max(1))
        found = foreground.Crossings.of(model, values, halos, rows, z, search)
        data = model, found
        fixed = _cumulants.reads(data, values).isdisjoint(free)
        return _cumulants(data, values) if fixed else found, found.is_exact


@Stage
def _cumulants(data: tuple[Model, foreground.Crossings], p: Params) -> Any:
    return data[1].cumulants(data[0], p)


def _n_galactic(model: Model, res: Resolution) -> int:
    return res.galaxy if model.galaxy.scatters else 1


def _redshifts(
    z: np.ndarray, error: np.ndarray, far: np.ndarray, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """``n`` Gauss nodes in √z for each burst, and ln of their weights, which sum to 1."""
    if n == 1:
        return z, np.zeros_like(z)
    low = np.sqrt(np.maximum(z - reach_below(z, far, _SIGMAS) * error, np.minimum(z, _NEAREST)))
    high = np.sqrt(np.minimum(z + _SIGMAS * error, Z_RANGE[1]))
    x, dx = unit_gauss(n)
    root = low + (high - low) * x
    ln_weight = np.log(root * dx) - ((root**2 - z) / np.maximum(error, 1e-12)) ** 2 / 2
    return root**2, ln_weight - np.logaddexp.reduce(ln_weight, 1, keepdims=True)


def _below_galaxy(
    table: Sightlines, model: Model, galactic: np.ndarray, halos: np.ndarray
) -> dict[int, str]:
    """By row, a clause for each burst whose DM the Galaxy alone exceeds. With scatter none does."""
    if model.galaxy.scatters:
        return {}
    return {
        row: f"its DM of {table.dm[row]:g} is below the Galactic part, {galactic[row]:g} "
        f"(dm_ism {table.dm_ism[row]:g}, dm_halo {halos[row]:g})"
        for row in np.flatnonzero(table.dm <= galactic).tolist()
    }
