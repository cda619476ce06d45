"""The main loop: visit the regions in turn, and accept or reject each proposed edit."""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import inline
from pymc_bsmmr.compiled.terms import Terms
from pymc_bsmmr.paper.kernel.calls import lean_entry
from pymc_bsmmr.paper.kernel.discrepancy import (
    change_on_nodes,
    change_on_tiles,
    region_discrepancy,
    retile,
)
from pymc_bsmmr.paper.kernel.glide import glide
from pymc_bsmmr.paper.kernel.moves import BIRTH, GLIDE, SLIDE, propose
from pymc_bsmmr.paper.kernel.points import apply_edit
from pymc_bsmmr.paper.kernel.random import choose_weighted, uniform
from pymc_bsmmr.paper.kernel.sites import (
    edit_range,
    evaluate_terms,
    fill_lam,
    find_changes,
)
from pymc_bsmmr.paper.kernel.sketch import sketched_change
from pymc_bsmmr.paper.kernel.stand_in import list_near
from pymc_bsmmr.paper.kernel.state import (
    Changes,
    Links,
    Scratch,
    Settings,
    Sites,
    Sketch,
    Space,
    State,
    Tally,
)
from pymc_bsmmr.paper.kernel.tiles import distance, gather_neighbours

# Where a sweep stands while the caller evaluates an external likelihood.
VISIT, TURN, MOVE, REMOVED, N_SITES, N_NODES, N_NEAR, LOG_RATIO, KEPT = range(9)


class Problem(NamedTuple):
    space: Space
    links: Links
    sites: Sites
    terms: Terms
    settings: Settings
    sketch: Sketch


@inline
def _loglik_change(terms: Terms, state: State, changes: Changes, n: int, tally: Tally) -> float:
    if len(terms.addresses) == 0:
        return 0.0
    evaluate_terms(terms, changes, n)
    change, work = 0.0, 0
    for i in range(n):
        site = np.uintp(changes.index[i])
        change += changes.loglik[i] - state.loglik[site]
        work += terms.offsets[0, site + np.uintp(1)] - terms.offsets[0, site]
    tally.work[0] += work
    return change


