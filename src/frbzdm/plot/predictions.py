"""Figures of redshift estimates, of forecasts and of sweeps of designs."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from frbzdm.errors import InputError
from frbzdm.plot import style
from frbzdm.predictions.sweeps import Sweep, label, shown
from frbzdm.predictions.telegram import span
from frbzdm.quantities import UNITS

if TYPE_CHECKING:
    from frbzdm.predictions.estimates import Estimate
    from frbzdm.predictions.forecasts import Forecast
    from frbzdm.predictions.redshifts import Redshifts

_FEW = 6  # bursts, up to which each gets its curve
_SPELLED = 3  # and up to which the legend has its interval


def redshifts(result: "Redshifts", *, ax: Axes | None = None) -> Figure:
    """p(z) of up to six bursts, or the median and 16-84% range of more against their DM."""
    figure, ax = style.canvas(ax)
    low, median, high = (np.atleast_1d(result.quantile(q)) for q in (0.16, 0.5, 0.84))
    rows, known = np.flatnonzero(np.isfinite(median)), result.bursts.z
    style.title(ax, result.survey.name + (": TEST EVENT" if result.is_test else ""))
    if len(rows) > _FEW:
        dm, many = result.dm_eg, len(rows) > style.MANY
        size, blue = (1 if many else 2.5), style.COLOURS[0]
        bars: dict[str, Any] = {"colors": "#B3D5E8", "rasterized": many}
        ax.vlines(dm[rows], low[rows], high[rows], linewidth=0.6, **bars)
        marks: dict[str, Any] = {"markersize": size, "markeredgewidth": 0, "rasterized": many}
        ax.plot(dm, median, "o", c=blue, label="Median and 68%", zorder=3, **marks)
        if np.isfinite(known).any():
            ax.plot(dm, known, "D", c=style.COLOURS[1], label="Known", **marks)
        if result.past_turn[rows].any():
            ax.axvline(result.turn, c=style.GREY, ls=":", lw=0.8, ymax=0.88, label="Turn")
        ax.set(xlabel=style.label("dm"), ylabel=style.label("z"), xlim=(0, None))
        ax.set_ylim(0, 1.15 * np.nanmax([high, known]))
        style.legend(ax, loc="upper center", ncols=3, markerscale=2.5 / size, columnspacing=1)
        return figure

    z, p_z = np.atleast_2d(result.z), np.atleast_2d(result.p_z)
    end = 1.15 * np.nanmax([np.atleast_1d(result.quantile(0.998))[rows], known[rows]])
    for index, row in enumerate(rows):
        line, name = style.line(index), str(result.bursts.name[row])[:30]
        words = f"DM {result.bursts.dm[row]:.5g}"
        if name != str(row + 1):
            words = f"{name}, {words}"
        if len(rows) <= _SPELLED:
            words += f"\nz = {span(low[row], median[row], high[row])}"
        smooth = CubicSpline(z[row] ** 0.25, p_z[row])
        root = np.linspace(smooth.x[0], smooth.x[-1], 400)
        curve = root**4, np.maximum(smooth(root), 0)
        ax.plot(*curve, label=style.literal(words), **line)
        band = np.linspace(low[row], high[row], 100)
        ax.fill_between(band, np.interp(band, *curve), **style.shade(line["color"]))
        ax.vlines(median[row], 0, np.interp(median[row], *curve), line["color"], lw=0.7)
        if np.isfinite(known[row]):
            ax.plot(known[row], 0, "D", c=line["color"], ms=4, clip_on=False, zorder=4)
    if np.isfinite(known[rows]).any():
        ax.plot([], [], "D", c=style.GREY, ms=4, label="Known $z$")
    # p(z) may diverge towards z = 0
    peak = max(p_z[row][z[row] >= low[row] / 4].max() for row in rows)
    top = peak / (0.9 - 0.11 * min(len(rows), _SPELLED))  # which leaves room for the legend
    ax.set(xlim=(0, end), ylim=(0, top), xlabel=style.label("z"), ylabel="$p(z)$")
    ax.locator_params(axis="x", nbins=6)  # a nearby burst's labels are long
    style.legend(ax, loc="upper right")
    return figure


def forecasts(*results: "Forecast") -> Figure:
    """Bursts a day against redshift, against DM, and beyond each redshift, with 68% bands."""
    figure, axes = style.panels(3, height=2.5)
    by_z, by_dm, beyond = axes
    seen = [result for result in results if result.per_day.mean > 0]
    if not seen:
        raise InputError("No bursts are detected, so there is nothing to draw.")
    z_end = min(max(1.1 * r.z_quantile(0.995).mean for r in seen), min(r.z[-1] for r in seen))
    dm_end = max(min(1.1 * r.dm_quantile(0.99).mean, r.dm[-1]) for r in seen)
    limits = np.linspace(0, z_end, 60, endpoint=False)
    peaks = []
    for index, result in enumerate(seen):
        _band(by_z, result.z, result.per_day_z, index, label=style.literal(result.survey.name))
        _band(by_dm, result.dm, result.per_day_dm, index)
        _band(beyond, limits, result.per_day_above(limits), index)
        inner = result.z > 0.01 * z_end  # the density may diverge towards z = 0
        tops = result.per_day_z.interval()[1][inner], result.per_day_dm.interval()[1]
        peaks.append([*(top.max(initial=0) for top in tops), result.per_day.interval()[1]])
    low, high = np.min(peaks, 0), np.max(peaks, 0)
    for ax, least, most in zip(axes, np.where(low > 0, low, high), high, strict=True):
        if ax is beyond or most > 10 * least:
            ax.set(yscale="log", ylim=(least / 300, 2 * most))
        else:
            ax.set(ylim=(0, 1.1 * most))
    by_z.set(xlim=(0, z_end), xlabel=style.label("z"), ylabel="Bursts a day per unit $z$")
    by_dm.set(xlim=(0, dm_end), xlabel=style.label("dm"), ylabel="Bursts a day per pc cm$^{-3}$")
    beyond.set(xlim=(0, z_end), xlabel=style.label("z"), ylabel="Bursts a day beyond $z$")
    style.legend_above(figure)
    return figure


def repeaters(*results: "Forecast") -> Figure:
    """Sources seen once and seen again: against time, and against the number of fields."""
    if not results:
        raise InputError("There is no forecast to draw.")
    pointed = any(result.survey.fields for result in results)
    figure, axes = style.panels(2 if pointed else 1, height=2.7)
    steps, keys = 10 ** np.arange(-2, 2.1, 0.5), []
    for index, result in enumerate(results):
        survey, colour = result.survey, style.line(index)["color"]
        own = result.n_singles, result.n_repeaters
        assert survey.days
        curves = [(survey.days * steps, survey.days, result.sources(days=survey.days * steps))]
        if survey.fields:
            fields = np.unique(np.maximum(survey.fields * steps, 1))
            curves.append((fields, survey.fields, result.sources(fields=fields)))
        for ax, (x, chosen, counts) in zip(axes, curves, strict=False):
            for count, point, dashes in zip(counts, own, ("-", "--"), strict=True):
                _band(ax, x, count, index, linestyle=dashes)
                ax.plot(chosen, point.mean, "o", c=colour, ms=3)
        keys.append(style.key(style.literal(survey.name), c=colour, lw=4))
    for ax, name in zip(axes, ("Days", "Fields, in the same total time"), strict=False):
        ax.set(xscale="log", yscale="log", xlabel=name, ylabel="Sources")
    for dashes, name in (("-", "Seen once"), ("--", "Seen again")):
        keys.append(style.key(name, c="k", ls=dashes, lw=1.3))
    style.legend_above(figure, keys)
    return figure


def sweep(result: Sweep, above: tuple[float, ...] = (1.0,)) -> Figure:
    """The yield, and its share beyond each redshift ``above``, against the first setting.

    Each value of a second setting has a curve of its own, with its 68% band.
    """
    figure, axes = style.panels(n := 1 + len(above), n, width=style.PAGE, height=2.9, sharex=True)
    (name, values), days = next(iter(result.axes.items())), result.deepest.survey.days
    numbers = all(isinstance(value, int | float) for value in values)
    x = np.array(values, float) if numbers else np.arange(len(values))
    curves, order = len(result.designs) // len(values), np.argsort(x)
    for index in range(curves):
        designs = result.designs[index::curves]
        rows = [[one.per_day * (days or 1), *map(one.share_above, above)] for one in designs]
        words = label({key: v for key, v in result.settings[index].items() if key != name})
        for ax, column in zip(axes, zip(*rows, strict=True), strict=True):
            band = np.array([(one.mean, *one.interval()) for one in column])[order].T
            style.band(ax, x[order], band, index, marker="o", ms=3, label=style.literal(words))
    for ax, z in zip(axes[1:], above, strict=True):
        ax.set(ylabel=f"Share beyond $z = {z:g}$", ylim=(0, None))
    axes[0].set_ylabel(f"Bursts in {days:g} days" if days else "Bursts a day")
    if (most := max(one.per_day.mean for one in result.designs) * (days or 1)) > 0:
        axes[0].set_yscale("log")
        axes[0].set_ylim(bottom=max(axes[0].get_ylim()[0], 1e-6 * most))
    for ax in axes:
        ax.set_xlabel(name.replace("_", " ") + (f" ({UNITS[name]})" if name in UNITS else ""))
        if not numbers:
            ax.set_xticks(x, [style.literal(shown(v)) for v in values], rotation=45, ha="right")
        elif x.max() > 10 * x.min() > 0:
            ax.set_xscale("log")
    if len(result.axes) > 1:
        style.legend_above(figure)
    return figure


def _band(ax: Axes, x: np.ndarray, estimate: "Estimate", index: int, **settings: str) -> None:
    style.band(ax, x, (estimate.mean, *estimate.interval()), index, **settings)
