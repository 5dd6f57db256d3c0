"""Population statistics of fast radio bursts (James et al. 2022, MNRAS 509, 4775).

Names are imported on first use, so that ``import frbzdm`` does not wait for JAX.
"""

from importlib import import_module
from typing import Any

from frbzdm._version import __version__

#: The public names of each module.
_PUBLIC = {
    "errors": ["FrbzdmWarning", "InputError"],
    "galactic": ["galactic_dm"],
    "parameters": ["Parameter"],
    "population": ["Population"],
    "presets": ["preset"],
    "runfile": ["read_run"],
    "surveys.beam": ["Beam"],
    "surveys.bursts": ["Bursts"],
    "surveys.images": ["Image"],
    "surveys.instrument": ["Curve", "Instrument"],
    "surveys.sightlines": ["Sightlines"],
    "surveys.survey": ["Survey"],
    "telescopes.loading": ["load_surveys", "apply_cuts"],
    "io.bursts": ["read_sightlines", "read_bursts"],
    "io.foreground": ["read_foreground"],
    "io.images": ["read_image"],
    "io.injections": ["read_injections"],
    "io.zdm_state": ["read_zdm_state"],
    "physics.cosmic": ["Cosmic"],
    "physics.cosmology": ["Cosmology"],
    "physics.energy": ["Energy"],
    "physics.evolution": ["Evolution"],
    "physics.galaxy": ["Galaxy", "Halo"],
    "physics.halo_gas": ["HaloGas"],
    "physics.host": ["Host", "HostByMass"],
    "physics.host_light": ["HostLight"],
    "physics.rays": ["read_rays"],
    "physics.widths": ["Widths"],
    "selection.base": ["Selection"],
    "selection.search": ["Efficiency"],
    "likelihood.likelihood": ["Likelihood"],
    "likelihood.term": ["Term"],
    "simulation.fields": ["simulate_fields"],
    "simulation.mocks": ["simulate"],
    "engines.priors": ["LogUniform", "MultivariateNormal", "Normal", "Uniform"],
    "results.result": ["load_result"],
    "results.summary": ["summarise"],
    "studies.comparing": ["compare"],
    "studies.cubes": ["cube"],
    "studies.error_forecasts": ["fisher"],
    "studies.fitting": ["fit"],
    "studies.goodness": ["check"],
    "studies.leave_one_out": ["leave_one_out"],
    "studies.mock_fits": ["calibrate", "pseudo_experiments"],
    "studies.profiling": ["profile"],
    "studies.sampling": ["sample"],
    "studies.vmax": ["vmax"],
    "predictions.association": ["associate"],
    "predictions.budgets": ["budget"],
    "predictions.detections": ["Detections"],
    "predictions.forecasts": ["forecast"],
    "predictions.grids": ["redshift_grid"],
    "predictions.macquart": [
        "mean_cosmic_dm",
        "cosmic_scatter",
        "dm_density",
        "dm_quantiles",
        "macquart_redshift",
    ],
    "predictions.redshifts": ["redshift"],
    "predictions.scores": ["score"],
    "predictions.suppression": ["suppression"],
    "predictions.sweeps": ["sweep"],
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'frbzdm' has no attribute {name!r}")
    return getattr(import_module(f"frbzdm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
