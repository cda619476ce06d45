"""Windows along a covariate, each of which holds the same share of the rows.

The rows are half the region's own, and half the whole map's within the region's range. By its own
alone, a smooth rise across a stretch where the region has few would fit into one window.
"""

from typing import Any

import numpy as np

from pymc_bsmmr.answers.footprint import Footprint

CELLS = 4  # in a window, unless rows tie
_ENOUGH_ROWS = 100  # with fewer, a region's own rows get less than half of the weight
_MOST_VALUES = 5000  # so many of the whole map's values are looked at


def _ranks(values: np.ndarray, knots: np.ndarray, sides: tuple[Any, ...]) -> np.ndarray:
    return np.mean([values.searchsorted(knots, side) for side in sides], axis=0) / len(values)


def _divide(
    own: np.ndarray, others: np.ndarray, count: int, width: float
) -> tuple[np.ndarray, ...]:
    """The knots of sorted values, and where the windows from and to each knot end and begin."""
    share, others = 0.5 * min(len(own) / _ENOUGH_ROWS, 1), others if len(others) else own

    def ranks(knots: np.ndarray, *sides: str) -> np.ndarray:
        return share * _ranks(own, knots, sides) + (1 - share) * _ranks(others, knots, sides)

    knots = np.union1d(own, others)
    if len(knots) > count:
        chosen = ranks(knots, "right").searchsorted(np.linspace(0, 1, count) - 1e-12)
        knots = np.unique(knots.take(chosen, mode="clip"))
    rank = ranks(knots, "left", "right")
    index, reach = np.arange(len(knots)), width * (1 - 0.5 / CELLS)
    end = np.minimum(rank.searchsorted(rank + reach), index + CELLS).clip(max=index[-1])
    begin = np.maximum(rank.searchsorted(rank - reach, "right") - 1, index - CELLS).clip(0)
    padded = np.arange(count).clip(max=index[-1])
    return knots[padded], end[padded], begin[padded]


class Windows:
    """Knots are observed values: between those, data cannot place a jump.

    A window is known by its region and its first knot. Arrays are (region, knot); a region with
    fewer knots repeats its last.
    """

    def __init__(self, footprint: Footprint, axis: int, width: float) -> None:
        everywhere = np.sort(footprint.fit.observed(axis) * footprint.signs[axis])
        count = int(min(np.ceil(CELLS / width) + 1, len(np.unique(everywhere))))
        everywhere = everywhere[:: -(-len(everywhere) // _MOST_VALUES)]
        divided: dict[int, tuple[np.ndarray, ...]] = {}
        for k, rows in enumerate(footprint.rows):
            if id(rows) not in divided:
                low, high = footprint.low[k, axis], footprint.high[k, axis]
                own, others = (
                    values[values.searchsorted(low) : values.searchsorted(high, "right")]
                    for values in (np.sort(rows[:, axis]), everywhere)
                )
                divided[id(rows)] = _divide(own, others, count, width)
        parts = zip(*(divided[id(rows)] for rows in footprint.rows), strict=True)
        self.knots, self.end, self._begin = map(np.array, parts)
        # Of those that reach the last knot, only the longest is a window.
        self.exists = self.end > np.arange(count)
        self.exists[:, 1:] &= self.end[:, :-1] < self.end[:, -1:]

    def limits(self, region: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.knots[region, first], self.knots[region, self.end[region, first]]

    def flanks(self, region: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The knots of the windows before and after, as (window, side, knot), padded by repeats."""
        last, steps = self.end[region, first], np.arange(CELLS + 1)
        before = np.maximum(first[:, None] - steps[::-1], self._begin[region, first, None])
        after = np.minimum(last[:, None] + steps, self.end[region, last, None])
        return self.knots[region[:, None, None], np.stack([before, after], axis=1)]
