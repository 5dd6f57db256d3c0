"""A survey as the model sees it: all that decides which bursts it lists, in one object."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from frbzdm.errors import InputError
from frbzdm.model import Model
from frbzdm.parameters import Parameter
from frbzdm.physics.component import ByContent, Component, Params, frozen, restored
from frbzdm.selection.base import Selection
from frbzdm.selection.imaging import FollowUp
from frbzdm.selection.injections import Injections
from frbzdm.selection.search import Efficiency, Tabulated, ThresholdSearch, named_efficiency
from frbzdm.stored import Stored
from frbzdm.surveys.beam import Beam
from frbzdm.surveys.bursts import SETUP, Bursts
from frbzdm.surveys.cuts import Range, Window
from frbzdm.surveys.instrument import Curve, Instrument
from frbzdm.surveys.survey import Survey

#: One steradian at full sensitivity: convolving with it changes nothing.
NO_BEAM = Beam(1.0, 1.0)

_LEVELS = 24  # the most beam levels that are kept apart for repeaters
_GALACTIC_NODES = 32
_ANY = (-1e9, 1e9)  # pc cm^-3


@dataclass(frozen=True)
class Coverage:
    """The share of bursts that are listed at each DM: 0 outside two ranges, and a mask within.

    Attributes:
        dm: The total DMs that are searched, and that the cuts keep.
        dm_excess: The DM - DM_ISM that they keep.
        mask: The instrument's, which is 1 below its own range and 0 above.
        share: What the rows that lacked a value for some cut leave.
    """

    dm: Range = _ANY
    dm_excess: Range = _ANY
    mask: Curve | None = None
    share: float = 1.0

    @classmethod
    def of(cls, instrument: Instrument, window: Window | None = None) -> "Coverage":
        """From an instrument's limits, and the cuts on its sample."""
        window = window or Window()
        (low, high), mask = window.dm or _ANY, instrument.mask
        low = max(low or _ANY[0], instrument.dm_min or _ANY[0])
        high = min(high, instrument.dm_max or _ANY[1], mask.x[-1] if mask else _ANY[1])
        return cls((low, high), window.dm_excess or _ANY, mask, window.share)

    @property
    def has_edges(self) -> bool:
        """Whether it jumps to zero at some DM."""
        return (self.dm, self.dm_excess) != (_ANY, _ANY)

    @property
    def is_whole(self) -> bool:
        """Whether it keeps every burst."""
        return self == Coverage()

    def edges(self, dm_ism: Any) -> tuple[Any, Any]:
        """The least and greatest total DM that is listed behind each DM_ISM; ±1e9 for no limit."""
        return _edges((*self.dm, *self.dm_excess), dm_ism)

    def listed(self, dm: np.ndarray, dm_ism: np.ndarray) -> np.ndarray:
        """The share at some total DMs."""
        kept = np.interp(dm, self.mask.x, self.mask.y, left=1.0) if self.mask else 1.0
        inside = Window(dm=self.dm, dm_excess=self.dm_excess).passes(dm=dm, dm_ism=dm_ism)
        return self.share * kept * inside

    def mean(
        self, model: Model, dm_eg: Any, interval: Any, dm_ism: Array, halo: Any, p: Params
    ) -> Array:
        """`listed` as [pointing, dm], over the true Galactic DM and intervals about ``dm_eg``.

        The search sees the total DM, so a limit is blurred in DM_EG by the Galaxy's scatter.
        ``halo`` is the pointings' mark.
        """
        if self.is_whole:
            return jnp.ones((len(dm_ism), len(dm_eg)))
        return mean_listed([self] * len(dm_ism), model, dm_eg, interval, dm_ism, halo, p)


