"""Find the columns that a model reads, and the rows that it can use."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import in_rows, warn
from pymc_bsmmr.arguments.options import check_choice
from pymc_bsmmr.formula.expressions import Expression
from pymc_bsmmr.formula.parse import Formula
from pymc_bsmmr.formula.text import Place
from pymc_bsmmr.graph.labels import positions_of
from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.tables.columns import Columns, Origin, at, check_present, error_at
from pymc_bsmmr.tables.table import Table, read_table
from pymc_bsmmr.terms.sources import evaluate


def evaluated(expression: Expression, columns: Columns) -> np.ndarray:
    """Arithmetic on columns of numbers."""
    X = np.column_stack([columns.quantity(name) for name in expression.columns])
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


def region_positions(
    frame: pd.DataFrame, region: str | None, graph: Any, wanted: np.ndarray | None = None
) -> np.ndarray:
    """Of the `wanted` rows, which by default are those that have a region; -1 for the others."""
    if region is None:
        return np.zeros(len(frame), np.int64)
    wanted = frame[region].notna().to_numpy() if wanted is None else wanted
    # Another row stands in as a copy of a wanted one, so that errors count the user's rows.
    labels = frame[region].iloc[np.where(wanted, np.arange(len(frame)), wanted.argmax())]
    return np.where(wanted, positions_of(graph.ids, labels), -1)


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


def select_rows(
    table: Table,
    formula: Formula,
    others: Mapping[str, Origin],
    missing: str,
    learned: Sequence[Coding] | None,
    may_lack: Collection[str] = (),
    usable: np.ndarray | None = None,
    counted: Callable[[Columns], Columns] | None = None,
) -> Columns:
    """Deal with missing values, in the formula's terms and in the `others` that the model reads.

    `learned` are the codings of an earlier fit. The others in `may_lack` need not be complete.
    Only the `usable` rows that are `counted` are looked at and kept.
    """
    check_choice(missing, "missing", ("error", "level", "drop"))
    origins: dict[str, Origin] = {**covariates_of(formula), **others}
    offsets = (call.argument.columns for call in formula.calls if call.function == "offset")
    required = set(others).difference(may_lack).union(*offsets)
    advice = {coding.name: coding.for_new_level for coding in learned or ()}
    for name, origin in origins.items():
        with at(origin):
            check_present(table, name, "`data`", advice.get(name, ""))
    usable = np.ones(len(table.frame), bool) if usable is None else usable
    columns = Columns(table.frame, usable, origins)
    columns = counted(columns) if counted else columns
    usable = columns.kept
    lacking = {name: rows for name in origins if (rows := columns.lacking(name)).any()}
    kept = columns.kept.copy()
    for name, rows in lacking.items():
        if missing == "drop":
            kept &= ~rows
            continue
        if name in required:
            fix = "Fill them in, or pass missing='drop'. Only a covariate can have a level for it."
        elif learned is None and missing == "error":
            fix = "Pass missing='level' to learn a value for them, or missing='drop' to omit them."
        elif learned is None and rows[usable].all():
            fix = "That is every row, so leave the column out."
        else:  # the coding says whether it takes them
            continue
        raise error_at(origins[name], f"Column {name!r} is missing {in_rows(rows)}. {fix}")
    counts = ", ".join(f"{name!r} in {rows.sum():,}" for name, rows in lacking.items())
    if not kept.any():
        raise ValueError(f"Every row lacks a value ({counts}). Leave out the emptiest columns.")
    if (lost := usable & ~kept).any():
        warn(
            f"{lost.sum():,} of {len(kept):,} rows are left out, since they lack a value "
            f"({counts}). The predictor has the other {kept.sum():,}."
        )
    return columns._replace(kept=kept)
