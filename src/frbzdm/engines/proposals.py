"""The densities that importance sampling draws from, and their fit to earlier points."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln, softmax

from frbzdm.engines.coordinates import Peak
from frbzdm.engines.diagnostics import effective_size
from frbzdm.engines.warp import Warp

_DEGREES, _HEAVY_DEGREES = 25.0, 3.0  # of freedom, of the fitted components and of their copies
_WIDER = 1.6  # the copies' covariances over the fitted ones
#: The shares of the copies and of the prior. They bound the weights where the fit falls short
#: (Hesterberg 1995), and can find a peak that the optimiser missed.
_HEAVY, _PRIOR = 0.08, 0.02
#: This share of the points is sent this far out along one axis of z, to follow the tails.
_SCOUTS, _FAR = 0.15, 3.5
#: In d dimensions q is fitted to the posterior to the power 1 - √(this / d). That is wider along
#: a ridge however it bends, and for a Gaussian costs a share of the efficiency of half this.
_FLATTER = 0.3

_REGRESSED = 8000  # the latest points, to which the warp is fitted; more only cost time
_PATCHES = 2  # for each axis: components at the points that a unit normal in z serves worst
_PATCH = 0.02  # the share with which each enters the fit
_EM_STEPS = 4  # of expectation and maximisation; more would only fit the points' noise
_MEMORY = 2  # a component's former covariance counts as this many points for each axis


class Mixture(NamedTuple):
    """Multivariate t components.

    Attributes:
        shares: [component], adding up to 1.
        means: [component, axis].
        scales: [component, axis, axis], which would be the covariances of Gaussians.
        degrees: [component], of freedom.
    """

    shares: np.ndarray
    means: np.ndarray
    scales: np.ndarray
    degrees: np.ndarray

    @classmethod
    def even(cls, means: np.ndarray, scales: np.ndarray | None = None) -> Self:
        """Nearly normal components in equal shares, by default of unit width."""
        n, d = means.shape
        scales = np.tile(np.eye(d), (n, 1, 1)) if scales is None else scales
        return cls(np.full(n, 1 / n), means, scales, np.full(n, _DEGREES))

    @classmethod
    def around(cls, peaks: Sequence[Peak]) -> Self:
        """These Gaussians in equal shares, `guarded`."""
        means, scales, _ = map(np.array, zip(*peaks, strict=True))
        return cls.even(means, scales).guarded()

    def plus(self, other: Self, share: float) -> Self:
        """This mixture and another, which has the given share of the whole."""
        shares = np.concatenate([(1 - share) * self.shares, share * other.shares])
        return type(self)(shares, *map(np.concatenate, zip(self[1:], other[1:], strict=True)))

    def guarded(self) -> Self:
        """With a wide, heavy-tailed copy of each component."""
        degrees = np.full_like(self.degrees, _HEAVY_DEGREES)
        return self.plus(self._replace(scales=_WIDER * self.scales, degrees=degrees), _HEAVY)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent points, [point, axis]."""
        which = rng.choice(self.shares.size, count, p=self.shares)
        normal = rng.standard_normal((count, self.means.shape[1]))
        offsets = np.einsum("nij,nj->ni", np.linalg.cholesky(self.scales)[which], normal)
        degrees = self.degrees[which]
        return self.means[which] + offsets * np.sqrt(degrees / rng.chisquare(degrees))[:, None]

    def ln_pdf(self, points: np.ndarray) -> np.ndarray:
        """The natural log of the density at each row."""
        parts = self._ln_parts(points)
        return (top := parts.max(0)) + np.log(np.exp(parts - top).sum(0))

    def moved_to(self, points: np.ndarray, weights: np.ndarray) -> Self:
        """Move the components towards the weighted points, by expectation and maximisation.

        Each takes the mean and covariance of the points that it is responsible for (Cappé et al.
        2008). As a t with that scale it is somewhat wider than they are, as a proposal should be.
        A covariance from few effective points is shrunk towards the component's former one.
        """
        mixture, d = self, points.shape[1]
        for _ in range(_EM_STEPS):
            owned = softmax(mixture._ln_parts(points), 0) * weights + 1e-100
            shares = owned.sum(1)
            owned /= shares[:, None]
            means = owned @ points
            offsets = (points - mean for mean in means)
            scales = np.array([(w * x.T) @ x for w, x in zip(owned, offsets, strict=True)])
            trust = (1 / (1 + _MEMORY * d * (owned**2).sum(1)))[:, None, None]
            scales = trust * scales + (1 - trust) * self.scales
            mixture = self._replace(shares=shares / shares.sum(), means=means, scales=scales)
        return mixture

    def _ln_parts(self, points: np.ndarray) -> np.ndarray:
        """ln of each component's share times its density, [component, point]."""
        nu, d = self.degrees[:, None], points.shape[1]
        inverses = np.linalg.inv(np.linalg.cholesky(self.scales))
        white = ((points - m) @ inverse.T for m, inverse in zip(self.means, inverses, strict=True))
        squares = np.array([np.einsum("ni,ni->n", x, x) for x in white])
        ln_volume = d / 2 * np.log(math.pi * nu) - np.linalg.slogdet(inverses)[1][:, None]
        ln_peaks = (
            np.log(self.shares)[:, None] + gammaln((nu + d) / 2) - gammaln(nu / 2) - ln_volume
        )
        return ln_peaks - (nu + d) / 2 * np.log1p(squares / nu)


