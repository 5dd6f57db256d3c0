"""The bursts that the paper's parameter sets predict, in redshift, DM and S/N."""

import numpy as np

from frbzdm import plot
from frbzdm.dispersion.given_z import macquart_relation
from frbzdm.predictions.detections import Detections
from frbzdm.reproduce import paper
from frbzdm.reproduce.claims import Findings, below, effect, fraction, ratio
from frbzdm.reproduce.paper import Study
from frbzdm.reproduce.thresholds import IDEAL, ln_energy, percentiles
from frbzdm.surveys.survey import Survey


def intrinsic(study: Study) -> Findings:
    """p(DM|z), and the bursts above a flat threshold."""
    found = Findings(
        "Before selection",
        "At the paper's best fit. The Macquart relation is the mean cosmic DM plus the median "
        "host's.",
    )
    population, z = study.population(), np.linspace(0, 5, 100)
    reach = np.interp(3000, macquart_relation(population, z), z)
    found.claim("z_of_3000", "Redshift of DM 3000 on the Macquart relation", ratio(3.2), reach)
    deeper = np.exp(np.diff(ln_energy(population, np.array([1.6, 3.2])))).item()
    text = "Threshold energy at z = 3.2 over that at z = 1.6"
    found.claim("depth", text, ratio(4), deeper, tests_model=False)

    draw = plot.dm_given_z_map
    found.figure("cosmic", "p(DM|z) of the cosmic DM alone.", draw, population, hosts=False)
    found.figure("with-hosts", "p(DM|z) with the hosts added.", draw, population)
    flat = Detections(
        population.replace(widths="zero"), Survey(name="1 Jy ms everywhere", instrument=IDEAL)
    )
    caption = "Bursts above a flat threshold of 1 Jy ms, with no beam, width or smearing."
    found.figure("flat", caption, plot.zdm_map, flat, macquart=True)
    return found


#: The least and the greatest share within z < 0.1, over the sets.
_NEARBY = {"askap_fe": (0.27, 0.48), "askap_ics": (0.14, 0.33), "parkes_mb": (0.03, 0.20)}


def sets(study: Study) -> Findings:
    """The DM and redshift distributions of the 15 parameter sets."""
    found = Findings(
        "The 15 parameter sets",
        "With the values in the paper's table: its best fit, each parameter at its two 90% limits "
        "(the variants in the figures), no evolution, and a minimum energy. The greatest redshift "
        "of a set is taken as its 99th percentile.",
    )
    shares = {
        survey: {name: study.detections(survey, name).fraction_below(0.1) for name in paper.SETS}
        for survey in paper.SURVEYS
    }
    for survey, title in paper.SURVEYS.items():
        own, ours = found.about(survey, title), shares[survey]
        ends = zip(("least", "greatest"), (min, max), _NEARBY[survey], strict=True)
        for end, pick, theirs in ends:
            text, best = f"{end} share within z < 0.1", ours[paper.BEST_FIT]
            own.claim(end, text, fraction(theirs), pick(ours.values()), without=best)
    text = "ASKAP/ICS: share within z < 0.1 at the best fit"
    found.claim("askap_ics.best", text, fraction(0.23), shares["askap_ics"][paper.BEST_FIT])
    own = found.about("askap_fe", "ASKAP/FE")
    farthest = [percentiles(study.detections("askap_fe", name).p_z(), 0.99) for name in paper.SETS]
    own.claim("z_all", "greatest redshift of every set is below", below(0.8), max(farthest))
    own.claim("z_most", "greatest redshift of most sets is below", below(0.6), np.median(farthest))
    rows = ([name, *(share[name] for share in shares.values())] for name in paper.SETS)
    found.table("Share within z < 0.1", ["Set", *paper.SURVEYS.values()], rows)

    def figure(name: str, caption: str, surveys: list[str], quantity: str) -> None:
        models, grey = study.stacked(surveys, paper.NAMED), study.stacked(surveys, paper.VARIANTS)
        found.figure(name, caption, plot.distribution, models, quantity, variants=[*grey.values()])

    figure("all-dm", "DM, with the surveys stacked.", list(paper.SURVEYS), "dm")
    for quantity, word in (("dm", "DM"), ("z", "redshift")):
        for survey, title in paper.SURVEYS.items():
            figure(f"{survey}-{quantity}", f"{title}: {word}.", [survey], quantity)
    return found


_S = np.geomspace(1, 100, 60)  # as many as the figure takes, so that they share a compilation
_EUCLIDEAN = -1.5
_SLOPES = {
    "askap_fe": {"best": -1.5, "flattest": -1.4, "steepest": -1.6},
    "parkes_mb": {"best": -1.3, "flattest": -1.3, "steepest": -1.7},
}


