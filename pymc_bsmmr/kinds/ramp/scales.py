"""The two scales on which a ramp can see a covariate: its own, and its rank."""

from collections.abc import Sequence

import numpy as np

# Denser in the tails, so that a few outliers take only the last pieces.
QUANTILES = np.r_[0, 0.002, 0.01, 0.03, np.arange(1, 16) / 16, 0.97, 0.99, 0.998, 1]


def _signed(X: np.ndarray, directions: Sequence[int], axis: int) -> np.ndarray:
    return X[:, axis] * (directions[axis] or 1.0)


def find_knots(X: np.ndarray, directions: Sequence[int]) -> np.ndarray:
    """(covariate, value or rank, knot). Values are times the direction; ties share one rank."""
    knots = np.empty((len(directions), 2, len(QUANTILES)))
    for axis in range(len(directions)):
        values = np.quantile(_signed(X, directions, axis), QUANTILES, method="nearest")
        tie = np.unique(values, return_inverse=True)[1]
        rank = (np.bincount(tie, QUANTILES) / np.bincount(tie))[tie]
        knots[axis] = values, (rank - rank[0]) / (rank[-1] - rank[0] or 1.0)
    return knots


def to_scales(X: np.ndarray, directions: Sequence[int], knots: np.ndarray) -> np.ndarray:
    """The kernel's `u`: (scale, covariate, row), flat beyond the knots."""
    u = np.empty((2, len(directions), len(X)), np.float32)
    for axis, (values, ranks) in enumerate(knots):
        x = _signed(X, directions, axis)
        u[0, axis] = np.interp(x, values[[0, -1]], ranks[[0, -1]])
        u[1, axis] = np.interp(x, values, ranks)
    return u


def unit_knots(knots: np.ndarray) -> np.ndarray:
    """The knots on both scales of `u`."""
    span = np.ptp(knots, axis=2, keepdims=True)
    return (knots - knots[:, :, :1]) / np.where(span > 0, span, 1.0)
