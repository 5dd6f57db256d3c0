"""Answers from kept tables: against the full computation, and as a cache."""

import dataclasses
import itertools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.coordinates import SkyCoord

import frbzdm as fz
from frbzdm import caches
from frbzdm.predictions import p_z
from frbzdm.predictions.choice import Choice
from frbzdm.predictions.ensemble import Ensemble
from frbzdm.predictions.factors import Tables
from frbzdm.predictions.fluences import ANY_TELESCOPE
from frbzdm.predictions.prediction import predict
from frbzdm.telescopes import as_survey

pytestmark = pytest.mark.filterwarnings("ignore::frbzdm.FrbzdmWarning")

DRAWS = 4
OWN = {"sefd": 30, "dish": 12, "band": [700, 1000], "channels": 512, "time_resolution": 0.5}
LEVELS = (0.025, 0.16, 0.5, 0.84, 0.975)
#: From less than the Galaxy's DM to far past the turn, and from the threshold to very bright.
_EXCESS, _ISM, _S = np.transpose(
    list(itertools.product([35, 70, 400, 1500, 4000], [25, 300], [np.nan, 1.1, 12, 900]))
)
HARD = fz.Bursts(dm=_EXCESS + _ISM, dm_ism=_ISM, s=_S)


@pytest.fixture
def computed(monkeypatch):
    """The number of bursts in each call of the full computation."""
    calls, compute = [], p_z.compute

    def counted(ensemble, survey, bursts, *arguments):
        calls.append(len(bursts))
        return compute(ensemble, survey, bursts, *arguments)

    monkeypatch.setattr(p_z, "compute", counted)
    return calls


def as_toml(settings):
    return "\n".join(f"{key} = {value}" for key, value in settings.items())


def quantiles(found):
    return np.array([found.quantile(level) for level in LEVELS])


