"""The weighted products of many ramps' columns, in one pass over the rows.

A ramp's column is c_i = A[its curve, region_i] (φ_i - mean φ): the change in λ for a unit of
height. Columns are made a tile of rows at a time in float32, and never stored. Tiles add up in
float64.
"""

from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry, inline, vectorised, vectorised_call
from pymc_bsmmr.kinds.ramp.kernel.cholesky import Sparse
from pymc_bsmmr.kinds.ramp.kernel.shapes import CURVE, TILE, fill_ramp

_STRIDE = TILE + 16  # a power of two would put all columns in the same lines of the cache


class Design(NamedTuple):
    """The rows, sorted by region, and the curves."""

    u: np.ndarray  # as the ramps see it
    unshifted: np.ndarray  # `u` with only the warps that all regions share; it gives the centring
    plain: np.ndarray  # `u` without any warp; it gives the rows that a ramp covers
    warps: np.ndarray  # by curve: 0 if the three agree for it, 1 if the last two do, else 2
    pilot: np.ndarray  # `plain` at a few rows
    region: np.ndarray
    start: np.ndarray  # by region
    axes: np.ndarray
    free: np.ndarray  # by input: 1 if it has no direction
    has_level: bool
    basis: Sparse  # (row, node), of the Gaussian terms


class Products(NamedTuple):
    """Of the ramps' columns, and then of the other columns."""

    gram: np.ndarray  # Σ_i w_i c_i c'_i
    by_node: np.ndarray  # (node, column): Σ_i w_i Z_i,node c_i
    covered: np.ndarray  # by ramp: Σ (φ_i - mean φ)²


def aligned(n_columns: int, n_rows: int = _STRIDE) -> np.ndarray:
    """Room for so many columns, in fours, each of which begins a line of the cache."""
    shape = (n_columns + 3) // 4 * 4, (n_rows + 15) // 16 * 16
    room = np.zeros(shape[0] * shape[1] + 16, np.float32)
    skip = -room.ctypes.data % 64 // 4
    return room[skip : skip + shape[0] * shape[1]].reshape(shape)


@vectorised
def dot(a: np.ndarray, b: np.ndarray, first: int, stop: int) -> float:
    total = a.dtype.type(0.0)
    for i in range(np.uintp(first), np.uintp(stop)):
        total += a[i] * b[i]
    return np.float64(total)


@vectorised
def moments(column: np.ndarray, guess: float) -> tuple[float, float]:
    """The sums of φ - guess and of its square."""
    total, squares, centre = np.float32(0.0), np.float32(0.0), np.float32(guess)
    for i in range(len(column)):
        value = column[i] - centre
        total += value
        squares += value * value
    return np.float64(total), np.float64(squares)


@inline
def unwarped_moments(
    design: Design, ramp: np.ndarray, guess: float, room: np.ndarray
) -> tuple[float, float]:
    """A warped ramp's centre, and Σ (φ - mean φ)² without its warps. `guess` is near the first."""
    n_rows, mean, covered = len(design.region), 0.0, 0.0
    for turn in range(design.warps[int(ramp[CURVE])]):
        u, total, squares = design.unshifted if turn else design.plain, 0.0, 0.0
        for first in range(0, n_rows, TILE):
            column = room[0][: min(TILE, n_rows - first)]
            fill_ramp(ramp, design.axes, u, first, column, room[1], room[2])
            sums = moments(column, guess)
            total, squares = total + sums[0], squares + sums[1]
        mean = guess + total / n_rows
        covered = covered if turn else max(squares - total**2 / n_rows, 0.0)
    return mean, covered


