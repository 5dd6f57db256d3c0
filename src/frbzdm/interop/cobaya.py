"""Our likelihood for Cobaya, to fit bursts together with the CMB, BAO or supernovae."""

import functools
import inspect
from typing import Any

import cobaya.likelihood
import cobaya.model

from frbzdm.errors import InputError
from frbzdm.interop.names import ABSENT, COLD, COSMOLOGY, NEUTRINOS, Meaning, Renamed, meanings
from frbzdm.runfile import read_run

__all__ = ["CobayaLikelihood"]

#: What is taken from a theory code, if the model has no input for it, by the names to ask for.
_DERIVED = {"h0": ("H0", "h"), "omega_m": ("omegam", "Omega_m")}
#: What the halo model reads besides, under CAMB's and CLASS's names.
_CLUSTERING = ("sigma8", "ns", "n_s")
#: The sound horizon's angle, from which a theory code finds H0.
_ANGLES = ("cosmomc_theta", "thetastar", "theta_MC_100", "theta_s_100", "100*theta_s")
#: The mean cosmic DM goes as 1 - Y/2, for a share Y of helium, and we take Y = 0.25. Within these
#: limits the difference is below 0.6%.
_HELIUM, _HELIUM_LIMITS = ("YHe", "yhe"), (0.24, 0.26)


class CobayaLikelihood(cobaya.likelihood.Likelihood):
    """ln L of bursts, with no prior: Cobaya supplies that.

    Every cosmological parameter of Cobaya's model is followed, under CAMB's or CLASS's name, or
    else refused. The background is our own, flat and without radiation, so no theory code is
    needed. One that is there gets all the parameters that it would get without us.

    Attributes:
        run: A run file's path, or its keys as a mapping. Its priors and bounds are not used.
        like: Or a `frbzdm.Likelihood`, from Python.
        vary: Further parameters to take from Cobaya, whether sampled or derived by a theory code:
            a list of our names or the literature's, or a mapping from Cobaya's names to ours.
    """

    type = "FRB"
    run: Any = None
    like: Any = None
    vary: Any = ()

    _words: dict[str, Meaning]
    _settings: dict[str, float]
    _requirements: dict[str, Any]

    def get_requirements(self) -> dict[str, Any]:
        """The parameters that must come from the sampler or from a theory code.

        Cobaya hands a parameter whose options are None to this component. A theory such as CLASS,
        which takes whatever no other has, then goes without. With any other options the parameter
        is only read.
        """
        if model := _model_being_built():
            self._settings = _theory_settings(model)
            vary = meanings(self.vary)
            if "sigma8" in self._likelihood[0].population.parameters:
                there = {*model.input_params, *self._settings, *_offered(model)}
                vary = meanings([word for word in _CLUSTERING if word in there]) | vary
            self._words = _followed(model, vary, self._settings)
            theirs = {*COSMOLOGY, *_CLUSTERING, "omega_m"} if _has_taker(model) else set()
            shared = theirs & {*model.input_params}
            asked = [word for word in self._words if word not in self._settings]
            self._requirements = {word: {} if word in shared else None for word in asked}
        return self._requirements

    def initialize_with_provider(self, provider: Any) -> None:
        """Prepare ln L, once Cobaya has told which parameters it has."""
        super().initialize_with_provider(provider)
        like, fixed = self._likelihood
        self._ln_like = Renamed(like, self._words, fixed)
        held = {k: v for k, v in like.population.params.items() if k not in self._ln_like.ours}
        self.log.info("Following %s; holding %s", ", ".join(self._words), held)

    def logp(self, **_: Any) -> float:
        """ln L at Cobaya's current point."""
        point = {word: self.provider.get_param(word) for word in self._requirements}
        return self._ln_like(self._settings | point)

    @functools.cached_property
    def _likelihood(self) -> tuple[Any, Any]:
        """Ours, and the values that its run file sets."""
        if (self.run is None) == (self.like is None):
            raise InputError("Give either run, a run file or its keys, or like, a Likelihood.")
        if self.like is not None:
            return self.like, {}
        run = read_run(self.run)
        if run.priors or run.bounds:
            self.log.warning("The run's priors and bounds are not used: state them in Cobaya.")
        return run.likelihood(), run.set


def _model_being_built() -> Any:
    """The model that is asking for our requirements, or None.

    They depend on which parameters it has, and on its theory codes. Cobaya gives a component its
    model only after the parameters are shared out, so it is found among the callers.
    """
    callers = (caller.frame.f_locals.get("self") for caller in inspect.stack(0))
    return next((found for found in callers if isinstance(found, cobaya.model.Model)), None)


def _has_taker(model: Any) -> bool:
    """Whether a component takes all the parameters that no other claims, as CLASS does."""
    return any(component.get_allow_agnostic() for component in model.components)


def _theory_settings(model: Any) -> dict[str, float]:
    """The numbers that a theory code is given outside the model's parameters."""
    return {
        word: value
        for theory in model.theory.values()
        for word, value in (getattr(theory, "extra_args", None) or {}).items()
        if isinstance(value, int | float) and word not in model.input_params
    }


def _offered(model: Any) -> set[str]:
    """The parameters that its theory codes can derive."""
    return {
        word
        for theory in model.theory.values()
        for word in (*theory.get_can_provide_params(), *theory.output_params)
    }


def _followed(
    model: Any, vary: dict[str, Meaning], settings: dict[str, float]
) -> dict[str, Meaning]:
    """What we read of the model: ``vary``, its cosmology, and what a theory derives of that."""
    inputs = [*model.input_params, *settings]
    _refuse_other_universes(inputs, model.parameterization.constant_params() | settings)
    words = {word: COSMOLOGY[word] for word in inputs if word in COSMOLOGY} | vary
    if "omega_m" in inputs and _has_taker(model):
        words["omega_m"] = COSMOLOGY["omegamh2"]  # CLASS's meaning
    elif "omega_m" in inputs and "omega_m" not in vary:
        raise InputError("omega_m is Ω_m to frbzdm and Ω_m h² to CLASS. Use omegam or omegamh2.")

    offered = _offered(model)
    for name, choices in _DERIVED.items():
        if name not in (x.name for x in words.values()):
            words |= meanings([word for word in choices if word in offered][:1])
    names = {meaning.name: word for word, meaning in words.items()}
    if "h0" not in names and (angles := [word for word in inputs if word in _ANGLES]):
        raise InputError(f"The model has {angles[0]}, but no theory code that gives H0 from it.")

    stated = {*model.parameterization.sampled_params(), *model.parameterization.constant_params()}
    if "omega_m" in names and not stated >= {names["omega_m"], names.get(COLD)}:
        # One follows from the other, and Ω_m is all that we need.
        words = {word: x for word, x in words.items() if x.name not in (COLD, NEUTRINOS)}
    return words


def _refuse_other_universes(inputs: list[str], constants: dict[str, float]) -> None:
    low, high = _HELIUM_LIMITS
    for word in inputs:
        if word in ABSENT and constants.get(word) != 0:
            raise InputError(
                f"frbzdm's cosmologies are flat, with matter and one dark energy, so {word} must "
                "be left out or fixed at 0."
            )
        if word in _HELIUM and not low <= constants.get(word, 0) <= high:
            raise InputError(f"frbzdm holds {word} at 0.25, so fix it between {low} and {high}.")
