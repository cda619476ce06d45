"""The density exp(b t - a t² / 2) on an interval: its integral, and draws from it."""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import inner
from pymc_bsmmr.compiled.random import normal, uniform

_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)
_FAR = 30.0  # erfc underflows soon after
_MOST_TRIES = 200


@inner
def _log_tail(x: float) -> float:
    """log P(Z > x)."""
    if x < _FAR:
        return math.log(0.5 * math.erfc(x / math.sqrt(2.0)))
    series = (-1.0 + 2.5 / (x * x)) / (x * x)
    return -0.5 * x * x - math.log(x) - _LOG_ROOT_TAU + series


@inner
def _standardised(a: float, b: float, low: float, high: float) -> tuple[float, float, float]:
    """The ends as standard scores, mirrored so that the upper is the farther; and the mirror."""
    root = math.sqrt(a)
    x, y = low * root - b / root, high * root - b / root
    return (x, y, 1.0) if x + y >= 0.0 else (-y, -x, -1.0)


@inner
def log_integral(a: float, b: float, low: float, high: float) -> float:
    if not low < high:
        return -np.inf
    x, y, _ = _standardised(a, b, low, high)
    tail = _log_tail(x)
    inside = math.log(-math.expm1(min(_log_tail(y) - tail, 0.0)))
    return 0.5 * (b * b / a - math.log(a)) + _LOG_ROOT_TAU + tail + inside


@inner
def draw_truncated(stream: np.ndarray, a: float, b: float, low: float, high: float) -> float:
    """By rejection from a uniform, a Normal or an exponential (Robert, 1995).

    Each try succeeds a third of the time or more, unless the numbers overflow. Then it returns NaN.
    """
    x, y, mirror = _standardised(a, b, low, high)
    nearest = max(x, 0.0)
    rate = 0.5 * (x + math.sqrt(x * x + 4.0))
    for _ in range(_MOST_TRIES):
        if (y - nearest) * (y + nearest) < 2.0:
            z = x + (y - x) * uniform(stream)
            log_keep = -0.5 * (z - nearest) * (z + nearest)
        elif x < -0.3:
            z, log_keep = normal(stream), 0.0
        else:
            z = x - math.log(uniform(stream)) / rate
            log_keep = -0.5 * (z - rate) ** 2
        if x <= z <= y and (log_keep == 0.0 or math.log(uniform(stream)) < log_keep):
            # Measured from the near end, since the mean may lie very far outside.
            return (low if mirror > 0.0 else high) + mirror * (z - x) / math.sqrt(a)
    return np.nan
