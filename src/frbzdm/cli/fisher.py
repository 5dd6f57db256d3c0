"""``frbzdm fisher``: the errors that N localised bursts would give."""

from pathlib import Path
from typing import Annotated, Any

from frbzdm.cli.options import (
    ModelFlags,
    RunFile,
    SearchFlags,
    Seed,
    SightlineFlags,
    flag,
    repeated,
    warn_ignored,
)
from frbzdm.cli.output import Answer, Used, number, table
from frbzdm.cli.predicting import TelescopeFlags
from frbzdm.cli.session import Files
from frbzdm.errors import InputError


def fisher(
    run_file: RunFile = None,
    /,
    *,
    n: Annotated[tuple[int, ...], repeated("A number of localised bursts.", "N")] = (),
    z: Annotated[tuple[float, ...], repeated("Put an equal share at this redshift.", "Z")] = (),
    redshifts: Annotated[Path | None, flag("A table of z, with errors or counts.", "FILE")] = None,
    k: Annotated[
        tuple[float, ...], repeated("Of S(k), in h/Mpc.", "K ...", consume_multiple=True)
    ] = (),
    bursts: Annotated[int, flag("The size of the mock. The forecast is for --n.", "N")] = 20_000,
    seed: Seed = 1,
    telescope: TelescopeFlags = TelescopeFlags(),
    model: ModelFlags = ModelFlags(),
    listed: SightlineFlags = SightlineFlags(),
    search: SearchFlags = SearchFlags(),
    output: Files = Files(),
) -> Answer:
    """Forecast error bars for N localised bursts, by default 100, 1,000 and 10,000.

    They come from one --survey, fitted with its selection; or from the redshifts of --z,
    --redshifts or --sightlines, fitted as sightlines. With --cosmic halos it forecasts feedback and
    the suppression S(k) too. --out takes a table (.csv, .ecsv) or a figure.
    """
    import numpy as np

    import frbzdm as fz
    from frbzdm.io.bursts import read_redshifts
    from frbzdm.studies.error_forecasts import SIZES, WAVENUMBERS
    from frbzdm.telescopes import as_survey

    run = model.resolve(
        run_file,
        listed,
        search,
        draws_mocks=True,
        no_resolution="a forecast of errors chooses its own",
    )
    given = [run.surveys or telescope != TelescopeFlags(), run.sightlines, z, redshifts]
    if sum(map(bool, given)) != 1:
        raise InputError(
            "Say where the bursts lie with one of --survey, --sightlines, --z and --redshifts."
        )
    source: Any = read_redshifts(redshifts) if redshifts else run.load_sightlines() or z
    if given[0]:
        source = as_survey(telescope.surveys(run))
    population, out = run.population(), output.reserve_table("errors", "ellipses")
    mock = {"k": k or WAVENUMBERS, "bursts": bursts, "seed": seed}
    found = fz.fisher(population, source, n or SIZES, **mock, **run.search())
    if k and f"S({k[0]:g})" not in found.errors:
        warn_ignored("--k", "no parameter of --cosmic halos is free")
    surveys = [source.name] if isinstance(source, fz.Survey) else []
    used = Used.population(population, run.origin, surveys=surveys)
    columns = {"n": np.array(list(found.at))} | {f"error_{k}": x for k, x in found.errors.items()}
    out.save_table(columns, used.data())
    out.draw("errors", "error_forecast", found)
    by_size = {f"N = {count}": one for count, one in found.at.items()}
    out.draw("ellipses", "corner", by_size)

    def cell(one: Any, name: str) -> str:
        error = "none" if np.isinf(one.errors[name]) else number(one.errors[name], "#.3g")
        return error + (" ?" if name in one.doubts else "  ")

    data = found.to_dict()
    rows = [[k, x, *(cell(one, k) for one in by_size.values())] for k, x in data["truths"].items()]
    return output.report(
        data | {"seed": seed},
        table(["error of", "truth", *by_size], rows),
        "? marks an error that misleads." if any(x.doubts for x in found.at.values()) else None,
        found.caveat,
        f"Priors: {'; '.join(f'{name} {prior}' for name, prior in found.priors.items())}",
        used=used,
    )
