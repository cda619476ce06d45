"""The data that describe a field in its trace, and their tie to λ in the model's graph."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor.rewriting.basic import register_canonicalize, register_useless

from pymc_bsmmr.field.op import FieldOp


class Tie(Op):
    """(region, the record of the rows, the field's spec) -> region.

    So PyMC sees that λ depends on them: it keeps them when it prunes a model, and computes λ anew
    in a model that is rebuilt on other rows. Compiling removes it.
    """

    __props__ = ()
    view_map = {0: [0]}  # noqa: RUF012

    def make_node(self, region: Variable, *records: Variable) -> Apply:
        return Apply(self, [region, *records], [region.type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = inputs[0]

    def infer_shape(self, *args: Any) -> list[Any]:
        return [args[-1][0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] for _ in node.inputs]


@register_useless
@register_canonicalize("fast_compile")
@node_rewriter([Tie])
def _remove_tie(fgraph: Any, node: Apply) -> list[Variable]:
    return [node.inputs[0]]


def outputs_of(kind: type | tuple[type, ...], graph: Iterable[Variable]) -> list[Variable]:
    """The results of Ops of this kind in a graph."""
    return [v for v in ancestors(graph) if v.owner and isinstance(v.owner.op, kind)]


def tied(lam: Variable, region: Variable, records: Sequence[Variable]) -> Variable:
    """λ, with the records tied to each of its functions."""
    tie = Tie()(region, *records)
    functions = [v for v in outputs_of(FieldOp, [lam]) if v.owner.inputs[-1] is region]
    changed = {v: v.owner.op(*v.owner.inputs[:-1], tie) for v in functions}
    return changed[lam] if lam in changed else graph_replace(lam, changed)


def untied(graph: list[Variable]) -> list[Variable]:
    ties = {tie: tie.owner.inputs[0] for tie in outputs_of(Tie, graph)}
    return graph_replace(graph, ties) if ties else graph


def as_record(X: np.ndarray, region: np.ndarray) -> np.ndarray:
    return np.column_stack([region, X]).astype(float)


def add_record(model: pm.Model, name: str, X: np.ndarray, region: np.ndarray) -> Variable:
    # Not pm.Data, which would round it to floatX.
    record = pytensor.shared(as_record(X, region), model.name_for(name))
    model.register_data_var(record)
    return record


def update_record(model: pm.Model, name: str, X: np.ndarray, region: np.ndarray) -> None:
    """Make the model's next trace record these rows."""
    for i, record in enumerate(model.data_vars):
        if record.name == name and isinstance(record, SharedVariable):
            record.set_value(as_record(X, region))
        elif record.name == name and not np.array_equal(record.data, as_record(X, region)):
            # It is frozen, and the model's own containers refuse to replace an item.
            fresh = pt.constant(as_record(X, region), name)
            list.__setitem__(model.data_vars, i, fresh)
            dict.__setitem__(model.named_vars, name, fresh)
