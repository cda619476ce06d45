"""Hold a model that predicts against the trace that it predicts from."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_bsmmr.field.arguments import value_of
from pymc_bsmmr.field.levels import FieldOp
from pymc_bsmmr.field.records import Tie, as_record, outputs_of
from pymc_bsmmr.field.spec import Spec, is_spec


def _differences(fitted: Spec, now: Spec) -> Iterator[str]:
    """What would make the model misread the draws."""
    for labels in ("covariates", "regions"):
        before, after = (getattr(spec, labels) or () for spec in (fitted, now))
        place = {label: i for i, label in enumerate(before)}
        if any(place.get(label, i) != i for i, label in enumerate(after)):
            yield f"the order of its {labels}"
    if fitted.directions != now.directions:
        yield "its directions"
    if getattr(fitted, "bounds", (0,))[0] != getattr(now, "bounds", (0,))[0]:
        yield "its lower bound"
    for axis, covariate in enumerate(now.covariates[: len(fitted.covariates)]):
        old, new = fitted.coding(axis), now.coding(axis)
        codes = [dict(zip(c.categories, c.codes, strict=False)) for c in (old, new)]
        alike = old.kind == new.kind and (old.zone is None) == (new.zone is None)
        if not (old.takes_numbers and new.takes_numbers) and not (
            alike and codes[1].items() <= codes[0].items()
        ):
            yield f"the type or the categories of {covariate!r}"


def _has_fitted_rows(use: Variable, record: Variable, stored: np.ndarray) -> bool:
    if np.array_equal(stored, value_of(record)):
        return True  # PyMC itself sees what pm.set_data has changed
    X, region = (value_of(variable) for variable in use.owner.inputs[-2:])
    return len(X) == len(region) and np.array_equal(stored, as_record(X, region))


def compare_with_fit(original: Callable[[], Any], call: dict[str, Any]) -> Any:
    """Refuse a field that is not the fitted one, and tell PyMC exactly whether its rows are new."""
    stored = dict(call["constant_data"] or {})  # by name in PyMC 5, by variable in PyMC 6
    keys = {getattr(key, "name", key): key for key in stored}
    uses: dict[Variable, list[Variable]] = {}
    for use in outputs_of(FieldOp, call["outputs"]):
        for tie in outputs_of(Tie, use.owner.inputs[-1:])[:1]:
            uses.setdefault(tie, []).append(use)
    if not uses or not call["vars_in_trace"]:
        return original()
    latent = set(ancestors(set(call["vars_in_trace"]).intersection(call["basic_rvs"] or ())))
    for tie, functions in uses.items():
        record, spec, *_ = records = tie.owner.inputs[1:]
        if record.name in keys and spec.name in keys and is_spec(stored[keys[spec.name]]):
            specs = Spec.decode(stored[keys[spec.name]]), Spec.decode(value_of(spec))
            if different := list(_differences(*specs)):
                raise ValueError(
                    f"This model's {spec.name.removesuffix('_spec')!r} differs from the fitted one "
                    f"in {' and '.join(different)}. Build it as for the fit, or use bs.predict."
                )
            fitted = stored[keys[record.name]]
            same = any(_has_fitted_rows(use, record, fitted) for use in functions)
        else:  # The trace cannot tell. Computing λ anew is safe, unless that redraws a variable.
            same = tie in latent
        for data in records:
            stored.pop(keys.get(data.name), None)
            if same or data is not record:
                stored |= dict.fromkeys((data, data.name), value_of(data))
    call["constant_data"] = stored
    return original()
