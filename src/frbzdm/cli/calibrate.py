"""``frbzdm calibrate``: whether the intervals cover the truth."""

import itertools
from typing import Annotated

from frbzdm.cli.options import RunFile, Seed, StudyFlags, flag
from frbzdm.cli.output import Answer, Used, number, table
from frbzdm.cli.session import Resumable


def calibrate(
    run_file: RunFile = None,
    /,
    *,
    mocks: Annotated[int, flag("Mock data sets.", "N")] = 300,
    method: Annotated[str, flag("Of each posterior: importance or nuts.", "NAME")] = "importance",
    ess: Annotated[int, flag("Effective draws to aim for in each posterior.", "N")] = 2000,
    seed: Seed = 1,
    study: StudyFlags = StudyFlags(),
    output: Resumable = Resumable(),
) -> Answer:
    """Test on mocks drawn from the prior that the intervals cover the truth."""
    import frbzdm as fz
    from frbzdm.studies.mock_fits import KINDS, LEVELS

    run = study.resolve(run_file)
    out = output.reserve("ranks", "coverage")
    like = run.likelihood()
    with output.running("Calibrating") as settings:
        settings |= {"mocks": mocks, "method": method, "ess": ess, "seed": seed}
        result = fz.calibrate(like, **run.search(), **settings)
    out.draw("ranks", "ranks", result)
    out.draw("coverage", "coverage", result)

    rows = {name: [name, number(p, ".2g")] for name, p in result.p_values.items()}
    header = ["parameter", "ranks' p"]
    for kind, level in itertools.product(KINDS, LEVELS):
        header.append(f"{kind} {level:.0%}")
        for name, row in rows.items():
            share = result.coverage(level, kind).get(name)
            row.append(f"{100 * share.value:.1f} ± {100 * share.error:.1f}" if share else "-")
    return output.report(
        result.to_dict(),
        table(header, rows.values(), title=f"Coverage in %, {mocks} mocks"),
        f"The ranks are {'consistent with' if result.passed else 'NOT'} uniform.",
        used=Used.study(like, run, result.free),
    )
