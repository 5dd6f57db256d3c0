"""p(z) of bursts: from kept tables where they can answer, and computed in full where they cannot.

`redshift`, `associate`, `score` and `redshift_grid` all get theirs from `predict`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from frbzdm.caches import Arrays
from frbzdm.errors import warn
from frbzdm.predictions import fluences
from frbzdm.predictions.choice import Choice
from frbzdm.predictions.curves import Grid, Masses, cubic, cumulative, interpolated, peak, total
from frbzdm.predictions.factors import TOLERANCE, Axes, Measured, Tables
from frbzdm.predictions.fluences import ANY_TELESCOPE
from frbzdm.predictions.given import declinations, follow_up_signs, have_halos, uncut
from frbzdm.surveys.bursts import SETUP, Bursts
from frbzdm.surveys.cuts import Cut
from frbzdm.surveys.instrument import Curve
from frbzdm.surveys.survey import UNTRIED, Survey
from frbzdm.telescopes.chime import by_declination

_NODES = 64  # of each burst's p(z), as in the full computation
_BLOCK = 2048  # bursts at once, which bounds the memory
_BUMP = 0.004  # the share by which a curve of efficiency may leave the table's cubic
_RESOLVED = 0.15  # dex; beside a survey, the tables' fluences do not resolve a smaller error
_SIGMAS = 6  # of a photometric redshift, beyond which it is cut


class Prediction(NamedTuple):
    """p(z) of a survey's bursts, and what it was made from.

    Attributes:
        grid: With ``mass`` and ``ln_energy``, as in `Masses`.
        share: The share of the sets that can produce each burst.
        dm_eg: Each one's extragalactic DM, at the sets' mean parameters.
    """

    choice: Choice
    survey: Survey
    bursts: Bursts
    grid: Grid
    mass: np.ndarray
    ln_energy: np.ndarray
    share: np.ndarray
    dm_eg: np.ndarray

    @property
    def p_z(self) -> np.ndarray:
        """The probability per unit z, as [burst, node]."""
        return self.mass / self.grid.steps

    @property
    def answered(self) -> np.ndarray:
        """Which bursts have a p(z)."""
        return np.isfinite(self.mass[:, 0])

    @property
    def problems(self) -> dict[int, str]:
        """By row, why a burst has none."""
        return {row: self._why(row) for row in np.flatnonzero(~self.answered).tolist()}

    def quantile(self, q: float) -> np.ndarray:
        """Of each burst's redshift."""
        return self.grid.quantile(self.mass, q)

    def host_redshifts(self, n: int) -> np.ndarray:
        """``n`` equally likely redshifts for each burst whose own is known, as [burst, n].

        A photometric one has those of p(z) N(z), unless p(z) rules out all of its range.
        """
        z, error, nodes, p_z = self.bursts.z, self.bursts.z_error, self.grid.nodes, self.p_z
        found = np.repeat(z[:, None], n, 1)
        for row in np.flatnonzero((error > 0) & self.answered):
            low, high = np.clip(z[row] + _SIGMAS * error[row] * np.r_[-1, 1], *nodes[row, [0, -1]])
            near = Grid(low, high, self.grid.n)
            mass = interpolated(nodes[row], p_z[row], near.nodes) * near.steps
            mass *= np.exp(-(((near.nodes - z[row]) / error[row]) ** 2) / 2)
            if total(mass) > 0:
                shares = (np.arange(n) + 0.5) / n
                found[row] = np.interp(shares * total(mass), cumulative(mass), near.nodes)
        return found

    def _why(self, row: int) -> str:
        bursts, dm_eg, dm_max = self.bursts, self.dm_eg[row], self.choice.facts.options["dm_max"]
        dm, dm_ism, s, fluence = (
            x[row] for x in (bursts.dm, bursts.dm_ism, bursts.s, bursts.fluence)
        )
        is_alone = self.survey is ANY_TELESCOPE
        if is_alone and np.isnan(fluence + bursts.frequency[row]):
            return "With no telescope, it needs both a fluence and a frequency."
        if is_alone and fluence < fluences.FAINTEST:
            return f"Its fluence, {fluence:g} Jy ms, is below the limit of {fluences.FAINTEST:g}."
        if dm_eg <= 0:
            return (
                f"DM = {dm:g} leaves nothing outside the Milky Way, whose ISM gives {dm_ism:.4g} "
                f"and halo {dm - dm_ism - dm_eg:.4g}. The DM must be the total; dm_halo sets the "
                "halo's."
            )
        if dm_eg > dm_max:
            return f"Its extragalactic DM, {dm_eg:.5g}, is beyond the model's dm_max of {dm_max:g}."
        if is_alone:
            return f"In this model no burst has {fluence:g} Jy ms at DM = {dm:g}."
        burst = f"DM = {dm:g} and s = {s:g}" if np.isfinite(s) else f"DM = {dm:g}"
        return f"In this model {self.survey.name} finds no burst with {burst}, at any redshift."


