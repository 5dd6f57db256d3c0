"""Public files that are no part of the package, fetched by pooch into the user's cache.

They are zdm's surveys, beams and efficiencies, the `CATALOGUES`, the `SIMULATIONS`, and the
`paper_files` that ``frbzdm reproduce PAPER`` reads. Each is pinned by its SHA-256, which is checked
when it is fetched and again whenever it is read by name.
"""

import hashlib
import io
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from frbzdm.doubts import listed
from frbzdm.errors import InputError, RunWarning, one_of, warn
from frbzdm.files import PathLike, expand, write_bytes

COMMIT = "5bd53921f2bd01496d4f5ea5af96bab542072e2f"
_GITHUB = "https://raw.githubusercontent.com"

#: The largest file that is fetched has 4 MB.
MAX_BYTES = 100_000_000
#: Further tries after a transfer fails. pooch waits 1, 2 and 3 s before them.
RETRIES = 3
#: After this many files in a row with no connection, a host is taken to be out of reach.
_GIVE_UP = 3


class PublicFile(NamedTuple):
    """A download: its path in the cache, what it is, its SHA-256, and the addresses to try."""

    file: str
    title: str
    sha256: str
    urls: tuple[str, ...]


def _public(title: str, sha256: str, *urls: str) -> PublicFile:
    """One that keeps its own name in the cache."""
    return PublicFile(urls[0].rpartition("/")[2], title, sha256, urls)


CATALOGUES: Mapping[str, PublicFile] = {
    "chime_cat2": _public(
        "CHIME/FRB Catalog 2 (arXiv:2601.09399)",
        "5108ada779d279a2547d9f9e73ae25bfdd40d8496d6ba7255ec29c6629057a48",
        "https://assets.chime-frb.ca/catalogs/catalog2/releases/20251231/data/chimefrbcat2.csv",
        f"{_GITHUB}/rtenacity/chime-catalog-two-analysis/"
        "2f04ad216bb9e6d564ddc9339c2ed2ae293bd8b8/chimefrbcat2.csv",
    ),
    "chime_kko": _public(
        "CHIME/FRB's bursts localised with the KKO outrigger (arXiv:2502.11217)",
        "a2a0e621dac6428cd7524f0f47b9fc33c8ab97b502798aa92099160f951d9b16",
        f"{_GITHUB}/leungcalvin/kko_host_paper/e73fea67/data_products/kko_full_cat.csv",
    ),
    "connor2024": _public(
        "the localised bursts of Connor et al. 2025",
        "d3458b33864623ec148d08944bea631f440dce8c0bdaf24de2c3fb9c20f93148",
        f"{_GITHUB}/liamconnor/frb_baryon_connor2024/"
        "9b1184738c4293853acd841749b52e07f7bb0286/data/frbsample_connor0924.csv",
    ),
    "frb_base": _public(
        "the localised bursts of FRBs/FRB, with their fluences",
        "ef4f6f0f61d81717851249bda28bb8f36868a2682c68a73461b1ab9ce71200a0",
        f"{_GITHUB}/FRBs/FRB/8377826e/frb/data/FRBs/FRBs_base.csv",
    ),
    "craft_htr": _public(
        "CRAFT's catalogue of widths and scattering times (Scott et al. 2025)",
        "30e7ff20d20d03127bd3680d122547801dc0a2785e03809f046820eed3be1f26",
        f"{_GITHUB}/FRBs/zdm/{COMMIT}/papers/Scattering/CRAFT_ICS_HTR_Catalogue1.csv",
    ),
}

#: Rays through simulations, which serve as models of the cosmic DM.
SIMULATIONS: Mapping[str, PublicFile] = {
    "eagle": _public(
        "the rays through EAGLE of Batten et al. 2021",
        "308dd22fd9ef05e95593f843c021e95be5924511c2080ad8760b502df5e828d5",
        f"{_GITHUB}/abatten/fruitbat/ca350a3a65aaf6033efe094fbf23f8a319a65fb7/"
        "fruitbat/data/Batten2021.hdf5",
    ),
}


class NotDownloadedError(InputError):
    """A name is known, but its files have not been fetched."""


