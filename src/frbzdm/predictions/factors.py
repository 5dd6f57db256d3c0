"""p(z) from tables of its three factors, in NumPy alone. `tabulating` has the core make them.

A search decides by a burst's fluence F and its DM, and knows nothing of redshift. So for one
parameter set, the density of detections is

    λ(z) = Σ_g p(DM_G | DM_ISM) p(DM - DM_G | z)  ×  Σ_F w(F) N(F, z)

N is the number of bursts at each fluence and redshift. Like p(DM|z), it serves every telescope. The
weights w hold all that is known of the burst's brightness, and Ω is the solid angle in which the
search has each threshold, at that DM:

    its s                  w = Ω(F/s)
    at most a limit on s   the same, summed over the thresholds below
    a fluence as well      either of those, times a log-normal about that fluence
    a fluence alone        the log-normal, or for a lower limit its sum up to F

Tables are read by cubic interpolation, and the sets' normalised λ are averaged as in `p_z`.

Every answer is checked. The tables are read again from every second node in z and in each DM, which
makes the error 16 times as large where λ is smooth, and at least twice as large at a kink. A burst
whose quantiles that moves by more than `TOLERANCE` is left to the full computation. The fluences
are about as close as the core's own, and need no check.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from frbzdm.caches import Arrays
from frbzdm.predictions.curves import Grid, Masses, cubic, cumulative, ratio, spread, total

#: ln F/(Jy ms) of each node, at the frequency to which energies refer.
LN_F, STEP = np.linspace(-10, 20, 241, retstep=True)
#: The DM_ISM at which the Galactic DM is tabulated, and its deviations from the estimate.
DM_ISM, PULLS = Grid(0, 4096, 129), np.linspace(-9, 9, 721)

TOLERANCE = 0.005  # half of what is promised, as the full computation has errors too
_FEW = 16  # sets, which are checked first
_TAILS = 0.02  # the shares of p(z), at each end, whose quantiles are not checked
_FAINT = 1e-12  # per pc cm^-3; below this, the tables' single precision no longer follows λ
_NEGLIGIBLE = 1e-9  # of a burst's greatest weight; products of less would be subnormal, and slow
_BRIGHTEST = 10.0  # ln F from which weights may start, as they go on for e^10 beyond that
_OVERLAP = 1e-4  # of a fluence with the thresholds; with less, only its error's far tail is seen
_SPARE = 5  # nodes, which a cubic through every second one may reach
_CHUNK = 48  # bursts, whose λ then fits in the processor's cache
_GAUSS = np.polynomial.legendre.leggauss(24)


class Axes(NamedTuple):
    """The nodes of the tables. Each number is odd, so that every second node spans them too."""

    z: Grid
    dm_eg: Grid
    dm: Grid  # total

    @classmethod
    def of(cls, z_min: float, z_max: float, dm_max: float) -> "Axes":
        return cls(Grid(z_min, z_max, 161), Grid(0.25, dm_max, 161), Grid(5, dm_max + 500, 33))


class Measured(NamedTuple):
    """What is known of some bursts, as columns. NaN stands for what is not."""

    dm: np.ndarray
    dm_ism: np.ndarray
    ln_s: np.ndarray
    ln_fluence: np.ndarray
    is_limit: np.ndarray  # of s; or with no search, of the fluence
    frequency: np.ndarray  # MHz

    def take(self, rows: np.ndarray) -> "Measured":
        return Measured(*(column[rows] for column in self))


class Tables(NamedTuple):
    """The factors of λ. An axis of sets has the length 1 if they all agree.

    Attributes:
        sky: From `tabulating.sky`.
        omega: Ω as [set, DM, F], from `tabulating.search`; None if there is no telescope.
        error: That of a measured ln F.
    """

    axes: Axes
    sky: Arrays
    omega: np.ndarray | None = None
    error: float = 0.0

    def read(self, bursts: Measured, n: int, tolerance: float = TOLERANCE) -> Masses:
        """Each burst's p(z), on ``n`` nodes out to where it ends; NaN if it fails the check.

        The energies are NaN too, unless there is no telescope. Nothing else asks for them.
        """
        found = self._checked(bursts, n, tolerance, _FEW)
        if (doubtful := np.isnan(found.mass[:, 0])).any():  # the sets' own kinks may average out
            found.put(doubtful, self._checked(bursts.take(doubtful), n, tolerance, None))
        return found

    def dm_eg(self, dm: np.ndarray, dm_ism: np.ndarray) -> np.ndarray:
        """The estimate of the extragalactic DM."""
        return dm - np.interp(dm_ism, DM_ISM.nodes, self.sky["estimate"])

    def _checked(self, bursts: Measured, n: int, tolerance: float, sets: int | None) -> Masses:
        """The same, with only the first ``sets`` in the check."""
        galactic, z = self._galactic(bursts), self.axes.z
        fine, coarse = (_summing(self.axes.dm_eg, *galactic, step) for step in (1, 2))
        mean, few, rough = np.zeros((3, len(bursts.dm), z.n), np.float32)
        energy = np.full((2, *mean.shape), np.nan, np.float32)
        order = np.argsort(bursts.dm - bursts.dm_ism)  # neighbours read the same rows
        for rows in np.array_split(order, -(-len(order) // _CHUNK)):
            some, near = bursts.take(rows), self._reach(galactic[0][rows].max())
            each, share = self._densities(some, fine[rows], near, 1)
            mean[rows, near], few[rows, near] = _mean(each, share), _mean(each[:sets], share[:sets])
            rough[rows, near] = _mean(*self._densities(some, coarse[rows], near, 2, sets))
            if self.omega is None:
                energy[:, rows, near] = self._energies(some, near, each, share)

        beyond = mean[:, ::-1].cumsum(-1, float)
        last = np.clip((beyond > 1e-7 * beyond[:, -1:]).sum(-1, keepdims=True), 3, z.n - 1)
        grid, wanted = Grid(z.low, z.at(last)[:, 0], n), np.linspace(0, 1, n) * last
        usual, sparse = (cubic(wanted, z.n, step) for step in (1, 2))
        few, rough = _masses(few, *usual), _masses(rough, *sparse)
        below, per_ln_z = cumulative(few), few * grid.nodes / grid.steps
        is_close = np.abs(cumulative(rough) - below) <= tolerance * np.maximum(per_ln_z, 1e-300)
        is_sound = (is_close | (np.abs(below - 0.5) > 0.5 - _TAILS)).all(-1) & (last[:, 0] >= 8)
        mass = np.where(is_sound[:, None], _masses(mean, *usual), np.nan)
        ln_energy = np.stack([_moved(values, *usual) for values in energy])
        return Masses(grid, mass, np.zeros((1, len(mass))), ln_energy)

    def _galactic(self, bursts: Measured) -> tuple[np.ndarray, np.ndarray]:
        """The true DM_EG that each burst may have [burst, node], and their chances.

        The nodes are those of `Galaxy.extragalactic`. A burst outside the tables has no chance.
        """
        dm, dm_ism, sky = bursts.dm, bursts.dm_ism, self.sky
        expected = self.dm_eg(dm, dm_ism)
        dm_eg, chances = expected[:, None], np.ones((len(dm), 1))
        if "deviation" in sky:
            deviation = np.sqrt(np.interp(dm_ism**2, DM_ISM.nodes**2, sky["deviation"] ** 2))
            span = np.hypot(np.minimum(expected, 0), 4.5 * deviation)
            low, high = np.sqrt(
                [np.maximum(expected - span, 1e-3), np.minimum(expected + span, dm)]
            )
            roots = low[:, None] + (high - low)[:, None] * (_GAUSS[0] + 1) / 2
            dm_eg, pulls = roots**2, (expected[:, None] - roots**2) / deviation[:, None]
            line = np.minimum(np.rint(DM_ISM.position(dm_ism)), DM_ISM.n - 1).astype(int)
            cell = np.minimum(np.searchsorted(PULLS, pulls), len(PULLS) - 1)
            chances = (
                roots * _GAUSS[1] * np.exp(-(pulls**2) / 2) * sky["shape"][line[:, None], cell]
            )
            chances *= pulls[:, :1] > PULLS[0]
        inside = (dm_ism <= DM_ISM.high) & (dm >= self.axes.dm.low) & (dm <= self.axes.dm.high)
        inside &= dm_eg[:, -1] <= self.axes.dm_eg.high
        chances *= inside[:, None] & (dm_eg >= self.axes.dm_eg.low)
        return dm_eg, np.nan_to_num(ratio(chances, chances.sum(-1, keepdims=True)))

    def _reach(self, dm_eg: float) -> slice:
        """The redshifts from which no more than this DM can come."""
        grid = self.axes.dm_eg
        row = min(int(grid.position(dm_eg)[0]) + _SPARE, grid.n - 1)
        return slice(np.flatnonzero(self.sky["p_dm"][:, row].any(0)).max(initial=0) + _SPARE)

    def _densities(
        self, bursts: Measured, by_dm: np.ndarray, near: slice, step: int, sets: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """λ dz as [set, burst, z], and one over its integral; NaN where that is too faint."""
        each = _product(self._weights(bursts, step, sets), self.sky["bursts"][:sets, :, near])
        trapezium = np.r_[0.5, np.ones(self.axes.z.n - 2), 0.5].astype(np.float32)[near]
        every = each @ trapezium
        each *= _product(by_dm, self.sky["p_dm"][:sets, :, near])
        area = each @ trapezium
        return each, 1 / np.where(area > _FAINT * every, area, np.nan)

    def _weights(self, bursts: Measured, step: int, sets: int | None) -> np.ndarray:
        """w as [set, burst, F], of which each burst's greatest is 1; or 0 if it is out of range."""
        if self.omega is None:
            weights = _summed(self._log_normal(bursts, sets), bursts.is_limit)
        else:
            omega = _product(_summing(self.axes.dm, bursts.dm[:, None], 1, step), self.omega[:sets])
            weights = _raised(omega, np.nan_to_num(bursts.ln_s) / STEP)
            weights = _summed(weights, bursts.is_limit | np.isnan(bursts.ln_s))
            if np.isfinite(bursts.ln_fluence).any():
                least = _OVERLAP * weights.max(-1, keepdims=True)
                weights = weights * np.nan_to_num(self._log_normal(bursts, sets), nan=1)
                weights *= weights.max(-1, keepdims=True) > least
        weights /= np.maximum(weights.max(-1, keepdims=True), 1e-30)
        counts = np.abs(weights) > _NEGLIGIBLE
        first = LN_F[counts.argmax(-1)][..., None]
        return weights * (counts & (first > LN_F[0]) & (first <= _BRIGHTEST))

    def _log_normal(self, bursts: Measured, sets: int | None) -> np.ndarray:
        """The chance of each measured fluence as [set, burst, F], with a peak of about 1.

        One that the nodes would not resolve is made a step wide. A term in the second derivative
        then takes that width out again, to fourth order.
        """
        centre = bursts.ln_fluence + ln_tilt(self.sky, bursts.frequency)[:sets]
        width = max(self.error, STEP)
        square = ((LN_F - centre[..., None]) / width) ** 2
        return np.exp(-square / 2) * (1 + (1 - square) * (1 - (self.error / width) ** 2) / 2)

    def _energies(
        self, bursts: Measured, near: slice, each: np.ndarray, share: np.ndarray
    ) -> list[np.ndarray]:
        """The mean and the deviation of ln erg per Jy ms [burst, z], with each set weighed by λ."""
        ln_energy = (
            self.sky["ln_energy"][:, None, near] + ln_tilt(self.sky, bursts.frequency)[..., None]
        )
        if len(ln_energy) == 1:
            return [ln_energy[0], 0 * ln_energy[0]]
        each, offset = np.maximum(each, 0), (ln_energy - ln_energy.mean(0)).astype(np.float32)
        whole, first, second = (_mean(each * offset**power, share) for power in range(3))
        first, second = np.array([first, second]) / np.maximum(whole, 1e-30)
        return [ln_energy.mean(0) + first, np.sqrt(np.maximum(second - first**2, 0))]


