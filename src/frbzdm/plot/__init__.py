"""Figures. Each function returns a matplotlib ``Figure``, and draws on ``ax`` if given one."""

# ruff: noqa: F401

from frbzdm.plot.budgets import budget
from frbzdm.plot.checks import (
    coverage,
    goodness,
    leave_one_out,
    pseudo_experiments,
    ranks,
    score,
    vmax,
)
from frbzdm.plot.constraints import corner, marginals, profile
from frbzdm.plot.cosmology import cosmic_models, error_forecast, macquart, suppression
from frbzdm.plot.detections import (
    distribution,
    dm_given_z_map,
    source_counts,
    z_given_dm_map,
    zdm_map,
    zdm_maps,
)
from frbzdm.plot.hosts import association
from frbzdm.plot.ingredients import beams, burst_signals, curves, term_scan
from frbzdm.plot.population import energy_function, evolution
from frbzdm.plot.predictions import forecasts, redshifts, repeaters, sweep
from frbzdm.plot.style import save

__all__ = sorted(name for name, value in vars().items() if callable(value))
