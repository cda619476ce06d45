"""Evaluate the tensors of the user's model, with or without `pymc.dims`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace, graph_replace
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors

# For graphs that run only a few times: it compiles nothing.
PYTHON_MODE = Mode(linker="py", optimizer=None)
_MINIBATCH_OPS = ("MinibatchOp", "MinibatchIndexRV")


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
    # By name, since PyMC does not export these classes.
    if any(v.owner and type(v.owner.op).__name__ in _MINIBATCH_OPS for v in ancestors(graph)):
        raise ValueError(
            "pm.Minibatch is for variational inference, which cannot fit a monotone field: it "
            "would be fitted to one batch. Pass all the rows, and leave out `total_size`."
        )


def plain_input(value: Variable) -> Variable:
    if not has_dims(value):
        return value
    return pt.tensor(value.name, dtype=value.type.dtype, shape=value.type.shape)


def without_dims(terms: list[Variable], plain: dict[Variable, Variable]) -> list[Variable]:
    """The terms in ordinary tensors, if the model uses `pymc.dims`."""
    if not any(map(has_dims, ancestors(terms))):
        return terms
    inputs = {v: with_dims_of(v, new) for v, new in plain.items() if has_dims(v)}
    terms = graph_replace([plain_tensor(term) for term in terms], inputs, strict=False)
    return list(rewrite_graph(clone_replace(terms), include=("lower_xtensor",), clone=False))
