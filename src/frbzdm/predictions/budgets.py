"""The DM budget of a localised burst: the joint posterior of the parts, given their sum.

Each draw of the halos' DMs and the Galaxy's leaves some DM, which `Splits` divides between the
rest of the cosmic DM and the host in many ways. The budget is drawn from those, by their weights.
With no halos nothing need be drawn, and `redshift` takes those ways' percentiles for many bursts.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from frbzdm.dispersion.foreground import Cases, Rest, chances, counted, searched
from frbzdm.doubts import listed
from frbzdm.errors import InputError, positive, warn, whole
from frbzdm.intensity.rows import Known
from frbzdm.io.foreground import read_foreground
from frbzdm.limits import at_most
from frbzdm.model import REST, Model
from frbzdm.numerics.quadrature import gauss
from frbzdm.numerics.stages import Stage
from frbzdm.physics.component import Params
from frbzdm.physics.context import Context
from frbzdm.physics.cosmic import delta_nodes
from frbzdm.physics.galaxy import Halo, ScatteredGalaxy
from frbzdm.physics.halo_gas import HaloGas, ism_from_halpha
from frbzdm.predictions import fluences, given, telegram
from frbzdm.predictions.budget_table import PERCENTILES, Budget
from frbzdm.predictions.choice import DRAWS, Choice, PosteriorLike
from frbzdm.predictions.curves import QUANTILES, Quantiles
from frbzdm.predictions.ensemble import Ensemble
from frbzdm.predictions.p_z import Shape, chunks
from frbzdm.predictions.prediction import Prediction
from frbzdm.predictions.splits import FEW_SETS, Question, percentiles
from frbzdm.presets import PopulationLike
from frbzdm.quantities import in_unit, takes_position
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.foreground import COLUMN, Foreground, Search

SAMPLES = 16_384

_PHOTOMETRIC = 16  # redshifts that stand for a photometric one
_CHUNK = 4096  # chords in one call, so that one shape is compiled
_STEPS = np.linspace(0, 1, 65)  # shares of the burst's z at which the mean cosmic DM is kept
_FEW = 200  # effective draws, below which a percentile is uncertain by a tenth of the range
_NOTHING = 0.01  # pc cm^-3, which stands for a DM that the halos use up
_FORCED = 0.3  # the share of the draws in which a search has missed a large halo
_HOSTS_SIZE = 30.0  # kpc
_Columns = Mapping[str, np.ndarray]


class _Host(NamedTuple):
    """What is known of the host, beyond its redshift."""

    galaxy: Foreground  # one row, or none
    dm_halpha: float | None
    scatter: float | None

    def weights(self, ism: np.ndarray) -> np.ndarray:
        """The factor for each rest-frame DM that the host's halo leaves for its ISM."""
        if self.scatter is None or self.dm_halpha is None:
            return ism > 0
        pull = np.log10(np.maximum(ism, 1e-300) / self.dm_halpha) / self.scatter
        return np.exp(-(pull**2) / 2)


_NO_HALOS = Foreground.of({"z": []})


