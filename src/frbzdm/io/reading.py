"""What the readers of every kind of table share: choosing columns, reading cells, keeping account.

So a cell means the same in a table of bursts, of galaxies or of injections.
"""

import itertools
import re
import unicodedata
from collections.abc import Collection, Hashable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from frbzdm.doubts import doubt, listed
from frbzdm.errors import InputError, naming, one_of
from frbzdm.io import cells, headers
from frbzdm.io.cells import plain
from frbzdm.io.formats import read_table
from frbzdm.io.headers import LABELLED, LAST, QUALIFIED, Field, Reading, Vocabulary
from frbzdm.io.report import LeftOut, Removed, Report, repeated_names
from frbzdm.io.table import RawTable
from frbzdm.surveys.images import sentence

#: A sentence, and the rows that it is on: None for the whole table, a mask, a list, or a detail by
#: row. "{rows}", "{n}" and "{detail}" in it give those that are left, their count and the first's.
Remark = tuple[str, Any]

#: A footnote's mark after a name: FRB 20180924B^a, ...B (a), ...B†, ...Bᵃ or ...B a.
_FOOTNOTE = re.compile(
    r"\s*\$?\^[\w{}(), *†‡§\\$]{1,12}$|(?<=\d[A-Z]) [a-z]$|"
    r"(?:(?<=\d)|(?<=\d[A-Za-z]))\s*(?:[†‡§¶¹²³ʰ-ʸᵃ-ᶿ⁰-ⁿ],?|[(\[][a-z\d][)\]]|\*(?!\*))+$"
)
#: Two forms of one position agree to within their rounding, in degrees.
_SAME_PLACE = 0.02
_POSITION = {"ra", "dec", "radec", "position", "pos", "coord", "coords", "coordinates", "skycoord"}
_POSITION |= {"localization", "localisation", "location"}
_RA_AND_DEC = re.compile(r"\d\d?[h:]\d\d[m:].*[-+−]\d+\D+\d+\D+\d")  # not a time and its zone


class Column(NamedTuple):
    """A table's column, the factor that brings it to our unit, and its unit as stated."""

    number: int
    factor: float = 1.0
    unit: str = ""


