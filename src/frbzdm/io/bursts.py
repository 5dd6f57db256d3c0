"""The bursts or the sightlines in any table: a catalogue, one of our files, or one of zdm's."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from frbzdm import migrate
from frbzdm.doubts import about, doubt, listed, unsettled
from frbzdm.errors import InputError, RowsWarning, naming, warn
from frbzdm.io import download, formats, headers, layouts, redshifts, zdm, zdm_header
from frbzdm.io.catalogue import Choices, interpret, split_hosts
from frbzdm.io.cells import plain
from frbzdm.io.cuts import declared
from frbzdm.io.positions import ASSUMED
from frbzdm.io.report import Catalogue, Report, repeated_names
from frbzdm.io.table import RawTable
from frbzdm.io.text import load_json
from frbzdm.quantities import UNITS
from frbzdm.surveys.bursts import DEFAULTS, Bursts
from frbzdm.surveys.ecsv import CUTS, FORMAT, IMAGE, IMAGES, NOTES, VERSION
from frbzdm.surveys.images import Image
from frbzdm.surveys.sightlines import Sightlines, faults, left_out_note, none_usable
from frbzdm.surveys.survey import TYPICAL_DM_ISM

#: A sightline does not need these, so a fault in one must not cost its row.
_UNREAD = dict.fromkeys(("s", "snr", "width", "fluence"), "")
_AS_READ = ("dm", "dm_ism", "dm_halo", "z", "z_error")
_TELESCOPE = ("telescope", "survey", "instrument", "facility", "observatory")
_WEIGHT = "(?:relative)?weights?|counts?"
_COUNT = (
    "w|n|num|number|(?:n|num|number|count)(?:of)?(?:frb|burst|event|host)s?|d[np]dz|[np](?:obs|of)?z|"
    "freq(?:uency)?|p|prob(?:ability)?|pdf|frac(?:tion)?|share"
)
_QUANTILES = 20_000  # redshifts that stand for a weighted table
#: Columns of our own files that are only carried along, unless a cut may need them.
_TO_CUT = ("snr", "snr_threshold", "gl", "gb")


def read_bursts(
    path: Any,
    *,
    columns: Mapping[str, str] | None = None,
    ism_model: str = "ne2001",
    snr_threshold: float | None = None,
    dm_ism: float | None = None,
    skip_bad: bool = False,
    cuts: str | Iterable[str] | None = None,
    one_per_source: bool | str = False,
    sheet: str | int | None = None,
) -> Catalogue:
    """The bursts in a table, and a report on its rows: ``bursts, report = read_bursts(path)``.

    Reads CSV, TSV, aligned text, LaTeX, JSON, ECSV, FITS, VOTable, VOEvent, AAS tables and xlsx,
    which covers the CHIME/FRB catalogues, FRBCAT and TNS exports, and any survey file.

    Args:
        path: A file; a DataFrame, an astropy Table or a dict of columns; or a catalogue that has
            been downloaded, "chime_cat2", "connor2024" or "craft_htr".
        columns: From our names to the table's headers, where the usual spellings fail. An empty
            header leaves that column unread.
        ism_model: The Galactic model that gives DM_ISM from the position where the table has none.
        snr_threshold: Turns S/N into s, if the file states no threshold. S/N itself is always kept
            as ``extra["snr"]``.
        dm_ism: Assumed, with a warning, for rows with neither a DM_ISM nor a position.
        skip_bad: Whether to leave an impossible row out and report it, instead of raising.
        cuts: Conditions that a row must meet, on our columns or any header, such as
            ``["snr >= 12", "|gb| > 20", "excluded_flag == 0"]``. The report counts each.
        one_per_source: Whether to keep only each source's first burst among those that pass the
            cuts; or the header of the column that names the sources.
        sheet: A workbook's sheet, or one of a file's tables, by name or by its number from 1.
    """
    if isinstance(path, str) and path in download.CATALOGUES and not Path(path).exists():
        path = download.downloaded(path)
    table = read_table(path, columns, ism_model, sheet)
    choices = Choices(columns, ism_model, snr_threshold, dm_ism, skip_bad, cuts, one_per_source)
    if zdm_header.is_zdm(table):
        return zdm.to_catalogue(table, choices)
    if (settings := settings_in(table)) is not None:
        stated = settings.get("snr_threshold", snr_threshold)
        return from_ours(table, choices._replace(snr_threshold=stated))
    saved = table.meta.get("notes") if CUTS in table.meta else None  # by `Sightlines.save`
    return _as_saved(table, interpret(table, choices), saved)


def read_table(
    source: Any,
    columns: Mapping[str, str] | None = None,
    ism_model: str = "ne2001",
    sheet: str | int | None = None,
) -> RawTable:
    """The table in ``source`` whose header looks like that of a table of bursts."""
    return formats.read_table(source, headers.of_bursts(ism_model).namer(columns), sheet=sheet)


def read_sightlines(
    path: Any,
    *,
    columns: Mapping[str, str] | None = None,
    cuts: str | Iterable[str] | None = None,
    ism_model: str = "ne2001",
    dm_ism: float | None = None,
    sheet: str | int | None = None,
) -> Sightlines:
    """The localised bursts in a table. A warning names each row that is left out, and its cause.

    It needs the columns ``dm``, ``z``, and ``dm_ism`` or a position, in any of their usual
    spellings. It also reads ``name``, ``z_error``, ``dm_limit``, ``dm_halo`` and ``telescope``. The
    arguments are those of `read_bursts`, so ``path`` may also be a DataFrame, or "connor2024".
    """
    chosen = _UNREAD | headers.as_columns(columns)
    telescope = chosen.pop("telescope", None)
    options: dict[str, Any] = {"ism_model": ism_model, "dm_ism": dm_ism, "sheet": sheet}
    bursts, report = read_bursts(path, columns=chosen, cuts=cuts, skip_bad=True, **options)
    limit = np.asarray(bursts.extra.get("dm_limit", np.full(len(bursts), np.nan)), float)
    with naming(report.file):
        header = _telescope_header(bursts, telescope)
        found = {key: getattr(bursts, key) for key in _AS_READ} | {
            **dict(zip(("ra", "dec"), bursts.positions(), strict=True)),
            "dm_limit": np.where(limit == np.inf, np.nan, limit),
            "name": _names(bursts),
            "telescope": np.char.strip(np.array(bursts.extra.get(header, [""] * len(bursts)), str)),
        }
        if len(bursts) and "z" not in report.columns:
            raise InputError(
                "It has no column of redshifts. Name one with --column z=HEADER. These are not "
                f"read: {listed([repr(header[:40]) for header in report.unread], 60) or 'none'}."
            )
        bad = faults(found)
        causes = [str(row).rstrip(".") for row in report.left_out]
        causes += [f"burst {str(found['name'][row])!r}: {cause}" for row, cause in bad.items()]
        if len(bad) == len(bursts):
            raise none_usable(causes)
    total = len(bursts) + len(report.left_out)
    said = [*report.notes, left_out_note(causes, total)] if causes else report.notes
    lost = replace(report, cuts=()).losses()  # which ours repeats
    notes = [note for note in bursts.notes if note not in lost]
    notes += [doubt(report.file, sentence, rows=True) for sentence in said]
    read = {*found, report.columns.get("dm_limit"), header}
    extra = {key: np.delete(x, list(bad)) for key, x in bursts.extra.items() if key not in read}
    found = {key: np.delete(x, list(bad)) for key, x in found.items()}
    return Sightlines(**found, extra=extra, cuts=bursts.cuts, notes=notes)


def read_redshifts(path: Any) -> Sightlines:
    """Equally likely sightlines, of no particular DM, from a table of redshifts.

    Each row may have a ``z_error``, a ``dm_ism`` and a ``dm_limit``. It stands for as many bursts
    as its weight or its count says.
    """
    table, keys = read_table(path), ("z", "z_error", "dm_ism", "dm_limit")
    with naming(table.origin):
        draft = layouts.find_columns(table, {}, "ne2001")
        for header in filter(headers.is_photometric, () if "z" in draft.found else table.headers):
            draft = layouts.find_columns(table, {"z": header}, "ne2001")
        draft.need(["z"], "named z")
    # In a list of bursts, a number or a frequency is something else.
    pattern = _WEIGHT if draft.found.keys() & {"dm", "name"} else f"{_WEIGHT}|{_COUNT}"
    draft.found = {key: column for key, column in draft.found.items() if key in keys}
    draft.read_cells()
    draft.faults |= draft.spared.get("dm_limit", {})  # here it matters
    redshifts.settle(draft)
    weight = np.ones(len(table))
    for i, header in draft.unread().items():
        values = draft.parse(i).values
        if re.fullmatch(pattern, plain(header)):
            weight *= values
        elif header and table.find("dm") is None and (values > 0).any():
            draft.doubt(f"column {header!r} is not read. If it is a weight, call it 'weight'.")
    unknown = np.isnan(draft.get("z"))
    draft.doubt("There is no redshift in {rows}: left out.", unknown & (weight > 0))
    draft.values["weight"] = weight = np.where(unknown, 0, weight)
    draft.fault(~np.isfinite(weight) | (weight < 0), "weight", "must be zero or more")
    draft.refuse()
    if not weight.any():
        raise InputError(f"{table.origin} has no redshift with a weight above zero.")
    if np.ptp(weight[rows := np.flatnonzero(weight)]):
        shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        rows = np.searchsorted(np.cumsum(weight) / weight.sum(), shares)
    found: dict[str, Any] = {key: draft.get(key)[rows] for key in keys}
    found["dm_ism"] = np.nan_to_num(found["dm_ism"], nan=TYPICAL_DM_ISM)
    notes = [about(table.origin, text) for text in draft.report("redshifts").doubts]
    with naming(table.origin):
        return Sightlines(dm=np.ones(len(rows)), **found, notes=notes)


def _names(bursts: Bursts) -> np.ndarray:
    """With its TNS name after a nickname, so that a burst can be recognised in a survey."""
    header = next((key for key in bursts.extra if plain(key) in ("tnsname", "tns")), None)
    if header is None:
        return bursts.name
    pairs = zip(bursts.name, map(str, bursts.extra[header]), strict=True)
    dated = re.compile(r"\d{6}").search
    return np.array([f"{a} ({b})" if dated(b) and not dated(a) else a for a, b in pairs], str)


def _telescope_header(bursts: Bursts, chosen: str | None) -> Any:
    carried = {plain(key): key for key in bursts.extra}
    if chosen and plain(chosen) not in carried:
        raise InputError(f"There is no column {chosen!r} of telescopes among those left unread.")
    if chosen is None:
        return next((carried[word] for word in _TELESCOPE if word in carried), None)
    return carried[plain(chosen)] if chosen else None


def settings_in(table: RawTable) -> dict[str, Any] | None:
    """The settings of a table in our format, or None if it is in another."""
    meta = migrate.survey_meta(table.meta)
    if meta.pop("format", None) != FORMAT:
        return None
    version = meta.pop("version", None)
    if not re.fullmatch(r"[1-9]\d*", str(version)):
        raise InputError(f"{table.origin}: the header needs 'version: {VERSION}', not {version!r}.")
    if int(version) > VERSION:
        raise InputError(
            f"{table.origin} is in version {version} of the survey format, and this frbzdm "
            f"reads up to version {VERSION}. Upgrade frbzdm."
        )
    for key in ("comments", "__serialized_columns__", NOTES, CUTS, IMAGES):  # astropy adds two
        meta.pop(key, None)
    return meta


def from_ours(table: RawTable, choices: Choices) -> Catalogue:
    """The bursts in a table of our format."""
    chosen = any((choices.columns, choices.cuts, choices.one_per_source))
    needed = set(_TO_CUT if chosen else ())
    if choices.snr_threshold and not settings_in(table):  # S/N can now be turned into s
        needed.add("snr")
    table.carried = {i: key for i, key in table.carried.items() if key not in needed}
    if has_images := IMAGES in table.meta and IMAGE in table.headers:
        table.carried[table.headers.index(IMAGE)] = IMAGES
    doubts = []
    if chosen or (bursts := _as_written(table)) is None:
        bursts, report = interpret(table, choices, ours=True)
    else:
        read = {key: key for i, key in enumerate(table.headers) if i not in table.carried}
        report = Report(file=table.origin, rows=len(table), columns=read)
        doubts = repeated_names(bursts.name.tolist())
        if not len(bursts) and not settings_in(table):
            doubts.append("It holds no bursts.")
    if has_images:
        with naming(table.origin):
            bursts = _with_images(bursts, table.meta[IMAGES])
    if assumed := np.count_nonzero(bursts.extra.get(ASSUMED, ())):
        doubts.append(f"dm_ism was only assumed in {assumed} rows; see the column {ASSUMED}.")
    return _as_saved(table, Catalogue(bursts, report), table.meta.get(NOTES), doubts)


def _as_saved(
    table: RawTable, catalogue: Catalogue, saved: Any, doubts: Iterable[str] = ()
) -> Catalogue:
    """With the cuts in a table's header, its ``saved`` notes, and any new ``doubts``."""
    meta, (bursts, report) = migrate.survey_meta(table.meta), catalogue
    notes = list(map(str, saved if isinstance(saved, list | tuple) else [saved] if saved else []))
    for note in unsettled(notes):
        warn(note, RowsWarning)
    new = [text for text in doubts if not any(note.endswith(text) for note in notes)]
    if notes := notes + [doubt(table.origin, text, rows=True) for text in new]:
        bursts = bursts.replace(notes=(*notes, *bursts.notes))
    if meta.get(CUTS):
        with naming(f"{table.origin}: {CUTS}"):
            bursts = bursts.replace(cuts=[*declared(meta[CUTS], bursts), *bursts.cuts])
    return Catalogue(bursts, report)


