"""Measures of convergence that do not depend on how the points are stored."""

import warnings
from itertools import pairwise

import numpy as np
import xarray as xr

from pymc_bsmmr.analysis.fit import Fit

LARGEST_RHAT = 1.05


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


def rhat(levels: np.ndarray) -> np.ndarray:
    """ArviZ's R-hat for each row of (chain, draw, row); NaN where λ never varies."""
    import arviz as az  # it loads matplotlib

    if len(levels) == 1:  # ArviZ wants two chains
        half = levels.shape[1] // 2
        levels = levels[0, : 2 * half].reshape(2, half, -1)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return az.rhat(xr.Dataset({"x": (("chain", "draw", "row"), levels)}))["x"].to_numpy()


def ess(levels: np.ndarray, method: str) -> np.ndarray:
    """ArviZ's "bulk" or "tail" effective sample size for each row of (chain, draw, row)."""
    import arviz as az

    data = xr.Dataset({"x": (("chain", "draw", "row"), levels)})
    # ArviZ 1 takes its default tails from a user setting.
    tails = {"prob": (0.05, 0.95)} if method == "tail" else {}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return az.ess(data, method=method, **tails)["x"].to_numpy()
