"""``frbzdm leave-one-out``: the fit without each term and each survey."""

from typing import Annotated

from frbzdm.cli.options import StudyFlags, flag, split_run_file
from frbzdm.cli.output import Answer, Used, table
from frbzdm.cli.session import Resumable


def leave_one_out(
    *names: Annotated[str, flag("Parameters to profile (default: all), and a run file (.toml).")],
    study: StudyFlags = StudyFlags(),
    output: Resumable = Resumable(),
) -> Answer:
    """Fit and profile again without each term of the likelihood, and without each survey."""
    import frbzdm as fz

    run_file, chosen = split_run_file(names)
    run = study.resolve(run_file, *chosen)
    out = output.reserve("intervals")
    like = run.likelihood()
    with output.running("Refitting") as settings:
        result = fz.leave_one_out(fz.fit(like, **run.search(), check=False), chosen, **settings)
    out.draw("intervals", "leave_one_out", result)

    header, tables = ["case", "best", "68% from", "to", "90% from", "to"], []
    for name in result.names:
        rows = [
            [case, result.params[case][name], *x[name].interval(0.68), *x[name].interval(0.9)]
            for case, x in result.curves.items()
        ]
        tables.append(table(header, rows, title=name, specs="#.4g", blank="open"))
    return output.report(result.to_dict(), *tables, used=Used.study(like, run, result.free))
