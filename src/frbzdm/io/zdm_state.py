"""zdm's state files, as keywords for a `Population`."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from frbzdm.doubts import doubt
from frbzdm.errors import InputError, naming
from frbzdm.files import PathLike, expand
from frbzdm.io.cuts import Cuttable, after_cuts
from frbzdm.io.text import load_json, read_text
from frbzdm.io.zdm_header import flattened
from frbzdm.parameters import declared
from frbzdm.surveys.survey import Survey

#: What zdm takes for a setting that a file leaves out; the cosmology is Planck 2018's.
_DEFAULTS = {
    **{"lEmin": 30, "lEmax": 41.84, "alpha": 1.54, "gamma": -1.16, "luminosity_function": 2},
    **{"sfr_n": 1.77, "source_evolution": 0, "alpha_method": 1, "lC": 3.3249},
    **{"lmean": 2.16, "lsigma": 0.51, "logF": math.log10(0.32), "DMhalo": 50, "halo_method": 0},
    **{"H0": 67.66, "Omega_m": 0.30966, "Omega_b": 0.04897, "Omega_b_h2": 0.0224178568},
    **{"fix_Omega_b_h2": True, "lRmin": -3, "lRmax": 1, "Rgamma": -2.375, "RE0": 1e39},
    **{"Wmethod": 2, "WidthFunction": 2, "Wlogmean": -0.29, "Wlogsigma": 0.65, "WMax": 100},
    **{"ScatFunction": 2, "Slogmean": -1.3, "Slogsigma": 0.2, "Sfnorm": 1000, "Sfpower": -4},
}
#: Likewise before it had a choice of functions for the widths, and what it called some then.
_OLD_DEFAULTS = {"WidthFunction": 1, "Wlogmean": 1.70267, "Wlogsigma": 0.899148}
_OLD_DEFAULTS |= {"ScatFunction": 1, "Slogmean": 0.7, "Slogsigma": 1.9, "Sfnorm": 600}
_OLD_NAMES = {"logmean": "Wlogmean", "logsigma": "Wlogsigma", "ScatDist": "ScatFunction"}
#: Features that frbzdm lacks, each with the value that turns it off.
_OFF = {"Omega_k": 0, "logu": False, "smearing": False}
_OPTIONAL = ("F", "Omega_lambda", "sigmaDMG", "sigmaHalo", "logmean", "logsigma")
#: Cuts on the bursts, each with the condition that makes it.
_CUTS = {"min_lat": "|gb| >= {:.15g}", "DMG_cut": "dm_ism <= {:.15g}"}
#: The share by which Omega_b and Omega_b_h2 may differ through rounding.
_ROUNDING = 0.005
#: Settings of zdm's grids and bookkeeping, which say nothing about the population.
_NUMERICAL = (
    *("NewGrids", "sprefix", "ISM", "RC", "sigma", "sigma_width", "Sbackproject", "Smaxsigma"),
    *("ScatDist", "Wthresh", "WNbins", "WNInternalBins", "WMin", "Wbins", "Wscale"),
    *("Bmethod", "Bthresh", "method", "thresh"),
)
#: What a state may leave unsaid. It is stated, so that no new default changes a state's meaning.
_AS_IN_PAPER: dict[str, Any] = {
    **{"cosmic": "macquart", "widths": "lognormal", "galaxy": "exact", "uncertain_gas": False},
    **{"z_max": 5.0, "dm_max": 7000.0, "diffuse_scale": 1.0, "exposure_scatter": 0.0},
}
_RENAMED = {
    **{"lEmin": "log10_emin", "lEmax": "log10_emax", "gamma": "gamma", "H0": "h0"},
    **{"lmean": "host_mu", "lsigma": "host_sigma", "DMhalo": "dm_halo", "Omega_m": "omega_m"},
}


def read_zdm_state(path: PathLike, *, repeaters: bool = False) -> dict[str, Any]:
    """The keywords of the population in a zdm state file: ``Population(**read_zdm_state(path))``.

    Every state file holds repetition rates, used or not; they are read only with ``repeaters``.
    A setting that frbzdm cannot honour is refused by name. ``min_lat`` and ``DMG_cut`` belong to
    the surveys, so a warning gives the settings for those; ``--preset`` applies them itself.
    """
    keywords = population_keywords(path, repeaters)
    if cuts := _cuts(path):
        advice = f"Put them in each survey's TOML settings: cuts = {json.dumps(cuts)}."
        doubt(expand(path), f"Its cuts are no part of a population. {advice}")
    return keywords


def with_preset_cuts(data: Cuttable, preset: object, folder: PathLike = ".") -> Cuttable:
    """A survey or some sightlines after the cuts of a preset, if that is a state file of zdm.

    A telescope with no bursts stays as it is.
    """
    path = Path(folder) / expand(preset) if isinstance(preset, str | Path) else Path()
    if path.suffix.lower() != ".json" or not path.is_file():
        return data
    cuts = _cuts(path)
    if isinstance(data, Survey) and not len(data.bursts):
        return data
    with naming(f"The cuts of {preset}"):
        return after_cuts(data, cuts)


def population_keywords(path: PathLike, repeaters: bool) -> dict[str, Any]:
    """`read_zdm_state` for a caller that uses `with_preset_cuts` too."""
    given = _read(file := expand(path))
    with naming(file):
        try:
            return _keywords(given, file, repeaters)
        except (OverflowError, ZeroDivisionError):
            raise InputError("One of its numbers is far out of range.") from None


def _cuts(path: PathLike) -> list[str]:
    """A state's cuts as conditions. zdm ignores a ``min_lat`` of 0 or less."""
    given = _read(expand(path))
    for key, too_tight in (("DMG_cut", lambda x: x <= 0), ("min_lat", lambda x: x >= 90)):
        if key in given and too_tight(given[key]):
            raise InputError(f"{path}: {key} = {given[key]:g} leaves no burst. For none, use null.")
    return [text.format(given[key]) for key, text in _CUTS.items() if given.get(key, 0) > 0]


