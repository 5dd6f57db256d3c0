"""A survey: an instrument, how long and where it looked, and what it found."""

import dataclasses
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from frbzdm.errors import InputError, RowsWarning, one_of, positive, truth, warn, whole
from frbzdm.files import PathLike, atomic_write
from frbzdm.limits import within
from frbzdm.quantities import in_unit
from frbzdm.stored import Stored
from frbzdm.surveys import ecsv
from frbzdm.surveys.beam import Beam, TransitBeam
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.cuts import MODELLED, TAU_FREQUENCY, Cut, Window
from frbzdm.surveys.images import Depth
from frbzdm.surveys.instrument import CURVES, Curve, Instrument

#: DM_ISM in pc cm^-3 of a survey that has no bursts and names no pointings: a high-latitude field.
TYPICAL_DM_ISM = 35.0

#: What follow-up reported of a burst: a host, none though one was sought, or nothing that counts.
FOUND, MISSED, UNTRIED = 1, -1, 0

#: Settings that are left out while they have their default, so that a survey which does not use
#: them keeps its checksum.
_UNSTATED = ("pointings", "hosts_only", "followup_share", "design", "notes", "fixed_beam")

#: A sample is taken to be cut if, with N(>s) ∝ 1/s, it has less than this chance of lying wholly
#: above its faintest burst. Real counts are steeper, which makes a false alarm rarer still.
_CHANCE = 1e-4
#: Published values of s are rounded, so they give back the threshold only to a few per cent.
_ROUNDING = 0.05


class Misfit(str):
    """A note that the bursts do not fit the instrument. Each survey works out its own."""


class MisfitWarning(RowsWarning):
    """The warning that gives a `Misfit`."""


