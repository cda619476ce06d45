"""Random problems, beside monotone LightGBM: `python -m benchmarks.ramps.wild FOLDER`.

The folder holds `wild.py`, whose `problem(seed)` is as untidy as real data and has a known truth.
"""

import argparse
import importlib
import sys

import numpy as np

import pymc_bsmmr as bs
from benchmarks import simulated
from benchmarks.ramps import common


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--problems", type=int, nargs=2, default=(0, 20), help="first and stop")
    options, run = simulated.parse_run(parser, chains=2)
    sys.path.append(options.folder)
    wild, results = importlib.import_module("wild"), []
    print(
        "seed  family     rows  columns  regions  error ratio  coverage  R-hat 95%  largest",
        " seconds",
    )
    for seed in range(*options.problems):
        p = wild.problem(seed)
        rows = p.X, p.region, bs.RegionGraph.from_adjacency(p.W)
        model = common.build(p.family, p.y, *rows, directions=p.directions)
        idata, seconds = common.timed_sample(model, **run)
        draws = bs.predict(idata, "lam", p.X_new, p.region_new)
        error, coverage = common.error_and_coverage(draws, p.truth_new)
        ratio, (usual, largest) = error / wild.boosted_error(p), common.rhats(draws)
        results.append((ratio, coverage, usual, largest, seconds))
        print(
            f"{seed:4}  {p.family:<10}{len(p.y):5}{p.X.shape[1]:9}{len(p.W):9}{ratio:13.2f}"
            f"{coverage:10.0%}{usual:11.3f}{largest:9.3f}{seconds:9.0f}",
            flush=True,
        )
    ratio, coverage, usual, largest, seconds = np.transpose(results)
    print(
        f"error ratio {np.exp(np.log(ratio).mean()):.3f}, below 1 on {sum(ratio < 1)} of "
        f"{len(ratio)}; coverage {coverage.mean():.1%}; 95th percentile of R-hat at most 1.03 on "
        f"{sum(usual <= 1.03)}, largest R-hat {largest.max():.3f}; slowest {seconds.max():.0f} s"
    )


if __name__ == "__main__":
    main()
