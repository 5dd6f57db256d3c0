"""The Macquart relation: the DM of all bursts at a redshift, whether or not a telescope sees them.

Each function takes numbers or arrays, and a population in any form of `as_population`: by default
`current`. DMs are in pc cm^-3.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from frbzdm.dispersion.given_z import ln_density_and_below, p_cosmic_given_z
from frbzdm.errors import InputError, probability, warn
from frbzdm.limits import within
from frbzdm.model import Model
from frbzdm.numerics.resolution import RESOLUTIONS
from frbzdm.physics.component import Params
from frbzdm.physics.cosmic import Generalised, delta_nodes
from frbzdm.physics.host import ln_dilution
from frbzdm.population import Population
from frbzdm.predictions.given import numbers
from frbzdm.presets import PopulationLike, as_population
from frbzdm.surveys.sightlines import Z_RANGE
from frbzdm.tabular import Tabular

#: The quantiles that the command gives, by their keys in its JSON.
SHARES = {"q2p5": 0.025, "q16": 0.16, "median": 0.5, "q84": 0.84, "q97p5": 0.975}

_RES = RESOLUTIONS["fine"]
_BLOCK = 256  # points in each compiled call, so that any number of them shares the code
_LN_DM_RANGE = (-12.0, 25.0)  # in which quantiles are sought
_HALVINGS = 28  # of that range, which leave 1e-7
_Z = np.geomspace(*Z_RANGE, 2048)
_LN_HOST = np.linspace(-7, 25, 3201)


def mean_cosmic_dm(z: Any, population: PopulationLike = None) -> Any:
    """⟨DM_cosmic⟩ out to redshift z, with no host or Galaxy (Macquart et al. 2020, equation 2)."""
    population, z = as_population(population), bounded("z", z, 0, Z_RANGE[1])
    return np.asarray(_mean_cosmic_dm(population.model, population.params, z))[()]


def mean_dm(z: Any, population: PopulationLike = None) -> Any:
    """The mean extragalactic DM at redshift z: the cosmic one, and the hosts' as we see it."""
    population, z = as_population(population), bounded("z", z, 0, Z_RANGE[1])
    p = population.params
    shares = np.diff(population.model.host_cdf(_LN_HOST, p))
    host = shares @ np.exp((_LN_HOST[1:] + _LN_HOST[:-1]) / 2)
    return mean_cosmic_dm(z, population) + host * np.exp(ln_dilution(np.log1p(z), p))  # type: ignore[arg-type]


def dm_density(dm: Any, z: Any, population: PopulationLike = None) -> Any:
    """p(DM|z) per pc cm^-3, of the extragalactic DM: cosmic plus host. The arrays broadcast."""
    return np.exp(
        _evaluated(as_population(population), bounded("dm", dm), bounded("z", z, *Z_RANGE))[0]
    )[()]


def relation(z: Any, population: PopulationLike = None) -> dict[str, np.ndarray]:
    """The means, the `cosmic_scatter` and the `SHARES` of the extragalactic DM, as columns."""
    population, z = as_population(population), bounded("z", z, *Z_RANGE)
    quantiles = dm_quantiles(np.c_[list(SHARES.values())], z, population)
    means = {"mean_cosmic": mean_cosmic_dm(z, population), "mean": mean_dm(z, population)}
    scatter = dict(zip(("sd_cosmic", "half68_cosmic"), cosmic_scatter(z, population), strict=True))
    return {"z": z} | means | dict(zip(SHARES, quantiles, strict=True)) | scatter


def cosmic_scatter(z: Any, population: PopulationLike = None) -> tuple[Any, Any]:
    """The standard deviation of the cosmic DM at z, and half the width of its central 68%.

    The first is infinite if p(Δ) falls no faster than Δ^-3, as Macquart's form does. The second is
    always finite, and is the smaller if rare clusters carry the variance.
    """
    population, z = as_population(population), bounded("z", z, *Z_RANGE)
    model, p = population.model, population.params
    deviation, half = np.asarray(_scatter(model, p, z.ravel())).reshape(2, *z.shape)
    if isinstance(model.cosmic, Generalised) and p.get("cosmic_beta", 3) <= 3:
        deviation = np.full(z.shape, np.inf)  # even where the tail begins too low to be seen
    return deviation[()], half[()]


