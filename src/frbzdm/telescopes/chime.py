"""All that is CHIME's: the telescope, its sample Catalog 2, and Catalog 1 in six bands.

The telescope has no beam or threshold. In their place is the chance of detection that McGregor et
al. 2026 (arXiv:2606.26334; MIT licence) fitted to CHIME's injections, which
``data/chime_selection.csv`` holds for three S/N cuts. Catalog 2 is arXiv:2601.09399.

The fit at S/N 12 serves every cut, with S/N proportional to fluence. The fit at 8 would make bursts
from S/N 8 three times as common as from 12, where Euclidean counts give 1.8 and Catalog 2 has 1.5.

Catalog 1's beams and counts are those of zdm's ``Surveys/CHIME`` at 5bd5392 (BSD-3). A band's
``days`` are the time that one of its sources spent in the beam, from 3.5 days in the south to 193
at the pole. All six were observed in the same days of the calendar.
"""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from frbzdm.doubts import doubt
from frbzdm.errors import InputError, positive
from frbzdm.io.bursts import read_bursts
from frbzdm.io.download import CATALOGUES, downloaded
from frbzdm.io.settings import data_columns, named_beam
from frbzdm.stored import Stored, revived
from frbzdm.surveys.beam import Beam, TransitBeam
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.cuts import Cut
from frbzdm.surveys.instrument import Curve, Instrument
from frbzdm.surveys.survey import Survey

#: The search, which both catalogues share, with its nominal threshold.
_SEARCH: dict[str, Any] = {
    "threshold": 5,
    "frequency": 600,
    "bandwidth": 400,
    "time_resolution": 0.983,
    "channel_width": 0.0244,
}

#: From the day of Catalog 1's first burst, 25 July 2018, to that of its last, 1 July 2019.
CAT1_DAYS = 342.0
#: The edges of the bands, in degrees.
DECLINATIONS = (-10.629, -4.387, 6.084, 38.704, 78.674, 85.922, 90.0)
#: By name: days in the beam, sources, repeaters among them, and their mean DM_ISM.
BANDS = {
    "chime_decbin_0_of_6": (3.501878, 4, 0, 41.725),
    "chime_decbin_1_of_6": (3.483729, 23, 0, 60.948),
    "chime_decbin_2_of_6": (3.788495, 154, 3, 72.195),
    "chime_decbin_3_of_6": (8.142436, 234, 12, 73.513),
    "chime_decbin_4_of_6": (52.94679, 50, 1, 58.778),
    "chime_decbin_5_of_6": (192.8441, 27, 0, 55.452),
}

CAT2 = "chime_cat2"
#: The S/N from which CHIME lists bursts, that from which Catalog 2 follows the selection, and the
#: cut of both the fit and the usual sample.
_LOWEST_SNR, _COMPLETE_SNR, _CAT2_SNR = 8, 10, 12
#: The sources that `cat2_sample` has from 12.
_SOURCES = 1573
#: Catalog 1's steradians times days. CHIME's public code states no solid angle for the injections,
#: so this is the exposure at which the population that Catalog 1 infers gives its 265 sources from
#: S/N 12. That population (arXiv:2106.04352) has 525 bursts a day over the sky above 5 Jy ms, with
#: τ < 10 ms at 600 MHz and DM > 100, and Euclidean counts. Its DMs, widths and scattering times are
#: log-normal, as in kaitshin/CHIMEFRB-Cat1-Energy-Dist-Distrs.
CAT1_EXPOSURE = 12.9
#: Catalog 2's exposure over Catalog 1's: the median ratio of ``exp_up`` for the 530 bursts in both.
CAT2_EXPOSURE_RATIO = 6.4
#: Catalog 1 set the scale, so only later bursts are counted: those from 2 July 2019 to Catalog 2's
#: last day, 15 September 2023. These are days of the calendar, and include the downtime.
_CAT1_END, COUNTED_DAYS = "20190701", 1537.0
#: The steradians over which the selection holds, averaged over those days.
_AREA = CAT1_EXPOSURE * (CAT2_EXPOSURE_RATIO - 1) / COUNTED_DAYS
#: The share of the exposure with DM_ISM < 100, where Shin et al. 2023 have 225 of those 265.
_CAT2_SKY = 225 / 265
_TAU_MAX = 10.0  # ms at 600 MHz
#: The catalogue's scat_time is in seconds at 400 MHz, and τ ∝ ν^-4.
CAT2_CUTS = (
    *(f"{flag}_flag == 0" for flag in ("excluded", "sidelobe", "citizen_science")),
    "dm_fitb >= 150",
    "dm_ism < 100",
    f"scat_time <= {_TAU_MAX / 1000 * (600 / 400) ** 4:g}",
)
#: Over which the fit holds: fluence (Jy ms), scattering time at 1 GHz (ms), width (ms) and DM.
_LIMITS: list[list[float]] = [[0.1, 1e4], [0.001, 130], [0.1, 200], [100, 5000]]

