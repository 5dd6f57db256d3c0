"""Bursts with a fluence and no telescope, against the reference figures and the twin."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from twin import Twin

import frbzdm as fz

pytestmark = pytest.mark.filterwarnings("ignore:.*past the turn")

PAPER = fz.preset("paper")
LEVELS = (0.16, 0.5, 0.84)
#: DM, DM_ISM, fluence, frequency and the percentiles of z, by another code's slow quadrature.
REFERENCE = [
    (600, 40, 3, 1400, (0.321, 0.5663, 0.7138)),
    (600, 40, 300, 600, (0.1093, 0.2738, 0.3755)),
    (1250, 30, 20, 900, (0.4381, 0.8043, 0.9812)),
]
BURST = {"dm": 900, "dm_ism": 40, "fluence": 60, "frequency": 800}
FLAGS = ("--dm", 900, "--dm-ism", 40, "--preset", "paper")


def twin_answer(population, ics, error=0.0, is_limit=False):
    """The percentiles of z and of log10 E for `BURST`, as sums over z and the true fluence."""
    survey = ics.replace(instrument=ics.instrument.replace(frequency=BURST["frequency"]))
    twin = Twin(population.replace(z_max=2.5), survey)
    z, dz = twin.redshifts(500)
    bursts, energy = np.transpose([twin.shell(at) for at in z])
    pulls = np.linspace(-8, 8, 801)
    ln_e = np.log(BURST["fluence"] * energy)[:, None] + np.log(10) * error * pulls
    number = (twin.above if is_limit else twin.at)(ln_e) @ stats.norm.pdf(pulls)
    mass = dz * bursts * number * [twin.p_dm(810, at) for at in z]
    below = (mass.cumsum() - mass / 2) / mass.sum()
    return [np.interp(LEVELS, below, x) for x in (z, np.log10(BURST["fluence"] * energy))]


def percentiles(result):
    return [result.quantile(q) for q in LEVELS]


def test_the_reference_cases(cli):
    for dm, dm_ism, fluence, frequency, expected in REFERENCE:
        flags = "--dm", dm, "--dm-ism", dm_ism, "--fluence", fluence, "--frequency", frequency
        found = cli("redshift", *flags, "--fluence-error", 0, "--preset", "paper", "--json").json
        z = [found["bursts"][0][f"z_{q}"] for q in ("q16", "median", "q84")]
        assert z == pytest.approx(expected, rel=0.015)
        assert (found["fluence_error"], found["warnings"]) == (0, [])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Gaussian beam")
@pytest.mark.parametrize(
    "population",
    [PAPER, PAPER.replace(energy="double-power-law", alpha_mode="rate", log10_emax=40.5)],
)
def test_an_error_and_a_lower_limit_match_the_twin(ics, population):
    for error, is_limit in ((0.03, False), (0.4, False), (1, False), (0, True), (0.4, True)):
        how = {"fluence_error": error, "fluence_is_limit": is_limit, "population": population}
        expected, _ = twin_answer(population, ics, error, is_limit)
        assert percentiles(fz.redshift(**BURST, **how)) == pytest.approx(expected, rel=0.015)


@pytest.mark.slow
def test_beside_a_telescope_a_fluence_weighs_its_thresholds_as_in_the_twin(ics):
    twin = Twin(PAPER.replace(z_max=2), ics)
    z, dz = twin.redshifts(200)
    bursts, energy = np.transpose([twin.shell(at) for at in z])
    w, p_w = twin.widths(0, 60)
    beam = ics.instrument.beam
    least = ics.instrument.threshold / np.outer(beam.b, twin.efficiency(w, 810, 40)).ravel()
    omega, prior = np.outer(beam.omega, p_w).ravel(), dz * bursts * [twin.p_dm(810, x) for x in z]
    every = np.geomspace(1, 1e4, 1000)

    def expected(fluences, weights):
        weights = weights * stats.norm.pdf(np.log10(fluences / 150) / 0.2)
        mass = prior * (twin.at(np.log(np.outer(energy, fluences))) @ weights)
        return np.interp(LEVELS, (mass.cumsum() - mass / 2) / mass.sum(), z)

    burst = {"dm": 900, "dm_ism": 40, "population": PAPER}
    given = {"s": [2, np.nan, 2, 2], "fluence": [150, 150, 150, np.nan]}
    found = fz.redshift(ics, **burst, **given, fluence_is_limit=[0, 0, 1, 0], fluence_error=0.2)
    with_s, without, *unused = np.transpose(percentiles(found))
    assert with_s == pytest.approx(expected(2 * least, omega), rel=0.015)
    assert without == pytest.approx(expected(every, (every[:, None] > least) @ omega), rel=0.015)
    plain = percentiles(fz.redshift(ics, **burst, s=2))
    assert np.array(unused) == pytest.approx(np.array([plain] * 2), rel=0.01)
    exact = fz.redshift(ics, **BURST, s=2, fluence_error=0, population=PAPER)
    assert percentiles(exact) == pytest.approx(twin_answer(PAPER, ics)[0], rel=0.015)
    hosts = fz.Bursts(dm=[900], dm_ism=40, s=2, fluence=150, z=0.3)
    scored = fz.score(ics, hosts, depth="none", fluence_error=0.2, population=PAPER)
    assert scored.median == pytest.approx([with_s[1]], rel=0.005)


@pytest.mark.slow
def test_an_energy_is_one_that_the_model_allows(ics):
    _, expected = twin_answer(PAPER, ics)
    for survey in (None, ics):
        found = fz.redshift(survey, **BURST, population=PAPER)
        assert list(found.log10_energy) == pytest.approx(expected, abs=0.015)
    # At the median z of its DM, this fluence would be 20 times the model's highest energy.
    bright = fz.redshift(ics, dm=900, dm_ism=40, fluence=1000, population=PAPER)
    assert 41 < bright.log10_energy.q84 <= PAPER.params["log10_emax"]
    placed = fz.redshift(ics, dm=900, dm_ism=40, fluence=1000, z=0.7, population=PAPER)
    with pytest.warns(fz.FrbzdmWarning, match="given no energy.*41.7"):
        assert np.isnan(placed.log10_energy).all()


def test_a_table_gives_each_row_its_frequency_and_its_limit(cli):
    rows = ["a,900,40,60,0.8,0.3", "b,900,40,>60,0.8,0.3", "c,900,40,60,,0.3", "d,900,40,,0.8,0.3"]
    Path("t.csv").write_text("\n".join(["name,dm,dm_ism,fluence,Frequency (GHz),z", *rows]))
    line = "t.csv", "--frequency", "1.4 GHz", "--preset", "paper", "--json"
    found = cli("redshift", *line).json
    a, b, c, d = found["bursts"]
    assert a["z_median"] == pytest.approx(fz.redshift(**BURST, population=PAPER).median)
    other = fz.redshift(**BURST | {"frequency": 1400}, population=PAPER)
    assert c["z_median"] == pytest.approx(other.median) != a["z_median"]
    assert b["fluence_is_limit"] and b["z_median"] < a["z_median"]
    assert "Gaussian beam" in str(found["warnings"]) and "fluence" in d["problem"]
    assert 0 < found["fluence_error"] == other.fluence_error < 1

    scored = cli("score", *line).json
    medians = [row["z_median"] for row in (a, b, c)]
    assert [row["median"] for row in scored["bursts"]] == pytest.approx(medians, rel=0.005)
    assert [row["name"] for row in scored["left_out"]] == ["d"]


def test_chimes_fluences_are_limits_and_stay_so_in_a_survey_file(tmp_path, ics):
    table = {"dm_fitb": [500, 600], "dm_ism": [40, 40], "fluence": [3.0, 0.0]}
    bursts = fz.read_bursts(table).bursts
    assert bursts.fluence_is_limit.tolist() == [True, False]
    ics.replace(bursts=bursts).save(tmp_path / "s.ecsv")
    assert fz.read_bursts(tmp_path / "s.ecsv").bursts.fluence_is_limit.tolist() == [True, False]


def test_a_host_needs_no_telescope(cli):
    Path("g.csv").write_text("name,ra,dec,radius,mag\nA,10.0002,-40,0.6,22\n")
    image = "--ra", 10, "--dec", -40, "--error-a", 0.5, "--depth", 24
    found = cli("host", "g.csv", *FLAGS, *image, "--fluence", 60, "--frequency", 800, "--json").json
    expected = percentiles(fz.redshift(**BURST, population=PAPER))
    assert list(found["z_before"].values()) == pytest.approx(expected)
    parts = "host A (RA 10.00020, Dec -40.00000,", "60 Jy ms at 800 MHz", "Mpc"
    assert all(part in found["telegram"] for part in parts)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--survey"),
        ("--fluence 5", "--frequency"),
        ("--frequency 600", "--fluence"),
        ("--fluence 5 --frequency 1.4", "in MHz"),
        ("--fluence -5 --frequency 600", "above zero"),
        ("--fluence 5 --frequency 600 --fluence-error -0.1", "0 to 1"),
        ("--fluence 5 --frequency 600 --fluence-error 30", "0 to 1"),
        ("--fluence 1e-9 --frequency 600", "below the limit"),
        ("--fluence 1e15 --frequency 600", "no burst has 1e+15"),
    ],
)
def test_bad_input_is_refused_with_its_cause(cli, flags, cause):
    assert cause in cli("redshift", *FLAGS, *flags.split()).error
