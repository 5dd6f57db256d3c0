"""Which parameters of a likelihood are free, with what priors, and which are fixed."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from jax.tree_util import Partial

from frbzdm.engines.priors import (
    FunctionPrior,
    Joint,
    LogUniform,
    MultivariateNormal,
    Normal,
    Prior,
    Uniform,
    correlated,
    cut,
    joint_key,
    names_of,
    parse_joint,
    parse_prior,
)
from frbzdm.engines.space import Space
from frbzdm.errors import InputError, whole
from frbzdm.likelihood.likelihood import Likelihood
from frbzdm.physics.galaxy import GivenHalo
from frbzdm.population import Population

#: By name, or by several names: a prior, its text, a measurement's name, or a function.
Priors = Mapping[Any, Prior | Joint | str | Callable[..., Any]]
Bounds = Mapping[str, tuple[float | None, float | None]]

RATE = "log10_rate"

#: The measured spectral index, under each reading of alpha (James et al. 2022).
_ALPHA = {"spectral": Normal(-1.5, 0.3), "rate": Normal(-0.65, 0.3)}

#: Parameters that put an edge in the energy function, and so can give ln L several maxima.
_EDGES = ("log10_emax", "log10_emin", "log10_ebreak")

#: They set the mean cosmic DM through one product, the derived ``omega_b_h70``.
AMPLITUDE = ("h0", "omega_b_h2", "diffuse_scale")
_DIFFUSE = "diffuse_scale"

#: With fewer redshifts, a fit varies the cosmic scatter only if it is asked to. At the redshifts of
#: today's hosts, this many measure log10_mc to 1.0, where its prior alone has a deviation of 1.4.
_FOR_SCATTER = 50

_NO_SOURCES = (
    "no survey tells its sources apart. One needs days, and fields or sky_area; chime_cat2 does."
)


class Measurement(NamedTuple):
    """Each parameter's mean and deviation, the correlations of pairs, and their source."""

    source: str
    values: dict[str, tuple[float, float]]
    correlations: tuple[tuple[str, str, float], ...] = ()


NAMED = {
    # The correlations are those of Monte Python's base2018TTTEEE_lensing.covmat, for the same
    # data. The first of them returns the table's error of Ω_m h³, 0.00030.
    "planck": Measurement(
        "Planck Collaboration 2020, A&A 641, A6, table 2: TT,TE,EE+lowE+lensing, in flat ΛCDM",
        {"h0": (67.36, 0.54), "omega_m": (0.3153, 0.0073), "omega_b_h2": (0.02237, 0.00015)},
        (("h0", "omega_m", -0.9924), ("h0", "omega_b_h2", 0.71), ("omega_m", "omega_b_h2", -0.637)),
    ),
    "bbn": Measurement(
        "Schöneberg 2024, arXiv:2401.15054: primordial deuterium and helium",
        {"omega_b_h2": (0.02218, 0.00055)},
    ),
    "sh0es": Measurement(
        "Riess et al. 2022, ApJL 934, L7: Cepheids and supernovae", {"h0": (73.04, 1.04)}
    ),
    # The baryons that are not in galaxies, found without bursts, so that a fit to bursts may use
    # it. Counts differ by more than their errors, so the lowest and the highest are taken as one
    # deviation either side: 0.897 ± 0.053 today, which is divided by our table's 0.844.
    "census": Measurement(
        "Counts of stars and cold gas leave a diffuse fraction between 0.844 (FRBs/FRB) and 0.95 "
        "(GAMA and DEVILS, arXiv:2601.08112)",
        {"diffuse_scale": (1.063, 0.063)},
    ),
}


