"""Goodness of fit: each survey's counts and distributions against the model's.

A distribution is tested by ranking the observed sample among mocks of it. Samples are the
rows of an array, the observed one first, with NaN for what a sample lacks. Every row is treated
alike, so the p-values hold for any number of mocks, and with ties.
"""

import bisect
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import kstwo, poisson, rankdata

from frbzdm.engines.tasks import Progress
from frbzdm.errors import InputError
from frbzdm.likelihood.breakdown import SurveyTerms
from frbzdm.likelihood.likelihood import Likelihood
from frbzdm.likelihood.sightlines import NAME as SIGHTLINES
from frbzdm.limits import at_most
from frbzdm.population import Population
from frbzdm.result_file import ResultFile
from frbzdm.results.result import Estimates, Quoted, Result, Setup
from frbzdm.simulation.dms import SightlineSampler
from frbzdm.simulation.replicas import Replicas, TooRareError
from frbzdm.simulation.sampler import Columns
from frbzdm.simulation.sources import tells_sources_apart
from frbzdm.studies.fitting import FitResult
from frbzdm.studies.problem import RATE, at_least, with_fixed
from frbzdm.surveys.bursts import DIRECTION, Bursts
from frbzdm.surveys.sightlines import Sightlines
from frbzdm.surveys.survey import Survey

_MOST_ROWS = 4_000_000  # in all the mocks together
_FEWEST_MOCKS = 19
_NODES = 200  # of a stored cdf
_BAND_MOCKS = 1000  # behind the band of a stored cdf
_PULLS = np.linspace(-8, 8, 4001)  # of a survey's exposure, close enough to resolve any count
_NEIGHBOURS = 400  # values in each slice of a conditional distribution


