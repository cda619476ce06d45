"""Lines that are shown with `pm.sample`'s own messages."""

import inspect
import logging

import pymc as pm

from pymc_bsmmr.compiled.jit import on_compiling

_log = logging.getLogger("pymc.bsmmr")
_compiling: set[str] = set()


def _is_quiet() -> bool:
    """Whether `pm.sample(quiet=True)` is running. It tells its step methods nothing of that."""
    code, frame = getattr(inspect.unwrap(pm.sample), "__code__", None), inspect.currentframe()
    while frame is not None and frame.f_code is not code:
        frame = frame.f_back
    return frame is not None and bool(frame.f_locals.get("quiet"))


def announce(line: str) -> None:
    if not _is_quiet():
        _log.info(line)


def _announce_compiling(module: str) -> None:
    """Once for each kind of field."""
    kind = module.partition(".kinds.")[2].partition(".")[0]
    if kind and kind not in _compiling:
        _compiling.add(kind)
        announce(
            f"Compiling the {kind} field's kernel with Numba. That takes up to half a minute, "
            "once after an install."
        )


on_compiling.append(_announce_compiling)