def mean_listed(
    each: Sequence[Coverage],
    model: Model,
    dm_eg: Any,
    interval: Any,
    dm_ism: Array,
    halo: Any,
    p: Params,
) -> Array:
    """`Coverage.mean` for pointings that ``each`` have their own, in the same code for them all."""
    *ends, share = np.transpose([(*own.dm, *own.dm_excess, own.share) for own in each])
    there = model.halo.towards(halo, p)
    galactic, chance = model.galaxy.true_values(dm_ism, there, _GALACTIC_NODES)
    dm, interval = dm_eg[:, None] + galactic[:, None], interval[:, None]
    if model.galaxy.scatters:  # each Galactic DM stands for those halfway to its neighbours
        interval = jnp.hypot(interval, jnp.asarray(jnp.gradient(galactic, axis=-1))[:, None])
    under_low, under_high = (
        jnp.clip((x[:, None, None] - dm) / interval + 0.5, 0, 1) for x in _edges(ends, dm_ism)
    )
    kept = share[:, None, None] * jnp.maximum(under_high - under_low, 0)
    for mask in dict.fromkeys(own.mask for own in each if own.mask):
        rows = np.flatnonzero([own.mask == mask for own in each])
        passed = jnp.interp(dm[rows], np.array(mask.x), np.array(mask.y), left=1.0)
        kept = kept.at[rows].multiply(passed, unique_indices=True)
    return jnp.einsum("pdg,pg->pd", kept, chance / chance.sum(-1, keepdims=True))


def _edges(ends: Sequence[Any], dm_ism: Any) -> tuple[Array, Array]:
    low, high, least, most = ends
    return jnp.maximum(low, dm_ism + least), jnp.minimum(high, dm_ism + most)


@dataclass(frozen=True, eq=False)
class Telescope(ByContent):
    """What a survey contributes to compiled code. Its set-up and its bursts are only data.

    Attributes:
        selection: Its thresholds, but for the beam.
        beam: The beam that those are convolved with.
        levels: Beam levels that are instead kept apart. A repeating source in a pointed field
            stays at one level, so its chance of being seen again differs from level to level.
        coverage: The DMs that it searches.
        follow_up: Its chance of finding a host's redshift, if it has a model of that.
        hosts_only: Whether it lists only the bursts for which that succeeded.
        has_dm_features: Whether it changes more sharply with DM than smearing makes it.
        widths: The cuts on the width and the scattering time. The others that are not in the beam
            or the coverage are data, in `Setups`.
        is_wide: Whether its search is summed over sub-bands.
    """

    selection: Selection
    beam: Beam
    levels: Beam
    coverage: Coverage
    follow_up: FollowUp | None
    hosts_only: bool
    has_dm_features: bool
    widths: Window = Window()
    is_wide: bool = False

    @property
    def goes_blind(self) -> bool:
        """Whether its sensitivity may fall to nothing at some DM within its coverage."""
        if not isinstance(search := self.selection, ThresholdSearch):
            return not isinstance(search, Injections)
        return search.smeared or min(getattr(search.efficiency, "eta", [1])) == 0

    @classmethod
    def of(cls, survey: Survey, model: Model, by_source: bool = True) -> "Telescope":
        """A survey's, which tells sources apart if it can, unless ``by_source`` is false."""
        instrument, window = survey.instrument, survey.window
        beam, levels = survey.beam if survey.selection is None else NO_BEAM, NO_BEAM
        if by_source and dwell(survey, model):
            if survey.selection is not None:
                raise InputError(
                    f"{survey.name}: counting repeaters needs a beam, not a selection."
                )
            window.refuse(
                ("s", "fluence", "width", "tau", "b"),
                "the survey counts repeating sources, and a cut on one burst of each leaves it "
                "open which of the others count. Leave out the cut, or repeaters",
            )
            if not survey.sky_area:
                beam, levels = NO_BEAM, _thinned(beam)
        smooth = survey.selection is None and isinstance(instrument.efficiency, str)
        selection = _selection(survey, model.convention.width_power)
        _refuse_unmodelled(window, selection, model)
        coverage, follow_up = Coverage.of(instrument, window), FollowUp.of(survey)
        hosts_only = survey.lists_hosts_only and follow_up is not None
        widths = Window(width=window.width, tau=window.tau)
        features = coverage.has_edges or bool(window.fluence) or not smooth
        wide = survey.selection is None and instrument.is_wide
        return cls(selection, beam, levels, coverage, follow_up, hosts_only, features, widths, wide)


def _refuse_unmodelled(window: Window, selection: Selection, model: Model) -> None:
    """Raise for a cut on something that this selection, or this population, does not describe."""
    if not isinstance(selection, ThresholdSearch):
        window.refuse(["b"], "the survey's selection has its beam summed over already")
        knows_widths = isinstance(selection, Injections)
    else:
        knows_widths = not isinstance(selection.efficiency, Tabulated)
    if not knows_widths:
        why = "the survey's own efficiency or selection has the widths summed over already"
        window.refuse(["width", "tau"], why)
    if not model.widths.has_parts:
        window.refuse(
            ["tau"],
            "this population's widths have no scattering time. Set widths to 'scattered', "
            "'scattered-redshifted' or 'flat-topped'",
        )


