"""The law of what varies over the map: "Regions" in docs/model.md.

With t = logit ρ and κ = e⁻ᵗ, a standardised map's differences have the precision g(t) (L + κ I).
L is the graph's Laplacian over its mean degree, and g makes their mean variance 1.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial import chebyshev
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from pymc_bsmmr.compiled.jit import fused
from pymc_bsmmr.graph import RegionGraph

LOWEST, HIGHEST = -8.0, 12.0  # beyond these, five prior sds out, t changes the law no further
_MIDDLE, _REACH = (HIGHEST + LOWEST) / 2, 1.001 * (HIGHEST - LOWEST) / 2
_DEGREE = 47  # the series are then within 10⁻⁷ for each region
MODES, _SWEEPS = 32, 12


@fused
def clipped(t: float) -> tuple[float, float]:
    """t as the law sees it, and the slope of that."""
    return min(max(t, LOWEST), HIGHEST), 1.0 if LOWEST < t < HIGHEST else 0.0


@fused
def series_at(coefficients: np.ndarray, t: float) -> tuple[float, float]:
    """One of `Leroux.series` and its slope, by Clenshaw's recurrence."""
    x, value, before, slope, slope_before = (t - _MIDDLE) / _REACH, 0.0, 0.0, 0.0, 0.0
    for i in range(len(coefficients) - 1, 0, -1):
        slope, slope_before = 2 * x * slope + (2 * value - slope_before), slope
        value, before = 2 * x * value + (coefficients[i] - before), value
    return coefficients[0] + x * value - before, (value + x * slope - slope_before) / _REACH


class Leroux:
    def __init__(self, graph: RegionGraph) -> None:
        penalty = sparse.csr_array(graph.penalty, dtype=float)
        self.laplacian, self.size = penalty / (penalty.diagonal().mean() or 1.0), len(graph)
        edges = sparse.triu(-self.laplacian, k=1, format="coo")
        self.edges = edges.row.astype(np.int64), edges.col.astype(np.int64), edges.data

    def _factors(self, kappa: complex) -> Any:
        matrix = sparse.csc_array(self.laplacian + kappa * sparse.eye_array(self.size))
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def _logs(self, t: float) -> tuple[float, float]:
        """The trace of the inverse is the log determinant's slope, which a complex step gives."""
        kappa, rank = np.exp(-t), self.size - 1
        shift = kappa * (1 + 1e-20j)
        determinant = np.log(self._factors(shift).U.diagonal()).sum() - np.log(shift)
        log_g = np.log(determinant.imag / shift.imag / self.size) if rank else 0.0
        return log_g, (rank * log_g + determinant.real) / 2

    @cached_property
    def series(self) -> np.ndarray:
        """Chebyshev coefficients of log g, and of half the precision's log determinant."""
        nodes = chebyshev.chebpts1(_DEGREE + 1)
        values = [self._logs(_MIDDLE + _REACH * node) for node in nodes]
        return np.ascontiguousarray(chebyshev.chebfit(nodes, values, _DEGREE).T)

    def log_g(self, t: np.ndarray, derivative: int = 0) -> np.ndarray:
        coefficients = chebyshev.chebder(self.series[0], derivative, 1 / _REACH)
        return chebyshev.chebval((np.clip(t, LOWEST, HIGHEST) - _MIDDLE) / _REACH, coefficients)

    @cached_property
    def modes(self) -> tuple[np.ndarray, np.ndarray]:
        """About the smoothest eigenvectors but the constant, as rows, and their eigenvalues.

        They only serve the sampler, for which any orthonormal vectors are valid.
        """
        factors, count = self._factors(1e-5), min(2 * MODES, self.size - 1)
        vectors = np.random.default_rng(0).normal(size=(self.size, count))
        for _ in range(_SWEEPS):
            solved = np.c_[np.ones(self.size), factors.solve(vectors)]
            vectors = linalg.qr(solved, mode="economic")[0][:, 1:]
        values, turn = linalg.eigh(vectors.T @ (self.laplacian @ vectors))
        return np.ascontiguousarray((vectors @ turn[:, :MODES]).T), values[:MODES].clip(0)

    def precision(self, t: float) -> tuple[sparse.csr_array, float]:
        """That of `drawer`'s maps: a sparse matrix, and a number to add to all its entries."""
        g, kappa = np.exp(self.log_g(np.array(t))), np.exp(-t)
        matrix = sparse.csr_array(g * (self.laplacian + kappa * sparse.eye_array(self.size)))
        return matrix, float(1 - g * kappa) / self.size

    def drawer(self, t: float) -> Callable[[np.random.Generator, int], np.ndarray]:
        """It draws so many maps. Each one's mean is N(0, 1 / size), and apart from the rest."""
        (a, b, weight), kappa = self.edges, np.exp(-np.clip(t, LOWEST, HIGHEST))
        factors, unit = self._factors(kappa), np.exp(-self.log_g(np.array(t)) / 2)

        def draw(rng: np.random.Generator, count: int) -> np.ndarray:
            pulls = np.sqrt(weight)[:, None] * rng.normal(size=(len(weight), count))
            pushes = np.sqrt(kappa) * rng.normal(size=(self.size, count))
            np.add.at(pushes, a, pulls)
            np.subtract.at(pushes, b, pulls)
            maps = unit * factors.solve(pushes).T
            return maps - maps.mean(1, keepdims=True) + rng.normal(0, self.size**-0.5, (count, 1))

        return draw

    def draw(self, rng: np.random.Generator, t: float, count: int) -> np.ndarray:
        return self.drawer(t)(rng, count)

    def logp(self, maps: Any, t: Any) -> Any:
        """The density of `draw`, in PyTensor. The regions are the last axis."""
        (a, b, weight), t = self.edges, pt.clip(t, LOWEST, HIGHEST)
        waves = pt.cos(pt.arccos((t - _MIDDLE) / _REACH)[..., None] * np.arange(_DEGREE + 1.0))
        log_g, half_determinant = ((waves * own).sum(axis=-1) for own in self.series)
        mean = maps.mean(axis=-1)
        rough = (weight * (maps[..., a] - maps[..., b]) ** 2).sum(axis=-1)
        spread = ((maps - mean[..., None]) ** 2).sum(axis=-1)
        square = pt.exp(log_g) * (rough + pt.exp(-t) * spread) + self.size * mean**2
        return half_determinant - (square + self.size * np.log(2 * np.pi)) / 2
