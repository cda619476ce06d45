"""The search behind the stored checkpoints. Run this file to write the one for this PyMC.

A checkpoint belongs to the model's graph, which differs between PyMC's major versions.
"""

from pathlib import Path

import numpy as np
import pymc as pm

import pymc_bsmmr as bs

CHECKPOINT = Path(__file__).parent / f"checkpoint1-pymc{pm.__version__[0]}.jsonl"


def search(checkpoint, **options):
    x, region = np.arange(24) / 23, np.array(["a", "b"] * 12)
    graph = bs.RegionGraph.from_adjacency([[0, 1], [1, 0]], ids=["a", "b"])
    with pm.Model() as model:
        lam = bs.MonotoneSpatialField("lam", x, region, graph, bounds=(0, 2), max_points=12)
        y = 0.5 + (x > 0.5) + np.resize([0.125, -0.25, 0.0625], 24)
        pm.Normal("y", lam, pm.HalfNormal("sigma", 0.5), observed=y)
    settings = {"folds": 2, "repeats": 1, "draws": 6, "tune": 2, "max_candidates": 2}
    return bs.ego_cv(
        model, "lam", checkpoint=checkpoint, random_seed=1, progressbar=False, **settings | options
    )


if __name__ == "__main__":
    from paper.crossval.cases import PlainProcess

    if CHECKPOINT.exists():
        raise SystemExit(f"{CHECKPOINT.name} exists, and must stay as it is.")
    bs.paper.crossval.ego.load_surrogate = lambda: PlainProcess
    print(search(CHECKPOINT, cores=1).history["score"].tolist())
