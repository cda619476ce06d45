"""Which polygons share a border."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph import meridian
from pymc_bsmmr.graph.adjacency import from_pairs
from pymc_bsmmr.graph.distances import Surface

_SHORTEST_DEGREE_OF_LATITUDE = 110_000.0
# Shares of a region's width. The Clyde, which does part Glasgow's zones, is 0.017 at its narrowest.
_HAIRLINE_GAP = 5e-3
_HAIR = 1e-4


def _rings(shapes: np.ndarray, labels: pd.Index) -> np.ndarray:
    """Return each region's outline as drawn, whether or not its polygons are valid."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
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


def _reach(surface: Surface, tolerance: float) -> np.ndarray:
    """Return the most that `tolerance` can be in the coordinates around each shape."""
    reach = np.full(len(surface.shapes), tolerance)
    if surface.geographic:
        latitude = np.abs(shapely.bounds(surface.shapes)[:, 1::2]).max(axis=1)
        reach /= _SHORTEST_DEGREE_OF_LATITUDE * np.cos(np.radians(np.minimum(latitude, 89.9)))
    return reach


def _candidates(shapes: np.ndarray, reach: Any, known: sparse.csr_array) -> np.ndarray:
    """Return the pairs, not yet `known`, that are within `reach` of each other."""
    west, south, east, north = shapely.bounds(shapes).T
    boxes = shapely.box(west - reach, south - reach, east + reach, north + reach)
    first, second = shapely.STRtree(shapes).query(boxes)
    pairs = np.column_stack(sparse.triu(from_pairs(first, second, len(shapes)) > known).nonzero())
    limit = np.broadcast_to(reach, len(shapes))[pairs].max(axis=1)
    return pairs[shapely.dwithin(shapes[pairs[:, 0]], shapes[pairs[:, 1]], limit)]


def _width(shapes: np.ndarray) -> np.ndarray:
    return np.sqrt(shapely.area(shapes))


def _length_within(one: Any, other: Any, gap: float) -> float:
    """Return about how far two shapes run within `gap` of each other."""
    return shapely.intersection(*shapely.buffer([one, other], gap / 2)).length / 2


