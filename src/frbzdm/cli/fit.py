"""``frbzdm fit``: the best fit, with errors."""

from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING

from frbzdm.cli.loglike import describe, survey_table, totals
from frbzdm.cli.options import RunFile, StudyFlags
from frbzdm.cli.output import Answer, Used, number, table
from frbzdm.cli.session import Files

if TYPE_CHECKING:
    from frbzdm.results.result import Result
    from frbzdm.studies.fitting import FitResult
    from frbzdm.studies.problem import Problem


def fit(
    run_file: RunFile = None,
    /,
    *,
    study: StudyFlags = StudyFlags(),
    output: Files = Files(),
) -> Answer:
    """Fit the population to the surveys' bursts.

    Without flags, fits the default model to the three surveys of James et al. 2022. For that
    paper's own model, add --preset paper.
    """
    import frbzdm as fz
    from frbzdm.studies.fitting import SecondCore, release_memory, solve
    from frbzdm.studies.problem import Problem

    run = study.resolve(run_file)
    like = run.likelihood()
    drawn = {"surveys": like.surveys, "macquart": like.sightlines}
    files = output.reserve(*(label for label, data in drawn.items() if data), holds=".nc")
    problem = Problem.of(like, **run.search())
    with SecondCore() as helper:
        best = solve(problem, helper, check=True, rehearse=_report(problem, bool(files.figures)))
    like, seen = best.likelihood, fz.Detections.each(best.population, like.surveys)
    files.save(best.save)
    files.draw("surveys", "zdm_maps", seen)
    files.draw("macquart", "macquart", best.population, like.sightlines)

    data = describe(best.terms, [one.columns() for one in seen], like.sightlines) | best.to_dict()
    release_memory()
    return output.report(
        data,
        _parameter_table(best),
        held(best),
        survey_table(data),
        totals(data, rate_solved="log10_rate" not in (*best.free, *best.fixed)),
        used=Used.study(like, run, best.free),
    )


def _report(problem: "Problem", draws: bool) -> list[Callable[[], object]]:
    """The steps that follow a fit, at stand-in values, so that they can be compiled during it."""
    import frbzdm as fz

    like, space = problem.like, problem.space
    middle = space.named(space.quantile([0.5] * len(space)))
    first = cache(lambda: fz.Detections.each(like.population, like.surveys)[0])
    steps: list[Callable[[], object]] = [partial(like.terms, **problem.fixed, **middle)]
    if like.surveys:
        steps.append(lambda: first().columns())
    if like.surveys and draws:
        steps += [lambda: first().rate, partial(import_module, "frbzdm.plot.detections")]
    return steps


def held(result: "Result") -> str:
    """What a fit held that its user may think was fitted, and what a cosmology rests on."""
    from frbzdm.engines.priors import Normal
    from frbzdm.population import shipped
    from frbzdm.presets import DEFAULT_POSTERIOR
    from frbzdm.studies.problem import AMPLITUDE, NAMED

    lines, like, free = [], result.likelihood, set(result.free)
    default, draws, *_ = shipped(DEFAULT_POSTERIOR)
    usual = [name for name in draws if result.held.get(name) == default.params[name]]
    if kept := [name for name in usual if name in like.reads and name not in result.fixed]:
        lines.append(
            f"Held at the values of {DEFAULT_POSTERIOR}, which many more bursts gave: "
            f"{', '.join(kept)}. The errors leave out theirs; --free adds one."
        )
    if not result.surveys and free.isdisjoint(AMPLITUDE) and "omega_b_h2" in like.reads:
        lines.append(
            "The mean cosmic DM was held. To measure it as omega_b_h70, add --free omega_b_h2."
        )
    if cosmological := " and ".join(name for name in ("h0", "omega_b_h2") if name in free):
        prior, census = result.priors.get("diffuse_scale"), NAMED["census"]
        if prior is None:
            lines.append(f"The error of {cosmological} leaves out that of the diffuse fraction.")
        elif isinstance(prior, Normal) and (prior.mean, prior.sigma) in census.values.values():
            lines.append(
                f"The value of {cosmological} rests on the prior on diffuse_scale. "
                f"{census.source}. To hold it, add --set diffuse_scale=VALUE."
            )
    return "\n".join(lines)


def _parameter_table(best: "FitResult") -> str:
    from frbzdm.results.derived import DERIVED

    rows = []
    for name, error in best.errors.items():
        bound = best.at_bound.get(name)
        value, prior = number(best.params[name], "#.5g"), str(best.priors.get(name, "solved"))
        shown = f"at {bound} bound" if bound else number(error, "#.2g")
        rows.append([name, value, shown, best.population.parameters[name].unit, prior])
    for name, found in best.derived.items():
        value, shown = number(found["value"], "#.5g"), number(found["error"], "#.2g")
        rows.append([name, value, shown, DERIVED[name].unit, "derived"])
    title = "Best fit" if best.converged else "The fit did NOT converge; it stopped at"
    return table(["parameter", "value", "error", "unit", "prior"], rows, title=title)
