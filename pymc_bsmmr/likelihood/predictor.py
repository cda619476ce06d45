"""Find the linear predictor to which a field belongs, and what else is in it."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape

from pymc_bsmmr.field.op import FieldOp
from pymc_bsmmr.field.records import outputs_of
from pymc_bsmmr.likelihood.density import Density, Values
from pymc_bsmmr.likelihood.indexing import REARRANGING
from pymc_bsmmr.likelihood.scalarize import dependents

_AFFINE = (ps.Add, ps.Sub, ps.Neg, ps.Mul, ps.TrueDiv, ps.Identity)
_MAXIMUM = type(pt.maximum(0, 0).owner.op.scalar_op)  # PyTensor 2 and 3 name it differently


class Offset(NamedTuple):
    """By entry, the predictor is `value + rate * λ[row]`."""

    value: pt.TensorVariable
    rate: pt.TensorVariable
    row: np.ndarray


def _is_floor(node: Apply) -> bool:
    """Whether it is a maximum, which cuts λ off from below."""
    return isinstance(getattr(node.op, "scalar_op", None), _MAXIMUM)


def _is_affine(node: Apply, variable: Variable, dependent: set[Variable]) -> bool:
    op, inputs = node.op, node.inputs
    if sum(item in dependent for item in inputs) > 1:
        return False
    if isinstance(op, Elemwise):
        if _is_floor(node):
            return inputs[0] is variable
        divides_by_it = isinstance(op.scalar_op, ps.TrueDiv) and inputs[1] is variable
        return isinstance(op.scalar_op, _AFFINE) and not divides_by_it
    return isinstance(op, (*REARRANGING, SpecifyShape, ViewOp)) and inputs[0] is variable


def _without_floors(predictor: Variable, dependent: set[Variable]) -> Variable:
    """The predictor only shapes proposals, so it may ignore the few rows at which λ is cut off."""
    graph = FunctionGraph(outputs=[predictor], clone=False)
    for node in graph.toposort():
        if _is_floor(node) and node.inputs[0] in dependent:
            graph.replace(node.outputs[0], node.inputs[0])
    return graph.outputs[0]


def _is_sum(node: Apply) -> bool:
    return isinstance(getattr(node.op, "scalar_op", None), ps.Add | ps.Sub)


def _readers(model: pm.Model, field: str, graph: list[Variable]) -> tuple[list[Apply], list[Apply]]:
    """In the model as it was written: the nodes that are affine in λ, and those that read them."""
    key, affine, ends = model[field], [], []
    reached = {use for use in outputs_of(FieldOp, graph) if key in ancestors(use.owner.inputs[:1])}
    for node in toposort(graph):
        read = reached.intersection(node.inputs)
        if any(_is_affine(node, variable, reached) for variable in read):
            reached.add(node.outputs[0])
            affine.append(node)
        elif read and not isinstance(node.op, Shape | Shape_i):
            ends.append(node)
    return affine, ends


def _beyond_log_link(density: Density, field: str) -> set[Variable]:
    """The inputs that are no part of the predictor, if the model reads that only through exp.

    PyMC may cancel the exp, as in a negative binomial's log(alpha) - log(mu). The dispersion would
    then seem to add to λ, although the best λ does not move with it.
    """
    model = density.model
    _, ends = _readers(model, field, model.basic_RVs + model.potentials)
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
        clients = [node for node in clients if _is_affine(node, variable, dependent)]
        if not clients or (beyond and beyond.intersection(ancestors(clients[0].outputs))):
            return None if predictor is None else _without_floors(predictor, dependent)
        variable = clients[0].outputs[0]
        if _is_sum(clients[0]):
            predictor = variable


def has_other_terms(model: pm.Model, field: str) -> bool:
    """Whether the model adds anything to λ on its way into an observed variable's parameters."""
    graph = [given for rv in model.observed_RVs for given in rv.owner.inputs]
    return any(map(_is_sum, _readers(model, field, graph)[0]))


def has_free_factor(model: pm.Model, field: str) -> bool:
    """Whether a free variable multiplies or divides λ on its way into an observed variable."""
    graph = [given for rv in model.observed_RVs for given in rv.owner.inputs]
    affine, _ = _readers(model, field, graph)
    factors = [
        item
        for node in affine
        if isinstance(getattr(node.op, "scalar_op", None), ps.Mul | ps.TrueDiv)
        for item in node.inputs
        if model[field] not in ancestors([item])
    ]
    return not set(model.free_RVs).isdisjoint(ancestors(factors))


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
