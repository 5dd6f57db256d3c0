"""A DM budget as a result: its table, its LaTeX, its sentence and its JSON."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from frbzdm.predictions import telegram
from frbzdm.predictions.curves import Quantiles
from frbzdm.tabular import Tabular, records

#: Each part in words. Those of the host are in its rest frame, and the others as observed.
LABELS = {
    "ism": "Milky Way: ISM",
    "halo": "Milky Way: halo",
    "foreground": "Known halos",
    "cosmic": "Cosmic web",
    "host_observed": "Host, as observed",
    "host": "Host, rest frame",
    "host_halo": "its halo",
    "host_ism": "its ISM and the source",
}
#: The rows of the table that are a share of the part above them.
SHARES = ("one_halo", "host_halo", "host_ism", "halpha")
PERCENTILES = ("dm_q16", "dm_median", "dm_q84")

_LISTED = 10  # halos that have a row of their own in the table


@dataclass(frozen=True, eq=False, repr=False)
class Budget(Tabular):
    """The parts of one burst's DM, in pc cm^-3.

    Attributes:
        name: The burst's.
        dm: Its total DM.
        z: Its redshift.
        parts: Percentiles of ``ism``, ``halo`` (the Milky Way's), ``foreground`` (the known halos),
            ``cosmic`` (the rest), ``host_observed``, and in the rest frame ``host``. With a stellar
            mass, that is divided into ``host_halo`` and ``host_ism``.
        draws: Equally likely values of the same parts. Each draw's first five add up to ``dm``.
        halos: Columns for the known halos that count, in their table's order: ``name``, ``z``,
            ``impact`` and ``r_vir`` in proper kpc, the virial ``log10_mass``, whether the burst is
            ``inside``, the ``dm`` at those values, and its posterior's ``dm_q16`` and so on.
        halo_draws: Their DMs in each of the draws, as [halo, draw].
        left_out: A sentence on each halo that does not count.
        dm_halpha: The rest-frame DM of the host's ISM that its Hα suggests, if that was given.
        mean_cosmic: Redshifts out to ``z``, and the mean cosmic DM at each.
        origin: Where the parameters come from, in words.
    """

    name: str
    dm: float
    z: float
    parts: Mapping[str, Quantiles]
    draws: Mapping[str, np.ndarray]
    halos: Mapping[str, np.ndarray]
    halo_draws: np.ndarray
    left_out: tuple[str, ...]
    dm_halpha: float | None
    mean_cosmic: tuple[np.ndarray, np.ndarray]
    origin: str
    _distance: float
    _cosmology: str

    @property
    def largest(self) -> np.ndarray:
        """The rows of the ten `halos` that add most, in order of redshift."""
        means = self.halo_draws.mean(1)
        rows = np.argsort(-means, kind="stable")[: min(_LISTED, np.count_nonzero(means))]
        return rows[np.argsort(self.halos["z"][rows], kind="stable")]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """The table: each part with its label and percentiles, and the `largest` halos."""
        for key, values in self.parts.items():
            if key != "foreground" or len(self.halo_draws):
                yield key, LABELS[key], *values
            for i in self.largest if key == "foreground" else ():
                yield "one_halo", *(self.halos[column][i] for column in ("name", *PERCENTILES))
        if self.dm_halpha is not None:
            yield "halpha", "its ISM by Hα, roughly", np.nan, self.dm_halpha, np.nan

    def columns(self) -> dict[str, np.ndarray]:
        """The `rows` as the columns ``part``, ``label``, ``dm_q16`` and so on."""
        cells = map(np.array, zip(*self.rows(), strict=True))
        return dict(zip(("part", "label", *PERCENTILES), cells, strict=True))

    def to_latex(self) -> str:
        """The table as a ``tabular`` that needs no package, with medians and 68% intervals."""
        from frbzdm.results.result import Quoted
        from frbzdm.results.summary import in_latex, quoted

        lines = [f"% {self.telegram}", r"\begin{tabular}{lc}", r"\hline"]
        lines += [r"Part & DM (pc\,cm$^{-3}$) \\", r"\hline"]
        for part, label, low, median, high in self.rows():
            entry = Quoted(median, low, high, "") if high - low > 0.01 else None
            value = quoted(entry, True) if entry else f"${median:.1f}$"
            label = in_latex(label).replace("α", r"$\alpha$")
            lines.append((r"\quad " if part in SHARES else "") + rf"{label} & {value} \\")
        lines += [r"\hline", rf"Observed & ${self.dm:g}$ \\", r"\hline", r"\end{tabular}"]
        return "\n".join(lines)

    @property
    def telegram(self) -> str:
        """One sentence that can be pasted into a telegram."""
        spans = {key: telegram.span(*x, unit="pc cm^-3") for key, x in self.parts.items()}
        known = f"{spans['foreground']} to known halos, " if len(self.halo_draws) else ""
        claim = (
            f"owes {known}{spans['cosmic']} to the cosmic web, and "
            f"{spans['host']} to its host in the rest frame"
        )
        galactic = np.median(self.draws["ism"] + self.draws["halo"])
        place = f"z = {self.z:g} (a luminosity distance of {telegram.figures(self._distance)} Mpc)"
        assumed = [place, f"a Galactic DM of about {galactic:.0f}", self._cosmology]
        return telegram.sentence(self.name, self.dm, claim, assumed, self.origin)

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON."""
        parts = {key: values._asdict() for key, values in self.parts.items()}
        found = {key: getattr(self, key) for key in ("name", "dm", "z", "dm_halpha", "telegram")}
        found |= {"host_observed": parts.pop("host_observed"), "parts": parts}
        found |= {"halos": records(self.halos), "halos_left_out": list(self.left_out)}
        return found | {"params_from": self.origin}

    def __repr__(self) -> str:
        parts = ", ".join(f"{key}={values.median:.0f}" for key, values in self.parts.items())
        return f"Budget({parts}; {self.origin})"
