"""Flat ΛCDM without radiation: distances, ages and the mean cosmic DM."""

from importlib.resources import files

import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.numerics.interpolation import interpolate
from frbzdm.numerics.quadrature import unit_gauss
from frbzdm.parameters import declared
from frbzdm.physics.component import Params

PARAMETERS = declared("h0", "omega_m", "omega_b_h2", "diffuse_scale")

#: The tables reach this redshift.
Z_LIMIT = 20.0

_C = 299_792.458  # km/s
_MPC = 3.0856775814913673e24  # cm
_G = 6.67430e-8  # cm^3 g^-1 s^-2
_PROTON = 1.67262192369e-24  # g
_PROTONS_100 = 3 * (1e7 / _MPC) ** 2 / (8 * np.pi * _G) / _PROTON  # ρ_100/m_p, cm^-3
_HUBBLE_TIME = _MPC / 1e5 / (365.25 * 86400e9)  # Gyr, for H0 = 1 km/s/Mpc
_JY_MS_GHZ = 1e-23 * 1e-3 * 1e9  # erg cm^-2

_CELLS = 128
_STEP = np.log1p(Z_LIMIT) / _CELLS  # in ln(1+z)


def expansion(z: Array | np.ndarray, p: Params) -> Array:
    """E(z) = H(z)/H0."""
    return jnp.sqrt(p["omega_m"] * (1 + z) ** 3 + 1 - p["omega_m"])


def comoving_distance(z: Array, p: Params) -> Array:
    """D_C = (c/H0) ∫ dz/E, in Mpc."""
    return _C / p["h0"] * _integral(np.ones_like(_NODES), z, p)


def comoving_volume(z: Array, p: Params) -> Array:
    """dV/dz dΩ = (c/H0) D_C²/E, in Gpc³ per steradian."""
    return 1e-9 * _C / p["h0"] * comoving_distance(z, p) ** 2 / expansion(z, p)


def ln_energy_per_fluence(z: Array, p: Params) -> Array:
    """ln of 4π D_L²/(1+z)² × 1 GHz: erg per Jy ms, before any k-correction."""
    return 2 * jnp.log(comoving_distance(z, p)) + np.log(4 * np.pi * _MPC**2 * _JY_MS_GHZ)


def mean_cosmic_dm(z: Array, p: Params) -> Array:
    """(c/H0) ∫ n0(z) (1+z)/E dz, in pc cm^-3."""
    protons = p["omega_b_h2"] * p["diffuse_scale"] * _PROTONS_100
    return 1e6 * _C / p["h0"] * protons * _integral(_free_electrons(_NODES) * (1 + _NODES), z, p)


def age(z: Array | np.ndarray, p: Params) -> Array:
    """Cosmic time, in Gyr."""
    ratio = (1 - p["omega_m"]) / p["omega_m"]
    return _lambda_time(p) * jnp.arcsinh(jnp.sqrt(ratio / (1 + z) ** 3))


def redshift_at(time: Array, p: Params) -> Array:
    """The inverse of `age`."""
    ratio = (1 - p["omega_m"]) / p["omega_m"]
    return jnp.cbrt(ratio / jnp.sinh(time / _lambda_time(p)) ** 2) - 1


def _lambda_time(p: Params) -> Array:
    return 2 / 3 * _HUBBLE_TIME / p["h0"] / jnp.sqrt(1 - p["omega_m"])


def _free_electrons(z: np.ndarray) -> np.ndarray:
    """Free electrons in diffuse gas per baryon; constant beyond the table's z = 6.9."""
    lines = (files("frbzdm") / "data" / "diffuse_gas.csv").read_text().splitlines()
    table_z, diffuse, helium = np.loadtxt(lines, delimiter=",", skiprows=1, unpack=True)
    return np.interp(z, table_z, diffuse) * (0.75 + 0.0625 * (1 + np.interp(z, table_z, helium)))


# The first row sits at z = 0; each of the others spans one cell.
_OFFSETS, _WEIGHTS = unit_gauss(3)
_NODES = np.expm1(_STEP * np.vstack([np.zeros(3), np.arange(_CELLS)[:, None] + _OFFSETS]))


def _integral(factor: np.ndarray, z: Array, p: Params) -> Array:
    """∫ factor/E dz from 0. Its mean over ln(1+z) is tabulated, which keeps small z accurate."""
    cells = (factor * (1 + _NODES) / expansion(_NODES, p)) @ _WEIGHTS
    means = jnp.concatenate([cells[:1], jnp.cumsum(cells[1:]) / np.arange(1, _CELLS + 1)])
    ln_1pz = jnp.log1p(z)
    return ln_1pz * interpolate(means, ln_1pz / _STEP)
