"""Cuts on the rows of a table, such as "snr >= 12". They are parsed, and never run as code.

A `Sieve` removes the rows, and works out which of the model's quantities each cut is on, however
it was spelled. `frbzdm.surveys.cuts` takes it from there. Bursts that have an exposure already
also need their count to follow the cuts.
"""

import contextlib
import operator
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from frbzdm.doubts import about, doubt, listed
from frbzdm.errors import InputError, naming, unknown
from frbzdm.io import cells, headers, positions
from frbzdm.io.reading import Column, Draft
from frbzdm.io.report import Removed
from frbzdm.io.table import from_object
from frbzdm.surveys.bursts import DEFAULTS, Bursts
from frbzdm.surveys.cuts import MODELLED, TAU_FREQUENCY, Cut
from frbzdm.surveys.sightlines import Sightlines
from frbzdm.surveys.survey import Survey

#: A survey's settings that leave bursts out.
SETTINGS = ("exclude", "cuts", "min_lat", "dm_ism_max")

Cuttable = TypeVar("Cuttable", Survey, Sightlines)

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SIGNS = {"≤": "<=", "≥": ">=", "=": "in", "==": "in", "!=": "not in", "≠": "not in"}
_QUOTED = r""""[^"]*"|'[^']*'|`[^`]*`"""
_COMPARISON = re.compile(rf"{_QUOTED}|(<=|>=|==|!=|[<>=≤≥≠])")
_WORDED = re.compile(rf"({_QUOTED}|.+?)\s+(?:(is known|is unknown)|(not in|in)\b\s*(.+))")
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d")
_NO_POSITIONS = "The bursts have no positions. A cut on dm_ism needs none."
_FORMS = (
    "Write one condition, such as 'snr >= 12', '150 <= dm < 5000', '|gb| > 20', "
    "'excluded_flag == 0', 'telescope in ASKAP, Parkes' or 'z is known'."
)

#: The column of `Bursts` that marks a quantity as a limit, and the side of that limit.
_LIMITED = dict.fromkeys(("s", "snr"), ("s_is_limit", 1))
_LIMITED |= {"tau": ("tau_is_limit", -1), "fluence": ("fluence_is_limit", 1)}
#: CHIME/FRB's catalogues give the scattering time under this header, in s at 400 MHz.
_SCAT_TIME, _SCAT_FREQUENCY = "scattime", 400.0
#: Words in the header of a column that follows from a modelled quantity, or measures it again.
_FOLLOWERS = {
    "dm": r"macquart|\bdm ?(?:igm|cos|host|e\b|eg|ex|obs|tot)|\b(?:z|redshift) ?(?:dm|infer|pseudo)"
    r"|(?:inferred|pseudo|dm) (?:z|redshift)|(?:cosmic|igm|host|excess|extragalactic) dm",
    "z": r"^distance|(?:lum\w*|comoving) dist|\bd ?l(?:um)?\b|lookback",
    "fluence": r"^(?!.*(?:host|gal)).*(?:energy|\be ?iso\b|luminosity|fluence|flux)",
    "width": r"(?<!band)(?<!band )(?<!channel )(?<!beam )width|boxcar|\bw ?(?:50|95|eff|obs)\b",
    "tau": r"scat|\btau",
    "snr": r"\bsnr\b(?! thresh)",
}
#: A column is taken for a function of one of ours if their ranks agree this well over this many
#: distinct values. Unrelated columns do so by chance less than once in a million times.
_CORRELATION, _ENOUGH = 0.97, 12
_COPY = 0.005  # two columns are one if they differ by no more than this share, through rounding


def parse(cuts: str | Iterable[str] | None) -> list[Cut]:
    """The cuts that these texts state, each with its column and its values as typed."""
    texts: Any = [cuts] if isinstance(cuts, str) else () if cuts is None else cuts
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"cuts must be a list of texts, not {cuts!r:.60}. {_FORMS}")
    return [_parse(" ".join(text.split())) for text in texts]


