"""Exact integrals for one or two covariates, by cutting each function into rectangles."""

import numpy as np

from pymc_bsmmr.compiled.jit import inline, inner, vectorised
from pymc_bsmmr.paper.kernel.lanes import LANES
from pymc_bsmmr.paper.kernel.points import count_above
from pymc_bsmmr.paper.kernel.state import (
    LAM,
    MARK,
    WEIGHT,
    X0,
    X1,
    Y0,
    Y1,
    Links,
    State,
)

Box = tuple[float, float, float, float]  # x0, x1, y0, y1


@inline
def _emit(tiles: np.ndarray, i: int, box: Box, lam: float) -> None:
    t = np.uintp(i)
    tiles[X0, t], tiles[X1, t], tiles[Y0, t], tiles[Y1, t] = box
    tiles[LAM, t] = lam


@inner
def cut_tiles(
    points: np.ndarray,
    n: int,
    skip: int,
    box: Box,
    base: float,
    top: float,
    stairs: np.ndarray,
    tiles: np.ndarray,
) -> int:
    """Tile max(base, function) over the part of the box where it is at most `top`.

    Points are painted from the highest mark down. What is still bare is a staircase of strips:
    strip i spans `edge[i]` to `edge[i + 1]`, and the box's bottom to `height[i]`. Each point adds
    at most one strip, so there are at most 2n + 1 tiles.
    """
    edge, height = stairs[0], stairs[1]
    left, right, bottom, roof = box
    edge[0], edge[1], height[0] = left, right, roof
    n_strips, n_tiles = 1, 0
    higher = count_above(points, n, top)
    for turn in range(n):
        # The higher points only hide area. Lowest first, most of them are then out of reach.
        j = np.uintp(higher - 1 - turn if turn < higher else turn)
        x, y = points[1, j], points[2, j]
        if (x >= right) | (y >= roof) | (np.intp(j) == skip):
            continue
        if points[MARK, j] <= base:
            break
        x, y = max(x, left), max(y, bottom)
        first = 0
        while edge[np.uintp(first + 1)] <= x:
            first += 1
        last = first
        while last < n_strips and height[np.uintp(last)] > y:
            if turn >= higher:
                part = (max(x, edge[last]), edge[last + 1], y, height[last])
                _emit(tiles, n_tiles, part, points[MARK, j])
                n_tiles += 1
            last += 1
        if last == first:
            continue
        first += edge[first] < x
        if y == bottom:
            n_strips, edge[first], right = first, x, x
            if n_strips == 0:
                break
            continue
        growth = first + 1 - last
        if growth > 0:
            for i in range(np.uintp(n_strips + 1 - last)):
                source = np.uintp(n_strips) - np.uintp(i)
                edge[source + np.uintp(1)] = edge[source]
                height[source + np.uintp(1)] = height[source]
        elif growth < 0:
            for i in range(last, n_strips + 1):
                edge[np.uintp(i + growth)] = edge[np.uintp(i)]
                height[np.uintp(i + growth)] = height[np.uintp(i)]
        n_strips += growth
        edge[first], height[first] = x, y
        roof = height[0]
    for i in range(n_strips):
        _emit(tiles, n_tiles, (edge[i], edge[i + 1], bottom, height[i]), base)
        n_tiles += 1
    return n_tiles


@inner
def gather_neighbours(links: Links, state: State, k: int, near: np.ndarray) -> int:
    """Copy the tiles of k's neighbours into `near`, clipped to each link's box."""
    size = 0
    for link in range(links.start[k], links.start[k + 1]):
        tiles, n = state.tiles[links.neighbour[link]], state.tile_count[links.neighbour[link]]
        low, high = links.low[link], links.high[link]
        for i in range(n):
            part = (
                max(tiles[X0, i], low[0]),
                min(tiles[X1, i], high[0]),
                max(tiles[Y0, i], low[1]),
                min(tiles[Y1, i], high[1]),
            )
            _emit(near, size + i, part, tiles[LAM, i])
            near[WEIGHT, size + i] = links.weight[link]
        size += n
    while size % LANES:
        _emit(near, size, (0.0, 0.0, 0.0, 0.0), 0.0)
        size += 1
    return size


@inline
def distance(a: float, b: float, p: float, q: float) -> float:
    """The integrand of D, for heights above the floor."""
    if p == 1.0 and q == 1.0:
        return (a - b) * (a - b)
    if a == b:
        return 0.0
    return abs((1.0 + a) ** p - (1.0 + b) ** p) * abs(a - b) ** q


@vectorised
def _weighted_overlap(near: np.ndarray, i: int, box: Box) -> float:
    width = min(near[X1, i], box[1]) - max(near[X0, i], box[0])
    depth = min(near[Y1, i], box[3]) - max(near[Y0, i], box[2])
    return near[WEIGHT, i] * max(width, 0.0) * max(depth, 0.0)


@vectorised
def integrate_tiles(
    tiles: np.ndarray,
    n_tiles: int,
    near: np.ndarray,
    n_near: int,
    shape: tuple[float, float, float],
    top: float,
    raised: bool,
) -> float:
    """D between the tiles and their neighbours or, if `raised`, its gain when they rise to `top`.

    `shape` is (floor, p, q).
    """
    floor, p, q = shape
    total = 0.0
    for t in range(n_tiles):
        box = (tiles[X0, t], tiles[X1, t], tiles[Y0, t], tiles[Y1, t])
        lam = tiles[LAM, t]
        if p != 1.0 or q != 1.0:
            for i in range(n_near):
                area = _weighted_overlap(near, i, box)
                if area != 0.0:
                    other = near[LAM, i] - floor
                    now = distance(lam - floor, other, p, q)
                    total += area * (distance(top - floor, other, p, q) - now if raised else now)
        elif raised:
            middle, gain = 0.5 * (top + lam), 0.0
            for i in range(n_near):
                gain += _weighted_overlap(near, i, box) * (middle - near[LAM, i])
            total += 2.0 * (top - lam) * gain
        else:
            for i in range(n_near):
                gap = lam - near[LAM, i]
                total += _weighted_overlap(near, i, box) * gap * gap
    return total
