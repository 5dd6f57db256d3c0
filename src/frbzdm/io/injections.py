"""A selection from a table of injected bursts that says which of them a search found.

The chance of detection is fitted as 1/(1 + e^-η), with η a polynomial in the logarithms of the
injected quantities, as McGregor et al. 2026 did for CHIME. Being conditional on those quantities,
it does not depend on how they were distributed. A second fit finds the search's own broadening,
with which the radiometer equation carries the chance beyond the injected ranges.
"""

import itertools
import math
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from frbzdm.doubts import doubt, listed
from frbzdm.errors import InputError, positive
from frbzdm.io.cells import CODES
from frbzdm.io.headers import NOT_NEGATIVE, POSITIVE, Field, words
from frbzdm.io.reading import read_columns
from frbzdm.quantities import in_unit
from frbzdm.stored import Stored

#: Words that tell what was put in from what the search gave out.
_INJECTED = (
    "injected|injection|inj|input|in|true|truth|simulated|sim|mock|expected|ideal|optimal|opt|"
    "target|theoretical|theory|predicted|pred|nominal|intrinsic"
)
_RECOVERED = (
    "recovered|recovery|rec|detected|detection|det|found|output|out|measured|meas|observed|obs|"
    "reported|search|pipeline|candidate|cand|bonsai|heimdall|presto|fredda|fitted|fit|best|boxcar"
)
_SNR = "snr|sn|signaltonoise(?:ratio)?"
_WIDTH = "(?:pulse|burst)?(?:width|fwhm|duration)(?:fwhm|width)?|w|w50"
_TAU = "tau(?:scat|sc|s)?|scat(?:ter(?:ing)?)?(?:time(?:scale)?|tau)?|tscat"


def _field(spelling: str, word: str, side: str = _INJECTED, **settings: Any) -> Field:
    """A quantity that is read from a header on one ``side``, or else from a bare ``word``."""
    qualified = f"(?:{side})+(?:{word})(?:{side})*|(?:{word})(?:{side})+"
    return Field(spelling, patterns=(qualified,), last=word, **settings)


_size = partial(_field, required=True, allowed=POSITIVE)
_time = partial(_field, unit="ms", required=True, allowed=NOT_NEGATIVE)
_FIELDS = {
    "fluence": _size("injectedfluence", "fluence(?:jyms)?"),
    "dm": _size("injecteddm", "(?:total)?dm(?:total)?"),
    "width": _size("injectedwidth", _WIDTH),
    "tau": _time("injectedtau", _TAU),
    "tau_1ghz": _time("injectedtau1ghz", f"(?:{_TAU})(?:at)?(?:1ghz|1000mhz)"),
    "detected": Field(
        "detected found recovered isdetected wasdetected detection", kind=bool, required=True
    ),
    "snr": _field("recoveredsnr", _SNR, _RECOVERED, codes=(*CODES, 0, -1), limit=1),
}
#: Words of a header that may hold a width or a scattering time, unless it also has one of the rest.
_LOOKS_LIKE = {"width": r"\w*width|fwhm|duration|w|w\d+|sigma", "tau": r"tau\w*|scat\w*"}
_NOT_A_TIME = r"bandwidth|band|freq\w*|spec\w*|beam|chan\w*|index|idx|snr|dm|noise"
_AXES = ("fluence", "tau", "width", "dm")  # in the order of the selection's powers
_NODES = (131, 30, 40, 28)  # along those, at which the selection tabulates the chance
_FEWEST = 50  # found, and missed: fewer leave a rate uncertain by over 15%
_DEGREES = range(1, 7)
#: The most that η may rise over a decade of fluence. Noise of ±1 about a cut at S/N 10 gives this.
_STEEPEST = 40.0
_PENALTY = 10.0  # on the square of each slope beyond 0 and `_STEEPEST`
_RIDGE = 1e-4  # keeps the coefficients finite where no injection decides them
_MOST_CELLS = 5e7  # rows times terms, which bounds the memory at about a gigabyte
_MISFIT = 4.0  # standard errors, in a cell that is also a tenth off
_FLUENCE_LOSS = 0.05  # the most of a Euclidean count that may lie beyond the injected fluences
#: A usual burst, as a scattering time and a width in ms at the survey's frequency, and a DM. The
#: error of ln of its threshold, from extending the injections, must be below the next number.
_USUAL, _MOST_ERROR = (1.0, 10.0, 1000.0), 0.1
_SMEARING = 8.298e-3  # ms × GHz³ for a channel of 1 MHz and a DM of 1 (James et al. 2022, 4.2)


