"""Read the covariates and regions at which a fit is asked for."""

from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.field.coding import as_column
from pymc_bsmmr.field.covariates import as_matrix
from pymc_bsmmr.field.labelled import as_pandas, column_names
from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.graph.labels import positions_of
from pymc_bsmmr.graph.positions import Positions

_MOST_PERMUTED = 7


def _check_column_order(X: np.ndarray, names: tuple[str, ...], spec: Spec) -> None:
    """Without names to match, refuse columns that fit the domain only in another order."""
    low, high = np.array(spec.domain).T
    inside = ((low <= X[:, :, None]) & (X[:, :, None] <= high)).any(axis=0)  # (column, covariate)
    axes = range(len(low))
    if not inside[axes, axes].all() and len(axes) <= _MOST_PERMUTED:
        for order in permutations(axes):
            if inside[order, axes].all():
                raise ValueError(
                    f"The fit has no covariate names, so X's columns {listing(names)} are taken in "
                    f"order, but their values suggest {listing(names[j] for j in order)}. Reorder "
                    "them, or name the field's covariates with `covariates=`."
                )


def read_covariates(X: Any, spec: Spec) -> np.ndarray:
    """New rows as (row, covariate), in the fit's order."""
    m = len(spec.covariates)
    codings = [spec.coding(axis) for axis in range(m)]
    X = as_pandas(X, spec.covariates)
    if isinstance(X, pd.Series) and set(spec.covariates) <= set(X.index):
        X = X.to_frame().T.infer_objects()
    elif isinstance(X, pd.Series) and m > 1 and spec.named and X.index.inferred_type == "string":
        X = X.to_frame().T  # refused below, with the names that it lacks
    names = column_names(X) if hasattr(X, "columns") else None
    if names is not None and (spec.named or set(spec.covariates) <= set(names)):
        unclear = [name for name in spec.covariates if names.count(name) != 1]
        if unclear:
            raise ValueError(
                f"X needs exactly one column named {listing(unclear)}, but has {listing(names)}. "
                "A data frame is matched to the fit's covariates by name."
            )
        frame = X if isinstance(X, pd.DataFrame) else pd.DataFrame(np.asarray(X))
        columns = [names.index(name) for name in spec.covariates]
        return as_matrix(frame.iloc[:, columns], spec.covariates, codings)
    if np.ndim(X) < 2 and m > 1 and np.size(X) == m:
        X = [list(X)]
    elif np.ndim(X) < 2:
        X = as_column(np.ma.filled(X.astype(float), np.nan) if np.ma.isMA(X) else X).to_frame(0)
    if np.shape(X)[-1] != m:
        raise ValueError(
            f"X has {np.shape(X)[-1]} column(s), but the field has {m}: "
            f"{listing(spec.covariates)}. Pass exactly those, in that order."
        )
    matrix = as_matrix(X, names or spec.covariates, codings)
    if names is not None:
        _check_column_order(matrix, names, spec)
    return matrix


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
    if isinstance(region, Positions):  # from graph.index, so they must not be read as labels
        region = fit.regions[np.asarray(region)]
    return positions_of(fit.regions, region)


def select_regions(region: Any, fit: Fit) -> np.ndarray:
    """Positions of the distinct regions asked for, in that order; None asks for all."""
    if region is None:
        return np.arange(fit.spec.n_regions)
    positions = pd.unique(read_regions(region, fit))
    if len(positions) == 0:
        raise ValueError("`region` is empty. Pass one label or more, or None for all regions.")
    return positions
