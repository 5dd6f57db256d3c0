"""The free parameters of a problem with their priors, and ln L at points among them."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from frbzdm.engines.priors import Joint, LogUniform, MultivariateNormal, Normal, Prior, names_of
from frbzdm.errors import InputError
from frbzdm.numerics.stages import jit_for_often

_POOL = 2**18  # points that stand for a joint prior, to normalise it and to draw from it
_LEAST_POOL = 1000  # effective points among them; the norm is then within 3% or far better

_SURVEYED, _CHUNK = 2**17, 2**12  # points searched for a prior's peaks, in all and at a time
_MOST_SEEDS = 16
_STEPS = np.geomspace(1e-3, 0.9, 16)  # shares of the way to a peak, at which a valley is sought
_DIP = 0.01  # in ln of the prior, that counts as a valley

#: Points in each compiled call: enough to hide the cost of the call.
BATCH = 16
#: They are computed side by side only while no array then outgrows this many numbers. Beyond the
#: processor's cache that gains nothing, and it multiplies the memory.
_CACHE = 2**19


class Space:
    """A box of named parameters. Points in it are arrays in the order of ``names``.

    ``priors`` holds each parameter's own prior. The whole prior is their product, times any joint
    priors, which are given under keys such as "h0,omega_m".
    """

    def __init__(self, priors: Mapping[str, Prior | Joint]) -> None:
        own = {name: prior for name, prior in priors.items() if isinstance(prior, Prior)}
        self.names = tuple(own)
        self.priors = tuple(own.values())
        self.low = np.array([prior.low for prior in self.priors])
        self.high = np.array([prior.high for prior in self.priors])
        if not np.isfinite(self.high - self.low).all():
            raise InputError("Every prior needs a finite low and high.")
        self.log = np.array([isinstance(prior, LogUniform) for prior in self.priors], bool)
        self.mean = np.array([p.mean if isinstance(p, Normal) else 0.0 for p in self.priors])
        self.precision = np.array(
            [p.sigma**-2 if isinstance(p, Normal) else 0.0 for p in self.priors]
        )
        self.joints = tuple(
            _factor(prior, np.array([self.names.index(name) for name in names_of(key)]))
            for key, prior in priors.items()
            if isinstance(prior, Joint)
        )

    def __len__(self) -> int:
        return len(self.names)

    def named(self, x: np.ndarray) -> dict[str, float]:
        """A point as a dict."""
        return dict(zip(self.names, map(float, x), strict=True))

    def clip(self, x: ArrayLike) -> np.ndarray:
        """The nearest point in the box."""
        return np.clip(np.asarray(x, float), self.low, self.high)

    def quantile(self, shares: ArrayLike) -> np.ndarray:
        """The points at these quantiles of the priors, which are ``shares[..., parameter]``."""
        columns = [p.quantile(q) for p, q in zip(self.priors, np.transpose(shares), strict=True)]
        return self.clip(np.transpose(columns))

    def extent(self, x: np.ndarray) -> np.ndarray:
        """The width of each range as seen from ``x``, which matters on a logarithmic one."""
        e_folds = np.log(np.where(self.log, self.high, 1) / np.where(self.log, self.low, 1))
        return np.where(self.log, x * e_folds, self.high - self.low)

    def ln_prior(self, x: np.ndarray) -> Any:
        """What the priors add to ln L in a fit, at ``x[..., parameter]``.

        That is -χ²/2 of the normal priors, and the value of any function given as a prior.
        """
        value = -0.5 * (x - self.mean) ** 2 @ self.precision + self._ln_factors(x) + 0.0
        return value if np.ndim(value) else float(value)

    @property
    def penalty(self) -> Partial:
        """`ln_prior` of one point, as a function that compiled code can take and differentiate."""
        return Partial(_penalty, self.mean, self.precision, self.joints)

    def ln_joint(self, x: np.ndarray) -> Any:
        """ln of the whole prior over the product of ``priors``, both normalised in the box."""
        return self._ln_factors(x) - (self._pool[2] if self.joints else 0.0)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A random point from the whole prior."""
        if not self.joints:
            return self.quantile(rng.random(len(self)))
        return rng.choice(self._pool[0], p=self._pool[1])

    def remeasured(self, truth: np.ndarray, rng: np.random.Generator) -> "Space":
        """The priors with new means: to a frequentist, a normal prior is one more measurement."""
        changed, measured = copy.copy(self), self.precision > 0
        vars(changed).pop("_pool", None)
        sigma = np.where(measured, self.precision, 1) ** -0.5
        changed.mean = np.where(measured, rng.normal(truth, sigma), 0)

        def moved(places: np.ndarray, _: np.ndarray, inverse: np.ndarray) -> Partial:
            mean = rng.multivariate_normal(truth[places], np.linalg.inv(inverse))
            return Partial(_normal, places, mean, inverse)

        changed.joints = tuple(moved(*f.args) if f.func is _normal else f for f in self.joints)
        return changed

    @cached_property
    def seeds(self) -> list[np.ndarray]:
        """The peaks of each function given as a prior, with NaN for what it does not read.

        A search from across the box would miss a narrow one, which may yet hold most of the prior.
        """
        return [
            np.where(np.isin(np.arange(len(self)), factor.args[0]), peak, np.nan)
            for factor in self.joints
            if factor.func is _function
            for peak in self._peaks_of(factor)
        ]

    def _peaks_of(self, factor: Partial) -> Iterator[np.ndarray]:
        """The highest of many points, then the highest that a valley parts from it, and so on."""
        from scipy.stats import qmc

        def ln_factor(x: np.ndarray) -> np.ndarray:
            chunks = np.resize(x, (math.ceil(len(x) / _CHUNK), _CHUNK, len(self)))
            return np.concatenate([_joints_at((factor,), chunk) for chunk in chunks])[: len(x)]

        places, shares = factor.args[0], np.full((_SURVEYED, len(self)), 0.5)
        shares[:, places] = qmc.Sobol(len(places), seed=0).random(_SURVEYED)
        height = ln_factor(x := self.quantile(shares))
        left = np.flatnonzero(height > -np.inf)
        for _ in range(_MOST_SEEDS):
            if not left.size:
                return
            yield (peak := x[left[height[left].argmax()]])
            path = [ln_factor(x[left] + step * (peak - x[left])) for step in _STEPS]
            left = left[~(np.min(path, axis=0) >= height[left] - _DIP)]

    def _ln_factors(self, x: np.ndarray) -> Any:
        if not self.joints:
            return 0.0
        values = np.asarray(_joints_at(self.joints, np.reshape(x, (-1, len(self)))))
        return np.where(np.isnan(values), -np.inf, values).reshape(np.shape(x)[:-1])

    @cached_property
    def _pool(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Points and weights that stand for the whole prior, and ln of the joint factors' mean.

        This is importance sampling on a Sobol sequence. The parameters of correlated normals are
        proposed from the product of all their normals, and the others from their own priors.
        """
        from scipy import special, stats

        shares = stats.qmc.Sobol(len(self), seed=0).random(_POOL).clip(1e-12, 1 - 1e-12)
        x = self.quantile(shares)
        inverse, pull = np.diag(self.precision), self.precision * self.mean
        tied, ln_weight = np.zeros(len(self), bool), np.zeros(_POOL)
        for places, mean, matrix in (f.args for f in self.joints if f.func is _normal):
            inverse[np.ix_(places, places)] += matrix
            pull[places] += matrix @ mean
            tied[places] = True
        if tied.any():
            covariance = np.linalg.inv(inverse[np.ix_(tied, tied)])
            root, u = np.linalg.cholesky(covariance), special.ndtri(shares[:, tied])
            x[:, tied] = covariance @ pull[tied] + u @ root.T
            ln_weight += sum(self.priors[i].ln_pdf(x[:, i]) for i in np.flatnonzero(tied))
            ln_weight -= stats.norm.logpdf(u).sum(1) - np.log(np.diag(root)).sum()
        ln_weight += self._ln_factors(self.clip(x))
        ln_total = special.logsumexp(ln_weight)
        weights = np.exp(ln_weight - ln_total) if np.isfinite(ln_total) else np.ones(_POOL)
        if weights @ weights > 1 / _LEAST_POOL:
            raise InputError(
                "A joint prior fills too little of its parameters' ranges to be normalised or "
                "drawn from. Give them bounds around the region that it allows."
            )
        return x, weights, float(ln_total - np.log(_POOL))


def objective(f: Partial, space: Space, x: np.ndarray) -> tuple[float, np.ndarray]:
    """ln L plus ``space.ln_prior``, and its gradient; -inf where either is not finite."""
    both = np.asarray(_value_and_gradient(f, space.names, x))
    if space.joints:
        both = both + np.asarray(_joints_and_gradient(space.joints, x))
    if not np.isfinite(both).all():
        return -np.inf, np.zeros(len(space))
    pull = space.precision * (x - space.mean)
    return float(both[0] - pull @ (x - space.mean) / 2), both[1:] - pull


@partial(jax.jit, static_argnums=1)
def value_at(f: Partial, names: tuple[str, ...], x: jax.Array) -> jax.Array:
    """``f`` at a point given as an array."""
    return f({name: x[i] for i, name in enumerate(names)})


def values_at(f: Partial, names: tuple[str, ...], x: np.ndarray) -> np.ndarray:
    """``f`` at each row of ``x``, with -inf in place of NaN. Any number of rows shares the code.

    If ``f`` returns several numbers, they are the first axis of the result.
    """
    batches = np.resize(x, (math.ceil(len(x) / BATCH), BATCH, len(names)))
    parts = [np.asarray(_batch(f, names, batch)) for batch in batches]
    values = np.concatenate(parts)[: len(x)].T
    return np.where(np.isnan(values), -np.inf, values)


@partial(jit_for_often, static_argnums=1)
def _batch(f: Partial, names: tuple[str, ...], x: jax.Array) -> jax.Array:
    def one(point: jax.Array) -> jax.Array:
        return jax.numpy.asarray(value_at(f, names, point))

    room = _CACHE // _largest_array(jax.make_jaxpr(one)(x[0]))
    if room >= BATCH:
        return jax.vmap(one)(x)
    return jax.lax.map(one, x, batch_size=2 ** int(math.log2(room)) if room > 1 else None)


def _largest_array(program: Any) -> int:
    """The size of the largest array that a traced program makes, in its inner programs too."""
    sizes = [1]
    for step in program.eqns:
        sizes += [getattr(result.aval, "size", 1) for result in step.outvars]
        sizes += [_largest_array(x) for x in jax.tree.leaves(step.params) if hasattr(x, "eqns")]
    return max(sizes)


@partial(jax.jit, static_argnums=1)
def _value_and_gradient(f: Partial, names: tuple[str, ...], x: jax.Array) -> jax.Array:
    value, gradient = jax.value_and_grad(value_at, argnums=2)(f, names, x)
    return jax.numpy.concatenate([value[None], gradient])


def _factor(prior: Joint, places: np.ndarray) -> Partial:
    """ln of a joint prior, as a function of a whole point whose ``places`` it reads."""
    if isinstance(prior, MultivariateNormal):
        return Partial(_normal, places, np.array(prior.mean), np.linalg.inv(prior.covariance))
    if prior.function is None:
        raise InputError(
            f"This result was made with the function {prior.name} as a prior, which a file does "
            "not hold. Fit again with that function."
        )
    return Partial(_function, places, Partial(prior.function))


def _normal(places: np.ndarray, mean: np.ndarray, inverse: np.ndarray, x: jax.Array) -> jax.Array:
    return -0.5 * (x[places] - mean) @ inverse @ (x[places] - mean)


def _function(places: np.ndarray, function: Callable[..., Any], x: jax.Array) -> jax.Array:
    return function(*x[places])


def _ln_product(joints: tuple[Partial, ...], x: jax.Array) -> Any:
    return sum(factor(x) for factor in joints)


def _penalty(mean: Any, precision: Any, joints: tuple[Partial, ...], x: jax.Array) -> jax.Array:
    return -0.5 * precision @ (x - mean) ** 2 + _ln_product(joints, x)


_joints_at = jax.jit(jax.vmap(_ln_product, (None, 0)))


@jax.jit
def _joints_and_gradient(joints: tuple[Partial, ...], x: jax.Array) -> jax.Array:
    value, gradient = jax.value_and_grad(_ln_product, argnums=1)(joints, x)
    return jax.numpy.concatenate([value[None], gradient])
