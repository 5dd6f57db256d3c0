"""Files as bytes, as text, and as JSON or TOML, within limits that no real file comes near."""

import json
import math
import re
import sys
import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from frbzdm.errors import InputError, naming
from frbzdm.files import PIPED, PathLike, expand, input_path
from frbzdm.limits import LIMITS, at_most

MAX_BYTES = 1_000_000_000
_MAX_SETTINGS = 10_000_000  # bytes
#: Those in which people save tables, the likeliest first. Left to choose among all that it knows,
#: charset-normalizer reads a short Windows-1252 table as Japanese.
_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_32", "utf_16_le", "utf_16_be"]


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """The contents of a file or a pipe, if there are some and not too many."""
    path = input_path(path)
    try:
        size = path.stat().st_size
        if size <= limit:
            held = {} if path.is_file() or (piped := PIPED.get()) is None else piped
            if path not in held:
                with path.open("rb") as stream:
                    held[path] = stream.read(size + 1 if path.is_file() else limit + 1)
            size = len(data := held[path])
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if size > limit:
        raise InputError(f"{path} is larger than the limit of {limit / 1e6:,.0f} MB.")
    if not size:
        raise InputError(f"{path} is empty.")
    return data


def read_stdin() -> bytes:
    """Likewise, what was piped into the program."""
    data = sys.stdin.buffer.read(MAX_BYTES + 1) if sys.stdin else b""
    if not 0 < len(data) <= MAX_BYTES:
        raise InputError(f"Standard input is {'too large' if data else 'empty'}.")
    return data


def decode(data: bytes, origin: str) -> str:
    """Text with ``\\n`` for line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252.

    A table is no prose, so no reading is ruled out for its share of signs and digits.
    """
    from charset_normalizer import from_bytes

    found = from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    for match in sorted(found, key=lambda match: min(_ENCODINGS.index(match.encoding), 2)):
        text = str(match)  # nearly any bytes pass for UTF-16, as Chinese
        if "\0" not in text and (match.bom or "16" not in match.encoding or text[0].isascii()):
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{origin} is not a text, FITS or xlsx file. Save it as CSV in UTF-8.")


def read_text(path: Path) -> str:
    """The text of a file of settings."""
    return decode(read_bytes(path, _MAX_SETTINGS), str(path))


def read_toml(path: Path) -> dict[str, Any]:
    """The settings in a TOML file."""
    text = read_text(path)
    with naming(path):
        return _load_toml(text)


def is_toml(path: PathLike) -> bool:
    """Whether its name says so. A pipe's says nothing, so it is read: see `replaying_pipes`."""
    with suppress(OSError, ValueError):
        if not (file := expand(path)).suffix and file.is_fifo():
            return bool(_load_toml(decode(read_bytes(file), str(file))))  # it may be a long table
    return str(path).lower().endswith(".toml")


def load_json(text: str) -> Any:
    """The value in JSON text."""
    return _parsed(json.loads, text, "JSON")


def _load_toml(text: str) -> dict[str, Any]:
    # The parser's memory grows as the square of the parts of a dotted key.
    part = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.){0,99}+"|'[^'\n]{0,99}+')[ \t]*+"""
    if re.search(f"(?:{part}){{{LIMITS['levels of nesting']}}}", text):
        raise InputError("It is nested too deeply to be read.")
    return _parsed(tomllib.loads, text, "TOML")


def _parsed(loads: Callable[[str], Any], text: str, language: str) -> Any:
    """``loads(text)``, unless its syntax is bad or it is nested too deeply."""
    try:
        document = loads(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError) as error:
        cause = str(error).replace("end of document", f"line {len(text.splitlines())}, the end")
        raise InputError(f"It is not valid {language}: {cause}.") from None
    except RecursionError:
        raise InputError("It is nested too deeply to be read.") from None
    except ValueError:  # from int()
        raise InputError("It holds a number of thousands of digits.") from None
    level, depth = [document], 0
    while containers := [x for x in level if isinstance(x, dict | list)]:
        depth = at_most("levels of nesting", depth + 1)
        level = [y for x in containers for y in (x.values() if isinstance(x, dict) else x)]
    return document
