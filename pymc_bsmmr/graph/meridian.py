"""Maps that are cut at the 180th meridian."""

from typing import Any

import numpy as np
import shapely

# About a centimetre, which is more than a projection and its inverse lose.
_DEGREES_OF_SLACK = 1e-7


def full_turn(geometry: Any) -> float | None:
    """Return 360 degrees in the map's unit, or None unless it holds longitudes and latitudes."""
    if geometry.crs is None or not geometry.crs.is_geographic:
        return None
    turn = round(2 * np.pi / geometry.crs.axis_info[0].unit_conversion_factor, 9)
    # GeoJSON claims to be in degrees whatever its coordinates are.
    fits = np.abs(geometry.total_bounds) <= turn * np.array([1.5, 0.2501, 1.5, 0.2501])
    return turn if fits.all() else None


def unwrapped(geometry: Any) -> np.ndarray:
    """Return the shapes, with a side that jumps from 179 to -179 redrawn the short way, to 181."""
    shapes = shapely.force_2d(geometry.to_numpy())
    if (turn := full_turn(geometry)) is None:
        return shapes
    west, _, east, _ = shapely.bounds(shapes).T
    for i in np.flatnonzero(east - west > 0.75 * turn):
        rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(shapes[i])))
        points, ring = shapely.get_coordinates(rings, return_index=True)
        steps = np.abs(np.diff(points[:, 0]))[np.diff(ring) == 0] / turn
        xy = shapely.get_coordinates(shapes[i])
        xy[xy[:, 0] < west[i] + turn / 2, 0] += turn
        # A region around a pole, or a band around the globe, does have such a side.
        if ((steps > 0.75) & (steps < 0.9999999)).any() and np.ptp(xy[:, 0]) < turn / 2:
            shapes[i] = shapely.set_coordinates(shapes[i], xy)
    return shapes


def with_copies(geometry: Any, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the shapes and each one's row, with those at the west edge repeated in the east."""
    shapes, rows = unwrapped(geometry), np.arange(len(geometry))
    if (turn := full_turn(geometry)) is None:
        return shapes, rows
    west, _, east, _ = shapely.bounds(shapes).T
    near = west + turn - east.max() <= reach + (east - west)
    copies = shapely.transform(shapes[near], lambda xy: xy + np.array([turn, 0]))
    return np.concatenate([shapes, copies]), np.concatenate([rows, rows[near]])


def projected_pairs(geometry: Any, rook: bool) -> np.ndarray:
    """Return, as two rows, the regions of a projected map that meet on the 180th meridian."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    crs, none = geometry.crs, np.empty((2, 0), dtype=np.int64)
    if crs is None or not crs.is_projected:
        return none
    try:
        inverse = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    except ProjError:  # Some projections have no inverse.
        return none
    parts, owner = shapely.get_parts(geometry.to_numpy(), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    longitude, latitude = inverse.transform(*xy.T)
    # Rounding puts some points of the rim just off the globe.
    off = ~np.isfinite(longitude)
    longitude[off], latitude[off] = inverse.transform(*(xy[off] * (1 - 1e-10)).T)
    on = np.abs(np.abs(longitude) - 180) < _DEGREES_OF_SLACK
    # Each vertex on the meridian spans the latitudes up to the next, if that is on it too.
    start = np.flatnonzero(on)
    end = start + np.append(on[1:] & (np.diff(ring) == 0), False)[start]
    low, high = np.sort([latitude[start], latitude[end]], axis=0)
    spans = shapely.box(0, low - _DEGREES_OF_SLACK, 1, high + _DEGREES_OF_SLACK)
    pairs = shapely.STRtree(spans).query(spans)
    if rook:
        pairs = pairs[:, high[pairs].min(axis=0) - low[pairs].max(axis=0) > _DEGREES_OF_SLACK]
    return owner[part[ring[start]]][pairs]
