"""Is a fitted Hubble constant right when the gas is a simulation's, and not the model's?

    frbzdm surveys download
    python scripts/h0_mocks.py [--cosmic FORM ...] [--seeds N]

Each mock has 2,000 sightlines, whose cosmic DM is our mean times the Δ of a ray through EAGLE.
The Galaxy is the default model's, and the hosts are close to its own. Each is fitted as by

    frbzdm fit --sightlines MOCK --free h0 --set diffuse_scale=1

After the first mock, one search from its maximum stands for the fit's several.
The redshifts are those of today's hosts, or are spread evenly. docs/gas.md has the figures.
"""

import argparse
import warnings

import numpy as np

import frbzdm as fz
from frbzdm.engines.optimise import maximise
from frbzdm.studies.problem import Problem

SIZE = 2000
HOSTS = {"host_mu": 1.93, "host_sigma": 0.47}
FIXED = {"diffuse_scale": 1.0}


def fitted(form: str, mocks: list[fz.Sightlines]) -> np.ndarray:
    """h0 and ln L of each mock, as two rows."""
    likes = [fz.Likelihood(fz.Population(cosmic=form), sightlines=mock) for mock in mocks]
    first = fz.fit(likes[0], free="h0", fixed=FIXED, check=False)
    print(f"  seed 1: {first}", flush=True)
    start, scale = (np.array([x[k] for k in first.free]) for x in (first.params, first.errors))
    found = []
    for like in likes:
        problem = Problem.of(like, free="h0", fixed=FIXED)
        best = maximise(problem.bind(), problem.space, start, scale=scale)
        assert best.converged
        found.append((problem.space.named(best.x)["h0"], best.value))
    return np.transpose(found)


def mean(values: np.ndarray, spec: str) -> str:
    """With its standard error."""
    return f"{values.mean():{spec}} ± {values.std(ddof=1) / np.sqrt(values.size):.1f}"


def main() -> None:
    """Print the means over the seeds. ln L is against that of the first form."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cosmic", nargs="+", default=[fz.Population().options["cosmic"]])
    parser.add_argument("--seeds", type=int, default=8)
    options = parser.parse_args()
    warnings.simplefilter("ignore", fz.FrbzdmWarning)
    truth = fz.Population(cosmic="eagle", **HOSTS, **FIXED)
    samples = {"today's": fz.read_sightlines("connor2024").z, "even": np.linspace(0.05, 1.5, SIZE)}
    for label, z in samples.items():
        rows = fz.Sightlines(dm=np.ones(SIZE), dm_ism=40, z=np.resize(z, SIZE))
        mocks = [fz.simulate(truth, rows, seed=seed + 1) for seed in range(options.seeds)]
        found = {}
        for form in options.cosmic:
            h0, ln_like = found[form] = fitted(form, mocks)
            bias, gain = 100 * (h0 / truth.params["h0"] - 1), ln_like - found[options.cosmic[0]][1]
            figures = f"h0 {mean(h0, '.1f')} ({mean(bias, '+.1f')}%), ln L {mean(gain, '+.1f')}"
            print(f"{form}, {label} redshifts: {figures}", flush=True)


if __name__ == "__main__":
    main()
