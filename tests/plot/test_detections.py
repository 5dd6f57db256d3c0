"""Figures of a survey's detections."""

import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

import frbzdm as fz
from frbzdm import plot

FIGURES = [plot.zdm_map, plot.z_given_dm_map, plot.distribution, plot.source_counts]


@pytest.fixture(scope="module")
def detections():
    return fz.Detections(fz.preset("paper"), *fz.load_surveys("askap_ics"))


def with_survey(detections, **changes):
    return fz.Detections(detections.population, detections.survey.replace(**changes))


def drawn(figure, label):
    (line,) = (line for line in figure.axes[0].lines if line.get_label().startswith(label))
    return line.get_data()


@pytest.mark.parametrize("draw", FIGURES)
def test_names_stay_text_and_nothing_global_changes(draw, detections, tmp_path):
    before = dict(mpl.rcParams)
    figure = draw(with_survey(detections, name=r"$\broken{$ deep"))
    with mpl.rc_context({"svg.fonttype": "none"}):
        plot.save(figure, tmp_path / "figure.svg")
    assert r">$\broken{$ deep<" in (tmp_path / "figure.svg").read_text()
    assert dict(mpl.rcParams) == before


@pytest.mark.slow
@pytest.mark.parametrize("draw", FIGURES)
def test_a_survey_without_bursts_is_drawn_on_the_given_axes(draw, detections):
    figure = Figure()
    ax = figure.subfigures(1, 2)[1].subplots()
    assert draw(with_survey(detections, bursts=fz.Bursts()), ax=ax) is figure
    assert ax.get_xlabel() and ax.get_ylabel() and ax.has_data()


@pytest.mark.slow
def test_the_maps_contours_hold_their_share_of_mock_bursts(detections):
    bursts = fz.simulate(detections.population, detections.survey, n=20_000, seed=1).bursts
    points = np.column_stack([bursts.z, bursts.dm - bursts.dm_ism - 50])
    (ax, _) = plot.zdm_map(detections, levels=(0.5, 0.9), z_max=5, dm_max=7000).axes
    inside = []
    for contour in (c for c in ax.collections if isinstance(c, ContourSet)):
        pieces = contour.allsegs[0]  # closed along the edge at z = 0
        inside.append(sum(mpl.path.Path(p).contains_points(points) for p in pieces).mean())
    assert inside == pytest.approx([0.5, 0.9], abs=0.02)


@pytest.mark.slow
def test_each_small_map_fills_the_regions_of_its_own_survey(detections):
    seen = fz.Detections.each("paper", ["askap_ics", "parkes_mb"])
    ours, other = plot.zdm_maps(seen).axes
    assert [ax.get_title("left") for ax in (ours, other)] == ["askap_ics", "parkes_mb"]
    assert ours.collections[0].levels[:3] == pytest.approx(detections.levels()[::-1], rel=0.01)
    assert other.get_xlim()[1] > 1.5 * ours.get_xlim()[1]


def test_the_map_shows_every_burst_at_its_extragalactic_dm(detections):
    bursts = fz.Bursts(dm=[400, 6000], dm_ism=30, z=[0.3, np.nan])
    figure = plot.zdm_map(with_survey(detections, bursts=bursts))
    assert np.ravel(drawn(figure, "Localised")).tolist() == [0.3, 320]
    assert drawn(figure, "No redshift")[1] == 5920 < figure.axes[0].get_ylim()[1]


def test_many_bursts_without_a_redshift_are_a_histogram(detections):
    dm = np.r_[np.linspace(100, 400, 900), np.linspace(400, 1000, 600)] + 80  # densities 3 to 1
    (ax, _) = plot.zdm_map(with_survey(detections, bursts=fz.Bursts(dm=dm, dm_ism=30))).axes
    x, y = ax.collections[-1].get_paths()[0].vertices.T
    dense, thin = (1 - x[(y > low) & (y < low + 100)].min() for low in (200, 700))
    assert dense / thin == pytest.approx(3, rel=0.05)
    assert ax.get_legend().get_texts()[-1].get_text() == "No redshift (1,500)"


@pytest.mark.slow
def test_a_cumulative_distribution_is_the_models(detections):
    z, share = drawn(plot.distribution({"mine": detections}, "z", cumulative=True), "mine")
    assert np.interp(0.1, z, share) == pytest.approx(0.1872, abs=0.003)  # by direct quadrature


@pytest.mark.slow
def test_stacked_surveys_count_by_their_bursts(detections):
    one = with_survey(detections, bursts=detections.survey.bursts[:1])
    far = fz.Detections(fz.preset("paper").replace(host_mu=2.7), detections.survey)
    figure = plot.distribution([one, far], variants=[far])
    for label, mean in (("Model", (one.mean_dm + 7 * far.mean_dm) / 8), ("Variants", far.mean_dm)):
        dm, density = drawn(figure, label)
        assert np.trapezoid(dm * density, dm) == pytest.approx(mean, rel=0.003)
    assert figure.axes[0].get_legend().get_texts()[0].get_text() == "Observed (8)"


@pytest.mark.slow
def test_flattened_counts_are_over_euclidean_ones(detections):
    s, plain = drawn(plot.source_counts(detections), "Model")
    figure = plot.source_counts(detections, flattened=True)
    assert np.interp(s, *drawn(figure, "Model")) == pytest.approx(plain * s**1.5, rel=1e-3)
    assert drawn(figure, "Euclidean")[1].tolist() == [1, 1]


def test_source_counts_treat_a_limit_as_censored(detections):
    bursts = fz.Bursts(dm=[400] * 4, dm_ism=30, s=[2, 3, 4, 5], s_is_limit=[0, 1, 0, 0])
    figure = plot.source_counts(with_survey(detections, bursts=bursts))
    assert drawn(figure, "Observed")[1][::2].tolist() == [1, 0.75, 0.75, 0.375, 0]


def test_save_keeps_a_file_that_exists(tmp_path):
    (path := tmp_path / "mine.png").write_text("mine")
    with pytest.raises(fz.InputError, match="already exists"):
        plot.save(Figure(), path)
    assert path.read_text() == "mine"
    with pytest.raises(fz.InputError, match="Did you mean 'pdf'"):
        plot.save(Figure(), tmp_path / "a.pdff")


@pytest.mark.slow
def test_pyplot_is_never_imported():
    script = "import sys; from frbzdm.plot import *; sys.exit('matplotlib.pyplot' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
