"""zdm's survey and state files, on small ones written here."""

import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import frbzdm as fz
from frbzdm.runfile import Run

ROWS = """TNS DM DMG SNR Z NREP THRESH
a 300 40 20 0.2 1 2
b 500 30 15 -1 3 4
c 400 30 30 -2 1 6
"""


@pytest.fixture
def load(write):
    def from_settings(rows=ROWS, **settings):
        data = {"observing": settings, "telescope": {} if "BEAM" in settings else {"BMETHOD": 5}}
        if "BMETHOD" in settings:
            del data["telescope"]
        lines = [
            "%ECSV 1.0",
            "---",
            "datatype:",
            *(f"- {{name: {name}, datatype: string}}" for name in rows.split("\n")[0].split()),
            "meta: !!omap",
            f"- {{survey_data: '{json.dumps(data)}'}}",
        ]
        header = "".join(f"# {line}\n" for line in lines)
        return fz.load_surveys(write(header + rows, "zdm.ecsv"))[0]

    return from_settings


def test_defaults_and_columns(load):
    survey = load(TOBS=10, NORM_FRB=2)
    found = survey.instrument
    assert (found.frequency, found.bandwidth, found.time_resolution) == (1300, 336, 1.26)
    assert (found.threshold, found.efficiency, found.beam) == (4, "stddev", fz.Beam(1, 1))
    assert (survey.days, survey.n_timed) == (10, 2)
    assert_allclose([survey.bursts.s, survey.bursts.z], [[2, 1.5, 3], [0.2, np.nan, np.nan]])
    assert survey.bursts.n_bursts.tolist() == [1, 3, 1]
    assert survey.bursts.followed_up.tolist() == [True, True, False]


def test_the_header_wins_with_a_warning(load):
    with pytest.warns(fz.FrbzdmWarning, match="THRESH is 5 in the header.* mean is 4"):
        assert load(THRESH=5).instrument.threshold == 5


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        (0, (None, "lost", False)),
        (1, (25, "lost", False)),
        (2, (25, "weakened", False)),
        (3, (25, "lost", True)),
        (4, (25, "weakened", True)),
    ],
)
def test_widest_boxcar(load, method, expected):
    found = load(TRES=2, MAX_IW=12, MAXWMETH=method).instrument
    assert (found.width_max, found.wide_bursts, found.width_max_smeared) == expected


def test_search_limits_and_redshift_rules(load):
    found = load(FBAR=1500, BW=1000, TRES=1, MAX_IDT=4149).instrument
    assert found.dm_max == pytest.approx(1000 / (1 - 1 / 4))  # 4.149 ms GHz² from 2 to 1 GHz
    assert load(MAX_DM=900, MAX_IDT=4149).instrument.dm_max == 900
    assert load(MAX_LOC_DMEG=0).z_dm_max == 470  # set by b; c has Z = -2
    assert load(MAX_LOC_DMEG=200).z_dm_max == 200
    assert_allclose(load(Z_PHOTO=0.03).bursts.z_error, [0.03, np.nan, np.nan])
    survey = load(TFIELD=2, NFIELDS=5, NORM_SINGLES=4, NORM_REPS=2)
    assert (survey.days, survey.fields, survey.n_timed, survey.n_repeaters) == (10, 5, 6, 2)


@pytest.mark.parametrize("bins", [[-2, -1, 0], [-1.5, -0.5], [0.01, 0.1, 1], [10**-1.5, 10**-0.5]])
def test_beam_files(load, tmp_path, bins):
    np.save(tmp_path / "x_log_bins.npy", bins)
    np.save(tmp_path / "x_log_hist.npy", [3.0, 1.0])
    beam = load(BEAM="x_log").instrument.beam
    assert_allclose([beam.b, beam.omega], [[10**-1.5, 10**-0.5], [3, 1]])
    transit = load(BEAM="x_log", DRIFT_SCAN=2, TOBS=0.5)  # days at each level, over 0.5 sr
    assert_allclose(transit.days * np.array(transit.instrument.beam.omega), [1.5, 0.5])
    assert transit.sky_area == 0.5