@takes_position
def budget(
    *,
    dm: float,
    z: float,
    dm_ism: float | None = None,
    ra: float | str | None = None,
    dec: float | str | None = None,
    gl: float | str | None = None,
    gb: float | str | None = None,
    name: str | None = None,
    foreground: Any = None,
    complete_above: float | None = None,
    completeness: float | None = None,
    search_radius: float | None = None,
    log10_stellar_mass: float | None = None,
    log10_stellar_mass_error: float | None = None,
    host_offset: float | None = None,
    halpha: float | None = None,
    host_radius: float | None = None,
    halpha_scatter: float | None = None,
    ism_model: str = "ne2001",
    halo: str | Halo | None = None,
    halo_gas: str | HaloGas | None = None,
    population: PopulationLike = None,
    posterior: PosteriorLike = None,
    fixed: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    samples: int = SAMPLES,
    seed: int = 1,
    resolution: str = "default",
) -> Budget:
    """The parts of a localised burst's DM, averaged over the population's posterior.

    The burst and the parameters are given as to `redshift`. No telescope is needed, since a search
    sees only the sum of the parts.

    Args:
        foreground: A table of the halos near the sightline, as `read_foreground` takes it.
        complete_above: log10 of the virial mass above which halos were sought. What such halos add
            on average is then taken out of the cosmic DM. Without it, the halos were only noticed.
        completeness: The share of those that the search finds; by default all.
        search_radius: In arcmin; by default it finds every halo that the sightline crosses.
        log10_stellar_mass: The host's, in M☉, which sets its own halo apart.
        log10_stellar_mass_error: In dex.
        host_offset: The burst's from the host's centre, in proper kpc; by default 0.
        halpha: The host's Hα flux, corrected for dust, in erg s^-1 cm^-2. With ``host_radius`` it
            gives an estimate of the host's ISM, which is only shown.
        host_radius: Half-light, in arcsec.
        halpha_scatter: In dex. If it is given, that estimate constrains the host's ISM.
        halo_gas: "modified-nfw", "schneider" or a `HaloGas`, in place of the model's.
        samples: The number of draws of the budget.
        seed: Of those draws.
    """
    numbers = {"dm": dm, "z": z, "dm_ism": dm_ism, "ra": ra, "dec": dec, "gl": gl, "gb": gb}
    burst, single = given.from_numbers(fluences.ANY_TELESCOPE, ism_model, numbers | {"name": name})
    if not single or np.isnan(burst.z[0]):
        raise InputError("A budget is that of one burst, and needs its host's redshift (--z).")
    choice = Choice.of(population, posterior, None, draws, halo=halo, resolution=resolution)
    ensemble = choice.ensemble
    ensemble = (ensemble.replace(halo_gas=halo_gas) if halo_gas else ensemble).fixing(fixed or {})
    model, z = ensemble.model, float(burst.z[0])
    if not model.z_min <= z <= model.z_max:
        raise InputError(f"z = {z:g} is outside the model's {model.z_min:g} to {model.z_max:g}.")
    if (samples := at_most("samples of a budget", whole("samples", samples))) < 1024:
        raise InputError(f"samples must be at least 1024, not {samples}.")
    angle = in_unit("search_radius", search_radius, "arcmin")
    sought = {"complete_above": complete_above, "completeness": completeness}
    search = Search.of(sought | {"search_radius": angle})
    galaxy = _galaxy(z, log10_stellar_mass, log10_stellar_mass_error, host_offset)
    host = _Host(galaxy, *_halpha(z, halpha, host_radius, halpha_scatter))
    if len(galaxy):
        burst = burst.replace(extra={"log10_stellar_mass": galaxy.log10_mass})
    table = _NO_HALOS if foreground is None else read_foreground(foreground)
    table = table.near(str(burst.name[0])).seen_from(*burst.positions())
    return _of_burst(ensemble, _Sightline(burst, search, host), table, samples, whole("seed", seed))


def _galaxy(z: float, log10_mass: Any, error: Any, offset: Any) -> Foreground:
    """The host as a table of one halo, if its stellar mass is given."""
    if log10_mass is None:
        if error is not None or offset is not None:
            raise InputError("The host's offset and its mass's error need its log10_stellar_mass.")
        return _NO_HALOS
    mass = positive("log10_stellar_mass", in_unit("the mass", log10_mass, "log10 solMass"))
    error = positive("log10_stellar_mass_error", 0 if error is None else error, or_zero=True)
    if not 5 <= mass <= 12.5 or error > 2:
        raise InputError(
            "The host's log10_stellar_mass is a logarithm, from 5 to 12.5, and its error is in "
            f"dex: write 10 for 1e10 M☉. They are {mass:g} and {error:g}."
        )
    offset = 0 if offset is None else in_unit("host_offset", offset, "kpc")
    row = {"kind": "stellar", "log10_mass": mass, "log10_mass_error": error, "z": [z]}
    return Foreground.of(row | {"impact": positive("host_offset", offset, or_zero=True)})


