"""A telescope's yield as one or two of its settings change."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from frbzdm.errors import InputError, warn
from frbzdm.io import design
from frbzdm.io.settings import typed
from frbzdm.limits import at_most
from frbzdm.predictions.choice import Choice, PosteriorLike
from frbzdm.predictions.curves import Grid, ratio, total
from frbzdm.predictions.estimates import banded
from frbzdm.predictions.forecasts import DRAWS, Forecast, Plan
from frbzdm.predictions.yields import Yield, yield_columns
from frbzdm.presets import PopulationLike
from frbzdm.surveys.survey import Survey
from frbzdm.tabular import Tabular
from frbzdm.telescopes import Source, as_survey, changed

_SWEPT = {*design.ATTRIBUTES, *design.FIGURES, *itertools.chain(*design.REQUIRED.values())}
_SWEPT |= {"aperture_efficiency"}


class Sweep(Tabular):
    """The yields of a grid of designs, from the same parameter sets.

    Attributes:
        axes: The values of each setting, in our units.
        settings: Those of each design. The last axis changes fastest.
        designs: For each, what a `Forecast` gives of its bursts and their redshifts: ``per_day``,
            ``n_bursts``, ``mean_z``, ``z_quantile``, ``per_day_above`` and ``share_above``.
        deepest: The whole forecast of the design whose bursts are farthest.
    """

    def __init__(
        self, choice: Choice, survey: Survey, axes: Mapping[str, Iterable[Any]], plan: Plan
    ) -> None:
        from frbzdm.predictions.rates import of_designs  # which imports JAX

        self.axes = _checked(axes)
        grid = itertools.product(*self.axes.values())
        self.settings = [dict(zip(self.axes, values, strict=True)) for values in grid]
        each = [changed(survey, settings) for settings in self.settings]
        planned = [plan.applied(one) for one in each]
        masses = of_designs(choice.ensemble, planned)

        # One forecast gives the warnings on the domain, and the rate as any count corrects it.
        # The unchanged telescope is passed over, as its count has narrowed its band alone.
        z = Grid(choice.facts.z_min, choice.facts.options["z_max"], masses.shape[-1])
        mean_z = np.nan_to_num(ratio(total(masses * z.nodes).sum(1), total(masses).sum(1)))
        far = int(np.argmax(np.where([one is survey for one in each], -1, mean_z)))
        names = [f"{survey.name} with {label(settings)}" for settings in self.settings]
        named = each[far] if each[far] is survey else each[far].replace(name=names[far])
        self.deepest = Forecast(choice, named, plan)
        rate, reach = self.deepest._rate, choice.facts.reach
        self.designs = [Yield(choice, *pair, rate) for pair in zip(planned, masses, strict=True)]

        beyond = [
            f"{name}: {doubt}"
            for name, one in zip(names, planned, strict=True)
            for doubt in itertools.islice(reach.doubts(one) if reach else (), 1)
            if name != names[far]
        ]
        if beyond:
            more = f" So it is for {len(beyond) - 1} more designs." if beyond[1:] else ""
            warn(beyond[0] + more)

    def to_dict(self, above: Iterable[float] | None = None) -> dict[str, Any]:
        """The JSON of ``frbzdm forecast --sweep``, with the yields ``above`` some redshifts."""
        limits, designs = None if above is None else list(above), []
        for settings, one in zip(self.settings, self.designs, strict=True):
            entry = one._as_dict(limits)
            del entry["z_distribution"]
            entry["ratio"] = banded(per_day=one.per_day / self.designs[0].per_day)
            threshold = one.survey.instrument.threshold if one.survey.selection is None else None
            designs.append({"settings": settings, "threshold": threshold, **entry})
        return {"sweep": self.axes, "days": self.deepest.survey.days, "designs": designs}

    def columns(self, above: Iterable[float] | None = None) -> dict[str, np.ndarray]:
        """The same as a table, with a row for each design."""
        designs = self.to_dict(above)["designs"]
        found = yield_columns({str(row): entry for row, entry in enumerate(designs)})
        del found["survey"]
        swept = {key: [one[key] for one in self.settings] for key in self.axes}
        return {
            key: np.array(values if np.ndim(values) == 1 else list(map(shown, values)))
            for key, values in swept.items()
        } | found

    def __repr__(self) -> str:
        return f"Sweep({len(self.designs)} designs, by {' and '.join(self.axes)})"


def sweep(
    survey: Source,
    settings: Mapping[str, Iterable[Any]],
    *,
    days: float | None = None,
    dm_ism: float | None = None,
    ignore_count: bool = False,
    population: PopulationLike = None,
    posterior: PosteriorLike = None,
    fixed: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    resolution: str = "default",
) -> Sweep:
    """What a telescope will find with each value of one setting, or each pair of values of two.

    Args:
        survey: As for `forecast`, which also describes the keywords.
        settings: The values of each, as in ``{"dishes": [64, 128], "band": [(300, 600)]}``.
    """
    base = as_survey(survey)
    choice = Choice.of(population, posterior, fixed, draws, [base], resolution=resolution)
    return Sweep(choice, base, settings, Plan(days, dm_ism=dm_ism, ignore_count=ignore_count))


def label(settings: Mapping[str, Any]) -> str:
    """Some settings in words, such as "dishes 64, band 300:600"."""
    return ", ".join(f"{key} {shown(value)}" for key, value in settings.items())


def shown(value: Any) -> str:
    """A setting's value as its flag takes it."""
    if isinstance(value, list):
        return ":".join(map(shown, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def _checked(axes: Any) -> dict[str, list[Any]]:
    if not isinstance(axes, Mapping) or len(axes) not in (1, 2):
        raise InputError("A sweep takes one or two settings, each with a list of values.")
    found: dict[str, list[Any]] = {}
    for name, values in axes.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"Give a list of values of {name} to sweep, not {values!r}.")
        each = [typed({name: value}) for value in values]
        if not (each and all(each)):
            raise InputError(f"{name} lacks a value to sweep.")
        (key,) = each[0]
        if key not in _SWEPT or key in found:
            why = "it is given twice" if key in found else "it is no setting of the instrument"
            raise InputError(f"{key} cannot be swept: {why}.")
        found[key] = [one[key] for one in each]
    at_most("designs in a sweep", math.prod(map(len, found.values())))
    return found
