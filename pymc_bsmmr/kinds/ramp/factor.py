"""Cholesky factors of sparse matrices that share one pattern."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pymc_bsmmr.kinds.ramp.kernel import cholesky


def _elimination_order(links: sparse.csr_array) -> np.ndarray:
    """Minimum degree, by SuperLU. The last node, which may touch all others, stays last."""
    n = links.shape[0]
    if n <= 2:
        return np.arange(n)
    dominant = links[:-1, :-1] + n * sparse.eye_array(n - 1)
    options = {"SymmetricMode": True}
    factors = splu(dominant.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return np.r_[np.argsort(factors.perm_c), n - 1]


def _filled_columns(lower: sparse.csc_array) -> list[np.ndarray]:
    """The rows of each column of L: its own, and those of its children in the elimination tree."""
    columns: list[np.ndarray] = []
    inherited: list[list[np.ndarray]] = [[] for _ in range(lower.shape[0])]
    for j, children in enumerate(inherited):
        rows = np.unique(
            np.concatenate([lower.indices[slice(*lower.indptr[j : j + 2])], *children])
        )
        columns.append(rows)
        if len(rows) > 1:
            inherited[rows[1]].append(rows[1:])
    return columns


class Factoriser:
    """For symmetric matrices with the entries of `template`, which must include the diagonal."""

    def __init__(self, template: sparse.csr_array) -> None:
        n = template.shape[0]
        self.start, self.column = (
            template.indptr.astype(np.int64),
            template.indices.astype(np.int64),
        )
        self.row = np.repeat(np.arange(n), np.diff(self.start))
        links = sparse.csr_array((np.ones(len(self.row)), (self.row, self.column)), shape=(n, n))
        order = _elimination_order(links).astype(np.int64)
        place = np.argsort(order)
        columns = _filled_columns(sparse.tril(links[order][:, order], format="csc"))
        start = np.cumsum([0, *map(len, columns)])
        rows, own = np.concatenate(columns), np.repeat(np.arange(n), np.diff(start))
        below = np.flatnonzero(rows > own)
        below = below[np.argsort(rows[below], kind="stable")]
        self.pattern = cholesky.Pattern(
            order=order,
            start=start,
            node=order[rows].astype(np.uint32),
            row_start=np.searchsorted(rows[below], np.arange(n + 1)),
            row_entry=below,
            row_stop=start[own[below] + 1],
        )
        self._lower = np.flatnonzero(place[self.row] >= place[self.column])
        wanted = (place[self.column] * n + place[self.row])[self._lower]
        self._entry, self._diagonal = np.searchsorted(own * n + rows, wanted), start[place]

    def entries(self, matrix: sparse.csr_array) -> np.ndarray:
        """A matrix's entries, in the template's order."""
        return np.asarray(sparse.csr_array(matrix)[self.row, self.column], float).ravel()

    def multiply(self, entries: np.ndarray, x: np.ndarray) -> np.ndarray:
        return cholesky.multiply(self.start, self.column, entries, x)

    def factor(self, entries: np.ndarray, added: np.ndarray | float = 0.0) -> np.ndarray:
        """L, for the matrix with these entries and `added` on its diagonal."""
        values = np.zeros(len(self.pattern.node))
        values[self._entry] = entries[self._lower]
        values[self._diagonal] += added
        cholesky.factorise(self.pattern, values)
        return values

    def log_pivots(self, factor: np.ndarray) -> np.ndarray:
        """The logs of L's diagonal, by node."""
        return np.log(factor[self._diagonal])

    def whiten(self, factor: np.ndarray, right: np.ndarray) -> np.ndarray:
        """L⁻¹ times a vector or a matrix, in place."""
        cholesky.solve_lower(self.pattern, factor, right.reshape(len(right), -1))
        return right

    def colour(self, factor: np.ndarray, right: np.ndarray) -> np.ndarray:
        """L⁻ᵀ times a vector, in place."""
        cholesky.solve_upper(self.pattern, factor, right)
        return right
