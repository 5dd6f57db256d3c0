"""Which quantity a header names, and the quantities of a table of bursts.

A header is read in one of three ways, each less trusted than the one before. Any may end in a unit.

1. It is one of the quantity's usual spellings.
2. It is the quantity's word with qualifiers that are known to leave the meaning alone.
3. It has the quantity's words and a label of its own, such as a pipeline's, but no word that
   changes the meaning, as ``err`` or ``max`` do. Its values must then agree.
"""

import math
import re
from collections.abc import Mapping
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

from frbzdm.errors import InputError, one_of, unknown
from frbzdm.galactic import MODELS
from frbzdm.io.cells import CODES, plain, unit_factor
from frbzdm.io.latex import untex
from frbzdm.io.table import Namer, RawTable
from frbzdm.quantities import UNITS

#: The ranks of the second and third ways, and of a header that serves only if no other does.
QUALIFIED, LABELLED, LAST = 100, 200, 300

_ERROR = "errors?|errs?|uncertainty|uncert|unc|sigma|sig|stddev|std|sd(?!ss)|rms"
#: Words with which a column no longer holds the quantity itself, or holds another object's.
CHANGING = re.compile(
    rf"{_ERROR}|[edfnlqru]|[lu]\d\d|delta|diff|off|offset|min|max|low|lo|lower|up|upper|hi|high|"
    r"lim|limit|notes?|flag|ref|type|units?|log|log10|ln|cut|thresh|threshold|pointing|beam|field|"
    r"cent(?:re|er)|pm|mas|arcsec|arcmin|[ms]|sec|b1950|fk4|frac|plus|minus|mask|range|loss|ratio|"
    r"mean|median|expected|pred|predicted|cos|sin|size|width|name|id|assoc|association|ivar|"
    r"second(?:ary)?|alt|other|previous|old|foreground|fg|background|cluster|lens"
)
#: Words of a redshift that was not measured, and of what is not the value of one.
NOT_MEASURED = (
    r"[elfnqru]|dm|est\w*|infer\w*|pred\w*|max\w*|min\w*|upper|lower|lim\w*|macquart|pseudo|model|"
    r"type|flag|ref\w*|notes?|source|quality|method|mag|band|prior|mask|err\w*"
)
_BRACKETS = re.compile(r"(.*?)\s*[(\[{]([^(\[{]*)[)\]}]\s*", re.DOTALL)


class Range(NamedTuple):
    """The values that a quantity can have, and the end of a sentence on any other."""

    low: float
    high: float
    rule: str


NOT_NEGATIVE = Range(0, math.inf, "is negative")
POSITIVE = Range(math.ulp(0), math.inf, "must be above zero")


class Field(NamedTuple):
    """A quantity to look for among a table's columns. Patterns are regular expressions.

    Attributes:
        spellings: Its headers after `plain`, between spaces, the most trusted first.
        unit: The unit wanted, as astropy writes it; by default that of its name in `UNITS`.
        kind: `float`, `bool` (which gives 1, 0 or NaN) or `str`.
        required: Whether a row is useless with only a limit on it.
        lenient: Whether a cell that is at fault counts as unknown, and spares its row.
        patterns: Of whole headers after `plain`, the most trusted first. See `qualified`.
        words: Patterns, each of which one word of a header with a label of its own must match.
        never: The pattern of further words that change its meaning.
        last: The pattern of headers that serve only if no other does.
        span: Where most values must lie, under a header with a label or of a single letter.
        allowed: Where every value must lie. An infinite one never does.
        codes: Numbers that stand for no value.
        limit: The side of a limit that is kept as its value: -1 for upper, 1 for lower.
    """

    spellings: str = ""
    unit: str = ""
    kind: type = float
    required: bool = False
    lenient: bool = False
    patterns: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    never: str = ""
    last: str = ""
    span: tuple[float, float] = (-math.inf, math.inf)
    allowed: Range | None = None
    codes: tuple[float, ...] = CODES
    limit: int = 0


class Reading(NamedTuple):
    """The quantity that a header names, its rank (the lowest is most trusted), and its unit."""

    key: str
    rank: int
    unit: str = ""


