"""Up to five covariates, of which two matter, on 2,000 rows."""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks import scenarios, simulated


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    _, run = simulated.parse_run(parser, chains=2)
    rng = np.random.default_rng(1)
    base = scenarios.normal(
        lambda X, _: scenarios.mixed(X), [500] * 4, scenarios.path(4), 0.1, 2, 0
    )
    X, new = np.c_[base.X, rng.random((2000, 3))], rng.random((400, 5))
    truth, errors = np.tile(scenarios.mixed(new[:, :2]), 4), []
    print("covariates   error  ratio  R-hat 95%  median ESS  seconds")
    for m in (2, 3, 4, 5):
        model = simulated.build(replace(base, X=X[:, :m]))
        idata = simulated.sample(model, **run)
        levels = simulated.in_every_region(idata, new[:, :m], 4)
        errors.append(np.abs(levels.mean(("chain", "draw")).to_numpy() - truth).mean())
        probes = levels.isel(row=slice(None, None, 10))
        print(
            f"{m:10}{errors[-1]:8.4f}{errors[-1] / errors[0]:7.2f}"
            f"{np.nanquantile(simulated.rhat(probes), 0.95):11.3f}"
            f"{np.median(simulated.ess(probes)):12.0f}"
            f"{idata.sample_stats.attrs['sampling_time']:9.0f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
