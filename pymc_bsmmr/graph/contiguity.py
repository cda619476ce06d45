"""Which polygons share a border."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.adjacency import from_pairs
from pymc_bsmmr.graph.distances import Surface

_SHORTEST_DEGREE_OF_LATITUDE = 110_000.0


def _rings(geometry: Any, labels: pd.Index) -> np.ndarray:
    """Return each region's outline as drawn, whether or not its polygons are valid."""
    parts, owner = shapely.get_parts(geometry.to_numpy(), return_index=True)
    # Twice, because make_valid and clip leave collections that hold multipolygons.
    parts, inner = shapely.get_parts(parts, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    owner = owner[inner][part]
    without = np.setdiff1d(np.arange(len(labels)), owner)
    if without.size:
        raise ValueError(
            f"Contiguity needs polygons, but {without.size} region(s) are points or lines: "
            f"{listing(labels[without])}. Use from_knn, from_distance or from_delaunay."
        )
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    # libpysal takes a repeated vertex for an edge, which makes a corner a rook border.
    lines = shapely.remove_repeated_points(shapely.linestrings(xy, indices=ring))
    return shapely.multilinestrings(lines, indices=owner)


def _shared_vertices(outlines: np.ndarray, rook: bool) -> sparse.csr_array:
    import geopandas
    from libpysal.graph import Graph

    table = Graph.build_contiguity(geopandas.GeoSeries(outlines), rook=rook).adjacency.index
    return from_pairs(table.get_level_values(0), table.get_level_values(1), len(outlines))


def _candidates(surface: Surface, tolerance: float, known: sparse.csr_array) -> np.ndarray:
    """Return the pairs, not yet `known`, that may be within `tolerance` of each other."""
    reach = np.full(len(surface.shapes), tolerance)
    if surface.geographic:
        latitude = np.abs(shapely.bounds(surface.shapes)[:, 1::2]).max(axis=1)
        reach /= _SHORTEST_DEGREE_OF_LATITUDE * np.cos(np.radians(np.minimum(latitude, 89.9)))
    first, second = shapely.STRtree(surface.shapes).query(surface.shapes, "dwithin", reach)
    fresh = sparse.triu(from_pairs(first, second, len(reach)) > known)
    return np.column_stack(fresh.nonzero())


def _run_together(outlines: np.ndarray, tolerance: float) -> bool:
    """Say whether two outlines stay within `tolerance` along a border, not only at a corner."""
    near = shapely.intersection(outlines, shapely.buffer(outlines[::-1], tolerance))
    # At a corner, two sides are each that close for a length of about `tolerance`.
    return bool(shapely.length(near).min() > 3 * tolerance)


def contiguity(
    geometry: Any, labels: pd.Index, rook: bool, tolerance: float, unit: str | None
) -> sparse.csr_array:
    """Join polygons that share a vertex (rook: an edge), touch, or lie within `tolerance`."""
    if not 0 <= tolerance < np.inf:
        raise ValueError(f"tolerance must be a finite distance of 0 or more, not {tolerance}.")
    outlines = _rings(geometry, labels)
    known = _shared_vertices(outlines, rook)

    # Shared vertices miss borders laid like bricks, where each corner meets a straight side.
    valid = shapely.make_valid(geometry.to_numpy())
    first, second = shapely.STRtree(valid).query(valid)
    first, second = sparse.triu(from_pairs(first, second, len(valid)) > known).nonzero()
    touch = shapely.touches(valid[first], valid[second])
    first, second = first[touch], second[touch]
    if rook:
        along = shapely.length(shapely.intersection(valid[first], valid[second])) > 0
        first, second = first[along], second[along]
    known = known.maximum(from_pairs(first, second, len(valid)))
    if tolerance == 0:
        return known

    surface = Surface(geometry)
    tolerance = surface.length(float(tolerance), unit)
    pairs = _candidates(surface, tolerance, known)
    close = np.zeros(len(pairs), dtype=bool)
    for i, pair in enumerate(pairs):
        gap = shapely.get_coordinates(shapely.shortest_line(*surface.shapes[pair]))[0]
        if rook:
            close[i] = _run_together(surface.around(gap, outlines[pair]), tolerance)
        else:
            close[i] = shapely.distance(*surface.around(gap, surface.shapes[pair])) <= tolerance
    return known.maximum(from_pairs(pairs[close, 0], pairs[close, 1], len(valid)))
