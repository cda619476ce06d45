"""D between a region and its neighbours: exact on tiles, or a mean over nodes beyond m = 2."""

from typing import Any

import numpy as np

from pymc_bsmmr.compiled.jit import inline, inner
from pymc_bsmmr.paper.kernel.state import (
    MARK,
    MAX_COVARIATES,
    MEMO_BITS,
    Changes,
    Links,
    Scratch,
    Space,
    State,
)
from pymc_bsmmr.paper.kernel.tiles import (
    cut_tiles,
    distance,
    gather_neighbours,
    integrate_tiles,
)

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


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


@inline
def _distance(space: Space, links: Links, state: State, a: float, b: float) -> float:
    """Between two levels. Powers are slow, and the nodes repeat a few pairs of levels."""
    if links.p == 1.0 and links.q == 1.0:
        return (a - b) * (a - b)
    key = np.float64(a).view(np.uint64) * _MIXER
    key = ((key ^ (key >> np.uint64(32))) + np.float64(b).view(np.uint64)) * _MIXER
    known, slot = state.distances, key >> np.uint64(64 - MEMO_BITS)
    if known[slot, 0] != a or known[slot, 1] != b:
        known[slot, 0], known[slot, 1] = a, b
        known[slot, 2] = distance(a - space.floor, b - space.floor, links.p, links.q)
    return known[slot, 2]


@inner
def region_discrepancy(space: Space, links: Links, state: State, k: int, near: np.ndarray) -> float:
    """Σ d_kk' D(λ_k, λ_k') over k's neighbours."""
    if space.n_covariates <= 2:
        n_near = gather_neighbours(links, state, k, near)
        shape = (space.floor, links.p, links.q)
        return integrate_tiles(state.tiles[k], state.tile_count[k], near, n_near, shape, 0.0, False)
    total, n_nodes = 0.0, links.nodes.shape[1]
    for link in range(links.start[k], links.start[k + 1]):
        own, other = state.node_lam[k], state.node_lam[links.neighbour[link]]
        whole, part = _is_whole(links, link), 0.0
        for node in range(n_nodes):
            if whole or _is_inside(links, link, node):
                part += _distance(space, links, state, own[node], other[node])
        total += links.weight[link] * part / n_nodes
    return total


@inline
def change_on_nodes(
    space: Space, links: Links, state: State, k: int, changes: Changes, n: int
) -> float:
    total = 0.0
    for link in range(links.start[k], links.start[k + 1]):
        own, other = state.node_lam[k], state.node_lam[links.neighbour[link]]
        whole, part = _is_whole(links, link), 0.0
        for i in range(n):
            node = np.uintp(changes.index[i])
            if whole or _is_inside(links, link, node):
                after = _distance(space, links, state, changes.lam[i], other[node])
                part += after - _distance(space, links, state, own[node], other[node])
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
