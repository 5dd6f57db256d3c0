"""``frbzdm loglike``: the likelihood at one point, term by term."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from frbzdm.cli.options import ModelFlags, RunFile, TermFlags, switch
from frbzdm.cli.output import Answer, Used, number, table
from frbzdm.cli.session import Output
from frbzdm.errors import warn

if TYPE_CHECKING:
    from frbzdm.likelihood.breakdown import Terms
    from frbzdm.surveys.sightlines import Sightlines

_TERMS = ("ln_p_n", "ln_p_dmz", "ln_p_s")
_OPTIONAL_TERMS = ("ln_p_width", "ln_p_beam", "ln_p_tau", "ln_p_repeats")
_COUNTS = ("n_seen", "n_expected", "n_repeaters_seen", "n_repeaters_expected", "per_day")
_PREDICTED = {"per_day": "bursts a day", "mean_z": "mean z", "mean_dm": "mean extragalactic DM"}
_ACROSS = 5  # surveys that fit side by side; more get a row each


def loglike(
    run_file: RunFile = None,
    /,
    *,
    bursts: Annotated[bool, switch("Also give each burst's terms.")] = False,
    model: ModelFlags = ModelFlags(),
    terms: TermFlags = TermFlags(),
    output: Output = Output(),
) -> Answer:
    """The log-likelihood at one set of parameters, term by term."""
    import frbzdm as fz

    run = model.resolve(run_file, terms)
    like = run.likelihood()
    result = like.terms(**run.set)
    for sentence in result.impossible:
        warn(sentence)
    means = [seen.columns() for seen in fz.Detections.each(like.population, like.surveys)]
    data = describe(result, means, like.sightlines, bursts=bursts)
    by_burst = [
        table(list(rows[0]), [row.values() for row in rows], title=name)
        for name, part in [*data["surveys"].items(), ("sightlines", data.get("sightlines", {}))]
        if (rows := part.get("bursts"))
    ]
    return output.report(
        {**data, "impossible": result.impossible},
        *by_burst,
        survey_table(data),
        totals(data, rate_solved="log10_rate" not in run.set),
        used=Used.study(like, run),
    )


def describe(
    terms: "Terms",
    means: Sequence[dict[str, Any]],
    sightlines: "Sightlines | None",
    *,
    bursts: bool = False,
) -> dict[str, Any]:
    """The JSON that ``loglike`` and ``fit`` share, from the terms.

    ``means`` has each survey's `Detections.columns`. A sightline's ``ln_p`` is per pc cm^-3.
    """
    from frbzdm.tabular import records

    data: dict[str, Any] = {"ln_like": terms.ln_like, "log10_rate": terms.log10_rate, "surveys": {}}
    for (name, part), row in zip(terms.surveys.items(), means, strict=True):
        entry = {key: getattr(part, key) for key in (*_TERMS, *_OPTIONAL_TERMS, *_COUNTS)}
        entry |= {key: row[key] for key in ("mean_z", "mean_dm", "z_below_0p1")}
        data["surveys"][name] = entry | ({"bursts": records(part.bursts)} if bursts else {})
    if sightlines is not None:
        ln_p = terms.plus["sightlines"]
        data["sightlines"] = {"n": len(sightlines), "ln_like": ln_p.sum()}
        if bursts:
            known = {key: getattr(sightlines, key) for key in ("name", "z", "dm")}
            data["sightlines"]["bursts"] = records(known | {"ln_p": ln_p})
    return data


def survey_table(data: dict[str, Any]) -> str | None:
    """Each survey's terms and predictions, from what `describe` returned."""
    if not (surveys := data["surveys"].values()):
        return None
    rows: list[Any] = [["", *data["surveys"]]]
    for key in _TERMS + _OPTIONAL_TERMS:
        if key in _TERMS or any(s[key] for s in surveys):
            rows.append([key.replace("_", " ", 1), *(number(s[key], ".3f") for s in surveys)])
    repeaters = any(s["n_repeaters_expected"] is not None for s in surveys)
    for label, key in [("sources" if repeaters else "bursts", "n"), ("repeaters", "n_repeaters")]:
        expected = [s[f"{key}_expected"] for s in surveys]
        seen = [None if s[f"{key}_expected"] is None else s[f"{key}_seen"] for s in surveys]
        if any(count is not None for count in expected):
            rows += [[f"{label} seen", *seen], [f"{label} expected", *expected]]
    rows += [[label, *(s[key] for s in surveys)] for key, label in _PREDICTED.items()]
    header, *body = zip(*rows, strict=True) if len(surveys) > _ACROSS else rows
    return table(header, body)


def totals(data: dict[str, Any], *, rate_solved: bool) -> str:
    """ln L and the rate, in words."""
    rate = number(data["log10_rate"], ".3f")
    how = "; solved from the timed surveys" if rate_solved else ""
    words = f"= {rate} (Gpc^-3 yr^-1 above 1e39 erg at z = 0{how})"
    if rate == "-":
        words = "is undefined: no count of bursts in a known time constrains it."
    total = f"ln L = {number(data['ln_like'], '.3f')}"
    if own := data.get("sightlines"):
        share = f"of which {number(own['ln_like'], '.3f')} " if data["surveys"] else ""
        total += f", {share}from {own['n']} sightline{'s' if own['n'] > 1 else ''}"
    return f"{total}\nlog10_rate {words}" if data["surveys"] else total
