"""The claims machinery, the page and the command, with made-up sections."""

import functools
import json
import math
from html.parser import HTMLParser
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from frbzdm.files import locked
from frbzdm.reproduce import claims, page, report
from frbzdm.reproduce.claims import Findings

NASTY = "<script>alert('a & b')</script> \"<img src=x>"


def made_up(study):
    shift = {"as-published": 0, "standard": 100}[study.convention]
    found = Findings(NASTY, NASTY)
    found.claim("hit", NASTY, claims.ratio(10), 10.5 + shift, lambda: 1 / 0)
    found.claim("miss", "Far", claims.ratio(110), 10 + shift, lambda: f"{NASTY} {shift}")
    found.claim("open", "Open", claims.energy(39), math.inf)
    found.claim("seed", "Seed", claims.count(7), study.seed + study.quick)
    found.table(NASTY, [NASTY, "x"], [[NASTY, math.nan]])
    found.figure("blank", NASTY, Figure, figsize=(1, 1))
    return found


@pytest.fixture(scope="module")
def result():
    return report.reproduce(measures={"toy": made_up}, seed=7)


@pytest.fixture
def command(cli, monkeypatch):
    short = functools.partial(report.reproduce, measures={"toy": made_up})
    monkeypatch.setattr(report, "reproduce", short)
    return functools.partial(cli, "reproduce")


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize(
    ("target", "inside", "outside"),
    [
        (claims.fitted(41.7, 0.06, 0.53), (41.641, 42.229), (41.639, 42.231)),
        (claims.limit(2, claims.fitted(0, 0.1, 0.3)), (1.901, 2.099), (1.899, 2.101)),
        (claims.moved(3, claims.fitted(1, 0.1, 0.3)), (2.901, 3.299), (2.899, 3.301)),
        (claims.ratio(-1.5), (-1.649, -1.351), (-1.651, -1.349)),
        (claims.fraction(0.27), (0.241, 0.299), (0.239, 0.301)),
        (claims.p_value(0.06), (0.0401, 0.0899), (0.0399, 0.0901)),
        (claims.energy(39), (38.81, 39.19), (38.79, 39.21, math.inf)),
        (claims.below(0), (-1e-9, -99), (0, 1)),
        (claims.above(1), (1.001, 99), (1, 0)),
        (claims.above(1, 0.01), (1.011,), (1.009,)),
        (claims.below(0.68, 0.04), (0.639,), (0.641,)),
        (claims.effect(claims.ratio(1.06), 1, 0.01), (1.041, 1.079), (1, 1.039, 1.081)),
        (claims.effect(claims.ratio(0.2), 1, 0.01), (0.181, 0.219), (0.179, 0.221)),
        (claims.effect(claims.ratio(397), 371, 1, ours=344), (363.1, 376.9), (344, 397)),
        (claims.count(12), (12,), (11, 13)),
    ],
)
def test_each_kind_has_its_stated_tolerance(target, inside, outside):
    assert target.kind in claims.KINDS
    assert all(map(target.holds, inside))
    assert not any(map(target.holds, (*outside, math.nan)))


def test_each_convention_is_judged_and_every_miss_as_published_has_a_note(result):
    hit, miss, unexplained, _ = (row.to_dict() for row in result.rows)
    assert (hit["id"], hit["as_published"], hit["standard"]) == ("toy.hit", 10.5, 110.5)
    assert (hit["agrees"], hit["agrees_standard"], hit["note"]) == (True, False, "")
    assert (miss["agrees"], miss["agrees_standard"], miss["note"]) == (False, True, f"{NASTY} 0")
    assert (unexplained["agrees"], unexplained["note"]) == (False, report.UNEXPLAINED)


def test_rows_that_prove_nothing_are_counted_apart_and_misses_never_are():
    found, ten = Findings("", ""), claims.ratio(10)
    found.claim("shown", "", ten, 10, without=5)
    found.claim("idle", "", ten, 10, without=10.5)
    found.claim("missed", "", ten, 5, without=10.5)
    found.claim("constant", "", ten, 10, tests_model=False)
    rows = report.Section("toy", found, found).rows
    assert [row.to_dict()["apart"] for row in rows] == [None, "no effect", None, "no model"]
    assert report.Tally.of(rows) == (2, 1, 1, 1, 1)


def test_a_row_is_neither_doubled_nor_dropped():
    found = Findings("", "")
    found.claim("a", "", claims.count(1), 1)
    with pytest.raises(ValueError, match="Two claims"):
        found.claim("a", "", claims.count(1), 1)
    with pytest.raises(ValueError, match="different claims"):
        report.Section("toy", found, Findings("", ""))


def test_a_section_that_fails_stops_the_report():
    with pytest.raises(ZeroDivisionError):
        report.reproduce(measures={"broken": lambda study: 1 / 0, "toy": made_up})


def test_text_stays_text_in_the_page(result):
    parsed = Parsed(page.render(result))
    (image,) = (attrs for tag, attrs in parsed.tags if tag == "img")
    assert image["alt"] == NASTY
    assert "script" not in dict(parsed.tags)
    # Contents, heading, method, caption, row and note; and title, header and cell of two tables.
    assert sum(NASTY in text for text in parsed.texts) == 12
    assert any("2 (50%) agree as published, and 2 (50%) under" in text for text in parsed.texts)


def test_the_page_needs_nothing_else(result):
    html = page.render(result)
    tags = Parsed(html).tags
    links = [attrs[key] for _, attrs in tags for key in ("src", "href") if key in attrs]
    anchors = {f"#{attrs['id']}" for _, attrs in tags if "id" in attrs}
    assert any(link.startswith("data:image/png;base64,iVBOR") for link in links)
    assert all(link.startswith("data:") or link in anchors for link in links)
    assert "url(" not in html and "@import" not in html


def test_the_command_writes_the_page_the_numbers_and_the_figures(command):
    data = command("--quick", "--seed", 6, "--json", "--out", "paper.html").json
    assert data["files"] == ["paper.html", "paper.json", "paper.figures"]
    assert set(data["claims"][0]) >= {"id", "paper", "as_published", "standard", "agrees", "note"}
    assert [claim["as_published"] for claim in data["claims"]] == [10.5, 10, None, 7]
    assert json.loads(Path("paper.json").read_text())["claims"] == data["claims"]
    assert Path("paper.figures/toy-blank.pdf").read_bytes().startswith(b"%PDF")
    assert "A quick run" in Path("paper.html").read_text("utf-8")


def test_no_file_is_replaced_unasked(command):
    Path("reproduction.json").write_text("mine")
    assert "reproduction-2.html" in command().out
    assert "already exists" in command("--out", ".").error
    assert "neither" in command("--out", "reproduction.json").error
    assert Path("reproduction.json").read_text() == "mine"
    assert not Path("reproduction.html").exists()
    assert command("--out", ".", "--overwrite").code == 0
    assert json.loads(Path("reproduction.json").read_text())["format"] == 1


def test_out_may_be_a_new_directory_but_not_lie_in_one(command):
    assert command("--out", "new").code == 0
    assert Path("new/reproduction.html").is_file()
    assert "no directory" in command("--out", "missing/page.html").error


def test_two_runs_cannot_share_a_page(command):
    with locked("paper.html"):
        assert "Another run" in command("--out", "paper.html").error
