"""``frbzdm forecast``: what a telescope will find."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group, Parameter
from rich.table import Table

from frbzdm.cli import predicting
from frbzdm.cli.options import Files, Model, RunFile, flag, repeated, resolve, saved
from frbzdm.cli.output import Report, number, table
from frbzdm.cli.predicting import Draws, PosteriorFile, Telescope
from frbzdm.errors import FrbzdmWarning, InputError

if TYPE_CHECKING:
    from frbzdm.predictions.forecasts import Estimate, Forecast

_LABELS = {
    "per_day": "bursts a day",
    "n_bursts": "bursts expected",
    "n_singles": "sources seen once",
    "n_repeaters": "sources seen again",
    "mean_z": "mean z",
    "median_z": "median z",
    "z_q90": "90% are below z",
    "mean_dm": "mean extragalactic DM",
    "median_dm": "median extragalactic DM",
    "dm_q90": "90% are below DM",
}
_FACTORS = (0.1, 1.0, 10.0)  # on the days and the fields, in the table of deep against wide


@Parameter(name="*", group=Group("With --repeaters", sort_key=0.5))
@dataclass(frozen=True, kw_only=True)
class Repeats:
    """The fields, and a burst to follow up."""

    fields: Annotated[float | None, flag("Split the time evenly over N fields.", "N")] = None
    hours: Annotated[
        tuple[float, ...], repeated("Give the chance that a burst repeats in this time.", "HOURS")
    ] = ()
    dm: Annotated[float | None, flag("That burst's total DM.", "DM")] = None
    s: Annotated[float | None, flag("Its S/N over the threshold, if known.", "S")] = None
    z: Annotated[float | None, flag("Its redshift, if known.", "Z")] = None
    follow_up: Annotated[
        str | None, flag("The telescope that follows it up, if another.", "NAME|FILE")
    ] = None


def forecast(
    run_file: RunFile = None,
    /,
    *,
    days: Annotated[float | None, flag("Time observed; by default the survey's.", "DAYS")] = None,
    above: Annotated[
        tuple[float, ...], repeated("Give the yield above this redshift; 1 if not given.", "Z")
    ] = (),
    dm_ism: Annotated[
        float | None, flag("Galactic DM of the fields; by default the survey's, or 35.", "DM")
    ] = None,
    repeats: Repeats = Repeats(),
    posterior: PosteriorFile = None,
    draws: Draws = 256,
    telescope: Telescope = Telescope(),
    model: Model = Model(),
    output: Files = Files(),
) -> Report:
    """What a telescope will find: its rate, and its bursts' redshifts and DMs.

    Repeat --survey to compare designs. --out takes a table (.csv, .ecsv) or a figure (.pdf, .png,
    .svg).
    """
    if not repeats.hours and (repeats.dm, repeats.s, repeats.z, repeats.follow_up) != (None,) * 4:
        raise InputError("--dm, --s, --z and --follow-up describe a follow-up: add --hours.")
    if repeats.hours and repeats.dm is None:
        raise InputError("--hours needs the total DM of the burst to follow up: add --dm.")
    run = resolve(run_file, model)
    surveys = telescope.surveys(run)
    names = [survey.name for survey in surveys]
    if len(set(names)) < len(names):
        raise InputError(f"Surveys need different names, not {', '.join(names)}.")
    if dm_ism is not None:
        surveys = [survey.replace(pointings=((dm_ism, 1.0),)) for survey in surveys]

    from frbzdm.predictions import tables
    from frbzdm.predictions.forecasts import Forecast, planned

    ensemble = predicting.parameter_sets(run, posterior, draws, may_add_repeaters=True)
    surveys = [planned(ensemble, survey, days, repeats.fields) for survey in surveys]
    # Without fields there is still the chance of a repeat, if that was asked for.
    placed = all(survey.days and (survey.fields or survey.sky_area) for survey in surveys)
    counted = ensemble.model.repeaters and (placed or not repeats.hours or bool(repeats.fields))
    labels = ["distributions", *(["repeaters"] if counted else [])]
    table_path, figures = predicting.claim(output, tables.SUFFIXES, *labels)
    limits = above or [1.0] * (ensemble.model.z_max > 1)

    results = {survey.name: Forecast(ensemble, survey, run.resolution) for survey in surveys}
    entries = {name: _describe(one, limits, counted, repeats) for name, one in results.items()}
    if ensemble.model.repeaters:
        loose = [n for n in ("log10_rep_min", "log10_rep_max", "rep_index") if n not in run.set]
        if ensemble.draws and (held := [name for name in loose if name not in ensemble.draws]):
            values = ", ".join(f"{n} = {ensemble.population.params[n]:g}" for n in held)
            message = f"Repetition is assumed, not fitted ({values}); the bands leave it out."
            warnings.warn(message, FrbzdmWarning, stacklevel=1)
    used = predicting.used(ensemble, run, surveys)
    if table_path:
        tables.write(table_path, _columns(entries), used.data(), overwrite=output.overwrite)
    for path, function in zip(figures, ("forecasts", "repeaters"), strict=False):
        output.draw(path, function, *results.values())

    paths = [*([table_path] if table_path else []), *figures]
    spread = len(ensemble) > 1
    return output.report(
        {**(entries[names[0]] if len(names) == 1 else {}), "surveys": entries, "files": paths},
        _summary(entries, spread),
        *(_trade_off(name, entry, spread) for name, entry in entries.items()),
        "Posterior means, with 68% credible intervals." if spread else None,
        None if all(survey.days for survey in surveys) else "Add --days for counts.",
        saved(paths),
        used=used,
    )


def _describe(result: "Forecast", limits: Any, counted: bool, repeats: Repeats) -> dict[str, Any]:
    """One survey's JSON."""
    import numpy as np

    from frbzdm.predictions.forecasts import Estimate

    survey, timed = result.survey, result.survey.days is not None
    entry: dict[str, Any] = {"days": survey.days, "fields": survey.fields}
    entry |= {"threshold": survey.instrument.threshold, "dm_ism": np.dot(*survey.sight_lines())}
    entry |= _banded(
        per_day=result.per_day,
        n_bursts=result.n_bursts if timed else None,
        n_singles=result.n_singles if counted else None,
        n_repeaters=result.n_repeaters if counted else None,
        mean_z=result.mean_z,
        median_z=result.z_quantile(0.5),
        z_q90=result.z_quantile(0.9),
        mean_dm=result.mean_dm,
        median_dm=result.dm_quantile(0.5),
        dm_q90=result.dm_quantile(0.9),
    )
    poisson = timed and not counted and not repeats.hours
    entry["count_interval"] = result.count_interval() if poisson else None
    entry["above"] = []
    for z in limits:
        rate = result.per_day_above(z)
        count = Estimate(rate.draws * survey.days) if survey.days else None
        entry["above"].append({"z": z, **_banded(per_day=rate, n_bursts=count)})
    entry["z_distribution"] = {"z": result.z, **_banded(per_day=result.per_day_z)}
    entry["dm_distribution"] = {"dm": result.dm, **_banded(per_day=result.per_day_dm)}

    entry["strategies"] = entry["repeat_chance"] = []
    if counted:
        assert survey.days
        choices = [survey.fields * f for f in _FACTORS] if survey.fields else []
        numbers = sorted({n if n == survey.fields else max(1, round(n)) for n in choices})
        plans = [(survey.days * f, n) for f in _FACTORS for n in numbers or [1]]
        times, fields = zip(*plans, strict=True)
        once, again = result.sources(times, fields if survey.fields else None)
        entry["strategies"] = [
            {"days": time, "fields": n if survey.fields else None}
            | _banded(n_singles=Estimate(once.draws[:, i]), n_repeaters=Estimate(again.draws[:, i]))
            for i, (time, n) in enumerate(plans)
        ]
    if repeats.hours and repeats.dm is not None:
        chance = result.repeat_chance(
            repeats.hours, dm=repeats.dm, s=repeats.s, z=repeats.z, follow_up=repeats.follow_up
        )
        entry["repeat_chance"] = [
            {"hours": hours, **_banded(chance=Estimate(chance.draws[:, i]))}
            for i, hours in enumerate(repeats.hours)
        ]
    return entry


