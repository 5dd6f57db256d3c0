"""``frbzdm simulate``: mock surveys."""

import statistics
from typing import Annotated, Any

from frbzdm import doubts
from frbzdm.cli.options import ModelFlags, RunFile, Seed, SightlineFlags, flag
from frbzdm.cli.output import Answer, Used, table
from frbzdm.cli.session import Files, beside, reserve_path
from frbzdm.errors import InputError
from frbzdm.files import check_format

_UNSAVED = "Add --out mock.ecsv to save them."


def simulate(
    run_file: RunFile = None,
    /,
    *,
    n: Annotated[int | None, flag("Draw this many bursts.", "N")] = None,
    days: Annotated[float | None, flag("Or a Poisson number in this time.", "DAYS")] = None,
    localised: Annotated[float | None, flag("Share followed up; all by default.", "SHARE")] = None,
    fields: Annotated[float | None, flag("With --repeaters: the number of fields.", "N")] = None,
    weibull: Annotated[
        float | None, flag("With --repeaters: shape of the waits; below 1, bursts cluster.", "K")
    ] = None,
    seed: Seed = 1,
    model: ModelFlags = ModelFlags(),
    listed: SightlineFlags = SightlineFlags(),
    output: Files = Files(),
) -> Answer:
    """Draw a mock survey, which --out saves as a survey file.

    With several surveys, each gets its own mock and file.
    With --sightlines, draws new DMs at their redshifts, or at --n of those.
    """
    import frbzdm as fz

    run = model.resolve(
        run_file, listed, draws_mocks=True, no_resolution="mocks are drawn, not integrated"
    )
    settings: dict[str, Any] = {"n": n, "days": days, "localised": localised, "seed": seed}
    settings |= {"fields": fields, "weibull": weibull}
    if (sightlines := run.load_sightlines()) is not None:
        if run.surveys:
            raise InputError("Mock sightlines have no telescope. Simulate a --survey by itself.")
        population, out = run.population(), output.reserve(holds=".ecsv")
        mock = fz.simulate(population, sightlines, **settings)
        out.save(mock.replace(notes=doubts.inherited()).save)
        figures = {"n": len(mock), **_medians(mock)}
        return output.report(
            {"n": len(mock), "seed": seed, "sightlines": figures},
            table(["bursts", "median total DM", "median z"], [list(figures.values())]),
            None if output.out else _UNSAVED,
            used=Used.population(population, run.origin),
        )

    if (n is None) == (days is None):
        raise InputError("Give either --n, a number of bursts, or --days, a time observed.")
    surveys, population = run.load_surveys(telescope=True), run.population()
    names = [survey.name for survey in surveys]
    if len(set(names)) < len(names):
        raise InputError(f"Surveys need different names, not {', '.join(names)}.")
    if output.out is None or len(surveys) == 1:
        outs = [output.reserve(holds=".ecsv")] * len(surveys)
    else:
        check_format(output.out, ".ecsv")
        outs = [reserve_path(path) for path in beside(output.out, names, output.out.suffix)]
    found = {}
    for mock, out in zip(fz.simulate(population, surveys, **settings), outs, strict=True):
        out.save(mock.replace(notes=doubts.inherited()).save)
        rows = mock.bursts
        found[mock.name] = {"n": len(rows), "n_localised": (rows.z > 0).sum(), **_medians(rows)}
        if population.model.repeaters:
            counts = rows.n_bursts.astype(int)
            found[mock.name] |= {"n_repeaters": (counts > 1).sum(), "n_bursts": counts.sum()}
    header = ["survey", "bursts", "localised", "median total DM", "median z"]
    if population.model.repeaters:
        header = ["survey", "sources", *header[2:], "repeaters", "bursts"]
    lines = [[name, *figures.values()] for name, figures in found.items()]
    return output.report(
        {"n": sum(x["n"] for x in found.values()), "days": days, "seed": seed, "surveys": found},
        table(header, lines, title=f"Mock bursts, seed {seed}"),
        None if output.out else _UNSAVED,
        used=Used.population(population, run.origin, surveys=names, resolution="default"),
    )


def _medians(rows: Any) -> dict[str, float | None]:
    known = {"median_dm": rows.dm, "median_z": rows.z[rows.z > 0]}
    return {key: statistics.median(x.tolist()) if x.size else None for key, x in known.items()}
