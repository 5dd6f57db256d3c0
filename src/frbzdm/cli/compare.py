"""``frbzdm compare``: models side by side, by likelihood ratio and by evidence."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from frbzdm.cli.options import Seed, StudyFlags, flag, switch, warn_ignored
from frbzdm.cli.output import Answer, Used, table
from frbzdm.cli.session import Resumable, given
from frbzdm.errors import InputError
from frbzdm.io.text import is_toml

_COLUMNS = {
    "n_free": ("free", ".0f"),
    "ln_like": ("ln L", ".3f"),
    "ln_ratio": ("ln ratio", ".3f"),
    "p_value": ("p (Wilks)", ".3g"),
    "aic": ("AIC", ".2f"),
    "ln_evidence": ("ln Z", ".2f"),
    "ln_evidence_error": ("error", ".2f"),
    "ln_bayes": ("ln Bayes factor", ".2f"),
}


def compare(
    *files: Annotated[Path, flag("Two or more run files (.toml) or saved fits.")],
    evidence: Annotated[bool, switch("Also compute evidences, by importance sampling.")] = False,
    live_points: Annotated[int, flag("Effective points behind each evidence.", "N")] = 2000,
    seed: Seed = 1,
    study: StudyFlags = StudyFlags(),
    output: Resumable = Resumable(),
) -> Answer:
    """Compare models of the same bursts with the first one.

    Run files are fitted, with the flags applied to each.
    """
    import frbzdm as fz
    from frbzdm.studies.comparing import as_fit

    if len(files) < 2 or len(set(files)) < len(files):
        raise InputError("Give two or more different run files or saved fits to compare.")
    stored = [file for file in files if not is_toml(file)]
    if stored and study != StudyFlags():
        raise InputError(f"Flags cannot change the model or data of {stored[0]}, a finished fit.")
    if not evidence:
        warn_ignored(given("live_points", "seed", "workers", "scheduler"), "there is no --evidence")
    output.reserve()
    runs = {file: study.resolve(file) for file in files if file not in stored}
    likes = {file: run.likelihood() for file, run in runs.items()}  # find every fault first
    done = {file: as_fit(file) for file in stored}
    with output.running("Comparing") as settings:
        done |= {file: fz.fit(likes[file], **run.search()) for file, run in runs.items()}
        fits = {str(file): done[file] for file in files}
        result = fz.compare(fits, evidence=evidence, seed=seed, live_points=live_points, **settings)

    used = {
        name: replace(Used.likelihood(best.likelihood, f"best fit of {name}"), params=best.params)
        for name, best in fits.items()
    }
    keys = [key for key in _COLUMNS if key in result.models[str(files[0])]]
    header, specs = zip(("model", ""), *(_COLUMNS[key] for key in keys), strict=True)
    rows = [[name, *(figures[key] for key in keys)] for name, figures in result.models.items()]
    described = (one.text(verbose=True) for one in used.values())
    return output.report(
        {"models": {name: figures | used[name].data() for name, figures in result.models.items()}},
        table(header, rows, specs=specs),
        "\n\n".join(described) if output.verbose else "--verbose lists the models.",
    )
