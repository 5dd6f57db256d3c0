"""``frbzdm macquart``: DM against redshift, with no telescope."""

import math
from typing import Annotated, Any

from frbzdm.cli.options import ModelFlags, RunFile, SightlineFlags, flag, repeated, warn_ignored
from frbzdm.cli.output import Answer, Used, table
from frbzdm.cli.session import Files
from frbzdm.errors import InputError

_REDSHIFTS = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 3.0)
_QUANTILES = {"q2p5": "2.5%", "q16": "16%", "median": "median", "q84": "84%", "q97p5": "97.5%"}
_COSMIC = {"mean_cosmic": "cosmic mean", "sd_cosmic": "sd", "half68_cosmic": "±68%"}
_COLUMNS = {"z": "z", **_COSMIC, "mean": "mean", **_QUANTILES}


def macquart(
    run_file: RunFile = None,
    /,
    *,
    z: Annotated[tuple[float, ...], repeated("Give the DMs at this redshift.", "Z")] = (),
    dm: Annotated[float | None, flag("Give the redshift of this total DM.", "DM")] = None,
    dm_ism: Annotated[float | None, flag("With --dm: the Galactic ISM's part.", "DM")] = None,
    compare: Annotated[
        tuple[str, ...],
        repeated("Set another --cosmic, or a saved fit, beside it.", "NAME|FILE"),
    ] = (),
    model: ModelFlags = ModelFlags(),
    listed: SightlineFlags = SightlineFlags(),
    output: Files = Files(),
) -> Answer:
    """The DM at a redshift, or the redshift of a DM, ignoring any telescope's selection.

    --out takes the figure (.pdf, .png, .svg), with any --sightlines on it. With --compare, a
    second figure shows the models' scatter.
    """
    from frbzdm.predictions.macquart import macquart_redshift, relation
    from frbzdm.presets import as_population
    from frbzdm.runfile import read_run
    from frbzdm.tabular import records

    if (dm is None) != (dm_ism is None):
        raise InputError("--dm and --dm-ism go together. For a DM without the ISM, --dm-ism 0.")
    run = model.resolve(run_file, listed, no_resolution="this is always computed finely")
    if run.surveys:
        warn_ignored("--survey", "this ignores selection; for a survey, use redshift")
    out = output.reserve_table("relation", *(["models"] if compare else []), suffixes=())
    population, sightlines = run.population(), run.load_sightlines()
    if sightlines and not output.out:
        warn_ignored("--sightlines", "there is no --out for the figure")
    data: dict[str, Any] = {"ignores_selection": True}
    parts: list[Any] = []
    models = {str(population.options["cosmic"]): population}
    for name in compare:
        if name.lower().endswith(".nc"):
            models[name] = as_population(name)
        else:
            models[name] = population.replace(**read_run({"cosmic": name}).options())
    if z or dm is None or compare:
        each = {name: records(relation(z or _REDSHIFTS, one)) for name, one in models.items()}
        data |= {"relation": next(iter(each.values()))} | ({"models": each} if compare else {})
        rows = [
            [*([name] if compare else []), *(row[key] for key in _COLUMNS)]
            for at_one_z in zip(*each.values(), strict=True)
            for name, row in zip(each, at_one_z, strict=True)
        ]
        title = "Cosmic DM, then with the host's, in pc cm^-3, of all bursts, detected or not"
        labels = ["model"] if compare else []
        parts.append(table([*labels, *_COLUMNS.values()], rows, title=title))
        if any(math.inf in row for row in rows):
            parts.append("A tail as long as Δ^-3 has no finite sd. ±68% is half the central 68%.")
    if dm is not None:
        found = macquart_redshift(dm, dm_ism, population)
        data["redshift"] = found.to_dict()
        title = f"Redshift of DM {dm:g}, with DM_ISM {dm_ism:g}"
        shown = table([*_QUANTILES.values()], [data["redshift"].values()], title=title)
        parts += [shown, found.caveat]
    out.draw("relation", "macquart", population, sightlines)
    out.draw("models", "cosmic_models", models, *z[:1])
    used = Used.population(population, run.origin)
    return output.report(data, *parts, used=used)
