"""Checks of the probability statement that scales a PC prior."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import numpy as np


def between(name: str, value: Any, low: float, high: float, meaning: str) -> float:
    """Return `value` as a float, or refuse it with the open interval it must lie in."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(
            f"{name} must be one fixed number, since it sets {meaning}; got {type(value).__name__}."
        )
    if not low < float(value) < high:
        raise ValueError(
            f"{name}={value} is impossible in {meaning}: choose {low:.6g} < {name} < {high:.6g}."
        )
    return float(value)


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value` as an int, or refuse it with the closed interval it must lie in."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number; got {value!r}.")
    if not low <= int(value) <= high:
        allowed = f"at least {low}" if math.isinf(high) else f"from {low} to {high}"
        raise ValueError(f"{name} must be {allowed}; got {value}.")
    return int(value)


def sd_rate(U: Any, alpha: Any) -> float:
    """Return the rate of the exponential prior on σ under which P(σ > U) = alpha."""
    meaning = "P(standard deviation > U) = alpha"
    U = between("U", U, 0, math.inf, meaning)
    return -math.log(between("alpha", alpha, 0, 1, meaning)) / U


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Make a prior's errors name the arguments ``{prefix}_U`` and ``{prefix}_alpha``."""
    try:
        yield
    except (TypeError, ValueError) as error:
        error.args = (re.sub(r"\b(U|alpha)\b", rf"{prefix}_\1", str(error)),)
        raise
