"""The one door for tables: whatever the library, they leave it as named, typed pandas columns.

It lies in this folder because graphs are the first thing to be read from tables.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pymc_bsmmr._messages import listing


class Table(NamedTuple):
    """What `read_table` gives."""

    frame: pd.DataFrame  # its columns are `labels`, or "0", "1", ... if there are none
    labels: tuple[str, ...] | None  # the columns' labels as text; None for an array
    named: bool  # False if the labels may be incidental, as the numbers that pandas hands out are
    flat: bool  # it had under two dimensions, so it may be one row and not one column

    @property
    def by_position(self) -> bool:
        """Whether nothing but their order tells the columns apart."""
        return not self.named and self.labels in (None, numbering(self.frame.shape[1]))

    def column(self, name: Any, what: str = "The table") -> pd.Series:
        """The one column of this name."""
        if (self.labels or ()).count(str(name)) != 1:
            has = listing(self.labels, 20) if self.labels else "no names for its columns"
            raise ValueError(f"{what} needs exactly one column named {name!r}, but has {has}.")
        return self.frame[str(name)]


def numbering(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(count)))


def read_table(data: Any, what: str = "X", wanted: Sequence[str] = ()) -> Table:
    """Turn any table into pandas columns whose names are text. No row is dropped or moved.

    `data` may be a frame or a series of pandas, Polars (lazy too), PyArrow or anything else that
    narwhals reads; a Dataset or a DataArray; a dict of columns, in which single values are
    repeated; a list of rows; or an array, be it structured, masked or sparse. Categories keep their
    order and times their zone, and no column has an Arrow type. A missing value stays missing.

    `what` names the argument in errors. `wanted` are the columns that the caller will look for:
    they tell which dimension of a DataArray holds the columns, and which coordinates are columns.
    """
    if isinstance(data, Table):
        return data
    data = _from_library(data)
    if isinstance(data, xr.Dataset):
        kept = [*data.data_vars, *(c for c in data.coords if str(c) in wanted)]
        rows = data if data.dims else data.expand_dims("_row")
        data = rows.to_dataframe().reset_index()[kept]
    elif isinstance(data, xr.DataArray):
        data = _from_data_array(data, wanted)
    elif isinstance(data, Mapping):
        data = _from_columns(data, what)
    elif isinstance(data, np.ndarray | np.void) and data.dtype.names:
        data = pd.DataFrame(np.atleast_1d(data))
    elif isinstance(data, list | tuple) and data and all(isinstance(r, Mapping) for r in data):
        data = pd.DataFrame(list(data))
    if isinstance(data, pd.DataFrame):
        return _table(data, data.columns, named=not isinstance(data.columns, pd.RangeIndex))
    if isinstance(data, pd.Series):
        named = data.name is not None
        return _table(data.to_frame(), [data.name] if named else None, named=named, flat=True)
    if isinstance(data, pd.Index):
        labels = None if None in data.names else data.names
        return _table(data.to_frame(index=False), labels, flat=data.nlevels == 1)
    if hasattr(data, "_fields") and not any(map(pd.api.types.is_list_like, data)):
        return _table(pd.DataFrame([data]), data._fields)
    return _from_array(data, what)


def read_column(values: Any) -> pd.Series:
    """One value or many, of any library, as a series of their own type."""
    values = _from_library(values)
    if isinstance(values, xr.DataArray) and values.ndim == 1:
        values = values.to_pandas()
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _typed(pd.Series(values))
    if isinstance(values, list | tuple) and np.ndim(values) == 1:
        return pd.Series(list(values))
    return pd.Series(np.ravel(_unmasked(values)))


def is_foreign(data: Any) -> bool:
    """Whether it is a table or a column of a data-frame library other than pandas."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return False
    wrapped = nw.from_native(data, allow_series=True, pass_through=True)
    return _is_arrow(data) or isinstance(wrapped, nw.DataFrame | nw.LazyFrame | nw.Series)


def _is_arrow(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "pyarrow" and hasattr(data, "to_pandas")


def _table(frame: pd.DataFrame, labels: Any, *, named: bool = False, flat: bool = False) -> Table:
    labels = None if labels is None else tuple(map(str, labels))
    frame = pd.DataFrame(frame).set_axis(list(labels or numbering(frame.shape[1])), axis=1)
    for j, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype | pd.SparseDtype):
            frame.isetitem(j, _typed(frame.iloc[:, j]))
    return Table(frame, labels, named, flat)


def _typed(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.SparseDtype):
        return column.sparse.to_dense()
    if isinstance(column.dtype, pd.ArrowDtype):
        plain = _from_arrow(column.array.__arrow_array__())
        return plain.set_axis(column.index).rename(column.name)
    return column


def _from_arrow(data: Any) -> Any:
    """Not through narwhals, which forgets that a dictionary is ordered."""
    if hasattr(data, "column_names"):
        return data.to_pandas()
    import pyarrow

    # An array that is converted alone can lose its time zone.
    return pyarrow.table({"column": data}).to_pandas()["column"].rename(None)


