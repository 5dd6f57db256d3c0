"""A survey from a few settings: a TOML table, command-line flags or a survey file's header.

Most settings are attributes of the `Survey` or of its `Instrument`. The others are the figures from
which `frbzdm.io.design` works one of those out, as it does the threshold from ``tsys``.
"""

import csv
import dataclasses
from collections.abc import Mapping
from functools import partial
from importlib.resources import files
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from frbzdm.errors import InputError, naming, one_of, positive, unknown
from frbzdm.files import expand
from frbzdm.io import cuts, design, images, zdm
from frbzdm.io.arrays import read_beam, read_curve
from frbzdm.io.bursts import read_bursts
from frbzdm.io.cells import is_number, parse_number
from frbzdm.io.download import downloaded, paper_files
from frbzdm.io.injections import read_injections
from frbzdm.limits import within
from frbzdm.quantities import in_unit
from frbzdm.stored import Stored
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.bursts import SETUP, Bursts
from frbzdm.surveys.instrument import CURVES, EFFICIENCIES, Curve, EfficiencyModel, Instrument
from frbzdm.surveys.survey import Survey, as_pointings

#: The beams of James et al. 2022, which the manual offers by name.
_BEAMS = ("askap_closepack36", "parkes_multibeam")

_YEAR = 365.25  # days

_SURVEY = tuple(f.name for f in dataclasses.fields(Survey) if f.name != "instrument")
#: Pairs that give the same thing, so that only one may be set.
_RIVALS = [(other, key) for key, others in design.REQUIRED.items() for other in others]
_RIVALS += [("dish", "field_of_view"), ("dm_ism", "pointings"), ("tsys", "sefd")]
_RIVALS += [("gain", "dishes"), ("gain", "aperture_efficiency")]
#: Settings that only qualify another.
_QUALIFIERS = {
    "tsys": ("gain", "dishes", "aperture_efficiency"),
    "sefd": ("polarisations",),
    "dish": ("beams", "beam_shape", "beam_min"),
    "injections": ("injected_area", "injection_columns", "tau_max"),
    "bursts": ("columns", "ism_model", "skip_bad", "one_per_source", "sheet"),
}
#: Settings that change or count the bursts of a base.
ABOUT_BURSTS = (*cuts.SETTINGS, "snr_threshold", "per_burst_setup", "images", "errata")
SETTINGS = {*_SURVEY, *design.ATTRIBUTES, *ABOUT_BURSTS, "base", "injections", "years"}
SETTINGS |= {"duty_cycle", *chain(*_RIVALS, *_QUALIFIERS.values())}

_SWITCHES = {"design", "width_max_smeared", "hosts_only", "fixed_beam"}  # true or false
_SWITCHES |= {"per_burst_setup", "skip_bad", "errata"}
_WORDS = ("wide_bursts", "beam_shape", "ism_model")  # in any case
#: Settings that need not be numbers, and are checked where they are used.
_OTHERS = {"base", "beam", "pointings", "selection", "injections", "injection_columns", "depth"}
_OTHERS |= {"bursts", "columns", "sheet", "one_per_source", "cuts", "exclude", "images", *CURVES}

#: Settings that a selection, or injections, would leave without effect.
_SENSITIVITY = (
    *("threshold", "sefd", "beam", "dish", "field_of_view", "efficiency", "width_max", "tsys"),
    *("burst_band", "fixed_beam", *_QUALIFIERS["tsys"], "polarisations", *_QUALIFIERS["dish"]),
)
_RESOLUTIONS = ("time_resolution", "channel_width", "channels")
#: What an `Instrument` must have, though injections take its place.
_NOMINAL = {"threshold": 1, "time_resolution": 1, "channel_width": 0, "beam": Beam(1, 1)}


def data_columns(filename: str) -> dict[str, list[str]]:
    """The columns of one of the package's CSV files, as text."""
    header, *rows = csv.reader((files("frbzdm") / "data" / filename).read_text().splitlines())
    return {key: [row[i] for row in rows] for i, key in enumerate(header)}


def named_beam(name: str) -> Beam | None:
    """The beam that the package holds under this name, if any."""
    table = data_columns("telescope_beams.csv")
    rows = [row for row, owner in enumerate(table["beam"]) if owner == name]
    return Beam(*([table[key][row] for row in rows] for key in ("b", "omega_sr"))) if rows else None


