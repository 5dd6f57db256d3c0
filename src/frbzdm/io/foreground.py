"""A table of galaxies, groups and clusters near the sightline to a burst."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from frbzdm.doubts import doubt
from frbzdm.errors import InputError, naming
from frbzdm.io import headers, redshifts
from frbzdm.io.cells import plain, unit_factor
from frbzdm.io.formats import read_table
from frbzdm.io.headers import NO_VALUE, NOT_NEGATIVE, Field, Range, Reading
from frbzdm.io.images import GALAXIES
from frbzdm.io.latex import untex
from frbzdm.io.reading import Draft
from frbzdm.io.report import Report
from frbzdm.surveys.foreground import KINDS, Foreground

#: A mass's header, as `_spelled_out` leaves it.
_MASSES = {
    "log10_mass": "(?:halo|virial|group|cluster)?mass|m(?:ass)?(?:halo|h|vir|virial)",
    "log10_m200": "m(?:ass)?200(?:c|crit)?",
    "log10_m500": "m(?:ass)?500(?:c|crit)?(?:sz|x)?",
    "log10_stellar_mass": "stellarmass|m(?:ass)?(?:star|stars|stellar|stel)",
}
_LOG = re.compile(r"(?i)l[o]?g|dex")
_SCALE = re.compile(r"(?i)(?:1(?:\.0*)?e\+?|10\s*(?:\^|\*\*|\+)\s*|10(?=1\d))(\d\d?)")
_SUN = re.compile(r"(?i)m[_ ]?(?:sun|sol(?:ar)?|odot|[☉⊙])|sol(?:ar)?[_ ]?mass(?:es)?")
_PER_H = re.compile(r"(?i)/\s*h(?![a-z\d_])|(?<![a-z])h\s*\^?\s*[-−⁻]\s*[1¹]")
#: A header of the distance from the sightline, whose unit says whether it is a length or an angle.
_APART = re.compile(
    r"(impact(?:param(?:eter)?)?|b(?:impact|perp)?|[rd](?:perp|proj|p)|rho|ρ|projected(?:sep\w*n|distance))|"
    r"(?:ang(?:ular)?)?(?:sep(?:aration)?|offset|theta)"
)
#: The range of log10 M/M☉, from a dwarf galaxy to beyond the largest of its kind.
_RANGES = {"stellar": (5, 12.5), "halo": (9, 16)}
#: Impact parameters of no stated unit, in kpc: a table is refused if all are below the first or
#: above the last, and doubted if all are below the second, where the ray would cross the stars.
#: A cluster is megaparsecs wide, so with one the second is refused too.
_NEAREST, _NEAR, _FARTHEST = 1.0, 5.0, 20_000.0


class _Vocabulary(headers.Vocabulary):
    """It also knows masses and distances, whose headers hold their units in many forms."""

    def _recognise(self, header: str) -> Reading | None:
        word = _spelled_out(header[:80])
        quantity = headers.error_of("e_" + word[1:] if header[:2] in ("e_", "E_") else word)
        for key, pattern in _MASSES.items():
            if re.fullmatch(pattern, quantity or word):
                return Reading(f"{key}_error" if quantity else key, 0 if _LOG.search(header) else 1)
        stem, bracketed = headers.split_unit(untex(header[:80]))
        for text, unit in ((stem, bracketed), re.split(r"[\s_/]+(?=[^\s_/]*$)|$", stem)[:2]):
            if found := _APART.fullmatch(plain(text)):
                unit = {'"': "arcsec", "″": "arcsec", "'": "arcmin", "′": "arcmin"}.get(unit, unit)
                keys = ("impact", "separation") if found[1] else ("separation", "impact")
                fit = (key for key in keys if unit_factor(key, unit, self.fields[key].unit))
                return next((Reading(key, len(plain(text)) == 1, unit) for key in fit), None)
        return super()._recognise(header)


def _spelled_out(header: str) -> str:
    """A mass's header without its logarithm and unit, so that "log(M*/Msun)" is "mstar"."""
    text = re.sub(r"(?i)lo?g[_ ]?(?:10)?|dex", " ", untex(re.sub(r"\\(?:ast|star)", "*", header)))
    for pattern in (_SUN, _SCALE, _PER_H):
        text = pattern.sub(" ", text)
    return plain(re.sub(r"[*∗⋆★]", "star", text))


