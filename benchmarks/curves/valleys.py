"""Totals from random valleys: `python -m benchmarks.curves.valleys`.

Each problem has a V, a U or a V with a flat bottom, whose low point moves over the map. The total
is that of the rows above the low point, as a study of heat reports it.
"""

import argparse

import numpy as np

import pymc_bsmmr as bs
from benchmarks.curves import common

SHAPES = {"V": np.abs, "U": np.square, "flat": lambda gap: np.maximum(np.abs(gap) - 0.3, 0)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, nargs="+", default=range(18), help="their seeds")
    options, run = common.parse_run(parser)
    graph, results = bs.RegionGraph.from_edges([(k, k + 1) for k in range(19)]), []
    print("seed  shape  total over the truth  90% interval  R-hat 95%  CPU s")
    for seed in options.problems:
        rng, name = np.random.default_rng(seed), list(SHAPES)[seed % len(SHAPES)]
        region, x = rng.integers(len(graph), size=3000), rng.normal(size=3000)
        turns = rng.uniform(-0.3, 0.9) + rng.uniform(0, 0.5) * np.sin(np.arange(len(graph)) / 4)
        gap = x - turns[region]
        effect = SHAPES[name](gap) * np.where(gap > 0, rng.uniform(1, 3), 1)
        y = rng.normal(effect, effect.std() * rng.choice([0.2, 0.5, 1.5]))
        model = bs.regression("y ~ valley(x)", {"x": x, "y": y, "k": region}, "k", graph)
        idata, _, seconds, _ = common.watched_sample(model, **run)
        ratio = bs.attributable(idata, "eta", "x", "turn", side="above") / effect[gap > 0].sum()
        low, high = ratio.quantile([0.05, 0.95]).to_numpy()
        rhat = common.rhats(bs.predict(idata, "eta", {"x": x[:100]}, region[:100]))[0]
        results.append((float(ratio.mean()), low < 1 < high))
        print(f"{seed:4}  {name:<5}{float(ratio.mean()):22.3f}", end="")
        print(f"{low:8.3f}{high:6.3f}{rhat:11.3f}{seconds:7.0f}")
    ratios, covered = np.transpose(results)
    print(
        f"mean ratio {ratios.mean():.3f}; 90% intervals cover {covered.sum():.0f} of {len(covered)}"
    )


if __name__ == "__main__":
    main()
