"""Surveys laid out as arrays, so that one compiled program serves any bursts of the same shape.

A burst's density is a weighted sum of "entries", usually one. An entry is λ either

    exact        at one redshift: a localised burst, or one candidate host;
    integrated   over redshift: an unlocalised burst, or one with a photometric redshift; or
    tabulated    likewise, but read from a table in (DM, s), which is cheaper for a large sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from frbzdm.numerics.special import LN_ZERO
from frbzdm.physics.galaxy import ScatteredGalaxy
from frbzdm.physics.repeaters import AGAIN
from frbzdm.population import Model
from frbzdm.rates.totals import Repetition
from frbzdm.surveys.bursts import SETUP, Bursts
from frbzdm.surveys.instrument import Curve, Instrument
from frbzdm.surveys.survey import Survey

GROUPS = ("exact", "integrated", "tabulated")

#: The table ends at this ln s; brighter bursts are integrated one by one.
TABLE_LN_S = 7.0
_TABLE_FROM = 300  # unlocalised bursts

#: A NumPy array while it is laid out, and a JAX array inside a compiled program.
Column = Any


@dataclass(frozen=True)
class Setup:
    """One instrument of a survey, and how many pointings and entries belong to it."""

    instrument: Instrument
    completeness: Curve | None
    pointings: int
    entries: tuple[int, ...]  # in each of GROUPS


class Entries(NamedTuple):
    """Columns, in the order of their set-ups. Zero stands for an unknown number."""

    dm: Column
    dm_ism: Column
    pointing: Column  # index among all set-ups' pointings
    ln_weight: Column
    z: Column
    z_error: Column
    in_vain: Column  # followed up, with no redshift found
    ln_s: Column
    is_limit: Column
    width: Column
    b: Column
    kind: Column  # index of its number of bursts in Arrays.counts


class Arrays(NamedTuple):
    """The numbers of a layout, which a compiled program takes as arguments."""

    dm_ism: Column  # [pointing]
    dwell: Column  # [pointing]
    time_share: Column  # [set-up, pointing]
    entries: dict[str, Entries]  # of each group that has any
    sums: Column  # [burst, part], which entries add up to each burst; -1 for none
    counts: Column  # 1, AGAIN, then the repeaters' numbers of bursts; empty if none repeat


class Layout(NamedTuple):
    """Surveys that can be evaluated together."""

    setups: tuple[Setup, ...]
    arrays: Arrays
    survey_setup: np.ndarray  # [survey], its own instrument
    burst_setup: np.ndarray  # [burst]


def lay_out(surveys: Sequence[Survey], model: Model, include: Sequence[str]) -> Layout:
    """The layout of these surveys, with their bursts in order."""
    repeats = {int(m) for survey in surveys for m in np.unique(survey.bursts.n_bursts) if m > 1}
    counts = (1, AGAIN, *sorted(repeats)) if model.repeaters else ()
    setups: list[Setup] = []
    pointings: list[tuple[int, float, float, float]] = []
    parts: dict[str, list[tuple[np.ndarray, Entries]]] = {group: [] for group in GROUPS}
    survey_setup, burst_setup, n_bursts = [], [], 0
    for survey in surveys:
        instruments, which = _instruments(survey)
        survey_setup.append(len(setups))
        burst_setup.append(len(setups) + which)
        burst, entries, exact, plain = _entries(survey, counts, include)
        dwell = Repetition.of(survey, model).dwell
        for i, instrument in enumerate(instruments):
            mine = which[burst] == i
            table = mine & plain
            table &= isinstance(model.galaxy, ScatteredGalaxy) or table.sum() > _TABLE_FROM
            chosen = mine & exact, mine & ~exact & ~table, table
            placed = entries._replace(pointing=entries.pointing + len(pointings))
            for group, rows in zip(GROUPS, chosen, strict=True):
                parts[group].append((n_bursts + burst[rows], Entries(*(x[rows] for x in placed))))
            lines = list(zip(*survey.sight_lines(), strict=True))
            pointings += [(len(setups), dm_ism, share, dwell) for dm_ism, share in lines]
            sizes = tuple(int(rows.sum()) for rows in chosen)
            setups.append(Setup(instrument, survey.completeness, len(lines), sizes))
        n_bursts += len(survey.bursts)

    owner, dm_ism, share, dwells = np.array(pointings).T
    joined = {
        group: Entries(*map(np.concatenate, zip(*(e for _, e in parts[group]), strict=True)))
        for group in GROUPS
    }
    arrays = Arrays(
        dm_ism=dm_ism,
        dwell=dwells,
        time_share=share * (owner == np.arange(len(setups))[:, None]),
        entries={group: entries for group, entries in joined.items() if entries.dm.size},
        sums=_sums(np.concatenate([b for group in GROUPS for b, _ in parts[group]]), n_bursts),
        counts=np.pad(np.array(counts, float), (0, -len(counts) % 8), constant_values=1),
    )
    return Layout(tuple(setups), arrays, np.array(survey_setup), np.concatenate(burst_setup))


def _instruments(survey: Survey) -> tuple[list[Instrument], np.ndarray]:
    """The survey's instrument and then its bursts' own, and the one that each burst used."""
    usual = np.array([getattr(survey.instrument, name) for name in SETUP])
    own = np.stack([getattr(survey.bursts, name) for name in SETUP], -1)
    own = np.where(np.isnan(own), usual, own)
    differs = (own != usual).any(-1)
    which = np.zeros(len(own), dtype=int)
    if not differs.any():
        return [survey.instrument], which
    others, index = np.unique(own[differs], axis=0, return_inverse=True)
    which[differs] = index + 1
    changed = [survey.instrument.replace(**dict(zip(SETUP, row, strict=True))) for row in others]
    return [survey.instrument, *changed], which


def usable_redshifts(survey: Survey) -> np.ndarray:
    """Which bursts pass the survey's DM cut for using redshifts."""
    return survey.bursts.dm - survey.bursts.dm_ism < (survey.z_dm_max or np.inf)


