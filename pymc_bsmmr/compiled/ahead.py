"""Fill Numba's disk cache in another process, while this one compiles the user's model."""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any

from pymc_bsmmr.compiled.jit import CACHE_ERRORS, on_compiling

_SCRIPT = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer);"
    "pickle.load(sys.stdin.buffer)()"
)
_LONGEST_WAIT = 300  # seconds
_helpers: dict[Any, subprocess.Popen] = {}


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _can_start_python() -> bool:
    """Where Python is embedded, `sys.executable` is missing, or is the program that embeds it."""
    name = os.path.basename(sys.executable or "").lower()
    return name.startswith(("python", "pypy")) and not hasattr(sys, "frozen")


def _has_empty_cache(kernel: Any) -> bool:
    """False also if it has no cache at all."""
    try:
        return not kernel.signatures and not kernel._cache._cache_file._load_index()
    except (AttributeError, *CACHE_ERRORS):
        return False


def compile_ahead(kernel: Any, warm_up: Callable[[], None]) -> None:
    """If `kernel` is in no cache, run `warm_up` aside. If that fails, a first call compiles."""
    if (
        kernel in _helpers
        or not _can_start_python()
        or _cores() < 2
        or not _has_empty_cache(kernel)
    ):
        return
    for listener in on_compiling:
        listener(kernel.py_func.__module__)
    with contextlib.suppress(OSError), tempfile.TemporaryFile() as job:
        pickle.dump(sys.path, job)
        pickle.dump(warm_up, job)
        job.seek(0)
        command, nowhere = [sys.executable, "-P", "-c", _SCRIPT], subprocess.DEVNULL
        _helpers[kernel] = subprocess.Popen(command, stdin=job, stdout=nowhere, stderr=nowhere)


def wait_for_helpers(patience: float = _LONGEST_WAIT) -> None:
    for helper in _helpers.values():
        try:
            helper.wait(patience)
        except subprocess.TimeoutExpired:
            helper.kill()
            helper.wait()


atexit.register(wait_for_helpers, 0)
