"""Register the step, and wrap those of PyMC's functions that are as we expect.

docs/internals.md says why each of them has no public route.
"""

import functools
import importlib
import inspect
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import pymc as pm
from pymc.step_methods import STEP_METHODS

from pymc_bsmmr._internals import lost
from pymc_bsmmr.hooks.guard import wrappers_on
from pymc_bsmmr.step import MonotoneStep


class Hook(NamedTuple):
    module: str
    function: str
    needs: tuple[str, ...]  # the parameters that the wrapper reads
    # A function of this folder, imported only here, since it may import what PyMC has moved. It
    # gets the original as a call without arguments, and the arguments by name, which it may change.
    wrapper: str


class Feature(NamedTuple):
    """Hooks that go on and off together."""

    purpose: str
    hooks: tuple[Hook, ...]


_MCMC, _FORWARD = "pymc.sampling.mcmc", "pymc.sampling.forward"
_RUN = ("model", "backend", "chains", "expected_length", "initial_point", "trace_vars", "tune")
_RESULT = ("model", "tune", "traces", "discard_tuned_samples", "return_inferencedata")
_COMPARISON = "the check that a model which predicts has the fitted field and rows"

_PREDICTION_IN_5 = Feature(
    _COMPARISON,
    (
        Hook(
            _FORWARD,
            "compile_forward_sampling_function",
            ("outputs", "vars_in_trace", "basic_rvs", "constant_data"),
            "prediction.compare_before_compiling",
        ),
    ),
)
_PREDICTION_IN_6 = Feature(
    f"{_COMPARISON}, and the keeping of the fitted rows by extend_inferencedata",
    (
        Hook(
            _FORWARD,
            "_build_constant_data",
            ("trace_constant_data", "model"),
            "prediction.compare_with_trace",
        ),
        Hook(
            "pymc.backends.arviz",
            "to_inference_data",
            ("trace", "posterior_predictive", "model"),
            "prediction.keep_fitted_records",
        ),
    ),
)

# Of two wrappers around one function, the later is the outer.
FEATURES = (
    Feature(
        "the saving of memory while sampling",
        (
            Hook(_MCMC, "init_traces", ("model", "backend"), "narrow.start_in_single_precision"),
            Hook(_MCMC, "_sample_return", _RESULT, "narrow.finish_in_full_precision"),
        ),
    ),
    Feature(
        "the saving of time before sampling",
        (
            Hook(_MCMC, "assign_step_methods", ("model", "step"), "before.assign_known_model"),
            Hook(_MCMC, "init_traces", _RUN, "recording.record_without_compiling"),
        ),
    ),
    Feature(
        "the check of memory before sampling",
        (Hook(_MCMC, "init_traces", _RUN, "memory.refuse_large_trace"),),
    ),
    Feature(
        "the check of step methods before sampling, and the tuning of NUTS",
        (
            Hook(
                _MCMC,
                "init_traces",
                ("model", "step", "initial_point", "tune"),
                "before.prepare_run",
            ),
        ),
    ),
    Feature(
        "the sampling of your own variables in a predictor's paths, and its `target_accept`",
        (
            Hook(
                _MCMC,
                "instantiate_steppers",
                ("model", "selected_steps", "step_kwargs"),
                "before.join_paths",
            ),
        ),
    ),
    # find_MAP and sample_smc are met from within, since a user may have imported them already.
    *(
        Feature(
            f"the checks before {method}: that it can fit the field, and that it follows set_data",
            (Hook(module, function, ("model",), "other_methods.prepare_other_fit"),),
        )
        for method, module, function in (
            ("an external NUTS", _MCMC, "_sample_external_nuts"),
            ("find_MAP", "pymc.tuning.starting", "modelcontext"),
            ("SMC", "pymc.smc.sampling", "modelcontext"),
            ("ADVI", "pymc.variational.opvi", "Group.__init__"),
        )
    ),
    Feature(
        "the samplers' warnings after sampling (call bs.diagnose)",
        (Hook(_MCMC, "_sample_return", ("model", "tune"), "after.warn_of_run"),),
    ),
    Feature(
        "the check of a field's R-hat after sampling (call bs.diagnose)",
        (
            Hook(
                _MCMC, "run_convergence_checks", ("idata", "model"), "convergence.check_convergence"
            ),
        ),
    ),
    _PREDICTION_IN_5 if pm.__version__.startswith("5.") else _PREDICTION_IN_6,
    Feature(
        "the use of a fit's grids by compute_log_likelihood (rebuild a model with like=idata)",
        (
            Hook(
                "pymc.stats.log_density",
                "compute_log_density",
                ("idata", "model", "kind"),
                "prediction.compare_before_densities",
            ),
        ),
    ),
    Feature(
        "the matching of columns by name in pm.Data and pm.set_data (keep them in one order)",
        (
            Hook("pymc.data", "convert_data", ("data",), "data.remember_labels"),
            Hook(
                "pymc", "Model.set_data", ("self", "name", "values", "coords"), "data.match_columns"
            ),
        ),
    ),
    Feature(
        "the explanation of why nutpie cannot fit change points",
        (
            Hook(
                "pymc.initial_point",
                "make_initial_point_fn",
                ("model", "jitter_rvs"),
                "other_methods.refuse_jitter",
            ),
        ),
    ),
)


