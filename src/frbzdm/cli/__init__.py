"""The ``frbzdm`` command.

Each command is a function of the same name in a module of the same name. It parses, calls the
library and returns a `Report`, which `main` prints. Its module imports the library inside the
function, so that ``--help`` does not wait for JAX.
"""

import atexit
import gc
import os
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module

from cyclopts import App, CycloptsError, Parameter

from frbzdm._version import __version__
from frbzdm.cli.cache import compile_quickly, enable_compilation_cache
from frbzdm.cli.options import flags_from_run_file, refuse_loose_values
from frbzdm.cli.output import collected_warnings, complain
from frbzdm.errors import InputError

#: In the order of ``--help``.
COMMANDS = (
    "redshift",
    "forecast",
    "fit",
    "loglike",
    "profile",
    "cube",
    "sample",
    "compare",
    "simulate",
    "check",
    "pseudo-experiments",
    "leave-one-out",
    "calibrate",
    "reproduce",
    "surveys",
)

_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if argv is None:  # the process is ours, and collecting JAX's modules wastes half a second
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    tokens = _attach_negative_values(sys.argv[1:] if argv is None else argv)
    try:
        _run(tokens)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except (InputError, CycloptsError) as error:
        complain("Error", str(error))
        return _BAD_INPUT
    except OSError as error:
        complain("Error", f"{error.filename}: {error.strerror}." if error.filename else str(error))
        return _BAD_INPUT
    except KeyboardInterrupt as interruption:
        complain("Stopped", " ".join(["interrupted.", *getattr(interruption, "__notes__", ())]))
        return _INTERRUPTED
    return 0


def _run(tokens: list[str]) -> None:
    app = _app(tokens)
    command, bound, _ = app.parse_args(tokens, print_error=False, exit_on_error=False)
    if command.__module__.startswith("cyclopts"):  # --help or --version
        command(*bound.args, **bound.kwargs)
        return
    enable_compilation_cache()
    compile_quickly()
    # Whatever a user's component prints must not get into the JSON.
    with collected_warnings() as doubts, redirect_stdout(sys.stderr):
        report = command(*bound.args, **bound.kwargs)
    report.write(doubts)


def _app(tokens: Sequence[str]) -> App:
    app = App(
        name="frbzdm",
        help="Population statistics of fast radio bursts: the distribution of redshift and DM.",
        help_format="plaintext",
        version=__version__,
        default_parameter=Parameter(negative=()),
        config=[flags_from_run_file, refuse_loose_values],
    )
    chosen = [name for name in COMMANDS if name in tokens[:1]]
    for order, name in enumerate(chosen or COMMANDS):
        home = name.replace("-", "_")
        app.command(getattr(import_module(f"frbzdm.cli.{home}"), home), name=name)
        app[name].sort_key = order
    return app


def _attach_negative_values(tokens: Sequence[str]) -> list[str]:
    """Join ``--dec -40:54:00.1`` into one token, lest the value be taken for a flag."""
    joined: list[str] = []
    for token in tokens:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", token):
            joined[-1] += f"={token}"
        else:
            joined.append(token)
    return joined
