"""The one door for tables: whatever the library, they leave it as named, typed pandas columns."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pymc_bsmmr._messages import listing
from pymc_bsmmr.tables.libraries import is_arrow, is_foreign, may_be_rounded, read_column


class Table(NamedTuple):
    """What `read_table` gives."""

    frame: pd.DataFrame  # its columns are `labels`, or "0", "1", ... if there are none
    labels: tuple[str, ...] | None  # the columns' labels as text; None for an array
    named: bool  # False if the labels may be incidental, as the numbers that pandas hands out are
    flat: bool  # it had under two dimensions, so it may be one row and not one column
    unread: tuple[str, ...] = ()  # the labels of its other columns, for messages
    repeated: tuple[str, ...] = ()  # the columns that had fewer values than there are rows

    @property
    def by_position(self) -> bool:
        """Whether nothing but their order tells the columns apart."""
        return not self.named and self.labels in (None, numbering(self.frame.shape[1]))

    def has(self, name: str | None) -> bool:
        return name in (self.labels or ())


def numbering(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(count)))


def holds(labels: Any, names: Sequence[str]) -> bool:
    """Whether all of the names are among the labels, which need not be text."""
    return len(names) > 0 and set(names) <= set(map(str, labels))


class _Choice(NamedTuple):
    wanted: Collection[str]
    also: Collection[str]

    def among(self, labels: Iterable[Any], aside: Collection[Any] = ()) -> list[int]:
        """The places of the columns to read. Those `aside` are read only if they are named."""
        places = dict(enumerate(labels))
        if any(str(label) in self.wanted for label in places.values()):
            return [j for j, label in places.items() if str(label) in (*self.wanted, *self.also)]
        return [j for j, label in places.items() if label not in aside or str(label) in self.also]


def read_table(
    data: Any, what: str = "X", wanted: Collection[str] = (), also: Collection[str] = ()
) -> Table:
    """Turn any table into pandas columns whose names are text. No row is dropped or moved.

    `data` may be a frame or a series of pandas, Polars (lazy too), PyArrow or anything else that
    narwhals reads; a Dataset or a DataArray; a dict of columns, in which single values are
    repeated; a list of rows; or an array, be it structured, masked or sparse.

    If it has any of the columns `wanted`, only those and `also` are converted, and only they set
    the number of rows. `what` names the argument in errors.
    """
    choice = _Choice(wanted, also)
    if isinstance(data, Table):
        return data
    if is_foreign(data):
        return _from_library(data, choice)
    if isinstance(data, xr.Dataset):
        return _from_dataset(data, choice)
    if isinstance(data, xr.DataArray):
        data = _from_data_array(data, wanted)
    elif isinstance(data, np.ndarray | np.void) and data.dtype.names:
        data = {name: np.atleast_1d(data)[name] for name in data.dtype.names}
    elif isinstance(data, list | tuple) and data and all(isinstance(r, Mapping) for r in data):
        names = dict.fromkeys(name for row in data for name in row)
        data = {name: [row.get(name) for row in data] for name in names}
    if isinstance(data, Mapping):
        return _from_columns(data, what, choice)
    if isinstance(data, pd.DataFrame):
        if isinstance(data.columns, pd.RangeIndex):
            return _table(data, data.columns)
        places = choice.among(data.columns)
        return _chosen(data.iloc[:, places], list(data.columns), places)
    if isinstance(data, pd.Series):
        named = data.name is not None
        return _table(data.to_frame(), [data.name] if named else None, named=named, flat=True)
    if isinstance(data, pd.Index):
        labels = None if None in data.names else data.names
        return _table(data.to_frame(index=False), labels, flat=data.nlevels == 1)
    if hasattr(data, "_fields") and not any(map(pd.api.types.is_list_like, data)):
        return _table(pd.DataFrame([data]), data._fields)
    return _from_array(data, what)


def _table(frame: pd.DataFrame, labels: Any, *, named: bool = False, flat: bool = False) -> Table:
    labels = None if labels is None else tuple(map(str, labels))
    frame = pd.DataFrame(frame).set_axis(list(labels or numbering(frame.shape[1])), axis=1)
    for j, dtype in enumerate(frame.dtypes):
        if not isinstance(dtype, np.dtype):
            frame.isetitem(j, read_column(frame.iloc[:, j]))
    return Table(frame, labels, named, flat)


def _chosen(columns: Any, labels: Sequence[Any], places: list[int], repeated: Any = ()) -> Table:
    """From a frame or a list of the columns that have these places among the labels."""
    frame = pd.DataFrame(dict(enumerate(columns))) if isinstance(columns, list) else columns
    table = _table(frame, [labels[j] for j in places], named=True)
    unread = tuple(label for label in map(str, labels) if not table.has(label))
    return table._replace(unread=unread, repeated=tuple(map(str, repeated)))


def _from_library(data: Any, choice: _Choice) -> Table:
    if is_arrow(data) and hasattr(data, "column_names"):
        labels, from_pandas = data.column_names, data.schema.pandas_metadata or {}
        places = choice.among(labels, aside=from_pandas.get("index_columns", ()))
        return _chosen([read_column(data.column(j)) for j in places], labels, places)
    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return read_table(read_column(data))
    labels = frame.collect_schema().names()
    places = choice.among(labels)
    columns = frame.lazy().select(nw.nth(places)).collect().iter_columns() if places else ()
    return _chosen([read_column(column.to_native()) for column in columns], labels, places)


def _from_dataset(data: xr.Dataset, choice: _Choice) -> Table:
    """A row for each cell of the dimensions that the chosen variables have."""
    labels = [*data.data_vars, *data.coords]
    places = choice.among(labels, aside=data.coords)
    rows = xr.Dataset({j: data.variables[labels[j]].to_base_variable() for j in places})
    repeated = [labels[j] for j in places if rows[j].size < np.prod(list(rows.sizes.values()))]
    order = [dim for dim in data.dims if dim in rows.dims]
    frame = rows.to_dataframe(order) if order else rows.expand_dims("row").to_dataframe()
    return _chosen(frame.reset_index(drop=True), labels, places, repeated)


def _from_data_array(array: xr.DataArray, wanted: Collection[str]) -> Any:
    if array.ndim == 2:
        down, across = (array.indexes.get(dim, ()) for dim in array.dims)
        found = [len(set(wanted).intersection(map(str, side))) for side in (down, across)]
        if found[0] > found[1]:
            return array.T.to_pandas()
        return array.to_pandas() if len(across) else array.to_numpy()
    return array.to_pandas() if array.ndim == 1 else array.to_numpy()


def _from_columns(data: Mapping[Any, Any], what: str, choice: _Choice) -> Table:
    labels = list(data)
    places = choice.among(labels)
    given = {labels[j]: data[labels[j]] for j in places}
    check_alignment(given)
    columns = {name: read_column(values) for name, values in given.items()}
    for name, values in given.items():
        if not is_foreign(values) and np.ndim(values) > 1 and len(columns[name]) != len(values):
            raise ValueError(
                f"{what}'s column {name!r} has shape {np.shape(values)}. Give it one value per row."
            )
    lengths = {name: len(column) for name, column in columns.items() if len(column) != 1}
    if len(set(lengths.values())) > 1:
        raise ValueError(
            f"{what}'s columns have different lengths: {listing(lengths.items())}. Give each a "
            "value per row, or a single one."
        )
    rows = np.arange(max(lengths.values(), default=1))
    full = [c.iloc[rows * (len(c) > 1)].reset_index(drop=True) for c in columns.values()]
    return _chosen(full, labels, places, [k for k, c in columns.items() if len(c) < len(rows)])


def _from_array(data: Any, what: str) -> Table:
    if isinstance(data, pd.api.extensions.ExtensionArray) and data.ndim == 1:
        return _table(pd.Series(data).to_frame(), None, flat=True)
    if isinstance(data, np.ma.MaskedArray):
        data = read_column(data).to_numpy().reshape(data.shape)
    try:
        array = np.asarray(data.toarray() if sparse.issparse(data) else data)
    except ValueError:
        sizes = [len(row) if pd.api.types.is_list_like(row) else 1 for row in data]
        odd = [i for i, size in enumerate(sizes) if size != sizes[0]]
        raise ValueError(
            f"{what}'s rows differ in length: the first has {sizes[0]} value(s), but not row(s) "
            f"{listing(odd)}. Give each a single value per column."
        ) from None
    labels = None
    if isinstance(data, list | tuple):
        if array.dtype.kind in "UO" or may_be_rounded(array):  # or one column's type goes to all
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
