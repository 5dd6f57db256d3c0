"""Redshift estimates against the figures of direct quadrature, and against the twin."""

import csv
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.table import Table
from scipy import stats
from twin import Twin, midpoints

import frbzdm as fz
from frbzdm import plot
from frbzdm.cli.output import plain
from frbzdm.galactic import to_galactic
from frbzdm.surveys.instrument import Curve

pytestmark = pytest.mark.filterwarnings("ignore:.*past the turn")

LEVELS = (0.16, 0.5, 0.84, 0.95)
PAPER = fz.preset("paper")
ICS = ("--survey", "askap_ics")
OLD = {"posterior": "james2022"}


def quantiles(result):
    return np.array([result.quantile(q) for q in LEVELS])


def weighted_quantiles(values, weights, levels=LEVELS):
    order = np.argsort(values, axis=None)
    values, weights = np.ravel(values)[order], np.ravel(weights)[order]
    return np.interp(levels, (weights.cumsum() - weights / 2) / weights.sum(), values)


def twin_masses(population, survey, dm, dm_ism, far, count=lambda z, seen: seen, **signal):
    twin = Twin(population.replace(z_max=far), survey)
    dm_eg = dm - dm_ism - population.params["dm_halo"]
    z, dz = twin.redshifts(160)
    seen = [count(at, twin.seen(at, dm_eg, dm_ism, n=200, **signal)).sum() for at in z]
    return z, dz * seen * [twin.p_dm(dm_eg, at) for at in z]


def twin_quantiles(*arguments, **signal):
    return weighted_quantiles(*twin_masses(*arguments, **signal))


@pytest.mark.parametrize(
    ("survey", "dm", "dm_ism", "expected"),
    [
        ("askap_ics", 800, 35, (0.263, 0.574, 0.800)),
        ("askap_fe", 991.7, 40, (0.0555, 0.188, 0.334)),
    ],
)
def test_the_paper_point_gives_the_figures_of_direct_quadrature(cli, survey, dm, dm_ism, expected):
    flags = "--survey", survey, "--dm", dm, "--dm-ism", dm_ism, "--preset", "paper", "--json"
    found = cli("redshift", *flags).json
    (burst,) = found["bursts"]
    assert [burst[f"z_{q}"] for q in ("q16", "median", "q84")] == pytest.approx(expected, rel=0.02)
    assert (burst["dm"], burst["dm_ism"], found["params_from"]) == (dm, dm_ism, "preset paper")
    assert (
        burst["past_turn"] == (survey == "askap_fe") == ("past the turn" in str(found["warnings"]))
    )


@pytest.mark.slow
def test_each_kind_of_signal_matches_the_twin(ics):
    cases = [  # DM, DM_ISM, s, is a limit, a redshift beyond which there is nothing
        (800, 35, np.nan, False, 2),
        (95, 35, np.nan, False, 0.06),
        (1400, 900, np.nan, False, 1.3),  # the Galactic DM smears it
        (800, 35, 4, False, 1.3),
        (800, 35, 4, True, 1.3),
        (3000, 35, 2000, False, 0.05),  # E_max ends it long before the DM does
    ]
    dm, dm_ism, s, limit, _ = zip(*cases, strict=True)
    bursts = fz.Bursts(dm=dm, dm_ism=dm_ism, s=s, s_is_limit=limit)
    result = fz.redshift(ics, bursts, population=PAPER)
    for found, (dm, dm_ism, s, limit, far) in zip(quantiles(result).T, cases, strict=True):
        signal = {} if np.isnan(s) else {"above" if limit else "s": s}
        assert found == pytest.approx(twin_quantiles(PAPER, ics, dm, dm_ism, far, **signal), 0.01)
    assert np.trapezoid(result.p_z, result.z) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_other_models_and_searches_match_the_twin(unusual):
    population, survey = unusual
    result = fz.redshift(survey, dm=900, dm_ism=60, population=population)
    assert quantiles(result) == pytest.approx(twin_quantiles(*unusual, 900, 60, 2.5), rel=0.01)
    with pytest.warns(fz.FrbzdmWarning, match="outside the range that unusual searches"):
        fz.redshift(survey, dm=1600, dm_ism=60, population=population)


