"""Read the arguments that give something for each covariate, by their labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bsmmr._messages import listing
from pymc_bsmmr.tables.libraries import is_foreign, read_column
from pymc_bsmmr.tables.matching import counts
from pymc_bsmmr.tables.table import holds, read_table

_ENDS = (("min", "max"), ("low", "high"), ("lower", "upper"))


def _as_pandas(values: Any, argument: str) -> Any:
    if isinstance(values, xr.DataArray):
        return values.to_pandas() if values.ndim in (1, 2) else values.to_numpy()
    if not isinstance(values, xr.Dataset) and not is_foreign(values):
        return values
    table = read_table(values, argument)
    if table.flat:
        return read_column(values).tolist()
    # Polars has no index, so its `describe` puts "min" and "max" in a column.
    return table.frame.set_index("statistic") if "statistic" in table.frame else table.frame


def as_row(values: Any, argument: str) -> Any:
    """A table of one row, of any library, as a series."""
    values = _as_pandas(values, argument)
    one_row = isinstance(values, pd.DataFrame) and len(values) == 1
    return values.astype(object).iloc[0] if one_row else values


def _naming(labels: Any, namings: Sequence[Sequence[str]]) -> Sequence[str] | None:
    return next((names for names in namings if holds(labels, names)), None)


def axis_named(covariate: Any, namings: Sequence[Sequence[str]]) -> int | None:
    """The position of the covariate that has this name, which may be an integer."""
    found = (names.index(str(covariate)) for names in namings if str(covariate) in names)
    return next(found, None)


def by_covariate(values: Any, namings: Sequence[Sequence[str]], named: bool, argument: str) -> Any:
    """What has labels as a list in the covariates' order, and anything else as it is.

    `namings` holds the covariates' names, and then any others that they go by.
    """
    values = as_row(values, argument)
    if hasattr(values, "_asdict") and _naming(values._fields, namings):
        values = values._asdict()
    if isinstance(values, pd.Series):
        if found := _naming(values.index, namings):  # it may have more, as correlations do
            values = values[values.index.map(str).isin(found)]
        elif not named or values.index.inferred_type == "integer":
            return values.tolist()
    elif not isinstance(values, Mapping):
        return values
    labels = [str(label) for label in values.keys()]  # noqa: SIM118  (a series iterates its values)
    names = _naming(labels, namings) or namings[0]
    if sorted(labels) != sorted(names):
        raise ValueError(
            f"`{argument}` names {listing(labels)}, but the covariates are {listing(names)}. "
            "Give one entry for each."
        )
    given = {str(label): value for label, value in values.items()}
    return [given[name] for name in names]


def ends(pair: Any) -> Any:
    """(low, high) from what labels them, such as ``x.describe()``; anything else as it is."""
    if isinstance(pair, pd.Series | Mapping):
        for low, high in _ENDS:
            if low in pair and high in pair:
                return pair[low], pair[high]
    return pair


def _names(labels: pd.Index, namings: Sequence[Sequence[str]]) -> bool:
    """Whether this side of a table is the covariates'. Rows and columns may both count 0, 1."""
    return not counts(labels) and _naming(labels, namings) is not None


def ranges(domain: Any, namings: Sequence[Sequence[str]], named: bool) -> Any:
    """`domain` as one (low, high) for each covariate, if it has such a shape at all."""
    domain, single = _as_pandas(domain, "domain"), len(namings[0]) == 1
    if isinstance(domain, pd.DataFrame):
        has_ends = any({low, high} <= set(domain.index) for low, high in _ENDS)
        across = _names(domain.columns, namings) or (has_ends and not _names(domain.index, namings))
        table = domain.T if across else domain
        domain = pd.Series([ends(row) for _, row in table.iterrows()], table.index)
    elif single and ends(domain) is not domain:
        return [ends(domain)]
    elif single and isinstance(domain, pd.Series) and not _names(domain.index, namings[:1]):
        domain = domain.tolist()
    listed = by_covariate(domain, namings, named, "domain")
    if not np.iterable(listed) or isinstance(listed, str):
        return []
    pairs = [ends(pair) for pair in listed]
    return pairs if any(np.iterable(p) and not isinstance(p, str) for p in pairs) else [pairs]
