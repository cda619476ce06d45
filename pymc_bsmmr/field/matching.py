"""Find a fitted field's covariates in a new table."""

from collections.abc import Collection, Sequence
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.covariates import as_matrix
from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.graph.tables import Table, holds, numbering, read_table

_MOST_PERMUTED = 7


def _are_numbers(labels: Sequence[str]) -> bool:
    return all(label.isdigit() for label in labels)


def find_columns(
    table: Table, namings: Sequence[Sequence[str]], optional: Collection[int] = ()
) -> list[int | None] | None:
    """Each covariate's column under the first naming that the table has; None if it has none.

    The covariates at the positions `optional` may be absent.
    """
    labels = table.labels or ()
    best: list[int | None] | None = None
    for names in namings:
        found = [labels.index(name) if labels.count(name) == 1 else None for name in names]
        lacking = [axis for axis, column in enumerate(found) if column is None]
        if not lacking:
            return found
        absent = all(axis in optional and names[axis] not in labels for axis in lacking)
        if best is None and absent and not table.by_position:
            best = found
    return best


def _as_rows(table: Table, spec: Spec) -> Table:
    """A series or a list may be one row."""
    m, index = len(spec.covariates), table.frame.index
    if not table.flat:
        return table
    # A column's own index would hold the names 0, 1, ... by chance.
    namings = [names for names in spec.namings if m > 1 or not _are_numbers(names)]
    text = index.inferred_type == "string"
    row = {str(label) for label in index} if text or len(index) == m else set()
    labelled = any(holds(row, names) for names in namings)
    if not labelled and any(label in names for names in namings for label in table.labels or ()):
        return table
    labelled |= text and ((spec.named and m > 1) or not row.isdisjoint(spec.covariates))
    if labelled or (m > 1 and len(index) == m):
        frame = table.frame.T.infer_objects()
        return read_table(frame if labelled and not _counts(index) else frame.to_numpy())
    return table


def _counts(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))


def columns_of(table: Table, spec: Spec, optional: Collection[int] = ()) -> list[int | None]:
    """Each covariate's column: by name, or by position if one side has no names."""
    m, labels = len(spec.covariates), table.labels or ()
    namings = spec.namings
    if not spec.named and sorted(labels) == sorted(numbering(m)):
        namings = [*namings, numbering(m)]
    found = find_columns(table, namings, optional)
    # Numbers that pandas handed out at the fit say nothing against a new table's names.
    telling = spec.named or _are_numbers(labels) or not _are_numbers(spec.labels)
    known = spec.has_labels and telling
    if found is not None and (known or set(found) != {None}):
        return found
    if known and not table.by_position:
        unclear = [
            name
            for axis, name in enumerate(spec.labels)
            if labels.count(name) > 1 or (name not in labels and axis not in optional)
        ]
        raise ValueError(
            f"X needs exactly one column named {listing(unclear)}, but has {listing(labels)}. "
            "What has names is matched to the fit's covariates by name: select or rename its "
            "columns, or pass an array."
        )
    if table.frame.shape[1] != m:
        raise ValueError(
            f"X has {table.frame.shape[1]} column(s), but the field has {m}: "
            f"{listing(spec.covariates)}. Pass exactly those, in that order."
        )
    return list(range(m))


def _check_column_order(X: np.ndarray, names: Sequence[str], spec: Spec) -> None:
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
                    "them, or fit the field to a table that has these names."
                )


def read_covariates(X: Any, spec: Spec, optional: Collection[str] = ()) -> np.ndarray:
    """New rows as (row, covariate), in the fit's order and codings.

    A table with names may lack the covariates named in `optional`. Whatever it holds for them is
    not read: they get the low end of their domain, for the caller to overwrite.
    """
    unread = [axis for axis, name in enumerate(spec.covariates) if name in optional]
    table = _as_rows(read_table(X, "X", spec.labels), spec)
    columns = columns_of(table, spec, unread)
    by_name = find_columns(table, spec.namings, unread) == columns
    axes = [axis for axis in range(len(columns)) if not (by_name and axis in unread)]
    matrix = np.tile(np.array([low for low, _ in spec.domain], dtype=float), (len(table.frame), 1))
    if axes:
        frame = table.frame.iloc[:, [columns[axis] for axis in axes]]
        matrix[:, axes] = as_matrix(frame, [spec.coding(axis) for axis in axes])
    if table.named and not by_name:
        _check_column_order(matrix, list(table.frame.columns[columns]), spec)
    return matrix
