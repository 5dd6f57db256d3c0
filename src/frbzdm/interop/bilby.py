"""Our likelihood for bilby's samplers, and for its joint likelihoods."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import bilby
import cloudpickle

from frbzdm.engines.tasks import worker_environment
from frbzdm.errors import InputError
from frbzdm.interop.names import ABSENT, COLD, COSMOLOGY, NEUTRINOS, Names, Renamed, meanings
from frbzdm.likelihood.likelihood import Likelihood

__all__ = ["BilbyLikelihood"]

_FIRST_PROCESS = os.getpid()
_SERVER = "import sys; sys.path[:] = sys.argv[1:]; import frbzdm.interop.bilby as b; b._serve()"
#: Names that also mean other things among bilby's users, such as a strain.
_AMBIGUOUS = ("h", "h0", "w")


class BilbyLikelihood(bilby.Likelihood):
    """ln L of a `frbzdm.Likelihood`, with no prior: bilby supplies that.

    With ``npool``, bilby forks its workers, and JAX cannot run in a fork. So each worker then
    starts a fresh process to compute for it.

    Args:
        like: The likelihood. Parameters that are not named keep its population's values.
        vary: The keys of bilby's prior that it reads: our names or the literature's, such as "H0".
            A mapping from those keys to our names allows any others.
        fixed: Values in place of the population's. ``log10_rate`` here is no longer solved for.
    """

    def __init__(
        self, like: Likelihood, vary: Names, *, fixed: Mapping[str, float] | None = None
    ) -> None:
        super().__init__()
        self._here = ln_like = Renamed(like, meanings(vary), fixed)
        self._words, self._job = list(ln_like.words), cloudpickle.dumps(ln_like)
        settled = {*ln_like.ours, *ln_like.fixed}
        settled |= {COLD, NEUTRINOS} if "omega_m" in settled else set()
        known = COSMOLOGY | meanings(["omega_m"])
        unread = {word for word, meaning in known.items() if meaning.name not in settled}
        self._unread = unread.difference(_AMBIGUOUS, self._words)

    def log_likelihood(self, parameters: Mapping[str, float] | None = None) -> float:
        """ln L at ``parameters``. Other keys are passed over, unless they are cosmological."""
        point = self.parameters if parameters is None else parameters
        for word in point.keys() & self._unread:
            raise InputError(
                f"The prior has {word}, which the bursts would ignore. Add it to vary, or give "
                "the value at which they are to hold it in fixed."
            )
        for word in point.keys() & {*ABSENT}:
            if point[word]:
                raise InputError(f"frbzdm's cosmologies are flat, so {word} must be left out or 0.")
        is_here = self._here and os.getpid() == _FIRST_PROCESS
        ln_like = self._here if is_here else _function(self._job, os.getpid())
        return ln_like({word: float(point[word]) for word in self._words})

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_here": None}  # making it again needs JAX, so that has to wait

    def __repr__(self) -> str:
        return f"BilbyLikelihood({', '.join(self._words)})"


@lru_cache(maxsize=8)
def _function(job: bytes, process: int) -> Callable[[Mapping[str, float]], float]:
    """The pickled `Renamed` as a function that this process can call."""
    if process == _FIRST_PROCESS:
        return cloudpickle.loads(job)
    command = [sys.executable, "-P", "-c", _SERVER, *sys.path]
    pipe, environment = subprocess.PIPE, os.environ | worker_environment()
    server: Any = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)
    cloudpickle.dump(job, server.stdin)

    def ask(point: Mapping[str, float]) -> float:
        server.stdin.write(json.dumps(point).encode() + b"\n")
        server.stdin.flush()
        if not (answer := server.stdout.readline()):
            raise RuntimeError("The process that computes frbzdm's ln L has ended; see above.")
        return float(answer)

    return ask


def _serve() -> None:
    """Answer each point on standard input with its ln L, until the worker that asks has gone."""
    with os.fdopen(os.dup(1), "w", buffering=1) as answers:
        os.dup2(2, 1)  # a user's component may print
        ln_like = cloudpickle.loads(cloudpickle.load(sys.stdin.buffer))
        for line in sys.stdin.buffer:
            answers.write(f"{ln_like(json.loads(line))!r}\n")
