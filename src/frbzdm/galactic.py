"""The Milky Way's dispersion measure along a sight line, from NE2001 or YMW16."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

MODELS = ("ne2001", "ymw16")

# Rows are the Galactic x, y and z axes in ICRS.
_ICRS_TO_GALACTIC = np.array(
    [
        [-0.054875657712592, -0.873437051955616, -0.483835073616716],
        [0.494109437192727, -0.444829721223295, 0.746982183986668],
        [-0.867666137559659, -0.198076337273001, 0.455983813687302],
    ]
)


def to_galactic(ra: ArrayLike, dec: ArrayLike) -> tuple[NDArray, NDArray]:
    """Galactic longitude (0 to 360) and latitude of ICRS positions, all in degrees."""
    lon, lat = np.radians(np.broadcast_arrays(ra, dec))
    icrs = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    x, y, z = np.moveaxis(icrs @ _ICRS_TO_GALACTIC.T, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def galactic_dm(gl: ArrayLike, gb: ArrayLike, *, model: str = "ne2001") -> NDArray:
    """DM of the Galactic interstellar medium in pc cm^-3, towards (gl, gb) in degrees."""
    raise NotImplementedError("The sky maps are not built yet.")
