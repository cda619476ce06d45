"""From a table of a curve's values at its knots to the rows, and back for the gradient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_bsmmr.compiled.jit import fused
from pymc_bsmmr.compiled.program import Index, Kernel, Matrix, Step, Vector, as_index, load
from pymc_bsmmr.compiled.vector import LANES, add_by, add_scaled, dot, exp, fill, long_runs, sum_of
from pymc_bsmmr.terms.base import Bound, Slots
from pymc_bsmmr.terms.grid import Grid


class Lookup(NamedTuple):
    """The table has a row for each knot and for the two beyond the ends.

    It has a column for each region, or else one, which each region's `gain` may multiply.
    """

    table: Matrix
    by_table: Matrix
    flat: Vector
    by_flat: Vector
    changes: Matrix  # (end, knot): its weight in the change from that end to the knot beyond
    opens: float  # 1 for a valley and -1 for a peak, whose ends must not turn back
    first: Index
    cell_runs: Index  # of rows that read the same knots, in a table without gains
    below: Vector
    above: Vector
    region: Index
    runs: Index
    strength: Vector
    by_strength: Vector
    gain: Vector
    part: Vector  # the term's value in each row, if it has gains
    lanes: Vector
    eta: Vector
    score: Vector


@fused
def _value(d: Lookup, i: int) -> float:
    at, width = np.uint64(d.first[i]), np.uint64(d.table.shape[1])
    middle = d.flat[at + width]
    low, high = d.flat[at] - middle, d.flat[at + width + width] - middle
    return middle + d.below[i] * low + d.above[i] * high


@fused
def _spread(d: Lookup, i: int, score: float) -> None:
    at, width = np.uint64(d.first[i]), np.uint64(d.table.shape[1])
    low, high = score * d.below[i], score * d.above[i]
    d.by_flat[at] += low
    d.by_flat[at + width] += score - low - high
    d.by_flat[at + width + width] += high


@fused
def _gather_runs(d: Lookup) -> None:
    for run in range(len(d.cell_runs) - 1):
        start, width = d.cell_runs[run], np.uint64(d.table.shape[1])
        eta, below, above = d.eta[start : d.cell_runs[run + 1]], d.below[start:], d.above[start:]
        at = np.uint64(d.first[start])
        middle = d.flat[at + width]
        low, high = d.flat[at] - middle, d.flat[at + width + width] - middle
        for i in range(len(eta)):
            eta[i] += middle + below[i] * low + above[i] * high


@fused
def _scatter_runs(d: Lookup) -> None:
    for run in range(len(d.cell_runs) - 1):
        start, width = d.cell_runs[run], np.uint64(d.table.shape[1])
        score, at = d.score[start : d.cell_runs[run + 1]], np.uint64(d.first[start])
        low, high = dot(score, d.below[start:]), dot(score, d.above[start:])
        d.by_flat[at] += low
        d.by_flat[at + width] += sum_of(score) - low - high
        d.by_flat[at + width + width] += high


@Kernel
def _extend(address: int) -> float:
    d = load(address, Lookup)
    for side, (beyond, end) in enumerate(((0, 1), (-1, -2))):
        change = d.table[beyond]
        fill(change, 0.0)
        for j in range(d.changes.shape[1]):
            add_scaled(change, d.changes[side, j], d.table[j + 1])
        for k in range(len(change)):
            change[k] = d.table[end, k] + change[k] * (change[k] * d.opens >= 0)
    return 0.0


@Kernel
def _gather(address: int) -> float:
    d = load(address, Lookup)
    if len(d.cell_runs):
        _gather_runs(d)
        return 0.0
    if len(d.strength) == 0:
        for i in range(len(d.eta)):
            d.eta[i] += _value(d, i)
        return 0.0
    for k in range(len(d.gain)):
        d.gain[k] = exp(d.strength[k])
    for i in range(len(d.eta)):
        d.part[i] = part = d.gain[d.region[i]] * _value(d, i)
        d.eta[i] += part
    return 0.0


@Kernel
def _scatter(address: int) -> float:
    d = load(address, Lookup)
    fill(d.by_flat, 0.0)
    if len(d.cell_runs):
        _scatter_runs(d)
    elif len(d.strength) == 0:
        for i in range(len(d.score)):
            _spread(d, i, d.score[i])
    else:
        for i in range(len(d.score)):
            _spread(d, i, d.score[i] * d.gain[d.region[i]])
        add_by(d.by_strength, d.region, d.runs, d.score, d.part, d.lanes)
    return 0.0


@Kernel
def _extend_back(address: int) -> float:
    d = load(address, Lookup)
    for side, (beyond, end) in enumerate(((0, 1), (-1, -2))):
        by_change = d.by_table[beyond]
        add_scaled(d.by_table[end], 1.0, by_change)
        for k in range(len(by_change)):
            by_change[k] *= d.opens == 0 or d.table[beyond, k] != d.table[end, k]
        for j in range(d.changes.shape[1]):
            add_scaled(d.by_table[j + 1], d.changes[side, j], by_change)
    return 0.0


class Table:
    """A term's kernels fill `values` (knot, column), and read its gradient from `gradient`."""

    def __init__(self, grid: Grid, columns: int) -> None:
        self.grid, self._both = grid, np.zeros((2, grid.cells + 3, columns))
        self.values, self.gradient = self._both[:, 1:-1]

    def bind(
        self,
        forward: Sequence[Step],
        backward: Sequence[Step],
        x: np.ndarray,
        region: np.ndarray,
        slots: Slots,
        strength: tuple[np.ndarray, np.ndarray],
        opens: float = 0.0,
        trend: np.ndarray | None = None,
    ) -> Bound:
        """The term, from its kernels and the part of its strength that they leave to this.

        Beyond the data it has the outer slope of the table, or of the matrix `trend` times that.
        """
        trend, outer = np.eye(len(self.values)) if trend is None else trend, self.grid.outer
        (nearest, below, above), columns = self.grid.locate(x), self.values.shape[1]
        self.lookup = lookup = Lookup(  # type: ignore[call-arg]
            *self._both,
            *self._both.reshape(2, -1),
            trend[[0, -1]] - trend[[outer, -1 - outer]],
            opens,
            first := as_index(nearest * columns + region * (columns > 1)),
            long_runs(first[: 0 if len(strength[0]) else None]),
            below,
            above,
            regions := as_index(region if len(strength[0]) else ()),
            long_runs(regions),
            *strength,
            np.empty(len(strength[0])),
            np.empty(len(x) if len(strength[0]) else 0),
            np.empty(LANES * len(strength[0])),
            slots.eta,
            slots.score,
        )
        goes_on = bool(np.any((x < self.grid.knots[0]) | (x > self.grid.knots[-1])))
        return Bound(
            [*forward, *([_extend(lookup)] if goes_on else []), _gather(lookup)],
            [_scatter(lookup), *([_extend_back(lookup)] if goes_on else []), *backward],
            table=self,
        )
