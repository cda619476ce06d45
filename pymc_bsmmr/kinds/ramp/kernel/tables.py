"""Whole curves from tables, at a cost for each row that does not grow with the ramps.

The ramps that read one input on one scale add up to a cubic between each two of their ends.
`shapes.add_ramps` gives the same sums up to rounding, and makes all that users see.
"""

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inner
from pymc_bsmmr.kinds.ramp.kernel.shapes import (
    CURVE,
    FALLS_A,
    HEIGHT,
    JUMP_SHARE,
    PLACE_A,
    RANK,
    SMOOTH,
    STYLE,
    WIDTH_A,
    add_ramps,
    middle_of,
    profile,
    span_of,
)

_BINS = 1024  # of u. So few of them hold an end that a row seldom has to look further.
_FEWEST_ROWS, _FEWEST_RAMPS = 1000, 5  # with fewer, a table costs more than it saves
_BELOW_ALL = -1e-3  # where the first piece begins


@inner
def _ends(ramp: np.ndarray) -> tuple[float, float]:
    if ramp[WIDTH_A] < JUMP_SHARE:
        at = np.float64(np.float32(ramp[PLACE_A]))
        return at, at
    span = span_of(ramp[WIDTH_A])
    begin = middle_of(ramp[PLACE_A], span) - 0.5 * span
    return begin, begin + span


@inner
def _insert(edges: np.ndarray, n: int, edge: float) -> None:
    """Into the first n, which are in order."""
    while edges[n - 1] > edge:
        edges[n], n = edges[n - 1], n - 1
    edges[n] = edge


@inner
def _add_to_pieces(ramp: np.ndarray, edges: np.ndarray, cubics: np.ndarray) -> None:
    """Piece p is the cubic in u - edges[p] for edges[p] < u <= edges[p + 1]."""
    (begin, end), style = _ends(ramp), int(ramp[STYLE])
    smooth, falls = style & SMOOTH > 0, style & FALLS_A > 0
    slope, first, last = 0.0, 0.0, 1.0
    if end > begin:
        slope = 1.0 / (end - begin)
        first, last = profile(-begin * slope, smooth), profile((1.0 - begin) * slope, smooth)
    lowest, size = last if falls else first, ramp[HEIGHT] * (1 - 2 * falls) / (last - first)
    for p in range(len(cubics)):
        z = (edges[p] - begin) * slope
        cubics[p, 0] += size * ((1.0 if edges[p] >= end else profile(z, smooth)) - lowest)
        if not begin <= edges[p] < end:
            continue
        if smooth:
            cubics[p, 1] += size * slope * 6.0 * z * (1.0 - z)
            cubics[p, 2] += size * slope**2 * (3.0 - 6.0 * z)
            cubics[p, 3] -= size * slope**3 * 2.0
        else:
            cubics[p, 1] += size * slope


@inner
def _look_up(
    edges: np.ndarray, cubics: np.ndarray, piece_of: np.ndarray, u: np.ndarray, out: np.ndarray
) -> None:
    p, one = np.uintp(0), np.uintp(1)
    for b in range(len(piece_of)):
        while b / _BINS > edges[p + one]:
            p += one
        piece_of[b] = p
    for i in range(len(u)):
        x = np.float64(u[i])
        p = np.uintp(piece_of[np.uintp(min(max(int(x * _BINS), 0), _BINS))])
        while x > edges[p + one]:  # the last edge is infinite
            p += one
        d = x - edges[p]
        out[i] += cubics[p, 0] + d * (cubics[p, 1] + d * (cubics[p, 2] + d * cubics[p, 3]))


@entry
def add_curves(
    ramps: np.ndarray, axes: np.ndarray, u: np.ndarray, slot: np.ndarray, out: np.ndarray
) -> None:
    """As `add_ramps`, to which it leaves the pairs and whatever is too small for a table."""
    left, members = ramps.copy(), np.empty(len(ramps), np.int64)
    edges, piece_of = np.empty(2 * len(ramps) + 2), np.empty(_BINS + 1, np.uint16)
    for table in range(2 * len(axes) if u.shape[2] >= _FEWEST_ROWS else 0):
        curve, scale, n = table // 2, table % 2, 0
        for j in range(len(ramps) if axes[curve, 1] < 0 else 0):
            own = ramps[j, CURVE] == curve and int(ramps[j, STYLE]) & RANK == scale
            if own and ramps[j, HEIGHT] != 0.0:
                members[n], n = j, n + 1
        if n < _FEWEST_RAMPS:
            continue
        edges[0], n_pieces = _BELOW_ALL, 1
        for j in members[:n]:
            for edge in _ends(ramps[j]):
                if edge > _BELOW_ALL:
                    _insert(edges, n_pieces, edge)
                    n_pieces += 1
        edges[n_pieces], cubics = np.inf, np.zeros((n_pieces, 4))
        for j in members[:n]:
            _add_to_pieces(ramps[j], edges, cubics)
            left[j, HEIGHT] = 0.0
        _look_up(edges, cubics, piece_of, u[scale, axes[curve, 0]], out[slot[curve]])
    add_ramps(left, axes, u, slot, out)
