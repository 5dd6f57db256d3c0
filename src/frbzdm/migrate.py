"""Bringing files of earlier formats up to date. No other module knows of those formats.

Each function takes what a file holds as plain data, and returns what it would hold if it were
written today. The files in ``tests/fixtures`` show each format.
"""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

from frbzdm.errors import warn

#: Until format 2, files named our classes by their place in the package.
_PLACES = {
    "physics.energy:PowerLaw": "power-law-energy",
    "physics.energy:BrokenPowerLaw": "broken-power-law-energy",
    "physics.energy:Schechter": "schechter-energy",
    "physics.evolution:StarFormation": "star-formation",
    "physics.evolution:PowerLawEvolution": "power-law-evolution",
    "physics.evolution:ExponentialDelay": "exponential-delay",
    "physics.evolution:InverseDelay": "inverse-delay",
    "physics.host:LogNormalHost": "log-normal-host",
    "physics.host_light:KnownHosts": "known-hosts",
    "physics.widths:ZeroWidths": "zero-widths",
    "physics.widths:LogNormalWidths": "log-normal-widths",
    "physics.widths:ScatteredWidths": "scattered-widths",
    "physics.widths:RedshiftedWidths": "redshifted-widths",
    "physics.widths:FlatToppedWidths": "flat-topped-widths",
    "physics.cosmic:LogNormalCosmic": "log-normal-cosmic",
    "physics.cosmic:Generalised": "generalised-cosmic",
    "physics.cosmic:Macquart": "macquart-cosmic",
    "physics.cosmology:FlatUniverse": "flat-universe",
    "physics.galaxy:Galaxy": "exact-galaxy",
    "physics.galaxy:ScatteredGalaxy": "scattered-galaxy",
    "physics.halo:Halo": "uniform-halo",
    "physics.halo:YamasakiTotani": "yamasaki-totani-halo",
    "physics.halo:GivenHalo": "given-halo",
    "selection.efficiency:Broadening": "broadening-efficiency",
    "selection.efficiency:Tabulated": "tabulated-efficiency",
    "selection.efficiency:Chime": "chime-efficiency",
    "selection.search:ThresholdSearch": "threshold-search",
    "selection.injections:Injections": "injections",
    "likelihood.sightlines:SightlineTerm": "sightlines",
    "reproduce.published.truncated:TruncatedMean": "truncated-mean-cosmic",
}


def component(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A stored component, in a survey or a result."""
    kind = settings["kind"]
    return {**settings, "kind": _PLACES.get(kind.removeprefix("frbzdm."), kind)}


def as_checksummed(text: str) -> str:
    """A survey's component, as JSON, under the name with which its checksum was first taken."""
    settings, places = json.loads(text), {name: place for place, name in _PLACES.items()}
    if settings["kind"] in places:
        settings["kind"] = f"frbzdm.{places[settings['kind']]}"
    return json.dumps(settings)


def result(
    version: int, kind: str, setup: dict[str, Any], record: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The documents ``setup`` and ``record`` of a result file of the format ``version``."""
    if version >= 2:
        return setup, record
    # The earliest files were made before these were choices.
    options = {"cosmology": "flat", "halo": "uniform", "host_light": "known-hosts"}
    options |= {"uncertain_gas": False} | setup["options"]
    if kind == "posterior":
        record = {"method": "nuts"} | record
    for name in setup.get("code", ()):  # they held a user's component by its name alone
        message = f"This file names the component {name!r} but not its arguments, if it has any."
        warn(f"{message} Their defaults are used.")
    plus = [component(term) for term in setup.get("plus", ())]
    return setup | {"options": options, "plus": plus}, record


#: In a run file of format 1, the names that meant CHIME's Catalog 1, without their punctuation.
_CATALOG_1 = {"chime": "chime_cat1", "chimefrb": "chime_cat1_total"}


def fitted_surveys(version: int, surveys: list[Any]) -> list[Any]:
    """The ``surveys`` of a run file whose bursts or counts are used. Predictions need no change."""

    def catalog_1(name: Any) -> str | None:
        bare = isinstance(name, str) and not name.startswith("/")
        return _CATALOG_1.get(re.sub(r"[\s_/-]", "", name.lower())) if bare else None

    def today(source: Any) -> Any:
        if catalog_1(source) == "chime_cat1_total":  # its name may stand in ``without``
            return {"name": "chime-frb", "base": "chime_cat1_total"}
        if not isinstance(source, Mapping):
            return catalog_1(source) or source
        settings = {key.lower(): value for key, value in source.items()}
        if base := catalog_1(settings.get("base")):
            return {"name": "chime-frb_modified"} | settings | {"base": base}
        return source

    return surveys if version >= 2 else [today(source) for source in surveys]


def preset(version: int, draws_mocks: bool) -> str | None:
    """The preset of a run file that names none, if that is not the default model.

    Predictions average over a posterior, and follow the release in every format.
    """
    return None if version >= 2 else "best-fit" if draws_mocks else "paper"


def repetition(version: int) -> dict[str, float]:
    """The values that a run file gave to repetition, unless it or its preset stated others."""
    return {} if version >= 2 else {"log10_rep_min": -3, "log10_rep_max": 1, "rep_index": -2}


#: Surveys and sightlines of format 1 once told of their cuts only in notes, which ran like these.
_CUTS_NOTE = re.compile(
    r"cuts leave (\d+) bursts: (.* removed \d+(?:, \d+ of them with no value)?)"
)
_REMOVED = re.compile(r"(?:^|; )(.+?) removed (\d+)(?:, (\d+) of them with no value)?(?=; |$)")
_MISFIT = "The model expects bursts that the table cannot hold."
#: Their cuts on these stand under ``burst_bounds``, which followed a change of threshold.
_ON_S = re.compile(r"(?i)(?:^|[<>=≤≥] ?)s ?(?:$|[<>≤≥])")


def survey_meta(meta: Mapping[str, Any]) -> dict[str, Any]:
    """The header of a file of bursts, with ``burst_cuts`` recovered from its notes if need be."""
    meta = dict(meta)
    bounds = meta.pop("burst_bounds", None)
    notes = meta.get("burst_notes" if "format" in meta else "notes")
    if isinstance(meta.get("notes"), list):  # these are now worked out anew
        meta["notes"] = [note for note in meta["notes"] if not str(note).endswith(_MISFIT)]
    if "burst_cuts" not in meta:
        meta["burst_cuts"] = [
            {"text": f"{key} {sign} {limit!r}"}
            for key, pair in (bounds.items() if isinstance(bounds, Mapping) else ())
            for sign, limit in zip(
                (">=", "<="), pair if isinstance(pair, list) else (), strict=False
            )
            if limit not in (0, math.inf)
        ]
        for note in notes if isinstance(notes, list) else ():
            meta["burst_cuts"] += _cuts_in(str(note))
    return meta


def _cuts_in(note: str) -> list[dict[str, Any]]:
    """The cuts that a note tells of."""
    if not (found := _CUTS_NOTE.search(note[:100_000])):
        return []
    rows, cuts = int(found[1]), []
    for text, removed, lacking in reversed(_REMOVED.findall(found[2])):
        rows, blank = rows + int(removed), int(lacking or 0)
        if not (text.startswith("one row for each source") or _ON_S.search(text)):
            cut = {"text": text, "rows": rows, "lacking": blank, "missed": blank}
            cuts.append(cut | {"counted": "The count stays" not in note or not int(removed)})
    return cuts[::-1]
