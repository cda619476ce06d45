"""A planted threshold on London's temperatures: `python -m benchmarks.curves.threshold DATA`.

Each borough's deaths are drawn anew around their mean, which jumps at 19 °C in the west and at 23 °C
in the east.
"""

import argparse

import numpy as np

import pymc_bsmmr as bs
from benchmarks import datasets, simulated
from benchmarks.curves import common


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the folder of the data sets")
    parser.add_argument("--height", type=float, default=1.0, help="on the log scale")
    options, run = simulated.parse_run(parser, chains=2)
    data, regions, graph = datasets.london(options.data)
    east = regions.set_index("borough").centroid.x
    truth = (east > east.median()).map({False: 19.0, True: 23.0})
    mean = data.groupby("borough")["deaths"].transform("mean")
    mean *= np.exp(options.height * (data["tmean"] > data["borough"].map(truth)))
    data["deaths"] = np.random.default_rng(options.seed).poisson(mean)
    model = bs.regression(
        "deaths ~ rising(tmean, jumps=True)", data, "borough", graph, family="poisson"
    )
    idata = common.timed_sample(model, **run)[0]
    found = (
        bs.thresholds(idata, "eta")
        .drop_duplicates("region")
        .set_index("region")
        .reindex(truth.index)
    )
    gap, covers = (
        (found["tmean"] - truth).abs(),
        truth.between(found["tmean_low"], found["tmean_high"]),
    )
    print(
        f"within half a degree in {(gap <= 0.5).sum()} of {len(truth)} boroughs, and at most "
        f"{gap.max():.2f} off; the 90% intervals cover {covers.sum()}.",
        bs.summary(idata).attrs["verdict"],
    )


if __name__ == "__main__":
    main()
