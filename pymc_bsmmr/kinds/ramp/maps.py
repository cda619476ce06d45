"""The Gaussian priors over the map: of the level, and of the log amplitudes.

Both use L, the graph's Laplacian scaled to unit variance in each component, with 1 for an island.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from pymc_bsmmr.kinds.ramp.factor import Factoriser
from pymc_bsmmr.kinds.ramp.kernel.local import Sparse, Spread
from pymc_bsmmr.priors.laplacian import ScaledLaplacian

INTERCEPT_SDS = 10  # the overall level's prior sd, in units of `sigma`
_MODES, _DENSE_LIMIT = 16, 200


class LevelPrior:
    """level = intercept + v, where v has Leroux's precision (ρ L + (1 - ρ) I) / τ².

    The *nodes* are the regions' levels and then the intercept, all less `mu`. Without a graph the
    intercept is the only one. τ is exponential with mean `sigma`, and ρ is uniform.
    """

    def __init__(self, laplacian: ScaledLaplacian | None, sigma: float) -> None:
        self.sigma, self.regional = sigma, laplacian is not None
        n = 0 if laplacian is None else len(laplacian.component)
        self.n_nodes = n + 1
        last = sparse.csr_array(([(INTERCEPT_SDS * sigma) ** -2], ([n], [n])), shape=(n + 1, n + 1))
        smooth = rough = template = 0 * last
        if laplacian is not None:
            deviation = sparse.hstack([sparse.eye_array(n), -np.ones((n, 1))], format="csr")
            smooth, rough = deviation.T @ laplacian.precision @ deviation, deviation.T @ deviation
            template = abs(smooth) + abs(rough)
        self.factoriser = Factoriser(sparse.csr_array(template + last))
        self._smooth, self._rough, self._last = map(self.factoriser.entries, (smooth, rough, last))

    def precision(self, tau: float, rho: float) -> np.ndarray:
        """Of the nodes, as the factoriser's entries."""
        return (rho * self._smooth + (1 - rho) * self._rough) / tau**2 + self._last

    def half_log_determinant(self, rho: float) -> float:
        """Of ρ L + (1 - ρ) I."""
        factor = self.factoriser.factor(self.precision(1.0, rho), 1.0 * self._is_intercept)
        return float(self.factoriser.log_pivots(factor)[:-1].sum())

    @cached_property
    def _is_intercept(self) -> np.ndarray:
        return np.arange(self.n_nodes) == self.n_nodes - 1

    def draw_deviations(self, rng: np.random.Generator, tau: float, rho: float) -> np.ndarray:
        """v. The intercept is eliminated last, so noise of 0 there conditions on its being 0."""
        factor = self.factoriser.factor(self.precision(1.0, rho), 1.0 * self._is_intercept)
        return (
            tau * self.factoriser.colour(factor, np.r_[rng.normal(size=self.n_nodes - 1), 0])[:-1]
        )


class AmplitudePrior:
    """A term's log amplitudes are N(0, σ² Q⁻¹), with σ exponential.

    Q is L plus 1 / (the size of the region's component) on the diagonal, which gives the mean of
    every component a variance of σ², as an island has.
    """

    def __init__(self, laplacian: ScaledLaplacian, rate: float) -> None:
        self.rate = rate
        ridge = ~laplacian.is_island / laplacian.sizes[laplacian.component]
        self._matrix = sparse.csr_array(laplacian.precision + sparse.diags_array(ridge))
        self._across = self._matrix @ np.ones(len(ridge))

    @cached_property
    def spread(self) -> Spread:
        matrix, n = self._matrix, len(self._across)
        if n <= _DENSE_LIMIT:
            values, vectors = np.linalg.eigh(matrix.toarray())
        else:
            guess = np.random.default_rng(0).normal(size=n)
            values, vectors = eigsh(matrix.tocsc(), _MODES, sigma=0, v0=guess)
        rows = Sparse(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)
        chosen = np.argsort(values)[:_MODES]
        return Spread(rows, np.ascontiguousarray(vectors.T[chosen]), values[chosen], self.rate)

    @cached_property
    def _factored(self) -> tuple[Factoriser, np.ndarray]:
        factoriser = Factoriser(self._matrix)
        return factoriser, factoriser.factor(factoriser.entries(self._matrix))

    def draw(self, rng: np.random.Generator, sigma: float) -> np.ndarray:
        factoriser, factor = self._factored
        return sigma * factoriser.colour(factor, rng.normal(size=len(self._across)))

    def draw_shift(self, rng: np.random.Generator, sigma: float, known: np.ndarray) -> float:
        """d, given that the log amplitudes are `known + d`."""
        ones = self._across.sum()
        return rng.normal(-(self._across * known).sum() / ones, sigma / np.sqrt(ones))
