"""What each term and each survey contributes, found by fitting without it."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import xarray as xr
from jax.tree_util import Partial

from frbzdm.engines import profiles
from frbzdm.engines.fisher import Fisher
from frbzdm.engines.intervals import Interval, ProfileCurve
from frbzdm.engines.optimise import Maximum, maximise
from frbzdm.engines.tasks import Arrays
from frbzdm.errors import InputError, one_of
from frbzdm.likelihood.likelihood import Likelihood
from frbzdm.likelihood.sightlines import NAME, SightlineTerm
from frbzdm.result_file import ResultFile
from frbzdm.results.result import Estimates, Quoted, Result, Setup
from frbzdm.results.runs import LongRun, Running
from frbzdm.simulation.sources import tells_sources_apart
from frbzdm.studies.fitting import FitResult, best_point, params_at
from frbzdm.studies.problem import RATE, Problem
from frbzdm.studies.profiling import by_level, reopened

#: The case in which nothing is left out.
ALL = "all"

_SPOT_CHECKS = 6  # along a profile, for a second maximum
_TELESCOPES = 10  # of the sightlines: the largest get a case each
_BURSTS = 5  # and so do the most influential bursts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LeaveOneOut(Result):
    """Fits and profiles by case: "all", and then "no p_n", "no askap_fe" and so on.

    Attributes:
        params: For each case, the free parameters at its maximum, and the rate if it has one.
        curves: For each case, the profile in each parameter.
    """

    kind = "leave-one-out"

    params: dict[str, dict[str, float]]
    curves: dict[str, dict[str, ProfileCurve]]

    @property
    def names(self) -> tuple[str, ...]:
        """The profiled parameters."""
        return tuple(self.settings["names"])

    def intervals(self, name: str, level: float) -> dict[str, Interval]:
        """A parameter's Wilks interval in each case; None is an end beyond the bounds."""
        one_of("parameter", name, self.names)
        return {case: curves[name].interval(level) for case, curves in self.curves.items()}

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: each case's best fit, and its intervals of 68, 90 and 95%."""
        cases = {}
        for case, curves in self.curves.items():
            intervals = {name: by_level(curve.interval) for name, curve in curves.items()}
            cases[case] = {"params": self.params[case], "intervals": intervals}
        return {"cases": cases, "free": self.free}

    def estimates(self, level: float) -> list[Estimates]:
        columns = []
        for case, curves in self.curves.items():
            best = self.params[case]
            entries = {n: Quoted.between(best[n], curves[n].interval(level)) for n in curves}
            columns.append(Estimates("best fit, profile interval", entries, self.held, case))
        return columns

    def __repr__(self) -> str:
        return f"LeaveOneOut({', '.join(self.params)})"

    def _pack(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        return {"params": self.params}, {
            f"curve_{i}_{name}": curve.to_dataset()
            for i, curves in enumerate(self.curves.values())
            for name, curve in curves.items()
        }

    @classmethod
    def _unpack(cls, stored: ResultFile) -> dict[str, Any]:
        params, names = stored.record["params"], stored.settings["names"]
        read = ProfileCurve.from_dataset
        curves = {
            case: {name: read(stored.groups[f"curve_{i}_{name}"]) for name in names}
            for i, case in enumerate(params)
        }
        return {"params": params, "curves": curves}


def leave_one_out(
    best: FitResult, names: str | Iterable[str] = (), **running: Unpack[Running]
) -> LeaveOneOut:
    """Fit and profile again without each term of the likelihood, and without each survey.

    Sightlines are left out by telescope, and the five that move the fit most are left out singly.

    Args:
        best: A fit, whose priors and fixed values hold.
        names: Which of its free parameters to profile; by default all.
        **running: ``out``, ``overwrite``, ``progress``, ``workers`` and ``scheduler``, which save,
            resume and share out a long run.
    """
    problem = reopened(best, ())
    if not best.free:
        raise InputError("The fit has no free parameters.")
    asked = [names] if isinstance(names, str) else list(names)
    chosen = [one_of("free parameter", x, best.free) for x in dict.fromkeys(asked or best.free)]
    settings = problem.settings() | {"names": chosen}
    with LongRun(LeaveOneOut, Setup.of(problem.like), settings, **running) as run:
        if run.finished:
            return run.finished
        start = np.array([best.params[name] for name in problem.names])
        cases = _cases(problem.like) | _sightline_cases(problem, start)
        parts = run.runner.map(_refit, (problem, start, chosen), list(cases.values()), threads=2)
        params, curves, notes = {}, {}, []
        for case, part in zip(cases, parts, strict=True):
            rate = {RATE: float(part[RATE])} if np.isfinite(part[RATE]) else {}
            params[case] = problem.space.named(part["x"]) | rate
            curves[case] = {
                n: ProfileCurve(part[f"values_{n}"], part[f"drop_{n}"], float(part[f"reach_{n}"]))
                for n in chosen
            }
            if part["failures"]:
                notes.append(f"With {case}, the optimiser failed at {part['failures']} points.")
        return run.finish(notes=tuple(notes), params=params, curves=curves, _inherited=best.notes)


def _cases(like: Likelihood) -> dict[str, dict[str, tuple[str, ...]]]:
    """The changes to the likelihood, for each part that it has."""
    used = [survey for survey in like.surveys if survey.name not in like.without]
    present = {
        "p_n": any(survey.days is not None for survey in used),
        "p_dmz": any(len(survey.bursts) for survey in used),
        "p_s": any(np.isfinite(survey.bursts.s).any() for survey in used),
        "p_repeats": any(
            tells_sources_apart(like.population, survey) and (survey.bursts.n_bursts > 1).any()
            for survey in used
        ),
    }
    parts = [term for term, has in present.items() if has and term not in like.without]
    parts += [survey.name for survey in used if len(used) + len(like.plus) > 1]
    cases = {f"no {part}": {"without": (*like.without, part)} for part in parts}
    for term in like.include:
        cases[f"no {term}"] = {"include": tuple(t for t in like.include if t != term)}
    return {ALL: {}} | cases


def _sightline_cases(problem: Problem, best: np.ndarray) -> dict[str, dict[str, Any]]:
    """Changes to the likelihood: without all its sightlines, a telescope's, or a single one.

    A burst's influence is Cook's distance sᵀ C s, for its score s at the ``best`` fit and the
    covariance C that all the scores imply: about the χ² by which the fit moves without it.
    """
    like = problem.like
    if (table := like.sightlines) is None:
        return {}
    term, others = SightlineTerm.of(table), [x for x in like.plus if x.name != NAME]
    rows: dict[str, Any] = {}
    labels, sizes = np.unique(table.telescope, return_counts=True)
    for label in labels[np.argsort(-sizes, kind="stable")][:_TELESCOPES]:
        if label and labels.size > 1:
            rows[f"no {label} {NAME}"] = table.telescope == label
    if len(table) > 1:
        alone = like.replace(surveys=(), without=(), include=(), plus=term)

        def ln_p(x: np.ndarray) -> np.ndarray:
            return alone.terms(**problem.fixed, **problem.space.named(x)).plus[NAME]

        fisher = Fisher.of(ln_p, problem.space, best)
        distance = ((fisher.scores @ fisher.covariance(len(table))) * fisher.scores).sum(1)
        for row in np.argsort(-distance, kind="stable")[:_BURSTS]:
            which = f" (row {row + 1})" if (table.name == table.name[row]).sum() > 1 else ""
            rows[f"no burst {table.name[row]}{which}"] = row
    cases = {f"no {NAME}": {"plus": others}} if like.surveys else {}
    return cases | {case: {"plus": [*others, term.without(some)]} for case, some in rows.items()}


def _refit(shared: tuple[Problem, np.ndarray, list[str]], changes: dict[str, Any]) -> Arrays:
    problem, start, names = shared
    problem = dataclasses.replace(problem, like=problem.like.replace(**changes))
    f = problem.bind()
    top = best_point(problem, f, start)
    found = [_profile(problem, f, top, name) for name in names]
    top = max((profile.best for profile in found), key=lambda maximum: maximum.value)
    arrays: dict[str, Any] = {"x": top.x, RATE: params_at(problem, top.x).get(RATE, math.nan)}
    for name, profile in zip(names, found, strict=True):
        arrays |= {f"{key}_{name}": value for key, value in vars(profile.curves[name]).items()}
    return arrays | {"failures": np.sum([profile.failures for profile in found])}


def _profile(problem: Problem, f: Partial, top: Maximum, name: str) -> profiles.Profiles:
    """Follow the ridge, and search for other maxima at every step only if spot checks find one."""
    space = problem.space
    quick = profiles.profile(f, space, top, (name,))
    curve = quick.curves[name]
    for i in np.linspace(0, curve.values.size - 1, _SPOT_CHECKS).astype(int):
        start = np.where(np.array(space.names) == name, curve.values[i], top.x)
        found = maximise(f, space, start, hold=[name], scan=problem.scan)
        if found.value > quick.best.value - min(curve.drop[i], curve.reach) + 0.02:
            return profiles.profile(f, space, top, (name,), scan=problem.scan)
    return quick
