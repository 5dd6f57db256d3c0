"""Numbers, angles, truth values and units, as people write them in tables."""

import contextlib
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable, Set
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from frbzdm.errors import InputError
from frbzdm.io.latex import untex
from frbzdm.quantities import UNITS

#: One column: text, or numbers where the file's format has types.
Cells = list[str] | np.ndarray

_MISSING = re.compile(
    r"|-+|\?+|\.+|\*+|nan|null|none|nil|n[/.]?a\.?|#n/a|<na>|\\n|\\?(?:nodata|[cl]?dots|sdotsdotsdot)|"
    r"missing|unknown|tbd",
    re.IGNORECASE,
)
_BARE = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_DIGITS = r"(?:\d{1,3}(?:[ ']\d{3})+(?!\d)(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_NUMBER = re.compile(
    rf"""(?P<limit>[<>]=?|[≤≥≲≳])? \s* [~≈]? \s* (?P<sign>[-+]?) \s* (?P<digits>{_DIGITS}) \s*
    (?P<error> (?:±|\+(?:/|\s*or\s*)?-|&plusmn;?|\\pm) \s* {_DIGITS} | \( \s* ±? {_DIGITS} \s* \)
        | [(^]? \+ {_DIGITS} \s* [/_,]? \s* - {_DIGITS} \)?
        | [(_]? - {_DIGITS} \s* [/^,]? \s* \+ {_DIGITS} \)? )? \s*
    (?P<unit> (?:[^\W\d_]|°) .* )?""",
    re.VERBOSE,
)
#: What journals write after a number: a footnote's sign, or a colon or "?" for a doubtful value.
_MARK = re.compile(
    r"(?<=[\d)])\s*(?:\^?[*†‡§?:]+|\^\(?[a-z](?:, ?[a-z])*\)?|[(\[](?:[a-z]|phot[a-z-]*)[)\]])$"
)
_PART = r"\d+(?:[.,]\d*)?"
_SEXAGESIMAL = re.compile(
    rf"""(?P<sign>[-+]?) \s* (?P<whole>\d+) (?P<mark>\s*[:hd°]|\s) \s* (?P<minutes>{_PART})
    (?: (?:\s*[:m'’′]|\s) \s* (?P<seconds>{_PART}) )? \s* [ms'’′"”]*""",
    re.VERBOSE | re.IGNORECASE,
)
TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), 1.0) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "0.0"), 0.0
)
_SIGNS = str.maketrans("−–—‐‑", "-----", "\u200b\ufeff${}") | {ord("⋯"): "..."}
_LIMITS = dict.fromkeys("<≤≲", -1) | dict.fromkeys(">≥≳", 1)
ANGLES = ("ra", "dec", "gl", "gb")
#: Numbers that catalogues write for a missing value, whatever the column.
CODES = (-999, -9999, -99999, -999999, 9999, 99999)

