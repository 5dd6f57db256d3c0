"""``frbzdm surveys``: list, show, convert and download surveys and tables of bursts."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from cyclopts import App

from frbzdm.cli.options import TABLE, RowFlags, flag, flags, repeated, switch
from frbzdm.cli.output import Answer, number, progress, table
from frbzdm.cli.session import Files, Output, beside, reserve_path
from frbzdm.doubts import settled
from frbzdm.errors import InputError, warn

if TYPE_CHECKING:
    from frbzdm.io.report import Catalogue, Report
    from frbzdm.surveys.bursts import Bursts
    from frbzdm.surveys.survey import Survey

surveys = App(help="List, show, convert and download surveys and tables of bursts.")

_FIRST_ROWS = 10
_TO_DOWNLOAD = (
    "Redshifts and forecasts need no download where a band is shown. 'frbzdm surveys download' "
    "fetches the rest, and the bursts."
)


@flags(TABLE)
class TableFlags(RowFlags):
    """How to read a table of bursts."""

    ism_model: Annotated[str, flag("For DM_ISM: ne2001, ne2025 or ymw16.", "NAME")] = "ne2001"
    dm_ism: Annotated[
        float | None, flag("For rows with no DM_ISM and no position; 35 if not given.", "DM")
    ] = None

    def catalogue(self, source: str, **options: Any) -> "Catalogue":
        """The bursts in a file, with a typical DM_ISM where nothing gives one."""
        from frbzdm.surveys.survey import TYPICAL_DM_ISM

        dm_ism = TYPICAL_DM_ISM if self.dm_ism is None else self.dm_ism
        return self.read(source, dm_ism=dm_ism, **options)

    def load(self, source: str, days: float | None = None) -> "list[Survey]":
        """The surveys that a name or a file stands for; none if it is only a table of bursts."""
        from frbzdm.io.download import CATALOGUES
        from frbzdm.telescopes.loading import NoInstrumentError, load_surveys

        for_tables = dataclasses.replace(self, cuts=()) != TableFlags()
        if self.sheet is not None or (for_tables and source in CATALOGUES):
            return []
        try:
            found = load_surveys(source)
        except NoInstrumentError:
            return []
        if for_tables:
            raise InputError(
                f"{source} is a survey; --column, --ism-model, --dm-ism and --one-per-source are "
                "for tables."
            )
        cut = {"cuts": self.cuts, "days": days}
        if self.cuts:
            return load_surveys({"base": one, "name": one.name, **cut} for one in found)
        return found


@surveys.command(name="list", sort_key=0)
def list_(*, output: Output = Output()) -> Answer:
    """The telescopes and surveys that load by name."""
    from frbzdm.io.download import cache_dir
    from frbzdm.telescopes.loading import listing

    entries = listing()
    rows = [
        [
            name,
            entry["telescope"] + (" (design)" if entry["design"] else ""),
            entry["band"] and "{:.0f}-{:.0f}".format(*entry["band"]),
            number(entry["threshold"], ".3g"),
            entry["n_bursts"],
            entry["status"],
        ]
        for name, entry in entries.items()
    ]
    missing = any(entry["status"] == "not downloaded" for entry in entries.values())
    return output.report(
        {"surveys": entries, "directory": cache_dir()},
        table(["name", "telescope", "MHz", "Jy ms", "bursts", "status"], rows),
        _TO_DOWNLOAD if missing else None,
    )


@surveys.command(sort_key=1)
def show(
    *sources: Annotated[str, flag("Surveys by name or file, or tables of bursts.")],
    survey: Annotated[tuple[str, ...], repeated("The same, as a flag.", "NAME|FILE")] = (),
    bursts: Annotated[bool, switch("Give every burst.")] = False,
    reading: TableFlags = TableFlags(),
    output: Output = Output(),
) -> Answer:
    """What a survey or a table of bursts holds, as frbzdm reads it."""
    from frbzdm.telescopes.registry import PAPER_SURVEYS

    entries: dict[str, Any] = {}
    parts: list[str] = []
    for source in (*sources, *survey) or PAPER_SURVEYS:
        found = [_about_survey(one) for one in reading.load(source)]
        for name, held, entry, text in found or [_about_table(reading, source)]:
            while name in entries:
                name += "_"
            rows = _rows(held if bursts else held[:_FIRST_ROWS])
            entries[name] = entry | ({"bursts": rows} if bursts else {})
            parts.append(text)
            if rows and not output.json:
                title = (
                    "" if len(rows) == len(held) else f"The first {len(rows)} (--bursts gives all)"
                )
                parts.append(table(list(rows[0]), map(dict.values, rows), title=title, specs=".6g"))
    return output.report({"surveys": entries}, *parts)


@surveys.command(sort_key=2)
def convert(
    source: Annotated[str, flag("A survey by name or file, or a table of bursts.")],
    /,
    *,
    survey: Annotated[
        str | None, flag("Give the bursts this survey's instrument.", "NAME|FILE")
    ] = None,
    days: Annotated[float | None, flag("Time in which the bursts were found.", "DAYS")] = None,
    snr_threshold: Annotated[
        float | None, flag("The bursts' S/N cut, if it is not that survey's.", "SNR")
    ] = None,
    skip_bad: Annotated[bool, switch("Leave out impossible rows.")] = False,
    reading: TableFlags = TableFlags(),
    output: Files = Files(),
) -> Answer:
    """Write a survey or a table of bursts as one self-contained ECSV file."""
    from frbzdm.io.ecsv import dumps
    from frbzdm.surveys.bursts import Bursts
    from frbzdm.telescopes import as_survey

    if output.out is None:
        raise InputError("Give the file to write with --out, such as --out survey.ecsv.")
    if output.out.suffix.lower() != ".ecsv":
        warn(f"{output.out} is written as ECSV.")
    if snr_threshold is not None and not survey:
        raise InputError("--snr-threshold changes the instrument: give that with --survey.")
    found = [] if survey else reading.load(source, days)
    paths = beside(output.out, [one.name for one in found], ".ecsv") if found[1:] else [output.out]
    files = [reserve_path(path) for path in paths]
    catalogue = None
    if survey:
        bare = {"base": as_survey(survey), "bursts": Bursts(), "snr_threshold": snr_threshold}
        base = as_survey(bare)
        threshold = base.instrument.snr_threshold
        catalogue = reading.catalogue(source, snr_threshold=threshold, skip_bad=skip_bad)
        settings = {"bursts": catalogue.bursts, "name": paths[0].stem, "source": Path(source).name}
        found = [as_survey({"base": base, **settings}, telescope=False)]
    elif not found:
        catalogue = reading.catalogue(source, skip_bad=skip_bad)
    if days is not None:
        if len(found) != 1:
            raise InputError("--days needs one survey: give the instrument with --survey.")
        found = [found[0].replace(days=days)]
    written: list[Survey | Bursts] = [catalogue.bursts] if catalogue and not found else [*found]
    for item, file in zip(written, files, strict=True):
        file.save_bytes(dumps(item).encode())
    n = len(catalogue.bursts) if catalogue else sum(len(one.bursts) for one in found)
    return output.report(
        {"n_bursts": n, "report": catalogue and _account(catalogue.report)},
        catalogue and catalogue.report.brief(),
        None if found else "It has no instrument; to use it as a survey, add --survey NAME|FILE.",
    )


@surveys.command(sort_key=3)
def download(
    *names: Annotated[str, flag("Only these, such as zdm, papers, connor2024 or eagle.")],
    url: Annotated[
        str | None, flag("A mirror of all the files (or FRBZDM_DATA_URL).", "URL")
    ] = None,
    directory: Annotated[
        Path | None, flag("Where to keep the files (or FRBZDM_DATA_DIR).", "FOLDER")
    ] = None,
    overwrite: Annotated[bool, switch("Restore edited files, keeping yours beside them.")] = False,
    output: Output = Output(),
) -> Answer:
    """Fetch zdm's public surveys and the public catalogues, so that they load by name."""
    from frbzdm.io import download as store

    with progress("Downloading", quiet=output.quiet) as update:
        folder, fetched = store.download(
            names, url=url, directory=directory, overwrite=overwrite, progress=update
        )
    elsewhere = folder.resolve() != store.cache_dir().resolve()
    known = store.registry()
    held = sum((folder / file).is_file() for file in known)
    return output.report(
        {"directory": folder, "files": held, "fetched": fetched},
        f"{folder} holds {held} of the {len(known)} files; {len(fetched)} were fetched now.",
        f"To load them by name, set FRBZDM_DATA_DIR={folder.resolve()}" if elsewhere else None,
    )


