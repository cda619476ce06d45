"""Which regions are near each other."""

import warnings
from numbers import Integral

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

from pymc_bsmmr.graph.adjacency import from_pairs
from pymc_bsmmr.graph.distances import Surface


def distance_band(
    surface: Surface, lower: float, upper: float, unit: str | None
) -> sparse.csr_array:
    """Join centroids from `lower` to `upper` apart, both included."""
    if not 0 <= lower <= upper:
        raise ValueError(f"Distances need 0 <= lower <= upper, but {lower=} and {upper=}.")
    points = surface.centroids()
    tree = KDTree(surface.embed(points))
    # The slack keeps rounding from deciding pairs that lie on a limit, as on a grid.
    low, high = surface.length(lower, unit) * (1 - 1e-9), surface.length(upper, unit) * (1 + 1e-9)
    first, second = tree.query_pairs(high, output_type="ndarray").T
    distance = surface.distance(points[first], points[second])
    inside = (low <= distance) & (distance <= high)
    if len(points) > 1 and not inside.any():
        typical = np.median(tree.query(tree.data, k=2)[0][:, 1]) / surface.length(1.0, unit)
        warnings.warn(
            f"No two regions are {lower:g} to {upper:g} apart (unit: {unit or surface.unit}), so "
            f"the graph has no edges. The nearest region is typically {typical:.4g} away. "
            "Change upper or unit.",
            stacklevel=3,
        )
    return from_pairs(first[inside], second[inside], len(points))


def nearest_neighbours(surface: Surface, k: int) -> sparse.csr_array:
    """Join two centroids if either is among the `k` nearest of the other."""
    n = len(surface.shapes)
    if not isinstance(k, Integral) or not 1 <= k < n:
        raise ValueError(f"With {n} regions, k must be an integer from 1 to {n - 1}, not {k!r}.")
    points = surface.embed(surface.centroids())
    found = KDTree(points).query(points, k=k + 1)[1]
    # Among coincident points, a point need not be its own first match, or a match at all.
    itself = found == np.arange(n)[:, None]
    itself[~itself.any(axis=1), -1] = True
    return from_pairs(np.repeat(np.arange(n), k), found[~itself], n)


def delaunay(surface: Surface) -> sparse.csr_array:
    """Join centroids along a Delaunay triangulation. Coincident ones act as one and are joined."""
    points = surface.flatten(surface.centroids())
    # Qhull drops points that differ only by rounding, so merge those first.
    grain = 1e-9 * (np.abs(points).max() or 1.0)
    _, chosen, site = np.unique(
        np.round(points / grain).astype(np.int64), axis=0, return_index=True, return_inverse=True
    )
    points, site = points[chosen] - points[chosen].mean(axis=0), site.ravel()
    _, spread, axes = np.linalg.svd(points, full_matrices=False)
    if len(points) < 3 or spread[1] <= 1e-9 * spread[0]:
        chain = np.argsort(points @ axes[0])
        first, second = chain[:-1], chain[1:]
    else:
        mesh = Delaunay(points)
        first, second = mesh.simplices.ravel(), np.roll(mesh.simplices, 1, axis=1).ravel()
        for dropped, _, nearest in mesh.coplanar:
            site[site == dropped] = nearest
    sites = from_pairs(first, second, len(points)) + sparse.eye_array(len(points), format="csr")
    first, second = sites[site][:, site].nonzero()
    return from_pairs(first, second, len(site))


def nearest_regions(surface: Surface, positions: np.ndarray) -> np.ndarray:
    """Return, for each of `positions`, the other region whose border is closest to its own."""
    centroids = surface.centroids()
    centres = surface.embed(centroids)
    vertices, owner = shapely.get_coordinates(surface.shapes, return_index=True)
    radius = np.zeros(len(centres))
    np.maximum.at(radius, owner, np.linalg.norm(surface.embed(vertices) - centres[owner], axis=1))
    nearest = np.empty(len(positions), dtype=np.int64)
    for i, position in enumerate(positions):
        apart = np.linalg.norm(centres - centres[position], axis=1)
        apart[position] = np.inf
        # Enclosing circles rule out most regions before any border is measured.
        rivals = np.flatnonzero(apart - radius <= (apart + radius).min() + 2 * radius[position])
        # Borders that touch are all 0 apart, and then the nearer centre wins.
        rivals = rivals[np.argsort(apart[rivals], kind="stable")]
        shapes = surface.around(centroids[position], surface.shapes[[position, *rivals]])
        nearest[i] = rivals[np.argmin(shapely.distance(shapes[0], shapes[1:]))]
    return nearest
