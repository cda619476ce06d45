"""Seconds to the first draw, with empty caches: `python -m benchmarks.wait [paper|ramp|line]`.

Three models run one after another, each in a new process. The clock starts after the imports.
`line` has slopes in place of a field, and shows how much of the wait is PyMC's own.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

MODELS = ("a new install", "another model", "the same again")


def _first_draw(kind: str, case: str) -> None:
    began = time.monotonic()
    import numpy as np
    import pymc as pm
    from numba.core import event

    import pymc_bsmmr as bs
    from benchmarks.scenarios import rook

    imported, recorder, drawn = time.monotonic(), event.RecordingListener(), []
    event.register("numba:compile", recorder)
    first, rng = case == MODELS[0], np.random.default_rng(0)
    n_rows, m, side = (1000, 2, 3) if first else (3000, 3, 4)
    graph = bs.RegionGraph.from_adjacency(rook(side, side))
    X, region = rng.random((n_rows, m)), rng.integers(side**2, size=n_rows)
    with pm.Model():
        if kind == "ramp":
            eta = bs.ramp_field("lam", X, region, graph, mu=1.0, sigma=1.0)
        elif kind == "line":
            eta = X @ pm.Normal("slopes", shape=m) + bs.icar("alpha", graph)[region]
        else:
            eta = bs.MonotoneSpatialField("lam", X, region, graph, bounds=(0, 4))
            eta = eta + bs.icar("alpha", graph)[region]
        if first:
            pm.Normal("y", eta, pm.HalfNormal("noise"), observed=rng.normal(X.sum(1)))
        else:
            size = pm.Gamma("size", 2, 0.1)
            pm.NegativeBinomial("y", mu=pm.math.exp(eta), alpha=size, observed=rng.poisson(X[:, 0]))
        pm.sample(
            1,
            tune=1,
            chains=1,
            nuts_sampler="pymc",
            quiet=True,
            random_seed=0,
            callback=lambda **_: drawn.append(time.monotonic()),
        )
    functions = (one.data["dispatcher"].py_func for _, one in recorder.buffer if one.is_start)
    compiled = [own for own in functions if str(own.__module__).startswith("pymc_bsmmr.")]
    print(f"{kind:<7}{case:<16}{imported - began:8.1f}{drawn[0] - imported:12.1f}{len(compiled):9}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", nargs="?", choices=["paper", "ramp", "line"], default="paper")
    parser.add_argument("--case", choices=MODELS, help="run one model, with the usual caches")
    options = parser.parse_args()
    if options.case:
        _first_draw(options.kind, options.case)
        return
    print("field  model            imports  first draw  our functions compiled", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        for case in MODELS:
            command = [sys.executable, "-Wignore", "-m", "benchmarks.wait", options.kind]
            subprocess.run([*command, "--case", case], env=os.environ | caches, check=True)


if __name__ == "__main__":
    main()
