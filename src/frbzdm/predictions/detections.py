"""What a survey detects, as numbers and labelled arrays."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from frbzdm.dispersion.given_z import dispersing, map_axes, p_dm_given_z
from frbzdm.engines.intervals import cell_widths, enclosing
from frbzdm.errors import InputError, positive
from frbzdm.intensity.density import Formula
from frbzdm.intensity.intensity import Intensity, fraction_outside
from frbzdm.intensity.response import Lines
from frbzdm.intensity.staged import precomputed
from frbzdm.intensity.totals import Totals
from frbzdm.model import Model
from frbzdm.numerics.interpolation import basis
from frbzdm.numerics.resolution import RESOLUTIONS
from frbzdm.numerics.stages import jit_for_once
from frbzdm.physics.component import Params
from frbzdm.population import Population
from frbzdm.presets import PopulationLike, as_population
from frbzdm.selection.telescope import declared_by, mean_listed, with_own_components
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.survey import Survey
from frbzdm.tabular import Tabular
from frbzdm.telescopes import Source, as_survey

if TYPE_CHECKING:
    import xarray as xr

_POINTS = 321  # as many as a map has redshifts, so that its sums and the rate's share their code
_EDGE = 1e-6  # relative distance of the nodes on either side of a limit
_BLUR = np.linspace(-4, 4, 25)  # Galactic deviations from a limit in DM, at which it has nodes
_LABELS = {
    "z": {"long_name": "redshift"},
    "dm": {"long_name": "extragalactic DM", "units": "pc cm^-3"},
    "s": {"long_name": "S/N over threshold"},
}


class Detections(Tabular):
    """The bursts that a survey detects from a population, at that population's own rate.

    They are those that its cuts let through. Every DM here is extragalactic, in pc cm^-3. The
    arrays' nodes crowd towards zero, so integrate them with their coordinates, as in
    ``p_z().integrate("z")``.

    Args:
        population: A `Population`, a preset's name, or a fit or a posterior or its file.
        survey: Its name, its file, a `Survey`, or a dict of a telescope's settings.
    """

    def __init__(self, population: PopulationLike, survey: Source) -> None:
        self.population, self.survey = as_population(population), as_survey(survey)
        self._sky, self._row = _Sky(self.population, [self.survey]), 0

    @classmethod
    def each(cls, population: PopulationLike, surveys: Sequence[Source]) -> list[Self]:
        """Those of several surveys, which share their work and their compiled code."""
        population, loaded = as_population(population), list(map(as_survey, surveys))
        found = [cls.__new__(cls) for _ in loaded]
        sky = _Sky(population, loaded) if loaded else None
        for row, (one, survey) in enumerate(zip(found, loaded, strict=True)):
            vars(one).update(population=population, survey=survey, _sky=sky, _row=row)
        return found

    @property
    def per_day(self) -> float:
        """Bursts detected a day."""
        return float(self._terms.sum())

    @property
    def mean_z(self) -> float:
        """Their mean redshift."""
        return float(self._terms.sum(0) @ self._sky.whole.z / self._total)

    @property
    def mean_dm(self) -> float:
        """Their mean extragalactic DM."""
        return float(self._terms.sum(1) @ self._sky.whole.nodes.dm() / self._total)

    def fraction_below(self, z: float) -> float:
        """The share of them nearer than a redshift."""
        nearer = self._sky.terms_below(positive("z", z, or_zero=True))
        return float(nearer[self._row].sum() / self._total)

    def fraction_brighter(self, s: ArrayLike) -> np.ndarray:
        """The share of them above each s: the cumulative source counts."""
        return self._by_s(s, above=True)

    @functools.cached_property
    def fraction_outside(self) -> float:
        """The share of detectable bursts that z_min, z_max and dm_max cut off.

        It is measured against the widest domain: 1e-5 ≤ z ≤ 20 and DM ≤ 50,000.
        """
        return float(fraction_outside(self.population, [self.survey])[0])

    @functools.cached_property
    def rate(self) -> "xr.DataArray":
        """Bursts a day per unit z and per pc cm^-3, over (z, dm)."""
        sky = self._sky
        return _labelled("rate", sky.map(self._row), "day^-1 (pc cm^-3)^-1", z=sky.z, dm=sky.dm)

    def p_z(self) -> "xr.DataArray":
        """p(z)."""
        per_z = np.maximum(self._sky.along_z[0][self._row].sum(0), 0)
        return _labelled("p_z", per_z / self._total, "", z=self._sky.z)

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
        s = np.geomspace(1, 1e4, _POINTS) if s is None else np.atleast_1d(s)
        return _labelled("p_s", self._by_s(s, above=False), "", s=s)

    def levels(self, shares: Sequence[float] = (0.5, 0.9, 0.99)) -> np.ndarray:
        """The values of `rate` whose contours enclose these shares of the bursts."""
        if not all(0 < share < 1 for share in shares):
            raise InputError(f"A contour's share must lie between 0 and 1, not {shares}.")
        areas = np.outer(cell_widths(self._sky.z), cell_widths(self._sky.dm))
        return enclosing(self.rate.values, self.rate.values * areas, shares)

    def turnover(self) -> float:
        """The DM at which the median of p(z|DM) peaks: where the Macquart relation turns back.

        It is inf if the median still rises at the highest DM that the survey detects.
        """
        rate, z = self.rate.values, self._sky.z
        seen = rate.sum(0) > 0
        steps = (rate[1:, seen] + rate[:-1, seen]) * np.diff(z)[:, None]
        medians = np.array([np.interp(c[-1] / 2, c, z[1:]) for c in steps.cumsum(0).T])
        dm, i = self._sky.dm[seen], int(medians.argmax())
        if i == len(dm) - 1:
            return float("inf")
        near = slice(max(i - 1, 0), max(i, 1) + 2)
        curvature, gradient, _ = np.polyfit(dm[near], medians[near], 2)
        return float(-gradient / (2 * curvature))

    def columns(self) -> dict[str, Any]:
        """One row: the rate, the means and the share below z = 0.1; NaN if nothing is detected."""
        values = [np.nan] * 3
        if self.per_day > 0:
            values = [self.mean_z, self.mean_dm, self.fraction_below(0.1)]
        means = dict(zip(("mean_z", "mean_dm", "z_below_0p1"), values, strict=True))
        return {"survey": self.survey.name, "per_day": self.per_day} | means

    def __repr__(self) -> str:
        return f"Detections({self.survey.name}: {self.per_day:.3g} a day)"

    @property
    def _terms(self) -> np.ndarray:
        return self._sky.terms_below(np.inf)[self._row]

    @property
    def _total(self) -> float:
        if not self.per_day > 0:
            raise InputError(f"{self.survey.name} detects no bursts from this population.")
        return self.per_day

    def _by_s(self, s: ArrayLike, above: bool) -> np.ndarray:
        if not np.all(np.asarray(s) >= 1):
            raise InputError("s must be at least 1, the detection threshold.")
        rates = self._sky.by_s(np.log(np.ravel(s).astype(float)), above)[:, self._row]
        return np.maximum(rates, 0).reshape(np.shape(s)) / self._total


class _Sky:
    """A population's detections a day in some surveys, for all of them at once.

    Attributes:
        whole: The question whose `Totals.terms` add up to each survey's rate.
        z: The redshifts of a map. The rate jumps at a cut on z, so that has a node on each side.
    """

    def __init__(self, population: Population, surveys: Sequence[Survey]) -> None:
        surveys = list(map(with_own_components, surveys))
        population = population._adding(declared_by(*surveys))
        self._model, self._scale = population.model, 10 ** population.params["log10_rate"]
        self._p: dict[str, Any] = {name: np.float64(x) for name, x in population.params.items()}
        no_bursts = [Bursts()] * len(surveys)
        self._intensity = Intensity(
            self._model, surveys, RESOLUTIONS["fine"], by_source=False, bursts=no_bursts
        )
        self._intensity.check(self._p)
        if self._model.cosmic.precomputes:
            self._p["precomputed"] = precomputed.once(self._model, dict(self._p))
        self._below: dict[float, np.ndarray] = {}

        self.whole = self._intensity.totals(self._intensity.redshifts(_POINTS))
        z, cuts = map_axes(self._model)[0], [x for one in surveys for x in one.window.z or ()]
        beside = np.outer(cuts, [1 - _EDGE, 1 + _EDGE])
        self.z = np.union1d(z, beside[(beside > z[0]) & (beside < z[-1])])

    def terms_below(self, z: float) -> np.ndarray:
        """The terms of the rates nearer than a redshift, as [survey, DM node, z]."""
        if z not in self._below:
            limit = np.clip(z, self._model.z_min, self._model.z_max)
            self._below[z] = self._answers(*self._intensity.redshifts(_POINTS, limit))[0]
        return self._below[z]

    @functools.cached_property
    def along_z(self) -> list[np.ndarray]:
        """`Totals.terms` and `Totals.seen` per unit redshift, at the map's redshifts."""
        return [x / np.gradient(self.z) for x in self._answers(self.z, np.gradient(self.z))]

    @functools.cached_property
    def dm(self) -> np.ndarray:
        """The extragalactic DMs of a map, with more wherever a limit makes a rate jump."""
        extra = np.asarray(_beside_limits(self._model, self.whole.lines, self._p))
        dm = map_axes(self._model)[1]
        return np.union1d(dm, extra[(extra > 0) & (extra < dm[-1])])

    def map(self, survey: int) -> np.ndarray:
        """One survey's ∫ λ ds, as [z, DM].

            p(DM|z) Σ_pointings (share of the time) × (share of that DM listed) × `Totals.seen`

        The last is smooth in DM, and is interpolated from the rate's own nodes. The two factors
        that are not are computed at every DM.
        """
        totals, (p_dm, listed) = self.whole, self._sharp
        to_map = basis(totals.nodes.position(self.dm), totals.nodes.n)
        seen = sum(
            totals.time_share[line] * listed[line, :, None] * (to_map @ self.along_z[1][line])
            for line in np.flatnonzero(totals.setup == survey)
        )
        return p_dm * np.maximum(seen, 0).T

    def by_s(self, ln_s: np.ndarray, above: bool) -> np.ndarray:
        """The rates per unit s, or ``above`` each s, as [s, survey]."""
        rates = _by_s(self._intensity.formula, above, self._completed(self.whole), self._p, ln_s)
        return self._scale * np.asarray(rates)

    @functools.cached_property
    def _sharp(self) -> tuple[np.ndarray, np.ndarray]:
        p_dm = p_dm_given_z(dispersing(self._model), self._p, self.z, self.dm)
        listed = _listed(self._model, self.whole.lines, self._p, self.dm)
        return np.asarray(p_dm), np.asarray(listed)

    def _answers(self, z: np.ndarray, dz: np.ndarray) -> list[np.ndarray]:
        totals = self._completed(self._intensity.totals((z, dz)))
        both = _terms_and_seen(self._intensity.formula, totals, self._p)
        return [self._scale * np.asarray(x) for x in both]

    def _completed(self, totals: Totals) -> Totals:
        return totals.prepared(self._p, (), {}).completed(self._p)


