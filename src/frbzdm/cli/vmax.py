"""``frbzdm vmax``: the V/Vmax test, and the energy function without a model."""

import math
from typing import TYPE_CHECKING, Annotated

from frbzdm.cli.options import ModelFlags, RunFile, flag
from frbzdm.cli.output import Answer, Used, table
from frbzdm.cli.session import Files
from frbzdm.errors import InputError

if TYPE_CHECKING:
    from frbzdm.studies.vmax import VmaxResult

_LISTED = 60  # bursts in the printed table


def vmax(
    run_file: RunFile = None,
    /,
    *,
    bin_width: Annotated[float, flag("Of the energy function.", "DEX")] = 1.0,
    fit_range: Annotated[
        str | None, flag("Fit the slope only between these log10 erg.", "LOW:HIGH")
    ] = None,
    model: ModelFlags = ModelFlags(),
    output: Files = Files(),
) -> Answer:
    """V/Vmax of localised bursts: test the evolution, and measure the energy function.

    The population gives the evolution that is tested, and --z-max the edge of the sample. --out
    takes a table of the bursts (.csv, .ecsv) or a figure (.pdf, .png, .svg).
    """
    import frbzdm as fz

    run = model.resolve(run_file)
    limits = None if fit_range is None else _limits(fit_range)
    surveys, population = run.load_surveys(), run.population()
    out, res = output.reserve_table("vmax"), run.resolution
    result = fz.vmax(
        surveys, population=population, bin_width=bin_width, fit_range=limits, resolution=res
    )
    idle = {"log10_rate", "log10_emin", *(x.name for x in population.model.energy.parameters)}
    names, columns = list(result.years), result.columns()
    used = Used.population(population, run.origin, varied=idle, surveys=names, resolution=res)
    out.save_table(columns, used.data())
    out.draw("vmax", "vmax", result)

    header = ["burst", "survey", "z", "log10 E/erg", "V [Gpc³]", "Vmax [Gpc³]", "V/Vmax"]
    bins, energies = result.bins, ["survey", "log10 E/erg", "bursts", "rate", "16%", "84%"]
    rates = zip(bins.survey, bins.log10_energy, bins.n, bins.rate, bins.low, bins.high, strict=True)
    title = "Energy function at z = 0, per Gpc³, year and dex"
    return output.report(
        result.to_dict(),
        table(header, zip(*columns.values(), strict=True)) if len(result) <= _LISTED else None,
        _evolution(result),
        table(energies, rates, title=title, specs=["", ".4g", "", ".3g", ".3g", ".3g"]),
        _energies(result),
        used=used,
    )


def _limits(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--fit-range takes LOW:HIGH, such as 39:42, not {text!r}.") from None
    return low, high


def _evolution(result: "VmaxResult") -> str:
    text = (
        f"The mean V/Vmax of {len(result)} bursts is {result.mean:.3f}. If the evolution is right "
        f"it is 0.5 ± {result.mean_error:.3f}; more means a faster rise with z. KS p = "
        f"{result.ks_p:.2g}."
    )
    if (scan := result.scan) is None:
        return text
    low, high = scan.allowed
    allowed = f"no {scan.parameter}" if math.isnan(low) else f"{low:.2f} to {high:.2f}"
    tried = f"{scan.parameter} from {scan.values[0]:g} to {scan.values[-1]:g}"
    return f"{text}\nOf {tried}, the mean allows {allowed} at 95%."


def _energies(result: "VmaxResult") -> str:
    lines = [
        f"{name} has no known exposure, so its rates show only a shape."
        for name, years in result.years.items()
        if math.isnan(years)
    ]
    if not math.isnan(slope := result.slope):
        error = f"± {result.slope_error:.2f}"
        lines.append(f"The slope of dN/dE is {slope:.2f} {error}, so gamma is {slope + 1:.2f}.")
    return "\n".join(lines)
