"""The likelihoods of `regression` as kernels, with the priors of their own parameters.

formula/families.py has the same laws for PyMC, which serve any model that the user has changed.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import fused
from pymc_bsmmr.compiled.program import Kernel, Step, Vector, load
from pymc_bsmmr.compiled.vector import exp, log1p, plus

# The level's prior is vague, and NumPy cannot draw counts with a mean near 1e19.
LARGEST_LOG_COUNT = 30.0
LARGEST_COUNT = 1e12  # well below that cap on its mean
_FINITE_LOG_COUNT = 300.0  # a likelihood of the user's has no cap, so this only keeps sums finite
NOISE_NU, NU_SHAPE, NU_RATE = 3.0, 2.0, 0.1


class Rows(NamedTuple):
    """`theta` holds the logs of the family's parameters."""

    eta: Vector
    score: Vector
    theta: Vector
    by_theta: Vector
    y: Vector
    trials: Vector
    weight: Vector
    n_rows: float
    sigma: float  # the scale of the noise's prior
    values: Vector  # the distinct counts; for gamma, the distinct weights
    value_weights: Vector  # how often each occurs
    constant: float  # for gamma, the weighted sum of log y
    linked: int  # whether it is the likelihood alone, without a dispersion's prior or a mean's cap


@fused
def _stirling(x: float) -> tuple[float, float]:
    """log Γ(x) - x log x + x and its slope. Unlike log Γ, it keeps its precision for large x."""
    value = slope = 0.0
    if x < 10.0:
        first, product = x, 1.0
        while x < 10.0:
            product, slope, x = product * x, slope - 1.0 / x, x + 1.0
        low, high = math.log(first), math.log(x)
        value = x * (high - 1.0) - first * (low - 1.0) - math.log(product)
        slope += high - low
    s = 1.0 / (x * x)
    value += (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680))) / x
    slope -= s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))
    return value + 0.5 * math.log(2 * math.pi / x), slope - 0.5 / x


@fused
def _log_rising(y: float, r: float, at_r: tuple[float, float]) -> tuple[float, float]:
    """log Γ(r + y) - log Γ(r) - y log r and its slope in r, given `_stirling(r)`."""
    (value, slope), ratio = _stirling(r + y), math.log1p(y / r)
    return value - at_r[0] + (r + y) * ratio - y, slope - at_r[1] + ratio - y / r


@fused
def _noise_prior(d: Rows) -> float:
    square = exp(2.0 * d.theta[0]) / (NOISE_NU * d.sigma**2)
    d.by_theta[0] += 1.0 - (NOISE_NU + 1.0) * square / (1.0 + square)
    return d.theta[0] - 0.5 * (NOISE_NU + 1.0) * math.log1p(square)


@fused
def _dispersion_prior(d: Rows) -> float:
    if d.linked:
        return 0.0
    d.by_theta[0] += 1.0 - exp(d.theta[0])
    return d.theta[0] - exp(d.theta[0])


@fused
def _capped(d: Rows, eta: float) -> float:
    cap = _FINITE_LOG_COUNT if d.linked else LARGEST_LOG_COUNT
    return cap if eta > cap else eta


@Kernel
def _normal(address: int) -> float:
    d = load(address, Rows)
    precision, square = exp(-2.0 * d.theta[0]), 0.0
    for i in range(len(d.y)):
        residual = d.y[i] - d.eta[i]
        d.score[i] = score = precision * d.weight[i] * residual
        square = plus(square, score * residual)
    d.by_theta[0] = square - d.n_rows
    return _noise_prior(d) - 0.5 * square - d.n_rows * d.theta[0]


@Kernel
def _student_t(address: int) -> float:
    d = load(address, Rows)
    nu, logs, pulls = exp(d.theta[1]), 0.0, 0.0
    precision = exp(-2.0 * d.theta[0]) / nu
    for i in range(len(d.y)):
        residual = d.y[i] - d.eta[i]
        pull = precision * d.weight[i] * residual
        d.score[i] = score = (nu + 1.0) * pull * (1.0 / (1.0 + pull * residual))
        logs, pulls = plus(logs, log1p(pull * residual)), plus(pulls, score * residual)
    constant, slope = _log_rising(0.5, 0.5 * nu, _stirling(0.5 * nu))
    d.by_theta[0] = pulls - d.n_rows
    d.by_theta[1] = 0.5 * (nu * (d.n_rows * slope - logs) + pulls) + NU_SHAPE - NU_RATE * nu
    prior = _noise_prior(d) + NU_SHAPE * d.theta[1] - NU_RATE * nu
    return prior + d.n_rows * (constant - d.theta[0]) - 0.5 * (nu + 1.0) * logs


