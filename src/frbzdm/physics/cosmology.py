"""The expansion of a flat Universe, and what follows from it: distances, ages and the mean DM.

Every integral over z is summed once, in 128 even cells of ln(1+z), and then interpolated. So any
number of redshifts costs about as much as one, and all of it has gradients in the parameters.
"""

import functools
from importlib.resources import files
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.errors import InputError, warn
from frbzdm.numerics.interpolation import broken_line, interpolate
from frbzdm.numerics.quadrature import unit_gauss
from frbzdm.numerics.special import slope
from frbzdm.parameters import declared
from frbzdm.physics.component import Component, Params

#: Every population has these, whatever its `Cosmology`.
PARAMETERS = declared("h0", "omega_m", "omega_b_h2", "diffuse_scale", "helium_shift")

#: The tables reach this redshift.
Z_LIMIT = 20.0
#: In km/s.
LIGHT_SPEED = 299_792.458

_MPC = 3.0856775814913673e24  # cm
_G = 6.67430e-8  # cm^3 g^-1 s^-2
_PROTON = 1.67262192369e-24  # g
_PROTONS_100 = 3 * (1e7 / _MPC) ** 2 / (8 * np.pi * _G) / _PROTON  # ρ_100/m_p, cm^-3
_HUBBLE_TIME = _MPC / 1e5 / (365.25 * 86400e9)  # Gyr, for H0 = 1 km/s/Mpc
#: ln of the energy in erg that gives 1 Jy ms over 1 GHz, or 1e-17 erg cm^-2, at 1 Mpc.
LN_ERG_AT_1_MPC = float(np.log(4 * np.pi * _MPC**2 * 1e-17))

# Integrals over z are summed in even cells of ln(1+z), with three Gauss nodes in each. The first
# row of nodes sits at z = 0.
_CELLS = 128
_STEP = np.log1p(Z_LIMIT) / _CELLS
_OFFSETS, _WEIGHTS = unit_gauss(3)
_NODES = np.expm1(_STEP * np.vstack([np.zeros(3), np.arange(_CELLS)[:, None] + _OFFSETS]))

# ln(1+z) of the table of ages, which reaches back to 1e-4 Gyr.
_AGE_LN_1PZ, _AGE_STEP = np.linspace(-0.1, 8.5, 256, retstep=True)

_Z = np.linspace(0, 5, 51)  # the default domain, over which the two expansions are compared
_CLOSE = 0.003  # in E(z): what radiation and light neutrinos may do there; Planck18's do 0.0006


class Cosmology(Component):
    """A spatially flat Universe. Subclass it and write `expansion`.

    Distances, volumes, ages and the mean cosmic DM all follow from that, and from ``h0``.
    """

    def expansion(self, z: Array, p: Params) -> Array:
        """E(z) = H(z)/H0, which is 1 at z = 0.

        Args:
            z: Redshift. Ages need it far beyond the bursts, out to the first thousand years.
            p: The parameters' values, by name.
        """
        raise NotImplementedError

    def comoving_distance(self, z: Array, p: Params) -> Array:
        """D_C = (c/H0) ∫ dz/E, in Mpc (Hogg 1999, equation 15).

        Space is flat, so the luminosity distance is D_L = (1+z) D_C.
        """
        return LIGHT_SPEED / p["h0"] * self._integral(1.0, z, p)

    def comoving_volume(self, z: Array, p: Params) -> Array:
        """dV/dz dΩ = (c/H0) D_C²/E, in Gpc³ per steradian (Hogg 1999, equation 28).

        The factor 1e-9 turns Mpc³ into Gpc³, the unit in which rates are quoted.
        """
        distance = self.comoving_distance(z, p)
        return 1e-9 * LIGHT_SPEED / p["h0"] * distance**2 / self.expansion(z, p)

    def ln_energy_per_fluence(self, z: Array, p: Params) -> Array:
        """ln of 4π D_L²/(1+z)² × 1 GHz, in erg per Jy ms, before any k-correction.

        Energies are quoted over 1 GHz of bandwidth (James et al. 2022, section 3.1).
        """
        return 2 * jnp.log(self.comoving_distance(z, p)) + LN_ERG_AT_1_MPC

    def mean_cosmic_dm(self, z: Array, p: Params) -> Array:
        """⟨DM⟩ = (c/H0) ∫ n0(z) (1+z)/E dz, in pc cm^-3 (Macquart et al. 2020, equation 2).

        n0 is the comoving density of free electrons in diffuse gas: ``diffuse_scale`` ×
        ``omega_b_h2`` ρ_100/m_p × f_diffuse(z) × [0.75 + 0.0625 (1 + q_He3)]. Hydrogen is three
        quarters of the mass, and helium gives one or two electrons for every four nucleons. q_He3,
        the share of it that is doubly ionised, is read at z - ``helium_shift``. Both tables are
        from FRBs/FRB, and are constant beyond z = 6.9.
        """
        table_z, diffuse, doubly_ionised = _diffuse_gas()
        helium = broken_line(_NODES - p["helium_shift"], table_z, doubly_ionised)
        electrons = np.interp(_NODES, table_z, diffuse) * (1 + _NODES) * (0.8125 + 0.0625 * helium)
        protons = p["omega_b_h2"] * p["diffuse_scale"] * _PROTONS_100
        return 1e6 * LIGHT_SPEED / p["h0"] * protons * self._integral(electrons, z, p)

    def age(self, z: Array | np.ndarray, p: Params) -> Array:
        """t = ∫ da/(a H) from the Big Bang to a redshift, in Gyr.

        With a = x²/(1+z) this is ∫ 2 dx/(x H) from 0 to 1. While matter dominates, H falls as x^-3,
        so the integrand is a smooth x², which 16 Gauss nodes follow.
        """
        root, weights = unit_gauss(16)
        earlier = (1 + jnp.asarray(z))[..., None] / root**2 - 1
        return _HUBBLE_TIME / p["h0"] * ((2 / root / self.expansion(earlier, p)) @ weights)

    def redshift_at(self, time: Array, p: Params) -> Array:
        """The redshift at which the Universe had an age in Gyr: the inverse of `age`.

        A linear look-up in ln t gives a guess. One step of Newton's method on the cubic table then
        gives the last digits, and the gradient in the parameters.
        """
        ln_ages, ln_time = jnp.log(self.age(np.expm1(_AGE_LN_1PZ), p)), jnp.log(time)
        guess = jax.lax.stop_gradient(jnp.interp(-ln_time, -ln_ages, _AGE_LN_1PZ))

        def ln_age(ln_1pz: Array) -> Array:
            return interpolate(ln_ages, (ln_1pz - _AGE_LN_1PZ[0]) / _AGE_STEP)

        return jnp.expm1(guess + (ln_time - ln_age(guess)) / slope(ln_age, guess))

    def _integral(self, factor: Array | float, z: Array, p: Params) -> Array:
        """∫ factor/E dz from 0. Its mean over ln(1+z) is tabulated, to keep small z accurate."""
        cells = (factor * (1 + _NODES) / self.expansion(jnp.asarray(_NODES), p)) @ _WEIGHTS
        shares = np.tri(_CELLS + 1)
        shares[1:, 0] = 0
        ln_1pz = jnp.log1p(z)
        return ln_1pz * interpolate(cells @ (shares.T / shares.sum(1)), ln_1pz / _STEP)

    def _probe(self, p: Params) -> Array:
        return self.expansion(jnp.asarray(np.expm1(np.linspace(0, 8, 33))), p)

    def _check(self, values: np.ndarray) -> None:
        if not ((values > 0).all() and abs(np.ravel(values)[0] - 1) < 1e-6):
            raise InputError(f"{type(self).__name__}.expansion must be positive, and 1 at z = 0.")


