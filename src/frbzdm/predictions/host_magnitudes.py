"""How bright the host of a burst should be, and how deep an image must go to show it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from frbzdm.errors import probability
from frbzdm.predictions.choice import Choice
from frbzdm.predictions.curves import QUANTILES, cubic, spread
from frbzdm.predictions.given import follow_up_signs
from frbzdm.predictions.prediction import Prediction
from frbzdm.surveys.images import LIMIT_WEIGHTS, LIMITS, Depth
from frbzdm.surveys.survey import FOUND, UNTRIED, Survey
from frbzdm.tabular import Tabular

#: The magnitudes and ln z of the tables of p(m|z).
MAGS = np.linspace(-8, 42, 501)
LN_Z = np.linspace(np.log(1e-5), np.log(20), 512)
_BURSTS = 2048  # bursts at once, which bounds the memory
_Map = Callable[[np.ndarray], np.ndarray]


class Light(NamedTuple):
    """p(m|z), averaged over some parameter sets, as tables [`LN_Z`, `MAGS`] that need no JAX.

    Attributes:
        share: Of the hosts that are brighter.
        root: The square root of their density, through which a cubic follows the steep tails.
    """

    share: np.ndarray
    root: np.ndarray

    @classmethod
    def of(cls, choice: Choice) -> "Light":
        """From the cache, if these sets may be kept."""
        return cls(**choice.kept("tabulating:host_light"))

    def seen(self, depth: Depth, z: np.ndarray) -> np.ndarray:
        """The chance that an image shows a host, at each redshift."""
        chance = self.share @ _limits(np.array([depth.mag]), depth.softness)
        index, weight = _around(np.log(z), LN_Z)
        return (chance[index, 0] * weight).sum(-1).clip(0, 1)

    def densities(self, mag: np.ndarray, z: np.ndarray) -> np.ndarray:
        """p(m|z) of each galaxy at its own row of redshifts, as [galaxy, z]."""
        columns, by_mag = _around(mag, MAGS)
        rows, by_z = _around(np.log(z), LN_Z)
        own = np.einsum("zgk,gk->gz", self.root[:, columns], by_mag)
        return (own[np.arange(len(mag))[:, None, None], rows] * by_z).sum(-1) ** 2


@dataclass(frozen=True, eq=False, repr=False)
class HostMagnitudes(Tabular):
    """The distribution of the r magnitude of a burst's host: p(m) = ∫ p(z) p(m|z) dz.

    Each answer is a number for one burst, and an array for several. A ``depth`` is the magnitude
    at which an image misses half of the galaxies, or "fors2", "legacy" or "pan-starrs". A
    ``softness`` is by default that survey's, or 0.55. Magnitudes are free of Galactic extinction.
    """

    _choice: Choice
    _z: np.ndarray  # [burst, node]
    _weight: np.ndarray  # [burst, node], adding up to 1; NaN if there is no answer
    _single: bool
    _survey: Survey
    _sign: np.ndarray  # [burst]: how its follow-up ended, as FOUND, MISSED or UNTRIED

    @classmethod
    def of(cls, found: Prediction, single: bool) -> "HostMagnitudes":
        """At a burst's own redshift if it has one, with any error, and else over its p(z).

        Where p(z) allows for how the survey's follow-up ended, so does p(m|z).
        """
        z, survey = found.bursts.z[:, None], found.survey
        nodes = np.where(np.isnan(z), found.grid.nodes, found.host_redshifts(found.grid.n))
        weight = np.where(np.isnan(z), found.mass, 1)
        weight[:, [0, -1]] /= 2
        weight /= weight.sum(-1, keepdims=True)
        signs = np.where(survey.depth is None, UNTRIED, follow_up_signs(survey, found.bursts))
        return cls(found.choice, nodes, weight, single, survey, signs)

    @property
    def mag(self) -> np.ndarray:
        """The magnitudes of `p_mag`."""
        return (MAGS[1:] + MAGS[:-1]) / 2

    @property
    def p_mag(self) -> np.ndarray:
        """The probability per magnitude."""
        return self._each(lambda table: np.diff(table) / np.diff(MAGS), lambda density: density)

    @property
    def median(self) -> Any:
        """The median magnitude."""
        return self.quantile(0.5)

    def quantile(self, q: float) -> Any:
        """The magnitude than which the host is brighter with probability ``q``."""
        return self._each(lambda table: table, functools.partial(_reached, probability(q)))

    def chance_seen(self, depth: float | str, softness: float | None = None) -> Any:
        """The chance that an image of this depth shows the host."""
        limit = Depth.of(depth, softness)
        limits = _limits(np.array([limit.mag]), limit.softness)
        return self._each(lambda table: table @ limits, lambda chance: chance[:, 0])

    def depth_for(self, chance: float = 0.9, softness: float | None = None) -> Any:
        """The depth at which an image shows the host with this chance."""
        limits = _limits(MAGS, Depth.of(24, softness).softness)
        reached = functools.partial(_reached, probability(chance))
        return self._each(lambda table: table @ limits, reached)

    def columns(
        self, depth: float | str | None = None, softness: float | None = None
    ) -> dict[str, np.ndarray]:
        """The percentiles, the depth that shows 90%, and the chance at a ``depth``, by name."""
        if depth is not None:
            softness = Depth.of(depth, softness).softness

        def percentiles(below: np.ndarray) -> np.ndarray:
            return np.stack([_reached(q, below) for q in QUANTILES], -1)

        three = np.atleast_2d(self._each(lambda table: table, percentiles)).T
        found = dict(zip(("host_mag_q16", "host_mag_median", "host_mag_q84"), three, strict=True))
        found["depth_90"] = np.atleast_1d(self.depth_for(0.9, softness))
        seen = np.nan if depth is None else self.chance_seen(depth, softness)
        return found | {"p_host_seen": np.full(len(self._z), seen)}

    def __repr__(self) -> str:
        if not self._single:
            return f"HostMagnitudes({len(self._z)} bursts)"
        low, median, high = map(self.quantile, QUANTILES)
        return f"HostMagnitudes(r = {median:.1f}, 68% from {low:.1f} to {high:.1f})"

    @cached_property
    def _tables(self) -> dict[int, np.ndarray]:
        """By ``_sign``, the share of hosts brighter than each of `MAGS`, as [ln z, magnitude]."""
        tables = {UNTRIED: (every := Light.of(self._choice).share)}
        for sign in set(self._sign.tolist()) - {UNTRIED}:
            depth = Depth.of(self._survey.depth, self._survey.depth_softness)
            found = self._survey.followup_share * (1 - depth.missed(np.r_[-99, self.mag]))
            below = (np.diff(every, prepend=0) * (found if sign == FOUND else 1 - found)).cumsum(-1)
            tables[sign] = below / np.maximum(below[:, -1:], 1e-300)
        return tables

    def _each(self, column: _Map, reduce: _Map) -> Any:
        """``reduce`` of a linear function of `_tables`, once averaged over each burst's p(z)."""
        parts, tables = [], {sign: column(self._tables[sign]) for sign in set(self._sign.tolist())}
        for start in range(0, len(self._z), _BURSTS):
            z, weight, signs = (
                x[start : start + _BURSTS] for x in (self._z, self._weight, self._sign)
            )
            shares = _shared_out(np.log(np.nan_to_num(z, nan=1)), weight)
            means = (shares @ table * (signs == sign)[:, None] for sign, table in tables.items())
            parts.append(reduce(functools.reduce(np.add, means)))
        values = np.concatenate(parts)
        if not self._single:
            return values
        return values[0] if values.ndim > 1 else values[0].item()