class Vocabulary:
    """The quantities of one kind of table. ``recognise(header)`` gives a `Reading`, or None."""

    def __init__(self, fields: Mapping[str, Field]) -> None:
        self.fields = {k: x._replace(unit=x.unit or UNITS.get(k, "")) for k, x in fields.items()}
        self.recognise = lru_cache(maxsize=4096)(self._recognise)
        self._spellings = {
            word: (key, rank)
            for key, field in reversed(list(fields.items()))
            for rank, word in enumerate(field.spellings.split())
        }

    def namer(self, chosen: Mapping[str, str] | None = None) -> Namer:
        """For `read_table`. ``chosen`` maps quantities to the headers that a user gave for them."""
        chosen = as_columns(chosen)

        def name(header: str) -> str | None:
            hit = self.recognise(header)
            named = (key for key, given in chosen.items() if same(str(given), header))
            return next(named, hit.key if hit else None)

        return name

    def _recognise(self, header: str) -> Reading | None:
        if len(header) > 80:
            return None
        header = untex(header)
        gaps = reversed(list(re.finditer(r"[\s_(\[{/,]+", header)))
        splits = [(header[: gap.start()], header[gap.end() :]) for gap in gaps]
        # snr_sigma is an error, and "S/N (sigma)" is not.
        splits = [(stem, unit) for stem, unit in splits if unit.lower() != "sigma"]
        whole = [(header, "")]
        for way in (self._spelled, self._qualified, self._labelled):
            for stem, unit in splits + whole if way == self._labelled else whole + splits:
                if (hit := way(stem)) and unit_factor(hit[0], unit, self.fields[hit[0]].unit):
                    degrees = "deg" in plain(header) and self.fields[hit[0]].unit == "deg"
                    return Reading(*hit, unit or ("deg" if degrees else ""))
        return None

    def _spelled(self, text: str) -> tuple[str, int] | None:
        return self._spellings.get(plain(text))

    def _qualified(self, text: str) -> tuple[str, int] | None:
        word = plain(text)
        for key, field in self.fields.items():
            if word and field.last and re.fullmatch(field.last, word):
                return key, LAST + len(word)
            for rank, pattern in enumerate(field.patterns, QUALIFIED):
                if re.fullmatch(pattern, word):
                    return key, rank
        return None

    def _labelled(self, text: str) -> tuple[str, int] | None:
        found = words(text)
        hits = [key for key, field in self.fields.items() if _has_words(field, found)]
        if len(hits) != 1 or len(found) > 4 or error_of(text):
            return None
        # What brackets hold is a unit or a frame, unless the quantity has none.
        return None if self.fields[hits[0]].unit and split_unit(text)[1] else (hits[0], LABELLED)


def as_columns(chosen: Any) -> dict[str, str]:
    """A reader's argument ``columns``, checked."""
    if not isinstance(chosen, Mapping | None):
        raise InputError(f"columns must map our names to the table's headers, not {chosen!r:.60}.")
    return dict(chosen or {})


def _has_words(field: Field, found: list[str]) -> bool:
    if not field.words or not all(any(re.fullmatch(p, w) for w in found) for p in field.words):
        return False
    others = [word for word in found if not re.fullmatch("|".join(field.words), word)]
    return not any(CHANGING.fullmatch(word) or re.fullmatch(field.never, word) for word in others)


def qualified(word: str, qualifiers: str) -> tuple[str]:
    """The pattern of a word with up to three qualifiers on either side."""
    return (f"(?:{qualifiers}){{0,3}}(?:{word})(?:{qualifiers}){{0,3}}",)


def words(header: str) -> list[str]:
    """A header's words in lower case."""
    header = re.sub(r"(?i)\bs/n(?![a-z])", "snr", untex(header[:200]))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-zA-Z])(?=[A-Z][a-z]{2})", " ", header).lower())


def split_unit(header: str) -> tuple[str, str]:
    """A header without the brackets at its end, and what they hold."""
    found = _BRACKETS.fullmatch(header) if len(header) < 200 else None
    return (found[1], found[2]) if found else (header, "")


def same(wanted: str, header: str) -> bool:
    """Whether a header is the one wanted, give or take case, punctuation and a unit."""
    return bool(plain(wanted)) and plain(wanted) in (plain(header), plain(split_unit(header)[0]))


def find_header(table: RawTable, header: str) -> int:
    """The number of the one column that has this header, or the `same`."""
    numbers = [i for i, name in enumerate(table.headers) if name == header]
    numbers = numbers or [i for i, name in enumerate(table.headers) if same(header, name)]
    if not numbers:
        raise unknown("column", header, [name[:60] for name in table.headers[:200]])
    if len(numbers) > 1:
        raise InputError(f"{len(numbers)} columns are called {header!r}. Rename all but one.")
    return numbers[0]


