"""Checks of the options that the summaries and plots share."""

import sys
import warnings
from numbers import Integral, Real
from typing import Any

import numpy as np

from pymc_bsmmr._messages import listing

MOST_DRAWS = 1000  # a probability from these has a Monte Carlo error of about 0.02 at most


def warn(text: str) -> None:
    """A warning that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pymc_bsmmr."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, UserWarning, stacklevel=level)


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


def check_count(value: Any, argument: str) -> int:
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"`{argument}` must be a whole number, 1 or more, but is {value!r}.")
    return int(value)


def check_choice(value: Any, argument: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"`{argument}` must be one of {listing(choices)}, but is {value!r}.")


def interval_ends(interval: Any) -> tuple[float, float]:
    """The quantiles that bound a central interval."""
    tail = (1 - check_share(interval, "interval", 0.9)) / 2
    return tail, 1 - tail
