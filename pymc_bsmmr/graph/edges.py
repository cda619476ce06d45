"""Tables of pairs of neighbours."""

from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.labels import as_column, as_ids
from pymc_bsmmr.graph.roles import named_roles, names_both_ends, unnamed_roles
from pymc_bsmmr.tables.columns import check_present
from pymc_bsmmr.tables.libraries import is_foreign, read_column
from pymc_bsmmr.tables.spelling import match, spelling_hint, twins_hint
from pymc_bsmmr.tables.table import read_table


def _as_table(edges: Any, columns: Any) -> Any:
    """Return the pairs in a form that `read_table` takes."""
    if isinstance(edges, pd.Series) and edges.index.nlevels == 2:
        values = edges.rename("weight") if edges.name is None else edges
        return (values if columns is not None else values.rename_axis(["from", "to"])).reset_index()
    # A dict may as well give each region its neighbours.
    of_columns = isinstance(edges, Mapping) and (columns is not None or names_both_ends(edges))
    tables = (pd.DataFrame, pd.MultiIndex, xr.Dataset, xr.DataArray)
    if of_columns or isinstance(edges, tables) or is_foreign(edges):
        return edges
    if isinstance(edges, Mapping) or not pd.api.types.is_list_like(edges):
        raise TypeError(
            f"edges must be a data frame or a list of pairs, not {type(edges).__name__}. "
            "Name a dict's two columns of labels with columns=, and read a file with from_file."
        )
    if isinstance(edges, np.ndarray) and edges.size:
        return edges
    rows = [tuple(row) if isinstance(row, Set | Iterator) else row for row in edges]
    return rows or np.empty((0, 2))


def _split(edges: Any, columns: Any, weights: Any) -> tuple[pd.DataFrame, Any]:
    """Return the two columns of labels, and the weights."""
    if is_foreign(weights):
        weights = read_column(weights).to_numpy()
    apart = pd.api.types.is_list_like(weights)
    weight = None if apart or weights is None else str(weights)
    if columns is None:
        table = read_table(edges, "edges")
        names = unnamed_roles(table, weight, apart)
    else:
        table = read_table(edges, "edges", named_roles([], columns, weight, apart))
        names = named_roles([*table.frame, *table.unread], columns, weight, apart)
        table = read_table(edges, "edges", names)
    for name in names:
        check_present(table._replace(labels=tuple(table.frame)), name, "edges")
    if not apart:
        weights = table.frame[names[2]] if names[2:] else np.ones(len(table.frame))
    return table.frame[names[:2]], weights


def _as_weights(weights: Any, rows: pd.Index) -> np.ndarray:
    if len(weights) != len(rows):
        raise ValueError(f"There are {len(weights)} weights for {len(rows)} edges. Give one each.")
    if isinstance(weights, pd.Series) and not weights.index.equals(rows):
        if not (rows.is_unique and rows.isin(weights.index).all()):
            raise ValueError(
                "weights is a Series with another index than edges. Pass weights.to_numpy() to "
                "keep its order."
            )
        weights = weights.loc[rows]
    given = pd.Series(list(weights), dtype=object)
    values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (bad := np.flatnonzero(~np.isfinite(values) | (values < 0))).size:
        raise ValueError(
            f"Weights must be finite numbers, not negative or missing, but row(s) {listing(bad)} "
            f"of edges have {listing(given[bad])}. Correct them, or pass the labels alone."
        )
    return values


def _locate(table: pd.DataFrame, ids: Any) -> tuple[np.ndarray, pd.Index]:
    """Return the positions of each row's two regions, and the regions' labels."""
    columns = [as_column(table.iloc[:, j], "A label in edges") for j in (0, 1)]
    codes, named = pd.factorize(np.column_stack(columns).ravel())
    if ids is None and (hint := twins_hint(named)):
        raise ValueError(
            f"edges has labels that differ only in spelling.{hint} Spell each region one way, or "
            "list the regions in ids."
        )
    labels = as_ids(named).sort_values() if ids is None else as_ids(ids)
    found = match(labels, named)
    pairs = found[codes].reshape(-1, 2)
    if (unknown := named[found < 0]).size:
        rows = np.flatnonzero((pairs < 0).any(axis=1))
        raise ValueError(
            f"{len(unknown)} label(s) of edges are not in ids: {listing(unknown)}, in row(s) "
            f"{listing(rows)}.{spelling_hint(labels, unknown)} Correct them, add them to ids, or "
            "drop those rows."
        )
    return pairs, labels


def from_table(
    edges: Any, ids: Any, columns: Any, weights: Any
) -> tuple[sparse.csr_array, pd.Index]:
    """Return the adjacency and labels of a table that lists each pair in either order, or both."""
    table, weights = _split(_as_table(edges, columns), columns, weights)
    values = _as_weights(weights, table.index)
    pairs, labels = _locate(table, ids)
    # libpysal lists an island as its own neighbour with weight 0.
    if (loops := np.flatnonzero((pairs[:, 0] == pairs[:, 1]) & (values > 0))).size:
        raise ValueError(
            f"edges makes regions their own neighbours: {listing(labels[pairs[loops, 0]])}, in "
            f"row(s) {listing(loops)}. Drop those rows; list islands in ids."
        )
    distinct, first, pair = np.unique(
        np.sort(pairs, axis=1), axis=0, return_index=True, return_inverse=True
    )
    earlier = first[pair.ravel()]
    if (clash := np.flatnonzero(~np.isclose(values, values[earlier], rtol=1e-6, atol=0))).size:
        row = clash[0]
        raise ValueError(
            f"Weights must be symmetric, but rows {earlier[row]} and {row} of edges give the pair "
            f"{listing([tuple(labels[pairs[row]])])} the weights {values[earlier[row]]:g} and "
            f"{values[row]:g}. Give each pair one weight, or pass the labels alone."
        )
    upper = sparse.csr_array((values[first], tuple(distinct.T)), shape=(len(labels),) * 2)
    return upper + upper.T, labels