def build(settings: Mapping[str, Any], folder: Path | None = None) -> Survey:
    """The survey that some of `SETTINGS` describe.

    Their ``base``, if any, is a `Survey`. With no ``folder`` they are stored ones, which are
    whole as they stand: none may name a file, and no ``burst_band`` is assumed.
    """
    given = _checked(settings)
    if not isinstance(base := given.get("base"), Survey | None):
        raise InputError(f"base = {base!r}: a survey file cannot refer to another file.")
    _refuse_idle(given, base)
    instrument = _instrument(given, base, folder)
    fields: dict[str, Any] = {"name": "telescope", "bursts": Bursts()}
    if base:
        fields = {key: getattr(base, key) for key in _SURVEY} | {"name": f"{base.name}_modified"}
        fields["notes"] = tuple(note for note in base.notes if note not in base.bursts.notes)
    if "injections" in given:
        given["selection"] = _injections(given, instrument, folder)
    if "bursts" in given:  # the base's time, counts and redshift cut belong to its own bursts
        fields |= dict.fromkeys(("days", "count", "repeater_count", "z_dm_max"))
        fields |= {"source": "", "calibrated_by": None}
        given["bursts"] = _bursts(given, instrument, folder)
    elif base and instrument.snr_threshold != base.instrument.snr_threshold:
        fields |= cuts.above_threshold(base, instrument.snr_threshold, given)
    if given.keys() & {"pointings", "dm_ism"}:
        given["pointings"] = as_pointings(given.get("pointings", [(given.get("dm_ism"), 1)]))
    if "completeness" in given:
        given["completeness"] = _curve("completeness", given["completeness"], folder)
    if given.keys() & {"completeness", "depth"}:  # either replaces the base's model of follow-up
        fields |= dict.fromkeys(("completeness", "depth", "depth_softness"))
    fields |= {key: given[key] for key in _SURVEY if key in given}
    if given.get("errata"):
        fields["bursts"] = zdm.corrected(fields["name"], fields["bursts"], given.get("exclude", ()))
        fields |= {} if "count" in given else zdm.recounted(fields)
    if given.get("per_burst_setup"):
        fields["bursts"] = _with_setup(fields["bursts"])
    if "images" in given:
        find = partial(_file, "galaxies", folder=folder)
        fields["bursts"] = images.attached(fields, given["images"], find)
    fields |= cuts.chosen(fields, given, instrument.snr_threshold)
    return Survey(instrument=instrument, **fields)


