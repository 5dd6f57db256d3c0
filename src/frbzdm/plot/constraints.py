"""Figures of what the data say about parameters: profiles, marginal densities and corner plots."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter
from scipy.special import chdtri

from frbzdm.engines.intervals import Marginal, enclosing
from frbzdm.errors import InputError, one_of, probability
from frbzdm.parameters import declared
from frbzdm.plot import style
from frbzdm.presets import as_population
from frbzdm.results.derived import derive, slopes

if TYPE_CHECKING:
    from frbzdm.studies.profiling import ProfileResult

_FEW = 60  # points of a density, above which they are not marked
_BINS = 200  # of a density that is made here
_REACH = 3.1  # standard deviations to which a Gaussian is drawn: as far as 0.1% of draws would lie
_MARGIN = 0.06  # of an axis, at each end, in which a slanted label would run into the next panel's


def profile(
    result: ProfileResult,
    *,
    levels: Sequence[float] = (0.68, 0.9, 0.95),
    label: str | None = None,
    truths: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """A profile likelihood with its Wilks levels: a curve for one parameter, contours for two.

    To compare several, draw them on one ``ax``, each with a ``label``. ``truths`` are as for
    `corner`.
    """
    figure, ax = style.canvas(ax)
    levels = sorted(map(probability, levels))
    index = sum(line.get_gid() == "profile" for line in ax.lines)
    text = "_" if label is None else style.literal(label)
    ax.set_xlabel(style.label(result.names[0]))
    if len(result.names) == 1:
        curve = result.curves[result.names[0]]
        ax.plot(*_smooth(curve.values, curve.drop), gid="profile", label=text, **style.line(index))
        if index == 0:
            _wilks_levels(ax, levels)
        style.legend(ax, loc="upper center")
    else:
        colour = style.line(index)["color"]
        keys = _contours(ax, result, levels, colour)
        best = [result.params[name] for name in result.names]
        ax.plot(*best, "+", color=colour, gid="profile", label=text)
        ax.set_ylabel(style.label(result.names[1]))
        style.legend(ax, [*keys, *ax.get_legend_handles_labels()[0]])
    _mark(ax, *map(_truths(truths, result.names).get, result.names))
    return figure


def marginals(
    *densities: Any,
    names: Sequence[str] | None = None,
    truths: Any = None,
    levels: Sequence[float] = (0.68, 0.9, 0.95),
    ax: Axes | None = None,
) -> Figure:
    """A panel for each ``cube.marginal(...)``, or for each mapping from labels to several.

    A density in one parameter is shaded over its 68% interval, with dots at the cube's points; one
    in two parameters has contours at ``levels``. A posterior, cube or fit, or a mapping from labels
    to several, gives a panel for each of ``names``, or else for each of its parameters. ``truths``
    are marked with grey lines.
    """
    densities = tuple(panel for given in densities for panel in _panels(given, names))
    shown = [name for panel in densities for found in panel.values() for name in found.names]
    marks = _truths(truths, shown)
    if not densities or (ax is not None and len(densities) > 1):
        raise InputError("Give at least one marginal, and exactly one if you give ax.")
    if len(densities) == 1:
        figure, *axes = style.canvas(ax)
    else:
        height = 1.55 * math.ceil(len(densities) / 2)
        figure, (*axes,) = style.panels(len(densities), 2, width=style.COLUMN, height=height)
    labels: dict[str, Line2D] = {}
    for index, (panel, group) in enumerate(zip(axes, densities, strict=True)):
        if len(axes_names := {marginal.names for marginal in group.values()}) != 1:
            raise InputError("The marginals of one panel must be in the same parameters.")
        drawn = axes_names.pop()
        for label, marginal in group.items():
            look = style.line([*labels, label].index(label))
            labels.setdefault(label, style.key(style.literal(label), **look))
            if len(drawn) == 1:
                _density(panel, marginal, look)
            else:
                style.legend(panel, _contours(panel, marginal, levels, look["color"]))
        across = np.concatenate([marginal.axes[drawn[0]] for marginal in group.values()])
        text = style.label(drawn[0]) if len(densities) == 1 else _stacked(drawn[0])
        panel.set(xlabel=text, xlim=(across.min(), across.max()))
        _mark(panel, *(marks.get(name) for name in drawn))
        if len(drawn) == 1:
            panel.set(ylim=(0, None), ylabel="Posterior density" if index % 2 == 0 else "")
        else:
            panel.set_ylabel(style.label(drawn[1]))
    style.legend_above(figure, (key for label, key in labels.items() if label))
    return figure


def _panels(given: Any, names: Sequence[str] | None) -> list[dict[str, Marginal]]:
    """The labelled densities of each panel that one argument of `marginals` asks for."""
    group = dict(style.labelled(given))
    if all(isinstance(item, Marginal) for item in group.values()):
        return [group]
    found = {label: _densities(result) for label, result in group.items()}
    return [
        {label: known[name]() for label, known in found.items() if name in known}
        for name in _chosen(names, found.values())
    ]


def _smooth(values: np.ndarray, drop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """2 × drop between the points of a profile, with gaps where it is impossible."""
    possible = np.isfinite(drop)
    if possible.sum() < 2:
        return values, np.where(possible, 2 * drop, np.nan)
    fine = np.union1d(values, np.linspace(values[0], values[-1], 400))
    signed_root = np.sqrt(2 * drop) * np.sign(values - values[drop.argmin()])  # nearly straight
    curve = PchipInterpolator(values[possible], signed_root[possible])(fine) ** 2
    return fine, np.where(np.interp(fine, values, possible) == 1, curve, np.nan)


def _wilks_levels(ax: Axes, levels: Sequence[float]) -> None:
    heights = chdtri(1, 1 - np.array(levels))
    font: dict[str, Any] = style.SMALL | {"color": style.GREY, "va": "center"}
    for level, height in zip(levels, heights, strict=True):
        ax.axhline(height, color=style.GREY, linewidth=0.5, linestyle=":")
        ax.text(1.01, height, f"{100 * level:g}%", transform=ax.get_yaxis_transform(), **font)
    ax.set(ylim=(0, 1.5 * max([*heights, 4])), ylabel=r"$-2\,\Delta \ln \mathcal{L}$")


def _contours(ax: Axes, surface: Any, levels: Sequence[float], colour: str) -> list[Line2D]:
    """Draw the ``contours`` of a profile or a density, and return the legend's keys."""
    keys = []
    for index, level in enumerate(sorted(levels)):
        look = style.line(index, color=colour)
        for piece in surface.contours(level):
            ax.plot(*piece.T, **look)
        keys.append(style.key(f"{100 * level:g}%", **look))
    return keys


