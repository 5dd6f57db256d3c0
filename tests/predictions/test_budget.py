"""The DM budget, against FRBs/FRB, the earlier split, and rays that are drawn and then kept."""

import csv
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from scipy import optimize, stats

import frbzdm as fz
from frbzdm.dispersion import foreground
from frbzdm.physics.halo_gas import log10_stellar_mass
from frbzdm.surveys.foreground import Search

REFERENCE = json.loads(
    (Path(__file__).parents[1] / "fixtures/reference_foreground.json").read_text()
)
PAPER = fz.preset("paper")
SCATTERED = PAPER.replace(galaxy="scattered", cosmic="lognormal")
SKY = FlatLambdaCDM(67.4, 0.315)
BURST = {"dm": 656.8, "dm_ism": 40.7, "z": 0.491}
LEVELS = 0.16, 0.5, 0.84

pytestmark = pytest.mark.slow


def halo(**columns):
    row = {"z": 0.2, "impact": 100} | columns
    return {key: np.atleast_1d(value) for key, value in row.items() if value is not None}


def stated(key="dm", burst=BURST, **columns):
    return fz.budget(**burst, foreground=halo(**columns), population=PAPER).halos[key]


@pytest.mark.parametrize("case", REFERENCE["cases"])
def test_a_halos_dm_is_that_of_frbs_frb(case):
    table = halo(**{key: case[key] for key in ("z", "impact", "log10_mass")})
    population = PAPER.replace(**REFERENCE["cosmology"], r_max=case["r_max"])
    found = fz.budget(dm=900, dm_ism=40, z=0.7, foreground=table, population=population).halos
    assert [*found["dm"], *found["r_vir"]] == pytest.approx([case["dm"], case["r_vir"]], rel=0.002)


@pytest.mark.parametrize(
    ("population", "cosmic", "host"),
    [  # from `redshift` of version 0.2.0
        (PAPER, (317.91, 407.8, 515.53), (75.39, 236.02, 370.04)),
        (SCATTERED, (378.21, 472.6, 532.46), (44.46, 132.52, 275.09)),
    ],
)
def test_with_no_halo_or_an_exact_one_it_is_the_earlier_split(population, cosmic, host):
    bare = fz.budget(**BURST, population=population)
    table, added = halo(log10_mass=13), stated(log10_mass=13)[0]
    behind = fz.budget(
        **BURST | {"dm": BURST["dm"] + added}, foreground=table, population=population
    )
    assert behind.parts["foreground"] == pytest.approx([added] * 3)
    for found in (bare, behind):
        for key, expected in (("cosmic", cosmic), ("host", host)):
            assert found.parts[key] == pytest.approx(expected, abs=0.006)
            # The draws' percentiles have a noise of about 1.
            assert np.quantile(found.draws[key], LEVELS) == pytest.approx(expected, abs=4)
        assert sum(list(found.draws.values())[:5]) == pytest.approx(found.dm)


def test_the_joint_posterior_is_that_of_rays_which_happen_to_have_the_dm():
    """A cluster with an uncertain mass holds the burst, and a group may lie behind it."""
    rng, n, z = np.random.default_rng(1), 2_000_000, 0.25
    grid, redshifts = np.linspace(13.2, 15.2, 21), np.linspace(0.1, 0.245, 15)
    far = {"dm": 50_000, "dm_ism": 0, "z": 4}
    wide = PAPER.replace(dm_max=50_000)

    def chords(**columns):
        return fz.budget(**far, foreground=halo(**columns), population=wide).halos["dm"]

    cluster = chords(z=[z] * 21, impact=[300] * 21, log10_mass=grid)
    scale = (SKY.angular_diameter_distance(redshifts) / SKY.angular_diameter_distance(0.23)).value
    group = chords(z=redshifts, impact=150 * scale, log10_mass=[13] * 15)
    group_z = rng.normal(0.23, 0.03, n)
    variance = np.log1p(0.2**2 / z)
    parts = {
        "ism": stats.truncnorm.rvs(-2, np.inf, 60, 30, n, random_state=rng),
        "halo": stats.truncnorm.rvs(-50 / 15, np.inf, 50, 15, n, random_state=rng),
        "cluster": np.interp(rng.normal(14.2, 0.25, n), grid, cluster) * rng.random(n),
        "group": np.interp(group_z, redshifts, group) * (group_z < z),
        "cosmic": fz.mean_cosmic_dm(z, PAPER) * rng.lognormal(-variance / 2, variance**0.5, n),
        "host_observed": 10 ** rng.normal(2.11, 0.53, n) / (1 + z),
    }
    kept = np.abs(sum(parts.values()) - 520) < 4
    table = {"z": [z, 0.23], "z_error": [0, 0.03], "impact": [300, 150], "log10_mass": [14.2, 13]}
    table["log10_mass_error"] = [0.25, 0]
    found = fz.budget(dm=520, dm_ism=60, z=z, foreground=table, population=SCATTERED)
    draws = found.draws | dict(zip(("cluster", "group"), found.halo_draws, strict=True))
    assert found.halos["inside"].tolist() == [True, False]
    assert found.halos["dm"][0] == pytest.approx(cluster[10] / 2)
    for key, values in parts.items():
        true, spread = values[kept], values[kept].std()
        assert draws[key].mean() == pytest.approx(true.mean(), abs=0.05 * spread), key
        assert draws[key].std() == pytest.approx(spread, rel=0.05), key
    ours = np.corrcoef([draws[key] for key in parts])
    assert ours == pytest.approx(np.corrcoef([x[kept] for x in parts.values()]), abs=0.05)