def _halpha(z: float, flux: Any, radius: Any, scatter: Any) -> tuple[float | None, float | None]:
    """The DM that Hα suggests, and the scatter with which it is to be believed."""
    if flux is None and radius is None and scatter is None:
        return None, None
    if flux is None or radius is None:
        raise InputError("An estimate from Hα needs both halpha (the flux) and host_radius.")
    if (flux := positive("halpha", in_unit("halpha", flux, "erg / (s cm2)"))) > 1e-9:
        raise InputError(f"halpha is a flux in erg s^-1 cm^-2, such as 2.8e-15, not {flux:g}.")
    if scatter is not None and not 0.05 <= positive("halpha_scatter", scatter) <= 2:
        raise InputError(f"halpha_scatter is in dex, from 0.05 to 2, not {scatter}.")
    radius = positive("host_radius", in_unit("host_radius", radius, "arcsec"))
    return ism_from_halpha(flux, radius, z), scatter


def split(found: Prediction) -> np.ndarray:
    """`QUANTILES` of the cosmic DM and of the host's in its rest frame, as [2, quantile, burst].

    Only a burst with a redshift has them. They are those of its `budget`. A photometric one is
    taken at several equally likely values, unless there are known halos.
    """
    ensemble, bursts, model = found.choice.ensemble, found.bursts, found.choice.ensemble.model
    located, photometric = (bursts.z >= model.z_min) & (bursts.z <= model.z_max), bursts.z_error > 0
    quantiles, redshifts = np.full((2, 3, len(bursts)), np.nan), found.host_redshifts(_PHOTOMETRIC)
    for chosen, n_z in ((~photometric, 1), (photometric, _PHOTOMETRIC)):
        if (rows := located & chosen & ~given.have_halos(bursts)).any():
            quantiles[..., rows] = percentiles(ensemble, bursts[rows], redshifts[rows, :n_z])
    for row in np.flatnonzero(located & given.have_halos(bursts)):
        halos = Foreground.from_column(bursts.extra[COLUMN][[row]])[0]
        parts = _of_burst(ensemble, _Sightline(bursts[[row]]), halos).parts
        quantiles[..., row] = parts["cosmic"], parts["host"]
    return quantiles


