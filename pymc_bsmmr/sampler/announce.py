"""Lines that are shown with `pm.sample`'s own messages."""

import inspect
import logging

import pymc as pm

_log = logging.getLogger("pymc.bsmmr")


def _is_quiet() -> bool:
    """Whether `pm.sample(quiet=True)` is running. It tells its step methods nothing of that."""
    code, frame = getattr(inspect.unwrap(pm.sample), "__code__", None), inspect.currentframe()
    while frame is not None and frame.f_code is not code:
        frame = frame.f_back
    return frame is not None and bool(frame.f_locals.get("quiet"))


def announce(line: str) -> None:
    if not _is_quiet():
        _log.info(line)