def set_ups(survey: Survey, bursts: Bursts, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The distinct set-ups as rows, the instrument's first, and each burst's row.

    A row holds the values of `SETUP`, the error of a redshift that had to pass a cut, and then
    `Model.marks`. Each set-up has its own rate, so a burst's terms are conditional on all of those.
    """
    usual = np.array([getattr(survey.instrument, name) for name in SETUP])
    own = np.stack([getattr(bursts, name) for name in SETUP], -1)
    own = np.where(np.isnan(own), usual, own)
    is_fixed = survey.selection and not _component(survey.selection, Selection).is_achromatic
    if is_fixed and (rows := np.flatnonzero((own != usual).any(-1))).size:
        raise InputError(
            f"{survey.name} has one selection for all its bursts, but {bursts.label(rows[0])} has "
            f"its own set-up. Remove the columns {', '.join(SETUP)}."
        )
    z_error = np.nan_to_num(bursts.z_error) * (survey.window.z is not None)
    usual = np.r_[usual, 0, list(model.columns.values())]
    own = np.column_stack([own, z_error, model.marks(bursts)])
    differs, which = (own != usual).any(-1), np.zeros(len(own), dtype=int)
    others, index = np.unique(own[differs], axis=0, return_inverse=True)
    which[differs] = index.ravel() + 1
    return np.vstack([usual, others]), which


def dwell(survey: Survey, model: Model) -> float:
    """A source's days of exposure per steradian of the `Telescope`'s beam; 0 if bursts are counted.

    In a pointed survey that beam is one steradian, and the source is watched for one field's time.
    In a transit survey it passes through the whole beam, as does all of ``sky_area``.
    """
    parts = survey.sky_area or survey.fields
    return survey.days / parts if model.repeaters and survey.days and parts else 0.0


def declared_by(*surveys: Survey) -> list[Parameter]:
    """The parameters that these surveys' own selections or efficiencies add to the model."""
    parts = (survey.selection or survey.instrument.efficiency for survey in surveys)
    made = (restored(part) if isinstance(part, Stored) else part for part in parts)
    return [parameter for part in made for parameter in getattr(part, "parameters", ())]


def has_scale(survey: Survey) -> bool:
    """Whether its solid angles are real, so that its time gives a count."""
    return survey.selection is None or _component(survey.selection, Selection).has_scale


def with_own_components(survey: Survey) -> Survey:
    """The survey with a `frozen` copy of a user's selection or efficiency, if it has one."""
    if survey.selection is not None:
        return survey.replace(selection=_component(survey.selection, Selection))
    if isinstance(eta := survey.instrument.efficiency, str | Curve):
        return survey
    return survey.replace(
        instrument=survey.instrument.replace(efficiency=_component(eta, Efficiency))
    )


def _selection(survey: Survey, power: float) -> Selection:
    if survey.selection is not None:
        return _component(survey.selection, Selection)
    instrument: Instrument = survey.instrument
    if isinstance(eta := instrument.efficiency, str):
        model = named_efficiency(eta, power)
    elif isinstance(eta, Curve):
        model = Tabulated(eta.x, eta.y)
    else:
        model = _component(eta, Efficiency)
    if instrument.width_max is None:  # its `Setups` have a limit that no burst reaches
        return ThresholdSearch(model, "lost", False)
    return ThresholdSearch(model, instrument.wide_bursts, instrument.width_max_smeared)


def _component(given: Any, base: type[Component]) -> Any:
    found = restored(given) if isinstance(given, Stored) else given
    if not isinstance(found, base):
        raise InputError(f"{found!r} must be a frbzdm.{base.__name__}.")
    return frozen(found)


def _thinned(beam: Beam) -> Beam:
    """At most `_LEVELS` levels, closer together near the peak, where most bursts are found."""
    if len(beam.b) <= _LEVELS:
        return beam
    depths = np.log(beam.b[-1] / beam.b[0]) * np.linspace(1, 0, _LEVELS + 1) ** 1.5
    return beam.thinned(beam.b[-1] * np.exp(-depths) * np.linspace(0.999, 1.001, _LEVELS + 1))
