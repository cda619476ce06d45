"""The regions × periods graph."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.labels import as_column
from pymc_bsmmr.tables.spelling import in_number_order, sorted_as_text
from pymc_bsmmr.tables.table import read_table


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


def _check_order(order: pd.Index, dtype: Any) -> None:
    labels = list(order)
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        declared = [label for label in dtype.categories if label in order]
        if labels != declared:
            raise ValueError(
                f"periods are {listing(labels)}, but their categories have the order "
                f"{listing(declared)}. Pass them sorted, or the categories themselves."
            )
    # Only text, such as the names of months, may have an order other than its sorted one.
    elif order.inferred_type != "string" and not order.is_monotonic_increasing:
        raise ValueError(f"periods must increase, but are {listing(order)}. Pass sorted(periods).")
    elif order.inferred_type == "string" and not sorted_as_text(labels):
        # Such as "week 3" and "week 1", but not "Q4 2019" and "Q1 2020".
        forms = {re.sub("[0-9]+", "0", label) for label in labels}
        counted = len(forms) == 1 and (forms.pop().count("0") == 1 or labels[0][:4].isdigit())
        if counted and labels != in_number_order(labels):
            _warn_of_order(labels)
    if sorted_as_text(labels):
        _warn_of_order(labels)


def _warn_of_order(labels: list[str]) -> None:
    warnings.warn(
        f"The periods are joined in the order given, {listing(labels)}, but their numbers suggest "
        f"{listing(in_number_order(labels))}. List them in the order of time.",
        UserWarning,
        stacklevel=5,
    )


def product(
    adjacency: sparse.csr_array, ids: pd.Index, periods: Any, weight: float
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the adjacency and labels of the product of a graph with a chain of periods."""
    given = periods
    if not pd.api.types.is_list_like(periods) or len(periods := as_column(periods, "periods")) == 0:
        raise ValueError("periods must list the periods in order, such as range(2007, 2012).")
    order = pd.Index(periods.tolist())
    if order.has_duplicates:
        raise ValueError(
            f"periods has duplicates: {listing(order[order.duplicated()].unique())}. "
            "List each once, as in sorted(set(periods))."
        )
    typed = hasattr(given, "__array__")  # an iterator is spent by now
    _check_order(order, read_table(given, "periods").frame.dtypes.iloc[0] if typed else None)
    if not 0 <= weight < np.inf:
        raise ValueError(f"weight must be finite and 0 or more, not {weight}.")
    n = len(periods)
    step = sparse.csr_array((np.full(n - 1, weight), (range(n - 1), range(1, n))), shape=(n, n))
    matrix = sparse.kronsum(step + step.T, adjacency, format="csr")
    return matrix, pair_labels(np.repeat(ids.to_numpy(), n), np.tile(periods, len(ids)))
