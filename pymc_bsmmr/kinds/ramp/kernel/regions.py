"""Moves of the amplitudes and the level, on each region's small quadratic.

Within region k, λ is linear in θ_k = (the amplitudes of a block's terms, the level). The log
amplitudes v of a term are N(0, σ² Q⁻¹), and σ is exponential.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inline, inner, vectorised
from pymc_bsmmr.compiled.random import accepts, choose, normal, uniform
from pymc_bsmmr.compiled.terms import Terms, fill_logliks

_STEP = 2.0  # in conditional standard deviations
_SHORTEST_SHARE = 0.03  # the map-wide moves try steps from this share of the prior's spread up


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


@vectorised
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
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
def _row_of(matrix: Sparse, k: int, x: np.ndarray) -> tuple[float, float]:
    """The diagonal entry of row k, and the row times x."""
    diagonal, product = 0.0, 0.0
    for p in range(np.uintp(matrix.start[k]), np.uintp(matrix.start[k + 1])):
        product += matrix.data[p] * x[np.uintp(matrix.column[p])]
        diagonal += matrix.data[p] * (matrix.column[p] == k)
    return diagonal, product


@inline
def _shift(local: Local, k: int, a: int, change: float) -> float:
    """Follow a change in parameter a of region k. Return the quadratic's gain."""
    gain = change * (local.slope[k, a] - 0.5 * change * local.curvature[k, a, a])
    for b in range(local.slope.shape[1]):
        local.slope[k, b] -= change * local.curvature[k, a, b]
    return gain


@inline
def _move_region(
    stream: np.ndarray, spread: Spread, level_prior: Sparse, local: Local, k: int, moved: np.ndarray
) -> float:
    """One move of one parameter. Add the change in θ_k to `moved`; return the quadratic's gain."""
    n_terms, has_level = len(local.sigma), len(local.level) > 0
    t, curvature = choose(stream, n_terms + has_level), local.curvature[k]
    stiffness, pull, change, gain = np.inf, 0.0, 0.0, 0.0
    if has_level:
        diagonal, product = _row_of(level_prior, k, local.level)
        stiffness, pull = curvature[n_terms, n_terms] + diagonal, local.slope[k, n_terms] - product
    if t == n_terms:
        lift = pull / stiffness + normal(stream) / math.sqrt(stiffness)
    else:
        # A Crank-Nicolson step keeps the prior given the neighbours. The level is sheared along.
        v = local.log_amplitude[t]
        diagonal, product = _row_of(spread.precision, k, v)
        mean, variance = v[k] - product / diagonal, local.sigma[t] ** 2 / diagonal
        shear = curvature[t, n_terms] / stiffness
        information = max(curvature[t, t] - shear * curvature[t, n_terms], 0.0)
        sharpness = information * math.exp(2.0 * mean) * variance * (0.1 + 2.0 * uniform(stream))
        step = min(_STEP**2 / (1.0 + sharpness), 1.0)
        new = mean + math.sqrt(1.0 - step) * (v[k] - mean)
        new += math.sqrt(step * variance) * normal(stream)
        change = math.exp(new) - math.exp(v[k])
        log_ratio = change * (local.slope[k, t] - shear * pull - 0.5 * change * information)
        if not accepts(stream, log_ratio):
            return 0.0
        v[k], lift, gain = new, -shear * change, _shift(local, k, t, change)
        moved[t] += change
    if has_level:
        local.level[k] += lift
        moved[n_terms] += lift
        gain += _shift(local, k, n_terms, lift)
    return gain


@entry
def visit_regions(
    stream: np.ndarray,
    priors: tuple[Spread, Sparse],
    local: Local,
    rows: RowState,
    likelihood: Terms,
    visits: np.ndarray,
    n_moves: int,
    greedy: bool,
    power: float,
) -> tuple[int, float]:
    """Make moves in each of these regions, and accept or reject each region's by its exact rows.

    With an external likelihood all are kept, for the caller to judge. `greedy` also keeps any that
    raise the likelihood, which is taken to `power`. Return how many are kept, and the gain.
    """
    n_terms, has_level = len(local.sigma), len(local.level) > 0
    moved, before = np.zeros(n_terms + 1), np.zeros(n_terms + 1)
    eta, loglik = np.empty(len(rows.eta)), np.empty(len(rows.eta))
    kept, total = 0, 0.0
    for k in visits:
        begin, n, gain = rows.start[k], rows.start[k + 1] - rows.start[k], 0.0
        for a in range(n_terms + 1):
            moved[a] = 0.0
            if a < n_terms or has_level:
                before[a] = local.log_amplitude[a, k] if a < n_terms else local.level[k]
        for _ in range(n_moves):
            gain += _move_region(stream, priors[0], priors[1], local, k, moved)
        own_eta, own_loglik = rows.eta[begin : begin + n], rows.loglik[begin : begin + n]
        for i in range(n):
            eta[i] = own_eta[i] + moved[n_terms]
        for t in range(n_terms):
            part = rows.parts[rows.terms[t]][begin : begin + n]
            for i in range(n):
                eta[i] += moved[t] * part[i]
        if not likelihood.external:
            fill_logliks(likelihood, n, rows.site[begin:], eta, loglik)
            exact = 0.0
            for i in range(n):
                exact += loglik[i] - own_loglik[i]
            if not (accepts(stream, power * exact - gain) or (greedy and 0.0 < exact < np.inf)):
                for a in range(n_terms + 1):
                    _shift(local, k, a, -moved[a])
                    if a < n_terms:
                        local.log_amplitude[a, k] = before[a]
                    elif has_level:
                        local.level[k] = before[a]
                continue
            for i in range(n):
                own_loglik[i] = loglik[i]
        for i in range(n):
            own_eta[i] = eta[i]
        kept, total = kept + 1, total + gain
    return kept, total


