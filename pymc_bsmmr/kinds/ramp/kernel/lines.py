"""Moves of a pool's ramps, each reversible for a quadratic log-likelihood of the heights.

Every move works along a *line*. For a ramp's column c, a few *partners* among the other ramps are
chosen without regard to any height, and c is regressed on them, with coefficients β. Along
"height = t, partners = base - t β" the target is a truncated Normal in t, whose integral is Z.
docs/sampler.md derives the ratios, under "Pools".
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inner, vectorised_call
from pymc_bsmmr.compiled.random import accepts, choose, uniform
from pymc_bsmmr.kinds.ramp.kernel.law import Law, birth_intensity, height_rate
from pymc_bsmmr.kinds.ramp.kernel.shapes import CURVE, HEIGHT, RATE, SIZE
from pymc_bsmmr.kinds.ramp.kernel.truncated import draw_truncated, log_integral

MOVES = ("birth", "death", "change", "height")
BIRTH, DEATH, CHANGE, REDRAW, REFUSED = range(5)
# The shares of moves that are births or deaths, and changes. The other moves draw a new height.
_TOGGLE_SHARE, _CHANGE_SHARE = 0.25, 0.35
_RESIZE_SHARE = 0.25  # the share of the heights' moves that draw a new scale for their prior
_MOST_PARTNERS = 8  # twice as many mixed no better
_FLATTEST = 1e-8  # a line's least curvature, in squared rates: rounding may leave it none
# In this share of changes, partners are chosen for the difference of the two columns. In the
# others they are chosen for the sum.
_BY_DIFFERENCE = 0.7
TINY = 1e-300  # a height of 0 marks a spare


class Batch(NamedTuple):
    """A pool and its quadratic. Moves change `pool`'s heights and sizes, `held` and `slope`."""

    pool: np.ndarray
    held: np.ndarray  # by member: its row in `pool`, which is its own or its twin's
    gram: np.ndarray
    slope: np.ndarray  # of the quadratic, by height
    shrunk: np.ndarray  # see `law.shrinkage`


class Plan(NamedTuple):
    n_moves: int
    spares: float  # the spares' intensity κ, as a share of each curve's mean count
    room: int  # for the block's ramps


class Work(NamedTuple):
    """Index 0 is the member's column, and 1 the column that it may become."""

    partners: np.ndarray
    beta: np.ndarray  # (column, partner)
    factor: np.ndarray  # (partner, row of the pool): a pivoted Cholesky factor
    variance: np.ndarray  # what the partners so far leave of each candidate; inf if it is none
    left: np.ndarray  # (column, candidate): the same for its products with the two columns
    candidates: np.ndarray


@entry
def new_work(n: int) -> Work:
    """For so many members."""
    return Work(
        np.zeros(_MOST_PARTNERS, np.int64),
        np.zeros((2, _MOST_PARTNERS)),
        np.zeros((_MOST_PARTNERS, n)),
        np.zeros(n),
        np.zeros((2, n)),
        np.zeros(n, np.int64),
    )


@inner
def partners_wanted(stream: np.ndarray) -> int:
    return _MOST_PARTNERS >> choose(stream, 5)


@vectorised_call
def regress(batch: Batch, work: Work, old: int, new: int, sign: float, wanted: int) -> int:
    """Choose partners greedily for `new + sign * old`, and find both β. Return their number."""
    pool, gram, factor, variance, left = (
        batch.pool,
        batch.gram,
        work.factor,
        work.variance,
        work.left,
    )
    n, candidates = 0, work.candidates
    if wanted == 0:
        return 0
    for member in range(len(batch.held)):
        row = batch.held[member]
        if pool[row, HEIGHT] > 0.0 and row != old:
            # The prior's rate is a ridge: a partner cannot move by more than about its scale.
            variance[n] = max(gram[row, row], 0.0) * (1.0 + 1e-6) + pool[row, RATE] ** 2
            candidates[n], left[0, n], left[1, n] = row, gram[old, row], gram[new, row]
            n += 1
    size, place = 0, work.partners
    while size < wanted:
        best, gain, of = -1, 0.0, 1.0
        for j in range(n):
            square = (left[1, j] + sign * left[0, j]) ** 2
            if square * of > gain * variance[j] and variance[j] > 0.0:
                best, gain, of = j, square, variance[j]
        if best < 0:
            break
        pivot, own, products = math.sqrt(of), factor[size], gram[candidates[best]]
        for j in range(n):
            own[j] = products[np.uintp(candidates[j])]
        for earlier in range(size):
            weight, other = factor[earlier, best], factor[earlier]
            for j in range(n):
                own[j] -= weight * other[j]
        of_old, of_new, inverse = left[0, best] / pivot, left[1, best] / pivot, 1.0 / pivot
        for j in range(n):
            value = own[j] * inverse
            own[j] = value
            variance[j] -= value * value
            left[0, j] -= value * of_old
            left[1, j] -= value * of_new
        own[best], variance[best], place[size] = pivot, -1.0, best
        work.beta[0, size], work.beta[1, size] = of_old, of_new
        size += 1
    for s in range(size - 1, -1, -1):
        for side in range(2):
            value = work.beta[side, s]
            for later in range(s + 1, size):
                value -= factor[s, place[later]] * work.beta[side, later]
            work.beta[side, s] = value / factor[s, place[s]]
    for s in range(size):
        place[s] = candidates[place[s]]
    return size


