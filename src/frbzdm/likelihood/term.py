"""A term of ln L, and the sum of all terms as a pure function that JAX compiles."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.intensity.staged import Along, precomputed, static
from frbzdm.likelihood.counts import Counts
from frbzdm.model import Model
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.special import LN10, LN_ZERO
from frbzdm.physics.component import ByContent, Component, Params, verify
from frbzdm.population import Population


class Share(NamedTuple):
    """A term at one set of parameters."""

    ln_like: Array  # [item]; -inf or `LN_ZERO` where an item is impossible
    counts: Counts | None = None  # its timed counts, whose term depends on the rate of all


class Term(Component):
    """A further term of ln L. Subclass it, write `ln_like`, and pass it as ``plus``.

    It may declare ``parameters`` of its own, and read any of the population's. It finds the
    population's `Model` as ``p.model``, and its `Cosmology` as ``p.cosmology``.
    """

    @property
    def name(self) -> str:
        """Its name in results: by default that of its class."""
        return type(self).__name__

    def ln_like(self, p: Params) -> Array:
        """ln L, as one number or as one for each datum; -inf where the data are impossible."""
        raise NotImplementedError

    def mocks(self, truth: Population, count: int, rng: np.random.Generator) -> list["Term"]:
        """So many terms like this one, with data drawn at the ``truth``, for the checks.

        Unless it is overridden, every mock keeps the real data, and the result says so.
        """
        return [self] * count

    @property
    def can_be_mocked(self) -> bool:
        """Whether it has `mocks` of its own."""
        return type(self).mocks is not Term.mocks

    def prepare(
        self, model: Model, res: Resolution, p: Params, free: Collection[str]
    ) -> Callable[[Params], Share]:
        """Its `Share` as a function of the parameters, which is a pytree.

        The package's own terms override this, to do once whatever no ``free`` parameter touches,
        and to pass their data as arrays, so that mocks share their compiled code.
        """
        return _Whole(self, model)

    def impossible(self, ln_like: np.ndarray, population: Population) -> list[str]:
        """A sentence for each datum whose ln L is -inf."""
        rows = np.flatnonzero(np.isneginf(ln_like)) + 1
        return [f"{self.name}: ln L of datum {row} is -inf, or not a number." for row in rows]

    def _probe(self, p: Params) -> Array:
        return jnp.asarray(self.ln_like(Population._stated().model.context(p)), float)


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class _Whole(ByContent):
    """A term as part of the compiled code, data and all."""

    term: Term
    model: Model

    def __call__(self, p: Params) -> Share:
        verify(self.term)
        return Share(jnp.ravel(jnp.asarray(self.term.ln_like(self.model.context(p)), float)))


#: How far beyond its range a parameter is still evaluated, so that finite differences work there.
MARGIN = 0.01


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Joint:
    """A likelihood's prepared terms, and the values of the parameters that a call leaves out.

    Attributes:
        values: In the order of the model's parameters.
        uncertain: Whether ``exposure_scatter`` may be above zero.
        precomputed: The result of `Cosmic.precompute`, if no free parameter changes it; or its
            table `Along` the only one that does.
    """

    model: Model = static()
    terms: tuple[Callable[[Params], Share], ...]
    values: Any
    uncertain: bool = static()
    precomputed: Any = None

    def params(self, changes: Params) -> tuple[dict[str, Array], Array]:
        """Every parameter's value, and whether they are possible. Those that are not are reset."""
        known = self.model.parameters
        usual = dict(zip(known, jnp.unstack(self.values), strict=True))
        p, valid = dict(usual), jnp.asarray(True)
        for name, value in changes.items():
            low, high = known[name].limits(MARGIN)
            inside = (value >= low) & (value <= high)
            p[name], valid = jnp.where(inside, value, p[name]), valid & inside
        valid &= self.model.energy.ln_top(p) > LN10 * p["log10_emin"]
        if self.model.repeaters:
            valid &= p["log10_rep_min"] <= p["log10_rep_max"]
        for holds in self.model.cosmic.conditions(self.model.context(p)).values():
            p |= {name: jnp.where(holds, p[name], usual[name]) for name in changes}
            valid &= holds
        if isinstance(done := self.precomputed, Along):
            p["precomputed"] = done.at(p)
        elif done is not None:
            p["precomputed"] = done
        elif self.model.cosmic.precomputes:
            p["precomputed"] = precomputed.forwards(self.model, p, changes)
        return p, valid

    def count_term(
        self, counts: Counts, p: Params, log10_rate: Array | None
    ) -> tuple[Array, Array]:
        """ln p_n of each survey, and ln of the rate: the one given, or else the best."""
        scatter = p["exposure_scatter"] if self.uncertain else None
        ln_rate = counts.ln_best_rate(scatter) if log10_rate is None else LN10 * log10_rate
        return counts.ln_like(ln_rate, scatter), ln_rate


@jax.jit
def with_exposure(
    joint: Joint, rate: Array | None, changes: Mapping[str, Any]
) -> tuple[Array, Array]:
    """ln L, and Σ T R at unit rate. The rate is that in ``changes``, or ``rate``, or the best."""
    p, possible = joint.params(changes)
    shares = [term(p) for term in joint.terms]
    parts, exposure = [share.ln_like for share in shares], jnp.zeros(())
    if timed := [share.counts for share in shares if share.counts is not None]:
        counts = jax.tree.map(lambda *columns: jnp.concatenate(columns), *timed)
        rate = p["log10_rate"] if "log10_rate" in changes else rate
        parts.append(joint.count_term(counts, p, rate)[0])
        exposure = counts.exposure.sum()
    total = jnp.concatenate(parts).sum()
    return jnp.where(possible & (total > LN_ZERO / 1e6), total, -jnp.inf), exposure


@jax.jit
def ln_like(joint: Joint, rate: Array | None, changes: Mapping[str, Any]) -> Array:
    """ln L alone."""
    return with_exposure(joint, rate, changes)[0]


@partial(jax.jit, static_argnums=1)
def ln_like_at(joint: Joint, names: tuple[str, ...], values: Array) -> Array:
    """`ln_like` with the changes in one array, which is quicker to hand over than several."""
    return ln_like(joint, None, dict(zip(names, values, strict=True)))


@jax.jit
def exposure(joint: Joint, changes: Mapping[str, Any]) -> Array:
    """Σ T R alone."""
    return with_exposure(joint, None, changes)[1]
