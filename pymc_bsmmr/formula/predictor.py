"""`predictor`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr.arguments.numbers import check_number
from pymc_bsmmr.arguments.rows import check_graph
from pymc_bsmmr.formula.arguments import check_switch
from pymc_bsmmr.formula.columns import covariates_of, named_by, read_data, select_rows
from pymc_bsmmr.formula.design import Design, new_design, rows_like
from pymc_bsmmr.formula.families import FAMILIES
from pymc_bsmmr.formula.like import read_fit
from pymc_bsmmr.formula.parse import Formula, parse
from pymc_bsmmr.formula.ramp_field import add_predictor
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.model.spec import PredictorSpec
from pymc_bsmmr.priors.statement import between
from pymc_bsmmr.terms.linear import Offset


def predictor(
    name: str,
    formula: str,
    data: Any,
    region: str | None = None,
    graph: RegionGraph | None = None,
    *,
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
    named_by({"region": region})
    fit = None if like is None else read_fit(like, name, parsed, region, graph)
    region = fit.region if fit else region
    check_graph(region, graph)
    others = named_by({"region": region})
    table = read_data(data, [*covariates_of(parsed), *others])
    columns = select_rows(table, parsed, others, missing, fit.spec.codings if fit else None)
    if fit:
        spec, rows = fit.spec, rows_like(fit.spec, parsed, columns, region, graph)
    else:
        design = new_design(parsed, columns, region, graph, check_switch(level, "level"))
        spec, rows = new_spec(design, parsed, region, mu, sigma, level, U, alpha), design.rows
    return add_predictor(name, spec, rows, graph, dims, store_rows)


def new_spec(
    design: Design,
    formula: Formula,
    region: str | None,
    mu: float,
    sigma: float,
    level: bool = True,
    U: float = 1,
    alpha: float = 0.1,
    family: str | None = None,
    response: str | None = None,
) -> PredictorSpec:
    spec = PredictorSpec(
        **design.shared.shared_fields(),
        terms=design.terms,
        level=bool(level),
        mu=check_number(mu, "mu", -np.inf, strict=True),
        sigma=check_number(sigma, "sigma", 0, strict=True),
        U=check_number(U, "U", 0, strict=True),
        alpha=between("alpha", alpha, 0, 1, "P(σ > U) = alpha"),
        formula=formula.text,
        family=family,
        link=family and FAMILIES[family].link,
        response=response,
        region_column=region,
    )
    if not level and all(isinstance(term, Offset) for term in spec.terms):
        raise ValueError("With level=False this formula has nothing to learn. Give it a term.")
    return spec.fitted_to(design.rows.X_value, design.rows.region_value)
