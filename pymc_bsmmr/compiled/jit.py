"""Compilation settings of the kernels."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


@cache
def _source_digest(folder: Path) -> str:
    """Of the files that a function in this folder can call."""
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    # Numba's cache misses edits to callees in other files; its file name follows this name.
    function.__qualname__ += f"_{_source_digest(Path(function.__code__.co_filename).parent)}"
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(error_model="numpy")(function)


# Inner functions allocate nothing, so they can do without reference counting.
_INNER = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True}
_INNER["no_cfunc_wrapper"] = True

inner = numba.njit(**_INNER)
inline = numba.njit(forceinline=True, **_INNER)
# Only for finite geometry: likelihoods return inf and NaN, which fastmath assumes away.
vectorised = numba.njit(forceinline=True, fastmath=True, **_INNER)
# Compiled once, and not into each caller. It must not reorder arithmetic: a fresh compilation and
# the cache may hold differently optimised copies, and a seed must give the same draws with both.
vectorised_call = numba.njit(fastmath={"nnan", "ninf", "nsz"}, **_INNER)