_DEGREE = math.pi / 180
_SPELLED: dict[str, dict[str, float]] = {
    "pc / cm3": {"pccm3 pccc cm3pc parseccm3 pcpercm3 pcpercc dmu": 1},
    "deg": {
        "deg degs degree degrees d j2000 icrs j2000deg degj2000 dms ddmmss hms hhmmss": 1,
        "hhmmsss hhmmssss ddmmsss ddmmssss": 1,
        "rad radian radians": 1 / _DEGREE,
        "h hr hrs hour hours hourangle": 15,
    },
    "arcsec": {
        **{"arcsec arcsecs arcsecond arcseconds asec as": 1, "mas": 1e-3},
        **{"arcmin arcmins": 60, "deg degs degree degrees": 3600},
    },
    "kpc": {"kpc pkpc properkpc physicalkpc": 1, "mpc pmpc propermpc": 1e3, "pc": 1e-3},
    "ms": {
        **{"ms msec millisecond milliseconds": 1, "s sec second seconds": 1e3},
        **{"us usec microsecond microseconds": 1e-3, "ns nsec": 1e-6},
    },
    "Jy ms": {
        f"{prefix}{jansky}{time} {time}{prefix}{jansky}": size * duration
        for jansky in ("jy", "jansky", "janskys")
        for prefix, size in {"": 1, "k": 1e3, "g": 1e9, "m": 1e-3, "u": 1e-6}.items()
        for time, duration in {"s": 1e3, "sec": 1e3, "ms": 1, "msec": 1, "us": 1e-3}.items()
    },
    "MHz": {"mhz": 1, "ghz": 1e3, "khz": 1e-3, "hz": 1e-6},
    "Jy": {"jy": 1, "mjy": 1e-3, "kjy": 1e3},
    "K": {"k kelvin": 1},
    "K / Jy": {"kjy kperjy kjy1": 1},
    "m": {"m": 1, "cm": 0.01, "km": 1e3},
    "d": {"d day days": 1, "h hr hour hours": 1 / 24, "yr year years": 365.25},
    "yr": {"yr year years": 1, "d day days": 1 / 365.25},
    "deg2": {"deg2 sqdeg": 1, "arcmin2": 1 / 3600, "sr": _DEGREE**-2},
    "sr": {"sr": 1, "deg2 sqdeg": _DEGREE**2},
    "mag": {"mag ab abmag magab nanomaggy nanomaggies nmgy": 1},  # the Legacy Surveys give fluxes
    "": {"none unitless dimensionless": 1},
}
_FACTORS = {
    unit: {word: factor for words, factor in spelled.items() for word in words.split()}
    for unit, spelled in _SPELLED.items()
}
#: Letter case is otherwise ignored, as people write "mhz" and "MJY". These two state their prefix.
_BY_CASE = {"MJy": 1e9, "mHz": 1e-9}


@dataclass
class Parsed:
    """A column of numbers.

    Attributes:
        values: NaN where a cell is blank or cannot be read.
        limits: By row, -1 for an upper limit and 1 for a lower one.
        errors: By row, the error that is written beside the value; the mean of an uneven pair.
        faults: By row, why a cell cannot be read.
        marked: The rows that have a footnote or a sign of doubt beside the value.
        converted: The rows whose cells state their own unit, so that the header's does not apply.
    """

    values: np.ndarray
    limits: dict[int, int] = field(default_factory=dict)
    errors: dict[int, float] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)
    marked: list[int] = field(default_factory=list)
    converted: list[int] = field(default_factory=list)

    def scaled(self, factor: float) -> np.ndarray:
        """The values times the factor of the header's unit, unless a cell states its own."""
        factors = np.full(len(self.values), float(factor))
        factors[self.converted] = 1
        return self.values * factors


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Lower-case letters and digits only: ``DM_ISM`` and ``dm ism`` are both ``dmism``."""
    text = unicodedata.normalize("NFKC", untex(text)).casefold()
    for sign, word in (("μ", "u"), ("°", "deg"), ("σ", "sigma")):
        text = text.replace(sign, word)
    return "".join(filter(str.isalnum, text))


def unit_factor(key: str, unit: str, target: str | None = None) -> float | None:
    """The factor from ``unit``, as people write it, to ``target``; None if it is of another kind.

    The default target is the unit of our column or setting ``key``.
    """
    word, target = plain(unit), UNITS.get(key, "") if target is None else target
    if not word or (word == "sigma" and key in ("snr", "snr_threshold")):
        return 1.0
    factor = _FACTORS.get(target, {plain(target): 1}).get(word)
    if factor is None or (factor == 15 and key != "ra"):  # only RA comes in hours
        return None
    return factor * math.prod(scale for case, scale in _BY_CASE.items() if case in unit)


def declared_factor(target: str, unit: str) -> float | None:
    """The factor for a unit that a file declares in astropy's or the CDS's notation, or None."""
    from astropy import units

    for notation in ("generic", "cds", "vounit") if len(unit) < 60 else ():
        failures = contextlib.suppress(ValueError, TypeError, ArithmeticError)
        with warnings.catch_warnings(action="ignore"), failures:
            found = units.Unit(unit, format=notation)
            if isinstance(found, units.UnitBase) and found.bases:  # no logarithm or bare number
                return float(found.to(target))
    return None


def is_unit(text: str) -> bool:
    """Whether text is the unit of any of our quantities."""
    return any(plain(text) in words for words in _FACTORS.values())


def tidy(cell: str) -> str:
    """A cell without markup, and with plain signs and spaces."""
    cell = unicodedata.normalize("NFKC", cell.replace("º", "°")).translate(_SIGNS)
    return re.sub(r"</?(?:span|b|i|em|strong)\b[^<>]{0,200}>", "", cell).strip()


def is_missing(cell: str) -> bool:
    """Whether a cell says that it has no value."""
    return _MISSING.fullmatch(tidy(cell)) is not None


def is_blank(cell: str) -> bool:
    """Whether a cell says that it has no value, or holds one of `CODES`."""
    return is_missing(cell) or cell.lstrip("+").removesuffix(".0") in map(str, CODES)


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number."""
    return len(cell) < 100 and _NUMBER.fullmatch(_MARK.sub("", tidy(cell))) is not None


