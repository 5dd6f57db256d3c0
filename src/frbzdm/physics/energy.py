"""Distributions of burst energy: isotropic, at 1.3 GHz, over 1 GHz of bandwidth.

Each gives dN/d ln E. For a power law that has the same slope, ``gamma``, as the number of bursts
above E, which papers quote. The slope of dN/dE is one less.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array

from frbzdm.numerics.special import LN10, softplus
from frbzdm.parameters import declared
from frbzdm.physics.component import Component, Params

#: ln of the energy, 1e39 erg, above which rates are quoted (James et al. 2022, section 3.1).
LN_REFERENCE = 39 * LN10


class Energy(Component):
    """An energy function. Subclass it and write `ln_density`.

    The package cuts it off below ``log10_emin`` and above `ln_top`, and scales it to one burst
    above 1e39 erg, where ``log10_rate`` is quoted.

    Attributes:
        may_be_steep: Whether to check, at each evaluation, that it falls slowly enough for the
            quadrature.
        has_knee: Whether it steepens smoothly towards a top that moves with its parameters. The
            quadrature then takes more care, or ln L would ripple as that top moves. A large
            sample gets that care in any case.
    """

    may_be_steep = True
    has_knee = False

    def ln_density(self, ln_e: Array, p: Params) -> Array:
        """ln dN/d ln E, up to a constant. It must be finite and smooth.

        Args:
            ln_e: ln(E/erg).
            p: The parameters' values, by name.
        """
        raise NotImplementedError

    def ln_top(self, p: Params) -> Array | float:
        """ln of the energy in erg above which there are no bursts.

        Unless overridden it is 1e46 erg, a thousand times the greatest energy yet seen.
        """
        return 46 * LN10

    def _probe(self, p: Params) -> tuple[Array, Array | float]:
        top = self.ln_top(p)
        return self.ln_density(top - jnp.linspace(0, 30, 63), p), top


class PowerLaw(Energy):
    """dN/d ln E ∝ E^gamma, up to a sharp end at E_max (James et al. 2022, section 3.1).

    The number of bursts above x is then proportional to x^gamma - E_max^gamma. A survey's rate per
    unit ln z goes as z^(3 + 2 gamma) nearby, so a slope steeper than -1.5 would give most of the
    bursts to the nearest sources. That is the lower end of gamma's range.
    """

    parameters = declared("log10_emax", "gamma")
    may_be_steep = False

    def ln_density(self, ln_e: Array, p: Params) -> Array:
        return p["gamma"] * (ln_e - LN_REFERENCE)

    def ln_top(self, p: Params) -> Array:
        return LN10 * p["log10_emax"]


class BrokenPowerLaw(PowerLaw):
    """dN/d ln E ∝ (E/E_b)^gamma below E_b, and (E/E_b)^gamma_high above, up to E_max.

    E_b is 10^``log10_ebreak`` erg. The two parts meet there, so only the slope jumps.
    """

    parameters = declared("log10_emax", "gamma", "gamma_high", "log10_ebreak")

    def ln_density(self, ln_e: Array, p: Params) -> Array:
        beyond = ln_e - LN10 * p["log10_ebreak"]
        return jnp.where(beyond < 0, p["gamma"], p["gamma_high"]) * beyond


class Schechter(Energy):
    """dN/d ln E ∝ E^gamma exp(-E/E_max), so P(E > x) ∝ Γ(gamma, x/E_max).

    It is the form that zdm has used since James et al. 2022b. E_max is a turn-over here, which
    published fits put at 10^40.8 to 10^41.4 erg, with slopes as flat as -0.3 (Shin et al. 2023).
    So its default priors are wider than the power law's.
    """

    parameters = (
        dataclasses.replace(*declared("log10_emax"), low=40),
        dataclasses.replace(*declared("gamma"), low=-2, high=0),
    )
    may_be_steep, has_knee = False, True

    def ln_density(self, ln_e: Array, p: Params) -> Array:
        beyond = ln_e - LN10 * p["log10_emax"]
        return p["gamma"] * beyond - jnp.exp(beyond)

    def ln_top(self, p: Params) -> Array:
        return LN10 * p["log10_emax"] + 5  # the density is down by e^-148


class DoublePowerLaw(Energy):
    """A slope ``gamma`` that turns smoothly to ``gamma_high`` at a knee, E_max.

        ln dN/d ln E = gamma x - (gamma - gamma_high) ln(1 + e^2x)/2,    x = ln(E/E_max)

    The turn takes about a decade. Unlike a Schechter function it leaves room for bursts like
    FRB 20220610A, at twenty times the knee's energy. Only a large sample fixes ``gamma_high``, so
    fits hold it unless asked. Its prior ends at -1.5, where the rarest bursts would rule counts.
    """

    parameters = (
        dataclasses.replace(
            *declared("log10_emax"), default=40.5, low=39, meaning="energy of the knee"
        ),
        dataclasses.replace(*declared("gamma"), default=-0.9, low=-1.5, high=0, allowed=(-2, 0)),
        dataclasses.replace(
            *declared("gamma_high"),
            default=-2.5,
            high=-1.5,
            meaning="cumulative slope above the knee",
            free=False,
            allowed=(-4, 0),
        ),
    )
    may_be_steep, has_knee = False, True

    def ln_density(self, ln_e: Array, p: Params) -> Array:
        x = ln_e - LN10 * p["log10_emax"]
        return p["gamma"] * x - (p["gamma"] - p["gamma_high"]) * softplus(2 * x) / 2

    def ln_top(self, p: Params) -> Array:
        return LN10 * (p["log10_emax"] + 3)  # fifty times the greatest energy yet seen
