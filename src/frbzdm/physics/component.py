"""What every interchangeable part of a population has in common."""

from collections.abc import Mapping
from typing import Any

import frbzdm.numerics  # noqa: F401  (float64)
from frbzdm.parameters import Parameter

#: Parameter values by name: floats, or JAX scalars while a likelihood is traced.
Params = Mapping[str, Any]


class Component:
    """A formula and the parameters it reads.

    A component holds no parameter values: its method gets them all as ``p``, and must be written
    with ``jax.numpy``. Compiled code is shared between components that compare equal.
    """

    parameters: tuple[Parameter, ...] = ()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
