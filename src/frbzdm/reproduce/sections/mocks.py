"""The paper's two tests against mock surveys."""

from functools import partial
from typing import Any

import numpy as np
from scipy.stats import kstwo

from frbzdm import plot
from frbzdm.engines.intervals import ProfileCurve
from frbzdm.engines.space import values_at
from frbzdm.engines.tasks import Runner
from frbzdm.reproduce import paper
from frbzdm.reproduce.claims import Findings, below, p_value
from frbzdm.reproduce.paper import Study
from frbzdm.results.result import Setup
from frbzdm.studies.goodness import CheckResult, check
from frbzdm.studies.mock_fits import PseudoExperiments, experiments, normalised
from frbzdm.studies.problem import Problem

_TESTS = {"dm": "DMs of all surveys", "askap_ics:z": "redshifts of ASKAP/ICS"}
_P_VALUES = {paper.BEST_FIT: (0.07, 0.42), paper.NO_EVOLUTION: (0.08, 0.06)}


def goodness(study: Study) -> Findings:
    """Kolmogorov-Smirnov tests of the DMs and redshifts."""
    mocks = 2000 if study.quick else 10_000
    found = Findings(
        "Goodness of fit", f"At the paper's parameter sets, from {mocks:,} mocks of each survey."
    )
    at_best: dict[str, float] = {}
    for name, p_values in _P_VALUES.items():
        result = check(study.likelihood(), fixed=paper.SETS[name], mocks=mocks, seed=study.seed)
        own = found.about(name.lower().replace(" ", "_"), name)
        for (test, what), theirs in zip(_TESTS.items(), p_values, strict=True):
            key, why = test.rpartition(":")[2], partial(_why, study, name, test, result)
            ours, without = result.p_values[test], at_best.get(test, np.nan)
            own.claim(key, f"p of the {what}", p_value(theirs), ours, why, without=without)
        if name == paper.BEST_FIT:
            at_best = result.p_values
            caption = "Every test at the best fit. The bands hold 90% of the mocks."
            found.figure("tests", caption, plot.goodness, result)
    for quantity, surveys in (("dm", list(paper.SURVEYS)), ("z", ["askap_ics"])):
        caption = f"Cumulative {'DMs' if quantity == 'dm' else 'redshifts'}."
        draw = partial(plot.distribution, study.stacked(surveys, paper.NAMED), cumulative=True)
        found.figure(f"cumulative-{quantity}", caption, draw, quantity)
    return found


def _why(study: Study, name: str, test: str, result: CheckResult) -> str:
    (verdict,) = (verdict for verdict in result.tests if verdict.key == test)
    note = ""
    if verdict.survey is None:
        note = (
            "zdm 0.1 draws each mock from one stacked distribution, where ours keep each survey's "
            f"number of bursts; its way gives {kstwo.sf(verdict.distance, verdict.n):.3f}. "
        )
    if name != paper.BEST_FIT:
        return note and f"{note}The rest of the difference is unexplained."
    earlier = check(study.likelihood(), fixed=paper.EARLIER, mocks=4000, seed=study.seed).p_values
    both = " and ".join(f"{earlier[key]:.2f}" for key in _TESTS)
    return f"{note}{paper.AT_EARLIER} our p-values for DM and z are {both}."


_NAME = "log10_emax"
_QUICK, _FULL = 400, 4000  # mocks
_ERRORS = 2  # of the mocks, by which an effect must show; otherwise chance would pass half the time


def coverage(study: Study) -> Findings:
    """The test of Wilks' theorem in the maximum energy."""
    mocks = _QUICK if study.quick else _FULL
    found = Findings(
        "Wilks' theorem",
        f"{mocks:,} mocks of the three surveys, drawn at the paper's best fit and fitted in "
        f"{_NAME} alone. The paper finds estimates that are biased low, and intervals that may "
        "cover too little. Mocks follow a normalised p_s, so both conventions use one here.",
    )
    result = _experiments(study, mocks)
    misses = (result.mocks["estimate"] - result.mocks["truth"]).values
    error = 1.25 * misses.std() / np.sqrt(mocks)
    why = f"The median's error is about {error:.3f}. The mean is {misses.mean():.3f}."
    text = "Median estimate less the truth is below"
    found.claim("bias", text, below(0, _ERRORS * error), np.median(misses), why, without=0)
    for level in (0.68, 0.9):
        text = f"Coverage of the {level:.0%} interval is below"
        ours, error = result.wilks_coverage(level).item(), np.sqrt(level * (1 - level) / mocks)
        why = (
            f"Ours is {(ours - level) / error:+.1f} binomial errors of {error:.3f} from the level. "
            "The paper gives no number. Its code's p_s was not normalised, which could itself "
            "spoil the coverage."
        )
        target = below(level, _ERRORS * error)
        found.claim(f"{100 * level:.0f}", text, target, ours, why, without=level)
    caption = (
        "The likelihood ratio D of the data, whose best fit moves up once p_s is normalised; that "
        "of the mocks; and the mocks' best fits."
    )
    found.figure("mocks", caption, _drawn, result)
    return found


def _drawn(result: PseudoExperiments) -> Any:
    figure = plot.pseudo_experiments(result)
    ax = figure.axes[0]
    ax.set_xlim(left=min(ax.get_xlim()[0], paper.BEST[_NAME].paper - 0.1))
    return figure


def _experiments(study: Study, mocks: int) -> PseudoExperiments:
    """As `frbzdm.pseudo_experiments`, but with the paper's value as the truth, not our best fit."""
    others = {name: paper.BEST[name].paper for name in paper.NAMES if name != _NAME}
    like = study.likelihood().replace(population=normalised(study.population()))
    problem, truth = Problem.of(like, fixed=others), np.array([[paper.BEST[_NAME].paper]])
    values = np.linspace(41, 43.4, 97)
    ln_like = values_at(problem.bind(), problem.names, values[:, None])
    return PseudoExperiments(
        setup=Setup.of(like),
        settings={"name": _NAME},
        params={_NAME: values[ln_like.argmax()]},
        curve=ProfileCurve(values, ln_like.max() - ln_like),
        mocks=experiments(problem, _NAME, truth, mocks, study.seed, Runner())[0],
    )
