"""What a table of bursts means beyond each header on its own.

A column's neighbours and values may say what it is. CHIME/FRB (its own files and VizieR's), FRBCAT,
the TNS and the AAS journals also have layouts of their own.
"""

import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from frbzdm.errors import InputError
from frbzdm.galactic import MODELS
from frbzdm.io import cells, headers
from frbzdm.io.cells import plain
from frbzdm.io.headers import LABELLED, LAST, NOT_MEASURED, QUALIFIED, Reading, find_header
from frbzdm.io.reading import Column, Draft
from frbzdm.io.table import RawTable

_BURST_NAME = re.compile(r"FRB[ _]?\d{6}|(?:\d\d)?\d\d[01]\d[0-3]\d[A-Za-z]")
_SUB_BURSTS = ("subnum", "nsb", "subburst", "subburstnumber")
_FRBCAT = ("rmpdm", "ne2001dmlimit", "ropmwdmlimit", "mwdmlimit")
_TNS_DM = ("galacticmaxdm", "galacticdmlimit", "galdmlimit")
#: CHIME/FRB's flags for a burst that was not found by the search whose exposure it states.
_OUTSIDE = ("excludedflag", "sidelobeflag", "citizenscienceflag")
_SOURCES = (
    *("repeatername", "rpname", "repeaterofprimaryburst", "repeaterofobjid", "repeateroffrb"),
    *("repeaterof", "repeatersource"),
)
#: Two bursts whose DMs differ by more than this share are not of one source.
_OTHER_DM = 0.1
_TIMES = (
    *("mjdinf", "mjd400", "mjd", "utc", "toa", "barycentriceventtime", "discoverydateut"),
    "discoverydate",
)


def find_columns(table: RawTable, columns: Any, model: str) -> Draft:
    """A draft of the bursts in a table, with a column for each quantity that it holds."""
    _join_angles(table)
    _join_limits(table)
    chosen = headers.as_columns(columns)
    if _is_vizier(table):  # whose DM is CHIME's first, rough one
        chosen = {"dm": table.headers[table.find("dmfitb") or 0], **chosen}
    draft = Draft(table, headers.of_bursts(model), chosen)
    seen = draft.readings()
    keys = {hit.key: i for i, hit in seen.items()} | {k: c.number for k, c in draft.found.items()}
    meant = {i: hit._replace(key=_meaning(draft, i, hit, keys)) for i, hit in seen.items()}
    for rival in draft.claim({i: hit for i, hit in meant.items() if hit.key not in ("", *chosen)}):
        _doubt_rival(draft, *rival)
    if "name" not in draft.found and "name" not in chosen:
        _find_names(draft)
    if "z" in draft.found and "z_error" not in chosen:
        _pair_error(draft)
    for i, header in draft.unread().items():
        if plain(header) == "s" and not {"s", "snr"} & {*draft.found, *chosen}:
            draft.doubt(f"column {header!r} is not read. If it is s, name it as that column.")
        elif i not in seen:
            _doubt_unread(draft, header)
    return draft


def _meaning(draft: Draft, i: int, hit: Reading, keys: Mapping[str, int]) -> str:
    """The quantity in column ``i``, given what its neighbours are; blank if it is none of ours."""
    table, header = draft.table, draft.table.headers[i]
    if hit.key == "z" and hit.rank == LABELLED:  # a count of lines, say, or a grade
        return "z" if (draft.parse(i, "z").values % 1 > 0).any() else ""
    if hit.key == "gl" and plain(header) == "l":  # or a luminosity, or a linear polarisation
        return "gl" if keys.keys() & {"gb", "b"} else ""
    if hit.key == "b" and hit.rank >= QUALIFIED:
        b = draft.parse(i, "b").values
        level = plain(header) == "b" and not (b < 0).any()
        placed = keys.keys() & {"ra", "gl"}
        if table.find("a") is not None and "gl" not in keys:  # the axes of an ellipse
            return ""
        if level and not (placed and (b > 1).any()) and ("gb" in keys or "gl" not in keys):
            return "b"
        return "" if "gb" in keys else "gb"
    if hit.key == "s" and _is_flux(draft, i, keys):
        draft.note(f"Column {header!r} is taken for a flux, and is not read as s.")
        return ""
    if header == "S" and not "".join(table.headers).isupper():
        draft.doubt("column 'S' is read as s, the S/N over its threshold, not as a flux.")
    return hit.key


