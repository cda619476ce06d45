"""The stand-in for the posterior under which a point glides, at 16 candidates on a line.

Heights are marks as shares of the bounds. Its logarithm is a sum over *spots* (sites) and *blocks*
(rectangles where the other points give one height, `base`). A point that raises a spot by t gains
t (slope - bend t). In a block, it gains the same for each area, from each neighbour's tile there.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from pymc_bsmmr.compiled.jit import inline
from pymc_bsmmr.paper.kernel.lanes import (
    LANES,
    Lanes,
    bits,
    lane,
    lane_numbers,
    larger,
    largest,
    load,
    repeated,
    running_sum,
    smaller,
    where,
)
from pymc_bsmmr.paper.kernel.sites import first_at_least
from pymc_bsmmr.paper.kernel.state import (
    LAM,
    MARK,
    WEIGHT,
    X0,
    X1,
    Y0,
    Y1,
    Scratch,
    Sites,
    Sketch,
    Space,
    State,
)

Corner = tuple[float, float, float]  # the lattice's lowest x and y, and its greatest height
Line = tuple[Lanes, Lanes, Lanes]  # its values, and the lowest and highest that are allowed
IMPOSSIBLE = -1e30
_BASE, _SLOPE, _BEND = 2, 3, 4  # a spot's numbers, after its two coordinates


@inline
def list_others(space: Space, points: np.ndarray, n: int, removed: int, out: np.ndarray) -> None:
    factor = 1.0 / (space.ceiling - space.floor)
    for i in range(np.uintp(n - 1)):
        j = np.uintp(i) + np.uintp(i >= np.uintp(removed))
        out[i, 0], out[i, 1] = points[1, j], points[2, j]
        out[i, 2] = (points[MARK, j] - space.floor) * factor


@inline
def list_spots(
    space: Space,
    sites: Sites,
    sketch: Sketch,
    state: State,
    scratch: Scratch,
    k: int,
    removed: int,
    corner: Corner,
) -> int:
    """The sites that some node of the lattice would raise."""
    factor, others, spots = 1.0 / (space.ceiling - space.floor), scratch.others, scratch.spots
    own = (scratch.old[MARK] - space.floor) * factor
    xs, ys, stop, found = sketch.x, sketch.y, sites.start[k + 1], 0
    for first in range(first_at_least(xs, sites.start[k], stop, corner[0] - 1e-6), stop, LANES):
        x, y = load(xs, first, 0.0, 1.0), load(ys, first, 0.0, 1.0)
        base = load(state.lam, first, space.floor, factor)
        near = (corner[0] <= x) & (corner[1] <= y) & (base <= corner[2])
        near = near & (lane_numbers() < stop - first)
        chosen = bits(near)
        if chosen == 0:
            continue
        owned = near & (own <= base) & (base <= own)
        if bits(owned):
            below = repeated(0.0)
            for j in range(np.uintp(removed), np.uintp(state.count[k] - 1)):
                covered = (others[j, 0] <= x) & (others[j, 1] <= y)
                below = larger(below, where(covered, others[j, 2], 0.0))
            base = where(owned, below, base)
        while chosen:
            i = trailing_zeros(chosen)
            s, row, height = np.uintp(first + i), np.uintp(found), lane(base, i)
            spots[0, row], spots[1, row], spots[_BASE, row] = xs[s], ys[s], height
            spots[_SLOPE, row] = sketch.slope[s] - (height + height) * sketch.bend[s]
            spots[_BEND, row] = sketch.bend[s]
            found, chosen = found + 1, chosen & (chosen - 1)
    return found


@inline
def list_near(space: Space, scratch: Scratch, n_near: int, pull: float) -> None:
    """Once in a visit. The tiles' weights become their bends."""
    for part in range(WEIGHT + 1):
        source, out = scratch.near[part], scratch.narrow_near[part]
        origin = space.floor if part == LAM else 0.0
        factor = 1.0 / (space.ceiling - space.floor) if part == LAM else 1.0
        factor = pull if part == WEIGHT else factor
        for i in range(np.uintp(n_near)):
            out[i] = (source[i] - origin) * factor


@inline
def _read(table: np.ndarray, part: int, first: int) -> Lanes:
    return load(table[part], first, 0.0, 1.0)


@inline
def _total(values: Lanes) -> float:
    return lane(running_sum(values), LANES - 1)


@inline
def _spots_by_place(
    spots: np.ndarray, n: int, axis: int, line: Line, other: Lanes, height: Lanes
) -> Lanes:
    """Along a coordinate. What all the allowed candidates share is left out."""
    total, (at, lowest, highest) = repeated(0.0), line
    for first in range(0, n, LANES):
        place, rise = _read(spots, axis, first), height - _read(spots, _BASE, first)
        raised = (other <= _read(spots, 1 - axis, first)) & (rise > 0.0)
        chosen = bits(raised & (lowest <= place) & (place < highest) & (lane_numbers() < n - first))
        gain = rise * (_read(spots, _SLOPE, first) - rise * _read(spots, _BEND, first))
        while chosen:
            i, chosen = trailing_zeros(chosen), chosen & (chosen - 1)
            total = total + where(at <= spots[axis, np.uintp(first + i)], lane(gain, i), 0.0)
    return total


