"""Small models, and a surrogate that needs no torch."""

import numpy as np
import pymc as pm
from scipy import stats
from scipy.spatial.distance import cdist

import pymc_bsmmr as bs
from pymc_bsmmr.paper.crossval.fitting import thaw

GRAPH = bs.RegionGraph.from_adjacency(np.eye(3, k=1) + np.eye(3, k=-1), ids=["c", "a", "b"])
_rng = np.random.default_rng(0)
REGION = _rng.permutation(np.repeat([0, 1, 2], [40, 18, 2]))
X = _rng.random((len(REGION), 1))
TRUTH = 0.2 + 0.6 * (X[:, 0] > 0.5)
Y = _rng.normal(TRUTH, 0.1)
QUICK = {"folds": 2, "repeats": 1, "draws": 6, "tune": 2, "max_candidates": 3, "progressbar": False}


def field(**options):
    options = {"bounds": (0, 1), "intensity": 2} | options
    return bs.MonotoneSpatialField("lam", X, REGION, GRAPH, **options)


def plain(y=Y, **options):
    """The field is its only variable, so it compiles quickly."""
    with pm.Model() as model:
        pm.Normal("y", field(**options), 0.1, observed=y)
    return model


def full(y=Y):
    """With a ridge, NUTS and a learned intensity."""
    with pm.Model() as model:
        level = pm.Normal("alpha", 0, 0.3, shape=3)[REGION] + field(intensity=None)
        data = pm.Data("response", y)
        pm.Normal("y", level, pm.HalfNormal("sigma", 0.3), observed=data, shape=data.shape)
    return model


class PlainProcess:
    """A Gaussian process with a fixed kernel."""

    def __init__(self, points, loss, error):
        self._points, self._centre, self._variance = points, loss.mean(), loss.var() + 1e-12
        self._inverse = np.linalg.inv(self._kernel(points) + np.diag(error**2 + 1e-9))
        self._weights, self._lowest = self._inverse @ (loss - self._centre), loss.min()

    def _kernel(self, points):
        return self._variance * np.exp(-8 * cdist(points, self._points, "sqeuclidean"))

    def predict(self, points):
        cross = self._kernel(points)
        variance = self._variance - np.sum(cross @ self._inverse * cross, axis=1)
        return self._centre + cross @ self._weights, np.sqrt(variance.clip(1e-18))

    def log_expected_improvement(self, points):
        mean, sd = self.predict(points)
        z = (self._lowest - mean) / sd
        return np.log(np.maximum(sd * (z * stats.norm.cdf(z) + stats.norm.pdf(z)), 1e-300))


def logp_of(frozen):
    model = thaw(frozen)
    return float(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))
