"""The errata of zdm's surveys, against the public tables that are their sources."""

import csv
from pathlib import Path

import numpy as np
import pytest

import frbzdm as fz
from frbzdm.io.zdm import corrected

FILES = ("dsa", "craft_ics_892", "craft_ics_1300", "craft_ics_1632", "craft_craco_900")


@pytest.fixture
def downloads(shared, monkeypatch, tmp_path):
    public = shared / "public"
    for path in (*(public / "zdm").iterdir(), public / "catalogues" / "kko_full_cat.csv"):
        (tmp_path / path.name).symlink_to(path)
    monkeypatch.setenv("FRBZDM_DATA_DIR", str(tmp_path))
    with (public / "catalogues" / "public_hosts.csv").open() as table:
        return {row["FRB"]: row for row in csv.DictReader(table) if row["z"]}


def test_corrected_hosts_are_those_of_the_public_table(downloads, doubts):
    compared = 0
    for survey in fz.load_surveys([{"base": name, "errata": True} for name in FILES]):
        bursts = survey.bursts
        for row, name in enumerate(bursts.name.tolist()):
            if (host := downloads.get(name)) and not host["Projects"].startswith("CHIME"):
                z, chance, _ = bursts.candidates.get(row, [(bursts.z[row], 1, 1)])[0]
                stated = float(host["P_Ox"]) or 1  # 0 is for a host found by other means
                assert z == pytest.approx(float(host["z"]), abs=0.005), name
                assert chance == pytest.approx(stated if stated < 0.9 else 1, abs=0.001), name
                compared += 1
    assert compared > 55


def test_a_name_is_corrected_by_default(downloads, doubts):
    for source in ("craft_craco_900", {"base": "craft_craco_900"}):
        (craco,) = fz.load_surveys(source)
        assert (craco.bursts.name[-1], craco.bursts.z[-1]) == ("20241027B", 0.336)
    (dsa,) = fz.load_surveys("dsa")
    assert (dsa.name, len(dsa.bursts)) == ("dsa", 59)
    assert dsa.bursts.z[dsa.bursts.name == "20231220A"] == 0.3355
    assert "errata = true" not in doubts()


def test_meertrap_has_the_count_of_its_telescope(downloads, doubts):
    name = "meertrapcoherent"
    sources = [name, {"base": name}, {"base": name, "errata": False}, {"base": name, "count": 1}]
    assert [survey.count for survey in fz.load_surveys(sources)] == [6, 6, 1, 1]
    assert fz.load_surveys("meerkat")[0].count == 6


def test_what_is_settled_is_a_note_and_never_a_warning(downloads, doubts, cli, tmp_path):
    surveys = fz.read_run(Path(__file__).parents[2] / "examples" / "current.toml").surveys
    fz.load_surveys([one for one in surveys if one != "chime_cat2"])
    assert not doubts()
    notes = ("b = -74.4 for -49.4", "20220918A is corrected", "20230526A is kept")
    assert cli("surveys", "convert", "craft_ics_1300", "--out", "ics.ecsv").err == ""
    for source in ("craft_ics_1300", "ics.ecsv"):
        shown = cli("surveys", "show", source)
        assert shown.err == "" and all(note in shown.out for note in notes)
    assert "b = -74.4" in cli("surveys", "show", tmp_path / "Surveys" / "CRAFT_ICS_1300.ecsv").err


@pytest.mark.slow
def test_a_result_keeps_the_settled_notes_and_does_not_repeat_them(downloads, doubts, cli):
    like = fz.Likelihood(fz.preset("paper").replace(energy="schechter"), "craft_craco_900")
    fz.cube(like, {"gamma": "-1.5:-0.5:3"}, out="cube.nc")
    assert "FBAR is 906" in " ".join(fz.load_result("cube.nc").notes)
    assert "FBAR" not in doubts() + cli("show", "cube.nc").err


def test_a_row_can_be_excluded_under_either_name(downloads, doubts):
    for gone, kept in (("clare", "20220121B"), ("20220121B", "clare")):
        (dsa,) = fz.load_surveys({"base": "dsa", "exclude": [gone]})
        assert len(dsa.bursts) == 59 and kept in dsa.bursts.name and gone not in dsa.bursts.name
    for name in ("20241027A", "20241027B"):
        (craco,) = fz.load_surveys({"base": "craft_craco_900", "exclude": [name], "count": 10})
        assert not {"20241027A", "20241027B"} & set(craco.bursts.name)


def test_a_file_is_as_published_until_it_is_corrected(downloads, doubts):
    (craco,) = fz.load_surveys({"base": "craft_craco_900", "errata": False})
    assert "20241027A has z = 0.036" in doubts() and "errata = true" in doubts()
    assert (craco.bursts.name[-1], craco.bursts.z[-1]) == ("20241027A", 0.036)
    craco, dsa = fz.load_surveys([{"base": name, "errata": True} for name in (craco, "dsa")])
    assert (craco.bursts.name[-1], craco.bursts.z[-1]) == ("20241027B", 0.336)
    assert len(dsa.bursts) == 59 and "mike" in dsa.bursts.name
    assert dsa.bursts.z[dsa.bursts.name == "20231220A"] == 0.3355


def test_another_burst_of_the_same_name_is_left_alone():
    own = fz.Bursts(name=["20220918A", "20240304A"], dm=[656.8, 300], dm_ism=40, z=[0.5, np.nan])
    assert np.array_equal(corrected("mine", own).z, own.z, equal_nan=True)


def test_kko_has_only_the_secure_hosts_and_the_rest_were_sought_in_vain(downloads):
    (kko,) = fz.load_surveys("chime_kko")
    hosts = kko.bursts[np.isfinite(kko.bursts.z)]
    secure = {
        f"FRB{name}"
        for name, host in downloads.items()
        if host["References"] == "leung2025" and float(host["P_Ox"]) > 0.9
    }
    assert set(hosts.name.tolist()) == secure
    assert len(kko.bursts) == 83 and kko.bursts.followed_up.all() and kko.days is None
