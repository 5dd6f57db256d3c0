"""The look that all figures share, set on each figure and never through ``rcParams``."""

import io
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from frbzdm.errors import InputError, one_of
from frbzdm.files import PathLike, atomic_write
from frbzdm.parameters import symbol

#: The width of one journal column and of two, in inches.
COLUMN, PAGE = 3.4, 7.0
#: In points.
FONT_SIZE, SMALL_FONT_SIZE = 8, 7
#: The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
_MARKERS = "osD^vP*X<>"
#: The number of bursts above which markers shrink, and are stored as an image.
MANY = 500
LINE_STYLES = ("-", "--", "-.", ":")
#: For text within a panel.
SMALL: dict[str, Any] = {"fontsize": SMALL_FONT_SIZE}
#: For a legend on top of shading.
BOX: dict[str, Any] = {"frameon": True, "framealpha": 0.85, "edgecolor": "none"}
#: From white to a blue that is light enough to draw on.
COLOUR_MAP = LinearSegmentedColormap.from_list("frbzdm", ["#FFFFFF", "#9CCBEA", "#2B7FBA"])

DM_UNIT, RATE_UNIT = r"pc cm$^{-3}$", r"Gpc$^{-3}$ yr$^{-1}$"
_LABELS = {
    "z": r"Redshift $z$",
    "dm": rf"DM$_\mathrm{{EG}}$ [{DM_UNIT}]",
    "dm_total": rf"DM [{DM_UNIT}]",
    "s": r"$s$ = S/N over threshold",
    "width": "Width [ms]",
    "ln_like": r"$\ln L$",
    "dm_given_z": r"Rank of DM at the burst's $z$",
    "repeater_dm": rf"Repeaters' DM$_\mathrm{{EG}}$ [{DM_UNIT}]",
    "repeats": "Bursts from a repeater",
}


class _Shown(Figure):
    """A figure that pyplot does not hold on to, but that a notebook or a window can still show."""

    def show(self, warn: bool = True) -> None:
        """Show it as ``pyplot.show`` would: in the notebook, or in a window."""
        from matplotlib import pyplot

        window = pyplot.figure(figsize=self.get_size_inches(), dpi=self.dpi).canvas
        window.figure = self
        self.set_canvas(window)
        pyplot.show()

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def canvas(ax: Axes | None = None, *, height: float = 2.6) -> tuple[Figure, Axes]:
    """The figure of ``ax`` and ``ax``, or a new figure one column wide with one panel."""
    if ax is None:
        figure, (new,) = panels(1, height=height)
        return figure, new
    return cast(Figure, ax.get_figure(root=True)), ax


def panels(
    n: int, columns: int = 3, *, height: float = 0, width: float = 0, **sharing: Any
) -> tuple[Figure, np.ndarray]:
    """A new figure and its ``n`` styled panels, in rows of at most ``columns``.

    Args:
        height: Of the figure, in inches; by default 1.9 for each row, and at least 2.4.
        width: By default `COLUMN` for one panel in a row, and `PAGE` for more.
    """
    columns = min(n, columns)
    rows = math.ceil(n / columns)
    size = width or (COLUMN if columns == 1 else PAGE), height or max(1.9 * rows, 2.4)
    figure = _Shown(figsize=size, dpi=200, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing).ravel()
    for ax in axes[:n]:
        _style(ax)
    for spare in axes[n:]:
        spare.remove()
    return figure, axes[:n]


def triangle(n: int) -> tuple[Figure, dict[tuple[int, int], Axes]]:
    """A new figure with the panels on and below the diagonal of a square, by row and column.

    There may be over a hundred, so everything is put in its place by hand, which spares matplotlib
    from measuring each panel's text.
    """
    size = max(COLUMN, min(n, 7) * 1.0, n * 0.9)
    figure = _Shown(figsize=(size, size), dpi=200)
    figure.set_layout_engine("none")
    low, right, top = 0.8 / size, 1 - 0.1 / size, 1 - 0.25 / size
    grid = figure.add_gridspec(
        n, n, left=low, bottom=low, right=right, top=top, wspace=0.06, hspace=0.06
    )
    axes = {(i, j): figure.add_subplot(grid[i, j]) for i in range(n) for j in range(i + 1)}
    beyond_ticks = -0.42 * n / (size - 1)
    for ax in axes.values():
        _style(ax, ticks="major")
        ax.set_title("", y=1)
        ax.xaxis.set_label_coords(0.5, beyond_ticks)
        ax.yaxis.set_label_coords(beyond_ticks, 0.5)
    return figure, axes


def labelled(given: Any, label: str = "") -> Mapping[str, Any]:
    """A mapping from labels to what is drawn, from such a mapping or from one thing."""
    found = given if isinstance(given, Mapping) else {label: given}
    if not found:
        raise InputError("There is nothing to draw: the mapping is empty.")
    return found