class Draft:
    """A table's quantities as they are read, with the faults of rows and the remarks on them.

    The steps are `read`; `readings`, which a reader may correct from what it knows; `claim`,
    `read_cells`, `refuse` and `report`. A remark on some rows is put into words only at the end,
    for those that are left.

    Attributes:
        chosen: The headers that the user gave for some quantities; "" leaves one unread.
        found: The column of each quantity.
        values: Its numbers, in our unit.
        parsed: All else that its cells hold.
        spared: For each lenient one, by row, why its cell is taken as unknown.
        extra: Columns to carry along with the rows.
        live: The rows that are neither merged into another nor cut.
        removed: What each cut took from those.
        faults: By row, the first reason why it cannot be used.
        doubts: Warnings.
        notes: Lines for the report.
    """

    def __init__(self, table: RawTable, vocabulary: Vocabulary, chosen: Any = None) -> None:
        self.table, self.origin, self.vocabulary = table, table.origin, vocabulary
        self.chosen = headers.as_columns(chosen)
        self.found: dict[str, Column] = {}
        self.values: dict[str, np.ndarray] = {}
        self.parsed: dict[str, cells.Parsed] = {}
        self.spared: dict[str, dict[int, str]] = {}
        self.extra: dict[str, np.ndarray] = {}
        self.live, self.faults = np.ones(len(table), dtype=bool), dict(table.ragged)
        self.removed: list[Removed] = []
        self.doubts: list[Remark] = [(text, None) for text in table.doubts]
        self.notes: list[Remark] = [(text, None) for text in table.notes]
        for key, header in self.chosen.items():
            target = vocabulary.fields[one_of("column", key, vocabulary.fields)].unit
            if header:
                name = table.headers[number := headers.find_header(table, str(header))]
                unit = headers.split_unit(name)[1] or (name.split("_")[-1] if "_" in name else "")
                fits = cells.unit_factor(key, unit, target)
                self.found[key] = self.column(key, number, unit if fits else "")
                if headers.error_of(name) and key != "name" and not headers.error_of(key):
                    self.doubt(f"{key} is read from column {name!r}, which looks like an error.")

    @classmethod
    def read(
        cls, source: Any, vocabulary: Vocabulary, chosen: Any = None, sheet: str | int | None = None
    ) -> "Draft":
        """Of the table in a file or an object; see `read_table`."""
        table = read_table(source, vocabulary.namer(chosen), sheet=sheet)
        with naming(table.origin):
            return cls(table, vocabulary, chosen)

    def unread(self) -> dict[int, str]:
        """By number, the headers of the columns that have not been given a meaning."""
        taken = {column.number for column in self.found.values()} | self.table.carried.keys()
        return {i: header for i, header in enumerate(self.table.headers) if i not in taken}

    def readings(self) -> dict[int, Reading]:
        """By column, what the unread headers name, if their values agree where they have to."""
        named = {i: self.vocabulary.recognise(header) for i, header in self.unread().items()}
        seen = {i: hit for i, hit in named.items() if hit and self._agrees(i, hit)}
        keys = {hit.key for hit in seen.values()} | self.chosen.keys()
        if "ra" in self.vocabulary.fields and not keys & {"ra", "dec", "gl"}:
            seen |= self._split_position([i for i in named if i not in seen])
        return {i: hit for i, hit in seen.items() if hit.key not in self.chosen}

    def claim(self, readings: Mapping[int, Reading]) -> list[tuple[int, Column, Reading]]:
        """Give each quantity the most trusted of its columns that is not blank.

        Returns each rival that says something else, with its reading, after the winner's rank.
        """
        rivals = []
        for key in dict.fromkeys(hit.key for hit in readings.values()):
            order = sorted((hit.rank, i) for i, hit in readings.items() if hit.key == key)
            filled = [(rank, i) for rank, i in order if order[1:] and self._holds(i, readings[i])]
            rank, best = next((pair for pair in filled if pair[0] < LAST), order[0])
            self.found[key] = self.column(key, best, readings[best].unit)
            for _, i in filled:
                if self._repeats(key, other := self.column(key, i, readings[i].unit)):
                    continue
                if plain(one := self.header(key)) == plain(two := self.table.headers[i]):
                    raise InputError(f"Columns {one!r} and {two!r} both hold {key}. Rename one.")
                rivals.append((rank, other, readings[i]))
        return rivals

    def need(self, keys: Collection[str], what: str, advice: str = "") -> None:
        """Raise unless one of these quantities has a column. An unread one may be what is meant."""
        if not self.found.keys() & keys:
            raise InputError(f"There is no column {what}.{advice}{self.left_unread()}")

    def column(self, key: str, number: int, unit: str = "") -> Column:
        """A column as one of our quantities. A unit that the file declares overrides ``unit``."""
        field, unit = self.vocabulary.fields[key], self.table.units.get(number) or unit
        factor = 1.0 if field.kind is not float else cells.unit_factor(key, unit, field.unit)
        if factor is None and (factor := cells.declared_factor(field.unit, unit)) is None:
            raise InputError(
                f"Column {self.table.headers[number]!r} is in {unit!r}, but {key} needs "
                f"{field.unit or 'no unit'}."
            )
        return Column(number, factor, unit)

    def read_cells(self) -> None:
        """Turn text into numbers. A cell that is at fault costs its row, unless it is lenient."""
        fields = {key: self.vocabulary.fields[key] for key in self.found}
        source = {key: self.table.columns[column.number] for key, column in self.found.items()}
        source = {key: column for key, column in source.items() if fields[key].kind is not str}
        marks = cells.decimal_marks(source.values())
        for key, column in source.items():
            if (field := fields[key]).kind is bool:
                parsed = cells.parse_truths(column, key)
            else:
                parsed = cells.parse_numbers(column, key, marks, field.unit)
            if (coded := np.isin(parsed.values, field.codes)).any():
                used = " or ".join(f"{code:g}" for code in np.unique(parsed.values[coded]))
                self.note(f"{key} = {used} means unknown in {{rows}}.", coded)
            parsed.values[coded] = np.nan
            self.parsed[key] = parsed
            self.values[key] = values = parsed.scaled(self.found[key].factor)
            limits = [row for row, side in parsed.limits.items() if side != field.limit]
            if field.required:
                self.faults = dict.fromkeys(limits, f"{key} is only a limit") | self.faults
            else:
                values[limits] = np.nan
                self.doubt(f"{key} is only a limit in {{rows}}: taken as unknown.", limits)
            faults = dict(parsed.faults)
            if allowed := field.allowed:
                outside = (values < allowed.low) | (values > allowed.high) | np.isinf(values)
                faults |= self._causes(outside, key, allowed.rule)
            if field.lenient:
                self.spared[key], values[list(faults)] = faults, np.nan
            else:
                self.faults = faults | self.faults

    def merge(self, keys: Mapping[int, Hashable]) -> int:
        """Merge each of these rows into the first that has its key. Returns how many go."""
        first: dict[Hashable, int] = {}
        again = [row for row, key in keys.items() if first.setdefault(key, row) != row]
        self.live[again] = False
        return len(again)

    @property
    def kept(self) -> np.ndarray:
        """The live rows that have no fault."""
        return self.live & ~np.isin(np.arange(len(self.table)), list(self.faults))

    @property
    def left_out(self) -> dict[int, str]:
        """The other live rows, in order, each with its fault."""
        return {row: cause for row, cause in sorted(self.faults.items()) if self.live[row]}

    def kept_names(self) -> list[str]:
        """The `names` of the `kept` rows, with its number for a row that has none."""
        return [self.names[row][:200] or str(row + 1) for row in np.flatnonzero(self.kept).tolist()]

    @cached_property
    def names(self) -> list[str]:
        """Each row's name as it would be typed, without a footnote's mark; blank if it has none."""
        if "name" not in self.found:
            return [""] * len(self.table)
        typed = (unicodedata.normalize("NFC", x).replace("\xa0", " ") for x in self.text("name"))
        return [x if x.isascii() and x.isalnum() else _FOOTNOTE.sub("", x.strip()) for x in typed]

    def get(self, key: str) -> np.ndarray:
        """A quantity, which may be changed in place; unknown throughout if the table lacks it."""
        if key not in self.values:
            self.values[key] = np.full(len(self.table), np.nan)
        return self.values[key]

    def header(self, key: str) -> str:
        """The header from which a quantity is read; blank if there is none."""
        return self.table.headers[self.found[key].number] if key in self.found else ""

    def text(self, key: str) -> list[str]:
        """The cells from which a quantity is read."""
        return self.table.text(self.found[key].number)

    def parse(self, number: int, key: str = "") -> cells.Parsed:
        """Any column on its own, as if it held the quantity ``key``. Codes are unknown."""
        field, column = self.vocabulary.fields.get(key, Field()), self.table.columns[number]
        parsed = cells.parse_numbers(column, key, unit=field.unit)
        parsed.values[np.isin(parsed.values, field.codes)] = np.nan
        return parsed

    def where(self, row: int) -> str:
        """How messages refer to a row."""
        return self.table.where(row, self.names[row])

    def refuse(self, advice: str = "", excused: Collection[int] = ()) -> None:
        """Raise an error that names the first row that would be left out, if there is one."""
        if bad := [row for row in self.left_out if row not in excused]:
            first = sentence(f"{self.where(bad[0])}: {self.faults[bad[0]]}")
            more = f" {len(bad) - 1} more rows cannot be used." if len(bad) > 1 else ""
            raise InputError(f"{self.origin}, {first}{more}{advice}")

    def left_unread(self) -> str:
        """For a refusal: the unread columns, one of which may hold what is lacking."""
        shown = [repr(header[:40]) for header in self.unread().values() if plain(header)]
        return f" These columns are not read: {listed(shown, 60)}." if shown else ""

    def doubt(self, remark: str, rows: Any = None) -> None:
        """Record a warning; see `Remark`."""
        self.doubts.append((remark, rows))

    def note(self, remark: str, rows: Any = None) -> None:
        """Record a line for the report, likewise."""
        self.notes.append((remark, rows))

    def fault(self, broken: np.ndarray, key: str, reason: str = "") -> None:
        """Record the first thing wrong with each of these rows."""
        self.faults = self._causes(broken, key, reason) | self.faults

    def report(self, kind: str) -> Report:
        """The account of the rows, which are of this kind. It warns of each doubt."""
        kept = self.kept
        names = [name for name in itertools.compress(self.names, kept) if name]
        doubts = (*self._in_words(self.doubts, kept), *repeated_names(names))
        for text in doubts:
            doubt(self.origin, text, rows=kind == "bursts")
        return Report(
            file=self.origin,
            rows=len(self.table),
            merged=int((~self.live).sum()) - sum(cut.rows for cut in self.removed),
            left_out=tuple(
                LeftOut(row + 1, self.names[row], sentence(f"{self.where(row)}: {cause}"))
                for row, cause in self.left_out.items()
            ),
            columns={key: self.header(key) for key in self.found},
            notes=tuple(self._in_words(self.notes, self.live)),
            kind=kind,
            cuts=tuple(self.removed),
            unread=tuple(filter(plain, self.unread().values())),
            doubts=doubts,
        )

    def _causes(self, broken: np.ndarray, key: str, reason: str) -> dict[int, str]:
        causes = {}
        for row in np.flatnonzero(broken).tolist():
            why = "is infinite" if np.isinf(value := self.get(key)[row]) else reason
            causes[row] = f"{key} is missing" if np.isnan(value) else f"{key} = {value:g} {why}"
        return causes

    def _in_words(self, remarks: list[Remark], live: np.ndarray) -> Iterator[str]:
        """Those of the remarks that bear on the ``live`` rows, as sentences."""
        for text, which in remarks:
            if which is None:
                yield text
                continue
            details = which if isinstance(which, dict) else {}
            rows = np.arange(len(live))[list(details) if which is details else which]
            if rows := np.sort(rows[live[rows]]).tolist():
                first = [f"{i + 1} {self.names[i][:40]!r}".removesuffix(" ''") for i in rows[:5]]
                where = f"{len(rows)} rows ({listed([*first, *rows[5:]])})"
                where = "every row" if 5 < len(rows) == live.sum() else where
                text = text.replace("{n}", str(len(rows)))
                text = text.replace("{detail}", details.get(rows[0], ""))
                yield text.replace("{rows}", where if rows[1:] else self.where(rows[0]))

    def _holds(self, number: int, hit: Reading) -> bool:
        """Whether a column has a value. Under a qualifier, text such as a reference is none."""
        if hit.rank != QUALIFIED or self.vocabulary.fields[hit.key].kind is not float:
            return any(self.table.text(number))
        return bool(np.isfinite(self.parse(number, hit.key).values).any())

    def _repeats(self, key: str, other: Column) -> bool:
        """Whether another column says nothing of a quantity that its own does not."""
        own = self.found[key]
        if key not in cells.ANGLES:
            return self.table.text(other.number) == self.text(key) and other.factor == own.factor
        a, b = (self.parse(c.number, key).scaled(c.factor) for c in (own, other))
        with np.errstate(invalid="ignore"):
            return bool(((np.abs((a - b + 180) % 360 - 180) < _SAME_PLACE) | np.isnan(b)).all())

    def _agrees(self, number: int, hit: Reading) -> bool:
        """Whether a column's values suit what a label or a single letter suggests.

        A quarter of them may be slips, which are then refused by row. Names must mostly differ.
        """
        field, header = self.vocabulary.fields[hit.key], self.table.headers[number]
        letter = len(plain(header)) == 1 and hit.rank < LABELLED and field.span != Field().span
        if hit.rank != LABELLED and not letter:
            return True
        if field.kind is str:
            filled = [cell for cell in self.table.text(number) if not cells.is_blank(cell)]
            return 4 * len(set(filled)) > 3 * len(self.table) or hit.key != "name"
        parsed = self.parse(number, hit.key)
        values = parsed.scaled(cells.unit_factor(hit.key, hit.unit, field.unit) or 1)
        inside = np.count_nonzero((values >= field.span[0]) & (values <= field.span[1]))
        agrees = 4 * inside >= 3 * (np.isfinite(values).sum() + len(parsed.faults))
        if letter and not agrees and hit.key not in self.chosen:
            self.note(f"Column {header!r} is not read as {hit.key}, as its values do not suit it.")
        return bool(agrees)

    def _split_position(self, numbers: list[int]) -> dict[int, Reading]:
        """If a column holds both angles in each cell, add the two to the table, and name them."""
        table = self.table
        for i in (i for i in numbers if isinstance(table.columns[i], list)):
            header, found = table.headers[i], set(headers.words(table.headers[i]))
            galactic = found >= {"l", "b"} or ("galactic" in found and found & _POSITION)
            keys = ("gl", "gb") if galactic else ("ra", "dec")
            likely = galactic or found & _POSITION or any(map(_RA_AND_DEC.match, table.text(i)[:5]))
            wanted = likely and keys[0] in self.vocabulary.fields
            if not wanted or any(map(headers.CHANGING.fullmatch, found - {"l"})):
                continue
            pairs = [cells.split_position(cell) for cell in table.text(i)]
            halves = [[pair[j] for pair in pairs] for j in (0, 1)]
            parsed = cells.parse_numbers(halves[1], "dec", {"."})
            if np.isfinite(parsed.values).sum() > len(parsed.faults):
                table.carried[i] = header
                table.headers += [f"{header}: {key}" for key in keys]
                table.columns += halves
                return {len(table.columns) - 2 + j: Reading(key, 0) for j, key in enumerate(keys)}
        return {}


def read_columns(
    source: Any, fields: Mapping[str, Field], needed: Collection[str], columns: Any = None
) -> Draft:
    """A table of numbers, in which every row must be sound. Its ``values`` are what it has.

    It must have the ``needed`` columns, and any that is ``required`` must have a value in each row.
    There, 9999 is a number like any other. ``columns`` maps fields to other headers.
    """
    full = [key for key, field in fields.items() if field.required]
    codes = {key: tuple(code for code in fields[key].codes if code < 0) for key in full}
    fields = {key: x._replace(codes=codes.get(key, x.codes)) for key, x in fields.items()}
    draft = Draft.read(source, Vocabulary(fields), columns)
    with naming(draft.origin):
        draft.claim(draft.readings())
        for key in needed:
            draft.need([key], f"named {key}", f" The table needs {' and '.join(needed)}.")
    draft.read_cells()
    for key in filter(draft.found.__contains__, full):
        draft.fault(np.isnan(draft.get(key)), key)
    draft.refuse()
    draft.doubts += [(note, None) for note in draft.table.notes]
    draft.report("rows")
    return draft
