"""Scores of predicted redshifts."""

import functools

import numpy as np
import pytest
from scipy import integrate, stats

import frbzdm as fz

HOSTS = "name,dm,dm_ism,z,telescope\na,362.4,40.5,0.32,ASKAP\nb,900,30,0.2,ASKAP\nc,500,30,,ASKAP\n"
from_dm = functools.partial(fz.score, use_snr=False, depth="none", population="paper")


@pytest.fixture(scope="module")
def mock(ics):
    """Bursts that the paper's population gives, from the simulator's own sampling."""
    return fz.simulate(fz.preset("paper"), ics, n=400, localised=1, seed=5)


@pytest.mark.slow
def test_the_true_population_scores_as_right_and_a_wrong_one_does_not(mock):
    right = fz.score(mock, depth="none", population="paper")
    assert right.mean_u == pytest.approx(0.5, abs=3 / np.sqrt(12 * 400))
    assert right.ks_p > 0.01
    for level in (0.68, 0.9):
        assert right.coverage(level) == pytest.approx(level, abs=3 * np.sqrt(0.22 / 400))
    wrong = fz.score(mock, depth="none", population="paper", fixed={"host_mu": 1.5})
    assert wrong.ks_p < 1e-4 and wrong.mean_u < 0.45 and wrong.mean_ln_p < right.mean_ln_p


@pytest.mark.slow
@pytest.mark.parametrize("cut", ["z < 0.2", "z > 0.3", "s > 3"])
def test_a_cut_sample_scores_as_right(mock, cut):
    found = fz.score({"base": mock, "cuts": [cut]}, depth="none", population="paper")
    assert found.mean_u == pytest.approx(0.5, abs=3 / np.sqrt(12 * len(found)))
    assert found.ks_p > 0.01 and len(found) < 300


@pytest.mark.slow
def test_a_cut_on_the_signal_is_a_lower_limit_on_it(ics):
    table = {"dm": [800, 800], "dm_ism": [35, 35], "z": [0.3, 0.3], "s": [4, 2]}
    found = from_dm(ics, fz.read_bursts(table, cuts=["s > 3"]).bursts)
    limit = fz.Bursts(dm=[800], dm_ism=35, s=3, s_is_limit=True)
    assert found.median == pytest.approx(fz.redshift(ics, limit, population="paper").median, 0.003)


def test_u_and_ln_p_are_those_of_the_redshift_estimate(ics):
    burst = fz.redshift(ics, dm=800, dm_ism=35, population="paper")
    levels = np.array([0.05, 0.49, 0.51, 0.9])
    z = np.array([burst.quantile(q) for q in levels.tolist()])
    found = from_dm(ics, fz.Bursts(dm=[800] * 4, dm_ism=35, z=z, s=30))
    assert found.u == pytest.approx(levels, abs=0.003)
    assert np.exp(found.ln_p[1:3].mean()) == pytest.approx(0.02 / (z[2] - z[1]), rel=0.01)
    assert found.median == pytest.approx(burst.median, rel=0.003)


def test_a_photometric_redshift_is_integrated_over(ics):
    burst = fz.redshift(ics, dm=800, dm_ism=35, population="paper")
    expected = integrate.trapezoid(burst.p_z * stats.norm.pdf(burst.z, 0.8, 0.1), burst.z)
    found = from_dm(ics, fz.Bursts(dm=[800], dm_ism=35, z=0.8, z_error=0.1))
    assert np.exp(found.mean_ln_p) == pytest.approx(expected, rel=0.01)


def test_a_wide_photometric_error_is_integrated_over_a_narrow_p_z():
    burst = fz.redshift("askap", dm=200, dm_ism=40.5, population="paper")
    errors = np.array([0.5, 0.1, 0.02, 1e-4, 0])
    z = np.array([0.6, 0.2, 0.1, 0.05, 0.05])
    bursts = fz.Bursts(dm=[200] * 5, dm_ism=40.5, z=z, z_error=errors)
    found = from_dm("askap", bursts)
    assert found.ln_p[0] == pytest.approx(-0.75, abs=0.01)
    true = np.array([burst.quantile(q) for q in (np.arange(2000) + 0.5) / 2000])
    measured = stats.norm(true[:, None], errors[:3])
    assert found.u[:3] == pytest.approx(measured.cdf(z[:3]).mean(0), abs=0.002)
    assert found.ln_p[:3] == pytest.approx(np.log(measured.pdf(z[:3]).mean(0)), abs=0.01)
    assert (found.u[3], found.ln_p[3]) == pytest.approx((found.u[4], found.ln_p[4]), abs=1e-4)


