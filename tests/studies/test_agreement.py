"""Profiles, cubes, posteriors and evidences of the real bursts, each checked by another."""

import numpy as np
import pytest
from scipy import integrate, stats

import frbzdm as fz

pytestmark = pytest.mark.slow

pytestmark = pytest.mark.filterwarnings("ignore:.*sits at its:frbzdm.FrbzdmWarning")


def test_cube_values(like, others, pair_cube):
    assert pair_cube.ln_like.dims == ("sfr_n", "gamma") and pair_cube.points == 46 * 51
    point = pair_cube.ln_like[7, 31]
    direct = like(**others, sfr_n=float(point.sfr_n), gamma=float(point.gamma))
    assert float(point) == pytest.approx(float(direct), abs=1e-8)
    assert float(pair_cube.ln_like.sel(pair_cube.best)) == float(pair_cube.ln_like.max())


def test_profile_agrees_with_the_cube(pair, pair_cube):
    true, gridded = (
        fz.profile(pair, "gamma", "sfr_n", points=15),
        pair_cube.profile("gamma", "sfr_n"),
    )
    for name in true.names:
        assert true.interval(0.9, name) == pytest.approx(gridded.interval(0.9, name), abs=5e-3)
    (one,), (other,) = true.contours(0.68), gridded.contours(0.68)
    assert np.ptp(one, axis=0) == pytest.approx(np.ptp(other, axis=0), rel=0.04)


def test_the_end_of_an_interval_is_where_a_refit_has_dropped(like, best):
    low, high = fz.profile(best, "log10_emax").interval(0.95)
    for beyond in ((41, low), (high, 43.4)):
        refit = fz.fit(like, bounds={"log10_emax": beyond}, check=False)
        drop = best.ln_like + best.ln_prior - refit.ln_like - refit.ln_prior
        assert 2 * drop == pytest.approx(stats.chi2(1).ppf(0.95), abs=0.05)


def test_a_limit_on_a_parameter_that_was_not_free(pair):
    profile = fz.profile(pair, "log10_emin")
    assert profile.lower_limit(0.9) is None
    assert 37 < profile.upper_limit(0.9) < profile.upper_limit(0.99) < 40.5


def test_posterior_agrees_with_the_cube(pair_posterior, pair_cube):
    assert pair_posterior.converged
    for name in ("gamma", "sfr_n"):
        summary = pair_posterior.summary[name]
        found = [summary[key] for key in ("q16", "median", "q84")]
        expected = pair_cube.marginal(name).quantile([0.16, 0.5, 0.84])
        assert found == pytest.approx(expected, abs=5 * summary["std"] / summary["ess"] ** 0.5)


def test_each_draw_has_a_gamma_rate(like, others, pair_posterior):
    draws = {name: array[0, :300] for name, array in pair_posterior.draws.items()}
    solved = [
        like.terms(**others, gamma=gamma, sfr_n=sfr_n).log10_rate
        for gamma, sfr_n in zip(draws["gamma"], draws["sfr_n"], strict=True)
    ]
    counts = 32 * 10 ** (draws["log10_rate"] - solved)
    assert stats.kstest(counts, stats.gamma(32).cdf).pvalue > 0.01


def test_short_chains_warn(like, others):
    with pytest.warns(fz.FrbzdmWarning, match="effective draws"):
        assert not fz.sample(like, fixed=others, chains=2, draws=20, warmup=20).converged


def test_a_prior_applied_afterwards(like, others, pair_cube):
    priors = {"gamma": fz.Normal(-1.3, 0.1)}
    true = fz.profile(fz.fit(like, fixed=others, priors=priors, check=False), "sfr_n")
    gridded = pair_cube.profile("sfr_n", priors=priors)
    assert gridded.interval(0.68) == pytest.approx(true.interval(0.68), abs=0.01)

    weights = np.exp(pair_cube.ln_like - 0.5 * ((pair_cube.ln_like.gamma + 1.3) / 0.1) ** 2)
    expected = weights.integrate("gamma") / weights.integrate(["gamma", "sfr_n"])
    assert pair_cube.marginal("sfr_n", priors=priors).density == pytest.approx(expected.values)


