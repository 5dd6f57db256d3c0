"""Figures of what goes into a likelihood: beams, any curves, and its terms one by one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from frbzdm.errors import InputError, one_of
from frbzdm.plot import style
from frbzdm.surveys.beam import Beam
from frbzdm.telescopes import as_survey

if TYPE_CHECKING:
    import xarray as xr

    from frbzdm.likelihood.likelihood import Likelihood

_FEW = 12  # beam levels, up to which they are drawn as points
_TERMS = {
    "p_dmz": r"$p(z,\mathrm{DM})$",
    "p_s": r"$p(s)$",
    "p_n": r"$p(N)$",
    "p_repeats": "Repeats",
    "p_width": "Widths",
    "p_beam": "Beam levels",
    "p_tau": "Scattering times",
}
_DEPTH = 6  # in ln L, down to which a scan is shown


def beams(shapes: Any, *, ax: Axes | None = None) -> Figure:
    """The solid angle per decade of sensitivity B, for one beam or a mapping from labels to beams.

    A survey or its name stands for its beam. A beam of a single level has no such density, so its
    cross stands at its whole solid angle.
    """
    figure, ax = style.canvas(ax)
    for index, (name, given) in enumerate(style.labelled(shapes, "Beam").items()):
        beam = given if isinstance(given, Beam) else as_survey(given).instrument.beam
        b, level = np.unique(beam.b, return_inverse=True)
        omega, look = np.bincount(level, beam.omega), style.line(index)
        if b.size == 1:
            look |= {"linestyle": "", "marker": "x"}
        else:
            omega = omega / np.gradient(np.log10(b))
            look |= {"linestyle": "", "marker": "o", "markersize": 3.5} if b.size <= _FEW else {}
        ax.plot(b, omega, label=style.literal(name), **look)
    ax.set(xscale="log", yscale="log", xlabel="Beam sensitivity $B$")
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, high / 15), 2 * high)
    ax.set_ylabel(r"$\mathrm{d}\Omega / \mathrm{d}\log_{10} B$ [sr]")
    style.legend(ax)
    return figure


def curves(
    labelled: Mapping[str, xr.DataArray], ylabel: str, *, reference: str | None = None
) -> Figure:
    """Labelled one-dimensional arrays, such as ``Detections.p_dm()``, on shared axes.

    If ``reference`` names one of them, a lower panel shows how the others differ from it.
    """
    axes = {tuple(getattr(curve, "dims", ())) for curve in labelled.values()}
    if len(axes) != 1 or len(dims := axes.pop()) != 1:
        raise InputError("The curves must be xarray arrays along one and the same dimension.")
    along = str(dims[0])
    if reference is None:
        figure, top = style.canvas()
        bottom = top
    else:
        base = labelled[one_of("curve", reference, labelled)]
        figure, (top, bottom) = style.panels(2, 1, height=3, sharex=True, height_ratios=(2.4, 1))
        bottom.set_ylabel("Difference")
    for index, (name, curve) in enumerate(labelled.items()):
        x = curve[along].values
        top.plot(x, curve, label=style.literal(name), **style.line(index))
        if reference is not None:
            under = np.interp(x, base[along], base, left=np.nan, right=np.nan)
            bottom.plot(x, curve - under, **style.line(index))
    top.set(xmargin=0, ylabel=style.literal(ylabel))
    bottom.set(xmargin=0, xlabel=style.label(along))
    style.legend(top)
    return figure


def term_scan(like: Likelihood, name: str, values: ArrayLike, *, ax: Axes | None = None) -> Figure:
    """How ln L and its terms change with one parameter, from the population's own value.

    The other parameters are held. With several surveys, p(z, DM) is also split among them.
    """
    x = np.sort(np.ravel(values))
    if x.size < 2:
        raise InputError(f"A scan needs at least two values of {name}.")
    start, *scan = (like.terms(), *(like.terms(**{name: value}) for value in x))
    if not np.isfinite(start.ln_like):
        raise InputError(" ".join(["ln L is not finite where the scan starts.", *start.impossible]))

    def change(survey: str, term: str) -> np.ndarray:
        first, *rest = (getattr(terms.surveys[survey], f"ln_{term}") for terms in (start, *scan))
        return np.array(rest) - first

    figure, ax = style.canvas(ax, height=2.9)
    lines = {text: sum(change(s, term) for s in start.surveys) for term, text in _TERMS.items()}
    lines = {text: line for text, line in lines.items() if np.any(line)}
    ax.plot(x, [terms.ln_like - start.ln_like for terms in scan], "k", lw=1.8, label="Total")
    for index, (text, line) in enumerate(lines.items()):
        ax.plot(x, line, label=text, **style.line(index))
    for index, survey in enumerate(start.surveys if len(start.surveys) > 1 else (), len(lines)):
        text = f"{_TERMS['p_dmz']}, {style.literal(survey)}"
        ax.plot(x, change(survey, "p_dmz"), label=text, **style.line(index, linewidth=0.8))
    low, high = ax.dataLim.intervaly
    ax.set(xlim=(x[0], x[-1]), ylim=(max(low, -_DEPTH) - 0.1, min(high, _DEPTH) + 0.4))
    ax.set(xlabel=style.label(name), ylabel=r"$\Delta \ln \mathcal{L}$")
    style.legend(ax)
    return figure


def burst_signals(like: Likelihood, survey: Any, *, ax: Axes | None = None) -> Figure:
    """Each of a survey's bursts' p_s against s, coloured by DM, with a dot at the s it had.

    The curves are the likelihood's own term, times s so that they are per unit ln s.
    """
    names = [each.name for each in like.surveys]
    survey = survey if survey in names else as_survey(survey).name
    chosen = like.surveys[names.index(one_of("survey", survey, names))]
    bursts = chosen.bursts
    known = np.isfinite(bursts.s) & ~bursts.s_is_limit
    if not known.any():
        raise InputError(f"{survey} has no burst with a measured s.")

    def weighted(s: np.ndarray | float) -> np.ndarray:
        moved = chosen.replace(bursts=bursts.replace(s=np.where(known, s, bursts.s)))
        surveys = [moved if each is chosen else each for each in like.surveys]
        ln_p = like.replace(surveys=surveys).terms().surveys[survey].bursts["ln_p_s"]
        return (s * np.exp(ln_p))[known]

    figure, ax = style.canvas(ax)
    grid, dm = np.geomspace(1, max(30, 1.3 * bursts.s[known].max()), 20), bursts.dm[known]
    colours = ScalarMappable(LogNorm(dm.min() / 1.05, dm.max() * 1.05), "viridis")
    lines = np.transpose([weighted(s) for s in grid])
    for line, colour in zip(lines, colours.to_rgba(dm), strict=True):
        ax.plot(grid, line, color=colour, linewidth=0.6)
    seen = weighted(bursts.s)
    ax.scatter(bursts.s[known], seen, 16, colours.to_rgba(dm), edgecolors="k", lw=0.4, zorder=3)
    ax.set(xscale="log", yscale="log", xlim=(1, grid[-1]))
    ax.set_ylim(bottom=seen[seen > 0].min(initial=1) / 10)
    ax.set(xlabel=style.label("s"), ylabel=r"$s\,p_s(s)$")
    bar = style.colour_bar(ax, colours, style.label("dm_total"))
    style.plain_ticks(ax.xaxis)
    style.plain_ticks(bar.yaxis)
    style.title(ax, survey)
    return figure
