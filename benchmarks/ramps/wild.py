"""Random problems, beside monotone LightGBM: `python -m benchmarks.ramps.wild FOLDER`.

The folder holds the generators `wild.py` and `uneven.py`, whose `problem(seed)` is as untidy as
real data and has a known truth. In the second, curves differ by region. `bends` is a third.
"""

import argparse
import importlib
import sys
from typing import Any

import numpy as np
import pymc as pm

import pymc_bsmmr as bs
from benchmarks import simulated
from benchmarks.ramps import bends, common


def generator(folder: str, name: str) -> Any:
    sys.path.append(folder)
    return bends if name == "bends" else importlib.import_module(name)


def build(p: Any, **options: Any) -> pm.Model:
    rows = p.X, p.region, bs.RegionGraph.from_adjacency(p.W)
    return common.build(p.family, p.y, *rows, directions=p.directions, **options)


def prior_starts(model: pm.Model, chains: int) -> list[dict[str, np.ndarray]]:
    """Ramps and amplitudes from the prior, so that each chain starts with other pairs."""
    names = ["lam_ramps", "lam_amplitude", "lam_amplitude_sigma"]
    drawn = pm.draw([model[name] for name in names], chains, random_seed=0)
    return [dict(zip(names, values, strict=True)) for values in zip(*drawn, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--generator", choices=["wild", "uneven", "bends"], default="wild")
    parser.add_argument("--problems", type=int, nargs="+", default=range(20), help="their seeds")
    parser.add_argument("--shapes", action="store_true")
    parser.add_argument("--apart", action="store_true", help="start each chain at a prior draw")
    options, run = simulated.parse_run(parser, chains=2)
    problems, results = generator(options.folder, options.generator), []
    print(
        "seed  family     rows  columns  regions  error ratio  coverage  R-hat 95%  largest",
        " ESS 10%  seconds  misfit",
    )
    for seed in options.problems:
        p = problems.problem(seed)
        model = build(p, shapes=options.shapes)
        starts = prior_starts(model, run["chains"]) if options.apart else None
        idata, seconds, warned = common.watched_sample(model, initvals=starts, **run)
        draws = bs.predict(idata, "lam", p.X_new, p.region_new)
        error, coverage = common.error_and_coverage(draws, p.truth_new)
        ratio = error / generator(options.folder, "wild").boosted_error(p)
        (usual, largest), misfit = common.rhats(draws), "depart from the curves" in warned
        ess = np.quantile(simulated.ess(draws[..., :100]), 0.1)
        results.append((ratio, coverage, usual, largest, seconds, misfit))
        print(
            f"{seed:4}  {p.family:<10}{len(p.y):5}{p.X.shape[1]:9}{len(p.W):9}{ratio:13.2f}"
            f"{coverage:10.0%}{usual:11.3f}{largest:9.3f}{ess:9.0f}"
            f"{seconds:9.0f}  {'named' * misfit}",
            flush=True,
        )
    ratio, coverage, usual, largest, seconds, misfit = np.transpose(results)
    print(
        f"error ratio {np.exp(np.log(ratio).mean()):.3f}, below 1 on {sum(ratio < 1)} of "
        f"{len(ratio)}; coverage {coverage.mean():.1%}; converged on "
        f"{sum((usual <= 1.03) & (largest <= 1.1))}, largest R-hat {largest.max():.3f}; slowest "
        f"{seconds.max():.0f} s; a misfit is named on {misfit.sum():.0f}, and on "
        f"{misfit[coverage < 0.6].sum():.0f} of the {sum(coverage < 0.6)} that cover under 60%"
    )


if __name__ == "__main__":
    main()
