"""Tests of whether regions' rows depart from their fitted curves: "Misfit" in docs/sampler.md.

At a draw of the right model, the rows' scores (the log-likelihood's slopes) are independent with
mean 0. The tests assume no more, so overdispersion does not set them off.
"""

import numpy as np
from scipy import sparse

_DEGREE, _MOST_ROWS = 4, 100_000
_RUN = 8  # rows in order, whose scores a blurred threshold gives one sign


class MisfitTest:
    """For one curve. It sums scores against polynomials in rank, orthonormal within each region."""

    def __init__(self, rank: np.ndarray, region: np.ndarray, links: sparse.csr_array) -> None:
        """`links` joins neighbours, whose misfits tend to be alike."""
        self._rows, self._links = slice(None, None, len(rank) // _MOST_ROWS + 1), links
        self._region, rank = region[self._rows], rank[self._rows]
        ties = np.random.default_rng(0).random(len(rank))  # the rows' own order may be that of time
        order, self._run = np.lexsort((ties, rank, self._region)), np.empty(len(rank), int)
        self._run[order] = np.arange(len(rank)) // _RUN + self._region[order]
        basis = [self._normalised(np.ones(len(rank)))]
        for _ in range(_DEGREE):
            column = basis[-1] * rank
            for earlier in basis:
                column -= earlier * self._sums(column * earlier)[self._region]
            basis.append(self._normalised(column))
        self._basis = np.array(basis[1:], np.float32)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._region, values, self._links.shape[0])

    def _normalised(self, column: np.ndarray) -> np.ndarray:
        """It is 0 in a region whose rows have too few distinct values for this degree."""
        length = np.sqrt(self._sums(column**2))
        return column / np.where(length > 1e-6, length, np.inf)[self._region]

    def z_scores(
        self, curve: np.ndarray, score: np.ndarray, weight: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The whole map's misfit, each region's, and each region's trend along the rank."""
        curve, score, weight, links = (
            curve[self._rows],
            score[self._rows],
            weight[self._rows],
            self._links,
        )
        products = self._basis * score
        total, squares, fourths, information = (
            np.array([self._sums(row) for row in values]).T
            for values in (products, products**2, (products**2) ** 2, self._basis**2 * weight)
        )
        unit = np.where(information > 0, information, np.inf)
        a, variance = total / np.sqrt(unit), squares / unit
        # Both sums leave out each row's product with itself, and so have mean 0.
        within = (a**2 - variance).sum(), 2 * (variance**2 - fourths / unit**2).sum()
        across = (a * (links @ a)).sum(), 2 * (variance * (links @ variance)).sum()
        sums, second, fourth = (
            np.bincount(self._run, own) for own in (score, score**2, (score**2) ** 2)
        )
        local = (sums**2 - second).sum(), 2 * (second**2 - fourth).sum()
        whole = max(
            excess / np.sqrt(max(spread, 1e-300)) for excess, spread in (within, across, local)
        )

        # The fit's own rise in the region is put back, or noise in it would look like a fall.
        scale = np.sqrt(np.maximum(variance, 1) * unit)
        curve = curve - (self._sums(weight * curve) / self._sums(weight).clip(1e-300))[self._region]
        rise = self._sums(self._basis[0] * weight * curve).clip(0)
        return (
            whole,
            np.sqrt(((total / scale) ** 2).sum(axis=1)),
            (total[:, 0] + rise) / scale[:, 0],
        )
