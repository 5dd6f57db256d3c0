"""Known halos and the hosts' masses in the likelihood of sightlines."""

from pathlib import Path

import halo_rays
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import frbzdm as fz
from frbzdm.dispersion import foreground
from frbzdm.model import REST
from frbzdm.physics import halo_gas, matter
from frbzdm.physics.cosmic import delta_nodes
from frbzdm.simulation.dms import SightlineSampler
from frbzdm.surveys.foreground import Search

PAPER = fz.preset("paper").replace(cosmic="lognormal", cosmic_sigma=0.26)
#: A halo of 1e13 M☉ at z = 0.2, crossed at 100 kpc, by FRBs/FRB in this cosmology.
PLANCK, GROUP = PAPER.replace(h0=67.66, omega_m=0.30966, omega_b_h2=0.022418), 131.151

pytestmark = pytest.mark.slow


def ln_like(population, table, **params):
    return float(fz.Likelihood(population, sightlines=table)(**params))


def group(burst, **more):
    row = {"burst": burst, "z": 0.2, "impact": 100, "log10_mass": 13} | more
    return fz.read_foreground({key: [value] for key, value in row.items()})


def test_an_exact_halo_shifts_the_dm_and_its_limit():
    columns = {"name": ["zach", "a (FRB 20220914A)"], "dm_ism": 40, "z": [0.3, 0.5]}
    columns["z_error"] = [0, 0.02]
    table = fz.Sightlines(dm=[400, 700], dm_limit=800, **columns).with_foreground(
        group("20220914A")
    )
    less = fz.Sightlines(dm=[400, 700 - GROUP / 3], dm_limit=[800, 800 - GROUP / 3], **columns)
    assert ln_like(PLANCK, table, f_hot=0.25) == pytest.approx(ln_like(PLANCK, less), abs=5e-4)


def test_an_error_in_mass_is_integrated_out():
    table = fz.Sightlines(dm=520, dm_ism=40, z=0.3).with_foreground(
        group("1", log10_mass_error=0.3)
    )
    masses = stats.norm.ppf((np.arange(400) + 0.5) / 400, 13, 0.3)
    model, p = PLANCK.model, PLANCK.params
    added = jax.jit(
        lambda: model.halo_gas.dm(100.0, jnp.asarray(10**masses), jnp.asarray(0.2), p)
    )()
    expected = np.log(fz.dm_density(430 - np.asarray(added), 0.3, PLANCK).mean())
    assert ln_like(PLANCK, table) == pytest.approx(expected, abs=0.02)


def test_a_search_takes_out_its_halos_mean_and_variance():
    population = fz.preset("paper")
    model, z = population.model, jnp.asarray(0.5)

    @jax.jit
    def moments(p):
        sought = foreground.Census.of(model, p, z, 12.0, 1e4).cumulants(z)
        found = []
        for each in (p, p | {REST: foreground.Rest.of(model, p, z, sought)}):
            ln_delta, mass = delta_nodes(model.deltas(z[None], each), np.linspace(0, 1, 2001), 5e-4)
            dm = model.mean_cosmic_dm(z, each) * jnp.exp(ln_delta)
            found.append(jnp.array([mass.sum(), mass @ dm, mass @ (dm - mass @ dm) ** 2]))
        return sought, *found

    sought, whole, rest = map(np.asarray, moments(population.params))
    assert rest == pytest.approx(whole - [0, *sought[:2]], rel=0.005)


def test_a_search_that_finds_every_cluster_takes_their_tail_away():
    """Under the halo model, what it leaves is as on rays that meet only the smaller halos."""
    options = {"cosmic": "halos", "halo_gas": "schneider", "log10_mc": 14, "diffuse_scale": 1.15}
    population, rng, z = PAPER.replace(**options), np.random.default_rng(1), 0.3
    model, p = population.model, population.params
    mean, deviation = fz.mean_cosmic_dm(z, population), fz.cosmic_scatter(z, population)[0]
    least = 1e13 * float(halo_gas.share_within(200, jnp.asarray(1e13), z / 2, p))
    small, (dm, number) = (halo_rays.hits(p, z, rng, 17, x) for x in ((1e9, least), (least, 1e16)))
    left = mean / 1.15 - number @ dm, (deviation / 1.15) ** 2 - number @ dm**2
    rays = 1.15 * halo_rays.cosmic_dms(small, *left, 40_000, rng)

    @jax.jit
    def nodes(p):
        sightline = model, np.zeros(0), jnp.asarray(z), Search.of({"complete_above": 13})
        p = p | {REST: foreground.searched(sightline, p)[1]}
        ln_delta, mass = delta_nodes(model.deltas(jnp.array([z]), p), np.linspace(0, 1, 2001), 5e-4)
        return mass.cumsum(), model.mean_cosmic_dm(jnp.asarray(z), p) * jnp.exp(ln_delta)

    levels = np.array([0.025, 0.16, 0.5, 0.84, 0.975])
    below = (rays[:, None] < np.interp(levels, *nodes(p))).mean(0)
    assert below == pytest.approx(levels, abs=0.03)
    assert below[3] - below[1] == pytest.approx(0.68, abs=0.015)


def test_a_likelihood_says_when_a_search_claims_too_much_variance():
    table = fz.Sightlines(dm=500, dm_ism=40, z=0.5, extra={"complete_above": 12.0})
    narrow = PAPER.replace(cosmic_sigma=0.1)
    with pytest.warns(fz.FrbzdmWarning, match=r"would hold \d\d\d% of the cosmic DM's variance"):
        like = fz.Likelihood(narrow, sightlines=table.with_foreground(group("1")))
    assert "10% is left" in like.sightlines.notes[-1]


