"""``frbzdm redshift``: the redshifts of bursts from their DMs."""

import dataclasses
import os
import stat
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Group

from frbzdm.cli.options import (
    TABLE,
    RowFlags,
    flag,
    flags,
    repeated,
    split_table,
    switch,
    warn_ignored,
)
from frbzdm.cli.output import Answer, Used, number, table
from frbzdm.cli.predicting import PosteriorFlags, TelescopeFlags
from frbzdm.cli.session import Files, given
from frbzdm.errors import InputError, warn
from frbzdm.files import STDIN

if TYPE_CHECKING:
    from frbzdm.predictions.redshifts import Redshifts

BURST = Group("The burst", sort_key=0)
IMAGE = Group("An image of its host", sort_key=0.7)
_ANSWER = Group("More in the answer", sort_key=0.8)
_LONG = 200  # rows; beyond these, each burst gets only one line
_GLIMPSE = 5  # rows of a long table that a file holds whole

IsmModel = Annotated[
    str, flag("For DM_ISM from a position: ne2001, ne2025 or ymw16.", "NAME", group=BURST)
]
FluenceError = Annotated[
    float | None, flag("0 is exact; the default is fitted to known hosts.", "DEX", group=BURST)
]
#: For each column of a table, its heading, its key in a row, and its format.
_Columns = list[tuple[str, str, str]]


@flags(BURST)
class BurstFlags:
    """One burst, as `frbzdm.redshift` and `frbzdm.associate` take it."""

    dm: Annotated[float | None, flag("Total observed DM, in pc cm^-3.", "DM")] = None
    dm_ism: Annotated[float | None, flag("Galactic ISM's part; else by position.", "DM")] = None
    ra: Annotated[str | None, flag("Its position: degrees, or hh:mm:ss.", "ANGLE")] = None
    dec: Annotated[str | None, flag("Degrees, or dd:mm:ss.", "ANGLE")] = None
    s: Annotated[float | None, flag("S/N over the survey's threshold.", "S")] = None
    snr: Annotated[float | None, flag("Or the S/N itself.", "SNR")] = None
    fluence: Annotated[
        float | None, flag("In Jy ms. With --frequency, it stands in for a telescope.", "F")
    ] = None
    fluence_is_limit: Annotated[bool | None, switch("It is not corrected for the beam.")] = None
    name: Annotated[str | None, flag("Its name.", "TEXT")] = None


@flags(IMAGE)
class DepthFlags:
    """How deep an image of its host is."""

    depth: Annotated[
        str | None, flag("r of 50% completeness, or fors2, legacy or pan-starrs.", "MAG|NAME")
    ] = None
    depth_softness: Annotated[float | None, flag("That survey's, or 0.55.", "MAG")] = None


@flags(BURST)
class LocalisedFlags(BurstFlags):
    """The same, with more ways to place it."""

    gl: Annotated[str | None, flag("Galactic longitude, in place of --ra.", "ANGLE")] = None
    gb: Annotated[str | None, flag("And latitude.", "ANGLE")] = None
    z: Annotated[
        float | None, flag("A known redshift: for the energy, and the DM's parts.", "Z")
    ] = None


