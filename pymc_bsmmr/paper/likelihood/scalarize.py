"""Rewrite logp terms as scalar expressions in one row's λ.

An *entry* is one element of a term. Following an entry's index down through the graph gives a
scalar expression, the row of λ that it reads, and the elements of other tensors that it needs: its
*columns*. That fails, with `Coupled`, if an entry reads two rows or passes an unknown operation.
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.ops import DeepCopyOp, ViewOp
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Join, MakeVector, ScalarFromTensor
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import All, Sum
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape

from pymc_bsmmr._internals import CheckParameterValue
from pymc_bsmmr.field.contract import Values
from pymc_bsmmr.field.uses import REARRANGING
from pymc_bsmmr.paper.likelihood.density import Density

_LONGEST_REDUCTION = 32
_PASS_THROUGH = (CheckAndRaise, DeepCopyOp, SpecifyShape, ViewOp)


class Coupled(Exception):
    """The likelihood is not a sum of scalar functions of single rows. The message says why."""


class Column(NamedTuple):
    symbol: Variable
    source: Variable
    elements: np.ndarray  # by entry, into the flattened source


class Expression(NamedTuple):
    scalar: Variable
    row: np.ndarray  # by entry; -1 where it reads no row


def _conditions(check: Variable) -> Iterator[Variable]:
    """The elementwise conditions whose conjunction a parameter check asserts."""
    op = check.owner and check.owner.op
    if isinstance(op, All | MakeVector | ScalarFromTensor | DimShuffle):
        for part in check.owner.inputs:
            yield from _conditions(part)
    else:
        yield pt.as_tensor(check)


def _summands(term: Variable, dependent: set[Variable]) -> list[Variable]:
    """Tensors whose elements add up to the same total as the term's."""
    op, inputs = (term.owner.op, term.owner.inputs) if term.owner else (None, [])
    scalar_op = op.scalar_op if isinstance(op, Elemwise) and term.ndim == 0 else None
    if isinstance(op, Sum) or isinstance(scalar_op, ps.Add):
        return [summand for part in inputs for summand in _summands(part, dependent)]
    if isinstance(scalar_op, ps.Sub):
        return _summands(inputs[0], dependent) + [-s for s in _summands(inputs[1], dependent)]
    varying = [part for part in inputs if part in dependent]
    divides = isinstance(scalar_op, ps.TrueDiv) and inputs[1] not in dependent
    if len(varying) == 1 and (divides or isinstance(scalar_op, ps.Mul | ps.Neg)):
        return [
            term.owner.op(*(summand if part in dependent else part for part in inputs))
            for summand in _summands(varying[0], dependent)
        ]
    return [term]


def dependents(outputs: list[Variable], source: Variable) -> set[Variable]:
    """The variables that depend on the source's values, rather than on its shape."""
    found = {source}
    for node in toposort(outputs):
        if not isinstance(node.op, Shape | Shape_i) and found.intersection(node.inputs):
            found.update(node.outputs)
    return found


