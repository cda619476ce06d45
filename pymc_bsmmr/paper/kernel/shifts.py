"""Shift one region's marks against its intercept, whose prior is Gaussian.

Lowering the intercept by z is to the likelihood the same as lowering λ by z, so the compiled terms
serve as they are. The caller applies the summed shifts to the intercepts afterwards.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import inline, inner
from pymc_bsmmr.paper.kernel.calls import lean_entry
from pymc_bsmmr.paper.kernel.discrepancy import change_on_nodes
from pymc_bsmmr.paper.kernel.points import count_above
from pymc_bsmmr.paper.kernel.random import mixed_step, uniform
from pymc_bsmmr.paper.kernel.sites import evaluate_terms
from pymc_bsmmr.paper.kernel.state import LAM, MARK, Scratch, State
from pymc_bsmmr.paper.kernel.sweep import Problem
from pymc_bsmmr.paper.kernel.tiles import gather_neighbours, integrate_tiles
from pymc_bsmmr.paper.kernel.warp import Knots, apply_warp, image, keeps_order, knots_at

_TRIES = 4
_KNOTS_AT_DATA = 0.7  # share of the proposals


class Shifts(NamedTuple):
    """By region. The intercepts' log prior changes by `slope @ z - z @ curvature @ z / 2`."""

    regions: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    width: np.ndarray  # of the proposals
    z: np.ndarray  # the summed shifts
    accepted: np.ndarray  # share of the proposals

    @classmethod
    def none(cls) -> "Shifts":
        empty = np.zeros(0)
        return cls(np.zeros(0, np.int64), empty, np.zeros((0, 0)), empty, empty, empty)


@inline
def _outside_the_data(problem: Problem, state: State, k: int) -> tuple[int, int]:
    """How many marks lie below and above all that rows take. A warp changes neither number."""
    space, sites, n = problem.space, problem.sites, state.count[k]
    lowest, highest = space.ceiling, space.floor
    for s in range(sites.start[k], sites.start[k + 1]):
        lam = state.lam[s]
        lowest, highest = min(lowest, lam if lam > space.floor else lowest), max(highest, lam)
    if highest == space.floor:
        return 0, 0
    points = state.points[k]
    return n - 1 - count_above(points, n, lowest), count_above(points, n, highest)


@inner
def _loglik(
    problem: Problem, state: State, scratch: Scratch, k: int, knots: Knots, z: float
) -> float:
    first, changes = problem.sites.start[k], scratch.sites
    n = problem.sites.start[k + 1] - first
    for i in range(n):
        changes.index[i] = first + i
        changes.lam[i] = image(problem.space, knots, state.lam[first + i]) - z
    evaluate_terms(problem.terms, changes, n)
    total = 0.0
    for i in range(n):
        total += changes.loglik[i]
    return total


@inner
def _discrepancy(
    problem: Problem, state: State, scratch: Scratch, k: int, knots: Knots, n_near: int
) -> float:
    """The region's share of ΣD after the warp; on nodes, less what it is now."""
    space, links = problem.space, problem.links
    if problem.settings.omega[0] == 0.0 or links.start[k + 1] == links.start[k]:
        return 0.0
    if space.n_covariates > 2:
        nodes, n = scratch.nodes, links.nodes.shape[1]
        for node in range(n):
            nodes.index[node] = node
            nodes.lam[node] = image(space, knots, state.node_lam[k, node])
        return change_on_nodes(space, links, state, k, nodes, n)
    tiles, blocks, n = state.tiles[k], scratch.blocks, state.tile_count[k]
    for t in range(n):
        for field in range(LAM):
            blocks[field, t] = tiles[field, t]
        blocks[LAM, t] = image(space, knots, tiles[LAM, t])
    shape = (space.floor, links.p, links.q)
    return integrate_tiles(blocks, n, scratch.near, n_near, shape, 0.0, False)


@lean_entry
def shift_regions(problem: Problem, state: State, scratch: Scratch, shifts: Shifts) -> float:
    """Visit each region once. Return the change in the log-likelihood and the intercepts' prior."""
    gain = 0.0
    for i in range(len(shifts.regions)):
        space, stream, k = problem.space, state.stream, shifts.regions[i]
        n, marks, exact = state.count[k], state.points[k, MARK], space.n_covariates <= 2
        if n == 0:
            continue
        n_near = gather_neighbours(problem.links, state, k, scratch.near) if exact else 0
        outside = _outside_the_data(problem, state, k)
        still = knots_at(space, marks, n, (0, 0), 0.0)[0]
        loglik = _loglik(problem, state, scratch, k, still, shifts.z[i])
        discrepancy = _discrepancy(problem, state, scratch, k, still, n_near)
        for _ in range(_TRIES):
            step, squeezed = mixed_step(stream, shifts.width[i]), outside
            if uniform(stream) > _KNOTS_AT_DATA:
                squeezed = (
                    int(0.5 * n * uniform(stream) ** 3),
                    int(0.5 * n * uniform(stream) ** 3),
                )
            knots, log_jacobian = knots_at(space, marks, n, squeezed, step)
            if log_jacobian == -np.inf or not keeps_order(space, marks, n, knots):
                continue
            new_loglik = _loglik(problem, state, scratch, k, knots, shifts.z[i] + step)
            new_discrepancy = _discrepancy(problem, state, scratch, k, knots, n_near)
            change = (
                new_loglik - loglik + step * (shifts.slope[i] - 0.5 * step * shifts.curvature[i, i])
            )
            pull = problem.settings.omega[0] * (new_discrepancy - discrepancy)
            if math.log(uniform(stream)) < change + log_jacobian - pull < np.inf:
                apply_warp(space, problem.sites, state, k, knots)
                loglik, discrepancy, gain = new_loglik, new_discrepancy * exact, gain + change
                shifts.z[i] += step
                shifts.accepted[i] += 1 / _TRIES
                for j in range(len(shifts.slope)):
                    shifts.slope[j] -= step * shifts.curvature[i, j]
    return gain
