"""An optical image of a burst's position: the error ellipse, the depth and the galaxies seen."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from frbzdm.errors import InputError, positive, unknown
from frbzdm.galactic import angles_of, unit_vectors
from frbzdm.quantities import as_floats, icrs, is_position, takes_position

ARCSEC = np.pi / 180 / 3600
#: Magnitudes outside this range are codes for "not measured", or slips of column.
BRIGHTEST, FAINTEST = 3.0, 35.0
#: In magnitudes, for a depth that is given as a bare number. It is that of the Legacy Surveys.
USUAL_SOFTNESS = 0.55
#: Sharp limits about a depth, in units of its softness, and their weights: the trapezoid rule on
#: the logistic density, which converges as exp(-2π²/step). It leaves out e^-20 in each tail.
LIMITS = np.linspace(-20, 20, 51)
LIMIT_WEIGHTS = np.cosh(LIMITS / 2) ** -2 / (np.cosh(LIMITS / 2) ** -2).sum()
#: Each column of a table of galaxies, and its unit. The first four are required.
COLUMNS = {
    **{"ra": "deg", "dec": "deg", "radius": "arcsec", "mag": "mag"},
    **dict.fromkeys(("z", "z_error", "z_prior", "point"), ""),
}
REQUIRED = tuple(COLUMNS)[:4]
#: The half-light radius in arcsec of a point source that has none; astropath gives it the same.
POINT_RADIUS = 0.7

_SWAPPED = "degrees; are RA and Dec swapped?"


class Depth(NamedTuple):
    """How faint an image reaches, in r magnitudes.

    It misses a galaxy of magnitude m with the chance P(U|m) = 1/(1 + exp[(mag - m)/softness]).
    """

    mag: Any
    softness: Any

    @classmethod
    def of(cls, depth: Any, softness: Any = None) -> "Depth":
        """The depth that a number, or the name of an imaging survey, stands for."""
        if name := cls.name(depth):
            mag, usual = DEPTHS[name]
        else:
            mag, usual = _number("depth", depth, "mag"), USUAL_SOFTNESS
        if not 10 <= mag <= FAINTEST:
            raise InputError(f"depth = {mag:g} must be an r magnitude from 10 to {FAINTEST:g}.")
        width = usual if softness is None else _number("depth_softness", softness, "mag")
        if not 0 <= width <= 2:
            raise InputError(f"depth_softness = {width:g} must lie between 0 and 2 magnitudes.")
        return cls(mag, width)

    @staticmethod
    def name(depth: Any) -> str | None:
        """The key of `DEPTHS` that a depth spells, or None if it is a number."""
        if not isinstance(depth, str) or not depth.strip()[:1].isalpha():
            return None
        word = "".join(filter(str.isalnum, depth.lower()))
        if word not in _SPELLINGS:
            raise InputError(f"{unknown('depth', depth, DEPTHS)} Or give an r magnitude.")
        return _SPELLINGS[word]

    def missed(self, mag: np.ndarray | float) -> np.ndarray:
        """P(U|m), the chance that a galaxy of this magnitude is not seen."""
        return (1 + np.tanh((mag - self.mag) / max(2 * self.softness, 1e-9))) / 2


#: VLT/FORS2, the DESI Legacy Imaging Surveys and Pan-STARRS.
DEPTHS = {
    "fors2": Depth(26.18, 0.34),
    "legacy": Depth(24.0, 0.55),
    "pan-starrs": Depth(21.8, 0.54),
}
_SPELLINGS = {
    **dict.fromkeys(("fors2", "vlt", "vltfors2"), "fors2"),
    **dict.fromkeys(("legacy", "legacysurvey", "legacysurveys", "decals", "decal"), "legacy"),
    **dict.fromkeys(("panstarrs", "panstarrs1", "ps1"), "pan-starrs"),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Image:
    """Where a burst was localised, and every galaxy that an image shows there.

    Numbers may be astropy quantities, and ``position``, a ``SkyCoord``, may stand for ``ra`` and
    ``dec``. Magnitudes and the depth are in the r band, and are free of Galactic extinction.

    Attributes:
        ra: Right ascension of the burst, in degrees.
        dec: Its declination, in degrees.
        error_a: The 1σ semi-axis of its error ellipse along ``error_angle``, in arcsec. It
            includes the systematic error.
        error_b: The other semi-axis; by default the same.
        error_angle: In degrees east of north.
        depth: The magnitude at which half of the galaxies are missed, or "fors2", "legacy" or
            "pan-starrs". Only classic PATH can do without it.
        depth_softness: The magnitudes over which the odds of missing a galaxy grow by e.
        galaxies: Columns by name, in a dict or a table: ``ra`` and ``dec`` (degrees), ``radius``
            (half-light, arcsec) and ``mag``; optionally ``name``, ``z``, ``z_error`` (of a
            photometric redshift) and ``z_prior`` (the density in z of field galaxies of that
            magnitude), and ``point`` (true for an unresolved source, which may be a star, and
            needs no radius). NaN marks what is unknown. With no columns, the field is empty.
    """

    ra: float
    dec: float
    error_a: float
    error_b: Any = None
    error_angle: float = 0.0
    depth: Any = None
    depth_softness: Any = None
    galaxies: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        ra, dec = _number("ra", self.ra, "deg"), _number("dec", self.dec, "deg")
        for key, angle, low, high in (("dec", dec, -90, 90), ("ra", ra, 0, 360)):
            if not low <= angle <= high:
                raise InputError(f"{key} = {angle:g} must lie between {low} and {high} {_SWAPPED}")
        values: dict[str, Any] = {"ra": ra, "dec": dec, "galaxies": _galaxies(self.galaxies)}
        values["error_angle"] = _number("error_angle", self.error_angle, "deg")
        other = self.error_a if self.error_b is None else self.error_b
        for name, axis in (("error_a", self.error_a), ("error_b", other)):
            values[name] = positive(name, _number(name, axis, "arcsec"))
            if not 1e-6 <= values[name] <= 7200:  # beyond 2°, the sky is no longer flat enough
                raise InputError(f"{name} = {values[name]:g} must be from 1e-6 to 7200 arcsec.")
        if self.depth is not None:
            values["depth"], values["depth_softness"] = Depth.of(self.depth, self.depth_softness)
        elif self.depth_softness is not None:
            raise InputError("depth_softness is given without a depth.")
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def __len__(self) -> int:
        return len(self.galaxies["mag"])

    def __repr__(self) -> str:
        depth = "" if self.depth is None else f", to r = {self.depth:g}"
        return f"Image({len(self)} galaxies at {self.ra:.5f}, {self.dec:+.5f}{depth})"

    def replace(self, **changes: Any) -> "Image":
        """A copy with some attributes changed. A depth given by name brings its own softness."""
        if isinstance(changes.get("depth", 0), str | None):
            changes.setdefault("depth_softness", None)
        return dataclasses.replace(self, **changes)

    @property
    def limit(self) -> Depth:
        """The depth and its softness together."""
        if self.depth is None:
            raise InputError(
                "Say how deep the image is (--depth): an r magnitude, or one of "
                f"{', '.join(DEPTHS)}."
            )
        return Depth(self.depth, self.depth_softness)

    def offsets(self) -> np.ndarray:
        """Each galaxy's offset from the burst in arcsec, as [east or north, galaxy]."""
        return offsets(self.ra, self.dec, self.galaxies["ra"], self.galaxies["dec"])

    def along_axes(self, east_north: np.ndarray) -> np.ndarray:
        """Offsets along ``error_a`` and ``error_b``. The map is its own inverse."""
        sin, cos = np.sin(np.radians(self.error_angle)), np.cos(np.radians(self.error_angle))
        return np.array([[sin, cos], [cos, -sin]]) @ east_north


