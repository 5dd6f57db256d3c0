"""What a survey detects, as numbers and labelled arrays."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from frbzdm.errors import InputError, positive
from frbzdm.numerics.resolution import RESOLUTIONS
from frbzdm.physics.component import Params
from frbzdm.population import Model, Population
from frbzdm.rates import domain, totals
from frbzdm.rates.density import Density, Signal, reach
from frbzdm.rates.efficiency import coverage
from frbzdm.rates.intrinsic import p_dm_given_z
from frbzdm.rates.search import Response, response
from frbzdm.rates.shells import shells, z_nodes
from frbzdm.surveys.instrument import Instrument
from frbzdm.surveys.survey import Survey

if TYPE_CHECKING:
    import xarray as xr

_RES = RESOLUTIONS["fine"]
_MAP_POINTS = 321
_REACH = 32.0  # more than most instruments need, so that they share compiled code
_LABELS = {
    "z": {"long_name": "redshift"},
    "dm": {"long_name": "extragalactic DM", "units": "pc cm^-3"},
    "s": {"long_name": "S/N over threshold"},
}


class Detections:
    """The bursts that a survey detects from a population, at that population's own rate.

    Every DM here is extragalactic, in pc cm^-3. The arrays' nodes crowd towards zero, so
    integrate them with their coordinates, as in ``p_z().integrate("z")``.
    """

    def __init__(self, population: Population, survey: Survey) -> None:
        self.population, self.survey = population, survey
        self._instrument = population.model.convention.adapt(survey).instrument

    @functools.cached_property
    def per_day(self) -> float:
        """Bursts detected a day."""
        return float(self._terms[1].sum())

    @property
    def mean_z(self) -> float:
        """Their mean redshift."""
        z, terms = self._terms
        return float(terms.sum((0, 1)) @ z / self._total)

    @property
    def mean_dm(self) -> float:
        """Their mean extragalactic DM."""
        dm = totals.dm_nodes(self.population.model, _RES, [self._instrument]).dm()
        return float(self._terms[1].sum((1, 2)) @ dm / self._total)

    def fraction_below(self, z: float) -> float:
        """The share of them nearer than a redshift."""
        model = self.population.model
        limit = np.clip(positive("z", z, or_zero=True), model.z_min, model.z_max)
        return float(self._sum(model, *_z_nodes(model.z_min, limit)).sum() / self._total)

    def fraction_brighter(self, s: ArrayLike) -> np.ndarray:
        """The share of them above each s: the cumulative source counts."""
        return self._by_s(s, cumulative=True)

    @functools.cached_property
    def fraction_outside(self) -> float:
        """The share of detectable bursts that z_min, z_max and dm_max cut off.

        It is measured against the widest domain: 1e-5 ≤ z ≤ 20 and DM ≤ 50,000.
        """
        return float(domain.fraction_outside(self.population, [self.survey])[0])

    @functools.cached_property
    def rate(self) -> "xr.DataArray":
        """Bursts a day per unit z and per pc cm^-3, over (z, dm)."""
        model = self.population.model
        dm = model.dm_max * np.linspace(0, 1, _MAP_POINTS) ** 2
        p, seen = self.population.params, 0.0
        for dm_ism, share in zip(*self.survey.sight_lines(), strict=True):
            search, kept = _response(model, self._instrument, p, dm, dm_ism)
            found = _seen(model, self._reach(model), p, search, self._z)
            seen += share * np.asarray(found) * np.asarray(kept)
        values = np.maximum(seen, 0) * np.asarray(p_dm_given_z(model, p, self._z, dm))
        return _labelled("rate", self._scale * values, "day^-1 (pc cm^-3)^-1", z=self._z, dm=dm)

    def p_z(self) -> "xr.DataArray":
        """p(z)."""
        values = self._sum(self.population.model, self._z, np.ones_like(self._z)).sum((0, 1))
        return _labelled("p_z", np.maximum(values, 0) / self._total, "", z=self._z)

    def p_dm(self) -> "xr.DataArray":
        """p(DM)."""
        density = self.rate.integrate("z") / self._total
        return density.rename("p_dm").assign_attrs(units="(pc cm^-3)^-1")

    def p_z_given_dm(self) -> "xr.DataArray":
        """p(z|DM); NaN at DMs where nothing is detected."""
        return (self.rate / self.rate.integrate("z")).rename("p_z_given_dm").assign_attrs(units="")

    def p_dm_given_z(self) -> "xr.DataArray":
        """p(DM|z) of the detected bursts; NaN at redshifts where there are none."""
        density = self.rate / self.rate.integrate("dm")
        return density.rename("p_dm_given_z").assign_attrs(units="(pc cm^-3)^-1")

    def p_s(self, s: ArrayLike | None = None) -> "xr.DataArray":
        """p(s), by default from 1 to 10,000. It is normalised under either convention."""
        s = np.geomspace(1, 1e4, _MAP_POINTS) if s is None else np.atleast_1d(s)
        return _labelled("p_s", self._by_s(s, cumulative=False), "", s=s)

    def levels(self, shares: Sequence[float] = (0.5, 0.9, 0.99)) -> np.ndarray:
        """The values of `rate` whose contours enclose these shares of the bursts."""
        if not all(0 < share < 1 for share in shares):
            raise InputError(f"A contour's share must lie between 0 and 1, not {shares}.")
        areas = np.outer(*(_trapezium(self.rate[axis].values) for axis in ("z", "dm"))).ravel()
        values = self.rate.values.ravel()
        order = np.argsort(-values)
        enclosed = np.cumsum((values * areas)[order])
        return np.interp(np.multiply(shares, enclosed[-1]), enclosed, values[order])

    def turnover(self) -> float:
        """The DM at which the median of p(z|DM) peaks: where the Macquart relation turns back.

        It is inf if the median still rises at the highest DM that the survey detects.
        """
        rate, z = self.rate.values, self._z
        seen = rate.sum(0) > 0
        steps = (rate[1:, seen] + rate[:-1, seen]) * np.diff(z)[:, None]
        medians = np.array([np.interp(c[-1] / 2, c, z[1:]) for c in steps.cumsum(0).T])
        dm, i = self.rate["dm"].values[seen], int(medians.argmax())
        if i == len(dm) - 1:
            return float("inf")
        near = slice(max(i - 1, 0), max(i, 1) + 2)
        curvature, gradient, _ = np.polyfit(dm[near], medians[near], 2)
        return float(-gradient / (2 * curvature))

    @property
    def _scale(self) -> float:
        return 10 ** self.population.params["log10_rate"]

    @property
    def _total(self) -> float:
        if not self.per_day > 0:
            raise InputError(f"{self.survey.name} detects no bursts from this population.")
        return self.per_day

    @functools.cached_property
    def _z(self) -> np.ndarray:
        model = self.population.model
        z = np.linspace(np.cbrt(model.z_min), np.cbrt(model.z_max), _MAP_POINTS) ** 3
        return np.clip(z, model.z_min, model.z_max)

    @functools.cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        model = self.population.model
        z, dz = _z_nodes(model.z_min, model.z_max)
        return z, self._sum(model, z, dz)

    def _by_s(self, s: ArrayLike, cumulative: bool) -> np.ndarray:
        if not np.all(np.asarray(s) >= 1):
            raise InputError("s must be at least 1, the detection threshold.")
        model = self.population.model
        signal = np.log(np.ravel(s).astype(float)), np.array([cumulative])
        terms = self._sum(model, *_z_nodes(model.z_min, model.z_max), signal)
        return np.maximum(terms.sum((0, 2)), 0).reshape(np.shape(s)) / self._total

    def _sum(
        self, model: Model, z: np.ndarray, dz: np.ndarray, signal: tuple | None = None
    ) -> np.ndarray:
        """The terms of the rate, as [DM node, s, z]."""
        (dm_ism, time_share), p = self.survey.sight_lines(), self.population.params
        nodes = totals.dm_nodes(model, _RES, [self._instrument])
        volume = _volume(model, p, _RES, nodes, z, dz)
        sweep = _sweep(model, p, _RES, nodes, self._instrument, dm_ism)
        terms = _by_node(model, self._reach(model), p, volume, sweep, signal)
        return self._scale * np.tensordot(time_share, terms, 1)

    def _reach(self, model: Model) -> float:
        return max(reach(model, [self._instrument]), _REACH)


def _z_nodes(low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    return jax.device_get(jax.jit(z_nodes, static_argnums=2)(float(low), float(high), _MAP_POINTS))


# The steps are compiled apart, so that another instrument recompiles only its response.
_volume = jax.jit(totals.volume, static_argnums=(0, 2, 3))
_sweep = jax.jit(totals.sweep, static_argnums=(0, 2, 3, 4))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _by_node(
    model: Model,
    reach: float,
    p: Params,
    volume: totals.Volume,
    sweep: totals.Sweep,
    signal: tuple[Array, Array] | None,
) -> Array:
    asked = Signal(signal[0][None], sweep.response, signal[1]) if signal else None
    return totals.by_node(Density(model, p, _RES, reach), volume, sweep, asked)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _response(
    model: Model, instrument: Instrument, p: Params, dm: Array, dm_ism: Array
) -> tuple[Response, Array]:
    kept = coverage(instrument, dm + dm_ism + p["dm_halo"])
    return response(model, p, _RES, instrument, dm, dm_ism), kept


@functools.partial(jax.jit, static_argnums=(0, 1))
def _seen(model: Model, reach: float, p: Params, search: Response, z: Array) -> Array:
    """λ / p(DM|z) at unit density, as [z, DM]."""
    return Density(model, p, _RES, reach).without_dm(shells(model, p, z[None], 1.0), search)[:, 0].T


def _trapezium(x: np.ndarray) -> np.ndarray:
    return np.diff(np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]]))


def _labelled(name: str, values: ArrayLike, units: str, **axes: ArrayLike) -> "xr.DataArray":
    import xarray as xr

    coords = {axis: (axis, nodes, _LABELS[axis]) for axis, nodes in axes.items()}
    return xr.DataArray(np.asarray(values), coords, tuple(axes), name, {"units": units})
