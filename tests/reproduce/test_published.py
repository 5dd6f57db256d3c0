"""``frbzdm reproduce PAPER``: its records, its estimators, its downloads and the command."""

import csv
import hashlib
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import frbzdm as fz
from frbzdm.io.download import paper_files
from frbzdm.reproduce.claims import Claim, quoted
from frbzdm.reproduce.published import priors
from frbzdm.reproduce.published.analyses import Limits, Median, Mode, peak, row
from frbzdm.reproduce.published.papers import PAPERS
from frbzdm.reproduce.published.truncated import TruncatedMean
from frbzdm.runfile import read_run
from frbzdm.studies.problem import resolve_all_priors

pytestmark = pytest.mark.filterwarnings("ignore::frbzdm.FrbzdmWarning")


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path):
    """An empty folder of downloads."""
    monkeypatch.setenv("FRBZDM_DATA_DIR", str(tmp_path / "downloads"))
    return tmp_path / "downloads"


@pytest.fixture
def downloads(cache, shared):
    """That folder, with every file that ../shared has. It lacks four from zdm's history."""
    public = shared / "public"
    shutil.copytree(public / "zdm", cache)
    shutil.copytree(public / "published" / "hoffmann2025_surveys", cache / "papers/hoffmann2025")
    for name in ("shin2023_sample.dat", "unbiased_loc_data.dat"):
        shutil.copy(public / "published" / name, cache / "papers")
    for name in ("chimefrbcat2.csv", "frbsample_connor0924.csv"):
        shutil.copy(public / "catalogues" / name, cache)
    return cache


@pytest.mark.parametrize("paper", PAPERS.values(), ids=PAPERS)
def test_every_analysis_has_a_valid_model_and_priors(paper):
    for analysis in paper.analyses:
        run = analysis.run(paper.run_file)
        search = run.search()
        names = list({*run.free, *run.priors})
        resolve_all_priors(run.population(), names, search["priors"], search["bounds"])
        for claim in analysis.claims:
            assert claim.target.low < claim.target.paper < claim.target.high
    assert len({analysis.name for analysis in paper.analyses}) == len(paper.analyses)


def test_the_help_and_the_manual_name_every_paper(cli):
    manual = (Path(__file__).parents[2] / "docs" / "published.md").read_text()
    text = cli("reproduce", "--help").out
    assert all(name in text and f"`{name}`" in manual for name in PAPERS)


def test_the_tolerance_is_half_the_bar_on_our_side():
    claim = Claim("h0", quoted(73, minus=8, plus=12))
    rows = [row(claim, (x, None, None)) for x in (68.9, 69.1, 78.9, 79.1, np.nan)]
    assert [x["agrees"] for x in rows] == [False, True, True, False, False]
    assert [x["tolerance"] for x in rows[:4]] == [4, 4, 6, 6]
    assert [x["note"] for x in rows[:2]] == ["unexplained", ""]


def test_the_summaries_of_a_lopsided_posterior():
    """A gamma distribution of shape 4 peaks at 3, and its density is equal at the ends below."""
    draws = {"x": np.random.default_rng(1).gamma(4, size=8000)}
    draws["y"] = 10 ** draws["x"]
    assert Mode([]).estimate("log10 y", draws)[0] == pytest.approx(3, abs=0.2)
    middle, minus, plus = Median([], level=0.95).estimate("x", draws)
    ends = [middle - minus, middle, middle + plus]
    assert ends == pytest.approx(stats.gamma(4).ppf([0.025, 0.5, 0.975]), rel=0.04)
    limits = [Limits([], level=0.9).estimate(f"x {end}", draws)[0] for end in ("from", "to")]
    assert limits == pytest.approx([0.937, 6.946], abs=0.2)


def test_a_peak_may_lie_at_the_edge_of_a_prior():
    assert peak(np.random.default_rng(1).exponential(size=4000)) < 0.02


def test_the_truncated_mean_gives_the_density_of_zdm():
    """From iterate_C0 and pcosmic of zdm at 5bd5392, normalised, per ln Δ at 0.8, 1 and 2."""
    for z, feedback, expected in (
        (0.05, 0.5, [0.74356, 0.48950, 0.12337]),
        (0.25, 0.32, [1.33292, 0.73734, 0.12980]),
    ):
        deltas = TruncatedMean().at(np.array(z), {"feedback": feedback})
        assert np.exp(deltas.ln_density(np.log([0.8, 1, 2]))) == pytest.approx(expected, rel=0.001)