@dataclass(frozen=True, eq=False)
class Problem:
    """A likelihood, whose population holds the fixed values, and the free parameters' priors.

    ``priors`` has each free parameter's own prior, and then any joint ones, as "h0,omega_m".
    """

    like: Likelihood
    priors: dict[str, Any]
    fixed: dict[str, float]

    @classmethod
    def of(
        cls,
        like: Likelihood,
        *,
        free: str | Iterable[str] = (),
        fixed: Mapping[str, float] | None = None,
        priors: Priors | None = None,
        bounds: Bounds | None = None,
    ) -> Self:
        """Free are the model's usual parameters that ln L reads, and ``free``, less ``fixed``.

        Under ``uncertain_gas``, a free mean DM brings those of `_gas` with it.
        """
        like, values = with_fixed(like, fixed)
        known = like.population.parameters
        added = [
            like.population.parameter(n).name for n in ([free] if isinstance(free, str) else free)
        ]
        require_repeats(like, added)
        if like.population.model.uncertain_gas:
            added, priors = _gas(like, added, values, priors)
        if like.n_timed and like.uncertain_exposures(added):  # the rate then has no closed form
            added.append(RATE)
        held = like.population.model.cosmic.scatter if _redshifts(like) < _FOR_SCATTER else ()
        added += [name for name in like.reads if known[name].free and name not in held]
        names = [name for name in known if name in added and name not in values]
        if RATE in names:
            require_counts(like)
        like = like.freeing(names)
        return cls(like, resolve_all_priors(like.population, names, priors, bounds), values)

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters."""
        return tuple(key for key in self.priors if "," not in key)

    @cached_property
    def space(self) -> Space:
        """The free parameters, as the engines take them."""
        return Space(self.priors)

    @property
    def start(self) -> np.ndarray:
        """The population's own values, moved within the priors."""
        return self.space.clip([self.like.population.params[name] for name in self.names])

    @property
    def scan(self) -> tuple[str, ...]:
        """The free parameters along which ln L may have several maxima."""
        return tuple(name for name in self.names if name in _EDGES)

    @property
    def solves_rate(self) -> bool:
        """Whether the rate follows from the counts, rather than being free, fixed or undefined."""
        return RATE not in self.priors and RATE not in self.fixed and self.like.n_timed > 0

    @property
    def notes(self) -> list[str]:
        """Sentences on the free parameters that the data cannot constrain, or cannot tell apart."""
        return unconstrained(self.like, self.names, self.priors)

    def bind(self, like: Likelihood | None = None) -> Partial:
        """ln L of the free parameters: this likelihood's, or another's, such as a mock's."""
        return (self.like if like is None else like).bind(self.names, **self.fixed)

    def settings(self) -> dict[str, Any]:
        """The priors and fixed values as plain data."""
        return {"priors": {name: str(p) for name, p in self.priors.items()}, "fixed": self.fixed}


def _redshifts(like: Likelihood) -> int:
    """How many of the bursts that ln L uses have a redshift."""
    tables: list[Any] = [one.bursts for one in like.surveys if one.name not in like.without]
    return sum(np.isfinite(table.z).sum() for table in tables) + len(like.sightlines or ())


def _gas(
    like: Likelihood, free: list[str], fixed: Collection[str], priors: Priors | None
) -> tuple[list[str], Priors | None]:
    """``free`` and ``priors``, with what a measurement of the mean cosmic DM must allow for.

    The scatter is skewed, so holding it at a wrong width moves the mean. And the DMs cannot tell
    h0 or omega_b_h2 from the diffuse fraction, which therefore varies under the prior "census":
    unless it has a prior, or is itself the one thing that is being measured.
    """
    varied = {*AMPLITUDE} & {*free} & {*like.reads} - {*fixed}
    if not varied or not isinstance(priors, Mapping | None):
        return free, priors
    added = [name for name in like.population.model.cosmic.scatter if name in like.reads]
    cosmological, known = varied - {_DIFFUSE}, {n for key in priors or {} for n in names_of(key)}
    if cosmological and _DIFFUSE in like.reads and _DIFFUSE not in fixed:
        added.append(_DIFFUSE)
        if _DIFFUSE not in known and (_DIFFUSE not in free or cosmological - known):
            priors = {**(priors or {}), _DIFFUSE: "census"}
    return free + added, priors


