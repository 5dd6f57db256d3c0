"""What all commands share: help, errors, warnings, JSON and the compilation cache."""

import io
import os
import subprocess
import sys
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest

from frbzdm import FrbzdmWarning, InputError
from frbzdm.cli import COMMANDS, main
from frbzdm.cli.cache import enable_compilation_cache
from frbzdm.cli.options import ModelFlags, RunFile, Seed, flag
from frbzdm.cli.output import table
from frbzdm.cli.session import Files, Output, beside


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from frbzdm.cli import COMMANDS, main\n"
        "assert all(main([*words, '--help']) == 0 for words in [[], *zip(COMMANDS)])\n"
        "heavy = {'jax', 'astropy', 'matplotlib', 'xarray', 'scipy'} & set(sys.modules)\n"
        "assert not heavy, heavy"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(f"frbzdm {name}" in done.stdout for name in COMMANDS)


def test_help_lists_every_choice_of_model(cli, monkeypatch):
    from frbzdm.model_options import OPTIONS

    monkeypatch.setenv("COLUMNS", "300")
    lines = cli("loglike", "--help").out.splitlines()
    for option, known in OPTIONS.items():
        (line,) = (line for line in lines if f"--{option.replace('_', '-')} " in line)
        assert all(name in line for name in known.choices), line