def _entries(
    survey: Survey, counts: tuple[int, ...], include: Sequence[str]
) -> tuple[np.ndarray, Entries, np.ndarray, np.ndarray]:
    """Each entry's burst, the entries, which are exact, and which a table could serve."""
    bursts, usable = survey.bursts, usable_redshifts(survey)
    burst, z, weight = _redshift_choices(bursts, usable)
    z_error = np.where(z > 0, np.nan_to_num(bursts.z_error)[burst], 0)
    sought = usable & bursts.followed_up
    sought[[row for row in bursts.candidates if usable[row]]] = True
    in_vain = sought[burst] & (z == 0) & (survey.completeness is not None)
    dm_ism, _ = survey.sight_lines()
    kinds = np.searchsorted(counts[2:], bursts.n_bursts) + 2
    entries = Entries(
        dm=bursts.dm[burst],
        dm_ism=bursts.dm_ism[burst],
        pointing=np.abs(bursts.dm_ism[burst, None] - dm_ism).argmin(-1),
        ln_weight=np.log(weight, where=weight > 0, out=np.full(weight.shape, LN_ZERO)),
        z=z,
        z_error=z_error,
        in_vain=in_vain,
        ln_s=np.nan_to_num(np.log(bursts.s))[burst],
        is_limit=(bursts.s_is_limit | np.isnan(bursts.s))[burst],
        width=np.nan_to_num(bursts.width)[burst] * ("p_width" in include),
        b=np.nan_to_num(bursts.b)[burst] * ("p_beam" in include),
        kind=np.where((bursts.n_bursts > 1) & bool(counts), kinds, 0)[burst],
    )
    special = z + in_vain + entries.width + entries.b + entries.kind
    return burst, entries, (z > 0) & (z_error == 0), (special == 0) & (entries.ln_s < TABLE_LN_S)


def _redshift_choices(bursts: Bursts, usable: np.ndarray) -> tuple[np.ndarray, ...]:
    """Burst, redshift and weight: one for each burst, then one for each candidate host."""
    weight = np.ones(len(bursts))
    hosts = []
    for row, candidates in bursts.candidates.items():
        if usable[row]:
            weight[row] -= sum(host.probability for host in candidates)
            hosts += [(row, host.z, host.probability / host.z_prior) for host in candidates]
    own = np.stack([np.arange(len(bursts)), np.nan_to_num(bursts.z) * usable, weight])
    burst, z, weight = np.hstack([own, np.reshape(hosts, (-1, 3)).T])
    return burst.astype(int), z, weight


def _sums(burst: np.ndarray, n_bursts: int) -> np.ndarray:
    """The entries of each burst, from the burst of each entry."""
    order = np.argsort(burst, kind="stable")
    part = np.arange(burst.size) - np.searchsorted(burst[order], burst[order])
    sums = np.full((n_bursts, part.max(initial=0) + 1), -1, dtype=np.int32)
    sums[burst[order], part] = order
    return sums
