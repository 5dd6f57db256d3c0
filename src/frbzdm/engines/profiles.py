"""Profile likelihoods: the maximum over all other parameters, along one or two."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from jax.tree_util import Partial

from frbzdm.engines.intervals import ProfileCurve, Surface
from frbzdm.engines.optimise import Maximum, covariance, maximise
from frbzdm.engines.space import Space
from frbzdm.engines.tasks import Arrays, Runner
from frbzdm.tabular import joined

_REACH = 4.0  # standard deviations to which a curve is followed
_SURFACE_REACH = 3.6  # and a surface: 99.8% with two degrees of freedom
_STRIDE = 0.2  # standard deviations between the points of a curve


class Profiles(NamedTuple):
    """A curve for each name, a surface if there are two, and the highest point met on the way."""

    curves: dict[str, ProfileCurve]
    surface: Surface | None
    best: Maximum
    failures: int  # points at which the optimiser did not converge


class _Job(NamedTuple):
    f: Partial
    space: Space
    best: Maximum
    scale: np.ndarray
    scan: Collection[str]

    def at(self, start: np.ndarray, held: dict[int, float]) -> Maximum:
        x = start.copy()
        x[list(held)] = list(held.values())
        names = [self.space.names[i] for i in held]
        return maximise(self.f, self.space, x, hold=names, scale=self.scale, scan=self.scan)


def profile(
    f: Partial,
    space: Space,
    best: Maximum,
    names: tuple[str, ...],
    *,
    points: int = 25,
    scan: Collection[str] = (),
    runner: Runner | None = None,
) -> Profiles:
    """Profile ``f`` around its maximum, in one name or two.

    A curve is followed outward in steps that adapt to its slope, until it meets a bound or has
    fallen by 4 standard deviations. A surface has ``points`` a side over the ranges so found.
    """
    runner = runner or Runner()
    job = _Job(f, space, best, np.sqrt(np.diag(covariance(f, space, best.x))), scan)
    indices = [space.names.index(name) for name in names]
    sides = [(i, direction) for i in indices for direction in (-1, 1)]
    runner.total = runner.done + len(sides) + (points if len(names) == 2 else 0)
    parts = list(runner.map(_walk, job, sides, stage="curve"))
    walks = [
        {key: np.concatenate([down[key][:0:-1], up[key]]) for key in up}
        for down, up in zip(parts[::2], parts[1::2], strict=True)
    ]
    rows = []
    if len(names) == 2:
        i, j = indices
        x, y = (_axis(w, k, best.value, points) for w, k in zip(walks, indices, strict=True))
        ridge = walks[0]["x"]
        starts = np.transpose([np.interp(x, ridge[:, i], column) for column in ridge.T])
        rows = list(runner.map(_row, job, [(start, i, j, y) for start in starts], stage="row"))

    met = joined(walks + rows)
    top = met["value"].argmax()
    best = Maximum(met["x"][top], float(met["value"][top]), bool(met["converged"][top]))
    curves = {}
    for name, k, walk in zip(names, indices, walks, strict=True):
        values = walk["x"][:, k]
        whole = values[0] <= space.low[k] and values[-1] >= space.high[k]
        drop = best.value - walk["value"]
        curves[name] = ProfileCurve(values, drop, math.inf if whole else _REACH**2 / 2)
    surface = None
    if rows:
        drop = best.value - np.array([row["value"] for row in rows])
        surface = Surface(x, y, drop, _SURFACE_REACH**2 / 2)
    failures = int((~met["converged"] & np.isfinite(met["value"])).sum())
    return Profiles(curves, surface, best, failures)


def _walk(job: _Job, side: tuple[int, int]) -> Arrays:
    """One side of a curve, starting with the maximum."""
    i, direction = side
    space, path = job.space, [job.best]
    step, root = _STRIDE * job.scale[i], 0.0
    bound = space.high[i] if direction > 0 else space.low[i]
    while root <= _REACH and (here := path[-1].x)[i] != bound:
        extent = space.extent(here)[i]
        step = np.fmin(step, extent / 30)
        value = bound if step * 1.01 >= abs(bound - here[i]) else here[i] + direction * step
        found = job.at(here, {i: value})
        next_root = math.sqrt(2 * max(job.best.value - found.value, 0))
        change = abs(min(next_root, _REACH + 1) - root)
        if change > 2 * _STRIDE and step > np.fmin(extent / 1e4, job.scale[i] / 100):
            step /= 2.5
            continue
        path.append(found)
        step, root = step * _STRIDE / max(change, _STRIDE / 2), next_root
    return _arrays(path)


def _row(job: _Job, task: tuple[np.ndarray, int, int, np.ndarray]) -> Arrays:
    """One row of a surface, worked outward from the ridge."""
    start, i, j, values = task
    first = int(np.abs(values - start[j]).argmin())
    found: dict[int, Maximum] = {}
    for k in (*range(first, values.size), *range(first - 1, -1, -1)):
        neighbour = found.get(k - 1 if k > first else k + 1)
        found[k] = job.at(start if neighbour is None else neighbour.x, {j: values[k], i: start[i]})
    return _arrays([found[k] for k in range(values.size)])


def _axis(walk: Arrays, i: int, top: float, points: int) -> np.ndarray:
    """Values across a curve, closer where the walk had to take short steps."""
    values = walk["x"][:, i]
    within = np.flatnonzero(top - walk["value"] <= _SURFACE_REACH**2 / 2)
    values = values[max(within[0] - 1, 0) : within[-1] + 2]
    span = values[-1] - values[0]
    length = np.cumsum([0, *np.sqrt(np.diff(values) / span)])
    return np.interp(np.linspace(0, length[-1], points), length, values)


def _arrays(found: list[Maximum]) -> Arrays:
    return {key: np.array([getattr(m, key) for m in found]) for key in Maximum._fields}
