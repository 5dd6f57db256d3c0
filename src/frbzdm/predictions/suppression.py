"""What the gas that scatters DMs does to the matter power spectrum, and how much of it halos keep.

Both are computed for each draw of a posterior, and for as many from the prior of its gas, so that
the two bands show what the bursts have added.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import CubicSpline

from frbzdm import tabular
from frbzdm.engines.priors import names_of, parse_joint, parse_prior
from frbzdm.engines.space import Space
from frbzdm.errors import InputError, positive, warn, whole
from frbzdm.files import PathLike, atomic_write, expand
from frbzdm.model import Model
from frbzdm.physics import gas, matter
from frbzdm.physics.component import Params
from frbzdm.predictions.choice import PosteriorLike
from frbzdm.predictions.ensemble import Ensemble
from frbzdm.predictions.macquart import SHARES, bounded
from frbzdm.presets import PopulationLike
from frbzdm.studies.problem import resolve_priors
from frbzdm.tabular import Tabular

#: S is computed at these k in h/Mpc, and read between them.
K = np.geomspace(1e-3, 100, 101)
#: The masses at which the share of gas is given, as log10 of M500c in M☉.
LOG10_M500 = np.linspace(12, 15, 13)
#: The suffixes of a table of bare numbers.
PLAIN = (".txt", ".dat")

_M200 = np.geomspace(5e11, 5e15, 25)  # M☉; their M500c reach beyond those on both sides
_Z_MAX = 5.0
_GAS = tuple(x.name for x in gas.PARAMETERS)


@dataclass(frozen=True, eq=False, repr=False)
class Suppression(Tabular):
    """S(k, z), the matter power spectrum over that without baryons.

    Attributes:
        k: In h/Mpc.
        z: Redshifts.
        gas: The share of M500c that is gas, at the first redshift, as [draw, `LOG10_M500`].
        prior_gas: The same from the prior.
        priors: Those priors, as text.
        sets: The parameter sets.
    """

    k: np.ndarray
    z: np.ndarray
    gas: np.ndarray
    prior_gas: np.ndarray
    priors: dict[str, str]
    sets: Ensemble
    _spectra: tuple[np.ndarray, np.ndarray]  # `draws` and `prior`, at all of `K`

    @property
    def draws(self) -> np.ndarray:
        """S for each parameter set, as [draw, z, k]. A preset is one draw."""
        return CubicSpline(np.log(K), self._spectra[0], axis=-1)(np.log(self.k))

    @property
    def prior(self) -> np.ndarray:
        """The same for draws from the prior."""
        return CubicSpline(np.log(K), self._spectra[1], axis=-1)(np.log(self.k))

    def at(self, k: Any) -> "Suppression":
        """The same at other wavenumbers."""
        return dataclasses.replace(self, k=wavenumbers(k))

    def columns(self) -> dict[str, np.ndarray]:
        """A row for each z and k in h/Mpc: the ``suppression``'s percentiles, and the prior's."""
        k, z = np.meshgrid(self.k, self.z)
        return {"k": k.ravel(), "z": z.ravel()} | _bands("suppression", self.draws, self.prior)

    def to_qtable(self) -> Any:
        """The `columns`, with k in astropy's ``littleh``/Mpc, which a file could not name."""
        from astropy import units
        from astropy.cosmology.units import littleh

        table = super().to_qtable()
        table["k"] = table["k"].value * littleh / units.Mpc
        return table

    def gas_columns(self) -> dict[str, np.ndarray]:
        """Likewise a row for each ``log10_m500``, with the median ``f_gas``."""
        return {"log10_m500": LOG10_M500} | _bands("f_gas", self.gas, self.prior_gas)

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return self.columns() | {"gas": self.gas_columns(), "priors": self.priors}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the `columns` as .csv or .ecsv; or for ``numpy.loadtxt``, as .txt or .dat."""
        columns, file, origin = self.columns(), expand(path), str(self.sets.origin)
        meta = {"params_from": origin, "priors": self.priors, "k_unit": "h/Mpc"}
        if file.suffix.lower() not in PLAIN:
            return tabular.write(file, columns, meta, overwrite=overwrite)
        header = f"P/P_without_baryons, with k in h/Mpc, from {origin}\n{' '.join(columns)}"
        with atomic_write(file, overwrite=overwrite) as temporary:
            rows = np.transpose(list(columns.values()))
            np.savetxt(temporary, rows, "%.6g", header=header, encoding="utf-8")

    def __repr__(self) -> str:
        i = np.argmin(abs(np.log(self.k)))
        low, middle, high = np.quantile(self.draws[:, 0, i], [0.16, 0.5, 0.84])
        band = f", 68% from {low:.3f} to {high:.3f}" if low < high else ""
        return f"Suppression(S = {middle:.3f}{band}, at k = {self.k[i]:.3g} and z = {self.z[0]:g})"


def suppression(
    k: Any = None,
    z: Any = 0.0,
    *,
    population: PopulationLike = None,
    posterior: PosteriorLike = None,
    fixed: Mapping[str, float] | None = None,
    draws: int = 128,
) -> Suppression:
    """The suppression of the matter power spectrum by feedback, and the share of gas in halos.

    The prior's band varies those parameters of the gas that the posterior varied, or else
    ``log10_mc``. The cosmology stays at its medians there.

    Args:
        k: Wavenumbers in h/Mpc; by default 101, from 0.001 to 100.
        z: One redshift or several.
        population: One set of parameters, such as a preset or a fit.
        posterior: Or a posterior of the halo model, or its file; by default "current".
        fixed: Values for every set.
        draws: How many of the posterior's draws, and of the prior's, to use.
    """
    z, k = _listed("z", z, 0, _Z_MAX), wavenumbers(K if k is None else k)
    n = whole("draws", positive("draws", draws))
    sets = _with_gas(population, posterior, fixed or {}, n)
    varied = sets.draws.keys() & _GAS
    priors = {key: x for key, x in sets.priors.items() if varied.issuperset(names_of(key))}
    priors = priors or {"log10_mc": str(resolve_priors(sets.population, ["log10_mc"])["log10_mc"])}
    spectra, shares = _evaluated(sets, z)
    prior, prior_shares = _evaluated(_from_prior(sets, priors, max(n, 32)), z)
    return Suppression(k, z, shares, prior_shares, priors, sets, (spectra, prior))


def wavenumbers(k: Any) -> np.ndarray:
    """``k`` as an array, or an error if it goes beyond `K`."""
    return _listed("k", k, K[0], K[-1])


def _with_gas(population: Any, posterior: Any, fixed: Mapping[str, float], n: int) -> Ensemble:
    """The sets, with only the draws that matter. One set of another model gets the default gas."""
    sets = Ensemble.of(population, posterior, None, 10**6)
    if _GAS[0] not in sets.population.params:
        if sets.draws:
            raise InputError(
                f"The posterior was fitted with cosmic = {sets.population.options['cosmic']}, "
                "which has no gas in halos. Sample again with --cosmic halos."
            )
        sets = sets.replace(cosmic="halos")
        if fixed.keys().isdisjoint({*_GAS} - {x.name for x in matter.PARAMETERS}):
            warn(
                f"This is the halo model's default gas, and no measurement: {sets.origin} has "
                "none. Set log10_mc, or give a posterior that was sampled with --cosmic halos."
            )
    expansion = (x.name for x in sets.model.cosmology.parameters)
    read = {*_GAS, "h0", "omega_m", "omega_b_h2", *expansion}
    sets = dataclasses.replace(sets, draws={k: x for k, x in sets.draws.items() if k in read})
    sets = sets.fixing(fixed).fewer(n)
    origin = dataclasses.replace(sets.origin, draws=len(sets) if sets.draws else None)
    return dataclasses.replace(sets, origin=origin)


def _from_prior(sets: Ensemble, priors: Mapping[str, str], n: int) -> Ensemble:
    from scipy.stats import qmc

    space = Space({k: (parse_joint if "," in k else parse_prior)(x) for k, x in priors.items()})
    points = space.quantile(qmc.LatinHypercube(len(space), scramble=False, seed=0).random(n))
    if space.joints:
        rng = np.random.default_rng(0)
        points = np.array([space.draw(rng) for _ in range(n)])
    return dataclasses.replace(sets, draws=dict(zip(space.names, points.T, strict=True)))


def _evaluated(sets: Ensemble, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """S as [draw, z, k], and the shares of gas as [draw, mass]."""
    spectra = [[_spectrum(sets.model, p, one) for one in z] for p in sets]
    return np.array(spectra), np.array([_shares(sets.model, p, z[0]) for p in sets])


@partial(jax.jit, static_argnums=0)
def _spectrum(model: Model, p: Params, z: Array) -> Array:
    return gas.suppression(K * p["h0"] / 100, z, model.context(p))


@partial(jax.jit, static_argnums=0)
def _shares(model: Model, p: Params, z: Array) -> Array:
    m500, share = gas.gas_fraction(_M200, z, model.context(p))
    return jnp.interp(LOG10_M500, jnp.log10(m500), share)


def _bands(name: str, draws: np.ndarray, prior: np.ndarray) -> dict[str, np.ndarray]:
    found = {
        f"{prefix}{key}": np.quantile(values, share, axis=0).ravel()
        for prefix, values in (("", draws), ("prior_", prior))
        for key, share in SHARES.items()
    }
    return {name: found.pop("median")} | found


def _listed(name: str, values: Any, low: float, high: float) -> np.ndarray:
    if not np.size(found := bounded(name, values, low, high)):
        raise InputError(f"{name} must lie between {low:g} and {high:g}, not an empty list.")
    return found.ravel()
