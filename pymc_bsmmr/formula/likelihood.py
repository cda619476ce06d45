"""Read the response of `regression`, and put its likelihood in the model."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import stats

from pymc_bsmmr._messages import in_rows, listing
from pymc_bsmmr.formula.columns import evaluated
from pymc_bsmmr.formula.expressions import Expression
from pymc_bsmmr.formula.families import COUNTS, FAMILIES, Outcome, add_parameter
from pymc_bsmmr.model.families import LARGEST_COUNT, Family
from pymc_bsmmr.model.linked import DISPERSED, Linked, declare_linked
from pymc_bsmmr.saved.ramps import RampSpec
from pymc_bsmmr.tables.columns import Columns, Origin, error_at
from pymc_bsmmr.traces.groups import group, spec_of

_FEW_TIES = 0.2  # of the rows; with fewer, a Student t keeps a scale above 0


def _require(
    allowed: np.ndarray, values: np.ndarray, origin: Origin, rule: str, fix: str = ""
) -> None:
    wrong = ~allowed & ~np.isnan(values)
    if wrong.any():
        fix = fix or "Correct or drop those rows."
        raise error_at(
            origin, f"{rule}, but is {listing(values[wrong], 3)} {in_rows(wrong)}. {fix}"
        )


def _whole(values: np.ndarray) -> np.ndarray:
    """Rounded where only arithmetic, perhaps in single precision, keeps them from being whole."""
    rounded = np.round(values)
    return np.where(abs(values - rounded) < np.clip(3e-7 * rounded, 1e-9, 1e-2), rounded, values)


def _check_ties(y: np.ndarray, response: Expression) -> None:
    values, counts = np.unique(y, return_counts=True)
    if len(values) == 1 or counts.max() < max(_FEW_TIES * len(y), 5):
        return
    sample = np.sort(y)[:: len(y) // 500 + 1] - values[counts.argmax()]
    sample /= np.median(abs(values - values[counts.argmax()]))
    if not sample.any() or stats.t.fit(sample, 4, loc=0, scale=1)[2] < 1e-3:
        raise response.place.error(
            f"The response is {values[counts.argmax()]:g} in {counts.max():,} of {len(y):,} rows. "
            "A Student t would fit those exactly, with no noise, and ignore all others. Use "
            "family='normal', or a family for counts; or model that value apart, with "
            "family='bernoulli'."
        )


def _unit(family: str, weights: np.ndarray, like: Any, field: str) -> float | None:
    """The precision of a row whose noise is that in the trace: the fitted rows' mean."""
    if not FAMILIES[family].takes_precisions:
        return None
    if like is None:
        return float(weights[weights > 0].mean())
    if isinstance(spec_of(like, field), RampSpec):  # it was fitted with frequencies
        return None
    records: Any = group(like, "constant_data")
    return float(records.get(f"{field}_weight_unit", 1))


def read_outcome(
    family: str,
    columns: Columns,
    response: Expression | None,
    trials: str | None,
    weights: str | None,
    like: Any,
    field: str,
) -> Outcome:
    """The response is NaN where it is not known, as new rows allow."""
    support, ones = FAMILIES[family].support, np.ones(len(columns.kept))
    n, w, y = ones, ones, ones * np.nan
    if trials is not None:
        n = _whole(columns.quantity(trials))
        _require(COUNTS.holds(n), n, "trials", f"Column {trials!r} must be {COUNTS.words}")
    if weights is not None:
        w = columns.quantity(weights)
        _require(w >= 0, w, "weights", f"Column {weights!r} must be 0 or more")
        if not w[columns.kept].any():
            raise error_at("weights", f"Column {weights!r} is 0 in every row. Give a row weight.")
    if response is not None:
        y, rule = evaluated(response, columns), f"With family={family!r} the response must be"
        y = y if FAMILIES[family].takes_precisions else _whole(y)
        _require(support.holds(y), y, response.place, f"{rule} {support.words}", support.fix)
        if trials is not None:
            _require(y <= n, y, response.place, f"{rule} at most {trials!r}")
        elif support is COUNTS:
            fix = "Counts so large are as good as continuous, so use family='gamma'."
            _require(y <= LARGEST_COUNT, y, response.place, f"{rule} at most 1e12", fix)
    y, n, w = (values[columns.kept] for values in (y, n, w))
    if family == "student_t" and like is None and response is not None:
        _check_ties(y, response)
    unit = _unit(family, w, like, field)
    return Outcome(y, n, w / unit if weights and unit else w, unit, weights is not None)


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


def record_outcome(family: str, outcome: Outcome, dims: str, field: str) -> None:
    """For the answers, and for models that are built like this one."""
    model = pm.modelcontext(None)
    records: dict[str, Any] = {"trials": outcome.trials} if family == "binomial" else {}
    if outcome.weighted:
        records["weights"] = outcome.weights * (outcome.unit or 1)
    if outcome.unit not in (None, 1):
        records["weight_unit"] = np.array(outcome.unit)
    for key, values in records.items():  # not pm.Data, which would round them to floatX
        record = pytensor.shared(values, model.name_for(f"{field}_{key}"))
        model.register_data_var(record, dims=(dims,) * values.ndim or None)


def add_likelihood(
    name: str,
    family: str,
    eta: Any,
    outcome: Outcome,
    sigma: float,
    dims: str,
    field: str,
    regional: tuple[Any, np.ndarray] | None = None,
    serial: Callable[..., None] | None = None,
) -> None:
    """`regional` holds the log of a factor of each region's noise, and the rows' regions.

    `serial` adds a law under which rows are dependent.
    """
    record_outcome(family, outcome, dims, field)
    names = parameter_names(family, name, field)
    parameters = [add_parameter(parameter, own, sigma) for parameter, own in names.items()]
    trials, frequencies = outcome.trials.astype(np.int64), outcome.weights
    shared = parameters[:1]
    if outcome.unit is not None and outcome.weighted:
        parameters[0] = parameters[0] / np.sqrt(outcome.weights)
        frequencies = np.ones(len(trials))
    if regional is not None:
        # PyTensor checks the elements of an array in brackets one by one, but not those of `take`.
        parameters[0] = parameters[0] * pt.exp(regional[0]).take(regional[1])
    law, arguments = FAMILIES[family].law(eta, trials, *parameters)
    discrete = issubclass(law, pm.Discrete)
    y, logp, unknown = outcome.y, partial(_weighted_logp, family), np.isnan(outcome.y)
    if discrete:  # PyMC would cast large integers to 32 bits, but casts floats to 64
        y = np.nan_to_num(y, nan=-1).astype(float if (y >= 2**31).any() else np.int64)
    if unknown.any():  # as a constant, or PyMC would impute it
        y, logp = pt.constant(y), partial(_refuse_to_score, name, in_rows(unknown))
    if serial is not None:
        serial(name, family, eta, parameters, y, logp if unknown.any() else None, dims)
        return
    if not unknown.any() and (frequencies == 1).all():
        rv = law(name, **arguments, observed=y, dims=dims)
    else:  # not a Potential, which az.loo would not see
        rv = pm.CustomDist(
            name,
            eta,
            trials,
            frequencies,
            *parameters,
            dist=partial(_weighted_law, family),
            logp=logp,
            class_name=f"Weighted{law.__name__}",
            observed=y,
            dims=dims,
        )
    if regional is not None and family in DISPERSED and not unknown.any():
        by_region = (pt.log(*shared) + regional[0])[:, None]
        linked = Linked.by_group(Family(family, *outcome[:3], sigma), eta, by_region, regional[1])
        declare_linked(pm.modelcontext(None), rv, linked)
