"""The source counts, and their slopes."""

from typing import Any

import numpy as np

from frbzdm import plot
from frbzdm.reproduce import paper
from frbzdm.reproduce.findings import Findings
from frbzdm.reproduce.study import Study
from frbzdm.reproduce.targets import ratio

_S = np.geomspace(1, 100, 60)  # as many as the figure takes, so that they share a compilation


def measure(study: Study) -> Findings:
    found = Findings(
        "Source counts",
        "Slopes of the cumulative counts, from s = 1 to 10 and from 10 to 100, over the 15 sets.",
    )
    slopes = {}
    for survey in ("askap_fe", "parkes_mb"):
        for name in paper.SETS:
            above = study.detections(survey, name).fraction_brighter(_S)
            slopes[survey, name] = np.diff(np.interp([0, 1, 2], np.log10(_S), np.log10(above)))
        caption = f"{paper.SURVEYS[survey]}: source counts over Euclidean ones."
        found.figure(survey, caption, _drawn, study, survey)

    fe, parkes = (np.array([slopes[s, n] for n in paper.SETS]) for s in ("askap_fe", "parkes_mb"))
    first = study.detections("parkes_mb").fraction_brighter(_S)[1]
    why = (
        "The paper reads the slope off a figure. Ours steepens with s, from "
        f"{np.log(first) / np.log(_S[1]):.2f} at the threshold; over the sets its mean below "
        f"s = 10 runs from {parkes[:, 0].max():.2f} to {parkes[:, 0].min():.2f}."
    )
    for key, text, slope, ours in (
        ("askap_fe.best", "ASKAP/FE: slope below s = 10 at the best fit", -1.5, fe[0, 0]),
        ("askap_fe.flattest", "ASKAP/FE: flattest slope", -1.4, fe.max()),
        ("askap_fe.steepest", "ASKAP/FE: steepest slope", -1.6, fe.min()),
        ("parkes_mb.best", "Parkes/Mb: slope below s = 10 at the best fit", -1.3, parkes[0, 0]),
        ("parkes_mb.flattest", "Parkes/Mb: flattest slope above s = 10", -1.3, parkes[:, 1].max()),
        ("parkes_mb.steepest", "Parkes/Mb: steepest slope above s = 10", -1.7, parkes[:, 1].min()),
    ):
        found.claim(key, text, ratio(slope), ours, why if key == "parkes_mb.best" else "")
    return found


def _drawn(study: Study, survey: str) -> Any:
    models = {name: study.detections(survey, name) for name in (paper.BEST_FIT, paper.WITH_EMIN)}
    variants = [study.detections(survey, name) for name in paper.VARIANTS]
    return plot.source_counts(models, variants=variants, bursts=False, flattened=True)
