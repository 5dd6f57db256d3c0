"""What the telescopes' beams and the bursts' widths do to what a search finds."""

from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import least_squares
from scipy.special import ndtr

from frbzdm import plot
from frbzdm.reproduce import paper
from frbzdm.reproduce.claims import Findings, Target, Why, effect, fraction, ratio
from frbzdm.reproduce.paper import Study
from frbzdm.reproduce.thresholds import LN_WIDTHS, log_normal, mean_dm, points, total
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.instrument import Instrument

#: The paper's log-normal widths: the median in ms, and the spread as a factor.
_OBSERVED, _INTRINSIC = (2.67, 2.07), (5.49, 2.46)
_SHARES = log_normal(*_INTRINSIC)


class _Dish(NamedTuple):
    diameter: float  # m
    beams: int
    levels: int  # of the paper's thinned beam
    nominal_area: float  # deg², which zdm 0.1 gives the FWHM approximation


_DISHES = {
    "askap_fe": _Dish(12, 36, 5, 32),
    "askap_ics": _Dish(12, 36, 5, 32),
    "parkes_mb": _Dish(64, 13, 10, 0.54),
}
#: Percentage errors in the rate and the mean DM, and the largest error in p(DM) over its peak.
_BEAM_TABLE: dict[str, dict[str, tuple[float, float, float]]] = {
    "askap_fe": {"FWHM": (76, 6, 0.1), "Thinned": (17, 0.2, 0.009), "Gauss": (513, -3, 0.07)},
    "askap_ics": {"FWHM": (73, 8, 0.11), "Thinned": (5.8, 0.2, 0.005), "Gauss": (440, -4, 0.08)},
    "parkes_mb": {"FWHM": (20, 14, 0.15), "Thinned": (2.8, 0.2, 0.005), "Gauss": (160, 1, 0.011)},
}
_GAUSS_FACTOR = (2 * np.log(2)) ** 2
_DM_SHOWN = {"askap_fe": slice(1000), "askap_ics": slice(1500), "parkes_mb": slice(2500)}
_RELATIVE = "Relative p(DM)"


def beams(study: Study) -> Findings:
    """What simpler beams do to the rate and the DM distribution."""
    found = Findings(
        "Beam approximations",
        "At the paper's best fit, each against the full beam. The paper's percentages are given "
        "as ratios. FWHM and Gauss add up 36 or 13 beams of width 1.22 λ/D; Thinned is the paper's "
        "own beam of 5 or 10 levels.",
    )
    for survey, title in paper.SURVEYS.items():
        telescope, engine = _DISHES[survey], study.thresholds(survey)
        dish = telescope.diameter, study.surveys[survey].instrument.frequency, telescope.beams
        shapes = {
            "Full": engine.instrument.beam,
            "FWHM": Beam.disc(*dish),
            "Thinned": engine.instrument.beam.thinned(np.logspace(-3, 0, telescope.levels + 1)),
            "Gauss": Beam.gaussian(*dish),
        }
        rates = {name: engine.by_dm(_SHARES, beam) for name, beam in shapes.items()}
        for name, (rate, mean, deviation) in _BEAM_TABLE[survey].items():
            own, beam = found.about(f"{survey}.{name.lower()}", f"{title}, {name}"), shapes[name]
            shift = effect(fraction(deviation), 0, _last_digit(deviation))
            for key, text, figure, target, without in (
                ("rate", "rate", _rate, _percentage(rate), 1),
                ("mean_dm", "mean DM", _mean_dm, _percentage(mean), 1),
                ("shape", "largest error in p(DM)", _deviation, shift, 0),
            ):
                ours = figure(rates[name], rates["Full"])
                why: Why = partial(_earlier, study, survey, beam, figure, target)
                if key == "rate":
                    why = _why_rate(name, target, ours, beam, telescope) or why
                own.claim(key, text, target, ours, why, without=without)
        if survey != "askap_ics":
            caption = f"The inverse beam shape of {title}, and three approximations."
            found.figure(f"{survey}-shape", caption, plot.beams, shapes)
        shown = {x: _scaled(rates[x], rates["Full"]).sel(dm=_DM_SHOWN[survey]) for x in rates}
        caption = f"{title}: the DM distribution with each beam."
        found.figure(f"{survey}-dm", caption, plot.curves, shown, _RELATIVE, reference="Full")
    return found


def _scaled(rate: xr.DataArray, full: xr.DataArray) -> xr.DataArray:
    """p(DM) over the peak of the full beam's."""
    return rate / total(rate) / (full / total(full)).max()


