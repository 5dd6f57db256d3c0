"""``frbzdm reproduce``: published numbers and figures, recomputed."""

import itertools
import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from frbzdm.cli.options import Seed, flag, switch, warn_ignored
from frbzdm.cli.output import Answer, json_text, progress, table
from frbzdm.cli.session import Output, current_session, given, reserve_path
from frbzdm.errors import InputError, one_of
from frbzdm.files import expand, write_bytes

if TYPE_CHECKING:
    from frbzdm.reproduce.published.papers import Paper

_STEM = "reproduction"


def reproduce(
    paper: Annotated[
        str | None,
        flag(
            "A later paper: macquart2020, connor2025, james2022b, baptista2024, hoffmann2025, "
            "hoffmann2026, james2023, shin2023 or arcus2025."
        ),
    ] = None,
    /,
    *,
    quick: Annotated[
        bool, switch("Use fewer mocks and coarser grids; with PAPER, only its first analysis.")
    ] = False,
    seed: Seed = 1,
    out: Annotated[
        Path | None,
        flag(
            f"The page, NAME.html, or a directory for it. Default: a new {_STEM}.html. With "
            "PAPER, a directory for its numbers and posteriors.",
            "PATH",
        ),
    ] = None,
    run_file: Annotated[
        Path | None, flag("Write PAPER's run file here, and compute nothing.", "FILE")
    ] = None,
    overwrite: Annotated[bool, switch("Replace files that exist.")] = False,
    output: Output = Output(),
) -> Answer:
    """Recompute every number and figure of James et al. 2022, or a later paper's results.

    Without PAPER, writes one HTML page, and beside it the numbers as JSON and the figures as PDF.
    With PAPER, prints that paper's numbers beside ours.
    """
    if paper is None:
        if run_file is not None:
            raise InputError("--run-file needs the name of a paper, as in 'reproduce james2022b'.")
        return _report(quick, seed, _page(out, overwrite), output)
    from frbzdm.reproduce.published.papers import PAPERS

    chosen = PAPERS[one_of("paper", paper.lower(), PAPERS)]
    if run_file is None:
        return _compare(chosen, quick, {"seed": seed, "overwrite": overwrite}, out, output)
    warn_ignored(given("quick", "seed", "out"), "--run-file computes nothing")
    if run_file.suffix.lower() != ".toml":
        raise InputError(f"A run file's name ends in .toml, and {run_file} does not.")
    reserve_path(run_file).save_bytes(chosen.run_file.read_bytes())
    return output.report({"paper": chosen.name}, chosen.citation)


def _report(quick: bool, seed: int, path: Path, output: Output) -> Answer:
    """James et al. 2022."""
    _, numbers, figures = paths = _around(path)
    if figures.exists() and not figures.is_dir():
        raise InputError(f"{figures} is in the way of the directory for the figures.")
    page_file, numbers_file, *_ = map(reserve_path, (path, numbers, *figures.glob("*.pdf")))
    from frbzdm.reproduce import page, report

    with progress("Reproducing", quiet=output.quiet) as update:
        result = report.reproduce(quick=quick, seed=seed, progress=update)
    data = result.to_dict()
    page_file.save_bytes(page.render(result).encode())
    numbers_file.save_bytes(json_text(data).encode())
    for each in (each for section in result.sections for each in section.pictures):
        current_session().draw(figures / f"{each.name}.pdf", partial(_write_figure, each.pdf))
    header = ["section", "tests", "as published", "standard", "no model", "no effect"]
    return output.report(
        data | {"files": paths},
        table(header, ([s.title, *report.Tally.of(s.rows)] for s in result.sections)),
        f"{report.Tally.of(result.rows)} The page has a note on each miss.",
    )


def _write_figure(content: bytes, path: Path, *, overwrite: bool) -> None:
    path.parent.mkdir(exist_ok=True)
    write_bytes(content, path, overwrite=overwrite)


def _around(page: Path) -> list[Path]:
    """The page, its numbers, and the directory of its figures."""
    return [page, page.with_suffix(".json"), page.with_suffix(".figures")]


def _page(out: Path | None, overwrite: bool) -> Path:
    if out is None:
        names = itertools.chain([_STEM], (f"{_STEM}-{n}" for n in itertools.count(2)))
        pages = (Path(f"{name}.html") for name in names)
        return next(page for page in pages if overwrite or not any(map(Path.exists, _around(page))))
    if out.suffix.lower() in (".html", ".htm"):
        return expand(out)
    refusal = f"--out takes a page, NAME.html, or a directory; {out} is neither."
    return _folder(out, refusal) / f"{_STEM}.html"


def _folder(out: Path, refusal: str) -> Path:
    out = expand(out)
    if not out.is_dir() and (out.suffix or out.exists()):
        raise InputError(refusal)
    out.mkdir(exist_ok=True)
    return out


def _compare(
    paper: "Paper", quick: bool, sampling: dict[str, Any], out: Path | None, output: Output
) -> Answer:
    """A later paper's analyses, or with ``quick`` only the first."""
    folder = out and _folder(out, f"With a paper's name, --out takes a directory, unlike {out}.")
    numbers = folder and reserve_path(folder / f"{paper.name}.json")
    analyses, files = [], [numbers.path] if numbers else []
    for analysis in paper.analyses[: 1 if quick else None]:
        kept = folder and folder / f"{paper.name}.{analysis.name}.nc"
        with progress(analysis.title, quiet=output.quiet) as update:
            analyses.append(analysis.compute(paper.run_file, **sampling, out=kept, progress=update))
        if kept and kept.is_file():
            files.append(kept)
    data = paper.to_dict(analyses, sampling["seed"])
    if numbers:
        numbers.save_bytes(json_text(data).encode())
    return output.report(
        data | {"files": files},
        paper.citation,
        *(part for analysis in analyses for part in _describe(analysis)),
        "\n".join(["Where we cannot follow the paper:", *paper.missing]),
        f"For its sample, model and priors: frbzdm reproduce {paper.name} --run-file NAME.toml",
    )


def _describe(analysis: dict[str, Any]) -> list[str]:
    cells, misses = [], dict[str, list[str]]()
    for row in analysis["rows"]:
        values = (_quoted(row["tolerance"], **row[whose]) for whose in ("paper", "ours"))
        verdict = "agrees" if row["agrees"] else "MISS"
        cells.append([row["quantity"], *values, f"{row['tolerance']:.2g}", verdict])
        if row["note"]:
            misses.setdefault(row["note"], []).append(row["quantity"])
    heading = "{title}: {n_bursts} bursts, {n_localised} with a redshift. Ours is {method}."
    return [
        heading.format(**analysis),
        table(["quantity", "published", "ours", "tolerance", "verdict"], cells),
        "\n".join(f"The miss in {', '.join(names)}: {note}." for note, names in misses.items()),
    ]


def _quoted(tolerance: float, value: float, minus: float | None, plus: float | None) -> str:
    """To the decimal place of the tolerance's second figure."""
    places = max(0, 1 - math.floor(math.log10(tolerance)))
    bars = "" if minus is None or plus is None else f" {plus:+.{places}f} {-minus:+.{places}f}"
    return f"{value:.{places}f}{bars}"
