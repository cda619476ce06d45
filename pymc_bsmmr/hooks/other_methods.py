"""Methods other than `MonotoneStep`: refuse those that cannot fit a field, and prepare the rest."""

from collections.abc import Callable
from typing import Any

import pymc as pm

from pymc_bsmmr.field.op import ONLY_MONOTONE_STEP
from pymc_bsmmr.field.variables import field_of, prior_of, priors_in
from pymc_bsmmr.model.field import field_behind, fields_in, needs_our_step
from pymc_bsmmr.model.rows import follow_rows
from pymc_bsmmr.step import MonotoneStep


def _refuse_varying_dimension(model: pm.Model) -> None:
    """Without a gradient SMC would carry on, and find_MAP return a flat field."""
    if priors_in(model):
        raise ValueError(ONLY_MONOTONE_STEP)
    for name, field in fields_in(model).items():
        if any(field.spec.jumps):
            raise ValueError(needs_our_step(name))


def prepare_other_fit(original: Callable[[], Any], call: dict[str, Any]) -> Any:
    model = pm.modelcontext(call["model"])
    _refuse_varying_dimension(model)
    follow_rows(model)
    return original()


def refuse_jitter(original: Callable[[], Any], call: dict[str, Any]) -> Any:
    """nutpie's first act is to jitter every variable, which fails obscurely on a discrete one."""
    if any(field_behind(rv) and rv.dtype.startswith("int") for rv in call["jitter_rvs"] or ()):
        _refuse_varying_dimension(call["model"])
    return original()


def refuse_other_steps(model: pm.Model, methods: list[Any]) -> None:
    for method in methods:
        if isinstance(method, MonotoneStep):
            continue
        for value in method.vars:
            rv = model.values_to_rvs.get(value, value)
            if (field := field_behind(rv)) is not None and any(field.spec.jumps):
                raise ValueError(needs_our_step(field_of(rv)))
            if prior_of(rv) is not None:
                raise ValueError(
                    f"{type(method).__name__} cannot sample {value.name!r}; only MonotoneStep "
                    "can. Leave out `step`, or list that method's variables without it."
                )
