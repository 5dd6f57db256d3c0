"""Mapping a function over tasks: here or on dask, in order, and resumably."""

import hashlib
import json
import os
import re
import shutil
import time
import uuid
import zipfile
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from functools import lru_cache
from itertools import islice
from pathlib import Path
from threading import Thread
from typing import Any, Self

import numpy as np

from frbzdm import integrity
from frbzdm.errors import InputError, RunWarning, positive, warn, whole
from frbzdm.files import atomic_write
from frbzdm.limits import at_most

#: What a task returns.
Arrays = dict[str, np.ndarray]

_LABEL = "frbzdm_run"
_SETTINGS = "frbzdm-checkpoint.json"
_OURS = re.compile(r"task-[\w-]+\.npz|\.frbzdm-\w+|" + re.escape(_SETTINGS))

#: Told how much is done, and of what total, as a run goes on.
Progress = Callable[[int, int], object]
Function = Callable[[Any, Any], Arrays]

#: In seconds: between looks at the workers, and how long to do without any. A batch system may
#: be slow to replace them; local ones are restarted at once, or never.
_POLL, _PATIENCE, _LOCAL_PATIENCE = 2.0, 600.0, 30.0
#: Tasks under way besides 4 for each of dask's threads. More would only hold more results.
_AHEAD = 16


class Checkpoint:
    """A directory with one file for each finished task, and the settings that they belong to.

    Nothing is written before the first task ends. Other settings are refused, unless
    ``overwrite`` allows the old work to be discarded. Each file has a checksum and names its run,
    and one that fails either test is computed again.
    """

    def __init__(self, folder: Path, settings: Mapping[str, Any], *, overwrite: bool = False):
        self.folder = folder
        self._settings = json.loads(json.dumps(settings))
        self._owner, self._opened, self._failed = _digest(self._settings), False, False
        if not folder.exists():
            return
        if not (folder / _SETTINGS).is_file() and not (
            folder.is_dir() and all(_OURS.fullmatch(path.name) for path in folder.iterdir())
        ):
            raise InputError(
                f"{folder} is in the way: it is not a checkpoint of frbzdm's. Move it, or choose "
                "another name for the result."
            )
        if not overwrite:
            require_same_run(f"{folder} holds an unfinished run", self._stored(), self._settings)
        elif differences(self._stored(), self._settings):
            self.remove()

    def __contains__(self, key: str) -> bool:
        return self._path(key).exists()

    def load(self, key: str) -> Arrays | None:
        """A task's result, or None if it is absent, damaged, or that of another run or task."""
        try:
            if not integrity.intact(self._path(key)):
                return None
            with self._path(key).open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None
        return arrays if str(arrays.pop(_LABEL, "")) == f"{self._owner} {key}" else None

    def store(self, key: str, arrays: Arrays) -> None:
        """Keep a task's result. If the disk will not have it, the run goes on with a warning."""
        labelled: dict[str, Any] = {**arrays, _LABEL: f"{self._owner} {key}"}
        try:
            self._open()
            with atomic_write(self._path(key), overwrite=True) as temporary:
                np.savez(temporary, allow_pickle=False, **labelled)
                integrity.seal(temporary)
        except (InputError, OSError) as error:
            if not self._failed:
                message = f"{error} The run goes on, but what is not stored cannot be resumed."
                warn(message, RunWarning)
            self._failed = True

    def remove(self) -> None:
        """Delete the checkpoint's own files, and the directory if it holds nothing else."""
        if not self.folder.is_dir():
            return
        for path in sorted(self.folder.iterdir(), key=lambda path: path.name == _SETTINGS):
            if _OURS.fullmatch(path.name):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        if not any(self.folder.iterdir()):
            self.folder.rmdir()

    def _path(self, key: str) -> Path:
        name = re.sub(r"[^\w-]", "_", key)
        return self.folder / f"task-{name}.npz"

    def _open(self) -> None:
        if not self._opened or not self.folder.is_dir():
            self.folder.mkdir(exist_ok=True)
            with atomic_write(self.folder / _SETTINGS, overwrite=True) as temporary:
                temporary.write_text(json.dumps(self._settings | {_LABEL: self._owner}, indent=1))
            self._opened = True

    def _stored(self) -> dict[str, Any]:
        """Those of the folder. If they are lost, ours: each task's label still tells its run."""
        try:
            stored = json.loads((self.folder / _SETTINGS).read_text())
            label = stored.pop(_LABEL, None)
        except (OSError, ValueError, AttributeError, TypeError, RecursionError):
            return self._settings
        return stored if label in (None, _digest(stored)) else self._settings


