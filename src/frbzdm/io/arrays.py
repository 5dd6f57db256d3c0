"""Beams and curves in files of their own: two columns of text, or zdm's NumPy arrays."""

import io
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from frbzdm.errors import InputError, naming, unknown
from frbzdm.io.download import cache_dir, checked
from frbzdm.io.headers import Field
from frbzdm.io.reading import read_columns
from frbzdm.io.text import read_bytes
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.instrument import Curve

_MAX_BYTES = 50_000_000


def read_array(path: Path) -> np.ndarray:
    """The numbers in a ``.npy`` file. Pickled objects are refused."""
    data = read_bytes(checked(path), _MAX_BYTES)
    try:
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False).astype(float)
    except (ValueError, TypeError, EOFError, MemoryError):
        raise InputError(f"{path} is not a NumPy file of numbers.") from None


def read_histogram(hist_file: Path) -> tuple[np.ndarray, np.ndarray]:
    """The beam levels and the contents of zdm's ``*_hist.npy``, with ``*_bins.npy`` beside it."""
    hist = read_array(hist_file)
    bins = read_array(hist_file.with_name(hist_file.name.removesuffix("hist.npy") + "bins.npy"))
    if hist.ndim != 1 or bins.ndim != 1 or bins.size - hist.size not in (0, 1):
        raise InputError(f"{hist_file} has {hist.size} values, which do not fit {bins.size} bins.")
    b = 10**bins if (bins < 0).any() else bins
    if b.size > hist.size:  # edges
        low, high = b[:-1], b[1:]
        b = np.where(low * high > 0, np.sqrt(low * high), (low + high) / 2)
    return b, hist


def read_beam(path: Path, name: str, known: Iterable[str] = ()) -> Beam:
    """The beam in a table of b and omega, or in zdm's files with this prefix.

    ``known`` are the built-in beams, for the message if there is no such file.
    """
    prefix = re.sub(r"_(hist|bins)\.npy$", "", str(path))
    for hist_file in (Path(f"{prefix}_hist.npy"), cache_dir() / "BeamData" / f"{name}_hist.npy"):
        if hist_file.is_file():
            with naming(hist_file):
                return Beam(*read_histogram(hist_file))
    if not path.exists() and not path.suffix:
        raise unknown("beam", name, known)
    fields = {"b": Field("b", required=True), "omega": Field("omega omegasr", "sr", required=True)}
    points = map(read_columns(path, fields, fields).get, fields)
    with naming(path):
        return Beam(*points)


def read_curve(path: Path, variable: str) -> Curve:
    """The curve in a table of ``variable`` and value, or in an array of shape (2, N)."""
    if path.suffix == ".npy":
        points = read_array(path)
        if points.ndim != 2 or len(points) != 2:
            raise InputError(f"{path} has shape {points.shape}, not (2, N).")
    else:
        spellings = {variable: variable, "value": "value efficiency mask completeness"}
        fields = {key: Field(words, required=True) for key, words in spellings.items()}
        points = np.array([*map(read_columns(path, fields, fields).get, fields)])
    with naming(path):
        return Curve(*points)
