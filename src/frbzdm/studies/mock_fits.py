"""Whether intervals hold the truth, from fits to mocks of the data.

`pseudo_experiments` draws them at a few true values of one parameter, and builds the interval of
Feldman and Cousins (1998). `calibrate` draws each at its own truth from the prior, and ranks that
truth in the mock's posterior (Talts et al. 2018).
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr
from jax.tree_util import Partial

from frbzdm.engines import samplers
from frbzdm.engines.diagnostics import summarise
from frbzdm.engines.intervals import Interval, ProfileCurve, tails
from frbzdm.engines.optimise import Maximum, maxima, maximise
from frbzdm.engines.priors import names_of
from frbzdm.engines.profiles import Profiles
from frbzdm.engines.space import BATCH, Space, value_at, values_at
from frbzdm.engines.tasks import Arrays, Runner
from frbzdm.errors import InputError, one_of, probability, warn
from frbzdm.likelihood.likelihood import Likelihood
from frbzdm.population import Population
from frbzdm.result_file import ResultFile
from frbzdm.results.result import Estimates, Quoted, Result, Setup
from frbzdm.results.runs import LongRun, Running
from frbzdm.studies.fitting import RESTARTS, FitResult, params_at
from frbzdm.studies.problem import RATE, Bounds, Priors, Problem, at_least
from frbzdm.studies.profiling import by_level, doubts_of, followed, reopened
from frbzdm.tabular import from_records, joined

KINDS = ("posterior", "wilks")
LEVELS = (0.68, 0.9)

#: Ranked like a parameter, since it shows faults that no single parameter does.
LN_LIKE = "ln_like"

_POOR_ESS = 100
_ALARM = 0.01  # the chance that a sound likelihood fails
_SPAN = 0.98  # the truths span the Wilks interval of this level
_TASK_ALONE, _TASK_REFITTED = 400, 25  # mocks in a task, with one free parameter and with more
_LINE = BATCH  # points in each round of a search along one parameter
_LINE_ROUNDS = 8
_FLAT = 0.1  # in ln L, between the best of those points and its neighbours


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PseudoExperiments(Result):
    """The distribution of the profile likelihood ratio D, at several true values of a parameter.

    Attributes:
        params: The parameters at the data's maximum.
        curve: The data's profile; D is twice its ``drop``.
        mocks: ``d`` and the best-fitting ``estimate``, over (truth, mock).
    """

    kind = "pseudo-experiments"

    params: dict[str, float]
    curve: ProfileCurve
    mocks: xr.Dataset

    @property
    def name(self) -> str:
        """The parameter."""
        return self.settings["name"]

    def critical(self, level: float) -> np.ndarray:
        """At each truth, the D that this share of the mocks stay below."""
        d = self.mocks["d"].values
        rank = math.ceil(probability(level) * (d.shape[1] + 1))
        if rank > d.shape[1]:
            raise InputError(f"{d.shape[1]} mocks at each value cannot set a {level:g} interval.")
        return np.sort(d, axis=1)[:, rank - 1]

    def interval(self, level: float) -> Interval:
        """Where the data's D is below the critical one; None is an end beyond the bounds."""
        critical = np.maximum(self.critical(level), 1e-9)
        if critical.max() / 2 > min(self.curve.reach, 1e9):
            raise InputError(f"The data's profile was not followed as far as a level of {level:g}.")
        scale = wilks(level) / np.interp(self.curve.values, self.mocks["truth"], critical)
        return ProfileCurve(self.curve.values, self.curve.drop * scale).interval(level)

    def wilks_coverage(self, level: float) -> np.ndarray:
        """At each truth, the share of the mocks whose Wilks interval holds it."""
        return (self.mocks["d"].values <= wilks(level)).mean(1)

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: the intervals of 68, 90 and 95% beside those of Wilks."""
        return {
            "intervals": {self.name: by_level(self.interval)},
            "wilks_intervals": {self.name: by_level(self.curve.interval)},
            "truths": self.mocks["truth"].values,
            "critical": by_level(self.critical),
            "wilks_coverage": by_level(self.wilks_coverage),
            "params": self.params,
            "free": self.free,
            "mocks": self.mocks["d"].size,
            "seed": self.settings["seed"],
        }

    def estimates(self, level: float) -> list[Estimates]:
        entries = {self.name: Quoted.between(self.params[self.name], self.interval(level))}
        return [Estimates("best fit, interval from pseudo-experiments", entries, self.held)]

    def __repr__(self) -> str:
        return f"PseudoExperiments({self.name}, {self.mocks['d'].size} mocks)"

    def _pack(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        return {"params": self.params}, {"mocks": self.mocks, "curve": self.curve.to_dataset()}

    @classmethod
    def _unpack(cls, stored: ResultFile) -> dict[str, Any]:
        curve = ProfileCurve.from_dataset(stored.groups["curve"])
        return {"params": stored.record["params"], "curve": curve, "mocks": stored.groups["mocks"]}


def pseudo_experiments(
    best: FitResult,
    name: str,
    *,
    mocks: int = 2100,
    points: int = 7,
    alone: bool = False,
    seed: int = 1,
    **running: Unpack[Running],
) -> PseudoExperiments:
    """Intervals for one parameter by the construction of Feldman and Cousins.

    At each true value the fit's other parameters take their best values for the data, and are
    refitted in every mock. A name that was not free is freed.

    Args:
        best: A fit, whose priors and fixed values hold.
        name: The parameter.
        mocks: Pseudo-experiments in all.
        points: True values to share them among, across the 98% Wilks interval. A single one is
            the best fit.
        alone: Hold the other parameters at the best fit, in the data and in every mock.
        seed: For the mocks.
        **running: ``out``, ``overwrite``, ``progress``, ``workers`` and ``scheduler``, which save,
            resume and share out a long run.
    """
    points, seed = at_least("points", points, 1), at_least("seed", seed, 0)
    each = math.ceil(at_least(f"With {points} points, mocks", mocks, 20 * points) / points)
    problem = reopened(best, [name])
    if alone:
        problem = _alone(problem, name, best.params)
    settings = problem.settings() | {"name": name, "mocks": mocks, "points": points, "seed": seed}
    with LongRun(PseudoExperiments, Setup.of(problem.like), settings, **running) as run:
        if run.finished:
            return run.finished
        _warn_if_slow(problem.like)
        like = problem.like.replace(population=normalised(problem.like.population))
        observed = dataclasses.replace(problem, like=like)
        found, notes = followed(observed, best, (name,))
        truths = _truths(observed, name, found, points)
        table, caveats = experiments(problem, name, truths, each, seed, run.runner)
        return run.finish(
            notes=(*notes, *caveats),
            _inherited=doubts_of(best),
            params=params_at(problem, found.best.x),
            curve=found.curves[name],
            mocks=table,
        )


def _alone(problem: Problem, name: str, values: Mapping[str, float]) -> Problem:
    """The same with every other parameter held at these values."""
    priors = {key: prior for key, prior in problem.priors.items() if name in names_of(key)}
    for key in priors:
        if len(names_of(key)) > 1:
            raise InputError(f"{name} cannot be varied alone, as it is under a joint prior: {key}.")
    fixed = problem.fixed | {key: values[key] for key in problem.names if key != name}
    return Problem.of(problem.like, free=name, fixed=fixed, priors=priors)


def _truths(problem: Problem, name: str, found: Profiles, points: int) -> np.ndarray:
    """[point, parameter]: values of one across the data's profile, with the best of the others."""
    curve, truths = found.curves[name], np.tile(found.best.x, (points, 1))
    if points > 1:
        inside = curve.values[2 * curve.drop <= wilks(_SPAN)]
        truths[:, problem.names.index(name)] = np.linspace(inside[0], inside[-1], points)
    refit = partial(maximise, problem.bind(), problem.space, hold=[name], scan=problem.scan)
    return np.array([refit(x).x for x in truths])


