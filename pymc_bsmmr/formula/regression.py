"""`regression`."""

import inspect
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from pymc_bsmmr._announce import announce
from pymc_bsmmr._messages import listing, nearest
from pymc_bsmmr.formula.arguments import check_switch
from pymc_bsmmr.formula.columns import covariates_of, named_by
from pymc_bsmmr.formula.errors import Serial, chosen_noise, regional_noise, with_errors
from pymc_bsmmr.formula.exposure import check_offsets, counted
from pymc_bsmmr.formula.expressions import Expression
from pymc_bsmmr.formula.families import family_named, rough_scales
from pymc_bsmmr.formula.like import check_errors, check_family, read_fit
from pymc_bsmmr.formula.likelihood import add_likelihood, read_outcome, variable_name
from pymc_bsmmr.formula.parse import Formula, parse
from pymc_bsmmr.formula.ramp_field import add_predictor
from pymc_bsmmr.formula.reading import Reading
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.model.families import Family
from pymc_bsmmr.model.field import fields_in
from pymc_bsmmr.model.rest import declare_family
from pymc_bsmmr.model.serial import SerialFamily
from pymc_bsmmr.model.spec import PredictorSpec
from pymc_bsmmr.tables.columns import Origin
from pymc_bsmmr.tables.table import Table

_PRIOR_OPTIONS = ("mu", "sigma", "level", "U", "alpha")
_OPTIONS = (*_PRIOR_OPTIONS, "dims", "store_rows")


def regression(
    formula: str,
    data: Any,
    region: str | None = None,
    graph: RegionGraph | None = None,
    *,
    family: str = "normal",
    trials: str | None = None,
    weights: str | None = None,
    time: str | None = None,
    errors: str | None = None,
    noise: str | None = None,
    missing: str = "error",
    like: Any = None,
    name: str = "eta",
    **options: Any,
) -> pm.Model:
    """A whole model from a formula: a :func:`predictor`, and a likelihood named after the response.

    It takes the priors' scales from the data, and ``pm.sample(model=model)`` fits it::

        regression("deaths ~ valley(temp) + cyclic(week, 52) + C(year) + offset(log(population))",
                   data, "province", graph, family="negative_binomial")

    The terms are joined by ``+``:

    - ``rising(x)``, ``falling(x)``, ``valley(x)``, ``peak(x)`` and ``free(x)`` are curves.
      ``vary="shape"`` (the default), ``"strength"`` or ``"none"`` says what differs by region.
      ``jumps=True`` adds change points, each with its own place and height in each region.
    - ``rising(a):falling(b)``, or ``*``, is a pair, with both single terms.
    - ``x`` or ``linear(x)`` is a slope, and ``linear(x, vary="strength")`` varies over the map.
    - ``C(g)``, or a bare column of text, categories or booleans, is an unordered factor.
    - ``group(g)`` is an exchangeable effect, for many levels or for new ones.
    - ``smooth(x)`` and ``cyclic(x, period)`` are smooth curves. ``knots=`` sets their freedom, and
      ``vary="shape"`` lets each region depart from them.
    - ``walk(t)`` is a random walk in time, which all regions share.
    - ``bend="concave"`` or ``"convex"`` on ``rising`` or ``falling`` fixes the way it bends.
    - ``rising(x):C(g)`` and ``x:C(g)`` differ by level, also with ``group``; ``x:z`` and
      ``C(a):C(b)`` interact.
    - ``lags=21`` spreads the effect of a curve or a slope over earlier steps of `time`.
      ``modifier=z`` lets a column that describes the regions predict how their terms differ.
    - ``C(region)`` gives each region a fixed level, in place of the pooled one.
    - ``offset(e)`` is a known term.

    An argument, like the response, is a column, in backticks if need be, or arithmetic on columns
    with ``log``, ``log1p``, ``sqrt``, ``exp`` and ``abs``. No part of the formula is run as code.

    Parameters
    ----------
    formula
        The response, ``~``, and the terms.
    data
        A table of any library, or a dict of columns.
    region
        The name of the column that holds each row's region.
    graph
        The regions and their neighbours. Without it, nothing varies by region.
    family
        ``"normal"`` or ``"student_t"`` (identity link); ``"poisson"``, ``"negative_binomial"`` or
        ``"gamma"`` (log); ``"bernoulli"`` or ``"binomial"`` (logit).
    trials
        The name of the column of a binomial response's trials.
    weights
        The name of a column of weights, as in a GLM: precisions for ``"normal"``, ``"student_t"``
        and ``"gamma"``, and else frequencies. Rows whose weight, trials or exposure are 0 are left
        out.
    time
        The name of the column of dates, periods or numbers that orders each region's rows. Lags
        need it. A row without the history that they need is left out, and counted in a warning.
    errors
        ``"ar1"`` or ``"independent"``. With `time`, the errors of ``"normal"`` and ``"student_t"``
        are AR(1) by default, where a region has one row at a time, or has one for each level of
        the formula's factors or groups.
    noise
        ``"regional"`` lets the noise's scale, or the dispersion, differ over the map.
    missing
        For rows that lack a value: ``"error"``; ``"level"``, which learns a value of the term for
        those that lack a covariate; or ``"drop"``, which leaves them out and says how many.
    like
        A fit of the same formula and family. The model is built on these rows with that fit's
        levels, knots and scales, for ``pm.sample_posterior_predictive``. The response may be
        absent, in some rows or in all; the model then predicts, but cannot be scored.
    name
        Name of the predictor in the model and the trace.
    **options
        `mu`, `sigma`, `level`, `U`, `alpha`, `dims` and `store_rows`, as in :func:`predictor`.
    """
    parsed, chosen = parse(formula), family_named(family)
    response = _response_of(parsed)
    observed = variable_name(response)
    _check_arguments(family, trials, options, like)
    named_by({"region": region, "time": time})
    with pm.Model(model=None) as model:  # never a part of one that is open
        fit = None if like is None else read_fit(like, name, parsed, region, graph)
    if fit:
        observed = fit.spec.response or observed
        check_family(like, fit.spec, family, observed, name)
        check_errors(fit.spec, errors=errors, noise=noise)
    others: dict[str, Origin] = {**named_by({"weights": weights, "trials": trials})}
    reading = Reading(parsed, data, region, graph, time, fit, [*others, *response.columns])
    table = reading.table
    known = not (fit and _is_absent(response, table))
    may_lack = response.columns.keys() - others.keys() if fit else set()
    if known:
        others |= response.columns
    if fit and not (known and (missing == "drop" or _is_complete(response, table))):
        announce(f"Rows lack {response.label!r}, so this model is only for predicting it.")
        if weights is not None and not (chosen.takes_precisions and table.has(weights)):
            others = {key: origin for key, origin in others.items() if origin != "weights"}
            weights = None
    if not fit and set(response.columns) <= set(table.repeated):
        raise response.place.error(
            "The response has fewer values than the other columns, so each would count several "
            "times. Select or average over the dimensions that it lacks."
        )
    selected = reading.select(
        missing, others, may_lack, partial(counted, parsed, family, trials, weights)
    )
    columns = selected.columns
    outcome = read_outcome(
        family, columns, response if known else None, trials, weights, like, name
    )
    if fit:
        spec, rows = fit.spec, reading.rows_like(selected)
    else:
        level = check_switch(options.get("level", True), "level")
        design = reading.design(selected, level)
        check_offsets(parsed, family, columns, outcome)
        mu, sigma = rough_scales(chosen, outcome, design.offset)
        if sigma == 0:
            raise response.place.error(
                "The response, less any offset, is the same in every row, so there is nothing to "
                "explain. Check the column."
            )
        prior: dict[str, Any] = {"mu": mu if level else 0, "sigma": sigma}
        prior |= {key: options[key] for key in _PRIOR_OPTIONS if key in options}
        rows = design.rows
        spec = reading.spec(
            design,
            selected,
            **prior,
            family=family,
            link=chosen.link,
            response=observed,
            response_tree=response.tree,
            weights_column=weights,
            trials_column=trials,
            noise=chosen_noise(noise, family, graph),
        )
        spec = with_errors(spec, errors, family, rows, columns.kept)
    dim = _row_dim(options.get("dims"), observed, name)
    with model:
        model.add_coord(dim, np.flatnonzero(columns.kept))
        eta = add_predictor(name, spec, rows, graph, dim, options.get("store_rows"))
        if observed in (name, "chain", "draw", *model.named_vars, *model.coords):
            raise response.place.error(
                f"The model uses the name {observed!r} for something else. Rename the column, or "
                "give the predictor another `name`."
            )
        regional = serial = None
        if isinstance(spec, PredictorSpec) and spec.noise == "regional":
            regional = regional_noise(name, graph), rows.region_value
        if isinstance(spec, PredictorSpec) and spec.errors == "ar1":
            serial = Serial.of(spec, rows, outcome.weights, name, fit)
        add_likelihood(
            observed, family, eta, outcome, spec.sigma, dim, name, regional, serial and serial.add
        )
    if serial:
        fields_in(model)[name].serial = serial.links, serial.rho
    # The kernels know neither the prior of a noise by region, nor errors that go on from a fit's.
    if regional is None and not (serial and fit) and not np.isnan(outcome.y).any():
        plain = Family(family, *outcome[:3], spec.sigma)
        declare_family(model, SerialFamily(plain, serial.links) if serial else plain)
    return model


