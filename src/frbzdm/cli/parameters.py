"""``frbzdm parameters``: what can be set and fitted, with the priors and the presets."""

from typing import TYPE_CHECKING, Annotated, Any

from frbzdm.cli.options import ModelFlags, flag, split_run_file, warn_ignored
from frbzdm.cli.output import Answer, table
from frbzdm.cli.session import Output
from frbzdm.errors import unknown
from frbzdm.model_options import OPTIONS
from frbzdm.parameters import ALIASES, alias, hint

if TYPE_CHECKING:
    from frbzdm.population import Population


def parameters(
    names: Annotated[
        list[str] | None, flag("Names to look up, ours or the literature's; and a run file.")
    ] = None,
    /,
    *,
    model: ModelFlags = ModelFlags(),
    output: Output = Output(),
) -> Answer:
    """List the parameters, the derived quantities, the named priors and the presets.

    With a name, such as F, f_IGM or H0, says what it is called here.
    """
    from frbzdm.presets import PRESETS, SHIPPED
    from frbzdm.results.derived import DERIVED
    from frbzdm.studies.problem import NAMED

    run_file, words = split_run_file(names or [])
    run = model.resolve(run_file, no_resolution="nothing is computed")
    if model.surveys:
        warn_ignored("--survey", "these are the population's parameters")
    found = _every_parameter(run.population())
    if words:
        ours = {word: _our_name(word, found) for word in words}
        found = {name: found[name] for name in ours.values()}
        hints = [hint(word) for word, name in ours.items() if word != name]
        data = {"parameters": found, "names": ours, "relations": hints}
        return output.report(data, "\n".join(hints), *_tables(found, str(run.origin)))
    derived = {name: {"unit": x.unit, "meaning": x.meaning} for name, x in DERIVED.items()}
    priors = {label: known._asdict() for label, known in NAMED.items()}
    presets = {label: known._asdict() for label, known in PRESETS.items()}
    gives = [
        [label, ", ".join(f"{n} {m:g} ± {s:g}" for n, (m, s) in x.values.items()), x.source]
        for label, x in NAMED.items()
    ]
    sources = dict.fromkeys(SHIPPED, "The medians of the shipped posterior of that name")
    sources |= {label: known.source for label, known in PRESETS.items()}
    return output.report(
        {"parameters": found, "derived": derived, "priors": priors, "presets": presets},
        *_tables(found, str(run.origin)),
        table(["derived", "unit", "meaning"], [[n, *x.values()] for n, x in derived.items()]),
        table(["--prior NAME=", "gives", "source"], gives),
        table(["--preset", "source"], sources.items()),
    )


def _every_parameter(population: "Population") -> dict[str, dict[str, Any]]:
    """This model's parameters, and then those that another choice of an option would bring."""
    from frbzdm.population import Population

    found = {name: _described(population, name) for name in population.parameters}
    others: list[tuple[str, dict[str, Any]]] = [("--repeaters", {"repeaters": True})]
    others += [
        (f"--{option.replace('_', '-')} {choice}", {option: choice})
        for option, known in OPTIONS.items()
        for choice in known.choices
    ]
    for needs, options in others:
        other = Population._stated(**population.options | options)
        for name in other.parameters:
            if name not in population.parameters:
                found.setdefault(name, _described(other, name))["needs"].append(needs)
    return found


def _described(population: "Population", name: str) -> dict[str, Any]:
    from frbzdm.studies.problem import resolve_priors

    parameter = population.parameters[name]
    return {
        "value": population.params[name],
        "free": parameter.free,
        "prior": str(resolve_priors(population, [name])[name]),
        "allowed": parameter.limits(),
        "unit": parameter.unit,
        "meaning": parameter.meaning,
        "aliases": [word for word, known in ALIASES.items() if known == (name, "")],
        "needs": [],
    }


def _our_name(word: str, found: dict[str, Any]) -> str:
    if word in found:
        return word
    if (known := alias(word)) is None or known.name not in found:
        raise unknown("parameter", word, found)
    return known.name


def _tables(found: dict[str, dict[str, Any]], origin: str) -> list[Any]:
    def row(name: str, p: dict[str, Any]) -> list[Any]:
        unit = f" [{p['unit']}]" if p["unit"] else ""
        also = f"; also {', '.join(p['aliases'][:2])}" if p["aliases"] else ""
        label, allowed = f"{name} *" if p["free"] else name, "{:g} to {:g}".format(*p["allowed"])
        return [label, p["value"], p["prior"], allowed, p["meaning"] + unit + also]

    header = ["parameter", "value", "default prior", "allowed", "meaning"]
    own = [row(name, p) for name, p in found.items() if not p["needs"]]
    others = [[*row(name, p), p["needs"][0]] for name, p in found.items() if p["needs"]]
    title = f"In this model ({origin}); * is free by default"
    return [
        table(header, own, title=title) if own else None,
        table([*header, "needs"], others, title="In other models") if others else None,
    ]
