"""Search limits and imperfect data, each against the slow twin."""

import jax
import numpy as np
import pytest
from scipy import stats
from twin import Twin, midpoints

import frbzdm as fz
from frbzdm.surveys.instrument import Curve

pytestmark = pytest.mark.slow

BEST = fz.preset("best-fit")
HALO = BEST.params["dm_halo"]


def survey_of(instrument=None, pointings=((35, 1),), **settings):
    (survey,) = fz.load_surveys("askap_ics")
    columns = {key: settings.pop(key) for key in list(settings) if hasattr(survey.bursts, key)}
    return survey.replace(
        instrument=survey.instrument.replace(**(instrument or {})),
        bursts=fz.Bursts(dm_ism=35, **columns),
        pointings=pointings,
        **settings,
    )


def terms_of(survey, population=BEST, **options):
    """The survey's terms at unit rate, and each burst's ln λ without and with its s."""
    terms = fz.Likelihood(population, survey, **options).terms(log10_rate=0).surveys[survey.name]
    every = terms.bursts["ln_p_dmz"] + np.log(terms.per_day)
    return terms, every, every + terms.bursts["ln_p_s"]


def close(values):
    return pytest.approx(np.log(values), abs=0.01)


SEARCHES = {
    "stddev": {"efficiency": "stddev", "dm_min": 250, "dm_max": 900},
    "sammons": {"efficiency": "sammons", "width_max": 8.0},
    "table": {"efficiency": Curve([0, 400, 3000], [0.2, 0.5, 0.1])},
    "mask": {"mask": Curve([200, 500, 1200], [1, 0.4, 0.8])},
    "weakened": {"width_max": 6.0, "wide_bursts": "weakened", "width_max_smeared": True},
}


def test_search_responses():
    surveys = [
        survey_of(changes, dm=[420, 700], s=[1.5, 2], z=[0.3, np.nan]).replace(name=name)
        for name, changes in SEARCHES.items()
    ]
    terms = fz.Likelihood(BEST, surveys).terms(log10_rate=0)
    for survey in surveys:
        twin, found = Twin(BEST, survey), terms.surveys[survey.name]
        rate = twin.totals()[0]
        assert found.per_day == pytest.approx(rate, rel=0.01), survey.name
        expected = twin.burst_terms(rate, n=200)
        both = np.array([found.bursts["ln_p_dmz"], found.bursts["ln_p_s"]])
        assert both == pytest.approx(expected, abs=0.02), survey.name


def test_pointings_add_by_time():
    survey = survey_of(pointings=((30, 3), (900, 1)))
    rates = [Twin(BEST, survey.replace(pointings=((dm, 1),))).totals()[0] for dm in (30, 900)]
    assert rates[1] < 0.8 * rates[0]
    assert terms_of(survey)[0].per_day == pytest.approx(np.dot(rates, [0.75, 0.25]), rel=0.003)


def test_limits_photometry_candidates_and_set_ups():
    survey = survey_of(
        dm=[500] * 5,
        s=2.0,
        s_is_limit=[True, False, False, False, False],
        z=[np.nan, 0.3, np.nan, 0.3, np.nan],
        z_error=[np.nan, 0.05, np.nan, np.nan, np.nan],
        threshold=[np.nan, np.nan, np.nan, 9.0, np.nan],
        candidates={2: [(0.2, 0.5, 2.0), (0.4, 0.3, 1.0)]},
    )
    terms, _, found = terms_of(survey)
    twin, dm = Twin(BEST, survey), 500 - 35 - HALO
    plain = twin.density(dm, s=2)
    hosts = 0.25 * twin.density(dm, 0.2, s=2) + 0.3 * twin.density(dm, 0.4, s=2) + 0.2 * plain
    other = Twin(BEST, survey.replace(instrument=survey.instrument.replace(threshold=9.0)))
    expected = [
        twin.density(dm, above=2),
        twin.density(dm, s=2, weight=stats.norm(0.3, 0.05).pdf),
        hosts,
        other.density(dm, 0.3, s=2) / other.totals()[0] * terms.per_day,
        plain,
    ]
    assert found == close(expected)


