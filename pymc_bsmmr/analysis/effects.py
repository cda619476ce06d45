"""`contrast` and `partial_dependence`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr.analysis import averages
from pymc_bsmmr.analysis.fit import Fit
from pymc_bsmmr.analysis.new_rows import read_covariates, read_regions, select_regions
from pymc_bsmmr.analysis.response import InverseLink, Response
from pymc_bsmmr.analysis.values import axis_of, by_name, decode, describe, encode
from pymc_bsmmr.field.labelled import check_alignment
from pymc_bsmmr.field.levels import check_lengths

_MOST_VALUES, _TAIL = 25, 0.01


def _given_rows(X: Any, fit: Fit, axes: list[int]) -> np.ndarray:
    """The user's rows, which need no column for the covariates that are set."""
    if isinstance(X, pd.Series) and X.index.isin(fit.spec.covariates).any():
        X = X.to_dict()
    if isinstance(X, dict) or (isinstance(X, pd.DataFrame) and fit.spec.named):
        lowest = np.array(fit.spec.domain)[:, :1]
        any_value = {fit.spec.covariates[j]: decode(lowest[j], fit, j).iloc[0] for j in axes}
        X = X | any_value if isinstance(X, dict) else X.assign(**any_value)
    matrix = read_covariates(X, fit.spec)
    if len(matrix) == 0:
        raise ValueError("X has no rows to average over. Leave it out to use the fitted rows.")
    return matrix


def _rows(
    fit: Fit, axes: list[int], by: Any, X: Any, region: Any
) -> tuple[averages.Rows, np.ndarray | None]:
    """The rows to average over, and the region of each group if they go by region."""
    if by is not None and (not isinstance(by, str) or by != "region"):
        raise ValueError(
            f"`by` must be None or 'region', but is {by!r}. For any other group, pass its rows "
            "as `X` and `region`."
        )
    if by is not None and fit.regions is None:
        raise ValueError(f"{fit.name!r} has no graph, so no regions. Leave out `by`.")
    check_alignment({"X": X, "region": region})
    if X is None:
        fit.require_rows()
        regions, lent = select_regions(region, fit), averages.borrowed_rows(fit)
        own = np.isin(fit.rows[1], regions)
        matrix, positions = fit.rows[0][own], fit.rows[1][own]
    elif by is not None and region is None:
        regions, lent = select_regions(None, fit), _given_rows(X, fit, axes)
        matrix, positions = lent[:0], regions[:0]
    else:
        matrix, positions = _given_rows(X, fit, axes), read_regions(region, fit)
        positions = np.repeat(positions, len(matrix)) if len(positions) == 1 else positions
        check_lengths(matrix, positions)
        regions, lent = np.unique(positions), matrix[:0]
    if by is None and len(matrix):
        return averages.together(matrix, positions), None
    rows = averages.by_region(matrix, positions, regions, lent)
    return (rows, regions) if by else (averages.together(rows.X, rows.region), None)


def _beyond(fit: Fit, rows: averages.Rows, axes: list[int], values: np.ndarray) -> np.ndarray:
    """Whether the values lie outside the data of each group's regions, as (group, value)."""
    low, high = np.full((2, rows.group.max() + 1, len(axes)), [[[np.inf]], [[-np.inf]]])
    np.minimum.at(low, rows.group, fit.own_boxes[0][:, axes][rows.region])
    np.maximum.at(high, rows.group, fit.own_boxes[1][:, axes][rows.region])
    return ((values < low[:, None]) | (values > high[:, None])).any(axis=2)


def _labelled(
    response: Response, values: np.ndarray, beyond: np.ndarray, regions: Any, **coords: Any
) -> xr.DataArray:
    """From (draw, group, *coords), without the group unless it is a region."""
    if regions is None:
        values, beyond = values[:, 0], beyond[0]
    else:
        coords = {"region": response.fit.labels[regions].tolist()} | coords
    dims = list(coords)
    return response.labelled(values, dims, coords | {"extrapolated": (dims, beyond)})


