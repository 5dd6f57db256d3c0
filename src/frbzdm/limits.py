"""The largest sizes that are accepted, so that a slip of the finger is refused at once.

Each is far above what a study needs, and below what would exhaust a workstation's memory.
docs/limits.md lists them. A flag or a setting of a long run is checked against the limit of its
own name, if there is one.
"""

from collections.abc import Mapping
from numbers import Real
from types import MappingProxyType
from typing import Any

from frbzdm.errors import InputError

LIMITS: Mapping[str, int] = MappingProxyType(
    {
        "chains": 10_000,
        "draws": 10_000_000,
        "draws in all chains": 20_000_000,
        "warmup": 1_000_000,
        "bursts in one mock": 20_000_000,
        "mocks": 1_000_000,
        "bursts of a Fisher matrix": 1_000_000,
        "samples of a budget": 1_000_000,
        "ess": 1_000_000,
        "live_points": 100_000,
        "points": 1_000,
        "workers": 1_024,
        "values on an axis": 10_000_000,
        "points of a cube": 100_000_000_000,
        "designs in a sweep": 200,
        "levels of nesting": 50,
    }
)

#: The least and the most of a burst's, a telescope's or a survey's numbers, with their unit. The
#: numerics size their tables by the logarithms of these, and some are squared or cubed.
RANGES: Mapping[str, tuple[float, float, str]] = MappingProxyType(
    {
        "frequency": (10, 1e6, "MHz"),
        "tau_frequency": (10, 1e6, "MHz"),
        "bandwidth": (1e-6, 2e6, "MHz"),
        "channel_width": (0, 2e6, "MHz"),
        "channels": (1, 1e12, ""),
        "time_resolution": (1e-12, 1e8, "ms"),
        "threshold": (1e-9, 1e18, "Jy ms"),
        "snr_threshold": (0.01, 1e6, ""),
        "sefd": (1e-6, 1e12, "Jy"),
        "dish": (1e-3, 1e8, "m"),
        "days": (1e-12, 1e15, "days"),
        "fields": (1e-6, 1e15, ""),
        "dm": (0, 50_000, "pc cm^-3"),
        "z": (0, 20, ""),
        "dm_ism": (0, 50_000, "pc cm^-3"),
        "beam level": (0, 1e6, ""),
        "efficiency": (0, 1e6, ""),
    }
)


def within(name: str, value: float) -> float:
    """Return ``value``, or raise if it is outside the range of its name.

    Zero passes, as does a name with no range: whether zero makes sense is for the caller to say.
    """
    if name in RANGES and value and not RANGES[name][0] <= value <= RANGES[name][1]:
        slip = " That looks like GHz." if name == "frequency" and value < 10 else ""
        raise InputError(f"{name} = {value:g} {beyond(name)}.{slip}")
    return value


def beyond(name: str) -> str:
    """The end of a sentence on a value outside its range."""
    low, high, unit = RANGES[name]
    return f"is outside its limits, {low:g} to {high:g} {unit}".rstrip()


def at_most(name: str, value: Any) -> Any:
    """Return ``value``, or raise if it is above the limit called ``name``."""
    if value > LIMITS[name]:
        shown = f"{int(value):,}" if value < 1e18 else "more than 1e18"
        raise InputError(f"The limit on {name} is {LIMITS[name]:,}, and this asks for {shown}.")
    return value


def check(settings: Mapping[str, Any]) -> None:
    """Raise if a setting is above the limit of its name. The others pass."""
    sizes: dict[str, Any] = {k: v for k, v in settings.items() if isinstance(v, Real)}
    for name in sizes:
        if name in LIMITS:
            at_most(name, sizes[name])
    at_most("draws in all chains", sizes.get("chains", 1) * sizes.get("draws", 1))
