"""The points as the trace holds them: one padded array of (code, location..., mark) rows.

The code is `region * 2**m + subspace`, and negative in padding. Locations and marks are in the
user's units. The order of the rows means nothing.
"""

import numpy as np

from pymc_bsmmr.compiled.jit import entry
from pymc_bsmmr.paper.kernel.random import choose
from pymc_bsmmr.paper.kernel.state import MARK, Space, State


@entry
def write_pool(space: Space, state: State, pool: np.ndarray) -> None:
    """Fill `pool` from the state.

    The points start at a random slot and the padding repeats them, so that every slot holds a
    random point: convergence statistics by slot then raise no false alarm.
    """
    m, size, total = space.n_covariates, len(pool), state.total[0]
    if total == 0:
        for slot in range(size):
            pool[slot, 0], pool[slot, m + 1] = -1, space.floor
            for axis in range(m):
                pool[slot, 1 + axis] = space.origin[axis]
        return
    slot, written = choose(state.stream, size), 0
    while written < size:
        for k in range(len(state.count)):
            for j in range(min(state.count[k], size - written)):
                code = k << m
                for axis in range(m):
                    u = state.points[k, 1 + axis, j]
                    code |= (u > 0.0) << axis
                    pool[slot, 1 + axis] = space.origin[axis] + space.span[axis] * u
                pool[slot, 0] = code if written < total else -code
                pool[slot, m + 1] = state.points[k, MARK, j]
                slot = slot + 1 if slot + 1 < size else 0
                written += 1


@entry
def evaluate_pools(
    pools: np.ndarray, x: np.ndarray, start: np.ndarray, signs: np.ndarray, floor: float
) -> np.ndarray:
    """λ as (draw, row), for rows sorted by region. `x` is (covariate, row), times `signs`."""
    m, n_rows = x.shape
    out = np.empty((len(pools), n_rows))
    corner = np.empty(m)
    for draw in range(len(pools)):
        pool, lam = pools[draw], out[draw]
        for row in range(n_rows):
            lam[row] = floor
        for slot in range(len(pool)):
            code = int(pool[slot, 0])
            if code <= 0:
                continue
            for axis in range(m):
                corner[axis] = signs[axis] * pool[slot, 1 + axis] if code >> axis & 1 else -np.inf
            mark = np.float64(pool[slot, m + 1])
            rows = range(np.uintp(start[code >> m]), np.uintp(start[(code >> m) + 1]))
            # Repeating the last axis keeps the loops free of an inner loop, so they vectorise.
            i, j, k, n = min(1, m - 1), min(2, m - 1), min(3, m - 1), m - 1
            a, b, c, d, e = corner[0], corner[i], corner[j], corner[k], corner[n]
            if m <= 2:
                for r in rows:
                    hit = (x[0, r] >= a) & (x[i, r] >= b) & (mark > lam[r])
                    lam[r] = mark if hit else lam[r]
            else:
                for r in rows:
                    hit = (x[0, r] >= a) & (x[i, r] >= b) & (x[j, r] >= c) & (x[k, r] >= d)
                    lam[r] = mark if hit & (x[n, r] >= e) & (mark > lam[r]) else lam[r]
    return out


@entry
def is_well_formed(pools: np.ndarray, n_covariates: int, n_regions: int) -> bool:
    """Whether every code names a region and a subspace, as `evaluate_pools` trusts."""
    for draw in range(pools.shape[0]):
        for slot in range(pools.shape[1]):
            code = abs(pools[draw, slot, 0])
            if not code < n_regions << n_covariates or code != int(code):
                return False
            if int(code) & ((1 << n_covariates) - 1) == 0:
                return False
    return True
