"""Compare frbzdm with zdm, the code of the model's authors.

Each comparison has two halves. The first needs an interpreter that has zdm, and the second frbzdm
with its downloads:

    /path/to/python -O scripts/against_zdm.py JOB > theirs.json
    python scripts/against_zdm.py JOB theirs.json

    JOB           zdm's commit  The figures are in
    rates         5bd5392       docs/zdm.md
    galaxy        5bd5392       docs/zdm.md
    scattering    5bd5392       docs/scattering.md
    halo-scatter  109e217       docs/published.md

-O skips a check of types that fails in the older commit under today's pandas. The second half of
halo-scatter also takes the posterior that `frbzdm reproduce hoffmann2026 --out DIR` saves, and
reweights it by the difference between the codes.
"""

import contextlib
import json
import math
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import norm

#: frbzdm's preset "paper", in zdm's names.
PAPER = {
    **{"lEmin": 30, "lEmax": 41.7, "alpha": 1.55, "gamma": -1.09, "luminosity_function": 0},
    **{"sfr_n": 1.67, "alpha_method": 0, "lmean": 2.11, "lsigma": 0.53, "sigmaHalo": 0.0},
    **{"H0": 67.4, "Omega_m": 0.315, "Omega_lambda": 0.685, "Omega_b_h2": 0.0224},
    "Omega_b": 0.0224 / 0.674**2,
    # 10^4.570 Gpc^-3 yr^-1 above 1e39 erg, as Mpc^-3 day^-1 above 1e30 erg.
    "lC": 4.570 - math.log10(1e9 * 365.25) + 9 * 1.09 - math.log10(1 - 10 ** (-2.7 * 1.09)),
}
LN_WIDTH = norm(math.log(5.49), math.log(2.46))
#: For likelihoods, E_max is raised so that every burst is possible.
LOG10_EMAX = 43.0


def state_of(settings: dict[str, Any]) -> Any:
    """zdm's parameters, with these changes to its defaults."""
    from zdm import parameters

    state = parameters.State()
    state.update_params(settings)
    return state


class Grid:
    """zdm's usual grid of 500 redshifts and 1,400 DMs, in the paper's cosmology."""

    def __init__(self) -> None:
        from zdm import cosmology, misc_functions

        state = state_of(PAPER)
        cosmology.set_cosmology(state)
        cosmology.init_dist_measures()
        self.cosmic, self.z, self.dm = misc_functions.get_zdm_grid(state, nz=500, ndm=1400)

    def exact_volume(self) -> np.ndarray:
        """The volume element over zdm's interpolated one, as a column."""
        from zdm import cosmology

        return np.array([[cosmology.dVdtau(z) / cosmology.dvdtau(z)] for z in self.z])

    def seen_by(self, survey: Any, state: Any) -> Any:
        from zdm import misc_functions

        return misc_functions.initialise_grids([survey], self.cosmic, self.z, self.dm, state)[0]


def ln_p_dmz(grid: Any, survey: Any) -> float:
    """zdm's likelihood of a survey's DMs and redshifts, as a natural logarithm."""
    from zdm import iteration

    return math.log(10) * iteration.get_log_likelihood(grid, survey, psnr=False, Pn=False)


def set_widths(survey: Any, edges: np.ndarray) -> None:
    """The paper's log-normal in these bins, with the tails in the outer ones."""
    survey.wlist = np.sqrt(edges[1:] * edges[:-1])
    survey.wplist = np.diff([0, *LN_WIDTH.cdf(np.log(edges[1:-1])), 1])
    survey.do_efficiencies()


def widest_boxcar(survey: Any) -> float:
    return survey.meta["TRES"] * ((survey.meta["MAX_IW"] or 12) + 0.5)


def set_beam(survey: Any, levels: int) -> None:
    survey.meta["NBINS"] = levels
    survey.init_beam(method=survey.meta["BMETHOD"], thresh=1e-4)


# rates