def read_injections(
    source: Any,
    *,
    frequency: float,
    snr_threshold: float | None = None,
    area: float | None = None,
    tau_max: float | None = None,
    time_resolution: float | None = None,
    channel_width: float | None = None,
    columns: Mapping[str, str] | None = None,
) -> Stored:
    """The ``selection`` of a `Survey`, fitted to a table with a row for each injected burst.

    Its columns are the true ``fluence`` (Jy ms) and total ``dm``; ``detected``, or the ``snr`` that
    was found, which is blank for a miss; and optionally the intrinsic ``width`` and the scattering
    time ``tau`` (ms; or ``tau_1ghz``). Without a scattering time, ``width`` is the whole width.

    Args:
        source: The table or its file.
        frequency: The survey's, in MHz, at which ``tau`` and ``tau_max`` are given.
        snr_threshold: The survey's cut, for a table with ``snr``.
        area: The square degrees over which the injections were spread evenly. Without it the
            selection gives shapes, but no counts.
        tau_max: The sample's cut on the scattering time, in ms.
        time_resolution: The search's, in ms, and with it
        channel_width: in MHz. They only extend the selection beyond the injections, and by default
            are fitted to them.
        columns: From our names to the table's headers, where the usual spellings fail.
    """
    if (time_resolution is None) != (channel_width is None):
        raise InputError("With injections, give both time_resolution and channel_width or neither.")
    frequency = positive("frequency", in_unit("frequency", frequency))
    to_band = (1000 / frequency) ** 4  # τ ∝ ν^-4
    values, origin = _read(source, columns)
    found = _found(values, snr_threshold, origin)
    tau = values.pop("tau_1ghz", values.pop("tau", np.zeros(1)) / to_band)
    if tau.any():  # or else none was scattered, and widths are whole
        values["tau"] = np.where(tau == 0, tau[tau > 0].min(initial=1), tau)
    elif tau_max is not None:
        raise InputError(f"tau_max needs the injected scattering times, which {origin} lacks.")
    x = np.log10(np.stack([values.get(key, np.ones(len(found))) for key in _AXES], -1))
    low, high = x.min(0), x.max(0)
    if high[0] - low[0] < 0.5:
        raise InputError(f"{origin}: the fluences must span a factor of 3 at the least.")
    _check_fluences(origin, x[:, 0], found)
    varies, given = high - low > 0.01, np.isin(_AXES, list(values))
    high = np.where(varies, high, low + 0.01)
    powers, coefficients, chance = _best_polynomial(x, found, low, high, varies)
    _point_out_misfit(origin, x, found, chance)
    constant = np.eye(4, dtype=int)[given & ~varies]  # a term of zero says that each was injected

    if time_resolution is None:
        injected = 10**x * given * [1, to_band, 1, 1]
        sampling, smearing = _broadening(origin, injected, found)
    else:
        sampling = positive("time_resolution", in_unit("time_resolution", time_resolution))
        channel = positive("channel_width", in_unit("channel_width", channel_width), or_zero=True)
        smearing = _SMEARING * channel / (frequency / 1000) ** 3
    state = {
        "powers": [*powers.tolist(), *constant.tolist()],
        "coefficients": [*coefficients.tolist(), *[0.0] * len(constant)],
        "limits": (10 ** np.c_[low, high]).tolist(),
        "tau_max": None if tau_max is None else positive("tau_max", in_unit("tau_max", tau_max)),
        "area": None if area is None else _steradians(area),
        "nodes": np.where(given, _NODES, 4).tolist(),
        "frequency": frequency,
        "sampling": sampling,
        "smearing": smearing,
    }
    return Stored("extended-injections", state)


