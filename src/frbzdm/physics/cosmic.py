"""The cosmic DM: its mean, and the distribution of Δ = DM_cosmic/⟨DM_cosmic⟩ about that.

Δ scatters because each sightline crosses a different number of halos. Its density has a cliff at
low Δ, set by the smooth gas, and a long tail from clusters. So all densities here are per unit ln
Δ, and each comes with the places where a quadrature needs its nodes.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from frbzdm.errors import InputError
from frbzdm.numerics.interpolation import interpolate
from frbzdm.numerics.special import LN_ZERO
from frbzdm.parameters import declared
from frbzdm.physics.component import Component, Params
from frbzdm.physics.context import Context

#: A ceiling on ln Δ that is no limit at all.
NO_CEILING = 50.0

_DROP = 18.0  # a density that has fallen by e^_DROP is negligible

# A user's density is measured at these z, on nodes that crowd towards Δ = 1 and reach e^±20.
_LN_Z, _LN_Z_STEP = np.linspace(np.log(1e-5), np.log(40), 48, retstep=True)
_NODES = 332
_NARROW = 0.5  # peaks of this deviation in ln Δ are resolved by the usual nodes, wherever they lie
_FINEST = 32  # the most by which nodes are multiplied, which resolves a deviation of 0.015

# Macquart's form is solved for unit mean at these values of σ.
_LN_SIGMA, _LN_SIGMA_STEP = np.linspace(np.log(0.001), np.log(400), 128, retstep=True)


class Deltas(NamedTuple):
    """The distribution of ln Δ at an array of redshifts, and where a quadrature needs its nodes.

    Attributes:
        ln_density: ln of the density per unit ln Δ, at values that broadcast against the redshifts.
        centre: Where it peaks.
        width: The width of that peak.
        high: The ln Δ above which it is negligible.
        lowest: The ln Δ below which it is negligible, among the values under a given ceiling.
    """

    ln_density: Callable[[Array], Array]
    centre: Array
    width: Array
    high: Array
    lowest: Callable[[Array | float], Array]

    def raised(self, power: Array, shift: Array) -> "Deltas":
        """The distribution of ``power`` × ln Δ - ``shift``."""
        return Deltas(
            lambda x: self.ln_density((x + shift) / power) - jnp.log(power),
            power * self.centre - shift,
            power * self.width,
            power * self.high - shift,
            lambda ceiling: power * self.lowest((ceiling + shift) / power) - shift,
        )


def delta_nodes(deltas: Deltas, x: Array | np.ndarray, dx: Array | float) -> tuple[Array, Array]:
    """Values of ln Δ and their probabilities, from nodes and weights on (0, 1).

    They are even in arcsinh[(ln Δ - centre)/width], which resolves the peak and reaches the tail.
    """
    ends = deltas.lowest(NO_CEILING), deltas.high
    low, high = (jnp.arcsinh((end - deltas.centre) / deltas.width) for end in ends)
    grown = jnp.exp(low + (high - low) * x)
    ln_delta = deltas.centre + deltas.width * (grown - 1 / grown) / 2
    steps = dx * (high - low) * deltas.width * (grown + 1 / grown) / 2
    return ln_delta, steps * jnp.exp(deltas.ln_density(ln_delta))


class Cosmic(Component):
    """A distribution of Δ = DM_cosmic/⟨DM_cosmic⟩. Subclass it and write `ln_density`.

    The package normalises it, and scales Δ so that its mean is 1. Every method finds the
    population's `Cosmology` as ``p.cosmology``.

    Attributes:
        burst_columns: The columns of each burst that it reads, as ``p[name]``, each with the value
            that stands for a burst that has none.
        finer: The factor by which integrals over Δ multiply their nodes. It is 1 for one peak,
            which the nodes follow. If the density has more, at its parameters' defaults or at the
            ends of their ranges, the package sets it so as to resolve the narrowest.
        scatter: The parameters that set its width, which a fit frees along with the mean DM.
        may_interpolate: Whether `precompute` is smooth in each parameter. A fit that varies just
            one of them then reads it from a table.
        may_be_narrow: Whether its parameters can make it narrower than halos do, which takes more
            nodes in redshift.
    """

    burst_columns: Mapping[str, float] = {}
    finer = 1
    scatter: tuple[str, ...] = ()
    may_interpolate = False
    may_be_narrow = True

    def ln_density(self, ln_delta: Array, z: Array, p: Params) -> Array:
        """ln of the density per unit ln Δ, up to a constant. It is Δ times the density in Δ.

        Args:
            ln_delta: ln Δ, from -20 to 20. The mean of Δ must be finite.
            z: Redshift, with a shape that broadcasts against that of ``ln_delta``.
            p: The parameters' values and the burst's ``burst_columns``, by name.
        """
        raise NotImplementedError

    def mean_dm(self, z: Array, p: Any) -> Array:
        """⟨DM_cosmic⟩ in pc cm^-3, which must rise with z. By default it is the cosmology's."""
        return Context.of(p).cosmology.mean_cosmic_dm(z, p)

    def precompute(self, p: Params) -> Any:
        """Any arrays that are dear to make, and depend on the parameters alone.

        It is called once for each set of parameters, and only once in a fit that varies none of
        those that it reads. The other methods find its result as ``p["precomputed"]``.
        """
        return None

    def conditions(self, p: Params) -> dict[str, Array]:
        """What must be true of the parameters together, each under the reason to give if it is not.

        A population that fails one is refused, and ln L is -inf there.
        """
        return {}

    @property
    def precomputes(self) -> bool:
        """Whether it has a `precompute` of its own."""
        return type(self).precompute is not Cosmic.precompute

    def ready(self, p: Params) -> Params:
        """``p`` as the other methods need it: a `Context`, with the result of `precompute`."""
        p = Context.of(p, **self.burst_columns)
        return p if "precomputed" in p else Context(p, p.model, precomputed=self.precompute(p))

    def at(self, z: Array, p: Params) -> Deltas:
        """The distribution at redshifts z, measured from the density alone.

        Its area, its mean and the first two moments of ln Δ are summed at each of `_LN_Z`, and
        interpolated. It ends where it has fallen by e^18, beyond all of its peaks.
        """
        p = self.ready(p)

        def given(ln_delta: Array | np.ndarray, z: Array | np.ndarray) -> Array:
            value = self.ln_density(jnp.asarray(ln_delta), jnp.asarray(z), p)
            return jnp.where(value > LN_ZERO, value, LN_ZERO)

        nodes, steps = _measuring_nodes(-(-self.finer // 4))
        ln_values = jnp.broadcast_to(given(nodes, np.exp(_LN_Z)[:, None]), (_LN_Z.size, nodes.size))
        ln_mass = ln_values + np.log(steps)
        ln_area = logsumexp(ln_mass, -1)
        mass = jnp.exp(ln_mass - ln_area[:, None])
        ln_mean, middle = jnp.log(mass @ np.exp(nodes)), mass @ nodes
        ln_width = jnp.log(mass @ nodes**2 - middle**2) / 2
        position = (jnp.log(z) - _LN_Z[0]) / _LN_Z_STEP
        tables = ln_area, ln_mean, middle, ln_width
        ln_area, ln_mean, middle, ln_width = (interpolate(table, position) for table in tables)
        centre, width = middle - ln_mean, jnp.exp(ln_width)

        def ln_density(ln_delta: Array) -> Array:
            return given(ln_delta + ln_mean, z) - ln_area

        if self.finer > 1:  # a search outwards from the centre would stop at the first gap
            low, high = (_outermost(ln_values, nodes, z, side) - ln_mean for side in (-1, 1))
            return Deltas(ln_density, centre, width, high, lambda x: jnp.minimum(low, x - width))

        def lowest(ceiling: Array | float) -> Array:
            return _where_negligible(ln_density, jnp.minimum(ceiling, centre), -30 * width)

        high = _where_negligible(ln_density, centre, 30 * width)
        return Deltas(ln_density, centre, width, high, lowest)

    def _probe(self, p: Params) -> Any:
        z, p = jnp.array([[0.01], [0.1], [1.0], [5.0]]), self.ready(p)
        values = self.ln_density(jnp.asarray(_measuring_nodes(1)[0][66:-66:5]), z, p)
        return values if type(self).mean_dm is Cosmic.mean_dm else (values, self.mean_dm(z, p))

    def _check(self, values: Any) -> None:
        name = type(self).__name__
        if isinstance(values, tuple):
            values, mean = values
            if not (np.isfinite(mean).all() and (np.diff(np.ravel(mean), prepend=0) > 0).all()):
                raise InputError(f"{name}.mean_dm must be finite, above zero, and rise with z.")
        if not (np.isfinite(values).any(-1).all() and (values < np.inf).all()):
            raise InputError(f"{name}.ln_density must not be NaN, +inf or all -inf.")
        if (finer := self._finer_needed()) > self.finer:
            vars(self)["finer"] = finer

    def _finer_needed(self) -> int:
        """`finer`, from the peaks at a few redshifts, with each parameter in turn at its ends."""
        usual = {known.name: known.default for known in (*declared(), *self.parameters)}
        cases = [usual] + [
            usual | {x.name: end} for x in self.parameters for end in (x.low, x.high)
        ]
        nodes, steps = _measuring_nodes(_FINEST // 4)

        @jax.jit
        def ln_density(values: dict[str, float]) -> Array:
            p = self.ready(defaultdict(lambda: 1.0, values))  # 1 for those of other components
            return self.ln_density(jnp.asarray(nodes), jnp.geomspace(0.01, 5, 8)[:, None], p)

        rows = np.vstack([ln_density({k: float(x) for k, x in p.items()}) for p in cases])
        peaks = (_peak_widths(row, steps) for row in rows if np.isfinite(row.max()))
        narrowest = min((widths.min() for widths in peaks if widths.size > 1), default=None)
        return 1 if narrowest is None else int(np.clip(np.ceil(_NARROW / narrowest), 2, _FINEST))


def _measuring_nodes(finer: int) -> tuple[np.ndarray, np.ndarray]:
    """ln Δ = 0.01 sinh ξ for even steps of ξ, which reach ±20; and the step in ln Δ at each."""
    xi, step = np.linspace(-8.3, 8.3, _NODES * finer + 1, retstep=True)
    return 0.01 * np.sinh(xi), 0.01 * np.cosh(xi) * step


def _peak_widths(ln_density: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For each peak with over 1e-4 of the area, the σ of a normal of its area and height."""
    density = np.exp(ln_density - ln_density.max())
    rising = np.diff(density) > 1e-12 * density[1:]
    starts = np.r_[0, np.flatnonzero(rising[1:] & ~rising[:-1]) + 1]
    area, height = np.add.reduceat(density * steps, starts), np.maximum.reduceat(density, starts)
    matters = area > 1e-4 * area.sum()
    return area[matters] / height[matters] / np.sqrt(2 * np.pi)


def _outermost(ln_values: Array, nodes: np.ndarray, z: Array, side: int) -> Array:
    """The highest node (``side`` 1) or lowest (-1) at which a table [z, node] is not negligible.

    Each row takes the farthest of itself and its neighbours, so that no z between them is cut.
    """
    matters = ln_values > ln_values.max(-1, keepdims=True) - _DROP
    ends = jnp.pad(jnp.where(matters, side * nodes, -np.inf).max(-1), 1, mode="edge")
    ends = jnp.maximum(ends[1:-1], jnp.maximum(ends[:-2], ends[2:]))
    return side * jnp.interp(jnp.log(z), _LN_Z, ends)


def _where_negligible(ln_density: Callable[[Array], Array], start: Array, span: Array) -> Array:
    """By bisection, where in ``span`` the density has fallen by e^_DROP from that at ``start``."""
    wanted, span = jax.lax.stop_gradient((ln_density(start) - _DROP, span))

    def halve(i: Array, at: Array) -> Array:
        further = at + span * 0.5 ** (i + 1)
        return jnp.where(ln_density(further) > wanted, further, at)

    # The limit only places nodes, so the integrals hardly depend on it, and need no gradient of it.
    return jax.lax.stop_gradient(jax.lax.fori_loop(0, 30, halve, jax.lax.stop_gradient(start)))


class LogNormalCosmic(Cosmic):
    """A log-normal with unit mean and standard deviation ``cosmic_sigma``/√z.

    So ln Δ ~ N(-v/2, v), with v = ln(1 + cosmic_sigma²/z). The variance of a sum of independent
    halos grows as their number, hence the √z (McQuinn 2014).
    """

    parameters = declared("cosmic_sigma")
    scatter = ("cosmic_sigma",)

    def ln_density(self, ln_delta: Array, z: Array, p: Params) -> Array:
        return self.at(z, p).ln_density(ln_delta)

    def at(self, z: Array, p: Params) -> Deltas:
        variance = jnp.log1p(p["cosmic_sigma"] ** 2 / z)
        return log_normal(-variance / 2, variance)


def log_normal(centre: Array, variance: Array) -> Deltas:
    """A normal distribution of ln Δ."""
    width = jnp.sqrt(variance)
    curvature, ln_peak = 0.5 / variance, -jnp.log(2 * np.pi * variance) / 2

    def lowest(ceiling: Array | float) -> Array:
        return centre - jnp.sqrt(jnp.maximum(centre - ceiling, 0) ** 2 + 2 * _DROP * variance)

    def ln_density(ln_delta: Array) -> Array:
        return ln_peak - curvature * (ln_delta - centre) ** 2

    return Deltas(ln_density, centre, width, centre + 6 * width, lowest)


class Generalised(Cosmic):
    """p(Δ) = A Δ^-β exp[-(Δ^-α - C0)²/(2 α² σ²)], with σ = ``feedback``/√z.

    This is equation 4 of Macquart et al. 2020, with α = ``cosmic_alpha`` and β = ``cosmic_beta``.
    A and C0 give it unit area and unit mean, which needs β > 2. Up to β = 3 its variance is
    infinite, so σ is not a standard deviation. C0 falls without limit as z → 0, so the code works
    with tilt = (1 - C0)/(α² σ²), which stays of order one.
    """

    parameters = declared("feedback", "cosmic_alpha", "cosmic_beta")
    scatter = ("feedback",)

    def ln_density(self, ln_delta: Array, z: Array, p: Params) -> Array:
        return self.at(z, p).ln_density(ln_delta)

    def at(self, z: Array, p: Params) -> Deltas:
        alpha, beta, shapes = self._shapes(p)
        variance = p["feedback"] ** 2 / z
        position = (jnp.log(variance) / 2 - _LN_SIGMA[0]) / _LN_SIGMA_STEP
        tilt, ln_norm, *end = (interpolate(table, position) for table in shapes)
        curvature = 1 / (2 * alpha**2 * variance)

        def ln_density(ln_delta: Array) -> Array:
            excess = jnp.exp(-alpha * ln_delta) - 1
            return ln_norm - (beta - 1) * ln_delta - excess * (curvature * excess + tilt)

        def lowest(ceiling: Array | float) -> Array:
            # Where the exponent, a parabola in Δ^-α, is _DROP above its least under the ceiling.
            c0 = 1 - tilt / (2 * curvature)
            start = jnp.maximum(jnp.exp(-alpha * ceiling) - c0, 0)
            return -jnp.log(c0 + jnp.sqrt(start**2 + self._drop / curvature)) / alpha

        centre, width = self._peak(variance, tilt, alpha, beta)
        return Deltas(ln_density, centre, width, end[0] if end else centre + 22 * width, lowest)

    _drop = 1.5 * _DROP  # allows for the rise of Δ^-β, which the parabola leaves out

    def precompute(self, p: Params) -> tuple[Any, Any, tuple] | None:
        """α, β and the tables of `_unit_mean`."""
        alpha, beta = p["cosmic_alpha"], p["cosmic_beta"]
        return alpha, beta, _unit_mean(alpha, beta, jnp, jax.lax.fori_loop)

    def _shapes(self, p: Params) -> tuple[Any, Any, tuple]:
        return self.ready(p)["precomputed"]

    def _peak(self, variance: Array, tilt: Array, alpha: Any, beta: Any) -> tuple[Array, Array]:
        """The mode of ln Δ, and the width that the curvature there implies.

        The mode is the positive root y = Δ^-α of a y² + (tilt - a) y = (β - 1)/α, with
        a = 1/(α σ)². Moments would not do: near β = 2 they measure the tail, and miss the peak.
        """
        a, rise = 1 / (alpha**2 * variance), (beta - 1) / alpha
        ln_y = jnp.log(rise / a) / 2 + jnp.arcsinh((a - tilt) / (2 * jnp.sqrt(a * rise)))
        return -ln_y / alpha, 1 / (alpha * jnp.sqrt(a * jnp.exp(2 * ln_y) + rise))


class Macquart(Generalised):
    """The generalised form with α = β = 3, as Macquart et al. 2020 found from simulations.

        p(Δ) = A Δ^-3 exp[-(Δ^-3 - C0)²/(18 σ²)],   σ = ``feedback``/√z

    A and C0 then depend on σ alone, so they are tabulated once, for σ from 0.001 to 400. That
    covers every allowed feedback from z = 1e-5 to beyond the end of the domain.
    """

    parameters = declared("feedback")
    _drop = _DROP

    precompute = Cosmic.precompute  # its tables are constants

    def _shapes(self, p: Params) -> tuple[Any, Any, tuple]:
        return 3.0, 3.0, _macquart_shapes()

    def _peak(self, variance: Array, *_: Any) -> tuple[Array, Array]:
        width = 1 / jnp.sqrt(1 / variance + 1 / 0.35**2)  # σ at first; it levels off near 0.35
        return -2 * width**2, width


@functools.cache
def _macquart_shapes() -> tuple:
    def repeat(start: int, stop: int, step: Callable, value: Any) -> Any:
        return functools.reduce(lambda x, i: step(i, x), range(start, stop), value)

    return _unit_mean(3.0, 3.0, np, repeat)[:2]


def _unit_mean(alpha: Any, beta: Any, xp: Any, repeat: Callable) -> tuple:
    """At each of `_LN_SIGMA`: the tilt, ln A, and the ln Δ that is 22 deviations above its mean.

    The mean of Δ rises steadily with the tilt, so bisection finds it, and Newton's method then
    gives its last digits and its gradient. ``xp`` is NumPy or JAX's, with its loop ``repeat``.
    """
    sigma = np.exp(_LN_SIGMA)[:, None]
    scale = np.minimum(sigma, 0.2)
    # The tail of the mean falls as Δ^(2-β), so the nodes go on to ln Δ = 150.
    low, high = np.arcsinh(-np.minimum(60 * sigma, 8) / scale), np.arcsinh(150 / scale)
    xi = low + (high - low) * np.linspace(0, 1, 200)
    ln_delta, weight = scale * np.sinh(xi), scale * np.cosh(xi) * (high - low) / 199
    delta, excess = np.exp(ln_delta), xp.expm1(-alpha * ln_delta)
    ln_untilted = np.log(weight) - (beta - 1) * ln_delta - (excess / (alpha * sigma)) ** 2 / 2

    def masses(tilt: Any) -> tuple[Any, Any]:
        ln_mass = ln_untilted - excess * tilt
        ln_peak = ln_mass.max(1, keepdims=True)
        return xp.exp(ln_mass - ln_peak), ln_peak

    def halve(i: Any, at: Any) -> Any:
        too_high = (masses(xp.sinh(at))[0] * (delta - 1)).sum(1, keepdims=True) > 0
        return at + xp.where(too_high, -8.0, 8.0) * 0.5 ** (i + 1)

    tilt = xp.sinh(repeat(0, 16, halve, xp.zeros_like(sigma)))
    for _ in range(2):
        offset = masses(tilt)[0] * (delta - 1)
        tilt = tilt + offset.sum(1, keepdims=True) / (offset * excess).sum(1, keepdims=True)
    mass, ln_peak = masses(tilt)
    area, first, second = ((mass * ln_delta**k).sum(1) for k in range(3))
    end = first / area + 22 * xp.sqrt(second / area - (first / area) ** 2)
    return tilt[:, 0], -xp.log(area) - ln_peak[:, 0], end
