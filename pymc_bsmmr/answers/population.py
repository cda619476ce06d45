"""The rows that an answer averages over, from the arguments that all answers share."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bsmmr._messages import listing
from pymc_bsmmr.answers import averages
from pymc_bsmmr.answers.groups import Groups, grouped, read_by
from pymc_bsmmr.answers.history import time_column, with_history, without_history
from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.tables.matching import read_covariates
from pymc_bsmmr.tables.table import Table, check_alignment, read_table
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.groups import group
from pymc_bsmmr.traces.new_rows import column_of, open_rows, regions_of_rows, select_regions
from pymc_bsmmr.traces.ranges import by_group
from pymc_bsmmr.traces.response import InverseLink, Response

_MOST_BEYOND = 0.25  # of a group's weight: any change takes the outermost rows beyond the data


class Population(NamedTuple):
    rows: averages.Rows
    groups: Groups
    size: int  # of the table that the rows come from
    X: Any  # that table, if it is the user's

    def response(
        self,
        fit: Fit,
        intercept: Any,
        inverse_link: InverseLink | None,
        most_draws: int | None = None,
    ) -> Response:
        whole = isinstance(intercept, pd.Series | np.ndarray) and intercept.ndim == 1
        if self.X is None and whole and len(intercept) != fit.spec.n_regions:
            intercept = _fitted_part(intercept, fit)
        response = Response(fit, intercept, inverse_link, most_draws, self.size)
        if response.by_row is not None:
            check_alignment({"X": self.X, "intercept": intercept})
        return response


def _fitted_part(values: Any, fit: Fit) -> Any:
    """Of a column of the whole data, the rows that were fitted."""
    if len(values) != len(fit.rows[1]) + len(fit.left_out):
        return values
    return values[~np.isin(np.arange(len(values)), fit.left_out)]


def _given_rows(X: Table, fit: Fit, axes: Collection[int]) -> np.ndarray:
    """The user's rows, which need no column for the covariates that are set."""
    others = set(range(len(fit.spec.covariates))).difference(axes, fit.unread)
    needed = set().union(*map(fit.columns_behind, others))
    optional = [name for j, name in enumerate(fit.tabled.covariates) if j not in needed]
    matrix = read_covariates(X, fit.tabled, optional)
    if len(matrix) == 0:
        raise ValueError("X has no rows to average over. Leave it out to use the fitted rows.")
    return fit.widened(matrix, axes)


def _own_columns(fit: Fit) -> dict[str, Any]:
    """The names of the fit's columns of "weights" and "trials", or None."""
    return {key: getattr(fit.spec, f"{key}_column", None) for key in ("weights", "trials")}


def _named_weights(name: str, X: Table | None, fit: Fit) -> Any:
    if X is not None:
        return column_of(X, name)
    if name in fit.spec.covariates:
        return fit.rows[0][:, fit.spec.covariates.index(name)]
    if own := [key for key, column in _own_columns(fit).items() if column == name]:
        return fit.by_row(own[0])
    constants = group(fit.idata, "constant_data")
    if constants is None or name not in constants:
        raise ValueError(
            f"The trace has no column {name!r} to use as `weights`, only "
            f"{listing(fit.spec.covariates)}. Pass the numbers, such as weights=data[{name!r}]."
        )
    return constants[name]


def _cases(X: Table | None, fit: Fit, size: int) -> np.ndarray:
    """The default weights: the rows' own frequencies and trials, as far as they have them."""
    if X is None:
        return fit.cases
    found = (
        _read_weights(column_of(X, name), X, fit, size) if name and X.has(name) else np.ones(size)
        for name in _own_columns(fit).values()
    )
    return fit.counted(*found)


