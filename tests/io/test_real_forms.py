"""Tables in the forms of real public files, with invented bursts."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import frbzdm as fz

FOLDER = Path(__file__).parents[1] / "fixtures" / "tables"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
#: The files that deserve a warning, and a word of it. All others must be read without one.
WARNED = {"02": "estimate", "07": "Galactic plane", "20": "slightly negative"}


@pytest.mark.parametrize("name", EXPECTED)
def test_each_case(name, doubts):
    case = EXPECTED[name]
    options = {"columns": case.get("columns"), "skip_bad": not name.startswith("20")}
    if "refusal_contains" in case:
        with pytest.raises(fz.InputError, match=case["refusal_contains"]):
            fz.read_bursts(FOLDER / name, **options)
        return
    bursts, report = fz.read_bursts(FOLDER / name, **options)
    word = case.get("warning_contains") or case.get("warning_or_refusal_contains")
    word = word or WARNED.get(name[:2])
    assert word in doubts() if word else not doubts()
    assert "\n".join(bursts.notes) == doubts()
    assert not report.left_out
    if rows := case.get("bursts"):
        assert bursts.name.tolist() == [row["name"] for row in rows]
        assert_allclose(bursts.dm, [row["dm"] for row in rows])
        assert_allclose(bursts.z, [row["z"] or np.nan for row in rows])
        assert_allclose(bursts.dm_ism, [row["dm_ism"] for row in rows], rtol=0.01)
    if "fluence" in case:
        assert_allclose(bursts.fluence, case["fluence"])


@pytest.mark.parametrize(
    ("headers", "cells", "expected"),
    [
        ("R.A. (J2000),Decl. (J2000)", "10:00:00,+45:00:00", {"dm_ism": 37}),
        ("RAdeg,DEdeg", "150,45", {"dm_ism": 37}),
        ("Host RA,Host Dec", "150,45", {"dm_ism": 37}),
        ("RAh,RAm,RAs,DE-,DEd,DEm,DEs", "21,44,25.2,-,40,54,0", {"dm_ism": 40.5}),
        ("ra,dec,gl,gb", "150,45,0,0", {"dm_ism": 37}),
        ("ra,dec,DM_MW (YMW16)", "150,45,20", {"dm_ism": 37}),
        ("DM_MW_total,DM_MW_ISM,DM_halo", "90,40,50", {"dm_ism": 40}),
        ("DM_ISM_err,dm_ism,e_z,z", "3,40,0.01,0.3", {"dm_ism": 40, "z": 0.3, "z_error": 0.01}),
        ("dm_ism,snr_sigma,SNR_craco", "40,2,15", {"s": 1.5}),
        ("dm_ism,S/N (sigma)", "40,15", {"s": 1.5}),
        ("dm_ism,z_dm,z_max,Redshift (inferred)", "40,0.3,0.4,0.3", {"z": np.nan}),
        ("dm_ism,z_inferred,Zloc", "40,0.3,0.2", {"z": 0.2}),
        ("dm_ism,z_host,z_spec", "40,,0.2", {"z": 0.2}),
        ("dm_ism,fluence (MJy us)", "40,2", {"fluence": 2000}),
        ("dm_ism,fluence (mJy s)", "40,2", {"fluence": 2}),
        ("dm_ism", "${40}_{-0.2}^{+0.3}$", {"dm_ism": 40}),
        ("dm_ism", '"40 (+0.1, -0.2)"', {"dm_ism": 40}),
        ("dm_ism", "40^b", {"dm_ism": 40}),
    ],
)
def test_other_headers_and_cells(headers, cells, expected, write):
    bursts, _ = fz.read_bursts(write(f"DM_obs,{headers}\n300,{cells}\n"), snr_threshold=10)
    assert_allclose([getattr(bursts, key)[0] for key in expected], [*expected.values()], rtol=0.01)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("P(O|x) PATH", "0.5"),
        ("Host Probability (%)", "50"),
        ("P_cc", "0.3"),
        ("host_secure", "no"),
        ("Host confidence", "low"),
        ("redshift_type", "phot"),
        ("photo_z", "True"),
        ("z_phot", "0.3"),
    ],
)
def test_a_weak_redshift_is_used_with_a_warning_that_names_the_column(header, cell, write, doubts):
    bursts, _ = fz.read_bursts(write(f"dm,dm_ism,z,{header}\n300,40,0.3,{cell}\n"))
    assert bursts.z[0] == 0.3
    assert repr(header) in doubts()


@pytest.mark.parametrize("cell", ["0.3*", "0.3?", "0.3:", "~0.3", "0.3^a"])
def test_a_marked_redshift_is_doubted(cell, write):
    with pytest.warns(fz.FrbzdmWarning, match="a footnote or a sign of doubt"):
        assert fz.read_bursts(write(f"dm,dm_ism,z\n300,40,{cell}\n")).bursts.z[0] == 0.3


def test_redshifts_that_are_a_function_of_dm_are_doubted(write):
    rows = "".join(f"{dm},40,{(dm - 140) / 950:.3f}\n" for dm in range(300, 1300, 100))
    with pytest.warns(fz.FrbzdmWarning, match="estimate from the DM"):
        fz.read_bursts(write(f"dm,dm_ism,z\n{rows}"))


@pytest.mark.parametrize("header", ["DM_EG", "Excess DM", "dm_exgal", "DM - DM_MW"])
def test_an_extragalactic_dm_gets_the_galaxys_back(header, write):
    with pytest.warns(fz.FrbzdmWarning, match="extragalactic"):
        bursts, _ = fz.read_bursts(write(f"{header},dm_ism\n300,40\n"), columns={"dm": header})
    assert bursts.dm[0] == 340


JOURNALS = {
    "tabular": r"""\begin{table*}\caption{Bursts}\begin{tabular}{lcccc}\hline\hline
