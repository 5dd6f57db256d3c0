"""A VOEvent of a burst, in the form of Petroff et al. 2017 or in CHIME/FRB's, as a table's row."""

import re
from xml.etree.ElementTree import Element

from frbzdm.errors import InputError
from frbzdm.io.headers import recognise
from frbzdm.io.table import RawTable, from_object

#: Extra columns of an alert's burst: the words that may name its telescope, and its role.
SENDER, ROLE = "alert_sender", "alert_role"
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
            found.setdefault(one.get("name", ""), (value, one.get("unit", "")))
    given = {name: value for name, (value, _) in found.items()}
    if given.get("galactic_electron_model", "NE2001").upper() != "NE2001" and has_position:
        found.pop("MW_dm_limit", None)  # the position then gives it, by the model that was chosen
    if found.get("flux", ("", ""))[1] not in ("", "Jy"):
        del found["flux"]  # it is carried along without its unit
    stream, _, local = event.get("ivorn", "").partition("#")
    name = event.findtext("{*}Why//{*}Name", "").strip() or given.get("known_source_name")
    number = given.get("event_no") and f"Event {given['event_no']}"
    found["source name"] = (name or number or local, "")  # a tns_name is trusted more

    sites = [site.get("id", "") for site in event.iterfind(".//{*}ObservatoryLocation")]
    role = event.get("role", "observation").strip().lower()
    found[SENDER] = (" ".join([given.get("backend", ""), stream, *sites]).strip(), "")
    found[ROLE] = (role, "")
    table = from_object({header: [value] for header, (value, _) in found.items()}, origin)
    table.units = {i: unit for i, (_, unit) in enumerate(found.values()) if unit}
    table.carried = {table.headers.index(key): key for key in (SENDER, ROLE)}
    if role == "test":
        table.doubts.append("This is a test event, and no real burst.")
    elif role != "observation" and not any("dm" in name.lower() for name in given):
        raise InputError(f"{origin} reports no burst: its role is {role!r:.40}, and it has no DM.")
    elif role not in ("observation", "utility"):  # an update is a utility
        table.doubts.append(f"The event's role is {role!r:.40}, so it may be no real burst.")
    return table
