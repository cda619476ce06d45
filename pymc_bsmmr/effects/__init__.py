"""Gaussian effects with PC priors: vectors to use as intercepts or as varying coefficients."""

from pymc_bsmmr.effects.areal import bym2, icar
from pymc_bsmmr.effects.correlated import ar1, exchangeable
from pymc_bsmmr.effects.geostatistical import matern
from pymc_bsmmr.effects.walks import random_walk

__all__ = ["ar1", "bym2", "exchangeable", "icar", "matern", "random_walk"]
