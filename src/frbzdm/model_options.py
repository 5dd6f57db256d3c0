"""The one table of the model's options.

`Population`'s keywords, the keys of a run file and the command's flags all follow from `OPTIONS`.
To add an option, add a field to `Options`. To add a built-in component, add a name to its field.
Nothing here imports JAX, so that ``frbzdm --help`` is quick.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from importlib import import_module
from typing import TYPE_CHECKING, Any

from frbzdm.conventions import CONVENTIONS, Convention
from frbzdm.errors import one_of, positive, truth

if TYPE_CHECKING:
    from frbzdm.physics.cosmic import Cosmic
    from frbzdm.physics.cosmology import Cosmology
    from frbzdm.physics.energy import Energy
    from frbzdm.physics.evolution import Evolution
    from frbzdm.physics.galaxy import Galaxy, Halo
    from frbzdm.physics.halo_gas import HaloGas
    from frbzdm.physics.host import Host
    from frbzdm.physics.host_light import HostLight
    from frbzdm.physics.widths import Widths


@dataclass(frozen=True)
class Option:
    """A choice in the model that is not a parameter.

    Attributes:
        name: The keyword of `Population`, and the key in a run file.
        paper: Its value in the paper's model, and so in a file that was written before the option
            existed. None leaves it to the convention. The default is that of the posterior current.
        help: What it decides, as a sentence.
        kind: The type in which it is written: str, bool or float.
        choices: The names that it accepts, if it is a name.
        interface: If it chooses a component, the name of the class that a user's own must extend.
        classes: Then also the class of each choice, in ``physics/<name>.py`` or as module:Class.
        metavar: What stands for its value in the command's help.
    """

    name: str
    paper: Any
    help: str
    kind: type = str
    choices: tuple[str, ...] = ()
    interface: str = ""
    classes: tuple[str, ...] = ()
    metavar: str = "NAME"

    def check(self, value: Any) -> Any:
        """Return a value that is not a component in its plain form, or raise if it is not valid."""
        if self.choices:
            return one_of(self.name.replace("_", " "), value, self.choices)
        if self.kind is bool:
            return truth(self.name, value)
        return None if value is None and self.paper is None else positive(self.name, value)

    def load(self, class_name: str) -> Any:
        """Its ``interface``, or one of its ``classes``. This imports JAX."""
        module, _, name = class_name.rpartition(":")
        return getattr(import_module(f"frbzdm.physics.{module or self.name}"), name)


def _option(paper: Any, text: str, **more: Any) -> Any:
    return field(metadata={"paper": paper, "help": text, **more})


def _component(interface: str, text: str, classes: dict[str, str]) -> Any:
    """An option that chooses a component. The first of ``classes`` is the paper's."""
    names = tuple(classes)
    return _option(names[0], text, choices=names, interface=interface, classes=(*classes.values(),))


@dataclass(frozen=True, eq=False)
class Options:
    """Every option, with the type that it has in a `Model`."""

    energy: Energy = _component(
        "Energy",
        "The energy function.",
        {
            "power-law": "PowerLaw",
            "schechter": "Schechter",
            "broken-power-law": "BrokenPowerLaw",
            "double-power-law": "DoublePowerLaw",
        },
    )
    evolution: Evolution = _component(
        "Evolution",
        "How the rate changes with redshift.",
        {
            "sfr": "StarFormation",
            "sfr-delayed": "DelayedStarFormation",
            "power-law": "PowerLawEvolution",
            "delay-exponential": "ExponentialDelay",
            "delay-inverse": "InverseDelay",
        },
    )
    host: Host = _component(
        "Host", "The hosts' DM.", {"lognormal": "LogNormalHost", "by-mass": "HostByMass"}
    )
    cosmic: Cosmic = _component(
        "Cosmic",
        "The scatter of the cosmic DM.",
        {
            "macquart": "Macquart",
            "lognormal": "LogNormalCosmic",
            "generalised": "Generalised",
            "halos": "halo_dm:HaloCosmic",
            "halos-lognormal": "halo_dm:HaloLogNormal",
        },
    )
    widths: Widths = _component(
        "Widths",
        "The bursts' widths.",
        {
            "lognormal": "LogNormalWidths",
            "zero": "ZeroWidths",
            "scattered": "ScatteredWidths",
            "scattered-redshifted": "RedshiftedWidths",
            "flat-topped": "FlatToppedWidths",
        },
    )
    galaxy: Galaxy = _component(
        "Galaxy",
        "Whether the Galactic DM is taken as known.",
        {"exact": "Galaxy", "scattered": "ScatteredGalaxy"},
    )
    cosmology: Cosmology = _component(
        "Cosmology",
        "The expansion, which is ΛCDM unless w0 or wa is set.",
        {"flat": "FlatUniverse"},
    )
    host_light: HostLight = _component(
        "HostLight", "The hosts' magnitudes.", {"known-hosts": "KnownHosts"}
    )
    halo: Halo = _component(
        "galaxy:Halo",
        "The Milky Way's halo. It may follow each burst's position, or its column dm_halo.",
        {
            "uniform": "galaxy:Halo",
            "yamasaki-totani": "galaxy:YamasakiTotani",
            "given": "galaxy:GivenHalo",
        },
    )
    halo_gas: HaloGas = _component(
        "HaloGas",
        "The gas of known halos in the foreground.",
        {"modified-nfw": "ModifiedNFW", "schneider": "Schneider"},
    )
    repeaters: bool = _option(False, "Bursts come from repeating sources.", kind=bool)
    uncertain_gas: bool = _option(
        False, "A fit of the mean DM also varies its scatter and the diffuse fraction.", kind=bool
    )
    alpha_mode: str = _option(
        "spectral",
        "Whether alpha is each burst's spectral index, or scales the rate.",
        choices=("spectral", "rate"),
    )
    convention: Convention = _option(
        "standard",
        "The paper's equations as written, or as published numbers were computed.",
        choices=tuple(CONVENTIONS),
    )
    z_min: float = _option(
        None,
        "The lowest redshift: by default 5e-4, or 0.005 as published.",
        kind=float,
        metavar="Z",
    )
    z_max: float = _option(5.0, "The highest redshift.", kind=float, metavar="Z")
    dm_max: float = _option(
        7000.0, "The highest extragalactic DM, in pc cm^-3.", kind=float, metavar="DM"
    )


#: By name, in the order in which they are shown.
OPTIONS: Mapping[str, Option] = {x.name: Option(x.name, **x.metadata) for x in fields(Options)}
#: Those that choose a component.
COMPONENTS: Mapping[str, Option] = {name: x for name, x in OPTIONS.items() if x.interface}
