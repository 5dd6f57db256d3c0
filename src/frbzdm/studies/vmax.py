"""V/Vmax of localised bursts: a test of the evolution, and the energy function without a model."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv
from scipy.stats import ks_1samp, uniform

from frbzdm.doubts import listed
from frbzdm.errors import InputError, positive, warn
from frbzdm.intensity.density import DAYS_A_YEAR
from frbzdm.intensity.intensity import Intensity
from frbzdm.intensity.volumes import volumes
from frbzdm.numerics import resolution as resolutions
from frbzdm.numerics.special import LN10
from frbzdm.population import Population
from frbzdm.presets import PopulationLike, as_population
from frbzdm.selection.telescope import declared_by, has_scale
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.survey import Survey
from frbzdm.tabular import Tabular, joined, records, select
from frbzdm.telescopes.loading import Source, load_surveys

_SCANNED = 29  # values of the evolution's parameter; for sfr_n they are 0.25 apart
_NORMAL_95 = 1.959964  # deviations that hold 95% of a normal
_TAIL = 0.158655  # of a normal, beyond one deviation


class EnergyBins(NamedTuple):
    """One row for each survey and bin of energy that holds a burst.

    Attributes:
        survey: The survey's name.
        log10_energy: The middle of the bin, in log10 erg.
        n: The number of bursts in it.
        n_effective: (Σ w)²/Σ w², for weights w = 1/Vmax: as many equal weights are as precise.
        rate: Σ 1/(Vmax T) over the bin's width, in bursts per Gpc³, year and dex at z = 0.
        low: With ``high``, its 68% interval: Poisson's for ``n_effective``, scaled to the rate.
        is_fitted: Whether the bin counts in the slope.
    """

    survey: np.ndarray
    log10_energy: np.ndarray
    n: np.ndarray
    n_effective: np.ndarray
    rate: np.ndarray
    low: np.ndarray
    high: np.ndarray
    is_fitted: np.ndarray

    def power_law(self) -> tuple[float, float, np.ndarray]:
        """The slope of dN/dE, its error, and the line's rate in each bin; NaN without 2 bins.

        It is the least-squares line through ln rate, whose variance is 1/``n_effective``. Each
        survey has its own height, so that no exposure enters. The rate per dex goes as
        E^(slope + 1).
        """
        owner = np.unique(self.survey, return_inverse=True)[1]
        if np.bincount(owner, self.is_fitted).max() < 2:
            return math.nan, math.nan, np.full(len(owner), np.nan)
        heights = owner[:, None] == np.unique(owner[self.is_fitted])
        design = np.c_[LN10 * (self.log10_energy - self.log10_energy.mean()), heights]
        weighted = design.T * self.n_effective * self.is_fitted
        covariance = np.linalg.inv(weighted @ design)
        best = covariance @ weighted @ np.log(self.rate)
        line = np.exp(np.where(self.is_fitted, design @ best, np.nan))
        return float(best[0] - 1), math.sqrt(covariance[0, 0]), line


def binned(
    survey: np.ndarray,
    log10_energy: np.ndarray,
    weight: np.ndarray,
    width: float,
    fit_range: tuple[float, float],
) -> EnergyBins:
    """Schmidt's estimator (1968), in bins whose edges are multiples of ``width`` dex.

    Args:
        weight: Each burst's 1/(Vmax T), in Gpc^-3 yr^-1.
        fit_range: The bins that lie wholly between these log10 energies are fitted.
    """
    names, owner = np.unique(survey, return_inverse=True)
    pairs = np.c_[owner, np.floor(log10_energy / width).astype(int)]
    keys, index, n = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
    total = np.bincount(index := index.ravel(), weight)
    effective = 1 / np.bincount(index, (weight / total[index]) ** 2)
    middle, rate = (keys[:, 1] + 0.5) * width, total / width
    low, high = gammaincinv([effective, effective + 1], [[_TAIL], [1 - _TAIL]]) * rate / effective
    reach = 0.499999 * width  # to the bin's edges, less their rounding
    is_fitted = (middle - reach >= fit_range[0]) & (middle + reach <= fit_range[1])
    return EnergyBins(names[keys[:, 0]], middle, n, effective, rate, low, high, is_fitted)


class Scan(NamedTuple):
    """The test of evolution, repeated over the range of the evolution's first parameter.

    Attributes:
        parameter: Its name.
        values: Its values, each with its ``mean`` V/Vmax and its ``ks_p``.
        allowed: The least and greatest values at which the mean is 0.5 to within 1.96 of its
            errors: a 95% interval, cut at the ends of the range. NaN if there is no such value.
    """

    parameter: str
    values: np.ndarray
    mean: np.ndarray
    ks_p: np.ndarray
    allowed: tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class VmaxResult(Tabular):
    """What `vmax` finds. Each array has a row for each burst that is used.

    Attributes:
        name: The bursts' names.
        survey: The name of each one's survey.
        z: Redshift.
        log10_energy: Isotropic, in log10 erg, at 1.3 GHz and over 1 GHz.
        v: The part of ``v_max`` that is nearer than the burst, in Gpc³.
        v_max: The volume in which the survey would have listed it, in Gpc³, weighted by the
            evolution and by time dilation.
        ratio: V/Vmax. If the evolution is right, it is uniform from 0 to 1.
        scan: The test under other evolutions; None if the evolution has no parameter.
        bins: The energy function.
        years: Each survey's exposure behind that, or NaN if it is unknown. Then 1 is used, and
            that survey's rates show only a shape.
        slope: Of dN/dE, which is ``gamma`` - 1; NaN unless a survey has two fitted bins.
        slope_error: Its standard error.
        left_out: For each burst with a redshift that is not used, its name and why.
    """

    name: np.ndarray
    survey: np.ndarray
    z: np.ndarray
    log10_energy: np.ndarray
    v: np.ndarray
    v_max: np.ndarray
    ratio: np.ndarray
    scan: Scan | None
    bins: EnergyBins
    years: dict[str, float]
    slope: float
    slope_error: float
    left_out: tuple[tuple[str, str], ...]

    @property
    def mean(self) -> float:
        """The mean V/Vmax. Above 0.5, the rate rises with z faster than the population says."""
        return float(self.ratio.mean())

    @property
    def mean_error(self) -> float:
        """Its deviation if V/Vmax is uniform, 1/√(12 N)."""
        return (12 * len(self)) ** -0.5

    @property
    def ks_p(self) -> float:
        """The p-value of a Kolmogorov-Smirnov test that V/Vmax is uniform."""
        return float(_ks_p(self.ratio))

    def columns(self) -> dict[str, np.ndarray]:
        """The arrays, as the columns of a table."""
        return {key: value for key, value in vars(self).items() if isinstance(value, np.ndarray)}

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        summary = ("mean", "mean_error", "ks_p", "slope", "slope_error", "years")
        return {
            "n": len(self),
            **{key: getattr(self, key) for key in summary},
            "scan": self.scan and self.scan._asdict(),
            "bins": records(self.bins._asdict()),
            "bursts": records(self.columns()),
            "left_out": [{"name": name, "message": why} for name, why in self.left_out],
        }

    def __len__(self) -> int:
        return len(self.ratio)

    def __repr__(self) -> str:
        return (
            f"VmaxResult({len(self)} bursts: mean V/Vmax = {self.mean:.2f} ± {self.mean_error:.2f}"
            f", KS p = {self.ks_p:.2g}; dN/dE has slope {self.slope:.2f} ± {self.slope_error:.2f})"
        )


def vmax(
    surveys: Source | Iterable[Source],
    *,
    population: PopulationLike = None,
    bin_width: float = 1.0,
    fit_range: Sequence[float] | None = None,
    resolution: str = "default",
) -> VmaxResult:
    """The V/Vmax test (Schmidt 1968), as Arcus et al. 2025 apply it to localised bursts.

    A burst needs a redshift, and its s or its fluence. Its beam level and width are used if known.
    The volumes allow for the survey's cuts.

    Args:
        surveys: One or several. Those without redshifts are passed over.
        population: It gives the evolution that is tested, the cosmology,
            alpha, the widths, and in ``z_max`` the edge of the sample. Its energy function and its
            rate play no part.
        bin_width: Of the energy function, in dex.
        fit_range: The lowest and highest log10 erg of the bins that give the slope; all by default.
        resolution: "default" or "fine".
    """
    width, limits = _binning(bin_width, fit_range)
    res, loaded = resolutions.resolution(resolution), load_surveys(surveys)
    if not (localised := [one for one in loaded if np.isfinite(one.bursts.z).any()]):
        names = listed([one.name for one in loaded]) or "the surveys"
        raise InputError(f"V/Vmax needs bursts with redshifts, and there are none in {names}.")
    if len({one.name for one in localised}) < len(localised):
        raise InputError("Two surveys have the same name. Give each once, under its own name.")

    population = as_population(population)._adding(declared_by(*localised))
    name, values = _evolutions(population)
    samples = [_sample(population, one, res, name, values) for one in localised]
    left_out = tuple(pair for _, pairs in samples for pair in pairs)
    for why in dict.fromkeys(why for _, why in left_out):
        warn(f"Left out, as {why}: {listed([repr(n[:60]) for n, w in left_out if w == why])}.")
    if not (used := [columns for columns, _ in samples if columns]):
        raise InputError(f"No burst can be used. {left_out[0][0]!r} is not, as {left_out[0][1]}.")

    found, years = joined(used), {one.name: _years(one) for one in localised}
    scanned = found.pop("scanned")
    exposure = np.nan_to_num([years[survey] for survey in found["survey"]], nan=1.0)
    weight = 1 / (found["v_max"] * exposure)
    bins = binned(found["survey"], found["log10_energy"], weight, width, limits)
    slope, error, _ = bins.power_law()
    if math.isnan(slope):
        warn("There is no slope, as no survey has bursts in two bins within the fitted range.")
    scan = _scan(name, values[1:], scanned) if name else None
    return VmaxResult(
        **found,
        scan=scan,
        bins=bins,
        years=years,
        slope=slope,
        slope_error=error,
        left_out=left_out,
    )


def _binning(width: float, limits: Sequence[float] | None) -> tuple[float, tuple[float, float]]:
    if not 0.01 <= (width := positive("bin_width", width)) <= 10:
        raise InputError(f"bin_width must lie between 0.01 and 10 dex, not {width:g}.")
    try:
        low, high = (-math.inf, math.inf) if limits is None else map(float, limits)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high or isinstance(limits, str):
        raise InputError(f"fit_range is two rising energies in log10 erg, not {limits!r:.60}.")
    return width, (low, high)


def _evolutions(population: Population) -> tuple[str | None, np.ndarray]:
    """The evolution's first parameter: its name, its own value, and then those that are scanned."""
    for known in population.model.evolution.parameters:
        spaced = np.geomspace if known.log_uniform else np.linspace
        own = population.params[known.name]
        return known.name, np.r_[own, spaced(known.low, known.high, _SCANNED)]
    return None, np.zeros(1)


