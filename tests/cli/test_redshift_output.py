"""What ``redshift`` can add to its answer, and the doubts that its tables keep."""

import csv
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicHermiteSpline

from frbzdm import tabular

ICS = ("--survey", "askap_ics", "--preset", "paper")
ONE = ("redshift", *ICS, "--dm", 800, "--dm-ism", 35)
TABLE = """name,DM,DM_ISM,width,MJD,problem,=cmd,code
a,800,35,1.5,58000.123456789,"tall, thin",-3:20,007
typo,8OO,35,,1,,,1
b,500,35,,59000.5,@x,-x,010
local,60,35,,2,,,2
"""


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_any_level_is_that_of_the_curve(cli):
    (burst,) = cli(*ONE, "--level", 0.68, "--level", 0.997, "--p-z", "--json").json["bursts"]
    # By direct quadrature, as in the manual.
    assert (burst["z_low_68"], burst["z_high_68"]) == pytest.approx((0.263, 0.800), abs=0.002)
    z, density, below = (np.array(burst["p_z"][key]) for key in ("z", "p_z", "p_below"))
    assert cumulative_simpson(density, x=z, initial=0) == pytest.approx(below, abs=0.003)
    ends = [burst[f"z_{end}_99.7"] for end in ("low", "high", "limit")]
    between = CubicHermiteSpline(z, below, density)
    assert between(ends) == pytest.approx([0.0015, 0.9985, 0.997], abs=0.0003)
    printed = cli(*ONE, "--level", 0.9, "--p-z").out
    assert "90% limit" in printed and "P(below z)" in printed


@pytest.mark.parametrize("level", ["0", "1", "95", "nan", "-0.5", "1e-300"])
def test_a_level_is_a_probability(cli, level):
    assert "--level" in cli(*ONE, "--level", level).error


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "ecsv"])
def test_a_table_keeps_its_other_columns_its_curves_and_its_doubts(cli, suffix):
    Path("in.csv").write_text(TABLE)
    line = ["redshift", "in.csv", *ICS, "--keep-columns", "--p-z"]
    assert "need --json" in cli(*line).error
    found = cli(*line, "--out", f"z.{suffix}", "--json").json
    assert found["files"] == [f"z.{suffix}", f"z.p_z.{suffix}", "z.p_z.pdf"]
    a, b, local = found["bursts"]
    assert (a["width"], a["input_problem"], b["code"]) == (1.5, "tall, thin", "010")
    assert a["problem"] is local["p_z"] is None

    if suffix == "csv":
        written, curves = rows("z.csv"), rows("z.p_z.csv")
        assert [row["'=cmd"] for row in written] == ["-3:20", "'-x", ""]
        doubts = written[0]["warnings"].split(" | ")
    else:
        written, curves = Table.read("z.ecsv"), Table.read("z.p_z.ecsv")
        doubts = written.meta["warnings"]
    assert [float(row["MJD"]) for row in written] == [58000.123456789, 59000.5, 2]
    assert set(found["warnings"]) <= set(doubts) and "'typo'" in str(doubts)
    assert {(int(row["burst"]), str(row["name"])) for row in curves} == {(1, "a"), (2, "b")}
    second = [float(row["p_z"]) for row in curves if row["name"] == "b"]
    assert second == pytest.approx(b["p_z"]["p_z"], rel=1e-6)


def test_a_cut_is_counted_and_kept(cli):
    Path("in.csv").write_text(TABLE)
    found = cli("redshift", "in.csv", *ICS, "--cut", "MJD > 100", "--out", "z.csv", "--json").json
    assert [burst["name"] for burst in found["bursts"]] == ["a", "b"]
    assert found["cuts"] == [{"cut": "MJD > 100", "rows": 2, "unknown": 0}]
    assert "MJD > 100 removed 2" in rows("z.csv")[0]["warnings"]


def test_a_flood_of_doubts_fits_a_spreadsheets_cell_and_hides_no_other(tmp_path):
    notes = [*(f"Left out row {i} (FRB{i}A)." for i in range(4000)), "Mind the\nhalo."]
    path = tmp_path / "t.csv"
    tabular.write(path, {"x": np.ones(2)}, {"params_from": ""}, overwrite=False, notes=notes)
    cell = rows(path)[0]["warnings"]
    assert len(cell) < 32_767 and "Mind the halo." in cell
    assert f"{4000 - cell.count('Left out'):,} more" in cell


@pytest.mark.slow
def test_a_long_table_prints_a_line_a_burst_at_most(cli):
    lines = [f"b{i},{300 + i},35,5,0.2\n" for i in range(210)] + [
        f"c{i},?!,35,,\n" for i in range(99)
    ]
    Path("in.csv").write_text("name,dm,dm_ism,fluence,z\n" + "".join(lines))
    whole = cli("redshift", "in.csv", *ICS)
    assert "log10 erg" in whole.out and "cosmic" in whole.out and "b209" in whole.out
    assert whole.out.count("\n") < 225 and whole.err.count("\n") < 12
    saved = cli("redshift", "in.csv", *ICS, "--out", "z.csv")
    assert saved.out.count("\n") < 60 and len(rows("z.csv")) == 210
