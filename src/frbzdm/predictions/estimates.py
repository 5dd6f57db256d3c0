"""A forecast's numbers, with their uncertainty."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from frbzdm.errors import probability
from frbzdm.predictions.curves import ratio

#: Equally likely values of a standard normal, which stand for the error of an exposure.
_PULLS = np.array([NormalDist().inv_cdf((i + 0.5) / 200) for i in range(200)])


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A number or an array with its uncertainty from the population's parameters.

    It may be multiplied by a number, and divided by another made from the same parameter sets.

    Attributes:
        draws: Its value for each parameter set, along the first axis. NaN ones are passed over.
        scatter: For a rate or a count, each set's ``exposure_scatter`` in dex. The true value is
            the draw times 10^x, x ~ N(0, scatter). That widens the intervals, and leaves the mean
            and the median alone.
    """

    draws: np.ndarray
    scatter: np.ndarray | float = 0.0

    @property
    def mean(self) -> Any:
        """The posterior mean, which ``float()`` also gives."""
        return _plain(ratio(np.nansum(self.draws, 0), np.isfinite(self.draws).sum(0)))

    @property
    def median(self) -> Any:
        """The posterior median."""
        return _quantiles(self.draws, [0.5])[0]

    def interval(self, level: float = 0.68) -> tuple[Any, Any]:
        """The equal-tailed credible interval."""
        tail = (1 - probability(level)) / 2
        low, high = _quantiles(self._scattered(), [tail, 1 - tail])
        return low, high

    def count_interval(self, level: float = 0.68) -> tuple[int, int]:
        """For an expected count, the range of the number that is seen, with Poisson noise."""
        from scipy.special import pdtr

        expected, tail = self._scattered(), (1 - probability(level)) / 2

        def first_above(q: float) -> int:
            low, high = -1, int(2 * expected.max() + 100)
            while high - low > 1:
                middle = (low + high) // 2
                reached = pdtr(float(middle), expected).mean() >= q
                low, high = (low, middle) if reached else (middle, high)
            return high

        return first_above(tail), first_above(1 - tail)

    def __mul__(self, factor: float) -> Self:
        return replace(self, draws=self.draws * factor)

    def __getitem__(self, index: int) -> Self:
        """One element of an array."""
        return replace(self, draws=self.draws[:, index])

    def __truediv__(self, other: "Estimate | float") -> "Estimate":
        """Set by set, so that their common uncertainty cancels. Exposures are taken as exact."""
        if isinstance(other, Estimate):
            return Estimate(ratio(self.draws, other.draws))
        return self * (1 / other)

    def __float__(self) -> float:
        return float(self.mean)

    def __repr__(self) -> str:
        if self.draws.ndim > 1:
            return f"Estimate(mean={np.array2string(self.mean, precision=4)})"
        if len(self.draws) == 1 and not np.any(self.scatter):
            return f"{self.mean:.4g}"
        return "{:.4g} (68%: {:.4g} to {:.4g})".format(self.mean, *self.interval())

    def _scattered(self) -> np.ndarray:
        """Equally likely true values: each draw with errors of the exposure from all of `_PULLS`.

        Each of many draws takes only every few of them, from its own starting point.
        """
        if not np.any(self.scatter):
            return self.draws
        n, shape = len(self.draws), self.draws.shape[1:]
        stride = 10 if n >= 100 else 1
        pulls = _PULLS.reshape(-1, stride).T[np.arange(n) % stride]
        factors = 10 ** (np.reshape(self.scatter, (-1, 1)) * pulls)
        return (self.draws[:, None] * factors.reshape(n, -1, *[1] * len(shape))).reshape(-1, *shape)


def banded(**estimates: Estimate | None) -> dict[str, Any]:
    """For JSON: each mean under its name, and its q16, q84 and median under ``bands``."""
    known = {name: one for name, one in estimates.items() if one is not None}
    bands = {
        name: dict(zip(("q16", "q84", "median"), (*one.interval(), one.median), strict=True))
        for name, one in known.items()
    }
    return (
        dict.fromkeys(estimates)
        | {name: one.mean for name, one in known.items()}
        | {"bands": bands}
    )


def _quantiles(values: np.ndarray, levels: list[float]) -> list[Any]:
    if np.isnan(values).all():
        return [_plain(values[0])] * len(levels)
    method = np.nanquantile if np.isnan(values).any() else np.quantile
    return list(map(_plain, method(values, levels, axis=0, method="hazen")))


def _plain(value: np.ndarray) -> Any:
    return value if np.ndim(value) else float(value)
