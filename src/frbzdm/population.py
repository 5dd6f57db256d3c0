"""A population of bursts: a choice of physics, and values for its parameters."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from frbzdm.conventions import CONVENTIONS, Convention
from frbzdm.errors import InputError, one_of, positive, unknown
from frbzdm.parameters import Parameter, declared
from frbzdm.physics import cosmic, cosmology, energy, evolution, galaxy, host, repeaters, widths
from frbzdm.physics.component import Component
from frbzdm.physics.cosmic import Cosmic
from frbzdm.physics.energy import Energy
from frbzdm.physics.evolution import Evolution
from frbzdm.physics.galaxy import ExactGalaxy
from frbzdm.physics.host import Host
from frbzdm.physics.widths import Widths

# option: the interface, and the built-in components by name
_COMPONENTS: Mapping[str, tuple[type[Component], Mapping[str, Component]]] = {
    "energy": (
        Energy,
        {
            "power-law": energy.PowerLaw(),
            "schechter": energy.Schechter(),
            "broken-power-law": energy.BrokenPowerLaw(),
        },
    ),
    "evolution": (
        Evolution,
        {
            "sfr": evolution.StarFormation(),
            "power-law": evolution.PowerLawEvolution(),
            "delay-exponential": evolution.ExponentialDelay(),
            "delay-inverse": evolution.InverseDelay(),
        },
    ),
    "host": (Host, {"lognormal": host.LogNormalHost()}),
    "cosmic": (Cosmic, {"macquart": cosmic.Macquart(), "lognormal": cosmic.LogNormalCosmic()}),
    "widths": (
        Widths,
        {
            "lognormal": widths.LogNormalWidths(),
            "zero": widths.ZeroWidths(),
            "scattered": widths.ScatteredWidths(),
            "scattered-redshifted": widths.RedshiftedWidths(),
            "flat-topped": widths.FlatToppedWidths(),
        },
    ),
    "galaxy": (ExactGalaxy, {"exact": ExactGalaxy(), "scattered": galaxy.ScatteredGalaxy()}),
}

#: The names that each option of a `Population` accepts.
CHOICES: Mapping[str, tuple[str, ...]] = {
    **{option: tuple(by_name) for option, (_, by_name) in _COMPONENTS.items()},
    "alpha_mode": ("spectral", "rate"),
    "convention": tuple(CONVENTIONS),
}


@dataclass(frozen=True)
class Model:
    """A population without its parameter values: what decides the code that JAX compiles."""

    energy: Energy
    evolution: Evolution
    host: Host
    cosmic: Cosmic
    widths: Widths
    galaxy: ExactGalaxy
    repeaters: bool
    alpha_mode: str
    convention: Convention
    z_min: float
    z_max: float
    dm_max: float

    @property
    def sky_parameters(self) -> tuple[Parameter, ...]:
        """Those that move distances and the convolution of DMs."""
        shared = (*cosmology.PARAMETERS, *declared("host_k"))
        return (*shared, *self.cosmic.parameters, *self.galaxy.parameters)

    @property
    def search_parameters(self) -> tuple[Parameter, ...]:
        """Those that move the thresholds of a search."""
        return (*self.widths.parameters, *self.galaxy.parameters)

    @property
    def parameters(self) -> dict[str, Parameter]:
        """All of them by name: the built-in ones in their usual order, then the user's."""
        used = (
            *declared("alpha", "log10_rate", "log10_emin"),
            *self.energy.parameters,
            *self.evolution.parameters,
            *self.host.parameters,
            *self.sky_parameters,
            *self.search_parameters,
            *(repeaters.PARAMETERS if self.repeaters else ()),
        )
        by_name: dict[str, Parameter] = {}
        for parameter in used:
            if by_name.setdefault(parameter.name, parameter) != parameter:
                raise InputError(f"The parameter {parameter.name!r} is declared in two ways.")
        usual = [known.name for known in declared() if known.name in by_name]
        return {name: by_name[name] for name in (*usual, *by_name)}


