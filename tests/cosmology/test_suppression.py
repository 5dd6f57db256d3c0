"""What follows from the scatter of the cosmic DM: its deviation, S(k), and their forecasts."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import frbzdm as fz
from frbzdm import plot
from frbzdm.results.result import Setup
from frbzdm.studies.posterior import Posterior

#: BaryonForge dee4511 with pyccl 3.3.6 and CAMB, for log10_mc = 13, 14 and 15, at z = 0.
K = [0.5, 1, 2, 5, 10]
S = {
    13: [1.0012, 0.9977, 0.977, 0.9151, 0.8768],
    14: [0.9772, 0.9244, 0.8306, 0.731, 0.7294],
    15: [0.933, 0.8281, 0.7217, 0.6704, 0.7015],
}
COSMOLOGY = {"h0": 67.66, "omega_m": 0.30966, "omega_b_h2": 0.022418, "n_s": 0.9665}
FLAGS = ["--preset", "paper", *(f"--set={name}={x}" for name, x in COSMOLOGY.items())]
PAPER = fz.preset("paper")
HALOS = PAPER.replace(cosmic="halos-lognormal", **COSMOLOGY)


def between(low, high):
    """The normal whose central 68% runs from low to high."""
    return f"normal({(low + high) / 2}, {(high - low) / 2 / 0.9945}, low=10, high=18)"


def posterior(population, priors, **draws):
    like = fz.Likelihood(population, sightlines=fz.Sightlines(dm=[600], dm_ism=30, z=[0.5]))
    return Posterior(
        setup=Setup.of(like),
        settings={"priors": priors, "fixed": {}},
        draws={name: x[None] for name, x in draws.items()},
        stats={"diverging": np.zeros((1, 1000), bool)},
        converged=True,
        method="nuts",
    )


def test_a_preset_gives_the_published_suppression_and_a_table_of_bare_numbers(cli):
    found = cli("suppression", *FLAGS, "--set=log10_mc=13", "--k", *K, "--draws=1", "--json").json
    assert (found["k"], found["warnings"]) == (K, [])
    assert found["suppression"] == pytest.approx(S[13], abs=0.01)
    assert found["q16"] == found["q84"] == found["suppression"]
    shares = np.array(found["gas"]["f_gas"])
    assert (np.diff(shares[2:]) > 0).all()
    assert 0.9 < shares[-1] / (0.022418 / 0.6766**2 / 0.30966) < 1.05  # clusters keep their baryons

    done = cli("suppression", *FLAGS, "--z", 0, 2, "--draws=1", "--out", "s.txt", "--json").json
    assert done["files"] == ["s.txt", "s.figure.pdf"]
    assert "no measurement" in done["warnings"][0]
    k, z, ratio = np.loadtxt("s.txt").T[:3].reshape(3, 2, -1)
    assert (z[:, 0].tolist(), k[0, 0], k[1, -1]) == ([0, 2], 1e-3, 100)
    assert ratio[:, 0] == pytest.approx(1, abs=1e-3)  # feedback conserves mass
    assert np.interp(K, k[0], ratio[0]) == pytest.approx(S[14], abs=0.01)
    assert S[14][1] + 0.01 < np.interp(1, k[1], ratio[1]) < 1  # the halos at z = 2 are smaller


def test_the_bands_are_those_of_the_posterior_and_of_its_own_prior():
    even = np.linspace(-0.5, 0.5, 1000) / 0.68
    priors = {"log10_mc": between(13, 15), "host_mu": "uniform(1, 3)"}
    sampled = posterior(HALOS, priors, log10_mc=13.5 + even, host_mu=2 + even[::-1])
    found = fz.suppression(K[:3], posterior=sampled, draws=40)
    columns = found.columns()
    for key, mass in {"q84": 13, "q16": 14, "prior_q84": 13, "prior_q16": 15}.items():
        assert columns[key] == pytest.approx(S[mass][:3], abs=0.015), key
    assert list(found.priors) == ["log10_mc"]
    left, right = plot.suppression(found).axes
    assert right.lines[0].get_ydata() == pytest.approx(found.gas_columns()["f_gas"])
    assert left.lines[1].get_ydata() == pytest.approx(columns["prior_q16"])
    assert left.lines[0].get_ydata() == pytest.approx(columns["suppression"])


def test_what_has_no_suppression_is_refused(cli):
    assert "--cosmic halos" in cli("suppression", "--posterior", "james2022").error
    assert "not both" in cli("suppression", "--posterior=current", "--preset=paper").error
    assert "between 0.001 and 100, not 0" in cli("suppression", "--k", 0).error
    assert "between 0 and 5, not -1" in cli("suppression", "--z", -1).error


@pytest.mark.slow
def test_the_deviation_of_the_cosmic_dm_by_model(paper_cli):
    others = ["--compare=lognormal", "--out=r.png"]
    found = paper_cli("macquart", "--z", 0.5, *others, "--json").json
    (macquart,), (lognormal,) = found["models"].values()
    assert found["relation"] == [macquart]
    assert macquart["sd_cosmic"] is None
    assert 50 < macquart["half68_cosmic"] < 150
    mean, width = lognormal["mean_cosmic"], np.sqrt(np.log1p(0.2**2 / 0.5))
    assert lognormal["sd_cosmic"] == pytest.approx(mean * 0.2 / 0.5**0.5, rel=1e-4)
    half = mean * np.exp(-(width**2) / 2) * np.sinh(0.99446 * width)
    assert lognormal["half68_cosmic"] == pytest.approx(half, rel=1e-3)
    assert found["files"] == ["r.png", "r.models.png"]


@dataclasses.dataclass
class InverseGamma(fz.Cosmic):
    """Its tail falls as Δ^-(shape + 1), and its variance is 1/(shape - 2)."""

    shape: float

    def ln_density(self, ln_delta, z, p):
        return -self.shape * ln_delta - jnp.exp(-ln_delta) + 0 * z


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "variance"), [(2.1, 10), (1.9, np.inf)])
def test_the_deviation_of_a_users_long_tail(shape, variance):
    population = PAPER.replace(cosmic=InverseGamma(shape))
    ratio = fz.cosmic_scatter(1, population)[0] / fz.mean_cosmic_dm(1, population)
    assert ratio**2 == pytest.approx(variance, rel=0.01)


@pytest.mark.slow
def test_the_whole_density_has_the_published_deviation():
    deviation = fz.cosmic_scatter([0.1, 0.5, 1, 2], HALOS.replace(cosmic="halos", log10_mc=13))[0]
    assert deviation == pytest.approx([80.69, 165.5, 206.96, 237.42], rel=0.02)


@pytest.mark.slow
def test_the_forecast_of_the_suppression_follows_from_that_of_feedback(cli):
    flags = ["--cosmic=halos-lognormal", "--z=0.3", "--z=1", "--n=3000", "--bursts=1000", "--k=1"]
    found = cli("fisher", *FLAGS, *flags, "--json").json
    errors = found["forecasts"][0]["errors"]
    ends = [HALOS.replace(log10_mc=x) for x in (13.9, 14.1)]
    low, high = (fz.suppression(1, population=x, draws=1).draws.item() for x in ends)
    assert found["truths"]["S(1)"] == pytest.approx(S[14][1], abs=0.01)
    assert errors["S(1)"] == pytest.approx(errors["log10_mc"] * (low - high) / 0.2, rel=0.02)
    assert found["independent_sightlines"]


@pytest.mark.slow
def test_by_default_it_is_the_shipped_posterior(cli):
    found = cli("suppression", "--cosmic=halos", "--k=5", "--draws=8", "--json").json
    assert found["params_from"] == "8 draws of the shipped posterior current"
    assert found["prior_q2p5"] < found["q16"] < found["suppression"] < found["q84"]


@pytest.mark.slow
def test_its_table_has_k_in_h_per_mpc():
    from astropy import units as u
    from astropy.cosmology.units import with_H0

    k = fz.suppression([1, 5], population=HALOS, draws=1).to_qtable()["k"]
    assert k.to_value(1 / u.Mpc, with_H0(70 * u.km / u.s / u.Mpc)) == pytest.approx([0.7, 3.5])