def their_rates() -> dict[str, Any]:
    """By survey and step, the mean z, mean DM and daily rate. Each step keeps those before it."""
    from zdm import survey

    grid, state = Grid(), state_of(PAPER)
    exact = grid.exact_volume()

    def figures(one: Any, volume: Any) -> list[float]:
        rates = grid.seen_by(one, state).get_rates() * volume
        total = rates.sum()
        return [rates.sum(1) @ grid.z / total, rates.sum(0) @ grid.dm / total, total]

    found: dict[str, Any] = {}
    for name in ("CRAFT_class_I_and_II", "CRAFT_ICS_1300", "CRAFT_CRACO_900"):
        one = survey.load_survey(name, state, grid.dm, grid.z)
        set_widths(one, one.wlist[0] * 10 ** (one.dlogw * (np.arange(one.wlist.size + 1) - 0.5)))
        steps = found[name] = {"its own bins": figures(one, 1), "exact volume": figures(one, exact)}
        set_widths(one, widest_boxcar(one) * np.exp(0.25 * np.arange(-20, 10)))
        steps["29 widths"] = figures(one, exact)
        set_beam(one, 30)
        steps["30 beam levels"] = figures(one, exact)
    return found


def rates(theirs: dict[str, Any]) -> None:
    """Print zdm's figures over ours, which smear at the median DM_ISM as zdm's do."""
    import frbzdm as fz

    for name, steps in theirs.items():
        (survey,) = fz.load_surveys({"base": name.lower(), "errata": False})
        pointed = survey.replace(pointings=[(np.median(survey.bursts.dm_ism), 1)])
        ours = fz.Detections(fz.preset("paper"), pointed)
        for step, figures in steps.items():
            z, dm, rate = np.divide(figures, [ours.mean_z, ours.mean_dm, ours.per_day])
            print(f"{name}, {step}: mean z {z:.3f}, mean DM {dm:.3f}, rate {rate:.3f}")


# galaxy

#: zdm's name for each cut, with ours and a value.
CUTS = {"min_lat": ("min_lat", 20.0), "DMG_cut": ("dm_ism_max", 60.0)}


def their_galaxy() -> dict[str, Any]:
    """By survey, zdm's directions, halos and ln L with each halo, and what each cut leaves."""
    from zdm import survey

    grid, settings = Grid(), PAPER | {"lEmax": LOG10_EMAX}
    found: dict[str, Any] = {}
    for name in ("CRAFT_class_I_and_II", "CRAFT_ICS_1300", "parkes_mb_class_I_and_II", "FAST"):
        own: dict[str, Any] = found.setdefault(name, {"ln_like": []})
        for method in (0, 1):
            state = state_of(settings | {"halo_method": method})
            one = survey.load_survey(name, state, grid.dm, grid.z)
            set_widths(one, widest_boxcar(one) * np.exp(0.5 * np.arange(-7, 11)))
            set_beam(one, 15)
            seen = grid.seen_by(one, state)
            seen.rates *= grid.exact_volume()
            own["ln_like"].append(ln_p_dmz(seen, one))
        own["gl"], own["gb"] = np.degrees(np.array([one.Gls, one.Gbs], float)).tolist()
        own["halo"] = np.array(one.DMhalos, float).tolist()
        for key, (_, value) in CUTS.items():
            cut = survey.load_survey(name, state_of(settings | {key: value}), grid.dm, grid.z)
            own[key] = {"dm": cut.DMs.tolist(), "count": cut.NORM_FRB, "days": cut.TOBS}
    return found


def galaxy(theirs: dict[str, Any]) -> None:
    """Compare the directional halo and the cuts on the sky, in each survey."""
    for name, figures in theirs.items():
        galaxy_of(name, figures)


