"""The cost of full-rank effects on 3,000 regions, with one Poisson count in each."""

import time

import numpy as np
import pymc as pm

from benchmarks.effects.common import Figures, health, lattice, sample, surface
from pymc_bsmmr.effects import bym2, icar


def run(seed: int) -> Figures:
    rng = np.random.default_rng(seed)
    graph, cells = lattice(50, 60)
    counts = rng.poisson(10 * np.exp(surface(cells) + rng.normal(0, 0.1, len(graph))))
    figures = {}
    for effect in (icar, bym2):
        start = time.process_time()
        with pm.Model() as model:
            log_risk = pm.Normal("intercept") + effect("f", graph)
            pm.Poisson("y", 10 * pm.math.exp(log_risk), observed=counts)
            built = time.process_time()
            idata = sample(seed, chains=1)
        figures[effect.__name__] = {
            "set-up, CPU s": round(built - start, 1),
            "sampling, CPU s": round(time.process_time() - built),
            **health(idata, [rv.name for rv in model.free_RVs if rv.ndim == 0]),
        }
    return figures
