"""Arithmetic that lets a loop work on several numbers at once.

The C library's `exp` and `log` take one number a call. These are within a few units of the last
place, and about four times as fast in a loop.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from pymc_bsmmr.compiled.jit import fused, reordered

_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves a number's whole part in the lowest bits
_EXP = tuple(1 / math.factorial(power) for power in range(13))
_ATANH = tuple(2 / power for power in range(1, 21, 2))
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
_ONE, _TWO_52 = (int(np.float64(value).view(np.int64)) for value in (1, 2**52))


@intrinsic
def _recast(typing: Any, value: Any) -> Any:
    """The same bits, as an integer if they were a float, and the reverse."""
    result = types.int64 if value == types.float64 else types.float64

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(value), build


@fused
def exp(x: float) -> float:
    """It stops growing and falling at ±700."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    shifted = x * (1 / _LOG2_HIGH) + _ROUNDER
    twos = shifted - _ROUNDER
    r, c = (x - twos * _LOG2_HIGH) - twos * _LOG2_LOW, _EXP
    s = r * r
    even = c[0] + s * (c[2] + s * (c[4] + s * (c[6] + s * (c[8] + s * (c[10] + s * c[12])))))
    odd = c[1] + s * (c[3] + s * (c[5] + s * (c[7] + s * (c[9] + s * c[11]))))
    return (even + r * odd) * _recast((_recast(shifted) << 52) + _ONE)


@fused
def log(x: float) -> float:
    """Of a positive, finite number."""
    bits = _recast(x) + (_ONE - _ROOT_HALF)
    twos = _recast(((bits >> 52) & 0x7FF) | _TWO_52) - (2.0**52 + 1023.0)
    m = _recast((bits & (2**52 - 1)) + _ROOT_HALF)
    r, c = (m - 1.0) / (m + 1.0), _ATANH
    s = r * r
    t = s * s
    even = c[0] + t * (c[2] + t * (c[4] + t * (c[6] + t * c[8])))
    odd = c[1] + t * (c[3] + t * (c[5] + t * (c[7] + t * c[9])))
    return twos * (_LOG2_HIGH + _LOG2_LOW) + r * (even + s * odd)


@fused
def log1p(x: float) -> float:
    whole = 1.0 + x
    return log(whole) + (x - (whole - 1.0)) * (1.0 / whole)


@reordered
def plus(total: float, value: float) -> float:
    """An addition that may be done in any order."""
    return total + value


@reordered
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """In the precision of `a`."""
    total = a.dtype.type(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@reordered
def sum_of(a: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i]
    return total


@fused
def add_scaled(total: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += factor * values[i]


@fused
def fill(out: np.ndarray, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


LANES, _SHORTEST_RUN = 4, 24


def long_runs(entry: np.ndarray) -> np.ndarray:
    """0 and the ends of the runs of equal entries; or nothing, if those are short on average."""
    ends = np.r_[0, np.flatnonzero(entry[1:] != entry[:-1]) + 1, len(entry)]
    return ends[: len(ends) * (len(entry) >= _SHORTEST_RUN * len(ends))].astype(np.uint32)


@fused
def add_from(
    out: np.ndarray, values: np.ndarray, entry: np.ndarray, runs: np.ndarray, factor: np.ndarray
) -> None:
    """out[i] += values[entry[i]] × factor[i], or without a factor if that is empty."""
    for run in range(len(runs) - 1):
        own, value = out[runs[run] : runs[run + 1]], values[entry[runs[run]]]
        if len(factor):
            add_scaled(own, value, factor[runs[run] :])
        else:
            for i in range(len(own)):
                own[i] += value
    if len(runs) == 0:
        for i in range(len(out)):
            out[i] += values[entry[i]] * (factor[i] if len(factor) else 1.0)


@fused
def add_by(
    totals: np.ndarray,
    entry: np.ndarray,
    runs: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    lanes: np.ndarray,
) -> None:
    """totals[entry[i]] += a[i] × b[i], or just a[i] if `b` is empty.

    Like rows would each wait for the sum of the row before, so they take turns at `LANES` sums.
    """
    for run in range(len(runs) - 1):
        own = a[runs[run] : runs[run + 1]]
        totals[entry[runs[run]]] += dot(own, b[runs[run] :]) if len(b) else sum_of(own)
    if len(runs):
        return
    fill(lanes, 0.0)
    for i in range(len(a)):
        lanes[LANES * entry[i] + (i & (LANES - 1))] += a[i] * (b[i] if len(b) else 1.0)
    for j in range(len(totals)):
        at = LANES * j
        totals[j] += (lanes[at] + lanes[at + 1]) + (lanes[at + 2] + lanes[at + 3])
