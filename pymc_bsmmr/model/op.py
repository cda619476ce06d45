"""The predictor at given rows, and its gradient, as PyTensor Ops."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply

from pymc_bsmmr.field.op import FieldOp
from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.model.predictor import Predictor
from pymc_bsmmr.model.spec import PredictorSpec


class _OfDraw(FieldOp):
    """Its first inputs are a draw, as `Layout.from_natural` takes it, and the spec's bytes."""

    __props__ = ("directions", "n_regions", "gaps")

    def __init__(self, directions: tuple[int, ...], n_regions: int, gaps: tuple[int, ...]) -> None:
        self.directions, self.n_regions, self.gaps = directions, n_regions, gaps

    def _compute(self, predictor: Predictor, *values: np.ndarray) -> np.ndarray:
        return predictor.values(*values)

    def evaluator(self, X: np.ndarray, region: np.ndarray) -> Callable[..., np.ndarray]:
        bound: dict[bytes, Predictor] = {}
        lock = threading.Lock()  # nutpie's chains are threads, and would share its arrays

        def evaluate(draw: np.ndarray, stored: np.ndarray, *more: np.ndarray) -> np.ndarray:
            with lock:
                if (key := stored.tobytes()) not in bound:
                    spec = Spec.decode(stored)
                    assert isinstance(spec, PredictorSpec)
                    bound.clear()
                    bound[key] = Predictor(spec.layout, X, region)
                if len(draw) != bound[key].layout.n_read:
                    raise ValueError(
                        f"These draws are not of this field on {self.n_regions} regions. Use the "
                        "terms and the graph that it was fitted with."
                    )
                return self._compute(bound[key], draw, *more)

        return evaluate


class PredictorOp(_OfDraw):
    """(draw, spec, X, region) -> the predictor."""

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [False], [False]]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        op = _Gradient(self.directions, self.n_regions, self.gaps)
        gradient = op(*inputs[:2], *cotangents, *inputs[2:])
        return [gradient.astype(inputs[0].dtype), *(DisconnectedType()() for _ in range(3))]

    L_op = pullback  # its name in PyTensor 2


class _Gradient(_OfDraw):
    """(draw, spec, a gradient in the predictor, X, region) -> the gradient in the draw."""

    def _compute(self, predictor: Predictor, *values: np.ndarray) -> np.ndarray:
        return predictor.pull_back(*values)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dvector()])

    def infer_shape(self, *args: Any) -> list[Any]:
        return [args[-1][0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [True], [False], [False]]

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        why = "A predictor has no second derivatives."
        first, third = (grad_not_implemented(self, i, inputs[i], why) for i in (0, 2))
        return [first, DisconnectedType()(), third, DisconnectedType()(), DisconnectedType()()]

    L_op = pullback
