"""Effective draws per second beside the authors' program: `python -m benchmarks.paper.speed`."""

import argparse

import numpy as np

from benchmarks import scenarios, simulated

# scenario: (omega, the authors' C++ program's effective draws per second)
PEER = {
    "smooth": (500, 1.1),
    "steps": (500, 1.5),
    "mixed": (500, 1.6),
    "binomial": (50, 4.4),
    "lattice": (20, 0.3),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PEER))
    parser.add_argument("--seed", type=int, default=0)
    options, ratios = parser.parse_args(), []
    print("scenario    ESS  seconds  slowness   ESS/s  authors   ratio")
    for name in options.names:
        omega, peer = PEER[name]
        scenario = scenarios.make(name, options.seed)
        model = simulated.build(scenario, omega=omega, eta=10, store_rows=True)
        simulated.sample(model, chains=1, tune=1, draws=1)  # PyMC 6 compiles in its first draw
        before = scenarios.slowness()
        idata = simulated.sample(model, chains=1, random_seed=options.seed)
        slowness = min(before, scenarios.slowness())  # it drifts on a shared machine
        ess = np.median(simulated.ess(simulated.at_probes(idata, len(scenario.W))))
        seconds = idata.sample_stats.attrs["sampling_time"]
        rate = ess / seconds * slowness
        ratios.append(rate / peer)
        print(
            f"{name:<9}{ess:6.0f}{seconds:9.1f}{slowness:10.2f}"
            f"{rate:8.1f}{peer:9.1f}{ratios[-1]:8.0f}",
            flush=True,
        )
    print(f"geometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.0f}")


if __name__ == "__main__":
    main()
