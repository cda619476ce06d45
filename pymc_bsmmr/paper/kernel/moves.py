"""The moves within one region.

Each reads `scratch.old` (a uniformly chosen point, except in a birth), writes `scratch.new`, which
starts as a copy of it, and returns the ratio of proposal densities times that of the intensities:
0 for a proposal outside the prior's support. The sweep adds the likelihood and D.
"""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import inline
from pymc_bsmmr.paper.kernel.points import (
    mark_interval,
    snap_coordinate,
    snap_mark,
    subspace_of,
)
from pymc_bsmmr.paper.kernel.random import choose, choose_weighted, mixed_step, uniform
from pymc_bsmmr.paper.kernel.state import MARK, Scratch, Settings, Space

MOVES = ("birth", "death", "shift", "mark", "slide", "stretch", "relocate", "switch", "glide")
BIRTH, DEATH, SHIFT, REMARK, SLIDE, STRETCH, RELOCATE, SWITCH, GLIDE = range(len(MOVES))
RANDOM_WALKS = (SHIFT, REMARK, SLIDE)

# Some new coordinates are log-uniform, since a point near the origin can carry a whole level.
_NEAR_SHARE, _NEAREST = 0.15, 1e-4
_LOG_RANGE = -math.log(_NEAREST)


@inline
def _draw_coordinate(stream: np.ndarray) -> float:
    u = uniform(stream)
    return math.exp(-_LOG_RANGE * u) if uniform(stream) < _NEAR_SHARE else u


@inline
def _coordinate_density(u: float) -> float:
    return 1.0 - _NEAR_SHARE + (u > _NEAREST) * _NEAR_SHARE / (_LOG_RANGE * u)


@inline
def _place(space: Space, point: np.ndarray, axis: int, u: float) -> bool:
    point[1 + axis] = snap_coordinate(space, axis, u)
    return 0.0 < point[1 + axis] <= 1.0


@inline
def _used_axis(space: Space, stream: np.ndarray, point: np.ndarray) -> int:
    while True:
        axis = choose(stream, space.n_covariates)
        if point[1 + axis] > 0.0:
            return axis


@inline
def _draw_location(space: Space, settings: Settings, stream: np.ndarray, new: np.ndarray) -> bool:
    subspace = 1 + choose_weighted(stream, settings.birth_share)
    inside = True
    for axis in range(space.n_covariates):
        new[1 + axis] = 0.0
        if subspace >> axis & 1:
            inside &= _place(space, new, axis, _draw_coordinate(stream))
    return inside


@inline
def _draw_mark(space: Space, stream: np.ndarray, lower: float, upper: float) -> float:
    """In the lowest 1/16, the lowest 1/4 or all of the interval: most jumps are small."""
    fraction = uniform(stream) / (1 << 2 * choose(stream, 3))
    return snap_mark(space, lower + fraction * (upper - lower))


@inline
def _birth_weight(
    space: Space, settings: Settings, point: np.ndarray, lower: float, upper: float
) -> float:
    """A point's intensity over the density with which a birth proposes it."""
    subspace = subspace_of(point, space.n_covariates) - 1
    rise, room = point[MARK] - lower, upper - lower
    density = settings.birth_share[subspace] * (1 + 4 * (4 * rise < room) + 16 * (16 * rise < room))
    for axis in range(space.n_covariates):
        if point[1 + axis] > 0.0:
            density *= _coordinate_density(point[1 + axis])
    return 3.0 * settings.intensity[subspace] * room / ((space.ceiling - space.floor) * density)


@inline
def _shift(space: Space, stream: np.ndarray, new: np.ndarray, scale: float) -> float:
    """A random walk of the whole location."""
    width, inside = abs(mixed_step(stream, scale)), True
    for axis in range(space.n_covariates):
        if new[1 + axis] > 0.0:
            inside &= _place(space, new, axis, new[1 + axis] + width * (2 * uniform(stream) - 1))
    return 1.0 if inside else 0.0


@inline
def _slide(space: Space, stream: np.ndarray, new: np.ndarray, scale: float) -> float:
    """A random walk of one coordinate."""
    axis = _used_axis(space, stream, new)
    return 1.0 if _place(space, new, axis, new[1 + axis] + mixed_step(stream, scale)) else 0.0


@inline
def _stretch(space: Space, stream: np.ndarray, new: np.ndarray) -> float:
    """A random walk of one coordinate's logarithm."""
    axis = _used_axis(space, stream, new)
    factor = math.exp(3.0 * (2.0 * uniform(stream) - 1.0))
    return factor if _place(space, new, axis, new[1 + axis] * factor) else 0.0


@inline
def _switch(space: Space, settings: Settings, stream: np.ndarray, new: np.ndarray) -> float:
    """Add a covariate to the point's subspace, or drop one."""
    axis = choose(stream, space.n_covariates)
    before = subspace_of(new, space.n_covariates)
    after = before ^ (1 << axis)
    if after == 0:
        return 0.0
    ratio = settings.intensity[after - 1] / settings.intensity[before - 1]
    if after < before:
        ratio *= _coordinate_density(new[1 + axis])
        new[1 + axis] = 0.0
        return ratio
    if not _place(space, new, axis, _draw_coordinate(stream)):
        return 0.0
    return ratio / _coordinate_density(new[1 + axis])


@inline
def propose(
    space: Space,
    settings: Settings,
    stream: np.ndarray,
    points: np.ndarray,
    n: int,
    move: int,
    scale: float,
    scratch: Scratch,
) -> tuple[int, float]:
    """Make a move's edit. Return the index of the point it removes (or -1) and its ratio."""
    old, new = scratch.old, scratch.new
    removed, ratio = -1, 1.0
    old[MARK] = -np.inf
    if move != BIRTH:
        if n == 0:
            return removed, 0.0
        removed = choose(stream, n)
        for field in range(points.shape[0]):
            old[field] = new[field] = points[field, removed]

    if move in (DEATH, RELOCATE):
        lower, upper = mark_interval(space, points, n, removed, old)
        ratio = 1.0 / _birth_weight(space, settings, old, lower, upper)
        if move == DEATH:
            new[MARK] = -np.inf
            return removed, ratio * n * settings.move_share[BIRTH] / settings.move_share[DEATH]

    if move in (BIRTH, RELOCATE):
        if not _draw_location(space, settings, stream, new):
            ratio = 0.0
    elif move == SHIFT:
        ratio = _shift(space, stream, new, scale)
    elif move == SLIDE:
        ratio = _slide(space, stream, new, scale)
    elif move == STRETCH:
        ratio = _stretch(space, stream, new)
    elif move == SWITCH:
        ratio = _switch(space, settings, stream, new)
    if ratio == 0.0:
        return removed, 0.0

    lower, upper = mark_interval(space, points, n, removed, new)
    if move == REMARK:
        new[MARK] = snap_mark(space, old[MARK] + mixed_step(stream, scale) * (upper - lower))
    elif move in (BIRTH, RELOCATE):
        new[MARK] = _draw_mark(space, stream, lower, upper)
        ratio *= _birth_weight(space, settings, new, lower, upper)
        if move == BIRTH:
            ratio *= settings.move_share[DEATH] / (settings.move_share[BIRTH] * (n + 1))
    return removed, ratio if lower < new[MARK] < upper else 0.0
