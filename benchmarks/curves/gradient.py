"""Rows a second of a gradient, beside the machine's limit: `python -m benchmarks.curves.gradient`.

The limit is the speed at which a dot product reads as many bytes as the kernels keep for the rows.
No gradient that reads those once can be faster.
"""

import timeit
from collections.abc import Callable

import numpy as np

import pymc_bsmmr as bs
from pymc_bsmmr.model.assembly import assemble

N_REGIONS = 25


def seconds(call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, number=20, repeat=5)) / 20


def measure(n_rows: int, family: str) -> tuple[float, float]:
    """The seconds of a gradient, and of its limit."""
    rng = np.random.default_rng(0)
    graph = bs.RegionGraph.from_edges([(k, k + 1) for k in range(N_REGIONS - 1)])
    data = {"x": rng.random(n_rows), "y": rng.poisson(3, n_rows)}
    data["k"] = rng.integers(N_REGIONS, size=n_rows)
    model = bs.regression("y ~ rising(x)", data, "k", graph, family=family, store_rows=False)
    posterior = assemble(model, model.value_vars, model.initial_point(), {}).posterior()
    program = posterior.density(posterior.frames(posterior.vector)).program
    # The predictor, the score, the offset, y and the weight; the row's knot, and two weights.
    half = np.ones((5 * 8 + 4 + 2 * 8) * n_rows // 16)
    other = half.copy()
    return seconds(program), seconds(lambda: half @ other)


def main() -> None:
    print("     rows  family             million rows a second  limit  share")
    for n_rows in (10_000, 100_000, 1_000_000):
        for family in ("normal", "poisson", "negative_binomial"):
            ours, limit = (n_rows / own / 1e6 for own in measure(n_rows, family))
            print(
                f"{n_rows:9}  {family:<19}{ours:21.0f}{limit:7.0f}{ours / limit:7.0%}", flush=True
            )


if __name__ == "__main__":
    main()
