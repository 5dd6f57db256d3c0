"""``frbzdm surveys list``, ``show`` and ``convert``."""

import subprocess
import sys

import pytest

import frbzdm as fz
from frbzdm.io.ecsv import checksum

TABLE = "name,disp,dm_ism,snr\n[red]A[/red],300,40,18\nB,-3,40,20\nC,500,30,27\n"
MAPPED = ("table.csv", "--column", "dm=disp")


def test_list(cli):
    surveys = cli("surveys", "list", "--json").json["surveys"]
    assert [surveys[name]["status"] for name in ("askap_fe", "dsa")] == [
        "built in",
        "not downloaded",
    ]
    assert "surveys download" in cli("surveys", "list").out


def test_show_a_survey(cli):
    surveys = cli("surveys", "show", "--json").json["surveys"]
    assert [(s["n_bursts"], s["n_timed"]) for s in surveys.values()] == [(24, 20), (7, 0), (20, 12)]
    assert "20 sources found in 1274.6 days" in cli("surveys", "show", "askap_fe").out
    assert "Did you mean 'askap_fe'" in cli("surveys", "show", "askap_ef").error
    assert "no file" in cli("surveys", "show", "absent.csv").error
    assert "are for tables" in cli("surveys", "show", "askap_fe", "--dm-ism", 3).error


def test_show_a_table(cli, write):
    write(TABLE)
    assert "--column dm=HEADER" in cli("surveys", "show", "table.csv").error
    entry = cli("surveys", "show", *MAPPED, "--bursts", "--json").json["surveys"]["table"]
    assert [burst["dm"] for burst in entry["bursts"]] == [300, 500]
    assert [row["name"] for row in entry["report"]["left_out"]] == ["B"]
    assert "[red]A[/red]" in cli("surveys", "show", *MAPPED).out  # text, not markup


def test_an_empty_header_leaves_a_column_unread(cli, write):
    write("dm,dm_ism,z\n300,40,0.2\n")
    for flags, n in [((), 1), (("--column", "z="), 0)]:
        entry = cli("surveys", "show", "table.csv", *flags, "--json").json["surveys"]["table"]
        assert entry["n_localised"] == n


def test_convert_a_survey(cli, tmp_path):
    assert "--out" in cli("surveys", "convert", "askap_fe").error
    assert cli("surveys", "convert", "askap_fe", "--out", "fe.ecsv").code == 0
    original, copy = fz.load_surveys("askap_fe", tmp_path / "fe.ecsv")
    assert checksum(copy) == checksum(original)
    assert "--overwrite" in cli("surveys", "convert", "askap_ics", "--out", "fe.ecsv").error


def test_convert_a_table_in_one_step_or_two(cli, write, tmp_path):
    write(TABLE)
    instrument = ("--survey", "askap_ics", "--days", 30)
    assert "row 2" in cli("surveys", "convert", *MAPPED, *instrument, "--out", "a.ecsv").error
    assert not (tmp_path / "a.ecsv").exists()
    done = cli("surveys", "convert", *MAPPED, *instrument, "--skip-bad", "--out", "a.ecsv")
    assert "2 bursts, 0 merged, 1 left out" in done.out
    assert cli("surveys", "convert", *MAPPED, "--skip-bad", "--out", "bare.ecsv").code == 0
    assert cli("surveys", "convert", "bare.ecsv", *instrument, "--out", "b.ecsv").code == 0
    for name in ("a.ecsv", "b.ecsv"):
        with pytest.warns(fz.FrbzdmWarning, match=r"table.csv: left out row 2 \(line 3, 'B'\)"):
            (survey,) = fz.load_surveys(tmp_path / name)
        assert "dm = -3" in survey.notes[0]
        assert (survey.bursts.s.tolist(), survey.days, survey.n_timed) == ([2, 3], 30, 2)


@pytest.mark.slow
def test_every_public_catalogue_shows_and_converts(cli, shared):
    files = (shared / "public" / "catalogues").glob("*.csv")
    for file in (file for file in files if file.name != "public_hosts.csv"):  # which has no DMs
        shown = cli("surveys", "show", file, "--json").json["surveys"][file.stem]
        assert cli("surveys", "convert", file, "--out", "c.ecsv", "--overwrite").code == 0
        again = cli("surveys", "show", "c.ecsv", "--json").json["surveys"]["c"]
        assert again["n_bursts"] == shown["n_bursts"] > 30


@pytest.mark.slow
def test_reading_needs_no_jax(write):
    code = "import sys, frbzdm.cli as c; sys.exit(c.main(sys.argv[1:]) or 'jax' in sys.modules)"
    arguments = ["surveys", "show", "askap_fe", write("dm,ra,dec\n300,326,-41\n")]
    subprocess.run([sys.executable, "-c", code, *arguments], check=True, capture_output=True)
