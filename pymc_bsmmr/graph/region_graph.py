"""The neighbour graph that the fields and effects are built on."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph import drawing, frames, proximity, reading, writing
from pymc_bsmmr.graph.adjacency import checked, from_pairs
from pymc_bsmmr.graph.contiguity import contiguity
from pymc_bsmmr.graph.distances import Surface
from pymc_bsmmr.graph.edges import from_table
from pymc_bsmmr.graph.labels import as_ids, positions_of
from pymc_bsmmr.graph.periods import pair_labels, product
from pymc_bsmmr.graph.positions import Issued, Positions, resolve


class RegionGraph:
    """Labelled regions and the symmetric, weighted edges between neighbours.

    Build one with a ``from_*`` method. A graph never changes: methods return a new one.
    Islands and several components are normal.
    """

    def __init__(self, W: Any, ids: Any = None) -> None:
        self._adjacency, self._ids = checked(W, ids)
        self._issued = Issued()
        self._id_column: Hashable | None = None

    @classmethod
    def _on_map(cls, W: Any, labels: pd.Index, id_column: Hashable | None) -> Self:
        """Build a graph that remembers which column of its map holds the labels."""
        graph = cls(W, labels)
        graph._id_column = id_column
        return graph

    @classmethod
    def from_adjacency(cls, W: Any, ids: Any = None) -> Self:
        """Build a graph from a symmetric matrix of weights, 0 where regions are not neighbours.

        Parameters
        ----------
        W : array, sparse matrix, data frame, or libpysal ``Graph`` or ``W``
            Non-negative weights with a zero diagonal.
        ids : sequence of str or int, optional
            One label per row; by default the labels of `W`, or 0, 1, ... If `W` has the same
            labels in another order, it is matched to `ids` by label.
        """
        return cls(W, ids)

    @classmethod
    def from_edges(
        cls, edges: Any, ids: Any = None, *, columns: Any = None, weights: Any = None
    ) -> Self:
        """Build a graph from a table with a row per pair of neighbours.

        Parameters
        ----------
        edges : data frame of any library, array or sequence of tuples
            Two columns of labels, and optionally a third of weights. A pair may be listed in
            either order, or in both with the same weight.
        ids : sequence of str or int, optional
            All the regions, islands included, in the order wanted. By default the labels in
            `edges`, sorted.
        columns : pair of column names, optional
            The two columns of labels. Of the others, only the weights are then read.
        weights : column name or sequence, optional
            The weights; larger ties a pair more closely. By default the column that is named so,
            or else the third, unless its name suggests a distance or a row number.
        """
        return cls(*from_table(edges, ids, columns, weights))

    @classmethod
    def from_contiguity(
        cls,
        frame: Any,
        ids: Any = None,
        *,
        rook: bool = False,
        tolerance: float = 0.0,
        unit: str | None = None,
    ) -> Self:
        """Join polygons that touch or overlap, across the 180th meridian too.

        Parameters
        ----------
        frame : GeoDataFrame or GeoSeries
            One polygon or multipolygon per region. They need not be valid.
        ids : column name or sequence, optional
            The regions' labels; by default the index.
        rook : bool
            Require a stretch of common border. By default (queen) a point is enough.
        tolerance : float
            Borders this close count as touching, which closes the gaps of a badly drawn map.
        unit : {"m", "km", "mi"}, optional
            The unit of `tolerance`, as in `from_distance`.
        """
        labels = frames.labels_of(frame, ids)
        W = contiguity(frames.geometry_of(frame, labels), labels, rook, tolerance, unit)
        return cls._on_map(W, labels, frames.id_column(ids))

    @classmethod
    def from_distance(
        cls,
        frame: Any,
        ids: Any = None,
        *,
        upper: float,
        lower: float = 0.0,
        unit: str | None = None,
    ) -> Self:
        """Join regions whose centroids are from `lower` to `upper` apart, both included.

        Parameters
        ----------
        frame : GeoDataFrame or GeoSeries
            One polygon or point per region.
        ids : column name or sequence, optional
            The regions' labels; by default the index.
        upper, lower : float
            The limits. On a longitude/latitude map, distances are geodesics on the ellipsoid.
        unit : {"m", "km", "mi"}, optional
            The unit of the limits. By default metres on a longitude/latitude map, and the unit
            of the coordinates on a projected map or one without a CRS.
        """
        labels = frames.labels_of(frame, ids)
        W = proximity.distance_band(Surface(frames.geometry_of(frame, labels)), lower, upper, unit)
        return cls._on_map(W, labels, frames.id_column(ids))

    @classmethod
    def from_knn(cls, frame: Any, ids: Any = None, *, k: int) -> Self:
        """Join two regions if either is among the `k` nearest of the other, by centroid.

        Each region gets at least `k` neighbours. `frame` and `ids` are as in `from_distance`.
        """
        labels = frames.labels_of(frame, ids)
        W = proximity.nearest_neighbours(Surface(frames.geometry_of(frame, labels)), k)
        return cls._on_map(W, labels, frames.id_column(ids))

    @classmethod
    def from_delaunay(cls, frame: Any, ids: Any = None) -> Self:
        """Join regions along the Delaunay triangulation of their centroids.

        Regions with the same centroid are joined and share their neighbours. `frame` and `ids`
        are as in `from_distance`.
        """
        labels = frames.labels_of(frame, ids)
        W = proximity.delaunay(Surface(frames.geometry_of(frame, labels)))
        return cls._on_map(W, labels, frames.id_column(ids))

    @classmethod
    def from_file(
        cls,
        path: str | Path,
        ids: Any = None,
        *,
        format: str | None = None,
        weights: bool | None = None,
    ) -> Self:
        """Read a neighbour file of INLA, GeoDa, BayesX or GeoBUGS.

        Parameters
        ----------
        path : str or Path
            The file.
        ids : sequence of str or int, optional
            Labels for the nodes, in order. If a ``.gal``, ``.gwt`` or ``.gra`` file has labels
            like these, it is matched to them by label. By default the file's own, as integers
            if all are.
        format : {"graph", "adj", "gal", "gwt", "gra", "geobugs"}, optional
            By default the file's extension. GeoBUGS text is recognised under any name.
        weights : bool, optional
            Whether to use the file's weights. By default those of GeoBUGS are used, and the
            third column of a ``.gwt`` file, where GeoDa writes distances, is not.
        """
        return cls(*reading.read(Path(path).expanduser(), format, ids, weights))

    @property
    def ids(self) -> pd.Index:
        """The regions' labels, in the order of every array: ``coords={"region": graph.ids}``."""
        return self._ids.copy()

    @property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric matrix of edge weights W."""
        return self._adjacency.copy()

    @property
    def penalty(self) -> sparse.csr_array:
        """The Laplacian K = diag(W 1) − W, so that x'Kx = Σ_{i<j} w_ij (x_i − x_j)²."""
        return sparse.csr_array(sparse.diags_array(self._adjacency.sum(axis=1)) - self._adjacency)

    @property
    def n_edges(self) -> int:
        """The number of pairs of neighbours."""
        return self._adjacency.nnz // 2

    @property
    def islands(self) -> list[Any]:
        """The labels of the regions with no neighbour."""
        return self._ids[np.diff(self._adjacency.indptr) == 0].tolist()

    @property
    def components(self) -> np.ndarray:
        """Each region's connected component, numbered from 0. An island is one of its own."""
        return connected_components(self._adjacency, directed=False)[1].astype(np.int64)

    @property
    def n_components(self) -> int:
        """The number of connected components, islands included."""
        return int(self.components.max()) + 1

    def index(self, labels: Any, period: Any = None) -> np.ndarray:
        """Return the position in `ids` of each label, as a one-dimensional int64 array.

        On a graph from `over_periods`, give each row's region and its `period`.
        """
        if period is not None:
            labels = pair_labels(labels, period)
        positions = positions_of(self._ids, labels)
        self._issued.add(positions)
        return Positions.among(positions, self._ids)

    def _positions(self, values: Any, *, labels_allowed: bool = True) -> np.ndarray:
        """Return positions from positions or labels, refusing integers that could be either."""
        return resolve(self._ids, values, self._issued, labels_allowed)

    def subset(self, labels: Any) -> Self:
        """Return the graph of these regions, in this order, and the edges among them."""
        labels = as_ids(labels, "List each region once, for example with pd.unique.")
        keep = positions_of(self._ids, labels)
        return self._on_map(self._adjacency[keep][:, keep], labels, self._id_column)

    def link_islands(self, frame: Any, ids: Any = None) -> Self:
        """Return the graph with each island joined to the region whose border is nearest.

        The new edges have the median weight of the others. `frame` and `ids` are as in `plot`.
        """
        surface = Surface(self._geometry(frame, ids))
        if len(self) == 1:
            raise ValueError("The graph has a single region, so there is none to link it to.")
        islands = positions_of(self._ids, self.islands)
        links = from_pairs(islands, proximity.nearest_regions(surface, islands), len(self))
        weight = np.median(self._adjacency.data) if self.n_edges else 1.0
        return self._on_map(self._adjacency + weight * links, self._ids, self._id_column)

    def over_periods(self, periods: Any, *, weight: float = 1.0) -> Self:
        """Return the regions × periods graph, for a function per region and period.

        A node is joined to its region's neighbours in the same period, and with `weight` to the
        same region in the periods before and after. Labels are ``"region:period"``, region by
        region; ``graph.index(regions, period=periods)`` finds them.
        """
        return type(self)(*product(self._adjacency, self._ids, periods, weight))

    def to_file(self, path: str | Path, *, format: str | None = None) -> None:
        """Write a ``.graph`` (``.adj``), ``.gal`` or ``.gra`` file of an unweighted graph."""
        path = Path(path).expanduser()
        writing.write(path, reading.format_of(path, format), self._adjacency, self._ids)

    def to_libpysal(self) -> Any:
        """Return a ``libpysal.graph.Graph`` with the same labels, order and weights."""
        from libpysal.graph import Graph

        return Graph.from_sparse(self.adjacency, ids=self._ids)

    def plot(self, frame: Any, ids: Any = None, *, ax: Any = None, color: Any = "#0072B2") -> Any:
        """Draw the edges on the map, mark the islands, and return the Matplotlib axes.

        `frame` may have more regions, in any order. `ids` gives its labels; by default they come
        from the column the graph was built with, or else the one that holds them all.
        """
        return drawing.draw(self._geometry(frame, ids), self._adjacency, ax, color)

    def _geometry(self, frame: Any, ids: Any) -> Any:
        rows = frames.rows_of(frame, self._ids, ids, self._id_column)
        return frames.geometry_of(frame.iloc[rows], self._ids)

    def __len__(self) -> int:
        return len(self._ids)

    def __repr__(self) -> str:
        def count(n: int, noun: str) -> str:
            return f"{n} {noun}{'' if n == 1 else 's'}"

        edge = "edge" if np.all(self._adjacency.data == 1) else "weighted edge"
        islands = self.islands
        named = f" ({listing(islands, 3)})" if islands else ""
        return (
            f"<RegionGraph: {count(len(self), 'region')} ({listing(self._ids, 3)}), "
            f"{count(self.n_edges, edge)}, {count(self.n_components, 'component')}, "
            f"{count(len(islands), 'island')}{named}>"
        )
