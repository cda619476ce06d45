"""Draws from the prior of `ramp_field`, in plain NumPy and with no code from the package.

Weighted by the likelihood of a few rows, they are an exact posterior. The model is docs/model.md's,
with few and large ramps, so that a fault in any one shows.
"""

from functools import lru_cache

import numpy as np
from scipy import special, stats
from scipy.sparse.csgraph import connected_components

# The same sample judges every machine's chain, so its error should be well below a chain's.
N = 300_000
COUNT_SHAPE, COUNT_MEAN = 3.0, 2.0
LITTLE_JOINT = 0.6
JUMP_SCALES, SLOPE_SCALES, FEW_ROWS = (0.3, 2.0), (0.2, 0.8), 2.0
MU, SIGMA, U, ALPHA = 0.3, 0.8, 0.9, 0.1
# Regions 0 to 2 are a path with weights, and 2 has no rows. Region 3 is an island.
W = np.array([[0, 2, 0, 0], [2, 0, 0.5, 0], [0, 0.5, 0, 0], [0, 0, 0, 0]])
REGION = np.array([1, 0, 3, 0, 1, 0, 3, 1])
X = np.array(
    [[1, 2, 3, 5, 5, 9, 14, 60], [0.3, -1, 2, 0.9, -0.4, 1.4, 0, 0], [2, 1, 3, 1, 2, 3, 3, 1]],
    float,
).T
PROBES = np.array([[4, 1, 1], [30, -0.7, 2], [0, 3, 3], [7, 0.1, 2]])
PROBED = np.array([2, 0, 1, 3])
LEVELS = [0, 0.002, 0.01, 0.03, *np.arange(1, 16) / 16, 0.97, 0.99, 0.998, 1]


def _scales(x, fitted, logits=0.0):
    """(draw, scale, point): x on its own scale and in rank, with `logits` taken off the rank."""
    knots = np.sort(fitted)[np.round(np.multiply(LEVELS, len(fitted) - 1)).astype(int)]
    values = np.unique(knots)
    ranks = np.array([np.mean(np.compress(knots == value, LEVELS)) for value in values])
    ranks = (ranks - ranks[0]) / np.ptp(ranks)

    def at_rank(rank):
        return np.stack([(np.interp(rank, ranks, values) - values[0]) / np.ptp(values), rank], 1)

    with np.errstate(divide="ignore"):
        logit = special.logit(np.interp(x, values, ranks))
    return at_rank(special.expit(logit - logits + np.zeros((N, 1)))), at_rank


def _inputs(rng, j, direction, shift):
    """A covariate's one or two inputs, and its turn if it has one.

    Each input's points are the rows and the probes, the rows without the shift, and the rows
    without any warp.
    """
    sign, n = -1 if direction == -1 else 1, len(X)
    x = sign * np.r_[X[:, j], PROBES[:, j], X[:, j], X[:, j]]
    u, at_rank = _scales(x, x[:n], sign * 1.6 * np.c_[shift, np.zeros((N, 2 * n))])
    if not isinstance(direction, str):
        return [u], []
    turn, below, above = rng.random((N, 1)), u.copy(), u.copy()
    below[..., :-n] = np.minimum(u[..., :-n], at_rank(turn))
    above[..., :-n] = np.maximum(u[..., :-n], at_rank(turn))
    return [1 - below, above] if direction == "valley" else [below, 1 - above], [turn]


def _window(rng, u, smooth):
    """A rise from 0 to 1 over each row of u, and whether it is a jump."""
    n = (len(u), 1)
    jump, place, width = rng.random(n) < 0.25, rng.random(n), 0.03 * 100 ** rng.random(n)
    centre = -0.4 * width + place * (1 + 0.8 * width)

    def curve(at):
        z = np.clip((at - centre) / width + 0.5, 0, 1)
        return np.where(smooth, 3 * z**2 - 2 * z**3, z)

    return np.where(jump, u > place, (curve(u) - curve(0)) / (curve(1) - curve(0))), jump[:, 0]


def _curve(rng, inputs, free, shape, mean):
    """f at the rows and the probes, centred on the rows; and its ramps and its jumps."""
    count = rng.poisson(rng.gamma(shape, mean / shape, N))
    owner = np.repeat(np.arange(N), count)
    n = len(owner)
    scale, smooth = rng.integers(2, size=n), rng.random((n, 1)) < 0.5
    u = [own[owner, scale] for own in inputs]
    u = [np.where(f & (rng.random((n, 1)) < 0.5), 1 - v, v) for v, f in zip(u, free, strict=True)]
    phi, jump = _window(rng, u[0], smooth)
    if len(u) == 2:
        other, other_jump = _window(rng, u[1], smooth)
        angle, form = rng.random((n, 1)), rng.integers(3, size=(n, 1))
        oblique, oblique_jump = _window(rng, angle * u[0] + (1 - angle) * u[1], smooth)
        phi = np.choose(form, [phi * other, phi + other - phi * other, oblique])
        jump = np.where(form[:, 0] == 2, oblique_jump, jump & other_jump)
    phi, unshifted, plain = np.split(phi, [-2 * len(X), -len(X)], axis=1)
    phi, covered = phi - unshifted.mean(axis=1, keepdims=True), len(X) * plain.var(axis=1)
    ends = np.log(np.where(jump[:, None], JUMP_SCALES, SLOPE_SCALES) * SIGMA)
    size = np.exp(rng.uniform(*ends.T)) * (covered + FEW_ROWS / 50) / (covered + FEW_ROWS)
    if len(u) == 2:  # ties go by region
        orders = [np.lexsort([REGION, own[0, 1, -len(X) :]]) for own in inputs]
        left = np.min([(np.diff(plain[:, order]) ** 2).sum(axis=1) / 2 for order in orders], axis=0)
        joint = np.where(covered > 1e-6, left / covered.clip(1e-6), 1) ** 2
        size *= (joint + LITTLE_JOINT**2 / 50) / (joint + LITTLE_JOINT**2)
    f = np.array([np.bincount(owner, v, N) for v in (phi * rng.exponential(size)[:, None]).T]).T
    return f, count, np.bincount(owner, jump, N)


