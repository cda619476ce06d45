"""Moves of whole maps of amplitudes, and of their spreads: "Amplitudes" in docs/sampler.md."""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inner
from pymc_bsmmr.compiled.random import accepts, choose, normal, uniform
from pymc_bsmmr.kinds.ramp.kernel.cholesky import Sparse
from pymc_bsmmr.kinds.ramp.kernel.gram import dot
from pymc_bsmmr.kinds.ramp.kernel.local import (
    Local,
    Plan,
    Spread,
    beside_level,
    gain_of,
    give_way,
    level_follows,
    other_curve,
    row_of,
    shift,
)
from pymc_bsmmr.kinds.ramp.kernel.tails import log_tails

_STEP = 2.0  # in standard deviations
_SHORTEST_SHARE = 0.03  # the shortest step, as a share of the prior's spread
_SCALAR_STEPS = 4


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
def energy_gain(precision: Sparse, x: np.ndarray, step: np.ndarray) -> float:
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
def _along_mode(
    spread: Spread, v: np.ndarray, sigma: float, mode: int, size: float, step: np.ndarray
) -> float:
    """Fill in a step of v along an eigenvector of Q. Return the prior's log ratio."""
    vector, eigenvalue = spread.modes[mode], spread.eigenvalues[mode]
    along = size * sigma / math.sqrt(eigenvalue)
    for k in range(len(v)):
        step[k] = along * vector[k]
    return -eigenvalue * along * (dot(vector, v, 0, len(v)) + 0.5 * along) / sigma**2


@inner
def _rescale(
    spread: Spread, v: np.ndarray, sigma: float, n_kept: int, factor: float, step: np.ndarray
) -> float:
    """Fill in the step that multiplies σ and v by `factor`, but keeps v's smoothest coordinates.

    The data may know those well. The prior of the others cancels with the Jacobian, so the log
    ratio that it returns is that of σ and the kept coordinates.
    """
    energy = 0.0
    for k in range(len(v)):
        step[k] = (factor - 1.0) * v[k]
    for mode in range(n_kept):
        coordinate = dot(spread.modes[mode], v, 0, len(v))
        energy += spread.eigenvalues[mode] * coordinate**2
        for k in range(len(v)):
            step[k] -= (factor - 1.0) * coordinate * spread.modes[mode, k]
    after = _log_spread(spread, factor * sigma, n_kept, energy)
    return after - _log_spread(spread, sigma, n_kept, energy)


@entry
def move_patterns(
    stream: np.ndarray, priors: tuple[Spread, Sparse], local: Local, plan: Plan
) -> float:
    """Move whole maps of amplitudes, in random order. Return the quadratic's gain.

    Curve t's map takes a step. In a trade, the level and the amplitudes of curve s give way.
    """
    spread, level_prior = priors
    (n_curves, n_regions), has_level = local.log_amplitude.shape, len(local.level) > 0
    step, change = np.empty(n_regions), np.empty(n_regions)
    other_step, yielded = np.empty(n_regions), np.empty(n_regions)
    lift, total = np.zeros(max(len(local.level), n_regions)), 0.0
    amplitude, proposed = np.exp(local.log_amplitude), np.empty((n_curves, n_regions))
    tails = log_tails(plan.tail, amplitude)
    stiffness, diagonal = np.full(n_regions, np.inf), np.empty(n_regions)
    for k in range(n_regions):
        diagonal[k] = row_of(spread.precision, k, local.log_amplitude[0])[0]
        if has_level:
            stiffness[k] = local.curvature[k, -1, -1] + row_of(level_prior, k, local.level)[0]
    for _ in range(plan.n_moves):
        t, trade = choose(stream, n_curves), uniform(stream) < plan.trades
        s = other_curve(stream, t, n_curves) if trade and n_curves > 1 else t
        v, sigma, mode = local.log_amplitude[t], local.sigma[t], choose(stream, len(spread.modes))
        size, factor = _STEP * normal(stream) * _SHORTEST_SHARE ** uniform(stream), 1.0
        if uniform(stream) < 0.5:
            log_ratio = _along_mode(spread, v, sigma, mode, size, step)
        else:
            n_kept, factor = mode * choose(stream, 2) + choose(stream, 2), math.exp(size)
            log_ratio = _rescale(spread, v, sigma, n_kept, factor, step)
        for k in range(n_regions):
            change[k], yielded[k] = math.exp(v[k] + step[k]) - amplitude[t, k], 0.0
            if s != t:
                after, jacobian = give_way(
                    amplitude[s, k],
                    max(beside_level(local, k, s, s, stiffness[k]), 0.0),
                    diagonal[k] / local.sigma[s] ** 2,
                    beside_level(local, k, t, s, stiffness[k]) * change[k],
                )
                yielded[k] = after - amplitude[s, k]
                other_step[k] = math.log(after / amplitude[s, k])
                log_ratio += math.log(jacobian)
            lift[k] = 0.0
            if trade:
                lift[k] = level_follows(local, k, t, s, change[k], yielded[k], stiffness[k])
            log_ratio += gain_of(local, k, t, s, change[k], yielded[k], lift[k])
        if s != t:
            rise = energy_gain(spread.precision, local.log_amplitude[s], other_step)
            log_ratio -= rise / local.sigma[s] ** 2
        if trade and has_level:
            log_ratio -= energy_gain(level_prior, local.level, lift)
        if not accepts(stream, log_ratio):
            continue
        # A second stage, so that moves which the rest refuses cost nothing here.
        for c in range(n_curves):
            for k in range(n_regions):
                proposed[c, k] = amplitude[c, k] + (c == t) * change[k] + (c == s) * yielded[k]
        new_tails = log_tails(plan.tail, proposed)
        if not accepts(stream, new_tails - tails):
            continue
        amplitude, proposed, tails = proposed, amplitude, new_tails
        local.sigma[t] *= factor
        for k in range(n_regions):
            v[k] += step[k]
            total += shift(local, k, t, change[k])
            if s != t:
                local.log_amplitude[s, k] += other_step[k]
                total += shift(local, k, s, yielded[k])
            if trade and has_level:
                local.level[k] += lift[k]
                total += shift(local, k, n_curves, lift[k])
    return total


@entry
def move_sigma(stream: np.ndarray, spread: Spread, v: np.ndarray, sigma: float) -> float:
    """A few random-walk steps of log σ, given the map v."""
    n, energy = len(v), _energy(spread.precision, v)[0]
    for _ in range(_SCALAR_STEPS):
        new = sigma * math.exp(_STEP * normal(stream) / math.sqrt(2.0 * n))
        log_ratio = _log_spread(spread, new, n, energy) - _log_spread(spread, sigma, n, energy)
        sigma = new if accepts(stream, log_ratio) else sigma
    return sigma


@entry
def move_ridge(
    stream: np.ndarray, spread: Spread, v: np.ndarray, sigma: float, count: int, load: float
) -> float:
    """Return a d that is to be added to v, while the heights are multiplied by exp(-d).

    That leaves λ alone. The curve has `count` ramps, and `load` is Σ rate × height. The log ratio
    of a step e is -(e 1'Qv + e² 1'Q1 / 2) / σ² - count e - load (exp(-e) - 1).
    """
    _, across, ones = _energy(spread.precision, v)
    d = 0.0
    for _ in range(_SCALAR_STEPS):
        step = _STEP * normal(stream) / math.sqrt(ones / sigma**2 + count)
        rise = step * (across + 0.5 * step * ones)
        if accepts(stream, -rise / sigma**2 - count * step - load * math.expm1(-step)):
            d, across, load = d + step, across + step * ones, load * math.exp(-step)
    return d
