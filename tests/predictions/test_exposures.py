"""Forecasts conditioned on published counts, and forecasts beyond the fitted data."""

import numpy as np
import pytest
from scipy import stats

import frbzdm as fz
from frbzdm.predictions.ensemble import Ensemble
from frbzdm.predictions.exposures import Conditioning, Reach, calibrator, exposure_error
from frbzdm.telescopes import as_survey, changed

SCATTER = {"population": "paper", "fixed": {"exposure_scatter": 0.4}}


@pytest.mark.parametrize("scatter", [0.02, 0.3, 1.0])
@pytest.mark.parametrize(("count", "expected"), [(6, 60), (9, 3), (1573, 900), (0, 20)])
def test_the_error_of_an_exposure_matches_quadrature(count, expected, scatter):
    x = np.linspace(-6, 3, 90_001)
    ln_p = stats.norm.logpdf(x, 0, scatter) + stats.poisson.logpmf(count, expected * 10**x)
    peak, width = exposure_error(count, np.array(expected), np.array(scatter))
    assert peak == pytest.approx(x[ln_p.argmax()], abs=1e-4)
    if count:
        cdf = np.exp(ln_p - ln_p.max()).cumsum()
        band = 10 ** np.interp([0.16, 0.84], cdf / cdf[-1], x)
        assert 10 ** (peak + width * np.array([-1, 1])) == pytest.approx(band, rel=0.1)


def test_a_name_is_conditioned_on_the_count_that_it_really_had():
    alone = fz.forecast("meerkat", ignore_count=True, **SCATTER)
    error, left = exposure_error(6, np.array(alone.n_bursts.mean), np.array(0.4))
    assert alone.conditioned_on is None and alone.n_bursts.mean > 30
    longer = as_survey("meerkat").replace(days=635)  # its count of 6 is now stale
    for made in (fz.forecast("meerkat", days=635, **SCATTER), fz.forecast(longer, **SCATTER)):
        assert made.n_bursts.mean == pytest.approx(2 * alone.n_bursts.mean * 10**error)
        assert made.exposure_scatter == pytest.approx(left)
        assert made.conditioned_on == Conditioning(
            "meerkat", 6, 317.5, pytest.approx(10**error), same_instrument=True
        )
        assert made.mean_dm.mean == pytest.approx(alone.mean_dm.mean)
    assert fz.forecast("meerkat", population="paper").conditioned_on is None
    held = {"exposure_scatter": 0.4, "log10_rate": 5}
    assert fz.forecast("meerkat", population="paper", fixed=held).conditioned_on is None


def test_a_changed_telescope_keeps_the_factor_and_the_band_of_a_design():
    deeper = changed(as_survey("meerkat"), {"threshold": 0.02})
    made, alone = (fz.forecast(deeper, ignore_count=x, **SCATTER) for x in (False, True))
    factor = fz.forecast("meerkat", **SCATTER).conditioned_on.factor
    assert made.per_day.mean == pytest.approx(factor * alone.per_day.mean)
    assert made.exposure_scatter == 0.4


def test_which_count_bears_on_a_survey(shared, monkeypatch, ics):
    monkeypatch.setenv("FRBZDM_DATA_DIR", str(shared / "public" / "zdm"))
    placeholder, own = as_survey("meertrapcoherent"), as_survey("craft_ics_892")
    assert calibrator(placeholder).count == calibrator(as_survey("meerkat-uhf")).count == 6
    assert calibrator(own).days == own.days
    assert calibrator(own.replace(days=10)) is None
    assert calibrator(as_survey({"base": "fast", "design": True})) is None
    assert calibrator(as_survey({"base": "askap_fe", "bursts": ics.bursts})) is None
    with pytest.raises(fz.InputError, match=r"calibrated_by.*Did you mean 'meerkat'"):
        calibrator(ics.replace(calibrated_by="meercat"))


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({}, None),
        ({"frequency": 900, "bandwidth": 1200}, None),
        ({"frequency": 55, "bandwidth": 50}, "30 to 80 MHz"),
        ({"frequency": 800, "bandwidth": 1400}, "100 to 1500 MHz"),
        ({"frequency": 5000}, "MHz"),
        ({"threshold": 0.001}, "0.001 Jy ms"),
        ({"threshold": 1000}, "Jy ms"),
    ],
)
def test_the_default_knows_what_is_beyond_its_data(ics, changes, word):
    reach = Ensemble.of(None, None, {"h0": 70}, 2).reach
    doubts = list(reach.doubts(ics.replace(instrument=ics.instrument.replace(**changes))))
    assert [word in doubt for doubt in doubts] == ([True] if word else [])


def test_the_papers_posterior_records_the_reach_of_its_surveys():
    stored = Ensemble.of(None, "james2022", None, 2).reach
    assert np.ravel(stored) == pytest.approx(np.ravel(Reach.of(fz.load_surveys())))


@pytest.mark.slow
def test_the_default_forecasts_what_meertrap_and_fast_found(cli):
    names = ("meerkat", "meerkat-incoherent", "fast")
    shown = cli("forecast", *(f"--survey={name}" for name in names), "--draws", 32, "--json")
    coherent, incoherent, fast = (shown.json["surveys"][name] for name in names)
    for entry in (coherent, fast):
        low, high = entry["count_interval"]
        assert low <= entry["observed"]["count"] <= high < 3 * entry["observed"]["count"]
    assert incoherent["conditioned_on"]["factor"] == coherent["conditioned_on"]["factor"] < 0.25
    with pytest.warns(fz.FrbzdmWarning, match="30 to 80 MHz"):
        fz.forecast({"base": "ska-low", "band": [30, 80]}, draws=2)
