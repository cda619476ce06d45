"""Propose a point's location and mark from nearly their conditional law, for up to two covariates.

A lattice of 16 values in each coordinate and in the mark is laid through the point, at a uniformly
random offset, so that every node of it would have given the same lattice. Along each of its axes in
turn, the point jumps under a *stand-in* for the posterior: the quadratic likelihood of `Sketch`,
and D as if p = q = 1. Each jump is reversible under the stand-in and the order is as likely as its
reverse, so the proposal ratio is that of the stand-in, inverted. The sweep then applies the exact
posterior, and a poor stand-in costs only acceptance.

Heights are marks as shares of the bounds. The stand-in is a sum over *spots* (sites) and *cells*
(rectangles where the function and one neighbour are constant). Where the other points give height
`base`, a point that raises it by t gains t (slope - bend t), at a spot or per area of a cell.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from pymc_bsmmr.compiled.jit import inline, inner
from pymc_bsmmr.compiled.lanes import (
    LANES,
    Lanes,
    bits,
    exponential,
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
from pymc_bsmmr.compiled.random import choose, uniform
from pymc_bsmmr.kinds.paper.kernel.points import mark_interval, snap_coordinate, snap_mark
from pymc_bsmmr.kinds.paper.kernel.state import (
    LEVEL,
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
from pymc_bsmmr.kinds.paper.kernel.tiles import cut_tiles

Corner = tuple[float, float, float]  # the lattice's lowest x and y, and its greatest height
_IMPOSSIBLE = -1e30
# The lattice's spacings: in a slide's tuned steps, in a typical mark's deviations, and at most.
_ACROSS, _UP, _WIDEST = 0.45, 1.6, 0.08


@inline
def _list_others(space: Space, points: np.ndarray, n: int, removed: int, out: np.ndarray) -> None:
    factor = 1.0 / (space.ceiling - space.floor)
    for i in range(np.uintp(n - 1)):
        j = np.uintp(i) + np.uintp(i >= np.uintp(removed))
        out[i, 0], out[i, 1] = points[1, j], points[2, j]
        out[i, 2] = (points[MARK, j] - space.floor) * factor


@inline
def _list_spots(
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
    for first in range(sites.start[k], stop, LANES):
        x, y = load(xs, first, 0.0, 1.0), load(ys, first, 0.0, 1.0)
        base = load(state.level, first, space.floor, factor)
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
            spots[row, 0], spots[row, 1], spots[row, 2] = xs[s], ys[s], height
            spots[row, 3] = sketch.slope[s] - (height + height) * sketch.bend[s]
            spots[row, 4] = sketch.bend[s]
            found, chosen = found + 1, chosen & (chosen - 1)
    return found


@inline
def _list_cells(space: Space, scratch: Scratch, n_blocks: int, n_near: int, pull: float) -> int:
    """Cut the blocks by the neighbours' tiles. Return -1 if there is no room."""
    blocks, near, cells, found = scratch.blocks, scratch.near, scratch.cells, 0
    factor = 1.0 / (space.ceiling - space.floor)
    for first in range(0, n_near, LANES):
        x0, x1 = load(near[X0], first, 0.0, 1.0), load(near[X1], first, 0.0, 1.0)
        y0, y1 = load(near[Y0], first, 0.0, 1.0), load(near[Y1], first, 0.0, 1.0)
        for t in range(np.uintp(n_blocks)):
            wide = larger(x0, blocks[X0, t]) < smaller(x1, blocks[X1, t])
            chosen = bits(wide & (larger(y0, blocks[Y0, t]) < smaller(y1, blocks[Y1, t])))
            if found + LANES > len(cells):
                return -1
            while chosen:
                i, row = np.uintp(first + trailing_zeros(chosen)), np.uintp(found)
                cells[row, 0] = min(near[X1, i], blocks[X1, t])
                cells[row, 1] = min(near[Y1, i], blocks[Y1, t])
                cells[row, 2] = (blocks[LEVEL, t] - space.floor) * factor
                bend = pull * near[WEIGHT, i]
                cells[row, 3] = 2.0 * bend * (near[LEVEL, i] - blocks[LEVEL, t]) * factor
                cells[row, 4] = bend
                cells[row, 5] = max(near[X0, i], blocks[X0, t])
                cells[row, 6] = max(near[Y0, i], blocks[Y0, t])
                found, chosen = found + 1, chosen & (chosen - 1)
    return found


@inline
def _stand_in(
    scratch: Scratch, sizes: tuple[int, int, int], x: Lanes, y: Lanes, height: Lanes
) -> Lanes:
    """Its logarithm for 16 candidates, given so many other points, spots and cells."""
    others, spots, cells = scratch.others, scratch.spots, scratch.cells
    total = repeated(0.0)
    for i in range(np.uintp(sizes[1])):
        rise = larger(height - spots[i, 2], 0.0)
        covered = (x <= spots[i, 0]) & (y <= spots[i, 1])
        total = total + where(covered, rise * (spots[i, 3] - rise * spots[i, 4]), 0.0)
    for i in range(np.uintp(sizes[2])):
        rise = larger(height - cells[i, 2], 0.0)
        width = larger(cells[i, 0] - larger(x, cells[i, 5]), 0.0)
        depth = larger(cells[i, 1] - larger(y, cells[i, 6]), 0.0)
        total = total + (width * depth) * (rise * (cells[i, 3] - rise * cells[i, 4]))
    lower, upper = repeated(0.0), repeated(1.0)
    for i in range(np.uintp(sizes[0])):
        a, b, mark = others[i, 0], others[i, 1], others[i, 2]
        lower = larger(lower, where((a <= x) & (b <= y), mark, 0.0))
        upper = smaller(upper, where((x <= a) & (y <= b), mark, 1.0))
    return where((lower < height) & (height < upper), total, _IMPOSSIBLE)


