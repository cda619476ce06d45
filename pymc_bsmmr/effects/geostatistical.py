"""The Matérn field at points."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg
from scipy.spatial.distance import cdist

from pymc_bsmmr._messages import listing
from pymc_bsmmr.effects.dims import Dims, labelled
from pymc_bsmmr.effects.scaling import Scale
from pymc_bsmmr.priors import PCRange
from pymc_bsmmr.priors.statement import prefixed, whole_number

SMOOTHNESSES = (0.5, 1.5, 2.5)
# Keeps the correlation matrix positive definite at the very long ranges that the prior allows.
JITTER = 1e-8


def _coordinates(locations: Any) -> np.ndarray:
    if hasattr(locations, "geom_type"):
        if locations.crs is not None and locations.crs.is_geographic:
            raise ValueError(
                "The locations are longitudes and latitudes, in which distances are distorted. "
                "Project them first: locations.to_crs(locations.estimate_utm_crs())."
            )
        centres = locations.centroid
        locations = np.column_stack([centres.x, centres.y])
    try:
        points = np.asarray(locations, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            "locations must be fixed numeric coordinates, a row for each point, or a GeoDataFrame."
        ) from error
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise ValueError(
            f"locations must have a row for each point and 1 to 3 columns; got {points.shape}."
        )
    missing = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if len(missing):
        raise ValueError(f"Rows {listing(missing)} of locations are not finite. Drop or fill them.")
    return points


def _spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """Choose points from the centre on, each as far as possible from those before it."""
    chosen = [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())]
    nearest = np.full(len(points), np.inf)
    while len(chosen) < count:
        nearest = np.minimum(nearest, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(nearest.argmax()))
    return np.array(chosen)


def _correlation(xp: Any, distance: np.ndarray, reach: Any, nu: float) -> Any:
    """The Matérn correlation at range `reach`, in NumPy or PyTensor."""
    h = np.sqrt(8 * nu) * distance / reach
    polynomial = 1 if nu == 0.5 else 1 + h if nu == 1.5 else 1 + h + h**2 / 3
    return polynomial * xp.exp(-h)


def _principal_axes(distance: np.ndarray, knots: np.ndarray, reach: float, nu: float) -> np.ndarray:
    """The rotation of whitened knot values that gives the field's principal components."""
    cross = _correlation(np, distance, reach, nu)
    factor = linalg.cholesky(cross[knots] + JITTER * np.eye(len(knots)), lower=True)
    return linalg.svd(linalg.solve_triangular(factor, cross.T, lower=True), full_matrices=False)[0]


def _component_sizes(count: int, dimension: int, relative_range: Any, nu: float) -> Any:
    """Roughly the principal components' standard deviations, from the spectral density."""
    frequency = np.pi * np.arange(count) ** (1 / dimension) / np.sqrt(8 * nu)
    power = (1 + (frequency * relative_range) ** 2) ** -(nu + dimension / 2)
    return pt.sqrt(power / power.sum())


def matern(
    name: str,
    locations: Any,
    *,
    U: float = 1.0,
    alpha: float = 0.01,
    range_U: float | None = None,
    range_alpha: float = 0.5,
    nu: float = 1.5,
    rank: int | None = None,
    centered: bool | None = None,
    dims: Dims = None,
) -> Any:
    """Add a Gaussian field with variance σ² and Matérn correlation, at the given points.

    The correlation is a function of √(8ν) · distance / range, and is about 0.14 at the range. The
    model gains ``{name}_sigma``, ``{name}_range`` and ``{name}_raw``.

    Parameters
    ----------
    name : str
        The name of the effect in the model.
    locations : array, data frame or GeoDataFrame
        A row of 1 to 3 coordinates for each point, or projected shapes, whose centroids are used.
        Repeated points share a value. Include the points at which you want predictions.
    U, alpha, centered
        As in `icar`.
    range_U, range_alpha : float
        The `PCRange` prior: P(range < range_U) = range_alpha. By default range_U is a third of
        the diagonal of the points' bounding box.
    nu : {0.5, 1.5, 2.5}
        The smoothness ν.
    rank : int, optional
        Keep the field at this many well-spread points, and its conditional mean at the others.
        A gradient costs n³ for n points without it, and n · rank + rank³ with it.
    dims : str, optional
        The effect's dimension. If the model lacks it, it is added with the frame's index.

    Returns
    -------
    TensorVariable
        The effect at each row of `locations`.
    """
    scale = Scale(U, alpha, centered)
    if nu not in SMOOTHNESSES:
        raise ValueError(f"nu must be one of {listing(SMOOTHNESSES)}; got {nu!r}.")
    rows = _coordinates(locations)
    points, point_of_row = np.unique(rows, axis=0, return_inverse=True)
    n, dimension = points.shape
    if n < 2:
        raise ValueError(f"locations must hold at least two distinct points; got {n}.")
    knots = _spread_out(points, n if rank is None else whole_number("rank", rank, 1, n))
    has_index = isinstance(locations, pd.Series | pd.DataFrame)
    dim = labelled(name, dims, locations.index if has_index else range(len(rows)))

    diagonal = float(np.linalg.norm(np.ptp(points, axis=0)))
    range_U = diagonal / 3 if range_U is None else range_U
    with prefixed("range"):
        reach = PCRange(f"{name}_range", range_U, range_alpha, dimension=dimension)
    sigma = scale.sigma(name)

    # Any rotation and any sizes give the same prior. These make the coefficients nearly
    # independent in the posterior as well.
    distance = cdist(points, points[knots])
    sizes = _component_sizes(len(knots), dimension, reach * np.sqrt(dimension) / diagonal, nu)
    components = scale.normal(f"{name}_raw", sigma * sizes, len(knots)) / sizes
    white = pt.dot(_principal_axes(distance, knots, diagonal / 3, nu), components)
    among_knots = _correlation(pt, distance[knots], reach, nu) + JITTER * np.eye(len(knots))
    factor = pt.linalg.cholesky(among_knots)
    if len(knots) == n:
        field = pt.dot(factor, white)[np.argsort(knots)]
    else:
        weights = pt.linalg.solve_triangular(factor.T, white, lower=False, check_finite=False)
        field = pt.dot(_correlation(pt, distance, reach, nu), weights)
    return pm.Deterministic(name, field[point_of_row.ravel()], dims=dim)