def _digest(settings: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()


def differences(old: Any, new: Any, path: str = "") -> list[str]:
    """Where two JSON documents differ, as phrases such as ``seed (1, now 2)``."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            phrase
            for key in old | new
            for phrase in differences(old.get(key), new.get(key), f"{path}.{key}".lstrip("."))
        ]
    if json.dumps(old) == json.dumps(new) or old == new:
        return []
    change = f"{json.dumps(old)}, now {json.dumps(new)}"
    return [f"{path} ({change})" if len(change) < 90 else path]


def require_same_run(what: str, old: dict[str, Any], new: dict[str, Any]) -> None:
    """Refuse ``what`` a run has met, unless the same code made it with the same settings."""
    remedy = "Choose another name, or start afresh with --overwrite (overwrite=True in Python)."
    if any(old.get(key) != new.get(key) for key in integrity.this_code()):
        raise InputError(
            f"{what} from another version of frbzdm ({old.get('frbzdm_version')}), whose numbers "
            f"may differ from this one's. It is left as it is, for that version. {remedy}"
        )
    if changed := differences(old, new):
        listed = "; ".join(changed[:4]) + ("; ..." if len(changed) > 4 else "")
        raise InputError(f"{what} with different settings: {listed}. {remedy}")


class Runner:
    """Runs the tasks of one long job. Use it in a ``with`` block if it may start workers.

    Args:
        workers: Number of local dask worker processes to start.
        scheduler: The address of a dask scheduler, or a dask client or cluster.
        checkpoint: Where finished tasks are kept and looked up.
        progress: Called with the tasks done and their total. The total is ``self.total``, which a
            job of several stages may set in advance; otherwise it grows with each stage.
    """

    def __init__(
        self,
        *,
        workers: int | None = None,
        scheduler: Any = None,
        checkpoint: Checkpoint | None = None,
        progress: Progress | None = None,
    ) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("Give workers or a scheduler, not both.")
        self.workers = None if workers is None else whole("workers", positive("workers", workers))
        at_most("workers", self.workers or 0)
        self.scheduler, self.checkpoint, self.progress = scheduler, checkpoint, progress
        self.done = self.total = 0
        self._cluster: _Cluster | None = None
        self.resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.resources.close()

    def map(
        self,
        function: Function,
        shared: Any,
        tasks: Sequence[Any],
        *,
        stage: str = "main",
        threads: int = 1,
    ) -> Iterator[Arrays]:
        """Yield ``function(shared, task)``, a dict of arrays, for each task in order.

        ``function`` is defined at the top of a module and depends on its arguments alone (a task
        carries its own seed), so that the results do not depend on where it runs. ``shared`` goes
        to each worker once. Each call of one job needs its own ``stage``. Without dask, up to
        ``threads`` tasks run at once, which pays if they spend their time in compiled code.
        """
        self.total = max(self.total, self.done + len(tasks))
        self._report()
        stored, keys = self.checkpoint, [f"{stage}-{i}" for i in range(len(tasks))]
        missing = {key: x for key, x in zip(keys, tasks, strict=True) if key not in (stored or ())}
        with closing(self._computed(function, shared, [*missing.values()], threads)) as fresh:
            for key, task in zip(keys, tasks, strict=True):
                result = stored.load(key) if stored and key not in missing else None
                if result is None:
                    found = next(fresh) if key in missing else function(shared, task)  # damaged
                    result = {name: np.asarray(value) for name, value in found.items()}
                    if stored:
                        stored.store(key, result)
                self.done += 1
                self._report()
                yield result

    def _computed(
        self, function: Function, shared: Any, tasks: Sequence[Any], threads: int
    ) -> Generator[Arrays, None, None]:
        """Each task's result, in order. No worker starts before the first is asked for."""
        if self.workers is not None or self.scheduler is not None:
            self._cluster = self._cluster or _Cluster(self)
            yield from self._cluster.map(function, shared, tasks)
        elif (threads := min(threads, cores())) == 1:
            yield from (function(shared, task) for task in tasks)
        else:
            pool = ThreadPoolExecutor(threads)
            futures = _started(lambda task: pool.submit(function, shared, task), tasks, lambda: 0)
            try:
                yield from (future.result() for future in futures)
            finally:
                pool.shutdown(cancel_futures=True)

    def _report(self) -> None:
        if self.progress is not None:
            self.progress(self.done, self.total)


def _started(submit: Callable, tasks: Sequence[Any], threads: Callable[[], int]) -> Iterator[Any]:
    """The future of each task in order, with enough later ones submitted to keep all busy."""
    waiting, running = iter(tasks), deque[Any]()
    for _ in tasks:
        running.extend(map(submit, islice(waiting, max(_AHEAD + 4 * threads() - len(running), 0))))
        yield running.popleft()


class _Cluster:
    """A runner's dask client, watched so that no loss of workers or scheduler hangs the run."""

    def __init__(self, runner: Runner) -> None:
        try:
            from distributed import Client, LocalCluster
        except ImportError:
            raise InputError("Workers need dask: pip install 'frbzdm[dask]'.") from None
        self._patience = _LOCAL_PATIENCE if runner.scheduler is None else _PATIENCE
        self._kept = (
            " Finished tasks are kept: run it again to resume." if runner.checkpoint else ""
        )
        if (target := runner.scheduler) is None:
            cluster = LocalCluster(
                n_workers=runner.workers,
                threads_per_worker=1,
                memory_limit=None,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                env=worker_environment(),
            )
            target = runner.resources.enter_context(cluster)
        if not isinstance(target, Client):
            try:
                target = Client(target, timeout=10, set_as_default=False)
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"Cannot reach the scheduler {target!r}: {error}") from None
            runner.resources.callback(target.close)
        self._client, self._had_workers = target, False

    def map(self, function: Function, shared: Any, tasks: Sequence[Any]) -> Iterator[Arrays]:
        """As `Runner.map`, with dask's own failures turned into errors that say what happened."""
        import cloudpickle
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        def submit(task: Any) -> Any:
            arguments = integrity.this_code(), job, cloudpickle.dumps(task)
            return self._client.submit(_work, *arguments, key=f"frbzdm-{uuid.uuid4().hex}")

        try:
            self._had_workers = self._had_workers or bool(self._threads())
            if not self._had_workers:
                warn("The scheduler has no workers yet; waiting.", RunWarning)
            # As a task, not scattered, it survives the loss of the worker that holds it.
            job = self._client.submit(bytes, cloudpickle.dumps((function, shared)), pure=False)
            yield from map(self._await, _started(submit, tasks, self._threads))
        except KilledWorker:
            cause = "A task killed each worker that tried it, perhaps for lack of memory."
            raise InputError(cause + self._kept) from None
        except Exception as error:
            is_lost = isinstance(error, CommClosedError | CancelledError)
            if not is_lost and self._client.status == "running":
                raise
            cause = "The scheduler was lost, or it cancelled the work."
            raise InputError(cause + self._kept) from None

    def _await(self, future: Any) -> Arrays:
        """A task's result. If every worker is lost, it says so, waits for more, and gives up."""
        result, since, patience = _in_background(future.result), None, self._patience
        while not self._arrives(result):
            if self._threads():
                self._had_workers, since = True, None
            elif self._had_workers and since is None:
                since = time.monotonic()
                warn(
                    f"Every worker is lost; waiting up to {patience:g} s for new ones.", RunWarning
                )
            elif since is not None and time.monotonic() - since > patience:
                cause = f"Every worker was lost, and none came in {patience:g} s."
                raise InputError(cause + self._kept)
        self._had_workers = True
        return result.result()

    def _threads(self) -> int:
        """The number of tasks that the workers can run at once."""
        counts = _in_background(self._client.nthreads)
        while not self._arrives(counts):
            pass
        return sum(counts.result().values())

    def _arrives(self, answer: Future[Any]) -> bool:
        """Whether an answer comes within one poll. It is given up if the scheduler has gone."""
        if wait([answer], _POLL).done:
            return True
        if self._client.status != "running":
            raise CancelledError
        return False


