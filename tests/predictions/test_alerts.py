"""A VOEvent gives the answer that its numbers would, and an answer ends with a telegram."""

import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM

import frbzdm as fz
from frbzdm.predictions import given

FOLDER = Path(__file__).parents[1] / "fixtures" / "alerts"
COMMUNITY, CHIME = ((FOLDER / f"{name}.xml").read_text() for name in ("community", "chime"))
CITED = '<Citations><EventIVORN cite="{}">ivo://x/y#FRB1</EventIVORN></Citations></voe:VOEvent>'
PARKES = {"dm": 712.5, "dm_ism": 41, "population": "paper"}


@pytest.fixture
def answer(cli, monkeypatch):
    def run(text, *flags):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        return cli("redshift", "-", "--preset", "paper", *flags)

    return run


def test_an_alert_names_its_telescope_and_ends_with_a_telegram(answer):
    expected = fz.redshift("parkes", snr=23, **PARKES)
    found = answer(COMMUNITY, "--json").json
    (burst,) = found["bursts"]
    assert (burst["name"], burst["z"], found["warnings"]) == ("FRB320304", None, [])
    assert burst["z_median"] == pytest.approx(expected.median)
    assert found["model"]["surveys"] == ["parkes"]

    *_, short, _, last = answer(COMMUNITY).out.splitlines()
    assert last == found["telegram"] and last.isascii() and len(short) < 80
    assert all(part in last for part in ("FRB320304", "parkes at S/N 23", "preset paper", "James"))
    spans = re.findall(r"([\d.]+)(?: Mpc)? \(68%: ([\d.]+) to ([\d.]+)\)", last)
    z, distance = ([float(x) for x in span] for span in spans)
    assert z == pytest.approx([expected.median, expected.q16, expected.q84], rel=0.005)
    astropys = FlatLambdaCDM(67.4, 0.315).luminosity_distance(z).value
    assert distance == pytest.approx(astropys, rel=0.008)
    assert found["luminosity_distance"]["q84"] == pytest.approx(astropys[2], rel=0.003)
    assert expected.luminosity_distance.median == pytest.approx(astropys[0], rel=0.003)
    assert "host_mu=2.11" in answer(COMMUNITY, "--verbose").out


def test_a_test_event_says_so_even_when_quiet_and_an_update_is_real(answer):
    test = COMMUNITY.replace('role="observation"', 'role="test"')
    assert "test event" in answer(test).err
    assert answer(test, "--quiet").out.splitlines()[-1].startswith("TEST EVENT")
    update = COMMUNITY.replace('role="observation"', 'role="utility"')
    update = update.replace("</voe:VOEvent>", CITED.format("supersedes"))
    assert answer(update, "--json").json["warnings"] == []


def param(name, value, unit=""):
    """The community's alert with this Param in place of its own."""
    return COMMUNITY.replace(
        "<What>", f'<What><Param name="{name}" unit="{unit}" value="{value}"/>'
    )


def read(text, **keywords):
    return given.from_alert(fz.read_bursts(text.encode(), **keywords).bursts)


@pytest.mark.parametrize(
    "content",
    [
        f"A sample detection\n\n{COMMUNITY}".encode(),
        f"Subject: FRB\r\n\r\n{COMMUNITY.partition('-->')[2]}".encode(),
        COMMUNITY.encode("utf-8-sig"),
        COMMUNITY.replace("UTF-8", "UTF-16").encode("utf-16"),
        COMMUNITY.replace("voe:", "").replace("xmlns:voe", "xmlns").encode(),
        COMMUNITY.replace('"snr"', '"snr" unit="None"').replace("pc/cm^3", "pc cm-3").encode(),
    ],
    ids=range(6),
)
def test_a_brokers_bytes_give_single_numbers(content):
    found = fz.redshift(content, population="paper")
    assert isinstance(found.median, float) and found.telegram.startswith("FRB320304 (")
    assert found.median == pytest.approx(fz.redshift("parkes", snr=23, **PARKES).median)


def test_the_units_of_an_alert_are_read():
    assert read(param("redshift_host", 0.19, "None"))[1].z == [0.19]
    assert read(param("fluence", 7, "Jansky ms"))[1].fluence == [7]
    unknown = param("flux", 1234, "mJy").replace("/parkes#", "/dish#")
    assert read(unknown)[1].fluence == pytest.approx([1.234 * 3.1])