def test_follow_up_and_the_dm_cut():
    survey = survey_of(
        dm=[500, 500, 500, 900],
        s=2.0,
        z=[0.3, np.nan, np.nan, 0.6],
        followed_up=[True, True, False, True],
        completeness=Curve([0, 1], [1, 0]),
        z_dm_max=800,
    )
    twin, dm = Twin(BEST, survey), 500 - 35 - HALO
    expected = [
        0.7 * twin.density(dm, 0.3),
        twin.density(dm, weight=lambda z: min(z, 1)),
        twin.density(dm),
        twin.density(dm + 400),
    ]
    assert terms_of(survey)[1] == close(expected)


def test_widths_and_beam_levels_have_unit_area():
    levels = survey_of().instrument.beam.b
    ln_w, step = midpoints(np.log(0.02), np.log(400), 40)
    widths, b = np.r_[np.exp(ln_w), [4.0] * len(levels)], np.r_[[np.nan] * 40, levels]
    survey = survey_of(dm=[500] * len(b), s=2.0, width=widths, b=b)
    bursts = terms_of(survey, include=["p_width", "p_beam"])[0].bursts
    assert np.exp(bursts["ln_p_width"][:40] + ln_w).sum() * step == pytest.approx(1, abs=0.003)
    assert np.exp(bursts["ln_p_beam"][40:]).sum() == pytest.approx(1, abs=0.003)

    twin = Twin(BEST, survey)
    twin.widths = lambda z, n: (np.array([4.0]), np.ones(1))
    by_level = [
        twin.density(500 - 35 - HALO, s=2, count=keep, n=600)
        for keep in (lambda z, seen: seen, lambda z, seen: seen[:, -1])
    ]
    assert bursts["ln_p_beam"][-1] == close(by_level[1] / by_level[0])


@pytest.mark.parametrize(("dm", "z"), [(80, 0.011), (80, np.nan), (400, 0.2), (400, np.nan)])
def test_a_scattered_galaxy(dm, z):
    population = BEST.replace(galaxy="scattered")
    survey = survey_of(dm=[dm, 300, 300], s=1.5, z=[z, *([np.nan] * 2 if z > 0 else [0.1, np.nan])])
    twin, p = Twin(population, survey), population.params
    galactic, step = midpoints(0, min(dm, 220), 32)
    ism, fine = midpoints(0, 220, 2000)

    def part(mean, sigma):
        return stats.truncnorm(-mean / sigma, np.inf, mean, sigma).pdf

    halo = part(HALO, p["halo_scatter"])(galactic[:, None] - ism)
    chance = halo @ part(35, 35 * p["ism_scatter"])(ism) * fine * step
    each = [twin.density(dm - x, z if z > 0 else None, s=1.5, n=80) for x in galactic]
    assert terms_of(survey, population)[2][0] == close(chance @ each)


def test_a_large_sample_reads_the_same_values_from_its_table():
    rng = np.random.default_rng(1)
    dm, s = 90 + rng.lognormal(5.8, 0.9, 400).clip(0, 6000), 1 + rng.lognormal(0, 1.5, 400)
    large = survey_of(dm=dm, s=s, s_is_limit=np.arange(400) % 5 == 0)
    tabulated = terms_of(large)[2][:200]
    integrated = terms_of(large.replace(bursts=large.bursts[:200]), resolution="fine")[2]
    assert np.abs(tabulated - integrated).max() < 0.02
    assert abs(np.mean(tabulated - integrated)) < 5e-4
    like = fz.Likelihood(BEST, large)
    slope = (like(gamma=-1 + 1e-5) - like(gamma=-1 - 1e-5)) / 2e-5
    assert jax.grad(lambda gamma: like(gamma=gamma))(-1.0) == pytest.approx(float(slope), rel=1e-4)
