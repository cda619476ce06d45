"""Keep the labels that `pm.Data` drops, and match `pm.set_data` to them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.compile.sharedvalue import shared_constructor
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_bsmmr._messages import listing
from pymc_bsmmr.arguments.data_labels import DataLabels
from pymc_bsmmr.field.op import FieldOp
from pymc_bsmmr.field.records import outputs_of
from pymc_bsmmr.graph.positions import Positions
from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.tables.libraries import is_foreign
from pymc_bsmmr.tables.matching import find_columns, telling
from pymc_bsmmr.tables.table import Table, read_table

_LABELLED = (pd.DataFrame, pd.Series, pd.Index, pd.Categorical, xr.DataArray)


class _Labelled(np.ndarray):
    """Carries labels from PyMC's conversion of the data to PyTensor's making of the variable."""

    labels = DataLabels()


@shared_constructor.register(_Labelled)
def _labelled_variable(value: _Labelled, **options: Any) -> Variable:
    data = shared_constructor(value.view(np.ndarray), **options)
    value.labels.attach(data)
    return data


def _library(values: Any) -> str:
    return type(values).__module__.partition(".")[0] if is_foreign(values) else "pandas"


def _labels_of(values: Any) -> DataLabels | None:
    if isinstance(values, Positions) and values.ids is not None:
        return DataLabels(regions=tuple(values.ids))
    if isinstance(values, _LABELLED) or is_foreign(values):
        with suppress(Exception):  # it may be no table, and for a model without a field
            table = read_table(values)
            return DataLabels(table.labels, tuple(table.frame.dtypes), _library(values))
    return None


def remember_labels(original: Callable[[], Any], call: dict[str, Any]) -> Any:
    """It only leads to a tag on the variable, for a field that may come to read it."""
    array = original()
    if type(array) in (np.ndarray, Positions) and (labels := _labels_of(call["data"])) is not None:
        array = array.view(_Labelled)
        array.labels = labels
    return array


def _feeds_a_field(data: Variable, model: pm.Model, argument: int) -> bool:
    fields = outputs_of(FieldOp, model.basic_RVs + model.potentials + model.deterministics)
    inputs = [field.owner.inputs[argument] for field in fields]
    return data in set(ancestors(inputs))


def _order(table: Table, namings: list[tuple[str, ...]], name: str) -> list[Any]:
    """Where the known columns are among those given."""
    found = find_columns(table, namings)
    known = telling(namings, table)
    if found is None and known and not table.by_position:
        raise ValueError(
            f"The new {name!r} has the columns {listing((*table.frame, *table.unread))}, but a "
            f"monotone field reads them as {listing(known[0])}. Give it those, or pass an array."
        )
    return list(found.values() if found else range(table.frame.shape[1]))


def _in_types(frame: pd.DataFrame, types: tuple[Any, ...]) -> pd.DataFrame:
    """Numbers, or times in the unit of the first ones, since PyMC keeps only their counts."""
    frame = frame.copy()
    for j, (name, column) in enumerate(frame.items()):
        first = types[j] if len(types) == frame.shape[1] else np.dtype(float)
        if first.kind in "mM" and column.dtype.kind == first.kind:
            frame.isetitem(j, column.astype(first))
        elif np.asarray(column).dtype.kind not in "biuf":
            frame.isetitem(j, Coding(name=name).numbers(column))
    return frame


def _matched(values: Any, table: Table, known: DataLabels, name: str) -> Any:
    namings = [*([known.columns] if known.columns else []), *known.namings]
    order = _order(table, namings, name)
    frame = table.frame.iloc[:, order]
    if known.library != "pandas" and any(dtype.kind in "mM" for dtype in known.types):
        # Each library has its own way to count times, so the same one must do it again.
        if _library(values) != known.library or tuple(frame.dtypes) != known.types:
            raise TypeError(
                f"{name!r} holds times as {known.library} counts them. Give it a table of that "
                "library, with the same types as the first."
            )
        return values if table.flat else np.asarray(nw.from_native(values).select(*frame))
    frame = _in_types(frame, known.types)
    return frame.iloc[:, 0] if table.flat else frame


def match_columns(original: Callable[[], None], call: dict[str, Any]) -> None:
    model, name, values = call["self"], call["name"], call["values"]
    data = model[name]
    known = DataLabels.of(data)
    if isinstance(values, Positions) and values.ids is not None:
        given = known._replace(regions=tuple(values.ids))
        if known.regions is not None and _feeds_a_field(data, model, -1):
            given.check_positions(values, known.regions)
        else:
            given.attach(data)
    elif (known.types or known.namings) and data.ndim in (1, 2) and _feeds_a_field(data, model, -2):
        dim = (*model.named_vars_to_dims.get(data.name, ()), None, None)[1]
        coords = dict(call["coords"] or {})
        wanted = set(known.columns or ()).union(*known.namings)
        table = read_table(values, f"The new {name!r}", wanted)
        if table.by_position and coords.get(dim) is not None:
            table = read_table(table.frame.set_axis(list(coords[dim]), axis=1))
        if not table.by_position or not isinstance(values, np.ndarray | list | tuple | float | int):
            matched = _matched(values, table, known, name)
            one_column = data.ndim == 1 and np.shape(matched)[1:] == (1,)
            call["values"] = pd.DataFrame(matched).iloc[:, 0] if one_column else matched
            if dim in coords and model.coords.get(dim) is not None:
                call["coords"] = coords | {dim: model.coords[dim]}
    return original()
