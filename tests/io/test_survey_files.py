"""Our survey format, and telescopes in TOML."""

import math
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import frbzdm as fz
from frbzdm.io.ecsv import checksum
from frbzdm.runfile import read_run
from frbzdm.surveys.instrument import Curve

V1 = Path(__file__).parents[1] / "fixtures" / "survey_v1.ecsv"
DISH = "sefd = 2000\nband = [1100, 1500]\nchannels = 800\ntime_resolution = 0.5\n"


def test_format_1_still_loads():
    (survey,) = fz.load_surveys(V1)
    assert survey.instrument == fz.Instrument(
        threshold=4,
        frequency=1300,
        bandwidth=300,
        time_resolution=1,
        channel_width=0.5,
        snr_threshold=9,
        beam=fz.Beam([0.25, 1], [0.02, 0.01]),
        efficiency="stddev",
        mask=Curve([0, 2000], [1, 0.5]),
        dm_min=50,
        dm_max=3000,
        width_max=20,
        wide_bursts="weakened",
    )
    assert (survey.name, survey.days, survey.n_timed, survey.n_repeaters) == ("example", 100, 5, 1)
    assert (survey.pointings, survey.fields, survey.z_dm_max) == (((30, 2), (60, 1)), 10, 900)
    assert survey.completeness == Curve([0, 2], [1, 0])
    bursts = survey.bursts
    assert bursts.name.tolist() == ["010724", 'FRB "B"', "Ünï"]
    assert (bursts.dm.tolist(), bursts.dm_ism.tolist()) == ([375, 600.5, 820], [45, 30, 60])
    assert_allclose(bursts.s, [10, 1.5, np.nan])
    assert_allclose([bursts.z, bursts.z_error], [[np.nan, 0.4, np.nan], [np.nan, 0.05, np.nan]])
    assert bursts.s_is_limit.tolist() == [True, False, False]
    assert (bursts.timed.tolist(), bursts.n_bursts.tolist()) == ([False, True, True], [1, 3, 1])
    assert bursts.candidates == {2: ((0.5, 0.6, 1), (0.9, 0.3, 2))}
    assert bursts.extra["note"].tolist() == ["first", "", "a, b"]


@pytest.mark.parametrize(("name", "start"), [("chime", "eeacbb372d"), ("injected", "8c25ce4a0c")])
def test_a_stored_survey_keeps_the_checksum_by_which_runs_resume(name, start, doubts):
    (survey,) = fz.load_surveys(V1.parent / "stored" / f"survey_{name}.ecsv")
    assert checksum(survey, scattering=True).startswith(start)


def test_the_manuals_example_loads(write):
    page = (Path(__file__).parents[2] / "docs" / "survey-files.md").read_text("utf-8")
    (survey,) = fz.load_surveys(write(page[page.index("# %ECSV") :].partition("```")[0]))
    assert (survey.bursts.dm.tolist(), survey.n_timed) == ([362.4], 0)
    assert (survey.instrument.threshold, survey.instrument.beam.b) == (4.4, (0.25, 1))


def test_a_long_table_is_written_whole(tmp_path):
    bursts = fz.Bursts(dm=np.arange(1, 12_346), dm_ism=0)
    fz.load_surveys("askap_ics")[0].replace(bursts=bursts).save(tmp_path / "s.ecsv")
    assert_allclose(fz.load_surveys(tmp_path / "s.ecsv")[0].bursts.dm, bursts.dm)


def test_astropy_reads_and_rewrites_our_files(tmp_path):
    from astropy.table import Table

    (survey,) = fz.load_surveys(V1)
    survey.save(tmp_path / "s.ecsv")
    table = Table.read(tmp_path / "s.ecsv")
    assert (table["dm"].unit, table.meta["version"]) == ("pc / cm3", 1)
    table["dm"] += 1
    table[:2].write(tmp_path / "edited.ecsv")
    (edited,) = fz.load_surveys(tmp_path / "edited.ecsv")
    assert (edited.bursts.dm.tolist(), edited.instrument) == ([376, 601.5], survey.instrument)
    with pytest.raises(fz.InputError, match="already exists"):
        edited.save(tmp_path / "s.ecsv")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version: 1", "version: 2", "version 2 .* Upgrade frbzdm"),
        ("days:", "dayz:", "Did you mean 'days'"),
        ("threshold: 4.0", "threshold: -4", "threshold must be finite"),
        ("efficiency: stddev", "efficiency: other.csv", "cannot refer to another file"),
        ("600.5", "six", r"row 2 \(line \d+, .*'six' is not a number"),
        ("600.5 ", "", "inconsistent with data columns"),
        ("name dm dm_ism", "name dm_ism dm", "do not match names"),
        ("days: 100.0", "days: [100.0", "line .* did not find"),
    ],
)
def test_a_bad_edit_is_refused(old, new, cause, write):
    with pytest.raises(fz.InputError, match=f"s.ecsv.*{cause}"):
        fz.load_surveys(write(V1.read_text("utf-8").replace(old, new), "s.ecsv"))


def test_edits_by_hand_are_read_as_in_any_table(write, doubts):
    text = V1.read_text("utf-8")
    (survey,) = fz.load_surveys(write(text.replace("10.0 nan", "10.0 9999")))
    assert np.isnan(survey.bursts.z[0])
    assert "z = 9999 means unknown" in doubts()
    (survey,) = fz.load_surveys(write(text.replace("Ünï", "010724").replace(" 820", "\xa0820")))
    assert survey.bursts.dm[2] == 820
    assert "more than once" in doubts()


