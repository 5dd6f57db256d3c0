"""``frbzdm grid``: a telescope's redshifts as a file for other programs."""

import io
from typing import Annotated

from frbzdm.cli.options import RunFile, flag
from frbzdm.cli.output import Answer, Used, table
from frbzdm.cli.predicting import PosteriorFlags, TelescopeFlags
from frbzdm.cli.session import Files
from frbzdm.errors import InputError


def grid(
    run_file: RunFile = None,
    /,
    *,
    dec: Annotated[str | None, flag("Degrees or dd:mm:ss, for CHIME's beam.", "ANGLE")] = None,
    telescope: TelescopeFlags = TelescopeFlags(),
    model: PosteriorFlags = PosteriorFlags(),
    output: Files = Files(),
) -> Answer:
    """The percentiles of a telescope's redshifts against DM, DM_ISM and S/N, for other programs.

    It needs one --survey, and --out for the netCDF file.
    """
    from frbzdm.io.cells import parse_number
    from frbzdm.predictions.grids import redshift_grid

    run = model.resolve(run_file)
    if not (survey := telescope.one_survey(run)) or output.out is None:
        raise InputError("Give a telescope and a file, as in --survey chime --out grid.nc.")
    out, sets = output.reserve(holds=".nc"), model.choice(run, [survey])
    degrees = None if dec is None else parse_number(dec, "dec")
    found = redshift_grid(survey, dec=degrees, population=sets)
    found.to_netcdf(image := io.BytesIO(), engine="h5netcdf")
    out.save_bytes(image.getvalue())
    axes = {str(name): axis.values for name, axis in found.coords.items()}
    rows = [[name, len(x), x[0], x[-1]] for name, x in axes.items()]
    shown = table(["axis", "nodes", "from", "to"], rows, title=f"Redshifts for {survey.name}")
    return output.report({"axes": axes}, shown, used=Used.averaged(sets, run, [survey]))
