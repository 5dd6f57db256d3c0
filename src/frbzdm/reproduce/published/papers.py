"""The papers: their numbers, in our signs and units, and the analysis that matches each.

The tolerance is half of the paper's error bar. Where there is none, it is stated here. All were
fixed before the analyses were run.
"""

from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from frbzdm.reproduce.claims import Claim, quoted, within
from frbzdm.reproduce.published.analyses import (
    Analysis,
    Limits,
    Median,
    Mode,
    PredictedRedshifts,
    SampleRedshifts,
    Slope,
    SlopeInBeam,
)


class Paper(NamedTuple):
    """A paper. The first claim of its first analysis is its headline.

    Attributes:
        name: On the command line, and of its run file.
        missing: Each input or part of the method that we could not have, and what stands for it.
    """

    name: str
    citation: str
    analyses: list[Analysis]
    missing: list[str]

    @property
    def run_file(self) -> Path:
        """Its sample, model and priors."""
        return Path(__file__).parent / "runs" / f"{self.name}.toml"

    def to_dict(self, analyses: list[dict[str, Any]], seed: int) -> dict[str, Any]:
        """The paper's JSON, with the ``analyses`` that were computed."""
        return {
            "paper": self.name,
            "citation": self.citation,
            "agrees": analyses[0]["rows"][0]["agrees"],
            "analyses": analyses,
            "missing": self.missing,
            "run_file": self.run_file.read_text("utf-8"),
            "seed": seed,
        }


_ARCUS = Claim("slope", quoted(-1.96, 0.15, 0.15))
_ARCUS_ALONE = _ARCUS._replace(why="it lacks the beam levels and widths, with which it agrees")
_CONNOR = Claim(
    "omega_b_h70",
    quoted(0.051, 0.006, 0.006),
    why="ours is at a diffuse fraction of 0.844 and theirs at 0.928, so ours scales by 0.91",
)
_HALO = Claim(
    "dm_halo",
    quoted(68, 24, 27),
    why="mostly, zdm cut the halo's scatter at zero without restoring its area; that gives 54",
)
_JAMES = [
    Claim("h0", quoted(73, 8, 12)),
    Claim("log10_emax", quoted(41.26, 0.22, 0.27)),
    Claim("gamma", quoted(-0.95, 0.15, 0.18)),
]
_PRIVATE = "their code read ASKAP files that were not published, so the samples may differ"
_BAPTISTA = [
    Claim("h0", quoted(85.3, 8.1, 9.4), why=_PRIVATE),
    Claim("log10 feedback", quoted(-0.75, 0.25, 0.33), why=_PRIVATE),
]

#: The 90% limits of James et al. 2022b at h0 = 67.4, from zdm's planck_extremes.dat.
_PLANCK_LIMITS = {
    "log10_emax": (41.001, 41.823),
    "alpha": (-1.910, -0.241),
    "gamma": (-1.179, -0.655),
    "sfr_n": (0.489, 1.910),
    "host_mu": (1.980, 2.448),
    "host_sigma": (0.430, 0.823),
}
#: A normal's 90% interval is 3.29 σ wide, so half of σ is this share of it.
_HALF_SIGMA = 0.5 / 3.29
_PLANCK = [
    Claim(f"{name} {end}", within(value, _HALF_SIGMA * (high - low)))
    for name, (low, high) in _PLANCK_LIMITS.items()
    for end, value in (("from", low), ("to", high))
]

#: Percentiles of Shin et al.'s P_obs(z).dat. They have no error bars, and are allowed 10%.
_SHIN = tuple(
    Claim(f"z at {share}%", within(z, 0.1 * z), why="their code in effect removes no Galactic DM")
    for share, z in ((16, 0.256), (50, 0.542), (84, 0.989))
)
_SHIN_PREDICTED = (
    _SHIN[0]._replace(why=""),
    *(c._replace(why="it agrees when their bursts replace this selection") for c in _SHIN[1:]),
)

_BELOW_THRESHOLD = "FRB 171216 is left out, since its S/N is below the threshold of Fly's Eye."
_NARROWER = "The priors are cut to the ranges that frbzdm allows; the run file gives both."


