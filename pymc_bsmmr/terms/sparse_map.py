"""A fixed sparse matrix between two of a term's arrays."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_bsmmr.compiled.program import Index, Kernel, Vector, as_index, load
from pymc_bsmmr.terms.base import Bound


class Entries(NamedTuple):
    row: Index
    column: Index
    weight: Vector
    source: Vector
    target: Vector


@Kernel
def _add_product(address: int) -> float:
    d = load(address, Entries)
    for i in range(len(d.weight)):
        d.target[d.row[i]] += d.weight[i] * d.source[d.column[i]]
    return 0.0


def sparse_map(
    matrix: sparse.sparray,
    source: tuple[np.ndarray, np.ndarray],
    target: tuple[np.ndarray, np.ndarray],
) -> Bound:
    """Add the matrix times the source to the target. Each is a vector with its gradient."""
    own = sparse.coo_array(sparse.csr_array(matrix, dtype=float))
    row, column = as_index(own.row), as_index(own.col)
    return Bound(
        [_add_product(Entries(row, column, own.data, source[0], target[0]))],
        [_add_product(Entries(column, row, own.data, target[1], source[1]))],
    )
