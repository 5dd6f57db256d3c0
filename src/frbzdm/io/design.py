"""An instrument from its settings, and what follows when some of another's are changed.

A change scales the threshold and the beam from what they were, so a setting that is only restated
changes nothing. That needs its old value, which the instrument keeps among its ``figures``.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from frbzdm.errors import InputError, naming, one_of, positive, whole
from frbzdm.limits import within
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.instrument import BURST_BAND, Curve, Instrument

ATTRIBUTES = tuple(field.name for field in dataclasses.fields(Instrument))
#: What every telescope needs, each with the other settings that can give it.
REQUIRED = {
    "threshold": ("sefd", "tsys"),
    "frequency": ("band",),
    "bandwidth": ("band",),
    "time_resolution": (),
    "channel_width": ("channels",),
    "beam": ("dish", "field_of_view"),
}
#: The settings that are kept as ``figures``. The SEFD and T_sys follow from the threshold.
FIGURES = ("gain", "dishes", "dish", "polarisations", "channels", "beams", "beam_shape", "beam_min")

_TWO_K = 2761.298  # twice Boltzmann's constant, in Jy m²/K
_APERTURE_EFFICIENCY = 0.7  # usual for a dish, and assumed unless given
_AREA = {"dishes": 1, "dish": 2, "aperture_efficiency": 1}  # the gain goes as these powers
_SHAPE = ("beams", "beam_shape", "beam_min")
#: An efficiency that is a curve was measured with these, and cannot follow them.
_MEASURED_WITH = ("frequency", "time_resolution", "channel_width", "width_max")


def instrument(given: dict[str, Any], old: Instrument | None, *, assume: bool) -> Instrument:
    """The one that some typed settings describe, alone or as changes to an ``old`` one.

    With ``assume``, a band that is too wide for its bursts gets the usual ``burst_band``.
    """
    fields = {key: getattr(old, key) for key in ATTRIBUTES} if old else {}
    was = _known(old) if old else {}
    fields |= {key: given[key] for key in ATTRIBUTES if key in given}
    figures = (fields.get("figures") or {}) | {key: given[key] for key in FIGURES if key in given}
    ways = [(key, *others) for key, others in REQUIRED.items()]
    if missing := [" or ".join(way) for way in ways if (fields | given).keys().isdisjoint(way)]:
        raise InputError(f"The telescope needs: {'; '.join(missing)}.")
    if "band" in given:
        low, high = given["band"]
        fields |= {"frequency": (low + high) / 2, "bandwidth": high - low}
    fields = _unrounded(fields, was)
    frequency, bandwidth = (positive(key, fields[key]) for key in ("frequency", "bandwidth"))
    if bandwidth >= 2 * within("frequency", frequency):
        raise InputError(f"A band {bandwidth:g} MHz wide cannot be centred on {frequency:g} MHz.")
    if "channel_width" in given:
        if fields["channel_width"] * figures.get("channels", 0) != bandwidth:
            figures.pop("channels", None)
    elif "channels" in figures:
        fields["channel_width"] = bandwidth / figures["channels"]
    if fields["channel_width"] > bandwidth:
        raise InputError(f"channel_width ({fields['channel_width']:g} MHz) exceeds the bandwidth.")
    fields["threshold"] = _threshold(given, fields, was, figures)
    with naming("beam"):
        fields |= _beam(given, frequency, was, figures)

    settled: dict[str, Any] = _unrounded(fields, was) | {"figures": figures or None}
    new = Instrument(**settled)
    is_measured = isinstance(new.efficiency, Curve) or new.efficiency == "chime"
    if old and is_measured and "efficiency" not in given:
        for key in (key for key in _MEASURED_WITH if getattr(new, key) != was[key]):
            raise InputError(f"{key} cannot be changed alone: the efficiency was measured with it.")
    if new.burst_band or not assume or (old and new.band == old.band):
        return new
    filled = old.band[1] / old.band[0] if old and old.band[0] > 0 else 1  # as its bursts were
    wide = new.replace(burst_band=max(BURST_BAND, filled))
    return wide if wide.is_wide else new


def checked_figure(key: str, value: Any) -> Any:
    """A setting that a threshold or a beam comes from. Any other passes."""
    if key in ("dishes", "channels", "beams"):
        return whole(key, positive(key, value))
    if key == "polarisations" and value not in (1, 2):
        raise InputError(f"polarisations must be 1 or 2, not {value:g}.")
    if key in ("aperture_efficiency", "duty_cycle") and positive(key, value) > 1:
        raise InputError(f"{key} is a share from 0 to 1, not {value:g}.")
    if key == "beam_shape":
        return one_of("beam shape", value, ("gaussian", "airy", "disc"))
    return positive(key, value) if key in ("sefd", "tsys", "gain", "dish") else value


def _known(old: Instrument) -> dict[str, Any]:
    """Its attributes and figures, and the other settings that follow from those."""
    was = {key: getattr(old, key) for key in ATTRIBUTES} | (old.figures or {})
    was["sefd"] = old.threshold / _radiometer(was)
    if "gain" in was:
        was["tsys"] = was["sefd"] * was["gain"]
    if was.keys() >= {"gain", "dish", "dishes"}:
        was["aperture_efficiency"] = was["gain"] / _gain(was | {"aperture_efficiency": 1})
    return was


def _unrounded(fields: dict[str, Any], was: dict[str, Any]) -> dict[str, Any]:
    """With the old value of each number that only rounding has moved."""
    numbers = (k for k, x in was.items() if isinstance(x, float) and fields.get(k) is not None)
    return fields | {key: was[key] for key in numbers if math.isclose(fields[key], was[key])}


def _ratio(key: str, given: dict[str, Any], was: dict[str, Any]) -> float:
    """A setting over its old value; 1 if it is not given."""
    if key in given and key not in was:
        more = "dish and beam_shape" if key == "beams" else "threshold or sefd, or tsys and gain"
        raise InputError(
            f"{key} cannot be changed alone, as this telescope's own is not known. Give {more}."
        )
    return given[key] / was[key] if key in given else 1.0


def _radiometer(settings: dict[str, Any]) -> float:
    """The threshold for 1 ms over the SEFD, in ms: S/N / √(polarisations × bandwidth × 1 ms)."""
    samples = settings.get("polarisations", 2) * settings["bandwidth"] * 1e6 * 1e-3
    return settings.get("snr_threshold", Instrument.snr_threshold) / math.sqrt(samples)


def _gain(settings: dict[str, Any]) -> float:
    """G = η N π D² / 4 / (2 k) in K/Jy, for N dishes added coherently."""
    area = settings.get("dishes", 1) * math.pi * settings["dish"] ** 2 / 4
    return settings.get("aperture_efficiency", _APERTURE_EFFICIENCY) * area / _TWO_K


def _threshold(
    given: dict[str, Any], fields: dict[str, Any], was: dict[str, Any], figures: dict[str, Any]
) -> float:
    """From SEFD = T_sys / G, unless it is stated. The gain among the ``figures`` is kept true."""
    per_sefd = _radiometer(fields | figures)
    if given.keys() & {"threshold", "sefd"}:
        if figures.get("dish") != was.get("dish") and was:
            figures.pop("gain", None)
        return given["threshold"] if "threshold" in given else given["sefd"] * per_sefd
    if "tsys" in given and "tsys" not in was:
        if "gain" not in given:
            if "dish" not in figures or (was and "dishes" not in given):
                raise InputError("tsys needs the gain in K/Jy, or the diameter (dish) and dishes.")
            figures |= {"gain": _gain(figures | given), "dishes": figures.get("dishes", 1)}
        return given["tsys"] / figures["gain"] * per_sefd
    powers = {"gain": 1} if "gain" in given else _AREA
    more = math.prod(_ratio(key, given, was) ** power for key, power in powers.items())
    if "gain" in was:
        figures["gain"] = was["gain"] * more
    return was["sefd"] * _ratio("tsys", given, was) / more * per_sefd


def _beam(
    given: dict[str, Any], frequency: float, was: dict[str, Any], figures: dict[str, Any]
) -> dict[str, Any]:
    """The attributes of a beam that is stated, or is a dish's, or is the old one scaled.

    A solid angle goes as the number of beams, and as (λ/D)².
    """
    if given.keys() & {"beam", "field_of_view"}:
        area = positive("field_of_view", given.get("field_of_view", 1)) * math.radians(1) ** 2
        beam = given.get("beam") or Beam(1, area)
        if not was or (beam.b, beam.omega) != (was["beam"].b, was["beam"].omega):
            for key in () if "figures" in given else _SHAPE:
                figures.pop(key, None)
            return {"beam": beam, "fixed_beam": given.get("fixed_beam", "beam" not in given)}
        return {"beam": was["beam"]}
    if "beam_shape" in was or ("dish" in given and ("dish" not in was or "beam_shape" in given)):
        shape, beams = figures.setdefault("beam_shape", "gaussian"), figures.get("beams", 1)
        if shape == "disc" and "beam_min" in given:
            raise InputError("beam_min has no effect on a disc.")
        lowest = {"b_min": figures["beam_min"]} if "beam_min" in figures and shape != "disc" else {}
        beam = getattr(Beam, shape)(figures["dish"], frequency, beams, **lowest)
        fixed = "beam_shape" in was and was["fixed_beam"]
        return {"beam": beam, "fixed_beam": given.get("fixed_beam", fixed)}
    for key in given.keys() & {"beam_shape", "beam_min"}:
        raise InputError(f"{key} needs dish and beam_shape, to replace the measured beam.")
    scale = _ratio("beams", given, was)
    if not given.get("fixed_beam", was["fixed_beam"]):
        scale *= (was["frequency"] / frequency / _ratio("dish", given, was)) ** 2
    return {} if scale == 1 else {"beam": Beam(was["beam"].b, scale * np.array(was["beam"].omega))}
