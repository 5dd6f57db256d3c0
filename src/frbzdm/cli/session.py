"""One run of one command: the flags for its output, the files that it saves, and its warnings.

A command reserves its files before the work, and queues their contents after it::

    files = output.reserve("map", holds=".nc")
    best = fz.fit(...)
    files.save(best.save)
    files.draw("map", "zdm_map", ...)
    return output.report(best.to_dict(), table(...))

Without ``--out``, those calls do nothing. The files are written once the answer is out, so that no
failure to save can lose it, and the session lists them at the end.
"""

import itertools
import os
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, ArgumentCollection, Group, validators

from frbzdm import doubts, files
from frbzdm.cli import cache
from frbzdm.cli.options import flag, flags, switch, warn_ignored
from frbzdm.cli.output import Answer, Used, complain, json_text, progress, say
from frbzdm.errors import FrbzdmWarning, InputError, RunWarning, UnsavedWarning, warn

#: Called as ``write(path, overwrite=...)``, as the ``save`` of a result or a survey is.
Writer = Callable[..., object]

FIGURES = (".pdf", ".png", ".svg")
TABLES = (".csv", ".ecsv")

_OUTPUT = Group("Output", sort_key=4)
_WORKERS = Group("Sharing the work", sort_key=3.5)
_SESSION: ContextVar["Session"] = ContextVar("session")
_OF_A_KIND = 5  # warnings shown that differ only in their numbers and quoted words
_IN_ALL = 30
_LONGEST = 1000  # characters


@flags(_OUTPUT)
class Output:
    """The flags of a command that only prints."""

    json: Annotated[bool, switch("Print one JSON document.")] = False
    quiet: Annotated[bool, switch("Print no warnings and no progress.")] = False
    verbose: Annotated[bool, switch("Print the model's options and parameters.")] = False

    def report(
        self,
        data: Mapping[str, Any],
        *parts: str | None,
        used: Used | None = None,
        telegram: str | None = None,
    ) -> Answer:
        """The answer: ``data`` with ``--json``, and otherwise ``parts`` (tables and sentences)."""
        shown = [part for part in (*parts, used and used.text(verbose=self.verbose)) if part]
        shared = {key: v for key, v in (used.data() if used else {}).items() if key not in data}
        shared |= {"telegram": telegram} if telegram else {}
        return Answer({**data, **shared}, shown, self.json, telegram)


@flags(_OUTPUT)
class Files(Output):
    """The flags of a command that can also save its result."""

    out: Annotated[Path | None, flag("Save the result here, and figures beside it.", "FILE")] = None
    overwrite: Annotated[bool, switch("Replace files that exist.")] = False

    def reserve(self, *figures: str, holds: str | None = None) -> "Destination":
        """Lock ``out`` and its figures, or refuse now, before the work, what could not be written.

        Args:
            figures: A label for each. With ``--out fit.nc``, "surveys" is fit.surveys.pdf.
            holds: ".nc" or ".ecsv", if ``out`` gets that format whatever its name.
        """
        if self.out is None:
            if self.overwrite:
                warn_ignored("--overwrite", "there is no --out")
            return Destination()
        out, paths = files.expand(self.out), beside(self.out, figures)
        if holds:
            files.check_format(out, holds)
        self._hold(out, paths)
        return Destination(out, dict(zip(figures, paths, strict=True)))

    def reserve_table(self, *figures: str, suffixes: Sequence[str] = TABLES) -> "Destination":
        """`reserve` for a table in one of these formats; or ``out`` is the first figure, alone."""
        if self.out is None or (suffix := self.out.suffix.lower()) in suffixes:
            return self.reserve(*figures)
        if suffix not in FIGURES:
            either = (
                f"{', '.join(suffixes)} for a table with its figure, or in " if suffixes else ""
            )
            raise InputError(
                f"--out must end in {either}{', '.join(FIGURES)} for the figure; not {self.out}."
            )
        out, others = files.expand(self.out), beside(self.out, figures[1:], suffix)
        self._hold(out, others)
        return Destination(None, dict(zip(figures, [out, *others], strict=True)))

    def _hold(self, out: Path, figures: Sequence[Path]) -> None:
        for path in (out, *figures):
            current_session().hold(path)


