"""The best fit, with its errors and a check of its numerics."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
from jax.tree_util import Partial

from frbzdm.engines.intervals import tails
from frbzdm.engines.optimise import Maximum, at_bounds, covariance, maxima, maximise
from frbzdm.engines.space import Space, objective, value_at
from frbzdm.errors import InputError
from frbzdm.intensity.injected_range import BeyondInjections
from frbzdm.intensity.intensity import fraction_outside
from frbzdm.likelihood.likelihood import Likelihood
from frbzdm.numerics.stages import jit_for_once
from frbzdm.population import Population
from frbzdm.result_file import ResultFile
from frbzdm.results.derived import propagate
from frbzdm.results.result import Estimates, Quoted, Result, Setup
from frbzdm.studies.problem import RATE, Bounds, Priors, Problem

if TYPE_CHECKING:
    import xarray as xr

RESTARTS = 6  # searches from across the priors, besides the one from the population's values
_TOLERANCE = 0.1  # in ln L, between the resolutions
_SHIFT = 0.2  # in standard errors: how far the peak may move between them
_STEP = 0.2  # in standard errors, over which the slope of their gap is measured
_OUTSIDE = 0.01  # share of a survey's rate that the domain may cut off
_NO_ERROR = "It has no error, and the others' assume its value; profile it."
_PLAIN = ("params", "ln_like", "ln_prior", "converged", "at_bound")  # the fields that are no arrays


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult(Result):
    """The maximum of ln L plus the normal priors.

    Attributes:
        params: Every parameter of the model there; ``log10_rate`` only if it is defined.
        errors: Standard errors from the curvature, of the free parameters and a solved rate. NaN
            marks one that sits at a bound, or along which ln L is flat.
        ln_like: ln L, without any prior.
        ln_prior: -χ²/2 of the normal priors.
        converged: Whether the optimiser ended at a maximum.
        at_bound: "low" or "high" for each parameter that sits at an end of its range.
    """

    kind = "fit"

    params: dict[str, float]
    ln_like: float
    ln_prior: float
    converged: bool
    at_bound: dict[str, str]
    _rows: list[str]
    _matrix: np.ndarray

    @property
    def errors(self) -> dict[str, float]:
        return dict(zip(self._rows, np.sqrt(np.diag(self._matrix)).tolist(), strict=True))

    @property
    def covariance(self) -> xr.DataArray:
        """The covariance behind ``errors``, with dimensions ``row`` and ``column``."""
        import xarray as xr

        names = np.array(self._rows, str)
        return xr.DataArray(self._matrix, {"row": names, "column": names}, name="covariance")

    @property
    def derived(self) -> dict[str, dict[str, float]]:
        """The ``value`` and first-order ``error`` of each derived quantity that the fit moves."""
        return propagate(self.params, self._rows, self._matrix, self.setup.description["options"])

    @cached_property
    def population(self) -> Population:
        """The best-fitting population, with the fitted rate."""
        return self.setup.population.replace(**self.params)

    @cached_property
    def terms(self) -> Any:
        """ln L at the best fit, by survey and by burst."""
        return self.likelihood.terms(**{n: self.params[n] for n in (*self.fixed, *self.free)})

    def estimates(self, level: float) -> list[Estimates]:
        reach, entries = NormalDist().inv_cdf(tails(level)[1]), {}
        found = {name: (self.params[name], error) for name, error in self.errors.items()}
        found |= {name: (x["value"], x["error"]) for name, x in self.derived.items()}
        for name, (value, error) in found.items():
            if math.isnan(error):
                remark = "at bound" if name in self.at_bound else "no error"
                entries[name] = Quoted(value, remark=remark)
            else:
                entries[name] = Quoted(value, value - reach * error, value + reach * error)
        return [Estimates("best fit, interval from the curvature", entries, self.held)]

    def to_dict(self) -> dict[str, Any]:
        """The findings, as ``frbzdm fit --json`` gives them."""
        keys = ("params", "errors", "derived", "free", "ln_prior", "at_bound", "converged")
        return {key: getattr(self, key) for key in keys} | {"priors": self.settings["priors"]}

    def __repr__(self) -> str:
        found = ", ".join(f"{n}={self.params[n]:.4g}±{e:.2g}" for n, e in self.errors.items())
        return f"FitResult(ln_like={self.ln_like:.3f}, {found})"

    def _pack(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        return {key: getattr(self, key) for key in _PLAIN}, {"/": self.covariance.to_dataset()}

    @classmethod
    def _unpack(cls, file: ResultFile) -> dict[str, Any]:
        matrix = file.groups["/"]["covariance"]
        arrays = {"_rows": matrix["row"].values.tolist(), "_matrix": matrix.values}
        return {key: file.record[key] for key in _PLAIN} | arrays


def fit(
    like: Likelihood,
    *,
    free: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    bounds: Bounds | None = None,
    check: bool = True,
) -> FitResult:
    """Maximise ln L - Σ ((x - mean) / sigma)² / 2, the sum being over the normal priors.

    The search starts from the population's values and from across the priors. The rate is solved
    in closed form unless ``log10_rate`` is in ``free`` or ``fixed``.

    Args:
        like: The likelihood.
        free: Parameters to vary, besides the model's usual ones.
        fixed: Values of parameters not to vary.
        priors: Priors, or their text, in place of the default ones.
        bounds: (low, high) to narrow a parameter's range; None leaves an end as it is.
        check: Whether to test the optimum against the domain's edges and the fine resolution,
            which is then used if it moves the peak.
    """
    problem = Problem.of(like, free=free, fixed=fixed, priors=priors, bounds=bounds)
    with SecondCore() as helper:
        return solve(problem, helper, check=check)


class SecondCore(ThreadPoolExecutor):
    """A thread for work that compiles. The end of its block, or Ctrl-C, does not wait for it."""

    def __init__(self) -> None:
        super().__init__(max_workers=1)

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future:
        future = super().submit(work, *arguments, **keywords)
        super().submit(release_memory)
        return future

    def __exit__(self, *_: object) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        release_memory()


def release_memory() -> None:
    """Have glibc give back what the compiler's threads have freed, which may be 0.3 GB."""
    with suppress(OSError):  # on another system
        ctypes.CDLL("libc.so.6").malloc_trim(0)


