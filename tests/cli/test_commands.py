"""The commands that evaluate, fit and simulate, as a user runs them."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import frbzdm as fz

SURVEYS = ["askap_fe", "askap_ics", "parkes_mb"]


def files() -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.slow
def test_loglike_gives_the_reference_under_its_keys(paper_cli, shared):
    expected = json.loads((shared / "reference.json").read_text())["steep"]
    found = paper_cli(
        "loglike", *(f"--set={n}={v}" for n, v in expected["params"].items()), "--json"
    ).json
    assert found["ln_like"] == pytest.approx(expected["ln_like"], abs=0.1)
    assert found["log10_rate"] == pytest.approx(expected["log10_rate"], abs=0.002)
    assert expected["params"].items() <= found["params"].items()
    for name, figures in expected["surveys"].items():
        for key, value in figures.items():
            tolerance = {"abs": 0.1} if key.startswith("ln_") else {"rel": 0.005}
            assert found["surveys"][name][key] == pytest.approx(value, **tolerance), (name, key)


def test_the_terms_of_bursts_add_up(paper_cli):
    found = paper_cli("loglike", "--bursts", "--json").json
    bursts = [burst for survey in found["surveys"].values() for burst in survey["bursts"]]
    counts = sum(survey["ln_p_n"] for survey in found["surveys"].values())
    assert len(bursts) == 51
    assert counts + sum(b["ln_p_dmz"] + b["ln_p_s"] for b in bursts) == pytest.approx(
        found["ln_like"]
    )
    text = paper_cli("loglike", "--bursts", "--verbose").out
    assert all(burst["name"] in text for burst in bursts)
    assert f"ln L = {found['ln_like']:.3f}" in text
    assert "convention=standard" in text and "preset paper" in text


@pytest.mark.slow
def test_an_impossible_burst_is_named(paper_cli):
    outcome = paper_cli("loglike", "--set", "log10_emax=41", "--json")
    assert outcome.json["ln_like"] is None
    assert "190711" in " ".join(outcome.json["impossible"])
    assert "190711" in outcome.err


@pytest.mark.slow
def test_only_set_fixes_the_rate(paper_cli):
    def expected_count(*flags):
        surveys = paper_cli("loglike", *flags, "--json").json["surveys"]
        return surveys["askap_fe"]["n_expected"] + surveys["parkes_mb"]["n_expected"]

    assert expected_count("--preset", "best-fit", "--set", "gamma=-1.3") == pytest.approx(32)
    assert expected_count("--set", "log10_rate=5.570") == pytest.approx(320, rel=0.005)


@pytest.mark.slow
def test_fit_saves_what_it_prints_and_never_overwrites_unasked(paper_cli):
    Path("fit.surveys.pdf").write_text("mine")
    assert "fit.surveys.pdf already exists" in paper_cli("fit", "--out", "fit.nc").error
    assert files() == {"fit.surveys.pdf": b"mine"}

    found = paper_cli("fit", "--out", "fit.nc", "--overwrite", "--json").json
    assert found["params"]["gamma"] == pytest.approx(-0.97, abs=0.01)
    assert found["surveys"]["askap_fe"]["n_expected"] == pytest.approx(20.2, abs=0.1)
    assert found["params"] == fz.load_result("fit.nc").params
    assert set(files()) == {"fit.nc", "fit.surveys.pdf"}
    assert files()["fit.surveys.pdf"].startswith(b"%PDF")

    again = paper_cli("loglike", "--preset", "fit.nc", "--json").json
    assert again["ln_like"] == pytest.approx(found["ln_like"], abs=1e-6)


@pytest.mark.slow
def test_compare_tests_a_run_file_against_a_saved_fit(paper_cli):
    fz.fit(fz.Likelihood(fz.preset("paper"), fz.load_surveys()), check=False).save("fit.nc")
    Path("narrow.toml").write_text('preset = "paper"\n[bounds]\ngamma = [-1.5, -1.3]')
    models = paper_cli("compare", "fit.nc", "narrow.toml", "--json").json["models"]
    assert models["narrow.toml"]["params"]["gamma"] == pytest.approx(-1.3)
    assert models["narrow.toml"]["ln_ratio"] < -1
    assert models["narrow.toml"]["p_value"] is None


@pytest.mark.slow
def test_profile_has_nested_intervals_and_null_for_an_open_end(paper_cli):
    line = ["profile", "gamma", "--bounds", "gamma=-1.15:-0.5", "--out", "gamma.nc"]
    found = paper_cli(*line, "--json").json
    (low68, high68), (low90, high90), (low95, high95) = map(
        found["intervals"]["gamma"].get, ("0.68", "0.9", "0.95")
    )
    assert low68 < found["params"]["gamma"] < high68 < high90 < high95
    assert (low90, low95) == (None, None)
    assert "open" in paper_cli(*line).out
    assert set(files()) == {"gamma.nc", "gamma.profile.pdf"}


@pytest.mark.slow
def test_a_cube_is_taken_up_again_but_not_replaced(paper_cli):
    line = ["cube", "--axis", "gamma=-1.5:-0.5:11", "--axis", "sfr_n=0:3:7", "--out", "cube.nc"]
    found = paper_cli(*line, "--json").json
    with xr.open_dataset("cube.nc") as cube:
        assert cube.ln_like.size == found["points"] == 77
        assert cube.ln_like.sel(found["best"]) == cube.ln_like.max()
    point = paper_cli(
        "loglike", *(f"--set={n}={v}" for n, v in found["best"].items()), "--json"
    ).json
    assert point["ln_like"] == pytest.approx(found["best_ln_like"], abs=1e-6)

    before = files()
    assert paper_cli(*line, "--json").json == found
    assert "already exists" in paper_cli(*line, "--set", "alpha=-1").error
    assert files() == before
    Path("cube.marginals.pdf").unlink()  # as if the run was killed before its figure
    assert paper_cli(*line).code == 0
    assert files().keys() == before.keys()


@pytest.mark.slow
def test_sample_reports_a_short_run_as_unconverged(paper_cli):
    Path("run.toml").write_text('seed = 3\n[sample]\nchains = 2\ndraws = 30\nout = "post.nc"')
    found = paper_cli("sample", "run.toml", "--warmup", 40, "--json").json
    draws = fz.load_result("post.nc").draws["gamma"]
    assert (draws.shape, found["seed"], found["converged"]) == ((2, 30), 3, False)
    assert found["summary"]["gamma"]["median"] == pytest.approx(np.median(draws))
    assert {"q16", "q84", "ess", "r_hat"} <= found["summary"]["log10_rate"].keys()
    assert found["warnings"]
    assert "NOT converged" in paper_cli("sample", "run.toml", "--warmup", 40).out
    assert files()["post.corner.pdf"].startswith(b"%PDF")


@pytest.mark.slow
def test_a_mock_loads_as_a_survey_and_follows_its_seed(paper_cli):
    def mock(seed, name):
        flags = ["--survey", "askap_ics", "--n", 40, "--seed", seed, "--out", name, "--json"]
        found = paper_cli("simulate", *flags).json
        assert (found["n"], found["params_from"]) == (40, "preset best-fit")
        return fz.load_surveys(name)[0].bursts.dm.tolist()

    assert mock(2, "a.ecsv") == mock(2, "b.ecsv") != mock(3, "c.ecsv")


@pytest.mark.slow
def test_several_surveys_get_a_mock_each(paper_cli):
    found = paper_cli("simulate", "--days", 2000, "--out", "mock.ecsv", "--json").json
    mocks = fz.load_surveys(*(f"mock.{name}.ecsv" for name in SURVEYS))
    assert [len(mock.bursts) for mock in mocks] == [s["n"] for s in found["surveys"].values()]
    assert found["n"] == sum(len(mock.bursts) for mock in mocks) > 0


def test_an_answer_says_that_the_presets_options_were_changed(cli):
    line = ["simulate", "--survey", "askap_ics", "--n", 3, "--preset", "paper", "--json"]
    one = [*line, "--energy", "schechter", "--set", "gamma=-1"]
    assert cli(*one).json["params_from"] == "preset paper, with energy, gamma set"
    four = [*one, "--alpha-mode", "rate", "--z-max", 4, "--dm-max", 6000]
    assert cli(*four).json["params_from"] == "preset paper, with 4 options, gamma set"