@pytest.mark.slow
def test_the_module_exits_with_the_status():
    done = subprocess.run([sys.executable, "-m", "frbzdm", "fitt"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert 'Did you mean "fit"' in done.stderr


@pytest.mark.parametrize("encoding", ["cp1252", pytest.param("ascii", marks=pytest.mark.slow)])
def test_help_and_answers_suit_an_output_without_greek(stand_in, monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    assert all(main([name, "--help"]) == 0 for name in COMMANDS)
    stand_in(lambda: Output().report({}, "Λ ≤ λ 星", table(["Ω"], [[1]])))
    assert main(["loglike"]) == 0
    stream.seek(0)
    assert r"Lambda <= lambda \u661f" in stream.read()


def test_json_is_strict_and_alone_on_stdout(cli, stand_in):
    def command(*, output: Output = Output()):
        sys.stdout.write("chatter from a user's component\n")
        for _ in range(2):
            warnings.warn("Look [bold]again[/bold].", FrbzdmWarning, stacklevel=1)
        return output.report({"a": np.array([[1.5, np.nan]]), "b": (-np.inf, np.int64(2))})

    stand_in(command)
    outcome = cli("loglike", "--json")
    doubt = "Look [bold]again[/bold]."
    assert outcome.json == {"a": [[1.5, None]], "b": [None, 2], "warnings": [doubt]}
    assert outcome.err == f"chatter from a user's component\nWarning: {doubt}\n"


def test_a_table_keeps_text_and_digits_in_a_narrow_terminal(cli, stand_in, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    row = ["[red]x[/] :smile: \x1b[2J", "123456789.125", 2 / 3, None]
    stand_in(lambda: Output().report({}, table(["[b]", "b", "c", "d"], [row], title="[/]")))
    title, header, _, body = cli("loglike").out.splitlines()
    assert (title.strip(), header.split()[0]) == ("[/]", "[b]")
    assert body.split() == ["[red]x[/]", ":smile:", r"\x1b[2J", "123456789.125", "0.6667", "-"]


@pytest.mark.parametrize("words", [("--dec", "-40:54:00.1"), ("--dec=-40:54:00.1",)])
def test_negative_values_follow_a_space_or_an_equals_sign(cli, stand_in, words):
    stand_in(lambda *, dec="": Output(json=True).report({"dec": dec}))
    assert cli("loglike", *words).json["dec"] == "-40:54:00.1"


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (InputError("Bad [/] input."), 2, "Error: Bad [/] input.\n"),
        (PermissionError(13, "Permission denied", "a.nc"), 2, "Error: a.nc: Permission denied.\n"),
        (KeyboardInterrupt(), 130, "Stopped: interrupted.\n"),
    ],
    ids=["input", "file", "interrupt"],
)
def test_failures_end_in_one_line(cli, stand_in, error, code, message):
    def command():
        raise error

    stand_in(command)
    outcome = cli("loglike")
    assert (outcome.code, outcome.out, outcome.err) == (code, "", message)


def test_own_flags_come_from_the_commands_table(cli, stand_in):
    def command(
        run_file: RunFile = None,
        /,
        *,
        live_points: int = 1,
        axis: tuple[str, ...] = (),
        seed: Seed = 1,
        model: ModelFlags = ModelFlags(),
        output: Files = Files(),
    ):
        return output.report({"got": [live_points, axis, seed, output.out]})

    stand_in(command)
    Path("runs").mkdir()
    run = Path("runs/run.toml")
    run.write_text('seed = 7\n[loglike]\nlive_points = 5\nout = "a.nc"\naxis = {h0 = "60:70:3"}')
    assert cli("loglike", run, "--json").json["got"] == [5, ["h0=60:70:3"], 7, "runs/a.nc"]
    flags = ["--json", "--live-points=1", "--axis=x", "--seed=1", "--out=b.nc"]
    assert cli("loglike", run, *flags).json["got"] == [1, ["x"], 1, "b.nc"]

    run.write_text("[loglike]\nlive_point = 5")
    assert "Did you mean 'live_points'" in cli("loglike", run).error
    run.write_text('[loglike]\nlive_points = "many"')
    assert str(run) in cli("loglike", run).error
    run.write_text("[loglike]\nlive_points = 2.5")
    assert str(run) in cli("loglike", run).error


def test_a_name_or_file_in_a_commands_table_starts_from_the_run_file(cli, stand_in):
    def command(
        run_file: RunFile = None, /, *, to: Annotated[tuple[str, ...], flag("", "NAME|FILE")] = ()
    ):
        return Output(json=True).report({"to": to})

    stand_in(command)
    Path("runs").mkdir()
    Path("runs/run.toml").write_text('[loglike]\nto = ["dsa-110", "mine.toml"]')
    assert cli("loglike", "runs/run.toml").json["to"] == ["dsa-110", str(Path("runs/mine.toml"))]


@pytest.fixture
def pipe():
    """``pipe(text)`` is what the shell makes of ``<(echo text)``."""
    with ExitStack() as stack:

        def make(text):
            end, start = os.pipe()
            stack.callback(os.close, end)
            os.write(start, text.encode())
            os.close(start)
            return f"/dev/fd/{end}"

        yield make


@pytest.mark.skipif(sys.platform == "win32", reason="it has no /dev/fd")
def test_any_text_may_come_through_a_pipe(cli, pipe):
    Path("mine.toml").write_text(scope := "name = 'mine'\nbase = 'askap_ics'\nthreshold = 2")
    Path("bursts.csv").write_text(bursts := "dm,dm_ism\n500,40\n")
    run = "preset = 'paper'\nsurveys = ['mine.toml']\n[redshift]\nlevel = [0.9]"
    flags = "--preset", "paper", "--level", 0.9, "--json"
    expected = cli("redshift", "bursts.csv", "--survey", "mine.toml", *flags).json["bursts"]
    assert cli("redshift", pipe(run), pipe(bursts), "--json").json["bursts"] == expected
    assert cli("redshift", pipe(bursts), "--survey", pipe(scope), *flags).json["bursts"] == expected
    assert cli("parameters", pipe("preset = 'paper'\nset.h0 = 71"), "--json").out.count("71.0")
    assert "is a pipe" in cli("parameters", "--preset", pipe("x")).error


def test_wide_and_combining_characters_keep_a_table_aligned():
    lines = table(["name", "z"], [["快速", 1.5], ["Zoe\u0308", 2.5], ["plain", 3.5]]).splitlines()
    assert lines[2:] == ["快速   1.5", "Zoe\u0308    2.5", "plain  3.5"]


def test_figures_stay_beside_the_result_under_distinct_names(tmp_path):
    paths = beside(tmp_path / "fit.nc", ["../a", "___a", "___A"])
    assert {path.parent for path in paths} == {tmp_path}
    assert len({path.name.lower() for path in paths}) == 3


@pytest.fixture
def environment(monkeypatch, tmp_path):
    variables = {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    monkeypatch.setattr(os, "environ", variables)
    return variables


def test_the_cache_is_in_the_users_directory(environment, tmp_path):
    enable_compilation_cache()
    assert Path(environment["JAX_COMPILATION_CACHE_DIR"]).is_relative_to(tmp_path)


@pytest.mark.parametrize("choice", ["off", "{}/file/cache"])
def test_the_cache_is_off_if_asked_or_impossible(environment, tmp_path, choice):
    (tmp_path / "file").touch()
    environment["FRBZDM_JAX_CACHE"] = choice.format(tmp_path)
    enable_compilation_cache()
    assert environment["JAX_ENABLE_COMPILATION_CACHE"] == "false"
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("loglike --set gama=-1", "Did you mean 'gamma'"),
        ("loglike --set gamma", "NAME=VALUE"),
        ("loglike --set gamma=steep", "gamma=steep"),
        ("loglike --set gamma=-9", "outside its range"),
        ("loglike --set gamma=-1 --set gamma=-1.2", "twice"),
        ("loglike --set energy=1", "use --energy"),
        ("loglike --survey askap_ef", "Did you mean 'askap_fe'"),
        ("loglike --convention published", "Did you mean 'as-published'"),
        ("loglike --widths none", "--widths cannot be 'none'"),
        ("loglike --z-min -1", "z_min"),
        ("loglike --surveys askap_fe", "Did you mean --survey"),
        ("loglike absent.toml", "absent.toml"),
        ("fit --free h0 --set h0=70", "both set"),
        ("fit --bounds gamma=-1", "LOW:HIGH"),
        ("profile", "Name one parameter"),
        ("profile gamma gamma", "two different"),
        ("profile gamma --set gamma=-1", "both set"),
        ("profile gama", "Did you mean 'gamma'"),
        ("cube", "at least one axis"),
        ("cube --axis h0=60:70:3 --prior gamma=uniform(-1,-0.5)", "no axis"),
        ("sample --seed -1", "--seed"),
        ("simulate", "either --n"),
        ("simulate --n 5 --days 5", "either --n"),
        ("simulate --n 2.5", "whole number"),
        ("compare one.toml", "two or more"),
        ("compare a.nc b.nc --set gamma=-1", "finished fit"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cli, line, words):
    assert words in cli(*line.split(), "--json").error
