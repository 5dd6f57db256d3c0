"""The timings that are made inside Python. `python cases.py NAME` prints one case's as JSON."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from dense import Dense

import frbzdm as fz

PAPER = ("askap_fe", "askap_ics", "parkes_mb")
SIX = ("log10_emax", "alpha", "gamma", "sfr_n", "host_mu", "host_sigma")
ELEVEN = (*SIX, "h0", "feedback", "dm_halo", "width_median", "width_sigma")
REPEATING = (*SIX, "log10_rep_min", "log10_rep_max", "rep_index", "rep_share")


def timed(function: Callable, x: np.ndarray, budget: float = 2.0) -> float:
    """Median seconds a call once compiled, with another argument each time."""
    jax.block_until_ready(function(x))
    rng, times = np.random.default_rng(0), []
    while sum(times) < budget or len(times) < 3:
        point = x - 1e-3 * rng.random(x.shape)
        start = time.perf_counter()
        result = jax.block_until_ready(function(point))
        times.append(time.perf_counter() - start)
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result)):
            raise SystemExit("A timed call was not finite.")
    return float(np.median(times))


def of_array(like: fz.Likelihood, names: tuple[str, ...]) -> tuple[Callable, np.ndarray]:
    """ln L as a function of an array, and the population's own point."""
    start = np.array([like.population.params[name] for name in names])
    return lambda x: like(**dict(zip(names, x, strict=True))), start


def value_and_gradient(like: fz.Likelihood, names: tuple[str, ...]) -> dict[str, float]:
    f, x = of_array(like, names)
    return {"value": timed(jax.jit(f), x), "gradient": timed(jax.jit(jax.value_and_grad(f)), x)}


def six() -> dict[str, float]:
    like = fz.Likelihood(fz.Population(), fz.load_surveys(*PAPER))
    f, x = of_array(like, SIX)
    batch = timed(jax.jit(jax.vmap(f)), np.tile(x, (64, 1))) / 64
    return value_and_gradient(like, SIX) | {
        "call": timed(f, x),
        "batch": batch,
        "ln_like": float(f(x)),
    }


def dense() -> dict[str, float]:
    grid = Dense(fz.load_surveys(*PAPER))
    x = np.array([fz.Population().params[name] for name in SIX])

    def f(x: np.ndarray) -> float:
        return grid(**dict(zip(SIX, x, strict=True)))

    return {"value": timed(f, x), "ln_like": f(x)}


def eleven() -> dict[str, float]:
    return value_and_gradient(fz.Likelihood(fz.Population(), fz.load_surveys(*PAPER)), ELEVEN)


def chime() -> dict[str, float]:
    like = fz.Likelihood(fz.Population(repeaters=True), fz.load_surveys("chime"))
    return value_and_gradient(like, REPEATING)


def large() -> dict[str, float]:
    """10,000 and 100,000 mock bursts, and how far the larger fit lies from the truth."""
    truth, (survey,) = fz.preset("best-fit"), fz.load_surveys("askap_ics")
    found = {}
    for n in (10_000, 100_000):
        like = fz.Likelihood(truth, fz.simulate(truth, survey, n=n, localised=0.1, seed=1))
        f, x = of_array(like, SIX)
        found[f"gradient_{n}"] = timed(jax.jit(jax.value_and_grad(f)), x + 0.002)
    best = fz.fit(like, check=False)
    pulls = {n: (best.params[n] - truth.params[n]) / best.errors[n] for n in SIX}
    return found | {f"pull_{name}": pull for name, pull in pulls.items()}


def mocks() -> dict[str, float]:
    """A million bursts, from a new process and again."""
    truth, (survey,) = fz.preset("best-fit"), fz.load_surveys("askap_ics")
    found = {}
    for seed, key in enumerate(("first", "again")):
        start = time.perf_counter()
        fz.simulate(truth, survey, n=1_000_000, seed=seed)
        found[key] = time.perf_counter() - start
    return found


def accuracy() -> dict[str, Any]:
    """Errors in ln L: against slow quadrature, and of the default resolution across the prior."""
    surveys, resolutions = fz.load_surveys(*PAPER), ("default", "fine")
    reference = Path(__file__).parents[1] / "tests" / "fixtures" / "reference.json"
    found: dict[str, Any] = dict.fromkeys(resolutions, 0.0)
    for case in json.loads(reference.read_text())["cases"].values():
        options = {key: case[key] for key in ("convention", "alpha_mode", "energy")}
        for name in resolutions:
            like = fz.Likelihood(
                fz.Population(**options, **case["params"]), surveys, resolution=name
            )
            found[name] = max(found[name], abs(float(like()) - case["ln_like"]))

    default, fine = (fz.Likelihood(fz.Population(), surveys, resolution=r) for r in resolutions)
    known, rng = default.population.parameters, np.random.default_rng(1)
    for names in (SIX, (*ELEVEN, "log10_emin", "omega_m", "omega_b_h2")):
        gaps = []
        for _ in range(400):
            point = {name: from_prior(known[name], rng) for name in names}
            nearer_edge = point | {"log10_emax": max(point["log10_emax"] - 0.1, 41)}
            if default(**nearer_edge) > -np.inf and default(**point) > -np.inf:
                gaps.append(abs(float(default(**point) - fine(**point))))
        found[f"{len(names)} parameters"] = {
            "points": len(gaps),
            "median, 99%, worst": np.percentile(gaps, [50, 99, 100]).round(3).tolist(),
            "above 0.1": sum(gap > 0.1 for gap in gaps),
        }
    return found


def from_prior(known: fz.Parameter, rng: np.random.Generator) -> float:
    prior = (fz.LogUniform if known.log_uniform else fz.Uniform)(known.low, known.high)
    return float(prior.quantile(rng.random()))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "No timed bursts")
    cases = {case.__name__: case for case in (six, dense, eleven, chime, large, mocks, accuracy)}
    print(json.dumps(cases[sys.argv[1]]()))