def spelled(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that are given, under their usual spellings. None counts as not given."""
    given: dict[str, Any] = {}
    for written, value in settings.items():
        key = str(written).lower().replace("-", "_")
        if key not in SETTINGS:
            raise unknown("survey setting", written, sorted(SETTINGS))
        if key in given:
            raise InputError(f"{key} is given twice.")
        if value is not None:
            given[key] = value
    return given


def typed(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The `spelled` settings, each in its right type and in our unit."""
    return {key: design.checked_figure(key, _typed(key, x)) for key, x in spelled(settings).items()}


def _checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that are given, typed, consistent, and with ``days`` worked out."""
    given = typed(settings)
    stated = set(given)
    if stated >= {"tsys", "dish"} and "gain" not in stated and stated & {"field_of_view", "beam"}:
        stated.remove("dish")  # it gives only the collecting area, as the beam is stated
    for one, other in _RIVALS:
        if stated >= {one, other}:
            raise InputError(f"Give {one} or {other}, not both.")
    if "base" in given:  # which may have what they qualify
        stated |= {"dish"} if stated.isdisjoint({"beam", "field_of_view"}) else set()
        stated |= {"tsys"} if stated.isdisjoint({"threshold", "sefd"}) else set()
    stated |= {"sefd"} if "tsys" in stated else set()
    for needed, qualifiers in _QUALIFIERS.items():
        if needed not in stated and (idle := sorted(stated.intersection(qualifiers))):
            raise InputError(f"{idle[0]} has no effect without {needed}.")
    if stated & {"years", "duty_cycle"}:
        given["days"] = observed_days(*map(given.get, ("days", "years", "duty_cycle")))
    return given


def _typed(key: str, value: Any) -> Any:
    """One setting in its right type, and in our unit."""
    if key in _SWITCHES:
        if str(value).lower() not in ("true", "false"):
            raise InputError(f"{key} must be true or false, not {value!r}.")
        return str(value).lower() == "true"
    if key in ("name", "source", "calibrated_by", *_WORDS):
        return str(value).lower() if key in _WORDS else str(value)
    if key == "notes":
        return tuple(value) if isinstance(value, list | tuple) else (value,)
    if key in ("selection", "efficiency") and isinstance(value, Mapping) and "component" in value:
        return Stored.parse(value["component"])
    if key == "figures":
        if not isinstance(value, Mapping) or not value.keys() <= set(design.FIGURES):
            raise InputError(f"figures must be a table of some of {', '.join(design.FIGURES)}.")
        if "beam_shape" in value and "dish" not in value:
            raise InputError("figures has a beam_shape, but no dish.")
        return typed(value)
    if key == "band":
        value = list(value) if getattr(value, "ndim", 0) else value  # an array keeps its unit
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise InputError(f"band must be [lowest, highest] in MHz, not {value!r}.")
        return sorted(_number(key, edge) for edge in value)
    return value if key in _OTHERS else _number(key, value)


def _refuse_idle(given: dict[str, Any], base: Survey | None) -> None:
    """Refuse a setting of the search, where injections or the base's selection describe that."""
    idle: tuple[str, ...] = ()
    if "injections" in given:
        idle = (*_SENSITIVITY, "selection")
    elif base and base.selection is not None and "selection" not in given:
        # Its fit holds for one band and one cut.
        idle = (*_SENSITIVITY, *_RESOLUTIONS, "snr_threshold", "frequency", "band", "bandwidth")
        own = vars(base.instrument) | {"band": list(base.instrument.band)}
        own["beam"] = base.settings()["beam"]
        idle = tuple(key for key in idle if key not in own or given.get(key) != own[key])
    for key in filter(given.__contains__, idle):
        raise InputError(f"{key} cannot be set: injections, or a selection, describe the search.")


def _injections(given: dict[str, Any], instrument: Instrument, folder: Path | None) -> Stored:
    has_channels = given.keys() & {"channel_width", "channels"}
    return read_injections(
        _file("injections", given["injections"], folder),
        frequency=instrument.frequency,
        snr_threshold=instrument.snr_threshold,
        area=given.get("injected_area"),
        tau_max=given.get("tau_max"),
        time_resolution=given.get("time_resolution"),
        channel_width=instrument.channel_width if has_channels else None,
        columns=given.get("injection_columns"),
    )


def observed_days(
    days: float | None, years: float | None, duty_cycle: float | None
) -> float | None:
    """The days on the sky: ``days`` or ``years`` of the calendar, times the share observed."""
    if years is not None:
        if days is not None:
            raise InputError("Give days or years, not both.")
        days = positive("years", years) * _YEAR
    if duty_cycle is None:
        return days
    if days is None:
        raise InputError("duty_cycle has no effect without days or years.")
    return positive("days", days) * design.checked_figure("duty_cycle", duty_cycle)


def _number(key: str, value: Any) -> float:
    if isinstance(value, bool):
        raise InputError(f"{key} must be a number, not {value!r}.")
    if isinstance(value, str) and is_number(value):
        value = parse_number(value, key)
    return within(key, positive(key, in_unit(key, value), or_zero=True))


def _file(key: str, name: Any, folder: Path | None) -> Path:
    if folder is None:
        raise InputError(f"{key} = {name!r}: a survey file cannot refer to another file.")
    if not isinstance(name, str | Path):
        raise InputError(f"{key} must be the name of a file, not {name!r}.")
    return folder / expand(name)


def _instrument(given: dict[str, Any], base: Survey | None, folder: Path | None) -> Instrument:
    given = dict(given)
    if "injections" in given and not base:
        unset = (key for key in _NOMINAL if given.keys().isdisjoint({key, *design.REQUIRED[key]}))
        given |= {key: _NOMINAL[key] for key in list(unset)}
    if "beam" in given:
        given["beam"] = _beam(given["beam"], folder)
    if "mask" in given:
        given["mask"] = _curve("mask", given["mask"], folder)
    if isinstance(model := given.get("efficiency"), str) and not Path(model).suffix:
        given["efficiency"] = one_of("efficiency model", model.lower(), EFFICIENCIES)
    elif model is not None and not isinstance(model, EfficiencyModel | Stored):
        given["efficiency"] = _curve("efficiency", model, folder)
    assume = folder is not None and given.keys().isdisjoint({"injections", "selection"})
    return design.instrument(given, base.instrument if base else None, assume=assume)


def _beam(beam: Any, folder: Path | None) -> Beam:
    with naming("beam"):
        if isinstance(beam, Mapping):
            return Beam(*_pair(beam, "b", "omega"))
        if isinstance(beam, Beam):
            return beam
        return named_beam(beam) or read_beam(_file("beam", beam, folder), str(beam), _BEAMS)


def _curve(key: str, value: Any, folder: Path | None) -> Curve:
    if isinstance(value, Curve):
        return value
    with naming(key):
        if isinstance(value, Mapping):
            return Curve(*_pair(value, CURVES[key], "value"))
        if key == "completeness" and isinstance(value, Real):
            return Curve([0, 100], [float(value)] * 2)
        return read_curve(_file(key, value, folder), CURVES[key])


def _pair(table: Mapping[str, Any], x: str, y: str) -> tuple[Any, Any]:
    if set(table) != {x, y}:
        raise InputError(f"Give two lists, {x} and {y}, not {', '.join(map(str, table))}.")
    return table[x], table[y]


def _bursts(given: dict[str, Any], instrument: Instrument, folder: Path | None) -> Bursts:
    if isinstance(given["bursts"], Bursts):
        return given["bursts"]
    options = {key: given[key] for key in _QUALIFIERS["bursts"] if key in given}
    path = _file("bursts", given["bursts"], folder)
    if given["bursts"] in paper_files() and not path.exists():
        path = downloaded(given["bursts"])
    options |= {"dm_ism": given.get("dm_ism"), "cuts": cuts.take_cuts(given)}
    bursts, report = read_bursts(path, snr_threshold=instrument.snr_threshold, **options)
    report.warn()
    return bursts


def _with_setup(bursts: Bursts) -> Bursts:
    """Let the model read the instrument settings that came with each burst."""
    extra = dict(bursts.extra)
    setup = {key: extra.pop(key) for key in SETUP if key in extra}
    if not setup and all(np.isnan(getattr(bursts, key)).all() for key in SETUP):
        raise InputError(f"per_burst_setup needs one of the columns {', '.join(SETUP)}.")
    return bursts.replace(extra=extra, **setup)
