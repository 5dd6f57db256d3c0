"""``frbzdm show``: saved results as a table or a figure, several side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from frbzdm.cli.options import flag, numbers, repeated, switch
from frbzdm.cli.output import Answer
from frbzdm.cli.session import Files
from frbzdm.errors import InputError, one_of, warn

if TYPE_CHECKING:
    from frbzdm.results.summary import Summary

_FORMATS = {".txt": "text", ".tex": "latex", ".md": "markdown", ".csv": "csv"}
_FIGURES = (".pdf", ".png", ".svg", ".eps", ".ps", ".jpg")
_POPULATION = {"energy": "energy_function", "rate": "evolution"}


def show(
    results: Annotated[list[Path], flag("Files that a study saved with --out.")],
    /,
    *,
    label: Annotated[tuple[str, ...], repeated("A result's heading, in order.", "TEXT")] = (),
    name: Annotated[tuple[str, ...], repeated("Show only these rows or panels.", "NAME")] = (),
    level: Annotated[float, flag("Probability within the intervals.", "P")] = 0.68,
    format: Annotated[str, flag("Print text, latex, markdown or csv.", "NAME")] = "text",
    truth: Annotated[tuple[str, ...], repeated("A value to mark in a figure.", "NAME=VALUE")] = (),
    marginals: Annotated[bool, switch("Draw each parameter's density, not a corner.")] = False,
    figure: Annotated[
        str | None, flag("Draw the population: energy (its function) or rate (against z).", "NAME")
    ] = None,
    output: Files = Files(),
) -> Answer:
    """Print or plot saved results, several side by side.

    --out takes a figure (.pdf, .png, .svg) or a table (.tex, .md, .csv, .txt).
    """
    from frbzdm.results.summary import labelled, summarise

    one_of("format", format, _FORMATS.values())
    if label and not len(label) == len(set(label)) == len(results):
        raise InputError(f"Give each of the {len(results)} results a --label of its own, or none.")
    suffix = output.out.suffix.lower() if output.out else None
    if suffix is not None:
        one_of("suffix of --out", suffix, [*_FIGURES, *_FORMATS])
    if (truth or marginals or figure) and suffix not in _FIGURES:
        raise InputError("--truth, --marginals and --figure are for a figure: add --out FILE.pdf.")
    if figure and one_of("figure", figure, _POPULATION) and (truth or marginals):
        raise InputError("--truth and --marginals are for parameters, and not for --figure.")
    truths = {key: x for key, (x,) in numbers("--truth", truth, "VALUE").items()}
    files = output.reserve()
    opened = labelled(dict(zip(label, results, strict=True)) if label else results)
    summary = summarise(opened, name, level=level)
    for note in summary.notes:
        warn(note)
    if suffix in _FORMATS:
        text = _rendered(summary, _FORMATS[suffix]) + "\n"
        files.save_bytes(text.encode(errors="backslashreplace"))
    elif suffix:
        from frbzdm import plot

        if figure:
            several = opened if len(opened) > 1 else next(iter(opened.values()))
            drawn = getattr(plot, _POPULATION[figure])(several, level=level)
        else:
            drawn = _figure(opened, name, truths, marginals)
        files.save(partial(plot.save, drawn))
    kinds = {key: result.kind for key, result in opened.items()}
    shown = replace(summary, notes=()) if format == "text" else summary  # they are on the screen
    return output.report(summary.to_dict() | {"results": kinds}, _rendered(shown, format))


def _rendered(summary: "Summary", form: str) -> str:
    return str(summary) if form == "text" else getattr(summary, f"to_{form}")()


def _figure(
    results: Mapping[str, Any], names: Sequence[str], truths: dict[str, float], marginals: bool
) -> Any:
    """The figure that suits these kinds of result."""
    from frbzdm import plot

    kinds, first = {result.kind for result in results.values()}, next(iter(results.values()))
    if kinds <= {"posterior", "fit", "cube"}:
        draw: Any = plot.marginals if marginals or "cube" in kinds else plot.corner
        return draw(results if len(results) > 1 else first, names=names, truths=truths)
    if kinds == {"profile"} and all(result.names == first.names for result in results.values()):
        figure: Any = None
        for label, result in results.items():
            shown, ax = label if len(results) > 1 else None, figure and figure.axes[0]
            figure = plot.profile(result, label=shown, truths=None if figure else truths, ax=ax)
        return figure
    own: dict[str, Any] = {
        "check": plot.goodness,
        "calibration": plot.coverage,
        "leave-one-out": plot.leave_one_out,
        "pseudo-experiments": plot.pseudo_experiments,
    }
    if first.kind in own and len(results) == 1 and not truths:
        return own[first.kind](first)
    raise InputError(
        "These cannot share a figure. Posteriors, fits and cubes can, and so can profiles of the "
        "same parameters. The other checks are drawn alone, with no --truth; a comparison has none."
    )
