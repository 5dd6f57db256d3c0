"""Pseudo-experiments against closed forms, and the leave-one-out study against direct fits."""

from functools import partial

import numpy as np
import pytest
from gaussians import COVARIANCE, MEAN, NAMES, PRIORS, SIGMA, SPACE, gaussian
from mock_surveys import apart
from scipy import special, stats

import frbzdm as fz
from frbzdm.engines.space import Space
from frbzdm.simulation.replicas import Replicas
from frbzdm.studies import mock_fits


def test_ratios_refit_the_other_parameters():
    pulls = np.array([1.0, -2.0, 0.5])
    d, best = mock_fits.likelihood_ratios(gaussian(), SPACE, MEAN + pulls * SIGMA, NAMES, ())
    assert d == pytest.approx(pulls**2, abs=1e-3)
    assert best.converged


@pytest.mark.slow
def test_a_normal_prior_is_measured_again_in_each_mock():
    """Here it is all that is known of c; held at its mean, it would make every D zero."""
    space = Space(PRIORS | {"c": fz.Normal(40, 2, low=20, high=55)})
    f, rng = (
        gaussian(covariance=COVARIANCE * np.outer(*2 * [[1, 1, 1e4]])),
        np.random.default_rng(1),
    )
    d = [
        mock_fits.likelihood_ratios(f, space.remeasured(MEAN, rng), MEAN, ["c"], ())[0][0]
        for _ in range(60)
    ]
    assert stats.kstest(d, stats.chi2(1).cdf).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("hard", [False, True])
def test_stacked_mocks_have_the_ln_l_of_a_likelihood_each(like, hard):
    """The hard case has repeaters, and bursts with their own set-ups."""
    if hard:
        own = {"dm": [300, 500, 400], "dm_ism": [30, 40, 50], "s": [2, 3, 1.5]}
        repeating = fz.Bursts(**own, n_bursts=[1, 2, 1])
        mixed = fz.Bursts(**own, z=[0.2, np.nan, np.nan], frequency=[900, 1300, 900])
        fe, ics, _ = like.surveys
        surveys = fe.replace(bursts=repeating, fields=1, count=None), ics.replace(bursts=mixed)
        like = fz.Likelihood(fz.preset("paper").replace(repeaters=True), surveys)
    truth, at = like.population, {"gamma": np.float64(-1.1)}
    rng = np.random.default_rng(1)
    replicas = [Replicas(truth, survey) for survey in like.surveys]
    stacks = [each.stack(3, rng) for each in replicas]
    mocks = zip(*map(apart, stacks), strict=True)
    found = [
        float(f(at)) for f in like.bind_mocks(truth, 3, np.random.default_rng(1), ["gamma"], {})
    ]
    expected = [float(like.replace(surveys=mock).bind(["gamma"])(at)) for mock in mocks]
    assert found == pytest.approx(expected, abs=1e-9)
    assert np.isfinite(found).all() and len(set(found)) == 3


@pytest.mark.slow
def test_a_count_gets_the_intervals_of_feldman_and_cousins():
    (survey,) = fz.load_surveys("askap_fe")
    population = fz.preset("paper")
    like = fz.Likelihood(population, survey.replace(bursts=fz.Bursts(), count=10))
    usual = {n: population.params[n] for n, known in population.parameters.items() if known.free}
    best = fz.fit(like, free="log10_rate", fixed=usual, check=False)
    result = fz.pseudo_experiments(best, "log10_rate", mocks=2100)

    def events(log10_rate):
        return 10 * 10 ** (np.asarray(log10_rate) - best.params["log10_rate"])

    mu, n = events(result.mocks["truth"])[:, None], np.round(events(result.mocks["estimate"]))
    assert result.mocks["d"].values == pytest.approx(2 * special.kl_div(n, mu), abs=0.01)
    assert abs(((n - mu) / mu**0.5).mean()) < 3 / n.size**0.5
    assert ((n - mu) / mu**0.5).std() == pytest.approx(1, abs=0.05)
    # Phys. Rev. D 57, 3873, table IV, for ten events and no background.
    assert events(result.interval(0.9)) == pytest.approx([5.50, 16.50], rel=0.08)


