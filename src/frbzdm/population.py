"""A population of bursts: a choice of physics, and values for its parameters."""

import copy
import dataclasses
import functools
import importlib
import json
import os
from collections.abc import Iterable
from importlib.resources import files
from typing import Any, NamedTuple

import jax
import numpy as np

from frbzdm.conventions import CONVENTIONS
from frbzdm.errors import InputError, one_of, unknown
from frbzdm.io.rays import OWN_MEAN, names_rays
from frbzdm.model import Model
from frbzdm.model_options import COMPONENTS, OPTIONS, Option
from frbzdm.parameters import Parameter, hint
from frbzdm.physics import energy, repeaters
from frbzdm.physics.component import Component, frozen, restored
from frbzdm.physics.cosmic import Cosmic
from frbzdm.physics.cosmology import Z_LIMIT, cosmology_parameters, is_astropy_cosmology
from frbzdm.physics.rays import Rays, read_rays
from frbzdm.stored import Stored, kind_of


class Population:
    """What bursts are like and where they are. It is frozen; `replace` gives a changed copy.

    With no arguments it is the default model, "current", at the medians of its posterior.
    ``Population(**settings)`` is ``Population().replace(**settings)``. It keeps its own copy of a
    user's component, so changing the original afterwards has no effect on it.

    Args:
        **settings: Options, such as ``energy="schechter"``, and the values of parameters, such as
            ``gamma=-1.2``. `frbzdm parameters` lists both. An option that chooses a component
            takes a name, or an instance of your own. ``cosmology`` also takes one of astropy's,
            which gives the values of the parameters that are not passed.
    """

    _options: dict[str, Any]

    def __init__(self, **settings: Any) -> None:
        vars(self).update(vars(_default().replace(**settings)))

    @classmethod
    def _stated(cls, **settings: Any) -> "Population":
        """With the paper's choice and value for all that is not stated.

        Whatever is stored or published is built in this way, so that no new default changes it.
        """
        self, settings = cls.__new__(cls), _without_astropy(settings)
        self._options = {k: _checked(x, settings.pop(k, x.paper)) for k, x in OPTIONS.items()}
        rules = CONVENTIONS[self._options["convention"]]
        resolved: dict[str, Any] = {"convention": rules}
        resolved["z_min"] = self._options["z_min"] or rules.z_min
        self._adopt(Model(**(self._options | resolved)), settings)
        return self

    def _adopt(self, model: Model, params: dict[str, Any]) -> None:
        self._model, self._parameters = model, model.parameters
        self._params = {name: known.default for name, known in self._parameters.items()}
        for name, value in params.items():
            self._params[name] = self.parameter(name).check(value)
        self._check()

    def _with(self, model: Model, params: dict[str, Any]) -> "Population":
        changed = copy.copy(self)
        changed._adopt(model, params)
        return changed

    def _adding(self, parameters: Iterable[Parameter]) -> "Population":
        """With the parameters that a selection or a term declares, at their defaults if new."""
        new = [x for x in parameters if self._parameters.get(x.name) != x]
        if not new:
            return self
        model = dataclasses.replace(self._model, added=(*self._model.added, *dict.fromkeys(new)))
        return self._with(model, self._params)

    @property
    def model(self) -> Model:
        """The physics alone, with each component under the name of its option."""
        return self._model

    @property
    def params(self) -> dict[str, float]:
        """The value of every parameter."""
        return dict(self._params)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The range, unit and meaning of every parameter."""
        return dict(self._parameters)

    @property
    def options(self) -> dict[str, Any]:
        """The other keywords, as plain values. A user's component is named "module:Class"."""
        return self._options | {key: _name(key, self._options[key]) for key in COMPONENTS}

    def parameter(self, name: str) -> Parameter:
        """One of `parameters`, or an error that says why there is none of that name."""
        if name in self._parameters:
            return self._parameters[name]
        owners = [
            f"{option} = {label!r} (--{option.replace('_', '-')} {label})"
            for option in COMPONENTS
            for label, component in _built_in(option).items()
            if any(parameter.name == name for parameter in component.parameters)
        ] + ["repeaters = true" for parameter in repeaters.PARAMETERS if parameter.name == name]
        if owners:
            raise InputError(f"This model has no {name}; it needs {' or '.join(owners)}.")
        if advice := hint(str(name)):
            raise InputError(f"Unknown parameter {name!r}. {advice}")
        raise unknown("parameter", name, self._parameters)

    def replace(self, **changes: Any) -> "Population":
        """A copy with some options or parameters changed.

        When a component changes, parameters that the new one lacks are dropped. Where it declares
        one in its own way, as each energy function does ``log10_emax``, its default replaces the
        old one's or the default posterior's. Any other value is kept.
        """
        changes = _without_astropy(changes)
        if not changes.keys() & self._options.keys():
            return self._with(self._model, self._params | changes)
        options = {key: changes.pop(key, value) for key, value in self._options.items()}
        fresh = Population._stated(**options)._adding(self._model.added)
        old, new, usual = self._parameters, fresh._parameters, _default()
        unset = {(x, x.default) for x in old.values()}
        unset |= {(usual._parameters[name], value) for name, value in usual._params.items()}
        kept: dict[str, Any] = {
            name: value
            for name, value in self._params.items()
            if name in new and (new[name] == old[name] or (old[name], value) not in unset)
        }
        return fresh._with(fresh.model, kept | changes)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Population):
            return NotImplemented
        return (self._model, self._params) == (other._model, other._params)

    def __hash__(self) -> int:
        return hash((self._model, tuple(self._params.items())))

    def __repr__(self) -> str:
        usual, values = _default().options, _default().replace(**self._options).params
        shown = {key: value for key, value in self.options.items() if value != usual[key]}
        shown |= {
            name: float(f"{value:.5g}")
            for name, value in self._params.items()
            if self._parameters[name].free or value != values.get(name)
        }
        return f"Population({', '.join(f'{key}={value!r}' for key, value in shown.items())})"

    def _check(self) -> None:
        model, p = self._model, self._params
        if not 1e-5 <= model.z_min < model.z_max <= Z_LIMIT:
            raise InputError(
                f"The domain needs 1e-5 ≤ z_min < z_max ≤ {Z_LIMIT:g}, "
                f"not {model.z_min:g} and {model.z_max:g}."
            )
        if not 100 <= model.dm_max <= 50_000:
            raise InputError(f"dm_max must lie between 100 and 50000, not {model.dm_max:g}.")
        if model.repeaters and p["log10_rep_min"] > p["log10_rep_max"]:
            raise InputError("log10_rep_min must not be above log10_rep_max.")
        if p["log10_emin"] >= p.get("log10_emax", 99) and isinstance(model.energy, energy.PowerLaw):
            raise InputError("log10_emin must be below log10_emax.")
        if type(model.cosmic).conditions is not Cosmic.conditions:
            for reason, holds in _conditions(model, np.array(list(p.values()), float)).items():
                if not holds:
                    raise InputError(reason)


