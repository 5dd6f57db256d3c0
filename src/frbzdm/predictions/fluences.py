"""Which fluences count towards p(z), and with what error: beside a telescope, or in its place."""

import json
from importlib.resources import files
from typing import Any

import numpy as np

from frbzdm.errors import InputError, warn
from frbzdm.predictions.given import numbers
from frbzdm.stored import Stored
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.instrument import Instrument
from frbzdm.surveys.survey import Survey

#: The default errors, which ``scripts/remake_current.py`` fits to known hosts.
FITTED = files("frbzdm") / "data" / "fluence.json"
#: The least fluence that is answered, in Jy ms: a hundredth of FAST's threshold.
FAINTEST = 1e-4
#: It stands in for the survey: see `MeasuredFluence`. Its threshold is only the unit of s.
ANY_TELESCOPE = Survey(
    name="any telescope",
    instrument=Instrument(
        threshold=FAINTEST,
        frequency=1300,
        bandwidth=1,
        time_resolution=1,
        channel_width=0,
        beam=Beam(1.0, 1.0),
    ),
    selection=Stored("measured-fluence", {}),
)
BEAM_ASSUMED = "a random place in a Gaussian beam"
#: The least error that a search's thresholds resolve, in dex. Below it the selection cancels.
EXACT = 0.05
NEEDED = (
    "Say which telescope found the burst (--survey NAME or FILE; 'frbzdm surveys list' shows the "
    "names), or give its --fluence and --frequency"
)


def error_for(survey: Survey, bursts: Bursts, error: float | None) -> float | None:
    """The error of their fluences in dex, or None if none of those counts.

    The default is that with which known hosts are best foretold. Beside a survey it also holds the
    error of the survey's thresholds.
    """
    if survey is not ANY_TELESCOPE and not are_measured(bursts).any():
        return None
    if error is None:
        fitted = json.loads(FITTED.read_text("utf-8"))
        return fitted["alone" if survey is ANY_TELESCOPE else "beside"]
    if np.ndim(error) or not 0 <= numbers("fluence_error", error) <= 1:
        raise InputError(f"The fluence's error is in dex, from 0 to 1, not {error}.")
    return float(error)


def are_measured(bursts: Bursts) -> np.ndarray:
    """Which bursts have a fluence that counts beside a survey."""
    return np.isfinite(bursts.fluence) & ~bursts.fluence_is_limit


def at_frequencies(bursts: Bursts, usual: Any) -> Bursts:
    """With each burst's frequency: its own, that in its table, or else the ``usual`` one."""
    listed = bursts.extra.get("frequency", np.array(""))
    frequency = bursts.frequency
    for other in (listed if listed.dtype.kind in "fiu" else None, usual):
        if other is not None:
            frequency = np.where(np.isnan(frequency), numbers("frequency", other), frequency)
    return bursts.replace(frequency=frequency)


def are_usable(bursts: Bursts) -> np.ndarray:
    """Which bursts have both a fluence and a frequency."""
    return np.isfinite(bursts.fluence + bursts.frequency)


def are_answerable(bursts: Bursts) -> np.ndarray:
    """Which of those are bright enough to have a p(z) with no telescope."""
    return are_usable(bursts) & (bursts.fluence >= FAINTEST)


def checked(bursts: Bursts) -> Bursts:
    """Bursts that have no telescope, if any can be answered; with a warning of lower limits."""
    if np.isnan(bursts.fluence).all():
        raise InputError(f"{NEEDED}.")
    if not are_usable(bursts).any():
        raise InputError(
            "With no --survey, a fluence needs the frequency at which it was measured: give "
            "--frequency in MHz, or a table's column 'frequency'."
        )
    if n := (are_usable(bursts) & bursts.fluence_is_limit).sum():
        who = "The fluence is only a lower limit" if n == 1 else f"{n} fluences are lower limits"
        warn(f"{who}, so p(z) assumes {BEAM_ASSUMED}. Name the telescope if you can.")
    return bursts
