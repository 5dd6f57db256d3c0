"""``frbzdm pseudo-experiments``: intervals that do not lean on Wilks' theorem."""

import math
from typing import Annotated

from frbzdm.cli.options import Seed, StudyFlags, flag, split_run_file, switch
from frbzdm.cli.output import Answer, Used, table
from frbzdm.cli.session import Resumable
from frbzdm.errors import InputError


def pseudo_experiments(
    *names: Annotated[str, flag("A parameter, and optionally a run file (.toml).")],
    mocks: Annotated[int, flag("Pseudo-experiments in all.", "N")] = 2100,
    points: Annotated[int, flag("True values to share them among.", "N")] = 7,
    alone: Annotated[bool, switch("Hold the other parameters at the best fit.")] = False,
    seed: Seed = 1,
    study: StudyFlags = StudyFlags(),
    output: Resumable = Resumable(),
) -> Answer:
    """Intervals for one parameter from mock surveys, with the others refitted in each."""
    import frbzdm as fz

    run_file, chosen = split_run_file(names)
    if len(chosen) != 1:
        raise InputError("Name one parameter, as in: frbzdm pseudo-experiments log10_emax")
    (name,) = chosen
    run = study.resolve(run_file, name)
    out = output.reserve("intervals")
    like = run.likelihood()
    with output.running("Pseudo-experiments") as settings:
        settings |= {"mocks": mocks, "points": points, "alone": alone, "seed": seed}
        result = fz.pseudo_experiments(fz.fit(like, **run.search(), check=False), name, **settings)
    out.draw("intervals", "pseudo_experiments", result)

    data, rows = result.to_dict(), []
    for level, shares in data["wilks_coverage"].items():
        ends = (*data["intervals"][name][level], *data["wilks_intervals"][name][level])
        error = math.sqrt(shares.mean() * (1 - shares.mean()) / data["mocks"])
        rows.append([f"{float(level):.0%}", *ends, f"{shares.mean():.1%} ± {error:.1%}"])
    header = ["level", "from", "to", "Wilks from", "Wilks to", "Wilks covers"]
    title = f"{name} = {result.params[name]:#.5g}, {data['mocks']} pseudo-experiments"
    shown = table(header, rows, title=title, specs="#.5g", blank="open")
    return output.report(data, shown, used=Used.study(result.likelihood, run, result.free))
