"""``frbzdm suppression``: what feedback does to the matter power spectrum."""

import dataclasses
from typing import Annotated, Any

from frbzdm.cli.options import RunFile, repeated, warn_ignored
from frbzdm.cli.output import Answer, Used, table
from frbzdm.cli.predicting import PosteriorFlags
from frbzdm.cli.session import TABLES, Files
from frbzdm.errors import InputError

_K = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
_Z_OF_A_TABLE = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0)
_MANY: Any = {"consume_multiple": True}


def suppression(
    run_file: RunFile = None,
    /,
    *,
    k: Annotated[tuple[float, ...], repeated("Wavenumbers, in h/Mpc.", "K ...", **_MANY)] = (),
    z: Annotated[tuple[float, ...], repeated("Redshifts; 0 if not given.", "Z ...", **_MANY)] = (),
    model: PosteriorFlags = PosteriorFlags(),
    output: Files = Files(),
) -> Answer:
    """The suppression of the matter power spectrum by feedback, and the share of gas in halos.

    A --posterior must have been sampled with the halo model. --out takes a figure (.pdf, .png,
    .svg) or a table (.csv, .ecsv, or bare numbers as .txt or .dat). Without --k and --z, the table
    covers k = 0.001 to 100 and z = 0 to 3.
    """
    from frbzdm.population import Population
    from frbzdm.predictions import suppression as library
    from frbzdm.predictions.ensemble import Ensemble

    run = model.resolve(run_file, no_resolution="the halo model has its own")
    warn_ignored(["--survey"] if model.surveys else [], "the gas is the same for every telescope")
    wanted = library.wavenumbers(k or _K)
    out = output.reserve_table("figure", suffixes=(*TABLES, *library.PLAIN))
    single, options = None, run.options()  # first, as a posterior may need the user's components
    if model.posterior and model.preset:
        raise InputError("Give a --preset or a --posterior, not both.")
    if model.posterior:
        warn_ignored([x for x in options if x in run.flagged], "a posterior has its own model")
    elif run.preset or Population(**options).model != Population().model:
        unset = dataclasses.replace(run, set={})  # a preset may lack the gas that is set
        single = Ensemble(unset.population(), {}, unset.origin)
    whole = library.suppression(
        z=z or (_Z_OF_A_TABLE if out.path else 0),
        population=single,
        posterior=model.source(run),
        fixed=run.set,
        draws=model.draws,
    )
    found, sets = whole.at(wanted), whole.sets
    out.save((found if k else whole).save)
    out.draw("figure", "suppression", whole)
    spectrum, shares = found.columns(), found.gas_columns()
    keep = spectrum["z"] == 0 if not z else slice(None)
    spectrum = {key: column[keep] for key, column in spectrum.items()}
    halos = {key: column[2::2] for key, column in shares.items()}
    bands = ["", "prior_"] if sets.draws else ["prior_"]
    return output.report(
        found.to_dict() | spectrum,
        _table(spectrum, "suppression", bands, "P(k) over that without baryons; k in h/Mpc"),
        _table(halos, "f_gas", bands, f"Share of M500c that is gas, at z = {found.z[0]:g}"),
        f"Priors: {'; '.join(f'{name} {prior}' for name, prior in found.priors.items())}",
        used=Used.population(sets.population, sets.origin, varied=sets.draws),
    )


def _table(columns: dict[str, Any], name: str, bands: list[str], title: str) -> str:
    """The columns up to the median, which has this ``name``, and then the 68% of some bands."""
    shown: dict[str, Any] = {x: columns[x] for x in ("k", "z", "log10_m500") if x in columns}
    shown[name] = map("{:.3f}".format, columns[name])
    for band in bands:
        ends = columns[f"{band}q16"], columns[f"{band}q84"]
        shown[f"{band}68%".replace("_", " ")] = map("{:.3f} to {:.3f}".format, *ends)
    return table(list(shown), zip(*shown.values(), strict=True), title=title)
