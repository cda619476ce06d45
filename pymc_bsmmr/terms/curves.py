"""Monotone curves, valleys and peaks: "A monotone curve" in docs/model.md."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pymc_bsmmr.compiled.jit import fused
from pymc_bsmmr.compiled.program import Index, Kernel, Matrix, Vector, as_index, load
from pymc_bsmmr.compiled.vector import add_scaled, dot, exp, fill, plus, sum_of
from pymc_bsmmr.terms.base import Block, Bound, Law, Scales, Slots, Varying
from pymc_bsmmr.terms.beyond import widened
from pymc_bsmmr.terms.by_level import ByLevel
from pymc_bsmmr.terms.gaps import bridged, one_way
from pymc_bsmmr.terms.grid import CELLS, SLOT_WIDTHS, Grid
from pymc_bsmmr.terms.jumps import jump_blocks, jumps_at, with_jumps
from pymc_bsmmr.terms.lookup import Table

RISE = 3.0  # the scale of the whole rise's prior, in units of `sigma`
VALUE_SHARE, BLEND_SD = 0.4, 0.4
SPLIT_POWER, SPLIT_LOG_SCALE, SPLIT_LOG_SD = 0.35, -0.5, 0.9
TILTS, TILT_DECAY, TILT_UNIT = 5, 0.75, 1.5  # `_find_tilts` writes out each of the tilts
TURN_SD, TURN_UNIT = 1.35, 0.7
SHARPEST = 0.008  # the least width of a turn: half a cell
LEAST_SIZE, MOST_SIZE = 0.003, 0.3  # of its rounding
FLATTEST = 1.4  # in radians; at a right angle, the ends of a flat bottom would be kinks
FLAT_UNIT = 0.7  # a flat bottom of so many widths takes as much off a corner as one width does
ROUND_SD, FLAT_CENTRE, FLAT_SD, SKEW_SD = 2.5, 1.0, 2.0, 1.5  # of logits
ROUNDING = 0.25


class Tree(NamedTuple):
    """The shares of the cells. `mass` holds those of the splits' stretches, and then the cells'."""

    blend: Vector
    by_blend: Vector
    splits: Vector
    by_splits: Vector
    line: Vector  # in place of the first split, for a bent curve
    by_line: Vector
    slot: Index
    left: Index
    right: Index
    straight: Vector  # the logits of a straight line in the usual blend of rank and value
    lean: Vector  # those of a line in the value, less those of one in the rank
    chance: Vector
    mass: Vector
    by_log_mass: Vector


@Kernel
def _share_out(address: int) -> float:
    d = load(address, Tree)
    d.mass[0] = 1.0
    for i in range(len(d.slot)):
        own = d.line[0] if i < len(d.line) else d.splits[d.slot[i]]
        odds = exp(d.straight[i] + d.blend[0] * d.lean[i] + own)
        d.chance[i] = odds / (1.0 + odds)
        d.mass[d.left[i]] = d.mass[i] * d.chance[i]
        d.mass[d.right[i]] = d.mass[i] / (1.0 + odds)
    return 0.0


@Kernel
def _share_back(address: int) -> float:
    d = load(address, Tree)
    for i in range(len(d.slot) - 1, -1, -1):
        d.by_log_mass[i] = d.by_log_mass[d.left[i]] + d.by_log_mass[d.right[i]]
        by_logit = d.by_log_mass[d.left[i]] - d.chance[i] * d.by_log_mass[i]
        (d.by_line if i < len(d.line) else d.by_splits)[d.slot[i]] += by_logit
        d.by_blend[0] += by_logit * d.lean[i]
    return 0.0


class Rises(NamedTuple):
    """δ_kj = gain_k × own_jk × side_jk. The matrices are (cell or knot, column)."""

    rise: Vector
    by_rise: Vector
    strength: Vector
    by_strength: Vector
    turn: Vector
    by_turn: Vector
    turns: Vector
    by_turns: Vector
    roundness: Vector
    by_roundness: Vector
    flatness: Vector
    by_flatness: Vector
    skew: Vector
    by_skew: Vector
    tilts: Matrix
    by_tilts: Matrix
    sign: float
    cosines: Matrix  # (cell, tilt)
    middle: Vector  # u
    centre: Vector  # the mean over the fitted rows of each cell's ramp
    weight: Vector  # the sd of that ramp, were it a step
    share: Vector
    by_log_share: Vector
    table: Matrix
    by_table: Matrix
    own: Matrix  # the tilted shares, before they are divided by their weighted total
    flat: Vector  # the same memory
    tanh: Matrix
    apart: Matrix  # half the difference of the two tanh
    side: Matrix  # a monotone curve has one row of ones, which stays in the cache
    work: Matrix


_TOTAL, _GAIN, _TURN, _ODDS, _A, _B, _C, _WORK = range(8)


@fused
def _form(d: Rises) -> tuple[float, float, float, float]:
    """The round and the flat part of a turn's size; and the slopes of its log and of its angle.

    Both parts blunt a corner, so the data tell their joint size long before they tell the angle.
    """
    a, f = 1.0 / (1.0 + exp(-d.roundness[0])), 1.0 / (1.0 + exp(-d.flatness[0]))
    span = math.log(MOST_SIZE / LEAST_SIZE)
    size = LEAST_SIZE * exp(span * a)
    parts = size * math.cos(FLATTEST * f), size * math.sin(FLATTEST * f)
    return parts[0], parts[1], span * a * (1.0 - a), FLATTEST * f * (1.0 - f)


@fused
def _find_sides(d: Rises) -> None:
    """t (1 + skew × t), where t is the mean of tanh((u_j - turn_k ± reach) / width)."""
    turn, odds, (round_part, flat_part, _, _) = d.work[_TURN], d.work[_ODDS], _form(d)
    skew, rate = math.tanh(0.5 * d.skew[0]), 2.0 / (SHARPEST + round_part)
    reach = rate * FLAT_UNIT * flat_part
    cosh, sinh = 2.0 * math.cosh(reach), 2.0 * math.sinh(reach)
    for k in range(len(turn)):
        turn[k] = 1.0 / (1.0 + exp(-d.turn[0] - (d.turns[k] if len(d.turns) else 0.0)))
        odds[k] = exp(rate * turn[k])
    for j in range(len(d.side)):
        tanh, apart, side, own = d.tanh[j], d.apart[j], d.side[j], exp(rate * d.middle[j])
        for k in range(len(turn)):
            inverse = 1.0 / (own * own + odds[k] * (odds[k] + own * cosh))
            tanh[k] = t = (own - odds[k]) * (own + odds[k]) * inverse
            apart[k], side[k] = own * odds[k] * sinh * inverse, t * (1.0 + skew * t)


@fused
def _sides_back(d: Rises) -> None:
    """Once `by_table` holds the gradient in the sides, from its second row on."""
    turn, by_turn, skew = d.work[_TURN], d.work[_ODDS], math.tanh(0.5 * d.skew[0])
    round_part, flat_part, size_slope, angle_slope = _form(d)
    width = SHARPEST + round_part
    by_skew = by_reach = by_turn_times_u = 0.0
    fill(by_turn, 0.0)
    for j in range(len(d.side)):
        tanh, apart, by, middle = d.tanh[j], d.apart[j], d.by_table[j + 1], d.middle[j]
        for k in range(len(turn)):
            t, pull = tanh[k], by[k] * (1.0 + 2.0 * skew * tanh[k]) * (1.0 / width)
            own = pull * (t * t + apart[k] * apart[k] - 1.0)
            by_turn[k] += own
            by_skew = plus(by_skew, by[k] * t * t)
            by_reach = plus(by_reach, -2.0 * pull * t * apart[k])
            by_turn_times_u = plus(by_turn_times_u, middle * own)
    d.by_skew[0] += by_skew * 0.5 * (1.0 - skew * skew)
    by_flat = FLAT_UNIT * by_reach
    by_round = (by_turn_times_u - dot(by_turn, turn) - flat_part * by_flat) / width
    d.by_roundness[0] += (by_round * round_part + by_flat * flat_part) * size_slope
    d.by_flatness[0] += (by_flat * round_part - by_round * flat_part) * angle_slope
    for k in range(len(turn)):
        by_turn[k] *= turn[k] * (1.0 - turn[k])
    d.by_turn[0] += sum_of(by_turn)
    add_scaled(d.by_turns, 1.0, by_turn)


@fused
def _find_tilts(d: Rises) -> None:
    """Into `own`. All five are added at once, and one long loop takes the exponentials."""
    if len(d.tilts) == 0:
        fill(d.flat, 1.0)
        return
    last = len(d.tilts) - 1  # the cosines of any further ones are 0
    t0, t1, t2 = d.tilts[0], d.tilts[min(1, last)], d.tilts[min(2, last)]
    t3, t4 = d.tilts[min(3, last)], d.tilts[min(4, last)]
    for j in range(len(d.own)):
        own, c = d.own[j], d.cosines[j]
        c0, c1, c2, c3, c4 = c[0], c[1], c[2], c[3], c[4]
        for k in range(len(own)):
            own[k] = c0 * t0[k] + c1 * t1[k] + c2 * t2[k] + c3 * t3[k] + c4 * t4[k]
    for i in range(len(d.flat)):
        d.flat[i] = exp(d.flat[i])


@Kernel
def _tabulate(address: int) -> float:
    d = load(address, Rises)
    total, gain, mean = d.work[_TOTAL], d.work[_GAIN], d.work[_A]
    if len(d.turn):
        _find_sides(d)
    usual = dot(d.weight, d.share)
    fill(total, 0.0)
    fill(mean, 0.0)
    _find_tilts(d)
    for j in range(len(d.own)):
        own, side, share, centre = d.own[j], d.side[j * len(d.turn)], d.share[j], d.centre[j]
        weight = d.weight[j] / usual
        for k in range(len(own)):
            own[k] = tilted = share * own[k]
            total[k] += weight * tilted
            mean[k] += centre * tilted * side[k]
    for k in range(len(gain)):
        gain[k] = d.sign * exp(d.rise[0] + (d.strength[k] if len(d.strength) else 0.0)) / total[k]
        d.table[0, k] = -gain[k] * mean[k]
    for j in range(len(d.own)):
        own, side, before, after = d.own[j], d.side[j * len(d.turn)], d.table[j], d.table[j + 1]
        for k in range(len(own)):
            after[k] = before[k] + gain[k] * own[k] * side[k]
    return 0.0


@Kernel
def _pull_back(address: int) -> float:
    d = load(address, Rises)
    total, gain = d.work[_TOTAL], d.work[_GAIN]
    whole, by_log_gain, by_log_own = d.work[_A], d.work[_B], d.work[_C]
    # Each knot's gradient becomes the sum over that knot and those above it.
    for j in range(len(d.own) - 1, -1, -1):
        add_scaled(d.by_table[j], 1.0, d.by_table[j + 1])
    for k in range(len(whole)):
        whole[k], by_log_gain[k] = d.by_table[0, k], 0.0
    for j in range(len(d.own)):
        own, side, by, centre = d.own[j], d.side[j * len(d.turn)], d.by_table[j + 1], d.centre[j]
        for k in range(len(own)):
            by[k] = (by[k] - centre * whole[k]) * gain[k] * own[k]
        for k in range(len(own)):
            by_log_gain[k] += by[k] * side[k]
    for k in range(len(whole)):
        whole[k] = by_log_gain[k] / total[k]
    usual, by_rise = dot(d.weight, d.share), sum_of(by_log_gain)
    for j in range(len(d.own)):
        own, side, by, weight = (
            d.own[j],
            d.side[j * len(d.turn)],
            d.by_table[j + 1],
            d.weight[j] / usual,
        )
        by_log_share = by_rise * weight * d.share[j]
        for k in range(len(own)):
            by_log_own[k] = by[k] * side[k] - weight * whole[k] * own[k]
            by_log_share = plus(by_log_share, by_log_own[k])
        d.by_log_share[j] = by_log_share
        for r in range(len(d.tilts)):
            add_scaled(d.by_tilts[r], d.cosines[j, r], by_log_own)
    d.by_rise[0] += by_rise
    add_scaled(d.by_strength, 1.0, by_log_gain)
    if len(d.turn):
        _sides_back(d)
    return 0.0


def straight_logits(
    splits: np.ndarray, ranks: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Tree.straight` and `Tree.lean`, from the running sums of the shares of each line."""
    _, first, middle, last = splits.T
    by_rank, by_value = (
        np.log(scale[middle] - scale[first]) - np.log(scale[last] - scale[middle])
        for scale in (ranks, values)
    )
    return by_rank + VALUE_SHARE * (by_value - by_rank), by_value - by_rank


