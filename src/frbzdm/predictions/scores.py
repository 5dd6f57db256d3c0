"""How well p(z|DM) foretells the redshifts of known hosts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from frbzdm.doubts import listed
from frbzdm.errors import InputError, probability, warn
from frbzdm.numerics.quadrature import unit_gauss
from frbzdm.physics.galaxy import Halo
from frbzdm.predictions import fluences, given
from frbzdm.predictions.choice import DRAWS, Choice, PosteriorLike
from frbzdm.predictions.curves import QUANTILES, total
from frbzdm.predictions.host_magnitudes import Light
from frbzdm.predictions.prediction import Prediction, predict
from frbzdm.presets import PopulationLike
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.cuts import Range, Window
from frbzdm.surveys.survey import Survey
from frbzdm.tabular import Tabular, joined, records
from frbzdm.telescopes import Source, as_followed_up, as_survey, load_surveys

#: The least p(z) that is counted, per unit z. Without it one wrong host could decide the mean.
FLOOR = 1e-4
_TELESCOPE_COLUMNS = ("survey", "telescope")
#: The quantities whose cuts change p(z) at a known DM, apart from z itself.
_SIGNAL = ("snr", "s", "fluence", "width", "tau", "b")
_SIGMAS = 8  # of a photometric redshift, beyond which it is cut
_NAMED = 20  # bursts left out that get a warning each


class HostSearch(NamedTuple):
    """The search for one burst's host: whether it ``found`` a redshift, and its ``chance`` to."""

    name: str
    survey: str
    found: bool
    chance: float

    @property
    def ln_p(self) -> float:
        """ln of the chance of its outcome, and at least ln `FLOOR`."""
        return float(np.log(max(self.chance if self.found else 1 - self.chance, FLOOR)))


@dataclass(frozen=True, eq=False, repr=False)
class Score(Tabular):
    """Known redshifts against the p(z) that their bursts gave. Arrays have a row for each.

    If p(z) is right, ``u`` is uniform from 0 to 1. A mean below 0.5 says that the predicted
    redshifts are too high. ``ln_p`` also rewards a narrow p(z): of two models the higher is better.

    Attributes:
        name: The bursts' names.
        survey: The name of the telescope that each was predicted for.
        dm: Total DM, in pc cm^-3.
        dm_ism: The Galactic ISM's part.
        depth: The r magnitude of the images in which the host is taken to have been found, or NaN.
        z: The known redshift.
        q16: With ``median`` and ``q84``, the percentiles of p(z).
        u: The share of p(z) below the known redshift.
        ln_p: ln p(z) there, per unit z, and at least ln `FLOOR`.
        left_out: For each burst that has a redshift but is not scored, its name and why.
        origin: Where the parameters come from, in words.
        searches: Each `HostSearch` of the surveys that list the bursts followed up in vain.
    """

    name: np.ndarray
    survey: np.ndarray
    dm: np.ndarray
    dm_ism: np.ndarray
    depth: np.ndarray
    z: np.ndarray
    q16: np.ndarray
    median: np.ndarray
    q84: np.ndarray
    u: np.ndarray
    ln_p: np.ndarray
    left_out: tuple[tuple[str, str], ...]
    origin: str
    searches: tuple[HostSearch, ...] = ()

    @property
    def mean_u(self) -> float:
        """The mean of ``u``. If p(z) is right, it is 0.5 with a deviation of 1/√(12 N)."""
        return float(self.u.mean())

    @property
    def ks_p(self) -> float:
        """The p-value of a Kolmogorov-Smirnov test that ``u`` is uniform."""
        from scipy.stats import kstest

        return float(kstest(self.u, "uniform").pvalue)

    @property
    def mean_ln_p(self) -> float:
        """The mean of ``ln_p``."""
        return float(self.ln_p.mean())

    def coverage(self, level: float = 0.68) -> float:
        """The share of the redshifts that lie in their equal-tailed interval of this level."""
        return float((np.abs(self.u - 0.5) <= probability(level) / 2).mean())

    def summary(self) -> dict[str, Any]:
        """The number of bursts, and the figures above."""
        found = {"n": len(self), "mean_u": self.mean_u, "ks_p": self.ks_p}
        found |= {"mean_ln_p": self.mean_ln_p}
        return found | {"coverage_68": self.coverage(0.68), "coverage_90": self.coverage(0.9)}

    def outcomes(self) -> dict[str, Any] | None:
        """Of the ``searches``: their number, the hosts found and expected, and the mean ln p."""
        if not self.searches:
            return None
        _, _, found, chance = zip(*self.searches, strict=True)
        ln_p = float(np.mean([search.ln_p for search in self.searches]))
        return {"n": len(found), "found": sum(found), "expected": sum(chance), "mean_ln_p": ln_p}

    def columns(self) -> dict[str, np.ndarray]:
        """The arrays, as the columns of a table."""
        return {key: value for key, value in vars(self).items() if isinstance(value, np.ndarray)}

    def by_survey(self) -> dict[str, "Score"]:
        """The score of each telescope's bursts."""
        return {name: self[self.survey == name] for name in dict.fromkeys(self.survey.tolist())}

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON: the `summary`, each telescope's, and each burst."""
        return self.summary() | {
            "surveys": {name: part.summary() for name, part in self.by_survey().items()},
            "bursts": records(self.columns()),
            "outcomes": self.outcomes(),
            "searches": [search._asdict() for search in self.searches],
            "left_out": [{"name": name, "message": why} for name, why in self.left_out],
            "params_from": self.origin,
        }

    @classmethod
    def joined(cls, scores: Sequence["Score"]) -> Self:
        """The score of all these bursts together, as of the folds of a cross-validation."""
        arrays: dict[str, Any] = joined([one.columns() for one in scores])
        return cls(
            **arrays,
            left_out=tuple(row for one in scores for row in one.left_out),
            origin="; ".join(dict.fromkeys(one.origin for one in scores)),
            searches=tuple(search for one in scores for search in one.searches),
        )

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: Any) -> Self:
        arrays: dict[str, Any] = {k: np.atleast_1d(v[rows]) for k, v in self.columns().items()}
        return type(self)(**arrays, left_out=(), origin=self.origin)

    def __repr__(self) -> str:
        return (
            f"Score({len(self)} bursts: mean u = {self.mean_u:.2f}, KS p = {self.ks_p:.2g}, mean "
            f"ln p = {self.mean_ln_p:.2f}, {self.coverage():.0%} in the 68% range; {self.origin})"
        )