def solve(
    problem: Problem, helper: Executor, *, check: bool, rehearse: Sequence[Callable[[], Any]] = ()
) -> FitResult:
    """`fit`, with the code that is needed after the search compiled during it, by ``helper``.

    Args:
        rehearse: Further work for the helper, whose only use is that its code is then compiled.
    """
    fine, like = None, problem.like
    if check and like.resolution != "fine":
        fine = replace(problem, like=like.replace(resolution="fine"))
        finer = helper.submit(_compiled, fine)
    if check:
        helper.submit(_check_domain, like, {})
    for work in rehearse:
        helper.submit(work)

    f, space, notes = problem.bind(), problem.space, list[str]()
    best = best_point(problem, f)
    matrix = covariance(f, space, best.x)
    if fine:
        moved, notes = _finer_peak(f, finer.result(), space, best, matrix)
        if moved:
            problem, best, matrix = fine, moved, covariance(finer.result(), space, moved.x)
    params, rows, bounded = params_at(problem, best.x), list(space.names), at_bounds(space, best.x)

    if not best.converged:
        notes.append("The optimiser did not converge; do not rely on this fit.")
    for name, variance in zip(rows, np.diag(matrix), strict=True):
        if np.isnan(variance):
            reason = f"ln L is flat or uneven along {name}"
            if name in bounded:
                reason = f"{name} sits at its {bounded[name]} bound, {params[name]:g}"
            notes.append(f"{reason}. {_NO_ERROR}")
    if problem.solves_rate:
        rows, matrix = [*rows, RATE], _with_rate(problem, best.x, matrix)
    elif RATE not in params and like.surveys:
        notes.append(
            "No timed bursts enter this fit, so the rate is undefined; the fitted population "
            f"keeps {RATE} = {problem.like.population.params[RATE]:g}."
        )
    ln_prior = space.ln_prior(best.x)
    if check:
        notes += _check_domain(problem.like, params)
    notes += beyond_injections(problem, best.x)
    return FitResult(
        setup=Setup.of(problem.like),
        settings=problem.settings(),
        notes=(*problem.notes, *notes),
        params=params,
        ln_like=best.value - ln_prior,
        ln_prior=ln_prior,
        converged=best.converged,
        at_bound=bounded,
        _rows=rows,
        _matrix=matrix,
    ).warn()


def best_point(problem: Problem, f: Partial, start: np.ndarray | None = None) -> Maximum:
    """The global maximum."""
    return local_maxima(problem, f, start)[0]


def local_maxima(problem: Problem, f: Partial, start: np.ndarray | None = None) -> list[Maximum]:
    """The maxima, the best first. If no point is possible, the error names the bursts to blame."""
    space, start = problem.space, problem.start if start is None else start
    found = maxima(f, space, start, scan=problem.scan, restarts=RESTARTS)
    if found[0].value > -np.inf:
        return found
    lenient = np.where([name == "log10_emax" for name in space.names], space.high, start)
    reasons = min((_terms(problem, x).impossible for x in (lenient, start)), key=len)
    more = [f"And {len(reasons) - 10} more."] if len(reasons) > 10 else []
    where = "anywhere within the priors" if len(space) else "at the fixed values"
    raise InputError(" ".join([f"No finite ln L was found {where}.", *reasons[:10], *more]))