def _from_library(data: Any) -> Any:
    """What another data-frame library holds as pandas would, and anything else as it is."""
    if not is_foreign(data):
        return data
    if _is_arrow(data):
        return _from_arrow(data)
    table = nw.from_native(data, allow_series=True)
    if isinstance(table, nw.LazyFrame):
        return _from_library(table.collect().to_native())
    if table.implementation.is_pandas_like():
        return table.to_pandas()
    if isinstance(table, nw.Series):
        return _from_narwhals(table).rename(table.name or None)
    return pd.DataFrame({column.name: _from_narwhals(column) for column in table.iter_columns()})


def _from_narwhals(column: Any) -> pd.Series:
    """Not `to_pandas`, for which Polars needs PyArrow."""
    dtype = column.dtype
    if isinstance(dtype, nw.Enum):
        return pd.Series(pd.Categorical(column.to_list(), list(dtype.categories), ordered=True))
    if isinstance(dtype, nw.Datetime) and dtype.time_zone is not None:
        utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pd.Series(utc.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    return pd.Series(column.to_list() if dtype.is_nested() else column.to_numpy())


def holds(labels: Any, names: Sequence[str]) -> bool:
    """Whether all of the names are among the labels, which need not be text."""
    return len(names) > 0 and set(names) <= set(map(str, labels))


def _from_data_array(array: xr.DataArray, wanted: Sequence[str]) -> Any:
    if array.ndim == 2:
        down, across = (array.indexes.get(dim, ()) for dim in array.dims)
        if holds(down, wanted) and not holds(across, wanted):
            return array.T.to_pandas()
        return array.to_pandas() if len(across) else array.to_numpy()
    return array.to_pandas() if array.ndim == 1 else array.to_numpy()


def _from_columns(columns: Mapping[Any, Any], what: str) -> pd.DataFrame:
    check_alignment(columns)
    series = {name: read_column(values) for name, values in columns.items()}
    for name, values in columns.items():
        if not is_foreign(values) and np.ndim(values) > 1 and len(series[name]) != len(values):
            raise ValueError(
                f"{what}'s column {name!r} has shape {np.shape(values)}. Give it one value per row."
            )
    lengths = {len(values) for values in series.values()} - {1}
    if len(lengths) > 1:
        raise ValueError(f"{what}'s columns have different lengths: {listing(sorted(lengths))}.")
    rows = np.arange(max(lengths, default=1))
    return pd.DataFrame(
        {str(k): v.iloc[rows * (len(v) > 1)].reset_index(drop=True) for k, v in series.items()}
    )


def _unmasked(values: Any) -> Any:
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if values.dtype.kind in "biuf":
        return np.ma.filled(values.astype(float), np.nan)
    return np.where(np.ma.getmaskarray(values), np.array(None), values.data)


def _from_array(data: Any, what: str) -> Table:
    if isinstance(data, pd.api.extensions.ExtensionArray) and data.ndim == 1:
        return _table(pd.Series(data).to_frame(), None, flat=True)
    try:
        array = np.asarray(data.toarray() if sparse.issparse(data) else _unmasked(data))
    except ValueError:
        raise ValueError(f"{what}'s rows differ in length. Give each a value per column.") from None
    labels = None
    if isinstance(data, list | tuple):
        if array.dtype.kind in "UO":  # or text in one column would make text of all
            array = np.array(data, dtype=object)
        if len(fields := {getattr(row, "_fields", None) for row in data}) == 1:
            (labels,) = fields
    if array.ndim == 0 and array.dtype == object and pd.api.types.is_list_like(data):
        raise TypeError(
            f"{what} must be a table, such as a data frame, a dict of columns or an array, but is "
            f"a {type(data).__name__}."
        )
    if array.ndim > 2:
        raise ValueError(f"{what} must have shape (rows, columns), but has shape {array.shape}.")
    return _table(pd.DataFrame(np.atleast_1d(array)), labels, flat=array.ndim < 2)


def _row_labels(values: Any) -> pd.Index | None:
    if isinstance(values, xr.DataArray | xr.Dataset):
        return values.indexes.get(next(iter(values.dims), None))
    if isinstance(values, Mapping):
        return next((own for v in values.values() if (own := _row_labels(v)) is not None), None)
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def check_alignment(given: Mapping[Any, Any]) -> None:
    """Refuse arguments that label the same rows in different orders."""
    indexes = [(k, index) for k, v in given.items() if (index := _row_labels(v)) is not None]
    for name, index in indexes[1:]:
        first, own = indexes[0]
        if len(own) == len(index) and not own.equals(index) and set(own) == set(index):
            raise ValueError(
                f"{first} and {name} have the same index in different orders, and rows are paired "
                f"by position. Pass {name}.loc[{first}.index], or {name}.to_numpy() if the order "
                "is right."
            )


def in_number_order(labels: Sequence[str]) -> list[str]:
    """Text sorted by the numbers in it, so that "week 9" comes before "week 10"."""

    def key(label: str) -> list[Any]:
        parts = re.split(r"((?:^-)?[0-9]+(?:\.[0-9]+)?)", label)
        return [float(part) if i % 2 else part for i, part in enumerate(parts)]

    return sorted(labels, key=key)


def sorted_as_text(labels: Sequence[Any]) -> bool:
    """Whether the labels are in the order of the alphabet, against the numbers in them."""
    labels = list(labels)
    text = all(isinstance(label, str) for label in labels)
    return text and labels == sorted(labels) != in_number_order(labels)
