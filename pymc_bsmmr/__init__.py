"""Bayesian spatial monotonic multiple regression for PyMC."""

from importlib.metadata import version

from pymc_bsmmr import hooks as _hooks
from pymc_bsmmr.analysis.predict import predict
from pymc_bsmmr.effects import ar1, bym2, exchangeable, icar, matern, random_walk
from pymc_bsmmr.field.distribution import MonotoneSpatialField
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.plots.maps import plot_map
from pymc_bsmmr.priors import PCCorrelation, PCMixing, PCPrecision, PCRange
from pymc_bsmmr.sampler.step import MonotoneStep
from pymc_bsmmr.tuning.ego import ego_cv

__version__ = version("pymc-bsmmr")

__all__ = [
    "MonotoneSpatialField",
    "MonotoneStep",
    "PCCorrelation",
    "PCMixing",
    "PCPrecision",
    "PCRange",
    "RegionGraph",
    "ar1",
    "bym2",
    "ego_cv",
    "exchangeable",
    "icar",
    "matern",
    "plot_map",
    "predict",
    "random_walk",
]

_hooks.install()
