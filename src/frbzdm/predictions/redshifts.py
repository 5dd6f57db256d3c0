"""A burst's redshift from its DM, and what follows: its energy, and the split of its DM."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from frbzdm.caches import Arrays
from frbzdm.doubts import listed
from frbzdm.errors import InputError, probability, warn
from frbzdm.galactic import look_up, to_galactic
from frbzdm.io.alerts import ROLE
from frbzdm.predictions import energies, fluences, given, telegram
from frbzdm.predictions.choice import DRAWS, Choice, PosteriorLike
from frbzdm.predictions.curves import QUANTILES, Quantiles, cumulative
from frbzdm.predictions.fluences import ANY_TELESCOPE
from frbzdm.predictions.host_magnitudes import HostMagnitudes
from frbzdm.predictions.prediction import Prediction, predict, turn
from frbzdm.presets import PopulationLike
from frbzdm.quantities import takes_position
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.foreground import COLUMN
from frbzdm.surveys.survey import Survey
from frbzdm.tabular import Tabular, records
from frbzdm.telescopes import Source, as_survey

if TYPE_CHECKING:
    from frbzdm.physics.galaxy import Halo

_NAMED = 20  # bursts with no answer that get a warning each
_IDLE_ERROR = (
    "The fluence's error has no effect: beside a survey, it needs a fluence that is no limit."
)


@dataclass(frozen=True, eq=False, repr=False)
class Redshifts(Tabular):
    """p(z) of one burst or of many. What is given for each is a number for one, else an array.

    NaN stands for what cannot be answered. The energy, the split of the DM and the host's
    magnitude can cost more than p(z), so each is worked out when it is first read.

    Attributes:
        survey: The survey that found them, or one called "any telescope" if none was named.
        bursts: The bursts, as they were understood.
        problems: By row from 0, why the model cannot produce a burst.
        origin: Where the parameters come from, in words.
        turn: The extragalactic DM at which the survey's median redshift peaks; inf if it does not.
        dm_eg: The extragalactic DM: the total less DM_ISM and the halo's, at the mean ``dm_halo``.
        fluence_error: In dex, if p(z) uses any fluence; otherwise None.
    """

    survey: Survey
    bursts: Bursts
    problems: Mapping[int, str]
    origin: str
    turn: float
    dm_eg: Any
    fluence_error: float | None
    _found: Prediction
    _ism_model: str

    @property
    def z(self) -> np.ndarray:
        """The redshifts of `p_z`. Each burst has its own."""
        return self._shaped(self._found.grid.nodes)

    @property
    def p_z(self) -> np.ndarray:
        """The probability per unit z."""
        return self._shaped(self._found.p_z)

    @property
    def p_below(self) -> np.ndarray:
        """The probability that the burst is nearer than each of `z`."""
        below = cumulative(self._found.mass)
        return self._shaped(below / below[:, -1:])

    def quantile(self, q: float) -> Any:
        """The redshift below which a burst lies with probability ``q``: an upper limit."""
        return self._shaped(self._found.quantile(q))

    def interval(self, level: float = 0.68) -> tuple[Any, Any]:
        """The equal-tailed interval that holds the redshift with probability ``level``."""
        tail = (1 - probability(level)) / 2
        return self.quantile(tail), self.quantile(1 - tail)

    @property
    def median(self) -> Any:
        """The median redshift."""
        return self.quantile(0.5)

    @property
    def q16(self) -> Any:
        """The 16th percentile."""
        return self.quantile(0.16)

    @property
    def q84(self) -> Any:
        """The 84th percentile."""
        return self.quantile(0.84)

    @property
    def past_turn(self) -> Any:
        """Whether a burst's DM is beyond `turn`, where more DM means a nearer source."""
        return self.dm_eg > self.turn

    @property
    def luminosity_distance(self) -> Quantiles:
        """In Mpc, at the percentiles of p(z)."""
        z = np.array([self._found.quantile(q) for q in QUANTILES])
        return Quantiles(*map(self._shaped, energies.distance(self._scales, z)))

    @property
    def telegram(self) -> str | None:
        """The answer for one burst as a sentence, with what it assumes and what to cite."""
        if len(self.bursts) > 1:
            return None
        three = [float(self._found.quantile(q)[0]) for q in QUANTILES]
        if np.isnan(known := self.bursts.z[0]):
            claim = f"is inferred to lie at {self.located(*three)}"
        else:
            distance = telegram.figures(energies.distance(self._scales, known))
            claim = (
                f"lies at z = {known:.4g}, a luminosity distance of {distance} Mpc, where its DM "
                f"gives z = {telegram.span(*three)}"
            )
        name, dm = str(self.bursts.name[0]), self.bursts.dm[0]
        text = telegram.sentence(name, dm, claim, self.assumed(), self.origin)
        return f"TEST EVENT, not a real burst: {text}" if self.is_test else text

    @property
    def is_test(self) -> bool:
        """Whether the burst is that of an alert which was only a test."""
        return "test" in self.bursts.extra.get(ROLE, np.array([])).tolist()

    def located(self, *z: float) -> str:
        """A phrase for three percentiles of a redshift, and their luminosity distances."""
        distances = telegram.span(*energies.distance(self._scales, z), unit="Mpc")
        return f"z = {telegram.span(*z)}, a luminosity distance of {distances}"

    def assumed(self) -> list[str]:
        """Phrases for the first burst's Galactic DM, its survey and fluence, and the cosmology."""
        bursts, facts = self.bursts, self._found.choice.facts
        halo = bursts.dm[0] - bursts.dm_ism[0] - self._found.dm_eg[0]
        found = [f"a Galactic DM of {bursts.dm_ism[0]:.0f} ({self._ism}) + {halo:.0f} (halo)"]
        if self._found.dm_eg[0] <= 0:
            found.append("that the source is extragalactic although its DM is below that")
        if COLUMN in bursts.extra:
            found.append("the known halos on the sightline")
        if self.survey.name != ANY_TELESCOPE.name:
            snr = bursts.s[0] * self.survey.instrument.snr_threshold
            signal = f" at S/N {'above ' if bursts.s_is_limit[0] else ''}{round(snr, 1):g}"
            found.append(f"the selection of {self.survey.name}{signal if snr > 0 else ''}")
        if self.fluence_error is not None:
            frequency = np.nan_to_num(bursts.frequency[0], nan=self.survey.instrument.frequency)
            fluence = f"{bursts.fluence[0]:.4g} Jy ms at {frequency:.5g} MHz"
            fluence += f" (+/- {self.fluence_error:g} dex)"
            if bursts.fluence_is_limit[0]:
                fluence = f"at least {fluence}, {fluences.BEAM_ASSUMED}"
            found.append(f"a fluence of {fluence}")
        return [*found, telegram.cosmology(facts.params, facts.draws)]

    @cached_property
    def log10_energy(self) -> Quantiles:
        """log10 of the energy in erg that a fluence implies, at the burst's z if it has one.

        It is a lower limit if the fluence is. One that the model excludes is NaN, with a warning.
        """
        energy = np.full((3, len(self.bursts)), np.nan)
        if np.isfinite(self.bursts.fluence).any():
            energy = energies.log10_energy(self._found, self._scales)
        return Quantiles(*map(self._shaped, energy))

    @property
    def dm_cosmic(self) -> Quantiles:
        """The cosmic part of the DM of a burst whose redshift is known."""
        return Quantiles(*map(self._shaped, self._split[0]))

    @property
    def dm_host(self) -> Quantiles:
        """The host's part, in its rest frame: 1 + z times what it adds to the DM seen."""
        return Quantiles(*map(self._shaped, self._split[1]))

    @cached_property
    def host_mag(self) -> HostMagnitudes:
        """The r magnitude to expect of the host, at the burst's z if it has one."""
        return HostMagnitudes.of(self._found, single=np.ndim(self.dm_eg) == 0)

    def columns(
        self,
        depth: float | str | None = None,
        depth_softness: float | None = None,
        levels: Iterable[float] = (),
    ) -> dict[str, np.ndarray]:
        """All the answers as the columns of a table, which `to_qtable` gives with units.

        Args:
            depth: Of the image for ``p_host_seen``; by default the survey's, if it has one.
            depth_softness: Likewise.
            levels: Each adds its interval and its upper limit, under `level_keys`.
        """
        bursts = self.bursts
        if depth is None and (own := self.survey.imaging):
            depth, depth_softness = own.mag, own[1] if depth_softness is None else depth_softness
        found = {"name": bursts.name, "dm": bursts.dm, "dm_ism": bursts.dm_ism}
        found |= {"dm_eg": self.dm_eg, "s": bursts.s, "z_q16": self.q16, "z_median": self.median}
        found |= {"z_q84": self.q84, "z_q95": self.quantile(0.95), "past_turn": self.past_turn}
        found |= {"z": bursts.z, "fluence": bursts.fluence}
        found["fluence_is_limit"] = bursts.fluence_is_limit
        for name in ("log10_energy", "dm_cosmic", "dm_host"):
            found |= {f"{name}_{q}": value for q, value in getattr(self, name)._asdict().items()}
        found |= self.host_mag.columns(depth, depth_softness)
        found["problem"] = np.array([self.problems.get(row, "") for row in range(len(bursts))])
        for level in levels:
            ends = *self.interval(level), self.quantile(level)
            found |= dict(zip(level_keys(level), ends, strict=True))
        return {name: np.atleast_1d(column) for name, column in found.items()}

    def curves(self) -> dict[str, np.ndarray]:
        """`z`, `p_z` and `p_below` by name, each as [burst, node] even for one burst."""
        return {key: np.atleast_2d(getattr(self, key)) for key in ("z", "p_z", "p_below")}

    def to_dict(
        self, columns: Mapping[str, np.ndarray] | None = None, *, p_z: bool = False
    ) -> dict[str, Any]:
        """The command's JSON: each burst with these `columns`, and with ``p_z`` its curve."""
        rows, curves = records(columns or self.columns()), self.curves() if p_z else {}
        for i, row in enumerate(rows):
            row["problem"] = self.problems.get(i)
            if p_z:
                curve = {key: values[i].tolist() for key, values in curves.items()}
                row["p_z"] = None if row["problem"] else curve
        found = {"bursts": rows, "turn_dm": self.turn, "fluence_error": self.fluence_error}
        if len(rows) == 1:  # as in the telegram, for a script that decides whether to trigger
            distance = self.luminosity_distance._asdict()
            found["luminosity_distance"] = {q: np.squeeze(x).item() for q, x in distance.items()}
        return found | {"params_from": self.origin, "telegram": self.telegram}

    def __repr__(self) -> str:
        found = f"{len(self.bursts)} bursts"
        if len(self.bursts) == 1:
            low, median, high = (self._found.quantile(q)[0] for q in QUANTILES)
            found = f"z = {median:.3g}, 68% from {low:.3g} to {high:.3g}"
        return f"Redshifts({found}; {self.survey.name}; {self.origin})"

    @property
    def _ism(self) -> str:
        """The electron model's name, if the first burst has its DM_ISM; else just "ISM"."""
        ra, dec = (angle[0] for angle in self.bursts.positions())
        if np.isnan(ra + dec):
            return "ISM"
        modelled = look_up(*to_galactic(ra, dec), self._ism_model)
        is_modelled = abs(modelled - self.bursts.dm_ism[0]) < 0.5  # as far as it is printed
        return f"ISM, {self._ism_model.upper()}" if is_modelled else "ISM"

    @cached_property
    def _scales(self) -> Arrays:
        return self._found.choice.kept("tabulating:scales")

    @cached_property
    def _split(self) -> np.ndarray:
        if np.isnan(self.bursts.z).all():
            return np.full((2, 3, len(self.bursts)), np.nan)
        from frbzdm.predictions.budgets import split

        return split(self._found)

    def _shaped(self, values: np.ndarray) -> Any:
        """The values of all bursts, or those of the one that was given as single numbers."""
        if np.ndim(self.dm_eg):
            return values
        return values[0] if values.ndim > 1 else values[0].item()


