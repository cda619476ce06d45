"""Run a short graph as a list of NumPy calls: nearly as quick as compiled, and with no wait."""

from collections.abc import Callable
from functools import partial, reduce
from pkgutil import resolve_name
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import MakeVector
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape

from pymc_bsmmr.likelihood.indexing import REARRANGING

_MOST_CALLS = 40
_IN_NUMPY = (*REARRANGING, Dot, MakeVector, Shape, Shape_i, SpecifyShape, Sum)


def _elementwise(function: Callable[..., Any], arity: int, dtype: str, *inputs: Any) -> np.ndarray:
    result = function(*inputs) if len(inputs) == arity else reduce(function, inputs)
    return np.asarray(result, dtype)


def _perform(node: Apply, *inputs: Any) -> np.ndarray:
    output: list[Any] = [None]
    node.op.perform(node, list(inputs), [output])
    return np.asarray(output[0])


def _call_for(node: Apply) -> Callable[..., np.ndarray] | None:
    if isinstance(node.op, _IN_NUMPY):
        return partial(_perform, node)
    spec = getattr(node.op.scalar_op, "nfunc_spec", None) if isinstance(node.op, Elemwise) else None
    if spec is None or len(node.outputs) > 1:
        return None
    name, arity, _ = spec
    dtype = node.outputs[0].dtype
    if dtype != "bool" and all(variable.dtype != dtype for variable in node.inputs):
        return None  # NumPy might work in a narrower type
    function = resolve_name(name) if "." in name else getattr(np, name)
    return partial(_elementwise, function, arity, dtype)


class Direct:
    """`complete` is False if the graph is too long, or NumPy lacks one of its operations."""

    def __init__(self, inputs: list[Variable], outputs: list[Variable]) -> None:
        nodes = list(toposort(outputs))
        read = [*outputs, *(variable for node in nodes for variable in node.inputs)]
        self._held = list(dict.fromkeys(v for v in read if not v.owner and v not in inputs))
        variables = [*inputs, *self._held, *(node.outputs[0] for node in nodes)]
        place = {variable: i for i, variable in enumerate(variables)}
        calls = [_call_for(node) for node in nodes]
        self.complete = len(nodes) <= _MOST_CALLS and None not in calls
        if self.complete:
            sources = ([place[variable] for variable in node.inputs] for node in nodes)
            self._steps: list[Any] = list(zip(calls, sources, strict=True))
            self._outputs = [place[variable] for variable in outputs]

    @np.errstate(all="ignore")
    def __call__(self, *inputs: np.ndarray) -> list[np.ndarray]:
        held: list[Any] = self._held
        values = [*inputs]
        values += [v.data if isinstance(v, Constant) else v.get_value(borrow=True) for v in held]
        for call, sources in self._steps:
            values.append(call(*[values[i] for i in sources]))
        return [values[i] for i in self._outputs]