def _density(ax: Axes, marginal: Marginal, look: dict[str, Any]) -> None:
    (values,) = marginal.axes.values()
    floor = 1e-30 * marginal.density.max()  # the interpolant overflows on smaller steps
    curve = PchipInterpolator(values, np.maximum(marginal.density, floor))
    fine = np.linspace(values[0], values[-1], 400)
    inner = np.linspace(*marginal.interval(0.68), 200)
    ax.plot(fine, curve(fine), **look)
    if values.size <= _FEW:
        ax.plot(values, marginal.density, ".", color=look["color"], markersize=3)
    ax.fill_between(inner, curve(inner), **style.shade(look["color"], 0.25))
    ax.locator_params(nbins=4)


def _densities(result: Any) -> dict[str, Callable[[], Marginal]]:
    """For each parameter of a posterior, a cube or a fit, a function that gives its density."""
    if hasattr(result, "marginal"):
        return {n: partial(result.marginal, n) for n, axis in result.axes.items() if axis.size > 1}
    layer = _layer(result)
    return {name: partial(layer.marginal, name) for name in layer.spans}


def corner(
    posterior: Any,
    names: Sequence[str] | None = None,
    *,
    levels: Sequence[float] = (0.68, 0.95),
    truths: Any = None,
) -> Figure:
    """Each parameter's posterior, and each pair's smoothed regions that hold ``levels`` of it.

    Above a single posterior's histograms stand the median and the distances to the 16th and 84th
    percentiles. A fit, or a forecast of errors at one N, is drawn as its covariance's ellipses.

    Args:
        posterior: A result, or a mapping from labels to several, which are overlaid.
        names: The parameters and derived quantities to show; by default all of them.
        levels: The probabilities within the contours.
        truths: Values to mark, by name, or the population from which a mock was drawn.
    """
    results = style.labelled(posterior)
    layers = [_layer(result, alone=len(results) == 1) for result in results.values()]
    chosen = _chosen(names, (layer.spans for layer in layers))
    marks = _truths(truths, (name for layer in layers for name in layer.spans))
    limits = {}
    for name in chosen:
        ends = [end for layer in layers for end in layer.spans.get(name, ())]
        limits[name] = min(ends), max(ends)
    figure, axes = style.triangle(n := len(chosen))
    for (row, column), ax in axes.items():
        x, y = chosen[column], chosen[row]
        for index, layer in enumerate(layers):
            if column == row and x in layer.spans:
                layer.single(ax, x, style.line(index, linewidth=1))
            elif x in layer.spans and y in layer.spans:
                layer.pair(ax, x, y, levels, style.line(index, linewidth=0.6))
        if column == row:
            ax.set(xlim=limits[x], ylim=(0, None), yticks=[])
        else:
            ax.set(xlim=limits[x], ylim=limits[y])
            ax.yaxis.set_major_locator(_InnerTicks(4))
        _mark(ax, marks.get(x), marks.get(y) if row > column else None)
        ax.xaxis.set_major_locator(_InnerTicks(4))
        ax.ticklabel_format(useOffset=False)
        bottom, left = row == n - 1, column == 0 and row > 0
        ax.tick_params(labelbottom=bottom, labelleft=left)
        ax.tick_params(axis="x", labelrotation=45)
        ax.set(xlabel=_stacked(x) if bottom else "", ylabel=_stacked(y) if left else "")
    _name_results(figure, results)
    return figure


