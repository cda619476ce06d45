"""Beside monotone splines under NUTS: `python -m benchmarks.curves.splines FOLDER`.

The folder holds `wild.py`. The rival is the Bayesian model that one would otherwise write: 19
rising pieces on each covariate's rank with Dirichlet shares, ICAR log amplitudes, and a BYM2 level.
Speed is the 10th percentile of bulk ESS at 100 new rows, per CPU second of `pm.sample`, with
compilation.
"""

import argparse
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from scipy import stats

import pymc_bsmmr as bs
from benchmarks import simulated
from benchmarks.curves import common, wild

PIECES = 19


def pieces(p: Any, X: np.ndarray, j: int) -> np.ndarray:
    """Each rises from 0 to 1 over its share of the fitted rows' ranks."""
    fitted, x = p.directions[j] * p.X[:, j], p.directions[j] * X[:, j]
    values, first = np.unique(fitted, return_index=True)
    rank = np.interp(x, values, (stats.rankdata(fitted)[first] - 0.5) / len(fitted))
    return np.clip(PIECES * rank[:, None] - np.arange(PIECES), 0, 1)


def build(p: Any) -> pm.Model:
    graph, normal = bs.RegionGraph.from_adjacency(p.W), p.family == "normal"
    mu, sigma = (p.y.mean(), p.y.std()) if normal else (0.0, 1.0)
    with pm.Model() as model:
        level = mu + sigma * (pm.Normal("intercept", 0, 10) + bs.bym2("level", graph, alpha=0.1))
        eta, new = level[p.region], level[p.region_new]
        for j in range(p.X.shape[1]):
            rises = (
                sigma * pm.HalfNormal(f"size{j}", 2) * pm.Dirichlet(f"shares{j}", np.ones(PIECES))
            )
            amplitude = pm.math.exp(bs.icar(f"amplitude{j}", graph, alpha=0.1))
            basis = pieces(p, p.X, j)
            centre = basis.mean(axis=0)
            eta += amplitude[p.region] * ((basis - centre) @ rises)
            new += amplitude[p.region_new] * ((pieces(p, p.X_new, j) - centre) @ rises)
        pm.Deterministic("new", new)
        if normal:
            pm.Normal("y", eta, pm.HalfNormal("noise", sigma), observed=p.y)
        elif p.family == "poisson":
            pm.Poisson("y", pm.math.exp(eta), observed=p.y)
        else:
            pm.Bernoulli("y", logit_p=eta, observed=p.y)
    return model


def measures(draws: xr.DataArray, seconds: float, p: Any) -> tuple[float, float]:
    return common.error_and_coverage(draws, p.truth_new)[0], common.low_ess(draws) / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--problems", type=int, nargs="+", default=[103, 104, 107, 108])
    parser.add_argument("--nuts", choices=["pymc", "nutpie"], default="pymc")
    options, run = simulated.parse_run(parser, chains=2)
    print("seed  our error  theirs  our ESS a CPU second  theirs")
    ratios = []
    for seed in options.problems:
        p = wild.generator(options.folder, "wild").problem(seed)
        idata, _, seconds, _ = common.watched_sample(wild.build(p), **run)
        ours = measures(wild.new_draws(idata, p), seconds, p)
        idata, _, seconds, _ = common.watched_sample(build(p), nuts_sampler=options.nuts, **run)
        theirs = measures(idata.posterior["new"], seconds, p)
        ratios.append(np.divide(ours, theirs))
        print(f"{seed:4}{ours[0]:11.4g}{theirs[0]:8.4g}{ours[1]:22.2f}{theirs[1]:8.2f}", flush=True)
    error, speed = np.exp(np.log(ratios).mean(axis=0))
    print(f"ours over theirs: error {error:.2f}, ESS a CPU second {speed:.1f}")


if __name__ == "__main__":
    main()
