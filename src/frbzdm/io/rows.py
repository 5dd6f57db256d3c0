"""Finding the header, the units and the data in CSV, TSV, aligned text and other rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from frbzdm.doubts import listed
from frbzdm.errors import InputError
from frbzdm.io.cells import is_missing, is_number, is_unit, plain, unit_factor
from frbzdm.io.table import Namer, RawTable, Row

_HEAD = 300  # rows in which the header is sought
_LONGEST = 100_000  # characters on a line among which the header is sought
_RULE = re.compile(r"(?=.*[-=_]{3})[-=+|:_~\s]*|\s*```\w*\s*")
_EXCEL_ERROR = r"N/A|(?:DIV/0|NULL|NUM|REF|VALUE|SPILL|CALC)!|NAME\?"
#: A cell between single blanks. "FRB" belongs to what follows, except among other headers.
_WORD = re.compile(
    r'"((?:[^"]|"")*)"|((?:FRB (?=(?i:name|id)\b|(?:\S+\s+){0,3}[-+]?\d))?'
    r"\S+(?: ?(?:±|\+/-|\+or-) ?\S+| \^\S+| [(\[][^)\]]{0,80}[)\]])?)"
)
_SUMMARIES = ("total", "totals", "sum", "mean", "average", "median", "subtotal", "grand total")
_NOTES = re.compile(r"(?i)(?:notes?|references?)\b|[*†‡^]")
#: A label below a header that says no more than the header, or how the cells are written.
_IDLE = re.compile(r"redshift|[zs]|snr?|yn|yesno|truefalse|tns|name|value|number|ratio|j2000\w*")


def from_text(text: str, origin: str, namer: Namer) -> RawTable:
    """The table in text, with whichever separator makes most sense of its header."""
    lines = text.split("\n")
    if re.fullmatch(r'"?sep=."?', lines[0].strip(" "), re.IGNORECASE):  # Excel's hint
        lines[0] = ""
    if max(map(len, lines[:_HEAD])) > _LONGEST:
        raise InputError(f"{origin} has a line longer than the limit of {_LONGEST:,} characters.")
    best: tuple[tuple[int, ...], int, str] = ((), 0, ",")
    for separator in (",", ";", "\t", "|", "  ", " "):
        rows = list(_rows(lines[:_HEAD], separator, origin, strict=False))
        score, at = find_header(rows, namer)
        if score > best[0]:
            best = (score, rows[at][0], separator)
    score, line, separator = best
    if not score:
        raise InputError(f"{origin} holds no table.")
    titled = any(title.strip(" \t,;") and not _is_comment(title) for title in lines[: line - 1])
    lines[: line - 1] = [""] * (line - 1)
    if _is_comment(lines[line - 1]):
        lines[line - 1] = lines[line - 1].replace("#", " ", 1)
    rows = list(_rows(lines, separator, origin, strict=True))
    if separator.startswith(" "):
        rows = _aligned(lines, rows)
    table = to_table(rows, origin, namer, short_rows=separator in (",", ";", "\t"))
    if titled:
        table.notes.append(f"The header is on line {line}; the lines above it are not read.")
    if comments := [i for i, text in enumerate(lines, 1) if _is_comment(text)]:
        table.notes.append(f"Lines that start with # are not read: {listed(comments)}.")
    return table


def find_header(rows: list[Row], namer: Namer) -> tuple[tuple[int, ...], int]:
    """The index of the row that is most like a header, after its score."""
    best: tuple[tuple[int, ...], int] = ((), 0)
    for i, (_, cells) in enumerate(rows[:_HEAD]):
        numbers = sum(map(is_number, cells))
        if not any(cells) or (numbers > 1 and best[0] and best[0][0]):
            continue
        keys = {namer(cell) for cell in cells} - {None}
        below = [other for _, other in rows[i + 1 : i + 4] if any(map(is_number, other))]
        fits = len(cells) > 1 and any(
            len(other) >= len(cells) and not any(other[len(cells) :]) for other in below
        )
        score = ("dm" in keys or len(keys) > 2, len(keys) + 2 * fits, fits, len(cells) > 1)
        if score > best[0]:
            best = (score, i)
    return best


def to_table(rows: list[Row], origin: str, namer: Namer, *, short_rows: bool = False) -> RawTable:
    """The header and the rows below it, less those that are plainly not data.

    With ``short_rows``, a row may end early, as a spreadsheet leaves out its last blank cells.
    """
    (_, first), *rows = [row for row in rows if any(row[1])]
    headers, heads = list(first), [first]
    units: dict[int, str] = {}
    while rows and len(heads) < 4 and _is_label_row(rows[0][1], headers, namer):
        heads.append(rows.pop(0)[1])
        _take_labels(heads[-1], headers, units, namer)
    keys = [namer(header) for header in headers]
    rows, notes = _only_data(rows, heads, headers, keys, origin)
    if _have_labels([row for _, row in rows], keys):
        notes.append("The first cell of each row has no header, and is taken for its label.")
        headers, units = ["", *headers], {i + 1: unit for i, unit in units.items()}
    _check_lengths(rows, len(headers), origin, short_rows)
    named, doubts = max(i for i, header in enumerate(headers) if header) + 1, []
    if 2 * sum(any(row[named : len(headers)]) for _, row in rows) > len(rows):
        doubts.append(
            "Most rows go on beyond the last header. If a header is lost, the columns after it "
            "are read under the wrong names."
        )
    elif not any(any(row[named:]) for _, row in rows):
        headers = headers[:named]
    if short_rows and (ends := listed([line for line, row in rows if len(row) < len(headers)])):
        doubts.append(f"Some lines end early, and their last columns are taken as blank: {ends}.")
        rows = [(line, row + [""] * (len(headers) - len(row))) for line, row in rows]
    table = RawTable.from_rows(origin, headers, rows)
    return replace(table, units=units, notes=notes, doubts=doubts)


def _only_data(
    rows: list[Row], heads: list[list[str]], headers: list[str], keys: list[str | None], origin: str
) -> tuple[list[Row], list[str]]:
    """The rows less the text below them, sums, headings and repeated ``heads``; and notes."""
    notes, last = [], len(rows)
    while last and _is_footer(rows[last - 1][1], keys):
        last -= 1
    if 0 < last < len(rows):
        line, cells = rows[last]
        if line > rows[last - 1][0] + 1 or _NOTES.match(cells[0]):  # after a gap, or by its word
            notes.append(f"The text from line {line} on is not read.")
            rows = rows[:last]
    for line, row in rows if "dm" in keys else ():
        if headers[keys.index("dm")] in row and row not in heads:
            raise InputError(
                f"{origin}, line {line}: a second table begins, with other columns. Give each "
                "table a file of its own."
            )
    sums = {n for n, row in rows if row in heads or row[0].lower().rstrip(":") in _SUMMARIES}
    headings = {n for n, row in rows[:-1] if _is_heading(row, len(keys))} - sums
    for lines, what in ((sums, "repeat the header or sum up"), (headings, "head a section")):
        if lines:
            notes.append(f"Lines that {what} are not read: {listed(sorted(lines))}.")
    return [row for row in rows if row[0] not in sums and row[0] not in headings], notes


def _is_label_row(cells: list[str], headers: list[str], namer: Namer) -> bool:
    """Whether a row goes on with the header: units, the columns' numbers, or only dashes."""
    if all(re.fullmatch(r"\(\d+\)|[-–—]*", cell) for cell in cells[: len(headers)]):
        return True
    if any(map(is_number, cells)):
        return False
    return any(
        (key := namer(header)) not in (None, "name")
        and not is_missing(cell)
        and (is_unit(cell) or unit_factor(str(key), cell) or cell[0] + cell[-1] in ("()", "[]"))
        for header, cell in zip(headers, cells, strict=False)
    )


