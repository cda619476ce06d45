"""Spectral bases B of intrinsic fields: B z is the field, for standard normal z."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

from pymc_bsmmr.priors.laplacian import ScaledLaplacian

# Up to this many regions, dense algebra costs little more than sparse.
DENSE_LIMIT = 600


def unit_variance(basis: np.ndarray) -> np.ndarray:
    """Scale a basis so that the geometric mean of the field's variances is 1."""
    variances = (basis**2).sum(axis=1)
    # A few basis vectors can all vanish at a centre of symmetry.
    variances = variances[variances > 1e-16 * variances.max()]
    return basis / np.exp(np.log(variances).mean() / 2)


def _smoothest(precision: sparse.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest eigenpairs of a connected graph's Laplacian, after the constant."""
    n = precision.shape[0]
    count = min(count, n - 1)
    if n <= DENSE_LIMIT or count > n // 10:
        return linalg.eigh(precision.toarray(), subset_by_index=(1, count))
    start = np.random.default_rng(0).normal(size=n)
    values, vectors = eigsh(precision.tocsc(), count + 1, sigma=-1 / n, v0=start)
    order = np.argsort(values)[1:]
    return values[order], vectors[:, order]


def icar_basis(laplacian: ScaledLaplacian, rank: int) -> np.ndarray:
    """Return the `rank` smoothest eigenvectors, at least one a component, then the islands."""
    n = len(laplacian.component)
    if not laplacian.members:
        return np.eye(n)
    pairs = [_smoothest(laplacian.precision[rows][:, rows], rank) for rows in laplacian.members]
    owner = np.repeat(np.arange(len(pairs)), [len(values) for values, _ in pairs])
    priority = np.concatenate([np.r_[0, values[1:]] for values, _ in pairs])
    counts = np.bincount(owner[np.argsort(priority, kind="stable")[:rank]])
    blocks = []
    for rows, (values, vectors), count in zip(laplacian.members, pairs, counts, strict=True):
        block = np.zeros((n, count))
        block[rows] = unit_variance(vectors[:, :count] / np.sqrt(values[:count]))
        blocks.append(block)
    islands = np.arange(n)[:, None] == np.flatnonzero(laplacian.is_island)
    return np.hstack([*blocks, islands])


def covariance_spectrum(laplacian: ScaledLaplacian) -> tuple[np.ndarray, np.ndarray]:
    """Return all the eigenvalues and eigenvectors of the ICAR covariance, null space included."""
    variances, vectors = np.ones(len(laplacian.component)), np.eye(len(laplacian.component))
    for rows in laplacian.members:
        values, block = linalg.eigh(laplacian.precision[rows][:, rows].toarray())
        variances[rows], vectors[np.ix_(rows, rows)] = np.r_[0, 1 / values[1:]], block
    return variances, vectors


def walk_basis(gaps: np.ndarray, order: int, cyclic: bool, rank: int) -> np.ndarray:
    """Return the `rank` smoothest eigenvectors of a random walk whose times are `gaps` apart.

    Order 1 has independent increments with variance proportional to the gap. Order 2 has
    independent changes of slope with variance proportional to the mean of the two gaps.
    """
    gaps = gaps / gaps.mean()
    identity = np.eye(len(gaps) + (not cyclic))
    steps = (np.roll(identity, -1, axis=0) - identity)[: len(gaps)]
    if order == 1:
        innovations = steps / np.sqrt(gaps)[:, None]
    else:
        slopes = steps / gaps[:, None]
        spans = (gaps + np.roll(gaps, 1)) / 2
        innovations = (slopes - np.roll(slopes, 1, axis=0)) / np.sqrt(spans)[:, None]
        innovations = innovations if cyclic else innovations[1:]
    # The precision's condition number grows as n⁴, so decompose its square root.
    _, values, vectors = linalg.svd(innovations, full_matrices=False)
    keep = np.arange(len(values) - cyclic)[::-1][:rank]
    basis = vectors[keep].T / values[keep]
    return unit_variance(basis - basis.mean(axis=0))