@dataclass(frozen=True)
class Verdict:
    """One test.

    Attributes:
        survey: Its name, or None for all the surveys together.
        quantity: What is compared.
        n: The number of values, or the count that was seen.
        p_value: The chance of a difference at least as large; NaN for a count that set the rate.
        expected: The expectation of a count.
        distance: The KS distance of a distribution.
    """

    survey: str | None
    quantity: str
    n: int
    p_value: float
    expected: float | None = None
    distance: float | None = None

    @property
    def key(self) -> str:
        """As in "askap_fe:dm", or "dm" for all the surveys together."""
        return self.quantity if self.survey is None else f"{self.survey}:{self.quantity}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheckResult(Result):
    """How the data compare with mocks of them.

    Attributes:
        params: The parameters of the mocks.
        tests: Every test that the data allow.
        cdfs: For the key of each KS test, the ``observed`` values, and the ``predicted`` cdf with
            the ``low`` and ``high`` edges of the band that holds 90% of the mocks at each ``x``.
        bursts: For each survey, its bursts' ``name`` and the chance of a value at least as high
            in ``dm``, ``z``, ``s`` and ``dm_given_z``; NaN where that is not known. Those of
            "sightlines" have the last alone.
    """

    kind = "check"

    params: dict[str, float]
    tests: tuple[Verdict, ...]
    cdfs: dict[str, xr.Dataset]
    bursts: dict[str, xr.Dataset]

    @property
    def p_values(self) -> dict[str, float]:
        """Each test's p-value, by its key."""
        return {test.key: test.p_value for test in self.tests}

    @property
    def overall(self) -> float:
        """The smallest p-value times the number of tests (Bonferroni), at most 1."""
        return float(np.minimum(1, self.n_tested * np.fmin.reduce([*self.p_values.values()])))

    @property
    def n_tested(self) -> int:
        """The number of tests that have a p-value."""
        return sum(not math.isnan(test.p_value) for test in self.tests)

    def count_range(self, expected: float) -> list[int]:
        """The 5th and 95th percentiles of a count that has this expectation."""
        scatter = self.params.get("exposure_scatter", 0)
        return [count_quantile(share, expected, scatter) for share in (0.05, 0.95)]

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: the tests, and each burst's tails."""
        return {
            "p_values": self.p_values,
            "overall": self.overall,
            "tests": list(map(asdict, self.tests)),
            "bursts": {key: x.to_pandas().to_dict("records") for key, x in self.bursts.items()},
            "params": self.params,
            "mocks": self.settings["mocks"],
            "seed": self.settings["seed"],
        }

    def estimates(self, level: float) -> list[Estimates]:
        p_values = self.p_values | {"overall": self.overall}
        entries = {f"p({key})": Quoted(p) for key, p in p_values.items()}
        return [Estimates("p-values against mocks", entries)]

    def __repr__(self) -> str:
        key = min(self.p_values, key=lambda key: np.nan_to_num(self.p_values[key], nan=2))
        return f"CheckResult({len(self.tests)} tests, lowest p = {self.p_values[key]:.3g}: {key})"

    def _pack(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        record: dict[str, Any] = {"params": self.params, "tests": list(map(asdict, self.tests))}
        groups: dict[str, xr.Dataset] = {}
        for field in ("cdfs", "bursts"):
            record[field] = list(getattr(self, field))
            groups |= {f"{field}_{i}": x for i, x in enumerate(getattr(self, field).values())}
        return record, groups

    @classmethod
    def _unpack(cls, stored: ResultFile) -> dict[str, Any]:
        record = stored.record
        return {
            field: {key: stored.groups[f"{field}_{i}"] for i, key in enumerate(record[field])}
            for field in ("cdfs", "bursts")
        } | {"params": record["params"], "tests": tuple(Verdict(**t) for t in record["tests"])}


def check(
    model: FitResult | Likelihood,
    *,
    fixed: Mapping[str, float] | None = None,
    mocks: int = 2000,
    seed: int = 1,
    progress: Progress | None = None,
) -> CheckResult:
    """Test each survey's counts, and its DMs, redshifts and signal strengths, against the model.

    The mocks are not refitted. For parameters fitted to these data the p-values therefore err on
    the high side: a low one can be trusted, and a high one says less.

    Args:
        model: A fit, or a likelihood at its population's values with the rate solved for.
        fixed: Values to use in place of those, such as a rate.
        mocks: Mock surveys behind each KS test. A large survey gets fewer.
        seed: For the mocks.
        progress: Called with the surveys done and their total.
    """
    mocks = at_most("mocks", at_least("mocks", mocks, _FEWEST_MOCKS))
    seed = at_least("seed", seed, 0)
    if not isinstance(model, FitResult | Likelihood):
        raise InputError(f"check needs a fit or a Likelihood, not a {type(model).__name__}.")
    like, given = model, fixed or {}
    if isinstance(like, FitResult):
        given = {**like.fixed, **given}
        fixed = {name: like.params[name] for name in like.free} | given
        like = like.likelihood
    like, values = with_fixed(like, fixed)
    terms, population = like.terms(**values), like.population
    notes, params = list(terms.impossible[:10]), population.params
    if math.isfinite(terms.log10_rate):
        params[RATE] = float(terms.log10_rate)
    else:
        del params[RATE]

    behind = [] if RATE in given else [name for name, s in terms.surveys.items() if s.ln_p_n]
    if len(behind) == 1:
        notes.append(
            f"The count of {behind[0]} is untested: the rate was solved from it. To test it, add "
            f"another timed survey, or fix {RATE}."
        )

    rows = sum(len(survey.bursts) for survey in like.surveys) + len(like.sightlines or ())
    used = min(mocks, max(_MOST_ROWS // max(rows, 1), _FEWEST_MOCKS))
    tests, cdfs, bursts, pooled = [], {}, {}, []

    def compare(survey: str | None, quantity: str, samples: np.ndarray) -> None:
        if (n := int(np.isfinite(samples[0]).sum())) and np.isfinite(samples[1:]).any():
            distance, p_value = ks_test(samples)
            tests.append(Verdict(survey, quantity, n, p_value, distance=distance))
            cdfs[tests[-1].key] = _cdf(samples)

    for i, survey in enumerate(like.surveys):
        if progress is not None:
            progress(i, len(like.surveys))
        sets_rate, scatter = behind == [survey.name], params["exposure_scatter"]
        tests += _counts(survey.name, terms.surveys[survey.name], scatter, sets_rate)
        rng = np.random.default_rng([seed, i])
        try:
            columns = Replicas(population, survey).columns(used, rng)
        except TooRareError as error:
            notes.append(f"{error} Only its counts are tested.")
            continue
        samples = _samples(population, survey, columns)
        for quantity, sample in samples.items():
            compare(survey.name, quantity, sample)
        bursts[survey.name] = _tails(survey, samples)
        pooled.append(samples["dm"])
    if (table := like.sightlines) is not None:
        rng = np.random.default_rng([seed, len(like.surveys)])
        samples = _sightline_samples(population, table, used, rng)
        for quantity, sample in samples.items():
            compare(SIGHTLINES, quantity, sample)
        bursts[SIGHTLINES] = _by_burst(table.name, {"dm_given_z": 1 - samples["dm_given_z"][0]})
    if sum(sample.size > 0 for sample in pooled) > 1:
        compare(None, "dm", np.hstack(pooled))
    if not tests:
        raise InputError("There is nothing to check: the surveys have no bursts and no counts.")
    return CheckResult(
        setup=Setup.of(like),
        settings={"fixed": values, "mocks": used, "seed": seed, "counts_behind_rate": len(behind)},
        notes=tuple(notes),
        _inherited=getattr(model, "notes", ()),
        params=params,
        tests=tuple(tests),
        cdfs=cdfs,
        bursts=bursts,
    ).warn()


def _counts(name: str, terms: SurveyTerms, scatter: float, sets_rate: bool) -> Iterator[Verdict]:
    if terms.n_expected is None or math.isnan(terms.n_expected):
        return
    counts = {"count": (terms.n_seen, terms.n_expected)}
    if terms.n_repeaters_seen is not None and terms.n_repeaters_expected is not None:
        again = terms.n_repeaters_seen, terms.n_repeaters_expected
        once = terms.n_seen - again[0], terms.n_expected - again[1]
        counts = {"singles": once, "repeaters": again}
    for quantity, (seen, expected) in counts.items():
        untested = sets_rate and quantity == "count"  # how it splits into two kinds is a test
        p_value = math.nan if untested else poisson_test(seen, expected, scatter)
        yield Verdict(name, quantity, seen, p_value, expected)


def _samples(population: Population, survey: Survey, mocks: Columns) -> Columns:
    """Each quantity as [sample, row], the data first."""
    both = {name: np.vstack([getattr(survey.bursts, name), x]) for name, x in mocks.items()}
    read = ("dm", "dm_ism", *(DIRECTION if population.model.halo.varies else ()))
    columns: dict[str, Any] = {name: mocks[name].ravel() for name in read}
    drawn = Bursts(**columns)
    galactic = [population.model.galactic(x, population.params) for x in (survey.bursts, drawn)]
    dm = both["dm"] - np.concatenate(galactic).reshape(both["dm"].shape)
    z = np.where(survey.uses_redshift(both["dm"], both["dm_ism"]), both["z"], np.nan)
    samples = {"dm": dm, "z": z, "s": both["s"], "dm_given_z": conditional_ranks(dm, z)}
    if tells_sources_apart(population, survey):
        again = both["n_bursts"] > 1
        samples["repeater_dm"] = np.where(again, dm, np.nan)
        samples["repeats"] = np.where(again, both["n_bursts"], np.nan)
    return samples


def _sightline_samples(
    population: Population, table: Sightlines, count: int, rng: np.random.Generator
) -> Columns:
    """As `_samples`. A burst's mocks share its redshift and limit, so it is ranked among those."""
    dm = np.vstack([table.dm, SightlineSampler(population, table).dms(count, rng)])
    galactic = population.model.galactic(table, population.params)
    return {"dm": dm - galactic, "dm_given_z": (dm.argsort(0).argsort(0) + 0.5) / len(dm)}


def _cdf(samples: np.ndarray) -> xr.Dataset:
    observed, mocks = np.sort(samples[0][np.isfinite(samples[0])]), samples[1:]
    pool = np.sort(mocks[np.isfinite(mocks)])
    shares = (1 - np.cos(np.linspace(0.05, np.pi - 0.05, _NODES))) / 2
    x = np.unique([*pool[(shares * pool.size).astype(int)], observed[0], observed[-1]])
    some = [np.sort(mock[np.isfinite(mock)]) for mock in mocks if np.isfinite(mock).any()]
    each = [np.searchsorted(mock, x, "right") / mock.size for mock in some[:_BAND_MOCKS]]
    low, high = np.quantile(each, [0.05, 0.95], axis=0)
    curves = {"predicted": np.searchsorted(pool, x, "right") / pool.size, "low": low, "high": high}
    arrays = {name: ("x", curve) for name, curve in curves.items()}
    return xr.Dataset(arrays | {"observed": ("burst", observed)}, {"x": x})


def _tails(survey: Survey, samples: Columns) -> xr.Dataset:
    tails = {name: upper_tails(samples[name]) for name in ("dm", "z", "s")}
    tails["dm_given_z"] = 1 - samples["dm_given_z"][0]
    if "repeats" in samples:
        tails["repeats"] = upper_tails(samples["repeats"])
    return _by_burst(survey.bursts.name, tails)


def _by_burst(names: np.ndarray, tails: Columns) -> xr.Dataset:
    columns = {"name": np.array(names)} | tails
    return xr.Dataset({name: ("burst", column) for name, column in columns.items()})


def ks_distances(samples: np.ndarray) -> np.ndarray:
    """Each sample's largest distance from the cdf of them all; NaN for an empty one."""
    ordered = np.sort(samples, axis=1)
    known = np.isfinite(ordered)
    pool, size = np.sort(ordered[known]), known.sum(1, keepdims=True)
    below, up_to = (np.searchsorted(pool, ordered, side) / pool.size for side in ("left", "right"))
    steps = np.arange(samples.shape[1] + 1) / np.maximum(size, 1)
    gaps = np.maximum(steps[:, 1:] - up_to, below - steps[:, :-1])
    return np.where(size[:, 0] > 0, np.where(known, gaps, 0).max(1), np.nan)


def ks_test(samples: np.ndarray) -> tuple[float, float]:
    """The first sample's distance, and the share of all samples whose √n × distance is as large.

    That share cannot fall below one sample in all. Beyond every mock, Kolmogorov's distribution
    takes over, which errs on the high side if there are ties.
    """
    distances, sizes = ks_distances(samples), np.isfinite(samples).sum(1)
    scaled = (distances * np.sqrt(sizes))[sizes > 0]
    as_large = scaled >= scaled[0] - 1e-12
    p_value = as_large.mean()
    if as_large.sum() == 1:
        others = 1 - sizes[0] / sizes.sum()  # the mocks' share of the pool
        p_value = min(p_value, kstwo.sf(distances[0] / others, np.ceil(sizes[0] * others)))
    return float(distances[0]), float(p_value)


def upper_tails(samples: np.ndarray) -> np.ndarray:
    """For each value of the first sample, the share of all values that are at least as large."""
    pool = np.sort(samples[np.isfinite(samples)])
    above = (pool.size - np.searchsorted(pool, samples[0])) / max(pool.size, 1)
    return np.where(np.isfinite(samples[0]), above, np.nan)


def conditional_ranks(samples: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Each value's rank, from 0 to 1, among those with nearly the same value of ``given``."""
    known = np.flatnonzero(np.isfinite(samples + given))
    order = known[np.argsort(given.flat[known])]
    ranks = np.full(samples.shape, np.nan)
    if known.size:
        for part in np.array_split(order, max(1, known.size // _NEIGHBOURS)):
            ranks.flat[part] = (rankdata(samples.flat[part]) - 0.5) / part.size
    return ranks


def poisson_test(seen: int, expected: float, scatter: float = 0.0) -> float:
    """Twice the smaller tail of a count, at most 1. ``scatter`` is as for `_exposures`."""
    means, chances = _exposures(expected, scatter)
    below, above = chances @ poisson.cdf(seen, means), chances @ poisson.sf(seen - 1, means)
    return float(min(1, 2 * below, 2 * above))


def count_quantile(share: float, expected: float, scatter: float) -> int:
    """The least count that has at least this ``share`` of the chance at or below it."""
    means, chances = _exposures(expected, scatter)
    return bisect.bisect_left(range(2**50), share, key=lambda n: chances @ poisson.cdf(n, means))


def _exposures(expected: float, scatter: float) -> tuple[np.ndarray, np.ndarray]:
    """The Poisson means 10^x × ``expected``, and their chances, for x ~ N(0, ``scatter``)."""
    density = np.exp(-(_PULLS**2) / 2)
    return expected * 10 ** (scatter * _PULLS), density / density.sum()
