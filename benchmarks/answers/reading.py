"""Variable selection, threshold detection, and the cost of reading a large fit.

Its argument is ``inclusion``, ``thresholds``, ``lattice``, or ``summary --fit FILE.nc``.
"""

import argparse
import logging
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import arviz as az
import geopandas
import numpy as np
import pandas as pd
import pymc as pm
import shapely
import xarray as xr
from matplotlib.figure import Figure

import pymc_bsmmr as bs
from benchmarks import scenarios
from pymc_bsmmr.traces.groups import field_names

# (a, b, jump) in the data-rich region.
TRUE_THRESHOLDS = {
    "steps": [(0.3, np.nan, 0.4), (np.nan, 0.75, 0.3), (0.5, 0.5, 0.5), (0.8, 0.2, 0.6)],
    "mixed": [(0.5, 0.5, 0.7)],
    "smooth": [],
}
LATTICE_DRAWS = 4000


def fit(problem: scenarios.Scenario, key: str, seed: int, options: argparse.Namespace) -> Any:
    """One chain, or the saved one."""
    fixed = {} if options.omega is None else {"omega": options.omega}
    kind = f"omega{options.omega:g}" if fixed else "field"
    path = options.keep and options.keep / f"{key}-{seed}-{kind}-{options.draws}.nc"
    if path and path.exists():
        return az.from_netcdf(path)
    m = problem.X.shape[1]
    with pm.Model():
        lam = bs.MonotoneSpatialField(
            "lam",
            pd.DataFrame(problem.X, columns=list("abc"[:m])),
            problem.region,
            bs.RegionGraph.from_adjacency(problem.W),
            bounds=problem.bounds,
            domain=[(0, 1)] * m,
            store_rows=False,
            **fixed,
        )
        pm.Normal("y", lam, pm.HalfNormal("sigma", 1), observed=problem.y)
        idata = pm.sample(
            options.draws,
            tune=options.draws,
            chains=1,
            random_seed=seed,
            progressbar=False,
            compute_convergence_checks=False,
        )
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        idata.to_netcdf(path)
    return idata


def three_covariates(effect_of_c: list[float], seed: int) -> scenarios.Scenario:
    """Regions in a row, in which a has a slope, b a step, and c the given slopes."""

    def truth(X: np.ndarray, region: np.ndarray) -> np.ndarray:
        a, b, c = X.T
        return 0.2 + 0.5 * a + 0.5 * (b > 0.5) + np.array(effect_of_c)[region] * c

    rng = np.random.default_rng(seed)
    region = np.repeat(np.arange(len(effect_of_c)), 500)
    X = rng.random((len(region), 3))
    y, W = rng.normal(truth(X, region), 0.1), scenarios.path(len(effect_of_c))
    return scenarios.Scenario("normal", X, region, y, None, W, (0.0, 2.0), truth)


def inclusion(options: argparse.Namespace) -> None:
    for seed in options.seeds:
        for key, effects in {"nowhere": [0.0, 0.0], "somewhere": [0.5, 0.0]}.items():
            idata = fit(three_covariates(effects, seed), key, seed, options)
            table = bs.inclusion(idata, "lam")
            table["c, min_effect=0.1"] = bs.inclusion(idata, "lam", min_effect=0.1)["c"]
            table["true effect of c"] = effects
            print(f"c matters {key}, seed {seed}\n{table.round(3)}", flush=True)