def error_of(header: str) -> str | None:
    """The `plain` name of the quantity whose error a header names, if it names one."""
    word = plain(header)
    found = re.fullmatch(f"(?:{_ERROR})(.+)|(.+?)(?:{_ERROR})", word) if len(word) < 80 else None
    if found:
        return found[1] or found[2]
    return word[1:] if header[:2] in ("e_", "E_") else None


_TOTAL = (
    "observed|obs|total|tot|frb|burst|measured|detected|detection|det|best|fitted|fit|fitb|"
    "optimised|optimized|opt|structure|struct|snr|sn|heimdall|heim|bonsai|value|dm"
)
_GALACTIC = "mw|milkyway|ism|galactic|gal|dis[ck]"
_MEASURED = (
    "spectroscopic|spectro|spec|sp|host|galaxy|locali[sz]ed|locali[sz]ation|loc|measured|meas|"
    "observed|obs|frb|source|optical|true|heliocentric|helio|best|primary|value|redshift|z"
)
_PLACE = "frb|burst|source|src|best|j2000|2000|icrs|degrees|deg|skycoord|coords?|position|pos|value"
_ON_SKY = f"{_PLACE}|galactic|gal"
_OBSERVED = "observed|obs|measured|burst|frb|value"
_DETECTED = "detection|detected|det|discovery|search|value"
#: The codes of a quantity that cannot be negative, and of one that cannot be zero either.
NO_VALUE = (*CODES, -1, -99)
_NOT_ZERO = (*NO_VALUE, 0)
_SWAPPED = "degrees; are two columns swapped?"
LONGITUDE = Range(0, 360, f"must lie between 0 and 360 {_SWAPPED}")
LATITUDE = Range(-90, 90, f"must lie between -90 and 90 {_SWAPPED}")

#: A photometric redshift, in any kind of table.
PHOTOMETRIC = Field(
    "zphot zphoto photz photoz zph zphotmedian zphotmean",
    patterns=qualified(
        "(?:z|redshift)pho?t(?:o|ometric)?|photo?(?:metric)?(?:z|redshift)",
        "host|galaxy|gal|primary|best|median|mean",
    ),
    words=("z|redshift|zphoto?|photo?z", "z?phot(?:o|ometric)?z?"),
    never=NOT_MEASURED,
    span=(0, 20),
    codes=(*_NOT_ZERO, -2, -3, 99),
)
_PHOTOMETRIC = Vocabulary({"z": PHOTOMETRIC})