def _is_flux(draft: Draft, i: int, keys: Mapping[str, int]) -> bool:
    """Whether S stands beside F, or beside an S/N to which it is not in proportion."""
    ratio = draft.parse(keys["snr"], "snr").values if "snr" in keys else np.array([np.nan])
    ratio = ratio / draft.parse(i, "s").values
    ratio = ratio[np.isfinite(ratio)]
    if "snr_threshold" in keys or (ratio.size > 1 and ratio.max() < 1.1 * ratio.min()):
        return False
    capital = draft.table.headers[i] == "S" and not "".join(draft.table.headers).isupper()
    beside_fluence = draft.table.find("f") is not None or (capital and "fluence" in keys)
    return beside_fluence or (draft.table.headers[i] == "S" and ratio.size > 1)


def _doubt_rival(draft: Draft, rank: int, other: Column, hit: Reading) -> None:
    """Say so if a column that was passed over might have been the one meant."""
    key, first, second = hit.key, draft.header(hit.key), draft.table.headers[other.number]
    if key in cells.ANGLES and rank >= LABELLED and plain(second)[-1] == "2":
        return  # CHIME's second island of one localisation
    if key == "z" and rank < LAST <= hit.rank:
        draft.doubt(
            f"z is read from column {first!r}, not from {second!r}, which beside it is taken for "
            "an estimate from the DM."
        )
    elif key != "name" and (hit.rank < QUALIFIED or rank >= QUALIFIED or key == "z"):
        draft.doubt(f"{key} is read from column {first!r}, not from {second!r}.")


def _find_names(draft: Draft) -> None:
    """Take a column for the names, whatever its header, if most cells are names of bursts."""
    for i in (i for i in draft.unread() if isinstance(draft.table.columns[i], list)):
        names = set(filter(_BURST_NAME.match, draft.table.text(i)))
        if 4 * len(names) > 3 * len(draft.table) and plain(draft.table.headers[i]) not in _SOURCES:
            draft.found.setdefault("name", Column(i))


def _pair_error(draft: Draft) -> None:
    """Let z_error be the error of the redshift that is read, and not of another."""
    z = plain(headers.split_unit(draft.header("z"))[0])
    others = set(map(plain, draft.table.headers)) - {z}
    errors = {headers.error_of(header): i for i, header in reversed(draft.unread().items())}
    if "z_error" in draft.found:
        of = headers.error_of(draft.header("z_error"))
        if of == z or (z not in errors and of not in others):
            return
        del draft.found["z_error"]
    for name in (name for name in (z, "z", "redshift") if name in errors and name not in others):
        draft.found.setdefault("z_error", Column(errors[name]))


def _doubt_unread(draft: Draft, header: str) -> None:
    """Point out an unread column that looks like one which we lack."""
    known = draft.found.keys() | draft.chosen.keys()
    (stem, unit), words = headers.split_unit(header), headers.words(header)
    changed = headers.error_of(header) or any(re.fullmatch(NOT_MEASURED, word) for word in words)
    near = headers.recognise(stem) if unit else None
    advice = ""
    if headers.is_photometric(header):
        advice = "" if "z" in known else ". To use a photometric redshift, name it as the column z"
    elif near and near.key not in (*known, "name", "b", "s"):
        if not (re.fullmatch(NOT_MEASURED, unit) or re.search("|".join(MODELS), plain(unit))):
            advice = f": {unit!r} is no unit of {near.key}"
    elif {"z", "redshift"} & set(words) and not ("z" in known or changed):
        advice = ". If it holds measured redshifts, name it as the column z"
    if advice:
        draft.doubt(f"column {header!r} is not read{advice}.")


