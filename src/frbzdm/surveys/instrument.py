"""A telescope and its search: everything that sets the threshold for a burst."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from frbzdm.errors import InputError, one_of, positive, truth
from frbzdm.limits import within
from frbzdm.quantities import as_floats, in_unit
from frbzdm.stored import Stored
from frbzdm.surveys.beam import Beam

EFFICIENCIES = ("quadrature", "stddev", "sammons", "chime")
WIDE_BURSTS = ("lost", "weakened")
#: The settings that are curves, and the variable of each.
CURVES = {"efficiency": "dm", "mask": "dm", "completeness": "z"}

#: The usual ``burst_band``. It is the widest band of James et al. 2022, ASKAP's 1128 to 1464 MHz,
#: so their rates and energies are those of bursts that fill it. If bursts were much wider, a
#: narrow band would gain less in depth from higher frequencies than it loses in field and rate.
BURST_BAND = 1.3
#: Lobatto's rule on 0 to 1. It includes both ends, where the bursts at a band's edges are put.
_NODES = 0.5 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1]) / 2
_WEIGHTS, _ENDS = np.array([9, 49, 64, 49, 9]) / 180, np.array([0.5, 0, 0, 0, 0.5])


@runtime_checkable
class EfficiencyModel(Protocol):
    """A user's own model of η, which an instrument holds and the selection evaluates."""

    def ln_efficiency(self, *args: Any, **kwargs: Any) -> Any:
        """ln η, the S/N of a burst over that of a 1 ms burst of the same fluence."""


@dataclass(frozen=True, init=False, repr=False)
class Curve:
    """A tabulated function that is never negative, interpolated linearly in rising ``x``."""

    x: tuple[float, ...]
    y: tuple[float, ...]

    def __init__(self, x: ArrayLike, y: ArrayLike) -> None:
        in_dm = bool(str(getattr(x, "unit", None) or ""))  # a curve is in DM, or else in redshift
        xs, ys = as_floats("A curve's x", x, "pc / cm3" * in_dm), as_floats("A curve's y", y)
        if xs.ndim != 1 or xs.shape != ys.shape or xs.size < 2:
            raise InputError("A curve needs two lists of equal length, with at least two points.")
        if not (np.isfinite(xs).all() and np.isfinite(ys).all() and (ys >= 0).all()):
            raise InputError("A curve's points must be finite, and its values not negative.")
        if not (np.diff(xs) > 0).all():
            raise InputError("A curve's points must be in rising order.")
        object.__setattr__(self, "x", tuple(xs.tolist()))
        object.__setattr__(self, "y", tuple(ys.tolist()))

    def __repr__(self) -> str:
        return f"Curve({len(self.x)} points from {self.x[0]:g} to {self.x[-1]:g})"


