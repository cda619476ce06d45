"""Check the arguments that all kinds of field share."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.data import MinibatchIndexRV, MinibatchOp
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Variable
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import ancestors

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field import covariates as checks
from pymc_bsmmr.field.coding import Coding
from pymc_bsmmr.field.labelled import as_pandas, check_alignment, column_names
from pymc_bsmmr.field.levels import check_lengths
from pymc_bsmmr.field.records import outputs_of
from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.graph import RegionGraph

# For graphs that run only a few times: it compiles nothing.
PYTHON_MODE = Mode(linker="py", optimizer=None)


class Rows(NamedTuple):
    """The rows as tensors, and their values when the model is built."""

    X: pt.TensorVariable
    region: pt.TensorVariable
    X_value: np.ndarray
    region_value: np.ndarray


def has_dims(values: Any) -> bool:
    """Whether it is a variable of `pymc.dims`."""
    return isinstance(values, Variable) and hasattr(values.type, "dims")


def plain_tensor(values: Any) -> Any:
    """A variable of `pymc.dims` without its dimensions; anything else as it is."""
    return values.values if has_dims(values) else values


def with_dims_of(variable: Variable, tensor: Variable) -> Variable:
    """The reverse of `plain_tensor`."""
    if not has_dims(variable):
        return tensor
    from pytensor.xtensor import as_xtensor  # importing it warns, so only its users do

    return as_xtensor(tensor, dims=variable.type.dims)


def python_mode(graph: Sequence[Variable]) -> Mode:
    """`PYTHON_MODE`, with the rewrites without which `pymc.dims` cannot run, if it is used."""
    if any(map(has_dims, ancestors(graph))):
        return Mode(linker="py", optimizer=RewriteDatabaseQuery(include=["lower_xtensor"]))
    return PYTHON_MODE


def value_of(variable: Variable) -> np.ndarray:
    """The current value of data, or of an expression in data."""
    if hasattr(variable, "get_value"):
        return variable.get_value()
    if variable.owner is None:
        return np.asarray(variable.data)
    # Not `eval`, which would leave its compiled function on the user's variable.
    return pytensor.function([], variable, mode=python_mode([variable]), accept_inplace=True)()


def refuse_minibatch(graph: Sequence[Variable]) -> None:
    if outputs_of((MinibatchOp, MinibatchIndexRV), graph):
        raise ValueError(
            "pm.Minibatch is for variational inference, which cannot fit a monotone field: it "
            "would be fitted to one batch. Pass all the rows, and leave out `total_size`."
        )


def _data_value(variable: Variable, argument: str, model: pm.Model) -> np.ndarray:
    refuse_minibatch([variable])
    random = set(model.basic_RVs).intersection(ancestors([variable]))
    if random:
        raise TypeError(
            f"{argument} depends on the random variable(s) {listing(rv.name for rv in random)}, "
            "but must be data. Pass an array, a data frame or pm.Data."
        )
    return value_of(variable)


def _names_from_dims(X: Variable, model: pm.Model) -> tuple[str, ...] | None:
    dims = model.named_vars_to_dims.get(X.name, ())
    labels = model.coords.get(dims[1]) if len(dims) == 2 else None
    return None if labels is None else tuple(str(label) for label in labels)


def _check_data_labels(X: Variable, names: tuple[str, ...] | None) -> None:
    """Refuse labels that `pm.Data` has dropped, where they mattered. hooks/data.py tags them."""
    for dtype in getattr(X.tag, "column_types", ()):
        ordered = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
        if ordered and not Coding.of(pd.Series([], dtype=dtype), "").takes_numbers:
            raise TypeError(
                f"pm.Data has dropped the order of the categories {listing(dtype.categories)}. "
                "Pass the field the data frame itself, and predict with bs.predict."
            )
    for columns in getattr(X.tag, "column_names", ())[:1]:
        if names is not None and names != columns and set(names) == set(columns):
            raise ValueError(
                f"The covariates are named {listing(names)}, but the columns of {X.name!r} are "
                f"{listing(columns)}. Put them in one order."
            )


def _read_region(region: Any, graph: RegionGraph | None, X: Any, model: pm.Model) -> Any:
    if graph is None:
        if region is not None:
            raise ValueError(
                "`region` is given without `graph`. Pass a RegionGraph too, or leave out "
                "`region` to fit one function."
            )
        return pt.zeros((X.shape[0],), "int64")
    if not isinstance(graph, RegionGraph):
        raise TypeError(
            f"`graph` must be a RegionGraph, not {type(graph).__name__}. Build one with "
            "RegionGraph.from_adjacency(W) or RegionGraph.from_contiguity(frame, ids=...)."
        )
    if region is None:
        raise ValueError("`graph` is given without `region`. Pass the region of each row of X.")
    if not isinstance(region, Variable):
        return pt.as_tensor(np.array(graph._positions(region), dtype=np.int64))
    graph._positions(_data_value(plain_tensor(region), "region", model), labels_allowed=False)
    return pt.as_tensor(plain_tensor(region)).ravel()


def read_rows(
    X: Any,
    region: Any,
    graph: RegionGraph | None,
    model: pm.Model,
    *,
    covariates: Sequence[str] | None,
    directions: Any,
    domain: Any,
    most_covariates: int,
    free_directions: bool = False,
) -> tuple[Rows, Spec]:
    """Check what every kind of field takes."""
    if isinstance(covariates, set | frozenset):
        raise TypeError("`covariates` is a set, which has no order. Pass a list.")
    symbolic = isinstance(X, Variable)
    X = X if symbolic else as_pandas(X)
    check_alignment({"X": X, "region": region})
    names = _names_from_dims(X, model) if symbolic else column_names(X)
    if covariates is not None:
        given = (covariates,) if isinstance(covariates, str) else tuple(map(str, covariates))
        if names is not None and given != names:
            raise ValueError(
                f"`covariates` is {listing(given)}, but X's columns are {listing(names)}. Leave "
                "out `covariates`, and select or rename the columns of X."
            )
        names = given
    if symbolic:
        _check_data_labels(X, names)
    table = _data_value(plain_tensor(X), "X", model) if symbolic else X
    codings = checks.codings_of(table, names)
    X_value = checks.as_matrix(table, names, codings)
    labels = names or checks.default_names(X_value.shape[1])
    checks.check_names(labels, X_value.shape[1], most_covariates)
    tensor = pt.as_tensor(plain_tensor(X) if symbolic else X_value)
    tensor = tensor[:, None] if tensor.ndim == 1 else tensor
    positions = _read_region(region, graph, tensor, model)
    region_value = value_of(positions).astype(np.int64)
    check_lengths(X_value, region_value)
    spec = Spec(
        covariates=labels,
        named=names is not None,
        directions=checks.check_directions(directions, labels, names is not None, free_directions),
        domain=checks.check_domain(domain, X_value, codings, names is not None),
        regions=None if graph is None else tuple(graph.ids.tolist()),
        ordered=tuple(
            (c.name, c.kind, c.categories, c.zone) for c in codings if c.kind != "number"
        ),
    )
    if symbolic and names is not None and X.ndim == 2:  # for pm.set_data to match
        X.tag.column_names = [*getattr(X.tag, "column_names", ()), names]
    return Rows(tensor, positions, X_value, region_value), spec


def check_number(value: Any, argument: str, low: float, *, strict: bool = False) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real):
        raise TypeError(f"`{argument}` must be a fixed number, not {type(value).__name__}.")
    number = float(value)
    if not low <= number < np.inf or (strict and number == low):
        relation = "above" if strict else "at least"
        raise ValueError(f"`{argument}` must be finite and {relation} {low:g}, but is {value}.")
    return number
