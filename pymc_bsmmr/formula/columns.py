"""Find the columns that a model reads, and the rows that it can use."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.coding import Coding, kind_of
from pymc_bsmmr.formula.expressions import Expression
from pymc_bsmmr.formula.parse import Formula
from pymc_bsmmr.formula.text import Place, nearest
from pymc_bsmmr.graph.tables import Table, read_table
from pymc_bsmmr.terms.sources import evaluate

_MISSING = ("error", "level", "drop")
# Where a column is named: in the formula, or by an argument such as "region".
Origin = Place | str


def error_at(origin: Origin, message: str) -> ValueError:
    if isinstance(origin, Place):
        return origin.error(message)
    return ValueError(f"In `{origin}`: {message}")


@contextmanager
def at(origin: Origin) -> Iterator[None]:
    """Give a place to the errors of code that knows nothing of formulas."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise error_at(origin, str(error)) from None


def in_rows(chosen: np.ndarray) -> str:
    rows = np.flatnonzero(chosen)
    return f"in {len(rows):,} row(s): {listing(rows)} (counting from 0)"


class Columns(NamedTuple):
    """Dropped rows stay in place, as missing values, so that errors count the user's rows."""

    table: Table
    kept: np.ndarray

    def column(self, name: str) -> pd.Series:
        column = self.table.column(name)
        if self.kept.all():
            return column
        # Integers would become floats, which cannot hold every label.
        return (column.astype(object) if column.dtype.kind in "iub" else column).where(self.kept)

    def numbers(self, coding: Coding, origin: Origin) -> np.ndarray:
        with at(origin):
            values = coding.numbers(self.column(coding.name))
        if np.isinf(values).any():
            raise error_at(
                origin,
                f"Column {coding.name!r} is infinite {in_rows(np.isinf(values))}. Correct or drop "
                "those rows.",
            )
        return values

    def quantity(self, name: str, origin: Origin) -> np.ndarray:
        """A column that must hold numbers or booleans."""
        present = self.column(name).dropna()
        if kind_of(present) not in ("number", "boolean"):
            raise error_at(
                origin,
                f"Column {name!r} must hold numbers or booleans, but holds "
                f"{listing(present.unique(), 3)}. Convert text with pd.to_numeric, or make a "
                f"boolean of it, as with data[{name!r}] == 'yes'.",
            )
        return self.numbers(Coding(name=name), origin)

    def evaluated(self, expression: Expression) -> np.ndarray:
        """Arithmetic on columns of numbers."""
        X = np.column_stack([self.quantity(*named) for named in expression.columns.items()])
        with at(expression.place):
            return evaluate(expression.source(list(expression.columns)), X)


def covariates_of(formula: Formula) -> dict[str, Place]:
    """The columns that the terms read, each with the first place that names it."""
    found: dict[str, Place] = {}
    for call in formula.calls:
        for name, place in call.argument.columns.items():
            found.setdefault(name, place)
    return found


def named_by(arguments: Mapping[str, Any]) -> dict[str, str]:
    """{column: argument}, for the arguments that are given."""
    for argument, name in arguments.items():
        if name is not None and not isinstance(name, str):
            raise TypeError(
                f"`{argument}` must be the name of a column of the data, not a "
                f"{type(name).__name__}. Add the values to the data, and pass their name."
            )
    return {name: argument for argument, name in arguments.items() if name is not None}


def read_data(data: Any, wanted: Collection[str]) -> Table:
    table = read_table(data, "`data`", list(wanted))
    if table.labels is None:
        raise TypeError(
            "`data` must be a table with named columns, such as a data frame or a dict of "
            f"columns, but is a {type(data).__name__} without names."
        )
    if len(table.frame) == 0:
        raise ValueError("`data` has no rows. Give it at least one.")
    return table


def _check_present(table: Table, name: str, origin: Origin) -> None:
    labels = table.labels or ()
    if labels.count(name) > 1:
        raise error_at(origin, f"The data have several columns named {name!r}. Keep one.")
    if name not in labels:
        indexed = name in table.frame.index.names
        fix = "It is in the index: pass data.reset_index()." if indexed else None
        fix = fix or nearest(name, labels, "columns")
        raise error_at(origin, f"The data have no column {name!r}. {fix}")


def select_rows(
    table: Table,
    formula: Formula,
    others: Mapping[str, Origin],
    missing: str,
    learned: Collection[str] | None,
) -> Columns:
    """Deal with missing values, in the formula's terms and in the `others` that the model reads.

    `learned` are the columns for whose missing values an earlier fit has a level.
    """
    if not isinstance(missing, str) or missing not in _MISSING:
        raise ValueError(f"`missing` must be one of {listing(_MISSING)}, but is {missing!r}.")
    origins: dict[str, Origin] = {**covariates_of(formula), **others}
    offsets = (call.argument.columns for call in formula.calls if call.function == "offset")
    required = set(others).union(*offsets)
    for name, origin in origins.items():
        _check_present(table, name, origin)
    lacking = {name: table.column(name).isna().to_numpy() for name in origins}
    lacking = {name: rows for name, rows in lacking.items() if rows.any()}
    kept = np.ones(len(table.frame), bool)
    for name, rows in lacking.items():
        if missing == "drop":
            kept &= ~rows
            continue
        if name in required:
            fix = "Fill them in, or pass missing='drop'. Only a covariate can have a level for it."
        elif learned is not None and name not in learned:
            fix = "The fit has no level for that. Fill them in, or pass missing='drop'."
        elif learned is None and missing == "error":
            fix = "Pass missing='level' to learn a value for them, or missing='drop' to omit them."
        elif learned is None and rows.all():
            fix = "That is every row, so leave the column out."
        else:
            continue
        raise error_at(origins[name], f"Column {name!r} is missing {in_rows(rows)}. {fix}")
    counts = ", ".join(f"{name!r} in {rows.sum():,}" for name, rows in lacking.items())
    if not kept.any():
        raise ValueError(f"Every row lacks a value ({counts}). Leave out the emptiest columns.")
    if not kept.all():
        warnings.warn(
            f"{(~kept).sum():,} of {len(kept):,} rows are left out, since they lack a value "
            f"({counts}). The predictor has the other {kept.sum():,}.",
            UserWarning,
            stacklevel=3,
        )
    return Columns(table, kept)
