"""Figures. Each function returns a matplotlib ``Figure``, and draws on ``ax`` if given one."""

from frbzdm.plot.style import save

__all__ = [
    "save",
]
