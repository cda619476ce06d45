"""The paper's rival, GVC: a linear model with a CAR prior on the intercept and on each slope."""

from collections.abc import Callable

import numpy as np
import pymc as pm
from scipy.special import expit, logit

import pymc_bsmmr as bs
from benchmarks.paper.common import Study
from benchmarks.scenarios import Scenario


def _logistic_fit(
    design: np.ndarray, y: np.ndarray, n: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and its information, by Newton's method with bounded steps."""
    estimate = np.array([logit(y.sum() / n.sum()), 0, 0])
    for _ in range(50):
        p = expit(estimate @ design)
        information = design * (n * p * (1 - p)) @ design.T
        step = np.linalg.solve(information, design @ (y - n * p))
        estimate += step / max(1, np.abs(step).max())
    return estimate, information


def fit_linear(study: Study, scenario: Scenario) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return a function from X and region to draws of the linear predictor, as (draw, row)."""
    graph, region = bs.RegionGraph.from_adjacency(scenario.W), scenario.region
    centre, names = scenario.X.mean(axis=0), ("level", "first", "second")

    def design(X: np.ndarray) -> np.ndarray:
        return np.c_[np.ones(len(X)), X - centre].T

    with pm.Model() as model:
        values = [
            pm.Deterministic(name, pm.Normal(f"{name}_mean", 0, 10) + bs.icar(f"{name}_car", graph))
            for name in names
        ]
        columns = design(scenario.X)
        if scenario.family == "normal":
            eta = sum(value[region] * column for value, column in zip(values, columns, strict=True))
            sigma = pm.HalfNormal("sigma", 1, shape=len(graph))
            pm.Normal("y", eta, sigma[region], observed=scenario.y)
        else:
            # With hundreds of events a region's likelihood is all but Normal, and far cheaper so.
            fits = [
                _logistic_fit(columns[:, rows], scenario.y[rows], scenario.trials[rows])
                for rows in region == np.arange(len(graph))[:, None]
            ]
            estimate, information = map(np.array, zip(*fits, strict=True))
            miss = pm.math.stack(values, axis=1) - estimate
            pm.Potential("y", -0.5 * miss[:, :, None] * information * miss[:, None, :])
    posterior = study.fit(model).posterior

    def predict(X: np.ndarray, region: np.ndarray) -> np.ndarray:
        columns = zip(names, design(X), strict=True)
        return sum(posterior[name].to_numpy()[0][:, region] * column for name, column in columns)

    return predict
