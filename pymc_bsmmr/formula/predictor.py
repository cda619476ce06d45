"""`predictor`."""

from collections.abc import Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr.formula.arguments import check_switch
from pymc_bsmmr.formula.columns import named_by
from pymc_bsmmr.formula.like import read_fit
from pymc_bsmmr.formula.parse import parse
from pymc_bsmmr.formula.ramp_field import add_predictor
from pymc_bsmmr.formula.reading import Reading
from pymc_bsmmr.graph import RegionGraph


def predictor(
    name: str,
    formula: str,
    data: Any,
    region: str | None = None,
    graph: RegionGraph | None = None,
    *,
    time: str | None = None,
    mu: float = 0,
    sigma: float = 1,
    level: bool = True,
    U: float = 1,
    alpha: float = 0.1,
    missing: str = "error",
    like: Any = None,
    dims: str | Sequence[str] | None = None,
    store_rows: bool | None = None,
) -> pt.TensorVariable:
    """The whole linear predictor of a formula, offset included, for a likelihood of your own.

    It is a :func:`ramp_field` with more kinds of term, so every function that reads a fit sees
    all of it. :func:`regression` adds the likelihood too, and lists the terms.

    Parameters
    ----------
    name
        Name of the predictor in the model and the trace.
    formula
        The terms, such as ``"rising(area) + falling(age) + C(heating)"``, without a response.
    data
        A table of any library, or a dict of columns.
    region
        The name of the column that holds each row's region.
    graph
        The regions and their neighbours. Without it, nothing varies by region.
    time
        The name of the column of dates, periods or numbers that orders each region's rows. Lags
        need it. A row without the history that they need is left out, and counted in a warning.
    mu, sigma
        The rough centre and spread of the predictor, less its offset. The defaults suit a log or
        logit link.
    level
        True includes the intercept, overall and regional. False leaves it to you.
    U, alpha
        The PC priors: P(σ > U) = alpha for the spread of a term's log amplitudes, and
        P(σ > U × `sigma`) = alpha for a group, a smooth or a regional slope.
    missing
        For rows that lack a covariate: ``"error"``; ``"level"``, which learns a value of the term
        for them; or ``"drop"``, after which the predictor is shorter than the data.
    like
        A fit of the same formula. The predictor is built on these rows with that fit's levels,
        knots and scales, for ``pm.sample_posterior_predictive``.
    dims
        Dimension of the rows.
    store_rows
        Whether the trace keeps the predictor at every row. By default it does up to 10,000 rows.
    """
    pm.modelcontext(None)
    parsed = parse(formula)
    if parsed.response is not None:
        raise parsed.response.place.error(
            "A predictor has no response. Leave this out, or call regression for a whole model."
        )
    named_by({"region": region, "time": time})
    fit = None if like is None else read_fit(like, name, parsed, region, graph)
    reading = Reading(parsed, data, region, graph, time, fit)
    selected = reading.select(missing)
    if fit:
        spec, rows = fit.spec, reading.rows_like(selected)
    else:
        design = reading.design(selected, check_switch(level, "level"))
        spec, rows = reading.spec(design, selected, mu, sigma, level, U, alpha), design.rows
    return add_predictor(name, spec, rows, graph, dims, store_rows)
