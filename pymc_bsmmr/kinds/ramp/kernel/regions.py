"""Moves of the amplitudes and the level, a region at a time: "Amplitudes" in docs/sampler.md."""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inline
from pymc_bsmmr.compiled.random import accepts, choose, normal, uniform
from pymc_bsmmr.compiled.terms import Terms, fill_logliks
from pymc_bsmmr.kinds.ramp.kernel.cholesky import Sparse
from pymc_bsmmr.kinds.ramp.kernel.local import (
    Local,
    Plan,
    RowState,
    Spread,
    beside_level,
    gain_of,
    give_way,
    level_follows,
    other_curve,
    row_of,
    shift,
)
from pymc_bsmmr.kinds.ramp.kernel.tails import change_region, strengths_of

_STEP = 2.0  # in conditional standard deviations
_WITHOUT_QUADRATIC = 0.1  # the share of visits that make one step of the level, by its prior


@inline
def _given_neighbours(spread: Spread, local: Local, t: int, k: int) -> tuple[float, float]:
    """The prior's mean and variance of one log amplitude."""
    diagonal, product = row_of(spread.precision, k, local.log_amplitude[t])
    return local.log_amplitude[t, k] - product / diagonal, local.sigma[t] ** 2 / diagonal


@inline
def _crank_nicolson(
    stream: np.ndarray, v: float, mean: float, variance: float, information: float
) -> float:
    """A step that is reversible for N(mean, variance), and short if the data know exp(v) well."""
    sharpness = information * math.exp(2.0 * mean) * variance * (0.1 + 2.0 * uniform(stream))
    share = min(_STEP**2 / (1.0 + sharpness), 1.0)
    return mean + math.sqrt(1.0 - share) * (v - mean) + math.sqrt(share * variance) * normal(stream)


@inline
def move_region(
    stream: np.ndarray,
    priors: tuple[Spread, Sparse],
    local: Local,
    k: int,
    trades: float,
    moved: np.ndarray,
) -> float:
    """Move the level or one amplitude. Add the change in θ_k to `moved`; return the gain.

    Amplitude t takes a step, amplitude s gives way in a trade, and the level follows both.
    """
    n_curves, has_level, v = len(local.sigma), len(local.level) > 0, local.log_amplitude
    t, stiffness, diagonal, product, gain = (
        choose(stream, n_curves + has_level),
        np.inf,
        0.0,
        0.0,
        0.0,
    )
    if has_level:
        diagonal, product = row_of(priors[1], k, local.level)
        stiffness = local.curvature[k, n_curves, n_curves] + diagonal
    if t == n_curves:  # a draw from the level's conditional
        lift = (local.slope[k, t] - product) / stiffness + normal(stream) / math.sqrt(stiffness)
    else:
        trade = n_curves > 1 and uniform(stream) < trades
        s = other_curve(stream, t, n_curves) if trade else t
        information = beside_level(local, k, t, t, stiffness)
        cross, other, other_mean, other_variance = 0.0, 0.0, 0.0, 1.0
        if trade:
            other_mean, other_variance = _given_neighbours(priors[0], local, s, k)
            cross = beside_level(local, k, t, s, stiffness)
            other = max(beside_level(local, k, s, s, stiffness), 0.0)
            information -= cross**2 / (other + math.exp(-2.0 * other_mean) / other_variance)
        mean, variance = _given_neighbours(priors[0], local, t, k)
        new = _crank_nicolson(stream, v[t, k], mean, variance, max(information, 0.0))
        change, yielded, other_new, log_ratio = math.exp(new) - math.exp(v[t, k]), 0.0, 0.0, 0.0
        if trade:
            before = math.exp(v[s, k])
            after, jacobian = give_way(before, other, 1.0 / other_variance, cross * change)
            yielded, other_new = after - before, math.log(after)
            rise = (other_new - other_mean) ** 2 - (v[s, k] - other_mean) ** 2
            log_ratio = math.log(jacobian) - 0.5 * rise / other_variance
        lift = level_follows(local, k, t, s, change, yielded, stiffness)
        log_ratio -= lift * (product + 0.5 * lift * diagonal)
        if not accepts(stream, log_ratio + gain_of(local, k, t, s, change, yielded, lift)):
            return 0.0
        v[t, k], gain = new, shift(local, k, t, change)
        moved[t] += change
        if trade:
            v[s, k], gain = other_new, gain + shift(local, k, s, yielded)
            moved[s] += yielded
    if has_level:
        local.level[k] += lift
        moved[n_curves] += lift
        gain += shift(local, k, n_curves, lift)
    return gain


