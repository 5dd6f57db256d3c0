"""A telescope's redshifts on a grid, for programs that do without this package."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from frbzdm._version import __version__
from frbzdm.predictions.choice import DRAWS, Choice, PosteriorLike
from frbzdm.predictions.prediction import predict
from frbzdm.presets import PopulationLike
from frbzdm.surveys.bursts import Bursts
from frbzdm.telescopes import Source, as_survey

if TYPE_CHECKING:
    import xarray as xr

_AXES = {
    "s": (np.geomspace(1, 128, 36), "1", "S/N over snr_threshold"),
    "dm_ism": (np.array([10.0, 40, 70, 100, 130, 165, 200]), "pc cm-3", "the Galactic ISM's"),
    "dm_excess": (np.geomspace(60, 4000, 97), "pc cm-3", "total DM less dm_ism"),
    "level": (np.arange(1, 100) / 100, "1", "the probability that the burst is nearer than z"),
}


def redshift_grid(
    survey: Source,
    *,
    dec: float | None = None,
    population: PopulationLike = None,
    posterior: PosteriorLike = None,
    fixed: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    resolution: str = "default",
) -> "xr.Dataset":
    """The percentiles of `redshift` on a grid, as a dataset whose ``to_netcdf`` saves it.

    ``z`` has the axes (s, dm_ism, dm_excess, level), and ``z_any_s``, for an unknown S/N, lacks
    the first. Interpolate ln z linearly in ln s, dm_ism and ln dm_excess. NaN marks a burst that
    the model cannot produce.

    Args:
        survey: As for `redshift`, which also describes the keywords.
        dec: In degrees. It chooses the beam of a transit telescope.
    """
    import xarray as xr

    found_by = as_survey(survey)
    choice = Choice.of(population, posterior, fixed, draws, [found_by], resolution=resolution)
    s, dm_ism, excess, levels = (axis[0] for axis in _AXES.values())
    s, dm_ism, excess = np.meshgrid(np.r_[np.nan, s], dm_ism, excess, indexing="ij")
    columns = {"dm": (dm_ism + excess).ravel(), "dm_ism": dm_ism.ravel(), "s": s.ravel()}
    bursts = Bursts(**columns, dec=np.nan if dec is None else dec)
    found = predict(choice, found_by, bursts)
    z = np.stack([found.quantile(level) for level in levels], -1, dtype="f4").reshape(*s.shape, -1)
    about = {"survey": found_by.name, "snr_threshold": found_by.instrument.snr_threshold}
    about |= {"params_from": str(choice.facts.origin), "model": json.dumps(choice.facts.options)}
    about |= {"frbzdm_version": __version__} | ({} if dec is None else {"dec": bursts.dec[0]})
    return xr.Dataset(
        {"z": (list(_AXES), z[1:]), "z_any_s": (list(_AXES)[1:], z[0])},
        {
            name: (name, x, {"units": u, "long_name": words})
            for name, (x, u, words) in _AXES.items()
        },
        about,
    )
