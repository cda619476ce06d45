"""Give the samplers' own warnings when `pm.sample` ends."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pymc.backends.base import MultiTrace

from pymc_bsmmr.checks.advice import run_problems
from pymc_bsmmr.field.variables import priors_in
from pymc_bsmmr.hooks.guard import guarded, warn
from pymc_bsmmr.model.field import fields_in
from pymc_bsmmr.paper.diagnosis import ending_problems
from pymc_bsmmr.paper.spec import PaperSpec
from pymc_bsmmr.traces.groups import statistics


def _statistic(result: Any, field: str, suffix: str) -> np.ndarray:
    """From any of the things that `pm.sample` returns. Ctrl-C may have left no draws."""
    if isinstance(result, MultiTrace):
        name = f"{field}_{suffix}"
        return np.ravel(result.get_sampler_stats(name) if name in result.stat_names else [])
    if hasattr(result, "straces"):  # a ZarrTrace
        arrays = result.sample_stats.arrays()
        return np.ravel([a[:] for key, a in arrays if key.endswith(f"__{field}_{suffix}")])
    return np.ravel(statistics(result, f"{field}_{suffix}").get("", []))


def warn_of_run(original: Callable[[], Any], run: dict[str, Any]) -> Any:
    result = original()
    for name, field in (priors_in(run["model"]) | fields_in(run["model"])).items():
        with guarded(f"the check of the sampler of {name!r}"):
            spec, statistic = field.spec, partial(_statistic, result, name)
            if isinstance(spec, PaperSpec):
                problems = ending_problems(name, spec, statistic, run["tune"])
            else:
                problems = run_problems(name, spec, spec.curves, statistic)
            for problem in problems:
                warn(problem.advice)
    return result
