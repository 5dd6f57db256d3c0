"""``frbzdm forecast``: what a telescope will find."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group

from frbzdm.cli.options import MODEL, RunFile, flag, flags, repeated, switch
from frbzdm.cli.output import Answer, Used, number, table
from frbzdm.cli.predicting import Draws, PosteriorFlags, TelescopeFlags, setting
from frbzdm.cli.session import Files
from frbzdm.errors import InputError

if TYPE_CHECKING:
    from frbzdm.predictions.choice import Choice
    from frbzdm.predictions.forecasts import Forecast, Plan
    from frbzdm.runfile import Run
    from frbzdm.surveys.survey import Survey

#: Part of a forecast's JSON, whose numbers have their percentiles under "bands".
Entry = dict[str, Any]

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
_NEGLIGIBLE = 1e-6  # a smaller yield, or share of one, is printed as 0


@flags(Group("Hosts (by default, the survey's follow-up)", sort_key=0.4))
class ImagingFlags:
    """How the bursts are followed up."""

    depth: Annotated[
        tuple[str, ...],
        repeated("Count the hosts found to this r, or by fors2, legacy or pan-starrs.", "MAG|NAME"),
    ] = ()
    depth_softness: Annotated[
        float | None, flag("Of that limit; that survey's, or 0.55.", "MAG")
    ] = None
    followup_share: Annotated[
        float | None, flag("The share of visible hosts that get a redshift.", "SHARE")
    ] = None

    def asked(self) -> list[dict[str, Any]]:
        """The keywords of `Forecast.hosts` for each depth; none if no flag was given."""
        if self == ImagingFlags():
            return []
        return [dataclasses.asdict(self) | {"depth": depth} for depth in self.depth or [None]]


@flags(Group("With --repeaters", sort_key=0.5))
class RepeatFlags:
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

    def asked(self) -> dict[str, Any] | None:
        """The keywords of `Forecast.repeat_chance`, if that is asked for."""
        burst = {"dm": self.dm, "s": self.s, "z": self.z, "follow_up": self.follow_up}
        if not self.hours and any(value is not None for value in burst.values()):
            raise InputError("--dm, --s, --z and --follow-up describe a follow-up: add --hours.")
        if self.hours and self.dm is None:
            raise InputError("--hours needs the total DM of the burst to follow up: add --dm.")
        return {"hours": self.hours, **burst} if self.hours else None


@flags(MODEL)
class _Model(PosteriorFlags):
    draws: Draws = 256


def forecast(
    run_file: RunFile = None,
    /,
    *,
    days: Annotated[float | None, flag("Time observed; by default the survey's.", "DAYS")] = None,
    years: Annotated[float | None, flag("Or the time in years.", "YEARS")] = None,
    duty_cycle: Annotated[float | None, flag("The share of that time on the sky.", "SHARE")] = None,
    scale_to_count: Annotated[bool, switch("Scale the rate to what the survey has found.")] = False,
    ignore_count: Annotated[bool, switch("Take no notice of a name's published count.")] = False,
    above: Annotated[
        tuple[float, ...], repeated("Give the yield above this redshift; 1 if not given.", "Z")
    ] = (),
    dm_ism: Annotated[
        float | None, flag("Galactic DM of the fields; by default the survey's, or 35.", "DM")
    ] = None,
    sweep: Annotated[
        tuple[str, ...],
        repeated("Vary one or two of the telescope's flags: dishes=64,128,256.", "NAME=A,B"),
    ] = (),
    imaging: ImagingFlags = ImagingFlags(),
    repeats: RepeatFlags = RepeatFlags(),
    telescope: TelescopeFlags = TelescopeFlags(),
    model: _Model = _Model(),
    output: Files = Files(),
) -> Answer:
    """What a telescope will find: its rate, and its bursts' redshifts and DMs.

    Repeat --survey to compare designs, or --sweep a setting. --out takes a table (.csv, .ecsv) or a
    figure (.pdf, .png, .svg).
    """
    repeat, run = repeats.asked(), model.resolve(run_file)
    surveys = telescope.surveys(run)

    from frbzdm.io.settings import observed_days
    from frbzdm.predictions.comparisons import ForecastSet
    from frbzdm.predictions.forecasts import Plan, has_fields, origin_of
    from frbzdm.predictions.yields import yield_columns

    days = observed_days(days, years, duty_cycle)
    plan = Plan(days, repeats.fields, dm_ism, scale_to_count, ignore_count)
    sets = model.choice(run, surveys, may_add_repeaters=True)
    if sweep:
        if repeat or imaging.asked() or repeats.fields or scale_to_count:
            raise InputError("A sweep takes no --depth, --fields, --hours or --scale-to-count.")
        return _sweep(sweep, sets, surveys, plan, above, run, output)
    found = ForecastSet(sets, surveys, plan)
    planned = map(plan.applied, found.surveys)
    by_source = found.repeaters and all(map(has_fields, planned))
    nominal = found.total if found.total and found.total.selection is None else None  # Catalog 1
    files = output.reserve_table("distributions", *(["repeaters"] if by_source else []))

    data = found.to_dict(above=above or None, hosts=imaging.asked(), repeat=repeat)
    entries = data["surveys"] | ({found.total.name: data["total"]} if found.total else {})
    results = [found.forecasts[name] for name in found.shown]
    used = dataclasses.replace(Used.averaged(sets, run, surveys), origin=origin_of(*results))
    files.save_table(yield_columns(entries), used.data())
    files.draw("distributions", "forecasts", *results)
    files.draw("repeaters", "repeaters", *results)

    shown = {name: entries[name] for name in found.shown}
    return output.report(
        data,
        _summary(shown),
        *_strategies(shown),
        _hosts(shown),
        _own_counts(shown),
        _about_bands(nominal.name, found.shown) if nominal else None,
        _legend(results),
        "\n".join(_caveats(results)),
        None if all(one.survey.days for one in results) else "Add --days for counts.",
        used=used,
    )


def _sweep(
    texts: tuple[str, ...],
    sets: "Choice",
    surveys: "list[Survey]",
    plan: "Plan",
    above: tuple[float, ...],
    run: "Run",
    output: Files,
) -> Answer:
    """A row for each design."""
    from frbzdm.predictions.sweeps import Sweep, shown
    from frbzdm.telescopes import as_survey

    axes: dict[str, tuple[Any, ...]] = {}
    for text in texts:
        name, sign, values = text.partition("=")
        keys, each = zip(*(setting(name.strip(), x) for x in values.split(",")), strict=True)
        if not sign or keys[0] in axes:
            raise InputError(f"--sweep takes each setting once, as in dishes=64,128; not {text!r}.")
        axes[keys[0]] = each
    files = output.reserve_table("sweep")
    found = Sweep(sets, as_survey(surveys), axes, plan)
    data, used = found.to_dict(above or None), Used.averaged(sets, run, surveys)
    designs, days = data["designs"], data["days"]
    limits = tuple(limit["z"] for limit in designs[0]["above"])

    swept = {key: [shown(one[key]) for one in found.settings] for key in found.axes}
    files.save_table(found.columns(above or None), used.data())
    files.draw("sweep", "sweep", found, limits)

    count = "n_bursts" if days else "per_day"
    rows = swept | {
        "threshold, Jy ms": [number(one["threshold"]) for one in designs],
        f"bursts in {days:g} days" if days else "bursts a day": _cells(designs, count),
        "ratio to the first": _cells([one["ratio"] for one in designs], "per_day"),
        "median z": _cells(designs, "median_z"),
    }
    for i, z in enumerate(limits):
        rows[f"share above z = {z:g}"] = _cells([one["above"][i] for one in designs], "share")
    return output.report(
        data,
        table(list(rows), zip(*rows.values(), strict=True)),
        _legend([found.deepest]),
        "\n".join(_caveats([found.deepest])).replace(found.deepest.survey.name, surveys[0].name),
        used=used,
    )


def _about_bands(total: str, shown: list[str]) -> str:
    if total in shown:
        return (
            f"{total} is all the bands of declination in calendar time, with their catalogue's "
            "downtime. In the JSON, a band's days are those that a source spends in its beam."
        )
    return (
        "The days of each band of declination are those that a source spends in its beam, not the "
        "calendar's, so the columns do not add up. The JSON's total is in calendar time."
    )


def _legend(results: "list[Forecast]") -> str | None:
    has_bands = any(len(one.per_day.draws) > 1 or one.exposure_scatter for one in results)
    return "Posterior means, with 68% credible intervals." if has_bands else None


def _caveats(results: "list[Forecast]") -> Iterator[str]:
    """What the counts rest on."""
    unmeasured = [
        one
        for one in results
        if one.exposure_scatter and not (one.conditioned_on and one.conditioned_on.same_instrument)
    ]
    if unmeasured:
        scatter, names = unmeasured[0].exposure_scatter, [one.survey.name for one in unmeasured]
        yield (
            f"For {', '.join(names)}, the intervals of rates and counts include exposure_scatter, "
            f"{scatter:.2f} dex or a factor of {10**scatter:.1f}: real telescopes' counts miss "
            "their forecasts by about that." + (" Ratios leave it out." if len(results) > 1 else "")
        )
    for result in results:
        survey, own = result.survey, result.observed
        if result.scaled and own:
            yield (
                f"{survey.name}'s rate is scaled to the {own.sources} sources that it found in "
                f"{own.days:.5g} days."
            )
        if known := result.conditioned_on:
            yield (
                f"{survey.name} is conditioned on the {known.count} sources that {known.telescope} "
                f"found in {known.days:.5g} days. That multiplies its rate by {known.factor:.2g}, "
                "which --ignore-count undoes."
            )
        if share := result.outside_injections:
            yield f"{share:.1%} of {survey.name}'s bursts lie outside the range of its injections."
        if survey.design:
            yield f"{survey.name}: A design, not a measured instrument. {survey.source}."


def _summary(entries: dict[str, Entry]) -> str:
    """A column for each survey."""
    each, first = list(entries.values()), next(iter(entries))
    settings = {"threshold": "threshold, Jy ms", "dm_ism": "DM_ISM", "days": "days"}
    if any(one["strategies"] for one in each):
        settings["fields"] = "fields"
    rows = {label: [number(one[key], ".5g") for one in each] for key, label in settings.items()}
    for key, label in _LABELS.items():
        rows[label] = _cells(each, key)
        if key == "per_day":
            rows[f"ratio to {first}"] = _cells([one["ratio"] for one in each], key)
        if key == "n_bursts":
            rows["68% range with Poisson noise"] = [_range(one["count_interval"]) for one in each]
    rows |= _above(each)
    for follow_ups in zip(*(one["repeat_chance"] for one in each), strict=True):
        rows[f"chance of a repeat in {follow_ups[0]['hours']:g} h"] = _cells(follow_ups, "chance")
    return _labelled(list(entries), rows)


def _hosts(entries: dict[str, Entry]) -> str | None:
    """The bursts whose hosts would be found, with a column for each survey and depth."""
    names = [name for name, entry in entries.items() for _ in entry["hosts"]]
    each = [found for entry in entries.values() for found in entry["hosts"]]
    settings = {"depth": "depth, r", "followup_share": "share given a redshift"}
    rows = {label: [number(one[key]) for one in each] for key, label in settings.items()}
    for key in ("share", "per_day", "n_bursts", "mean_z", "median_z", "z_q90"):
        rows[_LABELS.get(key, "share of all bursts")] = _cells(each, key)
    return _labelled(names, rows | _above(each), "Bursts whose hosts are found") if each else None


def _own_counts(entries: dict[str, Entry]) -> str | None:
    """What each survey with a count found, beside what the same parameters expect of it."""
    rows = [
        [name, own["days"], own["count"], _cell(own, "expected"), _range(own["count_interval_90"])]
        for name, entry in entries.items()
        if (own := entry["observed"])
    ]
    header = ["", "days", "found", "expected", "90% range"]
    return table(header, rows, title="Their own counts", specs=".5g") if rows else None


def _strategies(entries: dict[str, Entry]) -> Iterator[str]:
    """Sources seen once and again, for other times and numbers of fields."""
    header = ["days", "fields", "seen once", "seen again"]
    for name, entry in entries.items():
        if rows := [
            [plan["days"], plan["fields"], _cell(plan, "n_singles"), _cell(plan, "n_repeaters")]
            for plan in entry["strategies"]
        ]:
            yield table(header, rows, title=f"Deep against wide: {name}", specs=".6g")


def _above(each: list[Entry]) -> dict[str, list[str]]:
    return {
        f"{label} above z = {limits[0]['z']:g}": _cells(limits, key)
        for limits in zip(*(one["above"] for one in each), strict=True)
        for key, label in (("per_day", "a day"), ("n_bursts", "expected"))
    }


def _cells(each: Iterable[Entry | None], key: str) -> list[str]:
    return [_cell(one, key) if one else "-" for one in each]


def _cell(entry: Entry, key: str) -> str:
    """A mean, with its interval if it has one."""
    if number(mean := entry[key]) == "-":
        return "-"
    if mean < _NEGLIGIBLE:
        return "0"
    low, high = entry["bands"][key]["q16"], entry["bands"][key]["q84"]
    if low == high == mean:
        return number(mean, ".0f" if 1e4 <= mean < 1e7 else ".4g")
    return "{} ({} to {})".format(
        *(
            number(x * (x >= _NEGLIGIBLE), ".0f" if 100 <= x < 1e7 else ".3g")
            for x in (mean, low, high)
        )
    )


def _range(pair: tuple[int, int] | None) -> str:
    return f"{pair[0]} to {pair[1]}" if pair else "-"


def _labelled(names: list[str], rows: dict[str, list[str]], title: str = "") -> str:
    """A table of those rows that have something to show."""
    filled = [[label, *cells] for label, cells in rows.items() if set(cells) != {"-"}]
    return table(["", *names], filled, title=title)