@pytest.mark.slow
def test_with_others_refitted_a_regular_parameter_follows_wilks(pair):
    result = fz.pseudo_experiments(pair, "sfr_n", mocks=100, points=1)
    assert result.mocks["truth"].item() == pytest.approx(pair.params["sfr_n"], abs=0.01)
    assert stats.kstest(result.mocks["d"][0], stats.chi2(1).cdf).pvalue > 0.01
    assert result.mocks["estimate"].std() == pytest.approx(pair.errors["sfr_n"], rel=0.25)
    with pytest.raises(fz.InputError, match="cannot set"):
        result.interval(0.999)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::frbzdm.FrbzdmWarning")
def test_alone_holds_every_other_parameter_and_drops_no_prior():
    """Under `uncertain_gas`, freeing h0 would bring the scatter and the diffuse fraction along."""
    truth = fz.preset("paper").replace(uncertain_gas=True)
    rows = fz.Sightlines(dm=np.full(20, 500), dm_ism=40, z=np.linspace(0.1, 0.8, 20))
    like = fz.Likelihood(truth, sightlines=fz.simulate(truth, rows, seed=1))
    run = partial(fz.pseudo_experiments, name="host_mu", alone=True, mocks=20, points=1)
    best = fz.fit(like, check=False)
    toys = run(best, name="h0")
    assert toys.free == ("h0",) and set(best.notes) <= set(toys.notes)
    joint = {"host_mu,host_sigma": fz.MultivariateNormal([2, 0.5], [[0.01, 0], [0, 0.01]])}
    with pytest.raises(fz.InputError, match="joint prior"):
        run(fz.fit(like, priors=joint, check=False))


@pytest.mark.slow
def test_the_pseudo_experiments_command_saves_and_draws(paper_cli, others, tmp_path):
    flags = [word for name, value in others.items() for word in ("--set", f"{name}={value}")]
    flags += ["--mocks", 40, "--points", 2, "--out", "toys.nc"]
    found = paper_cli("pseudo-experiments", "gamma", *flags, "--json").json
    assert found["intervals"]["gamma"]["0.68"] == list(fz.load_result("toys.nc").interval(0.68))
    assert (tmp_path / "toys.intervals.pdf").exists()
    assert (
        "different settings" in paper_cli("pseudo-experiments", "gamma", *flags, "--seed", 2).error
    )
    assert "one parameter" in paper_cli("pseudo-experiments").error


@pytest.mark.slow
def test_leaving_one_out_equals_fitting_without_it(paper_cli, like, others, tmp_path):
    flags = [word for name, value in others.items() for word in ("--set", f"{name}={value}")]
    cases = paper_cli("leave-one-out", "sfr_n", *flags, "--out", "each.nc", "--json").json["cases"]
    parts = ["p_n", "p_dmz", "p_s", "askap_fe", "askap_ics", "parkes_mb"]
    assert list(cases) == ["all", *(f"no {part}" for part in parts)]
    assert "log10_rate" not in cases["no p_n"]["params"]
    direct = fz.fit(
        fz.Likelihood(like.population, like.surveys, without="parkes_mb"), fixed=others, check=False
    )
    assert cases["no parkes_mb"]["params"]["gamma"] == pytest.approx(
        direct.params["gamma"], abs=1e-3
    )
    saved = fz.load_result("each.nc").intervals("sfr_n", 0.9)
    assert saved["no parkes_mb"] == pytest.approx(
        fz.profile(direct, "sfr_n").interval(0.9), abs=0.01
    )
    assert saved["no parkes_mb"] != pytest.approx(saved["all"], abs=0.05)
    assert (tmp_path / "each.intervals.pdf").exists()
