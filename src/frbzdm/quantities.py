"""Plain numbers from values that may carry an astropy unit or a mask.

astropy is imported only by whoever made such a value, so it is recognised by its attributes.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from frbzdm.errors import InputError

#: The unit in which each column or setting is held. Any other has none.
UNITS = {
    **dict.fromkeys(("dm", "dm_ism", "dm_excess", "dm_min", "dm_max", "z_dm_max"), "pc / cm3"),
    **dict.fromkeys(("ra", "dec", "gl", "gb"), "deg"),
    **dict.fromkeys(("width", "width_max", "time_resolution", "tau", "tau_max"), "ms"),
    **dict.fromkeys(("fluence", "threshold"), "Jy ms"),
    **dict.fromkeys(("frequency", "bandwidth", "band", "channel_width", "tau_frequency"), "MHz"),
    **{"sefd": "Jy", "dish": "m", "days": "d", "field_of_view": "deg2", "sky_area": "sr"},
    **{"tsys": "K", "gain": "K / Jy", "min_lat": "deg", "dm_ism_max": "pc / cm3"},
    **{"dm_limit": "pc / cm3", "dm_halo": "pc / cm3", "years": "yr", "injected_area": "deg2"},
}
_F = TypeVar("_F", bound=Callable[..., Any])


def in_unit(name: str, value: Any, unit: str | None = None) -> Any:
    """``value`` without its unit and mask: converted to ``unit``, and NaN where it is masked.

    A value that has neither is returned as it is, and so is taken to be in ``unit`` already.

    Args:
        name: What the value is, for the message if its unit does not convert.
        value: A number, an array, a quantity, a table's column, or a list of any of them.
        unit: As astropy writes it; by default that of ``name`` in ``UNITS``. With "log10 erg", an
            energy is converted to its logarithm.
    """
    unit = UNITS.get(name, "") if unit is None else unit
    if isinstance(value, list | tuple):
        if {*map(type, value)} <= {float, int, bool, str}:
            return value
        return [in_unit(name, item, unit) for item in value]
    if type(value).__name__ == "NAType":  # pandas' missing value
        return math.nan
    if hasattr(value, "isna") and hasattr(value, "to_numpy"):  # a column of pandas
        plain = isinstance(value.dtype, np.dtype) and value.dtype != object
        return value.to_numpy() if plain else in_unit(name, list(value), unit)
    given, mask = getattr(value, "unit", None), mask_of(value)
    if given is None and not mask.any():
        return value
    numbers = np.array(np.where(mask, 0, np.asarray(value)), dtype=float)
    numbers[mask] = np.nan
    return numbers if given is None else _converted(name, numbers, given, unit)


def as_floats(name: str, value: Any, unit: str | None = None) -> np.ndarray:
    """`in_unit` as a new array, or an error if ``value`` holds anything but real numbers."""
    unit = UNITS.get(name, "") if unit is None else unit
    try:
        if not np.iscomplexobj(plain := in_unit(name, value, unit)):
            return np.array(plain, dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        pass
    wanted = f"a number or numbers in {unit}" if unit else "a number or numbers"
    raise InputError(f"{name} must be {wanted}, not {value!r:.60}.")


def is_position(value: Any) -> bool:
    """Whether it is a ``SkyCoord``, or one of astropy's frames."""
    return hasattr(value, "transform_to")


def icrs(position: Any) -> tuple[Any, Any]:
    """The ICRS right ascension and declination, in degrees, of a ``SkyCoord`` in any frame."""
    from astropy.coordinates import ConvertError, SkyCoord

    try:
        angles = SkyCoord(position).icrs.represent_as("unitspherical")
    except (AttributeError, ConvertError, TypeError, ValueError):
        raise InputError(
            "position must be an astropy SkyCoord, in a frame that can be turned into ICRS, not "
            f"{position!r:.100}."
        ) from None
    return angles.lon.to("deg"), angles.lat.to("deg")


def takes_position(function: _F) -> _F:
    """Let a function take ``position``, a ``SkyCoord``, in place of its keywords ra and dec."""

    @functools.wraps(function)
    def placed(*arguments: Any, position: Any = None, **keywords: Any) -> Any:
        angles = [key for key in ("ra", "dec", "gl", "gb") if keywords.get(key) is not None]
        if any(is_position(keywords[key]) for key in angles):
            raise InputError("A SkyCoord holds both angles: give it as position=.")
        if position is not None:
            if angles:
                raise InputError(f"Give position or {' and '.join(angles)}, not both.")
            keywords["ra"], keywords["dec"] = (angle.value for angle in icrs(position))
        return function(*arguments, **keywords)

    return placed  # type: ignore[return-value]


def mask_of(value: Any) -> np.ndarray:
    """Which elements of a masked array, column or quantity are masked; False for any other."""
    mask = getattr(value, "mask", False)
    return np.asarray(False if callable(mask) or mask is None else mask, dtype=bool)


def _converted(name: str, numbers: np.ndarray, given: Any, unit: str) -> np.ndarray:
    from astropy import units

    if unit == "mag" and str(given).startswith("mag"):  # such as mag(AB)
        return numbers
    linear = unit.removeprefix("log10 ")
    try:
        quantity = numbers * units.Unit(given) if isinstance(given, str) else numbers * given
        if quantity.unit == units.dex or (linear != unit and quantity.unit == units.one):
            return numbers
        converted = np.asarray(getattr(quantity, "physical", quantity).to_value(linear))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is given in {str(given) or 'no unit'!r}, but needs {linear or 'no unit'}."
        ) from None
    with np.errstate(divide="ignore", invalid="ignore"):
        return converted if linear == unit else np.log10(converted)