def _banded(**estimates: "Estimate | None") -> dict[str, Any]:
    """Each mean under its name, and its percentiles under ``bands``."""
    bands = {
        name: dict(zip(("q16", "q84", "median"), (*e.interval(), e.median), strict=True))
        for name, e in estimates.items()
        if e is not None
    }
    return {name: None if e is None else e.mean for name, e in estimates.items()} | {"bands": bands}


def _words(entry: dict[str, Any], key: str, spread: bool) -> str:
    def short(value: float) -> str:
        return number(value, ".0f" if 100 <= value < 1e7 else ".3g")

    if number(entry[key]) == "-" or not spread:
        return number(entry[key], ".0f" if 1e4 <= (entry[key] or 0) < 1e7 else ".4g")
    band = entry["bands"][key]
    return f"{short(entry[key])} ({short(band['q16'])} to {short(band['q84'])})"


def _summary(entries: dict[str, dict[str, Any]], spread: bool) -> Table:
    each = list(entries.values())
    settings = {"threshold": "threshold, Jy ms", "dm_ism": "DM_ISM", "days": "days"}
    rows = [[label, *(number(e[key], ".5g") for e in each)] for key, label in settings.items()]
    if each[0]["strategies"]:
        rows.append(["fields", *(number(e["fields"], ".5g") for e in each)])
    for key, label in _LABELS.items():
        rows.append([label, *(_words(e, key, spread) for e in each)])
        if key == "n_bursts":
            ranges = [e["count_interval"] for e in each]
            cells = [f"{pair[0]} to {pair[1]}" if pair else "-" for pair in ranges]
            rows.append(["68% range with Poisson noise", *cells])
    for i, limit in enumerate(each[0]["above"]):
        for key, label in (("per_day", "a day"), ("n_bursts", "expected")):
            cells = [_words(e["above"][i], key, spread) for e in each]
            rows.append([f"{label} above z = {limit['z']:g}", *cells])
    for i, follow_up in enumerate(each[0]["repeat_chance"]):
        cells = [_words(e["repeat_chance"][i], "chance", spread) for e in each]
        rows.append([f"chance of a repeat in {follow_up['hours']:g} h", *cells])
    return table(["", *entries], [row for row in rows if set(row[1:]) != {"-"}])


