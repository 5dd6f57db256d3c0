"""Sampling the posterior of a likelihood."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np

from frbzdm.engines import samplers
from frbzdm.engines.diagnostics import summarise
from frbzdm.engines.priors import LogUniform, Prior
from frbzdm.engines.space import values_at
from frbzdm.errors import InputError, one_of, probability
from frbzdm.likelihood.likelihood import Likelihood
from frbzdm.results.result import Setup
from frbzdm.results.runs import LongRun, Running
from frbzdm.studies.fitting import SecondCore, beyond_injections, local_maxima
from frbzdm.studies.posterior import Posterior
from frbzdm.studies.problem import RATE, Bounds, Priors, Problem, at_least

_R_HAT = 1.01  # the limits that Vehtari et al. 2021 advise
_ESS = 400
_ACCEPT = 0.8
#: The share of its peak that a posterior keeps at an edge, above which it presses against it. A
#: normal one does so when the edge is within 1.9σ, and so cuts off 3% or more.
_PRESSING = 0.25


def sample(
    like: Likelihood,
    *,
    seed: int = 1,
    free: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    bounds: Bounds | None = None,
    method: str | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    target_accept: float | None = None,
    **running: Unpack[Running],
) -> Posterior:
    """Draw from the posterior, and warn if the draws cannot be trusted.

    Unless ``log10_rate`` is free or fixed, it is integrated out under a log-uniform prior, and
    each draw then gets its own rate from Gamma(Σ N, Σ T R).

    Args:
        like: The likelihood.
        seed: The same seed gives the same draws, with any number of workers.
        free: Parameters to vary, besides the model's usual ones.
        fixed: Values of parameters not to vary.
        priors: Priors, or their text, in place of the default ones.
        bounds: (low, high) to narrow a parameter's range.
        method: "importance" sampling, which also gives the evidence and hands over to NUTS if its
            weights fail their test; or "nuts". The default is the first, unless
            ``target_accept`` is given.
        chains: Number of chains. Importance sampling shares its draws among them.
        draws: Draws kept from each chain. Importance sampling goes on until its points are worth
            half of ``chains × draws`` independent ones, and at least 1,000.
        warmup: Steps of each NUTS chain spent on tuning. Importance sampling tunes its proposal
            on rounds of half of ``chains × warmup`` points.
        target_accept: The acceptance rate that NUTS tunes for, 0.8 if not given; a higher one
            takes shorter steps.
        **running: ``out``, ``overwrite``, ``progress``, ``workers`` and ``scheduler``, which save,
            resume and share out a long run.
    """
    problem = Problem.of(like, free=free, fixed=fixed, priors=priors, bounds=bounds)
    if not problem.names:
        raise InputError("There is nothing to sample: every parameter is fixed.")
    options: dict[str, Any] = {
        "seed": at_least("seed", seed, 0),
        "chains": at_least("chains", chains, 1),
        "draws": at_least("draws", draws, 10),
        "warmup": at_least("warmup", warmup, 10),
        "target_accept": _ACCEPT if target_accept is None else probability(target_accept),
    }
    method = ("importance" if target_accept is None else "nuts") if method is None else method
    options["method"] = one_of("method", method, samplers.METHODS)
    with LongRun(Posterior, Setup.of(problem.like), problem.settings() | options, **running) as run:
        if run.finished:
            return run.finished
        f = problem.bind()
        if problem.solves_rate:
            options["paired"] = problem.like.bind_with_exposure(problem.names, **problem.fixed)
        with SecondCore() as helper:
            if method == "importance":  # its batches compile while the peaks are sought
                batched = options.get("paired", f)
                helper.submit(values_at, batched, problem.names, problem.start[None])
            maxima = local_maxima(problem, f)
        found = samplers.draw(f, problem.space, maxima, runner=run.runner, **options)
        columns = {name: found.x[..., i] for i, name in enumerate(problem.names)}
        if (exposure := found.extra) is not None:  # the rate follows Gamma(Σ N, Σ T R)
            rng = np.random.default_rng([options["seed"], 0, 1])
            counts = rng.gamma(problem.like.n_timed, size=exposure.shape)
            columns[RATE] = np.log10(counts / exposure)
        notes = [*problem.notes, *beyond_injections(problem, maxima[0].x)]
        doubts = _doubts(columns, found.stats)
        if cause := found.failure:
            notes.append(f"Importance sampling failed its test, so the draws are by NUTS: {cause}.")
        return run.finish(
            notes=(*notes, *doubts, *_edge_notes(problem.priors, columns)),
            draws=columns,
            stats=found.stats,
            converged=not doubts,
            method=found.method,
            pareto_k=found.pareto_k,
            ln_evidence=found.ln_evidence[0] + rate_integral(problem),
            ln_evidence_error=found.ln_evidence[1],
        )


def rate_integral(problem: Problem) -> float:
    """ln of L averaged over the rate's log-uniform prior, over L at the solved rate.

    With N timed bursts, ∫ μ^N e^-μ d ln μ = Γ(N), and the largest μ^N e^-μ is N^N e^-N.
    """
    if not problem.solves_rate:
        return 0.0
    n, rate = problem.like.n_timed, problem.like.population.parameters[RATE]
    return math.lgamma(n) + n - n * math.log(n) - math.log(math.log(10) * (rate.high - rate.low))


def _doubts(columns: dict[str, np.ndarray], stats: dict[str, np.ndarray]) -> tuple[str, ...]:
    summary = {name: summarise(draws) for name, draws in columns.items()}
    unmixed = [f"{n} ({s['r_hat']:.3f})" for n, s in summary.items() if not s["r_hat"] <= _R_HAT]
    sizes = {name: np.minimum(s["ess"], s["ess_tail"]) for name, s in summary.items()}
    scarce = [f"{name} ({size:.0f})" for name, size in sizes.items() if not size >= _ESS]
    notes = []
    if unmixed:
        notes.append(
            f"The chains have not converged: R-hat is above {_R_HAT} for {', '.join(unmixed)}. "
            "Use more draws and a longer warm-up."
        )
    if scarce:
        notes.append(
            f"There are fewer than {_ESS} effective draws of {', '.join(scarce)}. Use more draws."
        )
    if diverged := int(stats["diverging"].sum()):
        notes.append(
            f"{diverged} of {stats['diverging'].size} trajectories diverged, so part of the "
            "posterior may be missed. Raise target_accept."
        )
    return tuple(notes)


def _edge_notes(priors: Mapping[str, Any], draws: Mapping[str, np.ndarray]) -> tuple[str, ...]:
    """A sentence that names each edge of a prior against which the posterior presses, if any.

    The draws' span is cut into ten bins, in the log under a log-uniform prior. An edge counts if
    the draws within a bin's width of it number a quarter of the fullest bin.
    """
    found = []
    for name, prior in priors.items():
        if not isinstance(prior, Prior):
            continue
        even = np.log if isinstance(prior, LogUniform) else np.asarray
        x = even(np.ravel(draws[name]))
        counts, bins = np.histogram(x, 10, tuple(np.quantile(x, [0.005, 0.995])))
        edges = [
            f"{side} edge, {end:g}"
            for side, end in (("low", prior.low), ("high", prior.high))
            if np.sum(np.abs(x - even(end)) < bins[1] - bins[0]) > _PRESSING * counts.max()
        ]
        if edges:
            found.append(f"{name} at its {', and its '.join(edges)}")
    if not found:
        return ()
    return (
        f"The posterior presses against the prior: {'; '.join(found)}. There the prior sets the "
        "limit, not the data. Widen it, or quote the limit with the prior.",
    )
