"""The prior of what varies over the map: a curve's log amplitudes, or a term's shifts."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from pymc_bsmmr.kinds.ramp.factor import Factoriser, as_rows
from pymc_bsmmr.kinds.ramp.kernel.curves import inner_product
from pymc_bsmmr.kinds.ramp.kernel.local import Spread
from pymc_bsmmr.priors.laplacian import ScaledLaplacian

_MODES, _DENSE_LIMIT = 16, 200


class MapPrior:
    """A map is N(0, σ² Q⁻¹), with σ exponential.

    Q is the graph's Laplacian, scaled to unit variance in each component, plus 1 / (the size of the
    region's component) on the diagonal. So the mean of every component has a variance of σ², as an
    island has.
    """

    def __init__(self, laplacian: ScaledLaplacian) -> None:
        ridge = ~laplacian.is_island / laplacian.sizes[laplacian.component]
        self.matrix = sparse.csr_array(laplacian.precision + sparse.diags_array(ridge))
        self.rows = as_rows(self.matrix)
        self.diagonal, self._across = self.matrix.diagonal(), self.matrix @ np.ones(len(ridge))
        self._total = float(self._across.sum())

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        matrix, n = self.matrix, len(self._across)
        if n <= _DENSE_LIMIT:
            values, vectors = np.linalg.eigh(matrix.toarray())
        else:
            guess = np.random.default_rng(0).normal(size=n)
            values, vectors = eigsh(matrix.tocsc(), _MODES, sigma=0, v0=guess)
        chosen = np.argsort(values)[:_MODES]
        return np.ascontiguousarray(vectors.T[chosen]), values[chosen]

    def spread(self, rate: float) -> Spread:
        """For the kernels, with the rate of σ's prior."""
        return Spread(self.rows, *self._modes, rate)

    @cached_property
    def factoriser(self) -> Factoriser:
        return Factoriser([self.matrix])

    def draw(self, rng: np.random.Generator, sigma: float) -> np.ndarray:
        return sigma * self.factoriser.draw(rng, [1.0])

    def common(self, values: np.ndarray) -> float:
        """A map's common part, 1'Qv / 1'Q1. Its prior is independent of the differences'."""
        return inner_product(self._across, values) / self._total

    def draw_common(self, rng: np.random.Generator, sigma: float) -> float:
        return rng.normal(0, sigma / self._total**0.5)
