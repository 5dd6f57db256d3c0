"""Answers as CSV or ECSV files."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from frbzdm._version import __version__
from frbzdm.files import atomic_write

FORMAT = 1
SUFFIXES = (".csv", ".ecsv")


def write(
    path: Path, columns: Mapping[str, np.ndarray], meta: Mapping[str, Any], *, overwrite: bool
) -> None:
    """Write columns in the format of the suffix. What is undefined is blank in CSV.

    ECSV keeps ``meta`` in its header. CSV has none, so ``params_from`` becomes a column.
    """
    with atomic_write(path, overwrite=overwrite) as temporary:
        if path.suffix.lower() == ".ecsv":
            _ecsv(temporary, columns, meta)
            return
        cells = [[_cell(value) for value in column.tolist()] for column in columns.values()]
        with temporary.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream)
            writer.writerow([*columns, "params_from"])
            writer.writerows([*row, _cell(meta["params_from"])] for row in zip(*cells, strict=True))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.7g}" if np.isfinite(value) else ""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # a spreadsheet would run it as a formula
    return str(value)


def _ecsv(path: Path, columns: Mapping[str, np.ndarray], meta: Mapping[str, Any]) -> None:
    from astropy.table import Column, Table

    def unit(name: str) -> str | None:
        words = name.split("_")
        if "dm" in words:
            return "pc / cm3"
        return "1 / d" if "day" in words else "Jy ms" if name == "fluence" else None

    header = {"frbzdm_table_format": FORMAT, "frbzdm_version": __version__, **meta}
    table = Table([Column(v, name, unit=unit(name)) for name, v in columns.items()], meta=header)
    with path.open("w", encoding="utf-8", newline="") as stream:
        table.write(stream, format="ascii.ecsv")