@inner
def line(
    batch: Batch, work: Work, size: int, old: int, row: int, side: int
) -> tuple[float, float, float, float]:
    """(a, b, low, high) of the column `row`, from the base that taking `old` out leaves."""
    pool, gram, partners = batch.pool, batch.gram, work.partners
    beta, before, height = work.beta[side], work.beta[0], pool[old, HEIGHT]
    own, cross, b = gram[row, row], gram[row, old], batch.slope[row] - pool[row, RATE]
    low, high = 0.0, np.inf
    for s in range(size):
        p = partners[s]
        product = gram[p, row]  # of this partner and the line's direction
        for t in range(size):
            product -= gram[p, partners[t]] * beta[t]
        own -= beta[s] * (gram[p, row] + product)
        cross -= beta[s] * gram[p, old] + before[s] * product
        b -= beta[s] * (batch.slope[p] - pool[p, RATE])
        base = pool[p, HEIGHT] + height * before[s]
        if beta[s] > 0.0:
            high = min(high, base / beta[s])
        elif beta[s] < 0.0:
            low = max(low, base / beta[s])
        elif base < 0.0:
            high = -1.0
    b += height * cross
    if not abs(b) + abs(own) < np.inf:
        high = -1.0
    return max(own, _FLATTEST * pool[row, RATE] ** 2), b, low, high


@vectorised_call
def _set_height(batch: Batch, row: int, height: float) -> None:
    change, products = height - batch.pool[row, HEIGHT], batch.gram[row]
    batch.pool[row, HEIGHT] = height
    for c in range(len(batch.slope)):
        batch.slope[c] -= change * products[c]


@inner
def move_to(batch: Batch, work: Work, size: int, old: int, new: int, height: float) -> None:
    """Go to `height` on the line of `new`, or to the base if that is 0."""
    for s in range(size):
        p = work.partners[s]
        change = batch.pool[old, HEIGHT] * work.beta[0, s] - height * work.beta[1, s]
        _set_height(batch, p, max(batch.pool[p, HEIGHT] + change, TINY))
    if new != old:
        _set_height(batch, old, 0.0)
    _set_height(batch, new, height)


@inner
def _resize(stream: np.ndarray, law: Law, batch: Batch, row: int, twin: int) -> None:
    """Propose the scale of a height afresh from its prior."""
    ramp, other, size = batch.pool[row], batch.pool[twin], uniform(stream)
    rate = height_rate(law, ramp, size, batch.shrunk[row])
    if accepts(stream, math.log(rate / ramp[RATE]) - (rate - ramp[RATE]) * ramp[HEIGHT]):
        ramp[SIZE], ramp[RATE], other[SIZE] = size, rate, size
        other[RATE] = height_rate(law, other, size, batch.shrunk[twin])


@inner
def try_line(
    stream: np.ndarray,
    batch: Batch,
    work: Work,
    size: int,
    move: int,
    old: int,
    new: int,
    log_odds: float,
) -> float:
    """Accept a move or not. Return the new ramp's height, which is 0 after a death, or else NaN.

    `log_odds` is the log ratio without the lines' integrals; for a death, that of its birth.

        birth: Z_new × odds        death: 1 / (Z_old × odds)        change: Z_new / Z_old × odds
    """
    a, b, low, high = line(batch, work, size, old, new, np.intp(1))
    if not low < high or (move == DEATH and low > 0.0):
        return np.nan
    if move != REDRAW:
        log_ratio = log_odds + log_integral(a, b, low, high) + math.log(batch.pool[new, RATE])
        if move == CHANGE:
            log_ratio -= log_integral(*line(batch, work, size, old, old, np.intp(0)))
            log_ratio -= math.log(batch.pool[old, RATE])
        if not accepts(stream, -log_ratio if move == DEATH else log_ratio):
            return np.nan
    if move == DEATH:
        return 0.0
    height = draw_truncated(stream, a, b, low, high)
    return max(height, TINY) if height < np.inf else np.nan


@entry
def run_moves(
    stream: np.ndarray, law: Law, plan: Plan, batch: Batch, count: np.ndarray, tally: np.ndarray
) -> None:
    """Make moves in random order. `count` is by curve, and `tally` (proposed or accepted, move)."""
    pool, n, room = batch.pool, len(batch.held), plan.room
    work = new_work(n)
    for _ in range(plan.n_moves if n else 0):
        member, kind = choose(stream, n), uniform(stream)
        old = batch.held[member]
        twin = (old + n) % (2 * n)
        alive, new, sign = pool[old, HEIGHT] > 0.0, old, 0.0
        if kind < _TOGGLE_SHARE:
            move = DEATH if alive else BIRTH
        elif kind < _TOGGLE_SHARE + _CHANGE_SHARE:
            move, new, sign = CHANGE, twin, -1.0 if uniform(stream) < _BY_DIFFERENCE else 1.0
        else:
            move = REDRAW
        curve, new_curve = int(pool[old, CURVE]), int(pool[new, CURVE])
        if not alive and move != BIRTH:  # a spare has no likelihood, only its intensity
            if uniform(stream) * law.count_mean[curve] < law.count_mean[new_curve]:
                batch.held[member] = new
            continue
        if move == REDRAW and uniform(stream) < _RESIZE_SHARE:
            _resize(stream, law, batch, old, twin)
            continue

        odds = birth_intensity(law, curve, count[curve] - alive)
        if move != CHANGE:
            odds /= plan.spares * law.count_mean[curve]
        else:
            odds = birth_intensity(law, new_curve, count[new_curve] - (new_curve == curve)) / odds
        tally[0, move] += 1
        size = regress(batch, work, old, new, sign, partners_wanted(stream))
        height = try_line(stream, batch, work, size, move, old, new, math.log(odds))
        born = (move == BIRTH) - (move == DEATH)
        if not height >= 0.0:
            continue
        if born > room:
            tally[0, REFUSED] += 1
            continue
        tally[1, move] += 1
        move_to(batch, work, size, old, new, height)
        batch.held[member] = new
        count[curve] -= alive
        count[new_curve] += move != DEATH
        room -= born
