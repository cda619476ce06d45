"""`inclusion`: which covariates matter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.analysis.footprint import Footprint
from pymc_bsmmr.analysis.options import MOST_DRAWS, check_size

# A monotone effect cannot be negative, so noise leaves a positive one of about λ's posterior sd.
_NOISE_SDS, _SHARES_OF_RANGE = 2, (0.01, 0.1)
_EVALUATIONS, _FEWEST_ROWS, _MOST_ROWS = 48_000, 20, 500


def _mean_effects(footprint: Footprint, subspaces: bool) -> Iterator[np.ndarray]:
    """Effects averaged over each region's rows, as chunks of (draw, column, region)."""
    n_regions, m = footprint.low.shape
    n_versions = 2**m if subspaces else 2 * m
    per_region = np.clip(_EVALUATIONS // (n_versions * n_regions), _FEWEST_ROWS, _MOST_ROWS)
    samples = [rows[:per_region] for rows in footprint.rows]
    counts = np.array([len(rows) for rows in samples])
    region = np.repeat(np.arange(n_regions), counts)
    low, high = footprint.low[region], footprint.high[region]
    X = np.concatenate(samples).clip(low, high)

    axes = np.arange(m)
    if subspaces:
        versions = [np.where(subspace >> axes & 1, X, low) for subspace in range(2**m)]
    else:
        versions = [np.where(axes == j, end, X) for end in (low, high) for j in axes]
    draws = footprint.fit.spaced_draws(MOST_DRAWS)
    base, done = footprint.base_levels(draws), 0
    for chunk in footprint.level_chunks(
        np.concatenate(versions), np.tile(region, n_versions), draws
    ):
        levels = chunk.reshape(len(chunk), n_versions, -1)
        np.maximum(levels, base[done : done + len(chunk), None, region], out=levels)
        done += len(chunk)
        if subspaces:
            smaller = [[s ^ 1 << j for j in axes if s >> j & 1] for s in range(1, 2**m)]
            effects = levels[:, 1:] - np.stack([levels[:, s].max(axis=1) for s in smaller], axis=1)
        else:
            effects = levels[:, m:] - levels[:, :m]
        yield np.add.reduceat(effects, np.cumsum(counts) - counts, axis=2) / counts


def inclusion(
    idata: Any, name: str, *, min_effect: float | None = None, subspaces: bool = False
) -> pd.DataFrame:
    """The posterior probability that each covariate matters, in each region.

    A covariate's effect is the change in λ as it crosses the range of the region's data, averaged
    over the region's rows for the other covariates. It matters if that exceeds `min_effect`.

    Parameters
    ----------
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field.
    min_effect
        The smallest effect of interest, in the units of λ. By default, what the fit can tell from
        noise: twice the posterior sd of λ in the region, kept within 1% to 10% of the range of λ
        over a region's data. With 0, any change counts.
    subspaces
        Give a column to each set of covariates, such as ``"a"``, ``"b"`` and ``"a:b"``. A set's
        effect is how far λ, with the other covariates at their low ends, rises above what any
        smaller set reaches, averaged over the rows. Two effects that merely add up do that too.

    Returns
    -------
    DataFrame of regions by covariates. NaN where a covariate is constant in the region's rows.
    """
    fit = Fit(idata, name)
    smallest: Any = None if min_effect is None else check_size(min_effect, "min_effect")
    footprint = Footprint(fit)
    if smallest is None:
        limits = np.multiply(_SHARES_OF_RANGE, footprint.scale)
        smallest = np.clip(_NOISE_SDS * footprint.uncertainty, *limits)
    matters = np.concatenate([chunk > smallest for chunk in _mean_effects(footprint, subspaces)])
    sets = fit.spec.subspaces if subspaces else [(one,) for one in fit.spec.covariates]
    members = np.array([[one in chosen for chosen in sets] for one in fit.spec.covariates])
    constant = (footprint.low == footprint.high) @ members
    columns = pd.Index(map(":".join, sets), name="subspace" if subspaces else "covariate")
    return pd.DataFrame(np.where(constant, np.nan, matters.mean(axis=0).T), fit.labels, columns)
