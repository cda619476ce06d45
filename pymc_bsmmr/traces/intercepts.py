"""What the user adds to λ: by region, or by row."""

import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.graph.labels import as_ids, positions_of
from pymc_bsmmr.traces.fit import Fit


def is_unnamed(dim: Any) -> bool:
    """ArviZ numbers an unnamed dimension from 0, and those numbers are not labels."""
    return re.search(r"dim_\d+$", str(dim)) is not None


def region_labels(values: xr.DataArray, dim: Any) -> np.ndarray | None:
    """The labels along a dimension of regions, if it has any."""
    if "region" in values.coords and values["region"].dims == (dim,):
        return values["region"].to_numpy()
    return values[dim].to_numpy() if dim in values.coords and not is_unnamed(dim) else None


def _wanted(fit: Fit, n_rows: int | None) -> str:
    regions = f"one value, or one for each of the {fit.spec.n_regions:,} region(s)"
    if n_rows is None:
        return f"`intercept` must have {regions}, since no rows are used here"
    return f"`intercept` must have {regions} or of the {n_rows:,} row(s)"


def _in_order_of_regions(values: xr.DataArray, fit: Fit, n_rows: int | None) -> xr.DataArray:
    dims = [dim for dim in values.dims if dim not in ("chain", "draw")]
    if values.size == values.sizes.get("chain", 1) * values.sizes.get("draw", 1):
        return values.squeeze(dims, drop=True)
    if len(dims) > 1 or values.sizes[dims[0]] != fit.spec.n_regions:
        raise ValueError(
            f"{_wanted(fit, n_rows)}, but has the sizes {dict(values.sizes)}. Select from it with "
            ".sel(...)."
        )
    if (labels := region_labels(values, dims[0])) is None:
        return values
    labels = as_ids(labels, "Give `intercept` one value for each region.")
    return values.isel({dims[0]: np.argsort(positions_of(fit.labels, labels))})


def _in_order_of_draws(values: xr.DataArray, fit: Fit) -> xr.DataArray:
    for dim, size in zip(("chain", "draw"), fit.shape, strict=True):
        if dim not in values.dims:
            values = values.expand_dims({dim: size})
            continue
        own, wanted = values.indexes.get(dim), fit.draws.indexes.get(dim)
        if own is not None and wanted is not None and not own.equals(wanted):
            if not own.is_unique or not wanted.isin(own).all():
                raise ValueError(
                    f"`intercept` has the {dim}s {listing(own, 4)}, but the trace has "
                    f"{listing(wanted, 4)}. Take it from the same trace."
                )
            values = values.sel({dim: wanted})
        if values.sizes[dim] != size:
            raise ValueError(
                f"`intercept` has {values.sizes[dim]} {dim}(s), but the trace has {size}. Take it "
                "from the same trace."
            )
    return values


def _refuse_own(values: xr.DataArray, fit: Fit) -> None:
    suffixes = ("_intercept", "_level") * ("level" in fit.spec.variables)
    own = values.name in [fit.name + suffix for suffix in ("", *suffixes)]
    if own and values.name in fit.draws and values.equals(fit.draws[values.name]):
        raise ValueError(
            f"{values.name!r} is already part of {fit.name!r}, so as `intercept` it would count "
            "twice. Leave it out: `intercept` is for terms that you added to the field."
        )


def _goes_by_row(size: int, labels: Any, fit: Fit, n_rows: int | None) -> bool:
    """Where it could be either, it goes by region."""
    if size != n_rows:
        return False
    if labels is None:
        return size != fit.spec.n_regions
    index = pd.Index(labels)
    return not (index.is_unique and index.isin(fit.labels).all())


def _by_region(series: pd.Series, fit: Fit, n_rows: int | None) -> xr.DataArray:
    if len(series) > fit.spec.n_regions:
        raise ValueError(f"{_wanted(fit, n_rows)}, but has {len(series):,}.")
    positions_of(fit.labels, series.index)
    if len(series) < fit.spec.n_regions:
        raise ValueError(
            f"`intercept` lacks the regions {listing(fit.labels.difference(series.index))}. "
            "Give each a value, or pass one number for all."
        )
    return xr.DataArray(series.to_numpy(), {"region": series.index.tolist()}, "region")


def read_intercept(intercept: Any, fit: Fit, n_rows: int | None) -> tuple[np.ndarray, bool]:
    """The intercept as (draw, region) or as (draw, row), and whether it is the latter."""
    if isinstance(intercept, str):
        if intercept not in fit.draws:
            raise ValueError(
                f"The trace has no variable {intercept!r} to use as `intercept`. Its variables are "
                f"{listing(fit.draws.data_vars, 20)}."
            )
        intercept = fit.draws[intercept]
    by_row = False
    if isinstance(intercept, xr.DataArray):
        _refuse_own(intercept, fit)
        dims = [dim for dim in intercept.dims if dim not in ("chain", "draw")]
        if len(dims) == 1:
            labels = region_labels(intercept, dims[0])
            by_row = _goes_by_row(intercept.sizes[dims[0]], labels, fit, n_rows)
    elif isinstance(intercept, Real):
        intercept = xr.DataArray(float(intercept))
    elif isinstance(intercept, pd.Series | dict):
        series = pd.Series(intercept, dtype=float)
        by_row = isinstance(intercept, pd.Series)
        by_row = by_row and _goes_by_row(len(series), series.index, fit, n_rows)
        intercept = xr.DataArray(series.to_numpy()) if by_row else _by_region(series, fit, n_rows)
    elif np.shape(intercept) == (n_rows,) and n_rows != fit.spec.n_regions:
        intercept, by_row = xr.DataArray(np.asarray(intercept, dtype=float)), True
    else:
        rows = "" if n_rows is None else f", or a Series with a value for each of {n_rows:,} rows"
        raise TypeError(
            f"`intercept` must be a variable's name, a DataArray, a Series by region or a number"
            f"{rows}, not this {type(intercept).__name__}. For a sum, pass posterior['mu'] + "
            "posterior['alpha']."
        )
    values = intercept if by_row else _in_order_of_regions(intercept, fit, n_rows)
    total = fit.shape[0] * fit.shape[1]
    if {"chain", "draw"}.isdisjoint(values.dims):  # no copy for each draw
        flat = values.to_numpy().reshape(1, -1)
    else:
        values = _in_order_of_draws(values, fit).transpose("chain", "draw", ...)
        flat = values.to_numpy().reshape(total, -1)
    if by_row and np.isnan(flat).any():
        missing = np.flatnonzero(np.isnan(flat).any(axis=0))
        raise ValueError(f"`intercept` is NaN in row(s) {listing(missing)}. Fill those in.")
    return np.broadcast_to(flat, (total, flat.shape[1] if by_row else fit.spec.n_regions)), by_row
