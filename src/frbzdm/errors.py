"""The package's error and its warnings, and the checks that raise them."""

import difflib
import inspect
import math
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message names the cause."""


class FrbzdmWarning(UserWarning):
    """A result or an input that deserves a second look."""


class RowsWarning(FrbzdmWarning):
    """A doubt about a survey's own bursts, which does not matter if only its telescope is used."""


class RunWarning(FrbzdmWarning):
    """Trouble with files or workers. It leaves the numbers alone, so no result keeps it."""


class UnsavedWarning(RunWarning):
    """An answer that could not be saved at ``path``, and is at ``kept`` if anywhere."""

    def __init__(self, message: str, path: Path = Path(), kept: Path | None = None) -> None:
        super().__init__(message)
        self.path, self.kept = path, kept


def warn(message: str | Warning, category: type[Warning] = FrbzdmWarning) -> None:
    """Issue a warning in the name of the user's line that called the package, from any depth."""
    callers = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    packages = [frame.f_globals.get("__name__", "").partition(".")[0] for frame in callers]
    outermost = max(level for level, name in enumerate(packages, 1) if name == "frbzdm")
    warnings.warn(message, category, stacklevel=outermost + 1)


@contextmanager
def naming(origin: object) -> Iterator[None]:
    """Put the name of a file or a setting before the message of any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among ``valid``, with the nearest one that is."""
    choices = list(valid)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.4)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}.")


def one_of(kind: str, name: str, valid: Iterable[str]) -> str:
    """Return ``name``, or raise if it is not among ``valid``."""
    choices = list(valid)
    if name not in choices:
        raise unknown(kind, name, choices)
    return name


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return ``value`` as a float, or raise if it is not a finite number above zero."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, not {value!r}.") from None
    except OverflowError:  # an integer of hundreds of digits
        number = math.inf
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        limit = "zero or more" if or_zero else "above zero"
        raise InputError(f"{name} must be finite and {limit}, not {number:g}.")
    return number


def whole(name: str, value: Any) -> int:
    """Return ``value`` as an int, or raise if it is not a count."""
    number = positive(name, value, or_zero=True)
    if number != int(number):
        raise InputError(f"{name} must be a whole number, not {number:g}.")
    return int(number)


def truth(name: str, value: Any) -> bool:
    """Return ``value`` as a bool, or raise if it is neither: the text "false" would be true."""
    if value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def probability(level: Any) -> float:
    """Return a level or a quantile as a float, or raise if it is not strictly between 0 and 1."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"A level must be one number between 0 and 1, such as 0.9, not {level!r}.")
    return float(level)
