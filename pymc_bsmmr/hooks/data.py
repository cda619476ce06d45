"""Keep the labels that `pm.Data` drops, and match `pm.set_data` to them."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import pymc as pm
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.labelled import as_pandas, column_names
from pymc_bsmmr.field.levels import FieldOp
from pymc_bsmmr.field.records import outputs_of


def remember_labels(original: Callable[[], Variable], call: dict[str, Any]) -> Variable:
    """It only tags the variable, for a field that may come to read it."""
    data, value = original(), call["value"]
    if isinstance(value, pd.DataFrame):
        data.tag.column_names = [names] if (names := column_names(value)) else []
        data.tag.column_types = list(value.dtypes)
    elif isinstance(value, pd.Series | pd.Index | pd.Categorical):
        data.tag.column_types = [value.dtype]
    return data


def _is_covariate(data: Variable, model: pm.Model) -> bool:
    fields = outputs_of(FieldOp, model.basic_RVs + model.potentials + model.deterministics)
    return data in set(ancestors([field.owner.inputs[-2] for field in fields]))


def _order(given: tuple[str, ...], namings: list[tuple[str, ...]], name: str) -> list[int] | None:
    """Where the known columns are among those given; None if only positions can tell."""
    for known in namings:
        if all(given.count(column) == 1 for column in known):
            return [given.index(column) for column in known]
    for known in namings:
        if any(
            column in known and column not in known[j : j + 1] for j, column in enumerate(given)
        ):
            raise ValueError(
                f"The new {name!r} has the columns {listing(given)}, but a monotone field reads "
                f"them as {listing(known)}. Give it exactly those."
            )
    return None


def _in_types(values: Any, types: list[Any]) -> Any:
    """Dates and durations in the unit of the first ones, since PyMC keeps only their counts."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == len(types):
        values = values.copy()
        for j, dtype in enumerate(types):
            values.isetitem(j, _in_types(values.iloc[:, j], [dtype]))
    elif isinstance(values, pd.Series | pd.Index) and len(types) == 1:
        alike = values.dtype.kind in "mM" and values.dtype.kind == types[0].kind
        return values.astype(types[0]) if alike else values
    return values


def match_columns(original: Callable[[], None], call: dict[str, Any]) -> None:
    model, name = call["self"], call["name"]
    data = model[name]
    namings, types = (getattr(data.tag, key, []) for key in ("column_names", "column_types"))
    if (namings or types) and _is_covariate(data, model):
        table = as_pandas(call["values"], namings[0] if namings else ())
        given = column_names(table) if isinstance(table, pd.DataFrame) else None
        dim = (*model.named_vars_to_dims.get(data.name, ()), None, None)[1]
        coords = dict(call["coords"] or {})
        if given is None and coords.get(dim) is not None:
            table, given = pd.DataFrame(table), tuple(map(str, coords[dim]))
        if given is not None and (order := _order(given, namings, name)) is not None:
            call["values"] = table.iloc[:, order]
            if dim in coords:
                call["coords"] = coords | {dim: model.coords[dim]}
        call["values"] = _in_types(call["values"], types)
    return original()
