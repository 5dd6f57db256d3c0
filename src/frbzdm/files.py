"""Writing files so that nothing of the user's is lost."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from frbzdm.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, *, overwrite: bool = False) -> Path:
    """Refuse now, before any long work, a path that `atomic_write` would refuse later.

    Returns the path with ``~`` expanded.
    """
    target = Path(path).expanduser()
    try:
        if target.is_dir():
            raise InputError(f"{target} is a directory; give the name of a file.")
        if target.exists():
            if not target.is_file():
                raise InputError(f"{target} is not an ordinary file.")
            if not overwrite:
                raise InputError(
                    f"{target} already exists. Choose another name, or replace it with "
                    "--overwrite (overwrite=True in Python)."
                )
            if not os.access(target, os.W_OK):
                raise InputError(f"{target} is read-only.")
        folder = Path(os.path.realpath(target)).parent
        if not folder.is_dir():
            raise InputError(f"Cannot write {target}: there is no directory {folder}.")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"Cannot write {target}: no permission to write in {folder}.")
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from None
    return target


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path with the same file name, and move it to ``path`` on success.

    If the block fails or is interrupted, ``path`` stays as it was. A symbolic link is written
    through, and a file that is replaced keeps its permissions.
    """
    named = check_writable(path, overwrite=overwrite)
    target = Path(os.path.realpath(named))
    try:
        with tempfile.TemporaryDirectory(prefix=".frbzdm-", dir=target.parent) as folder:
            temporary = Path(folder) / named.name
            yield temporary
            check_writable(named, overwrite=overwrite)  # it may have appeared in the meantime
            if target.exists():
                temporary.chmod(target.stat().st_mode)
            temporary.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {named}: {error.strerror or error}.") from error
