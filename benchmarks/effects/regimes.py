"""Divergences of default NUTS for every effect, from no signal to data that determine it."""

from functools import partial

import numpy as np
import pymc as pm

from benchmarks.effects.common import Figures, health, lattice, sample, surface
from pymc_bsmmr.effects import ar1, bym2, exchangeable, icar, matern, random_walk

# The signal's multiplier, and the number of observations at a noise sd of 0.5.
REGIMES = {"no signal": (0, 100), "poor": (1, 50), "rich": (1, 5000)}


def run(seed: int) -> Figures:
    rng = np.random.default_rng(seed)
    graph, cells = lattice(7, 7)
    points = rng.random((30, 2))
    wave = 0.5 * np.sin(2 * np.pi * np.arange(40) / 40)
    cases = {
        "exchangeable": (partial(exchangeable, n=8), rng.normal(0, 0.3, 8)),
        "ar1": (partial(ar1, n=40), wave),
        "random_walk, order 1": (partial(random_walk, times=40), wave),
        "random_walk, order 2": (partial(random_walk, times=40, order=2, cyclic=True), wave),
        "icar": (partial(icar, graph=graph), surface(cells)),
        "bym2": (partial(bym2, graph=graph), surface(cells) + rng.normal(0, 0.1, len(graph))),
        "matern": (partial(matern, locations=points), surface(points)),
    }
    figures = {}
    for label, (effect, truth) in cases.items():
        with pm.Model() as model:
            level = 0 if effect.func in (exchangeable, ar1) else pm.Normal("intercept", 0, 2)
            pm.Normal(
                "y", level + effect("f"), pm.Data("sd", 1.0), observed=pm.Data("means", truth)
            )
            scalars = [rv.name for rv in model.free_RVs if rv.ndim == 0]
            step = pm.NUTS()
            for regime, (signal, n) in REGIMES.items():
                sd = 0.5 * np.sqrt(len(truth) / n)
                pm.set_data({"means": rng.normal(0.5 + signal * truth, sd), "sd": sd})
                figures[f"{label}, {regime}"] = health(sample(seed, chains=1, step=step), scalars)
    return figures
