"""Writing files so that nothing of the user's is lost.

Whatever reads a user's file takes its path from `input_path`, so that no command replaces it.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from frbzdm.errors import InputError, RunWarning, UnsavedWarning, warn

PathLike = str | os.PathLike[str]

#: For each format that we write whatever the suffix, its name and the suffixes that suit it.
_FORMATS = {
    ".nc": ("netCDF", ".nc .nc4 .cdf .netcdf .h5 .hdf .hdf5 .dat"),
    ".ecsv": ("ECSV", ".ecsv .csv .txt .dat"),
}
#: Suffixes that promise a reader some other format.
_PROMISING = (
    ".pdf .png .svg .svgz .jpg .jpeg .gif .tif .tiff .webp .eps .ps .pgf .bmp "
    ".tex .html .htm .md .rst .doc .docx .rtf .log .json .jsonl .toml .yaml .yml .xml .ini "
    ".tsv .tab .xls .xlsx .ods .fits .vot .votable .parquet .feather .sqlite .db .mat "
    ".npy .npz .pkl .pickle .zarr .py .ipynb .sh .zip .gz .bz2 .xz .tar .tgz .partial"
)
_ON_INPUT: ContextVar[Callable[[Path], object] | None] = ContextVar("on input", default=None)
#: Within `replaying_pipes`, what each has held.
PIPED: ContextVar[dict[Path, bytes] | None] = ContextVar("piped", default=None)

#: In place of a table's file, it stands for standard input.
STDIN = "<stdin>"


def expand(path: PathLike) -> Path:
    """The path with ``~`` expanded, or an error if it cannot be a path."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path is needed here, not {path!r:.60}.")
    if "\0" in os.fspath(path):
        raise InputError(f"{os.fspath(path)!r} is not a path: it holds a null character.")
    try:
        return Path(path).expanduser()
    except RuntimeError:
        raise InputError(f"{path}: there is no home directory {Path(path).parts[0]}.") from None


def input_path(path: PathLike) -> Path:
    """`expand` the path of a file that is about to be read, and report it to `watching_inputs`."""
    file = expand(path)
    if watcher := _ON_INPUT.get():
        watcher(file)
    return file


@contextmanager
def watching_inputs(watcher: Callable[[Path], object]) -> Iterator[None]:
    """Within the block, call ``watcher`` with each of the user's files before it is read."""
    token = _ON_INPUT.set(watcher)
    try:
        yield
    finally:
        _ON_INPUT.reset(token)


@contextmanager
def replaying_pipes() -> Iterator[None]:
    """Within the block, a pipe such as the shell's ``<(...)`` can be read more than once."""
    token = PIPED.set({} if (held := PIPED.get()) is None else held)
    try:
        yield
    finally:
        PIPED.reset(token)


def folder_of(file: Path) -> Path:
    """Where the relative paths in a file start. For the shell's pipes it is the working one."""
    return Path() if str(file.parent) in ("/dev", "/dev/fd", "/proc/self/fd") else file.parent


def checkpoint_folder(out: Path) -> Path:
    """Where a long run keeps its work until its result is saved at ``out``."""
    return out.with_name(f"{out.name}.partial")


def check_format(path: PathLike, suffix: str) -> None:
    """Refuse a name that promises another format than that of ``suffix``, ".nc" or ".ecsv"."""
    name, suitable = _FORMATS[suffix]
    known = [_PROMISING, *(suffixes for _, suffixes in _FORMATS.values())]
    if Path(path).suffix.lower() in set(" ".join(known).split()) - set(suitable.split()):
        raise InputError(
            f"{path} would hold {name}, which its name does not suggest. Call it "
            f"{Path(path).with_suffix(suffix)}."
        )


def check_writable(path: PathLike, *, overwrite: bool = False) -> Path:
    """Refuse now, before any long work, a path that `atomic_write` would refuse later.

    Returns the path with ``~`` expanded.
    """
    target = expand(path)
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
            with temporary.open("rb+") as written:  # a full quota may show only now
                os.fsync(written.fileno())
            check_writable(named, overwrite=overwrite)  # it may have appeared in the meantime
            if target.exists():
                temporary.chmod(target.stat().st_mode)
            temporary.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {named}: {error.strerror or error}.") from error


def write_bytes(content: bytes, path: PathLike, *, overwrite: bool = False) -> None:
    """`atomic_write`, for what is already in memory."""
    with atomic_write(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(content)


def save_or_rescue(path: Path, write: Callable[..., object], *, overwrite: bool) -> Path | None:
    """Call ``write(path, overwrite=overwrite)``; if that fails, save elsewhere and warn.

    Returns where the file is, or None if no place would take it.
    """
    try:
        write(path, overwrite=overwrite)
    except Exception as error:  # whatever it is, the caller still has an answer to give
        cause = f"Cannot write {path}: {type(error).__name__}: {str(error).rstrip('.')}."
        cause = str(error) if isinstance(error, InputError) else cause
        kept = rescue(path.name, lambda other: write(other, overwrite=False))
        fate = f"It was saved as {kept} instead." if kept else "No other place would take it."
        warn(UnsavedWarning(f"{cause} {fate}", path, kept))
        return kept
    return path


def rescue(name: str, write: Callable[[Path], object]) -> Path | None:
    """Have ``write`` make a file called ``name`` in a new directory, and return its path.

    It tries the user's state directory, which lasts, and then the temporary one.
    """
    from platformdirs import user_state_path

    for place in (lambda: user_state_path("frbzdm"), lambda: Path(tempfile.gettempdir())):
        with suppress(Exception):
            place().mkdir(parents=True, exist_ok=True)
            path = Path(tempfile.mkdtemp(prefix="frbzdm-rescued-", dir=place())) / name
            try:
                write(path)
            except BaseException:
                path.unlink(missing_ok=True)
                path.parent.rmdir()
                raise
            return path
    return None


@contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Keep any other run from writing ``path`` during the block, or raise if one already is.

    The operating system holds the lock, on a hidden file beside ``path``, and drops it when the
    process ends. So the file that a killed run leaves behind blocks nothing. Only the holder
    deletes that file, and anyone may write to it, as NFS demands of a colleague who tries the lock.
    """
    from filelock import FileLock, Timeout

    target = Path(os.path.realpath(expand(path)))
    tag = hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]  # names may be of any length
    file = target.with_name(f".frbzdm-{tag}.lock")
    if not os.access(target.parent, os.W_OK):  # then nothing will be written
        yield
        return
    with ExitStack() as held:
        anothers = os.path.lexists(file)
        try:
            held.enter_context(FileLock(file, blocking=False, mode=0o666, thread_local=False))
        except Timeout:
            raise InputError(
                f"Another run is writing {path}. Wait for it to end, or choose another name."
            ) from None
        except OSError as error:
            cause = f"{path} cannot be locked ({error.strerror})"
            if anothers:
                raise InputError(
                    f"{cause}, and another run may be writing it. If none is, delete {file}."
                ) from None
            warn(f"{cause}: give no other run that name.", RunWarning)
        try:
            yield
        finally:
            with suppress(OSError):
                file.unlink()
