"""Check an argument that is one number."""

from numbers import Real
from typing import Any

import numpy as np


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
