"""The Milky Way's dispersion measure along a sight line, from NE2001, YMW16 or NE2025.

The models are Cordes & Lazio 2002 (astro-ph/0207156), Yao, Manchester & Wang 2017 (ApJ 835, 29) and
Ocker & Cordes 2026 (ApJ 1002, 3). ``scripts/galactic_maps.py`` tabulates them, and this reads them.
"""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike, NDArray

from frbzdm.errors import InputError, one_of, warn
from frbzdm.quantities import as_floats, icrs, is_position

MODELS = ("ne2001", "ymw16", "ne2025")
PLANE = 10.0  # degrees: the maps are less accurate at and below this |b|
MAP_FORMAT = 1
#: Degrees by which two statements of a position may differ; catalogues round to about a tenth.
SAME_PLACE = 1.0

# Map nodes lie on a lattice of columns east from l = 0 and rows north from b = -90.
PER_DEGREE = 256 / 2.5
ROOT = 256  # side of the largest cells, in lattice steps
COLUMNS, ROWS = round(360 * PER_DEGREE), round(180 * PER_DEGREE)

_NE2001_STEP = 0.01  # kpc
_WORST_IN_PLANE = {"ne2001": 0.36, "ymw16": 0.13, "ne2025": 0.21}  # the largest errors found there

# Rows are the Galactic x, y and z axes in ICRS.
_ICRS_TO_GALACTIC = np.array(
    [
        [-0.054875657712592, -0.873437051955616, -0.483835073616716],
        [0.494109437192727, -0.444829721223295, 0.746982183986668],
        [-0.867666137559659, -0.198076337273001, 0.455983813687302],
    ]
)


def galactic_dm(gl: ArrayLike, gb: ArrayLike | None = None, *, model: str = "ne2001") -> NDArray:
    """DM of the Galactic interstellar medium, in pc cm^-3, towards (gl, gb) in degrees.

    ``model`` is "ne2001", "ymw16" or "ne2025". The integral runs right through the disc, and
    holds neither the halo nor the Magellanic Clouds. ``gl`` and ``gb`` broadcast together.
    A ``SkyCoord`` in any frame may stand for both.
    """
    one_of("Galactic DM model", model, MODELS)
    if is_position(gl) != (gb is None):
        raise InputError("Give gl and gb, in degrees, or else one SkyCoord.")
    if gb is None:
        gl, gb = to_galactic(*icrs(gl))
    gl, gb = checked_position(gl, gb, "gl", "gb")
    if low := np.count_nonzero(np.abs(gb) <= PLANE):
        which = "The position lies" if gb.size == 1 else f"{low} of {gb.size} positions lie"
        warn(f"{which} {in_the_plane(model)}")
    return look_up(gl, gb, model)


def look_up(gl: NDArray, gb: NDArray, model: str) -> NDArray:
    """As `galactic_dm`, for arrays of valid positions, and with no warning."""
    return _load(model)(gl.ravel(), gb.ravel()).reshape(gb.shape)


def in_the_plane(model: str) -> str:
    """The end of a sentence about positions at which the map is less accurate."""
    return (
        f"within {PLANE:g} degrees of the Galactic plane, where the {model.upper()} map is less "
        "accurate: it is mostly within 3% of the model, but was up to "
        f"{_WORST_IN_PLANE[model]:.0%} off."
    )


def to_galactic(ra: ArrayLike, dec: ArrayLike) -> tuple[NDArray, NDArray]:
    """Galactic longitude (0 to 360) and latitude of ICRS positions, all in degrees."""
    return angles_of(unit_vectors(*checked_position(ra, dec, "ra", "dec")) @ _ICRS_TO_GALACTIC.T)


def to_equatorial(gl: ArrayLike, gb: ArrayLike) -> tuple[NDArray, NDArray]:
    """The inverse of `to_galactic`."""
    return angles_of(unit_vectors(*checked_position(gl, gb, "gl", "gb")) @ _ICRS_TO_GALACTIC)


