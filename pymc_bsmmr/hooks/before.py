"""What happens when `pm.sample` has chosen its step methods."""

from collections.abc import Callable
from typing import Any

import pymc as pm
from pymc.step_methods.compound import flatten_steps

from pymc_bsmmr.field.variables import priors_in
from pymc_bsmmr.hooks.guard import guarded
from pymc_bsmmr.hooks.refusals import refuse_other_steps
from pymc_bsmmr.sampler.step import MonotoneStep


def prepare_run(original: Callable[[], Any], run: dict[str, Any]) -> Any:
    if priors_in(run["model"]):
        methods = flatten_steps(run["step"])
        refuse_other_steps(run["model"], methods)
        for method in methods:
            if isinstance(method, MonotoneStep):  # here, since a worker's copy records no rows
                method.follow_data(run["initial_point"])
                method.planned_tuning = run["tune"]
                for field in method.fields:
                    field.compile_kernel()
        with guarded("the tuning of NUTS to the field"):
            from pymc_bsmmr.hooks.nuts import suit_to_field  # it builds on PyMC's internals

            for method in methods:
                if isinstance(method, pm.NUTS):
                    suit_to_field(method, run["tune"])
    return original()
