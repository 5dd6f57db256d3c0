"""Surveys from whatever a user gives: names, files, settings, or lists of them."""

import contextlib
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from frbzdm.errors import FrbzdmWarning, InputError, RowsWarning, naming, warn
from frbzdm.files import PathLike, expand, folder_of, replaying_pipes
from frbzdm.io import ecsv, report, zdm, zdm_header
from frbzdm.io.bursts import read_table, settings_in
from frbzdm.io.cuts import after_cuts
from frbzdm.io.download import CATALOGUES, NotDownloadedError, cache_dir, checked, downloaded
from frbzdm.io.settings import ABOUT_BURSTS, build, spelled
from frbzdm.io.text import is_toml, read_toml
from frbzdm.surveys.sightlines import Sightlines
from frbzdm.surveys.survey import Survey
from frbzdm.telescopes import chime
from frbzdm.telescopes.registry import PAPER_SURVEYS, Named, lookup, registry, unknown_survey

#: A `Survey`, a name, a file, or a telescope's settings as in a TOML file.
Source = Survey | PathLike | Mapping[str, Any]

_MAX_BASES = 20  # TOML files in a chain, each the base of the one before
_OWN_SELECTION = {"selection", "injections"}  # settings that replace a base's selection


class NoInstrumentError(InputError):
    """A table of bursts was given where a survey is needed."""


def load_surveys(
    *sources: Source | Iterable[Source], folder: PathLike = ".", telescope: bool = False
) -> list[Survey]:
    """The surveys that these stand for; the paper's three if none is given.

    Args:
        sources: Names, files, dicts of settings, surveys, or lists of any of these. A file may be
            our ECSV, a telescope in TOML, or zdm's ``.ecsv`` or ``.dat``. One name may stand for
            several surveys, as "chime_cat1" does for six bands of declination.
        folder: Where relative paths start.
        telescope: Whether only the telescopes are wanted, as for a prediction. A name then gives
            its built-in telescope, if it has one, and nothing is said about any survey's rows.
    """
    surveys: list[Survey] = []
    for source in sources or PAPER_SURVEYS:
        if isinstance(source, Survey):
            surveys.append(source)
        elif isinstance(source, Iterable) and not isinstance(source, str | bytes | Mapping):
            for item in source:
                surveys += load_surveys(item, folder=folder, telescope=telescope)
        elif telescope:
            with report.rows_unused():
                found = _Finder(expand(folder), telescope=True).find(source)
            surveys += map(report.without_row_notes, found)
        else:
            surveys += _Finder(expand(folder)).find(source)
    for survey in () if telescope else surveys:
        chime.check_count(survey)
    return surveys


def as_survey(
    source: Source | Iterable[Source], *, folder: PathLike = ".", telescope: bool = True
) -> Survey:
    """The one survey that a `Source` stands for. Catalog 1's six bands make one, in calendar time.

    The keywords are those of `load_surveys`. Give ``telescope=False`` to use the survey's bursts.
    """
    if telescope and (one := _name(source)) and one.built_in:
        return _built_in(one.name)
    return _only(load_surveys(source, folder=folder, telescope=telescope))


@cache
def _built_in(name: str) -> Survey:
    """Making it takes longer than an answer from a table."""
    return _only(load_surveys(name, telescope=True))


def _only(surveys: list[Survey]) -> Survey:
    bands, whole = chime.in_calendar_time(surveys, "chime_cat1")
    if whole and len(bands) == len(surveys):
        return whole
    if len(surveys) != 1:
        names = ", ".join(survey.name for survey in surveys) or "none"
        raise InputError(f"Give one survey, not {len(surveys)}: {names}.")
    return surveys[0]


def apply_cuts(data: Source | Sightlines, conditions: str | Iterable[str]) -> Any:
    """A survey or some sightlines after cuts such as "dm < 800", which the model then makes too.

    Indexing with a mask also removes rows, but the model cannot know why they went.
    """
    if isinstance(data, Sightlines):
        return after_cuts(data, conditions)
    return after_cuts(as_survey(data, telescope=False), conditions)