def in_full(survey, bursts, error=None, population=None, posterior=None):
    """Few enough at a time that no table of any kind is used."""
    sets = Choice.in_full(Ensemble.of(population, posterior, None, DRAWS))
    parts = (bursts[start : start + 10] for start in range(0, len(bursts), 10))
    found = (predict(sets, as_survey(survey), some, error) for some in parts)
    return np.hstack(list(map(quantiles, found)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("survey", "sets", "most"),
    [
        (OWN, {}, 8),
        ("chime", {}, 12),
        (OWN, {"posterior": "james2022"}, 24),
        (OWN, {"population": "paper"}, 24),
    ],
)
def test_the_hardest_bursts_are_within_a_hundredth(survey, sets, most, computed):
    found = quantiles(fz.redshift(survey, HARD, **sets, draws=DRAWS))
    assert sum(computed) <= most
    np.testing.assert_allclose(found, in_full(survey, HARD, **sets), rtol=0.01)


@pytest.mark.slow
def test_no_burst_is_lost_if_the_full_computation_has_other_nodes(monkeypatch):
    """The tables are then read again. Here any check of that second reading would fail."""

    def stricter(tables, bursts, n, tolerance):
        return read(tables, bursts, n, tolerance if n == 60 or np.isinf(tolerance) else 0)

    read = Tables.read
    monkeypatch.setattr(Tables, "read", stricter)
    monkeypatch.setattr("frbzdm.predictions.prediction._NODES", 60)
    assert list(fz.redshift(OWN, dm=[300, 20_000], dm_ism=30, draws=DRAWS).problems) == [1]


@pytest.mark.slow
def test_a_near_burst_of_high_dm_is_resolved():
    """Its nodes reach z = 7, and a fortieth of its p(z) lies below 0.002."""
    burst = fz.Bursts(dm=5300, dm_ism=133, s=98)
    sets = (Ensemble.of(None, None, None, DRAWS, resolution=x) for x in ("default", "fine"))
    usual, fine = (predict(Choice.in_full(one), as_survey("askap_ics"), burst) for one in sets)
    np.testing.assert_allclose(quantiles(usual), quantiles(fine), rtol=0.007)


@pytest.mark.slow
@pytest.mark.parametrize(("posterior", "error"), [(None, 0), (None, 0.2), ("james2022", 0.2)])
def test_a_fluence_and_its_energy_are_within_a_hundredth(posterior, error, computed):
    """In james2022 the frequency changes the energy, by another factor in each draw."""
    given = {"dm": [220, 600, 1500, 600], "dm_ism": 40, "fluence": [300, 2, 0.5, 2]}
    bursts = fz.Bursts(**given, frequency=[900, 400, 900, 3000], fluence_is_limit=[0, 0, 0, 1])
    choice = Choice.of(None, posterior, None, DRAWS)
    found = predict(choice, ANY_TELESCOPE, bursts, error)
    assert sum(computed) <= (1 if posterior else 0)  # its energies end sharply
    full = predict(Choice.in_full(choice.ensemble), ANY_TELESCOPE, bursts, error)
    np.testing.assert_allclose(quantiles(found), quantiles(full), rtol=0.01)
    for row, z in enumerate(full.quantile(0.5)):
        for kept, exact in zip(found.ln_energy[:, row], full.ln_energy[:, row], strict=True):
            expected = np.interp(z, full.grid.nodes[row], exact)
            assert np.interp(z, found.grid.nodes[row], kept) == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("posterior", [None, "james2022"])
def test_a_fluence_beside_a_telescope_is_within_a_hundredth(posterior, computed):
    given = {"dm": [300, 600, 900, 600, 600], "s": [1.2, 5, np.nan, 2, 5], "dm_ism": 40}
    bursts = fz.Bursts(**given, fluence=[0.5, 40, 3, 9, np.nan], s_is_limit=[0, 0, 0, 1, 0])
    found = fz.redshift(OWN, bursts, posterior=posterior, draws=DRAWS)
    assert np.isfinite(found.log10_energy.median[:4]).all() and (posterior or not computed)
    expected = in_full(OWN, bursts, found.fluence_error, posterior=posterior)
    np.testing.assert_allclose(quantiles(found), expected, rtol=0.01)
    assert posterior or found.median[1] < 0.97 * found.median[4]  # so the fluence has counted


@pytest.mark.slow
def test_what_the_tables_cannot_serve_is_computed(computed):
    """A notch of efficiency between two nodes, a burst's own threshold, and an impossible DM."""
    survey = as_survey(OWN)
    notch = fz.Curve([0, 590, 600, 610, 9000], [1, 1, 0.05, 1, 1])
    survey = survey.replace(instrument=survey.instrument.replace(efficiency=notch))
    bursts = fz.Bursts(
        dm=[300, 600, 300, 20_000], dm_ism=30, threshold=[np.nan, np.nan, 50, np.nan]
    )
    found = fz.redshift(survey, bursts, draws=DRAWS)
    assert computed == [3] and list(found.problems) == [3]
    np.testing.assert_allclose(quantiles(found), in_full(survey, bursts), rtol=0.01)


def test_whatever_changes_the_answer_changes_the_key():
    def key(survey=OWN, population=None, posterior=None, fixed=None, draws=DRAWS, **settings):
        choice = Choice.of(population, posterior, fixed, draws, **settings)
        return caches.digest(choice.key(as_survey(survey)))

    changes = [{"sefd": 31}, {"dish": 13}, {"channels": 256}, {"dm_max": 900}, {"beams": 2}]
    keys = [key(OWN | change) for change in changes]
    keys += [key(), key(fixed={"dm_halo": 40}), key(fixed={"dm_halo": 41}), key(draws=3)]
    keys += [key(posterior="james2022"), key(population="paper"), key(population="best-fit")]
    keys += [key(resolution="fine"), key(population="paper", resolution="fine")]
    assert len(set(keys)) == len(keys)
    assert key(OWN | {"name": "another", "days": 3}) == key()


@pytest.mark.slow
def test_a_file_that_is_edited_in_place_is_read_again(cli, shipped):
    def median(sefd, shift):
        Path("own.toml").write_text(as_toml(OWN | {"sefd": sefd}))
        draws = shipped.draws | {"host_mu": shipped.draws["host_mu"] + shift}
        dataclasses.replace(shipped, draws=draws).save("own.nc", overwrite=True)
        line = "redshift --survey own.toml --posterior own.nc --dm 500 --dm-ism 40 --draws 4 --json"
        return cli(*line.split()).json["bursts"][0]["z_median"]

    first = median(30, 0)
    assert median(3000, 0) < 0.95 * first and median(30, 0.3) < 0.95 * first
    assert median(30, 0) == first


@pytest.mark.slow
def test_nothing_is_kept_for_a_users_component(computed):
    class Blunt(fz.Efficiency):
        def ln_efficiency(self, ln_w, dm, smearing, sampling, p):
            return -0.5 * ln_w.clip(0) - dm / 1000

    survey = as_survey(OWN)
    own = survey.replace(instrument=survey.instrument.replace(efficiency=Blunt()))
    choice = Choice.of(None, None, None, DRAWS, [own])
    assert choice.key(survey) and not choice.key(own)

    class Even(fz.Evolution):
        def ln_relative(self, z, p):
            return 0 * z

    assert not Choice(lambda: choice.ensemble.replace(evolution=Even())).key()
    predict(choice, survey, HARD[16:17])
    assert not computed


class TestTheFolder:
    @pytest.fixture(autouse=True)
    def _folder(self, tmp_path, monkeypatch):
        monkeypatch.setenv("FRBZDM_JAX_CACHE", str(tmp_path))
        self.made, self.tables = 0, tmp_path / "tables"

    def kept(self, key="a"):
        """As a new process would get it."""

        def make():
            self.made += 1
            return {"x": np.arange(5000.0), "y": np.ones(3)}

        caches._slot.cache_clear()
        found = caches.kept(key, make)
        assert found["x"].tolist() == list(range(5000)) and found["y"].tolist() == [1, 1, 1]

    def test_any_damage_is_mended(self):
        self.kept()
        (file,) = self.tables.iterdir()
        whole = file.read_bytes()
        for place in [*range(0, 900, 7), *range(900, len(whole), 2500), *range(-400, 0, 3)]:
            damaged = bytearray(whole)
            damaged[place] ^= 0x11
            file.write_bytes(damaged)
            self.kept()
        for damaged in (b"", whole[:-30], whole.replace(b"(5000,)", b"(4000,)")):
            file.write_bytes(damaged)
            self.made = 0
            self.kept(), self.kept()
            assert self.made == 1

    def test_other_code_does_not_read_it(self, monkeypatch):
        self.kept(), self.kept()
        assert self.made == 1 and fz.integrity.this_code() in caches._code()
        monkeypatch.setattr(caches, "_code", lambda: ["later"])
        self.kept()
        assert self.made == 2

    def test_many_processes_may_write_and_read_at_once(self):
        """Each finds that there is no table, and only then does any of them make one."""
        script = """
import sys, numpy as np
from frbzdm import caches
def make():
    print(flush=True), sys.stdin.read()
    return {"x": np.arange(5000.0), "y": np.ones(3), "bulk": np.ones(10**6)}
for _ in range(5):
    caches._slot.cache_clear()
    assert caches.kept("a", make)["bulk"].sum() == 10**6
"""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        runs = [subprocess.Popen([sys.executable, "-c", script], **pipes) for _ in range(4)]
        assert [run.stdout.readline().strip() for run in runs] == [b""] * 4
        for run in runs:
            run.stdin.close()
        for run in runs:
            with run:
                assert run.stdout.read() == b"" and run.wait() == 0  # it was not made again
        self.kept()
        assert self.made == 0 and len(list(self.tables.iterdir())) == 1

    def test_it_need_not_be_writable(self):
        self.tables.touch()
        self.kept(), self.kept()
        assert self.made == 2

    def test_it_stays_small(self, monkeypatch):
        monkeypatch.setattr(caches, "_ROOM", 100_000)
        for key in "abcde":
            self.kept(key)
        assert len(list(self.tables.iterdir())) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "redshift {burst} --fluence 12",
        "redshift {burst} --preset paper",
        "host {galaxies} {burst} --error-a 2 --depth 24",
        "forecast --days 30 --depth 24",
    ],
)
def test_a_later_run_gives_the_same_answer_without_jax(command, tmp_path):
    (galaxies := tmp_path / "galaxies.csv").write_text("ra,dec,radius,mag\n180.0003,20,1.2,20.5\n")
    (telescope := tmp_path / "own.toml").write_text(as_toml(OWN))
    line = command.format(galaxies=galaxies, burst="--dm 450 --ra 180 --dec 20 --snr 25")
    line += f" --survey {telescope} --out {tmp_path / 'answer.csv'} --overwrite"  # with a figure
    script = "import sys; from frbzdm.cli import main; main(sys.argv[1:]); "
    script += "sys.exit('jax' in sys.modules)"
    words = [sys.executable, "-c", script, *line.split(), "--draws", str(DRAWS), "--json"]
    first, later = (subprocess.run(words, capture_output=True) for _ in range(2))
    assert json.loads(first.stdout) == json.loads(later.stdout)
    assert later.returncode == 0, later.stderr
    assert len(list(tmp_path.glob("answer.*.pdf"))) == 1


