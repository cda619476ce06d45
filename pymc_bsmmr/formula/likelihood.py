"""Read the response of `regression`, and put its likelihood in the model."""

import re
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from pymc_bsmmr._messages import listing
from pymc_bsmmr.formula.columns import Columns, Origin, error_at, in_rows
from pymc_bsmmr.formula.expressions import Expression
from pymc_bsmmr.formula.families import COUNTS, FAMILIES, Outcome, add_parameter


def _require(
    allowed: np.ndarray, values: np.ndarray, origin: Origin, rule: str, fix: str = ""
) -> None:
    wrong = ~allowed & ~np.isnan(values)
    if wrong.any():
        fix = fix or "Correct or drop those rows."
        raise error_at(
            origin, f"{rule}, but is {listing(values[wrong], 3)} {in_rows(wrong)}. {fix}"
        )


def read_outcome(
    family: str,
    columns: Columns,
    response: Expression | None,
    trials: str | None,
    weights: str | None,
) -> Outcome:
    """Without a response, a placeholder that the family can have stands for it."""
    support, ones = FAMILIES[family].support, np.ones(len(columns.kept))
    n, w, y = ones, ones, ones * (family == "gamma")
    if trials is not None:
        n = columns.quantity(trials, "trials")
        _require(COUNTS.holds(n), n, "trials", f"Column {trials!r} must be {COUNTS.words}")
    if weights is not None:
        w = columns.quantity(weights, "weights")
        _require(w >= 0, w, "weights", f"Column {weights!r} must be 0 or more")
        if not w[columns.kept].any():
            raise error_at("weights", f"Column {weights!r} is 0 in every row. Give a row weight.")
    if response is not None:
        y, rule = columns.evaluated(response), f"With family={family!r} the response must be"
        _require(support.holds(y), y, response.place, f"{rule} {support.words}", support.fix)
        if trials is not None:
            _require(y <= n, y, response.place, f"{rule} at most {trials!r}")
    return Outcome(*(values[columns.kept] for values in (y, n, w)))


def variable_name(response: Expression) -> str:
    """Its text, less what PyMC and netCDF do not allow in a name."""
    name = re.sub(r"\s*/\s*", " per ", response.label).replace("::", ":")
    return re.sub(r"^\W+|[\s:]+$|(?<=_)_+$", "", name) or "response"


def parameter_names(family: str, *taken: str) -> dict[str, str]:
    return {p: f"noise_{p}" if p in taken else p for p in FAMILIES[family].parameters}


def _weighted_law(family: str, eta: Any, trials: Any, weights: Any, *rest: Any) -> Any:
    *parameters, size = rest
    law, arguments = FAMILIES[family].law(eta, trials, *parameters)
    return law.dist(**arguments, size=size)


def _weighted_logp(family: str, y: Any, eta: Any, trials: Any, weights: Any, *rest: Any) -> Any:
    return weights * pm.logp(_weighted_law(family, eta, trials, weights, *rest, None), y)


def add_likelihood(
    name: str, family: str, eta: Any, outcome: Outcome, sigma: float, dims: str, field: str
) -> None:
    names = parameter_names(family, name, field)
    parameters = [add_parameter(parameter, own, sigma) for parameter, own in names.items()]
    trials = outcome.trials.astype(np.int64)
    law, arguments = FAMILIES[family].law(eta, trials, *parameters)
    discrete = issubclass(law, pm.Discrete)
    y = outcome.y.astype(np.int64) if discrete else outcome.y
    if (outcome.weights == 1).all():
        law(name, **arguments, observed=y, dims=dims)
        return
    # Not a Potential, which az.loo would not see.
    pm.CustomDist(
        name,
        eta,
        trials,
        outcome.weights,
        *parameters,
        dist=partial(_weighted_law, family),
        logp=partial(_weighted_logp, family),
        class_name=f"Weighted{law.__name__}",
        observed=y,
        dims=dims,
    )
