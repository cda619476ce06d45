"""Bayesian spatial monotonic multiple regression for PyMC."""

from importlib.metadata import version

from pymc_bsmmr import saved  # noqa: F401  (registers the readers of earlier formats)
from pymc_bsmmr.answers.attribution import attributable
from pymc_bsmmr.answers.comparisons import contrast, partial_dependence
from pymc_bsmmr.answers.lags import lag_response
from pymc_bsmmr.answers.places import crossing, turning_point
from pymc_bsmmr.answers.predict import predict
from pymc_bsmmr.answers.residuals import residuals
from pymc_bsmmr.answers.scenarios import slope
from pymc_bsmmr.answers.selection import inclusion
from pymc_bsmmr.answers.steps.detection import thresholds
from pymc_bsmmr.checks.diagnosis import diagnose, probe_values
from pymc_bsmmr.effects import ar1, bym2, exchangeable, icar, matern, random_walk
from pymc_bsmmr.formula.predictor import predictor
from pymc_bsmmr.formula.ramp_field import ramp_field
from pymc_bsmmr.formula.regression import regression
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.hooks.install import install as _install
from pymc_bsmmr.paper.distribution import MonotoneSpatialField
from pymc_bsmmr.plots.curves import plot_curves
from pymc_bsmmr.plots.field_maps import plot_field_map
from pymc_bsmmr.plots.lags import plot_lags
from pymc_bsmmr.plots.maps import plot_map
from pymc_bsmmr.plots.multiples import plot_regions
from pymc_bsmmr.plots.panels import plot_effects
from pymc_bsmmr.plots.residuals import plot_residuals
from pymc_bsmmr.plots.surfaces import plot_surface
from pymc_bsmmr.priors import PCCorrelation, PCMixing, PCPrecision, PCRange
from pymc_bsmmr.report.summary import summary
from pymc_bsmmr.step import MonotoneStep

try:
    from pymc_bsmmr.paper.crossval.ego import ego_cv
except ImportError as _error:  # it drives PyMC's samplers itself, through names that may move
    _cause = _error

    def ego_cv(*args: object, **kwargs: object) -> None:  # type: ignore[misc]
        raise ImportError("ego_cv does not work with this PyMC. Upgrade pymc_bsmmr.") from _cause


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
    "attributable",
    "bym2",
    "contrast",
    "crossing",
    "diagnose",
    "ego_cv",
    "exchangeable",
    "icar",
    "inclusion",
    "lag_response",
    "matern",
    "partial_dependence",
    "plot_curves",
    "plot_effects",
    "plot_field_map",
    "plot_lags",
    "plot_map",
    "plot_regions",
    "plot_residuals",
    "plot_surface",
    "predict",
    "predictor",
    "probe_values",
    "ramp_field",
    "random_walk",
    "regression",
    "residuals",
    "slope",
    "summary",
    "thresholds",
    "turning_point",
]

_install()