def score(
    survey: Source | Iterable[Source] | None = None,
    bursts: Any = None,
    *,
    use_snr: bool = True,
    depth: float | str | None = None,
    frequency: float | None = None,
    fluence_error: float | None = None,
    ism_model: str = "ne2001",
    halo: str | Halo | None = None,
    population: PopulationLike = None,
    posterior: PosteriorLike = None,
    fixed: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    resolution: str = "default",
) -> Score:
    """Test the p(z) of `redshift` on bursts whose redshifts are known.

    Each is predicted from all that is known of it: its DM and S/N, that it passed any cuts on its
    table, and that its host could be seen. With the completeness f(z) of the follow-up, that is

        p(z) f(z) / P,    P = ∫ p(z) f(z) dz

    If a survey also lists the bursts that were ``followed_up`` in vain, each search is scored by
    P or 1 - P. Other bursts are passed over.

    Args:
        survey: The telescope that found ``bursts``, for the rows that name no other in a column
            "survey" or "telescope"; or None. Without ``bursts``, the surveys whose own are scored.
            A row with no telescope that we know is predicted from its fluence and frequency.
        bursts: A `Bursts`, a table of bursts or its file.
        use_snr: Whether p(z) is given the S/N and the fluence, beside a telescope.
        depth: That of the images which showed the hosts: an r magnitude, "fors2", "legacy" or
            "pan-starrs"; or "none", to ignore that known hosts are nearer than the rest. The
            default is each survey's own, or else its named telescope's usual one.
        ism_model: This and the others are as for `redshift`.
    """
    left_out: list[tuple[str, str]] = []
    if bursts is not None:
        table = given.from_table(bursts, ism_model, None)
        usual = None if survey is None else as_survey(survey)
        samples, left_out = _by_telescope(table, usual, frequency)
    elif survey is not None:
        samples = [(one, _searched(one.bursts)) for one in load_surveys(survey)]
    else:
        raise InputError("Give a table of bursts with redshifts, or a survey that has some.")
    surveys = [one for one, _ in samples if one is not fluences.ANY_TELESCOPE]
    if len(surveys) == len(samples) and frequency is not None:
        warn("The frequency has no effect: every row has a telescope.")
    sets = Choice.of(population, posterior, fixed, draws, surveys, halo=halo, resolution=resolution)
    choice, parts = Choice.in_full(sets.ensemble.for_surveys(*surveys)), []
    for one, known in samples:
        followed = _at_depth(one, depth)
        in_vain = followed.follow_up_can_fail & one.uses_redshift(known.dm, known.dm_ism)
        if not len(known := known[np.isfinite(known.z) | in_vain]):
            continue
        is_alone, bare = one is fluences.ANY_TELESCOPE, one.without_follow_up()
        if not is_alone:
            known = _with_signal(known, one, use_snr).replace(followed_up=False)
        signal = [cut for cut in known.cuts if cut.quantity in _SIGNAL and not is_alone]
        error = fluences.error_for(bare, known, fluence_error) if use_snr or is_alone else None
        parts.append(_scored(predict(choice, bare, known, error, signal), followed))
    left_out += [row for part in parts for row in part.left_out]
    if not any(parts):
        if left_out:
            raise InputError(f"No burst can be scored. {': '.join(left_out[0])}")
        raise InputError("No burst has a known redshift, so there is nothing to score.")
    found = replace(Score.joined(parts), left_out=tuple(left_out))
    _warn(found)
    return found