FRB & RA & Dec & DM$_{\rm obs}$ & $z$ \\
 & (J2000) & (J2000) & (pc\,cm$^{-3}$) & \\ \hline
A$^{a}$ & 21:44:25.26 & $-$40:54:00.1 & $362.4\pm0.2$ & 0.32 \\
% old & 1 & 2 & 3 & 4 \\
B\tablenotemark{b} & $21^{\rm h}49^{\rm m}23\fs63$ & $-52\arcdeg58\arcmin15\farcs4$ &
  $589.3_{-0.3}^{+0.2}$ & \nodata
\end{tabular}\end{table*}""",
    "ascii": "Table 1\nBursts\n\nFRB\tDM\tDec\tDM_ISM\tz\n\t(pc cm^-3)\t(deg)\t(pc cm^-3)\t\n"
    "(1)\t(2)\t(3)\t(4)\t(5)\nA\t362.4 +or- 0.3\t-40.9\t40\t0.32\t\nB\t589.3\t-52.97\t35\t...\t\n"
    "Notes.\n^a A note\n",
    "lines of JSON": '{"name": "A", "dm": 362.4, "dm_ism": 40, "dec": -40.9, "z": 0.32}\n'
    '{"name": "B", "DM": null, "dm": 589.3, "dm_ism": 35, "dec": "-52:58:15"}\n',
}


@pytest.mark.parametrize("form", JOURNALS)
def test_tables_from_papers(form, write):
    bursts, _ = fz.read_bursts(write(JOURNALS[form]))
    assert bursts.name.tolist() == ["A", "B"]
    expected = [[362.4, 589.3], [-40.9, -52.97], [0.32, np.nan]]
    assert_allclose([bursts.dm, bursts.dec, bursts.z], expected, rtol=1e-4)


def test_the_report_lists_every_unread_column():
    report = fz.read_bursts(FOLDER / "09_unit_row_label.csv").report
    assert "Columns not read: 'No.', 'Repeater?'." in str(report)


def test_sub_bursts_merge_without_names(write):
    text = "dm_fitb,dm_exc_ne2001,sub_num\n300,260,0\n301,261,1\n500,450,0\n600,550,0\n"
    assert fz.read_bursts(write(text)).bursts.dm.tolist() == [300, 500, 600]


def test_text_pasted_from_a_page(write):
    text = '```json\n[{"name": "FRB\xa0Zoe\u0308", "dm": 300, "dm_ism": 40}]\n```\n'
    assert fz.read_bursts(write(text)).bursts.name.tolist() == ["FRB Zo\xeb"]


def test_two_tables_of_json_under_one_key_are_both_seen(write):
    records = ([{"dm": dm, "dm_ism": 40}] for dm in (300, 500))
    path = write(json.dumps({key: {"frbs": next(records)} for key in ("askap", "dsa")}))
    with pytest.raises(fz.InputError, match="several tables"):
        fz.read_bursts(path)
    assert [fz.read_bursts(path, sheet=n).bursts.dm[0] for n in (1, 2)] == [300, 500]


def test_the_primary_hosts_photometric_redshift_gets_an_error(write, doubts):
    bursts, _ = fz.read_bursts(write("dm,dm_ism,z,primary_z_type\n300,40,0.3,phot\n"))
    assert bursts.z_error[0] == pytest.approx(0.03 * 1.3)


@pytest.mark.parametrize("labels", [("RA", "Dec"), ("ra", "dec"), ("alpha", "delta")])
def test_an_alerts_position_gives_dm_ism_whatever_its_labels(labels, write, doubts):
    text = (FOLDER.parent / "alerts" / "community.xml").read_text()
    text = text.replace(">RA<", f">{labels[0]}<").replace(">Dec<", f">{labels[1]}<")
    text = text.replace('"NE2001"', '"YMW16"').replace('value="41"', 'value="27.6"')
    bursts, _ = fz.read_bursts(write(text, "alert.xml"))
    assert (bursts.ra[0], bursts.dm_ism[0]) == pytest.approx((326.1, 40.5), rel=0.03)