class FlatUniverse(Cosmology):
    """Matter, and dark energy with w = w0 + wa z/(1+z); there is no radiation.

    E² = Ω_m (1+z)³ + (1 - Ω_m) (1+z)^(3 (1 + w0 + wa)) exp(-3 wa z/(1+z)) (Chevallier and
    Polarski 2001; Linder 2003). The defaults, w0 = -1 and wa = 0, give ΛCDM.
    """

    parameters = declared("w0", "wa")

    def expansion(self, z: Array, p: Params) -> Array:
        ln_dark = 3 * ((1 + p["w0"] + p["wa"]) * jnp.log1p(z) - p["wa"] * z / (1 + z))
        return jnp.sqrt(p["omega_m"] * (1 + z) ** 3 + (1 - p["omega_m"]) * jnp.exp(ln_dark))


@functools.cache
def _diffuse_gas() -> tuple[list[float], ...]:
    """Redshifts, and f_diffuse and q_He3 at each."""
    lines = (files("frbzdm") / "data" / "diffuse_gas.csv").read_text().splitlines()
    return tuple(np.loadtxt(lines, delimiter=",", skiprows=1, unpack=True).tolist())


def is_astropy_cosmology(value: object) -> bool:
    """Whether ``value`` is one, told without importing astropy."""
    return any(kind.__module__.startswith("astropy.cosmology") for kind in type(value).__mro__)


def cosmology_parameters(cosmology: Any) -> dict[str, float]:
    """``h0``, ``omega_m``, ``omega_b_h2``, ``w0`` and ``wa`` of a flat astropy cosmology.

    We have no radiation, so photons and neutrinos are counted as matter, with a warning that gives
    the largest error in E(z). A cosmology that this would not follow is refused.
    """
    from astropy import cosmology as known

    label = f"The cosmology {cosmology.name or ''} ({type(cosmology).__name__})".replace("  ", " ")
    if not isinstance(cosmology, known.LambdaCDM | known.wCDM | known.w0waCDM | known.wpwaCDM):
        raise InputError(
            f"{label} has a dark energy that is not of the form w0 + wa z/(1+z). For a flat one, "
            "subclass frbzdm.Cosmology and write its expansion."
        )
    if abs(cosmology.Ok0) > 1e-6:
        raise InputError(f"{label} is curved, with Ok0 = {cosmology.Ok0:.3g}. Ours are flat.")
    w0, wa = float(cosmology.w(0)), float(getattr(cosmology, "wa", 0))
    omega_m = float(cosmology.Om0 + cosmology.Ogamma0 + cosmology.Onu0)
    dark = (1 + _Z) ** (3 * (1 + w0 + wa)) * np.exp(-3 * wa * _Z / (1 + _Z))
    ours = np.sqrt(omega_m * (1 + _Z) ** 3 + (1 - omega_m) * dark)
    error = np.abs(ours / cosmology.efunc(_Z) - 1).max()
    gap = f"E(z) differs from astropy's by up to {100 * error:.2g}% below z = {_Z[-1]:g}"
    if not error < _CLOSE:
        raise InputError(f"{label} cannot be followed with matter and w0-wa alone: {gap}.")
    if error > 1e-6:
        warn(f"{label} has radiation and neutrinos, which count here as matter. {gap}.")
    found = {"h0": float(cosmology.H0.to_value("km/(s Mpc)")), "omega_m": omega_m}
    if cosmology.Ob0:
        found["omega_b_h2"] = float(cosmology.Ob0 * cosmology.h**2)
    else:
        warn(f"{label} has no Ob0, so it does not set omega_b_h2, to which DM is proportional.")
    return found | {"w0": w0, "wa": wa}