def changed(survey: Survey, settings: Mapping[str, Any]) -> Survey:
    """A survey's telescope with other settings. It keeps the pointings and cuts, but no bursts.

    Its count goes too, as that was found by the telescope as it was. Settings that only restate
    it give the survey itself.
    """
    made = as_survey({**settings, "base": survey.without_bursts(survey.cuts)})
    return survey if made.instrument == survey.instrument else made


def listing() -> dict[str, dict[str, Any]]:
    """By name: status, telescope, design, band (MHz), threshold (Jy ms), source and n_bursts.

    What only a missing download could tell is None.
    """
    entries = {}
    for one in (one for one in registry().values() if one.telescope):
        held = all((cache_dir() / file).is_file() for file in one.files)
        with warnings.catch_warnings(action="ignore", category=FrbzdmWarning):
            sample = load_surveys(one.name) if held else []
        status = "built in" if not one.files else "downloaded" if held else "not downloaded"
        entry: dict[str, Any] = {"status": status, "telescope": one.telescope, "design": False}
        entry |= dict.fromkeys(("band", "threshold", "source"))
        for survey in (one.surveys() or sample)[:1]:
            entry["band"] = list(survey.instrument.band)
            entry["threshold"] = survey.instrument.threshold if survey.selection is None else None
            entry |= {"design": survey.design, "source": survey.source}
        entry["n_bursts"] = sum(len(survey.bursts) for survey in sample) if held else None
        entries[one.name] = entry
    return entries


@dataclass(frozen=True)
class _Finder:
    """How a source is sought.

    Attributes:
        folder: Where relative paths start.
        telescope: Whether a name gives its built-in telescope rather than its sample.
        files: The TOML files that are being read, each the base of the one before.
        as_base: Whether other settings will change the survey, and may yet leave rows out.
    """

    folder: Path
    telescope: bool = False
    files: tuple[Path, ...] = ()
    as_base: bool = False

    @replaying_pipes()
    def find(self, source: object) -> list[Survey]:
        """The surveys that a name, a file or some settings stand for. A name hides a file."""
        if isinstance(source, Mapping):
            return [report.noted(partial(self._from_settings, source))]
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"A survey is a name, a file, a dict of settings or a Survey, not {source!r:.60}."
            )
        if one := _name(source):
            found = [self._corrected(one, survey) for survey in self._named(one)]
            return [report.noted(partial(self._with_slips, survey)) for survey in found]
        path = self._file(source)
        if is_toml(path):
            return [report.noted(partial(self._from_toml, path))]
        return [report.noted(lambda: self._with_slips(_from_table(path)))]

    def _file(self, source: PathLike) -> Path:
        try:
            path = self.folder / expand(source)
            exists = path.exists()
        except OSError as error:
            raise InputError(f"Cannot read {source}: {error}.") from None
        if exists and not path.is_dir():
            return path
        if str(source).lower() in CATALOGUES:
            raise NoInstrumentError(f"{source} is a table of bursts, and has no instrument.")
        if exists:
            raise InputError(f"{path} is a directory; a survey is a name or a file.")
        if path.suffix or os.sep in str(source) or not isinstance(source, str):
            raise InputError(f"There is no file {path}.")
        raise unknown_survey(source)

    def _named(self, one: Named) -> list[Survey]:
        if one.built_in and (self.telescope or not one.files):
            if one.samples and not self.as_base:
                use = " or ".join(one.samples)
                warn(f"{one.name} has no bursts. To fit its bursts, use {use}.", RowsWarning)
            return one.surveys()
        if one.sample:
            return one.surveys(sample=True)
        if not one.telescope:  # a paper's sample
            return [_from_cache(downloaded(one.name)).replace(name=one.name)]
        paths = [cache_dir() / file for file in one.files]
        if not all(map(Path.is_file, paths)):
            bare = [other.name for other in registry().values() if one.name in other.samples]
            raise NotDownloadedError(
                f"{one.name} is one of zdm's surveys. Run 'frbzdm surveys download'."
                + "".join(f" Its telescope alone is built in, as {name!r}." for name in bare)
            )
        return [report.vetted(partial(_from_cache, checked(path))) for path in paths]

    def _corrected(self, one: Named, survey: Survey) -> Survey:
        """With its errata applied, unless the settings that have it as their base decide that."""
        if self.as_base or self.telescope or not _has_errata(one, survey):
            return survey
        return build({"base": survey, "name": survey.name, "errata": True})

    def _from_toml(self, path: Path) -> Survey:
        settings = read_toml(path)
        with naming(path):
            if path.resolve() in self.files:
                raise InputError("It is its own base.")
            if len(self.files) > _MAX_BASES:
                raise InputError(f"Its chain of bases is beyond the limit of {_MAX_BASES} files.")
            if len(settings) == 1:  # a file may put its settings under one heading
                inner = settings.get("telescope", settings.get("survey"))
                settings = inner if isinstance(inner, dict) else settings
            inside = replace(self, folder=folder_of(path), files=(*self.files, path.resolve()))
            return inside._from_settings({"name": path.stem} | spelled(settings))

    def _from_settings(self, settings: Mapping[str, Any]) -> Survey:
        given = spelled(settings)
        if "base" not in given:
            return build(given, self.folder)
        base, one, snr = given["base"], _name(given["base"]), given.get("snr_threshold")
        if snr and one and one.name in ("chime", chime.CAT2):  # its catalogue has fainter bursts
            alone = self.telescope and given.keys() & ABOUT_BURSTS == {"snr_threshold"}
            bare = alone or "bursts" in given
            base = as_survey(base) if bare else chime.cat2_sample(snr).replace(name=one.name)
        if not isinstance(base, Survey):
            # The base's own bursts are needed unless they are replaced, or no setting reads them.
            bare = "bursts" in given or (self.telescope and given.keys().isdisjoint(ABOUT_BURSTS))
            with report.rows_unused() if "bursts" in given else contextlib.nullcontext():
                found = replace(self, telescope=bare, as_base=True).find(base)
            if len(found) > 1:
                names = ", ".join(survey.name for survey in found)
                raise InputError(f"base = {base!r} is several surveys. Choose one of {names}.")
            if not bare and _has_errata(one, found[0]):
                given.setdefault("errata", True)
            base = found[0]
        if snr is not None and chime.is_measured(base) and not given.keys() & _OWN_SELECTION:
            base = _chime_from(base, given.pop("snr_threshold"))
        return self._with_slips(build(given | {"base": base}, self.folder))

    def _with_slips(self, survey: Survey) -> Survey:
        """The survey, after a warning of each known slip among the rows that are finally kept."""
        if not self.as_base:
            zdm.point_out_slips(survey.name, survey.bursts)
        return survey