def _rate(rate: xr.DataArray, full: xr.DataArray) -> float:
    return total(rate) / total(full)


def _mean_dm(rate: xr.DataArray, full: xr.DataArray) -> float:
    return mean_dm(rate) / mean_dm(full)


def _deviation(rate: xr.DataArray, full: xr.DataArray) -> float:
    return float(abs(_scaled(rate, full) - _scaled(full, full)).max())


def _percentage(change: float) -> Target:
    """A change in per cent, as a ratio whose difference from one is judged."""
    return effect(ratio(1 + change / 100), 1, _last_digit(change) / 100)


def _last_digit(printed: float) -> float:
    return 10.0 ** int(Decimal(str(printed)).as_tuple().exponent)


def _earlier(
    study: Study, survey: str, beam: Beam, figure: Callable[..., float], target: Target
) -> str:
    """Whether this ``figure`` of the beam against the full one returns at zdm 0.1's best fit."""
    engine = study.thresholds(survey, **paper.EARLIER)
    value = figure(engine.by_dm(_SHARES, beam), engine.by_dm(_SHARES))
    verdict = "which agrees" if target.holds(value) else "so the difference is unexplained"
    return f"{paper.AT_EARLIER} it is {value:.4g}, {verdict}."


def _why_rate(name: str, target: Target, ours: float, beam: Beam, telescope: _Dish) -> str:
    if name == "FWHM":
        area = sum(beam.omega) * np.degrees(1) ** 2
        return (
            f"The paper does not state the area. Its beams of width 1.22 λ/D add up to {area:.3g} "
            f"deg², while zdm 0.1 takes {telescope.nominal_area:g} deg², which gives "
            f"{ours * telescope.nominal_area / area:.2f}."
        )
    if name == "Gauss":
        return (
            "The text, and zdm 0.1, multiply FWHM/2 by √(2 ln 2) where a Gaussian's σ divides by "
            f"it. That is {_GAUSS_FACTOR:.2f} in area, which gives {ours * _GAUSS_FACTOR:.2f}."
        ) + ("" if target.holds(ours * _GAUSS_FACTOR) else " The rest is unexplained.")
    return ""


_CASES = {
    "none": "No width",
    "observed": "2.67 ms, 2.07",
    "intrinsic": "5.49 ms, 2.46",
    "five": "Five widths",
}
_RATES = {
    "observed": (0.46, 0.51, 0.20),
    "intrinsic": (0.27, 0.30, 0.11),
    "five": (0.27, 0.30, 0.11),
}
_MEAN_DMS = {
    "none": (263, 371, 488),
    "observed": (286, 397, 724),
    "intrinsic": (293, 401, 726),
    "five": (292, 400, 724),
}


def widths(study: Study) -> Findings:
    """What the bursts' widths do to the rate and the DM distribution."""
    found = Findings(
        "Burst widths",
        "At the paper's best fit; rates are over that of bursts with no width. The five widths "
        "stand for the intrinsic distribution, in bins a factor of 3.5 apart as in zdm 0.1. The "
        "intrinsic widths are fitted by least squares between densities per ms of unit peak, from "
        "0.1 to 30 ms, so that ASKAP/FE detects the observed log-normal.",
    )
    efficiency = {}
    for i, (survey, title) in enumerate(paper.SURVEYS.items()):
        engine = study.thresholds(survey)
        shares = {
            "none": points(LN_WIDTHS[:1], np.ones(1)),
            "observed": log_normal(*_OBSERVED),
            "intrinsic": _SHARES,
            "five": _five_widths(engine.instrument),
        }
        rates = {case: engine.by_dm(share) for case, share in shares.items()}
        sharp, theirs = mean_dm(rates["none"]), _MEAN_DMS["none"][i]
        found.claim(f"{survey}.none.mean_dm", f"{title}, no width: mean DM", ratio(theirs), sharp)
        for case in _RATES:
            own = found.about(f"{survey}.{case}", f"{title}, {_CASES[case].lower()}")
            target = effect(ratio(_RATES[case][i]), 1, 0.01)
            own.claim("rate", "rate", target, _rate(rates[case], rates["none"]), without=1)
            target, ours = effect(ratio(_MEAN_DMS[case][i]), theirs, 1, sharp), mean_dm(rates[case])
            why = (
                f"Widths move the mean by {target.paper - theirs:.0f} in the paper and by "
                f"{ours - sharp:.0f} here, which is unexplained."
            )
            text = "mean DM, judged by its rise over no width"
            own.claim("mean_dm", text, target, ours, why, without=sharp)
        shown = {_CASES[c]: (r / r.max()).sel(dm=_DM_SHOWN[survey]) for c, r in rates.items()}
        caption = f"{title}: the DM distribution with each width distribution."
        found.figure(f"{survey}-dm", caption, plot.curves, shown, _RELATIVE)
        efficiency[title] = engine.efficiency()

    fitted = fit_intrinsic(efficiency[paper.SURVEYS["askap_fe"]], _OBSERVED)
    for i, (key, what) in enumerate({"median": "median width [ms]", "sigma": "spread"}.items()):
        target = effect(ratio(_INTRINSIC[i]), _OBSERVED[i], 0.01)
        text = f"Fitted intrinsic {what}"
        found.claim(f"fit.{key}", text, target, fitted[i], without=_OBSERVED[i])

    intrinsic = _per_ms(*_INTRINSIC)
    detected = {title: intrinsic * share for title, share in efficiency.items()}
    caption = "The intrinsic widths, and the part of them that each survey detects."
    found.figure("detected", caption, _by_width, {"Intrinsic": intrinsic} | detected)
    peaked = {title: curve / curve.max() for title, curve in detected.items()}
    caption = "The detected widths, against the fit to observed ones of Arcus et al. 2020."
    found.figure("observed", caption, _by_width, {"Observed": _per_ms(*_OBSERVED)} | peaked)
    return found


