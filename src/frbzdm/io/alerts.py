"""A VOEvent of a burst, in the form of Petroff et al. 2017 or in CHIME/FRB's, as a table's row."""

import re
from contextlib import suppress
from xml.etree.ElementTree import Element

from frbzdm.errors import InputError
from frbzdm.galactic import MODELS
from frbzdm.io.cells import is_missing, unit_factor
from frbzdm.io.headers import recognise
from frbzdm.io.table import RawTable, from_object

#: Extra columns of an alert's burst: the words that may name its telescope, and its role.
SENDER, ROLE = "alert_sender", "alert_role"
_KINDS = {"test": "a test event", "utility": "an update or a notice"}
_OTHER_FRAME = re.compile(r"(?i)lon|lat|\bg?[lb]\b|az|alt|elev")


def to_table(event: Element, origin: str) -> RawTable:
    """One row of an event's name, its position and each of its parameters."""
    for cited in event.iterfind("{*}Citations/{*}EventIVORN[@cite='retraction']"):
        raise InputError(
            f"{origin} is a retraction of {(cited.text or '').strip():.200}, so there is no burst."
        )
    found: dict[str, tuple[str, str]] = {}
    for place in event.findall(".//{*}ObservationLocation//{*}Position2D")[:1]:
        for n, usual in ((1, "RA"), (2, "Dec")):  # the standard's frames are all equatorial
            label = place.findtext(f"{{*}}Name{n}", "")
            header = label if recognise(label) or _OTHER_FRAME.search(label) else usual
            value = place.findtext(f"{{*}}Value2/{{*}}C{n}", "").strip()
            found[header] = (value, place.get("unit", ""))
    has_position = bool(found)
    for one in event.iterfind("{*}What//{*}Param"):
        if value := (one.get("value") or one.findtext("{*}Value", "")).strip():
            unit = one.get("unit", "")
            found.setdefault(one.get("name", ""), (value, "" if is_missing(unit) else unit))
    given = {name: value for name, (value, _) in found.items()}
    role = event.get("role", "observation").strip().lower()
    if not any(re.search("(?i)dm|disp", name) for name in given):
        kind = _KINDS.get(role, "an event")
        raise InputError(f"{origin} reports no burst: it is {kind} with no Param for the DM.")
    if has_position and "MW_dm_limit" in found:  # under another model, the position gives it
        model = given.get("galactic_electron_model", "NE2001")
        found[f"dm_{model}" if model.lower() in MODELS else "own model"] = found.pop("MW_dm_limit")
    flux, unit = found.pop("flux", ("", ""))
    with suppress(TypeError, ValueError):  # it is carried along without its unit, so in Jy
        factor = unit_factor("fluence", f"{unit or 'Jy'} ms")
        found["flux"] = (f"{float(flux) * factor:e}", "")  # type: ignore[operator]
    stream, _, local = event.get("ivorn", "").partition("#")
    names = [name.text or "" for name in event.iterfind("{*}Why//{*}Name")]
    names += [given.get("known_source_name", ""), f"Event {given.get('event_no', '')}"]
    names = [name.strip() for name in names if not re.fullmatch(r"\s*\d*\s*|Event ", name)]
    found["source name"] = ([*names, local.partition("/")[0]][0], "")  # a tns_name is trusted more

    sites = [site.get("id", "") for site in event.iterfind(".//{*}ObservatoryLocation")]
    found[SENDER] = (" ".join([given.get("backend", ""), stream, *sites]).strip(), "")
    found[ROLE] = (role, "")
    table = from_object({header: [value] for header, (value, _) in found.items()}, origin)
    table.units = {i: unit for i, (_, unit) in enumerate(found.values()) if unit}
    table.carried = {table.headers.index(key): key for key in (SENDER, ROLE)}
    if role == "test":
        table.doubts.append("This is a test event, and no real burst.")
    elif role not in ("observation", "utility"):  # an update is a utility
        table.doubts.append(f"The event's role is {role!r:.40}, so it may be no real burst.")
    return table