def _layer(result: Any, alone: bool = False) -> _Histograms | _Ellipses:
    return _Histograms(result, alone) if hasattr(result, "draws") else _Ellipses(result)


class _Histograms:
    """A posterior's part of a figure. It gets titles only if it is ``alone``."""

    def __init__(self, posterior: Any, alone: bool) -> None:
        both = posterior.draws | getattr(posterior, "derived", {})
        self.draws, self.alone = {name: np.ravel(x) for name, x in both.items()}, alone
        self.spans = {}
        for name, draws in self.draws.items():
            low, high = np.quantile(draws, [0.001, 0.999])
            pad = 0 if high > low else 0.01 * (abs(low) or 1)  # a chain that never moved
            self.spans[name] = low - pad, high + pad

    def marginal(self, name: str) -> Marginal:
        """A kernel density, reflected at the ends so that it keeps its height at a prior's edge.

        The kernel's width is Silverman's: 0.9 n^(-1/5) times a robust standard deviation.
        """
        draws = self.draws[name]
        counts, edges = np.histogram(draws, _BINS, self.spans[name], density=True)
        sigma = min(draws.std(), np.ptp(np.quantile(draws, [0.25, 0.75])) / 1.34)
        width = 0.9 * sigma * draws.size**-0.2 / (edges[1] - edges[0])
        density = gaussian_filter(counts, max(width, 1), mode="reflect")
        return Marginal({name: (edges[1:] + edges[:-1]) / 2}, density)

    def single(self, ax: Axes, name: str, look: dict[str, Any]) -> None:
        ax.hist(self.draws[name], 25, range=self.spans[name], density=True, histtype="step", **look)
        if not self.alone:
            return
        low, median, high = np.quantile(self.draws[name], [0.16, 0.5, 0.84])
        ax.axvspan(low, high, **style.shade(look["color"], 0.15))
        ax.axvline(median, color=look["color"], linewidth=0.6)
        digits = max(0, 1 - math.floor(math.log10((high - low) / 2))) if high > low else 2
        middle, up, down = (f"{x:.{digits}f}" for x in (median, high - median, median - low))
        ax.set_title(f"${middle}^{{+{up}}}_{{-{down}}}$", fontsize=style.FONT_SIZE, pad=4, y=1)

    def pair(self, ax: Axes, x: str, y: str, levels: Sequence[float], look: dict[str, Any]) -> None:
        limits = self.spans[x], self.spans[y]
        counts, *edges = np.histogram2d(self.draws[x], self.draws[y], bins=32, range=limits)
        density = gaussian_filter(counts, 1.2)
        # Smoothing widens a density, so each height is the one that its share of draws lies above.
        heights = enclosing(density, counts, list(map(probability, levels)))
        grid = [np.r_[e[0], (e[1:] + e[:-1]) / 2, e[-1]] for e in edges]
        padded, colours = np.pad(density, 1, mode="edge").T, [look["color"]]
        for height in heights:
            fill = 0.3 if self.alone else 0.15
            ax.contourf(*grid, padded, [height, 2 * density.max()], colors=colours, alpha=fill)
            lines = {"linewidths": look["linewidth"], "linestyles": look["linestyle"]}
            ax.contour(*grid, padded, [height], colors=colours, **lines)


