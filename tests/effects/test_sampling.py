"""One compiled run of NUTS with its defaults, against a posterior known by quadrature."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

from pymc_bsmmr.effects import icar
from pymc_bsmmr.graph import RegionGraph

pytestmark = pytest.mark.slow


def test_icar_fills_in_regions_without_data():
    n, noise = 16, 0.1
    graph = RegionGraph.from_adjacency(np.eye(n, k=1) + np.eye(n, k=-1))
    seen = np.delete(np.arange(n), [3, 4, 12])
    y = 0.6 * np.cos(np.pi * (seen + 0.5) / n) + np.random.default_rng(0).normal(
        0, noise, len(seen)
    )
    with pm.Model():
        pm.Normal("y", icar("f", graph, U=1, alpha=0.01)[seen], noise, observed=y)
        idata = pm.sample(chains=1, nuts_sampler="pymc", random_seed=0, progressbar=False)
    assert not idata.sample_stats["diverging"].any()

    unit = np.linalg.pinv(graph.penalty.toarray())
    unit /= stats.gmean(np.diag(unit))
    weights, means = [], []
    for sigma in np.linspace(0.005, 2, 400):
        marginal = sigma**2 * unit[seen][:, seen] + noise**2 * np.eye(len(seen))
        weights.append(0.01**sigma * stats.multivariate_normal(cov=marginal).pdf(y))
        means.append([sigma, *sigma**2 * unit[:, seen] @ np.linalg.solve(marginal, y)])
    draws = np.column_stack([idata.posterior["f_sigma"][0], idata.posterior["f"][0]])
    errors = [column.std() / np.sqrt(float(az.ess(column[None]))) for column in draws.T]
    gaps = draws.mean(axis=0) - np.average(means, axis=0, weights=weights)
    assert np.abs(gaps / errors).max() < 4
