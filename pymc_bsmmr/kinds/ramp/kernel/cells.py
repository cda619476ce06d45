"""The products of `gram.py`, where many rows share their covariates.

A *cell* holds the rows that agree in every covariate. Each column is a function of the cell times
one of a few *bases*: a curve's amplitude, or another column. So the rows give only the bases'
products in each cell.
"""

from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import entry, vectorised_call
from pymc_bsmmr.kinds.ramp.kernel.gram import Design, Products, mirror
from pymc_bsmmr.kinds.ramp.kernel.shapes import CURVE, TILE, fill_ramp


class Cells(NamedTuple):
    of_row: np.ndarray
    size: np.ndarray
    u: np.ndarray


def find_cells(u: np.ndarray, most: int) -> Cells | None:
    """None if there are more than `most`."""
    of_row = np.zeros(u.shape[2], np.int64)
    for scale in u.reshape(-1, u.shape[2]):
        values, code = np.unique(scale, return_inverse=True)
        _, first, of_row, size = np.unique(
            of_row * len(values) + code, return_index=True, return_inverse=True, return_counts=True
        )
        if len(size) > most:
            return None
    return Cells(of_row.astype(np.uint32), size.astype(float), np.ascontiguousarray(u[:, :, first]))


@vectorised_call
def _tabulate(
    axes: np.ndarray,
    cells: Cells,
    ramps: np.ndarray,
    room: np.ndarray,
    table: np.ndarray,
    covered: np.ndarray,
) -> None:
    """Write each ramp's φ - mean φ into `table` (cell, column)."""
    phi, spare, blend = room[0], room[1], room[2]
    for j in range(len(ramps)):
        fill_ramp(ramps[j], axes, cells.u, np.intp(0), phi, spare, blend)
        mean = 0.0
        for c in range(len(phi)):
            mean += cells.size[c] * phi[c]
        mean /= len(cells.of_row)
        for c in range(len(phi)):
            table[c, j] = phi[c] - mean
            covered[j] += cells.size[c] * (phi[c] - mean) ** 2


@vectorised_call
def _add_moments(cells: Cells, bases: np.ndarray, first: int, moments: np.ndarray) -> None:
    """Add the lower triangle of the bases' products, from a tile of rows, to each row's cell."""
    of_row = cells.of_row[first : first + bases.shape[1]]
    for a in range(len(bases)):
        for b in range(a + 1):
            left, right, total = bases[a], bases[b], moments[a, b]
            for i in range(len(of_row)):
                total[of_row[i]] += left[i] * right[i]


@vectorised_call
def _add_rows(table: np.ndarray, of_row: np.ndarray, root: np.ndarray, total: np.ndarray) -> None:
    """Add the table's line for each row, times its weight: four at once, to save on stores."""
    whole = len(of_row) // 4 * 4
    for i in range(0, whole, 4):
        a, b = table[of_row[i]], table[of_row[i + 1]]
        c, d = table[of_row[i + 2]], table[of_row[i + 3]]
        wa, wb, wc, wd = root[i] ** 2, root[i + 1] ** 2, root[i + 2] ** 2, root[i + 3] ** 2
        for j in range(len(total)):
            total[j] += (wa * a[j] + wb * b[j]) + (wc * c[j] + wd * d[j])
    for i in range(whole, len(of_row)):
        for j in range(len(total)):
            total[j] += root[i] ** 2 * table[of_row[i], j]


@vectorised_call
def _multiply_out(
    table: np.ndarray, base: np.ndarray, moments: np.ndarray, weighted: np.ndarray, gram: np.ndarray
) -> None:
    width = len(base)
    for c in range(len(table)):
        for a in range(len(weighted)):
            for j in range(width):
                weighted[a, j] = table[c, j] * moments[max(a, base[j]), min(a, base[j]), c]
        for j in range(width):
            value, total, others = np.float64(table[c, j]), gram[j], weighted[base[j]]
            for other in range(j + 1):
                total[other] += value * others[other]
    mirror(gram)


@entry
def accumulate(
    design: Design,
    cells: Cells,
    ramps: np.ndarray,
    slot: np.ndarray,
    amplitude: np.ndarray,
    weights: tuple[np.ndarray, np.ndarray],
    products: Products,
) -> None:
    """As `gram.accumulate`, without warps or Gaussian terms."""
    (root, others), (gram, by_node, covered) = weights, products
    n_cells, n_ramps, n_others = len(cells.size), len(ramps), len(weights[1])
    n_bases = n_others + len(amplitude)
    width = n_ramps + n_bases
    table, base = np.empty((n_cells, width), np.float32), np.empty(width, np.int64)
    for j in range(width):
        base[j] = n_others + slot[int(ramps[j, CURVE])] if j < n_ramps else j - n_ramps
    for c in range(n_cells):
        for j in range(n_ramps, width):
            table[c, j] = 1.0
    _tabulate(design.axes, cells, ramps, np.empty((3, n_cells), np.float32), table, covered)

    moments, bases = np.zeros((n_bases, n_bases, n_cells)), np.empty((n_bases, TILE))
    for first in range(0, len(root), TILE):
        for a in range(n_bases):
            for i in range(first, min(first + TILE, len(root))):
                k = design.region[i]
                value = others[a, i] if a < n_others else root[i] * amplitude[a - n_others, k]
                bases[a, i - first] = value
                if design.has_level:
                    by_node[k, n_ramps + a] += root[i] * value
        _add_moments(cells, bases, first, moments)
    _multiply_out(table, base, moments, np.empty((n_bases, width)), gram)
    for k in range((len(design.start) - 1) * design.has_level):
        start, stop = design.start[k], design.start[k + 1]
        _add_rows(table, cells.of_row[start:stop], root[start:stop], by_node[k][:n_ramps])
        for j in range(n_ramps):
            by_node[k, j] *= amplitude[base[j] - n_others, k]
