"""Keep a fault in one of our checks from ending the user's run."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

wrappers_on: set[str] = set()  # as install.py names them


def warn(text: str) -> None:
    """Warn. Where warnings are set to be errors, show it instead: raising would lose the fit."""
    try:
        warnings.warn(text, UserWarning, stacklevel=2)
    except UserWarning as warning:
        warnings.showwarning(warning, UserWarning, __file__, 0)


@contextmanager
def guarded(check: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        warn(f"pymc_bsmmr skipped {check}, which failed with {error!r}. The draws are unaffected.")