def test_curve_files(load, tmp_path):
    np.save(tmp_path / "curve.npy", [[0, 1000], [1, 0.5]])
    np.save(tmp_path / "z_deep.npy", [0, 2])
    np.save(tmp_path / "fz_deep.npy", [1, 0.25])
    survey = load(WBIAS="curve", DMMASK="curve.npy", Z_FRACTION="deep")
    eta = survey.instrument.efficiency
    assert_allclose(np.interp([500, 1001], eta.x, eta.y), [0.75, 0.01])
    assert (survey.instrument.mask.y, survey.completeness.y) == ((1, 0.5), (1, 0.25))
    assert survey.hosts_only and not load().hosts_only
    np.save(tmp_path / "curve.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(fz.InputError, match="not a NumPy file of numbers"):
        load(DMMASK="curve.npy")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"NEW_THING": 1}, "NEW_THING is not a zdm setting that frbzdm can honour"),
        ({"MAXWMETH": 5}, "MAXWMETH = 5 cannot be honoured"),
        ({"BMETHOD": 0}, "DIAM must be"),
        ({"BEAM": "absent"}, "absent_hist.npy.*surveys download"),
        ({"WBIAS": "Quad"}, "WBIAS = 'Quad' needs the file"),
        ({"TOBS": "long"}, "TOBS must be a number"),
        ({"TOBS": 1, "TFIELD": 2, "NFIELDS": 5}, "not TFIELD × NFIELDS"),
        ({"TOBS": 1, "NORM_FRB": 3, "NORM_SINGLES": 1, "NORM_REPS": 1}, "not the sum"),
    ],
)
def test_a_setting_is_honoured_or_refused_by_name(load, settings, cause):
    with pytest.raises(fz.InputError, match=f"zdm.ecsv.*{cause}"):
        load(**settings)


def test_the_older_form(write):
    text = "# old\nBMETHOD 5\nTOBS 9 # days\nNFRB 7\nKEY ID DM DMG SNR Z\n"
    text += "FRB 010125 790 105 17 MISSING\n#FRB 010724 375 45 23 -1\nFRB 180924 362 40 21 0.32\n"
    (survey,) = fz.load_surveys(write(text, "old.dat"))
    assert (survey.bursts.name.tolist(), survey.n_timed) == (["010125", "180924"], 2)
    assert fz.load_surveys(write("NORMFRB 1\n" + text, "old.dat"))[0].n_timed == 1
    with pytest.raises(fz.InputError, match="line 1: 'COLOUR red' is not a zdm setting"):
        fz.load_surveys(write("COLOUR red\n" + text, "old.dat"))


STATE = {
    "energy": {"lEmin": 38, "lEmax": 42, "alpha": 1.5, "gamma": -1, "luminosity_function": 0},
    "FRBdemo": {"sfr_n": 1, "source_evolution": 1, "alpha_method": 0, "lC": -6},
    "host": {"lmean": 2.2, "lsigma": 0.5},
    "IGM": {"logF": -0.5},
    "width": {"Wmethod": 2, "WidthFunction": 1, "Wlogmean": 0, "Wlogsigma": 0.42},
    "scat": {"ScatFunction": 1, "Slogmean": 0.305, "Slogsigma": 0.75, "Sfnorm": 600},
}


def test_a_state_file(write):
    keywords = fz.read_zdm_state(write(json.dumps(STATE), "state.json"))
    population = fz.Population(**keywords)
    assert population == fz.preset("paper").replace(**keywords)
    expected = {
        **{"alpha": -1.5, "feedback": 10**-0.5, "evolution_k": 2.7, "host_mu": 2.2, "h0": 67.66},
        **{"width_median": 1, "width_sigma": 10**0.42, "tau_median": 10**0.305 * 0.6**4},
        "log10_rate": math.log10(1e-6 * 1e9 * 365.25 * (1e-1 - 1e-4) / (1 - 1e-4)),
    }
    assert {name: population.params[name] for name in expected} == pytest.approx(expected)
    assert (keywords["energy"], keywords["alpha_mode"]) == ("power-law", "spectral")


