"""The settings in zdm's files, and the rows of its surveys in the older ``.dat`` form."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from frbzdm.errors import InputError, naming
from frbzdm.io.table import RawTable
from frbzdm.io.text import load_json

_NUMBERS = (
    *("TOBS", "NORM_FRB", "TFIELD", "NFIELDS", "NORM_REPS", "NORM_SINGLES", "DRIFT_SCAN"),
    *("MAX_DM", "MAX_IDT", "MAX_IW", "MAXWMETH", "MAX_LOC_DMEG", "Z_PHOTO"),
    *("BMETHOD", "DIAM", "NBEAMS", "NBINS", "BTHRESH", "WDATA", "WIDTH", "NFRB"),
    *("FBAR", "BW", "FRES", "TRES", "THRESH", "SNRTHRESH", "DMG"),
)
_WORDS = ("BEAM", "WBIAS", "DMMASK", "Z_FRACTION")
KEYS = (*_NUMBERS, *_WORDS)


def is_dat(text: str) -> bool:
    """Whether text is in zdm's older form: some settings, then a KEY line."""
    key = re.search(r"^[ \t]*KEY\s.*\bDM\b", text[:100_000], re.MULTILINE | re.IGNORECASE)
    setting = rf"^[ \t]*({'|'.join(KEYS)})[ \t]+\S+[ \t]*(#|$)"
    return bool(key and re.search(setting, text[:100_000], re.MULTILINE | re.IGNORECASE))


def parse_dat(text: str, origin: str) -> RawTable:
    """A ``.dat`` file as the table that its ECSV form would give."""
    settings: dict[str, str] = {}
    headers: list[str] = []
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        key, *words = line.partition("#")[0].split() or [""]
        key = "NORM_FRB" if key.upper() == "NORMFRB" else key.upper()
        if key == "FRB":
            rows.append((number, words))
        elif key == "KEY" and headers in ([], words):
            headers = words
        elif key and key != "NFRB":  # NFRB is unreliable: the rows are counted instead
            if key not in KEYS or len(words) != 1:
                raise InputError(
                    f"{origin}, line {number}: {line.strip()[:60]!r} is not a zdm setting that "
                    "frbzdm knows, with one value."
                )
            if settings.setdefault(key, words[0]) != words[0]:
                raise InputError(f"{origin}, line {number}: {key} is given a second value.")
    table = RawTable.from_rows(origin, headers, rows)
    table.meta["survey_data"] = {"telescope": settings}
    return table


def is_zdm(table: RawTable) -> bool:
    """Whether a table carries zdm's settings."""
    return "survey_data" in table.meta


def header_settings(table: RawTable) -> dict[str, Any]:
    """Those of a survey that are set, as words or numbers."""
    data = table.meta["survey_data"]
    with naming("survey_data is not JSON with sections of settings"):
        sections = load_json(data) if isinstance(data, str) else data
    settings = {}
    for _, key, value in flattened(sections, KEYS, unset=(None, "")):
        try:
            settings[key] = str(value) if key in _WORDS else float(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{key} must be a number, not {value!r}.") from None
    return settings


def flattened(
    groups: Any, known: Collection[str], unset: Collection[Any] = ()
) -> Iterator[tuple[str, str, Any]]:
    """The group, name and value of each of zdm's settings. Any that is not ``known`` is refused."""
    if not isinstance(groups, dict) or not all(isinstance(x, dict) for x in groups.values()):
        raise InputError("zdm's settings have the form {group: {name: value}}.")
    given: dict[str, Any] = {}
    for group, settings in groups.items():
        for key, value in settings.items():
            if key not in known:
                raise InputError(f"{group}.{key} is not a zdm setting that frbzdm can honour.")
            if value not in unset:
                yield group, key, value
                if given.setdefault(key, value) != value:
                    raise InputError(f"{key} is given as both {given[key]} and {value}.")
