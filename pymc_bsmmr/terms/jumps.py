"""A curve's change points: "Change points" in docs/model.md.

Each slot holds one or none. Its side says whether it adds to the rows above its place (1), to those
below (-1), or is empty (0). Places are logits of ranks.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from pymc_bsmmr.compiled.jit import fused
from pymc_bsmmr.compiled.program import Index, Kernel, Matrix, Vector, as_index, load
from pymc_bsmmr.compiled.vector import exp, fill
from pymc_bsmmr.terms.base import Block, Bound, Law, Scales, Slots
from pymc_bsmmr.terms.grid import Grid

SLOTS, CHANCE = 3, 0.15
HEIGHT = 3.0  # the scale of a height's prior, in units of `sigma`
PLACE_SD, SPREAD_UNIT, PLACE_LOGIT_RHO = 1.7, 1.0, 3.0
GATE_WIDTH = 0.05  # on the grid's scale, over which a jump fades toward a turning point
_FARTHEST = 30.0


def jump_blocks(way: int | str, regional: bool, scales: Scales) -> list[Block]:
    sides = way if way in (1, -1) else 0  # 0 is either
    blocks = [
        Block("term_jump_side", Law.SIDE, (SLOTS,), power=float(sides), held=True),
        Block("term_jump_place", Law.NORMAL, (SLOTS,), PLACE_SD, held=True),
        Block(
            "term_jump_height",
            Law.BETA_PRIME,
            (SLOTS,),
            centre=math.log(HEIGHT * scales.sigma),
            link="log",
        ),
    ]
    if regional:
        spread, strength = (
            scales.penalised("term_jump_spread", SPREAD_UNIT),
            scales.penalised("term_jump_strength_sigma"),
        )
        blocks += [
            spread._replace(shape=(SLOTS,), held=True),
            Block("term_jump_offset", Law.PLACES, (SLOTS, scales.n_regions), held=True),
            Block(
                "term_jump_strength", Law.MAP, (scales.n_regions,), scale=strength, tempered=True
            ),
        ]
    return blocks


def logit_ranks(grid: Grid, x: np.ndarray) -> np.ndarray:
    return logit(np.interp(x, grid.knots, grid.ranks)).clip(-_FARTHEST, _FARTHEST)


@fused
def gate_at(
    place: float, side: float, turn: float, logits: np.ndarray, middles: np.ndarray
) -> tuple[float, float]:
    """How much of its height a valley's jump has here, and the slope of that in the turn.

    It goes by the middle of the cell before it, from which on the curve surely runs its way.
    """
    cell = 0
    while cell < len(logits) and logits[cell] <= place:
        cell += 1
    cell -= side > 0
    if not 0 <= cell < len(middles):
        return 0.0, 0.0
    t = min(max(side * (middles[cell] - turn) / GATE_WIDTH, 0.0), 1.0)
    return t * t * (3.0 - 2.0 * t), -6.0 * t * (1.0 - t) * side / GATE_WIDTH


class Jumps(NamedTuple):
    side: Vector
    centre: Vector
    spread: Vector
    offset: Matrix
    height: Vector
    by_height: Vector
    gain: Vector  # the curve's own log strength
    by_gain: Vector
    strength: Vector
    by_strength: Vector
    turn: Vector
    by_turn: Vector
    turns: Vector
    by_turns: Vector
    sign: float
    middle_logits: Vector
    middles: Vector
    region: Index
    logits: Vector
    eta: Vector
    score: Vector
    places: Matrix  # (slot, region), as the next two
    sizes: Matrix
    by_turn_of_size: Matrix
    sums: Vector


@Kernel
def _add(address: int) -> float:
    d = load(address, Jumps)
    for s in range(len(d.side)):
        side, place, size = d.side[s], d.places[s], d.sizes[s]
        if side == 0:
            continue
        for k in range(len(place)):
            place[k], size[k] = d.centre[s], d.sign * exp(d.height[s])
            if len(d.spread):
                place[k] += exp(d.spread[s]) * d.offset[s, k]
            if len(d.gain):
                size[k] *= exp(d.gain[k])
            if len(d.strength):
                size[k] *= exp(d.strength[k])
            if len(d.turn):
                turn = 1.0 / (1.0 + exp(-d.turn[0] - (d.turns[k] if len(d.turns) else 0.0)))
                gate, slope = gate_at(place[k], side, turn, d.middle_logits, d.middles)
                size[k], d.by_turn_of_size[s, k] = (
                    size[k] * gate,
                    size[k] * slope * turn * (1.0 - turn),
                )
        for i in range(len(d.eta)):
            d.eta[i] += size[d.region[i]] * (side * (d.logits[i] - place[d.region[i]]) > 0)
    return 0.0


@Kernel
def _pull_back(address: int) -> float:
    d = load(address, Jumps)
    for s in range(len(d.side)):
        side, place = d.side[s], d.places[s]
        if side == 0:
            continue
        fill(d.sums, 0.0)
        for i in range(len(d.score)):
            d.sums[d.region[i]] += d.score[i] * (side * (d.logits[i] - place[d.region[i]]) > 0)
        for k in range(len(place)):
            d.by_height[s] += d.sums[k] * d.sizes[s, k]
            if len(d.gain):
                d.by_gain[k] += d.sums[k] * d.sizes[s, k]
            if len(d.strength):
                d.by_strength[k] += d.sums[k] * d.sizes[s, k]
            if len(d.turn):
                d.by_turn[0] += d.sums[k] * d.by_turn_of_size[s, k]
            if len(d.turns):
                d.by_turns[k] += d.sums[k] * d.by_turn_of_size[s, k]
    return 0.0


def jumps_at(grid: Grid, way: int | str, x: np.ndarray, region: np.ndarray, slots: Slots) -> Jumps:
    offsets = slots.vectors("term_jump_offset")[0]
    columns, knots = max(len(offsets) // SLOTS, 1), np.array(grid.knots)
    return Jumps(  # type: ignore[call-arg]
        *(  # type: ignore[arg-type]
            slots.vectors(suffix)[0]
            for suffix in ("term_jump_side", "term_jump_place", "term_jump_spread")
        ),
        offsets.reshape(-1, columns),
        *slots.vectors("term_jump_height"),
        *slots.vectors("amplitude_log"),
        *slots.vectors("term_jump_strength"),
        *slots.vectors("turn"),
        *slots.vectors("turn_regional"),
        -1.0 if way == "peak" else 1.0,
        logit_ranks(grid, (knots[1:] + knots[:-1]) / 2),
        grid.middles,
        as_index(region * (columns > 1)),
        logit_ranks(grid, x),
        slots.eta,
        slots.score,
        *np.zeros((3, SLOTS, columns)),
        np.zeros(columns),
    )


def with_jumps(curve: Bound, jumps: Jumps) -> Bound:
    return Bound([*curve.forward, _add(jumps)], [_pull_back(jumps), *curve.backward])
