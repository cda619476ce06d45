"""Read the covariates and regions at which a fit is asked for."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.field.matching import read_covariates
from pymc_bsmmr.graph.labels import positions_of
from pymc_bsmmr.graph.positions import labels_behind

__all__ = ["read_covariates", "read_regions", "select_regions"]


def read_regions(region: Any, fit: Fit) -> np.ndarray:
    """Positions of region labels. A field without a graph takes None, and has position 0."""
    if fit.regions is None:
        if region is not None:
            raise ValueError(f"{fit.name!r} has no graph, so no regions. Leave out `region`.")
        return np.zeros(1, np.int64)
    if region is None:
        raise ValueError(
            f"{fit.name!r} differs by region. Pass `region`: one label, or one per row, out of "
            f"{listing(fit.regions, 4)}."
        )
    return positions_of(fit.regions, labels_behind(region, fit.regions))


def select_regions(region: Any, fit: Fit) -> np.ndarray:
    """Positions of the distinct regions asked for, in that order; None asks for all."""
    if region is None:
        return np.arange(fit.spec.n_regions)
    positions = pd.unique(read_regions(region, fit))
    if len(positions) == 0:
        raise ValueError("`region` is empty. Pass one label or more, or None for all regions.")
    return positions
