"""Which galaxy is the host: against slow quadrature, closed forms and mocks."""

import warnings

import numpy as np
import pytest
from astropy.table import Table
from jax.scipy.stats import norm
from scipy import integrate, special, stats

import frbzdm as fz
from frbzdm.physics import field_galaxies
from frbzdm.physics.offsets import position_density
from frbzdm.surveys.images import positions

# FRB 20181112A with three galaxies. The expected values are from slow quadrature.
BURST = {"dm": 589.27, "dm_ism": 42.4, "population": "paper"}
PLACE = {"ra": 327.3484583, "dec": -52.9709444, "error_a": 5.75, "error_b": 1.44}
PLACE |= {"error_angle": 120.15, "depth": 24.0, "depth_softness": 0.55}
GALAXIES = {
    "name": ["G1", "G2", "G3"],
    "ra": [327.3486428, 327.34958838, 327.34661327],
    "dec": [-52.9709444, -52.96962218, -52.97038884],
    "radius": [0.68, 1.06, 0.45],
    "mag": [21.58, 19.22, 23.4],
}
SPECTRA = {"z": [0.4755, 0.12, np.nan], "z_prior": [1.6, 3.5, np.nan]}
BY_MAGNITUDE = [0.8099955, 0.0231163, 0.1362627, 0.0306254]
BY_REDSHIFT = [0.8730863, 0.0111444, 0.0945247, 0.0212447]


def associate(galaxies, **changes):
    return fz.associate(galaxies, "askap_ics", **(BURST | PLACE | changes))


def shares(result):
    return [*result.probability, result.p_unseen]


@pytest.mark.parametrize(("extra", "expected"), [({}, BY_MAGNITUDE), (SPECTRA, BY_REDSHIFT)])
def test_the_reference_cases(extra, expected):
    result = associate(GALAXIES | extra)
    assert shares(result) == pytest.approx(expected, abs=0.001)
    assert result.p_unseen_prior == pytest.approx(0.1950230, abs=0.001)
    assert 1 - result.expected.chance_seen("legacy") == pytest.approx(0.1950230, abs=0.001)
    assert result.expected.chance_seen(result.expected.depth_for(0.9)) == pytest.approx(0.9, 1e-3)
    assert np.trapezoid(result.p_z, result.z) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("ra", "dec"), [(0, 0), (359.9999, 30), (45, 89.9995), (200, -90)])
def test_the_same_field_anywhere_on_the_sky(ra, dec):
    from astropy import units
    from astropy.coordinates import SkyCoord

    centre = SkyCoord(PLACE["ra"], PLACE["dec"], unit="deg")
    galaxies = SkyCoord(GALAXIES["ra"], GALAXIES["dec"], unit="deg")
    moved = SkyCoord(ra * units.deg, dec * units.deg).directional_offset_by(
        centre.position_angle(galaxies), centre.separation(galaxies)
    )
    table = GALAXIES | {"ra": moved.ra.deg, "dec": moved.dec.deg}
    result = associate(table, ra=ra, dec=dec, extinction=0)
    assert shares(result) == pytest.approx(BY_MAGNITUDE, abs=0.001)


@pytest.mark.parametrize(
    ("a", "b", "radius", "offset"),
    [(1e-3, 1e-3, 2, 1.5), (0.5, 0.1, 1, 0.2), (300, 60, 0.3, 100), (100, 0.01, 1, 0.5)],
)
def test_the_position_density_from_milliarcseconds_to_arcminutes(a, b, radius, offset):
    """Against a Monte Carlo over whichever of the galaxy and the error is the narrower."""
    ra, dec = positions(10, 20, np.array([[offset], [0.0]]))
    galaxies = {"ra": ra, "dec": dec, "radius": [radius], "mag": [20]}
    image = fz.Image(ra=10, dec=20, error_a=a, error_b=b, galaxies=galaxies)
    area = integrate.quad(lambda r: 2 * np.pi * r * np.exp(-2 * r / radius), 0, 6 * radius)[0]
    u = stats.qmc.Sobol(2, seed=1).random(2**17).T
    weight, place = np.ones(u.shape[1]), []
    for share, centre, sigma in zip(u, (offset, 0), (b, a), strict=True):
        if sigma < radius:
            place.append(stats.norm.ppf(share, centre, sigma))
        else:
            place.append(6 * radius * (2 * share - 1))
            weight *= 12 * radius * stats.norm.pdf(place[-1], centre, sigma)
    r = np.hypot(*place)
    expected = (weight * np.exp(-2 * r / radius) * (r < 6 * radius)).mean() / area
    assert position_density(image, 0.5).item() == pytest.approx(expected, rel=0.003)


