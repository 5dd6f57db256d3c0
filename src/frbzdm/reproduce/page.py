"""The report as one HTML page, which loads nothing else and runs no script."""

import base64
import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from frbzdm._version import __version__
from frbzdm.reproduce.claims import APART, KINDS, Listing, Target
from frbzdm.reproduce.report import Picture, Reproduction, Row, Section, Tally

_TITLE = "The z–DM distribution of fast radio bursts, recomputed"
_PIXELS = 102  # to an inch of figure, so that three columns fill a row
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 1090px; margin: 0 auto; padding: 1em 16px 4em }
h1 { font-size: 1.7em; line-height: 1.2 }
h2 { margin-top: 2em; padding-top: .6em; border-top: 1px solid #bbb }
p { max-width: 52em }
a { color: #005a8c }
.wide { overflow-x: auto; margin: 1em 0 }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
table.extra { font-size: 13px }
.extra :is(th, td) { padding-inline: .45em }
table.claims { width: 100% }
caption { text-align: left; font-weight: 600; padding-bottom: .2em; white-space: nowrap }
th, td { padding: .18em .6em; text-align: right; border-top: 1px solid #e4e4e4;
  white-space: nowrap }
th { border-top: 0; border-bottom: 1px solid #888 }
th:first-child, td:first-child, .words th, .words td { text-align: left; white-space: normal }
.claims td:first-child { width: 42%; min-width: 16em }
.miss { background: #fdeee0 }
.miss td:last-child { font-weight: 600 }
.note td { border-top: 0; padding: 0 .6em .4em 2em; font-size: 13px; color: #444 }
.note td:last-child { font-weight: 400 }
.figures { display: flex; flex-wrap: wrap; gap: 1.2em 20px; align-items: flex-start }
figure { margin: 0; max-width: 100% }
img { width: 100%; display: block }
figcaption, small { font-size: 13px; color: #444 }
figcaption small { display: block; color: #666; font-size: 12px }
label { cursor: pointer }
body:has(#misses:checked) :is(.agrees, .figures, .extra) { display: none }
"""


def render(report: Reproduction) -> str:
    """The page. Every text in the report is escaped."""
    run = "A quick run, with fewer mocks and coarser cubes" if report.quick else "A full run"
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{_TITLE}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{_TITLE}</h1>
<p>Each number in James et al. 2022 (MNRAS 509, 4775) stands beside ours.
<strong>{Tally.of(report.rows)}</strong> Each miss has a note.
{run}, by frbzdm {escape(__version__)} with seed {report.seed}.</p>
<p><em>As published</em> follows the authors' code of the time, zdm 0.1. <em>Standard</em> follows
the paper's equations as written; it differs chiefly in that the threshold grows as the square root
of a burst's width, and that p_s is normalised. The verdicts, the notes and the figures are as
published. <em>Without</em> is our value with a row's effect absent. DMs are in pc cm⁻³ and,
but for a burst's own, extragalactic. frbzdm is independent of
zdm and its authors.</p>
{_contents(report.sections)}
{_table(Listing("When a number agrees", ["Kind", "Ours is"], list(KINDS.items())), "words")}
{_table(Listing("When it is counted apart", ["Mark", "Because"], list(APART.items())), "words")}
<p><label><input type="checkbox" id="misses"> Show only the numbers that differ</label></p>
{"".join(map(_section, report.sections))}
</body>
</html>
"""


def number(value: Any) -> str:
    """A table's cell: a float to four figures, and anything else as text."""
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else "open"
    return (f"{value:.0f}" if abs(value) >= 1e4 else f"{value:.4g}").replace("-", "−")


def _contents(sections: Sequence[Section]) -> str:
    lines = []
    for section in sections:
        link = f'<a href="#{escape(section.name)}">{escape(section.title)}</a>'
        lines.append(f"<tr><td>{link}</td>{_cells(Tally.of(section.rows))}</tr>")
    header = ["Section", "Tests", "Agree as published", "Agree under standard"]
    return _frame([*header, *(mark.capitalize() for mark in APART)], lines)


def _section(section: Section) -> str:
    header = ["Quantity", "Paper", "As published", "Standard", "Without", "Accepted", "Agrees"]
    tables = (
        _table(table._replace(title=f"{table.title}: {convention}"), "extra")
        for convention, several in section.tables.items()
        for table in several
    )
    return f"""<section id="{escape(section.name)}">
<h2>{escape(section.title)}</h2>
<p>{escape(section.method)}</p>
<div class="figures">{"".join(map(_figure, section.pictures))}</div>
{_frame(header, map(_row, section.rows), "claims")}
{"".join(tables)}
</section>
"""


def _row(row: Row) -> str:
    claim = row.published
    values = map(float, [claim.target.paper, claim.value, row.standard.value])
    without = "" if math.isnan(claim.without) else float(claim.without)
    verdict = ("yes" if claim.agrees else "no") + (f" ({claim.apart})" if claim.apart else "")
    cells = _cells([claim.text, *values, without, _accepted(claim.target), verdict])
    if claim.agrees:
        return f'<tr id="{escape(row.id)}" class="agrees">{cells}</tr>'
    note = f'<tr class="miss note"><td colspan="7">{escape(row.note)}</td></tr>'
    return f'<tr id="{escape(row.id)}" class="miss">{cells}</tr>{note}'


def _accepted(target: Target) -> str:
    low, high = (number(round(float(end), 10)) for end in (target.low, target.high))
    if target.kind == "bound":
        return f"< {high}" if math.isinf(target.low) else f"> {low}"
    return low if low == high else f"{low} to {high}"


def _figure(picture: Picture) -> str:
    source = "data:image/png;base64," + base64.b64encode(picture.png).decode()
    caption = escape(picture.caption)
    return (
        f'<figure style="width: {_PIXELS * picture.width:.0f}px">'
        f'<img src="{source}" alt="{caption}">'
        f"<figcaption>{caption}<small>{escape(picture.name)}.pdf</small></figcaption></figure>\n"
    )


def _table(table: Listing, style: str) -> str:
    lines = (f"<tr>{_cells(row)}</tr>" for row in table.rows)
    return _frame(table.header, lines, style, table.title)


def _frame(header: Sequence[str], lines: Iterable[str], style: str = "", title: str = "") -> str:
    caption = f"<caption>{escape(title)}</caption>" if title else ""
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "\n".join(lines)
    return (
        f'<div class="wide"><table class="{style}">{caption}<thead><tr>{head}</tr></thead>'
        f"<tbody>\n{body}\n</tbody></table></div>\n"
    )


def _cells(values: Iterable[Any]) -> str:
    return "".join(f"<td>{escape(number(value))}</td>" for value in values)
