"""Hold a model that predicts against the trace that it predicts from."""

import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_bsmmr.field.op import FieldOp
from pymc_bsmmr.field.records import Tie, as_record, outputs_of
from pymc_bsmmr.field.spec import Spec, is_spec
from pymc_bsmmr.field.tensors import value_of
from pymc_bsmmr.model.field import fields_in, use_spec
from pymc_bsmmr.model.op import PredictorOp
from pymc_bsmmr.model.rows import check_density
from pymc_bsmmr.model.spec import PredictorSpec
from pymc_bsmmr.traces.groups import group

_RECORDS = ("spec", "rows", "weights", "trials", "weight_unit")
# Those in the trace that each model last predicted from.
_fitted_records: weakref.WeakKeyDictionary[Any, dict[str, np.ndarray]] = weakref.WeakKeyDictionary()


def _decoded(stored: np.ndarray) -> PredictorSpec:
    return cast(PredictorSpec, Spec.decode(stored))


def _check_spec(spec: Variable, stored: Mapping[str, np.ndarray], field: str) -> None:
    if is_spec(stored.get(spec.name)):
        now, fitted = Spec.decode(value_of(spec)), Spec.decode(stored[spec.name])
        if different := list(now.differences(fitted)):
            raise ValueError(
                f"This model's {field!r} differs from the fitted one in "
                f"{' and '.join(different)}. Build it as for the fit, with like=idata, or use "
                "bs.predict."
            )


def take_grids(graph: list[Variable], stored: Mapping[str, np.ndarray]) -> None:
    """Give each predictor the grids of its fit, which a model that is built on other rows lacks."""
    named = {variable.name: variable for variable in ancestors(graph)}
    for use in outputs_of(PredictorOp, graph):
        spec = use.owner.inputs[1]
        if is_spec(stored.get(spec.name)) and not np.array_equal(value_of(spec), stored[spec.name]):
            name = spec.name.removesuffix("_spec")
            _check_spec(spec, stored, name)
            use_spec(named, name, _decoded(stored[spec.name]))


def compare_before_densities(original: Callable[[], Any], call: dict[str, Any]) -> Any:
    model, constants = pm.modelcontext(call["model"]), group(call["idata"], "constant_data")
    if constants is not None and (fields := fields_in(model)):
        stored = {str(key): value.to_numpy() for key, value in constants.data_vars.items()}
        take_grids(model.basic_RVs + model.potentials, stored)
        for name, field in fields.items() if call["kind"] == "prior" else ():
            check_density(name, field, _decoded(value_of(model[f"{name}_spec"])))
    return original()


def _has_rows(use: Variable, record: np.ndarray) -> bool:
    X, region = (value_of(variable) for variable in use.owner.inputs[-2:])
    return len(X) == len(region) and np.array_equal(record, as_record(X, region))


def _compare(
    graph: list[Variable], stored: Mapping[str, np.ndarray]
) -> Iterator[tuple[Variable, bool | None]]:
    """Refuse a field that is not the fitted one. Give each one's tie, and whether it is at exactly
    the fitted rows; None if the trace cannot tell."""
    take_grids(graph, stored)
    uses: dict[Variable, list[Variable]] = {}
    for use in outputs_of(FieldOp, graph):
        for tie in outputs_of(Tie, use.owner.inputs[-1:])[:1]:
            uses.setdefault(tie, []).append(use)
    for tie, functions in uses.items():
        record, spec = tie.owner.inputs[1:]
        _check_spec(spec, stored, spec.name.removesuffix("_spec"))
        if record.name in stored and is_spec(stored.get(spec.name)):
            yield tie, any(_has_rows(use, stored[record.name]) for use in functions)
        else:
            yield tie, None


def _verdict(tie: Variable, same: bool) -> dict[Variable, np.ndarray]:
    """Values for the trace's records that make PyMC, which compares roughly, agree with `same`."""
    values = {data: value_of(data) for data in tie.owner.inputs[1:]}
    if not same:
        record = tie.owner.inputs[1]
        values[record] = np.full_like(values[record], np.nan)
    return values


def compare_before_compiling(original: Callable[[], Any], call: dict[str, Any]) -> Any:
    """PyMC 5 decides what to compute anew as it compiles."""
    stored, traced = dict(call["constant_data"] or {}), list(call["vars_in_trace"])
    if not traced or not (fields := list(_compare(call["outputs"], stored))):
        return original()
    latent = set(ancestors(set(traced).intersection(call["basic_rvs"] or ())))
    for tie, same in fields:
        # If the trace cannot tell, computing λ anew is safe, unless that redraws a variable.
        same = tie in latent if same is None else same
        stored |= {data.name: value for data, value in _verdict(tie, same).items()}
        if not same:  # PyMC 5 never compares the constants of a frozen model
            traced = [variable for variable in traced if tie not in set(ancestors([variable]))]
    call["constant_data"], call["vars_in_trace"] = stored, traced
    return original()


def compare_with_trace(original: Callable[[], Any], call: dict[str, Any]) -> Any:
    """PyMC 6 decides earlier, and may then copy λ from the trace without compiling."""
    model, stored, known = call["model"], call["trace_constant_data"], original()
    for tie, same in _compare(model.basic_RVs + model.deterministics + model.potentials, stored):
        known |= _verdict(tie, bool(same))
    fields = [key.removesuffix("_spec") for key in stored if is_spec(stored[key])]
    keys = (f"{name}_{suffix}" for name in fields for suffix in _RECORDS)
    _fitted_records[model] = {key: stored[key] for key in keys if key in stored}
    return known


def keep_fitted_records(original: Callable[[], Any], call: dict[str, Any]) -> Any:
    """PyMC 6 extends a trace by replacing its `constant_data` with that of the predictions."""
    result = original()
    predicts = call["trace"] is None and call["posterior_predictive"] is not None
    if predicts and call["model"] is not None and (kept := _fitted_records.pop(call["model"], {})):
        dims = {key: [f"{key}_dim_{i}" for i in range(value.ndim)] for key, value in kept.items()}
        own = result["constant_data"].to_dataset() if "constant_data" in result else xr.Dataset()
        own = own.drop_vars([*kept, *(dim for key in kept for dim in dims[key])], errors="ignore")
        for key, value in kept.items():
            own[key] = xr.DataArray(value, list(map(np.arange, value.shape)), dims[key])
        result["constant_data"] = own
    return result
