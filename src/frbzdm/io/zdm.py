"""zdm's surveys, with their beam, efficiency and completeness files, in our data model.

Its public surveys have errata that no general check reveals. One that is loaded by name is
corrected, unless its setting ``errata`` is false. A file that is given by its path is read as it
stands, with a warning, unless that setting is true.
"""

import dataclasses
import functools
import math
import tomllib
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from frbzdm.doubts import about, doubt, listed, settled
from frbzdm.errors import InputError, naming, positive, whole
from frbzdm.io import positions
from frbzdm.io.arrays import read_array, read_curve, read_histogram
from frbzdm.io.catalogue import Choices, interpret
from frbzdm.io.cells import Parsed, parse_numbers
from frbzdm.io.download import cache_dir
from frbzdm.io.report import Catalogue
from frbzdm.io.table import RawTable
from frbzdm.io.zdm_header import header_settings
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.instrument import EFFICIENCIES, Curve, Instrument
from frbzdm.surveys.survey import Survey

#: The settings that may be columns instead, with zdm's defaults.
_TELESCOPE = {
    **{"FBAR": 1300, "BW": 336, "FRES": 1, "TRES": 1.26, "THRESH": 1, "SNRTHRESH": 10},
    **{"BMETHOD": 2, "BTHRESH": 1e-3, "DIAM": 0, "NBEAMS": 1, "DRIFT_SCAN": 1, "WDATA": 2},
}
_COLUMNS = {
    **{"ID": "name", "TNS": "name", "DM": "dm", "DMG": "dm_ism", "SNR": "snr", "Z": "z"},
    **{"NREP": "n_bursts", "B": "b", "RA": "ra", "DEC": "dec", "GL": "gl", "GB": "gb"},
    **{"THRESH": "threshold", "FBAR": "frequency", "TRES": "time_resolution"},
    **{"FRES": "channel_width", "SNRTHRESH": "snr_threshold", "TAU": "tau"},
}
_DEFAULT_DMG = 30.0
_BEYOND_TABLE = 0.01  # zdm's efficiency above the DMs that a file gives
_DISPERSION = 4.149e6  # ms MHz² per pc cm^-3
#: Rows of DSA that agree with another in DM to 2 pc cm^-3, and in S/N to the last digit.
_TWINS = {
    **{"20230814A": "20230814B", "arni": "20221002A", "augustine": "20220801A"},
    **{"ayo": "20221101A", "celeste": "20220926A", "clare": "20220121B"},
    **{"davina": "20220424E", "wilhelm": "20221203A"},
}
_REMEDY = "The setting errata = true corrects"


def to_survey(table: RawTable, path: Path) -> Survey:
    """The survey in a zdm file, whose other files are sought around ``path``."""
    settings = _settings(table)
    bursts, report = _bursts(table, settings, Choices())
    if report.left_out:
        report.warn()
    with naming(table.origin):
        beam, exposure = _beam_and_exposure(settings, path)
        fields = exposure | _counts(settings, bursts, exposure["days"], table.origin)
        fields |= _redshift_rules(settings, table, path)
        if "DMG" in settings:
            fields["pointings"] = ((settings["DMG"], 1),)
        if (dummy := np.char.upper(bursts.name) == "DUMMY").any():
            if dummy.all():
                fields.setdefault("pointings", ((bursts.dm_ism.mean(), 1),))
            fields |= dict.fromkeys(("days", "count", "repeater_count"))
            bursts = bursts[~dummy]
            doubt(path, "DUMMY is a placeholder: it, NORM_FRB and TOBS are left out.", rows=True)
        fields |= {"name": path.stem, "source": f"zdm survey file {path.name}"}
        return Survey(instrument=_instrument(settings, beam, path), bursts=bursts, **fields)


def to_catalogue(table: RawTable, choices: Choices) -> Catalogue:
    """The bursts alone, which need none of the other files."""
    bursts, report = _bursts(table, _settings(table), choices)
    slips = point_out_slips(table.origin, bursts)
    return Catalogue(bursts.replace(notes=(*bursts.notes, *slips)), report)


