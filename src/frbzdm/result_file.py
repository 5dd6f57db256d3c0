"""Result files: netCDF, with all that is needed to rebuild the likelihood behind them.

The root's attributes are ``frbzdm_format``, ``frbzdm_version``, ``kind`` and three JSON documents:
``setup`` (the model, and each survey's checksum), ``settings`` (what was asked for) and ``record``
(what was found, other than arrays). The group ``surveys`` holds each survey's file as UTF-8 bytes.
The HDF5 data are followed by their SHA-256, which the attribute ``frbzdm_seal`` promises.

A file may come from anyone, so it never causes an import, and nothing is read from another file.
"""

from __future__ import annotations

import io
import json
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from frbzdm import doubts, integrity, migrate
from frbzdm.errors import InputError
from frbzdm.files import PathLike, atomic_write, check_format, expand, input_path
from frbzdm.model_options import COMPONENTS
from frbzdm.parameters import Parameter
from frbzdm.stored import Stored

if TYPE_CHECKING:
    import xarray as xr

    from frbzdm.population import Population

FORMAT = 2

#: The size up to which a result's arrays are held in memory; larger ones stay on disk.
IN_MEMORY_BYTES = 2**28

_DOCUMENTS = ("setup", "settings", "record")
_PATIENCE = 15  # seconds, for a rehearsal that takes about one
_REHEARSAL = "import sys; sys.path[:] = sys.argv[2:]; import frbzdm.result_file as f; f._rehearse()"


@dataclass(frozen=True, eq=False)
class ResultFile:
    """What a result file holds, as plain data.

    Attributes:
        kind: The stable name of the result's class, such as "fit".
        setup: The model and the terms of the likelihood.
        surveys: Each survey as the text of its own file.
        settings: What was asked for.
        record: What was found, other than arrays, with the ``notes``.
        groups: The arrays, by the name of their group; "/" is the root.
        made_by: The version, and the digest of the source, of the frbzdm that computed it.
    """

    kind: str
    setup: dict[str, Any]
    surveys: list[str]
    settings: dict[str, Any]
    record: dict[str, Any]
    groups: Mapping[str, xr.Dataset]
    made_by: Mapping[str, str]

    def write(
        self, path: PathLike, *, overwrite: bool, append: Callable[[Cushion], None] | None = None
    ) -> None:
        """Write the file atomically. ``append`` may add to it what is too large for memory."""
        import xarray as xr

        check_format(expand(path), ".nc")
        texts = [np.frombuffer(text.encode(), np.uint8) for text in self.surveys]
        surveys = xr.Dataset({f"survey_{i}": (f"byte_{i}", text) for i, text in enumerate(texts)})
        tree = xr.DataTree.from_dict({**self.groups, "surveys": surveys})
        tree.attrs = {
            "frbzdm_format": FORMAT,
            **self.made_by,
            "frbzdm_seal": "sha256",
            "kind": self.kind,
            **{key: json.dumps(getattr(self, key)) for key in _DOCUMENTS},
        }
        image = io.BytesIO()  # HDF5 cannot survive a failed write, and Python can
        tree.to_netcdf(image, engine="h5netcdf")
        with atomic_write(path, overwrite=overwrite) as temporary:
            temporary.write_bytes(image.getbuffer())
            if append is not None:
                with Cushion(temporary, "r+") as file:
                    try:
                        append(file)
                    finally:
                        file.check()
            integrity.seal(temporary)

    @classmethod
    def read(cls, path: PathLike) -> ResultFile:
        """Open a file of any format. Its arrays are loaded, and it is closed, unless it is huge."""
        import xarray as xr

        file = expand(path)
        sealed = _is_sealed(file)
        try:
            _require_self_contained(file)
            tree = xr.open_datatree(file, engine="h5netcdf", cache=False, phony_dims="access")
        except Exception as error:  # a damaged file can raise anything
            raise InputError(f"{file} cannot be read as a netCDF result: {error}") from None
        large = False
        try:
            _check_header(file, tree.attrs, sealed)
            if not (large := tree.nbytes > IN_MEMORY_BYTES):
                tree.load()
            return cls._from_tree(tree)
        except InputError:
            raise
        except Exception as error:
            raise damaged(file, error) from None
        finally:
            if not large:
                tree.close()

    @classmethod
    def _from_tree(cls, tree: xr.DataTree) -> ResultFile:
        attrs, kind = tree.attrs, str(tree.attrs["kind"])
        groups = {name: node.to_dataset(inherit=False) for name, node in tree.children.items()}
        groups["/"] = tree.to_dataset()
        texts = groups.pop("surveys")
        surveys = [texts[f"survey_{i}"].values.tobytes().decode() for i in range(len(texts))]
        setup, settings, record = (json.loads(attrs[key]) for key in _DOCUMENTS)
        setup, record = migrate.result(int(attrs["frbzdm_format"]), kind, setup, record)
        _require_numbers(setup["params"], settings.get("fixed", {}), record.get("params", {}))
        made_by = {key: str(attrs[key]) for key in integrity.this_code() if key in attrs}
        return cls(kind, setup, surveys, settings, record, groups, made_by)


class Cushion(io.FileIO):
    """A file that keeps a failed write to itself, for `check` to raise.

    HDF5 ends in a segmentation fault if it has to close a file after a write has failed.
    """

    failure: BaseException | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        size = len(view)
        try:
            while view and self.failure is None:
                view = view[super().write(view) :]
        except (OSError, KeyboardInterrupt) as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0

    def check(self) -> None:
        """Raise the failure, if there has been one."""
        if self.failure is not None:
            raise self.failure