def _around(x: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `cubic` through even nodes, at x."""
    return cubic((x - nodes[0]) / (nodes[1] - nodes[0]), len(nodes))


def _shared_out(ln_z: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Each row's weights at its ln z, split between the two nearest of `LN_Z`, as [row, node]."""
    n, position = len(LN_Z), np.interp(ln_z, LN_Z, np.arange(len(LN_Z)))
    left = np.minimum(position.astype(int), n - 2)
    index, right = left + n * np.arange(len(ln_z))[:, None], weight * (position - left)
    summed = np.bincount(index.ravel(), (weight - right).ravel(), n * len(ln_z))
    return (summed + np.bincount(index.ravel() + 1, right.ravel(), summed.size)).reshape(-1, n)


def _limits(depths: np.ndarray, softness: float) -> np.ndarray:
    """Weights [magnitude, depth] that average a function of `MAGS` over an image's sharp limit."""
    position = (depths[:, None] + softness * LIMITS - MAGS[0]) / (MAGS[1] - MAGS[0])
    return spread(position, LIMIT_WEIGHTS, len(MAGS)).T


def _reached(level: float, rising: np.ndarray) -> np.ndarray:
    """The magnitude at which each row reaches a level; NaN if it never does."""
    cell = np.clip((rising < level).sum(-1, keepdims=True) - 1, 0, len(MAGS) - 2)
    left, right = (np.take_along_axis(rising, cell + i, -1)[:, 0] for i in (0, 1))
    step = np.where((left < level) & (right >= level), right - left, np.nan)
    return MAGS[cell[:, 0]] + (level - left) / step * (MAGS[1] - MAGS[0])
