"""Draws from the prior of `ramp_field`, in plain NumPy and with no code from the package.

Weighted by the likelihood of a few rows, they are an exact posterior. The model is docs/model.md's,
with few and large ramps, so that a fault in any one shows.
"""

from functools import cache

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

N = 150_000
COUNT_SHAPE, COUNT_MEAN = 3.0, 2.0
JUMP_SCALES, SLOPE_SCALES, FEW_ROWS = (0.3, 2.0), (0.2, 0.8), 2.0
MU, SIGMA, U, ALPHA = 0.3, 0.8, 0.9, 0.1
# Regions 0 to 2 are a path with weights, and 2 has no rows. Region 3 is an island.
W = np.array([[0, 2, 0, 0], [2, 0, 0.5, 0], [0, 0.5, 0, 0], [0, 0, 0, 0]])
REGION = np.array([1, 0, 3, 0, 1, 0, 3, 1])
X = np.array([[1, 2, 3, 5, 5, 9, 14, 60], [0.3, -1, 2, 0.9, -0.4, 1.4, 0, 0]], float).T
PROBES, PROBED = np.array([[4, 1], [30, -0.7], [0, 3], [7, 0.1]]), np.array([2, 0, 1, 3])
LEVELS = [0, 0.002, 0.01, 0.03, *np.arange(1, 16) / 16, 0.97, 0.99, 0.998, 1]


def _scales(x, fitted):
    knots = np.sort(fitted)[np.round(np.multiply(LEVELS, len(fitted) - 1)).astype(int)]
    values = np.unique(knots)
    rank = np.array([np.mean(np.compress(knots == value, LEVELS)) for value in values])
    own = np.clip((x - values[0]) / np.ptp(values), 0, 1)
    return np.array([own, np.interp(x, values, (rank - rank[0]) / np.ptp(rank))])


def _window(rng, u, smooth):
    """A rise from 0 to 1 over each row of u, and whether it is a jump."""
    n = (len(u), 1)
    jump, place, width = rng.random(n) < 0.25, rng.random(n), 0.03 * 100 ** rng.random(n)
    centre = -0.4 * width + place * (1 + 0.8 * width)

    def curve(at):
        z = np.clip((at - centre) / width + 0.5, 0, 1)
        return np.where(smooth, 3 * z**2 - 2 * z**3, z)

    return np.where(jump, u > place, (curve(u) - curve(0)) / (curve(1) - curve(0))), jump[:, 0]


def _term(rng, scaled, free):
    """f at the rows and the probes, centred on the rows; and its ramps and its jumps."""
    count = rng.poisson(rng.gamma(COUNT_SHAPE, COUNT_MEAN / COUNT_SHAPE, N))
    owner = np.repeat(np.arange(N), count)
    n = len(owner)
    scale, smooth = rng.integers(2, size=n), rng.random((n, 1)) < 0.5
    u = [own[scale] for own in scaled]
    u = [np.where(f & (rng.random((n, 1)) < 0.5), 1 - v, v) for v, f in zip(u, free, strict=True)]
    phi, jump = _window(rng, u[0], smooth)
    if len(u) == 2:
        other, other_jump = _window(rng, u[1], smooth)
        angle, form = rng.random((n, 1)), rng.integers(3, size=(n, 1))
        oblique, oblique_jump = _window(rng, angle * u[0] + (1 - angle) * u[1], smooth)
        phi = np.choose(form, [phi * other, phi + other - phi * other, oblique])
        jump = np.where(form[:, 0] == 2, oblique_jump, jump & other_jump)
    phi = phi - phi[:, : len(X)].mean(axis=1, keepdims=True)
    covered = (phi[:, : len(X)] ** 2).sum(axis=1)
    ends = np.log(np.where(jump[:, None], JUMP_SCALES, SLOPE_SCALES) * SIGMA)
    size = np.exp(rng.uniform(*ends.T)) * (covered + FEW_ROWS / 50) / (covered + FEW_ROWS)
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


@cache
def draws(directions, level=True, graph=True, narrow=True):
    """λ at the rows, the statistics that `test_exact.statistics` also takes, and log weights.

    `narrow` draws the intercept from less than its wide prior, which the weights make up for.
    """
    rng, m = np.random.default_rng(0), len(directions)
    signs, region = np.where(np.array(directions) < 0, -1, 1), np.r_[REGION, PROBED]
    scaled = [_scales(np.r_[X[:, j], PROBES[:, j]] * s, X[:, j] * s) for j, s in enumerate(signs)]
    L, sizes = _laplacian()
    total, found, log_weight = np.zeros((N, len(region))), [], np.zeros(N)
    for axes in [[0], [1], [0, 1]][: 2 * m - 1]:
        f, *counts = _term(rng, [scaled[j] for j in axes], [directions[j] == 0 for j in axes])
        found += counts
        if graph:
            sigma = rng.exponential(-U / np.log(ALPHA), (N, 1))
            covariance = np.linalg.inv(L + np.diag((sizes > 1) / sizes))
            amplitude = np.exp(sigma * rng.multivariate_normal(np.zeros(len(W)), covariance, N))
            mean = amplitude[:, REGION].mean(axis=1, keepdims=True)
            found += [np.sqrt(sigma), np.tanh(np.log(amplitude / mean))]
            f = f * amplitude[:, region]
        total += f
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
    return total[:, : len(X)], np.column_stack([*found, np.tanh(total / 2)]), log_weight