#: Catalog 2's days of the calendar, from 4 September 2018.
_CAT2_DAYS = 1838.0
#: In each band: its sources of any S/N, the repeaters among them, and their mean DM_ISM.
_CAT2_BANDS = (
    *((30, 1, 49.2), (107, 1, 75.9), (1062, 19, 67.0)),
    *((1659, 42, 77.0), (286, 4, 57.3), (142, 8, 54.5)),
)
#: It keeps a source's DM above that of the Galaxy and a halo of 50.
_BEYOND_HALO = Cut("dm_excess > 60", "dm_excess", ((">", (60.0,)),))
#: Catalog 1's beams are matched to the injections' fit at S/N 12, for Euclidean counts of bursts
#: with the default "scattered" widths. The threshold in Jy ms at B = 1 gives the same mean ln of
#: the thresholds at which bursts are found, the share of the beams' time gives the same number of
#: bursts, and the efficiency gives the same fall of that number with DM.
MATCHED_THRESHOLD, MATCHED_SHARE = 1.22, 0.167
_MATCHED_EFFICIENCY = Curve([100, 300, 1000, 2000, 5000], [0.94, 1, 0.92, 0.81, 0.63])
#: Catalog 2 misses some bursts below S/N 10. It has as many as a search complete from this S/N.
_EFFECTIVE_SNR = 9

KKO = "chime_kko"
#: The 23 of KKO's bursts that are in Catalog 2 have S/N from 31, with Euclidean counts (KS p =
#: 0.7). The DMs of all are like those of that catalogue's other bursts from S/N 30 (p = 0.3).
_KKO_SNR = 30
#: A host is secure above this probability. Against the likeliest galaxy's magnitude, weighted by
#: its probability, the chance of that is a logistic of this depth (± 0.5) and softness (± 0.3). Of
#: the 21 secure hosts, 18 have a redshift.
_KKO_SECURE = 0.9
_KKO_FOLLOW_UP: dict[str, Any] = {"depth": 18.7, "depth_softness": 1.1, "followup_share": 0.86}


def names() -> dict[str, dict[str, Any]]:
    """CHIME's entries in the registry, as the fields of a `Named`."""
    cat1 = {name: f"Surveys/CHIME/{name.replace('chime', 'CHIME')}.ecsv" for name in BANDS}
    cat2, kko = [CATALOGUES[CAT2].file], [CATALOGUES[KKO].file]

    def entry(what: str, built_in: Any, files: Iterable[str], sample: Any = None) -> dict[str, Any]:
        return dict(telescope=f"CHIME, {what}", built_in=built_in, files=(*files,), sample=sample)

    found = {
        "chime": entry("from its injections", telescope, cat2, cat2_sample),
        CAT2: entry("Catalog 2", cat2_telescope, cat2, cat2_sample),
        "chime_cat2_bands": entry("Catalog 2's sources, six bands", cat2_bands, cat2, cat2_sources),
        KKO: entry("with the KKO outrigger", kko_telescope, kko, kko_sample),
        "chime_cat1": entry("Catalog 1, six bands", bands, cat1.values()),
        "chime_cat1_total": entry("Catalog 1 in calendar time", lambda: _together(bands()), ()),
    }
    found["chime"]["aliases"], found[KKO]["aliases"] = ("chime-frb",), ("kko",)
    found["chime_cat1_total"]["samples"] = ("chime_cat1",)
    for name, file in cat1.items():
        found[name] = entry("Catalog 1, one band", partial(bands, name), [file])
    return found


def bands(only: str | None = None) -> list[Survey]:
    """Catalog 1's bands, or one of them, with their counts of sources but none of their bursts."""
    return [
        Survey(
            name=name,
            instrument=Instrument(**_SEARCH, snr_threshold=9, efficiency="chime", beam=beam),
            days=days,
            count=count,
            repeater_count=repeaters,
            pointings=((dm_ism, 1),),
            sky_area=sum(beam.omega),
            source="CHIME/FRB Catalog 1, with the beams of zdm's Surveys/CHIME",
        )
        for index, (name, (days, count, repeaters, dm_ism)) in enumerate(BANDS.items())
        if only in (None, name) and (beam := named_beam(f"chime_{index}"))
    ]


