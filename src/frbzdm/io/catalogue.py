"""From a table's cells to bursts, with an account of every row."""

import contextlib
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from frbzdm.doubts import about
from frbzdm.errors import InputError, naming, positive
from frbzdm.io import cuts, headers, layouts, positions, redshifts
from frbzdm.io.cells import ANGLES, Cells, is_missing, plain
from frbzdm.io.reading import Draft
from frbzdm.io.report import Catalogue, Removed
from frbzdm.io.table import RawTable
from frbzdm.limits import RANGES
from frbzdm.quantities import in_unit
from frbzdm.surveys.bursts import DEFAULTS, SETUP, Bursts, rules
from frbzdm.surveys.cuts import Cut

#: Columns that are read, and also kept under their own headers.
_ALSO_KEPT = ("dm_excess", "dm_limit", "tau")
_TAU_AT = re.compile(r"[^\d.]*(\d+(?:\.\d+)?)[ _]?([MG])Hz", re.IGNORECASE)


class Choices(NamedTuple):
    """The keywords of `read_bursts`, which describes them. `interpret` checks them."""

    columns: Mapping[str, str] | None = None
    ism_model: str = "ne2001"
    snr_threshold: float | None = None
    dm_ism: float | None = None
    skip_bad: bool = False
    cuts: str | Iterable[str] | None = None
    one_per_source: bool | str = False


def interpret(
    table: RawTable, choices: Choices, *, ours: bool = False, known: Any = None
) -> Catalogue:
    """The bursts in a table; see `read_bursts`.

    ``ours`` says that the table is in our own format, where a burst's instrument settings are
    meant for the model. zdm's reader gives ``known``, the columns that it has worked out. Then only
    the others that ``choices`` names are read, and a burst below the threshold is just left out.
    """
    columns, ism_model, snr_threshold, dm_ism, skip_bad, conditions, one_per_source = choices
    if not isinstance(one_per_source, bool | str):
        raise InputError(f"one_per_source is true, false or a header, not {one_per_source!r:.60}.")
    if dm_ism is not None:
        dm_ism = positive("dm_ism", in_unit("dm_ism", dm_ism), or_zero=True)
    wanted = cuts.parse(conditions)
    with naming(table.origin), np.errstate(all="ignore"):  # absurd values are refused by name
        if known is None:
            draft = layouts.find_columns(table, columns, ism_model)
        else:
            draft = Draft(table, headers.of_bursts(ism_model), columns)
        if ours and "name" in draft.found:
            draft.names = draft.text("name")
        _read_cells(draft)
        draft.values |= known or {}
        faint = _find_s(draft, snr_threshold)
        positions.find_dm_ism(draft, ism_model, dm_ism)
        redshifts.check(draft)
        candidates = _candidates(draft)
        _check(draft)
        made = cuts.sift(draft, wanted, has_candidates=bool(candidates))
        if one_per_source:
            _first_of_each(draft, None if one_per_source is True else one_per_source)
        else:
            layouts.note_repeaters(draft)
        if not ours:
            redshifts.doubt_twins(draft)
    if not draft.kept.any():
        draft.refuse()
    elif not skip_bad:
        draft.refuse(excused=() if known is None else faint)
    return _finish(draft, candidates, made, ours=ours)


def _read_cells(draft: Draft) -> None:
    advice = ' Name it with --column dm=HEADER (in Python or TOML, columns = {"dm": "HEADER"}).'
    if excess := next(filter(headers.is_excess, draft.table.headers), None):
        advice += f" If you name {excess!r}, it is read as extragalactic."
    draft.need(["dm"], "for the total DM", advice)
    layouts.merge_rows(draft)
    draft.read_cells()
    layouts.fill_rough_dm(draft)
    for key, rows in draft.spared.items():
        if key not in ANGLES:
            draft.doubt(f"{key} is no number of zero or more in {{rows}}: taken as unknown.", rows)
    layouts.mark_uncorrected(draft)
    for key in filter(draft.parsed.__contains__, ("s", "snr", "tau", "fluence")):
        limits = [row for row in draft.parsed[key].limits if np.isfinite(draft.get(key)[row])]
        draft.get("s_is_limit" if key == "snr" else f"{key}_is_limit")[limits] = 1
    if "tau_frequency" not in draft.found and (stated := _TAU_AT.match(draft.header("tau"))):
        frequency = float(stated[1]) * (1000 if stated[2] in "Gg" else 1)
        draft.get("tau_frequency")[np.isfinite(draft.get("tau"))] = frequency
        draft.note(f"tau is taken to be at {frequency:g} MHz, as its header says.")


def _find_s(draft: Draft, threshold: float | None) -> set[int]:
    """s is as given, or else the S/N over the row's threshold, or over the survey's.

    Returns the rows whose first fault is that they are below it.
    """
    usual = np.nan if threshold is None else positive("snr_threshold", threshold)
    if "snr" not in draft.values:
        return set()
    draft.extra |= {key: draft.get(key) for key in ("snr", "snr_threshold") if key in draft.found}
    snr, cut, s = map(draft.get, ("snr", "snr_threshold", "s"))
    cut = np.where(cut > 0, cut, usual)
    faint = set(np.flatnonzero(np.isnan(s) & (snr < cut)).tolist()) - draft.faults.keys()
    for row in faint:
        draft.faults[row] = f"S/N = {snr[row]:g} is below the threshold, {cut[row]:g}"
    clash = np.abs(s * cut - snr) > 0.05 * snr
    draft.doubt("s, which is used, is not the S/N over its threshold in {rows}.", clash)
    draft.values["s"] = np.where(np.isnan(s), snr / cut, s)
    return faint


