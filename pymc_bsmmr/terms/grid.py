"""The knots of a curve, and the place of a row among them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

CELLS = 64
RANK_SHARE = 0.8
_GAP_SHARE, _GAP_STEPS = 0.02, 3  # of the range, and of the median step between two values


@dataclass(frozen=True)
class Grid:
    """A curve is given by its values at the knots, and is straight between them.

    Each corner is then rounded by a parabola, which reaches `rounding` times the shorter of its two
    cells either way. That gives a continuous slope, and keeps a monotone curve monotone.
    """

    knots: tuple[float, ...] = ()
    ranks: tuple[float, ...] = ()  # from 0 to 1
    masses: tuple[float, ...] = ()  # the weight of each knot in the mean over the fitted rows
    rounding: float = 0.0
    outer_share: float = 0.1  # of the cells, whose mean slope goes on beyond the data
    top: int = 0  # the knot of the tree's first split, if that is not the middle one
    gaps: tuple[tuple[float, float], ...] = ()  # neighbouring values that lie far apart

    @classmethod
    def of(cls, x: np.ndarray, cells: int = CELLS, rounding: float = 0.5) -> Self:
        """Even in a blend of rank and value; or, if there are few values, with a knot at each."""
        values, counts = np.unique(x, return_counts=True)
        if len(values) == 1:  # any cell will do
            values, counts = values[0] + [0, abs(values[0]) or 1], np.ones(2, int)
        ranks: Any = np.cumsum(counts) - counts / 2
        grid, chosen = (
            cls(cast(Any, values), (ranks - ranks[0]) / np.ptp(ranks)),
            np.arange(len(values)),
        )
        if len(values) > cells + 1:
            nearest = np.interp(np.linspace(0, 1, cells + 1), grid.places, chosen)
            chosen = np.unique(nearest.round().astype(int))
        knots, ranks = (tuple(np.take(own, chosen).tolist()) for own in (values, grid.ranks))
        steps, rounding = np.diff(values), rounding * (len(chosen) < len(values))
        wide = np.flatnonzero(steps > max(_GAP_SHARE * steps.sum(), _GAP_STEPS * np.median(steps)))
        gaps = tuple((float(values[i]), float(values[i + 1])) for i in wide)
        return cls(knots, ranks, rounding=rounding, gaps=gaps).weighted_by(x)

    def weighted_by(self, x: np.ndarray) -> Self:
        first, below, above = self.locate(x)
        weights = enumerate([below, 1 - below - above, above])
        masses = sum(np.bincount(first + i, own, self.cells + 3) for i, own in weights) / len(x)
        return replace(self, masses=tuple(np.asarray(masses)[1:-1].tolist()))

    @property
    def cells(self) -> int:
        return len(self.knots) - 1

    @cached_property
    def values(self) -> np.ndarray:
        """The knots, from 0 to 1."""
        return np.subtract(self.knots, self.knots[0]) / (self.knots[-1] - self.knots[0])

    @cached_property
    def places(self) -> np.ndarray:
        """The knots on the grid's own scale, from 0 to 1."""
        return RANK_SHARE * np.asarray(self.ranks) + (1 - RANK_SHARE) * self.values

    @cached_property
    def middles(self) -> np.ndarray:
        return (self.places[1:] + self.places[:-1]) / 2

    @property
    def outer(self) -> int:
        return max(round(self.outer_share * self.cells), 1)

    @cached_property
    def above(self) -> np.ndarray:
        """The mean over the fitted rows of a ramp across each cell."""
        return 1 - np.cumsum(self.masses)[:-1]

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's nearest knot, and the weights of the knots below and above that one.

        Beyond each end lies one more knot, as far out as the `outer` cells reach in.
        """
        knots, outer = np.array(self.knots), self.outer
        ends = 2 * knots[[0, -1]] - knots[[outer, -1 - outer]]
        widths = np.diff(np.r_[ends[0], knots, ends[1]])
        nearest = np.searchsorted(knots[:-1] + widths[1:-1] / 2, x)
        reach = self.rounding * np.minimum(widths[:-1], widths[1:])
        reach[[0, -1]] = 0
        gap, reach = x - knots[nearest], reach[nearest]
        inside = np.maximum(reach - np.abs(gap), 0)
        bend = inside * np.divide(inside, 4 * reach, out=np.zeros(len(x)), where=inside > 0)
        below = (np.maximum(-gap, 0) + bend) / widths[nearest]
        return nearest, below, (np.maximum(gap, 0) + bend) / widths[nearest + 1]

    def halvings(self) -> np.ndarray:
        """The splits of a binary tree over the cells, from the top down.

        Each is (its slot, its first knot, its middle knot, its last knot). The two halves of slot i
        have the slots 2i + 1 and 2i + 2, so a slot's depth does not depend on the rows.
        """
        stretches, splits = [(0, 0, self.cells)], []
        for slot, first, last in stretches:
            if last - first > 1:
                middle = self.top if self.top and not slot else (first + last) // 2
                splits.append((slot, first, middle, last))
                stretches += [(2 * slot + 1, first, middle), (2 * slot + 2, middle, last)]
        return np.array(splits, int).reshape(-1, 4)

    @property
    def used_slots(self) -> np.ndarray:
        return np.isin(np.arange(CELLS - 1), self.halvings()[bool(self.top) :, 0])


# The share of the grid that the split in each slot covers.
SLOT_WIDTHS = 0.5 ** np.floor(np.log2(np.arange(1, CELLS)))
