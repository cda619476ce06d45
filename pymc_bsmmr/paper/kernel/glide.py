"""Propose a point's location and mark from nearly their conditional law, for up to two covariates.

A lattice of 16 values in each coordinate and in the mark is laid through the point, at a uniformly
random offset, so that every node of it would have given the same lattice. Along each of its axes in
turn, the point jumps under a *stand-in* for the posterior: the quadratic likelihood of `Sketch`,
and D as if p = q = 1. Each jump is reversible under the stand-in and the order is as likely as its
reverse, so the proposal ratio is that of the stand-in, inverted. The sweep then applies the exact
posterior, and a poor stand-in costs only acceptance.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from pymc_bsmmr.compiled.jit import inline, inner
from pymc_bsmmr.paper.kernel.lanes import (
    LANES,
    Lanes,
    bits,
    exponential,
    lane,
    lane_numbers,
    larger,
    largest,
    repeated,
    running_sum,
    where,
)
from pymc_bsmmr.paper.kernel.points import mark_interval, snap_coordinate, snap_mark
from pymc_bsmmr.paper.kernel.random import choose, uniform
from pymc_bsmmr.paper.kernel.stand_in import (
    IMPOSSIBLE,
    along_line,
    list_others,
    list_spots,
)
from pymc_bsmmr.paper.kernel.state import (
    MARK,
    Scratch,
    Sites,
    Sketch,
    Space,
    State,
)
from pymc_bsmmr.paper.kernel.tiles import cut_tiles

# The lattice's spacings: in a slide's tuned steps, in a typical mark's deviations, and at most.
_ACROSS, _UP, _WIDEST = 0.45, 1.6, 0.08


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

    list_others(space, points, n, removed, scratch.others)
    n_spots, n_blocks = list_spots(space, sites, sketch, state, scratch, k, removed, corner), 0
    if n_near > 0 and pull > 0.0 and max(corner[0], corner[1]) < 1.0:
        box, top = (
            (max(corner[0], 0.0), 1.0, max(corner[1], 0.0), 1.0),
            space.floor + span * corner[2],
        )
        n_blocks = cut_tiles(
            points, n, removed, box, space.floor, top, scratch.stairs, scratch.blocks
        )

    i, j, h, gain, sizes = i0, j0, h0, 0.0, (n - 1, n_spots, n_blocks, n_near)
    axis, direction = choose(stream, 3), 1 + choose(stream, 2)
    for _ in range(3):
        axis = (axis + direction) % 3
        if axis != MARK and old[axis] == 0.0:
            continue
        x = xs if axis == 1 else repeated(lane(xs, i))
        y = ys if axis == 2 else repeated(lane(ys, j))
        z = heights if axis == MARK else repeated(lane(heights, h))
        line, here = (x, i) if axis == 1 else (y, j) if axis == 2 else (z, h)
        log_weight = along_line(space, scratch, sizes, axis, line, (x, y, z))
        if not lane(log_weight, here) > 0.5 * IMPOSSIBLE:  # by rounding, or an overflow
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
