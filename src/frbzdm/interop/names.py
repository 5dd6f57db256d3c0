"""The names that CAMB, CLASS and astropy give to parameters, and ln L as a function of those."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from frbzdm.engines.space import value_at
from frbzdm.errors import InputError, warn
from frbzdm.likelihood.likelihood import Likelihood
from frbzdm.parameters import ALIASES
from frbzdm.studies.problem import Problem

#: Their names for the parameters that vary, or a mapping from their names to ours.
Names = str | Iterable[str] | Mapping[str, str]


class Meaning(NamedTuple):
    """What another program's parameter x is: ``factor`` × x × h^``power`` is our ``name``.

    Here h is H0 / (100 km s^-1 Mpc^-1). Besides our parameters, the name may be `COLD` or
    `NEUTRINOS`, whose densities are added to the baryons' to give ``omega_m``.
    """

    name: str
    factor: float = 1.0
    power: int = 0


COLD, NEUTRINOS = "the density of cold dark matter", "the density of neutrinos"

#: Ω_ν h² for each eV of neutrino mass, at N_eff = 3.044, as in Cobaya's ``input_database.py``.
_PER_EV = (3.044 / 3) ** 0.75 / 94.0708

#: The cosmological parameters under our names, and those of CAMB, CLASS, Cobaya and astropy.
#: ``omega_m`` is missing, as it means Ω_m to us and Ω_m h² to CLASS.
COSMOLOGY = {
    word: meaning
    for meaning, words in {
        Meaning("h0"): "h0 H0",
        Meaning("h0", 100): "h",
        Meaning("omega_b_h2"): "omega_b_h2 ombh2 omegabh2 omega_b",
        Meaning("omega_b_h2", power=2): "omegab Omega_b Ob0",
        Meaning("omega_m"): "omegam Omega_m Om0",
        Meaning("omega_m", power=-2): "omegamh2 ommh2",
        Meaning(COLD): "omegac Omega_cdm",
        Meaning(COLD, power=-2): "omch2 omegach2 omega_cdm",
        Meaning(NEUTRINOS): "Omega_ncdm",
        Meaning(NEUTRINOS, power=-2): "omnuh2 omega_ncdm",
        Meaning(NEUTRINOS, _PER_EV, -2): "mnu m_ncdm",
        Meaning("w0"): "w0 w w0_fld",
        Meaning("wa"): "wa wa_fld",
    }.items()
    for word in words.split()
}
#: What must be zero, as our Universe is flat, and has matter and one kind of dark energy.
ABSENT = (
    *("omk", "omegak", "Omega_k", "Ok0", "omegal", "Omega_Lambda", "Ode0", "Omega_fld"),
    *("Omega_scf", "Omega_EDE", "Omega_dcdmdr", "omega_dcdmdr", "Omega_idr", "fde_zc"),
)


def meanings(vary: Names) -> dict[str, Meaning]:
    """What each of their names stands for."""
    if isinstance(vary, Mapping):
        return {word: Meaning(name) for word, name in vary.items()}
    words = [vary] if isinstance(vary, str) else vary
    same = {word: found.name for word, found in ALIASES.items() if not found.relation}
    return {word: COSMOLOGY.get(word) or Meaning(same.get(word, word)) for word in words}


class Renamed:
    """ln L of a mapping with their names. Outside a parameter's range it is -inf, with a warning.

    A rate that is not among the names is solved for, as in a fit.
    """

    def __init__(
        self, like: Likelihood, words: Mapping[str, Meaning], fixed: Mapping[str, float] | None
    ) -> None:
        self.words, given = dict(words), [meaning.name for meaning in words.values()]
        if not given:
            raise InputError("Name the parameters that the sampler varies, as in vary=['H0'].")
        if NEUTRINOS in given and not {COLD, "omega_m"} & set(given):
            raise InputError("The neutrinos change Ω_m, so give omch2 or omegam with them.")
        self.ours = tuple("omega_m" if x == COLD else x for x in given if x != NEUTRINOS)
        for name in self.ours:
            if self.ours.count(name) > 1 or name in (fixed or {}):
                raise InputError(f"{name} is given twice: under two names, or also as fixed.")
        problem = Problem.of(like, free=self.ours, fixed=fixed)
        self.like, self.fixed = problem.like, problem.fixed
        self._function = self.like.bind(self.ours, **self.fixed)
        self._warned: set[str] = set()

    def __call__(self, values: Mapping[str, Any]) -> float:
        point = self._translated(values)
        for name in self.ours:
            low, high = self.like.population.parameter(name).limits()
            if not low <= point[name] <= high:
                if name not in self._warned:
                    self._warned.add(name)
                    warn(
                        f"{name} = {point[name]:g} is outside {low:g} to {high:g}, the range that "
                        "frbzdm supports. ln L is -inf there, which cuts your prior."
                    )
                return -math.inf
        x = np.array([point[name] for name in self.ours])
        found = float(value_at(self._function, self.ours, x))
        return -math.inf if math.isnan(found) else found

    def __reduce__(self) -> tuple:
        return type(self), (self.like, self.words, self.fixed)

    def _translated(self, values: Mapping[str, Any]) -> dict[str, float]:
        """Our parameters at their point. What they do not give keeps the population's value."""
        point = self.like.population.params | {NEUTRINOS: 0.0}
        point |= {x.name: x.factor * float(values[word]) for word, x in self.words.items()}
        h = point["h0"] / 100 or math.nan
        for meaning in self.words.values():
            point[meaning.name] *= h**meaning.power
        if COLD in point:
            point["omega_m"] = point[COLD] + point[NEUTRINOS] + point["omega_b_h2"] / h**2
        return point