# The name, title and changes of the analyses that alter a paper's run file.
_STANDARD = "standard", "Under the standard convention", {"convention": "standard"}
_TRUNCATED = (
    "truncated",
    "With the mean of p(Δ) taken below Δ = 10, as zdm takes it",
    {"cosmic": "frbzdm.reproduce.published.truncated:TruncatedMean"},
)
_MACQUART = {"cosmic": "macquart", "free": ["omega_b_h2", "feedback"]}
_GENERAL = {"cosmic": "generalised", "free": [*_MACQUART["free"], "cosmic_alpha", "cosmic_beta"]}
_H0_PRIOR = (
    "h0-prior",
    "With h0 between Planck's and SH0ES's",
    {
        "priors": {"h0": "frbzdm.reproduce.published.priors:planck_to_sh0es"},
        "bounds": {"h0": [60.0, 100.0]},
    },
)

_PAPERS = (
    Paper(
        "macquart2020",
        "Macquart et al. 2020, arXiv:2005.13161",
        [Median([Claim("omega_b_h70", quoted(0.051, 0.025, 0.021))], level=0.95)],
        ["The DMs, redshifts and NE2001 values are those of Connor et al.'s later table."],
    ),
    Paper(
        "connor2025",
        "Connor et al. 2025, arXiv:2409.16952",
        [
            Median([_CONNOR]),
            Median([_CONNOR], "macquart", "With Macquart's p(Δ)", _MACQUART),
            Median([_CONNOR], "generalised", "With the generalised p(Δ)", _GENERAL),
        ],
        [
            "Their p(DM | z) is a fit to IllustrisTNG in two parts, which frbzdm does not have. A "
            "log-normal stands for it, so only the mean DM can be compared.",
        ],
    ),
    Paper(
        "james2022b",
        "James et al. 2022, MNRAS 516, 4862",
        [
            Mode(_JAMES),
            Limits(_PLANCK, "planck", "With h0 = 67.4", {"set": {"h0": 67.4}}, level=0.9),
            Mode([*_JAMES[:2], _JAMES[2]._replace(why="under zdm-2022 it agrees")], *_STANDARD),
            Mode(_JAMES, *_TRUNCATED),
        ],
        [_BELOW_THRESHOLD],
    ),
    Paper(
        "baptista2024",
        "Baptista et al. 2024, arXiv:2305.07022",
        [
            Mode(_BAPTISTA),
            Mode([Claim("log10 feedback", quoted(-0.48, 0.18, 0.26))], *_H0_PRIOR),
            Mode(_BAPTISTA, *_STANDARD),
            Mode(_BAPTISTA, *_TRUNCATED),
        ],
        [
            "The public files of its date lack 20220501C, which its table lists with a redshift.",
            _BELOW_THRESHOLD,
        ],
    ),
    Paper(
        "hoffmann2025",
        "Hoffmann et al. 2025, arXiv:2408.04878",
        [Median([Claim("log10_emin", within(39.49, 0.2))])],
        ["We could not read the paper's error bar, and allow 0.2 dex.", _NARROWER],
    ),
    Paper(
        "hoffmann2026",
        'Hoffmann et al. 2026, PASA, "I can see your halo"',
        [Median([_HALO])],
        [
            "The paper has 98 bursts, 32 with a redshift, and we lack its list. The DSA file that "
            "its script names is not public, so that of Hoffmann et al. 2025 stands for it.",
            _NARROWER,
        ],
    ),
    Paper(
        "james2023",
        'James 2023, PASA, "Modelling repetition in zDM"',
        [Mode([Claim("rep_index", quoted(-2.2, 0.8, 0.6))])],
        [
            "The paper multiplies the probabilities of several tests of fit, where we use the "
            "likelihood of the sources, so the widths of the intervals cannot be compared.",
            "Its file of population parameters is not public. The run file has a stand-in.",
        ],
    ),
    Paper(
        "shin2023",
        "Shin et al. 2023, ApJ 944, 105",
        [
            SampleRedshifts(_SHIN, title="For their bursts"),
            PredictedRedshifts(_SHIN_PREDICTED, "predicted", "For Catalog 2's selection"),
        ],
        [
            "Catalog 1's injections are missing, and the selection of Catalog 2 stands for them.",
            "Their table has no positions, so every burst has a DM_ISM of 49.3, Catalog 2's mean.",
        ],
    ),
    Paper(
        "arcus2025",
        "Arcus et al. 2025, arXiv:2408.09351",
        [
            SlopeInBeam([_ARCUS], title="With beam levels and widths"),
            Slope([_ARCUS_ALONE], "fluences", "The run file alone"),
        ],
        [
            "The slope is from the abstract, which does not name the sample that gave it.",
            "Its slope with a cut-off, -1.82 ± 0.12, is not compared: these bursts fill only three "
            "bins, and that function has three parameters.",
        ],
    ),
)

PAPERS: Mapping[str, Paper] = MappingProxyType({paper.name: paper for paper in _PAPERS})
