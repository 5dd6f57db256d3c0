"""The image of a burst's field: from a table of galaxies, or from a survey's settings.

The table's columns may be ours, astropath's or SExtractor's, or those of an export of the Legacy
Surveys, Pan-STARRS or the SDSS.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from frbzdm.doubts import doubt, listed
from frbzdm.errors import InputError, naming, one_of, positive
from frbzdm.galactic import to_galactic
from frbzdm.io import headers, redshifts
from frbzdm.io.cells import CODES, parse_number, parse_truths, plain
from frbzdm.io.headers import Field
from frbzdm.io.reading import Draft
from frbzdm.io.report import Report
from frbzdm.io.table import RawTable
from frbzdm.quantities import takes_position
from frbzdm.surveys import images
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.images import COLUMNS, REQUIRED, Image, offsets

#: A source of Pan-STARRS is a point if its PSF magnitude is less than this above its Kron one.
_POINT = 0.05
#: A classifier's score, from 0 for a galaxy to 1 for a star, above which a source is a point.
_STELLAR = 0.83
#: Degrees of Galactic latitude below which the extinction in r is commonly over 0.5 mag.
_DUSTY = 10.0
_ZERO_POINT = 22.5  # the magnitude of a nanomaggy, the Legacy Surveys' unit of flux
#: A galaxy is near if the burst is within this many deviations of its centre. The deviation is
#: the error ellipse's and the galaxy's half-light radius in quadrature.
_NEAR = 4.0
#: Arcsec within which no real field is empty of galaxies, so that a table must be of another.
_ELSEWHERE = 1800.0
_PLACE = ("ra", "dec", "error_a", "error_b", "error_angle", "depth", "depth_softness")

#: Headers that only an export of each imaging survey has, after `plain`.
_EXPORTS = {
    "legacy": {"lsid", "shaper", "mwtransmissionr", "decalr"},
    "pan-starrs": {"rkronmag", "rmeankronmag", "rkronrad", "panstarrsr"},
}
_CAMERAS = r"(?:vltfors2|panstarrs|ps1|decals?|legacy|ls|des|sdss|hsc|gmos[ns]|lris[rb])(?:dr\d+)?"
_OTHER_BAND = re.compile(rf"(?:{_CAMERAS}|mag)[ugizy]|[ugizy](?:mean)?(?:kron)?mag")
#: A header under which true, or a score near 1, marks a point.
_STAR_SCORE = re.compile(
    r"(?i)star(?![a-z]|.?form)|stellarity|point.?(?:source|like)|(?:prob|is).?psf|ps.?score"
)
_POINTS = ("psf", "star", "stellar", "point", "point source")
_BURSTS = headers.of_bursts().fields
_MAG_CODES = (*CODES, -99)

_SETTINGS = (*_PLACE, "galaxies", "columns", "extinction", "skip_bad", "sheet")
_SAME_REDSHIFT = 0.02  # a difference in z within which a galaxy is taken for the listed host


def _field(spellings: str, unit: str = "", **more: Any) -> Field:
    """A quantity whose spellings may follow a survey's name, as in ``DECaL_shape_r``."""
    prefixed = tuple(f"{_CAMERAS}{word}" for word in spellings.split())
    return Field(spellings, unit, patterns=prefixed, **more)


def _angle_field(key: str, spellings: str) -> Field:
    """RA or Dec as for bursts, except that of the burst itself; and no row can do without it."""
    usual = _BURSTS[key]._replace(never="frb|burst", required=True, lenient=False)
    patterns = tuple(pattern.replace("frb|burst|", "") for pattern in usual.patterns)
    return usual._replace(spellings=f"{usual.spellings} {spellings}", patterns=patterns)