def thresholds(options: argparse.Namespace) -> None:
    for key, truth in TRUE_THRESHOLDS.items():
        for seed in options.seeds:
            table = bs.thresholds(fit(scenarios.make(key, seed), key, seed, options), "lam")
            rich = table[table["region"] == 0]
            found = rich[["a", "b", "jump"]].fillna(-1).to_numpy()
            errors = np.abs(found[:, None] - np.nan_to_num(np.reshape(truth, (-1, 3)), nan=-1))
            matches = errors[:, :, :2].max(axis=2) < 0.03
            true = matches.any(axis=1)
            figures = {
                "lowest probability": rich["probability"][true].min(),
                "error in place": errors[matches][:, :2].max(initial=0),
                "error in size": errors[matches][:, 2].max(initial=0),
                "likeliest other": rich["probability"][~true].max(),
                "likeliest in the poor region": table["probability"][table["region"] == 1].max(),
            }
            text = ", ".join(f"{label} {value:.3f}" for label, value in figures.items())
            print(f"{key}, seed {seed}: {true.sum()} of {len(truth)}; {text}", flush=True)


def tiled(idata: Any, chains: int, draws: int) -> xr.DataTree:
    """A trace of the given size that repeats a short chain's draws."""
    groups = {name: idata[name] for name in ("constant_data", "observed_data")}
    for name in ("posterior", "sample_stats"):
        short = xr.Dataset({key: value.load() for key, value in idata[name].data_vars.items()})
        order = np.arange(chains * draws).reshape(chains, draws) % short.sizes["draw"]
        short = short.isel(chain=0, drop=True).drop_vars("draw").rename(draw="old")
        groups[name] = short.isel(old=xr.DataArray(order, dims=("chain", "draw")))
    return xr.DataTree.from_dict(groups)


def cost(task: Callable[[], Any]) -> str:
    """The first run measures memory and loads compiled code; the second measures time."""
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.process_time()
    task()
    return f"{time.process_time() - start:5.1f} CPU s {peak / 1e6:5.0f} MB"


def lattice(options: argparse.Namespace) -> None:
    seed = options.seeds[0]
    idata = fit(scenarios.make("lattice", seed), "lattice", seed, options)
    idata = tiled(idata, 4, LATTICE_DRAWS // 4)
    north, east = np.divmod(np.arange(400), 20)
    frame = geopandas.GeoSeries(shapely.box(east, north, east + 1, north + 1))

    def drawn(plot: Callable[..., Any], *args: Any, **kwargs: Any) -> None:
        plot(
            idata, "lam", *args, ax=Figure().add_subplot(), **kwargs
        ).figure.draw_without_rendering()

    summaries = (bs.summary, bs.diagnose, bs.probe_values, bs.inclusion, bs.thresholds)
    tasks: dict[str, Callable[[], Any]] = {f.__name__: partial(f, idata, "lam") for f in summaries}
    tasks["contrast"] = partial(bs.contrast, idata, "lam", {"a": (0.2, 0.8)}, "region")
    tasks["plot_curves"] = partial(drawn, bs.plot_curves)
    tasks["plot_surface"] = partial(drawn, bs.plot_surface, 210, thresholds=True)
    tasks["plot_field_map"] = partial(drawn, bs.plot_field_map, frame, start={"a": 0.2})
    print(f"trace: {idata['posterior'].nbytes / 1e6:.0f} MB; slowness {scenarios.slowness():.2f}")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for label, task in tasks.items():
            print(f"{label:15} {cost(task)}", flush=True)


def summary(options: argparse.Namespace) -> None:
    """Time `summary` on each field of a saved fit. The first call also loads the draws."""
    idata = az.from_netcdf(options.fit)
    for name in field_names(idata):
        for call in ("first", "second"):
            start = time.perf_counter()
            table = bs.summary(idata, name)
            print(f"{name}, {call} call: {time.perf_counter() - start:.1f} s")
        print(table)


def main() -> None:
    studies = {study.__name__: study for study in (inclusion, thresholds, lattice, summary)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--draws", type=int, default=500, help="and as many tuning steps")
    parser.add_argument("--omega", type=float, help="fix it; by default it is learned")
    parser.add_argument("--keep", type=Path, help="a folder in which to save and reuse the fits")
    parser.add_argument("--fit", type=Path, help="the saved fit whose summary to time")
    options = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    studies[options.study](options)


if __name__ == "__main__":
    main()
