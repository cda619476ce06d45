"""Show a field's priors, with their numbers, where PyMC prints the model."""

import pymc as pm

from pymc_bsmmr.kinds.ramp.nodes import INTERCEPT_SDS
from pymc_bsmmr.kinds.ramp.spec import RampSpec
from pymc_bsmmr.kinds.ramp.terms.base import GaussianTerm
from pymc_bsmmr.kinds.ramp.terms.factors import Factor, Group
from pymc_bsmmr.kinds.ramp.terms.laws import EFFECT_SDS
from pymc_bsmmr.kinds.ramp.terms.slopes import RegionalSlope, Slope
from pymc_bsmmr.priors.statement import sd_rate


def _exponential(mean: float) -> str:
    return f"Exponential(mean {mean:.3g})"


def _law(term: GaussianTerm, sigma: float) -> str:
    if isinstance(term, RegionalSlope):
        return "smooth over the map"
    if isinstance(term, Slope | Factor):
        return f"Normal(0, {EFFECT_SDS * sigma / getattr(term, 'spread', 1):.3g})"
    return "exchangeable" if isinstance(term, Group) else "second-order walk"


def _priors(spec: RampSpec) -> dict[str, str]:
    """By suffix."""
    overall = f"Normal({spec.mu:.4g}, {INTERCEPT_SDS * spec.sigma:.3g})"
    relative = 1 / sd_rate(spec.U, spec.alpha)
    priors = {
        "intercept": overall,
        "level": overall if spec.regions is None else "Leroux",
        "level_sigma": _exponential(spec.sigma),
        "level_rho": "Uniform(0, 1)",
        "amplitude_sigma": _exponential(relative),
        "ramps": f"heights on the scale {spec.sigma:.3g}",
    }
    for term in spec.terms:
        if isinstance(term, GaussianTerm):
            priors[term.suffix] = _law(term, spec.sigma)
            priors[f"{term.suffix}_sigma"] = _exponential(relative * spec.sigma)
    return priors


def show_priors(name: str, spec: RampSpec) -> None:
    """The numbers lie inside the field's Ops, so they go in the names that PyMC prints."""
    model = pm.modelcontext(None)
    for suffix, prior in _priors(spec).items():
        if (variable := model.named_vars.get(model.name_for(f"{name}_{suffix}"))) is not None:
            plain, latex = variable.owner.op._print_name
            variable.owner.op._print_name = f"{plain}[{prior}]", rf"{latex}[\text{{{prior}}}]"
