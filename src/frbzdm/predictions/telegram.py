"""One sentence on a burst, in plain ASCII, that can be pasted into a telegram."""

from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal

from frbzdm._version import __version__

CITATION = f"frbzdm {__version__}; James et al. 2022, MNRAS 509, 4775"


def sentence(name: str, dm: float, claim: str, assumed: Iterable[str], origin: str) -> str:
    """The burst, the ``claim`` about it, what was ``assumed``, the parameters and what to cite.

    Args:
        name: The burst's. One that has none is numbered "1".
        dm: Its total DM.
        claim: Starts with a verb, as in "is at z = 0.3".
        assumed: Phrases that can follow "assuming".
        origin: Where the parameters come from, in words.
    """
    who = "The burst" if name in ("", "1") else " ".join(name.split())
    premises = ", ".join([*assumed, f"and parameters from {origin}"])
    return f"{who} (DM = {dm:.5g} pc cm^-3) {claim}, assuming {premises} ({CITATION})."


def cosmology(params: Mapping[str, float], varied: Collection[str]) -> str:
    """A phrase for the cosmology. Where a posterior has varied it, distances use its medians."""
    stated = f"H0 = {params['h0']:.3g} km/s/Mpc, Omega_m = {params['omega_m']:.3g}"
    return stated + (" (medians of the fit)" if {"h0", "omega_m"} & {*varied} else "")


def chance(probability: float) -> str:
    """To three decimals, which never claim certainty."""
    text = f"{probability:.3f}"
    return {"1.000": "over 0.999", "0.000": "under 0.001"}.get(text, text)


def span(low: float, median: float, high: float, *, unit: str = "") -> str:
    """A median with its unit, and the central 68% interval if it has any width."""
    ends = "" if figures(low) == figures(high) else f" (68%: {figures(low)} to {figures(high)})"
    return f"{figures(median)} {unit}".strip() + ends


def figures(value: float) -> str:
    """Three significant figures, with no exponent."""
    rounded = Decimal(f"{value:.2e}")
    return f"{rounded:f}"