def decimal_marks(columns: Iterable[Cells]) -> set[str]:
    """Which of "." and "," these columns use, somewhere, in a way that can only be decimal."""
    text = "\n".join("\n".join(cells) for cells in columns if isinstance(cells, list))
    if "," not in text:
        return {"."}
    marks = set()
    for mark, other in (("[.]", ","), (",", "[.]")):
        by_decimals = rf"\d*{mark}(?:\d\d?|\d{{4,}})"  # any but the three digits of a thousand
        by_whole = rf"(?:0?|\d{{4,}}|\d+{other}\d{{3}}){mark}\d+"
        if re.search(rf"(?<![\d.,])(?:{by_decimals}|{by_whole})(?![\d.,])", text):
            marks.add(mark.strip("[]"))
    return marks


def parse_numbers(
    cells: Cells, key: str = "", marks: Set[str] | None = None, unit: str | None = None
) -> Parsed:
    """The numbers in the column ``key``.

    ``marks`` are the table's `decimal_marks`, by default the column's own. A cell that states its
    own unit is converted to ``unit``, by default that of ``key``.
    """
    if not isinstance(cells, list):
        return Parsed(cells.astype(float))
    marks = decimal_marks([cells]) if marks is None else marks
    if (bare := "," not in marks) and "_" not in "".join(cells):
        with contextlib.suppress(ValueError):
            return Parsed(np.array([float(cell or "nan") for cell in cells]))
    parsed = Parsed(np.full(len(cells), np.nan))
    for row, cell in enumerate(cells):
        if bare and _BARE.fullmatch(cell):
            parsed.values[row] = float(cell)
            continue
        try:
            _read(parsed, row, tidy(cell), key, marks, unit)
        except InputError as error:
            parsed.faults[row] = f"{key} = {cell[:60]!r} {error}"
    return parsed


def parse_truths(cells: Cells, key: str) -> Parsed:
    """1 for true, 0 for false."""
    texts = cells if isinstance(cells, list) else cells.astype(str).tolist()
    parsed = Parsed(np.array([TRUTH.get(text.strip().lower(), np.nan) for text in texts]))
    for row in np.flatnonzero(np.isnan(parsed.values)).tolist():
        if not is_blank(texts[row]):
            parsed.faults[row] = f"{key} = {texts[row][:60]!r} is neither true nor false"
    return parsed


def parse_number(text: str, key: str = "") -> float:
    """One number or angle as a user types it, in the unit of ``key``: "1.4 GHz", "21:44:25".

    A sexagesimal ``ra`` is in hours, unless it is marked d or °.
    """
    parsed = parse_numbers([text], key, marks=set())
    if parsed.faults or parsed.limits or parsed.errors or not np.isfinite(parsed.values[0]):
        raise InputError(parsed.faults.get(0, f"{key} = {text[:60]!r} is not one number") + ".")
    return float(parsed.values[0])