def level_keys(level: float) -> tuple[str, ...]:
    """The columns of the central interval and the upper limit at a level, such as 0.9."""
    return tuple(f"z_{end}_{100 * level:.6g}" for end in ("low", "high", "limit"))


@takes_position
def redshift(
    survey: Source | bytes | None = None,
    bursts: Any = None,
    *,
    dm: ArrayLike | None = None,
    dm_ism: ArrayLike | None = None,
    ra: ArrayLike | None = None,
    dec: ArrayLike | None = None,
    gl: ArrayLike | None = None,
    gb: ArrayLike | None = None,
    s: ArrayLike | None = None,
    snr: ArrayLike | None = None,
    fluence: ArrayLike | None = None,
    fluence_is_limit: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
    fluence_error: float | None = None,
    z: ArrayLike | None = None,
    name: ArrayLike | None = None,
    foreground: Any = None,
    ism_model: str = "ne2001",
    halo: "str | Halo | None" = None,
    population: PopulationLike = None,
    posterior: PosteriorLike = None,
    fixed: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    resolution: str = "default",
) -> Redshifts:
    """p(z | DM, s) of bursts found by a survey, averaged over the population's posterior.

    Each draw's p(z) is λ(z, DM, s) normalised over z. Among several bursts, one that the model
    cannot produce is warned of and gets NaN. Cuts on the survey's own sample do not apply, as
    these bursts need not have passed them.

    Args:
        survey: Its name, its file, a `Survey`, or a dict of a telescope's settings. With none,
            each burst needs a ``fluence`` and a ``frequency``, given which the selection cancels.
        bursts: A `Bursts`, a table of bursts or its file, in place of the numbers below. A
            VOEvent (.xml, or bytes) also names the survey, and so may stand first.
        dm: The total observed DM, in pc cm^-3. A burst's numbers may be lists.
        dm_ism: The Galactic ISM's part, without the halo. By default it is that of the position.
        ra: With ``dec``; in degrees, or as sexagesimal text. The position also chooses the beam
            of a transit telescope, for which ``dec`` beside ``dm_ism`` is enough.
        gl: With ``gb``; in degrees. Or give ``position``, a ``SkyCoord``.
        s: S/N over the survey's threshold. Or give ``snr``, or neither.
        fluence: In Jy ms. It gives the energy, and sharpens p(z).
        fluence_is_limit: Whether it is a lower limit, not corrected for the beam. With no survey,
            the beam is then taken as Gaussian; beside one, a limit does not change p(z).
        frequency: Centre of the observed band in MHz; by default the survey's. With no survey, it
            also serves a table's rows that have none.
        fluence_error: In dex, from 0 to 1. The default is fitted to known hosts.
        z: A known redshift, for the energy and the split of the DM. It does not change p(z).
        name: For messages, tables and plots.
        foreground: A table of halos near the sightline, such as a cluster, as `read_foreground`
            takes it. The burst may lie in front of each or behind it.
        ism_model: "ne2001", "ne2025" or "ymw16", for DM_ISM from a position.
        halo: The Galactic halo, in place of the population's or the posterior's.
        population: One parameter set in place of a posterior: a `Population`, a preset's name, or
            a fit or its file.
        posterior: "current", which is the default, "james2022", or a posterior or its file.
        fixed: Values that override the parameters' in every draw.
        draws: How many of the posterior's draws to use.
        resolution: "default" or "fine".
    """
    numbers = {"dm": dm, "dm_ism": dm_ism, "ra": ra, "dec": dec, "gl": gl, "gb": gb, "s": s}
    numbers |= {"snr": snr, "fluence": fluence, "z": z, "name": name}
    numbers |= {"fluence_is_limit": fluence_is_limit, "frequency": frequency}
    found_by, table, single = _taken(survey, bursts, ism_model, numbers)
    if foreground is not None:
        table = given.with_halos(table, foreground)
    surveys = [] if found_by is ANY_TELESCOPE else [found_by]
    choice = Choice.of(
        population, posterior, fixed, draws, surveys, halo=halo, resolution=resolution
    )
    error = fluences.error_for(found_by, table, fluence_error)
    found = predict(choice, found_by, table, error)
    if len(problems := found.problems) == len(table):
        more = f" Nor can the other {len(table) - 1} be answered." if len(table) > 1 else ""
        who = "" if single else f"Burst {str(table.name[0])[:60]!r}: "
        raise InputError(who + problems[0] + more)
    result = Redshifts(
        survey=found_by,
        bursts=table,
        problems=problems,
        origin=str(choice.facts.origin),
        turn=turn(choice, found_by) if surveys else np.inf,
        dm_eg=found.dm_eg.item() if single else found.dm_eg,
        fluence_error=error,
        _found=found,
        _ism_model=ism_model,
    )
    if fluence_error is not None and error is None:
        warn(_IDLE_ERROR)
    if not surveys and (s is not None or snr is not None):
        warn("The S/N has no effect with no survey.")
    _warn(result, found, single)
    return result


