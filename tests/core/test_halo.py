"""A halo that differs from burst to burst. The reference is a uniform one at each burst's value."""

import json

import numpy as np
import pytest
from scipy import stats

import frbzdm as fz
from frbzdm.galactic import to_equatorial
from frbzdm.io import ecsv
from frbzdm.physics.galaxy import YamasakiTotani
from frbzdm.results.result import Setup

(ICS,) = fz.load_surveys("askap_ics")
GL, GB = np.array([0.7425, 141.7, 350.0]), np.array([-49.4148, -33.3, 15.0])
RA, DEC = to_equatorial(GL, GB)
BURSTS = fz.Bursts(
    name=list("ABC"), dm=[360, 590, 480], dm_ism=[40, 35, 120], z=[0.3, 0.45, 0.2], ra=RA, dec=DEC
)
SURVEY = ICS.replace(
    bursts=BURSTS, days=100, instrument=ICS.instrument.replace(dm_min=300, dm_max=900)
)
DIRECTIONAL = fz.preset("paper").replace(halo="yamasaki-totani", galaxy="scattered", dm_halo=43)


def published(gl, gb):
    return 43 * YamasakiTotani().pattern(gl, gb)


HALOS = published(GL, GB)


def integrated(gl, gb):
    """Yamasaki and Totani's gas itself, which their formula fits: a sphere and a disc, in kpc."""

    def sphere(r):  # isothermal at 0.3 keV, in an NFW halo of 1e12 suns and concentration 12
        return np.exp(-2.6087 * (1 - np.log1p(r * 12 / 260) * 260 / 12 / r)) * (r <= 260)

    r = np.linspace(0.01, 260, 4000)
    electrons = 1.2e11 * 1.989e33 / (1.18 * 1.6726e-24) / 3.0857e21**3  # of 1.2e11 suns of gas
    centre = electrons / np.trapezoid(4 * np.pi * r**2 * sphere(r), r)
    s, (lon, lat) = np.r_[0, np.geomspace(0.01, 270, 500)], np.radians([gl, gb])[..., None]
    radius = np.hypot(8.5 - s * np.cos(lat) * np.cos(lon), s * np.cos(lat) * np.sin(lon))
    height = np.abs(s * np.sin(lat))
    disc = 7.4e-3 / 0.3 * np.exp(-radius / 4.9 - height / 2.4)
    return 1000 * np.trapezoid(centre * sphere(np.hypot(radius, height)) + disc, s)


def test_the_formula_has_the_papers_mean_and_range():
    gl, gb = np.meshgrid(np.linspace(0, 360, 73), np.linspace(-90, 90, 37))
    gas = integrated(gl, gb)
    assert (round(gas.min()), round(gas.max())) == (30, 245)
    assert published(gl, gb) == pytest.approx(gas, rel=0.05)
    gl, gb = np.meshgrid(np.arange(0.5, 360), np.arange(-89.5, 90))
    assert round(published(gl, gb).mean()) == 43
    assert np.average(published(gl, gb), weights=np.cos(np.radians(gb))).round(1) == 47.6


def test_a_position_may_be_galactic_and_reaches_the_stored_setup():
    by_l_b = fz.Bursts(dm=BURSTS.dm, dm_ism=40, extra={"gl": GL, "gb": GB})
    assert DIRECTIONAL.model.galactic(by_l_b, DIRECTIONAL.params) == pytest.approx(40 + HALOS)
    moved = by_l_b.replace(extra={"gl": GL, "gb": GB + 1})
    one, other = (
        Setup.of(fz.Likelihood(DIRECTIONAL, SURVEY.replace(bursts=x, days=1)))
        for x in (by_l_b, moved)
    )
    assert one.description != other.description
    assert Setup(json.loads(json.dumps(one.description)), one.texts).population == DIRECTIONAL


def test_galactic_coordinates_that_are_wrong_elsewhere_place_no_burst():
    one_lacking = BURSTS.replace(ra=[RA[0], RA[1], np.nan], extra={"gl": GL, "gb": GB})
    assert DIRECTIONAL.model.halo.dms(one_lacking, DIRECTIONAL.params) == pytest.approx(HALOS)
    with pytest.raises(fz.InputError, match="burst 'C'.* has no position"):
        fz.Likelihood(
            DIRECTIONAL, SURVEY.replace(bursts=one_lacking.replace(extra={"gl": GL, "gb": -GB}))
        )


@pytest.mark.slow
def test_each_burst_of_a_survey_has_its_own_halo():
    found = fz.Likelihood(DIRECTIONAL, SURVEY).terms(log10_rate=5).surveys[SURVEY.name]
    uniform = fz.Likelihood(DIRECTIONAL.replace(halo="uniform"), SURVEY)
    at_mean, *at_own = (
        uniform.terms(dm_halo=x, log10_rate=5).surveys[SURVEY.name] for x in (HALOS.mean(), *HALOS)
    )
    assert found.per_day == pytest.approx(at_mean.per_day, rel=1e-9)
    ln_density = [x.bursts["ln_p_dmz"][i] + np.log(x.per_day) for i, x in enumerate(at_own)]
    # A burst is smeared at the pointing's halo, not its own, which is worth about 0.01.
    assert found.bursts["ln_p_dmz"] + np.log(found.per_day) == pytest.approx(ln_density, abs=0.02)
    assert np.abs(found.bursts["ln_p_dmz"] - at_mean.bursts["ln_p_dmz"]).max() > 0.1


