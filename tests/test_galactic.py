"""The Galactic DM maps against the exact models, and the coordinates against astropy."""

import subprocess
import sys

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Column, MaskedColumn

import frbzdm as fz
from frbzdm import galactic
from frbzdm.galactic import MODELS, galactic_dm, to_galactic

pytestmark = pytest.mark.filterwarnings("error::frbzdm.errors.FrbzdmWarning")

# l, b, NE2001, YMW16: pygedm 3.3.0's dist_to_dm(l, b, 30000, method=...).
# Then NE2025: the Fortran of mwprop 2.0.5, to 30 kpc.
OFF_PLANE = [
    (0.7425, -49.4148, 40.50, 27.65, 39.83),  # FRB 180924
    (0, 90, 19.89, 19.56, 21.66),  # north pole
    (0, -90, 28.43, 18.42, 26.23),  # south pole
    (190, 89.995, 19.89, 19.56, 21.66),  # beside the pole
    (359.99, 23.4, 83.90, 76.71, 102.58),  # west of the seam
    (0.01, 23.4, 83.74, 76.78, 102.26),  # east of the seam
    (60.3, 10.01, 150.21, 136.55, 139.36),  # edge of the plane
    (141.7, -33.3, 48.68, 40.56, 43.09),  # smooth sky
    (263.25, -17.6, 129.11, 209.18, 188.81),  # outside the Vela clump
    (263.25, -17.4, 187.34, 209.84, 212.03),  # its rim
    (263.25, -12.3, 490.07, 245.99, 454.35),  # inside it
    (357.85, 10.05, 627.25, 148.44, 554.19),  # clump OH357.849
    (196.96, 31.74, 65.93, 56.82, 57.21),  # clump 0823+26
    (65.01, -27.31, 67.77, 43.96, 70.68),  # clump M15
    (320.93, 20.45, 128.37, 77.01, 125.73),  # clump 1419-3920
    (19.85, 48.34, 29.71, 28.02, 32.06),  # void 1534+12
    (78.6, 63.1, 27.58, 22.38, 27.13),  # its wall
    (263.7, 18.2, 89.10, 228.84, 77.42),  # Gum Nebula, north
    (262.1, -26.3, 60.57, 262.03, 61.26),  # Gum Nebula, south
    (9.3, 19.6, 104.46, 150.71, 123.74),  # Loop I
    (179.1, 69.8, 20.62, 11.90, 22.13),  # Local Bubble
    (279.46, -31.67, 54.67, 62.09, 52.10),  # 30 Doradus
    (280.5, -32.9, 52.98, 57.96, 50.52),  # LMC
    (302.8, -44.3, 42.55, 30.27, 32.28),  # SMC
]
IN_PLANE = [
    (30.2, 4.4, 471.09, 354.54, 366.46),
    (184.56, -5.78, 160.55, 243.07, 166.94),
    (330.1, 0.3, 1290.35, 2343.13, 1126.77),
]


@pytest.mark.parametrize("model", MODELS)
def test_the_maps_follow_the_exact_models(model):
    table = np.array(OFF_PLANE)
    dm = galactic_dm(table[:, 0], table[:, 1], model=model)
    exact = table[:, 2 + MODELS.index(model)]
    if model == "ne2025":  # east of the seam, the model jumps from 102.3 to 120.8 within one cell
        assert exact[5] < dm[5] < 120.8
        dm, exact = np.delete([dm, exact], 5, axis=1)
    np.testing.assert_allclose(dm, exact, rtol=0.02)


def test_frb_180924():
    position = SkyCoord("21:44:25.255 -40:54:00.1", unit=("hourangle", "deg"))
    dm = fz.galactic_dm(*to_galactic(position.ra.deg, position.dec.deg))
    assert f"{dm:.1f}" == "40.5"


@pytest.mark.parametrize(
    ("model", "worst"), [("ne2001", "36%"), ("ymw16", "13%"), ("ne2025", "21%")]
)
def test_the_plane_is_answered_with_one_warning(model, worst):
    table = np.array([*IN_PLANE, OFF_PLANE[0]])
    with pytest.warns(fz.FrbzdmWarning, match=f"3 of 4 positions.*{worst}") as caught:
        dm = galactic_dm(table[:, 0], table[:, 1], model=model)
    assert len(caught) == 1
    np.testing.assert_allclose(dm, table[:, 2 + MODELS.index(model)], rtol=0.05)


