"""Properties of the readers and of the round trip, on generated input."""

import contextlib
import csv
import dataclasses
import io
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import frbzdm as fz
from frbzdm.io.cells import parse_number
from frbzdm.io.ecsv import checksum
from frbzdm.surveys.instrument import EFFICIENCIES, Curve

quick = settings(
    max_examples=150,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
sizes = st.floats(1e-3, 1e3)
unknown_or = st.just(np.nan).__or__
texts = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=12)


@st.composite
def surveys(draw):
    n = draw(st.integers(0, 4))

    def column(values):
        return draw(st.lists(values, min_size=n, max_size=n))

    def maybe(values):
        return draw(st.none() | values)

    curves = st.builds(lambda x, y: Curve([0, x], [1, y]), sizes, st.floats(0, 1))
    z = np.array(column(unknown_or(st.floats(1e-4, 10))))
    bursts = fz.Bursts(
        name=column(texts),
        dm=column(sizes),
        dm_ism=column(st.floats(0, 1e3)),
        s=column(unknown_or(st.floats(1, 1e6))),
        z=z,
        z_error=z / 10,
        n_bursts=column(st.integers(1, 99)),
        dec=column(unknown_or(st.floats(-90, 90))),
        **{key: column(st.booleans()) for key in ("timed", "s_is_limit", "followed_up")},
        **{key: column(unknown_or(sizes)) for key in ("width", "b", "threshold")},
        candidates={int(i): [(draw(sizes), 0.5)] for i in np.flatnonzero(np.isnan(z))[:1]},
        extra={
            draw(texts | st.sampled_from(["z", "name", "snr"])): column(kind)
            for kind in (texts, st.floats(), st.integers(-9999, 9999))
        },
    )
    instrument = fz.Instrument(
        threshold=draw(sizes),
        frequency=draw(st.floats(600, 1e4)),
        bandwidth=draw(st.floats(1, 1000)),
        time_resolution=draw(sizes),
        channel_width=draw(st.floats(0, 1)),
        beam=fz.Beam([draw(sizes), 1], [1e-9, draw(st.floats(1e-9, 1))]),
        efficiency=draw(st.sampled_from(EFFICIENCIES) | curves),
        mask=maybe(curves),
        dm_max=maybe(sizes),
        width_max=maybe(sizes),
        width_max_smeared=draw(st.booleans()),
    )
    return fz.Survey(
        name=draw(texts),
        source=draw(texts),
        instrument=instrument,
        bursts=bursts,
        days=maybe(sizes),
        count=maybe(st.integers(4, 99)),
        pointings=draw(st.lists(st.tuples(sizes, sizes), max_size=2)),
        completeness=maybe(curves),
        z_dm_max=maybe(sizes),
        **{draw(st.sampled_from(["fields", "sky_area"])): maybe(sizes)},
    )


@pytest.mark.slow
@quick
@given(surveys())
def test_a_saved_survey_reads_back_exactly(tmp_path, doubts, survey):
    survey.save(tmp_path / "s.ecsv", overwrite=True)
    (back,) = fz.load_surveys(tmp_path / "s.ecsv")
    for field in dataclasses.fields(survey):
        if field.name not in ("bursts", "notes"):
            assert getattr(back, field.name) == getattr(survey, field.name)
    assert set(back.notes) >= set(survey.notes)  # reading adds one on repeated names
    for key, column in survey.bursts.columns().items():
        assert_array_equal(getattr(back.bursts, key), column)
    assert back.bursts.candidates == survey.bursts.candidates
    assert back.bursts.extra.keys() == survey.bursts.extra.keys()
    for key, column in survey.bursts.extra.items():
        assert_array_equal(back.bursts.extra[key], column)
    assert checksum(back) == checksum(survey)


rows = st.tuples(
    st.from_regex(r"(FRB ?)?[0-9]{6,8}[A-Z]?", fullmatch=True),
    st.integers(1000, 900_000).map(lambda dm: dm / 100),
    st.integers(20, 9000).map(lambda dm: dm / 10),
    unknown_or(st.integers(1, 40_000).map(lambda z: z / 1e4)),
)


