"""The field's place in `pm.sample`.

PyMC has a registry for step methods, but no way for one to check a run before it starts, to raise
a warning in the parent process, or to keep a variable out of R-hat. So a few of PyMC's functions
are wrapped. For a model without a field, each only calls the original.
"""

import functools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import psutil
import pymc as pm
import pytensor
from pymc.sampling import mcmc
from pymc.smc import kernels
from pymc.stats.convergence import SamplerWarning, WarningType
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import flatten_steps
from pymc.tuning import starting

from pymc_bsmmr.analysis import convergence
from pymc_bsmmr.analysis.fit import Fit, field_names, spec_of
from pymc_bsmmr.field.arguments import PYTHON_MODE
from pymc_bsmmr.field.levels import ONLY_MONOTONE_STEP
from pymc_bsmmr.field.points import prior_of
from pymc_bsmmr.field.prior import Prior
from pymc_bsmmr.sampler.nuts import suit_to_field
from pymc_bsmmr.sampler.step import MonotoneStep

_MOST_PROBES = 200
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def _priors(model: pm.Model) -> dict[str, Prior]:
    found = {rv.name.removesuffix("_points"): prior_of(rv) for rv in model.free_RVs}
    return {name: prior for name, prior in found.items() if prior is not None}


def available_memory() -> int:
    available = psutil.virtual_memory().available
    limit = _CONTAINER_LIMIT.read_text().strip() if _CONTAINER_LIMIT.exists() else ""
    return min(available, int(limit)) if limit.isdigit() else available


def _prepare_steps(model: pm.Model, step: Any, tune: int) -> None:
    for method in flatten_steps(step):
        if isinstance(method, MonotoneStep):
            continue
        for value in method.vars:
            if prior_of(model.values_to_rvs.get(value, value)) is not None:
                raise ValueError(
                    f"{type(method).__name__} cannot sample {value.name!r}; only MonotoneStep "
                    "can. Leave out `step`, or list that method's variables without it."
                )
        if isinstance(method, pm.NUTS):
            suit_to_field(method, tune)


def _check_memory(run: dict[str, Any]) -> None:
    model, point = run["model"], run["initial_point"]
    recorded = run.get("trace_vars") or model.unobserved_value_vars
    evaluate = pytensor.function(
        model.value_vars, recorded, mode=PYTHON_MODE, on_unused_input="ignore"
    )
    values = evaluate(*(point[value.name] for value in model.value_vars))
    # PyMC keeps the tuning draws too, and copies the others at the end.
    copies = run["chains"] * (2 * run["expected_length"] - run.get("tune", 0))
    sizes = {
        v.name: np.asarray(value).nbytes * copies for v, value in zip(recorded, values, strict=True)
    }
    needed, available = sum(sizes.values()), available_memory()
    if needed > available:
        largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:2]
        shares = " and ".join(f"{sizes[name] / 1e9:.1f} GB for {name!r}" for name in largest)
        raise MemoryError(
            f"The trace would need about {needed / 1e9:.1f} GB of memory ({shares}), but "
            f"{available / 1e9:.1f} GB is available. Leave λ at the rows out with "
            "store_rows=False (bs.predict rebuilds it), lower max_points, or take fewer draws "
            "with more moves in each: pm.sample(draws=..., monotone={'effort': 4})."
        )


def _before_sampling(original: Callable[..., Any], **run: Any) -> Any:
    if _priors(run["model"]):
        _prepare_steps(run["model"], run["step"], run.get("tune", 0))
        if run["backend"] is None:
            _check_memory(run)
    return original(**run)


def _sampler_problems(name: str, prior: Prior, traces: Any, tune: int) -> Iterator[str]:
    traces = [trace for trace in getattr(traces, "straces", traces) if len(trace) > tune]
    refused = sum(t.get_sampler_stats(f"{name}_refused_births")[tune:].sum() for t in traces)
    if refused:
        most = max(t.get_sampler_stats(f"{name}_most_points").max() for t in traces)
        yield (
            f"{name!r} reached max_points: {refused} births found no room, so its posterior is "
            f"cut off. A region had up to {most} points. Set max_points={2 * most} or more, or "
            "lower the intensity."
        )
    if prior.spec.learned and tune < convergence.FEWEST_TUNING_STEPS:
        learned = " and ".join(prior.spec.learned)
        yield (
            f"Tuning is too short for {name!r} to learn its {learned}: {tune} steps. Set tune to "
            f"{convergence.FEWEST_TUNING_STEPS} or more (1000 is the default), or fix {learned}."
        )


