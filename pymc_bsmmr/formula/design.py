"""From a formula and its columns to the rows and the terms of a field."""

from typing import NamedTuple

import numpy as np

from pymc_bsmmr.field.output import Rows
from pymc_bsmmr.field.spec import Spec
from pymc_bsmmr.formula import covariates
from pymc_bsmmr.formula.mistakes import check_terms
from pymc_bsmmr.formula.parse import Formula
from pymc_bsmmr.formula.rank import identified
from pymc_bsmmr.formula.terms import build_terms, directions_of
from pymc_bsmmr.graph import RegionGraph
from pymc_bsmmr.tables.columns import Columns, at
from pymc_bsmmr.terms.base import Term
from pymc_bsmmr.terms.linear import Offset
from pymc_bsmmr.terms.sources import evaluate


class Design(NamedTuple):
    rows: Rows
    shared: Spec
    terms: tuple[Term, ...]
    formula: Formula  # with a function for each bare column

    @property
    def offset(self) -> np.ndarray:
        X = self.rows.X_value
        return sum((t.argument(X) for t in self.terms if isinstance(t, Offset)), np.zeros(len(X)))


def _arguments(formula: Formula, names: list[str], X: np.ndarray) -> list[np.ndarray]:
    values = []
    for call in formula.calls:
        with at(call.argument.place):
            values.append(evaluate(call.argument.source(names), X))
    return values


def new_design(
    formula: Formula,
    columns: Columns,
    region: str | None,
    graph: RegionGraph | None,
    level: bool,
    fixed: bool,
) -> Design:
    formula = covariates.resolved(formula, columns)
    codings = covariates.codings_for(formula, columns)
    names, X = [coding.name for coding in codings], columns.matrix(codings)
    rows = covariates.rows_of(X, columns, region, graph)
    values = [argument[columns.kept] for argument in _arguments(formula, names, X)]
    regional = rows.region_value if level and graph is not None else None
    check_terms(formula, values, regional)
    shared = Spec(
        covariates=tuple(names),
        named=True,
        directions=directions_of(formula, names),
        domain=tuple((float(np.nanmin(x)), float(np.nanmax(x))) for x in rows.X_value.T),
        regions=None if graph is None else tuple(graph.ids.tolist()),
        ordered=tuple(c.saved for c in codings if c.kind != "number" or c.takes_missing),
    )
    terms = build_terms(formula, codings, rows.X_value, shared.regions)
    return Design(rows, shared, identified(formula, terms, rows.X_value, regional, fixed), formula)


def rows_like(
    spec: Spec, formula: Formula, columns: Columns, region: str | None, graph: RegionGraph | None
) -> Rows:
    """New rows, coded as those of a fit were."""
    X = columns.matrix(spec.codings)
    _arguments(formula, list(spec.covariates), X)
    return covariates.rows_of(X, columns, region, graph)
