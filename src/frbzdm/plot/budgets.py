"""The figure of a burst's DM budget."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frbzdm.plot import style

if TYPE_CHECKING:
    from frbzdm.predictions.budget_table import Budget

_DRAWS = 2000  # that make the band
_NAMED = 3  # halos


def budget(result: "Budget") -> Figure:
    """The DM as it builds up from us to the burst, and each part's distribution.

    The cosmic web's part is drawn as if it grew in step with its mean. Bands hold 68%.
    """
    figure, (left, right) = style.panels(2, height=2.8)
    _build_up(left, result)
    _distributions(right, result)
    return figure


def _build_up(ax: Axes, result: "Budget") -> None:
    draws = {key: values[:_DRAWS] for key, values in result.draws.items()}
    places = np.minimum(result.halos["z"], result.z * (1 - 1e-6))
    steps = np.outer(places[result.largest], [1 - 1e-9, 1]).ravel()
    z = np.sort(np.r_[result.mean_cosmic[0], steps])
    share = np.interp(z, *result.mean_cosmic) / result.mean_cosmic[1][-1]
    dm = draws["ism"] + draws["halo"] + share[:, None] * draws["cosmic"]
    dm += (places <= z[:, None]) @ result.halo_draws[:, :_DRAWS]
    median, low, high = np.quantile(dm, (0.5, 0.16, 0.84), 1)
    text = "Cosmic web and halos" if places.size else "Cosmic web"
    style.band(ax, z, (median, low, high), label=text)
    ax.plot([0, 0], [0, median[0]], label="Milky Way", color=style.COLOURS[2], linewidth=2.5)
    ax.plot([result.z] * 2, [median[-1], result.dm], label="Host", color=style.COLOURS[1], lw=2.5)
    ax.axhline(result.dm, color=style.GREY, linewidth=0.8, linestyle=":", label="Observed")
    for i in np.argsort(-result.halos["dm_median"])[:_NAMED]:
        if result.halos["dm_median"][i] > 0.02 * result.dm:
            point, near = (places[i], np.interp(places[i], z, median)), places[i] < result.z / 4
            ax.annotate(
                style.literal(str(result.halos["name"][i])[:20]),
                point,
                (3 if near else -4, 2),
                textcoords="offset points",
                ha="left" if near else "right",
                fontsize=style.SMALL_FONT_SIZE,
            )
    ax.set(xlabel=style.label("z"), ylabel=f"DM so far [{style.DM_UNIT}]")
    ax.set_ylim(0, 1.08 * result.dm)
    style.legend(ax, loc="upper left", bbox_to_anchor=(0, 0.92))
    style.title(ax, "" if result.name == "1" else result.name[:40])


def _distributions(ax: Axes, result: "Budget") -> None:
    from frbzdm.predictions.budget_table import LABELS

    colours = dict(zip(LABELS, (2, 2, 0, 0, 1, 1, 1, 1), strict=True))
    keys = [key for key in result.draws if key != "foreground" or len(result.halo_draws)]
    for row, key in enumerate(keys):
        values, colour = result.draws[key], style.COLOURS[colours[key]]
        if np.ptp(ends := np.quantile(values, (0.002, 0.998))) > 1e-6:
            counts, edges = np.histogram(values, 24, (ends[0], ends[1]))
            height = 0.75 * counts / counts.max()
            ax.stairs(height - row, edges, baseline=-row, fill=True, **style.shade(colour, 0.45))
        low, median, high = result.parts[key]
        ax.plot([low, high], [-row] * 2, color=colour, linewidth=1.5)
        ax.plot(median, -row, "o", color=colour, markersize=3)
    if result.dm_halpha is not None:
        ax.plot(result.dm_halpha, 1 - len(keys), "k^", markersize=4, label=r"From H$\alpha$")
        style.legend(ax, loc="upper right")
    ax.set_yticks(-np.arange(len(keys)), [LABELS[key] for key in keys])
    ax.set(xlabel=f"DM [{style.DM_UNIT}]", xlim=(0, None), ylim=(0.6 - len(keys), 1))