def sift(draft: Draft, wanted: list[Cut], *, has_candidates: bool) -> list[Cut]:
    """Make cuts on a table as it is read, and return each as one on its own quantity."""
    if not wanted:
        return []
    held = (key for key, x in draft.values.items() if key in draft.found or np.isfinite(x).any())
    ours = {key: draft.get(key).copy() for key in held}
    assumed = draft.extra.get(positions.ASSUMED, False)
    ours["dm_ism"] = np.where(assumed, np.nan, draft.get("dm_ism"))
    ours["dm_excess"] = draft.get("dm") - ours["dm_ism"]
    for key, parsed in draft.parsed.items():
        rows = [] if key in ("s", "snr") else list(parsed.limits)
        ours[key][rows] = parsed.scaled(draft.found[key].factor)[rows]  # a cut can use any limit
    limits = {key: parsed.limits for key, parsed in draft.parsed.items()}
    sieve = Sieve(draft, ours, limits, has_candidates)
    for cut in wanted:
        sieve.apply(cut)
    return sieve.made


def declared(entries: Any, bursts: Bursts) -> list[Cut]:
    """The cuts that a file says were made on its bursts: as saved, or only as their texts."""
    found = []
    for entry in entries if isinstance(entries, list | tuple) else [entries]:
        fields: dict[str, Any] = dict(entry) if isinstance(entry, Mapping) else {"text": entry}
        if "quantity" not in fields:
            sieve, (cut,) = Sieve.of(bursts, 1), parse([fields.get("text", "")])
            try:
                sieve.apply(cut)
            except InputError:  # its column was not kept, so it is none that the model reads
                sieve.made.append(replace(cut, quantity=f"'{_unquoted(cut.quantity)}'"))
            fields = sieve.made[0].to_dict() | fields
        found.append(Cut.of(fields))
    return found


