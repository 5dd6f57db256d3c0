"""Selections from injections: CHIME's own, and a user's."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import frbzdm as fz
from frbzdm.physics.component import restored
from frbzdm.stored import Stored
from frbzdm.telescopes import as_survey, chime

FIXTURE = Path(__file__).parents[1] / "fixtures" / "reference_injections.json"
CASES = json.loads(FIXTURE.read_text())["cases"]
#: The search that `injected` bursts meet, all at one frequency.
SEARCH = {"frequency": 900, "bandwidth": 50, "threshold": 2, "field_of_view": 30}
SEARCH |= {"time_resolution": 1, "channel_width": 0.3}


@pytest.fixture(autouse=True)
def nothing_downloaded(monkeypatch, tmp_path):
    monkeypatch.setenv("FRBZDM_DATA_DIR", str(tmp_path / "empty"))


def population(case):
    options = {key: case[key] for key in ("energy", "alpha_mode")}
    return fz.preset("paper").replace(**options, widths="scattered", **case["params"])


def injected(n=12_000, fluences=(0.3, 300), widths=(0.1, 100), dms=(50, 6000)):
    """Injections into a search whose S/N follows the quadrature model exactly."""
    rng = np.random.default_rng(1)
    fluence, width, dm = np.exp(rng.uniform(*np.log([fluences, widths, dms]).T, (n, 3))).T
    smearing = 8.298e-3 * dm * 0.3 / 0.9**3
    snr = 10 * fluence / 2 / (width**2 + smearing**2 + 1) ** 0.25
    return {"fluence": fluence, "width": width, "dm": dm, "snr": np.where(snr > 7, snr, np.nan)}


def read(table, **keywords):
    return fz.read_injections(table, **{"frequency": 900, "snr_threshold": 10} | keywords)


def test_the_published_chance_at_one_point():
    selection = restored(chime.cat2_telescope().selection)
    assert selection.chance(5, 0.01, 1, 500) == pytest.approx(0.365025, abs=1e-6)
    assert selection.chance(0.099, 0.01, 1, 500) == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_reference_cases(name):
    case = CASES[name]
    found = fz.forecast("chime_cat2", population=population(case))
    figures = [found.mean_z, found.mean_dm, *map(found.z_quantile, (0.16, 0.5, 0.84))]
    expected = [case["mean_z"], case["mean_dm"], *case["z_q16_50_84"]]
    assert [figure.mean for figure in figures] == pytest.approx(expected, rel=0.003)
    bright = fz.Detections(population(case), chime.cat2_telescope()).fraction_brighter(2)
    assert bright == pytest.approx(case["share_above_s_2"], rel=0.003)


@pytest.mark.slow
def test_a_fit_recovers_the_truth_of_a_mock():
    truth = population(CASES["today"])
    mock = fz.simulate(truth, chime.cat2_telescope(), n=4000, localised=0.05, seed=3)
    assert mock.bursts.extra["true_z"].mean() == pytest.approx(CASES["today"]["mean_z"], abs=0.022)
    best = fz.fit(fz.Likelihood(truth, mock), fixed={"alpha": -0.7}, check=False)
    pulls = [(best.params[name] - truth.params[name]) / best.errors[name] for name in best.free]
    assert len(pulls) == 5 and np.abs(pulls).max() < 3
    assert best.errors["gamma"] < 0.06


def test_its_search_cannot_be_changed_and_its_bursts_are_a_download(cli):
    assert "cannot be set" in cli("forecast", "--survey", "chime", "--threshold", 1).error
    assert "from S/N 8" in cli("forecast", "--survey", "chime", "--snr-threshold", 7).error
    assert "surveys download" in cli("fit", "--survey", "chime").error


def test_the_catalogue_gives_its_sample(shared, tmp_path):
    (tmp_path / "empty").mkdir()
    name = "chimefrbcat2.csv"
    (tmp_path / "empty" / name).symlink_to(shared / "public" / "catalogues" / name)
    (survey,) = fz.load_surveys("chime_cat2")
    assert len(survey.bursts) == 1573 and survey.n_timed == chime.cat2_telescope().count
    assert survey.bursts.dm_ism.mean() == pytest.approx(49.3, abs=0.05)
    assert (survey.bursts.s > 2).mean() == pytest.approx(0.387, abs=0.001)


@pytest.mark.slow
def test_a_users_injections_give_back_the_search_that_they_met(tmp_path):
    rows = np.column_stack(list(injected().values()))
    np.savetxt(tmp_path / "i.csv", rows, "%.5g", ",", header="fluence,width,dm,snr", comments="")
    (tmp_path / "mine.toml").write_text(
        'injections = "i.csv"\ninjected_area = 30\nband = [750, 1050]\nsnr_threshold = 10\n'
    )
    fz.load_surveys(tmp_path / "mine.toml")[0].save(tmp_path / "mine.ecsv")
    fitted, exact = (
        fz.forecast(one, population=population(CASES["today"]))
        for one in (tmp_path / "mine.ecsv", SEARCH)
    )
    for name in ("per_day", "mean_z", "mean_dm"):
        assert getattr(fitted, name).mean == pytest.approx(getattr(exact, name).mean, rel=0.03)


@pytest.mark.slow
def test_injections_with_scattering_give_back_chimes_selection():
    survey, rng = chime.cat2_telescope(), np.random.default_rng(2)
    truth = restored(survey.selection)
    ranges = [[0.3, 1000], [0.005, 2], [0.1, 15], [100, 5000]]  # where the bursts are
    fluence, tau, width, dm = np.exp(rng.uniform(*np.log(ranges).T, (20_000, 4))).T
    found = rng.random(20_000) < truth.chance(fluence, tau, width, dm)
    table = {"fluence": fluence, "tau": tau / 0.6**4, "width": width, "dm": dm, "detected": found}
    selection = fz.read_injections(table, frequency=600, tau_max=10)
    mine = survey.replace(selection=selection, count=None, calibrated_by=None)
    with pytest.warns(fz.FrbzdmWarning, match="one steradian|lie outside"):
        seen = fz.forecast(mine, population=population(CASES["today"]))
    expected = [CASES["today"][key] for key in ("mean_z", "mean_dm")]
    assert [seen.mean_z.mean, seen.mean_dm.mean] == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranges", "keywords"),
    [
        ({"widths": (0.1, 1.5)}, {}),
        ({"widths": (8, 100)}, {}),
        ({"dms": (50, 400)}, {}),
        ({"widths": (1, 1)}, {"time_resolution": 1, "channel_width": 0.3}),
    ],
)
def test_beyond_the_injections_the_selection_follows_the_radiometer_equation(ranges, keywords):
    exact = as_survey(SEARCH)
    mine = exact.replace(selection=read(injected(**ranges), area=30, **keywords))
    with pytest.warns(fz.FrbzdmWarning, match=r"\d+% of its bursts lie outside its injections"):
        found = fz.forecast(mine, population="paper")
    whole = fz.forecast(exact, population="paper")
    assert found.per_day.mean == pytest.approx(whole.per_day.mean, rel=0.06)
    assert found.mean_z.mean == pytest.approx(whole.mean_z.mean, rel=0.03)
    if ranges == {"widths": (0.1, 1.5)}:
        inside = (
            fz.forecast(SEARCH | {"width_max": 1.5}, population="paper").per_day / whole.per_day
        )
        assert found.to_dict()["outside_injections"] == pytest.approx(1 - inside.mean, abs=0.02)
        with pytest.warns(fz.FrbzdmWarning, match="lie outside its injections"):
            fz.redshift(mine, dm=500, dm_ism=30, population="paper")


@pytest.mark.parametrize(
    "headers",
    [
        {"snr": "recovered_snr", "decoy": "snr"},
        {"snr": "snr", "decoy": "injected S/N"},
        {"snr": "SNR_heimdall", "decoy": "snr_in"},
        {"width": "fwhm_ms"},
        {"width": "width_injected", "decoy": "width"},
        {"width": "Pulse width (ms)", "decoy": "recovered_width"},
        {"dm": "dm_true", "decoy": "DM"},
        {"fluence": "inj_fluence", "decoy": "fluence"},
    ],
)
def test_what_was_injected_is_told_from_what_was_recovered(headers, plain_selection):
    table = injected(600)
    table = {headers.get(key, key): values for key, values in table.items()}
    decoy = {headers["decoy"]: np.linspace(5, 50, 600)} if "decoy" in headers else {}
    assert read(decoy | table).state == plain_selection.state


@pytest.fixture(scope="module")
def plain_selection():
    return read(injected(600))


def test_a_detection_needs_no_snr(plain_selection):
    table = injected(600)
    table["detected"] = table["snr"] > 7
    table["snr"][table["snr"] > 20] = np.nan
    assert read(table).state == plain_selection.state


def test_doubtful_injections_are_pointed_out():
    notched = injected(4000)
    notched["snr"][(notched["dm"] > 350) & (notched["dm"] < 550)] = np.nan
    with pytest.warns(fz.FrbzdmWarning, match="too smooth.*at dm from"):
        fz.read_injections(notched, frequency=900, snr_threshold=10)


@pytest.mark.parametrize(
    ("change", "keywords", "cause"),
    [
        ({}, {"snr_threshold": None}, "give the snr_threshold"),
        ({}, {"snr_threshold": 1e5}, "at least 50 of each"),
        ({}, {"tau_max": 10}, "needs the injected scattering"),
        ({}, {"area": 50_000}, "larger than the sky"),
        ({"width": np.zeros(500)}, {}, "width = 0 must be above zero"),
        ({"fluence": np.ones(500)}, {}, "must span"),
        (injected(500, fluences=(3, 100)), {}, "Inject fainter"),
        (injected(500, fluences=(0.3, 5), widths=(0.1, 3), dms=(50, 1500)), {}, "Inject brighter"),
        (injected(500, widths=(1, 1)), {}, "give the search's time_resolution"),
        ({}, {"time_resolution": 1}, "both time_resolution and channel_width"),
        ({"snr_2": np.ones(500)}, {}, "whether the recovered snr is in 'snr'.*'snr_2'"),
        ({"tau_600MHz": np.ones(500)}, {}, "whether the injected tau is in 'tau_600MHz'"),
    ],
)
def test_bad_injections_are_refused(change, keywords, cause):
    with pytest.raises(fz.InputError, match=cause):
        read(injected(500) | change, **keywords)


@pytest.mark.slow
def test_catalog_2_is_cut_further_and_the_cut_enters_its_selection(shared, tmp_path):
    (tmp_path / "empty").symlink_to(shared / "public" / "catalogues")
    whole = as_survey("chime_cat2", telescope=False)
    limit = 0.001 * (600 / 400) ** 4  # 1 ms at 600 MHz, in seconds at 400 MHz
    cut = as_survey({"base": "chime_cat2", "cuts": [f"scat_time <= {limit}"]}, telescope=False)
    assert len(cut.bursts) == (whole.bursts.extra["scat_time"] <= limit).sum() < 1400
    stricter = whole.replace(selection=Stored("injections", whole.selection.state | {"tau_max": 1}))
    truth = population(CASES["today"])
    seen, expected, uncut = (fz.Detections(truth, one) for one in (cut, stricter, whole))
    assert seen.per_day == pytest.approx(expected.per_day, rel=0.002)
    assert seen.per_day < 0.8 * uncut.per_day
    assert cut.n_timed == cut.bursts.timed.sum() < whole.n_timed
    for column in ("fluence", "width_fitb"):  # they are not the true ones
        with pytest.raises(fz.InputError, match=column):
            fz.forecast({"base": "chime_cat2", "cuts": [f"{column} < 5"]}, population=truth)


@pytest.mark.slow
@pytest.mark.parametrize("cut", ["dm < 500", "z < 0.3", "width < 2"])
def test_a_forecast_counts_what_passes_the_cuts(cut):
    """The bursts on the two sides of a cut add up, and each side's DMs sum to its own rate."""
    mine = as_survey(SEARCH)
    if "width" in cut:  # which injections make on cells of their own
        table = injected(3000) | {"tau": np.random.default_rng(3).uniform(0, 0.1, 3000)}
        mine = mine.replace(selection=read(table, area=30))
    sides = [{"base": mine, "cuts": [text]} for text in (cut, cut.replace("<", ">"))]
    with warnings.catch_warnings(action="ignore"):
        below, above, whole = (
            fz.forecast(one, population=population(CASES["today"])) for one in (*sides, mine)
        )
    assert below.per_day.mean + above.per_day.mean == pytest.approx(whole.per_day.mean, rel=0.01)
    assert 0.1 < (below.per_day / whole.per_day).mean < 0.9
    by_dm = np.trapezoid(below.per_day_dm.mean, below.dm)
    assert by_dm == pytest.approx(below.per_day.mean, rel=0.02)
