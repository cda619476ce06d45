"""The two priors from which those of the Gaussian terms are made."""

from typing import Any

from scipy import sparse

from pymc_bsmmr.kinds.ramp.terms.base import GaussianPrior, Scales
from pymc_bsmmr.priors.statement import sd_rate

EFFECT_SDS = 2.5  # the prior sd of an effect that is not penalised, in units of `sigma`


def vague(size: int, scales: Scales, step: float = 1.0) -> GaussianPrior:
    """Independent coefficients, each of which is an effect once it is multiplied by `step`."""
    precision = (step / (EFFECT_SDS * scales.sigma)) ** 2
    return GaussianPrior(
        precision * sparse.eye_array(size, format="csr"), sparse.csr_array((size, size))
    )


def penalised(penalty: Any, rank: int, scales: Scales, fixed: Any = None) -> GaussianPrior:
    """With the PC prior P(σ > U sigma) = alpha."""
    return GaussianPrior(
        sparse.csr_array(penalty.shape if fixed is None else fixed),
        sparse.csr_array(penalty),
        rank,
        sd_rate(scales.U * scales.sigma, scales.alpha),
    )