def cosmic_density(dm: Any, z: float, population: PopulationLike = None) -> np.ndarray:
    """p(DM|z) per pc cm^-3 of the cosmic DM alone, at a list of DMs and one redshift."""
    population, dm, at = as_population(population), bounded("dm", dm), bounded("z", [z], *Z_RANGE)
    return np.asarray(p_cosmic_given_z(population.model, population.params, at, dm))[0]


def dm_quantiles(shares: Any, z: Any, population: PopulationLike = None) -> Any:
    """The extragalactic DM below which lie these shares of bursts at z. The arrays broadcast."""
    population, z = as_population(population), bounded("z", z, *Z_RANGE)
    ln_shares = np.log(np.vectorize(probability, otypes=[float])(shares))
    ln_dm, step = np.mean(_LN_DM_RANGE), np.ptp(_LN_DM_RANGE) / 4
    for _ in range(_HALVINGS):
        low = _evaluated(population, np.exp(ln_dm + 0 * ln_shares), z)[1] < ln_shares
        ln_dm, step = ln_dm + np.where(low, step, -step), step / 2
    return np.exp(ln_dm)[()]


@dataclass(frozen=True, eq=False, repr=False)
class MacquartRedshift(Tabular):
    """p(z|DM) ∝ p(DM|z), which ignores selection.

    Attributes:
        z: A grid of redshifts.
        pdf: The density per unit z, along a last axis after those of the DMs.
    """

    caveat: ClassVar[str] = (
        "This ignores selection: its prior is flat in z, as if a telescope saw as many bursts at "
        "every redshift. For a known telescope, use redshift."
    )

    z: np.ndarray
    pdf: np.ndarray

    def quantile(self, share: float) -> Any:
        """The redshift below which this share of the probability lies."""
        below, wanted = _running(self.pdf), probability(share)
        return np.apply_along_axis(lambda cdf: np.interp(wanted, cdf, self.z), -1, below)[()]

    @property
    def median(self) -> Any:
        """The median redshift."""
        return self.quantile(0.5)

    def to_dict(self) -> dict[str, Any]:
        """The quantiles of `SHARES`, as in the command's JSON."""
        return {key: self.quantile(share).tolist() for key, share in SHARES.items()}

    def columns(self) -> dict[str, np.ndarray]:
        """The same as a table, with a row for each burst."""
        return {f"z_{key}": np.ravel(z) for key, z in self.to_dict().items()}

    def __repr__(self) -> str:
        median, low, high = (np.round(self.quantile(q), 3) for q in (0.5, 0.16, 0.84))
        return f"MacquartRedshift(z = {median}, 68% from {low} to {high}; ignores selection)"


