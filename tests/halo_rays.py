"""A Monte Carlo of halos along rays, in plain NumPy.

It takes from the package only the halos' abundance and sizes, which are checked against pyccl, and
the total variance, which is checked against BaryonForge. The gas, its columns, the path and the sum
of the hits are its own.
"""

import jax
import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.stats import qmc

from frbzdm.physics import matter

LN_MASS = np.linspace(np.log(1e9), np.log(1e16), 120)
LN_IMPACT = np.linspace(np.log(2e-3), np.log(99), 120)
_halos = jax.jit(matter.halos)


def ln_columns(p):
    """ln of the share of a halo's gas per unit area, in units of its radius: [mass, impact]."""
    beta = 3 / (1 + (10 ** p["log10_mc"] / (p["h0"] / 100) / np.exp(LN_MASS)) ** p["gas_mu"])

    def density(x):
        inner, outer = 1 + 10 * x, 1 + (x / p["gas_theta"]) ** p["gas_gamma"]
        return inner ** -beta[:, None] * outer ** (
            (beta[:, None] - p["gas_delta"]) / p["gas_gamma"]
        )

    x = np.geomspace(1e-5, 100, 400)
    volume = np.trapezoid(4 * np.pi * x**3 * density(x), np.log(x))
    columns = []
    for b in np.exp(LN_IMPACT):
        along = x * np.sqrt(1 - (b / 100) ** 2)
        columns.append(2 * np.trapezoid(along * density(np.hypot(b, along)), np.log(along)))
    return np.log(np.transpose(columns) / volume[:, None])


def hits(p, z_source, rng, power=18, masses=(1e9, 1e16)):
    """The DMs of 2^power possible hits on halos of some M200c, and how many a ray expects."""
    zs = np.linspace(0, z_source, 24)
    halos = jax.device_get(_halos(np.exp(LN_MASS), zs[:, None], p))
    low, high = np.transpose([(0, z_source), np.log(masses), LN_IMPACT[[0, -1]]])
    z, ln_mass, ln_b = qmc.scale(qmc.Sobol(3, seed=rng).random_base2(power), low, high).T
    tables = np.log(np.stack([halos.number + 1e-300, halos.radius, halos.whole], -1))
    number, radius, whole = np.exp(RegularGridInterpolator((zs, LN_MASS), tables)((z, ln_mass))).T
    column = np.exp(RegularGridInterpolator((LN_MASS, LN_IMPACT), ln_columns(p))((ln_mass, ln_b)))

    h = p["h0"] / 100
    ratio, baryons = np.exp(ln_mass) * h / 2.5e11, p["omega_b_h2"] / (p["omega_m"] * h**2)
    gas = whole * np.maximum(baryons - 0.055 / (1 / ratio + ratio ** p["star_eta"]), 0)
    per_density = 0.2209 / (2.77537e11 * 0.022418)  # N/ρ_b
    dm = per_density * (1 + z) * gas * column / radius**2
    dark = (1 + z) ** (3 * (1 + p["w0"] + p["wa"])) * np.exp(-3 * p["wa"] * z / (1 + z))
    length = 2997.92458 / h / np.sqrt(p["omega_m"] * (1 + z) ** 3 + (1 - p["omega_m"]) * dark)
    area = 2 * np.pi * (radius * np.exp(ln_b)) ** 2
    return dm, number * area * length * np.prod(high - low) / len(dm)


def cosmic_dms(possible, mean, variance, count, rng, weak=10.0):
    """DMs of ``count`` rays: a Poisson number of the hits above ``weak``, and a log-normal rest."""
    dm, expected = (x[possible[0] > weak] for x in possible)
    met = np.repeat(dm, rng.poisson(expected * count))
    from_halos = np.bincount(rng.integers(count, size=met.size), met, count)
    mean, variance = mean - expected @ dm, variance - expected @ dm**2
    spread = np.log1p(variance / mean**2)
    return from_halos + mean * rng.lognormal(-spread / 2, np.sqrt(spread), count)
