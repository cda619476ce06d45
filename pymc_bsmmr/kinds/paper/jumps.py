"""The size and place of λ's jump inside a window, draw by draw. Arrays only.

λ is a sum of steps, each of which switches on where some covariates all pass a corner. The total
size of the steps whose corners lie in a window is λ's mixed difference over it: for two covariates,
λ(upper, upper) - λ(lower, upper) - λ(upper, lower) + λ(lower, lower). It adds up close points, and
it is 0 where two separate thresholds merely cross, although the draw has a point there too.

Coordinates are signed, so that λ rises along every axis.
"""

from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inner

_BISECTIONS = 16
_FLANKS = (-2, -1, 1, 2)


class Points(NamedTuple):
    """The points of some draws, sorted by draw, then by function, then from the highest down."""

    corner: np.ndarray  # (point, covariate); -inf for a covariate that the point ignores
    height: np.ndarray  # (point,) above the floor
    start: np.ndarray  # (draw, function + 1)
    function: np.ndarray  # (component, region)
    weight: np.ndarray  # (draw, component, region)
    base: np.ndarray  # (draw, region): heights below this count as this


class Windows(NamedTuple):
    """Boxes in which to measure. A covariate is left out by `lower == upper`."""

    region: np.ndarray
    lower: np.ndarray  # (window, covariate)
    upper: np.ndarray
    low: np.ndarray  # (region, covariate): the regions' boxes, which also bound the flanks
    high: np.ndarray


class _Nearby(NamedTuple):
    """The points that decide one region's λ inside one box, by component."""

    corner: np.ndarray
    height: np.ndarray  # weighted
    start: np.ndarray


@entry
def rises(points: Points) -> np.ndarray:
    """How far each point lies above the highest of the points below it."""
    out = points.height.copy()
    for start in points.start:
        for function in range(len(start) - 1):
            for i in range(start[function], start[function + 1]):
                for j in range(i + 1, start[function + 1]):
                    below = True
                    for axis in range(points.corner.shape[1]):
                        below &= points.corner[j, axis] <= points.corner[i, axis]
                    if below:
                        out[i] -= points.height[j]
                        break
    return out


@inner
def _gather(
    points: Points, draw: int, region: int, lower: np.ndarray, upper: np.ndarray, near: _Nearby
) -> None:
    n = 0
    for component in range(len(points.function)):
        function = points.function[component, region]
        for i in range(points.start[draw, function], points.start[draw, function + 1]):
            reaches, covers = True, True
            for axis in range(len(lower)):
                reaches &= points.corner[i, axis] <= upper[axis]
                covers &= points.corner[i, axis] <= lower[axis]
            if reaches:
                for axis in range(len(lower)):
                    near.corner[n, axis] = points.corner[i, axis]
                near.height[n] = points.weight[draw, component, region] * points.height[i]
                n += 1
            if covers:  # the whole box, so no lower point shows in it
                break
        near.start[component + 1] = n


@inner
def _difference(near: _Nearby, base: float, lower: np.ndarray, upper: np.ndarray) -> float:
    """The mixed difference of λ over the axes in which the box has a width."""
    m, flat, total = len(lower), 0, 0.0
    for axis in range(m):
        flat |= (lower[axis] == upper[axis]) << axis
    for lowered in range(1 << m):
        if lowered & flat:
            continue
        level, sign = 0.0, 1.0
        for axis in range(m):
            sign *= 1 - 2 * (lowered >> axis & 1)
        for component in range(len(near.start) - 1):
            for i in range(near.start[component], near.start[component + 1]):
                hit = True
                for axis in range(m):
                    end = lower[axis] if lowered >> axis & 1 else upper[axis]
                    hit &= near.corner[i, axis] <= end
                if hit:
                    level += near.height[i]
                    break
        total += sign * max(level, base)
    return total


@inner
def _halfway(
    near: _Nearby, base: float, lower: np.ndarray, upper: np.ndarray, axis: int, change: float
) -> float:
    """Where along `axis` half of the change is complete."""
    before, after, end = lower[axis], upper[axis], upper[axis]
    for _ in range(_BISECTIONS):
        upper[axis] = 0.5 * (before + after)
        if _difference(near, base, lower, upper) >= 0.5 * change:
            after = upper[axis]
        else:
            before = upper[axis]
    upper[axis] = end
    return after


@inner
def _trend(
    points: Points,
    draw: int,
    region: int,
    lower: np.ndarray,
    upper: np.ndarray,
    axis: int,
    limits: tuple[float, float],
    near: _Nearby,
) -> float:
    """The change to expect without a jump, from the two windows on either side along `axis`.

    It is the second smallest of theirs, which other thresholds nearby leave alone.
    """
    start, end = lower[axis], upper[axis]
    width, smallest, second = end - start, np.inf, np.inf
    for shift in _FLANKS:
        lower[axis] = max(start + shift * width, limits[0])
        upper[axis] = min(end + shift * width, limits[1])
        share = (upper[axis] - lower[axis]) / width
        if share > 0.49:
            _gather(points, draw, region, lower, upper, near)
            change = _difference(near, points.base[draw, region], lower, upper) / share
            smallest, second = min(smallest, change), min(second, max(smallest, change))
    lower[axis], upper[axis] = start, end
    return second if second < np.inf else smallest if smallest < np.inf else 0.0


@entry
def measure(
    points: Points, windows: Windows, draws: np.ndarray, chosen: np.ndarray, smallest: float
) -> np.ndarray:
    """The place and then the size of the jump, for each pair of a draw and a chosen window.

    The size is the change beyond the trend. All are NaN unless it exceeds `smallest` and the trend.
    """
    m = points.corner.shape[1]
    out = np.full((len(draws), m + 1), np.nan)
    room = (points.start[:, -1] - points.start[:, 0]).max()
    near = _Nearby(np.empty((room, m)), np.empty(room), np.zeros(len(points.function) + 1, np.intp))
    lower, upper = np.empty(m), np.empty(m)
    for pair in range(len(draws)):
        draw, window = draws[pair], chosen[pair]
        region = windows.region[window]
        for axis in range(m):
            lower[axis], upper[axis] = windows.lower[window, axis], windows.upper[window, axis]
        base = points.base[draw, region]
        _gather(points, draw, region, lower, upper, near)
        change, trend = _difference(near, base, lower, upper), 0.0
        if change <= smallest:
            continue
        for axis in range(m):
            if lower[axis] < upper[axis]:
                limits = windows.low[region, axis], windows.high[region, axis]
                trend = max(trend, _trend(points, draw, region, lower, upper, axis, limits, near))
        if change - trend > max(smallest, trend):
            _gather(points, draw, region, lower, upper, near)
            out[pair, m] = change - trend
            for axis in range(m):
                if lower[axis] < upper[axis]:
                    out[pair, axis] = _halfway(near, base, lower, upper, axis, change)
    return out
