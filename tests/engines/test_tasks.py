"""Resuming, and running on dask. Every scheduler and worker here is on loopback."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from gaussians import MEAN, SPACE, gaussian

from frbzdm import InputError
from frbzdm.engines import grid, nuts
from frbzdm.engines.coordinates import peaks
from frbzdm.engines.tasks import Checkpoint, Runner

TESTS = str(Path(__file__).parents[1])
SIZES = {"a": 10, "b": 6, "c": 4}
CHAINS = {"seed": 3, "chains": 2, "draws": 300, "warmup": 60}


@pytest.fixture(scope="module")
def expected():
    return nuts.sample(gaussian(), SPACE, peaks(gaussian(), SPACE, [MEAN]), **CHAINS).x


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        yield cluster


def square(calls, task):
    calls.append(task)
    return {"y": task**2}


def squares(folder, calls, settings=None, **options):
    runner = Runner(checkpoint=Checkpoint(folder, settings or {"seed": 1}, **options))
    return (int(result["y"]) for result in runner.map(square, calls, range(4)))


def test_only_missing_or_damaged_tasks_run_again(tmp_path):
    folder, calls = tmp_path / "run", []
    first = squares(folder, calls)
    assert [next(first) for _ in range(3)] == [0, 1, 4]
    (folder / "task-main-1.npz").write_bytes(b"PK\x03\x04 cut short")
    assert list(squares(folder, calls)) == [0, 1, 4, 9]
    assert calls == [0, 1, 2, 1, 3]


def test_other_settings_are_refused_and_other_files_kept(tmp_path):
    folder, calls = tmp_path / "run", []
    list(squares(folder, []))
    (folder / "mine.txt").write_text("mine")
    with pytest.raises(InputError, match=r"seed \(1, now 2\)"):
        squares(folder, calls, {"seed": 2})
    list(squares(folder, calls, {"seed": 2}, overwrite=True))
    assert calls == [0, 1, 2, 3]
    assert (folder / "mine.txt").read_text() == "mine"
    with pytest.raises(InputError, match="in the way"):
        squares(tmp_path, calls, overwrite=True)


@pytest.mark.slow
def test_a_run_killed_with_sigkill_resumes_to_the_same_draws(tmp_path, expected):
    script = f"""
import os, pathlib, signal
from gaussians import MEAN, SPACE, gaussian
from frbzdm.engines import nuts
from frbzdm.engines.coordinates import peaks
from frbzdm.engines.tasks import Checkpoint
from frbzdm.engines.tasks import Runner

def die(done, total):
    if done == 9:
        os.kill(os.getpid(), signal.SIGKILL)

runner = Runner(checkpoint=Checkpoint(pathlib.Path("run"), {{}}), progress=die)
nuts.sample(gaussian(), SPACE, peaks(gaussian(), SPACE, [MEAN]), runner=runner, **{CHAINS})
"""
    environment = os.environ | {"PYTHONPATH": TESTS}
    killed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert killed.returncode == -signal.SIGKILL
    before = {path: path.stat().st_mtime_ns for path in (tmp_path / "run").glob("task-*")}
    assert len(before) == 9

    seen = []
    runner = Runner(checkpoint=Checkpoint(tmp_path / "run", {}), progress=lambda *n: seen.append(n))
    assert np.array_equal(
        nuts.sample(gaussian(), SPACE, peaks(gaussian(), SPACE, [MEAN]), runner=runner, **CHAINS).x,
        expected,
    )
    assert before == {path: path.stat().st_mtime_ns for path in before}
    assert seen[0] == (0, 12) and seen[-1] == (12, 12)


@pytest.mark.slow
def test_draws_do_not_depend_on_the_workers(cluster, expected):
    for where in ({"workers": 1}, {"scheduler": cluster.scheduler_address}):
        with Runner(**where) as runner:
            found = nuts.sample(
                gaussian(), SPACE, peaks(gaussian(), SPACE, [MEAN]), runner=runner, **CHAINS
            ).x
        assert np.array_equal(found, expected)


@pytest.mark.slow
def test_a_lost_worker_loses_nothing(cluster, monkeypatch):
    monkeypatch.setattr(grid, "_POINTS", 4)
    axes = {name: MEAN[i] + np.linspace(0, 1, n) for i, (name, n) in enumerate(SIZES.items())}
    here = [values for _, values in grid.evaluate(gaussian(), axes, Runner())]
    with Client(cluster, set_as_default=False) as client:
        victim = min(client.run(os.getpid).values())

        def kill(done, total):
            if done == 2:
                os.kill(victim, signal.SIGKILL)

        with Runner(scheduler=client, progress=kill) as runner:
            there = [values for _, values in grid.evaluate(gaussian(), axes, runner)]
        assert victim not in client.run(os.getpid).values()
    assert np.array_equal(here, there)


#: JAX starts a plugin just before its first computation. A GPU's reads this variable then.
PLUGIN = """
import os, pathlib
def initialize():
    setting = os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE", "75%")
    pathlib.Path(f"{os.getpid()}.seen").write_text(setting)
"""
PROCESSES = """
import jax
from distributed import LocalCluster
from frbzdm.engines.tasks import Runner

def compute(*_):
    return {"y": jax.numpy.ones(1)}

if __name__ == "__main__":
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, scheduler_kwargs={"dashboard": False}, **local) as users:
        list(Runner(scheduler=users).map(compute, None, [0]))
    with Runner(workers=1) as ours:
        list(ours.map(compute, None, [0]))
    import frbzdm.likelihood.likelihood  # as does a rank of MPI, or a worker of bilby's
    compute()
"""


@pytest.mark.slow
@pytest.mark.parametrize(("own", "expected"), [(None, "false"), ("true", "true")])
def test_no_process_takes_a_whole_gpu_unless_told(tmp_path, monkeypatch, own, expected):
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    if own:
        monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", own)
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "mock_gpu.py").write_text(PLUGIN)
    (tmp_path / "processes.py").write_text(PROCESSES)
    subprocess.run([sys.executable, "processes.py"], cwd=tmp_path, check=True)
    assert [path.read_text() for path in tmp_path.glob("*.seen")] == 3 * [expected]


def test_bad_places_to_run():
    with pytest.raises(InputError, match="not both"):
        Runner(workers=2, scheduler="tcp://127.0.0.1:1")
    with pytest.raises(InputError, match="above zero"):
        Runner(workers=0)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        runner = Runner(scheduler=f"nonsense://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(InputError, match="Cannot reach the scheduler"):
            list(runner.map(square, [], [1]))
