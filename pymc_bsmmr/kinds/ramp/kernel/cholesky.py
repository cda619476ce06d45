"""The Cholesky factor L of a sparse matrix whose pattern stays the same, and solves with it."""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry


class Sparse(NamedTuple):
    """A matrix, by rows."""

    start: np.ndarray
    column: np.ndarray
    data: np.ndarray


class Pattern(NamedTuple):
    """L by columns, each beginning with its diagonal; and by rows, without the diagonal.

    Indices are nodes in their own order. `order` lists the nodes as they are eliminated.
    """

    order: np.ndarray
    start: np.ndarray  # by place in `order`
    node: np.ndarray  # the row of each entry
    row_start: np.ndarray
    row_entry: np.ndarray
    row_stop: np.ndarray  # where that entry's column ends
    source: np.ndarray  # for each entry: its place among the matrix's, or -1 if it has none


@entry
def factorise(pattern: Pattern, entries: np.ndarray, added: np.ndarray) -> np.ndarray:
    """L, for a matrix plus another in L's places. NaN shows that it was not positive definite."""
    work, node, values = np.zeros(len(pattern.order)), pattern.node, np.empty(len(added))
    for j in range(len(pattern.order)):
        first, stop = pattern.start[j], pattern.start[j + 1]
        for p in range(first, stop):
            source = pattern.source[p]
            work[node[p]] = added[p] + (entries[source] if source >= 0 else 0.0)
        for q in range(pattern.row_start[j], pattern.row_start[j + 1]):
            factor = values[pattern.row_entry[q]]
            for r in range(np.uintp(pattern.row_entry[q]), np.uintp(pattern.row_stop[q])):
                work[node[r]] -= factor * values[r]
        pivot = work[node[first]]
        scale = 1.0 / math.sqrt(pivot) if pivot > 0.0 else np.nan
        for p in range(first, stop):
            values[p] = work[node[p]] * scale
    return values


@entry
def solve_lower(pattern: Pattern, values: np.ndarray, right: np.ndarray) -> None:
    """Replace `right` (node, column) by L⁻¹ times it."""
    width = right.shape[1]
    for j in range(len(pattern.order)):
        own, scale = right[pattern.order[j]], 1.0 / values[pattern.start[j]]
        for c in range(width):
            own[c] *= scale
        for p in range(pattern.start[j] + 1, pattern.start[j + 1]):
            other, factor = right[pattern.node[p]], values[p]
            for c in range(width):
                other[c] -= factor * own[c]


@entry
def solve_lower_vector(pattern: Pattern, values: np.ndarray, right: np.ndarray) -> None:
    """The same for one column, whose loops would cost more than its sums."""
    for j in range(len(pattern.order)):
        own = right[pattern.order[j]] = right[pattern.order[j]] / values[pattern.start[j]]
        for p in range(np.uintp(pattern.start[j] + 1), np.uintp(pattern.start[j + 1])):
            right[pattern.node[p]] -= values[p] * own


@entry
def solve_upper(pattern: Pattern, values: np.ndarray, right: np.ndarray) -> None:
    """Replace the vector `right` by L⁻ᵀ times it."""
    for j in range(len(pattern.order) - 1, -1, -1):
        total = right[pattern.order[j]]
        for p in range(pattern.start[j] + 1, pattern.start[j + 1]):
            total -= values[p] * right[pattern.node[p]]
        right[pattern.order[j]] = total / values[pattern.start[j]]


@entry
def multiply(start: np.ndarray, column: np.ndarray, data: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A `Sparse` matrix times a vector, without SciPy's cost for each call."""
    out = np.empty(len(start) - 1)
    for k in range(len(out)):
        total = 0.0
        for p in range(np.uintp(start[k]), np.uintp(start[k + 1])):
            total += data[p] * x[np.uintp(column[p])]
        out[k] = total
    return out


@entry
def pull(prior: tuple[np.ndarray, ...], nodes: np.ndarray, last: int, held: float) -> np.ndarray:
    """A `Sparse` precision times the nodes, of which number `last` is the levels' intercept.

    The levels are taken from the intercept first: where τ is tiny, rounding would swamp them.
    `held` is the precision of the intercept's own prior.
    """
    apart = np.empty(len(nodes))
    for k in range(len(nodes)):
        apart[k] = nodes[k] - nodes[last] if k <= last else nodes[k]
    out = multiply(prior[0], prior[1], prior[2], apart)
    if last >= 0:
        out[last] += nodes[last] * held
    return out


@entry
def weighted_square(
    pattern: Pattern, by_row: Sparse, by_node: Sparse, weight: np.ndarray
) -> np.ndarray:
    """The lower triangle of Z'WZ in L's places, given Z and its transpose."""
    values, work = np.empty(len(pattern.node)), np.zeros(len(pattern.order))
    for j in range(len(pattern.order)):
        own = pattern.order[j]
        for p in range(by_node.start[own], by_node.start[own + 1]):
            i = by_node.column[p]
            factor = weight[i] * by_node.data[p]
            for q in range(np.uintp(by_row.start[i]), np.uintp(by_row.start[i + 1])):
                work[np.uintp(by_row.column[q])] += factor * by_row.data[q]
        for p in range(pattern.start[j], pattern.start[j + 1]):
            values[p], work[pattern.node[p]] = work[pattern.node[p]], 0.0
    return values
