"""`{name}_ramps`: one padded array that holds all that the functions f_t depend on.

Its first rows are a header, read as one vector: each term's mean over the fitted rows, the log of
its amplitudes' mean over those rows, and the knots. The knots travel with each draw, so a model
that is rebuilt on other rows still evaluates it rightly. The other rows are ramps, with heights
for an amplitude of 1, or padding, whose term is -1.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.field.levels import ONLY_MONOTONE_STEP
from pymc_bsmmr.kinds.ramp.kernel.shapes import FORM, N_SAVED, OBLIQUE, STYLE, TERM
from pymc_bsmmr.kinds.ramp.scales import QUANTILES


class Stored(NamedTuple):
    centre: np.ndarray
    log_mean: np.ndarray
    knots: np.ndarray
    ramps: np.ndarray


def header_rows(n_covariates: int, n_terms: int) -> int:
    return math.ceil(2 * (n_terms + n_covariates * len(QUANTILES)) / N_SAVED)


def pack(stored: Stored, capacity: int) -> np.ndarray:
    centre, log_mean, knots, ramps = stored
    first = header_rows(len(knots), len(centre))
    array = np.zeros((first + capacity, N_SAVED))
    header = np.concatenate([centre, log_mean, knots.ravel()])
    array.ravel()[: len(header)] = header
    array[first : first + len(ramps)] = ramps[:, :N_SAVED]
    array[first + len(ramps) :, TERM] = -1
    return array


def unpack(array: np.ndarray, n_covariates: int, n_terms: int) -> Stored:
    first = header_rows(n_covariates, n_terms)
    ramps = np.asarray(array[first:], float)
    ramps = ramps[ramps[:, TERM] != -1]
    codes = ramps[:, [TERM, STYLE]]
    # The kernel trusts these as indices.
    valid = (codes >= 0) & (codes < (n_terms, FORM * (OBLIQUE + 1)))
    if array.shape[1] != N_SAVED or len(array) < first or not valid.all():
        raise ValueError(f"These are not valid ramps of this field. {ONLY_MONOTONE_STEP}")
    header = np.asarray(array[:first], float).ravel()
    knots = header[2 * n_terms :][: 2 * n_covariates * len(QUANTILES)].reshape(n_covariates, 2, -1)
    return Stored(header[:n_terms], header[n_terms : 2 * n_terms], knots, ramps)
