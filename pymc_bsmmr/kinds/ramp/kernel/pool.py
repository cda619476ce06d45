"""The auxiliary ramps that a batch of moves can use.

A pool has *members*: the ramps of a block of curves, and spare ones from a Poisson process with the
prior's shapes. Each member also has a *twin*, from a step that is reversible for that process.
Drawing the spares and the twins is a Gibbs step. Births, deaths and changes then only relabel what
is in the pool, so one pass over the rows serves them all.
"""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inner
from pymc_bsmmr.compiled.random import choose, normal, uniform
from pymc_bsmmr.kinds.ramp.kernel.shapes import (
    CURVE,
    FALLS_A,
    FALLS_B,
    FORM,
    HEIGHT,
    JUMP_SHARE,
    N_PARTS,
    OBLIQUE,
    PLACE_A,
    PLACE_B,
    RANK,
    SINGLE,
    SMOOTH,
    STYLE,
    WIDTH_A,
    WIDTH_B,
)

# How a twin differs from its ramp, as cumulative probabilities. The rest differ in all numbers.
_NEW_SCALE, _NEW_SHAPE, _NEW_FORM, _ONE_NUMBER = 0.12, 0.17, 0.2, 0.7
_NEW_CURVE = 0.4  # the share of twins that try another curve with the same input
_SHORTEST_STEP, _LONGEST_STEP = 0.002, 0.5  # data fix a large jump finely, and a small ramp hardly
_SHARE_OF_GAP = 0.3  # a jump's shortest step, as a share of the mean gap between rows
_WIDTH_STEP = 3.0  # widths are less well known than places


@inner
def count_numbers(ramp: np.ndarray) -> int:
    """Those from PLACE_A on that its values depend on."""
    form = int(ramp[STYLE]) // FORM
    return 2 if form == SINGLE else 3 if form == OBLIQUE else 4


@inner
def nudge(stream: np.ndarray, ramp: np.ndarray, part: int, step: float) -> None:
    step *= _WIDTH_STEP if part == WIDTH_A or part == WIDTH_B else 1.0  # noqa: SIM109
    folded = (ramp[part] + step * normal(stream)) % 2.0
    ramp[part] = min(folded, 2.0 - folded)


@inner
def is_place_of_jump(ramp: np.ndarray, part: int) -> bool:
    """The answer does not depend on that part, so a step that it chooses stays symmetric."""
    if part != PLACE_A and part != PLACE_B:
        return False
    own_window = part == PLACE_B and int(ramp[STYLE]) // FORM != OBLIQUE
    return ramp[WIDTH_B if own_window else WIDTH_A] < JUMP_SHARE


@inner
def _swap_sides(ramp: np.ndarray, windows: bool) -> None:
    style = int(ramp[STYLE])
    ramp[STYLE] = style ^ (FALLS_A | FALLS_B) * ((style & FALLS_A > 0) != (style & FALLS_B > 0))
    if windows:
        ramp[PLACE_A], ramp[PLACE_B] = ramp[PLACE_B], ramp[PLACE_A]
        ramp[WIDTH_A], ramp[WIDTH_B] = ramp[WIDTH_B], ramp[WIDTH_A]


@inner
def _transfer(
    stream: np.ndarray, ramp: np.ndarray, curve: int, axes: np.ndarray, free: np.ndarray
) -> bool:
    """Give a ramp to another curve of the same input, and keep its window.

    What a pair's ramp gains is drawn from the prior. Return False if the curves share no input.
    """
    own = int(ramp[CURVE])
    if curve != own and axes[own, 1] == axes[curve, 1] < 0 and axes[own, 0] == axes[curve, 0]:
        ramp[CURVE] = curve
        return True
    single, pair = (own, curve) if axes[own, 1] < 0 else (curve, own)
    second = axes[single, 0] == axes[pair, 1]
    if (
        axes[single, 1] >= 0
        or axes[pair, 1] < 0
        or not (second or axes[single, 0] == axes[pair, 0])
    ):
        return False
    if own == single:
        falls = free[axes[pair, 1 - second]] * choose(stream, 2)
        ramp[STYLE] += FORM * (1 + choose(stream, 3)) + FALLS_B * falls
        ramp[PLACE_B], ramp[WIDTH_B] = uniform(stream), uniform(stream)
    if second:
        _swap_sides(ramp, int(ramp[STYLE]) // FORM != OBLIQUE)
    if own == pair:
        ramp[STYLE] = int(ramp[STYLE]) % FALLS_B
    ramp[CURVE] = curve
    return True


@entry
def make_twins(
    stream: np.ndarray,
    pool: np.ndarray,
    curves: np.ndarray,
    axes: np.ndarray,
    free: np.ndarray,
    n_rows: int,
) -> None:
    """Fill the second half of the pool with twins of the first, within the block of `curves`."""
    n = len(pool) // 2
    for j in range(n):
        twin = pool[n + j]
        for part in range(N_PARTS):
            twin[part] = pool[j, part]
        twin[HEIGHT] = 0.0
        if uniform(stream) < _NEW_CURVE and _transfer(
            stream, twin, curves[choose(stream, len(curves))], axes, free
        ):
            continue
        style, kind = int(twin[STYLE]), uniform(stream)
        form = style // FORM
        if kind < _NEW_SHAPE:
            twin[STYLE] = style ^ (RANK if kind < _NEW_SCALE else SMOOTH)
        elif kind < _NEW_FORM and form != SINGLE:
            twin[STYLE] = style % FORM + FORM * (1 + (form + choose(stream, 2)) % 3)
        else:
            n_numbers = count_numbers(twin)
            chosen = choose(stream, n_numbers) if kind < _ONE_NUMBER else -1
            shortest = _SHORTEST_STEP
            if is_place_of_jump(twin, PLACE_A + chosen):  # data can pin it between two rows
                shortest = min(shortest, _SHARE_OF_GAP / n_rows)
            step = shortest * math.exp(uniform(stream) * math.log(_LONGEST_STEP / shortest))
            for number in range(n_numbers):
                if chosen < 0 or number == chosen:
                    nudge(stream, twin, PLACE_A + number, step)
