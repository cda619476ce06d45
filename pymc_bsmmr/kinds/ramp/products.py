"""The products of a pool's columns, by the cheapest of three ways.

All the ramps of a covariate with d values are sums of the same d - 1 jumps. Where d is small, only
those jumps pass over the rows. Where the rows fall into few cells, no ramp does (`cells.py`).
"""

import numpy as np
from scipy import sparse

from pymc_bsmmr.kinds.ramp.factor import as_rows
from pymc_bsmmr.kinds.ramp.kernel import cells, gram
from pymc_bsmmr.kinds.ramp.kernel.shapes import CURVE, N_PARTS, PLACE_A

_MOST_VALUES = 16  # a covariate with so few distinct values is treated as a sum of jumps
_FEWEST_ROWS = 1000  # on fewer rows, adding up those jumps costs more than it saves
# A cell costs as much as several rows, their table must stay in the cache, and each row costs the
# square of the bases.
_ROWS_PER_CELL, _MOST_CELLS, _MOST_BASES = 16, 5000, 8


class Multiplier:
    def __init__(self, design: gram.Design) -> None:
        self._design, self._tile = design, gram.aligned(0)
        self._jumps: dict[int, np.ndarray] = {}
        _, n_covariates, n_rows = design.u.shape
        most = min(n_rows // _ROWS_PER_CELL, _MOST_CELLS)
        plain = n_rows >= _FEWEST_ROWS and not design.warps.any() and not len(design.basis.data)
        self._cells = cells.find_cells(design.u, most) if plain and n_covariates else None
        self._u = np.zeros((2, n_covariates, _MOST_VALUES), np.float32)  # at each value
        self._rows = np.zeros((len(design.axes), _MOST_VALUES))  # by curve and value
        for curve, (axis, second) in enumerate(design.axes if n_rows >= _FEWEST_ROWS else ()):
            if second < 0 and not design.warps[curve]:
                self._find_values(curve, axis)

    def _find_values(self, curve: int, axis: int) -> None:
        u = self._design.u[:, axis]
        values, first, count = np.unique(u[0], return_index=True, return_counts=True)
        # Beside an outlier, single precision can merge values that differ in rank.
        if len(values) <= _MOST_VALUES and len(np.unique(u[0] + 1j * u[1])) == len(values):
            self._u[:, axis, : len(values)], self._rows[curve, : len(values)] = u[:, first], count
            self._jumps[curve] = jumps = np.zeros((len(values) - 1, N_PARTS))
            jumps[:, CURVE], jumps[:, PLACE_A] = curve, values[:-1]

    def tile(self, width: int) -> np.ndarray:
        if len(self._tile) < width:
            self._tile = gram.aligned(2 * width)
        return self._tile

    def _empty(self, n_ramps: int, n_others: int, n_nodes: int) -> gram.Products:
        width = (n_ramps + n_others + 3) // 4 * 4
        shapes = (width, width), (n_nodes, width), (n_ramps,)
        return gram.Products(*(np.zeros(shape) for shape in shapes))

    def compile(self) -> None:
        """All three ways, so that other data never have to wait for one."""
        design = self._design._replace(u=self._design.u[:, :, :1].copy(), has_level=False)
        design = design._replace(basis=as_rows(sparse.csr_array((0, 0))))
        ramps, slot, nothing = np.zeros((0, N_PARTS)), np.zeros(0, np.int64), np.zeros((0, 1))
        columns, found = (ramps, slot, nothing, (np.ones(1), nothing)), self._empty(0, 0, 0)
        cells.accumulate(design, cells.find_cells(design.u, 1), *columns, found)
        gram.accumulate(design, *columns, self._tile, found)
        gram.into_jumps(ramps, design.axes, self._u, self._rows, slot, nothing, found.covered)
        gram.combine(nothing, nothing, nothing)

    def products(
        self,
        design: gram.Design,
        ramps: np.ndarray,
        slot: np.ndarray,
        amplitude: np.ndarray,
        weights: tuple[np.ndarray, np.ndarray],
        n_nodes: int,
    ) -> gram.Products:
        """As `gram.accumulate` fills them."""
        n_others, curve = len(weights[1]) + len(amplitude), ramps[:, CURVE].astype(np.int64)
        if self._cells is not None and n_others <= _MOST_BASES:
            found = self._empty(len(ramps), n_others, n_nodes)
            cells.accumulate(design, self._cells, ramps, slot, amplitude, weights, found)
            return found

        coarse = [t for t in self._jumps if t in curve]
        fine = np.flatnonzero(self._rows[curve, 0] == 0)
        basis = np.concatenate([ramps[fine], *map(self._jumps.__getitem__, coarse)])
        found = self._empty(len(basis), n_others, n_nodes)
        tile = self.tile(len(found.gram))
        gram.accumulate(design, basis, slot, amplitude, weights, tile, found)
        if not coarse:
            return found

        whole = self._empty(len(ramps), n_others, n_nodes)
        mix = np.zeros((len(whole.gram), len(found.gram)))
        mix[fine, np.arange(len(fine))], whole.covered[fine] = 1.0, found.covered[: len(fine)]
        mix[len(ramps) + np.arange(n_others), len(basis) + np.arange(n_others)] = 1.0
        first = np.full(len(self._rows), -1)
        first[coarse] = np.cumsum([len(fine), *(len(self._jumps[t]) for t in coarse)])[:-1]
        gram.into_jumps(ramps, self._design.axes, self._u, self._rows, first, mix, whole.covered)
        half = np.zeros(mix.T.shape)
        gram.combine(found.gram, mix, half)
        gram.combine(np.ascontiguousarray(half.T), mix, whole.gram)
        gram.combine(found.by_node, mix, whole.by_node)
        return whole