@inline
def _spots_by_height(spots: np.ndarray, n: int, line: Line, x: Lanes, y: Lanes) -> Lanes:
    """Along the mark. Spots that even the lowest candidate raises add up to one quadratic."""
    at, lowest, highest = line
    total = slopes = bends = repeated(0.0)
    for first in range(0, n, LANES):
        covered = (x <= _read(spots, 0, first)) & (y <= _read(spots, 1, first))
        covered, base = covered & (lane_numbers() < n - first), _read(spots, _BASE, first)
        raised, bend = covered & (base <= lowest), _read(spots, _BEND, first)
        slope = _read(spots, _SLOPE, first) - 2.0 * (lowest - base) * bend
        slopes, bends = slopes + where(raised, slope, 0.0), bends + where(raised, bend, 0.0)
        chosen = bits(covered & (lowest < base) & (base < highest))
        while chosen:
            i, chosen = np.uintp(first + trailing_zeros(chosen)), chosen & (chosen - 1)
            rise = larger(at - spots[_BASE, i], 0.0)
            total = total + rise * (spots[_SLOPE, i] - rise * spots[_BEND, i])
    rise = at - lowest
    return total + rise * (_total(slopes) - rise * _total(bends))


@inline
def _overlap(near: np.ndarray, side: int, first: int, low: Lanes, high: float) -> Lanes:
    """Of 16 tiles with an interval, along the axis whose lower side is given."""
    top = smaller(_read(near, side + 1, first), high)
    return larger(top - larger(_read(near, side, first), low), 0.0)


@inline
def _block_by_place(
    block: np.ndarray,
    near: np.ndarray,
    n: int,
    axis: int,
    line: Line,
    other: Lanes,
    rise: Lanes,
    base: float,
) -> Lanes:
    total, (at, lowest, highest) = repeated(0.0), line
    own, across = (Y0, X0) if axis else (X0, Y0)
    low, high = larger(lowest, block[own]), np.float32(block[own + 1])
    start, other = larger(at, block[own]), larger(other, block[across])
    for first in range(0, n, LANES):
        depth = _overlap(near, across, first, other, block[across + 1])
        matters = _overlap(near, own, first, low, high) * depth > 0.0
        chosen = bits(matters & (_read(near, own, first) < highest))
        if chosen:
            gap = 2.0 * (_read(near, LAM, first) - base) - rise
            gain = depth * _read(near, WEIGHT, first) * gap
            while chosen:
                i, chosen = trailing_zeros(chosen), chosen & (chosen - 1)
                tile = np.uintp(first + i)
                width = min(near[own + 1, tile], high) - larger(start, near[own, tile])
                total = total + larger(width, 0.0) * lane(gain, i)
    return total * rise


@inline
def _block_by_height(
    block: np.ndarray, near: np.ndarray, n: int, x: Lanes, y: Lanes, rise: Lanes, base: float
) -> Lanes:
    slopes = bends = repeated(0.0)
    x, y = larger(x, block[X0]), larger(y, block[Y0])
    for first in range(0, n, LANES):
        area = _overlap(near, X0, first, x, block[X1]) * _overlap(near, Y0, first, y, block[Y1])
        bend = area * _read(near, WEIGHT, first)
        slopes, bends = slopes + bend * (_read(near, LAM, first) - base), bends + bend
    return rise * (2.0 * _total(slopes) - rise * _total(bends))


@inline
def along_line(
    space: Space,
    scratch: Scratch,
    sizes: tuple[int, int, int, int],
    axis: int,
    values: Lanes,
    candidates: tuple[Lanes, Lanes, Lanes],
) -> Lanes:
    """Its logarithm, up to a constant, given so many other points, spots, blocks and tiles.

    The candidates (x, y, height) differ only along `axis`, where they have these `values`.
    """
    (x, y, height), others = candidates, scratch.others
    lower, upper = repeated(0.0), repeated(1.0)
    for i in range(np.uintp(sizes[0])):
        a, b, mark = others[i, 0], others[i, 1], others[i, 2]
        lower = larger(lower, where((a <= x) & (b <= y), mark, 0.0))
        upper = smaller(upper, where((x <= a) & (y <= b), mark, 1.0))
    allowed = (lower < height) & (height < upper) & (values > 0.0) & (values <= 1.0)
    lowest = 0.0 - largest(where(allowed, 0.0 - values, -1.0))
    highest = largest(where(allowed, values, 0.0))
    line, other, near = (values, lowest, highest), y if axis == 1 else x, scratch.narrow_near
    if axis == MARK:
        total = _spots_by_height(scratch.spots, sizes[1], line, x, y)
    else:
        total = _spots_by_place(scratch.spots, sizes[1], axis - 1, line, other, height)

    left, bottom = lane(lowest if axis == 1 else x, 0), lane(lowest if axis == 2 else y, 0)
    right = lane(highest, 0) if axis == 1 else 2.0
    roof = lane(highest, 0) if axis == 2 else 2.0
    top, factor = lane(highest if axis == MARK else height, 0), 1.0 / (space.ceiling - space.floor)
    for t in range(sizes[2]):
        block = scratch.blocks[:, t]
        base = np.float32((block[LAM] - space.floor) * factor)
        reached = (left < block[X1]) & (bottom < block[Y1]) & (base < top)
        if reached & (block[X0] < right) & (block[Y0] < roof):
            rise = larger(height - base, 0.0)
            if axis == MARK:
                gain = _block_by_height(block, near, sizes[3], x, y, rise, base)
            else:
                gain = _block_by_place(block, near, sizes[3], axis - 1, line, other, rise, base)
            total = total + gain
    return where(allowed, total, IMPOSSIBLE)