def redshift(
    *files: Annotated[str, flag("A table of bursts or a VOEvent; - for stdin. Or a run file.")],
    burst: LocalisedFlags = LocalisedFlags(),
    fluence_error: FluenceError = None,
    foreground: Annotated[
        Path | None, flag("Halos near the sightline, as for budget.", "FILE", group=BURST)
    ] = None,
    ism_model: IsmModel = "ne2001",
    ignore_snr: Annotated[bool, switch("Do not read its S/N or s.", group=TABLE)] = False,
    image: DepthFlags = DepthFlags(),
    chosen: RowFlags = RowFlags(),
    keep_columns: Annotated[
        bool, switch("Copy its other columns to the answer.", group=TABLE)
    ] = False,
    level: Annotated[
        tuple[float, ...],
        repeated("Add the interval and the upper limit at this level, as 0.9.", "P", group=_ANSWER),
    ] = (),
    p_z: Annotated[bool, switch("Add p(z) itself, on a grid of redshifts.", group=_ANSWER)] = False,
    telescope: TelescopeFlags = TelescopeFlags(),
    model: PosteriorFlags = PosteriorFlags(),
    output: Files = Files(),
) -> Answer:
    """The redshift of a burst, or of each in a table, from its total DM.

    It needs one --survey, or else --fluence and --frequency; an alert names its own telescope.
    With a table, --dm-ism and --frequency serve the rows that have none. --depth adds the chance
    that such an image shows the host.

    --out takes a table (.csv, .ecsv) or a figure (.pdf, .png, .svg).
    """
    from frbzdm.predictions import redshifts
    from frbzdm.predictions.given import amend

    run_file, source = split_table(files)
    if source is None and burst == LocalisedFlags() and _is_redirected():
        source = STDIN
    for value in level:
        if not 1e-6 <= value <= 1 - 1e-6:  # the grid of p(z) ends where 1e-7 is left
            hint = f" For {value:g}%, give {value / 100:g}." if 1 < value < 100 else ""
            raise InputError(f"--level is from 0.000001 to 0.999999, not {value:g}.{hint}")
    run = model.resolve(run_file)
    survey, frequency = telescope.or_frequency(run)
    surveys = [survey] if survey else []
    out = output.reserve_table("p_z")
    curves = out.beside("p_z") if p_z and out.path else None
    to_screen = not (output.json or out.path)
    numbers, report = dict(vars(burst)), None
    if source is not None:
        if to_screen and (p_z or keep_columns):
            raise InputError(
                "For a table, --p-z and --keep-columns need --json, or --out with .csv or .ecsv."
            )
        bursts, report = chosen.read(
            source,
            unread=("s", "snr") if ignore_snr else (),
            snr_threshold=survey and survey.instrument.snr_threshold,
            dm_ism=burst.dm_ism,
            ism_model=ism_model,
            skip_bad=True,
        )
        numbers |= {} if amend(bursts) else {"dm_ism": None}
        if others := [k for k, v in numbers.items() if v is not None and k not in amend(bursts)]:
            names = ", ".join(f"--{key}" for key in others).replace("_", "-")
            raise InputError(f"Give a table of bursts ({source}) or {names}, not both.")
        numbers["bursts"] = bursts
        for row in report.left_out:
            warn(f"{source}: left out {row}")
    elif ignore_snr or keep_columns or chosen != RowFlags():
        names = "--column, --ignore-snr, --keep-columns, --cut, --one-per-source and --sheet"
        raise InputError(f"{names} are for a table of bursts.")
    elif burst.dm_ism is not None:
        warn_ignored(given("ism_model"), "--dm-ism is given")

    sets = model.choice(run, surveys)
    numbers |= {"frequency": frequency, "fluence_error": fluence_error, "foreground": foreground}
    result = redshifts.redshift(survey, **numbers, ism_model=ism_model, population=sets)
    found = result.columns(**vars(image), levels=level)
    used = Used.averaged(sets, run, [result.survey])
    kept = _other_columns(result, report.columns, found) if keep_columns and report else {}
    account = dataclasses.replace(report, unread=()).summary() if report else []
    out.save_table(found | kept, used.data(), notes=account[1:], verbatim=kept)
    if curves:
        curves.save_table(_row_a_node(result), used.data(), notes=account[1:])
    out.draw("p_z", "redshifts", result)

    data = result.to_dict(found | kept, p_z=p_z) | (report.to_dict() if report else {})
    if output.json:
        return output.report(data, used=used)
    levels = {f"{100 * value:.6g}%": redshifts.level_keys(value) for value in level}
    parts = _tables(data["bursts"], f"Redshifts for {result.survey.name}", levels, out.path)
    if p_z and to_screen:
        nodes = zip(*data["bursts"][0]["p_z"].values(), strict=True)
        parts.append(table(["z", "p(z)", "P(below z)"], nodes))
    words = f"{report.file}: " + "\n".join(account) if report else None
    words = None if amend(result.bursts) else words  # an alert has no rows to account for
    return output.report(data, *parts, words, used=used, telegram=data["telegram"])


