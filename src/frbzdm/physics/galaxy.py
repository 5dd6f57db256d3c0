"""The Milky Way's share of a burst's DM: its interstellar medium (ISM) and its halo.

A `Galaxy` says how the truth scatters about the estimate of their sum. A `Halo` says how the halo's
estimate differs from one burst to another. Other galaxies' halos are in `halo_gas`.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.errors import InputError, warn
from frbzdm.galactic import to_galactic
from frbzdm.numerics.quadrature import gauss, gauss_in_root
from frbzdm.numerics.special import LN_ZERO, ln, normal_cdf
from frbzdm.numerics.stages import Overridden
from frbzdm.parameters import declared
from frbzdm.physics.component import Component, Params
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.sightlines import Sightlines

#: Every population has this, whatever its `Galaxy`.
PARAMETERS = declared("dm_halo")

_DEVIATIONS = 4.5  # a normal has 7e-6 of its area beyond this

#: The mark of no direction in particular, such as that of a telescope that has no bursts yet.
#: Its halo DM is ``dm_halo``. It is never given to a burst.
ANYWHERE = -1.0

#: c_ij of Yamasaki & Totani's fitting formula, in pc cm^-3: row i for |l|^i, column j for |b|^j.
_COEFFICIENTS = (
    (250.12, -871.06, 1877.5, -2553.0, 2181.3, -1127.5, 321.72, -38.905),
    (-154.82, 783.43, -1593.9, 1727.6, -1046.5, 332.09, -42.815, 0),
    (-116.72, -76.815, 428.49, -419.00, 174.60, -27.610, 0, 0),
    (216.67, -193.30, 12.234, 32.145, -8.3602, 0, 0, 0),
    (-129.95, 103.80, -22.800, 0.44171, 0, 0, 0, 0),
    (39.652, -21.398, 2.7694, 0, 0, 0, 0, 0),
    (-6.1926, 1.6162, 0, 0, 0, 0, 0, 0),
    (0.39346, 0, 0, 0, 0, 0, 0, 0),
)
#: The mean that they quote, in pc cm^-3. It is the formula's mean over an even grid in l and b;
#: weighted by solid angle, the mean is 47.6.
_QUOTED_MEAN = 43.0


class Galaxy(Component):
    """The Galactic DM towards a burst, in pc cm^-3, given an electron model's DM_ISM there.

    As it stands it is exact: DM_EG = DM - DM_ISM - ``dm_halo`` (James et al. 2022, section 2).
    A subclass may change the `estimate`. To let the truth scatter about that, it writes both
    `ln_density` and `deviation`. If the population's `Halo` varies, ``p["dm_halo"]`` holds the
    halo's DM in each direction, as an array that broadcasts with ``dm_ism``.
    """

    def estimate(self, dm_ism: Any, p: Params) -> Array:
        """The best estimate of the Galactic DM, DM_ISM + ``dm_halo``, in pc cm^-3.

        Args:
            dm_ism: The electron model's DM of the disc in each direction, without the halo.
            p: The parameters' values, by name.
        """
        return dm_ism + p["dm_halo"]

    def ln_density(self, dm_galactic: Array, dm_ism: Array, p: Params) -> Array:
        """ln of the normalised density of the true Galactic DM, per pc cm^-3, above zero."""
        raise NotImplementedError

    def deviation(self, dm_ism: Any, p: Params) -> Array:
        """A scale such that the density is negligible beyond 4.5 times it from the estimate."""
        raise NotImplementedError

    @property
    def scatters(self) -> bool:
        """Whether the true Galactic DM differs from the estimate."""
        return type(self).ln_density is not Galaxy.ln_density

    def extragalactic(self, dm: Array, dm_ism: Array, p: Params, n: int) -> tuple[Array, Array]:
        """The DM_EG that each burst may have, and ln of their weights, along a new last axis.

        With scatter there are ``n`` values. They crowd towards zero, where p(DM|z) changes fastest,
        and follow the density's tail for a burst whose DM is below the estimate.
        """
        expected = dm - self.estimate(dm_ism, p)
        if not self.scatters:
            return expected[..., None], jnp.zeros_like(expected[..., None])
        span = jnp.hypot(jnp.minimum(expected, 0), _DEVIATIONS * self.deviation(dm_ism, p))
        low, high = jnp.maximum(expected - span, 1e-3), jnp.minimum(expected + span, dm)
        dm_eg, weight = gauss_in_root(low, high, n, 2)
        ln_density = self.ln_density(dm[..., None] - dm_eg, *_along_nodes(dm_ism, p))
        return dm_eg, ln(weight) + jnp.maximum(ln_density, LN_ZERO)

    def true_values(self, dm_ism: Array, p: Params, n: int) -> tuple[Array, Array]:
        """The Galactic DMs that a direction may have, and their chances, along a new last axis.

        With scatter they are ``n`` Gauss nodes within 4.5 deviations of the estimate, and above
        zero. A rate needs these, as it knows no burst's total DM; a burst needs `extragalactic`.
        """
        estimate = self.estimate(dm_ism, p)
        if not self.scatters:
            return estimate[..., None], jnp.ones_like(estimate[..., None])
        span = _DEVIATIONS * self.deviation(dm_ism, p)
        values, weight = gauss(jnp.maximum(estimate - span, 0), estimate + span, n)
        return values, weight * jnp.exp(self.ln_density(values, *_along_nodes(dm_ism, p)))

    def _probe(self, p: Params) -> tuple[Array, Array]:
        return self.true_values(jnp.array([10.0, 35.0, 100.0, 500.0]), p, 48)

    def _check(self, values: tuple[np.ndarray, np.ndarray]) -> None:
        if not (np.abs((area := values[1].sum(-1)) - 1) < 0.005).all():
            raise InputError(
                f"{type(self).__name__}.ln_density must have unit area above zero and within "
                f"{_DEVIATIONS} deviations of the estimate, but has from {area.min():.3g} to "
                f"{area.max():.3g}."
            )


class ScatteredGalaxy(Galaxy):
    """The true ISM and halo DMs are normal about their estimates, and cut at zero.

    Their deviations are ``ism_scatter`` × DM_ISM and ``halo_scatter``, as in zdm. The density of
    their sum is that of the two uncut normals, times the chance that both parts are positive given
    that sum, over the chance that both are positive at all.
    """

    parameters = declared("ism_scatter", "halo_scatter")

    def deviation(self, dm_ism: Any, p: Params) -> Array:
        return jnp.hypot(p["ism_scatter"] * jnp.maximum(dm_ism, 1e-3), p["halo_scatter"])

    def ln_density(self, dm_galactic: Array, dm_ism: Array, p: Params) -> Array:
        ism, halo, sigma = jnp.maximum(dm_ism, 1e-3), p["dm_halo"], self.deviation(dm_ism, p)
        ism_sigma, halo_sigma = p["ism_scatter"] * ism, p["halo_scatter"]
        pull = (dm_galactic - ism - halo) / sigma
        ism_mean, spread = ism + pull * ism_sigma**2 / sigma, ism_sigma * halo_sigma / sigma
        positive = normal_cdf((dm_galactic - ism_mean) / spread) - normal_cdf(-ism_mean / spread)
        kept = normal_cdf(ism / ism_sigma) * normal_cdf(halo / halo_sigma)
        return ln(positive / (kept * sigma * np.sqrt(2 * np.pi))) - pull**2 / 2


def _along_nodes(dm_ism: Array, p: Params) -> tuple[Array, Params]:
    """The directions with a new last axis, which their halo DMs need too."""
    if isinstance(p, Overridden) and jnp.ndim(p["dm_halo"]):
        p = Overridden(p, dm_halo=p["dm_halo"][..., None])
    return dm_ism[..., None], p


class Halo(Component):
    """The halo's DM towards a burst is ``dm_halo`` times a `pattern` on the sky.

    As it stands it is the same everywhere. With a subclass that writes `pattern`, every burst
    needs a position.
    """

    _lacking = (
        "has no position, which this halo needs. Give its ra and dec, or its gl and gb if those "
        "agree with ra and dec in the other rows"
    )

    def pattern(self, gl: np.ndarray, gb: np.ndarray) -> Any:
        """The halo's DM over ``dm_halo``. It is computed once, so it may use NumPy.

        Args:
            gl: Galactic longitude, from 0 to 360 degrees.
            gb: Galactic latitude, in degrees.
        """
        return np.ones_like(gl)

    @property
    def varies(self) -> bool:
        """Whether one burst's halo DM may differ from another's."""
        return type(self) is not Halo

    def marks(self, table: Bursts | Sightlines, owner: str = "") -> np.ndarray:
        """Each burst's "mark": all that `towards` needs of it, as one number. Here, its `pattern`.

        A burst that has none is refused, in a message that starts with the table's ``owner``.
        """
        if not self.varies:
            return np.ones(len(table))
        marks = self._marks(table)
        if (rows := np.flatnonzero(np.isnan(marks))).size:
            more = f" The same holds for {rows.size - 1} more." if rows.size > 1 else ""
            where = f"{owner}: {table.label(rows[0])}" if owner else f"The {table.label(rows[0])}"
            raise InputError(f"{where} {self._lacking}; or use halo = 'uniform'.{more}")
        return marks

    def check(self, table: Bursts | Sightlines, owner: str = "") -> None:
        """Refuse a burst that has no mark, and warn of a column ``dm_halo`` that goes unread."""
        self.marks(table, owner)
        if np.isfinite(table.dm_halo).any() and not isinstance(self, GivenHalo):
            warn(f"{owner or 'The table'} has a column dm_halo, which only halo = 'given' reads.")

    def refuse_without_direction(self, what: str) -> None:
        """Raise if the halo varies, on behalf of something that knows only a DM and a DM_ISM."""
        if self.varies:
            raise InputError(
                f"{what} takes no position, so it needs halo = 'uniform'. Set dm_halo to the "
                "burst's own halo DM."
            )

    def mean_mark(self, bursts: Bursts) -> float:
        """The mark of a survey's pointings: the mean of those that its bursts have."""
        marks = self._marks(bursts) if self.varies else np.zeros(0)
        return float(np.nanmean(marks)) if np.isfinite(marks).any() else ANYWHERE

    def dms(self, table: Bursts | Sightlines, p: Params) -> np.ndarray:
        """Each burst's halo DM, in pc cm^-3."""
        return np.asarray(self._dm(self.marks(table), p))

    def towards(self, mark: Any, p: Params) -> Params:
        """The parameters as a `Galaxy` must see them: with ``dm_halo`` that of each mark."""
        if not self.varies:
            return p
        dm_halo = jnp.where(mark == ANYWHERE, p["dm_halo"], self._dm(mark, p))
        return Overridden(p, dm_halo=dm_halo)

    def _marks(self, table: Bursts | Sightlines) -> np.ndarray:
        ra, dec = table.positions()
        marks, known = np.full(len(table), np.nan), np.isfinite(ra + dec)
        if known.any():
            marks[known] = self.pattern(*to_galactic(ra[known] % 360, dec[known]))
            self._check(marks[known])
        return marks

    def _dm(self, mark: Any, p: Params) -> Array:
        return mark * p["dm_halo"]

    def _probe(self, p: Params) -> Array:
        gl, gb = np.meshgrid(np.linspace(5, 355, 15), np.linspace(-85, 85, 12))
        return jnp.asarray(self.pattern(gl.ravel(), gb.ravel()))

    def _check(self, values: np.ndarray) -> None:
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(f"{type(self).__name__}.pattern must be finite, and not negative.")


class YamasakiTotani(Halo):
    """A sphere of hot gas with a thick disc of it (Yamasaki & Totani 2020, ApJ 888, 105).

    DM = (``dm_halo`` / 43) Σ c_ij |l|^i |b|^j over i + j ≤ 7, with l from -π to π and b in
    radians. So ``dm_halo`` = 43 gives the published model. zdm scales it in the same way.
    """

    def pattern(self, gl: np.ndarray, gb: np.ndarray) -> Any:
        from_centre, from_plane = np.radians(np.abs([(gl + 180) % 360 - 180, gb]))
        dm = np.polynomial.polynomial.polyval2d(from_centre, from_plane, _COEFFICIENTS)
        return dm / _QUOTED_MEAN


class GivenHalo(Halo):
    """Each burst's halo DM is the value in its column ``dm_halo``, which is also its mark."""

    _lacking = "has no dm_halo of its own, which halo = 'given' needs. Add it to a table as dm_halo"

    def _marks(self, table: Bursts | Sightlines) -> np.ndarray:
        return np.array(table.dm_halo)

    def _dm(self, mark: Any, p: Params) -> Array:
        return mark
