"""Stationary effects that shrink to a constant: the exchangeable and the AR1."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr.effects.dims import Dims, labelled, length_of
from pymc_bsmmr.effects.gaussian import structured_normal
from pymc_bsmmr.effects.scaling import Scale
from pymc_bsmmr.priors import PCCorrelation
from pymc_bsmmr.priors.statement import prefixed


def exchangeable(
    name: str,
    n: int | None = None,
    *,
    U: float = 1.0,
    alpha: float = 0.01,
    rho_U: float = 0.5,
    rho_alpha: float = 0.75,
    centered: bool | None = None,
    dims: Dims = None,
) -> Any:
    """Add `n` values of variance σ², with the same correlation ρ between any two.

    At the base model, ρ = 1, they are all equal. The effect carries its own mean level, so it is a
    whole coefficient rather than a departure from one. The model gains ``{name}_sigma``,
    ``{name}_rho``, ``{name}_level`` and ``{name}_raw``.

    Parameters
    ----------
    name : str
        The name of the effect in the model.
    n : int, optional
        The number of values; by default the length of `dims`.
    U, alpha, centered
        As in `icar`.
    rho_U, rho_alpha : float
        The `PCCorrelation` prior: P(ρ > rho_U) = rho_alpha.
    dims : str, optional
        The effect's dimension.

    Returns
    -------
    TensorVariable
    """
    scale, n = Scale(U, alpha, centered), length_of(name, n, dims, least=2)
    dim = labelled(name, dims, range(n))
    with prefixed("rho"):
        rho = PCCorrelation(f"{name}_rho", rho_U, rho_alpha, kind="exchangeable")
    sigma = scale.sigma(name)
    level = scale.normal(f"{name}_level", sigma * pt.sqrt(rho + (1 - rho) / n), 1)
    free = scale.normal(f"{name}_raw", sigma * pt.sqrt(1 - rho), n - 1, n)
    # A Householder reflection takes n − 1 coordinates to a vector that sums to zero.
    share = np.append(np.full(n - 1, 1 / (n + np.sqrt(n))), 1 / np.sqrt(n))
    departures = pt.concatenate([free, np.zeros(1)]) - share * free.sum()
    return pm.Deterministic(name, level[0] + departures, dims=dim)


class CosineAr1:
    """The law of an AR1 series' cosine coefficients, rescaled as `scale` asks. Parameters: σ, ρ.

    In the orthonormal cosine basis the precision is [D + ρ(1 − ρ)(ee' + oo')] / [σ²(1 − ρ²)], with
    D diagonal, and e and o the end values of the even and the odd cosines. So the coefficients are
    nearly independent, in the prior and under evenly spread data, and no recursion is needed.
    """

    def __init__(self, n: int, scale: Scale) -> None:
        self.size = self.n_noise = n
        self.scale = scale
        k = np.arange(n)
        cosines = np.cos(np.pi * np.outer(k + 0.5, k) / n)
        self.basis = cosines / np.linalg.norm(cosines, axis=0)
        self._roughness = 4 * np.sin(np.pi * k / (2 * n)) ** 2
        self._ends = [np.sqrt(2) * self.basis[0] * (k % 2 == parity) for parity in (0, 1)]

    def _diagonal(self, rho: Any) -> Any:
        return (1 - rho) ** 2 + rho * self._roughness

    def _units(self, sigma: Any, rho: Any) -> Any:
        """The size of each coefficient when its free variable is 1."""
        precision = self._diagonal(rho) + rho * (1 - rho) * sum(end**2 for end in self._ends)
        sd = pt.specify_shape(sigma * pt.sqrt((1 - rho) * (1 + rho) / precision), self.size)
        return sd / self.scale.spread(sd, self.size)

    def series(self, value: Any, sigma: Any, rho: Any) -> Any:
        """Return the value at each time."""
        return pt.dot(self.basis, value * self._units(sigma, rho))

    def draw(self, noise: Any, *params: Any) -> Any:
        sigma, rho = params
        root, link = pt.sqrt(self._diagonal(rho)), rho * (1 - rho)
        for end in self._ends:
            # Multiply by (I + link · vv')^(−1/2). The two directions are orthogonal.
            v = end / root
            stretch = pt.sqrt(1 + link * (v**2).sum())
            noise = noise - v * link * (v * noise).sum() / (stretch * (1 + stretch))
        return sigma * pt.sqrt((1 - rho) * (1 + rho)) * noise / (root * self._units(sigma, rho))

    def logp(self, value: Any, *params: Any) -> Any:
        sigma, rho = params
        units = self._units(sigma, rho)
        coefficients, innovation = value * units / sigma, (1 - rho) * (1 + rho)
        at_ends = sum((end * coefficients).sum() ** 2 for end in self._ends)
        energy = (self._diagonal(rho) * coefficients**2).sum() + rho * (1 - rho) * at_ends
        log_volume = self.size * np.log(2 * np.pi) + (self.size - 1) * pt.log(innovation)
        return pt.log(units / sigma).sum() - (energy / innovation + log_volume) / 2


def ar1(
    name: str,
    n: int | None = None,
    *,
    U: float = 1.0,
    alpha: float = 0.01,
    rho_U: float = 0.5,
    rho_alpha: float = 0.75,
    centered: bool | None = None,
    dims: Dims = None,
) -> Any:
    """Add a stationary series at `n` evenly spaced times, with covariance σ² ρ^|s − t|.

    At the base model, ρ = 1, it is constant. The effect carries its own mean level, so it is a
    whole coefficient rather than a departure from one. The model gains ``{name}_sigma``,
    ``{name}_rho`` and ``{name}_raw``. A gradient costs n².

    Parameters
    ----------
    name, n, U, alpha, rho_U, rho_alpha, centered, dims
        As in `exchangeable`.

    Returns
    -------
    TensorVariable
    """
    scale, n = Scale(U, alpha, centered), length_of(name, n, dims, least=2)
    dim = labelled(name, dims, range(n))
    with prefixed("rho"):
        rho = PCCorrelation(f"{name}_rho", rho_U, rho_alpha, kind="ar1")
    sigma = scale.sigma(name)
    law = CosineAr1(n, scale)
    raw = structured_normal(f"{name}_raw", law, sigma, rho)
    return pm.Deterministic(name, law.series(raw, sigma, rho), dims=dim)