def fit_intrinsic(efficiency: np.ndarray, observed: tuple[float, float]) -> tuple[float, float]:
    """The log-normal that this efficiency at each of ``LN_WIDTHS`` turns into the observed one."""
    ln_widths = np.log(np.linspace(0.1, 30, 300))

    def misfit(ln_values: np.ndarray) -> np.ndarray:
        detected = _per_ms(*np.exp(ln_values)) * efficiency
        return np.interp(ln_widths, LN_WIDTHS, detected / detected.max() - _per_ms(*observed))

    median, sigma = np.exp(least_squares(misfit, np.log(observed)).x)
    return median, sigma


def _per_ms(median: float, sigma: float) -> np.ndarray:
    """A log-normal's density per ms at ``LN_WIDTHS``, with a peak of one."""
    ln_mode = np.log(median) - np.log(sigma) ** 2
    return np.exp(-(((LN_WIDTHS - ln_mode) / np.log(sigma)) ** 2) / 2)


def _five_widths(instrument: Instrument) -> np.ndarray:
    """The first bin ends at half the instrument's own width at DM 100; the last takes the rest."""
    smear = 0.8298 * instrument.channel_width / (instrument.frequency / 1000) ** 3
    ln_median, ln_sigma = np.log(_INTRINSIC)
    tops = np.log(np.hypot(smear, instrument.time_resolution) / 2 * 3.5 ** np.arange(5))
    edges = np.r_[tops[0] - 3 * ln_sigma, tops]
    shares = np.diff(ndtr((edges - ln_median) / ln_sigma))
    shares[-1] += 1 - shares.sum()
    return points((edges[1:] + edges[:-1]) / 2, shares)


def _by_width(densities: dict[str, np.ndarray]) -> Any:
    width = np.linspace(0.01, 20, 400)
    shown = {
        name: xr.DataArray(np.interp(np.log(width), LN_WIDTHS, density), {"width": width})
        for name, density in densities.items()
    }
    return plot.curves(shown, "Relative density per ms")


def alpha_bias(study: Study) -> Findings:
    """The toy calculation of how beams bias a measurement of alpha."""
    found = Findings(
        "The bias in alpha",
        "Narrow-band bursts with Euclidean counts and a true alpha of 0, in Gaussian beams whose "
        "width goes as 1/ν. Each beam has the sky out to its half-power radius at the centre of "
        "the ASKAP band. No convention enters.",
    )
    instrument = study.surveys["askap_fe"].instrument
    ends = 1 + np.array([-0.5, 0.5]) * instrument.bandwidth / instrument.frequency
    depth = 1.5 * np.log(2) * ends**2  # B^1.5 = exp(-depth r²), out to r = 1
    low, high = -np.expm1(-depth) / depth
    text, target = "Rate at the low end of the band over the high", effect(ratio(1.25), 1, 0.01)
    found.claim("excess", text, target, low / high, without=1, tests_model=False)
    bias = np.log(low / high) / np.log(ends[1] / ends[0])
    text, target = "Correction to the measured alpha", effect(ratio(0.85), 0, 0.01)
    found.claim("bias", text, target, bias, without=0, tests_model=False)
    return found