@flags(_OUTPUT)
class Resumable(Files):
    """The flags of a long run, which the library saves in netCDF as it goes, and may share out."""

    workers: Annotated[
        int | None,
        flag(
            "Start N local dask workers.", "N", validator=validators.Number(gte=1), group=_WORKERS
        ),
    ] = None
    scheduler: Annotated[
        str | None, flag("Or use a running dask scheduler.", "ADDRESS", group=_WORKERS)
    ] = None

    @contextmanager
    def running(self, label: str) -> Iterator[dict[str, Any]]:
        """Yield the keywords that the library's long runs share, with a progress bar."""
        if self.workers is not None and self.scheduler is not None:
            raise InputError("Give --workers or --scheduler, not both.")
        out = self.out and files.expand(self.out)
        replaced = (out, files.checkpoint_folder(out)) if out else ()
        overwrite = self.overwrite and all(map(current_session().may_replace, replaced))
        with progress(label, quiet=self.quiet) as update:
            try:
                where = {"workers": self.workers, "scheduler": self.scheduler}
                yield {"out": out, "overwrite": overwrite, "progress": update, **where}
            except KeyboardInterrupt as interruption:
                if out:
                    interruption.add_note("Run the same command again to resume.")
                raise

    def _hold(self, out: Path, figures: Sequence[Path]) -> None:
        """What an earlier run left is no obstacle: the library takes it up if it is this run's."""
        files.check_format(out, ".nc")
        session = current_session()
        finished = os.path.lexists(out) and not session.may_replace(out)
        begun = finished or os.path.lexists(files.checkpoint_folder(out))
        session.hold(out, check=not finished, lock=False)
        for path in figures:
            session.hold(path, check=not begun)
        session.written[out] = out


@dataclass(frozen=True)
class Destination:
    """Reserved paths: a result's, if it is to be saved, and its figures', by their labels."""

    path: Path | None = None
    figures: dict[str, Path] = field(default_factory=dict)

    def save(self, write: Writer) -> None:
        """Queue ``write(path, overwrite=...)``. If that fails, the file is kept elsewhere."""
        if self.path:
            current_session().save(self.path, write)

    def save_bytes(self, content: bytes) -> None:
        """`save` what is already in memory."""
        self.save(partial(files.write_bytes, content))

    def save_table(self, columns: Mapping[str, Any], meta: Mapping[str, Any], **more: Any) -> None:
        """`save` columns by `tabular.write`. ``meta`` is `Used.data`, and perhaps more."""
        from frbzdm import tabular

        self.save(partial(tabular.write, columns=columns, meta=meta, **more))

    def draw(self, label: str, function: str, *arguments: Any, **keywords: Any) -> None:
        """Queue the figure of this label, which the function of that name in `plot` draws."""

        def write(where: Path, *, overwrite: bool) -> None:
            from frbzdm import plot

            plot.save(getattr(plot, function)(*arguments, **keywords), where, overwrite=overwrite)

        if label in self.figures:
            current_session().draw(self.figures[label], write, result=self.path)

    def beside(self, label: str, suffix: str = "") -> "Destination":
        """Reserve a second file, NAME.LABEL.SUFFIX, if there is a first; by default, alike."""
        if self.path is None:
            return Destination()
        return reserve_path(*beside(self.path, [label], suffix or self.path.suffix))


def beside(out: Path, labels: Sequence[str], suffix: str = ".pdf") -> list[Path]:
    """A distinct path next to ``out`` for each label, whatever characters it has."""
    names: list[str] = []
    for label in labels:
        name = "".join(c if c.isalnum() or c in "-+" else "_" for c in label)[:80]
        while name.lower() in map(str.lower, names):
            name += "_"
        names.append(name)
    return [files.expand(out).parent / f"{out.stem}.{name}{suffix}" for name in names]


def reserve_path(path: files.PathLike) -> Destination:
    """`Files.reserve` for one file that is not ``--out`` itself."""
    current_session().hold(files.expand(path))
    return Destination(files.expand(path))


def given(*names: str) -> list[str]:
    """The flags of these names, such as "ism_model", that the user or the run file did give."""
    spelled = (f"--{name.replace('_', '-')}" for name in names)
    return [name for name in spelled if name in current_session().given]


def current_session() -> "Session":
    """That of the command that is running."""
    return _SESSION.get()


