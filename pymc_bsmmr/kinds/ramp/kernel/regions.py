"""Moves of the amplitudes and the level, a region at a time."""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inline
from pymc_bsmmr.compiled.random import accepts, choose, normal, uniform
from pymc_bsmmr.compiled.terms import Terms, fill_logliks
from pymc_bsmmr.kinds.ramp.kernel.local import (
    TRADE_SHARE,
    Local,
    RowState,
    Sparse,
    Spread,
    beside_level,
    give_way,
    is_vast,
    other_term,
    row_of,
    shift,
)

_STEP = 2.0  # in conditional standard deviations


@inline
def _given_neighbours(spread: Spread, local: Local, t: int, k: int) -> tuple[float, float]:
    """The prior's mean and variance of one log amplitude."""
    diagonal, product = row_of(spread.precision, k, local.log_amplitude[t])
    return local.log_amplitude[t, k] - product / diagonal, local.sigma[t] ** 2 / diagonal


@inline
def _move_region(
    stream: np.ndarray, spread: Spread, level_prior: Sparse, local: Local, k: int, moved: np.ndarray
) -> float:
    """One move of one parameter. Add the change in θ_k to `moved`; return the quadratic's gain."""
    n_terms, has_level, v = len(local.sigma), len(local.level) > 0, local.log_amplitude
    t, curvature = choose(stream, n_terms + has_level), local.curvature[k]
    stiffness, pull, gain = np.inf, 0.0, 0.0
    if has_level:
        diagonal, product = row_of(level_prior, k, local.level)
        stiffness, pull = curvature[n_terms, n_terms] + diagonal, local.slope[k, n_terms] - product
    if t == n_terms:
        lift = pull / stiffness + normal(stream) / math.sqrt(stiffness)
    else:
        # A Crank-Nicolson step keeps the prior given the neighbours. The level is sheared along.
        mean, variance = _given_neighbours(spread, local, t, k)
        own = information = max(beside_level(local, k, t, t, stiffness), 0.0)
        s, cross, other, other_mean, other_variance = t, 0.0, 0.0, 0.0, 1.0
        if n_terms > 1 and uniform(stream) < TRADE_SHARE:
            s = other_term(stream, t, n_terms)
            other_mean, other_variance = _given_neighbours(spread, local, s, k)
            cross = beside_level(local, k, t, s, stiffness)
            other = max(beside_level(local, k, s, s, stiffness), 0.0)
            taken = cross**2 / (other + math.exp(-2.0 * other_mean) / other_variance)
            information = max(own - taken, 0.0)
        sharpness = information * math.exp(2.0 * mean) * variance * (0.1 + 2.0 * uniform(stream))
        step = min(_STEP**2 / (1.0 + sharpness), 1.0)
        new = mean + math.sqrt(1.0 - step) * (v[t, k] - mean)
        new += math.sqrt(step * variance) * normal(stream)
        change, yielded, other_new = math.exp(new) - math.exp(v[t, k]), 0.0, 0.0
        lift = -change * curvature[t, n_terms] / stiffness
        log_ratio = change * (local.slope[k, t] - 0.5 * change * own)
        if s != t:
            before = math.exp(v[s, k])
            after, jacobian = give_way(before, other, 1.0 / other_variance, cross * change)
            yielded, other_new = after - before, math.log(after)
            lift -= yielded * curvature[s, n_terms] / stiffness
            log_ratio += yielded * (local.slope[k, s] - cross * change - 0.5 * yielded * other)
            rise = (other_new - other_mean) ** 2 - (v[s, k] - other_mean) ** 2
            log_ratio += math.log(jacobian) - 0.5 * rise / other_variance
        vast = is_vast(local, k, t, change) or is_vast(local, k, s, yielded)
        if vast or not accepts(stream, log_ratio + lift * pull):
            return 0.0
        v[t, k], gain = new, shift(local, k, t, change)
        moved[t] += change
        if s != t:
            v[s, k], gain = other_new, gain + shift(local, k, s, yielded)
            moved[s] += yielded
    if has_level:
        local.level[k] += lift
        moved[n_terms] += lift
        gain += shift(local, k, n_terms, lift)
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
                    shift(local, k, a, -moved[a])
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
