"""The way back from a response such as ``log(price)``."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pymc_bsmmr.terms.sources import evaluate
from pymc_bsmmr.traces.arguments import spelt

Function = Callable[[np.ndarray], np.ndarray]
_UNDONE: dict[str, Function] = {
    "log": np.exp,
    "log1p": np.expm1,
    "exp": np.log,
    "sqrt": lambda y: y.clip(0) ** 2,
    "negative": np.negative,
}
# From y and the constant c: for x ∘ c, and for c ∘ x.
_SOLVED: dict[str, tuple[Callable[..., np.ndarray], ...]] = {
    "+": (np.subtract, np.subtract),
    "-": (np.add, lambda y, c: c - y),
    "*": (np.divide, np.divide),
    "/": (np.multiply, lambda y, c: c / y),
    "**": (
        lambda y, c: (np.sign(y) if c % 2 == 1 else y > 0) * np.abs(y) ** (1 / c),
        lambda y, c: np.log(y) / np.log(c),
    ),
}


class Transform(NamedTuple):
    inverse: Function
    subject: str  # what was transformed
    is_log: bool  # whether the noise then multiplies it


def _is_constant(tree: Any) -> bool:
    return all(map(_is_constant, tree[1:])) if isinstance(tree, tuple) else isinstance(tree, float)


def transform_of(tree: Any, formula: str | None) -> Transform | None:
    """None for a column, and for arithmetic that only changes its units."""
    steps: list[Function] = []
    bends, is_log = False, isinstance(tree, tuple) and tree[0] in ("log", "log1p")
    while isinstance(tree, tuple):
        operation, *parts = tree
        constant = list(map(_is_constant, parts))
        if operation in _UNDONE:
            steps.append(_UNDONE[operation])
        elif operation in _SOLVED and any(constant):
            number = evaluate(parts[constant.index(True)], np.zeros((1, 0)))[0]
            steps.append(lambda y, f=_SOLVED[operation][constant[0]], c=number: f(y, c))  # type: ignore[misc]
        else:
            break
        bends |= operation not in ("+", "-", "*", "/", "negative")
        bends |= operation == "/" and constant[0]
        tree = parts[constant.index(False)]
    if not bends:
        return None
    inverse = steps[0] if len(steps) == 1 else lambda y: reduce(lambda z, f: f(z), steps, y)
    return Transform(inverse, spelt(tree, (), formula), is_log)
