import subprocess
import sys
import threading

import numpy as np
import pytest

import frbzdm as fz
from frbzdm.studies import fitting
from frbzdm.studies.problem import Problem

pytestmark = pytest.mark.slow

SIX = ("log10_emax", "alpha", "gamma", "sfr_n", "host_mu", "host_sigma")


# From slow, direct quadrature of the same definitions, to two decimals and one.
@pytest.mark.parametrize(
    ("options", "params", "counts"),
    [
        ({}, (41.82, -1.56, -0.97, 1.42, 2.05, 0.46), (20.2, 11.8)),
        ({"convention": "as-published"}, (41.83, -1.58, -1.06, 1.60, 2.18, 0.51), (15.3, 16.7)),
        ({"alpha_mode": "rate"}, (41.34, -0.68, -0.89, 0.56, 2.15, 0.45), (20.2, 11.8)),
    ],
)
def test_best_fits(like, options, params, counts):
    found = fz.fit(like.replace(population=fz.preset("paper").replace(**options)), check=False)
    assert found.converged and found.free == SIX and not found.notes
    assert [found.params[name] for name in SIX] == pytest.approx(params, abs=0.02)
    expected = [found.terms.surveys[name].n_expected for name in ("askap_fe", "parkes_mb")]
    assert expected == pytest.approx(counts, abs=0.1)


@pytest.mark.parametrize("log10_emax", [41.0, 43.4])
def test_any_start_reaches_the_same_fit(like, best, log10_emax):
    start = fz.preset("paper").replace(log10_emax=log10_emax, alpha=-2.4, sfr_n=4.5, host_mu=0.7)
    found = fz.fit(like.replace(population=start), check=False)
    assert found.params == pytest.approx(best.params, abs=5e-3)


def test_the_solved_rate_and_its_error_are_those_of_a_free_rate(like, others, pair):
    free = fz.fit(like, free="log10_rate", fixed=others, check=False)
    assert free.params == pytest.approx(pair.params, abs=2e-3)
    assert free.covariance.values == pytest.approx(pair.covariance.values, rel=0.02)
    assert pair.population.params["log10_rate"] == pair.params["log10_rate"]


def test_with_everything_fixed_the_rate_has_a_poisson_error(like, best):
    found = fz.fit(like, fixed={name: best.params[name] for name in SIX}, check=False)
    assert found.errors == pytest.approx({"log10_rate": 32**-0.5 / np.log(10)})
    assert found.ln_like == pytest.approx(best.ln_like)


def test_a_bound_is_reported(like):
    with pytest.warns(fz.FrbzdmWarning, match="gamma sits at its high bound"):
        found = fz.fit(like, bounds={"gamma": (None, -1.2)}, check=False)
    assert found.at_bound == {"gamma": "high"} and np.isnan(found.errors["gamma"])
    assert found.errors["log10_rate"] > 0


def test_no_finite_point_names_the_burst(like):
    with pytest.raises(fz.InputError, match="190711"):
        fz.fit(like, bounds={"log10_emax": (41, 41.1), "alpha": (-2, -1.5)})


def test_an_untimed_survey_leaves_the_rate_undefined(like, others):
    with pytest.warns(fz.FrbzdmWarning, match="rate is undefined"):
        found = fz.fit(like.replace(surveys=like.surveys[1:2]), fixed=others, check=False)
    assert "log10_rate" not in found.params | found.errors
    with pytest.raises(fz.InputError, match="cannot be varied"):
        fz.profile(found, "log10_rate")


def test_numerical_checks(like, best, monkeypatch):
    assert best.notes == ()
    monkeypatch.setattr(fitting, "_TOLERANCE", 1e-9)
    narrow = like.replace(population=best.population.replace(z_max=2))
    with pytest.warns(fz.FrbzdmWarning):
        notes = fz.fit(narrow, fixed={name: best.params[name] for name in SIX}).notes
    assert "fine resolution" in notes[0]
    assert any("cut off" in note and "parkes_mb" in note for note in notes)