@inner
def _energy(precision: Sparse, v: np.ndarray) -> tuple[float, float, float]:
    """v'Qv, 1'Qv and 1'Q1."""
    square, across, ones = 0.0, 0.0, 0.0
    for k in range(len(v)):
        for p in range(precision.start[k], precision.start[k + 1]):
            product = precision.data[p] * v[precision.column[p]]
            square, across, ones = (
                square + v[k] * product,
                across + product,
                ones + precision.data[p],
            )
    return square, across, ones


@inner
def _log_spread(spread: Spread, sigma: float, n: int, energy: float) -> float:
    """The log-density of log σ and of n coordinates with this v'Qv."""
    return (1 - n) * math.log(sigma) - spread.rate * sigma - 0.5 * energy / sigma**2


@entry
def move_patterns(stream: np.ndarray, spread: Spread, local: Local, n_moves: int) -> float:
    """Move whole maps of amplitudes, in random order. Return the quadratic's gain.

    A move goes along a smooth mode, or rescales σ with all of v but its smoothest few modes, which
    the data may know well.
    """
    n_modes, n_regions = spread.modes.shape
    step, change, total = np.empty(n_regions), np.empty(n_regions), 0.0
    amplitude = np.empty(local.log_amplitude.shape)
    for t in range(len(amplitude)):
        for k in range(n_regions):
            amplitude[t, k] = math.exp(local.log_amplitude[t, k])
    for _ in range(n_moves):
        t = choose(stream, len(local.sigma))
        v, sigma = local.log_amplitude[t], local.sigma[t]
        size, mode = normal(stream) * _SHORTEST_SHARE ** uniform(stream), choose(stream, n_modes)
        rescales, new_sigma, energy, log_ratio = uniform(stream) < 0.5, sigma, 0.0, 0.0
        first, stop = (
            (0, mode * choose(stream, 2) + choose(stream, 2)) if rescales else (mode, mode + 1)
        )
        growth = math.expm1(_STEP * size) if rescales else 0.0
        for k in range(n_regions):
            step[k] = growth * v[k]
        for e in range(first, stop):
            coordinate, eigenvalue = _dot(spread.modes[e], v), spread.eigenvalues[e]
            along = (
                -growth * coordinate if rescales else _STEP * size * sigma / math.sqrt(eigenvalue)
            )
            for k in range(n_regions):
                step[k] += along * spread.modes[e, k]
            energy += eigenvalue * coordinate**2
            log_ratio = -eigenvalue * along * (coordinate + 0.5 * along) / sigma**2
        if rescales:
            new_sigma = sigma * (1.0 + growth)
            log_ratio = _log_spread(spread, new_sigma, stop, energy)
            log_ratio -= _log_spread(spread, sigma, stop, energy)
        for k in range(n_regions):
            change[k] = math.exp(v[k] + step[k]) - amplitude[t, k]
            log_ratio += change[k] * (
                local.slope[k, t] - 0.5 * change[k] * local.curvature[k, t, t]
            )
        if accepts(stream, log_ratio):
            local.sigma[t] = new_sigma
            for k in range(n_regions):
                v[k] += step[k]
                amplitude[t, k] += change[k]
                total += _shift(local, k, t, change[k])
    return total


@entry
def move_scales(
    stream: np.ndarray, spread: Spread, v: np.ndarray, sigma: float, count: int, load: float
) -> tuple[float, float]:
    """The moves that leave λ alone: σ given v, and the ridge (v + d, heights times exp(-d)).

    The term has `count` ramps, and `load` is Σ rate × height. Return σ and d.
    """
    energy, across, ones = _energy(spread.precision, v)
    n, d = len(v), 0.0
    for _ in range(4):
        step = _STEP * normal(stream) / math.sqrt(ones / sigma**2 + count)
        rise = step * (2.0 * across + step * ones)
        if accepts(stream, -0.5 * rise / sigma**2 - count * step - load * math.expm1(-step)):
            d, energy, across = d + step, energy + rise, across + step * ones
            load *= math.exp(-step)
        new = sigma * math.exp(_STEP * normal(stream) / math.sqrt(2.0 * n))
        log_ratio = _log_spread(spread, new, n, energy) - _log_spread(spread, sigma, n, energy)
        sigma = new if accepts(stream, log_ratio) else sigma
    return sigma, d
