"""Cholesky factors of sparse matrices that share one pattern."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pymc_bsmmr.kinds.ramp.kernel import cholesky


def as_rows(matrix: sparse.sparray) -> cholesky.Sparse:
    """As the kernels read it."""
    rows = sparse.csr_array(matrix)
    return cholesky.Sparse(
        rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data.astype(float)
    )


def _elimination_order(links: sparse.csr_array) -> np.ndarray:
    """Minimum degree, by SuperLU. Nodes that touch most others would slow that, and go last."""
    n = links.shape[0]
    dense = np.diff(links.indptr) > 10 * np.sqrt(n)
    rest = np.flatnonzero(~dense)
    if len(rest) > 2:
        dominant = links[rest][:, rest] + n * sparse.eye_array(len(rest))
        options = {"SymmetricMode": True}
        factors = splu(dominant.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        rest = rest[np.argsort(factors.perm_c)]
    return np.r_[rest, np.flatnonzero(dense)]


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
    """For sums of these symmetric `parts` with any weights, plus a matrix within `also`'s pattern.

    A sum's *entries* are those of the parts' joint pattern, by rows.
    """

    def __init__(self, parts: Sequence[sparse.sparray], also: sparse.sparray | None = None) -> None:
        n = parts[0].shape[0]
        own = sparse.csr_array(sum(map(abs, parts), sparse.eye_array(n, format="csr")))
        own.sort_indices()
        self.start, self.column, _ = as_rows(own)
        row = np.repeat(np.arange(n), np.diff(self.start))
        by_part = sparse.lil_array((len(parts), len(row)))
        for i, part in enumerate(map(sparse.coo_array, parts)):
            part.sum_duplicates()
            part.eliminate_zeros()
            wanted = part.row.astype(np.int64) * n + part.col
            by_part.rows[i] = np.searchsorted(row * n + self.column, wanted).tolist()
            by_part.data[i] = part.data.tolist()
        self._parts = as_rows(by_part.tocsr().T)
        links = sparse.csr_array((own if also is None else own + abs(also)) != 0, dtype=float)
        order = _elimination_order(links).astype(np.int64)
        place = np.argsort(order)
        columns = _filled_columns(sparse.tril(links[order][:, order], format="csc"))
        start = np.cumsum([0, *map(len, columns)])
        rows = np.concatenate([np.zeros(0, np.int64), *columns])
        column = np.repeat(np.arange(n), np.diff(start))
        below = np.flatnonzero(rows > column)
        below = below[np.argsort(rows[below], kind="stable")]
        lower, source = np.flatnonzero(place[row] >= place[self.column]), np.full(len(rows), -1)
        wanted = (place[self.column] * n + place[row])[lower]
        source[np.searchsorted(column * n + rows, wanted)] = lower
        self.pattern = cholesky.Pattern(
            order=order,
            start=start,
            node=order[rows].astype(np.uint32),
            row_start=np.searchsorted(rows[below], np.arange(n + 1)),
            row_entry=below,
            row_stop=start[column[below] + 1],
            source=source,
        )
        self._own_diagonal, self._diagonal = np.flatnonzero(row == self.column), start[place]

    def entries(self, weights: Sequence[float]) -> np.ndarray:
        return cholesky.multiply(*self._parts, np.array(weights, float))

    def multiply(self, entries: np.ndarray, x: np.ndarray) -> np.ndarray:
        return cholesky.multiply(self.start, self.column, entries, x)

    def diagonal(self, entries: np.ndarray, added: np.ndarray) -> np.ndarray:
        """Of the matrix that `factor` would take."""
        return entries[self._own_diagonal] + added[self._diagonal]

    def on_diagonal(self, diagonal: np.ndarray) -> np.ndarray:
        """A diagonal matrix in L's places."""
        values = np.zeros(len(self.pattern.node))
        values[self._diagonal] = diagonal
        return values

    def factor(self, entries: np.ndarray, added: np.ndarray | None = None) -> np.ndarray:
        """L, for the matrix with these entries plus one that is `added`, given in L's places."""
        added = np.zeros(len(self.pattern.node)) if added is None else added
        return cholesky.factorise(self.pattern, entries, added)

    def log_determinant(self, factor: np.ndarray) -> float:
        """Of L, and so half that of the matrix."""
        return float(np.log(factor[self._diagonal]).sum())

    def whiten(self, factor: np.ndarray, right: np.ndarray) -> np.ndarray:
        """L⁻¹ times a vector or a matrix, in place."""
        solve = cholesky.solve_lower_vector if right.ndim == 1 else cholesky.solve_lower
        solve(self.pattern, factor, right)
        return right

    def colour(self, factor: np.ndarray, right: np.ndarray) -> np.ndarray:
        """L⁻ᵀ times a vector, in place."""
        cholesky.solve_upper(self.pattern, factor, right)
        return right

    def draw(self, rng: np.random.Generator, weights: Sequence[float]) -> np.ndarray:
        """From the Normal with mean 0 whose precision is this sum."""
        return self.colour(self.factor(self.entries(weights)), rng.normal(size=len(self._diagonal)))
