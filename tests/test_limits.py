"""Sizes past their limits are refused at once, and a run file is read or refused."""

import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import frbzdm as fz
from frbzdm.cli.options import ModelFlags, SearchFlags
from frbzdm.engines.priors import parse_prior
from frbzdm.limits import LIMITS, RANGES
from frbzdm.runfile import KEYS, read_run
from frbzdm.studies.cubes import _axis

DEEP = 20_000


@pytest.mark.parametrize(
    "line",
    [
        "sample --draws 3000000000",
        "sample --draws 1e300",
        "sample --chains 5000 --draws 5000",
        "sample --warmup 3000000000",
        "sample --workers 100000",
        "calibrate --mocks 3000000000",
        "calibrate --ess 3000000000",
        "check --mocks 3000000000",
        "pseudo-experiments gamma --mocks 3000000000",
        "profile gamma alpha --points 40000",
        "compare a.toml b.toml --evidence --live-points 3000000000",
        "cube --axis gamma=-2:-1:3000000000",
        "cube --out c.nc --axis h0=60:70:40000 --axis alpha=-2:-1:40000 --axis sfr_n=0:1:40000",
    ],
)
def test_a_size_past_its_limit_is_refused(cli, line):
    assert "The limit on" in cli(*line.split()).error
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "flags",
    [
        "--frequency 1e300",
        "--snr-threshold 1e-300",
        "--threshold 1e-300",
        "--time-resolution 1e300",
        "--tsys 50 --dish 1e300",
        "--tsys 50 --dish 12 --dishes 1e300",
        "--channels 1e300",
        "--years 1e300",
        "--dm-ism 1e300",
        "--repeaters --fields 1e300",
    ],
)
def test_a_telescope_past_its_limits_is_refused(cli, flags):
    line = f"forecast --preset paper --survey askap_fe {flags}"
    assert "outside its limits" in cli(*line.split()).error


def test_so_are_its_curves_and_a_bursts_own_settings():
    instrument = fz.load_surveys("askap_fe")[0].instrument
    for absurd in (
        lambda: instrument.replace(efficiency=fz.Curve([0, 1], [1, 1e300])),
        lambda: fz.Beam(1e300, 1),
        lambda: fz.Bursts(dm=[500], dm_ism=30, frequency=1e300),
        lambda: fz.Bursts(dm=[500], dm_ism=30, threshold=1e-300),
    ):
        with pytest.raises(fz.InputError, match="outside its limits"):
            absurd()


@pytest.mark.slow
def test_the_limits_hold_in_python_too():
    like = fz.Likelihood(fz.preset("paper"), fz.load_surveys("askap_fe"))
    for study, size in ((fz.sample, "draws"), (fz.sample, "workers"), (fz.calibrate, "mocks")):
        with pytest.raises(fz.InputError, match=f"limit on {size}"):
            study(like, **{size: 3 * 10**9})


def test_the_manual_states_each_limit():
    page = (Path(__file__).parents[1] / "docs" / "limits.md").read_text()
    for name, most in LIMITS.items():
        words = name.replace("_", "[-_]")
        assert re.search(rf"(?im)^\|[^|]*{words}.*\| {most:,} \|", page), name
    for name, (low, high, _) in RANGES.items():
        row = re.search(rf"(?im)^\|[^|]*\b{name}\b[^|]*\| (\S+) to (\S+)", page)
        assert row and (float(row[1]), float(row[2])) == (low, high), name


@pytest.mark.parametrize(
    "text",
    [
        "surveys = " + "[" * DEEP + "]" * DEEP,
        "surveys = " + "[" * 200 + "]" * 200,
        "set = " + "{a = " * DEEP + "1" + "}" * DEEP,
        "set" + ".a" * DEEP + " = 1",
        "[sample" + ' . "a"' * DEEP + "]",
    ],
    ids=range(5),
)
def test_a_deeply_nested_run_file_is_refused(cli, text):
    Path("run.toml").write_text(text)
    assert "nest" in cli("loglike", "run.toml").error


def test_running_out_of_memory_is_one_line(cli, monkeypatch):
    monkeypatch.setattr("frbzdm.cli.loglike.loglike", lambda: bytearray(2**60))
    assert "not enough memory" in cli("loglike").error


fuzz = settings(
    max_examples=300,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
NUMBERS = st.sampled_from(
    ["0", "1", "-1", "-1.2", "3", "1e300", "1e-300", "inf", "-inf", "nan", "9" * 400, "9" * 5000]
)
NAMES = st.sampled_from(["gamma", "h0", "log10_rate", "energy", "gamma,h0", "", "x"])
PRIORS = st.builds(
    "{}({}, {})".format,
    st.sampled_from(["normal", "uniform", "log-uniform", "x"]),
    NUMBERS,
    NUMBERS,
)
WORDS = st.sampled_from(
    ["paper", "fine", "schechter", "a:b", "a.py:B", "~x/y.nc", "\\u0000.nc", ":"]
)
VALUES = st.recursive(
    NUMBERS
    | st.sampled_from(["true", "1979-05-27", "07:32:00"])
    | (WORDS | NAMES | PRIORS).map('"{}"'.format),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.builds('{{"{}" = {}}}'.format, NAMES, inner)
    ),
    max_leaves=4,
)
LINES = st.builds("{} = {}".format, st.sampled_from([*KEYS, "path", "sample"]), VALUES)


def read_or_refused(function, *arguments):
    """Any exception other than InputError fails the test."""
    try:
        return function(*arguments)
    except fz.InputError as error:
        assert str(error)
        return None


@fuzz
@given(st.lists(LINES, max_size=2).map(lambda lines: "\n".join(lines).encode()) | st.binary())
@pytest.mark.slow
def test_any_run_file_is_read_or_refused(tmp_path, content):
    (path := tmp_path / "run.toml").write_bytes(content)
    if run := read_or_refused(read_run, path):
        assert isinstance(read_or_refused(run.population), fz.Population | None)
        assert isinstance(read_or_refused(run.load_surveys), list | None)


@fuzz
@given(NAMES, st.lists(NUMBERS, max_size=4).map(":".join) | PRIORS | st.text(max_size=8))
@pytest.mark.slow
def test_any_flag_is_read_or_refused(name, text):
    pair = (f"{name}={text}",)
    for group in (ModelFlags(set=pair), SearchFlags(priors=pair), SearchFlags(bounds=pair)):
        if run := read_or_refused(ModelFlags().resolve, None, group):
            read_or_refused(run.population)
    if prior := read_or_refused(parse_prior, text):
        assert prior.low < prior.high
    gamma = fz.preset("paper").parameter("gamma")
    if (axis := read_or_refused(_axis, gamma, text)) is not None:
        assert gamma.limits()[0] <= axis.min() <= axis.max() <= gamma.limits()[1]
