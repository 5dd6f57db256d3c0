"""Comparing models of the same data, by likelihood ratio and by evidence."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from scipy.special import chdtrc

from frbzdm import doubts
from frbzdm.engines import samplers
from frbzdm.engines.priors import Normal, inside
from frbzdm.engines.tasks import differences
from frbzdm.errors import InputError
from frbzdm.files import PathLike
from frbzdm.io.ecsv import checksum
from frbzdm.result_file import ResultFile
from frbzdm.results.result import Estimates, Quoted, Result, load_result
from frbzdm.results.runs import LongRun, Running
from frbzdm.studies.fitting import FitResult, local_maxima
from frbzdm.studies.problem import Problem, at_least
from frbzdm.studies.sampling import rate_integral
from frbzdm.surveys.bursts import DIRECTION
from frbzdm.tabular import from_records, records

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Result):
    """Figures of merit for several models. ``likelihood`` is that of the first, the reference.

    Attributes:
        models: For each model's name: ``ln_like`` and ``ln_prior`` at its best fit; ``n_free``,
            a solved rate included; ``aic``, 2 n_free - 2 ln_like; ``ln_ratio``, its ln_like +
            ln_prior less the reference's; and ``p_value``, the chance by Wilks's theorem that the
            simpler of the two loses by so much, NaN unless one is the other with parameters fixed.
            With evidences, also ``ln_evidence``, ``ln_evidence_error`` and ``ln_bayes``, its
            ln_evidence less the reference's.
    """

    kind = "comparison"

    models: dict[str, dict[str, float]]

    def estimates(self, level: float) -> list[Estimates]:
        columns = []
        for case, figures in self.models.items():
            known = {name: Quoted(x) for name, x in figures.items() if not math.isnan(x)}
            columns.append(Estimates("comparison of models", known, case=case))
        return columns

    def to_dict(self) -> dict[str, Any]:
        """The `models`, as ``frbzdm compare --json`` gives them."""
        return {"models": self.models}

    def __repr__(self) -> str:
        return f"Comparison({', '.join(self.models)})"

    def _pack(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        import xarray as xr

        columns = {key: ("model", x) for key, x in from_records([*self.models.values()]).items()}
        return {}, {"/": xr.Dataset(columns, {"model": list(self.models)})}

    @classmethod
    def _unpack(cls, file: ResultFile) -> dict[str, Any]:
        table = file.groups["/"]
        rows = records({str(key): column.values for key, column in table.items()})
        return {"models": dict(zip(table["model"].values.tolist(), rows, strict=True))}


def compare(
    fits: Mapping[str, FitResult | PathLike],
    *,
    evidence: bool = False,
    seed: int = 1,
    live_points: int = 2000,
    **running: Unpack[Running],
) -> Comparison:
    """Compare fits to the same data with the first of them.

    Args:
        fits: A fit, or its file, for each model's name.
        evidence: Whether to integrate each likelihood over its fit's priors, by the importance
            sampling of `frbzdm.sample`.
        seed: Of that sampling.
        live_points: The effective points behind each evidence, of which there are never fewer
            than 1,000. Its error is below one over their square root.
        **running: ``out``, ``overwrite``, ``progress``, ``workers`` and ``scheduler``, which save,
            resume and share out a long run.
    """
    if not (isinstance(fits, Mapping) and len(fits) > 1 and all(isinstance(k, str) for k in fits)):
        raise InputError("compare needs two or more fits by name, as in {'a': fit_a, 'b': fit_b}.")
    opened = {name: as_fit(fit) for name, fit in fits.items()}
    first, reference = next(iter(opened.items()))
    data = _data(reference)
    for name, fit in opened.items():
        if changed := differences(data, _data(fit)):
            raise InputError(
                f"{first!r} and {name!r} cannot be compared, as they are not likelihoods of the "
                f"same data: they differ in {'; '.join(changed)}."
            )
    settings: dict[str, Any] = {
        "models": {n: fit.settings | {"model": fit.setup.description} for n, fit in opened.items()},
        "reference": first,
        "evidence": bool(evidence),
    }
    if evidence:
        settings["seed"] = at_least("seed", seed, 0)
        settings["live_points"] = at_least("live_points", live_points, 25)
    with LongRun(Comparison, reference.setup, settings, **running) as run:
        if run.finished:
            return run.finished
        models, notes = {}, []
        for name, fit in opened.items():
            p_value, remarks = _wilks(*sorted((reference, fit), key=lambda x: len(x.errors)))
            if not fit.converged:
                remarks.append("The fit did not converge.")
            notes += [f"{name}: {remark}" for remark in remarks]
            models[name] = {
                "ln_like": fit.ln_like,
                "ln_prior": fit.ln_prior,
                "n_free": len(fit.errors),
                "aic": 2 * len(fit.errors) - 2 * fit.ln_like,
                "ln_ratio": fit.ln_like + fit.ln_prior - reference.ln_like - reference.ln_prior,
                "p_value": p_value,
            }
        if evidence:
            tasks = [(Problem(x.likelihood, x.priors, x.fixed), x.params) for x in opened.values()]
            found = run.runner.map(_integrate, (settings["seed"], settings["live_points"]), tasks)
            for (name, row), arrays in zip(models.items(), found, strict=True):
                row |= {key: float(arrays[key]) for key in ("ln_evidence", "ln_evidence_error")}
                row["ln_bayes"] = row["ln_evidence"] - models[first]["ln_evidence"]
                if cause := str(arrays["failure"]):
                    notes.append(f"{name}: There is no evidence, as its sampling failed: {cause}.")
        return run.finish(notes=tuple(notes), models=models)


def as_fit(source: FitResult | PathLike) -> FitResult:
    """A fit as it is, or from its file, whose doubts are then repeated."""
    if isinstance(source, FitResult):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A fit or its file is needed here, not a {type(source).__name__}.")
    if not isinstance(result := load_result(source), FitResult):
        raise InputError(f"{source} holds a {result.kind}, and a fit is needed here.")
    doubts.repeat(result.notes, str(source))
    return result


def _data(fit: FitResult) -> dict[str, Any]:
    """What must agree for two likelihoods to be densities of the same things.

    Surveys count to single precision, as two processors may differ beyond it in reading one file.
    A user's terms are only counted, since two models of the same data may be two classes.
    """
    description = fit.setup.description
    data = {key: description[key] for key in ("without", "include")}
    data |= {key: description["options"][key] for key in ("convention", "repeaters")}
    scattering = "p_tau" in data["include"]
    data["surveys"] = {
        x.name: checksum(x, scattering=scattering, rounded=True) for x in fit.surveys
    }
    data["further terms"] = len(terms := description.get("plus", ()))
    for term in terms:
        if term["kind"] == "sightlines":
            ignored = ("notes", "whole", *DIRECTION)
            data["sightlines"] = {k: x for k, x in term["state"].items() if k not in ignored}
    return data


def _wilks(simple: FitResult, full: FitResult) -> tuple[float, list[str]]:
    """The p-value of ``simple`` if it is ``full`` with some parameters fixed, and any doubts."""
    extra = [name for name in full.errors if name not in simple.errors]
    held = [name for name in full.params if name not in full.errors]
    priors = full.priors
    nested = (
        simple.setup.description["options"] == full.setup.description["options"]
        and extra
        and simple.errors.keys() < full.errors.keys()
        and all(simple.params[name] == full.params[name] for name in held)
        and all(priors.get(name, prior) == prior for name, prior in simple.priors.items())
        and all(inside(priors[name], simple.params[name]) for name in extra if name in priors)
    )
    if not nested:
        return math.nan, []
    if {key for key in priors if "," in key} != {key for key in simple.priors if "," in key}:
        return math.nan, ["The two fits have different joint priors, so there is no p-value."]
    gain, remarks = full.ln_like + full.ln_prior - simple.ln_like - simple.ln_prior, []
    for name in (name for name in extra if name in priors):
        prior, value = priors[name], simple.params[name]
        if isinstance(prior, Normal):  # it stands for a measurement, which both models must face
            gain += ((value - prior.mean) / prior.sigma) ** 2 / 2
        if value in (prior.low, prior.high):
            remarks.append(
                f"The simpler model has {name} at a bound, where Wilks's theorem does not hold; "
                "the p-value is only a guide."
            )
    if gain < -0.01:
        remarks.append("The model with more parameters fits worse, so its fit missed the maximum.")
    return float(chdtrc(len(extra), 2 * max(gain, 0))), remarks


def _integrate(shared: tuple[int, int], task: tuple[Problem, dict[str, float]]) -> dict[str, Any]:
    """The evidence of one model, whose peaks are sought again from its best fit."""
    (seed, effective), (problem, params) = shared, task
    f = problem.bind()
    maxima = local_maxima(problem, f, np.array([params[name] for name in problem.names]))
    value, error, failure = samplers.evidence(
        f, problem.space, maxima, seed=seed, effective=effective
    )
    value += rate_integral(problem)
    return {"ln_evidence": value, "ln_evidence_error": error, "failure": failure}
