"""Read the rows of a field: its covariates and regions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_bsmmr._messages import listing
from pymc_bsmmr.arguments import covariates as checks
from pymc_bsmmr.arguments.data_labels import DataLabels
from pymc_bsmmr.field.op import check_lengths
from pymc_bsmmr.field.output import Rows
from pymc_bsmmr.field.spec import Spec, default_names
from pymc_bsmmr.field.tensors import (
    plain_tensor,
    refuse_minibatch,
    value_of,
)
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.tables.coding import Coding
from pymc_bsmmr.tables.columns import Columns
from pymc_bsmmr.tables.matching import columns_of, read_covariates
from pymc_bsmmr.tables.table import Table, check_alignment, read_table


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


def _read_X(X: Any, covariates: Any, model: pm.Model) -> tuple[Table, tuple[str, ...] | None]:
    """X as a table, and the covariates' names if it or `covariates` gives any."""
    if isinstance(covariates, set | frozenset):
        raise TypeError("`covariates` is a set, which has no order. Pass a list.")
    if isinstance(X, Variable):
        table, names = (
            read_table(_data_value(plain_tensor(X), "X", model)),
            _names_from_dims(X, model),
        )
    else:
        table = read_table(X)
        names = table.labels if table.named else None
    if covariates is not None:
        given = (covariates,) if isinstance(covariates, str) else tuple(map(str, covariates))
        if names is not None and given != names:
            raise ValueError(
                f"`covariates` is {listing(given)}, but X's columns are {listing(names)}. Leave "
                "out `covariates`, and select or rename the columns of X."
            )
        names = given
    if isinstance(X, Variable):
        for source in ancestors([X]):
            DataLabels.of(source).check_categories()
        table = table._replace(labels=DataLabels.of(X).columns)
    if names and table.labels and names != table.labels and set(names) == set(table.labels):
        raise ValueError(
            f"The covariates are named {listing(names)}, but the columns of X are "
            f"{listing(table.labels)}. Put them in one order."
        )
    return table, names


def check_graph(region: Any, graph: Any) -> None:
    if graph is None and region is not None:
        instead = f" and write group({region}) in a formula" if isinstance(region, str) else ""
        raise ValueError(
            "`region` is given without `graph`. Pass a RegionGraph too, or leave out "
            f"`region`{instead}. For regions without a map, pass "
            "RegionGraph.from_edges([], ids=labels)."
        )
    if graph is not None and not isinstance(graph, RegionGraph):
        raise TypeError(
            f"`graph` must be a RegionGraph, not {type(graph).__name__}. Build one with "
            "RegionGraph.from_adjacency(W) or RegionGraph.from_contiguity(frame, ids=...)."
        )
    if graph is not None and region is None:
        raise ValueError("`graph` is given without `region`. Pass `region`, for each row.")


def _read_region(region: Any, graph: RegionGraph | None, X: Any, model: pm.Model) -> Any:
    check_graph(region, graph)
    if graph is None:
        return pt.zeros((X.shape[0],), "int64")
    if not isinstance(region, Variable):
        return pt.as_tensor(np.array(graph._positions(region), dtype=np.int64))
    value = _data_value(plain_tensor(region), "region", model)
    DataLabels.of(region).check_positions(value, graph.ids)
    graph._positions(value, labels_allowed=False)
    DataLabels.of(region)._replace(regions=tuple(graph.ids)).attach(region)  # for pm.set_data
    return pt.as_tensor(plain_tensor(region)).ravel()


def check_graph_like(like: Spec, region: Any, graph: Any) -> None:
    """The draws of a fit mean something only on its own graph."""
    if like.regions is None and (region is not None or graph is not None):
        raise ValueError("The fit in `like` has no regions. Leave out `region` and `graph`.")
    if like.regions and not (isinstance(graph, RegionGraph) and tuple(graph.ids) == like.regions):
        raise ValueError(
            f"The fit in `like` has the regions {listing(like.regions, 4)}, in that order. Pass "
            "the `graph` that it was fitted with."
        )


def _as_tensor(X: Any, X_value: np.ndarray, names: tuple[str, ...] | None) -> pt.TensorVariable:
    if not isinstance(X, Variable):
        return pt.as_tensor(X_value)
    if names is not None:  # for pm.set_data to match
        known = DataLabels.of(X)
        known._replace(namings=(*known.namings, names)).attach(X)
    tensor = pt.as_tensor(plain_tensor(X))
    return tensor[:, None] if tensor.ndim == 1 else tensor


def _rows(X: pt.TensorVariable, region: pt.TensorVariable, X_value: np.ndarray) -> Rows:
    region_value = value_of(region).astype(np.int64)
    check_lengths(X_value, region_value)
    return Rows(X, region, X_value, region_value)


def _X_like(X: Any, covariates: Any, model: pm.Model, like: Spec) -> tuple[Any, np.ndarray]:
    """X as a tensor and as numbers, with the fit's columns in the fit's order."""
    if not isinstance(X, Variable) and covariates is None:
        X_value = read_covariates(X, like)
        return pt.as_tensor(X_value), X_value
    table, names = _read_X(X, covariates, model)
    if names is not None:
        checks.check_names(names, table.frame.shape[1], table.frame.shape[1])
        table = table._replace(labels=names, named=True)
    table = table._replace(flat=False)
    X_value, columns = read_covariates(table, like), list(columns_of(table, like).values())
    tensor = _as_tensor(X, X_value, like.labels if like.has_labels and table.by_position else names)
    in_order = not isinstance(X, Variable) or columns == list(range(table.frame.shape[1]))
    return tensor if in_order else tensor[:, columns], X_value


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
    like: Spec | None = None,
) -> tuple[Rows, Spec]:
    """Check what every kind of field takes.

    A kind with `free_directions` takes its scales from the rows, and so has no `domain` to advise.
    With `like`, the rows are read as that fit's were, and the spec holds its shared fields.
    """
    check_alignment({"X": X, "region": region})
    if like is not None:
        given = checks.check_directions(directions, like.namings, like.named, free_directions)
        if directions is not None and given != like.directions:
            raise ValueError(
                f"`directions` is {listing(given)}, but the fit has {listing(like.directions)}. "
                "Leave it out."
            )
        tensor, X_value = _X_like(X, covariates, model, like)
        check_graph_like(like, region, graph)
        positions = _read_region(region, graph, tensor, model)
        return _rows(tensor, positions, X_value), Spec(**like.shared_fields())
    table, names = _read_X(X, covariates, model)
    named, labels = names is not None, names or default_names(table.frame.shape[1])
    checks.check_names(labels, table.frame.shape[1], most_covariates)
    given = Columns.of(table.frame, labels)
    codings = [Coding.of(given.column(name), name) for name in labels]
    X_value = given.matrix(codings)
    tensor = _as_tensor(X, X_value, names)
    rows = _rows(tensor, _read_region(region, graph, tensor, model), X_value)
    distinct = table.labels != labels and len(set(table.labels or ())) == len(labels)
    columns = table.labels if table.labels and distinct else ()
    namings = [labels, columns] if columns else [labels]
    directions = checks.check_directions(directions, namings, named, free_directions)
    if domain is None:
        domain = checks.range_of_rows(X_value, labels, takes_domain=not free_directions)
    else:
        domain = checks.check_domain(domain, X_value, codings, namings, named)
    return rows, Spec(
        covariates=labels,
        named=named,
        columns=columns,
        directions=directions,
        domain=domain,
        regions=None if graph is None else tuple(graph.ids.tolist()),
        ordered=tuple(
            (c.name, c.kind, c.categories, c.zone) for c in codings if c.kind != "number"
        ),
    )
