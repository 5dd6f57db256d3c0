"""Do fits recover the feedback, and what does taking the DM as log-normal do to it?

    python scripts/feedback_mocks.py [--mocks N] [--sizes N ...]

Mock sightlines have a mean redshift of 0.5, and are drawn from the whole density. Each is fitted
with both forms, with log10_mc and the hosts free. An interval is that of the profile likelihood.
docs/gas.md has the figures.
"""

import argparse
import warnings

import numpy as np

import frbzdm as fz
from frbzdm.studies.mock_fits import likelihood_ratios, wilks
from frbzdm.studies.problem import Problem

FORMS = ("halos", "halos-lognormal")
HUGE = 100_000  # one mock of this size measures the bias that no amount of data removes


def sightlines(size: int) -> fz.Sightlines:
    """With their redshifts, and DMs still to be drawn."""
    z = np.random.default_rng(size).gamma(2, 0.25, size)
    return fz.Sightlines(dm=np.full(size, 1000), dm_ism=35, z=np.minimum(z, 4))


def coverage(truth: fz.Population, form: str, size: int, count: int) -> str:
    """The median and scatter of the fits, and how often their intervals hold the truth."""
    like = fz.Likelihood(truth.replace(cosmic=form), sightlines=sightlines(size))
    problem = Problem.of(like)
    x = np.array([truth.params[name] for name in problem.names])
    rng = np.random.default_rng([size, int(truth.params["log10_mc"])])
    mocks = like.bind_mocks(truth, count, rng, problem.names, problem.fixed, like.population)
    found = [likelihood_ratios(f, problem.space, x, ["log10_mc"], ()) for f in mocks]
    ratios = np.array([ratio[0] for ratio, _ in found])
    fits = [best.x[problem.names.index("log10_mc")] for _, best in found]
    low, median, high = np.percentile(fits, [16, 50, 84])
    covered = ", ".join(f"{np.mean(ratios < wilks(level)):.0%}" for level in (0.68, 0.95))
    failed = sum(not best.converged for _, best in found)
    return f"{median:.2f} ± {(high - low) / 2:.2f}; 68% and 95% cover {covered}; {failed} failed"


def main() -> None:
    """Print a line for each truth, size and form."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=100)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 1000, HUGE])
    options = parser.parse_args()
    warnings.simplefilter("ignore", fz.FrbzdmWarning)
    for size in options.sizes:
        for log10_mc in (13, 14):
            truth = fz.preset("paper").replace(cosmic="halos", log10_mc=log10_mc)
            for form in FORMS:
                if size < HUGE:
                    found = coverage(truth, form, size, options.mocks)
                else:
                    mock = fz.simulate(truth, sightlines(size), seed=log10_mc)
                    like = fz.Likelihood(truth.replace(cosmic=form), sightlines=mock)
                    found = str(fz.fit(like, check=False))
                print(f"{size} sightlines, truth {log10_mc}, {form}: {found}", flush=True)


if __name__ == "__main__":
    main()