def split_position(cell: str) -> tuple[str, str]:
    """The RA and the Dec in one cell, as text. If it has no halves, the Dec is unreadable."""
    text = tidy(cell).strip("()[]")
    text = re.sub(r"^J(\d\d)(\d\d)([\d.]+)([-+]\d\d)(\d\d)", r"\1:\2:\3 \4:\5:", text)
    parts = re.sub(r"(?<=[\ds])(?=[-+]\d)|[,;/]", " ", text).split()
    if parts and len(parts) % 2 == 0:
        return " ".join(parts[: len(parts) // 2]), " ".join(parts[len(parts) // 2 :])
    return "", "" if is_missing(cell) else f"({cell})"


def _read(parsed: Parsed, row: int, cell: str, key: str, marks: Set[str], unit: str | None) -> None:
    if _MISSING.fullmatch(cell):
        return
    if len(cell) > 100:
        raise InputError("is not a number")
    if mark := _MARK.search(cell):
        cell = cell[: mark.start()]
    if mark or cell[0] in "~≈":
        parsed.marked.append(row)
    if key in ANGLES and (angle := _SEXAGESIMAL.fullmatch(cell)):
        parsed.values[row] = _sexagesimal(angle, key)
        parsed.converted.append(row)
        return
    number = _NUMBER.fullmatch(cell)
    stated = (number and number["unit"]) or ""
    factor = unit_factor(key, stated, unit)
    if factor is None and is_unit(stated):
        raise InputError(f"needs {unit or UNITS.get(key, 'no unit')}")
    if number is None or factor is None:
        raise InputError("is not an angle" if key in ANGLES else "is not a number")
    parsed.values[row] = factor * _float(number["digits"], marks) * float(number["sign"] + "1")
    if number["unit"]:
        parsed.converted.append(row)
    if number["error"]:
        parsed.errors[row] = factor * _error(number["error"], number["digits"])
    if number["limit"]:
        parsed.limits[row] = _LIMITS[number["limit"][0]]


def _float(digits: str, marks: Set[str]) -> float:
    digits, _, exponent = re.sub("[ ']", "", digits).lower().replace("d", "e").partition("e")
    if either := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", digits):
        # Three digits after one mark: only the rest of the table can say what it means.
        if either[1] == "," and marks == {"."}:
            digits = digits.replace(",", "")
        elif marks != {","} if either[1] == "," else marks == {","}:
            raise InputError(
                f"could be {digits.replace(',', '.')} or {digits.replace(either[1], '')}: write "
                "all numbers with one decimal mark and no thousands separator"
            )
    elif grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", digits):
        digits = digits.replace(grouped[1], "")
    try:
        return float(f"{digits.replace(',', '.')}e{exponent or 0}")
    except ValueError:
        raise InputError("is not a number") from None


def _error(text: str, digits: str) -> float:
    """The size of an error. A whole number in brackets counts in the value's last decimal."""
    sizes = re.findall(r"\d*\.?\d+(?:[eE][-+]?\d+)?", re.sub(r"(?<=\d),(?=\d)", ".", text))
    decimals = re.search(r"[.,](\d+)$", digits) if re.fullmatch(r"\(\s*\d+\s*\)", text) else None
    return sum(map(float, sizes)) / len(sizes) / 10 ** len(decimals[1] if decimals else "")


def _sexagesimal(angle: re.Match[str], key: str) -> float:
    minutes, seconds = (float((angle[k] or "0").replace(",", ".")) for k in ("minutes", "seconds"))
    if max(minutes, seconds) > 60:  # 60 itself comes of rounding, as in the TNS's -39:28:60.00
        raise InputError("has more than 60 minutes or seconds")
    value = (int(angle["whole"]) + minutes / 60 + seconds / 3600) * float(angle["sign"] + "1")
    mark = angle["mark"].strip().lower()
    if mark == "h" and key != "ra":
        raise InputError("is in hours, not degrees")
    if key == "ra" and mark not in ("d", "°"):
        if not 0 <= value <= 24:
            raise InputError("must lie between 0 and 24 hours")
        return 15 * value
    return value