class Population:
    """What bursts are like and where they are. It is frozen; `replace` gives a changed copy.

    With no arguments it is the best fit of James et al. 2022.

    Args:
        energy: "power-law", "schechter", "broken-power-law" or an `Energy`.
        evolution: "sfr", "power-law", "delay-exponential", "delay-inverse" or an `Evolution`.
        host: "lognormal" or a `Host`.
        cosmic: p(Δ): "macquart" or "lognormal".
        widths: "lognormal", "zero", "scattered", "scattered-redshifted", "flat-topped" or a
            `Widths`.
        galaxy: "exact", or "scattered" to integrate over errors in the ISM and halo DMs.
        repeaters: Whether sources repeat.
        alpha_mode: Whether alpha is each burst's "spectral" index or scales the "rate".
        convention: "standard", or "as-published" for the computation behind the paper's numbers.
        z_min: The nearest bursts; by default 5e-4, or 0.005 as published.
        z_max: The farthest bursts.
        dm_max: The highest extragalactic DM, in pc cm^-3.
        **params: Parameter values, by name.
    """

    def __init__(
        self,
        *,
        energy: str | Energy = "power-law",
        evolution: str | Evolution = "sfr",
        host: str | Host = "lognormal",
        cosmic: str = "macquart",
        widths: str | Widths = "lognormal",
        galaxy: str = "exact",
        repeaters: bool = False,
        alpha_mode: str = "spectral",
        convention: str = "standard",
        z_min: float | None = None,
        z_max: float = 5.0,
        dm_max: float = 7000.0,
        **params: float,
    ) -> None:
        chosen = dict(
            zip(_COMPONENTS, (energy, evolution, host, cosmic, widths, galaxy), strict=True)
        )
        parts = {option: _component(option, choice) for option, choice in chosen.items()}
        rules = CONVENTIONS[one_of("convention", convention, CONVENTIONS)]
        if repeaters not in (True, False):
            raise InputError(f"repeaters must be true or false, not {repeaters!r}.")
        self._options: dict[str, Any] = parts | {
            "repeaters": bool(repeaters),
            "alpha_mode": one_of("alpha mode", alpha_mode, CHOICES["alpha_mode"]),
            "convention": convention,
            "z_min": None if z_min is None else positive("z_min", z_min),
            "z_max": positive("z_max", z_max),
            "dm_max": positive("dm_max", dm_max),
        }
        resolved: dict[str, Any] = {
            "convention": rules,
            "z_min": self._options["z_min"] or rules.z_min,
        }
        self._model = Model(**(self._options | resolved))
        self._parameters = self._model.parameters
        self._params = {name: known.default for name, known in self._parameters.items()}
        for name, value in params.items():
            self._params[name] = self.parameter(name).check(value)
        self._check()

    @property
    def model(self) -> Model:
        """The physics alone. For the package's own use."""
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
        return self._options | {
            option: _name(option, self._options[option]) for option in _COMPONENTS
        }

    def parameter(self, name: str) -> Parameter:
        """One of `parameters`, or an error that says why there is none of that name."""
        if name in self._parameters:
            return self._parameters[name]
        owners = [
            f"{option} = {label!r}"
            for option, (_, by_name) in _COMPONENTS.items()
            for label, component in by_name.items()
            if any(parameter.name == name for parameter in component.parameters)
        ] + ["repeaters = true" for parameter in repeaters.PARAMETERS if parameter.name == name]
        if owners:
            raise InputError(f"This model has no {name}; it needs {' or '.join(owners)}.")
        raise unknown("parameter", name, self._parameters)

    def replace(self, **changes: Any) -> "Population":
        """A copy with some options or parameters changed.

        When a component changes, parameters that the new one lacks are dropped, and those still
        at their old defaults take its defaults.
        """
        options = {key: changes.pop(key, value) for key, value in self._options.items()}
        known = Population(**options)._parameters
        kept: dict[str, Any] = {
            name: value
            for name, value in self._params.items()
            if name in known and value != self._parameters[name].default
        }
        return Population(**options, **(kept | changes))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Population):
            return NotImplemented
        return (self._model, self._params) == (other._model, other._params)

    def __hash__(self) -> int:
        return hash((self._model, tuple(self._params.items())))

    def __repr__(self) -> str:
        usual = Population().options
        shown = {key: value for key, value in self.options.items() if value != usual[key]}
        shown |= {
            name: float(f"{value:.5g}")
            for name, value in self._params.items()
            if self._parameters[name].free or value != self._parameters[name].default
        }
        return f"Population({', '.join(f'{key}={value!r}' for key, value in shown.items())})"

    def _check(self) -> None:
        model, p = self._model, self._params
        if not 1e-5 <= model.z_min < model.z_max <= cosmology.Z_LIMIT:
            raise InputError(
                f"The domain needs 1e-5 ≤ z_min < z_max ≤ {cosmology.Z_LIMIT:g}, "
                f"not {model.z_min:g} and {model.z_max:g}."
            )
        if not 100 <= model.dm_max <= 50_000:
            raise InputError(f"dm_max must lie between 100 and 50000, not {model.dm_max:g}.")
        if model.repeaters and p["log10_rep_min"] > p["log10_rep_max"]:
            raise InputError("log10_rep_min must not be above log10_rep_max.")
        if p["log10_emin"] >= p.get("log10_emax", 99) and isinstance(model.energy, energy.PowerLaw):
            raise InputError("log10_emin must be below log10_emax.")


def _component(option: str, choice: Any) -> Component:
    interface, by_name = _COMPONENTS[option]
    if isinstance(choice, str) and ":" not in choice:
        return by_name[one_of(f"{option} model", choice, by_name)]
    if isinstance(choice, str):
        module, _, name = choice.rpartition(":")
        try:
            choice = getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError, ValueError, TypeError) as error:
            raise InputError(f"Cannot load the {option} model {choice!r}: {error}.") from None
    if isinstance(choice, type) and issubclass(choice, interface):
        choice = choice()
    if not isinstance(choice, interface):
        raise InputError(
            f"{option} must be a name or a frbzdm.{interface.__name__}, not {choice!r}."
        )
    return choice


def _name(option: str, component: Component) -> str:
    built_in = (name for name, known in _COMPONENTS[option][1].items() if known == component)
    return next(built_in, f"{type(component).__module__}:{type(component).__qualname__}")
