"""Register the step, and wrap those of PyMC's functions that are as we expect."""

import functools
import importlib
import inspect
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import pymc as pm
from pymc.step_methods import STEP_METHODS

from pymc_bsmmr.hooks import after, before, convergence, data, prediction, refusals
from pymc_bsmmr.sampler.step import MonotoneStep

# Gets the original as a call without arguments, and the arguments by name, which it may change.
Wrapper = Callable[[Callable[[], Any], dict[str, Any]], Any]


class Hook(NamedTuple):
    module: str
    function: str
    needs: tuple[str, ...]  # the parameters that the wrapper reads
    wrapper: Wrapper
    purpose: str


_RUN = (
    "model",
    "step",
    "backend",
    "chains",
    "expected_length",
    "initial_point",
    "trace_vars",
    "tune",
)
HOOKS = (
    Hook(
        "pymc.sampling.mcmc",
        "init_traces",
        _RUN,
        before.prepare_run,
        "the checks of memory and of step methods before sampling, and the tuning of NUTS",
    ),
    Hook(
        "pymc.sampling.mcmc",
        "_sample_return",
        ("model", "tune", "traces", "discard_tuned_samples", "return_inferencedata"),
        after.warn_of_run,
        "the samplers' warnings after sampling (call bs.diagnose)",
    ),
    Hook(
        "pymc.sampling.mcmc",
        "run_convergence_checks",
        ("idata", "model"),
        convergence.check_convergence,
        "the check of a field's R-hat after sampling (call bs.diagnose)",
    ),
    Hook(
        "pymc.sampling.forward",
        "compile_forward_sampling_function",
        ("outputs", "vars_in_trace", "basic_rvs", "constant_data"),
        prediction.compare_with_fit,
        "the check that a model which predicts has the fitted field",
    ),
    Hook(
        "pymc",
        "Data",
        ("value",),
        data.remember_labels,
        "the memory of the columns of pm.Data (name them with `covariates`)",
    ),
    Hook(
        "pymc",
        "Model.set_data",
        ("self", "name", "values", "coords"),
        data.match_columns,
        "the matching of columns by name in pm.set_data (keep them in one order)",
    ),
    Hook(
        "pymc.tuning.starting",
        "modelcontext",
        ("model",),
        refusals.refuse_fields,
        "the refusal of find_MAP, which cannot fit a field",
    ),
    Hook(
        "pymc.smc.kernels",
        "modelcontext",
        ("model",),
        refusals.refuse_fields,
        "the refusal of SMC, which cannot fit a field",
    ),
)


def attach(hook: Hook) -> bool:
    """Wrap the hook's function. Return False, and leave it alone, if it is not as expected."""
    try:
        *classes, function = hook.function.split(".")
        owner = functools.reduce(getattr, classes, importlib.import_module(hook.module))
        original = getattr(owner, function)
        signature = inspect.signature(original)
    except (ImportError, AttributeError, TypeError, ValueError):
        return False
    if not set(hook.needs) <= set(signature.parameters):
        return False

    @functools.wraps(original)
    def wrapped(*args: Any, **kwargs: Any) -> Any:
        call = signature.bind(*args, **kwargs)
        call.apply_defaults()
        return hook.wrapper(lambda: original(*call.args, **call.kwargs), call.arguments)

    setattr(owner, function, wrapped)
    return True


def install() -> None:
    if MonotoneStep in STEP_METHODS:
        return
    STEP_METHODS.append(MonotoneStep)
    if off := [hook.purpose for hook in HOOKS if not attach(hook)]:
        warnings.warn(
            f"PyMC {pm.__version__} differs from the versions that pymc_bsmmr knows. Sampling is "
            f"still right, but these are off: {'; '.join(off)}. Upgrade pymc_bsmmr.",
            UserWarning,
            stacklevel=2,
        )
