"""JAX's compilation, made short the first time and skipped the second."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from importlib.metadata import version
from pathlib import Path

from frbzdm import caches

# An unknown flag would abort the process, so a series of jaxlib is listed only once it is tried.
_USUAL = f"{caches.LESS_OPTIMISED} {caches.WIDE_VECTORS}"
_QUICK = {"0.10": f"{_USUAL} {caches.NO_EMITTERS}", "0.12": _USUAL}


def compile_quickly() -> None:
    """Set XLA's flags for a short run, unless the user has set any."""
    flags = _QUICK.get(".".join(version("jaxlib").split(".")[:2]))
    if flags and os.environ.get("XLA_FLAGS") in (None, caches.WIDE_VECTORS):
        os.environ["XLA_FLAGS"] = flags


def enable_compilation_cache() -> None:
    """Keep compiled code in the user's cache directory, or where ``FRBZDM_JAX_CACHE`` says.

    ``FRBZDM_JAX_CACHE=off`` keeps none, and nor does a directory that cannot be made. JAX reads
    these settings when it is imported, and local workers inherit them.
    """
    if place := caches.folder(os.environ.get("JAX_COMPILATION_CACHE_DIR", "")):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(place)
        for name, value in caches.KEEP_ALL.items():
            os.environ.setdefault(name.upper(), str(value))
    else:
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"


def mend(warning: str) -> bool:
    """Whether a warning is JAX's about its cache, which costs time and nothing else.

    JAX compiles afresh what it cannot read, but stores the outcome only if the old entry is gone.
    So this deletes the entries of the function that the warning names.
    """
    found = re.match(r"Error (reading|writing) persistent .* entry for '([\w.-]+)'", warning)
    if found and found[1] == "reading" and (place := _folder()):
        for entry in list(place.glob(f"{found[2]}-*-cache")):
            with suppress(OSError):
                entry.unlink()
    return bool(found)


@contextmanager
def sealed_entries() -> Iterator[None]:
    """`caches.sealed_entries` for a command, which does without a cache that is not sound."""
    place = _folder()
    with caches.sealed_entries(place) if place else nullcontext(True) as sound:
        if not sound:
            os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
        yield


def _folder() -> Path | None:
    return Path(place) if (place := os.environ.get("JAX_COMPILATION_CACHE_DIR")) else None