def contrast(
    idata: Any,
    name: str,
    changes: Any,
    by: str | None = None,
    *,
    X: Any = None,
    region: Any = None,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
    ratio: bool = False,
) -> xr.DataArray:
    """Draws of the average change in λ as some covariates go from one value to another.

    Parameters
    ----------
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field.
    changes
        Two values for each covariate that changes, such as ``{"rain": (10, 30)}``. The other
        covariates stay as they are in each row.
    by
        ``"region"`` averages over each region's rows. A region without any takes 200 of the map's.
    X
        Rows to average over, in place of the fitted ones. They need no column for the covariates
        that change. With ``by="region"`` and no `region`, every region gets all of them.
    region
        The regions of `X`, as in :func:`predict`. Without `X`, those whose fitted rows to use.
    intercept, inverse_link
        As in :func:`predict`. They are applied to each row, before the average.
    ratio
        Divide the second average by the first. With ``inverse_link=np.exp``, it is a relative risk.

    Returns
    -------
    DataArray (chain, draw), or (chain, draw, region). Its coordinate ``extrapolated`` is True where
    a value lies outside the region's own data.
    """
    fit = Fit(idata, name)
    response = Response(fit, intercept, inverse_link)
    if isinstance(changes, pd.DataFrame):
        changes = {covariate: changes[covariate] for covariate in changes}
    given = by_name(changes, fit, "changes", "(from, to)")
    if not given:
        raise ValueError("`changes` is empty. Give a covariate two values, as {name: (from, to)}.")
    if ratio and inverse_link is None:
        raise ValueError(
            "A ratio compares responses, so it needs `inverse_link`: np.exp under a log link, or "
            "`lambda x: x` if the model has no link."
        )
    axes = list(given)
    values = np.column_stack([encode(given[axis], fit, axis, "changes", 2) for axis in axes])
    rows, regions = _rows(fit, axes, by, X, region)
    means = averages.averages(response, rows, axes, values, changes=True)
    if ratio and (means[..., 0] <= 0).any():
        raise ValueError(
            f"A ratio needs a positive response, but {response.label} averages as little as "
            f"{means[..., 0].min():.3g}. Pass the model's `intercept`, or take a difference."
        )
    change = means[..., 1] / means[..., 0] if ratio else means[..., 1] - means[..., 0]
    beyond = _beyond(fit, rows, axes, values).any(axis=1)
    ends = np.zeros((2, len(fit.spec.covariates)))
    ends[:, axes] = values
    others = [axis for axis in range(ends.shape[1]) if axis not in axes]
    return _labelled(response, change, beyond, regions).assign_attrs(
        long_name=f"{'ratio of' if ratio else 'change in'} {response.label}",
        title=f"from {describe(ends[0], fit, others)} to {describe(ends[1], fit, others)}",
        no_effect=float(ratio),
    )


def partial_dependence(
    idata: Any,
    name: str,
    covariate: str,
    by: str | None = None,
    *,
    values: Any = None,
    X: Any = None,
    region: Any = None,
    intercept: Any = None,
    inverse_link: InverseLink | None = None,
) -> xr.DataArray:
    """Draws of the average curve: λ's mean over the rows, with one covariate set to each value.

    Parameters
    ----------
    idata
        The result of ``pm.sample()``, or a saved one.
    name
        Name of the field.
    covariate
        The one that varies. The others stay as they are in each row.
    values
        By default the covariate's own if it has up to 25, else 25 quantiles from 1% to 99%.
    by, X, region, intercept, inverse_link
        As in :func:`contrast`.

    Returns
    -------
    DataArray (chain, draw, value), or (chain, draw, region, value). Its coordinate ``extrapolated``
    is True where the value lies outside the region's own data.
    """
    fit = Fit(idata, name)
    response, axis = Response(fit, intercept, inverse_link), axis_of(covariate, fit, "covariate")
    if values is None:
        fit.require_rows()
        x = np.unique(fit.rows[0][:, axis])
        if len(x) > _MOST_VALUES:
            shares = np.linspace(_TAIL, 1 - _TAIL, _MOST_VALUES)
            x = np.unique(np.quantile(fit.rows[0][:, axis], shares, method="nearest"))
    else:
        x = encode(values, fit, axis, "values")
    rows, regions = _rows(fit, [axis], by, X, region)
    means = averages.averages(response, rows, [axis], x[:, None])
    beyond, labels = _beyond(fit, rows, [axis], x[:, None]), decode(x, fit, axis).to_numpy()
    curves = _labelled(response, means, beyond, regions, value=labels)
    curves["value"].attrs["long_name"] = covariate
    return curves.assign_attrs(long_name=f"average {response.label}")