def test_a_photometric_redshift_runs_from_a_spectroscopic_one_to_none():
    def first(z_error):
        known = {"z": [0.4755, np.nan, np.nan], "z_error": [z_error, np.nan, np.nan]}
        return associate(GALAXIES | known).probability[0]

    assert first(1e-3) == pytest.approx(first(np.nan), abs=1e-4)
    assert first(30) == pytest.approx(BY_MAGNITUDE[0], abs=0.003)


def test_a_spectroscopic_host_gives_the_burst_its_redshift():
    result = associate(GALAXIES | SPECTRA)
    assert result.z_quantile(0.5) == pytest.approx(0.4755, abs=1e-4)


@pytest.mark.parametrize("mag", [15, 19, 24])
def test_the_redshifts_of_field_galaxies_are_drawn_from_their_density(mag):
    z = np.geomspace(1e-4, 10, 4000)
    below = integrate.cumulative_trapezoid(field_galaxies.redshift_density(z, mag), z, initial=0)
    drawn = field_galaxies.draw_redshifts(np.full(5000, mag), np.random.default_rng(1))
    assert below[-1] == pytest.approx(1, abs=1e-3)
    assert stats.kstest(drawn, lambda x: np.interp(x, z, below)).pvalue > 0.01


@pytest.mark.parametrize("prior", ["population", "inverse"])
def test_an_empty_field_has_an_unseen_host(prior):
    result = associate({key: [] for key in GALAXIES}, host_prior=prior)
    assert (result.p_unseen, len(result.probability)) == (1, 0)
    if prior == "population":
        assert result.z_quantile(0.5) > result.before.median


@pytest.mark.slow
@pytest.mark.parametrize(("spectra", "z_error"), [(0, 0), (0.5, 0.05)])
def test_probabilities_are_calibrated_on_mock_fields(spectra, z_error):
    """The hosts' total is the sum of the probabilities, in each of three bins and for "unseen"."""
    from frbzdm.predictions.association import ByRedshift
    from frbzdm.predictions.choice import Choice
    from frbzdm.predictions.curves import total
    from frbzdm.predictions.host_magnitudes import Light

    before, rng = fz.redshift("askap_ics", **BURST), np.random.default_rng(3)
    z = [before.quantile(q) for q in rng.random(400)]
    fields = fz.simulate_fields(
        z, "paper", error_a=4, error_b=2, depth=23, spectra=spectra, z_error=z_error
    )
    light = Light.of(Choice.of("paper", None, None, 1))
    p, true, unseen = [], [], []
    for image, host, *_ in fields:
        (p_position,) = position_density(image, 0.5)
        weights = total(ByRedshift.of(image, light, p_position, before.z, before.p_z).mass)
        p += list(weights / weights.sum())
        true += [row == host for row in (*range(len(image)), None)]
        unseen += [False] * len(image) + [True]
    p, true, unseen = map(np.array, (p, true, unseen))
    for rows in (unseen, *(~unseen & (np.digitize(p, [0.2, 0.7]) == i) for i in range(3))):
        assert abs((true - p)[rows].sum()) < 3 * np.sqrt((p * (1 - p))[rows].sum())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"radius": [0, 1, 1]}, "radius = 0 must be above zero"),
        ({"mag": [99, 20, 20]}, "mag = 99 is outside"),
        ({"mag": [20, -999, 20]}, "row 2.*mag is missing"),
        ({"mag": [20, 20, np.nan]}, "mag is missing"),
        ({"ra": GALAXIES["dec"], "dec": GALAXIES["ra"]}, "swapped"),
        ({"ra": np.divide(GALAXIES["ra"], 15)}, "in hours"),
        ({"dec": np.add(GALAXIES["dec"], 3)}, "far from every candidate"),
        ({"z": [21.0, 19.0, 22.0]}, "z-band"),
    ],
)
def test_an_impossible_table_is_refused(change, cause):
    with pytest.raises(fz.InputError, match=cause):
        associate(GALAXIES | change)


def test_swapped_coordinates_are_found_where_both_are_possible():
    with pytest.raises(fz.InputError, match="swapped"):
        associate({"ra": [50], "dec": [20], "radius": [1], "mag": [20]}, ra=20, dec=50)


def test_a_galaxy_that_wins_by_default_is_warned_of():
    galaxy = {"ra": [150], "dec": [2 + 2.3 / 3600], "radius": [0.28], "mag": [20.6]}
    with pytest.warns(fz.FrbzdmWarning, match="3.7 deviations.*nothing fits better"):
        found = associate(galaxy, ra=150, dec=2, error_a=0.55, error_b=0.55, depth=27)
    assert found.probability[0] > 0.5


