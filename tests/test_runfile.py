"""Run files, and how flags lie over them."""

import sys
from pathlib import Path

import pytest

import frbzdm as fz
from frbzdm.cli.options import ModelFlags, SearchFlags
from frbzdm.runfile import read_run

FIXTURE = Path(__file__).parent / "fixtures" / "run_v1.toml"
COMPONENT = """
import frbzdm as fz

class Linear(fz.Evolution):
    parameters = (fz.Parameter("slope", 1.0, -3, 3, free=True),)

    def ln_relative(self, z, p):
        return p["slope"] * z
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a file in a directory that is not the working one."""
    (tmp_path / "runs").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(text, name="run.toml"):
        path = Path("runs") / name
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.mark.parametrize(
    ("text", "warned"),
    [("", 1), ("# energy = 'schechter'\n", 1), ("format = 1", 0), ("[cube]\n", 0)],
)
def test_a_file_with_no_settings_gives_the_defaults_and_says_so(write, recwarn, text, warned):
    expected = fz.preset("paper") if "format = 1" in text else fz.Population()
    assert ModelFlags().resolve(write(text)).population() == expected
    assert sum("run.toml holds no settings" in str(w.message) for w in recwarn) == warned


def test_format_1_opens():
    run = read_run(FIXTURE)
    assert run.search() == {
        "free": ["dm_halo"],
        "fixed": {"alpha": -1.5},
        "priors": {"dm_halo": "normal(50, 15)"},
        "bounds": {"gamma": (-1.4, -0.6)},
    }
    assert run.population() == fz.preset("paper").replace(alpha=-1.5)
    assert [survey.name for survey in run.load_surveys()] == ["askap_fe", "askap_ics", "parkes_mb"]
    assert (run.seed, run.commands["sample"]) == (7, {"draws": 2000})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format = 3\nnew_key = 1", "Upgrade frbzdm"),
        ("seed = 1\npreset = paper\n", "line 2"),
        ('seed = 1\nfree = ["h0",', "line 2"),
        ('survey = ["askap_fe"]', "Did you mean 'surveys'"),
        ("[sampel]\ndraws = 3", "Did you mean 'sample'"),
        ('path = "elsewhere"', "Unknown key 'path'"),
        ("sample = 3", "must be a table"),
        ("[set]\ngama = -1", "Did you mean 'gamma'"),
        ("[set]\ngamma = -9", "outside its range"),
        ("[set]\ngamma = nan", "outside its range"),
        ("[set]\ngamma = true", "set.gamma = True"),
        ('[set]\ngamma = -1\nfree = ["h0"]', "move it above the first table"),
        ("[bounds]\ngamma = [-1]", "bounds.gamma"),
        ("[bounds]\ngamma = [-0.6, -1]", "must increase"),
        ('[priors]\ngamma = "normal(-1)"', "Cannot read the prior"),
        ('free = "h0"', "valid list"),
        ('free = ["h0"]\n[set]\nh0 = 70', "both set"),
        ('free = ["evolution_k"]', "--evolution power-law"),
        ('surveys = ["askap_f"]', "Did you mean 'askap_fe'"),
        ("surveys = [3]", "a name, a path or a table"),
        ("surveys = []", "surveys is empty"),
        ('energy = "schecter"', "Did you mean 'schechter'"),
        ('preset = "papr"', "Did you mean 'paper'"),
        ('preset = "fit.nc"', "no file runs/fit.nc"),
        ('evolution = "absent.py:Linear"', "no file"),
    ],
)
def test_a_fault_is_named_with_its_file(write, text, words):
    path = write(text)
    with pytest.raises(fz.InputError, match=words) as caught:
        run = ModelFlags().resolve(path)
        run.load_surveys(), run.population()
    assert str(caught.value).startswith(str(path))


