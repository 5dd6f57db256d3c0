"""Beams, as the solid angle seen at each level of sensitivity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from frbzdm.errors import InputError, positive
from frbzdm.limits import within
from frbzdm.quantities import as_floats, in_unit

_C = 299.792458  # m MHz


@dataclass(frozen=True, init=False, repr=False)
class Beam:
    """The inverse beam shape: ``omega[i]`` steradians at relative sensitivity ``b[i]``.

    The solid angles are summed over all of a telescope's beams. Levels are kept in rising order,
    and those with no solid angle are left out. astropy's units are converted, here and in the
    shapes below.
    """

    b: tuple[float, ...]
    omega: tuple[float, ...]

    def __init__(self, b: ArrayLike, omega: ArrayLike) -> None:
        levels = np.atleast_1d(as_floats("A beam's level", b))
        areas = np.atleast_1d(as_floats("A beam's solid angle", omega, "sr"))
        if levels.ndim != 1 or levels.shape != areas.shape:
            raise InputError(f"A beam has {levels.size} levels but {areas.size} solid angles.")
        if not (np.all(np.isfinite(areas) & (areas >= 0)) and areas.sum() > 0):
            raise InputError("A beam's solid angles must be finite, not negative and not all zero.")
        levels, areas = levels[areas > 0], areas[areas > 0]
        if not np.all(np.isfinite(levels) & (levels > 0)):
            raise InputError("A beam's levels must be finite and above zero (B, not log B).")
        within("beam level", levels.max())
        if areas.sum() > 4 * np.pi * (1 + 1e-9):
            raise InputError(f"A beam of {areas.sum():g} sr is larger than the sky.")
        order = np.argsort(levels, kind="stable")
        object.__setattr__(self, "b", tuple(levels[order].tolist()))
        object.__setattr__(self, "omega", tuple(areas[order].tolist()))

    def __repr__(self) -> str:
        return f"Beam({len(self.b)} levels, {sum(self.omega):.4g} sr)"

    @classmethod
    def disc(cls, diameter: float, frequency: float, beams: int = 1) -> "Beam":
        """Full sensitivity out to the half-power points. Diameter in m, frequency in MHz."""
        return cls(1.0, positive("beams", beams) * np.pi * (_fwhm(diameter, frequency) / 2) ** 2)

    @classmethod
    def gaussian(
        cls, diameter: float, frequency: float, beams: int = 1, b_min: float = 1e-3
    ) -> "Beam":
        """Gaussian beams down to ``b_min``: dΩ = 2π σ² d ln B, with σ = (FWHM/2)/√(2 ln 2)."""
        sigma = _fwhm(diameter, frequency) / 2 / np.sqrt(2 * np.log(2))
        edges = _ln_edges(b_min)
        omega = positive("beams", beams) * 2 * np.pi * sigma**2 * np.diff(edges)
        return cls(np.exp((edges[1:] + edges[:-1]) / 2), omega)

    @classmethod
    def airy(cls, diameter: float, frequency: float, beams: int = 1, b_min: float = 1e-3) -> "Beam":
        """Airy patterns, B = [2 J1(x)/x]², with their side lobes down to ``b_min``.

        The main lobe has the same FWHM as the other shapes, 1.22 λ/D.
        """
        from scipy.special import j1

        edges = _ln_edges(b_min)
        half_power = 1.616340  # x at which B = 1/2
        scale = _fwhm(diameter, frequency) / 2 / half_power  # radians per unit x
        reach = min(2 + 1.1 * (8 / (np.pi * b_min)) ** (1 / 3), np.pi / 2 / scale)
        rims = np.linspace(0, reach, 200_001)
        x = (rims[1:] + rims[:-1]) / 2
        rings = -2 * np.pi * np.diff(np.cos(rims * scale))
        ln_b = np.log((2 * j1(x) / x) ** 2)
        omega = np.histogram(ln_b, edges, weights=rings)[0]
        moment = np.histogram(ln_b, edges, weights=rings * ln_b)[0]
        seen = omega > 0
        return cls(np.exp(moment[seen] / omega[seen]), positive("beams", beams) * omega[seen])

    def thinned(self, edges: ArrayLike) -> "Beam":
        """One level between each pair of ``edges`` in B, at the mean B weighted by Ω B^1.5."""
        b, omega, bins = np.array(self.b), np.array(self.omega), np.asarray(edges, dtype=float)
        area, weight, moment = (
            np.histogram(b, bins, weights=w)[0] for w in (omega, omega * b**1.5, omega * b**2.5)
        )
        return Beam(moment[area > 0] / weight[area > 0], area[area > 0])


class TransitBeam(Beam):
    """The beam of a transit telescope, which remembers that of each band of declination.

    Attributes:
        bands: From south to north.
        edges: Their declinations in degrees, one more than there are bands.
    """

    bands: tuple[Beam, ...]
    edges: tuple[float, ...]

    def __init__(
        self, b: ArrayLike, omega: ArrayLike, bands: Sequence[Beam], edges: Sequence[float]
    ) -> None:
        super().__init__(b, omega)
        object.__setattr__(self, "bands", tuple(bands))
        object.__setattr__(self, "edges", tuple(edges))


def _fwhm(diameter: float, frequency: float) -> float:
    """1.22 λ/D in radians."""
    frequency = positive("frequency", in_unit("frequency", frequency))
    return 1.22 * _C / frequency / positive("diameter", in_unit("diameter", diameter, "m"))


def _ln_edges(b_min: float) -> np.ndarray:
    if not 0 < b_min < 1:
        raise InputError(f"The lowest beam level must lie between 0 and 1, not {b_min:g}.")
    return np.linspace(np.log(b_min), 0, 281)