@dataclass(frozen=True, kw_only=True)
class Instrument:
    """A burst is detected above the fluence F_th = ``threshold`` / (η B).

    Attributes:
        threshold: F1, the limiting fluence for a 1 ms burst at B = 1, in Jy ms.
        frequency: Centre of the band, in MHz.
        bandwidth: In MHz.
        time_resolution: In ms.
        channel_width: In MHz.
        beam: The solid angle at each B.
        snr_threshold: The S/N at which a burst has s = 1.
        efficiency: The model of η: one of ``EFFICIENCIES``, a curve in total DM, or a
            `frbzdm.Efficiency`.
        mask: A factor on the rate against total DM; 1 below its range and 0 above.
        dm_min: The lowest total DM searched, in pc cm^-3.
        dm_max: The highest total DM searched, in pc cm^-3.
        width_max: The widest boxcar, in ms.
        wide_bursts: Whether wider bursts are "lost", or "weakened" so that η falls as 1/w.
        width_max_smeared: Whether DM smearing counts towards ``width_max``.
        burst_band: A burst's highest frequency over its lowest. A wider band is summed over its
            `sub_bands`. With None, bursts fill the band, and all happens at its centre.
        fixed_beam: Whether the solid angles are the same at every frequency. Otherwise they are
            those at the centre, and go as ν^-2.
        figures: What the threshold, the beam and the channels came from, such as ``dishes``. They
            serve only to work those out again when a setting changes.
    """

    threshold: float
    frequency: float
    bandwidth: float
    time_resolution: float
    channel_width: float
    beam: Beam
    snr_threshold: float = 10.0
    efficiency: str | Curve | EfficiencyModel | Stored = "quadrature"
    mask: Curve | None = None
    dm_min: float | None = None
    dm_max: float | None = None
    width_max: float | None = None
    wide_bursts: str = "lost"
    width_max_smeared: bool = False
    burst_band: float | None = None
    fixed_beam: bool = False
    figures: dict[str, Any] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        required = ("threshold", "frequency", "bandwidth", "time_resolution", "channel_width")
        for name in (*required, "snr_threshold", "dm_min", "dm_max", "width_max", "burst_band"):
            value = in_unit(name, getattr(self, name))
            if value is not None or name in (*required, "snr_threshold"):
                number = positive(name, value, or_zero=name in ("dm_min", "channel_width"))
                object.__setattr__(self, name, within(name, number))
        for name in ("width_max_smeared", "fixed_beam"):
            object.__setattr__(self, name, truth(name, getattr(self, name)))
        if not isinstance(self.beam, Beam):
            raise InputError(f"beam must be a Beam, not {self.beam!r}.")
        if not isinstance(self.mask, Curve | None):
            raise InputError(f"mask must be a Curve, not {self.mask!r:.60}.")
        if isinstance(self.efficiency, Curve):
            within("efficiency", max(self.efficiency.y))
        elif not isinstance(self.efficiency, EfficiencyModel | Stored):
            one_of("efficiency model", self.efficiency, EFFICIENCIES)
        one_of("treatment of wide bursts", self.wide_bursts, WIDE_BURSTS)
        if self.dm_max is not None and self.dm_max <= (self.dm_min or 0):
            raise InputError(f"dm_max ({self.dm_max:g}) must be above dm_min ({self.dm_min:g}).")
        if self.burst_band is not None and self.burst_band < 1.01:
            raise InputError(
                "burst_band is a burst's highest frequency over its lowest, at least 1.01, not "
                f"{self.burst_band:g}."
            )

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and the highest frequency, in MHz."""
        return self.frequency - self.bandwidth / 2, self.frequency + self.bandwidth / 2

    @property
    def is_wide(self) -> bool:
        """Whether its band is wider than a burst's."""
        return self.burst_band is not None and self.band[1] > self.burst_band * self.band[0]

    def sub_bands(self, centre: float | None = None) -> np.ndarray:
        """Rows of a frequency in MHz, a factor on the threshold, and a factor on the rate.

        A burst spans the factor r = ``burst_band`` in frequency, so the band has room for
        ln(high/low) / ln r of them, spread evenly in ln ν. One whose middle lies in the band counts
        as wholly inside, which puts half a burst at either end. So

            λ = [λ(first) + λ(last)] / 2 + ∫ λ(ν) d ln ν / ln r

        where λ(ν) is that of a narrow band about ν, with the beam there and the threshold that the
        radiometer equation gives for its width. Widening the band adds to this unless λ(ν) is
        steeper than ν^(±2/ln r), or ν^±7.6, where beam, rate and scattering give at most about 4.

        Args:
            centre: That of the band in MHz, if a burst was found with another.
        """
        centre = centre or self.frequency
        low, high = max(centre - self.bandwidth / 2, 1e-3 * centre), centre + self.bandwidth / 2
        r = min(self.burst_band or math.inf, high / low)
        lowest = low * (high / low / r) ** _NODES
        frequency, width = lowest * (1 + r) / 2, lowest * (r - 1)
        share = _ENDS + _WEIGHTS * (math.log(high / low, r) - 1)
        area = np.minimum((centre / frequency) ** 2, 4 * np.pi / sum(self.beam.omega))
        area = 1 if self.fixed_beam else area
        return np.stack([frequency, np.sqrt(self.bandwidth / width), share * area])

    def searched(self, dm: np.ndarray) -> np.ndarray:
        """The share of bursts that it keeps at these total DMs, by its limits and its mask."""
        kept = np.interp(dm, self.mask.x, self.mask.y, left=1.0, right=0.0) if self.mask else 1.0
        return kept * ((dm >= (self.dm_min or -np.inf)) & (dm <= (self.dm_max or np.inf)))

    def replace(self, **changes: Any) -> "Instrument":
        """A copy with these attributes changed, and no others. A survey's ``base`` does more."""
        for name in changes:
            one_of("instrument setting", name, (f.name for f in dataclasses.fields(self)))
        if changes.keys() & {"beam", "frequency", "bandwidth", "channel_width"}:
            changes.setdefault("figures", None)  # they no longer describe it
        return dataclasses.replace(self, **changes)