def _parsed(table: RawTable, header: str, key: str = "") -> Parsed:
    """A column as our quantity ``key``, if any; blank if the table lacks it."""
    column = np.full(len(table), np.nan) if (i := table.find(header)) is None else table.columns[i]
    return parse_numbers(column, key or header, {"."})


def _settings(table: RawTable) -> dict[str, Any]:
    """Each setting from the header, or else its column's mean, or else zdm's default."""
    with naming(table.origin):
        settings = header_settings(table)
    for key in ("BEAM", "WBIAS", "DMMASK"):
        if (i := table.find(key)) is not None and key not in settings and len(table):
            if len(set(table.text(i))) > 1:
                raise InputError(f"{table.origin}: {key} cannot differ from burst to burst.")
            settings[key] = table.text(i)[0]
    for key, default in _TELESCOPE.items():
        parsed = _parsed(table, key)
        for row, cause in parsed.faults.items():
            raise InputError(f"{table.origin}, {table.where(row)}: {cause}.")
        values = parsed.values[parsed.values >= 0]
        mean = None if not values.size else values[0] if np.ptp(values) == 0 else values.mean()
        if key not in settings:
            settings[key] = default if mean is None else float(mean)
        elif mean is not None and not math.isclose(mean, settings[key], rel_tol=1e-4):
            used = f"{key} is {settings[key]:g} in the header, which is used"
            doubt(table.origin, f"{used}, but its column's mean is {mean:g}.")
            if key == "SNRTHRESH":
                settings["header_snr"] = True
    return settings


def _bursts(table: RawTable, settings: dict[str, Any], choices: Choices) -> Catalogue:
    mapping = _COLUMNS | ({"WIDTH": "width"} if settings["WDATA"] == 1 else {})
    numbers = ((key, table.find(name)) for name, key in mapping.items())
    columns = {key: table.headers[i] for key, i in numbers if i is not None}
    if settings.get("header_snr"):
        del columns["snr_threshold"]
    columns |= choices.columns or {}
    dm_ism = settings.get("DMG", _DEFAULT_DMG if choices.dm_ism is None else choices.dm_ism)
    choices = choices._replace(columns=columns, snr_threshold=settings["SNRTHRESH"], dm_ism=dm_ism)
    z = _parsed(table, "Z").values
    known, notes = _noted_positions(table)
    if ((z > 0) & (z < 20)).any() or "Z_FRACTION" in settings:
        known["followed_up"] = (z != -2).astype(float)
    if columns.get("tau", "").upper() == "TAU" and "tau_frequency" not in columns:
        own = _parsed(table, "FBAR").values  # zdm gives TAU at FBAR
        at = np.where(own > 0, own, settings["FBAR"])
        known["tau_frequency"] = np.where(_parsed(table, "TAU").values > 0, at, np.nan)
    bursts, report = interpret(table, choices, known=known)
    if mock := np.count_nonzero(z == 0):
        notes.append(f"Z = 0 is taken as no redshift in {mock} rows.")
    notes = [doubt(table.origin, note, rows=True) for note in notes]
    changes: dict[str, Any] = {"notes": (*bursts.notes, *notes)}
    if settings.get("Z_PHOTO", 0):
        error = positive(f"{table.origin}: Z_PHOTO", settings["Z_PHOTO"])
        changes["z_error"] = np.where(np.isfinite(bursts.z), error, np.nan)
    if "DMG" in settings:  # stated by the header, not assumed by us
        changes["extra"] = {key: v for key, v in bursts.extra.items() if key != positions.ASSUMED}
    return Catalogue(bursts.replace(**changes), dataclasses.replace(report, notes=()))


