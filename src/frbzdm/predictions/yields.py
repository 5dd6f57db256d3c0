"""The bursts that a survey yields, by redshift: all of them, or those whose hosts are found."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from frbzdm.errors import InputError, positive
from frbzdm.predictions.choice import Choice
from frbzdm.predictions.curves import Grid, ratio, total
from frbzdm.predictions.estimates import Estimate, banded
from frbzdm.quantities import in_unit
from frbzdm.surveys.survey import Survey
from frbzdm.tabular import Tabular, from_records

_NONE = 1e-18  # a day. Less is far under one burst in the age of the universe, and only rounding
_SETTINGS = ("threshold", "dm_ism", "days", "fields")
_FIGURES = (
    *("share", "per_day", "n_bursts", "n_singles", "n_repeaters"),
    *("mean_z", "median_z", "z_q90", "mean_dm", "median_dm", "dm_q90"),
)


class Yield:
    """Some of a survey's bursts, by redshift.

    The intervals of its rates and counts include the population's ``exposure_scatter``.

    Attributes:
        survey: The survey, with the time, fields and follow-up that were assumed.
    """

    def __init__(self, choice: Choice, survey: Survey, mass: np.ndarray, rate: Estimate) -> None:
        """From the bursts a day [set, node of z] for a local rate of 1, and each set's own rate."""
        self.survey, self._choice, self._rate = survey, choice, rate
        self._z = Grid(choice.facts.z_min, choice.facts.options["z_max"], mass.shape[-1])
        self._mass = mass

    @property
    def per_day(self) -> Estimate:
        """Bursts a day."""
        return self._counted(total(self._mass))

    @property
    def n_bursts(self) -> Estimate:
        """Bursts expected in the survey's days."""
        return self.per_day * self._days

    @property
    def mean_z(self) -> Estimate:
        """Their mean redshift."""
        return Estimate(ratio(total(self._mass * self.z), total(self._mass)))

    @property
    def z(self) -> np.ndarray:
        """The redshifts of `per_day_z`."""
        return self._z.nodes

    @property
    def per_day_z(self) -> Estimate:
        """Bursts a day per unit z."""
        return self._counted(self._mass / self._z.steps)

    def z_quantile(self, q: float) -> Estimate:
        """The redshift below which lies the share ``q`` of the bursts."""
        return Estimate(self._z.quantile(self._mass, q))

    def per_day_above(self, z: ArrayLike) -> Estimate:
        """Bursts a day from beyond a redshift, or beyond each of several."""
        limits, z_max = positives("z", z, or_zero=True), self._z.high
        if limits.max() >= z_max:
            raise InputError(f"z = {limits.max():g} is not below the model's z_max of {z_max:g}.")
        rates = [self._z.above(self._mass, limit) for limit in limits.flat]
        return self._counted(np.transpose(rates).reshape(-1, *limits.shape))

    def share_above(self, z: ArrayLike) -> Estimate:
        """The share of the bursts that come from beyond a redshift, or beyond each of several."""
        return Estimate(ratio(self.per_day_above(z).draws.T, self.per_day.draws).T)

    @property
    def _days(self) -> float:
        if self.survey.days is None:
            raise InputError(f"A count needs the time that {self.survey.name} observes (--days).")
        return self.survey.days

    def _counted(self, draws: np.ndarray) -> Estimate:
        """Numbers [set, ...] for a local rate of 1, at each set's own."""
        draws = (draws.T * self._rate.draws).T
        return Estimate(np.where(draws < _NONE, 0, draws), self._rate.scatter)

    def _as_dict(self, above: Iterable[float] | None, **others: Estimate | None) -> dict[str, Any]:
        """The JSON that all yields share, with some ``others``. By default ``above`` is z = 1."""

        def counts(rate: Estimate) -> dict[str, Estimate | None]:
            days = self.survey.days
            return {"per_day": rate, "n_bursts": rate * days if days else None}

        if above is None:
            above = [1.0] if self._z.high > 1 else []
        middle, high = self.z_quantile(0.5), self.z_quantile(0.9)
        return {
            **banded(
                **counts(self.per_day), mean_z=self.mean_z, median_z=middle, z_q90=high, **others
            ),
            "above": [
                {"z": z, **banded(**counts(self.per_day_above(z)), share=self.share_above(z))}
                for z in above
            ],
            "z_distribution": {"z": self.z, **banded(per_day=self.per_day_z)},
        }


