"""The public catalogues and zdm's surveys, as their makers saved them."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import frbzdm as fz
from frbzdm.io import ecsv
from frbzdm.io.ecsv import checksum
from frbzdm.runfile import read_run
from frbzdm.telescopes import as_survey


@pytest.fixture
def zdm(shared, monkeypatch, doubts):
    """zdm's data, standing in for the downloads."""
    monkeypatch.setenv("FRBZDM_DATA_DIR", str(shared / "public" / "zdm"))
    return shared / "public" / "zdm"


@pytest.mark.parametrize(
    ("file", "rows", "kept", "name", "dm", "z"),
    [
        ("chimefrbcat1.csv", 600, 536, "FRB20180725A", 715.8093, np.nan),
        ("CRAFT_ICS_HTR_Catalogue1.csv", 36, 36, "20180924B", 361.75, 0.3214),
        ("FRBs_base.csv", 179, 179, "FRB20121102A", 558.1, 0.19273),
        ("frbcat_20210309.csv", 118, 118, "FRB20200125A", 179.47, np.nan),
        ("tns_2020-11-07.csv", 283, 283, "FRB 20200906A", 577.8, np.nan),
    ],
)
def test_catalogues(shared, doubts, file, rows, kept, name, dm, z):
    bursts, report = fz.read_bursts(shared / "public" / "catalogues" / file, dm_ism=35)
    assert (report.rows, len(bursts), report.left_out) == (rows, kept, ())
    assert bursts.name[0] == name
    assert_allclose([bursts.dm[0], bursts.z[0]], [dm, z])
    assert not (bursts.z > 2).any()  # CRAFT writes 9999 for none


def test_chime_catalogue(shared):
    bursts, report = fz.read_bursts(shared / "public" / "catalogues" / "chimefrbcat1.csv")
    assert (~bursts.timed).sum() == 39
    assert bursts.dm_ism[0] == pytest.approx(715.8093 - 644.2)
    assert "62 bursts come from 18 repeaters" in str(report)


@pytest.mark.slow
def test_chime_catalogue_2(shared, doubts):
    path = shared / "public" / "catalogues" / "chimefrbcat2.csv"
    bursts, report = fz.read_bursts(path)
    assert (len(bursts), bursts.timed.sum()) == (4539, 4097)
    assert "84 bursts have no dm_fitb, and take their DM from bonsai_dm" in str(report)
    flags = [f"{name}_flag == 0" for name in ("excluded", "sidelobe", "citizen_science")]
    scattering = f"scat_time <= {0.010 * (600 / 400) ** 4}"  # 10 ms at 600 MHz, in s at 400
    cuts = [*flags, "bonsai_snr >= 12", "dm_fitb >= 150", "dm_ism < 100", scattering]
    bursts, report = fz.read_bursts(path, cuts=cuts, one_per_source=True)
    left = 4539 - np.cumsum([cut.rows for cut in report.cuts])
    assert left[2:].tolist() == [4097, 2519, 2466, 1824, 1713, 1573]
    assert len(bursts) == report.kept == 1573
    assert bursts.dm_ism.mean() == pytest.approx(49.3, abs=0.05)


@pytest.mark.slow
def test_every_zdm_survey_loads_and_converts(zdm):
    from astropy.table import Table

    files = sorted((zdm / "Surveys").rglob("*.*"))
    assert len(files) == 31
    for file in files:
        (survey,) = fz.load_surveys(file)
        assert checksum(ecsv.loads(ecsv.dumps(survey))) == checksum(survey)
        if file.suffix == ".dat":
            lines = file.read_text().splitlines()
            assert len(survey.bursts) == sum(line.startswith("FRB") for line in lines)
        else:
            table = Table.read(file)
            real = table["TNS"].astype(str) != "DUMMY"
            assert_allclose(survey.bursts.dm, table["DM"][real])
            assert_allclose(survey.bursts.dm_ism, table["DMG"][real])


def test_chime_is_six_bands(zdm):
    bands = fz.load_surveys("CHIME_cat1")
    assert len(bands) == 6
    assert (sum(b.n_timed for b in bands), sum(b.n_repeaters for b in bands)) == (492, 16)


