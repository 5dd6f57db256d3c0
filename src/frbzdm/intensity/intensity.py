"""A population seen through some surveys: where likelihoods, maps and forecasts all get λ."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from frbzdm.dispersion.convolution import DMNodes
from frbzdm.errors import InputError
from frbzdm.intensity.density import REFERENCE_FREQUENCY, Formula, z_nodes
from frbzdm.intensity.response import Lines
from frbzdm.intensity.rows import Known, Rows, TableNodes
from frbzdm.intensity.staged import precomputed
from frbzdm.intensity.totals import Totals
from frbzdm.model import Model
from frbzdm.numerics.resolution import RESOLUTIONS, Resolution
from frbzdm.numerics.special import ln_range
from frbzdm.numerics.stages import jit_for_once
from frbzdm.physics.component import Params
from frbzdm.physics.cosmology import LIGHT_SPEED, LN_ERG_AT_1_MPC, Z_LIMIT
from frbzdm.physics.energy import LN_REFERENCE
from frbzdm.physics.repeaters import AGAIN
from frbzdm.population import Population
from frbzdm.selection.base import Setups, SubBands, bands
from frbzdm.selection.telescope import Telescope, declared_by, dwell, set_ups
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.instrument import Instrument
from frbzdm.surveys.survey import Survey

#: A completeness that is a curve may change sharply, so it gets this many times more redshifts.
_CURVE_NODES = 3
#: Several peaks in p(Δ) are as many in z. The hosts blur them, so this factor is enough for any.
_PEAK_NODES = 4
#: A search with limits or a table in DM gets three times the DM nodes, but no more than this.
_MOST_DM_NODES = 96
#: A limit in DM is a soft one in redshift too, which gets this many times more nodes.
_FEATURE_NODES = 1.6

TOO_STEEP = (
    "the energy function falls too steeply, at the energies that are detected, to be integrated "
    "accurately. Broaden it, or try the fine resolution"
)


class Intensity:
    """It turns surveys into questions, `Totals` and `Rows`, which `formula` then answers.

    The surveys share the sky and the spectrum, so their lines are stacked on one axis.

    Args:
        surveys: They are given the convention's constants here, and nowhere else.
        smear_at: "pointing" or "burst"; see `Rows`.
        threshold_weight: As in `Convention`. Only a likelihood follows the convention in this.
        by_source: Whether a survey that can tell sources apart does so.
        bursts: For each survey, the bursts whose set-ups will be asked about; by default its own.
    """

    def __init__(
        self,
        model: Model,
        surveys: Sequence[Survey],
        res: Resolution,
        *,
        smear_at: str = "pointing",
        threshold_weight: float = 0.0,
        by_source: bool = True,
        bursts: Sequence[Bursts] | None = None,
    ) -> None:
        self.model, self.res = model, res
        self._rules: dict[str, Any] = {"smear_at": smear_at, "threshold_weight": threshold_weight}
        self.surveys = [model.convention.adapt(survey) for survey in surveys]
        self.telescopes = [Telescope.of(survey, model, by_source) for survey in self.surveys]
        tables = bursts or [survey.bursts for survey in surveys]
        numbers, which = zip(
            *map(set_ups, self.surveys, tables, [model] * len(tables)), strict=True
        )
        sizes = [len(rows) for rows in numbers]
        #: Each survey's own set-up, each set-up's survey, and the set-up of each burst.
        self.first_setup = np.cumsum([0, *sizes[:-1]])
        self.survey_of = np.repeat(np.arange(len(sizes)), sizes)
        self.setup_of = [first + own for first, own in zip(self.first_setup, which, strict=True)]

        threshold, frequency, sampling, channel, z_error, *marks = np.vstack(numbers).T
        self._frequencies, band, sub_bands = self._bands(frequency, threshold)
        levels = np.zeros((2, len(sizes), max(len(t.levels.b) for t in self.telescopes)))
        for i, beam in enumerate(t.levels for t in self.telescopes):
            levels[:, i, : len(beam.b)] = np.log(beam.b), beam.omega
        width_max = np.array([survey.instrument.width_max or 1e9 for survey in self.surveys])
        dwells = np.array([dwell(survey, model) if by_source else 0.0 for survey in self.surveys])
        own = self.survey_of
        self.setups = Setups(
            threshold,
            frequency,
            sampling,
            channel,
            width_max[own],
            band,
            0 * threshold,
            dwells[own],
            levels[0, own],
            levels[1, own],
            np.array([model.halo.mean_mark(survey.bursts) for survey in surveys])[own],
            np.transpose(marks) if marks else None,
            **self._ranges(frequency, z_error),
            sub_bands=sub_bands,
        )
        self.formula = self._formula()

    def lines(self, setup: np.ndarray, dm_ism: np.ndarray) -> Lines:
        """These set-ups, which must be in the order of their surveys, behind these DM_ISM."""
        sizes = np.bincount(self.survey_of[setup], minlength=len(self.surveys)).tolist()
        runs = tuple(run for run in zip(self.telescopes, sizes, strict=True) if run[1])
        return Lines(self.setups.take(setup)._replace(dm_ism=dm_ism), runs, self._frequencies)

    def pointings(self) -> tuple[np.ndarray, ...]:
        """Every pair of a set-up and a pointing: the set-up, DM_ISM and the share of the time."""
        parts = []
        for i, survey in enumerate(self.surveys):
            setups, columns = np.flatnonzero(self.survey_of == i), survey.sight_lines()
            parts.append([np.repeat(setups, len(columns[0])), *np.tile(columns, len(setups))])
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def totals(self, redshifts: Sequence[np.ndarray] | None = None, n_dm: int = 0) -> Totals:
        """The rate of every set-up, at these ``redshifts`` and weights or over the whole domain."""
        setup, dm_ism, time_share = self.pointings()
        hosts_only = np.array([t.hosts_only for t in self.telescopes])[self.survey_of[setup]]
        features = any(telescope.has_dm_features for telescope in self.telescopes)
        n_z = round(self.res.rate_z * (_FEATURE_NODES if features else 1))
        z, dz = redshifts or self.redshifts(self.n_z(n_z, only_listed=True))
        n_dm = n_dm or min(self.res.rate_dm * (3 if features else 1), _MOST_DM_NODES)
        return Totals(
            model=self.model,
            res=self.res,
            lines=self.lines(setup, dm_ism),
            z=z,
            dz=dz,
            nodes=DMNodes(self.model.dm_max, n_dm),
            time_share=time_share,
            setup=setup,
            n_setups=len(self.survey_of),
            hosts_only=hosts_only if hosts_only.any() else None,
        )

    def rows(
        self,
        known: Known,
        setup: np.ndarray,
        dm_ism: np.ndarray,
        kind: type[Rows] = Rows,
        **how: Any,
    ) -> Rows:
        """Bursts seen with these set-ups, in pointings with these DM_ISM. ``how`` is for `Rows`."""
        may_fail = any(self.telescopes[i].follow_up for i in np.unique(self.survey_of[setup]))
        usual: dict[str, Any] = {
            "n_galactic": self.n_galactic(known),
            "has_limits": bool(known.is_limit.any()),
            "has_tau_limits": bool((known.width * ((known.tau == 0) | known.tau_is_limit)).any()),
            "has_optical": may_fail or bool(known.z_error.any() or how.get("images")),
        }
        if self.model.columns:  # each burst then has a p(DM|z) of its own
            how["table"] = None
        lines = self.lines(setup, dm_ism)
        usual["has_optical"] |= lines.setups.z is not None
        return kind(
            model=self.model, res=self.res, lines=lines, known=known, **self._rules, **usual | how
        )

    def redshifts(self, n: int, high: Any = None, low: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """`z_nodes` as flat NumPy arrays, by default over the whole domain.

        A cut on z ends one panel of ``n`` nodes and starts another, so that no integral has a jump.
        """
        low = np.reshape(self.model.z_min if low is None else low, (-1, 1))
        high = np.reshape(self.model.z_max if high is None else high, (-1, 1))
        cuts = np.unique(() if self.setups.z is None else self.setups.z)
        cuts = cuts[(cuts > low.min()) & (cuts < high.max())]
        edges = np.clip(np.r_[0, cuts, np.inf], low, high)
        z, dz = z_nodes(edges[:, :-1], edges[:, 1:], n, np)
        return np.ravel(z), np.ravel(dz)

    def n_galactic(self, known: Known) -> int:
        """How many extragalactic DMs each of these may have."""
        return self.res.galaxy if self.model.galaxy.scatters and known.is_total.all() else 1

    def n_z(self, usual: int, only_listed: bool = False) -> int:
        """How many redshifts an integral needs. A rate feels f(z) only if it decides the list."""
        counted = (t.follow_up for t in self.telescopes if t.hosts_only or not only_listed)
        for_curves = _CURVE_NODES if any(f and f.curve for f in counted) else 1
        return usual * max(for_curves, min(self.model.cosmic.finer, _PEAK_NODES))

    def table(self, finer: float = 1) -> TableNodes:
        """The nodes of a table for many bursts."""
        return TableNodes(self.model.dm_max, round(finer * self.res.table_dm), self.res.energy_step)

    def kinds(self, n_bursts: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
        """`Rows.counts` for sources seen so many times, and the index of each among them."""
        if not self.model.repeaters:
            return None, np.zeros(len(n_bursts), int)
        repeats = np.unique(n_bursts[n_bursts > 1])
        counts = np.r_[1.0, AGAIN, repeats, np.ones(-(len(repeats) + 2) % 8)]  # to share shapes
        return counts, np.where(n_bursts > 1, np.searchsorted(repeats, n_bursts) + 2, 0)

    def terms(self, totals: Totals, population: Population) -> np.ndarray:
        """`Totals.terms` for one population. Its halo model shares the code that a fit compiled."""
        p = {name: np.float64(value) for name, value in population.params.items()}
        if population.model.cosmic.precomputes:
            p["precomputed"] = precomputed.once(population.model, dict(p))
        return np.asarray(_terms(self.formula, totals, p))

    def is_too_steep(self, p: Params) -> bool:
        """Whether the energy function is beyond the quadrature at these parameters."""
        return bool(self.formula.ln_faintest and _is_too_steep(self.formula, p))

    def check(self, p: Params) -> None:
        """Raise if it `is_too_steep`."""
        if self.is_too_steep(p):
            raise InputError(f"At these parameters {TOO_STEEP}.")

    def _bands(
        self, frequency: np.ndarray, threshold: np.ndarray
    ) -> tuple[tuple[float, ...], np.ndarray, SubBands | None]:
        """The `bands` of the set-ups and of their sub-bands. A narrow band's are never read."""
        if all(telescope.selection.is_achromatic for telescope in self.telescopes):
            return *bands(np.full_like(frequency, REFERENCE_FREQUENCY)), None  # so code is shared
        if not any(telescope.is_wide for telescope in self.telescopes):
            return *bands(frequency), None
        instruments = [self.surveys[i].instrument for i in self.survey_of]
        centre, factor, weight = np.stack([*map(Instrument.sub_bands, instruments, frequency)], 1)
        is_wide = np.array([[self.telescopes[i].is_wide] for i in self.survey_of])
        centre = np.where(is_wide, centre, frequency[:, None])
        frequencies, band = bands(np.c_[frequency, centre].ravel())
        band = band.reshape(len(frequency), -1)
        parts = SubBands(centre, threshold[:, None] * factor, weight, band[:, 1:])
        return frequencies, band[:, 0], parts

    def _ranges(self, frequency: np.ndarray, z_error: np.ndarray) -> dict[str, np.ndarray]:
        """The fields of `Setups` that hold the surveys' cuts."""
        each, found = [survey.window for survey in self.surveys], {}
        windows = [each[i] for i in self.survey_of]
        if any(window.s or window.fluence for window in windows):
            # An s with no upper end must exceed a fluence with none, whatever the threshold.
            found["ln_s"] = np.maximum([ln_range(window.s, 80) for window in windows], 0)
        if any(window.fluence for window in windows):
            found["ln_fluence"] = np.array([ln_range(window.fluence) for window in windows])
        if any(window.tau for window in windows):
            at_1_ghz = np.array([ln_range(window.tau) for window in windows])
            found["ln_tau"] = at_1_ghz - 4 * np.log(frequency / 1000)[:, None]
        if any(window.z for window in windows):
            ends = np.array([window.z or (0, np.inf) for window in windows])
            found |= {"z": np.where(ends > 0, np.minimum(ends, 1e9), -1e9), "z_error": z_error}
        return found

    def _formula(self) -> Formula:
        """With a lattice that reaches the faintest burst at z_min, whatever the parameters."""
        model, ln_faintest, ln_least = self.model, [], LN_REFERENCE
        limits = {name: known.limits(0.01) for name, known in model.parameters.items()}
        corners = [{name: ends[side] for name, ends in limits.items()} for side in (0, 1)]
        ln_top = max(float(model.energy.ln_top(corner)) for corner in corners)
        ln_nearest = LN_ERG_AT_1_MPC + 2 * math.log(model.z_min * LIGHT_SPEED / limits["h0"][1])
        for i, telescope in enumerate(self.telescopes):
            own = self.setups.take(self.survey_of == i)
            ln_fluence = telescope.selection.ln_lowest(own.threshold, own.time_resolution)
            ln_fluence -= math.log(telescope.beam.b[-1] * telescope.levels.b[-1])
            frequency = own.in_sub_bands().frequency if telescope.is_wide else own.frequency
            ln_k = np.outer(np.log(frequency / REFERENCE_FREQUENCY), limits["alpha"]).max()
            ln_least = min(ln_least, ln_nearest + ln_fluence - ln_k)
            ln_faintest.append(float(round(ln_fluence)))
        deepest = 2.0 * math.ceil((ln_top - ln_least) / 2)  # so that similar telescopes share code
        to_check = tuple(sorted(set(ln_faintest))) if model.energy.may_be_steep else ()
        return Formula(model, self.res, deepest, to_check)


