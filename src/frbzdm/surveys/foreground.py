"""Galaxies, groups and clusters near the sightlines to bursts, and how they were searched for."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from frbzdm import galactic
from frbzdm.doubts import doubt, listed
from frbzdm.errors import InputError
from frbzdm.quantities import as_floats
from frbzdm.tabular import Tabular

#: What a row's mass may be, by the column that gives it. The first that a row has is used.
KINDS = {
    "log10_mass": "virial",
    "log10_m200": "200c",
    "log10_m500": "500c",
    "log10_stellar_mass": "stellar",
}
#: The extra column of `Sightlines` that holds each one's halos, as JSON. So they follow their
#: burst through cuts, mocks and files.
COLUMN = "known_halos"


@dataclass(frozen=True, eq=False, repr=False)
class Foreground(Tabular):
    """A table of halos, from `read_foreground`. NaN marks what a row does not give.

    Attributes:
        name: Text.
        burst: The name of the burst near which each lies; blank in a table for one burst.
        kind: What its mass is: "virial", "200c", "500c" or "stellar".
        log10_mass: In M☉.
        log10_mass_error: In dex.
        z: Redshift.
        z_error: Its Gaussian error.
        impact: Its distance from the sightline, in proper kpc.
        separation: Or that in arcsec.
        ra: Or with ``dec`` its position, in degrees.
    """

    name: np.ndarray
    burst: np.ndarray
    kind: np.ndarray
    log10_mass: np.ndarray
    log10_mass_error: np.ndarray
    z: np.ndarray
    z_error: np.ndarray
    impact: np.ndarray
    separation: np.ndarray
    ra: np.ndarray
    dec: np.ndarray

    @classmethod
    def of(cls, columns: Mapping[str, Any]) -> "Foreground":
        """From columns by name, such as those of `to_dict`. Any but ``z`` may be absent."""
        n, found = len(columns["z"]), {}
        for key in (field.name for field in fields(cls)):
            blank = "" if key in ("name", "burst", "kind") else np.nan
            found[key] = np.array(np.broadcast_to(columns.get(key, blank), n), type(blank))
        return cls(**found)

    def __len__(self) -> int:
        return self.z.size

    def __repr__(self) -> str:
        return f"Foreground({len(self)} halos)"

    def __getitem__(self, rows: Any) -> "Foreground":
        return self.of({key: np.atleast_1d(column[rows]) for key, column in vars(self).items()})

    def columns(self) -> dict[str, np.ndarray]:
        """By name."""
        return dict(vars(self))

    def to_dict(self) -> dict[str, list[Any]]:
        """The columns as lists, with None for NaN."""
        return {key: [x if x == x else None for x in v.tolist()] for key, v in vars(self).items()}

    def seen_from(self, ra: Any, dec: Any) -> "Foreground":
        """With each ``separation`` from the position of its burst, where both are known."""
        apart = 3600 * galactic.separation(ra, dec, self.ra, self.dec)
        separation = np.where(np.isnan(apart), self.separation, apart)
        for name in self.name[np.isnan(separation) & np.isnan(self.impact)].tolist():
            raise InputError(
                f"The halo {name[:60]!r} has a position but no impact parameter, so its burst "
                "needs a position too (ra and dec)."
            )
        return self.of(vars(self) | {"separation": separation})

    def near(self, name: str) -> "Foreground":
        """The halos of one burst: all, unless the table names several bursts."""
        named = sorted(set(self.burst.tolist()) - {""})
        own = [burst for burst in named if _spellings(burst) & _spellings(name)]
        if named and not own and (name != "1" or named[1:]):
            raise InputError(
                f"The foreground is that of {listed(named)}. Give one of those names (--name)."
            )
        return self.of(vars(self) | {"burst": ""})[np.isin(self.burst, ["", *(own or named)])]

    def as_column(self, names: Sequence[str], ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        """The `COLUMN` of the bursts that have these names and positions."""
        if len(names) > 1 and (self.burst == "").any():
            raise InputError("Each halo needs the name of its burst, in a column 'burst'.")
        rows: dict[str, list[int]] = {}
        for row, burst in enumerate(self.burst.tolist()):
            for word in _spellings(burst) or {""}:
                rows.setdefault(word, []).append(row)
        cells, used = [], np.zeros(len(self), bool)
        for name, *place in zip(names, ra, dec, strict=True):
            own = sorted({row for word in ("", *_spellings(name)) for row in rows.get(word, ())})
            used[own] = True
            found = self[own].seen_from(*place).to_dict() if own else {}
            kept = {k: v for k, v in found.items() if k not in ("burst", "ra", "dec")}
            cells.append(json.dumps({k: v for k, v in kept.items() if set(v) != {None}}))
        if lost := listed(list(map(repr, dict.fromkeys(self.burst[~used].tolist())))):
            if not used.any():
                raise InputError(f"No sightline has a name that the foreground gives: {lost}.")
            doubt("The foreground", f"no sightline is called {lost}, so those halos are not used.")
        return np.array(cells)

    @classmethod
    def from_column(cls, cells: np.ndarray) -> tuple["Foreground", np.ndarray]:
        """The halos in a `COLUMN`, and the row of each. Their ``burst`` is that row, as text."""
        try:
            each = [cls.of({"z": []} | json.loads(cell)) for cell in cells.tolist()]
        except (TypeError, ValueError):
            raise InputError(f"The column {COLUMN!r} is not as frbzdm wrote it.") from None
        rows = np.repeat(np.arange(len(each)), list(map(len, each)))
        joined = {key: np.hstack([vars(one)[key] for one in each]) for key in vars(each[0])}
        return cls.of(joined | {"burst": rows}), rows


def _spellings(name: str) -> set[str]:
    """What a burst is known by: "elektra (FRB 20220914A)" gives "elektra" and "20220914a"."""
    words = re.split("[()]", name.lower())
    return {re.sub(r"^frb|[\W_]", "", word.strip()) for word in words} - {""}


class Search(NamedTuple):
    """What share of the halos a search for them found. Each is a number, or one for each burst.

    Attributes:
        complete_above: log10 of the least virial mass that was sought, in M☉; NaN for no search.
        completeness: The share of such halos that was found.
        search_radius: How far from the burst they were sought, in arcmin.
    """

    complete_above: Any
    completeness: Any
    search_radius: Any

    @property
    def was_made(self) -> Any:
        """Whether halos were sought at all."""
        return np.isfinite(self.complete_above)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Search":
        """From values by name, if they are valid. By default all halos at any angle were found."""
        values = [as_floats(key, given.get(key)) for key in cls._fields]
        least, share, radius = np.broadcast_arrays(*values)
        unsought = np.isnan(least) & np.isfinite(np.fmax(share, radius))
        for broken, cause in (
            ((least < 10) | (least > 15.5), "complete_above is log10 of a halo's mass, 10 to 15.5"),
            ((share < 0) | (share > 1), "completeness is a share, from 0 to 1"),
            (radius <= 0, "search_radius is in arcmin, and above zero"),
            (unsought & (share != 0), "completeness and search_radius need complete_above"),
        ):
            if broken.any():
                raise InputError(f"{cause}.")
        whole_sky = 180 * 60
        return cls(
            np.where(share == 0, np.nan, least), np.fmin(share, 1), np.fmin(radius, whole_sky)
        )
