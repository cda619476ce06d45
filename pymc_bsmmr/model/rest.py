"""The rest of a model: all its log density but the predictors' priors, compiled by PyTensor."""

import math
import operator
import weakref
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from pymc_bsmmr.compiled.program import Program, PythonStep, Step
from pymc_bsmmr.field.contract import Point
from pymc_bsmmr.field.records import outputs_of
from pymc_bsmmr.field.tensors import plain_input, without_dims
from pymc_bsmmr.field.uses import FieldRows, field_rows
from pymc_bsmmr.model.families import Family
from pymc_bsmmr.model.linked import Linked
from pymc_bsmmr.model.op import PredictorOp
from pymc_bsmmr.model.posterior import Fitted
from pymc_bsmmr.model.serial import SerialFamily

_NUDGE = 1e-5  # of the predictor's `sigma`, where the likelihood has no gradient


class _Known(NamedTuple):
    family: Family | SerialFamily
    parts: list[Any]


_known: weakref.WeakKeyDictionary[Any, _Known] = weakref.WeakKeyDictionary()


def _parts(model: pm.Model) -> list[Any]:
    mappings = model.rvs_to_values, model.rvs_to_transforms
    return [
        *model.potentials,
        *(own[rv] for rv in model.basic_RVs for own in mappings),
        *model.basic_RVs,
    ]


def declare_family(model: pm.Model, family: Family | SerialFamily) -> None:
    """Say that the model, as it stands, is one predictor under this family."""
    _known[model] = _Known(family, _parts(model))


def family_of(model: pm.Model) -> Family | SerialFamily | None:
    """None if none was declared, or if the model has changed since."""
    known = _known.get(model)
    same = known is not None and list(map(id, known.parts)) == list(map(id, _parts(model)))
    return known.family if known is not None and same else None


def uses_of(values: Sequence[Variable], graph: Sequence[Variable]) -> list[Variable]:
    """The predictor of these variables, wherever the graph has it."""
    own = set(values)
    uses = outputs_of(PredictorOp, graph)
    return [use for use in uses if not own.isdisjoint(ancestors(use.owner.inputs[:1]))]


def rows_of(
    model: pm.Model, values: list[Variable], uses: list[Variable]
) -> tuple[FieldRows, dict]:
    """As `field_rows`. A predictor without uses has the rows at which the model records it."""
    rvs = [model.values_to_rvs[value] for value in values]
    return field_rows(values[0], uses or uses_of(rvs, model.deterministics)[:1], model)


class Compiled:
    """`terms` are the log densities, in which each predictor is replaced by one of `etas`.

    Kernels stand in for those at the positions of `linked`, whose graphs read the `etas` too.
    """

    def __init__(
        self,
        model: pm.Model,
        terms: list[Variable],
        linked: dict[int, Linked],
        etas: dict[Variable, Fitted],
        theta: list[Variable],
        shapes: list[tuple[int, ...]],
        compile_kwargs: dict[str, Any],
    ) -> None:
        plain = {value: plain_input(value) for value in model.value_vars}
        links = [part for own in linked.values() for part in (own.eta, own.logs)]
        terms, links = without_dims(terms, plain), without_dims(links, plain)
        moved = [*etas, *(plain[value] for value in theta)]
        terms, others = (
            [term for term in own if not set(moved).isdisjoint(ancestors([term]))]
            for own in (terms, [term for i, term in enumerate(terms) if i not in linked])
        )
        read = set(ancestors(terms + links))
        given = [own for own in plain.values() if own in read and own not in moved]
        self.given, self._values = [own.name for own in given], [np.zeros(0)] * len(given)
        self._shapes, self._dtypes = shapes, [own.dtype for own in moved]
        self._lengths = [len(own.X) for own in etas.values()]
        self._sigmas = [own.spec.sigma for own in etas.values()]
        pulls = [pt.tensor(dtype="float64", shape=(None,) * link.ndim) for link in links]
        try:
            total = _sum(others)
            pulled = _sum([total, *map(operator.mul, links, pulls)])
            gradients, self.has_gradient = _gradients(pulled, moved), True
        except (NullTypeGradError, NotImplementedError):
            # Any force gives the right posterior, so a term's elements are taken to be the rows.
            total, linked, links, pulls = _sum(terms), {}, [], []
            gradients, self.has_gradient = _gradients(total, moved[len(etas) :]), False
            gradients += [term for term in terms if not set(etas).isdisjoint(ancestors([term]))]

        def compiled(inputs: list[Variable], outputs: list[Variable]) -> Any:
            with model:
                options = {"on_unused_input": "ignore"} | compile_kwargs
                function = pm.pytensorf.compile(inputs, outputs, **options)
            function.trust_input = True
            return function

        self._function = compiled([*moved, *given, *pulls], [total, *gradients])
        self._linked = [own._replace(eta=None, logs=None) for own in linked.values()]
        self._links = compiled([*moved, *given], links) if links else None

    def condition(self, point: Point) -> None:
        self._values[:] = [point[name] for name in self.given]

    def bind(
        self, eta: np.ndarray, score: np.ndarray, theta: np.ndarray, by_theta: np.ndarray
    ) -> Step:
        def parts(rows: np.ndarray, elements: np.ndarray) -> list[np.ndarray]:
            ends = np.cumsum([math.prod(shape) for shape in self._shapes], dtype=int)
            own = map(np.reshape, np.split(elements, ends), self._shapes)
            return [*np.split(rows, np.cumsum(self._lengths, dtype=int))[:-1], *own]

        inputs, outputs, count = parts(eta, theta), parts(score, by_theta), len(self._lengths)

        arrays = [own.arrays() for own in self._linked]
        links, pulls = ([array for own in arrays for array in own[i : i + 2]] for i in (0, 2))
        kernels = Program(
            s for own, at in zip(self._linked, arrays, strict=True) for s in own.steps(*at)
        )

        def call() -> list[np.ndarray]:
            values = *map(np.asarray, inputs, self._dtypes), *self._values
            for out, link in zip(links, self._links(*values) if self._links else (), strict=True):
                out[...] = link
            likelihood, (total, *gradients) = kernels(), self._function(*values, *pulls)
            return [likelihood + total, *gradients]

        def by_row(i: int, nudge: float) -> np.ndarray:
            saved, n = inputs[i].copy(), len(inputs[i])
            inputs[i] += nudge
            terms = call()[1 + len(self._shapes) :]
            inputs[i][:] = saved
            return np.sum(
                [t.ravel() if t.size == n else np.full(n, t.sum() / n) for t in terms], axis=0
            )

        @np.errstate(all="ignore")
        def step() -> float:
            total, *gradients = call()
            for out, gradient in zip(
                outputs[count * (not self.has_gradient) :], gradients, strict=False
            ):
                out[...] = gradient
            for i, sigma in enumerate(() if self.has_gradient else self._sigmas):
                outputs[i][:] = (by_row(i, _NUDGE * sigma) - by_row(i, -_NUDGE * sigma)) / (
                    2 * _NUDGE * sigma
                )
            return float(total)

        return PythonStep(step)


def _sum(terms: list[Variable]) -> Variable:
    return pt.as_tensor(sum((term.sum() for term in terms), np.float64(0)))


def _gradients(total: Variable, variables: list[Variable]) -> list[Variable]:
    return list(pt.grad(total, variables, disconnected_inputs="ignore")) if variables else []


def with_placeholders(
    terms: list[Variable], replacements: dict[Variable, Variable]
) -> list[Variable]:
    return list(graph_replace(terms, replacements, strict=False)) if terms else []
