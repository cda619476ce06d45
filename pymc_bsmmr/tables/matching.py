"""Find a fit's covariates in a new table."""

from collections.abc import Collection, Sequence
from itertools import permutations
from typing import Any, Protocol

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.tables.columns import Columns, check_present
from pymc_bsmmr.tables.table import Table, holds, numbering, read_table

_MOST_PERMUTED = 7
Names = tuple[str, ...]


class Fitted(Protocol):
    """What a fit records of its covariates. A field's spec has it all."""

    @property
    def covariates(self) -> Names: ...
    @property
    def named(self) -> bool: ...
    @property
    def namings(self) -> list[Names]: ...
    @property
    def domain(self) -> tuple[tuple[float, float], ...]: ...
    def coding(self, axis: int) -> Coding: ...


def _are_numbers(labels: Sequence[str] | None) -> bool:
    return all(label.isdigit() for label in labels or ())


def telling(namings: Sequence[Names], table: Table) -> list[Names]:
    """Numbers that pandas handed out at the fit say nothing against a new table's names."""
    return [names for names in namings if _are_numbers(table.labels) or not _are_numbers(names)]


def find_columns(
    table: Table, namings: Sequence[Names], optional: Collection[int] = ()
) -> dict[int, int] | None:
    """{covariate: column}, under the first naming that the table has; None if it has none.

    The covariates at the positions `optional` may be absent.
    """
    labels = table.labels or ()
    for spared in ((), () if table.by_position else optional):
        for names in namings:
            needed = {j: name for j, name in enumerate(names) if name in labels or j not in spared}
            if all(labels.count(name) == 1 for name in needed.values()):
                return {j: labels.index(name) for j, name in needed.items()}
    return None


def read_new_table(X: Any, fit: Fitted, also: Collection[str] = ()) -> Table:
    """The fit's columns and `also`, as far as X has them. A series or a list may be one row."""
    table = read_table(X, "X", [name for names in fit.namings for name in names], also)
    m, index = len(fit.covariates), table.frame.index
    if not table.flat:
        return table
    # A column's own index would hold the names 0, 1, ... by chance.
    namings = [names for names in fit.namings if m > 1 or not _are_numbers(names)]
    text = index.inferred_type == "string"
    row = {str(label) for label in index} if text or len(index) == m else set()
    labelled = any(holds(row, names) for names in namings)
    if not labelled and any(table.has(name) for names in namings for name in names):
        return table
    labelled |= text and ((fit.named and m > 1) or not row.isdisjoint(fit.covariates))
    if labelled or (m > 1 and len(index) == m):
        frame = table.frame.T.infer_objects()
        return read_table(frame if labelled and not counts(index) else frame.to_numpy())
    return table


def counts(index: pd.Index) -> bool:
    """Whether these are the 0, 1, ... that pandas hands out."""
    return isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))


def columns_of(table: Table, fit: Fitted, optional: Collection[int] = ()) -> dict[int, int]:
    """{covariate: column}: by name, or by position if one side has no names."""
    m, namings = len(fit.covariates), fit.namings
    known = namings if fit.named else telling(namings[1:], table)
    if not fit.named and sorted(table.labels or ()) == sorted(numbering(m)):
        namings = [*namings, numbering(m)]
    found = find_columns(table, namings, optional)
    if found is not None and (known or found):
        return found
    if known and not table.by_position:
        for axis, name in enumerate(known[0]):
            if axis not in optional or table.has(name):
                fix = fit.coding(axis).for_new_level or "What has names is matched by them."
                check_present(table, name, "X", fix)
    if table.frame.shape[1] != m:
        raise ValueError(
            f"X has {table.frame.shape[1]} column(s), but the field has {m}: "
            f"{listing(fit.covariates)}. Pass exactly those, in that order."
        )
    return {axis: axis for axis in range(m)}


def _check_column_order(X: np.ndarray, names: Sequence[str], fit: Fitted) -> None:
    """Without names to match, refuse columns that fit the domain only in another order."""
    low, high = np.array(fit.domain).T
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


def read_covariates(X: Any, fit: Fitted, optional: Collection[str] = ()) -> np.ndarray:
    """New rows as (row, covariate), in the fit's order and codings.

    A table with names may lack the covariates named in `optional`. Whatever it holds for them is
    not read: they get the low end of their domain, for the caller to overwrite.
    """
    unread = [axis for axis, name in enumerate(fit.covariates) if name in optional]
    table = read_new_table(X, fit)
    found = columns_of(table, fit, unread)
    by_name = find_columns(table, fit.namings, unread) == found
    axes = [axis for axis in found if not (by_name and axis in unread)]
    frame = table.frame.iloc[:, [found[axis] for axis in axes]]
    columns = Columns.of(frame, [fit.covariates[axis] for axis in axes])
    matrix = np.tile(np.array([low for low, _ in fit.domain], dtype=float), (len(frame), 1))
    matrix[:, axes] = columns.matrix([fit.coding(axis) for axis in axes])
    if table.named and not by_name:
        _check_column_order(matrix, list(frame.columns), fit)
    return matrix