@pytest.mark.parametrize("gb", [-10, 10])
def test_the_warning_starts_at_ten_degrees(gb):
    galactic_dm(50, gb * 1.0001)
    with pytest.warns(fz.FrbzdmWarning, match="The position lies within 10 degrees"):
        galactic_dm(50, gb)


@pytest.mark.parametrize("model", MODELS)
def test_every_cell_of_a_map_has_its_four_corners(model):
    """A missing node would be replaced by its neighbour in the file, without a word."""
    sky = galactic._load(model)
    row, column = np.divmod(sky.keys, galactic.COLUMNS)
    row = np.minimum(row, galactic.ROWS - 1)
    side = sky._cell_side(column, row)
    west, south = column - column % side, row - row % side
    corners = [galactic.node_key(i, j) for i in (west, west + side) for j in (south, south + side)]
    assert np.isin(corners, sky.keys).all()
    assert np.isfinite(sky.ln_dm).all()


def test_a_gaussian_clump_adds_its_column_density():
    density, distance, radius = 0.5, 2.0, 0.05
    offset = np.array([0.0, 0.7, 1.4])
    clump = np.array([[40.0, 30.0, density, distance, radius, 0]])
    impact = distance * np.sin(np.radians(offset))
    column = 1e3 * density * radius * np.sqrt(np.pi) * np.exp(-((impact / radius) ** 2))
    dm = galactic.clump_dm(np.full(3, 40.0), 30 + offset, clump)
    np.testing.assert_allclose(dm, column, rtol=0.01)


def test_a_map_of_another_format_is_refused(monkeypatch):
    monkeypatch.setattr(galactic, "MAP_FORMAT", 0)
    with pytest.raises(fz.InputError, match="map format 1, not 0"):
        galactic._load.__wrapped__("ne2001")


def test_positions_broadcast():
    assert galactic_dm(10, 40).shape == ()
    assert galactic_dm([], []).shape == (0,)
    grid = galactic_dm([[10], [200]], [30, 40, -50])
    assert grid.shape == (2, 3)
    assert grid[1, 2] == galactic_dm(200, -50)


def test_longitude_wraps():
    np.testing.assert_allclose(galactic_dm([360, -360, -1e-15], 25), galactic_dm(0, 25))
    np.testing.assert_allclose(galactic_dm(-96.75, -12.3), galactic_dm(263.25, -12.3))


def test_angles_with_units_are_converted():
    dm = galactic_dm(np.pi * u.rad, Column([2400.0], unit="arcmin"))
    np.testing.assert_allclose(dm, galactic_dm(180, 40))


@pytest.mark.parametrize(
    ("gl", "gb", "message"),
    [
        (10, 90.5, "gb must lie between -90 and 90 degrees, not 90.5"),
        (-9999, 40, "gl must lie between -360 and 360"),
        ([10, np.nan], 40, r"gl .* not nan \(index 1\)"),
        (10, np.inf, "gb .* not inf"),
        (None, 40, "gl must"),
        ("21:44:25", 40, "gl must be a number or numbers in deg"),
        (np.array([1 + 2j]), 40, "gl must be a number or numbers in deg"),
        (10 * u.m, 40, "gl is given in 'm', but needs deg"),
        (10, MaskedColumn([40, 50], mask=[False, True]), "gb .*index 1"),
        ([1, 2], [30, 40, 50], "shapes"),
    ],
)
def test_bad_positions_are_refused(gl, gb, message):
    with pytest.raises(fz.InputError, match=message):
        galactic_dm(gl, gb)


def test_an_unknown_model_is_refused():
    with pytest.raises(fz.InputError, match="Did you mean 'ymw16'"):
        galactic_dm(10, 40, model="ymw17")


def test_to_galactic_matches_astropy():
    rng = np.random.default_rng(1)
    ra = [*rng.uniform(0, 360, 500), 0, 0, 192.85948]
    dec = [*rng.uniform(-90, 90, 500), 90, -90, 27.12825]
    gl, gb = to_galactic(ra, dec)
    ours = SkyCoord(gl, gb, unit="deg", frame="galactic")
    assert SkyCoord(ra, dec, unit="deg").separation(ours).arcsec.max() < 1e-6
    assert np.all((gl >= 0) & (gl <= 360))


def test_to_galactic_refuses_a_declination_past_the_pole():
    with pytest.raises(fz.InputError, match="dec must lie between"):
        to_galactic(10, 100)


def test_a_look_up_imports_nothing_heavy():
    code = "import sys, frbzdm; frbzdm.galactic_dm(10, 40); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"jax", "astropy", "scipy"} & set(modules)