GALAXIES = {
    "name": _field(
        "name galaxy candidate lsid objname objid panstarrsid decalid id label number",
        kind=str,
        words=("names?|designation|id|objid",),
        never="frb|burst|brick|image|file|survey|tile|run",
    ),
    "ra": _angle_field("ra", "rastack ramean alphaj2000 xworld"),
    "dec": _angle_field("dec", "decstack decmean deltaj2000 yworld"),
    "radius": _field(
        "radius angsize halflight halflightradius reff rhalf r50 shaper rhalflightrad petror50r "
        "fluxradius rkronrad",
        "arcsec",
        required=True,
    ),
    "mag": _field(
        "mag deredmagr magr rmag magnitude rkronmag rmeankronmag panstarrsr decalr vltfors2r "
        "deredr magauto magbest fluxr r",
        "mag",
        required=True,
        words=("mag|magnitude", "r"),
        never=r"psf|aper\w*|fib\w*|abs\w*|ext\w*",
        span=(3, 35),
        codes=_MAG_CODES,
    ),
    "z": _BURSTS["z"]._replace(spellings="z zspec specz redshift", last="", span=(-0.01, 10)),
    "z_error": _BURSTS["z_error"],
    "z_phot": headers.PHOTOMETRIC,
    "z_phot_error": _field("zphoterr zphoterror zphotstd photzerr photozerr"),
    "z_prior": Field("zprior"),
    "type": _field("type", kind=str),
    "point": Field("point", kind=bool),
    "transmission": _field("mwtransmissionr"),
    "psf_mag": _field("rpsfmag rmeanpsfmag", "mag", codes=_MAG_CODES),
    "primary": _field("primarydetection brickprimary", kind=bool, lenient=True),
}
_VOCABULARY = headers.Vocabulary(GALAXIES)


@dataclass(frozen=True)
class Imaged:
    """An image, and the account of reading it.

    Attributes:
        image: The ellipse, the depth and the galaxies.
        report: What became of each row.
        assumptions: What was assumed of the band, the extinction, stars and the depth.
        omitted: The RA and Dec of each row that was left out, by a description of it.
    """

    image: Image
    report: Report | None = None
    assumptions: tuple[str, ...] = ()
    omitted: dict[str, tuple[float, float]] = field(default_factory=dict)


@takes_position
def read_image(candidates: Any, **settings: Any) -> Image:
    """An `Image` from a table of the galaxies near a burst, to keep in ``Bursts(images=)``.

    Args:
        candidates: A file, a DataFrame, an astropy table or a dict of columns, with our columns,
            astropath's, or those of an export of the Legacy Surveys or Pan-STARRS.
        **settings: The ellipse and the depth, as for `Image`. Also ``columns``, from our names to
            the table's headers; ``sheet``, in a file of several tables; ``extinction``, the
            Galactic A_r in magnitudes, which is taken off the table's magnitudes and the depth;
            and ``skip_bad``, to leave an impossible row out instead of raising.
    """
    found = read_field(candidates, **settings)
    assert found.report is not None
    found.report.warn()
    with naming(found.report.file):
        for message in (*check_place(found.image), *about_omitted(found.image, found.omitted)):
            doubt(found.report.file, message)
    return found.image


def read_field(
    candidates: Any,
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    extinction: float | None = None,
    skip_bad: bool = False,
    **place: Any,
) -> Imaged:
    """`read_image`, with the account of reading."""
    for key in place:
        one_of("image setting", key, _PLACE)
    if absent := [key for key in ("ra", "dec", "error_a") if place.get(key) is None]:
        flags = ", ".join(f"--{key.replace('_', '-')}" for key in absent)
        raise InputError(f"Give the burst's position and its 1σ error in arcsec; missing: {flags}.")
    place |= {k: parse_number(place[k], k) for k in ("ra", "dec") if isinstance(place[k], str)}
    draft = Draft.read(candidates, _VOCABULARY, columns, sheet)
    exports = [name for name, marks in _EXPORTS.items() if draft.table.find(*marks) is not None]
    export = exports[0] if len(exports) == 1 else None
    assumed: list[str] = []
    with naming(draft.origin):
        _find_columns(draft)
        draft.read_cells()
        redshifts.settle_galaxies(draft)
        _find_magnitudes(draft, assumed)
        extinction = _deredden(draft, extinction, assumed)
        _find_points(draft, assumed)
    if export:
        _merge_rows(draft)
    if place.get("depth") is None and export:
        place["depth"] = export
        assumed.append(f"The depth is the usual one of {export!r}, whose table this is.")
    image = Image(**place)
    if image.depth is not None and extinction:
        image = image.replace(depth=image.depth - extinction)
    _leave_out(draft, image.depth, expected=bool(export), skip_bad=skip_bad)
    galaxies = {key: draft.get(key)[draft.kept] for key in COLUMNS}
    image = image.replace(galaxies=galaxies | {"name": np.array(draft.kept_names(), str)})
    if extinction is None and abs(b := float(to_galactic(image.ra, image.dec)[1])) < _DUSTY:
        draft.doubt(
            f"At a Galactic latitude of {b:.1f}°, dust may dim the field by a magnitude or more. "
            "Give A_r (--extinction), or 0 if the magnitudes and the depth are already corrected."
        )
    ra, dec = draft.get("ra"), draft.get("dec")
    omitted = {f"{draft.where(i)}, as {why}": (ra[i], dec[i]) for i, why in draft.left_out.items()}
    report = replace(draft.report("galaxies"), unread=())  # an export has hundreds
    return Imaged(image, report, tuple(assumed), omitted)