def test_a_flag_at_fault_does_not_blame_the_file():
    with pytest.raises(fz.InputError, match=r"^Unknown parameter 'gama'"):
        ModelFlags(set=("gama=-1",)).resolve(FIXTURE).population()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_read_as_windows_saves_it(tmp_path, encoding):
    text = "# Müller ± 2°\r\nseed = 3\r\n[set]\r\nh0 = 70\r\n"
    (path := tmp_path / "run.toml").write_bytes(text.encode(encoding))
    assert read_run(path).set == {"h0": 70}


@pytest.mark.slow
def test_python_gets_the_fit_of_the_command(paper_cli):
    """A free halo makes the first burst possible, so it stays, whoever builds the likelihood."""
    rows = [(87.8, 0.004), (250, 0.1), (330, 0.2), (420, 0.3), (560, 0.4), (610, 0.5)]
    Path("s.csv").write_text("dm,z,dm_ism\n" + "".join(f"{dm},{z},40\n" for dm, z in rows))
    held = "[set]\nhost_mu = 1.8\nhost_sigma = 0.4"
    Path("run.toml").write_text(
        f'preset = "paper"\nsightlines = "s.csv"\nfree = ["dm_halo"]\n{held}'
    )
    found = paper_cli("fit", "run.toml", "--json").json
    run = read_run("run.toml")
    assert fz.fit(run.likelihood(), **run.search()).params == pytest.approx(found["params"])
    assert found["sightlines"]["n"] == 6 and found["params"]["dm_halo"] < 47.8


def test_flags_override_the_file_name_by_name():
    flags = ModelFlags(surveys=("parkes_mb",), set=("dm_halo=30", "gamma=-1"), energy="schechter")
    run = flags.resolve(FIXTURE, SearchFlags(free=("alpha",), bounds=("sfr_n=-1:2",)))
    assert run.search() == {
        "free": ["alpha"],
        "fixed": {"dm_halo": 30, "gamma": -1},
        "priors": {},
        "bounds": {"sfr_n": (-1, 2)},
    }
    assert run.population() == fz.preset("paper").replace(energy="schechter", dm_halo=30, gamma=-1)
    assert [survey.name for survey in run.load_surveys()] == ["parkes_mb"]


def test_a_flag_that_is_off_or_at_its_default_overrides_too(write):
    path = write('repeaters = true\nresolution = "fine"')
    assert (ModelFlags().resolve(path).repeaters, ModelFlags().resolve(path).resolution) == (
        True,
        "fine",
    )
    run = ModelFlags(repeaters=False, resolution="default").resolve(path)
    assert (run.repeaters, run.resolution) == (False, "default")


def test_paths_start_from_the_file_and_those_of_flags_do_not(write):
    path = write('surveys = ["mine.ecsv", {name = "deep", base = "mine.ecsv", threshold = 1}]')
    (survey,) = fz.load_surveys("askap_ics")
    survey.replace(name="beside").save("runs/mine.ecsv")
    survey.replace(name="here").save("mine.ecsv")
    beside, deep = ModelFlags().resolve(path).load_surveys()
    assert (beside.name, deep.name, deep.instrument.threshold) == ("beside", "deep", 1)
    assert ModelFlags(surveys=("mine.ecsv",)).resolve(path).load_surveys()[0].name == "here"


def test_a_component_comes_from_a_file_beside_the_run_file(write):
    write(COMPONENT, "linear_rise.py")
    path = write('evolution = "linear_rise.py:Linear"\n[set]\nslope = 2')
    population = ModelFlags().resolve(path).population()
    assert population.options["evolution"] == "linear_rise:Linear"
    assert population.params["slope"] == 2


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("faulty_rise.py", "\n1 / 0", "line 2: ZeroDivisionError"),
        ("json.py", COMPONENT, "another module is already called json"),
        ("empty_rise.py", "", "Linear"),
    ],
)
def test_a_component_that_cannot_load_is_refused(write, name, code, words):
    write(code, name)
    with pytest.raises(fz.InputError, match=words):
        ModelFlags().resolve(write(f'evolution = "{name}:Linear"')).population()
