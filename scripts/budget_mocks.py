"""Print the checks of docs/budget.md, on rays through halos that are drawn one by one.

    python scripts/budget_mocks.py coverage 2000 | halos 600 | fits 2000

Only the mass function and the relation of stellar to halo mass are the package's. Distances,
profiles and the cosmic DM that lies outside the halos are worked out here. With "halos",
the gas's profile and the whole variance are those of the package's halo model.
"""

import sys
import warnings
from typing import Any, NamedTuple

import jax
import numpy as np
from astropy.cosmology import FlatLambdaCDM
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import truncnorm

import frbzdm as fz
from frbzdm.engines.optimise import covariance, maximise
from frbzdm.physics.halo_gas import log10_stellar_mass, mass_function
from frbzdm.studies.problem import Problem

LEAST, ERROR, DM_ISM = 11.5, 0.1, 40.0  # log10 of the least halo; dex in a stellar mass
#: The cosmic DM is wide enough to hold the halos' variance, and hosts are like today's.
TRUTH = fz.preset("paper").replace(
    cosmic="lognormal", cosmic_sigma=0.26, host="by-mass", host_slope=0.3, host_sigma=0.4
)
P = TRUTH.params
SKY = FlatLambdaCDM(P["h0"], P["omega_m"])


def radius(log10_mass, z):
    """Virial, in proper kpc."""
    q = SKY.Ode(z)
    density = (18 * np.pi**2 - 82 * q - 39 * q**2) * SKY.critical_density(z).to_value("Msun/kpc3")
    return np.cbrt(3 * 10**log10_mass / (4 * np.pi * density))


def halo_dm(log10_mass, z, x):
    """Of the modified NFW profile, x virial radii from its centre."""
    steps, nodes = (np.arange(400) + 0.5) / 400, np.linspace(0, 1, 401)[:, None]
    half = np.sqrt(1 - nodes**2)

    def shape(r):
        return r / (2 + 7.67 * r) ** 4

    column = 2 * (half * shape(np.hypot(nodes, half * steps))).mean(1)
    column /= 4 * np.pi * (steps**2 * shape(steps)).mean()
    gas = P["f_hot"] * P["omega_b_h2"] / (P["omega_m"] * SKY.h**2) * 10**log10_mass
    per_kpc2 = gas / radius(log10_mass, z) ** 2 * np.interp(x, nodes[:, 0], column)
    return 1.1667 / 1.33 * 1.9884e33 / 1.6726e-24 / 3.0857e21**3 * 1e3 * per_kpc2 / (1 + z)


class Gas(NamedTuple):
    """A population, and the gas of the halos that are drawn for it."""

    population: fz.Population
    reach: float  # of the gas, in virial radii
    listed: float  # the same of the galaxies that are listed
    dm: Any  # as `halo_dm`


NFW = Gas(TRUTH, 1, 2.5, halo_dm)


def halo_model():
    """With the default model's cosmic DM, and the same gas in the known halos."""
    usual = {key: fz.Population().params[key] for key in ("log10_mc", "diffuse_scale")}
    population = TRUTH.replace(cosmic="halos", halo_gas="schneider", **usual)
    model, p = population.model, population.model.context(population.params)
    axes = np.linspace(11.4, 15.9, 46), np.linspace(0, 0.84, 8), np.linspace(0, 7.999**0.5, 80)
    mass, z, root = np.meshgrid(*axes, indexing="ij")
    dm = jax.jit(model.halo_gas.dm)(root**2 * radius(mass, z), 10**mass, z, p)
    table = RegularGridInterpolator(axes, np.log(dm), bounds_error=False, fill_value=None)
    return Gas(population, 8, 8, lambda mass, z, x: np.exp(table((mass, z, np.sqrt(x)))))


