"""Cuts on tables and on surveys, and the notes that go with the bursts."""

import numpy as np
import pytest

import frbzdm as fz
from frbzdm.io.ecsv import checksum

TABLE = """\
name,dm,dm_ism,snr,z,gb,telescope,flag,tau (s),repeater_name,date
A,140,30,10,0.05,50,ASKAP,0,0.002,,2021-03-01
B,400,40,13,,-35,Parkes,1,<0.001,B,2021-06-01
C,900,200,25,0.6,5,ASKAP,0,0.03,,2022-01-05
D,401,40,40,,-35,DSA 110,0,,B,2020-12-24
"""
ONE_OFFS = TABLE.replace("repeater_name", "remark")


def made(settings):
    return fz.load_surveys(settings)[0]


@pytest.mark.parametrize(
    ("cut", "names"),
    [
        ("snr >= 13", "BCD"),
        ("S/N>13", "CD"),
        ("150 <= dm < 900", "BD"),
        ("400 < DM", "CD"),
        ("dm_excess > 360", "CD"),
        ("|gb| > 20", "ABD"),
        ("abs(b) <= 35", "BCD"),
        ("flag == 0", "ACD"),
        ("flag != true", "ACD"),
        ("telescope in askap, 'DSA 110'", "ACD"),
        ("name not in A, B", "CD"),
        ("z is known", "AC"),
        ("z < 0.1", "A"),
        ("'tau (s)' < 0.01", "AB"),
        ("tau > 0.0001", "AC"),
        ("date < 2021-06-01", "AD"),
    ],
)
def test_each_form_of_cut(cut, names, write):
    bursts, report = fz.read_bursts(write(TABLE), cuts=cut)
    assert "".join(bursts.name) == names
    assert (report.kept, report.cuts[0].rows) == (len(names), 4 - len(names))


