"""Pieces of error messages."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np


def _plain(item: Any) -> Any:
    if isinstance(item, tuple):
        return tuple(_plain(part) for part in item)
    if isinstance(item, np.datetime64):
        return str(item)
    return item.item() if isinstance(item, np.generic) else item


def listing(items: Iterable[Any], limit: int = 8) -> str:
    """Show the first `limit` items and count the rest: ``'a', 'b', 'c' and 12 more``."""
    items = list(items)
    shown = ", ".join(repr(_plain(item)) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def in_rows(chosen: np.ndarray) -> str:
    rows = np.flatnonzero(chosen)
    return f"in {len(rows):,} row(s): {listing(rows)} (counting from 0)"


def guess(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the names most like this one, if any is."""
    lower = {other.lower(): other for other in known}
    close = difflib.get_close_matches(name.lower()[:100], lower, 3)
    return f"Did you mean {' or '.join(repr(lower[other]) for other in close)}?" if close else ""


def nearest(name: str, known: Iterable[str], what: str) -> str:
    """A `guess`, or else a list of the names."""
    names = list(known)
    return guess(name, names) or f"The {what} are {listing(names, 20)}."


def warn(text: str) -> None:
    """A warning that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pymc_bsmmr."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, UserWarning, stacklevel=level)
