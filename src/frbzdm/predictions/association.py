"""Which galaxy in an image is a burst's host."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from frbzdm._version import __version__
from frbzdm.doubts import listed
from frbzdm.errors import InputError, one_of, positive, probability, warn
from frbzdm.io.images import Imaged, about_omitted, check_place, deviations, read_field
from frbzdm.io.report import Report
from frbzdm.physics import field_galaxies
from frbzdm.physics.offsets import position_density
from frbzdm.predictions import telegram
from frbzdm.predictions.choice import DRAWS, Choice, PosteriorLike
from frbzdm.predictions.curves import QUANTILES, Grid, Quantiles, interpolated, total
from frbzdm.predictions.host_magnitudes import HostMagnitudes, Light
from frbzdm.predictions.redshifts import Redshifts, redshift
from frbzdm.presets import PopulationLike
from frbzdm.quantities import takes_position
from frbzdm.surveys.images import Image
from frbzdm.tabular import Tabular, records
from frbzdm.telescopes import Source, as_survey

if TYPE_CHECKING:
    from frbzdm.physics.galaxy import Halo

PRIORS = ("population", "inverse", "identical")
#: Half-width in arcsec of the box in which classic PATH puts an unseen host, as for CRAFT's fields.
BOX = 10.0
_MATTERS = 0.01  # a probability
#: Deviations beyond which under 1% of bursts lie from their hosts, at the default offset_scale.
_FAR = 3.5
_NODES = 129  # redshifts for each galaxy
_SIGMAS = 6  # of a photometric redshift, beyond which it is cut


@dataclass(frozen=True, eq=False, repr=False)
class Association(Tabular):
    """Each galaxy's probability of being a burst's host, and the chance that the host is unseen.

    Attributes:
        name: The burst's, or an empty string.
        image: The error ellipse, the depth and the galaxies, as they were understood.
        host_prior: "population", "inverse" or "identical".
        before: The burst's p(z) from its DM alone. None for classic PATH, unless the chance of an
            unseen host came from the DM.
        report: What became of each row of the table, if one was read.
        assumptions: What was assumed of the band, the extinction, stars and redshifts.
        p_unseen_prior: The chance, before looking, that an image of this depth would miss the host.
    """

    name: str
    image: Image
    host_prior: str
    before: Redshifts | None
    report: Report | None
    assumptions: tuple[str, ...]
    p_unseen_prior: float
    _p_position: np.ndarray  # each galaxy's p(x|O), per arcsec²
    _weights: np.ndarray  # the galaxies', and then that of "unseen"
    _spread: "ByRedshift | None"  # the same against redshift, under the population's prior

    @property
    def expected(self) -> HostMagnitudes | None:
        """The magnitudes that follow from the p(z) of `before`, if there is one."""
        return self.before.host_mag if self.before else None

    @property
    def names(self) -> np.ndarray:
        """The candidates' names, in the table's order."""
        return self.image.galaxies["name"]

    @property
    def probability(self) -> np.ndarray:
        """Each candidate's probability of being the host."""
        return self._weights[:-1] / self._weights.sum()

    @property
    def p_unseen(self) -> float:
        """The probability that the host is none of the candidates."""
        return float(self._weights[-1] / self._weights.sum()) if len(self.image) else 1.0

    @property
    def optical_likelihood(self) -> float:
        """The sum of the weights.

        Under the population's prior, it is how much likelier the image is than if the burst had
        no host at all.
        """
        return float(self._weights.sum())

    @property
    def z(self) -> np.ndarray:
        """The redshifts of `p_z`: the centres of even cells."""
        return (self._edges[1:] + self._edges[:-1]) / 2

    @property
    def p_z(self) -> np.ndarray:
        """The burst's probability per unit z after the image, as the mean over each cell.

        A candidate with a spectroscopic redshift puts all its probability into one cell.
        """
        return np.diff(self._by_redshift.below(self._edges)) / np.diff(self._edges)

    def z_quantile(self, q: float) -> float:
        """The redshift below which the burst lies with probability ``q``, after the image."""
        return self._by_redshift.quantile(probability(q))

    @property
    def telegram(self) -> str:
        """The answer as a sentence, with what it assumes and what to cite."""
        unseen = telegram.chance(self.p_unseen)
        claim = f"has a host that is unseen with probability {unseen}"
        if len(self.image):
            best = self.probability.argmax()
            ra, dec, mag = (self.image.galaxies[key][best] for key in ("ra", "dec", "mag"))
            claim = (
                f"has the host {self.names[best]} (RA {ra:.5f}, Dec {dec:+.5f}, r = {mag:.1f}) "
                f"with probability {telegram.chance(self.probability[best])}, or an unseen one "
                f"with {unseen}"
            )
        if self._spread is None or self.before is None:
            prior = f"PATH's {self.host_prior} prior with P(U) = {self.p_unseen_prior:.2g}"
            cited = f"frbzdm {__version__}; Aggarwal et al. 2021, ApJ 911, 95"
            return f"{self.name or 'The burst'} {claim}, assuming {prior} ({cited})."
        claim += f", and so lies at {self.before.located(*map(self.z_quantile, QUANTILES))}"
        assumed = [*self.before.assumed(), f"an image to r = {self.image.limit.mag:.1f}"]
        dm = self.before.bursts.dm[0]
        return telegram.sentence(self.name, dm, claim, assumed, self.before.origin)

    def columns(self) -> dict[str, np.ndarray]:
        """The candidates as the columns of a table, such as ``astropy.table.Table`` takes.

        ``separation`` is in arcsec, ``p_position`` is p(x|O) per arcsec², and ``p_galaxy`` is the
        chance that the source is no star. Every row has the same ``p_unseen``.
        """
        found = {"name": self.names, "probability": self.probability}
        found |= {key: column for key, column in self.image.galaxies.items() if key != "name"}
        found |= {"point": found["point"] == 1, "separation": np.hypot(*self.image.offsets())}
        found["p_position"] = self._p_position
        found["p_galaxy"] = field_galaxies.galaxy_chance(self.image)
        return found | {"p_unseen": np.full(len(self.image), self.p_unseen)}

    def summary(self) -> dict[str, Any]:
        """All but the candidates, as plain numbers and words."""
        image, levels = self.image, dict(zip(Quantiles._fields, QUANTILES, strict=True))
        found: dict[str, Any] = {"p_unseen": self.p_unseen, "p_unseen_prior": self.p_unseen_prior}
        found |= {"host_prior": self.host_prior, "optical_likelihood": self.optical_likelihood}
        found |= {"depth": image.depth, "depth_softness": image.depth_softness}
        if before := self.before:
            found["z_before"] = {key: before.quantile(q) for key, q in levels.items()}
            found["host_mag"] = {key: before.host_mag.quantile(q) for key, q in levels.items()}
            found["depth_90"] = before.host_mag.depth_for(0.9, image.depth_softness)
        if self.host_prior == "population":
            found["z_after"] = {key: self.z_quantile(q) for key, q in levels.items()}
        return found | {"assumptions": list(self.assumptions)}

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON: the candidates, the `summary`, and how the table was read."""
        reading = self.report.to_dict() if self.report else {}
        found = {"candidates": records(self.columns()), "telegram": self.telegram}
        return found | self.summary() | reading

    def __repr__(self) -> str:
        likeliest = np.argsort(-self.probability)[:3]
        parts = [f"{self.names[row]}: {self.probability[row]:.3f}" for row in likeliest]
        shares = ", ".join([*parts, f"unseen: {self.p_unseen:.3f}"])
        return f"Association({shares}; {len(self.image)} candidates; {self.host_prior} prior)"

    @property
    def _by_redshift(self) -> "ByRedshift":
        if self._spread is None:
            raise InputError("Classic PATH gives no p(z). Use the population as the prior.")
        return self._spread

    @cached_property
    def _edges(self) -> np.ndarray:
        return np.linspace(0, 1.05 * self.z_quantile(1 - 1e-6), 401)


@takes_position
def associate(
    candidates: Any,
    survey: Source | None = None,
    *,
    dm: float | None = None,
    dm_ism: float | None = None,
    s: float | None = None,
    snr: float | None = None,
    fluence: float | None = None,
    fluence_is_limit: bool | None = None,
    frequency: float | None = None,
    fluence_error: float | None = None,
    name: str | None = None,
    ism_model: str = "ne2001",
    halo: "str | Halo | None" = None,
    host_prior: str = "population",
    p_unseen: float | None = None,
    box: float | None = None,
    population: PopulationLike = None,
    posterior: PosteriorLike = None,
    fixed: Mapping[str, float] | None = None,
    draws: int = DRAWS,
    resolution: str = "default",
    **settings: Any,
) -> Association:
    """The probability that each galaxy near a localised burst is its host, or that none is.

    Under the population's prior, a galaxy weighs p(x|O) ∫ p(z) p(m|z) dz / ρ(m), and "unseen"
    weighs ∫ p(z) ∫ p(m|z) P(U|m) dm dz. Here p(z) is that of `redshift`, p(x|O) is the density of
    the burst's position if the galaxy is its host, ρ counts field galaxies, and P(U|m) is the
    chance that the image misses a galaxy. The probabilities are the shares of the total. Each of
    p(x|O), p(z) and p(m|z) is averaged over the parameter sets.

    Args:
        candidates: Every galaxy that the image shows near the burst: a file, a table, or an
            `Image`, which brings its own ellipse and depth.
        survey: The survey that found the burst. Classic PATH needs neither it nor ``dm``.
        dm: The total DM, in pc cm^-3.
        dm_ism: The Galactic ISM's part; by default from the position.
        s: S/N over the survey's threshold. Or give ``snr``, or neither.
        fluence: In place of a survey; with ``fluence_is_limit``, ``frequency`` and
            ``fluence_error``, as for `redshift`.
        name: The burst's, for figures.
        ism_model: "ne2001", "ne2025" or "ymw16", for DM_ISM from the position.
        halo: The Galactic halo, in place of the population's or the posterior's.
        host_prior: "population", or classic PATH's "inverse" or "identical".
        p_unseen: Classic PATH's prior P(U). By default it is the population's if the DM and the
            depth are given, and otherwise 0.
        box: Half-width of the box in which classic PATH puts an unseen host; by default 10 arcsec.
        population: With ``posterior``, ``fixed``, ``draws`` and ``resolution``, as for `redshift`.
        **settings: Of the table's image, as for `read_image`:

            - ``ra`` and ``dec``, the burst's position, in degrees or as sexagesimal text; or
              ``position``, a ``SkyCoord``.
            - ``error_a``, the 1σ semi-axis of the error ellipse along ``error_angle``, in arcsec
              and in degrees east of north; and ``error_b``, which is by default the same.
            - ``depth``, the r magnitude at which the image misses half of the galaxies, or "fors2",
              "legacy" or "pan-starrs". An export of one of the last two implies its own.
            - ``depth_softness``, in magnitudes; by default that survey's, or 0.55.
            - ``columns``, ``sheet``, ``extinction`` and ``skip_bad``, for reading the table.
    """
    settings = {key: value for key, value in settings.items() if value is not None}
    if not isinstance(candidates, Image):
        field = read_field(candidates, **settings)
    elif settings:
        raise InputError(f"An Image is complete, so it takes no {', '.join(settings)}.")
    else:
        field = Imaged(candidates)
    classic, image = _is_classic(host_prior, p_unseen, box), field.image
    surveys = [] if survey is None else [as_survey(survey)]
    choice = Choice.of(
        population, posterior, fixed, draws, surveys, halo=halo, resolution=resolution
    )
    has_p_z = dm is not None and (survey is not None or fluence is not None)
    if not (classic or has_p_z):
        raise InputError(
            "The population's prior needs the burst's total DM (--dm), and the survey that found "
            "it (--survey) or its --fluence and --frequency. Classic PATH (--host-prior inverse) "
            "needs neither."
        )
    burst: dict[str, Any] = {"dm": dm, "dm_ism": dm_ism, "s": s, "snr": snr, "fluence": fluence}
    burst |= {"fluence_is_limit": fluence_is_limit, "frequency": frequency}
    if any(np.ndim(x) for x in burst.values() if x is not None):
        raise InputError("An image belongs to one burst: give single numbers, not lists.")
    p_position = position_density(image, np.unique(choice.values("offset_scale"))).mean(0)
    doubts, before, spread = check_place(image), None, None
    if not classic or (p_unseen is None and has_p_z and image.depth is not None):
        image.limit  # noqa: B018  (refuses an image with no depth, before the work)
        burst |= {"ra": image.ra, "dec": image.dec, "ism_model": ism_model, "name": name}
        burst["fluence_error"] = fluence_error
        # The image is the follow-up, so the survey's own model of that must not count as well.
        found_by = surveys[0].without_follow_up() if surveys else None
        before = redshift(found_by, **burst, population=choice)
        spread = ByRedshift.of(image, Light.of(choice), p_position, before.z, before.p_z)
        weights = total(spread.mass)
        p_unseen = float(weights[-1])
    if classic:
        box = float(box or BOX)
        doubts += _about_path(image, p_unseen, box)
        weights, spread = _by_path(image, p_position, host_prior, float(p_unseen or 0), box), None
    if not weights.sum() > 0 and (len(image) or not classic):
        raise InputError(
            f"{' '.join(doubts[:1])} No candidate can be the host, and the prior leaves no chance "
            "that it is unseen. Check the position, and the depth or --p-unseen.".lstrip()
        )
    assumed = (*field.assumptions, *_assumptions(image, classic, before is not None))
    known = str(name or ""), image, host_prior, before, field.report, assumed
    result = Association(*known, float(p_unseen or 0), p_position, weights, spread)
    doubts += _about_table(image, result.probability)
    for doubt in (*doubts, *about_omitted(image, field.omitted), *_surprises(result)):
        warn(doubt)
    return result


class ByRedshift(NamedTuple):
    """Each hypothesis's weight, spread over its own redshifts. The last row is "unseen"."""

    grid: Grid
    mass: np.ndarray  # [hypothesis, node]

    @classmethod
    def of(
        cls, image: Image, light: Light, p_position: np.ndarray, z: np.ndarray, p_z: np.ndarray
    ) -> "ByRedshift":
        """With the burst's p(z) and the hosts' p(m|z) as the prior, as `associate` says.

        A galaxy's weight is the density of hosts that look like it, over that of field galaxies.
        `Coincidence` says how its redshift enters.
        """
        known = field_galaxies.Coincidence.of(image)
        measured, reach = np.r_[known.z, np.nan], _SIGMAS * np.r_[known.z_error, np.nan]
        low = np.clip(np.nan_to_num(measured - reach, nan=0), z[0], z[-1])
        high = np.clip(np.nan_to_num(measured + reach, nan=np.inf), z[0], z[-1])
        grid = Grid(low[:, None], high, _NODES)
        mass = interpolated(z, p_z, grid.nodes) * grid.steps
        mass /= total(mass[-1])
        rows = np.flatnonzero(np.isfinite(measured))
        mass[rows] *= field_galaxies.normal(grid.nodes[rows], *(x[rows, None] for x in known[:2]))
        hosts = light.densities(image.galaxies["mag"], grid.nodes[:-1])
        mass[:-1] *= hosts * (p_position * known.rarity)[:, None]
        mass[-1] *= 1 - light.seen(image.limit, grid.nodes[-1])
        return cls(grid, mass)

    def below(self, z: np.ndarray) -> np.ndarray:
        """The probability that the burst is nearer than each redshift."""
        rows = self._counted
        grid = Grid(self.grid.low[rows], self.grid.high[rows], _NODES)
        return grid.below(self.mass[rows], z).sum(0) / total(self.mass[rows]).sum()

    def quantile(self, q: float) -> float:
        """The inverse of `below`, by narrowing a grid four times around the answer."""
        nodes = self.grid.nodes[self._counted]
        z = np.array([nodes.min(), nodes.max()])
        for _ in range(4):
            z = np.geomspace(z[0], z[1], _NODES)
            cell = np.clip(np.searchsorted(self.below(z), q), 1, _NODES - 1)
            z = z[cell - 1 : cell + 1]
        return float(z.mean())

    @property
    def _counted(self) -> np.ndarray:
        weights = total(self.mass)
        return weights > 1e-9 * weights.max()


