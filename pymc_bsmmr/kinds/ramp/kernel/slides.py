"""Small changes of the ramps, each of which builds on the one before: "Slides" in docs/sampler.md.

Precise data pin a large ramp so finely that a pool's one twin moves it too slowly, and its blind
spares never land beside it. Here the present ramps' columns are kept, so that a proposal costs one
new column. It is judged along a line, as in `lines.py`.

- A *slide* changes a place or a width, by a step that follows the ramp's height.
- A *restyle* changes its scale or its shape.
- A *split* is a birth near a present ramp, and a *merge* is the death that undoes it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inline, inner
from pymc_bsmmr.compiled.random import choose, uniform
from pymc_bsmmr.kinds.ramp.kernel import lines, windows
from pymc_bsmmr.kinds.ramp.kernel.cholesky import Pattern, solve_lower_vector
from pymc_bsmmr.kinds.ramp.kernel.gram import Design, dot, moments, unwarped_moments
from pymc_bsmmr.kinds.ramp.kernel.law import Law, Pilot, birth_intensity, height_rate, shrinkage
from pymc_bsmmr.kinds.ramp.kernel.shapes import CURVE, HEIGHT, N_PARTS, RATE, SIZE, TILE, fill_ramp

SLIDE, RESTYLE, SPLIT, MERGE = range(4)
_ON_THE_LINE = (lines.CHANGE, lines.CHANGE, lines.BIRTH, lines.DEATH)
SPARE_ROWS = 16  # room for new ramps; a batch whose count of ramps ranges so far is given up
_SLIDE_SHARE, _RESTYLE_SHARE = 0.55, 0.1  # the rest are splits and merges
_LEFT_TO_POOLS = 0.3  # steps from this length up are refused, since twins make them


class Rows(NamedTuple):
    """The quadratic. Arrays by row are float32, and times √w. Slides change both residuals."""

    design: Design
    pilot: Pilot
    knots: np.ndarray  # (input, scale, knot), in the units of `u`
    root: np.ndarray
    slot: np.ndarray  # by curve: its place in the next two
    amplitude: np.ndarray  # (slot, row)
    precision: np.ndarray  # by slot: the length of `amplitude`
    residual: np.ndarray
    pattern: Pattern  # of the nodes' factor
    factor: np.ndarray
    white_residual: np.ndarray  # by node


class Plan(NamedTuple):
    n_moves: int
    shortest: float  # of a slide's step, times the ramp's height and its curve's precision
    longest: float
    room: int  # for more ramps


class Columns(NamedTuple):
    """By row of the pool."""

    values: np.ndarray
    white: np.ndarray  # the sums by node, whitened by the nodes' factor
    counted: np.ndarray  # the heights that the residuals hold, which lag behind the partners'


@inline
def _make_column(
    rows: Rows, columns: Columns, ramp: np.ndarray, row: int, room: np.ndarray
) -> float:
    """Fill in √w A (φ - its centre), and its whitened sums by node. Return what the ramp covers."""
    design, n, white = rows.design, len(rows.root), columns.white[row]
    own, weight = columns.values[row][:n], rows.amplitude[rows.slot[int(ramp[CURVE])]]
    fill_ramp(ramp, design.axes, design.u, np.intp(0), own, room[1], room[2])
    centre = np.float64(np.float32(moments(own, 0.0)[0] / n))
    if design.warps[int(ramp[CURVE])]:
        centre, covered = unwarped_moments(design, ramp, centre, room)
    else:
        covered = moments(own, centre)[1]
    for i in range(n):
        own[i] = (own[i] - np.float32(centre)) * weight[i]
    for k in range(len(white)):
        has_rows = design.has_level and k + 1 < len(design.start)
        white[k] = dot(own, rows.root, design.start[k], design.start[k + 1]) if has_rows else 0.0
    for i in range(len(design.basis.start) - 1):
        for p in range(design.basis.start[i], design.basis.start[i + 1]):
            white[design.basis.column[p]] += design.basis.data[p] * own[i] * rows.root[i]
    solve_lower_vector(rows.pattern, rows.factor, white)
    return covered


@inline
def _multiply_column(
    rows: Rows, columns: Columns, batch: lines.Batch, row: int, n_held: int
) -> None:
    """Find a column's products with the first members, and its slope, net of the nodes."""
    own, white, gram = columns.values[row], columns.white[row], batch.gram
    batch.slope[row] = -dot(white, rows.white_residual, 0, len(white))
    for j in range(n_held + 1):
        other = batch.held[j] if j < n_held else row
        gram[row, other] = -dot(white, columns.white[other], 0, len(white))
    for first in range(0, len(rows.root), TILE):
        stop = min(first + TILE, len(rows.root))
        batch.slope[row] += dot(own, rows.residual, first, stop)
        for j in range(n_held + 1):
            other = batch.held[j] if j < n_held else row
            gram[row, other] += dot(own, columns.values[other], first, stop)
    for other in batch.held[:n_held]:
        gram[other, row] = gram[row, other]
        batch.slope[row] -= (batch.pool[other, HEIGHT] - columns.counted[other]) * gram[row, other]