class Moving(fz.Term):
    """A peak in h0 with an error of 2, which the fine resolution raises, and moves by ``shift``."""

    def __init__(self, shift, fine=False):
        self.shift, self.fine = shift, fine

    def ln_like(self, p):
        return self.fine - ((p["h0"] - 70) / 2 - self.fine * self.shift) ** 2 / 2

    def prepare(self, model, res, p, free):
        return fz.Term.prepare(Moving(self.shift, res.z > 100), model, res, p, free)


@pytest.mark.parametrize(("shift", "h0", "note"), [(0.18, 70, "within"), (-0.22, 69.56, "uses")])
def test_a_fit_is_made_again_only_if_the_fine_resolution_moves_its_peak(shift, h0, note):
    with pytest.warns(fz.FrbzdmWarning, match=f"fine resolution.*{note}"):
        found = fz.fit(fz.Likelihood("paper", plus=Moving(shift)), free="h0")
    assert found.params["h0"] == pytest.approx(h0, abs=0.01)


def test_an_interrupted_fit_neither_waits_for_its_thread_nor_leaves_it_more_work():
    started, release = threading.Event(), threading.Event()
    with pytest.raises(KeyboardInterrupt), fitting.SecondCore() as helper:
        running = helper.submit(lambda: started.set() or release.wait(60))
        queued = helper.submit(print)
        started.wait(60)
        raise KeyboardInterrupt
    assert running.running() and queued.cancelled()
    release.set()


def test_default_priors(like):
    priors = Problem.of(like, free=["feedback"], bounds={"alpha": (-2, None)}).priors
    assert priors["alpha"] == fz.Normal(-1.5, 0.3, low=-2, high=1)
    assert priors["feedback"] == fz.LogUniform(0.03, 1)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"free": ["gama"]}, "Did you mean 'gamma'"),
        ({"fixed": {"gamma": 1}}, "outside its range"),
        ({"fixed": ["gamma"]}, "must map names"),
        ({"priors": {"gamma": fz.Uniform(-2, 0)}}, "beyond the range"),
        ({"priors": {"alpha": "normal(9, 0.3)"}}, "beyond the range"),
        ({"priors": {"alpha": "gauss"}}, "alpha: Cannot read"),
        ({"priors": {"h0": "normal(70, 2)"}}, "not varied"),
        ({"bounds": {"gamma": (-3, -1)}}, "within its range"),
        ({"bounds": {"gamma": -1}}, r"must be \(low, high\)"),
        ({"bounds": {"sfr_n": (2, 3)}, "priors": {"sfr_n": "uniform(0, 1)"}}, "leave nothing"),
    ],
)
def test_bad_requests(like, keywords, cause):
    with pytest.raises(fz.InputError, match=cause):
        fz.fit(like, **keywords)


@pytest.mark.filterwarnings("ignore::frbzdm.FrbzdmWarning")
def test_every_study_keeps_a_sightline_that_a_smaller_halo_allows(tmp_path):
    table = fz.Sightlines(dm=[87.8, 362.4, 589.3], dm_ism=[40, 40.5, 102], z=[0.01, 0.32, 0.48])
    like, hosts = (
        fz.Likelihood(fz.preset("paper"), sightlines=table),
        {"host_mu": 2, "host_sigma": 0.5},
    )
    assert len(like.sightlines) == 2
    fz.fit(like, fixed=hosts, check=False).save(tmp_path / "held.nc")
    results = [
        fz.fit(like, free="dm_halo", fixed=hosts, check=False),
        fz.fit(like, fixed=hosts | {"dm_halo": 20}, check=False),
        fz.cube(like, {"dm_halo": "10:60:6"}, fixed=hosts),
        fz.profile(fz.load_result(tmp_path / "held.nc"), "dm_halo"),
    ]
    for result in results:
        result.save(tmp_path / "again.nc", overwrite=True)
        assert len(fz.load_result(tmp_path / "again.nc").likelihood.sightlines) == 3
        assert "left out" not in " ".join(result.notes)
    assert results[0].params["dm_halo"] < 87.8 - 40


def test_fit_imports_no_sampler():
    script = "import sys, frbzdm; frbzdm.fit; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "jax" in loaded and not {"blackjax", "distributed"} & set(loaded)
