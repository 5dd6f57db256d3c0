"""Checksums: of the files that we write, and of the code that wrote them."""

import glob
import hashlib
import os
from functools import cache, partial
from pathlib import Path

from frbzdm._version import __version__

_MARK = b"\nfrbzdm sha256 "
_SEAL_BYTES = len(_MARK) + 64


def seal(path: Path) -> None:
    """Append the SHA-256 of a file to it. HDF5 and ZIP readers ignore what follows their data."""
    with path.open("rb+") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
        file.write(_MARK + digest.encode())


def intact(path: Path) -> bool | None:
    """Whether a file matches its seal; None if it ends in none."""
    with path.open("rb") as file:
        left = file.seek(max(0, os.fstat(file.fileno()).st_size - _SEAL_BYTES))
        mark, stated = file.read(len(_MARK)), file.read()
        if mark != _MARK:
            return None
        file.seek(0)
        digest = hashlib.sha256()
        while piece := file.read(min(left, 2**22)):
            digest.update(piece)
            left -= len(piece)
    return digest.hexdigest().encode() == stated


def this_code() -> dict[str, str]:
    """What tells this frbzdm from any other: its version, and a digest of its source and data."""
    return {"frbzdm_version": __version__, "frbzdm_source": _source_digest(Path(__file__).parent)}


@cache
def _source_digest(root: Path) -> str:
    digest = hashlib.sha256()
    find = partial(glob.glob, root_dir=root, recursive=True)  # quicker than pathlib's
    for name in sorted(x.replace(os.sep, "/") for x in {*find("**/*.py"), *find("data/**/*.*")}):
        if "__pycache__" not in name and (path := root / name).is_file():
            content = path.read_bytes().replace(b"\r\n", b"\n")
            digest.update(f"{name} {len(content)}\n".encode())
            digest.update(content)
    return digest.hexdigest()[:16]
