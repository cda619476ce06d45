"""Small changes of the ramps, each of which builds on the one before.

Precise data pin a large ramp so finely that a pool's one twin moves it too slowly, and its blind
spares never land beside it. Here the present ramps' columns are kept, so that a proposal costs one
new column. It is judged along a line, as in `lines.py`.

- A *slide* changes a place or a width, by a step that follows the ramp's height.
- A *restyle* changes its scale or its shape.
- A *split* is a birth near a present ramp, and a *merge* is the death that undoes it.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inline, inner, vectorised
from pymc_bsmmr.compiled.random import accepts, choose, uniform
from pymc_bsmmr.kinds.ramp.kernel import lines, windows
from pymc_bsmmr.kinds.ramp.kernel.cholesky import Pattern, solve_lower
from pymc_bsmmr.kinds.ramp.kernel.gram import Design
from pymc_bsmmr.kinds.ramp.kernel.law import Law, height_rate
from pymc_bsmmr.kinds.ramp.kernel.shapes import HEIGHT, N_PARTS, RATE, SIZE, TERM, TILE, fill_ramp
from pymc_bsmmr.kinds.ramp.kernel.truncated import draw_truncated, log_integral

MOVES = ("slide", "restyle", "split", "merge")
SLIDE, RESTYLE, SPLIT, MERGE = range(4)
SPARE_ROWS = 16  # of the pool; a batch in which the count of ramps ranges so far is given up
_SLIDE_SHARE, _RESTYLE_SHARE = 0.55, 0.1  # the rest are splits and merges
_LEFT_TO_POOLS = 0.3  # longer steps


class Rows(NamedTuple):
    """The quadratic. Arrays by row are float32, and times √w. Slides change both residuals."""

    design: Design
    knots: np.ndarray  # (covariate, scale, knot), in the units of `u`
    root: np.ndarray
    slot: np.ndarray  # by term: its place in the next two
    amplitude: np.ndarray  # (slot, row)
    precision: np.ndarray  # by slot: the length of `amplitude`
    residual: np.ndarray
    pattern: Pattern  # of the level's factor
    factor: np.ndarray
    white_residual: np.ndarray  # by node, and empty without a level


class Plan(NamedTuple):
    n_moves: int
    shortest: float  # of a slide's step, times the ramp's height and its term's precision
    longest: float
    room: int  # for more ramps


class Columns(NamedTuple):
    """By row of the pool."""

    values: np.ndarray
    white: np.ndarray  # the sums by region, whitened by the level's factor


@vectorised
def _dot(a: np.ndarray, b: np.ndarray, first: int, stop: int) -> float:
    total = a.dtype.type(0.0)
    for i in range(np.uintp(first), np.uintp(stop)):
        total += a[i] * b[i]
    return np.float64(total)


@vectorised
def _centre(column: np.ndarray, weight: np.ndarray) -> float:
    """Replace φ by (φ - its mean) * weight. Return Σ (φ - its mean)²."""
    total = squares = np.float32(0.0)
    for i in range(len(column)):
        total += column[i]
    mean = total / np.float32(len(column))
    for i in range(len(column)):
        value = column[i] - mean
        squares += value * value
        column[i] = value * weight[i]
    return np.float64(squares)


@inline
def _enter(
    rows: Rows, columns: Columns, batch: lines.Batch, row: int, n_held: int, room: np.ndarray
) -> None:
    """Find a ramp's column, its products with the first members, and with the residual."""
    design, ramp, own, white = rows.design, batch.pool[row], columns.values[row], columns.white[row]
    n, n_nodes, gram = len(rows.root), len(white), batch.gram
    fill_ramp(ramp, design.axes, design.u, np.intp(0), own[:n], room[0], room[1])
    batch.covered[row] = _centre(own[:n], rows.amplitude[rows.slot[int(ramp[TERM])]])
    for k in range(n_nodes):
        has_rows = k + 1 < len(design.start)
        white[k] = _dot(own, rows.root, design.start[k], design.start[k + 1]) if has_rows else 0.0
    if n_nodes:
        solve_lower(rows.pattern, rows.factor, white[:, None])
    batch.slope[row] = -_dot(white, rows.white_residual, 0, n_nodes)
    for j in range(n_held + 1):
        other = batch.held[j] if j < n_held else row
        gram[row, other] = -_dot(white, columns.white[other], 0, n_nodes)
    for first in range(0, n, TILE):
        stop = min(first + TILE, n)
        batch.slope[row] += _dot(own, rows.residual, first, stop)
        for j in range(n_held + 1):
            other = batch.held[j] if j < n_held else row
            gram[row, other] += _dot(own, columns.values[other], first, stop)
    for j in range(n_held):
        gram[batch.held[j], row] = gram[row, batch.held[j]]


@inner
def _add(residual: np.ndarray, column: np.ndarray, height: float) -> None:
    weight = residual.dtype.type(height)
    for i in range(len(residual)):
        residual[i] += weight * column[i]