def galaxy_of(name: str, zdm: dict[str, Any]) -> None:
    """Print ours beside theirs. Where it says "zdm's l, b", ours takes the directions zdm used."""
    import frbzdm as fz
    from frbzdm.telescopes import as_survey

    (survey,) = fz.load_surveys({"base": name.lower(), "errata": False})
    columns = {"gl": zdm["gl"], "gb": zdm["gb"]}
    same = survey.replace(bursts=survey.bursts.replace(ra=np.nan, dec=np.nan, extra=columns))
    uniform = fz.preset("paper").replace(log10_emax=LOG10_EMAX)
    directional = uniform.replace(halo="yamasaki-totani")

    def ln_like(population: fz.Population, one: fz.Survey) -> float:
        halos = population.model.halo.dms(one.bursts, population.params)
        pointing = np.median(one.bursts.dm_ism + halos) - halos.mean()
        pointed = one.replace(pointings=[(pointing, 1)])
        return float(fz.Likelihood(population, pointed, without=["p_s", "p_n"])())

    before = ln_like(uniform, survey)
    print(f"{name}, {len(survey.bursts)} bursts. zdm: ln L {np.diff(zdm['ln_like'])[0]:+.3f}")
    for label, one in (("zdm's l, b", same), ("our positions", survey)):
        off = np.abs(directional.model.halo.dms(one.bursts, directional.params) - zdm["halo"])
        after = ln_like(directional, one)
        print(f"  {label}: ln L {after - before:+.3f}, halos differ by up to {off.max():.2g}")
        for key, (setting, value) in CUTS.items():
            cut, their = as_survey({"base": one, setting: value}, telescope=False), zdm[key]
            print(
                f"    {key}: {len(cut.bursts)} bursts against {len(their['dm'])}, "
                f"{len(set(cut.bursts.dm) ^ set(their['dm']))} in only one; {cut.n_timed} in "
                f"{cut.days} days against {their['count']} in {their['days']}"
            )


# scattering

#: frbzdm's "scattered-redshifted" widths, in zdm's names.
SCATTERED = {
    **{"Wmethod": 3, "WidthFunction": 1, "ScatFunction": 1, "Sbackproject": True},
    **{"Wlogmean": 0.0, "Wlogsigma": 0.42, "WNbins": 33, "WNInternalBins": 1000},
    **{"Slogmean": 0.305 + 4 * math.log10(0.6), "Slogsigma": 0.75, "Sfnorm": 1000, "Sfpower": -4},
}


def their_scattering() -> dict[str, Any]:
    """P(τ < limit | w, z) in the survey CRAFT_ICS_1300."""
    from zdm import survey

    dms, redshifts = np.linspace(50, 2000, 40), np.array([0.1, 0.5, 0.9])
    one = survey.load_survey("CRAFT_ICS_1300", state_of(SCATTERED), dms, redshifts)
    log_tau, rows = one.internal_logwvals, []
    tops = 10 ** (log_tau + (log_tau[1] - log_tau[0]) / 2)
    for i, z in enumerate(redshifts):
        for j in np.searchsorted(one.wbins, [0.2, 1, 5]):
            below = np.cumsum(one.ptaus[i, :, j])
            for k in np.searchsorted(tops, one.wbins[j] * np.array([0.03, 0.2, 0.7])):
                widths = one.wbins[j : j + 2].tolist()
                rows.append({"z": z, "widths": widths, "limit": tops[k], "share": below[k]})
    return {"frequency": one.meta["FBAR"], "rows": rows}


def scattering(theirs: dict[str, Any]) -> None:
    """Print the largest difference in P(τ < limit), over zdm's bins of width."""
    import jax

    import frbzdm as fz
    from frbzdm.physics.widths import Split

    population = fz.preset("paper").replace(widths="scattered-redshifted")

    @jax.jit
    def share(ln_w, z, limit):
        def per_ln_w(ln_w, ln_limit):
            split = Split(population.model.widths, ln_w, z, theirs["frequency"], population.params)
            return split.below(ln_limit) * jax.numpy.exp(ln_w)

        each = jax.vmap(per_ln_w)
        return each(ln_w, jax.numpy.log(limit) + 0 * ln_w).sum() / each(ln_w, ln_w).sum()

    middles = (np.arange(20) + 0.5) / 20
    differences = [
        share(np.interp(middles, [0, 1], np.log(row["widths"])), row["z"], row["limit"])
        - row["share"]
        for row in theirs["rows"]
    ]
    print(
        f"{len(differences)} chances differ from zdm's by {np.abs(differences).max():.4f} at most."
    )


