"""Figures of what a survey should detect, against what it did; and the map of all bursts."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.integrate import cumulative_trapezoid

from frbzdm.dispersion.given_z import dm_given_z, macquart_relation
from frbzdm.errors import InputError, one_of, positive
from frbzdm.plot import style
from frbzdm.predictions.detections import Detections
from frbzdm.presets import as_population

if TYPE_CHECKING:
    import xarray as xr

    #: One survey's detections, or several to be stacked.
    Prediction = Detections | Sequence[Detections]

_ORANGE = style.COLOURS[1]
_PER_DM = r"[cm$^3$ pc$^{-1}$]"
_SHOWN = {"z": 0.9995, "dm": 0.995}  # share of the detections in a map's view
_LEVELS = 0.5, 0.9, 0.99  # shares within its contours
_TINTS = 0.75, 0.45, 0.15  # of the colour map, for those regions in a small panel
_TICKS = 100  # bursts with no redshift, above which their ticks would merge into a bar
_DEPTH = 0.22  # of a map's width, which their histogram then takes


def zdm_map(
    detections: Detections,
    *,
    levels: Sequence[float] = _LEVELS,
    bursts: bool = True,
    macquart: bool = False,
    z_max: float | None = None,
    dm_max: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The density of detections in redshift and extragalactic DM, with the survey's bursts.

    The contours hold the shares ``levels`` of all detections. Bursts without a redshift are ticks
    on the right edge; over a hundred are a histogram there, under the model's curve. The default
    view takes in nearly all detections, and every burst. ``macquart`` adds the Macquart relation:
    the mean cosmic DM plus the median host's.
    """
    figure, ax = style.canvas(ax, height=2.9)
    view = _view(detections, z_max, dm_max, bursts)
    density, shares = _cropped(detections.rate / detections.per_day, view), sorted(levels)
    top, *heights = detections.levels([0.05, *shares]) / detections.per_day
    _shade(ax, density, view, LogNorm(top / 1e4, top), rf"$p(z,\mathrm{{DM_{{EG}}}})$ {_PER_DM}")
    keys, mesh = [], (density.z, density.dm, density.T)
    for index, (share, height) in enumerate(zip(shares, heights, strict=True)):
        dashes = style.line(index)["linestyle"]
        ax.contour(*mesh, [height], colors="k", linestyles=dashes, linewidths=0.8)
        keys.append(style.key(f"{100 * share:g}%", c="k", ls=dashes, lw=0.8))
    if macquart:
        z = np.linspace(0, view[0], 100)
        dm = macquart_relation(detections.population, z)
        keys += ax.plot(z, dm, color=_ORANGE, linewidth=0.9, label="Macquart")
    keys += _bursts(ax, detections) if bursts else []
    _frame(ax, detections, view, keys)
    return figure


def zdm_maps(detections: Sequence[Detections]) -> Figure:
    """A small `zdm_map` for each survey that detects anything, with its regions filled.

    `Detections.each` makes those of several surveys together.
    """
    if not (shown := [one for one in detections if one.per_day > 0]):
        raise InputError("No survey detects anything, so there is nothing to draw.")
    columns = 2 if len(shown) == 4 else 3 if len(shown) <= 9 else 4
    rows = math.ceil(len(shown) / columns)
    height = 0.5 + rows * min(6.8 / columns, 2.3)
    figure, axes = style.panels(len(shown), columns, height=height)
    tints = style.COLOUR_MAP(_TINTS)
    labels = [f"{share:.0%}" for share in _LEVELS]
    labels[-1] += " of detections"
    keys: dict[Any, Any] = {x: Patch(color=c, label=x) for x, c in zip(labels, tints, strict=True)}
    for ax, one in zip(axes, shown, strict=True):
        view = _view(one, None, None, bursts=True)
        rate, heights = _cropped(one.rate, view), [*one.levels(_LEVELS)[::-1], np.inf]
        ax.contourf(rate.z, rate.dm, rate.T, heights, colors=tints[::-1])
        keys |= {key.get_label(): key for key in _bursts(ax, one, size=3)}
        _frame(ax, one, view, [])
        ax.locator_params(nbins=5)
    figure.supxlabel(style.label("z"), fontsize=style.FONT_SIZE)
    figure.supylabel(style.label("dm"), fontsize=style.FONT_SIZE)
    style.legend_above(figure, keys.values(), columns=len(keys))
    return figure


