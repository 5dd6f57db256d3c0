"""p(DM|z) from rays through a simulation."""

import pickle

import jax
import numpy as np
import pytest
from scipy import stats

import frbzdm as fz
from frbzdm.io.rays import read_slices

Z = np.geomspace(0.1, 2, 8)
LN_DELTA, STEP = np.linspace(-8, 8, 16_001, retstep=True)
SHARES = [0.01, 0.16, 0.5, 0.84, 0.99]


def log_normal(z):
    """DMs with the mean 1000 z and the deviation 0.25/√z times that."""
    variance = np.log1p(0.25**2 / z)
    return stats.lognorm(np.sqrt(variance), scale=1000 * z * np.exp(-variance / 2))


def histogram(kind="count"):
    edges = np.geomspace(1, 1e5, 501)
    z, low = (x.ravel() for x in np.meshgrid(Z, edges[:-1]))
    high = low * edges[1]
    if kind == "density":
        return {"z": z, "dm": low, "density": log_normal(z).pdf(low)}
    count = np.round(1e8 * (log_normal(z).cdf(high) - log_normal(z).cdf(low)))
    return {"z": z, "dm_low": low, "dm_high": high, "count": count}


def catalogue(z):
    return {"z": z, "dm": log_normal(z).rvs(random_state=1)}


def chances(rays, z):
    density = jax.jit(lambda z: rays.at(z[:, None], {}).ln_density(LN_DELTA))
    return np.exp(density(np.array(z))) * STEP


def quantiles(chance, shares=SHARES):
    return np.interp(shares, np.cumsum(chance) - chance / 2, LN_DELTA)


def written(path, columns):
    rows = np.transpose(list(columns.values()))
    np.savetxt(path, rows, "%.8g", ",", header=",".join(columns), comments="")
    return path


@pytest.mark.parametrize(
    ("table", "tolerance"),
    [
        (histogram(), 0.02),
        (histogram("density"), 0.02),
        (catalogue(np.repeat(Z, 5000)), 0.15),
        (catalogue(np.random.default_rng(2).uniform(0.1, 2, 200_000)), 0.15),
    ],
    ids=["counts", "density", "catalogue", "each at its own redshift"],
)
def test_rays_of_a_log_normal_give_it_back_between_and_beyond_their_redshifts(table, tolerance):
    rays, redshifts = fz.read_rays(table), [0.02, 0.3, 1.0, 6.0]
    for z, chance in zip(redshifts, chances(rays, redshifts), strict=True):
        assert (chance.sum(), chance @ np.exp(LN_DELTA)) == pytest.approx((1, 1), abs=1e-3)
        scores = stats.norm.ppf(log_normal(z).cdf(1000 * z * np.exp(quantiles(chance))))
        loose = 2 if z == 0.02 else 1  # there the noise of the lowest redshift is stretched
        assert scores == pytest.approx(stats.norm.ppf(SHARES), abs=loose * tolerance)


def test_the_density_of_a_dm_is_that_of_the_same_log_normal():
    closed = fz.preset("paper").replace(cosmic="lognormal", cosmic_sigma=0.25)
    tabled = closed.replace(cosmic=fz.read_rays(histogram()))
    z = np.array([[0.05], [0.4], [1.7]])
    dm = 900 * z * np.array([0.7, 1, 1.5, 4]) + 30
    assert fz.dm_density(dm, z, tabled) == pytest.approx(fz.dm_density(dm, z, closed), rel=0.02)
    assert fz.dm_density(300, 2, tabled) > 0  # far below every ray
    assert fz.mean_cosmic_dm(1, tabled) == fz.mean_cosmic_dm(1, closed)


def test_its_own_mean_is_the_tables_whatever_the_cosmology():
    own = fz.preset("paper").replace(cosmic=fz.read_rays(histogram(), own_mean=True), h0=90)
    assert fz.mean_cosmic_dm(Z, own) == pytest.approx(1000 * Z, rel=1e-3)
    assert (np.diff(fz.mean_cosmic_dm(np.geomspace(1e-4, 20, 8), own)) > 0).all()


