"""The ``frbzdm`` command.

Each command is a function of the same name in a module of the same name; `loglike` is a short
example. It takes groups of flags (`options`), calls the library and returns an `Answer` (`output`),
which its `session` prints and saves. Its module imports the library inside the function, so that
``--help`` does not wait for JAX.

This module imports little, so that it handles Ctrl-C from the start.
"""

import atexit
import gc
import os
import re
import signal
import sys
import traceback
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from importlib import import_module
from types import FrameType
from typing import Any, NoReturn

from frbzdm._version import __version__

#: Under the headings of ``--help``.
_SECTIONS = {
    "Bursts and telescopes": ("redshift", "host", "budget", "forecast", "grid", "score"),
    "The cosmic gas": ("macquart", "suppression", "fisher"),
    "Fits": ("fit", "loglike", "profile", "cube", "sample", "compare", "show"),
    "Checks": ("simulate", "check", "vmax", "pseudo-experiments", "leave-one-out", "calibrate"),
    "Data, parameters and papers": ("surveys", "parameters", "reproduce"),
}
COMMANDS = {name: heading for heading, names in _SECTIONS.items() for name in names}

_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. Without ``argv``, the process is taken over."""
    if argv is not None:
        return _status(argv)
    _handle_interrupts()
    gc.set_threshold(100_000)  # collecting JAX's modules wastes half a second
    atexit.register(gc.freeze)
    if (status := _status(sys.argv[1:])) == _INTERRUPTED:
        _leave()
    return status


def _status(argv: Sequence[str]) -> int:
    """Run a command, and turn each failure that is not a fault of ours into one line."""
    from cyclopts import CycloptsError

    from frbzdm.cli.output import complain, spell_out_symbols
    from frbzdm.errors import InputError
    from frbzdm.files import replaying_pipes

    spell_out_symbols()
    try:
        with replaying_pipes():
            return _run(_attach_negative_values(argv))
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (InputError, CycloptsError) as error:
        complain("Error", str(error))
    except OSError as error:
        complain("Error", f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except KeyboardInterrupt as interruption:
        complain("Stopped", " ".join(["interrupted.", *getattr(interruption, "__notes__", ())]))
        return _INTERRUPTED
    except Exception as error:
        if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        complain("Error", f"There is not enough memory for this. {error}".strip())
    return _BAD_INPUT


def _run(words: list[str]) -> int:
    from cyclopts import App, Group, Parameter

    from frbzdm.cli import cache, options
    from frbzdm.cli.session import Session
    from frbzdm.files import STDIN

    words = [STDIN if word == "-" and words[0] == "redshift" else word for word in words]
    session = Session()
    app = App(
        name="frbzdm",
        help="Population statistics of fast radio bursts: the distribution of redshift and DM.",
        help_format="plaintext",
        version=__version__,
        group_commands=Group("About", sort_key=len(_SECTIONS)),
        group_parameters=Group("Settings", sort_key=0.1),
        default_parameter=Parameter(negative=()),
        config=[options.fill_from_run_file, options.refuse_loose_values, session.note_flags],
    )
    groups = {heading: Group(heading, sort_key=i) for i, heading in enumerate(_SECTIONS)}
    chosen = [name for name in COMMANDS if name in words[:1]]
    for order, name in enumerate(chosen or COMMANDS):
        home = name.replace("-", "_")
        app.command(getattr(import_module(f"frbzdm.cli.{home}"), home), name=name)
        app[name].group, app[name].sort_key = groups[COMMANDS[name]], order

    command, bound, _ = app.parse_args(words, print_error=False, exit_on_error=False)
    if command.__module__.startswith("cyclopts"):  # --help or --version
        command(*bound.args, **bound.kwargs)
        return 0
    cache.enable_compilation_cache()
    cache.compile_quickly()
    with session.running(bound.kwargs), cache.sealed_entries():
        with redirect_stdout(sys.stderr):  # what a user's component prints must not spoil the JSON
            answer = command(*bound.args, **bound.kwargs)
        session.deliver(answer)
    return _BAD_INPUT if session.log.unsaved else 0


def _attach_negative_values(words: Sequence[str]) -> list[str]:
    """Join ``--dec -40:54:00.1`` into one word, lest the value be taken for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _handle_interrupts() -> None:
    """Make Ctrl-C always stop the command, with the status 130. An ignored SIGINT stays ignored.

    Python's own KeyboardInterrupt is not enough. Raised inside an import, it can abort an extension
    module or turn into an ImportError; raised inside JAX's garbage-collector hook, it is swallowed.
    In those places, which hold no half-written file, the process ends at once.
    """
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    usual = sys.unraisablehook

    def stop() -> NoReturn:
        with suppress(Exception):  # there may be no session yet
            sys.modules["frbzdm.cli.session"].current_session().locks.close()
        with suppress(OSError):
            os.write(2, b"Stopped: interrupted.\n")
        _leave()

    def swallowed(report: Any) -> None:
        if isinstance(report.exc_value, KeyboardInterrupt):
            stop()
        usual(report)

    def interrupt(_: int, frame: FrameType | None) -> None:
        stack = traceback.walk_stack(frame)
        if any(each.f_code.co_filename.startswith("<frozen importlib") for each, _ in stack):
            stop()
        raise KeyboardInterrupt

    sys.unraisablehook = swallowed
    signal.signal(signal.SIGINT, interrupt)


def _leave() -> NoReturn:
    """End the process without Python's shutdown, which a compiler's thread can turn to an abort."""
    for stream in (sys.__stdout__, sys.__stderr__):
        with suppress(OSError, ValueError, RuntimeError, AttributeError):
            stream.flush()  # type: ignore[union-attr]
    os._exit(_INTERRUPTED)
