"""Each region's small quadratic, and the priors that tie regions together.

Within region k, λ is linear in θ_k = (the amplitudes of a block's curves, the level). The log
amplitudes v of a curve are N(0, σ² Q⁻¹), and σ is exponential.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inline, vectorised
from pymc_bsmmr.compiled.random import choose
from pymc_bsmmr.kinds.ramp.kernel.cholesky import Sparse
from pymc_bsmmr.kinds.ramp.kernel.tails import Tail

_LARGEST_EFFECT = 1e8  # a change that moves the quadratic by more would be judged by rounding


class Spread(NamedTuple):
    """The amplitudes' prior."""

    precision: Sparse
    modes: np.ndarray  # Q's smoothest eigenvectors, as (mode, region)
    eigenvalues: np.ndarray
    rate: float  # of σ


class Local(NamedTuple):
    """A block's regional parameters, with the quadratic around their current values."""

    log_amplitude: np.ndarray  # (curve, region)
    sigma: np.ndarray
    level: np.ndarray  # less the prior's mean, by node; empty without a level
    curvature: np.ndarray  # (region, parameter, parameter)
    slope: np.ndarray  # (region, parameter)


class Plan(NamedTuple):
    n_moves: int
    trades: float  # the share of an amplitude's moves in which another curve's gives way
    tail: Tail


class RowState(NamedTuple):
    start: np.ndarray  # by region
    site: np.ndarray  # 0, 1, 2, ...
    parts: np.ndarray  # (curve, row): the centred curves
    curves: np.ndarray  # those of the block
    eta: np.ndarray
    loglik: np.ndarray


@vectorised
def _sums(a: np.ndarray, b: np.ndarray, weight: np.ndarray, begin: int, stop: int) -> float:
    total = 0.0
    for i in range(np.uintp(begin), np.uintp(stop)):
        total += a[i] * b[i] * weight[i]
    return total


@entry
def summarise(
    rows: RowState, weight: np.ndarray, score: np.ndarray, ones: np.ndarray, local: Local
) -> None:
    """Fill in the regions' quadratics, from each row's weight and its slope at the current λ."""
    n_curves = len(rows.curves)
    for k in range(len(rows.start) - 1):
        begin, stop = rows.start[k], rows.start[k + 1]
        for a in range(n_curves + 1):
            own = rows.parts[rows.curves[a]] if a < n_curves else ones
            local.slope[k, a] = _sums(own, ones, score, begin, stop)
            for b in range(a + 1):
                other = rows.parts[rows.curves[b]] if b < n_curves else ones
                product = _sums(own, other, weight, begin, stop)
                local.curvature[k, a, b] = local.curvature[k, b, a] = product


@inline
def row_of(matrix: Sparse, k: int, x: np.ndarray) -> tuple[float, float]:
    """The diagonal entry of row k, and the row times x."""
    diagonal, product = 0.0, 0.0
    for p in range(np.uintp(matrix.start[k]), np.uintp(matrix.start[k + 1])):
        product += matrix.data[p] * x[np.uintp(matrix.column[p])]
        diagonal += matrix.data[p] * (matrix.column[p] == k)
    return diagonal, product


@inline
def shift(local: Local, k: int, a: int, change: float) -> float:
    """Follow a change in parameter a of region k. Return the quadratic's gain."""
    gain = change * (local.slope[k, a] - 0.5 * change * local.curvature[k, a, a])
    for b in range(local.slope.shape[1]):
        local.slope[k, b] -= change * local.curvature[k, a, b]
    return gain


@inline
def beside_level(local: Local, k: int, a: int, b: int, stiffness: float) -> float:
    """The curvature in two amplitudes when the level, which has this curvature, follows them."""
    curvature, last = local.curvature, len(local.sigma)
    return curvature[k, a, b] - curvature[k, a, last] * curvature[k, b, last] / stiffness


@inline
def give_way(amplitude: float, curvature: float, prior: float, push: float) -> tuple[float, float]:
    """Let an amplitude A make up for a change in another. Return it, and the Jacobian in log A.

    It lowers `curvature` A - `prior` / A by `push`, so the opposite push undoes it. That is least
    squares where the data know A, and fades where only its log's prior precision does.
    """
    goal = curvature * amplitude - prior / amplitude - push
    root = math.sqrt(goal * goal + 4.0 * curvature * prior)
    new = (goal + root) / (2.0 * curvature) if goal > 0.0 else 2.0 * prior / (root - goal)
    return new, (curvature * amplitude + prior / amplitude) / root


@inline
def level_follows(
    local: Local, k: int, t: int, s: int, change: float, yielded: float, stiffness: float
) -> float:
    """The change in region k's level that best undoes these changes in amplitudes t and s."""
    last = len(local.sigma)
    push = local.curvature[k, last, t] * change + local.curvature[k, last, s] * yielded
    return -push / stiffness


@inline
def gain_of(
    local: Local, k: int, t: int, s: int, change: float, yielded: float, lift: float
) -> float:
    """The quadratic's gain, g'd - d'Cd / 2, from changes d in amplitudes t and s and the level.

    Vast changes can cancel, and leave rounding to decide, so they gain -inf. The way back is as
    vast.
    """
    c, g, last = local.curvature, local.slope, len(local.sigma)
    own, other = change**2 * c[k, t, t], yielded**2 * c[k, s, s]
    if not max(own, other) < _LARGEST_EFFECT:
        return -np.inf
    across = change * yielded * c[k, t, s] + lift * (
        change * c[k, last, t] + yielded * c[k, last, s]
    )
    linear = change * g[k, t] + yielded * g[k, s] + lift * g[k, last]
    return linear - across - 0.5 * (own + other + lift**2 * c[k, last, last])


@inline
def site_gain(precision: Sparse, x: np.ndarray, k: int, change: float) -> float:
    """What a change in x_k adds to -x'Qx / 2."""
    diagonal, product = row_of(precision, k, x)
    return -change * (product + 0.5 * change * diagonal)


@inline
def other_curve(stream: np.ndarray, t: int, n_curves: int) -> int:
    return (t + 1 + choose(stream, n_curves - 1)) % n_curves