def _take_labels(cells: list[str], headers: list[str], units: dict[int, str], namer: Namer) -> None:
    """Keep each label as its column's unit, or else as the rest of its header."""
    for i, label in enumerate(cells[: len(headers)]):
        key = namer(headers[i])
        if is_missing(label) or key == "name" or re.fullmatch(r"\(\d+\)", label):
            continue
        if is_unit(label) or (key and unit_factor(key, label)):
            units[i] = label
        elif not _IDLE.fullmatch(plain(label)):
            headers[i] = f"{headers[i]} {label}".strip()


def _is_heading(cells: list[str], n: int) -> bool:
    """Whether a row is only some words, such as "Repeaters". A date makes them a burst's name."""
    if n < 2 or (len(cells) == n and sum(map(bool, cells)) > 1):
        return False
    words = " ".join(cells)
    return bool(re.search(r"[^\W\d]{4}", words)) and not (
        re.search(r"\d{6}|^#", words) or any(map(is_number, cells)) or is_missing(words)
    )


def _have_labels(rows: list[list[str]], keys: list[str | None]) -> bool:
    """Whether each row begins with a label for which the header has no cell, as R writes them.

    A header that has lost a cell looks the same, so the cells must show which it is: text would
    otherwise fall into columns of numbers, or the first column would hold a count of the rows.
    """
    labels = [row[0] for row in rows]
    if not rows or any(len(row) != len(keys) + 1 for row in rows) or len(set(labels)) < len(rows):
        return False
    whole = all(re.fullmatch(r"\d{1,7}(?:\.0)?", label) for label in labels)
    numeric = [i for i, key in enumerate(keys) if key not in (None, "name")]
    as_it_is, shifted = (
        sum(not is_number(r[i + by]) and not is_missing(r[i + by]) for r in rows for i in numeric)
        for by in (0, 1)
    )
    if shifted != as_it_is:
        return shifted < as_it_is and (whole or "name" not in keys)
    if not (whole and 0 in numeric and any(row[-1] for row in rows)):
        return False
    return float(labels[0]) <= 1 or (keys[0] == "ra" and not any(row[1].isdigit() for row in rows))