def in_calendar_time(
    surveys: Sequence[Survey], name: str = "chime_total"
) -> tuple[list[Survey], Survey | None]:
    """The six bands, if they are all among these surveys, and the one survey that they make.

    A band counts even if its instrument has been changed.
    """
    timed = [one for one in surveys if one.days and one.sky_area]
    by_name = {one.name.removesuffix("_modified"): one for one in timed}
    if not by_name.keys() >= BANDS.keys():
        return [], None
    six = [by_name[band] for band in BANDS]
    return six, _together(six, name)


def _together(bands: Sequence[Survey], name: str = "chime_cat1_total") -> Survey:
    """The bands as one survey, whose days are those of the calendar.

    Its solid angle at a beam level is Σ Ω T / `CAT1_DAYS`, over the bands' own times T. Each
    band's DM_ISM is weighted by its share of a Euclidean count, Σ Ω T B^1.5.
    """
    beams = [one.instrument.beam for one in bands]
    shares = [(one.days or 0) / CAT1_DAYS for one in bands]
    areas = [share * np.array(beam.omega) for share, beam in zip(shares, beams, strict=True)]
    levels, index = np.unique(np.concatenate([beam.b for beam in beams]), return_inverse=True)
    weights = [area @ np.array(beam.b) ** 1.5 for area, beam in zip(areas, beams, strict=True)]
    dm_ism = np.average([np.dot(*one.sight_lines()) for one in bands], weights=weights)
    counted = all(one.count is not None or len(one.bursts) for one in bands)
    beam = TransitBeam(levels, np.bincount(index, np.concatenate(areas)), beams, DECLINATIONS)
    return Survey(
        name=name,
        instrument=bands[0].instrument.replace(beam=beam),
        days=CAT1_DAYS,
        count=sum(one.n_timed for one in bands) if counted else None,
        pointings=((float(dm_ism), 1),),
        source=bands[0].source,
    )


def telescope() -> Survey:
    """CHIME from S/N 8, with the sources that Catalog 2 has from it in `COUNTED_DAYS`.

    Those have τ < 10 ms, and a median DM_ISM of 52. The selection takes the place of the
    instrument's nominal threshold, and the beam serves only to compare declinations.
    """
    beam = _together(bands()).instrument.beam
    return Survey(
        name="chime",
        instrument=Instrument(**_SEARCH, beam=beam, snr_threshold=_LOWEST_SNR, dm_max=5000),
        days=COUNTED_DAYS,
        count=2589,
        calibrated_by="chime",
        pointings=((52.5, 1),),
        selection=_selection(_LOWEST_SNR, _AREA),
        source="CHIME/FRB Catalog 2 (arXiv:2601.09399), with the selection of McGregor et al. 2026 "
        "(arXiv:2606.26334)",
    )


def cat2_telescope() -> Survey:
    """The same from S/N 12 and under `CAT2_CUTS`, with the count and mean DM_ISM that remain."""
    whole = telescope()
    return whole.replace(
        name=CAT2,
        instrument=whole.instrument.replace(snr_threshold=_CAT2_SNR, dm_min=150),
        count=1352,
        calibrated_by=CAT2,
        pointings=((49.3, 1),),
        selection=_selection(_CAT2_SNR, _CAT2_SKY * _AREA),
    )


def cat2_sample(snr: float = _CAT2_SNR) -> Survey:
    """That survey with each source's first burst that passes its cuts, from any S/N."""
    survey = from_snr(cat2_telescope(), snr)
    snr = survey.instrument.snr_threshold
    cuts = (f"bonsai_snr >= {snr:.15g}", *CAT2_CUTS)
    bursts, _ = read_bursts(downloaded(CAT2), snr_threshold=snr, cuts=cuts, one_per_source=True)
    # The catalogue's fluences and widths are not the true ones that the model means. Its other
    # columns stay, for further cuts. These cuts need no record, as the telescope makes them too.
    known = {key: getattr(bursts, key) for key in ("name", "dm", "dm_ism", "s", "ra", "dec")}
    sample = Bursts(**known, timed=~_in_cat1(bursts), extra=bursts.extra)
    why = f"Catalog 2 lacks some bursts below S/N {_COMPLETE_SNR}, which biases a fit to them."
    notes = [doubt(CAT2, why, rows=True)] if snr < _COMPLETE_SNR else []
    return survey.replace(bursts=sample, days=COUNTED_DAYS, notes=notes)


