"""One region's points: an array (mark and coordinates, point), by descending mark."""

import numpy as np

from pymc_bsmmr.compiled.jit import inline, vectorised
from pymc_bsmmr.paper.kernel.state import MARK, Space


@inline
def snap_mark(space: Space, mark: float) -> float:
    """The nearest mark that the trace can hold, so that the trace is the state exactly."""
    return float(np.float64(np.float32(mark))) if space.single_precision else mark


@inline
def snap_coordinate(space: Space, axis: int, u: float) -> float:
    x = space.origin[axis] + space.span[axis] * u
    if space.single_precision:
        x = np.float64(np.float32(x))
    return (x - space.origin[axis]) / space.span[axis]


@inline
def subspace_of(point: np.ndarray, n_covariates: int) -> int:
    subspace = 0
    for axis in range(n_covariates):
        subspace |= (point[1 + axis] > 0.0) << axis
    return subspace


@vectorised
def mark_interval(
    space: Space, points: np.ndarray, n: int, skip: int, at: np.ndarray
) -> tuple[float, float]:
    """The marks that a point at `at` may have, given all points but `skip`."""
    # Marks descend, so the extreme marks are at the extreme indices: an integer reduction.
    first_below, last_above = n, -1
    a, b, c, d, e = at[1], at[2], at[3], at[4], at[5]
    if space.n_covariates <= 2:
        for j in range(n):
            x, y = points[1, j], points[2, j]
            first_below = min(first_below, j if (x <= a) & (y <= b) & (j != skip) else n)
            last_above = max(last_above, j if (x >= a) & (y >= b) & (j != skip) else -1)
    else:
        for j in range(n):
            x, y, z, v, w = points[1, j], points[2, j], points[3, j], points[4, j], points[5, j]
            below = (x <= a) & (y <= b) & (z <= c) & (v <= d) & (w <= e) & (j != skip)
            above = (x >= a) & (y >= b) & (z >= c) & (v >= d) & (w >= e) & (j != skip)
            first_below = min(first_below, j if below else n)
            last_above = max(last_above, j if above else -1)
    lower = points[MARK, first_below] if first_below < n else space.floor
    upper = points[MARK, last_above] if last_above >= 0 else space.ceiling
    return lower, upper


@inline
def count_above(points: np.ndarray, n: int, mark: float) -> int:
    above = 0
    for j in range(n):
        above += points[MARK, j] > mark
    return above


@inline
def apply_edit(points: np.ndarray, n: int, removed: int, new: np.ndarray) -> int:
    """Take out point `removed` (if ≥ 0), put in `new` (if its mark is finite); return the count."""
    hole = removed if removed >= 0 else n
    remaining = n - (removed >= 0)
    target = remaining
    if new[MARK] > -np.inf:
        target = count_above(points, n, new[MARK])
        target -= 0 <= removed < target
    for field in range(points.shape[0]):
        for j in range(hole, target):
            points[field, np.uintp(j)] = points[field, np.uintp(j + 1)]
        for j in range(hole, target, -1):
            points[field, np.uintp(j)] = points[field, np.uintp(j - 1)]
        points[field, target] = new[field]
    return remaining + (new[MARK] > -np.inf)
