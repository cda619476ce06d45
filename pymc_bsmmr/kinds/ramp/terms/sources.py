"""What a term reads: a column of X, or arithmetic on columns.

A source is a column's position, a float for a constant, or (operation, *sources). It is saved as
it is, and only the operations listed here can run.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Source = int | float | tuple[Any, ...]
OPERATIONS: dict[str, Callable[..., np.ndarray]] = {}


def evaluate(source: Source, X: np.ndarray) -> np.ndarray:
    if isinstance(source, tuple):
        return OPERATIONS[source[0]](*(evaluate(part, X) for part in source[1:]))
    return np.full(len(X), source) if isinstance(source, float) else X[:, source]


def columns_of(source: Source) -> tuple[int, ...]:
    if isinstance(source, tuple):
        return tuple(dict.fromkeys(j for part in source[1:] for j in columns_of(part)))
    return () if isinstance(source, float) else (source,)