@pytest.mark.slow
def test_as_published_matches_the_twin(ics):
    population = fz.preset("paper").replace(convention="as-published")
    result = fz.redshift(ics, dm=700, dm_ism=200, population=population)
    assert quantiles(result) == pytest.approx(twin_quantiles(population, ics, 700, 200, 1.3), 0.01)


@pytest.mark.slow
def test_galactic_scatter_is_integrated_over_even_below_the_estimate(ics):
    result = fz.redshift(
        ics, dm=140, dm_ism=100, population=fz.preset("paper").replace(galaxy="scattered")
    )
    true, step = midpoints(0, 140, 1400)
    ism, halo = (stats.norm.pdf(true, *shape) for shape in ((100, 50), (50, 15)))
    galactic, width = midpoints(0, 140, 35)
    prior = np.interp(galactic, step * np.arange(1, 2800), np.convolve(ism, halo))
    twin = Twin(PAPER.replace(z_max=0.35), ics)
    z, dz = twin.redshifts(80)
    mass = [
        twin.seen(at, 0, 90).sum() * (prior @ [twin.p_dm(140 - g, at) for g in galactic])
        for at in z
    ]
    assert quantiles(result) == pytest.approx(weighted_quantiles(z, dz * mass), rel=0.02)


@pytest.mark.slow
def test_a_repeater_is_nearer_as_the_twin_says():
    (survey,) = fz.load_surveys("askap_fe")
    survey = survey.replace(fields=50)
    population = fz.preset("paper").replace(
        repeaters=True, log10_rep_min=-3, log10_rep_max=1, rep_index=-2
    )
    result = fz.redshift(
        survey, fz.Bursts(dm=[400] * 2, dm_ism=40, n_bursts=[1, 3]), population=population
    )
    twin = Twin(population, survey)
    for found, m in zip(quantiles(result).T, (1, 3), strict=True):
        expected = twin_quantiles(
            population, survey, 400, 40, 0.8, lambda z, seen, m=m: twin.sources(z, seen, m)
        )
        assert found == pytest.approx(expected, rel=0.01)
    assert result.median[1] < result.median[0] / 2


@pytest.mark.slow
def test_a_burst_keeps_its_own_set_up_and_its_failed_follow_up(ics):
    fly = fz.load_surveys("askap_fe")[0].instrument
    own = {
        "threshold": [np.nan, fly.threshold, np.nan],
        "frequency": [np.nan, fly.frequency, np.nan],
    }
    bursts = fz.Bursts(dm=[800] * 3, dm_ism=35, followed_up=[False, False, True], **own)
    survey = ics.replace(completeness=Curve([0.2, 0.8], [1, 0]))
    found = quantiles(fz.redshift(survey, bursts, population=PAPER)).T
    z, mass = twin_masses(PAPER, ics, 800, 35, 2)
    assert found[0] == pytest.approx(weighted_quantiles(z, mass), rel=0.01)
    assert found[1] == pytest.approx(
        twin_quantiles(PAPER, ics.replace(instrument=fly), 800, 35, 1), 0.01
    )
    missed = 1 - np.interp(z, [0.2, 0.8], [1, 0])
    assert found[2] == pytest.approx(weighted_quantiles(z, mass * missed), rel=0.01)


