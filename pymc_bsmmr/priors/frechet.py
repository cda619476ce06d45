"""The PC priors for a precision and for a Matérn range. Both are Fréchet distributions."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_bsmmr._internals import PositiveContinuous
from pymc_bsmmr.priors.statement import between, sd_rate, whole_number
from pymc_bsmmr.priors.symbolic import InverseCdfRV, filled


class FrechetRV(InverseCdfRV):
    """P(X ≤ x) = exp(−rate · x^−power)."""

    extended_signature = "[rng],[size],(),()->[rng],()"

    @staticmethod
    def from_uniform(u: Any, *params: Any) -> Any:
        rate, power = params
        return (rate / -pt.log(u)) ** (1 / power)


class PCPrecisionRV(FrechetRV):
    name = "pc_precision"
    _print_name = ("PCPrecision", "\\operatorname{PCPrecision}")


class PCRangeRV(FrechetRV):
    name = "pc_range"
    _print_name = ("PCRange", "\\operatorname{PCRange}")


def _logcdf(value: Any, rate: Any, power: Any) -> Any:
    return pt.switch(value > 0, -rate * value**-power, -np.inf)


def _logp(value: Any, rate: Any, power: Any) -> Any:
    density = pt.log(rate * power) - (power + 1) * pt.log(value) - rate * value**-power
    return pt.switch(value > 0, density, -np.inf)


def _median(rv: Any, size: Any, rate: Any, power: Any) -> Any:
    return filled(size, FrechetRV.from_uniform(np.float64(0.5), rate, power))


class PCPrecision(PositiveContinuous):
    """PC prior for a precision τ, with base model τ = ∞ and P(1/√τ > U) = alpha.

    The standard deviation 1/√τ is exponential with rate θ = −log(alpha) / U, so that τ has density
    (θ/2) τ^(−3/2) exp(−θ/√τ) (Franco-Villoria, Ventrucci and Rue 2019, equation 13).

    Parameters
    ----------
    U : float
        A large standard deviation; positive.
    alpha : float
        The probability of exceeding it; between 0 and 1.
    """

    rv_type = PCPrecisionRV
    rv_op = PCPrecisionRV.rv_op
    logp, logcdf, support_point = _logp, _logcdf, _median

    @classmethod
    def dist(cls, U: float, alpha: float, **kwargs: Any) -> Any:
        return super().dist([sd_rate(U, alpha), 0.5], **kwargs)


class PCRange(PositiveContinuous):
    """PC prior for the range of a Matérn field, with base model ∞ and P(range < U) = alpha.

    range^(−dimension/2) is exponential. In the plane the density is λ range⁻² exp(−λ/range) with
    λ = −U log(alpha) (Franco-Villoria, Ventrucci and Rue 2019, equation 14).

    Parameters
    ----------
    U : float
        A short range, in the units of the coordinates; positive.
    alpha : float
        The probability of a shorter one; between 0 and 1.
    dimension : int
        The number of coordinates: 1, 2 or 3.
    """

    rv_type = PCRangeRV
    rv_op = PCRangeRV.rv_op
    logp, logcdf, support_point = _logp, _logcdf, _median

    @classmethod
    def dist(cls, U: float, alpha: float, *, dimension: int = 2, **kwargs: Any) -> Any:
        meaning = "P(range < U) = alpha"
        U = between("U", U, 0, math.inf, meaning)
        alpha = between("alpha", alpha, 0, 1, meaning)
        power = whole_number("dimension", dimension, 1, 3) / 2
        return super().dist([-math.log(alpha) * U**power, power], **kwargs)