def unconstrained(
    like: Likelihood, names: Collection[str], priors: Mapping[str, Any] | None = None
) -> list[str]:
    """Sentences on the ``names`` that ln L does not read, and on those that it cannot tell apart.

    A parameter with a normal or a joint prior is measured by that, and so breaks a degeneracy.
    """
    notes = []
    if idle := [name for name in names if name not in like.reads]:
        notes.append(
            f"ln L of {' and '.join(term.name for term in like.plus)} does not depend on "
            f"{', '.join(idle)}, so what is reported there comes from the prior, not the data. "
            f"With no survey it depends only on {', '.join(like.reads)}."
        )
    if like.unseen_repetition:
        notes.append(f"Repetition is not fitted, and has no effect here: {_NO_SOURCES}")
    if "dm_halo" in names and isinstance(like.population.model.halo, GivenHalo):
        notes.append(
            "With halo = 'given' each burst has its own halo DM, so what is reported of dm_halo "
            "is no measurement."
        )
    measured = {
        name
        for key, prior in (priors or {}).items()
        if not isinstance(prior, Uniform | LogUniform)
        for name in names_of(key)
    }
    loose = [name for name in AMPLITUDE if name in names and name not in {*measured, *idle}]
    if len(loose) > 1 and (like.surveys or like.sightlines):
        weakly = ""
        if like.surveys and "h0" in loose:
            weakly = " Surveys see h0 apart from it only weakly, through energies and volumes."
        notes.append(
            "The DMs constrain one combination, omega_b_h70 = diffuse_scale × omega_b_h2 / "
            f"(0.7 h), so the separate values of {' and '.join(loose)} rest on their ranges."
            f"{weakly} Quote omega_b_h70, or give all but "
            "one of them a measured prior, such as planck or bbn."
        )
    return notes


def with_fixed(
    like: Likelihood, fixed: Mapping[str, float] | None
) -> tuple[Likelihood, dict[str, float]]:
    """The likelihood with these values in its population, and the values once checked."""
    if not isinstance(like, Likelihood):
        raise InputError(f"A Likelihood is needed here, not a {type(like).__name__}.")
    if not isinstance(fixed, Mapping | None):
        raise InputError(f"fixed must map names to values, as in {{'alpha': -1.5}}, not {fixed!r}.")
    values = {n: like.population.parameter(n).check(v) for n, v in (fixed or {}).items()}
    if any(like.population.params[name] != value for name, value in values.items()):
        like = like.replace(population=like.population.replace(**values))
    return like, values


def at_least(name: str, value: Any, least: int) -> int:
    """Return ``value`` as an int, or raise if it is not a whole number of at least ``least``."""
    number = value if isinstance(value, int) else whole(name, value)  # a large seed stays exact
    if number < least:
        raise InputError(f"{name} must be at least {least}, not {number}.")
    return number


def require_counts(like: Likelihood) -> None:
    """Refuse to vary the rate where nothing measures it."""
    if all(survey.days is None for survey in like.surveys):
        raise InputError(f"{RATE} cannot be varied: no survey has an observing time.")


def require_repeats(like: Likelihood, names: Iterable[str]) -> None:
    """Refuse to vary a parameter of repetition where nothing measures it."""
    for name in names:
        if name in like.unseen_repetition:
            raise InputError(f"{name} cannot be varied: {_NO_SOURCES}")


def resolve_priors(
    population: Population, names: Iterable[str], priors: Priors | None = None
) -> dict[str, Prior]:
    """Each name's own prior, for a caller that cannot honour joint ones."""
    found = resolve_all_priors(population, names, priors)
    for key in found:
        if "," in key:
            raise InputError(
                f"The prior on {', '.join(names_of(key))} is correlated or a function, which "
                "cannot be used here. Use fit or sample."
            )
    return found


def resolve_all_priors(
    population: Population,
    names: Iterable[str],
    priors: Priors | None = None,
    bounds: Bounds | None = None,
) -> dict[str, Any]:
    """Each name's prior, given or by default, cut to its bounds and range; then the joint ones.

    A parameter under a joint prior is otherwise flat, unless it is given a prior of its own too.
    """
    if not isinstance(priors, Mapping | None):
        raise InputError(f"priors must map names to priors, as in {{'h0': 'planck'}}: {priors!r}.")
    names, bounds = list(names), bounds or {}
    for name in (*(name for key in priors or {} for name in names_of(key)), *bounds):
        if population.parameter(name).name not in names:
            raise InputError(
                f"{name} has a prior or bounds but is not varied here. Free it, or drop them."
            )
    own, joint = _sorted_priors(priors or {})
    for key, prior in joint.items():
        for i, name in enumerate(names_of(key)):
            parameter = population.parameters[name]
            own.setdefault(name, Uniform(*parameter.limits()))
            if isinstance(prior, MultivariateNormal):  # is it within reach of the range?
                _prior(population, name, Normal(prior.mean[i], prior.covariance[i][i] ** 0.5), None)
    return {
        name: _prior(population, name, own.get(name), bounds.get(name)) for name in names
    } | joint


