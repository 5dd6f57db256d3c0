"""Figures of the tests of a model: of a fit, of its intervals, of its redshifts, and V/Vmax."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import binom, chi2, kstwo

from frbzdm.plot import style

if TYPE_CHECKING:
    import xarray as xr

    from frbzdm.predictions.scores import Score
    from frbzdm.studies.goodness import CheckResult, Verdict
    from frbzdm.studies.leave_one_out import LeaveOneOut
    from frbzdm.studies.mock_fits import Calibration, PseudoExperiments
    from frbzdm.studies.vmax import VmaxResult

_BLUE_BAND = style.shade(style.COLOURS[0])
_LINEAR_COUNTS = 300  # beyond this, the counts of small surveys need a logarithmic axis


def goodness(result: CheckResult) -> Figure:
    """A panel for each KS test, with the band that holds 90% of the mocks; and one for counts."""
    shapes = [test for test in result.tests if test.key in result.cdfs]
    counts = [test for test in result.tests if test.expected is not None]
    figure, axes = style.panels(len(shapes) + bool(counts))
    for ax, test in zip(axes, shapes, strict=False):
        _cumulative(ax, test, result.cdfs[test.key])
    if shapes:
        style.legend(axes[0], loc="lower right")
    if counts:
        _counts(axes[-1], counts, result)
    return figure


def ranks(result: Calibration) -> Figure:
    """A histogram of the truth's rank for each parameter, and the 99% range of a uniform one."""
    n = result.mocks.sizes["mock"]
    bins = int(np.clip(n // 15, 4, 20))
    figure, axes = style.panels(len(result.ranks))
    for ax, (name, values) in zip(axes, result.ranks.items(), strict=True):
        ax.axhspan(*binom.interval(0.99, n, 1 / bins), **style.shade())
        ax.hist(np.clip(values, 0, 1), bins, (0, 1), histtype="step", **style.line(0))
        ax.set(xlabel=f"Rank of {style.label(name)}", ylabel="Mocks", xlim=(0, 1))
        style.title(ax, f"p = {result.p_values[name]:.2g}")
    return figure


def coverage(result: Calibration) -> Figure:
    """How often intervals hold the truth, less their level; the band is 2 binomial errors."""
    levels = np.linspace(0.01, 0.99, 99)
    band = 2 * np.sqrt(levels * (1 - levels) / result.mocks.sizes["mock"])
    figure, axes = style.panels(len(result.free))
    for i, kind in enumerate(("Posterior", "Wilks")):
        shares = [result.coverage(level, kind.lower()) for level in levels]
        for ax, name in zip(axes, result.free, strict=True):
            excess = np.array([share[name].value for share in shares]) - levels
            ax.plot(levels, excess, label=kind, **style.line(i))
    reach = max(np.abs(ax.get_ylim()).max() for ax in axes)
    for ax, name in zip(axes, result.free, strict=True):
        ax.fill_between(levels, -band, band, **style.shade())
        ax.set(xlabel="Level", ylabel="Coverage less level", xlim=(0, 1))
        ax.set_ylim(np.array([-1.1, 1.3]) * max(reach, band.max()))
        style.title(ax, name, parameter=True)
    style.legend(axes[0], loc="upper center", ncols=2)
    return figure


def _cumulative(ax: Axes, test: Verdict, cdf: xr.Dataset) -> None:
    x, observed = cdf["x"].values, cdf["observed"].values
    steps = test.quantity == "repeats"
    ax.fill_between(x, cdf["low"], cdf["high"], step="post" if steps else None, **_BLUE_BAND)
    drawstyle = "steps-post" if steps else "default"
    ax.plot(x, cdf["predicted"], label="Predicted", drawstyle=drawstyle, **style.line(0))
    style.cumulative(ax, observed, x[0], x[-1], color="black", linewidth=0.9, label="Observed")
    if test.quantity in ("s", "repeats"):
        ax.set_xscale("log")
        style.plain_ticks(ax.xaxis)
    last = max(np.interp(0.99, cdf["predicted"], x), np.quantile(observed, 0.99, method="higher"))
    if last > x[0]:
        ax.set_xlim(x[0] if ax.get_xscale() == "log" else min(0, x[0]), last * 1.02)
    ax.set(xlabel=style.label(test.quantity), ylabel="Share below", ylim=(0, 1.02))
    style.title(ax, f"{test.survey or 'All surveys'}: p = {test.p_value:.2g}")


def _counts(ax: Axes, tests: list[Verdict], result: CheckResult) -> None:
    expected, rows = np.array([test.expected for test in tests]), np.arange(len(tests))
    low, high = np.transpose([result.count_range(x) for x in expected])
    ax.barh(rows, high - low, 0.6, low, **_BLUE_BAND)
    ax.vlines(expected, rows - 0.3, rows + 0.3, color=style.COLOURS[0])
    ax.plot([test.n for test in tests], rows, "o", color="black", markersize=3, clip_on=False)
    names = [test.survey if test.quantity == "count" else test.key for test in tests]
    ax.set_yticks(rows, [style.literal(name) for name in names])
    if (most := max(1, *high, *(test.n for test in tests))) > _LINEAR_COUNTS:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.set(xlabel="Number", xlim=(0, 1.1 * most))
    ax.invert_yaxis()
    style.title(ax, "Counts")


def pseudo_experiments(result: PseudoExperiments) -> Figure:
    """The data's D against the critical values, and D and the estimates of the nearest mocks."""
    figure, (profile, tail, estimates) = style.panels(3)
    truths, curve, label = result.mocks["truth"].values, result.curve, style.label(result.name)
    profile.plot(curve.values, np.minimum(2 * curve.drop, 99), color="black", linewidth=1)
    highest = 6.0
    for i, level in enumerate((0.68, 0.9)):
        critical = result.critical(level)
        highest = max(highest, 1.5 * critical[np.isfinite(critical)].max(initial=0))
        profile.axhline(chi2.ppf(level, 1), color=style.COLOURS[i], linestyle=":", linewidth=0.8)
        profile.plot(truths, critical, marker="o", ms=2.5, label=f"{level:.0%}", **style.line(i))
    shown = curve.values[2 * curve.drop <= highest]
    margin = 0.05 * np.ptp(shown)
    profile.set(xlabel=label, ylabel="$D$", ylim=(0, highest))
    profile.set_xlim(shown[0] - margin, shown[-1] + margin)
    style.title(profile, "Critical values (Wilks dotted)")
    style.legend(profile, loc="upper center")

    nearest = result.mocks.isel(truth=int(np.abs(truths - result.params[result.name]).argmin()))
    d, x = np.sort(nearest["d"].values), np.linspace(0, 10, 101)
    tail.step(d, 1 - np.arange(d.size) / d.size, label="Mocks", **style.line(0))
    tail.plot(x, chi2.sf(x, 1), label=r"$\chi^2_1$", **style.line(1))
    tail.set(xlabel="$D$", ylabel="Share above", yscale="log", xlim=(0, 10), ylim=(1e-3, 1))
    style.title(tail, f"Truth {float(nearest['truth']):.4g}")
    style.legend(tail)

    estimates.hist(nearest["estimate"], int(min(d.size**0.5, 50)), histtype="step", **style.line(0))
    estimates.axvline(float(nearest["truth"]), color="black", linewidth=0.8)
    estimates.set(xlabel=label, ylabel="Mocks")
    style.title(estimates, "Best fits")
    return figure


def leave_one_out(result: LeaveOneOut) -> Figure:
    """Each case's best fit with its 68 and 90% intervals. An arrow is an end beyond the bounds."""
    figure, axes = style.panels(len(result.names))
    cases = list(result.params)
    for n, (ax, name) in enumerate(zip(axes, result.names, strict=True)):
        prior = result.priors[name]
        for level, width in ((0.9, 0.8), (0.68, 2.6)):
            for row, (low, high) in enumerate(result.intervals(name, level).values()):
                ends = prior.low if low is None else low, prior.high if high is None else high
                ax.hlines(row, *ends, color=style.COLOURS[0], linewidth=width)
                for end, found, arrow in zip(ends, (low, high), "<>", strict=True):
                    if found is None:
                        ax.plot(end, row, arrow, color=style.COLOURS[0], markersize=4)
        best = [result.params[case][name] for case in cases]
        ax.axvline(best[0], color=style.GREY, linestyle=":", linewidth=0.8)
        ax.plot(best, range(len(cases)), "o", color="black", markersize=3)
        ax.set_yticks(range(len(cases)), [style.literal(c) if n % 3 == 0 else "" for c in cases])
        ax.set(xlabel=style.label(name), ylim=(len(cases) - 0.5, -0.5))
    return figure


def vmax(result: VmaxResult) -> Figure:
    """V/Vmax in its 95% KS band, its mean under other evolutions, and the energy function."""
    figure, axes = style.panels(3 if result.scan else 2, height=2.5)
    uniform, energies = axes[0], axes[-1]
    _against_uniform(uniform, result.ratio)
    uniform.set(xlabel=r"$V/V_\mathrm{max}$", ylabel="Share of the bursts below it")
    style.title(uniform, f"{len(result)} bursts, KS p = {result.ks_p:.2g}")
    if scan := result.scan:
        ax, margin = axes[1], 1.96 * result.mean_error
        ax.axhspan(0.5 - margin, 0.5 + margin, **style.shade())
        ax.axhline(0.5, c=style.GREY, lw=0.8)
        ax.plot(scan.values, scan.mean, **style.line(0))
        ax.set(xlabel=style.label(scan.parameter), ylabel=r"Mean $V/V_\mathrm{max}$")
        ax.set_xlim(scan.values[0], scan.values[-1])
        style.title(ax, "Other evolutions; 95% band")
    _energy_function(energies, result)
    return figure


def _energy_function(ax: Axes, result: VmaxResult) -> None:
    bins, line = result.bins, result.bins.power_law()[2]
    names = list(dict.fromkeys(result.survey.tolist()))
    untimed = [name for name in names if math.isnan(result.years[name])]
    for index, name in enumerate(names):
        rows, text = bins.survey == name, name
        if name in untimed and untimed != names:
            text += " (shape only)"
        energy, rate = 10 ** bins.log10_energy[rows], bins.rate[rows]
        look = style.mark(index, ms=3, elinewidth=0.8, label=style.literal(text))
        ax.errorbar(energy, rate, (rate - bins.low[rows], bins.high[rows] - rate), **look)
        ax.plot(energy, line[rows], c=look["color"], lw=0.8)
    unit = "arbitrary units" if untimed == names else style.RATE_UNIT
    ax.set(xscale="log", yscale="log", xlabel="Energy [erg]", ylabel=f"Bursts per dex [{unit}]")
    if not math.isnan(result.slope):
        style.title(ax, f"Slope of dN/dE: {result.slope:.2f} ± {result.slope_error:.2f}")
    if len(names) > 1:
        style.legend(ax, loc="lower left")


def score(result: Score) -> Figure:
    """Predicted against known redshifts, and the distribution of u in its 95% KS band."""
    figure, (against, uniform) = style.panels(2, height=3.1)
    for index, (name, part) in enumerate(result.by_survey().items()):
        errors = part.median - part.q16, part.q84 - part.median
        look = style.mark(index, ms=2.5, elinewidth=0.5, label=style.literal(name))
        against.errorbar(part.z, part.median, errors, **look)
    ends = min(result.z.min(), result.median.min()) / 1.5, 1.3 * max(*result.z, *result.q84)
    against.plot(ends, ends, c=style.GREY, lw=0.8, zorder=0)
    against.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
    against.set(xlabel="Known $z$", ylabel="Predicted $z$: median and 68%")
    for axis in (against.xaxis, against.yaxis):
        style.plain_ticks(axis)
    style.legend(against, loc="upper left")

    _against_uniform(uniform, result.u)
    uniform.set(ylabel="Share of the bursts below $u$")
    uniform.set(xlabel="$u$, the share of $p(z)$ below the known $z$")
    summary = f"mean u = {result.mean_u:.2f}, KS p = {result.ks_p:.2g}"
    style.title(uniform, f"{len(result)} bursts: {summary}")
    return figure


def _against_uniform(ax: Axes, values: np.ndarray) -> None:
    """The cumulative distribution of values from 0 to 1, in the 95% KS band of uniform ones."""
    line, margin = np.array([0, 1]), kstwo.ppf(0.95, len(values))
    ax.fill_between(line, line - margin, line + margin, **style.shade())
    ax.plot(line, line, c=style.GREY, lw=0.8)
    style.cumulative(ax, values, 0, 1, **style.line(0))
    ax.set(xlim=(0, 1), ylim=(0, 1))
