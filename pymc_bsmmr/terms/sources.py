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


def trend(source: Source, column: int) -> int:
    """1 if it rises with the column whatever the rows hold, -1 if it falls, and otherwise 0."""
    if not isinstance(source, tuple):
        return int(isinstance(source, int) and source == column)
    operation, *parts = source
    if operation in ("log", "log1p", "sqrt", "exp", "where", "negative"):
        return trend(parts[-1], column) * (-1 if operation == "negative" else 1)
    if operation in ("+", "-"):
        signed = zip(parts, (1, 1 if operation == "+" else -1), strict=True)
        ways = {sign * trend(part, column) for part, sign in signed if column in columns_of(part)}
        return ways.pop() if len(ways) == 1 else 0
    if operation == "*" and not columns_of(parts[0]):
        parts.reverse()
    if operation in ("*", "/", "**") and not columns_of(parts[1]):
        number = evaluate(parts[1], np.zeros((1, 0)))[0]
        # A fractional power takes no negative base, and an odd one keeps the order.
        if operation != "**" or number % 1 or (number > 0 and number % 2):
            return int(np.sign(number)) * trend(parts[0], column)
    return 0
