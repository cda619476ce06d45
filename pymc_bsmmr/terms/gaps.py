"""What may happen to a curve in a gap of its data: "In a gap" in docs/model.md."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from pymc_bsmmr.terms.base import Bound
from pymc_bsmmr.terms.factors import normals
from pymc_bsmmr.terms.lookup import Table

_LARGEST_SHIFT = 3.0


class Gaps:
    """The rows that lie in gaps. Each array has a last axis for those rows."""

    def __init__(self, table: Table, x: np.ndarray, rows: np.ndarray, ends: np.ndarray) -> None:
        self.table, self.width, grid = table, ends[1] - ends[0], table.grid
        self.t = (x[rows] - ends[0]) / self.width
        self.column = table.lookup.first[rows] % table.values.shape[1]
        self._located = grid.locate(np.r_[ends.ravel(), x[rows]])
        before = np.searchsorted(grid.knots, ends[0], "right") - 1
        steps, after = grid.outer * np.arange(3)[:, None], np.searchsorted(grid.knots, ends[1])
        # They end the stretch that holds the gap, and two on each side, if the grid has room.
        self._knots = np.r_[before - steps[::-1], after + steps].clip(0, grid.cells)
        lengths = np.diff(np.take(grid.knots, self._knots), axis=0)
        self._exists = (lengths[1:] > 0) & (lengths[:-1] > 0)
        self._lengths = np.where(lengths > 0, lengths, 1.0)

    def curve(self) -> np.ndarray:
        """The table's values at the lower end, at the upper end and at the row."""
        nearest, below, above = (own.reshape(3, -1) for own in self._located)
        values, last = self.table.values, self.table.grid.cells
        low, middle, high = (values[(nearest + i).clip(0, last), self.column] for i in (-1, 0, 1))
        return middle + below * (low - middle) + above * (high - middle)

    def walk(self, values: np.ndarray, t: np.ndarray | float, z: np.ndarray) -> np.ndarray:
        """The departure from a line, if the slope is a random walk that is known at both ends."""
        slopes = np.diff(values[self._knots, self.column], axis=0) / self._lengths
        changes, arch = np.diff(slopes, axis=0) * self._exists, self.width * t * (1 - t)
        rates = 3 * changes**2 / (self._lengths[1:] + self._lengths[:-1])
        spread = np.sqrt(rates.sum(axis=0) / self._exists.sum(axis=0) * arch**3 / 3)
        return z * spread - arch * ((1 - t) * changes[1] + t * changes[2])


def either_way(gaps: Gaps, z: np.ndarray, trend: np.ndarray | None = None) -> np.ndarray:
    """`trend` takes a smooth's table to one without detail."""
    values, t = gaps.table.values, gaps.t
    if trend is None:
        return gaps.walk(values, t, z[0])
    detail, cell = values - trend @ values, np.median(np.diff(gaps.table.grid.knots))
    spread, step = (
        np.sqrt(np.mean(own**2, axis=0))[gaps.column] for own in (detail, np.diff(detail, axis=0))
    )
    # The detail at the two ends moves the line between them, which adds half its variance.
    fresh = np.minimum(np.minimum(t, 1 - t) * gaps.width / cell * step, 1.5**0.5 * spread)
    return gaps.walk(values - detail, t, z[0]) + z[1] * fresh


def one_way(gaps: Gaps, z: np.ndarray) -> np.ndarray:
    (first, last, own), middle = gaps.curve(), gaps.walk(gaps.table.values, 0.5, z[0])
    shift = np.divide(4 * middle, last - first, out=np.zeros(len(own)), where=last != first)
    share = expit(logit(gaps.t) + shift.clip(-_LARGEST_SHIFT, _LARGEST_SHIFT))
    return first + (last - first) * share - own


def bridged(
    bound: Bound, x: np.ndarray, draw: np.ndarray, bridge: Callable[[Gaps, np.ndarray], np.ndarray]
) -> Bound:
    """With a random `bridge` across each gap, which depends only on the coefficients in `draw`."""
    table, edges = bound.table, np.ravel(bound.table.grid.gaps)
    passed = edges.searchsorted(x)
    rows = np.flatnonzero((passed % 2 == 1) & (edges.searchsorted(x, "right") == passed))
    if not len(rows):
        return bound
    gaps = Gaps(table, x, rows, edges[[passed[rows] - 1, passed[rows]]])
    codes = np.r_[passed[rows], passed[rows] + 1] + 0.25  # unlike those of the two ends

    def add_bridges() -> None:
        if bound.unseen is not None:
            bound.unseen()
        lookup, z = table.lookup, normals(codes, draw.astype(np.float32)).reshape(2, -1)
        gain = lookup.gain[lookup.region[rows]] if len(lookup.gain) else 1
        lookup.eta[rows] += gain * bridge(gaps, z)

    return bound._replace(unseen=add_bridges)