def _join_angles(table: RawTable) -> None:
    """Join the sign and the parts of an angle, to each of which the journals give a column."""
    signs = [i for i, header in enumerate(table.headers) if header in ("DE-", "DEC-", "Dec-")]
    sign = signs[0] if signs else table.find("design", "decsign")
    for name, words in (("RA", "rah ram ras"), ("Dec", "ded dem des"), ("Dec", "decd decm decs")):
        whole, *others = map(table.find, words.split())
        if whole is None or not (parts := [i for i in others if i is not None]):
            continue
        rows = zip(*map(table.text, [whole, *parts]), strict=True)
        texts = [":".join(x.removesuffix(".0") for x in row if x and row[0]) for row in rows]
        if name == "Dec" and sign is not None:
            texts = [x and mark + x for mark, x in zip(table.text(sign), texts, strict=True)]
            parts.append(sign)
        table.columns[whole], table.headers[whole] = texts, name
        table.units.pop(whole, None)
        table.carried |= {i: table.headers[i] for i in parts}


def _join_limits(table: RawTable) -> None:
    """Put before each value the "<" or ">" that the journals keep in a column such as l_tau."""
    for i, header in enumerate(table.headers):
        if header.startswith("l_") and header[2:] in table.headers:
            marks = [mark if mark in ("<", ">", "<=", ">=") else "" for mark in table.text(i)]
            if any(marks):
                values = table.text(j := table.headers.index(header[2:]))
                table.columns[j] = [x and mark + x for mark, x in zip(marks, values, strict=True)]


def fill_rough_dm(draft: Draft) -> None:
    """Give CHIME's search DM to the bursts whose fit gave none."""
    rough = draft.table.find(*(("bonsaidm", "dm") if _is_vizier(draft.table) else ("bonsaidm",)))
    if rough is not None and plain(draft.header("dm")) == "dmfitb":
        values = draft.parse(rough, "dm").values
        taken = np.isnan(draft.get("dm")) & (values > 0)
        draft.get("dm")[taken] = values[taken]
        fit, search = draft.header("dm"), draft.table.headers[rough]
        draft.note(f"{{n}} bursts have no {fit}, and take their DM from {search}: {{rows}}.", taken)


def mark_uncorrected(draft: Draft) -> None:
    """Take the fluences of CHIME's catalogues for lower limits.

    They are calibrated as if each burst lay on the meridian (arXiv:2106.04352).
    """
    if draft.table.find("dmfitb") is not None and "fluence_is_limit" not in draft.found:
        draft.get("fluence_is_limit")[np.isfinite(draft.values.get("fluence", np.nan))] = 1


def merge_rows(draft: Draft) -> None:
    """Mark the rows that describe a burst which another row gives."""
    table, names = draft.table, draft.names
    order, keys = list(range(len(table))), list(names)
    if (column := table.find(*_SUB_BURSTS)) is not None:
        numbers = draft.parse(column).values
        order = np.argsort(numbers, kind="stable").tolist()
        if not any(names):  # each burst's rows then begin with the lowest number
            keys = list(map(str, np.cumsum(~(numbers > np.fmin.reduce(numbers, initial=np.inf)))))
        why = f"sub-bursts ({table.headers[column]})"
    elif table.find(*_FRBCAT) is not None:
        why = "further FRBCAT analyses"
    elif (column := table.find(*_TIMES)) is not None and len(set(names)) < len(names):
        exact = re.compile(r":\d\d:\d\d\.\d|^\d{5}\.\d{6}")  # a repeater may burst twice a second
        entries = zip(names, table.text(column), strict=True)
        keys = [f"{name} {time}" if name and exact.search(time) else "" for name, time in entries]
        why = f"further entries (the same name and {table.headers[column]})"
    else:
        return
    if merged := draft.merge({row: keys[row] for row in order if keys[row]}):
        draft.note(f"{merged} rows are {why} of a burst already read, and are merged into it.")