def predict(
    choice: Choice,
    survey: Survey,
    bursts: Bursts,
    fluence_error: float | None = None,
    cuts: Sequence[Cut] = (),
) -> Prediction:
    """p(z) of each burst, as the survey meets it at its own declination.

    Args:
        survey: It may be `ANY_TELESCOPE`, if there is a ``fluence_error``.
        fluence_error: In dex. If it is given, the bursts' fluences count.
        cuts: The bursts are taken to have passed these, and not those of the survey's own sample.
    """
    if fluence_error is not None and survey is not ANY_TELESCOPE:
        cuts = [cut for cut in cuts if cut.quantity != "fluence"]  # given it, that says nothing
        if fluence_error < fluences.EXACT and fluences.are_measured(bursts).all():
            bursts = fluences.at_frequencies(bursts, survey.instrument.frequency)
            survey, cuts = ANY_TELESCOPE, ()
    survey = uncut(survey, cuts)
    found, dm_eg = _answers(choice, survey, bursts, fluence_error)
    grid, mass, ln_rate, ln_energy = found
    share = np.isfinite(ln_rate).mean(0)
    return Prediction(choice, survey, bursts, grid, mass, ln_energy, share, dm_eg)


def turn(choice: Choice, survey: Survey) -> float:
    """The extragalactic DM at which the survey's median redshift peaks; inf if it does not."""
    if not (sky := _sky(choice, survey := uncut(survey))):
        from frbzdm.predictions import p_z

        return p_z.turn(choice.ensemble, survey)

    def find() -> Arrays:
        omega = choice.kept("tabulating:search", survey, {})["omega"]
        dm_eg = np.geomspace(30, sky.axes.dm_eg.high, 64)
        dm_ism = np.full(len(dm_eg), np.dot(*survey.sight_lines()))
        bursts = Bursts(dm=dm_eg - sky.dm_eg(0 * dm_ism, dm_ism), dm_ism=dm_ism)
        found = sky._replace(omega=omega).read(_measured(bursts, survey, False), _NODES, np.inf)
        return {"turn": np.array(peak(dm_eg, found.grid.quantile(found.mass, 0.5)))}

    return float(choice.remembered(find, "turn", survey)["turn"])


def _answers(
    choice: Choice, survey: Survey, bursts: Bursts, error: float | None
) -> tuple[Masses, np.ndarray]:
    """As `p_z.compute`, which is left only the bursts that no table serves."""

    def computed(some: Bursts) -> tuple[Masses, np.ndarray]:
        from frbzdm.predictions import p_z

        return p_z.compute(choice.ensemble, survey, some, error)

    if not (sky := _sky(choice, survey)):
        return computed(bursts)
    found, doubt = _read(choice, sky, survey, bursts, error, _NODES)
    dm_eg, rest = sky.dm_eg(bursts.dm, bursts.dm_ism), np.isnan(found.mass[:, 0])
    if survey is ANY_TELESCOPE:
        rest &= fluences.are_answerable(bursts)
    if rest.any():
        others, dm_eg[rest] = computed(bursts[rest])  # this raises the doubt too
        if others.grid.n != _NODES:  # unchecked, lest the new nodes fail one more burst
            found, _ = _read(choice, sky, survey, bursts, error, others.grid.n, np.inf)
        found.put(rest, others)
    elif doubt:
        warn(f"{survey.name}: {doubt}")
    return found, dm_eg


