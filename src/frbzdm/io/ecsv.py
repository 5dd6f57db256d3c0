"""A survey as the text of its file and back, and its checksum."""

import hashlib
import json

import numpy as np

from frbzdm import migrate
from frbzdm.errors import InputError, naming
from frbzdm.io.bursts import from_ours, settings_in
from frbzdm.io.catalogue import Choices
from frbzdm.io.formats import from_ecsv
from frbzdm.io.report import rows_unused
from frbzdm.io.settings import build
from frbzdm.io.table import RawTable
from frbzdm.surveys.bursts import DEFAULTS, SCATTERING, Bursts
from frbzdm.surveys.ecsv import stored_images, survey_text
from frbzdm.surveys.survey import Survey


def dumps(survey: Survey | Bursts) -> str:
    """A survey as text that `loads` reads back without loss; or bursts with no instrument."""
    return survey_text(survey, {}) if isinstance(survey, Bursts) else survey.to_ecsv()


def loads(text: str) -> Survey:
    """The survey in the text of a survey file."""
    table = from_ecsv(text, "<survey>")
    with rows_unused():  # whoever stored it was warned, and its notes are kept
        return to_survey(table, "survey")


def checksum(survey: Survey, *, scattering: bool = False, rounded: bool = False) -> str:
    """SHA-256 of all that the model reads in a survey: not its source, notes or extra columns.

    Scattering times count only with ``scattering``, for a likelihood that has the term p_tau.
    Cuts count only if they change what the model expects.
    Halo DMs never do: a result whose halo varies records those itself. Nor does it count
    whether a fluence is a limit, which no likelihood reads.
    With ``rounded``, numbers count to single precision. Those that a reader works out, such as a
    beam's levels from their logarithms, can differ in their last bit between processors.
    """
    unread = ["notes", "design", "calibrated_by", "figures"]
    unread += [] if survey.instrument.is_wide else ["burst_band", "fixed_beam"]
    settings = {key: value for key, value in survey.settings().items() if key not in unread}
    settings["source"] = ""
    for value in settings.values():
        if isinstance(value, dict) and "component" in value:
            value["component"] = migrate.as_checksummed(value["component"])
    window = survey.unchecked_window()
    if window.ranges() or window.needs_host or (window.share < 1 and survey.days):
        settings["window"] = [window.ranges(), window.needs_host, window.share]
    if rounded:
        settings = json.loads(json.dumps(settings), parse_float=lambda x: float(np.float32(x)))
    bursts = survey.bursts
    digest = hashlib.sha256(
        json.dumps([settings, bursts.name.tolist(), sorted(bursts.candidates.items())]).encode()
    )
    for key in DEFAULTS:
        if key in ("dm_halo", "fluence_is_limit") or (key in SCATTERING and not scattering):
            continue
        column = getattr(bursts, key).astype("<f4" if rounded else "<f8")
        column[np.isnan(column)] = np.inf  # NaN has many bit patterns; inf never occurs
        digest.update(column.tobytes())
    if bursts.images:
        listed, numbers = stored_images(bursts)
        digest.update(json.dumps([listed, numbers.tolist()]).encode())
    return digest.hexdigest()


def to_survey(table: RawTable, name: str) -> Survey:
    """The survey in a table of our format. ``name`` is used if the table gives none."""
    settings = settings_in(table)
    if not settings:
        raise InputError(f"{table.origin} is not a survey file with an instrument.")
    # These two are checked against the bursts, so they are set together with them.
    counts = {key: settings.pop(key, None) for key in ("count", "repeater_count")}
    notes = settings.pop("notes", None) or ()
    with naming(table.origin):
        survey = build({"name": name} | settings)
    bursts, report = from_ours(table, Choices(snr_threshold=survey.instrument.snr_threshold))
    report.warn()
    with naming(table.origin):
        return survey.replace(bursts=bursts, notes=notes, **counts)
