"""The function's level at fixed places (data sites or quadrature nodes), and the likelihood."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from pymc_bsmmr.compiled.jit import inline, inner
from pymc_bsmmr.compiled.terms import Terms, fill_logliks
from pymc_bsmmr.paper.kernel.points import count_above
from pymc_bsmmr.paper.kernel.state import MARK, Changes, Scratch, Space


@inline
def evaluate_terms(terms: Terms, changes: Changes, n: int) -> None:
    """Fill in the log-likelihood of the first n changes."""
    fill_logliks(terms, n, changes.index, changes.lam, changes.loglik)


@inline
def _covers(point: np.ndarray, x: np.ndarray, s: Any) -> bool:
    covered = (point[1] <= x[0, s]) & (point[2] <= x[1, s])
    if x.shape[0] > 2:
        covered &= (point[3] <= x[2, s]) & (point[4] <= x[3, s]) & (point[5] <= x[4, s])
    return covered


@inline
def _highest_below(
    points: np.ndarray, first: int, n: int, skip: int, x: np.ndarray, s: Any, base: float
) -> float:
    """The level at place s from points `first` onwards, or `base` if that is higher."""
    for j in range(np.uintp(first), np.uintp(n)):
        if points[MARK, j] <= base:
            break
        # As one comparison, it costs one badly predicted branch.
        beyond = max(points[1, j] - x[0, s], points[2, j] - x[1, s])
        if x.shape[0] > 2:
            beyond = max(beyond, points[3, j] - x[2, s], points[4, j] - x[3, s])
            beyond = max(beyond, points[5, j] - x[4, s])
        if beyond <= 0.0 and np.intp(j) != skip:
            return points[MARK, j]
    return base


@inner
def fill_lam(
    points: np.ndarray,
    n: int,
    floor: float,
    x: np.ndarray,
    lam: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for s in range(start, stop):
        lam[s] = _highest_below(points, 0, n, -1, x, s, floor)


@inline
def first_at_least(values: np.ndarray, start: int, stop: int, bound: float) -> int:
    size = stop - start
    while size > 1:
        half = size >> 1
        start += half * (values[np.uintp(start + half - 1)] < bound)
        size -= half
    return start + (size == 1 and values[np.uintp(start)] < bound)


@inline
def edit_range(points: np.ndarray, n: int, scratch: Scratch) -> tuple[float, float]:
    """The interval of coordinate 0 outside which the edit changes nothing."""
    old, new = scratch.old, scratch.new
    a = old if old[MARK] > -np.inf else new
    b = new if new[MARK] > -np.inf else old
    y, z, v, w = min(a[2], b[2]), min(a[3], b[3]), min(a[4], b[4]), min(a[5], b[5])
    if old[MARK] == new[MARK] and a[2] == b[2] and a[3] == b[3] and a[4] == b[4] and a[5] == b[5]:
        return min(a[1], b[1]), max(a[1], b[1])
    # The nearest higher point that spans the other coordinates hides the edit from there on.
    end = np.inf
    for j in range(count_above(points, n, max(old[MARK], new[MARK]))):
        spans = points[2, j] <= y
        if points.shape[0] > 3:
            spans &= (points[3, j] <= z) & (points[4, j] <= v) & (points[5, j] <= w)
        end = min(end, points[1, j] if spans else np.inf)
    return min(a[1], b[1]), end


@inline
def _may_change(lam: float, covered: bool, old: float, new: float, lowers: bool) -> bool:
    return (covered & (lam < new)) | ((lam == old) & ((not covered) | lowers))


@inline
def find_changes(
    space: Space,
    points: np.ndarray,
    n: int,
    removed: int,
    scratch: Scratch,
    places: tuple[np.ndarray, np.ndarray, int, int],
    within: tuple[float, float],
    changes: Changes,
) -> int:
    """List the places (x, level, start, stop) whose level the edit changes; return how many."""
    x, lam, start, stop = places
    start = first_at_least(x[0], start, stop, within[0])
    stop = first_at_least(x[0], start, stop, within[1])
    new = scratch.new
    old_mark, new_mark = scratch.old[MARK], new[MARK]

    # Two passes, so that the first, over all the places, is vectorised.
    flags, size, first_place = scratch.flags, stop - start, np.uintp(start)
    a, b, c, d, e, lowers = new[1], new[2], new[3], new[4], new[5], new_mark < old_mark
    if x.shape[0] == 2:
        for i in range(np.uintp(size)):
            s = first_place + np.uintp(i)
            covered = (a <= x[0, s]) & (b <= x[1, s])
            flags[i] = _may_change(lam[s], covered, old_mark, new_mark, lowers)
    else:
        for i in range(np.uintp(size)):
            s = first_place + np.uintp(i)
            covered = (a <= x[0, s]) & (b <= x[1, s]) & (c <= x[2, s])
            covered &= (d <= x[3, s]) & (e <= x[4, s])
            flags[i] = _may_change(lam[s], covered, old_mark, new_mark, lowers)
    for i in range(8):
        flags[np.uintp(size + i)] = 0
    found = 0
    for i in range((size + 7) >> 3):
        word = scratch.words[np.uintp(i)]
        while word:
            changes.index[np.uintp(found)] = start + 8 * i + np.intp(trailing_zeros(word)) // 8
            found += 1
            word &= word - np.uint64(1)

    first = removed
    while first > 0 and points[MARK, first - 1] == old_mark:
        first -= 1
    for i in range(found):
        place = np.uintp(changes.index[i])
        value = new_mark if new_mark > -np.inf and _covers(new, x, place) else space.floor
        if value < lam[place]:
            value = _highest_below(points, first, n, removed, x, place, value)
        changes.lam[i] = value
    return found
