"""Tables of foreground halos, as people have them."""

import numpy as np
import pytest
from astropy import units
from astropy.table import QTable

import frbzdm as fz
from frbzdm.io.foreground import read_halos


def read(tmp_path, text):
    (path := tmp_path / "halos.csv").write_text(text, "utf-8")
    return fz.read_foreground(path)


@pytest.mark.parametrize(
    ("header", "cell", "kind", "log10_mass"),
    [
        ("log10_mass", "13.5", "virial", 13.5),
        ("log M_halo", "13.5", "virial", 13.5),
        ("Mvir (Msun)", "1e13", "virial", 13),
        ("log10_m200", "14.2", "200c", 14.2),
        ("M200c", "14.2", "200c", 14.2),
        ("M500 (1e14 Msun)", "2", "500c", 14.301),
        ("M500 [10^14 M_sun]", "2", "500c", 14.301),
        (r"$M_{500}/10^{14}M_\odot$", "2", "500c", 14.301),
        ("log10_stellar_mass", "10.4", "stellar", 10.4),
        ("log(M*/Msun)", "10.4", "stellar", 10.4),
        (r"$\log_{10}(M_\star/M_\odot)$", "10.4", "stellar", 10.4),
        ("Mstar", "2e10", "stellar", 10.301),
    ],
)
def test_masses_in_their_usual_forms(tmp_path, header, cell, kind, log10_mass):
    halos = read(tmp_path, f"name,z,impact,{header}\nA,0.2,150,{cell}\n")
    assert (halos.kind[0], halos.log10_mass[0]) == (kind, pytest.approx(log10_mass, abs=1e-3))


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("log10_m200,log10_mass_error", "14,0.1"),
        ("logM200,e_logM200", "14,0.1"),
        ("Mstar,Mstar_err", "1e10,2.3026e9"),
        ("Mstar,log10_mass_error", "1e10,0.1"),
        ("M500 (1e14 Msun)", "2 ± 0.4605"),
        ("logMstar", "10.2+0.12-0.08"),
    ],
)
def test_errors_become_dex(tmp_path, headers, cells):
    halos = read(tmp_path, f"z,impact,{headers}\n0.2,150,{cells}\n")
    assert halos.log10_mass_error[0] == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize(
    ("header", "key", "value"),
    [
        ("impact", "impact", 30),
        ("b (Mpc)", "impact", 30_000),
        ("impact_kpc", "impact", 30),
        ("R_perp [kpc]", "impact", 30),
        ("Impact parameter (arcmin)", "separation", 1800),
        ("sep_arcsec", "separation", 30),
        ("offset (kpc)", "impact", 30),
    ],
)
def test_a_distances_unit_says_whether_it_is_an_angle(tmp_path, header, key, value):
    halos = read(tmp_path, f"z,{header},log10_mass\n0.2,30,13\n")
    assert getattr(halos, key)[0] == pytest.approx(value)


def test_an_astropy_table_with_units():
    table = QTable({"z": [0.2], "impact": [0.52] * units.Mpc, "M200": [2e14] * units.Msun})
    halos = fz.read_foreground(table)
    assert (halos.impact[0], halos.log10_mass[0]) == pytest.approx((520, 14.301), abs=1e-3)


def test_galaxies_and_groups_in_one_table_and_its_report():
    table = {
        "name": ["group", "galaxy", "galaxy", "faint", "no z"],
        "zspec": [0.1, 0.2, 0.2, np.nan, np.nan],
        "z_phot": [np.nan, 0.25, 0.25, 0.3, np.nan],
        "z_phot_err": [np.nan, 0.04, 0.04, 0.05, np.nan],
        "impact": [400, 80, 80, 60, 50],
        "logM200": [13.5, *[np.nan] * 4],
        "logMstar": [11.2, 10, 10, 9, 9],
        "colour": ["red"] * 5,
    }
    with pytest.warns(fz.FrbzdmWarning, match="'no z'.*no redshift"):
        halos, report = read_halos(table)
    assert halos.kind.tolist() == ["200c", "stellar", "stellar"]
    assert halos.z.tolist() == [0.1, 0.2, 0.3]
    assert np.nan_to_num(halos.z_error).tolist() == [0, 0, 0.05]
    assert (report.kept, report.merged, report.unread) == (3, 1, ("colour",))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("z,impact,log10_mass\n0.2,50,1e12", "logarithm is wanted: write 12"),
        ("z,impact,log10_stellar_mass\n0.2,50,3e10", "logarithm is wanted"),
        ("z,impact,M500\n0.2,500,2.1", "1e14 Msun"),
        ("z,impact,M200 (Msun/h)\n0.2,500,1e14", "per h"),
        ("z,impact,log10_mass\n0.2,0.52,14", r"proper kpc.*impact \(Mpc\)"),
        ("z,impact,log10_mass\n0.2,1.2,14.5", r"proper kpc.*impact \(Mpc\)"),
        ("z,impact,log10_mass\n0.2,50000,12", "looks like another unit"),
        ("z,impact (ckpc),log10_mass\n0.2,50,12", "impact in proper kpc"),
        ("z,impact,log10_mass,log10_mass_error\n0.2,50,12,1e11", "in dex"),
        ("z,impact,log10_mass\n3400,50,12", "velocity"),
        ("z,sep,log10_mass\n0.2,inf,12", "separation = inf is infinite"),
        ("z,ra,dec,log10_mass\n0.2,2820568,73,12", "no right ascension"),
        ("z;(l, b);log10_mass\n0.2;(0.74, -49.41);12", "no column of places"),
        ("z,impact\n0.2,50", "no column of masses"),
    ],
)
def test_slips_are_refused_with_their_cause(tmp_path, text, cause):
    with pytest.raises(fz.InputError, match=cause):
        read(tmp_path, text)


def test_a_saved_sightline_keeps_thousands_of_halos(tmp_path):
    shares = np.random.default_rng(1).random((3, 3000))
    halos = {"z": 0.4 * shares[0], "impact": 900 * shares[1], "log10_stellar_mass": 9 + shares[2]}
    table = fz.Sightlines(dm=500, dm_ism=40, z=0.5).with_foreground(fz.read_foreground(halos))
    table.save(tmp_path / "one.ecsv")
    kept = fz.read_sightlines(tmp_path / "one.ecsv").extra["known_halos"]
    assert kept.tolist() == table.extra["known_halos"].tolist()
