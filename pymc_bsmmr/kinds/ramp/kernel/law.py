"""The prior of the ramps."""

import math
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inner
from pymc_bsmmr.compiled.random import choose, uniform
from pymc_bsmmr.kinds.ramp.kernel.shapes import (
    BOTH,
    CURVE,
    EITHER,
    FALLS_A,
    FALLS_B,
    FORM,
    HEIGHT,
    JUMP_SHARE,
    PLACE_A,
    RATE,
    SIZE,
    STYLE,
    WIDTH_A,
    WIDTH_B,
    fill_ramp,
)

_LEAST = 0.02  # each kind of shrinkage leaves at least this share of a height's scale


class Law(NamedTuple):
    """Heights' scales are in the units of λ."""

    count_shape: np.ndarray  # by curve, of the Gamma on its intensity
    count_mean: np.ndarray
    jump_low: float  # a height's scale is log-uniform between these
    jump_high: float
    slope_low: float
    slope_high: float
    few_rows: float  # a ramp that tells this many rows from the rest has half its scale
    little_joint: float  # so has a pair's ramp, if one input explains all but this share of it


class Pilot(NamedTuple):
    """A few hundred of the rows, without warps."""

    u: np.ndarray
    order: np.ndarray  # by input: those rows from its lowest to its highest
    axes: np.ndarray


@inner
def birth_intensity(law: Law, curve: int, others: int) -> float:
    """The prior's intensity of one more ramp beside so many: (α + n) mean / (α + mean)."""
    shape, mean = law.count_shape[curve], law.count_mean[curve]
    return (shape + others) * mean / (shape + mean)


@inner
def _joint_share(ramp: np.ndarray, pilot: Pilot, room: np.ndarray) -> float:
    """The share of a pair's ramp that neither input explains alone.

    With the rows in the order of one input, half the squares of φ's successive differences add up
    to about the sum of squares that this input leaves.
    """
    phi, mean, squares, left = room[0], 0.0, 0.0, np.inf
    fill_ramp(ramp, pilot.axes, pilot.u, np.intp(0), phi, room[1], room[2])
    for value in phi:
        mean += value / len(phi)
    for value in phi:
        squares += (value - mean) ** 2
    for side in range(2):
        order, total = pilot.order[pilot.axes[int(ramp[CURVE]), side]], 0.0
        for i in range(1, len(order)):
            total += 0.5 * (phi[order[i]] - phi[order[i - 1]]) ** 2
        left = min(left, total)
    return left / squares if squares > 1e-6 else 1.0


@inner
def shrinkage(law: Law, pilot: Pilot, ramp: np.ndarray, covered: float, room: np.ndarray) -> float:
    """What multiplies the scale of a ramp's height. `covered` is Σ (φ - its mean)² over the rows.

    A ramp that covers next to no rows has nothing but its prior, so it is kept small. So is a
    pair's ramp that one input explains, or the pair would do the job of that input's own term.
    """
    factor = (covered + _LEAST * law.few_rows) / (covered + law.few_rows)
    if pilot.axes[int(ramp[CURVE]), 1] >= 0:
        joint = _joint_share(ramp, pilot, room) ** 2
        factor *= (joint + _LEAST * law.little_joint**2) / (joint + law.little_joint**2)
    return factor


@inner
def height_rate(law: Law, ramp: np.ndarray, size: float, shrunk: float) -> float:
    """The rate of a ramp's exponential height, given its `shrinkage`."""
    form = int(ramp[STYLE]) // FORM
    sharp = ramp[WIDTH_A] < JUMP_SHARE
    if form == BOTH or form == EITHER:  # noqa: SIM109
        sharp &= ramp[WIDTH_B] < JUMP_SHARE
    low, high = (law.jump_low, law.jump_high) if sharp else (law.slope_low, law.slope_high)
    return math.exp(-size * math.log(high / low)) / (low * shrunk)


@inner
def draw_ramp(
    stream: np.ndarray, curve: int, axes: np.ndarray, free: np.ndarray, ramp: np.ndarray
) -> None:
    """All but the height, from the prior. `free` marks the inputs without a direction."""
    style = choose(stream, 4) + FALLS_A * free[axes[curve, 0]] * choose(stream, 2)
    if axes[curve, 1] >= 0:
        style += FORM * (1 + choose(stream, 3)) + FALLS_B * free[axes[curve, 1]] * choose(stream, 2)
    ramp[CURVE], ramp[STYLE], ramp[HEIGHT] = curve, style, 0.0
    for part in range(PLACE_A, SIZE + 1):
        ramp[part] = uniform(stream)


@entry
def draw_ramps(
    stream: np.ndarray, curves: np.ndarray, axes: np.ndarray, free: np.ndarray, out: np.ndarray
) -> None:
    for j in range(len(curves)):
        draw_ramp(stream, curves[j], axes, free, out[j])


@entry
def set_rates(law: Law, pilot: Pilot, ramps: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """Return each ramp's `shrinkage`."""
    shrunk, room = np.empty(len(ramps)), np.empty((3, pilot.u.shape[2]), np.float32)
    for j in range(len(ramps)):
        shrunk[j] = shrinkage(law, pilot, ramps[j], covered[j], room)
        ramps[j, RATE] = height_rate(law, ramps[j], ramps[j, SIZE], shrunk[j])
    return shrunk