@inner
def _enter(
    law: Law, rows: Rows, columns: Columns, batch: lines.Batch, row: int, n_held: int, room: Any
) -> None:
    """Give the batch all that it needs of a ramp. `room` is as long as the rows and the pilot."""
    ramp = batch.pool[row]
    covered = _make_column(rows, columns, ramp, row, room[0])
    batch.shrunk[row] = shrinkage(law, rows.pilot, ramp, covered, room[1])
    ramp[RATE] = height_rate(law, ramp, ramp[SIZE], batch.shrunk[row])
    _multiply_column(rows, columns, batch, row, n_held)


@inner
def _count(rows: Rows, columns: Columns, row: int, height: float) -> None:
    """Make the residuals hold this height of a ramp."""
    change, columns.counted[row] = columns.counted[row] - height, height
    for i in range(len(rows.residual)):
        rows.residual[i] += np.float32(change) * columns.values[row, i]
    for k in range(len(rows.white_residual)):
        rows.white_residual[k] += change * columns.white[row, k]


@inner
def _log_split_odds(law: Law, design: Design, batch: lines.Batch, n: int, child: int) -> float:
    """A child beside m other ramps has the odds: its prior intensity × m / ((m + 1) Σ kinship)."""
    ramp, kinship, in_curve, m = batch.pool[child], 0.0, 0, 0
    for row in batch.held[:n]:
        if row != child:
            kinship += windows.kinship(batch.pool[row], design.axes, design.free, ramp)
            in_curve, m = in_curve + (batch.pool[row, CURVE] == ramp[CURVE]), m + 1
    return math.log(birth_intensity(law, int(ramp[CURVE]), in_curve) * m / ((m + 1) * kinship))


@inner
def _propose(
    stream: np.ndarray, rows: Rows, move: int, scale: float, present: np.ndarray, new: np.ndarray
) -> float:
    """Make a slid or restyled copy of a present ramp, or its child. Return the log Jacobian."""
    if move == SPLIT:
        windows.draw_child(stream, present, rows.design.axes, rows.design.free, new)
        return 0.0
    for part in range(N_PARTS):
        new[part] = present[part] * (part != HEIGHT)
    if move == RESTYLE:
        return windows.restyle(stream, new, rows.design.axes, rows.knots)
    step = scale / (present[HEIGHT] * rows.precision[rows.slot[int(present[CURVE])]])
    return windows.slide(stream, new, step) if step < _LEFT_TO_POOLS else -np.inf


@inner
def _choose_move(stream: np.ndarray) -> int:
    kind = uniform(stream)
    if kind < _SLIDE_SHARE + _RESTYLE_SHARE:
        return SLIDE if kind < _SLIDE_SHARE else RESTYLE
    return SPLIT + choose(stream, 2)


@entry
def run_slides(
    stream: np.ndarray, law: Law, plan: Plan, rows: Rows, columns: Columns, batch: lines.Batch
) -> float:
    """Make moves in random order. Return the quadratic's gain, or NaN if the batch is given up.

    The ramps are the first n members in `batch.held`, and the next one holds a proposal.
    """
    pool, held = batch.pool, batch.held
    n = least = most = first = len(held) - SPARE_ROWS
    work, before, gain = lines.new_work(len(held)), np.empty((2, len(held))), 0.0
    n_rows, n_pilot = len(rows.root), rows.pilot.u.shape[2]
    room = np.empty((3, n_rows), np.float32), np.empty((3, n_pilot), np.float32)
    for row in range(n):
        _enter(law, rows, columns, batch, row, row, room)
    for _ in range(plan.n_moves if n else 0):
        member, move = choose(stream, n), _choose_move(stream)
        scale = plan.shortest * (plan.longest / plan.shortest) ** uniform(stream)
        new, log_odds = held[member if move == MERGE else n], 0.0
        old = new if move == SPLIT else held[member]
        if move != MERGE:
            log_odds = _propose(stream, rows, move, scale, pool[held[member]], pool[new])
            if not log_odds > -np.inf:
                continue
            _enter(law, rows, columns, batch, new, n, room)
        if old == new:
            log_odds = _log_split_odds(law, rows.design, batch, n, new)
        wanted = max(lines.partners_wanted(stream), lines.partners_wanted(stream))
        size = lines.regress(batch, work, old, new, -1.0 * (old != new), wanted)
        height = lines.try_line(stream, batch, work, size, _ON_THE_LINE[move], old, new, log_odds)
        # A slide's way back needs the same step, and so this scale.
        way_back = (
            move != SLIDE or plan.shortest < scale * height / pool[old, HEIGHT] < plan.longest
        )
        if not (height >= 0.0 and way_back) or (move == SPLIT and n - first >= plan.room):
            continue

        for row in range(len(held)):
            before[0, row], before[1, row] = pool[row, HEIGHT], batch.slope[row]
        lines.move_to(batch, work, size, old, new, height)
        for row in range(len(held)):
            gain += 0.5 * (pool[row, HEIGHT] - before[0, row]) * (before[1, row] + batch.slope[row])
        if old != new:
            _count(rows, columns, old, 0.0)
        _count(rows, columns, new, height)
        n += (move == SPLIT) - (move == MERGE)
        if move != SPLIT:
            held[member], held[n] = held[n], held[member]
        least, most = min(least, n), max(most, n)
        if most - least >= SPARE_ROWS:
            return np.nan
    for row in held[:n]:
        _count(rows, columns, row, pool[row, HEIGHT])
    return gain