@pytest.mark.slow
def test_a_survey_serves_only_the_rows_that_name_no_other_telescope():
    def surveys(*names, usual="askap_ics"):
        table = {"dm": [400] * 4, "dm_ism": [35] * 4, "z": [0.3] * 4, "Telescope": names}
        found = fz.score(usual, table, population="paper")
        return dict(zip(found.name, found.survey, strict=True)), [row[0] for row in found.left_out]

    assert surveys("", "Parkes", "Effelsberg", "ASKAP") == (
        {"1": "askap_ics", "2": "parkes", "4": "askap"},
        ["3"],
    )
    assert surveys("", "Parkes", "Effelsberg", "ASKAP", usual=None) == (
        {"2": "parkes", "4": "askap"},
        ["1", "3"],
    )
    assert set(surveys(*["Our dish"] * 4)[0].values()) == {"askap_ics"}
    with pytest.warns(fz.FrbzdmWarning, match="askap_ics is not used"):
        assert set(surveys(*["Parkes"] * 4)[0].values()) == {"parkes"}


@pytest.mark.slow
def test_a_shallow_image_moves_the_prediction_nearer(ics):
    bursts = fz.Bursts(dm=[800], dm_ism=35, z=0.4)
    plain, deep, shallow = (
        fz.score(ics, bursts, population="paper", depth=depth) for depth in ("none", 35, 21)
    )
    assert deep.u == pytest.approx(plain.u, abs=1e-3)
    assert shallow.mean_u > plain.mean_u + 0.2


@pytest.mark.slow
def test_the_default_is_the_snr_and_the_telescopes_usual_depth():
    burst = fz.redshift("dsa-110", dm=900, dm_ism=35, s=6, population="paper")
    seen = fz.redshift(
        "dsa-110", dm=[900] * 60, dm_ism=35, z=(z := np.linspace(0.01, 1.4, 60)), population="paper"
    )
    weight = np.interp(z, burst.z, burst.p_z) * seen.host_mag.chance_seen(23.5)
    below = integrate.cumulative_trapezoid(weight, z, initial=0)
    table = {"dm": [900, 900], "dm_ism": [35, 35], "z": [0.5, 0.5], "snr": [6 * 8.5, 7]}
    with pytest.warns(fz.FrbzdmWarning, match="below dsa-110's threshold, 8.5, is not used: '2'"):
        found = fz.score("dsa-110", table, population="paper")
    assert found.u[0] == pytest.approx(np.interp(0.5, z, below) / below[-1], abs=0.01)
    assert found.depth.tolist() == [23.5, 23.5] and found.u[1] < found.u[0]
    assert found.outcomes() is None  # the table does not say which searches failed


@pytest.mark.slow
def test_the_searches_of_a_mock_succeed_as_often_as_is_expected(ics):
    survey = ics.replace(depth=22, followup_share=0.8)
    mock = fz.simulate(fz.preset("paper"), survey, n=400, localised=1, seed=5)
    right, deep = (fz.score(mock, population="paper", depth=depth) for depth in (None, 25))
    chance = np.array([search.chance for search in right.searches])
    error = np.sqrt((chance * (1 - chance)).sum())
    assert (right.outcomes()["n"], right.outcomes()["found"]) == (400, len(right))
    assert len(right) == pytest.approx(right.outcomes()["expected"], abs=3 * error)
    assert right.mean_u == pytest.approx(0.5, abs=3 / np.sqrt(12 * len(right)))
    assert deep.outcomes()["expected"] > len(right) + 5 * error
    assert deep.outcomes()["mean_ln_p"] < right.outcomes()["mean_ln_p"]


@pytest.mark.slow
def test_the_command_takes_each_telescope_from_the_table(cli, tmp_path):
    rows = "d,50,40,0.01,ASKAP\ne,600,30,0.5,Effelsberg\nf,200,30,3,ASKAP\n"
    (tmp_path / "hosts.csv").write_text(HOSTS + rows)
    found = cli("score", "hosts.csv", "--preset", "paper", "--out", "s.csv", "--json").json
    assert [burst["name"] for burst in found["bursts"]] == ["a", "b", "f"]
    assert [row["name"] for row in found["left_out"]] == ["e", "d"]
    assert found["mean_u"] == pytest.approx(np.mean([burst["u"] for burst in found["bursts"]]))
    assert found["bursts"][2]["ln_p"] == pytest.approx(np.log(1e-4))
    assert all(
        any(word in text for text in found["warnings"]) for word in ("Effelsberg", "'d'", "'f'")
    )
    assert (tmp_path / "s.score.pdf").stat().st_size and (tmp_path / "s.csv").stat().st_size


@pytest.mark.slow
def test_the_command_takes_a_depth_of_none(cli):
    line = "score --survey askap_ics --preset paper --ignore-snr --depth none --json"
    assert cli(*line.split()).json["mean_u"] == pytest.approx(from_dm("askap_ics").mean_u)


def test_refusals(cli, tmp_path):
    (tmp_path / "bare.csv").write_text("dm,dm_ism,z\n400,30,0.3\n")
    assert "which telescope" in cli("score", "bare.csv").error
    assert "nothing to score" in cli("score", "--survey", "parkes_mb", "--preset", "paper").error
    assert "Give a table" in cli("score").error
