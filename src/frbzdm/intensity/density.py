"""The formula for λ (James et al. 2022, section 5).

    λ(z, DM, s) = Φ(z) dV/dz p(DM|z) Σ Ω [-∂/∂s P(E > s E_th)]

The sum runs over a search's thresholds. This module has all but p(DM|z), which differs in form
between a rate and a burst. Its arrays are [line, dm, z, beam level], with 1 for an axis that does
not matter.
"""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from frbzdm.intensity.response import Response
from frbzdm.intensity.spectrum import Needed, Spectrum
from frbzdm.model import Model
from frbzdm.numerics.interpolation import chebyshev_weights
from frbzdm.numerics.quadrature import gauss_in_root
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import summed
from frbzdm.physics.component import ByContent, Params, verify
from frbzdm.physics.evolution import StarFormation, ln_star_formation
from frbzdm.physics.repeaters import sources_per_burst
from frbzdm.selection.base import Setups

DAYS_A_YEAR = 365.25
#: The frequency at which energies and rates are quoted, in MHz.
REFERENCE_FREQUENCY = 1300.0


class Shells(NamedTuple):
    """The nodes of an integral over z, with what the cosmology says of each.

    The arrays are [row, z], and a single row stands for all. They hold all that needs a distance,
    so a fit that holds the cosmology fixed computes them once.
    """

    z: Array
    ln_1pz: Array
    ln_energy_per_fluence: Array  # ln erg per Jy ms, before the k-correction
    volume: Array  # dV/dz dz/(1+z), in Gpc³ per steradian; the divisor is the time dilation
    ln_star_formation: Array  # kept, as it is dear and the usual evolution is a power of it
    ln_evolution: Array | None = None  # ln ψ, if that has been computed already

    @classmethod
    def of(cls, model: Model, p: Params, z: Array, dz: ArrayLike) -> "Shells":
        """At redshifts ``z`` with quadrature weights ``dz``."""
        return cls(
            z,
            jnp.log1p(z),
            model.cosmology.ln_energy_per_fluence(z, p),
            model.cosmology.comoving_volume(z, p) * dz / (1 + z),
            ln_star_formation(z),
        )

    def ln_k(self, model: Model, p: Params, frequency: ArrayLike, mode: str) -> Array | float:
        """ln k, where k = [(1 + z) ν / 1300 MHz]^alpha; or 0 unless alpha has this ``mode``.

        A burst seen at ν left its source at (1 + z) ν. If alpha is a "spectral" index, its energy
        at 1.3 GHz is the one inferred in the observed band, over k. If alpha scales the "rate", k
        multiplies that instead (James et al. 2022, section 3.1).

        Args:
            frequency: Centre of the observed band in MHz, for each row or for all.
        """
        by_z = p["alpha"] * self.ln_1pz if model.alpha_mode == mode else 0.0
        return by_z + _ln_tilt(model, p, frequency, mode)

    def ln_energy(self, model: Model, p: Params, frequency: ArrayLike) -> Array:
        """ln of the energy at 1.3 GHz, in erg, of a burst of 1 Jy ms at a frequency in MHz.

            E = 4π D_L² (1+z)^-2 × F × 1 GHz / k

        One factor of 1+z is for the band, which was wider at the source, and the other for the
        duration, which was shorter (James et al. 2022, section 3.1).
        """
        return self.ln_energy_per_fluence - self.ln_k(model, p, frequency, "spectral")

    def bursts(self, model: Model, p: Params, frequency: ArrayLike) -> Array:
        """Φ dV: bursts above 1e39 erg a day and steradian, for a local rate of 1 Gpc^-3 yr^-1.

            Φ dV = ψ(z)/(1+z) × dV/dz dz × k / 365.25

        ψ is the evolution, and k counts only if alpha scales the rate.
        """
        if type(model.evolution) is StarFormation:
            ln_rate = p["sfr_n"] * self.ln_star_formation
        elif (ln_rate := self.ln_evolution) is None:
            ln_rate = model.evolution.ln_relative(self.z, model.context(p))
        # k is a factor of z times one of ν, which spares an exponential at each pair.
        by_z = self.ln_k(model, p, REFERENCE_FREQUENCY, "rate")
        by_band = jnp.exp(_ln_tilt(model, p, frequency, "rate"))
        return self.volume * jnp.exp(ln_rate + by_z) * by_band / DAYS_A_YEAR

    def ln_pace(self, model: Model, p: Params, frequency: ArrayLike) -> Array:
        """ln of a source's bursts in a day of ours, over those at 1.3 GHz in a day of its own."""
        return self.ln_k(model, p, frequency, "rate") - self.ln_1pz


