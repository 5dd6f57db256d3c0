"""How far the tables' redshifts lie from the full computation's, over bursts chosen to be hard.

    python scripts/table_accuracy.py [SURVEY...] [--bursts N] [--draws N] [--seed N]
                                     [--posterior NAME | --preset NAME] [--against fine]

Excess DMs run from 20 to 6000, DM_ISM from 15 to 600 and s from 1 to 400, all even in the
logarithm. A quarter of the bursts have no S/N. Half have a fluence, from 1 to 10 times that of
their S/N at the centre of the beam. The survey "none" is that of a fluence alone.
"""

import argparse
import warnings

import numpy as np

import frbzdm as fz
from frbzdm.predictions import fluences, prediction
from frbzdm.predictions.choice import DRAWS, Choice
from frbzdm.predictions.given import uncut
from frbzdm.telescopes import as_survey

LEVELS = (0.025, 0.05, 0.16, 0.5, 0.84, 0.95, 0.975)
FEW = 16  # bursts at a time, so that the full computation uses no table of its own


def hard_bursts(survey: fz.Survey, n: int, rng: np.random.Generator) -> fz.Bursts:
    ends = np.log([[20, 15, 1, 1, 400], [6000, 600, 400, 10, 2000]])
    excess, dm_ism, s, off_axis, frequency = np.exp(rng.uniform(*ends, (n, 5))).T
    rows, place = np.arange(n), {"dm": excess + dm_ism, "dm_ism": dm_ism}
    if survey is fluences.ANY_TELESCOPE:
        limits = rows % 4 == 0
        return fz.Bursts(
            **place, fluence=s / off_axis, frequency=frequency, fluence_is_limit=limits
        )
    fluence = np.where(rows < n // 2, np.nan, survey.instrument.threshold * s * off_axis)
    return fz.Bursts(**place, s=np.where(rows % 4, s, np.nan), fluence=fluence)


def compare(choice: Choice, full: Choice, survey: fz.Survey, bursts: fz.Bursts) -> str:
    error = fluences.error_for(survey, bursts, None)
    sky = prediction._sky(choice, survey)
    read, _ = prediction._read(choice, sky, survey, bursts, error, prediction._NODES)
    quick = np.array([read.grid.quantile(read.mass, q) for q in LEVELS])
    served, gaps = np.flatnonzero(np.isfinite(quick[0])), []
    for rows in np.split(served, range(FEW, len(served), FEW)):
        found = prediction.predict(full, survey, bursts[rows], error)
        gaps += list(np.abs(quick[:, rows] / [found.quantile(q) for q in LEVELS] - 1).max(0))
    worst = served[np.argmax(gaps)]
    return (
        f"the tables answer {len(served)} of {len(bursts)}; median {np.median(gaps):.2%}, worst "
        f"{np.max(gaps):.2%} at DM {bursts.dm[worst]:.0f}, DM_ISM {bursts.dm_ism[worst]:.0f}, "
        f"s {bursts.s[worst]:.3g}, fluence {bursts.fluence[worst]:.3g}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("surveys", nargs="*", default=["askap_ics", "chime", "none"])
    parser.add_argument("--bursts", type=int, default=96)
    parser.add_argument("--draws", type=int, default=DRAWS)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--posterior")
    parser.add_argument("--preset")
    parser.add_argument("--against", default="default", help="the full computation's resolution")
    options = parser.parse_args()
    warnings.simplefilter("ignore", fz.FrbzdmWarning)
    sets = options.preset, options.posterior, None, options.draws
    choice = Choice.of(*sets)
    full = Choice.in_full(Choice.of(*sets, resolution=options.against).ensemble)
    rng = np.random.default_rng(options.seed)
    for name in options.surveys:
        survey = fluences.ANY_TELESCOPE if name == "none" else uncut(as_survey(name))
        bursts = hard_bursts(survey, options.bursts, rng)
        print(f"{name}: {compare(choice, full, survey, bursts)}", flush=True)


if __name__ == "__main__":
    main()