_VOCABULARY = _Vocabulary(
    {
        "burst": Field("burst frb frbname burstname tnsname tns sightline", kind=str),
        "name": GALAXIES["name"]._replace(
            spellings=f"{GALAXIES['name'].spellings} cluster group halo object"
        ),
        "z": Field(
            "z zspec specz redshift zfg zgal zhalo zgroup zcl zcluster",
            words=("z|redshifts?|zspec|specz",),
            never=f"{GALAXIES['z'].never}|frb|burst",
            allowed=Range(-np.inf, 10, "is no redshift of a halo. Is it a velocity?"),
            codes=(*NO_VALUE, 99),
        ),
        **{key: GALAXIES[key] for key in ("z_error", "z_phot", "z_phot_error", "dec")},
        "ra": GALAXIES["ra"]._replace(allowed=Range(-180, 360, "is no right ascension")),
        "impact": Field(unit="kpc", allowed=NOT_NEGATIVE, codes=NO_VALUE),
        "separation": Field(unit="arcsec", allowed=NOT_NEGATIVE, codes=NO_VALUE),
        **{key + end: Field(codes=NO_VALUE) for key in KINDS for end in ("", "_error")},
    }
)


def read_foreground(
    source: Any, *, columns: Mapping[str, str] | None = None, sheet: str | int | None = None
) -> Foreground:
    """The halos in a table. A row with no redshift, mass or place is left out, with a warning.

    Each needs ``z``; one of ``log10_mass`` (virial), ``log10_m200``, ``log10_m500`` and
    ``log10_stellar_mass``; and ``impact`` (proper kpc), ``separation`` (arcsec), or ``ra`` and
    ``dec``. It may have ``name``, ``log10_mass_error``, ``z_error``, ``z_phot`` and ``burst``.

    Args:
        source: A file, a DataFrame, an astropy table or a dict of columns.
        columns: From our names to the table's headers, where the usual spellings fail.
        sheet: A workbook's sheet, or one of a file's tables.
    """
    if isinstance(source, Foreground):
        return source
    table, report = read_halos(source, columns=columns, sheet=sheet)
    replace(report, left_out=()).warn()
    return table


def read_halos(
    source: Any, *, columns: Mapping[str, str] | None = None, sheet: str | int | None = None
) -> tuple[Foreground, Report]:
    """`read_foreground`, with the account of reading."""
    namer = _VOCABULARY.namer(columns)
    table = read_table(source, namer, sheet=sheet)
    stated = [f"{header} {table.units.get(i, '')}" for i, header in enumerate(table.headers)]
    for i, header in enumerate(table.headers):
        key = namer(header) or ""
        if key.startswith("log10_"):  # the CDS writes a logarithm's unit in square brackets
            stated[i] += " dex" if table.units.pop(i, "").startswith("[") else ""
        elif key in ("impact", "separation") and table.units.get(i):
            table.headers[i] = f"{headers.split_unit(header)[0]} ({table.units[i]})"
    with naming(table.origin):
        draft = Draft(table, _VOCABULARY, columns)
        draft.claim(draft.readings())
        advice = " Rename one, or name it with --column NAME=HEADER."
        draft.need(("z", "z_phot"), "of redshifts (z)", advice)
        draft.need(KINDS, f"of masses ({', '.join(KINDS)})", advice)
        places = "of places (impact in proper kpc, or ra and dec)"
        draft.need(("impact", "separation", "ra"), places, advice)
        draft.read_cells()
        redshifts.settle_galaxies(draft)
        found = _masses(draft, stated)
        _check_places(draft, found["log10_mass"])
    draft.refuse()
    found |= {key: draft.get(key) for key in ("z", "z_error", "impact", "separation", "ra", "dec")}
    found["burst"] = [x.strip() for x in draft.text("burst")] if "burst" in draft.found else ""
    halos = Foreground.of(found | {"name": draft.names})
    rows = enumerate(zip(*halos.to_dict().values(), strict=True))
    draft.merge({row: cells for row, cells in rows if halos.name[row]})
    lacking = {
        "redshift": np.isnan(halos.z) | ((halos.z == 0) & np.isnan(halos.impact)),
        "mass": np.isnan(halos.log10_mass),
        "place": np.isnan([halos.impact, halos.separation, halos.ra + halos.dec]).all(axis=0),
    }
    for what, blank in lacking.items():
        for row in np.flatnonzero(blank).tolist():
            draft.faults.setdefault(row, f"it has no {what}")
    report = draft.report("halos")
    for message in report.losses():
        doubt("The foreground", message)
    return Foreground.of(vars(halos[draft.kept]) | {"name": draft.kept_names()}), report