def rays(gas, n, found, galaxy, seed):
    """Sightlines, the share ``found`` of the galaxies near them, and the true parts."""
    rng, dz, dm = np.random.default_rng(seed), 0.002, 0.02
    edges, masses = np.arange(0, 0.83, dz), np.arange(LEAST + dm / 2, 15.8, dm)
    middles = edges[:-1, None] + dz / 2
    number = jax.jit(lambda: mass_function(10**masses, jax.numpy.asarray(middles), P))()
    area = np.pi * (radius(masses, middles) * (1 + middles) / 1e3) ** 2
    length = np.diff(SKY.comoving_distance(edges).value)[:, None]
    hits = np.asarray(number) * np.log(10) * dm * area * length
    u = (np.arange(60) + 0.5) / 60  # x = reach u², which crowds the rings at the centre
    each = gas.dm(masses[:, None], middles[..., None], gas.reach * u**2)
    rings = gas.reach**2 * 4 * u**3 / u.size
    mean, variance = (np.r_[0, (hits * (each**k @ rings)).sum(1).cumsum()] for k in (1, 2))

    source = rng.uniform(0.1, 0.8, n)
    ray = np.repeat(np.arange(n), rng.poisson(gas.listed**2 * hits.sum(), n))
    i, j = np.divmod(rng.choice(hits.size, ray.size, p=hits.ravel() / hits.sum()), masses.size)
    z, mass = edges[i] + dz * rng.random(i.size), masses[j] + dm * (rng.random(i.size) - 0.5)
    x = gas.listed * np.sqrt(rng.random(i.size))
    velocity = np.maximum(2 * np.sqrt(4.301e-6 * 10**mass / radius(mass, z)), 300)
    inside = np.abs(z - source[ray]) < (1 + z) * velocity / 299792
    added = gas.dm(mass, z, x) * np.where(inside, rng.random(i.size), z < source[ray])
    listed = (rng.random(i.size) < found) & (z < source[ray] + 0.02)
    stars = log10_stellar_mass(mass, z) + np.hypot(0.15, ERROR) * rng.standard_normal(i.size)
    near = {"burst": (ray + 1).astype(str), "z": z, "impact (kpc)": x * radius(mass, z)}
    near |= {"log10_stellar_mass": stars, "log10_mass_error": np.full(i.size, ERROR)}

    whole = fz.mean_cosmic_dm(source, population=gas.population)
    smooth = whole - np.interp(source, edges, mean)
    left = fz.cosmic_scatter(source, gas.population)[0] ** 2 - np.interp(source, edges, variance)
    spread = np.log1p(left / smooth**2)
    smooth *= np.exp(np.sqrt(spread) * rng.standard_normal(n) - spread / 2)
    host_mass = rng.normal(10, 0.6, n)
    parts = {"ism": np.full(n, DM_ISM), "halo": np.full(n, P["dm_halo"])}
    for key, sigma in galaxy.items():
        parts[key] = truncnorm.rvs(-parts[key] / sigma, np.inf, parts[key], sigma, random_state=rng)
    parts["foreground"] = np.bincount(ray, added * listed, n)
    parts["cosmic"] = smooth + np.bincount(ray, added * ~listed, n)
    total = sum(parts.values())
    parts["host"] = 10 ** rng.normal(
        P["host_mu"] + P["host_slope"] * (host_mass - 10), P["host_sigma"]
    )
    extra = {"log10_stellar_mass": host_mass, "complete_above": LEAST, "completeness": found}
    table = fz.Sightlines(
        dm=total + parts["host"] / (1 + source), dm_ism=DM_ISM, z=source, extra=extra
    )
    near = fz.read_foreground({key: v[listed] for key, v in near.items()}) if found else None
    return table, near, parts


def coverage(n, gas=NFW, shares=(1.0, 0.5)):
    """The share of the true parts within their 68% intervals, for hosts of unknown mass.

    Known halos often add exactly nothing, so their rank among the draws breaks ties at random.
    """
    sigma = np.hypot(P["host_sigma"], 0.6 * P["host_slope"])
    model = gas.population.replace(
        host="lognormal", host_sigma=sigma, galaxy="scattered", ism_scatter=0.2
    )
    rng = np.random.default_rng(0)
    for found in shares:
        table, near, truth = rays(gas, n, found, {"ism": 0.2 * DM_ISM, "halo": 15}, seed=1)
        inside = {key: np.zeros(n, bool) for key in truth}
        for i, name in enumerate(table.name):
            burst = {"dm": table.dm[i], "dm_ism": DM_ISM, "z": table.z[i], "name": name}
            search = {"complete_above": LEAST, "completeness": found}
            own = near[near.burst == name] if found else None
            result = fz.budget(**burst, foreground=own, **search, population=model, samples=1024)
            for key, values in truth.items():
                inside[key][i] = result.parts[key].q16 <= values[i] <= result.parts[key].q84
            draws, true = result.draws["foreground"], truth["foreground"][i]
            rank = rng.uniform(np.mean(draws < true), np.mean(draws <= true))
            inside["foreground"][i] = 0.16 < rank < 0.84
        cells = ", ".join(f"{key} {values.mean():.3f}" for key, values in inside.items())
        print(f"{found:.0%} found: {cells}; ± {np.sqrt(0.68 * 0.32 / n):.3f}", flush=True)


def halos(n):
    """The same under the halo model, and also with no search."""
    coverage(n, halo_model(), (1.0, 0.5, 0.0))


def fits(n):
    """Of h0, the cosmic scatter, the hosts and their slope; and of f_hot where halos are known."""
    for label, found, is_used in (("No search", 1, False), ("All", 1, True), ("Half", 0.5, True)):
        table, near, _ = rays(NFW, n, found, {}, seed=2)
        like = fz.Likelihood(TRUTH, sightlines=table.with_foreground(near) if is_used else table)
        problem = Problem.of(like, free=["h0", "cosmic_sigma", *["f_hot"] * is_used])
        f, space = problem.bind(), problem.space
        best = maximise(f, space, problem.start).x  # as `fit`, without its six further starts
        fitted = zip(space.names, best, np.diag(covariance(f, space, best)) ** 0.5, strict=True)
        cells = (f"{name} {x:.3f} ± {error:.3f} ({P[name]})" for name, x, error in fitted)
        print(f"{label}: {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fz.FrbzdmWarning)
    {"coverage": coverage, "halos": halos, "fits": fits}[sys.argv[1]](int(sys.argv[2]))
