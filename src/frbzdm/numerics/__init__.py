"""Quadrature and interpolation.

Importing this puts JAX in float64, which every table needs, and has it keep its compiled code and
use the processor's widest vectors.
"""

import atexit
import os
from contextlib import ExitStack

import jax

from frbzdm import caches


def _keep_compiled_code() -> None:
    """Use the commands' cache, unless JAX has been given one or told to keep none."""
    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] or not settings["jax_enable_compilation_cache"]:
        return
    if (place := caches.folder()) and os.access(place, os.W_OK):
        atexit.register((stack := ExitStack()).close)
        if stack.enter_context(caches.sealed_entries(place)):
            jax.config.update("jax_compilation_cache_dir", str(place))
            for name, value in caches.KEEP_ALL.items():
                if name.upper() not in os.environ:
                    jax.config.update(name, value)


jax.config.update("jax_enable_x64", True)
# Else the first process to use a GPU takes 75% of its memory, and leaves none for its fellows.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
if jax.__version_info__ < (0, 13):
    os.environ.setdefault("XLA_FLAGS", caches.WIDE_VECTORS)
_keep_compiled_code()