@pytest.mark.slow
def test_a_posterior_averages_the_normalised_densities(ics, posterior_of):
    draws = {"gamma": [-0.7, -1.3], "h0": [55, 90], "dm_halo": [20, 110], "width_median": [1, 20]}
    result = fz.redshift(ics, dm=500, dm_ism=35, z=0.3, posterior=posterior_of(**draws))
    base = posterior_of(**draws).population
    each = [base.replace(**{name: values[i] for name, values in draws.items()}) for i in (0, 1)]
    z, masses = zip(*(twin_masses(one, ics, 500, 35, 1.6) for one in each), strict=True)
    expected = weighted_quantiles(z[0], sum(mass / mass.sum() for mass in masses))
    assert quantiles(result) == pytest.approx(expected, rel=0.01)
    cosmic, _, weights = zip(*(twin_split(one, ics, 500, 35, 0.3) for one in each), strict=True)
    assert list(result.dm_cosmic) == pytest.approx(
        weighted_quantiles(cosmic, weights)[:3], rel=0.01
    )

    pinned = {name: values[0] for name, values in draws.items()}
    fixed = fz.redshift(ics, dm=500, dm_ism=35, posterior=posterior_of(**draws), fixed=pinned)
    assert quantiles(fixed) == pytest.approx(weighted_quantiles(z[0], masses[0]), rel=0.01)


@pytest.mark.slow
def test_the_default_draws_stand_for_the_whole_posterior(ics):
    few, every = (fz.redshift(ics, dm=[200, 800, 2000], dm_ism=35, draws=n) for n in (128, 500))
    assert quantiles(few)[:3] == pytest.approx(quantiles(every)[:3], rel=0.015)


@pytest.mark.slow
def test_the_turn_is_where_the_twin_median_peaks(ics):
    turn = fz.redshift(ics, dm=300, dm_ism=35, population=PAPER).turn
    dm_ism = ics.sight_lines()[0][0]
    dm = turn * np.array([0.9, 1, 1.1])
    medians = [twin_quantiles(PAPER, ics, x + dm_ism + 50, dm_ism, 2)[1] for x in dm]
    curvature, gradient, _ = np.polyfit(dm, medians, 2)
    assert curvature < 0 and -gradient / (2 * curvature) == pytest.approx(turn, rel=0.02)


@pytest.mark.slow
def test_energy_at_a_known_redshift_and_over_the_posterior(ics, posterior_of):
    def log10_energy(z, alpha):
        distance = Twin(PAPER, ics).universe.luminosity_distance(z)
        energy = 4 * np.pi * (distance / (1 + z)) ** 2 * 16 * units.Jy * units.ms * units.GHz
        return np.log10(energy.to_value("erg") / ((1 + z) * 1315 / 1300) ** alpha)

    known = fz.redshift(ics, dm=362.4, dm_ism=40.5, z=0.3214, fluence=16, population=PAPER)
    assert list(known.log10_energy) == pytest.approx([log10_energy(0.3214, -1.55)] * 3, abs=1e-3)

    alphas = stats.norm.ppf([0.1, 0.3, 0.5, 0.7, 0.9], -1.55, 0.4)
    posterior = posterior_of(alpha=alphas)
    result = fz.redshift(
        ics, dm=800, dm_ism=35, fluence=16 * units.Jy * units.ms, posterior=posterior
    )
    twins = [Twin(posterior.population.replace(alpha=a, z_max=2), ics) for a in alphas]
    z, dz = twins[0].redshifts(400)
    weight = dz * [twins[0].shell(at)[0] * twins[0].p_dm(715, at) for at in z]
    energies = [log10_energy(z, alpha) for alpha in alphas]
    each = [weight * twin.at(np.log(10) * e) for twin, e in zip(twins, energies, strict=True)]
    expected = weighted_quantiles(energies, [mass / mass.sum() for mass in each])[:3]
    assert list(result.log10_energy) == pytest.approx(list(expected), abs=0.01)


def twin_split(population, survey, dm, dm_ism, z):
    twin, dm_eg = Twin(population, survey), dm - dm_ism - population.params["dm_halo"]
    cosmic, _ = midpoints(0, dm_eg, 100_000)
    p_cosmic = (
        np.interp(np.log(cosmic / twin.mean_dm(z)), *twin.cosmic(z), left=0, right=0) / cosmic
    )
    weight = p_cosmic * stats.norm.pdf(np.log(dm_eg - cosmic), *twin.host(z)) / (dm_eg - cosmic)
    return cosmic, (dm_eg - cosmic) * (1 + z), weight / weight.sum()