def _by_path(
    image: Image, p_position: np.ndarray, prior: str, p_unseen: float, box: float
) -> np.ndarray:
    """The weights of classic PATH (Aggarwal et al. 2021), which knows only the burst's position.

    The galaxies share the prior 1 - P(U), equally ("identical") or in proportion to 1/Σ(m)
    ("inverse"), times their chance of being galaxies. An unseen host is anywhere in a box of
    half-width ``box``, in arcsec.
    """
    share = field_galaxies.galaxy_chance(image)
    if prior == "inverse":
        share /= field_galaxies.counts(image.galaxies["mag"])
    share *= (1 - p_unseen) / (share.sum() or 1)
    return np.r_[share * p_position, p_unseen / (2 * box) ** 2]


def _is_classic(prior: str, p_unseen: float | None, box: float | None) -> bool:
    """Whether the prior is one of classic PATH's, which alone take the two numbers."""
    classic = one_of("host prior", prior, PRIORS) != "population"
    if not classic and (p_unseen, box) != (None, None):
        raise InputError(
            "--p-unseen and --box belong to classic PATH (--host-prior inverse or identical). "
            "The population's prior works out the chance of an unseen host from --depth."
        )
    if p_unseen is not None and positive("p_unseen", p_unseen, or_zero=True) >= 1:
        raise InputError(f"p_unseen is a probability below 1, not {p_unseen}.")
    if box is not None and not 1e-3 <= positive("box", box) <= 1e5:
        raise InputError(f"box = {box} must be from 0.001 to 100000 arcsec.")
    return classic


