"""Time and memory at 1 and 10 times the size: `python -m benchmarks.curves.scale`.

Every covariate has a rising curve with regional shapes, beside a factor and a smooth control. For
one size, give its five numbers, and the draws if you like: `1000000 10 10 2 5 1000`.
"""

import subprocess
import sys
import time
import warnings

import numpy as np
from scipy import sparse

DRAWS, TUNE = 20, 120  # the shortest warm-up
# (rows, regions a side, regions the other side, covariates, the factor's levels)
SIZES = [
    (100_000, 10, 10, 2, 5),
    (1_000_000, 10, 10, 2, 5),
    (10_000, 25, 40, 1, 5),
    (100_000, 100, 100, 1, 5),
    (20_000, 7, 7, 1, 500),
    (20_000, 7, 7, 1, 5000),
    (5000, 10, 10, 5, 5),
    (5000, 10, 10, 50, 5),
]


def measure(
    n_rows: int, height: int, width: int, n_covariates: int, levels: int, draws: int = DRAWS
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
    formula = "y ~ C(kind) + smooth(age)" + "".join(f" + rising(x{j})" for j in range(n_covariates))
    with peak_memory() as peak:
        model = bs.regression(formula, data, "region", graph)
        idata, _, cpu, _ = common.watched_sample(
            model, tune=TUNE, draws=draws, chains=1, random_seed=0
        )
    steps = float(idata.sample_stats["n_steps"].mean())
    stored = sum(v.nbytes for v in idata.posterior.data_vars.values()) / draws
    began = time.monotonic()
    with warnings.catch_warnings(action="ignore"):
        bs.diagnose(idata)
    print(
        f"{n_rows:9}{n_regions:9}{n_covariates:12}{levels:8}{cpu:7.0f}{steps:7.0f}{peak.gb:9.2f}"
        f"{stored / 1e3:9.0f}{time.monotonic() - began:12.1f}"
    )


def main() -> None:
    print(
        "     rows  regions  covariates  levels  CPU s  steps  peak GB  kB/draw  diagnose s",
        flush=True,
    )
    for size in SIZES:  # each in a new process, so that its peak is its own
        subprocess.run([sys.executable, "-m", __spec__.name, *map(str, size)], check=True)


if __name__ == "__main__":
    measure(*map(int, sys.argv[1:])) if sys.argv[1:] else main()
