"""Whole curves at the fitted rows, which are sorted by region. `start` is where each begins."""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inner
from pymc_bsmmr.kinds.ramp.kernel.tables import add_curves


@inner
def fixed_sum(values: np.ndarray) -> float:
    """In four parts, which is as quick as reordering would be, and gives one result everywhere."""
    a = b = c = d = 0.0
    whole = len(values) // 4 * 4
    for i in range(0, whole, 4):
        a, b, c, d = a + values[i], b + values[i + 1], c + values[i + 2], d + values[i + 3]
    for i in range(whole, len(values)):
        a += values[i]
    return (a + b) + (c + d)


@entry
def inner_product(a: np.ndarray, b: np.ndarray) -> float:
    """BLAS would start threads for it."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@entry
def total_gain(old: np.ndarray, new: np.ndarray) -> float:
    change = np.empty(len(new))
    for i in range(len(new)):
        change[i] = new[i] - old[i]
    return fixed_sum(change)


@entry
def centred(
    ramps: np.ndarray,
    axes: np.ndarray,
    u: np.ndarray,
    unshifted: np.ndarray,
    warps: np.ndarray,
    curves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """These curves at the rows, less their centres; and those. See `gram.Design` for the rest."""
    slot, warped = np.zeros(len(axes), np.int64), False
    for c in range(len(curves)):
        slot[curves[c]], warped = c, warped or warps[curves[c]] > 0
    parts = plain = np.zeros((len(curves), u.shape[2]))
    add_curves(ramps, axes, u, slot, parts)
    if warped:
        plain = np.zeros(parts.shape)
        add_curves(ramps, axes, unshifted, slot, plain)
    centre = np.empty(len(curves))
    for c in range(len(curves)):
        centre[c] = fixed_sum(plain[c]) / u.shape[2]
        for i in range(u.shape[2]):
            parts[c, i] -= centre[c]
    return parts, centre


@entry
def add_change(
    eta: np.ndarray,
    curves: np.ndarray,
    new: np.ndarray,
    old: np.ndarray,
    log_amplitude: np.ndarray,
    start: np.ndarray,
) -> None:
    """What these curves add if they become `new`. The next two are of all curves."""
    for c in range(len(curves)):
        before, after = old[curves[c]], new[c]
        for k in range(len(start) - 1):
            amplitude = math.exp(log_amplitude[curves[c], k])
            for i in range(np.uintp(start[k]), np.uintp(start[k + 1])):
                eta[i] += amplitude * (after[i] - before[i])
