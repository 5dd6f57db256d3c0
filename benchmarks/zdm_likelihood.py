"""Time one joint likelihood in zdm (github.com/FRBs/zdm), and print one line of JSON.

Run it with an interpreter that already has zdm; it fetches and builds nothing:

    /path/to/python benchmarks/zdm_likelihood.py

The job is the paper's: Fly's Eye, ICS and Parkes, a power-law energy function, a 500 x 1400 grid,
five widths, and all six parameters changed between calls. The bursts and beams are those of zdm's
own survey files, with ICS cut to the paper's seven. zdm has two ways to move to a new point:

    update   changes the grids in place and shares the host convolution between surveys
    mcmc     builds the grids afresh, as zdm's sampler does at each step

"seconds" is the best time of the quicker one. Imports, loading and the cosmic DM grid are not
timed. Written for zdm commit 5bd5392, with NumPy < 2.4 and pandas < 3.
"""

import argparse
import contextlib
import json
import math
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

# zdm's survey files, and how many of their bursts to take.
SURVEYS = {"CRAFT_class_I_and_II": None, "CRAFT_ICS_1300": 7, "parkes_mb_class_I_and_II": None}

# The paper's best fit in zdm's names. Its alpha has the opposite sign to ours.
POINT = {"lEmax": 41.7, "alpha": 1.55, "gamma": -1.09, "sfr_n": 1.67, "lmean": 2.11, "lsigma": 0.53}

SETTINGS = {
    "luminosity_function": 0,  # power law
    "alpha_method": 0,  # spectral index
    "sigmaHalo": 0.0,  # no integral over the halo's DM
    # Log-normal widths in five bins, not the default twelve, and negligible scattering.
    "WidthFunction": 1,
    "Wlogmean": math.log10(5.49),
    "Wlogsigma": math.log10(2.46),
    "WNbins": 5,
    "WMin": 0.1,
    "WMax": 100.0,
    "ScatFunction": 1,
    "Slogmean": -6.0,
    "Slogsigma": 0.5,
}

Route = Callable[[dict[str, float]], float]


def load_routes() -> dict[str, Route]:
    """zdm's two ways from a point to its log10 likelihood."""
    from zdm import MCMC, cosmology, iteration, misc_functions, parameters, survey

    state = parameters.State()
    state.update_params(SETTINGS | POINT)
    cosmology.set_cosmology(state)
    cosmology.init_dist_measures()
    cosmic, z, dm = misc_functions.get_zdm_grid(state, nz=500, ndm=1400)
    surveys = [survey.load_survey(name, state, dm, z, NFRB=n) for name, n in SURVEYS.items()]
    grids = misc_functions.initialise_grids(surveys, cosmic, z, dm, state)
    unbounded = {name: {"min": -math.inf, "max": math.inf} for name in POINT}

    def update(point: dict[str, float]) -> float:
        for grid in grids:  # or Grid.update adds the new point's rates to the old ones
            grid.b_fractions = grid.w_fractions = None
        iteration.minimise_const_only(point, grids, surveys, update=True)
        return sum(map(partial(iteration.get_log_likelihood, Pn=True), grids, surveys))

    def mcmc(point: dict[str, float]) -> float:
        values = [point[name] for name in unbounded]
        return MCMC.calc_log_posterior(
            values, state, unbounded, [surveys, []], Pn=True, g0info=[cosmic, z, dm]
        )

    return {"update": update, "mcmc": mcmc}


def measure(repeats: int) -> dict[str, object]:
    routes = load_routes()
    best = dict.fromkeys(routes, math.inf)
    for step in range(1, repeats + 1):
        point = {name: value + 0.01 * step / repeats for name, value in POINT.items()}
        values = {}
        for name, route in routes.items():
            start = time.perf_counter()
            values[name] = float(route(point))
            best[name] = min(best[name], time.perf_counter() - start)
        # A route that skipped work, or met an impossible burst, would be quick for nothing.
        if not abs(values["update"] - values["mcmc"]) < 0.01:
            raise SystemExit(f"zdm's two routes do not give one finite likelihood: {values}")
    quickest = min(best, key=best.__getitem__)
    return {
        "seconds": best[quickest],
        "route": quickest,
        "mcmc_seconds": best["mcmc"],
        "repeats": repeats,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5, help="calls of each route (default 5)")
    repeats = parser.parse_args().repeats
    if repeats < 1:
        parser.error("--repeats must be at least 1")
    warnings.simplefilter("ignore", DeprecationWarning)  # zdm deprecates its quicker route
    try:
        with contextlib.redirect_stdout(sys.stderr):  # zdm prints as it loads
            result = measure(repeats)
    except ModuleNotFoundError as error:
        raise SystemExit(f"{error}. Run this script with an interpreter that has zdm.") from None
    print(json.dumps(result))


if __name__ == "__main__":
    main()
