"""A choice of physics, without values for its parameters."""

import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from frbzdm.errors import InputError
from frbzdm.model_options import COMPONENTS, Options
from frbzdm.numerics.special import slope
from frbzdm.parameters import Parameter, declared
from frbzdm.physics import cosmology, galaxy, host, host_light, repeaters
from frbzdm.physics.component import ByContent, Component, Params
from frbzdm.physics.context import Context
from frbzdm.physics.cosmic import Deltas
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.sightlines import Sightlines

#: The parameters that belong to no component, so that every model has them.
_ALWAYS = (
    *declared("alpha", "log10_rate", "log10_emin", "exposure_scatter"),
    *cosmology.PARAMETERS,
    *galaxy.PARAMETERS,
    *host.PARAMETERS,
    *host_light.PARAMETERS,
)

#: Where a sightline was searched for halos, its ``p`` holds under this key what is left of the
#: cosmic DM, a `foreground.Rest`.
REST = "rest of the cosmic DM"


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class Model(Options, ByContent):
    """A population without its parameter values: what decides the code that JAX compiles.

    It has an attribute for each option, such as ``cosmology``. Its methods call the components
    with a `Context`, so they take the values as any mapping. DMs are in pc cm^-3.

    ``added`` holds the parameters that a survey's selection or a term of the likelihood declares.
    """

    added: tuple[Parameter, ...] = ()

    @property
    def components(self) -> dict[str, Component]:
        """By option."""
        return {option: getattr(self, option) for option in COMPONENTS}

    @property
    def columns(self) -> dict[str, float]:
        """The columns of a burst that p(DM|z) reads, each with the value for one that has none."""
        return {**self.cosmic.burst_columns, **self.host.burst_columns}

    def context(self, p: Params) -> Context:
        """The values as a component gets them, for no burst in particular."""
        return Context.of(p, self, **self.columns)

    def ready(self, p: Params) -> Params:
        """The `context` with `Cosmic.precompute` done, to share it among several calls."""
        return self.cosmic.ready(self.context(p))

    def mean_cosmic_dm(self, z: Array, p: Params) -> Array:
        """⟨DM_cosmic⟩ out to a redshift: the cosmology's, unless the `Cosmic` has its own."""
        mean = self.cosmic.mean_dm(z, self.ready(p))
        return mean * p[REST].share if REST in p else mean

    def deltas(self, z: Array, p: Params) -> Deltas:
        """The distribution of ln Δ at some redshifts."""
        deltas = self.cosmic.at(z, self.ready(p))
        return p[REST].deltas(deltas) if REST in p else deltas

    def host_cdf(self, ln_dm: ArrayLike, p: Params) -> Array:
        """The share of hosts at z = 0 below a DM, given as its logarithm."""
        return self.host.cdf(jnp.asarray(ln_dm), self.context(p))

    def host_density(self, ln_dm: ArrayLike, p: Params, ln_factor: ArrayLike = 0.0) -> Array:
        """Their density per unit ln DM, which is the slope of `host_cdf`, times e^``ln_factor``."""
        if type(self.host) is host.LogNormalHost:  # one exponential then serves both
            return jnp.exp(self.host.ln_density(jnp.asarray(ln_dm), p) + ln_factor)
        return slope(lambda x: self.host_cdf(x, p), jnp.asarray(ln_dm)) * jnp.exp(ln_factor)

    def marks(self, table: Bursts | Sightlines) -> np.ndarray:
        """Each burst's values of the `columns`, as [burst, column]."""
        marks = np.tile(np.array(list(self.columns.values()), float), (len(table), 1))
        for i, name in enumerate(self.columns):
            values = {**table.columns(), **table.extra}.get(name, marks[:, i])
            if values.dtype.kind not in "biuf" or np.isinf(values).any():
                raise InputError(f"The model reads the column {name!r}, which must hold numbers.")
            if name.startswith("log10_") and (values > 100).any():
                raise InputError(
                    f"The column {name!r} needs logarithms, not {np.nanmax(values):g}."
                )
            marks[:, i] = np.where(np.isnan(values), marks[:, i], values)
        return marks

    def towards(self, marks: Any, p: Params) -> Context:
        """The `context` of one burst, from its row of `marks`."""
        return Context(p, self, **{name: marks[i] for i, name in enumerate(self.columns)})

    def for_each(self, function: Callable[..., Any], marks: Any, p: Params, *rows: Any) -> Any:
        """``function(p, *row)`` for each burst, with its own `marks` in ``p``, stacked."""
        return jax.vmap(lambda own, *row: function(self.towards(own, p), *row))(marks, *rows)

    @property
    def galactic_parameters(self) -> set[str]:
        """The names of those that move the estimate of the Galactic DM."""
        return {"dm_halo", *(x.name for x in (*self.galaxy.parameters, *self.halo.parameters))}

    def least_galactic(
        self, table: Bursts | Sightlines, p: Params, free: Collection[str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Galactic DM at or below which a burst is of no use, and the halo's part of that.

        It is the least at any corner of the ranges of the ``free`` parameters, so it does not
        depend on where they start. A burst that is lost only to a ``dm_halo`` above the default
        stays, and makes ln L -inf: that is the value's fault, and not the burst's.
        """
        p = {**p, "dm_halo": min(p["dm_halo"], self.parameters["dm_halo"].default)}
        names = sorted(self.galactic_parameters.intersection(free))
        ends = itertools.product(*(self.parameters[name].limits() for name in names))
        corners = [p | dict(zip(names, corner, strict=True)) for corner in ends]
        least = np.min([self.galactic(table, corner) for corner in corners], 0)
        return least, self.halo.dms(table, corners[0])

    def galactic(self, table: Bursts | Sightlines, p: Params) -> np.ndarray:
        """The estimate of each burst's Galactic DM, ISM and halo together, in pc cm^-3."""
        there = self.halo.towards(self.halo.marks(table), p)
        return np.asarray(self.galaxy.estimate(table.dm_ism, there))

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """All of them by name: the built-in ones in their usual order, then the user's."""
        own = [known for part in self.components.values() for known in part.parameters]
        own += repeaters.PARAMETERS if self.repeaters else ()
        by_name: dict[str, Parameter] = {}
        for parameter in (*own, *self.added):
            if by_name.setdefault(parameter.name, parameter) != parameter:
                raise InputError(f"The parameter {parameter.name!r} is declared in two ways.")
        # A component may give its own default and range to a name that every model has.
        by_name = {parameter.name: parameter for parameter in _ALWAYS} | by_name
        for name in by_name.keys() & self.columns.keys():
            raise InputError(f"{name!r} is the name of both a parameter and a burst's column.")
        usual = [known.name for known in declared() if known.name in by_name]
        return {name: by_name[name] for name in (*usual, *by_name)}
