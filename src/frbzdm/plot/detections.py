"""Figures of what a survey should detect, against what it did."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
from scipy.integrate import cumulative_trapezoid

from frbzdm.errors import InputError, one_of, positive
from frbzdm.plot import style

if TYPE_CHECKING:
    import xarray as xr

    from frbzdm import Detections

_ORANGE = style.COLOURS[1]
_MANY = 500  # bursts, above which markers shrink and are stored as an image
_BOX = {"frameon": True, "framealpha": 0.85, "edgecolor": "none"}


def zdm_map(
    detections: "Detections",
    *,
    levels: Sequence[float] = (0.5, 0.9, 0.99),
    bursts: bool = True,
    z_max: float | None = None,
    dm_max: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The density of detections in redshift and extragalactic DM, with the survey's bursts.

    The contours hold the shares ``levels`` of all detections. Bursts without a redshift are ticks
    on the right edge. The default view takes in nearly all detections, and every burst.
    """
    figure, ax = style.canvas(ax, height=2.9)
    z_max, dm_max = _view(detections, z_max, dm_max, bursts)
    density = _cropped(detections.rate / detections.per_day, z_max, dm_max)
    shares = sorted(levels)
    heights = np.array(detections.levels(shares)) / detections.per_day
    top = float(detections.levels([0.05])[0]) / detections.per_day
    _shade(ax, density, LogNorm(top / 1e4, top), r"$p(z,\mathrm{DM_{EG}})$ [cm$^3$ pc$^{-1}$]")
    keys = []
    for index, (share, height) in enumerate(zip(shares, heights, strict=True)):
        dashes = style.line(index)["linestyle"]
        ax.contour(
            density.z,
            density.dm,
            density.T,
            [height],
            colors="k",
            linestyles=dashes,
            linewidths=0.8,
        )
        keys.append(Line2D([], [], c="k", ls=dashes, lw=0.8, label=f"{100 * share:g}%"))
    keys += _bursts(ax, detections) if bursts else []
    _frame(ax, detections, z_max, dm_max, keys)
    return figure


