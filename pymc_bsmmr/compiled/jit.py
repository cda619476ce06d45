"""Compilation settings of the kernels."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

_CACHE_ERRORS = (OSError, EOFError, pickle.UnpicklingError)


@cache
def _source_digest(folder: Path) -> str:
    """Of the files that a function in this folder can call."""
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def _forgiving(method: Callable[..., Any], *args: Any) -> Any:
    with suppress(*_CACHE_ERRORS):
        return method(*args)


def entry(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    # Numba's cache misses edits to callees in other files; its file name follows this name.
    function.__qualname__ += f"_{_source_digest(Path(function.__code__.co_filename).parent)}"
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**options)(function)
    # Numba has no option for this: a full disk or a damaged file would end the user's fit.
    with suppress(AttributeError):
        for name in ("load_overload", "save_overload"):
            setattr(kernel._cache, name, partial(_forgiving, getattr(kernel._cache, name)))
    return kernel


# Inner functions allocate nothing, so they can do without reference counting.
_INNER = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True}
_INNER["no_cfunc_wrapper"] = True

inner = numba.njit(**_INNER)
inline = numba.njit(forceinline=True, **_INNER)
# Only for finite geometry: likelihoods return inf and NaN, which fastmath assumes away.
vectorised = numba.njit(forceinline=True, fastmath=True, **_INNER)
# A loop that adds up numbers runs several at once only if its additions may be reordered.
reordered = numba.njit(forceinline=True, fastmath={"contract", "reassoc", "nsz"}, **_INNER)
fused = numba.njit(forceinline=True, fastmath={"contract"}, **_INNER)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function that allocates nothing to a C function, as `entry` does for Python."""
    function.__qualname__ += f"_{_source_digest(Path(function.__code__.co_filename).parent)}"
    options = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.cfunc(signature, cache=True, **options)(function)
    except (RuntimeError, OSError):  # the cache cannot be written
        return numba.cfunc(signature, **options)(function)
