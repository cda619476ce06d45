"""What random variables need from PyTensor, in a form that suits both of its major versions."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc import SymbolicRandomVariable
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_funcify

from pymc_bsmmr._internals import normalize_rng_param, normalize_size_param, rv_size_is_none


class InverseCdfRV(SymbolicRandomVariable):
    """A scalar random variable that is drawn as a function of one uniform number."""

    upper_limit = np.inf

    @staticmethod
    def from_uniform(u: Any, *params: Any) -> Any:
        raise NotImplementedError

    @classmethod
    def rv_op(cls, *params: Any, size: Any = None, rng: Any = None) -> Any:
        params = tuple(pt.as_tensor(param, dtype="float64") for param in params)
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        shape = None if rv_size_is_none(size) else size
        next_rng, u = pm.Uniform.dist(size=shape, rng=rng).owner.outputs
        inputs, drawn = [rng, size, *params], cls.from_uniform(u, *params)
        return cls(inputs=inputs, outputs=[next_rng, cls.rounded(drawn)])(*inputs)

    @classmethod
    def rounded(cls, value: Any) -> Any:
        """In floatX, which NUTS demands, and still inside the support."""
        if pytensor.config.floatX == "float64":
            return value
        highest = np.nextafter(np.float32(cls.upper_limit), np.float32(0))
        return pt.minimum(pt.cast(value, "float32"), highest)


def filled(size: Any, point: Any) -> Any:
    """Repeat a support point to a random variable's size."""
    point = pt.cast(point, pytensor.config.floatX)
    return point if rv_size_is_none(size) else pt.full(size, point)


class NumpyCall(Op):
    """Call a NumPy function from a graph. It has no gradient, so it serves only in draws."""

    def __init__(self, function: Callable[..., np.ndarray], shape: tuple[int | None, ...]) -> None:
        self.function = function
        self.shape = shape

    def make_node(self, *inputs: Any) -> Apply:
        output = pt.tensor(dtype="float64", shape=self.shape)
        return Apply(self, [pt.as_tensor(value) for value in inputs], [output])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.asarray(self.function(*inputs), dtype=np.float64)


@numba_funcify.register(NumpyCall)
def in_object_mode(op: Op, node: Apply, **kwargs: Any) -> Callable[..., np.ndarray]:
    """Without PyTensor's warning: the time is spent inside NumPy and SciPy."""
    with warnings.catch_warnings(action="ignore"):
        return numba_funcify.dispatch(object)(op, node=node, **kwargs)