def kko_telescope() -> Survey:
    """CHIME's bursts that are bright enough for the KKO outrigger, and the search for their hosts.

    How long the outrigger observed is not public, so it has no count.
    """
    source = "CHIME/FRB's bursts localised with the KKO outrigger (arXiv:2502.11217)"
    bright = from_snr(telescope(), _KKO_SNR)
    return bright.replace(
        name=KKO, days=None, pointings=((63.1, 1),), source=source, **_KKO_FOLLOW_UP
    )


def kko_sample() -> Survey:
    """The same with its bursts. One with no secure host, or no spectrum, was sought in vain."""
    rows = list(csv.DictReader(downloaded(KKO).read_text("utf-8").splitlines()))
    headers = ("DM", "DM_NE2001", "ra_frb", "dec_frb", "primary_z_spec", "primary_P_Ox")
    dm, dm_ism, ra, dec, z, chance = (
        np.array([row[key] for row in rows], float) for key in headers
    )
    z = np.where((chance > _KKO_SECURE) & (z > 0), z, np.nan)
    names = [row["name"] for row in rows]
    bursts = Bursts(name=names, dm=dm, dm_ism=dm_ism, z=z, ra=ra, dec=dec, followed_up=True)
    return kko_telescope().replace(bursts=bursts)


def cat2_bands() -> list[Survey]:
    """Catalog 2 as six transit surveys that tell sources apart, with counts but no bursts.

    The injections are averaged over the sky, and do not say how long one source is watched. So each
    band has Catalog 1's beam, matched to them, for `CAT2_EXPOSURE_RATIO` times as long. Its solid
    angles are averaged over the calendar.

    A repeater's bursts span both catalogues, so all are counted, though a sixth of them set
    `CAT1_EXPOSURE`. The rate that they give is thus no independent measurement; that of
    `cat2_sample` is. Repetition rests on the ratio of repeaters to other sources.
    """
    threshold = MATCHED_THRESHOLD * _EFFECTIVE_SNR / _CAT2_SNR
    search = {"threshold": threshold, "efficiency": _MATCHED_EFFICIENCY, "dm_max": 5000}
    surveys = []
    for index, band in enumerate(bands()):
        beam, (count, repeaters, dm_ism) = band.instrument.beam, _CAT2_BANDS[index]
        share = (band.days or 0) * CAT2_EXPOSURE_RATIO * MATCHED_SHARE / _CAT2_DAYS
        beam = Beam(beam.b, share * np.array(beam.omega))
        survey = band.replace(
            name=f"{CAT2}_band_{index}",
            instrument=band.instrument.replace(**search, beam=beam),
            bursts=Bursts(cuts=[_BEYOND_HALO]),
            days=_CAT2_DAYS,
            count=count,
            repeater_count=repeaters,
            calibrated_by="chime",
            pointings=((dm_ism, 1),),
            source="CHIME/FRB Catalog 2 (arXiv:2601.09399), with the beams of zdm's Surveys/CHIME",
        )
        surveys.append(survey)
    return surveys


def cat2_sources() -> list[Survey]:
    """The same with each source's DM and its number of unflagged bursts.

    The DM is the search's, which every burst has. S/N is left out, as the lowest are incomplete.
    """
    cuts = (*CAT2_CUTS[:3], "dm < 5000", _BEYOND_HALO.text)
    found, _ = read_bursts(
        downloaded(CAT2), columns={"dm": "bonsai_dm"}, cuts=cuts, one_per_source=True
    )
    known = {key: getattr(found, key) for key in ("name", "dm", "dm_ism", "ra", "dec", "n_bursts")}
    sources = Bursts(**known, cuts=[_BEYOND_HALO])
    band = np.searchsorted(DECLINATIONS[1:-1], sources.dec)
    return [
        survey.replace(bursts=sources[band == index], count=None, repeater_count=None)
        for index, survey in enumerate(cat2_bands())
    ]


def by_source(survey: Survey) -> list[Survey]:
    """A survey as a model with repeaters needs it: Catalog 2's sample becomes `cat2_sources`."""
    if "citizen_science_flag" not in survey.bursts.extra or not is_measured(survey):
        return [survey]
    whole = (survey.instrument.snr_threshold, len(survey.bursts)) == (_CAT2_SNR, _SOURCES)
    if survey.cuts or not whole:
        raise InputError(
            f"{survey.name}: repeaters are counted in the whole of Catalog 2, so it cannot have "
            "cuts, exclusions or another S/N. Leave those out, or repeaters."
        )
    return cat2_sources()