def _with_images(bursts: Bursts, texts: Any) -> Bursts:
    extra = dict(bursts.extra)
    try:
        by_number, numbers = dict(enumerate(texts, 1)), extra.pop(IMAGES).astype(float).tolist()
        images = {row: Image(**load_json(by_number[n])) for row, n in enumerate(numbers) if n != 0}
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"The column {IMAGE} must hold 0, or the number of an image under {IMAGES}, as saved."
        ) from None
    return bursts.replace(images=images, extra=extra)


def _as_written(table: RawTable) -> Bursts | None:
    """The bursts of a table that is as `dumps` writes it, without interpreting any cell."""
    columns: dict[str, Any] = {"extra": {}}
    for i, (key, cells) in enumerate(zip(table.headers, table.columns, strict=True)):
        is_text, in_our_unit = isinstance(cells, list), table.units.get(i) in (None, UNITS.get(key))
        if i in table.carried:
            columns["extra"][table.carried[i]] = np.asarray(cells, str if is_text else None)
        elif key == "name":
            columns[key] = table.text(i)
        elif key == "candidates":
            columns[key] = dict(enumerate(map(split_hosts, table.text(i))))
        elif key not in DEFAULTS or is_text or not in_our_unit:
            return None
        else:
            columns[key] = cells
    if columns.keys() >= {"dm", "dm_ism"} and len(set(table.headers)) == len(table.headers):
        with contextlib.suppress(TypeError, ValueError):  # `interpret` names line and cause
            return Bursts(**columns)
    return None
