"""The manual's two examples with the defaults: `python -m benchmarks.curves.examples DATA`."""

import argparse

import pymc as pm

import pymc_bsmmr as bs
from benchmarks.curves.studies import STUDIES
from pymc_bsmmr.checks.diagnosis import verdict
from pymc_bsmmr.traces.fit import Fit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the folder of the data sets")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    options = parser.parse_args()
    for name in ("murders", "italy"):
        study = STUDIES[name]
        data, _, graph = study.load(options.data)
        data = data[~data["held_out"]] if "held_out" in data else data
        model = bs.regression(study.written(), data, study.region, graph, family=study.family)
        for seed in options.seeds:
            idata = pm.sample(model=model, random_seed=seed, quiet=True)
            print(name, seed, verdict(Fit(idata, "eta")), flush=True)


if __name__ == "__main__":
    main()