def test_a_high_dm_may_come_from_a_rare_cluster_that_a_search_missed():
    """The hosts are too alike to give this DM. Few draws do as well as many rays that have it."""
    population = PAPER.replace(cosmic="lognormal", cosmic_sigma=0.26, host_sigma=0.2)
    sought, rng = {"complete_above": 13, "completeness": 0.5}, np.random.default_rng(1)
    sightline = population.model, np.zeros(0), 0.2, Search.of(sought)
    census, rest = jax.device_get(foreground.searched(sightline, population.params))
    missed, _ = census.drawn(0.5, n := 4_000_000, rng)
    smooth = rest.share * rng.lognormal(-rest.spread / 2, rest.spread**0.5, n)
    cosmic = missed + fz.mean_cosmic_dm(0.2, population) * smooth
    kept = np.abs(cosmic + 10 ** rng.normal(2.11, 0.2, n) / 1.2 - 850) < 20
    assert 300 < kept.sum() < n / 2000
    found = fz.budget(dm=940, dm_ism=40, z=0.2, **sought, population=population, samples=4096)
    assert found.parts["cosmic"] == pytest.approx(np.quantile(cosmic[kept], LEVELS), abs=15)


def test_it_names_the_draws_that_it_used():
    found = fz.budget(**BURST, log10_stellar_mass=10, posterior="james2022")
    assert found.origin.startswith("16 draws") and found.origin in found.telegram
    distance = FlatLambdaCDM(67.4, 0.315).luminosity_distance(BURST["z"]).value
    assert f"distance of {float(f'{distance:.3g}'):g} Mpc" in found.telegram


def test_positions_give_the_impact_parameter():
    burst = BURST | {"ra": 359.999, "dec": 60}
    found = stated("impact", burst, impact=None, ra=0.009, dec=60, log10_mass=12)
    assert found == pytest.approx(18 / 206.265 * SKY.angular_diameter_distance(0.2).value, rel=1e-3)
    with pytest.raises(fz.InputError, match="0.29. times those that their positions give"):
        stated("impact", burst, impact=18, ra=0.009, dec=60, log10_mass=12)  # arcsec
    with pytest.raises(fz.InputError, match="needs a position too"):
        stated(impact=None, ra=0.009, dec=60, log10_mass=12)


@pytest.mark.parametrize("contrast", [200, 500])
def test_a_clusters_mass_is_converted_along_an_nfw_profile(contrast):
    q, c = SKY.Ode(0.2), 7.85 * (1e14 * 0.674 / 2e12) ** -0.081 * 1.2**-0.71

    def share(x):
        return (np.log1p(c * x) - c * x / (1 + c * x)) / (np.log1p(c) - c / (1 + c))

    virial = 18 * np.pi**2 - 82 * q - 39 * q**2
    x = optimize.brentq(lambda x: virial * share(x) - contrast * x**3, 0.1, 1)
    given = {f"log10_m{contrast}": 14 + np.log10(share(x))}
    assert stated("log10_mass", impact=800, **given) == pytest.approx(14, abs=0.001)


def test_the_mass_function_lowers_the_halos_of_massive_galaxies():
    assert log10_stellar_mass(11.59, 0.0) == pytest.approx(11.59 + np.log10(0.0351))
    plain = np.array([11.2, 14.0])
    stars = log10_stellar_mass(plain, 0.2)
    found = stated("log10_mass", z=[0.2] * 2, impact=[50, 600], log10_stellar_mass=stars)
    # A normal of 0.15 dex over the slope s, times a power law M^-k, moves by k ln 10 (0.15/s)².
    assert plain - found == pytest.approx([0.9 * 2.303 * (0.15 / 2.2) ** 2, 0.45], rel=0.3)


def test_the_hosts_halo_and_its_halpha():
    host = {"log10_stellar_mass": 10.3, "halpha": 1e-16, "host_radius": 1.0, "population": PAPER}
    found = fz.budget(**BURST, **host)
    chord = stated(burst=BURST | {"z": 0.6}, z=0.491, impact=0, log10_stellar_mass=10.3)[0]
    assert found.parts["host_halo"].median == pytest.approx(1.491 * chord / 2, rel=0.02)
    assert found.draws["host_ism"].min() > 0
    assert found.draws["host_halo"] + found.draws["host_ism"] == pytest.approx(found.draws["host"])
    photons = 1e-16 * 1.491**4 / (6.626e-27 * 2.998e10 / 6.563e-5) / (np.pi / 206265**2)
    assert found.dm_halpha == pytest.approx(
        387 * (2.75 * 4e-6 * np.pi * photons / 600) ** 0.5, 1e-3
    )
    assert fz.budget(**BURST, **host | {"halpha": 1e-15}).parts == found.parts
    believed = fz.budget(**BURST, **host, halpha_scatter=0.05).parts["host_ism"]
    assert believed == pytest.approx(found.dm_halpha * 10 ** np.r_[-0.05, 0, 0.05], rel=0.03)


