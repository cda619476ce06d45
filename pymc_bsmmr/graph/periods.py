"""The regions × periods graph."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.labels import as_column


def pair_labels(regions: Any, periods: Any) -> np.ndarray:
    """Return the label "region:period" of each row. A single value stands for every row."""
    regions, periods = as_column(regions, "region"), as_column(periods, "period")
    if len(regions) != len(periods) and 1 not in (len(regions), len(periods)):
        raise ValueError(
            f"There are {len(regions)} regions and {len(periods)} periods. Give one of each per "
            "row, or a single period."
        )
    pairs = zip(*np.broadcast_arrays(regions, periods), strict=True)
    return np.array([f"{region}:{period}" for region, period in pairs], dtype=object)


def product(
    adjacency: sparse.csr_array, ids: pd.Index, periods: Any, weight: float
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the adjacency and labels of the product of a graph with a chain of periods."""
    if not pd.api.types.is_list_like(periods) or len(periods := as_column(periods, "periods")) == 0:
        raise ValueError("periods must list the periods in order, such as range(2007, 2012).")
    order = pd.Index(periods.tolist())
    if order.has_duplicates:
        raise ValueError(
            f"periods has duplicates: {listing(order[order.duplicated()].unique())}. "
            "List each once, as in sorted(set(periods))."
        )
    # Only text, such as the names of months, may have an order other than its sorted one.
    if order.inferred_type != "string" and not order.is_monotonic_increasing:
        raise ValueError(f"periods must increase, but are {listing(order)}. Pass sorted(periods).")
    if not 0 <= weight < np.inf:
        raise ValueError(f"weight must be finite and 0 or more, not {weight}.")
    n = len(periods)
    step = sparse.csr_array((np.full(n - 1, weight), (range(n - 1), range(1, n))), shape=(n, n))
    matrix = sparse.kronsum(step + step.T, adjacency, format="csr")
    return matrix, pair_labels(np.repeat(ids.to_numpy(), n), np.tile(periods, len(ids)))
