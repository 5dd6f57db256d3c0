"""DataFrames, astropy's tables, and units and masks wherever a number is given."""

import dataclasses
import gzip

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Column, MaskedColumn, QTable, Table
from numpy.testing import assert_allclose

import frbzdm as fz
from frbzdm.io.settings import typed
from frbzdm.predictions import given

DM = u.pc / u.cm**3
COLUMNS = {"name": ["A", "B"], "dm": [410.0, 655.0], "ra": [150.0, 240.0], "dec": [45.0, 60.0]}
FRAME = pd.DataFrame(COLUMNS | {"z": [0.3, None], "fluence": [0.7, 2.0]})


def astropy_table(kind=Table):
    return kind(
        {
            "name": ["A", "B"],
            "dm": [0.41, 0.655] * u.kpc / u.cm**3,
            "where": SkyCoord([150, 240], [45, 60], unit="deg").galactic,
            "z": MaskedColumn([0.3, 0.5], mask=[False, True]),
            "fluence": [700, 2000] * u.mJy * u.ms,
        }
    )


def assert_right(bursts):
    assert bursts.name.tolist() == ["A", "B"]
    found = [bursts.dm, bursts.z, bursts.fluence, bursts.dm_ism]
    assert_allclose(found, [[410, 655], [0.3, np.nan], [0.7, 2], [37.0, 36.3]], rtol=0.003)


SOURCES = {
    "frame": lambda: FRAME,
    "nullable": FRAME.convert_dtypes,
    "indexed": lambda: FRAME.set_index("name"),
    "dict": lambda: FRAME.to_dict("list"),
    "records": lambda: FRAME.to_dict("records"),
    "array": lambda: FRAME.to_records(index=False),
    "table": astropy_table,
    "quantities": lambda: astropy_table(QTable),
}


@pytest.mark.parametrize("form", SOURCES)
def test_a_table_in_memory(form):
    assert_right(fz.read_bursts(SOURCES[form]()).bursts)


@pytest.mark.parametrize("orient", ["records", "columns", "index", "split", "table"])
def test_what_pandas_writes(orient, write):
    assert_right(fz.read_bursts(write(FRAME.to_json(orient=orient))).bursts)


@pytest.mark.parametrize("masks", ["null_value", "data_mask"])
@pytest.mark.parametrize("name", ["t.ecsv", "t.fits"])
def test_what_astropy_writes(name, masks, tmp_path):
    astropy_table().write(tmp_path / name, serialize_method=masks)
    assert_right(fz.read_bursts(tmp_path / name).bursts)


@pytest.mark.parametrize("form", ["votable", "ascii.ipac", "ascii.latex", "ascii.aastex"])
def test_astropys_other_formats(form, tmp_path):
    table = Table(COLUMNS | {key: astropy_table()[key] for key in ("z", "fluence")})
    table.write(tmp_path / "t", format=form)
    assert_right(fz.read_bursts(tmp_path / "t").bursts)


def test_gzip(write):
    assert_right(fz.read_bursts(write(gzip.compress(FRAME.to_csv().encode()))).bursts)


def test_units_and_masks_in_the_data_model():
    table = astropy_table()
    columns = {key: table[key] for key in ("name", "dm", "z", "fluence")}
    assert_right(fz.Bursts(dm_ism=[37 * DM, 36.3 * DM], **columns))
    beam = fz.Beam(1, 2 * u.deg**2)
    assert beam.omega[0] == pytest.approx(6.0923e-4, rel=1e-4)
    assert_allclose(fz.Beam.disc(1200 * u.cm, 1.3 * u.GHz).omega, fz.Beam.disc(12, 1300).omega)
    (ics,) = fz.load_surveys("askap_ics")
    instrument = ics.instrument.replace(threshold=500 * u.mJy * u.ms, frequency=1.4 * u.GHz)
    assert_allclose([instrument.threshold, instrument.frequency], [0.5, 1400])
    assert ics.replace(days=48 * u.hour).days == 2
    curve = fz.Curve(Column([0, 1], unit="kpc / cm3"), [100, 50] * u.percent)
    assert (curve.x, curve.y) == ((0, 1000), (1, 0.5))


def test_units_in_a_telescopes_settings():
    pointings = [(0.03 * u.kpc / u.cm**3, 12 * u.hour), (50, 2 * u.day)]
    settings = {"base": "chord", "band": [0.4, 0.8] * u.GHz, "pointings": pointings}
    (survey,) = fz.load_surveys(settings)
    assert_allclose(survey.instrument.band, [400, 800])
    assert_allclose(survey.pointings, [(30, 0.5), (50, 2)])
    injected = typed({"tau_max": "0.02 s", "injected_area": "7200 arcmin2"})
    assert injected == pytest.approx({"tau_max": 20, "injected_area": 2})


def test_saved_sightlines_keep_their_doubts(tmp_path, doubts):
    table = fz.read_sightlines({"dm": [300, 500], "z": [0.1, 0.3]}, dm_ism=30)
    table.save(tmp_path / "two.ecsv")
    assert fz.read_sightlines(tmp_path / "two.ecsv").notes == table.notes
    assert doubts().count("30 pc cm^-3 is assumed") == 2


def test_lists_of_quantities_in_an_image():
    galaxies = {"ra": [1 * u.hourangle], "dec": [2], "radius": [0.1 * u.arcmin]}
    image = fz.Image(ra=15, dec=2, error_a=1, galaxies=galaxies | {"mag": [20] * u.ABmag})
    assert_allclose([image.galaxies[key][0] for key in ("ra", "radius", "mag")], [15, 6, 20])


@pytest.mark.parametrize(
    "changes",
    [{"pointings": bad} for bad in ([35, 1], [(35, 1, 2)], ["35"], None)] + [{"completeness": 0.5}],
)
def test_a_survey_names_a_setting_of_the_wrong_form(changes):
    with pytest.raises(fz.InputError, match=f"{next(iter(changes))} must be a"):
        fz.load_surveys("askap_ics")[0].replace(**changes)


def test_units_in_parameters():
    params = (
        fz.preset("paper").replace(dm_halo=0.06 * u.kpc / u.cm**3, log10_emax=1e35 * u.J).params
    )
    assert_allclose([params["dm_halo"], params["log10_emax"]], [60, 42])


@pytest.mark.parametrize(
    "make",
    [
        lambda: fz.Bursts(dm=[300] * u.pc, dm_ism=40),
        lambda: fz.Bursts(dm=[300], dm_ism=40, z=[0.3] * u.km / u.s),
        lambda: fz.Beam(1, 2 * u.deg),
        lambda: fz.read_bursts({"dm": [300] * u.Jy, "dm_ism": [40]}),
    ],
)
def test_a_wrong_unit_is_refused(make):
    with pytest.raises(fz.InputError, match="needs"):
        make()


def test_predictions_take_the_same_tables():
    with pytest.warns(fz.FrbzdmWarning, match="dm_ism comes from NE2001"):
        assert_right(given.from_table(astropy_table(), "ne2001", 9))


@pytest.mark.parametrize("name", ["width_max_smeared", "fixed_beam", "hosts_only", "design"])
def test_the_text_false_is_not_taken_for_true(name):
    (survey,) = fz.load_surveys("askap_ics")
    holder = survey if name in vars(survey) else survey.instrument
    assert getattr(dataclasses.replace(holder, **{name: np.False_}), name) is False
    with pytest.raises(fz.InputError, match=f"{name} must be true or false"):
        dataclasses.replace(holder, **{name: "false"})
