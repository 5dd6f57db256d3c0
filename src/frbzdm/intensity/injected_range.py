"""How much of a survey's rate lies beyond the range of its injections."""

from typing import NamedTuple

import numpy as np

from frbzdm.intensity.intensity import Intensity
from frbzdm.numerics.resolution import resolution
from frbzdm.population import Population
from frbzdm.selection.injections import ExtendedInjections, Injections, WithinInjections
from frbzdm.selection.telescope import with_own_components
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.survey import Survey

_NOTABLE = 0.05  # a share that is worth a warning
_EVERY_WIDTH = 100.0  # ms; a published selection that reaches this is taken as its makers give it


class BeyondInjections(NamedTuple):
    """The bursts that a survey finds with a width, scattering time or DM that it never injected.

    Attributes:
        share: Of all that it finds.
        ranges: Those of the injections, in words.
        extended: Whether the selection follows the radiometer equation there. If not, it stays as
            at the edge of the ranges, and so finds too many.
    """

    share: float
    ranges: str
    extended: bool

    @classmethod
    def of(cls, population: Population, survey: Survey) -> "BeyondInjections | None":
        """None for a survey that has no injections, or published ones that leave nothing out."""
        whole = with_own_components(survey).selection
        if not isinstance(whole, Injections):
            return None
        _, taus, widths, (dm_low, dm_high) = whole.limits
        if not (extended := isinstance(whole, ExtendedInjections)) and widths[1] >= _EVERY_WIDTH:
            return None
        ranges = [f"scattering times up to {taus[1]:.3g} ms at 1 GHz"] if whole.varied[1] else []
        ranges += ["widths of {:.3g} to {:.3g} ms".format(*widths)] if whole.varied[2] else []
        ranges += [f"DMs of {dm_low:.0f} to {dm_high:.0f}"]

        own = survey.instrument
        low, high = max(dm_low, own.dm_min or 0), min(dm_high, own.dm_max or np.inf)
        within = survey.replace(
            selection=WithinInjections(
                whole.powers,
                whole.coefficients,
                whole.limits,
                whole.tau_max,
                whole.area,
                whole.nodes,
            ),
            instrument=own.replace(dm_min=low, dm_max=max(high, low + 1)),
            bursts=Bursts(cuts=survey.cuts),
            days=None,
        )
        both = Intensity(
            population.model,
            [within, survey],
            resolution("default"),
            by_source=False,
            bursts=[Bursts()] * 2,
        )
        inside, everything = both.terms(both.totals(), population).sum((1, 2)).tolist()
        share = max(1 - inside / everything, 0) if everything > 0 else 0.0
        return cls(share, ", ".join(ranges), extended)

    @property
    def doubt(self) -> str | None:
        """A sentence, if the share is notable."""
        if self.share < _NOTABLE:
            return None
        lie = f"{self.share:.0%} of its bursts lie outside its injections ({self.ranges})."
        if self.extended:
            return f"{lie} For those the selection falls as the radiometer equation says."
        return (
            f"{lie} This stored selection is not extended beyond them, and so finds too many. Make "
            "the survey again from its table of injections."
        )