@pytest.mark.parametrize(
    ("cosmo", "omega_b_h2", "warned"),
    [
        ({"Omega_b": 0.035}, 0.035 * 0.6766**2, False),
        ({"H0": 80}, 0.022418, False),
        ({"H0": 80, "Omega_b_h2": 0.03}, 0.03, False),
        ({"H0": 80, "fix_Omega_b_h2": False}, 0.04897 * 0.64, False),
        ({"H0": 80, "Omega_b": 0.035, "Omega_b_h2": 0.0224}, 0.0224, False),
        ({"H0": 80, "Omega_b": 0.05, "Omega_b_h2": 0.0224}, 0.032, True),
        ({"Omega_b": 0.05, "H0": 80}, 0.032, True),
        ({"Omega_b_h2": 0.03}, 0.022418, True),
    ],
)
def test_the_baryons_are_those_of_zdms_mean_dm(cosmo, omega_b_h2, warned, write, doubts):
    keywords = fz.read_zdm_state(write(json.dumps(STATE | {"cosmo": cosmo}), "state.json"))
    assert keywords["omega_b_h2"] == pytest.approx(omega_b_h2, rel=1e-4)
    assert ("Omega_b_h2 is" in doubts()) == warned


@pytest.mark.parametrize(
    ("width", "doubt"),
    [
        ({"WMax": 30}, "WMax = 30 is not used"),
        ({"Wmethod": 1, "WidthFunction": 1, "WMax": 30}, "WMax = 30 is not used"),
        ({"Wmethod": 3, "WidthFunction": 2}, "100 ms at 1 GHz"),
    ],
)
def test_widths_that_end_elsewhere_are_warned_of(width, doubt, write, doubts):
    fz.read_zdm_state(write(json.dumps({"width": width}), "state.json"))
    assert doubt in doubts()


@pytest.mark.parametrize(("method", "halo"), [(0, "uniform"), (1, "yamasaki-totani"), (2, "given")])
def test_a_states_halo(method, halo, write, doubts):
    state = write(json.dumps(STATE | {"more": {"halo_method": method}}), "state.json")
    assert fz.Population(**fz.read_zdm_state(state)).options["halo"] == halo
    assert ("give each burst its halo DM" in doubts()) == (method == 2)


def test_a_states_cuts_reach_the_surveys_and_sightlines(write, doubts):
    state = write(json.dumps(STATE | {"more": {"min_lat": 20, "DMG_cut": 80}}), "state.json")
    rows = "name,dm,dm_ism,gl,gb,z\nA,400,40,10,50,.3\nB,500,70,180,-19,.4\nC,600,90,0,21,.5\n"
    table = str(write(rows, "bursts.csv"))
    survey = {"name": "mine", "base": "askap_ics", "bursts": table, "days": 10}
    run = Run(preset=str(state), surveys=[survey], sightlines=table)
    (cut,) = run.load_surveys()
    assert cut.bursts.name.tolist() == run.load_sightlines().name.tolist() == ["A"]
    assert (cut.name, cut.n_timed, cut.days) == ("mine", 3, 10)  # zdm too keeps the count
    run.population()
    assert "no part of a population" not in doubts()
    fz.read_zdm_state(state)
    assert 'TOML settings: cuts = ["|gb| >= 20", "dm_ism <= 80"].' in doubts()
    with pytest.raises(fz.InputError, match="state.json: askap_fe: .* no positions"):
        Run(preset=str(state)).load_surveys()


def test_the_halo_preset_has_its_fits_scatter():
    assert fz.preset("hoffmann-halo").params["ism_scatter"] == 0.2


@pytest.mark.parametrize(
    ("group", "cause"),
    [
        ({"Omega_k": 0.1}, "more.Omega_k = 0.1 cannot be honoured"),
        ({"halo_method": 3}, "halo_method = 3 cannot be honoured"),
        ({"DMG_cut": 0}, "DMG_cut = 0 leaves no burst"),
        ({"novel": 1}, "more.novel is not a zdm setting"),
        ({"H0": "high"}, "more.H0 must be a number"),
        ({"gamma": -2}, "gamma is given as both"),
    ],
)
def test_a_state_that_cannot_be_honoured(group, cause, write):
    with pytest.raises(fz.InputError, match=f"state.json: {cause}"):
        fz.read_zdm_state(write(json.dumps(STATE | {"more": group}), "state.json"))