def test_eagle_as_its_makers_saved_it(shared, monkeypatch):
    import h5py

    monkeypatch.setenv("FRBZDM_DATA_DIR", str(folder := shared / "public" / "catalogues"))
    own = fz.preset("paper").replace(cosmic="eagle+mean")
    means = fz.mean_cosmic_dm(z := [0.1, 0.5, 1, 2], own)
    deviations = means * np.sqrt(chances(own.model.cosmic, z) @ np.expm1(LN_DELTA) ** 2)
    assert means[2] == pytest.approx(1038, abs=1)
    assert deviations == pytest.approx([73, 152, 192, 230], rel=0.01)
    with h5py.File(folder / "Batten2021.hdf5") as file:
        counts, edges = file["DMz_hist"][:, 20], file["DM_Bin_Edges"][:]
        z, mean = file["Redshifts_Bin_Edges"][21], np.average(file["DM_Bin_Centres"], None, counts)
    expected = np.interp(SHARES, np.cumsum(counts) / counts.sum(), np.log(edges[1:] / mean))
    assert quantiles(chances(own.model.cosmic, [z])[0]) == pytest.approx(expected, abs=0.003)


@pytest.mark.slow
def test_a_result_keeps_the_rays_when_their_file_is_gone(cli, tmp_path):
    (folder := tmp_path / "run").mkdir()
    file = written(folder / "rays.csv", histogram())
    written(folder / "hosts.csv", {"dm": 1000 * Z + 200, "dm_ism": 30 + 0 * Z, "z": Z})
    (folder / "run.toml").write_text('cosmic = "rays.csv+mean"\nsightlines = "hosts.csv"\n')
    best = cli("fit", "run/run.toml", "--preset", "paper", "--out", "fit.nc", "--json").json
    assert best["model"]["cosmic"] == "Rays(rays.csv+mean)"
    start = fz.preset("paper").replace(cosmic=f"{file}+mean")
    file.unlink()
    again = fz.load_result("fit.nc")
    assert again.population.model == start.model == pickle.loads(pickle.dumps(start)).model
    assert again.likelihood(**again.params) == pytest.approx(best["ln_like"])


def test_a_result_cannot_name_a_file_of_rays_to_be_read(tmp_path):
    from frbzdm.result_file import population_in

    options = {"cosmic": str(written(tmp_path / "rays.csv", histogram()))}
    with pytest.raises(fz.InputError, match="not loaded"):
        population_in({"options": options, "params": {}})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("z,dm\n", "is empty"),
        ("z,dm,count\n1,900,0\n2,1800,0\n", "is empty"),
        ("z,dm,count\n1,900,5\n2,1800,0\n3,2000,4\n", "empty at z = 2"),
        ("z,dm\n1,900\n2,-5\n", "line 3): dm = -5 is negative"),
        ("z,dm,count\n1,900,-1\n2,1800,4\n", "count = -1 is negative"),
        ("z,dm,count\n1,900,\n2,1800,4\n", "count is missing"),
        ("z,dm\n0,0\n1,900\n1,950\n", "end at z = 1"),
        ("z,dm\n1,900\n2,1800\n", "needs 100 at each"),
        ("z,dm,count\n1,900,500\n2,1800,500\n", "too few distinct DMs"),
        ("z,dm,p\n1,9,1\n1,18,2\n2,9,1\n2,18,3\n2,27,1\n", "as a histogram does"),
        ("z,count\n1,900\n2,1800\n", "a column named dm"),
    ],
)
def test_a_table_that_cannot_serve_is_refused_with_its_cause(cli, tmp_path, text, cause):
    (tmp_path / "rays.csv").write_text(text)
    assert cause in cli("macquart", "--cosmic", "rays.csv").error


def test_a_mean_that_falls_and_other_files_are_refused(cli, tmp_path, monkeypatch):
    falling = histogram() | {"z": 3 - histogram()["z"]}
    with pytest.raises(fz.InputError, match="does not rise"):
        fz.read_rays(falling, own_mean=True)
    (tmp_path / "rays.h5").write_text("z,dm\n")
    assert "not laid out as EAGLE's" in cli("macquart", "--cosmic", "rays.h5").error
    monkeypatch.setenv("FRBZDM_DATA_DIR", str(tmp_path))
    assert "surveys download eagle" in cli("macquart", "--cosmic", "eagle").error


def test_a_density_counts_by_the_stated_width_of_its_bin():
    bins = {"dm_low": [0, 100, 900] * 2, "dm_high": [100, 400, 1000] * 2, "density": [1] * 6}
    _, slices = read_slices(bins | {"z": [1, 1, 1, 2, 2, 2]})
    assert slices[0].weight.tolist() == [100, 300, 100]