def _read_weights(weights: Any, X: Any, fit: Fit, size: int) -> np.ndarray:
    try:
        table = read_table(weights, "`weights`")
        numbers = Coding().numbers(table.frame.iloc[:, 0]) if table.flat else table.frame.to_numpy()
    except (TypeError, ValueError):
        raise TypeError(
            "`weights` must be numbers, one for each row, or a column's name."
        ) from None
    numbers = _fitted_part(numbers, fit) if X is None else numbers
    if numbers.shape != (size,):
        raise ValueError(
            f"`weights` must have one number for each of the {size:,} "
            f"{'fitted rows' if X is None else 'rows of X'}, but has the shape {numbers.shape}."
        )
    if len(bad := np.flatnonzero(~np.isfinite(numbers) | (numbers < 0))):
        raise ValueError(
            f"`weights` is negative, missing or infinite in row(s) {listing(bad)} (counting from "
            "0). Give 0 to a row that should not count."
        )
    if not numbers.any():
        raise ValueError("`weights` is 0 in every row. Give some rows a positive weight.")
    return numbers


def read_population(
    fit: Fit, axes: list[int], by: Any, X: Any, region: Any, weights: Any, *, totals: bool = False
) -> Population:
    """The user's rows need no columns for `axes`. An empty region borrows rows.

    For `totals` it borrows none, and rows have their history.
    """
    columns, given = read_by(by, fit), None
    named = [weights] if isinstance(weights, str) else []
    by_region = None in columns.values()
    if X is not None:
        also = [*named, *filter(None, [*columns.values(), *_own_columns(fit).values()])]
        given, region = open_rows(X, region, fit, also + time_column(fit))
    everywhere = X is not None and by_region and region is None
    if given is None:
        fit.require_rows()
        (matrix, positions), regions = fit.rows, select_regions(region, fit)
    elif everywhere:
        matrix, regions = _given_rows(given, fit, axes), select_regions(None, fit)
        positions = np.full(len(matrix), -1)
    else:
        matrix = _given_rows(given, fit, axes)
        positions = regions_of_rows(matrix, region, fit)
        regions = np.unique(positions)
    if totals and time_column(fit):
        matrix = (
            fit.rows_with_history[0]
            if given is None
            else with_history(fit, given, matrix, positions)
        )
    check_alignment({"X": X, "weights": weights})
    if weights is None:
        weight = _cases(given, fit, len(matrix))
    else:
        weights = _named_weights(weights, given, fit) if named else weights
        weight = _read_weights(weights, X, fit, len(matrix))
    weight = weight * ~without_history(fit, matrix, weight > 0, "They are left out of the total.")
    table = averages.together(matrix, positions, weight)
    rows = table.take(np.isin(table.region, regions))
    if everywhere:
        rows = averages.by_region(rows, regions, table)
    elif not totals and (list(columns.values()) == [None] or not len(rows.X)):
        rows = averages.by_region(rows, regions, table.take(averages.borrowed(len(table.X))))
    return Population(*grouped(rows, columns, regions, fit, given), len(matrix), X)


def _outside(rows: averages.Rows, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Whether the rows' values lie outside the range of all the regions in their group."""
    low, high = by_group(low[rows.region], high[rows.region], rows.group, rows.group.max() + 1)
    return (x < low[rows.group]) | (x > high[rows.group])


def leaves_data(fit: Fit, rows: averages.Rows, axes: list[int]) -> np.ndarray:
    """For each group, whether these covariates take much of it beyond its regions' data."""
    boxes = (corner[:, axes] for corner in fit.own_boxes)
    outside = _outside(rows, rows.X[:, axes], *boxes).any(axis=1)
    for own in fit.ranges:
        if set(axes).intersection(own.columns):
            outside |= _outside(rows, own.values(rows.X), own.low, own.high)
    return np.bincount(rows.group, rows.weight * (outside - _MOST_BEYOND)) > 0


def beyond(fit: Fit, rows: averages.Rows, axes: list[int], values: np.ndarray) -> np.ndarray:
    """Whether values lie outside the data of each group's regions, as (group, value).

    They are given as (value, covariate), or as (group, value, covariate).
    """
    if not any(set(axes).intersection(own.columns) for own in fit.ranges):  # all rows go alike
        rows = rows.take(np.unique(rows.group * fit.spec.n_regions + rows.region, True)[1])
    values = np.broadcast_to(values, (rows.group.max() + 1, *values.shape[-2:]))
    moved = (averages.with_values(rows.X, axes, own[rows.group]) for own in values.swapaxes(0, 1))
    return np.transpose([leaves_data(fit, rows._replace(X=X), axes) for X in moved])
