"""The simulated surfaces: `python -m benchmarks.curves.surfaces`."""

import argparse

import numpy as np

import pymc_bsmmr as bs
from benchmarks import scenarios, simulated
from benchmarks.curves import common


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=scenarios.NAMES[:6])
    options, run = simulated.parse_run(parser, chains=2)
    print("scenario   error  coverage  R-hat 95%  largest  seconds")
    for name in options.names:
        s = scenarios.make(name, options.seed)
        rows, n_regions = (s.X, s.region, bs.RegionGraph.from_adjacency(s.W)), len(s.W)
        model = common.build(s.family, s.y, *rows, size=s.trials)
        idata, seconds = common.timed_sample(model, **run)
        error, coverage = simulated.error_and_coverage(idata, s)
        grid, rng = scenarios.grid(n_regions), np.random.default_rng(0)
        probes = bs.predict(idata, "lam", rng.choice(grid, 100), rng.choice(n_regions, 100))
        usual, largest = common.rhats(probes)
        print(
            f"{name:<9}{error:7.4f}{coverage:10.0%}{usual:11.3f}{largest:9.3f}{seconds:9.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
