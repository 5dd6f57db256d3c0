"""The energy that a burst's fluence implies, and its distance. Both read `tabulating.scales`."""

from statistics import NormalDist
from typing import Any

import numpy as np

from frbzdm.caches import Arrays
from frbzdm.errors import warn
from frbzdm.predictions import fluences
from frbzdm.predictions.curves import QUANTILES
from frbzdm.predictions.factors import ln_tilt
from frbzdm.predictions.prediction import Prediction, predict

_NAMED = 20  # bursts with no energy that get a warning each
#: Where a redshift's distribution is read, as deviates of a normal one.
_PULLS = np.linspace(-3, 3, 25)
_CHUNK = 256  # bursts at once, which bounds the memory
_POINTS, _GOLDEN = 4181, (np.sqrt(5) - 1) / 2  # a Fibonacci lattice, which fills a square evenly


def distance(scales: Arrays, z: Any) -> Any:
    """The luminosity distance in Mpc, at the median parameters."""
    return np.interp(z, scales["z"], scales["distance"] / scales["z"]) * z


def log10_energy(found: Prediction, scales: Arrays) -> np.ndarray:
    """`QUANTILES` [quantile, burst] of log10 E/erg, for the bursts that have a fluence.

    The redshift follows the normal of a known one, or else p(z) given exactly that fluence, so that
    each energy is weighed by the energy function. At each of its `_PULLS`, ln(E/F) has a mean and a
    deviation over the parameter sets, and is taken as normal.

    They are kept within the energy function's ends. If a known z breaks those, there are none.
    """
    bursts, facts = found.bursts, found.choice.facts
    if found.survey is not fluences.ANY_TELESCOPE:
        bursts = fluences.at_frequencies(bursts, found.survey.instrument.frequency)
    usable = fluences.are_usable(bursts)
    moments = np.full((2, len(bursts), len(_PULLS)), np.nan)
    for rows in _chunks(usable & (bursts.z <= facts.options["z_max"])):
        z, error = bursts.z[rows, None], np.nan_to_num(bursts.z_error[rows, None])
        z = np.maximum(z + _PULLS * error, np.minimum(z, facts.z_min))
        moments[:, rows] = _at_known(scales, z, bursts.frequency[rows])
    if (unknown := usable & np.isnan(bursts.z) & found.answered).any():
        exact = predict(found.choice, fluences.ANY_TELESCOPE, bursts[unknown], 0)
        moments[:, unknown] = _along(exact)
    energy = np.full((3, len(bursts)), np.nan)
    for rows in _chunks(np.isfinite(moments).all((0, 2))):
        energy[:, rows] = (_mixed(*moments[:, rows]) + np.log(bursts.fluence[rows])) / np.log(10)

    low, high = scales["ends"]
    too_low = (energy[2] < low) & ~bursts.fluence_is_limit
    excluded = np.isfinite(bursts.z) & ((energy[0] > high) | too_low)
    for row in np.flatnonzero(excluded)[:_NAMED]:
        warn(
            f"Burst {str(bursts.name[row])[:60]!r} is given no energy. Its z and fluence imply "
            f"10^{energy[1, row]:.2f} erg, and this model allows 10^{low:.4g} to 10^{high:.4g}."
        )
    return np.where(excluded, np.nan, np.clip(energy, low, high))


def _chunks(chosen: np.ndarray) -> list[np.ndarray]:
    rows = np.flatnonzero(chosen)
    return [rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK)]


def _at_known(scales: Arrays, z: np.ndarray, frequency: np.ndarray) -> list[np.ndarray]:
    """The mean and deviation over the sets of ln erg per Jy ms, at redshifts [burst, pull]."""
    slow = scales["ln_energy"] - 2 * np.log(scales["z"])
    each = np.array([np.interp(z, scales["z"], one) for one in slow]) + 2 * np.log(z)
    each = each + ln_tilt(scales, frequency)[..., None]
    return [each.mean(0), each.std(0)]


def _along(found: Prediction) -> np.ndarray:
    """The same at the `_PULLS` of each burst's p(z), as [2, burst, pull]."""
    wanted = np.log([found.quantile(NormalDist().cdf(pull)) for pull in _PULLS]).T
    ln_z, reached = np.log(found.grid.nodes), np.isfinite(found.ln_energy[0])
    moments = np.full((2, *wanted.shape), np.nan)
    for row in np.flatnonzero(found.answered):
        x, known = ln_z[row, reached[row]], found.ln_energy[:, row, reached[row]]
        moments[:, row] = [np.interp(wanted[row], x, y) for y in known]
    return moments


def _mixed(mean: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """`QUANTILES` of a mixture of normals, from their means and deviations [burst, pull]."""
    index = np.arange(_POINTS) + 0.5
    pull, scatter = (
        np.array(list(map(NormalDist().inv_cdf, levels)))
        for levels in (index / _POINTS, index * _GOLDEN % 1)
    )
    weights = np.array([np.interp(pull, _PULLS, unit) for unit in np.eye(len(_PULLS))])
    points = mean @ weights + deviation @ weights * scatter
    return np.quantile(points, QUANTILES, -1, method="hazen")
