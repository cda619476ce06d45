"""How the user's model uses a field's λ: at which rows, and with what terms and factors."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import subtensor
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.op import FieldOp
from pymc_bsmmr.field.records import outputs_of, untied
from pymc_bsmmr.field.tensors import value_of


class FieldRows(NamedTuple):
    placeholder: pt.TensorVariable
    X: np.ndarray
    region: np.ndarray


def _rows_of(use: Variable, name: str, model: pm.Model) -> tuple[np.ndarray, np.ndarray]:
    given = use.owner.inputs[-2:]
    if random := set(model.value_vars + model.basic_RVs).intersection(ancestors(given)):
        raise TypeError(
            f"The rows of {name!r} depend on {listing(v.name for v in random)}, but must be data."
        )
    X, region = (value_of(variable) for variable in untied(given))
    use.owner.op.check_rows(X, region)
    return X.astype(float), region.astype(np.int64)


def field_rows(
    key: Variable, uses: list[Variable], model: pm.Model
) -> tuple[FieldRows, dict[Variable, Variable]]:
    """A field's sets of rows, one after another, and each use's part of the placeholder."""
    if not uses:  # neither stored nor used, so only its prior is left
        return FieldRows(pt.dvector(key.name), np.zeros((0, 1)), np.zeros(0, np.int64)), {}
    sets: list[tuple[np.ndarray, np.ndarray]] = []
    which = {}
    for use in uses:
        rows = _rows_of(use, key.name, model)
        same = (i for i, known in enumerate(sets) if all(map(np.array_equal, known, rows)))
        which[use] = next(same, len(sets))
        if which[use] == len(sets):
            sets.append(rows)
    X, region = (np.concatenate(part) for part in zip(*sets, strict=True))
    if len(sets) == 1:
        placeholder = uses[0].type(key.name)
        return FieldRows(placeholder, X, region), dict.fromkeys(uses, placeholder)
    placeholder = pt.tensor(key.name, dtype="float64", shape=(len(X),))
    ends = np.cumsum([0, *(len(rows[0]) for rows in sets)]).tolist()
    parts = {use: placeholder[ends[i] : ends[i + 1]] for use, i in which.items()}
    return FieldRows(placeholder, X, region), parts


# PyTensor 3 has fewer classes for indexing than PyTensor 2.
_INDEXING = tuple(
    getattr(subtensor, name)
    for name in ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1")
    if hasattr(subtensor, name)
)
REARRANGING = (Alloc, DimShuffle, Reshape, *_INDEXING)
_AFFINE = (ps.Add, ps.Sub, ps.Neg, ps.Mul, ps.TrueDiv, ps.Identity)
_MAXIMUM = type(pt.maximum(0, 0).owner.op.scalar_op)  # PyTensor 2 and 3 name it differently


def is_floor(node: Apply) -> bool:
    """Whether it is a maximum, which cuts λ off from below."""
    return isinstance(getattr(node.op, "scalar_op", None), _MAXIMUM)


def is_affine(node: Apply, variable: Variable, dependent: set[Variable]) -> bool:
    op, inputs = node.op, node.inputs
    if sum(item in dependent for item in inputs) > 1:
        return False
    if isinstance(op, Elemwise):
        if is_floor(node):
            return inputs[0] is variable
        divides_by_it = isinstance(op.scalar_op, ps.TrueDiv) and inputs[1] is variable
        return isinstance(op.scalar_op, _AFFINE) and not divides_by_it
    return isinstance(op, (*REARRANGING, SpecifyShape, ViewOp)) and inputs[0] is variable


def is_sum(node: Apply) -> bool:
    return isinstance(getattr(node.op, "scalar_op", None), ps.Add | ps.Sub)


def readers(model: pm.Model, field: str, graph: list[Variable]) -> tuple[list[Apply], list[Apply]]:
    """In the model as it was written: the nodes that are affine in λ, and those that read them."""
    key, affine, ends = model[field], [], []
    reached = {use for use in outputs_of(FieldOp, graph) if key in ancestors(use.owner.inputs[:1])}
    for node in toposort(graph):
        read = reached.intersection(node.inputs)
        if any(is_affine(node, variable, reached) for variable in read):
            reached.add(node.outputs[0])
            affine.append(node)
        elif read and not isinstance(node.op, Shape | Shape_i):
            ends.append(node)
    return affine, ends


def has_other_terms(model: pm.Model, field: str) -> bool:
    """Whether the model adds anything to λ on its way into an observed variable's parameters."""
    graph = [given for rv in model.observed_RVs for given in rv.owner.inputs]
    return any(map(is_sum, readers(model, field, graph)[0]))


def has_free_factor(model: pm.Model, field: str) -> bool:
    """Whether a free variable multiplies or divides λ on its way into an observed variable."""
    graph = [given for rv in model.observed_RVs for given in rv.owner.inputs]
    affine, _ = readers(model, field, graph)
    factors = [
        item
        for node in affine
        if isinstance(getattr(node.op, "scalar_op", None), ps.Mul | ps.TrueDiv)
        for item in node.inputs
        if model[field] not in ancestors([item])
    ]
    return not set(model.free_RVs).isdisjoint(ancestors(factors))