def _find_columns(draft: Draft) -> None:
    table = draft.table
    in_pixels = [i for i in draft.unread() if _is_in_pixels(table, i)]
    draft.claim({i: hit for i, hit in draft.readings().items() if i not in in_pixels})
    z, alone = table.find("z"), table.find("g", "r", "i") is None
    if z is not None and z in draft.unread() and alone and "z" not in draft.chosen:
        draft.found.setdefault("z", draft.column("z", z))  # so a high value is refused as a slip
    bands = [i for i, header in draft.unread().items() if _OTHER_BAND.fullmatch(plain(header))]
    if "mag" not in draft.found and len(bands) == 1:
        draft.found["mag"] = draft.column("mag", bands[0])
    if in_pixels and "radius" not in draft.found:
        raise InputError(
            f"Column {table.headers[in_pixels[0]]!r} is in pixels. Multiply it by the pixel "
            "scale, and call it 'radius (arcsec)'."
        )
    for key in REQUIRED if table.headers else ():
        what = {"radius": " (half-light, in arcsec)", "mag": " (r band)"}.get(key, "")
        draft.need([key], key + what, f" Rename one, or name it with --column {key}=HEADER.")


def _is_in_pixels(table: RawTable, i: int) -> bool:
    """Whether a column is a radius in pixels, as SExtractor's is unless it has been converted."""
    stated = f"{table.headers[i]} {table.units.get(i, '')}".lower()
    stem = re.sub(r"(?:in)?p(?:ix(?:els?)?|x)$|image$", "", plain(stated))
    hit = _VOCABULARY.recognise(stem)
    return bool(hit and hit.key == "radius" and (stem != plain(stated) or stem == "fluxradius"))


def _find_magnitudes(draft: Draft, assumed: list[str]) -> None:
    """Turn fluxes into magnitudes, and say which band and radius are used."""
    if not (header := draft.header("mag")):
        return
    if plain(header).endswith("fluxr"):
        flux = draft.get("mag")
        draft.values["mag"] = _ZERO_POINT - 2.5 * np.log10(np.where(flux > 0, flux, np.nan))
    for i, name in enumerate(draft.table.headers if len(draft.table) else ()):
        if _OTHER_BAND.fullmatch(plain(name)) and draft.table.text(i) == draft.text("mag"):
            draft.doubt(
                f"The magnitudes are those of {name!r}, which is not the r band, but are used as "
                "r. Add a typical colour to them if the answer is close."
            )
    assumed.append(f"Column {header!r} is the total light in the r band (AB).")
    if plain(draft.header("radius")).endswith("rkronrad"):
        assumed.append("The Kron radius stands for the half-light radius, as in astropath.")


def _deredden(draft: Draft, given: float | None, assumed: list[str]) -> float | None:
    """Take the Galactic extinction off the magnitudes. Returns the field's, if it is known."""
    share = draft.get("transmission")
    each = -2.5 * np.log10(np.where((share > 0) & (share <= 1), share, np.nan))
    if given is not None:
        if (usual := positive("extinction", given, or_zero=True)) > 10:
            raise InputError(f"extinction is A_r in magnitudes, up to 10, not {given}.")
        each, source = np.full(len(each), usual), "as given"
    elif np.isfinite(each).any():
        usual, source = float(np.nanmedian(each)), f"from {draft.header('transmission')}"
    else:
        assumed.append("The magnitudes and the depth are free of Galactic extinction.")
        return None
    if not (done := "dered" in plain(draft.header("mag"))):
        draft.values["mag"] = draft.get("mag") - np.nan_to_num(each, nan=usual)
    what = "the depth" if done else "the magnitudes and the depth"
    assumed.append(f"A_r = {usual:.2f} mag, {source}, is taken off {what}.")
    return usual