def _sample(
    population: Population,
    survey: Survey,
    res: resolutions.Resolution,
    name: str | None,
    values: np.ndarray,
) -> tuple[dict[str, np.ndarray] | None, list[tuple[str, str]]]:
    """A survey's share of the arrays in a `VmaxResult`, if it has any; and the bursts left out.

    The further column ``scanned`` is V/Vmax at each of the ``values`` but the first.
    """
    model, rows = population.model, survey.bursts
    rows = rows.replace(fluence=np.where(rows.fluence_is_limit, np.nan, rows.fluence))
    has_z, is_measured = np.isfinite(rows.z), _is_measured(rows)
    inside = (rows.z >= model.z_min) & (rows.z <= model.z_max)
    left_out = _named(rows, has_z & ~is_measured, "neither S/N nor fluence is known")
    beyond = f"z is not between {model.z_min:g} and {model.z_max:g}"
    left_out += _named(rows, has_z & is_measured & ~inside, beyond)
    if not len(bursts := rows[is_measured & inside]):
        return None, left_out

    intensity = Intensity(model, [survey], res, by_source=False, bursts=[bursts])
    found = volumes(intensity, bursts, population.params, name, values)
    used = found.is_listed & (found.v_max[:, 0] > 0)
    left_out += _named(bursts, ~used, "the survey's limits or its follow-up exclude such a burst")
    _doubt(survey, bursts[used], found.is_too_faint[used])
    columns = {
        "name": bursts.name,
        "survey": np.full(len(bursts), survey.name),
        "z": bursts.z,
        "log10_energy": found.ln_energy / LN10,
        "v": (found.ratio * found.v_max)[:, 0],
        "v_max": found.v_max[:, 0],
        "ratio": found.ratio[:, 0],
        "scanned": found.ratio[:, 1:],
    }
    return select(columns, used) if used.any() else None, left_out