class _About(NamedTuple):
    """A survey or a table of bursts, for scripts (``entry``) and for people (``text``)."""

    name: str
    bursts: "Bursts"
    entry: dict[str, Any]
    text: str


def _about_table(reading: TableFlags, source: str) -> _About:
    bursts, report = reading.catalogue(source, skip_bad=True)
    entry, counts = _counts(bursts)
    columns = ", ".join(f"{key} from {header!r}" for key, header in report.columns.items())
    text = f"{report.brief()}\nColumns: {columns}.\n{counts}; no instrument."
    return _About(Path(report.file).stem, bursts, entry | {"report": _account(report)}, text)


def _about_survey(survey: "Survey") -> _About:
    from frbzdm.io.ecsv import checksum
    from frbzdm.quantities import UNITS

    entry, counts = _counts(survey.bursts)
    entry |= {"n_timed": survey.n_timed, "n_repeaters": survey.n_repeaters}
    entry |= {"settings": survey.settings(), "checksum": checksum(survey), "notes": survey.notes}
    entry["cuts"] = [cut.to_dict() for cut in survey.cuts]
    found = "no observing time, so no count term"
    if survey.days is not None:
        found = f"{survey.n_timed} sources found in {survey.days:.6g} days"
        found += f", {survey.n_repeaters} of them repeaters" if survey.n_repeaters else ""
    lines = [f"{survey.name}: {counts}; {found}."]
    if survey.source:
        lines.append(f"Source: {survey.source}")
    if survey.cuts:
        lines.append(f"Cuts: {'; '.join(cut.text for cut in survey.cuts)}")
    idle = {"name", "source", "notes"}
    if survey.instrument.width_max is None:
        idle |= {"wide_bursts", "width_max_smeared"}
    cells = [
        (key, _setting(survey, key, value), UNITS.get(key, ""))
        for key, value in entry["settings"].items()
        if key not in idle
    ]
    lines += ["", table(["setting", "value", "unit"], cells, specs=".6g")]
    if notes := [note for note in survey.notes if note == settled(note)]:  # the rest were warnings
        lines += ["", *notes]
    return _About(survey.name, survey.bursts, entry, "\n".join(lines))


