"""The PC prior for the share of a BYM2 effect's variance that is spatially structured."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc import Continuous
from scipy.optimize import brentq
from scipy.special import expit

from pymc_bsmmr._internals import default_transform
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.priors.laplacian import ScaledLaplacian
from pymc_bsmmr.priors.statement import between
from pymc_bsmmr.priors.symbolic import InverseCdfRV, NumpyCall, filled
from pymc_bsmmr.priors.transform import CappedLogit

# The distance grows only as √(−log(1 − φ)), so an exponential on it puts up to a quarter of the
# mass closer to 1 than a float can be. Beyond TAIL_START a cubic in −log(1 − φ) is added to the
# cumulative hazard. That keeps the mass above TAIL_START, and brings it within a sampler's reach.
TAIL_START = -math.log(0.01)
TAIL_WIDTH = 5.0
# Below this, x − log(1 + x) cancels and its series is used.
SMALL = 1e-4
LOGIT_LIMITS = (-60.0, 36.0)


def _distance(xp: Any, phi: Any, excess: Any) -> Any:
    """√(2 KLD) from φ = 0, in NumPy or PyTensor. `excess` holds the eigenvalues less 1."""
    x = phi[..., None] * excess
    terms = xp.where(abs(x) < SMALL, x**2 * (0.5 - x / 3 + x**2 / 4), x - xp.log1p(x))
    return xp.sqrt(terms.sum(axis=-1))


def _overshoot(xp: Any, phi: Any) -> Any:
    return xp.maximum(-xp.log1p(-phi) - TAIL_START, 0) / TAIL_WIDTH


def _hazard(xp: Any, phi: Any, rate: Any, excess: Any) -> Any:
    """−log P(Φ > φ)."""
    return rate * _distance(xp, phi, excess) + _overshoot(xp, phi) ** 3


def _quantiles(u: np.ndarray, rate: np.ndarray, excess: np.ndarray) -> np.ndarray:
    def gap(logit: float, target: float) -> float:
        return _hazard(np, expit(logit), rate, excess) - target

    targets = np.maximum(-np.log1p(-np.ravel(u)), gap(LOGIT_LIMITS[0], 0))
    logits = [brentq(gap, *LOGIT_LIMITS, args=(target,), xtol=1e-10) for target in targets]
    return expit(logits).reshape(np.shape(u))


class PCMixingRV(InverseCdfRV):
    name = "pc_mixing"
    upper_limit = 1.0
    extended_signature = "[rng],[size],(),(k),()->[rng],()"
    _print_name = ("PCMixing", "\\operatorname{PCMixing}")

    @staticmethod
    def from_uniform(u: Any, *params: Any) -> Any:
        rate, excess, _ = params
        return pt.specify_shape(NumpyCall(_quantiles, u.type.shape)(u, rate, excess), u.shape)


class PCMixing(Continuous):
    """PC prior for BYM2's mixing φ, with base model φ = 0 and P(φ < U) = alpha.

    With γ the eigenvalues of the scaled ICAR covariance (0 on its null space), the distance
    d(φ) = √Σ [φ(γ − 1) − log(1 + φ(γ − 1))] is exponential (Riebler et al. 2016). That holds
    exactly up to φ = 0.99. The mass above 0.99 is kept, but is spread over values that a float can
    tell from 1.

    Parameters
    ----------
    graph : RegionGraph
        The neighbours. It needs at least one edge.
    U : float
        A share of the variance; between 0 and 1.
    alpha : float
        The probability of a smaller share; between 0 and 1.
    """

    rv_type = PCMixingRV
    rv_op = PCMixingRV.rv_op

    @classmethod
    def dist(cls, graph: RegionGraph, U: float, alpha: float, **kwargs: Any) -> Any:
        bound = np.float64(between("U", U, 0, 1, "P(φ < U) = alpha"))
        tail = _overshoot(np, bound) ** 3
        alpha = between("alpha", alpha, -math.expm1(-tail), 1, f"P(φ < {bound}) = alpha")
        laplacian = ScaledLaplacian(graph)
        if not laplacian.members:
            raise ValueError(
                "The graph has no edges, so the structured and unstructured parts are the same and "
                "φ has no meaning. Join the regions with graph.link_islands, or use icar."
            )
        excess = laplacian.variance_spectrum() - 1
        rate = (-math.log1p(-alpha) - tail) / _distance(np, bound, excess)
        # A sampler that starts in the flat tail takes long to leave it.
        start = min(float(_quantiles(np.array(0.5), rate, excess)), 0.9)
        return super().dist([rate, excess, start], **kwargs)

    def support_point(rv: Any, size: Any, rate: Any, excess: Any, start: Any) -> Any:
        return filled(size, start)

    def logp(value: Any, rate: Any, excess: Any, start: Any) -> Any:
        x = value[..., None] * excess
        slope = (x * excess / (1 + x)).sum(axis=-1) / (2 * _distance(pt, value, excess))
        tail_slope = 3 * _overshoot(pt, value) ** 2 / (TAIL_WIDTH * (1 - value))
        density = pt.log(rate * slope + tail_slope) - _hazard(pt, value, rate, excess)
        at_zero = pt.log(rate * pt.sqrt((excess**2).sum() / 2))
        outside = pt.switch(pt.eq(value, 0), at_zero, -np.inf)
        return pt.switch((value > 0) & (value < 1), density, outside)

    def logcdf(value: Any, rate: Any, excess: Any, start: Any) -> Any:
        return pt.log(-pt.expm1(-_hazard(pt, pt.clip(value, 0, 1), rate, excess)))


@default_transform.register(PCMixingRV)
def _transform(op: PCMixingRV, rv: Any) -> CappedLogit:
    return CappedLogit(0.0)
