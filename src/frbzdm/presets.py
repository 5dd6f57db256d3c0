"""Named parameter sets, the posteriors in the package, and every way to give a population.

A shipped posterior is a JSON file that ``scripts/remake_current.py`` writes from a result: the
draws, the model and the checksums of the surveys, but none of their bursts.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from frbzdm.errors import InputError, one_of
from frbzdm.files import PathLike, expand
from frbzdm.io.zdm_state import population_keywords
from frbzdm.result_file import saved_population

if TYPE_CHECKING:  # it imports JAX, which listing the presets does not need
    from frbzdm.population import Population

#: The files of the shipped posteriors, by name.
SHIPPED = {name: files("frbzdm") / "data" / f"{name}.json" for name in ("current", "james2022")}
DEFAULT_POSTERIOR = "current"


#: What `as_population` takes. A result is of a higher layer, so its type cannot be named here.
PopulationLike = Any


@dataclass(frozen=True)
class Origin:
    """Where the values of a model's parameters come from. ``str`` gives it in words.

    Attributes:
        kind: A "preset", which may be a file; a "population" object; a "shipped" posterior; or a
            user's own "posterior".
        name: Its name or path. An object has none.
        draws: How many of a posterior's draws are used.
        halo: The Galactic halo that was put in place of the fitted one.
        options: The options of the model that were stated.
        fixed: The parameters that were given other values.
        scaled_to: The name and the number of sources of each survey that has set the rate.
    """

    kind: Literal["preset", "population", "shipped", "posterior"]
    name: str | None = None
    draws: int | None = None
    halo: str | None = None
    options: tuple[str, ...] = ()
    fixed: tuple[str, ...] = ()
    scaled_to: tuple[tuple[str, int], ...] = ()

    @property
    def is_default(self) -> bool:
        """Whether it is the posterior that predictions use unless they are told otherwise."""
        return (self.kind, self.name) == ("shipped", DEFAULT_POSTERIOR)

    def __str__(self) -> str:
        noun = {"preset": "preset", "shipped": "the shipped posterior"}.get(self.kind)
        source = f"{noun or f'the {self.kind}'} {self.name or 'given'}"
        parts = [source if self.draws is None else f"{self.draws} draws of {source}"]
        if self.halo:
            parts.append(f"behind the halo {self.halo}")
        options = self.options if len(self.options) <= 3 else [f"{len(self.options)} options"]
        if stated := [*options, *self.fixed]:
            parts.append(f"with {', '.join(stated)} set")
        parts += [f"scaled to the {count} sources of {name}" for name, count in self.scaled_to]
        return ", ".join(parts)


class Preset(NamedTuple):
    """How a model differs from that of James et al. 2022, and where that comes from."""

    source: str
    settings: Mapping[str, Any]


def _as_in_zdm(paper: str, values: tuple[float, ...], **others: Any) -> Preset:
    names = ("log10_emin", "log10_emax", "alpha", "gamma", "sfr_n", "host_mu", "host_sigma", "h0")
    model = {"energy": "schechter", "alpha_mode": "rate", "widths": "scattered"}
    source = f"{paper}, as listed in zdm's states.py at 5bd5392"
    return Preset(source, model | dict(zip(names, values, strict=True)) | others)


#: Each log10_rate is ours: the value at which the paper's timed surveys expect their 32 bursts.
PRESETS: Mapping[str, Preset] = {
    "paper": Preset("James et al. 2022, MNRAS 509, 4775", {}),
    "best-fit": Preset(
        "frbzdm's fit to the paper's 51 bursts, standard convention",
        {
            "log10_emax": 41.82,
            "alpha": -1.56,
            "gamma": -0.97,
            "sfr_n": 1.42,
            "host_mu": 2.05,
            "host_sigma": 0.46,
            "log10_rate": 4.4455,
        },
    ),
    "james2022-h0": _as_in_zdm(
        "James et al. 2022 (Hubble constant)",
        (30, 41.26, -0.99, -0.95, 1.13, 2.27, 0.55, 73),
        log10_rate=4.3698,
    ),
    "baptista2024": _as_in_zdm(
        "Baptista et al. 2024",
        (30, 41.40, -0.65, -1.01, 0.73, 2.18, 0.48, 67.66),
        feedback=0.324,
        log10_rate=4.4449,
    ),
    "hoffmann2025": _as_in_zdm(
        "Hoffmann et al. 2025",
        (39.47, 41.37, 0.11, -1.04, 0.21, 2.18, 0.42, 70.23),
        log10_rate=4.1431,
    ),
    "hoffmann-halo": _as_in_zdm(
        "Hoffmann et al. (Galactic halo)",
        (38.22, 40.9, -1.55, -1.12, 2.88, 2.13, 0.46, 70.63),
        galaxy="scattered",
        dm_halo=68,
        halo_scatter=15,
        ism_scatter=0.2,  # the setting of that fit's sampler; states.py has 0
        log10_rate=3.9266,
    ),
}


def preset(name: str) -> "Population":
    """The population called ``name``: one of ``PRESETS``, or a shipped posterior's medians."""
    from frbzdm.population import Population, shipped

    if one_of("preset", name, [*PRESETS, *SHIPPED]) in SHIPPED:
        return shipped(name).population
    return Population._stated(**PRESETS[name].settings)


def as_population(
    source: PopulationLike, *, folder: PathLike = ".", repeaters: bool = False
) -> "Population":
    """The population that an argument stands for. Every public function takes these forms.

    Args:
        source: A `Population`, or a dict of its keywords; the name of a preset or of a shipped
            posterior; a fit or a posterior, or its file; a state file of zdm (.json); or None for
            ``Population()``. A posterior gives its medians. A name never means a file.
        folder: Where a relative path starts.
        repeaters: Whether to take the repeaters' parameters from a state file of zdm.
    """
    from frbzdm.population import Population

    if source is None or isinstance(source, Mapping):
        return Population(**source or {})
    if isinstance(source, str | os.PathLike):
        name, path = os.fspath(source), Path(folder) / expand(source)
        is_there = path.is_file() or path.is_fifo()
        if name in (*PRESETS, *SHIPPED) or not (is_there or path.suffix[1:].isalpha()):
            return preset(name)
        if not is_there:
            raise InputError(f"There is no file {path}. Named presets: {', '.join(PRESETS)}.")
        if path.suffix.lower() == ".json":
            return Population(**population_keywords(path, repeaters))
        return saved_population(path)
    population = getattr(source, "population", source)
    if not isinstance(population, Population):
        raise InputError(
            "A population is a Population, a preset's name, or a fit or a posterior or its file; "
            f"not {source!r:.60}."
        )
    return population
