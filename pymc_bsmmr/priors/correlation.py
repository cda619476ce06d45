"""The PC prior for a correlation whose base model is ρ = 1."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc import Continuous
from scipy.optimize import brentq

from pymc_bsmmr._internals import default_transform
from pymc_bsmmr.priors.statement import between
from pymc_bsmmr.priors.symbolic import InverseCdfRV, filled
from pymc_bsmmr.priors.transform import CappedLogit

LOWEST = {"exchangeable": 0.0, "ar1": -1.0}


class PCCorrelationRV(InverseCdfRV):
    """√(1 − ρ) is exponential, truncated where ρ reaches its lowest value."""

    name = "pc_correlation"
    upper_limit = 1.0
    extended_signature = "[rng],[size],(),()->[rng],()"
    _print_name = ("PCCorrelation", "\\operatorname{PCCorrelation}")

    @staticmethod
    def from_uniform(u: Any, *params: Any) -> Any:
        rate, lowest = params
        distance = -pt.log1p(-u * _mass(rate, lowest)) / rate
        return pt.minimum(1 - distance**2, np.nextafter(1.0, 0.0))


def _mass(rate: Any, rho: Any) -> Any:
    """The mass that the untruncated exponential puts above ρ."""
    return -pt.expm1(-rate * pt.sqrt(1 - rho))


def _rate(U: Any, alpha: Any, kind: str) -> float:
    lowest = LOWEST[kind]
    U = between("U", U, lowest, 1, f"P(ρ > U) = alpha for kind={kind!r}")
    near, far = math.sqrt(1 - U), math.sqrt(1 - lowest)
    meaning = f"P(ρ > {U:g}) = alpha for a prior of kind={kind!r} that shrinks to ρ = 1"
    alpha = between("alpha", alpha, near / far, 1, meaning)

    def excess(rate: float) -> float:
        return (math.expm1(-rate * near) / math.expm1(-rate * far) if rate else near / far) - alpha

    # Truncation only adds mass above U, so the untruncated rate bounds the root.
    return max(brentq(excess, 0, -2 * math.log1p(-alpha) / near), 1e-12)


class PCCorrelation(Continuous):
    """PC prior for a correlation ρ, with base model ρ = 1 and P(ρ > U) = alpha.

    The density is proportional to exp(−θ √(1 − ρ)) / √(1 − ρ) (Franco-Villoria, Ventrucci and Rue
    2019, equations 11 and 12).

    Parameters
    ----------
    U : float
        A correlation inside the support.
    alpha : float
        The probability of exceeding it: above √(1 − U) for "exchangeable", and above
        √((1 − U)/2) for "ar1".
    kind : {"exchangeable", "ar1"}
        The support is [0, 1) for "exchangeable" and [−1, 1) for "ar1".
    """

    rv_type = PCCorrelationRV
    rv_op = PCCorrelationRV.rv_op

    @classmethod
    def dist(cls, U: float, alpha: float, kind: str = "exchangeable", **kwargs: Any) -> Any:
        if kind not in LOWEST:
            raise ValueError(f"kind must be 'exchangeable' or 'ar1'; got {kind!r}.")
        return super().dist([_rate(U, alpha, kind), LOWEST[kind]], **kwargs)

    def support_point(rv: Any, size: Any, rate: Any, lowest: Any) -> Any:
        return filled(size, PCCorrelationRV.from_uniform(0.5, rate, lowest))

    def logp(value: Any, rate: Any, lowest: Any) -> Any:
        distance = pt.sqrt(1 - value)
        density = pt.log(rate / (2 * _mass(rate, lowest))) - rate * distance - pt.log(distance)
        return pt.switch((value >= lowest) & (value < 1), density, -np.inf)

    def logcdf(value: Any, rate: Any, lowest: Any) -> Any:
        distance = pt.sqrt(1 - pt.clip(value, lowest, 1))
        below = -pt.expm1(-rate * (pt.sqrt(1 - lowest) - distance))
        return pt.log(below / _mass(rate, lowest)) - rate * distance


@default_transform.register(PCCorrelationRV)
def _transform(op: PCCorrelationRV, rv: Any) -> CappedLogit:
    return CappedLogit(float(pt.get_underlying_scalar_constant_value(rv.owner.inputs[-1])))
