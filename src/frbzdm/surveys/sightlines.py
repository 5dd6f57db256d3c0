"""Localised bursts from any telescopes, with no model of those."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frbzdm.doubts import listed
from frbzdm.errors import InputError
from frbzdm.files import PathLike, atomic_write, check_format, expand
from frbzdm.surveys import ecsv
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.columns import BurstTable, column
from frbzdm.surveys.cuts import Window
from frbzdm.surveys.foreground import COLUMN, Foreground

#: The redshifts at which p(DM|z) is tabulated.
Z_RANGE = (1e-5, 20.0)

_OPTIONAL = ("z_error", "dm_limit", "ra", "dec", "dm_halo")
_SAME_DM = 0.03  # two catalogues' DMs of one burst differ by less than this share


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Sightlines(BurstTable):
    """DMs and host redshifts. Give each column by keyword, as a list or one value.

    Only ``dm``, ``dm_ism`` and ``z`` are required. Indexing with a mask, a slice or a list of rows
    gives another table.

    Attributes:
        dm: Total observed DM, in pc cm^-3.
        dm_ism: The part due to the Galactic ISM, without the halo; by default NE2001's.
        z: The host's redshift.
        z_error: Gaussian error of a photometric redshift; NaN or 0 for an exact one.
        dm_limit: The highest total DM that was searched; NaN for none.
        ra: With ``dec``, in degrees, for a halo that depends on direction.
        dm_halo: The part of the DM due to the Galactic halo. Only ``halo = "given"`` reads it.
        name: Text; by default the row's number.
        telescope: Text, which colours figures and groups the bursts for `leave_one_out`.
        extra: Further columns, for a component or a search for halos that reads them.
        cuts: Each `Cut` that was made on the table.
        notes: A sentence for each doubt that arose in reading them, and for the rows left out.
    """

    dm: np.ndarray = column()
    dm_ism: np.ndarray = column()
    z: np.ndarray = column()
    z_error: np.ndarray = column()
    dm_limit: np.ndarray = column()
    ra: np.ndarray = column()
    dec: np.ndarray = column()
    dm_halo: np.ndarray = column()
    telescope: np.ndarray = column("")

    def __init__(self, **columns: Any) -> None:
        super().__init__(**columns)
        if not len(self):
            raise InputError("Sightlines need at least one burst.")
        for row, cause in faults(self.columns()).items():
            raise InputError(f"{self.label(row)}: {cause}.")

    def __repr__(self) -> str:
        return f"Sightlines({len(self)} bursts, z from {self.z.min():.3g} to {self.z.max():.3g})"

    def columns(self) -> dict[str, np.ndarray]:
        """By name, without the optional columns that are blank throughout."""
        return self._stated(("name", "dm", "dm_ism", "z"))

    def with_foreground(self, halos: Foreground) -> "Sightlines":
        """A copy that knows the halos from `read_foreground`, whose ``burst`` names their rows.

        The extra columns ``complete_above``, ``completeness`` and ``search_radius`` then say how
        each sightline was searched, as in `budget`. Where they are blank, it was not.
        """
        if not isinstance(halos, Foreground):
            raise InputError(f"Expected halos from read_foreground, not {halos!r:.60}.")
        cells = halos.as_column(self.name.tolist(), self.ra, self.dec)
        return self.replace(extra={**self.extra, COLUMN: cells})

    @property
    def window(self) -> Window:
        """The ranges of DM that its cuts let through. A cut on DM that gives none is refused.

        No other cut matters: p(DM|z) is conditional on z, and knows of no telescope.
        """
        on_dm = [cut for cut in self.cuts if cut.quantity in ("dm", "dm_excess")]
        for cut in on_dm:
            cut.check()
        return replace(Window.of(on_dm), share=1.0)

    def dm_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest total DM at which each burst would have been listed."""
        low, high = self.window.dm_range(self.dm_ism)
        return low, np.fmin(high, self.dm_limit)

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """RA and Dec in degrees; NaN where they are unknown."""
        return self.ra, self.dec

    def label(self, row: int) -> str:
        """How messages refer to one burst."""
        return f"burst {str(self.name[row])[:60]!r}"

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write an ECSV file, which `read_sightlines` reads back."""
        check_format(expand(path), ".ecsv")
        meta = {"notes": list(self.notes), ecsv.CUTS: [cut.to_dict() for cut in self.cuts]}
        with atomic_write(path, overwrite=overwrite) as temporary:
            temporary.write_text(ecsv.table_text(self.columns(), self.extra, meta), "utf-8")

    def shared_with(self, bursts: Bursts) -> list[str]:
        """The names of those that seem to be among a survey's ``bursts`` too.

        Catalogues spell one burst as 180924, FRB 20180924A or 20180924B, or by a nickname. So two
        rows are one burst if they have one name, or one date and nearly one DM, or one DM and z.
        """
        theirs: dict[Any, list[float]] = {}
        for name, dm, z in zip(bursts.name, bursts.dm, bursts.z, strict=True):
            for key in _keys(name, dm, z):
                theirs.setdefault(key, []).append(dm)
        return [
            str(name)
            for name, dm, z in zip(self.name, self.dm, self.z, strict=True)
            if any(
                key[0] != "date" or abs(other / dm - 1) < _SAME_DM
                for key in _keys(name, dm, z)
                for other in theirs.get(key, ())
            )
        ]


def faults(columns: Mapping[str, np.ndarray]) -> dict[int, str]:
    """By row, the first reason why a burst cannot be a sightline under any model."""
    dm, dm_ism, z = (columns[key] for key in ("dm", "dm_ism", "z"))
    error, limit, ra, dec, halo = (columns.get(key, np.full(dm.size, np.nan)) for key in _OPTIONAL)
    low, high = Z_RANGE
    found: dict[int, str] = {}
    for broken, cause in (
        (~((dm > 0) & (dm < np.inf)), "its DM of {dm:g} must be finite and above zero"),
        (~((dm_ism >= 0) & (dm_ism < np.inf)), "its dm_ism must be finite, and not negative"),
        (np.isnan(z), "it has no redshift"),
        ((z < low) | (z > high), f"its redshift of {{z:g}} is not between {low:g} and {high:g}"),
        ((error < 0) | np.isinf(error), "its z_error must be finite, and not negative"),
        (np.isinf(limit), "its dm_limit is infinite; leave it blank (NaN) for none"),
        (dm > limit, "its DM of {dm:g} is above its own dm_limit, {limit:g}"),
        (np.isinf(ra) | (np.abs(dec) > 90), "its ra must be finite, and its dec within 90 degrees"),
        ((halo < 0) | np.isinf(halo), "its dm_halo must be finite, and not negative"),
    ):
        for row in np.flatnonzero(broken).tolist():
            found.setdefault(row, cause.format(dm=dm[row], z=z[row], limit=limit[row]))
    return dict(sorted(found.items()))


def left_out_note(causes: list[str], total: int) -> str:
    """One sentence for the rows that are left out, each given as its name and its cause."""
    return f"{len(causes)} of {total} bursts are left out: {_several(causes)}."


def none_usable(causes: list[str]) -> InputError:
    """The error for a table that loses all its rows."""
    return InputError(f"No burst can be used as a sightline: {_several(causes) or 'it has none'}.")


def _several(causes: list[str]) -> str:
    return listed(["; ".join(causes[:50]), *causes[50:]], 1)


def _keys(name: str, dm: float, z: float) -> list[tuple]:
    word = re.sub(r"^frb|[\W_]", "", name.lower())
    keys: list[tuple] = [("values", round(dm, 1), round(z, 4))] if z > 0 else []
    if date := re.search(r"(?<!\d)(?:20)?(\d\d[01]\d[0-3]\d)(?!\d)", name):
        keys.append(("date", date[1]))
    if word and not word.isdigit():  # a number is just a row's
        keys.append(("name", word))
    return keys
