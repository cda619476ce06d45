"""Pieces of error messages."""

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