def _laplacian():
    """Scaled in each component, with 1 for an island; and each region's component's size."""
    component = connected_components(W)[1]
    scaled = np.eye(len(W))
    for own in (np.flatnonzero(component == c) for c in set(component)):
        if len(own) > 1:
            block = (np.diag(W.sum(1)) - W)[np.ix_(own, own)]
            scaled[np.ix_(own, own)] = block * stats.gmean(np.diag(np.linalg.pinv(block)))
    return scaled, np.bincount(component)[component]


def _precision():
    L, sizes = _laplacian()
    return L + np.diag((sizes > 1) / sizes)


def _map(rng, U):
    """σ, and values by region."""
    sigma = rng.exponential(-U / np.log(ALPHA), (N, 1))
    return sigma, sigma * rng.multivariate_normal(np.zeros(len(W)), np.linalg.inv(_precision()), N)


def _relative(amplitude):
    return amplitude / amplitude[:, REGION].mean(axis=1, keepdims=True)


@lru_cache(2)
def draws(directions, level=True, graph=True, shapes=False, narrow=True):
    """λ at the rows, the statistics that `test_exact.statistics` also takes, and log weights.

    The first two covariates have a pair, unless one has a turn, and only the first has `shapes`.
    `narrow` draws the intercept from less than its wide prior, which the weights make up for.
    """
    rng, region = np.random.default_rng(0), np.r_[REGION, PROBED]
    L, warps, effects, inputs = _laplacian()[0], [], [], []
    for j, direction in enumerate(directions):
        shift = np.zeros((N, len(W)))
        if shapes and j == 0:
            sigma, shift = _map(rng, 0.5)
            across = _precision().sum(axis=0)
            shift += rng.normal(0, 0.2, (N, 1)) - shift @ across[:, None] / across.sum()
            centred = shift - shift[:, REGION].mean(axis=1, keepdims=True)
            warps += [np.sqrt(sigma), np.tanh(centred), np.tanh(shift)]
        own, turn = _inputs(rng, j, direction, shift[:, region])
        inputs, warps, free = [*inputs, own[0]], warps + turn, [direction == 0]
        halves = COUNT_SHAPE / 2, COUNT_MEAN / 2
        if turn:
            effects += [[([side], free, *halves)] for side in own]
        elif shapes and j == 0:
            effects.append(2 * [(own, free, *halves)])
        else:
            effects.append([(own, free, COUNT_SHAPE, COUNT_MEAN)])
    if len(directions) > 1 and not any(isinstance(way, str) for way in directions[:2]):
        free = [way == 0 for way in directions[:2]]
        effects.append([(inputs[:2], free, COUNT_SHAPE, COUNT_MEAN)])

    total, found, tails = np.zeros((N, len(region))), [], np.zeros(N)
    for effect in effects:
        strength = 0
        for curve in effect:
            f, *counts = _curve(rng, *curve)
            found += counts
            if graph:
                sigma, v = _map(rng, U)
                found += [np.sqrt(sigma), np.tanh(np.log(_relative(np.exp(v))))]
                f, strength = f * np.exp(v)[:, region], strength + np.exp(v)
            total += f
        if graph:
            tails -= 0.5 * (3 * (_relative(strength).max(axis=1) / np.exp(U) - 1).clip(0)) ** 2
    found, log_weight = found + warps, 0.0
    if level:
        spread = 1.3 if narrow else 10 * SIGMA
        intercept = rng.normal(MU, spread, (N, 1))
        log_weight = np.diff(stats.norm.logpdf(intercept, MU, [spread, 10 * SIGMA]))[:, 0]
        total += intercept
    if level and graph:
        tau, rho = rng.exponential(SIGMA, (N, 1)), rng.random((N, 1))
        values, vectors = np.linalg.eigh(L)
        noise = rng.normal(size=(N, len(W))) / np.sqrt(rho * values.clip(0) + 1 - rho)
        deviation = tau * noise @ vectors.T
        # The intercept may lie anywhere, if the deviations undo it. Draw it given their mean.
        undone = deviation[:, REGION].mean(axis=1, keepdims=True) * narrow
        densities = stats.norm.logpdf(
            np.c_[intercept, intercept - undone], MU, [spread, 10 * SIGMA]
        )
        log_weight = np.diff(densities)[:, 0]
        total += deviation[:, region] - undone
        found += [np.sqrt(tau), rho]
    return total[:, : len(X)], np.column_stack([*found, np.tanh(total / 2)]), log_weight + tails
