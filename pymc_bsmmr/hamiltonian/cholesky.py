"""A sparse L D L′, and solutions for many right-hand sides at once."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pymc_bsmmr.compiled.program import Index, Kernel, Matrix, Vector, as_index, load
from pymc_bsmmr.compiled.vector import add_scaled

NOT_FINITE = (
    "The posterior's curvature is not finite. Check the model with model.debug(), and that `mu` "
    "and `sigma` are near the data's centre and spread."
)
_RIDGES = (1e-12, 1e-8, 1e-4, 1e-2, 1.0, 1e2, 1e6)
_AT_ONCE = 32


class System(NamedTuple):
    starts: Index  # L below its diagonal, by column
    rows: Index
    entries: Vector
    diagonal: Vector
    sides: Matrix  # (coordinate, right-hand side), which the solutions replace


@Kernel
def solve_in_place(address: int) -> float:
    """Each entry of L is read once for all the sides. That is several times as fast as SuperLU."""
    d = load(address, System)
    for j in range(len(d.sides)):
        own = d.sides[j]
        for at in range(np.uint64(d.starts[j]), np.uint64(d.starts[j + 1])):
            add_scaled(d.sides[d.rows[at]], -d.entries[at], own)
    for j in range(len(d.sides) - 1, -1, -1):
        own, inverse = d.sides[j], 1.0 / d.diagonal[j]
        for side in range(len(own)):
            own[side] *= inverse
        for at in range(np.uint64(d.starts[j]), np.uint64(d.starts[j + 1])):
            add_scaled(own, -d.entries[at], d.sides[d.rows[at]])
    return 0.0


class Cholesky(NamedTuple):
    order: np.ndarray
    below: sparse.csc_array  # L, without its diagonal of ones
    diagonal: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csc_array) -> "Cholesky":
        """SuperLU without pivoting. A ridge mends a matrix that is not definite."""
        if not matrix.shape[0]:
            return cls(np.arange(0), matrix, np.ones(0))
        for ridge in _RIDGES:
            try:
                shifted = sparse.csc_array(matrix + ridge * sparse.eye_array(matrix.shape[0]))
                options = {"SymmetricMode": True}
                factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
            except RuntimeError:  # a pivot of 0
                continue
            diagonal = factors.U.diagonal()
            if (diagonal > 0).all() and (factors.perm_r == factors.perm_c).all():
                below = sparse.csc_array(factors.L) - sparse.eye_array(len(diagonal), format="csc")
                return cls(np.argsort(factors.perm_c), below, diagonal)
        raise FloatingPointError(NOT_FINITE)

    def solve(self, sides: np.ndarray) -> np.ndarray:
        """Each row is a right-hand side."""
        lower, found = self.below, np.empty(sides.shape)
        factor = as_index(lower.indptr), as_index(lower.indices), lower.data, self.diagonal
        for first in range(0, len(sides) * bool(sides.size), _AT_ONCE):
            part = np.ascontiguousarray(sides[first : first + _AT_ONCE, self.order].T, float)
            solve_in_place(System(*factor, part))()
            found[first : first + _AT_ONCE, self.order] = part.T
        return found
