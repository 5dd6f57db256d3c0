"""The sum of every term of every survey, as a pure function of arrays and parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from frbzdm.likelihood.block import Block, Search, Sky
from frbzdm.likelihood.layout import Arrays
from frbzdm.numerics.special import LN10, is_zero, ln
from frbzdm.physics.component import Params
from frbzdm.population import Model
from frbzdm.rates.density import Density

#: How far beyond its range a parameter is still evaluated, so that finite differences work there.
MARGIN = 0.01


class Weights(NamedTuple):
    """How one block's densities and rates enter ln L. Terms that are off have no weight."""

    bursts: dict[str, Any]  # term: [burst], the power of λ as known up to that term
    normalised: Any  # [set-up, kind], how many bursts are divided by each rate
    seen: Any  # [set-up, kind], N of the count term
    days: Any  # [set-up], T of the count term
    constant: Any  # Σ N ln T - ln N!


@dataclass(frozen=True)
class Program:
    """All that decides the compiled code."""

    blocks: tuple[Block, ...]
    reach: float

    @property
    def model(self) -> Model:
        return self.blocks[0].model

    def __hash__(self) -> int:  # JAX asks at every call, and hashing the beams would be slow
        return hash(self.reach)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Joint:
    """A likelihood's arrays, and the stages that have been computed ahead."""

    program: Program = field(metadata={"static": True})
    data: tuple[Arrays, ...]
    weights: tuple[Weights, ...]
    values: Any  # of the model's parameters, in order
    skies: tuple[Sky, ...] | None = None
    searches: tuple[Search, ...] | None = None

    def params(self, changes: Params) -> tuple[dict[str, Array], Array]:
        """Every parameter's value, and whether they are possible. Those that are not are reset."""
        known = self.program.model.parameters
        p = {name: self.values[i] for i, name in enumerate(known)}
        valid = jnp.asarray(True)
        for name, value in changes.items():
            low, high = known[name].limits(MARGIN)
            inside = (value >= low) & (value <= high)
            p[name], valid = jnp.where(inside, value, p[name]), valid & inside
        valid &= self.program.model.energy.ln_top(p) > LN10 * p["log10_emin"]
        if self.program.model.repeaters:
            valid &= p["log10_rep_min"] <= p["log10_rep_max"]
        return p, valid

    def evaluate(self, p: Params, terms: Any) -> list[tuple[Array, dict[str, Array]]]:
        """For each block, its rates and the ln λ of its bursts up to each of its ``terms``."""
        program = self.program
        density = Density(program.model, p, program.blocks[0].res, program.reach)
        results = []
        for i, (block, data) in enumerate(zip(program.blocks, self.data, strict=True)):
            sky = self.skies[i] if self.skies else block.sky(data, p, condense=False)
            search = self.searches[i] if self.searches else block.search(data, p)
            bursts = {term: block.evaluate(data, density, sky, search, term) for term in terms[i]}
            results.append((block.rates(data, density, sky, search), bursts))
        return results


@jax.jit
def skies(joint: Joint) -> tuple[Sky, ...]:
    """The first stage at the stored values."""
    blocks = zip(joint.program.blocks, joint.data, strict=True)
    return tuple(block.sky(data, joint.params({})[0], condense=True) for block, data in blocks)


@jax.jit
def searches(joint: Joint) -> tuple[Search, ...]:
    """The second stage at the stored values."""
    blocks = zip(joint.program.blocks, joint.data, strict=True)
    return tuple(block.search(data, joint.params({})[0]) for block, data in blocks)


def stripped(joint: Joint) -> Joint:
    """Without what the stages do not read, so that switching terms does not recompile them."""
    return replace(joint, weights=(), skies=None, searches=None)


@jax.jit
def ln_like(joint: Joint, rate: Array | None, changes: Mapping[str, Any]) -> Array:
    """ln L. The rate is the one in ``changes``, else ``rate`` (log10), else the best one."""
    p, possible = joint.params(changes)
    total = seen = exposure = jnp.zeros(())
    results = joint.evaluate(p, [weights.bursts for weights in joint.weights])
    for (rates, bursts), weights in zip(results, joint.weights, strict=True):
        factors = [(weights.bursts[term], ln_density) for term, ln_density in bursts.items()]
        for power, ln_value in [*factors, (weights.seen - weights.normalised, ln(rates))]:
            total += (power * ln_value).sum()
            possible &= ~(is_zero(ln_value) & (power != 0)).any()
        total += weights.constant
        seen += weights.seen.sum()
        exposure += weights.days @ rates.sum(-1)

    log10_rate = p["log10_rate"] if "log10_rate" in changes else rate
    if log10_rate is None:
        total += jnp.where(seen > 0, seen * (ln(seen) - ln(exposure) - 1), 0)
        possible &= (seen == 0) | (exposure > 0)
    else:
        total += seen * LN10 * log10_rate - 10**log10_rate * exposure
    return jnp.where(possible, total, -jnp.inf)


@partial(jax.jit, static_argnums=1)
def ln_like_at(joint: Joint, names: tuple[str, ...], values: Array) -> Array:
    """`ln_like` with the changes in one array, which is quicker to hand over than several."""
    return ln_like(joint, None, dict(zip(names, values, strict=True)))


@jax.jit
def exposure(joint: Joint, changes: Mapping[str, Any]) -> Array:
    """Σ T R over the count terms, for a rate of 1 Gpc^-3 yr^-1."""
    results = joint.evaluate(joint.params(changes)[0], [()] * len(joint.data))
    pairs = zip(results, joint.weights, strict=True)
    return jnp.stack([weights.days @ rates.sum(-1) for (rates, _), weights in pairs]).sum()


@jax.jit
def every_term(joint: Joint) -> list[tuple[Array, dict[str, Array]]]:
    """`Joint.evaluate` at the stored values, for all terms."""
    return joint.evaluate(joint.params({})[0], [block.terms for block in joint.program.blocks])