@pytest.mark.slow
def test_a_host_and_a_forecast_are_as_if_nothing_were_kept(monkeypatch):
    galaxies = {"ra": [180.0003, 179.9995, 180], "dec": [20, 20.0004, 19.9992], "radius": [1, 2, 1]}
    galaxies |= {"mag": [20.5, 16.03, 23.8], "z": [np.nan, 0.05, np.nan]}
    burst = {"dm": 450, "position": SkyCoord(180, 20, unit="deg"), "error_a": 2, "depth": 24}

    def answers():
        host, found = (
            fz.associate(galaxies, OWN, **burst, draws=DRAWS),
            fz.forecast(OWN, draws=DRAWS),
        )
        return [*host.probability, host.p_unseen], [found.per_day.mean, *found.per_day_dm.mean]

    answers()
    caches._slot.cache_clear()
    host, forecast = answers()
    monkeypatch.setattr(Choice, "key", lambda *_: None)
    expected = answers()
    assert host == pytest.approx(expected[0], rel=0.005)
    assert forecast == pytest.approx(expected[1], rel=1e-9)


@pytest.mark.slow
def test_the_exported_grid_gives_the_redshifts(cli):
    assert "--out" in cli("grid", "--survey", "askap_ics").error
    words = "--survey", "askap_ics", "--dec", "-40:30:00", "--draws", DRAWS, "--out", "grid.nc"
    assert cli("grid", *words).code == 0
    grid = xr.load_dataset("grid.nc")
    assert grid.attrs["dec"] == -40.5
    ln_z = np.log(grid).assign_coords(s=np.log(grid.s), dm_excess=np.log(grid.dm_excess))
    for excess, dm_ism, s in [(130, 40, 1.2), (322, 88, 7), (1400, 20, 2.3)]:
        read = np.exp(ln_z.interp(dm_excess=np.log(excess), dm_ism=dm_ism, s=np.log(s)))
        burst = {"dm": excess + dm_ism, "dm_ism": dm_ism, "s": [s, np.nan]}
        found = fz.redshift("askap_ics", **burst, draws=DRAWS)
        for level in (0.16, 0.5, 0.95):
            at = read.sel(level=level)
            np.testing.assert_allclose([at.z, at.z_any_s], found.quantile(level), rtol=0.01)