@inner
def _log_split_odds(law: Law, design: Design, batch: lines.Batch, n: int, child: int) -> float:
    """The counts' prior over the proposal, for a child beside the other first `n` members."""
    ramp, density, in_term, others = batch.pool[child], 0.0, 0, 0
    for row in batch.held[:n]:
        if row != child:
            density += windows.kinship(batch.pool[row], design.axes, design.free, ramp)
            in_term, others = in_term + (batch.pool[row, TERM] == ramp[TERM]), others + 1
    odds = (law.count_shape + in_term) * law.count_mean / (law.count_shape + law.count_mean)
    return math.log(odds * others / ((others + 1) * density))


@entry
def run_slides(
    stream: np.ndarray,
    law: Law,
    plan: Plan,
    rows: Rows,
    columns: Columns,
    batch: lines.Batch,
    tally: np.ndarray,
) -> float:
    """Make moves in random order. Return the quadratic's gain, or NaN if the batch is given up.

    The ramps are the first members in `batch.held`. The residuals lag, at the heights `counted`,
    and only the whitened one is brought up to date at the end.
    """
    pool, held, design = batch.pool, batch.held, rows.design
    n_moves, shortest, longest, _ = plan
    n = least = most = first = len(held) - SPARE_ROWS
    work, room = lines.new_work(len(held)), np.empty((2, len(rows.root)), np.float32)
    counted, before, gain = pool[:, HEIGHT].copy(), np.empty((2, len(held))), 0.0
    for turn in range(-n, n_moves if n else 0):
        member, kind, move = n + turn, 0.0, -1  # the members enter first
        if turn >= 0:
            member, kind = choose(stream, n), uniform(stream) - _SLIDE_SHARE
            move = SLIDE if kind < 0.0 else RESTYLE
            move = SPLIT + choose(stream, 2) if kind >= _RESTYLE_SHARE else move
        old = new = held[member]
        scale, log_ratio = 0.0, 0.0
        if move == SPLIT:
            old = new = held[n]
            windows.draw_child(stream, pool[held[member]], design.axes, design.free, pool[new])
        elif move == SLIDE or move == RESTYLE:  # noqa: SIM109
            new = held[n]
            for part in range(N_PARTS):
                pool[new, part] = pool[old, part] * (part != HEIGHT)
            if move == SLIDE:
                scale = shortest * (longest / shortest) ** uniform(stream)
                step = scale / (pool[old, HEIGHT] * rows.precision[rows.slot[int(pool[old, TERM])]])
                short = step < _LEFT_TO_POOLS
                log_ratio = windows.slide(stream, pool[new], step) if short else -np.inf
            else:
                log_ratio = windows.restyle(stream, pool[new], design.axes, rows.knots)
            if not log_ratio > -np.inf:
                continue
        if move != MERGE:
            _enter(rows, columns, batch, new, member if turn < 0 else n, room)
            pool[new, RATE] = height_rate(law, pool[new], pool[new, SIZE], batch.covered[new])
            for row in held[: n * (turn >= 0)]:
                batch.slope[new] -= (pool[row, HEIGHT] - counted[row]) * batch.gram[new, row]
        if turn < 0:
            continue

        tally[0, move] += 1
        wanted = max(lines.partners_wanted(stream), lines.partners_wanted(stream))
        size = lines.regress(batch, work, old, new, -1.0 * (old != new), wanted)
        a, b, low, high = lines.line(batch, work, size, old, new, np.intp(1))
        if not low < high or (move == MERGE and low > 0.0):
            continue
        log_ratio += log_integral(a, b, low, high) + math.log(pool[new, RATE])
        if old == new:
            log_ratio += _log_split_odds(law, design, batch, n, new)
        else:
            log_ratio -= log_integral(*lines.line(batch, work, size, old, old, np.intp(0)))
            log_ratio -= math.log(pool[old, RATE])
        if not accepts(stream, -log_ratio if move == MERGE else log_ratio):
            continue
        height = 0.0 if move == MERGE else max(draw_truncated(stream, a, b, low, high), lines.TINY)
        no_way_back = move == SLIDE and not shortest < scale * height / pool[old, HEIGHT] < longest
        if no_way_back or (move == SPLIT and n - first >= plan.room):
            continue

        tally[1, move] += 1
        for row in range(len(held)):
            before[0, row], before[1, row] = pool[row, HEIGHT], batch.slope[row]
        lines.move_to(batch, work, size, old, new, height)
        for row in range(len(held)):
            gain += 0.5 * (pool[row, HEIGHT] - before[0, row]) * (before[1, row] + batch.slope[row])
        for row, goal in ((old, 0.0), (new, height)):
            _add(rows.residual, columns.values[row], counted[row] - goal)
            _add(rows.white_residual, columns.white[row], counted[row] - goal)
            counted[row] = goal
        n += (move == SPLIT) - (move == MERGE)
        if move != SPLIT:
            held[member], held[n] = held[n], held[member]
        least, most = min(least, n), max(most, n)
        if most - least >= SPARE_ROWS:
            return np.nan
    for row in held[:n]:
        _add(rows.white_residual, columns.white[row], counted[row] - pool[row, HEIGHT])
    return gain
