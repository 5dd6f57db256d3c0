"""Figures. Each function returns a matplotlib ``Figure``, and draws on ``ax`` if given one.

Names are imported on first use, so that an answer from kept tables is drawn without JAX.
"""

from importlib import import_module
from typing import Any

#: The public names of each module.
_PUBLIC = {
    "budgets": ["budget"],
    "checks": [
        "coverage",
        "goodness",
        "leave_one_out",
        "pseudo_experiments",
        "ranks",
        "score",
        "vmax",
    ],
    "constraints": ["corner", "marginals", "profile"],
    "cosmology": ["cosmic_models", "error_forecast", "macquart", "suppression"],
    "detections": [
        "distribution",
        "dm_given_z_map",
        "source_counts",
        "z_given_dm_map",
        "zdm_map",
        "zdm_maps",
    ],
    "hosts": ["association"],
    "ingredients": ["beams", "burst_signals", "curves", "term_scan"],
    "population": ["energy_function", "evolution"],
    "predictions": ["forecasts", "redshifts", "repeaters", "sweep"],
    "style": ["save"],
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