def _taken(
    survey: Any, bursts: Any, ism_model: str, numbers: dict[str, Any]
) -> tuple[Survey, Bursts, bool]:
    """The survey, or `ANY_TELESCOPE`; the bursts; and whether they were single numbers."""
    is_xml = isinstance(survey, str | Path) and Path(survey).suffix.lower() == ".xml"
    if is_first := bursts is None and (is_xml or isinstance(survey, bytes)):
        survey, bursts = None, survey
    found_by, frequency = None if survey is None else as_survey(survey), numbers["frequency"]
    if found_by is None:  # the S/N is then idle, and the frequency may stand beside a table
        numbers |= {"s": None, "snr": None, "frequency": frequency if bursts is None else None}
    if bursts is None:
        table, single = given.from_numbers(found_by or ANY_TELESCOPE, ism_model, numbers)
    else:
        threshold = found_by.instrument.snr_threshold if found_by else None
        table = given.from_table(bursts, ism_model, threshold, **numbers)
        single = is_first and bool(given.amend(table))
    if not len(table):
        raise InputError("There are no bursts.")
    if found_by is None:
        found_by, table = given.from_alert(table)
    if found_by is None:
        return ANY_TELESCOPE, fluences.checked(fluences.at_frequencies(table, frequency)), single
    return found_by, table, single