@quick
@given(
    st.lists(rows, min_size=1, max_size=5, unique_by=lambda row: row[0]),
    st.permutations(range(4)),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["", "-1", "-9999", "9999", "null", "--"]),
    st.sampled_from(["", " ± 1", "(2)"]),
    st.sampled_from(["", "Bursts so far\n\n", "# a note\n"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_every_mix_of_styles_gives_the_same_bursts(
    write, data, order, separator, mark, missing, error, title, end, encoding, quoting
):
    cells = [["Name", "DM (pc/cc)", "dm_ism", "Z"]]
    for name, dm, ism, z in data:
        numbers = [f"{dm:.2f}{error}", f"{ism:.1f}", missing if np.isnan(z) else f"{z:.4f}"]
        cells.append([name, *(number.replace(".", mark) for number in numbers)])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n")
    writer.writerows([row[i] for i in order] for row in cells)
    bursts, _ = fz.read_bursts(write((title + text.getvalue()).replace("\n", end).encode(encoding)))
    for key, column in zip(("name", "dm", "dm_ism", "z"), zip(*data, strict=True), strict=True):
        assert_array_equal(getattr(bursts, key), column)


@quick
@given(
    st.sampled_from([-1, 1]),
    st.tuples(st.integers(0, 23), st.integers(0, 59), st.integers(0, 5999).map(lambda s: s / 100)),
    st.sampled_from(["{:02}:{:02}:{:05.2f}", "{} {} {}", "{}d{}m{}s", "{}°{}'{}\""]),
)
def test_sexagesimal_angles(sign, parts, form):
    degrees = parts[0] + parts[1] / 60 + parts[2] / 3600
    assert_allclose(parse_number("-+"[sign > 0] + form.format(*parts), "dec"), sign * degrees)
    assert_allclose(parse_number("{}:{}:{}".format(*parts), "ra"), 15 * degrees)


SAMPLES = {
    "t.csv": "name,dm,snr,z,ra,dec,nrep\nA,362.4,21,0.32,21:44:25,-40:54:00,1\nB,500,12,,30,-5,2\n",
    "t.txt": "name  dm   dm_ism  z\nA     362  40      0.3\nB     500  30\n",
    "s.ecsv": (Path(__file__).parents[1] / "fixtures" / "survey_v1.ecsv").read_text("utf-8"),
    "z.dat": "BMETHOD 0\nDIAM 12\nTOBS 5\nNORM_FRB 1\nMAX_IDT 4096\nMAX_IW 12\nMAXWMETH 1\n"
    "KEY ID DM DMG SNR Z FBAR\nFRB a 300 40 12 0.1 900\nFRB b 500 30 20 -1 950\n",
    "t.toml": "base = 'askap_ics'\nsefd = 90\nband = [700, 1000]\nchannels = 64\ndish = 12\n"
    "exclude = []\npointings = [[30, 1]]\nmask = {dm = [0, 9], value = [1, 0]}\n",
    "s.json": json.dumps(
        {"energy": {"lEmax": 41.5, "gamma": -1}, "width": {"Wmethod": 3, "Wlogmean": 0}}, indent=1
    ),
}
PIECES = [*"\n\t ,;:#\"'-.0[]{}=±", "", "nan", "inf", "1e999", "9" * 30, "null", "true", "dm", "[]"]


@pytest.mark.slow
@settings(quick, max_examples=900)
@given(
    st.sampled_from(sorted(SAMPLES)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from(PIECES)), max_size=3),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(write, doubts, name, edits):
    text = SAMPLES[name]
    for where, length, piece in edits:
        start = int(where * 7919) % len(text)
        text = text[:start] + piece + text[start + length :]
    path = write(text, name)
    with contextlib.suppress(*[fz.InputError] * bool(edits)):
        if name.endswith(".json"):
            assert np.isfinite(fz.read_zdm_state(path)["log10_rate"])
        elif name in ("t.csv", "t.txt"):
            bursts, report = fz.read_bursts(path, skip_bad=True)
            assert len(bursts) + report.merged + len(report.left_out) == report.rows
        else:
            assert fz.load_surveys(path)[0].instrument.threshold > 0
