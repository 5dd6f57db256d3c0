"""Sky positions in a table of bursts: what is wrong with them, and the Galactic DM they give."""

import itertools
import re

import numpy as np

from frbzdm import galactic as maps
from frbzdm.doubts import listed
from frbzdm.errors import InputError
from frbzdm.io import headers, layouts
from frbzdm.io.cells import ANGLES, plain
from frbzdm.io.reading import Draft

#: The extra column that marks a DM_ISM which the table neither gave nor implied.
ASSUMED = "dm_ism_assumed"
#: A stated DM_ISM is doubted if it lies beyond every model by this factor, and by this much in
#: pc cm^-3. The models themselves often differ by half as much.
_FAR, _MARGIN = 2.0, 10.0
_PLACEHOLDER = "its position 0, 0 is a placeholder"
_ADVICE = "Add a column dm_ism, or ra and dec, or give one value for all (--dm-ism)"


def galactic(
    ra: np.ndarray, dec: np.ndarray, gl: np.ndarray, gb: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's l and b, from RA and Dec if it has them, and the rows where the two disagree."""
    known = (np.abs(ra) <= 360) & (np.abs(dec) <= 90)
    lon, lat = gl.copy(), gb.copy()
    if known.any():
        lon[known], lat[known] = maps.to_galactic(ra[known], dec[known])
    return lon, lat, np.flatnonzero(maps.separation(lon, lat, gl, gb) > maps.SAME_PLACE)


def find_dm_ism(draft: Draft, model: str, fallback: float | None) -> None:
    """Give each row a DM_ISM, from the first of these that it has.

    They are the table's value; the DM less its excess; ``model`` at the position; the table's
    value by another Galactic model; and ``fallback``.
    """
    impossible = _clean_angles(draft)
    dm_ism, stated_gb = draft.get("dm_ism"), draft.get("gb").copy()
    if "dm_excess" in draft.values:
        absent = np.isnan(dm_ism)
        dm_ism[absent] = (draft.get("dm") - draft.get("dm_excess"))[absent]
    draft.extra |= {key: draft.get(key) for key in ("gl", "gb") if key in draft.found}
    gl, gb, clash = galactic(*map(draft.get, ANGLES))
    draft.values |= {"gl": gl, "gb": gb}
    draft.doubt(
        "The Galactic coordinates contradict RA and Dec in {rows}, the first giving {detail}. RA "
        "and Dec are used.",
        {row: f"b = {stated_gb[row]:.1f} for {gb[row]:.1f}" for row in clash},
    )
    located = np.isfinite(gl + gb)
    dm_ism[[row for row in layouts.other_model_rows(draft, model) if located[row]]] = np.nan
    _compare_with_models(draft, located & np.isfinite(dm_ism))
    if (mapped := np.isnan(dm_ism) & located).any():
        dm_ism[mapped] = maps.look_up(gl[mapped], gb[mapped], model)
        draft.note(f"dm_ism comes from {model.upper()} at the position in {{rows}}.", mapped)
        low = mapped & (np.abs(gb) <= maps.PLANE)
        draft.doubt(f"The position in {{rows}} lies {maps.in_the_plane(model)}", low)
    if clash.size or np.isnan(stated_gb).all():
        _doubt_hours(draft, used=mapped.any())
    for row, cause in list(impossible.items()):
        if np.isnan(dm_ism[row]) and (fallback is None or cause != _PLACEHOLDER):
            draft.faults.setdefault(row, impossible.pop(row))
    draft.doubt("The position is not used in {rows}: {detail}.", impossible)
    _take_other_models(draft, model)
    _assume(draft, fallback)
    _total_dm(draft)


def _clean_angles(draft: Draft) -> dict[int, str]:
    """Blank the positions that are placeholders or impossible. Returns why, by row."""
    causes = {row: why for key in ANGLES[::-1] for row, why in draft.spared.get(key, {}).items()}
    ra, dec, gl, gb = map(draft.get, ANGLES)
    ra[list(causes)] = dec[list(causes)] = gb[list(draft.spared.get("gb", ()))] = np.nan
    # Catalogues write 0, 0 for no position, and may then work the other pair out from it.
    at_origin, at_centre = (ra == 0) & (dec == 0), (gl == 0) & (gb == 0)
    if (zero := at_origin | at_centre).any():
        both = zero.copy()
        both[galactic(ra, dec, gl, gb)[2]] = False
        ra[at_origin | both] = dec[at_origin | both] = np.nan
        gl[at_centre | both] = gb[at_centre | both] = np.nan
        used = zero & (np.isfinite(ra + dec) | np.isfinite(gl + gb))
        draft.note("A position of 0, 0 is a placeholder; the other is used in {rows}.", used)
        causes |= dict.fromkeys(np.flatnonzero(zero & ~used).tolist(), _PLACEHOLDER)
    return causes


def _doubt_hours(draft: Draft, *, used: bool) -> None:
    """Only one RA in 15 is below 24 degrees, and every one is below 24 hours."""
    if "ra" not in draft.found or draft.parsed["ra"].converted or draft.found["ra"].factor != 1:
        return
    known = draft.get("ra")[np.isfinite(draft.get("ra"))]
    enough = known.size >= (1 if used else 2)  # one alone matters only if it gives a DM_ISM
    if enough and known.max() <= 24 and "deg" not in plain(draft.found["ra"].unit):
        draft.doubt(
            "Every RA is below 24, but is read as degrees. For hours, call the column 'ra (h)'; "
            "for degrees, 'ra (deg)'."
        )


def _compare_with_models(draft: Draft, stated: np.ndarray) -> None:
    dm_ism, gl, gb = map(draft.get, ("dm_ism", "gl", "gb"))
    models = np.full((len(maps.MODELS), len(dm_ism)), np.nan)
    far = stated.copy()
    for values, model in zip(models, maps.MODELS, strict=True):  # the others are seldom needed
        if far.any():
            values[far] = maps.look_up(gl[far], gb[far], model)
        far &= (dm_ism > _FAR * values + _MARGIN) | (dm_ism < values / _FAR - _MARGIN / _FAR)
    far &= (dm_ism > models.max(axis=0)) | (dm_ism < models.min(axis=0))
    names, rows = listed([model.upper() for model in maps.MODELS]), np.flatnonzero(far)
    draft.doubt(
        f"The stated DM_ISM is kept, but is far from {names} at the position in {{rows}}: "
        "the first has {detail}. Is the position wrong, or does the value include a halo?",
        {i: f"{dm_ism[i]:g} for {listed([*map(round, models[:, i])])}" for i in rows},
    )


def _take_other_models(draft: Draft, model: str) -> None:
    """Where nothing else gives DM_ISM, read a column that names a model which was not chosen."""
    dm, dm_ism = draft.get("dm"), draft.get("dm_ism")
    others = [] if "dm_ism" in draft.chosen else [name for name in maps.MODELS if name != model]
    for other, (i, header) in itertools.product(others, draft.unread().items()):
        absent = np.isnan(dm_ism)
        hit = headers.recognise(header, other) if other in plain(header) and absent.any() else None
        if hit and hit.key in ("dm_ism", "dm_excess"):
            draft.found.setdefault(hit.key, column := draft.column(hit.key, i, hit.unit))
            parsed = draft.parse(i, hit.key)
            values = parsed.scaled(column.factor)
            absent[list(parsed.limits)] = False
            dm_ism[absent] = (values if hit.key == "dm_ism" else dm - values)[absent]
            taken = absent & np.isfinite(dm_ism)
            draft.note(f"dm_ism is {other.upper()}'s, from column {header!r}, in {{rows}}.", taken)


def _assume(draft: Draft, fallback: float | None) -> None:
    absent = np.isnan(draft.get("dm_ism")) & np.isfinite(draft.get("dm"))
    absent[list(draft.faults)] = False
    hint = "".join(
        f" If {header!r} is the DM less DM_ISM alone, name it as the column dm_excess."
        for header in filter(headers.is_excess, draft.unread().values())
    )
    if not hint and fallback is None and absent.all():
        hint = draft.left_unread()
    if fallback is not None and absent.any():
        draft.get("dm_ism")[absent] = fallback
        draft.extra[ASSUMED] = absent
        draft.doubt(
            f"With neither a DM_ISM nor a position, {fallback:g} pc cm^-3 is assumed in {{rows}} "
            f"and marked in the column {ASSUMED}.{hint}",
            absent,
        )
    elif absent.all() and absent.size > 1:
        raise InputError(f"It gives no DM_ISM and no position. {_ADVICE}.{hint}")
    else:
        cause = f"it has neither a DM_ISM nor a position. {_ADVICE}.{hint}"
        draft.faults |= dict.fromkeys(np.flatnonzero(absent).tolist(), cause.removesuffix("."))


def _total_dm(draft: Draft) -> None:
    """Make the total DM from an extragalactic one that the user has named as dm."""
    header = draft.header("dm")
    if headers.is_excess(header):
        draft.values["dm"] = draft.get("dm") + np.nan_to_num(draft.get("dm_ism"))
        draft.doubt(
            f"Column {header!r} is taken as extragalactic: the total DM is that plus DM_ISM. This "
            "is too low if a Galactic halo was also subtracted from it."
        )
    elif re.fullmatch(r"dm(?:igm|cos|host|halo|mw|ism|gal)\w*", plain(header)):
        draft.doubt(
            f"Column {header!r} is read as the total DM, but looks like one Galactic or "
            "extragalactic part of it."
        )