@inline
def _step_by_prior(
    stream: np.ndarray, prior: Sparse, local: Local, k: int, moved: np.ndarray
) -> None:
    """A step of the level that is reversible for its prior, given its neighbours.

    Where a region's counts are all 0, the likelihood is flat far below the anchor. A chain that
    gets there would stay, since the quadratic all but rules out the way back of any move upward.
    """
    last = len(local.sigma)
    diagonal, product = row_of(prior, k, local.level)
    shortest = min(_STEP**2 * diagonal / (diagonal + local.curvature[k, last, last]), 1.0)
    share = shortest ** uniform(stream)
    lift = (math.sqrt(1.0 - share) - 1.0) * product / diagonal
    lift += math.sqrt(share / diagonal) * normal(stream)
    local.level[k] += lift
    moved[last] += lift
    shift(local, k, last, lift)


@entry
def visit_regions(
    stream: np.ndarray,
    priors: tuple[Spread, Sparse],
    local: Local,
    rows: RowState,
    likelihood: Terms,
    visits: np.ndarray,
    plan: Plan,
    power: float,
) -> tuple[int, float]:
    """Make moves in each of these regions, and accept or reject each region's by its exact rows.

    With an external likelihood only the amplitudes' tail judges, and the caller does the rest.
    Return how many are kept, and the quadratic's gain.
    """
    n_curves, has_level = len(local.sigma), len(local.level) > 0
    moved, before = np.zeros(n_curves + 1), np.zeros(n_curves + 1)
    eta, loglik = np.empty(len(rows.eta)), np.empty(len(rows.eta))
    kept, total, strengths = 0, 0.0, strengths_of(plan.tail, np.exp(local.log_amplitude))
    for k in visits:
        begin, n, gain = rows.start[k], rows.start[k + 1] - rows.start[k], 0.0
        for a in range(n_curves + has_level):
            moved[a], before[a] = 0.0, local.log_amplitude[a, k] if a < n_curves else local.level[k]
        if has_level and not likelihood.external and uniform(stream) < _WITHOUT_QUADRATIC:
            _step_by_prior(stream, priors[1], local, k, moved)
        else:
            for _ in range(plan.n_moves):
                gain += move_region(stream, priors, local, k, plan.trades, moved)
        own_eta, own_loglik = rows.eta[begin : begin + n], rows.loglik[begin : begin + n]
        for i in range(n):
            eta[i] = own_eta[i] + moved[n_curves]
        for t in range(n_curves):
            part = rows.parts[rows.curves[t]][begin : begin + n]
            for i in range(n):
                eta[i] += moved[t] * part[i]
        log_ratio, exact = change_region(plan.tail, strengths, k, moved, False), 0.0
        if not likelihood.external:
            fill_logliks(likelihood, n, rows.site[begin:], eta, loglik)
            for i in range(n):
                exact += loglik[i] - own_loglik[i]
            log_ratio += power * exact - gain
        if not (accepts(stream, log_ratio) and is_plausible(power * exact, n)):
            for a in range(n_curves + has_level):
                shift(local, k, a, -moved[a])
                if a < n_curves:
                    local.log_amplitude[a, k] = before[a]
                else:
                    local.level[k] = before[a]
            continue
        change_region(plan.tail, strengths, k, moved, True)
        for i in range(n):
            own_eta[i] = eta[i]
        for i in range(0 if likelihood.external else n):
            own_loglik[i] = loglik[i]
        kept, total = kept + 1, total + gain
    return kept, total


@entry
def is_plausible(gain: float, n_rows: int) -> bool:
    """Whether so many rows can gain this much log-likelihood in one step of a settled chain.

    A far larger loss comes only of a quadratic that rounding has spoilt.
    """
    return gain > -200.0 - 10.0 * math.sqrt(n_rows)
