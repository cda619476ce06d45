"""A graph's Laplacian, scaled to unit generalised variance in each connected component."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pymc_bsmmr._messages import listing, warn
from pymc_bsmmr.graph import RegionGraph

# Columns of the inverse that are held in memory at once.
BLOCK = 64
_NEGLIGIBLE = 1e-4  # of a typical region's strongest edge


def _without_weak_ties(graph: RegionGraph) -> sparse.csr_array:
    """The weights. Parts that hang together by a thread would take all of a field's variance."""
    edges = sparse.coo_array(sparse.triu(-graph.penalty, 1) + sparse.tril(-graph.penalty, -1))
    if not edges.nnz:
        return edges.tocsr()
    strongest = edges.max(axis=1).data
    part = connected_components(edges.tocsr() > _NEGLIGIBLE * np.median(strongest))[1]
    cut = part[edges.row] != part[edges.col]
    if cut.any():
        ends = graph.ids[np.c_[edges.row, edges.col][cut & (edges.row < edges.col)].ravel()]
        warn(
            f"Parts of the graph are joined only by edges of negligible weight "
            f"({listing(zip(ends[::2], ends[1::2], strict=True), 3)}), so this effect takes them "
            "for separate components. To join them, give those edges more weight."
        )
    return sparse.csr_array((edges.data[~cut], (edges.row[~cut], edges.col[~cut])), edges.shape)


class ScaledLaplacian:
    """The precision Q of a unit-scale ICAR field.

    In each component Q is the Laplacian times the geometric mean of the diagonal of its generalised
    inverse, and the field sums to zero. An island is standard normal. Removing one region of each
    component, its anchor, leaves a sparse non-singular matrix, whose factors give the scale, the
    determinant and exact draws.
    """

    def __init__(self, graph: RegionGraph) -> None:
        if not isinstance(graph, RegionGraph):
            raise TypeError(
                f"graph must be a RegionGraph; got {type(graph).__name__}. "
                "Wrap a matrix with RegionGraph.from_adjacency(W)."
            )
        weights = _without_weak_ties(graph)
        self.component = connected_components(weights, directed=False)[1].astype(np.int64)
        self.sizes = np.bincount(self.component)
        self.is_island = self.sizes[self.component] == 1
        self.members = [np.flatnonzero(self.component == c) for c in np.flatnonzero(self.sizes > 1)]
        self.rank = sum(len(members) - 1 for members in self.members)  # islands left out
        self.is_free = np.ones(len(graph), dtype=bool)
        self.is_free[[members[-1] for members in self.members]] = False
        degrees = weights.sum(axis=1) + self.is_island
        self._unscaled = sparse.csr_array(sparse.diags_array(degrees) - weights)

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU's factors cannot be pickled; they are rebuilt on demand.
        return {key: value for key, value in vars(self).items() if key != "_factors"}

    @cached_property
    def _factors(self) -> Any:
        anchored = self._unscaled[self.is_free][:, self.is_free].tocsc()
        options = {"SymmetricMode": True}
        return splu(anchored, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)

    def _solve_anchored(self, right: np.ndarray) -> np.ndarray:
        solution = np.zeros(len(right))
        solution[self.is_free] = self._factors.solve(right[self.is_free])
        return solution

    def _means(self, values: np.ndarray) -> np.ndarray:
        return (np.bincount(self.component, values) / self.sizes)[self.component]

    def _anchored_variances(self) -> np.ndarray:
        n = int(self.is_free.sum())
        blocks = [
            self._factors.solve(np.eye(n, min(BLOCK, n - start), -start)).diagonal(-start).copy()
            for start in range(0, n, BLOCK)
        ]
        variances = np.zeros(len(self.component))
        variances[self.is_free] = np.concatenate(blocks)
        return variances

    @cached_property
    def scale(self) -> np.ndarray:
        """For each region, the generalised variance of its component before scaling."""
        with_mean = self._solve_anchored(1 / self.sizes[self.component])
        centred = self._anchored_variances() - 2 * with_mean + self._means(with_mean)
        return np.exp(self._means(np.log(np.where(self.is_island, 1, centred))))

    @cached_property
    def precision(self) -> sparse.csr_array:
        """The matrix Q."""
        return sparse.csr_array(sparse.diags_array(self.scale) @ self._unscaled)

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Ends i, j and weights w such that x'Qx = Σ w (x_i − x_j)² + Σ x_island²."""
        upper = sparse.triu(self.precision, k=1, format="coo")
        return upper.row.astype(np.int64), upper.col.astype(np.int64), -upper.data

    @cached_property
    def log_determinant(self) -> float:
        """The sum of the logs of Q's non-zero eigenvalues, by the matrix-tree theorem."""
        pivots = np.log(self._factors.U.diagonal()).sum()
        return float(pivots + np.log(self.sizes).sum() + np.log(self.scale[self.is_free]).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Return Q⁺ right, for a vector that sums to zero in each component but the islands."""
        solution = self._solve_anchored(right / self.scale)
        return np.where(self.is_island, solution, solution - self._means(solution))

    def variance_spectrum(self) -> np.ndarray:
        """Return the eigenvalues of Q⁺ outside the islands, with one 0 for each component."""
        spectra = []
        for members in self.members:
            block = self.precision[members][:, members].toarray()
            spectra.append(np.r_[0, 1 / linalg.eigvalsh(block, overwrite_a=True)[1:]])
        return np.concatenate(spectra)