class _Ellipses:
    """The Gaussian of a fit or a forecast, in the quantities that have finite errors.

    A fit's derived quantities follow from its parameters to first order.
    """

    def __init__(self, result: Any) -> None:
        if not hasattr(result, "covariance"):
            kind = getattr(result, "kind", type(result).__name__)
            raise InputError(f"A {kind} cannot be drawn in this figure.")
        names = [name for name, error in result.errors.items() if np.isfinite(error)]
        self.covariance = result.covariance.sel(row=names, column=names).values
        self.mean = {name: result.params[name] for name in names}
        self.slopes = dict(zip(names, np.eye(len(names)), strict=True))
        if hasattr(result, "derived"):
            derived = slopes(result.params, names, result.setup.description["options"])
            self.slopes |= derived
            self.mean |= {name: result.derived[name]["value"] for name in derived}
        self.spans = {
            name: mean + np.array([-_REACH, _REACH]) * np.sqrt(self.matrix(name).item())
            for name, mean in self.mean.items()
        }

    def matrix(self, *names: str) -> np.ndarray:
        jacobian = np.array([self.slopes[name] for name in names])
        return jacobian @ self.covariance @ jacobian.T

    def marginal(self, name: str) -> Marginal:
        sigma, u = np.sqrt(self.matrix(name).item()), np.linspace(-4, 4, _BINS)
        density = np.exp(-(u**2) / 2) / (np.sqrt(2 * np.pi) * sigma)
        return Marginal({name: self.mean[name] + sigma * u}, density)

    def single(self, ax: Axes, name: str, look: dict[str, Any]) -> None:
        marginal = self.marginal(name)
        ax.plot(marginal.axes[name], marginal.density, **look)

    def pair(self, ax: Axes, x: str, y: str, levels: Sequence[float], look: dict[str, Any]) -> None:
        variances, directions = np.linalg.eigh(self.matrix(x, y))
        angle = np.linspace(0, 2 * np.pi, 200)
        unit = directions * np.sqrt(variances.clip(0)) @ np.array([np.cos(angle), np.sin(angle)])
        for level in levels:
            across, up = math.sqrt(-2 * math.log1p(-probability(level))) * unit  # χ², 2 degrees
            outline = self.mean[x] + across, self.mean[y] + up
            ax.fill(*outline, **style.shade(look["color"], 0.12))
            ax.plot(*outline, gid="ellipse", **look)


def _name_results(figure: Figure, results: Mapping[str, Any]) -> None:
    """Add the legend, and say which results have not converged."""
    keys = []
    for index, (label, result) in enumerate(results.items()):
        sound = getattr(result, "converged", True)
        if label:
            text = style.literal(label) + ("" if sound else " (not converged)")
            keys.append(style.key(text, **style.line(index)))
        elif not sound:
            figure.text(0.98, 0.93, "Not converged", ha="right", color=style.COLOURS[1])
    if keys:
        figure.legend(handles=keys, loc="upper right", fontsize=style.FONT_SIZE, frameon=False)


def _stacked(name: str) -> str:
    """A label with its unit on a second line, to fit a small panel."""
    return style.label(name).replace(" [", "\n[")


class _InnerTicks(MaxNLocator):
    """Round ticks, without those at the ends of the axis if two others remain."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        ticks = [tick for tick in super().tick_values(vmin, vmax) if vmin <= tick <= vmax]
        margin = _MARGIN * (vmax - vmin)
        inner = [tick for tick in ticks if vmin + margin < tick < vmax - margin]
        return inner if len(inner) > 1 else ticks


def _chosen(names: Sequence[str] | None, available: Iterable[Collection[str]]) -> list[str]:
    """``names`` once checked, or else every name that any result has."""
    known = list(dict.fromkeys(name for some in available for name in some))
    if not known:
        raise InputError("There is nothing to draw: no parameter has a finite error.")
    wanted = [names] if isinstance(names, str) else names or known
    return [one_of("parameter", name, known) for name in wanted]


def _truths(truths: Any, known: Iterable[str]) -> dict[str, float]:
    """True values by name, from a mapping or from a population, with what follows from them."""
    if not isinstance(truths, Mapping | None):
        population = as_population(truths)
        return population.params | derive(population.params, population.params, population.options)
    names = dict.fromkeys([*known, *(parameter.name for parameter in declared())])
    values = {one_of("parameter", name, names): float(x) for name, x in (truths or {}).items()}
    return values | derive(values, values, {"host": "lognormal"})


def _mark(ax: Axes, x: float | None, y: float | None = None) -> None:
    """Draw a line at each true value that is given, and widen the panel to hold it."""
    look: dict[str, Any] = {"color": style.GREY, "linewidth": 0.7, "linestyle": "--"}
    for value, line, limits in ((x, ax.axvline, "xlim"), (y, ax.axhline, "ylim")):
        if value is not None:
            low, high = getattr(ax, f"get_{limits}")()
            line(value, gid="truth", **look)
            pad = 0.04 * (max(high, value) - min(low, value))
            ax.set(**{limits: (min(low, value - pad), max(high, value + pad))})
