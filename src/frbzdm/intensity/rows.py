"""λ of single bursts, against redshift or integrated over it.

    λ_burst = ∫ dz ∫ dDM_G p(DM_G) λ(z, DM - DM_G, s) O(z)

DM_G is the true Galactic DM, and O(z) is the chance of what follow-up reported. Each integral has
one node where its quantity is known. `Rows` computes this for each burst, and `TabulatedRows` reads
it from a table for a large sample. `TableNodes` are that table's nodes in DM and s.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.dispersion.convolution import Convolution, EachBurst, Summed, convolution, farthest
from frbzdm.dispersion.given_z import Table
from frbzdm.intensity.density import Density, Shells, Signal, Sources, z_nodes
from frbzdm.intensity.images import Images
from frbzdm.intensity.response import Response, response
from frbzdm.intensity.staged import Staged, static
from frbzdm.model import Model
from frbzdm.numerics.interpolation import deposit, interpolate, interpolate_2d, read
from frbzdm.numerics.quadrature import reach_below
from frbzdm.numerics.special import LN_ZERO, by_row, is_zero, ln, ln_summed, settled, summed
from frbzdm.physics.component import Params
from frbzdm.physics.galaxy import ANYWHERE
from frbzdm.physics.widths import Split
from frbzdm.surveys.survey import FOUND, MISSED

#: The table ends at this ln s; brighter bursts are integrated one by one.
LN_S_MAX = 7.0
_DM_LOW = 0.1  # pc cm^-3

#: What may be known of a burst, in order. Each of its terms in ln L is λ with that much known,
#: over λ with one thing less.
DETAILS = ("p_dmz", "p_repeats", "p_s", "p_width", "p_beam", "p_tau")

_AT_A_TIME = 2**17  # terms of a large sample's convolutions, which then stay in the cache
_SIGMAS = 6  # of a photometric redshift, beyond which it is cut


class TableNodes(NamedTuple):
    """The nodes of a table. Those in DM reach one step beyond each end of its range.

    The rows are even in ln DM + √(DM/200), from 0.1 pc cm^-3 to ``dm_max``. The columns lie on the
    lattice in ln E, so that each is only a shift of the energy function.
    """

    dm_max: float
    n_dm: int
    step: float  # of the lattice in ln E

    def dm(self) -> np.ndarray:
        """Extragalactic DM of each row."""
        ln_dm = np.linspace(np.log(_DM_LOW) - 2, np.log(self.dm_max) + 1, 20_000)
        return np.exp(np.interp(np.arange(self.n_dm), self._position(ln_dm, np.exp(ln_dm)), ln_dm))

    def ln_s(self) -> np.ndarray:
        """ln s of each column: 0, 1, 3, 6, 10... steps, so crowded towards the threshold."""
        return self.step * np.arange(np.sqrt(2 * LN_S_MAX / self.step) + 1).cumsum()

    def row(self, dm: Array, ends: bool = False) -> Array:
        """The position of a DM among the rows: within the range, or out to their ``ends``."""
        dm = jnp.clip(dm, *(self.dm()[[0, -1]] if ends else (_DM_LOW, self.dm_max * (1 - 1e-12))))
        return jnp.asarray(self._position(jnp.log(dm), dm))

    def read(self, ln_density: Array, row: Array, ln_s: Array) -> Array:
        """Interpolate a table [row, s]. Where the cubic would reach an empty node, λ is zero."""
        column, empty = (jnp.sqrt(1 + 8 * ln_s / self.step) - 1) / 2, is_zero(ln_density)
        by_s = partial(interpolate_2d, jnp.where(empty, 0, ln_density).T)
        value = by_row(by_s, column, row, batch=2000)
        spoilt = jax.lax.reduce_window(empty, False, jax.lax.bitwise_or, (4, 4), (1, 1), "VALID")
        i, j = (
            jnp.clip(x.astype(jnp.int32) - 1, 0, n - 1)
            for x, n in zip((row, column), spoilt.shape, strict=True)
        )
        return jnp.where(read(spoilt.ravel(), i * spoilt.shape[1] + j), LN_ZERO, value)

    def _position(self, ln_dm: Array | np.ndarray, dm: Array | np.ndarray) -> np.ndarray:
        """Even in ln DM at first, and closer at high DM, where the cosmic part sharpens λ."""
        low, high = (np.log(x) + (x / 200) ** 0.5 for x in (_DM_LOW, self.dm_max))
        return 1 + (ln_dm + (dm / 200) ** 0.5 - low) / (high - low) * (self.n_dm - 3)


class Known(NamedTuple):
    """Columns [row]. Zero stands for an unknown number."""

    dm: Any  # pc cm^-3
    dm_ism: Any
    is_total: Any  # whether dm includes the Galaxy's part
    z: Any
    z_error: Any
    follow_up: Any  # FOUND, MISSED or UNTRIED
    ln_s: Any
    is_limit: Any  # whether that is only a lower limit
    width: Any  # ms
    b: Any
    area: Any  # steradians at that beam level
    kind: Any  # index of its number of bursts in `Rows.counts`
    tau: Any  # ms, at the frequency of its search
    tau_is_limit: Any  # whether that is only an upper limit
    halo: Any  # its mark, by which the `Halo` knows it

    @classmethod
    def of(cls, dm: np.ndarray, dm_ism: Any, **columns: Any) -> "Known":
        """With the usual value in each column that is not given."""
        usual = dict.fromkeys(cls._fields, 0.0) | {"is_total": True, "is_limit": False, "kind": 0}
        usual["tau_is_limit"] = False
        given = usual | {"halo": ANYWHERE} | columns | {"dm": dm, "dm_ism": dm_ism}
        return cls(*(np.full(len(dm), given[key], type(usual[key])) for key in cls._fields))

    def take(self, rows: Any) -> "Known":
        """Some of the rows."""
        return Known(*(column[rows] for column in self))

    def extragalactic(self, model: Model, p: Params, n: int) -> tuple[Array, Array]:
        """Each row's DM_EG [row, n], and ln of their weights. With n = 1 it is the estimate.

        A burst outside the domain has no weight. A node of a map or a table keeps its own.
        """
        p = model.halo.towards(self.halo, p)
        if n > 1:
            dm, ln_weight = model.galaxy.extragalactic(self.dm, self.dm_ism, p, n)
        else:
            dm = (self.dm - self.is_total * model.galaxy.estimate(self.dm_ism, p))[:, None]
            ln_weight = jnp.zeros_like(dm)
        inside = (dm > 0) & ((dm <= model.dm_max) | ~self.is_total[:, None])
        return dm, jnp.where(inside, ln_weight, LN_ZERO)


class _RowSky(NamedTuple):
    shells: Shells
    p_dm: Any  # as from `convolution`, at each row's DMs in turn, or at those of the table
    near: Array | None  # [row, z], whether the DM can come from so far


class _Galactic(NamedTuple):
    dm: Array  # [row, Galactic node], extragalactic
    ln_weight: Array
    mix: Array | None  # [row, DM of the response, Galactic node]
    position: Array | None  # [row, Galactic node], in the table


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Rows(Staged):
    """Bursts, each with a line of its own. Whatever is not known of one is integrated out.

    With Galactic scatter, p(DM|z) is needed at many values of a burst's DM_EG. The search changes
    far more slowly, so its response is computed at only a few of them and interpolated.

    Attributes:
        known: What is known of each.
        z: Its redshifts [row, z], or those of all [1, z], with the weights ``dz``. If None, it
            has ``n_z`` Gauss nodes out to where its DM or its photometric redshift ends.
        table: If given, the rows share their redshifts, and read p(DM|z) from this.
        n_galactic: The number of its extragalactic DMs.
        counts: The numbers of bursts that sources may have had; None if bursts are counted.
        details: Those of `DETAILS` that may be asked for.
        has_limits: Whether any s is a lower limit.
        limits: As for `Signal`.
        has_tau_limits: Whether any burst has a width, but only a limit on τ or none.
        has_optical: Whether any row has a photometric redshift, or follow-up that may fail.
        images: The images that some rows carry in place of a redshift.
        smear_at: The total DM that the search meets is that of the "burst", or its DM_EG plus the
            Galactic DM of the survey's "pointing", as in the rate that normalises it.
        threshold_weight: As in `Convention`.
    """

    known: Known
    z: Any = None
    dz: Any = None
    n_z: int = static(default=0)
    table: TableNodes | None = static(default=None)
    n_galactic: int = static(default=1)
    counts: Any = None
    details: tuple[str, ...] = static(default=DETAILS[:3])
    has_limits: bool = static(default=False)
    limits: Any = None
    has_tau_limits: bool = static(default=False)
    has_optical: bool = static(default=False)
    images: Images | None = None
    smear_at: str = static()
    threshold_weight: float = static()

    @property
    def stages(self) -> tuple[str, ...]:
        return super().stages if self.has_optical else ("sky", "search")

    @property
    def n_points(self) -> int:
        """The number of terms in its convolutions, were each row to have its own."""
        n_z = self.n_z if self.z is None else self.z.shape[1]
        return len(self.known.dm) * self.n_galactic * n_z * self.res.convolution

    def along_z(
        self, density: Density, detail: str, elsewhere: Array | float = 0.0
    ) -> tuple[Array, Array]:
        """λ dz as [row, z], without the search's coverage; and ln of a factor [row] taken out.

        Args:
            detail: The last of `DETAILS` that counts as known.
            elsewhere: As for `Sources`.
        """
        signal, is_limit = None, self.known.is_limit if self.has_limits else None
        if detail not in DETAILS[:2]:
            signal = Signal(self.known.ln_s, self._response(detail), is_limit, self.limits)
        p_dm, ln_scale = self._p_dm(density.p)
        seen = density.detections(*self._view, signal, self._sources(detail, elsewhere))
        if (arriving := self.done["search"].get("arriving", {}).get(detail)) is not None:
            seen *= arriving[:, None]
        return reduce(add, jnp.unstack(seen * p_dm, axis=1)), ln_scale

    def ln_density(self, density: Density, detail: str) -> Array:
        """ln ∫ λ dz, as [row]."""
        mass, ln_scale = self.along_z(density, detail)
        return ln(summed(mass)) + ln_scale

    def per_source(self, density: Density) -> Array:
        """`Density.per_source`, as [row, dm, z]."""
        return density.per_source(*self._view)[..., 0]

    def ln_energy(self, p: Params) -> Array:
        """ln of the energy in erg that 1 Jy ms implies, as [row, z]."""
        return self.done["sky"].shells.ln_energy(self.model, p, self.lines.setups.frequency)

    def sky(self, p: Params) -> _RowSky:
        model, p = self.model, self.model.ready(p) if self.convolves else p
        dm = self.known.extragalactic(model, p, self.n_galactic)[0]
        (z, dz), near = self._redshifts(dm, p), None
        if self.table is not None:
            near = z <= farthest(model, p, dm[:, -1:])
        p_dm: Any
        if not self.convolves:
            p_dm = None
        elif self.table is None:
            p_dm = self._convolved(dm, jnp.broadcast_to(z, (len(dm), z.shape[1])), p)
        else:
            how = {"on_nodes": not model.galaxy.scatters, "at_once": self.at_once}
            p_dm = convolution(model, p, self.res, jnp.asarray(self.table.dm()), z, **how)
        return _RowSky(Shells.of(model, p, z, dz), p_dm, near)

    def read(self, table: Table) -> Summed:
        def burst(dm: Array, z: Array) -> Summed:
            ln_p = table.at(z[None], with_tail=self.table is None)(dm[:, None], "density")
            if z.size == 1:
                return Summed(ln_p[:, 0], jnp.ones_like(ln_p))
            ln_scale = jax.lax.stop_gradient(ln_p.max(-1))
            return Summed(ln_scale, jnp.exp(ln_p - ln_scale[:, None]))

        dm, z = self.done["search"]["galactic"].dm, self.done["sky"].shells.z
        if self.table is not None:
            return burst(jnp.asarray(self.table.dm()), z[0])
        return _in_turn(burst, dm, z, max(_AT_A_TIME // (8 * dm.shape[1] * z.shape[1]), 1))

    def search(self, p: Params) -> dict[str, Any]:
        """The Galactic nodes, and the response for p_dmz and each detail that needs another."""
        model, known = self.model, self.known
        true, ln_weight = known.extragalactic(model, p, self.n_galactic)
        dm_eg, mix = self._searched(true)
        dm_eg, position = jnp.maximum(dm_eg, 0), self.table and self.table.row(true, ends=True)
        mixed = mix if self.n_galactic > 1 else None
        found = {"galactic": _Galactic(true, ln_weight, mixed, position)}
        dm = dm_eg + self.lines.galactic(model, p)[:, None]
        if self.smear_at == "burst":
            dm = jnp.where(known.is_total[:, None], known.dm[:, None], dm)
        sharp = self.z is not None and self.z.shape[1] == 1
        responses, narrowed = {}, dict[str, Any]()
        for detail, more in {
            "p_dmz": {},
            "p_width": {"width": known.width, "per_ms": "p_tau" not in self.details},
            "p_beam": {"level": (known.b, known.area)},
        }.items():
            if not more or detail in self.details:
                narrowed |= more
                responses[detail] = response(
                    model, p, self.res, self.lines, dm_eg, dm, sharp=sharp, **narrowed
                )
        if self.threshold_weight:
            power, every = jnp.where(known.is_limit, 0, self.threshold_weight), responses["p_dmz"]
            responses["p_s"] = every
            responses = {detail: x.weighted(power, self.res) for detail, x in responses.items()}
            responses["p_dmz"] = every
        # A search feels only the whole width, so τ changes no threshold.
        if "p_tau" in self.details:
            last = responses.get("p_beam", responses["p_width"])
            return found | responses | {"p_tau": last, "arriving": self._arriving(p)}
        return found | responses

    def optical(self, p: Params) -> Array:
        """O(z), the chance of what follow-up reported, as [row, z].

        It is f(z) if a host was found, 1 - f(z) if it was sought in vain, and otherwise 1; times
        the likelihood of an image, and the normal density of a photometric redshift. It is 0
        outside a cut on z, unless that was made on a photometric value.
        """
        known = self.known
        z, dz = self._redshifts(known.extragalactic(self.model, p, self.n_galactic)[0], p)
        sign, error = known.follow_up[:, None], known.z_error[:, None]
        f = self.lines.found(self.model, p, z, dz if z.shape[1] > 1 else 0.0)
        chance = jnp.select([sign == FOUND, sign == MISSED], [f, 1 - f], 1.0)
        if self.images is not None:
            chance *= self.images.likelihood(self.model, p, z)
        normal = jax.scipy.stats.norm.pdf(z, known.z[:, None], jnp.where(error > 0, error, 1))
        kept = self.lines.setups.kept_at(z, dz if z.shape[1] > 1 else 0.0)
        return chance * jnp.where(error > 0, normal, kept)

    @property
    def _view(self) -> tuple[Shells, Any, Response]:
        return self.done["sky"].shells, self.lines.setups, self.done["search"]["p_dmz"]

    def _convolved(self, dm: Array, z: Array, p: Params) -> Convolution | EachBurst:
        """At each of the DMs [row, Galactic node] in turn, and its row's redshifts [row, z]."""

        def of(p: Params, dm: Array, z: Array) -> Convolution:
            every = z if len(z) == 1 else jnp.repeat(z, dm.shape[1], 0)
            how = {"on_nodes": z.shape[1] > 1, "at_once": self.at_once}
            return convolution(self.model, p, self.res, dm.ravel(), every, **how)

        def burst(dm: Array, z: Array) -> Convolution | Summed:
            sums = of(p, dm[None], z[None])
            if self.at_once:
                return Summed(sums.ln_scale, sums.density(self.model, p))
            return sums.condensed()

        if self.marks is not None:
            parts = self.model.for_each(of, self.marks, p, dm[:, None], z[:, None])
            return EachBurst(parts, self.marks)
        # Burst by burst, its Galactic nodes share their p(Δ), and batches bound the memory.
        batch = max(_AT_A_TIME * len(dm) // self.n_points, 1)
        if self.at_once or (z.shape[1] > 1 and len(dm) > 8 * batch):
            return _in_turn(burst, dm, z, batch)
        return of(p, dm, z)

    def _response(self, detail: str) -> Response:
        return self.done["search"].get(detail, self.done["search"]["p_dmz"])

    def _arriving(self, p: Params) -> dict[str, Array]:
        """By detail, the population's density [row, z] at each burst's width, and then its τ too.

        τ ∝ (1+z)^-3 changes too fast for a response's few epochs, so this is at each z itself.
        """
        known, widths, z = self.known, self.model.widths, jnp.zeros((1, 1))
        if widths.evolves:
            z = self._redshifts(known.extragalactic(self.model, p, self.n_galactic)[0], p)[0]
        has_width, has_tau = known.width > 0, known.tau > 0
        ln_w = jnp.log(jnp.where(has_width, known.width, 1))
        ln_tau = jnp.where(has_tau, jnp.log(jnp.where(has_tau, known.tau, 1)), ln_w)
        measured = has_tau & ~known.tau_is_limit

        def each(method: Callable[[Split, Array], Array], ln_x: Array) -> Array:
            def one(ln_w: Array, z: Array, frequency: Array, ln_x: Array) -> Array:
                return method(Split(widths, ln_w, z, frequency, p), ln_x)

            frequency = self.lines.setups.frequency
            found = jnp.vectorize(one)(ln_w[:, None], z, frequency[:, None], ln_x[:, None])
            return jnp.where(has_width[:, None], found, 1)

        def below(ln_limit: Array) -> Array:
            if (cut := self.lines.setups.ln_tau) is None:
                return each(Split.below, ln_limit)
            listed = each(Split.below, jnp.clip(ln_limit, *cut.T)) - each(Split.below, cut[:, 0])
            return jnp.where(has_width[:, None], listed, 1)

        by_width = below(ln_w)
        by_both = each(Split.at, jnp.where(measured, ln_tau, ln_w - 1))  # any τ < w has a gradient
        if self.has_tau_limits:
            by_both = jnp.where(measured[:, None], by_both, below(ln_tau))
        return {"p_width": by_width, "p_beam": by_width, "p_tau": by_both}

    def _sources(self, detail: str, elsewhere: Array | float = 0.0) -> Sources | None:
        if self.counts is None:
            return None
        kind = jnp.minimum(self.known.kind, 1) if detail == "p_dmz" else self.known.kind
        return Sources(self.counts, kind, elsewhere)

    def _redshifts(self, dm: Array, p: Params) -> tuple[Array, Array]:
        if self.z is not None:
            return self.z, self.dz
        model, z, error = self.model, self.known.z, self.known.z_error
        high = farthest(model, p, dm[:, -1], self.marks)
        low = z - reach_below(z, high, _SIGMAS) * error
        high = jnp.where(z > 0, jnp.minimum(z + _SIGMAS * error, jnp.maximum(high, z)), high)
        low, high = (jnp.clip(end, model.z_min, model.z_max) for end in (low, high))
        return z_nodes(low, high, self.n_z)

    def _searched(self, dm: Array) -> tuple[Array, Array]:
        """The DM_EG at which to compute the response, and their Lagrange weights at each of ``dm``.

        They are the Gauss-Hermite nodes of a normal that spans ``dm`` within ±4.5 deviations.
        """
        as_observed = self.smear_at == "burst" and self.model.convention.smear_galactic_dm
        n = 1 if self.n_galactic == 1 or as_observed else self.res.galaxy_search
        nodes = 0.5 + np.polynomial.hermite_e.hermegauss(n)[0] / 9
        span = jnp.maximum(dm[:, -1:] - dm[:, :1], 1e-9)
        powers = jnp.stack([((dm - dm[:, :1]) / span) ** k for k in range(n)], 1)
        inverse = np.linalg.inv(np.vander(nodes, increasing=True))
        return dm[:, :1] + span * nodes, jnp.einsum("jk,rjg->rkg", inverse, powers)

    def _p_dm(self, p: Params) -> tuple[Array, Array]:
        """p(DM|z) times the optical chance as [row, dm, z], and ln of a factor [row] taken out."""
        sky, (_, ln_weight, mix, position) = self.done["sky"], self.done["search"]["galactic"]
        p_dm, ln_scale = sky.p_dm.density(self.model, p), sky.p_dm.ln_scale
        if position is None:
            ln_weight = ln_weight + ln_scale.reshape(ln_weight.shape)
        else:
            # Its size may change steeply with DM, so that is interpolated in the logarithm.
            size = jnp.maximum(p_dm @ self.dz[0], 1e-100)
            p_dm, ln_scale = p_dm / size[:, None], ln_scale + jnp.log(size)
            ln_weight = ln_weight + interpolate(settled(ln_scale), position)
        if mix is None:
            weight, ln_scale = jnp.ones((len(ln_weight), 1, 1)), ln_weight[:, 0]
        else:
            ln_scale = jax.lax.stop_gradient(ln_weight.max(-1))
            chance = jnp.where(is_zero(ln_weight), 0, jnp.exp(ln_weight - ln_scale[:, None]))
            weight = mix * chance[:, None]
        if position is not None:
            p_dm = deposit(weight, position[:, None], len(p_dm)) @ p_dm * sky.near[:, None]
        else:
            p_dm = p_dm.reshape(*ln_weight.shape, -1)
            p_dm = p_dm if mix is None else weight @ p_dm
        return p_dm * self.done["optical"][:, None] if self.has_optical else p_dm, ln_scale


def _in_turn(burst: Callable[[Array, Array], Any], dm: Array, z: Array, batch: int) -> Any:
    """``burst`` of each row's DMs and redshifts, with the DMs of all rows on the first axis."""
    parts = by_row(burst, dm, jnp.broadcast_to(z, (len(dm), z.shape[1])), batch=batch)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), parts)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class TabulatedRows(Rows):
    """Its own rows are the DMs of some tables, one after another. It answers for ``bursts``.

    Attributes:
        nodes: Those of each table.
        first_row: For each burst, where its table starts.
        n_true: The number of extragalactic DMs of each burst.
    """

    nodes: TableNodes = static()
    bursts: Known
    first_row: Any
    n_true: int = static()

    def search(self, p: Params) -> dict[str, Any]:
        """Also the bursts' places in the tables, which likewise follow from the Galaxy."""
        dm, ln_weight = self.bursts.extragalactic(self.model, p, self.n_true)
        places = self.nodes.row(dm) + self.first_row[:, None], ln_weight
        return super().search(p) | {"places": places}

    def ln_density(self, density: Density, detail: str) -> Array:
        """ln ∫ λ dz of each of the ``bursts``."""
        (row, ln_weight), n_columns = self.done["search"]["places"], self.nodes.ln_s().size

        def read(table: Array) -> Array:
            table = jnp.broadcast_to(table, (len(table), n_columns))
            return self.nodes.read(table, row, self.bursts.ln_s[:, None])

        if detail in DETAILS[:2]:
            return ln_summed(read(super().ln_density(density, detail)[:, None]) + ln_weight)
        value = read(self._ln_by_s(density, above=False))
        if self.has_limits:
            beyond = read(self._ln_by_s(density, above=True))
            value = jnp.where(self.bursts.is_limit[:, None], beyond, value)
        return ln_summed(value + ln_weight)

    def _ln_by_s(self, density: Density, above: bool) -> Array:
        """The tables [row, s] of the density per unit s, or of all bursts ``above`` each s."""
        seen = self._response("p_dmz" if above else "p_s")
        signal = Signal(self.nodes.ln_s(), seen, True if above else None)  # type: ignore[arg-type]
        p_dm, ln_scale = self._p_dm(density.p)
        return ln(density.by_s(*self._view, signal, self._sources("p_s"), p_dm)) + ln_scale[:, None]