def _masses(draft: Draft, stated: list[str]) -> dict[str, Any]:
    """Each row's first mass as a logarithm, its error in dex, and its kind.

    A header that says neither "log" nor a power of ten may hold masses or their logarithms.
    """
    n = len(draft.table)
    mass, error, kinds = np.full(n, np.nan), np.full(n, np.nan), np.full(n, "", object)
    for key in (key for key in KINDS if key in draft.found):
        header, values = stated[draft.found[key].number].strip(), draft.get(key)
        if _PER_H.search(untex(header)):
            raise InputError(f"Column {header!r} is per h. Give masses in M☉, without h.")
        low, high = _RANGES["stellar" if KINDS[key] == "stellar" else "halo"]
        scale = _SCALE.search(untex(header))
        linear = not _LOG.search(header) and bool(scale or (values > 1e4).any())
        own = f"{key}_error" if f"{key}_error" in draft.found else "log10_mass_error"
        spread = draft.get(own).copy()
        in_dex = own in draft.found and _LOG.search(stated[draft.found[own].number])
        if linear and not in_dex:
            spread /= np.log(10) * np.fmax(values, 1e-300)
        for row, size in draft.parsed[key].errors.items():
            spread[row] = size / (np.log(10) * max(values[row], 1e-300)) if linear else size
        logarithm = np.log10(np.where(values > 0, values, np.nan)) if linear else values
        logarithm = logarithm + (int(scale[1]) if scale else 0)
        advice = "is a mass, where its logarithm is wanted: write 12 for 1e12 M☉"
        draft.fault(logarithm > 100, key, advice)
        rule = f"is not a mass of 10^{low} to 10^{high:g} M☉. A header may give a unit: (1e14 Msun)"
        draft.fault((logarithm < low) | (logarithm > high), key, rule)
        rows = np.isnan(mass) & np.isfinite(logarithm)
        for row in np.flatnonzero(rows & ((spread < 0) | (spread > 2))).tolist():
            draft.faults.setdefault(row, f"the error of {key} must be in dex, from 0 to 2")
        mass[rows], error[rows], kinds[rows] = logarithm[rows], spread[rows], KINDS[key]
        if _spelled_out(header) == "mass" and plain(header) != "log10mass":
            draft.doubt(
                f"Column {header!r} is read as the virial mass of each halo. If it is the mass of "
                "the stars, call it log10_stellar_mass."
            )
    return {"log10_mass": mass, "log10_mass_error": error, "kind": kinds}


def _check_places(draft: Draft, log10_mass: np.ndarray) -> None:
    impact = draft.get("impact")
    for key in ("z", "z_error"):  # now that a blueshift and the codes for none are gone
        draft.fault(draft.get(key) < 0, key, NOT_NEGATIVE.rule)
    if "separation" in draft.found and not draft.found["separation"].unit:
        draft.note(f"Column {draft.header('separation')!r} is taken to be in arcsec.")
    if not (impact > 0).any() or draft.found["impact"].unit or draft.parsed["impact"].converted:
        return
    least, most = impact[impact > 0].min(), np.nanmax(impact)
    span = f"{least:g}" if least == most else f"{least:g} to {most:g}"
    message = (
        f"Column {draft.header('impact')!r} is read as proper kpc, but {span} looks like another "
        "unit. State it in the header: 'impact (Mpc)', 'impact (arcmin)' or 'impact (kpc)'."
    )
    if most < (_NEAR if (log10_mass >= 14).any() else _NEAREST) or least > _FARTHEST:
        raise InputError(message)
    if most < _NEAR:
        draft.doubt(message)