def _is_redirected() -> bool:
    """Whether standard input is a pipe or a file, as when a broker hands over an alert."""
    with suppress(OSError):
        return not stat.S_ISCHR(os.fstat(0).st_mode)
    return False


def _row_a_node(result: "Redshifts") -> dict[str, Any]:
    """p(z) as a table, with a row for each redshift of each burst that was answered."""
    curves = result.curves()
    rows, nodes = (curves["p_z"] >= 0).nonzero()
    found = {key: values[rows, nodes] for key, values in curves.items()}
    return {"burst": rows + 1, "name": result.bursts.name[rows], **found}


def _other_columns(
    result: "Redshifts", read: Iterable[str], answer: Collection[str]
) -> dict[str, Any]:
    """What the table had and the answer lacks: first as understood, then as it stood."""
    from frbzdm.surveys.foreground import COLUMN

    ours, extra = result.bursts.columns(), result.bursts.extra
    kept = {key: ours[key] for key in read if key in ours and key not in (*answer, *extra)}
    for name, values in extra.items():
        if name == COLUMN:  # the halos of --foreground
            continue
        while name in (*answer, *kept, "params_from", "warnings", "p_z"):
            name = f"input_{name}"
        kept[name] = values
    return kept


def _band(heading: str, key: str, spec: str) -> _Columns:
    ends = {heading: "median", "16%": "q16", "84%": "q84"}
    return [(name, f"{key}_{end}", spec) for name, end in ends.items()]


#: The further tables, by title. Each lists the bursts that have its second column.
_OTHERS: dict[str, _Columns] = {
    "The host's magnitude": [
        *_band("median r", "host_mag", ".1f"),
        ("depth for 90%", "depth_90", ".1f"),
        ("chance seen", "p_host_seen", ".2f"),
    ],
    "Implied energies": [("Jy ms", "fluence", ".5g"), *_band("log10 erg", "log10_energy", ".2f")],
    "Split of the DM (the host's in its rest frame)": [
        ("z", "z", ".5g"),
        *_band("cosmic", "dm_cosmic", ".1f"),
        *_band("host", "dm_host", ".1f"),
    ],
}


def _tables(
    rows: list[dict[str, Any]], title: str, levels: Mapping[str, Iterable[str]], file: Path | None
) -> list[str]:
    """The redshifts, then whatever else is known. Many bursts take no more than a line each."""
    if (is_long := len(rows) > _LONG) and file:
        rest = f"These are the first {_GLIMPSE} of {len(rows):,} bursts; {file} has them all."
        return [*_tables(rows[:_GLIMPSE], title, levels, None), rest]
    main = [(name, name.lower(), ".5g") for name in ("DM", "DM_ISM", "DM_EG")]
    main += [("s", "s", ".3g"), *_band("median z", "z", "#.3g"), ("95% limit", "z_q95", "#.3g")]
    for label, keys in levels.items():
        main += zip((f"{label} from", "to", f"{label} limit"), keys, ["#.3g"] * 3, strict=True)

    def having(key: str) -> list[dict[str, Any]]:
        return [row for row in rows if number(row[key]) != "-"]

    more = []
    for caption, columns in _OTHERS.items():
        if known := having(columns[1][1]):
            filled = [column for column in columns if having(column[1])]
            if is_long:
                main += filled
            else:
                more.append(table(*_cells(known, filled), title=caption))
    header, cells = _cells(rows, main)
    for line, row in zip(cells, rows, strict=True):
        line.append(
            "not answered" if row["problem"] else "past the turn" if row["past_turn"] else ""
        )
    return [table([*header, ""], cells, title=title), *more]


def _cells(rows: list[dict[str, Any]], columns: _Columns) -> tuple[list[str], list[list[str]]]:
    def cell(row: dict[str, Any], key: str, spec: str) -> str:
        text = number(row[key], spec)
        is_limit = row["fluence_is_limit"] and key.startswith(("fluence", "log10_energy"))
        return f">{text}" if is_limit and text != "-" else text

    lines = [[row["name"], *(cell(row, key, spec) for _, key, spec in columns)] for row in rows]
    return ["burst", *(heading for heading, _, _ in columns)], lines
