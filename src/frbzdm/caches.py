"""What is kept between runs to save time. Losing any of it changes no answer.

There are two kinds: JAX's compiled code, and the arrays that `kept` holds in its folder "tables".

A damaged entry of JAX's cache must never be run. JAX packs entries with zlib, whose checksum it
tests, unless zstd is at hand: then it stores no checksum, and `sealed_entries` keeps one for it.
"""

import functools
import hashlib
import json
import os
import sys
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
from platformdirs import user_cache_path

from frbzdm.errors import InputError
from frbzdm.files import atomic_write
from frbzdm.integrity import this_code

Arrays = Mapping[str, np.ndarray]

#: By default JAX keeps only what took over a second to compile, and most of ours take less.
KEEP_ALL = {
    "jax_persistent_cache_min_compile_time_secs": 0,
    "jax_persistent_cache_min_entry_size_bytes": -1,
}
_ROOM = 500e6  # bytes of tables, beyond which those that were used longest ago are deleted
#: An XLA flag that speeds up a processor with AVX-512. An unknown flag would abort the process, so
#: it is set only for the series of jaxlib that are known to have it.
WIDE_VECTORS = "--xla_cpu_prefer_vector_width=512"
#: XLA flags that cut the time to compile. The code then runs slower.
LESS_OPTIMISED = "--xla_backend_optimization_level=1"
NO_EMITTERS = "--xla_cpu_use_fusion_emitters=false"
_ZSTD = sys.version_info >= (3, 14) or find_spec("zstandard") is not None


def folder(otherwise: str = "") -> Path | None:
    """Where ``FRBZDM_JAX_CACHE`` says, or ``otherwise``, or in the user's cache directory.

    It is None if that is "off", or cannot be made.
    """
    choice = os.environ.get("FRBZDM_JAX_CACHE") or otherwise
    if choice.lower() not in ("off", "0", "false", "no", "none"):
        with suppress(OSError, RuntimeError):  # the second: there is no home directory
            place = Path(choice).expanduser() if choice else user_cache_path("frbzdm") / "jax"
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            return place.absolute()
    return None


def kept(key: Any, make: Callable[[], Arrays], *, saved: bool = True) -> Arrays:
    """``make()``, read-only: from memory or from a file, if this code has made it for this key.

    The key is plain data that names all that it depends on. A file is written whole or not at all,
    so any number of processes may make it at once. One that fails its checksums is made again.
    There is none unless it is to be ``saved``.
    """
    name = digest([key, _code()])
    if not (slot := _slot(name)):
        path = (place := folder() if saved else None) and place / "tables" / f"{name}.npz"
        if (arrays := _loaded(path) if path else None) is None:
            arrays = {label: np.asarray(values) for label, values in make().items()}
            if path:
                _save(path, arrays)
        for values in arrays.values():
            values.flags.writeable = False
        slot.append(arrays)
    return slot[0]


def digest(content: Any) -> str:
    """A hash of plain data, or of dataclasses that hold such."""
    return hashlib.sha256(json.dumps(content, default=asdict).encode()).hexdigest()


@functools.cache
def _code() -> list[Any]:
    return [this_code(), np.__version__, version("jax"), version("jaxlib")]


@functools.lru_cache(24)
def _slot(name: str) -> list[Arrays]:
    """Empty until `kept` fills it."""
    return []


def _loaded(path: Path) -> Arrays | None:
    """Each array of a ZIP file has a checksum, and "names" shows whether any has gone missing."""

    def array(label: str) -> np.ndarray:
        with archive.open(f"{label}.npy") as member:
            values = np.load(member, allow_pickle=False)
            member.read()  # the sum is tested at the end, which a damaged shape would not reach
        return values

    with suppress(Exception), ZipFile(path) as archive:  # damage has many forms
        name, *labels = array("names").tolist()
        with suppress(OSError):
            os.utime(path)
        return {label: array(label) for label in labels} if name == path.stem else None
    return None


def _save(path: Path, arrays: Arrays) -> None:
    with suppress(OSError, InputError):  # the folder may be read-only, or full
        path.parent.mkdir(exist_ok=True)
        with atomic_write(path, overwrite=True) as temporary:
            np.savez(temporary, allow_pickle=False, names=np.array([path.stem, *arrays]), **arrays)
        files, size = [(file.stat(), file) for file in path.parent.glob("*.npz")], 0
        for status, file in sorted(files, key=lambda pair: -pair[0].st_mtime):
            if (size := size + status.st_size) > _ROOM:
                file.unlink()


@contextmanager
def sealed_entries(place: Path) -> Iterator[bool]:
    """Under zstd, delete each entry that has no matching checksum, and seal the block's new ones.

    It yields whether the cache may be used, which it may not if a bad entry cannot be deleted.
    """
    sound = True
    for entry in list(place.glob("*-cache")) if _ZSTD else ():
        with suppress(OSError):
            if _seal_of(entry).read_bytes() == _checksum(entry):
                continue
        try:
            entry.unlink(missing_ok=True)
            _seal_of(entry).unlink(missing_ok=True)
        except OSError:
            sound = False
    try:
        yield sound
    finally:
        for entry in list(place.glob("*-cache")) if _ZSTD else ():
            with suppress(OSError):
                if not _seal_of(entry).exists():
                    _seal_of(entry).write_bytes(_checksum(entry))


def _seal_of(entry: Path) -> Path:
    return entry.with_name(f"{entry.name}.crc")


def _checksum(entry: Path) -> bytes:
    return b"%08x" % zlib.crc32(entry.read_bytes())
