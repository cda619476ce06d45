"""`predictor`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from pymc_bsmmr.field.arguments import read_rows
from pymc_bsmmr.formula.columns import covariates_of, named_by, read_data, select_rows
from pymc_bsmmr.formula.covariates import check_graph
from pymc_bsmmr.formula.design import rows_like
from pymc_bsmmr.formula.like import fitted_spec, read_fit
from pymc_bsmmr.formula.parse import parse
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.saved.ramps import add_field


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
    fit = read_fit(like, name, parsed, region, graph)
    region = fit.region
    check_graph(region, graph)
    others = named_by({"region": region})
    table = read_data(data, [*covariates_of(parsed), *others])
    columns = select_rows(table, parsed, others, missing, fit.learned if fit else None)
    rows = rows_like(fit.spec, parsed, columns, region, graph)
    return add_field(name, fit.spec, rows, graph, dims, store_rows)


def ramp_field(
    name: str, X: Any, region: Any = None, graph: RegionGraph | None = None, *, like: Any
) -> pt.TensorVariable:
    """The field of a saved fit at these rows."""
    spec = fitted_spec(like, name)
    rows, _ = read_rows(
        X,
        region,
        graph,
        pm.modelcontext(None),
        covariates=None,
        directions=None,
        domain=None,
        most_covariates=50,
        free_directions=True,
        like=replace(spec, directions=spec.ways),
    )
    return add_field(name, spec, rows, graph, None, None)
