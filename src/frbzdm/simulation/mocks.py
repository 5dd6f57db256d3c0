"""A mock survey of any size."""

from functools import partial
from typing import Any

import numpy as np

from frbzdm._version import __version__
from frbzdm.errors import InputError, positive, warn, whole
from frbzdm.limits import at_most
from frbzdm.population import Population
from frbzdm.presets import PopulationLike, as_population
from frbzdm.selection.telescope import has_scale
from frbzdm.simulation.dms import SightlineSampler
from frbzdm.simulation.sampler import Columns
from frbzdm.simulation.sources import sampler, tells_sources_apart
from frbzdm.simulation.tables import scattering_times
from frbzdm.surveys.bursts import DIRECTION, Bursts
from frbzdm.surveys.sightlines import Sightlines
from frbzdm.surveys.survey import Survey
from frbzdm.telescopes import as_survey

_OBSERVED = ("dm", "dm_ism", "s", "width", "b", "fluence", "tau", "tau_frequency", "n_bursts")
_TRUE = ("z", "dm_eg", "dm_cosmic", "dm_host", "log10_energy", "log10_repetition", "first_seen")


def simulate(
    population: PopulationLike,
    survey: Any,
    *,
    n: int | None = None,
    days: float | None = None,
    localised: float | None = None,
    fields: float | None = None,
    weibull: float | None = None,
    seed: int | np.random.Generator | None = None,
) -> Any:
    """A survey with the same instrument and pointings, and bursts drawn from the population.

    They pass the survey's cuts, which the mock keeps. What a telescope would not know is in
    ``bursts.extra``, under names that start with ``true_``. If sources repeat and the survey has
    ``fields`` or a ``sky_area``, a row is a source.

    Given `Sightlines`, it returns new DMs at their redshifts, or at ``n`` of those drawn at random.
    Given a list of surveys, it returns an independent mock of each.

    Args:
        population: The truth, with its own rate.
        survey: The observations to imitate. Its own bursts only give the mean DM_ISM and, if the
            halo varies, the directions.
        n: Draw exactly this many rows. They are untimed, since their number measures nothing.
        days: Or observe for this long. With neither, the survey's own time is used.
        localised: The share of the rows that are followed up; all by default. They get their
            redshift, subject to the survey's ``completeness`` or ``depth``.
        fields: With repeaters, the number of fields over which the time is split evenly.
        weibull: Shape of the waits between a repeater's bursts. Below 1 they cluster; the
            default, 1, is Poisson.
        seed: For the random numbers; by default they differ at every call.
    """
    population, rng = as_population(population), _generator(seed)
    n = None if n is None else at_most("bursts in one mock", whole("n", n))
    if isinstance(survey, Sightlines):
        if (days, fields, weibull) != (None, None, None) or localised not in (None, 1):
            raise InputError(
                "Sightlines have no telescope, so no days, localised, fields or weibull."
            )
        if n is not None:
            survey = survey[rng.integers(len(survey), size=n)].replace(name=None)
        return SightlineSampler(population, survey).mocks(1, rng)[0]
    if isinstance(survey, list | tuple):
        each = partial(
            simulate, n=n, days=days, localised=localised, fields=fields, weibull=weibull
        )
        pairs = zip(survey, _seeds(seed, len(survey)), strict=False)
        return tuple(each(population, one, seed=own) for one, own in pairs)

    survey = as_survey(survey)
    if fields is not None:
        if not population.model.repeaters:
            raise InputError("fields matters only with repeaters.")
        survey = survey.replace(fields=fields)
    if n is not None and days is not None:
        raise InputError("Give n, a number of bursts, or days, a time observed, but not both.")
    if n is None and days is None and survey.days is None:
        raise InputError(f"{survey.name} has no observing time, so give n or days.")
    share = 1.0 if localised is None else positive("localised", localised, or_zero=True)
    if share > 1:
        raise InputError(f"localised is a share, from 0 to 1, not {share:g}.")

    if n is None and not has_scale(survey):
        raise InputError(f"{survey.name} has no solid angle, so its time gives no count. Give n.")

    mock = survey.without_bursts(survey.cuts).replace(days=survey.days if days is None else days)
    draw = sampler(population, mock, survey.bursts, weibull=_arrivals(population, mock, weibull))

    def timed() -> Columns:
        return draw.exposure(draw.true_days(mock.days or 0, 1, rng)[0], rng)

    rows = timed() if n is None else draw.number(n, rng)
    if n is not None and tells_sources_apart(population, mock):  # its time sets who repeats
        counts = timed()["n_bursts"]
        mock = mock.replace(count=counts.size, repeater_count=(counts > 1).sum())
    elif n is not None:
        mock = mock.replace(days=None)

    size = len(rows["z"])
    sought = np.arange(size) < round(share * size)  # the rows are in random order
    if "tau" not in rows:
        rows |= scattering_times(population, mock, rows["width"], rows["z"], rng)
    observed: dict[str, Any] = {
        name: rows[name] for name in (*_OBSERVED, *DIRECTION) if name in rows
    }
    bursts = Bursts(
        **observed,
        z=draw.found_redshifts(rows["z"], sought, rng),
        followed_up=sought & mock.follow_up_can_fail,
        timed=n is None,
        cuts=survey.cuts,
        extra={f"true_{name}": rows[name] for name in _TRUE if name in rows},
    )
    values = ", ".join(f"{name}={value!r}" for name, value in population.params.items())
    options = ", ".join(f"{name}={value}" for name, value in population.options.items())
    origin = f"Simulated by frbzdm {__version__}"
    origin += f" with seed {seed}" if isinstance(seed, int | np.integer) else ""
    return mock.replace(bursts=bursts, source=f"{origin}: {options}; {values}.")


def _seeds(seed: Any, count: int) -> list[Any]:
    """One for each survey. Neighbouring seeds share no stream between one survey and the next."""
    if not isinstance(seed, int | np.integer):
        return [seed] * count
    return [seed, *np.random.SeedSequence(seed).generate_state(count).tolist()]


def _generator(seed: Any) -> np.random.Generator:
    """NumPy's generator, or an error that says what a seed is."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"A seed must be a whole number, zero or more, not {seed!r}.") from None


def _arrivals(population: Population, survey: Survey, weibull: float | None) -> float:
    needs = f"{survey.name} needs days, and fields or sky_area, to tell sources apart"
    if not tells_sources_apart(population, survey):
        if weibull is not None:
            raise InputError(f"weibull needs a population with repeaters, and {needs}.")
        if population.model.repeaters:
            warn(f"{needs}. Its bursts are drawn as if none repeated.")
    shape = 1.0 if weibull is None else positive("weibull", weibull)
    if not 0.15 <= shape <= 10:
        raise InputError(f"The Weibull shape must lie between 0.15 and 10, not {shape:g}.")
    return shape
