"""Record a predictor's draws without compiling a function for them."""

from collections.abc import Callable
from typing import Any

import pytensor

from pymc_bsmmr.field.tensors import python_mode
from pymc_bsmmr.model.field import fields_in


def record_without_compiling(original: Callable[[], Any], run: dict[str, Any]) -> Any:
    """A predictor's deterministics take Python less time to compute than a compiler to build."""
    model, prefixes = run["model"], tuple(fields_in(run["model"]))
    if not prefixes or not all(own.name.startswith(prefixes) for own in model.deterministics):
        return original()
    with pytensor.config.change_flags(mode=python_mode(model.unobserved_RVs)):
        return original()