def _trade_off(name: str, entry: dict[str, Any], spread: bool) -> Table | None:
    rows = [
        [number(plan[key], ".6g") for key in ("days", "fields")]
        + [_words(plan, key, spread) for key in ("n_singles", "n_repeaters")]
        for plan in entry["strategies"]
    ]
    header = ["days", "fields", "seen once", "seen again"]
    return table(header, rows, title=f"Deep against wide: {name}") if rows else None


def _columns(entries: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A row for each survey."""
    import numpy as np

    def flat(entry: dict[str, Any], key: str, name: str) -> dict[str, Any]:
        band = entry["bands"].get(key, {})
        return {name: entry[key], f"{name}_low": band.get("q16"), f"{name}_high": band.get("q84")}

    rows = []
    for entry in entries.values():
        row = {key: entry[key] for key in ("threshold", "dm_ism", "days", "fields")}
        for key in _LABELS:
            row |= flat(entry, key, key)
        for limit in entry["above"]:
            for key in ("per_day", "n_bursts"):
                row |= flat(limit, key, f"{key}_above_{limit['z']:g}")
        for follow_up in entry["repeat_chance"]:
            row |= flat(follow_up, "chance", f"repeat_chance_{follow_up['hours']:g}h")
        rows.append(row)
    numbers = {key: np.array([row[key] for row in rows], dtype=float) for key in rows[0]}
    return {"survey": np.array(list(entries)), **numbers}
