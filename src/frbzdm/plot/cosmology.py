"""Figures for cosmology: DM against redshift, its scatter, feedback, and forecast errors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frbzdm.engines.intervals import tails
from frbzdm.errors import InputError, positive
from frbzdm.physics.matter import baryon_share
from frbzdm.plot import style
from frbzdm.predictions.macquart import (
    cosmic_density,
    cosmic_scatter,
    dm_quantiles,
    mean_cosmic_dm,
    mean_dm,
)
from frbzdm.predictions.suppression import LOG10_M500, K, Suppression
from frbzdm.presets import as_population
from frbzdm.surveys.sightlines import Z_RANGE, Sightlines

if TYPE_CHECKING:
    from frbzdm.population import Population
    from frbzdm.studies.error_forecasts import ErrorForecast

_SHARES = (0.025, 0.16, 0.5, 0.84, 0.975)
_NAMED = len(style.COLOURS) + 2  # telescopes in the legend; smaller ones share an entry


def macquart(
    population: Any,
    sightlines: Sightlines | None = None,
    *,
    z_max: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Extragalactic DM against z: the mean, median and central 68% and 95% of p(DM|z).

    The curves include the hosts, and no selection or DM limit. ``sightlines`` are coloured by
    telescope, with the population's estimate of the Galactic DM taken off.
    """
    population = as_population(population)
    if not isinstance(sightlines, Sightlines | None):
        raise InputError(f"Expected Sightlines, not {sightlines!r:.60}. Use read_sightlines.")
    usual = min(1.08 * sightlines.z.max(), Z_RANGE[1]) if sightlines else 2.0
    z_max = usual if z_max is None else positive("z_max", z_max)
    z = np.maximum(z_max * np.linspace(0, 1, 51) ** 1.5, Z_RANGE[0])
    lowest, low, median, high, highest = dm_quantiles(np.c_[list(_SHARES)], z, population)
    figure, ax = style.canvas(ax, height=3.0)
    ax.fill_between(z, lowest, highest, **style.shade(alpha=0.13))
    ax.fill_between(z, low, high, label="68%, 95%", **style.shade(alpha=0.22))
    means = {"Mean": mean_dm(z, population), "Cosmic mean": mean_cosmic_dm(z, population)}
    for index, (name, curve) in enumerate(({"Median": median} | means).items()):
        ax.plot(z, curve, label=name, **style.line(index, color="black", linewidth=0.9))
    dm = _bursts(ax, population, sightlines) if sightlines else np.zeros(1)
    ax.set(xlabel=style.label("z"), ylabel=style.label("dm"), xlim=(0, z_max))
    ax.set_ylim(min(0, 1.2 * dm.min()), 1.25 * max(high[-1], np.quantile(dm, 0.999)))
    style.legend(ax, loc="upper left", ncols=3, columnspacing=0.8, handletextpad=0.4, **style.BOX)
    return figure


def cosmic_models(models: Mapping[str, Any], z: float = 0.5) -> Figure:
    """Populations side by side, by label: the cosmic DM's density at z, and its scatter.

    Thick lines are standard deviations, where finite, and thin ones half the central 68%.
    """
    figure, (left, right) = style.panels(2, height=2.6)
    redshifts = np.geomspace(min(0.03, z), max(3, z), 41)
    first = next(iter(models.values()))
    middle, half = mean_cosmic_dm(z, first), cosmic_scatter(np.full(41, z), first)[1][0]
    dm = np.linspace(max(middle - 5 * half, 0), middle + 12 * half, 400)
    for index, (label, population) in enumerate(models.items()):
        look = style.line(index)
        left.plot(dm, cosmic_density(dm, z, population), label=style.literal(label), **look)
        for curve, width in zip(cosmic_scatter(redshifts, population), (1.5, 0.6), strict=True):
            right.loglog(redshifts, curve, **look | {"linewidth": width})
    unit = f"[{style.DM_UNIT}]"
    left.set(xlabel=rf"DM$_\mathrm{{cosmic}}$ at $z$ = {z:g} {unit}", xlim=dm[[0, -1]])
    left.set(ylabel="Density", yscale="log", ylim=(1e-4 / half, 1 / half))
    right.set(xlabel=style.label("z"), ylabel=f"Scatter {unit}", xlim=redshifts[[0, -1]])
    for axis in (right.xaxis, right.yaxis):
        style.plain_ticks(axis)
    style.legend(left)
    kinds = {"Standard deviation": 1.5, "Half the central 68%": 0.6}
    style.legend(right, [style.key(text, color="black", lw=x) for text, x in kinds.items()])
    return figure


