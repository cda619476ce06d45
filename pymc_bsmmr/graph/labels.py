"""Region labels: checking them and looking them up."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import guess, listing
from pymc_bsmmr.tables.libraries import is_foreign
from pymc_bsmmr.tables.spelling import spelling_hint
from pymc_bsmmr.tables.table import read_table


def as_column(values: Any, what: str) -> np.ndarray:
    """Return one value per row with none missing: int64 if all are whole numbers, else objects."""
    if isinstance(values, set | frozenset):
        raise TypeError(f"{what} is a set, which has no order. Pass a list, such as sorted(...).")
    is_array = hasattr(values, "__array__") or is_foreign(values)
    listed = pd.api.types.is_list_like(values) and not is_array
    frame = read_table(list(values) if listed else values, what).frame
    if frame.shape[1] != 1:
        raise ValueError(
            f"{what} must have one value per row, but has shape {frame.shape}. "
            "Pass a single column."
        )
    column = frame.iloc[:, 0].to_numpy()
    missing = np.flatnonzero(pd.isna(column))
    if missing.size:
        raise ValueError(
            f"{what} is missing (NaN or None) in {missing.size} row(s): {listing(missing)}. "
            "Fill in the region or drop those rows."
        )
    kind = pd.api.types.infer_dtype(column)
    if column.size == 0:
        return column.astype(np.int64)
    if kind in ("integer", "floating", "mixed-integer-float"):
        numbers = column.astype(float)
        if np.all((numbers == np.round(numbers)) & (np.abs(numbers) < 2.0**63)):
            return column.astype(np.int64)
    if kind == "bytes":
        return np.array([value.decode() for value in column], dtype=object)
    if kind == "datetime64":
        return pd.Index(column).to_numpy(dtype=object)
    return column.astype(object)


def as_ids(values: Any, fix: str = "Give each region a label of its own.") -> pd.Index:
    """Return unique labels, all str or all int, because a saved fit stores them as JSON."""
    column = as_column(values, "ids")
    if column.size == 0:
        raise ValueError("A graph needs at least one region, but there are none.")
    if column.dtype == object:
        others = [value for value in column if not isinstance(value, str)]
        if others:
            raise ValueError(
                f"ids must be all text or all whole numbers, but they include {listing(others)}. "
                "Convert them, for example with .astype(str), or use another column."
            )
        column = np.array([str(value) for value in column], dtype=object)
    ids = pd.Index(column, dtype=column.dtype)
    if ids.has_duplicates:
        rows = np.flatnonzero(ids.duplicated(keep=False))
        raise ValueError(
            f"ids must be unique, but there are duplicates: {listing(ids[rows].unique())} "
            f"repeated in rows {listing(rows)}. {fix}"
        )
    return ids


def lookup(ids: pd.Index, column: np.ndarray) -> np.ndarray:
    """Return the position in `ids` of each value, or -1."""
    if pd.api.types.infer_dtype(column) == "boolean":
        raise ValueError("region holds True and False. Pass each row's region label, not a mask.")
    return ids.get_indexer(pd.Index(column, dtype=column.dtype)).astype(np.int64)


def positions_of(ids: pd.Index, labels: Any) -> np.ndarray:
    """Return the int64 position in `ids` of each label. Integers are labels, never positions."""
    ids = pd.Index(ids)
    column = as_column(labels, "region")
    positions = lookup(ids, column)
    rows = np.flatnonzero(positions < 0)
    if rows.size:
        unknown = pd.unique(column[rows])
        hint = spelling_hint(ids, unknown)
        if not hint and isinstance(unknown[0], str) and ids.inferred_type == "string":
            hint = f" {guess(unknown[0], ids)}".rstrip()
        raise ValueError(
            f"{len(unknown)} region label(s) are not in the graph: {listing(unknown)}, in row(s) "
            f"{listing(rows)}. The graph's labels are {listing(ids, 4)}."
            f"{hint} Correct the labels, drop those rows, or build the "
            "graph with these regions."
        )
    return positions