def _ln_tilt(model: Model, p: Params, frequency: ArrayLike, mode: str) -> Array | float:
    """`Shells.ln_k` at z = 0."""
    if model.alpha_mode != mode or not model.convention.scale_frequency:
        return 0.0
    return p["alpha"] * jnp.log(jnp.asarray(frequency) / REFERENCE_FREQUENCY)[..., None]


def z_nodes(low: ArrayLike, high: ArrayLike, n: int, xp: ModuleType = jnp) -> tuple[Array, Array]:
    """Gauss nodes and weights in z^(1/3).

    Nearby, a rate per unit z goes as z^(2 + 2 gamma), which diverges at z = 0 for gamma < -1. In
    the cube root that becomes a positive power for gamma > -4/3, and is mild down to -1.5.
    """
    return gauss_in_root(low, high, n, 3, xp)


class Signal(NamedTuple):
    """Asks for the density per unit s, rather than for all bursts above the threshold."""

    ln_s: Array  # [line]
    response: Response  # narrowed to what else is known of each burst
    is_limit: Array | None = None  # [line]; where true, all bursts above s
    limits: Array | None = None  # distinct lines, among which are all of those; by default all


class Sources(NamedTuple):
    """Asks for sources seen a given number of times, rather than for bursts."""

    counts: Array  # numbers of bursts, as `sources_per_burst` takes them
    kind: Array  # [line], the index into those
    elsewhere: Array | float = 0.0  # [line, dm, z], the `Density.per_source` of other observations


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class Formula(ByContent):
    """λ with its parameters still to be given.

    Attributes:
        deepest: A headroom that no search reaches, whatever the parameters. It ends the lattice.
        ln_faintest: ln of the searches' lowest fluences in Jy ms, if `Density.is_too_steep` needs
            them.
    """

    model: Model
    res: Resolution
    deepest: float
    ln_faintest: tuple[float, ...] = ()

    def at(self, p: Params) -> "Density":
        """At one set of parameters. Call it inside compiled code."""
        verify(*self.model.components.values())
        return Density(self, p)