def _searched(bursts: Bursts) -> Bursts:
    """Those with a redshift or followed up in vain. A doubtful host is neither."""
    settled = ~np.isin(np.arange(len(bursts)), list(bursts.candidates))
    return bursts[np.isfinite(bursts.z) | (bursts.followed_up & settled)]


def _at_depth(survey: Survey, depth: float | str | None) -> Survey:
    """The survey with the follow-up that `score`'s ``depth`` stands for."""
    if depth is None:
        return as_followed_up(survey)
    if str(depth).lower() == "none":
        return survey.without_follow_up()
    return as_followed_up(survey).replace(depth=depth, depth_softness=None, completeness=None)


def _with_signal(bursts: Bursts, survey: Survey, use_snr: bool) -> Bursts:
    """With each s that is to be used, from the S/N if need be."""
    snr, threshold = bursts.extra.get("snr", np.nan), survey.instrument.snr_threshold
    s = np.where(np.isnan(bursts.s), snr / threshold, bursts.s) if use_snr else bursts.s * np.nan
    if faint := [repr(name[:60]) for name in bursts.name[s < 1].tolist()]:
        warn(f"S/N below {survey.name}'s threshold, {threshold:g}, is not used: {listed(faint)}.")
    return bursts.replace(s=np.where(s >= 1, s, np.nan), s_is_limit=bursts.s_is_limit & (s >= 1))


def _by_telescope(
    bursts: Bursts, usual: Survey | None, frequency: float | None
) -> tuple[list[tuple[Survey, Bursts]], list[tuple[str, str]]]:
    """The `_searched` bursts, by the telescope that their table names; and those left out.

    The ``usual`` survey serves the rows that name none, and those that name it or the telescope
    that it modifies. It serves all if they agree on a name that we do not know.
    """
    bursts = _searched(bursts)
    columns = {key.strip().lower(): column for key, column in bursts.extra.items()}
    named = [columns[key].astype(str) for key in _TELESCOPE_COLUMNS if key in columns]
    measured = fluences.at_frequencies(bursts, frequency)
    has_fluence = fluences.are_usable(measured) & np.isfinite(bursts.z)
    if not named and usual is None and not has_fluence.any():
        raise InputError(
            "Say which telescope found the bursts: --survey, or a column 'survey' or 'telescope'. "
            "Or give their fluences, with a column 'frequency' or --frequency."
        )
    names = np.strings.strip(named[0]) if named else np.full(len(bursts), "")
    names = np.where(names == "nan", "", names)  # a column that is all blank is read as numbers
    samples, left_out, alone = [], [], np.zeros(len(bursts), bool)
    for name in dict.fromkeys(names.tolist()):
        rows = names == name
        if survey := _telescope(name, usual, rows.all()):
            samples.append((survey, bursts[rows]))
            continue
        why = f"Its telescope, {name[:60]!r}, is not known." if name else "It names no telescope."
        lost = bursts.name[rows & ~has_fluence].tolist()
        left_out += [(burst, f"{why} Nor has it a fluence and a frequency.") for burst in lost]
        alone |= rows & has_fluence
    if alone.any():
        samples.append((fluences.ANY_TELESCOPE, fluences.checked(measured[alone])))
    if usual and samples and all(one is not usual for one, _ in samples):
        warn(f"{usual.name} is not used, as the table names each burst's own telescope.")
    return samples, left_out


def _telescope(name: str, usual: Survey | None, is_everyones: bool) -> Survey | None:
    """The one that a row names, or the ``usual`` one in its place; None if it is not known."""
    if usual and _letters(name) in ("", _letters(usual.name)):
        return usual
    try:
        return as_survey(name)
    except InputError:
        return usual if is_everyones else None


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower().removesuffix("_modified")))


