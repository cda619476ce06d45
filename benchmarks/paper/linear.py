"""The paper's rival, GVC: a linear model with a CAR prior on the intercept and on each slope."""

from collections.abc import Callable

import numpy as np
import pymc as pm

import pymc_bsmmr as bs
from benchmarks.paper.common import Study
from benchmarks.scenarios import Scenario


def fit_linear(study: Study, scenario: Scenario) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return a function from X and region to draws of the linear predictor, as (draw, row)."""
    graph, region = bs.RegionGraph.from_adjacency(scenario.W), scenario.region
    centre, names = scenario.X.mean(axis=0), ("level", "first", "second")

    def design(X: np.ndarray) -> np.ndarray:
        return np.c_[np.ones(len(X)), X - centre].T

    with pm.Model() as model:
        eta = 0
        for name, column in zip(names, design(scenario.X), strict=True):
            value = pm.Normal(f"{name}_mean", 0, 10) + bs.icar(f"{name}_car", graph)
            eta = eta + pm.Deterministic(name, value)[region] * column
        if scenario.family == "normal":
            sigma = pm.HalfNormal("sigma", 1, shape=len(graph))
            pm.Normal("y", eta, sigma[region], observed=scenario.y)
        else:
            pm.Binomial("y", scenario.trials, logit_p=eta, observed=scenario.y)
    posterior = study.fit(model).posterior

    def predict(X: np.ndarray, region: np.ndarray) -> np.ndarray:
        columns = zip(names, design(X), strict=True)
        return sum(posterior[name].to_numpy()[0][:, region] * column for name, column in columns)

    return predict
