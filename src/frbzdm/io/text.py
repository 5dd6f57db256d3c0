"""Files as bytes, as text and as JSON, within limits that no real file comes near."""

import json
import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from frbzdm.errors import InputError, parsing
from frbzdm.files import PIPED, PathLike, expand, input_path
from frbzdm.limits import parse_toml, shallow

MAX_BYTES = 1_000_000_000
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


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    """The text of a file."""
    return decode(read_bytes(path, limit), str(path))


def is_toml(path: PathLike) -> bool:
    """Whether its name says so. A pipe's says nothing, so it is read: see `replaying_pipes`."""
    with suppress(OSError, ValueError):
        if not (file := expand(path)).suffix and file.is_fifo():
            return bool(parse_toml(read_text(file)))
    return str(path).lower().endswith(".toml")


def load_json(text: str) -> Any:
    """The value in JSON text."""
    with parsing("It"):
        try:
            value = json.loads(text)
        except json.JSONDecodeError as error:
            raise InputError(f"line {error.lineno} is not valid JSON: {error.msg}.") from None
        except ValueError:
            raise InputError("It holds a number with thousands of digits.") from None
    return shallow(value)