def z_given_dm_map(
    detections: "Detections",
    *,
    bursts: bool = True,
    z_max: float | None = None,
    dm_max: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """p(z | DM) of a survey's detections, with its median and its 16th and 84th percentiles."""
    figure, ax = style.canvas(ax, height=2.9)
    if dm_max is None:  # far enough to show the Macquart relation turn back
        dm_max = min(1.5 * _view(detections, None, None, bursts)[1], _end(detections, "dm"))
    density = detections.p_z_given_dm().transpose("z", "dm")
    z, dm = density.z.values, density.dm.values
    low, median, high = np.transpose(
        [_quantile(z, column, [0.16, 0.5, 0.84]) for column in density.values.T]
    )
    if z_max is None:
        z_max = min(1.3 * np.nanmax(high[dm <= dm_max]), z[-1])
    z_max, dm_max = _view(detections, z_max, dm_max, bursts)
    top = 10 / z_max
    shown = _cropped(density, z_max, dm_max)
    _shade(ax, shown, LogNorm(top / 300, top), r"$p(z \mid \mathrm{DM_{EG}})$")
    keys = ax.plot(median, dm, "k", linewidth=1, label="Median")
    keys += ax.plot(low, dm, "k--", high, dm, "k--", linewidth=0.7, label="16%, 84%")[:1]
    keys += _bursts(ax, detections)[:1] if bursts and _localised(detections).any() else []
    _frame(ax, detections, z_max, dm_max, keys)
    return figure


def distribution(
    detections: "Detections | Mapping[str, Detections]",
    quantity: str = "dm",
    *,
    cumulative: bool = False,
    bursts: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """The predicted distribution of "dm" (extragalactic) or "z", against the survey's bursts.

    Give a mapping from labels to `Detections` to compare models. The bursts are the first one's.
    """
    figure, ax = style.canvas(ax)
    models = _labelled(detections)
    seen = _observed(next(iter(models.values())), one_of("quantity", quantity, ("dm", "z")))
    seen = seen[np.isfinite(seen) & bursts]
    curves = {name: _marginal(model, quantity) for name, model in models.items()}
    end = max(1.1 * seen.max(initial=0), *(_quantile(*curve, 0.99) for curve in curves.values()))
    start = seen.min(initial=0)
    text = f"Observed ({seen.size})"
    if seen.size and cumulative:
        steps = np.r_[start, np.sort(seen), end], np.r_[np.linspace(0, 1, seen.size + 1), 1]
        ax.step(*steps, where="post", color=style.GREY, linewidth=1, label=text)
    elif seen.size:
        bins = int(np.clip(2 * np.sqrt(seen.size), 6, 50))
        ax.hist(seen, bins, range=(start, end), density=True, color="0.82", label=text)
    peaks = []
    for index, (name, (x, y)) in enumerate(curves.items()):
        y = cumulative_trapezoid(y, x, initial=0) if cumulative else y
        ax.plot(x, y, label=style.literal(name), **style.line(index))
        peaks.append(y[x > 0.01 * end].max(initial=0))  # p(z) may diverge towards z = 0
    density = {"z": r"$p(z)$", "dm": r"$p(\mathrm{DM_{EG}})$ [cm$^3$ pc$^{-1}$]"}[quantity]
    highest = max(*peaks, *(bar.get_height() for bars in ax.containers for bar in bars), 0)
    ax.set(xlim=(start, end), ylim=(0, 1.02 if cumulative else 1.1 * highest))
    ax.set(xlabel=style.label(quantity), ylabel="Cumulative share" if cumulative else density)
    style.legend(ax, loc="lower right" if cumulative else "upper right")
    _survey_title(ax, models)
    return figure


def source_counts(
    detections: "Detections | Mapping[str, Detections]",
    *,
    bursts: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """The share of detections above s, against the survey's bursts and the Euclidean s^-1.5.

    Give a mapping from labels to `Detections` to compare models. The bursts are the first one's.
    """
    figure, ax = style.canvas(ax)
    models = _labelled(detections)
    table = next(iter(models.values())).survey.bursts
    known = np.isfinite(table.s) & bursts
    order = np.lexsort((table.s_is_limit[known], table.s[known]))
    seen, measured = table.s[known][order], ~table.s_is_limit[known][order]
    end = max(30, 1.5 * seen.max(initial=1))
    if seen.size:  # Kaplan and Meier's estimate, as some values are only lower limits
        above = np.cumprod(1 - measured / np.arange(seen.size, 0, -1))
        text = f"Observed ({seen.size})"
        ax.step(np.r_[1, seen], np.r_[1, above], where="post", c=style.GREY, lw=1, label=text)
    s = np.geomspace(1, end, 60)
    for index, (name, model) in enumerate(models.items()):
        ax.plot(s, model.fraction_brighter(s), label=style.literal(name), **style.line(index))
    ax.plot([1, end], [1, end**-1.5], "k:", linewidth=0.7, label="Euclidean")
    ax.set(xscale="log", yscale="log", xlim=(1, end), ylim=(end**-1.5, 1.1))
    ax.set(xlabel=style.label("s"), ylabel="Share of bursts above $s$")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    ax.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    style.legend(ax, loc="upper right")
    _survey_title(ax, models)
    return figure


def _labelled(detections: "Detections | Mapping[str, Detections]") -> Mapping[str, "Detections"]:
    models = detections if isinstance(detections, Mapping) else {"Model": detections}
    if not models:
        raise InputError("There is no model to draw.")
    return models


def _survey_title(ax: Axes, models: Mapping[str, "Detections"]) -> None:
    names = {model.survey.name for model in models.values()}
    if len(names) == 1:
        style.title(ax, *names)


def _observed(detections: "Detections", quantity: str) -> np.ndarray:
    bursts = detections.survey.bursts
    if quantity == "z":
        return bursts.z
    return bursts.dm - bursts.dm_ism - detections.population.params["dm_halo"]


def _localised(detections: "Detections") -> np.ndarray:
    return np.isfinite(detections.survey.bursts.z)


def _marginal(detections: "Detections", quantity: str) -> tuple[np.ndarray, np.ndarray]:
    density = detections.p_z() if quantity == "z" else detections.p_dm()
    return density[quantity].values, density.values


def _quantile(x: np.ndarray, density: np.ndarray, q: float | Sequence[float]) -> np.ndarray:
    area = cumulative_trapezoid(density, x, initial=0)
    return np.interp(q, area / area[-1], x) if area[-1] > 0 else np.full(np.shape(q), np.nan)


def _end(detections: "Detections", quantity: str) -> float:
    return detections.population.options[f"{quantity}_max"]


def _view(
    detections: "Detections", z_max: float | None, dm_max: float | None, bursts: bool
) -> tuple[float, float]:
    """The upper ends of a map's axes: as given, or wide enough for the model and the bursts."""

    def end(quantity: str, given: float | None) -> float:
        if given is not None:
            return positive(f"{quantity}_max", given)
        model = 1.2 * _quantile(*_marginal(detections, quantity), 0.995)
        seen = np.nanmax(_observed(detections, quantity), initial=0) if bursts else 0
        return float(max(min(model, _end(detections, quantity)), 1.1 * seen))

    if not detections.per_day > 0:
        raise InputError(f"{detections.survey.name} detects nothing, so there is nothing to draw.")
    return end("z", z_max), end("dm", dm_max)


def _cropped(density: "xr.DataArray", z_max: float, dm_max: float) -> "xr.DataArray":
    ends = {"z": z_max, "dm": dm_max}
    inside = {key: slice(np.searchsorted(density[key], end) + 2) for key, end in ends.items()}
    return density.isel(inside).transpose("z", "dm")


def _shade(ax: Axes, density: "xr.DataArray", norm: LogNorm, text: str) -> None:
    values = np.fmax(density.values.T, norm.vmin)
    image = ax.pcolormesh(
        density.z, density.dm, values, norm=norm, cmap=style.COLOUR_MAP, rasterized=True
    )
    style.colour_bar(ax, image, text, extend="both")


def _bursts(ax: Axes, detections: "Detections") -> list[Line2D]:
    """Draw the bursts, and return the legend's keys."""
    table, dm = detections.survey.bursts, _observed(detections, "dm")
    known, many = _localised(detections), len(table) > _MANY
    keys = []
    if known.any():
        look = {"ms": 1, "mew": 0, "rasterized": True} if many else {"ms": 4, "mew": 0.5}
        keys += ax.plot(
            table.z[known], dm[known], "o", c=_ORANGE, mec="w", label="Localised", **look
        )
        vague = table.z_error > 0
        ends = table.z[vague] - table.z_error[vague], table.z[vague] + table.z_error[vague]
        ax.hlines(dm[vague], *ends, color=_ORANGE, linewidth=0.6)
    if not known.all():
        keys += ax.plot(
            np.full((~known).sum(), 0.975),
            dm[~known],
            "_",
            color=_ORANGE,
            markersize=8,
            markeredgewidth=0.2 if many else 0.8,
            transform=ax.get_yaxis_transform(),
            rasterized=many,
            label="No redshift",
        )
    return keys


def _frame(
    ax: Axes, detections: "Detections", z_max: float, dm_max: float, keys: list[Line2D]
) -> None:
    lowest = _observed(detections, "dm").min(initial=0)  # a scattered Galaxy allows less than zero
    ax.set(xlim=(0, z_max), ylim=(lowest and lowest - 0.02 * dm_max, dm_max))
    ax.set(xlabel=style.label("z"), ylabel=style.label("dm"))
    style.title(ax, detections.survey.name)
    style.legend(ax, keys, loc="lower right", bbox_to_anchor=(0.95, 0), handlelength=1.6, **_BOX)
