"""Read tables and arguments by their labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing

_ENDS = (("min", "max"), ("low", "high"), ("lower", "upper"))


def column_names(X: Any) -> tuple[str, ...] | None:
    """The names of a data frame's columns or of a series; None for anything else."""
    if isinstance(X, pd.Series):
        return None if X.name is None else (str(X.name),)
    if hasattr(X, "columns") and not isinstance(X.columns, pd.RangeIndex):
        return tuple(str(name) for name in X.columns)
    return None


def as_pandas(X: Any, names: Sequence[str] = ()) -> Any:
    """Whatever has named columns as a data frame, and anything else as it is.

    A table of xarray's is turned so that the dimension that holds `names` gives the columns.
    """
    if isinstance(X, xr.Dataset):
        return X.to_dataframe().reset_index()[[*X.data_vars, *(c for c in X.coords if c in names)]]
    if isinstance(X, xr.DataArray):
        if X.ndim not in (1, 2):
            return X.to_numpy()
        table = X.to_pandas()
        if X.ndim == 2 and _holds(table.index, names) and not _holds(table.columns, names):
            return table.T
        return table
    if isinstance(X, np.ndarray) and X.dtype.names:
        return pd.DataFrame(np.atleast_1d(X))
    if isinstance(X, Mapping):
        return _from_columns(X)
    if hasattr(X, "to_pandas"):  # Polars and Arrow
        try:
            return X.to_pandas()
        except ImportError:
            return pd.DataFrame({c: X[c].to_list() for c in X.columns}) if column_names(X) else X
    return X


def _holds(labels: Any, names: Sequence[str]) -> bool:
    labelled = not isinstance(labels, pd.RangeIndex)
    return labelled and len(names) > 0 and set(names) <= set(map(str, labels))


def _from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """Single values are repeated, and every column keeps its type."""
    check_alignment(columns)
    series = {
        name: pd.Series(values if np.ndim(values) else [np.asarray(values)[()]])
        for name, values in columns.items()
    }
    lengths = {len(values) for values in series.values()} - {1}
    if len(lengths) > 1:
        raise ValueError(f"X's columns have different lengths: {listing(sorted(lengths))}.")
    rows = np.arange(max(lengths, default=1))
    return pd.DataFrame(
        {name: v.iloc[rows * (len(v) > 1)].reset_index(drop=True) for name, v in series.items()}
    )


def _row_labels(values: Any) -> pd.Index | None:
    if isinstance(values, xr.DataArray):
        return values.indexes.get(values.dims[0]) if values.ndim else None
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


def by_covariate(values: Any, names: Sequence[str], named: bool, argument: str) -> Any:
    """What has labels as a list in the order of `names`, and anything else as it is."""
    if isinstance(values, xr.DataArray):
        values = as_pandas(values)
    if hasattr(values, "_asdict") and _holds(values._fields, names):
        values = values._asdict()
    if isinstance(values, pd.Series):
        if _holds(values.index, names):  # it may have more, as a column of correlations does
            values = values[values.index.map(str).isin(names)]
        elif not named or values.index.inferred_type == "integer":
            return values.tolist()
    elif not isinstance(values, Mapping):
        return values
    labels = [str(label) for label in values.keys()]  # noqa: SIM118  (a series iterates its values)
    if sorted(labels) != sorted(names):
        raise ValueError(
            f"`{argument}` names {listing(labels)}, but the covariates are {listing(names)}. "
            "Give one entry for each."
        )
    found = {str(label): value for label, value in values.items()}
    return [found[name] for name in names]


def ends(pair: Any) -> Any:
    """(low, high) from what labels them, such as ``x.describe()``; anything else as it is."""
    if isinstance(pair, pd.Series | Mapping):
        for low, high in _ENDS:
            if low in pair and high in pair:
                return pair[low], pair[high]
    return pair


def ranges(domain: Any, names: Sequence[str], named: bool) -> Any:
    """`domain` as one (low, high) for each covariate, if it has such a shape at all."""
    domain = as_pandas(domain) if isinstance(domain, xr.DataArray | xr.Dataset) else domain
    if isinstance(domain, pd.DataFrame):
        has_ends = any({low, high} <= set(domain.index) for low, high in _ENDS)
        across = _holds(domain.columns, names) or (has_ends and not _holds(domain.index, names))
        table = domain.T if across else domain
        domain = pd.Series([ends(row) for _, row in table.iterrows()], table.index)
    elif len(names) == 1 and ends(domain) is not domain:
        return [ends(domain)]
    elif len(names) == 1 and isinstance(domain, pd.Series) and not _holds(domain.index, names):
        domain = domain.tolist()
    listed = by_covariate(domain, names, named, "domain")
    if not np.iterable(listed) or isinstance(listed, str):
        return []
    pairs = [ends(pair) for pair in listed]
    return pairs if any(np.iterable(p) and not isinstance(p, str) for p in pairs) else [pairs]