def _noted_positions(table: RawTable) -> tuple[dict[str, np.ndarray], list[str]]:
    """l and b from XRA and XDec, which zdm keeps as notes, if they contradict Gl and Gb."""
    if table.find("RA") is None:
        keys = {"XRA": "ra", "XDEC": "dec", "GL": "gl", "GB": "gb"}
        gl, gb, clash = positions.galactic(*(_parsed(table, *item).values for item in keys.items()))
        if clash.size:
            return {"gl": gl, "gb": gb}, [
                f"Gl and Gb contradict XRA and XDec in {clash.size} of {len(table)} rows "
                f"({listed((clash + 1).tolist())}). Cuts and the halo use XRA and XDec."
            ]
    return {}, []


def _find(path: Path, folder: str, name: str, key: str) -> Path:
    """A file beside the survey, in zdm's tree around it, or among the downloads."""
    parents = list(path.resolve().parents)[:4]
    for place in (parents[0], *(parent / folder for parent in parents), cache_dir() / folder):
        if (place / name).is_file():
            return place / name
    raise InputError(
        f"{key} needs the file {name}. Put it beside the survey or in a folder {folder} above "
        "it; 'frbzdm surveys download' fetches zdm's public ones."
    )


def _choice(settings: dict[str, Any], key: str, valid: range) -> int:
    value = settings.get(key, 0)
    if value not in valid:
        raise InputError(f"{key} = {value:g} cannot be honoured: use {valid[0]} to {valid[-1]}.")
    return int(value)


def _beam_and_exposure(settings: dict[str, Any], path: Path) -> tuple[Beam, dict[str, Any]]:
    method = _choice(settings, "BMETHOD", range(6))
    transit = _choice(settings, "DRIFT_SCAN", range(1, 3)) == 2
    if method in (0, 5):
        if transit:
            raise InputError(f"DRIFT_SCAN = 2 needs a beam file, not BMETHOD = {method}.")
        if method == 5:
            return Beam(1, 1), _pointed(settings)
        dish, beams = (positive(key, settings[key]) for key in ("DIAM", "NBEAMS"))
        beam = Beam.gaussian(dish, settings["FBAR"], whole("NBEAMS", beams), settings["BTHRESH"])
        return beam, _pointed(settings)
    if "BEAM" not in settings:
        raise InputError("It names no BEAM file. For a Gaussian beam, set BMETHOD = 0 and DIAM.")
    b, hist = read_histogram(_find(path, "BeamData", f"{settings['BEAM']}_hist.npy", "BEAM"))
    if method == 2 and settings["BTHRESH"] > 0.01:
        doubt(
            path,
            f"The whole beam is used. With BTHRESH = {settings['BTHRESH']:g}, zdm's thinning "
            "drops the levels that give that share of a Euclidean rate.",
        )
    if not transit:
        return Beam(b, hist), _pointed(settings)
    if "TFIELD" in settings or settings.get("NFIELDS", 1) != 1:
        raise InputError("TFIELD and NFIELDS cannot be honoured with DRIFT_SCAN = 2.")
    area = positive("TOBS, the sky area of a transit survey,", settings.get("TOBS"))
    days = positive("The sum of the beam histogram", hist.sum())
    return Beam(b, area * hist / days), {"days": days, "sky_area": area}


def _pointed(settings: dict[str, Any]) -> dict[str, Any]:
    days, each, fields = (
        positive(key, settings[key]) if key in settings else None
        for key in ("TOBS", "TFIELD", "NFIELDS")
    )
    if each and fields:
        if days and not math.isclose(days, each * fields, rel_tol=0.01):
            raise InputError(f"TOBS = {days:g} is not TFIELD × NFIELDS = {each * fields:g}.")
        days = days or each * fields
    elif each:
        if not days:
            raise InputError("TFIELD needs TOBS or NFIELDS.")
        fields = max(round(days / each), 1)
    return {"days": days, "fields": fields}


