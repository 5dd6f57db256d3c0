"""The Bayesian intervals, from a cube as in the paper."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from frbzdm import plot
from frbzdm.engines.intervals import Marginal
from frbzdm.reproduce import paper
from frbzdm.reproduce.claims import Findings, fitted
from frbzdm.reproduce.paper import MODES, PRIORS, Study
from frbzdm.studies.cubes import cube

_LEVELS = (0.68, 0.9, 0.95, 0.997)
# Each of paper.TABULATED: its peak, and the distances down and up to its limits at each level.
_TABLES = {
    ("spectral", "uniform"): (
        (42.01, 0.23, 0.28, 0.36, 0.50, 0.43, 0.61, 0.47, 0.69),
        (-1.08, 0.11, 0.12, 0.18, 0.22, 0.22, 0.26, 0.24, 0.30),
        (1.94, 0.53, 0.45, 0.96, 0.71, 1.20, 0.83, 1.35, 0.90),
        (2.08, 0.24, 0.19, 0.48, 0.32, 0.64, 0.38, 0.76, 0.43),
        (0.54, 0.13, 0.21, 0.18, 0.40, 0.19, 0.48, 0.19, 0.52),
    ),
    ("spectral", "gaussian"): (
        (41.74, 0.07, 0.40, 0.12, 0.64, 0.14, 0.75, 0.15, 0.83),
        (-1.08, 0.11, 0.13, 0.18, 0.22, 0.22, 0.27, 0.24, 0.30),
        (1.60, 0.35, 0.34, 0.59, 0.58, 0.71, 0.69, 0.80, 0.76),
        (2.10, 0.24, 0.18, 0.47, 0.31, 0.62, 0.37, 0.73, 0.42),
        (0.53, 0.13, 0.20, 0.17, 0.39, 0.19, 0.48, 0.19, 0.52),
    ),
    ("rate", "uniform"): (
        (41.40, 0.20, 0.59, 0.20, 0.77, 0.20, 0.88, 0.20, 0.96),
        (-1.09, 0.12, 0.13, 0.18, 0.23, 0.22, 0.28, 0.24, 0.32),
        (1.27, 0.66, 0.47, 1.13, 0.71, 1.33, 0.81, 1.42, 0.91),
        (2.16, 0.23, 0.16, 0.46, 0.28, 0.61, 0.34, 0.73, 0.38),
        (0.50, 0.10, 0.18, 0.15, 0.36, 0.17, 0.46, 0.18, 0.51),
    ),
    ("rate", "gaussian"): (
        (41.40, 0.20, 0.56, 0.20, 0.75, 0.20, 0.87, 0.20, 0.95),
        (-1.09, 0.11, 0.13, 0.18, 0.23, 0.21, 0.28, 0.24, 0.32),
        (0.85, 0.32, 0.29, 0.54, 0.54, 0.66, 0.64, 0.74, 0.71),
        (2.16, 0.21, 0.16, 0.43, 0.28, 0.58, 0.34, 0.69, 0.38),
        (0.49, 0.10, 0.18, 0.15, 0.35, 0.17, 0.45, 0.18, 0.51),
    ),
}
#: Points along each of paper.NAMES.
_QUICK, _FULL = (16, 9, 11, 17, 12, 9), (26, 13, 11, 22, 14, 10)


def bayes(study: Study) -> Findings:
    """The marginal posteriors, under both readings of alpha and both priors on it."""
    shape = _QUICK if study.quick else _FULL
    found = Findings(
        "Bayesian intervals",
        f"Marginals of a cube of {np.prod(shape):,} points over the paper's prior ranges, for each "
        "reading of alpha. Values are peaks, and intervals hold the highest density.",
    )
    for mode in MODES:
        result = cube(study.likelihood(mode), _axes(study, shape))
        panels: dict[str, dict[str, Marginal]] = {name: {} for name in paper.NAMES}
        for prior, priors in PRIORS.items():
            label = f"{prior.capitalize()} prior"
            for name, marginal in result.marginals(priors).items():
                panels[name][label] = smoothed(marginal)
            own = found.about(f"{mode}.{prior}", f"{mode.capitalize()}, {prior}")
            for name, row in zip(paper.TABULATED, _TABLES[mode, prior], strict=True):
                _claim(own, panels[name][label], row)
        caption = f"Posteriors under the {mode} reading of alpha, shaded over their central 68%."
        found.figure(mode, caption, plot.marginals, *panels.values())
    return found


def _claim(found: Findings, marginal: Marginal, row: Sequence[float]) -> None:
    """The peak and the limits in a row of the tables. With no data, a limit is the prior's edge."""
    ((name, x),), peak, target = marginal.axes.items(), row[0], fitted(*row[:3])
    pairs = zip(_LEVELS, row[1::2], row[2::2], strict=True)
    theirs = {level: (peak - down, peak + up) for level, down, up in pairs}

    found.claim(name, name, target, x[marginal.density.argmax()])
    for level, ends in theirs.items():
        why = f"The paper's interval holds {held(marginal, *ends):.1%} of our posterior."
        if level == 0.997:
            why += (
                f" It is {sum(row[7:]) / sum(row[5:7]):.2f} times as long as its 95% one, "
                "where a Gaussian's is 1.51 times, so the column seems to be of a lower level."
            )
        elif name == "host_mu":
            why += " Our peak lies higher, and this end is in a long, flat tail."
        elif name == "log10_emax" and np.isclose(ends[0], theirs[0.997][0]):
            why += f" Its low end is {ends[0]:g} at every level, as if its grid ended there."
        found.limits(name, level, target, ends, densest(marginal, level), (x[0], x[-1]), [why, why])


def smoothed(marginal: Marginal) -> Marginal:
    """A density on a fine grid, interpolated in its logarithm."""
    ((name, x),) = marginal.axes.items()
    fine = np.linspace(x[0], x[-1], 1001)
    if name == "log10_emax":  # it has an edge, at which a spline would ring
        density = PchipInterpolator(x, np.maximum(marginal.density, 1e-30))(fine)
    else:
        density = np.exp(CubicSpline(x, np.log(np.maximum(marginal.density, 1e-300)))(fine))
    return Marginal({name: fine}, density / np.trapezoid(density, fine))


def densest(marginal: Marginal, level: float) -> tuple[float, float]:
    """The ends of the densest region that holds ``level`` of a density on an even grid."""
    (x,), order = marginal.axes.values(), np.argsort(-marginal.density)
    shares = marginal.density[order].cumsum() / marginal.density.sum()
    inside = x[order[: np.searchsorted(shares, level) + 1]]
    return float(inside.min()), float(inside.max())


def held(marginal: Marginal, low: float, high: float) -> float:
    """The share of a density on an even grid that lies between two values."""
    (x,) = marginal.axes.values()
    return float(marginal.density[(x >= low) & (x <= high)].sum() / marginal.density.sum())


def _axes(study: Study, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    known = study.population().parameters
    axes = {
        name: np.linspace(known[name].low, known[name].high, points)
        for name, points in zip(paper.NAMES, shape, strict=True)
    }
    # Crowded towards the edge that the brightest burst sets, over the whole of the paper's prior.
    axes["log10_emax"] = 41 + 2.4 * np.linspace(0, 1, shape[0]) ** 1.5
    return axes
