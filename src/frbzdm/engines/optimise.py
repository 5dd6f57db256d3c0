"""The maximum of ln L in a box, part of which may be impossible, and the curvature there."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial
from scipy.optimize import minimize

from frbzdm.engines.space import Space, objective

#: A function's value and gradient at a point.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

_TRIES = 512  # points tried in search of a finite start
_SCAN = (0.1, 0.35, 0.8)  # quantiles from which a scanned parameter starts again
_LEVEL = 0.02  # slope, in ln L per standard error, that counts as none
_SAME = 0.005  # share of each range within which two maxima are one
_SAME_SEED = 1e-4  # the same for the peaks of a prior, which may be as narrow as a user likes
_NEAR = 2.0  # in ln L below a known maximum, within which a search may be seen to lead there
_CLIFF = 1e8  # the drop in ln L shown to the optimiser in place of an infinite one


class Maximum(NamedTuple):
    """The best point found. ``value`` includes the normal priors, and is -inf if none is finite."""

    x: np.ndarray
    value: float
    converged: bool


def maximise(f: Partial, space: Space, start: np.ndarray, **options: Any) -> Maximum:
    """The best of `maxima`, which has the options."""
    return maxima(f, space, start, **options)[0]


def maxima(
    f: Partial,
    space: Space,
    start: np.ndarray,
    *,
    hold: Collection[str] = (),
    scale: np.ndarray | None = None,
    scan: Collection[str] = (),
    restarts: int = 0,
) -> list[Maximum]:
    """The distinct maxima of ``f`` plus ``space.ln_prior`` that are found, the best first.

    The peaks of a function given as a prior are searched from too. The result is deterministic.

    Args:
        f: ln L of a dict of the parameters in ``space``.
        space: The parameters and their priors.
        start: Where to begin. If ln L is not finite there, a point is sought where it is.
        hold: Names kept at their value in ``start``. Any choice shares one compilation.
        scale: Rough standard errors, which save steps. NaN marks an unknown one.
        scan: Names that may have several maxima: the search is repeated from across their range.
        restarts: Number of further searches, from points spread over the whole box.
    """
    at = partial(objective, f, space)
    moves = np.array([name not in hold for name in space.names], bool)
    x = np.where(moves, space.clip(start), start)
    if not moves.any():
        return [Maximum(x, at(x)[0], True)]
    low, high = np.where(moves, space.low, x), np.where(moves, space.high, x)

    def search(origin: np.ndarray, known: Sequence[Maximum] = ()) -> Maximum:
        widest, watched = space.extent(origin) / 10, partial(_watching, at, known)
        try:
            return climb(watched, origin, low, high, widest, widest if scale is None else scale)
        except _ArrivalError as arrival:
            return arrival.args[0]

    def seeded(rest: np.ndarray) -> list[np.ndarray]:
        return [np.where(moves & ~np.isnan(seed), seed, rest) for seed in space.seeds]

    best = search(x)
    if best.value == -np.inf:
        tries = (np.where(moves, point, x) for point in chain(seeded(x), _spread(space, _TRIES)))
        finite = next((point for point in tries if at(point)[0] > -np.inf), None)
        if finite is None:
            return [best]
        best = search(finite)

    origins = [np.where(moves, point, x) for point in _spread(space, restarts)]
    for i, name in enumerate(space.names):
        if name in scan and moves[i]:
            rest = np.arange(len(space)) != i
            origins += [np.where(rest, best.x, v) for v in space.priors[i].quantile(_SCAN)]
    starts = [(origin, _SAME) for origin in origins]
    if restarts or len(space.seeds) > 1:
        starts += [(seed, _SAME_SEED) for seed in seeded(best.x) if (seed != best.x).any()]
    others: list[Maximum] = []
    for origin, same in starts:
        found = search(_possible(at, origin, best.x), [best, *others])
        if found.value > best.value + 1e-6:
            best, found = found, best
        near = same * space.extent(found.x)
        if not any(np.all(np.abs(found.x - known.x) < near) for known in (best, *others)):
            others.append(found)
    return [best, *sorted(others, key=lambda maximum: -maximum.value)]


def climb(
    at: Objective,
    x: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    widest: np.ndarray,
    scale: np.ndarray,
) -> Maximum:
    """The local maximum uphill of ``x``. ``scale`` guesses the errors, and ``widest`` caps them.

    SLSQP does the work, since its line search backs away from an impossible region. Where it
    stalls with the slope not level, as on the brink of such a region, a simplex takes over.
    """
    trail = _Trail(at, x, low, high)
    if trail.value == -np.inf:
        return Maximum(x, -np.inf, False)
    scale = np.where(scale > 0, np.fmin(scale, widest), widest)
    for _ in range(4):
        before = trail.value
        trail.run("SLSQP", scale, ftol=1e-8, maxiter=300)
        if trail.is_level(scale):
            return Maximum(trail.x, trail.value, True)
        bend = np.abs(np.diag(curvature(at, trail.x, low, high, scale / 100)))
        scale = np.fmax(bend, widest**-2) ** -0.5
        if trail.is_level(scale):
            return Maximum(trail.x, trail.value, True)
        if trail.value < before + 1e-6:
            break
    for _ in range(4):
        before = trail.value
        n = trail.moves.sum()
        simplex = np.vstack([np.zeros(n), 0.3 * np.eye(n)])
        trail.run("Nelder-Mead", scale, initial_simplex=simplex, xatol=1e-2, fatol=1e-5)
        if trail.value < before + 1e-3:
            return Maximum(trail.x, trail.value, True)
    return Maximum(trail.x, trail.value, False)


def curvature(
    at: Objective, x: np.ndarray, low: np.ndarray, high: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Minus the Hessian, by differences of the gradient, which need no further compilation.

    A difference is one-sided next to a bound or an impossible region. A row is zero where there
    is no room at all.
    """
    rows = np.zeros((x.size, x.size))
    for i in np.flatnonzero(low < high):
        ends = []
        for sign in (-1, 1):
            point = np.clip(x + sign * step * (np.arange(x.size) == i), low, high)
            value, gradient = at(point)
            ends.append((point[i], gradient) if value > -np.inf else (x[i], at(x)[1]))
        (left, left_gradient), (right, right_gradient) = ends
        if right > left:
            rows[i] = (left_gradient - right_gradient) / (right - left)
    return (rows + rows.T) / 2


