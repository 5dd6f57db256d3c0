"""The one registry of names: ``data/telescopes.toml``, CHIME's, and the samples of papers.

What a name means never depends on what has been downloaded. A prediction uses the name's built-in
telescope, and a fit uses its sample. If the one that is needed is a download and is missing, that
is an error.
"""

import difflib
import re
import tomllib
from collections.abc import Callable, Mapping
from functools import cache, partial
from importlib.resources import files
from types import MappingProxyType
from typing import Any, NamedTuple

from frbzdm.errors import InputError
from frbzdm.io.download import paper_files
from frbzdm.io.settings import build, data_columns
from frbzdm.surveys.bursts import Bursts
from frbzdm.surveys.survey import Survey
from frbzdm.telescopes import chime

#: The three surveys of James et al. 2022, which are used where none is named.
PAPER_SURVEYS = ("askap_fe", "askap_ics", "parkes_mb")

#: A name is taken for a slip of another only if they agree this well: "askap_ef" and "askap_fe"
#: have 0.88, but "chord" and "chime" 0.4, and "dsa-2000" and "dsa-110" 0.62.
_SLIP = 0.8


class Named(NamedTuple):
    """What a name stands for. That may be several surveys, as for CHIME's bands.

    Attributes:
        name: Its usual spelling.
        telescope: What to call it in a list. A paper's sample has none, and is not listed.
        built_in: Makes the survey or surveys as the package holds them, if it does.
        files: The downloads that hold its bursts, as paths in the cache.
        sample: Makes them with their bursts, where the files are not survey files.
        samples: For a telescope with no bursts of its own, the names that give them.
        aliases: Other names for it.
        follow_up: The settings of its usual search for hosts, on which known ones are scored.
    """

    name: str
    telescope: str = ""
    built_in: Callable[[], Survey | list[Survey]] | None = None
    files: tuple[str, ...] = ()
    sample: Callable[[], Survey | list[Survey]] | None = None
    samples: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    follow_up: Mapping[str, Any] | None = None

    def surveys(self, *, sample: bool = False) -> list[Survey]:
        """What ``built_in`` makes, or ``sample``; nothing if there is no such."""
        found = make() if (make := self.sample if sample else self.built_in) else []
        if isinstance(found, list):
            return found
        return [found if found.name == self.name else found.replace(name=self.name)]


@cache
def registry() -> Mapping[str, Named]:
    """Every name in its usual spelling."""
    tables = tomllib.loads((files("frbzdm") / "data" / "telescopes.toml").read_text("utf-8"))
    names = {name: Named(name, **fields) for name, fields in chime.names().items()}
    for name, table in tables.items():  # each is left with its settings alone
        about = {key: table.pop(key) for key in Named._fields if key in table}
        bursts = table.pop("bursts", None)
        settings = tables.get(table.pop("like", None), {}) | table
        built_in = partial(_built_in, name, settings, bursts) if settings else None
        names[name] = Named(name, built_in=built_in, **about)
    names |= {name: Named(name, files=(one.file,)) for name, one in paper_files().items()}
    return MappingProxyType(names)


def lookup(name: str) -> Named | None:
    """What this name or alias stands for, whatever its case and punctuation."""
    return _spellings().get(_key(name))


def as_followed_up(survey: Survey) -> Survey:
    """A survey with its named telescope's usual follow-up, unless it has a model of its own.

    Fits never assume this, as it would bias one of a table that does not say where it failed.
    """
    named = lookup(survey.name.removesuffix("_modified"))
    if survey.follow_up_can_fail or named is None:
        return survey
    owners = (one for one in registry().values() if named.name in (one.name, *one.samples))
    return survey.replace(**next((one.follow_up for one in owners if one.follow_up), {}))


def unknown_survey(name: str) -> InputError:
    """The error for a name that is not known.

    It suggests another only for a slip of the fingers, never for a different instrument: the two
    must have the same digits, or one must begin the other.
    """
    known = {key: one.name for key, one in _spellings().items() if one.telescope}
    typed = _key(name)
    close = difflib.get_close_matches(typed, known, len(known), _SLIP)
    close = [key for key in close if re.sub(r"\D", "", key) == re.sub(r"\D", "", typed)]
    longer = [key for key in known if len(typed) > 2 and key.startswith(typed)]
    hints = list(dict.fromkeys(repr(known[key]) for key in close[:1] or longer))[:3]
    hint = f" Did you mean {' or '.join(hints)}?" if hints else ""
    built_in = [one.name for one in registry().values() if one.built_in]
    return InputError(
        f"Unknown survey {name!r}.{hint} The telescopes are "
        f"{', '.join(name for name in built_in if name not in chime.BANDS)}; "
        "'frbzdm surveys list' has every name. Describe any other in a TOML file."
    )


@cache
def _spellings() -> dict[str, Named]:
    return {_key(name): one for one in registry().values() for name in (one.name, *one.aliases)}


def _key(name: str) -> str:
    return re.sub(r"[\s_/-]", "", name.lower())


def _built_in(name: str, settings: dict[str, Any], bursts_file: str | None) -> Survey:
    table: dict[str, Any] = dict(data_columns(bursts_file)) if bursts_file else {}
    if table:
        table["z"] = [z or "nan" for z in table["z"]]
        table["timed"] = [timed == "true" for timed in table["timed"]]
    return build(settings | {"name": name, "bursts": Bursts(**table)})
