"""The full-rank ICAR field, at a cost that is linear in the number of edges."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_bsmmr.priors.laplacian import ScaledLaplacian
from pymc_bsmmr.priors.symbolic import NumpyCall


class SparseIcar:
    """The law of an ICAR field in orthonormal coordinates of the space where it sums to zero.

    There is a coordinate for each region but the anchors. A Householder reflection in each
    component turns them into the field, so the constraints are exact and no direction is idle.
    The one parameter is the field's scale.
    """

    def __init__(self, laplacian: ScaledLaplacian) -> None:
        self.laplacian = laplacian
        self.size = int(laplacian.is_free.sum())
        self.islands = np.flatnonzero(laplacian.is_island)
        self.n_noise = len(laplacian.edges[0]) + len(self.islands)
        n = laplacian.sizes[laplacian.component]
        self._share = np.where(laplacian.is_free, 1 / (n + np.sqrt(n)), 1 / np.sqrt(n))
        self._share[self.islands] = 0

    def field(self, coordinates: Any) -> Any:
        """Return the value in every region."""
        component, is_free = self.laplacian.component, self.laplacian.is_free
        padded = pt.zeros(len(component))[np.flatnonzero(is_free)].set(coordinates)
        if len(self.laplacian.sizes) == 1:
            return padded - self._share * coordinates.sum()
        totals = pt.zeros(len(self.laplacian.sizes))[component[is_free]].inc(coordinates)
        return padded - self._share * totals[component]

    def _unit_draw(self, noise: np.ndarray) -> np.ndarray:
        laplacian = self.laplacian
        i, j, weight = laplacian.edges
        # With Q = B'B, the vector Q⁺B'ε has covariance Q⁺.
        flow, right = np.sqrt(weight) * noise[: len(i)], np.zeros(len(laplacian.component))
        np.add.at(right, i, flow)
        np.subtract.at(right, j, flow)
        right[self.islands] = noise[len(i) :]
        field = laplacian.solve(right)
        anchors = ~laplacian.is_free
        totals = np.zeros(len(laplacian.sizes))
        totals[laplacian.component[anchors]] = -field[anchors] / self._share[anchors]
        return (field + self._share * totals[laplacian.component])[laplacian.is_free]

    def draw(self, noise: Any, *params: Any) -> Any:
        (scale,) = params
        return scale * NumpyCall(self._unit_draw, (self.size,))(noise)

    def logp(self, value: Any, *params: Any) -> Any:
        (scale,) = params
        field = self.field(value)
        i, j, weight = self.laplacian.edges
        energy = (weight * (field[i] - field[j]) ** 2).sum() if len(i) else 0
        if len(self.islands):
            energy += (field[self.islands] ** 2).sum()
        constant = (self.laplacian.log_determinant - self.size * np.log(2 * np.pi)) / 2
        return constant - self.size * pt.log(scale) - energy / (2 * scale**2)