@dataclass
class Sieve:
    """The live rows of a draft, as cuts remove them.

    Attributes:
        draft: For cuts on its table's own columns, and for the account of them.
        ours: Our columns, in our units.
        limits: For each of ours, by row, -1 for an upper limit and 1 for a lower one.
        has_candidates: Whether some rows have possible hosts in place of a redshift.
        made: The cuts so far, each on its own quantity.
    """

    draft: Draft
    ours: Mapping[str, np.ndarray]
    limits: Mapping[str, dict[int, int]]
    has_candidates: bool
    made: list[Cut] = field(default_factory=list)

    @classmethod
    def of(cls, bursts: Bursts, snr_threshold: float) -> "Sieve":
        """Of bursts that are read already, with the columns that they carry along."""
        ours = {key: getattr(bursts, key) for key in DEFAULTS}
        numbers = {key: x.astype(float) for key, x in bursts.extra.items() if x.dtype.kind in "fiu"}
        stated = (numbers.get(key, np.full(len(bursts), np.nan)) for key in ("gl", "gb"))
        ours["gl"], ours["gb"], _ = positions.galactic(bursts.ra, bursts.dec, *stated)
        ours["dm_excess"] = bursts.dm - bursts.dm_ism
        if len(bursts):
            ours = {key: x for key, x in ours.items() if np.isfinite(x).any() or key in ("z", "s")}
        ours["snr"] = numbers.get("snr", np.round(bursts.s * snr_threshold, 9))
        limits = {
            key: dict.fromkeys(np.flatnonzero(getattr(bursts, flag)).tolist(), side)
            for key, (flag, side) in _LIMITED.items()
        }
        table = from_object({**bursts.extra, "name": bursts.name}, "The bursts")
        draft = Draft(table, headers.of_bursts())
        draft.found["name"] = Column(table.headers.index("name"))
        return cls(draft, ours, limits, bool(bursts.candidates or bursts.images))

    def apply(self, cut: Cut) -> np.ndarray:
        """Remove the rows that fail a cut, and return which of all the rows pass it.

        A row with no value passes only "!=", "not in" and "is unknown". One whose cell is at fault
        passes, to be refused or left out for that.
        """
        draft = self.draft
        with naming(f"The cut {cut.text!r}"):
            key, number, factor = self._find(cut.quantity)
            parsed = self._own(key, factor) if number is None else self._numbers(cut, key, number)
            if parsed is None:
                passed, lacking = self._on_text(cut, draft.table.text(number or 0))
                cut = replace(cut, quantity=key if key not in MODELLED else f"'{key}'")
            else:
                unit_of = key if (number is None and factor == 1) or key in cells.ANGLES else ""
                tests = ((sign, tuple(_number(x, unit_of) for x in xs)) for sign, xs in cut.tests)
                cut = replace(cut, tests=tuple(tests))
                passed, lacking = _on_numbers(cut, parsed)
                passed[list(parsed.faults)] = True
                cut = self._in_our_terms(cut, key, number, factor, parsed.values)
            if key.lower() in ("gl", "gb") and lacking.size and lacking.all():
                raise InputError(_NO_POSITIONS)
        passed[list(draft.table.ragged)] = True
        lacking, gone = lacking & draft.live, draft.live & ~passed
        missed = lacking & (self.ours.get("followed_up", 0) == 1) & (cut.quantity == "z")
        rows, blank, sought = (int(mask.sum()) for mask in (draft.live, lacking, missed))
        self.made.append(replace(cut, rows=rows, lacking=blank, missed=sought))
        draft.removed.append(Removed(cut.text, int(gone.sum()), int((gone & lacking).sum())))
        draft.live &= passed
        return passed

    def account(self, origin: str) -> tuple[list[str], str]:
        """Warn of its doubts. Returns those, and a sentence on what the cuts removed."""
        draft = self.draft
        draft.refuse()
        words = f"cuts leave {draft.live.sum()} bursts: {'; '.join(map(str, draft.removed))}."
        return [doubt(origin, text, rows=True) for text, _ in draft.doubts], words

    def _read_as(self, number: int) -> str:
        """Which of our columns one of the table's gave; blank if none."""
        return {column.number: key for key, column in self.draft.found.items()}.get(number, "")

    def _find(self, column: str) -> tuple[str, int | None, float]:
        """What a cut is on: one of ours or a header, any column of the table, and a unit's size."""
        name, table, found = _unquoted(column), self.draft.table, self.draft.found
        key = "gb" if name == "b" and "b" not in self.ours else name.lower()
        if name == column and key in self.ours:
            return key, None, 1.0
        if name == column and key == "name" and key in found:
            return key, found[key].number, 1.0
        if any(headers.same(name, header) for header in table.headers):
            number = headers.find_header(table, name)
            return self._read_as(number) or table.headers[number], number, 1.0
        hit = headers.recognise(name)
        if hit and hit.key in self.ours:
            return hit.key, None, cells.unit_factor(hit.key, hit.unit) or 1.0
        if hit and hit.key in found:
            return hit.key, found[hit.key].number, 1.0
        if key in ("gl", "gb"):
            raise InputError(_NO_POSITIONS)
        raise unknown("column", name, [*self.ours, *table.headers[:200]])

    def _own(self, key: str, factor: float) -> cells.Parsed:
        """One of our columns, in a unit of this size."""
        faults = self.draft.parsed[key].faults if key in self.draft.parsed else {}
        faults = {row: why for row, why in faults.items() if row in self.draft.faults}
        return cells.Parsed(self.ours[key] / factor, self.limits.get(key, {}), faults=faults)

    def _numbers(self, cut: Cut, key: str, number: int) -> cells.Parsed | None:
        """One of the table's columns as numbers, or None if it is to be compared as text."""
        wanted = [value for _, values in cut.tests for value in values]
        column = self.draft.table.columns[number]
        if key == "name" or (wanted and all(map(_DATE.match, wanted))):
            return None
        truths = cells.parse_truths(column, key)
        if not truths.faults and np.isfinite(truths.values).any():
            return truths
        parsed = cells.parse_numbers(column, key)
        if len(parsed.faults) > np.isfinite(parsed.values).sum():
            return None
        parsed.values[np.isin(parsed.values, cells.CODES)] = np.nan
        if self._read_as(number) in self.ours and not cut.signs & {"in", "not in"}:
            parsed.values[np.isnan(self.ours[key])] = np.nan  # such as a redshift of -1
        self.draft.faults = parsed.faults | self.draft.faults
        return parsed

    def _in_our_terms(
        self, cut: Cut, key: str, number: int | None, factor: float, values: np.ndarray
    ) -> Cut:
        """The cut on the quantity that its column holds or follows, in our unit."""
        frequency, compares = self.ours.get("tau_frequency", np.nan), cut.signs & _ORDERS.keys()
        if number is not None and (not (read_as := self._read_as(number)) or key in MODELLED):
            header = self.draft.table.headers[number]
            if cells.plain(header) == _SCAT_TIME and not read_as:
                key, factor, frequency = "tau", 1000.0, _SCAT_FREQUENCY
            elif copy := self._copy_of(values, read_as):
                key, factor = copy
            elif compares and (source := self._source_of(header, values)):
                why = (
                    f"{header!r} follows from {source}, but is not the column that the model "
                    f"reads. Cut on {'dm or dm_excess' if source == 'dm' else source} itself"
                )
                return replace(cut, quantity=source, obstacle=why)
            elif not read_as:
                return replace(cut, quantity=f"'{key}'" if key in MODELLED else key)
        why = ""
        if key.endswith("_is_limit"):
            key = key.removesuffix("_is_limit")
            why = f"which values are only limits depends on {key} in an unknown way"
        elif key == "z" and self.has_candidates and "not in" not in cut.signs:
            why = "some bursts have several possible hosts in place of a redshift"
        elif key == "tau" and compares:
            stated = np.unique(np.broadcast_to(frequency, values.shape)[np.isfinite(values)])
            if stated.size == 1 and stated[0] > 0:
                factor *= float(stated[0] / TAU_FREQUENCY) ** 4
            else:
                why = "the scattering times are not all at one tau_frequency"
        return replace(cut.scaled(factor), quantity=key, obstacle=why)

    def _copy_of(self, values: np.ndarray, read_as: str) -> tuple[str, float] | None:
        """The modelled quantity that a column holds, and the power of ten of its unit."""
        for key in filter(self.ours.__contains__, (read_as, *MODELLED)):
            both = (values > 0) & (self.ours[key] > 0) & np.isfinite(values * self.ours[key])
            if np.unique(values[both]).size >= (1 if key == read_as else 5):
                ratio = self.ours[key][both] / values[both]
                factor = 10.0 ** round(np.log10(np.median(ratio)))
                if np.mean(np.abs(ratio / factor - 1) < _COPY) > 0.95:
                    return key, factor
        return None

    def _source_of(self, header: str, values: np.ndarray) -> str:
        """The modelled quantity that a column follows from, by its header or else its values."""
        words = "" if headers.error_of(header) else " ".join(headers.words(header))
        for key, pattern in _FOLLOWERS.items():
            if re.search(pattern, words):
                return key
        alike = {key: _likeness(values, self.ours[key]) for key in MODELLED if key in self.ours}
        if max(alike.values(), default=0) > _CORRELATION:
            return max(alike, key=alike.__getitem__)
        hit = headers.recognise(header)
        if hit and hit.key in MODELLED and hit.key != "b":  # a bare b may be a latitude
            return hit.key
        return "dm" if headers.is_excess(header) else "z" if headers.is_photometric(header) else ""

    def _on_text(self, cut: Cut, column: list[str]) -> tuple[np.ndarray, np.ndarray]:
        distinct, index = np.unique(np.array(column, dtype=object), return_inverse=True)
        lacking = np.array([cells.is_blank(cell) for cell in distinct], dtype=bool)
        texts = np.array([_folded(cell) for cell in distinct], dtype=object)
        passed = np.ones(len(texts), dtype=bool)
        for sign, values in cut.tests:
            wanted = [_folded(_unquoted(value)) for value in values]
            if sign in _ORDERS or cut.absolute:
                if cut.absolute or not all(map(_DATE.match, [*wanted, *texts[~lacking]])):
                    raise InputError("Its column holds text, not numbers or dates as 2021-03-09.")
                date = wanted[0].replace("/", "-")
                dates = [text[: len(date)].replace("/", "-") for text in texts]
                passed &= _ORDERS[sign](np.array(dates, dtype=object), date) & ~lacking
                continue
            passed &= _membership(sign, np.isin(texts, wanted), lacking)
            if absent := [v for v, w in zip(values, wanted, strict=True) if w not in texts]:
                self.draft.doubt(
                    f"The cut {cut.text!r} names {listed(absent)}, which no row has. The column "
                    f"holds {listed([repr(cell[:30]) for cell in distinct[:1000]])}."
                )
        return passed[index], lacking[index]


