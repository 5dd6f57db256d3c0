"""The map of a survey's detections, against its total rate."""

import numpy as np
import pytest

import frbzdm as fz

pytestmark = pytest.mark.slow


def test_the_map_of_a_cut_survey_adds_up_to_its_rate():
    cuts = ["z < 0.3", "dm > 200", "dm_excess < 450", "snr > 15"]
    seen = fz.Detections("paper", {"base": "askap", "cuts": cuts})
    assert seen.fraction_below(0.3) == pytest.approx(1)
    assert seen.p_dm().integrate("dm") == pytest.approx(1, abs=0.01)
    assert seen.p_z().integrate("z") == pytest.approx(1, abs=0.005)
    assert seen.fraction_brighter(1) == pytest.approx(1)


def test_the_maps_of_several_surveys_are_the_likelihoods_densities():
    """A localised burst's p_dmz is the map over its integral, by another route."""
    z, dm = np.array([0.05, 0.3, 0.3, 0.8]), np.array([150, 300, 700, 900])
    bursts = fz.Bursts(dm=dm + 35 + 50, dm_ism=35, z=z)
    named = fz.load_surveys("askap_ics", "parkes_mb")
    surveys = [survey.replace(bursts=bursts, days=None) for survey in named]
    terms = fz.Likelihood("paper", surveys, resolution="fine").terms()
    for seen in fz.Detections.each("paper", surveys):
        density = np.diag(seen.rate.interp(z=z, dm=dm)) / seen.per_day
        expected = np.exp(terms.surveys[seen.survey.name].bursts["ln_p_dmz"])
        assert density == pytest.approx(expected, rel=0.01)
        assert seen.to_qtable()["mean_dm"].unit == "pc / cm3"
        assert repr(seen).startswith(f"Detections({seen.survey.name}: 0.")
