"""The names that we need from PyMC and PyTensor, but that they do not document.

A later version may move any of them. That must cost the features that use it, and not the import.
"""

from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

lost: list[str] = []  # what each missing name is needed for


def _find(home: str, name: str, purpose: str) -> Any:
    """The object, or else a stand-in that refuses all use."""
    with suppress(ImportError, AttributeError):
        return resolve_name(f"{home}:{name}")
    lost.append(purpose)

    class Missing:
        def __new__(cls, *args: Any, **kwargs: Any) -> Any:
            raise ImportError(f"This PyMC lacks {name}, which {purpose} need. Upgrade pymc_bsmmr.")

        @staticmethod
        def register(kind: type) -> Any:
            return lambda function: function

    return Missing


_ALL, _FIELDS, _PRIORS = "fields and effects", "fields", "PC priors"

logprob = _find("pymc.logprob.abstract", "_logprob", _ALL)
support_point = _find("pymc.distributions.distribution", "_support_point", _ALL)

CheckParameterValue = _find("pymc.logprob.utils", "CheckParameterValue", _FIELDS)
checks_to_switches = _find("pymc.logprob.utils", "local_check_parameter_to_ninf_switch", _FIELDS)
remove_checks = _find("pymc.logprob.utils", "local_remove_check_parameter", _FIELDS)
get_random_generator = _find("pymc.util", "get_random_generator", _FIELDS)
value_variables = _find("pymc.util", "get_value_vars_from_user_vars", _FIELDS)
StepMethodState = _find("pymc.step_methods.compound", "StepMethodState", "saved chains")

PositiveContinuous = _find("pymc.distributions.continuous", "PositiveContinuous", _PRIORS)
default_transform = _find("pymc.distributions.transforms", "_default_transform", _PRIORS)
rv_size_is_none = _find("pymc.distributions.shape_utils", "rv_size_is_none", _PRIORS)
normalize_rng_param = _find("pymc.pytensorf", "normalize_rng_param", _PRIORS)
normalize_size_param = _find("pytensor.tensor.random.utils", "normalize_size_param", _PRIORS)
