"""Do fits with p_tau recover the widths and scattering through the selection?

    python scripts/scattering_mocks.py

docs/scattering.md has the figures.
"""

import jax
import numpy as np
from scipy import optimize

import frbzdm as fz

TRUTH = {"width_median": 2.0, "width_sigma": 4.0, "tau_median": 3.0, "tau_sigma": 8.0}
MOCKS, BURSTS = 24, 200
LEAST = 0.03  # ms; a shorter scattering time is given only as this limit


def mocks() -> None:
    """Print, for ln of each parameter, the mean offset of the fits and of the raw samples."""
    population = fz.preset("paper").replace(widths="scattered-redshifted", **TRUTH)
    (survey,) = fz.load_surveys("askap_ics")
    survey = survey.replace(instrument=survey.instrument.replace(width_max=15, wide_bursts="lost"))
    every = fz.simulate(population, survey, n=MOCKS * BURSTS, seed=1)
    truth, fitted, raw, gains = np.log(list(TRUTH.values())), [], [], []

    @jax.jit
    @jax.value_and_grad
    def loss(x, f):
        return -f(dict(zip(TRUTH, jax.numpy.exp(x), strict=True))) / BURSTS

    for rows in np.arange(MOCKS * BURSTS).reshape(MOCKS, -1):
        true = every.bursts[rows]
        seen = true.replace(tau=np.maximum(true.tau, LEAST), tau_is_limit=true.tau < LEAST)
        f = fz.Likelihood(population, every.replace(bursts=seen), include="p_tau").bind(TRUTH)
        ln_w = np.log(np.sqrt(true.width**2 - true.tau**2) / (1 + true.z))
        ln_tau = np.log(true.tau_at(1000) * (1 + true.z) ** 3)
        raw.append([ln_w.mean(), ln_w.std(ddof=1), ln_tau.mean(), ln_tau.std(ddof=1)])
        best = optimize.minimize(loss, raw[-1], (f,), jac=True, method="BFGS", tol=1e-3)
        assert best.success, best.message
        fitted.append(best.x)
        gains.append(2 * BURSTS * (loss(truth, f)[0] - best.fun))
    print(f"Limits: {(every.bursts.tau < LEAST).mean():.0%}. True values: {TRUTH}")
    for name, found in (("fitted", fitted), ("raw", raw)):
        mean, error = np.mean(found, 0), np.std(found, 0, ddof=1) / MOCKS**0.5
        print(name, *(f"{x:.2f} ± {x * e:.2f}" for x, e in zip(np.exp(mean), error, strict=True)))
    print(
        f"Mean 2 Δln L from the truth: {np.mean(gains):.2f}; expected 4 ± {(8 / MOCKS) ** 0.5:.2f}"
    )


if __name__ == "__main__":
    mocks()
