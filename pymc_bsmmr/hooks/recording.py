"""Record a predictor's draws without compiling a function for them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor
from pymc.backends.ndarray import NDArray
from pytensor.graph.traversal import ancestors

from pymc_bsmmr.field.contract import Point
from pymc_bsmmr.field.tensors import python_mode
from pymc_bsmmr.hooks.guard import guarded
from pymc_bsmmr.model.field import fields_in
from pymc_bsmmr.model.points import Points, value_variables
from pymc_bsmmr.model.rest import family_of


class Recorder:
    """A trace's function, in which NumPy computes the variables of an unchanged `regression`."""

    def __init__(self, trace: NDArray, point: Point) -> None:
        ((self._name, field),) = fields_in(trace.model).items()
        values = value_variables(trace.model, self._name, field.spec) or []
        self._points = Points(field.spec, [value.name for value in values])
        self._keys, self._wanted = [own.name for own in trace.model.value_vars], trace.varnames
        known = point | self._points.named(self._name, point)
        given = [own for own in trace.vars if own.name in known] + trace.model.value_vars
        self._others = others = [own for own in trace.vars if own.name not in known]
        self._given = [own for own in ancestors(others, given) if own in given]
        self._rest = pytensor.function(self._given, others, mode=python_mode(others))
        self._rest.trust_input = True

    def __call__(self, *values: np.ndarray) -> list[np.ndarray]:
        found = dict(zip(self._keys, values, strict=True))
        found |= self._points.named(self._name, found)
        others = self._rest(*(found[own.name] for own in self._given))
        found |= {own.name: value for own, value in zip(self._others, others, strict=True)}
        return [found[name] for name in self._wanted]


def record_without_compiling(original: Callable[[], Any], run: dict[str, Any]) -> Any:
    """A predictor's deterministics take Python less time to compute than a compiler to build."""
    model, prefixes = run["model"], tuple(fields_in(run["model"]))
    if not prefixes or not all(own.name.startswith(prefixes) for own in model.deterministics):
        return original()
    with pytensor.config.change_flags(mode=python_mode(model.unobserved_RVs)):
        result = original()
    # One process records all chains, so this would set the pace on many cores.
    if run["backend"] is None and family_of(model) and pytensor.config.floatX == "float64":
        with guarded("the saving of time in recording"):
            recorder = Recorder(result[1][0], run["initial_point"])
            for trace in result[1]:
                trace.fn = recorder
    return result