def _read(file: Path) -> dict[str, Any]:
    """The settings of all groups together. Any that frbzdm cannot honour is refused."""
    text, numbers = read_text(file), {*_DEFAULTS, *_OPTIONAL, *_CUTS}
    given = {}
    with naming(file):
        state = load_json(text)
        groups = state.get("state", state) if isinstance(state, dict) else None
        for group, key, value in flattened(groups or None, {*numbers, *_OFF, *_NUMERICAL}):
            if value is None and key in _CUTS:
                continue
            if key in _OFF and value != _OFF[key]:
                raise _refusal(f"{group}.{key}", value, json.dumps(_OFF[key]))
            if key in numbers and not (isinstance(value, int | float) and abs(value) < 1e300):
                raise InputError(f"{group}.{key} must be a number, not {value!r}.")
            given[key] = value
    return given


def _refusal(key: str, value: Any, wanted: str) -> InputError:
    return InputError(f"{key} = {json.dumps(value)} cannot be honoured; frbzdm needs {wanted}.")


def _pick(state: dict[str, Any], key: str, *names: str) -> str:
    if state[key] not in range(len(names)):
        raise _refusal(key, state[key], f"0 to {len(names) - 1}")
    return names[int(state[key])]


def _keywords(given: dict[str, Any], file: Path, repeaters: bool) -> dict[str, Any]:
    state = _DEFAULTS | given
    if abs(state.get("Omega_lambda", 1 - state["Omega_m"]) + state["Omega_m"] - 1) > 0.005:
        raise _refusal("Omega_lambda", state["Omega_lambda"], "a flat universe")
    keywords: dict[str, Any] = _AS_IN_PAPER | {
        "energy": _pick(state, "luminosity_function", "power-law", *["schechter"] * 3),
        "evolution": _pick(state, "source_evolution", "sfr", "power-law"),
        "alpha_mode": _pick(state, "alpha_method", "spectral", "rate"),
        "alpha": -state["alpha"],
        "feedback": given["F"] if "F" in given and "logF" not in given else 10.0 ** state["logF"],
        "omega_b_h2": _baryons(given, file),
        **{ours: state[theirs] for theirs, ours in _RENAMED.items()},
    }
    if keywords["evolution"] == "sfr":
        keywords["sfr_n"] = state["sfr_n"]
    else:
        keywords["evolution_k"] = 2.7 * state["sfr_n"]
    share = _share_above_1e39(state, schechter=keywords["energy"] == "schechter")
    keywords["log10_rate"] = state["lC"] + math.log10(1e9 * 365.25 * share)
    if state["lC"] in (1, _DEFAULTS["lC"]):
        doubt(file, f"lC = {state['lC']:g} is zdm's placeholder, so forecast rates mean nothing.")
    if repeaters:
        if state["RE0"] != 1e39:
            raise _refusal("RE0", state["RE0"], "1e39")
        rates = {"log10_rep_min": "lRmin", "log10_rep_max": "lRmax", "rep_index": "Rgamma"}
        keywords |= {"repeaters": True} | {ours: state[theirs] for ours, theirs in rates.items()}
    keywords |= _galaxy(given, file) | _widths(given, file)
    if (halo := _pick(state, "halo_method", "uniform", "yamasaki-totani", "given")) != "uniform":
        keywords["halo"] = halo
    if halo == "given":
        doubt(
            file,
            "halo_method = 2 is read as halo = 'given'. frbzdm does not have the sight lines of "
            "Das et al. that zdm uses, so give each burst its halo DM in a column dm_halo.",
        )
    if keywords.get("widths") == "flat-topped":
        doubt(
            file,
            "frbzdm's flat-topped scattering times end at 100 ms at 1 GHz, and zdm's at 100 ms at "
            "the survey's frequency. So frbzdm has more wide bursts below 1 GHz, and fewer above.",
        )
    elif state["WMax"] != _DEFAULTS["WMax"]:
        doubt(
            file,
            f"WMax = {state['WMax']:g} is not used: frbzdm's widths have no upper end. To lose the "
            "wider bursts, set the survey's width_max.",
        )
    return keywords