class Proposal(NamedTuple):
    """The density q in u: a mixture in the coordinates z of a warp, and a little of the prior."""

    warp: Warp
    mixture: Mixture

    @classmethod
    def around(cls, peaks: Sequence[Peak]) -> Self:
        """Laplace's approximation at each peak, in equal shares."""
        warp = Warp.straight(peaks[0].mean, peaks[0].covariance)
        in_u, whitening = Mixture.around(peaks), warp.whitening
        scales = whitening.T @ in_u.scales @ whitening
        return cls(warp, in_u._replace(means=warp.to_z(in_u.means)[0], scales=scales))

    @classmethod
    def fitted(
        cls, u: np.ndarray, ln_p: np.ndarray, ln_source: np.ndarray, rng: np.random.Generator
    ) -> Self:
        """The proposal for the posterior ``ln_p``, from points of the density ``ln_source``.

        The warp takes care of bends and skews. Patches in z then cover what it leaves, such as
        the tip of a ridge, a wall or another mode.
        """
        d = u.shape[1]
        ln_weights = (1 - math.sqrt(_FLATTER / d)) * ln_p - ln_source
        weights = _clipped(ln_weights, max(10 * d, len(u) / 50))
        warp = Warp.whitened(u, weights).fitted(u[-_REGRESSED:], ln_p[-_REGRESSED:])

        matter = weights > 1e-3 / weights.size
        (z, ln_jacobian), weights = warp.to_z(u[matter]), weights[matter] / weights[matter].sum()
        ln_wanted = np.log(weights) + ln_p[matter] - ln_jacobian
        mixture = Mixture.even(np.zeros((1, d)))
        ln_q = mixture.ln_pdf(z)
        for _ in range(_PATCHES * d):  # each at a point drawn by its part in the weights' variance
            patch = Mixture.even(rng.choice(z, 1, p=softmax(ln_wanted - ln_q)))
            mixture = mixture.plus(patch, _PATCH)
            ln_q = np.logaddexp(math.log1p(-_PATCH) + ln_q, math.log(_PATCH) + patch.ln_pdf(z))
        ends = np.vstack([np.eye(d), -np.eye(d)])
        scouts = Mixture.even(_FAR * ends, np.eye(d) + ends[:, :, None] * ends[:, None])
        return cls(warp, mixture.moved_to(z, weights).guarded().plus(scouts, _SCOUTS))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent points, [point, axis]."""
        u = self.warp.to_u(self.mixture.draw(count, rng))
        return np.where(rng.random((count, 1)) < _PRIOR, rng.standard_normal(u.shape), u)

    def ln_pdf(self, u: np.ndarray) -> np.ndarray:
        """ln q at each row of ``u``."""
        z, ln_jacobian = self.warp.to_z(u)
        ln_prior = math.log(_PRIOR) - (u**2 + math.log(2 * math.pi)).sum(1) / 2
        return np.logaddexp(math.log1p(-_PRIOR) + self.mixture.ln_pdf(z) + ln_jacobian, ln_prior)


def _clipped(ln_weights: np.ndarray, least: float) -> np.ndarray:
    """The weights, the largest cut down until ``least`` are effective (Koblents & Míguez 2015)."""
    possible = np.sort(ln_weights[ln_weights > -np.inf])
    for cap in possible[-np.unique(np.geomspace(1, possible.size, 40).astype(int))]:
        if effective_size(capped := np.minimum(ln_weights, cap)) >= least:
            break
    return softmax(capped)
