"""A component as plain data, which a survey or a result can hold without JAX or pickles."""

import json
import sys
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from importlib import import_module
from typing import Any

import numpy as np

from frbzdm import migrate
from frbzdm.errors import InputError

#: The name under which files hold each of our classes, and where in the package it now lives. A
#: class may move or be renamed, but its name here never changes.
STABLE_NAMES = {
    "fit": "studies.fitting:FitResult",
    "profile": "studies.profiling:ProfileResult",
    "cube": "studies.cubes:CubeResult",
    "posterior": "studies.posterior:Posterior",
    "comparison": "studies.comparing:Comparison",
    "check": "studies.goodness:CheckResult",
    "calibration": "studies.mock_fits:Calibration",
    "leave-one-out": "studies.leave_one_out:LeaveOneOut",
    "pseudo-experiments": "studies.mock_fits:PseudoExperiments",
    "power-law-energy": "physics.energy:PowerLaw",
    "broken-power-law-energy": "physics.energy:BrokenPowerLaw",
    "double-power-law-energy": "physics.energy:DoublePowerLaw",
    "schechter-energy": "physics.energy:Schechter",
    "star-formation": "physics.evolution:StarFormation",
    "delayed-star-formation": "physics.evolution:DelayedStarFormation",
    "power-law-evolution": "physics.evolution:PowerLawEvolution",
    "exponential-delay": "physics.evolution:ExponentialDelay",
    "inverse-delay": "physics.evolution:InverseDelay",
    "log-normal-host": "physics.host:LogNormalHost",
    "host-by-mass": "physics.host:HostByMass",
    "modified-nfw-gas": "physics.halo_gas:ModifiedNFW",
    "schneider-gas": "physics.halo_gas:Schneider",
    "known-hosts": "physics.host_light:KnownHosts",
    "zero-widths": "physics.widths:ZeroWidths",
    "log-normal-widths": "physics.widths:LogNormalWidths",
    "scattered-widths": "physics.widths:ScatteredWidths",
    "redshifted-widths": "physics.widths:RedshiftedWidths",
    "flat-topped-widths": "physics.widths:FlatToppedWidths",
    "log-normal-cosmic": "physics.cosmic:LogNormalCosmic",
    "generalised-cosmic": "physics.cosmic:Generalised",
    "macquart-cosmic": "physics.cosmic:Macquart",
    "rays-cosmic": "physics.rays:Rays",
    "halo-cosmic": "physics.halo_dm:HaloCosmic",
    "halo-log-normal-cosmic": "physics.halo_dm:HaloLogNormal",
    "flat-universe": "physics.cosmology:FlatUniverse",
    "exact-galaxy": "physics.galaxy:Galaxy",
    "scattered-galaxy": "physics.galaxy:ScatteredGalaxy",
    "uniform-halo": "physics.galaxy:Halo",
    "yamasaki-totani-halo": "physics.galaxy:YamasakiTotani",
    "given-halo": "physics.galaxy:GivenHalo",
    "broadening-efficiency": "selection.search:Broadening",
    "tabulated-efficiency": "selection.search:Tabulated",
    "chime-efficiency": "selection.search:Chime",
    "threshold-search": "selection.search:ThresholdSearch",
    "measured-fluence": "selection.fluence:MeasuredFluence",
    "injections": "selection.injections:Injections",
    "within-injections": "selection.injections:WithinInjections",
    "extended-injections": "selection.injections:ExtendedInjections",
    "sightlines": "likelihood.sightlines:SightlineTerm",
    "truncated-mean-cosmic": "reproduce.published.truncated:TruncatedMean",
}


@dataclass(frozen=True, eq=False)
class Stored:
    """What is needed to make a component again, and to tell whether that succeeded.

    Attributes:
        kind: Its class: one of `STABLE_NAMES`, or a user's as "module:Class".
        state: Its attributes as `plain` data, or None if they cannot be written so.
        identity: The hash of a user's component's content.
        samples: What a user's component returned at a few fixed points.
    """

    kind: str
    state: Mapping[str, Any] | None = None
    identity: str | None = None
    samples: list[Any] | None = None

    @classmethod
    def of(cls, settings: Any) -> "Stored":
        """From the mapping that `settings` gives."""
        if isinstance(settings, Mapping) and isinstance(settings.get("kind"), str):
            known = settings.keys() <= cls.__dataclass_fields__.keys()
            if known and isinstance(settings.get("state"), Mapping | None):
                return cls(**migrate.component(settings))
        raise InputError(f"{settings!r:.80} does not describe a stored component.")

    @classmethod
    def parse(cls, text: Any) -> "Stored":
        """From that mapping as JSON."""
        try:
            return cls.of(json.loads(text))
        except (TypeError, ValueError, RecursionError):
            raise InputError(f"{text!r:.80} does not describe a stored component.") from None

    def stored(self) -> "Stored":
        """Itself, so that it can stand wherever a component does."""
        return self

    def settings(self) -> dict[str, Any]:
        """The fields that are set."""
        return {key: value for key, value in asdict(self).items() if value is not None}

    def __repr__(self) -> str:
        return f"Stored({self.kind})"


def kind_of(value: object) -> str:
    """An object's class, as "module:Class"."""
    return f"{type(value).__module__}:{type(value).__qualname__}"


def stable_name(value: object) -> str:
    """What a file calls an object's class: its entry in `STABLE_NAMES`, or else `kind_of`."""
    cls = type(value)
    for name, home in STABLE_NAMES.items():
        if home.endswith(f":{cls.__name__}") and class_named(name) is cls:
            return name
    return kind_of(value)


def class_named(kind: str) -> Any:
    """The class that a file means by ``kind``, or None.

    That is one of `STABLE_NAMES`, or else something outside this package that is already in
    memory. So no file can choose a module to import.
    """
    if kind in STABLE_NAMES:
        module, _, name = STABLE_NAMES[kind].partition(":")
        return getattr(import_module(f"frbzdm.{module}"), name)
    module, _, name = kind.partition(":")
    found: Any = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, "__dict__", {}).get(part)
    is_users = isinstance(found, type) and not found.__module__.startswith("frbzdm.")
    return found if is_users else None


def plain(value: Any) -> Any:
    """A value in JSON's types, with a tag on whatever JSON lacks. Raises TypeError if it cannot."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is list:
        return [plain(item) for item in value]
    if type(value) is tuple:
        return {"tuple": plain(list(value))}
    if type(value) is dict:
        return {"dict": [plain(list(pair)) for pair in value.items()]}
    if type(value) is np.ndarray or type(value).__module__.startswith("jax"):
        array = np.asarray(value)
        if array.dtype.kind in "biufU":
            tag = "array" if type(value) is np.ndarray else "jax"
            return {tag: [plain(array.tolist()), array.dtype.str]}
    if callable(getattr(value, "stored", None)):
        return {"component": value.stored().settings()}
    raise TypeError(f"A {type(value).__name__} cannot be stored.")


def revived(data: Any, builders: Mapping[str, Any]) -> Any:
    """The inverse of `plain`. ``builders`` makes a "jax" array and a "component"."""
    if isinstance(data, list):
        return [revived(item, builders) for item in data]
    if not isinstance(data, Mapping):
        return data
    ((tag, content),) = data.items()
    if tag == "component":
        return builders[tag](Stored.of(content))
    if tag in ("array", "jax"):
        array = np.array(revived(content[0], builders), content[1])
        return array if tag == "array" else builders[tag](array)
    return {"float": float, "tuple": tuple, "dict": dict}[tag](revived(content, builders))
