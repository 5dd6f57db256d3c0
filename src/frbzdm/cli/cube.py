"""``frbzdm cube``: the likelihood on a grid."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated

from frbzdm.cli.options import (
    ModelFlags,
    Priors,
    RunFile,
    SearchFlags,
    TermFlags,
    assignments,
    repeated,
    switch,
    warn_ignored,
)
from frbzdm.cli.output import Answer, Used, number, table
from frbzdm.cli.session import Resumable
from frbzdm.errors import InputError


def cube(
    run_file: RunFile = None,
    /,
    *,
    axis: Annotated[
        tuple[str, ...], repeated("Evenly spaced values of a parameter.", "NAME=LOW:HIGH:COUNT")
    ] = (),
    paper_axes: Annotated[bool, switch("Start from the six axes of the paper's cube.")] = False,
    priors: Priors = (),
    model: ModelFlags = ModelFlags(),
    terms: TermFlags = TermFlags(),
    output: Resumable = Resumable(),
) -> Answer:
    """The log-likelihood on a grid, and each axis's marginal distribution.

    Parameters without an axis are held. Priors enter the marginals, not the stored cube.
    """
    import frbzdm as fz
    from frbzdm.studies.cubes import PAPER_AXES
    from frbzdm.studies.problem import resolve_priors

    axes = assignments("--axis", axis, "NAME=LOW:HIGH:COUNT")
    if not axes and not paper_axes:
        raise InputError("Give at least one axis, as in --axis gamma=-1.5:-0.5:11.")
    run = model.resolve(run_file, terms, SearchFlags(free=tuple(axes), priors=priors))
    if paper_axes:
        held = [f"The paper's axis {name}" for name in PAPER_AXES if name in run.set]
        warn_ignored(held, "a parameter that is set is held")
        axes = {name: text for name, text in PAPER_AXES.items() if name not in run.set} | axes
    for name in assignments("--prior", priors, "NAME=PRIOR").keys() - axes.keys():
        raise InputError(f"{name} has a prior but no axis.")
    on_axes = {name: prior for name, prior in run.search()["priors"].items() if name in axes}
    if run_file is not None:
        _warn_of_unused(run_file, axes, on_axes)
    files, like = output.reserve("marginals"), run.likelihood()
    resolve_priors(like.population, on_axes, on_axes)  # to refuse a bad one before the work
    with output.running("Filling the cube") as settings:
        result = fz.cube(like, axes, fixed=run.set, **settings)

    if marginals := result.marginals(on_axes):
        files.draw("marginals", "marginals", *marginals.values())
    data = result.to_dict(marginals)
    rows = [
        [name, values.min(), values.max(), len(values), result.best[name]]
        + [data["marginals"].get(name, {}).get(key) for key in ("q16", "median", "q84")]
        for name, values in result.axes.items()
    ]
    return output.report(
        data,
        table(["axis", "from", "to", "count", "best", "16%", "median", "84%"], rows),
        f"{result.points:,} points; the best has ln L = {number(result.best_ln_like, '.3f')}, "
        "without priors. The percentiles include them.",
        None
        if "diffuse_scale" in axes or axes.keys().isdisjoint({"h0", "omega_b_h2"})
        else "The diffuse fraction was held. To allow for it, give diffuse_scale an axis, and add "
        "--prior diffuse_scale=census.",
        used=Used.study(result.likelihood, run, axes),
    )


def _warn_of_unused(run_file: Path, axes: Collection[str], used: Collection[str]) -> None:
    """A run file may also serve a fit, and then says things that a cube cannot follow."""
    from frbzdm.runfile import read_run

    stated = read_run(run_file)
    overruled = [f"[set] {name}" for name in stated.set if name in axes]
    warn_ignored(overruled, "a parameter with an axis is varied", run_file)
    idle = [f"[priors] {name}" for name in stated.priors if name not in used]
    idle += [f"free {name}" for name in stated.free if name not in axes]
    warn_ignored(idle, "a cube holds every parameter that has no axis", run_file)
    bounds = [f"[bounds] {name}" for name in stated.bounds]
    warn_ignored(bounds, "a cube's ranges are those of its axes and priors", run_file)
