"""The bursts of some surveys, laid out so that one compiled program serves any of the same shape.

A burst's λ is a weighted sum of "entries", usually one. Each entry takes one of four routes:

    exact        λ at one redshift: a localised burst, or one candidate host;
    integrated   over redshifts of its own: an unlocalised burst, or a photometric redshift;
    shared       over redshifts that all share, with p(DM|z) from a table, where that is cheaper;
    tabulated    from a table of ln λ in (DM, s), for a large sample seen in one way.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.dispersion import given_z
from frbzdm.errors import InputError
from frbzdm.intensity.density import Density
from frbzdm.intensity.images import Images, Part, parts
from frbzdm.intensity.intensity import Intensity
from frbzdm.intensity.rows import (
    LN_S_MAX,
    Known,
    Rows,
    TableNodes,
    TabulatedRows,
)
from frbzdm.model import Model
from frbzdm.numerics.special import LN_ZERO, ln_summed, usual_size
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.survey import FOUND, MISSED, UNTRIED


class Entries(NamedTuple):
    """Columns [entry]."""

    known: Known
    burst: np.ndarray
    setup: np.ndarray
    dm_ism: np.ndarray  # of the nearest pointing
    weight: np.ndarray
    image: np.ndarray  # objects: its `Part` of an image, or None

    def take(self, rows: np.ndarray) -> "Entries":
        return jax.tree.map(lambda column: column[rows], self)


def entries_of(
    intensity: Intensity, details: tuple[str, ...], stacks: Sequence[Bursts] = ()
) -> tuple[Entries, np.ndarray | None]:
    """The entries of all surveys, or of ``stacks`` of their mocks, and `Rows.counts`."""
    tables = stacks or [survey.bursts for survey in intensity.surveys]
    counts, kinds = intensity.kinds(np.concatenate([bursts.n_bursts for bursts in tables]))
    found, start = [], 0
    for survey, bursts, telescope, setup in zip(
        intensity.surveys, tables, intensity.telescopes, intensity.setup_of, strict=True
    ):
        beam = survey.instrument.beam
        usable = survey.uses_redshift(bursts.dm, bursts.dm_ism)
        burst, z, z_error, weight, image = _choices(bursts, usable, intensity.model)
        sought = usable & bursts.followed_up
        sought[[row for row in bursts.candidates if usable[row]]] = True
        # An image takes the place of f(z), and without a model of follow-up there is none.
        silent = image.astype(bool) | (telescope.follow_up is None)
        has_host = (z > 0) | telescope.hosts_only
        follow_up = np.select([silent, has_host, sought[burst]], [UNTRIED, FOUND, MISSED], UNTRIED)
        unused = np.zeros(len(burst))
        width = np.nan_to_num(bursts.width)[burst] if "p_width" in details else unused
        b = np.nan_to_num(bursts.b)[burst] if "p_beam" in details else unused
        if survey.selection is not None and (width.any() or b.any()):
            raise InputError(
                f"{survey.name} has its own selection, so it has no p_width, p_beam or p_tau."
            )
        if telescope.is_wide and "p_tau" in details and width.any():
            low, high = survey.instrument.band
            raise InputError(
                f"p_tau needs each burst's frequency, but {survey.name}'s band is wider than a "
                f"burst's. If its bursts fill it, set burst_band = {high / low + 0.01:.2f}."
            )
        setup = np.resize(setup, len(bursts))
        tau = np.nan_to_num(bursts.tau_at(intensity.setups.frequency[setup]))[burst]
        between = np.sqrt(np.multiply(beam.b[1:], beam.b[:-1]))
        known = Known.of(
            bursts.dm[burst],
            bursts.dm_ism[burst],
            z=z,
            z_error=z_error,
            follow_up=follow_up,
            ln_s=np.nan_to_num(np.log(bursts.s))[burst],
            is_limit=(bursts.s_is_limit | np.isnan(bursts.s))[burst],
            width=width,
            b=b,
            area=np.array(beam.omega)[np.searchsorted(between, b)],
            kind=kinds[start + burst],
            tau=np.where(width > 0, tau, 0) if "p_tau" in details else unused,
            tau_is_limit=bursts.tau_is_limit[burst],
            halo=intensity.model.halo.marks(bursts, survey.name)[burst],
        )
        pointings = survey.sight_lines()[0]
        nearest = pointings[np.abs(known.dm_ism[:, None] - pointings).argmin(-1)]
        weight = weight * telescope.coverage.listed(known.dm, known.dm_ism)
        found.append(Entries(known, start + burst, setup[burst], nearest, weight, image))
        start += len(bursts)
    return jax.tree.map(lambda *columns: np.concatenate(columns), *found), counts


def _choices(bursts: Bursts, usable: np.ndarray, model: Model) -> tuple[np.ndarray, ...]:
    """Burst, z, z_error, weight and `Part`: for each burst, then for each host with a redshift.

    A candidate weighs its probability over the ``z_prior`` that its analysis assumed, which keeps
    the population from being counted twice. What probability is left goes to an unseen host.
    """
    weight = np.ones(len(bursts))
    hosts: list[tuple] = []
    for row, candidates in bursts.candidates.items():
        if usable[row]:
            weight[row] -= sum(host.probability for host in candidates)
            hosts += [(row, host.z, 0, host.probability / host.z_prior) for host in candidates]
    image: list[Part | None] = [None] * (len(bursts) + len(hosts))
    for row in filter(usable.__getitem__, bursts.images):
        image[row], *others = parts(bursts.images[row], model)
        hosts += [(row, part.z, part.z_error, 1) for part in others]
        image += others
    z, z_error = np.nan_to_num([bursts.z, bursts.z_error]) * usable
    own = np.stack([np.arange(len(bursts)), z, z_error, weight])
    burst, *numbers = np.hstack([own, np.reshape(hosts, (-1, 4)).T])
    return burst.astype(int), *numbers, np.array(image, object)


#: A table of ln λ costs as much as about 130 bursts, and is a little less accurate.
_TABULATED_FROM = 300
#: All its bursts share the error of its integral over z, so that has at least these nodes.
_TABULATED_Z = 72
#: Without Galactic scatter, redshifts are shared only to bound the memory.
_SHARED_FROM = 2000
#: Shared redshifts do not follow a burst's peak. At the least scatter of the usual priors,
#: F = 0.03, that is 0.05 wide at z = 2, and takes this many times the usual nodes.
_FOR_NARROW = 4 / 3
#: Convolutions with more terms than these would take about 250 MB if they were done ahead.
_MOST_EXACT, _MOST_INTEGRATED = 4_000_000, 25_000_000


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Observed:
    """A pytree, whose `Rows` must be completed before it is evaluated.

    Attributes:
        routes: The rows of each route that has any, in the order of the entries.
        ln_weight: [entry], of its candidate host and of the search's coverage.
        sums: [burst, part], which entries add up to each burst; -1 for none.
    """

    routes: list[Rows]
    ln_weight: Any
    sums: Any

    @classmethod
    def of(cls, intensity: Intensity, details: tuple[str, ...]) -> "Observed":
        """All the bursts of its surveys, in order, with these `DETAILS`."""
        return cls._routed(intensity, details, *entries_of(intensity, details))

    @classmethod
    def each(
        cls, intensity: Intensity, details: tuple[str, ...], stacks: Sequence[Bursts], count: int
    ) -> Iterator["Observed"]:
        """As `of`, for ``count`` mocks of its surveys. A stack has one's rows, mock after mock."""
        entries, counts = entries_of(intensity, details, stacks)  # one for each burst
        ends = np.cumsum([len(stack) for stack in stacks])
        for rows in np.hstack([x.reshape(count, -1) for x in np.split(entries.burst, ends[:-1])]):
            own = entries.take(rows)._replace(burst=np.arange(rows.size))
            yield cls._routed(intensity, details, own, counts)

    @classmethod
    def _routed(
        cls, intensity: Intensity, details: tuple[str, ...], entries: Entries, counts: Any
    ) -> "Observed":
        model, res = intensity.model, intensity.res
        known = entries.known
        exact = (known.z > 0) & (known.z_error == 0)
        tabulated = _in_large_groups(intensity, entries)
        sharing = (known.z == 0) & ~tabulated
        sharing &= not model.columns and (model.galaxy.scatters or sharing.sum() > _SHARED_FROM)

        at = np.clip(known.z[exact, None], model.z_min, model.z_max)
        n_shared = round(res.shared_z * (_FOR_NARROW if model.cosmic.may_be_narrow else 1))
        (z, dz), table = intensity.redshifts(intensity.n_z(n_shared)), intensity.table()
        own: dict[str, Any] = {"n_z": intensity.n_z(res.z)}
        shared: dict[str, Any] = {"z": z[None], "dz": dz[None], "table": table}
        routes, order = [], []
        for chosen, how in (
            (exact, {"z": at, "dz": 1.0 * (at == known.z[exact, None])}),
            (~(exact | sharing | tabulated), own),
            (sharing, shared),
        ):
            order.append(np.flatnonzero(chosen))
            if chosen.any():
                some = entries.take(chosen)
                images = Images.of(some.image.tolist())
                how = how | {"counts": counts, "details": details, "images": images}
                how["limits"] = _including(some.known.is_limit)
                rows = intensity.rows(some.known, some.setup, some.dm_ism, **how)
                most = _MOST_EXACT if chosen is exact else _MOST_INTEGRATED
                routes.append(replace(rows, at_once=not rows.table and rows.n_points > most))
        if tabulated.any():
            own = {"n_z": intensity.n_z(max(res.z, _TABULATED_Z))}
            how = {"counts": counts} | (shared if model.galaxy.scatters else own)
            routes.append(_tables(intensity, entries.take(tabulated), table, how))
        own_values = sum(rows.n_points for rows in routes if not rows.table) // res.convolution
        shared_values = table.n_dm * z.size * any(rows.table for rows in routes)
        if model.galaxy.scatters and given_z.table_pays(model, res, own_values + shared_values):
            routes = [replace(rows, convolves=False, at_once=False) for rows in routes]
        entries = entries.take(np.concatenate([*order, np.flatnonzero(tabulated)]))
        weight = entries.weight
        ln_weight = np.log(weight, where=weight > 0, out=np.full(weight.shape, LN_ZERO))
        return cls(routes, ln_weight, _sums(entries.burst))

    def changed(self, change: Any) -> "Observed":
        """With ``change`` applied to the rows of each route."""
        return replace(self, routes=[change(rows) for rows in self.routes])

    def ln_density(self, density: Density, detail: str) -> Array:
        """ln λ of each burst, with all that is known of it up to this one of the `DETAILS`."""
        values = [jnp.zeros(0), *(rows.ln_density(density, detail) for rows in self.routes)]
        entries = jnp.concatenate(values) + self.ln_weight
        return ln_summed(jnp.concatenate([entries, jnp.full(1, LN_ZERO)])[self.sums])


