"""A question put to λ, with the parts of its answer that can be computed ahead.

Each has three stages, which do not depend on one another:

    sky       volumes and the DM convolution; it reads the cosmology and p(Δ)
    search    the response; it reads the widths
    optical   what follow-up says of a redshift; it reads the hosts' light

What is left is by far the cheapest part, and reads the energy function, the evolution and the
hosts. Those are only the usual parameters: any component may read any, and `Stage` notices.
"""

import functools
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from frbzdm.dispersion.convolution import Summed
from frbzdm.dispersion.given_z import Table
from frbzdm.intensity.response import Lines
from frbzdm.model import Model
from frbzdm.numerics.interpolation import interpolate_first
from frbzdm.numerics.resolution import Resolution
from frbzdm.numerics.stages import Stage, jit_for_once
from frbzdm.physics.component import Params, verify

_STEPS = 129  # of a table `Along` a parameter; the halo model's ln p(Δ) is then good to 1e-4


class _Run(NamedTuple):
    """A stage's result, with the parameters that it ``reads`` and the `_values` that they had."""

    reads: frozenset[str]
    at: list[bytes]
    result: Any


#: The last run, by question and stage.
Memory = dict[tuple[int, str], _Run]


def _values(p: Params, names: Collection[str]) -> list[bytes]:
    return [np.asarray(x).tobytes() for x in jax.tree.leaves([p.get(n) for n in sorted(names)])]


def static(**keywords: Any) -> Any:
    """A field that decides the compiled code, rather than being passed to it."""
    return field(metadata={"static": True}, **keywords)


@dataclass(frozen=True, kw_only=True)
class Staged:
    """A pytree. Its answers are methods that take a `Density`, once it is `completed`.

    A subclass has a method for each of its `stages`, which takes the parameters.

    Attributes:
        at_once: Whether its sky is made anew for each set of parameters, and so serves no other.
        convolves: If false, its sky has no p(DM|z) until that is `read` from a shared table.
    """

    model: Model = static()
    res: Resolution = static()
    lines: Lines
    done: dict[str, Any] = field(default_factory=dict)
    at_once: bool = static(default=False)
    convolves: bool = static(default=True)

    @property
    def stages(self) -> tuple[str, ...]:
        """Those that it needs."""
        return tuple(_STAGES)

    @property
    def marks(self) -> Any:
        """Each line's `Model.marks`; None if the model reads no columns."""
        return self.lines.setups.marks if self.model.columns else None

    def prepared(self, p: Params, free: Collection[str], memory: Memory | None = None) -> Self:
        """With each stage that reads none of the ``free`` parameters done, at the values ``p``.

        With a ``memory`` a stage seldom runs again, so it is compiled in haste.
        """
        stages, memory = (_AHEAD, {}) if memory is None else (_AHEAD_ONCE, memory)
        done = {}
        with jax.core.eval_context():  # now, even if the caller is being traced
            for name in (name for name in self.stages if name != "sky" or not self.at_once):
                last = memory.get((id(self), name))  # read once, as another thread may replace it
                if not (last and last.reads.isdisjoint(free) and last.at == _values(p, last.reads)):
                    data = self._read_by(name)
                    if not (reads := _STAGES[name].reads(data, p)).isdisjoint(free):
                        continue
                    last = _Run(reads, _values(p, reads), stages[name](data, p))
                    memory[id(self), name] = last
                done[name] = last.result
        return replace(self, done=done)

    def completed(self, p: Params) -> Self:
        """With the other stages done too. Any telescope then has the same compiled answers."""
        left = {n: _STAGES[n](self._read_by(n), p) for n in self.stages if n not in self.done}
        return replace(self, done=self.done | left, lines=Lines(self.lines.setups))

    def read(self, table: Table) -> Summed:
        """The p(DM|z) of its sky, once it is `completed`."""
        raise NotImplementedError

    def _read_by(self, stage: str) -> Self:
        """Without what a stage does not need, so that more questions share its compiled code."""
        lines: Any = self.lines if stage != "sky" or self.model.columns else None
        lines = lines.with_beams(self.res) if stage == "search" else lines
        return replace(self, done={}, lines=lines, at_once=self.at_once and stage == "sky")


def completed_together(questions: list[Any], p: Params) -> list[Any]:
    """Each `completed`, with what is dear done once for all: ψ, and any table of p(DM|z)."""
    model, res = questions[0].model, questions[0].res
    questions = [replace(q, at_once="sky" not in q.done).completed(p) for q in questions]
    if not all(question.convolves for question in questions):
        # The nodes of a rate reach beyond the domain, by up to a factor of about 3.
        table = Table(model, p, res, np.array([model.z_min, model.z_max]), 3 * model.dm_max)
    z, split = ravel_pytree([question.done["sky"].shells.z for question in questions])
    ln_relative = model.evolution.ln_relative(z[None], model.context(p))
    evolutions = split(jnp.broadcast_to(ln_relative, (1, z.size))[0])
    found, shared = [], dict[Any, Summed]()
    for question, ln_evolution in zip(questions, evolutions, strict=True):
        sky = question.done["sky"]
        p_dm = sky.p_dm if question.convolves else question.read(table)
        if nodes := getattr(question, "table", None):  # such rows have the same redshifts too
            p_dm = shared.setdefault(nodes, Summed(p_dm.ln_scale, p_dm.density(model, p)))
        sky = sky._replace(p_dm=p_dm, shells=sky.shells._replace(ln_evolution=ln_evolution))
        found.append(replace(question, done=question.done | {"sky": sky}))
    return found


def _stage(name: str) -> Stage:
    def run(question: Staged, p: Params) -> Any:
        verify(*question.model.components.values())
        return getattr(question, name)(p)

    run.__name__ = name
    return Stage(run)


@Stage
def precomputed(model: Model, p: Params) -> Any:
    """`Cosmic.precompute`, compiled on its own so that all the stages and terms can share it."""
    return model.ready(p)["precomputed"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Along:
    """What is `precomputed` at even steps of one parameter, from one of its ``ends`` to the other.

    The halo model is then neither run at each step of a fit, nor compiled with its gradient.
    """

    tables: Any
    name: str = static()
    ends: tuple[float, float] = static()

    @classmethod
    @functools.lru_cache(4)
    def of(cls, model: Model, values: tuple, name: str, ends: tuple) -> "Along | None":
        """At the pairs of names and ``values`` of the others; None unless all of it is finite."""
        steps = np.linspace(ends[0], ends[1], _STEPS)
        each = [precomputed.once(model, dict(values) | {name: x}) for x in steps]
        tables = jax.tree.map(lambda *arrays: np.stack(arrays), *each)
        finite = all(np.isfinite(table).all() for table in jax.tree.leaves(tables))
        return cls(jax.device_put(tables), name, ends) if finite else None

    def at(self, p: Params) -> Any:
        """For a value within the ``ends``."""
        share = (p[self.name] - self.ends[0]) / (self.ends[1] - self.ends[0])
        return jax.tree.map(lambda x: interpolate_first(x, share * (len(x) - 1)), self.tables)


_STAGES = {name: _stage(name) for name in ("sky", "search", "optical")}


@jax.jit
def _condensed_sky(question: Staged, p: Params) -> Any:
    """The sky in a form that is dearer to make and cheaper to use, as it will be used often."""
    sky = _STAGES["sky"](question, p)
    return sky._replace(p_dm=sky.p_dm and sky.p_dm.condensed())


_AHEAD: dict[str, Any] = _STAGES | {"sky": _condensed_sky}
_AHEAD_ONCE = {name: jit_for_once(stage) for name, stage in _AHEAD.items()}
