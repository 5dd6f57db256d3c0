"""How a search loses sensitivity to wide and dispersed bursts, and which DMs it covers."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.conventions import Convention
from frbzdm.numerics.special import slope
from frbzdm.surveys.instrument import Curve, Instrument

# CHIME's selection against ln DM, as fitted by James 2023, and its peak.
_CHIME = np.array([7.79309074e-3, -0.209210057, 1.93122752, -7.0581376, 8.93355593]) / 1.118694
_LN_ENDLESS = 40.0  # ln ms


class Efficiency:
    """η(w) of one instrument, for bursts of given DMs in pc cm^-3.

    "Loss" is -ln η, which adds to ln F_th. Widths are given as ln(w/ms), and broadcast against
    the DMs.
    """

    def __init__(
        self, instrument: Instrument, convention: Convention, dm_eg: Array, dm_galactic: Array
    ) -> None:
        self._instrument, self._power = instrument, convention.width_power
        total = dm_eg + dm_galactic
        smeared = total if convention.smear_galactic_dm else dm_eg
        smear = 8.298e-3 * smeared * instrument.channel_width / (instrument.frequency / 1000) ** 3
        sampling, model = instrument.time_resolution, instrument.efficiency
        self._counted = smear**2 * instrument.width_max_smeared

        # The effective width is (w^order + floor^order)^(1/order). A tabulated η has none.
        self._order, self._ln_floor = 0, jnp.zeros_like(total)
        if isinstance(model, Curve):
            eta = jnp.interp(total, np.array(model.x), np.array(model.y))
            self.least_loss = -jnp.log(jnp.maximum(eta, 1e-30))
        elif model == "chime":
            self.least_loss = -2 / 3 * jnp.log(jnp.polyval(_CHIME, jnp.log(jnp.maximum(total, 25))))
        elif model == "sammons":
            self._order, self._ln_floor = 1, jnp.log(0.93 * smear + 0.35 * sampling)
            self.least_loss = self._power * self._ln_floor - np.log(0.75)
        else:
            variance = sampling**2 + smear**2 / (3 if model == "stddev" else 1)
            self._order, self._ln_floor = 2, jnp.log(variance) / 2
            self.least_loss = self._power * self._ln_floor

    def extra_loss(self, ln_w: Array) -> Array:
        """The loss at a width, beyond ``least_loss``."""
        loss = jnp.zeros_like(ln_w + self._ln_floor)
        if self._order:
            loss = (
                self._power / self._order * jnp.logaddexp(0, self._order * (ln_w - self._ln_floor))
            )
        if self._instrument.width_max is not None and self._instrument.wide_bursts == "weakened":
            beyond = jnp.log((jnp.exp(2 * ln_w) + self._counted) / self._instrument.width_max**2)
            loss = loss + jnp.maximum(beyond, 0) / 4
        return loss

    def ln_width_limit(self) -> Array | float:
        """The width beyond which bursts are lost."""
        if self._instrument.width_max is None or self._instrument.wide_bursts != "lost":
            return _LN_ENDLESS
        return jnp.log(jnp.maximum(self._instrument.width_max**2 - self._counted, 1e-30)) / 2

    def ln_widest(self, extra_loss: np.ndarray) -> Array:
        """The widest burst that is found with no more than this positive `extra_loss`."""
        ln_w = jnp.full_like(self._ln_floor + extra_loss, _LN_ENDLESS)
        if self._order:
            ratio = np.expm1(extra_loss * self._order / self._power)
            ln_w = self._ln_floor + np.log(ratio) / self._order
        if self._instrument.width_max is not None and self._instrument.wide_bursts == "weakened":
            # The loss is convex in ln w, so Newton's method comes down safely from above.
            ln_w = jnp.minimum(ln_w, np.log(self._instrument.width_max) + 2 * extra_loss)
            for _ in range(5):
                rise = jnp.maximum(slope(self.extra_loss, ln_w), 1e-9)
                ln_w = jnp.maximum(ln_w - (self.extra_loss(ln_w) - extra_loss) / rise, -25)
        return jnp.minimum(ln_w, self.ln_width_limit())


def lowest_loss(instrument: Instrument, convention: Convention) -> float:
    """A loss that no burst falls below."""
    if isinstance(instrument.efficiency, Curve):
        return -float(np.log(max(*instrument.efficiency.y, 1e-30)))
    if instrument.efficiency == "chime":
        return -1.0
    share = 0.35 if instrument.efficiency == "sammons" else 1.0
    return convention.width_power * float(np.log(share * instrument.time_resolution))


def has_dm_features(instrument: Instrument) -> bool:
    """Whether the response changes more sharply with DM than smearing makes it."""
    limits = instrument.mask, instrument.dm_min, instrument.dm_max
    return any(limit is not None for limit in limits) or not isinstance(instrument.efficiency, str)


def coverage(instrument: Instrument, dm: Array, interval: np.ndarray | None = None) -> Array:
    """The share of bursts that the search keeps at a total DM, or in an interval centred there."""
    low, high, mask = instrument.dm_min or -1e9, instrument.dm_max or 1e9, instrument.mask
    kept = jnp.ones_like(dm)
    if mask is not None:
        kept = jnp.interp(dm, np.array(mask.x), np.array(mask.y), left=1.0)
        high = min(high, mask.x[-1])
    if interval is None:
        return kept * (dm >= low) * (dm <= high)
    under_high, under_low = (jnp.clip((edge - dm) / interval + 0.5, 0, 1) for edge in (high, low))
    return kept * jnp.maximum(under_high - under_low, 0)