@vectorised
def _add_products(tile: np.ndarray, n: int, sign: float, gram: np.ndarray) -> None:
    """Add to the lower triangle, four by two: more sums would not fit in AVX2's registers."""
    for a in range(0, len(gram), 4):
        for b in range(0, a + 4, 2):
            s00 = s01 = s10 = s11 = s20 = s21 = s30 = s31 = np.float32(0.0)
            a0, a1, a2, a3 = tile[a], tile[a + 1], tile[a + 2], tile[a + 3]
            b0, b1 = tile[b], tile[b + 1]
            for i in range(n):
                x, y = b0[i], b1[i]
                s00, s01, s10, s11 = (
                    s00 + a0[i] * x,
                    s01 + a0[i] * y,
                    s10 + a1[i] * x,
                    s11 + a1[i] * y,
                )
                s20, s21, s30, s31 = (
                    s20 + a2[i] * x,
                    s21 + a2[i] * y,
                    s30 + a3[i] * x,
                    s31 + a3[i] * y,
                )
            sums = (s00, s01, s10, s11, s20, s21, s30, s31)
            for j in range(8):
                gram[a + j // 2, b + j % 2] += sign * sums[j]


@vectorised
def _weigh(column: np.ndarray, guess: float, weight: np.ndarray) -> tuple[float, float]:
    """Replace φ by (φ - guess) * weight. Return the sums of φ - guess and of its square."""
    total, squares, centre = np.float32(0.0), np.float32(0.0), np.float32(guess)
    for i in range(len(column)):
        value = column[i] - centre
        total += value
        squares += value * value
        column[i] = value * weight[i]
    return np.float64(total), np.float64(squares)


@vectorised
def _add_by_region(
    tile: np.ndarray, root: np.ndarray, first: int, design: Design, out: np.ndarray
) -> None:
    n, region = len(root), design.region
    for k in range(region[first], region[first + n - 1] + 1):
        begin, stop = max(design.start[k] - first, 0), min(design.start[k + 1] - first, n)
        for c in range(0, out.shape[1], 4):
            s0 = s1 = s2 = s3 = np.float32(0.0)
            for i in range(np.uintp(begin), np.uintp(stop)):
                s0, s1 = s0 + root[i] * tile[c, i], s1 + root[i] * tile[c + 1, i]
                s2, s3 = s2 + root[i] * tile[c + 2, i], s3 + root[i] * tile[c + 3, i]
            out[k, c] += s0
            out[k, c + 1] += s1
            out[k, c + 2] += s2
            out[k, c + 3] += s3


@vectorised_call
def _add_by_basis(
    tile: np.ndarray, root: np.ndarray, first: int, basis: Sparse, row: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(root)):
        for c in range(len(row)):
            row[c] = tile[c, i]
        for p in range(basis.start[first + i], basis.start[first + i + 1]):
            total, weight = out[basis.column[p]], basis.data[p] * root[i]
            for c in range(len(row)):
                total[c] += weight * row[c]


@vectorised_call
def mirror(gram: np.ndarray) -> None:
    for a in range(len(gram)):
        for b in range(a):
            gram[b, a] = gram[a, b]


@vectorised_call
def _recentre(products: Products, constant: np.ndarray, error: np.ndarray) -> None:
    """Take `error[j]` times the column `constant[j]` from each ramp's column j."""
    gram = products.gram
    for matrix in (gram, products.by_node):
        for row in range(len(matrix)):
            for j in range(len(error)):
                matrix[row, j] -= error[j] * matrix[row, constant[j]]
    for j in range(len(error)):
        for c in range(len(gram)):
            gram[j, c] -= error[j] * gram[constant[j], c]


@entry
def accumulate(
    design: Design,
    ramps: np.ndarray,
    slot: np.ndarray,
    amplitude: np.ndarray,
    weights: tuple[np.ndarray, np.ndarray],
    tile: np.ndarray,
    products: Products,
) -> None:
    """Fill `products`, which must be zeros, for the ramps, the others and the block's amplitudes.

    `weights` is √w and the other columns times √w. `amplitude` is (slot of a curve, region).
    The mean of φ is known only at the end, so a guess from the pilot rows stands in for it, and
    is then corrected through the columns of φ = 1.
    """
    root, others = weights
    n_ramps, n_rows, axes = len(ramps), len(root), design.axes
    ones = n_ramps + len(others)
    room, row = np.empty((3, TILE), np.float32), np.empty(len(products.gram))
    spare, blend = room[1], room[2]
    guess, error, constant = np.zeros(n_ramps), np.zeros(n_ramps), np.empty(n_ramps, np.int64)
    for j in range(n_ramps):
        column = tile[j][: design.pilot.shape[2]]
        fill_ramp(ramps[j], axes, design.pilot, np.intp(0), column, spare, blend)
        guess[j] = np.float32(moments(column, 0.0)[0] / len(column))
        constant[j] = ones + slot[int(ramps[j, CURVE])]
    for first in range(0, n_rows, TILE):
        n = min(TILE, n_rows - first)
        own_root, region = root[first : first + n], design.region[first : first + n]
        for t in range(len(amplitude)):
            for i in range(n):
                tile[ones + t, i] = own_root[i] * amplitude[t, np.uintp(region[i])]
        for c in range(len(others)):
            source = others[c][first : first + n]
            for i in range(n):
                tile[n_ramps + c, i] = source[i]
        for j in range(n_ramps):
            fill_ramp(ramps[j], axes, design.u, first, tile[j][:n], spare, blend)
            total, squares = _weigh(tile[j][:n], guess[j], tile[constant[j]])
            error[j] += total / n_rows
            products.covered[j] += squares
        padded = (n + 15) // 16 * 16  # whole vectors
        for c in range(len(products.gram)):
            for i in range(n, padded):
                tile[c, i] = 0.0
        _add_products(tile, padded, 1.0, products.gram)
        if design.has_level:
            _add_by_region(tile, own_root, first, design, products.by_node)
        if len(design.basis.data):
            _add_by_basis(tile, own_root, first, design.basis, row, products.by_node)
    for j in range(n_ramps):
        products.covered[j] = max(products.covered[j] - n_rows * error[j] ** 2, 0.0)
        if design.warps[int(ramps[j, CURVE])]:
            centre, products.covered[j] = unwarped_moments(design, ramps[j], guess[j], room)
            error[j] = centre - guess[j]
    mirror(products.gram)
    _recentre(products, constant, error)


@entry
def subtract_squares(whitened: np.ndarray, tile: np.ndarray, gram: np.ndarray) -> None:
    """`gram -= whitened.T @ whitened`."""
    for first in range(0, len(whitened), TILE):
        n = min(TILE, len(whitened) - first)
        padded = (n + 15) // 16 * 16
        for c in range(len(gram)):
            for i in range(padded):
                tile[c, i] = whitened[first + i, c] if i < n else 0.0
        _add_products(tile, padded, -1.0, gram)
    mirror(gram)


@entry
def into_jumps(
    ramps: np.ndarray,
    axes: np.ndarray,
    u: np.ndarray,
    rows: np.ndarray,
    first: np.ndarray,
    mix: np.ndarray,
    covered: np.ndarray,
) -> None:
    """Write each ramp's rises between neighbouring values into `mix`, from `first[its curve]` on.

    `u` is at the values, and `rows` (curve, value) counts them. Terms with no `first` are left.
    """
    size = u.shape[2]
    room = np.empty((3, size), np.float32)
    phi, spare, blend = room[0], room[1], room[2]
    for j in range(len(ramps)):
        curve = int(ramps[j, CURVE])
        if first[curve] < 0:
            continue
        fill_ramp(ramps[j], axes, u, np.intp(0), phi, spare, blend)
        count, total, n_rows = rows[curve], 0.0, 0.0
        for v in range(size):
            total, n_rows = total + count[v] * phi[v], n_rows + count[v]
            if v > 0 and count[v] > 0:
                mix[j, first[curve] + v - 1] = phi[v] - phi[v - 1]
        for v in range(size):
            covered[j] += count[v] * (phi[v] - total / n_rows) ** 2


@entry
def combine(matrix: np.ndarray, mix: np.ndarray, out: np.ndarray) -> None:
    """`out += matrix @ mix.T`, for a `mix` that is mostly zeros."""
    for j in range(len(mix)):
        for c in range(mix.shape[1]):
            weight = mix[j, c]
            if weight != 0.0:
                for row in range(len(matrix)):
                    out[row, j] += weight * matrix[row, c]