def is_measured(survey: Survey) -> bool:
    """Whether a survey has the selection from CHIME's injections."""
    own = _state(survey.selection, "coefficients")
    if own is None or _state(survey.selection, "tau_max") != _TAU_MAX:
        return False
    ours = _state(_selection(survey.instrument.snr_threshold, None), "coefficients")
    return np.shape(own) == np.shape(ours) and bool(np.allclose(own, ours, rtol=1e-9, atol=0))


def from_snr(survey: Survey, snr: float, gain: float = 1.0) -> Survey:
    """One that `is_measured`, from another S/N, and with ``gain`` times the sensitivity.

    It keeps neither its bursts nor its count, which belong to the old threshold.
    """
    if (snr := positive("snr_threshold", snr)) < _LOWEST_SNR:
        raise InputError(f"CHIME's selection is measured from S/N {_LOWEST_SNR}, not {snr:g}.")
    area, ratio = _state(survey.selection, "area"), survey.instrument.snr_threshold / snr
    cuts = [cut.scaled(ratio) if cut.quantity == "s" else cut for cut in survey.cuts]
    instrument = survey.instrument.replace(snr_threshold=snr)
    return survey.without_bursts(cuts).replace(
        instrument=instrument, selection=_selection(snr / gain, area)
    )


def by_declination(survey: Survey, dec: np.ndarray) -> list[tuple[Survey, np.ndarray]]:
    """The survey as bursts at these declinations meet it, each form with its rows.

    Only one with a `TransitBeam` has several forms. A burst in no band keeps the whole beam. The
    injections are averaged over the sky, so their gain in a band is its `_level` over the sky's.
    """
    instrument = survey.instrument
    if not isinstance(sky := instrument.beam, TransitBeam):
        return [(survey, np.arange(len(dec)))]
    band = np.where(np.isnan(dec), -1, np.searchsorted(sky.edges[:-1], dec, "right") - 1)

    def seen_with(beam: Beam) -> Survey:
        if is_measured(survey):
            return from_snr(survey, instrument.snr_threshold, _level(beam) / _level(sky))
        return survey.replace(instrument=instrument.replace(beam=beam))

    return [(seen_with((*sky.bands, sky)[i]), np.flatnonzero(band == i)) for i in np.unique(band)]


def check_count(survey: Survey) -> None:
    """Raise if a survey with CHIME's scale counts the bursts from which that was taken."""
    if not (survey.days and is_measured(survey) and _state(survey.selection, "area")):
        return
    stated = survey.count is not None and survey.days > COUNTED_DAYS  # so it reaches back to them
    if ((survey.bursts.timed | stated) & _in_cat1(survey.bursts)).any():
        raise InputError(
            f"{survey.name} would count bursts of Catalog 1, from which CHIME's scale is taken. "
            "Leave out days, or count only the bursts and the days after 1 July 2019."
        )


def _in_cat1(bursts: Bursts) -> np.ndarray:
    """Which bursts were found by the end of Catalog 1, going by the dates in their names."""
    dates = (re.search(r"(?<!\d)20\d{6}(?=[A-Z])", name) for name in bursts.name.tolist())
    return np.array([bool(date and date[0] <= _CAT1_END) for date in dates], dtype=bool)


def _level(beam: Beam) -> float:
    """The geometric mean of the beam levels at which a Euclidean population is found."""
    b = np.array(beam.b)
    return float(np.exp(np.average(np.log(b), weights=beam.omega * b**1.5)))


def _selection(snr: float, area: float | None) -> Stored:
    """The injections' fit, moved to another cut in S/N.

    A factor on the fluence adds d to its log10, x, and the binomial expansion of (x + d)^n gives
    the new coefficients.
    """
    fit = data_columns("chime_selection.csv")
    powers = np.array([fit[key] for key in ("fluence", "tau", "width", "dm")], int).T.tolist()
    factor, coefficients = _CAT2_SNR / snr, [0.0] * len(powers)
    for c, (n, *others) in zip(map(float, fit[f"snr{_CAT2_SNR}"]), powers, strict=True):
        for k in range(n + 1):
            moved = c * math.comb(n, k) * math.log10(factor) ** (n - k)
            coefficients[powers.index([k, *others])] += moved
    limits = [[fluence / factor for fluence in _LIMITS[0]], *_LIMITS[1:]]
    state = {"powers": powers, "coefficients": coefficients, "limits": limits}
    return Stored("injections", state | {"tau_max": _TAU_MAX, "area": area})


def _state(selection: Any, key: str) -> Any:
    """A setting of a selection from injections, whether that is stored or built; else None."""
    stored = selection.stored() if hasattr(selection, "stored") else None
    state = stored.state if stored and stored.kind == "injections" else None
    return revived((state or {}).get(key), {})