def experiments(
    problem: Problem, name: str, truths: np.ndarray, each: int, seed: int, runner: Runner
) -> tuple[xr.Dataset, list[str]]:
    """`PseudoExperiments.mocks` for so many mocks at each of the ``truths``; and its caveats."""
    size = _TASK_ALONE if len(problem.names) == 1 else _TASK_REFITTED
    tasks = [
        (x, min(size, each - start), (seed, i, start))
        for i, x in enumerate(truths)
        for start in range(0, each, size)
    ]
    found, caveats = _gathered(runner.map(_experiments, (problem, name), tasks, threads=2), problem)
    column = problem.names.index(name)
    arrays = {"d": found["d"], "estimate": found["estimate"][:, column]}
    by_truth = {key: (("truth", "mock"), x.reshape(-1, each)) for key, x in arrays.items()}
    return xr.Dataset(by_truth, {"truth": truths[:, column]}), caveats


def _experiments(shared: tuple[Problem, str], task: tuple[np.ndarray, int, tuple]) -> Arrays:
    (problem, name), (truth, count, seed) = shared, task
    rng = np.random.default_rng(seed)
    mocks = mock_problems(problem, truth, count, rng)
    return from_records([_fitted(f, problem, truth, [name], rng) for f in mocks])


class Covered(NamedTuple):
    """A share of the mocks, and its binomial error."""

    value: float
    error: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Result):
    """How the truth fared in the analyses of mocks drawn from the prior.

    Attributes:
        mocks: Over (mock, parameter): the ``truth``; its ``rank``, the posterior probability below
            it; the best-fitting ``estimate``; and ``d``, its profile likelihood ratio. Over mock:
            ``ln_like_rank``, the posterior's least effective size ``ess``, and ``by_nuts``.
    """

    kind = "calibration"

    mocks: xr.Dataset

    @property
    def ranks(self) -> dict[str, np.ndarray]:
        """For each parameter and for ``ln_like``. They are uniform if the posteriors are right."""
        each = dict(zip(self.free, self.mocks["rank"].values.T, strict=True))
        return each | {LN_LIKE: self.mocks["ln_like_rank"].values}

    @property
    def p_values(self) -> dict[str, float]:
        """Of each set of `ranks` being uniform: KS tests of them and of their distances from ½.

        The first sees a bias and the second a wrong width. The smaller p-value is doubled.
        """
        from scipy.stats import kstest  # which is slow to import

        def test(ranks: np.ndarray) -> float:
            both = (kstest(x, "uniform").pvalue for x in (ranks, np.abs(2 * ranks - 1)))
            return float(min(1, 2 * min(both)))

        return {name: test(ranks) for name, ranks in self.ranks.items()}

    @property
    def passed(self) -> bool:
        """Whether the ranks look uniform. A sound likelihood fails at most once in 100 runs."""
        return min(self.p_values.values()) * len(self.ranks) >= _ALARM

    def coverage(self, level: float, kind: str = "posterior") -> dict[str, Covered]:
        """How often the equal-tailed "posterior" or "wilks" interval held the truth."""
        if one_of("kind of interval", kind, KINDS) == "wilks":
            covered = self.mocks["d"].values <= wilks(level)
        else:
            ranks, (low, high) = self.mocks["rank"].values, tails(level)
            covered = (ranks >= low) & (ranks <= high)
        shares = zip(self.free, covered.mean(0).tolist(), strict=True)
        return {name: Covered(p, math.sqrt(p * (1 - p) / len(covered))) for name, p in shares}

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: the p-values, and the coverage of 68 and 90% intervals."""
        coverage = {
            kind: {
                name: {str(x): self.coverage(x, kind)[name]._asdict() for x in LEVELS}
                for name in self.free
            }
            for kind in KINDS
        }
        asked = {key: self.settings[key] for key in ("priors", "mocks", "seed")}
        return {"passed": self.passed, "p_values": self.p_values, "coverage": coverage} | asked

    def estimates(self, level: float) -> list[Estimates]:
        shares = self.coverage(level).items()
        entries = {f"coverage({name})": Quoted(p, p - dp, p + dp) for name, (p, dp) in shares}
        entries |= {f"p({name})": Quoted(p) for name, p in self.p_values.items()}
        return [Estimates("coverage with its binomial error, and p-values of the ranks", entries)]

    def __repr__(self) -> str:
        return f"Calibration({self.mocks.sizes['mock']} mocks, passed={self.passed})"

    def _pack(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        return {}, {"mocks": self.mocks}

    @classmethod
    def _unpack(cls, stored: ResultFile) -> dict[str, Any]:
        return {"mocks": stored.groups["mocks"]}


def calibrate(
    like: Likelihood,
    *,
    free: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    bounds: Bounds | None = None,
    mocks: int = 300,
    method: str = "importance",
    ess: int = 2000,
    seed: int = 1,
    **running: Unpack[Running],
) -> Calibration:
    """Draw truths from the prior and a mock of the data from each, and analyse every mock.

    Args:
        like: The likelihood. Its surveys give the mocks their shape.
        free: Parameters to vary, besides the model's usual ones.
        fixed: Values of parameters not to vary.
        priors: Priors, or their text, in place of the default ones.
        bounds: (low, high) to narrow a parameter's range.
        mocks: Number of mock data sets.
        method: How each posterior is found, as in `sample`: "importance" sampling, with NUTS
            where it fails, or "nuts".
        ess: The effective draws to aim for in each. Fewer are quicker, and miss some of the tails.
        seed: For the truths and the mocks.
        **running: ``out``, ``overwrite``, ``progress``, ``workers`` and ``scheduler``, which save,
            resume and share out a long run.
    """
    mocks, seed = at_least("mocks", mocks, 20), at_least("seed", seed, 0)
    one_of("method", method, samplers.METHODS)
    ess = at_least("ess", ess, _POOR_ESS)
    problem = Problem.of(like, free=free, fixed=fixed, priors=priors, bounds=bounds)
    if not problem.names:
        raise InputError("There is nothing to calibrate: every parameter is fixed.")
    if RATE in problem.names and problem.priors[RATE].high - problem.priors[RATE].low > 6:
        raise InputError(f"Mocks are drawn from the prior, so narrow the bounds of {RATE}.")
    settings = problem.settings() | {"mocks": mocks, "method": method, "ess": ess, "seed": seed}
    with LongRun(Calibration, Setup.of(problem.like), settings, **running) as run:
        if run.finished:
            return run.finished
        _warn_if_slow(problem.like)
        tasks = [(seed, i) for i in range(mocks)]
        parts = run.runner.map(_analyse, (problem, method, ess), tasks, threads=2)
        found, caveats = _gathered(parts, problem)
        notes = problem.notes + caveats
        if (poor := int((~(found["ess"] >= _POOR_ESS)).sum())) > 0.01 * mocks:
            notes.append(f"{poor} posteriors have under {_POOR_ESS} effective draws.")
        arrays = {key: (("mock", "parameter")[: x.ndim], x) for key, x in found.items()}
        table = xr.Dataset(arrays, {"parameter": list(problem.names)})
        result = run.result(mocks=table)
        if not result.passed:
            worst, p = min(result.p_values.items(), key=lambda item: item[1])
            notes += [f"The posteriors are not calibrated: the ranks of {worst} have p = {p:.1g}."]
        return run.finish(notes=tuple(notes), mocks=table)


def _analyse(shared: tuple[Problem, str, int], seed: tuple[int, int]) -> Arrays:
    (problem, method, wanted), rng = shared, np.random.default_rng(seed)
    truth = _truth(problem, rng)
    f = next(mock_problems(problem, truth, 1, rng))
    fitted = _fitted(f, problem, truth, problem.names, rng)
    ranks = _ranks(f, problem, truth, method, wanted, int(rng.integers(2**31)))
    return from_records([ranks | {"truth": truth} | fitted])


def _truth(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """A draw from the prior, less any part that is no population, such as R_min above R_max."""
    space = problem.space
    for _ in range(1000):
        x = space.draw(rng)
        try:
            problem.like.population.replace(**space.named(x))
        except InputError as error:
            reason = error
        else:
            return x
    raise InputError(f"The priors hold no possible population: {reason}")


def _ranks(
    f: Partial, problem: Problem, truth: np.ndarray, method: str, wanted: int, seed: int
) -> dict[str, Any]:
    """Where the truth lies in the posterior that `sample` would find, not knowing the truth.

    A posterior that was never found has ranks of 0, and so counts as having missed the truth.
    """
    space = problem.space
    tops = maxima(f, space, problem.start, scan=problem.scan, restarts=RESTARTS)
    rank, ln_like_rank, ess, by_nuts = np.zeros(len(space)), 0.0, 0.0, False
    if tops[0].value > -np.inf:
        draws = math.ceil(wanted / 2)  # in each of four chains
        found = samplers.draw(
            f, space, tops, seed=seed, method=method, draws=draws, effective=wanted
        )
        rank, by_nuts = (found.x < truth).mean((0, 1)), found.method == "nuts"
        ln_like_rank = (found.stats["ln_like"] < values_at(f, space.names, truth[None])).mean()
        ess = min(summarise(column)["ess"] for column in np.moveaxis(found.x, -1, 0))
    return {"rank": rank, "ln_like_rank": ln_like_rank, "ess": ess, "by_nuts": by_nuts}


def mock_problems(
    problem: Problem, x: np.ndarray, count: int, rng: np.random.Generator
) -> Iterator[Partial]:
    """ln L of each of ``count`` mock data sets, drawn at the point ``x``.

    A rate that is solved for is set so that as many timed bursts are expected as were seen.
    """
    like = problem.like
    truth = like.population.replace(**problem.space.named(x))
    if problem.solves_rate:
        exposure = like.bind_exposure(problem.names, **problem.fixed)
        if (per_rate := float(value_at(exposure, problem.names, x))) > 0:
            rate = np.clip(math.log10(like.n_timed / per_rate), *truth.parameter(RATE).limits())
            truth = truth.replace(log10_rate=rate)
    return like.bind_mocks(truth, count, rng, problem.names, problem.fixed, normalised(truth))


def normalised(population: Population) -> Population:
    """The population with a p_s of unit area, which the as-published convention lacks.

    Mocks can only be drawn from a density, so only that form can be tested with them.
    """
    model = population.model
    if not model.convention.threshold_weight:
        return population
    convention = dataclasses.replace(model.convention, threshold_weight=0.0)
    return population._with(dataclasses.replace(model, convention=convention), population.params)


def _gathered(parts: Iterable[Arrays], problem: Problem) -> tuple[Arrays, list[str]]:
    """The rows of all tasks; and sentences on failed fits, and on how mocks differ from data."""
    found, like, notes = joined(list(parts)), problem.like, []
    converged = found.pop("converged")
    if (failed := int((~converged).sum())) > 0.01 * converged.size:
        notes.append(f"The optimiser did not converge for {failed} of {converged.size} mocks.")
    if normalised(like.population) is not like.population:
        notes.append("Mocks follow a normalised density, so p_s was normalised throughout.")
    notes += [
        f"The mocks of {survey.name} have no candidates or images; those bursts are unlocalised."
        for survey in like.surveys
        if survey.bursts.candidates or survey.bursts.images
    ]
    notes += [
        f"{term.name} cannot be mocked, so every mock has its real data."
        for term in like.plus
        if not term.can_be_mocked
    ]
    return found, notes


def _warn_if_slow(like: Likelihood) -> None:
    """Say before a run that its mocks differ in shape, and so cannot share their compiled code."""
    for survey in like.surveys:
        if (survey.follow_up_can_fail or survey.z_dm_max) and np.isfinite(survey.bursts.z).any():
            warn(
                f"The mocks of {survey.name} differ in how many bursts are localised. Each new "
                "number of them is compiled afresh, so this run will be slow."
            )


def wilks(level: float) -> float:
    """The quantile of χ² with one degree of freedom."""
    return NormalDist().inv_cdf((1 + probability(level)) / 2) ** 2


def _fitted(
    f: Partial, problem: Problem, truth: np.ndarray, names: Sequence[str], rng: np.random.Generator
) -> dict[str, Any]:
    """One mock's row. Its normal priors are measurements too, and so are drawn afresh."""
    d, best = likelihood_ratios(f, problem.space.remeasured(truth, rng), truth, names, problem.scan)
    return {"estimate": best.x, "d": d, "converged": best.converged}