@pytest.mark.slow
@pytest.mark.parametrize(("dm", "z"), [(362.4, 0.3214), (1205, 0.241), (200, 0.002), (900, 1.1)])
def test_the_split_of_the_dm_matches_the_twin(ics, dm, z):
    population = fz.preset("paper").replace(host_k=1)
    result = fz.redshift(ics, dm=dm, dm_ism=40, z=z, population=population)
    cosmic, host, weight = twin_split(population, ics, dm, 40, z)
    assert list(result.dm_cosmic) == pytest.approx(weighted_quantiles(cosmic, weight)[:3], rel=0.01)
    assert list(result.dm_host) == pytest.approx(weighted_quantiles(host, weight)[:3], rel=0.01)


@pytest.mark.slow
def test_the_split_and_the_hosts_magnitude_allow_for_a_photometric_error(ics):
    bursts = fz.Bursts(dm=[500], dm_ism=40, z=0.6, z_error=0.3)
    result = fz.redshift(ics, bursts, population=PAPER)
    z, mass = twin_masses(PAPER, ics, 500, 40, 1.2)
    z = weighted_quantiles(z, mass * stats.norm.pdf(z, 0.6, 0.3), (np.arange(40) + 0.5) / 40)
    cosmic, host, weight = zip(*(twin_split(PAPER, ics, 500, 40, at) for at in z), strict=True)
    for found, values in ((result.dm_cosmic, cosmic), (result.dm_host, host)):
        assert np.ravel(found) == pytest.approx(weighted_quantiles(values, weight)[:3], rel=0.03)
    each = fz.redshift(ics, dm=[500] * 40, dm_ism=40, z=z, population=PAPER).host_mag
    assert result.host_mag.chance_seen(22) == pytest.approx(each.chance_seen(22).mean(), abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("cut", ["z < 0.3", "snr > 15", "dm < 400"])
def test_the_cuts_on_a_surveys_sample_do_not_bind_a_new_burst(ics, cut):
    burst = {"dm": 800, "dm_ism": 35, "population": PAPER}
    found = fz.redshift({"base": "askap_ics", "cuts": [cut]}, **burst)
    assert quantiles(found) == pytest.approx(quantiles(fz.redshift(ics, **burst)))


@pytest.mark.parametrize(
    "line",
    [
        "macquart --dm 50001 --dm-ism 0",
        "macquart --dm 500 --dm-ism 50001",
        "redshift --survey askap --dm 50001 --dm-ism 35",
        "redshift --survey askap --dm 500 --dm-ism 35 --z 21",
        "redshift --survey askap --dm 500 --dm-ism 35 --draws 10000001",
    ],
)
def test_a_value_beyond_a_stated_limit_is_refused(cli, line):
    assert "limit" in cli(*line.split()).error


@pytest.mark.slow
def test_a_position_gives_the_galactic_dm(cli):
    position = "--ra", "21:44:25.255", "--dec", "-40:54:00.1"
    found = cli("redshift", *ICS, "--dm", 362.4, *position, "--json").json
    assert found["bursts"][0]["dm_ism"] == pytest.approx(40.5, rel=0.01)
    assert found["warnings"] == [] and "shipped posterior" in found["params_from"]
    low = cli("redshift", *ICS, "--dm", 900, "--gl", 175, "--gb", -0.2, "--json").json
    assert "Galactic plane" in low["warnings"][0]


@pytest.mark.slow
def test_every_prediction_takes_a_transit_telescopes_declination():
    """CHIME's southern band has a beam of its own, so p(z) is not that of the whole."""
    burst = {"dm": 900, "dm_ism": 35, "population": "best-fit"}
    place = {"ra": 200, "dec": -8}
    gl, gb = to_galactic(**place)
    expected = fz.redshift("chime_cat1", dec=-8, **burst).median
    assert expected == pytest.approx(0.65, abs=0.03)
    assert fz.redshift("chime_cat1", **burst).median > 0.85
    for where in (place, {"gl": gl, "gb": gb}):
        assert fz.redshift("chime_cat1", **where, **burst).median == pytest.approx(expected)
    image = fz.Image(**place, error_a=1, depth=23)
    assert fz.associate(image, "chime_cat1", **burst).before.median == pytest.approx(expected)
    for where in (place, {"extra": {"gl": gl, "gb": gb}}):
        host = fz.Bursts(dm=[900], dm_ism=35, z=0.5, **where)
        scored = fz.score("chime_cat1", host, population="best-fit")
        assert scored.median == pytest.approx([expected], rel=0.003)


@pytest.mark.slow
def test_a_survey_and_a_population_are_taken_in_the_same_forms(ics):
    settings, burst = {"base": "askap_ics"}, {"dm": 800, "dm_ism": 35}
    expected = fz.redshift(ics, **burst, population=PAPER)
    assert fz.redshift(settings, **burst, population="paper").median == expected.median
    assert fz.Detections("paper", "askap_ics").survey.instrument == ics.instrument
    assert fz.dm_quantiles(0.5, 1, "best-fit") == fz.dm_quantiles(0.5, 1, fz.preset("best-fit"))


def test_a_result_is_data_and_gives_the_commands_json(cli, ics):
    result = fz.redshift(ics, dm=800, dm_ism=35, population="paper")
    copy = pickle.loads(pickle.dumps(result))
    assert vars(copy)["turn"] == result.turn and copy.median == result.median
    found = cli("redshift", *ICS, "--dm", 800, "--dm-ism", 35, "--preset", "paper", "--json").json
    assert plain(result.to_dict()).items() <= found.items()


@pytest.mark.slow
def test_a_table_is_answered_but_for_its_impossible_rows(cli):
    rows = ["=1+1,800,35,18", "local,60,35,", "typo,8OO,35,", "$x_{[b],500,35,", "far,9000,35,"]
    Path("bursts.csv").write_text("\n".join(["name,DM,DM_ISM,S/N", *rows]))
    old = *ICS, "--posterior", "james2022"
    found = cli("redshift", "bursts.csv", *old, "--json", "--out", "z.csv").json
    first, local, second, far = found["bursts"]
    assert [row["name"] for row in found["left_out"]] == ["typo"]
    assert (
        local["z_median"] is None and "Milky Way" in local["problem"] and "dm_max" in far["problem"]
    )
    assert all(name in str(found["warnings"]) for name in ("'local'", "'typo'", "'far'"))
    assert first["z_median"] == pytest.approx(
        fz.redshift("askap_ics", dm=800, dm_ism=35, s=2, **OLD).median
    )
    assert second["z_median"] == pytest.approx(
        fz.redshift("askap_ics", dm=500, dm_ism=35, **OLD).median
    )
    written = list(csv.DictReader(Path("z.csv").read_text().splitlines()))
    assert [row["name"] for row in written] == ["'=1+1", "local", "$x_{[b]", "far"]
    assert written[1]["z_median"] == "" and Path("z.p_z.pdf").stat().st_size

    assert "$x_{[b]" in cli("redshift", "bursts.csv", *old, "--ignore-snr", "--out", "w.ecsv").out
    table = Table.read("w.ecsv")
    assert table["z_median"][0] > first["z_median"] and table["dm"].unit == "pc / cm3"
    assert table.meta["params_from"] == found["params_from"]
    assert "already exists" in cli("redshift", "bursts.csv", *ICS, "--out", "z.csv").error


@pytest.mark.slow
def test_a_long_table_keeps_its_order_and_prints_every_row(cli, ics):
    dm, s = np.linspace(100, 3000, 210), np.where(np.arange(210) % 3, 2, np.nan)
    Path("many.csv").write_text(
        "dm,s\n" + "".join(f"{a},{b}\n" for a, b in zip(dm, s, strict=True))
    )
    with pytest.warns(fz.FrbzdmWarning):
        many = fz.redshift(ics, "many.csv", dm_ism=35, population=PAPER)
    for row in (0, 100, 208, 209):
        alone = fz.redshift(ics, dm=[dm[row]], dm_ism=35, s=[s[row]], population=PAPER)
        assert many.median[row] == pytest.approx(alone.median[0])
    printed = cli("redshift", "many.csv", *ICS, "--dm-ism", 35, "--preset", "paper").out
    assert [line.split()[5] for line in printed.splitlines()[3:213]] == [
        f"{z:#.3g}" for z in many.median
    ]
    assert plot.redshifts(many).axes[0].lines[0].get_ydata() == pytest.approx(many.median)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--dm 800", "Galactic DM"),
        ("--dm-ism 35", "total DM"),
        ("--dm 800 --ra 1 --dec 2 --gl 1 --gb 50", "only one of"),
        ("--dm 800 --ra 10", "both ra and dec"),
        ("--dm 800 --ra 10 --dec 95", "dec must lie between"),
        ("--dm 800 --ra abc --dec 5", "not an angle"),
        ("--dm -5 --dm-ism 35", "above zero"),
        ("--dm nan --dm-ism 35", "must be a number"),
        ("--dm 70 --dm-ism 35 --posterior james2022", "Milky Way"),
        ("--dm 800 --dm-ism 35 --s 0.5", "below 1"),
        pytest.param("--dm 800 --dm-ism 35 --s 1e12", "finds no burst", marks=pytest.mark.slow),
        ("--dm 800 --dm-ism 35 --snr 5", "threshold, 9"),
        ("--dm 800 --dm-ism 35 --snr 20 --s 2", "not both"),
        ("--dm 800 --dm-ism 35 --survey askap_fe", "one survey"),
        ("--dm 800 --dm-ism 35 --energy schechter --posterior james2022", "fitted with power-law"),
        ("--dm 800 --dm-ism 35 --convention as-published", "fitted with standard"),
        ("--dm 800 --dm-ism 35 --repeaters", "fitted with False"),
        ("--dm 800 --dm-ism 35 --set gama=-1", "Did you mean 'gamma'"),
        ("--dm 800 --dm-ism 35 --set gamma=-9", "outside its range"),
        ("--dm 800 --dm-ism 35 --preset paper --posterior p.nc", "not both"),
        ("--dm 800 --dm-ism 35 --posterior p.nc", "no result file"),
        ("--dm 800 --dm-ism 35 --draws 0", "above zero"),
        ("--dm 800 --dm-ism 35 --out z.txt", "must end in"),
        ("bursts.csv --dm 800", "not both"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cli, tmp_path, flags, cause):
    (tmp_path / "bursts.csv").write_text("dm,dm_ism\n500,40\n")
    assert cause in cli("redshift", *ICS, *flags.split()).error


@pytest.mark.slow
def test_it_needs_a_survey_and_accepts_the_options_that_were_fitted(cli):
    assert "--survey" in cli("redshift", "--dm", 800, "--dm-ism", 35).error
    flags = "--dm", 800, "--dm-ism", 35, "--energy", "power-law", "--z-min", 5e-4, "--json"
    found = cli("redshift", *ICS, *flags, "--set", "host_mu=2.5", "--posterior", "james2022").json
    assert found["params"]["host_mu"] == 2.5 and "host_mu" not in found["model"]["averaged"]
    assert "james2022" in found["params_from"]
    expected = fz.redshift("askap_ics", dm=800, dm_ism=35, fixed={"host_mu": 2.5}, **OLD).median
    assert found["bursts"][0]["z_median"] == pytest.approx(expected)


@pytest.mark.slow
def test_the_command_imports_nothing_slow():
    script = (
        "import sys; from frbzdm.cli import main\n"
        "code = main('redshift --survey askap_ics --dm 800 --ra 21:44 --dec -40:54'.split())\n"
        "slow = {'astropy', 'matplotlib', 'blackjax', 'scipy', 'xarray'} & {*sys.modules}\n"
        "sys.exit(code or ' '.join(slow) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