def _is_measured(rows: Bursts) -> np.ndarray:
    """Which bursts have an S/N or a fluence that is not a mere limit."""
    has_s = np.isfinite(rows.s) & ~rows.s_is_limit
    return has_s | (np.isfinite(rows.fluence) & ~rows.fluence_is_limit)


def _named(bursts: Bursts, rows: np.ndarray, why: str) -> list[tuple[str, str]]:
    return [(name, why) for name in bursts.name[rows].tolist()]


def _is_accounted_for(survey: Survey) -> np.ndarray:
    """Which bursts have a redshift, or lack one for a reason that Vmax allows for."""
    rows = survey.bursts
    sought = rows.followed_up & survey.follow_up_can_fail
    return np.isfinite(rows.z) | sought | ~survey.uses_redshift(rows.dm, rows.dm_ism)


def _years(survey: Survey) -> float:
    """The time in which the survey finds as many bursts as were eligible for this sample."""
    if not (survey.days and survey.n_timed and has_scale(survey)):
        return math.nan
    survey.check_count()
    rows = survey.bursts
    near = survey.uses_redshift(rows.dm, rows.dm_ism)  # the others say nothing of follow-up
    unmeasured = np.isfinite(rows.z) & ~_is_measured(rows)
    share = (_is_accounted_for(survey) & ~unmeasured)[near].sum() / max(near.sum(), 1)
    share *= survey.window.share
    return float(survey.days / DAYS_A_YEAR * share * len(rows) / survey.n_timed)


