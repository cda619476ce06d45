"""Random problems, beside monotone LightGBM: `python -m benchmarks.curves.wild FOLDER`.

The folder holds the generators `wild.py` and `uneven.py`, whose `problem(seed)` is as untidy as
real data and has a known truth. In the second, curves differ by region. `bends` is a third.
"""

import argparse
import importlib
import sys
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

import pymc_bsmmr as bs
from benchmarks import simulated
from benchmarks.curves import bends, common


def generator(folder: str, name: str) -> Any:
    sys.path.append(folder)
    return bends if name == "bends" else importlib.import_module(name)


def columns(X: np.ndarray) -> dict[str, np.ndarray]:
    return {f"x{j}": x for j, x in enumerate(X.T)}


def build(p: Any, options: str = "vary='strength'") -> pm.Model:
    """Two covariates form a pair, and more add up."""
    names = ["rising" if way > 0 else "falling" for way in p.directions]
    terms = [f"{name}(x{j}{f', {options}' * bool(options)})" for j, name in enumerate(names)]
    formula = "y ~ " + (":" if len(terms) == 2 else " + ").join(terms)
    data, graph = columns(p.X) | {"y": p.y, "region": p.region}, bs.RegionGraph.from_adjacency(p.W)
    return bs.regression(formula, data, "region", graph, family=p.family, store_rows=False)


def new_draws(idata: Any, p: Any) -> xr.DataArray:
    return bs.predict(idata, "eta", columns(p.X_new), p.region_new)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--generator", choices=["wild", "uneven", "bends"], default="wild")
    parser.add_argument("--problems", type=int, nargs="+", default=range(20), help="their seeds")
    parser.add_argument("--options", default="", help="of every curve, such as jumps=True")
    options, run = simulated.parse_run(parser, chains=2)
    problems, results = generator(options.folder, options.generator), []
    print(
        "seed  family     rows  columns  regions  error ratio  coverage  R-hat 95%  largest",
        " ESS 10%    CPU s  misfit",
    )
    for seed in options.problems:
        p = problems.problem(seed)
        idata, _, seconds, misfit = common.watched_sample(build(p, options.options), **run)
        draws = new_draws(idata, p)
        error, coverage = common.error_and_coverage(draws, p.truth_new)
        ratio = error / generator(options.folder, "wild").boosted_error(p)
        (usual, largest), ess = common.rhats(draws), common.low_ess(draws)
        results.append((ratio, coverage, usual, largest, seconds, misfit))
        print(
            f"{seed:4}  {p.family:<10}{len(p.y):5}{p.X.shape[1]:9}{len(p.W):9}{ratio:13.3f}"
            f"{coverage:10.0%}{usual:11.3f}{largest:9.3f}{ess:9.0f}"
            f"{seconds:9.0f}  {'named' * misfit}",
            flush=True,
        )
    ratio, coverage, usual, largest, seconds, misfit = np.transpose(results)
    print(
        f"error ratio {np.exp(np.log(ratio).mean()):.3f}, below 1 on {sum(ratio < 1)} of "
        f"{len(ratio)}; coverage {coverage.mean():.1%}; converged on "
        f"{sum((usual <= 1.03) & (largest <= 1.1))}, largest R-hat {largest.max():.3f}; slowest "
        f"{seconds.max():.0f} CPU s; a misfit is named on {misfit.sum():.0f}, and on "
        f"{misfit[coverage < 0.6].sum():.0f} of the {sum(coverage < 0.6)} that cover under 60%"
    )


if __name__ == "__main__":
    main()