@inline
def _jump(stream: np.ndarray, log_weight: Lanes, here: int) -> int:
    """Mirror the point's place in the distribution function: it moves further than a fresh draw."""
    relative = log_weight - largest(log_weight)
    weight = where(relative > -80.0, exponential(larger(relative, -80.0)), 0.0)
    passed = running_sum(weight)
    place = lane(passed, here) - uniform(stream) * lane(weight, here)
    target = lane(passed, LANES - 1) - place
    beyond = bits((target <= passed) & (weight > 0.0))
    return trailing_zeros(beyond) if beyond else here


@inline
def _spacing(stream: np.ndarray, usual: float) -> float:
    """At times down to a quarter of it: some points are held more tightly than others."""
    u = uniform(stream)
    return min(usual, _WIDEST) / (1.0 + 3.0 * u * u)


@inner
def glide(
    space: Space,
    sites: Sites,
    sketch: Sketch,
    state: State,
    scratch: Scratch,
    k: int,
    n_near: int,
    pull: float,
    scale: float,
) -> tuple[int, float]:
    """Make the edit. Return the index of the point it removes, and the log of the proposal ratio.

    `pull` is ω for heights, `scale` the region's usual step in a coordinate.
    """
    points, n, stream = state.points[k], state.count[k], state.stream
    old, new, span = scratch.old, scratch.new, space.ceiling - space.floor
    if n == 0:
        return -1, -np.inf
    removed = choose(stream, n)
    for field in range(3):
        old[field] = new[field] = points[field, removed]
    height = (old[MARK] - space.floor) / span

    precision = 2.0 * (sketch.region_bend[k] + pull * sketch.degree[k]) / n
    across = _spacing(stream, _ACROSS * scale)
    up = _spacing(stream, _UP / math.sqrt(precision))
    dx, dy = across * (old[1] > 0.0), across * (old[2] > 0.0)
    i0, j0, h0 = choose(stream, LANES), choose(stream, LANES), choose(stream, LANES)
    xs = (lane_numbers() - i0) * dx + old[1]
    ys = (lane_numbers() - j0) * dy + old[2]
    heights = (lane_numbers() - h0) * up + height
    corner = (old[1] - i0 * dx, old[2] - j0 * dy, height + (LANES - 1 - h0) * up)

    _list_others(space, points, n, removed, scratch.others)
    n_spots, n_cells = _list_spots(space, sites, sketch, state, scratch, k, removed, corner), 0
    if n_near > 0 and pull > 0.0 and max(corner[0], corner[1]) < 1.0:
        box, top = (
            (max(corner[0], 0.0), 1.0, max(corner[1], 0.0), 1.0),
            space.floor + span * corner[2],
        )
        n_blocks = cut_tiles(
            points, n, removed, box, space.floor, top, scratch.stairs, scratch.blocks
        )
        n_cells = _list_cells(space, scratch, n_blocks, n_near, pull)
        if n_cells < 0:
            return removed, -np.inf

    i, j, h, gain = i0, j0, h0, 0.0
    axis, direction = choose(stream, 3), 1 + choose(stream, 2)
    for _ in range(3):
        axis = (axis + direction) % 3
        if axis != MARK and old[axis] == 0.0:
            continue
        x = xs if axis == 1 else repeated(lane(xs, i))
        y = ys if axis == 2 else repeated(lane(ys, j))
        z = heights if axis == MARK else repeated(lane(heights, h))
        log_weight = _stand_in(scratch, (n - 1, n_spots, n_cells), x, y, z)
        line, here = (x, i) if axis == 1 else (y, j) if axis == 2 else (z, h)
        log_weight = where((line > 0.0) & (line <= 1.0), log_weight, _IMPOSSIBLE)
        if not lane(log_weight, here) > 0.5 * _IMPOSSIBLE:  # by rounding, or an overflow
            return removed, -np.inf
        there = _jump(stream, log_weight, here)
        gain += np.float64(lane(log_weight, there)) - np.float64(lane(log_weight, here))
        i, j, h = (there, j, h) if axis == 1 else (i, there, h) if axis == 2 else (i, j, there)

    if i == i0 and j == j0 and h == h0:
        return removed, -np.inf
    inside = True
    for axis, step in ((0, (i - i0) * dx), (1, (j - j0) * dy)):
        if step != 0.0:
            new[1 + axis] = snap_coordinate(space, axis, old[1 + axis] + step)
            inside &= 0.0 < new[1 + axis] <= 1.0
    new[MARK] = snap_mark(space, old[MARK] + (h - h0) * up * span)
    lower, upper = mark_interval(space, points, n, removed, new)
    return removed, -gain if inside and lower < new[MARK] < upper else -np.inf
