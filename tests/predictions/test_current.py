"""The default posterior: what it was made from, and how it does on real hosts."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import frbzdm as fz
from frbzdm.io.ecsv import checksum
from frbzdm.presets import SHIPPED
from frbzdm.runfile import read_run
from frbzdm.selection.telescope import with_own_components

EXAMPLES = Path(__file__).parents[2] / "examples"
STORED = json.loads(SHIPPED["current"].read_text("utf-8"))


@pytest.fixture
def surveys(shared, monkeypatch, tmp_path):
    public = shared / "public"
    for path in (*(public / "zdm").iterdir(), *(public / "catalogues").iterdir()):
        (tmp_path / path.name).symlink_to(path)
    monkeypatch.setenv("FRBZDM_DATA_DIR", str(tmp_path))
    with warnings.catch_warnings(action="ignore", category=fz.FrbzdmWarning):
        return read_run(EXAMPLES / "current.toml").load_surveys()


def test_it_has_the_model_of_its_run_file_and_no_bursts():
    run = read_run(EXAMPLES / "current.toml")
    setup = STORED["setup"]
    assert fz.Population(**setup["options"], **setup["params"]) == run.population()
    assert set(run.free) < STORED["draws"].keys() == STORED["summary"].keys()
    assert min(figures["ess"] for figures in STORED["summary"].values()) > 1000
    assert all(len(digest) == 64 for digest in setup["surveys"].values())
    assert fz.preset("current").params["gamma"] == np.median(STORED["draws"]["gamma"])


@pytest.mark.slow
def test_its_inputs_are_todays_with_each_burst_once(surveys):
    as_fitted = {one.name: checksum(with_own_components(one), rounded=True) for one in surveys}
    assert as_fitted == STORED["inputs"]
    *others, kko = surveys
    names = [name.removeprefix("FRB") for one in others for name in one.bursts.name.tolist()]
    assert len(names) == len(set(names))
    assert np.isin(kko.bursts.name, others[-1].bursts.name).sum() == 15  # as the manual says


def test_a_rounded_checksum_ignores_the_last_bit_alone():
    (survey,) = fz.load_surveys("askap_fe")

    def scaled(factor):
        beam = fz.Beam(np.array(survey.instrument.beam.b) * factor, survey.instrument.beam.omega)
        return survey.replace(instrument=survey.instrument.replace(beam=beam))

    near, far = scaled(1 + 3e-16), scaled(1 + 1e-6)
    assert checksum(near) != checksum(survey)
    assert checksum(near, rounded=True) == checksum(survey, rounded=True)
    assert checksum(far, rounded=True) != checksum(survey, rounded=True)


@pytest.mark.slow
def test_it_predicts_the_dsa_hosts_better_than_the_papers(surveys):
    (dsa,) = (one for one in surveys if one.name == "dsa")
    bursts = dsa.bursts[dsa.bursts.dm - dsa.bursts.dm_ism > 75]
    new, old = (fz.score(dsa, bursts, posterior=name, draws=8) for name in SHIPPED)
    assert 0.4 < new.mean_u < 0.6 and new.ks_p > 0.05 > old.ks_p
    assert new.mean_ln_p > old.mean_ln_p + 0.2


@pytest.mark.slow
def test_it_holds_the_two_bright_bursts_of_high_dm():
    both = fz.redshift("askap", dm=[1458.1, 1234.5], dm_ism=31, snr=[29.8, 31.7], draws=8)
    assert both.quantile(0.975)[0] > 1.016  # FRB 20220610A
    assert both.host_mag.chance_seen(26.7)[1] < 0.95  # FRB 20210912A showed no host so deep


@pytest.mark.slow
def test_its_domain_holds_a_deep_telescopes_bursts_and_can_be_widened(cli):
    ask = "forecast --survey dsa-2000 --above 4 --draws 2 --json"
    usual, wide = (cli(*f"{ask} {more}".split()).json for more in ("", "--z-max 20 --dm-max 30000"))
    assert 0.95 < usual["above"][0]["per_day"] / wide["above"][0]["per_day"] < 1.005


@pytest.mark.parametrize(
    "flags", ["--set feedback=0.32", "--energy power-law", "--alpha-mode spectral"]
)
@pytest.mark.parametrize("command", ["redshift --dm 800 --dm-ism 35", "score", "forecast"])
def test_a_setting_of_the_papers_model_is_refused_with_the_flags_to_use(cli, command, flags):
    assert "--posterior james2022" in cli(*f"{command} --survey askap_ics {flags}".split()).error


@pytest.mark.slow
def test_a_dm_below_the_galaxys_is_answered_with_a_warning(ics):
    with pytest.warns(fz.FrbzdmWarning, match="below the Milky Way's"):
        assert fz.redshift(ics, dm=70, dm_ism=35, draws=2).median < 0.03


@pytest.mark.slow
def test_a_long_table_gets_the_answers_of_its_single_bursts(ics, monkeypatch):
    monkeypatch.setattr("frbzdm.predictions.choice.Choice.key", lambda *_: None)
    dm = np.geomspace(70, 800, 17)
    together = fz.redshift(ics, dm=dm, dm_ism=40, draws=2)
    assert "current" in together.origin
    alone = fz.redshift(ics, dm=dm[::4], dm_ism=40, draws=2)
    for q in (0.16, 0.5, 0.95):
        assert together.quantile(q)[::4] == pytest.approx(alone.quantile(q), rel=0.003)
