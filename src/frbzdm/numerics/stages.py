"""Doing once whatever no free parameter touches.

A "stage" is a function of some data and the parameters. The parameters that it reads are noted
while JAX traces it, so no component has to declare them, and none can get them wrong.
"""

import functools
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax

from frbzdm import caches

_FEW = 2  # parameters

#: For code that runs about once: it compiles in half the time, and runs up to four times slower.
jit_for_once = functools.partial(
    jax.jit,
    compiler_options={
        "xla_backend_optimization_level": 0,
        "xla_cpu_parallel_codegen_split_count": 1,
    },
)

#: The flags with which a command compiles in haste, and the value that undoes each.
_HASTE = {caches.LESS_OPTIMISED: 3, caches.NO_EMITTERS: True}
#: For code that runs thousands of times: in a command it compiles twice as long, and runs in 60%.
jit_for_often = functools.partial(
    jax.jit,
    compiler_options={
        flag.removeprefix("--").partition("=")[0]: value
        for flag, value in _HASTE.items()
        if flag in os.environ.get("XLA_FLAGS", "")
    },
)


class _Parameters(Mapping[str, Any]):
    """It can be merged and copied like the dictionary that components may take it for."""

    names: tuple[str, ...]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __or__(self, other: Mapping[str, Any]) -> dict[str, Any]:
        return {**self, **other}

    def copy(self) -> dict[str, Any]:
        return dict(self)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Values(_Parameters):
    """Parameter values by name, held in one array, which is quicker to hand to JAX than many.

    The last of the ``names`` may be of arrays that follow from them, which are in ``derived``.
    """

    vector: Any
    names: tuple[str, ...] = field(metadata={"static": True})
    derived: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        if name not in self.names:
            raise KeyError(name)
        return self.derived[name] if name in self.derived else self.vector[self.names.index(name)]

    def adding(self, **derived: Any) -> "Values":
        """With some arrays that follow from the values."""
        return Values(self.vector, (*self.names, *derived), {**self.derived, **derived})


class Overridden(_Parameters):
    """Values with some replaced or added. Unlike a copy, it reads the others only on request."""

    def __init__(self, values: Mapping[str, Any], /, **changes: Any) -> None:
        self._values, self._changes = values, changes
        self.names = tuple(dict.fromkeys([*values, *changes]))

    def __getitem__(self, name: str) -> Any:
        return (self._changes if name in self._changes else self._values)[name]


class _Noting(_Parameters):
    """Parameter values that remember which of them were asked for."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values, self.names, self.asked = values, tuple(values), set[str]()

    def __getitem__(self, name: str) -> Any:
        value = self._values[name]
        self.asked.add(name)
        return value


# A function that hands them all to JAX is taken to read them all.
for _kind in (_Noting, Overridden):
    jax.tree_util.register_pytree_node(_kind, lambda p: ((dict(p),), None), lambda _, p: p[0])


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Names:
    names: frozenset[str]


class Stage:
    """A compiled function of some data and the parameters, which knows the parameters it reads.

    The trace that finds them also serves the call itself, inside other compiled code too.

    Attributes:
        once: The same call outside compiled code, for a stage that will seldom run again.
    """

    def __init__(self, function: Callable[[Any, Mapping[str, Any]], Any]) -> None:
        def noting(data: Any, p: Mapping[str, Any]) -> tuple[Any, _Names]:
            reading = _Noting(p)
            return function(data, reading), _Names(frozenset(reading.asked))

        self.__name__ = noting.__name__ = function.__name__.strip("_")
        self._compiled = jax.jit(noting)
        self.once = jit_for_once(self)

    def __call__(self, data: Any, p: Mapping[str, Any]) -> Any:
        return self._compiled(data, p)[0]

    def forwards(self, data: Any, p: Mapping[str, Any], free: Collection[str]) -> Any:
        """The same call, whose gradient runs forwards if it reads only a few of the ``free``.

        A pass for each of those is then quicker than one backwards, and stores nothing.
        """
        names = sorted(self.reads(data, p).intersection(free))
        if not 0 < len(names) <= _FEW:
            return self(data, p)

        def at(x: jax.Array, rest: Mapping[str, Any]) -> Any:
            return self(data, {**rest, **dict(zip(names, x, strict=True))})

        def changed(given: tuple, changes: tuple) -> tuple[Any, Any]:
            slopes, value = jax.jacfwd(lambda x: (at(x, given[1]),) * 2, has_aux=True)(given[0])
            return value, jax.tree.map(lambda slope: slope @ changes[0], slopes)

        function = jax.custom_jvp(at)
        function.defjvp(changed)
        return function(jax.numpy.stack([p[name] for name in names]), dict(p))

    def reads(self, data: Any, p: Mapping[str, Any]) -> frozenset[str]:
        """The names of the parameters that it reads."""
        leaves, structure = jax.tree.flatten((data, p))
        kinds: list[Any] = [(getattr(x, "shape", ()), getattr(x, "dtype", type(x))) for x in leaves]
        return self._reads(structure, tuple(kinds))

    @functools.lru_cache(256)  # noqa: B019  (stages live as long as their modules)
    def _reads(self, structure: Any, kinds: tuple) -> frozenset[str]:
        arguments = structure.unflatten(jax.ShapeDtypeStruct(*kind) for kind in kinds)
        return self._compiled.eval_shape(*arguments)[1].names
