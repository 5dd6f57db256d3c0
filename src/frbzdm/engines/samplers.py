"""Posterior draws and the evidence by importance sampling; or draws by NUTS, if that fails."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial

from frbzdm.engines import coordinates, importance, nuts
from frbzdm.engines.coordinates import Peak
from frbzdm.engines.importance import Weighted
from frbzdm.engines.optimise import Maximum
from frbzdm.engines.space import Space, values_at
from frbzdm.engines.tasks import Runner
from frbzdm.errors import InputError

METHODS = ("importance", "nuts")

_LEAST_EFFECTIVE = 1000  # so that even a short run has enough points in the tails for Pareto k
_LEAST_ROUND = 50  # points for each parameter, from which a covariance can be learnt
_DEEP = 25.0  # a maximum this far below the best in ln L holds nothing, however broad it is
_EVIDENCE_PATIENCE = 200  # points for each effective one, where NUTS cannot take over


class Draws(NamedTuple):
    """Equally weighted draws ``x[chain, draw, parameter]``, and ``stats`` as in `nuts.Chains`.

    Attributes:
        method: The one of `METHODS` that made them.
        pareto_k: Of the importance weights, also if NUTS took over; NaN if there were none.
        ln_evidence: ln ∫ L × prior and its error; NaN from NUTS, or if the prior has no known norm.
        failure: Why NUTS took over, if it did.
        extra: The second number of ``paired`` at each draw, if that was given.
    """

    x: np.ndarray
    stats: dict[str, np.ndarray]
    method: str
    pareto_k: float = math.nan
    ln_evidence: tuple[float, float] = (math.nan, math.nan)
    failure: str = ""
    extra: np.ndarray | None = None


def draw(
    f: Partial,
    space: Space,
    maxima: Sequence[Maximum],
    *,
    seed: int,
    method: str = "importance",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    target_accept: float = 0.8,
    effective: float | None = None,
    paired: Partial | None = None,
    runner: Runner | None = None,
) -> Draws:
    """Draw from exp(``f``) times the priors, given its ``maxima``, the best first.

    Importance sampling looks at its weights after half of ``chains × warmup`` points, and goes on
    until ``effective`` are effective: by default, half of ``chains × draws``. ``paired`` is
    ``f`` with a second number that is wanted at each draw.
    """
    peaks, k, failure = _peaks(f, space, maxima), math.nan, ""
    common: dict[str, Any] = {"seed": seed, "runner": runner}
    if method == "importance":
        effective = effective or max(chains * draws / 2, _LEAST_EFFECTIVE)
        size = max(chains * warmup // 2, _LEAST_ROUND * len(space))
        found = importance.sample(
            f, space, peaks, effective=effective, round_size=size, paired=paired, **common
        )
        if found.is_sound:
            rows = found.resample(chains * draws, np.random.default_rng([seed, 3]))
            return _resampled(found, rows.reshape(chains, draws), space, peaks[0])
        k, failure = found.pareto_k, _failure(found, effective)
    common |= {"chains": chains, "draws": draws, "warmup": warmup, "target_accept": target_accept}
    x, stats = nuts.sample(f, space, peaks, **common)
    extra = None
    if paired:
        extra = values_at(paired, space.names, x.reshape(-1, len(space)))[1].reshape(chains, draws)
    return Draws(x, stats, "nuts", k, failure=failure, extra=extra)


def evidence(
    f: Partial, space: Space, maxima: Sequence[Maximum], *, seed: int, effective: int
) -> tuple[float, float, str]:
    """ln ∫ exp(``f``) × priors and its standard error; or NaN, NaN and why the points failed.

    It is the mean weight of importance sampling, from ``effective`` effective points or more.
    """
    if not len(space):
        return maxima[0].value, 0.0, ""
    peaks, effective = _peaks(f, space, maxima), max(effective, _LEAST_EFFECTIVE)
    most = _EVIDENCE_PATIENCE * effective
    found = importance.sample(f, space, peaks, seed=seed, effective=effective, most=most)
    if not found.is_sound:
        return math.nan, math.nan, _failure(found, effective)
    return *_ln_evidence(found, space, peaks[0]), ""


def _peaks(f: Partial, space: Space, maxima: Sequence[Maximum]) -> list[Peak]:
    starts = [maximum.x for maximum in maxima if maximum.value > maxima[0].value - _DEEP]
    return coordinates.peaks(f, space, starts)


def _resampled(found: Weighted, rows: np.ndarray, space: Space, peak: Peak) -> Draws:
    stats = {"lp": found.lp[rows], "ln_like": found.ln_like[rows]}
    stats |= {key: np.zeros(rows.shape, bool) for key in ("diverging", "hit_wall")}
    ln_evidence = math.nan, math.nan
    with suppress(InputError):  # a prior too narrow to normalise still gives draws
        ln_evidence = _ln_evidence(found, space, peak)
    extra = None if found.extra is None else found.extra[rows]
    return Draws(found.x[rows], stats, "importance", found.pareto_k, ln_evidence, extra=extra)


def _ln_evidence(found: Weighted, space: Space, peak: Peak) -> tuple[float, float]:
    ln_mass, error = found.ln_mass
    return ln_mass + coordinates.ln_normalisation(space, peak.mean), error


def _failure(found: Weighted, effective: float) -> str:
    reason = (
        f"after {found.evaluations:,} points, {found.effective:,.0f} were effective of the "
        f"{effective:,.0f} wanted, and Pareto k was {found.pareto_k:.2f} against a limit of "
        f"{importance.MOST_K}"
    )
    if found.unreached > 0:
        reason += f"; {found.unreached:.1%} of the posterior lay beyond their reach"
    return reason
