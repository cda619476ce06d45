"""Least squares on factors of many levels and on a few columns, in which no far value prevails."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

NOTHING = 1e-6  # of a column's sd: so little may be left of a copy in single precision
_REACH = 5 * 1.4826  # five robust sds, in median distances
_ROUNDING = 1e-9  # of a level's sum of squares


def typical(values: np.ndarray) -> tuple[float, float]:
    """The median, and the median distance from it. Ties with it are passed over."""
    distances = np.abs(values - (middle := float(np.median(values))))
    return middle, float(np.median(distances[distances > 0])) if distances.any() else 0.0


def tamed(values: np.ndarray) -> np.ndarray:
    """With the wild ones drawn in."""
    middle, distance = typical(values)
    return np.clip(values, middle - _REACH * distance, middle + _REACH * distance)


def taming_weights(columns: np.ndarray) -> np.ndarray:
    """They draw in a whole row that has a wild value, which keeps all linear relations."""
    farthest = np.ones(len(columns))
    for values in columns.T:
        middle, distance = typical(values)
        farthest = np.maximum(farthest, np.abs(values - middle) / (_REACH * distance or 1))
    return farthest**-2


def indicators(
    entries: np.ndarray, count: int, values: np.ndarray | None = None
) -> sparse.csc_array:
    """A column for each level. Rows with the entry -1 have none."""
    rows = np.flatnonzero(entries >= 0)
    data = np.ones(len(rows)) if values is None else values[rows]
    return sparse.csc_array((data, (rows, entries[rows])), (len(entries), count))


class Levels:
    """Regression on the groups `first`, which may be very many, and on the `others`' columns."""

    def __init__(
        self, first: np.ndarray, others: Sequence[sparse.csc_array], weights: np.ndarray
    ) -> None:
        self._first, self._weights = indicators(first, first.max() + 1), weights
        self._others = sparse.hstack([self._first[:, :0], *others], "csc")
        self._totals = np.bincount(first, weights).clip(1e-300)[:, None]
        weighted = sparse.diags_array(weights) @ self._others
        self._cross, gram = self._first.T @ weighted, (self._others.T @ weighted).toarray()
        least = _ROUNDING * gram.diagonal()
        gram -= (self._cross.T @ self._cross.multiply(1 / self._totals)).toarray()
        # Cholesky's method, but it passes over each column that the earlier ones span.
        root, self.kept = np.zeros(gram.shape), np.zeros(len(gram), bool)
        for j in range(len(gram)):
            column = gram[j:, j] - root[j:, :j] @ root[j, :j]
            if column[0] > least[j]:
                root[j:, j], self.kept[j] = column / np.sqrt(column[0]), True
        self._root = root[np.ix_(self.kept, self.kept)]

    def fit(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, those of `first` first, and the residuals."""
        found = np.zeros((len(self._totals) + len(self.kept), columns.shape[1]))
        for _ in range(2):  # the second pass mends the first one's rounding
            weighted = self._weights[:, None] * columns
            means = self._first.T @ weighted / self._totals
            own = (self._others.T @ weighted - self._cross.T @ means) * self.kept[:, None]
            if self.kept.any():
                own[self.kept] = linalg.cho_solve((self._root, True), own[self.kept])
            means -= self._cross @ own / self._totals
            found += np.r_[means, own]
            columns = columns - self._first @ means - self._others @ own
        return found, columns


class Sweep:
    """Regress each column on the levels and on the columns before it.

    `left` is the share of a column's sd that remains, and `sds` are what remains.
    """

    def __init__(
        self, first: np.ndarray, others: Sequence[sparse.csc_array], columns: np.ndarray
    ) -> None:
        weights, count = taming_weights(columns), columns.shape[1]
        self.means, shares = np.average(columns, 0, weights), weights / weights.sum()
        self._on_levels, rest = Levels(first, others, weights).fit(columns - self.means)
        self._on_levels[: first.max() + 1] += self.means
        padded = np.r_[np.sqrt(shares)[:, None] * rest, np.zeros((count, count))]
        self._triangle = np.linalg.qr(padded, "r")
        self.whole = np.sqrt(shares @ (columns - self.means) ** 2)
        self.sds = np.abs(self._triangle.diagonal())
        self.left = self.sds / self.whole.clip(1e-300)

    def coefficients(self, j: int) -> tuple[np.ndarray, np.ndarray]:
        """Of the levels, and of the earlier columns."""
        own = np.linalg.solve(self._triangle[:j, :j], self._triangle[:j, j])
        return self._on_levels[:, j] - self._on_levels[:, :j] @ own, own
