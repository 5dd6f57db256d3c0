"""``frbzdm score``: test predicted redshifts on known hosts."""

import dataclasses
from typing import Annotated, Any

from frbzdm.cli.options import RowFlags, flag, split_table
from frbzdm.cli.output import Answer, Used, number, table
from frbzdm.cli.predicting import PosteriorFlags, TelescopeFlags
from frbzdm.cli.redshift import FluenceError, IsmModel
from frbzdm.cli.session import Files
from frbzdm.errors import InputError

_OUTCOMES = "{found} of {n} searches found a redshift, where {expected:.1f} are expected."
_NO_DEPTH = "Known hosts are nearer than the rest. To allow for that in {}, give --depth."


def score(
    *files: Annotated[str, flag("A table of bursts with redshifts, and perhaps a run file.")],
    use_snr: Annotated[bool, flag("Give p(z) the S/N.", negative="--ignore-snr")] = True,
    depth: Annotated[  # cyclopts would read "none" as None, if that were allowed
        str,
        flag(
            "Of the hosts' images, or none. By default, each telescope's.",
            "MAG|NAME",
            show_default=False,
        ),
    ] = "",
    fluence_error: FluenceError = None,
    ism_model: IsmModel = "ne2001",
    chosen: RowFlags = RowFlags(),
    telescope: TelescopeFlags = TelescopeFlags(),
    model: PosteriorFlags = PosteriorFlags(),
    output: Files = Files(),
) -> Answer:
    """How well a posterior or a preset foretells the redshifts of known hosts.

    A table names each burst's telescope in a column "survey" or "telescope", and --survey serves
    the rows that name none. A row with neither needs a fluence and a frequency. With no table, the
    bursts of each --survey are scored.

    --out takes a table (.csv, .ecsv) or a figure (.pdf, .png, .svg).
    """
    import numpy as np

    from frbzdm.predictions import scores

    run_file, source = split_table(files)
    run = model.resolve(run_file)
    out = output.reserve_table("score")
    bursts = report = None
    if source is not None:
        unread = () if use_snr else ("s", "snr")
        bursts, report = chosen.read(source, unread, ism_model=ism_model, skip_bad=True)
        report.warn()
        survey, frequency = telescope.or_frequency(run)
        surveys = [survey] if survey else []
    elif not run.surveys:
        raise InputError("Give a table of bursts with redshifts, or a --survey that has some.")
    elif (chosen, telescope) != (RowFlags(), TelescopeFlags()):
        raise InputError("--column, the cuts and the telescope's flags are for a table of bursts.")
    else:
        surveys, frequency = run.load_surveys(), None
    sets = model.choice(run, surveys)
    result = scores.score(
        surveys or None,
        bursts,
        use_snr=use_snr,
        depth=depth or None,
        frequency=frequency,
        fluence_error=fluence_error,
        population=sets,
    )
    data: dict[str, Any] = result.to_dict() | {"use_snr": use_snr, "depth": depth or None}
    data["cuts"] = report.to_dict()["cuts"] if report else []
    data["left_out"] += report.to_dict()["left_out"] if report else []
    used = Used.averaged(sets, run)
    used = dataclasses.replace(used, model={**used.model, "surveys": list(data["surveys"])})
    notes = report.losses() if report else ()
    out.save_table(result.columns(), used.data(), notes=notes)
    out.draw("score", "score", result)

    parts = data["surveys"] | ({"all": result.summary()} if len(data["surveys"]) > 1 else {})
    no_depth = dict.fromkeys(result.survey[np.isnan(result.depth)].tolist())
    specs = (".0f", ".2f", ".2g", ".2f", ".0%", ".0%")
    rows = [[name, *map(number, figures.values(), specs)] for name, figures in parts.items()]
    return output.report(
        data,
        table(["", "bursts", "mean u", "KS p", "mean ln p(z)", "in 68%", "in 90%"], rows),
        "u is the share of p(z) below the known z. If p(z) is right, its mean is 0.5 ± "
        f"{(12 * len(result)) ** -0.5:.2f} here; less means that the predictions are too high.",
        data["outcomes"] and _OUTCOMES.format(**data["outcomes"]),
        _NO_DEPTH.format(", ".join(no_depth)) if no_depth and not depth else None,
        report.brief() if report and report.cuts else None,
        used=used,
    )