def test_the_two_priors_have_their_shapes():
    host_mu = np.linspace(np.log10(20), np.log10(200), 2001)
    weight = np.exp(priors.flat_in_median(host_mu))
    assert np.average(10**host_mu, weights=weight) == pytest.approx(110, rel=0.001)
    h0 = np.array([66.9, 67.4, 70, 73.04, 75.88])
    assert priors.planck_to_sh0es(h0).tolist() == pytest.approx([-0.5, 0, 0, 0, -2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [("no_such_module:f", "Cannot import"), ("math:pi", "no function"), (".x:f", "Cannot import")],
)
def test_a_prior_in_a_module_must_be_a_function(text, cause):
    with pytest.raises(fz.InputError, match=cause):
        read_run({"priors": {"gamma": text}}).search()


def test_the_pinned_files_are_the_published_ones(downloads):
    held = [one for one in paper_files().values() if (downloads / one.file).is_file()]
    assert len(held) == len(paper_files()) - 4
    for one in held:
        assert hashlib.sha256((downloads / one.file).read_bytes()).hexdigest() == one.sha256


def test_the_published_limits_and_percentiles_are_those_of_the_authors_files(shared):
    folder = shared / "public" / "published"
    limits = re.findall(r"parameter \w+ (\S+) (\S+)", (folder / "planck_extremes.dat").read_text())
    planck = next(one for one in PAPERS["james2022b"].analyses if one.name == "planck")
    expected = np.sort(np.array(limits, float)).ravel()
    assert [claim.target.paper for claim in planck.claims] == pytest.approx(expected, abs=6e-4)

    z, density = np.loadtxt(folder / "shin2023_p_z.dat", skiprows=4).T
    below = np.r_[0, np.cumsum(np.diff(z) * (density[1:] + density[:-1]))]
    claimed = [claim.target.paper for claim in PAPERS["shin2023"].analyses[0].claims]
    assert claimed == pytest.approx(np.interp([0.16, 0.5, 0.84], below / below[-1], z), abs=0.002)


def test_connors_sample_follows_their_rule(downloads):
    with (downloads / "frbsample_connor0924.csv").open() as stream:
        rows = [
            row
            for row in csv.DictReader(stream)
            if row["secure_host"] == "yes"
            and float(row["ne2001"]) < 0.4 * float(row["dm_opt"])
            and row["name"] not in ("ada", "FRB20190520B")
        ]
    table = read_run(PAPERS["connor2025"].run_file).load_sightlines()
    assert len(rows) == 61
    assert table.dm.tolist() == [float(row["dm_opt"]) for row in rows]


@pytest.mark.parametrize(
    ("name", "bursts"),
    [("hoffmann2025", 109), ("hoffmann2026", 92), ("james2023", 492)],
)
def test_the_surveys_load_by_name(downloads, name, bursts):
    surveys = read_run(PAPERS[name].run_file).load_surveys()
    assert sum(len(survey.bursts) for survey in surveys) == bursts


@pytest.mark.slow
def test_a_paper_and_the_copy_of_its_run_file_give_the_same(cli, downloads):
    found = cli("reproduce", "Macquart2020", "--out", "kept", "--json").json
    (row,) = found["analyses"][0]["rows"]
    assert found["agrees"]
    assert row["ours"]["value"] == pytest.approx(0.051, abs=0.0105)
    assert [Path(file).name for file in found["files"]] == [
        "macquart2020.json",
        "macquart2020.main.nc",
    ]
    assert cli("reproduce", "macquart2020", "--run-file", "mine.toml").code == 0
    assert Path("mine.toml").read_text() == found["run_file"]
    ours = cli("sample", "mine.toml", "--json").json["derived"]["omega_b_h70"]["median"]
    assert ours == pytest.approx(row["ours"]["value"])
    assert "--overwrite" in cli("reproduce", "macquart2020", "--run-file", "mine.toml").error


@pytest.mark.slow
def test_the_slope_of_arcus_et_al_needs_their_beam_levels(cli, downloads):
    in_beam, alone = (
        one["rows"][0] for one in cli("reproduce", "arcus2025", "--json").json["analyses"]
    )
    assert in_beam["ours"]["value"] == pytest.approx(-1.96, abs=0.075)
    assert (in_beam["agrees"], alone["agrees"]) == (True, False)


@pytest.mark.slow
def test_the_bursts_of_shin_et_al_give_their_median_redshift(cli, downloads):
    (analysis,) = cli("reproduce", "shin2023", "--quick", "--json").json["analyses"]
    assert analysis["n_bursts"] == 225
    assert analysis["rows"][1]["ours"]["value"] == pytest.approx(0.542, rel=0.1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("macquart", "Did you mean 'macquart2020'"),
        ("james2022b", "frbzdm surveys download papers"),
        ("connor2025", "frbzdm surveys download connor2024"),
        ("--run-file a.toml", "needs the name of a paper"),
        ("james2023 --run-file a.csv", "ends in .toml"),
        ("james2023 --out a.html", "takes a directory"),
    ],
)
def test_bad_input_is_refused(cli, words, cause):
    assert cause in " ".join(cli("reproduce", *words.split()).error.split())