# halo-scatter

HALOS = np.array([5, 15, 25, 35, 45, 55, 70, 85, 100.0])
ISM_SCATTER, HALO_SCATTER = 0.2, 15.0


def their_halo_scatter() -> dict[str, Any]:
    """zdm's ln L of the DMs and redshifts at each of `HALOS`, and the files that it read."""
    from zdm import survey

    names = ("CRAFT_class_I_and_II", "CRAFT_ICS_1300", "parkes_mb_class_I_and_II")
    settings = PAPER | {"sigmaDMG": ISM_SCATTER, "sigmaHalo": HALO_SCATTER, "lEmax": LOG10_EMAX}
    grid, ln_like = Grid(), np.zeros(HALOS.size)
    for name in names:
        for i, halo in enumerate(HALOS):
            state = state_of(settings | {"DMhalo": halo})
            one = survey.load_survey(name, state, grid.dm)
            ln_like[i] += ln_p_dmz(grid.seen_by(one, state), one)
    folder = Path(survey.__file__).parent / "data" / "Surveys"
    return {"ln_like": ln_like.tolist(), "files": [str(folder / f"{name}.ecsv") for name in names]}


def halo_scatter(zdm: dict[str, Any], posterior: str | None = None) -> None:
    """Print the difference for each burst, beside ln of the area of the halo's normal above 0."""
    import frbzdm as fz

    scatter = {"ism_scatter": ISM_SCATTER, "halo_scatter": HALO_SCATTER}
    population = fz.preset("paper").replace(galaxy="scattered", log10_emax=LOG10_EMAX, **scatter)
    surveys = fz.load_surveys(*zdm["files"])
    like = fz.Likelihood(population, surveys, without=["p_n", "p_s"])
    n_bursts = sum(len(one.bursts) for one in surveys)
    excess = (zdm["ln_like"] - np.array([like(dm_halo=halo) for halo in HALOS])) / n_bursts
    excess -= excess[-1]
    print(f"{n_bursts} bursts. dm_halo, zdm's ln L less ours for each burst, and ln of the area:")
    for row in zip(HALOS, excess, norm.logcdf(HALOS / HALO_SCATTER), strict=True):
        print("{:5.0f} {:+.4f} {:+.4f}".format(*row))
    if posterior:
        result = fz.load_result(posterior)
        halo = result.draws["dm_halo"].ravel()
        n_bursts = sum(len(one.bursts) for one in result.setup.surveys)
        area = norm.logcdf(halo / HALO_SCATTER)
        rest = np.interp(halo, HALOS, excess - norm.logcdf(HALOS / HALO_SCATTER))
        for label, each in (("ours", 0 * area), ("with the area", area), ("with all", area + rest)):
            weights = np.exp(n_bursts * each)
            found = np.quantile(halo, [0.16, 0.5, 0.84], weights=weights, method="inverted_cdf")
            print(
                f"{label}: {found.round(1)}, {weights.sum() ** 2 / (weights @ weights):.0f} draws"
            )


JOBS = {
    "rates": (their_rates, rates),
    "galaxy": (their_galaxy, galaxy),
    "scattering": (their_scattering, scattering),
    "halo-scatter": (their_halo_scatter, halo_scatter),
}


def main(job: str = "", saved: str | None = None, *others: str) -> None:
    if job not in JOBS:
        sys.exit(__doc__)
    compute, compare = JOBS[job]
    warnings.simplefilter("ignore")
    if saved:
        compare(json.loads(Path(saved).read_text()), *others)
    else:
        with contextlib.redirect_stdout(sys.stderr):  # zdm prints as it loads
            theirs = compute()
        print(json.dumps(theirs, default=float))


if __name__ == "__main__":
    main(*sys.argv[1:])
