"""What a fit reads from tables agrees with what it stands for, and is smooth."""

import jax
import numpy as np
import pytest

import frbzdm as fz
from frbzdm.physics.energy import DoublePowerLaw


class UndeclaredKnee(DoublePowerLaw):
    has_knee = False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("energy", "knee", "n"),
    [("double-power-law", 40.5, 20), ("schechter", 41.3, 20), (UndeclaredKnee(), 40.5, 400)],
)
def test_a_rate_has_no_ripple_along_the_top_energy(energy, knee, n):
    """N bursts share it, so it would spoil the curvature of ln L, which is only about 0.02 N."""
    (survey,) = fz.load_surveys("askap_fe")
    survey = survey.replace(bursts=fz.Bursts(dm=np.linspace(200, 900, n), dm_ism=35), days=100)
    like = fz.Likelihood(fz.preset("paper").replace(energy=energy), survey)
    rate, x = like.bind_exposure(["log10_emax"]), np.linspace(-0.16, 0.16, 17)
    ln_rate = np.log([rate({"log10_emax": knee + shift}) for shift in x])
    ripple = ln_rate - np.polyval(np.polyfit(x, ln_rate, 5), x)
    assert np.std(np.diff(ripple, 2)) / 0.02**2 < 0.004


@pytest.mark.slow
def test_the_halo_model_is_the_same_from_its_table():
    table = fz.Sightlines(dm=[150, 420, 900, 2500], dm_ism=40, z=[0.03, 0.3, 1.0, 0.5])
    like = fz.Likelihood(fz.preset("paper").replace(cosmic="halos"), sightlines=table)
    tabulated = like.bind(["log10_mc"])
    for value in (11.01, 13.337, 15.99):
        direct = [float(like.bind([], log10_mc=value + step)({})) for step in (-0.01, 0, 0.01)]
        found, slope = jax.value_and_grad(tabulated)({"log10_mc": value})
        assert float(found) == pytest.approx(direct[1], abs=2e-4)
        assert float(slope["log10_mc"]) == pytest.approx((direct[2] - direct[0]) / 0.02, abs=2e-3)


@pytest.mark.slow
def test_many_bursts_behind_an_uncertain_galaxy_are_each_as_they_are_alone():
    """Together they read p(DM|z) from a table. In three parts they are too few for that."""
    (survey,) = fz.load_surveys("askap_ics")
    model, rng = fz.preset("paper").replace(galaxy="scattered"), np.random.default_rng(1)
    z = np.geomspace(0.002, 0.7, 150)
    dm = 60 + 900 * z * rng.lognormal(0, 0.3, z.size) + rng.lognormal(4.5, 1, z.size)
    bursts = fz.Bursts(dm=dm, dm_ism=40, s=1.5, z=z, s_is_limit=np.arange(z.size) % 20 == 0)

    def each(rows):
        some = survey.replace(bursts=bursts[rows], z_dm_max=None, days=None)
        found = fz.Likelihood(model, some).terms().surveys[survey.name].bursts
        return found["ln_p_dmz"] + found["ln_p_s"]

    together, alone = (
        each(np.arange(150)),
        np.concatenate([*map(each, np.split(np.arange(150), 3))]),
    )
    assert not np.array_equal(together, alone)
    assert together == pytest.approx(alone, abs=0.003, rel=0.001)
    assert np.mean(together - alone) == pytest.approx(0, abs=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("feedback", [0.03, 0.05])
def test_shared_redshifts_resolve_the_least_scatter_of_the_prior(feedback):
    """Behind an exact Galaxy each burst has its own redshifts, which follow its peak."""
    (survey,) = fz.load_surveys("parkes_mb")
    survey = survey.replace(
        bursts=fz.Bursts(dm=np.linspace(600, 2800, 23), dm_ism=30, s=1.5), days=None
    )
    exact = fz.preset("paper").replace(feedback=feedback, log10_emax=43, host_mu=2, host_sigma=0.4)
    nearly = exact.replace(galaxy="scattered", ism_scatter=0.02, halo_scatter=2)
    own, shared = (
        fz.Likelihood(model, survey, resolution=res).terms().surveys[survey.name].bursts["ln_p_dmz"]
        for model, res in ((exact, "fine"), (nearly, "default"))
    )
    assert shared == pytest.approx(own, abs=0.1)