def test_comparison(like, others, pair, tmp_path):
    fixed = others | {"sfr_n": 0.0}
    flat = fz.fit(like, fixed=fixed, check=False)
    found = fz.compare({"none": flat, "sfr": pair}, evidence=True, live_points=150)
    row = found.models["sfr"]
    assert row["p_value"] == pytest.approx(stats.chi2(1).sf(2 * (pair.ln_like - flat.ln_like)))
    assert row["n_free"] == 3 and np.isnan(found.models["none"]["p_value"])

    # The rate is an axis here, and integrated in closed form there.
    cube = fz.cube(like, {"gamma": "-1.5:-0.5:41", "log10_rate": "3:7:201"}, fixed=fixed)
    heights = np.exp(cube.ln_like.values - flat.ln_like)
    volume = integrate.trapezoid(integrate.trapezoid(heights, dx=0.02), dx=0.025)
    row = found.models["none"]
    expected = flat.ln_like + np.log(volume / 17)
    assert row["ln_evidence"] == pytest.approx(expected, abs=3 * row["ln_evidence_error"])

    found.save(tmp_path / "comparison.nc")
    np.testing.assert_equal(fz.load_result(tmp_path / "comparison.nc").models, found.models)


def test_only_nested_models_of_the_same_data_are_tested(like, best, pair):
    moved = fz.fit(like, bounds={"alpha": (-1.4, 1)}, check=False)
    assert np.isnan(fz.compare({"a": pair, "b": moved}).models["b"]["p_value"])
    assert fz.compare({"a": pair, "b": best}).models["b"]["p_value"] == pytest.approx(1, abs=1e-3)
    fewer = like.replace(surveys=[like.surveys[0].replace(days=1000), *like.surveys[1:]])
    with pytest.raises(fz.InputError, match="same data.*askap_fe"):
        fz.compare({"a": best, "b": fz.fit(fewer, check=False)})


class Measured(fz.Term):
    def ln_like(self, p):
        return -0.5 * ((p["gamma"] + 1) / 0.1) ** 2 - 5


def test_a_fit_with_a_further_term_is_of_other_data(like, others, pair):
    joint = fz.fit(like.replace(plus=Measured()), fixed=others, check=False)
    with pytest.raises(fz.InputError, match="same data.*further terms"):
        fz.compare({"a": pair, "b": joint})


def test_a_cubes_priors_are_refused_before_the_work(paper_cli, monkeypatch):
    monkeypatch.setattr(fz, "cube", None, raising=False)
    axes = "--axis", "h0=60:80:3", "--axis", "omega_m=0.2:0.4:3"
    priors = "--prior", "h0=planck", "--prior", "omega_m=planck"
    assert "correlated" in paper_cli("cube", *axes, *priors).error


def test_data_that_differ_only_in_their_last_bit_are_the_same(like, best, tmp_path):
    def saved_fit(factor):
        first, *others = like.surveys
        beam = fz.Beam(np.array(first.instrument.beam.b) * factor, first.instrument.beam.omega)
        first = first.replace(instrument=first.instrument.replace(beam=beam))
        path = tmp_path / f"{factor!r}.nc"
        fz.fit(like.replace(surveys=[first, *others]), check=False).save(path)
        return fz.load_result(path)

    near = saved_fit(1 - 3e-16)
    assert near.setup.description["surveys"] != best.setup.description["surveys"]
    assert fz.compare({"a": best, "b": near}).models["b"]["ln_ratio"] == pytest.approx(0, abs=1e-6)
    with pytest.raises(fz.InputError, match="same data.*askap_fe"):
        fz.compare({"a": best, "b": saved_fit(1 - 1e-6)})


@pytest.mark.parametrize(
    ("axes", "cause"),
    [
        ({}, "at least one axis"),
        ({"gamma": "-1:-0.5"}, "low:high:count"),
        ({"gamma": "-0.5:-1:3"}, "increasing"),
        ({"gamma": "-2:-1:3"}, "outside its range"),
        ({"gamma": "-1.5:-1:10000", "sfr_n": "0:1:10000"}, "too large"),
        ({"log10_emax": [41.0]}, "190711"),
    ],
)
def test_bad_cubes(like, axes, cause):
    with pytest.raises(fz.InputError, match=cause):
        fz.cube(like, axes)