@runtime_checkable
class SelectionModel(Protocol):
    """What a survey catches, in place of the threshold search that its instrument describes."""

    def solid_angle(self, *args: Any, **kwargs: Any) -> Any:
        """The solid angle, in steradians, seen at each fluence threshold and DM."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey:
    """One sample of bursts and the observations behind it.

    Attributes:
        name: Its name in results.
        instrument: The telescope and search.
        bursts: What it found; may be empty.
        days: Time observed. Without it the survey has no count term.
        count: Sources found in ``days``, where that is not the number of timed rows.
        repeater_count: How many of those repeated, where the timed rows do not tell.
        pointings: Pairs of DM_ISM (pc cm^-3) and relative time. The default is one pointing at
            the bursts' mean DM_ISM.
        fields: Number of fields over which ``days`` was evenly split.
        sky_area: For a transit telescope, the steradians that pass through its beam. A source
            there spends the share ``beam.omega / sky_area`` of ``days`` at each beam level.
        completeness: The chance that follow-up yields a redshift, against redshift.
        depth: In place of ``completeness``, the r magnitude at which follow-up misses half of the
            galaxies, or "fors2", "legacy" or "pan-starrs". The population's host light then gives
            the completeness.
        depth_softness: The magnitudes over which the odds of missing a galaxy grow by e; by
            default that of the named imaging survey, or 0.55.
        followup_share: The share of visible hosts that get a redshift, which multiplies it.
        hosts_only: Whether only bursts with a host are listed and counted, so that
            ``completeness`` multiplies the whole rate and every burst.
        z_dm_max: Redshifts are used only for bursts whose DM - DM_ISM is below this.
        selection: A `frbzdm.Selection`, which replaces the instrument's
            threshold search.
        source: Where the data come from.
        design: Whether the instrument is only planned, so that its figures are not measured.
        calibrated_by: The named telescope whose published count corrects its forecasts: itself, or
            the one that it was made from. A fit takes no notice of it.
        notes: A sentence for each doubt that arose in reading it, and for the rows left out. They
            are saved with the survey, and are no part of its checksum.
    """

    name: str
    instrument: Instrument
    bursts: Bursts = field(default_factory=Bursts)
    days: float | None = None
    count: int | None = None
    repeater_count: int | None = None
    pointings: tuple[tuple[float, float], ...] = ()
    fields: float | None = None
    sky_area: float | None = None
    completeness: Curve | None = None
    depth: float | str | None = None
    depth_softness: float | None = None
    followup_share: float = 1.0
    hosts_only: bool = False
    z_dm_max: float | None = None
    selection: SelectionModel | Stored | None = None
    source: str = ""
    design: bool = False
    calibrated_by: str | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("days", "fields", "sky_area", "z_dm_max", "count", "repeater_count"):
            if (value := getattr(self, name)) is not None:
                convert = whole if name.endswith("count") else positive
                object.__setattr__(self, name, within(name, convert(name, in_unit(name, value))))
        object.__setattr__(self, "pointings", as_pointings(self.pointings))
        if not isinstance(self.bursts, Bursts):
            raise InputError(
                f"bursts must be a Bursts, not a {type(self.bursts).__name__}. "
                "read_bursts(table).bursts makes one from a file, a DataFrame or a Table."
            )
        if not isinstance(self.instrument, Instrument):
            raise InputError(f"instrument must be an Instrument, not {self.instrument!r:.60}.")
        if not isinstance(self.selection, SelectionModel | Stored | None):
            raise InputError(f"selection needs a method solid_angle, unlike {self.selection!r}.")
        if not isinstance(self.completeness, Curve | None):
            raise InputError(f"completeness must be a Curve in z, not {self.completeness!r:.60}.")
        for name in ("hosts_only", "design"):
            object.__setattr__(self, name, truth(name, getattr(self, name)))
        self._check_follow_up()
        if self.fields is not None and self.sky_area is not None:
            raise InputError("A survey is pointed (fields) or a transit one (sky_area), not both.")
        if self.completeness is not None and max(self.completeness.y) > 1:
            raise InputError("The completeness of follow-up cannot be above 1.")
        if self.n_repeaters > self.n_timed:
            raise InputError(f"{self.n_repeaters} repeaters among only {self.n_timed} sources.")
        self._gather_notes()

    def _gather_notes(self) -> None:
        """Add the bursts' notes to its own, and warn once if they do not fit the instrument."""
        given = [self.notes] if isinstance(self.notes, str) else self.notes
        notes = [str(note) for note in given if not isinstance(note, Misfit)]
        threshold = self.instrument.snr_threshold
        if doubt := _threshold_doubt(self.bursts, threshold, self.unchecked_window()):
            notes.append(Misfit(f"{self.name}: {doubt}, but snr_threshold is {threshold:g}."))
            if not any(isinstance(note, Misfit) for note in given):
                warn(notes[-1], MisfitWarning)
        object.__setattr__(self, "notes", tuple(dict.fromkeys([*notes, *self.bursts.notes])))

    @property
    def cuts(self) -> tuple[Cut, ...]:
        """The cuts that were made on its bursts."""
        return self.bursts.cuts

    @property
    def window(self) -> Window:
        """What its cuts let through, beyond the limits of its instrument.

        Raises:
            InputError: If a cut on a quantity that the model describes cannot be modelled.
        """
        window = self.unchecked_window()
        for cut in (cut for cut in self.cuts if cut.quantity in MODELLED):
            cut.check()
            if why := self._obstacle(cut, window):
                raise cut.refusal(why)
        return window

    def unchecked_window(self, cuts: Iterable[Cut] | None = None) -> Window:
        """The `window` of those of its cuts, or of some others, that can be modelled."""
        instrument, selection = self.instrument, self.selection
        searched = {"dm": (instrument.dm_min or 0.0, instrument.dm_max or math.inf)}
        if selection is None:
            searched["b"] = (instrument.beam.b[0], instrument.beam.b[-1])
        state = selection.state if isinstance(selection, Stored) else None
        tau_max = state.get("tau_max") if state else getattr(selection, "tau_max", None)
        if isinstance(tau_max, float | int):  # of injections, at the survey's frequency
            searched["tau"] = (0.0, tau_max * (instrument.frequency / TAU_FREQUENCY) ** 4)
        return Window.of(
            self.cuts if cuts is None else cuts,
            searched,
            snr_threshold=instrument.snr_threshold,
            follow_up=self.follow_up_can_fail,
        )

    def _obstacle(self, cut: Cut, window: Window) -> str | None:
        """Why the model cannot make, in this survey, a cut that it could make in another."""
        bursts, limits = self.bursts, cut.range()
        own = bursts.extra.get("snr_threshold", np.array(""))
        if cut.quantity == "snr" and limits and own.dtype.kind in "fiu":
            differ = own[np.abs(own / self.instrument.snr_threshold - 1) > 1e-6]
            if differ.size and (cut in window.cuts or limits[0] > differ.min()):
                return "the bursts have S/N thresholds of their own. Cut on s"
        if cut in window.cuts and any(low >= high for low, high in window.ranges().values()):
            return "the cuts let no range through"
        if cut.quantity != "z" or "not in" in cut.signs:
            return None
        if "is unknown" in cut.signs:
            return "it keeps the bursts that follow-up missed" if self.follow_up_can_fail else None
        if bursts.images or bursts.candidates:
            return "some bursts have several possible hosts in place of a redshift"
        if self.z_dm_max and (window.dm_excess or (0, math.inf))[1] > self.z_dm_max:
            return f"redshifts count only below z_dm_max. Add 'dm_excess < {self.z_dm_max:.15g}'"
        return None

    def check_count(self) -> None:
        """Raise if its count includes bursts that lie outside its `window`."""
        window, counted = self.window, [cut for cut in self.cuts if cut.counted]
        for cut in (cut for cut in self.cuts if not cut.counted):
            wider, narrower = (self.unchecked_window(cuts) for cuts in (counted, [*counted, cut]))
            if window and narrower != wider:
                raise cut.refusal(
                    f"the count of {self.name} was taken before it. Give the count that it "
                    f"leaves, or leave out {self.name}:p_n"
                )

    @property
    def beam(self) -> Beam:
        """The part of the instrument's beam that its cuts let through."""
        beam, window = self.instrument.beam, self.window
        if window.b is None:
            return beam
        b, omega = np.array(beam.b), np.array(beam.omega)
        if not (inside := (b >= window.b[0]) & (b <= window.b[1])).any():
            window.refuse(["b"], f"the beam of {self.name} has no level in that range")
        return Beam(b[inside], omega[inside])

    @property
    def lists_hosts_only(self) -> bool:
        """Whether it is ``hosts_only``, or a cut on z has made it so."""
        return self.hosts_only or self.window.needs_host

    @property
    def dec_min(self) -> float | None:
        """The lowest declination that a transit telescope sees, in degrees, if that is known."""
        beam = self.instrument.beam
        return beam.edges[0] if isinstance(beam, TransitBeam) else None

    @property
    def n_timed(self) -> int:
        """N of the count term: the sources found in ``days``."""
        if self.days is None:
            return 0
        return int(self.bursts.timed.sum()) if self.count is None else self.count

    @property
    def n_repeaters(self) -> int:
        """How many of the ``n_timed`` sources were seen more than once."""
        if self.days is None:
            return 0
        if self.repeater_count is not None:
            return self.repeater_count
        return int((self.bursts.timed & (self.bursts.n_bursts > 1)).sum())

    @property
    def imaging(self) -> Depth | None:
        """``depth`` and ``depth_softness`` as two numbers, if the survey has a depth."""
        return None if self.depth is None else Depth.of(self.depth, self.depth_softness)

    @property
    def follow_up_can_fail(self) -> bool:
        """Whether it has a model of follow-up, so that a host sought in vain says something."""
        return self.completeness is not None or self.depth is not None or self.followup_share < 1

    def _check_follow_up(self) -> None:
        share = positive("followup_share", self.followup_share)
        if share > 1:
            raise InputError(f"followup_share is a share, at most 1, not {share:g}.")
        object.__setattr__(self, "followup_share", share)
        if self.hosts_only and self.bursts.images:
            raise InputError(
                "A burst's image counts an unseen host too, so a survey with images cannot be "
                "hosts_only. List every burst, with or without a host."
            )
        if (limit := self.imaging) is None:
            if self.depth_softness is not None:
                raise InputError("depth_softness has no effect without depth.")
            return
        if self.completeness is not None:
            raise InputError(
                "Give depth or completeness, not both: each says which hosts are found."
            )
        object.__setattr__(self, "depth", Depth.name(self.depth) or limit.mag)
        if self.depth_softness is not None:
            object.__setattr__(self, "depth_softness", limit.softness)

    def sight_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """DM_ISM of each pointing, and its share of the time."""
        if self.pointings:
            dm_ism, time = np.array(self.pointings).T
            return dm_ism, time / time.sum()
        mean = self.bursts.dm_ism.mean() if len(self.bursts) else TYPICAL_DM_ISM
        return np.array([mean]), np.ones(1)

    def uses_redshift(self, dm: Any, dm_ism: Any) -> Any:
        """Which bursts are below its ``z_dm_max``, so that their follow-up counts."""
        return dm - dm_ism < (self.z_dm_max or np.inf)

    def without_bursts(self, cuts: Iterable[Cut] = ()) -> "Survey":
        """The telescope alone, under these cuts. It keeps its pointings and time, but no count."""
        pointings, bursts = tuple(zip(*self.sight_lines(), strict=True)), Bursts(cuts=cuts)
        return self.replace(bursts=bursts, pointings=pointings, count=None, repeater_count=None)

    def without_follow_up(self) -> "Survey":
        """With no model of which hosts are found. It is the survey itself if that has none."""
        if not (self.follow_up_can_fail or self.hosts_only):
            return self
        return self.replace(
            completeness=None, depth=None, depth_softness=None, followup_share=1, hosts_only=False
        )

    def replace(self, **changes: Any) -> "Survey":
        """A copy with some attributes changed.

        New ``bursts`` have no time or count unless those are given too. If they are the old ones
        without the faintest, that is recorded as a cut on s.
        """
        for name in changes:
            one_of("survey setting", name, (f.name for f in dataclasses.fields(self)))
        if isinstance(bursts := changes.get("bursts"), Bursts):
            new, timed = [], bool(changes.keys() & {"days", "count"})
            was_observed = self.days and (len(self.bursts) or self.count is not None)
            if was_observed and not timed and _are_new(self.bursts, bursts):
                new.append(
                    f"{self.name}: New bursts do not inherit the old ones' {self.days:g} days, so "
                    "there is no count term. Give days, the time in which they were found."
                )
                changes = dict.fromkeys(("days", "count", "repeater_count")) | changes
            if "instrument" not in changes and (s := _unstated_cut(self.bursts, bursts)):
                counted = self.count is None or "count" in changes
                cut = Cut(f"s >= {s:.6g}", "s", ((">=", (s,)),), counted=counted)
                changes["bursts"] = bursts.replace(cuts=[*bursts.cuts, cut])
                new.append(f"{self.name}: Its faintest bursts are gone, so {cut.text} is a cut.")
            for note in new:
                warn(note, RowsWarning)
            own = [note for note in self.notes if note not in self.bursts.notes]
            changes.setdefault("notes", (*own, *new))
        return dataclasses.replace(self, **changes)

    def settings(self) -> dict[str, Any]:
        """All but the bursts as plain data, from which `frbzdm.load_surveys` makes it again."""
        settings: dict[str, Any] = {}
        for owner in (self, self.instrument):
            for one in dataclasses.fields(owner):
                key, value = one.name, getattr(owner, one.name)
                unstated = value is None or (key in _UNSTATED and value == one.default)
                if not (unstated or key in ("instrument", "bursts")):
                    settings[key] = _plain(key, value)
        return dict(sorted(settings.items(), key=lambda item: isinstance(item[1], dict)))

    def to_ecsv(self) -> str:
        """The text of the file that `save` writes."""
        settings = self.settings()
        notes = [note for note in settings.pop("notes", ()) if note not in self.bursts.notes]
        if lasting := [note for note in notes if not isinstance(note, Misfit)]:
            settings["notes"] = lasting
        return ecsv.survey_text(self.bursts, settings)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write one self-contained ECSV file, which ``load_surveys`` reads back without loss."""
        with atomic_write(path, overwrite=overwrite) as temporary:
            temporary.write_text(self.to_ecsv(), encoding="utf-8")


def _plain(key: str, value: Any) -> Any:
    """A setting in the types of YAML and JSON. A component becomes one line of text."""
    if isinstance(value, Beam):
        return {"b": list(value.b), "omega": list(value.omega)}
    if isinstance(value, dict):
        return dict(value)
    if isinstance(value, Curve):
        return {CURVES[key]: list(value.x), "value": list(value.y)}
    if isinstance(value, tuple):
        return [_plain(key, item) for item in value]
    if hasattr(value, "stored"):
        return {"component": json.dumps(value.stored().settings())}
    return value.item() if isinstance(value, np.generic) else value


def as_pointings(pairs: Any) -> tuple[tuple[float, float], ...]:
    """Pairs of DM_ISM in pc cm^-3 and a relative time, which is in days if it has a unit."""
    found = []
    for pair in pairs if np.iterable(pairs) else [pairs]:
        if isinstance(pair, str) or not np.iterable(pair) or len(list(pair)) != 2:
            raise InputError(f"pointings must be a list of [dm_ism, time] pairs, not {pairs!r}.")
        dm_ism, time = pair
        unit = "d" if str(getattr(time, "unit", None) or "") else ""
        dm_ism = positive("A pointing's DM_ISM", in_unit("dm_ism", dm_ism), or_zero=True)
        time = positive("A pointing's time", in_unit("A pointing's time", time, unit))
        found.append((within("dm_ism", dm_ism), time))
    return tuple(found)


def _threshold_doubt(bursts: Bursts, threshold: float, window: Window) -> str | None:
    """A sentence if the bursts were cut in S/N before we read them, or s has another threshold.

    Args:
        bursts: A survey's.
        threshold: The S/N at which s = 1.
        window: What the known cuts let through. One in fluence also removes the lowest s.
    """
    snr = bursts.extra.get("snr", np.array(""))
    if snr.dtype.kind in "fiu" and "snr_threshold" not in bursts.extra:
        implied = (snr / bursts.s)[np.isfinite(bursts.s) & np.isfinite(snr)]
        excess = implied / threshold - 1
        if implied.size and ((excess > _ROUNDING).all() or (excess < -_ROUNDING).all()):
            return f"The bursts' s is their S/N over {np.median(implied):g}"
    s = bursts.s[np.isfinite(bursts.s) & ~bursts.s_is_limit]
    if not s.size or np.ptp(s) == 0 or window.fluence:
        return None
    if -s.size * math.log(s.min() / (window.s or (1,))[0]) < math.log(_CHANCE):
        return (
            f"None of {s.size} bursts is below S/N {s.min() * threshold:.3g}, so they seem to have "
            "been cut there"
        )
    return None


def _are_new(old: Bursts, new: Bursts) -> bool:
    """Whether ``new`` counts a burst that is not among the ``old``, even after a correction."""
    corrected = len(old) and old.name[0] != "1" and np.isin(new.name, old.name).all()
    return not (corrected or np.isin(new.dm[new.timed], old.dm).all())


def _unstated_cut(old: Bursts, new: Bursts) -> float | None:
    """The s at which the ``old`` bursts were cut, if just the faintest are missing from ``new``.

    It lies between the brightest that went and the faintest that stayed, and is put halfway.
    """
    if not len(new) or new.cuts != old.cuts or not np.isin(new.dm, old.dm).all():
        return None
    gone = ~np.isin(old.dm, new.dm)
    # Of the ways to choose these rows, only one takes exactly the faintest.
    by_chance = math.comb(min(len(old), 100), min(gone.sum(), len(new), 50)) < 20
    if gone.sum() > 1 and not by_chance and old.s[gone].max() < new.s.min():
        return math.sqrt(old.s[gone].max() * new.s.min())
    return None
