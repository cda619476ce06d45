"""Find the linear predictor to which a field belongs."""

from typing import NamedTuple

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.traversal import ancestors, toposort

from pymc_bsmmr.field.contract import Values
from pymc_bsmmr.field.uses import (
    is_affine,
    is_floor,
    is_sum,
    readers,
)
from pymc_bsmmr.paper.likelihood.density import Density
from pymc_bsmmr.paper.likelihood.scalarize import dependents


class Offset(NamedTuple):
    """By entry, the predictor is `value + rate * λ[row]`."""

    value: pt.TensorVariable
    rate: pt.TensorVariable
    row: np.ndarray


def _without_floors(predictor: Variable, dependent: set[Variable]) -> Variable:
    """The predictor only shapes proposals, so it may ignore the few rows at which λ is cut off."""
    graph = FunctionGraph(outputs=[predictor], clone=False)
    for node in graph.toposort():
        if is_floor(node) and node.inputs[0] in dependent:
            graph.replace(node.outputs[0], node.inputs[0])
    return graph.outputs[0]


def _beyond_log_link(density: Density, field: str) -> set[Variable]:
    """The inputs that are no part of the predictor, if the model reads that only through exp.

    PyMC may cancel the exp, as in a negative binomial's log(alpha) - log(mu). The dispersion would
    then seem to add to λ, although the best λ does not move with it.
    """
    model = density.model
    _, ends = readers(model, field, model.basic_RVs + model.potentials)
    if not ends or not all(isinstance(getattr(n.op, "scalar_op", None), ps.Exp) for n in ends):
        return set()
    within = set(ancestors([node.inputs[0] for node in ends]))
    return {density.inputs[model.rvs_to_values[v].name] for v in model.free_RVs if v not in within}


def _linear_predictor(density: Density, field: str) -> Variable | None:
    """The last sum on the one affine path from λ into the likelihood, if there is any."""
    terms = list(density.terms_of(field).values())
    if not terms:
        return None
    graph = FunctionGraph(outputs=clone_replace(terms), clone=False)
    MergeOptimizer().rewrite(graph)
    variable, predictor = density.inputs[field], None
    dependent, nodes = dependents(graph.outputs, variable), list(toposort(graph.outputs))
    beyond = _beyond_log_link(density, field)
    while True:
        clients = [n for n in nodes if variable in n.inputs and n.outputs[0] in dependent]
        # Where several likelihoods use λ, follow the first. Parameter checks compare it too.
        clients = [node for node in clients if is_affine(node, variable, dependent)]
        if not clients or (beyond and beyond.intersection(ancestors(clients[0].outputs))):
            return None if predictor is None else _without_floors(predictor, dependent)
        variable = clients[0].outputs[0]
        if is_sum(clients[0]):
            predictor = variable


def find_offset(density: Density, field: str, values: Values) -> Offset | None:
    """The linear predictor at λ = 0, at the entries that read λ."""
    predictor, rows = _linear_predictor(density, field), density.fields[field]
    if predictor is None:
        return None

    def at(lam: np.ndarray) -> pt.TensorVariable:
        return clone_replace(predictor, {rows.placeholder: pt.as_tensor(lam)}).ravel()

    n_rows = len(rows.region)
    value = at(np.zeros(n_rows))
    rate, numbered = at(np.ones(n_rows)) - value, at(np.arange(n_rows, dtype=float)) - value
    slope, number = density.interpret([rate, numbered])(values)
    entries = np.flatnonzero(np.abs(slope) > 1e-9)
    row = np.rint(number[entries] / slope[entries]).astype(int).clip(0, n_rows - 1)
    index = pt.as_tensor(entries)  # PyTensor would look through an array element by element
    return Offset(value[index], rate[index], row) if len(row) else None
