"""Intervals and contours from profile likelihoods, marginal densities and draws."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from frbzdm.errors import InputError, probability, warn

if TYPE_CHECKING:
    import xarray as xr

#: An interval; None marks an end that the range of the parameter does not reach.
Interval = tuple[float | None, float | None]

_FAR = 10.0  # standard deviations that stand for an impossible point when contouring


@dataclass(frozen=True, eq=False)
class ProfileCurve:
    """A profile likelihood in one parameter.

    Attributes:
        values: The parameter's values, increasing.
        drop: How far ln L lies below its maximum at each; inf where it is impossible.
        reach: The drop up to which the curve was followed, if it stops short of the range.
    """

    values: np.ndarray
    drop: np.ndarray
    reach: float = math.inf

    def interval(self, level: float) -> Interval:
        """Where 2 × drop is below the ``level`` quantile of χ² with one degree of freedom."""
        sigmas = NormalDist().inv_cdf((1 + probability(level)) / 2)
        if sigmas**2 / 2 > self.reach:
            limit = math.erf(math.sqrt(self.reach))
            raise InputError(f"The profile was followed only up to a level of {limit:.5f}.")
        root = np.sqrt(2 * self.drop)  # linear in the parameter, for a Gaussian
        within = np.flatnonzero(root <= sigmas)
        if (np.diff(within) > 1).any():
            message = f"The {level:g} region is in separate pieces; the interval spans them all."
            warn(message)

        def end(inner: int, outer: int) -> float | None:
            if not 0 <= outer < root.size:
                return None
            if np.isinf(root[outer]):  # the edge lies somewhere between: err on the wide side
                return float(self.values[outer])
            return float(np.interp(sigmas, root[[inner, outer]], self.values[[inner, outer]]))

        return end(within[0], within[0] - 1), end(within[-1], within[-1] + 1)

    def to_dataset(self, axis: str = "x") -> xr.Dataset:
        """As a result file holds it."""
        import xarray as xr

        return xr.Dataset({"drop": (axis, self.drop)}, {axis: self.values}, {"reach": self.reach})

    @classmethod
    def from_dataset(cls, data: xr.Dataset) -> Self:
        """The inverse of `to_dataset`."""
        (axis,) = data["drop"].dims
        return cls(data[axis].values, data["drop"].values, float(data.attrs["reach"]))


@dataclass(frozen=True, eq=False)
class Surface:
    """A profile likelihood in two parameters: ``drop[i, j]`` belongs to ``x[i]`` and ``y[j]``."""

    x: np.ndarray
    y: np.ndarray
    drop: np.ndarray
    reach: float = math.inf

    def contours(self, level: float) -> list[np.ndarray]:
        """Lines of (x, y) where 2 × drop is the ``level`` quantile of χ² with two degrees."""
        drop = -math.log1p(-probability(level))
        if drop > self.reach:
            limit = -math.expm1(-self.reach)
            raise InputError(f"The profile was followed only up to a level of {limit:.5f}.")
        root = np.sqrt(2 * self.drop)
        return _lines(self.x, self.y, np.where(np.isinf(root), _FAR, root), math.sqrt(2 * drop))


@dataclass(frozen=True, eq=False)
class Marginal:
    """A posterior density of unit area in one or two parameters, on the grid ``axes``."""

    axes: dict[str, np.ndarray]
    density: np.ndarray

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters, in the order of the density's dimensions."""
        return tuple(self.axes)

    def quantile(self, q: ArrayLike) -> np.ndarray:
        """The values below which lie the shares ``q`` of a density in one parameter."""
        from scipy.interpolate import PchipInterpolator

        if len(self.axes) != 1:
            raise InputError("Quantiles and intervals need a marginal in one parameter.")
        q = np.asarray(q, float)
        if not np.all((q >= 0) & (q <= 1)):
            raise InputError(f"A quantile must lie between 0 and 1, not {q}.")
        (values,) = self.axes.values()
        fine = np.linspace(values[0], values[-1], 32 * values.size)
        density = np.where(self.density > 1e-30 * self.density.max(), self.density, 0)
        area = PchipInterpolator(values, density).antiderivative()(fine)
        return np.interp(q, area / area[-1], fine)

    def interval(self, level: float) -> tuple[float, float]:
        """The equal-tailed credible interval."""
        low, high = self.quantile(tails(level))
        return float(low), float(high)

    def contours(self, level: float) -> list[np.ndarray]:
        """Lines around the densest region that holds ``level`` of a density in two parameters."""
        if len(self.axes) != 2:
            raise InputError("Contours need a marginal in two parameters.")
        x, y = self.axes.values()
        mass = self.density * np.outer(cell_widths(x), cell_widths(y))
        return _lines(x, y, self.density, float(enclosing(self.density, mass, probability(level))))


def enclosing(density: np.ndarray, mass: np.ndarray, levels: ArrayLike) -> np.ndarray:
    """The heights of ``density`` above which lie the shares ``levels`` of its cells' ``mass``."""
    order = np.argsort(density, axis=None)[::-1]
    shares = mass.flat[order] / mass.sum()
    return np.interp(np.asarray(levels), shares.cumsum() - shares / 2, density.flat[order])


def cell_widths(values: np.ndarray) -> np.ndarray:
    """The weights of the trapezoidal rule; 1 for a single value."""
    if values.size == 1:
        return np.ones(1)
    return np.diff(np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]]))


def highest_density(draws: np.ndarray, level: float) -> tuple[float, float]:
    """The shortest interval that holds ``level`` of the draws."""
    ordered = np.sort(draws, axis=None)
    span = int(probability(level) * ordered.size)
    first = (ordered[span:] - ordered[: ordered.size - span]).argmin()
    return float(ordered[first]), float(ordered[first + span])


def tails(level: float) -> tuple[float, float]:
    """The quantiles that end an equal-tailed interval."""
    return (1 - probability(level)) / 2, (1 + level) / 2


def _lines(x: np.ndarray, y: np.ndarray, z: np.ndarray, height: float) -> list[np.ndarray]:
    from contourpy import contour_generator

    lines = contour_generator(x, y, z.T, line_type="Separate").lines(height)
    return [np.asarray(line) for line in lines]
