"""Find, from the user's graph, how to move other variables so that they undo a change in λ.

A *gauge* is a function of the model's values with one number per region: what a change in the
other variables is worth in units of the warp. Variables in which it is linear are found by
evaluating it, so no parametrisation needs special code. What is found only shapes proposals; each
is accepted on the model's own logp.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.scalar as ps
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import SpecifyShape

from pymc_bsmmr.likelihood.density import Density, Values
from pymc_bsmmr.likelihood.scalarize import REARRANGING, dependents

LARGEST_BLOCK = 1500  # elements; a larger variable is moved only as a whole
_AFFINE = (ps.Add, ps.Sub, ps.Neg, ps.Mul, ps.TrueDiv, ps.Identity)


def linear_predictor(density: Density, field: str) -> Variable | None:
    """The last sum on the one affine path from λ into the likelihood, if there is any."""
    terms = list(density.terms_of(field).values())
    if not terms:
        return None
    graph = FunctionGraph(outputs=clone_replace(terms), clone=False)
    MergeOptimizer().rewrite(graph)
    variable, predictor = density.inputs[field], None
    dependent, nodes = dependents(graph.outputs, variable), list(toposort(graph.outputs))
    while True:
        clients = [n for n in nodes if variable in n.inputs and n.outputs[0] in dependent]
        # Where several likelihoods use λ, follow the first. Parameter checks compare it too.
        clients = [node for node in clients if _is_affine(node, variable, dependent)]
        if not clients:
            return predictor
        variable = clients[0].outputs[0]
        if isinstance(getattr(clients[0].op, "scalar_op", None), ps.Add | ps.Sub):
            predictor = variable


def _is_affine(node: object, variable: Variable, dependent: set[Variable]) -> bool:
    op, inputs = node.op, node.inputs  # type: ignore[attr-defined]
    if sum(item in dependent for item in inputs) > 1:
        return False
    if isinstance(op, Elemwise):
        divides_by_it = isinstance(op.scalar_op, ps.TrueDiv) and inputs[1] is variable
        return isinstance(op.scalar_op, _AFFINE) and not divides_by_it
    return isinstance(op, (*REARRANGING, SpecifyShape, ViewOp)) and inputs[0] is variable


def shifted(values: Values, name: str, change: np.ndarray | float) -> Values:
    value = values[name]
    return values | {name: np.asarray(value + change, dtype=value.dtype)}


@dataclass
class Block:
    """A variable in which the gauge is linear, at the reference values."""

    name: str
    inverse: np.ndarray  # (element, region): the least change that is worth 1 in one region
    reach: np.ndarray  # (region, region): what that change is worth in every region
    probe: np.ndarray  # a change whose worth is far from 0 everywhere
    probe_worth: np.ndarray

    @property
    def rank(self) -> int:
        return round(float(np.trace(self.reach)))


def find_block(
    name: str,
    worth: Callable[[Values], np.ndarray],
    group: np.ndarray,
    reference: Values,
    rng: np.random.Generator,
) -> Block | None:
    """`worth` gives each entry's gauge relative to the reference; `group` is the entry's region."""
    shape, size = reference[name].shape, reference[name].size
    first = np.unique(group, return_index=True)[1]

    def response(change: np.ndarray) -> np.ndarray:
        return worth(shifted(reference, name, change.reshape(shape)))

    def same(a: np.ndarray, b: np.ndarray) -> bool:
        return bool(np.abs(a - b).max() <= 1e-6 * np.abs(b).max() + 1e-10)

    trial = rng.normal(size=size)
    if not same(response(-2 * trial), -2 * response(trial)):
        return None
    whole = size > LARGEST_BLOCK or len(first) > LARGEST_BLOCK
    basis = np.ones((1, size)) if whole else np.eye(size)
    jacobian = np.zeros((len(first), len(basis)))
    for j, change in enumerate(basis):
        entries = response(change)
        if same(entries[first][group], entries):  # else it is a slope, not an intercept
            jacobian[:, j] = entries[first]
    if np.abs(jacobian).max() < 1e-9:
        return None
    if whole:  # one region stands for all
        jacobian = jacobian.mean(axis=0, keepdims=True)
    inverse = np.linalg.pinv(jacobian, rcond=1e-6)
    reach = jacobian @ inverse
    targets = np.c_[np.ones(len(reach)), rng.choice([-1.0, 1.0], (len(reach), 20))]
    target = targets[:, np.abs(reach @ targets).min(axis=0).argmax()]
    inverse = basis.T @ inverse
    return Block(name, inverse, reach, inverse @ target, reach @ target)