def likelihood_ratios(
    f: Partial, space: Space, truth: np.ndarray, names: Sequence[str], scan: Sequence[str]
) -> tuple[np.ndarray, Maximum]:
    """For each name, D = 2 (the maximum - the maximum with it at the truth); and the maximum.

    The maximum is marked as converged only if all were.
    """
    if len(space) == 1:
        best, at_truth = _along_line(f, space, truth[0])
        held = [at_truth]
    else:
        best = maximise(f, space, truth, scan=scan)
        starts = [np.where(np.array(space.names) == name, truth, best.x) for name in names]
        found = []
        for name, start in zip(names, starts, strict=True):
            tries = (maximise(f, space, x, hold=[name]) for x in (truth, start))
            found.append(max(tries, key=lambda maximum: maximum.value))
        if (other := max(found, key=lambda maximum: maximum.value)).value > best.value:
            best = maximise(f, space, other.x)
        best = best._replace(converged=all(m.converged for m in (best, *found)))
        held = [maximum.value for maximum in found]
    ratios = [2 * max(best.value - value, 0) if value > -np.inf else np.inf for value in held]
    return np.array(ratios), best


def _along_line(f: Partial, space: Space, truth: float) -> tuple[Maximum, float]:
    """The maximum in one parameter, and the value at the truth, from ever finer grids.

    That needs no gradient, and is not led astray by an edge or by a second peak.
    """
    low, high = space.low[0], space.high[0]
    at, top = truth, -np.inf
    for _ in range(_LINE_ROUNDS):
        x = np.append(np.linspace(low, high, _LINE - 1), truth)
        values = values_at(f, space.names, x[:, None]) + space.ln_prior(x[:, None])
        if values.max() > top:
            at, top = x[values.argmax()], values.max()
        i, step = int(values[:-1].argmax()), x[1] - x[0]
        around = values[:-1][max(i - 1, 0) : i + 2]
        if step < space.extent(np.array([at]))[0] / 50 and around.min() > top - _FLAT:
            if around.size == 3 and (bend := 2 * around[1] - around[0] - around[2]) > 0:
                shift = (around[2] - around[0]) / (2 * bend)  # to the top of the parabola
                if (peak := around[1] + bend * shift**2 / 2) > top:
                    at, top = x[i] + shift * step, peak
            break
        low, high = max(at - step, space.low[0]), min(at + step, space.high[0])
    return Maximum(np.array([at]), float(top), bool(top > -np.inf)), float(values[-1])
