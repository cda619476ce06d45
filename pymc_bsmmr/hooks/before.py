"""What happens just before `pm.sample` runs its steps."""

from collections.abc import Callable
from typing import Any

import pymc as pm
from pymc.step_methods.compound import flatten_steps

from pymc_bsmmr._messages import listing
from pymc_bsmmr.field.variables import priors_in
from pymc_bsmmr.hooks.guard import guarded, warn
from pymc_bsmmr.hooks.other_methods import refuse_other_steps
from pymc_bsmmr.model.assembly import is_imputed
from pymc_bsmmr.model.field import field_behind, fields_in
from pymc_bsmmr.model.rest import family_of
from pymc_bsmmr.model.rows import follow_rows
from pymc_bsmmr.step import MonotoneStep


def assign_known_model(original: Callable[[], Any], call: dict[str, Any]) -> Any:
    """PyMC would build the whole gradient, only to learn that there is one."""
    if call["step"] is None and family_of(call["model"]) is not None:
        return [], {MonotoneStep: list(call["model"].value_vars)}
    return original()


def join_paths(original: Callable[[], Any], call: dict[str, Any]) -> Any:
    """Give a predictor's step the variables that were left to NUTS, and NUTS's `target_accept`."""
    model, selected = call["model"], dict(call["selected_steps"])
    own = selected.get(MonotoneStep, [])
    if any(field_behind(model.values_to_rvs[value]) for value in own):
        others, options = selected.pop(pm.NUTS, []), dict(call["step_kwargs"] or {})
        imputed = [value for value in others if is_imputed(model, value)]
        selected[MonotoneStep] = own + [value for value in others if value not in imputed]
        selected |= {pm.NUTS: imputed} if imputed else {}
        nuts = dict(options.get("nuts", {}) if imputed else options.pop("nuts", {}))
        if "target_accept" in nuts:
            options["monotone"] = {"target_accept": nuts.pop("target_accept")} | options.get(
                "monotone", {}
            )
        if nuts and not imputed:
            warn(f"NUTS has no variable in this model, so {listing(nuts)} has no effect.")
        call["selected_steps"], call["step_kwargs"] = selected, options
    return original()


def prepare_run(original: Callable[[], Any], run: dict[str, Any]) -> Any:
    methods = flatten_steps(run["step"])
    if priors_in(run["model"]) or fields_in(run["model"]):
        refuse_other_steps(run["model"], methods)
    own = [name for step in methods if isinstance(step, MonotoneStep) for name in step.routes]
    follow_rows(run["model"], but=own)
    for method in methods:
        if isinstance(method, MonotoneStep):  # here, since a worker's copy records no rows
            method.follow_data(run["initial_point"])
            method.planned_tuning = run["tune"]
            for field in method.fields:
                field.compile_kernel()
            if method.paths is not None:
                method.paths.compile_kernel()
    if priors_in(run["model"]):
        with guarded("the tuning of NUTS to the field"):
            from pymc_bsmmr.hooks.nuts import suit_to_field  # it builds on PyMC's internals

            for method in methods:
                if isinstance(method, pm.NUTS):
                    suit_to_field(method, run["tune"])
    return original()