def test_a_telescope_from_a_few_settings(write):
    (survey,) = fz.load_surveys(write(DISH + "dish = 12\nbeams = 3\nbeam_shape = 'disc'", "a.toml"))
    found = survey.instrument
    assert (survey.name, len(survey.bursts)) == ("a", 0)
    assert (found.frequency, found.bandwidth, found.channel_width) == (1300, 400, 0.5)
    assert found.threshold == pytest.approx(10 * 2000 / math.sqrt(2 * 400e6 * 1e-3))
    fwhm = 1.22 * 299792458 / 1.3e9 / 12
    assert found.beam.omega == pytest.approx([3 * math.pi * fwhm**2 / 4])
    # A Gaussian's Euclidean rate, ∫ B^1.5 dΩ, is π FWHM² / (6 ln 2).
    beam = fz.load_surveys(write(DISH + "dish = 12", "a.toml"))[0].instrument.beam
    rate = np.dot(np.power(beam.b, 1.5), beam.omega)
    assert rate == pytest.approx(math.pi * fwhm**2 / (6 * math.log(2)), rel=1e-3)


def test_units_and_files_in_a_telescope(write):
    write("B;Omega (sr)\n0,5;0,02\n1;0,01\n", "beam.csv")
    write("dm value\n0 1\n900 0.5\n", "eta.txt")
    write("dm,dm_ism,snr\n300,40,20\n", "found.csv")
    settings = (
        "[telescope]\nThreshold = '500 mJy ms'\nfrequency = '1.4 GHz'\nbandwidth = 300\n"
        "time-resolution = '64 us'\nchannel_width = '250 kHz'\ndays = '48 h'\nsnr_threshold = 8\n"
        "beam = 'beam.csv'\nefficiency = 'eta.txt'\nbursts = 'found.csv'\n"
    )
    (survey,) = fz.load_surveys(write(settings, "a.toml"))
    found = survey.instrument
    numbers = found.threshold, found.frequency, found.time_resolution, found.channel_width
    assert numbers == pytest.approx((0.5, 1400, 0.064, 0.25))
    assert found.beam == fz.Beam([0.5, 1], [0.02, 0.01])
    assert found.efficiency == Curve([0, 900], [1, 0.5])
    assert (survey.days, survey.bursts.s.tolist()) == (2, [2.5])


def test_a_row_of_a_beam_is_never_dropped_in_silence(write):
    telescope = write(DISH + "beam = 'beam.csv'", "a.toml")
    write("b,omega\n#DIV/0!,0.02\n1,0.01\n", "beam.csv")
    with pytest.raises(fz.InputError, match="beam.csv, row 1.*not a number"):
        fz.load_surveys(telescope)
    write("b,omega\n#0.5,0.02\n1,0.01\n", "beam.csv")
    with pytest.warns(fz.FrbzdmWarning, match="not read: 2"):
        fz.load_surveys(telescope)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (DISH, "needs: beam or dish or field_of_view"),
        (DISH + "dish = 12\nthreshold = 1", "sefd or threshold, not both"),
        (DISH + "field_of_view = 30\nbeams = 2", "beams has no effect without dish"),
        (DISH + "dish = '12 ms'", "needs m"),
        (DISH + "dish = true", "must be a number"),
        (DISH + "field_of_view = 50000", "larger than the sky"),
        (DISH + "dsh = 12", "Did you mean 'dish'"),
        (DISH + "beam = 'none.csv'", "Cannot read"),
        (DISH.replace("1100, 1500", "1.1, 1.5") + "dish = 12", "looks like GHz"),
        ("dish = ", "not valid TOML"),
        ("dish = 1\nband = [", "not valid TOML.*line 2, the end"),
        pytest.param("band = " + "[" * 51 + "]" * 51, "levels of nesting is 50", id="limit"),
        pytest.param("band = " + "[" * 5000, "nested too deeply", id="nested"),
        pytest.param("a." * 60 + "a = 1", "nested too deeply", id="dotted"),
        pytest.param("dish = " + "1" * 5000, "thousands of digits", id="digits"),
        ("base = 'a.toml'", "its own base"),
        ("base = 'askap_ics'\nexclude = ['nobody']", "no such burst"),
        ("base = 'askap_ics'\nexclude = [180924]", "names in quotes"),
        (f"base = '{V1}'\nexclude = ['010724']", "give the count"),
    ],
)
def test_a_bad_telescope_is_refused(settings, cause, write):
    with pytest.raises(fz.InputError, match=f"a.toml.*{cause}"):
        fz.load_surveys(write(settings, "a.toml"))


def test_changes_to_a_base(write, doubts):
    (base,) = fz.load_surveys("askap_fe")
    (cut,) = fz.load_surveys(write("base = 'askap_fe'\nsnr_threshold = 19", "a.toml"))
    assert cut.instrument.threshold == 2 * base.instrument.threshold
    assert_allclose(cut.bursts.s, base.bursts.s[base.bursts.s >= 2] / 2)
    assert "below S/N 19 are left out" in doubts()

    first = base.bursts.name[base.bursts.timed][0]
    (less,) = fz.load_surveys(write(f"base = 'askap_fe'\nexclude = ['{first}']", "a.toml"))
    assert (len(less.bursts), less.n_timed) == (23, 19)

    write("dm,dm_ism\n300,40\n")
    (mine,) = fz.load_surveys(write(f"base = '{V1}'\nbursts = 'table.csv'", "a.toml"))
    assert (len(mine.bursts), mine.days, mine.count, mine.z_dm_max) == (1, None, None, None)


def test_a_run_file_with_any_line_ends(write):
    assert read_run(write("seed = 1\rsurveys = ['askap_fe']\r", "run.toml")).seed == 1