def z_given_dm_map(
    detections: Detections,
    *,
    bursts: bool = True,
    z_max: float | None = None,
    dm_max: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """p(z | DM) of a survey's detections, with its median and its 16th and 84th percentiles."""
    figure, ax = style.canvas(ax, height=2.9)
    model, has_z = detections.population.model, np.isfinite(detections.survey.bursts.z).any()
    if dm_max is None:  # far enough to show the Macquart relation turn back
        dm_max = min(1.5 * _view(detections, None, None, bursts)[1], model.dm_max)
    density = detections.p_z_given_dm().transpose("z", "dm")
    z, dm = density.z.values, density.dm.values
    low, median, high = np.transpose(
        [_quantile(z, column, [0.16, 0.5, 0.84]) for column in density.values.T]
    )
    if z_max is None:
        z_max = min(1.3 * np.nanmax(high[dm <= dm_max]), z[-1])
    z_max, dm_max = _view(detections, z_max, dm_max, bursts)
    top = 10 / z_max
    text = r"$p(z \mid \mathrm{DM_{EG}})$"
    _shade(ax, density, (z_max, dm_max), LogNorm(top / 300, top), text)
    keys = ax.plot(median, dm, "k", linewidth=1, label="Median")
    keys += ax.plot(low, dm, "k--", high, dm, "k--", linewidth=0.7, label="16%, 84%")[:1]
    keys += _bursts(ax, detections)[:1] if bursts and has_z else []
    _frame(ax, detections, (z_max, dm_max), keys)
    return figure


def dm_given_z_map(
    population: Any,
    *,
    hosts: bool = True,
    z_max: float = 3.0,
    dm_max: float = 4000.0,
    ax: Axes | None = None,
) -> Figure:
    """p(DM | z) of all bursts, detected or not, with its median and central 68% and 95%.

    Without ``hosts`` it is that of the cosmic DM alone.
    """
    z_max, dm_max = positive("z_max", z_max), positive("dm_max", dm_max)
    figure, ax = style.canvas(ax, height=2.9)
    density = dm_given_z(as_population(population), hosts=hosts)
    quantity = "EG" if hosts else "cosmic"
    text = rf"$p(\mathrm{{DM_{{{quantity}}}}} \mid z)$ {_PER_DM}"
    _shade(ax, density, (z_max, dm_max), LogNorm(1e-5, 1e-2), text)
    # What lies above the domain's highest DM is lost, so the shares are not renormalised.
    below = density.cumulative_integrate("dm").values
    named = {"Median": [0.5], "68%": [0.16, 0.84], "95%": [0.025, 0.975]}
    for index, (name, shares) in enumerate(named.items()):
        ends = [np.interp(shares, row, density["dm"], right=np.nan) for row in below]
        lines = ax.plot(density["z"], ends, **style.line(index, color="k", linewidth=0.8))
        lines[0].set_label(name)
    ax.set_ylabel(style.label("dm").replace("EG", quantity))
    style.legend(ax, loc="lower right", **style.BOX)
    return figure


def distribution(
    detections: Prediction | Mapping[str, Prediction],
    quantity: str = "dm",
    *,
    cumulative: bool = False,
    bursts: bool = True,
    variants: Sequence[Prediction] = (),
    ax: Axes | None = None,
) -> Figure:
    """The predicted distribution of "dm" (extragalactic) or "z", against the survey's bursts.

    Give a mapping from labels to `Detections` to compare models. The bursts are the first one's.
    A list of `Detections` in place of one stacks those surveys, each weighted by its number of
    bursts that have the quantity. ``variants`` are drawn in thin grey.
    """
    figure, ax = style.canvas(ax)
    models = {name: _listed(model) for name, model in style.labelled(detections, "Model").items()}
    one_of("quantity", quantity, ("dm", "z"))
    seen = np.concatenate([_observed(part, quantity) for part in next(iter(models.values()))])
    seen = seen[np.isfinite(seen) & bursts]
    curves = {name: _stacked(model, quantity) for name, model in models.items()}
    end = max(1.1 * seen.max(initial=0), *(_quantile(*curve, 0.99) for curve in curves.values()))
    start = seen.min(initial=0)
    text = f"Observed ({seen.size})"
    if seen.size and cumulative:
        style.cumulative(ax, seen, start, end, color=style.GREY, linewidth=1, label=text)
    elif seen.size:
        bins = int(np.clip(3 * np.sqrt(seen.size), 10, 50))
        ax.hist(seen, bins, range=(start, end), density=True, color="0.85", label=text)
    peaks = []
    faint = [_stacked(_listed(model), quantity) for model in variants]
    for (x, y), look in zip([*curves.values(), *faint], _looks(models, variants), strict=True):
        y = cumulative_trapezoid(y, x, initial=0) if cumulative else y
        ax.plot(x, y, **look)
        peaks.append(y[x > 0.01 * end].max(initial=0))  # p(z) may diverge towards z = 0
    density = {"z": r"$p(z)$", "dm": rf"$p(\mathrm{{DM_{{EG}}}})$ {_PER_DM}"}[quantity]
    bars = [bar.get_height() for bars in ax.containers for bar in bars]
    highest = max(*peaks[: len(curves)], *bars, 0)
    ax.set(xlim=(start, end), ylim=(0, 1.02 if cumulative else 1.15 * highest))
    ax.set(xlabel=style.label(quantity), ylabel="Cumulative share" if cumulative else density)
    style.legend(ax, loc="lower right" if cumulative else "upper right")
    _survey_title(ax, models.values())
    return figure


def source_counts(
    detections: Detections | Mapping[str, Detections],
    *,
    bursts: bool = True,
    variants: Sequence[Detections] = (),
    flattened: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """The share of detections above s, against the survey's bursts and the Euclidean s^-1.5.

    Give a mapping from labels to `Detections` to compare models. The bursts are the first one's.
    ``variants`` are drawn in thin grey. If ``flattened``, all is multiplied by s^1.5.
    """
    figure, ax = style.canvas(ax)
    models = style.labelled(detections, "Model")
    table = next(iter(models.values())).survey.bursts
    known = np.isfinite(table.s) & bursts
    order = np.lexsort((table.s_is_limit[known], table.s[known]))
    seen, measured = table.s[known][order], ~table.s_is_limit[known][order]
    power, end = (1.5, 100) if flattened else (0, 30)
    end = max(end, 1.5 * seen.max(initial=1))
    if seen.size:  # Kaplan and Meier's estimate, as some values are only lower limits
        above = np.r_[1, np.cumprod(1 - measured / np.arange(seen.size, 0, -1))]
        x, y = np.repeat(np.r_[1, seen], 2)[1:], np.repeat(above, 2)[:-1]
        ax.plot(x, y * x**power, c=style.GREY, lw=1, label=f"Observed ({seen.size})")
    s = np.geomspace(1, end, 60)
    for model, look in zip([*models.values(), *variants], _looks(models, variants), strict=True):
        ax.plot(s, model.fraction_brighter(s) * s**power, **look)
    ax.plot([1, end], [1, end ** (power - 1.5)], "k:", linewidth=0.7, label="Euclidean")
    ax.set(xscale="log", yscale="log", xlim=(1, end), xlabel=style.label("s"))
    style.plain_ticks(ax.xaxis)
    if flattened:
        ax.set_ylabel("Share of bursts above $s$, times $s^{1.5}$")
        ax.set_ylim(min(0.5, ax.get_ylim()[0]), max(3, ax.get_ylim()[1]))
        style.plain_ticks(ax.yaxis, (1, 2, 5))
    else:
        ax.set(ylabel="Share of bursts above $s$", ylim=(end**-1.5, 1.1))
    style.legend(ax, loc="best" if flattened else "upper right")
    _survey_title(ax, [[model] for model in models.values()])
    return figure


def _listed(prediction: Prediction) -> Sequence[Detections]:
    parts = prediction if isinstance(prediction, Sequence) else [prediction]
    if not parts:
        raise InputError("There is no model to draw.")
    return parts


def _looks(names: Iterable[str], variants: Sequence[Any]) -> list[dict[str, Any]]:
    """The style of each labelled model's line, and then of each variant's."""
    looks = [style.line(i) | {"label": style.literal(name)} for i, name in enumerate(names)]
    faint = {"color": "0.55", "linewidth": 0.4, "zorder": 1.5}
    return looks + [faint | {"label": "_" if i else "Variants"} for i in range(len(variants))]


def _survey_title(ax: Axes, models: Iterable[Sequence[Detections]]) -> None:
    names = {tuple(dict.fromkeys(part.survey.name for part in model)) for model in models}
    if len(names) == 1:
        style.title(ax, ", ".join(*names))


def _stacked(parts: Sequence[Detections], quantity: str) -> tuple[np.ndarray, np.ndarray]:
    """The mean density of several surveys, weighted by their bursts that have the quantity."""
    weights = [np.isfinite(_observed(part, quantity)).sum() for part in parts]
    if len(parts) > 1 and not any(weights):
        raise InputError(f"Surveys are stacked by their bursts, but none has a known {quantity}.")
    curves = [_marginal(part, quantity) for part in parts]
    x = np.unique(np.concatenate([curve[0] for curve in curves]))
    shared = [np.interp(x, *curve, left=0, right=0) for curve in curves]
    return x, np.average(shared, 0, weights if any(weights) else None)


def _observed(detections: Detections, quantity: str) -> np.ndarray:
    bursts = detections.survey.bursts
    if quantity == "z":
        return bursts.z
    return bursts.dm - detections.population.model.galactic(bursts, detections.population.params)


def _marginal(detections: Detections, quantity: str) -> tuple[np.ndarray, np.ndarray]:
    density = detections.p_z() if quantity == "z" else detections.p_dm()
    return density[quantity].values, density.values


def _quantile(x: np.ndarray, density: np.ndarray, q: float | Sequence[float]) -> np.ndarray:
    area = cumulative_trapezoid(density, x, initial=0)
    return np.interp(q, area / area[-1], x) if area[-1] > 0 else np.full(np.shape(q), np.nan)


def _view(
    detections: Detections, z_max: float | None, dm_max: float | None, bursts: bool
) -> tuple[float, float]:
    """The upper ends of a map's axes: as given, or wide enough for the model and the bursts."""

    def end(quantity: str, given: float | None) -> float:
        if given is not None:
            return positive(f"{quantity}_max", given)
        model = 1.2 * _quantile(*_marginal(detections, quantity), _SHOWN[quantity])
        seen = np.nanmax(_observed(detections, quantity), initial=0) if bursts else 0
        return float(max(min(model, detections.population.options[f"{quantity}_max"]), 1.1 * seen))

    if not detections.per_day > 0:
        raise InputError(f"{detections.survey.name} detects nothing, so there is nothing to draw.")
    return end("z", z_max), end("dm", dm_max)


def _bursts(ax: Axes, detections: Detections, size: float = 4) -> list[Line2D]:
    """Draw the bursts, and return the legend's keys."""
    table, dm = detections.survey.bursts, _observed(detections, "dm")
    known, many = np.isfinite(table.z), len(table) > style.MANY
    look: dict[str, Any] = {"color": _ORANGE, "rasterized": many}
    keys = []
    if known.any():
        dots: dict[str, Any] = {"ms": 1, "mew": 0} if many else {"ms": size, "mew": 0.5, "mec": "w"}
        keys += ax.plot(table.z[known], dm[known], "o", label="Localised", **dots, **look)
        vague = table.z_error > 0
        ends = table.z[vague] - table.z_error[vague], table.z[vague] + table.z_error[vague]
        ax.hlines(dm[vague], *ends, color=_ORANGE, linewidth=0.6)
    if (unplaced := dm[~known]).size > _TICKS:
        keys.append(_histogram(ax, detections, unplaced))
    elif unplaced.size:
        look |= {"ms": 2 * size, "mew": 0.8, "transform": ax.get_yaxis_transform()}
        keys += ax.plot(np.full(unplaced.size, 0.975), unplaced, "_", label="No redshift", **look)
    return keys


def _histogram(ax: Axes, detections: Detections, dm: np.ndarray) -> Line2D:
    """Draw the density of these DMs inwards from the right edge, with the model's over it."""
    density, edges = np.histogram(dm, "rice", density=True)
    x, model = _marginal(detections, "dm")
    depth = _DEPTH / max(density.max(), model.max())
    edge: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "color": _ORANGE}
    bars = 1 - depth * np.repeat(density, 2)
    ax.fill_betweenx(np.repeat(edges, 2)[1:-1], bars, 1, alpha=0.5, linewidth=0, **edge)
    ax.plot(1 - depth * model, x, linewidth=0.7, scaley=False, **edge)
    return style.key(f"No redshift ({dm.size:,})", color=_ORANGE, alpha=0.5, linewidth=5)


def _frame(ax: Axes, detections: Detections, view: tuple[float, float], keys: list[Line2D]) -> None:
    lowest = _observed(detections, "dm").min(initial=0)  # a scattered Galaxy allows less than zero
    ax.set(xlim=(0, view[0]), ylim=(lowest and lowest - 0.02 * view[1], view[1]))
    style.title(ax, detections.survey.name)
    place: dict[str, Any] = {"loc": "upper right", "bbox_to_anchor": (0.95, 1), "handlelength": 1.6}
    style.legend(ax, keys, **place, **style.BOX)


def _cropped(density: xr.DataArray, view: tuple[float, float]) -> xr.DataArray:
    """The part of a map that covers the view, which ends at (z, DM)."""
    ends = zip(("z", "dm"), view, strict=True)
    inside = {key: slice(np.searchsorted(density[key], end) + 2) for key, end in ends}
    return density.isel(inside).transpose("z", "dm")


def _shade(
    ax: Axes, density: xr.DataArray, view: tuple[float, float], norm: LogNorm, text: str
) -> None:
    """Fill the view with a map, and label its colour bar with the ``text``."""
    shown = _cropped(density, view)
    mesh = shown.z, shown.dm, np.fmax(shown.values.T, norm.vmin or 0)
    image = ax.pcolormesh(*mesh, norm=norm, cmap=style.COLOUR_MAP, rasterized=True)
    style.colour_bar(ax, image, text, extend="both")
    ax.set(xlim=(0, view[0]), ylim=(0, view[1]), xlabel=style.label("z"), ylabel=style.label("dm"))