def ln_tilt(table: Arrays, frequency: np.ndarray) -> np.ndarray:
    """ln of the energy that a fluence implies at each frequency, over that at the table's own."""
    return table["tilt"][:, None] * np.log(frequency / table["frequency"])


def _summing(grid: Grid, values: np.ndarray, chances: np.ndarray | float, step: int) -> np.ndarray:
    """The weights [burst, node] that read a table at some values [burst, point], and add those."""
    weights = spread(grid.position(values), chances, grid.n, step)
    return weights * (np.abs(weights) > _NEGLIGIBLE)


def _product(weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Weights [..., burst, node] times a table [set, node, ...], skipping the nodes with none."""
    used = np.flatnonzero(weights.reshape(-1, weights.shape[-1]).any(0))
    nodes = slice(used[0], used[-1] + 1) if used.size else slice(1)
    return weights[..., nodes].astype(np.float32) @ table[:, nodes]


def _raised(weights: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Weights [set, burst, F], moved up by each burst's steps, which need not be whole."""
    sets, bursts, n = weights.shape
    padded = np.zeros((sets, bursts, 2 * n + 2), np.float32)
    padded[..., n : 2 * n] = weights
    start, share = cubic(n - steps, n + 3)
    moved = sliding_window_view(padded, n, -1)[:, np.arange(bursts)[:, None], start]
    return (share[:, None].astype(np.float32) @ moved)[:, :, 0]


def _summed(weights: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """With the weights of the chosen bursts summed up to each F, by Euler and Maclaurin's rule."""
    if (some := weights[:, chosen]).size:
        weights[:, chosen] = some.cumsum(-1) - some / 2 - np.gradient(some, axis=-1) / 12
    return weights


def _mean(each: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The sum over the sets of values [set, burst, z], times their shares [set, burst]."""
    return (share.T[:, None] @ each.swapaxes(0, 1))[:, 0]


def _moved(values: np.ndarray, index: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Values [burst, z] at each burst's own nodes, which `cubic` has placed."""
    start = values.shape[1] * np.arange(len(values))[:, None, None]
    return np.einsum("bzk,bzk->bz", values.ravel()[start + index], weight)


def _masses(values: np.ndarray, index: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The same for p(z), normalised. Its root is interpolated, as in `curves.interpolated`."""
    mass = np.maximum(_moved(np.sqrt(np.maximum(values, 0)), index, weight), 0) ** 2
    return ratio(mass, total(mass)[:, None])
