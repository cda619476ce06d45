"""The groups of `by`."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import nearest
from pymc_bsmmr.answers.averages import Rows
from pymc_bsmmr.tables.table import Table
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.new_rows import column_of
from pymc_bsmmr.traces.values import decode

_MOST_CELLS = 50_000
_TAKEN = ("chain", "draw", "value", "extrapolated")


class Groups(NamedTuple):
    labels: dict[str, Any]  # by dimension
    cells: np.ndarray  # each group's flat position among them

    def spread(self, values: np.ndarray, empty: Any) -> np.ndarray:
        """From (draw, group, ...) to (draw, *dimensions, ...)."""
        shape = [len(own) for own in self.labels.values()]
        if len(self.cells) < math.prod(shape):
            whole = np.full((len(values), math.prod(shape), *values.shape[2:]), empty, values.dtype)
            whole[:, self.cells] = values
            values = whole
        return values.reshape(len(values), *shape, *values.shape[2:])


def read_by(by: Any, fit: Fit) -> dict[str, str | None]:
    """For each dimension its column, or None for the regions."""
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(
            "`by` must be 'region', a column's name or a list of them, each once, but is "
            f"{by!r:.60}. For groups of your own, add a column to the rows and pass them as `X`."
        )
    regional = () if fit.regions is None else ("region", fit.region_column)
    if "region" in names and not regional and "region" not in fit.spec.covariates:
        raise ValueError(f"{fit.name!r} has no graph, so no regions. Leave out `by`.")
    return {n + "_" * (n in (*_TAKEN, fit.name)): None if n in regional else n for n in names}


def _column(name: str, fit: Fit, X: Table | None) -> pd.Series:
    """Of the table that the rows come from."""
    names = fit.tabled.covariates
    if X is not None and name not in names:
        return column_of(X, name)
    if X is not None:
        axis = names.index(name)
        return decode(fit.spec.coding(axis).numbers(column_of(X, name)), fit, axis)
    if name in names:
        return decode(fit.rows[0][:, names.index(name)], fit, names.index(name))
    if name in (others := fit.other_columns()):
        return others[name]
    known = ["region"] * (fit.regions is not None) + [*names, *others]
    raise ValueError(
        f"`by` names {name!r}, which the fit has not kept. {nearest(name, known, 'columns')} "
        "For any other column, pass the rows as `X`."
    )


def grouped(
    rows: Rows, columns: dict[str, str | None], regions: np.ndarray, fit: Fit, X: Table | None
) -> tuple[Rows, Groups]:
    """Only the combinations that have rows are groups. A missing value is one more label."""
    labels: dict[str, Any] = {}
    cell = np.zeros(len(rows.X), np.int64)
    for dim, name in columns.items():
        if name is None:
            codes, labels[dim] = pd.Index(regions).get_indexer(rows.region), fit.labels[regions]
            labels[dim] = labels[dim].tolist()
        else:
            column = _column(name, fit, X).iloc[rows.source]
            codes, found = pd.factorize(column, sort=True, use_na_sentinel=False)
            labels[dim] = np.asarray(found.astype(object).infer_objects())
        cell = cell * len(labels[dim]) + codes
    if math.prod(map(len, labels.values())) > max(_MOST_CELLS, len(regions)):
        raise ValueError(
            f"`by` makes over {_MOST_CELLS:,} groups. Cut a continuous column into bands, as with "
            "pd.qcut, and pass the rows as `X`."
        )
    cells, group = np.unique(cell, return_inverse=True)
    return rows._replace(group=group), Groups(labels, cells)
