"""The Belgian tariff, with a curve for each cover: `python -m benchmarks.curves.tariff DATA`."""

import argparse

import numpy as np

import pymc_bsmmr as bs
from benchmarks import datasets
from benchmarks.curves.common import parse_run, watched_sample

FORMULA = (
    "nclaims ~ (rising(bm, vary={0}) + rising(power, vary={0})) * coverage "
    "+ smooth(ageph) + smooth(agec) + sex + fuel + offset(log(expo))"
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="the folder of the data sets")
    parser.add_argument("--vary", choices=["none", "strength", "shape"], default="strength")
    options, run = parse_run(parser)
    data, _, graph = datasets.belgium_policies(options.data)
    formula = FORMULA.format(options.vary)
    fit = watched_sample(bs.regression(formula, data, "nis", graph, family="poisson"), **run)
    print(bs.summary(fit.idata), f"{fit.cpu:.0f} CPU seconds", sep="\n")
    for change in ({"bm": (0, 11)}, {"power": (35, 90)}):
        logs = bs.contrast(fit.idata, "eta", change, by="coverage")
        print(
            change,
            np.exp(logs).quantile([0.05, 0.5, 0.95], ("chain", "draw")).to_pandas(),
            sep="\n",
        )


if __name__ == "__main__":
    main()
