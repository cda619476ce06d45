"""Code the columns that a formula's terms read, as the rows of a field."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.output import Rows
from pymc_bsmmr.formula.calls import LEVELS, RAMPS, Call
from pymc_bsmmr.formula.columns import covariates_of, region_positions
from pymc_bsmmr.formula.combinations import check_combinations
from pymc_bsmmr.formula.parse import Formula
from pymc_bsmmr.tables.coding import TO_ORDER, Coding, kind_of
from pymc_bsmmr.tables.columns import Columns, at
from pymc_bsmmr.tables.levels import check_is_labels, strays_hint


def _holds_labels(column: pd.Series) -> bool:
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return categorical or kind_of(column.dropna()) in (None, "boolean")


def resolved(formula: Formula, columns: Columns) -> Formula:
    """With each bare column as the factor or the slope that its type makes it."""

    def function(call: Call) -> str:
        column = columns.column(call.argument.label)
        if not _holds_labels(column):
            return "linear"
        with at(call.place):
            check_is_labels(column, call.argument.label)
        return "C"

    calls = [call._replace(function=call.function or function(call)) for call in formula.calls]
    check_combinations(calls, formula.pairs)
    return formula._replace(calls=calls)


def _coding(name: str, column: pd.Series, calls: Sequence[Call]) -> Coding:
    """`calls` are those that read the column."""
    as_number = [call for call in calls if call.function not in LEVELS]
    is_factor = any(call.function == "C" for call in calls)
    kind = kind_of(column.dropna())
    ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
    with at(calls[0].place):
        if kind == "boolean" and not ordered:
            coding = Coding("boolean", name=name)
        elif is_factor or not as_number or (kind is None and not ordered):
            coding = Coding.of_labels(column, name, takes_new=not is_factor)
        else:
            coding = Coding.of(column, name)
    if coding.kind in ("category", "factor") and not coding.takes_numbers:
        for call in as_number:
            if coding.kind == "factor" or call.function not in RAMPS or not call.argument.column:
                raise call.argument.columns[name].error(_not_numbers(coding, column))
    return coding


def _not_numbers(coding: Coding, column: pd.Series) -> str:
    name, held = coding.name, listing(coding.labels, 3)
    if coding.kind == "category":
        return (
            f"Column {name!r} holds ordered categories ({held}), which are not numbers. Write "
            f"rising({name}), falling({name}) or C({name})."
        )
    return (
        f"Column {name!r} holds labels that have no order ({held}).{strays_hint(column)} Write "
        f"C({name}) alone if they are labels. {TO_ORDER}"
    )


def codings_for(formula: Formula, columns: Columns) -> list[Coding]:
    codings = []
    for name in covariates_of(formula):
        column = columns.column(name)
        calls = [call for call in formula.calls if name in call.argument.columns]
        lacks = bool(columns.lacking(name).any())
        codings.append(replace(_coding(name, column, calls), takes_missing=lacks))
    return codings


def rows_of(X: np.ndarray, columns: Columns, region: str | None, graph: Any) -> Rows:
    """Those that are kept."""
    kept = columns.kept
    positions = region_positions(columns.frame, region, graph, kept)[kept]
    X = np.ascontiguousarray(X[kept])
    return Rows(pt.as_tensor(X), pt.as_tensor(positions), X, positions)