@pytest.mark.parametrize(
    ("stream", "survey"),
    [
        ("edu.caltech.dsa-110", "dsa-110"),
        ("x/askap-craco", "craco"),
        ("x/meerkat-uhf", "meerkat-uhf"),
        ("x/utmost_frbs", "utmost"),
        ("x/fast-radio-bursts/apertif", "apertif"),
    ],
)
def test_the_whole_name_of_a_telescope_counts(stream, survey):
    assert read(COMMUNITY.replace("example.invalid/parkes", stream))[0].name == survey


def test_a_burst_is_not_named_by_a_bare_number_or_a_date_of_issue():
    repeat = CHIME.replace("<Name/>", "<Name>60000001</Name>")
    assert read(repeat)[1].name == ["Event 900000001"]
    assert read(repeat.replace("60000001", "FRB20300101A"))[1].name == ["FRB20300101A"]
    assert read(COMMUNITY.replace("FRB320304<", "<"))[1].name == ["FRB3203040506"]


def test_an_alerts_galactic_dm_serves_only_its_own_model():
    place = SkyCoord(326.1, -40.9, unit="deg")
    assert read(COMMUNITY, ism_model="ne2025")[1].dm_ism[0] == pytest.approx(
        fz.galactic_dm(place, model="ne2025"), 1e-4
    )
    assert read(COMMUNITY.replace("NE2001", "NE2025"), ism_model="ne2025")[1].dm_ism == [41]
    for model in ("YMW16", "other"):
        found = read(COMMUNITY.replace("NE2001", model))[1]
        assert found.dm_ism[0] == pytest.approx(fz.galactic_dm(place), 1e-4)


def test_what_was_learnt_since_amends_an_alert(answer):
    (burst,) = answer(COMMUNITY, "--dm-ism", 100, "--name", "FRB 2032A", "--json").json["bursts"]
    assert (burst["name"], burst["dm_ism"]) == ("FRB 2032A", 100)
    assert burst["z_median"] == fz.redshift("parkes", snr=23, **PARKES | {"dm_ism": 100}).median
    assert "lies at z = 0.5," in fz.redshift(COMMUNITY.encode(), z=0.5, population="paper").telegram
    assert "--dm, not both" in answer(COMMUNITY, "--dm", 300).error


@pytest.mark.slow
def test_a_telegram_says_if_the_source_may_be_galactic():
    with pytest.warns(fz.FrbzdmWarning, match="Milky Way"):
        assert "extragalactic although" in fz.redshift("parkes", dm=70, dm_ism=41, draws=2).telegram


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CHIME.replace("</voe:VOEvent>", CITED.format("retraction")), "retraction of ivo://x/y"),
        (re.sub(r'(?s)"observation"(.*)<What>.*</What>', r'"utility"\1', CHIME), "no burst"),
        (re.sub(r'(?s)"observation"(.*)<What>.*</What>', r'"test"\1', CHIME), "a test event"),
        (CHIME.replace("CHIME at", "a dish at"), "names no telescope"),
        (CHIME.replace('value="455.25"', 'value="many"'), "not a number"),
        (CHIME.replace("</What>", ""), "cannot be read as a VOEvent"),
        ("", "Standard input is empty"),
    ],
    ids=range(7),
)
def test_an_alert_with_no_answer_gives_the_cause(answer, text, cause):
    assert cause in answer(text.replace("ca.chimenet.frb", "example.invalid")).error


@pytest.mark.slow
def test_an_unknown_telescopes_flux_is_a_lower_limit_and_a_flag_overrides_the_alert(answer):
    found = answer(COMMUNITY.replace("/parkes#", "/dish#"), "--json").json
    limit = {"fluence": 0.6 * 3.1, "fluence_is_limit": True, "frequency": 1360}
    with pytest.warns(fz.FrbzdmWarning, match="Gaussian beam"):
        expected = fz.redshift(**limit, **PARKES)
    assert found["bursts"][0]["z_median"] == pytest.approx(expected.median)
    assert "askap_ics at S/N 23" in answer(COMMUNITY, "--survey", "askap_ics").out


@pytest.mark.slow
def test_a_broker_may_pipe_in_chimes_alert():
    command = [sys.executable, "-m", "frbzdm", "redshift", "--preset", "paper", "--json"]
    done = subprocess.run(command, input=CHIME, capture_output=True, text=True, check=True)
    (burst,) = json.loads(done.stdout)["bursts"]
    assert (burst["name"], burst["dm_ism"], burst["s"]) == ("Event 900000001", 33.5, 18 / 8)
    expected = fz.redshift("chime", dm=455.25, dm_ism=33.5, dec=52.25, snr=18, population="paper")
    assert burst["z_median"] == pytest.approx(expected.median)
