"""Ramps at rows. What is in single precision here was so in the sampler, and must stay so.

Ramps see *inputs*, as `u` (scale, input, row), in [0, 1]. Scale 0 is linear in the covariate, and
scale 1 in its rank.
"""

import math

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inner

N_COLUMNS, N_STYLES = 8, 64
_RANK, _SMOOTH, _FALLS_A, _FALLS_B, _FORM = 1, 2, 4, 8, 16  # a style is flags + _FORM * its form
_SINGLE, _BOTH, _EITHER, _OBLIQUE = range(4)
_JUMP_SHARE, _NARROWEST, _WIDEST = 0.25, 0.03, 3.0
_OVERHANG = 0.4  # of its width, by which a window's centre may lie outside the data
_TILE = 1024  # rows handled at once, so that they stay in the cache


@inner
def _profile(z: float, smooth: bool) -> float:
    z = min(max(z, 0.0), 1.0)
    return z * z * (3.0 - 2.0 * z) if smooth else z


@inner
def _rise(
    u: np.ndarray, out: np.ndarray, place: float, width: float, smooth: bool, falls: bool
) -> None:
    """Go from 0 at u = 0 to 1 at u = 1, or from 1 to 0."""
    if width < _JUMP_SHARE:
        for i in range(len(u)):
            out[i] = (u[i] > np.float32(place)) != falls
        return
    growth = math.log(_WIDEST / _NARROWEST) * (width - _JUMP_SHARE) / (1.0 - _JUMP_SHARE)
    span = _NARROWEST * math.exp(growth)
    begin = place * (1.0 + 2.0 * _OVERHANG * span) - _OVERHANG * span - 0.5 * span
    first, last = _profile(-begin / span, smooth), _profile((1.0 - begin) / span, smooth)
    lowest, stretch, slope = last if falls else first, (1 - 2 * falls) / (last - first), 1.0 / span
    for i in range(len(u)):
        out[i] = min(max((_profile((u[i] - begin) * slope, smooth) - lowest) * stretch, 0.0), 1.0)


@entry
def add_ramps(ramps: np.ndarray, axes: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
    """Add each ramp to its curve in `out` (curve, row). `axes` holds each curve's two inputs."""
    values, second, blend = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE, np.float32)
    for first in range(0, u.shape[2], _TILE):
        for j in range(len(ramps)):
            curve, style, rows = int(ramps[j, 0]), int(ramps[j, 1]), slice(first, first + _TILE)
            place, width, place_b, width_b, _, height = ramps[j, 2:]
            form, smooth = style // _FORM, style & _SMOOTH > 0
            falls_a, falls_b = style & _FALLS_A > 0, style & _FALLS_B > 0
            a, b = u[style & _RANK, axes[curve, 0]][rows], u[style & _RANK, axes[curve, 1]][rows]
            if form == _OBLIQUE:  # its second place is an angle
                shift = np.float32(place_b * falls_a + (1.0 - place_b) * falls_b)
                of_a = np.float32(place_b * (1 - 2 * falls_a))
                of_b = np.float32((1.0 - place_b) * (1 - 2 * falls_b))
                for i in range(len(a)):
                    blend[i] = shift + of_a * a[i] + of_b * b[i]
                a, falls_a = blend[: len(a)], False
            either = form == _EITHER  # one minus the product of the two complements
            _rise(a, values, place, width, smooth, falls_a != either)
            if form == _BOTH or either:
                _rise(b, second, place_b, width_b, smooth, falls_b != either)
                for i in range(len(a)):
                    values[i] = either + (1 - 2 * either) * (values[i] * second[i])
            total = out[curve][rows]
            for i in range(len(total)):
                total[i] += height * values[i]


@entry
def shifted(rank: np.ndarray, odds: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Both scales of the ranks whose odds are those of `rank`, divided by `odds`."""
    out = np.zeros((2, len(rank)), np.float32)
    own, ranks = out[0], out[1]
    for i in range(len(rank)):
        ranks[i] = rank[i] / (rank[i] + (1.0 - rank[i]) * odds[i])
    for j in range(knots.shape[1] - 1):  # every piece of the quantile function adds its part
        low, length = np.float32(knots[1, j]), np.float32(knots[1, j + 1] - knots[1, j])
        if length > 0.0:
            slope = np.float32(knots[0, j + 1] - knots[0, j]) / length
            for i in range(len(rank)):
                own[i] += slope * min(max(ranks[i] - low, np.float32(0.0)), length)
    return out