def _counts(
    settings: dict[str, Any], bursts: Bursts, days: float | None, origin: str
) -> dict[str, Any]:
    """NORM_FRB counts sources: NORM_SINGLES seen once, and NORM_REPS seen again."""
    total, repeaters, singles = (
        whole(key, settings[key]) if key in settings else None
        for key in ("NORM_FRB", "NORM_REPS", "NORM_SINGLES")
    )
    if singles is not None:
        if not total:  # zdm writes 0 for a NORM_FRB that is not set
            total = singles + (int((bursts.n_bursts > 1).sum()) if repeaters is None else repeaters)
        if singles > total or repeaters not in (None, total - singles):
            raise InputError("NORM_FRB is not the sum of NORM_SINGLES and NORM_REPS.")
        repeaters = total - singles
    if days is None and total:
        doubt(origin, f"NORM_FRB = {total} has no TOBS, so there is no count term.", rows=True)
    if total == 0 and days and len(bursts):
        doubt(origin, "NORM_FRB = 0 says that none of the bursts was found in TOBS.", rows=True)
    if total == len(bursts) and repeaters in (None, (bursts.n_bursts > 1).sum()):
        return {}  # the rows say the same
    return {"count": total, "repeater_count": repeaters}


def _redshift_rules(settings: dict[str, Any], table: RawTable, path: Path) -> dict[str, Any]:
    rules: dict[str, Any] = {}
    cut = settings.get("MAX_LOC_DMEG", -1)
    if cut == 0:
        z, dmg = _parsed(table, "Z").values, _parsed(table, "DMG").values
        dmg = np.nan_to_num(dmg, nan=settings.get("DMG", _DEFAULT_DMG))
        excess = _parsed(table, "DM").values - dmg
        if (unlocalised := np.isnan(z) | (z == -1)).any():
            rules["z_dm_max"] = max(excess[unlocalised].min(), 1e-9)
    elif cut != -1:
        rules["z_dm_max"] = positive("MAX_LOC_DMEG", cut)
    if name := settings.get("Z_FRACTION"):
        z, share = (
            read_array(_find(path, "optical", f"{prefix}_{name}.npy", "Z_FRACTION"))
            for prefix in ("z", "fz")
        )
        with naming("Z_FRACTION"):
            rules["completeness"] = Curve(z, np.clip(share, 0, 1))
        rules["hosts_only"] = True  # zdm multiplies the whole rate by it
    return rules


def _instrument(settings: dict[str, Any], beam: Beam, path: Path) -> Instrument:
    centre, band, sample = (positive(key, settings[key]) for key in ("FBAR", "BW", "TRES"))
    model = settings.get("WBIAS", "StdDev")
    efficiency: str | Curve = model.lower()
    if efficiency not in EFFICIENCIES:
        name = model.removesuffix(".npy") + ".npy"
        curve = read_curve(_find(path, "Efficiencies", name, f"WBIAS = {model!r}"), "dm")
        efficiency = Curve([*curve.x, curve.x[-1] + 1e-3], [*curve.y, _BEYOND_TABLE])
    search: dict[str, Any] = {}
    if "DMMASK" in settings:
        search["mask"] = read_curve(_find(path, "Efficiencies", settings["DMMASK"], "DMMASK"), "dm")
    if "MAX_DM" in settings:
        search["dm_max"] = positive("MAX_DM", settings["MAX_DM"])
    elif "MAX_IDT" in settings:
        low = positive("FBAR - BW/2", centre - band / 2)
        sweep = _DISPERSION * (low**-2 - (low + band) ** -2)
        search["dm_max"] = sample * positive("MAX_IDT", settings["MAX_IDT"]) / sweep
    if (method := _choice(settings, "MAXWMETH", range(5))) and "MAX_IW" in settings:
        if efficiency == "chime" or isinstance(efficiency, Curve):
            doubt(path, f"MAX_IW has no effect, since WBIAS = {model} does not depend on width.")
        else:
            search["width_max"] = sample * (positive("MAX_IW", settings["MAX_IW"]) + 0.5)
            search["wide_bursts"] = "lost" if method in (1, 3) else "weakened"
            search["width_max_smeared"] = method > 2
    return Instrument(
        threshold=positive("THRESH", settings["THRESH"]),
        frequency=centre,
        bandwidth=band,
        time_resolution=sample,
        channel_width=settings["FRES"],
        snr_threshold=settings["SNRTHRESH"],
        beam=beam,
        efficiency=efficiency,
        **search,
    )