def _parse(text: str) -> Cut:
    marks = [mark for mark in _COMPARISON.finditer(text[:1000]) if mark[1]]
    edges = [0, *(edge for mark in marks for edge in mark.span()), len(text)]
    parts = [text[a:b].strip() for a, b in zip(edges[::2], edges[1::2], strict=True)]
    signs = [_SIGNS.get(mark[1], mark[1]) for mark in marks]
    tests: list[tuple[str, tuple[str, ...]]] = []
    column = parts[0]
    if not marks and len(text) < 100_000 and (worded := _WORDED.fullmatch(text)):
        inner = re.sub(r"^[(\[](.*)[)\]]$", r"\1", worded[4] or "")
        values = tuple(value.strip() for value in re.findall(rf"\s*({_QUOTED}|[^,]+)", inner))
        column = worded[1]
        tests = [(worded[2] or worded[3], values)] if worded[2] or values else []
    elif len(marks) == 1 and cells.is_number(parts[0]):
        column, tests = parts[1], [(_flipped(signs[0]), (parts[0],))]
    elif len(marks) == 1:
        tests = [(signs[0], (parts[1],))]
    elif len(marks) == 2 and {sign[0] for sign in signs} in ({"<"}, {">"}):
        column, tests = parts[1], [(_flipped(signs[0]), (parts[0],)), (signs[1], (parts[2],))]
    joined = re.search(r"(?i)\s(?:and|or)\s|&&|\|\|", re.sub(_QUOTED, "", text[:1000]))
    if not tests or not all(parts) or joined:
        raise InputError(f"The cut {text[:100]!r} cannot be read. {_FORMS}")
    bars = re.fullmatch(r"\|(.+)\||abs\((.+)\)", column)
    return Cut(text, (bars[1] or bars[2]).strip() if bars else column, tuple(tests), bool(bars))


