"""Leaving out each term and each survey."""

from collections.abc import Mapping
from typing import Any

from frbzdm import plot
from frbzdm.analysis.fitting import fit
from frbzdm.analysis.omissions import leave_one_out
from frbzdm.reproduce import paper
from frbzdm.reproduce.findings import Findings
from frbzdm.reproduce.study import PRIORS, Study
from frbzdm.reproduce.targets import moved, ratio

_WITHOUT_COUNTS = {"gamma": -1.4, "sfr_n": 3.2}


def measure(study: Study) -> Findings:
    found = Findings(
        "Leaving out each term and survey",
        "Refitted under the spectral reading of alpha. The rows use the Gaussian prior.",
    )
    like = study.likelihood()
    best = fit(like.replace(without="p_n"), check=False)
    for name, value in _WITHOUT_COUNTS.items():
        target = moved(value, paper.BEST[name])
        found.claim(f"no_p_n.{name}", f"Without p_n: {name}", target, best.params[name])

    def counts(params: Mapping[str, float]) -> float:
        surveys = like.terms(**params).surveys
        parkes, fe = surveys["parkes_mb"].n_expected, surveys["askap_fe"].n_expected
        assert parkes and fe
        return parkes / fe

    text = "Without p_n: expected count of Parkes/Mb over that of ASKAP/FE"
    why = (
        "The ratio is steep in gamma and sfr_n, which are loose without the counts. With the "
        f"paper's -1.4 and 3.2, and its best fit otherwise, it is {counts(_WITHOUT_COUNTS):.2f}."
    )
    ours = counts({name: best.params[name] for name in paper.NAMES})
    found.claim("no_p_n.counts", text, ratio(5), ours, why)
    for prior in ["gaussian"] if study.quick else PRIORS:
        caption = f"Best fits with their 68% and 90% intervals, under the {prior} prior on alpha."
        found.figure(prior, caption, _drawn, study, prior)
    return found


def _drawn(study: Study, prior: str) -> Any:
    names = ("gamma", "sfr_n") if study.quick else paper.TABULATED
    return plot.leave_one_out(leave_one_out(study.fit(prior=prior), names))
