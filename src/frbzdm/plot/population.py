"""Figures of the population itself: its energy function, and its rate against redshift."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frbzdm.errors import InputError, positive, probability
from frbzdm.model import Model
from frbzdm.numerics.special import LN10
from frbzdm.physics.component import Params
from frbzdm.physics.energy import LN_REFERENCE
from frbzdm.physics.evolution import ln_star_formation
from frbzdm.plot import style
from frbzdm.predictions.ensemble import Ensemble
from frbzdm.presets import SHIPPED, Origin, as_population
from frbzdm.results.result import Result, load_result

_DRAWS = 1000
_DECADES = 9  # of the energy function that are shown at most


def energy_function(
    results: Any,
    *,
    level: float = 0.68,
    log10_energies: tuple[float, float] = (37.5, 43),
    ax: Axes | None = None,
) -> Figure:
    """The local rate of bursts in a decade of energy at 1.3 GHz, with a band that holds ``level``.

    Args:
        results: A fit or a posterior, its file or a shipped one's name; a population, which has no
            band; or a mapping from labels to several. A fit's band comes from its covariance. If
            any has no fitted rate, each is divided by its own rate above 1e39 erg.
        log10_energies: The ends of the axis, in log10 erg.
    """
    ln_e = LN10 * np.linspace(*log10_energies, 400)

    def shape(model: Model, p: Params) -> Array:
        top, bottom = model.energy.ln_top(p), LN10 * p["log10_emin"]
        quoted = jnp.linspace(jnp.maximum(bottom, LN_REFERENCE), top, 2000)
        total = jnp.trapezoid(jnp.exp(model.energy.ln_density(quoted, p)), quoted)
        density = jnp.exp(model.energy.ln_density(jnp.asarray(ln_e), p))
        return jnp.where((ln_e >= bottom) & (ln_e <= top), LN10 * density / total, 0)

    figure, ax = style.canvas(ax)
    unit = _draw(ax, results, np.exp(ln_e), shape, level)
    ax.set(xscale="log", xlabel="Energy $E$ at 1.3 GHz [erg]")
    ax.set_ylabel(r"$\mathrm{d}\Phi / \mathrm{d}\log_{10} E$ at $z = 0$" + unit)
    low, high = ax.get_ylim()
    ax.set_ylim(max(low, ax.dataLim.y1 / 10**_DECADES), min(high, 3 * ax.dataLim.y1))
    style.legend(ax, loc="lower left")
    return figure


def evolution(
    results: Any, *, level: float = 0.68, z_max: float = 3.0, ax: Axes | None = None
) -> Figure:
    """The rest-frame rate of bursts above 1e39 erg at 1.3 GHz, against redshift.

    ``results`` and ``level`` are as for `energy_function`. The dotted line is the rate of star
    formation, scaled to the first result at z = 0.
    """
    z = np.linspace(0, positive("z_max", z_max), 120)

    def shape(model: Model, p: Params) -> Array:
        return jnp.exp(model.evolution.ln_relative(jnp.asarray(z)[None], model.context(p)))[0]

    figure, ax = style.canvas(ax)
    first = len(ax.lines)
    unit = _draw(ax, results, z, shape, level)
    stars = np.asarray(ax.lines[first].get_ydata())[0] * np.exp(ln_star_formation(jnp.asarray(z)))
    ax.plot(z, stars, "k:", linewidth=0.8, label="Star formation")
    ax.set(xlabel=style.label("z"), ylabel=r"Rate $\Phi$ above $10^{39}$ erg" + unit)
    style.legend(ax)
    return figure


def _draw(
    ax: Axes, results: Any, x: np.ndarray, shape: Callable[[Model, Params], Array], level: float
) -> str:
    """Draw each result's median curve and band, and return the unit for the axis's label."""
    ensembles = {label: _ensemble(result) for label, result in style.labelled(results).items()}
    absolute = all(sets.has_rate for sets in ensembles.values())
    shares = 0.5 + probability(level) * np.array([-0.5, 0, 0.5])
    for index, (label, sets) in enumerate(ensembles.items()):
        p = {name: sets.values(name) for name in sets.population.params}
        curves = np.asarray(jax.jit(jax.vmap(shape, (None, 0)), static_argnums=0)(sets.model, p))
        scale = 10 ** p["log10_rate"][:, None] if absolute else 1
        low, median, high = np.quantile(scale * curves, shares, axis=0)
        look = style.line(index)
        ax.plot(x, median, label=style.literal(label), **look)
        if sets.draws:
            text = "_" if index else f"{100 * level:g}%"
            ax.fill_between(x, low, high, label=text, **style.shade(look["color"]))
    ax.set(yscale="log", xlim=(x[0], x[-1]))
    return f" [{style.RATE_UNIT}]" if absolute else r" / $\Phi_0$"


def _ensemble(source: Any) -> Ensemble:
    """A posterior's draws, draws from a fit's covariance within its priors, or one population."""
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".nc":
        source = load_result(source)
    if not isinstance(source, Result):
        named = isinstance(source, str) and source in SHIPPED
        population = None if named else as_population(source)
        return Ensemble.of(population, source if named else None, None, _DRAWS)
    if source.kind not in ("fit", "posterior"):
        raise InputError(f"This figure is of a fit or a posterior, not of a {source.kind}.")
    if not source.surveys:
        raise InputError("Sightlines say nothing of energies or rates: this figure needs a survey.")
    result: Any = source
    draws = _about(result) if source.kind == "fit" else result.draws
    flat = {name: np.ravel(values) for name, values in draws.items()}
    has_rate = "log10_rate" in flat | source.fixed
    return Ensemble(result.population, flat, Origin("posterior"), has_rate).fewer(2 * _DRAWS)


def _about(fit: Any) -> dict[str, np.ndarray]:
    """Each step is taken both ways, which keeps the median at the best fit."""
    if not fit.errors:
        return {}
    matrix, draws = np.nan_to_num(fit.covariance.values), {}
    steps = np.random.default_rng(1).multivariate_normal(np.zeros(len(matrix)), matrix, _DRAWS)
    for name, step in zip(fit.errors, np.r_[steps, -steps].T, strict=True):
        prior = fit.priors.get(name)
        ends = (prior.low, prior.high) if prior else (-np.inf, np.inf)
        draws[name] = np.clip(fit.params[name] + step, *ends)
    return draws
