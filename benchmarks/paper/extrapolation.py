"""Rohrbeck et al.'s second binomial study: five regions whose covariate ranges differ.

The ranges, the numbers of rows and of trials, and the bounds are the paper's. It shows its surfaces
and its network only as figures, so these are ours, made to its description: similar functions with
a threshold, and regions with one to four neighbours.

Run ``python -m benchmarks.paper.extrapolation``.
"""

import argparse
import logging
import time
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import expit

import pymc_bsmmr as bs
from benchmarks import scenarios

SIZES = [100, 500, 200, 300, 200]
RANGES = np.array([(0.0, 0.7), (0.2, 1.0), (0.0, 0.7), (0.1, 0.9), (0.0, 0.7)])
EDGES = [(0, 1), (1, 2), (1, 3), (1, 4), (2, 3), (3, 4)]
SCALES = np.array([1.3, 1.4, 1.35, 1.45, 1.4])
TRIALS = 100
SETTINGS: dict[str, dict[str, Any]] = {
    "omega = 0": {"omega": 0},
    "overlap": {"support": "overlap"},
    "union": {"support": "union"},
}


def truth(X: np.ndarray, region: np.ndarray) -> np.ndarray:
    return 0.1 + SCALES[region] * scenarios.mixed(X)


def fit(setting: dict[str, Any], seed: int, draws: int) -> Any:
    rng = np.random.default_rng(seed)
    region = np.repeat(np.arange(len(SIZES)), SIZES)
    X = np.column_stack([rng.uniform(*RANGES[region].T), rng.random(len(region))])
    y = rng.binomial(TRIALS, expit(truth(X, region)))
    W = np.zeros((len(SIZES), len(SIZES)))
    W[tuple(np.transpose(EDGES))] = 1
    graph = bs.RegionGraph.from_adjacency(W + W.T)
    with pm.Model():
        lam = bs.MonotoneSpatialField(
            "lam", X, region, graph, bounds=(0, 3), domain=[(0, 1)] * 2, store_rows=False, **setting
        )
        pm.Binomial("y", TRIALS, logit_p=lam, observed=y)
        return pm.sample(
            draws,
            tune=draws,
            chains=1,
            random_seed=seed,
            progressbar=False,
            compute_convergence_checks=False,
        )


def score(idata: Any) -> dict[str, float]:
    """The error of the posterior mean and the 90% bands' coverage, averaged over the regions."""
    grid, records = scenarios.grid(len(SIZES)), []
    for k, (low, high) in enumerate(RANGES):
        draws, true = bs.predict(idata, "lam", grid, k).to_numpy()[0], truth(grid, np.array(k))
        error, band = np.abs(draws.mean(axis=0) - true), np.quantile(draws, [0.05, 0.95], axis=0)
        beyond = (grid[:, 0] < low) | (grid[:, 0] > high)
        covered = (band[0] <= true) & (true <= band[1])
        records.append([error[~beyond].mean(), error[beyond].mean(), covered[beyond].mean()])
    labels = ("error within", "error beyond", "coverage beyond")
    return dict(zip(labels, np.mean(records, axis=0).tolist(), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--draws", type=int, default=500, help="and as many tuning steps")
    parser.add_argument("--omega", type=float, help="fix it, where it is not 0")
    options = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    results = {}
    for seed in options.seeds:
        for label, setting in SETTINGS.items():
            start = time.process_time()
            idata = fit({"omega": options.omega} | setting, seed, options.draws)
            results[label, seed] = {"CPU s": time.process_time() - start} | score(idata)
            print(
                label, seed, {k: round(v, 3) for k, v in results[label, seed].items()}, flush=True
            )
    print(pd.DataFrame(results).T.groupby(level=0).mean().round(3))


if __name__ == "__main__":
    main()
