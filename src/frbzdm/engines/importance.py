"""Adaptive importance sampling: a posterior and its evidence from batched values alone.

Points are drawn in rounds from a `Proposal` q in the coordinates u of `coordinates`, and each has
the weight w = L × prior / q. The first q is Laplace's approximation at each known peak. While it
pays, q is fitted again to the recent points, weighted against all their proposals (Cornuet et al.
2012). The result holds only the points drawn since the last fit: those that q was fitted to would
make the posterior's tails too light.

The points pass if enough are effective, the Pareto k of their weights is below 0.7, and little of
the posterior is found in gaps of q. The points that probe a gap enter the next fit.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from jax.tree_util import Partial
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logsumexp, ndtri, softmax

from frbzdm.engines import coordinates
from frbzdm.engines.coordinates import Box, Peak, fit_at, is_within
from frbzdm.engines.diagnostics import effective_size, pareto_k
from frbzdm.engines.optimise import Objective
from frbzdm.engines.proposals import Mixture, Proposal
from frbzdm.engines.space import Space, values_at
from frbzdm.engines.tasks import Arrays, Runner, cores
from frbzdm.engines.warp import Warp

#: The Pareto k from which weights cannot be trusted (Vehtari et al. 2024).
MOST_K = 0.7
#: In a gap, one point would itself carry this share of all the weight. It is the standard error of
#: a 5% tail from 2,000 draws, and the share of the posterior that gaps may hold.
_HEAVIEST = 0.005
#: The share that may be found in them. On posteriors with known gaps, the search finds some 40%.
MOST_UNREACHED = 0.4 * _HEAVIEST

_TASK = 160  # points
_PATIENCE = 40  # points for each effective draw wanted; NUTS costs about as much or more
_GROWTH = 0.2  # a round is at least this share of all before it, so a hard case has few refits
_GOOD = 0.75  # the efficiency that no fitted proposal would beat, with its guards
_REMEMBERED = 10  # proposals whose points enter a refit
_LEAST_POSSIBLE = 3  # points for each axis, below which no proposal is fitted

_SEARCHES = 8  # for gaps, in each kind of coordinates
_HEAVY = 200  # the heaviest points, among which some that lie far apart start searches
_GAP_STEPS = 15  # of each search for a gap; it need only arrive in a gap, not at its centre
_NUDGE = 1e-6  # the step in z over which the slopes of u and ln q are taken
_NEAR = -1.0  # the ln s from which the end of a search is worth a closer look
_CLIFF = 1e8  # shown to the optimiser in place of an impossible point


class Weighted(NamedTuple):
    """Independent points, weighted to follow the posterior.

    Attributes:
        x: [point, parameter].
        ln_like: ln L of each.
        lp: The log posterior of each in u, not normalised.
        ln_weights: ``lp`` less ln q.
        evaluations: Of ln L, the tuning included.
        unreached: The share of the posterior found in gaps; NaN if none were sought.
        extra: The second number of ``paired`` at each point, if that was given.
    """

    x: np.ndarray
    ln_like: np.ndarray
    lp: np.ndarray
    ln_weights: np.ndarray
    evaluations: int
    unreached: float = math.nan
    extra: np.ndarray | None = None

    @property
    def effective(self) -> float:
        """The number of independent draws that the points are worth.

        It is Kish's (Σ w)² / Σ w², or less if the heavy points lie in a parameter's tails. With s
        the normal score of a point's rank, the mean of s has the variance Σ w² s² / (Σ w)².
        """
        if not (kish := effective_size(self.ln_weights)):
            return 0.0
        ranked = softmax(self.ln_weights)[np.argsort(self.x, axis=0)]
        scores = ndtri((ranked.cumsum(0) - ranked / 2).clip(1e-9, 1 - 1e-9))
        return 1 / max(1 / kish, ((ranked * scores) ** 2).sum(0).max())

    @property
    def pareto_k(self) -> float:
        """The heaviness of the weights' tail."""
        return pareto_k(self.ln_weights)

    @property
    def ln_mass(self) -> tuple[float, float]:
        """ln of the integral of exp(``lp``), and its standard error."""
        n = self.ln_weights.size
        error = math.sqrt(max(1 / effective_size(self.ln_weights) - 1 / n, 0))
        return float(logsumexp(self.ln_weights) - math.log(n)), error

    @property
    def is_sound(self) -> bool:
        """Whether the points passed all three tests, of which the search for gaps is the last."""
        return self.unreached < MOST_UNREACHED

    def resample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Indices of equally weighted draws, by systematic resampling.

        The points keep their random order, and a heavy one is repeated in place, as in a chain
        that refuses to move. So the usual R-hat and effective sizes, ArviZ's too, are true of them.
        """
        cumulative = softmax(self.ln_weights).cumsum()
        marks = (np.arange(count) + rng.random()) / count
        return np.searchsorted(cumulative / cumulative[-1], marks)


def sample(
    f: Partial,
    space: Space,
    peaks: Sequence[Peak],
    *,
    seed: int,
    effective: float,
    round_size: int = 600,
    most: float | None = None,
    paired: Partial | None = None,
    runner: Runner | None = None,
) -> Weighted:
    """Weighted points for exp(``f``) times the priors. Ask the result whether it `is_sound`.

    Args:
        f: ln L of a dict of the parameters in ``space``.
        space: The parameters and their priors.
        peaks: Where the posterior is known to be high.
        seed: The same seed gives the same points, with any number of workers.
        effective: The effective size to reach.
        round_size: Points between one look at the weights and the next.
        most: The points after which to give up; by default 40 times ``effective``.
        paired: As ``f``, but returning a second number too, which is then kept for each point.
        runner: Runs and stores the tasks.
    """
    runner, rng = runner or Runner(), np.random.default_rng([seed, 1])
    density = partial(coordinates.density, f, space, Box.of(space))
    parts: list[Arrays] = []  # every task's points
    past: list[tuple[int, Proposal]] = []  # each proposal, with its number of tasks

    def draw(source: Proposal, count: int) -> Arrays:
        """Run ``count`` more tasks, and return all the points that this source has given."""
        tasks = [(source, (seed, 2, len(parts) + i)) for i in range(count)]
        shared, stage = (paired or f, space), f"i{len(parts)}"
        parts.extend(runner.map(_draw, shared, tasks, stage=stage, threads=count))
        if past and past[-1][1] is source:
            count += past.pop()[0]
        past.append((count, source))
        return _joined(parts[-count:])

    proposal, batch = Proposal.around(peaks), round_size
    while True:
        new = draw(proposal, math.ceil(batch / _TASK))
        ln_weights = new["lp"] - new["ln_q"]
        points = new["x"], new["ln_like"], new["lp"], ln_weights
        found = Weighted(*points, len(parts) * _TASK, extra=new.get("extra"))
        if found.effective >= effective and found.pareto_k < MOST_K:
            share = 0.0
            for warp, starts in _searches(proposal, new["u"], ln_weights):
                if missed := _gaps(density, proposal, warp, starts, ln_weights):
                    probes = draw(Proposal(warp, Mixture.around(missed)), len(missed))
                    share = max(share, _unreached(probes, proposal, ln_weights))
                if share >= MOST_UNREACHED:
                    break
            found = found._replace(unreached=share, evaluations=len(parts) * _TASK)
        if found.is_sound or found.evaluations >= (most or _PATIENCE * effective):
            return found

        # Go on if only more points are needed, and they will not more than double the cost.
        efficiency = max(found.effective, 1) / ln_weights.size
        lacking = effective / efficiency - ln_weights.size
        if lacking > 0 and (efficiency > _GOOD or lacking < found.evaluations):
            batch = min(2 * round_size, math.ceil(lacking) + _TASK)
            continue
        batch = round_size = max(round_size, int(_GROWTH * found.evaluations))
        recent = past[-_REMEMBERED:]
        every = _joined(parts[-sum(count for count, _ in recent) :])
        u, lp = every["u"], every["lp"]
        if np.isfinite(lp).sum() > _LEAST_POSSIBLE * len(space):
            ln_source = logsumexp([math.log(count) + q.ln_pdf(u) for count, q in recent], axis=0)
            proposal = Proposal.fitted(u, lp, ln_source, rng)
        else:  # the possible region is narrower than the curvature said
            peaks = [peak._replace(covariance=peak.covariance / 10) for peak in peaks]
            proposal = Proposal.around(peaks)


def _searches(
    proposal: Proposal, drawn: np.ndarray, ln_weights: np.ndarray
) -> Iterator[tuple[Warp, np.ndarray]]:
    """The coordinates in which to seek gaps, each with the points in u to start from.

    In the proposal's own, a ridge is straighter. But where the ridge turns away from the warp,
    those hide it from the search just as they do from q. So unbent ones are tried too, from heavy
    points that lie far apart, as the very heaviest may all border one gap.
    """
    heavy = drawn[np.argsort(ln_weights)[-_HEAVY:]]
    yield proposal.warp, heavy[-_SEARCHES:]
    unbent, rows = Warp.whitened(drawn, softmax(ln_weights)), [-1]
    y = unbent.to_z(heavy)[0]
    while len(rows) < _SEARCHES:
        rows.append(((y[:, None] - y[rows]) ** 2).sum(2).min(1).argmax())
    yield unbent, heavy[rows]


def _gaps(
    density: Objective, proposal: Proposal, warp: Warp, starts: np.ndarray, ln_weights: np.ndarray
) -> list[Peak]:
    """The posterior's local shape in z at each distinct gap uphill of some points.

    Pareto k judges only the weights that were drawn. The tips of a bent ridge can hold 5% of the
    posterior and never get a point, while k stays below 0.7. So they are sought by the gradient:
    from heavy points, uphill in p s² / (1 + s²), where p is the posterior and s is a point's weight
    over the heaviest that is tolerable. That function is p inside a gap, and falls steeply outside
    it.

    Args:
        density: ln p and its gradient, in u.
        proposal: The density q that points were drawn from.
        warp: Gives the z in which the search moves.
        starts: Some of those points, in u.
        ln_weights: ln(p / q) of all of them.
    """
    ln_limit = logsumexp(ln_weights) + math.log(_HEAVIEST)
    nudges = _NUDGE * np.eye(starts.shape[1] + 1, starts.shape[1], -1)

    def in_z(z: np.ndarray) -> tuple[float, np.ndarray, float, np.ndarray]:
        """ln p of z and its gradient; then ln s and its gradient."""
        u = warp.to_u(z + nudges)  # at z, and one step along each axis
        (ln_p, slope), ln_q, ln_jacobian = density(u[0]), proposal.ln_pdf(u), warp.to_z(u)[1]
        slope, of_q, of_jacobian = ((x[1:] - x[0]) / _NUDGE for x in (u @ slope, ln_q, ln_jacobian))
        return ln_p - ln_jacobian[0], slope - of_jacobian, ln_p - ln_q[0] - ln_limit, slope - of_q

    def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        ln_p, slope, ln_s, rise = in_z(z)
        if not np.isfinite(ln_p):
            return _CLIFF, 0 * z
        return ln_limit - ln_p - log_expit(2 * ln_s), -slope - 2 * expit(-2 * ln_s) * rise

    found: list[Peak] = []
    options = {"maxiter": _GAP_STEPS, "ftol": 0.01}
    search = partial(minimize, loss, method="SLSQP", jac=True, options=options)
    with ThreadPoolExecutor(max(cores() - 1, 1)) as pool:  # it searches on while gaps are fitted
        for end in (result.x for result in pool.map(search, warp.to_z(starts)[0])):
            ln_p, _, ln_s, _ = in_z(end)
            if ln_s > _NEAR and not any(is_within(gap, end) for gap in found):
                found.append(fit_at(lambda z: in_z(z)[:2], end, ln_p))
    return found


def _unreached(probes: Arrays, proposal: Proposal, ln_weights: np.ndarray) -> float:
    """The posterior's share in gaps, from points aimed at them and the proposal's own weights."""
    ln_total, ln_q = logsumexp(ln_weights), proposal.ln_pdf(probes["u"])
    in_gap = probes["lp"] - ln_q > ln_total + math.log(_HEAVIEST)
    ln_points = np.logaddexp(probes["ln_q"] + math.log(ln_q.size), ln_q + math.log(ln_weights.size))
    ln_mass = logsumexp(np.where(in_gap, probes["lp"] - ln_points, -np.inf))
    return float(expit(ln_mass - ln_total + math.log(ln_weights.size)))


def _draw(shared: tuple[Partial, Space], task: tuple[Proposal, tuple[int, ...]]) -> Arrays:
    """Points with their own ln q, so that they stay right whatever a resumed run proposes."""
    (f, space), (proposal, seed) = shared, task
    u = proposal.draw(_TASK, np.random.default_rng(seed))
    x = space.clip(Box.of(space).to_x(u))
    ln_like, *extra = np.atleast_2d(values_at(f, space.names, x))
    lp = ln_like + coordinates.ln_weight(space, u, x)
    found = {"u": u, "x": x, "ln_like": ln_like, "lp": lp, "ln_q": proposal.ln_pdf(u)}
    return found | {"extra": extra[0]} if extra else found


def _joined(parts: Sequence[Arrays]) -> Arrays:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
