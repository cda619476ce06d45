"""What a term reads: a column of X, or arithmetic on columns.

A source is a column's position, a float for a constant, or (operation, *sources). It is saved as
it is, and only the operations listed here can run.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_bsmmr._messages import listing

Source = int | float | tuple[Any, ...]
FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "abs": np.abs,
}
OPERATIONS: dict[str, Callable[..., np.ndarray]] = FUNCTIONS | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "negative": np.negative,
    # These two cannot be typed in a formula. `missing="level"` adds them.
    "missing": lambda *columns: np.isnan(columns).any(axis=0).astype(float),
    "where": np.where,
}
_DOMAINS = {
    "log": "It needs numbers above 0; log1p also takes 0.",
    "log1p": "It needs numbers above -1.",
    "sqrt": "It needs numbers of 0 or more.",
    "/": "It cannot divide by 0.",
}


class Undefined(ValueError):
    """An operation has no finite result in some rows."""

    def __init__(self, operation: str, rows: np.ndarray, given: np.ndarray) -> None:
        super().__init__(operation, rows, given)

    def __str__(self) -> str:
        operation, rows, given = self.args
        return (
            f"{operation!r} has no finite result in {len(rows)} row(s): {listing(rows)} (counting "
            f"from 0), where it is given {listing(given, 3)}. "
            f"{_DOMAINS.get(operation, 'The result is too large, or not a real number.')} "
            "Correct or drop those rows, or change the expression."
        )


def evaluate(source: Source, X: np.ndarray) -> np.ndarray:
    """Its values at the rows. They are NaN only where a column is."""
    if not isinstance(source, tuple):
        return np.full(len(X), source) if isinstance(source, float) else X[:, source]
    if source[0] not in OPERATIONS:
        raise ValueError(
            f"This fit uses the operation {source[0]!r}, which pymc_bsmmr does not have. The file "
            "is damaged, or comes from a later version."
        )
    parts = [evaluate(part, X) for part in source[1:]]
    with np.errstate(all="ignore"):
        values = OPERATIONS[source[0]](*parts)
    rows = np.flatnonzero(~np.isfinite(values) & np.isfinite(parts).all(axis=0))
    if len(rows):
        raise Undefined(source[0], rows, parts[-1][rows])
    return values


def columns_of(source: Source) -> tuple[int, ...]:
    if isinstance(source, tuple):
        return tuple(dict.fromkeys(j for part in source[1:] for j in columns_of(part)))
    return () if isinstance(source, float) else (source,)
