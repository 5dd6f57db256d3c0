"""Measure speed and memory, side by side in one run, and print the tables of docs/performance.md.

    python benchmarks/run.py [PART...] [--zdm PYTHON]

Run it on an idle machine; it needs Linux. The parts are likelihood, commands, accuracy and
examples; the first two are the default. CHIME and the examples need `frbzdm surveys download`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

HERE = Path(__file__).resolve().parent


class Measured(NamedTuple):
    """What a process printed as JSON, how long it ran, and its peak memory."""

    answer: dict[str, Any]
    seconds: float
    gigabytes: float


def measure(command: list[Any], *, one_core: bool = False, **variables: str) -> Measured:
    cores = sorted(os.sched_getaffinity(0))[: 1 if one_core else None]
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=errors,
            env=os.environ | variables,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            raise SystemExit(f"{command} failed:\n{errors.read()}")
    return Measured(json.loads(output), time.perf_counter() - start, usage.ru_maxrss / 2**20)


def case(name: str, *, one_core: bool = False) -> Measured:
    return measure([sys.executable, HERE / "cases.py", name], one_core=one_core)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def table(*headings: str) -> None:
    print()
    row(*headings)
    print("|---" * len(headings) + "|")


def likelihood(zdm: str | None) -> None:
    dense = case("dense")
    others = {"dense NumPy": dense.answer["value"]}
    if zdm:
        theirs = measure([zdm, HERE / "zdm_likelihood.py"]).answer
        others |= {"zdm's sampler": theirs["mcmc_seconds"], "zdm at its best": theirs["seconds"]}
    print(", ".join(f"{name}: {seconds:.2f} s" for name, seconds in others.items()))

    table("Job", "ms, one core", "ms, all cores", *(f"× {name}" for name in others), "GB")
    jobs = {"value": "value", "call": "value without jit", "batch": "a point of 64"}
    for name in ("six", "eleven"):
        one, every = case(name, one_core=True), case(name)
        for key, job in (jobs | {"gradient": "value and gradient"}).items():
            if key in one.answer:
                times = one.answer[key], every.answer[key]
                ratios = (f"{seconds / min(times):,.0f}" for seconds in others.values())
                shown = (f"{1e3 * seconds:.3g}" for seconds in times)
                row(f"{name.title()} parameters: {job}", *shown, *ratios, f"{every.gigabytes:.1f}")
        if name == "six":
            ln_like = one.answer["ln_like"]
    print(f"\nln L: {ln_like:.2f}; on the dense grid {dense.answer['ln_like']:.2f}")

    table("Job", "ms", "GB")
    chime, large, mocks = map(case, ("chime", "large", "mocks"))
    for job, found, key in [
        ("CHIME's six bands: value", chime, "value"),
        ("CHIME's six bands: value and gradient", chime, "gradient"),
        ("10,000 bursts: value and gradient", large, "gradient_10000"),
        ("100,000 bursts: value and gradient", large, "gradient_100000"),
        ("A million mock bursts, compilation included", mocks, "first"),
        ("A million more", mocks, "again"),
    ]:
        row(job, f"{1e3 * found.answer[key]:,.1f}", f"{found.gigabytes:.1f}")
    pulls = {key[5:]: round(x, 1) for key, x in large.answer.items() if key.startswith("pull_")}
    print(f"\nFit to 100,000 bursts less the truth, in standard errors: {pulls}")


def frbzdm(arguments: str, cache: Path) -> Measured:
    command = [sys.executable, "-m", "frbzdm", *arguments.split(), "--json"]
    return measure(command, FRBZDM_JAX_CACHE=str(cache))


def verdict(answer: dict[str, Any]) -> str:
    if "claims" in answer:
        return f"{answer['n_agree']} of {answer['n_claims']} rows agree"
    if "summary" not in answer:
        return ""
    ess, r_hat = ([s[key] for s in answer["summary"].values()] for key in ("ess", "r_hat"))
    return f"ESS ≥ {min(ess):,.0f}, R-hat ≤ {max(r_hat):.3f}, converged: {answer['converged']}"


def commands(folder: Path) -> None:
    rng = np.random.default_rng(1)
    bursts = np.c_[rng.uniform(200, 2000, 10_000), rng.uniform(20, 100, 10_000)]
    np.savetxt("bursts.csv", bursts, "%.1f", ",", header="dm,dm_ism", comments="")
    table("`frbzdm`", "First time, s", "Again, s", "GB", "")
    for i, arguments in enumerate(
        [
            "redshift --survey askap_ics --dm 800 --dm-ism 35",
            "redshift --survey askap_ics bursts.csv",
            "forecast --survey askap_ics --days 100",
            "fit",
            "sample",
            "cube --paper-axes",
            "pseudo-experiments log10_emax --alone --points 1 --mocks 10000 --workers 2",
            "reproduce --quick",
        ]
    ):
        cold = frbzdm(arguments, folder / f"cache{i}")
        warm = f"{frbzdm(arguments, folder / f'cache{i}').seconds:.1f}" if cold.seconds < 70 else ""
        shown = f"{cold.seconds:.1f}", warm, f"{cold.gigabytes:.1f}", verdict(cold.answer)
        row(f"`{arguments}`", *shown)


def examples(folder: Path) -> None:
    table("`frbzdm`", "First time, s", "GB", "")
    for name in ("cosmology", "chime"):
        found = frbzdm(f"sample {HERE.parent}/examples/{name}.toml", folder / name)
        shown = f"{found.seconds:.0f}", f"{found.gigabytes:.1f}", verdict(found.answer)
        row(f"`sample examples/{name}.toml`", *shown)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["likelihood", "commands"])
    parser.add_argument("--zdm", metavar="PYTHON", help="an interpreter that has zdm")
    options = parser.parse_args()
    zdm = options.zdm and str(Path(options.zdm).absolute())
    with tempfile.TemporaryDirectory() as folder:
        parts = {
            "likelihood": lambda: likelihood(zdm),
            "accuracy": lambda: print(json.dumps(case("accuracy").answer, indent=1)),
            "commands": lambda: commands(Path(folder)),
            "examples": lambda: examples(Path(folder)),
        }
        if unknown := set(options.parts) - parts.keys():
            parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
        os.chdir(folder)
        for name in options.parts:
            parts[name]()


if __name__ == "__main__":
    main()
