"""Read the response of `regression`, and put its likelihood in the model."""

import re
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr._messages import in_rows, listing
from pymc_bsmmr.formula.columns import evaluated
from pymc_bsmmr.formula.expressions import Expression
from pymc_bsmmr.formula.families import COUNTS, FAMILIES, Outcome, add_parameter
from pymc_bsmmr.tables.columns import Columns, Origin, error_at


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
    """The response is NaN where it is not known, as new rows allow."""
    support, ones = FAMILIES[family].support, np.ones(len(columns.kept))
    n, w, y = ones, ones, ones * np.nan
    if trials is not None:
        n = columns.quantity(trials)
        _require(COUNTS.holds(n), n, "trials", f"Column {trials!r} must be {COUNTS.words}")
    if weights is not None:
        w = columns.quantity(weights)
        _require(w >= 0, w, "weights", f"Column {weights!r} must be 0 or more")
        if not w[columns.kept].any():
            raise error_at("weights", f"Column {weights!r} is 0 in every row. Give a row weight.")
    if response is not None:
        y, rule = evaluated(response, columns), f"With family={family!r} the response must be"
        _require(support.holds(y), y, response.place, f"{rule} {support.words}", support.fix)
        if trials is not None:
            _require(y <= n, y, response.place, f"{rule} at most {trials!r}")
    return Outcome(*(values[columns.kept] for values in (y, n, w)))


def variable_name(response: Expression) -> str:
    """Its text, less what PyMC and netCDF do not allow in a name."""
    name = re.sub(r"\s*/\s*", " per ", response.label).replace("::", ":")
    name = re.sub(r"^(?=\W)", "response ", re.sub(r"^[-−]\s*", "minus ", name))
    return re.sub(r"[\s:]+$|(?<=_)_+$", "", name)


def parameter_names(family: str, *taken: str) -> dict[str, str]:
    return {p: f"noise_{p}" if p in taken else p for p in FAMILIES[family].parameters}


def _weighted_law(family: str, eta: Any, trials: Any, weights: Any, *rest: Any) -> Any:
    *parameters, size = rest
    law, arguments = FAMILIES[family].law(eta, trials, *parameters)
    return law.dist(**arguments, size=size)


def _weighted_logp(family: str, y: Any, eta: Any, trials: Any, weights: Any, *rest: Any) -> Any:
    return weights * pm.logp(_weighted_law(family, eta, trials, weights, *rest, None), y)


def _refuse_to_score(name: str, rows: str, *_: Any) -> Any:
    raise ValueError(
        f"The response {name!r} is not known {rows}, so this model can predict it, but cannot be "
        "scored or fitted. Check the column's name, and drop the rows that lack it."
    )


def add_likelihood(
    name: str, family: str, eta: Any, outcome: Outcome, sigma: float, dims: str, field: str
) -> None:
    names = parameter_names(family, name, field)
    parameters = [add_parameter(parameter, own, sigma) for parameter, own in names.items()]
    trials = outcome.trials.astype(np.int64)
    law, arguments = FAMILIES[family].law(eta, trials, *parameters)
    discrete = issubclass(law, pm.Discrete)
    y, logp, unknown = outcome.y, partial(_weighted_logp, family), np.isnan(outcome.y)
    y = np.nan_to_num(y, nan=-1).astype(np.int64) if discrete else y
    if unknown.any():  # as a constant, or PyMC would impute it
        y, logp = pt.constant(y), partial(_refuse_to_score, name, in_rows(unknown))
    elif (outcome.weights == 1).all():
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
        logp=logp,
        class_name=f"Weighted{law.__name__}",
        observed=y,
        dims=dims,
    )