def macquart_redshift(dm: Any, dm_ism: Any, population: PopulationLike = None) -> MacquartRedshift:
    """The redshift of a burst from its total DM and DM_ISM alone, ignoring selection.

    The prior is flat in z. A telescope's own distribution of redshifts is not, so where the
    telescope is known, `redshift` is the better answer.
    """
    population = as_population(population)
    population.model.halo.refuse_without_direction("The Macquart redshift")
    dm, dm_ism = _together(bounded("dm", dm), bounded("dm_ism", dm_ism))
    if (dm_ism < 0).any() or (dm <= 0).any():
        raise InputError("dm must be above zero, and dm_ism must not be negative.")
    within("dm", dm.max(initial=0))
    within("dm_ism", dm_ism.max(initial=0))
    galaxy, pdf = population.model.galaxy, np.empty((*dm.shape, _Z.size))
    totals = jnp.asarray(dm), jnp.asarray(dm_ism)
    dm_eg, ln_weight = np.array(galaxy.extragalactic(*totals, population.params, _RES.galaxy // 2))
    for at in np.ndindex(dm.shape):
        if not (dm_eg[at] > 0).any():
            raise InputError(
                f"A DM of {dm[at]:g} is below the Galactic part, {dm[at] - dm_eg[at][0]:g}. Lower "
                "dm_halo, or allow for errors in the Galactic DM with galaxy = 'scattered'."
            )
        ln_p = _evaluated(population, dm_eg[at][:, None], _Z)[0] + ln_weight[at][:, None]
        pdf[at] = np.exp(ln_p - ln_p.max()).sum(0)
        if pdf[at][-1] > 0.01 * pdf[at].max():
            warn(f"A DM of {dm[at]:g} reaches z = {_Z[-1]:g}, where the model ends and cuts it.")
    return MacquartRedshift(_Z.copy(), pdf / _running(pdf)[..., -1:])


@partial(jax.jit, static_argnums=0)
def _mean_cosmic_dm(model: Model, p: Params, z: jax.Array) -> jax.Array:
    return model.mean_cosmic_dm(z, p)


@partial(jax.jit, static_argnums=0)
def _scatter(model: Model, p: Params, z: jax.Array) -> jax.Array:
    """Sums over Δ, to twice as far as a likelihood needs. The rest is taken for a power law."""
    p = model.ready(p)
    deltas = model.deltas(z[:, None], p)
    end = jnp.minimum(2 * deltas.high - deltas.centre, 20)
    steps = 2000 * model.cosmic.finer
    ln_delta, mass = delta_nodes(deltas._replace(high=end), (np.arange(steps) + 0.5) / steps, 1.0)
    mass /= mass.sum(-1, keepdims=True)
    last, before = (deltas.ln_density(x)[:, 0] + 2 * x[:, 0] for x in (end, end - 1e-3))
    fall = (before - last) / 1e-3
    rest = jnp.where(fall > 1e-3, jnp.exp(last) / fall, jnp.where(last > -30, np.inf, 0))
    deviation = jnp.sqrt((mass * jnp.expm1(ln_delta) ** 2).sum(-1) + rest)
    below = jnp.cumsum(mass, -1) - mass / 2
    low, high = jax.vmap(partial(jnp.interp, np.array([0.16, 0.84])))(below, jnp.exp(ln_delta)).T
    return model.mean_cosmic_dm(z, p) * jnp.stack([deviation, (high - low) / 2])


def _running(pdf: np.ndarray) -> np.ndarray:
    """The integral from z = 0 up to each of `_Z`, by the trapezium rule."""
    middles = np.concatenate([pdf[..., :1], (pdf[..., 1:] + pdf[..., :-1]) / 2], -1)
    return np.cumsum(middles * np.diff(_Z, prepend=0), -1)


def _evaluated(population: Population, dm: np.ndarray, z: np.ndarray) -> np.ndarray:
    """ln p(DM|z) and ln P(< DM|z), along a new first axis."""
    dm, z = _together(dm, z)
    blocks = (np.resize(x, (-(-x.size // _BLOCK), _BLOCK)) for x in (dm, z))
    parts = [
        ln_density_and_below(population.model, _RES, population.params, *block)
        for block in zip(*blocks, strict=True)
    ]
    return np.hstack([np.zeros((2, 0)), *map(np.array, parts)])[:, : dm.size].reshape(2, *dm.shape)


def _together(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
    try:
        return tuple(np.broadcast_arrays(first, second))
    except ValueError:
        raise InputError(f"The shapes {first.shape} and {second.shape} do not broadcast.") from None


def bounded(name: str, values: Any, low: float = -np.inf, high: float = np.inf) -> np.ndarray:
    """A number or several, if all are finite and within a range."""
    if not np.isfinite(found := numbers(name, values)).all():
        raise InputError(f"{name} must be finite.")
    if (outside := found[(found < low) | (found > high)]).size:
        raise InputError(f"{name} must lie between {low:g} and {high:g}, not {outside[0]:g}.")
    return found