@Kernel
def _poisson(address: int) -> float:
    d = load(address, Rows)
    total = 0.0
    for i in range(len(d.y)):
        eta = _capped(d, d.eta[i])
        mean = exp(eta)
        d.score[i] = d.weight[i] * (d.y[i] - mean)
        total = plus(total, d.weight[i] * (d.y[i] * eta - mean))
    return total


@Kernel
def _negative_binomial(address: int) -> float:
    d = load(address, Rows)
    spread, total, by_size = exp(2.0 * d.theta[0]), 0.0, 0.0
    size, at_size = 1.0 / spread, _stirling(1.0 / spread)
    for i in range(len(d.y)):
        eta = _capped(d, d.eta[i])
        y, weight, mean = d.y[i], d.weight[i], exp(eta)
        share, logs = 1.0 / (1.0 + spread * mean), log1p(spread * mean)
        d.score[i] = weight * (y - mean) * share
        total = plus(total, weight * (y * eta - (y + size) * logs))
        by_size = plus(by_size, weight * ((y + size) * spread * spread * mean * share - logs))
    for i in range(len(d.values)):
        value, slope = _log_rising(d.values[i], size, at_size)
        total, by_size = total + d.value_weights[i] * value, by_size + d.value_weights[i] * slope
    d.by_theta[0] = -2.0 * size * by_size
    return _dispersion_prior(d) + total


@Kernel
def _gamma(address: int) -> float:
    d = load(address, Rows)
    shape, total, constant = exp(-2.0 * d.theta[0]), d.constant, 0.0
    for i in range(len(d.y)):
        ratio = d.y[i] * exp(-d.eta[i])
        d.score[i] = d.weight[i] * shape * (ratio - 1.0)
        total = plus(total, d.weight[i] * (1.0 - ratio - d.eta[i]))
    by_shape = total
    for i in range(len(d.values)):
        value, slope = _stirling(shape * d.values[i])
        constant += d.value_weights[i] * value
        by_shape -= d.value_weights[i] * d.values[i] * slope
    d.by_theta[0] = -2.0 * shape * by_shape
    return _dispersion_prior(d) + shape * total - constant


@Kernel
def _binomial(address: int) -> float:
    d = load(address, Rows)
    total = 0.0
    for i in range(len(d.y)):
        eta, small = d.eta[i], exp(-abs(d.eta[i]))
        chance = (1.0 if eta > 0 else small) * (1.0 / (1.0 + small))
        d.score[i] = d.weight[i] * (d.y[i] - d.trials[i] * chance)
        softplus = (eta if eta > 0 else 0.0) + log1p(small)
        total = plus(total, d.weight[i] * (d.y[i] * eta - d.trials[i] * softplus))
    return total


_KERNELS = {
    "normal": _normal,
    "student_t": _student_t,
    "poisson": _poisson,
    "negative_binomial": _negative_binomial,
    "gamma": _gamma,
    "bernoulli": _binomial,
    "binomial": _binomial,
}


class Family(NamedTuple):
    """The rest of a model that is as `regression` made it."""

    name: str
    y: np.ndarray
    trials: np.ndarray
    weights: np.ndarray  # precisions for normal, student_t and gamma, and else frequencies
    sigma: float

    def take(self, rows: np.ndarray | slice) -> "Family":
        return self._replace(y=self.y[rows], trials=self.trials[rows], weights=self.weights[rows])

    def bind(self, *arrays: np.ndarray, linked: bool = False) -> Step:
        """To the first four fields of `Rows`."""
        y, weights = self.y, self.weights
        values, totals, constant = np.zeros(0), np.zeros(0), 0.0
        if self.name == "negative_binomial":
            values, which = np.unique(y, return_inverse=True)
            totals = np.bincount(which, weights)
        elif self.name == "gamma":
            values, which = np.unique(weights, return_inverse=True)
            totals, constant = np.bincount(which).astype(float), weights @ np.log(y)
        own = float(len(y)), self.sigma, values, totals, constant, linked
        rows = Rows(*arrays, y, self.trials, weights, *own)  # type: ignore[arg-type,call-arg]
        return _KERNELS[self.name](rows)
