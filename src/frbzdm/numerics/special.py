"""Small functions written so that their gradients stay finite."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

#: Stands for ln 0 inside a calculation, where -inf would turn gradients to NaN.
LN_ZERO = -1e30
LN10 = float(np.log(10))


def ln(x: Array) -> Array:
    """ln x, or `LN_ZERO` where x is not positive."""
    positive = x > 1e-150  # the square of anything smaller underflows in a second derivative
    return jnp.where(positive, jnp.log(jnp.where(positive, x, 1)), LN_ZERO)


def ln_range(ends: tuple[float, float] | None, far: float = 40.0) -> np.ndarray:
    """ln of both ends of a range, with ∓``far`` for an end that is open, or if there is none."""
    return np.log(np.clip(ends or (0, np.inf), np.exp(-far), np.exp(far)))


def is_zero(ln_x: Array) -> Array:
    """Whether a sum of logarithms includes `LN_ZERO`."""
    return ln_x < LN_ZERO / 1e6


def normal_cdf(x: ArrayLike) -> Array:
    """The standard normal distribution function, accurate far into its lower tail."""
    return jax.lax.erfc(jnp.asarray(x) * -np.sqrt(0.5)) / 2


@jax.custom_jvp
def softplus(x: Array) -> Array:
    """ln(1 + e^x) to 1e-12, as a series for 2 artanh, which vectorises where a log does not."""
    small = jnp.exp(-jnp.abs(x))
    u = small / (2 + small)
    series = 0 * u
    for k in range(21, 0, -2):
        series = 2 / k + u * u * series
    return jnp.maximum(x, 0) + u * series


softplus.defjvps(lambda dx, _, x: dx * jax.nn.sigmoid(x))


def summed(x: Array, axis: int = -1) -> Array:
    """The sum along the first or the last axis, as a product with a vector of ones.

    XLA hands a large `sum`, and the arithmetic that feeds it, to a library that stores every
    intermediate array. A product leaves that arithmetic in one vectorised loop.
    """
    if x.shape[axis] == 1:
        return x.squeeze(axis)
    ones: Any = np.ones(x.shape[axis])
    if axis == 0:
        return (ones @ x.reshape(len(ones), -1)).reshape(x.shape[1:])
    return (x.reshape(-1, len(ones)) @ ones).reshape(x.shape[:-1])


def repeated(x: Array, n: int) -> Array:
    """``x`` along a new last axis, as a product, so that its gradient is `summed`."""
    return (x.reshape(-1, 1) @ np.ones((1, n))).reshape(*x.shape, n)


def settled(x: Array) -> Array:
    """The same numbers, which XLA then computes once, and not again wherever they are read.

    It repeats any arithmetic that feeds a look-up, but never a matrix product. This is one both
    ways, so it holds for a gradient too.
    """
    return summed(x.reshape(-1, 1) @ np.full((1, 2), 0.5)).reshape(x.shape)


@jax.custom_jvp
def junction(x: Array) -> Array:
    """``x`` itself, `settled` only in a gradient, where many terms would each compute it again."""
    return x


junction.defjvp(lambda given, changes: (settled(*given), settled(*changes)))


def ln_summed(ln_x: Array) -> Array:
    """ln Σ x along the last axis, from ln x."""
    return ln_x[..., 0] if ln_x.shape[-1] == 1 else jax.nn.logsumexp(ln_x, -1)


def slope(function: Callable[[Array], Array], x: Array) -> Array:
    """The derivative of a function that acts on each element alone."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


def usual_size(n: int) -> int:
    """``n`` rounded up to eights and to three significant bits, so that samples share code."""
    return n + -n % (1 << max(n.bit_length() - 3, 3))


def by_row(function: Callable[..., Any], *arrays: Array, batch: int) -> Any:
    """``function`` of each row of the arrays. A gradient recomputes what it would have stored."""
    if len(arrays[0]) <= 8 * batch:
        return jax.vmap(function)(*arrays)
    n = len(arrays[0])  # it is made up to whole batches, as a remainder would double the code
    whole = [jnp.concatenate([x, x[: -n % batch]]) for x in arrays]
    results = jax.lax.map(jax.checkpoint(lambda row: function(*row)), whole, batch_size=batch)
    return jax.tree.map(lambda x: x[:n], results)
