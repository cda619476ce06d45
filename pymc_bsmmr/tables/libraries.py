"""One column of any library as a pandas series that has lost nothing."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import xarray as xr

LONGEST_EXACT = 2**53  # floats cannot tell whole numbers apart from here on


def is_arrow(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "pyarrow" and hasattr(data, "to_pandas")


def is_foreign(data: Any) -> bool:
    """Whether it is a table or a column of a data-frame library other than pandas."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return False
    wrapped = nw.from_native(data, allow_series=True, pass_through=True)
    return is_arrow(data) or isinstance(wrapped, nw.DataFrame | nw.LazyFrame | nw.Series)


def read_column(values: Any) -> pd.Series:
    """One value or many as a series of their own type, in which `isna` finds all that are missing.

    Categories keep their order, times their zone, and whole numbers every digit.
    """
    if is_arrow(values):
        return _from_arrow(values)
    if is_foreign(values):
        return _from_narwhals(nw.from_native(values, series_only=True))
    if isinstance(values, xr.DataArray) and values.ndim == 1:
        values = values.to_pandas()
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _from_pandas(pd.Series(values))
    if isinstance(values, list | tuple) and np.ndim(values) == 1:
        return _from_list(list(values))
    if isinstance(values, np.ma.MaskedArray):
        return blanked(read_column(values.data), np.ma.getmaskarray(values).ravel())
    return pd.Series(np.ravel(values))


def blanked(column: pd.Series, rows: np.ndarray) -> pd.Series:
    """With these rows missing. pandas would make floats of integers, and so merge long ones."""
    if not rows.any():
        return column
    return (column.astype(object) if column.dtype.kind in "iub" else column).where(~rows)


def may_be_rounded(values: Any) -> bool:
    """Whether these are floats that have too few digits for the integers they may stand for."""
    return values.dtype.kind == "f" and bool((abs(values) >= LONGEST_EXACT).any())


def _from_list(values: list[Any]) -> pd.Series:
    column = pd.Series(values)
    return pd.Series(values, dtype=object) if may_be_rounded(column) else column


def _from_pandas(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if isinstance(column.dtype, pd.ArrowDtype):
        plain = _from_arrow(column.array.__arrow_array__())
        return plain.set_axis(column.index).rename(column.name)
    if isinstance(column.dtype, pd.Float32Dtype | pd.Float64Dtype):
        # In pandas 2 these can hold a NaN that does not count as missing.
        return column.astype(column.dtype.numpy_dtype)
    return column


def _from_arrow(column: Any) -> pd.Series:
    """Not through narwhals, which forgets that a dictionary is ordered."""
    import pyarrow

    # An array that is converted alone can lose its time zone.
    frame = pyarrow.table({"column": column}).to_pandas(integer_object_nulls=True)
    return frame["column"].rename(None)


def _from_narwhals(column: Any) -> pd.Series:
    """Not `to_pandas`, for which Polars needs PyArrow."""
    dtype = column.dtype
    if column.implementation.is_pandas_like():
        return _from_pandas(column.to_pandas())
    if isinstance(dtype, nw.Enum):
        plain = pd.Series(pd.Categorical(column.to_list(), list(dtype.categories), ordered=True))
    elif isinstance(dtype, nw.Datetime) and dtype.time_zone is not None:
        utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        plain = pd.Series(utc.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    elif dtype.is_float() or dtype.is_temporal():
        plain = pd.Series(column.to_numpy())
    else:
        plain = _from_list(column.to_list())
    return plain.rename(column.name or None)
