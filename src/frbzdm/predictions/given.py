"""The one way in which a prediction takes its bursts: as numbers, as a table or as an alert."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from frbzdm.errors import InputError, one_of, warn
from frbzdm.galactic import MODELS, checked_position, galactic_dm, to_equatorial, to_galactic
from frbzdm.io.alerts import SENDER
from frbzdm.io.bursts import read_bursts
from frbzdm.io.cells import parse_number
from frbzdm.io.table import is_table
from frbzdm.limits import within
from frbzdm.quantities import as_floats
from frbzdm.surveys.bursts import Bursts, rules
from frbzdm.surveys.cuts import Cut
from frbzdm.surveys.foreground import COLUMN
from frbzdm.surveys.survey import FOUND, MISSED, UNTRIED, Survey
from frbzdm.telescopes.chime import CAT2
from frbzdm.telescopes.registry import lookup


def from_table(table: Any, ism_model: str, snr_threshold: float | None, **stated: Any) -> Bursts:
    """A `Bursts` as it is, or those in a file or table, whose bad rows are warned of and left out.

    Of the numbers of one burst, ``dm_ism`` may stand beside a file, for rows with none. Those that
    `amend` an alert replace its own.
    """
    stated = {key: value for key, value in stated.items() if value is not None}
    bursts, used = table, []
    if not isinstance(table, Bursts):
        if not (isinstance(table, str | bytes | os.PathLike) or is_table(table)):
            raise InputError(
                f"bursts must be a file, a table or a Bursts, not {table!r:.60}. For a DM, use dm=."
            )
        options: dict[str, Any] = {
            "ism_model": ism_model,
            "snr_threshold": snr_threshold,
            "skip_bad": True,
        }
        bursts, report = read_bursts(table, dm_ism=stated.get("dm_ism"), **options)
        report.warn()
        used = ["dm_ism"]
    changes = {key: stated.pop(key) for key in amend(bursts) if key in stated}
    if others := [key for key in stated if key not in used]:
        raise InputError(f"Give a table of bursts or {', '.join(others)}, not both.")
    return bursts.replace(**changes) if changes else bursts


def amend(bursts: Bursts) -> tuple[str, ...]:
    """What a user may since have learnt of an alert's burst; nothing for any other table."""
    is_alert = len(bursts) == 1 and SENDER in bursts.extra
    return ("name", "dm_ism", "z", "fluence", "fluence_is_limit") if is_alert else ()


def from_alert(bursts: Bursts) -> tuple[Survey | None, Bursts]:
    """The telescope that sent an alert, and its burst as that met it; or None and the bursts.

    The burst keeps the alert's frequency if that is over a tenth from the telescope's own. If the
    telescope is not known, flux times width serves as a fluence that is not corrected for the beam.
    """
    if not amend(bursts):
        return None, bursts
    sender = str(bursts.extra[SENDER][0])
    text = re.sub(r"(?i)fast[\W_]+(?:radio|transient)", "", sender)  # which is not FAST
    words = re.findall(r"[\w-]+", text) + re.findall(r"[^\W_]+(?:-\d+)?", text)
    named = filter(None, map(lookup, words))
    found = next((one.surveys() for one in named if one.built_in), [])
    if len(found) != 1:
        flux = bursts.extra.get("flux", np.array(""))
        if np.isnan(bursts.fluence[0]) and flux.dtype.kind in "fi" and flux[0] > 0:
            bursts = bursts.replace(fluence=flux * bursts.width, fluence_is_limit=True)
        if np.isnan(bursts.fluence[0]):
            raise InputError(
                f"The alert, from {sender!r:.100}, has no fluence and names no telescope that we "
                "know. Give --survey NAME or FILE, or describe it by flags such as --sefd."
            )
        return None, bursts
    survey, snr = found[0], bursts.extra.get("snr", [np.nan])[0]
    if snr < (threshold := survey.instrument.snr_threshold):
        warn(f"S/N = {snr:g} is below {survey.name}'s threshold, and is taken as {threshold:g}.")
    frequency = bursts.extra.get("frequency", [np.nan])[0]
    differs = survey.selection is None and abs(frequency / survey.instrument.frequency - 1) > 0.1
    s = np.maximum(snr / threshold, 1)
    return survey, bursts.replace(s=s, frequency=frequency if differs else np.nan)


