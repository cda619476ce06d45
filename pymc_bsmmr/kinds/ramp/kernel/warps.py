"""What a change in a warp does to each region: "Shifts and turns" in docs/sampler.md."""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry, vectorised
from pymc_bsmmr.compiled.random import accepts
from pymc_bsmmr.kinds.ramp.kernel.cholesky import Sparse
from pymc_bsmmr.kinds.ramp.kernel.curves import fixed_sum
from pymc_bsmmr.kinds.ramp.kernel.local import site_gain
from pymc_bsmmr.kinds.ramp.kernel.patterns import energy_gain


class Followers(NamedTuple):
    """The amplitudes of a term's curves and the level, which make up for a change in its warp."""

    log_amplitude: np.ndarray  # (curve, region)
    precision: np.ndarray  # the same: the diagonal of their prior's; inf if they are fixed
    stiffness: np.ndarray  # by region: the level's curvature; inf without a level


@vectorised
def _scatter(values: np.ndarray, weight: np.ndarray, stiffness: float) -> tuple[float, float]:
    """Σ w v, and the part of Σ w v² that a level with this curvature cannot take up."""
    total = squares = 0.0
    for i in range(len(values)):
        total += weight[i] * values[i]
        squares += weight[i] * values[i] ** 2
    return total, max(squares - total**2 / stiffness, 0.0)


@entry
def follow(
    start: np.ndarray, weight: np.ndarray, old: np.ndarray, new: np.ndarray, followers: Followers
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The curves change from `old` to `new`, as (curve, row). Keep each region's spread and mean.

    A log amplitude gains log((S_old + p) / (S_new + p)) / 2, where S is its curve's scatter in the
    region and p its prior's precision. Return those gains, the levels' lifts, λ's change at the
    rows, and that change's scatter by region.
    """
    n_curves, n_regions = followers.log_amplitude.shape
    gains, lift = np.zeros((n_curves, n_regions)), np.zeros(n_regions)
    change, scatter = np.zeros(len(weight)), np.zeros(n_regions)
    for k in range(n_regions):
        rows, stiffness = slice(start[k], start[k + 1]), followers.stiffness[k]
        own, w = change[rows], weight[rows]
        for c in range(n_curves):
            before, after, p = old[c][rows], new[c][rows], followers.precision[c, k]
            was, now = _scatter(before, w, stiffness)[1], _scatter(after, w, stiffness)[1]
            gains[c, k] = 0.5 * math.log((was / p + 1.0) / (now / p + 1.0))
            amplitude = math.exp(followers.log_amplitude[c, k])
            new_amplitude = amplitude * math.exp(gains[c, k])
            for i in range(len(own)):
                own[i] += new_amplitude * after[i] - amplitude * before[i]
        total, scatter[k] = _scatter(own, w, stiffness)
        lift[k] = -total / stiffness
        for i in range(len(own)):
            own[i] += lift[k]
    return gains, lift, change, scatter


@entry
def accept_regions(
    stream: np.ndarray,
    priors: tuple[Sparse, Sparse],
    maps: tuple[np.ndarray, np.ndarray, np.ndarray],
    level: tuple[np.ndarray, np.ndarray],
    gain: np.ndarray,
    visits: np.ndarray,
) -> np.ndarray:
    """Take each region's steps or not, given its neighbours as they are by then. Return which.

    `maps` holds values and steps as (map, region), and each map's σ. `level` holds the nodes and
    their steps. The values change in place. `gain` is the log-likelihood's, by region.
    """
    (values, steps, sigma), (nodes, lift) = maps, level
    taken = np.zeros(len(gain), np.bool_)
    for k in visits:
        log_ratio = gain[k] + (site_gain(priors[1], nodes, k, lift[k]) if len(nodes) else 0.0)
        for j in range(len(values)):
            log_ratio += site_gain(priors[0], values[j], k, steps[j, k]) / sigma[j] ** 2
        if accepts(stream, log_ratio):
            taken[k] = True
            for j in range(len(values)):
                values[j, k] += steps[j, k]
            if len(nodes):
                nodes[k] += lift[k]
    return taken


@entry
def maps_gain(precision: Sparse, values: np.ndarray, steps: np.ndarray, sigma: np.ndarray) -> float:
    """What these steps add to Σ -v'Qv / 2σ², over maps as (map, region)."""
    total = 0.0
    for j in range(len(sigma)):
        total -= energy_gain(precision, values[j], steps[j]) / sigma[j] ** 2
    return total


@entry
def sums_by_region(values: np.ndarray, start: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(start) - 1)
    for k in range(len(sums)):
        sums[k] = fixed_sum(values[start[k] : start[k + 1]])
    return sums


@entry
def copy_regions(to: np.ndarray, source: np.ndarray, chosen: np.ndarray, start: np.ndarray) -> None:
    """Copy the chosen regions' rows, in arrays whose second axis is the rows."""
    for c in range(len(to)):
        for k in range(len(chosen)):
            for i in range(np.uintp(start[k]), np.uintp(start[k + 1] if chosen[k] else 0)):
                to[c, i] = source[c, i]
