"""Error and coverage with the defaults on simulated surfaces."""

import argparse

import numpy as np

import pymc_bsmmr as bs
from benchmarks import scenarios, simulated
from pymc_bsmmr.paper.diagnosis import disagreement
from pymc_bsmmr.traces.fit import Fit

TARGETS = {
    "smooth": 0.020,
    "steps": 0.016,
    "mixed": 0.024,
    "unlike": 0.030,
    "binomial": 0.055,
    "lattice": 0.110,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(TARGETS))
    options, run = simulated.parse_run(parser, chains=2)
    print("scenario   error  target  coverage  R-hat 95%  median ESS  apart  seconds")
    for name in options.names:
        scenario = scenarios.make(name, options.seed)
        model = simulated.build(scenario, bs.MonotoneSpatialField)
        idata = simulated.sample(model, **run)
        error, coverage = simulated.error_and_coverage(idata, scenario)
        probes = simulated.at_probes(idata, len(scenario.W))
        rhat = np.nanquantile(simulated.rhat(probes), 0.95) if run["chains"] > 1 else np.nan
        print(
            f"{name:<9}{error:7.4f}{TARGETS[name]:8.3f}{coverage:10.3f}"
            f"{rhat:11.3f}"
            f"{np.median(simulated.ess(probes)):12.0f}"
            f"{disagreement(Fit(idata, 'lam'), probes.to_numpy()):7.2f}"
            f"{idata.sample_stats.attrs['sampling_time']:9.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
