"""Measures of convergence that do not depend on how the points are stored."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.special import ndtri

from pymc_bsmmr.traces.fit import Fit

LARGEST_RHAT = 1.05
_FEWEST_DRAWS = 4
_NUMBERS = 100_000  # so many are handled at once, which keeps them in the cache


def probe_positions(fit: Fit, per_region: int) -> tuple[np.ndarray, np.ndarray]:
    """A fixed sample of the fitted rows, up to `per_region` for each region, and those regions.

    A region without rows gets some of the other regions'.
    """
    X, region = fit.rows
    rng = np.random.default_rng(0)
    order = rng.permutation(len(X))
    order = order[np.argsort(region[order], kind="stable")]
    start = np.searchsorted(region[order], np.arange(fit.spec.n_regions + 1))
    borrowed = rng.permutation(len(X))
    chosen = [(order[a:b] if b > a else borrowed)[:per_region] for a, b in pairwise(start)]
    return np.concatenate(chosen), np.repeat(np.arange(len(chosen)), [len(c) for c in chosen])


def probe_rows(fit: Fit, per_region: int) -> tuple[np.ndarray, np.ndarray]:
    """X and region positions of the sample that `probe_positions` takes."""
    chosen, region = probe_positions(fit, per_region)
    return fit.rows[0][chosen], region


def _halves(lam: np.ndarray) -> np.ndarray:
    """Each chain of (row, chain, draw) as two."""
    half = lam.shape[2] // 2
    return np.concatenate([lam[..., :half], lam[..., lam.shape[2] - half :]], axis=1)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    flat = values.reshape(len(values), -1)
    order, size = flat.argsort(axis=1), flat.shape[1]
    rises, index = np.diff(np.take_along_axis(flat, order, 1)) != 0, np.arange(size)
    # Ties share the mean of their first and last rank.
    first = np.maximum.accumulate(np.pad(rises, ((0, 0), (1, 0))) * index, axis=1)
    last = np.where(np.pad(rises, ((0, 0), (0, 1))), index, size - 1)
    last = np.minimum.accumulate(last[:, ::-1], axis=1)[:, ::-1]
    scores, table = (
        np.empty(flat.shape),
        ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4)),
    )
    np.put_along_axis(scores, order, table[first + last], 1)
    return scores.reshape(values.shape)


def _plain_rhat(values: np.ndarray) -> np.ndarray:
    n, within = values.shape[2], values.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(values.mean(axis=2).var(axis=1, ddof=1) / within + (n - 1) / n)


def _rank_rhat(lam: np.ndarray) -> np.ndarray:
    values = _halves(lam)
    folded = np.abs(values - np.median(values, axis=(1, 2), keepdims=True))
    return np.fmax(*(_plain_rhat(_normal_scores(one)) for one in (values, folded)))


def _plain_ess(values: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence."""
    rows, (_, chains, n) = np.arange(len(values)), values.shape
    means, padded = values.mean(axis=2), fft.next_fast_len(2 * n)
    power = (np.abs(fft.rfft(values - means[..., None], padded)) ** 2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, :n] / n
    variance = covariance[:, :1] + means.var(axis=1, ddof=1)[:, None]
    rho = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / variance
    rho[:, 0], count = 1, max((n - 3) // 2, 0) + 1
    pairs = rho[:, : 2 * count].reshape(len(rho), count, 2).sum(axis=2)
    stop = np.c_[pairs[:, :-1] <= 0, np.ones(len(rho), bool)].argmax(axis=1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(count) < stop[:, None])
    after = rho[rows, 2 * stop]
    tau = 2 * kept.sum(axis=1) - 1 + np.where(pairs[rows, stop] >= 0, after, after.clip(0))
    found = chains * n / np.maximum(tau, 1 / np.log10(chains * n))
    return np.where(np.ptp(values, axis=(1, 2)) > 0, found, chains * n)


def _bulk_ess(lam: np.ndarray) -> np.ndarray:
    return _plain_ess(_normal_scores(_halves(lam)))


def _tail_ess(lam: np.ndarray) -> np.ndarray:
    ends = np.quantile(lam, (0.05, 0.95), axis=(1, 2), keepdims=True)
    return np.minimum(*(_plain_ess(_halves(lam <= end).astype(float)) for end in ends))


def _by_row(measure: Callable[[np.ndarray], np.ndarray], lam: np.ndarray) -> np.ndarray:
    """Many rows at once. ArviZ takes one at a time, which is about three times slower."""
    found = np.full(lam.shape[2], np.nan)
    if lam.shape[1] < _FEWEST_DRAWS:
        return found
    step = max(1, _NUMBERS // (lam.shape[0] * lam.shape[1]))
    with np.errstate(all="ignore"):
        for start in range(0, len(found), step):
            own = np.moveaxis(lam[..., start : start + step], 2, 0).astype(float, order="C")
            found[start : start + step] = np.where(np.isnan(own).any((1, 2)), np.nan, measure(own))
    return found


def rhat(lam: np.ndarray) -> np.ndarray:
    """ArviZ's R-hat for each row of (chain, draw, row); NaN where λ never varies."""
    if len(lam) == 1:  # ArviZ needs two chains
        half = lam.shape[1] // 2
        lam = lam[0, : 2 * half].reshape(2, half, lam.shape[2])
    return _by_row(_rank_rhat, lam)


def ess(lam: np.ndarray, method: str) -> np.ndarray:
    """ArviZ's "bulk" or "tail" effective sample size for each row of (chain, draw, row)."""
    return _by_row(_tail_ess if method == "tail" else _bulk_ess, lam)