@lean_entry
def advance(
    problem: Problem,
    state: State,
    scratch: Scratch,
    tally: Tally,
    cursor: np.ndarray,
    n_visits: int,
    loglik_change: float,
) -> bool:
    """Make `n_visits` visits, starting from a cursor of zeros.

    With an external likelihood, return True whenever an edit changes sites. The caller evaluates
    `scratch.sites` and calls again with the same cursor and the change in the log-likelihood.
    `cursor[KEPT]` counts such edits that were accepted.
    """
    space, links, sites, terms, settings, sketch = problem
    omega, stream, exact = settings.omega[0], state.stream, space.n_covariates <= 2
    visit, turn, move = int(cursor[VISIT]), int(cursor[TURN]), int(cursor[MOVE])
    removed, n_near, log_ratio = int(cursor[REMOVED]), int(cursor[N_NEAR]), cursor[LOG_RATIO]
    n_sites, n_nodes = int(cursor[N_SITES]), int(cursor[N_NODES])
    resuming, screened = n_sites > 0, settings.screened[0]
    # For glides: the ω under which squared gaps in height cost what D does, at a typical gap.
    span = space.ceiling - space.floor
    pull = 100.0 * omega * distance(0.45 * span, 0.55 * span, links.p, links.q)

    while visit < n_visits:
        k = visit % len(state.count)
        points = state.points[k]
        linked = links.start[k + 1] > links.start[k]
        if not resuming:
            pulled = linked and exact and omega > 0.0
            n_near = gather_neighbours(links, state, k, scratch.near) if pulled else 0
            list_near(space, scratch, n_near, pull)

        while resuming or turn < settings.visit_length[k]:
            n = state.count[k]
            if resuming:
                resuming = False
                log_ratio += loglik_change
            else:
                turn += 1
                move = choose_weighted(stream, settings.move_share)
                tally.proposed[k, move] += 1
                if move == BIRTH and (
                    n == space.region_capacity or state.total[0] == space.capacity
                ):
                    tally.refused_births[0] += 1
                    continue
                scale, ratio, log_ratio = settings.scale[k, move], 1.0, 0.0
                if move == GLIDE and exact:
                    tally.work[0] += (sites.start[k + 1] - sites.start[k]) >> 3
                    scale = settings.scale[k, SLIDE]
                    removed, log_ratio = glide(
                        space, sites, sketch, state, scratch, k, n_near, pull, scale
                    )
                else:
                    removed, ratio = propose(
                        space, settings, stream, points, n, move, scale, scratch
                    )
                if not (ratio > 0.0 and log_ratio > -np.inf):
                    continue
                log_ratio += math.log(ratio / uniform(stream))

                within = edit_range(points, n, scratch)
                places = (sites.x, state.lam, sites.start[k], sites.start[k + 1])
                changes = scratch.sites
                n_sites = find_changes(space, points, n, removed, scratch, places, within, changes)

                n_nodes = 0
                if linked and not exact:
                    places = (links.nodes, state.node_lam[k], 0, links.nodes.shape[1])
                    nodes = scratch.nodes
                    n_nodes = find_changes(
                        space, points, n, removed, scratch, places, within, nodes
                    )
                    log_ratio -= omega * change_on_nodes(space, links, state, k, nodes, n_nodes)
                elif linked and omega > 0.0:
                    change = change_on_tiles(space, links, points, n, removed, scratch, n_near)
                    log_ratio -= omega * change

                if n_sites > 0 and move != GLIDE and screened > 0.0 and uniform(stream) < screened:
                    # Delayed acceptance: decide on the sketch, and then on its error.
                    sketched = sketched_change(space, sketch, state.lam, changes, n_sites)
                    if not log_ratio + sketched > 0.0:
                        continue
                    log_ratio = -sketched - math.log(uniform(stream))

                if n_sites > 0 and not terms.external:
                    log_ratio += _loglik_change(terms, state, changes, n_sites, tally)
                elif n_sites > 0:
                    cursor[VISIT], cursor[TURN], cursor[MOVE] = visit, turn, move
                    cursor[REMOVED], cursor[N_NEAR], cursor[LOG_RATIO] = removed, n_near, log_ratio
                    cursor[N_SITES], cursor[N_NODES] = n_sites, n_nodes
                    return True

            if 0.0 < log_ratio < np.inf:
                tally.accepted[k, move] += 1
                cursor[KEPT] += n_sites > 0
                state.count[k] = apply_edit(points, n, removed, scratch.new)
                state.total[0] += state.count[k] - n
                for i in range(n_sites):
                    site = np.uintp(scratch.sites.index[i])
                    state.lam[site] = scratch.sites.lam[i]
                    state.loglik[site] = scratch.sites.loglik[i]
                for i in range(n_nodes):
                    state.node_lam[k, scratch.nodes.index[i]] = scratch.nodes.lam[i]

        if linked:
            retile(space, state, k, scratch.stairs)
        visit, turn = visit + 1, 0
    return False


@lean_entry
def refresh_loglik(terms: Terms, state: State, scratch: Scratch) -> None:
    changes, n = scratch.sites, len(state.lam)
    for s in range(n):
        changes.index[s], changes.lam[s] = s, state.lam[s]
    evaluate_terms(terms, changes, n)
    for s in range(n):
        state.loglik[s] = changes.loglik[s]


@lean_entry
def refresh_regions(
    space: Space,
    links: Links,
    sites: Sites,
    state: State,
    stairs: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Recompute the levels and tiles of regions `first` to `last - 1` from their points."""
    for k in range(first, last):
        points, n = state.points[k], state.count[k]
        fill_lam(points, n, space.floor, sites.x, state.lam, sites.start[k], sites.start[k + 1])
        nodes = links.nodes
        fill_lam(points, n, space.floor, nodes, state.node_lam[k], np.intp(0), nodes.shape[1])
        retile(space, state, k, stairs)


@lean_entry
def total_discrepancy(space: Space, links: Links, state: State, near: np.ndarray) -> float:
    total = 0.0
    for k in range(len(state.count)):
        total += region_discrepancy(space, links, state, k, near)
    return 0.5 * total


@lean_entry
def count_by_subspace(points: np.ndarray, count: np.ndarray, out: np.ndarray) -> None:
    """Add each point to `out`, which has a place for every set of covariates."""
    for k in range(len(count)):
        for j in range(count[k]):
            subspace, axis = 0, 0
            while 1 << axis < len(out):
                subspace |= (points[k, 1 + axis, j] > 0.0) << axis
                axis += 1
            out[subspace] += 1
