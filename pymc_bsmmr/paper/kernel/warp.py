"""Move all the marks of one region, or of every region, at once.

The marks go through an increasing piecewise-linear map that fixes the bounds. Its two knots are
marks chosen by rank, which the map preserves, so the opposite shift undoes it. The marks
between the knots follow the shift; those outside are squeezed or spread, which lets the
bulk move even when stray marks lie against a bound. The caller supplies the likelihood.
"""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import inline, inner
from pymc_bsmmr.paper.kernel.calls import lean_entry
from pymc_bsmmr.paper.kernel.discrepancy import region_discrepancy
from pymc_bsmmr.paper.kernel.points import snap_mark
from pymc_bsmmr.paper.kernel.state import LAM, MARK, Links, Sites, Space, State

Knots = tuple[float, float, float, float]  # low, high, and their images


@inline
def image(space: Space, knots: Knots, mark: float) -> float:
    low, high, new_low, new_high = knots
    if mark <= space.floor:
        return mark
    if mark <= low:
        mark = space.floor + (mark - space.floor) * (new_low - space.floor) / (low - space.floor)
    elif mark <= high:
        mark = new_low + (mark - low) * (new_high - new_low) / (high - low)
    else:
        mark = new_high + (mark - high) * (space.ceiling - new_high) / (space.ceiling - high)
    return snap_mark(space, mark)


@inner
def keeps_order(space: Space, marks: np.ndarray, n: int, knots: Knots) -> bool:
    """False if rounding would merge two marks, or a mark and a bound."""
    before, after = space.ceiling, space.ceiling
    for j in range(n):
        mark = image(space, knots, marks[j])
        if mark <= space.floor or (mark >= after and marks[j] < before):
            return False
        before, after = marks[j], mark
    return True


@inner
def apply_warp(space: Space, sites: Sites, state: State, k: int, knots: Knots) -> None:
    for j in range(state.count[k]):
        state.points[k, MARK, j] = image(space, knots, state.points[k, MARK, j])
    for s in range(sites.start[k], sites.start[k + 1]):
        state.lam[s] = image(space, knots, state.lam[s])
    for t in range(state.tile_count[k]):
        state.tiles[k, LAM, t] = image(space, knots, state.tiles[k, LAM, t])
    for node in range(state.node_lam.shape[1]):
        state.node_lam[k, node] = image(space, knots, state.node_lam[k, node])


@inner
def knots_at(
    space: Space, marks: np.ndarray, n: int, squeezed: tuple[int, int], shift: float
) -> tuple[Knots, float]:
    """The map for n descending marks, and its log Jacobian: -inf if it leaves the bounds.

    `squeezed` is the number of marks below the low knot and above the high one.
    """
    floor, ceiling, (n_below, n_above) = space.floor, space.ceiling, squeezed
    low, high = marks[n - 1 - n_below], marks[n_above]
    # Rounded as heights above the floor. Seeded draws depend on that.
    new_low, new_high = low - floor + floor + shift, high - floor + floor + shift
    knots = (low, high, new_low, new_high)
    if new_low <= floor or new_high >= ceiling:
        return knots, -np.inf
    below = n_below * math.log((new_low - floor) / (low - floor))
    return knots, below + n_above * math.log((ceiling - new_high) / (ceiling - high))


@lean_entry
def choose_knots(
    space: Space, marks: np.ndarray, shift: float, squeezed: tuple[float, float]
) -> tuple[Knots, float]:
    """`knots_at`, given the shares of the marks that are squeezed."""
    n = len(marks)
    n_above = int(squeezed[1] * n)
    n_below = min(int(squeezed[0] * n), n - 1 - n_above)
    return knots_at(space, marks, n, (n_below, n_above), shift)


@lean_entry
def warp_marks(
    space: Space,
    links: Links,
    sites: Sites,
    state: State,
    near: np.ndarray,
    regions: tuple[int, int],
    knots: Knots,
    omega: float,
) -> float:
    """Warp the range of one region, or of all, in place. Return the change in -ω ΣD."""
    first, last = regions
    pull = omega if last - first == 1 else 0.5 * omega  # else each edge is met twice
    log_ratio = 0.0
    if pull > 0.0:
        for k in range(first, last):
            log_ratio += pull * region_discrepancy(space, links, state, k, near)
    for k in range(first, last):
        if not keeps_order(space, state.points[k, MARK], state.count[k], knots):
            return -np.inf
        apply_warp(space, sites, state, k, knots)
    if pull > 0.0:
        for k in range(first, last):
            log_ratio -= pull * region_discrepancy(space, links, state, k, near)
    return log_ratio
