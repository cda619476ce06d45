"""Seconds of a user's whole script, with its imports: `python -m benchmarks.curves.script DATA`.

It reads the US electricity data, fits a valley in temperature for each state, and prints a summary.
"""

import argparse
import time


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the folder of the data sets")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--nutpie", action="store_true", help="in place of our own step")
    options, began = parser.parse_args(), time.monotonic()
    import pandas as pd
    import pymc as pm

    import pymc_bsmmr as bs

    data = pd.read_csv(f"{options.data}/us_electricity/observations.csv.gz")
    graph = bs.RegionGraph.from_edges(pd.read_csv(f"{options.data}/us_electricity/edges.csv"))
    model = bs.regression("log(sales_index) ~ valley(temp)", data, "region", graph)
    built, run = time.monotonic(), {"chains": 2, "cores": 2, "random_seed": options.seed}
    with model:
        other = {"step": pm.NUTS(), "nuts_sampler": "nutpie"} if options.nutpie else {}
        idata = pm.sample(quiet=True, **run, **other)
    fitted = time.monotonic()
    print(bs.summary(idata))
    print(
        f"{built - began:.1f} s for the imports and the model, {fitted - built:.1f} s for the fit, "
        f"and {time.monotonic() - fitted:.1f} s for its summary"
    )


if __name__ == "__main__":
    main()
