"""Read the covariates and regions at which a fit is asked for."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.op import check_lengths
from pymc_bsmmr.graph.labels import positions_of
from pymc_bsmmr.graph.positions import labels_behind
from pymc_bsmmr.tables.columns import check_present
from pymc_bsmmr.tables.matching import read_new_table
from pymc_bsmmr.tables.table import Table, check_alignment
from pymc_bsmmr.traces.fit import Fit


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


def column_of(table: Table, name: str) -> pd.Series:
    check_present(table, name, "X")
    return table.frame[name]


def open_rows(X: Any, region: Any, fit: Fit, also: Collection[str] = ()) -> tuple[Table, Any]:
    """X as a table, and the regions as given, or else from the column that the fit had them in."""
    check_alignment({"X": X, "region": region})
    name = fit.region_column if region is None and fit.regions is not None else None
    table = read_new_table(X, fit.tabled, [*also, *filter(None, [name])])
    return table, column_of(table, name) if name and table.has(name) else region


def regions_of_rows(matrix: np.ndarray, region: Any, fit: Fit) -> np.ndarray:
    """A position for each row. One label stands for all."""
    positions = read_regions(region, fit)
    positions = np.repeat(positions, len(matrix)) if len(positions) == 1 else positions
    check_lengths(matrix, positions)
    return positions
