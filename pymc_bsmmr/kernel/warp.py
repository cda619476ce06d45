"""Move all the marks of one region, or of every region, at once.

The marks go through an increasing piecewise-linear map that fixes the bounds. Its two knots are
marks chosen by rank, which the map preserves, so the opposite shift and scale undo it. The marks
between the knots follow the shift and scale; those outside are squeezed or spread, which lets the
bulk move even when stray marks lie against a bound. The caller supplies the likelihood.
"""

import math

import numpy as np

from pymc_bsmmr.kernel.discrepancy import region_discrepancy, retile
from pymc_bsmmr.kernel.jit import entry, inline, inner
from pymc_bsmmr.kernel.points import snap_mark
from pymc_bsmmr.kernel.state import MARK, Links, Sites, Space, State

Knots = tuple[float, float, float, float]  # low, high, and their images


@inline
def _image(space: Space, knots: Knots, mark: float) -> float:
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
def _warp_region(space: Space, sites: Sites, state: State, k: int, knots: Knots) -> bool:
    """Return False if rounding would merge two marks, or a mark and a bound."""
    marks = state.points[k, MARK]
    before, after = space.ceiling, space.ceiling
    for j in range(state.count[k]):
        image = _image(space, knots, marks[j])
        if image <= space.floor or (image >= after and marks[j] < before):
            return False
        before, after = marks[j], image
        marks[j] = image
    for s in range(sites.start[k], sites.start[k + 1]):
        state.level[s] = _image(space, knots, state.level[s])
    for node in range(state.node_level.shape[1]):
        state.node_level[k, node] = _image(space, knots, state.node_level[k, node])
    return True


@entry
def warp_marks(
    space: Space,
    links: Links,
    sites: Sites,
    state: State,
    buffers: tuple[np.ndarray, np.ndarray],
    regions: tuple[int, int],
    knots: Knots,
    omega: float,
) -> float:
    """Warp the range of one region, or of all, in place. Return the change in -ω ΣD.

    `buffers` are the scratch's stairs and near.
    """
    stairs, near = buffers
    first, last = regions
    pull = omega if last - first == 1 else 0.5 * omega  # else each edge is met twice
    log_ratio = 0.0
    if pull > 0.0:
        for k in range(first, last):
            log_ratio += pull * region_discrepancy(space, links, state, k, near)
    for k in range(first, last):
        if not _warp_region(space, sites, state, k, knots):
            return -np.inf
        retile(space, state, k, stairs)
    if pull > 0.0:
        for k in range(first, last):
            log_ratio -= pull * region_discrepancy(space, links, state, k, near)
    return log_ratio


def choose_knots(
    space: Space, marks: np.ndarray, shift: float, scale: float, squeezed: tuple[float, float]
) -> tuple[Knots, float]:
    """The map for these descending marks, and its log Jacobian: -inf if it leaves the bounds.

    `squeezed` is the share of the marks below the low knot and above the high one.
    """
    n, floor, ceiling = len(marks), space.floor, space.ceiling
    n_above = int(squeezed[1] * n)
    n_below = min(int(squeezed[0] * n), n - 1 - n_above)
    low, high = float(marks[n - 1 - n_below]), float(marks[n_above])
    new_low, new_high = (floor + (mark - floor) * scale + shift for mark in (low, high))
    knots = (low, high, new_low, new_high)
    if new_low <= floor or new_high >= ceiling:
        return knots, -np.inf
    return knots, (
        n_below * math.log((new_low - floor) / (low - floor))
        + n_above * math.log((ceiling - new_high) / (ceiling - high))
        + (n - n_below - n_above) * math.log(scale)
    )
