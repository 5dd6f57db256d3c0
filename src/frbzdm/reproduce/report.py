"""Running the sections under both conventions, and setting their claims side by side."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple

from frbzdm._version import __version__
from frbzdm.engines.tasks import Progress
from frbzdm.errors import FrbzdmWarning
from frbzdm.reproduce.claims import APART, KINDS, Claim, Findings
from frbzdm.reproduce.paper import Study
from frbzdm.reproduce.sections import MEASURES

#: Of the JSON.
FORMAT = 1
CONVENTIONS = ("as-published", "standard")
UNEXPLAINED = "No cause has been identified for this difference."
#: Warnings that the paper's own set-ups are bound to raise.
_FORESEEN = (
    "(alpha|sfr_n) sits at its|No timed bursts enter this fit"
    r"|The cube peaks at the edge|The marginal of \w+ is still high"  # its axes are its priors
)


class Row(NamedTuple):
    """A claim under both conventions. The note is on a miss as published."""

    id: str
    published: Claim
    standard: Claim
    note: str

    def to_dict(self) -> dict[str, Any]:
        """Its JSON."""
        claim, target = self.published, self.published.target
        return {
            "id": self.id,
            "paper": target.paper,
            "as_published": claim.value,
            "standard": self.standard.value,
            "agrees": claim.agrees,
            "note": self.note,
            "text": claim.text,
            "kind": target.kind,
            "accepted": [target.low, target.high],
            "agrees_standard": self.standard.agrees,
            "without_effect": float(claim.without),
            "apart": claim.apart,
        }


class Tally(NamedTuple):
    """The rows that test the model, how many pass under each convention, and those set apart.

    Which rows are tests is decided as published, so both shares are of the same rows.
    """

    tests: int
    as_published: int
    standard: int
    no_model: int
    no_effect: int

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Tally":
        apart = [row.published.apart for row in rows]
        tests = [row for row in rows if row.published.apart is None]
        passed = sum(row.published.passes for row in tests)
        standard = sum(row.standard.passes for row in tests)
        return cls(len(tests), passed, standard, *map(apart.count, APART))

    def __str__(self) -> str:
        n = max(self.tests, 1)
        return (
            f"Of {self.tests} numbers that test the model, {self.as_published} "
            f"({self.as_published / n:.0%}) agree as published, and {self.standard} "
            f"({self.standard / n:.0%}) under the default convention, standard. Counted apart are "
            f"{self.no_model} that test no model, and {self.no_effect} that would agree even "
            "without their effect."
        )


class Picture:
    """A figure, drawn: its ``png`` for the page, its ``pdf``, and its ``width`` in inches."""

    def __init__(self, name: str, caption: str, draw: Callable[[], Any]) -> None:
        figure, png, pdf = draw(), io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=200)
        figure.set_layout_engine("none")  # keep the layout just found, which is slow to find
        figure.savefig(pdf, format="pdf", dpi=300)
        self.name, self.caption, self.width = name, caption, figure.get_figwidth()
        self.png, self.pdf = png.getvalue(), pdf.getvalue()


class Section:
    """A part of the paper. Its ``tables`` are by convention, and its figures are as published."""

    def __init__(self, name: str, published: Findings, standard: Findings) -> None:
        if list(published.claims) != list(standard.claims):
            raise ValueError(f"The conventions make different claims in {name}.")
        self.name, self.title, self.method = name, published.title, published.method
        self.rows = [
            Row(f"{name}.{key}", claim, standard.claims[key], claim.note(UNEXPLAINED))
            for key, claim in published.claims.items()
        ]
        self.tables = dict(zip(CONVENTIONS, (published.tables, standard.tables), strict=True))
        self.pictures = [Picture(f"{name}-{key}", *x) for key, x in published.figures.items()]


class Reproduction(NamedTuple):
    """The whole report."""

    sections: list[Section]
    quick: bool
    seed: int

    @property
    def rows(self) -> list[Row]:
        return [row for section in self.sections for row in section.rows]

    def to_dict(self) -> dict[str, Any]:
        """Its JSON."""
        return {
            "format": FORMAT,
            "version": __version__,
            "quick": self.quick,
            "seed": self.seed,
            "n_claims": len(self.rows),
            "n_agree": sum(row.published.agrees for row in self.rows),
            "n_agree_standard": sum(row.standard.agrees for row in self.rows),
            "tally": Tally.of(self.rows)._asdict(),
            "tolerances": KINDS,
            "claims": [row.to_dict() for row in self.rows],
            "tables": [
                {"section": section.name, "convention": convention, **table._asdict()}
                for section in self.sections
                for convention, tables in section.tables.items()
                for table in tables
            ],
        }


def reproduce(
    *,
    quick: bool = False,
    seed: int = 1,
    measures: Mapping[str, Callable[[Study], Findings]] = MEASURES,
    progress: Progress = lambda done, total: None,
) -> Reproduction:
    """Measure each section under both conventions, and draw its figures.

    Much of the time goes into compiling, which other threads can share. So each convention has a
    thread, and this one draws.
    """
    sections: list[Section] = []
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("ignore", _FORESEEN, FrbzdmWarning)
        pending = []
        for convention in CONVENTIONS:
            study, thread = Study(convention, quick=quick, seed=seed), ThreadPoolExecutor(1)
            stack.callback(thread.shutdown, wait=False, cancel_futures=True)
            pending.append([thread.submit(measure, study) for measure in measures.values()])
        for name, published, standard in zip(measures, *pending, strict=True):
            progress(len(sections), len(measures))
            sections.append(Section(name, published.result(), standard.result()))
    return Reproduction(sections, quick, seed)
