"""Shading a density over redshift and DM."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from frbzdm.plot import style

if TYPE_CHECKING:
    import xarray as xr


def cropped(density: "xr.DataArray", view: tuple[float, float]) -> "xr.DataArray":
    """The part of a map that covers the view, which ends at (z, DM)."""
    ends = zip(("z", "dm"), view, strict=True)
    inside = {key: slice(np.searchsorted(density[key], end) + 2) for key, end in ends}
    return density.isel(inside).transpose("z", "dm")


def shade(
    ax: Axes, density: "xr.DataArray", view: tuple[float, float], norm: LogNorm, text: str
) -> None:
    """Fill the view, and add a colour bar labelled ``text``."""
    shown = cropped(density, view)
    values = np.fmax(shown.values.T, norm.vmin or 0)
    image = ax.pcolormesh(
        shown.z, shown.dm, values, norm=norm, cmap=style.COLOUR_MAP, rasterized=True
    )
    style.colour_bar(ax, image, text, extend="both")