def mark_untimed(draft: Draft) -> None:
    """Follow CHIME/FRB's flags for the bursts that were found outside its stated exposure."""
    table = draft.table
    for word in (*_OUTSIDE, "flag") if _is_vizier(table) else _OUTSIDE:
        if (i := table.find(word)) is not None:
            flagged = cells.parse_truths(table.columns[i], "").values == 1
            draft.get("timed")[flagged] = 0
            draft.note(f"{{n}} bursts have {table.headers[i]}: kept, but not timed.", flagged)


def other_model_rows(draft: Draft, model: str) -> list[int]:
    """The rows of a TNS export whose Galactic DM comes from another model than ours."""
    column = draft.table.find("galacticmaxdmmodel", "galacticdmmodel", "galdmmodel")
    if column is None or plain(draft.header("dm_ism")) not in _TNS_DM:
        return []
    return [row for row, x in enumerate(draft.table.text(column)) if x and plain(x) != model]


def note_repeaters(draft: Draft) -> None:
    """Note the bursts that come from repeating sources, if the table marks any."""
    column = draft.table.find(*_SOURCES)
    named = [] if column is None else itertools.compress(draft.table.text(column), draft.kept)
    if marked := [cell for cell in named if not cells.is_blank(cell)]:
        draft.note(
            f"{len(marked)} bursts come from {len(set(marked))} repeaters; each keeps its own row, "
            "unless one row for each source is asked for."
        )


def sources(draft: Draft, header: str | None = None) -> tuple[list[str], str]:
    """A key that the rows of one source share, and the words for where it comes from."""
    table = draft.table
    column = find_header(table, header) if header else table.find(*_SOURCES, "sourcename", "source")
    own = [_key(name) or f"row {row}" for row, name in enumerate(draft.names)]
    if column is None:
        return own, "name"
    if not cells.parse_truths(table.columns[column], "").faults:
        if header is None:  # it may just be blank
            return own, "name"
        raise InputError(f"Column {header!r} must hold the sources' names, not true and false.")
    ids = table.find("id", "tnsid", "objid")  # the TNS may refer to a source by its number
    by_id = {} if ids is None else dict(zip(map(_key, table.text(ids)), own, strict=True))
    marked = [None if cells.is_blank(cell) else _key(cell) for cell in table.text(column)]
    keys = [by_id.get(key, key) if key else name for key, name in zip(marked, own, strict=True)]
    if not header and plain(table.headers[column]) == "source" and _differ(keys, draft.get("dm")):
        return own, "name"  # it says where each row comes from, such as a paper or a telescope
    return keys, table.headers[column]


def _differ(keys: list[str], dm: np.ndarray) -> bool:
    """Whether most rows that repeat a key are too far from its first in DM to be of one source."""
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    apart = np.abs(dm / dm[first[group]] - 1) > _OTHER_DM
    return bool(2 * apart.sum() > len(keys) - len(first))


def time_order(draft: Draft) -> np.ndarray:
    """The rows from the earliest: by a column of times, or else by TNS names, or as they stand."""
    table = draft.table
    if (column := table.find(*_TIMES)) is not None:
        if np.isfinite(times := draft.parse(column).values).any():
            return np.argsort(times, kind="stable")
        if all(re.match(r"\d{4}[-/]\d\d", text) for text in table.text(column)):
            return np.argsort(table.text(column), kind="stable")
    keys = [_key(name) for name in draft.names]
    dated = all(re.fullmatch(r"\d{8}[a-z]*", key) for key in keys)
    return np.argsort(keys, kind="stable") if dated else np.arange(len(table))


def _key(name: str) -> str:
    return re.sub(r"^frb|\s|\.0$", "", name.lower())


def _is_vizier(table: RawTable) -> bool:
    return table.find("dmfitb") is not None and table.find("rpname", "nsb") is not None
