"""Work on many rows, a few at a time, so that the intermediate arrays stay in the cache."""

from collections.abc import Callable

import jax
from jax import Array


def by_row(function: Callable[..., Array], *arrays: Array, batch: int) -> Array:
    """``function`` of each row of the arrays. A gradient recomputes what it would have stored."""
    if len(arrays[0]) <= 8 * batch:
        return jax.vmap(function)(*arrays)
    return jax.lax.map(jax.checkpoint(lambda row: function(*row)), arrays, batch_size=batch)