def _steradians(square_degrees: float) -> float:
    area = positive("area", in_unit("field_of_view", square_degrees)) * math.radians(1) ** 2
    if area > 4 * math.pi:
        raise InputError(f"An area of {square_degrees} square degrees is larger than the sky.")
    return area


def _read(source: Any, columns: Any) -> tuple[dict[str, np.ndarray], str]:
    """The columns, and the table's name. A header that might be one is never passed over."""
    draft = read_columns(source, _FIELDS, ["fluence", "dm"], columns)

    def has(header: str, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in words(header))

    def headers(wanted: str, unless: str) -> list[str]:
        return [name for name in draft.table.headers if has(name, wanted) and not has(name, unless)]

    lacking = (key for key in _LOOKS_LIKE if not draft.found.keys() & {key, f"{key}_1ghz"})
    doubtful = {key: headers(_LOOKS_LIKE[key], _NOT_A_TIME) for key in lacking}
    snrs = headers(_SNR, f"{_INJECTED}|threshold|thresh|cut|err|error")
    snrs = [name for name in snrs if has(name, _RECOVERED)] or snrs
    doubtful["snr"] = [] if len(snrs) == 1 and "snr" in draft.found else snrs
    for key, names in doubtful.items():
        if names and key not in draft.chosen:
            raise InputError(
                f"{draft.origin}: it is not clear whether the "
                f"{'recovered' if key == 'snr' else 'injected'} {key} is in "
                f"{listed(list(map(repr, names)))}. Rename its column {key!r}, with any unit in "
                f"brackets, or give injection_columns = {{{key} = 'HEADER'}} (columns= in Python), "
                "with '' for none."
            )
    return draft.values, draft.origin


def _found(values: dict[str, np.ndarray], snr_threshold: float | None, origin: str) -> np.ndarray:
    """Which injections count as detected. One that is marked so needs no S/N."""
    if not values.keys() & {"detected", "snr"}:
        raise InputError(f"{origin} needs a column 'detected', or the 'snr' that was recovered.")
    found = values.get("detected", np.ones(len(values["dm"]))) == 1
    if "snr" in values and snr_threshold is not None:
        unknown = np.isnan(values["snr"]) & ("detected" in values)
        found &= unknown | (values["snr"] >= positive("snr_threshold", snr_threshold))
    elif "detected" not in values:
        raise InputError(f"{origin} gives the S/N, so give the snr_threshold too.")
    if min(found.sum(), (~found).sum()) < _FEWEST:
        raise InputError(
            f"{origin} has {found.sum()} injections that were found and {(~found).sum()} "
            f"that were missed. A selection needs at least {_FEWEST} of each."
        )
    return found


