"""The figure of a burst's field."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from frbzdm.plot import style
from frbzdm.predictions.curves import interpolated
from frbzdm.predictions.telegram import span

if TYPE_CHECKING:
    from frbzdm.predictions.association import Association

_LABELLED = 5  # of the likeliest galaxies
_WORTH_A_LABEL = 0.005  # a probability


def association(result: "Association") -> Figure:
    """The field with the 1σ and 2σ ellipses and each galaxy's probability.

    Where the burst's DM was used, the expected magnitude of the host stands beside it, and under
    the population's prior so does p(z) before and after the image.
    """
    count = 1 + (result.before is not None) + (result.host_prior == "population")
    figure, axes = style.panels(count, height=2.9 if count < 3 else 2.4)
    order = np.argsort(-result.probability)[:_LABELLED]
    likely = order[(result.probability[order] > _WORTH_A_LABEL) | (np.arange(len(order)) == 0)]
    for draw, ax in zip((_field, _magnitudes, _redshifts), axes, strict=False):
        draw(ax, result, likely)
    return figure


def _field(ax: Axes, result: "Association", likely: np.ndarray) -> None:
    image, colours = result.image, ScalarMappable(Normalize(0, 1), style.COLOUR_MAP)
    where, radius = image.offsets().T, image.galaxies["radius"]
    reach = np.abs(where[likely]).max(1, initial=0) + radius[likely]
    half = 1.35 * max(2 * image.error_a, 2 * image.error_b, *reach)
    discs = EllipseCollection(
        2 * radius, 2 * radius, 0, units="xy", offsets=where, offset_transform=ax.transData
    )
    discs.set(facecolor=colours.to_rgba(result.probability), edgecolor=style.GREY, linewidth=0.5)
    ax.add_collection(discs)
    for sigmas, dashes in ((1, "-"), (2, "--")):
        axes = 2 * sigmas * image.error_a, 2 * sigmas * image.error_b
        look = style.line(1, linestyle=dashes, linewidth=0.9)
        ax.add_patch(Ellipse((0, 0), *axes, angle=90 - image.error_angle, fill=False, **look))
    if max(image.error_a, image.error_b) < half / 30:  # the ellipse is too small to see
        ax.plot(0, 0, "+", color=style.COLOURS[1])
    for place, row in enumerate(likely[np.argsort(-where[likely, 1])]):
        text = f"{str(result.names[row])[:20]}: {result.probability[row]:.2f}"
        top = place < (len(likely) + 1) // 2
        height = 0.93 - 0.08 * place if top else 0.04 + 0.08 * (len(likely) - 1 - place)
        left = where[row, 0] > 0
        ax.annotate(
            style.literal(text),
            where[row],
            (0.04 if left else 0.96, height),
            textcoords="axes fraction",
            ha="left" if left else "right",
            fontsize=style.SMALL_FONT_SIZE,
            arrowprops={"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 0},
        )
    ax.set(xlim=(half, -half), ylim=(-half, half), xlabel="East [arcsec]", ylabel="North [arcsec]")
    ax.set_aspect("equal")
    style.title(ax, f"{(result.name or '')[:24]}  Unseen: {result.p_unseen:.2f}".lstrip())


def _magnitudes(ax: Axes, result: "Association", likely: np.ndarray) -> None:
    assert result.expected is not None
    host, image = result.expected, result.image
    mag = image.galaxies["mag"][likely]
    ax.plot(host.mag, host.p_mag, label="Expected", **style.line(0))
    missed = host.p_mag * image.limit.missed(host.mag)
    ax.fill_between(host.mag, missed, label="Missed", **style.shade(alpha=0.3))
    for value, name in zip(mag, result.names[likely], strict=True):
        ax.axvline(value, ymax=0.1, color="black", linewidth=0.8)
        text, along = style.literal(str(name)[:20]), ax.get_xaxis_transform()
        ax.text(value, 0.12, text, transform=along, rotation=90, ha="center", **style.SMALL)
    ends = [host.quantile(0.003), host.quantile(0.997), *(mag - 0.5), *(mag + 0.5)]
    ax.set(xlim=(np.nanmin(ends), np.nanmax(ends)), ylim=(0, 1.45 * host.p_mag.max()))
    ax.set(xlabel="Host's $r$ magnitude", ylabel="$p(r)$")
    style.legend(ax, loc="upper left")


def _redshifts(ax: Axes, result: "Association", likely: np.ndarray) -> None:
    assert result.before is not None
    z = np.linspace(result.before.z[0], result.before.z[-1], 600)
    p_z = interpolated(result.before.z, result.before.p_z, z)
    ax.plot(z, p_z, label=f"From the DM, {result.before.bursts.dm[0]:.5g}", **style.line(0))
    interval = span(*map(result.z_quantile, (0.16, 0.5, 0.84)))
    ax.set_title(f"z = {interval}", loc="right", fontsize=style.FONT_SIZE)
    ax.plot(result.z, result.p_z, label="With the image", **style.line(1))
    # A spectroscopic redshift is a spike, which is left to run off the top.
    peak = max(p_z[z > result.before.q16 / 4].max(), np.sort(result.p_z)[-1 - _LABELLED])
    end = 1.1 * max(result.before.quantile(0.998), result.z_quantile(0.99))
    ax.set(xlim=(0, end), ylim=(0, 1.45 * peak), xlabel=style.label("z"), ylabel="$p(z)$")
    style.legend(ax, loc="upper left", **style.BOX)
