"""Any table, from a file or from memory: the one place that tells the formats apart.

Libraries split each format into cells: astropy, openpyxl, pylatexenc and Python's own. A format
with no declared header gives rows of text, among which `frbzdm.io.rows` finds it.
"""

import contextlib
import csv
import gzip
import io
import json
import math
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

import yaml

from frbzdm.errors import InputError, naming, unknown
from frbzdm.files import STDIN, expand
from frbzdm.io import alerts, latex, rows, zdm_header
from frbzdm.io.table import (
    MAX_ROWS,
    Namer,
    RawTable,
    Row,
    as_text,
    check_size,
    from_object,
    is_table,
)
from frbzdm.io.text import MAX_BYTES, decode, load_json, read_bytes, read_stdin
from frbzdm.limits import at_most

#: Values in an ECSV header, counting each as often as an alias repeats it.
MAX_VALUES = 2_000_000
#: How some files begin that hold tables in forms which are not read.
_OTHERS = {b"\xd0\xcf\x11\xe0": "an old Excel", b"PAR1": "a Parquet", b"\x89HDF": "an HDF5"}
#: astropy's text formats that need no more of us than a line by which to know them.
_ASCII = {
    "cds": r"(?im)^[ \t]*Byte-by-byte Description",
    "ipac": r"(?im)^\|(?:[ \t]*(?:char|double|float|real|int|long|date)[ \t]*\|)+ *$",
    "sextractor": r"\A# +1 +[A-Z][A-Z_\d]+\b.*\n# +\d+ +[A-Z][A-Z_\d]+\b.*\n(?:# +\d.*\n)*[ \d]*\d",
}
_XML = r"<(?:\w+:)?(VOTABLE|VOEvent)\b"
_EVENT = r"(?m)^[ \t]*(?:<\?xml[^>]{0,99}>\s*)?<(?:\w+:)?VOEvent\b"

#: The tables in a file, each after its name if it has one.
Tables = Iterator[tuple[str | None, RawTable | list[Row]]]


def read_table(source: Any, namer: Namer, *, sheet: str | int | None = None) -> RawTable:
    """The table in a file, whose format is told by its contents, or in a DataFrame or the like.

    Args:
        source: A file's path or bytes, an astropy Table, a DataFrame, columns or a list of records.
        namer: Gives the column that a header names, or None. It serves to find the header below
            any titles, and the table among others.
        sheet: The name of a workbook's sheet or of one of a file's tables, or its number from 1.
    """
    origin = "The input" if isinstance(source, bytes) else "The table"
    origin = str(expand(source)) if isinstance(source, str | os.PathLike) else origin
    found: dict[str, RawTable | list[Row]] = {}
    for number, (name, table) in enumerate(_tables(source, origin, namer), 1):
        found[f"{name} ({number})" if name in found else name or str(number)] = table
    if not found:
        raise InputError(f"{origin} holds no table.")
    with naming(origin):
        name = _likeliest(found, namer) if sheet is None else _named(list(found), sheet)
    if not isinstance(table := found[name], RawTable):
        score, at = rows.find_header(table, namer)
        if not score:
            raise InputError(f"{origin} holds no table in {name!r}.")
        table = rows.to_table(table[at:], origin, namer)
    if len(found) > 1:
        table.notes.append(f"Only the sheet {name!r} is read, of {len(found)} sheets or tables.")
    return table