class Density:
    """λ at one set of parameters, in detections a day for a local rate of 1 Gpc^-3 yr^-1."""

    def __init__(self, formula: Formula, p: Params) -> None:
        self.model, self.p, self._ln_faintest = formula.model, p, formula.ln_faintest
        self._res = formula.res
        self._spectrum = Spectrum(self.model.energy, p, formula.res, formula.deepest)

    def detections(
        self,
        shells: Shells,
        setups: Setups,
        response: Response,
        signal: Signal | None = None,
        sources: Sources | None = None,
    ) -> Array:
        """λ dz / p(DM|z), as [line, dm, z], in detections a day.

        Args:
            shells: The redshifts.
            setups: The lines, with the ranges that their cuts keep.
            response: Their solid angle at each threshold, for bursts of every width.
            signal: If given, λ is per unit s. Otherwise it is of all the bursts that are listed.
            sources: If given, repeating sources are counted in place of bursts.
        """
        if signal is None:
            counts = self._above(shells, setups, response)
        else:
            counts = self._at(shells, setups, signal.response, signal.ln_s)
            if signal.is_limit is not None:
                counts = self._with_limits(counts, shells, setups, signal)
        return summed(counts * self._weight(shells, setups, response, sources))

    def by_s(
        self,
        shells: Shells,
        setups: Setups,
        response: Response,
        signal: Signal,
        sources: Sources | None,
        p_dm: Array,
    ) -> Array:
        """Σ_z ``p_dm`` × `detections` as [line, s], at far less cost than one s at a time.

        There is one DM a line. ``signal.ln_s`` is a NumPy array [s] of whole steps of the lattice,
        and any ``is_limit`` holds for all.
        """
        response, seen = (x.whole(self.model, self.p, setups) for x in (response, signal.response))
        weight = self._weight(shells, setups, response, sources) * p_dm[..., None]
        weight = self._epochs(shells, response) * weight
        above, ln_s = signal.is_limit is not None, np.asarray(signal.ln_s)
        sums = self._spectrum.shifted(seen, self._needed(shells, setups), weight, ln_s, above)
        return sums if above else sums * np.exp(-ln_s)

    def per_source(self, shells: Shells, setups: Setups, response: Response) -> Array:
        """Detections a day, times steradians, of a source with one burst a day above 1e39 erg.

            Σ Ω P(E > E_th) × k/(1+z)

        Times `Setups.dwell`, this is the source's expected number of detections, μ (James 2023).
        """
        ln_pace = shells.ln_pace(self.model, self.p, setups.frequency)
        return self._above(shells, setups, response) * jnp.exp(ln_pace)[:, None, :, None]

    def is_too_steep(self) -> Array:
        """Whether a user's energy function falls too fast for the quadrature, where it is seen."""
        if not self._ln_faintest:
            return jnp.asarray(False)
        nearest = self.model.cosmology.ln_energy_per_fluence(jnp.asarray(self.model.z_min), self.p)
        headroom = self._spectrum.ln_top - nearest - np.array(self._ln_faintest)
        return self._spectrum.is_too_steep(headroom)

    def _needed(self, shells: Shells, setups: Setups, ln_s: Array | None = None) -> Needed:
        """To reach an s [line], or the threshold."""
        by_level = (0 if ln_s is None else ln_s[:, None]) - setups.ln_b
        return Needed(shells.ln_energy(self.model, self.p, setups.frequency), by_level)

    def _at(self, shells: Shells, setups: Setups, response: Response, ln_s: Array) -> Array:
        """Σ Ω dN/ds at an s [line], over the thresholds at which that fluence is listed."""
        response = response.whole(self.model, self.p, setups)
        if setups.ln_fluence is not None:
            response = response.split(setups.ln_fluence - ln_s[:, None], self._res)[1]
        counts = self._spectrum.at(response, self._needed(shells, setups, ln_s))
        counts = (self._epochs(shells, response) * counts).sum(0)
        return counts * jnp.exp(-ln_s)[:, None, None, None]

    def _with_limits(self, counts: Array, shells: Shells, setups: Setups, signal: Signal) -> Array:
        """With all the bursts above s in place of their density, where s is a lower limit."""
        is_limit: Any = signal.is_limit
        lines = slice(None) if signal.limits is None else signal.limits
        shells = shells if len(shells.z) == 1 else jax.tree.map(lambda x: x[lines], shells)
        seen = signal.response.take(lines)
        beyond = self._above(shells, setups.take(lines), seen, signal.ln_s[lines])
        beyond = jnp.zeros_like(counts).at[lines].add(beyond, mode="promise_in_bounds")
        return jnp.where(is_limit[:, None, None, None], beyond, counts)

    def _above(
        self, shells: Shells, setups: Setups, response: Response, ln_s: Array | None = None
    ) -> Array:
        """Σ Ω N of the listed bursts above an s [line], or above the threshold.

        Cuts keep s₁ ≤ s ≤ s₂ and F₁ ≤ F ≤ F₂. At the threshold F_th, those are the bursts between
        the fluences c(s₁ F_th) and c(s₂ F_th), where c clips to [F₁, F₂]. So the count is
        G(s₁) - G(s₂), with G(s) = Σ Ω N(> c(s F_th)).
        """
        response, spectrum = response.whole(self.model, self.p, setups), self._spectrum

        def beyond(ln_s: Array | None) -> Array:
            needed = self._needed(shells, setups, ln_s)
            if ln_s is None or setups.ln_fluence is None:
                return spectrum.above(response, needed)
            thresholds = setups.ln_fluence - ln_s[:, None]
            fainter, between, brighter = response.split(thresholds, self._res)
            depth = spectrum.ln_top - shells.ln_energy(self.model, self.p, setups.frequency)
            first, last = spectrum.number_above(depth - setups.ln_fluence.T[..., None])[:, :, None]
            ends = fainter[..., None] * first + brighter[..., None] * last
            return spectrum.above(between, needed) + ends[..., None]

        if setups.ln_s is None:
            counts = beyond(ln_s)
        else:
            low, high = setups.ln_s.T
            counts = beyond(low if ln_s is None else jnp.clip(ln_s, low, high)) - beyond(high)
        return (self._epochs(shells, response) * counts).sum(0)

    def _weight(
        self, shells: Shells, setups: Setups, response: Response, sources: Sources | None
    ) -> Array:
        """Bursts a day and steradian in each shell, times the sources that each stands for."""
        bursts = shells.bursts(self.model, self.p, setups.frequency)[:, None, :, None]
        if sources is None:
            return bursts
        mu = self.per_source(shells, setups, response) * setups.dwell[:, None, None, None]
        ln_mu = jnp.log(jnp.maximum(mu + jnp.asarray(sources.elsewhere)[..., None], 1e-40))
        kind = sources.kind[:, None, None, None]
        per_burst = sources_per_burst(ln_mu, kind, sources.counts, self.p)
        return bursts * per_burst * setups.omega[:, None, None]

    def _epochs(self, shells: Shells, response: Response) -> Array | np.ndarray:
        """The weight of each of a response's epochs at each redshift, along a new first axis."""
        if (n := len(response.omega)) == 1:
            return np.ones((1, 1, 1, 1, 1))
        return chebyshev_weights(shells.ln_1pz / np.log1p(self.model.z_max), n)[:, :, None, :, None]
