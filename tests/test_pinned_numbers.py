"""ln L, counts, redshifts and forecasts of a spread of models keep their recorded values.

The records are in fixtures/pinned_numbers.json, and are not regenerated.
"""

import functools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from twin import Twin

import frbzdm as fz

LN_LIKE = {"abs": 0.03}
OTHERS = {"rel": 0.005}
RECORDED = json.loads((Path(__file__).parent / "fixtures/pinned_numbers.json").read_text("utf-8"))
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*past the turn")]

TERMS = ("ln_p_n", "ln_p_dmz", "ln_p_s", "ln_p_width", "ln_p_beam", "ln_p_repeats")
REPETITION = {"log10_rep_min": -3, "log10_rep_max": 1, "rep_index": -2}
COUNTS = ("per_day", "n_expected", "n_repeaters_expected")


@functools.cache
def survey(name, **instrument):
    (found,) = fz.load_surveys(name)
    return found.replace(instrument=found.instrument.replace(**instrument))


def with_columns(original, **columns):
    """Each column's values are repeated down the table."""
    filled = {key: np.resize(values, len(original.bursts)) for key, values in columns.items()}
    return original.replace(bursts=original.bursts.replace(**filled))


def paper():
    return [survey(name) for name in ("askap_fe", "askap_ics", "parkes_mb")]


def uncertain_hosts():
    ics = survey("askap_ics")
    z = np.where(np.arange(len(ics.bursts)) < 3, np.nan, ics.bursts.z)
    bursts = ics.bursts.replace(
        z=z,
        z_error=np.where(np.arange(z.size) % 2, 0.15 * z, np.nan),
        followed_up=np.arange(z.size) != 2,
        candidates={0: [(0.32, 0.6, 1.2), (0.2, 0.3, 0.8)]},
    )
    return [ics.replace(bursts=bursts, days=60, completeness=fz.Curve([0, 5], [0.95, 0.05]))]


def widths_and_beams():
    parkes = survey("parkes_mb")
    levels = parkes.instrument.beam.b[-3:]
    return [with_columns(parkes, width=[0.8, 3, np.nan, 9], b=[*levels, np.nan, levels[-1]])]


def own_set_ups():
    changed = with_columns(
        survey("askap_ics"),
        threshold=[3.0, np.nan],
        frequency=[900.0, np.nan],
        time_resolution=[1.7, np.nan],
        s_is_limit=[False, False, True],
    )
    return [changed.replace(days=80, pointings=((30, 2), (120, 1)), z_dm_max=400)]


def repeaters():
    counts = [1, 1, 1, 3, 1, 1, 1, 1, 1, 2, 1]
    pointed = with_columns(survey("askap_fe"), n_bursts=counts).replace(fields=50)
    return [pointed, with_columns(survey("parkes_mb"), n_bursts=counts).replace(sky_area=0.05)]


def large_sample():
    steps = (np.arange(1, 401)[:, None] * [0.618034, 0.414214]) % 1  # even, and the same anywhere
    bursts = fz.Bursts(dm=200 * 10 ** steps[:, 0], dm_ism=40, s=(1 - 0.98 * steps[:, 1]) ** -0.7)
    return [survey("parkes_mb").replace(bursts=bursts, days=5000, count=None)]


def efficiencies():
    curve = fz.Curve([0, 1000, 4000, 9000], [0.6, 0.45, 0.2, 0.1])
    models = {"stddev": "stddev", "sammons": "sammons", "chime": "chime", "curve": curve}
    return [survey("askap_fe", efficiency=e).replace(name=name) for name, e in models.items()]


def search_limits():
    mask = fz.Curve([100, 3000], [1, 0.5])
    return [
        survey("parkes_mb", dm_min=150, dm_max=3000, width_max=30),
        survey("askap_fe", mask=mask, width_max=8, wide_bursts="weakened", width_max_smeared=True),
    ]


#: The surveys, the population's keywords, and the optional terms.
CASES = {
    "paper": (paper, {}, ()),
    "as published": (paper, {"convention": "as-published", "log10_emax": 41.84}, ()),
    "schechter in rate mode": (
        paper,
        {"energy": "schechter", "alpha_mode": "rate", "widths": "scattered", "alpha": -0.7}
        | {"log10_emax": 41.3, "log10_emin": 38.5, "h0": 73, "omega_m": 0.28, "feedback": 0.2},
        (),
    ),
    "scattered galaxy": (
        lambda: paper()[:2],
        {"galaxy": "scattered", "cosmic": "lognormal", "evolution": "power-law", "dm_halo": 65},
        (),
    ),
    "uncertain hosts": (
        uncertain_hosts,
        {"energy": "broken-power-law", "evolution": "delay-exponential", "host_k": 1},
        (),
    ),
    "widths and beams": (widths_and_beams, {"evolution": "delay-inverse"}, ("p_width", "p_beam")),
    "own set-ups": (own_set_ups, {"widths": "scattered-redshifted", "diffuse_scale": 0.9}, ()),
    "repeaters": (repeaters, {"repeaters": True, "rep_share": 0.7} | REPETITION, ()),
    "large sample": (large_sample, {"widths": "zero"}, ()),
    "efficiencies": (efficiencies, {}, ()),
    "search limits": (search_limits, {"widths": "flat-topped", "z_max": 4, "dm_max": 6000}, ()),
}


