"""``frbzdm budget``: the parts of a localised burst's DM."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group

from frbzdm.cli.options import ColumnFlags, RunFile, Seed, flag, flags, switch, warn_ignored
from frbzdm.cli.output import Answer, Used, table
from frbzdm.cli.predicting import PosteriorFlags
from frbzdm.cli.redshift import IsmModel, LocalisedFlags
from frbzdm.cli.session import TABLES, Files
from frbzdm.errors import InputError

if TYPE_CHECKING:
    from frbzdm.predictions.budget_table import Budget

_FOREGROUND = Group("Halos on the way", sort_key=0.3)
_HOST = Group("The host", sort_key=0.6)
_ANSWER = Group("The answer", sort_key=0.8)
_UNUSED = ("s", "snr", "fluence", "fluence_is_limit")


@flags(_FOREGROUND)
class _Table(ColumnFlags):
    foreground: Annotated[Path | None, flag("Galaxies, groups and clusters.", "FILE")] = None


@flags(_FOREGROUND)
class _Search:
    complete_above: Annotated[
        float | None, flag("Halos above this virial mass were sought.", "LOG10_MSUN")
    ] = None
    completeness: Annotated[float | None, flag("The share of those found; all.", "SHARE")] = None
    search_radius: Annotated[float | None, flag("How far from the burst.", "ARCMIN")] = None


@flags(_HOST)
class _Host:
    log10_stellar_mass: Annotated[float | None, flag("Sets its halo apart.", "LOG10_MSUN")] = None
    log10_stellar_mass_error: Annotated[float | None, flag("Its error.", "DEX")] = None
    host_offset: Annotated[float | None, flag("The burst's, from its centre.", "KPC")] = None
    halpha: Annotated[float | None, flag("Hα, corrected for dust, in erg/s/cm2.", "FLUX")] = None
    host_radius: Annotated[float | None, flag("Half-light, for --halpha.", "ARCSEC")] = None
    halpha_scatter: Annotated[
        float | None, flag("Believe the estimate from Hα, to within this.", "DEX")
    ] = None


def budget(
    run_file: RunFile = None,
    /,
    *,
    burst: LocalisedFlags = LocalisedFlags(),
    ism_model: IsmModel = "ne2001",
    halos: _Table = _Table(),
    search: _Search = _Search(),
    host: _Host = _Host(),
    latex: Annotated[bool, switch("Print the table as LaTeX.", group=_ANSWER)] = False,
    samples: Annotated[int, flag("Draws of the budget.", "N", group=_ANSWER)] = 16_384,
    seed: Seed = 1,
    model: PosteriorFlags = PosteriorFlags(),
    output: Files = Files(),
) -> Answer:
    """A localised burst's DM, divided: the Milky Way, known halos, the cosmic web and the host.

    It needs --dm, --z, and a position or --dm-ism. The table --foreground has name and z; impact
    (proper kpc), or ra and dec; log10_mass (virial), log10_m200, log10_m500 or log10_stellar_mass;
    and perhaps log10_mass_error and z_error.

    --out takes a table (.csv, .ecsv, .tex), with the draws and the figure beside it; or the figure
    alone (.pdf, .png, .svg).
    """
    from frbzdm.io.foreground import read_halos
    from frbzdm.predictions import budgets

    run, settings = model.resolve(run_file), vars(burst) | vars(search) | vars(host)
    idle = [f"--{key}".replace("_", "-") for key in _UNUSED if settings.pop(key) is not None]
    warn_ignored([*idle, *(["--survey"] if run.surveys else [])], "a search sees only the total DM")
    out = output.reserve_table("budget", suffixes=(*TABLES, ".tex"))
    as_latex = out.path and out.path.suffix.lower() == ".tex"
    beside = out.beside("draws", ".csv" if as_latex else "")
    report = None
    if halos.foreground:
        found = read_halos(halos.foreground, columns=halos.headers(), sheet=halos.sheet)
        settings["foreground"], report = found
    elif halos != _Table():
        raise InputError("--column and --sheet are for the table --foreground.")
    sets = model.choice(run)
    settings |= {"samples": samples, "seed": seed}
    result = budgets.budget(**settings, ism_model=ism_model, population=sets)
    used = replace(Used.averaged(sets, run), origin=result.origin)
    if as_latex:
        out.save_bytes(f"{result.to_latex()}\n".encode())
    else:
        out.save_table(result.columns(), used.data())
    beside.save_table(_draws(result), used.data())
    out.draw("budget", "budget", result)

    data = result.to_dict() | (report.to_dict() if report else {})
    if latex:
        return output.report(data, result.to_latex(), used=used if output.json else None)
    parts = *_tables(result), report.brief() if report else None
    return output.report(data, *parts, used=used, telegram=result.telegram)


def _draws(result: "Budget") -> dict[str, Any]:
    found = {f"dm_{key}": values for key, values in result.draws.items()}
    names = result.halos["name"]
    return found | {f"dm_halo_{i + 1}_{names[i]}": result.halo_draws[i] for i in result.largest}


def _tables(result: "Budget") -> list[str]:
    from frbzdm.predictions.budget_table import SHARES

    cells = [
        [f"  {label}" if part in SHARES else label, median, low, high]
        for part, label, low, median, high in result.rows()
    ]
    title = f"DM = {result.dm:g} at z = {result.z:g}, in pc cm^-3"
    found = [table(["part", "median", "16%", "84%"], cells, specs=".1f", title=title)]
    halos, keys = result.halos, ("name", "z", "impact", "r_vir", "log10_mass", "dm")
    if cells := [
        [*(halos[key][i] for key in keys), "holds the burst" if halos["inside"][i] else ""]
        for i in result.largest
    ]:
        header = ["halo", "z", "impact (kpc)", "r_vir (kpc)", "log10 M_vir", "DM", ""]
        some = f"{len(cells)} of {len(halos['z']):,}" if len(cells) < len(halos["z"]) else "The"
        specs = ["", ".4g", ".0f", ".0f", ".2f", ".1f", ""]
        found.append(
            table(header, cells, title=f"{some} halos, at their stated masses", specs=specs)
        )
    return found