def _response_of(formula: Formula) -> Expression:
    response = formula.response
    if response is None:
        raise ValueError(
            "The formula has no response. Put it before a '~', as in 'y ~ rising(x)', or call "
            "predictor for a likelihood of your own."
        )
    covariates = covariates_of(formula)
    if covariates.keys() >= response.columns.keys():
        raise covariates[next(iter(response.columns))].error(
            "The response cannot explain itself. Leave this term out. For errors that run on, pass "
            "`time`; for the response's earlier value as a covariate, add that as a column."
        )
    return response


def _check_arguments(family: str, trials: Any, options: dict[str, Any], like: Any) -> None:
    for option in options:
        if option not in _OPTIONS:
            known = (*_OPTIONS, *list(inspect.signature(regression).parameters)[4:-1])
            raise TypeError(
                f"regression has no argument {option!r}. {nearest(option, known, 'arguments')}"
            )
    if like is not None and (given := [key for key in _PRIOR_OPTIONS if key in options]):
        raise ValueError(f"With `like`, the priors are the fit's. Leave out {listing(given)}.")
    if family == "binomial" and trials is None:
        raise ValueError(
            "family='binomial' needs `trials`, the name of the column of totals. For a response "
            "of 0 or 1, use family='bernoulli'."
        )
    if family != "binomial" and trials is not None:
        raise ValueError("`trials` is only for family='binomial'. Pass that, or leave it out.")


def _is_absent(response: Expression, table: Table) -> bool:
    return any(not table.has(k) or table.frame[k].isna().all(axis=None) for k in response.columns)


def _is_complete(response: Expression, table: Table) -> bool:
    return table.frame[list(response.columns)].notna().all(axis=None)


def _row_dim(dims: Any, *taken: str) -> str:
    if dims is None:
        return "observation" if "row" in taken else "row"
    names = [dims] if isinstance(dims, str) else list(dims)
    if len(names) != 1:
        raise ValueError(f"`dims` must name the one dimension of the rows, but is {dims!r}.")
    return names[0]
