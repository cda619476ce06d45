"""The slow corners of the paper's field: `python -m benchmarks.paper.corners`."""

import argparse
from typing import Any

import numpy as np
import pymc as pm

import pymc_bsmmr as bs
from benchmarks import scenarios, simulated


def _exponents() -> None:
    rng, graph = np.random.default_rng(0), bs.RegionGraph.from_adjacency(scenarios.path(3))
    X, region = rng.random((12, 3)), np.arange(12) % 3
    for p in (1.0, 0.5):
        with pm.Model() as model:
            lam = bs.MonotoneSpatialField(
                "lam", X, region, graph, bounds=(0, 3), omega=2, intensity=1, p=p
            )
            pm.Normal("y", lam, 0.5, observed=X.sum(1))
        stats = simulated.sample(model, tune=100, draws=200, chains=1, random_seed=0).sample_stats
        print(f"three covariates, p = {p}: {stats.attrs['sampling_time']:.1f} s", flush=True)


def _general_route(case: str) -> None:
    rng, n = np.random.default_rng(0), 400
    X, region = rng.random((n, 2)), np.arange(n) % 2
    truth, graph = scenarios.mixed(X), bs.RegionGraph.from_adjacency(scenarios.path(2))
    options: dict[str, Any] = {"bounds": (0, 2), "omega": 50, "eta": 10}
    with pm.Model() as model:
        lam = bs.MonotoneSpatialField("lam", X, region, graph, **options)
        if case == "correlated rows":
            cov = 0.01 * 0.5 ** np.abs(np.arange(n) - np.arange(n)[:, None])
            y = rng.multivariate_normal(truth, cov)
            pm.MvNormal("y", lam, chol=np.linalg.cholesky(cov), observed=y)
        else:
            y = rng.normal(truth, 0.1)
            pm.Normal("y", lam - lam.mean(), 0.1, observed=y - y.mean())
            pm.Normal("mean", lam.mean(), 0.1, observed=y.mean())
    idata = simulated.sample(model, tune=200, draws=500, chains=1, random_seed=0)
    seconds = idata.sample_stats.attrs["sampling_time"]
    ess = np.median(simulated.ess(simulated.at_probes(idata, 2)))
    print(f"general route, {case}: ESS {ess:.0f} in {seconds:.1f} s, {ess / seconds:.1f} a second")


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(f"slowness {scenarios.slowness():.2f}", flush=True)
    _exponents()
    for case in ("correlated rows", "centred"):
        _general_route(case)


if __name__ == "__main__":
    main()
