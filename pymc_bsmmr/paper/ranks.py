"""The scale on which the rows are evenly spread."""

from collections.abc import Sequence

import numpy as np


def _through(values: np.ndarray, knots: np.ndarray, images: np.ndarray) -> np.ndarray:
    """Interpolate. Rounding takes no value across a knot, so a point covers the same rows."""
    above = np.searchsorted(knots, values).clip(1, len(knots) - 1)
    low, high = images[above - 1], images[above]
    share = (values - knots[above - 1]) / (knots[above] - knots[above - 1])
    inside = np.clip(low + share * (high - low), np.nextafter(low, np.inf), high)
    return np.where(values <= knots[0], images[0], np.where(share >= 1, high, inside))


class RankScale:
    """Takes each covariate to [0, 1] by its mid-ranks, linearly between its distinct values.

    `margin` is the room below the lowest rank, relative to that of all the ranks.
    """

    def __init__(
        self,
        X: np.ndarray,
        directions: Sequence[int],
        domain: Sequence[tuple[float, float]],
        margin: float,
    ) -> None:
        self._signs = np.array(directions, dtype=float)
        self._knots = []
        for x, sign, ends in zip(X.T, self._signs, domain, strict=True):
            values, counts = np.unique(sign * np.r_[x.clip(*ends), ends], return_counts=True)
            ranks = counts.cumsum() - counts / 2
            ranks = (margin + (ranks - ranks[0]) / (ranks[-1] - ranks[0])) / (1 + margin)
            if margin:
                below = values[0] - margin * np.median(np.diff(values)) * (len(values) - 1)
                below = min(below, np.nextafter(values[0], -np.inf))
                values, ranks = np.r_[below, values], np.r_[0, ranks]
            self._knots.append((values, ranks))

    def to_ranks(self, X: np.ndarray) -> np.ndarray:
        columns = zip((X * self._signs).T, self._knots, strict=True)
        return np.column_stack([_through(x, values, ranks) for x, (values, ranks) in columns])

    def to_values(self, ranked: np.ndarray) -> np.ndarray:
        columns = zip(ranked.T, self._knots, strict=True)
        signed = np.column_stack([_through(u, ranks, values) for u, (values, ranks) in columns])
        return signed * self._signs