def line(index: int, **changes: Any) -> dict[str, Any]:
    """Colour and dashes for one of several curves, so that they differ in greyscale too."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": LINE_STYLES[index % len(LINE_STYLES)],
        "linewidth": 1.3,
    } | changes


def mark(index: int, **changes: Any) -> dict[str, Any]:
    """Colour and marker for one of several sets of points."""
    return line(index, linestyle="", marker=_MARKERS[index % len(_MARKERS)]) | changes


def shade(colour: str = GREY, alpha: float = 0.2) -> dict[str, Any]:
    """The look of a band."""
    return {"color": colour, "alpha": alpha, "linewidth": 0}


def band(ax: Axes, x: Any, curves: Any, index: int = 0, **changes: Any) -> None:
    """Draw the first of three ``curves`` as a `line`, and shade between the other two."""
    look = line(index, **changes)
    ax.plot(x, curves[0], **look)
    ax.fill_between(x, *curves[1:], **shade(look["color"]))


def key(text: str, **look: Any) -> Line2D:
    """An entry of a legend that stands for no single line."""
    return Line2D([], [], label=text, **look)


def cumulative(ax: Axes, values: np.ndarray, start: float, end: float, **look: Any) -> None:
    """Draw the share of the values that lie below each point from ``start`` to ``end``."""
    shares = np.r_[np.linspace(0, 1, values.size + 1), 1]
    ax.step(np.r_[start, np.sort(values), end], shares, where="post", **look)


def plain_ticks(axis: Axis, digits: tuple[int, ...] = (1, 3)) -> None:
    """Label a logarithmic axis as 1, 3, 10, 30 rather than with powers of ten."""
    axis.set(major_locator=LogLocator(subs=digits), minor_formatter=NullFormatter())
    axis.set_major_formatter(FormatStrFormatter("%g"))


def literal(text: object) -> str:
    """A user's text in the form that matplotlib draws as it is, and never as mathtext.

    A legend hides a label that starts with an underscore, so that gets an invisible prefix.
    """
    escaped = str(text).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{escaped}" if escaped.startswith("_") else escaped


def label(name: str) -> str:
    """The axis label, with its unit, of a parameter or of a quantity such as "z" or "dm"."""
    return _LABELS.get(name) or symbol(name) or literal(name)


def title(ax: Axes, text: object, *, parameter: bool = False) -> None:
    """Put a user's text above a panel, or the `label` of a ``parameter``."""
    ax.set_title(label(str(text)) if parameter else literal(text), loc="left", fontsize=FONT_SIZE)


def legend(ax: Axes, handles: Iterable[Any] | None = None, **settings: Any) -> None:
    """Add a small legend, if anything has a label."""
    if shown := ax.get_legend_handles_labels()[0] if handles is None else list(handles):
        usual: dict[str, Any] = {"labelspacing": 0.3, "frameon": False}
        ax.legend(handles=shown, **SMALL | usual | settings)


def legend_above(figure: Figure, handles: Iterable[Any] | None = None, columns: int = 4) -> None:
    """Add one legend for all the panels: by default that of the first."""
    if shown := figure.axes[0].get_legend_handles_labels()[0] if handles is None else list(handles):
        n = columns if figure.get_figwidth() > COLUMN else 2
        figure.legend(handles=shown, loc="outside upper center", ncols=n, frameon=False, **SMALL)


def colour_bar(ax: Axes, image: ScalarMappable, text: str, **settings: Any) -> Axes:
    """Add a labelled colour bar beside a panel, and return its axes."""
    bar = ax.figure.colorbar(image, ax=ax, pad=0.02, label=text, **settings)
    _set_fonts(bar.ax)
    return bar.ax


def save(figure: Figure, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a figure in the format of its suffix, such as .pdf, .png or .svg."""
    if not (suffix := Path(path).suffix[1:].lower()):
        raise InputError(f"{path} needs a suffix, such as .pdf or .png, to set its format.")
    one_of("figure format", suffix, FigureCanvasBase.get_supported_filetypes())
    with atomic_write(path, overwrite=overwrite) as temporary:
        # Without a date, a PDF of the same figure is the same file.
        undated: dict[str, Any] = {"metadata": {"CreationDate": None}} if suffix == "pdf" else {}
        figure.savefig(temporary, dpi=300, **undated)


def _style(ax: Axes, ticks: Any = "both") -> None:
    ax.tick_params(which=ticks, direction="in", top=True, right=True)
    ax.set_prop_cycle(color=COLOURS)
    _set_fonts(ax, ticks)


def _set_fonts(ax: Axes, ticks: Any = "both") -> None:
    ax.tick_params(which=ticks, labelsize=SMALL_FONT_SIZE)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(FONT_SIZE)
        axis.get_offset_text().set_fontsize(SMALL_FONT_SIZE)