def _sky(choice: Choice, survey: Survey) -> Tables | None:
    """The tables that need no telescope; None if no burst of this survey can be read from any."""
    if survey.lists_hosts_only or survey.cuts or not choice.key(survey):
        return None
    facts, sky = choice.facts, choice.kept("tabulating:sky")
    axes = Axes.of(facts.z_min, facts.options["z_max"], facts.options["dm_max"])
    return Tables(axes, sky) if sky else None


def _read(
    choice: Choice,
    sky: Tables,
    survey: Survey,
    bursts: Bursts,
    error: float | None,
    n: int,
    tolerance: float = TOLERANCE,
) -> tuple[Masses, str]:
    """What the tables give of each burst, on ``n`` nodes, and any doubt about the survey."""
    found, doubt = Masses.blank(sky.axes.z.low, len(bursts), n, len(choice)), ""
    known = _measured(bursts, survey, error is not None)
    suits, setup = _suited(sky, survey, bursts)
    if error is not None and error < _RESOLVED and survey is not ANY_TELESCOPE:
        suits &= np.isnan(known.ln_fluence)
    for form, band in by_declination(survey, declinations(bursts)):
        if not len(rows := band[suits[band]]):
            continue
        search = {} if survey is ANY_TELESCOPE else choice.kept("tabulating:search", form, setup)
        tables = sky._replace(omega=search.get("omega"), error=np.log(10) * (error or 0))
        doubt = doubt or str(search.get("doubt", ""))
        for some in np.array_split(rows[np.argsort(known.dm[rows])], -(-len(rows) // _BLOCK)):
            found.put(some, tables.read(known.take(some), n, tolerance))
    return found, doubt


def _measured(bursts: Bursts, survey: Survey, with_fluences: bool) -> Measured:
    is_alone = survey is ANY_TELESCOPE
    counts = is_alone | (with_fluences & ~bursts.fluence_is_limit)
    frequency = np.nan_to_num(bursts.frequency, nan=survey.instrument.frequency)
    return Measured(
        dm=bursts.dm,
        dm_ism=bursts.dm_ism,
        ln_s=np.log(bursts.s),
        ln_fluence=np.log(np.where(counts, bursts.fluence, np.nan)),
        is_limit=bursts.fluence_is_limit if is_alone else bursts.s_is_limit,
        frequency=frequency,
    )


def _suited(sky: Tables, survey: Survey, bursts: Bursts) -> tuple[np.ndarray, dict[str, float]]:
    """Which bursts a table of the search can serve, and what it must have of their own set-up.

    A table has one set-up. Bursts that each have their own would each need a table, and get none.
    """
    suits = np.isnan(bursts.dm_halo) & (follow_up_signs(survey, bursts) == UNTRIED)
    suits &= ~have_halos(bursts)
    if survey is ANY_TELESCOPE:
        return suits & fluences.are_answerable(bursts), {}
    setups = np.nan_to_num([getattr(bursts, name) for name in SETUP], nan=-1).T
    usual = setups[0] if (setups == setups[0]).all() else np.full(len(SETUP), -1)
    suits &= (setups == usual).all(-1)
    if isinstance(curve := survey.instrument.efficiency, Curve):  # the nodes may miss a notch
        grid = sky.axes.dm
        index, weight = cubic(grid.position(bursts.dm), grid.n)
        smooth = (np.interp(grid.nodes, curve.x, curve.y)[index] * weight).sum(-1)
        suits &= np.abs(np.interp(bursts.dm, curve.x, curve.y) - smooth) < _BUMP * smooth
    return suits, {name: x for name, x in zip(SETUP, usual.tolist(), strict=True) if x >= 0}