def from_ecsv(text: str, origin: str) -> RawTable:
    """The table in ECSV text."""
    from astropy.io import ascii

    class Lenient(ascii.Ecsv.outputter_class):
        """Leaves a column as text, for `frbzdm.io.cells`, if it breaks its declared type."""

        def __call__(self, cols: list[Any], meta: Any) -> Any:
            for column in cols:
                try:
                    if column.subtype:  # zdm's files declare JSON for what is plain text
                        list(map(json.loads, column.str_vals))
                    ascii.convert_numpy(column.dtype)[0](column.str_vals)
                    kept = not column.shape  # and arrays, for what is one number or none
                except (TypeError, ValueError, OverflowError):
                    kept = False
                if not kept:
                    column.dtype, column.subtype, column.shape = "str", None, []
            return super().__call__(cols, meta)

    lines = text.replace("\xa0", " ").replace("\t", " ").split("\n")  # as pasted or edited
    numbers = [i for i, line in enumerate(lines, 1) if line.lstrip()[:1] not in ("", "#")]
    if not numbers:
        raise InputError(f"{origin} ends before the line of column names.")
    reader = ascii.get_reader(ascii.Ecsv, outputter_cls=Lenient)
    reader.data.splitter.process_val = None  # blanks within quotes belong to the text
    with _reading(origin, "ECSV"):
        with naming(origin):
            _limit_yaml(
                re.sub(r"(?m)^[ \t]*# ?(?:%ECSV.*)?", "", "\n".join(lines[: numbers[0] - 1]))
            )
        usual = csv.field_size_limit(len(text))  # one cell may hold a sightline's many halos
        try:
            table = from_object(reader.read(lines), origin)
        finally:
            csv.field_size_limit(usual)
    table.lines = numbers[1:] if len(numbers) == len(table) + 1 else ()
    return table


def _tables(source: Any, origin: str, namer: Namer) -> Tables:
    if isinstance(source, str | os.PathLike):
        data = read_stdin() if source == STDIN else read_bytes(expand(source))
        yield from _in_bytes(data, origin, namer)
    elif isinstance(source, bytes):
        yield from _in_bytes(source, origin, namer)
    elif is_table(source) or _all(source, dict):
        yield None, from_object(source, origin)
    else:
        raise InputError(
            f"A table is a file, a DataFrame, an astropy Table or a dict of columns, not "
            f"{source!r:.60}."
        )


