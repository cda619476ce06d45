"""Time and memory at 1 and 10 times the size: `python -m benchmarks.curves.scale`.

Every covariate has a rising curve with regional shapes, beside a factor and a smooth control. For
one size, give its six numbers. A default warm-up and 1,000 draws follow with a seventh, the number
of chains: `1000000 10 10 2 5 0 2`.
"""

import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import sparse

SHORT = {"chains": 1, "draws": 20, "tune": 120}  # the shortest warm-up
# (rows, regions a side, regions the other side, covariates, the factor's levels, lags)
SIZES = [
    (100_000, 10, 10, 2, 5, 0),
    (1_000_000, 10, 10, 2, 5, 0),
    (10_000, 25, 40, 1, 5, 0),
    (100_000, 100, 100, 1, 5, 0),
    (20_000, 7, 7, 1, 500, 0),
    (20_000, 7, 7, 1, 5000, 0),
    (5000, 10, 10, 5, 5, 0),
    (5000, 10, 10, 50, 5, 0),
    (20_000, 4, 5, 1, 5, 6),
    (20_000, 4, 5, 1, 5, 60),
]


def measure(
    n_rows: int, height: int, width: int, n_covariates: int, levels: int, lags: int, chains: int = 0
) -> None:
    import pymc_bsmmr as bs
    from benchmarks import scenarios
    from benchmarks.curves import common
    from benchmarks.paper.memory import peak_memory

    rng, n_regions = np.random.default_rng(0), height * width
    graph = bs.RegionGraph.from_adjacency(
        sparse.kronsum(*(sparse.csr_array(scenarios.path(n)) for n in (height, width)))
    )
    X, region = rng.random((n_rows, n_covariates)), rng.integers(n_regions, size=n_rows)
    y = rng.normal(scenarios.mixed(X[:, [0, -1]]) * (0.6 + 0.4 * region / n_regions), 0.3)
    data = {f"x{j}": x for j, x in enumerate(X.T)} | {"y": y, "region": region}
    data |= {"kind": rng.integers(levels, size=n_rows), "age": rng.random(n_rows)}
    curves, panel = [f"rising(x{j})" for j in range(n_covariates)], {}
    if lags:
        data["t"] = pd.Series(region).groupby(region).cumcount().to_numpy()
        curves[0], panel = f"rising(x0, lags={lags})", {"time": "t"}
    formula = " + ".join(["y ~ C(kind) + smooth(age)", *curves])
    run = {"chains": chains, "cores": chains} if chains else SHORT
    with peak_memory() as peak:
        model = bs.regression(formula, data, "region", graph, **panel)
        idata, seconds, cpu, _ = common.watched_sample(model, random_seed=0, **run)
    steps = float(idata.sample_stats["n_steps"].mean())
    stored = sum(v.nbytes for v in idata.posterior.data_vars.values())
    stored /= idata.posterior.sizes["chain"] * idata.posterior.sizes["draw"]
    began = time.monotonic()
    with warnings.catch_warnings(action="ignore"):
        bs.diagnose(idata)
    print(
        f"{n_rows:9}{n_regions:9}{n_covariates:12}{levels:8}{lags:6}{seconds:9.0f}{cpu:7.0f}"
        f"{steps:7.0f}{peak.gb:9.2f}{stored / 1e3:9.0f}{time.monotonic() - began:12.1f}"
    )


def main() -> None:
    print(
        "     rows  regions  covariates  levels  lags  seconds  CPU s  steps  peak GB  kB/draw  "
        "diagnose s",
        flush=True,
    )
    for size in SIZES:  # each in a new process, so that its peak is its own
        subprocess.run([sys.executable, "-m", __spec__.name, *map(str, size)], check=True)


if __name__ == "__main__":
    measure(*map(int, sys.argv[1:])) if sys.argv[1:] else main()