def _merge_rows(draft: Draft) -> None:
    """Mark the rows that a survey's export gives for a source which it lists again."""
    draft.live &= draft.get("primary") != 0
    ra, dec, radius, mag = map(draft.get, REQUIRED)
    rows = np.flatnonzero((mag > 0) & ((radius > 0) | (draft.get("point") == 1)) & draft.live)
    draft.merge({row: (draft.names[row], ra[row], dec[row]) for row in rows.tolist()})


def _find_points(draft: Draft, assumed: list[str]) -> None:
    """Mark the rows that any of the table's columns calls a star or a point."""
    table, tests = draft.table, {}
    named = {draft.found[key].number: key for key in ("type", "point") if key in draft.found}
    others = {} if draft.chosen.keys() & {"type", "point"} else draft.unread()
    for i, meaning in (named | others).items():
        worded = isinstance(table.columns[i], list) or "type" in meaning.lower()
        kinds = [x.strip().lower().removesuffix(".0") for x in (table.text(i) if worded else ())]
        if meaning == "point" or _STAR_SCORE.search(meaning):
            score = np.fmax(draft.parse(i).values, parse_truths(table.columns[i], "").values)
            if np.isfinite(score).any() and not (score > 1).any():
                tests[table.headers[i]] = score > _STELLAR
        elif "type" in meaning.lower() and {"3", "6"} >= set(kinds) - {"", "0"}:  # the SDSS's codes
            tests[table.headers[i]] = np.isin(kinds, "6")
        elif set(kinds) & {*_POINTS, "rex", "exp", "dev", "ser"}:
            tests[table.headers[i]] = np.isin(kinds, _POINTS)
            draft.live &= ~np.isin(kinds, "dup")  # the Legacy Surveys' second entry of a source
    if "psf_mag" in draft.found and "kron" in plain(draft.header("mag")):
        psf, kron = draft.get("psf_mag"), draft.parsed["mag"].values
        tests[f"{draft.header('psf_mag')} - {draft.header('mag')} < {_POINT}"] = psf - kron < _POINT
    for marked in tests.values():
        draft.get("point")[marked] = 1
    assumed.append(
        f"Point sources are known by {' or '.join(tests)}. Bright ones are stars, and are left out."
        if tests
        else "Every row is a galaxy: stars have been taken out."
    )


def _leave_out(draft: Draft, depth: Any, *, expected: bool, skip_bad: bool) -> None:
    """Give a fault to each row that is no galaxy. Refuse an impossible one, unless ``skip_bad``.

    In a survey's export, sources with no magnitude or radius in r are ``expected``.
    """
    excused: set[int] = set()
    for key, broken, reason in images.rules({key: draft.get(key) for key in COLUMNS}):
        if expected and key in ("mag", "radius"):
            excused |= set(np.flatnonzero(broken).tolist()) - draft.faults.keys()
        draft.fault(broken, key, reason)
    stars = (draft.get("point") == 1) & ~(images.unresolved_share(draft.get("mag"), depth) > 0)
    points = dict.fromkeys(np.flatnonzero(stars).tolist(), "it is a point source")
    draft.faults, excused = draft.faults | points, excused | points.keys()
    if not skip_bad:
        draft.refuse(" Mend the table, or leave such rows out (--skip-bad).", excused)
    elif bad := [row for row in draft.left_out if row not in excused]:
        first = f"{draft.where(bad[0])}: {draft.faults[bad[0]]}"
        draft.doubt(images.sentence(f"{len(bad)} impossible rows are left out, first {first}"))


