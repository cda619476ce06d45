"""The rows that an answer averages over, from the arguments that all answers share."""

from typing import Any, NamedTuple

import numpy as np

from pymc_bsmmr._messages import listing
from pymc_bsmmr.answers import averages
from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.tables.matching import read_covariates
from pymc_bsmmr.tables.table import Table, check_alignment, read_table
from pymc_bsmmr.traces.fit import Fit, group
from pymc_bsmmr.traces.new_rows import column_of, open_rows, regions_of_rows, select_regions
from pymc_bsmmr.traces.response import InverseLink, Response


class Population(NamedTuple):
    rows: averages.Rows
    regions: np.ndarray | None  # of the groups, if they go by region
    size: int  # of the table that the rows come from
    X: Any  # that table, if it is the user's

    def response(
        self,
        fit: Fit,
        intercept: Any,
        inverse_link: InverseLink | None,
        most_draws: int | None = None,
    ) -> Response:
        response = Response(fit, intercept, inverse_link, most_draws, self.size)
        if response.by_row is not None:
            check_alignment({"X": self.X, "intercept": intercept})
        return response


def _given_rows(X: Table, fit: Fit, axes: list[int]) -> np.ndarray:
    """The user's rows, which need no column for the covariates that are set."""
    matrix = read_covariates(X, fit.spec, [fit.spec.covariates[axis] for axis in axes])
    if len(matrix) == 0:
        raise ValueError("X has no rows to average over. Leave it out to use the fitted rows.")
    return matrix


def _named_weights(name: str, X: Table | None, fit: Fit) -> Any:
    if X is not None:
        return column_of(X, name)
    if name in fit.spec.covariates:
        return fit.rows[0][:, fit.spec.covariates.index(name)]
    constants = group(fit.idata, "constant_data")
    if constants is None or name not in constants:
        raise ValueError(
            f"The trace has no column {name!r} to use as `weights`, only "
            f"{listing(fit.spec.covariates)}. Pass the numbers, such as weights=data[{name!r}]."
        )
    return constants[name]


def _read_weights(weights: Any, X: Any, fit: Fit, size: int) -> np.ndarray:
    if weights is None:
        return np.ones(size)
    try:
        table = read_table(weights, "`weights`")
        numbers = Coding().numbers(table.frame.iloc[:, 0]) if table.flat else table.frame.to_numpy()
    except (TypeError, ValueError):
        raise TypeError(
            "`weights` must be numbers, one for each row, or a column's name."
        ) from None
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
    fit: Fit, axes: list[int], by: Any, X: Any, region: Any, weights: Any, *, lend: bool = True
) -> Population:
    """The user's rows need no columns for `axes`. With `lend`, an empty region borrows rows."""
    if by is not None and (not isinstance(by, str) or by != "region"):
        raise ValueError(
            f"`by` must be None or 'region', but is {by!r}. For any other group, pass its rows "
            "as `X` and `region`."
        )
    if by is not None and fit.regions is None:
        raise ValueError(f"{fit.name!r} has no graph, so no regions. Leave out `by`.")
    given, named = None, [weights] if isinstance(weights, str) else []
    if X is not None:
        given, region = open_rows(X, region, fit, named)
    everywhere = X is not None and by is not None and region is None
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
    check_alignment({"X": X, "weights": weights})
    weights = _named_weights(weights, given, fit) if named else weights
    weight = _read_weights(weights, X, fit, len(matrix))
    table = averages.together(matrix, positions)._replace(weight=weight).take(weight > 0)
    rows = table.take(np.isin(table.region, regions))
    lent = table if everywhere else table.take(averages.borrowed(len(table.X))) if lend else None
    if by is not None or not len(rows.X):
        rows = averages.by_region(rows, regions, lent)
    if by is None:
        return Population(rows._replace(group=0 * rows.group), None, len(matrix), X)
    return Population(rows, regions, len(matrix), X)


def beyond(fit: Fit, rows: averages.Rows, axes: list[int], values: np.ndarray) -> np.ndarray:
    """Whether values lie outside the data of each group's regions, as (group, value).

    They are given as (value, covariate), or as (group, value, covariate).
    """
    low, high = np.full((2, rows.group.max() + 1, len(axes)), [[[np.inf]], [[-np.inf]]])
    np.minimum.at(low, rows.group, fit.own_boxes[0][:, axes][rows.region])
    np.maximum.at(high, rows.group, fit.own_boxes[1][:, axes][rows.region])
    return ((values < low[:, None]) | (values > high[:, None])).any(axis=2)
