"""One sentence on a burst, in plain ASCII, that can be pasted into a telegram."""

from collections.abc import Iterable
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


def span(low: float, median: float, high: float, *, unit: str = "") -> str:
    """A median with its unit, and the central 68% interval."""
    return f"{figures(median)} {unit}".strip() + f" (68%: {figures(low)} to {figures(high)})"


def figures(value: float) -> str:
    """Three significant figures, with no exponent."""
    rounded = Decimal(f"{value:.2e}")
    return f"{rounded:f}"