def split_by_monte_carlo():
    """The medians of the cosmic and host DMs of that case's burst, with DM 600 at z = 0.3."""
    rng, n, variance = np.random.default_rng(1), 2_000_000, np.log1p(0.2**2 / 0.3)
    mean = Twin(fz.preset("paper"), survey("askap_fe")).mean_dm(0.3)
    cosmic = mean * rng.lognormal(-variance / 2, np.sqrt(variance), n)
    ism, halo = rng.normal([[40], [65]], [[20], [15]], (2, n))
    host = 1.3 * (600 - ism - halo - cosmic)
    weight = stats.lognorm.pdf(host, 0.53 * np.log(10), scale=10**2.11) * (ism > 0) * (halo > 0)
    return np.quantile([cosmic, host], 0.5, 1, weights=weight, method="inverted_cdf").tolist()


def agrees(found, expected):
    assert found.keys() == expected.keys()
    assert found == {
        key: pytest.approx(value, **(LN_LIKE if "ln_" in key else OTHERS))
        for key, value in expected.items()
    }


def predictions(telescope, **source):
    bursts = fz.redshift(telescope, dm=[300, 600, 1100], dm_ism=40, s=[1.5, np.nan, 4], **source)
    # The recorded energies are those at the median redshift.
    placed = fz.redshift(
        telescope, dm=bursts.bursts.dm, dm_ism=40, fluence=20, z=bursts.median, **source
    )
    split = fz.redshift(telescope, dm=600, dm_ism=40, z=0.3, **source)
    seen = fz.forecast(telescope, days=100, **source)
    yields = {
        "per_day": seen.per_day,
        "mean_z": seen.mean_z,
        "mean_dm": seen.mean_dm,
        "median z": seen.z_quantile(0.5),
        "90% z": seen.z_quantile(0.9),
        "median DM": seen.dm_quantile(0.5),
        "above z = 0.2": seen.per_day_above(0.2),
    }
    if telescope.fields:
        yields |= {"singles": seen.n_singles, "repeaters": seen.n_repeaters}
        yields |= {"repeat chance": seen.repeat_chance(10, dm=400)}
    return {
        **{f"z {key}": getattr(bursts, key).tolist() for key in ("q16", "median", "q84")},
        "energy": (10 ** (placed.log10_energy.median - 40)).tolist(),
        "split": [float(split.dm_cosmic.median), float(split.dm_host.median)],
        "band of per_day": [float(end) for end in seen.per_day.interval(0.68)],
        **{key: float(estimate.mean) for key, estimate in yields.items()},
    }


@pytest.mark.parametrize("resolution", ["default", "fine"])
@pytest.mark.parametrize("case", CASES)
def test_likelihood(case, resolution):
    surveys, model, include = CASES[case]
    like = fz.Likelihood(
        fz.preset("paper").replace(**model), surveys(), include=include, resolution=resolution
    )
    terms = like.terms()
    found = {"ln_like": terms.ln_like, "rate": 10**terms.log10_rate}
    for name, part in terms.surveys.items():
        values = {key: getattr(part, key) for key in (*TERMS, *COUNTS)}
        found |= {f"{name} {key}": value for key, value in values.items() if value}
    assert np.isfinite(list(found.values())).all()
    # These recorded defaults are 0.05 and 0.13 from their own fine values, for want of redshifts.
    like_that_at = "fine" if case in ("efficiencies", "large sample") else resolution
    agrees(found, RECORDED[f"likelihood, {case}, {like_that_at}"])


@pytest.mark.parametrize("case", [case for case in CASES if case != "efficiencies"])
def test_predictions(case):
    surveys, model, _ = CASES[case]
    found = predictions(surveys()[0], population=fz.preset("paper").replace(**model))
    expected = RECORDED[f"predictions, {case}"]
    if case == "scattered galaxy":  # the recorded cosmic DM is 0.8% low, from coarse steps
        expected = expected | {"split": split_by_monte_carlo()}
    if case in ("large sample", "search limits"):  # an energy beyond the model's is not reported
        *allowed, excluded = expected["energy"]
        assert excluded > 10 ** (fz.preset("paper").params["log10_emax"] - 40)
        assert np.isnan(found["energy"].pop())
        expected = expected | {"energy": allowed}
    agrees(found, expected)


@pytest.mark.parametrize("name", ["askap_ics", "parkes_mb"])
def test_the_shipped_posterior(name):
    found = predictions(survey(name), posterior="james2022")
    # Over a posterior, the median energy is not that at the median redshift.
    expected = dict(RECORDED[f"posterior, {name}"])
    del found["energy"], expected["energy"]
    agrees(found, expected)