def _after_sampling(original: Callable[..., Any], **run: Any) -> Any:
    problems = [
        problem
        for name, prior in _priors(run["model"]).items()
        for problem in _sampler_problems(name, prior, run["traces"], run["tune"])
    ]
    result = original(**run)
    for problem in problems:
        warnings.warn(problem, UserWarning, stacklevel=4)
    return result


def _convergence_problems(fit: Fit) -> Iterator[str]:
    X, region = convergence.probe_rows(fit, 20)
    if len(X) == 0:
        return
    chosen = np.random.default_rng(0).permutation(len(X))[:_MOST_PROBES]
    levels = fit.levels(X[chosen], region[chosen])
    rhat = np.nan_to_num(convergence.rhat(levels), nan=1.0)
    # The largest of many R-hats exceeds any limit by chance, so a few may.
    if (rhat > convergence.LARGEST_RHAT).mean() > 0.05:
        yield (
            f"The rhat statistic of {fit.name!r} is above {convergence.LARGEST_RHAT} at "
            f"{(rhat > convergence.LARGEST_RHAT).mean():.0%} of the rows checked (up to "
            f"{rhat.max():.2f}). Sample longer, or with monotone={{'effort': 4}}; see bs.diagnose."
        )
    apart = convergence.disagreement(fit, levels)
    if apart > convergence.LARGEST_DISAGREEMENT:
        yield (
            f"The chains disagree on the learned omega or intensity of {fit.name!r}, enough to "
            f"move its posterior by {apart:.1f} standard deviations. Tune longer, or fix them at "
            "the chains' average in sample_stats."
        )


def _check_convergence(original: Callable[..., Any], idata: Any, model: pm.Model) -> Any:
    """Check λ at probe rows, since the slots of the points mean nothing and are many."""
    if not _priors(model) or not hasattr(idata, "posterior"):
        return original(idata, model)
    posterior = idata["posterior"]
    others = [rv for rv in model.free_RVs if prior_of(rv) is None]
    too_few = posterior.sizes["chain"] < 2 or posterior.sizes["draw"] < 100
    found = []
    if too_few or any(rv.name in posterior for rv in others):
        found = original(
            idata, SimpleNamespace(free_RVs=others, deterministics=model.deterministics)
        )
    if too_few:
        return found
    for name in field_names(idata):
        # Parts of a pooled field have no rows of their own, and are checked with the whole.
        # λ cannot be rebuilt if `var_names` has left out a part of it.
        needed = [f"{name}_{suffix}" for suffix in spec_of(idata, name).variables]
        if f"{name}_rows" in model.named_vars and all(key in posterior for key in needed):
            texts = _convergence_problems(Fit(idata, name))
            found += [SamplerWarning(WarningType.CONVERGENCE, text, "warn") for text in texts]
    return found


def _refuse_fields(original: Callable[..., Any], model: pm.Model | None) -> pm.Model:
    model = original(model)
    if _priors(model):
        raise ValueError(ONLY_MONOTONE_STEP)
    return model


def install() -> None:
    if MonotoneStep in STEP_METHODS:
        return
    STEP_METHODS.append(MonotoneStep)
    wrappers: list[tuple[Any, str, Callable[..., Any]]] = [
        (mcmc, "init_traces", _before_sampling),
        (mcmc, "_sample_return", _after_sampling),
        (mcmc, "run_convergence_checks", _check_convergence),
        # Without a gradient these two would carry on, and find_MAP return a flat field.
        (starting, "modelcontext", _refuse_fields),
        (kernels, "modelcontext", _refuse_fields),
    ]
    for module, name, wrapper in wrappers:
        original = getattr(module, name)
        setattr(module, name, functools.wraps(original)(functools.partial(wrapper, original)))