def _warn(result: Redshifts, found: Prediction, single: bool) -> None:
    """Warn of what deserves a second look."""
    bursts, survey, facts = result.bursts, result.survey, found.choice.facts
    z_min, z_max = facts.z_min, facts.options["z_max"]
    for row, why in list(result.problems.items())[:_NAMED]:
        warn(f"Burst {str(bursts.name[row])[:60]!r} is not answered. {why}")
    if (rest := len(result.problems) - _NAMED) > 0:
        warn(f"{rest} more are not answered; each row's problem says why.")

    def about(rows: np.ndarray, text: str) -> None:
        names = [repr(name[:60]) for name in bursts.name[rows & found.answered].tolist()]
        if names:
            who = f"{len(names)} bursts ({listed(names)})" if names[1:] else f"Burst {names[0]}"
            warn(text[0].upper() + text[1:] if single else f"{who}: {text}")

    about(
        result.past_turn,
        f"the extragalactic DM is past the turn of the Macquart relation, at {result.turn:.0f} "
        f"for {survey.name}. There a large excess DM is likelier than a greater distance.",
    )
    about(
        survey.instrument.searched(bursts.dm) == 0,
        f"the DM is outside the range that {survey.name} searches; p(z) is as if it were inside.",
    )
    about(
        given.declinations(bursts) < (-90 if survey.dec_min is None else survey.dec_min),
        f"the declination is south of all that {survey.name} sees, and is not used.",
    )
    about(
        found.dm_eg <= 0,
        "the DM is below the Milky Way's estimated share, so p(z) rests on the error of that, and "
        "assumes that the source is extragalactic. Is the DM the total?",
    )
    about(
        found.share < 0.9,
        "over a tenth of the draws cannot produce such a burst, and p(z) rests on the others.",
    )
    about(
        found.quantile(0.99) > 0.97 * z_max,
        f"p(z) is cut off by the model's z_max of {z_max:g}.",
    )
    if np.isnan(bursts.z).all():
        return
    about(
        (bursts.z < z_min) | (bursts.z > z_max),
        f"its z is outside the model's {z_min:g} to {z_max:g}, so answers are missing.",
    )
    about(
        (bursts.z > found.quantile(1 - 1e-4)) & (bursts.z <= z_max),
        "the known z is above the 99.99% limit from the DM. Check the host, the DM and the survey.",
    )