def _scored(found: Prediction, survey: Survey) -> Score:
    """The score of a p(z) that knows nothing of the ``survey``'s follow-up."""
    bursts, nodes, answered = found.bursts, found.grid.nodes, found.answered
    has_host, f = np.isfinite(bursts.z), np.full(nodes.shape, survey.followup_share)
    if survey.imaging:
        f *= Light.of(found.choice).seen(survey.imaging, nodes)
    elif curve := survey.completeness:
        f *= np.interp(nodes, curve.x, curve.y)
    on_z = [cut for cut in bursts.cuts if cut.quantity == "z"]
    for cut in on_z:
        cut.check()
    kept, rows = Window.of(on_z).z or (0, np.inf), np.flatnonzero(answered & has_host)
    p_z = found.p_z * f
    figures = [_rank(nodes[i], p_z[i], bursts.z[i], bursts.z_error[i], kept) for i in rows]
    depth = survey.imaging.mag if survey.imaging else np.nan
    surveys, depths = np.full(len(bursts), survey.name), np.full(len(bursts), depth)
    known = bursts.name, surveys, bursts.dm, bursts.dm_ism, depths, bursts.z
    columns: list[Any] = [*(column[rows] for column in known), *np.reshape(figures, (-1, 5)).T]
    left_out = tuple((str(bursts.name[row]), why) for row, why in found.problems.items())
    # Only a list that has the failures too can test their chance.
    sought = answered & survey.uses_redshift(bursts.dm, bursts.dm_ism) & (not has_host.all())
    outcomes = bursts.name, surveys, has_host, total(found.mass * f)
    searches = tuple(map(HostSearch, *(column[sought].tolist() for column in outcomes)))
    return Score(*columns, left_out, str(found.choice.facts.origin), searches)  # type: ignore[call-arg]


def _rank(nodes: np.ndarray, p_z: np.ndarray, z: float, z_error: float, kept: Range) -> list[float]:
    """The three percentiles of one p(z), and u and ln p of the known redshift.

    A photometric redshift is judged by p(z) convolved with its error σ:

        p = ∫ p(z') N(z; z', σ) dz',    u = ∫ p(z') Φ((z - z') / σ) dz'

    The sums cover only the overlap of p(z) with z ± 8σ, so they resolve whichever is the narrower.
    If a cut ``kept`` only a range of redshifts, all is normalised within that.
    p(z) is interpolated in x = z^(1/4), in which it is smooth even where it rises towards z = 0.
    """
    from scipy.interpolate import PchipInterpolator
    from scipy.stats import norm

    x = nodes**0.25
    with np.errstate(over="ignore"):  # slopes far in the tail
        density = PchipInterpolator(x, p_z * 4 * x**3)
    below = density.antiderivative()

    def at(measured: float) -> tuple[float, float]:
        """The density and its integral, neither normalised."""
        reach = _SIGMAS * np.nan_to_num(z_error)
        low, high = np.clip([measured - reach, measured + reach], nodes[0], nodes[-1]) ** 0.25
        if low == high:
            return density(low) / (4 * low**3) * (nodes[0] <= measured <= nodes[-1]), below(low)
        unit, weights = unit_gauss(256)
        root = low + (high - low) * unit
        mass, pull = density(root) * (high - low) * weights, (measured - root**4) / z_error
        return mass @ norm.pdf(pull) / z_error, below(low) + mass @ norm.cdf(pull)

    first, last = np.clip(kept, nodes[0], nodes[-1]) ** 0.25
    fine = np.linspace(first, last, 8 * len(x))
    shares = below(fine)
    quantiles = np.interp(shares[0] + np.array(QUANTILES) * np.ptp(shares), shares, fine)
    (p, u), start, end = at(z), at(kept[0] or -np.inf)[1], at(kept[1])[1]
    area = max(end - start, 1e-300)
    return [*quantiles**4, np.clip((u - start) / area, 0, 1), np.log(max(p / area, FLOOR))]


def _warn(found: Score) -> None:
    for name, why in found.left_out[:_NAMED]:
        warn(f"Burst {name[:60]!r} is not scored. {why}")
    if rest := found.left_out[_NAMED:]:
        warn(f"{len(rest)} more are not scored.")
    if names := [repr(name[:60]) for name in found.name[found.ln_p <= np.log(FLOOR)].tolist()]:
        warn(
            f"p(z) at the known redshift is below {FLOOR:g}, and counts as that, for {len(names)} "
            f"bursts: {listed(names)}. Check their hosts."
        )