@pytest.mark.parametrize(
    ("cut", "cause"),
    [
        ("snr > 12 and dm > 150", "Write one condition"),
        ("snr", "Write one condition"),
        ("snr > 6 * 2", "is not a number"),
        ("open('made', 'w') == 1", "Unknown column"),
        ("snrr > 12", "Did you mean 'snr'"),
        ("telescope > 3", "holds text"),
        ("dm > 3 Jy", "is not a number"),
    ],
)
def test_a_bad_cut_is_refused_and_never_run(cut, cause, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(fz.InputError, match=cause):
        fz.read_bursts(write(TABLE), cuts=cut)
    assert not (tmp_path / "made").exists()


def test_a_cut_on_a_word_that_no_row_has_is_doubted(write):
    with pytest.warns(fz.FrbzdmWarning, match="names Parks, which no row has"):
        fz.read_bursts(write(TABLE), cuts="telescope != Parks")


def test_the_report_counts_each_cut_in_turn(write):
    cuts = ["snr > 12", "dm > 150", "z < 1"]
    report = fz.read_bursts(write(TABLE), cuts=cuts).report
    assert [(cut.rows, cut.unknown) for cut in report.cuts] == [(1, 0), (0, 0), (2, 2)]
    assert report.removed == 3
    assert "z < 1 removed 2, 2 of them with no value, leaving 1" in str(report)


def test_a_source_keeps_its_first_burst_that_passes(write):
    bursts, _ = fz.read_bursts(write(TABLE.replace("date", "utc")), one_per_source=True)
    assert ("".join(bursts.name), bursts.n_bursts.tolist()) == ("ACD", [1, 1, 2])
    bursts, _ = fz.read_bursts(write(TABLE), cuts="snr < 30", one_per_source=True)
    assert ("".join(bursts.name), bursts.n_bursts.tolist()) == ("ABC", [1, 1, 1])
    assert "".join(fz.read_bursts(write(TABLE), one_per_source="telescope").bursts.name) == "ABD"


def test_a_column_source_joins_only_bursts_that_can_be_of_one_source():
    table = {"name": list("ABCD"), "dm_ism": [30] * 4, "source": ["x", "y", "y", "y"]}
    references = fz.read_bursts(table | {"dm": [362, 589, 364, 504]}, one_per_source=True).bursts
    assert ("".join(references.name), references.n_bursts.tolist()) == ("ABCD", [1, 1, 1, 1])
    repeater = fz.read_bursts(table | {"dm": [362, 557, 565, 552]}, one_per_source=True).bursts
    assert ("".join(repeater.name), repeater.n_bursts.tolist()) == ("AB", [1, 3])


def test_a_sheet_is_chosen_by_name_or_number(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for title, dm in (("2023", 300), ("New", 500)):
        sheet = book.create_sheet(title)
        sheet.append(["dm", "dm_ism"])
        sheet.append([dm, 40])
    book.save(path := tmp_path / "t.xlsx")
    found = [fz.read_bursts(path, sheet=sheet).bursts.dm[0] for sheet in ("2023", "new", 2, "3")]
    assert found == [300, 500, 300, 500]
    with pytest.raises(fz.InputError, match="Unknown sheet 'Old'"):
        fz.read_bursts(path, sheet="Old")


@pytest.mark.parametrize(
    ("cut", "ranges", "same"),
    [
        ("snr >= 12", {"s": (12 / 9, np.inf)}, "snr_threshold = 12"),
        ("dm >= 150", {"dm": (150, np.inf)}, "dm_min = 150"),
    ],
)
def test_a_cut_gives_a_range_unless_the_instrument_has_it(cut, ranges, same, write, cli):
    write(ONE_OFFS)
    toml = f"base = 'askap_ics'\nbursts = 'table.csv'\ncuts = ['{cut}']\n"
    assert fz.load_surveys(write(toml, "s.toml"))[0].window.ranges() == ranges
    assert not fz.load_surveys(write(toml + same, "s.toml"))[0].window
    assert cli("surveys", "convert", "table.csv", "--cut", cut, "--out", "bare.ecsv").code == 0
    later = ("surveys", "convert", "bare.ecsv", "--survey", "askap_ics", "--out", "s.ecsv")
    assert cli(*later).code == 0
    with pytest.warns(fz.FrbzdmWarning, match="cuts leave 3 bursts"):
        assert fz.load_surveys("s.ecsv")[0].window.ranges() == ranges


def test_a_new_threshold_on_the_command_line(write, cli, tmp_path):
    write(TABLE)
    flags = ("--cut", "snr >= 12", "--survey", "askap_ics", "--snr-threshold", 12)
    done = cli("surveys", "convert", "table.csv", *flags, "--out", "s.ecsv", "--json").json
    assert (done["warnings"], done["report"]["cuts"][0]["rows"]) == ([], 1)
    with pytest.warns(fz.FrbzdmWarning, match="cuts leave 3 bursts"):
        (survey,) = fz.load_surveys(tmp_path / "s.ecsv")
    assert survey.instrument.threshold == pytest.approx(4.4 * 12 / 9)
    assert survey.bursts.s[0] == pytest.approx(13 / 12)


def test_bursts_that_do_not_fit_their_survey_are_doubted():
    (fe,) = fz.load_surveys("askap_fe")
    with pytest.warns(fz.FrbzdmWarning, match="do not inherit the old ones' 1274.6 days"):
        assert fe.replace(bursts=fz.Bursts(dm=[300, 500], dm_ism=40)).days is None
    with pytest.warns(fz.FrbzdmWarning, match="faintest bursts are gone"):
        bright = fe.replace(bursts=fe.bursts[fe.bursts.s > 12 / 9.5])
    assert bright.window.s[0] == pytest.approx(12 / 9.5, rel=0.03)
    assert (bright.days, bright.n_timed) == (fe.days, fz.apply_cuts(fe, "snr > 12").n_timed)
    cut_beforehand = fz.Bursts(dm=np.full(60, 400), dm_ism=40, s=np.linspace(12, 40, 60) / 9.5)
    with pytest.warns(fz.FrbzdmWarning, match="None of 60 bursts is below S/N 12"):
        fe.replace(bursts=cut_beforehand, days=None)
    assert not fe.replace(bursts=fe.bursts[1:]).notes


def test_a_cut_on_the_sky_leaves_the_count_unless_the_time_is_given(write):
    whole = made({"base": "askap_ics", "bursts": write(ONE_OFFS), "days": 100})
    for setting in ({"min_lat": 20}, {"dm_ism_max": "100 pc/cc"}, {"cuts": "name != C"}):
        with pytest.warns(fz.FrbzdmWarning, match="The count stays 4 in 100 days"):
            cut = made({"base": whole} | setting)
        assert ("".join(cut.bursts.name), cut.n_timed, cut.days) == ("ABD", 4, 100)
        cut = made({"base": whole, "days": 70} | setting)
        assert ("".join(cut.bursts.name), cut.n_timed, cut.days) == ("ABD", 3, 70)
    by_dm = {"cuts": "dm > 150", "dm_min": 150}
    assert made({"base": whole} | by_dm).n_timed == 3
    with pytest.raises(fz.InputError, match="give the count that the cuts leave"):
        made({"base": whole.replace(count=3)} | by_dm)
    with pytest.raises(fz.InputError, match="no positions"):
        made({"base": "askap_fe", "min_lat": 20})


def test_a_survey_is_cut_on_the_command_line(cli, tmp_path, doubts):
    (fe,) = fz.load_surveys("askap_fe")
    kept = fe.bursts.dm_ism < 40
    cut = ("surveys", "convert", "askap_fe", "--cut", "dm_ism < 40")
    assert "The count stays 20" in cli(*cut, "--out", "a.ecsv").err
    assert cli(*cut, "--days", 900, "--out", "b.ecsv").code == 0
    whole, part = fz.load_surveys(tmp_path / "a.ecsv", tmp_path / "b.ecsv")
    assert (len(whole.bursts), whole.n_timed, whole.days) == (kept.sum(), 20, fe.days)
    assert (part.n_timed, part.days) == ((kept & fe.bursts.timed).sum(), 900)
    shown = cli("surveys", "show", "askap_fe", "--cut", "snr >= 19", "--json").json
    assert shown["surveys"]["askap_fe"]["n_bursts"] == (fe.bursts.s >= 2).sum()


def test_notes_are_saved_repeated_and_dropped_with_the_bursts(write, tmp_path, doubts):
    write("name,dm,dm_ism,z\nA,300,40,-0.0002\nB,-3,40,\n")
    toml = "base = 'askap_ics'\nbandwidth = 100\nbursts = 'table.csv'\nskip_bad = true\n"
    (survey,) = fz.load_surveys(write(toml, "s.toml"))
    for words in ("slightly negative", "dm = -3"):
        assert words in " ".join(survey.notes)
    assert str(tmp_path) not in " ".join(survey.notes)
    survey.save(tmp_path / "s.ecsv")
    before = doubts()
    (alone,) = fz.load_surveys(tmp_path / "s.ecsv", telescope=True)
    assert not alone.notes and doubts() == before
    before = doubts()
    (back,) = fz.load_surveys(tmp_path / "s.ecsv")
    assert set(back.notes) == set(survey.notes) == set(doubts()[len(before) + 1 :].split("\n"))
    assert checksum(back) == checksum(alone)
    assert back.replace(bursts=fz.Bursts()).notes == alone.notes


def test_a_cut_between_pointings_takes_their_time_too(doubts):
    (ics,) = fz.load_surveys("askap_ics")
    population, empty = (
        fz.preset("paper").replace(log10_rate=7),
        ics.replace(bursts=fz.Bursts(), days=400),
    )
    mock = fz.simulate(population, empty.replace(pointings=((30, 1), (900, 3))), seed=1)
    cut = made({"base": mock, "dm_ism_max": 100})
    assert (cut.pointings, cut.days, cut.n_timed) == (mock.pointings[:1], 100, len(cut.bursts))
    assert "1 of 2 pointings are left, with 100 days" in doubts()
    expected = cut.days * fz.Detections(population, cut).per_day
    assert expected > 4000 and abs(cut.n_timed - expected) < 3.5 * expected**0.5
    with pytest.raises(fz.InputError, match="give the count that the cuts leave"):
        made({"base": mock.replace(count=9), "dm_ism_max": 100})


def test_an_unreadable_cell_does_not_pass_a_later_cut():
    bursts = fz.Bursts(dm=[300, 400, 500], dm_ism=30, extra={"rm": ["10", "900?!", "800"]})
    with pytest.raises(fz.InputError, match=r"row 2.*'900\?!' is not a number"):
        made({"base": "askap_ics", "bursts": bursts, "cuts": ["rm < 100"]})