def suppression(found: Suppression) -> Figure:
    """S(k) and the share of gas in halos at the first redshift, with the prior's 68% and 95%."""
    figure, (left, right) = style.panels(2, height=2.6)
    shown = np.argsort(found.k)
    if (found.k.min(), found.k.max()) == (K[0], K[-1]):
        shown = shown[(found.k > 0.045) & (found.k < 21)]
    spectra = found.prior[:, 0, shown], found.draws[:, 0, shown]
    panels = (left, found.k[shown], *spectra), (right, 10**LOG10_M500, found.prior_gas, found.gas)
    for ax, x, prior, draws in panels:
        lowest, low, median, high, highest = np.quantile(draws, _SHARES, axis=0)
        ax.semilogx(x, median, label="Median" if len(draws) > 1 else "Model", **style.line(0))
        if len(draws) > 1:
            ax.fill_between(x, lowest, highest, **style.shade(style.COLOURS[0], 0.13))
            ax.fill_between(x, low, high, label="68%, 95%", **style.shade(style.COLOURS[0], 0.25))
        for level, dashes in (0.68, "--"), (0.95, ":"):
            ends = np.quantile(prior, tails(level), axis=0).T
            lines = ax.plot(x, ends, dashes, color=style.GREY, linewidth=0.9)
            lines[0].set_label(f"Prior, {level:.0%}")
        ax.set_xlim(x[0], x[-1])
    p = found.sets.population.params
    left.axhline(1, color="black", linewidth=0.5)
    right.axhline(baryon_share(p), color="black", lw=0.5, label="All baryons")
    left.set(xlabel="$k$ [$h$ Mpc$^{-1}$]", ylabel=f"$S(k)$ at $z$ = {found.z[0]:g}")
    right.set(xlabel=r"$M_\mathrm{500c}$ [$M_\odot$]", ylim=(0, 1.2 * baryon_share(p)))
    right.set_ylabel(r"$M_\mathrm{gas} / M_\mathrm{500c}$")
    style.plain_ticks(left.xaxis)
    style.legend(left, loc="lower left")
    style.legend(right, right.get_legend_handles_labels()[0][-1:], loc="upper left")
    return figure


def error_forecast(forecast: ErrorForecast) -> Figure:
    """Each finite error against N. A point is hollow where the forecast misleads."""
    errors = {name: x for name, x in forecast.errors.items() if np.isfinite(x).any()}
    if not errors:
        raise InputError("There is nothing to draw: no parameter has a finite error.")
    n = np.array(list(forecast.at))
    figure, axes = style.panels(len(errors))
    for ax, (name, error) in zip(axes, errors.items(), strict=True):
        doubted = np.array([name in one.doubts for one in forecast.at.values()])
        ax.loglog(n, error, marker="o", markersize=3.5, **style.line(0))
        ax.plot(n[doubted], error[doubted], "o", color="white", markersize=2, gid="doubted")
        ax.set(xlabel="Localised bursts", ylabel="Error")
        style.title(ax, name, parameter=True)
    return figure


def _bursts(ax: Axes, population: Population, table: Sightlines) -> np.ndarray:
    """Draw them, the largest telescope first, and return their extragalactic DMs."""
    dm = table.dm - population.model.galactic(table, population.params)
    labels, sizes = np.unique(table.telescope, return_counts=True)
    named = [label for label in labels[np.argsort(-sizes, kind="stable")] if label][:_NAMED]
    groups = [(label, table.telescope == label) for label in named]
    groups.append(("Others" if named else "Bursts", ~np.isin(table.telescope, named)))
    for index, (label, rows) in enumerate(group for group in groups if group[1].any()):
        look = style.mark(index, ms=1 if len(table) > style.MANY else 3, mew=0)
        ax.plot(table.z[rows], dm[rows], label=style.literal(label), **look)
        rough = rows & (table.z_error > 0)
        z, error = table.z[rough], table.z_error[rough]
        ax.hlines(dm[rough], z - error, z + error, color=look["color"], linewidth=0.5)
    return dm