def _sorted_priors(priors: Priors) -> tuple[dict[str, Any], dict[str, Joint]]:
    """The priors on single names, and the joint ones.

    Names that take their prior from one measurement share it, so that its correlations are kept.
    """
    own: dict[str, Any] = {}
    joint: dict[str, Joint] = {}
    measured: dict[str, tuple[str, ...]] = {}
    given: list[tuple[tuple[str, ...], Any]] = []
    for key, prior in priors.items():
        if isinstance(prior, str) and (label := prior.strip().lower()) in NAMED:
            measured[label] = (*measured.get(label, ()), *names_of(key))
        else:
            given.append((names_of(key), prior))
    given += [(names, named_prior(label, names)) for label, names in measured.items()]
    for names, prior in given:
        if not names or len(set(names)) < len(names):
            raise InputError(f"A prior needs one or more different names, not {','.join(names)!r}.")
        if callable(prior):
            joint[joint_key(names)] = FunctionPrior.of(prior, names)
        elif len(names) > 1 or isinstance(prior, Joint):
            found = joint[joint_key(names)] = parse_joint(prior)
            if isinstance(found, MultivariateNormal) and len(found.mean) != len(names):
                raise InputError(f"The prior on {', '.join(names)} has {len(found.mean)} means.")
        else:
            own[names[0]] = prior
    return own, joint


def named_prior(label: str, names: Sequence[str]) -> Normal | MultivariateNormal:
    """What the measurement ``label`` says of ``names``, marginalised over its other parameters."""
    found = NAMED[label]
    for name in names:
        if name not in found.values:
            raise InputError(f"The prior {label} is on {', '.join(found.values)}, not on {name}.")
    mean, sigma = np.transpose([found.values[name] for name in names])
    if len(names) == 1:
        return Normal(mean[0], sigma[0])
    matrix = np.eye(len(names))
    for first, second, correlation in found.correlations:
        if first in names and second in names:
            i, j = names.index(first), names.index(second)
            matrix[i, j] = matrix[j, i] = correlation
    return correlated(mean, sigma, matrix)


def _prior(population: Population, name: str, given: Prior | str | None, bounds: Any) -> Prior:
    parameter = population.parameters[name]
    least, most = parameter.limits()
    span = f"{least:g} to {most:g}"
    prior: Prior = (LogUniform if parameter.log_uniform else Uniform)(least, most)
    if given is not None:
        try:
            prior = parse_prior(given)
        except InputError as error:
            named = f" Or name one: {', '.join(NAMED)}." if "(" not in str(given) else ""
            raise InputError(f"{name}: {error}{named}") from None
    elif name == "alpha":
        prior = _ALPHA[population.options["alpha_mode"]]

    # The default prior keeps to the usual range, unless bounds say otherwise.
    usual = (parameter.low, parameter.high) if given is None else (least, most)
    beyond = any(np.isfinite(end) and not least <= end <= most for end in (prior.low, prior.high))
    if isinstance(prior, Normal):
        beyond |= max(least - prior.mean, prior.mean - most) > 3 * prior.sigma
    if beyond:
        raise InputError(f"The prior {prior} goes beyond the range of {name}, {span}.")

    try:
        ends = zip((None, None) if bounds is None else bounds, usual, strict=True)
        low, high = (default if end is None else float(end) for end, default in ends)
    except (TypeError, ValueError):
        raise InputError(f"The bounds of {name} must be (low, high), not {bounds!r}.") from None
    if not least <= low < high <= most:
        raise InputError(
            f"The bounds of {name}, {low:g} to {high:g}, must increase within its range, {span}."
        )
    if max(low, prior.low) >= min(high, prior.high):
        raise InputError(f"The bounds of {name}, {low:g} to {high:g}, leave nothing of {prior}.")
    return cut(prior, low, high)