def _counts(bursts: "Bursts") -> tuple[dict[str, Any], str]:
    """How many there are, as JSON and in words."""
    entry = {"n_bursts": len(bursts), "n_localised": int((bursts.z > 0).sum())}
    words = "{n_bursts} bursts, {n_localised} with a redshift".format(**entry)
    if n := len(bursts.images):
        return entry | {"n_images": n}, f"{words}, {n} with an image"
    return entry, words


def _setting(survey: "Survey", key: str, value: Any) -> Any:
    """A setting that is too long for a cell, in brief."""
    if key == "figures":
        return ", ".join(f"{k} = {x if isinstance(x, str) else f'{x:g}'}" for k, x in value.items())
    if isinstance(value, dict):
        return f"{getattr(survey.instrument, key, None) or getattr(survey, key)!r:.60}"
    if isinstance(value, list):
        return f"{len(value)} at DM_ISM {', '.join(number(dm) for dm, _ in value[:8])}"
    return value


def _account(report: "Report") -> dict[str, Any]:
    """What became of each row of a table."""
    return dataclasses.asdict(report) | report.to_dict() | {"kept": report.kept}


def _rows(bursts: "Bursts") -> list[dict[str, Any]]:
    """Each burst's values in the columns that hold anything."""
    from frbzdm.tabular import records

    snr = {"snr": bursts.extra["snr"]} if "snr" in bursts.extra else {}
    return records(bursts.filled_columns() | snr)
