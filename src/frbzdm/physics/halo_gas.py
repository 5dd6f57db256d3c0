"""A known halo on the way to a burst: its mass, its radius, and the DM of its gas.

Masses are virial and in M☉, and lengths are in proper kpc.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.numerics.quadrature import gauss
from frbzdm.parameters import declared
from frbzdm.physics import gas, matter
from frbzdm.physics.component import Component, Params
from frbzdm.physics.context import Context

#: Of log10 stellar mass at one halo mass, in dex (Moster et al. 2013).
STELLAR_SCATTER = 0.15


def overdensity(z: Array, p: Params) -> Array:
    """A virial halo's mean density over the critical one (Bryan & Norman 1998)."""
    q = 1 - matter.matter_share(z, p)
    return 18 * np.pi**2 - 82 * q - 39 * q**2


def virial_radius(mass: Array, z: Array, p: Params) -> Array:
    """r_v = [3 M/(4π Δ ρ_crit)]^(1/3)."""
    critical = matter.matter_density(p) * (1 + z) ** 3 / matter.matter_share(z, p)
    return 1e3 * jnp.exp(jnp.log(3 * mass / (4 * np.pi * overdensity(z, p) * critical)) / 3)


def share_within(contrast: Array | float, mass: Array, z: Array, p: Params) -> Array:
    """M200c/M for a ``contrast`` of 200, and likewise for another.

    The profile is NFW, with the virial concentration of Duffy et al. 2008. The radius x r_v that
    has this mean density solves x³ = (Δ/contrast) M(x)/M, and each iteration gains a factor of 3.
    """
    c = 7.85 * (mass * p["h0"] / 2e14) ** -0.081 * (1 + z) ** -0.71

    def inside(x: Array | float) -> Array:
        return jnp.log(1 + c * x) - c * x / (1 + c * x)

    def improved(_: int, share: Array) -> Array:
        return inside(jnp.exp(jnp.log(share * ratio) / 3)) / inside(1.0)

    ratio = overdensity(z, p) / contrast
    return jax.lax.fori_loop(0, 6, improved, jnp.full_like(c, 0.75, float))


def mass_function(mass: Array, z: Array, p: Params) -> Array:
    """dn/d ln M per comoving Mpc³: that of Tinker et al. 2008, at the halo's M200c."""
    return matter.halos(mass * share_within(200, mass, z, p), z, gas.with_defaults(p)).number


def log10_stellar_mass(log10_mass: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The mean for a halo's central galaxy, by equations 2 and 11 to 14 of Moster et al. 2013."""
    s = z / (1 + z)
    x = np.log(10) * (log10_mass - 11.59 - 1.195 * s)
    ends = np.exp(-(1.376 - 0.826 * s) * x) + np.exp((0.608 + 0.329 * s) * x)
    return log10_mass + np.log10(2 * (0.0351 - 0.0247 * s) / ends)


class HaloGas(Component):
    """The ionised gas of a known halo. Subclass it and write `density`, and perhaps `reach`."""

    def density(self, x: Array, mass: Array, z: Array, p: Params) -> Array:
        """The gas's density, in units of M/r_v³.

        Args:
            x: The distance from the centre, in virial radii.
            mass: The virial mass M, in M☉.
            z: The halo's redshift. All three broadcast.
            p: The parameters' values, by name.
        """
        raise NotImplementedError

    def reach(self, p: Params) -> Array | float:
        """Where the gas ends, in virial radii."""
        return 1.0

    def dm(self, impact: Array, mass: Array, z: Array, p: Params) -> Array:
        """DM = 2/(1+z) ∫ n_e dl along half of the chord, in pc cm^-3, as we see it."""
        radius = virial_radius(mass, z, p)
        x = impact / radius
        half = jnp.sqrt(jnp.maximum(self.reach(p) ** 2 - x**2, 1e-30))[..., None]
        u, du = gauss(0, 1, 12, np)  # l = half u², which crowds the nodes at the closest point
        along = jnp.sqrt(x[..., None] ** 2 + (half * u**2) ** 2)
        density = self.density(along, mass[..., None], z[..., None], p)
        column = (half * density) @ (4 * u * du) * mass / (radius / 1e3) ** 2
        return jnp.where(x < self.reach(p), gas.DM_PER_COLUMN * column / (1 + z), 0)

    def _probe(self, p: Params) -> Array:
        mass = jnp.logspace(11, 15, 9)[:, None]
        return self.dm(jnp.geomspace(10, 1000, 7), mass, jnp.asarray(0.3), Context.of(p))


class ModifiedNFW(HaloGas):
    """ρ ∝ y/(2 + y)⁴ with y = 7.67 r/r_v (Prochaska & Zheng 2019, with α = y0 = 2).

    The gas within r_v is the share ``f_hot`` of the halo's baryons. It goes on to ``r_max`` virial
    radii, so a larger value adds gas.
    """

    parameters = declared("f_hot", "r_max")

    def density(self, x: Array, mass: Array, z: Array, p: Params) -> Array:
        c = 7.67
        y, dy = gauss(0, c, 24, np)
        volume = 4 * np.pi / c**3 * (y**3 / (2 + y) ** 4) @ dy
        return p["f_hot"] * matter.baryon_share(p) / volume * c * x / (2 + c * x) ** 4

    def reach(self, p: Params) -> Array | float:
        return p["r_max"]


class Schneider(HaloGas):
    """The gas of the halo model, `gas.gas_profile`, so that one feedback governs everything.

    ``diffuse_scale`` multiplies it, as it does all the gas of that model. Otherwise a search that
    found every cluster would not take all their variance out of the cosmic DM.
    """

    parameters = gas.PARAMETERS

    def reach(self, p: Params) -> Array | float:
        return 8.0  # about 10 R200c, which at the default parameters holds 98% of the gas

    def dm(self, impact: Array, mass: Array, z: Array, p: Params) -> Array:
        halos = matter.halos(mass * share_within(200, mass, z, p), z, p)
        radius, edge = 1e3 * halos.radius / (1 + z), self.reach(p) * virial_radius(mass, z, p)
        dm = p["diffuse_scale"] * gas.halo_dm(impact / radius, halos, z, p, edge / radius)
        return jnp.where(impact < edge, dm, 0)


def ism_from_halpha(flux: float, radius: float, z: float) -> float:
    """A rough rest-frame DM of a galaxy's ISM, in pc cm^-3, from its Hα.

    The surface brightness is I = (1+z)⁴ flux/(π radius²). At 10⁴ K the emission measure is 2.75
    pc cm^-6 for each rayleigh (Reynolds 1977), and DM = 387 √(EM/600) for a path of 1 kpc
    (Tendulkar et al. 2017).

    Args:
        flux: Corrected for dust, in erg s^-1 cm^-2.
        radius: Half-light, in arcsec.
    """
    rayleigh = 5.661e-18  # 1e6/4π photons of 656.3 nm, in erg s^-1 cm^-2 arcsec^-2
    return 387 * (2.75 * (1 + z) ** 4 * flux / (np.pi * radius**2) / rayleigh / 600) ** 0.5