def population_in(setup: Mapping[str, Any]) -> Population:
    """The population that a file's ``setup`` describes."""
    from frbzdm.population import Population

    options = dict(setup["options"])
    for key in own_components(options):  # `Population` would import or read what such a name gives
        options[key] = Stored.of(setup.get("components", {}).get(key, {"kind": options[key]}))
    added = [
        Parameter(**fields | {"allowed": fields["allowed"] and tuple(fields["allowed"])})
        for fields in setup.get("added", ())
    ]
    return Population._stated(**options)._adding(added).replace(**setup["params"])


def own_components(options: Mapping[str, Any]) -> list[str]:
    """The options of a population that are no built-in choice: a user's class, or rays."""
    return [k for k, x in options.items() if k in COMPONENTS and x not in COMPONENTS[k].choices]


def saved_population(path: PathLike) -> Population:
    """The best population of a saved fit, or the medians of a posterior. Its notes are repeated."""
    file = ResultFile.read(input_path(path))
    if file.kind not in ("fit", "posterior"):
        raise InputError(f"{path} holds a {file.kind}; a preset is a fit or a posterior.")
    doubts.repeat(file.record["notes"], f"the preset {path}")
    if file.kind == "fit":
        return population_in(file.setup).replace(**file.record["params"])
    medians = {str(name): float(x.median()) for name, x in file.groups["posterior"].items()}
    return population_in(file.setup).replace(**medians)


def damaged(path: PathLike, error: Exception) -> InputError:
    """The error for a file that says it is a result but lacks a part of one."""
    return InputError(f"The result {path} is damaged ({type(error).__name__}: {error}).")


def _is_sealed(file: Path) -> bool:
    """Whether the file ends in a checksum, which is then right.

    Damage can hang or crash the HDF5 library, so a file with no checksum is first read in another
    process, which can be ended.
    """
    if file.is_fifo():
        raise InputError(f"{file} is a pipe, and HDF5 cannot be read from one. Give the file.")
    if not file.is_file():
        raise InputError(f"There is no result file {file}.")
    try:
        verdict = integrity.intact(file)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from None
    if verdict is False:
        raise InputError(
            f"The result {file} is damaged, or was edited: it does not match its checksum. Use "
            "another copy, or compute it again."
        )
    if verdict is None:
        command = [sys.executable, "-P", "-c", _REHEARSAL, str(file), *filter(None, sys.path)]
        try:
            status = subprocess.run(command, capture_output=True, timeout=_PATIENCE).returncode
        except subprocess.TimeoutExpired:
            raise InputError(f"The result {file} is damaged: reading it does not end.") from None
        if status not in (0, 1):  # 1 is an error of Python's, which the real reading will report
            raise InputError(f"The result {file} is damaged: it crashes the HDF5 library.")
    return bool(verdict)


def _rehearse() -> None:
    """Read every attribute of the file in ``sys.argv``, and every array but a large cube's."""
    import h5py

    def read(_: str, item: Any) -> None:
        with suppress(OSError):
            dict(item.attrs)
            if isinstance(item, h5py.Dataset) and item.nbytes < 2**24:
                item[()]

    _require_self_contained(Path(sys.argv[1]))
    with h5py.File(sys.argv[1], "r") as file:
        read("/", file)
        file.visititems(read)


def _require_self_contained(path: Path) -> None:
    """Refuse HDF5's ways to reach outside a file, none of which we write.

    They are links other than hard ones, virtual datasets, external storage, and the filters that
    HDF5 loads as plug-ins. Only names and properties are looked at, so none is followed.
    """
    import h5py

    def reaches_out(name: str, link: Any) -> str | None:
        if not isinstance(link, h5py.HardLink):
            return name
        if isinstance(item := file[name], h5py.Dataset):
            layout = item.id.get_create_plist()
            filters = [layout.get_filter(i)[0] for i in range(layout.get_nfilters())]
            if item.is_virtual or item.external or max(filters, default=0) > h5py.h5z.FILTER_SZIP:
                return name
        return None

    with h5py.File(path, "r") as file:
        if name := file.visititems_links(reaches_out):
            raise ValueError(f"its part {name!r} refers to something outside the file.")


def _check_header(file: Path, attrs: Mapping[Any, Any], sealed: bool) -> None:
    if "frbzdm_format" not in attrs:
        raise InputError(f"{file} is not a result of frbzdm's.")
    if attrs["frbzdm_format"] > FORMAT:
        raise InputError(
            f"{file} has format {attrs['frbzdm_format']}, from frbzdm {attrs['frbzdm_version']}; "
            f"this version reads up to format {FORMAT}. Upgrade frbzdm."
        )
    if "frbzdm_seal" in attrs and not sealed:
        raise InputError(
            f"The result {file} is damaged, or another program has rewritten it: its "
            "checksum is gone. If you trust it, delete its attribute frbzdm_seal."
        )


def _require_numbers(*mappings: Mapping[str, Any]) -> None:
    """Parameters are passed on as keywords, among which text could name a module to import."""
    for name, value in (item for mapping in mappings for item in mapping.items()):
        if isinstance(value, Mapping):
            _require_numbers(value)
        elif not isinstance(value, int | float):
            raise TypeError(f"its parameter {name} is not a number")