@pytest.mark.parametrize(
    ("name", "slip"),
    [
        ("Surveys/CRAFT_ICS_1300.ecsv", "b = -74.4 for -49.4"),
        ("craft_ics_892", "swapped"),
        ("dsa", "z = 0.3355"),
        ("dsa", "clare = 20220121B"),
        ("Surveys/SKA_mid.ecsv", "DUMMY is a placeholder"),
        ("craft_craco_900_3ms", "DUMMY is a placeholder"),
    ],
)
def test_slips_are_pointed_out(zdm, doubts, name, slip):
    fz.load_surveys(zdm / name if "/" in name else {"base": name, "errata": False})
    assert slip in doubts()


def test_a_latitude_cut_uses_the_true_positions(zdm):
    from astropy.coordinates import SkyCoord

    (ics,) = fz.load_surveys("craft_ics_1300")
    latitude = SkyCoord(ics.bursts.ra, ics.bursts.dec, unit="deg").galactic.b.deg
    cut = as_survey({"base": ics, "min_lat": 20}, telescope=False)
    assert cut.bursts.name.tolist() == ics.bursts.name[np.abs(latitude) >= 20].tolist()
    average = as_survey({"base": "craft_average_ics", "min_lat": 20}, telescope=False)
    assert "20230718A" not in average.bursts.name  # it lies at b = -0.4
    with pytest.raises(fz.InputError, match="no positions"):
        as_survey({"base": "chime_decbin_3_of_6", "min_lat": 20}, telescope=False)


def test_nothing_is_said_of_the_rows_when_only_the_telescope_is_used(zdm, doubts, write):
    mine = write("dm,dm_ism\n300,40\n")
    run = read_run(write("surveys = ['dsa', {base = 'craft_ics_892', dm_max = 900}]", "r.toml"))
    surveys = run.load_surveys(telescope=True)
    surveys.append(as_survey({"base": "dsa", "bursts": mine}, telescope=False))
    assert not doubts()
    assert not any(survey.notes for survey in surveys)
    assert all(survey.notes for survey in run.load_surveys())


@pytest.mark.slow
def test_the_examples_count_no_burst_twice(zdm, doubts):
    folder = Path(__file__).parents[2] / "examples"
    assert len(read_run(folder / "chime.toml").load_surveys()) == 9
    surveys = read_run(folder / "cosmology.toml").load_surveys()
    assert (len(surveys), sum(len(survey.bursts) for survey in surveys)) == (7, 159)
    assert "listed twice" not in doubts()
    for survey in surveys:
        pairs = np.transpose([survey.bursts.dm, survey.bursts.extra["snr"]])
        alike = (np.abs(pairs[:, None] - pairs) < (2, 0.06)).all(-1)
        assert alike.sum() == len(pairs)


@pytest.mark.slow
def test_each_kind_of_setting_gives_a_finite_likelihood(zdm):
    # A mask, weakened and lost wide bursts, DM limits, a cut on redshifts, a DM below the Galaxy's.
    surveys = fz.load_surveys("craft_craco_900", "craft_ics_1632", "dsa")
    surveys[2] = surveys[2].replace(z_dm_max=fz.load_surveys("craft_average_ics")[0].z_dm_max)
    terms = fz.Likelihood(
        fz.preset("paper").replace(galaxy="scattered", log10_emax=43), surveys
    ).terms()
    assert np.isfinite(terms.ln_like)
    assert not terms.impossible


@pytest.mark.slow
def test_predictions_match_zdm(zdm):
    # From `scripts/against_zdm.py rates`, with zdm at 5bd5392. It smears with the median DM_ISM.
    (survey,) = fz.load_surveys("craft_ics_1300")
    survey = survey.replace(pointings=[(np.median(survey.bursts.dm_ism), 1)])
    found = fz.Detections(fz.preset("paper"), survey)
    assert_allclose([found.mean_z, found.mean_dm, found.per_day], [0.3628, 482.6, 0.1802], 0.01)
