"""Repeating sources, found through their first bursts.

Every source that is seen has exactly one first burst. So draw bursts as if nothing repeated, give
each a source and an arrival time, and keep those whose source had not been seen before. That needs
no list of the countless sources that are never seen, and holds for clustered arrivals too.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from frbzdm.errors import InputError
from frbzdm.numerics.special import LN10
from frbzdm.population import Population
from frbzdm.selection.telescope import Telescope, dwell
from frbzdm.simulation.sampler import Columns, Sampler
from frbzdm.simulation.tables import read
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.survey import Survey
from frbzdm.tabular import joined, select

_EDGES = np.linspace(-5, 5, 51)  # normal scores of the widths
_MANY = 1e5  # further bursts, beyond which their number is taken as normal
_BATCH = 8192


class SourceSampler(Sampler):
    """As `Sampler`, but a row is a source's first burst, with the source's ``n_bursts``.

    Further columns are ``log10_repetition`` (bursts a rest-frame day above 1e39 erg; NaN for a
    source that cannot repeat) and ``first_seen`` (share of the source's exposure gone by).

    Args:
        weibull: Shape of the waits between a source's detected bursts. 1 is Poisson.
    """

    def __init__(self, *arguments: Any, weibull: float) -> None:
        super().__init__(*arguments)
        survey = self.survey
        Telescope.of(survey, self.model)  # which refuses what cannot be counted by source
        self._shape = weibull
        self._dwell = dwell(survey, self.model)
        tables, beam = self.tables, self.search
        self._transit = survey.sky_area is not None
        levels = list(zip(np.log(beam.b), beam.omega, strict=True)) if self._transit else [(0, 1)]
        low, high = tables.energy_range
        self._ln_e = np.linspace(low + levels[0][0], high + levels[-1][0], 8193)
        self._seen = np.sum([omega * tables.above(self._ln_e - ln_b) for ln_b, omega in levels], 0)

    def number(self, n: int, rng: np.random.Generator) -> Columns:
        """Exactly ``n`` sources."""
        parts, tried, found = [self._first(super().number(0, rng), rng)], 0, 0
        while found < n:
            if tried > 1e5 * (found + 10):
                raise InputError(f"{self.survey.name}'s bursts come from too few sources to draw.")
            size = min(8 * _BATCH, int(1.2 * (n - found) * (tried + 1) / (found + 1)) + 8)
            parts.append(self._first(super().number(size, rng), rng))
            tried, found = tried + size, found + len(parts[-1]["z"])
        return select(joined(parts), slice(n))

    def exposure(self, days: float, rng: np.random.Generator) -> Columns:
        """The sources seen in ``days``, in fields each watched as long as the survey's."""
        return self._first(super().exposure(days, rng), rng)

    def _first(self, bursts: Columns, rng: np.random.Generator) -> Columns:
        n = len(bursts["z"])
        ln_rate = self._ln_rates(n, rng)
        parts = (select(bursts, slice(i, i + _BATCH)) for i in range(0, n + 1, _BATCH))
        bands = self.sub_bands or [(1.0, self)]
        yields = [sum(weight * self._yield(x, band) for weight, band in bands) for x in parts]
        mu = np.nan_to_num(np.exp(ln_rate)) * np.hstack(yields)
        time = rng.random(n)
        first = self._waits(n, rng) > mu * time
        later = self._further((mu * (1 - time))[first], rng)
        own = {"log10_repetition": ln_rate / LN10, "first_seen": time}
        return select(bursts | own, first) | {"n_bursts": 1 + later}

    def _ln_rates(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """ln R of the source behind a burst: distributed as R dn."""
        p = self.p
        low, high, tilt = LN10 * p["log10_rep_min"], LN10 * p["log10_rep_max"], p["rep_index"] + 2
        share = rng.random(n)
        if abs(rise := tilt * (high - low)) > 1e-9:
            share = np.log1p(share * np.expm1(rise)) / rise
        return np.where(rng.random(n) < p["rep_share"], low + (high - low) * share, np.nan)

    def _yield(self, bursts: Columns, band: Sampler) -> np.ndarray:
        """The detections expected of a source with R = 1 at each burst's place in z, DM and B."""
        tables, at = band.tables, {name: x[:, None] for name, x in bursts.items()}
        edges = tables.ln_width(_EDGES + 0 * at["z"], at["z"])
        ln_w = (edges[:, 1:] + edges[:, :-1]) / 2
        ln_fluence, ln_limit = band.search.thresholds(at["dm_eg"], at["dm_met"], ln_w)
        ln_least = read(tables.ln_energy, at["place"]) + ln_fluence
        if not self._transit:
            ln_least -= np.log(at["b"])
        seen = read(self._seen, (ln_least - self._ln_e[0]) / np.ptp(self._ln_e))
        narrow = np.clip((ln_limit - edges[:, :-1]) / (np.diff(edges) + 1e-12), 0, 1)
        mean = (seen * narrow) @ np.diff(ndtr(_EDGES))
        return self._dwell * read(tables.pace, bursts["place"]) * mean

    def _waits(self, size: int | tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        """Times between bursts, with a mean of 1."""
        return rng.weibull(self._shape, size) / math.gamma(1 + 1 / self._shape)

    def _further(self, time: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """How many bursts follow one within ``time`` mean waits."""
        if self._shape == 1:
            return rng.poisson(time)
        variance = math.gamma(1 + 2 / self._shape) / math.gamma(1 + 1 / self._shape) ** 2 - 1
        many = time > _MANY * max(variance, 1)
        count = np.where(many, np.rint(rng.normal(time, np.sqrt(time * variance))), 0).astype(int)
        left, active, block = time.copy(), np.flatnonzero(~many), 1
        while active.size:
            arrivals = np.cumsum(self._waits((active.size, block), rng), 1)
            count[active] += (arrivals < left[active, None]).sum(1)
            left[active] -= arrivals[:, -1]
            active = active[left[active] > 0]
            block = max(1, min(2 * block, 2**20 // (active.size + 1)))
        return count


def tells_sources_apart(population: Population, survey: Survey) -> bool:
    """Whether the survey's rows are sources rather than bursts."""
    return dwell(survey, population.model) > 0


def sampler(
    population: Population,
    survey: Survey,
    like: Bursts,
    row: Bursts | None = None,
    weibull: float = 1.0,
) -> Sampler:
    """What draws the survey's rows: bursts, or else sources."""
    if tells_sources_apart(population, survey):
        return SourceSampler(population, survey, like, row, weibull=weibull)
    return Sampler(population, survey, like, row)