def source_counts(study: Study) -> Findings:
    """The source counts, and their slopes."""
    found = Findings(
        "Source counts",
        "Slopes of the cumulative counts, from s = 1 to 10 and from 10 to 100, over the 15 sets. "
        "Each is judged by its difference from the Euclidean -1.5.",
    )
    for survey, numbers in _SLOPES.items():
        own = found.about(survey, paper.SURVEYS[survey])
        seen = {name: study.detections(survey, name) for name in paper.SETS}
        ln_above = np.log([one.fraction_brighter(_S) for one in seen.values()])  # [set, s]
        decades = [np.interp(np.log([1, 10, 100]), np.log(_S), row) for row in ln_above]
        slopes, local = np.diff(decades) / np.log(10), np.diff(ln_above[0]) / np.log(_S[1])
        why = (
            "The paper reads approximate slopes off a figure. At the best fit our local slope is "
            f"{local[0]:.2f} at the threshold, and stays between {local.max():.2f} and "
            f"{local.min():.2f}."
        )
        among, where = (slopes[:, 1], " above s = 10") if survey == "parkes_mb" else (slopes, "")
        for key, text, ours in (
            ("best", "slope below s = 10 at the best fit", slopes[0, 0]),
            ("flattest", f"flattest slope{where}", among.max()),
            ("steepest", f"steepest slope{where}", among.min()),
        ):
            target = effect(ratio(numbers[key]), _EUCLIDEAN, 0.1)
            own.claim(key, text, target, ours, why, without=_EUCLIDEAN)
        models = {name: seen[name] for name in (paper.BEST_FIT, paper.WITH_EMIN)}
        style = {"variants": [seen[x] for x in paper.VARIANTS], "bursts": False, "flattened": True}
        caption = f"{paper.SURVEYS[survey]}: source counts over Euclidean ones."
        found.figure(survey, caption, plot.source_counts, models, **style)
    return found


_FARTHEST = {"askap_fe": 0.5, "askap_ics": 0.85, "parkes_mb": 2.2}
_HIGHEST_DM = {"170428": "askap_fe", "160102": "parkes_mb"}


def maps(study: Study) -> Findings:
    """The z-DM maps, and where the Macquart relation turns back."""
    found = Findings(
        "The z–DM distribution",
        "At the paper's best fit. The paper reads the greatest redshift off its maps; ours is the "
        "far end of the 99% contour. The Macquart relation turns back at the DM where the median "
        "of p(z|DM) peaks.",
    )
    turns = []
    for survey, title in paper.SURVEYS.items():
        own, seen = found.about(survey, title), study.detections(survey)
        own.claim("z_max", "greatest redshift", ratio(_FARTHEST[survey]), _far_end(seen, 0.99))
        found.figure(f"{survey}-zdm", f"{title}: p(z, DM).", plot.zdm_map, seen)
        turn = seen.turnover()
        median = percentiles(seen.rate.interp(dm=turn), 0.5) if np.isfinite(turn) else np.nan
        turns.append([title, turn, median])
    for survey, title in paper.SURVEYS.items():  # as a second row of figures
        draw, seen = plot.z_given_dm_map, study.detections(survey)
        found.figure(f"{survey}-z-given-dm", f"{title}: p(z|DM).", draw, seen)
    found.table("Where the relation turns back", ["Survey", "DM_EG", "Median z there"], turns)
    text = "Parkes/Mb: far end of the 50% contour is below"
    why = "The paper's 1 is read off a map, and our contour ends within {:.0%} of it."
    end = _far_end(study.detections("parkes_mb"), 0.5)
    found.claim("parkes_mb.half", text, below(1), end, why.format(abs(end - 1)))

    population, z, rows = study.population(), np.linspace(0, 5, 100), {}
    for name, survey in _HIGHEST_DM.items():
        bursts = study.surveys[survey].bursts
        dm = (bursts.dm - bursts.dm_ism)[bursts.name == name].item() - population.params["dm_halo"]
        naive = np.interp(dm, macquart_relation(population, z), z)
        p_z = study.detections(survey).rate.interp(dm=dm)
        rows[name] = [dm, *percentiles(p_z, [0.16, 0.5, 0.84]), naive]
    header = ["FRB", "DM_EG", "z, 16%", "z, median", "z, 84%", "z by the Macquart relation"]
    found.table("The bursts of highest DM", header, ([name, *rows[name]] for name in rows))
    *_, median, _, naive = rows["170428"]
    own = found.about("170428", "FRB 170428")
    own.claim("z", "median redshift is below", below(0.3), median, without=naive)
    own.claim("naive", "redshift by the Macquart relation", ratio(1), naive)
    return found


def _far_end(seen: Detections, share: float) -> float:
    """The highest redshift on the contour that holds a share of the detections."""
    (level,), ridge = seen.levels([share]), seen.rate.max("dm")
    last = np.flatnonzero(ridge >= level)[-1]
    around = ridge[last : last + 2][::-1]
    return float(np.interp(level, around, around["z"]))
