"""``frbzdm sample``: the posterior."""

import math
from typing import Annotated, Any

from frbzdm.cli.fit import held
from frbzdm.cli.options import RunFile, Seed, StudyFlags, flag
from frbzdm.cli.output import Answer, Used, table
from frbzdm.cli.session import Resumable


def sample(
    run_file: RunFile = None,
    /,
    *,
    method: Annotated[
        str | None, flag("importance (the default; NUTS takes over if it fails) or nuts.", "NAME")
    ] = None,
    chains: Annotated[int, flag("Number of chains.", "N")] = 4,
    draws: Annotated[int, flag("Draws kept from each chain.", "N")] = 1000,
    warmup: Annotated[int, flag("Steps of each chain that tune the sampler.", "N")] = 300,
    target_accept: Annotated[
        float | None, flag("Use NUTS, at this acceptance rate (usually 0.8).", "P")
    ] = None,
    seed: Seed = 1,
    study: StudyFlags = StudyFlags(),
    output: Resumable = Resumable(),
) -> Answer:
    """Draw from the posterior of the free parameters."""
    import frbzdm as fz

    run = study.resolve(run_file)
    files = output.reserve("corner")
    lengths: dict[str, Any] = {"chains": chains, "draws": draws, "warmup": warmup}
    tuning = {"seed": seed, "method": method, "target_accept": target_accept, **lengths}
    with output.running("Sampling") as settings:
        post = fz.sample(run.likelihood(), **tuning, **run.search(), **settings)
    files.draw("corner", "corner", post)

    data = post.to_dict()
    derived = {f"{name} (derived)": figures for name, figures in data["derived"].items()}
    rows = [
        [name, s["median"], s["q16"], s["q84"], *s["hdi90"], s["ess"], s["r_hat"]]
        for name, s in (data["summary"] | derived).items()
    ]
    header = ["parameter", "median", "16%", "84%", "90% HDI from", "to", "ESS", "R-hat"]
    verdict = "converged" if post.converged else "NOT converged"
    how = f"by NUTS, {post.divergences} divergent"
    if post.method == "importance":
        how = f"by importance sampling, Pareto k {post.pareto_k:.2f}"
    if math.isfinite(post.ln_evidence):
        verdict += f".\nln evidence: {post.ln_evidence:.2f} +/- {post.ln_evidence_error:.2f}"
    return output.report(
        data,
        table(header, rows, specs=[*["#.4g"] * 6, ".0f", ".3f"]),
        f"{chains} x {draws} draws with seed {seed} {how}: {verdict}.\n"
        f"Priors: {'; '.join(f'{name} {prior}' for name, prior in post.priors.items())}",
        held(post),
        used=Used.study(post.likelihood, run, post.free),
    )
