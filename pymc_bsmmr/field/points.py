"""The points as a PyMC random variable."""

import warnings
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify
from pytensor.tensor.random.basic import integers

from pymc_bsmmr.field.prior import Prior
from pymc_bsmmr.kernel.state import Links


class DrawPoints(Op):
    """seed -> a draw from the prior. The graph holds the prior, so it survives model copies."""

    def __init__(self, prior: Prior, links: Links) -> None:
        self.prior, self.links = prior, links

    def make_node(self, seed: Variable) -> Apply:
        # No static shape: a fit stays usable in a model whose pool has another size.
        return Apply(self, [seed], [pt.matrix(dtype=self.prior.dtype)])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.prior.draw(self.links, np.random.default_rng(int(inputs[0])))

    def infer_shape(self, *args: Any) -> list[Any]:
        shape = (self.prior.capacity, len(self.prior.spec.covariates) + 2)
        return [tuple(pt.as_tensor(np.int64(size)) for size in shape)]


@numba_funcify.register(DrawPoints)
def _draw_in_numba(op: DrawPoints, node: Apply, **kwargs: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):  # of object mode, which costs nothing here
        return generate_fallback_impl(op, node)


class PointsRV(SymbolicRandomVariable):
    name = "MonotoneSpatialField"
    inline_logprob = False
    extended_signature = "[rng]->[rng],(slot,part)"
    _print_name = ("MonotoneSpatialField", r"\operatorname{MonotoneSpatialField}")

    @property
    def prior(self) -> Prior:
        return self.inner_outputs[1].owner.op.prior


def make_points(prior: Prior, links: Links) -> pt.TensorVariable:
    rng = pytensor.shared(np.random.default_rng())
    inner = rng.type()
    next_rng, seed = integers.make_node(inner, None, 0, 2**62).outputs
    return PointsRV(inputs=[inner], outputs=[next_rng, DrawPoints(prior, links)(seed)])(rng)


def prior_of(variable: Variable) -> Prior | None:
    """The prior of a field's points; None for any other variable."""
    op = variable.owner and variable.owner.op
    return op.prior if isinstance(op, PointsRV) else None


@_logprob.register(PointsRV)
def _points_logp(op: PointsRV, values: Any, *args: Any, **kwargs: Any) -> pt.TensorVariable:
    # The density involves no other variable, so it is constant to every step but MonotoneStep,
    # which has it in the kernel. Leaving it out spares NUTS the integrals D.
    return pt.zeros((), "float64")


@_support_point.register(PointsRV)
def _points_start(op: PointsRV, *args: Any) -> pt.TensorVariable:
    return pt.as_tensor(op.prior.start_points())
