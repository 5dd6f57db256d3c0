"""The test of Wilks' theorem in the maximum energy."""

import numpy as np

from frbzdm import plot
from frbzdm.analysis.fitting import fit
from frbzdm.analysis.pseudo import pseudo_experiments
from frbzdm.reproduce import paper
from frbzdm.reproduce.findings import Findings
from frbzdm.reproduce.study import Study
from frbzdm.reproduce.targets import below

_NAME = "log10_emax"


def measure(study: Study) -> Findings:
    mocks = 300 if study.quick else 10_000
    found = Findings(
        "Wilks' theorem",
        f"{mocks:,} mocks of the three surveys, fitted in {_NAME} alone. The other parameters are "
        "the paper's, and the truth is the best fit to the data given those. The paper finds "
        "estimates that are biased low, and intervals that cover too little. Mocks need a "
        "normalised p_s, so both conventions use one here.",
    )
    others = {name: paper.BEST[name].paper for name in paper.NAMES if name != _NAME}
    best = fit(study.likelihood(), fixed=others, check=False)
    result = pseudo_experiments(best, _NAME, mocks=mocks, points=1, seed=study.seed)
    bias = np.median(result.mocks["estimate"] - result.mocks["truth"])
    found.claim("bias", "Median estimate less the truth is below", below(0), bias)
    for level in (0.68, 0.9):
        text = f"Coverage of the {level:.0%} interval is below"
        ours, error = result.wilks_coverage(level).item(), np.sqrt(level * (1 - level) / mocks)
        why = (
            f"Ours is {(ours - level) / error:.1f} binomial errors of {error:.3f} above the level. "
            "The paper does not give a figure, only that the intervals may cover too little."
        )
        found.claim(f"{100 * level:.0f}", text, below(level), ours, why)
    caption = "The likelihood ratio D of the data and of the mocks, and the mocks' best fits."
    found.figure("mocks", caption, plot.pseudo_experiments, result)
    return found