def _likeness(one: np.ndarray, other: np.ndarray) -> float:
    """The size of two columns' rank correlation, or 0 if they have too few values to tell."""
    both = np.isfinite(one) & np.isfinite(other)
    ranks = [np.unique(column[both], return_inverse=True)[1] for column in (one, other)]
    varied = min(rank.max(initial=0) for rank in ranks) + 1 >= _ENOUGH
    return abs(np.asarray(np.corrcoef(ranks))[0, 1]) if varied else 0.0


def _on_numbers(cut: Cut, parsed: cells.Parsed) -> tuple[np.ndarray, np.ndarray]:
    """Which rows pass, and which have no value that settles it."""
    values = np.abs(parsed.values) if cut.absolute else parsed.values
    side = np.zeros(len(values))
    side[list(parsed.limits)] = list(parsed.limits.values())
    passed, lacking = np.ones(len(values), dtype=bool), np.isnan(values)
    for sign, wanted in cut.tests:
        if sign not in _ORDERS:
            passed &= _membership(sign, np.isin(values, wanted) & (side == 0), lacking)
            continue
        # A limit decides a cut only from its own side: "<0.1" is below 1, and above nothing.
        open_side = side == (1 if "<" in sign else -1)
        holds = _ORDERS[sign](values, wanted[0])
        lacking = lacking | ((side != 0) & (holds == open_side))
        passed &= holds & ~open_side
    return passed, lacking


def _flipped(sign: str) -> str:
    return sign.translate(str.maketrans("<>", "><"))


def _unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch(_QUOTED, text) else text


def _folded(text: str) -> str:
    return "".join(text.casefold().split())


def _membership(sign: str, among: np.ndarray, lacking: np.ndarray) -> np.ndarray:
    return {"in": among, "not in": ~among, "is known": ~lacking, "is unknown": lacking}[sign]


def _number(text: str, key: str) -> float:
    """A cut's value: true or false, or a number, which for one of our columns may have a unit."""
    text = _unquoted(text)
    if (truth := cells.TRUTH.get(text.lower())) is not None:
        return truth
    with contextlib.suppress(InputError):
        if "," not in text:  # which may be meant as a list
            return cells.parse_number(text, key)
    raise InputError(f"Its column holds numbers, but {text[:60]!r} is not a number for it.")