def _of_burst(
    ensemble: Ensemble,
    sightline: "_Sightline",
    table: Foreground,
    samples: int = SAMPLES,
    seed: int = 1,
) -> Budget:
    """`budget`, from input that has been checked."""
    model, usual, rng = ensemble.model, ensemble.population.params, np.random.default_rng(seed)
    burst, search, host = sightline
    z, sets = float(burst.z[0]), ensemble.fewer(FEW_SETS)
    table, left_out = counted(table, model, usual, z)
    cases = Cases.of(table, model, usual, int(np.clip(samples // (len(table) + 1), 64, 2048)))
    chords = _chords(sets, cases) * cases.crossed(z)
    crossed = np.flatnonzero(chords.any((0, 2)))
    own = _chords(sets, Cases.of(host.galaxy, model, usual, 256)) * (1 + z) / 2
    n = -(-samples // len(sets))
    found: list[_Drawn] = []
    for i in range(len(sets)):
        known, host_halo = _picked(chords[i, crossed], n, rng), _picked(own[i], n, rng).sum(0)
        found += sightline.drawn(sets.every(len(sets), i), known, host_halo, rng)
    effective = len(found) ** 2 / sum(1 / one.effective for one in found) if found else 0
    halos = _stated(ensemble, table, z)
    room = _room(model, usual, burst, halos, chords, effective)

    order = rng.permutation(n * len(found))
    draws = {key: np.hstack([one.parts[key] for one in found])[order] for key in found[0].parts}
    ranges = {key: np.quantile(values, QUANTILES) for key, values in draws.items()}
    halo_draws, by_halo = np.zeros((len(table), len(order))), np.zeros((3, len(table)))
    halo_draws[crossed] = np.hstack([one.halos for one in found])[:, order]
    for row in crossed:
        by_halo[:, row] = np.quantile(halo_draws[row], QUANTILES)
    if not (search.was_made or np.ptp(chords.sum(1)) > 1e-9 or len(host.galaxy) or host.scatter):
        # Nothing needs to be drawn, so these two can be free of the draws' noise.
        less = burst.replace(dm=burst.dm - chords.sum(1).mean())
        exact = percentiles(ensemble, less, burst.z[:, None])[..., 0]
        ranges |= {"cosmic": exact[0], "host_observed": exact[1] / (1 + z), "host": exact[1]}
        sets = sets if model.galaxy.scatters else ensemble

    rest = sightline.searched(central := ensemble.central())[1]
    mean, least = central.distinct(_expected, (model, model.marks(burst)[0], burst.z[0], rest))[0]
    origin = dataclasses.replace(sets.origin, draws=len(sets)) if sets.draws else sets.origin
    result = Budget(
        name=str(burst.name[0]),
        dm=float(burst.dm[0]),
        z=z,
        parts={key: Quantiles(*values.tolist()) for key, values in ranges.items()},
        draws=draws,
        halos=halos | dict(zip(PERCENTILES, by_halo, strict=True)),
        halo_draws=halo_draws,
        left_out=tuple(left_out),
        dm_halpha=host.dm_halpha,
        mean_cosmic=(z * _STEPS, np.asarray(mean)),
        origin=str(origin),
        _distance=float(model.cosmology.comoving_distance(jnp.asarray(z), usual)) * (1 + z),
        _cosmology=telegram.cosmology(usual, ensemble.draws),
    )
    for doubt in (*_doubts(result, table, room, float(least)), *(rest.doubts() if rest else ())):
        warn(doubt)
    if effective < _FEW:
        warn(f"The budget rests on about {effective:.0f} independent draws. Raise samples.")
    return result


class _Drawn(NamedTuple):
    """Draws of the budget under one parameter set, and how many independent ones they are worth."""

    parts: dict[str, np.ndarray]
    halos: np.ndarray
    effective: float


class _Sightline(NamedTuple):
    """One burst with what is known of its host, and the search for halos around it."""

    burst: Bursts
    search: Search = Search.of({})
    host: _Host = _Host(_NO_HALOS, None, None)

    def searched(self, one: Ensemble) -> tuple[Any, Rest | None]:
        """The search's `Census` and `Rest` under one parameter set; None if there was none."""
        data = one.model, one.model.marks(self.burst)[0], self.burst.z[0], self.search
        if not self.search.was_made:
            return None, None
        return jax.device_get(one.distinct(searched, data)[0])

    def drawn(
        self, one: Ensemble, halos: np.ndarray, host_halo: np.ndarray, rng: np.random.Generator
    ) -> Iterator[_Drawn]:
        """Draws of the posterior under one set; or nothing, if that cannot give the burst's DM.

        Args:
            halos: As many draws [halo, draw] of the known halos' DMs, from their prior.
            host_halo: And of the host's halo, in its rest frame.
        """
        burst, model, n, z = self.burst, one.model, len(host_halo), self.burst.z[0]
        census, rest = self.searched(one)
        missed, prior = np.zeros(n), np.ones(n)
        if census:
            missed, prior = census.drawn(1 - self.search.completeness, n, rng, _FORCED)
        left = np.maximum(burst.dm - halos.sum(0) - missed, _NOTHING)
        known = Known.of(left, burst.dm_ism[0], z=z, halo=model.halo.marks(burst)[0])
        n_galactic = 2 * one.res.galaxy if model.galaxy.scatters else 1
        shape = Shape(model, n_galactic, 5 * one.res.convolution // 4)
        picks, offsets = ((rng.permutation(n) + 0.5) / n for _ in range(2))
        question = Question(shape, known, model.marks(burst), picks, rest)
        cosmic, host, weight = (x.reshape(n, -1) for x in next(question.clouds(one)))
        weight = weight * self.host.weights(host - host_halo[:, None])
        weight *= np.where(left > _NOTHING, prior, 0)[:, None]
        if not weight.sum() > 0:
            return
        weight /= weight.sum()
        # One from each of n equal shares of the weight, each at its own place in that share.
        chosen = np.searchsorted(weight.cumsum()[:-1], (np.arange(n) + offsets) / n)
        draw, way = np.divmod(chosen, weight.shape[1])
        cosmic, host = cosmic[draw, way], host[draw, way]
        parts = _galactic(model, next(iter(one)), burst, left[draw] - cosmic - host / (1 + z), rng)
        parts |= {"foreground": halos.sum(0)[draw], "cosmic": cosmic + missed[draw]}
        parts |= {"host_observed": host / (1 + z), "host": host}
        if len(self.host.galaxy):
            parts |= {"host_halo": host_halo[draw], "host_ism": host - host_halo[draw]}
        yield _Drawn(parts, halos[:, draw], 1 / (weight.sum(1) ** 2).sum())


def _picked(chords: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """``n`` independent draws of each halo's DM, from its cases [halo, case]."""
    cases = rng.choice(chords.shape[1], (len(chords), n), p=chances(chords.shape[1]))
    return np.take_along_axis(chords, cases, 1)


def _stated(ensemble: Ensemble, table: Foreground, z: float) -> dict[str, np.ndarray]:
    """Each halo at its stated values and the median parameters. One that holds z gives half."""
    model, usual = ensemble.model, ensemble.population.params
    halos = Cases.of(table, model, usual, 1)
    found = {"impact": halos.impacts(model, usual), "r_vir": halos.radius}
    found["log10_mass"] = np.log10(halos.mass)
    found["inside"] = halos.holds(z) & (found["impact"] < halos.radius)
    found["dm"] = _chords(ensemble.central(), halos)[0] * halos.crossed(z)
    return {"name": table.name, "z": table.z} | {key: x[:, 0] for key, x in found.items()}


def _chords(sets: Ensemble, halos: Cases) -> np.ndarray:
    """The DM of each whole chord, as [set, halo, case]."""
    reach = max(float(sets.model.halo_gas.reach(p)) for p in sets)
    near = halos.within(sets.model, sets.population.params, reach)
    some, found = halos.take(near), np.zeros((len(sets), *near.shape))
    parts = [
        np.array(sets.distinct(_dms, jax.device_put((sets.model, some.take(rows)))))
        for rows in chunks(near.sum(), _CHUNK)
    ]
    if parts:
        found[:, near] = np.hstack(parts)[:, : near.sum()]
    return found


@Stage
def _dms(data: tuple[Model, Cases], p: Params) -> Array:
    return data[1].dm(data[0], p)


@Stage
def _expected(data: tuple[Model, Array, Array, Rest | None], p: Params) -> tuple[Array, Array]:
    """The mean cosmic DM at `_STEPS`, and what 99.9% of sightlines exceed of its `Rest` at z."""
    model, marks, z, rest = data
    p = model.ready(model.towards(marks, p))
    left = Context(p, model, **{REST: rest}) if rest else p
    ln_delta, mass = delta_nodes(model.deltas(z[None], left), *gauss(0, 1, 192, np))
    least = model.mean_cosmic_dm(z, left) * jnp.exp(jnp.interp(1e-3, mass.cumsum(), ln_delta))
    return model.mean_cosmic_dm(jnp.maximum(z * _STEPS, 1e-5), p), least


def _galactic(
    model: Model, p: Params, burst: Bursts, total: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The ISM's and the halo's parts of each Galactic DM.

    Given the sum of two normals, each is normal, and here it is cut so that both are positive. A
    user's `Galaxy` says nothing of its parts, which then keep the proportion of their estimates.
    """
    ism, halo = max(burst.dm_ism[0], 1e-3), model.halo.dms(burst, p)[0]
    if not model.galaxy.scatters:
        halo = np.full(total.size, halo)
        return {"ism": model.galactic(burst, p) - halo, "halo": halo}
    drawn = total * ism / (ism + halo)
    if isinstance(model.galaxy, ScatteredGalaxy):
        variances = np.square([p["ism_scatter"] * ism, p["halo_scatter"]])
        mean = ism + (total - ism - halo) * variances[0] / variances.sum()
        spread = np.sqrt(variances.prod() / variances.sum())
        shares = rng.uniform(ndtr(-mean / spread), ndtr((total.clip(0) - mean) / spread))
        drawn = np.clip(mean + spread * ndtri(shares), 0, total)
    return {"ism": drawn, "halo": total - drawn}


def _room(
    model: Model, p: Params, burst: Bursts, halos: _Columns, chords: np.ndarray, effective: float
) -> float:
    """The DM that the Milky Way leaves.

    One that the known parts exceed even within their errors, or that no draw gives, is refused.
    """
    room = float(burst.dm[0] - model.galactic(burst, p)[0])
    slack = 3 * float(model.galaxy.deviation(burst.dm_ism[0], p)) if model.galaxy.scatters else 0
    mean, square = (chords**k @ chances(chords.shape[2]) for k in (1, 2))
    least = mean.sum(1).mean() - 3 * np.sqrt(np.abs(square - mean**2).sum(1).mean())
    if halos["dm"].sum() > max(room, 0) and (least > max(room + slack, 0) or effective < 10):
        raise InputError(_too_much(halos, room))
    if effective < 10:
        cause = (
            f"The Milky Way alone gives {burst.dm[0] - room:.4g}. Is the DM the total?"
            if room <= 0
            else "Is the redshift right? Do the host's halo, its Hα and the known halos leave room?"
        )
        raise InputError(
            f"The model cannot give DM = {burst.dm[0]:g} at z = {burst.z[0]:g}. {cause}"
        )
    return room


def _too_much(halos: _Columns, room: float) -> str:
    top = halos["dm"].argmax()
    return (
        f"At their stated masses the foreground halos together give DM = {halos['dm'].sum():.4g}, "
        f"which exceeds the {max(room, 0):.4g} that the Milky Way leaves. The largest, "
        f"{str(halos['name'][top])[:60]!r}, gives {halos['dm'][top]:.4g}. Check the masses and the "
        "impact parameters' unit, or lower f_hot."
    )


def _doubts(result: Budget, table: Foreground, room: float, least: float) -> Iterator[str]:
    """Sentences on what deserves a second look."""
    halos = result.halos
    if result.left_out:
        yield f"Left out of the foreground: {listed(result.left_out)}."
    if halos["dm"].sum() > max(room, 0):
        yield f"{_too_much(halos, room)} The budget rests on their errors."
    elif room <= 0:
        yield "The DM is below the Milky Way's estimated share, so the budget rests on its error."
    elif result.parts["cosmic"].median < least:
        yield (
            f"The other parts leave the cosmic web less than {least:.3g}, which 99.9% of "
            "sightlines to this z exceed. Is the redshift too high, or are the halos too massive?"
        )
    if len(table) and not result.halo_draws.any():
        yield (
            f"The sightline crosses none of the halos: the nearest is "
            f"{(halos['impact'] / halos['r_vir']).min():.3g} virial radii away. Are the impact "
            "parameters in proper kpc, or the positions in degrees?"
        )
    is_galaxy = (table.kind == "stellar") | (halos["log10_mass"] < 13)
    at_host = is_galaxy & halos["inside"] & (halos["impact"] < _HOSTS_SIZE)
    for name in halos["name"][at_host].tolist():
        yield f"{name[:60]!r} may be the host itself. If so, take it out, or it counts twice."
