"""Moves of whole maps of amplitudes, and of their spreads."""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inner, vectorised
from pymc_bsmmr.compiled.random import accepts, choose, normal, uniform
from pymc_bsmmr.kinds.ramp.kernel.local import (
    TRADE_SHARE,
    Local,
    Sparse,
    Spread,
    beside_level,
    give_way,
    is_vast,
    other_term,
    row_of,
    shift,
)

_STEP = 2.0  # in standard deviations
_SHORTEST_SHARE = 0.03  # steps are from this share of the prior's spread up


@vectorised
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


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


@inner
def _energy_gain(precision: Sparse, x: np.ndarray, step: np.ndarray) -> float:
    """Half of what the step adds to x'Qx."""
    total = 0.0
    for k in range(len(x)):
        pull = 0.0
        for p in range(np.uintp(precision.start[k]), np.uintp(precision.start[k + 1])):
            j = np.uintp(precision.column[p])
            pull += precision.data[p] * (x[j] + 0.5 * step[j])
        total += step[k] * pull
    return total


@inner
def _propose(
    stream: np.ndarray, spread: Spread, v: np.ndarray, sigma: float, step: np.ndarray
) -> tuple[float, float]:
    """Fill in a step of v. Return the new σ, and the prior's log ratio with the Jacobian.

    It goes along a smooth mode, or rescales σ with all of v but its smoothest few modes, which the
    data may know well.
    """
    n_modes, n_regions = spread.modes.shape
    size, mode = normal(stream) * _SHORTEST_SHARE ** uniform(stream), choose(stream, n_modes)
    rescales, energy, log_ratio = uniform(stream) < 0.5, 0.0, 0.0
    first, stop = (
        (0, mode * choose(stream, 2) + choose(stream, 2)) if rescales else (mode, mode + 1)
    )
    growth = math.expm1(_STEP * size) if rescales else 0.0
    for k in range(n_regions):
        step[k] = growth * v[k]
    for e in range(first, stop):
        coordinate, eigenvalue = _dot(spread.modes[e], v), spread.eigenvalues[e]
        along = -growth * coordinate if rescales else _STEP * size * sigma / math.sqrt(eigenvalue)
        for k in range(n_regions):
            step[k] += along * spread.modes[e, k]
        energy += eigenvalue * coordinate**2
        log_ratio = -eigenvalue * along * (coordinate + 0.5 * along) / sigma**2
    new_sigma = sigma * (1.0 + growth)
    if rescales:
        log_ratio = _log_spread(spread, new_sigma, stop, energy)
        log_ratio -= _log_spread(spread, sigma, stop, energy)
    return new_sigma, log_ratio


@entry
def move_patterns(
    stream: np.ndarray, priors: tuple[Spread, Sparse], local: Local, n_moves: int
) -> float:
    """Move whole maps of amplitudes, in random order. Return the quadratic's gain.

    In a trade, the level and another term's amplitudes give way.
    """
    spread, level_prior = priors
    (n_terms, n_regions), has_level = local.log_amplitude.shape, len(local.level) > 0
    step, change = np.empty(n_regions), np.empty(n_regions)
    other_step, yielded = np.empty(n_regions), np.empty(n_regions)
    lift, amplitude, total = np.zeros(len(local.level)), np.empty((n_terms, n_regions)), 0.0
    stiffness, diagonal = np.empty(n_regions), np.empty(n_regions)
    for k in range(n_regions):
        diagonal[k], stiffness[k] = row_of(spread.precision, k, local.log_amplitude[0])[0], np.inf
        if has_level:
            stiffness[k] = local.curvature[k, n_terms, n_terms]
            stiffness[k] += row_of(level_prior, k, local.level)[0]
        for t in range(n_terms):
            amplitude[t, k] = math.exp(local.log_amplitude[t, k])
    for _ in range(n_moves):
        t, trade = choose(stream, n_terms), uniform(stream) < TRADE_SHARE
        s = other_term(stream, t, n_terms) if trade and n_terms > 1 else t
        v, lifts = local.log_amplitude[t], trade and has_level
        new_sigma, log_ratio = _propose(stream, spread, v, local.sigma[t], step)
        for k in range(n_regions):
            change[k], yielded[k] = math.exp(v[k] + step[k]) - amplitude[t, k], 0.0
            log_ratio += change[k] * (
                local.slope[k, t] - 0.5 * change[k] * local.curvature[k, t, t]
            )
        if s != t:
            for k in range(n_regions):
                after, jacobian = give_way(
                    amplitude[s, k],
                    max(beside_level(local, k, s, s, stiffness[k]), 0.0),
                    diagonal[k] / local.sigma[s] ** 2,
                    beside_level(local, k, t, s, stiffness[k]) * change[k],
                )
                yielded[k] = after - amplitude[s, k]
                other_step[k] = math.log(after / amplitude[s, k])
                slope = local.slope[k, s] - change[k] * local.curvature[k, t, s]
                log_ratio += yielded[k] * (slope - 0.5 * yielded[k] * local.curvature[k, s, s])
                log_ratio += math.log(jacobian)
            rise = _energy_gain(spread.precision, local.log_amplitude[s], other_step)
            log_ratio -= rise / local.sigma[s] ** 2
        if lifts:
            for k in range(n_regions):
                row = local.curvature[k, n_terms]
                push = row[t] * change[k] + row[s] * yielded[k]
                lift[k] = -push / stiffness[k]
                log_ratio += lift[k] * (local.slope[k, n_terms] - push - 0.5 * lift[k] * row[-1])
            log_ratio -= _energy_gain(level_prior, local.level, lift)
        if not accepts(stream, log_ratio):
            continue
        vast = False
        for k in range(n_regions):
            vast |= is_vast(local, k, t, change[k]) or is_vast(local, k, s, yielded[k])
        if vast:
            continue
        local.sigma[t] = new_sigma
        for k in range(n_regions):
            v[k] += step[k]
            amplitude[t, k] += change[k]
            total += shift(local, k, t, change[k])
            if s != t:
                local.log_amplitude[s, k] += other_step[k]
                amplitude[s, k] += yielded[k]
                total += shift(local, k, s, yielded[k])
            if lifts:
                local.level[k] += lift[k]
                total += shift(local, k, n_terms, lift[k])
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
