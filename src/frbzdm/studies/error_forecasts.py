"""The errors that N localised bursts would give, from the Fisher matrix."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
import xarray as xr

from frbzdm.engines.fisher import Fisher
from frbzdm.errors import InputError, positive, warn
from frbzdm.likelihood.likelihood import Likelihood
from frbzdm.likelihood.sightlines import NAME, SightlineTerm
from frbzdm.limits import at_most
from frbzdm.physics import gas
from frbzdm.population import Population
from frbzdm.presets import PopulationLike, as_population
from frbzdm.results.derived import derive, slopes
from frbzdm.simulation.mocks import simulate
from frbzdm.studies.mock_fits import normalised
from frbzdm.studies.problem import Bounds, Priors, Problem, at_least
from frbzdm.surveys.sightlines import Sightlines
from frbzdm.surveys.survey import TYPICAL_DM_ISM, Survey
from frbzdm.tabular import Tabular
from frbzdm.telescopes import as_survey

#: The numbers of bursts for which errors are forecast by default.
SIZES = (100, 1000, 10_000)

#: The wavenumbers in h/Mpc at which the suppression's error is forecast, at z = 0.
WAVENUMBERS = (1.0, 5.0)

_PART = 2500  # mock bursts of a telescope in each likelihood, which bounds the memory


class Expected(NamedTuple):
    """A forecast at one N, in the form of a fit's answer. `plot.corner` draws its ellipses.

    Attributes:
        params: The true values, with the derived quantities.
        errors: Standard errors, with the others marginalised; infinite if not constrained.
        covariance: Of the same names, with dimensions ``row`` and ``column``.
        doubts: For each parameter whose error misleads, the reason.
    """

    params: dict[str, float]
    errors: dict[str, float]
    covariance: xr.DataArray
    doubts: dict[str, str]


@dataclass(frozen=True, eq=False, repr=False)
class ErrorForecast(Tabular):
    """Expected errors against the number of bursts.

    Attributes:
        at: The forecast for each N.
        priors: Those of the free parameters. Only their curvature counts.
        notes: Sentences on where the forecast misleads.
    """

    caveat: ClassVar[str] = (
        "This takes sightlines as independent. Bursts that are near on the sky cross the same "
        "structures, so for many of them in a small field these errors are too small."
    )

    at: dict[int, Expected]
    priors: dict[str, Any]
    notes: tuple[str, ...]

    @property
    def errors(self) -> dict[str, np.ndarray]:
        """For each parameter and derived quantity, its error at each N of ``at``."""
        names = next(iter(self.at.values())).errors
        return {name: np.array([one.errors[name] for one in self.at.values()]) for name in names}

    def columns(self) -> dict[str, np.ndarray]:
        """N and the `errors`, as the columns of a table."""
        return {"n": np.array(list(self.at)), **self.errors}

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints. A covariance has the order of ``truths``."""
        return {
            "truths": next(iter(self.at.values())).params,
            "forecasts": [
                {"n": n, "errors": x.errors, "covariance": x.covariance.values, "doubts": x.doubts}
                for n, x in self.at.items()
            ],
            "priors": {name: str(prior) for name, prior in self.priors.items()},
            "independent_sightlines": True,
        }

    def __repr__(self) -> str:
        n, last = list(self.at.items())[-1]
        found = ", ".join(f"{name} ± {error:.2g}" for name, error in last.errors.items())
        return f"ErrorForecast(at N = {n}: {found}; for independent sightlines)"


def fisher(
    population: PopulationLike,
    source: Any,
    n: int | Iterable[int] = SIZES,
    *,
    free: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    priors: Priors | None = None,
    bounds: Bounds | None = None,
    k: float | Sequence[float] = WAVENUMBERS,
    bursts: int = 20_000,
    seed: int = 1,
) -> ErrorForecast:
    """Forecast the errors of a fit to ``n`` localised bursts, and warn where they mislead.

    Args:
        population: The truth.
        source: A survey, whose bursts are fitted with its selection, in DM, z and S/N. Or, for
            a fit of p(DM|z) alone, `Sightlines` or a list of redshifts from which to draw.
        n: The numbers of bursts.
        free: Parameters to vary, besides those that a fit would.
        fixed: True values of parameters not to vary.
        priors: Priors, or their text, in place of the default ones.
        bounds: (low, high) to narrow a parameter's range.
        k: Where the halo model's suppression is forecast, in h/Mpc. Its name at k = 1 is "S(1)".
        bursts: The size of the mock over which the information is averaged.
        seed: For that mock.
    """
    asked = n if isinstance(n, Iterable) and not isinstance(n, str) else [n]
    if not (sizes := sorted({at_least("n", x, 1) for x in asked})):
        raise InputError("Give at least one number of bursts, n.")
    size = at_most("bursts of a Fisher matrix", at_least("bursts", bursts, 1000))
    rng = np.random.default_rng(at_least("seed", seed, 0))
    truth = as_population(population).replace(**fixed if isinstance(fixed, Mapping) else {})
    likes = _mock_likelihoods(truth, source, size, rng)
    problem = Problem.of(likes[0], free=free, fixed=fixed, priors=priors, bounds=bounds)
    if not problem.names:
        raise InputError("There is nothing to forecast: every parameter is fixed.")
    x = np.array([problem.like.population.params[name] for name in problem.names])
    for name, value, start in zip(problem.names, x, problem.start, strict=True):
        if value != start:
            raise InputError(f"The true {name}, {value:g}, is outside {problem.priors[name]}.")

    spectrum = _suppression(problem, [positive("k", x) for x in np.ravel(k)])
    matrix = Fisher.of(_by_burst(likes, problem), problem.space, x)
    at = {count: _expected(matrix, problem, spectrum, count) for count in sizes}
    cases: dict[tuple[str, str], list[str]] = {}
    for count, expected in at.items():
        for name in filter(expected.doubts.__contains__, problem.names):
            cases.setdefault((name, expected.doubts[name]), []).append(str(count))
    notes = problem.notes + [
        f"The error of {name} misleads at N = {', '.join(counts)}: {reason}."
        for (name, reason), counts in cases.items()
    ]
    for note in notes:
        warn(note)
    return ErrorForecast(at, problem.priors, tuple(notes))


