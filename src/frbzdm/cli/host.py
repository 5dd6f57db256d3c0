"""``frbzdm host``: which galaxy is a burst's host."""

from typing import Annotated, Any

from cyclopts import Group

from frbzdm.cli.options import ColumnFlags, flag, flags, split_run_file, switch
from frbzdm.cli.output import Answer, Used, number, table
from frbzdm.cli.predicting import PosteriorFlags, TelescopeFlags
from frbzdm.cli.redshift import BURST, IMAGE, BurstFlags, DepthFlags, FluenceError, IsmModel
from frbzdm.cli.session import Files
from frbzdm.errors import InputError

_SHOWN = 20  # galaxies, in the table for people


@flags(BURST)
class _Localised(BurstFlags):
    error_a: Annotated[
        float | None, flag("1σ semi-axis of the error, with its systematic part.", "ARCSEC")
    ] = None
    error_b: Annotated[float | None, flag("The other; the same if not given.", "ARCSEC")] = None
    error_angle: Annotated[float | None, flag("Of --error-a, east of north.", "DEG")] = None


@flags(IMAGE)
class _Galaxies(ColumnFlags, DepthFlags):
    extinction: Annotated[
        float | None, flag("Galactic A_r, to take off the magnitudes and the depth.", "MAG")
    ] = None
    skip_bad: Annotated[bool, switch("Leave impossible rows out.")] = False


@flags(Group("The prior", sort_key=0.75))
class _Prior:
    host_prior: Annotated[str, flag("population, inverse or identical.", "NAME")] = "population"
    p_unseen: Annotated[float | None, flag("Classic PATH's prior for no host in view.", "P")] = None
    box: Annotated[float | None, flag("Half-width of its box; 10 if not given.", "ARCSEC")] = None


def host(
    *files: Annotated[str, flag("A table of galaxies, and perhaps a TOML run file.")],
    burst: _Localised = _Localised(),
    fluence_error: FluenceError = None,
    ism_model: IsmModel = "ne2001",
    image: _Galaxies = _Galaxies(),
    prior: _Prior = _Prior(),
    telescope: TelescopeFlags = TelescopeFlags(),
    model: PosteriorFlags = PosteriorFlags(),
    output: Files = Files(),
) -> Answer:
    """Each galaxy's probability of being a burst's host, and the chance that the host is unseen.

    The table has ra, dec, radius (half-light, in arcsec) and mag (r), and
    perhaps name, z, z_error, z_prior and point. Or it is astropath's, or an export
    of the Legacy Surveys or Pan-STARRS.

    --out takes a table (.csv, .ecsv) or a figure (.pdf, .png, .svg).
    """
    from frbzdm.predictions.association import associate

    run_file, sources = split_run_file(files)
    if len(sources) != 1:
        raise InputError(f"Give one table of galaxies, not {', '.join(sources) or 'none'}.")
    run = model.resolve(run_file)
    out = output.reserve_table("field")
    survey, frequency = telescope.or_frequency(run)
    surveys = [survey] if survey else []
    sets = model.choice(run, surveys)
    settings: dict[str, Any] = vars(burst) | vars(image) | vars(prior) | {"frequency": frequency}
    settings |= {"fluence_error": fluence_error, "ism_model": ism_model, "columns": image.headers()}
    result = associate(sources[0], survey, population=sets, **settings)
    used = Used.averaged(sets, run, surveys)
    out.save_table(result.columns(), used.data() | result.summary())
    out.draw("field", "association", result)

    data, report = result.to_dict(), result.report
    assert report is not None
    assumed = "\n".join(["Assumed:", *(f"  {line}" for line in result.assumptions)])
    parts = _table(data), _sentences(data), assumed, report.brief()
    shown = used if output.json or result.before else None
    return output.report(data, *parts, used=shown, telegram=result.telegram)


def _table(data: dict[str, Any]) -> str:
    likeliest = sorted(data["candidates"], key=lambda row: -row["probability"])
    keys = "name", "probability", "mag", "separation", "radius", "z"
    cells = [[row[key] for key in keys] for row in likeliest[:_SHOWN]]
    if rest := [row["probability"] for row in likeliest[_SHOWN:]]:
        cells.append([f"({len(rest)} others)", sum(rest), *"----"])
    cells.append(["(unseen)", data["p_unseen"], *"----"])
    header = ["galaxy", "probability", "r", "offset (″)", "radius (″)", "z"]
    title = f"Candidates under the {data['host_prior']} prior"
    return table(header, cells, title=title, specs=["", ".4f", ".2f", ".2f", ".2f", ".4g"])


def _sentences(data: dict[str, Any]) -> str:
    def three(key: str, spec: str) -> str:
        low, median, high = (number(data[key][q], spec) for q in ("q16", "median", "q84"))
        return f"{median} (68% from {low} to {high})"

    lines = [f"Before looking, the chance of an unseen host was {data['p_unseen_prior']:.3f}."]
    if "host_mag" in data:
        lines.append(
            f"The host was expected at r = {three('host_mag', '.1f')}. An image to r = "
            f"{number(data['depth_90'], '.1f')} shows 90% of such hosts; this one reaches "
            f"{data['depth']:.1f}."
        )
        lines.append(f"From the DM alone, z = {three('z_before', '#.3g')}.")
    if "z_after" in data:
        lines.append(f"With the image, z = {three('z_after', '#.3g')}.")
    return "\n".join(lines)