@pytest.mark.slow
def test_a_users_own_host_light_gives_the_closed_form():
    """With hosts of one brightness at every redshift, p(z) drops out."""

    class Alike(fz.HostLight):
        def cdf(self, mag, z, p):
            return norm.cdf(mag, 23, 1)

    population = fz.preset("paper").replace(host_light=Alike(), host_mag_shift=0.5)
    result, hosts = associate(GALAXIES, population=population), stats.norm(23.5, 1)
    odds = result.columns()["p_position"] / field_galaxies.counts_per_mag(GALAXIES["mag"])
    unseen = hosts.expect(lambda mag: special.expit((mag - 24) / 0.55))
    weights = np.r_[odds * hosts.pdf(GALAXIES["mag"]), unseen]
    assert shares(result) == pytest.approx(weights / weights.sum(), abs=1e-5)


def point_source(mag, ra=150, dec=2, depth="legacy"):
    """A point 0.3 arcsec from a burst, and a galaxy 2 arcsec from it."""
    east_north = np.array([[0.3, 0], [0, 2.0]])
    galaxies = dict(zip(("ra", "dec"), positions(ra, dec, east_north), strict=True))
    galaxies |= {"mag": [mag, 21.5], "radius": [0, 0.8], "point": [True, False]}
    return fz.Image(ra=ra, dec=dec, error_a=0.5, depth=depth, galaxies=galaxies)


@pytest.mark.parametrize("prior", ["population", "inverse"])
def test_a_faint_point_source_can_be_the_host_and_a_bright_star_cannot(prior):
    def first(image):
        return fz.associate(
            image, "askap_ics", **BURST | {"dm": 700}, host_prior=prior
        ).probability[0]

    assert first(point_source(23.5)) > 0.5
    assert first(point_source(20.5, depth="pan-starrs")) > 0.5
    assert first(point_source(21.9)) == first(point_source(18.9, depth="pan-starrs")) == 0


def test_a_point_weighs_what_a_galaxy_would_times_its_chance_of_being_one():
    point = point_source(22.3)
    galaxy = point.replace(galaxies={**point.galaxies, "point": [False, False]})
    found, plain = (fz.associate(image, "askap_ics", **BURST) for image in (point, galaxy))
    chance, one = found.columns()["p_galaxy"]
    assert one == 1 and 0.5 < chance < 0.9
    assert found.probability[0] / found.p_unseen == pytest.approx(
        chance * plain.probability[0] / plain.p_unseen
    )
    in_the_bulge = point_source(22.3, ra=280, dec=-30)
    assert field_galaxies.galaxy_chance(in_the_bulge)[0] < 0.02


@pytest.mark.parametrize(("gl", "gb"), [(0, 90), (90, 30), (180, -50), (0, 20)])
def test_the_star_counts_add_up_to_bahcall_and_soneiras_integral_counts(gl, gb):
    """Their fit to the stars brighter than V has other constants, and is good to 15%."""
    inward = np.cos(np.radians(gb)) * np.cos(np.radians(gl))

    def brighter(v):
        disc = 925 * 10 ** (0.035 * (v - 15.75)) / (1 + 10 ** (-0.132 * (v - 15.75))) ** 3
        halo = 1050 * 10 ** (0.087 * (v - 17.5)) / (1 + 10 ** (-0.18 * (v - 17.5))) ** 2.5
        disc /= (abs(np.sin(np.radians(gb))) - 0.09 * inward) ** 2.8
        return disc + halo / (1 - inward) ** (1.45 - 0.2 * inward)

    between = integrate.quad(field_galaxies.stars_per_mag, 19.6, 24.6, args=(gl, gb))[0]
    assert between * 3600**2 == pytest.approx(brighter(25) - brighter(20), rel=0.15)


@pytest.mark.slow
def test_the_commands_table_keeps_every_digit_and_the_chance_of_an_unseen_host(cli):
    Table(GALAXIES).write("galaxies.csv")
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in PLACE.items()]
    flags += ["--survey", "askap_ics", "--dm", 589.27, "--dm-ism", 42.4, "--preset", "paper"]
    found = cli("host", "galaxies.csv", *flags, "--out", "x.csv", "--json").json
    written = Table.read("x.csv")
    assert list(written["ra"]) == GALAXIES["ra"] and list(written["dec"]) == GALAXIES["dec"]
    assert list(written["p_unseen"]) == [found["p_unseen"]] * 3
    assert [*written["probability"], found["p_unseen"]] == pytest.approx(BY_MAGNITUDE, abs=0.001)


def test_a_far_ellipse_is_warned_of_and_a_good_field_is_not():
    with pytest.warns(fz.FrbzdmWarning, match="far from every candidate"):
        assert associate(GALAXIES, dec=PLACE["dec"] + 0.02).p_unseen == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        associate(GALAXIES)