def _along_a_border(shapes: np.ndarray, pairs: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Say which of the pairs that touch or overlap do so along a border, not only at a corner."""
    one, other = shapes[pairs.T]
    width = _width(shapes)[pairs].min(axis=1)
    common = shapely.intersection(one, other)
    area, perimeter = shapely.area(common), shapely.length(common)
    overlap = area > 0
    # Corners overlap too, but by no more than the slivers around them are thick.
    thickness, roughness = np.zeros(len(pairs)), np.zeros(len(shapes))
    thickness[overlap] = 2 * area[overlap] / perimeter[overlap]
    np.maximum.at(roughness, pairs, thickness[:, None])
    corner = np.clip(6 * roughness[pairs].max(axis=1), _HAIR * width, width / 4)
    corner = np.maximum(corner, 3 * reach[pairs].max(axis=1))
    along = perimeter > np.where(overlap, 2 * corner, _rounding(shapes))
    # Reprojection can open a border into a thin wedge, which still touches at one end.
    for i in np.flatnonzero(~along):
        run = _length_within(one[i], other[i], _HAIR * width[i])
        along[i] = run > corner[i] + 100 * _HAIR * width[i]
    return along


def _rounding(shapes: np.ndarray) -> float:
    """Return the distance that floating point cannot tell from 0 on this map."""
    return float(8 * np.spacing(np.abs(shapely.total_bounds(shapes)).max()))


def _run_together(outlines: np.ndarray, tolerance: float) -> bool:
    """Say whether two outlines stay within `tolerance` along a border, not only at a corner."""
    near = shapely.intersection(outlines, shapely.buffer(outlines[::-1], tolerance))
    # At a corner, two sides are each that close for a length of about `tolerance`.
    return bool(shapely.length(near).min() > 3 * tolerance)


def _within(
    surface: Surface, outlines: np.ndarray, known: sparse.csr_array, rook: bool, tolerance: float
) -> np.ndarray:
    """Return the pairs, not yet `known`, whose borders are within `tolerance` of each other."""
    pairs = _candidates(surface.shapes, _reach(surface, tolerance), known)
    close = np.zeros(len(pairs), dtype=bool)
    for i, pair in enumerate(pairs):
        gap = shapely.get_coordinates(shapely.shortest_line(*surface.shapes[pair]))[0]
        if rook:
            close[i] = _run_together(surface.around(gap, outlines[pair]), tolerance)
        else:
            close[i] = shapely.distance(*surface.around(gap, surface.shapes[pair])) <= tolerance
    return pairs[close]


def _hairline_pairs(shapes: np.ndarray, joined: sparse.csr_array) -> np.ndarray:
    """Return the pairs with a hairline gap that parts the map, or runs the length of a border."""
    widths = _width(shapes)
    pairs = _candidates(shapes, _HAIRLINE_GAP * widths, joined)
    (one, other), width = shapes[pairs.T], widths[pairs].min(axis=1)
    piece = connected_components(joined, directed=False)[1][pairs]
    suspect = shapely.dwithin(one, other, _HAIRLINE_GAP * width)
    for i in np.flatnonzero(suspect & (piece[:, 0] == piece[:, 1])):
        suspect[i] = _length_within(one[i], other[i], _HAIR * width[i]) > width[i] / 10
    return pairs[suspect]


def _warn_of_gaps(
    geometry: Any, labels: pd.Index, pairs: np.ndarray, tolerance: float, unit: str | None
) -> None:
    """Warn of the gaps between these pairs, if any is wider than `tolerance`."""
    if meridian.full_turn(geometry) is None and geometry.crs and geometry.crs.is_geographic:
        geometry = geometry.set_crs(None, allow_override=True)
    surface = Surface(geometry)
    ends = shapely.get_coordinates(shapely.shortest_line(*surface.shapes[pairs.T]))
    gaps = surface.distance(ends[::2], ends[1::2])
    pairs = pairs[gaps > max(tolerance, _rounding(surface.shapes))]
    if len(pairs):
        unit = unit if surface.crs else None
        widest = gaps.max() / surface.length(1.0, unit)
        named = dict.fromkeys(zip(labels[pairs[:, 0]], labels[pairs[:, 1]], strict=True))
        warnings.warn(
            f"{len(named)} pair(s) of regions are not joined, which may leave the map in pieces, "
            f"because of hairline gaps of up to {widest:.2g} (unit: {unit or surface.unit}): "
            f"{listing(named, 3)}. If these are neighbours, pass tolerance={2 * widest:.2g}.",
            stacklevel=4,
        )


def contiguity(
    geometry: Any, labels: pd.Index, rook: bool, tolerance: float, unit: str | None
) -> sparse.csr_array:
    """Join polygons that touch, overlap or lie within `tolerance`; if `rook`, along a border."""
    if not 0 <= tolerance < np.inf:
        raise ValueError(f"tolerance must be a finite distance of 0 or more, not {tolerance}.")
    reach = np.zeros(len(labels))
    if tolerance:
        surface = Surface(geometry)
        tolerance = surface.length(float(tolerance), unit)
        reach = _reach(surface, tolerance)
    shapes, row = meridian.with_copies(geometry, reach)
    extended = type(geometry)(shapes, crs=geometry.crs)
    outlines = _rings(shapes, labels[row])
    known = _shared_vertices(outlines, rook)

    # Shared vertices miss borders laid like bricks, where each corner meets a straight side, and
    # which overlap by a hair once the map is reprojected.
    valid = shapely.make_valid(shapes)
    pairs = _candidates(valid, _rounding(valid), known)
    if rook:
        pairs = pairs[_along_a_border(valid, pairs, reach[row])]
    known = known.maximum(from_pairs(pairs[:, 0], pairs[:, 1], len(row)))
    if tolerance:
        pairs = _within(Surface(extended), outlines, known, rook, tolerance)
        known = known.maximum(from_pairs(pairs[:, 0], pairs[:, 1], len(row)))

    first, second = np.hstack(
        [row[np.array(known.nonzero())], meridian.projected_pairs(geometry, rook)]
    )
    joined = from_pairs(first, second, len(labels))
    # A region and its own copy count as joined.
    linked = (joined + sparse.eye_array(len(labels), format="csr"))[row][:, row]
    if len(pairs := _hairline_pairs(valid, linked)):
        _warn_of_gaps(extended, labels[row], pairs, tolerance, unit)
    return joined
