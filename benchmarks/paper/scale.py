"""Time per draw and memory as the data grow, and time to start."""

import subprocess
import sys
import time

import numpy as np

STEPS = 100  # of tuning, and as many draws
# (regions a side, regions the other side, rows a region)
SIZES = [(3, 4, 2500), (3, 4, 25_000), (15, 20, 30), (50, 60, 30)]
SMALL_MODEL = """
import numpy as np, pymc as pm, pymc_bsmmr as bs
rng = np.random.default_rng(0)
X, region = rng.random((200, 2)), rng.integers(2, size=200)
with pm.Model():
    graph = bs.RegionGraph.from_adjacency([[0, 1], [1, 0]])
    lam = bs.MonotoneSpatialField("lam", X, region, graph, bounds=(0, 2))
    mu = pm.Normal("alpha", shape=2)[region] + lam
    pm.Normal("y", mu, pm.HalfNormal("sigma"), observed=rng.normal(X.sum(1), 0.1))
    pm.sample(1, tune=0, chains=1, progressbar=False, compute_convergence_checks=False)
"""


def measure(rows: int, columns: int, size: int) -> None:
    from benchmarks import scenarios, simulated
    from benchmarks.paper.memory import peak_memory

    def truth(X: np.ndarray, region: np.ndarray) -> np.ndarray:
        return scenarios.mixed(X) * (0.6 + 0.4 * region / (rows * columns))

    sizes, W = [size] * (rows * columns), scenarios.rook(rows, columns)
    scenario = scenarios.normal(truth, sizes, W, 0.3, 2.5, 0)
    with peak_memory() as peak:
        idata = simulated.sample(simulated.build(scenario), tune=STEPS, draws=STEPS, chains=1)
    per_draw = idata.sample_stats.attrs["sampling_time"] / (2 * STEPS)
    stored = sum(v.nbytes for v in idata.posterior.data_vars.values()) / STEPS
    print(f"{len(sizes):7}{sum(sizes):9}{1e3 * per_draw:9.0f}{peak.gb:9.2f}{stored / 1e3:10.0f}")


def main() -> None:
    print("regions     rows  ms/draw  peak GB   kB/draw", flush=True)
    for size in SIZES:  # each in a new process, so that its peak is its own
        subprocess.run([sys.executable, "-m", __spec__.name, *map(str, size)], check=True)
    for _ in range(2):  # the first fills the caches
        began = time.monotonic()
        subprocess.run([sys.executable, "-c", SMALL_MODEL], check=True, capture_output=True)
    print(f"From starting Python to the first draw: {time.monotonic() - began:.1f} s")


if __name__ == "__main__":
    measure(*map(int, sys.argv[1:])) if sys.argv[1:] else main()