def _mock_likelihoods(
    truth: Population, source: Any, size: int, rng: np.random.Generator
) -> list[Likelihood]:
    """Of ``size`` localised bursts in all."""
    if isinstance(source, Survey | str | os.PathLike | Mapping):
        source = as_survey(source)
        if truth.model.repeaters:
            raise InputError("Errors are forecast for bursts seen once: turn repeaters off.")
        survey = source.replace(z_dm_max=None, hosts_only=source.follow_up_can_fail)
        parts = -(-size // _PART)
        mocks = [simulate(truth, survey, n=size // parts, seed=rng) for _ in range(parts)]
        return [Likelihood(normalised(truth), mock) for mock in mocks]
    if not isinstance(source, Sightlines):
        if np.ndim(source) > 1 or np.asarray(source).dtype.kind not in "fiu":
            raise InputError(f"Give one survey, Sightlines or redshifts, not {source!r:.60}.")
        source = Sightlines(dm=np.ones(np.size(source)), dm_ism=TYPICAL_DM_ISM, z=source)
    # Every row is used equally often, so the redshifts add no noise of their own.
    rows = np.resize(rng.permutation(len(source)), size)
    mock = simulate(truth, source[rows].replace(name=None), seed=rng)
    return [Likelihood(truth, plus=SightlineTerm.of(mock))]


def _by_burst(likes: list[Likelihood], problem: Problem) -> Callable[[np.ndarray], np.ndarray]:
    def ln_p(x: np.ndarray) -> np.ndarray:
        parts = []
        for like in likes:
            terms = like.terms(**problem.space.named(x))
            parts += [s.bursts["ln_p_dmz"] + s.bursts["ln_p_s"] for s in terms.surveys.values()]
            parts += [terms.plus[NAME]] if terms.plus else []
        return np.concatenate(parts)

    return ln_p


def _suppression(problem: Problem, k: list[float]) -> dict[str, tuple[float, np.ndarray]]:
    """S(k) and its slopes in the free parameters, by name; none unless the gas is among them."""
    population, names = problem.like.population, problem.names
    if not (k and {x.name for x in gas.PARAMETERS}.intersection(names)):
        return {}
    if max(k) > 100:
        raise InputError(f"k must be at most 100 h/Mpc, not {max(k):g}.")

    @jax.jit
    def at(x: np.ndarray) -> jax.Array:
        p = population.model.context(population.params | dict(zip(names, x, strict=True)))
        return gas.suppression(np.array(k) * p["h0"] / 100, 0.0, p)

    x, steps = problem.start, np.diag(1e-5 * problem.space.extent(problem.start))
    rises = np.transpose([(at(x + step) - at(x - step)) / (2 * step.sum()) for step in steps])
    return {f"S({q:g})": (float(s), rise) for q, s, rise in zip(k, at(x), rises, strict=True)}


def _expected(matrix: Fisher, problem: Problem, spectrum: Mapping[str, Any], n: int) -> Expected:
    """With the derived quantities, whose rows follow from their slopes."""
    population, names = problem.like.population, list(problem.names)
    derived = slopes(population.params, names, population.options)
    values = population.params | derive(population.params, names, population.options)
    for name, (value, slope) in spectrum.items():
        values[name], derived[name] = value, slope
    jacobian, rows = np.vstack([np.eye(len(names)), *derived.values()]), [*names, *derived]
    covariance = jacobian @ matrix.covariance(n) @ jacobian.T
    errors = matrix.errors(n, jacobian)
    doubts = matrix.doubts(n)
    for name, slope in derived.items():  # unless they are degenerate, and it alone is measured
        tied = [key for key, x in zip(names, slope, strict=True) if x and key in doubts]
        if tied and np.isfinite(errors[[names.index(key) for key in tied]]).all():
            doubts[name] = f"it follows from {tied[0]}"
    return Expected(
        {name: float(values[name]) for name in rows},
        dict(zip(rows, errors.tolist(), strict=True)),
        xr.DataArray(covariance, {"row": rows, "column": rows}, name="covariance"),
        doubts,
    )