def test_searched_mocks_follow_the_likelihood():
    halos = group("1", log10_mass_error=0.2)
    extra = {"complete_above": 12.0, "completeness": 0.5}
    one = fz.Sightlines(dm=500, dm_ism=40, z=0.5, extra=extra).with_foreground(halos)
    dm = SightlineSampler(PAPER, one).dms(4000, np.random.default_rng(1))
    grid = np.geomspace(150, 1500, 60)
    terms = fz.Likelihood(PAPER, sightlines=one[[0] * 60].replace(dm=grid)).terms()
    below = cumulative_trapezoid(np.exp(terms.plus["sightlines"]) * grid, np.log(grid), initial=0)
    assert below == pytest.approx((dm < grid).mean(0), abs=0.025)


def test_the_halos_mean_dm_is_their_share_of_the_baryons():
    """It is the mass in their gas, whatever its profile; above 1e12 M☉ that is about 18%."""
    model, masses, z = PAPER.model, np.logspace(12, 16, 401), jnp.asarray(0.25)

    @jax.jit
    def both(p):
        census = foreground.Census.of(model, p, z + 0.0101, 12.0, 1e4)
        ends = census.edges[-2:]
        length = jnp.diff(model.cosmology.comoving_distance(ends, p))[0]
        per_length = jnp.diff(census.cumulants(ends)[:, 0])[0] / length
        gas = jnp.trapezoid(halo_gas.mass_function(masses, z, p) * masses, np.log(masses))
        return per_length / (0.2209 * 1.25), p["f_hot"] * gas / matter.matter_density(p)

    crossed, held = both(PLANCK.params)
    assert float(crossed) == pytest.approx(float(held), rel=0.01)
    assert float(held) == pytest.approx(0.18, abs=0.05)


def test_the_hosts_median_follows_a_column():
    columns = {"dm": 700, "dm_ism": 40, "z": 0.3}
    table = fz.Sightlines(**columns, extra={"log10_stellar_mass": 11.0})
    sloped = PAPER.replace(host="by-mass", host_slope=0.3)
    expected = ln_like(PAPER.replace(host_mu=2.41), fz.Sightlines(**columns))
    assert ln_like(sloped, table) == pytest.approx(expected)
    with pytest.raises(fz.InputError, match="needs logarithms"):
        ln_like(sloped, table.replace(extra={"log10_stellar_mass": 1e11}))


def test_mocks_keep_their_halos_in_files_and_a_fit_recovers_f_hot(tmp_path):
    rng, n = np.random.default_rng(1), 250
    z = rng.uniform(0.2, 0.6, n)
    extra = {"log10_stellar_mass": rng.normal(10, 0.9, n)}
    halos = {"burst": np.arange(n) + 1, "z": z * rng.uniform(0.1, 0.9, n)}
    halos |= {"impact": rng.uniform(50, 900, n), "log10_mass": rng.uniform(13, 14.5, n)}
    table = fz.Sightlines(dm=np.ones(n), dm_ism=40, z=z, extra=extra)
    truth = PAPER.replace(host="by-mass", host_slope=0.4, host_sigma=0.3, f_hot=0.4)
    mock = fz.simulate(truth, table.with_foreground(fz.read_foreground(halos)), seed=2)
    mock.save(tmp_path / "mock.ecsv")
    like = fz.Likelihood(truth, sightlines=fz.read_sightlines(tmp_path / "mock.ecsv"))
    fz.fit(like, free="f_hot", check=False).save(tmp_path / "fit.nc")
    best = fz.load_result(tmp_path / "fit.nc")
    assert set(best.errors) == {"host_mu", "host_sigma", "host_slope", "f_hot"}
    for name in ("f_hot", "host_slope"):
        assert best.errors[name] < 0.1  # so that the defaults are over three errors away
        assert best.params[name] == pytest.approx(truth.params[name], abs=3 * best.errors[name])
    kept = best.likelihood.sightlines.extra
    assert kept["known_halos"].tolist() == mock.extra["known_halos"].tolist()


def test_the_flag_and_a_burst_that_no_sightline_is(cli):
    Path("bursts.csv").write_text("name,dm,dm_ism,z\nFRB 20220914A,700,40,0.5\n")
    rows = "frb,z,impact,log10_mass\n20220914A,0.2,100,13\nother,0.2,100,13\n20220914A,0.7,50,12\n"
    Path("halos.csv").write_text(rows)
    found = cli(
        *[
            "loglike",
            "--preset",
            "paper",
            "--sightlines",
            "bursts.csv",
            "--foreground",
            "halos.csv",
            "--json",
        ]
    )
    less = fz.Sightlines(dm=700 - GROUP, dm_ism=40, z=0.5)
    assert found.json["ln_like"] == pytest.approx(ln_like(fz.preset("paper"), less), abs=0.02)
    warned = " ".join(found.json["warnings"])
    assert "no sightline is called 'other'" in warned and "'3' is behind the host" in warned


def test_a_few_cases_hold_the_rare_massive_halos_of_a_galaxy():
    """Such a galaxy's gas reaches this far only if its halo is over 2 deviations too massive."""
    galaxy = {"z": [0.3], "impact": [750], "log10_stellar_mass": [11], "log10_mass_error": [0.1]}
    means = []
    for n in (32, 4096):
        halos = foreground.Cases.of(fz.read_foreground(galaxy), PAPER.model, PAPER.params, n)
        dm = np.asarray(jax.jit(lambda halos: halos.dm(PAPER.model, PAPER.params))(halos))[0]
        means.append(dm @ foreground.chances(n))
    assert 0 < foreground.chances(n) @ (dm > 0) < 0.023
    assert means[0] == pytest.approx(means[1], rel=0.15)
