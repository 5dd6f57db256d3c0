"""Whatever a parser is given, it answers or raises an InputError."""

import contextlib
import random
import struct
from pathlib import Path

import pytest

import frbzdm as fz
from frbzdm.io import ecsv, table

FILES = sorted((Path(__file__).parents[1] / "fixtures" / "tables").rglob("[0-9]*"))
PIECES = [
    *"\n\t ,;:#\"'-.0[]{}()=±&\\$^<>|%é\0",
    *("", "nan", "inf", "1e999", "9" * 400, "null", "true", "dm", "z", "[]", "{}", "\\\\", "²"),
]
WORDS = [
    *("dm", "snr", "z", "gb", "b", "name", "telescope", "'l'", "|", "abs(", ")", "<", ">=", "=="),
    *("!=", "in", "not in", "is known", ",", "12", "-1e999", "nan", "true", "2021-01-01", "'", ""),
]


def damaged(text, rng):
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(text) + 1), rng.randrange(len(text) + 1)
        piece = rng.choice(PIECES) if rng.random() < 0.8 else text[other : other + 30]
        text = text[:at] + piece + text[at + rng.randint(0, 6) :]
    return text


@pytest.mark.slow
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_a_damaged_table(file, write, doubts):
    rng, text = random.Random(file.name), file.read_text("utf-8")
    for _ in range(40):
        with contextlib.suppress(fz.InputError):
            options = {"skip_bad": True, "one_per_source": rng.random() < 0.3}
            bursts, report = fz.read_bursts(write(damaged(text, rng)), **options)
            assert len(bursts) == report.kept
            assert len(bursts) or report.doubts  # never none in silence
            assert ecsv.dumps(bursts)


def test_any_cut(doubts):
    rng, answered = random.Random(1), 0
    columns = {"dm": [300, 400, 500], "dm_ism": [30] * 3, "snr": ["12", ">20", ""]}
    columns |= {"z": [0.1, None, 1.0], "gb": [-30, 0, 30], "telescope": ["a", "", "2021-01-01"]}
    for _ in range(300):
        words = [rng.choice(WORDS[:7]), rng.choice(WORDS[10:17]), rng.choice(WORDS)]
        words.insert(rng.randint(0, 3), rng.choice(WORDS) * (rng.random() < 0.5))
        with contextlib.suppress(fz.InputError):
            bursts, report = fz.read_bursts(columns, cuts=" ".join(words))
            assert len(bursts) + report.cuts[0].rows == 3
            answered += 1
    assert 10 < answered < 290


DEEP = "[" * 20_000 + "]" * 20_000
ECSV = "# %ECSV 1.0\n# ---\n# datatype:\n# - {{name: dm, datatype: float64}}\n# meta: {}\ndm\n300\n"
ALIASES = ", ".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]" for i in range(12))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("t.json", DEEP, "nest"),
        ("t.toml", f"pointings = {DEEP}", "nest"),
        ("t.ecsv", ECSV.format(f"{{a: {DEEP}}}"), "nest"),
        ("t.ecsv", ECSV.format(f"{{survey_data: '{DEEP}'}}"), "nest"),
        ("t.ecsv", ECSV.format(f"{{a0: &a0 [1], {ALIASES}}}"), "limit of 2,000,000 values"),
        ("t.csv", "dm," * (table.MAX_COLUMNS + 1) + "z\n", "columns; the limit"),
        ("t.vot", '<VOTABLE><TABLE nrows="9000000000"></TABLE></VOTABLE>', "the limit"),
        ("t.vot", '<VOTABLE><TABLE nrows="+9000000"></TABLE></VOTABLE>', "the limit"),
        ("t.vot", '<VOTABLE><STREAM href="other.fits"/></VOTABLE>', "outside itself"),
    ],
    ids=lambda value: value[:12],
)
def test_limits(name, content, cause, write):
    with pytest.raises(fz.InputError, match=cause):
        fz.load_surveys(write(content, name))


ALERT = (Path(__file__).parents[1] / "fixtures" / "alerts" / "community.xml").read_text()
NAMED = ALERT.replace("FRB320304<", "&x;<").replace("<voe:VOEvent ", "<!DOCTYPE a {}><voe:VOEvent ")
VOTABLE = (
    '{}<VOTABLE version="1.3"><RESOURCE><TABLE><FIELD name="dm" datatype="double"/>'
    '<FIELD name="dm_ism" datatype="double"/><DATA><BINARY>{}</BINARY></DATA></TABLE></RESOURCE>'
    "</VOTABLE>"
)


@pytest.mark.parametrize(
    "text",
    [
        NAMED.format('[<!ENTITY x SYSTEM "OTHER">]'),
        NAMED.format('[<!ENTITY a "ha"><!ENTITY b "&a;&a;"><!ENTITY x "&b;&b;">]'),
        VOTABLE.format("", '<a-b:STREAM xmlns:a-b="x" href="OTHER"/>'),
        VOTABLE.format('<!DOCTYPE VOTABLE [<!ATTLIST STREAM href CDATA "OTHER">]>', "<STREAM/>"),
    ],
    ids=["external entity", "nested entities", "prefixed stream", "default attribute"],
)
def test_xml_has_no_other_file_read_and_no_entity_expanded(text, write):
    other = write(struct.pack(">dd", 777, 33), "other.bin")
    with pytest.raises(fz.InputError, match="outside itself"):
        fz.read_bursts(write(text.replace("OTHER", other.as_uri()), "t.xml"))


@pytest.mark.parametrize("length", [300, 900, ALERT.index("</What>") + 7])
def test_an_alert_that_is_cut_short_says_so(length, write):
    with pytest.raises(fz.InputError, match="VOEvent: it is cut short"):
        fz.read_bursts(write(ALERT[:length], "t.xml"))


@pytest.mark.parametrize("read", [fz.read_bursts, fz.load_surveys, fz.read_zdm_state])
def test_a_path_with_no_such_home(read):
    with pytest.raises(fz.InputError, match="no home directory"):
        read("~nouser/x")
