"""The forecasts of several surveys, side by side."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

from frbzdm.errors import InputError
from frbzdm.predictions.choice import Choice
from frbzdm.predictions.estimates import banded
from frbzdm.predictions.forecasts import Forecast, Plan
from frbzdm.surveys.survey import Survey
from frbzdm.telescopes import chime, in_calendar_time


class ForecastSet:
    """Forecasts made with the same parameter sets and the same plan, so that ratios are precise.

    The days of a transit telescope's bands of declination are not the calendar's. If all its bands
    are among the surveys, there is also a forecast for their ``total`` in calendar time. If sources
    repeat, CHIME becomes the bands of Catalog 2, and is itself their total.

    Attributes:
        surveys: Those that were asked for.
        repeaters: Whether sources repeat.
        total: That total's survey, or None.
        shown: The names of the forecasts to compare. The total stands in for its bands, unless
            sources repeat, as those are counted band by band.
    """

    def __init__(self, choice: Choice, surveys: Sequence[Survey], plan: Plan) -> None:
        names = [survey.name for survey in surveys]
        if len(set(names)) < len(names):
            raise InputError(f"Surveys need different names, not {', '.join(names)}.")
        self.repeaters = choice.facts.options["repeaters"]
        bands, self.total = in_calendar_time(surveys)
        # A survey loses its count when it is changed, and the bands are of CHIME as it is.
        whole = next((one for one in surveys if one.count and chime.is_measured(one)), None)
        if self.repeaters and whole and not self.total:
            surveys = [*(one for one in surveys if one is not whole), *chime.cat2_bands()]
            names, self.total = [survey.name for survey in surveys], whole
        self._choice, self._plan, self.surveys = choice, plan, surveys
        if self.total and not self.repeaters:
            hidden = {band.name: self.total.name for band in bands}
            names = list(dict.fromkeys(hidden.get(name, name) for name in names))
        self.shown = names

    @cached_property
    def forecasts(self) -> dict[str, Forecast]:
        """By name, for each survey and for the total."""
        found = {one.name: Forecast(self._choice, one, self._plan) for one in self.surveys}
        if self.total:
            plan = dataclasses.replace(self._plan, fields=None)
            sets = self._choice
            if self.repeaters:
                sets = Choice(partial(sets.ensemble.replace, repeaters=False))
            found[self.total.name] = Forecast(sets, self.total, plan)
        return found

    def to_dict(self, **asked: Any) -> dict[str, Any]:
        """The JSON of ``frbzdm forecast``. The keywords are those of `Forecast.to_dict`."""
        entries = {one.name: self.forecasts[one.name].to_dict(**asked) for one in self.surveys}
        if self.total:
            asked["repeat"] = None  # the total has no sources
            entries[self.total.name] = self.forecasts[self.total.name].to_dict(**asked)
        first, *others = self.shown
        rate = self.forecasts[first].per_day
        for name, entry in entries.items():
            ratio = self.forecasts[name].per_day / rate if name in others else None
            entry["ratio"] = {"to": first, **banded(per_day=ratio)} if ratio and rate.mean else None
        total = entries.pop(self.total.name) if self.total else None
        alone = entries[first] if len(entries) == 1 else {}
        return alone | {"surveys": entries, "total": total}
