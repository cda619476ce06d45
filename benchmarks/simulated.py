"""Models of the simulated problems, and the measures taken on their fits."""

import argparse
import logging
from collections.abc import Callable
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr

import pymc_bsmmr as bs
from benchmarks import scenarios
from benchmarks.scenarios import Scenario


def build(
    scenario: Scenario,
    field: Callable[..., Any] = bs.MonotoneSpatialField,
    intercept: Callable[[bs.RegionGraph], Any] | None = None,
    **options: Any,
) -> pm.Model:
    """The field "lam", a noise scale per region, and an optional intercept by region."""
    graph = bs.RegionGraph.from_adjacency(scenario.W)
    region = scenario.region
    with pm.Model() as model:
        options = {"bounds": scenario.bounds, "store_rows": False} | options
        eta = field("lam", scenario.X, region, graph, **options)
        if intercept is not None:
            eta = intercept(graph)[region] + eta
        if scenario.family == "normal":
            sigma = pm.HalfNormal("sigma", 1, shape=len(graph))
            pm.Normal("y", eta, sigma[region], observed=scenario.y)
        else:
            pm.Binomial("y", scenario.trials, logit_p=eta, observed=scenario.y)
    return model


def car_intercept(graph: bs.RegionGraph, centre: float = 0.0) -> Any:
    mu = pm.Normal("mu", centre, 5)
    tau = pm.Gamma("tau", 2, 0.1)
    W = graph.adjacency.toarray()
    return pm.CAR("alpha", mu=mu * np.ones(len(graph)), W=W, alpha=0.9, tau=tau)


def sample(model: pm.Model, **options: Any) -> Any:
    """`pm.sample`, quietly."""
    logging.getLogger("pymc").setLevel(logging.ERROR)
    return pm.sample(model=model, progressbar=False, compute_convergence_checks=False, **options)


def parse_run(
    parser: argparse.ArgumentParser, chains: int
) -> tuple[argparse.Namespace, dict[str, int]]:
    """Read the command line, with options for the run's size. Print the machine's slowness."""
    parser.add_argument("--draws", type=int, default=1000, help="and as many tuning steps")
    parser.add_argument("--chains", type=int, default=chains)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print(f"slowness {scenarios.slowness():.2f}", flush=True)
    run = {"draws": options.draws, "tune": options.draws, "chains": options.chains}
    return options, run | {"cores": min(options.chains, 2), "random_seed": options.seed}


def in_every_region(idata: Any, X: np.ndarray, n_regions: int) -> xr.DataArray:
    region = np.repeat(np.arange(n_regions), len(X))
    return bs.predict(idata, "lam", np.tile(X, (n_regions, 1)), region)


def at_probes(idata: Any, n_regions: int) -> xr.DataArray:
    return in_every_region(idata, scenarios.probes(n_regions), n_regions)


def ess(draws: xr.DataArray) -> np.ndarray:
    return az.ess(draws.to_dataset(name="x"))["x"].to_numpy()


def rhat(draws: xr.DataArray) -> np.ndarray:
    return az.rhat(draws.to_dataset(name="x"))["x"].to_numpy()


def error_and_coverage(idata: Any, scenario: Scenario) -> tuple[float, float]:
    """Mean absolute error of the posterior mean on the grid, and coverage of the 90% bands."""
    n_regions = len(scenario.W)
    grid, errors, covered = scenarios.grid(n_regions), [], []
    thinned = idata.isel(draw=slice(None, None, 4), missing_dims="ignore")
    for regions in np.array_split(np.arange(n_regions), max(1, n_regions // 40)):
        X, region = np.tile(grid, (len(regions), 1)), np.repeat(regions, len(grid))
        draws = bs.predict(thinned, "lam", X, region).to_numpy().reshape(-1, len(X))
        truth = scenario.truth(X, region)
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        errors.append(np.abs(draws.mean(axis=0) - truth))
        covered.append((low <= truth) & (truth <= high))
    return float(np.concatenate(errors).mean()), float(np.concatenate(covered).mean())