class Session:
    """What is kept while a command runs.

    Attributes:
        given: The flags that the command line or the run file set.
        written: Each file that the command saves, and where it went.
    """

    def __init__(self) -> None:
        self.log, self.locks = WarningLog(), ExitStack()
        self.given: set[str] = set()
        self.written: dict[Path, Path] = {}
        self._has_out, self._overwrite = False, False
        self._run_file: Path | None = None  # the one that asked to overwrite, if no flag did
        self._queue: list[Callable[[], object]] = []
        self._locked: set[str] = set()
        self._read: set[tuple[int, ...]] = set()
        self._replaced: dict[tuple[int, ...], Path] = {}

    def note_flags(self, _: App, __: tuple[str, ...], arguments: ArgumentCollection) -> None:
        """For cyclopts: see which flags there are, and where ``--overwrite`` came from."""
        for argument in arguments:
            self._has_out |= argument.name == "--out"
            for token in argument.tokens:
                self.given.add(argument.name)
                if argument.name == "--overwrite" and token.source != "cli":
                    self._run_file = Path(token.source)

    @contextmanager
    def running(self, arguments: Mapping[str, Any]) -> Iterator[None]:
        """Be the session of a command with these arguments, and then release its files."""
        output = arguments.get("output")
        self.log.quiet = getattr(output, "quiet", False)
        self._overwrite = getattr(output, "overwrite", arguments.get("overwrite", False))
        token = _SESSION.set(self)
        try:
            with self.locks, self.log.listening(), files.watching_inputs(self._note_input):
                yield
        finally:
            _SESSION.reset(token)

    def may_replace(self, path: Path) -> bool:
        """Whether ``--overwrite`` covers it. A run file's covers only that file's own folder."""
        if self._overwrite and self._run_file:
            return Path(os.path.realpath(path)).is_relative_to(self._run_file.parent.resolve())
        return self._overwrite

    def hold(self, path: Path, *, check: bool = True, lock: bool = True) -> None:
        """Refuse a file that cannot be written, is an input, or is being written by another run.

        Without ``check`` it may exist. Without ``lock`` the lock is only tried, and left for the
        library's long run to take.
        """
        known, overwrite = _identity(path), self.may_replace(path)
        if check and known and self._overwrite and not overwrite:
            raise InputError(
                f"{path} already exists, outside the folder of {self._run_file}. Only the flag "
                "--overwrite may replace it."
            )
        if check:
            files.check_writable(path, overwrite=overwrite)
        if known and overwrite:
            self._replaced[known] = path
            self._refuse_clash()
        if (real := os.path.realpath(path)) not in self._locked:
            with ExitStack() as trial:
                (self.locks if lock else trial).enter_context(files.locked(path))
            self._locked.add(real)

    def save(self, path: Path, write: Writer) -> None:
        """Queue a file that holds the answer. If it fails, it is kept somewhere else."""
        self.written[path] = path
        overwrite = self.may_replace(path)
        self._queue.append(partial(files.save_or_rescue, path, write, overwrite=overwrite))

    def draw(self, path: Path, write: Writer, *, result: Path | None = None) -> None:
        """Queue a figure. One that an earlier run left is kept, and listed only if it is ours.

        If its ``result`` could not be saved, the figure follows that to wherever it was kept. It
        would otherwise stand in the way of the same command, when that is run again.
        """

        def job() -> None:
            try:
                if result in self.log.unsaved:
                    kept = self.log.unsaved[result]
                    self.log.unsaved[path] = kept = kept and kept.with_name(path.name)
                    if kept:
                        write(kept, overwrite=False)
                elif self.may_replace(path) or not path.exists():
                    write(path, overwrite=self.may_replace(path))
                else:
                    self.written[path] = _beside_older(path, write)
            except Exception as error:  # whatever it is, the numbers must still come out
                message = f"The figure {path} was not saved. {error}"
                warn(UnsavedWarning(message, path))

        self.written[path] = path
        self._queue.append(job)

    def deliver(self, answer: Answer) -> None:
        """Print the answer and write the files.

        Tables come first. JSON comes last, as it must list the files that were really written.
        """
        self._replaced.clear()
        try:
            if not answer.as_json:
                say("\n\n".join(answer.parts))
        finally:  # even if the reader has gone
            with redirect_stdout(sys.stderr):
                for job in self._queue:
                    job()
        data, paths = dict(answer.data), []
        if self._has_out:
            places = self.written | self.log.unsaved
            listed = [places.get(path, path) for path in data.get("files", self.written)]
            data["files"] = paths = [path for path in listed if path]
        if self.log.unsaved and not paths:  # the JSON is small, and may fit where a result did not
            text = json_text(data | {"warnings": list(self.log.seen)})
            if kept := files.rescue("answer.json", lambda path: path.write_text(text)):
                warn(f"The printed numbers are in {kept}.", RunWarning)
        if answer.as_json:
            sys.stdout.write(json_text(data | {"warnings": list(self.log.seen)}))
            sys.stdout.flush()
            return
        for line in (paths and f"Files: {', '.join(map(str, paths))}", answer.telegram):
            if line:
                say(f"\n{line}")

    def _note_input(self, path: Path) -> None:
        if known := _identity(path):
            self._read.add(known)
            self._refuse_clash()

    def _refuse_clash(self) -> None:
        for known in self._read & self._replaced.keys():
            raise InputError(
                f"{self._replaced[known]} is an input of this command, which will not replace "
                "it, even with --overwrite. Choose another name for --out."
            )


