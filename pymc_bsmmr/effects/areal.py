"""Effects on the regions of a graph."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr.effects.bases import DENSE_LIMIT, covariance_spectrum, icar_basis
from pymc_bsmmr.effects.dims import Dims, region_dim
from pymc_bsmmr.effects.gaussian import structured_normal
from pymc_bsmmr.effects.scaling import Scale
from pymc_bsmmr.effects.sparse_icar import SparseIcar
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.priors import PCMixing
from pymc_bsmmr.priors.laplacian import ScaledLaplacian
from pymc_bsmmr.priors.statement import prefixed, whole_number


def _field(name: str, laplacian: ScaledLaplacian, spread: Any) -> Any:
    """Return an ICAR field of scale `spread`, through the free variable `name`."""
    law = SparseIcar(laplacian)
    return law.field(structured_normal(name, law, spread))


def _checked_rank(rank: int, laplacian: ScaledLaplacian) -> int:
    if not laplacian.members:
        raise ValueError("The graph has no edges, so there is nothing to truncate. Omit rank.")
    return whole_number(
        "rank, which counts basis vectors that sum to zero in each connected component,",
        rank,
        len(laplacian.members),
        laplacian.rank,
    )


def icar(
    name: str,
    graph: RegionGraph,
    *,
    U: float = 1.0,
    alpha: float = 0.01,
    rank: int | None = None,
    centered: bool | None = None,
    dims: Dims = None,
) -> Any:
    """Add an intrinsic conditional autoregression: a value per region, close to its neighbours'.

    In each connected component the effect sums to zero and the geometric mean of its variances is
    σ². An island is an independent N(0, σ²). The model gains ``{name}_sigma`` and ``{name}_raw``.

    Parameters
    ----------
    name : str
        The name of the effect in the model.
    graph : RegionGraph
        The neighbours, with their weights. Include the regions that have no data.
    U, alpha : float
        The PC prior on the scale: P(σ > U) = alpha.
    rank : int, optional
        Keep only this many of the smoothest eigenvectors, and rescale to σ. Every component keeps
        at least one. Islands are not counted and stay independent.
    centered : bool, optional
        The parametrisation, which changes the sampling and not the model. By default large
        coefficients are centred and small ones are not. True suits data that determine every
        element, and False data that say next to nothing.
    dims : str, optional
        By default "region", labelled by the graph's ids, or ``{name}_region`` if the model uses
        "region" for something else.

    Returns
    -------
    TensorVariable
        The effect, in the order of ``graph.ids``. Index it with ``graph.index(labels)``.
    """
    scale, laplacian = Scale(U, alpha, centered), ScaledLaplacian(graph)
    basis = None
    if rank is not None:
        basis = icar_basis(laplacian, _checked_rank(rank, laplacian))
    elif len(graph) <= DENSE_LIMIT:  # the eigenbasis whitens the prior, so NUTS needs fewer steps
        basis = icar_basis(laplacian, laplacian.rank)
    dim = region_dim(name, dims, graph.ids)
    sigma = scale.sigma(name)
    if basis is None:
        spread = scale.spread(sigma, len(graph))
        effect = _field(f"{name}_raw", laplacian, spread) * (sigma / spread)
    else:
        effect = scale.combination(f"{name}_raw", sigma, basis)
    return pm.Deterministic(name, effect, dims=dim)


def bym2(
    name: str,
    graph: RegionGraph,
    *,
    U: float = 1.0,
    alpha: float = 0.01,
    phi_U: float = 0.5,
    phi_alpha: float = 2 / 3,
    centered: bool | None = None,
    dims: Dims = None,
) -> Any:
    """Add σ (√φ u + √(1 − φ) v), where u is a unit-scale `icar` and v is independent noise.

    This is the model of Riebler et al. (2016). The model gains ``{name}_sigma``, ``{name}_phi``
    and ``{name}_raw``, and on more than 600 regions ``{name}_noise``.

    Parameters
    ----------
    name, graph, U, alpha, centered, dims
        As in `icar`.
    phi_U, phi_alpha : float
        The `PCMixing` prior on the structured share: P(φ < phi_U) = phi_alpha.

    Returns
    -------
    TensorVariable
        The effect, in the order of ``graph.ids``.
    """
    scale, laplacian = Scale(U, alpha, centered), ScaledLaplacian(graph)
    dim = region_dim(name, dims, graph.ids)
    with prefixed("phi"):
        phi = PCMixing(f"{name}_phi", graph, phi_U, phi_alpha)
    sigma = scale.sigma(name)
    smooth_sd, noise_sd = sigma * pt.sqrt(phi), sigma * pt.sqrt(1 - phi)
    n = len(graph)
    if n <= DENSE_LIMIT:
        # One coefficient per eigenvector: u and v, which data cannot tell apart, are summed out.
        variances, vectors = covariance_spectrum(laplacian)
        sd = sigma * pt.sqrt(phi * variances + 1 - phi)
        effect = pt.dot(vectors, scale.normal(f"{name}_raw", sd, n, n))
    elif centered:
        # Data determine the sum and never its two parts, so only the sum is centred.
        smooth = smooth_sd * _field(f"{name}_raw", laplacian, 1.0)
        effect = pm.Normal(f"{name}_noise", smooth, noise_sd, shape=n)
    else:
        spread = scale.spread(smooth_sd, n)
        smooth = _field(f"{name}_raw", laplacian, spread) * (smooth_sd / spread)
        effect = smooth + scale.normal(f"{name}_noise", noise_sd, n, n)
    return pm.Deterministic(name, effect, dims=dim)