Image.__init__ = takes_position(Image.__init__)  # type: ignore[method-assign]


def unresolved_share(mag: Any, depth: float | None) -> np.ndarray:
    """The share of the galaxies of an r magnitude that an image of this depth shows as points.

    astropath takes every point source for a galaxy beyond r = 20 in Pan-STARRS, and beyond 23 in
    the Legacy Surveys (FRBs/astropath at d73ad5d, catalogs.py). We take the share to be a half at
    that limit, and to rise evenly from 0 a magnitude before it to 1 a magnitude after. So a point
    that is brighter still is a star. For other depths the limit is interpolated, or keeps its
    distance from the depth. An unknown depth counts as that of the Legacy Surveys.
    """
    shallow, deep = DEPTHS["pan-starrs"].mag, DEPTHS["legacy"].mag
    depth = deep if depth is None else depth
    limit = depth - np.interp(depth, [shallow, deep], [shallow - 20, deep - 23])
    return np.clip((np.asarray(mag) - limit + 1) / 2, 0, 1)


def offsets(ra0: float, dec0: float, ra: Any, dec: Any) -> np.ndarray:
    """Arcsec east and north of (ra0, dec0), keeping the true separation and position angle."""
    east, north, ahead = _frame(ra0, dec0) @ np.moveaxis(unit_vectors(ra, dec), -1, 0)
    separation, angle = np.arctan2(np.hypot(east, north), ahead), np.arctan2(east, north)
    return separation / ARCSEC * np.stack([np.sin(angle), np.cos(angle)])


