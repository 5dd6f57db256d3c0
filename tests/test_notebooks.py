"""Notebooks and astropy: figures and tables in a real kernel, positions, and units."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import QTable

import frbzdm as fz
from frbzdm.parameters import declared
from frbzdm.tabular import unit_of

FIT = Path(__file__).parent / "fixtures" / "result_v2_fit.nc"
#: FRB 20180924B, which Bannister et al. 2019 put at l = 0.742467, b = -49.414787.
PLACE = SkyCoord("21h44m25.255s -40d54m00.1s")


@pytest.fixture
def cell(tmp_path, monkeypatch):
    """``cell(code)`` runs it in a fresh IPython kernel, and returns each thing displayed."""
    from jupyter_client.manager import start_new_kernel

    monkeypatch.delenv("MPLBACKEND", raising=False)
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    manager, client = start_new_kernel(startup_timeout=300)

    def run(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=300)
        assert reply["content"]["status"] == "ok", reply["content"]
        assert not [x["content"] for x in messages if x["msg_type"] == "error"]
        return [x["content"]["data"] for x in messages if "data" in x["content"]]

    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.slow
def test_a_kernel_displays_figures_and_tables(cell):
    cell("import frbzdm as fz; from frbzdm import plot")
    cell("figure = plot.beams({'mine': fz.Beam([0.5, 1], [0.02, 0.01])})")
    for code in ("figure", "figure.show()", "figure", "figure.show()"):
        (shown,) = cell(code)
        assert shown["image/png"].startswith("iVBOR"), code
    assert cell("None") == []  # pyplot has not kept it

    (shown,) = cell(f"fz.load_result({str(FIT)!r})")
    assert "<table" in shown["text/html"] and "<td>h0</td>" in shown["text/html"]
    (shown,) = cell("fz.Sightlines(dm=362.4, dm_ism=40.5, z=0.32, name='<b>')")
    assert "<th>dm</th> <th>pc / cm3</th> <td>362.4</td>" in " ".join(shown["text/html"].split())
    assert "&lt;b&gt;" in shown["text/html"] and "<b>" not in shown["text/html"]


@pytest.mark.parametrize("place", [PLACE, PLACE.galactic, PLACE.fk4, PLACE.galactic.frame])
def test_a_skycoord_in_any_frame_is_a_position(place):
    expected = pytest.approx((326.105229, -40.900028), abs=1e-5)
    image = fz.Image(position=place, error_a=1)
    assert (image.ra, image.dec) == expected
    line = fz.Sightlines(dm=362.4, z=0.32, position=place)
    several = fz.Bursts(dm=[362.4, 500], position=[SkyCoord(place)] * 2)
    assert [*line.dm_ism, *several.dm_ism] == pytest.approx([40.5] * 3, abs=0.1)  # as published
    assert (line.ra[0], line.dec[0]) == expected
    assert fz.galactic_dm(place) == pytest.approx(fz.galactic_dm(0.742467, -49.414787), 1e-4)


def test_a_saved_table_with_no_dm_ism_takes_the_model_that_was_asked_for(tmp_path):
    (survey,) = fz.load_surveys("askap_ics")
    survey.replace(bursts=fz.Bursts(dm=362.4, position=PLACE)).save(file := tmp_path / "s.ecsv")
    table = QTable.read(file)
    del table["dm_ism"]
    table.write(file, overwrite=True)
    bursts, _ = fz.read_bursts(file, ism_model="ymw16")
    assert bursts.dm_ism[0] == pytest.approx(fz.galactic_dm(PLACE, model="ymw16"))


def test_galaxies_may_have_a_skycoord():
    galaxies = QTable({"where": SkyCoord([PLACE]), "radius": [1.0], "mag": [20.0]})
    direct = fz.Image(position=PLACE, error_a=1, galaxies=galaxies)
    for image in (direct, fz.read_image(galaxies, position=PLACE, error_a=1)):
        assert np.hypot(*image.offsets()) == pytest.approx([0], abs=1e-6)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"position": PLACE, "dec": 3}, "not both"),
        ({"position": (326.1, -40.9)}, "must be an astropy SkyCoord"),
        ({"position": SkyCoord(3, 40, unit="deg", frame="altaz")}, "turned into ICRS"),
        ({"ra": PLACE}, "position="),
    ],
)
def test_a_doubtful_position_is_refused(given, words):
    with pytest.raises(fz.InputError, match=words):
        fz.Image(error_a=1, **given)


@pytest.mark.parametrize("table", [fz.Bursts, fz.Sightlines])
def test_a_table_can_be_given_a_position_later(table):
    placed = table(dm=362.4, dm_ism=40, z=0.32).replace(position=PLACE)
    assert (placed.ra[0], placed.dec[0]) == pytest.approx((PLACE.icrs.ra.deg, PLACE.icrs.dec.deg))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::frbzdm.FrbzdmWarning")
def test_a_telegram_casts_no_doubt_on_a_map_that_was_not_used():
    burst = fz.redshift("askap_ics", dm=600, dm_ism=300, gl=30, gb=1, population="paper")
    assert "300 (ISM)" in burst.telegram


def test_a_warning_names_the_users_line():
    with pytest.warns(fz.FrbzdmWarning, match="Galactic plane") as caught:
        fz.galactic_dm(30, 1)
    assert {warning.filename for warning in caught} == {__file__}


def test_a_result_is_a_qtable():
    fit = fz.load_result(FIT)
    (row,) = (row for row in fit.to_qtable(level=0.9) if row["name"] == "h0")
    assert row["value"] == fit.params["h0"]
    assert row["high"] - row["value"] == pytest.approx(1.645 * fit.errors["h0"], 1e-3)
    assert fz.summarise(fit).to_qtable()["name"].tolist() == fit.to_qtable()["name"].tolist()


def test_a_column_of_a_parameter_has_its_declared_unit():
    for one in declared():
        if not one.unit.startswith(("log10", "dex")):
            assert u.Unit(unit_of(one.name) or "") == u.Unit(one.unit), one.name


def test_a_derived_quantity_has_its_unit():
    table = fz.load_result(FIT.with_name("result_v1_fit.nc")).to_qtable()
    assert {row["name"]: row["unit"] for row in table}["host_median"] == "pc cm^-3"


@pytest.mark.slow
def test_the_terms_of_a_likelihood_are_a_table_that_adds_up():
    lines = fz.Sightlines(dm=362.4, dm_ism=40.5, z=0.32)
    terms = fz.Likelihood("paper", ["askap_fe", "askap_ics"], sightlines=lines).terms()
    table = terms.to_qtable()
    assert table["name"].tolist() == ["askap_fe", "askap_ics", "sightlines"]
    assert table["ln_like"].sum() == pytest.approx(terms.ln_like)
    assert table["per_day"][0] == terms.surveys["askap_fe"].per_day / u.day


@pytest.mark.slow
def test_a_forecast_is_a_qtable_with_units():
    found = fz.forecast("askap_ics", days=100, population="paper")
    (row,) = found.to_qtable(above=[0.5])
    assert (row["per_day"] * row["days"]).to_value(u.one) == pytest.approx(found.n_bursts.mean)
    assert row["mean_dm"] == found.mean_dm.mean * u.pc / u.cm**3
    assert row["per_day_above_0.5"] == found.per_day_above(0.5).mean / u.day
    assert found.hosts(24).to_qtable()["share"] == found.hosts(24).share.mean


@pytest.mark.slow
@pytest.mark.parametrize("own", [False, True])
def test_python_keeps_compiled_code_unless_jax_has_a_cache(tmp_path, own):
    variables = {key: x for key, x in os.environ.items() if "JAX_" not in key}
    variables |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    setting = f"jax.config.update('jax_compilation_cache_dir', {str(tmp_path / 'own')!r})"
    script = f"import jax; {setting if own else 0}; import frbzdm.numerics; jax.numpy.sin(1.0)"
    subprocess.run([sys.executable, "-c", script], env=variables, check=True)
    assert any(tmp_path.glob("**/frbzdm/jax/*sin*")) != own