def _name(source: object) -> Named | None:
    """What a source names, if it is a name."""
    return lookup(source) if isinstance(source, str) and not Path(source).is_absolute() else None


def _has_errata(one: Named | None, survey: Survey) -> bool:
    """Whether this is one of zdm's surveys by name, with faults. A paper's sample stays its own."""
    return bool(one and one.telescope and one.files) and zdm.has_errata(survey)


def _chime_from(base: Survey, snr: Any) -> Survey:
    """CHIME, or a sample of its bursts, from another S/N."""
    bare = chime.from_snr(base, snr)
    if bare.instrument.snr_threshold == base.instrument.snr_threshold:
        return base
    settings = {"base": base, "name": base.name, "snr_threshold": snr, "selection": bare.selection}
    return build(settings) if len(base.bursts) else bare


def _from_cache(path: Path) -> Survey:
    return report.noted(partial(_from_table, path)).replace(name=path.stem.lower())


def _from_table(path: Path) -> Survey:
    table = read_table(path)
    if zdm_header.is_zdm(table):
        return zdm.to_survey(table, path)
    if not settings_in(table):
        raise NoInstrumentError(
            f"{path} has no instrument. If it is a table of bursts, attach one with\n"
            f"    frbzdm surveys convert {path} --survey askap_ics --out survey.ecsv\n"
            f"or describe your telescope in a TOML file that has the line\n    bursts = '{path}'"
        )
    return report.repeat(ecsv.to_survey(table, path.stem))