def cache_dir() -> Path:
    """Where downloads are kept: ``FRBZDM_DATA_DIR``, or a folder in the user's cache."""
    if chosen := os.environ.get("FRBZDM_DATA_DIR"):
        return expand(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("frbzdm") / f"zdm-{COMMIT[:7]}"


def paper_files() -> dict[str, PublicFile]:
    """The samples of published papers, by name."""
    return {
        name: PublicFile(file, "a published paper's sample", digest, (f"{_GITHUB}/{address}",))
        for name, file, digest, address in _listed("paper_files.txt")
    }


def groups() -> dict[str, list[PublicFile]]:
    """Every download, under the name that fetches it. zdm's paths are as under ``zdm/data``."""
    folder = f"{_GITHUB}/FRBs/zdm/{COMMIT}/zdm/data"
    zdm = [
        PublicFile(file, "zdm's public surveys", digest, (f"{folder}/{file}",))
        for digest, file in _listed("zdm_checksums.txt")
    ]
    catalogues = {name: [origin] for name, origin in {**CATALOGUES, **SIMULATIONS}.items()}
    return {"zdm": zdm, **catalogues, "papers": list(paper_files().values())}


def registry() -> dict[str, str]:
    """The SHA-256 of each file, by its path in the cache."""
    return {one.file: one.sha256 for group in groups().values() for one in group}


def downloaded(name: str) -> Path:
    """The file of a download that has a name of its own, or an error that says how to get it."""
    origins = {**CATALOGUES, **SIMULATIONS, **paper_files()}
    origin = origins[one_of("catalogue", name, origins)]
    if not (path := cache_dir() / origin.file).is_file():
        raise NotDownloadedError(
            f"{name} needs {origin.title}. Run 'frbzdm surveys download {_group(name)}', or save "
            f"{origin.urls[0]} as {path}."
        )
    return checked(path)


def checked(path: Path) -> Path:
    """Return a path, unless it is that of a download which is no longer as it was published."""
    cache = cache_dir()
    digest = path.is_relative_to(cache) and registry().get(path.relative_to(cache).as_posix())
    if digest and path.is_file() and not _intact(path, digest):
        raise InputError(
            f"{path} differs from the published file: it is damaged, or was edited. 'frbzdm "
            "surveys download --overwrite' restores it. To use a version of your own, copy it to "
            "another folder and give its path."
        )
    return path


def download(
    names: Iterable[str] = (),
    *,
    url: str | None = None,
    directory: PathLike | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> tuple[Path, list[str]]:
    """Fetch every file that is absent or cut short. Returns the directory and the files fetched.

    One failure does not stop the rest. It is an error at the end, except that for a catalogue
    which was not asked for by name it is a warning.

    Args:
        names: Any of the `groups`, or of the surveys in them; by default all.
        url: A mirror, laid out as the cache is, and then the only address that is tried. The
            default is ``FRBZDM_DATA_URL``, or else each file's own origin.
        directory: In place of `cache_dir`.
        overwrite: Whether to restore a file that was edited, keeping the edited one beside it.
        progress: Called with the number of files done, and of all.
    """
    mirror = url or os.environ.get("FRBZDM_DATA_URL")
    if mirror and not mirror.startswith(("http://", "https://")):
        raise InputError(f"The address must start with https:// or http://, not {mirror!r}.")
    folder = cache_dir() if directory is None else expand(directory)
    asked = {_group(name.lower()) for name in names}
    chosen = {name: group for name, group in groups().items() if name in asked or not asked}
    wanted = [(name, one) for name, group in chosen.items() for one in group]

    failures: dict[str, list[Exception]] = defaultdict(list)
    fetched: list[str] = []
    edited: list[str] = []
    causes: dict[str, list[str]] = defaultdict(list)  # by group
    for done, (group, one) in enumerate(wanted, 1):
        if not _intact(folder / one.file, one.sha256):
            urls = (f"{mirror.rstrip('/')}/{one.file}",) if mirror else one.urls
            try:
                stored = _store(folder / one.file, _fetch(urls, one.sha256, failures), overwrite)
                (fetched if stored else edited).append(one.file)
            except ConnectionError as error:
                causes[group].append(str(error))
        if progress:
            progress(done, len(wanted))
    if edited:
        left = f"Files in {folder} have been changed, and are left as they are: {listed(edited)}."
        warn(f"{left} --overwrite restores them, and keeps yours beside them.", RunWarning)
    for group, (cause, *_) in causes.items():
        if asked or group == "zdm":
            raise InputError(
                f"Cannot fetch {cause}. {sum(map(len, causes.values()))} of {len(wanted)} files "
                "are missing; the others are kept. Try again, or give a mirror with --url. Or copy "
                "the files to a folder on this machine and set FRBZDM_DATA_DIR to it: zdm's are "
                f"the folder zdm/data of github.com/FRBs/zdm (commit {COMMIT[:7]})."
            )
        warn(f"{group} is not available: cannot fetch {cause}.", RunWarning)
    return folder, fetched


def _listed(filename: str) -> list[list[str]]:
    """The words of each line of one of the package's lists of files."""
    lines = (files("frbzdm") / "data" / filename).read_text().splitlines()
    return [line.split() for line in lines if not line.startswith("#")]


def _group(name: str) -> str:
    """The group that holds what is named. zdm's surveys share beams, so they come together."""
    if name in paper_files():
        return "papers"
    known = groups()
    surveys = [one.file.lower() for one in known["zdm"] if one.file.startswith("Surveys/")]
    if any(name in (Path(file).stem, Path(file).parent.name) for file in surveys):
        return "zdm"
    return one_of("download", name, known)


def _intact(path: Path, digest: str) -> bool:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest() == digest
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _fetch(urls: Iterable[str], sha256: str, failures: dict[str, list[Exception]]) -> bytes:
    """The file from the first address that has it, or a `ConnectionError` with the first's cause.

    ``failures`` holds each host's errors since its last success. A host that has some gets no
    retries, and in the end no request, so that offline a download of many files ends soon.
    """
    import requests

    causes = []
    for url in urls:
        errors = failures[url.split("/")[2]]
        if sum(isinstance(error, requests.ConnectionError) for error in errors) < _GIVE_UP:
            try:
                data = _pooch_fetch(url, sha256, 0 if errors else RETRIES)
            except (OSError, ValueError, OverflowError) as error:
                errors.append(error)
            else:
                errors.clear()
                return data
        causes.append(f"{url}: {str(errors[-1]).rstrip('.')}")
    raise ConnectionError(causes[0])


def _pooch_fetch(url: str, sha256: str, retries: int) -> bytes:
    """One file, by way of a temporary folder, as pooch would replace one that the user edited."""
    import pooch

    def bounded(url: str, path: str, fetcher: Any) -> None:
        with _BoundedFile(path, "w") as output:
            pooch.HTTPDownloader(timeout=(10, 30), chunk_size=65_536)(url, output, fetcher)

    name, logger = url.rpartition("/")[2], pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True  # it would print each file's name
    try:
        with tempfile.TemporaryDirectory() as folder:
            fetcher = pooch.Pooch(folder, "", {name: sha256}, {name: url}, retry_if_failed=retries)
            return Path(fetcher.fetch(name, downloader=bounded)).read_bytes()
    finally:
        logger.disabled = was_disabled


class _BoundedFile(io.FileIO):
    def write(self, data: Any) -> int:
        if self.tell() + len(data) > MAX_BYTES:
            raise OverflowError(f"it is larger than the limit of {MAX_BYTES / 1e6:,.0f} MB")
        return super().write(data)


def _store(path: Path, published: bytes, overwrite: bool) -> bool:
    """Write a file, with the permissions of any new one, unless the user's own version is there.

    A copy that was interrupted holds the start of the file and ends within a line. Anything else
    may be someone's work.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        held = path.read_bytes() if path.exists() else b""
    except OSError as error:
        raise InputError(f"Cannot write in {path.parent}: {error.strerror}.") from None
    if held.endswith(b"\n") or not published.startswith(held):
        if not overwrite:
            return False
        aside = path.with_name(f"{path.name}.{hashlib.sha256(held).hexdigest()[:8]}.edited")
        write_bytes(held, aside, overwrite=True)
        warn(f"Your version of {path.name} is kept as {aside}.", RunWarning)
    write_bytes(published, path, overwrite=True)
    return True