def test_what_does_not_count_is_left_out_with_a_note():
    table = {
        "name": ["far", "cluster", "member", "field"],
        "z": [0.6, 0.2, 0.202, 0.3],
        "impact": [50, 900, 40, 90],
        "log10_mass": [12, 14, np.nan, np.nan],
        "log10_stellar_mass": [np.nan, np.nan, 10.5, 10.5],
    }
    with pytest.warns(fz.FrbzdmWarning, match="'far' is behind the host, 'member' is a galaxy of"):
        found = fz.budget(**BURST, foreground=table, population=PAPER)
    assert found.halos["name"].tolist() == ["cluster", "field"]


def test_halos_that_exceed_the_dm():
    with pytest.raises(fz.InputError, match="together give DM = 1.*exceeds the 566.1"):
        stated(z=[0.2, 0.3], impact=[100, 100], log10_mass=[14.8, 14.8])
    with pytest.warns(fz.FrbzdmWarning, match="exceeds the 566.1.*rests on their errors"):
        stated(log10_mass=14.9, log10_mass_error=0.5)
    with pytest.raises(fz.InputError, match="Milky Way alone gives 90.7"):
        fz.budget(**BURST | {"dm": 80}, population=PAPER)


def test_the_command_saves_the_table_the_draws_and_the_figure(cli):
    Path("halos.csv").write_text("name,z,impact,log10_mass\nA_1 & $x,0.2,100,13\nB,0.1,900,12\n")
    line = [
        "budget",
        "--dm",
        "656.8",
        "--dm-ism",
        "40.7",
        "--z",
        "0.491",
        "--foreground",
        "halos.csv",
        "--preset",
        "paper",
    ]
    found = cli(*line, "--json", "--out", "budget.csv").json
    assert list(found["parts"]) == ["ism", "halo", "foreground", "cosmic", "host"]
    assert [(x["name"], x["dm"]) for x in found["halos"]] == [
        ("A_1 & $x", pytest.approx(131, rel=0.02)),
        ("B", 0),
    ]
    rows = {row["part"]: row for row in csv.DictReader(Path("budget.csv").read_text().splitlines())}
    assert float(rows["host"]["dm_q84"]) == found["parts"]["host"]["q84"]
    draws = np.loadtxt("budget.draws.csv", delimiter=",", skiprows=1, usecols=range(5))
    assert draws.sum(1) == pytest.approx(656.8) and Path("budget.budget.pdf").stat().st_size
    assert r"\quad A\_1 \& \$x & $" in cli(*line, "--latex").out
    assert "logarithm" in cli(*line, "--log10-stellar-mass", "1e10").error
    assert "--z" in cli("budget", "--dm", 600, "--dm-ism", 40).error


def test_under_the_halo_model_one_feedback_governs_all():
    population = PAPER.replace(cosmic="halos", halo_gas="schneider")
    asked = BURST | {"foreground": halo(log10_mass=13)}
    weak, strong = (
        fz.budget(**asked, population=population.replace(log10_mc=mass)) for mass in (13, 15)
    )
    assert weak.halos["dm"][0] > strong.halos["dm"][0] > 0
    assert sum(list(weak.draws.values())[:5]) == pytest.approx(656.8)


def test_behind_a_cluster_p_z_is_that_of_the_dm_less_the_clusters():
    """With no telescope's smearing, λ depends on the DM through p(DM|z) alone."""
    burst = {"dm_ism": 40, "fluence": 3, "frequency": 1400, "fluence_error": 0, "population": PAPER}
    table, added = halo(impact=500, log10_mass=14.3), stated(impact=500, log10_mass=14.3)[0]
    plain = fz.redshift(dm=600, **burst)
    z = np.linspace(0.002, plain.z[-1], 2000)
    without, behind = (fz.dm_density(dm, z, PAPER) for dm in (510, 510 - added))
    p_z = np.interp(z, plain.z, plain.p_z) * np.where(z > 0.2, behind / without, 1)
    expected = np.interp(LEVELS, p_z.cumsum() / p_z.sum(), z)
    found = fz.redshift(dm=600, **burst, foreground=table, z=0.3)
    assert [found.q16, found.median, found.q84] == pytest.approx(expected, rel=0.015)
    assert found.median < 0.8 * plain.median
    same = fz.budget(dm=600, dm_ism=40, z=0.3, foreground=table, population=PAPER)
    assert found.dm_host == pytest.approx(same.parts["host"])
