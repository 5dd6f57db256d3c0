"""Feedback from real bursts, and how far it rests on the priors and on the form of p(Δ).

    frbzdm surveys download
    python scripts/feedback.py sightlines|surveys

Each line is a row of a table in docs/gas.md: log10_mc and S(k) at z = 0, with 68% ranges.
"""

import dataclasses
import sys
import warnings
from pathlib import Path

import numpy as np

import frbzdm as fz
from frbzdm.engines.priors import parse_prior
from frbzdm.engines.space import values_at
from frbzdm.predictions.ensemble import Ensemble

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
K = [1, 5]
SHAPE = ["gas_theta", "gas_mu", "gas_delta", "gas_gamma", "star_eta", "star_eta_delta"]
#: The log-normal's draws of log10_mc are those of the whole density, moved to this mean and shrunk
#: by this factor. The weights allow for both, so they only save draws.
CENTRE, SHRINK = 13.75, 0.55


def show(label: str, posterior: Ensemble) -> str:
    """Print a row, and return it."""
    spectrum = fz.suppression(K, population=posterior, draws=256).draws[:, 0]
    cells = [label]
    for values, digits in zip([posterior.draws["log10_mc"], *spectrum.T], (1, 2, 2), strict=True):
        middle, low, high = (f"{x:.{digits}f}" for x in np.quantile(values, [0.5, 0.16, 0.84]))
        cells.append(f"{middle} ({low}–{high})")
    limit = np.quantile(posterior.draws["log10_mc"], 0.05)
    row = f"| {' | '.join(cells)} |"
    print(f"{row}  95% above {limit:.1f}", flush=True)
    return row


def reweighted(posterior: Ensemble, weight: np.ndarray) -> Ensemble:
    """Its draws, each repeated in proportion to its weight."""
    weight = weight / weight.sum()
    print(f"  The weights leave {1 / (weight @ weight):.0f} of {weight.size} draws.")
    rows = np.searchsorted(np.cumsum(weight), (np.arange(weight.size) + 0.5) / weight.size)
    return dataclasses.replace(posterior, draws={k: x[rows] for k, x in posterior.draws.items()})


def narrowed(posterior: Ensemble) -> Ensemble:
    """Under a prior on log10_mc from 12 to 15."""
    return reweighted(posterior, 1.0 * (abs(posterior.draws["log10_mc"] - 13.5) < 1.5))


def sightlines() -> None:
    """Connor et al.'s bursts."""
    run = fz.read_run(EXAMPLES / "feedback.toml")
    like, search = run.likelihood(), run.search()

    def sampled(like: fz.Likelihood = like, **changes: object) -> Ensemble:
        posterior = fz.sample(like, **search | changes)
        print(f"  ln evidence {posterior.ln_evidence:.2f}; converged: {posterior.converged}")
        return Ensemble.of(None, posterior, None, 10**6)

    show("Connor et al.", usual := sampled())
    show("log10_mc from 12 to 15", narrowed(usual))
    show("diffuse_scale flat", sampled(priors={}))
    show(
        "halos-lognormal",
        sampled(like.replace(population=like.population.replace(cosmic="halos-lognormal"))),
    )
    show("Six more of the gas free", sampled(free=[*run.free, *SHAPE]))


def surveys() -> dict[str, str]:
    """The shipped posterior, and its draws weighted for another prior or form; by its marker."""
    usual = Ensemble.of(None, "current", None, 10**6)
    mass, scale = usual.draws["log10_mc"], usual.draws["diffuse_scale"]
    flat = (scale < 1.2) / np.exp(parse_prior(usual.priors["diffuse_scale"]).ln_pdf(scale))
    rows = [
        "| Data | `log10_mc` | $S(1)$ | $S(5)$ |\n|---|---|---|---|",
        show("**Today's surveys**", usual),
        show("… `log10_mc` from 12 to 15", narrowed(usual)),
        show("… `diffuse_scale` flat, not `census`", reweighted(usual, flat)),
    ]

    data, names = fz.read_run(EXAMPLES / "current.toml").load_surveys(), tuple(usual.draws)
    moved = usual.draws | {"log10_mc": CENTRE + SHRINK * (mass - mass.mean())}
    ln_like = []
    for form, draws in ("halos", usual.draws), ("halos-lognormal", moved):
        like = fz.Likelihood(usual.population.replace(cosmic=form), data)
        ln_like.append(values_at(like.bind(names), names, np.transpose([*draws.values()])))
    weight = SHRINK * np.exp(ln_like[1] - ln_like[0])
    print(f"  ln evidence of the log-normal over the whole density: {np.log(weight.mean()):.1f}")
    other = reweighted(dataclasses.replace(usual, draws=moved), weight)
    prior = dataclasses.replace(usual, draws={"log10_mc": np.linspace(11, 16, 1000)})
    rows += [show("… `halos-lognormal`", other), show("None: the prior", prior)]
    return {"feedback": "\n".join(["", *rows, ""])}


if __name__ == "__main__":
    warnings.simplefilter("ignore", fz.FrbzdmWarning)
    {"sightlines": sightlines, "surveys": surveys}[sys.argv[1]]()