def _best_polynomial(
    x: np.ndarray, found: np.ndarray, low: np.ndarray, high: np.ndarray, varies: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Powers and coefficients in ``x``, and each row's chance, at the degree with the lowest AIC.

    The fit is made in u, which is x scaled to run from -1 to 1. Its slope in fluence is held
    between 0 and `_STEEPEST` on a grid of u, since a brighter burst is never harder to find.
    """
    from scipy.special import expit

    centre, half = (high + low) / 2, (high - low) / 2
    grid = np.array(list(itertools.product(*(np.linspace(-1, 1, 7 if v else 1) for v in varies))))
    best: tuple[float, Any] = (np.inf, None)
    for degree in _DEGREES:
        every = itertools.product(*(range(degree + 1 if v else 1) for v in varies))
        powers = np.array([term for term in every if sum(term) <= degree])
        if degree > 1 and len(x) * len(powers) > _MOST_CELLS:
            break
        design = _terms((x - centre) / half, powers)
        slopes = _terms(grid, np.maximum(powers - [1, 0, 0, 0], 0)) * powers[:, 0] / half[0]
        beta, loss = _regression(design, found, slopes)
        if (aic := 2 * (loss + len(powers))) < best[0]:
            in_x, eta = _terms(centre + half * grid, powers), _terms(grid, powers) @ beta
            best = aic, (powers, np.linalg.lstsq(in_x, eta)[0], expit(design @ beta))
        elif degree > 3:  # a low even degree may gain nothing where the next does
            break
    return best[1]


def _terms(x: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Π x^power, as [row, term]."""
    return np.stack([(x**term).prod(-1) for term in powers], -1)


def _regression(
    design: np.ndarray, found: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, float]:
    """The coefficients of a logistic regression, and its penalised -ln L, which is convex."""
    from scipy.optimize import minimize
    from scipy.special import expit

    def excess(beta: np.ndarray) -> np.ndarray:
        return slopes @ beta - np.clip(slopes @ beta, 0, _STEEPEST)

    def loss(beta: np.ndarray) -> tuple[float, np.ndarray]:
        eta, over = design @ beta, excess(beta)
        value = (np.logaddexp(0, eta) - found * eta).sum()
        value += (_PENALTY * over @ over + _RIDGE * beta @ beta) / 2
        return value, (expit(eta) - found) @ design + _PENALTY * over @ slopes + _RIDGE * beta

    def curvature(beta: np.ndarray) -> np.ndarray:
        chance, held = expit(design @ beta), slopes[excess(beta) != 0]
        data = (design.T * (chance * (1 - chance))) @ design
        return data + _PENALTY * held.T @ held + _RIDGE * np.eye(len(beta))

    start = np.zeros(design.shape[1])
    best = minimize(loss, start, jac=True, hess=curvature, method="trust-exact", tol=1e-3)
    return best.x, float(best.fun)


def _broadening(origin: str, injected: np.ndarray, found: np.ndarray) -> tuple[float, float]:
    """The search's own broadening t in ms, and its smearing k in ms per pc cm^-3.

    The chance of detection is fitted as a logistic cubic in ln(F / √w_eff), with w_eff² = τ² + w² +
    t² + (k DM)². The fit's covariance says how well that fixes the threshold of a `_USUAL` burst.

    Args:
        origin: The table's name.
        injected: Each row's F, τ at the survey's frequency, w and DM; 0 for what was not injected.
        found: Which rows were detected.
    """
    from scipy.optimize import least_squares

    def squared_width(bursts: np.ndarray, t2: float, k2: float) -> np.ndarray:
        return bursts[..., 0] ** 2 + bursts[..., 1] ** 2 + t2 + k2 * (bursts[..., 2] / 1000) ** 2

    def deviances(values: np.ndarray) -> np.ndarray:
        """Their squares sum to -2 ln L. The values are t², (1000 k)² and the cubic's."""
        ln_snr = np.log(injected[:, 0]) - np.log(squared_width(injected[:, 1:], *values[:2])) / 4
        middle = np.quantile(ln_snr, 1 - found.mean())
        eta = np.polynomial.polynomial.polyval(ln_snr - middle, values[2:])
        return np.sqrt(2 * np.logaddexp(0, np.where(found, -eta, eta)))

    steepest = _STEEPEST / np.log(10)
    bounds = np.array([(1e-6, 1e6)] * 2 + [(-steepest, steepest)] * 4).T
    best = least_squares(deviances, [1, 1, 0, 2, 0, 0], bounds=bounds, x_scale="jac", ftol=1e-6)

    known = injected[:, 1:].any(0)
    usual = np.array(_USUAL) * known
    nearest = np.clip(usual, injected[:, 1:].min(0), injected[:, 1:].max(0))
    # The slopes, in t² and (1000 k)², of ln of the usual burst's threshold over the nearest one's.
    pair = np.array([usual, nearest])
    each = np.c_[[1, 1], (pair[:, 2] / 1000) ** 2].T / squared_width(pair, *best.x[:2]) / 4
    slopes = np.r_[each[:, 0] - each[:, 1], np.zeros(4)]
    # A very weak prior keeps this invertible where the injections fix nothing.
    information = best.jac.T @ best.jac + np.diag(1e-4 / (1e-2 + best.x**2))
    if slopes @ np.linalg.solve(information, slopes) > _MOST_ERROR**2:
        raise InputError(
            f"{origin}: the injections span too little in width or DM to show how the search "
            "treats other bursts. Inject widths up to 10 ms and DMs up to 1,000, or give "
            "the search's time_resolution and channel_width."
        )
    return float(np.sqrt(best.x[0])), float(np.sqrt(best.x[1]) / 1000)


def _check_fluences(origin: str, log_fluence: np.ndarray, found: np.ndarray) -> None:
    """Refuse injections that begin too bright, or end too faint, for the bursts to be counted.

    For Euclidean counts the bursts found per ln F go as P(F) F^-1.5, where P is the share found.
    Fainter than any injection, about half an e-fold of that is lost. Brighter than any, a P that
    still rises by P' per e-fold loses P' F^-1.5 / 1.5².
    """
    order = np.argsort(log_fluence)
    groups = np.array_split(order, min(50, len(order) // 20))
    ln_f = np.log(10) * np.array([log_fluence[rows].mean() for rows in groups])
    chance = np.array([found[rows].mean() for rows in groups])
    counts = np.exp(-1.5 * (ln_f - ln_f[0]))
    most = _FLUENCE_LOSS * (np.trapezoid(chance * counts, ln_f) + chance[-1] * counts[-1] / 1.5)
    least, greatest = 10 ** log_fluence[order[[0, -1]]]
    if found[groups[0]].sum() > 2 and chance[0] / 2 > most:
        raise InputError(
            f"{origin}: {chance[0]:.0%} of the faintest injections were found, so nothing says how "
            f"many bursts below {least:.3g} Jy ms would be. Inject fainter ones."
        )
    top = log_fluence > log_fluence.max() - 0.3  # the last factor of 2
    ln_top = np.log(10) * log_fluence[top]
    rise = np.polyfit(ln_top, found[top], 1)[0] if np.ptp(ln_top) else 0
    if rise * np.exp(-1.5 * (np.log(greatest) - ln_f[0])) / 1.5**2 > most:
        raise InputError(
            f"{origin}: the share found still rises at the brightest injections, so nothing "
            f"says how many bursts above {greatest:.3g} Jy ms would be. Inject brighter ones."
        )


def _point_out_misfit(origin: str, x: np.ndarray, found: np.ndarray, chance: np.ndarray) -> None:
    """Warn if the fit misses some part of the injections."""
    for key, column in zip(_AXES, x.T, strict=True):
        cell = np.searchsorted(np.quantile(column, np.linspace(0.1, 0.9, 9)), column)
        seen, expected, variance = (
            np.bincount(cell, weights) for weights in (found, chance, chance * (1 - chance))
        )
        off = np.abs(seen - expected) - np.maximum(_MISFIT * np.sqrt(variance + 1), expected / 10)
        if off[worst := off.argmax()] > 0:
            span = 10 ** column[cell == worst]
            doubt(
                origin,
                f"the fitted selection is too smooth for these injections: at {key} from "
                f"{span.min():.3g} to {span.max():.3g} it expects {expected[worst]:.0f} to be "
                f"found, and {seen[worst]:.0f} were. Give a sharp limit in DM as dm_min or dm_max, "
                "and leave out the injections beyond it.",
            )
