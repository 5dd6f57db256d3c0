"""The goodness-of-fit tests pass the truth, fail what is wrong, and match SciPy's."""

import numpy as np
import pytest
from mock_surveys import apart
from scipy import stats

import frbzdm as fz
from frbzdm.simulation.replicas import Replicas
from frbzdm.studies import goodness
from frbzdm.surveys.instrument import Curve

SURVEYS = FE, ICS, PARKES = fz.load_surveys("askap_fe", "askap_ics", "parkes_mb")
PAPER = fz.preset("paper")


@pytest.fixture(scope="module")
def like():
    return fz.Likelihood(PAPER, SURVEYS)


def test_the_ks_test_matches_the_exact_one():
    samples = np.random.default_rng(1).random((20_000, 12))
    samples[0] **= 1.6
    exact = stats.kstest(samples[0], "uniform")
    assert goodness.ks_test(samples) == pytest.approx((exact.statistic, exact.pvalue), abs=0.01)


def test_few_mocks_can_still_reject_firmly():
    samples = np.random.default_rng(1).random((20, 2000))
    samples[0] **= 1.2
    exact = stats.ks_2samp(samples[0], samples[1:].ravel()).pvalue
    assert exact < 1e-5
    assert goodness.ks_test(samples)[1] == pytest.approx(exact, rel=0.1)


def test_p_values_stay_honest_with_ties_and_gaps():
    rng = np.random.default_rng(2)
    samples = np.where(rng.random((1000, 20, 15)) < 0.3, np.nan, rng.poisson(1, (1000, 20, 15)))
    p = np.array([goodness.ks_test(each)[1] for each in samples])
    assert 0.15 < (p <= 0.2).mean() < 0.24


def test_conditional_ranks_follow_the_conditional_distribution():
    given, noise = np.random.default_rng(3).normal(size=(2, 5000, 20))
    found = goodness.conditional_ranks(3 * given + noise, given)
    assert np.abs(found - stats.norm.cdf(noise)).mean() < 0.02


def test_the_count_test_is_twice_the_poisson_tail():
    assert goodness.poisson_test(0, 3) == pytest.approx(2 * np.exp(-3))
    assert goodness.poisson_test(2, 0.1) == pytest.approx(2 * (1 - 1.1 * np.exp(-0.1)))
    assert goodness.poisson_test(3, 3) == 1


@pytest.mark.parametrize(("seen", "expected", "scatter"), [(1352, 788, 0.33), (6, 44.8, 0.33)])
def test_the_count_test_allows_for_an_uncertain_exposure(seen, expected, scatter):
    rng = np.random.default_rng(1)
    counts = rng.poisson(expected * 10 ** rng.normal(0, scatter, 400_000))
    tail = min((counts <= seen).mean(), (counts >= seen).mean())
    assert goodness.poisson_test(seen, expected, scatter) == pytest.approx(2 * tail, rel=0.03)
    ends = [goodness.count_quantile(share, expected, scatter) for share in (0.05, 0.95)]
    assert ends == pytest.approx(np.quantile(counts, [0.05, 0.95]), rel=0.01)


@pytest.mark.slow
def test_a_count_that_the_exposures_scatter_allows_is_not_rejected(like):
    """Both surveys found a quarter of what this rate implies."""
    fixed = {"log10_rate": like.terms().log10_rate + 0.6}
    exact = fz.check(like, fixed=fixed, mocks=19)
    loose = fz.check(like, fixed=fixed | {"exposure_scatter": 0.5}, mocks=19)
    assert exact.p_values["askap_fe:count"] < 1e-4 and loose.p_values["askap_fe:count"] > 0.1