@cache
def of_bursts(model: str = "ne2001") -> Vocabulary:
    """The quantities of a table of bursts, whose DM_ISM is that of this Galactic model.

    A fault in a position, or in a column that few models read, does not cost its row.
    """
    one_of("ISM model", model, MODELS)
    parts = f"(?:dm|dispersionmeasure|{_GALACTIC}|{model}(?:model)?|limit|max|value){{2,6}}"
    excess = f"dmexc{model} dmexcess{model} dme{model} dmexc1{model}"
    number, size = partial(Field, codes=NO_VALUE), partial(Field, codes=_NOT_ZERO)
    fields = {
        "name": Field(
            "name tnsname frbname tns frb burstname burst sourcename source frbid burstid event id",
            kind=str,
            patterns=qualified("names?|designation", "frb|tns|burst|source|object|event|iau"),
            words=("names?|nickname|designation",),
            never="repeater|rp|host|galaxy|telescope|survey|instrument|file|reporter|project",
        ),
        "dm": number(
            "dm dmobs dmobserved observeddm dmtotal totaldm dmtot dmfrb dispersionmeasure dmfitb "
            "rmpdm dmopt dmstruct",
            required=True,
            patterns=qualified("dm|dispersionmeasure", _TOTAL),
        ),
        "dm_ism": number(
            f"dmism ismdm dm{model} {model} {model}dm dmism{model} dmmw{model} dmgal{model} "
            f"dmmwism{model} dmmwism dmg dmgal dmgalactic galacticdm dmmw mwdm dmmilkyway "
            "galacticmaxdm galacticdmlimit ropmwdmlimit",
            required=True,
            patterns=(f"(?=.*{model}){parts}", f"(?=.*(?:dm|disp))(?=.*(?:{_GALACTIC})){parts}"),
        ),
        "dm_excess": number(excess, required=True),
        "dm_halo": number(
            "dmhalo halodm dmmwhalo dmhalomw mwhalodm", lenient=True, allowed=NOT_NEGATIVE
        ),
        "dm_limit": size("dmlimit dmmax maxdm", lenient=True),
        "s": size("s", span=(1, math.inf), limit=1),
        "snr": size(
            "snr sn signaltonoise signaltonoiseratio sndet snrdet bonsaisnr rmpsnr",
            patterns=qualified("snr|sn|signaltonoise(?:ratio)?", _DETECTED),
            words=("snr",),
            span=(1, math.inf),
            allowed=POSITIVE,
            limit=1,
        ),
        "snr_threshold": number("snrthreshold snrthresh snthreshold", allowed=POSITIVE),
        "z": Field(
            "zhost hostz hostredshift redshifthost rmpredshifthost zspec specz",
            patterns=qualified("z|redshift", _MEASURED),
            words=("z|redshifts?|z(?:spec|host|gal)|specz", "z?(?:spec\\w*|host|gal(?:axy)?)"),
            never=f"{NOT_MEASURED}|phot\\w*|qual|conf\\w*|warn\\w*|snr",
            last="(?:z|redshift|value)+",  # beside another, it is an estimate from the DM
            span=(-0.01, 20),
            codes=(*_NOT_ZERO, -2, 99),
        ),
        "z_error": number("zerror zerr errz ez sigmaz redshifterror redshifterr"),
        "candidates": Field("candidates", kind=str),
        "n_bursts": number("nbursts nrep"),
        "width": size("width"),
        "ra": number(
            "ra raj raj2000 ra2000 rightascension ropraj",
            lenient=True,
            patterns=qualified("ra|rightascension", _PLACE),
            words=("ra",),
            span=LONGITUDE[:2],
            allowed=LONGITUDE,
        ),
        "dec": Field(
            "dec decl decj decj2000 dej2000 dec2000 de declination ropdecj",
            lenient=True,
            patterns=qualified("dec|de|decl|declination", _PLACE),
            words=("decl?",),
            span=LATITUDE[:2],
            allowed=LATITUDE,
            codes=(*CODES, -99),
        ),
        "gl": Field(
            "gl glon l galacticlongitude gall gallon ropgl",
            lenient=True,
            patterns=qualified("gl|glon|l|gal(?:actic)?lon(?:g|gitude)?", _ON_SKY),
            allowed=Range(-180, 360, f"must lie between -180 and 360 {_SWAPPED}"),
        ),
        "gb": Field(
            "gb glat galacticlatitude galb gallat ropgb",
            lenient=True,
            patterns=qualified("gb|glat|gal(?:actic)?lat(?:itude)?", _ON_SKY),
            allowed=LATITUDE,
            codes=(*CODES, -99),
        ),
        "b": number("beamlevel", patterns=qualified("b", _ON_SKY)),  # or a latitude
        "fluence": size("fluence", patterns=qualified("fluence", _OBSERVED), limit=1),
        "threshold": number("threshold thresh"),
        "frequency": number("frequency freq fbar centrefrequency centerfrequency centralfrequency"),
        "time_resolution": number("timeresolution tres tsamp"),
        "channel_width": number("channelwidth fres"),
        "tau": size("tau", lenient=True, limit=-1),
        "tau_frequency": number("taufrequency taufreq"),
    }
    truths = ("s_is_limit", "timed", "followed_up", "tau_is_limit", "fluence_is_limit")
    return Vocabulary(fields | {key: Field(plain(key), kind=bool) for key in truths})


def recognise(header: str, ism_model: str = "ne2001") -> Reading | None:
    """The quantity of a table of bursts that a header names, if any."""
    return of_bursts(ism_model).recognise(header)


def is_photometric(header: str) -> bool:
    """Whether a header names a photometric redshift."""
    return _PHOTOMETRIC.recognise(header) is not None


def is_excess(header: str) -> bool:
    """Whether a header names the DM less the Galaxy's."""
    pattern = (
        r"dm(?:e|x|eg|ex|exc\w*|ext\w*|exg\w*|e(?:ne|ymw)\d+)|(?:excess|extra\w+)(?:dm|disp)\w*|"
        rf"dm(?:{_TOTAL})?(?:minus)?dm(?:{_GALACTIC}|(?:ne|ymw)\d+)+"
    )
    return re.fullmatch(pattern, plain(split_unit(header)[0])) is not None