class HostYield(Yield, Tabular):
    """The bursts of another yield that get a host and its redshift: ∫ f(z) λ(z) dz.

    f(z) = ``followup_share`` × ∫ p(m|z) [1 - P(U|m)] dm, where P(U|m) is the chance that a galaxy
    of magnitude m goes unseen. It assumes that every burst is localised well enough to tell its
    host, so lower ``followup_share`` for those that are not.

    Args:
        whole: All the bursts.
        changes: To the survey's ``depth``, ``depth_softness`` or ``followup_share``.
    """

    def __init__(self, whole: Yield, **changes: Any) -> None:
        choice, survey = whole._choice, whole.survey
        changes = {key: value for key, value in changes.items() if value is not None}
        listed = survey.lists_hosts_only and survey.follow_up_can_fail  # so f(z) is in it already
        if listed and changes:
            raise InputError(
                f"{survey.name} lists only bursts with a host, so it cannot be given "
                "another follow-up."
            )
        if "depth" in changes:  # it replaces the survey's own model
            changes = {"completeness": None, "depth_softness": None} | changes
        survey = survey.replace(**changes)
        if not survey.follow_up_can_fail:
            raise InputError(f"Say how deep {survey.name}'s bursts are followed up (--depth).")
        f = 1 if listed else choice.kept("rates:with_hosts", survey, whole._z)["f"]
        super().__init__(choice, survey, whole._mass * f, whole._rate)
        self._whole = whole

    @property
    def share(self) -> Estimate:
        """Their share of all the bursts."""
        return self.per_day / self._whole.per_day

    def to_dict(self, above: Iterable[float] | None = None) -> dict[str, Any]:
        """An entry of ``hosts`` in a forecast's JSON, with the yields ``above`` some redshifts."""
        depth, softness = self.survey.imaging or (None, None)
        return {
            "depth": depth,
            "depth_softness": softness,
            "followup_share": self.survey.followup_share,
            **self._as_dict(above, share=self.share),
        }

    def columns(self, above: Iterable[float] | None = None) -> dict[str, np.ndarray]:
        """The same as a table of one row."""
        return yield_columns({self.survey.name: self.to_dict(above)})

    def __repr__(self) -> str:
        return f"HostYield({self.survey.name}: {self.per_day} bursts a day with a host)"


def yield_columns(entries: Mapping[str, Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """A table with a row for each survey, from the JSON of each by name.

    A number's 68% interval is in two more columns, whose names end in _low and _high.
    """

    def flat(entry: Mapping[str, Any], keys: Iterable[str], form: str = "{}") -> dict[str, Any]:
        row: dict[str, Any] = {}
        for key in filter(entry.__contains__, keys):
            name, band = form.format(key), entry["bands"].get(key, {})
            row |= {name: entry[key], f"{name}_low": band.get("q16")}
            row[f"{name}_high"] = band.get("q84")
        return row

    rows = []
    for name, entry in entries.items():
        row = {"survey": name} | {key: entry[key] for key in _SETTINGS if key in entry}
        row |= flat(entry, _FIGURES)
        for limit in entry["above"]:
            row |= flat(limit, ("per_day", "n_bursts", "share"), f"{{}}_above_{limit['z']:g}")
        for follow_up in entry.get("repeat_chance", ()):
            row |= flat(follow_up, ["chance"], f"repeat_{{}}_{follow_up['hours']:g}h")
        for found in entry.get("hosts", ()):
            depth = f"_{found['depth']:g}" if found["depth"] else ""
            row |= flat(found, _FIGURES, f"hosts{depth}_{{}}")
        rows.append(row)
    return from_records(rows)


def positives(name: str, values: Any, *, or_zero: bool = False) -> np.ndarray:
    """A number or an array of them, each checked to be above zero."""
    cells = np.asarray(in_unit(name, values), dtype=object)
    if not cells.size:
        raise InputError(f"{name} is empty.")
    return np.reshape([positive(name, cell, or_zero=or_zero) for cell in cells.flat], cells.shape)