def _doubt(survey: Survey, used: Bursts, is_too_faint: np.ndarray) -> None:
    def say(count: int, text: str) -> None:
        if count:
            warn(f"{survey.name}: {text.format(count)}")

    say(
        (~_is_accounted_for(survey)).sum(),
        "{} of its bursts have no redshift, and are taken for a random share. If distant hosts "
        "were missed, V/Vmax is too low: give the survey a depth, or lower z_max.",
    )
    say(
        (np.isnan(used.fluence) & np.isnan(used.b)).sum(),
        "{} bursts have neither a fluence nor a beam level, so their energies are those at a "
        "typical threshold. The test holds, but the energy function is blurred.",
    )
    say(
        (np.isnan(used.s) | used.s_is_limit).sum(),
        "{} bursts have no S/N, so their V/Vmax is only as good as the survey's fluence threshold.",
    )
    say(is_too_faint.sum(), "{} fluences are below its lowest threshold. Check both.")
    say((used.n_bursts > 1).sum(), "{} repeating sources count as one burst each.")


def _scan(name: str, values: np.ndarray, ratio: np.ndarray) -> Scan:
    mean, margin = ratio.mean(0), _NORMAL_95 / math.sqrt(12 * len(ratio))
    fine = np.interp(np.linspace(0, len(values) - 1, 5601), np.arange(len(values)), values)
    inside = fine[np.abs(np.interp(fine, values, mean) - 0.5) <= margin]
    allowed = (float(inside[0]), float(inside[-1])) if inside.size else (math.nan, math.nan)
    return Scan(name, values, mean, _ks_p(ratio), allowed)


def _ks_p(ratio: np.ndarray) -> np.ndarray:
    return ks_1samp(ratio, uniform.cdf, axis=0).pvalue
