"""The tables that `factors` and `energies` read, made by the core for each parameter set."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.caches import Arrays
from frbzdm.dispersion.convolution import convolution
from frbzdm.intensity.density import REFERENCE_FREQUENCY, Shells
from frbzdm.intensity.injected_range import BeyondInjections
from frbzdm.intensity.response import cell_centres
from frbzdm.intensity.rows import Rows
from frbzdm.intensity.spectrum import Spectrum
from frbzdm.model import Model
from frbzdm.numerics.resolution import RESOLUTIONS
from frbzdm.numerics.stages import Stage
from frbzdm.physics.component import Params
from frbzdm.physics.host_light import brighter, magnitude_density
from frbzdm.predictions.curves import spread
from frbzdm.predictions.ensemble import Ensemble
from frbzdm.predictions.factors import DM_ISM, LN_F, PULLS, STEP, Axes
from frbzdm.predictions.host_magnitudes import LN_Z, MAGS
from frbzdm.predictions.p_z import Asked
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.survey import Survey

_RES = RESOLUTIONS["default"]
_DEEPEST = 56.0  # ln of the highest allowed energy over that of the faintest, nearest node
#: N adds up to this many bursts, and a value below its floor is 0. Then no product is subnormal.
_BURSTS, _FEWEST, _LEAST_P_DM = 1e15, 1e-10, 1e-17
_Z = np.geomspace(1e-5, 20, 512)  # D_L/z and ln E - 2 ln z are linear between these, to 1e-4


def sky(ensemble: Ensemble) -> Arrays:
    """All that needs no telescope; or nothing, if λ is not the product that `factors` describes.

    It is not if a search is smeared by DM_EG alone, or counts sources; if widths evolve, or bursts
    have columns of their own; or if the sets differ in their Galactic DM. Nor can tables
    serve a finer resolution than their own.

    Returns:
        ``p_dm`` as [set, DM, z], ``bursts`` as [set, F, z], and the results of `_ln_energies` and
        `_galaxy`.
    """
    model = ensemble.model
    own = model.columns or model.repeaters or model.widths.evolves
    if own or not model.convention.smear_galactic_dm:
        return {}
    if ensemble.res != _RES or not model.galactic_parameters.isdisjoint(ensemble.draws):
        return {}
    axes = Axes.of(model.z_min, model.z_max, model.dm_max)
    p_dm = np.array(ensemble.distinct(_p_dm, (model, axes.dm_eg.nodes, axes.z.nodes)), np.float32)
    bursts = np.array(ensemble.distinct(_bursts, (model, axes.z.nodes, axes.z.steps)), np.float32)
    bursts = np.broadcast_to(bursts, (len(ensemble), *bursts.shape[1:]))
    return {
        "p_dm": p_dm * (p_dm > _LEAST_P_DM),
        "bursts": bursts * (np.abs(bursts) > _FEWEST),
        **_ln_energies(ensemble, axes.z.nodes),
        **jax.device_get(_galaxy(model, ensemble.population.params)),
    }


def search(ensemble: Ensemble, survey: Survey, setup: dict[str, Any]) -> Arrays:
    """``omega`` as [set, DM, F], and any ``doubt`` about the survey.

    Args:
        setup: The bursts' own threshold, frequency and resolutions, as columns of `Bursts`.
    """
    model, one_z = ensemble.model, np.ones((1, 1))  # so that the response is held in cells
    dm = Axes.of(model.z_min, model.z_max, model.dm_max).dm.nodes
    asked = Asked.of(ensemble, survey, Bursts(dm=dm, dm_ism=0, **setup))
    each = []
    for ln_threshold, omega in jax.device_get(ensemble.distinct(_omega, asked.rows(one_z, one_z))):
        position = (ln_threshold + cell_centres(_RES.cells) - LN_F[0]) / STEP
        each.append(spread(position, omega * (position[:, :1] > 2), len(LN_F)))
    beyond = BeyondInjections.of(ensemble.population, survey)
    return {"omega": _once(each, np.float32), "doubt": np.array(beyond and beyond.doubt or "")}


def scales(ensemble: Ensemble) -> Arrays:
    """At some ``z``, the ``distance`` D_L in Mpc at the median parameters, and `_ln_energies`.

    The ``ends`` are log10 of the least and the greatest energy that any set allows.
    """
    model = ensemble.model
    ln_top = max(float(model.energy.ln_top(p)) for p in ensemble)
    return {
        "z": _Z,
        "distance": np.asarray(_distance(model, ensemble.population.params)),
        "ends": np.array([ensemble.values("log10_emin").min(), ln_top / np.log(10)]),
        **_ln_energies(ensemble, _Z),
    }


def _ln_energies(ensemble: Ensemble, z: np.ndarray) -> Arrays:
    """``ln_energy`` [set, z] of 1 Jy ms at a ``frequency``, and its slope in ln ν, the ``tilt``."""
    each = np.array(ensemble.distinct(_ln_energy, (ensemble.model, z)))
    ln_energy, tilt = _once(each[:, 0]), _once(each[:, 1, 0] - each[:, 0, 0])
    return {"ln_energy": ln_energy, "tilt": tilt, "frequency": np.array(REFERENCE_FREQUENCY)}


def _once(each: list[np.ndarray] | np.ndarray, dtype: type = float) -> np.ndarray:
    """The values of all the sets, or of only the first if they agree."""
    values: np.ndarray = np.array(each, dtype)
    return values[:1] if np.allclose(values, values[0], 1e-12, 0) else values


@Stage
def _p_dm(data: tuple[Model, Array, Array], p: Params) -> Array:
    model, dm, z = data
    parts = convolution(model, model.ready(p), _RES, dm, z[None])
    return parts.density(model, p) * jnp.exp(parts.ln_scale)[:, None]


@Stage
def _bursts(data: tuple[Model, Array, Array], p: Params) -> Array:
    """N as [F, z], from the bursts within half a step of each fluence.

    Counts in cells keep the energy function's edges in their places. Taking off a 24th of their
    second difference undoes the blur of a cell's width.
    """
    model, shells = data[0], Shells.of(data[0], p, *(x[None] for x in data[1:]))
    spectrum = Spectrum(model.energy, p, _RES, _DEEPEST)
    edges = LN_F[0] + STEP * (np.arange(len(LN_F) + 3)[:, None] - 1.5)
    depth = spectrum.ln_top - shells.ln_energy(model, p, REFERENCE_FREQUENCY) - edges
    cells = -jnp.diff(spectrum.number_above(depth), axis=0)
    by_z = shells.bursts(model, p, REFERENCE_FREQUENCY)
    return (cells[1:-1] - jnp.diff(cells, 2, 0) / 24) * by_z * (_BURSTS / by_z.sum())


@Stage
def _omega(rows: Rows, p: Params) -> tuple[Array, Array]:
    """The least threshold [DM, 1] as ln F at 1.3 GHz, and the solid angle in each cell above it."""
    setups = rows.lines.setups
    response = rows.search(p)["p_dmz"].whole(rows.model, p, setups)
    shells = Shells.of(rows.model, p, rows.z, rows.dz)
    own, usual = (
        shells.ln_k(rows.model, p, frequency, "spectral")
        for frequency in (setups.frequency, REFERENCE_FREQUENCY)
    )
    return response.ln_threshold + usual - own, response.omega[0, :, 0]


@Stage
def _ln_energy(data: tuple[Model, Array], p: Params) -> Array:
    """At the reference frequency and at e times that, as [2, z]."""
    model, z = data
    shells, frequency = Shells.of(model, p, z[None], 1.0), REFERENCE_FREQUENCY * np.exp([0, 1])
    return jnp.broadcast_to(shells.ln_energy(model, p, frequency), (2, len(z)))


@functools.partial(jax.jit, static_argnums=0)
def _distance(model: Model, p: Params) -> Array:
    return model.cosmology.comoving_distance(jnp.asarray(_Z), p) * (1 + _Z)


@functools.partial(jax.jit, static_argnums=0)
def _galaxy(model: Model, p: Params) -> dict[str, Array]:
    """At each `DM_ISM`: the estimate; and any deviation, with the density over a normal's."""
    galaxy, dm_ism = model.galaxy, jnp.asarray(DM_ISM.nodes)[:, None]
    estimate = galaxy.estimate(dm_ism, p)
    if not galaxy.scatters:
        return {"estimate": estimate[:, 0]}
    deviation = galaxy.deviation(dm_ism, p)
    values = estimate + deviation * PULLS
    shape = jnp.where(values > 0, jnp.exp(galaxy.ln_density(values, dm_ism, p) + PULLS**2 / 2), 0)
    return {"estimate": estimate[:, 0], "deviation": deviation[:, 0], "shape": shape}


def host_light(ensemble: Ensemble) -> Arrays:
    """The tables of `host_magnitudes.Light`. Sets that agree on the hosts' light count once."""
    model, sets = ensemble.model, list(ensemble)
    if _light.reads(model, sets[0]).isdisjoint(ensemble.draws):
        sets = sets[:1]
    summed: Any = sum(np.array(_light(model, p)) for p in sets)
    share, density = summed / len(sets)
    return {"share": share, "root": np.sqrt(np.maximum(density, 0))}


@Stage
def _light(model: Model, p: Params) -> list[Array]:
    z = np.exp(LN_Z)[:, None]
    return [each(model.host_light, MAGS, z, p) for each in (brighter, magnitude_density)]
