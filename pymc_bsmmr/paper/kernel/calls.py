"""Cheap calls of the kernel from Python."""

from collections.abc import Callable
from typing import Any

import numba

from pymc_bsmmr.compiled.jit import entry


def lean_entry(function: Callable[..., Any]) -> Any:
    """An `entry` that neither allocates nor returns an array, and so counts no references."""
    return entry(function, _nrt=False)


class FixedCalls:
    """Calls entries whose arguments keep the types that they had at the first call.

    Numba's own check of the types takes 2 µs for each named tuple, which can outlast the work.
    """

    def __init__(self) -> None:
        self._compiled: dict[Any, Callable[..., Any]] = {}

    def __call__(self, kernel: Any, *args: Any) -> Any:
        if kernel not in self._compiled:
            self._compiled[kernel] = kernel.compile(tuple(map(numba.typeof, args)))
        return self._compiled[kernel](*args)
