"""Hold a model that is built with `like=` against the fit that it copies."""

from typing import Any, NamedTuple, cast

import numpy as np
import pymc as pm

from pymc_bsmmr._messages import listing
from pymc_bsmmr.arguments.rows import check_graph_like
from pymc_bsmmr.formula.families import FAMILIES
from pymc_bsmmr.formula.likelihood import parameter_names
from pymc_bsmmr.formula.parse import Formula, parse
from pymc_bsmmr.model.spec import PredictorSpec
from pymc_bsmmr.saved.ramps import RampSpec
from pymc_bsmmr.traces.groups import field_names, group, spec_of

FittedSpec = PredictorSpec | RampSpec


def fitted_spec(like: Any, name: str) -> FittedSpec:
    """The spec of the ramp field of this name in a trace."""
    names = [own for own in field_names(like) if isinstance(spec_of(like, own), FittedSpec)]
    if (name := pm.modelcontext(None).name_for(name)) not in names:
        raise ValueError(
            f"`like` must be a fit with a ramp field named {name!r}, but it has "
            f"{listing(names) or 'none'}. Pass the result of pm.sample(), and use its field's name."
        )
    return cast(FittedSpec, spec_of(like, name))


class Fitted(NamedTuple):
    spec: FittedSpec
    region: str | None  # the column of the new rows
    idata: Any
    rows: tuple[np.ndarray, np.ndarray]  # the fitted X, with its history, and the regions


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
    record = like["constant_data"][f"{pm.modelcontext(None).name_for(name)}_rows"].to_numpy()
    return Fitted(
        spec, region or spec.region_column, like, (record[:, 1:], record[:, 0].astype(np.int64))
    )


def check_errors(spec: FittedSpec, **given: str | None) -> None:
    for option, usual in (("errors", "independent"), ("noise", "constant")):
        if given[option] not in (None, fitted := getattr(spec, option, usual)):
            raise ValueError(f"The fit in `like` has {option}={fitted!r}. Leave `{option}` out.")


def check_family(like: Any, spec: FittedSpec, family: str, response: str, name: str) -> None:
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