class WarningLog:
    """Gathers each distinct warning once, and prints it unless many like it came before.

    Attributes:
        quiet: Whether to print none. A file that could not be saved is an error, and still shows.
        seen: Every warning.
        unsaved: Each file that could not be saved, and where it was kept instead, if anywhere.
    """

    def __init__(self) -> None:
        self.quiet = False
        self.unsaved: dict[Path, Path | None] = {}
        self.seen: dict[str, None] = {}
        self._standing: list[str] = []
        self._shown: Counter[str] = Counter()
        self._hidden = 0

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take over Python's warnings for the block, and then count those not shown."""
        with warnings.catch_warnings(), doubts.standing(self._standing):
            warnings.simplefilter("always", FrbzdmWarning)
            warnings.showwarning = self._take
            try:
                yield
            finally:
                if self._hidden:
                    where = "--json lists them all, and --out keeps them."
                    complain("Warning", f"{self._hidden:,} more are not shown. {where}")

    def _take(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        text = str(message)
        if cache.mend(text) or text in self.seen:
            return
        self.seen[text] = None
        if issubclass(category, FrbzdmWarning) and not issubclass(category, RunWarning):
            self._standing.append(text)
        if isinstance(message, UnsavedWarning):
            self.unsaved[message.path] = message.kept
            complain("Error", text)
        elif self.unsaved or not self.quiet:
            self._show(text, always=issubclass(category, RunWarning))

    def _show(self, text: str, *, always: bool) -> None:
        kind = doubts.kind(text)
        known = self._shown[kind]
        # A flood of one kind must not hide the first of another, which may be the one that matters.
        full = self._shown.total() >= (_IN_ALL if known else 2 * _IN_ALL)
        if not always and (known >= _OF_A_KIND or full):
            self._hidden += 1
            return
        self._shown[kind] += 1
        cut = f"{text[:_LONGEST]} ... (--json has the rest)"
        complain("Warning", text if len(text) <= len(cut) else cut)


def _identity(path: Path) -> tuple[int, ...] | None:
    """What a file is known by, under any of its names and links."""
    try:
        stat = path.stat()
    except OSError:
        return None
    return stat.st_dev, stat.st_ino, stat.st_size, stat.st_mtime_ns


def _beside_older(path: Path, write: Writer) -> Path:
    """Where this figure is or now goes: ``path`` if that is the same, or else NAME-2.pdf, ..."""
    with tempfile.TemporaryDirectory() as folder:
        write(fresh := Path(folder) / path.name, overwrite=False)
        content = fresh.read_bytes()
    others = (path.with_stem(f"{path.stem}-{n}") for n in itertools.count(2))
    for choice in itertools.chain([path], others):
        if not choice.exists():
            files.write_bytes(content, choice)
        if choice.is_file() and choice.read_bytes() == content:
            break
    if choice != path:
        message = f"{path} shows something else and was left as it is; this figure is {choice}."
        warn(message, RunWarning)
    return choice