@jit_for_once
def _terms_and_seen(formula: Formula, totals: Totals, p: Params) -> tuple[Array, Array]:
    density = formula.at(p)
    return totals.terms(density), totals.seen(density)


@functools.partial(jax.jit, static_argnums=1)
def _by_s(formula: Formula, above: bool, totals: Totals, p: Params, ln_s: Array) -> Array:
    return jax.vmap(lambda x: totals.terms(formula.at(p), ln_s=x, above=above).sum((1, 2)))(ln_s)


@functools.partial(jit_for_once, static_argnums=0)
def _listed(model: Model, lines: Lines, p: Params, dm: Array) -> Array:
    """The share of bursts that each line's search and cuts keep, as [line, extragalactic DM]."""
    each = [telescope.coverage for telescope, n in lines.runs for _ in range(n)]
    sharply = jnp.full_like(dm, 1e-9)
    return mean_listed(each, model, dm, sharply, lines.setups.dm_ism, lines.setups.halo, p)


@functools.partial(jit_for_once, static_argnums=0)
def _beside_limits(model: Model, lines: Lines, p: Params) -> Array:
    """Extragalactic DMs on each side of every limit, or across the blur of Galactic scatter."""
    dm_ism = lines.setups.dm_ism
    limits = [jnp.stack(own.coverage.edges(dm_ism[rows])) for own, rows in lines.by_telescope()]
    edges = (jnp.hstack(limits) - lines.galactic(model, p))[..., None]
    if not model.galaxy.scatters:
        return edges + _EDGE * np.array([-1, 1]) * jnp.maximum(edges, 1)
    deviation = model.galaxy.deviation(dm_ism, model.halo.towards(lines.setups.halo, p))
    return edges + jnp.asarray(deviation)[..., None] * _BLUR


def _labelled(name: str, values: ArrayLike, units: str, **axes: ArrayLike) -> "xr.DataArray":
    import xarray as xr

    coords = {axis: (axis, nodes, _LABELS[axis]) for axis, nodes in axes.items()}
    return xr.DataArray(np.asarray(values), coords, tuple(axes), name, {"units": units})