def _baryons(given: dict[str, Any], file: Path) -> float:
    """Ω_b h². zdm's mean DM reads Omega_b alone; Omega_b_h2 only resets that when H0 is set."""
    state = _DEFAULTS | given
    resets = "H0" in given and state["fix_Omega_b_h2"]
    if resets and "Omega_b" not in given:
        return float(state["Omega_b_h2"])
    used = state["Omega_b"] * (state["H0"] / 100) ** 2
    overruled = resets and list(given).index("Omega_b") < list(given).index("H0")
    if ("Omega_b_h2" in given or overruled) and abs(state["Omega_b_h2"] - used) > _ROUNDING * used:
        theirs = " zdm would take that, because H0 stands after Omega_b." if overruled else ""
        doubt(
            file,
            f"Omega_b = {state['Omega_b']:g} and H0 = {state['H0']:g} give omega_b_h2 = "
            f"{used:.4g}, which is used, since zdm's mean DM reads Omega_b. Omega_b_h2 is "
            f"{state['Omega_b_h2']:.4g}.{theirs}",
        )
    return float(used)


def _share_above_1e39(state: dict[str, Any], *, schechter: bool) -> float:
    """P(E > 1e39 erg), since zdm's rate counts all bursts above E_min.

    With x = ln E/E_max, dN/dx goes as exp(γx) up to x = 0; or for a Schechter function as
    exp(γx - e^x), of which nothing is left at x = 6. That may begin up to a decade above E_max.
    """
    highest, end = (state["lEmax"] + 1, 6.0) if schechter else (state["lEmax"], 0.0)
    if not 20 < state["lEmin"] < highest or not 39 < state["lEmax"] < 60:
        raise InputError(f"lEmin = {state['lEmin']} and lEmax = {state['lEmax']} are out of range.")
    if abs(state["gamma"]) > 5:
        raise InputError(f"gamma = {state['gamma']} is out of range.")
    nodes, weights = np.polynomial.legendre.leggauss(200)

    def above(log10_e: float) -> float:
        start = (log10_e - state["lEmax"]) * math.log(10)
        x = start + (end - start) * (nodes + 1) / 2
        cutoff = np.exp(x) if schechter else 0
        return (end - start) * float(weights @ np.exp(state["gamma"] * x - cutoff))

    return above(max(39, state["lEmin"])) / above(state["lEmin"])


def _galaxy(given: dict[str, Any], file: Path) -> dict[str, Any]:
    scatter = {"sigmaDMG": given.get("sigmaDMG", 0), "sigmaHalo": given.get("sigmaHalo", 0)}
    if not any(scatter.values()):
        return {}
    keywords: dict[str, Any] = {"galaxy": "scattered"}
    ours = declared("ism_scatter", "halo_scatter")
    for parameter, (key, value) in zip(ours, scatter.items(), strict=True):
        keywords[parameter.name] = value or parameter.low
        if not value:
            doubt(file, f"{key} = 0 becomes the least {parameter.name}, {parameter.low:g}.")
    return keywords


def _widths(given: dict[str, Any], file: Path) -> dict[str, Any]:
    if not given.keys() & {"Wmethod", "WidthFunction", "Wlogmean", "logmean", "Slogmean"}:
        doubt(file, "It has no width settings, so the widths of the preset paper are used.")
        return {}
    state: dict[str, Any] = _DEFAULTS | given
    base = 10.0
    if "WidthFunction" not in given and given.keys() & {"logmean", "Wscale", "Wbins", "Wthresh"}:
        # Before zdm had a choice of functions, its widths were log-normal and in natural logs.
        doubt(file, "Its width settings are in zdm's older form, and are read as natural logs.")
        old = {_OLD_NAMES[key]: value for key, value in given.items() if key in _OLD_NAMES}
        old["Wmethod"] = 2 if "Slogmean" in given else 1
        state, base = _DEFAULTS | _OLD_DEFAULTS | old | given, math.e
    method = state["Wmethod"]
    shapes = (state["WidthFunction"], state["WidthFunction" if method == 1 else "ScatFunction"])
    name = {
        (1, 1, 1): "lognormal",
        (2, 1, 1): "scattered",
        (3, 1, 1): "scattered-redshifted",
        (3, 2, 2): "flat-topped",
    }.get((method, *shapes))
    if name is None:
        raise InputError(
            f"Wmethod = {method} with WidthFunction = {shapes[0]} and ScatFunction = {shapes[1]} "
            "cannot be honoured; frbzdm needs both functions to be 1 with Wmethod 1 to 3, or both "
            "to be 2 with Wmethod 3."
        )
    if name == "flat-topped" and state["WMax"] != 100:
        raise _refusal("WMax", state["WMax"], "100")
    keywords = {
        "widths": name,
        "width_median": base ** state["Wlogmean"],
        "width_sigma": base ** state["Wlogsigma"],
    }
    if method > 1:
        if state["Sfpower"] != -4:
            raise _refusal("Sfpower", state["Sfpower"], "-4")
        keywords["tau_median"] = base ** state["Slogmean"] * (state["Sfnorm"] / 1000) ** 4
        keywords["tau_sigma"] = base ** state["Slogsigma"]
    return keywords