def at_bounds(space: Space, x: np.ndarray) -> dict[str, str]:
    """The parameters that sit at an end of their range, and which: "low" or "high"."""
    near = 1e-6 * space.extent(x)
    return {
        name: "low" if x[i] - space.low[i] < near[i] else "high"
        for i, name in enumerate(space.names)
        if min(x[i] - space.low[i], space.high[i] - x[i]) < near[i]
    }


def covariance(f: Partial, space: Space, x: np.ndarray) -> np.ndarray:
    """The inverse curvature at a maximum.

    A parameter at a bound, or along which ln L is flat or does not curve down, has NaN in its row
    and column, and the others' errors hold with it fixed.
    """
    at, extent = partial(objective, f, space), space.extent(x)
    rough = np.abs(np.diag(curvature(at, x, space.low, space.high, extent / 1000)))
    step = np.fmax(rough, (extent / 10) ** -2) ** -0.5 / 10
    matrix = curvature(at, x, space.low, space.high, step)
    bounded = at_bounds(space, x)
    kept = [i for i, name in enumerate(space.names) if name not in bounded]
    while kept:
        bends, directions = np.linalg.eigh((matrix * np.outer(extent, extent))[np.ix_(kept, kept)])
        if bends[0] > 0.1:  # the longest axis of the error ellipse is within 3 ranges
            break
        del kept[np.abs(directions[:, 0]).argmax()]
    result = np.full_like(matrix, np.nan)
    result[np.ix_(kept, kept)] = np.linalg.inv(matrix[np.ix_(kept, kept)])
    return result


class _Trail:
    """Runs SciPy's optimisers in scaled coordinates, and keeps the best point they ever saw."""

    def __init__(self, at: Objective, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        self.at, self.low, self.high, self.moves = at, low, high, low < high
        self.x = x
        self.value, self.gradient = at(x)

    def run(self, method: str, scale: np.ndarray, **options: object) -> None:
        origin, base, moves, unit = self.x, self.value, self.moves, scale[self.moves]
        slopes = method == "SLSQP"

        def loss(y: np.ndarray) -> float | tuple[float, np.ndarray]:
            x = origin.copy()
            x[moves] += y * unit
            x = np.clip(x, self.low, self.high)
            value, gradient = (self.value, self.gradient) if (x == self.x).all() else self.at(x)
            if value > self.value:
                self.x, self.value, self.gradient = x, value, gradient
            drop = min(base - value, _CLIFF)
            return (drop, -gradient[moves] * unit) if slopes else drop

        box = np.transpose([(end - origin)[moves] / unit for end in (self.low, self.high)])
        minimize(loss, np.zeros(unit.size), method=method, jac=slopes, bounds=box, options=options)

    def is_level(self, scale: np.ndarray) -> bool:
        uphill = np.clip(self.x + self.gradient * scale**2, self.low, self.high)
        return bool(np.all(np.abs(uphill - self.x) < _LEVEL * scale))


class _ArrivalError(Exception):
    """It ends a search that has come upon a known `Maximum`, which is its argument."""


def _watching(at: Objective, known: Sequence[Maximum], x: np.ndarray) -> tuple[float, np.ndarray]:
    """``at(x)``, unless x is on the parabola about a known peak, which need not be climbed again.

    If x lies a drop D below the top of a parabola, the slope along the way d to that top is
    g · d = 2 D, and halfway the drop is D/4.
    """
    value, gradient = at(x)
    for peak in known:
        drop, way = peak.value - value, peak.x - x
        sloped = 0 < drop < _NEAR and abs(gradient @ way / (2 * drop) - 1) < 0.2
        if sloped and abs((peak.value - at(x + way / 2)[0]) / drop - 0.25) < 0.05:
            raise _ArrivalError(peak)
    return value, gradient


def _spread(space: Space, count: int) -> Iterator[np.ndarray]:
    """A fixed Latin hypercube in the priors."""
    if count:
        rng = np.random.default_rng(0)
        for ranks in np.transpose([rng.permutation(count) for _ in space.names]):
            yield space.quantile((ranks + 0.5) / count)


def _possible(at: Objective, x: np.ndarray, anchor: np.ndarray) -> np.ndarray:
    """The first possible point on the way from ``x`` to ``anchor``, which is possible."""
    for share in (1, 0.75, 0.5, 0.25):
        point = anchor + share * (x - anchor)
        if at(point)[0] > -np.inf:
            return point
    return anchor