@jit_for_once
def _terms(formula: Formula, totals: Totals, p: Params) -> Array:
    return totals.completed(p).terms(formula.at(p))


@jax.jit
def _is_too_steep(formula: Formula, p: Params) -> jax.Array:
    return formula.at(p).is_too_steep()


_WIDEST_RES = RESOLUTIONS["default"]
_WIDEST = {"z_min": 1e-5, "z_max": Z_LIMIT, "dm_max": 50_000.0}
_WIDEST_DMS = 64


def fraction_outside(population: Population, surveys: Sequence[Survey]) -> np.ndarray:
    """For each survey, the share of its rate in the widest domain that the population's loses."""
    if not surveys:
        return np.zeros(0)
    population = population._adding(declared_by(*surveys))
    model = population.model
    widest = dataclasses.replace(model, **_WIDEST)  # type: ignore[arg-type]
    intensity = Intensity(
        widest, surveys, _WIDEST_RES, by_source=False, bursts=[Bursts()] * len(surveys)
    )
    edges = [widest.z_min, model.z_min, model.z_max, widest.z_max]  # nearer, inside and farther
    totals = intensity.totals(
        intensity.redshifts(_WIDEST_RES.rate_z, edges[1:], edges[:-1]), _WIDEST_DMS
    )
    terms = intensity.terms(totals, population)
    terms = terms.reshape(len(surveys), _WIDEST_DMS, 3, -1)
    edge = totals.nodes.position(np.array([model.dm_max]))
    below = np.clip(edge - np.arange(_WIDEST_DMS) + 0.5, 0, 1)
    below = below if model.dm_max < widest.dm_max else np.ones(_WIDEST_DMS)
    inside, everything = terms[:, :, 1].sum(-1) @ below, terms.sum((1, 2, 3))
    return np.where(everything > 0, np.maximum(1 - inside / np.fmax(everything, 1e-300), 0), 0)
