"""D between a region and its neighbours: exact on tiles, or a mean over nodes beyond m = 2."""

from typing import Any

import numpy as np

from pymc_bsmmr.compiled.jit import inline, inner
from pymc_bsmmr.kinds.paper.kernel.state import (
    MARK,
    MAX_COVARIATES,
    Changes,
    Links,
    Scratch,
    Space,
    State,
)
from pymc_bsmmr.kinds.paper.kernel.tiles import (
    cut_tiles,
    distance,
    gather_neighbours,
    integrate_tiles,
)


@inner
def retile(space: Space, state: State, k: int, stairs: np.ndarray) -> None:
    if space.n_covariates <= 2:
        state.tile_count[k] = cut_tiles(
            state.points[k],
            state.count[k],
            np.intp(-1),
            (0.0, 1.0, 0.0, 1.0),
            space.floor,
            np.inf,
            stairs,
            state.tiles[k],
        )


@inline
def _is_whole(links: Links, link: int) -> bool:
    whole = True
    for axis in range(MAX_COVARIATES):
        whole &= (links.low[link, axis] <= 0.0) & (links.high[link, axis] >= 1.0)
    return whole


@inline
def _is_inside(links: Links, link: int, node: Any) -> bool:
    inside = True
    for axis in range(MAX_COVARIATES):
        u = links.nodes[axis, node]
        inside &= (links.low[link, axis] <= u) & (u <= links.high[link, axis])
    return inside


@inner
def region_discrepancy(space: Space, links: Links, state: State, k: int, near: np.ndarray) -> float:
    """Σ d_kk' D(λ_k, λ_k') over k's neighbours."""
    if space.n_covariates <= 2:
        n_near = gather_neighbours(links, state, k, near)
        shape = (space.floor, links.p, links.q)
        return integrate_tiles(state.tiles[k], state.tile_count[k], near, n_near, shape, 0.0, False)
    total, n_nodes, floor = 0.0, links.nodes.shape[1], space.floor
    for link in range(links.start[k], links.start[k + 1]):
        own, other = state.node_level[k], state.node_level[links.neighbour[link]]
        whole, part = _is_whole(links, link), 0.0
        for node in range(n_nodes):
            if whole or _is_inside(links, link, node):
                part += distance(own[node] - floor, other[node] - floor, links.p, links.q)
        total += links.weight[link] * part / n_nodes
    return total


@inline
def change_on_nodes(
    space: Space, links: Links, state: State, k: int, changes: Changes, n: int
) -> float:
    total, floor = 0.0, space.floor
    for link in range(links.start[k], links.start[k + 1]):
        own, other = state.node_level[k], state.node_level[links.neighbour[link]]
        whole, part = _is_whole(links, link), 0.0
        for i in range(n):
            node = np.uintp(changes.index[i])
            if whole or _is_inside(links, link, node):
                height = other[node] - floor
                after = distance(changes.level[i] - floor, height, links.p, links.q)
                part += after - distance(own[node] - floor, height, links.p, links.q)
        total += links.weight[link] * part
    return total / links.nodes.shape[1]


@inline
def change_on_tiles(
    space: Space,
    links: Links,
    points: np.ndarray,
    n: int,
    removed: int,
    scratch: Scratch,
    n_near: int,
) -> float:
    """What the new point adds to D, less what the old one did, given the other points."""
    old, new = scratch.old, scratch.new
    same_mark, same_x, same_y = old[MARK] == new[MARK], old[1] == new[1], old[2] == new[2]
    # Where the two points have the same effect it cancels, and need not be integrated.
    base, right, roof = space.floor, 1.0, 1.0
    if same_x and same_y:
        base = max(base, min(old[MARK], new[MARK]))
    elif same_mark and same_y:
        right = max(old[1], new[1])
    elif same_mark and same_x:
        roof = max(old[2], new[2])

    total = 0.0
    for side in range(2):
        point = new if side else old
        top = point[MARK]
        if top > base and point[1] < right and point[2] < roof:
            box = (point[1], right, point[2], roof)
            blocks = scratch.blocks
            n_blocks = cut_tiles(points, n, removed, box, base, top, scratch.stairs, blocks)
            shape = (space.floor, links.p, links.q)
            gain = integrate_tiles(blocks, n_blocks, scratch.near, n_near, shape, top, True)
            total += gain if side else -gain
    return total
