"""Check an argument that is one number or one word."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from pymc_bsmmr._messages import listing


def check_number(value: Any, argument: str, low: float, *, strict: bool = False) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real):
        raise TypeError(f"`{argument}` must be a fixed number, not {type(value).__name__}.")
    number = float(value)
    if not low <= number < np.inf or (strict and number == low):
        relation = "above" if strict else "at least"
        raise ValueError(f"`{argument}` must be finite and {relation} {low:g}, but is {value}.")
    return number


def check_share(value: Any, argument: str, example: float) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(
            f"`{argument}` must be a number between 0 and 1, such as {example}, but is {value!r}."
        )
    return float(value)


def check_size(value: Any, argument: str) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ValueError(
            f"`{argument}` must be 0 or more, in the units of λ, but is {value!r}. A size is "
            "positive for a decreasing covariate too."
        )
    return float(value)


def check_count(value: Any, argument: str, least: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"`{argument}` must be a whole number from {least}, but is {value!r}.")
    return int(value)


def check_choice(value: Any, argument: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"`{argument}` must be one of {listing(choices)}, but is {value!r}.")


def interval_ends(interval: Any) -> tuple[float, float]:
    """The quantiles that bound a central interval."""
    tail = (1 - check_share(interval, "interval", 0.9)) / 2
    return tail, 1 - tail
