"""Figures. Each function returns a matplotlib ``Figure``, and draws on ``ax`` if given one."""

from frbzdm.plot.constraints import corner, marginals, profile
from frbzdm.plot.detections import distribution, source_counts, z_given_dm_map, zdm_map
from frbzdm.plot.style import save

__all__ = [
    "corner",
    "distribution",
    "marginals",
    "profile",
    "save",
    "source_counts",
    "z_given_dm_map",
    "zdm_map",
]