def take_cuts(given: dict[str, Any]) -> list[str]:
    """Remove the settings that are cuts from ``given``, and return them as conditions."""
    texts = [cut.text for cut in parse(given.pop("cuts", None))]
    if "min_lat" in given:
        if given["min_lat"] >= 90:
            raise InputError(f"min_lat must be below 90 degrees, not {given['min_lat']:g}.")
        texts.append(f"|gb| >= {given.pop('min_lat'):.15g}")
    if "dm_ism_max" in given:
        texts.append(f"dm_ism <= {given.pop('dm_ism_max'):.15g}")
    return texts


def chosen(fields: dict[str, Any], given: dict[str, Any], snr_threshold: float) -> dict[str, Any]:
    """The changes that the ``SETTINGS`` in ``given`` make to a survey's ``fields``."""
    changes: dict[str, Any] = {}
    if "exclude" in given:
        changes["bursts"] = _without(fields["bursts"], given["exclude"])
        if fields.get("days"):
            _need_count(fields.get("count"), given, "that exclude leaves")
    if wanted := parse(take_cuts(given)):
        changes |= _cut(fields | changes, given, wanted, snr_threshold)
    elif "count" in given:  # which is that of the bursts as they are now
        bursts = changes.get("bursts", fields["bursts"])
        made = [replace(cut, counted=cut.counted or bool(cut.range())) for cut in bursts.cuts]
        changes["bursts"] = bursts.replace(cuts=made)
    return changes


def after_cuts(data: Cuttable, conditions: str | Iterable[str]) -> Cuttable:
    """A survey or some sightlines after cuts, as `frbzdm.apply_cuts` describes."""
    if not (wanted := parse(conditions)):
        return data
    if isinstance(data, Survey):
        with naming(data.name):
            return data.replace(**_cut(vars(data), {}, wanted, data.instrument.snr_threshold))
    return _cut_sightlines(data, wanted)


def _cut_sightlines(data: Sightlines, wanted: list[Cut]) -> Sightlines:
    columns: dict[str, Any] = data.columns()
    extra = {str(key): columns.pop(key) for key in ("dm_limit", "telescope") if key in columns}
    sieve = Sieve.of(Bursts(**columns, extra={**data.extra, **extra}), 1)
    for condition in wanted:
        sieve.apply(condition)
    doubts, words = sieve.account("sightlines")
    notes = [*data.notes, *doubts, about("sightlines", words)]
    return data[sieve.draft.live].replace(cuts=[*data.cuts, *sieve.made], notes=notes)


def _need_count(count: int | None, given: dict[str, Any], what: str) -> None:
    if count is not None and "count" not in given:
        raise InputError(
            f"The rows do not say which bursts are among the {count} counted, so give the count "
            f"{what}."
        )


def _cut(
    fields: dict[str, Any], given: dict[str, Any], wanted: list[Cut], snr_threshold: float
) -> dict[str, Any]:
    """Apply cuts to bursts that have an exposure already.

    The model makes a cut on one of its own quantities too, so the count falls with that. Any
    other, such as one in latitude, also removes a share of the time, and nothing says how large.
    So the count and the days stay those of the whole survey, unless new ones are given. The
    exception is a cut on DM_ISM that falls between the survey's pointings, whose times are known.
    """
    bursts: Bursts = fields["bursts"]
    sieve = Sieve.of(bursts, snr_threshold)
    passes = [sieve.apply(cut) for cut in wanted]
    changes = _fewer_pointings(fields, given, sieve.made)
    lowers = [_lowers_count(cut, fields, bool(changes)) for cut in sieve.made]
    counted = np.all([rows | (not yes) for rows, yes in zip(passes, lowers, strict=True)], axis=0)
    if fields.get("days") and not counted.all():
        _need_count(fields.get("count"), given, "that the cuts leave")
    (notes, words), kept = sieve.account(fields["name"]), sieve.draft.live
    if changes:
        words += f" {len(changes['pointings'])} of {len(fields['pointings'])} pointings are left"
        words += f", with {changes['days']:g} days." if "days" in changes else "."
    made, days = sieve.made, (fields | changes).get("days")
    stated = fields.get("count") is not None
    if days and (counted & ~kept & (bursts.timed | stated)).any():
        if given.keys() & {"days", "count"}:
            _need_count(fields.get("count"), given, "that the cuts leave")
        else:
            made = [replace(cut, counted=yes) for cut, yes in zip(made, lowers, strict=True)]
            timed = counted & bursts.timed
            changes["count"] = fields["count"] if stated else int(timed.sum())
            if fields.get("repeater_count") is None:
                changes["repeater_count"] = int((timed & (bursts.n_bursts > 1)).sum())
            words += (
                f" The count stays {changes['count']} in {days:g} days, since the time spent on "
                "the sky that is left is unknown. To count only the bursts that are left, give "
                f"that time as days{', and their count' if stated else ''}."
            )
    if len(bursts):
        notes.append(about(fields["name"], words))
        if changes or any(one.unknown for one in sieve.draft.removed) or not kept.any():
            doubt(fields["name"], words, rows=True)
    left = bursts[kept].replace(notes=[*bursts.notes, *notes], cuts=[*bursts.cuts, *made])
    return changes | {"bursts": left}