def _about_path(image: Image, p_unseen: float | None, box: float) -> Iterator[str]:
    """Doubts about classic PATH's unseen host."""
    if p_unseen is None:
        yield (
            "The host is assumed to be in the table. Give the chance that it is not "
            "(--p-unseen), or the burst's survey, DM and depth, from which that follows."
        )
    if p_unseen and len(image) and box < (reach := 2 * max(image.error_a, image.error_b)):
        yield (
            f"The box for an unseen host, of half-width {box:g} arcsec, is smaller than the 2σ "
            f"ellipse ({reach:.3g}). Give that of the field which the table covers (--box)."
        )


def _about_table(image: Image, probability: np.ndarray) -> Iterator[str]:
    """Doubts about the galaxies that matter, and about those that the table may lack."""
    names, mag = image.galaxies["name"], image.galaxies["mag"]
    likely, (brightest, faintest) = probability > _MATTERS, field_galaxies.FITTED

    def named(rows: np.ndarray) -> str:
        return listed([repr(name[:60]) for name in names[rows].tolist()])

    if (rows := likely & ((mag < brightest) | (mag > faintest))).any():
        yield (
            f"The counts of field galaxies are extrapolated beyond r = {brightest:g} to "
            f"{faintest:g} for {named(rows)}. Check that it is a galaxy, and not a star."
        )
    east, north = image.offsets()
    distance = deviations(image, image.offsets(), image.galaxies["radius"])
    if (rows := (probability > 0.5) & (distance > _FAR)).any():
        yield (
            f"The burst is {distance[rows][0]:.1f} deviations from {named(rows)}, which is the "
            "likeliest host only because nothing fits better. Check the error, its radius and the "
            "depth."
        )
    apart = np.hypot(east[likely, None] - east, north[likely, None] - north)
    if (rows := np.flatnonzero(likely)[(apart < 0.1).sum(1) > 1]).size:
        yield (
            f"Another row lies within 0.1 arcsec of {named(rows)}. A galaxy that is listed twice "
            "counts twice, and its probability is split."
        )
    if image.depth is None:
        return
    if (rows := likely & (image.limit.missed(mag) > 0.995)).any():
        yield (
            f"An image with a depth of {image.depth:g} would hardly show {named(rows)}, at r = "
            f"{mag[rows].max():.1f}. Is it deeper than that?"
        )
    area = np.pi * (2 * image.error_a) * (2 * image.error_b)
    expected = area * field_galaxies.counts(image.depth)
    inside = (deviations(image, image.offsets(), np.zeros(len(image))) < 2).sum()
    if expected > 8 and inside < expected / 5:  # by Poisson's law, a chance below 1%
        yield (
            f"The 2σ ellipse should hold about {expected:.0f} galaxies to r = {image.depth:g}, but "
            f"the table has {inside}. It must list every galaxy seen there, or the probabilities "
            "are too high."
        )


