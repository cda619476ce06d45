"""Each region's small quadratic, and the priors that tie regions together.

Within region k, λ is linear in θ_k = (the amplitudes of a block's terms, the level). The log
amplitudes v of a term are N(0, σ² Q⁻¹), and σ is exponential.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inline, vectorised
from pymc_bsmmr.compiled.random import choose

TRADE_SHARE = 0.5  # of an amplitude's moves: those in which another term's gives way
_LARGEST_EFFECT = 1e8  # of one change on the quadratic


class Sparse(NamedTuple):
    """A precision matrix, by rows."""

    start: np.ndarray
    column: np.ndarray
    data: np.ndarray


class Spread(NamedTuple):
    """The amplitudes' prior."""

    precision: Sparse
    modes: np.ndarray  # Q's smoothest eigenvectors, as (mode, region)
    eigenvalues: np.ndarray
    rate: float  # of σ


class Local(NamedTuple):
    """A block's regional parameters, with the quadratic around their current values."""

    log_amplitude: np.ndarray  # (term, region)
    sigma: np.ndarray
    level: np.ndarray  # less the prior's mean, by node; empty without a level
    curvature: np.ndarray  # (region, parameter, parameter)
    slope: np.ndarray  # (region, parameter)


class RowState(NamedTuple):
    start: np.ndarray  # by region
    site: np.ndarray  # 0, 1, 2, ...
    parts: np.ndarray  # (term, row): the centred f_t
    terms: np.ndarray  # those of the block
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
    n_terms = len(rows.terms)
    for k in range(len(rows.start) - 1):
        begin, stop = rows.start[k], rows.start[k + 1]
        for a in range(n_terms + 1):
            own = rows.parts[rows.terms[a]] if a < n_terms else ones
            local.slope[k, a] = _sums(own, ones, score, begin, stop)
            for b in range(a + 1):
                other = rows.parts[rows.terms[b]] if b < n_terms else ones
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
def is_vast(local: Local, k: int, a: int, change: float) -> bool:
    """Vast changes can cancel, and leave rounding to decide. The way back is as vast."""
    return not change * change * local.curvature[k, a, a] < _LARGEST_EFFECT


@inline
def other_term(stream: np.ndarray, t: int, n_terms: int) -> int:
    return (t + 1 + choose(stream, n_terms - 1)) % n_terms