def positions(ra0: float, dec0: float, east_north: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """RA and Dec in degrees: the inverse of `offsets`."""
    separation = np.hypot(*east_north) * ARCSEC
    across = east_north * ARCSEC * np.sinc(separation / np.pi)
    return angles_of(np.vstack([across, np.cos(separation)]).T @ _frame(ra0, dec0))


def rules(columns: Mapping[str, np.ndarray]) -> list[tuple[str, np.ndarray, str]]:
    """Each rule on a table of galaxies: its column, the rows that break it, and how they do."""
    columns = {**columns, "radius": _radii(columns["radius"], columns["point"])}
    ra, dec, radius, mag, z, z_error, z_prior, point = (columns[key] for key in COLUMNS)
    unmeasured = f"is outside {BRIGHTEST:g} to {FAINTEST:g}, so it is not a measured magnitude"
    return [
        *((key, np.isnan(columns[key]), "is missing") for key in REQUIRED),
        *((key, np.isinf(columns[key]), "is infinite") for key in COLUMNS),
        ("dec", np.abs(dec) > 90, f"must lie between -90 and 90 {_SWAPPED}"),
        ("ra", (ra < 0) | (ra > 360), f"must lie between 0 and 360 {_SWAPPED}"),
        ("mag", (mag < BRIGHTEST) | (mag > FAINTEST), unmeasured),
        ("radius", radius <= 0, "must be above zero; it is the half-light radius in arcsec"),
        ("radius", radius > 3600, "is too large for a half-light radius in arcsec"),
        ("z", z <= 0, "must be above zero, or unknown"),
        ("z", z > 10, "is too high for a redshift; is it a z-band magnitude?"),
        ("z_error", z_error < 0, "must not be negative"),
        ("z_error", (z_error > 0) & np.isnan(z), "is given without a redshift"),
        ("point", np.isfinite(point) & ~np.isin(point, (0, 1)), "must be true or false"),
        ("z_prior", (z_prior <= 0) & np.isfinite(z), "must be above zero, or unknown"),
    ]


def sentence(text: str) -> str:
    """The text with a full stop, unless it is a question."""
    return text if text.endswith("?") else f"{text}."


def _radii(radius: np.ndarray, point: np.ndarray) -> np.ndarray:
    return np.where((point == 1) & ~(radius > 0), POINT_RADIUS, radius)


def _frame(ra: float, dec: float) -> np.ndarray:
    """The unit vectors to the east, to the north and towards a position, as rows."""
    east, ahead = unit_vectors(ra + 90, 0), unit_vectors(ra, dec)
    return np.stack([east, np.cross(ahead, east), ahead])


def _galaxies(table: Any) -> dict[str, np.ndarray]:
    """Every one of our columns, checked and read-only."""
    if not hasattr(table, "keys"):
        raise InputError(f"galaxies must be columns by name, not {table!r:.60}.")
    given = list(table.keys())
    for key in (key for key in given if "ra" not in given and is_position(table[key])):
        ra, dec = icrs(table[key])
        return _galaxies({name: table[name] for name in given} | {"ra": ra, "dec": dec})
    if given and (absent := [key for key in REQUIRED if key not in given]):
        raise InputError(f"The galaxies have no column {absent[0]!r}; they have {given!r:.200}.")
    columns = {
        key: as_floats(key, table[key], unit) if key in given else np.array(np.nan)
        for key, unit in COLUMNS.items()
    }
    n = columns["ra"].size if given else 0
    columns["name"] = np.array(table["name"] if "name" in given else np.arange(1, n + 1), str)
    for key, column in columns.items():
        if column.ndim and column.shape != (n,):
            raise InputError(f"The galaxies' {key} has {column.size} values, but ra has {n}.")
        columns[key] = np.broadcast_to(column, n)
    for key, broken, reason in rules(columns):
        for row in np.flatnonzero(broken)[:1]:
            name, value = str(columns["name"][row]), columns[key][row]
            cause = f"{key} {reason}" if np.isnan(value) else f"{key} = {value:g} {reason}"
            raise InputError(sentence(f"Galaxy {name!r} (row {row + 1}): {cause}"))
    columns["radius"] = _radii(columns["radius"], columns["point"])
    columns["point"] = np.where(columns["point"] == 1, 1, np.nan)  # so that only points are saved
    return {key: np.broadcast_to(column, n) for key, column in columns.items()}


def _number(name: str, value: Any, unit: str) -> float:
    number = as_floats(name, value, unit)
    if number.ndim or not np.isfinite(number):
        raise InputError(f"{name} must be one finite number, in {unit}, not {value!r:.60}.")
    return float(number)
