"""``frbzdm profile``: profile likelihoods, with Wilks intervals and contours."""

from typing import Annotated, Any

from frbzdm.cli.fit import held
from frbzdm.cli.options import StudyFlags, flag, split_run_file, warn_ignored
from frbzdm.cli.output import Answer, Used, table
from frbzdm.cli.session import Resumable, given
from frbzdm.errors import InputError


def profile(
    *names: Annotated[str, flag("One or two parameters, and optionally a run file (.toml).")],
    points: Annotated[int, flag("Points along each side of a grid in two parameters.", "N")] = 25,
    study: StudyFlags = StudyFlags(),
    output: Resumable = Resumable(),
) -> Answer:
    """Intervals for one parameter, or contours for two, with the others refitted."""
    import frbzdm as fz

    run_file, chosen = split_run_file(names)
    if len(chosen) not in (1, 2) or len(set(chosen)) < len(chosen):
        raise InputError("Name one parameter or two different ones, as in: frbzdm profile gamma")
    run = study.resolve(run_file, *chosen)
    if len(chosen) == 1:
        warn_ignored(given("points"), "it is for two parameters")
    files = output.reserve("profile")
    with output.running("Profiling") as settings:
        best = fz.fit(run.likelihood(), **run.search())
        result = fz.profile(best, *chosen, points=points, **settings)
    files.draw("profile", "profile", result)

    data, unseen = result.to_dict(), len(chosen) == 2 and not files.path
    return output.report(
        data,
        *(_intervals(name, data) for name in chosen),
        "The contours are in --json and --out." if unseen else None,
        held(result),
        used=Used.study(result.likelihood, run, result.free),
    )


def _intervals(name: str, data: dict[str, Any]) -> str:
    lower, upper = data["lower_limits"][name], data["upper_limits"][name]
    rows = [
        [f"{float(level):.0%}", *ends, lower[level], upper[level]]
        for level, ends in data["intervals"][name].items()
    ]
    header = ["level", "from", "to", "one-sided from", "one-sided to"]
    title = f"{name} = {data['params'][name]:#.5g}"
    return table(header, rows, title=title, specs="#.5g", blank="open")
