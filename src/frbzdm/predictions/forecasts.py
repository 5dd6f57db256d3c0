"""What a telescope will find."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from frbzdm.conventions import CONVENTIONS
from frbzdm.errors import InputError, positive, warn
from frbzdm.predictions import given
from frbzdm.predictions.choice import Choice, PosteriorLike, is_plain
from frbzdm.predictions.curves import Grid, ratio, total
from frbzdm.predictions.estimates import Estimate, banded
from frbzdm.predictions.exposures import Conditioning, OwnCount, calibrator, exposure_error
from frbzdm.predictions.yields import HostYield, Yield, positives, yield_columns
from frbzdm.presets import Origin, PopulationLike
from frbzdm.surveys.survey import Survey
from frbzdm.tabular import Tabular
from frbzdm.telescopes import Source, as_survey

DRAWS = 256
_WILD = 10.0  # a factor between a count and its forecast that no error of exposure explains
_FACTORS = (0.1, 1.0, 10.0)  # on the days and the fields, to weigh deep against wide
_UNCOUNTED = {"count": None, "repeater_count": None}  # they belong to the time really observed
_REPETITION = ("log10_rep_min", "log10_rep_max", "rep_index")


@dataclass(frozen=True)
class Plan:
    """How a telescope will observe, where not as its survey did. `forecast` describes each."""

    days: float | None = None
    fields: float | None = None
    dm_ism: float | None = None
    scale_to_count: bool = False
    ignore_count: bool = False

    def __post_init__(self) -> None:
        if self.scale_to_count and self.ignore_count:
            raise InputError("A forecast cannot both be scaled to a count and ignore it.")

    def applied(self, survey: Survey) -> Survey:
        """The survey as it will observe."""
        if self.dm_ism is not None:
            survey = survey.replace(pointings=((self.dm_ism, 1.0),))
        if self.fields is not None:
            _fields(survey, positive("fields", self.fields))
            survey = survey.replace(fields=self.fields)
        return survey if self.days is None else survey.replace(days=self.days, **_UNCOUNTED)


class Forecast(Yield, Tabular):
    """A survey's detections. Every DM is extragalactic, in pc cm^-3, unless it says otherwise.

    The intervals of its rates and counts include the population's ``exposure_scatter``.

    Attributes:
        survey: The survey, with the ``days`` and ``fields`` that were asked for.
        observed: The ``sources`` that the survey itself found and in how many ``days``, or None.
        scaled: Whether the rate is scaled to that count.
        conditioned_on: The published count that has corrected its exposure, or None.
        outside_injections: For a survey with injections of your own, the share of its bursts whose
            width, scattering time or DM lies outside their range; otherwise None.
    """

    def __init__(self, choice: Choice, survey: Survey, plan: Plan) -> None:
        """For a plan, beside what the survey found as it really observed."""
        facts = choice.facts
        self._choice, self._repeaters = choice, facts.options["repeaters"]
        if plan.fields is not None and not self._repeaters:
            raise InputError("The number of fields matters only with repeaters (--repeaters).")
        if not is_plain(survey):  # a user's component may change before all its answers are read
            from frbzdm.selection.telescope import with_own_components

            survey = with_own_components(survey)
        planned = CONVENTIONS[facts.options["convention"]].adapt(plan.applied(survey))
        self._sums = choice.kept("rates:by_redshift", planned)
        rate = Estimate(10 ** choice.values("log10_rate"), choice.values("exposure_scatter"))
        super().__init__(choice, planned, self._sums["mass"], rate)

        self.observed = OwnCount.of(survey)
        self.conditioned_on: Conditioning | None = None
        self.outside_injections = next(iter(self._sums["outside"].tolist()), None)
        self.scaled = plan.scale_to_count or bool(self.observed and not self._sums["has_scale"])
        is_held = plan.ignore_count or "log10_rate" in facts.origin.fixed
        if self.scaled:
            self._scale_to(survey)
        elif not facts.has_rate:
            raise InputError(
                "This posterior has no rate, as no count in a known time was fitted. "
                "Set log10_rate, or use another posterior."
            )
        self._warn()
        if self.exposure_scatter and not is_held and (named := calibrator(survey)):
            self._condition_on(named)

    @property
    def origin(self) -> str:
        """Where the parameters come from, in words."""
        return str(origin_of(self))

    @property
    def exposure_scatter(self) -> float:
        """The median, in dex, of the error of a survey's exposure that the intervals include."""
        return float(np.median(self._rate.scatter))

    @property
    def mean_dm(self) -> Estimate:
        """Their mean DM."""
        return Estimate(ratio(self._sums["dm_sum"], total(self._mass)))

    @property
    def dm(self) -> np.ndarray:
        """The DMs of `per_day_dm`."""
        return self._by_dm[0].nodes

    @property
    def per_day_dm(self) -> Estimate:
        """Bursts a day per pc cm^-3. If the cosmic DM varies, it rests on 32 of the draws."""
        grid, mass = self._by_dm
        return Estimate(mass.draws / grid.steps, mass.scatter)

    def dm_quantile(self, q: float) -> Estimate:
        """The DM below which lies the share ``q`` of the bursts."""
        grid, mass = self._by_dm
        return Estimate(grid.quantile(mass.draws, q))

    def count_interval(self, level: float = 0.68) -> tuple[int, int]:
        """The range of the number of bursts that will be seen: Poisson noise is included."""
        if self._repeaters:
            raise InputError("The bursts of repeating sources are not Poisson: count the sources.")
        return self.n_bursts.count_interval(level)

    def hosts(
        self,
        depth: float | str | None = None,
        depth_softness: float | None = None,
        followup_share: float | None = None,
    ) -> HostYield:
        """The bursts whose hosts follow-up would find. The arguments default to the `Survey`'s."""
        return HostYield(
            self, depth=depth, depth_softness=depth_softness, followup_share=followup_share
        )

    @property
    def n_singles(self) -> Estimate:
        """Sources seen once in the survey's days and fields."""
        return self._own_sources[0]

    @property
    def n_repeaters(self) -> Estimate:
        """Sources seen more than once."""
        return self._own_sources[1]

    def sources(
        self, days: ArrayLike | None = None, fields: ArrayLike | None = None
    ) -> tuple[Estimate, Estimate]:
        """Sources seen once, and more than once, if ``days`` are split evenly over ``fields``.

        The two broadcast together, and default to the survey's. A transit survey has no fields.
        """
        self._need_repeaters()
        survey = self.survey
        time = positives("days", self._days if days is None else days)
        if fields is None and not (survey.sky_area or survey.fields):
            raise InputError(
                f"Say over how many fields {survey.name}'s time is split (--fields). For CHIME, "
                "use chime_cat2_bands."
            )
        fields = survey.fields if fields is None else fields
        parts = np.asarray(survey.sky_area) if fields is None else _fields(survey, fields)
        try:
            dwell = time / parts
        except ValueError:
            raise InputError(f"days {time.shape} and fields {parts.shape} do not match.") from None
        once, again = self._sources(survey, dwell, self._mass) * time
        return self._counted(once), self._counted(again)

    def repeat_chance(
        self,
        hours: ArrayLike,
        *,
        dm: float,
        dm_ism: float | None = None,
        s: float | None = None,
        z: float | None = None,
        follow_up: Source | None = None,
    ) -> Estimate:
        """The chance of another burst from a source that this survey has seen once.

        If the survey has days and fields, or is a transit one, it counts that the source gave no
        other burst in that time.

        Args:
            hours: Time on the source, at the centre of the beam.
            dm: The burst's total DM.
            dm_ism: The Galactic ISM's part; by default the survey's mean.
            s: Its S/N over the threshold, if known.
            z: Its redshift, if known.
            follow_up: The telescope that follows it up; by default the survey's.
        """
        from frbzdm.predictions.repeats import chances

        self._need_repeaters()
        survey, time = self.survey, positives("hours", hours)
        other = survey if follow_up is None else as_survey(follow_up)
        sets = self._choice.ensemble.for_surveys(survey, other)
        (model := sets.model).halo.refuse_without_direction("repeat_chance")
        dm_ism = np.dot(*survey.sight_lines()) if dm_ism is None else dm_ism
        numbers = {"dm": dm, "dm_ism": dm_ism, "s": s, "z": z}
        burst, single = given.from_numbers(survey, "ne2001", numbers)
        if not single:
            raise InputError("repeat_chance takes one burst.")
        if z is not None and not model.z_min <= burst.z[0] <= model.z_max:
            raise InputError(f"z = {burst.z[0]:g} is outside {model.z_min:g} to {model.z_max:g}.")
        if other.selection is not None:
            raise InputError(f"{other.name} has a selection and no beam, so it cannot be pointed.")
        found = chances(sets, survey, other, burst, time.ravel() / 24)
        if np.isnan(found).all():
            words = [f"{key} = {getattr(burst, key)[0]:g}" for key in numbers if numbers[key]]
            raise InputError(f"In this model {survey.name} finds no burst with {', '.join(words)}.")
        return Estimate(found.reshape(-1, *time.shape))

    def to_dict(
        self,
        *,
        above: Iterable[float] | None = None,
        hosts: Sequence[Mapping[str, Any]] = (),
        repeat: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """One survey's entry in the JSON of ``frbzdm forecast``.

        Args:
            above: The redshifts beyond which to give the yield; by default 1.
            hosts: Keywords of `hosts`, for each follow-up; by default the survey's, if it has one.
            repeat: Keywords of `repeat_chance`, with a list of ``hours``. With them, a survey that
                has no days or fields is no error, and merely has no counts of sources.
        """
        survey, repeaters = self.survey, self._repeaters
        by_source = repeaters and (has_fields(survey) or repeat is None)
        entry: dict[str, Any] = {
            "days": survey.days,
            "fields": survey.fields,
            "threshold": survey.instrument.threshold if survey.selection is None else None,
            "dm_ism": np.dot(*survey.sight_lines()),
            **self._as_dict(
                above,
                n_singles=self.n_singles if by_source else None,
                n_repeaters=self.n_repeaters if by_source else None,
                mean_dm=self.mean_dm,
                median_dm=self.dm_quantile(0.5),
                dm_q90=self.dm_quantile(0.9),
            ),
            "dm_distribution": {"dm": self.dm, **banded(per_day=self.per_day_dm)},
            "count_interval": self.count_interval() if survey.days and not repeaters else None,
            "scaled_to_count": self.scaled,
            "conditioned_on": self.conditioned_on and dataclasses.asdict(self.conditioned_on),
            "exposure_scatter": self.exposure_scatter,
            "outside_injections": self.outside_injections,
            "observed": self._own_count(by_source),
            "strategies": self._strategies() if by_source else [],
            "repeat_chance": [],
        }
        if repeat:
            chance = self.repeat_chance(**repeat)
            entry["repeat_chance"] = [
                {"hours": hours, **banded(chance=chance[i])}
                for i, hours in enumerate(repeat["hours"])
            ]
        follow_ups = hosts or ([{}] if survey.follow_up_can_fail else [])
        return entry | {"hosts": [self.hosts(**one).to_dict(above) for one in follow_ups]}

    def columns(self, **asked: Any) -> dict[str, np.ndarray]:
        """The same as a table of one row, with the keywords of `to_dict`."""
        asked.setdefault("repeat", {})  # so that sources are counted only if they can be
        return yield_columns({self.survey.name: self.to_dict(**asked)})

    def __repr__(self) -> str:
        return f"Forecast({self.survey.name}: {self.per_day} bursts a day; {self.origin})"

    @cached_property
    def _by_dm(self) -> tuple[Grid, Estimate]:
        found = self._choice.kept("rates:by_dm", self.survey)
        sets, mass = found["sets"], found["mass"]
        rate, scatter = self._rate.draws[sets, None], np.asarray(self._rate.scatter)[sets]
        low, high = found["dm"]
        return Grid(low, high, mass.shape[-1]), Estimate(mass * rate, scatter)

    @cached_property
    def _own_sources(self) -> tuple[Estimate, Estimate]:
        return self.sources()

    def _own_count(self, by_source: bool) -> dict[str, Any] | None:
        """What the survey found, beside what is expected of it in the same time."""
        if (own := self.observed) is None:
            return None
        expected = self.per_day * own.days
        entry = {"count": own.sources, "days": own.days, **banded(expected=expected)}
        return entry | {"count_interval_90": None if by_source else expected.count_interval(0.9)}

    def _strategies(self) -> list[dict[str, Any]]:
        """The sources for other times and, unless it is a transit survey, other whole fields."""
        own = self.survey.fields
        choices = {own if f == 1 else max(1, round(own * f)) for f in _FACTORS} if own else {None}
        plans = [(self._days * f, fields) for f in _FACTORS for fields in sorted(choices)]  # type: ignore[type-var]
        times, fields = zip(*plans, strict=True)
        once, again = self.sources(times, fields if own else None)
        return [
            {"days": time, "fields": n, **banded(n_singles=once[i], n_repeaters=again[i])}
            for i, (time, n) in enumerate(plans)
        ]

    def _sources(self, survey: Survey, dwell: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """Sources a day [kind, set, ...] at unit rate, out to where a survey's ``mass`` ends."""
        from frbzdm.predictions.rates import sources

        _, first, index = np.unique(np.log(dwell).round(9), return_index=True, return_inverse=True)
        survey = survey.replace(days=1, fields=None if survey.sky_area else 1, **_UNCOUNTED)
        last = np.flatnonzero(mass.any(0)).max(initial=0) + 1
        sets, z_far = self._choice.ensemble.for_surveys(survey), self.z[min(last, len(self.z) - 1)]
        found = sources(sets, survey, dwell.ravel()[first], z_far)
        return found[..., index.reshape(dwell.shape)]

    def _expected(self, survey: Survey, days: float) -> np.ndarray:
        """The count that each set expects of a survey, as it really observed."""
        mass = self._choice.kept("rates:by_redshift", survey)["mass"]
        per_day = total(mass)
        if self._repeaters and (parts := survey.sky_area or survey.fields):
            per_day = self._sources(survey, np.array(days / parts), mass).sum(0)
        return self._counted(per_day).draws * days

    def _scale_to(self, survey: Survey) -> None:
        """Give each set the rate at which the survey expects its own count.

        The count's Poisson error is spread over the sets, so that their intervals hold it. It has
        measured the exposure, which then has no scatter any more.
        """
        if (own := self.observed) is None:
            raise InputError(f"{survey.name} has no count in a known time to scale to.")
        expected = self._expected(survey, own.days)
        if not own.sources or not (expected > 0).all():
            reason = "expects none" if own.sources else "found none"
            raise InputError(
                f"A forecast cannot be scaled to the bursts of {survey.name}, which {reason}."
            )
        factor = own.sources / expected.mean()
        had_rate = self._sums["has_scale"] and self._choice.facts.has_rate
        if had_rate and not 1 / _WILD < factor < _WILD:
            warn(f"{survey.name}: the rate is scaled by {factor:.2g}. Check its count and days.")
        rate = self._rate.draws * own.means(len(expected)) / expected
        self._rate = Estimate(rate, np.zeros(len(rate)))

    def _condition_on(self, named: Survey) -> None:
        """Correct each set's rate and scatter by the count of a named telescope, if it has one."""
        if (found := OwnCount.of(named)) is None:
            return
        expected, scatter = self._expected(named, found.days), np.asarray(self._rate.scatter)
        error, left = exposure_error(found.sources, expected, scatter)
        same = self.survey.instrument == named.instrument
        self._rate = Estimate(self._rate.draws * 10**error, left if same else scatter)
        factor = float(ratio(expected @ 10**error, expected.sum()))
        self.conditioned_on = Conditioning(named.name, *found, factor, same)

    def _need_repeaters(self) -> None:
        if not self._repeaters:
            raise InputError("This needs repeating sources: --repeaters, or repeaters=True.")

    def _warn(self) -> None:
        facts, name = self._choice.facts, self.survey.name
        held = [key for key in _REPETITION if key not in (*facts.draws, *facts.origin.fixed)]
        if self._repeaters and facts.draws and held:
            values = ", ".join(f"{key} = {facts.params[key]:g}" for key in held)
            warn(f"Repetition is held ({values}), and the intervals leave out its uncertainty.")
        if not self.per_day.mean > 0:
            warn(f"{name}: it detects no bursts from this population.")
            return
        beyond = facts.reach.doubts(self.survey) if facts.reach else ()
        for doubt in (*beyond, *self._sums["doubts"]):
            warn(f"{name}: {doubt}")
        if not (self.scaled or self._sums["has_scale"]):
            warn(f"{name}: its injections have no area, so its rates are those of one steradian.")


def forecast(
    survey: Source,
    *,
    days: float | None = None,
    repeaters: bool = False,
    fields: float | None = None,
    dm_ism: float | None = None,
    scale_to_count: bool = False,
    ignore_count: bool = False,
    population: PopulationLike = None,
    posterior: PosteriorLike = None,
    fixed: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    resolution: str = "default",
) -> Forecast:
    """What a telescope will find, with credible bands from the population's posterior.

    A named telescope with a published count is conditioned on it, as far as the population's
    ``exposure_scatter`` allows, unless ``log10_rate`` is fixed.

    Args:
        survey: Its name, its file, a `Survey`, or a telescope's settings as in a TOML file.
        days: The time observed; by default the survey's.
        repeaters: Whether the bursts come from repeating sources, even if they were not fitted so.
        fields: The number of fields over which the time is split; by default the survey's.
        dm_ism: The Galactic ISM's DM in its fields; by default the survey's, or 35.
        scale_to_count: Whether to scale the rate so that the survey expects what it found.
            One whose injections have no area always is.
        ignore_count: Whether to treat a named telescope as a design, whatever it has found.
        population: One parameter set, or a preset's name, in place of a posterior.
        posterior: "current", which is the default, "james2022", or a posterior or its file.
        fixed: Values that override the parameters' in every draw.
        draws: How many of the posterior's draws to use.
        resolution: "default" or "fine".
    """
    seen_by = as_survey(survey)
    settings = {"repeaters": repeaters, "resolution": resolution}
    choice = Choice.of(population, posterior, fixed, draws, [seen_by], **settings)
    return Forecast(choice, seen_by, Plan(days, fields, dm_ism, scale_to_count, ignore_count))


def origin_of(*forecasts: Forecast) -> Origin:
    """Where their parameters come from, with each count that has set a rate."""
    counts = [(x.survey.name, x.observed.sources) for x in forecasts if x.scaled and x.observed]
    return dataclasses.replace(forecasts[0]._choice.facts.origin, scaled_to=tuple(counts))


def has_fields(survey: Survey) -> bool:
    """Whether the time on each source is known, so that sources can be counted."""
    return bool(survey.days and (survey.fields or survey.sky_area))


def _fields(survey: Survey, fields: ArrayLike) -> np.ndarray:
    """Numbers of fields over which this survey's time can be split."""
    if survey.sky_area:
        raise InputError(f"{survey.name} is a transit survey, which has no fields.")
    if ((parts := positives("fields", fields)) < 1).any():
        raise InputError(f"fields must be at least 1, not {parts.min():g}.")
    return parts
