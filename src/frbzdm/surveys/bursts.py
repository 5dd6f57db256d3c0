"""A table of detected bursts, held as read-only columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from frbzdm.errors import InputError
from frbzdm.galactic import SAME_PLACE, separation, to_equatorial
from frbzdm.limits import RANGES, beyond
from frbzdm.quantities import in_unit
from frbzdm.surveys.columns import BurstTable, column
from frbzdm.surveys.images import Image

#: Settings of an instrument that a burst may give for itself.
SETUP = ("threshold", "frequency", "time_resolution", "channel_width")
#: The columns that only the term p_tau reads.
SCATTERING = ("tau", "tau_frequency", "tau_is_limit")
#: The columns from which a burst's halo DM may follow.
DIRECTION = ("ra", "dec", "dm_halo")


class Candidate(NamedTuple):
    """A possible host galaxy.

    ``probability`` is its chance of being the host, from an analysis that took no account of the
    burst's DM. ``z_prior`` is the density, per unit z, that the analysis assumed at this redshift.
    """

    z: float
    probability: float
    z_prior: float = 1.0


@dataclass(frozen=True, init=False, eq=False, repr=False, kw_only=True)
class Bursts(BurstTable):
    """Bursts, or sources if they repeat. Give each column by keyword, as a list or one value.

    Only ``dm`` and ``dm_ism`` are required. NaN or a mask marks an unknown number, and astropy's
    units are converted. Indexing with a mask, a slice or a list of rows gives another table.

    Attributes:
        name: Text.
        dm: Total observed DM, in pc cm^-3.
        dm_ism: The part due to the Galactic ISM, without the halo; by default NE2001's.
        s: S/N over the threshold S/N, at least 1.
        s_is_limit: Whether ``s`` is only a lower limit.
        z: Redshift.
        z_error: Gaussian error of a photometric redshift.
        timed: Whether the burst was found within the survey's ``days``.
        followed_up: Whether a redshift was sought. Matters to a survey with a ``completeness``.
        n_bursts: Number of bursts seen from the source.
        width: Width on arrival, scattering included but not smearing or sampling, in ms.
        b: Beam level at which it was seen.
        ra: Right ascension, in degrees.
        dec: Declination, in degrees.
        fluence: In Jy ms.
        fluence_is_limit: Whether that is only a lower limit, as it is not corrected for the beam.
        threshold: With ``frequency``, ``time_resolution`` and ``channel_width``, the instrument's
            set-up for this burst, where it differs from the survey's.
        tau: Scattering time as observed, not in the burst's rest frame, in ms.
        tau_frequency: The frequency at which ``tau`` is given, in MHz.
        tau_is_limit: Whether ``tau`` is only an upper limit.
        dm_halo: The part of the DM due to the Galactic halo. Only ``halo = "given"`` reads it.
        images: Row number to the `Image` that a burst carries in place of a redshift; or give a
            list, with None for a burst that has none. Such a burst is not ``followed_up``, because
            its image says all that follow-up found.
        candidates: Row number to the possible hosts of a burst without a redshift.
        extra: Further columns, which the model carries along and does not read.
        notes: A sentence for each doubt that arose in reading them, and for the rows left out.
        cuts: Each `Cut` that was made on the table.
    """

    dm: np.ndarray = column()
    dm_ism: np.ndarray = column()
    s: np.ndarray = column()
    s_is_limit: np.ndarray = column(False)
    z: np.ndarray = column()
    z_error: np.ndarray = column()
    timed: np.ndarray = column(True)
    followed_up: np.ndarray = column(False)
    n_bursts: np.ndarray = column(1)
    width: np.ndarray = column()
    b: np.ndarray = column()
    ra: np.ndarray = column()
    dec: np.ndarray = column()
    fluence: np.ndarray = column()
    fluence_is_limit: np.ndarray = column(False)
    threshold: np.ndarray = column()
    frequency: np.ndarray = column()
    time_resolution: np.ndarray = column()
    channel_width: np.ndarray = column()
    tau: np.ndarray = column()
    tau_frequency: np.ndarray = column()
    tau_is_limit: np.ndarray = column(False)
    dm_halo: np.ndarray = column()
    images: Mapping[int, Image]
    candidates: Mapping[int, tuple[Candidate, ...]]

    def __init__(
        self,
        *,
        images: Mapping[int, Image] | Sequence[Image | None] | None = None,
        candidates: Mapping[int, Any] | None = None,
        **columns: Any,
    ) -> None:
        super().__init__(**columns)
        possible = {int(row): _possible(hosts) for row, hosts in (candidates or {}).items()}
        images, followed_up = _by_row(images, len(self)), self.followed_up.copy()
        followed_up[list(images)] = False
        vars(self).update(
            images=images,
            candidates={row: hosts for row, hosts in possible.items() if hosts},
            followed_up=np.broadcast_to(followed_up, len(self)),
        )
        self._check()

    def __repr__(self) -> str:
        images = f", {len(self.images)} with an image" if self.images else ""
        return f"Bursts({len(self)} rows, {np.isfinite(self.z).sum()} with a redshift{images})"

    def columns(self) -> dict[str, np.ndarray]:
        """The columns that the model knows, by name."""
        return {key: getattr(self, key) for key in ("name", *DEFAULTS)}

    def filled_columns(self) -> dict[str, np.ndarray]:
        """The main columns, and those of the others that differ from their defaults."""
        return self._stated(("name", "dm", "dm_ism", "s", "z"))

    def tau_at(self, frequency: Any) -> np.ndarray:
        """The scattering times in ms at a frequency in MHz, or at one for each, by τ ∝ ν^-4."""
        return self.tau * (self.tau_frequency / in_unit("frequency", frequency)) ** 4

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """RA and Dec in degrees: as given, or of its image, or from the extra gl and gb; or NaN.

        If gl and gb contradict RA and Dec in most rows that have both, they are trusted in none.
        """
        place = np.stack([self.ra, self.dec])
        lacking = np.isnan(place).any(0)
        for row in filter(lacking.__getitem__, self.images):
            place[:, row], lacking[row] = (self.images[row].ra, self.images[row].dec), False
        place[:, lacking] = np.nan
        gl, gb = (self.extra.get(key, np.array("")) for key in ("gl", "gb"))
        if gl.dtype.kind in "fiu" and gb.dtype.kind in "fiu":
            rows = (np.abs(gl) <= 360) & (np.abs(gb) <= 90)
            other = np.full(place.shape, np.nan)
            other[:, rows] = to_equatorial(gl[rows], gb[rows])
            apart = separation(*place, *other)
            if (apart > SAME_PLACE).sum() <= (apart <= SAME_PLACE).sum():
                place[:, lacking] = other[:, lacking]
        return place[0], place[1]

    def label(self, row: int) -> str:
        """How messages refer to one burst."""
        return f"burst {str(self.name[row])!r} (row {row + 1})"

    def _taken(self, kept: np.ndarray) -> dict[str, Any]:
        found = super()._taken(kept)
        for key, by_row in (("images", self.images), ("candidates", self.candidates)):
            found[key] = {i: by_row[row] for i, row in enumerate(kept) if row in by_row}
        return found

    def _check(self) -> None:
        for key, broken, reason in rules(self.columns()):
            if broken.any():
                row = int(broken.argmax())
                raise InputError(f"{self.label(row)}: {key} = {getattr(self, key)[row]} {reason}.")
        for row, image in self.images.items():
            if np.isfinite(self.z[row]) or row in self.candidates:
                raise InputError(
                    f"{self.label(row)} has both an image and a redshift or candidates. Keep only "
                    "the image, and put each redshift in its galaxy's row there."
                )
            if image.depth is None:
                raise InputError(f"{self.label(row)}: its image needs a depth.")
            apart = separation(*np.array([image.ra, image.dec, self.ra[row], self.dec[row]]))
            if apart > 1 + max(image.error_a, image.error_b) / 1200:  # 1° and 3σ
                raise InputError(f"{self.label(row)} is {apart:.3g} degrees from its image.")
        for row, hosts in self.candidates.items():
            if not 0 <= row < len(self):
                raise InputError(f"Candidate hosts are given for row {row}, which does not exist.")
            if np.isfinite(self.z[row]):
                raise InputError(f"{self.label(row)} has both a redshift and candidate hosts.")
            if not all(0 < number < np.inf for host in hosts for number in host):
                raise InputError(f"{self.label(row)}: a candidate's numbers must be above zero.")
            if sum(host.probability for host in hosts) > 1 + 1e-6:
                raise InputError(f"{self.label(row)}: its hosts' probabilities add to more than 1.")


#: Each column of numbers, with its value where it is not given.
DEFAULTS: Mapping[str, Any] = Bursts.blanks()


def rules(columns: Mapping[str, np.ndarray]) -> list[tuple[str, np.ndarray, str]]:
    """Each rule on a table's values: its column, the rows that break it, and how they do."""
    has_error = columns["z_error"] > 0
    found = [
        ("dm", ~(columns["dm"] > 0), "must be given, and above zero"),
        ("dm_ism", ~(columns["dm_ism"] >= 0), "must be given, and not negative"),
        ("s", columns["s"] < 1, "is below 1, the detection threshold"),
        ("z_error", has_error & np.isnan(columns["z"]), "is given without a redshift"),
        ("n_bursts", columns["n_bursts"] < 1, "must be at least 1"),
        ("dec", np.abs(columns["dec"]) > 90, "must lie between -90 and 90 degrees"),
    ]
    for key in ("z", "width", "b", "fluence", "tau", *SETUP):
        found.append((key, columns[key] <= 0, "must be above zero, or unknown"))
    for key in (*SETUP, "tau_frequency"):
        low, high, _ = RANGES[key]
        found.append((key, (columns[key] < low) | (columns[key] > high), beyond(key)))
    found += [(key, columns[key] < 0, "must not be negative") for key in ("z_error", "dm_halo")]
    for key, like in (("dm_ism", "dm"), ("dm_halo", "dm"), ("z", "z")):  # a mock's DM has no limit
        too_high = (columns[key] > RANGES[like][1]) & np.isfinite(columns[key])
        found.append((key, too_high, f"is beyond the limit of {RANGES[like][1]:g}"))
    found += [(key, np.isinf(columns[key]), "is infinite") for key in DEFAULTS]
    return found


def _by_row(images: Any, n: int) -> dict[int, Image]:
    """The images of ``n`` bursts, from a mapping of row numbers or a list with None in its gaps."""
    if not isinstance(images, Mapping | None):
        if not isinstance(images, list | tuple) or len(images) != n:
            raise InputError(f"images must map rows to images, or be a list of {n}, as dm is.")
        images = dict(enumerate(images))
    found = {row: image for row, image in (images or {}).items() if image is not None}
    for row, image in found.items():
        if not isinstance(row, int | np.integer) or not 0 <= row < n:
            raise InputError(f"An image is given for row {row!r}, but the rows are 0 to {n - 1}.")
        if not isinstance(image, Image):
            raise InputError(f"images must be of frbzdm.Image, not {image!r:.60}. See read_image.")
    return {int(row): found[row] for row in sorted(found)}


def _possible(hosts: Iterable[Any]) -> tuple[Candidate, ...]:
    """The candidates that may be the host. Analyses round the least likely to a chance of 0."""
    candidates = (Candidate(*map(float, host)) for host in hosts)
    return tuple(candidate for candidate in candidates if candidate.probability != 0)
