"""One ramp: its numbers, and its values φ at rows.

What ramps see are *inputs*, as `u` (scale, input, row), in [0, 1] and rising with λ. Scale 0 is
linear in the covariate and scale 1 in its rank. `axes` (curve, 2) holds each curve's inputs, and -1
in place of a second one.
"""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inner, vectorised_call

# PLACE to SIZE are uniform on (0, 1) under the prior. An oblique ramp's PLACE_B is its angle θ.
# RATE, that of the height's prior, follows from the others and the rows, and is not saved.
CURVE, STYLE, PLACE_A, WIDTH_A, PLACE_B, WIDTH_B, SIZE, HEIGHT, RATE = range(9)
N_SAVED, N_PARTS = 8, 9
RANK, SMOOTH, FALLS_A, FALLS_B, FORM = 1, 2, 4, 8, 16  # STYLE is flags + FORM * its form
SINGLE, BOTH, EITHER, OBLIQUE = range(4)

JUMP_SHARE = 0.25
NARROWEST, WIDEST = 0.03, 3.0
OVERHANG = 0.4  # of its width, by which a window's centre may lie outside the data
TILE = 1024  # rows handled at once, so that all the columns of a block stay in the cache


@inner
def span_of(width: float) -> float:
    """The length of a window; 0 for a jump."""
    if width < JUMP_SHARE:
        return 0.0
    return NARROWEST * math.exp(
        math.log(WIDEST / NARROWEST) * (width - JUMP_SHARE) / (1.0 - JUMP_SHARE)
    )


@inner
def reach_of(span: float) -> float:
    """The length of the range over which a window's middle is uniform."""
    return 1.0 + 2.0 * OVERHANG * span


@inner
def middle_of(place: float, span: float) -> float:
    return place * reach_of(span) - OVERHANG * span


@inner
def profile(z: float, smooth: bool) -> float:
    z = min(max(z, 0.0), 1.0)
    return z * z * (3.0 - 2.0 * z) if smooth else z


@vectorised_call
def _rise(
    u: np.ndarray, out: np.ndarray, place: float, width: float, smooth: bool, falls: bool
) -> None:
    """Go from 0 at u = 0 to 1 at u = 1, or from 1 to 0. It works in the precision of `out`."""
    real = out.dtype.type
    zero, one = real(0.0), real(1.0)
    if width < JUMP_SHARE:
        at, before, after = np.float32(place), real(falls), real(not falls)
        for i in range(len(out)):
            out[i] = after if u[i] > at else before
        return
    span = span_of(width)
    begin = middle_of(place, span) - 0.5 * span
    first, last = profile(-begin / span, smooth), profile((1.0 - begin) / span, smooth)
    start, slope = real(begin), real(1.0 / span)
    lowest, stretch = real(last if falls else first), real((1 - 2 * falls) / (last - first))
    a, b, c = real(not smooth), real(3.0 * smooth), real(-2.0 * smooth)
    for i in range(len(out)):
        z = min(max((real(u[i]) - start) * slope, zero), one)
        out[i] = min(max((z * (a + z * (b + c * z)) - lowest) * stretch, zero), one)


@vectorised_call
def fill_ramp(
    ramp: np.ndarray,
    axes: np.ndarray,
    u: np.ndarray,
    first: int,
    out: np.ndarray,
    spare: np.ndarray,
    blend: np.ndarray,
) -> None:
    """φ at `len(out)` rows from `first`. `spare` is like `out`, and `blend` like `u`'s rows."""
    curve, style, n = int(ramp[CURVE]), int(ramp[STYLE]), len(out)
    form, smooth = style // FORM, style & SMOOTH > 0
    falls_a, falls_b = style & FALLS_A > 0, style & FALLS_B > 0
    a = u[style & RANK, axes[curve, 0]][first : first + n]
    b = u[style & RANK, axes[curve, 1]][first : first + n]
    if form == OBLIQUE:
        angle = ramp[PLACE_B]
        shift = np.float32(angle * falls_a + (1.0 - angle) * falls_b)
        of_a = np.float32(angle * (1 - 2 * falls_a))
        of_b = np.float32((1.0 - angle) * (1 - 2 * falls_b))
        for i in range(n):
            blend[i] = shift + of_a * a[i] + of_b * b[i]
        a, falls_a = blend[:n], False
    # "Either" is one minus the product of the two complements.
    either = form == EITHER
    _rise(a, out, ramp[PLACE_A], ramp[WIDTH_A], smooth, falls_a != either)
    if form == BOTH or either:
        _rise(b, spare[:n], ramp[PLACE_B], ramp[WIDTH_B], smooth, falls_b != either)
        base, sign = out.dtype.type(either), out.dtype.type(1 - 2 * either)
        for i in range(n):
            out[i] = base + sign * (out[i] * spare[i])


@entry
def add_ramps(
    ramps: np.ndarray, axes: np.ndarray, u: np.ndarray, slot: np.ndarray, out: np.ndarray
) -> None:
    """Add each ramp, times its height, to `out[slot[its curve]]`. Those of no height are left."""
    values, spare, blend = np.empty(TILE), np.empty(TILE), np.empty(TILE, np.float32)
    for first in range(0, u.shape[2], TILE):
        n = min(TILE, u.shape[2] - first)
        for j in range(len(ramps)):
            if ramps[j, CURVE] >= 0 and ramps[j, HEIGHT] != 0.0:
                fill_ramp(ramps[j], axes, u, first, values[:n], spare, blend)
                total, height = out[slot[int(ramps[j, CURVE])]][first : first + n], ramps[j, HEIGHT]
                for i in range(n):
                    total[i] += height * values[i]


@entry
def shift_ranks(
    rank: np.ndarray, region: np.ndarray, odds: np.ndarray, knots: np.ndarray, out: np.ndarray
) -> None:
    """Divide each rank's odds by its region's `odds`, and write both scales of that into `out`."""
    own, shifted = out[0], out[1]
    for i in range(len(rank)):
        r = np.float64(rank[i])
        shifted[i], own[i] = r / (r + (1.0 - r) * odds[np.uintp(region[i])]), 0.0
    for first in range(0, len(rank), TILE):
        ranks, total = shifted[first : first + TILE], own[first : first + TILE]
        for j in range(knots.shape[1] - 1):  # every piece of the quantile function adds its part
            low, length = np.float32(knots[1, j]), np.float32(knots[1, j + 1] - knots[1, j])
            if length > 0.0:
                slope = np.float32(knots[0, j + 1] - knots[0, j]) / length
                for i in range(len(ranks)):
                    total[i] += slope * min(max(ranks[i] - low, np.float32(0.0)), length)


@entry
def add_by_row(total: np.ndarray, parts: np.ndarray, by: np.ndarray, region: np.ndarray) -> None:
    """Add each row of `parts`, times the same row of `by` at `region`, which is in any order."""
    for c in range(len(parts)):
        for i in range(len(total)):
            total[i] += parts[c, i] * by[c, np.uintp(region[i])]
