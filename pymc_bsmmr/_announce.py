"""Lines that are shown with `pm.sample`'s own messages."""

import inspect
import logging
import traceback

import pymc as pm
from numba.core import event

_log = logging.getLogger("pymc.bsmmr")


def _is_quiet() -> bool:
    """Whether `pm.sample(quiet=True)` is running. It tells its step methods nothing of that."""
    code = getattr(inspect.unwrap(pm.sample), "__code__", None)
    frames = (frame for frame, _ in traceback.walk_stack(None) if frame.f_code is code)
    return any(frame.f_locals.get("quiet") for frame in frames)


def announce(line: str) -> None:
    if not _is_quiet():
        _log.info(line)


class _Compiling(event.Listener):
    """Explains the wait, once. Numba compiles only what is in no cache."""

    told = False

    def on_start(self, compilation: event.Event) -> None:
        package, *folders = str(compilation.data["dispatcher"].py_func.__module__).split(".")
        if not self.told and package == "pymc_bsmmr" and {"compiled", "kernel"} & set(folders):
            self.told = True
            announce(
                "Compiling kernels with Numba. That takes up to half a minute, once after an "
                "install."
            )

    def on_end(self, compilation: event.Event) -> None:
        """There is nothing more to say."""


_listener = _Compiling()
event.register("numba:compile", _listener)