@dataclass(frozen=True, kw_only=True)
class Gridded(ByLevel, Varying):
    """A curve of one source."""

    grid: Grid = field(default=Grid(), compare=False, repr=False)
    way: int | str
    jumps: bool = False

    def fitted_to(self, X: np.ndarray) -> Self:
        # A turning point is free only if the slope changes all along the cells.
        rounding = 0.5 if isinstance(self.way, str) else ROUNDING
        return replace(self, grid=Grid.of(self.argument(X), rounding=rounding))

    def blocks(self, scales: Scales) -> list[Block]:
        jumps = jump_blocks(self.way, self.vary != "none", scales) if self.jumps else []
        own = [block._replace(by_term=True) for block in (*self._curve_blocks(scales), *jumps)]
        return own + self._level_blocks(scales)

    def bind(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        curve = super().bind(X, region, slots)
        if not self.jumps:
            return curve
        both = with_jumps(curve, jumps_at(self.grid, self.way, self.argument(X), region, slots))
        return curve._replace(forward=both.forward, backward=both.backward)


@dataclass(frozen=True, kw_only=True)
class Curve(Gridded):
    """`way` is 1, -1, "valley" or "peak"."""

    kind: str = "curve"

    @property
    def course(self) -> str:
        return {1: "increasing", -1: "decreasing"}.get(self.way, self.way)  # type: ignore[arg-type,return-value]

    def _curve_blocks(self, scales: Scales) -> list[Block]:
        turns, map_shape = isinstance(self.way, str), (scales.n_regions,)
        rise = math.log(RISE * scales.sigma)
        spread = Block(
            "term_splits_sigma", Law.NORMAL, (), SPLIT_LOG_SD, SPLIT_LOG_SCALE, link="log"
        )
        widths: np.ndarray
        widths, used = (4 * SLOT_WIDTHS) ** SPLIT_POWER, self.grid.used_slots
        blocks = [
            *self.strength(scales),
            Block("term_rise", Law.BETA_PRIME, centre=rise, link="log"),
            Block("term_blend", Law.NORMAL, width=BLEND_SD),
            Block("term_splits", Law.STUDENT, (CELLS - 1,), widths, scale=spread, used=used),
            *[Block("turn", Law.NORMAL, width=TURN_SD, link="logit")] * turns,
            *[Block("turn_roundness", Law.NORMAL, width=ROUND_SD, link="logit")] * turns,
            *[Block("turn_flatness", Law.NORMAL, (), FLAT_SD, FLAT_CENTRE, link="logit")] * turns,
            *[Block("turn_skew", Law.NORMAL, width=SKEW_SD, link="logit")] * turns,
        ]
        if self.vary == "shape":
            order = np.arange(1, TILTS + 1)[:, None]
            spread, used = scales.penalised("term_tilts_sigma", TILT_UNIT), order < self.grid.cells
            widths, shape = order**-TILT_DECAY, (TILTS, *map_shape)
            blocks.append(Block("term_tilts", Law.MAP, shape, widths, scale=spread, used=used))
            spread = scales.penalised("turn_regional_sigma", TURN_UNIT)
            blocks += [Block("turn_regional", Law.MAP, map_shape, scale=spread)] * turns
        return blocks

    @property
    def _steep_side(self) -> int:
        return 0

    def _usual_shares(self) -> list[np.ndarray]:
        """Their running sums, for a line in the rank and for one in the value."""
        return [np.array(self.grid.ranks), np.array(self.grid.knots)]

    def _weights(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.grid.above * (1 - self.grid.above), 1e-12))

    def _reshaped(self, table: Table) -> Bound:
        return Bound([], [])

    @cached_property
    def _branches(self) -> tuple[np.ndarray, ...]:
        """What a `Tree` knows of the grid. Answers bind a curve anew for each draw."""
        slot, first, middle, _ = (splits := self.grid.halvings()).T
        place = {own: i for i, own in enumerate(slot)}
        left, right = (
            [place.get(2 * own + half, len(slot) + j) for own, j in zip(slot, cell, strict=True)]
            for half, cell in ((1, first), (2, middle))
        )
        return *map(as_index, (slot, left, right)), *straight_logits(splits, *self._usual_shares())

    def _bind_curve(self, X: np.ndarray, region: np.ndarray, slots: Slots) -> Bound:
        grid, shaped = self.grid, self.vary == "shape"
        tree = Tree(  # type: ignore[call-arg]
            *slots.vectors("term_blend"),
            *slots.vectors("term_splits"),
            *slots.vectors("term_line"),
            *self._branches,
            np.empty(grid.cells - 1),
            *np.empty((2, 2 * grid.cells - 1)),
        )
        columns = len(slots.values["amplitude_log"]) if shaped else 1
        tilts = [own.reshape(-1, columns)[: grid.cells - 1] for own in slots.vectors("term_tilts")]
        table, strengths = Table(grid, columns), (slots.vectors("amplitude_log"), slots.vectors(""))
        sign, orders = -1.0 if self.way in (-1, "peak") else 1.0, np.arange(1, TILTS + 1)
        rises = Rises(  # type: ignore[call-arg]
            *slots.vectors("term_rise"),
            *strengths[not shaped],
            *slots.vectors("turn"),
            *slots.vectors("turn_regional"),
            *slots.vectors("turn_roundness"),
            *slots.vectors("turn_flatness"),
            *slots.vectors("turn_skew"),
            *tilts,  # type: ignore[arg-type]
            sign,
            np.cos(np.pi * np.outer(grid.middles, orders)) * (orders < grid.cells),
            grid.middles,
            grid.above,
            self._weights(),
            tree.mass[-grid.cells :],
            tree.by_log_mass[-grid.cells :],
            table.values,
            table.gradient,
            own := np.ones((grid.cells, columns)),
            own.ravel(),
            *np.ones((3, grid.cells if isinstance(self.way, str) else 1, columns)),
            np.empty((_WORK, columns)),
        )
        rows, opens = (self.argument(X), region, slots), sign * isinstance(self.way, str)
        bend = self._reshaped(table)
        forward = [_share_out(tree), _tabulate(rises), *bend.forward]
        backward = [*bend.backward, _pull_back(rises), _share_back(tree)]
        bound = table.bind(forward, backward, *rows, strengths[shaped], opens)
        draw = slots.values["term_rise"]
        bound = widened(bound, rows[0], draw, True, self._steep_side)
        return bound if self._steep_side else bridged(bound, rows[0], draw, one_way)
