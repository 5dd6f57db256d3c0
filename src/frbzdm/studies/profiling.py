"""Profile likelihoods around a fit, with Wilks intervals and contours."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from frbzdm.engines import profiles
from frbzdm.engines.intervals import Interval, ProfileCurve, Surface
from frbzdm.engines.tasks import Runner
from frbzdm.errors import InputError, one_of, probability
from frbzdm.result_file import ResultFile
from frbzdm.results.derived import derive
from frbzdm.results.result import Estimates, Quoted, Result, Setup
from frbzdm.results.runs import LongRun, Running
from frbzdm.studies.fitting import FitResult, best_point, params_at
from frbzdm.studies.problem import Bounds, Priors, Problem, at_least

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProfileResult(Result):
    """ln L plus the normal priors, maximised over all parameters but one or two.

    Attributes:
        params: The parameters at the maximum.
        curves: The profile in each name alone.
        surface: The profile in both, if there are two.
    """

    kind = "profile"

    params: dict[str, float]
    curves: dict[str, ProfileCurve]
    surface: Surface | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The profiled parameters."""
        return tuple(self.curves)

    def interval(self, level: float, name: str | None = None) -> Interval:
        """The Wilks interval (low, high); None is an end that lies beyond the bounds."""
        if name is None and len(self.names) > 1:
            raise InputError(f"Say which interval is wanted: {' or '.join(self.names)}.")
        return self.curves[one_of("parameter", name or self.names[0], self.names)].interval(level)

    def lower_limit(self, level: float, name: str | None = None) -> float | None:
        """The one-sided lower limit: the low end of the interval of level 2 × ``level`` - 1."""
        return self.interval(_two_sided(level), name)[0]

    def upper_limit(self, level: float, name: str | None = None) -> float | None:
        """The one-sided upper limit: the high end of the interval of level 2 × ``level`` - 1."""
        return self.interval(_two_sided(level), name)[1]

    def contours(self, level: float) -> list[np.ndarray]:
        """The joint Wilks region's outline, as (n, 2) arrays. A line is open at a bound."""
        if self.surface is None:
            raise InputError("Contours need a profile in two parameters.")
        return self.surface.contours(level)

    def estimates(self, level: float) -> list[Estimates]:
        """A Wilks interval maps exactly, so what follows from one name alone is quoted too."""
        entries = {n: Quoted.between(self.params[n], self.interval(level, n)) for n in self.names}
        held, options = self.held, self.setup.description["options"]
        for name in self.names:
            value, low, high, _ = entries[name]
            best, beyond, *ends = (
                {} if x is None else derive(held | {name: x}, [name], options)
                for x in (value, value + 1, low, high)
            )
            for key in best:
                first, last = ends if beyond[key] > best[key] else ends[::-1]
                entries[key] = Quoted.between(best[key], (first.get(key), last.get(key)))
        return [Estimates("best fit, profile interval", entries, held)]

    def to_dict(self) -> dict[str, Any]:
        """The intervals, limits and any contours, as ``frbzdm profile --json`` gives them."""
        return {
            "intervals": {name: by_level(self.interval, name) for name in self.names},
            "lower_limits": {name: by_level(self.lower_limit, name) for name in self.names},
            "upper_limits": {name: by_level(self.upper_limit, name) for name in self.names},
            **({"contours": by_level(self.contours)} if self.surface else {}),
            "params": self.params,
            "free": self.free,
            "priors": self.settings["priors"],
        }

    def __repr__(self) -> str:
        return f"ProfileResult({', '.join(self.names)})"

    def _pack(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        import xarray as xr

        groups = {f"curve_{name}": curve.to_dataset(name) for name, curve in self.curves.items()}
        if (surface := self.surface) is not None:
            axes = dict(zip(self.names, (surface.x, surface.y), strict=True))
            drop = {"drop": (self.names, surface.drop)}
            groups["surface"] = xr.Dataset(drop, axes, {"reach": surface.reach})
        return {"params": self.params}, groups

    @classmethod
    def _unpack(cls, file: ResultFile) -> dict[str, Any]:
        names, surface = file.settings["names"], None
        if len(names) == 2:
            data = file.groups["surface"]
            x, y, drop = (data[key].values for key in (*names, "drop"))
            surface = Surface(x, y, drop, float(data.attrs["reach"]))
        curves = {name: ProfileCurve.from_dataset(file.groups[f"curve_{name}"]) for name in names}
        return {"params": file.record["params"], "curves": curves, "surface": surface}


def profile(
    best: FitResult,
    name: str,
    name2: str | None = None,
    *,
    points: int = 25,
    priors: Priors | None = None,
    bounds: Bounds | None = None,
    **running: Unpack[Running],
) -> ProfileResult:
    """The profile likelihood in one parameter or two, with the fit's others refitted everywhere.

    A name that was not free is freed, and the maximum found afresh.

    Args:
        best: A fit, whose priors and fixed values hold.
        name: The parameter.
        name2: A second one, for contours.
        points: Points along each side of a two-parameter grid.
        priors: Priors in place of the fit's.
        bounds: (low, high) to narrow a parameter's range.
        **running: ``out``, ``overwrite``, ``progress``, ``workers`` and ``scheduler``, which save,
            resume and share out a long run.
    """
    names, points = distinct(name, name2), at_least("points", points, 5)
    problem = reopened(best, names, priors, bounds)
    settings = problem.settings() | {"names": list(names), "points": points}
    with LongRun(ProfileResult, Setup.of(problem.like), settings, **running) as run:
        if run.finished:
            return run.finished
        found, notes = followed(problem, best, names, points, run.runner)
        return run.finish(
            notes=tuple(notes),
            _inherited=doubts_of(best),
            params=params_at(problem, found.best.x),
            curves=found.curves,
            surface=found.surface,
        )


def reopened(
    best: FitResult,
    names: Sequence[str],
    priors: Priors | None = None,
    bounds: Bounds | None = None,
) -> Problem:
    """The problem behind a fit, with ``names`` free too, and any other priors and bounds."""
    if not isinstance(best, FitResult):
        raise InputError(f"The result of a fit is needed here, not a {type(best).__name__}.")
    fixed = {key: value for key, value in best.fixed.items() if key not in names}
    free, priors = (*best.free, *names), {**best.priors, **(priors or {})}
    return Problem.of(best.likelihood, free=free, fixed=fixed, priors=priors, bounds=bounds)


def followed(
    problem: Problem,
    best: FitResult,
    names: tuple[str, ...],
    points: int = 25,
    runner: Runner | None = None,
) -> tuple[profiles.Profiles, list[str]]:
    """The profile around the maximum, which is sought afresh from a fit; and any doubts."""
    f, space, notes = problem.bind(), problem.space, problem.notes
    start = problem.like.population.params | best.params
    top = best_point(problem, f, space.clip([start[key] for key in space.names]))
    found = profiles.profile(f, space, top, names, points=points, scan=problem.scan, runner=runner)
    if (gain := found.best.value - top.value) > 0.01:
        notes.append(
            f"The profile met a point better than the fit by {gain:.2f} in ln L, and is "
            "measured from there. Fit again, starting from its params."
        )
    if found.failures:
        notes.append(
            f"The optimiser did not converge at {found.failures} points of the profile, "
            "which may be too narrow as a result."
        )
    return found, notes


def doubts_of(best: FitResult) -> tuple[str, ...]:
    """A fit's notes, but for those on its data: freeing a parameter may bring bursts back."""
    on_data = best.setup.notes
    return tuple(note for note in best.notes if note not in on_data)


def by_level(find: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """``find(level, *arguments)`` at the three levels that a result's JSON quotes."""
    return {str(level): find(level, *arguments) for level in (0.68, 0.9, 0.95)}


def distinct(name: str, name2: str | None) -> tuple[str, ...]:
    """One name, or two different ones."""
    if name == name2:
        raise InputError(f"The two parameters must differ, but both are {name}.")
    return (name,) if name2 is None else (name, name2)


def _two_sided(level: float) -> float:
    if probability(level) <= 0.5:
        raise InputError(f"The level of a one-sided limit must be above 0.5, not {level:g}.")
    return 2 * level - 1
