"""The model's log-density, with a placeholder for each field's λ."""

from collections.abc import Callable, Sequence
from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace, graph_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors

from pymc_bsmmr._internals import checks_to_switches, remove_checks
from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.contract import Values
from pymc_bsmmr.field.op import FieldOp
from pymc_bsmmr.field.records import outputs_of
from pymc_bsmmr.field.tensors import (
    PYTHON_MODE,
    plain_input,
    refuse_minibatch,
    without_dims,
)
from pymc_bsmmr.field.uses import FieldRows, field_rows
from pymc_bsmmr.field.variables import prior_of


class Evaluator:
    """A compiled function of `Values`."""

    def __init__(
        self, inputs: dict[str, Variable], outputs: Any, compile: Callable[..., Any]
    ) -> None:
        used = set(ancestors(outputs if isinstance(outputs, list) else [outputs]))
        self.names = [name for name, variable in inputs.items() if variable in used]
        self.function = compile([inputs[name] for name in self.names], outputs)
        self.function.trust_input = True

    def __call__(self, values: Values) -> Any:
        return self.function(*[values[name] for name in self.names])


class Density:
    """`terms` holds, by name, the elementwise logp of all but the fields' own variables."""

    def __init__(
        self, model: pm.Model, keys: Sequence[Variable], compile_kwargs: dict[str, Any]
    ) -> None:
        self.model, self._compile_kwargs = model, compile_kwargs
        self._total: Evaluator | None = None
        owners = [rv for rv in model.basic_RVs if prior_of(rv) is None] + model.potentials
        terms = model.logp(vars=owners, sum=False) if owners else []
        refuse_minibatch(terms)
        used, recorded = (
            outputs_of(FieldOp, terms),
            [v for named in model.deterministics for v in outputs_of(FieldOp, [named])],
        )
        self.fields: dict[str, FieldRows] = {}
        replacements: dict[Variable, Variable] = {}
        for value in keys:
            # What is only recorded must not change the posterior.
            uses = [v for v in used if v.owner.inputs[0] is value]
            uses = (
                uses or [v for v in recorded if v.owner.inputs[0] is model.values_to_rvs[value]][:1]
            )
            self.fields[value.name], parts = field_rows(value, uses, model)
            replacements.update(parts)
        terms = graph_replace(terms, replacements, strict=False) if terms else []
        if direct := set(keys).intersection(ancestors(terms)):
            raise ValueError(
                f"The model's density reads {listing(value.name for value in direct)} itself, "
                "which MonotoneStep cannot sample. Use only the λ that the field returns."
            )
        self.inputs = {value.name: plain_input(value) for value in model.value_vars}
        terms = without_dims(terms, {v: self.inputs[v.name] for v in model.value_vars})
        self.terms = {owner.name: term for owner, term in zip(owners, terms, strict=True)}
        self.inputs.update({name: rows.placeholder for name, rows in self.fields.items()})

    @property
    def continuous(self) -> list[str]:
        """The names of the continuous inputs that belong to no field."""
        model = self.model
        return [v.name for v in model.continuous_value_vars if not prior_of(model.values_to_rvs[v])]

    def terms_of(self, name: str) -> dict[str, Variable]:
        """The terms that depend on an input."""
        variable = self.inputs[name]
        return {key: term for key, term in self.terms.items() if variable in set(ancestors([term]))}

    def varies_beside(self, name: str) -> bool:
        """Whether the terms that depend on an input also depend on another."""
        read = set(ancestors(list(self.terms_of(name).values())))
        return any(variable in read for key, variable in self.inputs.items() if key != name)

    def compile(self, outputs: Any) -> Evaluator:
        """A fast function. As in PyMC's own, an invalid parameter gives a logp of -inf."""

        def compile(inputs: list[Variable], outputs: Any) -> Any:
            with self.model:
                return pm.pytensorf.compile(inputs, outputs, **self._compile_kwargs)

        return Evaluator(self.inputs, outputs, compile)

    def total(self) -> Evaluator:
        """The whole logp, compiled on first use."""
        if self._total is None:
            self._total = self.compile(pt.sum([term.sum() for term in self.terms.values()]))
        return self._total

    def interpret(self, outputs: list[Variable]) -> Evaluator:
        """A slow function that costs nothing to build."""
        return Evaluator(self.inputs, outputs, _interpreted)

    @staticmethod
    def unchecked(terms: list[Variable]) -> list[Variable]:
        """The terms without their parameter checks."""
        return stabilised(terms, in2out(remove_checks))

    def interpret_terms(self, terms: list[Variable]) -> Evaluator:
        """`interpret`, for terms with parameter checks."""
        checks = in2out(checks_to_switches)
        return self.interpret(stabilised(terms, checks))


def _interpreted(inputs: list[Variable], outputs: list[Variable]) -> Any:
    return pytensor.function(inputs, outputs, mode=PYTHON_MODE, accept_inplace=True)


def stabilised(outputs: list[Variable], first: Any) -> list[Variable]:
    """A copy of the graph over the same inputs, rewritten by `first` and for numerical safety."""
    if not outputs:
        return []
    outputs = clone_replace(outputs)
    outputs = rewrite_graph(outputs, include=(), custom_rewrite=first, clone=False)
    return list(rewrite_graph(outputs, include=("canonicalize", "stabilize"), clone=False))
