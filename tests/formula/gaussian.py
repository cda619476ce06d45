"""The prior of a predictor whose terms are linear and Gaussian, without a graph."""

import numpy as np

from pymc_bsmmr.model.predictor import Predictor


def predictor_at(spec, X):
    return Predictor(spec.layout, X, np.zeros(len(X), int))


def covariance(spec, X, sigma):
    """At the rows, with all scales at `sigma`."""
    layout, predictor = spec.layout, predictor_at(spec, X)
    scales = sigma * layout.is_hyper[:-1]
    sds = np.where(layout.is_hyper[layout.scale], sigma, 1) * layout.width * ~layout.is_hyper
    columns = np.array([predictor.values(scales + own) for own in np.diag(sds[:-1])])
    return columns.T @ columns
