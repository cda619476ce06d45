"""Arrange rows and edges the way the kernel reads them."""

import numpy as np
from scipy import sparse

from pymc_bsmmr.paper.kernel.state import Links, Sites, Space, stored_width

N_NODES = 2048


def to_unit_box(space: Space, X: np.ndarray) -> np.ndarray:
    """Rows as (row, stored coordinate). Beyond the domain a function is as at its edge."""
    unit = np.zeros((len(X), stored_width(space.n_covariates)))
    unit[:, : space.n_covariates] = np.clip((X - space.origin) / space.span, 0.0, 1.0)
    return unit


def make_sites(unit: np.ndarray, region: np.ndarray, n_regions: int) -> tuple[Sites, np.ndarray]:
    """The sites, and the site of each row."""
    distinct, site = np.unique(np.column_stack([region, unit]), axis=0, return_inverse=True)
    start = np.searchsorted(distinct[:, 0], np.arange(n_regions + 1))
    return Sites(start, np.ascontiguousarray(distinct[:, 1:].T)), site.ravel()


def own_boxes(
    unit: np.ndarray, region: np.ndarray, n_regions: int, n_covariates: int
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest corner of each region's rows; the whole domain if it has none."""
    low, high = np.ones((n_regions, unit.shape[1])), np.zeros((n_regions, unit.shape[1]))
    np.minimum.at(low, region, unit)
    np.maximum.at(high, region, unit)
    empty = np.bincount(region, minlength=n_regions) == 0
    low[empty], high[empty] = 0.0, 1.0
    high[:, n_covariates:] = 1.0
    return low, high


def _quadrature_nodes(n_covariates: int) -> np.ndarray:
    from scipy.stats import qmc

    nodes = np.zeros((stored_width(n_covariates), N_NODES))
    # Unscrambled, so the rule is the same everywhere; centred in its strata.
    sample = qmc.Sobol(n_covariates, scramble=False).random(N_NODES) + 0.5 / N_NODES
    nodes[:n_covariates] = sample[np.argsort(sample[:, 0])].T
    return nodes


def make_links(
    adjacency: sparse.csr_array,
    boxes: tuple[np.ndarray, np.ndarray],
    support: str,
    n_covariates: int,
    exponents: tuple[float, float],
) -> Links:
    edges = adjacency.tocoo()
    own, other = edges.row, edges.col
    low, high = boxes
    overlap = (np.maximum(low[own], low[other]), np.minimum(high[own], high[other]))
    parts = {
        "common": [(1.0, np.zeros_like(low[own]), np.ones_like(high[own]))],
        "overlap": [(1.0, *overlap)],
        "union": [(1.0, low[own], high[own]), (1.0, low[other], high[other]), (-1.0, *overlap)],
    }[support]
    region = np.tile(own, len(parts))
    order = np.argsort(region, kind="stable")
    sampled = n_covariates > 2 and len(region) > 0
    return Links(
        start=np.searchsorted(region[order], np.arange(len(low) + 1)),
        neighbour=np.tile(other, len(parts))[order].astype(np.int64),
        weight=np.concatenate([sign * edges.data for sign, _, _ in parts])[order],
        low=np.concatenate([part[1] for part in parts])[order],
        high=np.concatenate([part[2] for part in parts])[order],
        p=float(exponents[0]),
        q=float(exponents[1]),
        nodes=_quadrature_nodes(n_covariates) if sampled else np.zeros((low.shape[1], 0)),
    )