def _including(chosen: np.ndarray) -> np.ndarray | None:
    """The chosen rows, and enough others for a `usual_size`; None if that is none or all."""
    n = usual_size(int(chosen.sum()))
    return np.argsort(~chosen, kind="stable")[:n] if 0 < n < chosen.size else None


def _ways(entries: Entries) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each distinct set-up, pointing and follow-up, as rows; each entry's row; and their sizes."""
    ways = np.stack([entries.setup, entries.dm_ism, entries.known.follow_up], -1)
    ways, way, sizes = np.unique(ways, axis=0, return_inverse=True, return_counts=True)
    return ways, way.ravel(), sizes


def _in_large_groups(intensity: Intensity, entries: Entries) -> np.ndarray:
    """Which entries have only a DM and an s, and were seen in the same way as many others."""
    known = entries.known
    plain = (known.z + known.width + known.b + known.kind == 0) & (known.ln_s < LN_S_MAX)
    # A table cannot follow λ down to zero, as a search that goes blind at some DM would need.
    smooth = np.array([not telescope.goes_blind for telescope in intensity.telescopes])
    plain &= ~entries.image.astype(bool) & smooth[intensity.survey_of[entries.setup]]
    plain &= not intensity.model.columns and intensity.setups.ln_fluence is None
    if intensity.setups.ln_s is not None:  # a table of the bursts above each s knows no cut on it
        plain &= ~known.is_limit
    _, way, sizes = _ways(entries.take(plain))
    plain[plain] = sizes[way] > _TABULATED_FROM
    return plain


def _tables(intensity: Intensity, entries: Entries, nodes: TableNodes, how: dict[str, Any]) -> Rows:
    """A table for each way in which these were seen."""
    ways, way, _ = _ways(entries)
    setup, dm_ism, sign = np.repeat(ways, nodes.n_dm, 0).T
    return intensity.rows(
        Known.of(np.tile(nodes.dm(), len(ways)), dm_ism, is_total=False, follow_up=sign),
        setup.astype(int),
        dm_ism,
        TabulatedRows,
        nodes=nodes,
        bursts=entries.known,
        first_row=nodes.n_dm * way,
        n_true=intensity.n_galactic(entries.known),
        has_limits=bool(entries.known.is_limit.any()),
        **how,
    )


def _sums(burst: np.ndarray) -> np.ndarray:
    """The entries of each burst, from the burst of each entry."""
    order = np.argsort(burst, kind="stable")
    part = np.arange(burst.size) - np.searchsorted(burst[order], burst[order])
    sums = np.full((burst.max(initial=-1) + 1, part.max(initial=0) + 1), -1, dtype=np.int32)
    sums[burst[order], part] = order
    return sums
