"""The errors of a table's redshifts, and reasons to doubt those of bursts."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from frbzdm.doubts import listed
from frbzdm.galactic import separation
from frbzdm.io import cells
from frbzdm.io.cells import plain
from frbzdm.io.headers import is_photometric
from frbzdm.io.layouts import sources
from frbzdm.io.reading import Draft

#: The usual bar for a secure host is a posterior of 0.9, or a chance coincidence of 0.1.
SECURE = 0.9
#: A galaxy's own motion, at most 3000 km/s, can give a blueshift as large as this.
_BLUESHIFT = -0.01
#: Hosts and the cosmic web scatter measured redshifts about the DM by 30% or more.
_TOO_TIGHT = 0.05
#: The typical error of a photometric redshift, over 1 + z. Tarrío & Zarattini 2020 (A&A 642, A102)
#: find 0.0299 for Pan-STARRS, and Beck et al. 2016 (arXiv:1603.09708) 0.0205 for the SDSS.
TYPICAL_ERROR = 0.03
#: Two rows are one source if their redshifts and their positions (in degrees) are this close; or,
#: with no position, if their redshifts are equal and their DMs differ by less than this share.
_SAME_Z, _SAME_PLACE, _SAME_DM = 0.002, 10 / 3600, 0.005

_HOST = "(?:host|path|assoc|association)+"
_CHANCE = "(?:p|prob|probability|posterior)"
_PROBABILITY = re.compile(
    rf"(?:{_HOST}|{_CHANCE})?poi?x(?:{_HOST}|{_CHANCE}|max|best)?|{_CHANCE}(?:of)?{_HOST}|"
    rf"{_HOST}{_CHANCE}+|path|posterior(?:prob|probability)?"
)
_COINCIDENCE = re.compile(rf"{_CHANCE}(?:cc|chance)|chance(?:coincidence)?{_CHANCE}?")
_SURE = "(?:is)?(?:secure|confirmed|robust|reliable|confident)"
_SECURITY = re.compile(rf"(?:{_HOST}|z|redshift)?{_SURE}(?:{_HOST}|z|redshift)?|(?:is)?specz?")
_PHOTOMETRY = re.compile(r"(?:is|z)?phot(?:o|ometric)?z?(?:flag)?")
_KIND = re.compile(
    r"(?:z|redshift|host|association)+(?:type|kind|method|source|origin|flag|status|quality|notes?|"
    r"confidence|class|comments?)|[fnqu]z"
)
_UNSURE = re.compile(
    r"(?i)phot|^ph?$|insecure|uncertain|tentative|ambiguous|unconfirmed|candidate|estimate|"
    r"inferred|macquart|\bdm\b|^[:?]$|^(?:low|poor|weak|possible|likely)\b"
)
_PHOT = re.compile(r"(?i)phot|^ph?$")


class _Hint(NamedTuple):
    """What a column says of the redshifts: which are photometric; which are weak, and how."""

    header: str
    photometric: Any = False
    weak: Any = False
    verdict: str = ""


def settle_galaxies(draft: Draft) -> None:
    """`settle` those of galaxies, with ``z_phot`` where there is no other. Many codes mean none."""
    z, error, photo, spread = map(draft.get, ("z", "z_error", "z_phot", "z_phot_error"))
    for values in (z, error, photo, spread):
        values[(values <= -1) | (values >= 99)] = np.nan
    filled = np.isnan(z) & np.isfinite(photo)
    z[filled], error[filled] = photo[filled], np.where(np.isnan(spread), error, spread)[filled]
    photo[~filled] = np.nan
    settle(draft)


def settle(draft: Draft) -> np.ndarray:
    """Blank the redshifts that give no distance, and find each error, in any kind of table.

    The error is that of its own column, or else the one in the redshift's cell. A photometric
    redshift with neither gets the typical one. Returns the rows that do.
    """
    z, error = draft.get("z"), draft.get("z_error")
    blue = (z < 0) & (z >= _BLUESHIFT)
    draft.doubt("z is slightly negative in {rows}: it gives no distance, and is unknown.", blue)
    z[blue] = np.nan
    idle = (error > 0) & np.isnan(z) & ~blue
    draft.doubt("z_error has no redshift in {rows}, and is not used.", idle)
    typical = np.zeros(len(z), dtype=bool)
    for key in (key for key in ("z", "z_phot") if key in draft.parsed):
        used = z == draft.get(key)
        for row, size in draft.parsed[key].errors.items():
            error[row] = size if used[row] and np.isnan(error[row]) else error[row]
    for header, photometric, *_ in _hints(draft):
        bare = photometric & (z > 0) & ~(error > 0)
        error[bare], typical = TYPICAL_ERROR * (1 + z[bare]), typical | bare
        draft.doubt(
            f"Column {header!r} says that the redshift is photometric in {{rows}}. With no "
            f"z_error, it is given a typical one, {TYPICAL_ERROR:g} (1 + z).",
            bare,
        )
    error[np.isnan(z)] = np.nan
    return typical


def check(draft: Draft) -> None:
    """`settle` the redshifts of bursts, and record a doubt about the weak ones."""
    typical = settle(draft)
    if "z" not in draft.found:
        return
    z = draft.get("z")
    marked = np.isin(np.arange(len(z)), draft.parsed["z"].marked)
    draft.doubt(
        f"The redshift is used as exact in {{rows}}, although column {draft.header('z')!r} gives "
        "it a footnote or a sign of doubt.",
        marked & np.isfinite(z) & ~(draft.get("z_error") > 0),
    )
    for header, photometric, weak, verdict in _hints(draft):
        new = weak & np.isfinite(z) & ~(typical & photometric)  # `settle` has warned of those
        draft.doubt(f"The redshift is used in {{rows}}, although column {header!r} {verdict}.", new)
    for i, header in draft.unread().items():
        if is_photometric(header) and cells.parse_truths(draft.table.columns[i], "").faults:
            photo = draft.parse(i, "z").values
            draft.doubt(
                f"The photometric redshift in column {header!r} is not used in {{rows}}. To use "
                "it, put it in the column z, and its error in z_error.",
                np.isnan(z) & (photo > 0) & (photo < 20),
            )
    if _follows_dm(z, draft.get("dm") - draft.get("dm_ism")):
        draft.doubt(
            f"Column {draft.header('z')!r} follows the DM far more closely than measured "
            "redshifts do. If it is an estimate from the DM, leave it unread (--column z=)."
        )


def doubt_twins(draft: Draft) -> None:
    """Point out rows that seem to be of one source, if the table does not say so."""
    rows = np.flatnonzero(draft.live & (draft.get("z") > 0))
    rows = rows[np.lexsort((draft.get("dm")[rows], draft.get("z")[rows]))]
    z, dm, gl, gb = (draft.get(key)[rows] for key in ("z", "dm", "gl", "gb"))
    rare = np.count_nonzero(z[1:] == z[:-1]) <= 10  # or rounding makes many equal by chance
    pairs = []
    for lag in (1, 2, 3):  # other sources may lie between the two in redshift
        apart, dz = separation(gl[lag:], gb[lag:], gl[:-lag], gb[:-lag]), z[lag:] - z[:-lag]
        alike = rare & (dz == 0) & (np.abs(dm[lag:] / dm[:-lag] - 1) < _SAME_DM) & ~(apart > 1)
        for i in np.flatnonzero(alike | ((dz < _SAME_Z) & (apart < _SAME_PLACE))).tolist():
            pairs.append(sorted(rows[[i, i + lag]]))
    source = sources(draft)[0] if pairs else []
    named = ((draft.names[a], draft.names[b]) for a, b in pairs if source[a] != source[b])
    if twins := [f"{first!r} and {second!r}" for first, second in named if first != second]:
        draft.doubt(
            "These have one redshift, and one position or DM, so each pair is probably one source. "
            f"Both rows are kept: {listed(twins)}."
        )


def _hints(draft: Draft) -> Iterator[_Hint]:
    """What the table says about its redshifts: in their own headers and cells, and beside them."""
    z, own = draft.get("z"), draft.header("z")
    if "z_phot" in draft.found:
        yield _Hint(draft.header("z_phot"), z == draft.get("z_phot"))
    if "z" not in draft.found:
        return
    in_cell = _matching(_PHOT, draft.text("z")) if draft.parsed["z"].marked else False
    yield _Hint(own, in_cell | ("phot" in plain(own) or is_photometric(own)))
    for i, header in draft.unread().items():
        word, column = plain(header[:60]).removeprefix("primary"), draft.table.columns[i]
        if _COINCIDENCE.fullmatch(word):
            verdict = "gives the host a chance above 0.1 of being a coincidence"
            yield _Hint(header, False, _chances(draft, i) > 0.1, verdict)
        elif _PROBABILITY.fullmatch(word):
            verdict = f"gives the host a probability below {SECURE:g}"
            yield _Hint(header, False, _chances(draft, i) < SECURE, verdict)
        elif _SECURITY.fullmatch(word):
            insecure = cells.parse_truths(column, word).values == 0
            yield _Hint(header, False, insecure, "says that it is not secure")
        elif _PHOTOMETRY.fullmatch(word) and not (flags := cells.parse_truths(column, word)).faults:
            yield _Hint(header, flags.values == 1, flags.values == 1, "says that it is photometric")
        elif _KIND.fullmatch(word):
            photometric, weak = (_matching(one, draft.table.text(i)) for one in (_PHOT, _UNSURE))
            yield _Hint(header, photometric, weak, "marks it as photometric, estimated or insecure")
        elif is_photometric(header):
            yield _Hint(header, draft.parse(i, "z").values == z)


def _matching(pattern: re.Pattern[str], texts: list[str]) -> np.ndarray:
    hits = set(filter(pattern.search, set(texts)))
    return np.array([text in hits for text in texts], dtype=bool)


def _chances(draft: Draft, i: int) -> np.ndarray:
    """A column of probabilities, which may be written as percentages."""
    chance = cells.parse_numbers([cell.rstrip(" %") for cell in draft.table.text(i)]).values
    chance[(chance < 0) | (chance > 100)] = np.nan
    return chance / (100 if (chance > 1.01).any() or "%" in draft.table.headers[i] else 1)


def _follows_dm(z: np.ndarray, excess: np.ndarray) -> bool:
    """Whether eight or more redshifts lie on one smooth curve in the extragalactic DM."""
    use = (z > 0.05) & (z < 20) & (excess > 0) & (excess < 1e5)
    z, excess = z[use], excess[use]
    if np.unique(excess).size < 8 or z.max() < 1.5 * z.min():
        return False
    curve = np.polynomial.Polynomial.fit(excess, z, 2, w=1 / z, full=True)[0]
    return bool(np.std(curve(excess) / z) < _TOO_TIGHT)
