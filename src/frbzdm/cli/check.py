"""``frbzdm check``: goodness of fit."""

import math
from typing import Annotated, Any

from frbzdm.cli.options import RunFile, Seed, StudyFlags, flag, warn_ignored
from frbzdm.cli.output import Answer, Used, number, progress, table
from frbzdm.cli.session import Files

_UNUSUAL = 0.01  # in either tail
_LISTED = 15
_FIT = flag("Fit first. The default, unless there is a --preset.", negative="--no-fit")


def check(
    run_file: RunFile = None,
    /,
    *,
    fit: Annotated[bool | None, _FIT] = None,
    mocks: Annotated[int, flag("Mock surveys behind each p-value.", "N")] = 2000,
    seed: Seed = 1,
    study: StudyFlags = StudyFlags(),
    output: Files = Files(),
) -> Answer:
    """Test whether the model fits: counts, and KS tests on DM, z and s.

    Tests the best fit, or with --preset that set of parameters as it is.
    """
    import frbzdm as fz

    run = study.resolve(run_file)
    like = run.likelihood()
    out = output.reserve("check", holds=".nc")
    fit = study.model.preset is None if fit is None else fit
    if not fit:
        idle = [key for key in ("free", "priors", "bounds") if getattr(run, key)]
        warn_ignored(idle, "nothing is fitted without --fit")
    with progress("Checking", quiet=output.quiet) as update:
        best = fz.fit(like, **run.search(), check=False) if fit else None
        result = fz.check(best or like, fixed=run.set, mocks=mocks, seed=seed, progress=update)
    out.save(result.save)
    out.draw("check", "goodness", result)

    data = result.to_dict()
    rows = [
        [test.survey or "(all)", test.quantity, test.n]
        + [number(x, ".3g") for x in (test.expected, test.distance)]
        + ["untested" if math.isnan(test.p_value) else number(test.p_value, ".3g")]
        for test in result.tests
    ]
    title = f"Goodness of {'the best fit' if fit else 'fit'}, {data['mocks']} mocks"
    overall = f"Allowing for {result.n_tested} tests, the lowest p-value is {result.overall:.2g}."
    counts = "The rate comes from the counts, so their sum is untested; only their ratios are."
    return output.report(
        data | {"fitted": fit},
        table(["survey", "test", "seen", "expected", "KS distance", "p"], rows, title=title),
        overall if result.n_tested else None,
        counts if result.settings["counts_behind_rate"] > 1 else None,
        _unusual(data["bursts"]),
        used=Used.study(like, run, best.free if best else ()),
    )


def _unusual(bursts: dict[str, list[dict[str, Any]]]) -> str | None:
    found = [
        (min(tail, 1 - tail), survey, burst["name"], quantity, "high" if tail < 0.5 else "low")
        for survey, rows in bursts.items()
        for burst in rows
        for quantity, tail in burst.items()
        if quantity != "name"
        and (tail < _UNUSUAL or (quantity not in ("s", "repeats") and tail > 1 - _UNUSUAL))
    ]
    rows = [[*rest, number(tail, ".2g")] for tail, *rest in sorted(found)[:_LISTED]]
    title = f"The most unusual bursts (tail below {_UNUSUAL:g})"
    return table(["survey", "burst", "in", "side", "tail"], rows, title=title) if rows else None