def worker_environment() -> dict[str, str]:
    """The variables that keep each of several processes from taking every core."""
    return dict.fromkeys(("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _in_background(request: Callable[[], Any]) -> Future[Any]:
    """Put a request to dask from a thread that nothing has to wait for.

    An answer may never come: the scheduler may close, or the last worker may go with a result that
    is done but not yet fetched. Dask's own time limits are no cure, since a request that one has
    cut short can spoil the next.
    """
    answer: Future[Any] = Future()

    def ask() -> None:
        try:
            answer.set_result(request())
        except BaseException as error:
            answer.set_exception(error)

    Thread(target=ask, daemon=True).start()
    return answer


def _work(code: dict[str, str], job: bytes, task: bytes) -> Arrays:
    """Run a task on a worker. It arrives as bytes, to be unpacked only once JAX is set up."""
    import cloudpickle

    import frbzdm.numerics  # noqa: F401

    if code != integrity.this_code():
        raise InputError("A worker has another version of frbzdm. Install the same one everywhere.")
    function, shared = _unpack(job)
    result = function(shared, cloudpickle.loads(task))
    return {name: np.asarray(value) for name, value in result.items()}


@lru_cache(maxsize=1)
def _unpack(job: bytes) -> tuple[Function, Any]:
    import cloudpickle

    return cloudpickle.loads(job)
