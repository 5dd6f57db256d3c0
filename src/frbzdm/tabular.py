"""An answer's columns as a table: astropy's with units, a notebook's, or a CSV or ECSV file."""

import csv
import html
import io
import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from frbzdm import doubts
from frbzdm._version import __version__
from frbzdm.files import write_bytes
from frbzdm.quantities import UNITS

if TYPE_CHECKING:
    from astropy.table import Table

FORMAT = 1  # of an ECSV file of answers

#: For names that `UNITS` lacks. The first pattern that is found in a name gives its unit.
_PATTERNS = {
    r"^log10_energy": "dex(erg)",
    r"^(log10|ln)_": None,
    r"^p_position$": "1 / arcsec2",
    r"^(radius|separation)$": "arcsec",
    r"^(host_)?mag(_|$)|^depth": "mag",
    r"(^|_)dm(_|$)|(^|_)host_median$|^halo_scatter$": "pc / cm3",
    r"^(width|tau)_median$": "ms",
    r"^delay$": "Gyr",
    r"(^|_)h0$": "km / (Mpc s)",
    r"(^|_)per_day(_|$)": "1 / d",
    r"(^|_)distance(_|$)": "Mpc",
    r"^v(_max)?$": "Gpc3",
    r"^(impact|r_vir)$": "kpc",
}
_ROWS = 40  # that a notebook shows of a long table


class Tabular:
    """A result that has a table. A subclass writes ``columns``, whose names give their units."""

    def columns(self) -> Mapping[str, Any]:
        """The table's columns by name."""
        raise NotImplementedError

    def to_qtable(self, *arguments: Any, **keywords: Any) -> Any:
        """The `columns`, which take any arguments, as an ``astropy.table.QTable`` with units."""
        from astropy.table import QTable

        return QTable(with_units(self.columns(*arguments, **keywords)))

    def _repr_html_(self) -> str:
        """Without blank columns, and with rounded numbers. A single row is shown as a column."""
        import pandas as pd  # which xarray brings

        columns = {(key, unit_of(key) or ""): np.atleast_1d(x) for key, x in self.columns().items()}
        frame = pd.DataFrame(columns).replace("", np.nan).dropna(axis="columns", how="all")
        style: dict[str, Any] = {"na_rep": "", "float_format": "{:.5g}".format, "border": 0}
        if len(frame) == 1:
            table = frame.T.to_html(header=False, **style)
        else:
            table = frame.to_html(max_rows=_ROWS, show_dimensions="truncate", **style)
        return f"<p>{html.escape(repr(self))}</p>{table}"


def unit_of(name: str) -> str | None:
    """The unit of a column of ours, as astropy writes it."""
    matches = (unit for pattern, unit in _PATTERNS.items() if re.search(pattern, name))
    return UNITS.get(name) or next(matches, None)


def with_units(columns: Mapping[str, Any], verbatim: Collection[str] = ()) -> "Table":
    """Columns as an astropy table. Those that are ``verbatim``, the user's own, get no unit."""
    from astropy.table import Column, Table

    def column(name: str, values: np.ndarray) -> Column:
        unit = unit_of(name) if name not in verbatim and values.dtype.kind in "fiu" else None
        return Column(values.astype(str) if values.dtype == object else values, name, unit=unit)

    return Table([column(name, np.atleast_1d(values)) for name, values in columns.items()])


def from_records(rows: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """Columns from one mapping for each row. A number that is None or absent becomes NaN."""
    keys = dict.fromkeys(key for row in rows for key in row)
    return {
        key: np.array([np.nan if row.get(key) is None else row[key] for row in rows])
        for key in keys
    }


def records(columns: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """One dict for each row."""
    cells = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells]


def select(columns: Mapping[str, np.ndarray], rows: np.ndarray | slice) -> dict[str, np.ndarray]:
    """Some of the rows."""
    return {name: column[rows] for name, column in columns.items()}


def joined(parts: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The rows of all, in order."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def write(
    path: Path,
    columns: Mapping[str, np.ndarray],
    meta: Mapping[str, Any],
    *,
    overwrite: bool,
    notes: Sequence[str] = (),
    verbatim: Collection[str] = (),
) -> None:
    """Write columns in the format of the suffix. Numbers keep every digit.

    ECSV keeps ``meta`` and the warnings in its header. CSV has none, so ``params_from`` becomes a
    column.

    Args:
        notes: Sentences to keep beside the warnings of the running command.
        verbatim: Columns that are the user's own. They get no unit.
    """
    warned = list(dict.fromkeys([*doubts.inherited(), *notes]))
    if path.suffix.lower() == ".ecsv":
        table = with_units(columns, verbatim)
        stamp = {"frbzdm_table_format": FORMAT, "frbzdm_version": __version__}
        table.meta = {**stamp, **meta, "warnings": warned}
        table.write(stream := io.StringIO(), format="ascii.ecsv")
        text = stream.getvalue()
    else:
        origin = np.full(len(next(iter(columns.values()))), meta["params_from"], object)
        text = as_csv({**columns, "params_from": origin}, warned)
    write_bytes(text.encode(errors="backslashreplace"), path, overwrite=overwrite)


def as_csv(columns: Mapping[str, np.ndarray], notes: Sequence[str]) -> str:
    """What is undefined is blank. Any ``notes`` fill the first cell of a last column, warnings."""
    cells = [list(map(_csv_cell, [name, *values.tolist()])) for name, values in columns.items()]
    if notes and (n := len(cells[0]) - 1):
        cells.append(["warnings", _csv_cell(" | ".join(doubts.digest(notes))), *[""] * (n - 1)])
    csv.writer(stream := io.StringIO()).writerows(zip(*cells, strict=True))
    return stream.getvalue()


def _csv_cell(value: Any) -> str:
    if value is None or isinstance(value, float) and not math.isfinite(value):
        return ""
    if isinstance(value, str) and re.match(r"\s*([=@]|[-+](?![\d.: ]*$))", value):
        return f"'{value}"  # a spreadsheet would run it as a formula
    return str(value)