def _check_lengths(rows: list[Row], n: int, origin: str, short_rows: bool) -> None:
    """Refuse a table whose header does not fit most rows: those that fit do so by chance."""
    full = [(line, row) for line, row in rows if any(map(is_number, row[:3] + row[-3:]))]
    lengths = Counter(len(row) for _, row in full)
    usual = max(lengths, key=lengths.__getitem__, default=n)
    spilling = [(line, row) for line, row in full if any(row[n:])]
    uneven = spilling if short_rows else [(line, row) for line, row in full if len(row) != n]
    mostly_longer = 2 * lengths[usual] > len(full) and any(len(r) == usual for _, r in spilling)
    if len(full) > 1 and (2 * len(uneven) > len(full) or mostly_longer):
        line, row = uneven[0]
        raise InputError(
            f"{origin}: most rows do not fit the header, which has {n} columns; line {line} has "
            f"{len(row)} cells. Is a header missing, or does a separator stand within cells?"
        )


def _is_footer(cells: list[str], keys: list[str | None]) -> bool:
    dm = keys.index("dm") if "dm" in keys else 0
    return not any(map(is_number, cells[dm : dm + 1])) and sum(map(is_number, cells)) < 2


def _is_comment(line: str) -> bool:
    """Whether a line starts with #, other than as a row number's heading or an Excel error."""
    return re.match(rf"\s*#(?![,;\t|]\S|{_EXCEL_ERROR})", line) is not None


def _rows(lines: list[str], separator: str, origin: str, *, strict: bool) -> Iterator[Row]:
    """The rows that have cells. Unless ``strict``, comments count, as one may be the header."""
    texts = [
        ("" if strict else line.replace("#", " ", 1)) if _is_comment(line) else line
        for line in lines
    ]
    texts = ["" if _RULE.fullmatch(text) else text for text in texts]
    if separator.startswith(" "):
        for number, text in enumerate(texts, 1):
            if separator == " ":
                cells = [a.replace('""', '"') or b for a, b in _WORD.findall(text)]
            else:
                cells = [cell.strip('"') for cell in re.split(r"\s{2,}|\t", text.strip())]
            if text.strip():
                yield number, cells
        return
    reader = csv.reader((f"{text}\n" for text in texts), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if strict and reader.line_num > number and _swallows_rows(cells, separator):
                raise csv.Error("a quotation mark is never closed")
            if any(cell.strip() for cell in cells):
                yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{origin}, line {number}: {error}.") from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds what look like further rows of the table."""
    inner = (line for cell in cells for line in cell.split("\n")[1:])
    return any(sum(map(is_number, line.split(separator))) > 1 for line in inner)


def _aligned(lines: list[str], rows: list[Row]) -> list[Row]:
    """Rows split at blanks; or, if that leaves some uneven, at the gaps that all lines share."""
    if len({len(cells) for _, cells in rows}) == 1:
        return rows
    head, *body = texts = [lines[number - 1].expandtabs() for number, _ in rows]
    filled = np.zeros(max(map(len, texts)), dtype=bool)
    for text in texts:
        filled[: len(text)] |= [not letter.isspace() for letter in text]
    spans: list[tuple[int, int]] = []
    for start, end in np.flatnonzero(np.diff(filled, prepend=False, append=False)).reshape(-1, 2):
        alone = head[start:end].strip() and any(text[start:end].strip() for text in body)
        # One blank does not part two columns unless each has a header, as in "FRB 20180924B".
        if spans and start - spans[-1][1] == 1 and not (alone and head[slice(*spans[-1])].strip()):
            start = spans.pop()[0]
        spans.append((start, end))
    cut = [[text[start:end].strip() for start, end in spans] for text in texts]
    if len(spans) < 2 or not all(cut[0]) or any("  " in cell for row in cut for cell in row):
        return rows
    return [(number, cells) for (number, _), cells in zip(rows, cut, strict=True)]