def _candidates(draft: Draft) -> dict[int, Any]:
    """By row, the possible hosts."""
    texts = enumerate(draft.text("candidates") if "candidates" in draft.found else ())
    found = {row: text for row, text in texts if not is_missing(text)}
    for row, text in found.items():
        try:
            Bursts(dm=[1], dm_ism=0, candidates={0: split_hosts(text)})
        except (TypeError, ValueError):
            draft.faults.setdefault(
                row,
                f"candidates = {text[:60]!r} must be z:probability|z:probability..., with z above "
                "zero, and probabilities that add to at most 1",
            )
        if np.isfinite(draft.get("z")[row]):
            draft.faults.setdefault(row, "it has both a redshift and candidate hosts")
    return {row: split_hosts(text) for row, text in found.items()}


def split_hosts(cell: str) -> list[list[str]]:
    """The numbers of each possible host in a cell of the column ``candidates``."""
    return [host.split(":") for host in cell.split("|") if cell]


def _check(draft: Draft) -> None:
    """Fill the blanks that have a default, and find the rows that no burst can have."""
    if "timed" not in draft.found:
        layouts.mark_untimed(draft)
    if "dm_limit" in draft.found:
        draft.extra["dm_limit"] = draft.get("dm_limit")
    for key, default in DEFAULTS.items():
        draft.get(key)[np.isnan(draft.get(key))] = default
    count = draft.get("n_bursts")
    draft.fault((count != np.rint(count)) | (count > 1e9), "n_bursts", "must be a count")
    highest = RANGES["dm"][1]  # a slip of unit or column gives more, and only a mock may
    draft.fault(draft.get("dm") > highest, "dm", f"is beyond the limit of {highest}")
    for key, broken, reason in rules(draft.values):
        draft.fault(broken, key, reason.replace("must be given, and", "must be"))


def _first_of_each(draft: Draft, header: str | None) -> None:
    """Keep each source's first burst, a timed one if it has any, and count the others in it."""
    sources, by = layouts.sources(draft, header)
    timed, count, order = draft.get("timed"), draft.get("n_bursts"), layouts.time_order(draft)
    order = order[np.argsort(-timed[order], kind="stable")]
    rows = order[draft.kept[order]].tolist()
    first: dict[str, int] = {}
    seen: Counter[int] = Counter()
    for row in rows:
        head = first.setdefault(sources[row], row)
        seen[head] += timed[row] == timed[head]
        draft.live[row] = row == head
        count[head] = max(count[head], count[row], seen[head])
    draft.removed.append(Removed(f"one row for each source (by {by})", len(rows) - len(first)))


def _finish(draft: Draft, candidates: dict[int, Any], made: list[Cut], *, ours: bool) -> Catalogue:
    """The bursts in the rows that are kept, with the doubts as their notes."""
    table, rows = draft.table, np.flatnonzero(draft.kept).tolist()
    is_survey = table.meta.keys() & {"beam", "survey_data"}  # which may well have no rows
    if not rows and (len(table) or not is_survey):
        draft.doubt("The cuts leave no bursts." if len(table) else "It holds no bursts.")
    if ours:
        for header in filter(plain, draft.unread().values()):
            draft.doubt(f"The model does not read the column {header!r}.")
    else:
        draft.extra |= {key: draft.values.pop(key) for key in SETUP if key in draft.found}
    report = draft.report("bursts")
    columns: dict[str, Any] = {key: x[rows] for key, x in draft.values.items() if key in DEFAULTS}
    bursts = Bursts(
        name=draft.kept_names(),
        candidates={i: candidates[row] for i, row in enumerate(rows) if row in candidates},
        extra={key: column[rows] for key, column in _extra(draft).items()},
        notes=(*(about(table.origin, text) for text in report.doubts), *report.losses()),
        cuts=made,
        **columns,
    )
    return Catalogue(bursts, report)


def _extra(draft: Draft) -> dict[str, np.ndarray]:
    """Our own extra columns, then every column that was not read."""
    table, extra = draft.table, dict(draft.extra)
    read = {column.number: key for key, column in draft.found.items()}
    for i, header in enumerate(table.headers):
        wanted = i not in read or (read[i] in _ALSO_KEPT and header not in extra)
        if wanted and (header or any(table.text(i))):
            name = table.carried.get(i, header or f"column_{i + 1}")
            if name in extra and f"{name}_" in extra:
                name += f"_{i + 1}"
            while name in extra or (i not in table.carried and name in ("snr", *SETUP)):
                name += "_"
            extra[name] = _typed(table.columns[i])
    return extra


def _typed(column: Cells) -> Any:
    """Numbers where that loses nothing, such as the leading zero of 010724; else text."""
    if not isinstance(column, list):
        return column
    if column and set(column) <= {"True", "False"}:
        return np.array(column) == "True"
    if not any(cell[:1] == "0" and cell[1:2].isdigit() or "_" in cell for cell in column):
        with contextlib.suppress(ValueError, OverflowError):
            return np.array([int(cell) for cell in column], dtype=np.int64)
        with contextlib.suppress(ValueError):
            if any(column) and not any(cell.isdigit() and len(cell) > 15 for cell in column):
                return np.array([float(cell or "nan") for cell in column])
    return np.array(column, dtype=str if max(map(len, column), default=0) < 200 else object)