def from_numbers(survey: Survey, ism_model: str, given: Mapping[str, Any]) -> tuple[Bursts, bool]:
    """The bursts that these numbers or lists describe, and whether all were single numbers.

    The keys are the keywords of `redshift`. As in a table, a position is always kept, since the
    beam and the halo may depend on it, and gives DM_ISM unless that is stated too.
    """
    given = {key: value for key, value in given.items() if value is not None}
    if "dm" not in given:
        raise InputError("Give the burst's total DM (--dm), or a table of bursts.")
    name = given.pop("name", None)
    given |= _place(given, one_of("Galactic DM model", ism_model, MODELS))
    columns = {key: numbers(key, value) for key, value in given.items()}
    for key in ("dm", "dm_ism", "z"):
        within(key, np.nanmax(columns.get(key, 0), initial=0))
    if "snr" in columns:
        if "s" in columns:
            raise InputError("Give s or snr, not both.")
        snr, threshold = columns.pop("snr"), survey.instrument.snr_threshold
        if (snr < threshold).any():
            hint = " The survey chime answers from S/N 8." if survey.name == CAT2 else ""
            raise InputError(
                f"S/N = {np.nanmin(snr):g} is below {survey.name}'s threshold, {threshold:g}.{hint}"
            )
        columns["s"] = snr / threshold
    lists = {key: value.shape for key, value in columns.items() if value.ndim}
    try:
        (n,) = np.broadcast_shapes(*lists.values(), (1,))
    except ValueError:
        shapes = ", ".join(f"{key} {shape}" for key, shape in lists.items())
        raise InputError(f"Give numbers, or flat lists of one length, not {shapes}.") from None
    table: dict[str, Any] = {key: np.broadcast_to(value, n) for key, value in columns.items()}
    try:
        return Bursts(name=name, **table), not lists
    except InputError:
        table = {key: np.full(n, blank) for key, blank in Bursts.blanks().items()} | table
        for key, broken, reason in () if lists else rules(table):  # one burst has no row to name
            if broken.any():
                raise InputError(f"{key} = {table[key][0]:g} {reason}.") from None
        raise


def with_halos(bursts: Bursts, foreground: Any) -> Bursts:
    """With each burst's known halos in an extra column."""
    from frbzdm.io.foreground import read_foreground

    halos, names = read_foreground(foreground), bursts.name.tolist()
    if len(names) == 1:
        halos = halos.near(names[0])
    cells = halos.as_column(names, *bursts.positions())
    return bursts.replace(extra={**bursts.extra, COLUMN: cells})


def have_halos(bursts: Bursts) -> np.ndarray:
    """Which bursts have any."""
    return bursts.extra.get(COLUMN, np.full(len(bursts), "{}")) != "{}"


def uncut(survey: Survey, cuts: Sequence[Cut] = ()) -> Survey:
    """The survey as a new burst meets it: under these cuts, in place of those on its sample.

    A cut such as z < 0.3 says which bursts were listed, and nothing of what the telescope finds.
    """
    return survey if tuple(cuts) == survey.cuts else survey.without_bursts(cuts)


def declinations(bursts: Bursts) -> np.ndarray:
    """As given, or from a Galactic position; NaN if unknown."""
    return np.where(np.isnan(bursts.dec), bursts.positions()[1], bursts.dec)


def follow_up_signs(survey: Survey, bursts: Bursts) -> np.ndarray:
    """FOUND if the survey lists a burst only with a host; MISSED if one was sought in vain."""
    usable = survey.uses_redshift(bursts.dm, bursts.dm_ism)
    in_vain = bursts.followed_up & np.isnan(bursts.z) & usable
    signs = np.where(survey.lists_hosts_only, FOUND, np.where(in_vain, MISSED, UNTRIED))
    return np.where(survey.follow_up_can_fail, signs, UNTRIED)


def numbers(key: str, value: Any) -> np.ndarray:
    """A number or several, in our unit. NaN may mark the unknown ones among several."""
    values = as_floats(key, value)
    if not values.ndim and np.isnan(values):
        raise InputError(f"{key} must be a number, not {value}.")
    return values


def _place(given: dict[str, Any], ism_model: str) -> dict[str, Any]:
    """DM_ISM, and RA and Dec as far as they are known. The angles are taken out of ``given``."""
    keys: list[str] = [key for key in ("ra", "dec", "gl", "gb") if key in given]
    angles = {key: _angle(key, given.pop(key)) for key in keys}
    if "dm_ism" in given and angles.keys() <= {"dec"}:  # a declination is enough to choose a beam
        return angles
    frames = [frame for frame in (("ra", "dec"), ("gl", "gb")) if angles.keys() & set(frame)]
    if not frames:
        raise InputError("Give the Galactic DM (--dm-ism), or the position (--ra and --dec).")
    if len(frames) > 1:
        raise InputError("Give only one of the positions: --ra and --dec, or --gl and --gb.")
    if len(angles) == 1:
        raise InputError(f"Give both {' and '.join(frames[0])}.")
    lon, lat = checked_position(*angles.values(), *angles)
    ra, dec = (lon, lat) if "ra" in angles else to_equatorial(lon, lat)
    if "dm_ism" in given:
        return {"ra": ra % 360, "dec": dec}
    gl, gb = to_galactic(lon, lat) if "ra" in angles else (lon, lat)
    return {"ra": ra % 360, "dec": dec, "dm_ism": galactic_dm(gl, gb, model=ism_model)}


def _angle(key: str, value: Any) -> Any:
    """Degrees from text such as -40:54:00.1. Anything else is returned as it is."""
    cells = np.asarray(None if hasattr(value, "unit") else value, dtype=object)
    if not any(isinstance(cell, str) for cell in cells.flat):
        return value
    return np.reshape([parse_number(str(cell), key) for cell in cells.flat], cells.shape)