class Scalarizer:
    """Scalar expressions for the terms that depend on the field `name`."""

    def __init__(self, density: Density, name: str, values: Values) -> None:
        terms = list(density.terms_of(name).values())
        # A check fails for a whole vector at once; as terms of their own, its conditions do not.
        limits = [
            pt.switch(condition, 0.0, -np.inf)
            for node in toposort(terms)
            if isinstance(node.op, CheckParameterValue)
            for check in node.inputs[1:]
            for condition in _conditions(check)
        ]
        outputs = density.unchecked(terms + limits)
        self._placeholder = density.inputs[name]
        dependent = dependents(outputs, self._placeholder)
        outputs = [summand for output in outputs for summand in _summands(output, dependent)]
        self._dependent = dependents(outputs, self._placeholder)
        self._random = set().union(*(dependents(outputs, v) for v in density.inputs.values()))
        self._summands = [output for output in outputs if output in self._dependent]
        needed = [v for v in ancestors(outputs) if v in self._dependent and v.owner]
        needed = list(dict.fromkeys([*needed, *(i for v in needed for i in v.owner.inputs)]))
        computed = [v for v in needed if not isinstance(v, Constant)] or [self._placeholder]
        self.value = dict(zip(computed, density.interpret(computed)(values), strict=True))
        self.value.update({v: v.data for v in needed if isinstance(v, Constant)})
        self.lam = ps.float64("level")
        self.columns: list[Column] = []
        self._known: dict[tuple[Variable, bytes], Expression] = {}

    def is_fixed(self, variable: Variable) -> bool:
        return variable not in self._random

    def expressions(self) -> list[Expression]:
        """One expression for each distinct way in which entries map to rows."""
        groups: dict[bytes, Expression] = {}
        for summand in self._summands:
            scalar, row = self._expand(summand, np.arange(np.size(self.value[summand])))
            scalar = ps.cast(scalar, "float64")
            if (key := row.tobytes()) in groups:
                scalar = ps.add(groups[key].scalar, scalar)
            groups[key] = Expression(scalar, row)
        return [expression for expression in groups.values() if (expression.row >= 0).any()]

    def _expand(self, variable: Variable, index: np.ndarray) -> Expression:
        """The elements `index` of the variable; -1 marks entries that do not need it."""
        key = (variable, index.tobytes())
        if key not in self._known:
            if variable is self._placeholder:
                self._known[key] = Expression(self.lam, index)
            elif variable in self._dependent and (index >= 0).any():
                self._known[key] = self._expand_node(variable.owner, variable, index)
            else:
                self._known[key] = Expression(self._leaf(variable, index), np.full(len(index), -1))
        return self._known[key]

    def _leaf(self, variable: Variable, index: np.ndarray) -> Variable:
        value = np.asarray(self.value[variable])
        if (index < 0).all():
            return ps.constant(np.zeros((), value.dtype), dtype=value.dtype.name)
        if isinstance(variable, Constant) and value.size == 1:
            return ps.constant(value.reshape(()), dtype=value.dtype.name)
        self.columns.append(Column(ps.float64(), variable, index))
        return ps.cast(self.columns[-1].symbol, value.dtype.name)

    def _positions(self, variable: Variable) -> np.ndarray:
        return np.arange(np.size(self.value[variable])).reshape(np.shape(self.value[variable]))

    def _expand_node(self, node: Apply, output: Variable, index: np.ndarray) -> Expression:
        op, first = node.op, node.inputs[0]

        def through(source: Variable, positions: np.ndarray) -> Expression:
            return self._expand(source, np.where(index < 0, -1, positions.ravel()[index]))

        if isinstance(op, Elemwise) and len(node.outputs) == 1:
            shape = np.shape(self.value[output])
            parts = [through(v, np.broadcast_to(self._positions(v), shape)) for v in node.inputs]
            return _combine(op.scalar_op, parts)
        if isinstance(op, _PASS_THROUGH):
            return self._expand(first, index)
        if isinstance(op, REARRANGING):
            return through(first, self._rearranged(node, {first: self._positions(first)}))
        if isinstance(op, Join | MakeVector):
            return self._expand_join(node, index)
        if isinstance(op, CAReduce) or type(op).__name__ == "LogSumExp":  # the latter: PyTensor 3
            axes = range(first.ndim) if op.axis is None else op.axis
            moved = np.moveaxis(self._positions(first), tuple(axes), range(len(axes)))
            layers = moved.reshape(-1, np.size(self.value[output]))
            if 0 < len(layers) <= _LONGEST_REDUCTION:
                parts = [through(first, layer) for layer in layers]
                parts = [Expression(ps.cast(part, output.dtype), row) for part, row in parts]
                pair = op.scalar_op if isinstance(op, CAReduce) else _logaddexp
                return reduce(lambda a, b: _combine(pair, [a, b]), parts)
        raise Coupled(f"λ passes through {op}")

    def _rearranged(self, node: Apply, positions: dict[Variable, np.ndarray]) -> np.ndarray:
        """Run an operation that only moves data, on positions in place of its data."""
        if not all(v in positions or self.is_fixed(v) for v in node.inputs):
            raise Coupled("λ is indexed by a random variable")
        inputs = [
            positions[v].astype(float) if v in positions else self.value[v] for v in node.inputs
        ]
        out: list[list[Any]] = [[None]]
        symbols = [
            pt.tensor(dtype="float64", shape=v.type.shape) if v in positions else v
            for v in node.inputs
        ]
        op = MakeVector("float64") if isinstance(node.op, MakeVector) else node.op
        op.perform(op.make_node(*symbols), inputs, out)
        return np.asarray(out[0][0]).astype(np.int64)

    def _expand_join(self, node: Apply, index: np.ndarray) -> Expression:
        # In PyTensor 2 the axis of a join is its first input, the only one of a lower rank.
        rank = max(v.ndim for v in node.inputs)
        sources = list(dict.fromkeys(v for v in node.inputs if v.ndim == rank))
        starts = np.cumsum([0] + [np.size(self.value[v]) for v in sources])
        numbered = {
            v: start + self._positions(v) for v, start in zip(sources, starts, strict=False)
        }
        position = np.where(index < 0, -1, self._rearranged(node, numbered).ravel()[index])
        result = None
        for source, start, stop in zip(sources, starts, starts[1:], strict=False):
            chosen = (start <= position) & (position < stop)
            if chosen.any():
                part = self._expand(source, np.where(chosen, position - start, -1))
                if result is not None:
                    flag = pt.as_tensor(chosen)
                    self.value[flag] = chosen
                    part = _combine(
                        ps.switch, [self._expand(flag, np.arange(len(index))), part, result]
                    )
                result = part
        assert result is not None
        return Expression(ps.cast(result.scalar, node.outputs[0].dtype), result.row)


def _logaddexp(a: Variable, b: Variable) -> Variable:
    return ps.maximum(a, b) + ps.softplus(ps.switch(ps.eq(a, b), 0.0, -ps.abs(a - b)))


def _combine(scalar_op: Any, parts: list[Expression]) -> Expression:
    rows = np.array([part.row for part in parts])
    row = rows.max(axis=0)
    if ((rows >= 0) & (rows != row)).any():
        raise Coupled("one term reads λ at several rows")
    return Expression(scalar_op(*(part.scalar for part in parts)), row)