@pytest.mark.slow
def test_mocks_of_the_truth_get_uniform_p_values(like):
    rng = np.random.default_rng(4)
    each = [apart(Replicas(PAPER, survey).stack(25, rng)) for survey in SURVEYS]
    found = [
        fz.check(like.replace(surveys=mocks), mocks=99, seed=i).p_values
        for i, mocks in enumerate(zip(*each, strict=True))
    ]
    p = [value for one in found for key, value in one.items() if key[-2:] in (":s", "dm", "_z")]
    assert stats.kstest(p, "uniform").pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrong", "key"),
    [
        ({"host_mu": 2.75, "host_sigma": 0.2}, "askap_ics:dm_given_z"),
        ({"sfr_n": 5}, "parkes_mb:dm"),
        ({"gamma": -1.5}, "askap_ics:z"),
        ({"log10_rate": 5.2}, "askap_fe:count"),
    ],
)
def test_a_wrong_model_fails(like, wrong, key):
    assert fz.check(like, fixed=wrong).p_values[key] < 0.005


@pytest.mark.slow
def test_a_bursts_tail_is_the_share_of_detections_above_it(like):
    tails = fz.check(like).bursts["parkes_mb"]
    expected = fz.Detections(PAPER, PARKES).fraction_brighter(PARKES.bursts.s)
    assert tails["s"].values == pytest.approx(expected, abs=0.01)
    assert np.isnan(tails["z"]).all()


@pytest.mark.slow
def test_repeaters_are_tested_for_their_number_and_their_bursts():
    population = fz.preset("paper").replace(
        repeaters=True, log10_rep_min=-3, log10_rep_max=1, rep_index=-2
    )
    mock = fz.simulate(population, FE.replace(fields=200), days=12_000, localised=0, seed=5)
    like = fz.Likelihood(population, mock)
    right = fz.check(like, mocks=300)
    names = ("singles", "repeaters", "repeats", "repeater_dm")
    assert {f"askap_fe:{name}" for name in names} < set(right.p_values)
    assert right.overall > 0.05
    with pytest.warns(fz.FrbzdmWarning, match="Only its counts"):
        wrong = fz.check(like, fixed={"log10_rep_min": -8, "log10_rep_max": -8})
    assert wrong.p_values["askap_fe:repeaters"] < 1e-6


@pytest.mark.slow
def test_replicas_keep_what_is_known_of_each_row():
    nan = np.nan
    bursts = fz.Bursts(
        dm=[500] * 4,
        dm_ism=30,
        s=[2, nan, 3, 2],
        s_is_limit=[False, False, True, False],
        z=[0.3, nan, 0.2, 0.3],
        z_error=[nan, nan, 0.02, nan],
        threshold=[nan, nan, nan, 0.1],
    )
    rng = np.random.default_rng(6)
    mocks = Replicas(PAPER, FE.replace(bursts=bursts)).columns(20_000, rng)
    assert np.isnan([mocks["z"][:, 1], mocks["s"][:, 1]]).all()
    assert mocks["s"][:, 2].max() == 3
    assert mocks["s_is_limit"][:, 2].mean() == pytest.approx(
        (mocks["s"][:, 0] > 3).mean(), abs=0.02
    )
    deep = FE.replace(instrument=FE.instrument.replace(threshold=0.1))
    for row, survey in ((0, FE), (3, deep)):
        direct = fz.simulate(PAPER, survey, n=20_000, seed=7).bursts.z
        assert stats.ks_2samp(mocks["z"][:, row], direct).pvalue > 0.005
    blind = FE.replace(bursts=bursts[:1], completeness=Curve([0.2, 0.2001], [1, 0]))
    assert np.nanmax(Replicas(PAPER, blind).columns(200, rng)["z"]) < 0.2001


@pytest.mark.slow
def test_the_command_reports_saves_and_draws(paper_cli, tmp_path):
    found = paper_cli(
        "check", "--preset", "paper", "--mocks", 200, "--out", "check.nc", "--json"
    ).json
    saved = fz.load_result("check.nc")
    assert saved.p_values == found["p_values"]
    assert saved.bursts["askap_fe"]["name"].values.tolist() == FE.bursts.name.tolist()
    assert not found["fitted"]
    assert (tmp_path / "check.check.pdf").stat().st_size > 5000
    assert "askap_ics" in paper_cli("check", "--preset", "paper", "--mocks", 200).out
    assert "at least 19" in paper_cli("check", "--no-fit", "--mocks", 3).error