def point_out_slips(origin: object, bursts: Bursts) -> list[str]:
    """Warn of each known slip that these bursts have, and return them."""
    slips = []
    for row, erratum in _errata(bursts):
        if erratum.get("slip") and not any(erratum["why"] in note for note in bursts.notes):
            key, value = list(erratum["has"].items())[-1]
            slip = f"{bursts.name[row]} has {key} = {value:g}, which is kept, but {erratum['why']}."
            slips.append(f"{slip} {_REMEDY} it." if "takes" in erratum else slip)
    if twins := _twins(bursts):
        pairs = ", ".join(f"{name} = {_TWINS[name]}" for name in twins)
        slips.append(f"Some bursts seem to be listed twice, and are kept: {pairs}. {_REMEDY} that.")
    return [doubt(origin, slip, rows=True) for slip in slips]


def has_errata(survey: Survey) -> bool:
    """Whether `corrected` or `recounted` has anything to say of this survey."""
    return bool(_twins(survey.bursts) or any(_errata(survey.bursts)) or recounted(vars(survey)))


def recounted(fields: dict[str, Any]) -> dict[str, Any]:
    """The changes to a survey's ``fields``, if its file's count has an erratum."""
    erratum = _known().get(fields.get("source", ""))
    if not erratum or fields.get("count") != erratum["has"]["count"]:
        return {}
    note = settled(about(fields["name"], f"The count is corrected: {erratum['why']}."))
    bursts = fields["bursts"]
    return erratum["takes"] | {"bursts": bursts.replace(notes=[*bursts.notes, note])}


def corrected(origin: str, bursts: Bursts, excluded: Any = ()) -> Bursts:
    """The bursts after ``data/errata.toml``, each once, with a note of every change.

    Rows whose names are to be ``excluded`` afterwards stay as they are, and so do their twins.
    """
    staying = ~np.isin(bursts.name, [str(name) for name in np.ravel(np.array(excluded, object))])
    twins = _twins(bursts[staying])
    columns = {key: column.tolist() for key, column in bursts.columns().items()}
    candidates: dict[int, Any] = dict(bursts.candidates)
    notes = [f"{name} is left out, as it is {_TWINS[name]}." for name in twins]
    for row, erratum in _errata(bursts):
        if not staying[row]:
            continue
        changes = erratum.get("takes", {})
        if chance := erratum.get("probability"):
            candidates[row], columns["z"][row] = [(bursts.z[row], chance)], np.nan
            notes.append(f"{bursts.name[row]}'s host has the chance {chance}: {erratum['why']}.")
        elif changes:
            notes.append(f"{bursts.name[row]} is corrected: {erratum['why']}.")
        elif erratum.get("slip"):
            notes.append(f"{bursts.name[row]} is kept as it is, though {erratum['why']}.")
        for key, value in changes.items():
            columns[key][row] = value
    notes = [*bursts.notes, *(settled(about(origin, note)) for note in notes)]
    changed = bursts.replace(**columns, candidates=candidates, notes=notes)
    return changed[~np.isin(bursts.name, twins)]


@functools.cache
def _known() -> dict[str, Any]:
    return tomllib.loads((files("frbzdm") / "data" / "errata.toml").read_text("utf-8"))


def _errata(bursts: Bursts) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each row that has an erratum, with that."""
    known = _known()
    for row in np.flatnonzero(np.isin(bursts.name, list(known))).tolist():
        erratum = known[bursts.name[row]]
        values = [getattr(bursts, key)[row] for key in erratum["has"]]
        if np.allclose(values, list(erratum["has"].values()), rtol=1e-4, equal_nan=True):
            yield row, erratum


def _twins(bursts: Bursts) -> list[str]:
    names = set(bursts.name.tolist())
    return [name for name, other in _TWINS.items() if {name, other} <= names]