def _in_bytes(data: bytes, origin: str, namer: Namer) -> Tables:
    if data.startswith(b"\x1f\x8b"):
        limit = min(MAX_BYTES, 100 * len(data) + 1_000_000)  # text packs by a factor of ten or so
        with _reading(origin, "gzip"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
        if len(data) > limit:
            raise InputError(f"{origin} unpacks to more than {limit / 1e6:,.0f} MB.")
    if data.startswith(b"SIMPLE  ="):
        with _reading(origin, "FITS"):
            yield from _from_fits(data, origin)
    elif data.startswith(b"PK\x03\x04"):
        with _reading(origin, "an xlsx workbook"):
            yield from _from_workbook(data, origin)
    elif kind := _OTHERS.get(data[:4]):
        raise InputError(f"{origin} is {kind} file. Save it as CSV, FITS or xlsx.")
    else:
        yield from _in_text(decode(data, origin), origin, namer)


def _in_text(text: str, origin: str, namer: Namer) -> Tables:
    check_size(origin, text.count("\n"), 1)
    if fence := re.match(r"\s*```\w*\n", text):  # as pasted from a chat or a README
        text = "\n" * fence[0].count("\n") + text[fence.end() :].rstrip().removesuffix("```")
    if (event := re.search(_EVENT, text[:100_000])) and not re.match(r"\s*[<#]", text):
        skipped = text.count("\n", 0, event.start())  # a mail's header, or the title of a sample
        text = "\n" * skipped + text[event.start() :]
    start = text[:100_000].lstrip()
    if re.match(r"#\s*%ECSV", start):
        yield None, from_ecsv(text, origin)
    elif zdm_header.is_dat(start):
        yield None, zdm_header.parse_dat(text, origin)
    elif start[:1] == "<" and (text[-1000:].rstrip()[-1:] == ">" or re.search(_XML, start)):
        yield from _from_xml(text, origin)
    elif re.match(r'(?://.*\s*)?(?:\{\s*["}/]|\[\s*[\[\]{/])', start):
        yield from _from_json(text, origin, namer)
    elif kind := next((kind for kind, sign in _ASCII.items() if re.search(sign, start)), None):
        from astropy.io import ascii

        with _reading(origin, f"a table in the format {kind.upper()}"):
            found = ascii.read(text.rstrip().lstrip("\n").split("\n"), format=kind, guess=False)
            yield None, from_object(found, origin)
    elif latex.is_latex(text):
        with _reading(origin, "LaTeX"):
            yield from ((None, table) for table in latex.tables(text))
    else:
        yield None, rows.from_text(text, origin, namer)


@contextlib.contextmanager
def _reading(origin: str, kind: str) -> Iterator[None]:
    """Give a library's own cause for a damaged file, whichever of many errors it raises."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, and of units that we check
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300].rstrip(".")
        raise InputError(f"{origin} cannot be read as {kind}: {cause}.") from None


def _limit_yaml(text: str) -> None:
    """Refuse a header that is nested, or multiplied by aliases, enough to exhaust the machine."""
    size = 0
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        size += 1 + (sizes.get(event.anchor, 0) if isinstance(event, yaml.AliasEvent) else 0)
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, size))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = size - start
        at_most("levels of nesting", len(opened))
        if size > MAX_VALUES:
            raise InputError(f"Its header holds more than the limit of {MAX_VALUES:,} values.")


def _from_fits(data: bytes, origin: str) -> Tables:
    from astropy.io import fits
    from astropy.table import Table

    for number, hdu in enumerate(fits.HDUList.fromstring(data)):
        if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
            check_size(origin, hdu.header["NAXIS2"], hdu.header["TFIELDS"])
            table = from_object(Table.read(hdu), origin)
            stated = {column.name: column.unit for column in hdu.columns if column.unit}
            table.units |= {i: stated[h] for i, h in enumerate(table.headers) if h in stated}
            yield hdu.name or str(number), table


def _from_workbook(data: bytes, origin: str) -> Tables:
    import openpyxl

    if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
        raise InputError(f"{origin} unpacks to more than {MAX_BYTES / 1e6:,.0f} MB.")
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True):
        sheet.reset_dimensions()
        found, width = [], 0
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = [as_text(value).strip() for value in values]
            width = max([width, *(i for i, cell in enumerate(cells, 1) if cell)])
            if any(cells):
                found.append((number, cells[:width]))
            check_size(origin, number, 1)
            check_size(origin, len(found), width)
        yield sheet.title, [(n, cells + [""] * (width - len(cells))) for n, cells in found]


def _from_xml(text: str, origin: str) -> Tables:
    """The tables in a VOTable, or the burst in a VOEvent."""
    if not (kind := re.search(_XML, text)):
        raise InputError(f"{origin} holds markup, such as a web page, not a table. Save it as CSV.")
    body = re.sub(r"^(\s*)<\?xml[^>]*>", r"\1", text).encode()  # it is decoded already
    with _reading(origin, f"a {kind[1]}"):
        _limit_xml(body)
        if kind[1] == "VOEvent":
            yield None, alerts.to_table(ElementTree.fromstring(body), origin)
        else:
            from astropy.io import votable

            for found in votable.parse(io.BytesIO(body)).iter_tables():
                yield found.name, from_object(found.to_table(use_names_over_ids=True), origin)


def _limit_xml(body: bytes) -> None:
    """Refuse XML that would have another file read, entities expanded or a vast array made.

    Only a parser sees elements as astropy will: under any prefix, and with default attributes.
    """

    def refuse(*_: Any) -> None:
        raise ValueError("it refers to data outside itself. Save it with its data inside")

    def check(tag: str, attributes: dict[str, str]) -> None:
        for name, value in attributes.items():
            if name.endswith("href") and tag.endswith(("STREAM", "PARQUET")):
                refuse()
            sizes = re.findall(r"[\d_]+", value) if name.endswith(("nrows", "arraysize")) else ()
            if math.prod(map(float, sizes)) > MAX_ROWS:
                raise ValueError(f"it declares a size of {value:.20}; the limit is {MAX_ROWS:,}")

    parser = expat.ParserCreate()
    parser.EntityDeclHandler, parser.StartElementHandler = refuse, check
    parser.Parse(body)
    try:
        parser.Parse(b"", True)
    except expat.ExpatError:
        raise ValueError("it is cut short, and its XML is incomplete") from None


def _from_json(text: str, origin: str, namer: Namer) -> Tables:
    """Records, one record a line, columns, or any of the forms that pandas writes."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    if len(lines) > 1 and all(line[0] == "{" and line[-1] == "}" for line in lines):
        text = "[" + ",\n".join(lines) + "]"
    with naming(origin):
        found = list(_records(load_json(text), "", namer))
    if not found:
        raise InputError(
            f"{origin} holds JSON, but no table: a list of records, or columns of equal length."
        )
    return ((name, from_object(records, origin)) for name, records in found)


def _records(value: Any, name: str, namer: Namer) -> Iterator[tuple[str, list[dict[str, Any]]]]:
    """Each table within a JSON value, as records, after the key under which it stands."""
    if _all(value, dict):
        yield name, value
    elif _all(value, list) and _all(value[0], str):
        yield name, _zipped(value[0], value[1:])
    if not isinstance(value, dict) or not value:
        return
    items, ours = list(value.values()), [key for key in value if namer(key)]
    lists = (key for key, item in value.items() if _all(item, dict if key in ours else object))
    if _all(value.get("columns"), str) and _all(value.get("data"), list):
        yield name, _zipped(value["columns"], value["data"])
    elif inner := [table for key in lists for table in _records(value[key], key, namer)]:
        yield from inner
    elif ours and _all(items, list):
        if len(set(map(len, items))) > 1:
            raise InputError("Its columns are not all of one length.")
        yield name, _zipped(list(value), list(zip(*items, strict=True)))
    elif ours and _all(items, dict) and not any("unit" in item for item in items):
        if inner := [(key, keyed) for key in ours if (keyed := _keyed(value[key], namer))]:
            yield from inner
        else:  # columns, each from a row's label to its value
            labels = dict.fromkeys(label for item in items for label in item)
            check_size("It", len(labels), len(items))
            yield name, [{key: item.get(label) for key, item in value.items()} for label in labels]
    elif any(namer(key) != "name" for key in ours):
        yield name, [value]
    elif keyed := _keyed(value, namer):
        yield name, keyed
    else:
        for key, item in value.items():
            yield from _records(item, key, namer)


def _keyed(value: dict[str, Any], namer: Namer) -> list[dict[str, Any]]:
    """The records, if these are some under their labels, which name them if nothing else does."""
    records = list(value.values())
    keys = {namer(key) for key in records[0]} - {None} if _all(records, dict) else set()
    label = "label" if "name" in keys else "name"
    return [{label: key} | record for key, record in value.items() if keys]


def _zipped(headers: list[str], data: list[Any]) -> list[dict[str, Any]]:
    if len(set(headers)) < len(headers):
        raise InputError("Two of its columns have one name.")
    for i, row in enumerate(data, 1):
        if len(row) != len(headers):
            raise InputError(f"row {i} has {len(row)} cells, but the header has {len(headers)}.")
    return [dict(zip(headers, row, strict=True)) for row in data]


def _all(items: Any, kind: type) -> bool:
    return isinstance(items, list) and bool(items) and all(isinstance(x, kind) for x in items)


def _likeliest(found: dict[str, RawTable | list[Row]], namer: Namer) -> str:
    """The name of the one table that has our columns."""
    tops = {name: t if isinstance(t, list) else [(1, t.headers)] for name, t in found.items()}
    scores = {name: rows.find_header(top, namer)[0] for name, top in tops.items()}
    if len(names := [name for name, score in scores.items() if score and score[0]]) > 1:
        raise InputError(
            f"It has data on several sheets ({', '.join(names[:20])}), or in several tables. "
            "Choose one with --sheet (in Python or TOML, sheet)."
        )
    return max(scores, key=scores.__getitem__)


def _named(names: list[str], sheet: str | int) -> str:
    """The table that has this name, or has it in another case, or has this number."""
    wanted = str(sheet).strip()
    known = {str(number): name for number, name in enumerate(names, 1)}
    if not isinstance(sheet, int):
        known |= {name.lower(): name for name in names} | {name: name for name in names}
    if match := known.get(wanted, known.get(wanted.lower())):
        return match
    if names == ["1"]:
        raise InputError(f"It is one table, and has no sheet {sheet!r}.")
    raise unknown("sheet", sheet, names)
