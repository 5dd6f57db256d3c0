"""Distributions of burst energy: isotropic, at 1.3 GHz, over 1 GHz of bandwidth."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from frbzdm.numerics.special import LN10
from frbzdm.parameters import declared
from frbzdm.physics.component import Component, Params

#: ln of the energy, 1e39 erg, above which rates are quoted.
LN_REFERENCE = 39 * LN10


class Energy(Component):
    """An energy function. Subclass it and write `ln_density`.

    The package normalises it, and cuts it off below log10_emin and above `ln_top`.
    """

    def ln_density(self, ln_e: Array, p: Params) -> Array:
        """ln dN/d ln E, up to a constant, at ln(E/erg). Must be finite and smooth."""
        raise NotImplementedError

    def ln_top(self, p: Params) -> Array | float:
        """ln of the energy in erg above which there are no bursts: 1e46 unless overridden."""
        return 46 * LN10


class PowerLaw(Energy):
    """P(E > x) ∝ x^gamma - E_max^gamma."""

    parameters = declared("log10_emax", "gamma")

    def ln_density(self, ln_e: Array, p: Params) -> Array:
        return p["gamma"] * (ln_e - LN_REFERENCE)

    def ln_top(self, p: Params) -> Array:
        return LN10 * p["log10_emax"]


class BrokenPowerLaw(PowerLaw):
    """A power law whose dN/dE turns from slope gamma - 1 to gamma_high - 1 at log10_ebreak."""

    parameters = declared("log10_emax", "gamma", "gamma_high", "log10_ebreak")

    def ln_density(self, ln_e: Array, p: Params) -> Array:
        beyond = ln_e - LN10 * p["log10_ebreak"]
        return jnp.where(beyond < 0, p["gamma"], p["gamma_high"]) * beyond


class Schechter(Energy):
    """P(E > x) ∝ Γ(gamma, x/E_max). It is integrated numerically, so any slope is safe."""

    # E_max is a turn-over here, and published fits put it below the default prior's range.
    parameters = (
        dataclasses.replace(*declared("log10_emax"), allowed=(40, 43.4)),
        dataclasses.replace(*declared("gamma"), allowed=(-2, 0)),
    )

    def ln_density(self, ln_e: Array, p: Params) -> Array:
        beyond = ln_e - LN10 * p["log10_emax"]
        return p["gamma"] * beyond - jnp.exp(beyond)

    def ln_top(self, p: Params) -> Array:
        return LN10 * p["log10_emax"] + 5  # the density is down by e^-148
