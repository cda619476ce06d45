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
from pymc_bsmmr.effects.gaussian import structured_normal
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


class PrincipalMatern:
    """The law of a Matérn field's coefficients in a fixed basis. Parameters: σ, range.

    Any basis and any units give the same prior. The eigenvectors at a long range nearly diagonalise
    the correlation at every range. Unlike a Cholesky factor they do not turn as the range changes,
    which would bend the posterior into a narrow ridge when data are rich.
    """

    def __init__(self, points: np.ndarray, nu: float, scale: Scale) -> None:
        distance = cdist(points, points)
        self.size = self.n_noise = len(distance)
        self.distance, self.nu, self.scale = distance, nu, scale
        vectors = linalg.eigh(self._matrix(np, 10 * distance.max()))[1][:, ::-1]
        # As the range grows the leading ones become a plane, which must not leak into the rest.
        plane = np.column_stack([np.ones(self.size), points - points.mean(axis=0)])
        self.basis = linalg.qr(np.hstack([plane, vectors[:, plane.shape[1] :]]))[0]
        self._log_ranges = np.log(distance.max()) + np.arange(-5.0, 10.0)
        variances = [
            (self.basis * (self._matrix(np, reach) @ self.basis)).sum(axis=0)
            for reach in np.exp(self._log_ranges)
        ]
        self._log_sds = np.log(variances).T / 2

    def _matrix(self, xp: Any, reach: Any) -> Any:
        return _correlation(xp, self.distance, reach, self.nu) + JITTER * np.eye(self.size)

    def _units(self, sigma: Any, reach: Any) -> Any:
        """The size of each coefficient when its free variable is 1."""
        # Interpolate the coefficients' standard deviations between the tabulated ranges.
        weights = pt.special.softmax(-((pt.log(reach) - self._log_ranges) ** 2), axis=0)
        sd = sigma * pt.exp((self._log_sds * weights).sum(axis=1))
        return sd / self.scale.spread(pt.specify_shape(sd, self.size), self.size)

    def factor(self, reach: Any) -> Any:
        """Return the lower Cholesky factor of the correlation matrix."""
        return pt.linalg.cholesky(self._matrix(pt, reach))

    def field(self, value: Any, sigma: Any, reach: Any) -> Any:
        """Return the value at each point."""
        return pt.dot(self.basis, value * self._units(sigma, reach))

    def draw(self, noise: Any, *params: Any) -> Any:
        sigma, reach = params
        field = sigma * pt.dot(self.factor(reach), noise)
        return pt.dot(field, self.basis) / self._units(sigma, reach)

    def logp(self, value: Any, *params: Any) -> Any:
        sigma, reach = params
        factor = self.factor(reach)
        white = _solve(factor, self.field(value, sigma, reach), lower=True) / sigma
        log_volume = pt.log(self._units(sigma, reach) / (sigma * pt.diagonal(factor))).sum()
        return log_volume - ((white**2).sum() + self.size * np.log(2 * np.pi)) / 2


def _solve(triangle: Any, right: Any, *, lower: bool) -> Any:
    return pt.linalg.solve_triangular(triangle, right, lower=lower, check_finite=False)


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
    knots = np.sort(_spread_out(points, n if rank is None else whole_number("rank", rank, 2, n)))
    has_index = isinstance(locations, pd.Series | pd.DataFrame)
    dim = labelled(name, dims, locations.index if has_index else range(len(rows)))

    if range_U is None:
        range_U = float(np.linalg.norm(np.ptp(points, axis=0))) / 3
    with prefixed("range"):
        reach = PCRange(f"{name}_range", range_U, range_alpha, dimension=dimension)
    sigma = scale.sigma(name)

    law = PrincipalMatern(points[knots], nu, scale)
    field = law.field(structured_normal(f"{name}_raw", law, sigma, reach), sigma, reach)
    if len(knots) < n:
        factor = law.factor(reach)
        weights = _solve(factor.T, _solve(factor, field, lower=True), lower=False)
        field = pt.dot(_correlation(pt, cdist(points, points[knots]), reach, nu), weights)
    return pm.Deterministic(name, field[point_of_row.ravel()], dims=dim)
