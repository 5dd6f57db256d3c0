"""A change of coordinates that straightens a posterior's bent ridges.

The point u is whitened to y, with the loosest axes first. Each axis is then shifted and scaled by
functions of those before it (Papamakarios et al. 2017), and given a skew and a weight of its tails
(Jones & Pewsey 2009):

    r_i = (y_i - shift_i) / scale_i,    z_i = sinh(tail_i asinh r_i + skew_i).

Whatever its coefficients, the map has an inverse and a known Jacobian. They are chosen so that z
is nearly a unit normal, by regression on the values of ln p. That needs far fewer points than
matching their moments does, and the points may have come from anywhere.
"""

from typing import NamedTuple, Self

import numpy as np

#: The regression is on p to this power. A point 5 below the typical ln p then has 1/e of the usual
#: say, so that thin tails shape the fit while hopeless points do not.
_POWER = 0.2
_STIFFNESS = 3.0  # the precision of a normal prior on each coefficient, which steadies sparse fits
_STEPS = 6  # of Gauss and Newton; a proposal gains little from more
_LOST = -200.0  # the ln of the fit's density below which a point is too far out to pull on it
_MOST = 20.0  # of any exponent, so that nothing overflows far outside the posterior


class Warp(NamedTuple):
    """The map from u to z. Points are the rows of arrays.

    Attributes:
        centre: [axis], the u at which y is zero.
        whitening: [axis of u, axis of y].
        table: [kind, axis, feature]: the coefficients of `_features` in the four kinds of number,
            which are the shift, ln scale, skew and ln tail.
    """

    centre: np.ndarray
    whitening: np.ndarray
    table: np.ndarray

    @classmethod
    def straight(cls, centre: np.ndarray, covariance: np.ndarray) -> Self:
        """The linear map that makes a unit normal of this one."""
        left, order = covariance.copy(), []
        for _ in centre:  # each in turn is the widest, given those before it
            order.append(k := int(np.diag(left).argmax()))
            left -= np.outer(left[k], left[k]) / left[k, k]
            left[k, k] = -np.inf
        whitening = np.empty_like(covariance)
        whitening[order] = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(order, order)])).T
        return cls(centre, whitening, np.zeros(_allowed(centre.size).shape))

    @classmethod
    def whitened(cls, u: np.ndarray, weights: np.ndarray) -> Self:
        """The `straight` map for some points, whose weights add up to 1."""
        return cls.straight(weights @ u, np.atleast_2d(np.cov(u.T, aweights=weights, ddof=0)))

    def to_z(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z, and ln |dz/du|."""
        return self._forward(u)[:2]

    def to_u(self, z: np.ndarray) -> np.ndarray:
        """The inverse of `to_z`, found one axis at a time."""
        y = np.zeros_like(z)
        for i in range(z.shape[1]):
            shift, ln_scale, skew, ln_tail = self.table[:, i] @ _features(y).T
            r = np.sinh((np.arcsinh(z[:, i]) - skew) / np.exp(ln_tail))
            y[:, i] = shift + r * np.exp(ln_scale.clip(-_MOST, _MOST))
        return self.centre + y @ np.linalg.inv(self.whitening)

    def fitted(self, u: np.ndarray, ln_p: np.ndarray) -> "Warp":
        """The map under which a unit normal in z, times a constant, best matches ``ln_p`` at ``u``.

        With P and Q the posterior and that density to the power β = `_POWER`, it minimises
        Σ (Q - P ln Q) / β². This is least squares in the logs where they are close. Where they are
        not, it stays finite at an impossible point, and never ignores a point that Q misses.
        """
        kinds, axes, columns = places = np.nonzero(_allowed(u.shape[1]))
        wanted = np.exp(_POWER * (ln_p - ln_p.max() + u.shape[1] / 2))  # about 1 at a typical point
        stiffness = np.append(np.full(kinds.size, _STIFFNESS), 0)  # the last is the constant's

        def warp(numbers: np.ndarray) -> Warp:
            table = np.zeros_like(self.table)
            table[places] = numbers[:-1]
            return self._replace(table=table)

        def ln_q(numbers: np.ndarray) -> np.ndarray:
            z, ln_jacobian = warp(numbers).to_z(u)
            return np.fmax(ln_jacobian - (z**2).sum(1) / 2 + numbers[-1], _LOST)

        def loss(numbers: np.ndarray) -> float:
            ln_got = np.minimum(_POWER * ln_q(numbers), _MOST)
            return (np.exp(ln_got) - wanted * ln_got).sum() / _POWER**2 + stiffness @ numbers**2 / 2

        numbers = np.append(self.table[places], 0)
        numbers[-1] = np.log(wanted.sum() / np.exp(_POWER * ln_q(numbers)).sum()) / _POWER
        for _ in range(_STEPS):
            near = (now := ln_q(numbers)) > _LOST
            got, (*_, features, slopes) = (
                np.exp(_POWER * now[near]),
                warp(numbers)._forward(u[near]),
            )
            rows = np.vstack([slopes[kinds, :, axes] * features.T[columns], np.ones(got.size)])
            gradient = rows @ (got - wanted[near]) / _POWER + stiffness * numbers
            rows *= np.sqrt((got + wanted[near]) / 2)
            step = np.linalg.solve(rows @ rows.T + np.diag(stiffness), gradient)
            tries, before = (numbers - step / 2**n for n in range(20)), loss(numbers)
            numbers = next((tried for tried in tries if loss(tried) < before), numbers)
        return warp(numbers)

    def _forward(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """z, ln |dz/du|, the features, and the slopes of ln |dz/du| - z²/2 in the four kinds."""
        features = _features(y := (u - self.centre) @ self.whitening)
        shift, ln_scale, skew, ln_tail = features @ self.table.swapaxes(1, 2)
        scale, tail = np.exp(ln_scale.clip(-_MOST, _MOST)), np.exp(ln_tail.clip(-_MOST, _MOST))
        r = (y - shift) / scale
        angle, length = tail * np.arcsinh(r), np.hypot(1, r)
        z = np.sinh((angle + skew).clip(-_MOST, _MOST))
        cosh = np.hypot(1, z)
        ln_jacobian = np.log(cosh * tail / (length * scale)).sum(1)
        by_skew = -(z**3) / cosh
        by_r = (by_skew * tail - r / length) / length
        slopes = np.array([-by_r / scale, -by_r * r - 1, by_skew, by_skew * angle + 1])
        return z, ln_jacobian + np.linalg.slogdet(self.whitening)[1], features, slopes


def _features(y: np.ndarray) -> np.ndarray:
    """[point, feature]: 1; three slow functions of each axis; y itself; and products of pairs.

    The tanh follows a parameter whose effect levels off. The asinh is y near the centre, and grows
    too slowly further out to bend the map wildly where there were no points.
    """
    level, slow = np.tanh(y / 1.5), 2 * np.arcsinh(y / 2)
    later, earlier = np.tril_indices(y.shape[1])
    pairs = slow[:, later] * slow[:, earlier]
    return np.hstack([np.ones((len(y), 1)), slow, 4 * level, 3 * level**2 - 1, 2 * y, pairs])


def _allowed(d: int) -> np.ndarray:
    """The places in a `Warp`'s table that are not zero.

    An axis reads only those before it. Its shift reads all their features, its scale only the slow
    functions, and its skew and tail are constants.
    """
    last_read = np.concatenate([[-1], np.tile(np.arange(d), 4), np.tril_indices(d)[0]])
    counts = np.array([last_read.size, 1 + 3 * d, 1, 1])
    return (last_read < np.arange(d)[:, None]) & (np.arange(last_read.size) < counts[:, None, None])