@pytest.mark.slow
def test_redshifts_take_positions_and_give_a_qtable():
    places = SkyCoord(l=[0.74, 200] * u.deg, b=[-49.41, 35] * u.deg, frame="galactic")
    found = fz.redshift(OWN, dm=[362.4, 800], position=places, draws=DRAWS).to_qtable(levels=[0.9])
    plain = fz.redshift(OWN, dm=[362.4, 800], gl=[0.74, 200], gb=[-49.41, 35], draws=DRAWS)
    assert found["dm_ism"].to_value("pc / cm3") == pytest.approx(plain.bursts.dm_ism)
    assert found["z_limit_90"].tolist() == pytest.approx(plain.quantile(0.9), rel=1e-5)
    assert found["host_mag_median"].unit == u.mag
    assert found["log10_energy_median"].physical.unit == u.erg


@pytest.mark.slow
def test_behind_a_cluster_each_draw_has_its_own_p_z(posterior_of):
    """The two draws differ in the cluster's DM, and in how much the host can add."""
    cluster = {"name": ["A"], "z": [0.3], "impact": [300], "log10_mass": [14.5]}
    burst = {"dm": 1100, "dm_ism": 40, "foreground": cluster}
    posterior = posterior_of(host_mu=[1.5, 2.6], f_hot=[0.9, 0.2])
    both = fz.redshift("askap_ics", **burst, posterior=posterior)
    each = [
        fz.redshift("askap_ics", **burst, posterior=posterior, fixed={"host_mu": mu, "f_hot": hot})
        for mu, hot in [(1.5, 0.9), (2.6, 0.2)]
    ]
    below = np.mean([np.interp(quantiles(both), one.z, one.p_below) for one in each], 0)
    assert below == pytest.approx(LEVELS, abs=0.01)