def _lowers_count(cut: Cut, fields: dict[str, Any], by_pointings: bool) -> bool:
    """Whether the model's count falls with a cut, so that the survey's must too."""
    if cut.quantity not in MODELLED:
        return by_pointings and cut.quantity == "dm_ism"
    if cut.signs & {"is known", "is unknown"}:  # a random share, unless follow-up chose it
        follow_up = any(fields.get(key) is not None for key in ("completeness", "depth"))
        return cut.quantity == "z" and (follow_up or fields.get("followup_share", 1) < 1)
    return "not in" not in cut.signs


def _fewer_pointings(
    fields: dict[str, Any], given: dict[str, Any], made: list[Cut]
) -> dict[str, Any]:
    """The changes if cuts on DM_ISM remove some pointings but not all, and their time with them.

    The bursts that are left must be compared with the rate in the pointings that are left.
    """
    pointings = np.reshape(fields.get("pointings", ()), (-1, 2))
    kept = np.ones(len(pointings), dtype=bool)
    for cut in made:
        if cut.quantity == "dm_ism":
            kept &= _on_numbers(cut, cells.Parsed(pointings[:, 0]))[0]
    if kept.all() or not kept.any():
        return {}
    if fields.get("sky_area"):
        raise InputError("A cut cannot remove pointings of a transit survey. Give those left.")
    share = pointings[kept, 1].sum() / pointings[:, 1].sum()
    scaled = (key for key in ("days", "fields") if fields.get(key) and key not in given)
    changes: dict[str, Any] = {key: share * fields[key] for key in scaled}
    return changes | {"pointings": tuple(map(tuple, pointings[kept].tolist()))}


def above_threshold(base: Survey, snr: float, given: dict[str, Any]) -> dict[str, Any]:
    """The base's bursts as another S/N threshold leaves them."""
    ratio = base.instrument.snr_threshold / snr
    s = base.bursts.s * ratio
    lost = s < 1 - 1e-12
    if lost.any():
        _need_count(base.count, given, f"above S/N {snr:g}")
        doubt(base.name, f"{lost.sum()} bursts below S/N {snr:g} are left out.", rows=True)
    elif ratio > 1 and len(s):
        advice = f"its bursts were not sought down to S/N {snr:g}, so do not fit them."
        doubt(base.name, advice, rows=True)
    bursts = base.bursts[~lost]
    extra = {key: v / ratio if key == "threshold" else v for key, v in bursts.extra.items()}
    changes = {"s": np.maximum(s[~lost], 1), "threshold": bursts.threshold / ratio, "extra": extra}
    made = [cut.scaled(ratio) if cut.quantity == "s" else cut for cut in bursts.cuts]
    return {"bursts": bursts.replace(cuts=made, **changes)}


def _without(bursts: Bursts, names: Any) -> Bursts:
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"exclude must be a list of bursts' names in quotes, not {names!r}.")
    if absent := sorted(set(names) - set(bursts.name.tolist())):
        raise InputError(f"exclude names {listed(absent)}, but there is no such burst.")
    return bursts[~np.isin(bursts.name, names)]
