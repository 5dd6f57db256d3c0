"""A table as it stands in a file, before any column is given a meaning."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from frbzdm.errors import InputError
from frbzdm.io.cells import Cells, plain
from frbzdm.quantities import icrs, is_position, mask_of

MAX_ROWS = 5_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 100_000_000

#: The column of ours that a header names, if any.
Namer = Callable[[str], str | None]
#: A line number and the cells on it.
Row = tuple[int, list[str]]


@dataclass
class RawTable:
    """Headers and columns, with what a message needs to point at a row.

    Attributes:
        origin: The file's name.
        headers: As written.
        columns: One for each header.
        lines: The line of each row in the file; empty if the format has no lines.
        units: By column number, where they stand apart from the header.
        meta: Settings in the file's header.
        carried: By column number, the name under which a column is kept without being read.
        ragged: By row number, why a row's cells cannot be matched to the headers.
        notes: What the reader passed over.
        doubts: What it had to decide.
    """

    origin: str
    headers: list[str]
    columns: list[Cells]
    lines: Sequence[int] = ()
    units: dict[int, str] = field(default_factory=dict)
    meta: dict[str, Any] = field(default_factory=dict)
    carried: dict[int, str] = field(default_factory=dict)
    ragged: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def from_rows(cls, origin: str, headers: list[str], rows: list[Row]) -> "RawTable":
        """Transpose rows of text. Those of the wrong length are padded or cut, and marked."""
        check_size(origin, len(rows), n := len(headers))
        ragged = {
            i: f"it has {len(row)} cells, but the header has {n}"
            for i, (_, row) in enumerate(rows)
            if len(row) < n or any(row[n:])
        }
        columns: list[Cells] = [[r[j] if j < len(r) else "" for _, r in rows] for j in range(n)]
        return cls(origin, headers, columns, [line for line, _ in rows], ragged=ragged)

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def text(self, column: int) -> list[str]:
        """A column as text, which is blank for NaN."""
        cells = self.columns[column]
        if isinstance(cells, list):
            return cells
        return [str(cell) if cell == cell else "" for cell in cells.tolist()]

    def find(self, *words: str) -> int | None:
        """The column whose header is the first of these words that any has, after `plain`."""
        headers = [plain(header) for header in self.headers]
        return next((headers.index(word) for word in map(plain, words) if word in headers), None)

    def where(self, row: int, name: str = "") -> str:
        """How messages refer to a row. Rows count from 1 below the header."""
        details = [f"line {self.lines[row]}"] if len(self.lines) else []
        details += [repr(name[:60])] if name else []
        return f"row {row + 1}" + (f" ({', '.join(details)})" if details else "")


def check_size(origin: str, rows: int, columns: int) -> None:
    """Refuse a table that is larger than any real one."""
    sizes = {"rows": MAX_ROWS, "columns": MAX_COLUMNS, "cells": MAX_CELLS}
    for n, (what, limit) in zip((rows, columns, rows * columns), sizes.items(), strict=True):
        if n > limit:
            raise InputError(f"{origin} has {n:,} {what}; the limit is {limit:,}.")


def is_table(source: Any) -> bool:
    """Whether an object is an astropy Table, a DataFrame, a record array or a dict of columns."""
    return _names(source) is not None


def from_object(source: Any, origin: str) -> RawTable:
    """The table in an object for which `is_table` holds, or in a list of records.

    A record may lack keys, and hold others within it.
    """
    if isinstance(source, list):
        rows = [dict(_flat(record, "")) for record in source]
        keys = dict.fromkeys(key for row in rows for key in row)
        check_size(origin, len(rows), len(keys))
        source = {key: [row.get(key) for row in rows] for key in keys}
    named = [(str(name), source[name]) for name in _names(source)]
    if hasattr(source, "isna"):  # pandas allows two columns of one name, and has an index
        named = [(str(name), source.iloc[:, i]) for i, name in enumerate(source.columns)]
        index = source.index
        if index.name is not None or (index.dtype.kind == "O" and index.nlevels == 1):
            taken = any(name.lower() == "name" for name, _ in named)
            named.append((str(index.name or ("index" if taken else "name")), index.to_series()))
    table = RawTable(origin, [], [])
    for name, column in _plain_columns(named):
        dimensions = getattr(column, "ndim", hasattr(column, "__len__"))
        if isinstance(column, str) or not dimensions:
            raise InputError(f"{origin}: column {name!r} is one value, not one for each row.")
        if dimensions > 1:
            table.notes.append(f"Column {name!r} holds arrays, and is not read.")
            continue
        if table.columns and len(column) != len(table):
            raise InputError(f"{origin}: column {name!r} has {len(column)} rows, not {len(table)}.")
        check_size(origin, len(column), len(named))
        if unit := str(getattr(column, "unit", None) or ""):
            table.units[len(table.headers)] = unit
        if isinstance(meta := getattr(column, "meta", None), Mapping) and "extra" in meta:
            table.carried[len(table.headers)] = str(meta["extra"])
        table.headers.append(name)
        table.columns.append(_cells_of(column))
    if hasattr(source, "colnames"):
        table.meta = dict(source.meta)
    return table


def as_text(item: Any) -> str:
    """A value of any type as a cell of text."""
    if item is None or (isinstance(item, float) and math.isnan(item)):
        return ""
    if isinstance(item, float):  # a fourth decimal: 1.234 might be taken for a thousand
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(float(item)))
    if hasattr(item, "total_seconds"):  # Excel takes 38:05:10 for a length of time
        minutes, seconds = divmod(abs(item.total_seconds()), 60)
        sign = "-" if item.total_seconds() < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return item.decode(errors="replace").strip() if isinstance(item, bytes) else str(item)


def _cells_of(column: Any) -> Cells:
    """Numbers, with NaN where they are missing; or else text, which is blank there."""
    missing = np.asarray(column.isna()) if hasattr(column, "isna") else mask_of(column)
    values = column if isinstance(column, list | tuple) else np.asarray(column)
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        if missing.any():
            return np.where(missing, np.nan, values)
        return np.array(values, values.dtype.newbyteorder("="))
    absent = np.broadcast_to(missing, len(values)).tolist()
    items = [
        None if gone or x is np.ma.masked else x for x, gone in zip(values, absent, strict=True)
    ]
    kinds = set(map(type, items))
    if float in kinds and kinds <= {float, type(None)}:
        return np.array(items, dtype=float)
    return [as_text(item) for item in items]


def _names(source: Any) -> Any:
    if isinstance(source, Mapping):
        return list(source)
    if isinstance(source, np.ndarray):
        return source.dtype.names
    names = getattr(source, "colnames", getattr(source, "columns", None))
    return None if callable(names) else names


def _plain_columns(named: list[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    """The columns, with a SkyCoord in any frame as ICRS RA and Dec, and a Time as text."""
    for name, column in named:
        if is_position(column):
            prefix = f"{name}." if any(other.lower() == "ra" for other, _ in named) else ""
            yield from zip((f"{prefix}ra", f"{prefix}dec"), icrs(column), strict=True)
        else:
            yield name, column.isot if hasattr(column, "isot") else column


def _flat(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if not isinstance(value, dict):
            yield f"{prefix}{key}", value
        elif value.keys() == {"value", "unit"}:  # an astropy quantity
            known = value["value"] is not None and value["value"] == value["value"]
            yield f"{prefix}{key}", f"{value['value']} {value['unit'] or ''}" if known else None
        else:
            yield from _flat(value, f"{prefix}{key}.")