def deviations(image: Image, east_north: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """How many deviations lie between the burst and galaxies with these offsets and radii."""
    sigma = np.hypot([[image.error_a], [image.error_b]], radius)
    return np.hypot(*(image.along_axes(east_north) / sigma))


def check_place(image: Image) -> list[str]:
    """A doubt if no galaxy is near the burst; an error if the table is of another place."""
    ra, dec, radius = (image.galaxies[key] for key in ("ra", "dec", "radius"))
    distance = deviations(image, image.offsets(), radius)
    if not len(image) or distance.min() < _NEAR:
        return []
    row = distance.argmin()
    separation, reach = np.hypot(*image.offsets()), 8 * max(image.error_a, image.error_b)
    nearest = (
        f"The error ellipse is far from every candidate: the nearest, "
        f"{str(image.galaxies['name'][row])!r}, is {_angle(separation[row])} away"
    )
    slips = {
        "RA and Dec seem to be swapped, in the table or for the burst": (dec, ra),
        "The table's RA seems to be in hours, not degrees": (15 * ra, dec),
        "The burst's RA seems to be in hours, not degrees": (ra / 15, dec),
        "The sign of Dec seems to be lost": (ra, -dec),
    }
    for slip, position in slips.items():
        mended = np.hypot(*offsets(image.ra, image.dec, *position)).min()
        if separation.min() > 120 + reach and mended < 60 + reach:
            raise InputError(f"{nearest}. {slip}.")
    if separation.min() > _ELSEWHERE + reach and distance.min() > 2 * _NEAR:
        raise InputError(f"{nearest}. Is the table of this burst's field, with RA in degrees?")
    return [
        f"{nearest}, or {distance[row]:.1f} deviations. The host is unseen only if the position is "
        "right, and its errors are in arcsec and include the systematic part."
    ]


def about_omitted(image: Image, omitted: dict[str, tuple[float, float]]) -> Iterator[str]:
    """A doubt about the rows that were left out although they lie at the burst's position."""
    ra, dec = np.reshape(list(omitted.values()), (-1, 2)).T
    near = deviations(image, offsets(image.ra, image.dec, ra, dec), np.ones(len(ra))) < _NEAR
    if rows := [row for row, is_near in zip(omitted, near, strict=True) if is_near]:
        yield (
            f"What was left out lies at the burst's position, and may be its host: "
            f"{listed(rows)}. The probabilities assume that it is not."
        )


def _angle(arcsec: float) -> str:
    return f"{arcsec:.3g} arcsec" if arcsec < 600 else f"{arcsec / 3600:.3g} degrees"


def attached(fields: Mapping[str, Any], settings: Any, path: Callable[[Any], Path]) -> Bursts:
    """A survey's bursts with the images that its setting ``images`` describes.

    Args:
        fields: The survey's attributes. Its depth is that of an image which has none.
        settings: By a burst's name, an `Image` or the arguments of `read_image`, with the table
            under ``galaxies``. The position is by default the burst's.
        path: Finds a file.
    """
    bursts: Bursts = fields["bursts"]
    if not isinstance(settings, Mapping):
        raise InputError(f"images needs a table for each burst's name, not {settings!r:.60}.")
    images, z = dict(bursts.images), bursts.z.copy()
    for name, own in settings.items():
        rows = np.flatnonzero(bursts.name == str(name)).tolist()
        if len(rows) != 1:
            known = listed([repr(known) for known in bursts.name.tolist()]) or "none"
            raise InputError(f"images names {name!r}, but {len(rows)} bursts do. They are {known}.")
        (row,) = rows
        with naming(f"The image of {name!r}"):
            image = own if isinstance(own, Image) else _read(own, bursts, row, path)
            if image.depth is None and fields.get("depth") is not None:
                image = image.replace(**{k: fields.get(k) for k in ("depth", "depth_softness")})
        has_host = (np.abs(image.galaxies["z"] - z[row]) < _SAME_REDSHIFT).any()
        if row in bursts.candidates or (np.isfinite(z[row]) and not has_host):
            lost = f"the image of {name!r} replaces what was known of its redshift."
            doubt(fields["name"], f"{lost} To keep one, put it in its galaxy's row.", rows=True)
        images[row], z[row] = image, np.nan
    candidates = {row: hosts for row, hosts in bursts.candidates.items() if row not in images}
    z_error = np.where(np.isnan(z), np.nan, bursts.z_error)
    return bursts.replace(images=images, z=z, z_error=z_error, candidates=candidates)


def _read(settings: Any, bursts: Bursts, row: int, path: Callable[[Any], Path]) -> Image:
    if not isinstance(settings, Mapping) or "galaxies" not in settings:
        raise InputError("Give its error_a and its galaxies. An empty field is galaxies = [].")
    given = {one_of("image setting", key, _SETTINGS): value for key, value in settings.items()}
    if not given.keys() & {"ra", "dec"} and np.isfinite(bursts.ra[row] + bursts.dec[row]):
        given |= {"ra": bursts.ra[row], "dec": bursts.dec[row]}
    if absent := [key for key in ("ra", "dec", "error_a") if key not in given]:
        raise InputError(f"Give {', '.join(absent)}.")
    if isinstance(table := given.pop("galaxies"), list) and not table:
        table = {key: [] for key in REQUIRED}
    return read_image(path(table) if isinstance(table, str | Path) else table, **given)
