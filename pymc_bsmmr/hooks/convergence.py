"""Check λ at probe rows, in place of a field's own variables, whose slots mean nothing."""

from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from pymc_bsmmr.checks import convergence
from pymc_bsmmr.field.variables import prior_of, priors_in
from pymc_bsmmr.hooks.guard import guarded
from pymc_bsmmr.model.field import fields_in
from pymc_bsmmr.terms.base import Law
from pymc_bsmmr.traces.fit import Fit
from pymc_bsmmr.traces.groups import field_names, spec_of

_MOST_PROBES, _PER_REGION = 200, 20
_CHANCE_FAILURES = 0.05  # the largest of many R-hats exceeds any limit by chance, so a few may
_FEWEST_DRAWS = 100  # as in PyMC's own check


def _convergence_problems(fit: Fit) -> Iterator[str]:
    X, region = convergence.probe_rows(fit, _PER_REGION)
    if len(X) == 0:
        return
    chosen = np.random.default_rng(0).permutation(len(X))[:_MOST_PROBES]
    lam = fit.lam(X[chosen], region[chosen])
    rhat = np.nan_to_num(convergence.rhat(lam), nan=1.0)
    if (rhat > convergence.LARGEST_RHAT).mean() > _CHANCE_FAILURES:
        yield (
            f"The rhat statistic of {fit.name!r} is above {convergence.LARGEST_RHAT} at "
            f"{(rhat > convergence.LARGEST_RHAT).mean():.0%} of the rows checked (up to "
            f"{rhat.max():.2f}). Sample longer, or with monotone={{'effort': 4}}; see bs.diagnose."
        )
    yield from fit.convergence_warnings(lam)


def _whole_fields(idata: Any) -> list[str]:
    """Those of which `var_names` has left nothing out."""
    specs = {name: spec_of(idata, name) for name in field_names(idata)}
    return [
        name
        for name, spec in specs.items()
        if all(f"{name}_{suffix}" in idata["posterior"] for suffix in spec.variables)
    ]


def check_convergence(original: Callable[[], Any], arguments: dict[str, Any]) -> Any:
    idata, model = arguments["idata"], arguments["model"]
    in_slots = {
        f"{name}_{variable.free_suffix}"
        for name, field in fields_in(model).items()
        for variable in field.spec.layout.variables.values()
        if variable.suffix.startswith("term_jump_")
        and variable.block.law != Law.MAP
        and variable.block.shape
    }
    if not (priors_in(model) or in_slots) or not hasattr(idata, "posterior"):
        return original()
    found = []
    with guarded("the convergence checks"):
        from pymc.stats.convergence import SamplerWarning, WarningType

        posterior = idata["posterior"]
        others = [rv for rv in model.free_RVs if prior_of(rv) is None and rv.name not in in_slots]
        too_few = posterior.sizes["chain"] < 2 or posterior.sizes["draw"] < _FEWEST_DRAWS
        if too_few or any(rv.name in posterior for rv in others):
            arguments["model"] = SimpleNamespace(
                free_RVs=others, deterministics=model.deterministics
            )
            found += original()
        for name in () if too_few else _whole_fields(idata):
            texts = _convergence_problems(Fit(idata, name))
            found += [SamplerWarning(WarningType.CONVERGENCE, text, "warn") for text in texts]
    return found
