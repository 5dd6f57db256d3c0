"""Claims on a fit and its Wilks intervals, which two sections make."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from frbzdm.reproduce.findings import Findings
from frbzdm.reproduce.targets import Target, limit
from frbzdm.reproduce.wilks import Wilks


@dataclass(frozen=True)
class FitClaims:
    """Adds the rows of one fit. ``cause`` says what else is known of a parameter's misses."""

    found: Findings
    key: str
    text: str
    wilks: Wilks
    cause: Callable[[str], str]

    def values(self, targets: Mapping[str, Target]) -> None:
        """A row for each parameter's value, and one for each end of its 68% interval."""
        for name, target in targets.items():
            ours, why = self.wilks.best.params[name], partial(self._why, name, target.paper)
            self.found.claim(f"{self.key}.{name}", f"{self.text}: {name}", target, ours, why)
            self.interval(name, 0.68, (target.low, target.high), target)

    def interval(self, name: str, level: float, ends: tuple[float, float], target: Target) -> None:
        """A row for each of the paper's ``ends``."""
        found = self.wilks.interval(name, level)
        for end, theirs, ours in zip(("low", "high"), ends, found, strict=True):
            key, text = f"{name}.{end}{100 * level:.0f}", f"{name}, {level:.0%} {end}"
            why = partial(self._why, name, theirs)
            self.found.claim(
                f"{self.key}.{key}", f"{self.text}: {text}", limit(theirs, target), ours, why
            )

    def _why(self, name: str, value: float) -> str:
        level = math.erf(self.wilks.sigmas(name, value) / math.sqrt(2))
        note = f"On our profile the paper's value is the limit at {level:.0%}."
        return f"{note} {self.cause(name)}".strip()