def _assumptions(image: Image, classic: bool, has_p_z: bool) -> Iterator[str]:
    """What is assumed of the prior, the redshifts and point sources."""
    z, z_error, z_prior = (image.galaxies[key] for key in ("z", "z_error", "z_prior"))
    used = np.isfinite(z) & (not classic)
    if classic and has_p_z:
        yield "P(U) is the population's, for this DM and depth."
    if classic:
        yield "Classic PATH weighs the candidates without the DM or their redshifts."
    if (used & ~(z_error > 0)).any():
        yield "A redshift with no z_error is taken as spectroscopic."
    if (used & np.isnan(z_prior)).any():
        source = field_galaxies.REDSHIFT_SOURCE
        yield f"Where there is no z_prior, the redshifts of field galaxies follow {source}."
    if (image.galaxies["point"] == 1).any():
        yield "A faint point source counts by its chance of being a galaxy (p_galaxy)."


def _surprises(result: Association) -> Iterator[str]:
    """Doubts about an answer that is confident only because every hypothesis fits badly."""
    if result.host_prior != "population" or result.before is None:
        return
    image = result.image
    if result.optical_likelihood < 0.003:  # by Markov's inequality, rare if the model holds
        yield (
            f"Neither a candidate nor an unseen host fits well: an image of this depth misses the "
            f"host of such a burst with a chance of only {result.p_unseen_prior:.1g}. Check the "
            "position, the depth and the DM, and that the table has the brightest galaxies."
        )
    near = deviations(image, image.offsets(), image.galaxies["radius"]) < 2
    z = image.galaxies["z"] - 3 * np.nan_to_num(image.galaxies["z_error"])
    limit = result.before.quantile(1 - 1e-4)
    for row in np.flatnonzero(near & (z > limit))[:1] if result.p_unseen > 0.5 else ():
        yield (
            f"{str(result.names[row])!r} lies at the burst's position, but its redshift is above "
            f"{limit:.3g}, the 99.99% limit from the DM. Check the redshift and the DM."
        )
