"""From a formula and its columns to the rows and the terms of a field."""

import numpy as np

from pymc_bsmmr.field.arguments import Rows
from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.formula import covariates
from pymc_bsmmr.formula.columns import Columns, at
from pymc_bsmmr.formula.parse import Formula
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.terms.sources import evaluate


def _arguments(formula: Formula, names: list[str], X: np.ndarray) -> list[np.ndarray]:
    values = []
    for call in formula.calls:
        with at(call.argument.place):
            values.append(evaluate(call.argument.source(names), X))
    return values


def rows_like(
    spec: Spec, formula: Formula, columns: Columns, region: str | None, graph: RegionGraph | None
) -> Rows:
    """New rows, coded as those of a fit were."""
    X = covariates.coded(formula, columns, [spec.coding(j) for j in range(len(spec.covariates))])
    _arguments(formula, list(spec.covariates), X)
    return covariates.rows_of(X, columns, region, graph)
