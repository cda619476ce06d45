"""Adjacency matrices: reading them from other libraries' objects, and checking them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.labels import as_ids
from pymc_bsmmr.tables.libraries import is_arrow, is_foreign
from pymc_bsmmr.tables.spelling import match, reordering, spelling_hint
from pymc_bsmmr.tables.table import read_table


def from_pairs(first: Any, second: Any, n: int) -> sparse.csr_array:
    """Return the symmetric 0/1 matrix that joins each pair of distinct positions."""
    first, second = np.asarray(first, dtype=np.int64), np.asarray(second, dtype=np.int64)
    keep = first != second
    matrix = sparse.csr_array((np.ones(keep.sum()), (first[keep], second[keep])), shape=(n, n))
    return ((matrix + matrix.T) > 0).astype(float)


def _is_default(labels: Any) -> bool:
    return list(labels) == list(range(len(labels)))


def _unpack_frame(frame: pd.DataFrame) -> tuple[Any, Any]:
    if frame.shape[0] != frame.shape[1]:
        raise ValueError(
            f"The adjacency matrix must be square, but the data frame has shape {frame.shape}. "
            "If a column holds the labels, make it the index with set_index."
        )
    # A CSV file gives back integer labels in its rows and text in its header.
    rows, columns = frame.index.map(str), frame.columns.map(str)
    if set(rows) == set(columns):
        return frame.iloc[:, as_ids(columns).get_indexer(rows)], frame.index
    if _is_default(frame.index):
        return frame, frame.columns
    if _is_default(frame.columns):
        return frame, frame.index
    if (order := reordering(columns, rows)) is not None:
        # read_csv keeps leading zeros in the header alone.
        numbers = pd.api.types.is_numeric_dtype(frame.index)
        return frame.iloc[:, order], frame.columns[order] if numbers else frame.index
    raise ValueError(
        "The adjacency matrix must have the same labels on its rows and columns, but "
        f"{listing(rows.symmetric_difference(columns))} are on one side only."
        f"{spelling_hint(columns.difference(rows), rows.difference(columns))} Rename them, or "
        "pass W.to_numpy() with ids=."
    )


def _unpack(W: Any) -> tuple[Any, Any]:
    """Return the matrix in `W` and the labels it carries, if any."""
    if isinstance(W, xr.DataArray) and W.ndim == 2:
        W = W.to_pandas()
    elif is_foreign(W):
        W = read_table(W.to_pandas() if is_arrow(W) else W, "W").frame  # with its index, if any
        if all(name == f"column_{j}" for j, name in enumerate(W.columns)):  # Polars made them up
            W = W.to_numpy()
        elif all(name.isdigit() and name == str(int(name)) for name in W.columns):
            W = W.rename(columns=int)
    if isinstance(W, pd.DataFrame):
        return _unpack_frame(W)
    # By attribute, so that a plain matrix does not cost an import of libpysal.
    if hasattr(W, "unique_ids") and hasattr(W, "adjacency"):
        labels, table = pd.Index(W.unique_ids), W.adjacency
        ends = tuple(labels.get_indexer(table.index.get_level_values(level)) for level in (0, 1))
        return sparse.csr_array((table.to_numpy(float), ends), shape=(len(labels),) * 2), labels
    if hasattr(W, "id_order") and hasattr(W, "sparse"):
        return W.sparse, W.id_order
    return W, None


def _as_square(matrix: Any) -> sparse.csr_array:
    if not sparse.issparse(matrix):
        try:
            matrix = np.asarray(matrix, dtype=float)
        except (TypeError, ValueError) as error:
            raise TypeError(
                "The adjacency must be a square matrix of numbers (dense, sparse or a data frame) "
                f"or a libpysal graph, but this {type(matrix).__name__} is not: {error}"
            ) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"The adjacency matrix must be square, but has shape {matrix.shape}. "
            "Give one row and one column per region."
        )
    matrix = sparse.csr_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _check_weights(matrix: sparse.csr_array, ids: pd.Index) -> None:
    def pairs(entries: sparse.coo_array, bad: np.ndarray) -> str:
        return listing(zip(ids[entries.row[bad]], ids[entries.col[bad]], strict=True), 5)

    entries = matrix.tocoo()
    if (bad := ~np.isfinite(entries.data)).any():
        raise ValueError(
            f"The adjacency matrix has NaN or infinite weights at {pairs(entries, bad)}. "
            "Use 0 for regions that are not neighbours."
        )
    if (bad := entries.data < 0).any():
        raise ValueError(
            f"The adjacency matrix has negative weights at {pairs(entries, bad)}. Weights must "
            "be 0 or more; from a precision matrix Q, pass diag(Q) - Q."
        )
    if (bad := entries.row == entries.col).any():
        raise ValueError(
            f"The adjacency matrix makes regions their own neighbours: "
            f"{listing(ids[entries.row[bad]])}. Set its diagonal to 0."
        )
    excess = (abs(matrix - matrix.T) - 1e-6 * (matrix + matrix.T)).tocoo()
    if (bad := (excess.data > 0) & (excess.row < excess.col)).any():
        raise ValueError(
            f"The adjacency matrix must be symmetric, but is asymmetric in {bad.sum()} pair(s): "
            f"{pairs(excess, bad)}. Pass (W + W.T) / 2, or the weights as they were before row "
            "standardisation; for nearest neighbours, use RegionGraph.from_knn."
        )


def _renames_rows(order: np.ndarray, labels: pd.Index) -> bool:
    """Say whether the labels that are also row numbers, from 0, are so by chance."""
    found = order[order >= 0]
    from_one = reordering(range(1, len(labels) + 1), labels) is not None
    return from_one or 2 * len(found) <= len(labels) or bool((np.diff(found) > 0).all())


def _order_of(own: Any, labels: pd.Index) -> np.ndarray:
    """Return each label's row: by label, or in order if none is anything like one of `own`."""
    names = as_ids([str(label) for label in own])
    if (order := reordering(names, labels)) is not None:
        return order
    order = match(names, labels)
    absent = (order < 0) | (pd.Index(order).duplicated(keep=False) & ~labels.map(str).isin(names))
    hint = spelling_hint(own, labels[absent])
    if (absent.all() and not hint) or (_is_default(own) and _renames_rows(order, labels)):
        return np.arange(len(labels))
    raise ValueError(
        f"The adjacency has labels of its own, which match only some of ids: "
        f"{listing(labels[absent])} are not among them.{hint} Leave out ids; to rename "
        "the regions in order, use RegionGraph.from_adjacency(graph.adjacency, ids)."
    )


def checked(W: Any, ids: Any, own: Any = None) -> tuple[sparse.csr_array, pd.Index]:
    """Return the symmetric, non-negative matrix in `W` and its labels.

    `own` gives a plain matrix the labels it came with, to be matched with `ids`.
    """
    if own is None:
        W, own = _unpack(W)
        # pandas and libpysal number the rows of a matrix that has no labels. Those numbers
        # count as labels only if `ids` holds the very same.
        if own is not None and _is_default(own):
            ids = None if ids is None else as_ids(ids)
            own = None if ids is None or reordering(own, ids) is None else own
    matrix = _as_square(W)
    n = matrix.shape[0]
    labels = as_ids(ids if ids is not None else own if own is not None else np.arange(n))
    if len(labels) != n:
        raise ValueError(
            f"There are {len(labels)} ids for an adjacency matrix of {n} regions. "
            "Give one label per row of the matrix."
        )
    if ids is not None and own is not None:
        order = _order_of(own, labels)
        matrix = matrix[order][:, order]
    _check_weights(matrix, labels)
    # Exactly symmetric, whatever rounding the weights came with.
    matrix = sparse.csr_array((matrix + matrix.T) / 2)
    matrix.sort_indices()
    return matrix, labels