@functools.partial(jax.jit, static_argnums=0)
def _conditions(model: Model, values: np.ndarray) -> dict[str, Any]:
    return model.cosmic.conditions(model.context(dict(zip(model.parameters, values, strict=True))))


class Shipped(NamedTuple):
    """A posterior in the package.

    Attributes:
        population: With the median of each parameter.
        priors: As text.
        reach: The band and the thresholds of its surveys.
    """

    population: Population
    draws: dict[str, np.ndarray]
    priors: dict[str, str]
    reach: dict[str, Any]


def shipped(name: str) -> Shipped:
    """From the package's JSON file of that name."""
    stored = json.loads((files("frbzdm") / "data" / f"{name}.json").read_text("utf-8"))
    draws = {key: np.array(values) for key, values in stored["draws"].items()}
    medians = {key: float(np.median(values)) for key, values in draws.items()}
    setup = stored["setup"]
    population = Population._stated(**setup["options"], **setup["params"] | medians)
    return Shipped(population, draws, stored["settings"]["priors"], stored["reach"])


@functools.cache
def _default() -> Population:
    return shipped("current").population


def _without_astropy(settings: dict[str, Any]) -> dict[str, Any]:
    """With a cosmology of astropy's replaced by "flat" and the values of its parameters."""
    if not is_astropy_cosmology(settings.get("cosmology")):
        return settings
    return cosmology_parameters(settings["cosmology"]) | settings | {"cosmology": "flat"}


@functools.cache
def _built_in(name: str) -> dict[str, Component]:
    """The package's own components for an option, by their names."""
    option = COMPONENTS[name]
    return {key: option.load(x)() for key, x in zip(option.choices, option.classes, strict=True)}


def _checked(option: Option, value: Any) -> Any:
    return _component(option.name, value) if option.interface else option.check(value)


def _component(option: str, choice: Any) -> Component:
    """From a built-in name, "module:Class", rays, a class, an instance, or one that was stored."""
    interface, by_name = COMPONENTS[option].load(COMPONENTS[option].interface), _built_in(option)
    choice = choice.component if isinstance(choice, _Name) else choice
    if option == "cosmic" and isinstance(choice, str | os.PathLike) and names_rays(str(choice)):
        source = str(choice).removesuffix(OWN_MEAN)
        return read_rays(source, own_mean=source != str(choice))
    if isinstance(choice, str) and ":" not in choice:
        return by_name[one_of(f"{option} model", choice, by_name)]
    if isinstance(choice, str):
        module, _, name = choice.rpartition(":")
        try:
            choice = getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError, ValueError, TypeError) as error:
            raise InputError(f"Cannot load the {option} model {choice!r}: {error}.") from None
    if isinstance(choice, Stored):
        choice = restored(choice)
    if isinstance(choice, type) and issubclass(choice, interface):
        try:
            choice = choice()
        except TypeError as error:
            raise InputError(
                f"The {option} model {choice.__name__} cannot be made: {error}."
            ) from None
    if not isinstance(choice, interface):
        raise InputError(
            f"{option} must be a name or a frbzdm.{interface.__name__}, not {choice!r}."
        )
    return frozen(choice)


class _Name(str):
    """A user's component as "module:Class", or rays. It keeps the component, and its arguments."""

    component: Component


def _name(option: str, component: Component) -> str:
    for name, known in _built_in(option).items():
        if type(known) is type(component):
            return name
    named = _Name(repr(component) if type(component) is Rays else kind_of(component))
    named.component = component
    return named
