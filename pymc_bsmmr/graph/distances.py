"""Centroids and distances, on the plane or on the ellipsoid."""

from typing import Any

import numpy as np
import shapely

from pymc_bsmmr.graph.meridian import unwrapped

_METRES = {"m": 1.0, "km": 1000.0, "mi": 1609.344}


def _directions(lonlat: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(lonlat).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _lonlat(directions: np.ndarray) -> np.ndarray:
    x, y, z = directions.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


class Surface:
    """A map's valid shapes and how to measure between them.

    Lengths are in metres on a longitude/latitude map, otherwise in the map's own unit.
    """

    def __init__(self, geometry: Any) -> None:
        self.crs = geometry.crs
        self.geographic = self.crs is not None and self.crs.is_geographic
        # The centroid of a self-crossing polygon can lie anywhere, since its areas cancel.
        self.shapes = shapely.make_valid(unwrapped(geometry))
        if self.geographic:
            self.geod = self.crs.get_geod()
            degrees = round(np.degrees(self.crs.axis_info[0].unit_conversion_factor), 12)
            self.shapes = shapely.transform(self.shapes, lambda xy: xy * degrees)
            latitude = np.abs(shapely.bounds(self.shapes)[:, 1::2]).max()
            if latitude > 90.001:
                raise ValueError(
                    f"The map's CRS ({self.crs.name}) is in longitude and latitude, but its "
                    f"latitudes reach {latitude:g}. Swap x and y, or set the right CRS with "
                    "frame.set_crs(..., allow_override=True)."
                )

    @property
    def unit(self) -> str:
        """The name of the unit that lengths are measured in."""
        if self.crs is None:
            return "map unit"
        return "metre" if self.geographic else self.crs.axis_info[0].unit_name

    def length(self, value: float, unit: str | None) -> float:
        """Convert a length given in `unit`."""
        if unit is None:
            return value
        if unit not in _METRES:
            raise ValueError(f"unit must be 'm', 'km', 'mi' or None, not {unit!r}.")
        if self.crs is None:
            raise ValueError(
                f"The map has no CRS, so unit={unit!r} cannot be converted. Set one with "
                "frame.set_crs(...), or leave out unit to measure in the map's coordinates."
            )
        own = 1.0 if self.geographic else self.crs.axis_info[0].unit_conversion_factor
        return value * _METRES[unit] / own

    def centroids(self) -> np.ndarray:
        """Return each shape's centre, as (x, y) or (longitude, latitude)."""
        if not self.geographic:
            return shapely.get_coordinates(shapely.centroid(self.shapes))
        # Part by part in space, or a region cut by the 180th meridian lands near Greenwich.
        parts, owner = shapely.get_parts(self.shapes, return_index=True)
        keep = ~shapely.is_empty(parts)
        parts, owner = parts[keep], owner[keep]
        centres = shapely.get_coordinates(shapely.centroid(parts))
        weight = shapely.area(parts) * np.cos(np.radians(centres[:, 1])) + 1e-30
        total = np.zeros((len(self.shapes), 3))
        np.add.at(total, owner, weight[:, None] * _directions(centres))
        return _lonlat(total)

    def embed(self, points: np.ndarray) -> np.ndarray:
        """Return Cartesian coordinates, whose distances never exceed the true ones."""
        if not self.geographic:
            return points
        normal = _directions(points)
        radius = self.geod.a / np.sqrt(1 - self.geod.es * normal[:, 2:] ** 2)
        return radius * normal * [1, 1, 1 - self.geod.es]

    def flatten(self, points: np.ndarray) -> np.ndarray:
        """Return centred plane coordinates in which circles stay circles."""
        if not self.geographic:
            return points - points.mean(axis=0)
        directions = _directions(points)
        middle = _directions(_lonlat(directions.mean(axis=0, keepdims=True)))
        across = np.linalg.svd(middle)[2][1:]
        return directions @ across.T / np.maximum(1 + directions @ middle.T, 1e-6)

    def distance(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return the true distance between the points in each row."""
        if not self.geographic:
            return np.linalg.norm(start - end, axis=1)
        return np.array(self.geod.inv(*start.T.tolist(), *end.T.tolist())[2])

    def around(self, point: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """Return `shapes` on a plane where lengths are true near `point`."""
        if not self.geographic:
            return shapes

        def equidistant(lonlat: np.ndarray) -> np.ndarray:
            origin = np.broadcast_to(point, lonlat.shape)
            azimuth, _, reach = self.geod.inv(*origin.T, *lonlat.T)
            angle = np.radians(azimuth)
            return np.column_stack([reach * np.sin(angle), reach * np.cos(angle)])

        return shapely.transform(shapes, equidistant)