@pytest.mark.slow
def test_given_halos_of_sightlines_are_like_more_ism():
    table = fz.Sightlines(dm=BURSTS.dm, dm_ism=40, z=BURSTS.z, dm_halo=[0, 25, 180], dm_limit=900)
    given = fz.Likelihood(fz.preset("paper").replace(halo="given"), sightlines=table)
    moved = table.replace(dm_ism=40 + table.dm_halo, dm_halo=np.nan)
    uniform = fz.Likelihood(fz.preset("paper").replace(dm_halo=0), sightlines=moved)
    assert float(given()) == pytest.approx(float(uniform()), abs=1e-9)
    one, other = (fz.simulate(x.population, x.sightlines, seed=1).dm for x in (given, uniform))
    assert one == pytest.approx(other)


@pytest.mark.slow
def test_mocks_have_the_halo_of_their_directions():
    wide = SURVEY.replace(instrument=ICS.instrument)
    mock = fz.simulate(DIRECTIONAL.replace(ism_scatter=0.1, halo_scatter=8), wide, n=3000, seed=1)
    galactic = mock.bursts.dm - mock.bursts.extra["true_dm_eg"]
    for ra, halo in zip(RA, HALOS, strict=True):
        there = galactic[mock.bursts.ra == ra]
        assert there.size > 900
        assert stats.kstest(there, stats.norm(65 + halo, np.hypot(6.5, 8)).cdf).pvalue > 0.001


@pytest.mark.slow
def test_redshift_takes_the_halo_from_the_position(cli):
    usual = "redshift", "--survey", "askap_ics", "--preset", "paper", "--dm", "400", "--json"
    usual += "--resolution", "fine"  # or a table would answer one of the two
    place = "--dm-ism", "90", "--gl", "141.7", "--gb", "-33.3", "--halo", "yamasaki-totani"
    (found,) = json.loads(cli(*usual, *place).out)["bursts"]
    halo = HALOS[1] * 50 / 43
    (wanted,) = json.loads(cli(*usual, "--dm-ism", "90", "--set", f"dm_halo={halo}").out)["bursts"]
    assert found["dm_eg"] == pytest.approx(310 - halo)
    assert found["z_median"] == pytest.approx(wanted["z_median"], rel=1e-6)


@pytest.mark.parametrize(
    ("halo", "cause"), [("yamasaki-totani", "has no position"), ("given", "has no dm_halo")]
)
def test_a_burst_that_lacks_what_the_halo_needs_is_refused(halo, cause):
    population = fz.preset("paper").replace(halo=halo)
    bursts = BURSTS.replace(dec=[DEC[0], np.nan, DEC[2]], dm_halo=[30, np.nan, 40])
    survey = SURVEY.replace(bursts=bursts)
    columns = ("name", "dm", "dm_ism", "z", "ra", "dec", "dm_halo")
    table = fz.Sightlines(**{key: getattr(bursts, key) for key in columns})
    for use in (
        lambda: fz.Likelihood(population, survey),
        lambda: fz.Likelihood(population, sightlines=table),
        lambda: fz.redshift(ICS, bursts, population="paper", halo=halo),
        lambda: fz.simulate(population, survey, n=5),
    ):
        with pytest.raises(fz.InputError, match=f"burst 'B'.* {cause}"):
            use()
    with pytest.raises(fz.InputError, match="takes no position"):
        fz.macquart_redshift(400, 30, population)
    with pytest.raises(fz.InputError, match="directions from the survey's own"):
        fz.simulate(population, ICS.replace(bursts=fz.Bursts()), n=5)


def test_the_column_is_read_saved_and_never_ignored_in_silence(tmp_path):
    path = tmp_path / "bursts.csv"
    path.write_text(
        "name,DM,DM_ISM,DM_halo\nA,400,30,25.5\nB,500,30,0\nC,600,30,-4\nD,700,30,big\n"
    )
    with pytest.warns(fz.FrbzdmWarning, match="dm_halo is no number of zero or more in 2 rows"):
        bursts = fz.read_bursts(path).bursts
    np.testing.assert_equal(bursts.dm_halo, [25.5, 0, np.nan, np.nan])
    survey = ICS.replace(bursts=bursts.replace(notes=()), days=1)
    np.testing.assert_equal(ecsv.loads(ecsv.dumps(survey)).bursts.dm_halo, bursts.dm_halo)
    with pytest.warns(fz.FrbzdmWarning, match="only halo = 'given' reads"):
        fz.Likelihood(fz.preset("paper"), survey)


@pytest.mark.slow
def test_a_users_pattern():
    class Slab(fz.Halo):
        def pattern(self, gl, gb):
            return 1 / np.sin(np.radians(np.abs(gb)))

    class Negative(fz.Halo):
        def pattern(self, gl, gb):
            return np.sin(np.radians(gb))

    population = fz.preset("paper").replace(halo=Slab(), dm_halo=20)
    wanted = BURSTS.dm_ism + 20 / np.sin(np.radians(np.abs(GB)))
    assert population.model.galactic(BURSTS, population.params) == pytest.approx(wanted)
    with pytest.raises(fz.InputError, match="Negative.pattern must be finite"):
        fz.preset("paper").replace(halo=Negative())
