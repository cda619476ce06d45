"""Penalised-complexity priors, each scaled by one probability statement (U, alpha)."""

from pymc_bsmmr.priors.correlation import PCCorrelation
from pymc_bsmmr.priors.frechet import PCPrecision, PCRange
from pymc_bsmmr.priors.mixing import PCMixing

__all__ = ["PCCorrelation", "PCMixing", "PCPrecision", "PCRange"]
