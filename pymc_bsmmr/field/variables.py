"""A field's free variables, as PyMC random variables."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc import SymbolicRandomVariable
from pytensor.gradient import undefined_grad
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.tensor.random.basic import integers

from pymc_bsmmr._internals import logprob, support_point
from pymc_bsmmr.priors.symbolic import in_object_mode


class Part(NamedTuple):
    """One free variable of a field."""

    suffix: str
    start: np.ndarray  # also gives the shape and the type
    draw: Callable[..., np.ndarray]  # (generator, *the values of its parents), from the prior
    # Of a variable of fixed dimension: its log density given its parents, and what it belongs to.
    logp: Callable[..., Any] | None = None
    transform: Any = None
    owner: Any = None


class DrawPart(Op):
    """(seed, *parents) -> a draw of one part from the prior."""

    def __init__(self, prior: Any, part: Part) -> None:
        self.prior, self.part = prior, part

    def make_node(self, seed: Variable, *parents: Variable) -> Apply:
        # No static shape: a fit stays usable in a model whose padding has another size.
        start = self.part.start
        output = pt.tensor(dtype=start.dtype.name, shape=(None,) * start.ndim)
        return Apply(self, [seed, *parents], [output])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        drawn = self.part.draw(np.random.default_rng(int(inputs[0])), *inputs[1:])
        outputs[0][0] = np.asarray(drawn, self.part.start.dtype)

    def infer_shape(self, *args: Any) -> list[Any]:
        return [tuple(pt.as_tensor(np.int64(size)) for size in self.part.start.shape)]


numba_funcify.register(DrawPart)(in_object_mode)


class FieldRV(SymbolicRandomVariable):
    inline_logprob = False

    @property
    def source(self) -> DrawPart:
        return self.inner_outputs[1].owner.op


def add_variable(
    name: str,
    prior: Any,
    part: Part,
    label: str,
    parents: Sequence[Variable] = (),
    dims: Any = None,
) -> pt.TensorVariable:
    """Put a part of the field `name` in the model. `label` is its distribution's printed name."""
    inputs = [*parents, pytensor.shared(np.random.default_rng())]
    *inner_parents, inner_rng = inner = [variable.type() for variable in inputs]
    next_rng, seed = integers.make_node(inner_rng, None, 0, 2**62).outputs
    drawn = DrawPart(prior, part)(seed, *inner_parents)
    axes = [",".join(f"a{i}_{j}" for j in range(v.ndim)) for i, v in enumerate([*parents, drawn])]
    signature = "".join(f"({own})," for own in axes[:-1]) + f"[rng]->[rng],({axes[-1]})"
    op = FieldRV(inputs=inner, outputs=[next_rng, drawn], extended_signature=signature)
    op.name, op._print_name = label, (label, rf"\operatorname{{{label}}}")
    return pm.modelcontext(None).register_rv(
        op(*inputs), f"{name}_{part.suffix}", dims=dims, default_transform=part.transform
    )


def prior_of(variable: Variable) -> Any:
    """The prior of a MonotoneSpatialField's points, and None for any other variable.

    The Op holds it, so that it survives copies of the model.
    """
    op = variable.owner and variable.owner.op
    return op.source.prior if isinstance(op, FieldRV) else None


def field_of(variable: Variable) -> str:
    """The name of the field to which one of its random variables belongs."""
    return variable.name.removesuffix(f"_{variable.owner.op.source.part.suffix}")


def priors_in(model: pm.Model) -> dict[str, Any]:
    """The priors of the model's MonotoneSpatialFields, by name."""
    return {field_of(rv): prior for rv in model.free_RVs if (prior := prior_of(rv)) is not None}


@logprob.register(FieldRV)
def _field_logp(op: FieldRV, values: Any, *args: Any, **kwargs: Any) -> pt.TensorVariable:
    if op.source.part.logp is not None:
        return op.source.part.logp(values[0], *args[:-1])
    # The density involves only the field's own variables, so it is constant to every step but
    # MonotoneStep, which has it in the kernel. Leaving it out spares NUTS its cost.
    # `pm.sample` needs every variable to be in the logp, and gives NUTS those with a gradient.
    first = undefined_grad(values[0])[(0,) * values[0].ndim]
    return pt.minimum(abs(first), 0).astype("float64")


@support_point.register(FieldRV)
def _field_start(op: FieldRV, *args: Any) -> pt.TensorVariable:
    return pt.as_tensor(op.source.part.start)
