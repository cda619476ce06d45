"""Hold a model that is built with `like=` against the fit that it copies."""

from typing import Any, NamedTuple

from pymc_bsmmr.analysis.fit import group
from pymc_bsmmr.field.arguments import check_graph_like
from pymc_bsmmr.formula.families import FAMILIES
from pymc_bsmmr.formula.likelihood import parameter_names
from pymc_bsmmr.formula.parse import Formula, parse
from pymc_bsmmr.kinds.ramp.field import fitted_spec
from pymc_bsmmr.kinds.ramp.spec import RampSpec


class Fitted(NamedTuple):
    spec: RampSpec
    region: str | None  # the column of the new rows


def read_fit(like: Any, name: str, formula: Formula, region: str | None, graph: Any) -> Fitted:
    spec = fitted_spec(like, name)
    if spec.formula is None:
        raise ValueError(
            f"In `like`, {name!r} was not built from a formula. Use ramp_field(..., like=...)."
        )
    if parse(spec.formula).terms != formula.terms:
        raise ValueError(
            f"The formula's terms are not those of the fit in `like`. Pass {spec.formula!r}."
        )
    response = parse(spec.formula).response
    if response and formula.response and response.tree != formula.response.tree:
        raise ValueError(
            f"The fit in `like` has the response {response.label!r}. Pass {spec.formula!r}."
        )
    check_graph_like(spec, region, graph)
    return Fitted(spec, region or spec.region_column)


def check_family(like: Any, spec: RampSpec, family: str, response: str, name: str) -> None:
    """The trace records the link, and its variables tell the families of one link apart."""
    if spec.link is None:
        raise ValueError(
            f"In `like`, {name!r} has a likelihood of your own. Rebuild that model with "
            "predictor(..., like=...)."
        )
    draws = group(like, "posterior")
    candidates = [key for key, other in FAMILIES.items() if other.link == spec.link]
    if draws is not None:
        own = {key: set(parameter_names(key, response, name).values()) for key in candidates}
        found = set().union(*own.values()).intersection(draws.data_vars)
        candidates = [key for key in candidates if own[key] == found] or candidates
    if family not in candidates:
        raise ValueError(
            f"The fit in `like` does not have the family {family!r}. Pass "
            f"family={' or '.join(map(repr, candidates))}."
        )