def _prepare(hook: Hook) -> Callable[[], None]:
    """The action that wraps the hook's function. Raises if that is not as expected."""
    *classes, name = hook.function.split(".")
    owner: Any = functools.reduce(getattr, classes, importlib.import_module(hook.module))
    if classes:  # where it is defined, so that a frozen model has it too
        owner = next(base for base in owner.__mro__ if name in vars(base))
    original = getattr(owner, name)
    signature = inspect.signature(original)
    if not set(hook.needs) <= set(signature.parameters):
        raise TypeError(f"{hook.function} has other parameters.")
    file, _, function = hook.wrapper.partition(".")
    wrapper = getattr(importlib.import_module(f"pymc_bsmmr.hooks.{file}"), function)

    @functools.wraps(original)
    def wrapped(*args: Any, **kwargs: Any) -> Any:
        try:
            call = signature.bind(*args, **kwargs)
        except TypeError:
            return original(*args, **kwargs)  # for PyMC's own error
        call.apply_defaults()
        return wrapper(lambda: original(*call.args, **call.kwargs), call.arguments)

    # Pickle finds a function by its module and name. So one that is wrapped at home is replaced
    # wherever PyMC has imported it, and one that is wrapped for a single importer moves there.
    owners = [owner]
    if not classes and original.__module__ == hook.module:
        modules = [
            module for key, module in list(sys.modules.items()) if key.split(".")[0] == "pymc"
        ]
        owners = [module for module in modules if vars(module).get(name) is original]
    elif not classes:
        wrapped.__module__ = hook.module

    def attach() -> None:
        for each in owners:
            setattr(each, name, wrapped)
        wrappers_on.add(hook.wrapper)

    return attach


def _switch_on(feature: Feature) -> bool:
    """Attach all of its hooks, or none."""
    try:
        actions = [_prepare(hook) for hook in feature.hooks]
    except (ImportError, AttributeError, StopIteration, TypeError, ValueError):
        return False
    for attach in actions:
        attach()
    return True


def install() -> None:
    if MonotoneStep in STEP_METHODS:
        return
    STEP_METHODS.append(MonotoneStep)
    off = [feature.purpose for feature in FEATURES if not _switch_on(feature)]
    if off := [*off, *dict.fromkeys(lost)]:
        warnings.warn(
            f"PyMC {pm.__version__} differs from the versions that pymc_bsmmr knows. No result is "
            f"wrong, but these are off: {'; '.join(off)}. Upgrade pymc_bsmmr.",
            UserWarning,
            stacklevel=2,
        )
