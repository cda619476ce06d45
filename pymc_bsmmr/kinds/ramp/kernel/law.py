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
)


class Law(NamedTuple):
    """Heights' scales are in the units of λ."""

    count_shape: np.ndarray  # by curve, of the Gamma on its intensity
    count_mean: np.ndarray
    jump_low: float  # a height's scale is log-uniform between these
    jump_high: float
    slope_low: float
    slope_high: float
    few_rows: float  # a ramp that tells this many rows from the rest has half its scale


@inner
def birth_intensity(law: Law, curve: int, others: int) -> float:
    """The prior's intensity of one more ramp beside so many: (α + n) mean / (α + mean)."""
    shape, mean = law.count_shape[curve], law.count_mean[curve]
    return (shape + others) * mean / (shape + mean)


@inner
def height_rate(law: Law, ramp: np.ndarray, size: float, covered: float) -> float:
    """The rate of a ramp's exponential height. `covered` is Σ (φ - its mean)² over the rows.

    A ramp that covers next to no rows has nothing but its prior, so it is kept small.
    """
    form = int(ramp[STYLE]) // FORM
    sharp = ramp[WIDTH_A] < JUMP_SHARE
    if form == BOTH or form == EITHER:  # noqa: SIM109
        sharp &= ramp[WIDTH_B] < JUMP_SHARE
    low, high = (law.jump_low, law.jump_high) if sharp else (law.slope_low, law.slope_high)
    share = (covered + 0.02 * law.few_rows) / (covered + law.few_rows)
    return math.exp(-size * math.log(high / low)) / (low * share)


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
def set_rates(law: Law, ramps: np.ndarray, covered: np.ndarray) -> None:
    for j in range(len(ramps)):
        ramps[j, RATE] = height_rate(law, ramps[j], ramps[j, SIZE], covered[j])
