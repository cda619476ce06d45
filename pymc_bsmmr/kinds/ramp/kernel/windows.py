"""Proposals of a ramp that is much like a present one. Each changes a copy in place.

Those that return a number return their log Jacobian, or -inf for a ramp outside the prior.
docs/sampler.md derives each, under "Slides".
"""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import inner
from pymc_bsmmr.compiled.random import choose, uniform
from pymc_bsmmr.kinds.ramp.kernel.law import draw_ramp
from pymc_bsmmr.kinds.ramp.kernel.pool import count_numbers, is_place_of_jump, nudge
from pymc_bsmmr.kinds.ramp.kernel.shapes import (
    CURVE,
    FORM,
    JUMP_SHARE,
    NARROWEST,
    OBLIQUE,
    OVERHANG,
    PLACE_A,
    RANK,
    SINGLE,
    SMOOTH,
    STYLE,
    WIDEST,
    WIDTH_A,
    WIDTH_B,
    middle_of,
    reach_of,
    span_of,
)

_SHORTER_FOR_JUMPS = 0.05
_SMOOTH_SPAN = math.sqrt(20 / 12)  # times a line's, for the same variance of the slope
# The chances that a child keeps its parent's style, and that each of its numbers stays near.
_KEEPS_STYLE, _KEEPS_NUMBER = 0.7, 0.7
_NEAREST = 1e-4  # such a number's distance from the parent's is log-uniform above this


@inner
def _put_middle(ramp: np.ndarray, part: int, middle: float, span: float) -> bool:
    ramp[part] = (middle + OVERHANG * span) / reach_of(span)
    return 0.0 < ramp[part] < 1.0


@inner
def slide(stream: np.ndarray, ramp: np.ndarray, step: float) -> float:
    """Change one number. A new width keeps the middle or an end, which the data may know best."""
    part = PLACE_A + choose(stream, count_numbers(ramp))
    if is_place_of_jump(ramp, part):
        step *= _SHORTER_FOR_JUMPS ** uniform(stream)
    number = ramp[part]
    nudge(stream, ramp, part, step)
    if part != WIDTH_A and part != WIDTH_B:
        return 0.0
    before, after = span_of(number), span_of(ramp[part])
    middle = middle_of(ramp[part - 1], before)
    middle += 0.5 * (choose(stream, 3) - 1) * (before - after)
    inside = _put_middle(ramp, part - 1, middle, after)
    return math.log(reach_of(before) / reach_of(after)) if inside else -np.inf


@inner
def _across(knots: np.ndarray, scale: int, x: float) -> tuple[float, float]:
    """x on the other scale, and the slope there. Beyond the data the two are one."""
    here, there = knots[scale], knots[1 - scale]
    for j in range(len(here) - 1):
        if here[j] <= x < here[j + 1]:
            slope = (there[j + 1] - there[j]) / (here[j + 1] - here[j])
            return there[j] + slope * (x - here[j]), slope
    return x, 1.0


@inner
def restyle(stream: np.ndarray, ramp: np.ndarray, axes: np.ndarray, knots: np.ndarray) -> float:
    """Take the other scale and keep the windows' ends, or the other shape and keep their spread."""
    style, jacobian = int(ramp[STYLE]), 1.0
    form = style // FORM
    flag = RANK if form != OBLIQUE and uniform(stream) < 0.5 else SMOOTH
    ramp[STYLE] = style ^ flag
    for side in range(1 if form == SINGLE or form == OBLIQUE else 2):  # noqa: SIM109
        part, own = PLACE_A + 2 * side, knots[axes[int(ramp[CURVE]), side]]
        before = span_of(ramp[part + 1])
        middle = middle_of(ramp[part], before)
        after = before / _SMOOTH_SPAN if style & SMOOTH else before * _SMOOTH_SPAN
        if flag == RANK:
            begin, first_slope = _across(own, style & RANK, middle - 0.5 * before)
            end, last_slope = _across(own, style & RANK, middle + 0.5 * before)
            middle, after = 0.5 * (begin + end), end - begin
            jacobian *= first_slope * (last_slope * before / after if before > 0.0 else 1.0)
        if before > 0.0:
            if not NARROWEST < after < WIDEST:
                return -np.inf
            rise = math.log(after / NARROWEST) / math.log(WIDEST / NARROWEST)
            ramp[part + 1] = JUMP_SHARE + (1.0 - JUMP_SHARE) * rise
        if not _put_middle(ramp, part, middle, after):
            return -np.inf
        jacobian *= reach_of(before) / reach_of(after)
    return math.log(jacobian)


@inner
def _sibling(axes: np.ndarray, curve: int) -> int:
    """The other curve of the same term that reads the same inputs, or else this one."""
    for other in range(max(curve - 1, 0), min(curve + 2, len(axes))):
        if other != curve and axes[other, 0] == axes[curve, 0] and axes[other, 1] == axes[curve, 1]:
            return other
    return curve


@inner
def draw_child(
    stream: np.ndarray, parent: np.ndarray, axes: np.ndarray, free: np.ndarray, child: np.ndarray
) -> None:
    """A draw from the prior, of which most parts are then put at or near the parent's.

    A large ramp cannot change curves at once, but its height can pass to a child in the other one.
    """
    curve = int(parent[CURVE])
    draw_ramp(stream, _sibling(axes, curve) if choose(stream, 2) else curve, axes, free, child)
    if uniform(stream) < _KEEPS_STYLE:
        child[STYLE] = parent[STYLE]
    for part in range(PLACE_A, PLACE_A + count_numbers(parent)):
        if uniform(stream) < _KEEPS_NUMBER:
            gap = _NEAREST * ((1.0 + 0.5 / _NEAREST) ** uniform(stream) - 1.0)
            child[part] = (parent[part] + (2 * choose(stream, 2) - 1) * gap) % 1.0


@inner
def kinship(parent: np.ndarray, axes: np.ndarray, free: np.ndarray, child: np.ndarray) -> float:
    """The density of `draw_child`, over the prior's."""
    curve = int(parent[CURVE])
    chance = 0.5 * (child[CURVE] == curve) + 0.5 * (child[CURVE] == _sibling(axes, curve))
    if chance == 0.0:
        return 0.0
    first, second = axes[curve, 0], axes[curve, 1]
    n_styles = 4 * (1 + free[first]) * (3 * (1 + free[second]) if second >= 0 else 1)
    density = 1.0 - _KEEPS_STYLE + _KEEPS_STYLE * n_styles * (child[STYLE] == parent[STYLE])
    for part in range(PLACE_A, PLACE_A + count_numbers(parent)):
        gap = abs(child[part] - parent[part])
        near = 0.5 / (math.log1p(0.5 / _NEAREST) * (min(gap, 1.0 - gap) + _NEAREST))
        density *= 1.0 - _KEEPS_NUMBER + _KEEPS_NUMBER * near
    return chance * density
