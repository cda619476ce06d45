"""The prior's factor T, which holds back an effect's largest relative amplitude.

A curve's *strength* is its amplitude plus that of its partner, which may be the curve itself. With
a the largest strength over their mean, log T = -((a / free - 1)₊ / width)² / 2.
"""

from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inline, inner


class Tail(NamedTuple):
    """For some curves, among which each has its partner."""

    share: np.ndarray  # by region, of the rows
    free: float
    width: float
    partner: np.ndarray  # by curve: its place among these curves


class Strengths(NamedTuple):
    """What a pass over the regions follows, so that one region's verdict does not read the map."""

    values: np.ndarray  # (curve, region)
    mean: np.ndarray  # by curve
    largest: np.ndarray


@inline
def _log_factor(tail: Tail, largest: float, mean: float) -> float:
    return -0.5 * (max(largest / (mean * tail.free) - 1.0, 0.0) / tail.width) ** 2


@entry
def log_tails(tail: Tail, amplitude: np.ndarray) -> float:
    """Σ log T, in which two partners count once."""
    total = 0.0
    for t in range(len(amplitude)):
        if tail.partner[t] >= t:
            mean, largest, own, other = 0.0, 0.0, amplitude[t], amplitude[tail.partner[t]]
            for k in range(len(own)):
                mean += tail.share[k] * (own[k] + other[k])
                largest = max(largest, own[k] + other[k])
            total += _log_factor(tail, largest, mean)
    return total


@entry
def tails_gain(tail: Tail, old: np.ndarray, new: np.ndarray) -> float:
    """From these log amplitudes to those."""
    return log_tails(tail, np.exp(new)) - log_tails(tail, np.exp(old))


@entry
def strengths_of(tail: Tail, amplitude: np.ndarray) -> Strengths:
    values, mean = np.empty(amplitude.shape), np.zeros(len(amplitude))
    largest = np.zeros(len(amplitude))
    for t in range(len(amplitude)):
        for k in range(len(tail.share)):
            values[t, k] = amplitude[t, k] + amplitude[tail.partner[t], k]
            mean[t] += tail.share[k] * values[t, k]
            largest[t] = max(largest[t], values[t, k])
    return Strengths(values, mean, largest)


@inner
def change_region(tail: Tail, known: Strengths, k: int, change: np.ndarray, keep: bool) -> float:
    """What Σ log T gains if region k's amplitudes change so. With `keep`, they have."""
    total = 0.0
    for t in range(len(known.mean)):
        if tail.partner[t] < t:
            continue
        values, step = known.values[t], change[t] + change[tail.partner[t]]
        new, mean = values[k] + step, known.mean[t] + tail.share[k] * step
        largest = max(new, known.largest[t])
        if values[k] == known.largest[t] and step < 0.0:  # another region may now be the largest
            largest = new
            for j in range(len(values)):
                largest = max(largest, values[j]) if j != k else largest
        total += _log_factor(tail, largest, mean)
        total -= _log_factor(tail, known.largest[t], known.mean[t])
        if keep:
            values[k], known.mean[t], known.largest[t] = new, mean, largest
    return total
