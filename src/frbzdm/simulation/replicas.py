"""Mock surveys shaped like an observed one, for comparing with it and for refitting.

Each row keeps what was known of it: a redshift or none, a limit on s or τ, its own instrument,
the columns that the model reads, and whether it repeated. The timed count is drawn apart from the
rows. The likelihood is a product of those parts anyway, and mocks of one shape share its compiled
code.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from frbzdm.errors import InputError
from frbzdm.population import Population
from frbzdm.simulation.dms import positive_normal
from frbzdm.simulation.sampler import Columns, Sampler
from frbzdm.simulation.sources import SourceSampler, sampler
from frbzdm.simulation.tables import scattering_times
from frbzdm.surveys.bursts import DIRECTION, SETUP, Bursts
from frbzdm.surveys.survey import Survey
from frbzdm.tabular import joined, select

_MOST_SOURCES = 5_000_000  # that may be drawn in search of enough repeaters
_COLUMNS = ("dm", "dm_ism", "s", "z", "width", "b", "n_bursts")


class TooRareError(InputError):
    """The model all but never gives a kind of source that the survey lists."""


class Stack(NamedTuple):
    """Mocks whose rows agree in their set-ups and in whether they repeat, and have no images.

    Attributes:
        first: The first of them, whole.
        bursts: The rows of all, mock after mock.
        counts: [mock, 2], the timed sources and the repeaters among them.
    """

    first: Survey
    bursts: Bursts
    counts: np.ndarray


class Replicas:
    """What one survey might have found instead, if the population is the truth."""

    def __init__(self, population: Population, survey: Survey) -> None:
        self._survey, self._empty = survey, survey.without_bursts(survey.cuts)
        self._sampler = sampler(population, self._empty, survey.bursts)
        bursts, model, window = survey.bursts, population.model, self._sampler.window
        cut_on = {"fluence": window.fluence, "z_measured": window.z}
        cut_on |= {"tau": window.tau, "tau_frequency": window.tau}
        self._drawn = [*_COLUMNS, *(name for name in cut_on if cut_on[name])]
        self._drawn += DIRECTION if model.halo.varies else ()
        self._read = dict(zip(model.columns, model.marks(bursts).T, strict=True))
        # The rows that agree in all of these share a sampler.
        own = [getattr(bursts, name) for name in (*SETUP, *(["z_error"] if window.z else []))]
        kinds, self._setups = np.nan_to_num(np.stack([*own, *self._read.values()], -1), nan=-1), []
        for kind in np.unique(kinds, axis=0):
            mine, draw = (kinds == kind).all(-1), self._sampler
            if self._read or (kind >= 0).any():
                changes = {name: x for name, x in zip(SETUP, kind, strict=False) if x >= 0}
                other = self._empty.replace(instrument=survey.instrument.replace(**changes))
                draw = sampler(population, other, bursts, bursts[mine.argmax()])
            self._setups.append((draw, mine))

    def columns(self, count: int, rng: np.random.Generator) -> Columns:
        """The columns of `Bursts` that differ among the mocks, as [mock, row]."""
        bursts = self._survey.bursts
        true = {name: np.ones((count, len(bursts))) for name in self._drawn}
        for draw, mine in self._setups:
            for rows, drawn in self._by_kind(draw, mine, count, rng):
                for name in true.keys() & drawn.keys():
                    true[name][:, rows] = drawn[name].reshape(count, -1)

        sought = np.broadcast_to(self._sought(), true["z"].shape)
        z = self._sampler.found_redshifts(true["z"], sought, rng)
        if "z_measured" in true:
            z = np.where(np.isnan(z), z, true.pop("z_measured"))
        elif (photometric := bursts.z_error > 0).any():
            z[:, photometric] = positive_normal(z[:, photometric], bursts.z_error[photometric], rng)
        saturated = bursts.s_is_limit & (true["s"] > bursts.s)
        return true | {
            "z": z,
            "z_error": np.where(np.isnan(z), np.nan, bursts.z_error),
            "followed_up": sought,
            "s": np.where(saturated | np.isnan(bursts.s), bursts.s, true["s"]),
            "s_is_limit": saturated,
            "width": np.where(np.isnan(bursts.width), np.nan, true["width"]),
            "b": np.where(np.isnan(bursts.b), np.nan, true["b"]),
            **self._scattering(true, rng),
        }

    def stack(self, count: int, rng: np.random.Generator) -> Stack:
        """So many mocks with their counts, without the cost of checking each as a survey."""
        columns: dict[str, Any] = self.columns(count, rng)
        own = self._survey.bursts
        columns |= {name: np.tile(getattr(own, name), (count, 1)) for name in SETUP}
        rows = Bursts(
            **{name: column.ravel() for name, column in columns.items()},
            extra={name: np.tile(column, count) for name, column in self._read.items()},
            cuts=own.cuts,
        )
        first = partial(self._empty.replace, bursts=rows[: len(own)])
        if self._survey.days is None:
            return Stack(first(), rows, np.zeros((count, 2), int))
        counts = self._counts(self._survey.days, count, rng)
        return Stack(first(count=counts[0, 0], repeater_count=counts[0, 1]), rows, counts)

    def _scattering(self, true: Columns, rng: np.random.Generator) -> Columns:
        """A row with an upper limit on τ keeps it as the least that could have been measured."""
        bursts, tau = self._survey.bursts, np.full(true["z"].shape, np.nan)
        for draw, mine in self._setups:
            if (rows := mine & np.isfinite(bursts.tau * bursts.width)).any():
                drawn = {name: column[:, rows].ravel() for name, column in true.items()}
                if "tau" not in drawn:  # no cut has needed it
                    width, z = drawn["width"], drawn["z"]
                    drawn |= scattering_times(draw.population, draw.survey, width, z, rng)
                own, at = (drawn[name].reshape(len(tau), -1) for name in ("tau", "tau_frequency"))
                tau[:, rows] = own * (at / bursts.tau_frequency[rows]) ** 4
        hidden = bursts.tau_is_limit & (tau < bursts.tau)
        return {
            "tau": np.where(hidden, bursts.tau, tau),
            "tau_frequency": np.broadcast_to(bursts.tau_frequency, tau.shape),
            "tau_is_limit": hidden,
        }

    def _counts(self, stated: float, count: int, rng: np.random.Generator) -> np.ndarray:
        """As `Stack.counts`: the sources of one long exposure are dealt among the mocks."""
        days = self._sampler.true_days(stated, count, rng)
        seen = self._sampler.exposure(days.sum(), rng)
        owner = rng.choice(count, len(seen["z"]), p=days / days.sum() if np.ptp(days) else None)
        again = seen.get("n_bursts", np.ones(owner.size)) > 1
        return np.transpose([np.bincount(x, minlength=count) for x in (owner, owner[again])])

    def _sought(self) -> np.ndarray:
        """The rows for which a redshift is sought."""
        survey, bursts = self._survey, self._survey.bursts
        sought = np.isfinite(bursts.z) | (bursts.followed_up & survey.follow_up_can_fail)
        # A row beyond the DM cut tells nothing of follow-up; treat it as most of the others are.
        usable = survey.uses_redshift(bursts.dm, bursts.dm_ism)
        return np.where(usable, sought, 2 * sought[usable].sum() > usable.sum())

    def _by_kind(
        self, draw: Sampler, mine: np.ndarray, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, Columns]]:
        """Sets of rows, each with ``count`` draws for every row in it."""
        parts = [draw.number(count * int(mine.sum()), rng)]
        if not isinstance(draw, SourceSampler):
            yield mine, parts[0]
            return
        for again in (True, False):
            rows = mine & ((self._survey.bursts.n_bursts > 1) == again)
            wanted = count * int(rows.sum())
            while (found := sum(((x["n_bursts"] > 1) == again).sum() for x in parts)) < wanted:
                tried = sum(len(part["z"]) for part in parts)
                if (needed := wanted * tried / (found + 1)) > _MOST_SOURCES:
                    kind = "repeaters" if again else "sources seen once"
                    raise TooRareError(
                        f"{self._survey.name} lists {kind}, but the model gave only {found} "
                        f"among {tried} sources."
                    )
                parts.append(draw.number(int(np.clip(1.1 * needed - tried, 64, 4 * tried)), rng))
            if wanted:
                drawn = joined(parts)
                yield rows, select(drawn, np.flatnonzero((drawn["n_bursts"] > 1) == again)[:wanted])
