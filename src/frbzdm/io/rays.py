"""The cosmic DMs of rays through a simulation: a catalogue, a histogram, or EAGLE's file."""

import io
import os
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from frbzdm.errors import InputError, naming
from frbzdm.files import expand
from frbzdm.io import download
from frbzdm.io.headers import NOT_NEGATIVE, Field
from frbzdm.io.reading import read_columns
from frbzdm.io.table import check_size
from frbzdm.io.text import read_bytes

#: After a simulation's name or file, this asks for its own mean DM.
OWN_MEAN = "+mean"

_FEWEST = 100  # rays of a catalogue that can stand for one redshift
_field = partial(Field, required=True, allowed=NOT_NEGATIVE, codes=())
_DM = "pc / cm3"
_FIELDS = {
    "z": _field("z redshift zs zsource"),
    "dm": _field("dm dmcosmic dmcos cosmicdm dmigm dmlss dmcentre dmcenter dmmid", _DM),
    "dm_low": _field("dmlow dmlo dmmin dmlower", _DM),
    "dm_high": _field("dmhigh dmhi dmmax dmupper", _DM),
    "count": _field("count counts n nrays weight weights"),
    "density": _field("density pdf"),
}


class Slice(NamedTuple):
    """The rays that end at one redshift: their distinct DMs, rising, and the weight of each."""

    z: float
    dm: np.ndarray
    weight: np.ndarray


def names_rays(text: str) -> bool:
    """Whether a choice of ``cosmic`` is a simulation's name, or a file other than Python's."""
    source = text.removesuffix(OWN_MEAN)
    return source in download.SIMULATIONS or "." in source.rpartition(":")[2]


def read_slices(source: Any) -> tuple[str, list[Slice]]:
    """A short name for a source of `read_rays`, and its rays by rising redshift."""
    name, is_file = "a table", isinstance(source, str | os.PathLike)
    if is_file:
        name = expand(source).name
        source = download.downloaded(name) if source in download.SIMULATIONS else expand(source)
    if is_file and source.suffix.lower() in (".hdf5", ".h5"):
        found, origin = _batten(source), str(source)
    else:
        draft = read_columns(source, _FIELDS, ["z"])
        found, origin = draft.values, draft.origin
    with naming(origin):
        return name, _sliced(found)


def _batten(path: Path) -> dict[str, np.ndarray]:
    """The histogram of Batten et al. 2021, whose column i ends at the redshift of edge i + 1."""
    import h5py

    keys, content = ("DMz_hist", "DM_Bin_Centres", "Redshifts_Bin_Edges"), read_bytes(path)
    try:
        with h5py.File(io.BytesIO(content)) as file:
            check_size(str(path), sum(file[key].size for key in keys), 1)
            counts, dm, edges = (np.array(file[key], float) for key in keys)
        if counts.shape != (dm.size, edges.size - 1):
            raise ValueError("their shapes do not agree")
    except (OSError, KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path} is not laid out as EAGLE's file is, with {', '.join(keys)}: {error}. Save "
            "the columns z, dm and count as CSV or FITS."
        ) from None
    if not all((np.isfinite(x) & (x >= 0)).all() for x in (counts, dm, edges)):
        raise InputError(f"{path} holds a number that is negative or not finite.")
    z, dm = np.meshgrid(edges[1:], dm)
    return {"z": z.ravel(), "dm": dm.ravel(), "count": counts.ravel()}


def _sliced(found: dict[str, np.ndarray]) -> list[Slice]:
    if found.keys() >= {"dm_low", "dm_high"}:
        found.setdefault("dm", (found["dm_low"] + found["dm_high"]) / 2)
        if "density" in found:  # whose bins may differ in width, and empty ones be left out
            found.setdefault("count", found["density"] * abs(found["dm_high"] - found["dm_low"]))
    if "dm" not in found:
        raise InputError("It needs a column named dm, or the edges of bins as dm_low and dm_high.")
    kind = next((key for key in ("count", "density") if key in found), None)
    beyond = found["z"] > 0  # every ray starts with no DM
    z, dm, weight = (x[beyond] for x in (found["z"], found["dm"], found.get(kind or "", beyond)))
    if not weight.any():
        raise InputError("It is empty: it has no rays that end beyond z = 0.")
    if not np.ptp(z[weight > 0]):
        raise InputError(f"All of its rays end at z = {z[weight > 0][0]:g}. Give two redshifts.")
    distinct, sizes = np.unique(z, return_counts=True)
    on_a_grid = sizes.min() > 1 and np.unique(dm).size < 0.75 * dm.size
    if kind is None and on_a_grid and np.unique(z + 1j * dm).size == dm.size:
        raise InputError(
            "It lists the same DMs at each redshift, as a histogram does. Name the column of its "
            "contents count, or density if that is per unit of DM."
        )
    if kind is None and sizes.min() < _FEWEST:
        z, dm = _pooled(z, dm, distinct, sizes)
    slices = []
    order = np.argsort(z)
    for rows in np.split(order, np.flatnonzero(np.diff(z[order])) + 1):
        values, place = np.unique(dm[rows], return_inverse=True)
        weights = np.bincount(place, weight[rows])
        if not weights.any():
            raise InputError(f"It is empty at z = {z[rows[0]]:g}.")
        widths = np.gradient(values) if kind == "density" and values.size > 1 else 1
        slices.append(Slice(float(z[rows[0]]), values, weights * widths))
    return slices


def _pooled(
    z: np.ndarray, dm: np.ndarray, distinct: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rays in up to ∛n groups of equal size, each moved to its group's mean z as if DM ∝ z."""
    groups = int(min(z.size / _FEWEST, np.cbrt(z.size)))
    shares = (np.cumsum(sizes) - sizes / 2) / z.size
    group = np.unique((groups * shares).astype(int), return_inverse=True)[1]
    if not group.any():
        raise InputError(f"It has {z.size} rays, and needs {_FEWEST} at each of two redshifts.")
    group = group[np.searchsorted(distinct, z)]
    middle = (np.bincount(group, z) / np.bincount(group))[group]
    return middle, dm * middle / z