def separation(lon: NDArray, lat: NDArray, other_lon: NDArray, other_lat: NDArray) -> NDArray:
    """The angle between two positions, all in degrees; NaN if either is unknown."""
    with np.errstate(invalid="ignore"):
        cosine = (unit_vectors(lon, lat) * unit_vectors(other_lon, other_lat)).sum(-1)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def angles_of(vectors: NDArray) -> tuple[NDArray, NDArray]:
    """The inverse of `unit_vectors`, with longitudes from 0 to 360."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def node_key(column: NDArray, row: NDArray) -> NDArray:
    """One integer for each lattice point. Longitude wraps."""
    return row * COLUMNS + column % COLUMNS


def clump_dm(gl: NDArray, gb: NDArray, clumps: NDArray) -> NDArray:
    """The DM that NE2001's clumps add along sight lines given as 1-D arrays of degrees.

    A row of ``clumps`` is l, b, density (cm^-3), distance and radius (kpc), and whether the
    clump is a uniform sphere rather than a Gaussian. NE2001 samples them every 10 pc, so its DM
    jumps by up to 40 pc cm^-3 across a dense sphere. No map could follow that; this sum does.
    """
    sight = unit_vectors(gl, gb)
    centres = unit_vectors(clumps[:, 0], clumps[:, 1])
    dm = np.zeros(gl.size)
    if gl.size == 1:  # then most need no look
        near = (centres @ sight[0]) ** 2 >= 1 - 5.01 * (clumps[:, 4] / clumps[:, 3]) ** 2
        centres, clumps = centres[near], clumps[near]
    for centre, (density, distance, radius, uniform) in zip(centres, clumps[:, 2:], strict=True):
        reach = radius if uniform else radius * np.sqrt(5)  # where NE2001 cuts it off
        cosine = sight @ centre
        hit = np.flatnonzero(cosine >= np.sqrt(1 - (reach / distance) ** 2))
        if hit.size == 0:
            continue
        first, last = (distance - reach) // _NE2001_STEP, (distance + reach) // _NE2001_STEP
        steps = (np.arange(first, last + 1) + 0.5) * _NE2001_STEP
        squared = steps**2 + distance**2 - 2 * distance * steps * cosine[hit, None]
        profile = 1.0 if uniform else np.exp(-squared / radius**2)
        dm[hit] += 1e3 * _NE2001_STEP * density * np.sum(profile * (squared <= reach**2), axis=1)
    return dm


@dataclass(frozen=True)
class SkyMap:
    """A quadtree of ln DM in (l, b), without any ``clumps``, which are added on look-up.

    Only the nodes are stored: a cell is split in four if its centre is among them.
    """

    keys: NDArray  # sorted
    ln_dm: NDArray
    clumps: NDArray

    def __call__(self, gl: NDArray, gb: NDArray) -> NDArray:
        x, y = gl % 360 * PER_DEGREE, (gb + 90) * PER_DEGREE
        column, row = x.astype(np.int64), np.minimum(y.astype(np.int64), ROWS - 1)
        side = self._cell_side(column, row)
        west, south = column - column % side, row - row % side
        u, v = (x - west) / side, (y - south) / side
        ln_dm = sum(
            weight_u * weight_v * self.ln_dm[self._find(node_key(i, j))]
            for i, weight_u in ((west, 1 - u), (west + side, u))
            for j, weight_v in ((south, 1 - v), (south + side, v))
        )
        return np.exp(ln_dm) + clump_dm(gl, gb, self.clumps)

    def _cell_side(self, column: NDArray, row: NDArray) -> NDArray:
        """The side of the smallest cell around each lattice point."""
        sides = np.full(column.size, ROOT)
        side, inside = ROOT, np.arange(column.size)
        while side > 1 and inside.size:
            i, j = column[inside], row[inside]
            centre = node_key(i - i % side + side // 2, j - j % side + side // 2)
            inside = inside[self.keys[self._find(centre)] == centre]
            side //= 2
            sides[inside] = side
        return sides

    def _find(self, keys: NDArray) -> NDArray:
        return np.searchsorted(self.keys, keys)


@cache
def _load(model: str) -> SkyMap:
    path = files("frbzdm") / "data" / f"galactic_{model}.npz"
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
        if stored["format"] != MAP_FORMAT:
            raise InputError(f"{path} has map format {stored['format']}, not {MAP_FORMAT}.")
        return SkyMap(np.cumsum(stored["key_steps"]), stored["ln_dm"], stored["clumps"])


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> NDArray:
    """The directions of longitudes and latitudes in degrees, with x, y and z on the last axis."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def checked_position(
    lon: ArrayLike, lat: ArrayLike, lon_name: str, lat_name: str
) -> tuple[NDArray, NDArray]:
    """A longitude and a latitude as checked arrays of one shape."""
    lon, lat = _degrees(lon_name, lon, 360), _degrees(lat_name, lat, 90)
    try:
        lon, lat = np.broadcast_arrays(lon, lat)
    except ValueError:
        raise InputError(
            f"{lon_name} and {lat_name} have shapes {lon.shape} and {lat.shape}, "
            "which do not match."
        ) from None
    return lon, lat


def _degrees(name: str, angle: ArrayLike, limit: float) -> NDArray:
    """``angle`` as floats within ``limit`` of zero. One with an astropy unit is converted."""
    values = as_floats(name, angle, "deg")
    bad = np.flatnonzero(~(np.abs(values) <= limit))
    if bad.size:
        where = f" (index {bad[0]})" if values.size > 1 else ""
        raise InputError(
            f"{name} must lie between -{limit} and {limit} degrees, "
            f"not {values.flat[bad[0]]:g}{where}."
        )
    return values
