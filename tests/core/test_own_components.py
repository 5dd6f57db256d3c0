"""Users' components of every kind: each must equal a built-in one that is written another way."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats as jstats
from scipy import integrate, stats

import frbzdm as fz

(ICS,) = fz.load_surveys("askap_ics")


class Density(fz.Cosmic):
    """The log-normal, with neither its area nor its mean right."""

    def ln_density(self, ln_delta, z, p):
        return 7 - (ln_delta - 0.3) ** 2 / (2 * jnp.log1p(0.2**2 / z))


class Lambda(fz.Cosmology):
    def expansion(self, z, p):
        return jnp.sqrt(1 + p["omega_m"] * ((1 + z) ** 3 - 1))


class Halo(fz.Galaxy):
    def estimate(self, dm_ism, p):
        return dm_ism + 65


class Quadrature(fz.Efficiency):
    parameters = (fz.Parameter("gain", 2, 0.5, 3),)

    def ln_efficiency(self, ln_w, dm, smearing, sampling, p):
        return jnp.log(p["gain"]) - jnp.log(jnp.exp(2 * ln_w) + smearing**2 + sampling**2) / 4


class Measured(fz.Term):
    parameters = (fz.Parameter("offset", 0, -1, 1),)

    def ln_like(self, p):
        return -((p["gamma"] + p["offset"] - jnp.array([-1.0, -1.2])) ** 2)


class Logistic(fz.Selection):
    lowest_fluence = 0.1

    def solid_angle(self, ln_fluence, dm, p):
        return 0.01 * jstats.norm.cdf(ln_fluence, np.log(8), 0.6) + 0 * dm


def with_efficiency(survey, efficiency, **others):
    return survey.replace(instrument=survey.instrument.replace(efficiency=efficiency, **others))


@pytest.mark.slow
def test_they_equal_the_built_in_ones():
    own = fz.preset("paper").replace(cosmic=Density(), cosmology=Lambda(), galaxy=Halo())
    like = fz.Likelihood(own, with_efficiency(ICS, Quadrature()), plus=Measured())
    halved = with_efficiency(ICS, "quadrature", threshold=ICS.instrument.threshold / 2)
    expected = fz.Likelihood(fz.preset("paper").replace(cosmic="lognormal", dm_halo=65), halved)
    found = like.terms(offset=0.1, log10_rate=4)
    assert found.plus["Measured"] == pytest.approx([-(0.01**2), -(0.21**2)])
    ours, theirs = (x.surveys["askap_ics"] for x in (found, expected.terms(log10_rate=4)))
    assert ours.ln_like == pytest.approx(theirs.ln_like, abs=0.005)
    assert ours.per_day == pytest.approx(theirs.per_day, rel=0.001)
    assert found.ln_like == pytest.approx(ours.ln_like - 0.01**2 - 0.21**2)


@pytest.mark.slow
def test_a_selection_equals_a_beam_with_the_same_thresholds():
    pulls = np.linspace(-5, 5, 201)
    beam = fz.Beam(np.exp(-0.6 * pulls), 0.01 * stats.norm.pdf(pulls) * 0.05)
    flat = fz.Curve([0, 1e5], [1, 1])
    searched = with_efficiency(ICS, flat, threshold=8, beam=beam).replace(name="beam")
    both = [searched, ICS.replace(selection=Logistic())]
    terms = fz.Likelihood(fz.preset("paper"), both).terms(log10_rate=4).surveys
    assert terms["askap_ics"].per_day == pytest.approx(terms["beam"].per_day, rel=0.002)
    for term in ("ln_p_dmz", "ln_p_s"):
        assert terms["askap_ics"].bursts[term] == pytest.approx(
            terms["beam"].bursts[term], abs=0.01
        )


def test_a_term_needs_no_survey():
    like = fz.Likelihood(fz.preset("paper"), plus=Measured())
    assert like(gamma=-1.0) == pytest.approx(-0.04)
    assert like.terms(gamma=-1.0).ln_like == pytest.approx(-0.04)


def test_a_term_that_is_not_a_number_is_named():
    class Rooted(fz.Term):
        def ln_like(self, p):
            return jnp.sqrt(p["gamma"] + 1.2)

    like = fz.Likelihood(fz.preset("paper"), plus=Rooted())
    assert like(gamma=-1.3) == -np.inf
    assert "Rooted" in like.terms(gamma=-1.3).impossible[0]


class Falling(fz.Selection):
    def solid_angle(self, ln_fluence, dm, p):
        return jnp.exp(-jnp.abs(ln_fluence))


class Unscaled(fz.Cosmology):
    def expansion(self, z, p):
        return p["h0"] * (1 + z)


class Unnormalised(fz.Galaxy):
    def ln_density(self, dm_galactic, dm_ism, p):
        return -(((dm_galactic - dm_ism - 50) / 10) ** 2)

    def deviation(self, dm_ism, p):
        return 10.0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fz.preset("paper").replace(cosmology=Unscaled()), "1 at z = 0"),
        (lambda: fz.preset("paper").replace(galaxy=Unnormalised()), "unit area"),
        (lambda: fz.preset("paper").replace(cosmic=Lambda()), "frbzdm.Cosmic"),
        (lambda: fz.Likelihood(fz.preset("paper"), ICS.replace(selection=Falling())), "never fall"),
        (lambda: fz.Likelihood(fz.preset("paper"), ICS, plus=[Measured(), Measured()]), "one name"),
    ],
)
def test_a_component_that_is_not_of_its_kind_is_refused(make, message):
    with pytest.raises(fz.InputError, match=message):
        make()


class LogNormalEnergy(fz.Energy):
    parameters = (fz.Parameter("peak", 36, 30, 42), fz.Parameter("dex", 1.5, 0.3, 3))

    def ln_density(self, ln_e, p):
        return -0.5 * ((ln_e / jnp.log(10) - p["peak"]) / p["dex"]) ** 2


@pytest.mark.slow
def test_an_energy_function_is_integrated_rightly_or_refused():
    """All over its range, against the closed form for a telescope with one threshold."""
    one = with_efficiency(ICS, fz.Curve([0, 1e5], [1, 1]), beam=fz.Beam(1, 0.01), frequency=1300)
    population = fz.preset("paper").replace(
        energy=LogNormalEnergy(), alpha=0, sfr_n=0, z_max=1, dm_max=50_000
    )
    like = fz.Likelihood(population, one.replace(bursts=fz.Bursts()))
    z = np.geomspace(5e-4, 1, 4000)
    path = 299_792.458 / 67.4 / np.sqrt(0.315 * (1 + z) ** 3 + 0.685)
    distance = 5e-4 * path[0] + integrate.cumulative_trapezoid(path, z, initial=0)
    log10_e = np.log10(4 * np.pi * (3.08568e24 * distance) ** 2 * 1e-17 * one.instrument.threshold)
    shells = 0.01 * 1e-9 * path * distance**2 / (1 + z) / 365.25
    refused = []
    for peak in (30, 31, 33, 35, 37, 40, 42):
        for dex in (0.3, 0.5, 1.2):
            terms = like.terms(peak=peak, dex=dex, log10_rate=0)
            if terms.impossible:
                assert "too steeply" in terms.impossible[0]
                refused.append((peak, dex))
                continue
            ln_above = stats.norm.logsf(np.r_[39, log10_e], peak, dex)
            expected = np.trapezoid(shells * np.exp(ln_above[1:] - ln_above[0]), z)
            assert terms.surveys["askap_ics"].per_day == pytest.approx(expected, rel=0.02)
    assert (31, 0.3) in refused and all(peak < 35 and dex < 1 for peak, dex in refused)
    for predict in (fz.Detections, lambda model, survey: fz.forecast(survey, population=model)):
        with pytest.raises(fz.InputError, match="too steeply"):
            predict(population.replace(peak=31, dex=0.3), one)


@pytest.mark.slow
def test_a_stage_follows_whatever_its_components_read():
    """Widths, p(Δ) and the cosmology all read gamma here, which no built-in one does."""

    class Widths(fz.Widths):
        def cdf(self, ln_w, z, frequency, p):
            return jstats.norm.cdf(ln_w, 5 + 3 * p["gamma"], 0.9)

    class Expansion(fz.Cosmology):
        def expansion(self, z, p):
            return (1 + z) ** (1.5 + p["gamma"])

    population = fz.preset("paper").replace(widths=Widths(), cosmology=Expansion())
    like, moved = fz.Likelihood(population, ICS), population.replace(gamma=-0.7)
    expected = float(like.replace(population=moved)())
    assert like(gamma=-0.7) == pytest.approx(expected, abs=1e-8)
    assert like.terms(gamma=-0.7).ln_like == pytest.approx(expected, abs=1e-8)

    from frbzdm.predictions.ensemble import Ensemble
    from frbzdm.presets import Origin

    draws = {"gamma": np.array([-1.09, -0.7])}
    drawn = fz.forecast(ICS, population=Ensemble(population, draws, Origin("posterior")))
    alone = fz.forecast(ICS, population=moved)
    assert drawn.per_day.draws[1] == pytest.approx(alone.per_day.mean, rel=1e-9)
