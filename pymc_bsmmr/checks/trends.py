"""Whether the data go against a covariate's direction, from each row's slope and curvature."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, stats

_MOST_ROWS = 20_000
_BENDS, _MOST_BENT = (0.1, 0.3, 0.5, 0.7, 0.9), 10  # in rank; more covariates stay straight
_UNIDENTIFIED = 1e-8
_TWINS = (
    0.98  # covariates whose ranks correlate so well are tested as one, or each would hide the other
)


class TrendTest:
    """Tests of a trend in each covariate's rank, net of regional levels and other covariates."""

    def __init__(self, X: np.ndarray, region: np.ndarray, directions: Sequence[int]) -> None:
        self._rows = np.random.default_rng(0).permutation(len(X))[:_MOST_ROWS]
        self._region, n = region[self._rows], len(self._rows)
        self._by_region = sparse.csr_array((np.ones(n), (self._region, np.arange(n))))
        self._ranks = stats.rankdata(
            X[self._rows] * np.where(np.less(directions, 0), -1, 1), axis=0
        )
        self._ranks /= n

    def z_scores(self, lam: np.ndarray, slope: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The higher of two z-scores, so that both must be low for a finding.

        One is of what the fit leaves over. That falls for an idle covariate too, since noise lends
        it a rise in each region. The other adds the fit back, and so is free of that, but it takes
        in what the simple curves here miss of the other covariates.
        """
        lam, slope, weight = (values[self._rows] for values in (lam, slope, weight))
        m, bends = self._ranks.shape[1], _BENDS if self._ranks.shape[1] <= _MOST_BENT else ()
        columns = np.column_stack(
            [self._ranks, *(np.maximum(self._ranks - bend, 0) for bend in bends), lam]
        )
        totals = (self._by_region @ weight).clip(1e-300)[:, None]
        columns -= (self._by_region @ (weight[:, None] * columns) / totals)[self._region]
        columns, lam = columns[:, :-1], columns[:, -1]
        slope = slope - weight * (self._by_region @ slope / totals[:, 0])[self._region]
        gram = columns.T @ (weight[:, None] * columns)
        gram[np.diag_indices_from(gram)] += 1e-12 * weight.sum()
        working = slope + weight * lam
        unexplained = working - weight * (columns @ np.linalg.solve(gram, columns.T @ working))

        scores, spread = np.zeros(m), np.sqrt(np.diag(gram)[:m])
        for axis in range(m):
            twins = gram[axis, :m] > _TWINS * spread[axis] * spread
            others, combination = ~twins[np.arange(len(gram)) % m], np.eye(len(gram))[axis]
            combination[others] = -np.linalg.solve(gram[np.ix_(others, others)], gram[others, axis])
            own = columns @ combination
            information = (weight * own**2).sum()  # BLAS would start threads for it
            if information > _UNIDENTIFIED * weight.sum():
                # The rows' own scatter counts where it exceeds what the likelihood expects.
                scores[axis] = max(
                    (own * values).sum() / np.sqrt(max(information, ((own * scatter) ** 2).sum()))
                    for values, scatter in ((slope, slope), (working, unexplained))
                )
        return scores