def params_at(problem: Problem, x: np.ndarray) -> dict[str, float]:
    """Every parameter at a point, with the rate that belongs to it, or none if it is undefined."""
    params = problem.like.population.params | problem.space.named(x)
    if problem.solves_rate:
        params[RATE] = float(_terms(problem, x).log10_rate)
    elif RATE not in problem.names and RATE not in problem.fixed:
        del params[RATE]
    return params


def beyond_injections(problem: Problem, x: np.ndarray) -> list[str]:
    """A sentence for each survey that has a notable share of its bursts outside its injections."""
    like, population = problem.like, problem.like.population.replace(**problem.space.named(x))
    used = (survey for survey in like.surveys if survey.name not in like.without)
    found = {survey.name: BeyondInjections.of(population, survey) for survey in used}
    return [f"{name}: {part.doubt}" for name, part in found.items() if part and part.doubt]


def _terms(problem: Problem, x: np.ndarray) -> Any:
    return problem.like.terms(**problem.fixed, **problem.space.named(x))


def _with_rate(problem: Problem, x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Add the solved rate, N / Σ T R, which has the Poisson error of N and the error of R."""
    space, known = problem.space, np.isfinite(np.diag(matrix))
    slope = np.zeros(len(space))
    for i in np.flatnonzero(known):
        step = 1e-4 * space.extent(x) * (np.arange(len(space)) == i)
        left, right = space.clip(x - step), space.clip(x + step)
        rise = _terms(problem, right).log10_rate - _terms(problem, left).log10_rate
        slope[i] = rise / (right[i] - left[i])
    cross = np.nan_to_num(matrix) @ slope
    variance = slope @ cross + 1 / (problem.like.n_timed * math.log(10) ** 2)
    cross = np.where(known, cross, np.nan)
    return np.block([[matrix, cross[:, None]], [cross, variance]])


_seldom_at = jit_for_once(value_at, static_argnums=1)


def _compiled(fine: Problem) -> Partial:
    """Its ln L, once `_seldom_at` has run with it."""
    _seldom_at(f := fine.bind(), fine.names, fine.start)
    return f


def _finer_peak(
    usual: Partial, fine: Partial, space: Space, best: Maximum, matrix: np.ndarray
) -> tuple[Maximum | None, list[str]]:
    """The maximum at the fine resolution, if that is elsewhere; and a note, if ln L differs."""

    def gap(x: np.ndarray) -> float:
        finer = float(_seldom_at(fine, space.names, x)) + space.ln_prior(x)
        return finer - objective(usual, space, x)[0]

    if abs(there := gap(best.x)) <= _TOLERANCE:
        return None, []
    note = f"At the fine resolution ln L at the best fit differs by {there:+.2f}"
    # The gap's slope per standard error is the distance that it moves the peak. Values give that
    # at a small part of the cost of compiling a gradient.
    rises = [gap(x) - there for x in _around(space, best.x, matrix)]
    if not math.hypot(*rises) / _STEP < _SHIFT:
        again = maximise(fine, space, best.x, scale=np.sqrt(np.diag(matrix)))
        if again.value - (best.value + there) > _SHIFT**2 / 2:
            return again, [f"{note}, so the fit uses that resolution."]
    return None, [f"{note}, but its peak is within {_SHIFT} of an error."]


def _around(space: Space, x: np.ndarray, matrix: np.ndarray) -> Iterator[np.ndarray]:
    """A point `_STEP` from ``x`` along each axis of the errors, on a side that is in the box.

    A parameter with no error is given a tenth of its range.
    """
    unknown = np.isnan(np.diag(matrix)) * space.extent(x) / 10
    for step in _STEP * np.linalg.cholesky(np.nan_to_num(matrix) + np.diag(unknown**2)).T:
        yield space.clip(x + step if (space.clip(x + step) == x + step).all() else x - step)


def _check_domain(like: Likelihood, params: dict[str, float]) -> list[str]:
    """A sentence for each survey that loses a notable share of its bursts to the domain's edges."""
    shares = fraction_outside(like.population.replace(**params), like.surveys)
    return [
        f"z_min, z_max and dm_max cut off {outside:.1%} of the bursts that {survey.name} "
        "would detect at the best fit. Widen the domain, unless you mean its limits."
        for survey, outside in zip(like.surveys, shares, strict=True)
        if outside > _OUTSIDE and survey.name not in like.without
    ]
