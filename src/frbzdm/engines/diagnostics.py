"""Whether draws can be trusted: R-hat, effective sizes, and the Pareto k of importance weights.

ArviZ has the same diagnostics, and the tests compare with it. It takes seconds to import.
"""

import math

import numpy as np
from scipy.special import ndtri, softmax


def summarise(draws: np.ndarray) -> dict[str, float]:
    """Quantiles, moments, effective sizes and R-hat of ``draws[chain, draw]``.

    The diagnostics are the rank-based ones of Vehtari et al. 2021. They are NaN for chains that
    never moved.
    """
    q05, q16, median, q84, q95 = np.quantile(draws, [0.05, 0.16, 0.5, 0.84, 0.95])
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - median))
    with np.errstate(divide="ignore", invalid="ignore"):
        summary = {
            "median": median,
            "q16": q16,
            "q84": q84,
            "mean": draws.mean(),
            "std": draws.std(ddof=1),
            "ess": _ess(bulk),
            "ess_tail": np.min([_ess(1.0 * (split <= q)) for q in (q05, q95)]),
            "r_hat": np.max([_r_hat(bulk), _r_hat(folded)]),
        }
    return {key: float(value) for key, value in summary.items()}


def effective_size(ln_weights: np.ndarray) -> float:
    """Kish's effective size of weighted points, (Σ w)² / Σ w²."""
    if ln_weights.max() == -np.inf:
        return 0.0
    return float(1 / (softmax(ln_weights) ** 2).sum())


def pareto_k(ln_weights: np.ndarray) -> float:
    """The shape of the generalised Pareto distribution that fits the largest weights.

    The weights have 1/k finite moments, and above 0.7 no practical number of them gives a reliable
    mean (Vehtari et al. 2024). The fit is that of Zhang & Stephens 2009: a posterior mean of
    θ = -k/σ over a grid, whose constants are theirs. Too few distinct weights give infinity.
    """
    n = math.ceil(min(ln_weights.size / 5, 3 * math.sqrt(ln_weights.size)))
    largest = np.sort(ln_weights)[-n - 1 :]
    if n < 5 or largest[-1] == -np.inf:
        return math.inf
    weights = np.exp(largest - largest[-1])
    excess = weights[1:] - weights[0]
    if (quartile := excess[int(n / 4 + 0.5) - 1]) < 1e-100:
        return math.inf
    m = 30 + int(math.sqrt(n))
    theta = 1 / excess[-1] + (1 - np.sqrt(m / (np.arange(m) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-theta[:, None] * excess).mean(1)
    best = softmax(n * (np.log(-theta / shapes) - shapes - 1)) @ theta
    # Vehtari et al. steady the estimate with a prior worth ten weights, at k = 0.5.
    return float((np.log1p(-best * excess).sum() + 10 * 0.5) / (n + 10))


def _variances(x: np.ndarray) -> tuple[float, float]:
    """The mean variance within a chain, and the estimate that adds the variance between them."""
    within = x.var(1, ddof=1).mean()
    return within, within * (1 - 1 / x.shape[1]) + x.mean(1).var(ddof=1)


def _r_hat(x: np.ndarray) -> float:
    within, pooled = _variances(x)
    return np.sqrt(pooled / within)


def _ess(x: np.ndarray) -> float:
    """Draws over their correlation time, summed by Geyer's initial monotone sequence.

    It is capped, since the estimate is unstable for short, anticorrelated chains.
    """
    n, (within, pooled) = x.shape[1], _variances(x)
    power = np.abs(np.fft.rfft(x - x.mean(1, keepdims=True), 2 * n)) ** 2
    correlation = 1 - (within - np.fft.irfft(power.mean(0))[:n] / n) / pooled
    correlation[0] = 1
    pairs = correlation[: n - n % 2].reshape(-1, 2).sum(1)
    time = 2 * (pairs[0] + np.minimum.accumulate(pairs[1:].clip(0)).sum()) - 1
    return x.size / np.maximum(time, 1 / np.log10(x.size))


def _normal_scores(x: np.ndarray) -> np.ndarray:
    _, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[which].reshape(x.shape)
    return ndtri((ranks - 3 / 8) / (x.size + 1 / 4))
