"""Mocks against the slow twin, the detection density, and closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from twin import Twin

import frbzdm as fz
from frbzdm.simulation.dms import SightlineSampler
from frbzdm.simulation.replicas import Replicas
from frbzdm.simulation.sampler import Sampler
from frbzdm.surveys.instrument import Curve

FE, ICS, PARKES = fz.load_surveys("askap_fe", "askap_ics", "parkes_mb")
PAPER = fz.preset("paper")


def changed(survey, **settings):
    return survey.replace(instrument=survey.instrument.replace(**settings))


def pull(values, expected):
    return (values.mean() - expected) / stats.sem(values)


CASES = {
    "paper": (PAPER, PARKES),
    "as published, rate mode": (
        fz.preset("paper").replace(convention="as-published", alpha_mode="rate"),
        FE,
    ),
    "other physics": (
        fz.preset("paper").replace(
            energy="schechter",
            evolution="delay-exponential",
            cosmic="lognormal",
            widths="scattered-redshifted",
            host_k=1.0,
            log10_emin=38.5,
        ),
        changed(ICS, efficiency="sammons", width_max=4, wide_bursts="weakened"),
    ),
    "search limits": (
        PAPER,
        changed(
            FE.replace(pointings=((30, 1), (400, 2))),
            efficiency=Curve([0, 600, 3000], [0.1, 0.8, 0.2]),
            mask=Curve([200, 800, 1500], [0.3, 1.4, 0.5]),
            dm_min=150,
        ),
    ),
    "impulses": (
        fz.preset("paper").replace(widths="zero", energy="broken-power-law", dm_max=900),
        PARKES,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_count_and_means_agree_with_the_twin(case):
    population, survey = CASES[case]
    rate, mean_z, mean_dm = Twin(population, survey).totals(n=60)
    n = 100_000
    days = n / (rate * 10 ** population.params["log10_rate"])
    bursts = fz.simulate(population, survey, days=days, seed=1).bursts
    assert abs(len(bursts) - n) < 3.5 * n**0.5
    assert abs(pull(bursts.z, mean_z)) < 3.5
    assert abs(pull(bursts.extra["true_dm_eg"], mean_dm)) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_no_proposal_exceeds_its_bound(case):
    """Else raising every bound would change the number kept."""
    sampler, rng = Sampler(*CASES[case], fz.Bursts()), np.random.default_rng(2)
    days = 200_000 / sampler._running[-1]
    usual = len(sampler.exposure(days, rng)["z"])
    sampler._bound, sampler._running = 3 * sampler._bound, 3 * sampler._running
    assert abs(len(sampler.exposure(days, rng)["z"]) - usual) < 3.5 * (2 * usual) ** 0.5


@pytest.mark.slow
def test_distributions_follow_the_detection_density():
    bursts = fz.simulate(PAPER, PARKES, n=200_000, seed=3).bursts
    detections = fz.Detections(PAPER, PARKES)
    s = np.geomspace(1, 1e4, 321)
    z, dm = (
        density.cumulative_integrate(density.dims[0])
        for density in (detections.p_z(), detections.p_dm())
    )
    for values, nodes, cdf in (
        (bursts.z, z["z"], z),
        (bursts.extra["true_dm_eg"], dm["dm"], dm),
        (bursts.s, s, 1 - detections.fraction_brighter(s)),
    ):
        assert stats.kstest(np.interp(values, nodes, cdf), "uniform").pvalue > 0.005
        assert np.unique(values).size == values.size


def test_each_burst_is_as_bright_as_its_true_values_make_it():
    bursts, twin = fz.simulate(PAPER, FE, n=50, seed=4).bursts, Twin(PAPER, FE)
    true = bursts.extra
    eta = twin.efficiency(bursts.width, true["true_dm_eg"], bursts.dm_ism)
    fluence = 10 ** true["true_log10_energy"] / twin.shell(bursts.z)[1]
    assert bursts.s == pytest.approx(fluence * eta * bursts.b / FE.instrument.threshold, rel=1e-4)
    assert bursts.dm == pytest.approx(
        true["true_dm_cosmic"] + true["true_dm_host"] + bursts.dm_ism + 50
    )


@pytest.mark.slow
def test_galactic_scatter_has_the_moments_of_two_cut_normals():
    population = fz.preset("paper").replace(galaxy="scattered", ism_scatter=0.9, halo_scatter=40)
    bursts = fz.simulate(population, FE.replace(pointings=((60, 1),)), n=100_000, seed=5).bursts
    galactic = bursts.dm - bursts.extra["true_dm_eg"]
    parts = [stats.truncnorm(-m / s, np.inf, m, s) for m, s in ((60, 54), (50, 40))]
    assert abs(pull(galactic, sum(part.mean() for part in parts))) < 3.5
    assert galactic.var() == pytest.approx(sum(part.var() for part in parts), rel=0.02)


@pytest.mark.slow
def test_a_users_host_model_is_drawn():
    class Exponential(fz.Host):
        def cdf(self, ln_dm, p):
            return -jnp.expm1(-jnp.exp(ln_dm) / 80)

    blind_to_dm = changed(FE, channel_width=0)
    bursts = fz.simulate(
        fz.preset("paper").replace(host=Exponential), blind_to_dm, n=50_000, seed=6
    ).bursts
    rest_frame = bursts.extra["true_dm_host"] * (1 + bursts.z)
    assert stats.kstest(rest_frame, stats.expon(scale=80).cdf).pvalue > 0.005


@pytest.mark.slow
def test_mocks_of_data_keep_the_columns_that_a_host_reads():
    class Scaled(fz.Host):
        burst_columns = {"size": 80.0}  # noqa: RUF012

        def cdf(self, ln_dm, p):
            return -jnp.expm1(-jnp.exp(ln_dm) / p["size"])

    population, rng = fz.preset("paper").replace(host=Scaled, z_max=0.001), np.random.default_rng(1)
    known = {"dm": [300, 300], "dm_ism": 0, "z": 1e-4, "extra": {"size": [400, np.nan]}}
    survey = changed(FE, channel_width=0).replace(bursts=fz.Bursts(**known), days=None)
    stack = Replicas(population, survey).stack(5000, rng)
    sightlines = SightlineSampler(population, fz.Sightlines(**known)).dms(5000, rng)
    assert stack.first.bursts.extra["size"].tolist() == [400, 80]
    for dm in (stack.bursts.dm.reshape(-1, 2), sightlines):
        assert (dm - 50).mean(0) == pytest.approx([400, 80], rel=0.05)


@pytest.mark.slow
def test_follow_up_finds_redshifts_with_the_surveys_completeness():
    survey = FE.replace(completeness=Curve([0, 1], [1, 0]))
    bursts = fz.simulate(PAPER, survey, n=40_000, localised=0.25, seed=7).bursts
    assert bursts.followed_up.sum() == 10_000
    assert np.isnan(bursts.z[~bursts.followed_up]).all()
    sought = bursts[bursts.followed_up]
    chance = np.clip(1 - sought.extra["true_z"], 0, 1)
    assert abs(pull(np.isfinite(sought.z) - chance, 0)) < 3.5


def test_a_seed_repeats_and_the_file_loads_back(tmp_path):
    mock, again, other = (fz.simulate(PAPER, FE, n=20, localised=0.5, seed=i) for i in (1, 1, 2))
    assert (mock.bursts.dm == again.bursts.dm).all()
    assert (mock.bursts.dm != other.bursts.dm).all()
    assert mock.days is None  # a chosen number says nothing of the rate
    mock.save(tmp_path / "mock.ecsv")
    (loaded,) = fz.load_surveys(tmp_path / "mock.ecsv")
    np.testing.assert_equal(loaded.bursts.columns(), mock.bursts.columns())
    np.testing.assert_equal(loaded.bursts.extra, mock.bursts.extra)
    np.testing.assert_equal(loaded.sight_lines(), FE.sight_lines())


def test_any_form_of_population_and_survey_gives_the_same_mock(paper_cli):
    first, second = fz.simulate("paper", ["askap_fe", FE.replace(name="twin")], n=5, seed=1)
    assert first.bursts.dm.tolist() == fz.simulate(PAPER, FE, n=5, seed=1).bursts.dm.tolist()
    assert not np.isin(second.bursts.dm, first.bursts.dm).any()
    FE.replace(name="twin").save("twin.ecsv")
    words = ("--survey", "askap_fe", "--survey", "twin.ecsv", "--preset", "paper", "--n", 5)
    found = paper_cli("simulate", *words, "--json").json["surveys"]
    assert found["twin"]["median_dm"] == pytest.approx(np.median(second.bursts.dm))


def test_an_empty_mock_is_a_survey():
    assert len(fz.simulate(PAPER, FE, n=0).bursts) == 0
    assert fz.simulate(PAPER, FE, days=1e-9, seed=1).n_timed == 0


@pytest.mark.parametrize(
    ("survey", "settings", "message"),
    [
        (FE, {"n": 3, "days": 3}, "not both"),
        (ICS, {}, "no observing time"),
        (FE, {"n": 2.5}, "whole number"),
        (FE, {"n": 10**9}, "bursts in one mock"),
        (FE, {"days": 1e15}, "may hold"),
        (FE, {"n": 3, "localised": 2}, "from 0 to 1"),
        (FE, {"n": 3, "seed": -1}, "seed"),
        (FE, {"n": 3, "weibull": 0.5}, "repeaters"),
        (changed(FE, threshold=1e15), {"n": 3}, "next to no bursts"),
        (changed(FE, dm_min=20_000), {"n": 3}, "next to no bursts"),
        (FE, {"n": 3, "fields": 5}, "repeaters"),
    ],
)
def test_bad_input_is_refused(survey, settings, message):
    with pytest.raises(fz.InputError, match=message):
        fz.simulate(PAPER, survey, **settings)


@pytest.mark.slow
def test_a_wide_bands_scattering_times_keep_their_frequencies(tmp_path):
    """Each burst's τ belongs to its own sub-band. At 1 GHz, the mocks' τ must just pass the cut."""
    truth = fz.preset("paper").replace(widths="scattered", width_median=5.0, tau_median=2.0)
    wide = {"base": "askap_ics", "bandwidth": 1200, "burst_band": 1.3}
    mock = fz.simulate(truth, wide, n=3, seed=1)
    rows = mock.bursts.replace(tau=0.01, tau_frequency=1000.0)
    mock.replace(bursts=rows).save(tmp_path / "wide.ecsv")
    (survey,) = fz.load_surveys({"base": str(tmp_path / "wide.ecsv"), "cuts": ["tau < 1"]})
    mocks = Replicas(truth, survey).columns(500, np.random.default_rng(1))
    assert 0.95 < mocks["tau"].max() < 1
