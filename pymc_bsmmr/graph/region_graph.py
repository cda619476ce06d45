"""The neighbour graph that the fields and effects are built on."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.adjacency import checked
from pymc_bsmmr.graph.labels import positions_of
from pymc_bsmmr.graph.positions import Issued, Positions, resolve


class RegionGraph:
    """Labelled regions and the symmetric, weighted edges between neighbours.

    Build one with a ``from_*`` method. A graph never changes: methods return a new one.
    Islands and several components are normal.
    """

    def __init__(self, W: Any, ids: Any = None) -> None:
        self._adjacency, self._ids = checked(W, ids)
        self._issued = Issued()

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

    def index(self, labels: Any) -> np.ndarray:
        """Return the position in `ids` of each label, as a one-dimensional int64 array."""
        positions = positions_of(self._ids, labels)
        self._issued.add(positions)
        return positions.view(Positions)

    def _positions(self, values: Any, *, labels_allowed: bool = True) -> np.ndarray:
        """Return positions from positions or labels, refusing integers that could be either."""
        return resolve(self._ids, values, self._issued, labels_allowed)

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
